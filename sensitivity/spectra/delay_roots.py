"""The rightmost characteristic roots of a delay equation.

Collocating the history at Chebyshev's points gives a matrix whose eigenvalues are the roots with
|λ|·lag up to about 10. Shifting λ moves that window up the imaginary axis, so a long delay takes
more windows rather than a larger matrix. Each root is polished on the characteristic function,
and the search ends when the winding number shows that none further right has been missed.
"""

import cmath
import math

import numpy as np

from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import inner, kernel
from sensitivity.native.linear import complex_eigenvalues, eigenvalues
from sensitivity.spectra.characteristic import (
    Characteristic,
    characteristic,
    frequency_bound,
    logarithm,
)
from sensitivity.spectra.eigenvalues import keep_leading
from sensitivity.spectra.linearisation import (
    NEUTRAL,
    SADDLE,
    STABLE,
    UNKNOWN,
    UNSTABLE,
    ComplexArray,
    Linear,
    is_odd_saddle,
    steady_matrix,
    with_matrix,
)
from sensitivity.spectra.winding import FAILED, Crossings, wind

_NODES = 20
# A window's half-height and its depth to the left, times the longest lag.
_HEIGHT, _DEPTH = 10.0, 8.0
_MOST_WINDOWS, _MOST_DEPTHS = 5000, 6
# No root is missed that lies further right than the last one found by this share of its size.
_MARGIN = 1e-8


def _collocation() -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return Chebyshev's points from 0 back to −1, their barycentric weights, and d/dt on them."""
    points = (np.cos(np.pi * np.arange(_NODES + 1) / _NODES) - 1) / 2
    weights = (-1.0) ** np.arange(_NODES + 1)
    weights[[0, -1]] /= 2
    slopes = weights / weights[:, None] / (points[:, None] - points + np.eye(_NODES + 1))
    return points, np.asarray(weights, float), slopes - np.diag(slopes.sum(axis=1))


_POINTS, _WEIGHTS, _SLOPES = _collocation()


@kernel
def _shifted(linear: Linear, line: float) -> Linear:
    """Return the linearisation whose roots are those of this one less `line`."""
    matrix, n = linear.matrix.copy(), len(linear.matrix)
    for i in range(n):
        matrix[i, i] -= line
        for k in range(len(linear.lags)):
            matrix[i, n + k] *= math.exp(-line * linear.lags[k])
    return with_matrix(linear, matrix)


@kernel
def roots_beyond(linear: Linear, line: float) -> int:
    """Return how many roots have a real part of at least `line`, or FAILED."""
    for lag in linear.lags:
        if not lag >= 0:
            return FAILED
    function = characteristic(_shifted(linear, line))
    return wind(function, function, False, Crossings(np.empty(1), np.empty(1, np.int64)))[0]


@kernel
def classify(linear: Linear) -> float:
    """Return the outcome."""
    if is_odd_saddle(linear):
        return float(SADDLE)
    modes = roots_beyond(linear, 0.0)
    return float(UNKNOWN if modes == FAILED else UNSTABLE if modes else STABLE)


@inner
def _basis(node: int, at: float) -> float:
    """Return the polynomial that is 1 at one of the points and 0 at the others."""
    total = 0.0
    for k in range(_NODES + 1):
        if at == _POINTS[k]:
            return 1.0 if k == node else 0.0
        total += _WEIGHTS[k] / (at - _POINTS[k])
    return _WEIGHTS[node] / (at - _POINTS[node]) / total


@kernel
def _window(linear: Linear, centre: complex, least_lag: float) -> ComplexArray:
    """Return the approximate roots less `centre`; lags up to `least_lag` count as 0."""
    matrix, sources, lags = linear.matrix, linear.sources, linear.lags
    n = size = len(matrix)
    spans, firsts = np.zeros(n), np.zeros(n, np.int64)
    for k in range(len(lags)):
        if lags[k] > least_lag:
            if spans[sources[k]] == 0:
                firsts[sources[k]], size = size - 1, size + _NODES
            spans[sources[k]] = max(spans[sources[k]], lags[k])
    generator = np.zeros((size, size), np.complex128)
    for i in range(n):
        for j in range(n):
            generator[i, j] = matrix[i, j]
        generator[i, i] -= centre
        for row in range(1, _NODES + 1 if spans[i] else 0):
            for node in range(_NODES + 1):
                column = firsts[i] + node if node else i
                generator[firsts[i] + row, column] = _SLOPES[row, node] / spans[i]
    for k in range(len(lags)):
        j, kept = sources[k], lags[k] > least_lag
        for node in range(_NODES + 1 if kept else 1):
            share = cmath.exp(-centre * lags[k]) * (
                _basis(node, -lags[k] / spans[j]) if kept else 1
            )
            for i in range(n):
                generator[i, firsts[j] + node if node else j] += share * matrix[i, n + k]
    if centre.imag == 0:
        return eigenvalues(generator.real.copy())
    return complex_eigenvalues(generator)


