"""How many threads a run's libraries and kernels may use."""

import contextlib
from collections.abc import Iterator
from functools import cache

import threadpoolctl

from sensitivity.native.threads import kernel_threads


@cache
def _libraries() -> threadpoolctl.ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy brings a BLAS of its own, which must be found too)

    return threadpoolctl.ThreadpoolController()


@contextlib.contextmanager
def limited_threads(count: int | None) -> Iterator[None]:
    """Allow our own kernels `count` threads, and BLAS one: its rounding depends on their number."""
    with kernel_threads(count), _libraries().limit(limits=1):
        yield
