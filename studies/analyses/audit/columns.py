"""The columns of the audit's tables, and how rows are picked from them."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from studies.results.record import Record

#: The `term` of a claim's row for all the terms at once.
ALL_TERMS = "all terms"
_SEARCH = ("status", "searched", "simulations", "undecided")
COLUMNS = (
    *("term", "label", "within", "argument", "kind"),
    *("margin", "error", "change", "state", "scale_margin", "factor"),
    *("effect", "quantity", "scale_effect"),
    *("local_margin", "local_error", "local_change", "local_status"),
    *_SEARCH,
)
#: What a study with data adds for each term.
GAIN_COLUMNS = ("gain", "gain_status")
CLAIM_COLUMNS = (
    "claim",
    "term",
    "label",
    "kind",
    "margin",
    "scale_margin",
    "error",
    "factor",
    *_SEARCH,
)
RIVAL_COLUMNS = (
    *("term", "label", "form", "formula", "distance"),
    *("prediction", "change", "state", "effect", "quantity"),
)
#: The kinds of term whose formula is more than a constant or a proportion.
NONLINEAR = ("nonlinear", "multiplier", "surface")


def own_rows(table: pd.DataFrame, place: Mapping[Any, Any]) -> pd.DataFrame:
    """Return the rows that have some values in some columns."""
    for name, value in place.items() if len(table) else ():
        table = table[table[name] == value]
    return table


def rows_at(result: Record, key: str, place: Mapping[Any, Any]) -> pd.DataFrame:
    """Return the rows of one prediction in a table that the result may lack."""
    return own_rows(result.tables.get(key, pd.DataFrame()), place)


def places(result: Record) -> list[dict[Any, Any]]:
    """Return what tells each prediction from the others."""
    table = result.tables["prediction"]
    names = [*result.axes, *["attractor"] * ("attractor" in table and len(table) > 1)]
    return table[names].to_dict("records") if names else [{}]


def most_fragile_place(result: Record) -> dict[Any, Any]:
    """Return the prediction with the narrowest margin, or else the first."""
    every = places(result)
    margins = pd.Series([own_rows(result.table, place)["margin"].min() for place in every])
    return every[int(margins.astype(float).fillna(2).argmin())]


def leading(table: pd.DataFrame, count: int) -> pd.DataFrame:
    """Return the rows to tell of: the most fragile term, and then the most fragile nonlinear ones.

    Factors of one rate that fail by the same constant multiple count once.
    """
    fragile = table.dropna(subset="margin")
    fragile = fragile.assign(_linear=nonlinear_first(fragile["kind"]))
    fragile = fragile.sort_values(["margin", "_linear"], kind="stable")
    is_multiple = fragile["margin"] == fragile["scale_margin"]
    fragile = fragile[~(is_multiple & fragile.duplicated(["margin", "factor", "change", "state"]))]
    others = fragile.iloc[1:].sort_values("_linear", kind="stable")
    return fragile[fragile.index.isin([*fragile.index[:1], *others.index][:count])]


def nonlinear_first(kinds: pd.Series) -> pd.Series:
    """Return a key that sorts the nonlinear terms before the others."""
    return ~kinds.isin(NONLINEAR)
