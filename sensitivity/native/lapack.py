"""Earlier spellings of what `linear` offers, until their two callers have moved."""

from typing import Any

import numpy as np

from function_spaces.support.jit import kernel
from sensitivity.native.linear import _dgeqrf, _dorgqr, _zgeev

REAL, COMPLEX, NO_VECTORS = 0, 1, np.uint8(ord("N"))


@kernel
def geqrf(_: int, m: int, n: int, a: Any, lda: int, tau: Any) -> None:
    _dgeqrf((m, n, a, lda, tau, np.empty(64 * n).ctypes, 64 * n))


@kernel
def orgqr(_: int, m: int, n: int, k: int, a: Any, lda: int, tau: Any) -> None:
    _dorgqr((m, n, k, a, lda, tau, np.empty(64 * n).ctypes, 64 * n))


@kernel
def complex_geev(
    _: int, no: Any, b: Any, n: int, a: Any, lda: int, w: Any, c: Any, d: int, e: Any, f: int
) -> None:
    work = np.empty(64 * n, np.complex128).ctypes
    _zgeev((no, no, n, a, lda, w, w, 1, w, 1, work, 64 * n, np.empty(2 * n).ctypes))
