"""Where the bifurcations lie across a family, and how likely a Hopf point is to be subcritical."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING, Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from studies.analyses.bifurcation_words import kind_name
from studies.plots.diagram_parts import CURVES, Legend, runs
from studies.plots.panels import Selection, caption, form_axes, select, selections, thinned
from studies.plots.style import INK, label, new_figure

if TYPE_CHECKING:
    from studies.result import Result

# Quantiles over fewer of the draws than this describe the range's ends more than the family.
_LEAST_SHARE = 0.5


def family_figure(result: Result) -> Figure:
    """Draw bands against the second parameter or the sweep, or intervals if there is neither."""
    table = result.tables["family"]
    lines = [name for name in result.settings["over"] if name in table]
    lines += [name for name in result.settings["sweep"] if table[name].nunique() > 2]
    others = [name for name in result.axes if name in table and name not in lines[:1]]
    title = (
        f"Bifurcations across the family ({result.settings['measure']} measure, "
        f"{result.settings['draws']} draws)"
    )
    if not lines:
        return _intervals(table[table["p_present"] > 0], others, title)
    panels = thinned(selections([table], others))[:3]
    size = (6.5 if len(panels) == 1 else 3.2 * len(panels) + 0.8, 5.8)
    figure, grid = new_figure(
        2, len(panels), size, title, squeeze=False, sharex=True, sharey="row", height_ratios=(3, 1)
    )
    legend: Legend = {}
    for (top, bottom), panel in zip(grid.T, panels, strict=True):
        legend |= _bands(top, bottom, select(table, panel), lines[0])
        legend |= _formulas(top, result, panel, lines[0], table["parameter"].iloc[0])
        top.set_title(caption(panel))
        bottom.set(xlabel=label(lines[0]), ylim=(-0.04, 1.04))
    along = table["parameter"].iloc[0]
    grid[0, 0].set_ylabel(label(along))
    grid[1, 0].set_ylabel("P(subcritical)")
    legend["median"] = Line2D([], [], color="#777777")
    legend["half of the draws"] = Patch(color="#777777", alpha=0.45, lw=0)
    legend["nine in ten"] = Patch(color="#777777", alpha=0.2, lw=0)
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=4)
    return figure


def _bands(top: Any, bottom: Any, table: pd.DataFrame, across: str) -> Legend:
    legend = {}
    levels = sorted(table[across].unique())
    common = table[table["p_present"] >= _LEAST_SHARE]
    # Markers tie each Hopf curve to its probability in the panel below.
    markers = cycle("os^vD")
    for (kind, *_), found in common.groupby(["kind", "interior", "side", "rank"]):
        rows, colour = found.set_index(across).reindex(levels), CURVES.get(kind, (INK,))[0]
        top.fill_between(levels, rows["q05"], rows["q95"], color=colour, alpha=0.2, lw=0)
        top.fill_between(levels, rows["q25"], rows["q75"], color=colour, alpha=0.3, lw=0)
        style = {"color": colour, "marker": next(markers) if kind == "hopf" else ".", "ms": 3.5}
        (legend[kind_name(kind)],) = top.plot(levels, rows["median"], **style)
        if kind == "hopf":
            ends = rows["p_subcritical_low"], rows["p_subcritical_high"]
            bottom.fill_between(levels, *ends, color=colour, alpha=0.2, lw=0)
            bottom.plot(levels, rows["p_subcritical"], **style)
    return legend


def _formulas(axes: Any, result: Result, panel: Selection, across: str, along: str) -> Legend:
    """Draw the curves of the base, or of each form, thinly over the bands."""
    curves, legend = select(result.tables["curves"], panel), {}
    if across in result.settings["over"]:
        curves = curves[curves["kind"].isin(result.tables["family"]["kind"])]
        forms = form_axes(result)
        for rival in selections([curves], forms):
            for _, _, rows in runs(select(curves, rival), "kind"):
                (line,) = axes.plot(rows[across], rows[along], color=INK, lw=0.7, ls="--")
                legend["the forms" if forms else "the base"] = line
    return legend


def _intervals(table: pd.DataFrame, others: list[str], title: str) -> Figure:
    table = table.head(24)
    figure, axes = new_figure(size=(6.5, 1.5 + 0.6 * len(table)), title=title)
    names = []
    for level, row in enumerate(table.to_dict("records")):
        colour = CURVES.get(row["kind"], (INK,))[0]
        axes.hlines(level, row["q05"], row["q95"], color=colour, lw=1.4)
        axes.hlines(level, row["q25"], row["q75"], color=colour, lw=6)
        axes.plot(row["median"], level, "|", color=INK, ms=13)
        words = [kind_name(row["kind"]), caption({name: row[name] for name in others})]
        shares = f"in {row['p_present']:.0%} of draws"
        if row["kind"] == "hopf":
            shares += f", {row['p_subcritical']:.0%} subcritical"
        names.append(f"{', '.join(filter(None, words))}\n{shares}")
        axes.set_xlabel(f"{label(row['parameter'])}: median, half and nine in ten of the draws")
    axes.set_yticks(range(len(table)), names)
    axes.set_ylim(len(table) - 0.4, -0.6)
    return figure
