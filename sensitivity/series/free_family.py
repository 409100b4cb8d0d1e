"""A function that may vary within its family while a model is refitted."""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import null_space

from function_spaces.admissible.conditions import Conditions
from function_spaces.convex.steps import Steps
from function_spaces.fitting.linear_limits import LinearLimits
from function_spaces.functions.domain import Derivative, derivatives_of, grid_points
from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray
from sensitivity.quantities.scenarios import AS_DRAWN, following
from sensitivity.series.predictor import FreeSpline

#: Between the arguments that are watched, a member may break a condition by this share of it.
MEMBERSHIP = 1e-4
# By the number of variables: the arguments in each piece at which conditions are imposed at first,
# and those among which breaches are sought.
_WATCHED, _CHECKED = {1: 8, 2: 3, 3: 2}, {1: 64, 2: 18, 3: 6}
_MOST_ADDED = 300
# A ratio may have no value at the end of a domain, so conditions stand this share of a step inside.
_INSIDE = 1e-3
_DIFFERENCE = 1e-6


class FreeFamily:
    """A family's splines, in coordinates that keep its equalities and are 0 at its centre.

    When parameters of the base are refitted, a member keeps its ratio to the base.
    """

    def __init__(self, family: Conditions, pieces: int, values: Mapping[str, float]) -> None:
        """`values` are the parameters at which the family stands."""
        steps = Steps(family, pieces)
        self.family, self.space, self._centre = family, steps.space, steps.centre
        equalities = self.space.constraints().equalities.matrix.toarray()
        self._axes = null_space(equalities) if len(equalities) else np.eye(self.space.size)
        function = self.space.function(self._centre)
        own = function.parameter_names
        drawn = {name + AS_DRAWN: values[name] for name in own & values.keys()}
        self._function = following(family.name, function, own).at(drawn)
        #: The base, with the factor by which its parameters multiply the spline as its weight.
        self.gain = following(family.name, replace(function, weight=None), own).at(drawn)
        self.spline = FreeSpline(self._function, np.tensordot(self._axes.T, self.space.basis(), 1))

    def design(self, s: FloatArray, derivative: Derivative) -> FloatArray:
        """Return what each coordinate adds to a derivative at some points, and then the centre."""
        columns = np.column_stack([self._axes, self._centre])
        return np.asarray(
            self.space.value_scale * self.space.sparse_design(s, derivative) @ columns
        )

    def spline_values(self, s: FloatArray, derivative: Derivative, own: FloatArray) -> FloatArray:
        """Return a derivative of the splines at some rows of coordinates, a column for each."""
        columns = (self._centre + own @ self._axes.T).T
        return np.asarray(
            self.space.value_scale * self.space.sparse_design(s, derivative) @ columns
        )

    def function(self, coordinates: FloatArray, values: Mapping[str, float]) -> Function:
        """Return the member at some coordinates, with some parameters."""
        spline = self.space.function(self._centre + self._axes @ coordinates).spline
        return replace(self._function, spline=spline).at(values)

    def coordinates(self, coarse: "FreeFamily", own: FloatArray) -> FloatArray:
        """Return the coordinates nearest to a member of the same family that has fewer pieces."""
        s = self.space.grid(2)
        design = self.design(s, 0)
        wanted = coarse.spline_values(s, 0, own[None])[:, 0] - design[:, -1]
        return np.asarray(np.linalg.lstsq(design[:, :-1], wanted)[0])

    def points(self, per_piece: Mapping[int, int]) -> FloatArray:
        """Return a grid over the domain."""
        lines = self.space.lines(per_piece[len(self.family.variables)])
        ends = ((s[0] + _INSIDE * (s[1] - s[0]), s[-1] - _INSIDE * (s[-1] - s[-2])) for s in lines)
        return grid_points([np.union1d(s[1:-1], own) for s, own in zip(lines, ends, strict=True)])


