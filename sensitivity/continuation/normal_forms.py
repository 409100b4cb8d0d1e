"""Normal-form coefficients of the points where an exponent has no real part.

They are written with the characteristic matrix M(λ) = B₀ + Σ bₖ exp(−λ·lagₖ) − g(λ), so that one
formula serves flows, maps and delay equations. They work on the states of a locus's block, each
divided by its width, follow Kuznetsov's convention, and come with the size of their rounding.
"""

import cmath

import numpy as np

from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import inner, kernel
from sensitivity.equilibria.locus import Locus
from sensitivity.native.call import call
from sensitivity.spectra.linearisation import MAP, ComplexArray, Linear

ROUNDING = 1e-12
# Above this size, the whole matrix is searched for a pivot only if its column has no fair one.
_ALWAYS_SEARCHED = 20


@inner
def _exp(z: complex) -> complex:
    return cmath.exp(z) if z != 0 else 1 + 0j


@inner
def reciprocal(z: complex) -> complex:
    """Return 1/z, or NaN for 0, where numba's complex division would raise."""
    size = abs(z)
    return complex(z.real / size / size, -z.imag / size / size)


@kernel
def characteristic_matrix(linear: Linear, at: complex, transposed: bool) -> ComplexArray:
    """Return M(λ) or its transpose, with a last column of zeros."""
    m = len(linear.matrix)
    a = np.zeros((m, m + 1), np.complex128)
    for column in range(linear.matrix.shape[1]):
        j = column if column < m else linear.sources[column - m]
        factor = 1 + 0j if column < m else _exp(-at * linear.lags[column - m])
        for i in range(m):
            a[j if transposed else i, i if transposed else j] += factor * linear.matrix[i, column]
    for i in range(m):
        a[i, i] -= _exp(at) - 1 if linear.kind == MAP else at
    return a


@inner
def _pivot(a: ComplexArray, k: int, columns: int) -> tuple[int, int, float]:
    """Return the place and size of the largest entry from row k on, in columns k to `columns`."""
    row, column, largest = k, k, 0.0
    for i in range(k, len(a)):
        for j in range(k, columns):
            size = abs(a[i, j].real) + abs(a[i, j].imag)
            if size > largest:
                row, column, largest = i, j, size
    return row, column, largest


@kernel
def _solve(
    linear: Linear, at: complex, transposed: bool, right: ComplexArray, singular: bool
) -> ComplexArray:
    """Solve M(λ) z = right by full pivoting.

    A `singular` matrix is taken to lack one rank. The unknown that is left over is then 0, unless
    `right` is empty, which asks for a null vector.
    """
    a = characteristic_matrix(linear, at, transposed)
    m, fair = len(a), np.inf
    order = np.empty(m, np.int64)
    for i in range(m):
        order[i], a[i, m] = i, right[i] if len(right) else 0j
    for k in range(m - 1):
        row, column, size = _pivot(a, k, k + 1)
        if m <= _ALWAYS_SEARCHED or size < fair:
            row, column, size = _pivot(a, k, m)
            fair = 0.03 * size
        for j in range(m + 1):
            a[k, j], a[row, j] = a[row, j], a[k, j]
        for i in range(m):
            a[i, k], a[i, column] = a[i, column], a[i, k]
        order[k], order[column] = order[column], order[k]
        inverse = reciprocal(a[k, k])
        for i in range(k + 1, m):
            factor = a[i, k] * inverse
            for j in range(k, m + 1 if factor != 0 else k):
                a[i, j] -= factor * a[k, j]
    z = np.empty(m, np.complex128)
    for i in range(m - 1, -1, -1):
        total = a[i, m]
        for j in range(i + 1, m):
            total -= a[i, j] * z[order[j]]
        given = singular and i == m - 1
        z[order[i]] = complex(1.0 * (len(right) == 0)) if given else total * reciprocal(a[i, i])
    return z


