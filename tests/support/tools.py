"""Running mps, and the real programs that it must work with."""

import os
import shutil
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

MPS = [sys.executable, "-m", "mps"]


def need(tool, package):
    """The path of a program, or a skip that says what to install."""
    path = shutil.which(tool, path=os.environ["PATH"] + ":/usr/sbin")
    if not path:
        pytest.skip(f"{tool} is not installed (Debian: {package})")
    return path


def run_mps(*arguments, cwd=None, env=None):
    result = subprocess.run(
        [*MPS, *map(str, arguments)], capture_output=True, text=True, cwd=cwd, env=os.environ | (env or {}), timeout=300
    )
    assert "Traceback" not in result.stderr, result.stderr
    return result


def xmlsec1_verifies(path, pem):
    ids = [f"--id-attr:ID urn:oasis:names:tc:SAML:2.0:metadata:{name}Descriptor" for name in ("Entity", "Entities")]
    # key-name alone keeps xmlsec1 from trusting the certificate that the document brings.
    options = [*" ".join(ids).split(), "--enabled-key-data", "key-name", "--pubkey-cert-pem", str(pem)]
    return subprocess.run([need("xmlsec1", "xmlsec1"), "--verify", *options, path], capture_output=True).returncode == 0


@contextmanager
def repeating(step, seconds):
    """Call `step` in a thread, at this interval, for as long as the block lasts."""
    stop = threading.Event()

    def repeat():
        while not stop.wait(seconds):
            step()

    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(repeat)
        try:
            yield
        finally:
            stop.set()
        running.result()


def wait_for(condition, what="the condition", seconds=60):
    """Poll until `condition` returns something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result
