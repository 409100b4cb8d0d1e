"""What the audit says in sentences."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from function_spaces.support.errors import shorten
from studies.results.layout import place_words

if TYPE_CHECKING:
    from studies.results.record import Record

CHANGES = {
    "oscillates": "make it oscillate",
    "settles": "make its equilibrium stable",
    "folds": "make its equilibrium vanish at a fold",
    "invaded": "let an absent state invade",
    "dies_out": "make a state die out",
}
#: Why a prediction has no margins.
WITHOUT_MARGINS = {
    "forced": "Time or events drive the model, so it has no equilibrium and no margins.",
    "no_equilibrium": "No equilibrium was found that goes with this, so there are no margins.",
    "not_isolated": "Its equilibrium is degenerate or one of many, so there are no margins.",
    "not_converged": "Its equilibrium could not be judged, so there are no margins.",
}
_FATES = {
    "settles": "The model settles",
    "cycles": "The model cycles with a period of {period:.4g}",
    "neither": "The model neither settles nor repeats itself",
    "grows": "The model grows without bound",
    "fails": "The model cannot be followed from its initial state",
}
_MOST_PREDICTIONS, _MOST_TERMS = 4, 3


def percent(share: float) -> str:
    """Return a share to two digits, as a percentage."""
    return f"{float(f'{100 * share:.2g}'):g}%"


def term_words(row: Mapping[Any, Any], table: pd.DataFrame) -> str:
    """Return a term so that it can be told from the others."""
    words = shorten(row["term"], 60)
    if row["kind"] == "multiplier":
        words = f"how {words} depends on {shorten(row['argument'], 30)}"
    rivals = table[(table["term"] == row["term"]) & (table["argument"] == row["argument"])]
    unclear = rivals["within"].nunique() > 1 or row["kind"] == "linear"
    return f"{words} ({shorten(row['within'], 30)})" if unclear else words


def own_rows(table: pd.DataFrame, place: Mapping[Any, Any]) -> pd.DataFrame:
    """Return the rows of one prediction."""
    for name, value in place.items() if len(table) else ():
        table = table[table[name] == value]
    return table


def places(result: Record) -> list[dict[Any, Any]]:
    """Return what tells each prediction from the others."""
    table = result.tables["prediction"]
    names = [*result.axes, *["attractor"] * ("attractor" in table and len(table) > 1)]
    return table[names].to_dict("records") if names else [{}]


def summary(result: Record) -> list[str]:
    every, sentences = places(result), []
    for place in every[:: (len(every) - 1) // _MOST_PREDICTIONS + 1]:
        found = _finding(result, place)
        if len(every) > 1:
            found[0] = f"At {place_words(place)}: {found[0][0].lower()}{found[0][1:]}"
        sentences += found
    if len(every) > _MOST_PREDICTIONS:
        sentences.append(f"All {len(every):,} predictions are in audit_prediction.csv.")
    if "attractor" in result.tables["prediction"]:
        sentences.append("There is no initial state, so each attractor that was found is audited.")
    return sentences + _on_bend(result) + _on_files(result)


def _prediction(row: Mapping[Any, Any]) -> list[str]:
    words, equilibrium = _FATES[row["prediction"]].format(**row), row["equilibrium"]
    if row["prediction"] == "settles":
        kinds = {"stable": " to a stable equilibrium", "": ""}
        words += kinds.get(_text(equilibrium), ", but only while nothing disturbs it")
    elif _text(equilibrium):
        words += f", round {'a stable' if equilibrium == 'stable' else 'an unstable'} equilibrium"
    absent = _listed(row["absent"])
    sentences = [f"{words}{f', with {absent} absent' if absent else ''}."]
    if dormant := _listed(row["dormant"]):
        sentences.append(f"Left out, since they start at 0 and stay there: {dormant}.")
    if sinks := _listed(row["sinks"]):
        sentences.append(f"Left out of that, since nothing depends on them: {sinks}.")
    return sentences + ([WITHOUT_MARGINS[row["status"]]] if row["status"] != "ok" else [])


def _text(value: Any) -> str:
    return value if isinstance(value, str) else ""


def _listed(names: Any) -> str:
    own = _text(names).split()
    return ", ".join(own[:6]) + (f" and {len(own) - 6} more" if len(own) > 6 else "")


def _finding(result: Record, place: Mapping[str, Any]) -> list[str]:
    prediction = own_rows(result.tables["prediction"], place).iloc[0]
    table, sentences = own_rows(result.table, place), _prediction(prediction.to_dict())
    if not len(table):
        return [*sentences, "It has no term that depends on a state, so there is nothing to audit."]
    if (table["kind"] == "linear").all():
        sentences.append("It has no nonlinear term, so its linear factors were freed.")
    fragile, up_to = table.dropna(subset="margin"), percent(result.settings["up_to"])
    for change, rows in fragile.head(_MOST_TERMS).groupby("change", sort=False):
        parts = [
            f"of {percent(row['margin'])} in {term_words(row, table)}".replace("of 0%", "at all")
            for row in rows.to_dict("records")
        ]
        listed = ", or ".join(parts) + "," * (len(parts) > 1)
        sentences.append(f"A change {listed} is enough to {CHANGES[str(change)]}.")
    if count := min(len(fragile), _MOST_TERMS):
        sentences[-1] += (
            f" {('It keeps its', 'Both keep their', 'All keep their')[count - 1]} shape."
        )
    robust, others = int((table["status"] == "robust").sum()), len(fragile) - count
    if others:
        sentences.append(f"{others:,} more of the {len(table):,} terms can do so within {up_to}.")
    if robust and not len(fragile):
        scope = (
            "No term"
            if robust == len(table)
            else f"None of the {robust:,} terms that could be searched"
        )
        sentences.append(
            f"{scope} changes that equilibrium's stability or removes it by itself, within {up_to}."
        )
    if prediction["status"] == "ok":
        sentences += _joint(own_rows(result.tables["joint"], place).iloc[0], len(table), up_to)
    return sentences + _effect(result, table, prediction) + _scope(prediction, len(fragile))


def _joint(row: pd.Series, terms: int, up_to: str) -> list[str]:
    if terms < 2 or row["status"] not in ("ok", "robust"):
        return []
    if row["status"] == "robust":
        return [f"No such change was found within {up_to} with all the terms varied at once."]
    return [
        f"With all the terms varied at once, {percent(row['margin'])} is enough, and less may be."
    ]


def _effect(result: Record, table: pd.DataFrame, prediction: pd.Series) -> list[str]:
    if table["effect"].isna().all():
        return []
    top, band = table.loc[table["effect"].idxmax()].to_dict(), percent(result.settings["band"])
    where = {"states": " at the equilibrium", "peaks": f" up to time {prediction['duration']:.3g}"}
    name = f"'{top['quantity']}'" if prediction["effects"] == "quantities" else top["quantity"]
    quantity = f"{name}{where.get(prediction['effects'], '')}"
    if top["effect"] < 1e-6:
        return [
            f"A change of {band} in one term moves none of the {prediction['effects']} visibly."
        ]
    return [
        f"The largest effect is that of {term_words(top, table)}: a change of {band} in it can "
        f"move {quantity} by {percent(top['effect'])}."
    ]


def _scope(prediction: pd.Series, fragile: int) -> list[str]:
    if fragile or prediction["status"] != "ok":
        return []
    return [
        "This concerns that equilibrium alone. Other stable states or cycles may exist, or appear "
        "within a narrower band; [verdict] and [regimes] look for them."
    ]


def _on_bend(result: Record) -> list[str]:
    table = result.tables.get("bend", pd.DataFrame())
    if not len(table):
        return []
    rows, bend = table[table["example"] == 1], result.settings["bend"]
    margins = dict(zip(rows["bend"], rows["margin"], strict=True))
    term, up_to = shorten(rows["term"].iloc[0], 60), percent(result.settings["up_to"])
    low, high = (margins[bend * factor] for factor in (0.25, 4))
    if abs(low - high) <= 0.02 * high:
        return [f"The margin of {term} does not depend on bend, the freedom of its curvature."]
    words = [f"over {up_to}" if pd.isna(one) else percent(one) for one in (low, high)]
    return [
        f"Margins depend on bend, the freedom of curvature, which is {bend:g} here: that of {term} "
        f"is {words[0]} at {bend / 4:g}, and {words[1]} at {bend * 4:g}."
    ]


def _on_files(result: Record) -> list[str]:
    names = list(result.tables.get("_files", pd.DataFrame(columns=["name"]))["name"].unique())
    studies, models = ([name for name in names if name.endswith(end)] for end in (".toml", ".xml"))
    sentences = [f"To go deeper, run {', '.join(studies[:3])}."] * bool(studies)
    return sentences + [f"The altered models are {', '.join(models[:3])}."] * bool(models)


def methods(result: Record) -> str:
    return (
        "Each term of the model, the product of the factors of a rate that depend on one state or "
        "one combination of states, was in turn made an unspecified function within a relative "
        "band, keeping its trend and its bend, with |f″ − base″| ≤ {bend:g}·(|base″| + |base|/s²). "
        "Its margin is the least band, up to {up_to:g}, in which the equilibrium that goes with "
        "the prediction changes its stability or is lost. The equilibrium was followed as the "
        "term's value changed, and at each step the slopes that change its stability were found "
        "from the rank-one change of the Jacobian. A term's effect is the largest relative change "
        "found in a quantity at a band of {band:g}. The joint margin is that of a counterexample, "
        "and so an upper bound."
    ).format(**result.settings)
