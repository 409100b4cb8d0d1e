"""What the kernels know of one orbit, and the operations on it that all of them share.

A point is one row of `Integration.work`: n states, and then m sensitivities of each. The model's
code reads `Integration.x`: the states, time, the delayed values, and the position of every switch.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from function_spaces.functions.function import SPLINE_ORDER, TENSOR_ORDER
from function_spaces.support.arrays import FloatArray, IntArray
from function_spaces.support.jit import address_of, addressed, call_kernel, inlined, inner
from sensitivity.native.call import call

# Entries of Integration.codes.
RATES, INITIAL, OBSERVED, PEAKS, TIMED, SWITCHES, ASSIGNED, LAGS = range(8)
# Rows of Integration.work. Rows 0 to 15 belong to the method, SEEN begins with the largest relative
# change in each direction, and the last step's polynomial has the rows from CURVE on.
POINT, VELOCITY, BEFORE, TRIAL, PROBE, PROBE_VELOCITY, WEIGHT, SEEN, CURVE = range(16, 25)
TERMS = 8
# Shorter points are summed entry by entry, and longer ones row by row, several entries at a time.
NARROW = 8
# How a step or an orbit ends. The last two ask for a record that was not given, or a larger one.
OK, UNBOUNDED, UNDEFINED, TOO_LONG, CHATTERS, NEEDS_STIFF, NEEDS_ROOM = range(7)
_addresses: list[int] = []


def record_type(**fields: type) -> np.dtype[Any]:
    """Return the type of a record that kernels can change, whose fields are `float` or `int`."""
    kinds = {float: np.float64, int: np.int64}
    return np.dtype([(name, kinds[kind]) for name, kind in fields.items()], align=True)


#: One piece of the model's machine code.
CODE = record_type(
    address=int,
    rows=int,  # How many values it writes.
    tangent=int,  # Code that writes the arguments of each varied call, and then the derivatives.
    first=int,  # Those derivatives are listed in Integration.entries, from `first` to `last`.
    last=int,
)
#: The settings of an orbit, and how far it has come.
CLOCK = record_type(
    origin=float,
    end=float,
    time=float,
    start=float,  # The last step began here,
    step=float,  # and had this length, of which the orbit has used the part up to `time`.
    wish=float,  # The length for the next step,
    stop=float,  # which ends here at the latest.
    tolerance=float,
    reference=float,  # The size of the smallest state that did not start at 0.
    switch_count=float,  # The evidence for a change between explicit and implicit steps.
    least_lag=float,  # Shorter lags count as 0.
    states=int,
    directions=int,
    first_switch=int,  # Where the switches begin in Integration.x.
    discrete=int,
    stiff=int,
    push=int,  # The address of `_push`, which is compiled only if there are directions.
    degree=int,  # Of the last step's polynomial.
    steps=int,
    kept=int,  # The steps in the trace.
    fresh=int,  # The steps since the last jump.
    jumps=int,  # The switches that the states have thrown,
    stalls=int,  # and how many of them lately came with no time between.
)


class Integration(NamedTuple):
    """A model's code and the working memory of one orbit.

    Attributes
    ----------
    entries
        The row of each derivative, its column as a row of `seeds`, and the first and the number
        of the directions in which that can change.
    calls, basis
        For each argument of a varied call: the slot of its spline in p, its first row in `basis`,
        and how many arguments the call has. `basis` holds the change of every spline coefficient
        in each direction.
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
def add_multiple(
    target: FloatArray, to: int, source: FloatArray, start: int, count: int, factor: float
) -> None:
    """Add a multiple of some entries to others. Unsigned indices let several be done at a time."""
    for j in range(np.uintp(count)):
        target[np.uintp(to) + j] += factor * source[np.uintp(start) + j]


@inlined
def interpolate(work: FloatArray, nodes: FloatArray, degree: int, share: float, row: int) -> None:
    """Write the point at a share of the last step into a row."""
    if work.shape[1] < NARROW:
        for i in range(work.shape[1]):
            total = work[CURVE + degree, i]
            for k in range(degree, 0, -1):
                total = work[CURVE + k - 1, i] + (nodes[k, 0] + nodes[k, 1] * share) * total
            work[row, i] = total
    else:
        _interpolate_wide(work, nodes, degree, share, row)


