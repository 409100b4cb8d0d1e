"""Linear programmes over one family's splines, stated once and solved for many objectives."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

from function_spaces.admissible.conditions import (
    Conditions,
    band_excess,
    check_grid,
    check_lines,
    shape_excesses,
)
from function_spaces.admissible.corners import sign_changes
from function_spaces.convex.programmes import require_members, spline_degree, unknowns
from function_spaces.convex.solver import minimise, solved
from function_spaces.convex.spline_space import (
    BAND,
    Constraints,
    LinearConstraints,
    SplineSpace,
    joined,
    spread_breaks,
)
from function_spaces.functions.domain import along_axis, grid_points
from function_spaces.functions.draws import Draws
from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import SolveError

# Rows have unit length, and this is the solver's own error in them.
_SLACK = 2e-8
_ROUNDS, _MOST_PARTS = 4, 8
# The distances from a pinch of the band at which its edges are watched, as shares of a piece.
_BESIDE_PINCH = (1e-6, 1e-2, 0.03, 0.1, 0.25)
_MOST_PINCHES = 16
_MOST_DOUBLINGS = 12
# A point is drawn in, and not solved for afresh, if that loses less than this share of its way.
_SMALL_LOSS = 2e-3
# With several variables: how a refinement multiplies the cells, the share of its pieces that each
# stretch keeps, and the most coefficients, beyond which one programme takes seconds.
_GROWTH, _KEPT_SHARE, _MOST_COEFFICIENTS = 2.0, 0.7, 1000


class Steps:
    """A family's splines as points of a polytope.

    The conditions are imposed at a few arguments in each piece, and at any other where an answer
    has been seen to break them. For several variables the constructor returns `TensorSteps`.
    """

    #: Whether a band may be kept by bounds on the coefficients: quicker, but tight in long pieces.
    may_box = True

    _options: ClassVar[dict[str, Any]] = {}

    def __new__(cls, family: Conditions | None = None, *_: Any) -> "Steps":
        return super().__new__(TensorSteps if family and len(family.variables) > 1 else cls)

    def __init__(self, family: Conditions, pieces: int, breaks: Any = None) -> None:
        self.family = family
        self.space = SplineSpace(family, pieces, spline_degree(family), breaks)
        pinches = _pinches(family, self.space.breaks)
        fine = self.space.constraints(s=check_grid(family, self.space.grid(8))).inequalities
        self._beside_pinches = _beside(self.space, pinches)
        self._fine = joined([fine, self._beside_pinches])
        self._arguments = np.union1d(self.space.grid(2), pinches)

    @cached_property
    def _rows(self) -> Constraints:
        rows = self.space.constraints(s=self._arguments)
        return Constraints(joined([rows.inequalities, self._beside_pinches]), rows.equalities)

    @cached_property
    def basis(self) -> FloatArray:
        """What each coordinate adds to the function's spline."""
        return self.space.basis()

    @cached_property
    def _programme(self) -> tuple[Any, Any, Any, list[Any]]:
        import cvxpy

        point, constraints = unknowns(self.space, self._rows)
        costs = cvxpy.Parameter(self.space.size)
        return cvxpy.Problem(cvxpy.Minimize(costs @ point), constraints), costs, point, constraints

    def furthest(self, gains: FloatArray, exact: bool = False) -> FloatArray:
        """Return the point at which `gains @ point` is greatest.

        Unless `exact`, it may break a condition slightly between the arguments that are watched.
        """
        for _ in range(_ROUNDS):
            problem, costs, point, _ = self._programme
            costs.value = -gains / (np.abs(gains).max() or 1.0)
            self._require(solved(problem, checked=True, **self._options))
            if not exact or self._watch(point.value):
                break
        return np.array(point.value)

    def outermost(self, sense: int, exact: bool = False) -> FloatArray:
        """Return the point that lies highest in the band on the whole (`sense` 1), or lowest."""
        s = self.space.grid(2)
        return self.furthest(sense * self._weights(s) @ self.space.sparse_design(s), exact)

    def _weights(self, s: FloatArray) -> FloatArray:
        widths = self.family.half_width(s)
        scale = widths.max() if self.space.anchor.weight else self.space.value_scale
        return self.space.value_scale / np.maximum(widths, 1e-3 * (scale or 1.0))

    @cached_property
    def centre(self) -> FloatArray:
        """The point of the base, or the nearest one."""
        return self.nearest(self.family.base, exact=True)

    def nearest(
        self, function: Function, exact: bool = False, weights: FloatArray | None = None
    ) -> FloatArray:
        """Return the point whose function is closest to another.

        `weights` are those of the misfits at `space.grid(2)`; by default 1 over the band's width.
        """
        import cvxpy

        weights = self._weights(self.space.grid(2)) if weights is None else weights
        design, wanted, free = self._fit(function, weights)
        rows = self._rows
        off = np.abs(rows.equalities.matrix @ free - rows.equalities.bound).max(initial=0)
        walls = self._broken(free) if exact else rows.inequalities
        if max(off, (walls.matrix @ free - walls.bound).max(initial=0)) < _SLACK:
            return np.asarray(free)
        for _ in range(_ROUNDS):
            _, _, point, constraints = self._programme
            self._require(minimise(cvxpy.norm(design @ point - wanted), constraints, checked=True))
            if not exact or self._watch(point.value):
                break
        return np.array(point.value)

    def _fit(self, function: Function, weights: FloatArray) -> tuple[Any, FloatArray, FloatArray]:
        """Return the weighted design and target of a fit to a function, and its free solution."""
        space, s = self.space, self.space.grid(2)
        wanted = weights * (function(s) - space.anchor(s)) / space.value_scale
        design = sparse.diags_array(weights) @ space.sparse_design(s)
        return design, wanted, spsolve(sparse.csc_array(design.T @ design), design.T @ wanted)

    def mended(self, point: FloatArray) -> FloatArray:
        """Return a point close by that keeps the conditions on a fine grid."""
        if self._excess(point) < _SMALL_LOSS:
            return self.drawn_in(point)
        return self.nearest(self.space.function(point), exact=True)

    def drawn_in(self, point: FloatArray) -> FloatArray:
        """Return the first point on the way to the centre that keeps those conditions."""
        return np.asarray(point + self._excess(point) * (self.inner - point))

    @property
    def inner(self) -> FloatArray:
        """The point towards which others are drawn in."""
        return self.centre

    def _excess(self, point: FloatArray) -> float:
        walls = self._broken(point)
        if not len(walls.bound):
            return 0.0
        excess, room = walls.matrix @ point - walls.bound, walls.bound - walls.matrix @ self.inner
        return float((excess / (excess + room.clip(0))).max(initial=0))

    def refined(self, weights: FloatArray) -> "Steps":
        """Return splines with about twice the pieces, the new ones where some weights lie.

        Splines that are as fine as they may be return themselves.
        """
        breaks, degree = self.space.breaks, self.space.degree
        windows = np.lib.stride_tricks.sliding_window_view(weights, degree + 1)
        density = np.sqrt(windows.max(axis=1)) + 1e-300
        parts = 1 + np.minimum((len(density) * density / density.sum()).round(), _MOST_PARTS)
        pieces = zip(breaks[:-1], breaks[1:], parts.astype(int), strict=True)
        finer = [np.linspace(low, high, count + 1) for low, high, count in pieces]
        return Steps(self.family, 0, np.unique(np.concatenate(finer)))

    def _broken(self, point: FloatArray) -> LinearConstraints:
        """Return the rows on a fine grid that a point breaks."""
        return self._fine.select(self._fine.matrix @ point - self._fine.bound > _SLACK)

    def _watch(self, point: FloatArray) -> bool:
        """Watch the arguments at which a point breaks a condition; return whether there is none."""
        new = np.setdiff1d(self._broken(point).s, self._arguments)
        if len(new):
            self._arguments = np.union1d(self._arguments, new)
            del self._programme, self._rows
        return not len(new)

    def _require(self, value: float) -> None:
        if value == np.inf:
            require_members(self.family)
        if not np.isfinite(value):
            raise SolveError(f"no bounded spline of {self.family.name} is admissible")

    def draws(self, points: FloatArray) -> Draws:
        """Return the functions of some points, as a pool."""
        # What the solver leaves of a 0 would let a state that is absent invade.
        points = np.where(np.abs(points) < _SLACK, 0.0, points)
        anchor = replace(self.space.anchor, domain=self.family.domain)
        return Draws(anchor, self.space.breaks, 0 * self.basis[0], self.basis, points, len(points))


