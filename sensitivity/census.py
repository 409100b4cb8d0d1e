"""Every interior equilibrium of every member of an ensemble, and whether it is stable.

Members have similar equilibria, so a wide search of each would be wasted. Scouts (the most
extreme members, and a regular sample) search widely, and leave the roots that they find as
seeds. Every member then runs Newton's method from the seeds. One whose roots look incomplete,
by their number or the sum of their indices, gets a wide search of its own.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np

from function_spaces.arrays import BoolArray, FloatArray, IntArray
from function_spaces.draws import Draws
from function_spaces.jit import inner, kernel
from sensitivity.ensemble import BLOCK, Ensemble, Values
from sensitivity.linear import is_stable, leading_real_part, solve_in_place
from sensitivity.native import call
from sensitivity.roots import add_root, newton, starting_points
from sensitivity.system import System
from sensitivity.threads import threaded_map

# More roots than this are taken for a continuum of equilibria, which has no verdict.
MAX_EQUILIBRIA = 48
_MAX_SEEDS = 96
# Starting points for each state: of a wide search, and of one scout's part in it.
_WIDE, _SCOUTING = 64, 6
# Up to this many members, each gets a wide search.
_FEW = 48
_FOUND, _STABLE, _NON_SADDLES, _OUTSIDE, _OUTSIDE_STABLE, _FAILED = range(6)


@dataclass(frozen=True)
class Census:
    """What each member of an ensemble has, among its interior equilibria.

    Attributes
    ----------
    equilibria, stable, non_saddles
        How many there are with every argument in its domain; how many of those are stable;
        and how many have det(−J) > 0.
    outside
        How many there are at which an argument has left its function's domain.
    undecided
        Whether the verdict hangs on such an equilibrium.
    failed
        Whether the equations are undefined, or the equilibria are not isolated.
    leading, states
        The leading real part and the state of the principal equilibrium: the most stable one,
        a saddle only if there is no other. NaN where there is none, or no details were asked.
    """

    equilibria: IntArray
    stable: IntArray
    non_saddles: IntArray
    outside: IntArray
    undecided: BoolArray
    failed: BoolArray
    leading: FloatArray
    states: FloatArray


def take_census(ensemble: Ensemble, parameters: Values, details: bool = False) -> Census:
    """Find and judge the interior equilibria of every member; `details` adds the principal one."""
    counts = np.zeros((len(ensemble), 6), dtype=np.int64)
    principal = np.full((len(ensemble), 1 + len(ensemble.model.states) if details else 1), np.nan)

    def judge(system: System, search: _Search, members: IntArray) -> None:
        vectors = ensemble.vectors(system, parameters, members)
        block, chosen = counts[members], principal[members]
        _judge(search.codes, vectors, system.box, system.domains, *search.plan, block, chosen)
        counts[members], principal[members] = block, chosen

    for system, members in ensemble.systems(np.arange(len(ensemble))):
        search = _Search(system)
        if len(members) > _FEW:
            search.scout(ensemble, parameters, _scouts(ensemble, parameters, members))
        blocks = [members[first : first + BLOCK] for first in range(0, len(members), BLOCK)]
        threaded_map(partial(judge, system, search), blocks)
    found, stable, non_saddles, outside, outside_stable, failed = counts.T
    undecided = (stable == 0) & ((outside_stable > 0) | ((outside > 0) & (found == 0)))
    leading, states = principal[:, 0], principal[:, 1:]
    return Census(found, stable, non_saddles, outside, undecided, failed > 0, leading, states)


def box_leaves_domain(ensemble: Ensemble, parameters: Values, member: int) -> bool:
    """Return whether some state in the box takes one of a member's functions beyond its domain."""
    system, p = ensemble.member(member, parameters)
    if not len(system.domains):
        return False
    states = starting_points(system.box, 4 * _WIDE * system.size)
    arguments = system.derivatives(states, p, 0, part="arguments")[0]
    return bool(((arguments < system.domains[:, 0]) | (arguments > system.domains[:, 1])).any())


