"""[margin]: the narrowest band at which the verdict stops being unanimous."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from function_spaces.errors import InputError
from sensitivity.limits import find_margin
from studies.analyses.family_checks import SearchAnalysis, listed, status_sentences
from studies.analysis import Rows
from studies.problem import Problem
from studies.sweep import Point

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from studies.result import Result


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

    def evaluate(self, point: Point) -> Mapping[str, Rows]:
        sections = self.sections(point.parameters, self.settings.parameter)
        return {self.name: [asdict(find_margin(sections, *self.settings.range))]}

    @staticmethod
    def figures(result: Result) -> dict[str, Figure]:
        from studies.plots.limits import margin_figure

        return {"margin": margin_figure(result)}

    @staticmethod
    def summary(result: Result) -> list[str]:
        name, (low, high) = result.settings["parameter"], result.settings["range"]
        wordings = {
            "ok": "admissible functions start to disagree on stability at {name} = {margin:.3g} "
            "(±{error:.1g}).",
            "unanimous_throughout": "all admissible functions agree on stability up to "
            "{name} = {high:g}, where the search ends.",
            "sensitive_from_start": "admissible functions already disagree on stability at "
            "{name} = {low:g}, where the search starts.",
        }

        def finding(row: Mapping[str, Any]) -> str:
            numbers = {"margin": row["margin"], "error": row["error"], "low": low, "high": high}
            return wordings.get(row["status"], "").format(name=name, **numbers)

        return listed(result, finding) + status_sentences(result.table)

    @staticmethod
    def methods(result: Result) -> str:
        return (
            f"The margin is the least {result.settings['parameter']} at which one admissible "
            "function has a stable and one an unstable non-saddle interior equilibrium. It needs "
            "no measure, and was found by bisection on the verdict; the error covers the bisection "
            "and a halving of the projection's resolution."
        )
