"""Where the members of an ensemble start to look for their equilibria.

Members have similar equilibria, so a wide search of each would be wasted. Pilot draws (the most
extreme members, and a random sample) search widely, and leave the roots that they find as seeds
for the others.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from function_spaces.functions.draws import Draws
from function_spaces.support.arrays import FloatArray, IntArray
from function_spaces.support.jit import inner, kernel
from sensitivity.ensembles.ensemble import BLOCK, Ensemble, Values
from sensitivity.equilibria.local import is_local, local_starts
from sensitivity.equilibria.newton import search
from sensitivity.equilibria.search import MOST_ROOTS, roots_in
from sensitivity.equilibria.starts import ladder, starting_points, wide_starts
from sensitivity.model.system import System
from sensitivity.native.call import call
from sensitivity.native.linear import solve_in_place

#: Up to this many members, each gets a wide search.
FEW = 48
# Starts for each state: of one pilot, and of a member whose roots are in doubt.
_PILOT_STARTS, _DOUBT_STARTS = 6, 16
_MAX_SEEDS = 96
# In a large model, the members whose orbits are followed.
_FOLLOWED = 6


class PilotRoots(NamedTuple):
    """How the members that share a system look for roots.

    Attributes
    ----------
    seeds
        Starts for every member.
    probes, spacing
        Starts from all over the box; each goes to one member, of every `spacing`.
    starts
        Starts for a member in doubt: one with fewer roots than usual, or another sum of indices.
    local
        Whether the model is too large for more than the seeds.
    """

    seeds: FloatArray
    probes: FloatArray
    spacing: int
    starts: FloatArray
    usual_count: int
    usual_index: int
    local: bool = False


class Codes(NamedTuple):
    """Addresses of the code of the per-capita rates, of the rates, and of the arguments."""

    per_capita: int
    rates: int
    arguments: int


def addresses(system: System) -> Codes:
    """Return the addresses of a system's code."""
    arguments = system.address(0, part="arguments") if system.model.calls else 0
    return Codes(system.address(1, part="per_capita"), system.address(1), arguments)


def plan_search(
    ensemble: Ensemble, parameters: Values, system: System, members: IntArray
) -> PilotRoots:
    """Search the pilot draws; if that fails, or the members are few, each searches widely."""
    if is_local(system.model):
        return _local_plan(ensemble, parameters, system, members)
    box = system.box
    starts = starting_points(box, FEW * _PILOT_STARTS * system.size)
    wide = PilotRoots(starts[:0], starts[:0], 1, wide_starts(box), MOST_ROOTS + 1, 0)
    if len(members) <= FEW:
        return wide
    pilots = _pilots(ensemble, parameters, members)
    # The pilots' own starts do not reach the smallest equilibria.
    deep = roots_in(system, ensemble.vectors(system, parameters, members[:1])[0], box, ladder(box))
    seeds, known = np.empty((_MAX_SEEDS, system.size)), len(deep)
    seeds[:known] = deep
    seen: Counter[tuple[int, int]] = Counter()
    for first in range(0, len(pilots), BLOCK):
        vectors = ensemble.vectors(system, parameters, pilots[first : first + BLOCK])
        tallies = np.empty((len(vectors), 2), dtype=np.int64)
        known = _search_pilots(
            addresses(system), vectors, system.box, starts, seeds, known, tallies
        )
        seen.update((count, index) for count, index in tallies.tolist())
    if known == _MAX_SEEDS or min(seen)[0] < 0:
        return wide
    # With one call of one drawn function, the extreme draws leave little for probes to find.
    varied = any(isinstance(values, np.ndarray) for values in parameters.values())
    spacing = 1 if varied or len(ensemble.model.calls) > 1 else 16
    usual, index = seen.most_common(1)[0][0]
    in_doubt = starts[: _DOUBT_STARTS * system.size]
    return PilotRoots(seeds[:known], starts, spacing, in_doubt, usual, index)


def _local_plan(
    ensemble: Ensemble, parameters: Values, system: System, members: IntArray
) -> PilotRoots:
    """Follow a few members from the initial state, and have all start where those came to rest."""
    chosen = _pilots(ensemble, parameters, members) if len(members) > FEW else members
    chosen = chosen[np.unique(np.linspace(0, len(chosen) - 1, _FOLLOWED).round().astype(int))]
    seeds = np.empty((0, system.size))
    for p in ensemble.vectors(system, parameters, chosen):
        for start in local_starts(system, p):
            more = np.vstack([seeds, start])
            before, after = (len(roots_in(system, p, system.box, one)) for one in (seeds, more))
            if after > before or not len(seeds):
                seeds = more
    return PilotRoots(seeds, seeds[:0], 1, seeds, 0, 0, True)


