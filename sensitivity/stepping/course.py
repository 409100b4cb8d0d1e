"""What the kernels know of one orbit, and the operations on it that all of them share.

A point is one row of `Integration.work`: n states, and then m sensitivities of each. The model's
code reads `Integration.x`: the states, time, the delayed values, and the position of every switch.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from function_spaces.functions.function import SPLINE_ORDER
from function_spaces.support.arrays import FloatArray, IntArray
from function_spaces.support.jit import inlined, inner
from sensitivity.native.call import call

# Entries of Integration.codes.
RATES, INITIAL, OBSERVED, PEAKS, TIMED, SWITCHES, ASSIGNED, LAGS = range(8)
# Rows of Integration.work. Rows 0 to 15 belong to the method, and the last step's polynomial has
# the rows from CURVE on.
POINT, VELOCITY, BEFORE, TRIAL, PROBE, PROBE_VELOCITY, WEIGHT, CURVE = range(16, 24)
TERMS = 8
# How a step or an orbit ends. The last two ask for a record that was not given, or a larger one.
OK, UNBOUNDED, UNDEFINED, TOO_LONG, CHATTERS, NEEDS_STIFF, NEEDS_ROOM = range(7)


def record_type(floats: str = "", integers: str = "") -> np.dtype[Any]:
    """Return the type of a record with these fields, each named by one word."""
    kinds = ((floats, np.float64), (integers, np.int64))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


#: `address` writes `rows` values. `tangent` writes the argument of each varied call, and then
#: the derivatives that are listed in Integration.entries from `first` to `last`.
CODE = record_type(integers="address rows tangent first last")
#: The last step began at `start` and had the length `step`, of which the orbit has used the part
#: up to `time`. `wish` is the length for the next, which ends at `stop` at the latest. `fresh`
#: counts the steps since the last jump, and `jumps` the switches that the states have thrown.
CLOCK = record_type(
    "origin end time start step wish stop tolerance reference switch_count",
    "states directions first_switch discrete stiff traced degree steps fresh jumps stalls",
)


class Integration(NamedTuple):
    """A model's code and the working memory of one orbit.

    Attributes
    ----------
    entries
        The row of each derivative, and its column as a row of `seeds`.
    calls, basis
        For each varied call, the slot of its spline in p and its first row in `basis`, which
        holds the change of every spline coefficient in each direction.
    seeds, pushed
        The change in each direction of what the code reads (states, time, delayed values, calls,
        parameters), and of what it writes.
    nodes
        The polynomial is c₀ + w₁(c₁ + w₂(c₂ + …)), where w = a + b·(share of the step).
    sizes, groups
        What errors are measured against; see `accuracy`.
    """

    clock: NDArray[Any]
    codes: NDArray[Any]
    p: FloatArray
    x: FloatArray
    out: FloatArray
    work: FloatArray
    nodes: FloatArray
    sizes: NDArray[Any]
    groups: NDArray[Any]
    entries: IntArray
    calls: IntArray
    basis: FloatArray
    seeds: FloatArray
    pushed: FloatArray


@inlined
def copy_point(work: FloatArray, source: int, target: int) -> None:
    for i in range(work.shape[1]):
        work[target, i] = work[source, i]


@inlined
def interpolate(work: FloatArray, nodes: FloatArray, degree: int, share: float, row: int) -> None:
    """Write the point at a share of the last step into a row."""
    for i in range(work.shape[1]):
        work[row, i] = work[CURVE + degree, i]
    for k in range(degree, 0, -1):
        factor = nodes[k, 0] + nodes[k, 1] * share
        for i in range(work.shape[1]):
            work[row, i] = work[CURVE + k - 1, i] + factor * work[row, i]


@inner
def push(course: Integration, which: int) -> None:
    """Carry `seeds` through a code at `x` into `pushed`. It overwrites `out`."""
    code, out, seeds, pushed = course.codes[which], course.out, course.seeds, course.pushed
    calls, m = len(course.calls), seeds.shape[1]
    call(code.tangent, course.x, course.p, out)
    for c in range(calls):
        _seed_call(course.p, course.calls, course.basis, c, out[c], seeds, course.clock[0])
    for i in range(code.rows):
        for j in range(m):
            pushed[i, j] = 0.0
    for entry in range(code.first, code.last):
        slope = out[calls + entry - code.first]
        row, column = course.entries[entry, 0], course.entries[entry, 1]
        # As of xⁿ by n at x = 0, or in a branch that is not taken.
        if math.isfinite(slope):
            for j in range(m):
                pushed[row, j] += slope * seeds[column, j]


@inner
def _seed_call(
    p: FloatArray,
    calls: IntArray,
    basis: FloatArray,
    c: int,
    argument: float,
    seeds: FloatArray,
    clock: Any,
) -> None:
    """Write the value that each direction adds to a spline, which goes on along its tangents."""
    breaks = int(p[calls[c, 0]]) + 1
    low, high = 0, int(p[breaks - 1])
    inside = min(max(argument, p[breaks]), p[breaks + high])
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if inside >= p[breaks + middle] else (low, middle)
    offset, beyond = inside - p[breaks + low], argument - inside
    first, row = calls[c, 1] + SPLINE_ORDER * low, clock.first_switch + c
    for j in range(seeds.shape[1]):
        seeds[row, j] = basis[first, j]
    lower = 1.0
    for power in range(1, SPLINE_ORDER):
        weight = lower * (offset + power * beyond)
        lower *= offset
        for j in range(seeds.shape[1]):
            seeds[row, j] += weight * basis[first + power, j]
