"""A bifurcation analysis in sentences."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from studies.analyses.dynamics.regime_words import COLLOCATION, centre_note
from studies.analyses.steady import steady_states
from studies.results.column_names import column_of
from studies.results.record import Record

KIND_NAMES = {
    "hopf": "Hopf",
    "fold_of_cycles": "fold of cycles",
    "bogdanov_takens": "Bogdanov–Takens",
    "generalized_hopf": "generalized Hopf",
    "bogdanov_takens_codim3": "codimension-3 Bogdanov–Takens",
    "fold_hopf": "fold–Hopf",
    "double_hopf": "double Hopf",
    "fold_flip": "fold–flip",
    "resonance_1_1": "1:1 resonance",
    "resonance_1_2": "1:2 resonance",
    "transcritical_of_cycles": "transcritical of cycles",
    "nonsmooth": "non-smooth change of stability",
}
_POINT_NAMES = {
    "fold": "fold",
    "fold_of_cycles": "fold of cycles",
    "period_doubling": "period doubling",
    "torus": "torus bifurcation",
    "transcritical_of_cycles": "transcritical bifurcation of cycles",
    "branch_point_of_cycles": "branch point of cycles",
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


class _Searched(NamedTuple):
    """Whether cycles were followed, the model is a flow in the plane, and it is forced."""

    cycles: bool
    planar: bool
    forced: bool


def _search(result: Record) -> _Searched:
    settings = result.settings
    if "_cycles" in settings:
        return _Searched(settings["_cycles"], settings["_planar"], settings["_forced"])
    # The first release followed cycles only in the plane.
    planar = len(steady_states(result)) == 2
    wanted = len(settings["over"]) < 3 and settings.get("cycles") is not False
    return _Searched(planar and wanted, planar, False)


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
    """Return the special points, what was not searched for, and the spread over a family."""
    over, rows = list(result.settings["over"]), result.table.to_dict("records")
    sentences = _point_sentences(result, rows)
    if len(sentences) > _MOST_SENTENCES:
        counts = result.table["kind"].value_counts().items()
        listed = ", ".join(f"{kind_name(str(kind))} ({count})" for kind, count in counts)
        sentences = [f"The table holds {len(rows)} special points: {listed}."]
        main = [row for row in rows if str(row.get("attracting")) != "False"]
        rest = "cycles that are unstable on both sides"
        if len(main) > _MOST_SENTENCES:
            main = [row for row in main if not (row.get("doublings") or 0) > 0]
            rest = f"doubled cycles, or of {rest}"
        if len(chosen := _point_sentences(result, main)) <= _MOST_SENTENCES:
            sentences += [*chosen, f"The others are of {rest}."]
    if len(over) > 1:
        kinds = ", ".join(map(kind_name, result.tables["curves"]["kind"].unique()))
        sentences.insert(0, f"Curves found in ({', '.join(over)}): {kinds or 'none'}.")
    elif not sentences:
        what = "" if _search(result).cycles else " of equilibria"
        sentences = [f"No bifurcation{what} was found in the range of {over[0]}."]
    if len(regions := result.tables.get("regions", pd.DataFrame())):
        sentences += centre_note(regions["regime"])
    if stops := len(result.tables["stops"]):
        places = "one place" if stops == 1 else f"{stops} places"
        sentences.append(f"The diagram may be incomplete: continuation stopped short in {places}.")
    family = result.tables.get("family", pd.DataFrame())
    if len(family):
        sentences += _family_summary(result, family)
        if _search(result).cycles and not _drawn_with_cycles(result):
            sentences.append("Cycles were not followed in the draws; cycles = true adds them.")
    return sentences + _not_searched(result)


def _drawn_with_cycles(result: Record) -> bool:
    family = result.tables["family"]
    return bool(family["cycles"].all() if "cycles" in family else result.settings.get("cycles"))


def _point_sentences(result: Record, rows: Sequence[Mapping[Any, Any]]) -> list[str]:
    """Return a sentence for each point; those that would read the same share one."""
    alike: dict[str, list[Mapping[Any, Any]]] = {}
    for row in rows:
        alike.setdefault(_point_text(result, row), []).append(row)
    sentences = []
    for text, same in alike.items():
        if len(same) > 1:
            states = np.array(
                [[row[name] for name in steady_states(result)] for row in same], float
            )
            apart = np.ptp(states, axis=0) / (np.abs(states).max(axis=0) + 1e-300)
            best = int(np.argmax(apart > 0.5 * apart.max()))
            where = " and ".join(f"{value:.4g}" for value in sorted(states[:, best]))
            times = "twice" if len(same) == 2 else f"{len(same)} times"
            text += f", {times}: at {steady_states(result)[best]} = {where}"
        sentences.append(f"{text[0].upper()}{text[1:]}.")
    return sentences


def _point_text(result: Record, row: Mapping[str, Any]) -> str:
    over, kind = result.settings["over"], row["kind"]
    quality = f"{row['criticality']} " if isinstance(row["criticality"], str) else ""
    name = _point_name(kind)
    if kind == "bogdanov_takens":
        relation = {"subcritical": ">", "supercritical": "<"}.get(row["criticality"], "=")
        quality, name = "", f"{name} (ab {relation} 0)"
    name += _on_boundary(row)
    place = {
        k: row[k] * (abs(row[k]) > 1e-13 * (high - low)) + 0.0 for k, (low, high) in over.items()
    }
    case = f"With {values(row, result.axes)}: " if result.axes else ""
    text = f"{case}{quality}{name} at {values(place, over)}"
    taken = (*result.states, *over, *result.axes)
    if str(row.get(column_of("on_cycle", taken))) == "True":
        return (
            f"{text}, on the cycle, which ends there as its period grows without bound (a "
            "saddle-node on an invariant circle)"
        )
    period = row.get(column_of("period", taken), math.nan)
    if kind in ("period_doubling", "torus") and pd.notna(period):
        return f"{text}, of a cycle of period {period:.4g}"
    return text


def _not_searched(result: Record) -> list[str]:
    search, settings = _search(result), result.settings
    sentences = list(settings.get("_unsearched", ()))
    if not search.cycles:
        remedy = "; cycles = true adds them"
        if len(settings["over"]) > 2 or settings.get("_delayed", True):
            remedy = ""
        return [
            *sentences,
            f"Cycles, their bifurcations and connections were not searched for{remedy}.",
        ]
    if not search.planar:
        sources = "simulations at some values"
        if not search.forced:
            sources = f"the points where they are born, and from {sources}"
        sentences.append(
            f"Cycles were followed from {sources}, so a separate branch may be missing. "
            "Connections between saddles, and changes of a torus or of chaos, were not searched "
            "for."
        )
    if len(settings["over"]) == 2:
        sentences.append(
            "Curves of cycles were started from eight lines across the plane and from the points "
            "where they are born; a small closed one may be missing, and their own special points "
            "were not searched for."
        )
    limit, column = (
        settings.get("doublings"),
        column_of("doublings", (*result.states, *result.axes)),
    )
    found = result.table if len(settings["over"]) == 1 else result.tables["curves"]
    if column in found and (found.loc[found["kind"] == "period_doubling", column] == limit).any():
        sentences.append(
            f"Doubled cycles were followed no further than doublings = {limit}. The cascade goes "
            "on, and may end in chaos."
        )
    return sentences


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
        if pd.notna(row["p_subcritical"]):
            chance = (
                f" It is subcritical with probability {row['p_subcritical']:.3f} "
                f"({row['p_subcritical_low']:.3f} to {row['p_subcritical_high']:.3f})."
            )
        sentences.append(
            f"{among}, a {_point_name(row['kind'])}{qualifier(row)} occurs in "
            f"{percent(row['p_present'])} of the draws, nine times in ten at {row['parameter']} = "
            f"{span(row['q05'], row['q95'], '.4g')}.{chance}"
        )
    return sentences


def _on_boundary(row: Mapping[Any, Any]) -> str:
    """Return the words for a point with absent states; a transcritical one needs none."""
    is_absent = str(row["interior"]) == "False" and not row["kind"].startswith("transcritical")
    return " on the boundary" if is_absent else ""


def qualifier(row: Mapping[Any, Any]) -> str:
    """Return the words that tell a family's bifurcation from others of its kind."""
    return " of a doubled cycle" * ((row.get("doublings") or 0) > 0) + _on_boundary(row)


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
    search = _search(result)
    if search.forced:
        text = "Orbits that repeat with the forcing were started from simulations."
    if not search.cycles:
        text += " Bifurcations of limit cycles were not sought."
    elif "_cycles" not in settings:
        text += " Limit cycles and connections between saddles were followed by shooting."
    else:
        text += (
            f" {COLLOCATION} They were followed by pseudo-arclength continuation, and a "
            "bifurcation was reported where a multiplier crossed the unit circle by more than its "
            "error." + " Connections between saddles were found by shooting." * search.planar
        )
    if settings.get("measure"):
        what = "analysis" if _drawn_with_cycles(result) else "analysis of equilibria"
        members = f"{family_size(result)} under the {settings['measure']} measure"
        text += (
            f" The {what} was repeated for {members} (seed {settings['seed']}); quantiles are "
            "over those that have the bifurcation within the range."
        )
    return text


def family_size(result: Record) -> str:
    """Return `200 draws`, or `each form` where the forms were listed and not sampled."""
    functions = result.study["functions"].values()
    fitted = "series" in result.study or any("data" in f for f in functions)
    listed = result.settings["measure"] == "forms" and not fitted
    return "each form" if listed else f"{result.settings['draws']} draws"
