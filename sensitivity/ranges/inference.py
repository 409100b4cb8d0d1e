"""Inferring the ranges of states, and the domains of functions, from the model itself.

A range holds the orbits and equilibria of every case with room to spare, so that no answer depends
on where it ends. Sizes come from the model's own states, and so change with their units.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from function_spaces.expressions.tree import Expression
from function_spaces.functions.domain import Domain, intervals_of, spanning
from function_spaces.support.arrays import BoolArray, FloatArray
from sensitivity.equilibria.local import MOST_SEARCHED
from sensitivity.equilibria.rough import SteadyEquations, typical_sizes
from sensitivity.equilibria.starts import scattered, unit_points
from sensitivity.model.bystanders import without_bystanders
from sensitivity.model.resolved import ResolvedModel
from sensitivity.ranges.cases import Case
from sensitivity.ranges.domains import ROOM, argument_range, fitted_domain, roomy
from sensitivity.ranges.evidence import VisitedStates, gather, stocks
from sensitivity.ranges.walls import ceilings, leaking, off_zero, poles

__all__ = ["Case", "Inferred", "infer_ranges"]

Interval = tuple[float, float]
# Points at which a state is put at 0, to see whether it can go on falling.
_PROBES = 96
# The states are sought afresh if one proves this small beside the size that was guessed for it,
# since its orbit then had fewer than four digits.
_OVERESTIMATE, _MOST_PASSES = 1e-7, 3
# A conserved total is a natural end of a range, up to this many times beyond what was seen.
_TOTAL_WITHIN = 100
_LENGTHS = np.geomspace(1e-15, 1e15, 61)


@dataclass(frozen=True)
class Inferred:
    """A finite range for each state, and a domain for each function that had none."""

    ranges: Mapping[str, Interval]
    domains: Mapping[str, Domain]


def infer_ranges(
    cases: Sequence[Case], known_domains: Mapping[str, Interval] | None = None, widening: int = 0
) -> Inferred:
    """Complete the ranges of the states, and find the domains that are not known.

    Parameters
    ----------
    cases
        The study's own parameters first, then those over which it varies them.
    known_domains
        The domains that the study gives.
    widening
        How often the result has proved too small. Each time it grows fourfold, short of any wall.
    """
    known, model = dict(known_domains or {}), cases[0].system.model
    whole = _infer(cases, known, widening)
    steady = without_bystanders(model.with_ranges(whole.ranges), [case.values for case in cases])
    if steady.all_states == model.all_states:
        return whole
    # Bystanders hide the equilibria of the other states, so those are sought without them too.
    steady = steady.with_ranges({name: model.ranges[name] for name in steady.all_states})
    rest = _infer([case.in_model(steady) for case in cases], known, widening)
    return Inferred(_joined(whole.ranges, rest.ranges), _joined(whole.domains, rest.domains))


def _joined(every: Mapping[str, Interval], some: Mapping[str, Interval]) -> dict[str, Interval]:
    """Return intervals that also cover those of the same names in `some`."""
    return {name: spanning(own, some.get(name, own)) for name, own in every.items()}


def _infer(cases: Sequence[Case], known: Mapping[str, Interval], widening: int) -> Inferred:
    first, model = cases[0], cases[0].system.model
    given = np.array([model.ranges[name] for name in model.all_states], float)
    is_given, certain = np.isfinite(given), given[:, 0] >= 0
    starts = np.vstack([case.whole(case.start) for case in cases])
    sizes = typical_sizes(np.vstack([starts, np.where(is_given, given, 0.0).T]))

    # From the equations alone: which states cannot be negative, and what else stops them.
    undeclared = np.array([name not in model.description.ranges for name in model.all_states])
    unsigned = undeclared & (starts >= 0).all(axis=0)
    positive = _positive(cases, scattered(sizes, certain, _PROBES), certain, unsigned)
    anchor = off_zero(starts[0] if len(starts) else np.zeros(len(sizes)), positive, sizes)
    walls = np.where(is_given, given, poles(first.whole_field, anchor, sizes))
    exhaustible = stocks(cases, unsigned & ~positive, sizes, positive, walls)
    walls[exhaustible, 0] = 0.0
    certain, positive = certain | exhaustible, positive | exhaustible

    # From the orbits and equilibria: how large the states are, and which are seen to be negative.
    for _ in range(_MOST_PASSES):
        visits, guessed = gather(cases, sizes, positive, walls), sizes
        points = np.vstack([visit.case.whole(visit.states) for visit in visits])
        sizes = _sizes(first.whole_field, points, positive)
        # An orbit is held above 0, and followed to an accuracy, by what was guessed before it.
        leaks = leaking(first.whole_field, points, positive, positive & ~certain)
        if not leaks.any() and (sizes > _OVERESTIMATE * guessed).all():
            break
        positive = positive & ~leaks
    unsigned &= (points >= -_noise(model, sizes)).all(axis=0)
    positive &= certain | unsigned
    if points.any():
        # A state may fall below 0 only in parts of the space that the model never visits.
        visited = points if points.any(axis=0).all() else np.vstack([points, sizes / 2])
        positive |= _positive(cases, visited, certain, unsigned & points.any(axis=0))

    pairs = zip(sizes * ROOM**widening, positive, strict=True)
    box = _covering(np.array([roomy(size, not sign) for size, sign in pairs]), model, known)
    totals = np.max([ceilings(case.system, case.p, positive) for case in cases], axis=0)
    is_near = totals <= _TOTAL_WITHIN * box[:, 1]
    box[:, 1] = np.where(is_near, totals, box[:, 1])
    box = _ordered(np.where(is_given, given, np.clip(box, walls[:, :1], walls[:, 1:])), is_given)
    ranges = {
        name: (low, high) for name, (low, high) in zip(model.all_states, box.tolist(), strict=True)
    }
    return Inferred(ranges, _domains(visits, box, known, widening))


def _noise(model: ResolvedModel, sizes: FloatArray) -> FloatArray:
    """Return how far below 0 a rough orbit may show each state that in truth stays positive."""
    noise = 1e-6 * sizes
    for total in model.totals:
        shares = [model.all_states.index(name) for name in total.weights]
        # What is found by subtraction has the error of the largest state subtracted.
        subtracted = [share for share in shares if model.all_states[share] in model.eliminated]
        noise[subtracted] = np.maximum(noise[subtracted], 1e-3 * sizes[shares].max())
    return noise


def _positive(
    cases: Sequence[Case], probes: FloatArray, certain: BoolArray, candidates: BoolArray
) -> BoolArray:
    """Return the largest set of states that cannot turn negative while none of them is."""
    positive = certain | candidates
    while True:
        leaks = np.zeros(len(positive), bool)
        for case in cases if len(positive) <= MOST_SEARCHED else cases[:1]:
            leaks |= leaking(case.whole_field, probes, positive, positive & ~certain)
        if not leaks.any():
            return positive
        positive = positive & ~leaks


def _sizes(field: SteadyEquations, points: FloatArray, positive: BoolArray) -> FloatArray:
    """Return each state's greatest size; for one that was never seen, the size at which it acts."""
    sizes = np.abs(points).max(axis=0, initial=0)
    centre = np.where(positive, sizes / 2, points[0] if len(points) else 0.0)
    with np.errstate(all="ignore"):
        jacobian = np.abs(np.nan_to_num(field.linearised(centre)[1], posinf=0, neginf=0))
        if len(sizes) <= MOST_SEARCHED:
            for state in np.flatnonzero(sizes == 0):
                sizes[state] = _bending_length(field, centre, int(state))
        for state in np.flatnonzero(sizes == 0):
            # As large as it takes to match the other states' part in some rate.
            matched = (jacobian @ sizes) / jacobian[:, state]
            matched = matched[np.isfinite(matched) & (matched > 0)]
            sizes[state] = np.median(matched) if len(matched) else 0.0
    return typical_sizes(sizes[None])


