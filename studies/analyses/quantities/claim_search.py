"""Where, along a parameter, admissible functions give a claim another answer than the bases do.

What is found is a counterexample, and so certain. Where none is found there may still be one.
"""

import itertools
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from function_spaces.support.errors import EmptyFamilyError
from sensitivity.quantities.block import Block, Values, first_fault, status_of
from sensitivity.quantities.claim import Claim
from sensitivity.quantities.extremes import Extreme
from sensitivity.quantities.measuring import measured
from sensitivity.quantities.values import member_values
from studies.analyses.quantities.searching import FamilySearch, base_runs, runs_of
from studies.problem.problem import Problem

#: The smooth draws that each search tries beside its climbs.
DRAWS = 100
#: The values of a parameter at which the family is searched, and at which the bases are tried.
SEARCHED_POINTS, BASE_POINTS = 17, 101
# A band is first tried at these shares of its range, since a wide one may leave the domain.
_WIDENING = (0.0, 1 / 16, 1 / 4, 1.0)
# A change is located to this share of its value, or of the range where the value is near 0.
_RELATIVE, _OF_RANGE = 1e-3, 1e-5
# Finer splines move an extreme by far less than this share of its distance from the base's value.
_REFINABLE = 0.3
#: The slack that stands for a claim whose quantities do not exist.
LACKING = -1.0
NO_PROOF = "A search that finds no counterexample is not a proof that there is none."


def as_slacks(found: Values) -> Values:
    """Compress slacks where they are large, in place. A claim fails if the model lacks a part."""
    found.slopes[:] /= np.hypot(1, np.nan_to_num(found.values))[..., None]
    found.values[:] = np.arcsinh(found.values)
    lacking = found.lacking
    found.values[lacking], found.faults[lacking], found.slopes[lacking] = LACKING, 0, 0.0
    return found


def at_base(problem: Problem, claim: Claim, parameters: Mapping[str, float]) -> Claim:
    """Return a claim with each comparison measured in the size that it has for the bases."""
    sides = member_values(partial(measured, claim.sides), base_runs(problem, parameters))
    return claim.scaled(sides.values[0])


class ClaimTrial(NamedTuple):
    """The search at one value of the parameter.

    Attributes
    ----------
    holds
        Whether the claim holds for the bases.
    distance
        How near a function came to the other answer; negative if one gave it, and NaN if the
        search could not be made.
    status
        "ok", or why some functions had no answer.
    """

    holds: bool
    distance: float
    status: str
    nearest: Extreme = Extreme(np.nan, np.nan, {})

    @property
    def disagrees(self) -> bool:
        return self.distance < 0


