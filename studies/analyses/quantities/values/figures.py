"""Each quantity along a sweep, or beside its values for the other forms."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from studies.drawing import style
from studies.drawing.panels import MAX_PANELS, caption, panel_grid
from studies.drawing.sweeps import draw_line, legend_below, styled_lines
from studies.results.layout import Layout, groups
from studies.results.record import Record

_MOST_ROWS, _MOST_COLUMNS = 24, 6


def draw_result(result: Record) -> Figure:
    """Draw a panel for each quantity along a sweep; without one, set the values out as a table."""
    layout = Layout.of(result.table, result.axes, most_lines=len(result.table))
    if not layout.across:
        return _as_table(result)
    quantities = groups(result.table, ["quantity"])[:MAX_PANELS]
    figure, panels = panel_grid(len(quantities), result.study["title"], 0.4)
    for axes, (_, rows) in zip(panels, quantities, strict=True):
        is_condition = rows["holds"].notna().any()
        for labels, line, look in styled_lines(rows, layout.others)[0]:
            look |= {"drawstyle": "steps-mid"} if is_condition else {}
            draw_line(axes, line, layout.across, "value", look, caption(labels))
        axes.set(xlabel=style.label(layout.across), ylabel=style.text(rows["quantity"].iloc[0]))
        if is_condition:
            axes.set_yticks([0, 1], ["fails", "holds"])
    legend_below(figure)
    return figure


def _as_table(result: Record) -> Figure:
    places = groups(result.table, result.axes)[:_MOST_COLUMNS]
    names = places[0][1]["quantity"].head(_MOST_ROWS)
    size = (3.4 + 1.1 * len(places), 0.9 + 0.26 * len(names))
    figure, axes = style.new_figure(size=size, title=result.study["title"])
    for column, (_, rows) in enumerate(places):
        for row, cell in enumerate(rows.head(_MOST_ROWS).itertuples()):
            axes.text(column, row, _cell(cell), ha="center", va="center")
    axes.set_xticks(range(len(places)), [caption(place) or "as written" for place, _ in places])
    axes.set_yticks(range(len(names)), map(style.text, names.str.slice(0, 40)))
    axes.set(xlim=(-0.5, len(places) - 0.5), ylim=(len(names) - 0.5, -0.5))
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.spines["top"].set_visible(True)
    axes.spines["left"].set_visible(False)
    return figure


def _cell(row: Any) -> str:
    if np.isnan(row.value):
        return str(row.status).replace("_", " ")
    if pd.isna(row.error):
        return "holds" if row.value else "fails"
    return f"{row.value:.4g}".replace("-", "−")
