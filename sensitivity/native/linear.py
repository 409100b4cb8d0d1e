"""Linear algebra on the small matrices of a model, inside kernels."""

import math

import numpy as np
from numpy.typing import NDArray

from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import kernel

# A real part this small beside the eigenvalue's size is rounding: a centre is not stable.
NEUTRAL = 1e-11


@kernel
def solve_in_place(a: FloatArray, b: FloatArray) -> float:
    """Overwrite b with the solution of a x = b, destroying a; return det a, or 0 if singular.

    Pivots are chosen relative to their rows, so the equations may have any units.
    """
    n = b.shape[0]
    determinant = 1.0
    for k in range(n):
        pivot, best = k, 0.0
        for i in range(k, n):
            size = 0.0
            for j in range(k, n):
                size += abs(a[i, j])
            if abs(a[i, k]) > best * size:
                pivot, best = i, abs(a[i, k]) / size
        if not best > 0.0:
            return 0.0
        if pivot != k:
            determinant = -determinant
            b[k], b[pivot] = b[pivot], b[k]
            for j in range(k, n):
                a[k, j], a[pivot, j] = a[pivot, j], a[k, j]
        determinant *= a[k, k]
        determinant = math.copysign(min(max(abs(determinant), 1e-280), 1e280), determinant)
        for i in range(k + 1, n):
            ratio = a[i, k] / a[k, k]
            b[i] -= ratio * b[k]
            for j in range(k + 1, n):
                a[i, j] -= ratio * a[k, j]
    for k in range(n - 1, -1, -1):
        for j in range(k + 1, n):
            b[k] -= a[k, j] * b[j]
        b[k] /= a[k, k]
        if not math.isfinite(b[k]):
            return 0.0
    return determinant


@kernel
def eigenvalues(a: FloatArray) -> NDArray[np.complex128]:
    """Return the eigenvalues in no particular order, NaN if an entry is not finite."""
    n = a.shape[0]
    values = np.empty(n, dtype=np.complex128)
    copy = np.empty((n, n), dtype=np.complex128)
    for i in range(n):
        for j in range(n):
            copy[i, j] = a[i, j]
            if not math.isfinite(a[i, j]):
                values[:] = complex(np.nan, np.nan)
                return values
    if n > 2:
        return np.linalg.eigvals(copy)  # type: ignore[return-value]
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
def leading_real_part(a: FloatArray) -> float:
    """Return the largest real part of an eigenvalue."""
    values = eigenvalues(a)
    leading = values[0].real
    for value in values:
        leading = max(leading, value.real)
    return leading


@kernel
def invariants(a: FloatArray) -> tuple[float, float, float]:
    """Return c₁, c₂, c₃ of det(λ − a) = λⁿ + c₁λⁿ⁻¹ + …, for a matrix of up to three rows."""
    n = a.shape[0]
    first = second = third = 0.0
    for i in range(n):
        first -= a[i, i]
        for j in range(i):
            second += a[i, i] * a[j, j] - a[i, j] * a[j, i]
    if n == 3:
        for j in range(3):
            k, m = (j + 1) % 3, (j + 2) % 3
            third -= a[0, j] * (a[1, k] * a[2, m] - a[1, m] * a[2, k])
    return first, second, third


@kernel
def is_stable(a: FloatArray) -> bool:
    """Return whether every eigenvalue has a negative real part."""
    n = a.shape[0]
    if n > 3:
        stable = True
        for value in eigenvalues(a):
            stable = stable and value.real < -NEUTRAL * abs(value)
        return stable
    first, second, third = invariants(a)
    if n == 1:
        return first > 0
    if n == 2:
        return second > 0 and first > NEUTRAL * math.sqrt(second)
    return first > 0 and third > 0 and first * second > third * (1 + NEUTRAL)
