"""Which admissible functions have more than one stable equilibrium in the closed box.

"always" rests on two places at which every function must have one. "sometimes" rests on a function
of each kind. "never" holds if no function can pass through two stable points, which for several
calls is known only where the equilibrium is unique.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray
from sensitivity.projected.closed_box import SampledEquilibria
from sensitivity.spectra import linearisation
from sensitivity.spectra.linearisation import SADDLE, STABLE, UNSTABLE
from sensitivity.verdicts.answer import ALWAYS, NEVER, SOMETIMES, UNKNOWN, Answer
from sensitivity.verdicts.existence import is_forced
from sensitivity.verdicts.landscape import Landscape, Witness, demands_of, is_joint
from sensitivity.verdicts.trials import Wanted, trials

_MOST_IN_GROUP = 26
_MOST_PAIRS = 1500


def alternatives(landscape: Landscape) -> Answer:
    """Return whether admissible functions have alternative stable states."""
    section = landscape.section
    one_call = section.follows_curve
    every = [*landscape.interior, *landscape.boundary]
    complete = section.faces.complete and not section.base.leaves_domain
    complete = complete and (not one_call or section.curve_status == "ok")
    complete = complete and not any(one.can_be(linearisation.UNKNOWN).any() for one in every)
    groups = [samples for samples in every if samples.can_be(STABLE).any()]
    if len(groups) < 2 and not any(map(_may_fold, groups)):
        return Answer(NEVER if complete else UNKNOWN)
    if _sure_count(landscape) > 1:
        return Answer(ALWAYS)
    pairs = itertools.islice(_pairs(landscape, groups), _MOST_PAIRS)
    pair = next((pair for pair in pairs if is_joint(section, pair)), None)
    if pair is None and one_call:
        return Answer(NEVER if complete else UNKNOWN)
    hints = [demands_of(section, pair)] if pair else []
    lessening = list(_destabilising(landscape, groups))
    seen: set[bool | None] = {True} if pair else set()
    for trial in trials(section, lessening, guesses(landscape)):
        seen.add(trial.answer("alternatives"))
        if {True, False} <= seen:
            return Answer(SOMETIMES if complete else UNKNOWN, [*hints, *lessening])
    return Answer(UNKNOWN)


def guesses(landscape: Landscape) -> FloatArray:
    """Return states along every group, from which a trial's equilibria are sought too."""
    n = len(landscape.section.system.model.states)
    groups = [*landscape.interior, *landscape.boundary]
    return np.vstack([np.empty((0, n)), *(one.z[:: len(one.z) // 25 + 1, :n] for one in groups)])


def _may_fold(samples: SampledEquilibria) -> bool:
    """Return whether a group may hold two stable equilibria, which have a saddle between them."""
    several = len(np.unique(samples.z, axis=0)) > len(np.unique(samples.owners))
    return several or bool(
        (samples.can_be(SADDLE) & samples.free.all()).any() | samples.saddles.any()
    )


def _sure_count(landscape: Landscape) -> int:
    """Return how many stable equilibria every admissible function has at the least."""
    section, inside = landscape.section, landscape.sheets
    forced = [
        k
        for k, samples in enumerate(landscape.stretches)
        if not samples.can_be(UNSTABLE).any() and is_forced(section, k)
    ]
    # The sheets add those that no stretch holds, or none that is forced.
    counted = section.on_stretches(inside.z[:, : len(inside.free)], forced)
    count = len(forced) + landscape.sure_count(inside, _is_doubtful(inside) | counted)
    return count + sum(landscape.sure_count(one, _is_doubtful(one)) for one in landscape.boundary)


def _is_doubtful(samples: SampledEquilibria) -> BoolArray:
    """Tell which samples fail to be stable at some slope."""
    return samples.can_be(SADDLE) | samples.can_be(UNSTABLE) | ~samples.can_be(STABLE)


def _pairs(
    landscape: Landscape, groups: list[SampledEquilibria]
) -> Iterator[tuple[Witness, Witness]]:
    """Yield pairs of stable equilibria, those that lie furthest apart in their group first."""
    found = [list(landscape.witnesses([samples], STABLE, _MOST_IN_GROUP)) for samples in groups]
    width = np.ptp(landscape.section.system.model.box, axis=1)
    for ones, others in itertools.combinations(found, 2):
        # The middle of a group has the most room.
        first, second = (
            sorted(own, key=lambda one: -one.points[-1].slack) for own in (ones, others)
        )
        yield from (pair for pair in itertools.product(first, second) if _apart(*pair, width))
    for samples, own in zip(groups, found, strict=True):
        for gap in range(len(own) - 1, 0, -1) if _may_fold(samples) else ():
            yield from (pair for pair in zip(own, own[gap:], strict=False) if _apart(*pair, width))


def _apart(one: Witness, other: Witness, width: FloatArray) -> bool:
    """Return whether two equilibria differ; a stretch's end on a face is that face's own."""
    sizes = np.abs(one.state) + np.abs(other.state) + 0.02 * width
    return bool((np.abs(one.state - other.state) > 5e-3 * sizes).any())


def _destabilising(landscape: Landscape, groups: list[SampledEquilibria]) -> Iterator[Wanted]:
    """Yield demands that take the stability from one group's equilibrium."""
    for samples, outcome in itertools.product(groups, (UNSTABLE, SADDLE)):
        found = list(landscape.witnesses([samples], outcome, _MOST_IN_GROUP))
        if found and (outcome == UNSTABLE or not samples.free.all()):
            best = max(found, key=lambda one: one.points[-1].slack)
            yield demands_of(landscape.section, [best])
