"""Closing a loop by Newton's method: Gauss collocation for a flow, or a map's own equations."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import FloatArray, IntArray
from sensitivity.cycles.elimination import condense, join
from sensitivity.cycles.field import Field
from sensitivity.cycles.loop import MAX_INTERVALS, STAGES, Loop, Shift, adapted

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


class Plane(NamedTuple):
    """A linear function of a shift, by its weights on the nodes, the stretches and z."""

    nodes: FloatArray
    stretch: FloatArray
    z: FloatArray

    def __call__(self, shift: Shift) -> float:
        on_nodes = np.vdot(self.nodes, shift.values[:, 0])
        return float(on_nodes + self.stretch @ shift.stretch + self.z @ shift.z)


class Metric:
    """Lengths of shifts about one loop, in usual steps.

    A loop's level and its swing about that level count apart, so that a small cycle can travel.
    """

    def __init__(self, field: Field, loop: Loop) -> None:
        self._shares = loop.spans / loop.spans.sum()
        self._weights = (self._shares + self._shares[np.arange(len(loop.spans)) - 1]) / 2
        units, level = loop.units(), self._weights @ loop.nodes
        self._swing = SHAPE_STEP * (units + _SMALL_SWING)
        self._level = SHAPE_STEP * np.where(field.logarithmic, 1 + np.abs(level), 0.5 + units)
        self._size = len(loop.z)

    def across(self, shift: Shift) -> Plane:
        """Return the inner product with a shift."""
        nodes = shift.values[:, 0]
        level = self._weights @ nodes
        weights = (nodes - level) / self._swing**2 + level / self._level**2
        stretch = self._shares * (self._shares @ shift.stretch / PERIOD_STEP**2)
        return Plane(self._weights[:, None] * weights, stretch, shift.z / PARAMETER_STEP**2)

    def holding(self, axis: int, sign: float = 1.0) -> Plane:
        """Return the plane on which one parameter is constant."""
        nodes = np.zeros((len(self._shares), len(self._swing)))
        return Plane(nodes, 0 * self._shares, np.eye(self._size)[axis] * sign / PARAMETER_STEP)

    def length(self, shift: Shift) -> float:
        return math.sqrt(abs(self.across(shift)(shift)))

    def unit(self, shift: Shift) -> Shift:
        return shift.times(1 / (self.length(shift) or math.nan))

    def greatest(self, shift: Shift) -> float:
        """Return the largest change at any node, where `unit` takes the mean over time."""
        nodes = (np.abs(shift.values[:, 0]) / self._swing).max()
        parameters = np.abs(shift.z).max(initial=0.0) / PARAMETER_STEP
        return float(nodes + parameters + np.abs(shift.stretch).max() / PERIOD_STEP)


class Timing(NamedTuple):
    """Which intervals stretch together (a column of `segments` each), and as many `phases`.

    An autonomous loop has one free period, and one condition that stops it sliding in time. A
    relaxation cycle gets a pair for each of its fronts. The fronts then keep their fine meshes
    as they move apart, and a step is not limited by their width.
    """

    segments: FloatArray
    phases: FloatArray


def timing_of(field: Field, loop: Loop) -> Timing:
    count = len(loop.spans)
    if not field.autonomous:
        return Timing(np.empty((count, 0)), np.empty((0, *loop.nodes.shape)))
    gains = np.where(field.logarithmic, field.visible(loop.nodes), 1.0)
    gains /= np.minimum(loop.units(), 1.0)
    velocities = gains * loop.velocities()
    speeds = np.sqrt((velocities**2).sum(axis=1))
    mean = speeds @ loop.spans / loop.spans.sum()
    phase = gains * velocities * (loop.spans / mean)[:, None]
    if not speeds.max() > _FRONT * mean:
        return Timing(np.ones((count, 1)), phase[None])
    order = (np.arange(count) + speeds.argmin()) % count
    fronts = _fronts(speeds[order].tolist(), _FRONT * mean)
    rests = [a + speeds[order[a:b]].argmin() for a, b in pairwise(fronts)]
    ranks, each = order.argsort(), np.arange(len(fronts))
    segments = fronts.searchsorted(ranks, "right")[:, None] % len(fronts) == each
    windows = np.searchsorted(rests, ranks, "right") == each[:, None]
    return Timing(segments.astype(float), windows[:, :, None] * phase / speeds.max() * mean)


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


def stage_times(field: Field, loop: Loop, stages: FloatArray = STAGES) -> FloatArray | None:
    return (loop.starts[:, None] + loop.spans[:, None] * stages).ravel() if field.forced else None


def _blocks(field: Field, loop: Loop, segments: FloatArray) -> FloatArray:
    """Return the intervals' equations as `condense` does; the unknowns are stretches, then z."""
    (count, knots, n), fronts = loop.values.shape, segments.shape[1]
    if loop.discrete:
        images, slopes = field.slopes(loop.nodes, None, loop.z)
        columns = field.by_parameters(loop.nodes, None, loop.z, images)
        gaps = images - np.roll(loop.nodes, -1, axis=0)
        return np.dstack([slopes, *columns, gaps])[:, None].copy()
    points, times = loop.values[:, 1:].reshape(-1, n), stage_times(field, loop)
    rates, slopes = field.slopes(points, times, loop.z)
    shape = (count, knots - 1, n)
    sources = np.empty((*shape, fronts + len(loop.z) + 1))
    sources[..., -1] = rates.reshape(shape)
    sources[..., :fronts] = sources[..., -1:] * segments[:, None, None]
    for k, column in enumerate(field.by_parameters(points, times, loop.z, rates)):
        sources[..., fronts + k] = column.reshape(shape)
    blocks = np.empty((count, knots, n, n + sources.shape[-1]))
    condense(GAUSS, loop.spans, loop.values, slopes.reshape(*shape, n), sources, blocks)
    return blocks


