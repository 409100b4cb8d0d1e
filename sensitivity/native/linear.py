"""Linear algebra on the matrices of a model, inside kernels.

LAPACK reads a matrix by columns, so it sees the transpose of ours.
"""

import math

import numpy as np
from numpy.typing import NDArray

from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import inner, kernel
from function_spaces.support.jit.lapack import lapack_routine, stack_pivots

_LAPACK_ABOVE = 16
# A pivot that is this share of its row is taken at once, as in threshold pivoting.
_GOOD_PIVOT = 0.3
# LAPACK's blocked methods need at most this much workspace for each row.
_WORK_PER_ROW = 64
_NO_VECTORS = np.uint8(ord("N"))
_dgetrf, _dgeqrf, _dorgqr, _dgeev, _zgeev = map(
    lapack_routine, ["dgetrf", "dgeqrf", "dorgqr", "dgeev", "zgeev"]
)


@inner
def _bounded(determinant: float) -> float:
    return math.copysign(min(max(abs(determinant), 1e-280), 1e280), determinant)


@inner
def _solve_large(a: FloatArray, b: FloatArray) -> float:
    """Factor the transpose, which pivots within each row of a and leaves a = L·U·P."""
    n = b.shape[0]
    pivots = stack_pivots(n)
    if _dgetrf((n, n, a.ctypes, n, pivots)) != 0:
        return 0.0
    determinant = 1.0
    for k in range(n):
        determinant = _bounded(determinant * (a[k, k] if pivots[k] == k + 1 else -a[k, k]))
        total = b[k]
        for j in range(k):
            total -= a[k, j] * b[j]
        b[k] = total / a[k, k]
    for k in range(n - 1, -1, -1):
        total = b[k]
        for j in range(k + 1, n):
            total -= a[k, j] * b[j]
        if not math.isfinite(total):
            return 0.0
        b[k] = total
    for k in range(n - 1, -1, -1):
        b[k], b[pivots[k] - 1] = b[pivots[k] - 1], b[k]
    return determinant


@inner
def _eliminate(a: FloatArray, b: FloatArray) -> float:
    """Solve for each column of b by Gauss's method."""
    n, count = b.shape
    determinant = 1.0
    for k in range(n):
        pivot, best = k, 0.0
        for i in range(k, n):
            size = 0.0
            for j in range(k, n):
                size += abs(a[i, j])
            if abs(a[i, k]) > best * size:
                pivot, best = i, abs(a[i, k]) / size
            if best > _GOOD_PIVOT:
                break
        if not best > 0.0:
            return 0.0
        if pivot != k:
            determinant = -determinant
            for j in range(count):
                b[k, j], b[pivot, j] = b[pivot, j], b[k, j]
            for j in range(k, n):
                a[k, j], a[pivot, j] = a[pivot, j], a[k, j]
        determinant = _bounded(determinant * a[k, k])
        for i in range(k + 1, n):
            if a[i, k] != 0:
                ratio = a[i, k] / a[k, k]
                for j in range(count):
                    b[i, j] -= ratio * b[k, j]
                # An unsigned index spares the test for one that counts from the end.
                for j in range(np.uintp(k + 1), np.uintp(n)):
                    a[i, j] -= ratio * a[k, j]
    for k in range(n - 1, -1, -1):
        for j in range(count):
            b[k, j] /= a[k, k]
            if not math.isfinite(b[k, j]):
                return 0.0
        for i in range(k):
            ratio = a[i, k]
            for j in range(count if ratio != 0 else 0):
                b[i, j] -= ratio * b[k, j]
    return determinant


@kernel
def solve_in_place(a: FloatArray, b: FloatArray) -> float:
    """Overwrite b with the solution of a x = b, destroying a; return det a, or 0 if singular.

    b is a vector, or a matrix of right sides. Pivots are chosen relative to their rows, so the
    equations may have any units.
    """
    if b.ndim == 2:
        return _eliminate(a, b)
    n = len(b)
    if n > _LAPACK_ABOVE and a.shape[1] == n and a.strides == (8 * n, 8):
        return _solve_large(a, b)
    return _eliminate(a, b[:, None])


@kernel
def eigenvalues(a: FloatArray) -> NDArray[np.complex128]:
    """Return the eigenvalues in no particular order, NaN if an entry is not finite."""
    n = a.shape[0]
    values = np.empty(n, dtype=np.complex128)
    copy = np.empty((n + 2 + (_WORK_PER_ROW if n > 2 else 0), n))
    for i in range(n):
        for j in range(n):
            copy[j, i] = a[i, j]
            if not math.isfinite(a[i, j]):
                values[:] = complex(np.nan, np.nan)
                return values
    if n > 2:
        real, imaginary = copy[n].ctypes, copy[n + 1].ctypes
        no, work, length = _NO_VECTORS, copy[n + 2].ctypes, _WORK_PER_ROW * n
        failed = _dgeev(
            (no, no, n, copy.ctypes, n, real, imaginary, work, 1, work, 1, work, length)
        )
        for i in range(n):
            values[i] = complex(np.nan, np.nan) if failed else complex(copy[n, i], copy[n + 1, i])
        return values
    if n == 1:
        values[0] = a[0, 0]
        return values
    mean = (a[0, 0] + a[1, 1]) / 2
    discriminant = ((a[0, 0] - a[1, 1]) / 2) ** 2 + a[0, 1] * a[1, 0]
    root = math.sqrt(abs(discriminant))
    if discriminant <= 0:
        values[0], values[1] = complex(mean, root), complex(mean, -root)
    else:
        large = mean + math.copysign(root, mean)
        values[0], values[1] = large, (a[0, 0] * a[1, 1] - a[0, 1] * a[1, 0]) / large
    return values


@kernel
def complex_eigenvalues(a: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """Return the eigenvalues of a complex matrix, destroying it; NaN if they are not found."""
    n, no, length = len(a), _NO_VECTORS, _WORK_PER_ROW * len(a)
    values = np.empty(n, np.complex128)
    work, reals = np.empty(length, np.complex128).ctypes, np.empty(2 * n).ctypes
    if _zgeev((no, no, n, a.ctypes, n, values.ctypes, work, 1, work, 1, work, length, reals)):
        values[:] = complex(np.nan, np.nan)
    return values


@kernel
def factor_rows(a: FloatArray, reflectors: FloatArray) -> None:
    """Factor a wide matrix as L·Q. L takes its lower triangle; the rest serves `expand_rows`."""
    rows, size = a.shape
    work = np.empty(_WORK_PER_ROW * rows)
    _dgeqrf((size, rows, a.ctypes, size, reflectors.ctypes, work.ctypes, len(work)))


@kernel
def expand_rows(a: FloatArray, reflectors: FloatArray) -> None:
    """Overwrite the result of `factor_rows` with Q, whose rows are orthonormal."""
    rows, size = a.shape
    work = np.empty(_WORK_PER_ROW * rows)
    _dorgqr((size, rows, rows, a.ctypes, size, reflectors.ctypes, work.ctypes, len(work)))
