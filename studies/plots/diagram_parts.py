"""Curves, special points and region labels on the axes of a bifurcation diagram."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from function_spaces.arrays import FloatArray
from studies.analyses.bifurcation_words import kind_name
from studies.plots.style import COLOURS, INK

BLUE, RED, GREEN, PURPLE, ORANGE, SKY, _, BROWN = COLOURS
# Each kind's colour, and its dashes where colour is taken by the rival forms.
CURVES: dict[str, tuple[str, Any]] = {
    "fold": (BLUE, (0, (6, 1.5, 1, 1.5))),
    "hopf": (RED, "-"),
    "transcritical": ("#777777", (0, (1, 1.5))),
    "pitchfork": ("#777777", (0, (1, 3))),
    "fold_of_cycles": (GREEN, (0, (4, 1, 1, 1, 1, 1))),
    "homoclinic": (PURPLE, (0, (9, 2))),
    "heteroclinic": (ORANGE, (0, (1, 0.7))),
    "bogdanov_takens": (INK, "-"),
    "cusp": (SKY, "-"),
    "generalized_hopf": (GREEN, "-"),
}
# Each kind's marker and its short label.
POINTS = {
    "fold": ("s", "F"),
    "hopf": ("o", "H"),
    "transcritical": ("D", "T"),
    "pitchfork": ("D", "P"),
    "nonsmooth": ("X", "NS"),
    "fold_of_cycles": ("^", "FC"),
    "homoclinic": ("v", "Hom"),
    "heteroclinic": ("v", "Het"),
    "cusp": ("^", "CP"),
    "bogdanov_takens": ("s", "BT"),
    "generalized_hopf": ("o", "GH"),
    "bogdanov_takens_codim3": ("*", "BT⁰"),
}
SUBCRITICAL = (0, (3.5, 1.5))
# The legend's entries by their text.
Legend = dict[str, Any]


def runs(curves: pd.DataFrame, column: str) -> Iterator[tuple[str, Any, pd.DataFrame]]:
    """Yield the kind, the value and the rows of each stretch on which a column is constant."""
    for _, curve in curves.groupby("curve", sort=False):
        values = curve[column].astype(str).fillna("") if column in curve else curve["kind"]
        starts = np.flatnonzero(values != values.shift())
        for start, end in zip(starts, [*starts[1:], len(curve)], strict=True):
            yield curve["kind"].iloc[0], values.iloc[start], curve.iloc[start : end + 1]


def draw_branches(
    axes: Any, curves: pd.DataFrame, parameter: str, state: str, colour: str | None
) -> Legend:
    """Draw equilibria, and the extremes of cycles, solid where they are stable."""
    legend = {}
    for kind, stable, rows in runs(curves, "stable"):
        cycle = kind == "cycle"
        word, dashes = {"True": ("stable", "-"), "False": ("unstable", SUBCRITICAL)}.get(
            stable, ("undecided", ":")
        )
        inside = cycle or rows["interior"].astype(bool).any()
        own = GREEN if cycle else INK if inside else "#999999"
        width = 0.9 if (cycle and colour) or not inside else 1.6
        for column in (f"{state}_min", f"{state}_max") if cycle else (state,):
            (line,) = axes.plot(
                rows[parameter],
                rows[column],
                color=colour if colour and inside else own,
                ls=dashes,
                lw=width,
                zorder=2 + inside,
            )
        what = "cycle, extremes" if cycle else "equilibrium" if inside else "boundary equilibrium"
        if len(rows) > 3:
            legend[f"{word} {what}"] = line
    return legend


def draw_curves(axes: Any, curves: pd.DataFrame, over: Sequence[str], colour: str | None) -> Legend:
    """Draw bifurcation curves in a plane, with a Hopf curve dashed where it is subcritical."""
    legend = {}
    for kind, criticality, rows in runs(curves, "criticality"):
        own, dashes = CURVES.get(kind, (INK, "-"))
        dashes = SUBCRITICAL if criticality == "subcritical" else dashes if colour else "-"
        width = 1.6 if kind in ("fold", "hopf") else 1.1
        (line,) = axes.plot(rows[over[0]], rows[over[1]], color=colour or own, ls=dashes, lw=width)
        if kind != "hopf" or len(rows) > 3:
            legend[f"Hopf, {criticality}" if kind == "hopf" else kind_name(kind)] = line
    return legend


def draw_points(
    axes: Any, points: pd.DataFrame, names: Sequence[str], colour: str | None
) -> Legend:
    """Mark and label special points; in one parameter a cycle's event is a vertical line."""
    legend = {}
    low, high = axes.get_xlim()
    placed: list[float] = []
    for row in points.to_dict("records"):
        kind, place = row["kind"], [row[name] for name in names]
        marker, short = POINTS.get(kind, ("o", kind))
        entry = f"{short}: {kind_name(kind)}"
        if kind in ("fold_of_cycles", "homoclinic", "heteroclinic"):
            line = axes.axvline(place[0], color=colour or CURVES[kind][0], lw=0.7, zorder=1)
            legend[entry] = line
            level = sum(abs(place[0] - other) < 0.06 * (high - low) for other in placed)
            placed.append(place[0])
            where, offset, frame = (place[0], 1), (2, -8 - 9 * level), axes.get_xaxis_transform()
        else:
            style = {"mfc": colour or "white", "mec": INK, "ms": 5, "mew": 0.9, "zorder": 5}
            (legend[entry],) = axes.plot(*place, marker=marker, ls="", **style)
            where, offset, frame = (place[0], place[1]), (4, 4), axes.transData
            offset = (5, -10) if kind == "generalized_hopf" else offset
        if kind == "bogdanov_takens":
            short += {"subcritical": "⁺", "supercritical": "⁻"}.get(row["criticality"], "")
        axes.annotate(
            short, where, offset, frame, "offset points", color=colour or INK, size=8, zorder=6
        )
    return legend


