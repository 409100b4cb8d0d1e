"""The projection of a family: every (argument, value, slope) that a member passes through."""

import contextlib
from collections import OrderedDict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from function_spaces.admissible.conditions import Conditions
from function_spaces.admissible.corners import sign_changes
from function_spaces.projection.lattice import Lattice
from function_spaces.projection.reachable import SLACK, STEEP, overlap, reach
from function_spaces.projection.slices import SlicedProjection, active_axes
from function_spaces.projection.tables import Tables, slope_limits
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import EmptyFamilyError, InputError


class _ProjectionThresholds(NamedTuple):
    """The resolution of a projection; with these, areas agree with cvxpy's to about 0.05%."""

    #: Slopes are tabulated at this many levels of the value, from polygons of this many vertices.
    levels: int = 64
    vertices: int = 48
    #: The spacing of the nodes is halved at most twice, since each halving doubles time and memory.
    finest: float = 1 / 4
    #: Tables that resolve a function hold its value and slope far better than to this share.
    table_error: float = 0.01


_LIMITS = _ProjectionThresholds()
_CACHE_BYTES = 100e6

_cache: OrderedDict[object, "Projection | SlicedProjection | None"] = OrderedDict()


@dataclass(frozen=True, eq=False, repr=False)
class Projection:
    """The reachable (argument, value, slope), tabulated.

    Attributes
    ----------
    arguments
        The nodes, shape (n,).
    values
        The least and greatest value at each node, shape (n, 2).
    slopes
        The least and greatest slope at levels between those values, shape (n, levels, 2).
    steep
        A slope of this size stands for one that has no bound.
    coarseness
        The spacing of the nodes, against the usual one.
    axes
        Which of its function's variables is the argument, where the others are ignored.
    """

    family: Conditions
    arguments: FloatArray
    values: FloatArray
    slopes: FloatArray
    steep: float
    coarseness: float = 1.0
    axes: tuple[int] = (0,)

    @cached_property
    def tables(self) -> Tables:
        """The arrays as kernels take them."""
        starts, layout = np.array([0, len(self.arguments)]), np.array([[0, 0, 1, 0, 0]])
        arrays = self.arguments, self.values, self.slopes, starts, layout
        return Tables(*arrays, np.empty((1, 0)), np.array([self.steep]))

    @cached_property
    def value_bounds(self) -> FloatArray:
        """One row: the least and the greatest value anywhere, with a twentieth to spare."""
        low, high = self.values.min(), self.values.max()
        pad = 0.05 * max(high - low, self.family.value_scale)
        return np.array([[low - pad, high + pad]])

    @cached_property
    def is_flat(self) -> bool:
        """Whether the band and the shape leave a single function."""
        return bool(np.ptp(self.values, axis=1).max() < 1e-10 * self.family.value_scale)

    @cached_property
    def coarse(self) -> "Projection":
        """The same at half the resolution; the difference estimates the error."""
        found = _compute(self.family, 2 * self.coarseness, self.slopes.shape[1] // 2)
        return replace(found or replace(self, slopes=self.slopes[:, ::2].copy()), axes=self.axes)

    @cached_property
    def finer(self) -> "Projection | None":
        """The same at twice the resolution, or None beyond the finest."""
        if self.coarseness <= _LIMITS.finest:
            return None
        found = _compute(self.family, self.coarseness / 2, 2 * _LIMITS.levels)
        if found:
            vars(found)["coarse"] = self
        return found

    @property
    def nbytes(self) -> int:
        """The memory that it holds, with the finer ones computed so far."""
        return self.slopes.nbytes + (finer.nbytes if (finer := vars(self).get("finer")) else 0)

    @cached_property
    def spikes(self) -> FloatArray:
        """Rows of (argument, least slope, greatest slope) at the ends of conditions.

        Only those with an unbounded slope are listed. Where a convex and a concave part meet, the
        slopes grow as one over the distance, so that any area which reaches there is infinite.
        """
        nodes = np.searchsorted(self.arguments, self.family.landmarks[1:-1])
        slopes = self.slopes[nodes]
        rows = np.column_stack([self.arguments[nodes], slopes.min((1, 2)), slopes.max((1, 2))])
        return rows[np.abs(rows[:, 1:]).max(axis=1) >= self.steep]

    @cached_property
    def lattice(self) -> Lattice:
        """The conditions at the nodes."""
        return Lattice(self.family, self.coarseness)

    def slope_limits(self, s: float, value: float) -> tuple[float, float]:
        """Return the least and the greatest slope at the nearest admissible value."""
        return slope_limits(self.tables, 0, np.array([s], float), float(value))

    def holds(self, s: float, value: float, slope: float) -> bool:
        """Return whether a point lies in the tables, or within their usual error."""
        ranges = np.array([self.value_range(s), self.slope_limits(s, value)])
        outside = np.maximum(ranges[:, 0] - [value, slope], [value, slope] - ranges[:, 1])
        return bool((outside <= _LIMITS.table_error * np.abs(ranges).max(axis=1)).all())

    def edge_error(self, s: float, value: float, slope: float) -> float:
        """Return how far the edge nearest to a point moves on halving the resolution.

        The distance is a share of the range of slopes or, if that is less, of the values.
        """
        fine, coarse = (one.slope_limits(s, value) for one in (self, self.coarse))
        side = int(abs(slope - fine[1]) < abs(slope - fine[0]))
        node = min(int(np.searchsorted(self.arguments, s)), len(self.arguments) - 1)
        widest = self.slopes[node, :, 1].max() - self.slopes[node, :, 0].min()
        if not 0 < widest < self.steep:
            return 0.0
        error = float(abs(fine[side] - coarse[side]) / widest)
        for share in (share for share in (0.002, 0.005, 0.01, 0.02, 0.05) if share < error):
            near = value + share * np.ptp(self.values[node]) * np.array([-1, 0, 1])
            first, second = (
                [one.slope_limits(s, v)[side] for v in near] for one in (self, self.coarse)
            )
            if max(min(first), min(second)) <= min(max(first), max(second)):
                return share
        return error

    def value_range(self, s: ArrayLike) -> tuple[FloatArray, FloatArray]:
        """Return the least and the greatest value at `s`, NaN outside the domain."""
        low, high = (
            np.interp(np.asarray(s, dtype=float), self.arguments, edge, np.nan, np.nan)
            for edge in self.values.T
        )
        return low, high

    def slope_range(self, s: ArrayLike, value: ArrayLike) -> tuple[FloatArray, FloatArray]:
        """Return the least and the greatest slope at (s, value), NaN where no member passes."""
        s, value = np.broadcast_arrays(np.asarray(s, dtype=float), value)
        low, high = self.value_range(s)
        found = np.full((*s.shape, 2), np.nan)
        for index in np.ndindex(s.shape):
            if low[index] <= value[index] <= high[index]:
                found[index] = self.slope_limits(float(s[index]), float(value[index]))
        found = np.where(np.abs(found) >= self.steep, np.copysign(np.inf, found), found)
        return found[..., 0], found[..., 1]


def find_projection(family: Conditions) -> Any:
    """Return a family's `Projection` or `SlicedProjection`, or None if the family is empty."""
    if family.band is None:
        remedy = "Add band = { relative = 0.05 }, or an absolute one, or lower and upper curves"
        raise InputError(family.place, "this needs a band, and there is none", remedy)
    with contextlib.suppress(KeyError):
        return _cache[family.key]
    while sum(kept.nbytes for kept in _cache.values() if kept) > _CACHE_BYTES:
        _cache.popitem(last=False)
    _cache[family.key] = _compute(family, 1.0) if len(family.variables) == 1 else _sliced(family)
    return _cache[family.key]


def _sliced(family: Conditions) -> Projection | SlicedProjection | None:
    from function_spaces.convex.programmes import is_empty

    if not family.has_base and is_empty(family):
        return None
    axis, *others = active_axes(family)
    if others:
        # Interpolation between slices errs by more than half the usual nodes do.
        return SlicedProjection.of(family, lambda line: _compute(line, 2.0))
    # Every slice along the one variable that matters is the same, and is no mere bound.
    found = _compute(family.along(axis, np.mean(family.intervals, axis=1)), 1.0)
    return found and replace(found, axes=(axis,))


def project(family: Conditions) -> Projection:
    """Return a family's projection, or raise an EmptyFamilyError that names the conflict."""
    projection: Projection | None = find_projection(family)
    if projection is None:
        from function_spaces.convex.programmes import require_members

        require_members(family)
        cause = "the family is empty, or so thin that it cannot be told from empty"
        raise EmptyFamilyError(family.place, cause, "Widen the band or weaken the shape")
    return projection


def _compute(
    family: Conditions, coarseness: float, levels: int = _LIMITS.levels
) -> Projection | None:
    lattice = Lattice(family, coarseness)
    size = len(lattice.nodes)
    sets = np.empty((2, size, int(_LIMITS.vertices / coarseness**0.58), 2))
    counts = np.empty((2, size), dtype=np.int64)
    values, slopes = np.empty((size, 2)), np.empty((size, levels + 1, 2))
    if (
        np.any(lattice.rows[:, 0, 2] + lattice.rows[:, 1, 2] > 1e-12)
        or not reach(lattice.nodes, lattice.rows, lattice.bounds, 1, sets[0], counts[0])
        or not reach(lattice.nodes, lattice.rows, lattice.bounds, -1, sets[1], counts[1])
        or not overlap(sets, counts, values, slopes)
    ):
        return None
    unit = lattice.scale / lattice.length
    values = lattice.offset + lattice.scale * values
    # The sets keep some slack against rounding, which would dwarf a band that has all but closed.
    edges = np.column_stack([family.lower(lattice.arguments), family.upper(lattice.arguments)])
    closed = edges[:, 1] - edges[:, 0] < 1e3 * SLACK * lattice.scale
    values[closed] = values[closed].clip(edges[closed, :1], edges[closed, 1:])
    slopes *= unit
    for end, beside in ((0, 1), (-1, -2)):
        slopes[end] = slopes[end].clip(*_pinched_slopes(family, *lattice.arguments[[end, beside]]))
    tables = lattice.arguments, values, slopes
    for zero in sign_changes(family.base, lattice.arguments):
        if family.half_width(zero) < SLACK * lattice.scale:
            tables = _with_pinch(family, zero, *tables)
    return Projection(family, *tables, 0.5 * STEEP * unit, coarseness)


def _with_pinch(
    family: Conditions, zero: float, arguments: FloatArray, values: FloatArray, slopes: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Add a node just either side of a point at which the band closes inside the domain.

    A member's slope there lies between those of the band's edges, however it bends nearby.
    """
    after = int(np.searchsorted(arguments, zero).clip(1, len(arguments) - 2))
    reach = 1e-3 * (arguments[after + 1] - arguments[after - 1])
    s = zero + np.array([-reach, reach])
    first, last = np.searchsorted(arguments, s)
    if first == 0 or last == len(arguments):
        return arguments, values, slopes
    edges = np.column_stack([family.lower(s), family.upper(s)])
    chords = np.sort(edges[1] - edges[0, ::-1]) / (2 * reach)
    nearby = slopes[first - 1 : last + 1]
    pinched = np.broadcast_to(chords.clip(nearby.min(), nearby.max()), (2, *slopes.shape[1:]))
    return (
        np.concatenate([arguments[:first], s, arguments[last:]]),
        np.concatenate([values[:first], edges, values[last:]]),
        np.concatenate([slopes[:first], pinched, slopes[last:]]),
    )


def _pinched_slopes(family: Conditions, end: float, beside: float) -> tuple[float, float]:
    """Return the slopes of a band that closes at an end of the domain, which bound any member's."""
    s = end + (beside - end) * np.array([0, 1e-5, 1e-3])
    edges = np.array([family.lower(s), family.upper(s)])
    near, far = ((edges[:, 1:] - edges[:, :1]) / (s[1:] - end)).T
    # A vertical tangent, or an end that rounding hides, gives no bound.
    if edges[0, 0] != edges[1, 0] or not np.abs(near - far).max() <= 1e-2 * np.abs(far).max():
        return -np.inf, np.inf
    return float(near.min()), float(near.max())
