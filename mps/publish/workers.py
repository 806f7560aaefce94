"""Spread the work on many entities over the machine's cores.

Checks are Python code, so it takes processes. They are spawned rather than forked, and so never hold the signing key.
"""

import contextlib
import ctypes
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, Generic, Self, TypeVar

from mps.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

FEWEST_FOR_WORKERS = 1000
_MOST_WORKERS = 4
_BATCH = 50
_work: list[Callable[[Any], Any]] = []


class Workers(Generic[Item, Result]):
    """A context manager. `make_work` is pickled, and called once in each process."""

    def __init__(self, make_work: Callable[[], Callable[[Item], Result]]) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self._count = min(cores, _MOST_WORKERS)
        self._make_work = make_work
        self._pool: ProcessPoolExecutor | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def start(self) -> None:
        """Let the processes load their modules while the caller is still reading."""
        if self._pool is None and self._count > 1:
            with contextlib.suppress(OSError, NotImplementedError):  # a container without /dev/shm has no semaphores
                context = multiprocessing.get_context("spawn")
                pool = ProcessPoolExecutor(self._count, context, _begin, (self._make_work,))
                for _ in range(self._count):
                    pool.submit(_do_batch, [])
                self._pool = pool

    def map(self, items: list[Item]) -> Iterator[Result]:
        """Results in order. `items` is emptied on the way, to free memory."""
        if len(items) >= FEWEST_FOR_WORKERS:
            self.start()
        if self._pool is None:
            work = self._make_work()
            items.reverse()
            while items:
                yield work(items.pop())
            return
        running: deque[Future[list[Any]]] = deque()
        try:
            while items or running:
                while items and len(running) < 4 * self._count:
                    running.append(self._pool.submit(_do_batch, items[:_BATCH]))
                    del items[:_BATCH]
                yield from running.popleft().result()
        except BrokenProcessPool:
            raise InputError("mps publish", "a worker process died", "Check the free memory, and try again.") from None


def release_memory() -> None:
    """Give a freed tree back to the system, before workers need the room. glibc would keep it."""
    libc = ctypes.CDLL(None)
    if hasattr(libc, "malloc_trim"):
        libc.malloc_trim(0)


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
