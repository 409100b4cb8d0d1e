"""Curves, special points and region labels on the axes of a bifurcation diagram."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from function_spaces.support.arrays import FloatArray
from sensitivity.continuation.diagram import GLOBAL_KINDS
from studies.analyses.dynamics.bifurcations.words import kind_name
from studies.drawing.style import COLOURS, INK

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
    "period_doubling": (BROWN, (0, (6, 1.5))),
    "torus": (SKY, (0, (2, 1))),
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
    "period_doubling": ("p", "PD"),
    "torus": ("h", "TR"),
    "transcritical_of_cycles": ("D", "TC"),
    "branch_point_of_cycles": ("D", "BC"),
    "fold_hopf": ("P", "FH"),
    "double_hopf": ("X", "HH"),
    "fold_flip": ("P", "FF"),
    "resonance_1_1": ("<", "R1"),
    "resonance_1_2": (">", "R2"),
    "generalized_period_doubling": ("p", "GPD"),
    "generalized_torus": ("h", "GTR"),
    "cusp": ("^", "CP"),
    "bogdanov_takens": ("s", "BT"),
    "generalized_hopf": ("o", "GH"),
    "bogdanov_takens_codim3": ("*", "BT⁰"),
}
SUBCRITICAL = (0, (3.5, 1.5))
_MOST_LABELS = 20
# A label's radius, in inches.
_LABEL = 0.09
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
                # Rival forms share a boundary branch, and would fill each other's gaps.
                gapcolor="white" if colour and not inside else None,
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
        # The other curves often hug the Hopf curve, and would hide its dashes.
        style = {"color": colour or own, "ls": dashes, "lw": width, "zorder": 2 + (kind == "hopf")}
        (line,) = axes.plot(rows[over[0]], rows[over[1]], **style)
        if kind != "hopf" or len(rows) > 3:
            legend[f"Hopf, {criticality}" if kind == "hopf" else kind_name(kind)] = line
    return legend


class Labels:
    """The labels of one panel, each put where the curves and the other labels leave room.

    Make it once the curves are drawn and the limits set. Places are shares of the axes.
    """

    def __init__(self, axes: Any) -> None:
        self._axes = axes
        self._shares = (axes.transScale + axes.transLimits).transform
        ink = [_dense(self._shares(line.get_xydata())) for line in axes.lines]
        self._ink = np.vstack([np.empty((0, 2)), *ink])
        self._taken = np.empty((0, 2))
        self._inches = axes.get_position().size * axes.figure.get_size_inches() * (1, 0.8)

    def _room(self, spot: FloatArray) -> float:
        """Return the inches between a place and the nearest curve, label or edge."""
        ink, taken = (np.hypot(*((k - spot) * self._inches).T) for k in (self._ink, self._taken))
        edges = np.minimum(spot, 1 - spot) * self._inches
        return float(np.nanmin(np.concatenate([ink, 0.55 * taken, edges])))

    def _beside(self, share: FloatArray, *distances: float) -> FloatArray:
        """Return the first place about a point that has room, or else the freest."""
        turns = np.pi / 4 + np.linspace(0, 2 * np.pi, 16, endpoint=False)
        circle = np.column_stack([np.cos(turns), np.sin(turns)]) / self._inches
        spots = np.vstack([share + distance * circle for distance in distances])
        return max(spots, key=lambda spot: min(self._room(spot), 1.3 * _LABEL))

    def _write(self, words: object, share: FloatArray, spot: FloatArray, **style: Any) -> None:
        self._taken = np.vstack([self._taken, spot])
        keys = {"ha": "center", "va": "center", "zorder": 7} | style
        self._axes.annotate(words, share, spot, "axes fraction", **keys)

    def points(
        self, points: pd.DataFrame, names: Sequence[str], colour: str | None, varied: int
    ) -> Legend:
        """Mark and label special points; in one parameter a cycle's event is a vertical line."""
        legend, axes = {}, self._axes
        if len(points) > _MOST_LABELS // 2 and "attracting" in points:
            # The events of cycles that are unstable on both sides would crowd out the others.
            points = points[points["attracting"].astype(str) != "False"]
        for row in points.to_dict("records"):
            kind, place = row["kind"], [row[name] for name in names]
            marker, short = POINTS.get(kind, ("o", kind))
            entry, share = f"{short}: {kind_name(kind)}", self._shares(place)
            if str(row.get("on_cycle")) == "True":
                marker, short, entry = "*", "SNIC", "SNIC: fold on the cycle"
            of_cycle = kind.endswith("_of_cycles") or pd.notna(row.get("doublings"))
            if varied == 1 and (kind in GLOBAL_KINDS or of_cycle):
                own = colour or CURVES.get(kind, ("#777777",))[0]
                legend[entry] = axes.axvline(place[0], color=own, lw=0.7, zorder=1)
                share[1] = 0.88
                self._ink = np.vstack(
                    [self._ink, _dense(np.array([[share[0], k] for k in (0, 1)]))]
                )
            elif (np.abs(share - 0.5) < 0.501).all():
                style = {"mfc": colour or "white", "mec": INK, "mew": 0.9, "zorder": 5}
                style["ms"] = 9 if marker == "*" else 5
                (legend[entry],) = axes.plot(*place, marker=marker, ls="", **style)
            else:
                continue
            if kind == "bogdanov_takens":
                short += {"subcritical": "⁺", "supercritical": "⁻"}.get(row["criticality"], "")
            if len(points) <= _MOST_LABELS:
                self._write(short, share, self._beside(share, 0.16), color=colour or INK, size=8)
        return legend

    def regions(self, regions: pd.DataFrame, over: Sequence[str], numbers: dict[str, int]) -> None:
        """Put each regime's number in its regions, or beside a thin one with a pointer.

        `numbers` gains the regimes that it lacks. In one parameter they stand above the axes.
        """
        plane, top = len(over) == 2, self._axes.get_ylim()[1]
        regions = regions.dropna(subset="regime")
        placed: list[tuple[str, FloatArray]] = []
        for row in (regions if plane else regions.sort_values(over[0])).to_dict("records"):
            spot = share = self._shares([row[over[0]], row[over[1]] if plane else top])
            same = [np.hypot(*(share - at)) for regime, at in placed if regime == row["regime"]]
            outside = (np.abs(share - 0.5) > 0.501).any()
            if outside or (plane and same and (row["clearance"] < 0.06 or min(same) < 0.45)):
                continue
            if not plane:
                after = placed[-1][1][0] + 2 * _LABEL / self._inches[0] if placed else 0
                spot = np.array([max(share[0], after), 1.08])
            elif self._room(share) < 0.8 * _LABEL:
                spot = self._beside(share, 0.25, 0.4, 0.6)
            placed.append((row["regime"], spot))
            self._write(
                numbers.setdefault(row["regime"], len(numbers) + 1),
                share,
                spot,
                arrowprops=None if spot is share else {"arrowstyle": "-", "lw": 0.5, "shrinkB": 0},
                bbox={"boxstyle": "circle,pad=0.2", "fc": "white", "ec": "#777777", "lw": 0.6},
                size=7,
            )


def _dense(line: FloatArray) -> FloatArray:
    """Return points along a line that are close enough for no label to fit between them."""
    steps = np.linspace(0, len(line) - 1, max(3 * len(line), 50))
    line = np.clip(line, -1, 2)
    return np.column_stack([np.interp(steps, np.arange(len(line)), k) for k in line.T])
