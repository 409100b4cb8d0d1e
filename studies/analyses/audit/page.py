"""What the report shows of an audit: its headline, a short table, captions and coloured terms."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from studies.analyses.audit import stored, words
from studies.analyses.audit.columns import leading, most_fragile_place, own_rows, rows_at
from studies.analyses.audit.phrases import Row, exactly, percent

if TYPE_CHECKING:
    from studies.results.record import Record

#: The colour of a term in the report, by the least of these bands that holds its margin.
_GRADES = {0.01: "#F4A582", 0.05: "#FBD28B", 0.2: "#FCF2B8", 1.0: "#E2EFD5"}
_TABULATED = 5


def page_part(result: Record) -> dict[str, Any]:
    """Return the part of the report's template for an audit."""
    table = own_rows(result.table, most_fragile_place(result))
    marks = [
        (row["term"], _colour(row["margin"]), row["within"].split())
        for row in table.dropna(subset="margin").to_dict("records")
    ]
    up_to = result.settings["up_to"]
    key = {f"up to {percent(min(band, up_to))}": colour for band, colour in _GRADES.items()}
    part = {"marks": marks, "key": key}
    if stored.is_local(result):
        return part
    examples = rows_at(result, "examples", {}).to_dict("records")
    return part | {
        "headline": words.headline(result),
        "table": _short_table(result, table),
        "captions": {row["file"]: _caption(result, row) for row in examples},
    }


def _colour(margin: float) -> str:
    return next(colour for band, colour in _GRADES.items() if margin <= band)


def _short_table(result: Record, table: pd.DataFrame) -> pd.DataFrame:
    rows = leading(table, _TABULATED)
    rows = rows if len(rows) else table.head(_TABULATED)
    none = f"none found within {percent(result.settings['up_to'])}"

    def shown(row: Row, column: str) -> str:
        if pd.notna(row[column]):
            return exactly(row[column])
        return none if row["status"] in ("ok", "robust") else row["status"].replace("_", " ")

    return pd.DataFrame(
        {
            "Term": row["label"],
            "Margin": shown(row, "margin"),
            "Change": row["change"].replace("_", " ") if pd.notna(row["change"]) else "",
            "As a constant multiple": shown(row, "scale_margin"),
            f"Effect of {percent(result.settings['band'])}": (
                f"{percent(round(row['effect'], 6))} in {result.label(row['quantity'])}"
                if pd.notna(row["effect"])
                else ""
            ),
        }
        for row in rows.to_dict("records")
    )


def _caption(result: Record, row: Row) -> str:
    is_joint = row["file"].endswith("joint") and row["label"] == "all terms"
    left = (
        "the relative change of the terms that were altered most"
        if is_joint
        else "the term as written and as altered, above their relative difference"
    )
    compared = (
        f" The numbers are the sides of {row['comparison']}." if pd.notna(row["claim"]) else ""
    )
    return (
        f"{words.finding_of(row, result.label)} Left: {left}. Right: the model as written and "
        f"as altered, both from the same initial state.{compared}"
    )
