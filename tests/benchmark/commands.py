"""Measure the commands that run to an end: publish and check."""

import subprocess
import time
from statistics import median

from tests.benchmark.machine import BOTH_CORES, peak_memory
from tests.support.tools import MPS, xmlsec1_verifies

_PIPELINE = """
- load:
    - {feed} verify {pem}
- select
- finalize: {{Name: "https://federation.example", cacheDuration: PT6H, validUntil: P14D}}
- sign: {{key: {key}, cert: {pem}}}
- publish: ./pyff-metadata.xml
"""
_CONFIG = """
[federation]
name = "https://federation.example"
entity_files = "{entity_files}"
[signing]
key = "{key}"
certificate = "{pem}"
[[source]]
name = "edugain"
path = "{feed}"
trust = "{pem}"
[[aggregate]]
file = "metadata.xml"
"""


def timed(command, folder, status=0):
    """Seconds, and the peak memory of all its processes."""
    started = time.perf_counter()
    with (folder / "command.log").open("wb") as log:
        process = subprocess.Popen([*BOTH_CORES, *command], cwd=folder, stdout=log, stderr=log)
        with peak_memory(process.pid) as peak:
            assert process.wait() == status, (folder / "command.log").read_text()
    return time.perf_counter() - started, peak[0]


def compare_commands(table, pyff, feed, key, folder, rounds):
    folder.mkdir()
    names = {"feed": feed, "pem": key.pem, "key": key.key_file}
    (folder / "publish.yaml").write_text(_PIPELINE.format(**names))

    def publish(entity_files):
        (folder / "mps.toml").write_text(_CONFIG.format(**names, entity_files=entity_files))
        return timed([*MPS, "publish"], folder)

    def verify():
        started = time.perf_counter()
        assert xmlsec1_verifies(feed, key.pem)
        return time.perf_counter() - started

    theirs, ours = [pyff / "bin/pyff", "--loglevel=ERROR", "publish.yaml"], [*MPS, "check", "--imported", feed]
    runs = [(*publish("none"), *timed(theirs, folder), timed(ours, folder, 1)[0], verify()) for _ in range(rounds)]
    assert (folder / "pyff-metadata.xml").exists()
    seconds, peak, pyff_seconds, pyff_peak, check, xmlsec1 = map(median, zip(*runs, strict=True))
    table.compare("Publish one checked, signed aggregate", seconds, "pyFF, unchecked", pyff_seconds, "s", most=1)
    table.compare("Its peak memory", peak, "pyFF", pyff_peak, "MB", most=0.5)
    for measure in ("With per-entity files, all new", "With per-entity files, reused"):
        table.compare(measure, publish("rounded")[0], "without", seconds, "s")
    table.compare("`mps check --imported`", check, "`xmlsec1 --verify`", xmlsec1, "s", most=6)
