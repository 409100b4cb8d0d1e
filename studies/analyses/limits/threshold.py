"""[threshold]: the range of a parameter over which the change of stability can lie."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from sensitivity.projected.degree import degree, stable_share
from sensitivity.verdicts.limits import SCAN_POINTS, scan_of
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
from studies.analyses.quantities.claim_search import BASE_POINTS, SEARCHED_POINTS, FamilyClaimSearch
from studies.analyses.stability.family_checks import (
    TOPICS,
    listed,
    slices_sentence,
    status_sentences,
)
from studies.analyses.stability.stability_changes import threshold_rows
from studies.results.record import Record

# With more sweep points than this, curves of Δ would hide each other.
_MOST_CURVES = 8
_CUT_OFF = {"cut_off_low": "lower end", "cut_off_high": "upper end", "cut_off_both": "two ends"}


class Threshold(Limit):
    name = "threshold"
    index = ("piece",)
    blank: ClassVar = dict.fromkeys(("low", "high", "error", "status", "base"), np.nan) | {
        "piece": 1
    }

    def of_claim(
        self, search: FamilyClaimSearch, parameters: Mapping[str, float]
    ) -> Mapping[str, Rows]:
        return {self.name: search.pieces()}

    def of_question(self, parameters: Mapping[str, float]) -> Mapping[str, Rows]:
        name, ends = self.settings.parameter, self.settings.range
        question = self.settings.question
        tables = {self.name: threshold_rows(self, parameters, name, ends, question)}
        if len(self.sweep) <= _MOST_CURVES and question == "stability" and not self.no_projection:
            scan = scan_of(*ends)
            shares = [stable_share(self.section({**parameters, name: at})) for at in scan]
            tables["degree"] = [
                {name: at, "degree": degree(share.p_stable), "status": share.status}
                for at, share in zip(scan, shares, strict=True)
            ]
        return tables

    def agreed_values(self, row: Mapping[str, Any]) -> list[float]:
        low, high = self.settings.range
        # Rival forms disagree first just outside a piece.
        step = 3 * row["error"] + 1e-3 * (high - low)
        values = [*scan_of(low, high)[5::15], row["low"] - step, row["high"] + step]
        return [v for v in values if low <= v <= high and not row["low"] <= v <= row["high"]]

    @staticmethod
    def comparison_view(result: Record) -> View:
        from studies.drawing.style import label

        return View({"base": f"threshold in {label(result.settings['parameter'])}: base and range"})

    @staticmethod
    def summary(result: Record) -> list[str]:
        name = result.settings["parameter"]
        question = question_of(result)
        if claim := asked_claim(result):
            found = listed(result, lambda row: _finding(row, name, f"the answer on {claim}"))
            return found + claim_sentences(result)
        change = "stability" if question == "stability" else f"the answer on {TOPICS[question]}"
        found = listed(result, lambda row: _finding(row, name, change))
        return found + status_sentences(result.table) + still_open(result)

    @staticmethod
    def methods(result: Record) -> str:
        low, high = result.settings["range"]
        if claim := asked_claim(result):
            return (
                f"The threshold range holds the values of {result.settings['parameter']} at which "
                f"admissible functions were found to disagree on {claim}, and so is an inner "
                f"bound. The base was tried at {BASE_POINTS} values from {low:g} to {high:g}, and "
                f"the family searched at {SEARCHED_POINTS} and beside each change of the base. "
            ) + claim_methods()
        return (
            f"The threshold range holds the values of {result.settings['parameter']} at which "
            f"{disagreeing(result)}. "
            f"It needs no measure. The verdict was found at {SCAN_POINTS} values from {low:g} to "
            f"{high:g}, and wherever the base's equilibria change or come near to changing their "
            "stability in between. Each change was located by bisection; the error covers the "
            "bisection and a halving of the projection's resolution."
        ) + slices_sentence(result)


def _finding(row: Mapping[str, Any], name: str, change: str) -> str:
    if row["status"] == "no_change":
        return (
            f"no change of {change} was found for any admissible function in the searched range "
            f"of {name}."
        )
    if np.isnan(row["low"]):
        return ""
    finding = f"the change of {change} can lie from {name} = {row['low']:.4g} to {row['high']:.4g}"
    finding += f" (±{row['error']:.1g})" if row["error"] else ""
    finding += "" if np.isnan(row["base"]) else f"; the base has it at {row['base']:.4g}"
    if row["status"] in _CUT_OFF:
        return f"{finding}. The range is cut off by the search's {_CUT_OFF[row['status']]}."
    if row["status"] == "partly_unknown":
        return f"{finding}. In part of that range the search cannot say whether functions disagree."
    several = row["status"] == "several_pieces"
    return f"{finding}." + (f" This is piece {row['piece']} of several." if several else "")
