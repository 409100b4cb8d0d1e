"""[margin]: the narrowest band at which the verdict stops being unanimous."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from function_spaces.support.errors import InputError
from sensitivity.verdicts.limits import find_margin
from studies.analyses.base import Rows, View
from studies.analyses.stability.family_checks import (
    TOPICS,
    SearchAnalysis,
    disagreeing,
    listed,
    status_sentences,
)
from studies.keys.sweep import Point
from studies.problem.problem import Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from studies.results.record import Record


class Margin(SearchAnalysis):
    name = "margin"

    def __init__(self, problem: Problem, settings: Any) -> None:
        super().__init__(problem, settings)
        usable = {used for name in problem.called for used in problem.limiting_parameters(name)}
        if settings.parameter not in usable:
            remedy = (
                f"Name one that does ({', '.join(sorted(usable))})"
                if usable
                else 'Make the width a parameter, as in band = { relative = "eps" }'
            )
            raise InputError(
                "margin.parameter",
                f"no band or shape uses '{settings.parameter}'",
                f"{remedy}, or use [threshold] for a parameter of the model",
            )

    def varied_ranges(self) -> Mapping[str, Any]:
        return {self.settings.parameter: self.settings.range}

    def evaluate(self, point: Point) -> Mapping[str, Rows]:
        sections = self.sections(point.parameters, self.settings.parameter)
        low, high = self.settings.range
        return {self.name: [asdict(find_margin(sections, low, high, self.settings.question))]}

    def agreed_values(self, row: Mapping[str, Any]) -> list[float]:
        low, high = self.settings.range
        if row["status"] == "ok":
            return [low + 0.95 * (row["margin"] - low)]
        return [high] * (row["status"] == "unanimous_throughout")

    @staticmethod
    def figures(result: Record) -> dict[str, Figure]:
        from studies.analyses.stability.limits.figures import margin_figure

        return {"margin": margin_figure(result)}

    @staticmethod
    def comparison_view(result: Record) -> View:
        from studies.drawing.style import label

        return View({"margin": f"margin in {label(result.settings['parameter'])}"})

    @staticmethod
    def summary(result: Record) -> list[str]:
        name, (low, high) = result.settings["parameter"], result.settings["range"]
        wordings = {
            "ok": "admissible functions start to disagree on {what} at {name} = {margin:.3g} "
            "(±{error:.1g}).",
            "unanimous_throughout": "all admissible functions agree on {what} up to "
            "{name} = {high:g}, where the search ends.",
            "sensitive_from_start": "admissible functions already disagree on {what} at "
            "{name} = {low:g}, where the search starts.",
            "partly_unknown": "admissible functions agree on {what} up to {name} = {at_least:.3g}, "
            "and some disagree from {upper:.3g}; in between the search cannot say.",
            "unknown": "admissible functions agree on {what} up to {name} = {at_least:.3g}; "
            "beyond that the search cannot say.",
        }

        def finding(row: Mapping[str, Any]) -> str:
            keys = {**row, "low": low, "high": high, "upper": row["margin"] + row["error"]}
            what = TOPICS[result.settings.get("question", "stability")]
            return wordings.get(row["status"], "").format_map(keys | {"name": name, "what": what})

        found = listed(result, finding) + status_sentences(result.table)
        agreed = result.table["status"].isin(["ok", "unanimous_throughout"]).any()
        return found + (SearchAnalysis.still_open(result) if agreed else [])

    @staticmethod
    def methods(result: Record) -> str:
        return (
            f"The margin is the least {result.settings['parameter']} at which "
            f"{disagreeing(result)}. It needs "
            "no measure, and was found by bisection on the verdict; the error covers the bisection "
            "and a halving of the projection's resolution."
        )
