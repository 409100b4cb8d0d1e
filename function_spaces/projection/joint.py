"""Whether one admissible function can meet several demands at once.

A projection says which points some member passes through, one point at a time. The conditions
are local, so a member passes through several if each is in the projection and can be reached from
the one before it.
"""

import weakref
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from function_spaces.projection.projection import Projection
from function_spaces.projection.reachable import STEEP, reach
from function_spaces.support.arrays import FloatArray

# A value is met to this share of the family's range, and a level to this share of the band.
_THICKNESS, _TUBE = 1e-9, 0.01
_VERTICES = 32

_levels: weakref.WeakKeyDictionary[Projection, dict[float, bool]] = weakref.WeakKeyDictionary()


class Passage(NamedTuple):
    """An argument, the value there, and the slope to within `slack`, unless it is None."""

    argument: float
    value: float
    slope: float | None = None
    slack: float = 0.0

    @property
    def slopes(self) -> tuple[float, float]:
        """The least and the greatest slope that serves."""
        if self.slope is None:
            return -np.inf, np.inf
        return self.slope - self.slack, self.slope + self.slack


class Demands(NamedTuple):
    """What is asked of one function.

    Attributes
    ----------
    points
        It passes through these.
    floors, ceilings
        It stays above, or below, these paths of (argument, height). A height runs from 0 at the
        least admissible value to 1 at the greatest.
    level
        It keeps close to this height throughout.
    """

    points: Sequence[Passage] = ()
    floors: Sequence[FloatArray] = ()
    ceilings: Sequence[FloatArray] = ()
    level: float | None = None


def merged(points: Iterable[Passage], length: float, scale: float) -> list[Passage] | None:
    """Sort points, and make one of those at the same argument; None if such points conflict."""
    kept: list[Passage] = []
    for point in sorted(points, key=lambda point: point.argument):
        if not kept or point.argument - kept[-1].argument > 1e-7 * (
            abs(point.argument) + 1e-5 * length
        ):
            kept.append(point)
            continue
        last = kept[-1]
        low, high = max(last.slopes[0], point.slopes[0]), min(last.slopes[1], point.slopes[1])
        if abs(point.value - last.value) > 1e-6 * (abs(point.value) + 1e-3 * scale):
            return None
        if low - high > 1e-5 * (abs(low) + 1e-3 * scale / length):
            return None
        if np.isfinite(low):
            kept[-1] = Passage(
                last.argument, last.value, (low + high) / 2, max(high - low, 0.0) / 2
            )
    return kept


def passes(projection: Projection, points: Iterable[Passage]) -> bool:
    """Return whether one member passes through all of some points of the projection."""
    family = projection.family
    chain = merged(points, family.domain[1] - family.domain[0], family.value_scale)
    if chain is None or len(chain) < 2:
        return chain is not None
    lattice = projection.lattice
    own = (np.array([point.argument for point in chain]) - family.domain[0]) / lattice.length
    between = lattice.nodes[(lattice.nodes > own[0]) & (lattice.nodes < own[-1])]
    nodes = np.union1d(own, between[np.abs(between[:, None] - own).min(axis=1) > 1e-12])
    cells = np.searchsorted(lattice.nodes, nodes, side="right").clip(1, len(lattice.nodes) - 1) - 1
    rows = np.concatenate([lattice.rows[cells], np.zeros((len(nodes), 2, 3))], axis=1)
    unit = lattice.scale / lattice.length
    for point, node in zip(chain, np.searchsorted(nodes, own), strict=True):
        value = float(lattice.scaled(np.array(point.value)))
        low, high = np.clip(np.array(point.slopes) / unit, -STEEP, STEEP)
        slack = 1e-6 * min(abs(low), abs(high), 1e3) + 1e-9
        # The point is in the projection, so it obeys the conditions at its own argument.
        rows[node] = 0.0
        rows[node, :2] = (1, 0, -value - _THICKNESS), (-1, 0, value - _THICKNESS)
        rows[node, -2:] = (0, 1, -high - slack), (0, -1, low - slack)
    sets, counts = np.empty((len(nodes), _VERTICES, 2)), np.empty(len(nodes), np.int64)
    return reach(nodes, rows, lattice.bounds[cells[:-1]], 1, sets, counts)


def keeps_level(projection: Projection, level: float) -> bool:
    """Return whether a member stays at one height in the range of values, all along the domain."""
    known = _levels.setdefault(projection, {})
    if level not in known:
        s = projection.arguments
        floor, ceiling = (np.column_stack([s, np.full(len(s), level + k * _TUBE)]) for k in (-1, 1))
        known[level] = _passes_between(projection, [floor], [ceiling])
    return known[level]


def admits(
    projection: Projection, floors: Sequence[FloatArray], ceilings: Sequence[FloatArray]
) -> bool:
    """Return whether a member passes over every floor and under every ceiling, as in `Demands`."""
    # A member that keeps to an edge of the band often serves, and is sought once for a family.
    if (
        not ceilings
        and all(path[:, 1].max() < 1 - _TUBE for path in floors)
        and keeps_level(projection, 1.0)
    ):
        return True
    if (
        not floors
        and all(path[:, 1].min() > _TUBE for path in ceilings)
        and keeps_level(projection, 0.0)
    ):
        return True
    return _passes_between(projection, floors, ceilings)


def _passes_between(
    projection: Projection, floors: Sequence[FloatArray], ceilings: Sequence[FloatArray]
) -> bool:
    lattice = projection.coarse.lattice
    rows, nodes = lattice.rows.copy(), lattice.arguments
    low, high = projection.coarse.value_range(nodes)
    for edge, sign, paths in ((0, -1, ceilings), (1, 1, floors)):
        heights = np.full(len(nodes), -np.inf)
        for path in paths:
            places = np.interp(path[:, 0], nodes, np.arange(len(nodes)))
            np.maximum.at(heights, np.rint(places).astype(int), sign * path[:, 1])
        met = np.isfinite(heights)
        limit = low[met] + np.clip(sign * heights[met], 0, 1) * (high - low)[met]
        rows[met, edge, 2] = np.maximum(rows[met, edge, 2], sign * lattice.scaled(limit))
    sets, counts = np.empty((len(nodes), _VERTICES, 2)), np.empty(len(nodes), np.int64)
    return reach(lattice.nodes, rows, lattice.bounds, 1, sets, counts)
