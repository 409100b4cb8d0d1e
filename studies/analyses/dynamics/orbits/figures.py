"""The figure of `[orbits]`: each state against time."""

from matplotlib.figure import Figure

from studies.drawing.panels import caption, liveliest, select, selections, state_label, thinned
from studies.drawing.style import COLOURS, DASHES, new_figure
from studies.results.column_names import ORBIT_COLUMNS, column_of
from studies.results.record import Record

_MAX_STATES = 6


def draw_result(result: Record) -> Figure:
    """Draw a panel for each state, and a line for each orbit; a cross marks an extinction."""
    table = result.table
    states = liveliest(
        {name: table[column_of(name, ORBIT_COLUMNS)] for name in result.states}, _MAX_STATES
    )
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
            dots = "." if result.kind == "map" and len(rows) <= 200 else ""
            values = rows[column_of(state, ORBIT_COLUMNS)]
            axes.plot(rows["time"], values, marker=dots, label=name, **style)
            axes.set_ylabel(state_label(result, state))
            for time in select(result.tables["ends"], line).get(f"{state}_extinct_at", ()):
                axes.plot(time, 0, "x", color=style["color"], clip_on=False)
    more = len(result.states) - len(states)
    note = f"\n{more} states that change less are in orbits.csv" if more else ""
    grid[-1, 0].set_xlabel(("generation" if result.kind == "map" else "time") + note)
    if len(lines) > 1:
        title = f"{len(lines)} of {len(every)} orbits" if len(lines) < len(every) else None
        handles = grid[0, 0].get_legend_handles_labels()[0]
        figure.legend(handles=handles, loc="outside lower center", ncols=3, title=title)
    return figure
