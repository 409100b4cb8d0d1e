"""A closed orbit as a polynomial on each interval of a mesh, and the choice of that mesh."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import FloatArray, IntArray

DEGREE = 4
_ROOTS, _QUADRATURE = np.polynomial.legendre.leggauss(DEGREE)
#: Gauss's points in an interval, and their weights in an integral over it.
STAGES, WEIGHTS = (_ROOTS + 1) / 2, _QUADRATURE / 2
#: Where in its interval a loop holds values: at the node that begins it, and at the stages.
KNOTS = np.append(0.0, STAGES)
_TO_POWERS = np.linalg.inv(np.vander(KNOTS, increasing=True))
# Within an interval of length h, collocation errs by at most this times h⁵u⁽⁵⁾.
_ERROR_CONSTANT = 1.9e-5
_FEWEST_INTERVALS = 10
MAX_INTERVALS = 2000
# Samples of an interval among which extremes are sought, with one beyond each end.
_SAMPLES = np.arange(-1, 18) / 16
_TO_SAMPLES = np.vander(_SAMPLES, DEGREE + 1, increasing=True) @ _TO_POWERS


class Shift(NamedTuple):
    """A change of a loop; `stretch` is that of the logarithm of each interval's length."""

    values: FloatArray
    stretch: FloatArray
    z: FloatArray

    def times(self, factor: float) -> Shift:
        return Shift(factor * self.values, factor * self.stretch, factor * self.z)

    def plus(self, other: Shift, factor: float) -> Shift:
        return Shift(*(own + factor * more for own, more in zip(self, other, strict=True)))


class Loop(NamedTuple):
    """A closed orbit in a field's coordinates.

    Attributes
    ----------
    values
        Shape (intervals, knots, states). A map's loop has one knot for each generation.
    spans
        The intervals' lengths: in time, in periods of a forcing, or in generations.
    z
        The position of the varied parameters on their chart.
    """

    values: FloatArray
    spans: FloatArray
    z: FloatArray

    @property
    def nodes(self) -> FloatArray:
        return self.values[:, 0]

    @property
    def knots(self) -> FloatArray:
        """All of its points, in the order of time."""
        return self.values.reshape(-1, self.values.shape[2])

    @property
    def discrete(self) -> bool:
        return self.values.shape[1] == 1

    @property
    def starts(self) -> FloatArray:
        """The time at which each interval begins."""
        return self.spans.cumsum() - self.spans

    @property
    def swing(self) -> float:
        """The greatest way that a coordinate goes."""
        return float((self.nodes.max(axis=0) - self.nodes.min(axis=0)).max())

    def at(self, times: FloatArray) -> FloatArray:
        """Return the points of a flow's loop at some times from 0 to its period."""
        edges = np.append(0.0, self.spans.cumsum())
        intervals = edges.searchsorted(times, "right").clip(1, len(self.spans)) - 1
        shares = (times - edges[intervals]) / self.spans[intervals]
        return interpolate(self.values, intervals, shares)

    def moved(self, shift: Shift, step: float = 1.0) -> Loop:
        spans = self.spans * np.exp(step * shift.stretch)
        return Loop(self.values + step * shift.values, spans, self.z + step * shift.z)

    def minus(self, other: Loop) -> Shift:
        return Shift(self.values - other.values, np.log(self.spans / other.spans), self.z - other.z)

    def twice(self) -> Loop:
        """Return the loop that goes round this one twice."""
        return Loop(np.concatenate([self.values] * 2), np.tile(self.spans, 2), self.z)

    def velocities(self) -> FloatArray:
        """Return the polynomials' derivative at each node."""
        return _TO_POWERS[1] @ self.values / self.spans[:, None]

    def units(self) -> FloatArray:
        """Return each state's swing, with a floor for those that hardly move."""
        swing = self.nodes.max(axis=0) - self.nodes.min(axis=0)
        return swing + (0.1 * swing.max() + 1e-4)


class Remeshing(NamedTuple):
    """New intervals; each of their knots lies at a `share` of an old interval."""

    spans: FloatArray
    intervals: IntArray
    shares: FloatArray

    def loop(self, old: Loop) -> Loop:
        return Loop(interpolate(old.values, self.intervals, self.shares), self.spans, old.z)

    def shift(self, old: Shift) -> Shift:
        values = interpolate(old.values, self.intervals, self.shares)
        return Shift(values, old.stretch[self.intervals[:, 2]], old.z)


