"""Spread the work on many entities over the machine's cores.

Checks are Python code, so it takes processes. They are spawned rather than forked, and so never hold the signing key.
"""

import contextlib
import gc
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
from mps.machine import usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")

FEWEST_FOR_WORKERS = 1000
_MOST_WORKERS = 4
_BATCH = 50
_work: list[Callable[[Any], Any]] = []


class Workers(Generic[Item, Result]):
    """A context manager. `make_work` is pickled, and called once in each process; with `alone`, only in this one."""

    def __init__(self, make_work: Callable[[], Callable[[Item], Result]], *, alone: bool = False) -> None:
        self._count = 1 if alone else min(usable_cores(), _MOST_WORKERS)
        self._make_work = make_work
        self._pool: ProcessPoolExecutor | None = None
        self._waiting: deque[Item] = deque()
        self._running: deque[Future[list[Any]]] = deque()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)
        if isinstance(error, BrokenProcessPool):
            raise InputError("mps publish", "a worker process died", "Check the free memory, and try again.") from None

    def start(self) -> None:
        """Let the processes load their modules while the caller is still reading."""
        if self._pool is None and self._count > 1:
            with contextlib.suppress(OSError, NotImplementedError):  # a container without /dev/shm has no semaphores
                context = multiprocessing.get_context("spawn")
                pool = ProcessPoolExecutor(self._count, context, _begin, (self._make_work,))
                for _ in range(self._count):
                    pool.submit(_do_batch, [])
                self._pool = pool

    def add(self, item: Item) -> None:
        """Work on it may begin at once."""
        self._waiting.append(item)
        if len(self._waiting) == FEWEST_FOR_WORKERS:
            self.start()
        while self._pool and len(self._waiting) >= _BATCH:
            self._submit(self._pool)

    def results(self) -> Iterator[Result]:
        """In the order of `add`."""
        if self._pool is None:
            work = self._make_work()
            while self._waiting:
                yield work(self._waiting.popleft())
            return
        self._submit(self._pool)
        while self._running:
            yield from self._running.popleft().result()

    def _submit(self, pool: ProcessPoolExecutor) -> None:
        batch = [self._waiting.popleft() for _ in range(min(_BATCH, len(self._waiting)))]
        self._running.append(pool.submit(_do_batch, batch))


def _begin(make_work: Callable[[], Callable[[Any], Any]]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    _work.append(make_work())
    gc.freeze()  # the modules and rules stay, so the collector need not walk them again and again


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _do_batch(batch: list[Any]) -> list[Any]:
    return [_work[0](item) for item in batch]
