"""What [margin] and [threshold] share: a search along one parameter, for a question or a claim."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from function_spaces.support.errors import InputError, SolveError, shorten, suggest, warn
from sensitivity.quantities.block import CAUSES
from sensitivity.quantities.claim import Claim
from sensitivity.quantities.quantity import Quantity
from studies.analyses.base import Rows
from studies.analyses.needs import Need, of_quantities
from studies.analyses.quantities.claim_search import DRAWS, NO_PROOF, FamilyClaimSearch
from studies.analyses.quantities.searching import require_bands
from studies.analyses.stability.family_checks import (
    TOPICS,
    SearchAnalysis,
    SearchSettings,
    status_sentences,
)
from studies.keys.sweep import Point
from studies.problem.outcomes import quantities_of
from studies.results.record import Record


class LimitSettings(SearchSettings):
    question: str = "stability"  # type: ignore[assignment]


class Limit(SearchAnalysis):
    """A question on equilibria is decided on the projection, and a claim by searching functions."""

    Settings = LimitSettings

    @cached_property
    def claim(self) -> Claim | None:
        question, place = self.settings.question, f"{self.name}.question"
        claims = self.problem.settings.claims
        if question in TOPICS and question in claims:
            raise InputError(
                place, f"'{question}' names a claim and a question", "Rename the claim"
            )
        if question in TOPICS:
            return None
        if question.isidentifier() and question not in {*claims, *self.problem.settings.quantities}:
            cause = f"'{shorten(question)}' is no question or claim"
            raise InputError(place, cause, suggest(question, [*TOPICS, *claims]))
        return quantities_of(self.problem).claim(question, place)

    def quantities(self) -> Sequence[Quantity]:
        return [self.claim.truth] if self.claim else []

    def needs(self) -> Sequence[Need]:
        return (
            of_quantities(self.quantities(), self.problem.model) if self.claim else super().needs()
        )

    def uses_ranges(self) -> bool:
        return self.claim is None or self.claim.truth.uses_box or self.problem.has_open_domain

    def varied_ranges(self) -> Mapping[str, Any]:
        return {self.settings.parameter: self.settings.range}

    def check(self) -> None:
        if self.claim:
            require_bands(self.problem, self.name)
            return self._check_range()
        if self.problem.settings.calibration is not None:
            cause = (
                f"'{self.settings.question}' is decided for the whole family, without [calibration]"
            )
            remedy = 'Ask a claim instead, such as "stable_states >= 1"'
            raise InputError(f"{self.name}.question", cause, remedy)
        return super().check()

    def _check_range(self) -> None:
        name = self.settings.parameter
        for end in self.settings.range:
            try:
                self.problem.families({**self.sweep[0].parameters, name: end})
            except InputError as error:
                cause = f"at {name} = {end:g}, in {error.place}, {error.cause}"
                raise InputError(f"{self.name}.range", cause, error.remedy) from None

    def evaluate(self, point: Point) -> Mapping[str, Rows]:
        if self.claim is None:
            return self.of_question(point.parameters)
        along = point.parameters, self.settings.parameter, self.settings.range
        try:
            return self.of_claim(
                FamilyClaimSearch(self.problem, self.claim, *along), point.parameters
            )
        except SolveError as error:
            warn(f"The family could not be searched: {error}.")
            return {self.name: [self.blank | {"status": "not_searched"}]}

    #: The row of a point at which nothing could be computed.
    blank: dict[str, Any]

    def of_question(self, parameters: Mapping[str, float]) -> Mapping[str, Rows]:
        """Return one point's tables for a question on equilibria."""
        raise NotImplementedError

    def of_claim(
        self, search: FamilyClaimSearch, parameters: Mapping[str, float]
    ) -> Mapping[str, Rows]:
        """Return one point's tables for a claim."""
        raise NotImplementedError

    def finish(self, tables: Mapping[str, pd.DataFrame]) -> Mapping[str, pd.DataFrame]:
        if self.claim is None:
            return super().finish(tables)
        for status in sorted(CAUSES.keys() & set(tables[self.name]["status"])):
            cause, remedy = CAUSES[status]
            warn(
                f"For some functions '{self.claim.name}' has no answer, because {cause}. "
                f"[{self.name}] covers only the others. {remedy}"
            )
        return {}


def asked_claim(result: Record) -> str:
    """Return the claim that a result is about, in quotes, or "" for a question on equilibria."""
    question = result.settings.get("question", "stability")
    return "" if question in TOPICS else f"'{question}'"


def claim_sentences(result: Record) -> list[str]:
    """Return what closes the summary of a search for a claim."""
    table = result.table
    unanswered = [
        f"For some functions {CAUSES[status][0]}, and those were not judged."
        for status in table["status"].unique()
        if status in CAUSES
    ]
    was_searched = not table["status"].isin(["empty_family", "not_searched"]).all()
    empty = status_sentences(table[table["status"] == "empty_family"])
    return [*unanswered, *empty, *[NO_PROOF] * was_searched]


def claim_methods(result: Record) -> str:
    """Return, for a paragraph on the method, how counterexamples to a claim were sought."""
    return (
        "At each value, the claim's signed distance from failure was driven towards the other "
        "answer by Frank and Wolfe's method over cubic splines in the family, with linear "
        f"programmes solved by CVXPY, and the band's edges and {DRAWS} smooth draws were tried. A "
        "function for which one of the claim's quantities does not exist counts as failing it. "
        f"Each change was located by Brent's method. {NO_PROOF}"
    )
