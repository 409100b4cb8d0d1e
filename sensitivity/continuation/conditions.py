"""The tests that mark bifurcations.

Any test can serve as a condition: a fold curve has the condition FOLD and watches CUSP, and a
curve of cusps has both as conditions.
"""

import math

import numpy as np

from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import call_kernel, inner, kernel
from sensitivity.continuation.critical import (
    Pair,
    blank_linear,
    block_linear,
    critical_pair,
    growth_noise,
    leading_exponents,
    linearise_block,
    magnitude,
)
from sensitivity.continuation.normal_forms import (
    ROUNDING,
    characteristic_matrix,
    cubic_growth,
    dot,
    fold_coefficients,
    form,
    mode,
    null_vector,
    overlap,
    reciprocal,
    takens_coefficients,
)
from sensitivity.equilibria.locus import Locus
from sensitivity.native.linear import solve_in_place
from sensitivity.spectra.linearisation import MAP, ComplexArray, Linear

# These three are determinants, and the next four come from the critical pair.
FOLD, INVASION, DOUBLING = range(3)
HOPF, FREQUENCY, OMEGA, LYAPUNOV = range(3, 7)
DOUBLING_LYAPUNOV, TAKENS, CUSP, TAKENS_A, TAKENS_B = range(7, 12)
_HALF_TURN = complex(0.0, math.pi)


@inner
def _determinant(linear: Linear, flipped: bool, unit: float, room: FloatArray) -> float:
    """Return that of M(0), or of a map's M(iπ), destroying the linearisation."""
    matrix, m = linear.matrix, len(linear.matrix)
    for i in range(m):
        for k in range(len(linear.lags)):
            sign = -1.0 if flipped and linear.lags[k] % 2 else 1.0
            matrix[i, linear.sources[k]] += sign * matrix[i, m + k]
        matrix[i, i] += 2.0 * flipped
        for j in range(m):
            matrix[i, j] /= unit
        room[i] = 0.0
    return solve_in_place(matrix, room[:m])


@inner
def _linear_test(
    locus: Locus, code: int, u: FloatArray, linear: Linear, exponents: ComplexArray, known: bool
) -> float:
    """Return one of the tests before LYAPUNOV; `linear` and `exponents` are room for its work."""
    if code == FOLD:
        square = Linear(linear.kind, linear.matrix, linear.sources[:0], linear.lags[:0])
        linearise_block(locus, locus.per_capita, u, locus.watched.block, square)
        return _determinant(square, False, locus.watched.rate, locus.out)
    linearise_block(locus, locus.methods.linear, u, locus.watched.block, linear)
    if code <= DOUBLING:
        return _determinant(linear, code == DOUBLING, locus.watched.rate, locus.out)
    pair = critical_pair(locus, linear, exponents, known)
    return (pair.total, pair.frequency, pair.one.imag)[code - HOPF]


@kernel
def run_test(
    locus: Locus, code: int, u: FloatArray, exponents: ComplexArray, noise: FloatArray
) -> float:
    """Return a test's value at u, and write its noise; `exponents` is empty if they are unknown."""
    watched, known = locus.watched, len(exponents) > 0
    linear = blank_linear(watched.kind, len(watched.block), len(watched.sources))
    exponents = exponents if known else np.empty(watched.modes, np.complex128)
    if code < LYAPUNOV:
        value, size = _linear_test(locus, code, u, linear, exponents, known), magnitude(linear)
        noise[0] = ROUNDING * (size if code == HOPF else 1e-4 * size**2) if code >= HOPF else 0.0
        return value
    linearise_block(locus, locus.methods.linear, u, watched.block, linear)
    if code >= TAKENS_A:
        a, b, noise[0] = takens_coefficients(locus, u, linear)
        return a if code == TAKENS_A else b
    if code >= TAKENS:
        double, curvature, rounding = fold_coefficients(locus, u, linear)
        noise[0] = ROUNDING if code == TAKENS else rounding
        return double if code == TAKENS else curvature
    # A real mode is z + z̄, whose cube holds z²z̄ three times.
    at, factor = _HALF_TURN, 1 / 3
    if code != DOUBLING_LYAPUNOV:
        pair = critical_pair(locus, linear, exponents, known)
        if not (pair.frequency > 0 and pair.one.imag > 0):
            noise[0] = np.nan
            return np.nan
        # l1 is Re c₁, over ω except in a map, and grows as 1/ω³ towards a Bogdanov–Takens point.
        at = pair.one
        factor = pair.frequency**1.5 / (1.0 if linear.kind == MAP else at.imag)
    value, rounding = cubic_growth(locus, u, linear, at)
    noise[0] = rounding * factor
    return value * factor


def evaluate_test(locus: Locus, code: int, u: FloatArray) -> tuple[float, float]:
    """Return a test's value at u, and the size below which its sign means nothing."""
    noise = np.zeros(1)
    return run_test(locus, int(code), u, np.empty(0, complex), noise), noise[0]


