"""Pinning to cores, and measuring a process tree's memory."""

import os
import re
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from tests.support.tools import repeating

SERVER_CORE, CLIENT_CORE = sorted(os.sched_getaffinity(0))[:2]
BOTH_CORES = ("taskset", "-c", f"{SERVER_CORE},{CLIENT_CORE}")


def family(pid):
    process = psutil.Process(pid)
    return [process, *process.children(recursive=True)]


def pin(pid, *cores):
    """Every thread of a process and its descendants."""
    for process in family(pid):
        with suppress(psutil.Error, ProcessLookupError):
            for thread in process.threads():
                os.sched_setaffinity(thread.id, cores)


def anonymous_megabytes(pid):
    total = 0
    for process in family(pid):
        with suppress(OSError):
            total += sum(map(int, re.findall(r"RssAnon:\s+(\d+)", Path(f"/proc/{process.pid}/status").read_text())))
    return total * 1024 / 1e6


@contextmanager
def peak_memory(pid):
    """Yields a list whose one item is the highest `anonymous_megabytes` so far, sampled every 50 ms."""
    peak = [0]

    def sample():
        with suppress(psutil.Error):
            peak[0] = max(peak[0], anonymous_megabytes(pid))

    with repeating(sample, 0.05):
        yield peak
