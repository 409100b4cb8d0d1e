"""Δ and the stable share against one parameter, over two, or at single points."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from studies.layout import Layout, groups
from studies.plots import style
from studies.plots.panels import caption, panel_grid, select, thinned
from studies.plots.sweeps import draw_line, draw_map, legend_below, line_styles, mark_base

if TYPE_CHECKING:
    from studies.result import Result

DEGREE_LABEL = "Structural sensitivity Δ"
_SHARE_LABEL = "Stable share p"
_MOST_LINES = 16


def degree_figure(result: Result) -> Figure:
    """Draw the result of [degree] in the way that suits its sweep."""
    table = result.table
    layout = Layout.of(table, result.axes)
    measures = list(table["measure"].unique())
    if len(measures) > 1:
        layout = replace(layout, others=(*layout.others, "measure"))
    note = f"{measures[0]} measure" if len(measures) == 1 else ""
    draw = _maps if layout.up else _curves if layout.across else _points
    return draw(result, layout, note)


def shade_thresholds(axes: Any, pieces: pd.DataFrame, colour: Any, level: int) -> None:
    """Shade the ranges in which the change of stability can lie, with a bar above the curves."""
    for low, high in pieces[["low", "high"]].dropna().to_numpy():
        axes.axvspan(low, high, color=colour, alpha=0.07, linewidth=0)
        axes.plot(
            [low, high],
            [1.05 + 0.035 * level] * 2,
            color=colour,
            linewidth=2.5,
            solid_capstyle="butt",
        )


def threshold_key() -> Patch:
    return Patch(color=style.INK, alpha=0.15, linewidth=0, label="where the change can lie")


def _curves(result: Result, layout: Layout, note: str) -> Figure:
    figure, (top, bottom) = style.new_figure(
        2, 1, (6.5, 5.2), result.study["title"], sharex=True, height_ratios=(3, 2)
    )
    lines = groups(result.table, layout.others)
    if len(lines) > _MOST_LINES:
        note += f"; {_MOST_LINES} of {len(lines)} lines shown"
        lines = [lines[k] for k in np.linspace(0, len(lines) - 1, _MOST_LINES).astype(int)]
    base, pieces = result.tables.get("base", pd.DataFrame()), result.tables.get("threshold")
    shared = (
        not len(base)
        or len(
            {
                tuple(part[layout.across])
                for _, part in groups(base, [name for name in layout.others if name in base])
            }
        )
        == 1
    )
    for level, ((labels, line), look) in enumerate(
        zip(lines, line_styles([key for key, _ in lines]), strict=True)
    ):
        draw_line(top, line, layout.across, "degree", look, caption(labels))
        draw_line(bottom, line, layout.across, "p_stable", look)
        if pieces is not None and labels.get("measure", "projection") == "projection":
            shade_thresholds(
                top,
                select(pieces, {k: v for k, v in labels.items() if k in pieces}),
                look["color"],
                level,
            )
        if level == 0 or not shared:
            for axes in (top, bottom):
                mark_base(
                    axes,
                    base,
                    layout,
                    {} if shared else labels,
                    style.INK if shared else look["color"],
                )
    top.set(
        ylabel=DEGREE_LABEL,
        ylim=(-0.02, max(1.04, top.dataLim.y1 + 0.03)),
        yticks=np.linspace(0, 1, 6),
    )
    top.set_title(note.strip("; "), loc="right", color="#555555")
    bottom.set(xlabel=style.label(layout.across), ylabel=_SHARE_LABEL, ylim=(-0.03, 1.03))
    bottom.set_xlim(result.table[layout.across].min(), result.table[layout.across].max())
    legend_below(figure, [] if pieces is None else [threshold_key()])
    return figure


def _maps(result: Result, layout: Layout, note: str) -> Figure:
    panels = thinned([labels for labels, _ in groups(result.table, layout.others)])
    figure, grid = panel_grid(len(panels), result.study["title"], 0.4)
    for axes, labels in zip(grid, panels, strict=True):
        axes.set_facecolor(style.ABSENT)
        mesh = draw_map(
            axes, select(result.table, labels), layout, "degree", cmap="YlOrBr", vmin=0, vmax=1
        )
        mark_base(axes, result.tables.get("base"), layout, labels)
        axes.set_title(caption(labels), loc="left")
    figure.colorbar(mesh, ax=grid, label=DEGREE_LABEL + (f" ({note})" if note else ""))
    missing = result.table.loc[result.table["degree"].isna(), "status"].unique()
    words = " or ".join(status.replace("_", " ") for status in missing)
    legend_below(figure, [Patch(color=style.ABSENT, label=words)] if words else [])
    return figure


def _points(result: Result, layout: Layout, note: str) -> Figure:
    table = result.table.head(40)
    names = [name for name in dict.fromkeys((*result.axes, "measure"))]
    figure, grid = style.new_figure(
        1, 2, (6.5, 1.5 + 0.3 * len(table)), result.study["title"], sharey=True
    )
    for axes, column, label in zip(
        grid, ("degree", "p_stable"), (DEGREE_LABEL, _SHARE_LABEL), strict=True
    ):
        rows = np.arange(len(table))
        axes.hlines(rows, table[f"{column}_low"], table[f"{column}_high"], color=style.STABLE)
        axes.plot(table[column], rows, "o", color=style.STABLE)
        for row, value, status in zip(rows, table[column], table["status"], strict=True):
            words = status.replace("_", " ") if np.isnan(value) else f"{value:.3f}"
            axes.annotate(
                words,
                (np.nan_to_num(value, nan=0.5), row),
                (0, 5),
                textcoords="offset points",
                ha="center",
                size=8,
            )
        axes.set(xlabel=label, xlim=(-0.05, 1.05), ylim=(len(table) - 0.5, -0.7))
    grid[0].set_yticks(rows, [caption(labels) for labels in table[names].to_dict("records")])
    return figure
