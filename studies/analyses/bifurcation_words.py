"""A bifurcation analysis in sentences."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from studies.result import Result

KIND_NAMES = {
    "hopf": "Hopf",
    "fold_of_cycles": "fold of cycles",
    "bogdanov_takens": "Bogdanov–Takens",
    "generalized_hopf": "generalized Hopf",
    "bogdanov_takens_codim3": "codimension-3 Bogdanov–Takens",
    "nonsmooth": "non-smooth change of stability",
}
_MOST_SENTENCES = 12


def kind_name(kind: str) -> str:
    """Return a kind of point or curve as it is written in a sentence."""
    return KIND_NAMES.get(kind, kind.replace("_", " "))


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
    case = f"With {values(labels, labels)}, a" if labels else "A"
    more = f" The table of stops lists {len(stops) - 1} more." if len(stops) > 1 else ""
    return (
        f"{case} curve of kind '{first['kind']}' stops at {place}: {first['reason'].rstrip('.')}. "
        f"What was found up to there is kept.{more}"
    )


def summary(result: Result) -> list[str]:
    """Return the special points, and their spread over the family if there is one."""
    over, sentences = list(result.settings["over"]), []
    for row in result.table.to_dict("records"):
        quality = f"{row['criticality']} " if isinstance(row["criticality"], str) else ""
        sign = ""
        if row["kind"] == "bogdanov_takens":
            relation = {"subcritical": ">", "supercritical": "<"}.get(row["criticality"], "=")
            quality, sign = "", f" (ab {relation} 0)"
        case = f"With {values(row, result.axes)}: " if result.axes else ""
        text = f"{case}{quality}{kind_name(row['kind'])} point{sign} at {values(row, over)}."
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
    family = result.tables.get("family", pd.DataFrame())
    return sentences + (_family_summary(result, family) if len(family) else [])


def _family_summary(result: Result, family: pd.DataFrame) -> list[str]:
    among = f"Over the {result.settings['measure']} measure"
    found = family[family["p_present"] > 0]
    lines = [name for name in (*result.axes, *result.settings["over"]) if name in family]
    if lines and len(family.drop_duplicates(lines)) > 1:
        chances = found["p_subcritical"].dropna()
        span = " to ".join(dict.fromkeys(f"{end:.2f}" for end in (chances.min(), chances.max())))
        return [f"{among}, a Hopf point is subcritical with probability {span}."][: len(chances)]
    sentences = []
    for row in found.to_dict("records"):
        chance = ""
        if row["kind"] == "hopf":
            chance = (
                f" It is subcritical with probability {row['p_subcritical']:.3f} "
                f"({row['p_subcritical_low']:.3f} to {row['p_subcritical_high']:.3f})."
            )
        sentences.append(
            f"{among}, {row['p_present']:.0%} of the draws have a {kind_name(row['kind'])} point, "
            f"nine in ten of them at {row['parameter']} between {row['q05']:.4g} and "
            f"{row['q95']:.4g}.{chance}"
        )
    return sentences or [f"{among}, no draw has a bifurcation of an equilibrium in the range."]


def methods(result: Result) -> str:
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
        text += (
            f" The analysis of equilibria was repeated for {settings['draws']} draws under the "
            f"{settings['measure']} measure (seed {settings['seed']}); quantiles are over the "
            "draws that have the bifurcation within the range."
        )
    return text
