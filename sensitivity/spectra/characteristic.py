"""The characteristic function det(g(λ) − B₀ − Σ bₖ exp(−λ·lagₖ)), and where its roots can lie."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import inner, kernel
from sensitivity.native.linear import eigenvalues
from sensitivity.spectra.linearisation import DELAY, MAP, ComplexArray, Linear, square_matrix


class Characteristic(NamedTuple):
    """The function of one linearisation, ready to be evaluated.

    A flow or a map has it as a product over `values`, the eigenvalues of its square matrix.
    A delay equation has none, and works out a determinant in `room`.
    """

    linear: Linear
    values: ComplexArray
    room: ComplexArray


@kernel
def characteristic(linear: Linear) -> Characteristic:
    """Prepare the function of a linearisation."""
    if linear.kind != DELAY:
        return Characteristic(
            linear, eigenvalues(square_matrix(linear)), np.empty((0, 0), np.complex128)
        )
    n = len(linear.matrix)
    return Characteristic(linear, np.empty(0, np.complex128), np.empty((n, n), np.complex128))


@inner
def _size(z: complex) -> float:
    return abs(z.real) + abs(z.imag)


@inner
def _eliminate(room: ComplexArray, k: int) -> complex:
    """Clear column k below the diagonal, and return that step's factor of the determinant."""
    n, pivot = len(room), k
    for i in range(k + 1, n):
        if _size(room[i, k]) > _size(room[pivot, k]):
            pivot = i
    head = room[pivot, k]
    if k == n - 1 or head == 0:
        return head
    for j in range(k, n):
        room[k, j], room[pivot, j] = room[pivot, j], room[k, j]
    for i in range(k + 1, n):
        if room[i, k] != 0:
            ratio = room[i, k] / head
            for j in range(k + 1, n):
                room[i, j] -= ratio * room[k, j]
    return head if pivot == k else -head


@inner
def logarithm(function: Characteristic, at: complex, longest: float) -> complex:
    """Return the function's logarithm, leaving out the delays above `longest`."""
    linear, room = function.linear, function.room
    n = len(room)
    for i in range(n):
        for j in range(n):
            room[i, j] = -linear.matrix[i, j]
        room[i, i] += at
    for k in range(len(linear.sources) if n else 0):
        if linear.lags[k] <= longest:
            size, angle = math.exp(-at.real * linear.lags[k]), -at.imag * linear.lags[k]
            factor = complex(size * math.cos(angle), size * math.sin(angle))
            for i in range(n):
                room[i, linear.sources[k]] -= factor * linear.matrix[i, n + k]
    place = cmath.exp(at) - 1 if linear.kind == MAP else at
    product, scale = 1 + 0j, 0.0
    for k in range(n + len(function.values)):
        product *= _eliminate(room, k) if n else place - function.values[k]
        size = _size(product)
        if size > 1e100 or 0 < size < 1e-100:
            product, scale = product * (1 / size), scale + math.log(size)
    modulus = math.log(product.real**2 + product.imag**2 + 1e-300) / 2
    return complex(scale + modulus, math.atan2(product.imag, product.real))


@kernel
def total_lag(linear: Linear) -> float:
    """Return the longest delay in a term of the function: each state's longest, summed."""
    longest, total = np.zeros(len(linear.matrix)), 0.0
    for k in range(len(linear.sources)):
        more = max(linear.lags[k] - longest[linear.sources[k]], 0.0)
        longest[linear.sources[k]] += more
        total += more
    return total


@kernel
def frequency_bound(linear: Linear, other: FloatArray) -> float:
    """Return a frequency above which a delay equation has no root with Re λ ≥ 0.

    It holds for every matrix between its own and `other`. Above it the diagonal of λ − B₀
    outweighs the rest so far that their ratio's determinant cannot wind round 0. The weights of
    Gershgorin's discs are Perron's, so the bound does not depend on the states' units.
    """
    matrix, n = linear.matrix, len(other)
    weights, reach = np.ones(n), np.empty(n)
    for sweep in range(1 if n == 1 else 16):
        for i in range(n if sweep else 0):
            weights[i] = math.sqrt(weights[i] * reach[i]) if reach[i] > 0 else 1e-4 * weights[i]
        for i in range(n):
            reach[i] = 0.0
            for j in range(matrix.shape[1]):
                if j != i:
                    weight = weights[j if j < n else linear.sources[j - n]]
                    reach[i] += max(abs(matrix[i, j]), abs(other[i, j])) * weight
    share, bound = 0.95 * math.sin(math.pi / max(n, 2)), 0.0
    for i in range(n):
        damping = -max(matrix[i, i], other[i, i])
        radius = reach[i] / weights[i] / share
        if not math.isfinite(radius + damping):
            return np.nan
        if radius >= damping:
            # Not 0 either, where a state that only grows has its root on the real axis.
            bound = max(bound, math.sqrt(radius**2 - max(damping, 0.0) ** 2), -1e-6 * damping)
    return bound
