"""A model near an equilibrium, in one form for flows, maps and delay equations.

A small disturbance x obeys

    x′(t), or x(t + 1) − x(t)  =  B₀ x(t) + Σ bₖ x[sourceₖ](t − lagₖ).

It has a mode exp(λt) wherever the characteristic matrix g(λ) − B₀ − Σ bₖ exp(−λ·lagₖ) is singular,
with g(λ) = λ, or exp(λ) − 1 for a map. λ is the mode's exponent, so a map's multiplier is exp(λ).
Stable means that every exponent has a negative real part.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from function_spaces.support.arrays import FloatArray, IntArray
from function_spaces.support.jit import inner, kernel
from sensitivity.native.call import call
from sensitivity.native.linear import solve_in_place

ComplexArray = NDArray[np.complex128]

FLOW, MAP, DELAY = range(3)
KINDS = ("flow", "map", "delay")
# SADDLE is an odd saddle: det(−steady matrix) ≤ 0. UNKNOWN is a failure to count the growing modes.
SADDLE, STABLE, UNSTABLE, UNKNOWN = range(4)
OUTCOMES = ("saddle", "stable", "unstable", "unknown")
# A real part this small beside the exponent's size is rounding: a centre is not stable.
NEUTRAL = 1e-11


class Linear(NamedTuple):
    """A linearisation.

    Attributes
    ----------
    matrix
        B₀, and then a column bₖ for each delayed value.
    sources, lags
        The state and the lag of each delayed value.
    """

    kind: int
    matrix: FloatArray
    sources: IntArray
    lags: FloatArray


class Lagged(NamedTuple):
    """Code for the lagged values' part in a linearisation, with room for its x and its outputs.

    Its outputs are the n right sides and the m lags, derived by a shift of each lagged value.
    """

    address: int
    inputs: FloatArray
    outputs: FloatArray


class Pencil(NamedTuple):
    """Linearisations along a slope: `linear` at `origin`, with `further` as matrix a `span` on."""

    linear: Linear
    further: FloatArray
    origin: float
    span: float


class Parts(NamedTuple):
    """A range of slopes in parts: part k runs from `ends[k]` to `ends[k + 1]`.

    `singular` holds the one slope, in the range or not, at which an exponent is 0.
    """

    ends: FloatArray
    outcomes: IntArray
    singular: FloatArray


@kernel
def with_matrix(linear: Linear, matrix: FloatArray) -> Linear:
    """Return a linearisation like this one, with another matrix."""
    return Linear(linear.kind, matrix, linear.sources, linear.lags)


@inner
def split_lagged(linear: Linear, code: Lagged, x: FloatArray, p: FloatArray) -> None:
    """Complete a linearisation at x whose first n columns hold the steady matrix."""
    n, m = len(linear.matrix), len(linear.sources)
    if m:
        for j in range(len(x)):
            code.inputs[j] = x[j]
        call(code.address, code.inputs, p, code.outputs)
    for k in range(m):
        linear.lags[k] = code.outputs[n + k]
        for i in range(n):
            linear.matrix[i, n + k] = code.outputs[n + m + i * m + k]
            linear.matrix[i, linear.sources[k]] -= linear.matrix[i, n + k]


@kernel
def steady_matrix(linear: Linear) -> FloatArray:
    """Return the Jacobian of the equilibrium equations: J, or J − 1 for a map, or ΣJ."""
    n = len(linear.matrix)
    steady = np.empty((n, n))
    for i in range(n):
        for j in range(n):
            steady[i, j] = linear.matrix[i, j]
        for k in range(len(linear.sources)):
            steady[i, linear.sources[k]] += linear.matrix[i, n + k]
    return steady


@kernel
def steady_determinant(linear: Linear) -> tuple[float, float]:
    """Return the sign of det(−steady matrix), and the logarithm of its size."""
    steady = steady_matrix(linear)
    n, logarithm = len(steady), 0.0
    determinant = solve_in_place(steady, np.zeros(n)) * (1 - n % 2 * 2)
    if determinant == 0:
        return 0.0, -np.inf
    for i in range(n):
        logarithm += np.log(abs(steady[i, i]))
    return 1.0 if determinant > 0 else -1.0, logarithm


@kernel
def is_odd_saddle(linear: Linear) -> bool:
    """Return whether an odd number of real modes grow, which no stable state can do."""
    return not steady_determinant(linear)[0] > 0


@kernel
def square_matrix(linear: Linear) -> FloatArray:
    """Return B₀ of the same flow or map with its earlier generations as further states."""
    n, sources = len(linear.matrix), linear.sources
    depths = np.zeros(n, np.int64)
    for k in range(len(sources)):
        depths[sources[k]] = max(depths[sources[k]], round(linear.lags[k]))
    size = n
    for depth in depths:
        size += int(depth)
    square, first = np.zeros((size, size)), n
    for j in range(n):
        for back in range(depths[j]):
            square[first + back, first + back] = -1.0
            square[first + back, first + back - 1 if back else j] = 1.0
        for i in range(n):
            square[i, j] = linear.matrix[i, j]
            for k in range(len(sources)):
                if sources[k] == j:
                    back = round(linear.lags[k])
                    square[i, first + back - 1 if back else j] += linear.matrix[i, n + k]
        first += depths[j]
    return square
