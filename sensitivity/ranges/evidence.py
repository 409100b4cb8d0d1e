"""Where a model's states are found: on its orbits and at its equilibria, over many decades."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray, IntArray
from sensitivity.equilibria.batches import newton_batch
from sensitivity.equilibria.local import root_of
from sensitivity.equilibria.rough import SteadyEquations, rough_orbit, typical_sizes
from sensitivity.ranges.cases import Case

#: With more states than this, equilibria are sought only from the orbit.
MOST_SCATTERED = 20
_DECADES = (1.0, 4.0, 12.0)
_ITERATIONS = 60
# Beyond so many, the equilibria of a periodic rate would go on for ever.
_MOST_ROOTS, _NEAREST_ROOTS = 60, 9
# So many cases get a search from all around and orbits; the others start from what those found.
_THOROUGH_CASES = 4
_STEPS, _LATER_STEPS = 1200, 200
_STARTS, _LATER_STARTS = 288, 60


class VisitedStates(NamedTuple):
    """A case, and rows of the states in which it was seen."""

    case: Case
    states: FloatArray


def gather(
    cases: Sequence[Case], sizes: FloatArray, positive: BoolArray, walls: FloatArray
) -> list[VisitedStates]:
    """Return the states of each case, also with its functions beyond their bands.

    The other arguments have a row for every state, the eliminated ones too.
    """
    model = cases[0].system.model
    kept = [model.all_states.index(name) for name in model.states]
    small, known, visits = len(kept) <= MOST_SCATTERED, np.empty((0, len(kept))), []
    floors = np.where(positive, np.maximum(walls[:, 0], -1e-9 * sizes), walls[:, 0])
    sizes, signs = sizes[kept], positive[kept]

    def roots_of(case: Case, near: FloatArray, count: int, path: FloatArray) -> FloatArray:
        roots = equilibria(case.field, near if len(near) else sizes[None], signs, count)
        whole = case.whole(roots)
        roots = roots[((floors <= whole) & (whole <= walls[:, 1])).all(axis=1)]
        return _plausible(case, roots, path)

    thorough = np.linspace(0, len(cases) - 1, _THOROUGH_CASES if small else 2).astype(int)
    for number, case in enumerate(cases):
        steps, count = (_LATER_STEPS, _LATER_STARTS) if number else (_STEPS, _STARTS)
        steps, count = (steps, count) if number in thorough else (0, 0)
        path = case.start
        if steps and len(path):
            path = _orbit(case, None, sizes, signs)
            end = root_of(case.field, path) if len(kept) > 3 else None
            known = known if end is None else np.vstack([end, known])
        roots = roots_of(case, np.vstack([known, path[-1:]]), count, path)
        known = np.vstack([roots, known])[: 24 if small else 1]
        others = _departures(case, roots, signs, sizes) if steps and small else []
        paths = [_orbit(case, start, typical_sizes(start[None]), signs) for start in others]
        states = np.vstack([path, *paths])
        whole = case.whole(states)
        states = states[((walls[:, 0] <= whole) & (whole <= walls[:, 1])).all(axis=1)]
        visits.append(VisitedStates(case, np.vstack([roots, states])))
        for edge in case.beyond_bands() if number in thorough and (small or not number) else ():
            visits.append(VisitedStates(edge, roots_of(edge, known, _LATER_STARTS, path)))
    return visits


def _orbit(
    case: Case, start: FloatArray | None, sizes: FloatArray, positive: BoolArray
) -> FloatArray:
    """Return an orbit from a state or from the initial one; growth without end is cut short."""
    first = case.start[0] if start is None else start
    if case.is_driven:
        return np.vstack([first, case.timed_orbit(start)])
    path = rough_orbit(
        case.field, first, sizes, _STEPS if start is None else _LATER_STEPS, positive
    )
    reach = np.maximum.accumulate(np.abs(path), axis=0)
    runaway = (reach[-1] > 2 * reach[9 * len(path) // 10 - 1]) & (len(path) > 4)
    if runaway.any() and start is None and case.horizon:
        return np.vstack([first, case.timed_orbit(None)])
    return np.where(runaway, np.clip(path, -10 * sizes, 10 * sizes), path)


def _plausible(case: Case, roots: FloatArray, path: FloatArray) -> FloatArray:
    """Drop the equilibria that are negative where the orbit never is, unless they are stable."""
    if not len(path) or not len(roots):
        return roots
    path = case.whole(path)
    unsigned = path.min(axis=0) >= -1e-6 * path.max(axis=0)
    strange = ((case.whole(roots) < -1e-9 * path.max(axis=0)) & unsigned).any(axis=1)
    if case.system.size <= MOST_SCATTERED:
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


def scattered(sizes: FloatArray, positive: BoolArray, count: int) -> FloatArray:
    """Return points within one, four and twelve decades of some sizes, of any sign allowed."""
    generator = np.random.default_rng(0)
    shape = (count, len(sizes))
    decades = generator.uniform(-1, 1, shape)
    # States in one unit are large or small together, so half of the points move them together.
    decades[::2] = 0.9 * decades[::2, :1] + 0.1 * decades[::2]
    signs = np.where(positive, 1.0, generator.choice([-1.0, 1.0], shape))
    return sizes * signs * 10 ** (decades * np.resize(_DECADES, count)[:, None])


def equilibria(
    field: SteadyEquations, near: FloatArray, positive: BoolArray, count: int
) -> FloatArray:
    """Return the isolated equilibria reached from some points, and from `count` all around."""
    sizes = typical_sizes(near)
    starts, free = near, (near > 0) | ~positive
    if count and len(sizes) <= MOST_SCATTERED:
        extra = scattered(sizes, positive, count)
        present = np.random.default_rng(1).random(extra.shape) < 0.5
        present[: 2 * count // 3] = True
        starts, free = np.vstack([starts, extra]), np.vstack([free, present | ~positive])
    lengths = np.where(positive, 0.0, 1e-3 * np.abs(starts).min(axis=0, initial=np.inf))
    lengths = np.where(np.isfinite(lengths) & (lengths > 0), lengths, 1e-6 * sizes)
    ends = newton_batch(field.linearised, starts, free, positive, lengths, _ITERATIONS)
    roots, free = ends.states[ends.converged], free[ends.converged]
    with np.errstate(all="ignore"):
        roots = np.where(positive | (np.abs(roots) > 1e-8 * lengths), roots, 0.0)
        distinct = _first_of_each(roots)
        roots = _isolated(field, roots[distinct], free[distinct])
    if len(roots) > _MOST_ROOTS and len(sizes) < 6:
        return roots[np.argsort(np.abs(roots / sizes).max(axis=1))[:_NEAREST_ROOTS]]
    return roots


def _isolated(field: SteadyEquations, roots: FloatArray, free: BoolArray) -> FloatArray:
    """Keep the regular roots whose absent states stay absent, and clear what is only rounding."""
    if not len(roots):
        return roots
    rates, jacobians = field.linearised(roots)
    terms = np.nan_to_num(jacobians * roots[:, None, :], posinf=0, neginf=0)
    balance = np.abs(terms).sum(axis=2)
    at_rest = (np.abs(rates) <= 1e-7 * balance).all(axis=1)
    shares = np.nan_to_num(terms / balance[:, :, None])
    matters = np.abs(shares).max(axis=1) > 1e-9
    shown = free & matters
    regular = np.where(shown[:, :, None] & shown[:, None, :], shares, np.eye(roots.shape[1]))
    # A state at 0 by symmetry has an equation that another state may have to solve.
    least = np.where((shown == free).all(axis=1), np.linalg.svd(regular)[1][:, -1], 1.0)
    return np.where(matters, roots, 0.0)[at_rest & (least > 1e-10)]


def _first_of_each(roots: FloatArray) -> IntArray:
    keys = np.where(roots == 0, 0.0, np.round(np.log(np.abs(roots)), 4) + 1e4 * np.sign(roots))
    return np.array(list({key.tobytes(): row for row, key in enumerate(keys)}.values()), np.int64)


def _growing_directions(field: SteadyEquations, roots: FloatArray) -> IntArray:
    """Return in how many directions each equilibrium fails to attract, delays apart."""
    if not len(roots):
        return np.zeros(0, np.int64)
    values = np.linalg.eigvals(np.nan_to_num(field.linearised(roots)[1], posinf=0, neginf=0))
    growth = np.abs(1 + values) - 1 if field.system.model.kind == "map" else values.real
    return np.count_nonzero(growth >= -1e-9 * np.abs(values), axis=1)
