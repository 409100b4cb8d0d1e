"""The orbit diagram: where orbits go in the long run, along a parameter."""

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from studies.analyses.dynamics.bifurcations import orbit_table
from studies.analyses.dynamics.bifurcations.diagram_parts import runs
from studies.drawing.panels import caption, panel_grid, select, selections, state_label, thinned
from studies.drawing.style import INK, UNSTABLE, label, new_figure
from studies.results.record import Record


def orbit_figure(result: Record) -> Figure:
    """Draw a panel for each state, or if there are several sweep points one for each of those."""
    table, title = result.tables[orbit_table.NAME], result.study["title"]
    ((parameter, span),) = result.settings["over"].items()
    state_column, value_column, _ = orbit_table.columns([parameter, *result.axes])
    panels, states = thinned(selections([table], result.axes)), list(table[state_column].unique())
    if len(panels) == 1:
        size = (6.5, 1.8 + 2.1 * len(states))
        figure, column = new_figure(len(states), 1, size, title, squeeze=False, sharex=True)
        grid, panels = list(column.flat), panels * len(states)
    else:
        figure, grid = panel_grid(len(panels), title, 0.4, sharex=True, sharey=True)
        states = states[:1] * len(panels)
    what = "generations" if result.settings.get("_map") else "peaks and troughs"
    legend = {}
    for axes, panel, state in zip(grid, panels, states, strict=True):
        dots = select(table, {**panel, state_column: state})
        style = {"ls": "", "marker": ".", "ms": 1.3, "mew": 0, "color": INK, "rasterized": True}
        (legend[f"{what} in the long run"],) = axes.plot(
            dots[parameter], dots[value_column], **style
        )
        axes.set(xlim=span, xlabel=label(result.label(parameter)))
        axes.set(ylabel=state_label(result, state), title=caption(panel) * (state == states[0]))
        for kind, stable, rows in runs(select(result.tables["curves"], panel), "stable"):
            if kind == "equilibrium" and stable == "False" and rows["interior"].astype(bool).any():
                name = "unstable fixed point" if what == "generations" else "unstable equilibrium"
                line = Line2D(rows[parameter], rows[state], ls="--", lw=0.9, color=UNSTABLE)
                # An artist that is added so leaves the limits to the orbits.
                legend[name] = axes.add_artist(line)
        if parameter in result.settings["log"]:
            axes.set(xlim=(span[0] or 1e-4 * span[1], span[1]), xscale="log")
        if len(set(states)) > 1:
            axes.label_outer()
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=2, markerscale=4)
    return figure
