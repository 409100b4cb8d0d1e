"""What [margin] and [threshold] share: a search along one parameter, for a question or a claim."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import pandas as pd

from function_spaces.support.errors import InputError, SolveError, shorten, suggest, warn
from sensitivity.quantities.block import CAUSES
from sensitivity.quantities.claim import Claim
from sensitivity.quantities.quantity import Quantity
from studies.analyses.base import AnalysisSettings, Rows
from studies.analyses.needs import Need, of_quantities
from studies.analyses.quantities.claim_search import DRAWS, NO_PROOF, FamilyClaimSearch
from studies.analyses.quantities.searching import require_bands
from studies.analyses.rival_cautions import rival_sentences, rival_table
from studies.analyses.stability.disagreement import (
    MOST_CHECKED,
    OTHERS,
    others_sentences,
    spot_check,
    spread_rows,
)
from studies.analyses.stability.family_checks import (
    TOPICS,
    ProjectionAnalysis,
    empty_family,
    status_sentences,
)
from studies.analyses.steady import bystander_sentences
from studies.keys.schema import Interval, Name
from studies.keys.sweep import Point
from studies.problem.outcomes import quantities_of
from studies.problem.problem import Problem
from studies.results.record import Record


class LimitSettings(AnalysisSettings):
    parameter: Name
    range: Interval
    question: str = "stability"


class Limit(ProjectionAnalysis):
    """A search along one parameter, at each point of a sweep over others.

    A question on equilibria is decided on the projection, and a claim by searching functions.
    """

    Settings = LimitSettings
    #: The row of a point at which nothing could be computed.
    blank: ClassVar[dict[str, Any]]

    def __init__(self, problem: Problem, settings: Any) -> None:
        super().__init__(problem, settings)
        place = f"{self.name}.parameter"
        problem.require_parameter(settings.parameter, place)
        if settings.parameter in self.sweep.varied:
            cause = f"'{settings.parameter}' is both searched and swept"
            raise InputError(place, cause, "Take it out of sweep and cases")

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
        name, (low, high), problem = self.settings.parameter, self.settings.range, self.problem
        if self.claim:
            require_bands(problem, self.name)
        elif problem.settings.calibration is not None:
            cause = (
                f"'{self.settings.question}' is decided for the whole family, without [calibration]"
            )
            remedy = 'Ask a claim instead, such as "stable_states >= 1"'
            raise InputError(f"{self.name}.question", cause, remedy)
        elif name not in set(problem.model.parameter_names).union(
            *map(problem.family_parameter_names, problem.called)
        ):
            cause = f"neither the equations nor the functions use '{name}'"
            raise InputError(f"{self.name}.parameter", cause, "Name a parameter that they use")
        for end in (low, high):
            try:
                problem.families({**self.sweep[0].parameters, name: end})
            except InputError as error:
                cause = f"at {name} = {end:g}, in {error.place}, {error.cause}"
                raise InputError(f"{self.name}.range", cause, error.remedy) from None
        if not self.claim:
            filled = (at for at in (low, (low + high) / 2) if not empty_family(self, {name: at}))
            self.check_projection({name: next(filled, high)})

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

    def of_question(self, parameters: Mapping[str, float]) -> Mapping[str, Rows]:
        """Return one point's tables for a question on equilibria."""
        raise NotImplementedError

    def of_claim(
        self, search: FamilyClaimSearch, parameters: Mapping[str, float]
    ) -> Mapping[str, Rows]:
        """Return one point's tables for a claim."""
        raise NotImplementedError

    def agreed_values(self, row: Mapping[Any, Any]) -> list[float]:
        """Return some values of the parameter at which a row says that the functions agree."""
        raise NotImplementedError

    def _cautions(self, table: pd.DataFrame) -> Mapping[str, pd.DataFrame]:
        """Return what rival forms, and other questions, show where the functions agree."""
        self.warn_of(table)
        name, pairs = (
            self.settings.parameter,
            zip(self.varied_at(table), table.to_dict("records"), strict=True),
        )
        agreed = [{**point, name: at} for point, row in pairs for at in self.agreed_values(row)]
        rivals = rival_table(self.problem, agreed, self.settings.question)
        if self.settings.question != "stability":
            return rivals
        rows = []
        for row in spread_rows(table)[:: 1 + min(len(table), MOST_CHECKED) // 5]:
            for value in self.agreed_values(row):
                section = self.section({**self.parameters_of(row), name: value})
                if not section.is_empty:
                    rows.append(
                        {k: row[k] for k in self.sweep.axes} | {name: value} | spot_check(section)
                    )
        return {OTHERS: pd.DataFrame(rows), **rivals}

    def finish(self, tables: Mapping[str, pd.DataFrame]) -> Mapping[str, pd.DataFrame]:
        if self.claim is None:
            return self._cautions(tables[self.name])
        for status in sorted(CAUSES.keys() & set(tables[self.name]["status"])):
            cause, remedy = CAUSES[status]
            warn(
                f"For some functions '{self.claim.name}' has no answer, because {cause}. "
                f"[{self.name}] covers only the others. {remedy}"
            )
        return {}


def question_of(result: Record) -> str:
    """Return what a result is about; the first release asked only about stability."""
    return str(result.settings.get("question", "stability"))


def still_open(result: Record) -> list[str]:
    """Return what the functions may disagree on where they agree on the question."""
    axes = (*result.axes, result.settings["parameter"])
    others = others_sentences(result.tables.get(OTHERS), axes, complete=False)
    others = others if question_of(result) == "stability" else []
    return rival_sentences(result) + others + bystander_sentences(result)


def disagreeing(result: Record) -> str:
    """Return, for a paragraph on the method, what it means that functions disagree."""
    if question_of(result) != "stability":
        return f"admissible functions disagree on {TOPICS[question_of(result)]}"
    return (
        "one admissible function has a stable and one an unstable non-saddle interior equilibrium"
    )


def asked_claim(result: Record) -> str:
    """Return the claim that a result is about, in quotes, or "" for a question on equilibria."""
    return "" if question_of(result) in TOPICS else f"'{question_of(result)}'"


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


def claim_methods() -> str:
    """Return, for a paragraph on the method, how counterexamples to a claim were sought."""
    return (
        "At each value, the claim's signed distance from failure was driven towards the other "
        "answer by Frank and Wolfe's method over cubic splines in the family, with linear "
        f"programmes solved by CVXPY, and the band's edges and {DRAWS} smooth draws were tried. A "
        "function for which one of the claim's quantities does not exist counts as failing it. "
        f"Each change was located by Brent's method. {NO_PROOF}"
    )
