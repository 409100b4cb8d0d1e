"""The figures of `[cycles]`: phase portraits, and the cycles along a sweep."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from studies.analyses.dynamics.equilibria.figures import _STYLES as STYLES
from studies.drawing.panels import (
    MAX_PANELS,
    Selection,
    caption,
    panel_grid,
    select,
    selections,
    thinned,
)
from studies.drawing.style import COLOURS, INK, STABLE, UNSTABLE, label, text
from studies.results.record import Record

_DOTS = {"color": STABLE, "ls": "", "marker": ".", "ms": 1.5, "mew": 0}
_LINES: dict[str, dict[str, Any]] = {
    "first nullcline": {"color": COLOURS[2], "lw": 0.9, "ls": (0, (5, 2))},
    "second nullcline": {"color": COLOURS[3], "lw": 0.9, "ls": (0, (5, 1.5, 1, 1.5))},
    "unstable manifold": {"color": "#888888", "lw": 0.6},
    "stable manifold": {"color": INK, "lw": 0.7},
    "irregular oscillations": {"color": STABLE, "lw": 0.3},
    "irregular oscillations, its points": _DOTS,
    "irregular oscillations, once a period": _DOTS,
    "stable cycle, its points": {"color": STABLE, "ls": "", "marker": "o", "ms": 4},
    "unstable cycle, its points": {"color": UNSTABLE, "ls": "", "marker": "o", "ms": 4, "mfc": "w"},
    "equilibrium": {"color": STABLE, "lw": 0.9, "ls": ":"},
    "stable cycle": {"color": STABLE, "lw": 1.7},
    "unstable cycle": {"color": UNSTABLE, "lw": 1.5, "ls": (0, (3, 1.2))},
}
_MARKS = STYLES | {"attracting equilibrium": ("o", STABLE, STABLE), "centre": ("o", INK, "white")}
_RESTING = ("#CFE6F5", "#A9CFEA", "#DDD6F0", "#C2B8E3")
_CYCLING = ("#CDEBDD", "#94D3B8", "#E4F0C2", "#C5DE8F")
_LOST = ("#FBEBD3", "#E6E6E6", "#F6D9DD", "#F3F0C4", "#D9CDBF")


def draw_result(result: Record) -> dict[str, Figure]:
    """Return the portraits if they were computed, and the cycles along a sweep."""
    figures = []
    points = selections([result.tables["points"]], result.axes)
    lines = result.tables.get("lines")
    if lines is not None and (
        len(_states(result)) > 1 or ("_against" in result.tables and len(lines))
    ):
        for first in range(0, len(points), MAX_PANELS):
            figures.append(_portraits(result, points[first : first + MAX_PANELS]))
    if not figures or any(len(values) > 3 for values in result.settings["sweep"].values()):
        figures.append(_along_sweep(result))
    return {f"cycles_{k + 1}" if k else "cycles": figure for k, figure in enumerate(figures)}


def _portraits(result: Record, points: list[Selection]) -> Figure:
    figure, grid = panel_grid(len(points), result.study["title"], 1.0)
    states, colours = [result.label(name) for name in _states(result)], _basin_colours(result)
    names = {"first nullcline": states[0], "second nullcline": states[-1]}
    legend: dict[str, Any] = {}
    for axes, point in zip(grid, points, strict=True):
        lines, marks, basins, summary = (
            select(result.tables.get(name, pd.DataFrame()), point)
            for name in ("lines", "marks", "basins", "points")
        )
        for kind, handle in (_draw_lines(axes, lines) | _draw_marks(axes, marks)).items():
            legend[f"{label(names[kind])} nullcline" if kind in names else kind] = handle
        if len(basins):
            _draw_basins(axes, basins, colours)
        regime = summary["regime"].fillna("the search failed").iloc[0]
        words = textwrap.fill(text(regime), 90 if len(points) == 1 else 44)
        axes.set_title("\n".join(filter(None, [caption(point), words])), fontsize=8)
        against = select(result.tables.get("_against", pd.DataFrame()), point)
        across = {"time": "time", "earlier": f"{label(states[0])} earlier"}.get(
            against["against"].iloc[0] if len(against) else "", label(states[0])
        )
        axes.set(xlabel=across, ylabel=label(states[-1]))
    order = [*(f"{label(state)} nullcline" for state in states), *_LINES, *_MARKS]
    legend = {kind: legend[kind] for kind in order if kind in legend}
    legend |= {f"basin: {text(name)}": Patch(color=colour) for name, colour in colours.items()}
    if legend:
        columns = 3 if len(points) < 3 or len(points) == 4 else 4
        figure.legend(legend.values(), legend, loc="outside lower center", ncols=columns)
    return figure


def _states(result: Record) -> list[str]:
    """Return the states that were solved for, in the order of the equations."""
    if "_drawn_states" in result.settings:
        return list(result.settings["_drawn_states"])
    columns = list(result.table.columns)
    first, last = columns.index("multiplier") + 1, columns.index("period_error")
    return [name.removesuffix("_min") for name in columns[first:last:2]]


def _draw_lines(axes: Any, lines: pd.DataFrame) -> dict[str, Any]:
    handles: dict[str, Any] = {}
    if not len(lines):
        return handles
    for kind, style in _LINES.items():
        for _, line in lines[lines["kind"] == kind].groupby("line"):
            (handles[kind],) = axes.plot(line["across"], line["up"], **style)
    window, arrows = (
        lines[lines["kind"] == k][["across", "up"]].to_numpy() for k in ("window", "arrow")
    )
    if len(arrows):
        style = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.003, "headwidth": 4.5}
        axes.quiver(*arrows[::2].T, *(arrows[1::2] - arrows[::2]).T, color="#A5A5A5", **style)
    if len(window):
        axes.set(xlim=window[:, 0], ylim=window[:, 1])
    return handles


def _draw_marks(axes: Any, marks: pd.DataFrame) -> dict[str, Any]:
    handles = {}
    for mark in marks.itertuples():
        marker, edge, face = _MARKS[mark.kind]
        limits = zip((mark.across, mark.up), (axes.get_xlim(), axes.get_ylim()), strict=True)
        if axes.get_autoscalex_on() or all(low <= value <= high for value, (low, high) in limits):
            style = {"marker": marker, "mec": edge, "mfc": face, "ms": 5.5, "mew": 0.9, "ls": ""}
            (handles[mark.kind],) = axes.plot(
                mark.across, mark.up, clip_on=False, zorder=5, **style
            )
    return handles


def _basin_colours(result: Record) -> dict[str, str]:
    """Return blues for the basins of equilibria, greens for cycles, and warm tints for losses."""
    if not len(result.tables.get("basins", ())):
        return {}
    attractors = result.tables["attractors"]
    kept = set(attractors["attractor"][attractors["coexistence"].isin([True])])
    names = list(dict.fromkeys(result.tables["basins"]["attractor"]))
    cycling = sorted(k for k in names if k in kept and k.startswith("stable cycle"))
    resting = sorted(k for k in names if k in kept and k not in cycling)
    groups = (resting, cycling, sorted(k for k in names if k not in kept))
    return {
        name: palette[k % len(palette)]
        for group, palette in zip(groups, (_RESTING, _CYCLING, _LOST), strict=True)
        for k, name in enumerate(group)
    }


def _draw_basins(axes: Any, runs: pd.DataFrame, colours: dict[str, str]) -> None:
    size = int(runs["stop"].max())
    image = np.ones((size, size, 4))
    for name, row, first, stop in runs[["attractor", "row", "first", "stop"]].to_numpy():
        image[row, first:stop] = to_rgba(colours[name])
    extent = (*axes.get_xlim(), *axes.get_ylim())
    axes.imshow(image, origin="lower", extent=extent, aspect="auto", interpolation="nearest")


def _along_sweep(result: Record) -> Figure:
    """Draw the extremes of the first state on each cycle, against the longest sweep."""
    sweep, state = result.settings["sweep"], _states(result)[0]
    swept = max(sweep, key=lambda name: len(sweep[name]), default=None)
    across = swept or next(reversed(result.axes), "cycle")
    others = [name for name in result.axes if name != across]
    panels = thinned(selections([result.tables["points"]], others))
    figure, grid = panel_grid(len(panels), result.study["title"], 0.3, sharex=True, sharey=True)
    legend = {}
    for axes, panel in zip(grid, panels, strict=True):
        rows = select(result.table, panel)
        for stable, colour, face in ((True, STABLE, STABLE), (False, UNSTABLE, "white")):
            part = rows[rows["stable"].isin([stable])]
            places = part[across] if swept else [text(value) for value in part[across]]
            for end in ("min", "max") if len(part) else ():
                style = {"marker": "o", "ls": "", "ms": 3.5, "mec": colour, "mfc": face}
                name = "stable cycle" if stable else "unstable cycle"
                (legend[name],) = axes.plot(places, part[f"{state}_{end}"], **style)
        failed = rows[rows["status"] == "not_converged"]
        for value in failed[across] if swept else ():
            legend["search failed"] = axes.axvline(value, color=INK, lw=0.5, ls=":")
        if not len(rows):
            axes.text(0.5, 0.5, "no limit cycle", ha="center", transform=axes.transAxes)
        if swept:
            axes.update_datalim([(value, 0) for value in sweep[swept]], updatey=False)
            axes.autoscale_view()
        axes.set(title=caption(panel), xlabel=label(result.label(across)))
        axes.set_ylabel(f"least and greatest {label(result.label(state))}")
    if legend:
        figure.legend(legend.values(), legend, loc="outside lower center", ncols=3)
    return figure
