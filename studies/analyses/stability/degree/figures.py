"""Δ and the stable share against one parameter, over two, or at single points."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from studies.analyses.stability.degree.words import outcome_of, share_column
from studies.analyses.stability.disagreement import others_note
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
from studies.results.record import Record

DEGREE_LABEL = "Structural sensitivity Δ"
_SHARE_LABELS = {"p_stable": "Stable share p", "p_true": "Share p where true", "": "Share"}


def degree_figure(result: Record) -> Figure:
    """Draw the result of [degree] in the way that suits its sweep."""
    table = result.table
    layout = Layout.of(table, result.axes)
    measures = list(table["measure"].unique())
    if len(measures) > 1:
        layout = replace(layout, others=(*layout.others, "measure"))
    note = f"{measures[0]} measure" if len(measures) == 1 else ""
    if outcome_of(result) != "stable":
        note = ", ".join(filter(None, (style.text(outcome_of(result)), note)))
    if layout.up:
        label = DEGREE_LABEL + (f" ({note})" if note else "")
        figure = map_panels(result, layout, "degree", label, cmap="YlOrBr", vmax=_top(result))
    else:
        figure = _curves(result, layout, note) if layout.across else _points(result)
    return style.cautioned(figure, others_note(result))


def _top(result: Record) -> float:
    """Return the end of Δ's scale; with three classes or more, Δ can pass 1."""
    return max(1.0, result.table["degree"].fillna(0).max())


def _draw_classes(axes: Any, result: Record, layout: Layout) -> None:
    """Draw the share of each class, along the first line of the sweep."""
    first = {name: result.table[name].iloc[0] for name in layout.others}
    classes, every = select(result.tables["classes"], first), select(result.table, first)
    shares = classes.pivot(index=layout.across, columns="class", values="share")
    shares = shares.reindex(every[layout.across].sort_values()).fillna(0)
    names = [style.text(name) for name in shares.columns]
    axes.stackplot(shares.index, shares.to_numpy().T, labels=names, alpha=0.75, linewidth=0)
    axes.set_title(caption(first), loc="right", color=style.NOTE)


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
    (top, bottom), column = grid, share_column(result)
    if not column and len(result.tables["classes"]):
        _draw_classes(bottom, result, layout)
    lines, omitted = styled_lines(result.table, layout.others)
    base, pieces = result.tables.get("base", pd.DataFrame()), result.tables.get("threshold")
    by_line = groups(base, [name for name in layout.others if name in base]) if len(base) else []
    shared = len({tuple(part[across]) for _, part in by_line}) <= 1
    for level, (labels, line, look) in enumerate(lines):
        draw_line(top, line, across, "degree", look, caption(labels))
        if column:
            draw_line(bottom, line, across, column, look)
        if pieces is not None and labels.get("measure", "projection") == "projection":
            own = select(pieces, {name: value for name, value in labels.items() if name in pieces})
            shade_thresholds(top, own, look["color"], level)
        for axes in grid if not shared else ():
            mark_base(axes, base, layout, labels, look["color"])
    for axes in grid if shared else ():
        mark_base(axes, base, layout, {})
    top.set(ylabel=DEGREE_LABEL, ylim=(-0.02, max(1.04, top.dataLim.y1 + 0.03)))
    top.set_yticks(np.arange(0, _top(result) + 0.01, 0.2))
    top.set_title("; ".join(filter(None, (note, omitted))), loc="right", color=style.NOTE)
    bottom.set(xlabel=style.label(across), ylabel=_SHARE_LABELS[column], ylim=(-0.03, 1.03))
    bottom.set_xlim(result.table[across].min(), result.table[across].max())
    legend_below(figure, [] if pieces is None else [threshold_key()])
    return figure


def _points(result: Record) -> Figure:
    table = result.table.head(40)
    size = (6.5, 1.5 + 0.3 * len(table))
    labels = {"degree": DEGREE_LABEL, share_column(result): _SHARE_LABELS[share_column(result)]}
    labels.pop("", None)
    title = result.study["title"]
    figure, grid = style.new_figure(1, len(labels), size, title, sharey=True, squeeze=False)
    for axes, (column, label) in zip(grid.flat, labels.items(), strict=True):
        draw_points(axes, table, (*result.axes, "measure"), column, (0, _top(result)))
        axes.set(xlabel=label)
    if outcome_of(result) != "stable":
        grid[0, -1].set_title(style.text(outcome_of(result)), loc="right", color=style.NOTE)
    return figure
