"""The figures of `[bifurcations]`: diagrams in one, two and three parameters."""

import textwrap
from collections.abc import Sequence
from itertools import cycle
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from studies.analyses.dynamics.bifurcations.bands_figure import family_figure
from studies.analyses.dynamics.bifurcations.diagram_parts import (
    Labels,
    Legend,
    draw_branches,
    draw_curves,
)
from studies.analyses.dynamics.bifurcations.orbit_figure import orbit_figure
from studies.analyses.dynamics.bifurcations.surfaces_figure import surface_figure
from studies.analyses.steady import steady_states
from studies.drawing.panels import (
    Selection,
    caption,
    form_axes,
    panel_grid,
    select,
    selections,
    thinned,
)
from studies.drawing.style import COLOURS, INK, label, new_figure, text
from studies.results.record import Record

_MOST_STATES = 4


def draw_result(result: Record) -> dict[str, Figure]:
    """Draw the diagram, with rival forms both overlaid and apart, and the family's bands."""
    forms = form_axes(result)
    if len(result.settings["over"]) == 3:
        return {"bifurcations": surface_figure(result)}
    figures = {"bifurcations": _diagram(result, forms)}
    if forms:
        figures["bifurcations_by_form"] = _diagram(result, [])
    if len(result.tables.get("orbit_diagram", ())):
        figures["orbit_diagram"] = orbit_figure(result)
    if len(result.tables.get("family", ())):
        figures["bifurcations_family"] = family_figure(result)
    return figures


def _diagram(result: Record, overlaid: Sequence[str]) -> Figure:
    """Draw a panel for each sweep point; a lone one in one parameter has a panel for each state."""
    over, states = result.settings["over"], steady_states(result)
    tables = [result.tables["curves"], result.tables.get("regions", pd.DataFrame())]
    panels = thinned(selections(tables, [name for name in result.axes if name not in overlaid]))
    rivals = selections(tables, overlaid)
    regimes = 0 if overlaid or not len(tables[1]) else tables[1]["regime"].nunique()
    below = 0.7 + 0.17 * regimes + 0.7 * (len(over) == 2 and len(panels) > 1)
    if len(over) == 1 and len(panels) == 1:
        states = states[:_MOST_STATES]
        size = (6.5, 1.2 + 1.9 * len(states) + below)
        figure, column = new_figure(len(states), 1, size, result.study["title"], squeeze=False)
        grid, panels = list(column.flat), panels * len(states)
    else:
        figure, grid = panel_grid(len(panels), result.study["title"], below)
        states = states[:1] * len(panels)
    legend: Legend = {}
    numbers: dict[str, int] = {}
    for axes, panel, state in zip(grid, panels, states, strict=True):
        names = [*over, state][:2]
        shown = [label(result.label(name)) for name in names]
        axes.set(xlabel=shown[0], ylabel=shown[1], xlim=over[names[0]])
        colours = cycle(COLOURS if overlaid else [None])
        layers = [({**panel, **rival}, next(colours)) for rival in rivals]
        for selection, colour in layers:
            legend |= _draw(axes, result, selection, names, colour)
        _set_limits(axes, result, names)
        labels = Labels(axes)
        for selection, colour in layers:
            legend |= labels.points(select(result.table, selection), names, colour, len(over))
        if state == states[0]:
            axes.set_title(caption(panel), pad=22 if regimes and len(over) == 1 else None)
            if regimes:
                labels.regions(select(tables[1], panel), list(over), numbers)
    _add_legend(figure, legend, rivals if overlaid else [], numbers)
    return figure


def _set_limits(axes: Any, result: Record, names: Sequence[str]) -> None:
    """Fix the axes to the ranges; a logarithmic one that reaches 0 shows four decades."""
    for letter, name in zip("xy", names, strict=True):
        low, high = result.settings["over"].get(name, axes.get_ylim())
        if name in result.settings["log"]:
            high *= 1 if name in result.settings["over"] else 2
            low = low if low > 0 else 1e-4 * high
        axes.set(**{f"{letter}lim": (low, high)})
        if name in result.settings["log"]:
            axes.set(**{f"{letter}scale": "log"})


def _draw(
    axes: Any, result: Record, selection: Selection, names: Sequence[str], colour: str | None
) -> Legend:
    over = result.settings["over"]
    curves = select(result.tables["curves"], selection)
    if len(over) == 1:
        legend = draw_branches(axes, curves, names[0], names[1], colour)
    else:
        legend = draw_curves(axes, curves, names, colour)
    stops = select(result.tables["stops"], selection)
    if len(stops):
        style = {"ls": "", "marker": "x", "color": colour or INK, "ms": 4, "mew": 0.8}
        (legend["could not be continued"],) = axes.plot(stops[names[0]], stops[names[1]], **style)
    return legend


def _add_legend(
    figure: Figure, legend: Legend, rivals: Sequence[Selection], numbers: dict[str, int]
) -> None:
    """Put the names of the regimes, and then the key, under the panels."""
    entries = {
        caption(rival): Line2D([], [], color=colour, lw=4)
        for rival, colour in zip(rivals, cycle(COLOURS), strict=False)
    }
    for name in sorted(legend, key=lambda name: (":" in name, name.lower())):
        entries[name] = Line2D([], [])
        entries[name].update_from(legend[name])
        if rivals:
            entries[name].set(color=INK, markerfacecolor="white")
    width = figure.get_figwidth()
    lines = [
        textwrap.fill(f"{number}  {text(regime)}", int(17 * width), subsequent_indent="    ")
        for regime, number in numbers.items()
    ]
    if entries or lines:
        figure.legend(
            list(entries.values()) or [Line2D([], [], ls="")],
            list(entries) or [""],
            loc="outside lower center",
            ncols=int(width / 2),
            title="\n".join([*lines, ""]) if lines else None,
            alignment="left",
            handlelength=3,
        )
