"""Δ and the stable share against one parameter, over two, or at single points."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from studies.drawing import style
from studies.drawing.panels import caption, select
from studies.drawing.sweeps import (
    draw_line,
    draw_points,
    legend_below,
    map_panels,
    mark_base,
    styled_lines,
)
from studies.results.layout import Layout, groups

if TYPE_CHECKING:
    from studies.results.record import Record

DEGREE_LABEL = "Structural sensitivity Δ"
_SHARE_LABEL = "Stable share p"


def degree_figure(result: Record) -> Figure:
    """Draw the result of [degree] in the way that suits its sweep."""
    table = result.table
    layout = Layout.of(table, result.axes)
    measures = list(table["measure"].unique())
    if len(measures) > 1:
        layout = replace(layout, others=(*layout.others, "measure"))
    note = f"{measures[0]} measure" if len(measures) == 1 else ""
    if layout.up:
        label = DEGREE_LABEL + (f" ({note})" if note else "")
        return map_panels(result, layout, "degree", label, cmap="YlOrBr", vmax=1)
    return _curves(result, layout, note) if layout.across else _points(result)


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


def threshold_key(colour: Any = style.INK, alpha: float = 0.15) -> Patch:
    return Patch(color=colour, alpha=alpha, linewidth=0, label="where the change can lie")


def _curves(result: Record, layout: Layout, note: str) -> Figure:
    title, across = result.study["title"], layout.across
    figure, grid = style.new_figure(2, 1, (6.5, 5.2), title, sharex=True, height_ratios=(3, 2))
    top, bottom = grid
    lines, omitted = styled_lines(result.table, layout.others)
    base, pieces = result.tables.get("base", pd.DataFrame()), result.tables.get("threshold")
    by_line = groups(base, [name for name in layout.others if name in base]) if len(base) else []
    shared = len({tuple(part[across]) for _, part in by_line}) <= 1
    for level, (labels, line, look) in enumerate(lines):
        draw_line(top, line, across, "degree", look, caption(labels))
        draw_line(bottom, line, across, "p_stable", look)
        if pieces is not None and labels.get("measure", "projection") == "projection":
            own = select(pieces, {name: value for name, value in labels.items() if name in pieces})
            shade_thresholds(top, own, look["color"], level)
        for axes in grid if not shared else ():
            mark_base(axes, base, layout, labels, look["color"])
    for axes in grid if shared else ():
        mark_base(axes, base, layout, {})
    top.set(ylabel=DEGREE_LABEL, ylim=(-0.02, max(1.04, top.dataLim.y1 + 0.03)))
    top.set_yticks(np.linspace(0, 1, 6))
    top.set_title("; ".join(filter(None, (note, omitted))), loc="right", color=style.NOTE)
    bottom.set(xlabel=style.label(across), ylabel=_SHARE_LABEL, ylim=(-0.03, 1.03))
    bottom.set_xlim(result.table[across].min(), result.table[across].max())
    legend_below(figure, [] if pieces is None else [threshold_key()])
    return figure


def _points(result: Record) -> Figure:
    table = result.table.head(40)
    size = (6.5, 1.5 + 0.3 * len(table))
    figure, grid = style.new_figure(1, 2, size, result.study["title"], sharey=True)
    for axes, column in zip(grid, ("degree", "p_stable"), strict=True):
        draw_points(axes, table, (*result.axes, "measure"), column, (0, 1))
        axes.set(xlabel=DEGREE_LABEL if column == "degree" else _SHARE_LABEL)
    return figure