@inner
def _test(
    locus: Locus, code: int, u: FloatArray, exponents: ComplexArray, noise: FloatArray
) -> float:
    """Run a test by its address, which spares compiling it into each caller."""
    return call_kernel(locus.methods.test, (locus, code, u, exponents, noise))  # type: ignore[no-any-return]


@kernel
def watch_curve(locus: Locus, u: FloatArray, values: FloatArray, noises: FloatArray) -> float:
    """Write the tests, and then the real parts of the exponents other than the critical pair."""
    tests, exponents = locus.watched.tests, np.empty(0, np.complex128)
    if locus.watched.within:
        linear = block_linear(locus, u, locus.watched.block)
        exponents = leading_exponents(locus, linear, locus.watched.modes)
        pair, noise = critical_pair(locus, linear, exponents, True), growth_noise(locus, linear)
        one, other = pair.one, pair.other
        k = len(tests)
        for exponent in exponents:
            if exponent == one:
                one = complex(np.nan)
            elif exponent == other:
                other = complex(np.nan)
            elif k < len(values):
                values[k], noises[k] = exponent.real, noise
                k += 1
    for k in range(len(tests)):
        values[k] = _test(locus, tests[k], u, exponents, noises[k:])
    return 0.0


@kernel
def by_differences(locus: Locus, u: FloatArray, scale: FloatArray, matrix: FloatArray) -> float:
    """Write each condition's row of derivatives by u/scale, and its value."""
    free, conditions, n, size = locus.free, locus.conditions, len(locus.free), len(u)
    exponents, noise, watched = (
        np.empty(locus.watched.modes, np.complex128),
        np.empty(1),
        locus.watched,
    )
    linear, none = (
        blank_linear(watched.kind, len(watched.block), len(watched.sources)),
        exponents[:0],
    )
    for k in range(len(conditions)):
        row = matrix[n + k]
        for j in range(size, -1, -1):
            if j < n and not free[j]:
                row[j] = 0.0
                continue
            centre = u[j % size]
            u[j % size] += 1e-7 * scale[j] + 1e-11 * abs(centre) if j < size else 0.0
            if conditions[k] < LYAPUNOV:
                row[j] = _linear_test(locus, conditions[k], u, linear, exponents, False)
            else:
                row[j] = _test(locus, conditions[k], u, none, noise)
            if j < size:
                row[j], u[j] = (row[j] - row[size]) * scale[j] / (u[j] - centre), centre
    return 0.0


@kernel
def _between(linear: Linear, at: complex, left: ComplexArray, right: ComplexArray) -> complex:
    """Return left·M(λ)·right."""
    matrix, total = characteristic_matrix(linear, at, False), 0j
    for i in range(len(left)):
        total += left[i] * dot(right, matrix[i])
    return total


@kernel
def by_eigenvectors(locus: Locus, u: FloatArray, scale: FloatArray, matrix: FloatArray) -> float:
    """Write the only condition's row as the change of left·M(λ)·right, with the vectors held.

    That takes one search for exponents, where differences take one for each coordinate.
    """
    code, block, sources = locus.conditions[0], locus.watched.block, locus.watched.sources
    n, size, row = len(locus.free), len(u), matrix[-1]
    linear = block_linear(locus, u, block)
    at = _HALF_TURN if code == DOUBLING else 0j
    pair = Pair(0.0, 0.0, at, at)
    if code == HOPF:
        pair = critical_pair(locus, linear, np.empty(locus.watched.modes, np.complex128), False)
    for j in range(size):
        row[j] = 0.0
    terms = 1 if pair.one.real == pair.other.real else 2
    for at in (pair.one, pair.other):
        right, left = null_vector(linear, at, False), null_vector(linear, at, True)
        here, whole = _between(linear, at, left, right), mode(locus, linear, right, at)
        weight = (
            2 / terms * reciprocal(overlap(linear, at, left, right)) if code == HOPF else 1 + 0j
        )
        row[size] = pair.total if code == HOPF else here.real
        unit = np.empty(len(whole), np.complex128)
        for j in range(n):
            for k in range(len(unit)):
                unit[k] = scale[j] * (locus.free[j] and j == (k if k < n else sources[k - n]))
            row[j] += (weight * dot(left, form(locus, u, 2, (whole, unit, unit)))).real
        for j in range(n, size):
            centre = u[j]
            u[j] += 1e-7 * scale[j] + 1e-11 * abs(centre)
            moved = _between(block_linear(locus, u, block), at, left, right)
            row[j] += (weight * (moved - here)).real * scale[j] / (u[j] - centre)
            u[j] = locus.p[locus.active[j - n]] = centre
        if terms == 1:
            break
    return 0.0
