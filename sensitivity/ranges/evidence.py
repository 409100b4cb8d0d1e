"""Where a model's states are found: on its orbits and at its equilibria, over many decades."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray, IntArray
from sensitivity.equilibria.local import MOST_SEARCHED, root_of, with_absent_states
from sensitivity.equilibria.rough import SteadyEquations, rough_orbit, typical_sizes
from sensitivity.equilibria.search import unboxed_equilibria
from sensitivity.ranges.cases import Case
from sensitivity.ranges.walls import runs_out


class _Effort(NamedTuple):
    """The work on one case: the steps of an orbit, and the starts scattered all round."""

    steps: int
    starts: int


# The first case is searched most. A few more get a lighter search, and the rest start from what
# those have found.
_FIRST, _LATER, _NONE = _Effort(1200, 288), _Effort(200, 60), _Effort(0, 0)
_SEARCHED_CASES = 4
# The latest equilibria serve as starts for the next case.
_MOST_KNOWN = 24


class VisitedStates(NamedTuple):
    """A case, and rows of the states in which it was seen."""

    case: Case
    states: FloatArray


def searched_cases(cases: Sequence[Case]) -> list[Case]:
    """Return the few cases, the first and the last among them, that are searched from all round."""
    count = _SEARCHED_CASES if cases[0].system.size <= MOST_SEARCHED else 2
    return [cases[k] for k in np.unique(np.linspace(0, len(cases) - 1, count).astype(int))]


def gather(
    cases: Sequence[Case], sizes: FloatArray, positive: BoolArray, walls: FloatArray
) -> list[VisitedStates]:
    """Return the states of each case, also with its functions beyond their bands.

    The other arguments have a row for every state, the eliminated ones too.
    """
    search, searched = _StateSearch(cases[0], sizes, positive, walls), searched_cases(cases)
    visits = search.visit(cases[0], _FIRST)
    for case in cases[1:]:
        visits += search.visit(case, _LATER if case in searched else _NONE)
    return visits


class _StateSearch:
    """Visits one case after another, each from the equilibria of those before."""

    def __init__(
        self, first: Case, sizes: FloatArray, positive: BoolArray, walls: FloatArray
    ) -> None:
        model = first.system.model
        kept = [model.all_states.index(name) for name in model.states]
        self._sizes, self._positive, self._walls = sizes[kept], positive[kept], walls
        self._floors = np.where(positive, np.maximum(walls[:, 0], -1e-9 * sizes), walls[:, 0])
        self._is_small = len(kept) <= MOST_SEARCHED
        self._known = np.empty((0, len(kept)))

    def visit(self, case: Case, effort: _Effort) -> list[VisitedStates]:
        """Return where a case's states are found, and then its equilibria beyond the bands."""
        path, paths = case.start, []
        if effort.steps and len(path):
            path = _orbit(case, None, self._sizes, self._positive, _FIRST.steps)
            # With few states, the scattered starts find whatever the orbit leads to.
            paths = self._follow_to_rest(case, path) if case.system.size > 3 else []
        roots = self._roots(case, np.vstack([self._known, path[-1:]]), effort.starts, path)
        self._known = np.vstack([roots, self._known])[: _MOST_KNOWN if self._is_small else 3]
        if effort.steps and self._is_small:
            for start in _departures(case, roots, self._positive, self._sizes):
                paths.append(_orbit(case, start, typical_sizes(start[None]), self._positive))
        states = np.vstack([path, *paths, _slow_levels(case, path)])
        states = states[_within(case.whole(states), self._walls[:, 0], self._walls[:, 1])]
        visits = [VisitedStates(case, np.vstack([roots, states]))]
        if effort is _FIRST or (effort.steps and self._is_small):
            for edge in case.beyond_bands():
                roots = self._roots(edge, self._known, _LATER.starts, path)
                visits.append(VisitedStates(edge, roots))
        return visits

    def _follow_to_rest(self, case: Case, path: FloatArray) -> list[FloatArray]:
        """Note where an orbit ends, and return the orbit of any absent states that can invade."""
        ends, invasions = [root_of(case.field, path)], []
        start = with_absent_states(path[0], path[-1], self._positive, self._sizes)
        if start is not None and not case.is_driven:
            invasion = _orbit(case, start, self._sizes, self._positive, _FIRST.steps)
            end = root_of(case.field, invasion)
            if end is not None and end[start != path[0]].any():
                ends, invasions = [end, *ends], [invasion]
        self._known = np.vstack([*(end for end in ends if end is not None), self._known])
        return invasions

    def _roots(self, case: Case, near: FloatArray, count: int, path: FloatArray) -> FloatArray:
        near = near if len(near) else self._sizes[None]
        roots = unboxed_equilibria(case.field, near, self._positive, count)
        roots = roots[_within(case.whole(roots), self._floors, self._walls[:, 1])]
        return _plausible(case, roots, path)


def _within(states: FloatArray, low: FloatArray, high: FloatArray) -> BoolArray:
    return np.asarray(((low <= states) & (states <= high)).all(axis=1))


