"""[margin]: the narrowest band at which the verdict stops being unanimous."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from function_spaces.support.errors import InputError
from sensitivity.verdicts.limits import find_margin
from studies.analyses.base import Rows, View
from studies.analyses.limits.limit import (
    Limit,
    asked_claim,
    claim_methods,
    claim_sentences,
    disagreeing,
    question_of,
    still_open,
)
from studies.analyses.quantities.searching import orbit_rows
from studies.analyses.stability.family_checks import (
    TOPICS,
    listed,
    slices_sentence,
    status_sentences,
)
from studies.problem.function_rows import function_rows
from studies.problem.problem import Problem

if TYPE_CHECKING:
    from studies.analyses.quantities.claim_search import FamilyClaimSearch
    from studies.results.record import Record


class Margin(Limit):
    name = "margin"
    blank: ClassVar = dict.fromkeys(("margin", "error", "status", "holds_from"), np.nan)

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

    def of_claim(
        self, search: FamilyClaimSearch, parameters: Mapping[str, float]
    ) -> Mapping[str, Rows]:
        row, name = search.margin(), self.settings.parameter
        tried = sorted(value for value, trial in search.trials.items() if trial.nearest.functions)
        tables: dict[str, Rows] = {
            self.name: [row],
            "search": [{name: value} | search.sides(value) for value in tried],
        }
        if broken := [value for value in tried if search.trials[value].disagrees]:
            at, functions = (
                {**parameters, name: broken[0]},
                search.trials[broken[0]].nearest.functions,
            )
            families = self.problem.families(at)
            curves = (pd.DataFrame(function_rows(families[k], one)) for k, one in functions.items())
            tables["functions"] = pd.concat(curves)
            if orbits := orbit_rows(self.problem, at, functions):
                tables["orbits"] = pd.concat(map(pd.DataFrame, orbits))
        return tables

    def of_question(self, parameters: Mapping[str, float]) -> Mapping[str, Rows]:
        sections = self.sections(parameters, self.settings.parameter)
        low, high = self.settings.range
        return {self.name: [asdict(find_margin(sections, low, high, self.settings.question))]}

    def agreed_values(self, row: Mapping[str, Any]) -> list[float]:
        low, high = self.settings.range
        if row["status"] == "ok":
            return [low + 0.95 * (row["margin"] - low)]
        return [high] * (row["status"] == "unanimous_throughout")

    @staticmethod
    def comparison_view(result: Record) -> View:
        from studies.drawing.style import label

        return View({"margin": f"margin in {label(result.settings['parameter'])}"})

    @staticmethod
    def summary(result: Record) -> list[str]:
        if asked_claim(result):
            return listed(result, partial(_claim_finding, result)) + claim_sentences(result)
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
            what = TOPICS[question_of(result)]
            return wordings.get(row["status"], "").format_map(keys | {"name": name, "what": what})

        found = listed(result, finding) + status_sentences(result.table)
        agreed = result.table["status"].isin(["ok", "unanimous_throughout"]).any()
        return found + (still_open(result) if agreed else [])

    @staticmethod
    def methods(result: Record) -> str:
        if claim := asked_claim(result):
            return (
                f"The margin is the least {result.settings['parameter']} at which an admissible "
                f"function was found that breaks {claim}, and so is an upper bound. "
            ) + claim_methods()
        return (
            f"The margin is the least {result.settings['parameter']} at which "
            f"{disagreeing(result)}. It needs "
            "no measure, and was found by bisection on the verdict; the error covers the bisection "
            "and a halving of the projection's resolution."
        ) + slices_sentence(result)


def _claim_finding(result: Record, row: Mapping[str, Any]) -> str:
    claim, name = asked_claim(result), result.settings["parameter"]
    low, high = result.settings["range"]
    if row["status"] == "fails_as_written":
        mended = f"An admissible function makes it hold at {name} = {row['holds_from']:.3g}."
        unmended = f"No function that makes it hold was found up to {name} = {high:g}."
        return f"{claim} fails as written. {unmended if np.isnan(row['holds_from']) else mended}"
    if not np.isnan(row["margin"]):
        return (
            f"{claim} holds as written. An admissible function breaks it at {name} = "
            f"{row['margin']:.3g} (±{row['error']:.1g}), and none was found below that."
        )
    wordings = {
        "sensitive_from_start": f"An admissible function already breaks it at {name} = {low:g}, "
        "where the search starts.",
        "none_found": f"No function that breaks it was found up to {name} = {high:g}, where the "
        "search ends.",
    }
    if row["status"] in wordings:
        return f"{claim} holds as written. {wordings[row['status']]}"
    if row["status"] in ("not_searched", "empty_family"):
        return f"the family could not be searched for a function that breaks {claim}."
    return f"no margin of {claim} could be established."
