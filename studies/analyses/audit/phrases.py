"""The phrases that the audit's sentences and figures share."""

from collections.abc import Callable, Mapping
from typing import Any

from function_spaces.support.errors import shorten
from sensitivity.formats.refusals import listed
from studies.analyses.audit.columns import ALL_TERMS
from studies.results.record import Record

Row = Mapping[Any, Any]
CHANGES = {
    "oscillates": "makes the model oscillate",
    "settles": "makes the model settle",
    "switches": "makes {state} switch to another level",
    "dies_out": "makes {state} die out",
    "invaded": "lets {state} persist",
    "irregular": "makes the model chaotic",
    "regular": "ends the chaos",
    "grows": "makes {state} grow without bound",
}
_BEHAVIOURS = {
    "settles": "settles",
    "cycles": "cycles with a period of {period:.4g}",
    "torus": "oscillates on a torus, with two frequencies that never lock",
    "chaos": "is chaotic",
    "grows": "grows without bound",
}
_SHORT_FORMULA = 20


def percent(share: float, digits: int = 2) -> str:
    """Return a share as a percentage."""
    return f"{float(f'{100 * share:.{digits}g}'):g}%"


def exactly(margin: float) -> str:
    """Return a margin with all its digits, since a rounded one might not suffice."""
    return percent(margin, 3)


def names_in(result: Record, cell: Any) -> str:
    """Return the states that a cell names, as the model's file calls them."""
    return listed(map(result.label, cell.split() if isinstance(cell, str) else ()))


def term_name(row: Row) -> str:
    """Return a term's label, marked off if it has a comma, with its formula if that is short."""
    label = shorten(row["label"], 90)
    is_short = row.get("kind") == "nonlinear" and len(row["term"]) <= _SHORT_FORMULA
    return f"“{label}”" + f" ({row['term']})" * is_short if ", " in label else label


def all_terms(table: Any) -> str:
    """Return what a joint search varied. It lacks the rates that were searched as one function."""
    has_fragile_surface = table["margin"][table["kind"] == "surface"].notna().any()
    return "all the other terms" if has_fragile_surface else "all the terms"


def alteration_words(row: Row, band: float) -> str:
    """Return the subject of a sentence on a counterexample."""
    if row["label"] == ALL_TERMS:
        return f"A change of {exactly(band)} in several terms at once"
    factor = row["factor"]
    if abs(abs(factor - 1) - band) < 1e-9:
        verb = "Raising" if factor > 1 else "Lowering"
        return f"{verb} {term_name(row)} by a constant {exactly(band)}"
    return f"A change of {exactly(band)} in the shape of {term_name(row)}"


def change_words(row: Row, label: Callable[[str], str] = str) -> str:
    """Return what a counterexample does."""
    return CHANGES[row["change"]].format(state=label(row["state"]))


def behaviour_words(result: Record, row: Row) -> str:
    """Return what an orbit does, as the predicate of a sentence."""
    words = _BEHAVIOURS[row["prediction"]].format(**row)
    if row["prediction"] == "grows" and (growing := names_in(result, row["growing"])):
        return f"{words}, in {growing}"
    absent = names_in(result, row["absent"])
    return f"{words}, with {absent} at 0" if absent else words