def spread(points: FloatArray, box: FloatArray, count: int) -> FloatArray:
    """Return up to `count` of some points, each as far as can be from those before it."""
    below, above = points - box[:, 0], box[:, 1] - points
    # Distance counts on a linear and on a logarithmic scale, since either may be the natural one.
    places = np.hstack([points, np.log(below / above)]).T
    places = np.ascontiguousarray(places / np.maximum(np.ptp(places, axis=1), 1e-300)[:, None])
    chosen, distances = [0], np.full(len(points), np.inf)
    while len(chosen) < min(count, len(points)):
        distances = np.minimum(distances, ((places - places[:, chosen[-1:]]) ** 2).sum(axis=0))
        chosen.append(int(distances.argmax()))
    return points[chosen]


def _pilots(ensemble: Ensemble, parameters: Values, members: IntArray) -> IntArray:
    """Return the members that search widely.

    If any draw crosses the equilibrium curve at some argument, the highest or the lowest draw
    there does so too. Parameters that vary give no such guarantee, and need more pilots.
    """
    parameters = ensemble.with_learnt(parameters)
    varied = [values[members] for values in parameters.values() if isinstance(values, np.ndarray)]
    chosen = []
    for name, pool in ensemble.pools.items():
        picks = ensemble.picks[name][members]
        if isinstance(pool, Draws):
            chosen.append(np.flatnonzero(np.isin(picks, pool.extremes))[: 4 * len(pool.extremes)])
        else:
            varied += [np.nan_to_num(values[picks]) for values in pool.coefficients.values()]
    chosen += [np.array([values.argmin(), values.argmax()]) for values in varied]
    count = max(FEW, len(members) // (64 if varied else 256))
    chosen.append(np.random.default_rng(0).choice(len(members), count, replace=False))
    return members[np.unique(np.concatenate(chosen))]


@inner
def root_index(address: int, p: FloatArray, x: FloatArray, work: FloatArray) -> int:
    """Return the sign of the Jacobian's determinant; 0 if it is singular or undefined."""
    n = len(x)
    call(address, x, p, work)
    determinant = solve_in_place(work[n:].reshape((n, n)), work[:n])
    return (determinant > 0) - (determinant < 0)


@inner
def is_regular(
    address: int, p: FloatArray, box: FloatArray, points: FloatArray, work: FloatArray
) -> bool:
    """Return whether the Jacobian is defined, and regular beyond rounding, at any of the points.

    With a conserved sum of states it is singular everywhere.
    """
    n = len(box)
    jacobian = work[n:].reshape((n, n))
    for row in range(len(points)):
        x = points[row]
        call(address, x, p, work)
        for i in range(n):
            size = 0.0
            for j in range(n):
                jacobian[i, j] *= x[j] - box[j, 0]
                size += abs(jacobian[i, j])
            for j in range(n):
                jacobian[i, j] /= size
        regular = solve_in_place(jacobian, work[:n]) != 0
        for i in range(n):
            regular &= abs(jacobian[i, i]) > 1e-12
        if regular:
            return True
    return False


@kernel
def _search_pilots(
    codes: Codes,
    vectors: FloatArray,
    box: FloatArray,
    starts: FloatArray,
    seeds: FloatArray,
    known: int,
    tallies: IntArray,
) -> int:
    """Add to the seeds each root that they do not lead to, and return their number.

    Each pilot takes the next share of the starts. `tallies` gets its number of roots (−1 if
    it could not search) and the sum of their indices.
    """
    n, share, address = len(box), len(starts) // FEW, codes.per_capita
    roots, work, x = np.empty((MOST_ROOTS, n)), np.empty(n + n * n), np.empty(n)
    for row in range(len(vectors)):
        p, first = vectors[row], row % FEW * share
        reached = search(address, p, box, seeds[:known], roots, 0, work, x)
        count = search(address, p, box, starts[first : first + share], roots, reached, work, x)
        tallies[row, 0] = count if is_regular(codes.rates, p, box, starts, work) else -1
        tallies[row, 1] = 0
        for k in range(count):
            tallies[row, 1] += root_index(address, p, roots[k], work)
            if k >= reached and known < len(seeds):
                for i in range(n):
                    seeds[known, i] = roots[k, i]
                known += 1
    return known