class TensorSteps(Steps):
    """The same for several variables, where the rows of a fine grid would be too many to keep.

    A function is tested there by its values, and rows are made for the places where it fails.
    """

    # A step needs its gain to four digits only. These halve its time, and keep it as feasible.
    _options: ClassVar[dict[str, Any]] = {
        "tol_gap_abs": 1e-4,
        "tol_gap_rel": 1e-4,
        "iterative_refinement_enable": False,
    }

    def __init__(self, family: Conditions, pieces: int, breaks: Any = None) -> None:
        self.family = family
        self.space = SplineSpace(family, pieces, breaks=breaks)
        self._tested: dict[bytes, LinearConstraints] = {}

    @cached_property
    def _rows(self) -> Constraints:
        """The conditions at the knots and halfway between, less rows that others nearly imply."""
        family, space, rows = self.family, self.space, self.space.constraints(2)
        walls, knots = rows.inequalities, space.lines(2)
        # Coefficients are of order 1, so no point nears a far bound, which would stall the solver.
        needed = walls.bound < 1e3
        for (source, condition), axis in itertools.product(
            enumerate(family.conditions), range(len(knots))
        ):
            # Along its own variable a cubic's curvature is straight from knot to knot.
            if condition.derivatives == [along_axis(axis, 2, len(knots))]:
                needed &= (walls.source != source) | ~np.isin(walls.s[:, axis], knots[axis][1::2])
        if not (self.may_box and self._is_boxed):
            return replace(rows, inequalities=walls.select(needed))
        # A spline lies between its least and its greatest coefficient.
        unit, count = sparse.eye_array(space.size), 2 * space.size
        places = np.full(count, BAND), np.full((count, len(knots)), np.nan)
        box = LinearConstraints(sparse.vstack([unit, -unit]), np.ones(count), *places)
        return replace(
            rows, inequalities=joined([walls.select(needed & (walls.source != BAND)), box])
        )

    @property
    def _is_boxed(self) -> bool:
        """Whether the band says no more than that the spline lies between −1 and 1."""
        family, space, s = self.family, self.space, self.space.grid(2)
        reach = space.value_scale * np.abs(space.anchor.factor(s) if space.anchor.factor else 1)
        edges = space.anchor(s) + np.outer([-1, 1], reach)
        return np.allclose([family.lower(s), family.upper(s)], edges, rtol=1e-12, atol=0)

    @cached_property
    def centre(self) -> FloatArray:
        if self.family.base.spline is None and self.family.has_base:
            return np.zeros(self.space.size)
        return self.nearest(self.family.base, exact=True)

    @cached_property
    def inner(self) -> FloatArray:
        """A point with room on every side, which a base that is linear in some variable lacks.

        With nothing to gain, an interior-point solver stays in the middle of the polytope.
        """
        return self.furthest(np.zeros(self.space.size), exact=True)

    def nearest(
        self, function: Function, exact: bool = False, weights: FloatArray | None = None
    ) -> FloatArray:
        """Without `weights`, distance is taken between coefficients, which is much quicker."""
        if weights is not None:
            return super().nearest(function, exact, weights)
        point = self._pressed_in(self._fit(function, self._weights(self.space.grid(2)))[2])
        return self.mended(point) if exact else point

    def _pressed_in(self, point: FloatArray) -> FloatArray:
        """Return the closest point that keeps the rows. Only those near to it can matter."""
        import cvxpy

        walls, pins, found = self._rows.inequalities, self._rows.equalities, point
        near = np.zeros(len(walls.bound), dtype=bool)
        is_pinned = np.abs(pins.matrix @ point - pins.bound).max(initial=0) < _SLACK
        while True:
            excess = walls.matrix @ found - walls.bound
            worst = excess[~near].max(initial=0)
            if worst < _SLACK and is_pinned:
                return found
            near |= excess > -worst
            moved, constraints = unknowns(self.space, Constraints(walls.select(near), pins))
            self._require(minimise(cvxpy.sum_squares(moved - point), constraints, checked=True))
            found, is_pinned = np.array(moved.value), True

    def mended(self, point: FloatArray) -> FloatArray:
        for _ in range(_ROUNDS):
            if self._excess(point) < _SMALL_LOSS or self._watch(point):
                break
            point = self._pressed_in(point)
        return self.drawn_in(point)

    def drawn_in(self, point: FloatArray) -> FloatArray:
        # Where a condition is broken most need not be where the inner point has least room.
        for doubling in range(_MOST_DOUBLINGS):
            if not (share := self._excess(point)):
                return point
            point = point + min(1.2 * 2**doubling * share, 1) * (self.inner - point)
        return self.inner

    def refined(self, weights: FloatArray) -> Steps:
        family, weights = self.family, weights.reshape([len(s) + 2 for s in self.space.axes])
        growth, finer = _GROWTH ** (1 / max(family.ignored.count(False), 1)), []
        for axis, breaks in enumerate(self.space.axes):
            own = np.moveaxis(weights, axis, 0).reshape(len(breaks) + 2, -1).sum(axis=1)
            density = np.sqrt(np.convolve(own, [0.1, 1, 1, 0.1], "valid")) + 1e-300
            parts = _KEPT_SHARE + (growth - _KEPT_SHARE) * density / density.mean()
            lengths, count = np.append(0, np.cumsum(parts)), math.ceil(growth * len(parts))
            spread = spread_breaks(breaks, lengths, count, family.marks(axis))
            finer.append(breaks if family.ignored[axis] else spread)
        is_too_fine = math.prod(len(s) + 2 for s in finer) > _MOST_COEFFICIENTS
        return self if is_too_fine else Steps(family, 0, finer)

    def _broken(self, point: FloatArray) -> LinearConstraints:
        if point.tobytes() not in self._tested:
            self._tested = {point.tobytes(): self._most_broken(point)}
        return self._tested[point.tobytes()]

    def _most_broken(self, point: FloatArray) -> LinearConstraints:
        """Return the rows that a point breaks, at the places where it does so most."""
        family, function = self.family, self.space.function(point)
        lines = check_lines(family, self.space.breaks)
        excesses = [(lines, band_excess(family, function, grid_points(lines)))]
        excesses += [(own, excess) for _, own, excess in shape_excesses(family, function)]
        places = []
        for own, excess in excesses:
            grid = np.nan_to_num(excess).reshape([len(s) for s in own])
            is_peak = (grid > _SLACK) & (grid == ndimage.maximum_filter(grid, 3))
            places.append(grid_points(own)[is_peak.ravel()])
        rows = self.space.constraints(s=np.unique(np.vstack(places), axis=0)).inequalities
        return rows.select(rows.matrix @ point - rows.bound > _SLACK)

    def _watch(self, point: FloatArray) -> bool:
        broken = self._broken(point)
        if len(broken.bound):
            self._rows = replace(self._rows, inequalities=joined([self._rows.inequalities, broken]))
            vars(self).pop("_programme", None)
        return not len(broken.bound)


