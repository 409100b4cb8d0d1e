"""Closing a loop by Newton's method: Gauss collocation for a flow, or a map's own equations."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray, IntArray
from function_spaces.support.jit import kernel
from sensitivity.cycles.elimination import condense, solve_loop
from sensitivity.cycles.field import NO_TIMES, Field
from sensitivity.cycles.loop import (
    MAX_INTERVALS,
    STAGES,
    Loop,
    Shift,
    adapted,
    coefficient,
    units_of,
)

#: The error allowed between the nodes, as a share of the swing; at the nodes it is far smaller.
TOLERANCE = 1e-6
# A usual step changes a loop by this share of its swing, its period or a parameter's range.
SHAPE_STEP, PERIOD_STEP, PARAMETER_STEP = 0.06, 0.15, 0.02
# Swings below this share of the range do not shorten the steps further.
_SMALL_SWING = 0.02
_ITERATIONS, _ROUGH_ITERATIONS = 8, 20
# A front moves this many times faster than the loop does on average.
_FRONT, _MOST_FRONTS = 5.0, 24
#: A function that is 0 on the loops sought, and NaN where it has no value.
Test = Callable[[Loop], float]


def tableau(stages: FloatArray) -> FloatArray:
    """Return collocation's weights for each stage, and those that carry the stages to the end."""
    powers = np.arange(1, len(stages) + 1)
    integrals = stages[:, None] ** powers
    weights = (integrals / powers) @ np.linalg.inv(np.vander(stages, increasing=True))
    return np.vstack([weights, np.linalg.inv(integrals).sum(axis=0)])


GAUSS = tableau(STAGES)


#: A linear function of a shift: its weights on the nodes, on the stretches and on z, in one row.
Plane = FloatArray


class Metric:
    """Lengths of shifts about one loop, in usual steps.

    A loop's level and its swing about that level count apart, so that a small cycle can travel.
    """

    def __init__(self, field: Field, loop: Loop) -> None:
        self._loop = loop.values, loop.spans, field.logarithmic
        self._plane, self._parameters = (
            np.empty(loop.nodes.size + len(loop.spans) + len(loop.z)),
            len(loop.z),
        )

    def across(self, shift: Shift) -> Plane:
        """Return the inner product with a shift."""
        _weigh(*self._loop, *shift, self._plane)
        return self._plane.copy()

    def holding(self, axis: int, sign: float = 1.0) -> Plane:
        """Return the plane on which one parameter is constant."""
        plane = np.zeros(len(self._plane))
        plane[axis - self._parameters] = sign / PARAMETER_STEP
        return plane

    def length(self, shift: Shift) -> float:
        return _weigh(*self._loop, *shift, self._plane)[0]

    def unit(self, shift: Shift) -> Shift:
        return shift.times(1 / (self.length(shift) or math.nan))

    def greatest(self, shift: Shift) -> float:
        """Return the largest change at any node, where `length` takes the mean over time."""
        return _weigh(*self._loop, *shift, self._plane)[1]


