"""A closed orbit as a polynomial on each interval of a mesh, and the choice of that mesh."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import FloatArray, IntArray
from function_spaces.support.jit import inner, kernel

DEGREE = 4
_ROOTS, _QUADRATURE = np.polynomial.legendre.leggauss(DEGREE)
#: Gauss's points in an interval, and their weights in an integral over it.
STAGES, WEIGHTS = (_ROOTS + 1) / 2, _QUADRATURE / 2
#: Where in its interval a loop holds values: at the node that begins it, and at the stages.
KNOTS = np.append(0.0, STAGES)
_POWERS = np.arange(DEGREE + 1)
_TO_POWERS = np.linalg.inv(np.vander(KNOTS, increasing=True))
# Within an interval of length h, collocation errs by at most this times h⁵u⁽⁵⁾.
_ERROR_CONSTANT = 1.9e-5
_FEWEST_INTERVALS = 10
MAX_INTERVALS = 2000
# Extremes are sought among the ends of so many parts of each interval.
_PARTS = 16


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
        return float(np.ptp(self.nodes, axis=0).max())

    def at(self, times: FloatArray) -> FloatArray:
        """Return the points of a flow's loop at some times from 0 to its period."""
        return interpolate(self.values, *self.places(times))

    def places(self, times: FloatArray) -> tuple[IntArray, FloatArray]:
        """Return the interval in which each time lies, and the share of it that has gone by."""
        starts = self.starts
        intervals = starts[1:].searchsorted(times, "right")
        return intervals, (times - starts[intervals]) / self.spans[intervals]

    def moved(self, shift: Shift, step: float = 1.0) -> Loop:
        values, stretch, z = shift if step == 1 else shift.times(step)
        return Loop(self.values + values, self.spans * np.exp(stretch), self.z + z)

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
        return units_of(self.values)


@kernel
def units_of(values: FloatArray) -> FloatArray:
    count, _, n = values.shape
    units, greatest = np.empty(n), 0.0
    for i in range(n):
        low = high = values[0, 0, i]
        for j in range(count):
            low, high = min(low, values[j, 0, i]), max(high, values[j, 0, i])
        units[i], greatest = high - low, max(greatest, high - low)
    for i in range(n):
        units[i] += 0.1 * greatest + 1e-4
    return units


@inner
def coefficient(values: FloatArray, j: int, i: int, power: int) -> float:
    """Return that of a power of the share, in the polynomial of state i on interval j."""
    total = 0.0
    for knot in range(DEGREE + 1):
        total += _TO_POWERS[power, knot] * values[j, knot, i]
    return total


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
    powers = shares[..., None, None] ** _POWERS
    return (powers @ (_TO_POWERS @ values)[intervals])[..., 0, :]


def divided(loop: Loop, parts: IntArray, knots: FloatArray = KNOTS) -> Remeshing:
    """Return the mesh on which each interval is cut into so many equal parts."""
    owners = np.repeat(np.arange(len(parts)), parts)
    ranks = np.arange(len(owners)) - (parts.cumsum() - parts)[owners]
    shares = (ranks[:, None] + knots) / parts[owners, None]
    intervals = np.broadcast_to(owners[:, None], shares.shape)
    return Remeshing((loop.spans / parts)[owners], intervals, shares)


def halved(loop: Loop) -> Remeshing:
    return divided(loop, np.full(len(loop.spans), 2))


@kernel
def _demand(values: FloatArray, spans: FloatArray, tolerance: float, wanted: FloatArray) -> float:
    """Write how many intervals each one should become, to meet a tolerance on the swing.

    The fifth derivative is estimated from the jumps of the fourth between intervals. Return the
    largest number.
    """
    units, period, before, most = units_of(values), 0.0, 0.0, 0.0
    for span in spans:
        period += span
    for j in range(-1, len(spans)):
        following = (j + 1) % len(spans)
        own, other, jump = spans[j] / period, spans[following] / period, 0.0
        for i in range(len(units)):
            here, there = coefficient(values, j, i, 4), coefficient(values, following, i, 4)
            jump = max(jump, 24 * abs(there / other**4 - here / own**4) / min(units[i], 1.0))
        after = 2 * jump / (own + other)
        parts = (_ERROR_CONSTANT / tolerance * (before + after) / 2) ** 0.2
        wanted[j], before = own * math.hypot(parts, _FEWEST_INTERVALS), after
        most = max(most, wanted[j]) if j >= 0 else 0.0
    return most


