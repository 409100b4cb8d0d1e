"""What a Sobol analysis says in sentences."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

    from sensitivity.outcomes import Evaluation
    from sensitivity.sobol import Design, Indices
    from studies.result import Result

REASONS = {
    "constant": "the outcome does not vary",
    "undefined": "the outcome is undefined for some evaluations",
    "rare_event": "too few evaluations differ from the rest",
    "empty_family": "the family is empty",
    "not_converged": "no functions could be drawn",
}


def place_words(labels: Mapping[str, Any]) -> str:
    """Return "K = 1, m = 0.1" for a point of a sweep."""
    shown = {key: v if isinstance(v, str) else f"{v:.4g}" for key, v in labels.items()}
    return ", ".join(f"{key} = {value}" for key, value in shown.items())


def cautions(
    name: str, evaluation: Evaluation, indices: Indices, design: Design, labels: Mapping[str, Any]
) -> Iterator[str]:
    """Yield the warnings about one outcome at one point of the sweep."""
    from sensitivity.sobol import RARE

    subject = f"At {place_words(labels)}, '{name}'" if labels else f"'{name}'"
    if evaluation.caution:
        yield evaluation.caution
    if indices.status == "undefined":
        yield (
            f"{subject} is undefined in {indices.undefined:,} of {design.evaluations:,} "
            f"evaluations, because {evaluation.cause}. It has no indices: leaving those out "
            f"would make the factors dependent. {evaluation.remedy}"
        )
    few = indices.status == "ok" and indices.decisive < min(RARE, design.samples / 10)
    if few or indices.status == "rare_event":
        effect = "its indices are unreliable" if few else "it has no indices"
        yield (
            f"{subject} is a rare event: its variance comes from {indices.decisive} of "
            f"{2 * design.samples:,} independent evaluations, so {effect}. Raise samples, or move "
            "the factors towards the event."
        )


def summary(result: Result) -> list[str]:
    table, sentences = result.table, []
    for outcome, rows in table.groupby("outcome", sort=False):
        good = rows[rows["status"] == "ok"]
        points = len(rows) // len(result.settings["factors"])
        if len(good):
            sentences.append(
                _ranking(outcome, good) if points == 1 else _leaders(outcome, good, result)
            )
        for status, failed in rows[rows["status"] != "ok"].groupby("status"):
            where = f" at {len(failed) * points // len(rows)} of {points} points" * (points > 1)
            count = f" ({failed['undefined'].iloc[0]:,} of {failed['evaluations'].iloc[0]:,})"
            counted = count if status == "undefined" and points == 1 else ""
            sentences.append(f"'{outcome}' has no indices{where}: {REASONS[status]}{counted}.")
    held = [name for name in result.study.get("functions", {}) if name not in set(table["factor"])]
    if held:
        sentences.append(f"Held at the base, as no factor: {', '.join(held)}.")
    return [*sentences, f"The indices hold for these measures: {_measures(table)}."]


def _ranking(outcome: str, rows: pd.DataFrame) -> str:
    ranked = list(rows.sort_values("total", ascending=False).itertuples())
    top, others = ranked[0], ranked[1:]
    listed = ", ".join(f"{row.factor} {row.total:.2f}" for row in others[:4])
    close = others and others[0].total_high >= top.total_low
    return (
        f"For '{outcome}', {top.factor} matters most: its total index is {top.total:.2f} "
        f"(95% interval {top.total_low:.2f} to {top.total_high:.2f}), and alone it explains "
        f"{max(top.first, 0):.0%} of the variance."
        + (f" Next: {listed}." if others else "")
        + (" The intervals of the first two overlap, so their order is open." if close else "")
    )


def _leaders(outcome: str, rows: pd.DataFrame, result: Result) -> str:
    best = rows.loc[rows.groupby(list(result.axes))["total"].idxmax(), "factor"].value_counts()
    shares = ", ".join(f"{factor} at {count}" for factor, count in best.items())
    return f"For '{outcome}', the largest total index is that of {shares} of {best.sum()} points."


def _measures(table: pd.DataFrame) -> str:
    pairs = table[["factor", "measure"]].drop_duplicates().itertuples()
    return "; ".join(f"{row.factor}, {row.measure}" for row in pairs)


def methods(result: Result) -> str:
    settings, table = result.settings, result.table
    orders = "First-order, second-order" if settings["second_order"] else "First-order"
    functions = settings["factors"].keys() & result.study.get("functions", {}).keys()
    pooled = (
        " A whole function was one factor: a uniform number selected it from a pool of "
        "functions under its measure."
    )
    return (
        f"{orders} and total Sobol indices were estimated with SALib "
        f"{result.versions.get('SALib', '')} from Saltelli's design on a scrambled Sobol sequence "
        f"({settings['samples']:,} samples, {table['evaluations'].iloc[0]:,} evaluations, seed "
        f"{settings['seed']}). The factors were independent: {_measures(table)}."
        f"{pooled if functions else ''} Intervals are 95% bootstrap percentile intervals."
    )
