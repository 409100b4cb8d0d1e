"""A claim that a user has stated, such as "peak(I) < 0.18"."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from function_spaces.support.arrays import FloatArray
from sensitivity.claims.claim import Alteration, Counterexample, Judgement, Lead
from sensitivity.quantities.claim import Claim
from sensitivity.quantities.quantity import Quantity
from sensitivity.quantities.values import Values

#: The values of some quantities under each of some alterations.
Measure = Callable[[Sequence[Quantity], Sequence[Alteration]], Values]


class StatedClaim:
    """A user's claim. It fails where it is false, and where the model lacks what it speaks of.

    Each judgement's `evidence` is the values of the claim's `sides`, and its `state` is the
    status of a side that has no value.
    """

    precision = 0.002

    def __init__(
        self, claim: Claim, measure: Measure, arguments: Callable[[str], FloatArray], cost: float
    ) -> None:
        self.claim, self._measure, self._arguments, self._cost = claim, measure, arguments, cost
        self.claim = claim.scaled(self.judge({}).evidence)
        self.written = self.judge({})

    def judge(self, alteration: Alteration) -> Judgement:
        found = self._measure([self.claim.slack, *self.claim.sides], [alteration])
        slack, sides = float(found.values[0, 0]), found.values[0, 1:]
        judgement = Judgement(alteration, slack=slack, cost=self._cost, evidence=sides)
        if np.isnan(slack):
            lacking = bool(found.lacking[0, 0])
            change = "fails" * lacking
            return replace(judgement, change=change, state=found.status(0), decided=lacking)
        return judgement if slack > 0 else replace(judgement, change="fails")

    def steps(self, one: Judgement, other: Judgement) -> FloatArray:
        return np.zeros(0)

    def after_jump(self, before: Judgement, after: Judgement) -> Judgement:
        return after

    def leads(self, found: Counterexample | None, together: bool = False) -> list[Lead]:
        """Return the claim's slack; before a first failure, that of each of its comparisons."""
        slacks = [self.claim.slack] if found else self.claim.slacks
        at = found.held.alteration if found else {}
        return [Lead(at, self._values_of(one), self._arguments, self._cost) for one in slacks]

    def lead(self) -> Lead:
        """Return the slack of the whole claim, in the model as it is written."""
        return Lead({}, self._values_of(self.claim.slack), self._arguments, self._cost)

    def _values_of(self, slack: Quantity) -> Callable[[Sequence[Alteration]], FloatArray]:
        return lambda some: self._measure([slack], some).values[:, 0]