class FamilyLimits:
    """The band and the shape, at the parameters of each point itself.

    At given parameters they are linear in the spline's coordinates, which follow the `count`
    unknowns in a point. `values` gives the parameters at a point, of which the family depends on
    the coordinates `moved`.
    """

    def __init__(
        self,
        free: FreeFamily,
        count: int,
        moved: Sequence[int],
        values: Callable[[FloatArray], Mapping[str, float]],
    ) -> None:
        self._free, self._count, self._moved, self._values = free, count, list(moved), values
        self._own = slice(count, count + len(free.spline.basis))
        self._derivatives = derivatives_of(len(free.family.variables))
        self._binding: list[int] = []
        self._watch(free.points(_WATCHED))

    def _watch(self, s: FloatArray) -> None:
        self._s, self._binding[:] = s, []
        self._designs = {order: self._free.design(s, order) for order in self._derivatives}
        self._rows = functools.lru_cache(4)(self._rows_at)

    def _terms(self, values: Mapping[str, float], s: FloatArray) -> FloatArray:
        """Return each inequality's coefficients, by inequality, argument and derivative."""
        family = self._free.family.carried(values)
        edges = np.zeros((2, len(s), len(self._derivatives) + 1))
        edges[0, :, 0], edges[0, :, -1] = 1.0, -family.upper(s)
        edges[1, :, 0], edges[1, :, -1] = -1.0, family.lower(s)
        conditions = [one.applied(s) for one in family.conditions if not one.equality]
        return np.array([*edges, *conditions])

    def _jets(
        self, values: Mapping[str, float], s: FloatArray, splines: Mapping[Any, FloatArray]
    ) -> list[FloatArray]:
        """Return a member's derivatives, given its spline's. Their last columns get the base's."""
        gain = self._free.gain.at(values)
        base, jets = replace(gain, spline=None), []
        for order in self._derivatives:
            jets.append(np.asarray(sum(np.c_[by] * splines[k] for by, k in gain.leibniz(s, order))))
            jets[-1][:, -1] += base(s, order)
        return jets

    def _excesses(
        self, point: FloatArray, s: FloatArray, splines: Mapping[Any, FloatArray]
    ) -> FloatArray:
        """Return how far a member breaks each inequality at each argument."""
        values = self._values(point)
        jets = np.column_stack([*self._jets(values, s, splines), np.ones(len(s))])
        terms = self._terms(values, s)
        return np.asarray(np.where(terms == 0, 0, terms * jets).sum(axis=2))

    def _rows_at(self, moved: bytes) -> tuple[LinearLimits, FloatArray]:
        """Return the limits at some parameters, and the factor that gave each row its length."""
        point, s = np.zeros(self._count), self._s
        point[self._moved] = np.frombuffer(moved)
        values = self._values(point)
        designs, terms = self._jets(values, s, self._designs), self._terms(values, s)
        rows = np.zeros((*terms.shape[:2], designs[0].shape[1]))
        rows[:, :, -1] = terms[:, :, -1]
        for k, design in enumerate(designs):
            for row in np.flatnonzero(terms[:, :, k].any(axis=1)):
                rows[row] += terms[row, :, k, None] * design
        rows = rows.reshape(-1, rows.shape[2])
        lengths = np.linalg.norm(rows[:, :-1], axis=1)
        factors = np.nan_to_num(np.isfinite(rows).all(axis=1) / lengths, posinf=0)
        rows = np.nan_to_num(rows * factors[:, None], posinf=0, neginf=0)
        return LinearLimits(rows[:, :-1], -rows[:, -1], self._count, self._binding), factors

    @np.errstate(all="ignore")
    def at(self, point: FloatArray) -> LinearLimits:
        return self._rows(point[self._moved].tobytes())[0]

    @np.errstate(all="ignore")
    def around(self, point: FloatArray) -> LinearLimits:
        limits, factors = self._rows(point[self._moved].tobytes())
        if not self._moved:
            return limits
        shifted = point + _DIFFERENCE * np.eye(len(point))[self._moved]
        own = np.append(point[self._own], 1)[:, None]
        splines = {order: design @ own for order, design in self._designs.items()}
        here, *others = (self._excesses(x, self._s, splines).ravel() for x in (point, *shifted))
        slopes = np.zeros((len(factors), self._count))
        rises = factors * (np.array(others) - here) / _DIFFERENCE
        slopes[:, self._moved] = np.nan_to_num(rises, posinf=0, neginf=0).T
        return limits.tilted(slopes, point[: self._count])

    @np.errstate(all="ignore")
    def watch_breaches(self, points: Sequence[FloatArray]) -> None:
        """Impose the conditions also where some points break them between the arguments."""
        s, added = self._free.points(_CHECKED), []
        own = np.array([point[self._own] for point in points])
        every = {order: self._free.spline_values(s, order, own) for order in self._derivatives}
        splines = ({order: v[:, [k]] for order, v in every.items()} for k in range(len(points)))
        found = (self._excesses(point, s, one) for point, one in zip(points, splines, strict=True))
        for excesses in itertools.chain.from_iterable(found):
            beside = np.pad(np.nan_to_num(excesses), 1)
            peaks = np.flatnonzero(excesses > np.fmax(beside[:-2], beside[2:]).clip(0))
            added.append(s[peaks[np.argsort(-excesses[peaks])[:_MOST_ADDED]]])
        self._watch(np.unique(np.concatenate([self._s, *added]), axis=0))