@kernel
def _weigh(
    values: FloatArray,
    spans: FloatArray,
    logarithmic: BoolArray,
    changes: FloatArray,
    stretch: FloatArray,
    z: FloatArray,
    plane: Plane,
) -> tuple[float, float]:
    """Write the inner product with a shift of a loop; return its length and its largest change."""
    units, count = units_of(values), len(spans)
    period = longer = square = by_nodes = by_period = by_parameters = 0.0
    for j in range(count):
        period, longer = period + spans[j], longer + spans[j] * stretch[j]
        by_period = max(by_period, abs(stretch[j]) / PERIOD_STEP)
    for i in range(len(units)):
        level = rise = 0.0
        for j in range(count):
            weight = (spans[j] + spans[j - 1]) / (2 * period)
            level, rise = level + weight * values[j, 0, i], rise + weight * changes[j, 0, i]
        swing_step = SHAPE_STEP * (units[i] + _SMALL_SWING)
        level_step = SHAPE_STEP * (1 + abs(level) if logarithmic[i] else 0.5 + units[i])
        for j in range(count):
            change, weight = changes[j, 0, i], (spans[j] + spans[j - 1]) / (2 * period)
            weight *= (change - rise) / swing_step**2 + rise / level_step**2
            plane[j * len(units) + i], square = weight, square + weight * change
            by_nodes = max(by_nodes, abs(change) / swing_step)
    for j in range(count):
        plane[count * len(units) + j] = spans[j] * longer / (period * PERIOD_STEP) ** 2
    square += (longer / (period * PERIOD_STEP)) ** 2
    for k in range(len(z)):
        plane[k - len(z)] = z[k] / PARAMETER_STEP**2
        square += (z[k] / PARAMETER_STEP) ** 2
        by_parameters = max(by_parameters, abs(z[k]) / PARAMETER_STEP)
    # An undefined change must not pass for a small one, as it would in `max`.
    return math.sqrt(abs(square)), by_nodes + by_period + by_parameters + 0 * square


class Timing(NamedTuple):
    """Which intervals stretch together (a column of `segments` each), and as many `phases`.

    An autonomous loop has one free period, and one condition that stops it sliding in time. A
    relaxation cycle gets a pair for each of its fronts. The fronts then keep their fine meshes
    as they move apart, and a step is not limited by their width.
    """

    segments: FloatArray
    phases: FloatArray


@kernel
def _speeds(
    values: FloatArray,
    spans: FloatArray,
    logarithmic: BoolArray,
    phase: FloatArray,
    speeds: FloatArray,
) -> float:
    """Write the speed at each node over the mean, and weights that stop the loop from sliding.

    A logarithm counts by its density, so that a trough's depth hardly matters. Return the
    greatest speed.
    """
    units = units_of(values)
    for i in range(len(units)):
        top = -math.inf
        for j in range(len(spans)):
            top = max(top, values[j, 0, i])
        for j in range(len(spans)):
            gain = (math.exp(values[j, 0, i] - top) if logarithmic[i] else 1.0) / min(units[i], 1.0)
            way = gain * coefficient(values, j, i, 1)
            phase[j, i], speeds[j] = gain * way, math.hypot(speeds[j], way / spans[j])
    period = whole = greatest = 0.0
    for j in range(len(spans)):
        period, whole = period + spans[j], whole + speeds[j] * spans[j]
    for j in range(len(spans)):
        speeds[j] *= period / whole
        greatest = max(greatest, speeds[j])
    return greatest


def timing_of(field: Field, loop: Loop) -> Timing:
    count, _, n = loop.values.shape
    if not field.autonomous:
        return Timing(np.empty((count, 0)), np.empty((0, count * n)))
    phase, speeds = np.empty((count, n)), np.zeros(count)
    if not _speeds(loop.values, loop.spans, field.logarithmic, phase, speeds) > _FRONT:
        return Timing(np.ones((count, 1)), phase.reshape(1, -1))
    order = (np.arange(count) + speeds.argmin()) % count
    fronts = _fronts(speeds[order].tolist(), _FRONT)
    rests = [a + speeds[order[a:b]].argmin() for a, b in pairwise(fronts)]
    ranks, each = order.argsort(), np.arange(len(fronts))
    segments = fronts.searchsorted(ranks, "right")[:, None] % len(fronts) == each
    windows = np.searchsorted(rests, ranks, "right") == each[:, None]
    return Timing(segments.astype(float), (windows[:, :, None] * phase).reshape(len(fronts), -1))


def _fronts(speeds: list[float], least: float) -> IntArray:
    """Return the places of the highest peaks of speed that a deep dip sets apart."""
    peaks: list[int] = []
    dip = 0.0
    for k, speed in enumerate(speeds):
        if speed > least and (not peaks or 4 * dip < min(speed, speeds[peaks[-1]])):
            peaks, dip = [*peaks, k], speed
        elif peaks and speed > speeds[peaks[-1]]:
            peaks[-1], dip = k, speed
        dip = min(dip, speed)
    return np.sort(sorted(peaks, key=lambda k: -speeds[k])[:_MOST_FRONTS])


