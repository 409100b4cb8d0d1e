"""What the audit says beside its finding: other attractors, what was not examined, and files."""

import pandas as pd

from sensitivity.formats.refusals import listed
from sensitivity.model.terms.labels import TOGETHER
from studies.analyses.audit.columns import own_rows, rows_at
from studies.analyses.audit.phrases import (
    Row,
    behaviour_words,
    exactly,
    names_in,
    percent,
    term_name,
)
from studies.results.record import Record

_MOST_ATTRACTORS = 3
#: What a term that was searched only so far did not get.
_LACKS = {
    "none": "nothing was tried",
    "edges": "only the two extreme multiples were tried",
    "multiples": "only constant multiples were tried in full",
    "tilts": "gradients were not followed to the end",
}


def at_place(result: Record, place: Row, prediction: Row) -> list[str]:
    """Return what a reader should know beside the finding on one prediction."""
    table = own_rows(result.table, place)
    sentences = _attractors(result, place, prediction) + _local(table)
    if dormant := names_in(result, prediction["dormant"]):
        sentences.append(f"Not examined, since they start at 0 and stay there: {dormant}.")
    if sinks := names_in(result, prediction["sinks"]):
        sentences.append(f"Not part of the behaviour, since nothing depends on them: {sinks}.")
    if 0 < (lacking := int(table["effect"].isna().sum())) < len(table):
        sentences.append(f"No effect was computed for {lacking:,} of the {len(table):,} terms.")
    if prediction["prediction"] == "undecided":
        return sentences
    return sentences + gaps(table, "For the behaviour") + _surfaces(table)


def _surfaces(table: pd.DataFrame) -> list[str]:
    """Tell of the rates that do not factor, and were not searched as one function."""
    rates = table[table["kind"] == "multiplier"].groupby(["term", "within"]).size()
    if (left := (count := (rates > 1).sum()) - table["label"].str.endswith(TOGETHER).sum()) <= 0:
        return []
    return [
        f"Rates that do not factor and were varied along only one variable at a time: {left:,} of "
        f"{count:,}."
    ]


def _attractors(result: Record, place: Row, prediction: Row) -> list[str]:
    if "attractor" in prediction or prediction["prediction"] == "undecided":
        return []
    others, starts = rows_at(result, "attractors", place), prediction["other_starts"]
    if not starts:
        return ["Other attractors were not sought."]
    if not len(others):
        return [f"No other attractor was found from {starts} other starts."]
    told = [
        f"{behaviour_words(result, row)} {_where(result, row)}".strip()
        for row in others.head(_MOST_ATTRACTORS).to_dict("records")
    ]
    more = "; audit_attractors.csv has the rest" * (len(others) > len(told))
    return [f"From other starts, at the same parameters, it {', or '.join(told)}{more}."]


def _where(result: Record, row: Row) -> str:
    name = result.label(row["state"])
    if row["state"] in str(row["absent"]).split():
        return ""
    if row["prediction"] == "settles":
        return f"({name} = {row['high']:.4g})"
    return f"({name} from {row['low']:.3g} to {row['high']:.3g})" * (row["prediction"] != "grows")


def _local(table: pd.DataFrame) -> list[str]:
    """Tell of an equilibrium that changes its stability long before the orbit shows anything."""
    if table["local_margin"].isna().all():
        return []
    row = table.loc[table["local_margin"].idxmin()].to_dict()
    if 2 * row["local_margin"] > table["margin"].fillna(2).min():
        return []
    size = percent(row["local_margin"]) if row["local_margin"] >= 1e-4 else "less than 0.01%"
    if pd.notna(row["margin"]):
        seen = (
            f"the least change in it that was seen to alter the orbit is {exactly(row['margin'])}"
        )
    elif row["searched"] in ("tilts", "gradients"):
        seen = "no change in it was seen to alter the orbit"
    else:
        seen = "the orbit was not followed there"
    return [
        f"The stability of the equilibrium itself changes with {size} in {term_name(row)} "
        f"(local_margin), but {seen}."
    ]


def gaps(table: pd.DataFrame, lead: str) -> list[str]:
    """Return what the search of some terms did not examine."""
    sentences, searched = [], table[table["status"] != "undefined"]
    short = [
        f"for {count:,}, {words}"
        for depth, words in _LACKS.items()
        if (count := (searched["searched"] == depth).sum())
    ]
    if short:
        sentences.append(
            f"{lead}, the work ran out among the {len(table):,} terms: {'; '.join(short)}. "
            "Raise effort to search them all."
        )
    if undefined := [
        term_name(row) for row in table[table["status"] == "undefined"].to_dict("records")
    ]:
        sentences.append(f"Not varied, for lack of a value where it is used: {listed(undefined)}.")
    if undecided := int(table["undecided"].sum()):
        sentences.append(
            f"{lead}, {undecided:,} of {int(table['simulations'].sum()):,} altered models could "
            "not be judged. Such a model counts as unchanged."
        )
    return sentences


def on_the_whole(result: Record) -> list[str]:
    """Return what holds for all the predictions."""
    has_margins = result.table["margin"].notna().any() or "claims" in result.tables
    bound = ["Each margin is that of the narrowest counterexample found, so less may be enough."]
    unvaried = ["Mass-action factors were not varied."] * (not result.settings["linear"])
    return (
        bound * bool(has_margins)
        + unvaried
        + _on_calibration(result)
        + _on_bend(result)
        + on_files(result)
    )


def _on_calibration(result: Record) -> list[str]:
    if not (keys := result.study.get("calibration")):
        return []
    held = listed(keys["hold"])
    if keys.get("adjust"):
        return [
            f"In each altered model, {listed(keys['adjust'])} was retuned to keep {held}. Those "
            "that could not be retuned are among the ones that could not be judged."
        ]
    return [f"Only functions that keep {held} were tried, and only one term at a time."]


def _on_bend(result: Record) -> list[str]:
    table, bend = result.tables.get("bend", pd.DataFrame()), result.settings["bend"]
    if not len(table):
        return []
    low, high = table["margin"].iloc[[0, -1]]
    if abs(low - high) <= 0.05 * high:
        return []
    name, up_to = term_name(result.tables["examples"].iloc[0].to_dict()), result.settings["up_to"]
    words = [f"over {percent(up_to)}" if pd.isna(one) else exactly(one) for one in (low, high)]
    return [
        f"Margins depend on bend, the freedom of curvature, which is {bend:g} here: that of {name} "
        f"is {words[0]} at {bend / 4:g}, and {words[1]} at {bend * 4:g}."
    ]


def on_files(result: Record) -> list[str]:
    """Name the altered models, and the studies that go deeper."""
    names = list(result.tables.get("_files", pd.DataFrame(columns=["name"]))["name"].unique())
    studies, models = ([name for name in names if name.endswith(end)] for end in (".toml", ".xml"))
    sentences = [f"The altered models are {listed(models)}."] * bool(models)
    return sentences + [f"To go deeper, run {listed(studies)}."] * bool(studies)