def interpolate(values: FloatArray, intervals: IntArray, shares: FloatArray) -> FloatArray:
    """Return the polynomials through `values` at some shares of some intervals."""
    powers = (_TO_POWERS @ values).swapaxes(0, 1)[:, intervals]
    found = powers[DEGREE]
    for power in powers[DEGREE - 1 :: -1]:
        found = found * shares[..., None] + power
    return found


def divided(loop: Loop, parts: IntArray, knots: FloatArray = KNOTS) -> Remeshing:
    """Return the mesh on which each interval is cut into so many equal parts."""
    owners = np.repeat(np.arange(len(parts)), parts)
    ranks = np.arange(len(owners)) - (parts.cumsum() - parts)[owners]
    shares = (ranks[:, None] + knots) / parts[owners, None]
    intervals = np.broadcast_to(owners[:, None], shares.shape)
    return Remeshing((loop.spans / parts)[owners], intervals, shares)


def halved(loop: Loop) -> Remeshing:
    return divided(loop, np.full(len(loop.spans), 2))


def demand(loop: Loop, tolerance: float) -> FloatArray:
    """Return how many intervals each one should become, to meet a tolerance on the swing.

    The fifth derivative is estimated from the jumps of the fourth between intervals.
    """
    spans = loop.spans / loop.spans.sum()
    fourth = 24 * (_TO_POWERS[DEGREE] @ loop.values) / spans[:, None] ** 4
    following = np.arange(1 - len(spans), 1)
    jumps = np.abs(fourth[following] - fourth) / np.minimum(loop.units(), 1.0)
    fifth = 2 * jumps.max(axis=1) / (spans + spans[following])
    around = (fifth + fifth[np.arange(len(spans)) - 1]) / 2
    return spans * np.hypot((_ERROR_CONSTANT / tolerance * around) ** 0.2, _FEWEST_INTERVALS)


def adapted(loop: Loop, tolerance: float, slack: float = 1.1) -> Remeshing | None:
    """Return a mesh that spreads the error evenly, or None if the present one serves."""
    if loop.discrete:
        return None
    wanted = demand(loop, tolerance)
    if not wanted.max() > slack and not wanted.mean() < 0.6 / slack:
        return None
    marks = np.append(0.0, np.minimum(wanted, 4.0).cumsum())
    count = min(math.ceil(1.15 * marks[-1]), MAX_INTERVALS + 1)
    edges = np.append(0.0, loop.spans.cumsum())
    cuts = np.interp(np.arange(count + 1) * (marks[-1] / count), marks, edges)
    spans = cuts[1:] - cuts[:-1]
    times = cuts[:-1, None] + spans[:, None] * KNOTS
    intervals = np.minimum(edges.searchsorted(times, "right"), len(loop.spans)) - 1
    return Remeshing(spans, intervals, (times - edges[intervals]) / loop.spans[intervals])


def turning_points(loop: Loop) -> tuple[IntArray, FloatArray, FloatArray]:
    """Return the interval, its share and the value at which each state is least, and greatest.

    Each has the shape (2, states).
    """
    size = loop.values.shape[2]
    samples = (_TO_SAMPLES @ loop.values).transpose(2, 0, 1)
    inside = samples[:, :, 1:-1].reshape(size, -1)
    best = np.array([inside.argmin(axis=1), inside.argmax(axis=1)])
    intervals, places = np.divmod(best, len(_SAMPLES) - 2)
    before, here, after = (samples[np.arange(size), intervals, places + k] for k in range(3))
    bend = before - 2 * here + after
    offsets = ((before - after) / np.where(bend == 0, np.inf, 2 * bend)).clip(-1, 1)
    values = here + offsets * (after - before + offsets * bend) / 2
    return intervals, (places + offsets) / 16, values


def extremes(loop: Loop) -> FloatArray:
    """Return each coordinate's least and greatest value, as two rows."""
    if loop.discrete:
        return np.array([loop.nodes.min(axis=0), loop.nodes.max(axis=0)])
    return turning_points(loop)[2]


