"""A system's vector field in the coordinates in which it is integrated.

A density whose axis is invariant is integrated as its logarithm. It then stays positive and
keeps its relative accuracy however close to the axis an orbit passes. Every other state is
divided by the width of its range, so nothing depends on the units.
"""

import math
from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import inner, kernel
from sensitivity.model.system import System
from sensitivity.native.call import call

# How a state is integrated. FACTORED and DIVIDED are logarithms: the first has its per-capita
# rate as a formula, the second gets it by division.
SIGNED, NONNEGATIVE, FACTORED, DIVIDED = 0.0, 1.0, 2.0, 3.0
# Columns of Flow.axes.
KIND, SCALE, LOW, HIGH, HAS_FACTOR = range(5)
# Rows of Flow.work; rows 0 to 12 hold the stages of a step.
POINT, VELOCITY, LAST_POINT, LAST_VELOCITY, TRIAL, TRIAL_VELOCITY, STAGE, ERROR = range(13, 21)
CHANGE, TOTAL = 21, 22
_ROWS = 23
_CLOCK_SIZE = 8
# Squares of this share of a range are still normal numbers.
_SMALLEST_LOGARITHM = -320.0
# Densities below the first logarithm are lifted together, until the largest is at the second.
_TINY, _LIFTED = -140.0, -280.0
# Below this logarithm, dividing a rate such as 1 − exp(−x) by x loses too many digits.
_NEAR_AXIS = -13.0


class Flow(NamedTuple):
    """What the compiled integrator knows and its working memory, for one thread.

    A row of `work` has one entry more than there are states: the integral of the divergence.
    """

    values: int
    slopes: int
    p: FloatArray
    axes: FloatArray
    x: FloatArray
    out: FloatArray
    work: FloatArray
    clock: FloatArray
    matrices: FloatArray


def flow_of(system: System, p: FloatArray) -> Flow:
    """Return the flow of a system, with its own copy of p."""
    n = system.size
    axes = np.zeros((n, 5))
    axes[:, LOW : HIGH + 1] = system.box
    axes[:, HAS_FACTOR] = system.per_capita
    flow = Flow(
        system.address(0, part="per_capita"),
        system.address(1, part="per_capita"),
        np.array(p, dtype=float),
        axes,
        np.zeros(n),
        np.zeros(n + n * n),
        np.zeros((_ROWS, n + 1)),
        np.zeros(_CLOCK_SIZE),
        np.zeros((2, n + 1, n + 1)),
    )
    choose_axes(flow)
    return flow


def to_coordinates(flow: Flow, states: FloatArray) -> FloatArray:
    """Return the integrator's coordinates of states; a density of 0 becomes −∞."""
    scaled = states / flow.axes[:, SCALE]
    with np.errstate(divide="ignore"):
        return np.where(flow.axes[:, KIND] >= FACTORED, np.log(np.maximum(scaled, 0)), scaled)


def to_states(flow: Flow, points: FloatArray) -> FloatArray:
    """Return the states at points in the integrator's coordinates."""
    kinds = flow.axes[:, KIND]
    scaled = np.where(kinds >= FACTORED, np.exp(np.minimum(points, 700)), points)
    return np.where(kinds == SIGNED, scaled, np.maximum(scaled, 0)) * flow.axes[:, SCALE]


@kernel
def choose_axes(flow: Flow) -> None:
    """Decide how each state is integrated, for the flow's present p."""
    axes = flow.axes
    for i in range(len(axes)):
        if axes[i, LOW] < 0:
            axes[i, KIND] = SIGNED
        elif axes[i, HAS_FACTOR]:
            axes[i, KIND] = FACTORED
        else:
            axes[i, KIND] = DIVIDED if _vanishes_on_axis(flow, i) else NONNEGATIVE
        logarithmic = axes[i, KIND] >= FACTORED
        axes[i, SCALE] = axes[i, HIGH] - (0.0 if logarithmic else axes[i, LOW])


