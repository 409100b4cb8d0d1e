"""The least and the greatest values over whole families, by Frank and Wolfe's method.

Each step takes the gradient with respect to the splines' coefficients, finds by a linear programme
the member that it favours most, and tries some points on the way there. Every point is admissible,
so whatever is found is attained.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from function_spaces.admissible.conditions import Conditions
from function_spaces.convex.steps import Steps
from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray, IntArray
from sensitivity.ensembles.ensemble import Ensemble
from sensitivity.model.model import Model
from sensitivity.outcomes.outcome import Runs
from sensitivity.quantities.values import Changes, Values

Objective = Callable[[Runs, Changes], Values]
_PIECES = 32
_STRIDES = np.array([1, 0.6, 0.3, 0.12, 0.04, 0.01])
_MOST_STEPS, _SPREADING_STEPS = 40, 3
# A climb ends when a step promises, or has brought, less than this share of the range.
_PROMISED, _BROUGHT = 1e-3, 1e-4
_MOST_REFINEMENTS, _SETTLED = 3, 3e-3


class Climb(NamedTuple):
    """A point, and what is sought from it: one column's greatest (`sense` 1) or least (−1)."""

    column: int
    sense: int
    point: FloatArray


@dataclass(frozen=True)
class Extreme:
    """A value, the functions that attain it, and how much further the true extreme may lie."""

    value: float
    error: float
    functions: Mapping[str, Function]


class Search:
    """Members of the families, each a point that holds the coordinates of every function."""

    def __init__(
        self,
        model: Model,
        steps: Mapping[str, Steps],
        parameters: Mapping[str, float],
        objective: Objective,
    ) -> None:
        self._model, self._steps, self._parameters = model, steps, parameters
        self._objective = objective
        self._cuts = np.cumsum([one.space.size for one in steps.values()])[:-1]
        self._ensemble: Ensemble | None = None
        #: The values of every point that was tried.
        self.seen: list[Values] = []

    @classmethod
    def of(
        cls,
        model: Model,
        families: Mapping[str, Conditions],
        parameters: Mapping[str, float],
        objective: Objective,
    ) -> "Search":
        steps = {name: Steps(family, _PIECES) for name, family in families.items()}
        return cls(model, steps, parameters, objective)

    def _parts(self, points: FloatArray) -> dict[str, FloatArray]:
        return dict(zip(self._steps, np.split(points, self._cuts, axis=-1), strict=True))

    def runs(self, points: FloatArray) -> Runs:
        """Return the members at some points."""
        pools = {name: self._steps[name].draws(own) for name, own in self._parts(points).items()}
        picks, weights = dict.fromkeys(pools, np.arange(len(points))), np.ones(len(points))
        first = self._ensemble = self._ensemble or Ensemble(self._model, pools, picks, weights)
        return Runs(replace(first, pools=pools, picks=picks, weights=weights), self._parameters)

    def functions(self, point: FloatArray) -> dict[str, Function]:
        """Return the functions at a point."""
        return self.runs(point[None]).ensemble.functions(0, self._parameters)

    def values(self, points: FloatArray, slopes: bool = False) -> Values:
        """Return the objective at some points, and with `slopes` its gradients."""
        changes = {name: one.basis for name, one in self._steps.items()} if slopes else {}
        self.seen.append(self._objective(self.runs(points), changes))
        return self.seen[-1]

    def point_near(self, functions: Mapping[str, Function] | None = None) -> FloatArray:
        """Return the point nearest to some functions, by default the bases."""
        steps = self._steps.items()
        return np.concatenate(
            [one.nearest(functions[k]) if functions else one.centre for k, one in steps]
        )

    def outermost(self) -> list[FloatArray]:
        """Return the points at which all the functions lie lowest, and highest."""
        return [
            np.concatenate([one.outermost(sense) for one in self._steps.values()])
            for sense in (-1, 1)
        ]

    def admissible(self, point: FloatArray) -> FloatArray:
        """Return a point moved just enough to keep the conditions between the watched arguments."""
        return np.concatenate([self._steps[k].mended(own) for k, own in self._parts(point).items()])

    def _favoured(self, gradient: FloatArray, point: FloatArray) -> FloatArray:
        """Return the vertex that a gradient favours; a function without effect stays as it is."""
        own = self._parts(point)
        return np.concatenate(
            [
                self._steps[name].furthest(part) if part.any() else own[name]
                for name, part in self._parts(gradient).items()
            ]
        )

    def climb(
        self, climbs: Sequence[Climb], most: int = _MOST_STEPS
    ) -> tuple[list[Climb], FloatArray, FloatArray]:
        """Climb side by side; return the ends, their values, and what a further step promises."""
        columns, senses = np.array([one[:2] for one in climbs]).T
        points, gaps = np.array([one.point for one in climbs]), np.zeros(len(climbs))
        heights, live = np.full(len(climbs), -np.inf), np.arange(len(climbs))
        for _ in range(most):
            distinct, places = np.unique(points[live], axis=0, return_inverse=True)
            found, here = self.values(distinct, slopes=True), (places.ravel(), columns[live])
            heights[live] = np.nan_to_num(senses[live] * found.values[here], nan=-np.inf)
            gradients = np.nan_to_num(senses[live, None] * found.slopes[here], posinf=0, neginf=0)
            strides = np.array([*map(self._favoured, gradients, points[live])]) - points[live]
            gaps[live] = (gradients * strides).sum(axis=1).clip(0)
            trials = points[live, None] + _STRIDES[:, None] * strides[:, None]
            tried = self.values(trials.reshape(-1, points.shape[1])).values
            tried = tried.reshape(*trials.shape[:2], -1)[np.arange(len(live)), :, columns[live]]
            tried = np.nan_to_num(senses[live, None] * tried, nan=-np.inf)
            best, widths = tried.argmax(axis=1), self._widths(columns[live])
            with np.errstate(invalid="ignore"):
                gains = np.nan_to_num(tried.max(axis=1) - heights[live]).clip(0)
            moved = live[gains > 0]
            points[moved], heights[moved] = (
                trials[gains > 0, best[gains > 0]],
                tried.max(axis=1)[gains > 0],
            )
            # After a step to the vertex itself that kept its promise, nothing is left.
            gaps[live] = np.where(best == 0, np.abs(gaps[live] - gains), gaps[live])
            going = (gaps[live] > _PROMISED * widths) & (gains > _BROUGHT * widths)
            live = _without_followers(live[going], columns, senses, heights, gaps)
            if not len(live):
                break
        ends = [one._replace(point=point) for one, point in zip(climbs, points, strict=True)]
        return ends, senses * heights, gaps

    def _widths(self, columns: IntArray) -> FloatArray:
        values = np.vstack([one.values[:, columns] for one in self.seen])
        return np.nan_to_num(np.fmax.reduce(values) - np.fmin.reduce(values))

    def refined(self, points: FloatArray) -> "Search":
        """Return the search with twice the pieces, the new ones where the functions have effect."""
        slopes = np.abs(np.nan_to_num(self.values(points, slopes=True).slopes, posinf=0, neginf=0))
        shares = slopes / slopes.max(axis=2, keepdims=True).clip(1e-300)
        weights = self._parts(shares.max(axis=(0, 1)))
        steps = {name: one.refined(weights[name]) for name, one in self._steps.items()}
        search = Search(self._model, steps, self._parameters, self._objective)
        search.seen = self.seen
        return search