def _scouts(ensemble: Ensemble, parameters: Values, members: IntArray) -> IntArray:
    """Return the members that search widely.

    If any draw crosses the equilibrium curve at some argument, the highest or the lowest draw
    there does so too. Parameters that vary give no such guarantee, and need more scouts.
    """
    varied = [values[members] for values in parameters.values() if isinstance(values, np.ndarray)]
    chosen = []
    for name, pool in ensemble.pools.items():
        picks = ensemble.picks[name][members]
        if isinstance(pool, Draws):
            chosen.append(np.flatnonzero(np.isin(picks, pool.extremes))[: 4 * len(pool.extremes)])
        else:
            varied += [np.nan_to_num(values[picks]) for values in pool.coefficients.values()]
    chosen += [np.array([values.argmin(), values.argmax()]) for values in varied]
    one_call = len(ensemble.model.calls) == 1
    count = max(_FEW, len(members) // (16 if varied else 256 if one_call else 64))
    chosen.append(np.random.default_rng(0).choice(len(members), count, replace=False))
    return members[np.unique(np.concatenate(chosen))]


class _Search:
    """How the members that share a system look for roots; without scouts, widely."""

    def __init__(self, system: System) -> None:
        self.system = system
        arguments = system.address(0, part="arguments") if system.model.calls else 0
        self.codes = (system.address(1, part="per_capita"), system.address(1), arguments)
        starts = starting_points(system.box, _WIDE * system.size)
        #: The seeds, the starts for a member in doubt, and the usual number and index sum.
        self.plan = (starts[:0], starts, MAX_EQUILIBRIA + 1, 0)

    def scout(self, ensemble: Ensemble, parameters: Values, scouts: IntArray) -> None:
        system = self.system
        starts = starting_points(system.box, _FEW * _SCOUTING * system.size)
        seeds, known = np.empty((_MAX_SEEDS, system.size)), 0
        seen: Counter[tuple[int, int]] = Counter()
        for first in range(0, len(scouts), BLOCK):
            vectors = ensemble.vectors(system, parameters, scouts[first : first + BLOCK])
            tallies = np.empty((len(vectors), 2), dtype=np.int64)
            known = _scout(self.codes, vectors, system.box, starts, seeds, known, tallies)
            seen.update((count, index) for count, index in tallies.tolist())
        if known < _MAX_SEEDS and min(seen)[0] >= 0:
            usual, index = seen.most_common(1)[0][0]
            self.plan = (seeds[:known], starts[: _WIDE * system.size // 4], usual, index)


@inner
def _search(
    address: int,
    p: FloatArray,
    box: FloatArray,
    starts: FloatArray,
    roots: FloatArray,
    count: int,
    work: FloatArray,
    x: FloatArray,
) -> int:
    """Add the roots reached from `starts` to the first `count`; return the new count."""
    for row in range(len(starts)):
        for i in range(len(x)):
            x[i] = starts[row, i]
        if newton(address, p, box, x, work):
            count = add_root(x, box, roots, count)
    return count


@inner
def _index(address: int, p: FloatArray, x: FloatArray, work: FloatArray) -> int:
    """Return the sign of the Jacobian's determinant; 0 if it is singular or undefined."""
    n = len(x)
    call(address, x, p, work)
    determinant = solve_in_place(work[n:].reshape((n, n)), work[:n])
    return (determinant > 0) - (determinant < 0)


@inner
def _is_regular(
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
def _scout(
    codes: tuple[int, int, int],
    vectors: FloatArray,
    box: FloatArray,
    starts: FloatArray,
    seeds: FloatArray,
    known: int,
    tallies: IntArray,
) -> int:
    """Add to the seeds each root that they do not lead to, and return their number.

    Each scout takes the next share of the starts. `tallies` gets its number of roots (−1 if
    it could not search) and the sum of their indices.
    """
    n, share, address = len(box), len(starts) // _FEW, codes[0]
    roots, work, x = np.empty((MAX_EQUILIBRIA, n)), np.empty(n + n * n), np.empty(n)
    for row in range(len(vectors)):
        p, first = vectors[row], row % _FEW * share
        reached = _search(address, p, box, seeds[:known], roots, 0, work, x)
        count = _search(address, p, box, starts[first : first + share], roots, reached, work, x)
        tallies[row, 0] = count if _is_regular(codes[1], p, box, starts, work) else -1
        tallies[row, 1] = 0
        for k in range(count):
            tallies[row, 1] += _index(address, p, roots[k], work)
            if k >= reached and known < len(seeds):
                for i in range(n):
                    seeds[known, i] = roots[k, i]
                known += 1
    return known


@kernel
def _judge(
    codes: tuple[int, int, int],
    vectors: FloatArray,
    box: FloatArray,
    domains: FloatArray,
    seeds: FloatArray,
    starts: FloatArray,
    usual_count: int,
    usual_index: int,
    counts: IntArray,
    principal: FloatArray,
) -> None:
    """Fill each member's row of `counts`, and of `principal` if that has room for a state."""
    n = len(box)
    roots, work, x = np.empty((MAX_EQUILIBRIA, n)), np.empty(n + n * n), np.empty(n)
    arguments, jacobian = np.empty(len(domains)), work[n:].reshape((n, n))
    for row in range(len(vectors)):
        p = vectors[row]
        count, index = _search(codes[0], p, box, seeds, roots, 0, work, x), 0
        for k in range(count):
            index += _index(codes[0], p, roots[k], work)
        if count < usual_count or index != usual_index:
            count = _search(codes[0], p, box, starts, roots, count, work, x)
            if count == MAX_EQUILIBRIA or not _is_regular(codes[1], p, box, starts, work):
                counts[row, _FAILED] = 1
                continue
        for k in range(count):
            root = roots[k]
            saddle = _index(codes[1], p, root, work) * (1 - 2 * (n % 2)) < 0
            call(codes[1], root, p, work)
            stable = is_stable(jacobian)
            if _is_outside(codes[2], p, root, domains, arguments):
                counts[row, _OUTSIDE] += 1
                counts[row, _OUTSIDE_STABLE] += stable
                continue
            rivals = counts[row, _FOUND] if saddle else counts[row, _NON_SADDLES]
            counts[row, _FOUND] += 1
            counts[row, _STABLE] += stable
            counts[row, _NON_SADDLES] += not saddle
            if principal.shape[1] > 1 and not (saddle and counts[row, _NON_SADDLES]):
                leading = leading_real_part(jacobian)
                if not rivals or leading < principal[row, 0]:
                    principal[row, 0] = leading
                    for i in range(n):
                        principal[row, 1 + i] = root[i]


@inner
def _is_outside(
    address: int, p: FloatArray, x: FloatArray, domains: FloatArray, arguments: FloatArray
) -> bool:
    outside = False
    if len(domains):
        call(address, x, p, arguments)
    for k in range(len(domains)):
        rounding = 1e-9 * (domains[k, 1] - domains[k, 0])
        outside |= not domains[k, 0] - rounding <= arguments[k] <= domains[k, 1] + rounding
    return outside
