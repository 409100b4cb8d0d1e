"""The least and the greatest values over whole families, by Frank and Wolfe's method.

Each step takes the gradient with respect to the splines' coefficients, finds by a linear programme
the member that it favours most, and tries some points on the way there. Every point is admissible,
so whatever is found is attained.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from function_spaces.admissible.conditions import Conditions
from function_spaces.convex.steps import Steps, furthest_together
from function_spaces.functions.draws import Draws
from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray, IntArray
from sensitivity.ensembles.ensemble import Ensemble
from sensitivity.model.model import Model
from sensitivity.outcomes.outcome import Runs
from sensitivity.quantities.block import stacked
from sensitivity.quantities.calibration import Calibration, blended, corners_among, retuning
from sensitivity.quantities.values import Changes, Values, member_values

Objective = Callable[[Runs, Changes], Values]
#: A column, and whether its greatest value (1) or its least (−1) is sought.
Aim = tuple[int, int]
_PIECES = 32
_STRIDES = np.array([1, 0.6, 0.3, 0.12, 0.04, 0.01])
_MOST_STEPS, _SPREADING_STEPS = 40, 3
# A climb ends when a step promises, or has brought, less than this share of the range.
_PROMISED, _BROUGHT = 1e-3, 1e-4
_MOST_REFINEMENTS, _SETTLED = 3, 3e-3
# If the whole stride brings half of what it promised, a parabola has no peak on the way. With this
# share, shorter strides are not tried.
_KEPT_PROMISE = 0.6
# Draws are screened by a linear fit to this many for each coordinate, and its error is taken to
# be this many times the worst among those.
_PILOTS_EACH, _SCREENING_MARGIN = 4, 1.5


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
        calibration: Calibration | None = None,
    ) -> None:
        self._model, self._steps, self._parameters = model, steps, parameters
        self._objective, self._calibration = objective, calibration
        self._is_restricted = calibration is not None and not calibration.adjust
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
        calibration: Calibration | None = None,
        kept: dict[Conditions, Steps] | None = None,
    ) -> "Search":
        """Return a search. Those that are given one `kept` state each family's programmes once."""
        kept = {} if kept is None else kept
        kept |= {one: Steps(one, _PIECES) for one in families.values() if one not in kept}
        steps = {name: kept[family] for name, family in families.items()}
        return cls(model, steps, parameters, objective, calibration)

    def _parts(self, points: FloatArray) -> dict[str, FloatArray]:
        return dict(zip(self._steps, np.split(points, self._cuts, axis=-1), strict=True))

    def runs(self, points: FloatArray) -> Runs:
        """Return the members at some points."""
        pools = {name: self._steps[name].draws(own) for name, own in self._parts(points).items()}
        picks, weights = dict.fromkeys(pools, np.arange(len(points))), np.ones(len(points))
        if self._ensemble is None:
            self._ensemble = retuning(
                Ensemble(self._model, pools, picks, weights), self._calibration
            )
        return Runs(
            replace(self._ensemble, pools=pools, picks=picks, weights=weights), self._parameters
        )

    def functions(self, point: FloatArray) -> dict[str, Function]:
        """Return the functions at a point."""
        parts = self._parts(point[None]).items()
        return {name: self._steps[name].draws(own)[0] for name, own in parts}

    def values(self, points: FloatArray, slopes: bool = False) -> Values:
        """Return the objective at some points, and with `slopes` its gradients."""
        found = self._objective(self.runs(points), self._changes if slopes else {})
        self.seen.append(
            seen := found.rows(np.arange(len(points)))._replace(slopes=found.slopes[..., :0])
        )
        if (failed := found.faults.any(axis=1)).any():
            # A point may leave the band between the watched arguments, and fail only for that.
            parts = self._parts(points[failed]).items()
            inside = np.hstack([[*map(self._steps[k].drawn_in, own)] for k, own in parts])
            seen.fill(failed, self._objective(self.runs(inside), {}))
        return found

    @property
    def _changes(self) -> Changes:
        return {name: one.basis for name, one in self._steps.items()}

    def _misfits(self, points: FloatArray, slopes: bool = False) -> Values:
        assert self._calibration is not None
        changes = self._changes if slopes else {}
        return member_values(self._calibration.misfits, self.runs(points), changes)

    @cached_property
    def _corners(self) -> FloatArray:
        """For each held value, members that lower it and that raise it."""
        centre = self.point_near()
        gradients = self._misfits(centre[None], slopes=True).slopes[0]
        ends = [self._vertex(sense * one, centre) for one in gradients for sense in (-1, 1)]
        points = np.array([centre, *map(self._mended, ends)])
        return corners_among(points, self._misfits(points).values)

    def held(self, points: FloatArray) -> FloatArray:
        """Return points close by that give the held values, or else the bases, which do."""
        if not self._is_restricted:
            return points
        found = blended(points, self._corners, lambda own: self._misfits(own).values)
        return np.where(np.isnan(found), self.point_near(), found)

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
        return np.asarray(self.held(self._mended(point)[None])[0])

    def _mended(self, point: FloatArray) -> FloatArray:
        return np.concatenate([self._steps[k].mended(own) for k, own in self._parts(point).items()])

    def _favoured(self, gradient: FloatArray, point: FloatArray) -> FloatArray:
        """Return the member that a gradient favours, among those that keep any held values."""
        if not self._is_restricted:
            return self._vertex(gradient, point)
        normals = np.nan_to_num(self._misfits(point[None], slopes=True).slopes[0])
        found = furthest_together([*self._steps.values()], gradient, normals, normals @ point)
        return point if found is None else found

    def _vertex(self, gradient: FloatArray, point: FloatArray) -> FloatArray:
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
        points, gaps = self.held(np.array([one.point for one in climbs])), np.zeros(len(climbs))
        heights, live = np.full(len(climbs), -np.inf), np.arange(len(climbs))
        for _ in range(most):
            distinct, places = np.unique(points[live], axis=0, return_inverse=True)
            found, here = self.values(distinct, slopes=True), (places.ravel(), columns[live])
            heights[live] = np.nan_to_num(senses[live] * found.values[here], nan=-np.inf)
            gradients = np.nan_to_num(senses[live, None] * found.slopes[here], posinf=0, neginf=0)
            strides = np.array([*map(self._favoured, gradients, points[live])]) - points[live]
            gaps[live] = (gradients * strides).sum(axis=1).clip(0)
            trials = points[live, None] + _STRIDES[:, None] * strides[:, None]
            tried, own = np.full(trials.shape[:2], -np.inf), (columns[live], senses[live])
            trials[:, :1], tried[:, :1] = self._heights(trials[:, :1], *own)
            if (short := ~(tried[:, 0] > heights[live] + _KEPT_PROMISE * gaps[live])).any():
                shorter = self._heights(trials[short, 1:], own[0][short], own[1][short])
                trials[short, 1:], tried[short, 1:] = shorter
            best, widths = tried.argmax(axis=1), self.widths(columns[live])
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

    def _heights(
        self, trials: FloatArray, columns: IntArray, senses: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return a row of points for each climb, with held values restored, and their heights."""
        points = self.held(trials.reshape(-1, trials.shape[2]))
        values = self.values(points).values.reshape(*trials.shape[:2], -1)
        heights = senses[:, None] * values[np.arange(len(trials)), :, columns]
        return points.reshape(trials.shape), np.nan_to_num(heights, nan=-np.inf, neginf=-np.inf)

    def widths(self, columns: IntArray) -> FloatArray:
        """Return how far apart the values of some columns have been seen to lie."""
        values = np.vstack([one.values[:, columns] for one in self.seen])
        return np.nan_to_num(np.fmax.reduce(values) - np.fmin.reduce(values))

    def refined(self, points: FloatArray) -> "Search":
        """Return the search with twice the pieces, the new ones where the functions have effect.

        One whose splines are all as fine as they may be returns itself.
        """
        slopes = np.abs(np.nan_to_num(self.values(points, slopes=True).slopes, posinf=0, neginf=0))
        shares = slopes / slopes.max(axis=2, keepdims=True).clip(1e-300)
        weights = self._parts(shares.max(axis=(0, 1)))
        steps = {name: one.refined(weights[name]) for name, one in self._steps.items()}
        if steps == self._steps:
            return self
        search = Search(self._model, steps, self._parameters, self._objective, self._calibration)
        search.seen = self.seen
        return search


def _without_followers(
    live: IntArray, columns: IntArray, senses: IntArray, heights: FloatArray, gaps: FloatArray
) -> IntArray:
    """Drop the climbs that could not overtake another with the same aim."""
    same = (columns[live, None] == columns) & (senses[live, None] == senses)
    leading = np.where(same, heights, -np.inf).max(axis=1, initial=-np.inf)
    return live[(heights[live] + gaps[live] / 2 >= leading)]


def find_extremes(
    search: Search,
    aims: Sequence[Aim],
    tried: Sequence[tuple[Runs, Values]],
    is_enough: Callable[[FloatArray], bool] | None = None,
) -> dict[Aim, Extreme]:
    """Return the extremes by column and sense.

    The climbs start from the bases, the outermost splines, and the best of the members that have
    been `tried`, which stands if no climb does better. The splines are refined until the values
    settle, or until `is_enough` says that they serve.
    """
    starts = [search.point_near(), *search.outermost()]
    climbs = [Climb(*aim, point) for aim in aims for point in starts]
    known = {aim: best for aim in aims if (best := best_tried(aim, tried))}
    climbs += [Climb(*aim, search.point_near(best.functions)) for aim, best in known.items()]
    ends, values, gaps = search.climb(climbs)
    ranks = np.argsort([one.sense for one in ends] * values, kind="stable")
    rows = [{ends[row][:2]: row for row in ranks}[aim] for aim in aims]
    ends, values, gaps = [ends[row] for row in rows], values[rows], gaps[rows]
    columns, moved = np.array(aims)[:, 0], np.zeros(len(aims))
    for _ in range(0 if is_enough and is_enough(values) else _MOST_REFINEMENTS):
        coarse, before = search, values
        search = coarse.refined(np.array([one.point for one in ends]))
        if search is coarse:
            break
        climbs = [
            one._replace(point=search.point_near(coarse.functions(one.point))) for one in ends
        ]
        ends, values, gaps = search.climb(climbs)
        with np.errstate(invalid="ignore"):
            moved = np.abs(values - before)
        if not (moved > _SETTLED * search.widths(columns)).any():
            break
    points = np.array([search.admissible(one.point) for one in ends])
    final, found = search.values(points).values, {}
    errors = 2 * moved + gaps + _PROMISED * search.widths(columns)
    for row, (column, sense) in enumerate(aims):
        value, best = final[row, column], known.get((column, sense))
        error = errors[row] + abs(value - values[row])
        found[column, sense] = Extreme(value, error, search.functions(points[row]))
        if best and not sense * (value - best.value) >= 0:
            # Whatever the climb was short of, the member that was tried has made up in part.
            found[column, sense] = replace(best, error=np.fmax(error, abs(value - best.value)))
    return found


def screened(
    ensemble: Ensemble, parameters: Mapping[str, float], objective: Objective
) -> tuple[Runs, Values]:
    """Return those of some smooth draws that could be extreme in any column, and their values.

    Pilot draws, with the most extreme functions among them, give a linear fit in the coordinates.
    A draw is passed over if the fit keeps it from the extremes by more than its worst error.
    """
    pools = [
        (pool, ensemble.picks[k]) for k, pool in ensemble.pools.items() if isinstance(pool, Draws)
    ]
    design = np.column_stack(
        [np.ones(len(ensemble)), *(pool.coordinates[own] for pool, own in pools)]
    )
    is_pilot = np.any([np.isin(own, pool.extremes) for pool, own in pools], axis=0)
    is_pilot[: _PILOTS_EACH * design.shape[1]] = True

    def some(members: IntArray) -> Runs:
        picks = {name: own[members] for name, own in ensemble.picks.items()}
        return Runs(ensemble.with_picks(picks, len(members)), parameters)

    pilots, wanted = np.flatnonzero(is_pilot), ~is_pilot
    found = objective(some(pilots), {})
    if wanted.any() and np.isfinite(found.values).all():
        inverse = np.linalg.pinv(design[pilots])
        fitted = design @ inverse @ found.values
        # The error of each pilot, had it been left out of the fit.
        leverages = (design[pilots] * inverse.T).sum(axis=1, keepdims=True)
        errors = np.abs(found.values - fitted[pilots]) / (1 - leverages).clip(1e-9)
        margin, (low, high) = (
            _SCREENING_MARGIN * errors.max(axis=0),
            np.quantile(found.values, (0, 1), axis=0),
        )
        wanted &= ((fitted - margin < low) | (fitted + margin > high)).any(axis=1)
    others = np.flatnonzero(wanted)
    if len(others):
        found = stacked([found, objective(some(others), {})])
    return some(np.append(pilots, others)), found


def best_tried(aim: Aim, tried: Sequence[tuple[Runs, Values]]) -> Extreme | None:
    """Return the most extreme of some members, if any has a value."""
    column, sense = aim
    found = []
    for runs, values in (one for one in tried if not one[1].faults[:, column].all()):
        member = int(np.nanargmax(sense * values.values[:, column]))
        functions = {
            k: pool[runs.ensemble.picks[k][member]] for k, pool in runs.ensemble.pools.items()
        }
        found.append(Extreme(values.values[member, column], 0.0, functions))
    return max(found, key=lambda one: sense * one.value, default=None)


def spread_points(search: Search) -> Runs:
    """Return members that each make one column nearly as small or as large as it can be."""
    search = search.refined(search.point_near()[None])
    points = search.held(np.array([search.point_near(), *search.outermost()]))
    values = search.values(points).values
    climbs = [
        Climb(column, sense, points[np.nan_to_num(sense * own, nan=-np.inf).argmax()])
        for column, own in enumerate(values.T)
        for sense in (-1, 1)
    ]
    ends = np.vstack([points, *(one.point for one in search.climb(climbs, _SPREADING_STEPS)[0])])
    return search.runs(np.array([search.admissible(point) for point in np.unique(ends, axis=0)]))
