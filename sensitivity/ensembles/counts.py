"""Every interior equilibrium of every member of an ensemble, and whether it is stable.

Each member runs Newton's method from the pilots' seeds. If the members then differ in their
number of equilibria, the ensemble straddles a fold or a face of the box, where pairs of roots
are easily missed. They try again from each other's roots, until more of those bring nothing new.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from function_spaces.functions.domain import is_outside
from function_spaces.support.arrays import BoolArray, FloatArray, IntArray
from function_spaces.support.jit import call_kernel, inner, kernel
from sensitivity.ensembles.ensemble import BLOCK, Ensemble, Values
from sensitivity.ensembles.pilots import (
    Codes,
    PilotRoots,
    addresses,
    is_regular,
    plan_search,
    root_index,
    spread,
)
from sensitivity.equilibria.newton import search, search_between
from sensitivity.equilibria.search import MOST_ROOTS
from sensitivity.equilibria.stability import Lineariser, leaves_domain, linearise, lineariser
from sensitivity.equilibria.starts import starting_points
from sensitivity.model.system import System
from sensitivity.native.call import call
from sensitivity.native.threads import threaded_map
from sensitivity.spectra.linearisation import SADDLE, STABLE, UNKNOWN
from sensitivity.spectra.modes import classify_address, exponents_address, growth

# How many of each other's roots the members have tried after each further round.
_ROUNDS = (12, 36, 108)
# A round is tried on this many blocks, and goes on to the rest only if it finds something.
_TRIAL_BLOCKS = 16
_TIE = 1e-7
_FOUND, _STABLE, _NON_SADDLES, _OUTSIDE, _OUTSIDE_STABLE, _OUTSIDE_OPEN, _FAILED = range(7)


@dataclass(frozen=True)
class EquilibriumCounts:
    """What each member of an ensemble has, among its interior equilibria.

    Attributes
    ----------
    equilibria, stable, non_saddles
        How many there are with every argument in its domain; how many of those are stable;
        and how many are no odd saddles.
    outside
        How many there are at which an argument has left its function's domain.
    undecided
        Whether the verdict hangs on such an equilibrium: none inside is stable, and it is
        stable itself, or is no saddle and there is none inside.
    failed
        Whether the equations are undefined, the equilibria are not isolated, or their growing
        modes could not be counted.
    leading, states
        The leading real part and the state of the principal equilibrium: the most stable one,
        a saddle only if there is no other, and of equals the highest. NaN where there is none,
        or no details were asked.
    """

    equilibria: IntArray
    stable: IntArray
    non_saddles: IntArray
    outside: IntArray
    undecided: BoolArray
    failed: BoolArray
    leading: FloatArray
    states: FloatArray


def count_equilibria(
    ensemble: Ensemble, parameters: Values, details: bool = False
) -> EquilibriumCounts:
    """Find and judge the interior equilibria of every member; `details` adds the principal one."""
    steady = ensemble.without_bystanders(parameters)
    counts = _count(steady, parameters, details)
    if steady is ensemble or not details:
        return counts
    # Every state keeps its column: 0 for one that decays, and NaN for a running total.
    columns = [steady.model.columns[name] for name in ensemble.model.states]
    states = np.full((len(ensemble), len(columns)), np.nan)
    for system, vectors, members in steady.groups(parameters):
        for p, member in zip(vectors, members, strict=True):
            if counts.equilibria[member]:
                states[member] = system.evaluate(columns, counts.states[member], p)
    return replace(counts, states=states)


def _count(ensemble: Ensemble, parameters: Values, details: bool) -> EquilibriumCounts:
    counts = np.zeros((len(ensemble), 7), dtype=np.int64)
    principal = np.full((len(ensemble), 1 + len(ensemble.model.states) if details else 1), np.nan)

    def visit(system: System, plan: PilotRoots, block: _Block) -> bool:
        """Search and judge a block, and return whether it gained a root."""
        members, fresh = block.members, block.roots is None
        roots = np.empty((len(members), MOST_ROOTS, system.size))
        if block.roots is not None:
            roots[:, : block.roots.shape[1]] = block.roots
        vectors, before = ensemble.vectors(system, parameters, members), block.totals.sum()
        own, chosen = counts[members], principal[members]
        setting = addresses(system), system.box, _new_judge(system, details)
        _visit(*setting, plan, fresh, members[0], vectors, roots, block.totals, own, chosen)
        counts[members], principal[members] = own, chosen
        block.roots = roots[:, : block.totals.max()].copy()
        return bool(block.totals.sum() > before)

    usable = ensemble.has_parameters(parameters)
    counts[~usable, _FAILED] = 1
    for system, members in ensemble.systems(np.flatnonzero(usable)):
        plan = plan_search(ensemble, parameters, system, members)
        parts = np.split(members, range(BLOCK, len(members), BLOCK))
        blocks = [_Block(part, np.zeros(len(part), dtype=np.int64)) for part in parts]
        threaded_map(partial(visit, system, plan), blocks)
        if not np.ptp(np.concatenate([block.totals for block in blocks])):
            continue
        seeds = spread(_sample_of_roots(blocks), system.box, _ROUNDS[-1])
        for more in np.split(seeds, _ROUNDS[:-1]):
            again = partial(visit, system, plan._replace(seeds=more))
            if not any(threaded_map(again, blocks[:_TRIAL_BLOCKS])):
                break
            threaded_map(again, blocks[_TRIAL_BLOCKS:])
    found, stable, non_saddles, outside, outside_stable, outside_open, failed = counts.T
    undecided = (stable == 0) & ((outside_stable > 0) | ((outside_open > 0) & (found == 0)))
    leading, states = principal[:, 0], principal[:, 1:]
    return EquilibriumCounts(
        found, stable, non_saddles, outside, undecided, failed > 0, leading, states
    )


def box_leaves_domain(ensemble: Ensemble, parameters: Values, member: int) -> bool:
    """Return whether some state in the box takes one of a member's functions beyond its domain."""
    system, p = ensemble.member(member, parameters)
    if not len(system.domains):
        return False
    states = starting_points(system.box, 256 * min(system.size, 16))
    return bool(leaves_domain(system, states, p).any())


