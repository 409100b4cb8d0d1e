"""The projection of a family: every (argument, value, slope) that a member passes through."""

import itertools
import math
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from function_spaces.arrays import FloatArray, IntArray
from function_spaces.errors import EmptyFamilyError, InputError
from function_spaces.family import Family
from function_spaces.jit import inner, kernel
from function_spaces.reachable import STEEP, overlap, reach

_LEAST_STEPS, _MOST_STEPS = 400, 6000
# Steps in the length over which the greatest curvature carries a function across the band.
_STEPS_ACROSS = 12
_LEVELS = 64
_VERTICES = 48
_FINEST = 1 / 4
_CACHE_BYTES = 100e6

Tables = tuple[FloatArray, FloatArray, FloatArray, IntArray]

_cache: OrderedDict[object, "Projection | None"] = OrderedDict()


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
    """

    family: Family
    arguments: FloatArray
    values: FloatArray
    slopes: FloatArray
    steep: float
    coarseness: float = 1.0

    @cached_property
    def tables(self) -> Tables:
        """The arrays as kernels take them."""
        return self.arguments, self.values, self.slopes, np.array([0, len(self.arguments)])

    @cached_property
    def value_span(self) -> tuple[float, float]:
        """The least and the greatest value anywhere."""
        return float(self.values.min()), float(self.values.max())

    @cached_property
    def is_flat(self) -> bool:
        """Whether the band and the shape leave a single function."""
        return bool(np.ptp(self.values, axis=1).max() < 1e-10 * self.family.value_scale)

    @cached_property
    def coarse(self) -> "Projection":
        """The same at half the resolution; the difference estimates the error."""
        return _compute(self.family, 2 * self.coarseness) or self

    @cached_property
    def finer(self) -> "Projection | None":
        """The same at twice the resolution, or None beyond the finest."""
        found = _compute(self.family, self.coarseness / 2) if self.coarseness > _FINEST else None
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
    def _lattice(self) -> "_Lattice":
        return _Lattice(self.family, 2)

    def admits(self, floors: Sequence[FloatArray], ceilings: Sequence[FloatArray]) -> bool:
        """Return whether a member passes over every floor and under every ceiling.

        Each is a path of (argument, height), with heights from 0 to 1 in the range of values.
        """
        lattice = self._lattice
        rows, nodes = lattice.rows.copy(), lattice.arguments
        low, high = self.coarse.value_range(nodes)
        for edge, sign, paths in ((0, -1, ceilings), (1, 1, floors)):
            heights = np.full(len(nodes), -np.inf)
            for path in paths:
                places = np.interp(path[:, 0], nodes, np.arange(len(nodes)))
                np.maximum.at(heights, np.rint(places).astype(int), sign * path[:, 1])
            met = np.isfinite(heights)
            limit = low[met] + np.clip(sign * heights[met], 0, 1) * (high - low)[met]
            rows[met, edge, 2] = np.maximum(rows[met, edge, 2], sign * lattice.scaled(limit))
        sets, counts = np.empty((len(nodes), _VERTICES // 2, 2)), np.empty(len(nodes), np.int64)
        return reach(lattice.nodes, rows, lattice.bounds, 1, sets, counts)

    def slope_error(self, s: float, value: float, slope: float) -> float:
        """Return the error of the slope limit nearest to a point, as a share of the widest range.

        It is the change on halving the resolution.
        """
        fine, coarse = (slope_limits(one.tables, 0, s, value) for one in (self, self.coarse))
        side = int(abs(slope - fine[1]) < abs(slope - fine[0]))
        node = min(int(np.searchsorted(self.arguments, s)), len(self.arguments) - 1)
        levels = self.slopes[node]
        widest = levels[:, 1].max() - levels[:, 0].min()
        if not 0 < widest < self.steep:
            return 0.0
        return float(abs(fine[side] - coarse[side]) / widest)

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
                found[index] = slope_limits(self.tables, 0, float(s[index]), float(value[index]))
        found = np.where(np.abs(found) >= self.steep, np.copysign(np.inf, found), found)
        return found[..., 0], found[..., 1]


def stack_tables(projections: Sequence[Projection]) -> Tables:
    """Return several projections' arrays end to end, and the row at which each starts."""
    if len(projections) == 1:
        return projections[0].tables
    arguments, values, slopes = (
        np.concatenate([one.tables[part] for one in projections]) for part in range(3)
    )
    return arguments, values, slopes, np.cumsum([0, *(len(one.arguments) for one in projections)])


