"""Verdicts as a map over two parameters, or as rows along one."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from studies.drawing import style
from studies.drawing.panels import caption, panel_grid, select, thinned
from studies.drawing.sweeps import cell_edges, draw_map, is_logarithmic, legend_below, mark_base
from studies.results.layout import Layout, groups
from studies.results.record import Record

_KINDS = {
    "stable": (style.STABLE, "always stable"),
    "unstable": (style.UNSTABLE, "always unstable"),
    "sensitive": ("#F3D56B", "sensitive"),
    "no_equilibrium": (style.ABSENT, "no equilibrium"),
    "unknown": ("#F6ECD0", "perhaps sensitive"),
    "": ("#FFFFFF", "no verdict"),
}
_COLOURS = {"cmap": ListedColormap([c for c, _ in _KINDS.values()]), "vmin": -0.5, "vmax": 5.5}
_DISAGREEMENTS = {
    ("exists", "sometimes"): ("////", "x", "some functions lose the equilibrium"),
    ("exists", "unknown"): ("....", "$?$", "existence undecided"),
    ("alternatives", "sometimes"): ("||", "|", "some functions have alternative states"),
    ("alternatives", "always"): ("--", "_", "all have alternative states"),
}
_MOST_ROWS, _MOST_MARKERS = 40, 15


def verdict_figure(result: Record) -> Figure:
    """Draw the result of [verdict] in the way that suits its sweep."""
    verdicts = result.table["verdict"].fillna("")
    table = result.table.assign(_code=verdicts.map(list(_KINDS).index).astype(float))
    layout = Layout.of(table, result.axes)
    sparse = not layout.up and (
        not layout.across or table[layout.across].nunique() <= _MOST_MARKERS
    )
    figure = _map(result, table, layout) if layout.up else _rows(result, table, layout, sparse)
    reasons = ", ".join(table.loc[verdicts == "", "status"].unique()).replace("_", " ")
    keys: list[Any] = [
        Patch(facecolor=colour, edgecolor=style.NOTE, linewidth=0.4, label=words)
        if kind
        else Patch(facecolor=colour, edgecolor=style.NOTE, label=f"{words}: {reasons}")
        for kind, (colour, words) in _KINDS.items()
        if (verdicts == kind).any()
    ]
    for kind, (hatch, marker, words) in _DISAGREEMENTS.items():
        if _doubted(table, kind).any():
            keys.append(
                Line2D([], [], color=style.INK, marker=marker, linestyle="", label=words)
                if sparse
                else Patch(facecolor="none", edgecolor=style.INK, hatch=hatch, lw=0, label=words)
            )
    legend_below(figure, keys)
    return figure


def _doubted(table: pd.DataFrame, kind: tuple[str, str]) -> pd.Series:
    return (table.get(kind[0]) == kind[1]) & (table["_code"] < len(_KINDS) - 1)


def _hatch(axes: Any, edges: tuple[Any, Any], flags: Any, hatch: str) -> None:
    """Hatch the flagged cells, a run of neighbours at a time."""
    for row, line in enumerate(flags):
        ends = edges[0][np.flatnonzero(np.diff(np.concatenate([[0], line, [0]])))].reshape(-1, 2)
        look = {"facecolor": "none", "edgecolor": style.INK, "linewidth": 0, "hatch": hatch}
        spans = [(low, high - low) for low, high in ends]
        if spans:
            axes.broken_barh(spans, (edges[1][row], edges[1][row + 1] - edges[1][row]), **look)


def _map(result: Record, table: pd.DataFrame, layout: Layout) -> Figure:
    panels = thinned([labels for labels, _ in groups(table, layout.others)])
    figure, grid = panel_grid(len(panels), result.study["title"], 0.5)
    for axes, labels in zip(grid, panels, strict=True):
        part = select(table, labels)
        draw_map(axes, part, layout, "_code", **_COLOURS)
        for kind, (hatch, _, _) in _DISAGREEMENTS.items():
            flags = part.assign(_flag=_doubted(part, kind).astype(int))
            cells = flags.pivot(index=layout.up, columns=layout.across, values="_flag").fillna(0)
            edges = cell_edges(cells.columns), cell_edges(cells.index)
            _hatch(axes, edges, cells.to_numpy(), hatch)
        mark_base(axes, result.tables.get("base"), layout, labels)
        axes.set_title(caption(labels), loc="left")
    return figure


def _rows(result: Record, table: pd.DataFrame, layout: Layout, sparse: bool) -> Figure:
    lines = groups(table, layout.others if layout.across else result.axes)[:_MOST_ROWS]
    figure, axes = style.new_figure(1, 1, (6.5, 1.7 + 0.4 * len(lines)), result.study["title"])
    for row, (_, line) in enumerate(lines):
        line = line.sort_values(layout.across) if layout.across else line
        x = line[layout.across].to_numpy() if layout.across else np.zeros(len(line))
        edges = cell_edges(x), np.array([row - 0.4, row + 0.4])
        if sparse:
            look = {"marker": "s", "s": 150, "edgecolors": style.NOTE, "linewidths": 0.4}
            axes.scatter(x, [row] * len(x), c=line["_code"], zorder=3, **look, **_COLOURS)
        else:
            axes.pcolormesh(*edges, line["_code"].to_numpy()[None], rasterized=True, **_COLOURS)
        for kind, (hatch, marker, _) in _DISAGREEMENTS.items():
            flags = _doubted(line, kind).to_numpy()
            if sparse:
                axes.scatter(x[flags], [row] * flags.sum(), 60, style.INK, marker=marker, zorder=4)
            else:
                _hatch(axes, edges, flags[None].astype(int), hatch)
    axes.set_yticks(range(len(lines)), [caption(labels) for labels, _ in lines])
    axes.set(ylim=(len(lines) - 0.4, -0.6), xlabel=style.label(layout.across))
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    if not layout.across:
        axes.set(xticks=[], xlim=(-0.05, 1))
        axes.spines["bottom"].set_visible(False)
        return figure
    axes.set_xscale("log" if is_logarithmic(table[layout.across]) else "linear")
    base = result.tables.get("base", pd.DataFrame())
    for row, (labels, _) in enumerate(lines):
        mark_base(axes, base, layout, labels, span=(row - 0.5, row + 0.5))
    return figure