def furthest_together(
    steps: Sequence[Steps], gains: FloatArray, normals: FloatArray, levels: FloatArray
) -> FloatArray | None:
    """Return the point of several families with the most gain where `normals @ point = levels`."""
    import cvxpy

    programmes = [one._programme for one in steps]
    point = cvxpy.hstack([programme[2] for programme in programmes])
    sizes = np.abs(normals).max(axis=1).clip(1e-300)
    constraints = [one for programme in programmes for one in programme[3]]
    constraints.append((normals / sizes[:, None]) @ point == levels / sizes)
    least = minimise(-gains / (np.abs(gains).max() or 1.0) @ point, constraints, checked=True)
    return np.array(point.value) if np.isfinite(least) else None


def _pinches(family: Conditions, breaks: FloatArray) -> FloatArray:
    """Return the isolated arguments at which the band has no width, as at a root of its base."""
    s = np.union1d(breaks, sign_changes(family.base, family.grid(257)))
    closed = family.half_width(s) <= 1e-14 * family.value_scale
    beside = np.pad(closed, 1)
    return s[closed & ~beside[:-2] & ~beside[2:]][:_MOST_PINCHES]


def _beside(space: SplineSpace, pinches: FloatArray) -> LinearConstraints:
    """Return the band close to its pinches, as bounds on the slopes of chords from them.

    A bound on the value there would be lost in the solver's error, although the function's ratio to
    its base may be what matters most, as for a growth rate when rare.
    """
    family, breaks = space.family, space.breaks
    lengths = np.diff(breaks)[np.searchsorted(breaks[1:-1], pinches)]
    shares = np.concatenate([_BESIDE_PINCH, np.negative(_BESIDE_PINCH)])
    s, origins = (pinches + shares[:, None] * lengths).ravel(), np.tile(pinches, len(shares))
    inside = (breaks[0] < s) & (s < breaks[-1])
    s, origins = s[inside], origins[inside]
    chords = space.design(s) - space.design(origins)
    offsets = family.upper(origins) + space.anchor(s) - space.anchor(origins)
    sizes = np.tile(np.linalg.norm(chords, axis=1), 2)
    bounds = np.concatenate([family.upper(s) - offsets, offsets - family.lower(s)])
    matrix = sparse.csr_array(np.vstack([chords, -chords]) / sizes[:, None])
    return LinearConstraints(
        matrix, bounds / space.value_scale / sizes, np.full(len(sizes), BAND), np.tile(s, 2)
    )
