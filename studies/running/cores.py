"""How many cores a run may use, and how they are shared."""

import contextlib
import math
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import threadpoolctl

_THREADS = "OMP_NUM_THREADS"


@cache
def available_cores() -> int:
    """Return the cores that the scheduler, or the container, gives this process."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with contextlib.suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cores = min(cores or 1, math.ceil(quota / period))
    return cores or 1


@cache
def _libraries() -> threadpoolctl.ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy brings a BLAS of its own, which must be found too)

    return threadpoolctl.ThreadpoolController()


@contextlib.contextmanager
def limited_threads(count: int | None) -> Iterator[None]:
    """Allow our own kernels `count` threads, and BLAS one: its rounding depends on their number."""
    before = os.environ.get(_THREADS)
    if count is not None and (count == 1 or before is None):
        os.environ[_THREADS] = str(count)
    try:
        with _libraries().limit(limits=1):
            yield
    finally:
        if before is None:
            os.environ.pop(_THREADS, None)
        else:
            os.environ[_THREADS] = before