def stocks(
    cases: Sequence[Case],
    candidates: BoolArray,
    sizes: FloatArray,
    positive: BoolArray,
    walls: FloatArray,
) -> BoolArray:
    """Tell which of some states that can pass 0 have no meaning there, as a stock under a quota.

    Such a state has equilibria above 0 and none below, and once at 0 it falls without end.
    """
    found, model = np.zeros(len(candidates), bool), cases[0].system.model
    if model.events or not model.autonomous or len(candidates) > MOST_SEARCHED:
        return found
    cases = searched_cases(cases)
    starts = [case.whole(case.start)[0] if len(case.start) else sizes for case in cases]
    for state in np.flatnonzero(candidates).tolist():
        pairs = zip(cases, starts, strict=True)
        if not any(runs_out(case.whole_field, start, state, positive) for case, start in pairs):
            continue
        kept = [model.all_states.index(name) for name in model.states]
        roots = np.vstack(
            [
                case.whole(
                    unboxed_equilibria(case.field, sizes[None, kept], positive[kept], _FIRST.starts)
                )
                for case in cases
            ]
        )
        # An equilibrium from which the other densities are absent says nothing of the stock.
        roots = roots[_within(roots, *walls.T) & (roots[:, positive] > 0).all(axis=1)]
        found[state] = len(roots) > 0 and (roots[:, state] >= 0).all()
    return found


def _orbit(
    case: Case,
    start: FloatArray | None,
    sizes: FloatArray,
    positive: BoolArray,
    steps: int = _LATER.steps,
) -> FloatArray:
    """Return an orbit from a state or from the initial one; growth without end is cut short."""
    first = case.start[0] if start is None else start
    if case.is_driven:
        return np.vstack([first, case.timed_orbit(start)])
    path = rough_orbit(case.field, first, sizes, steps, positive)
    reach = np.maximum.accumulate(np.abs(path), axis=0)
    runaway = (reach[-1] > 2 * reach[9 * len(path) // 10 - 1]) & (len(path) > 4)
    if runaway.any() and start is None and case.horizon:
        return np.vstack([first, case.timed_orbit(None)])
    return np.where(runaway, np.clip(path, -10 * sizes, 10 * sizes), path)


def _slow_levels(case: Case, path: FloatArray) -> FloatArray:
    """Return a row with the levels to which slow states are still rising, or no row.

    An orbit that oscillates spends its steps on the fast states. A slow one will level off about
    where its rate, averaged over the later turns, is 0.
    """
    if case.is_driven or len(path) <= _LATER.steps or case.system.size > MOST_SEARCHED:
        return path[:0]
    early, late = np.array_split(path, 2)
    rates, jacobians = (part.mean(axis=0) for part in case.field.linearised(late))
    decay = -np.diagonal(jacobians)
    is_slow = (late.min(axis=0) >= 0.99 * early.max(axis=0)) & (rates > 0) & (decay > 0)
    # An orbit that has come to rest has no turns, and shows its levels itself.
    oscillates = (np.ptp(late, axis=0) > 0.5 * np.ptp(path, axis=0)) & ~is_slow
    if not is_slow.any() or not oscillates.any():
        return path[:0]
    levels = late.mean(axis=0) + rates / np.where(is_slow, decay, np.inf)
    return np.where(is_slow, levels, path[-1])[None]


def _plausible(case: Case, roots: FloatArray, path: FloatArray) -> FloatArray:
    """Drop the equilibria that are negative where the orbit never is, unless they are stable."""
    if not len(path) or not len(roots):
        return roots
    path = case.whole(path)
    unsigned = path.min(axis=0) >= -1e-6 * path.max(axis=0)
    strange = ((case.whole(roots) < -1e-9 * path.max(axis=0)) & unsigned).any(axis=1)
    if case.system.size <= MOST_SEARCHED:
        strange[strange] = _growing_directions(case.field, roots[strange]) > 0
    return roots[~strange]


def _departures(
    case: Case, roots: FloatArray, positive: BoolArray, sizes: FloatArray
) -> list[FloatArray]:
    """Return a start beside each of the first equilibria that oscillations may surround."""
    inner = roots[((roots > 0) | ~positive).all(axis=1)][:6]
    if not case.is_driven:
        # A flow needs two growing directions to go round; a map needs one.
        inner = inner[_growing_directions(case.field, inner) > (case.system.model.kind != "map")]
    elif len(case.start):
        return []
    return list(np.where(inner == 0, 0.01 * sizes, 0.8 * inner)[:2])


def _growing_directions(field: SteadyEquations, roots: FloatArray) -> IntArray:
    """Return in how many directions each equilibrium fails to attract, delays apart."""
    if not len(roots):
        return np.zeros(0, np.int64)
    values = np.linalg.eigvals(np.nan_to_num(field.linearised(roots)[1], posinf=0, neginf=0))
    growth = np.abs(1 + values) - 1 if field.system.model.kind == "map" else values.real
    return np.count_nonzero(growth >= -1e-9 * np.abs(values), axis=1)
