"""The best action by each rule.

The worst case is found by exchange. The best action is chosen against the functions known so far,
the family is searched for the functions that are worst for that action, and those join the others,
until the search finds nothing worse.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray
from sensitivity.outcomes.outcome import Runs
from sensitivity.quantities.block import Block, Changes, Values, first_fault, stacked, status_of
from sensitivity.quantities.claim import TIE, Claim
from sensitivity.quantities.measuring import measured
from sensitivity.quantities.quantity import Quantity
from sensitivity.quantities.values import member_values
from studies.analyses.quantities.claim_search import DRAWS, as_slacks
from studies.analyses.quantities.decide.actions import ParameterActions, ScenarioActions
from studies.analyses.quantities.searching import FamilySearch, base_runs, edge_runs, runs_of
from studies.problem.problem import Problem

#: For some actions: which are allowed, their gains, and how near each comes to being allowed.
Ranks = Callable[[FloatArray], tuple[BoolArray, FloatArray, FloatArray]]
_MOST_EXCHANGES = 8
# The slack that the known functions must leave, since the next search finds slightly worse ones.
# It is about the search's own accuracy at first, and doubles with each exchange.
_RESERVE = 1e-4


class Outcomes(NamedTuple):
    """By member and action: the objective, and the least slack. Both are NaN where unknown."""

    values: FloatArray
    slacks: FloatArray


class Assessment(NamedTuple):
    """What the search of the family found for one action."""

    worst: float
    best: float
    error: float
    broken: tuple[str, ...]
    status: str


class Decision:
    """An objective to raise (`sense` 1) or lower (−1), and claims to keep, at some parameters."""

    def __init__(
        self,
        problem: Problem,
        parameters: Mapping[str, float],
        actions: ParameterActions | ScenarioActions,
        objective: Quantity,
        sense: int,
        claims: Sequence[Claim],
    ) -> None:
        self._problem, self._parameters, self._actions = problem, parameters, actions
        self._objective, self._sense = objective, sense
        self.base = base_runs(problem, parameters)
        self._claims = [self._scaled(claim) for claim in claims]
        #: The admissible members that have been tried or found.
        self.known = edge_runs(problem, parameters)
        self._kept: dict[Any, Any] = {}
        self._assessed: dict[tuple[float, ...], Assessment] = {}

    def _scaled(self, claim: Claim) -> Claim:
        taken = partial(
            self._actions.taken, self._actions.middle[None], partial(measured, claim.sides)
        )
        return claim.scaled(member_values(taken, self.base).values[0])

    def _measure(self, block: Block) -> Values:
        found = measured([self._objective, *(claim.slack for claim in self._claims)], block)
        found.columns(slice(1)).fail(np.isinf(found.values[:, 0]), "undefined")
        as_slacks(found.columns(slice(1, None)))
        return found

    def _values(self, actions: FloatArray, runs: Runs, changes: Changes) -> Values:
        return member_values(partial(self._actions.taken, actions, self._measure), runs, changes)

    def outcomes(self, actions: FloatArray, members: Sequence[Runs]) -> Outcomes:
        found = stacked([self._values(actions, runs, {}) for runs in members]).values
        found = found.reshape(len(found), len(actions), -1)
        return Outcomes(found[..., 0], found[..., 1:].min(axis=2, initial=np.inf))

    def _best(self, members: Sequence[Runs], reserve: float = 0.0) -> FloatArray | None:
        """Return the action with the best worst value among those that keep the claims for all."""

        def ranks(actions: FloatArray) -> tuple[BoolArray, FloatArray, FloatArray]:
            values, slacks = self.outcomes(actions, members)
            # Sides that are equal, as counts of stable states are, have no slack to spare.
            kept = (slacks > reserve) | ((slacks > 0) & (slacks <= TIE))
            return (
                np.asarray(kept.all(axis=0)),
                (self._sense * values).min(axis=0),
                slacks.min(axis=0),
            )

        return self._best_by(ranks)

    def _best_by(self, ranks: Ranks) -> FloatArray | None:
        """Where no action is allowed, the search moves towards the one that comes nearest."""

        is_allowed = False

        def judge(actions: FloatArray) -> int:
            nonlocal is_allowed
            allowed, gains, nearness = ranks(actions)
            allowed = allowed & ~np.isnan(gains)
            is_allowed = bool(allowed.any())
            scores = np.where(allowed, gains, np.nan) if is_allowed else nearness
            return int(np.nan_to_num(scores, nan=-np.inf).argmax())

        action = self._actions.best(judge)
        return action if is_allowed else None

    def best_for_base(self) -> FloatArray | None:
        return self._best([self.base])

    def best_on_average(self, draws: Runs, confidence: float) -> FloatArray | None:
        """Return the action with the best mean among those that keep the claims in enough draws."""

        def ranks(actions: FloatArray) -> tuple[BoolArray, FloatArray, FloatArray]:
            means, shares = self.averages(actions, draws)
            return shares >= confidence - 1e-12, self._sense * means, shares

        return self._best_by(ranks)

    def averages(self, actions: FloatArray, draws: Runs) -> tuple[FloatArray, FloatArray]:
        """Return the mean objective of the draws that have one, and the share that are safe."""
        (values, slacks), weights = self.outcomes(actions, [draws]), draws.ensemble.weights
        known = ~np.isnan(values)
        with np.errstate(invalid="ignore"):
            means = weights @ np.nan_to_num(values) / (weights @ known)
        return means, weights @ (known & (slacks > 0)) / weights.sum()

    def best_for_worst(self) -> FloatArray | None:
        """Return None if no action was found for which the search leaves every claim standing."""
        if not self.known:
            self.assessed(self._actions.middle)
        safe = []
        for exchange in range(_MOST_EXCHANGES):
            action = self._best(self.known, _RESERVE * 2**exchange)
            if action is None:
                break
            hoped = (self._sense * self.outcomes(action[None], self.known).values).min()
            found = self.assessed(action)
            if not found.broken:
                safe.append(action)
                if self._sense * found.worst >= hoped - found.error:
                    break
        return max(safe, key=lambda one: self._sense * self.assessed(one).worst, default=None)

    def assessed(self, action: FloatArray) -> Assessment:
        """Search the family for the extremes of the objective, and for claims that fail."""
        key = tuple(action.tolist())
        if key not in self._assessed:
            self._assessed[key] = self._searched(action)
        return self._assessed[key]

    def _searched(self, action: FloatArray) -> Assessment:
        objective = partial(self._values, action[None])
        search = FamilySearch(self._problem, self._parameters, objective, DRAWS, kept=self._kept)
        aims = [(0, -self._sense), (0, self._sense)]
        aims += [(1 + k, -1) for k in range(len(self._claims))]
        worst, best, *slacks = found = search.extremes(aims).values()
        for extreme in (one for one in found if one.functions):
            functions = {name: [one] for name, one in extreme.functions.items()}
            self.known.append(runs_of(self._problem, functions, self._parameters))
        pairs = zip(self._claims, slacks, strict=True)
        broken = tuple(claim.name for claim, slack in pairs if not slack.value > 0)
        status = status_of(first_fault(search.seen.faults.ravel()))
        return Assessment(worst.value, best.value, worst.error, broken, status)
