"""What the model does when a fitted rival formula takes the place of a term."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sensitivity.audit.audit import ModelAudit
from sensitivity.audit.effects import Effect
from sensitivity.audit.rivals import Rival, rivals_of
from sensitivity.claims.claim import Judgement
from sensitivity.claims.margin import MarginSearch, ray

# The share of the work of a margin's search that the rivals get.
_SHARE = 0.15


class RivalOutcome(NamedTuple):
    """A term, its rival, the behaviour with that rival, and its effect."""

    term: str
    rival: Rival
    judgement: Judgement
    effect: Effect


def rival_outcomes(audit: ModelAudit) -> Iterator[RivalOutcome]:
    """Yield the rivals of each saturating or sigmoid term, for as many as the work allows."""
    left = _SHARE * audit.budget
    for term in audit.ranked():
        for rival in rivals_of(audit.prepared, term) if left > 0 else ():
            alteration = {term: rival.multiplier}
            judgement = audit.behaviour.judge(alteration)
            left -= judgement.cost + audit.effects.measured.cost
            if not _is_covered(audit, term, rival, judgement):
                judgement = _unjudged(judgement)
            elif not audit.behaviour.written.decided:
                judgement = Judgement(alteration, evidence=judgement.evidence)
            elif not judgement.change:
                search = MarginSearch(audit.behaviour, 1.0)
                search.allowance = max(left, 0) + _SHARE * audit.budget
                judgement = _with_any_jump(search, judgement)
                left -= search.spent
            yield RivalOutcome(term, rival, judgement, audit.effects.of([alteration]))


def _unjudged(judgement: Judgement) -> Judgement:
    orbit = replace(judgement.evidence, kind="undecided")
    return Judgement(judgement.alteration, decided=False, evidence=orbit)


def _is_covered(audit: ModelAudit, term: str, rival: Rival, judgement: Judgement) -> bool:
    """Return whether an orbit keeps to the arguments at which the multiplier gives the rival."""
    orbit, (low, high) = judgement.evidence, rival.covers
    shown = orbit.times <= (orbit.horizon if orbit.kind == "grows" else np.inf)
    seen = audit.core.arguments(orbit.times[shown], orbit.path[shown])(term)
    slack = 1e-9 * (high - low)
    return not ((seen < low - slack) | (seen > high + slack)).any()


def _with_any_jump(search: MarginSearch, judgement: Judgement) -> Judgement:
    """Return a switch if the levels differ, and jump on the way from the term to its rival."""
    claim = search.claim
    jumped = claim.after_jump(claim.written, judgement)
    if not jumped.change:
        return judgement
    if search.follow(ray(judgement.alteration, 1.0), straight=True):
        return jumped
    return _unjudged(judgement) if search.cut_short else judgement
