"""What the audit says of the study's own claims."""

import pandas as pd

from sensitivity.formats.refusals import listed
from sensitivity.quantities.values import CAUSES
from studies.analyses.audit.columns import leading, own_rows, rows_at
from studies.analyses.audit.phrases import (
    Row,
    all_terms,
    alteration_words,
    exactly,
    percent,
    term_name,
)
from studies.analyses.audit.scope_words import gaps
from studies.results.record import Record


def _by_claim(result: Record, place: Row) -> list[tuple[str, pd.DataFrame, pd.DataFrame]]:
    """Return each claim with its comparisons and its margins; those that fail come first."""
    statements, margins = (rows_at(result, key, place) for key in ("statements", "claims"))
    names = statements["claim"].unique() if len(statements) else ()
    found = [(k, *(own_rows(one, {"claim": k}) for one in (statements, margins))) for k in names]
    return sorted(found, key=lambda one: _holds(one[1]))


def _holds(statements: pd.DataFrame) -> bool:
    holds = statements["holds"].iloc[0]
    return bool(pd.notna(holds) and holds)


def headlines(result: Record, place: Row) -> list[str]:
    """Return whether each claim holds, and what overturns it first."""
    return [
        sentence
        for name, statements, margins in _by_claim(result, place)
        for sentence in [_as_written(name, statements), *_nearest_term(result, statements, margins)]
    ]


def sentences(result: Record, place: Row) -> list[str]:
    """Return all that is said of the claims."""
    found = []
    for name, statements, margins in _by_claim(result, place):
        found += [_as_written(name, statements), *_nearest_term(result, statements, margins)]
        if _holds(statements):
            found += _others(result, margins) + _rivals(name, rows_at(result, "rivals", place))
            found += gaps(_terms(margins), f"For '{name}'")
    return found


def _terms(margins: pd.DataFrame) -> pd.DataFrame:
    return margins[~margins["kind"].isin(["joint", "parameter"])]


def _as_written(name: str, statements: pd.DataFrame) -> str:
    first = statements.iloc[0]
    if first["status"] != "ok":
        verb = "cannot be judged" if pd.isna(first["holds"]) else "fails"
        return f"'{name}' {verb} as written, since {CAUSES[first['status']][0]}."
    if _holds(statements):
        return f"'{name}' holds as written."
    sides = "; ".join(
        f"in {row['comparison']}, the sides are {row['left']:.4g} and {row['right']:.4g}"
        for row in statements.to_dict("records")
    )
    return f"'{name}' fails as written: {sides}."


def _nearest_term(result: Record, statements: pd.DataFrame, margins: pd.DataFrame) -> list[str]:
    terms, up_to = _terms(margins), percent(result.settings["up_to"])
    if not _holds(statements) or not len(terms):
        return []
    if terms["margin"].isna().all():
        return [f"No change of up to {up_to} in one term was found to reverse it."]
    row = leading(terms.assign(change="", state=""), 1).iloc[0].to_dict()
    sentence, scale = (
        f"{alteration_words(row, row['margin'])} reverses it",
        terms["scale_margin"].min(),
    )
    if row["margin"] == row["scale_margin"]:
        return [f"{sentence}."]
    if pd.isna(scale):
        return [f"{sentence}; no constant multiple of a term within {up_to} was found to."]
    return [
        f"{sentence}; the nearest constant multiple of a term that does is {exactly(scale)} off."
    ]


def _others(result: Record, margins: pd.DataFrame) -> list[str]:
    joint, found = margins[margins["kind"] == "joint"].iloc[0], []
    lead = "None was" if _terms(margins)["margin"].notna().any() else "Nor was one"
    if joint["status"] in ("robust", "partly_searched"):
        found.append(
            f"{lead} found with {all_terms(margins)} changed at once, which is not a proof."
        )
    elif joint["margin"] < _terms(margins)["margin"].fillna(1).min():
        found.append(f"With all the terms changed at once, {exactly(joint['margin'])} does.")
    parameters = margins[margins["kind"] == "parameter"]
    if len(parameters):
        row = parameters.iloc[0].to_dict()
        way = "raised" if row["factor"] > 1 else "lowered"
        nearest = f"{term_name(row)} reverses it soonest, {way} by {exactly(row['margin'])}"
        found.append(f"Of the parameters tried, {nearest}.")
    return found


def _rivals(name: str, rivals: pd.DataFrame) -> list[str]:
    if not len(rivals):
        return []
    own = rivals[[name in str(cell).split() for cell in rivals["claims_failing"]]]
    named = [f"{row['form']} for {term_name(row)}" for row in own.to_dict("records")]
    return [f"It fails with these fitted rival formulas: {listed(named)}."] * bool(named)
