"""Running compiled work, which releases the interpreter's lock, on several threads."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Task = TypeVar("_Task")
_Answer = TypeVar("_Answer")


def thread_count() -> int:
    """Return the cores that this process may use, or OMP_NUM_THREADS if that is fewer."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(cores or 1, int(limit)) if limit.isdecimal() else cores or 1, 1)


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
