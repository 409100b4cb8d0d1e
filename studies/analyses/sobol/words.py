"""What a Sobol analysis says in sentences."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from studies.results.layout import place_words

if TYPE_CHECKING:
    import pandas as pd

    from sensitivity.outcomes.outcome import Evaluation
    from sensitivity.outcomes.sobol import Indices, SaltelliDesign
    from studies.results.record import Record

REASONS = {
    "constant": "the outcome does not vary",
    "undefined": "the outcome is undefined for some evaluations",
    "rare_event": "too few evaluations differ from the rest",
    "empty_family": "the family is empty",
    "not_converged": "no functions could be drawn",
}


def cautions(
    name: str, evaluation: Evaluation, indices: Indices, design: SaltelliDesign, swept: bool
) -> Iterator[str]:
    """Yield the warnings about one outcome; those of a sweep's points are alike, and merge."""
    if evaluation.caution:
        yield evaluation.caution
    if indices.status == "undefined":
        count = (
            "some evaluations (the column undefined says how many)"
            if swept
            else f"{indices.undefined:,} of {design.evaluations:,} evaluations"
        )
        yield (
            f"'{name}' is undefined in {count}, because {evaluation.cause}. It has no indices"
            f"{' there' * swept}: leaving those out would make the factors dependent. "
            f"{evaluation.remedy}"
        )
    if indices.status == "constant" and indices.deviation > evaluation.noise == 0:
        yield (
            f"'{name}' varies by so little beside its size, or so much like noise, that it is "
            "taken as constant. If the variation is real, subtract the offset or change its units."
        )


def rare_events(table: pd.DataFrame, axes: Sequence[str], samples: int) -> Iterator[str]:
    """Yield a warning for each outcome whose variance hangs on few evaluations."""
    from sensitivity.outcomes.sobol import RARE

    points = table[table["factor"] == table["factor"].iloc[0]]
    few = (points["status"] == "ok") & (points["decisive"] < min(RARE, samples / 2))
    for effect, chosen in (
        ("it has no indices", points["status"] == "rare_event"),
        ("its indices are unreliable", few),
    ):
        for name, rows in points[chosen].groupby("outcome", sort=False):
            least, most = rows["decisive"].min(), rows["decisive"].max()
            count = f"{least:.0f}" + f" to {most:.0f}" * int(least < most)
            yield (
                f"'{name}' is a rare event{_places(rows, axes)}: its variance comes from {count} "
                f"of {2 * samples:,} independent evaluations, so {effect}. Raise samples, or move "
                "the factors towards the event."
            )


def _places(rows: pd.DataFrame, axes: Sequence[str]) -> str:
    if not axes:
        return ""
    first = place_words(rows[list(axes)].iloc[0].to_dict())
    return f" at {first}" if len(rows) == 1 else f" at {len(rows):,} points, such as {first}"


def summary(result: Record) -> list[str]:
    table, sentences = result.table, []
    for outcome, rows in table.groupby("outcome", sort=False):
        good = rows[rows["status"] == "ok"]
        points = len(rows) // len(result.settings["factors"])
        if len(good) > len(result.settings["factors"]):
            sentences.append(_leaders(outcome, good, result))
        elif len(good):
            sentences.append(_ranking(f"'{outcome}'{_places(good[:1], result.axes)}", good))
        for status, failed in rows[rows["status"] != "ok"].groupby("status"):
            where = f" at {len(failed) * points // len(rows)} of {points} points" * (points > 1)
            count = f"{failed['undefined'].max():,} of {failed['evaluations'].iloc[0]:,}"
            counted = f" ({'up to ' * (points > 1)}{count})" if status == "undefined" else ""
            sentences.append(f"'{outcome}' has no indices{where}: {REASONS[status]}{counted}.")
    if ((table["outcome"] == "stable") & (table["status"] == "constant")).any():
        sentences.append(
            "'stable' asks only whether some interior equilibrium is stable. For alternative "
            "stable states, or the loss of the equilibrium, ask for 'stable_states' and 'exists'."
        )
    held = [name for name in result.study.get("functions", {}) if name not in set(table["factor"])]
    if held:
        sentences.append(f"Held at the base, as no factor: {', '.join(held)}.")
    return [*sentences, f"The indices hold for these measures: {_measures(table)}."]


def _ranking(subject: str, rows: pd.DataFrame) -> str:
    ranked = list(rows.sort_values("total", ascending=False).itertuples())
    top, others = ranked[0], ranked[1:]
    listed = ", ".join(f"{row.factor} {row.total:.2f}" for row in others[:4])
    close = others and others[0].total_high >= top.total_low
    digits = ".3f" if top.total_high - top.total_low < 0.02 else ".2f"
    return (
        f"For {subject}, {top.factor} matters most: its total index is {top.total:{digits}} "
        f"(95% interval {top.total_low:{digits}} to {top.total_high:{digits}}), "
        f"and alone it explains {max(top.first, 0):.0%} of the variance."
        + (f" Next: {listed}." if others else "")
        + (" The intervals of the first two overlap, so their order is open." if close else "")
    )


def _leaders(outcome: str, rows: pd.DataFrame, result: Record) -> str:
    best = rows.loc[rows.groupby(list(result.axes))["total"].idxmax(), "factor"].value_counts()
    leaders = " and ".join(f"{factor} at {count}" for factor, count in best.items())
    totals = rows.groupby("factor")["total"]
    ranges = ", ".join(
        f"{factor} {totals.min()[factor]:.2f} to {totals.max()[factor]:.2f}"
        for factor in totals.mean().sort_values(ascending=False).index[:5]
    )
    return (
        f"For '{outcome}', the factor that matters most is {leaders} of {best.sum()} points. "
        f"Total indices along the sweep: {ranges}."
    )


def _measures(table: pd.DataFrame) -> str:
    pairs = table[["factor", "measure"]].drop_duplicates().itertuples()
    return "; ".join(f"{row.factor}, {row.measure}" for row in pairs)


def methods(result: Record) -> str:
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