class FamilyClaimSearch:
    """The searches for one claim along one parameter, with the others fixed."""

    def __init__(
        self,
        problem: Problem,
        claim: Claim,
        parameters: Mapping[str, float],
        name: str,
        ends: tuple[float, float],
    ) -> None:
        self._problem, self._parameters, self._name = problem, parameters, name
        self._low, self._high = ends
        self._claim = at_base(problem, claim, self._at((self._low + self._high) / 2))
        self._objective = partial(member_values, self._slack)
        self._kept: dict[Any, Any] = {}
        #: The searches that have been made, by the parameter's value.
        self.trials: dict[float, ClaimTrial] = {}

    def _slack(self, block: Block) -> Values:
        return as_slacks(measured([self._claim.slack], block))

    def _at(self, value: float) -> dict[str, float]:
        return {**self._parameters, self._name: value}

    def _base(self, value: float) -> Values:
        return self._objective(base_runs(self._problem, self._at(value)))

    def trial(self, value: float) -> ClaimTrial:
        if value not in self.trials:
            self.trials[value] = self._searched(value)
        return self.trials[value]

    def _searched(self, value: float) -> ClaimTrial:
        base = self._base(value)
        if base.faults.any():
            return ClaimTrial(False, np.nan, base.status(0))
        slack = base.values[0, 0]
        aim = (0, -1 if slack > 0 else 1)
        search = FamilySearch(
            self._problem, self._at(value), self._objective, DRAWS, kept=self._kept
        )

        def is_plain(values: Any) -> bool:
            return bool(abs(values[0]) > _REFINABLE * abs(values[0] - slack))

        try:
            nearest = search.extremes([aim], is_plain)[aim]
        except EmptyFamilyError:
            return ClaimTrial(slack > 0, np.nan, "empty_family")
        side = 1 if (nearest.value > 0) == (slack > 0) else -1
        distance = side * max(abs(nearest.value), np.finfo(float).tiny ** 0.5)
        return ClaimTrial(bool(slack > 0), distance, search.seen.status(0), nearest)

    def _located(self, agreeing: float, disagreeing: float) -> tuple[float, float]:
        """Return the value with a counterexample that is nearest to agreement, and its error."""
        from scipy.optimize import brentq

        def distance(value: float) -> float:
            return float(np.nan_to_num(self.trial(value).distance, nan=1.0))

        size = _OF_RANGE * (self._high - self._low)
        root = brentq(distance, agreeing, disagreeing, xtol=size, rtol=_RELATIVE, disp=False)
        step = np.sign(disagreeing - agreeing) * (size + _RELATIVE * abs(root))
        if not self.trial(root).disagrees and abs(disagreeing - root) > abs(step):
            self.trial(root + step)
        low, high = sorted((agreeing, disagreeing))
        tried = sorted((one for one in self.trials if low <= one <= high), reverse=agreeing > low)
        position = next(k for k, value in enumerate(tried) if self.trials[value].disagrees)
        before, found = tried[position - 1 : position + 1]
        # The search may have missed a counterexample wherever its error exceeds the distance.
        slope = abs(distance(agreeing) - distance(disagreeing)) / (high - low)
        missed = np.nan_to_num(self.trials[before].nearest.error) - distance(before)
        beyond = max(missed, 0.0) / slope
        return found, abs(found - before) + min(beyond, abs(found - agreeing))

    def _status(self, values: Sequence[float]) -> str:
        """Return "ok", or why some functions had no answer at some values."""
        statuses = (self.trials[value].status for value in values)
        return next((one for one in statuses if one not in ("ok", "empty_family")), "ok")

    def margin(self) -> dict[str, Any]:
        """Return the row of the least value at which a function with the other answer was found."""
        row: dict[str, Any] = dict.fromkeys(("margin", "error", "status", "holds_from"), np.nan)
        values = [self._low + share * (self._high - self._low) for share in _WIDENING]
        first = next((k for k, value in enumerate(values) if self.trial(value).disagrees), None)
        found, status = np.nan, "none_found"
        if first is not None:
            status = "ok" if first else "sensitive_from_start"
        if first:
            found, row["error"] = self._located(values[first - 1], values[first])
        # A function without an answer casts doubt only on the values that seemed to be safe.
        doubt = self._status([value for value, one in self.trials.items() if not one.disagrees])
        known = [one for one in self.trials.values() if not np.isnan(one.distance)]
        if not known:
            return row | {"status": self.trials[self._high].status}
        if not known[0].holds:
            found = self._low if first == 0 else found
            return row | {"status": "fails_as_written", "holds_from": found}
        return row | {"margin": found, "status": status if doubt == "ok" else doubt}

    def _scan(self, count: int) -> list[float]:
        space = np.geomspace if self._high > 100 * self._low > 0 else np.linspace
        return space(self._low, self._high, count).tolist()  # type: ignore[no-any-return]

    def _base_changes(self) -> list[float]:
        """Return where the bases' own answer changes."""
        from scipy.optimize import brentq

        def slack(value: float) -> float:
            return float(np.nan_to_num(self._base(value).values[0, 0]) or -np.finfo(float).tiny)

        values = self._scan(BASE_POINTS)
        known = [(value, self._base(value)) for value in values]
        holds = [(value, one.values[0, 0] > 0) for value, one in known if not one.faults.any()]
        return [
            brentq(slack, a, b, xtol=_OF_RANGE * (b - a))
            for (a, first), (b, second) in itertools.pairwise(holds)
            if first != second
        ]

    def pieces(self) -> list[dict[str, Any]]:
        """Return a row for each stretch of the range in which functions were found to disagree."""
        changes = self._base_changes()
        for value in changes:
            # Just where the bases change their answer, the least change of a function changes it.
            self.trials[value] = ClaimTrial(True, -(np.finfo(float).tiny ** 0.5), "ok")
        values = sorted({*self._scan(SEARCHED_POINTS), *changes})
        flags = [self.trial(value).disagrees for value in values]
        rows = []
        for disagrees, run in itertools.groupby(range(len(values)), flags.__getitem__):
            if disagrees:
                own = list(run)
                rows.append(self._piece(values, own[0], own[-1], changes))
        doubt = self._status([value for value, flag in zip(values, flags, strict=True) if not flag])
        if not rows:
            is_known = any(not np.isnan(self.trials[value].distance) for value in values)
            status = "no_change" if is_known else self.trials[self._high].status
            rows = [
                dict.fromkeys(("low", "high", "error"), np.nan) | {"status": status, "base": np.nan}
            ]
        for piece, row in enumerate(rows, 1):
            several = "several_pieces" if len(rows) > 1 and row["status"] == "ok" else row["status"]
            row |= {"status": several if doubt == "ok" else doubt, "piece": piece}
        return rows

    def _piece(
        self, values: Sequence[float], first: int, last: int, changes: Sequence[float]
    ) -> dict[str, Any]:
        is_cut = first == 0, last == len(values) - 1
        low, low_error = (
            (self._low, 0.0) if is_cut[0] else self._end(values[first - 1], values[first])
        )
        high, high_error = (
            (self._high, 0.0) if is_cut[1] else self._end(values[last + 1], values[last])
        )
        cut = ("ok", "cut_off_low", "cut_off_high", "cut_off_both")[is_cut[0] + 2 * is_cut[1]]
        base = next((value for value in changes if low <= value <= high), np.nan)
        return {
            "low": low,
            "high": high,
            "error": max(low_error, high_error),
            "status": cut,
            "base": base,
        }

    def _end(self, agreeing: float, disagreeing: float) -> tuple[float, float]:
        """Locate a piece's end. A change of the bases has no distance to go by, so step off it."""
        if self.trials[disagreeing].nearest.functions:
            return self._located(agreeing, disagreeing)
        for value in disagreeing + (agreeing - disagreeing) / np.array([4, 32, 1024]):
            if self.trial(value).disagrees:
                return self._located(agreeing, value)
            agreeing = value
        return disagreeing, abs(agreeing - disagreeing)

    def sides(self, value: float) -> dict[str, Any]:
        """Return the comparison that decides the claim for the nearest function, with its sides."""
        functions = {name: [one] for name, one in self.trials[value].nearest.functions.items()}
        runs, claim = runs_of(self._problem, functions, self._at(value)), self._claim
        found = member_values(partial(measured, [claim.slack, *claim.slacks, *claim.sides]), runs)
        whole, *parts = np.abs(found.values[0, : 1 + len(claim.slacks)])
        position = int(np.nan_to_num(np.abs(np.array(parts) - whole), nan=np.inf).argmin())
        left, right = found.values[0, 1 + len(parts) :].reshape(-1, 2)[position]
        comparison = claim.comparisons[position]
        return {
            "left": comparison.left.name,
            "left_value": left,
            "right": comparison.right.name,
            "right_value": right,
            "status": status_of(first_fault(found.faults[0, :1])),
        }