def adapted(loop: Loop, tolerance: float, slack: float = 1.1) -> Remeshing | None:
    """Return a mesh that spreads the error evenly, or None if the present one serves."""
    if loop.discrete:
        return None
    wanted = np.empty(len(loop.spans))
    too_coarse = _demand(loop.values, loop.spans, tolerance, wanted) > slack
    if not (too_coarse or wanted.sum() < 0.6 / slack * len(wanted)):
        return None
    marks = np.append(0.0, np.minimum(wanted, 4.0).cumsum())
    count = min(math.ceil(1.15 * marks[-1]), MAX_INTERVALS + 1)
    edges = np.append(0.0, loop.spans.cumsum())
    cuts = np.interp(np.arange(count + 1) * (marks[-1] / count), marks, edges)
    spans = cuts[1:] - cuts[:-1]
    return Remeshing(spans, *loop.places(cuts[:-1, None] + spans[:, None] * KNOTS))


@kernel
def turning_points(powers: FloatArray) -> FloatArray:
    """Return each state's least and greatest value, and then their places as interval + share.

    `powers` are the coefficients of the polynomials. The best of some samples is moved to the top
    of the parabola through its neighbours.
    """
    found = np.empty((4, powers.shape[2]))
    for i in range(powers.shape[2]):
        for row in range(2):
            sign, best, interval, share = 2 * row - 1, -math.inf, 0, 0.0
            for j in range(len(powers)):
                for part in range(_PARTS + 1):
                    value = sign * _value(powers, j, i, part / _PARTS)
                    if value > best:
                        best, interval, share = value, j, part / _PARTS
            before = _value(powers, interval, i, share - 1 / _PARTS)
            after = _value(powers, interval, i, share + 1 / _PARTS)
            bend = before - 2 * sign * best + after
            offset = min(max((before - after) / (2 * bend), -1.0), 1.0) if bend != 0 else 0.0
            found[row, i] = sign * best + offset * (after - before + offset * bend) / 2
            found[2 + row, i] = interval + share + offset / _PARTS
    return found


@inner
def _value(powers: FloatArray, j: int, i: int, share: float) -> float:
    total = 0.0
    for power in range(DEGREE + 1):
        total = total * share + powers[j, DEGREE - power, i]
    return total


def extremes(loop: Loop) -> FloatArray:
    """Return each coordinate's least and greatest value, as two rows."""
    if loop.discrete:
        return np.array([loop.nodes.min(axis=0), loop.nodes.max(axis=0)])
    return turning_points(_TO_POWERS @ loop.values)[:2]


def outline(loop: Loop) -> tuple[FloatArray, FloatArray]:
    """Return closely spaced times and points once round a loop, with the extremes among them."""
    if loop.discrete:
        return loop.starts, loop.nodes
    turns, count = turning_points(_TO_POWERS @ loop.values)[2:], len(loop.spans)
    places = np.append(np.arange(4 * count + 1) / 4, turns.ravel() % count)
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
    values = _cubics(times, points, cuts[:-1, None] + spans[:, None] * KNOTS)
    return Loop(np.ascontiguousarray(values), spans, z)


def _cubics(times: FloatArray, points: FloatArray, wanted: FloatArray) -> FloatArray:
    """Interpolate with the slope that each point's neighbours give."""
    slopes = np.gradient(points, times, axis=0)
    k = times.searchsorted(wanted, "right").clip(1, len(times) - 1) - 1
    length = (times[k + 1] - times[k])[..., None]
    share, rise = (wanted - times[k])[..., None] / length, points[k + 1] - points[k]
    bend = (1 - share) * (length * slopes[k] - rise) - share * (length * slopes[k + 1] - rise)
    return points[k] + share * (rise + (1 - share) * bend)