def stage_times(field: Field, loop: Loop, stages: FloatArray = STAGES) -> FloatArray:
    return (
        (loop.starts[:, None] + loop.spans[:, None] * stages).ravel() if field.forced else NO_TIMES
    )


def _blocks(field: Field, loop: Loop, segments: FloatArray) -> FloatArray:
    """Return the intervals' equations as `condense` does; the unknowns are stretches, then z."""
    (count, knots, n), fronts = loop.values.shape, segments.shape[1]
    points = loop.knots if loop.discrete else loop.values[:, 1:].reshape(-1, n)
    times = NO_TIMES if loop.discrete else stage_times(field, loop)
    rates, slopes = field.at(points, times, loop.z, 1)
    columns = [field.by_parameter(points, times, loop.z, rates, k) for k in range(len(loop.z))]
    if loop.discrete:
        return np.dstack([slopes, *columns, rates - np.roll(points, -1, axis=0)])[:, None].copy()
    shape = (count, knots - 1, n)
    sources = np.empty((*shape, fronts + len(loop.z) + 1))
    for k, column in enumerate([*columns, rates], fronts):
        sources[..., k] = column.reshape(shape)
    np.multiply(sources[..., -1:], segments[:, None, None], out=sources[..., :fronts])
    blocks = np.empty((count, knots, n, n + sources.shape[-1]))
    condense(GAUSS, loop.spans, loop.values, slopes.reshape(*shape, n), sources, blocks)
    return blocks


def _conditions(timing: Timing, planes: Sequence[Plane]) -> FloatArray:
    """Return the phase conditions and the planes, with weights on the segments' stretches."""
    (count, fronts), nodes = timing.segments.shape, timing.phases.shape[1]
    rows = np.zeros((fronts + len(planes), nodes + fronts + len(planes)))
    rows[:fronts, :nodes] = timing.phases
    for row, plane in zip(rows[fronts:], planes, strict=True):
        row[:nodes], row[nodes + fronts :] = plane[:nodes], plane[nodes + count :]
        row[nodes : nodes + fronts] = plane[nodes : nodes + count] @ timing.segments
    return rows


def _shifts(field: Field, loop: Loop, segments: FloatArray, conditions: FloatArray) -> list[Shift]:
    """Return Newton's step within the planes, and for each plane the way to a unit beyond it.

    The list is empty if the equations are singular.
    """
    shape, size, fronts = loop.values.shape, loop.values.size, segments.shape[1]
    rows = np.empty((1 + len(loop.z), size + len(conditions)))
    if not solve_loop(_blocks(field, loop, segments), conditions, field.absent, rows):
        return []
    return [
        Shift(
            row[:size].reshape(shape), segments.dot(row[size : size + fronts]), row[size + fronts :]
        )
        for row in rows
    ]


class Closed(NamedTuple):
    """A loop that solves its equations, and how it moves as each plane does."""

    loop: Loop
    directions: list[Shift]