class _Judge(NamedTuple):
    """What it takes to judge a root; `exponents` is 0 unless the principal one is wanted."""

    code: Lineariser
    classify: int
    exponents: int
    domains: FloatArray
    arguments: FloatArray
    margins: int
    slack: FloatArray


def _new_judge(system: System, details: bool) -> _Judge:
    code = lineariser(system)
    methods = classify_address(code.linear), exponents_address(code.linear) if details else 0
    slack = np.empty(len(system.model.margins))
    margins = system.address(0, part="margins") if len(slack) else 0
    return _Judge(code, *methods, system.domains, np.empty(len(system.domains)), margins, slack)


@dataclass
class _Block:
    """Some members, how many roots each has so far, and those as (member, root, state)."""

    members: IntArray
    totals: IntArray
    roots: FloatArray | None = None


def _sample_of_roots(blocks: list[_Block]) -> FloatArray:
    """Return the roots of some hundred members with each number of them, the rarest included."""
    totals = np.concatenate([block.totals for block in blocks])
    found = []
    for total in np.unique(totals[totals > 0])[::-1]:
        places = np.flatnonzero(totals == total)[:256]
        for number in np.unique(places // BLOCK):
            roots = blocks[number].roots
            assert roots is not None
            rows = places[places // BLOCK == number] % BLOCK
            found.append(roots[rows, :total].reshape(-1, roots.shape[2]))
    return np.vstack(found)


@kernel
def _visit(
    codes: Codes,
    box: FloatArray,
    judge: _Judge,
    plan: PilotRoots,
    fresh: bool,
    first_member: int,
    vectors: FloatArray,
    known: FloatArray,
    totals: IntArray,
    counts: IntArray,
    principal: FloatArray,
) -> None:
    """Add to each member's `known` roots, and judge it if it is `fresh` or has gained one."""
    n, address, seeds, starts = len(box), codes.per_capita, plan.seeds, plan.starts
    work, x = np.empty(n + n * n), np.empty(n)
    for row in range(len(vectors)):
        if counts[row, _FAILED]:
            continue
        p, roots = vectors[row], known[row]
        count = search(address, p, box, seeds, roots, totals[row], work, x)
        if fresh and len(plan.probes) and row % plan.spacing == 0:
            probe = (first_member + row) // plan.spacing % len(plan.probes)
            count = search(address, p, box, plan.probes[probe : probe + 1], roots, count, work, x)
        if not fresh and count == totals[row]:
            continue
        index = 0
        for k in range(0 if plan.local else count):
            index += root_index(address, p, roots[k], work)
        doubtful = count < plan.usual_count or index != plan.usual_index
        if doubtful:
            count = search(address, p, box, starts, roots, count, work, x)
            count = search_between(address, p, box, roots, count, work, x)
        for column in range(counts.shape[1]):
            counts[row, column] = 0
        suspect = doubtful or not count
        if count == MOST_ROOTS or (suspect and not is_regular(codes.rates, p, box, starts, work)):
            counts[row, _FAILED], count = 1, 0
        totals[row] = count
        _judge(codes, judge, p, roots[:count], counts[row], principal[row])


@kernel
def _judge(
    codes: Codes,
    judge: _Judge,
    p: FloatArray,
    roots: FloatArray,
    counts: IntArray,
    principal: FloatArray,
) -> None:
    """Fill a member's `counts`, and `principal` if that has room for a state."""
    n, linear = roots.shape[1], judge.code.linear
    for k in range(len(roots)):
        root = roots[k]
        if not _is_interior(judge, p, root):
            continue
        linearise(judge.code, root, p)
        outcome = call_kernel(judge.classify, (linear,))
        saddle, stable = outcome == SADDLE, outcome == STABLE
        counts[_FAILED] |= outcome == UNKNOWN
        if _is_outside(codes.arguments, p, root, judge.domains, judge.arguments):
            counts[_OUTSIDE] += 1
            counts[_OUTSIDE_STABLE] += stable
            # A draw's continuation can turn back far beyond its domain, and make a saddle there.
            counts[_OUTSIDE_OPEN] += not saddle
            continue
        rivals = counts[_FOUND] if saddle else counts[_NON_SADDLES]
        counts[_FOUND] += 1
        counts[_STABLE] += stable
        counts[_NON_SADDLES] += not saddle
        if judge.exponents and not (saddle and counts[_NON_SADDLES]):
            leading = growth(judge.exponents, linear)
            # Mirror images tie, and rounding would pick among them at random.
            tied = abs(leading - principal[0]) <= _TIE * abs(leading)
            if not rivals or (_is_higher(root, principal[1:]) if tied else leading < principal[0]):
                principal[0] = leading
                for i in range(n):
                    principal[1 + i] = root[i]


@inner
def _is_interior(judge: _Judge, p: FloatArray, x: FloatArray) -> bool:
    """Return whether the states that totals have eliminated are inside their ranges."""
    inside = True
    if judge.margins:
        call(judge.margins, x, p, judge.slack)
    for k in range(len(judge.slack)):
        inside &= judge.slack[k] > 0
    return inside


@inner
def _is_higher(x: FloatArray, other: FloatArray) -> bool:
    """Return whether x is the higher in the first state in which the two differ."""
    for i in range(len(x)):
        if abs(x[i] - other[i]) > _TIE * abs(x[i]):
            return x[i] > other[i]
    return False


@inner
def _is_outside(
    address: int, p: FloatArray, x: FloatArray, domains: FloatArray, arguments: FloatArray
) -> bool:
    outside = False
    if len(domains):
        call(address, x, p, arguments)
    for k in range(len(domains)):
        outside |= is_outside(arguments[k], domains[k, 0], domains[k, 1])
    return outside
