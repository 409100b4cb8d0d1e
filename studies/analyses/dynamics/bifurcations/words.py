"""A bifurcation analysis in sentences."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from studies.results.record import Record

KIND_NAMES = {
    "hopf": "Hopf",
    "fold_of_cycles": "fold of cycles",
    "bogdanov_takens": "Bogdanov–Takens",
    "generalized_hopf": "generalized Hopf",
    "bogdanov_takens_codim3": "codimension-3 Bogdanov–Takens",
    "nonsmooth": "non-smooth change of stability",
}
_POINT_NAMES = {
    "fold": "fold",
    "fold_of_cycles": "fold of cycles",
    "homoclinic": "homoclinic loop",
    "heteroclinic": "heteroclinic connection",
    "nonsmooth": KIND_NAMES["nonsmooth"],
}
_MOST_SENTENCES = 12
# Quantiles over fewer of the draws than this describe the range's ends more than the family.
LEAST_SHARE = 0.5


def kind_name(kind: str) -> str:
    """Return a kind of point or curve as it is written in a sentence."""
    return KIND_NAMES.get(kind, kind.replace("_", " "))


def _point_name(kind: str) -> str:
    return _POINT_NAMES.get(kind, f"{kind_name(kind)} point")


def with_cycles(settings: Mapping[str, Any], states: int) -> bool:
    """Tell whether the bifurcations of cycles are part of the analysis."""
    return states == 2 and len(settings["over"]) < 3 and settings.get("cycles") is not False


def values(row: Mapping[str, Any], names: Iterable[str]) -> str:
    """Return some cells of a row as `K = 1.07, f = ivlev`."""
    return ", ".join(
        f"{name} = {row[name]}" if isinstance(row[name], str) else f"{name} = {row[name]:.6g}"
        for name in names
    )


def stop_warning(stops: Sequence[Mapping[str, Any]], labels: Mapping[str, Any]) -> str:
    """Return the warning for the curves of one diagram that could not be continued."""
    first = stops[0]
    place = values(first, [name for name in first if name not in ("kind", "reason")])
    case = f"With {values(labels, labels)}, the" if labels else "The"
    noun = "branch" if first["kind"] in ("equilibrium", "cycle") else "curve"
    more = f" The table of stops lists {len(stops) - 1} more." if len(stops) > 1 else ""
    return (
        f"{case} {kind_name(first['kind'])} {noun} stops at {place}: "
        f"{first['reason'].rstrip('.')}. What was found up to there is kept.{more}"
    )


def summary(result: Record) -> list[str]:
    """Return the special points, and their spread over the family if there is one."""
    over, sentences = list(result.settings["over"]), []
    for row in result.table.to_dict("records"):
        quality = f"{row['criticality']} " if isinstance(row["criticality"], str) else ""
        sign = ""
        if row["kind"] == "bogdanov_takens":
            relation = {"subcritical": ">", "supercritical": "<"}.get(row["criticality"], "=")
            quality, sign = "", f" (ab {relation} 0)"
        case = f"With {values(row, result.axes)}: " if result.axes else ""
        name = _point_name(row["kind"]) + sign
        if str(row["interior"]) == "False" and row["kind"] != "transcritical":
            name += " on the boundary"
        text = f"{case}{quality}{name} at {values(row, over)}."
        sentences.append(text[0].upper() + text[1:])
    if len(sentences) > _MOST_SENTENCES:
        counts = result.table["kind"].value_counts().items()
        listed = ", ".join(f"{kind_name(str(kind))} ({count})" for kind, count in counts)
        sentences = [f"The table holds {len(sentences)} special points: {listed}."]
    if len(over) > 1:
        kinds = ", ".join(map(kind_name, result.tables["curves"]["kind"].unique()))
        sentences.insert(0, f"Curves found in ({', '.join(over)}): {kinds or 'none'}.")
    elif not sentences:
        sentences = [f"No bifurcation was found in the range of {over[0]}."]
    if stops := len(result.tables["stops"]):
        places = "one place" if stops == 1 else f"{stops} places"
        sentences.append(f"The diagram may be incomplete: continuation stopped short in {places}.")
    family = result.tables.get("family", pd.DataFrame())
    return sentences + (_family_summary(result, family) if len(family) else [])


def _family_summary(result: Record, family: pd.DataFrame) -> list[str]:
    among = f"Under the {result.settings['measure']} measure"
    found = family[family["p_present"] > 0]
    if found.empty:
        drawn = family["p_present"].notna().any()
        return [f"{among}, " + ("no draw has a bifurcation." if drawn else "nothing was drawn.")]
    lines = [name for name in (*result.axes, *result.settings["over"]) if name in family]
    if lines and len(family.drop_duplicates(lines)) > 1:
        common = found[found["p_present"] >= LEAST_SHARE]
        return [f"{among}, {_band(str(kind), rows)}" for kind, rows in common.groupby("kind")]
    sentences = []
    for row in found.to_dict("records"):
        chance = ""
        if row["kind"] == "hopf":
            chance = (
                f" It is subcritical with probability {row['p_subcritical']:.3f} "
                f"({row['p_subcritical_low']:.3f} to {row['p_subcritical_high']:.3f})."
            )
        sentences.append(
            f"{among}, a {_point_name(row['kind'])} occurs in {percent(row['p_present'])} of the "
            f"draws, nine times in ten at {row['parameter']} = "
            f"{span(row['q05'], row['q95'], '.4g')}.{chance}"
        )
    return sentences


def _band(kind: str, rows: pd.DataFrame) -> str:
    widths, chances = rows["q95"] - rows["q05"], rows["p_subcritical"]
    text = (
        f"the band that holds the {_point_name(kind)} of nine draws in ten is up to "
        f"{widths.max():.2g} wide in {rows['parameter'].iloc[0]}."
    )
    if kind == "hopf":
        chance = span(chances.min(), chances.max(), ".2f")
        error = max(
            (rows["p_subcritical_high"] - chances).max(),
            (chances - rows["p_subcritical_low"]).max(),
        )
        text += f" It is subcritical with probability {chance}, to within {error:.2f}."
    return text


def span(low: float, high: float, style: str) -> str:
    """Return `1.2 to 1.5`, or one number if both ends read the same."""
    return " to ".join(dict.fromkeys((format(low, style), format(high, style))))


def percent(share: float) -> str:
    """Return a share as a percentage, which is 0% or 100% only if the share is exactly that."""
    return f"{share:.0%}" if 0.01 <= share <= 0.99 else f"{100 * share:.5g}%"


def methods(result: Record) -> str:
    """Return the paragraph on the method."""
    settings = result.settings
    text = (
        "Equilibria and their bifurcations were followed by Moore–Penrose continuation, from "
        "starting points spread over the states and parameters and over each invariant face of "
        "the box. Special points were located by bisection on test functions computed from "
        "exact derivatives. The first Lyapunov coefficient follows Kuznetsov's convention, with "
        "⟨q, q⟩ = ⟨p, q⟩ = 1 and divided by the frequency."
    )
    if with_cycles(settings, len(result.study["model"]["states"])):
        text += " Limit cycles and connections between saddles were followed by shooting."
    else:
        text += " Bifurcations of limit cycles were not sought."
    if settings.get("measure"):
        what = "analysis" if settings.get("cycles") else "analysis of equilibria"
        members = f"{family_size(result)} under the {settings['measure']} measure"
        text += (
            f" The {what} was repeated for {members} (seed {settings['seed']}); quantiles are "
            "over those that have the bifurcation within the range."
        )
    return text


def family_size(result: Record) -> str:
    """Return `200 draws`, or `each form` where the forms were listed and not sampled."""
    functions = result.study["functions"].values()
    listed = result.settings["measure"] == "forms" and not any("data" in f for f in functions)
    return "each form" if listed else f"{result.settings['draws']} draws"
