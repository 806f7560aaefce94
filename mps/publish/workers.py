"""Spread the work on many entities over the machine's cores.

Checks are Python code, so it takes processes. They are spawned rather than forked, and so never hold the signing key.
"""

import ctypes
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from mps.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

FEWEST_FOR_WORKERS = 1000
_MOST_WORKERS = 4
_BATCH = 50
_work: list[Callable[[Any], Any]] = []


def map_entities(make_work: Callable[[], Callable[[Item], Result]], items: list[Item]) -> Iterator[Result]:
    """Results in order. `make_work` is pickled, and called once in each process. `items` is emptied, to free memory."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    count = min(cores, _MOST_WORKERS)
    pool = _start_pool(count, make_work) if count > 1 and len(items) >= FEWEST_FOR_WORKERS else None
    if pool is None:
        work = make_work()
        items.reverse()
        while items:
            yield work(items.pop())
        return
    running: deque[Future[list[Any]]] = deque()
    try:
        while items or running:
            while items and len(running) < 4 * count:
                running.append(pool.submit(_do_batch, items[:_BATCH]))
                del items[:_BATCH]
            yield from running.popleft().result()
    except BrokenProcessPool:
        raise InputError("mps publish", "a worker process died", "Check the free memory, and try again.") from None
    finally:
        pool.shutdown(cancel_futures=True)


def release_memory() -> None:
    """Give a freed tree back to the system, before workers need the room. glibc would keep it."""
    libc = ctypes.CDLL(None)
    if hasattr(libc, "malloc_trim"):
        libc.malloc_trim(0)


def _start_pool(count: int, make_work: Callable[[], Any]) -> ProcessPoolExecutor | None:
    try:
        return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _begin, (make_work,))
    except (OSError, NotImplementedError):  # a container without /dev/shm has no semaphores
        return None


def _begin(make_work: Callable[[], Callable[[Any], Any]]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    _work.append(make_work())


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _do_batch(batch: list[Any]) -> list[Any]:
    return [_work[0](item) for item in batch]