@kernel
def null_vector(linear: Linear, at: complex, left: bool) -> ComplexArray:
    """Return the right or the left null vector of M(λ), of unit length."""
    z, total = _solve(linear, at, left, np.empty(0, np.complex128), True), 0.0
    for i in range(len(z)):
        total += z[i].real ** 2 + z[i].imag ** 2
    for i in range(len(z)):
        z[i] *= 1 / np.sqrt(total)
    return z


@inner
def dot(a: ComplexArray, b: ComplexArray) -> complex:
    total = 0j
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inner
def overlap(linear: Linear, at: complex, left: ComplexArray, right: ComplexArray) -> complex:
    """Return −left·M′(λ)·right, which vanishes where the exponent is double."""
    total = dot(left, right) * (_exp(at) if linear.kind == MAP else 1 + 0j)
    for k in range(len(linear.sources)):
        weight = linear.lags[k] * _exp(-at * linear.lags[k]) * right[linear.sources[k]]
        for i in range(len(left)):
            total += left[i] * linear.matrix[i, len(left) + k] * weight
    return total


@kernel
def mode(locus: Locus, linear: Linear, z: ComplexArray, at: complex) -> ComplexArray:
    """Return z·exp(λt) at time 0 in all states and lagged values, in the model's units."""
    block, width, sources = locus.watched.block, locus.watched.width, locus.watched.sources
    whole = np.zeros(len(width) + len(sources), np.complex128)
    for i in range(len(block)):
        whole[block[i]] = z[i] * width[block[i]]
    for k in range(len(sources)):
        whole[len(width) + k] = whole[sources[k]] * _exp(-at * linear.lags[k])
    return whole


@kernel
def form(
    locus: Locus, u: FloatArray, order: int, modes: tuple[ComplexArray, ComplexArray, ComplexArray]
) -> ComplexArray:
    """Return the second or third derivative along the first `order` of three modes.

    The code is real, so it runs for each choice of their real and imaginary parts.
    """
    block, width, size = locus.watched.block, locus.watched.width, len(modes[0])
    n, z = len(width), np.zeros(len(block), np.complex128)
    inputs = np.empty(n + order * size)
    for i in range(n):
        inputs[i] = u[i]
    for choice in range(1 << order):
        factor = 1 + 0j
        for k in range(order):
            imaginary, length, own = choice >> k & 1, 0.0, modes[k]
            for j in range(size):
                inputs[n + k * size + j] = own[j].imag if imaginary else own[j].real
                length += abs(inputs[n + k * size + j])
            factor *= 0j if length == 0 else 1j if imaginary else 1 + 0j
        if factor != 0:
            call(
                locus.methods.third if order == 3 else locus.methods.second,
                inputs,
                locus.p,
                locus.out,
            )
            for i in range(len(block)):
                z[i] += factor * (locus.out[block[i]] / width[block[i]])
    return z


@kernel
def cubic_growth(locus: Locus, u: FloatArray, linear: Linear, at: complex) -> tuple[float, float]:
    """Return Re c₁ in z′ = λz + c₁z²z̄, for a mode of unit length in the model's units.

    Given the exponent with its small real part, the result is smooth across the critical set.
    """
    right, left = null_vector(linear, at, False), null_vector(linear, at, True)
    turn = complex(0.0, at.imag)
    q = mode(locus, linear, right, turn)
    bar, length = np.empty(len(q), np.complex128), 0.0
    for i in range(len(q)):
        bar[i] = q[i].conjugate()
        length += abs(q[i]) ** 2 if i < len(locus.free) else 0.0
    mean = mode(locus, linear, _solve(linear, 0j, False, form(locus, u, 2, (q, bar, q)), False), 0j)
    double = _solve(linear, 2 * turn, False, form(locus, u, 2, (q, q, q)), False)
    double = mode(locus, linear, double, 2 * turn)
    weight = reciprocal(overlap(linear, at, left, right)) * (0.5 / length)
    first = dot(left, form(locus, u, 3, (q, q, bar))) * weight
    second = 2 * dot(left, form(locus, u, 2, (q, mean, q))) * weight
    third = dot(left, form(locus, u, 2, (bar, double, q))) * weight
    return (first - second - third).real, ROUNDING * (abs(first) + abs(second) + abs(third))