def outline(loop: Loop) -> tuple[FloatArray, FloatArray]:
    """Return closely spaced times and points once round a loop, with the extremes among them."""
    if loop.discrete:
        return loop.starts, loop.nodes
    intervals, shares, _ = turning_points(loop)
    count = len(loop.spans)
    places = np.append(np.arange(4 * count + 1) / 4, (intervals + shares).ravel() % count)
    places.sort()
    owners = np.minimum(places.astype(np.int64), count - 1)
    times = loop.starts[owners] + (places - owners) * loop.spans[owners]
    return times, interpolate(loop.values, owners, places - owners)


def asymmetry(loop: Loop) -> FloatArray:
    """Return how the first half of a loop differs from the second, as shares of the swing."""
    points = loop.nodes if loop.discrete else loop.at(np.arange(128) / 128 * loop.spans.sum())
    half = len(points) // 2
    return (points[:half] - points[half : 2 * half]) / loop.units()


def repeats(loop: Loop, turns: int, autonomous: bool, within: float = 1e-5) -> bool:
    """Say whether a loop is only a shorter one that is run through so many times."""
    total = float(loop.spans.sum())
    if not autonomous and round(total) % turns:
        return False
    if loop.discrete:
        later = np.roll(loop.nodes, -len(loop.spans) // turns, axis=0)
    else:
        later = loop.at((loop.starts + total / turns) % total)
    return bool((np.abs(later - loop.nodes) < within * loop.units() + 1e-10).all())


def first_turn(loop: Loop, autonomous: bool) -> Loop | None:
    """Return a guess at the loop that this one goes round twice, if it might do that."""
    total = float(loop.spans.sum())
    if not autonomous and round(total) % 2:
        return None
    if loop.discrete:
        halves = loop.values.reshape(2, -1, *loop.values.shape[1:])
        return Loop(halves.mean(axis=0), loop.spans[: halves.shape[1]], loop.z)
    times, points = outline(loop)
    if not autonomous:
        times = np.unique(np.append(times % (total / 2), total / 2))
        return loop_through(times, (loop.at(times) + loop.at(times + total / 2)) / 2, loop.z)
    # The two turns are cut apart where they are closest, and the one between is taken.
    nodes, starts = loop.nodes / loop.units(), loop.starts
    later = starts - starts[:, None]
    stride = 1 + len(nodes) // 200
    apart = np.abs(nodes - nodes[::stride, None]).max(axis=2)
    apart[np.abs(later[::stride] / total - 0.5) > 0.12] = np.inf
    first, last = np.unravel_index(apart.argmin(), apart.shape)
    if not apart[first, last] < 0.35:
        return None
    within = (times >= starts[first * stride]) & (times <= starts[last])
    return loop_through(times[within], points[within], loop.z)


def loop_through(times: FloatArray, points: FloatArray, z: FloatArray) -> Loop:
    """Return a loop near an integrator's steps, which go once round in either direction."""
    order = np.argsort(times)
    times, points = times[order] - times.min(), points[order]
    gaps = np.diff(times)
    # A turning point may lie right beside a step, and would make the cubics ring.
    crowded = gaps <= 0.02 * np.minimum(np.roll(gaps, 1), np.roll(gaps, -1)) + 1e-13 * times[-1]
    kept = np.append(~crowded, True)
    times, points = np.append(0.0, times[kept][1:]), points[kept]
    count = min(max(len(times) // 3, 2 * _FEWEST_INTERVALS), MAX_INTERVALS // 4)
    cuts = np.interp(np.linspace(0, len(times) - 1, count + 1), np.arange(len(times)), times)
    spans = np.diff(cuts)
    return Loop(_cubics(times, points, cuts[:-1, None] + spans[:, None] * KNOTS), spans, z)


def _cubics(times: FloatArray, points: FloatArray, wanted: FloatArray) -> FloatArray:
    """Interpolate with the slope that each point's neighbours give."""
    slopes = np.gradient(points, times, axis=0)
    k = times.searchsorted(wanted, "right").clip(1, len(times) - 1) - 1
    length = (times[k + 1] - times[k])[..., None]
    share, rise = (wanted - times[k])[..., None] / length, points[k + 1] - points[k]
    bend = (1 - share) * (length * slopes[k] - rise) - share * (length * slopes[k + 1] - rise)
    return points[k] + share * (rise + (1 - share) * bend)
