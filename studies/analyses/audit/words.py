"""What the audit says in sentences: first the finding, and then what it rests on."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from sensitivity.formats.refusals import listed
from studies.analyses.audit import claim_words, data_words, scope_words
from studies.analyses.audit.columns import (
    NONLINEAR,
    leading,
    most_fragile_place,
    own_rows,
    places,
    rows_at,
)
from studies.analyses.audit.phrases import (
    Row,
    all_terms,
    alteration_words,
    behaviour_words,
    change_words,
    exactly,
    percent,
    term_name,
)
from studies.results.layout import place_words
from studies.results.record import Record

_MOST_PREDICTIONS, _MOST_TERMS, _MOST_RIVALS = 4, 3, 3


def finding_of(example: Row, label: Callable[[str], str] = str) -> str:
    """Return the sentence of one counterexample."""
    if isinstance(claim := example.get("claim"), str):
        return f"{alteration_words(example, example['band'])} makes '{claim}' fail."
    return f"{alteration_words(example, example['band'])} {change_words(example, label)}."


def headline(result: Record) -> list[str]:
    """Return the finding in a few sentences, for the prediction that is most fragile."""
    place = most_fragile_place(result)
    prediction = own_rows(result.tables["prediction"], place).iloc[0].to_dict()
    sentences = [*claim_words.headlines(result, place), _prediction(result, prediction)]
    sentences += _terms(result, place, prediction, 2)
    return _placed(result, place, sentences)


def summary(result: Record) -> list[str]:
    every, sentences = places(result), []
    for place in every[:: (len(every) - 1) // _MOST_PREDICTIONS + 1]:
        sentences += _placed(result, place, _finding(result, place))
    if len(every) > _MOST_PREDICTIONS:
        sentences.append(f"All {len(every):,} predictions are in audit_prediction.csv.")
    if "attractor" in result.tables["prediction"]:
        sentences.append(
            "There is no initial state, so each attractor that was found is audited from a start "
            "beside it."
        )
    return sentences + scope_words.on_the_whole(result)


def _placed(result: Record, place: Row, sentences: list[str]) -> list[str]:
    if len(places(result)) == 1:
        return sentences
    first, *rest = sentences
    return [f"At {place_words(place)}: {first[0].lower()}{first[1:]}", *rest]


def _finding(result: Record, place: Row) -> list[str]:
    prediction = own_rows(result.tables["prediction"], place).iloc[0].to_dict()
    table = own_rows(result.table, place)
    return [
        *claim_words.sentences(result, place),
        _prediction(result, prediction),
        *_terms(result, place, prediction, _MOST_TERMS),
        *_tally(result, table),
        *_joint(result, place, table),
        *_rivals(result, rows_at(result, "rivals", place)),
        *_effect(result, table, prediction),
        *data_words.sentences(result),
        *scope_words.at_place(result, place, prediction),
    ]


def _prediction(result: Record, row: Row) -> str:
    if row["prediction"] == "undecided":
        return f"What the model does in the long run could not be decided, since {row['reason']}."
    words = behaviour_words(result, row)
    if row["repelling"]:
        words += ", but only while nothing disturbs it"
    elif row["neutral"]:
        words += ", round a centre: its start sets the size of the cycle, and no cycle attracts"
    elif row["prediction"] == "settles" and row["equilibrium"] == "stable":
        words = words.replace("settles", "settles to a stable equilibrium", 1)
    elif 0 < row["swing"] < result.settings["visible"]:
        words += f", with a swing of only {percent(row['swing'])}"
    return f"The model {words}."


def _terms(result: Record, place: Row, prediction: Row, count: int) -> list[str]:
    table, up_to = own_rows(result.table, place), percent(result.settings["up_to"])
    if not len(table):
        return ["It has no term to vary, so there is nothing to audit."]
    if prediction["prediction"] == "undecided":
        return ["So no change of its behaviour was sought."]
    rows = leading(table, count).sort_values(["_linear", "margin"], kind="stable")
    if len(rows):
        return [_term(result, row, prediction) for row in rows.to_dict("records")]
    searched = int(table["status"].isin(["robust", "partly_searched"]).sum())
    if not searched:
        return []
    scope = "any one term" if searched == len(table) else f"any one of {searched:,} terms"
    return [f"No change of behaviour was found with {scope} changed by up to {up_to}."]


def _term(result: Record, row: Row, prediction: Row) -> str:
    outcome = change_words(row, result.label)
    if row["change"] == "oscillates" and prediction["swing"] > 0:
        visible = percent(result.settings["visible"])
        outcome = f"raises the swing of {result.label(row['state'])} to {visible}"
    sentence = f"{alteration_words(row, row['margin'])} {outcome}"
    if row["margin"] == row["scale_margin"]:
        return f"{sentence}."
    if pd.notna(row["scale_margin"]):
        needed = exactly(row["scale_margin"])
        return f"{sentence}; the nearest constant multiple that changes anything is {needed} off."
    return (
        f"{sentence}; no constant multiple within {percent(result.settings['up_to'])} was found to."
    )


def _tally(result: Record, table: pd.DataFrame) -> list[str]:
    fragile = table.dropna(subset="margin")
    if len(fragile) <= len(leading(table, _MOST_TERMS)):
        return []
    nonlinear, up_to = table["kind"].isin(NONLINEAR), percent(result.settings["up_to"])
    among = f", and {nonlinear[fragile.index].sum():,} of the {nonlinear.sum():,} nonlinear ones"
    return [
        f"Within {up_to}, a change was found for {len(fragile):,} of the {len(table):,} terms"
        f"{among * bool(0 < nonlinear.sum() < len(table))}."
    ]


def _joint(result: Record, place: Row, table: pd.DataFrame) -> list[str]:
    row = own_rows(result.tables["joint"], place).iloc[0].to_dict()
    if row["status"] in ("robust", "partly_searched"):
        up_to = percent(result.settings["up_to"])
        return [f"None was found with {all_terms(table)} changed at once by up to {up_to}."]
    if row["terms"] < 2:
        return []
    outcome = change_words(row, result.label)
    return [f"A change of {exactly(row['margin'])} in {row['terms']} terms at once {outcome}."]


def _rivals(result: Record, rivals: pd.DataFrame) -> list[str]:
    if not len(rivals):
        return []
    differing = rivals.dropna(subset="change").sort_values("distance").drop_duplicates("label")
    sentences = [
        f"The rival formula {row['form']}, fitted to {term_name(row)} and within "
        f"{percent(row['distance'])} of it, {change_words(row, result.label)}."
        for row in differing.head(_MOST_RIVALS).to_dict("records")
    ]
    if others := len(differing) - len(sentences):
        sentences.append(f"So do rivals of {others:,} more terms, in audit_rivals.csv.")
    judged = rivals[rivals["prediction"] != "undecided"]
    if sentences or not len(judged):
        return sentences
    forms = listed(judged["form"].unique())
    terms = judged["label"].nunique()
    fitted = f"{len(judged):,} rival formulas fitted to {terms:,} term{'s' * (terms > 1)}"
    return [f"None of the {fitted} ({forms}) changes the behaviour."]


def _effect(result: Record, table: pd.DataFrame, prediction: Mapping[Any, Any]) -> list[str]:
    if table["effect"].isna().all():
        return []
    top, band = table.loc[table["effect"].idxmax()].to_dict(), percent(result.settings["band"])
    if top["effect"] < 1e-6:
        return [
            f"A change of {band} in one term moves none of the {prediction['effects']} visibly."
        ]
    quantity = {
        "quantities": f"'{top['quantity']}'",
        "states": f"{result.label(top['quantity'])} at the equilibrium",
        "period": "the period",
        "peaks": f"{top['quantity']} up to time {prediction['duration']:.3g}",
    }[prediction["effects"]]
    by_scale = bool(top["scale_effect"] < 0.95 * top["effect"])
    return [
        f"The largest effect found is that of {term_name(top)}: a change of {band} in it moves "
        f"{quantity} by {percent(top['effect'])}"
        + f", and a constant multiple by {percent(top['scale_effect'])}" * by_scale
        + "."
    ]


def methods(result: Record) -> str:
    surfaces = (
        " The most fragile rates that do not factor were also multiplied by a tensor product of "
        "cubic splines in two or three of their variables, so that the whole rate kept its trend "
        "and its bend along each of those."
    ) * ("surface" in set(result.tables.get("terms", result.table).get("kind", ())))
    terms = (
        "Each term of the model, the product of the factors of a rate that depend on one state or "
        "one combination of states, was in turn multiplied by a spline within a relative band, so "
        "that it kept its trend and its bend, with |f″ − base″| ≤ {bend:g}·(|base″| + |base|/s²). "
        "Each altered model was simulated from the initial state. Its behaviour counted as changed "
        "if it settled, gained a lasting swing of {visible:g} of a state's greatest value, lost or "
        "gained a state, entered or left chaos, grew without bound, or had a long-run level jump "
        "by 30%. The search tried constant multiples, the functions that change the stability of "
        "the equilibrium in the narrowest band, smooth tilts, and gradients along the orbit. A "
        "margin is the band, up to {up_to:g}, of the narrowest counterexample found, and so an "
        "upper bound. A term's effect is the largest relative change found in a quantity at a "
        "band of {band:g}."
    ).format(**result.settings)
    return terms + surfaces + data_words.methods(result)
