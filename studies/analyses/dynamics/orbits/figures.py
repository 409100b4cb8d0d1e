"""The figure of `[orbits]`: each state against time."""

from __future__ import annotations

from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from studies.drawing.panels import caption, select, selections, thinned
from studies.drawing.style import COLOURS, DASHES, label, new_figure

if TYPE_CHECKING:
    from studies.results.record import Record

_MAX_STATES = 6


def orbits_figure(result: Record) -> Figure:
    """Draw a panel for each state, and a line for each orbit; a cross marks an extinction."""
    table = result.table
    columns = list(table.columns)
    states = columns[columns.index("time") + 1 : columns.index("error")][:_MAX_STATES]
    every = selections([table], [*result.axes, *["start"] * (table["start"].nunique() > 1)])
    lines = thinned(every)
    size = (6.5, 1.2 + 1.6 * len(states))
    figure, grid = new_figure(
        len(states), 1, size, result.study["title"], sharex=True, squeeze=False
    )
    for k, line in enumerate(lines):
        rows = select(table, line)
        style = {"color": COLOURS[k % len(COLOURS)], "ls": DASHES[k // len(COLOURS)], "lw": 1.1}
        name = caption(line).replace("start = ", "start ")
        for axes, state in zip(grid.flat, states, strict=True):
            axes.plot(rows["time"], rows[state], label=name, **style)
            axes.set_ylabel(label(state))
            for time in select(result.tables["ends"], line).get(f"{state}_extinct_at", ()):
                axes.plot(time, 0, "x", color=style["color"], clip_on=False)
    grid[-1, 0].set_xlabel("time")
    if len(lines) > 1:
        title = f"{len(lines)} of {len(every)} orbits" if len(lines) < len(every) else None
        handles = grid[0, 0].get_legend_handles_labels()[0]
        figure.legend(handles=handles, loc="outside lower center", ncols=3, title=title)
    return figure