def _joined(blocks: FloatArray) -> tuple[FloatArray, FloatArray]:
    nodes = np.empty((len(blocks) + 1, *blocks.shape[2:]))
    join(blocks, nodes)
    return nodes[:-1], nodes[-1]


def _values(blocks: FloatArray, nodes: FloatArray, unknowns: FloatArray) -> FloatArray:
    """Return the changes at every knot, for each column of values of the remaining unknowns."""
    count, knots, n, width = blocks.shape
    inputs = np.empty((count, width, unknowns.shape[1]))
    inputs[:, :n], inputs[:, n:] = nodes @ unknowns, unknowns[n:]
    stages = blocks.reshape(count, knots * n, width)[:, :-n] @ inputs
    changes = np.concatenate([inputs[:, :n], stages], axis=1)
    return changes.transpose(2, 0, 1).reshape(-1, count, knots, n)


def _shifts(field: Field, loop: Loop, timing: Timing, planes: Sequence[Plane]) -> list[Shift]:
    """Return Newton's step within the planes, and for each plane the way to a unit beyond it."""
    blocks = _blocks(field, loop, timing.segments)
    nodes, closing = _joined(blocks)
    n, width = closing.shape
    fronts = timing.segments.shape[1]
    rows = np.zeros((width, width))
    rows[:n], rows[-1, -1] = closing, 1.0
    flat = nodes.reshape(-1, width)
    rows[n : n + fronts] = timing.phases.reshape(fronts, len(flat)) @ flat
    for row, plane in zip(rows[n + fronts :], planes, strict=False):
        row[:] = plane.nodes.ravel() @ flat
        row[n : n + fronts] += plane.stretch @ timing.segments
        row[n + fronts : -1] += plane.z
    unknowns = np.linalg.inv(rows)[:, np.arange(-1, len(planes)) % (len(planes) + 1) + n + fronts]
    values = _values(blocks, nodes, np.asarray(unknowns, float))
    values[..., field.absent] = 0.0
    stretches = timing.segments @ unknowns[n : n + fronts]
    return list(map(Shift, values, stretches.T, unknowns[n + fronts : -1].T))


class Closed(NamedTuple):
    """A loop that solves its equations, and how it moves as each plane does."""

    loop: Loop
    directions: list[Shift]
    iterations: int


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
        for iteration in range(1, _ITERATIONS + 1):
            try:
                step, *directions = _shifts(field, loop, timing, planes)
            except np.linalg.LinAlgError:
                return None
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
                return Closed(loop, directions, iteration)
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
            try:
                step = _shifts(field, loop, timing_of(field, loop), planes)[0]
            except np.linalg.LinAlgError:
                return None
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

    It solves the linearised equations where the loop has the multiplier −1.
    """
    n = loop.values.shape[2]
    blocks = _blocks(field, loop, np.empty((len(loop.spans), 0)))[..., :n].copy()
    blocks[-1, -1] *= -1
    nodes, closing = _joined(blocks)
    values = _values(blocks, nodes, np.linalg.svd(closing)[2][-1:].T)[0]
    values[..., field.absent] = 0.0
    return Shift(np.concatenate([values, -values]), np.zeros(2 * len(values)), 0 * loop.z)