def correct(
    field: Field,
    guess: Loop,
    planes: Sequence[Plane],
    accuracy: float = 1e-6,
    test: Test | None = None,
    reach: float = 8.0,
) -> Closed | None:
    """Return the closed loop on some planes through a guess, one for each varied parameter.

    With a `test`, the last plane gives way to the condition that the test is 0. `accuracy`, and
    the `reach` beyond which a correction is given up, are in usual steps.
    """
    loop, previous, metric = guess, math.inf, Metric(field, guess)
    with np.errstate(all="ignore"):
        timing = timing_of(field, guess)
        conditions = _conditions(timing, planes)
        for iteration in range(1, _ITERATIONS + 1):
            if not (shifts := _shifts(field, loop, timing.segments, conditions)):
                return None
            step, *directions = shifts
            if test is not None and metric.greatest(step) < reach:
                base, free = loop.moved(step), metric.unit(directions[-1])
                value = test(base)
                slope = np.float64(_slope(test, base, value, free))
                step = step.plus(free, -value / slope)
            size = metric.greatest(step)
            if not size < reach:
                return None
            loop = loop.moved(step)
            left = size * min(size / previous, 1.0) if iteration > 1 else size
            # Rounding may stop the corrections from shrinking further.
            if left < accuracy or 0.3 * previous < size < max(1e-5, 10 * accuracy):
                if test is not None and len(directions) > 1:
                    along = _slope(test, base, value, directions[0])
                    directions = [directions[0].plus(free, -along / slope), free]
                return Closed(loop, directions)
            if size > (2.0 if iteration < 3 else 0.9) * previous:
                return None
            previous = size
    return None


def _slope(test: Test, loop: Loop, value: float, direction: Shift) -> float:
    return (test(loop.moved(direction, 1e-5)) - value) / 1e-5


def approach(field: Field, guess: Loop) -> Loop | None:
    """Bring a rough loop within reach of `correct`, by shortened steps at its own parameters."""
    loop, metric = guess, Metric(field, guess)
    planes = [metric.holding(axis) for axis in range(len(guess.z))]
    sizes: list[float] = []
    with np.errstate(all="ignore"):
        for _ in range(_ROUGH_ITERATIONS):
            timing = timing_of(field, loop)
            if not (shifts := _shifts(field, loop, timing.segments, _conditions(timing, planes))):
                return None
            step = shifts[0]
            room = loop.units() if field.autonomous else loop.units() + 1 + 2 * field.logarithmic
            size = (np.abs(step.values) / room).max() + np.abs(step.stretch).max()
            if not size < math.inf or loop.swing < 0.05 * guess.swing * field.autonomous:
                return None
            sizes.append(size)
            if len(sizes) > 3 and size > max(0.9 * min(sizes[:-3]), 0.25):
                return None
            loop = loop.moved(step, min(1.0, 0.25 / size) if size else 1.0)
            if Metric(field, loop).greatest(step) < 0.3:
                return loop
    return None


def settle(field: Field, guess: Loop, tolerance: float = TOLERANCE) -> Closed | None:
    """Close a rough loop at its own parameters, on a mesh that meets the tolerance."""
    for _ in range(10):
        metric = Metric(field, guess)
        planes = [metric.holding(axis) for axis in range(len(guess.z))]
        closed = correct(field, guess, planes, tolerance, reach=20.0)
        if closed is None:
            return None
        mesh = adapted(closed.loop, tolerance, 1.3)
        if mesh is None:
            break
        if len(mesh.spans) > MAX_INTERVALS:
            return None
        guess = mesh.loop(closed.loop)
    return closed


def flipped_shift(field: Field, loop: Loop) -> Shift:
    """Return the shift of the twice-run loop that changes sign from one turn to the next.

    It solves the linearised equations where the loop has the multiplier −1. They are singular
    there, and one more unknown and one more condition, of no special form, make them regular.
    """
    count, knots, n = loop.values.shape
    blocks, plane = np.zeros((count, knots, n, n + 2)), np.zeros((1, count * n + 1))
    blocks[..., :n] = _blocks(field, loop, np.empty((count, 0)))[..., :n]
    blocks[-1, -1] *= -1
    blocks[-1, -1, :, n] = plane[0, :n] = np.sin(np.arange(1, n + 1) ** 2) * ~field.absent
    rows = np.full((2, loop.values.size + 1), np.nan)
    solve_loop(blocks, plane, field.absent, rows)
    values = rows[1, :-1].reshape(loop.values.shape)
    return Shift(np.concatenate([values, -values]), np.zeros(2 * count), 0 * loop.z)