def _bending_length(field: SteadyEquations, centre: FloatArray, state: int) -> float:
    """Return how far a state must move to change an entry of the Jacobian by half, or 0."""
    points = np.tile(centre, (len(_LENGTHS) + 1, 1))
    points[1:, state] += _LENGTHS
    jacobians = field.linearised(points)[1]
    changes = np.where(jacobians[0] != 0, np.abs(jacobians[1:] / jacobians[0] - 1), 0.0)
    bent = np.asarray((changes > 0.5).any(axis=(1, 2)))
    return float(_LENGTHS[bent.argmax()]) if bent.any() and not bent[0] else 0.0


def _covering(box: FloatArray, model: ResolvedModel, domains: Mapping[str, Interval]) -> FloatArray:
    """Widen the range of a state to the given domain of a function that it is the argument of."""
    box = box.copy()
    for call in model.calls:
        if call.function in domains and _name_of(call.argument, {}) in model.states:
            ends, (low, high) = (
                box[model.all_states.index(call.argument.name)],
                intervals_of(domains[call.function])[call.position],
            )
            ends[:] = min(ends[0], low) if ends[0] < 0 else ends[0], max(ends[1], high)
    return box


def _ordered(box: FloatArray, given: BoolArray) -> FloatArray:
    """Move an inferred end that a given one has passed."""
    for row in np.flatnonzero(box[:, 0] >= box[:, 1]):
        side = int(given[row, 0])
        end = box[row, 1 - side]
        box[row, side] = end + (2 * side - 1) * 3 * (abs(end) or 1.0)
    return box


def _domains(
    visits: Sequence[VisitedStates], box: FloatArray, known: Mapping[str, Interval], widening: int
) -> dict[str, Interval]:
    first = visits[0].case
    model = first.system.model
    calls = model.dynamic_calls
    names = [name for name in dict.fromkeys(call.function for call in calls) if name not in known]
    if not names:
        return {}
    kept = box[[model.all_states.index(name) for name in model.states]]
    seen = np.vstack([own.case.arguments(np.clip(own.states, *kept.T)) for own in visits])
    shares = np.vstack([unit_points(len(kept), 64), np.round(unit_points(len(kept), 32))])
    shares = np.vstack([shares, np.zeros(len(kept)), np.ones(len(kept))])
    states = kept[:, 0] * (1 - shares) + kept[:, 1] * shares
    whole = first.whole(states)
    in_box = first.arguments(states[((box[:, 0] <= whole) & (whole <= box[:, 1])).all(axis=1)])
    spans = dict(zip(model.all_states, box, strict=True))
    spans |= {own.name: kept[own.source] for own in model.delayed}
    spelt = {expression: name for name, expression in model.eliminated.items()}
    domains = {}
    for name in names:
        base, wanted, visited = first.system.functions[name], [], []
        for position in range(len(base.variables)):
            own = [
                k for k, one in enumerate(calls) if (one.function, one.position) == (name, position)
            ]
            plain = [spans.get(_name_of(calls[k].argument, spelt)) for k in own]
            visited.append(seen[:, own].ravel())
            if all(span is not None for span in plain):
                wanted.append(spanning(*plain))
            else:
                wanted.append(argument_range(visited[-1], in_box[:, own].ravel(), widening))
        domains[name] = fitted_domain(base, wanted, visited)
    return domains


def _name_of(argument: Expression, spelt: Mapping[Expression, str]) -> str:
    return argument.name if argument.kind == "name" else spelt.get(argument, "")
