"""The equations of a set of equilibria or bifurcation points.

A point u holds the states and then the varied parameters. It solves the equilibrium equations
on one face of the box, and some conditions, which are those of `continuation.conditions`.
"""

import functools
from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray, IntArray
from function_spaces.support.jit import address_of, call_kernel, inner, kernel
from sensitivity.model.system import System
from sensitivity.native.call import call
from sensitivity.native.linear import expand_rows, factor_rows

_LAPACK_ABOVE = 40
_ONE = np.zeros(1)


class Methods(NamedTuple):
    """Addresses of code for conditions and tests; 0 where a locus has no use for it.

    Attributes
    ----------
    linear, lags, second, third
        The system's linearisation, its lags, and its derivatives along two and three directions.
    exponents, test, conditions, watch
        Kernels that find exponents, run a test, add the conditions, and write what is watched.
    """

    linear: int = 0
    lags: int = 0
    second: int = 0
    third: int = 0
    exponents: int = 0
    test: int = 0
    conditions: int = 0
    watch: int = 0


class Watched(NamedTuple):
    """What is looked at along a locus: its tests, and then the real parts of some exponents.

    Attributes
    ----------
    kind, sources
        The model's kind, and the state of each of its lagged values.
    block, tests
        The states whose linearisation the conditions and tests look at, and the tests' codes.
    modes, within, across
        How many exponents the block has, how many of them are watched, and how many of those
        of the states that are held at 0.
    rate, width
        A typical size of the Jacobian's entries, and the widths of the states' ranges.
    memory
        The latest null vectors.
    """

    kind: int = 0
    sources: IntArray = np.zeros(0, np.int64)
    block: IntArray = np.zeros(0, np.int64)
    tests: IntArray = np.zeros(0, np.int64)
    modes: int = 0
    within: int = 0
    across: int = 0
    rate: float = 1.0
    width: FloatArray = np.zeros(0)
    memory: FloatArray = np.zeros((2, 0))


class Locus(NamedTuple):
    """A set of equations in the form that the kernels read.

    Attributes
    ----------
    per_capita, out, room
        The address of the equations' code, room for the outputs of any code, and the corrector's.
    p, active
        The system's vector, which is written to, and the places of the varied parameters.
    low, high, free
        Bounds on u, and which states are not held at 0.
    corrector, many_rows
        The address of Newton's method, and in a large model of the kernel for orthonormal rows.
    conditions
        Codes of the extra equations.
    """

    per_capita: int
    out: FloatArray
    room: FloatArray
    p: FloatArray
    active: IntArray
    low: FloatArray
    high: FloatArray
    free: BoolArray
    corrector: int = 0
    many_rows: int = 0
    conditions: IntArray = np.zeros(0, np.int64)
    methods: Methods = Methods()
    watched: Watched = Watched()


#: It has the types of any locus, which is all that compiling needs.
EXAMPLE = Locus(0, _ONE, _ONE, _ONE, np.zeros(1, np.int64), _ONE, _ONE, np.zeros(1, bool))


@kernel
def _orthonormalise_many(matrix: FloatArray, free: BoolArray) -> float:
    """Make the rows orthonormal, carrying the last column along; return 0 if they are dependent."""
    rows, size = len(matrix), matrix.shape[1] - 1
    q, values, factors = np.empty((rows, size)), np.empty(rows), np.empty(rows)
    for i in range(rows):
        length = 0.0
        for j in range(size):
            q[i, j] = matrix[i, j] if i >= len(free) or free[i] else 1.0 * (i == j)
            length += q[i, j] ** 2
        if not 0 < length < np.inf or rows > size:
            return 0.0
        values[i], factors[i] = matrix[i, size], np.sqrt(length)
    lengths = factors.copy()
    factor_rows(q, factors)
    for i in range(rows):
        if not abs(q[i, i]) > 1e-13 * lengths[i]:
            return 0.0
        for k in range(i):
            values[i] -= q[i, k] * values[k]
        values[i] /= q[i, i]
    expand_rows(q, factors)
    for i in range(rows):
        matrix[i, size] = values[i]
        for j in range(size):
            matrix[i, j] = q[i, j] if j >= len(free) or free[j] else 0.0
    return 1.0


@functools.cache
def _many_rows() -> int:
    return address_of(_orthonormalise_many, np.zeros((1, 1)), np.zeros(1, bool))


def new_locus(
    system: System,
    p: FloatArray,
    active: IntArray,
    low: FloatArray,
    high: FloatArray,
    free: BoolArray,
    corrector: int,
) -> Locus:
    """Return the equilibrium equations on a face, with no conditions and nothing watched."""
    n, m = system.size, len(system.model.delayed)
    code, out = system.address(1, part="per_capita"), np.empty(n * (1 + n + m) + m)
    many_rows = _many_rows() if n > _LAPACK_ABOVE else 0
    # There are fewer conditions than varied parameters, and the corrector needs three more rows.
    room = np.empty((len(low) + 3) * (len(low) + 1))
    return Locus(code, out, room, p.copy(), active, low, high, free, corrector, many_rows)


@inner
def run_code(address: int, u: FloatArray, p: FloatArray, active: IntArray, out: FloatArray) -> None:
    """Run a system's code at the states and parameters of u."""
    for k in range(len(active)):
        p[active[k]] = u[len(u) - len(active) + k]
    call(address, u, p, out)


@kernel
def run_along(
    address: int, points: FloatArray, p: FloatArray, active: IntArray, out: FloatArray
) -> None:
    """Run a system's code at each row of `points`, into the same row of `out`."""
    for row in range(len(points)):
        run_code(address, points[row], p, active, out[row])


@inner
def linearise(locus: Locus, u: FloatArray, scale: FloatArray, matrix: FloatArray) -> None:
    """Write the equations' derivatives by u/scale, and in the last column their values.

    Values and derivatives by the states are exact. The rest are differences, which steer
    Newton's method but do not limit the accuracy of its result.
    """
    free, out, p, active = locus.free, locus.out, locus.p, locus.active
    n, size = len(free), len(u)
    run_code(locus.per_capita, u, p, active, out)
    for i in range(n):
        matrix[i, size] = out[i] if free[i] else 0.0
        for j in range(n):
            matrix[i, j] = out[n + i * n + j] * scale[j] if free[i] and free[j] else 0.0
    for j in range(n, size):
        centre = u[j]
        shift = 1e-6 * scale[j] + 1e-10 * abs(centre)
        above, below = min(centre + shift, locus.high[j]), max(centre - shift, locus.low[j])
        u[j] = above
        run_code(locus.per_capita, u, p, active, out)
        for i in range(n):
            matrix[i, j] = out[i]
        u[j] = below
        run_code(locus.per_capita, u, p, active, out)
        u[j] = centre
        for i in range(n):
            matrix[i, j] = (matrix[i, j] - out[i]) * scale[j] / (above - below) if free[i] else 0.0
    if len(locus.conditions):
        call_kernel(locus.methods.conditions, (locus, u, scale, matrix))


@kernel
def linearised(locus: Locus, u: FloatArray, scale: FloatArray) -> FloatArray:
    """Return the matrix that `linearise` writes."""
    matrix = np.empty((len(locus.free) + len(locus.conditions), len(u) + 1))
    linearise(locus, u, scale, matrix)
    return matrix
