"""Linear programmes over one family's splines, stated once and solved for many objectives."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from function_spaces.admissible.conditions import Conditions, check_grid
from function_spaces.admissible.corners import sign_changes
from function_spaces.convex.programmes import require_members, spline_degree, unknowns
from function_spaces.convex.solver import minimise, solved
from function_spaces.convex.spline_space import (
    BAND,
    Constraints,
    LinearConstraints,
    SplineSpace,
    joined,
)
from function_spaces.functions.draws import Draws, bspline_basis
from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import SolveError

# Rows have unit length, and this is the solver's own error in them.
_SLACK = 2e-8
_ROUNDS, _MOST_PARTS = 4, 8
# The distances from a pinch of the band at which its edges are watched, as shares of a piece.
_BESIDE_PINCH = (1e-6, 1e-2, 0.03, 0.1, 0.25)
_MOST_PINCHES = 16


class Steps:
    """A family's splines as points of a polytope.

    The conditions are imposed at a few arguments in each piece, and at any other where an answer
    has been seen to break them.
    """

    def __init__(self, family: Conditions, pieces: int, breaks: FloatArray | None = None) -> None:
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
        """What each coordinate adds to the function's spline, as (coordinates, pieces, 6)."""
        return self.space.value_scale * bspline_basis(self.space.knots, self.space.degree)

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
            self._require(solved(problem, checked=True))
            if not exact or self._watch(point.value):
                break
        return np.array(point.value)

    def outermost(self, sense: int, exact: bool = False) -> FloatArray:
        """Return the point that lies highest in the band on the whole (`sense` 1), or lowest."""
        s = self.space.grid(2)
        return self.furthest(sense * self._weights(s) @ self.space.sparse_design(s), exact)

    def _weights(self, s: FloatArray) -> FloatArray:
        widths = self.family.half_width(s)
        return self.space.value_scale / np.maximum(widths, 1e-3 * self.space.value_scale)

    @cached_property
    def centre(self) -> FloatArray:
        """The point of the base, or the nearest one."""
        return self.nearest(self.family.base, exact=True)

    def nearest(self, function: Function, exact: bool = False) -> FloatArray:
        """Return the point whose function is closest to another."""
        import cvxpy

        space, s = self.space, self.space.grid(2)
        weights = self._weights(s)
        wanted = weights * (function(s) - space.anchor(s)) / space.value_scale
        design = sparse.diags_array(weights) @ space.sparse_design(s)
        free = spsolve(sparse.csc_array(design.T @ design), design.T @ wanted)
        rows = self._rows
        off = np.abs(rows.equalities.matrix @ free - rows.equalities.bound).max(initial=0)
        walls = self._fine if exact else rows.inequalities
        if max(off, (walls.matrix @ free - walls.bound).max(initial=0)) < _SLACK:
            return np.asarray(free)
        for _ in range(_ROUNDS):
            _, _, point, constraints = self._programme
            self._require(minimise(cvxpy.norm(design @ point - wanted), constraints, checked=True))
            if not exact or self._watch(point.value):
                break
        return np.array(point.value)

    def mended(self, point: FloatArray) -> FloatArray:
        """Return a point close by that keeps the conditions on a fine grid."""
        if self._excess(point) < 2e-3:
            return self.drawn_in(point)
        return self.nearest(self.space.function(point), exact=True)

    def drawn_in(self, point: FloatArray) -> FloatArray:
        """Return the first point on the way to the centre that keeps those conditions."""
        return np.asarray(point + self._excess(point) * (self.centre - point))

    def _excess(self, point: FloatArray) -> float:
        walls = self._fine.select(self._broken(point))
        excess, room = walls.matrix @ point - walls.bound, walls.bound - walls.matrix @ self.centre
        return float((excess / (excess + room.clip(0))).max(initial=0))

    def refined(self, weights: FloatArray) -> "Steps":
        """Return splines with about twice the pieces, the new ones where some weights lie."""
        breaks, degree = self.space.breaks, self.space.degree
        windows = np.lib.stride_tricks.sliding_window_view(weights, degree + 1)
        density = np.sqrt(windows.max(axis=1)) + 1e-300
        parts = 1 + np.minimum((len(density) * density / density.sum()).round(), _MOST_PARTS)
        pieces = zip(breaks[:-1], breaks[1:], parts.astype(int), strict=True)
        finer = [np.linspace(low, high, count + 1) for low, high, count in pieces]
        return Steps(self.family, 0, np.unique(np.concatenate(finer)))

    def _broken(self, point: FloatArray) -> Any:
        return self._fine.matrix @ point - self._fine.bound > _SLACK

    def _watch(self, point: FloatArray) -> bool:
        """Watch the arguments at which a point breaks a condition; return whether there is none."""
        new = np.setdiff1d(self._fine.s[self._broken(point)], self._arguments)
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
        anchor = self.space.function(points[0])
        anchor = Function(anchor.variable, anchor.domain, anchor.formula, None, anchor.parameters)
        return Draws(anchor, self.space.breaks, 0 * self.basis[0], self.basis, points, len(points))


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