@inner
def _vanishes_on_axis(flow: Flow, i: int) -> bool:
    """Compare the rate of state i on its axis with its rate well inside the box."""
    axes, x = flow.axes, flow.x
    for probe in range(1, 9):
        for j in range(len(x)):
            share = (0.618034 * probe + 0.414214 * j) % 1.0
            # A source that others repress, as 1/(1 + y⁴), shows only where they are rare.
            share *= 0.02 ** max(probe - 4, 0)
            x[j] = axes[j, LOW] + share * (axes[j, HIGH] - axes[j, LOW])
        x[i] = 1e-3 * axes[i, HIGH]
        call(flow.values, x, flow.p, flow.out)
        inside = abs(flow.out[i])
        x[i] = 1e-130 * axes[i, HIGH]
        call(flow.values, x, flow.p, flow.out)
        if not abs(flow.out[i]) <= 1e-6 * inside:
            return False
    return True


@inner
def velocity(flow: Flow, source: int, target: int, divergence: bool) -> None:
    """Write the velocity at the point in one row of `work` into another row."""
    axes, x, out, work = flow.axes, flow.x, flow.out, flow.work
    n = len(x)
    near_axis = underflow = False
    for i in range(n):
        u = work[source, i]
        if axes[i, KIND] >= FACTORED:
            near_axis |= u < _NEAR_AXIS and (axes[i, KIND] == DIVIDED or u == -math.inf)
            underflow |= u < _LIFTED
            u = math.exp(u)
        x[i] = u * axes[i, SCALE]
    if underflow:
        _lift(flow, source)
    call(flow.slopes if divergence else flow.values, x, flow.p, out)
    total = 0.0
    for i in range(n):
        rate, slope = out[i], out[n + i * n + i]
        if axes[i, KIND] == FACTORED:
            slope *= x[i]
        elif axes[i, KIND] == DIVIDED:
            rate /= x[i]
            slope = 0.0 if work[source, i] < 2 * _NEAR_AXIS else slope - rate
        elif axes[i, HAS_FACTOR]:
            rate, slope = rate * work[source, i], rate + slope * x[i]
        else:
            rate /= axes[i, SCALE]
        work[target, i] = rate
        total += slope
    if near_axis:
        total += _mend_near_axes(flow, source, target)
    work[target, n] = total if divergence else 0.0


@inner
def _lift(flow: Flow, source: int) -> None:
    """Raise vanishing densities by one factor: a ratio-dependent rate needs their ratio."""
    axes, work = flow.axes, flow.work
    top = -math.inf
    for i in range(len(axes)):
        if axes[i, KIND] >= FACTORED and work[source, i] < _TINY:
            top = max(top, work[source, i])
    for i in range(len(axes)):
        u = work[source, i]
        if axes[i, KIND] >= FACTORED and -math.inf < u < _TINY:
            lifted = max(u - top + max(top, _LIFTED), _SMALLEST_LOGARITHM)
            flow.x[i] = math.exp(lifted) * axes[i, SCALE]


@inner
def _mend_near_axes(flow: Flow, source: int, target: int) -> float:
    """Replace the rates that division has spoilt, and return the change in the divergence."""
    x, out, work = flow.x, flow.out, flow.work
    n = len(x)
    change = 0.0
    for i in range(n):
        if work[source, i] == -math.inf:
            work[target, i] = 0.0
        elif flow.axes[i, KIND] == DIVIDED and work[source, i] < _NEAR_AXIS:
            # Where the rate is nearly linear in x, its slope at x/2 is the rate over x.
            density = x[i]
            call(flow.slopes, x, flow.p, out)
            outer = out[n + i * n + i]
            x[i] = density / 2
            call(flow.slopes, x, flow.p, out)
            x[i] = density
            middle = out[n + i * n + i]
            if abs(outer - middle) <= 1e-4 * abs(middle):
                change += work[target, i] - middle if work[source, i] >= 2 * _NEAR_AXIS else 0.0
                work[target, i] = middle
    return change


@inner
def copy_row(work: FloatArray, source: int, target: int) -> None:
    for i in range(work.shape[1]):
        work[target, i] = work[source, i]


@kernel
def beyond_box(flow: Flow, row: int) -> float:
    """Return by how many of its ranges a point lies above or below the box, at most."""
    axes = flow.axes
    farthest = 0.0
    for i in range(len(axes)):
        u = flow.work[row, i]
        if axes[i, KIND] < FACTORED:
            low = axes[i, LOW] / axes[i, SCALE]
            farthest = max(farthest, low - u, u - low - 1)
        elif u > 0:
            farthest = max(farthest, math.expm1(u))
    return farthest
