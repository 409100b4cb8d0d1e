"""What the report shows of an audit: its headline, a short table, captions and coloured terms."""

from typing import Any

import pandas as pd

from studies.analyses.audit import stored, words
from studies.analyses.audit.columns import leading, most_fragile_place, own_rows, rows_at
from studies.analyses.audit.phrases import Row, exactly, percent
from studies.results.layout import groups
from studies.results.record import Record

#: The colour of a term in the report, by the least of these bands that holds its margin.
_GRADES = {0.01: "#F4A582", 0.05: "#FBD28B", 0.2: "#FCF2B8", 1.0: "#E2EFD5"}
_TABULATED, _TABULATED_A_CLAIM = 5, 3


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
    """Return the most fragile terms of each claim, and then those of the behaviour."""
    claims, rows = rows_at(result, "claims", most_fragile_place(result)), []
    for key, own in groups(claims, ["claim"]) if len(claims) else ():
        terms = own[~own["kind"].isin(["joint", "parameter"])].head(_TABULATED_A_CLAIM)
        rows += [_cells(row, f"'{key['claim']}'") for row in terms.to_dict("records")]
    fragile = leading(table, _TABULATED)
    for row in (fragile if len(fragile) or rows else table.head(_TABULATED)).to_dict("records"):
        change = f": {row['change'].replace('_', ' ')}" if pd.notna(row["change"]) else ""
        rows.append(_cells(row, f"behaviour{change}"))
    return pd.DataFrame(rows)


def _cells(row: Row, question: str) -> dict[str, str]:
    is_searched = row["status"] in ("ok", "robust")
    lacking = "none found" if is_searched else row["status"].replace("_", " ")
    margin, scale = (
        exactly(row[key]) if pd.notna(row[key]) else lacking for key in ("margin", "scale_margin")
    )
    return {"Term": row["label"], "At stake": question, "Margin": margin, "As a multiple": scale}


def _caption(result: Record, row: Row) -> str:
    is_joint = row["file"].endswith("joint") and row["label"] == "all terms"
    left = (
        "the relative change of the terms that were altered most"
        if is_joint
        else "the term as written and as altered, above their relative difference"
    )
    if len(rows_at(result, "paths", {"example": row["example"]})):
        left = "the relative change of the term, under the altered orbit"
    compared = (
        f" The numbers are the sides of {row['comparison']}." if pd.notna(row["claim"]) else ""
    )
    return (
        f"{words.finding_of(row, result.label)} Left: {left}. Right: the model as written and "
        f"as altered, both from the same initial state.{compared}"
    )