@kernel
def _oriented(linear: Linear, left: bool, memory: FloatArray) -> ComplexArray:
    """Return a null vector of M(0) on the side of the last, so that signs vary continuously."""
    vector, agreement = null_vector(linear, 0j, left), 0.0
    for i in range(len(vector)):
        agreement += vector[i].real * memory[i]
    for i in range(len(vector)):
        if agreement < 0:
            vector[i] = -vector[i]
        memory[i] = vector[i].real
    return vector


@kernel
def fold_coefficients(locus: Locus, u: FloatArray, linear: Linear) -> tuple[float, float, float]:
    """Return the overlap of unit null vectors w and v, ⟨w, B(v, v)⟩, and the latter's noise.

    The first vanishes at a Bogdanov–Takens point and the second at a cusp.
    """
    v = _oriented(linear, False, locus.watched.memory[0])
    w = _oriented(linear, True, locus.watched.memory[1])
    whole = mode(locus, linear, v, 0j)
    curvature = form(locus, u, 2, (whole, whole, whole))
    noise = ROUNDING * np.sqrt(abs(dot(curvature, curvature)))
    return overlap(linear, 0j, w, v).real, dot(w, curvature).real, noise


@kernel
def _derived(linear: Linear, order: int, z: ComplexArray, transposed: bool) -> ComplexArray:
    """Return −M⁽ᵏ⁾(0)·z for a flow or a delay equation, or the same with the transpose."""
    m = len(z)
    result = np.empty(m, np.complex128)
    for i in range(m):
        result[i] = z[i] if order == 1 else 0j
    for k in range(len(linear.sources)):
        j, weight = linear.sources[k], (-linear.lags[k]) ** order
        for i in range(m):
            entry = weight * linear.matrix[i, m + k]
            result[j if transposed else i] -= entry * z[i if transposed else j]
    return result


@kernel
def takens_coefficients(locus: Locus, u: FloatArray, linear: Linear) -> tuple[float, float, float]:
    """Return a, b and b's noise in the normal form ξ′ = η, η′ = β₁ + β₂ξ + aξ² + bξη."""
    v0, w1 = _oriented(linear, False, locus.watched.memory[0]), null_vector(linear, 0j, True)
    v1 = _solve(linear, 0j, False, _derived(linear, 1, v0, False), True)
    w0 = _solve(linear, 0j, True, _derived(linear, 1, w1, True), True)
    chain, further = _derived(linear, 1, v1, False), _derived(linear, 2, v1, False)
    bend, twist = _derived(linear, 2, v0, False), _derived(linear, 3, v0, False)
    scale = 1 / (dot(w1, chain).real + dot(w1, bend).real / 2)
    excess = dot(w0, chain).real + (dot(w0, bend) + dot(w1, further)).real / 2
    excess += dot(w1, twist).real / 6
    # The second mode is v1 + t·v0.
    whole, next_mode = mode(locus, linear, v0, 0j), mode(locus, linear, v1, 0j)
    for k in range(len(linear.lags)):
        next_mode[len(locus.free) + k] -= linear.lags[k] * whole[len(locus.free) + k]
    square = form(locus, u, 2, (whole, whole, whole))
    a = scale * dot(w1, square).real / 2
    first = scale * dot(w0, square).real
    second = scale * dot(w1, form(locus, u, 2, (whole, next_mode, whole))).real
    # Taking the multiple of w1 out of w0 that makes it blind to the second mode.
    third = 2 * a * scale * excess
    return a, first + second - third, ROUNDING * (abs(first) + abs(second) + abs(third))