@inner
def cell(tables: Tables, which: int, s: float) -> tuple[int, float]:
    """Return the node to the left of `s`, and the share of the way to the next one."""
    arguments, _, _, starts = tables
    low, high = starts[which], starts[which + 1] - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if arguments[middle] <= s else (low, middle)
    return low, min(max((s - arguments[low]) / (arguments[high] - arguments[low]), 0.0), 1.0)


@inner
def in_domain(tables: Tables, which: int, s: float) -> bool:
    """Return whether `s` lies in a function's domain."""
    arguments, _, _, starts = tables
    return arguments[starts[which]] <= s <= arguments[starts[which + 1] - 1]


@inner
def value_limits(tables: Tables, which: int, s: float) -> tuple[float, float, float, float]:
    """Return the least and the greatest value at `s`, and their rates of change with `s`.

    Beyond the domain they are those at its nearer end.
    """
    arguments, values, _, _ = tables
    i, share = cell(tables, which, s)
    low, high = values[i + 1, 0] - values[i, 0], values[i + 1, 1] - values[i, 1]
    step = arguments[i + 1] - arguments[i] if in_domain(tables, which, s) else np.inf
    return values[i, 0] + share * low, values[i, 1] + share * high, low / step, high / step


@inner
def _between_levels(slopes: FloatArray, node: int, k: int, rest: float, side: int) -> float:
    """Interpolate the greatest slope, or minus the least, between levels k and k + 1.

    Extremes tend to lie at the corner where the forward and the backward set meet. A corner
    shows as excess bending at both levels, and is put back as a tent.
    """
    sign = 2.0 * side - 1.0
    c, d = sign * slopes[node, k, side], sign * slopes[node, k + 1, side]
    chord = c + rest * (d - c)
    if not 2 <= k < slopes.shape[1] - 3:
        return chord
    a, b = sign * slopes[node, k - 2, side], sign * slopes[node, k - 1, side]
    e, f = sign * slopes[node, k + 2, side], sign * slopes[node, k + 3, side]
    left, right = 3 * (c - b) - (d - a), 3 * (d - e) - (c - f)
    return chord + max(min(rest * left, (1 - rest) * right), 0.0)


@kernel
def slope_limits(tables: Tables, which: int, s: float, value: float) -> tuple[float, float]:
    """Return the least and the greatest slope at (s, value), or at the nearest admissible value."""
    _, values, slopes, _ = tables
    i, share = cell(tables, which, s)
    low = values[i, 0] + share * (values[i + 1, 0] - values[i, 0])
    high = values[i, 1] + share * (values[i + 1, 1] - values[i, 1])
    height = min(max((value - low) / (high - low), 0.0), 1.0) if high > low else 0.5
    level = math.acos(1 - 2 * height) / math.pi * (slopes.shape[1] - 1)
    k = min(int(level), slopes.shape[1] - 2)
    rest = level - k
    least = greatest = 0.0
    for node, weight in ((i, 1 - share), (i + 1, share)):
        least -= weight * _between_levels(slopes, node, k, rest, 0)
        greatest += weight * _between_levels(slopes, node, k, rest, 1)
    return least, greatest


def find_projection(family: Family) -> Projection | None:
    """Return a family's projection, or None if the family is empty."""
    if family.band is None:
        remedy = "Add band = { relative = 0.05 }, or an absolute one, or lower and upper curves"
        raise InputError(family.place, "this needs a band, and there is none", remedy)
    if family.key not in _cache:
        while sum(kept.nbytes for kept in _cache.values() if kept) > _CACHE_BYTES:
            _cache.popitem(last=False)
        _cache[family.key] = _compute(family, 1.0)
    return _cache[family.key]


def project(family: Family) -> Projection:
    """Return a family's projection, or raise an EmptyFamilyError that names the conflict."""
    projection = find_projection(family)
    if projection is None:
        from function_spaces.programmes import require_members

        require_members(family)
        cause = "the family is empty, or so thin that it cannot be told from empty"
        raise EmptyFamilyError(family.place, cause, "Widen the band or weaken the shape")
    return projection