@inner
def _interpolate_wide(
    work: FloatArray, nodes: FloatArray, degree: int, share: float, row: int
) -> None:
    copy_point(work, CURVE + degree, row)
    for k in range(degree, 0, -1):
        factor = nodes[k, 0] + nodes[k, 1] * share
        for i in range(work.shape[1]):
            work[row, i] = work[CURVE + k - 1, i] + factor * work[row, i]


@inner
def push(course: Integration, which: int) -> None:
    """Carry `seeds` through a code at `x` into `pushed`. It overwrites `out`."""
    call_kernel(course.clock[0].push, (course, which))


def with_push(course: Integration) -> Integration:
    """Return working memory that is ready for its directions."""
    if len(course.groups):
        _addresses[:] = _addresses or [address_of(_push, course, 0)]
        course.clock["push"] = _addresses[0]
    return course


@addressed
def _push(course: Integration, which: int) -> float:
    code, out, seeds, pushed = course.codes[which], course.out, course.seeds, course.pushed
    calls, m = len(course.calls), seeds.shape[1]
    call(code.tangent, course.x, course.p, out)
    c, row = 0, course.clock[0].first_switch
    while c < calls:
        if course.calls[c, 2] == 1:
            _seed_call(course.p, course.calls, course.basis, c, out[c], seeds, row)
        else:
            _seed_tensor(course.p, course.calls, course.basis, c, out, seeds, row)
        c, row = c + course.calls[c, 2], row + 1
    for i in range(code.rows):
        for j in range(m):
            pushed[i, j] = 0.0
    for entry in range(code.first, code.last):
        slope = out[calls + entry - code.first]
        row, column = course.entries[entry, 0], course.entries[entry, 1]
        first, count = course.entries[entry, 2], course.entries[entry, 3]
        # As of xⁿ by n at x = 0, or in a branch that is not taken.
        if math.isfinite(slope):
            add_multiple(pushed[row], first, seeds[column], first, count, slope)
    return 0.0


@inlined
def _locate(p: FloatArray, start: int, argument: float) -> tuple[int, float, float]:
    """Return an argument's piece, its offset in that, and its excess beyond the breaks."""
    breaks, low, high = start + 1, 0, int(p[start])
    inside = min(max(argument, p[breaks]), p[breaks + high])
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if inside >= p[breaks + middle] else (low, middle)
    return low, inside - p[breaks + low], argument - inside


@inner
def _seed_tensor(
    p: FloatArray,
    calls: IntArray,
    basis: FloatArray,
    c: int,
    arguments: FloatArray,
    seeds: FloatArray,
    row: int,
) -> None:
    """Write the value that each direction adds to a tensor spline; see `TensorSpline.header`."""
    for j in range(seeds.shape[1]):
        seeds[row, j] = 0.0
    for term in range(TENSOR_ORDER ** calls[c, 2]):
        start, place, weight, digits = int(p[calls[c, 0]]), 0, 1.0, term
        for axis in range(calls[c, 2]):
            piece, offset, beyond = _locate(p, start, arguments[c + axis])
            pieces, k, digits = int(p[start]), digits % TENSOR_ORDER, digits // TENSOR_ORDER
            at = start + pieces + 2 + TENSOR_ORDER * (TENSOR_ORDER * piece + k)
            value = p[at] + offset * (p[at + 1] + offset * (p[at + 2] + offset * p[at + 3]))
            weight *= value + beyond * (
                p[at + 1] + offset * (2 * p[at + 2] + 3 * offset * p[at + 3])
            )
            place = place * (pieces + TENSOR_ORDER - 1) + piece + k
            start += 2 + pieces * (1 + TENSOR_ORDER**2)
        for j in range(seeds.shape[1]):
            seeds[row, j] += weight * basis[calls[c, 1] + place, j]


@inner
def _seed_call(
    p: FloatArray,
    calls: IntArray,
    basis: FloatArray,
    c: int,
    argument: float,
    seeds: FloatArray,
    row: int,
) -> None:
    """Write the value that each direction adds to a spline, which goes on along its tangents."""
    piece, offset, beyond = _locate(p, int(p[calls[c, 0]]), argument)
    first = calls[c, 1] + SPLINE_ORDER * piece
    for j in range(seeds.shape[1]):
        seeds[row, j] = basis[first, j]
    lower = 1.0
    for power in range(1, SPLINE_ORDER):
        weight = lower * (offset + power * beyond)
        lower *= offset
        for j in range(seeds.shape[1]):
            seeds[row, j] += weight * basis[first + power, j]
