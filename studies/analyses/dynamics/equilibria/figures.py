"""The figure of `[equilibria]`: where they lie, and of what kind they are."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from studies.analyses.steady import steady_states
from studies.drawing.panels import caption, panel_grid, select, selections, state_label, thinned
from studies.drawing.style import INK, SENSITIVE, STABLE, UNSTABLE
from studies.results.column_names import EQUILIBRIUM_COLUMNS, column_of
from studies.results.record import Record

# Marker, edge and face.
_STYLES = {
    "stable node": ("s", STABLE, STABLE),
    "stable focus": ("o", STABLE, STABLE),
    "unstable node": ("s", UNSTABLE, "white"),
    "unstable focus": ("o", UNSTABLE, "white"),
    "saddle": ("x", INK, INK),
    "degenerate": ("D", INK, SENSITIVE),
    "non-differentiable": ("^", INK, SENSITIVE),
}


def draw_result(result: Record) -> Figure:
    """Draw the first state against the longest sweep, or with no sweep the first two states."""
    table = result.table
    names = {column_of(name, EQUILIBRIUM_COLUMNS): name for name in steady_states(result)}
    states = list(names)
    swept = max(result.settings["sweep"], key=lambda name: table[name].nunique(), default=None)
    if swept and table[swept].nunique() < 4:
        swept = None
    across, up = (swept, states[0]) if swept else (*states, "leading_real")[:2]
    panels = thinned(selections([table], [name for name in result.axes if name != swept]))
    figure, grid = panel_grid(len(panels), result.study["title"], 0.4, sharex=True, sharey=True)
    legend: dict[str, Any] = {}
    for axes, panel in zip(grid, panels, strict=True):
        legend |= _draw(axes, select(table, panel), across, up, 4 if swept else 7)
        axes.set(title=caption(panel), xlabel=state_label(result, names.get(across, across)))
        mode = "multiplier" if result.kind == "map" else "eigenvalue"
        axes.set_ylabel(state_label(result, names[up]) if up in names else mode)
    if legend:
        figure.legend(legend.values(), legend, loc="outside lower center", ncols=4)
    return figure


def _draw(axes: Any, table: pd.DataFrame, across: str, up: str, size: float) -> dict[str, Any]:
    handles = {}
    for kind, (marker, edge, face) in _STYLES.items():
        rows = table[table["kind"] == kind]
        if len(rows):
            style = {"marker": marker, "mec": edge, "mfc": face, "ms": size, "mew": 0.9}
            (handles[kind],) = axes.plot(rows[across], rows[up], ls="", **style)
    return handles