class _Lattice:
    """A family's conditions at nodes and between them, scaled to order 1."""

    def __init__(self, family: Family, coarseness: float = 1) -> None:
        self.family = family
        self.arguments = _nodes(family, coarseness)
        self.length = family.domain[1] - family.domain[0]
        self.scale = family.value_scale
        self.offset = float(family.base(family.domain[0]))
        self.nodes = (self.arguments - family.domain[0]) / self.length
        one, zero = np.ones(len(self.nodes)), np.zeros(len(self.nodes))
        rows = [
            np.column_stack([one, zero, -self.scaled(family.upper(self.arguments))]),
            np.column_stack([-one, zero, self.scaled(family.lower(self.arguments))]),
            np.column_stack([zero, one, -STEEP * one]),
            np.column_stack([zero, -one, -STEEP * one]),
        ]
        for terms in self._terms(self.arguments):
            norm = np.abs(terms[:, :2]).sum(axis=1, keepdims=True)
            usable = (terms[:, 2:3] == 0) & (norm > 0)
            rows.append(np.where(usable, terms[:, [0, 1, 3]] / np.where(usable, norm, 1), 0))
        bounds = [np.zeros((len(self.nodes) - 1, 4))]
        for terms in self._terms((self.arguments[1:] + self.arguments[:-1]) / 2):
            curved = terms[:, 2:3]
            bounds.append(
                np.hstack(
                    [np.sign(curved), -terms[:, [0, 1, 3]] / np.where(curved == 0, np.inf, curved)]
                )
            )
        self.rows = np.stack([row for row in rows if row.any()], axis=1).copy()
        self.bounds = np.stack(
            [bound for bound in bounds if bound.any()] or bounds[:1], axis=1
        ).copy()

    def scaled(self, values: FloatArray) -> FloatArray:
        return (values - self.offset) / self.scale

    def _terms(self, s: FloatArray) -> list[FloatArray]:
        """Return each condition's scaled (a, b, c, d), zero where it does not apply."""
        found = []
        for condition in self.family.conditions:
            terms = np.where(condition.covers(s)[:, None], condition.terms(s), 0)
            terms[:, 3] += terms[:, 0] * self.offset
            terms[:, :3] *= self.scale / self.length ** np.arange(3)
            found += [terms, -terms] if condition.equality else [terms]
        return found


def _compute(family: Family, coarseness: float) -> Projection | None:
    lattice = _Lattice(family, coarseness)
    size, levels = len(lattice.nodes), int(_LEVELS / max(coarseness, 0.5))
    sets = np.empty((2, size, int(_VERTICES / coarseness**0.58), 2))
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
    return Projection(
        family, lattice.arguments, values, slopes * unit, 0.5 * STEEP * unit, coarseness
    )


def _nodes(family: Family, coarseness: float) -> FloatArray:
    """Place nodes densely where a function can cross the band in a short distance."""
    s = family.grid(513)
    middle, step = (s[1:] + s[:-1]) / 2, np.diff(s)
    lower, upper = family.lower(s), family.upper(s)
    curvature = np.maximum(
        *(np.abs(np.gradient(np.diff(edge) / step, middle)) for edge in (lower, upper))
    )
    tightest = np.full((2, len(middle)), np.inf)
    for condition in family.conditions:
        a, _, c, d = condition.terms(middle).T
        with np.errstate(all="ignore"):
            size = np.where(
                condition.covers(middle) & (c != 0),
                np.abs((a * family.base(middle) + d) / c),
                np.inf,
            )
        for side, sign in enumerate((-1, 1)):
            tightest[side] = np.fmin(tightest[side], np.where(sign * c > 0, size, np.inf))
    curvature = np.maximum(curvature, np.where(np.isfinite(tightest), tightest, 0).max(axis=0))
    width = np.maximum(2 * family.half_width(middle), 1e-9 * family.value_scale)
    needed = np.minimum(_STEPS_ACROSS * step * np.sqrt(curvature / width), _MOST_STEPS / 100)
    needed *= min(1.0, _MOST_STEPS / max(needed.sum(), 1.0))
    share = (1 / len(step) + step / step.sum()) / 2
    position = (
        np.concatenate([[0], np.cumsum(np.maximum(needed, _LEAST_STEPS * share))]) / coarseness
    )
    marks = np.interp(family.landmarks, s, position)
    stretches = [
        np.interp(np.linspace(start, end, math.ceil(end - start) + 1)[1:-1], position, s)
        for start, end in itertools.pairwise(marks)
    ]
    # The set can change abruptly at a landmark, so each has close neighbours.
    close = np.interp(np.add.outer(marks, [-1e-3, 1e-3]).ravel(), position, s)
    return np.unique(np.concatenate([family.landmarks, close, *stretches]))
