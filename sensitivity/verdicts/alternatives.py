"""Which admissible functions have more than one stable equilibrium in the closed box.

"always" rests on two places at which every function must have one. "sometimes" rests on a function
of each kind. "never" holds if no function can pass through two stable points, which for several
calls is known only where the equilibrium is unique.
"""

import contextlib
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from function_spaces.support.arrays import BoolArray
from function_spaces.support.errors import SolveError
from sensitivity.projected.samples import Samples
from sensitivity.projected.section import Section, Witness
from sensitivity.projected.trial import Trial
from sensitivity.spectra import linearisation
from sensitivity.spectra.linearisation import SADDLE, STABLE, UNSTABLE
from sensitivity.verdicts.existence import is_forced
from sensitivity.verdicts.landscape import ALWAYS, NEVER, SOMETIMES, UNKNOWN, Answer, Landscape
from sensitivity.verdicts.trials import Wanted, built, demands_of, is_joint, leaning_trials, trials


class _PairThresholds(NamedTuple):
    """Which pairs of stable equilibria are tried."""

    #: Every pair of this many from two groups, and within each, stays under the bound on the work.
    in_group: int = 26
    pairs: int = 1500
    #: Two states differ by this share of their size plus a fiftieth of their range, which is more
    #: than the gap between a stretch's end on a face and that face's own equilibrium.
    apart: float = 5e-3


_LIMITS = _PairThresholds()


def alternatives(landscape: Landscape) -> Answer:
    """Return whether admissible functions have alternative stable states."""
    section, one_call = landscape.section, landscape.section.follows_curve
    every: list[tuple[Samples, Any]] = [
        (one, one.can_be.any(axis=0).tolist()) for one in landscape.interior + landscape.boundary
    ]
    complete = section.base_trial.faces.complete and not section.base.leaves_domain
    complete = complete and (not one_call or section.curve_status == "ok")
    complete = complete and not any(outcomes[linearisation.UNKNOWN] for _, outcomes in every)
    groups = [samples for samples, outcomes in every if outcomes[STABLE]]
    may_fold = any(samples.may_fold for samples in groups)
    if len(groups) < 2 and not may_fold:
        return Answer(NEVER if complete else UNKNOWN)
    seen = {section.base_trial.answer("alternatives")} if section.has_bases else set()
    # Each of two groups holds one equilibrium at most, so upsetting either leaves no pair.
    is_exact = not section.is_outer_bound
    if is_exact and len(groups) == 2 and not may_fold and any(map(_upsets, groups)):
        seen.add(False)
    if False not in seen and _sure_count(landscape) > 1:
        return Answer(ALWAYS)
    if (
        True in seen
        or (is_exact and _adds_to_face(landscape, groups))
        or _joint_pair(section, groups)
    ):
        seen.add(True)
    elif one_call and is_exact:
        return Answer(NEVER if complete else UNKNOWN)

    def upsetting() -> list[tuple[Witness, int]]:
        found = ((one, outcome) for one in groups for outcome in _upsets(one))
        return [(next(one.witnesses(outcome, _LIMITS.in_group)), outcome) for one, outcome in found]

    def hints() -> list[Wanted]:
        pair = _joint_pair(section, groups)
        chosen = [*[pair] * bool(pair), *([witness] for witness, _ in upsetting())]
        return [demands_of(section, own) for own in chosen if own]

    def candidates() -> Iterator[Trial]:
        yield from trials(section, (), landscape.guesses)
        stable = [(next(one.witnesses(STABLE, _LIMITS.in_group)), STABLE) for one in groups]
        for pair in upsetting() if True in seen else stable:
            yield from leaning_trials(section, *pair, landscape.guesses, own_knots=False)
        for witness, _ in upsetting():
            with contextlib.suppress(SolveError):
                yield built(section, demands_of(section, [witness]), landscape.guesses)

    for trial in () if {True, False} <= seen else candidates():
        seen.add(trial.answer("alternatives"))
        if {True, False} <= seen:
            break
    return Answer(SOMETIMES if complete and {True, False} <= seen else UNKNOWN, hints)


def _upsets(samples: Samples) -> list[int]:
    """Return the outcomes that take a group's stability; a saddle inside leaves it to another."""
    outcomes = (UNSTABLE,) if samples.free.all() else (UNSTABLE, SADDLE)
    return [outcome for outcome in outcomes if samples.can_be[:, outcome].any()]


def _sure_count(landscape: Landscape) -> int:
    """Return how many stable equilibria every admissible function has at the least."""
    forced = [
        k
        for k, samples in enumerate(landscape.stretches)
        if not samples.can_be[:, UNSTABLE].any() and is_forced(landscape, k)
    ]
    count = len(forced) + sum(
        landscape.sure_count(one, _is_doubtful(one)) for one in landscape.boundary
    )
    # The sheets add those that no stretch holds, or none that is forced.
    for inside in landscape.sheets if count < 2 else ():
        counted = landscape.section.on_stretches(inside.z[:, : len(inside.free)], forced)
        count += landscape.sure_count(inside, _is_doubtful(inside) | counted)
    return count


def _is_doubtful(samples: Samples) -> BoolArray:
    """Tell which samples fail to be stable at some slope."""
    return samples.can_be[:, SADDLE] | samples.can_be[:, UNSTABLE] | ~samples.can_be[:, STABLE]


def _adds_to_face(landscape: Landscape, groups: list[Samples]) -> bool:
    """Return whether some function has a stable equilibrium beside one that every function has."""
    return any(
        _apart(landscape.section, *(next(one.witnesses(STABLE, _LIMITS.in_group)) for one in pair))
        for pair in itertools.permutations(groups, 2)
        if not pair[0].free.all() and landscape.sure_count(pair[0], _is_doubtful(pair[0]))
    )


def _joint_pair(section: Section, groups: list[Samples]) -> tuple[Witness, Witness] | None:
    """Return two stable equilibria that one choice of functions has, if any are found."""
    pairs = itertools.islice(
        (pair for pair in _pairs(groups) if _apart(section, *pair)), _LIMITS.pairs
    )
    return (
        None
        if section.is_sliced
        else next((pair for pair in pairs if is_joint(section, pair)), None)
    )


def _pairs(groups: list[Samples]) -> Iterator[tuple[Witness, Witness]]:
    """Yield pairs from two groups, with most room first, and from one, furthest apart first."""
    for both in itertools.combinations(groups, 2):
        yield from itertools.product(*(one.witnesses(STABLE, _LIMITS.in_group) for one in both))
    for samples in (one for one in groups if one.may_fold):
        own = list(samples.witnesses(STABLE, _LIMITS.in_group, in_order=True))
        for gap in range(len(own) - 1, 0, -1):
            yield from zip(own, own[gap:], strict=False)


def _apart(section: Section, one: Witness, other: Witness) -> bool:
    sizes = np.abs(one.state) + np.abs(other.state) + section.base_trial.faces.width / 50
    return bool((np.abs(one.state - other.state) > _LIMITS.apart * sizes).any())