def _without_followers(
    live: IntArray, columns: IntArray, senses: IntArray, heights: FloatArray, gaps: FloatArray
) -> IntArray:
    """Drop the climbs that could not overtake another with the same aim."""
    same = (columns[live, None] == columns) & (senses[live, None] == senses)
    leading = np.where(same, heights, -np.inf).max(axis=1, initial=-np.inf)
    return live[(heights[live] + gaps[live] / 2 >= leading)]


def find_extremes(search: Search, drawn: Runs, draws: Values) -> dict[tuple[int, int], Extreme]:
    """Return the extremes by column and sense, climbing from the bases, the edges and a draw."""
    aims = [(column, sense) for column in range(draws.values.shape[1]) for sense in (-1, 1)]
    starts = [search.point_near(), *search.outermost()]
    climbs = [Climb(*aim, point) for aim in aims for point in starts]
    best_draws = {}
    for column, sense in (aim for aim in aims if not draws.faults[:, aim[0]].all()):
        member = int(np.nanargmax(sense * draws.values[:, column]))
        functions = drawn.ensemble.functions(member, drawn.parameters)  # type: ignore[arg-type]
        best_draws[column, sense] = Extreme(draws.values[member, column], np.nan, functions)
        climbs.append(Climb(column, sense, search.point_near(functions)))
    ends, values, gaps = search.climb(climbs)
    ranks = np.argsort(
        [one.sense * value for one, value in zip(ends, values, strict=True)], kind="stable"
    )
    rows = [{ends[row][:2]: row for row in ranks}[aim] for aim in aims]
    ends, values = [ends[row] for row in rows], values[rows]
    for _ in range(_MOST_REFINEMENTS):
        coarse, before = search, values
        search = coarse.refined(np.array([one.point for one in ends]))
        climbs = [
            one._replace(point=search.point_near(coarse.functions(one.point))) for one in ends
        ]
        ends, values, gaps = search.climb(climbs)
        with np.errstate(invalid="ignore"):
            moved, widths = np.abs(values - before), np.repeat(values[1::2] - values[::2], 2)
        if not (moved > _SETTLED * widths).any():
            break
    points = np.array([search.admissible(one.point) for one in ends])
    final, found = search.values(points).values, {}
    for row, (column, sense) in enumerate(aims):
        value = final[row, column]
        error = 2 * moved[row] + gaps[row] + _PROMISED * widths[row] + abs(value - values[row])
        found[column, sense] = Extreme(value, error, search.functions(points[row]))
        draw = best_draws.get((column, sense))
        if draw and not sense * (value - draw.value) >= 0:
            found[column, sense] = replace(draw, error=error + abs(value - draw.value))
    return found


def spread_points(search: Search) -> Runs:
    """Return members that each make one column nearly as small or as large as it can be."""
    search = search.refined(search.point_near()[None])
    points = np.array([search.point_near(), *search.outermost()])
    values = search.values(points).values
    climbs = [
        Climb(column, sense, points[np.nan_to_num(sense * own, nan=-np.inf).argmax()])
        for column, own in enumerate(values.T)
        for sense in (-1, 1)
    ]
    ends = np.vstack([points, *(one.point for one in search.climb(climbs, _SPREADING_STEPS)[0])])
    return search.runs(np.array([search.admissible(point) for point in np.unique(ends, axis=0)]))