def draw_regions(
    axes: Any, regions: pd.DataFrame, over: Sequence[str], numbers: dict[str, int]
) -> None:
    """Put each regime's number in its regions, or beside a thin one with a pointer.

    `numbers` gains the regimes that it lacks. In one parameter the labels stand above the axes.
    """
    if not len(regions):
        return
    to_shares = (axes.transScale + axes.transLimits).transform
    ink = np.vstack([np.empty((0, 2)), *(to_shares(line.get_xydata()) for line in axes.lines)])
    plane = len(over) == 2
    regions = regions.dropna(subset="regime")
    placed: list[tuple[str, FloatArray]] = []
    for row in (regions if plane else regions.sort_values(over[0])).to_dict("records"):
        share = to_shares([row[over[0]], row[over[1]] if plane else axes.get_ylim()[1]])
        same = [np.hypot(*(share - at)) for regime, at in placed if regime == row["regime"]]
        if plane and same and (row["clearance"] < 0.06 or min(same) < 0.45):
            continue
        taken = np.array([at for _, at in placed]).reshape(-1, 2)
        spot = _spot_in_plane(share, ink, taken) if plane else _spot_above(share, taken)
        placed.append((row["regime"], spot))
        axes.annotate(
            numbers.setdefault(row["regime"], len(numbers) + 1),
            share,
            spot,
            "axes fraction",
            arrowprops=None if spot is share else {"arrowstyle": "-", "lw": 0.5, "shrinkB": 0},
            bbox={"boxstyle": "circle,pad=0.2", "fc": "white", "ec": "#777777", "lw": 0.6},
            size=7,
            ha="center",
            va="center",
            zorder=7,
        )


def _spot_above(share: FloatArray, taken: FloatArray) -> FloatArray:
    return np.array([max(share[0], taken[:, 0].max(initial=-1) + 0.035), 1.08])


def _spot_in_plane(share: FloatArray, ink: FloatArray, taken: FloatArray) -> FloatArray:
    """Return the point itself if a label fits there, or else the freest place near it."""

    def room(spot: FloatArray) -> float:
        gaps = [np.hypot(*(ink - spot).T), 0.5 * np.hypot(*(taken - spot).T), spot, 1 - spot]
        return float(np.nanmin(np.concatenate(gaps)))

    if room(share) > 0.025:
        return share
    turns = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    circle = np.column_stack([np.cos(turns), np.sin(turns)])
    return max((*(share + 0.08 * circle), *(share + 0.14 * circle)), key=lambda k: min(room(k), 0.05))
