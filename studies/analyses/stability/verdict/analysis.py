"""[verdict]: what holds for every admissible function."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal

import pandas as pd
from pydantic import BeforeValidator, Field

from function_spaces.support.errors import InputError, warn
from sensitivity.verdicts.questions import OTHER_QUESTIONS, Questions
from studies.analyses.base import AnalysisSettings, Rows, View
from studies.analyses.rival_cautions import rival_sentences, rival_table
from studies.analyses.stability.disagreement import others_sentences
from studies.analyses.stability.family_checks import (
    ProjectionAnalysis,
    slices_sentence,
    status_sentences,
)
from studies.analyses.stability.stability_changes import base_changes
from studies.analyses.stability.verdict.tables import counterexample_tables, invasion_rows
from studies.analyses.steady import bystander_sentences
from studies.keys.schema import Name, Number
from studies.keys.sweep import Point
from studies.problem.problem import Problem
from studies.results.layout import place_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from studies.results.record import Record

MAX_COUNTEREXAMPLES = 200
_MOST_FIGURES = 6
_OTHER_METHODS = (
    (
        "alternatives",
        " Alternative stable states were judged from samples of the same sets on every "
        "face of the box, and by whether one function can pass through two of their points.",
    ),
    ("invades", " Invasion was judged from samples of those sets on the box's boundary."),
)
_MEANINGS = {
    "stable": "stable for every admissible function that has it",
    "unstable": "unstable for every admissible function that has it",
    "sensitive": "stable for some admissible functions and unstable for others",
    "no_equilibrium": "absent for every admissible function",
    "unknown": "perhaps sensitive: an outer bound holds both outcomes, but no two functions were "
    "found that have them",
}
_NONE_FOUND = "was local, and none was found other than a saddle (status none_found)"
_INVASIONS = {
    "always": "can invade for every admissible function",
    "sometimes": "can invade for some admissible functions and not for others",
    "never": "cannot invade some equilibrium on the boundary, whatever the admissible function",
    "unknown": "may or may not be able to invade; the search cannot say",
}


def _points(value: Any) -> Any:
    """Read `true`, `false`, one point or a list of points; `true` is the list of an empty point."""
    if isinstance(value, bool):
        return [{}] if value else []
    if isinstance(value, Mapping):
        return [value]
    if not isinstance(value, list | tuple):
        raise ValueError("it names no point|Write true, or a point such as { beta = 1.2 }")
    return value


class VerdictSettings(AnalysisSettings):
    counterexamples: Annotated[
        list[dict[Name, Number]], BeforeValidator(_points), Field(max_length=MAX_COUNTEREXAMPLES)
    ] = Field(default_factory=list)
    questions: list[Literal["stability", "exists", "alternatives", "invades"]] | None = None


class Verdict(ProjectionAnalysis):
    name = "verdict"
    Settings = VerdictSettings

    def __init__(self, problem: Problem, settings: Any) -> None:
        super().__init__(problem, settings)
        self._everywhere = settings.counterexamples == [{}]
        for name in {name for point in settings.counterexamples for name in point}:
            problem.require_parameter(name, "verdict.counterexamples")
        if self._everywhere and len(self.sweep) > MAX_COUNTEREXAMPLES:
            raise InputError(
                "verdict.counterexamples",
                f"true asks for them at up to {len(self.sweep):,} points; the limit is "
                f"{MAX_COUNTEREXAMPLES}",
                "Name the points, as in counterexamples = [{ beta = 1.2 }]",
            )

    def _questions(self, parameters: Mapping[str, float]) -> Questions:
        """Stability means little without existence, so those two are always answered."""
        chosen = OTHER_QUESTIONS if self.settings.questions is None else self.settings.questions
        asked = [one for one in OTHER_QUESTIONS if one == "exists" or one in chosen]
        return Questions(self.section(parameters), asked)

    def evaluate(self, point: Point) -> Mapping[str, Rows]:
        questions = self._questions(point.parameters)
        found = questions.verdict
        words = {question: questions.answer(question).word for question in questions.asked}
        row = {
            "verdict": found.verdict,
            "exists": words["exists"],
            "tolerance": found.tolerance,
            "status": found.status,
            **words,
        }
        tables = {self.name: [row]}
        if "invades" in words:
            tables["invasion"] = invasion_rows(questions)
        return tables | (counterexample_tables(questions, point.labels) if self._everywhere else {})

    def finish(self, tables: Mapping[str, pd.DataFrame]) -> Mapping[str, pd.DataFrame]:
        table = tables[self.name]
        self.warn_of(table)
        added = {"base": base_changes(self, table)}
        agreed = table[table["verdict"].isin(["stable", "unstable", "no_equilibrium"])]
        added |= rival_table(self.problem, self.varied_at(agreed))
        points = [] if self._everywhere else self.settings.counterexamples
        names = [*self.sweep.varied, *(name for point in points for name in point)]
        for point in points:
            parameters = {**self.problem.parameters, **point}
            labels = {name: parameters[name] for name in names}
            for key, rows in self._counterexamples(parameters, labels).items():
                part = pd.DataFrame({**labels, **rows})
                added[key] = pd.concat([added.get(key), part], ignore_index=True)
        return added

    def _counterexamples(
        self, parameters: Mapping[str, float], labels: Mapping[str, Any]
    ) -> Mapping[str, Mapping[str, Any]]:
        questions = self._questions(parameters)
        found = questions.verdict
        if found.verdict == "sensitive" or questions.open:
            return counterexample_tables(questions, labels)
        answer = f"verdict is {found.verdict}" if found.verdict else f"status is {found.status}"
        warn(f"There is no counterexample at {place_words(labels)}, where the {answer}.")
        return {}

    @staticmethod
    def figures(result: Record) -> dict[str, Figure]:
        from studies.analyses.stability.verdict.counterexample_figure import (
            counterexample_figures,
            witness_figures,
        )
        from studies.analyses.stability.verdict.figures import verdict_figure

        drawn = counterexample_figures(result, _MOST_FIGURES)
        others = witness_figures(result, _MOST_FIGURES)
        stems = ["verdict_counterexample", *(f"verdict_counterexample_{k + 2}" for k in range(9))]
        return {
            "verdict": verdict_figure(result),
            **dict(zip(stems, drawn, strict=False)),
            **{f"verdict_witness_{k}": figure for k, figure in enumerate(others, 1)},
        }

    @staticmethod
    def comparison_view(result: Record) -> View:
        labels = {"verdict": "verdict", "exists": "the equilibrium exists"}
        labels |= {"alternatives": "alternative stable states"}
        return View(
            {key: label for key, label in labels.items() if key in result.table}, worded=True
        )

    @staticmethod
    def summary(result: Record) -> list[str]:
        table, sentences = result.table, []

        def where(count: int) -> str:
            return f"At {count:,} of {len(table):,} points the" if len(table) > 1 else "The"

        for verdict, count in table["verdict"].value_counts().items():
            if verdict in _MEANINGS:
                sentences.append(f"{where(count)} equilibrium is {_MEANINGS[str(verdict)]}.")
        if count := int((table["exists"] == "sometimes").sum()):
            sentences.append(f"{where(count)} equilibrium is lost by some admissible functions.")
        is_unfound = table["status"] == "none_found"
        if count := int(is_unfound.sum()):
            sentences.append(f"{where(count)} search for an interior equilibrium {_NONE_FOUND}.")
        if count := int(((table["exists"] == "unknown") & ~is_unfound).sum()):
            sentences.append(f"{where(count)} search cannot say whether every function has it.")
        if "alternatives" in table:
            others = table.assign(exists="").dropna(subset="alternatives")
            sentences += others_sentences(others, result.axes, complete=True)
        else:
            sentences.append("Whether there are alternative stable states was not asked.")
        for word, count in table.get("invades", pd.Series()).value_counts().items():
            sentences.append(f"{where(count)} absent states {_INVASIONS[str(word)]}.")
        files = [key for key in ("counterexamples", "witnesses") if len(result.tables.get(key, ()))]
        if files:
            names = " and ".join(f"verdict_{key}.csv" for key in files)
            sentences.append(f"The counterexamples are in {names}.")
        elif (
            table.isin(["sensitive", "sometimes"]).any(axis=None)
            and not result.settings["counterexamples"]
        ):
            sentences.append("For one function of each kind, set counterexamples in [verdict].")
        sentences += rival_sentences(result)
        return (
            sentences + status_sentences(table, told=["none_found"]) + bystander_sentences(result)
        )

    @staticmethod
    def methods(result: Record) -> str:
        tolerance = result.table["tolerance"].max()
        within = f" Admissible slopes were resolved to {tolerance:.1%} of their range."
        built = (
            " Counterexamples of one variable are the admissible cubic splines closest to the base "
            "through a stable and an unstable point (CVXPY with Clarabel). The constraints, "
            "equilibria and eigenvalues of each counterexample were checked afresh."
        )
        return (
            "The verdict concerns the local stability of the non-saddle interior equilibrium over "
            "the whole family, and needs no measure. The (argument, value, slope) triples through "
            "which admissible functions pass were computed as reachable sets, and searched by "
            "optimisation for a stable and for an unstable equilibrium."
            + "".join(words for column, words in _OTHER_METHODS if column in result.table)
            + slices_sentence(result)
            + (within if tolerance > 0 else "")
            + (built if len(result.tables.get("counterexamples", ())) else "")
        )
