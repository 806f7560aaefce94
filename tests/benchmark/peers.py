"""Measure pyFF and the bare ASGI callable."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from tests.benchmark.machine import BOTH_CORES, SERVER_CORE, anonymous_megabytes, peak_memory, pin
from tests.support.server import free_port, request
from tests.support.tools import wait_for

_MDQ_PIPELINE = """
- when update:
    - load:
        - {feed} verify {pem}
    - break
- when request:
    - select
    - pipe:
        - when accept application/samlmetadata+xml:
            - first
            - finalize: {{cacheDuration: PT6H, validUntil: P10D}}
            - sign: {{key: {key}, cert: {pem}}}
            - emit application/samlmetadata+xml
            - break
        - when accept application/json:
            - discojson
            - emit application/json
            - break
"""
SEARCHES = ["/entities/?q=" + words for words in ("oxford", "wien", "university%20of%20tokyo", "ethz.ch", "sorbonne")]


def install_pyff(environment):
    """Returns the feed that it ships."""
    if not (environment / "bin/pyffd").exists():
        subprocess.run([sys.executable, "-m", "venv", environment], check=True)
        subprocess.run([environment / "bin/python", "-m", "pip", "install", "--quiet", "pyff==3.0.0"], check=True)
    return next(environment.glob("lib/*/site-packages/pyff/test/data/metadata/edugain-trustinfo-2.0.xml"))


@contextmanager
def running(command, folder):
    with (folder / "peer.log").open("ab") as log:
        process = subprocess.Popen(list(map(str, command)), cwd=folder, stdout=log, stderr=log, start_new_session=True)
    try:
        yield process
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def answers(port, path):
    with suppress(OSError):
        return request(port, path)


@contextmanager
def pyff_server(environment, folder, editions, key, entities):
    """Yields its port and its figures, once it has started and refreshed. It is left on one core."""
    with _loaded_pyff(environment, folder, editions[0], key, entities) as (pid, port, _):
        time.sleep(3)
        found = {"memory": anonymous_megabytes(pid)}
        _give_feed(folder, editions[1])
        with peak_memory(pid) as peak:
            assert request(port, "/api/call/update", {"Accept": "text/plain"}, "POST").status == 200
        found["peak"] = peak[0]

        started = time.perf_counter()
        assert {request(port, path, {"Accept": "application/json"}).status for path in SEARCHES} == {200}
        found["search"] = (time.perf_counter() - started) / len(SEARCHES)
        pin(pid, SERVER_CORE)
        yield port, found


def pyff_start_seconds(*arguments):
    with _loaded_pyff(*arguments) as (_, _, seconds):
        return seconds


def _give_feed(folder, edition):
    feed = folder / "pyff-feed.xml"
    feed.unlink(missing_ok=True)
    feed.hardlink_to(edition)
    return feed


@contextmanager
def _loaded_pyff(environment, folder, edition, key, entities):
    port, feed = free_port(), _give_feed(folder, edition)
    (folder / "mdq.yaml").write_text(_MDQ_PIPELINE.format(feed=feed, pem=key.pem, key=key.key_file))
    options = f"-f --host=127.0.0.1 --port={port} --loglevel=ERROR --frequency=86400 --pid_file={folder}/{port}.pid"
    started = time.perf_counter()
    with running([*BOTH_CORES, environment / "bin/pyffd", *options.split(), "mdq.yaml"], folder) as process:
        # Once a second, and only its status: asking for entities while it loads slows it tenfold.
        while not ((status := answers(port, "/api/status")) and status.json()["store"]["size"] >= 0.99 * entities):
            assert time.perf_counter() < started + 300, (folder / "peer.log").read_text()
            time.sleep(1)
        yield process.pid, port, time.perf_counter() - started


@contextmanager
def bare_asgi(folder):
    port = free_port()
    options = f"--port {port} --http httptools --loop uvloop --no-access-log --no-proxy-headers --lifespan off"
    command = [sys.executable, "-m", "uvicorn", "bare:app", "--app-dir", Path(__file__).parent, *options.split()]
    with running(["taskset", "-c", SERVER_CORE, *command], folder):
        wait_for(lambda: answers(port, "/"))
        yield port