@inner
def _polished(function: Characteristic, guess: complex, unit: float) -> tuple[complex, float]:
    """Return the root beside a guess, by secants, and the last step; inf if there is none."""
    reach = 0.02 * (unit + abs(guess.real))
    old, new = guess + 1e-5 * reach, guess
    before, step = logarithm(function, old, np.inf), np.inf
    for _ in range(40):
        now = logarithm(function, new, np.inf)
        ratio = cmath.exp(now - before)
        if ratio == 1:
            break
        move = (new - old) * ratio / (1 - ratio)
        old, new, before = new, new + (move if guess.imag else move.real), now
        step = abs(new - old)
        if not abs(new - guess) < reach:
            return guess, np.inf
        if step < 1e-14 * (unit + abs(new)):
            break
    return new, step if step < 1e-4 * reach else np.inf


@kernel
def _search(linear: Linear, centre: float, lag: float, unit: float, leading: ComplexArray) -> float:
    """Put in `leading` the roots that lie right of what it holds, and return their error."""
    function = characteristic(linear)
    line, expected, bound, error = np.nan, 0, 0.0, 0.0
    for window in range(_MOST_WINDOWS):
        height = 2 * _HEIGHT * window / lag
        for guess in _window(linear, complex(centre, height), 1e-7 * min(lag, 1 / unit)):
            if abs(guess.imag) * lag > _HEIGHT or (window == 0 and guess.imag < 0):
                continue
            guess += complex(centre, height)
            if guess.real > leading[-1].real - 0.02 * (unit + abs(guess.real)):
                root, step = _polished(function, guess, unit)
                if step < np.inf and root.real > leading[-1].real:
                    keep_leading(leading, root)
                    if guess.imag:
                        keep_leading(leading, root.conjugate())
                    error = max(error, step)
        margin = _MARGIN * (unit + abs(leading[-1])) + 4 * error
        if not leading[-1].real + margin - line < 0.1 * margin:
            line = leading[-1].real + margin
            expected = roots_beyond(linear, line)
            moved = _shifted(linear, line)
            bound = frequency_bound(moved, moved.matrix)
        found = 0
        for root in leading:
            found += root.real - line >= -NEUTRAL * abs(root.imag)
        if expected != FAILED and found >= expected:
            return margin
        if expected == FAILED or height > bound:
            break
    return np.nan


@kernel
def exponents(linear: Linear, floor: float, leading: ComplexArray) -> float:
    """Write the leading exponents above `floor`, and return a bound on their error."""
    lag, size = 0.0, 0.0
    for own in linear.lags:
        lag = max(lag, own) if own >= 0 else np.nan
    values = eigenvalues(steady_matrix(linear))
    for value in values:
        size = max(abs(value), size)
    rate = max(size, frequency_bound(linear, linear.matrix))
    error = 1e-14 * size + 0 * (rate + lag + values[0].real)
    for depth in range(_MOST_DEPTHS if lag * rate > 1e-14 and error >= 0 else 0):
        edge = max(-(depth + 1) * _DEPTH / lag, floor)
        for k in range(len(leading)):
            leading[k] = edge
        error = _search(linear, -depth * _DEPTH / lag, lag, min(1 / lag, rate), leading)
        if math.isnan(error):
            break
        if leading[0].real > edge or edge == floor:
            for k in range(len(leading)):
                leading[k] = leading[k] if leading[k].real > edge else floor
            return error
        # What is fed back after a delay may be too little to matter at any depth.
        values = eigenvalues(linear.matrix[:, : len(values)].copy())
    for k in range(len(leading)):
        leading[k] = complex(np.nan, np.nan) if math.isnan(error) else floor
    for value in values:
        keep_leading(leading, value)
    return error
