"""The audit of a user's own claim, against the terms and against the parameters."""

from functools import cached_property

import numpy as np

from sensitivity.audit import directions
from sensitivity.audit.audit import ModelAudit
from sensitivity.audit.multipliers import straight
from sensitivity.audit.search import RUNGS, ClaimSearch
from sensitivity.claims.claim import Counterexample, Direction
from sensitivity.claims.margin import MarginSearch
from sensitivity.claims.stated import StatedClaim
from sensitivity.quantities.claim import Claim

# Of the parameters, so many of those with the steepest slopes are searched, and so many reported.
_SEARCHED, _REPORTED = 8, 3


class ClaimAudit:
    """The margins of one claim."""

    def __init__(self, audit: ModelAudit, claim: Claim) -> None:
        self.audit, self.arguments = audit, audit.visited_by(claim.sides)
        self.claim = StatedClaim(claim, audit.values, self.arguments, audit.cost_of(claim.sides))

    @property
    def holds(self) -> bool:
        """Whether the claim holds for the model as it is written."""
        return self.claim.written.decided and not self.claim.written.change

    def _steepest(self, names: list[str]) -> dict[str, float]:
        """Return the slack's slope by each of some multipliers, the steepest first."""
        lead = self.claim.lead()
        affordable = max(int(self.audit.budget / 5 / lead.cost), _SEARCHED)
        slopes = dict(zip(names, directions.scale_gradient(lead, names[:affordable]), strict=False))
        return {
            name: slopes.get(name, 0.0)
            for name in sorted(names, key=lambda name: -abs(slopes.get(name, 0.0)))
        }

    @cached_property
    def margins(self) -> ClaimSearch:
        """The search of every term, and of all at once."""
        audit = self.audit
        seeds = audit.seeds(list(self._steepest(list(audit.families))), self.arguments)
        return ClaimSearch(self.claim, seeds, audit.limits.up_to, audit.budget).run()

    @cached_property
    def parameters(self) -> dict[str, Counterexample]:
        """The parameters that overturn the claim with the least relative change."""
        prepared, found = self.audit.prepared, dict[str, Counterexample]()
        slopes = self._steepest([name for name, value in prepared.parameters.items() if value])
        for name in list(slopes)[:_SEARCHED]:
            search, downhill = (
                MarginSearch(self.claim, self.audit.limits.up_to),
                -np.sign(slopes[name]) or 1,
            )
            for sense in (downhill, -downhill):
                search.follow(_scaled(name, sense), RUNGS, straight=True)
            found |= {name: search.best} if search.best else {}
        return dict(sorted(found.items(), key=lambda item: item[1].band)[:_REPORTED])


def _scaled(parameter: str, sense: float) -> Direction:
    return lambda band: {parameter: straight(sense * band)}
