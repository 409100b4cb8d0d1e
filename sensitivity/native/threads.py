"""Running compiled work, which releases the interpreter's lock, on several threads."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Task = TypeVar("_Task")
_Answer = TypeVar("_Answer")
_limit: int | None = None


@functools.cache
def available_cores() -> int:
    """Return the cores that the system, the batch job or the container gives this process."""
    import loky

    return int(loky.cpu_count())


@contextlib.contextmanager
def kernel_threads(count: int | None) -> Iterator[None]:
    """Allow compiled work at most this many threads, or any number with None."""
    global _limit
    before, _limit = _limit, count
    try:
        yield
    finally:
        _limit = before


def thread_count() -> int:
    """Return how many threads compiled work may use. OMP_NUM_THREADS can lower that."""
    chosen = os.environ.get("OMP_NUM_THREADS", "")
    limits = (_limit, int(chosen) if chosen.isdecimal() else None)
    return min(filter(None, (*limits, available_cores())))


def threaded_map(work: Callable[[_Task], _Answer], tasks: Sequence[_Task]) -> list[_Answer]:
    """Return `work` of each task, in order."""
    threads = min(thread_count(), len(tasks) // 2)
    if threads < 2:
        return [work(task) for task in tasks]
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(work, tasks))
    finally:
        pool.shutdown(cancel_futures=True)
