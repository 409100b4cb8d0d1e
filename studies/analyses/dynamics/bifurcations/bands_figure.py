"""Where the bifurcations lie across a family, and how likely a Hopf point is to be subcritical."""

from itertools import cycle
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from studies.analyses.dynamics.bifurcations.diagram_parts import CURVES, Legend, runs
from studies.analyses.dynamics.bifurcations.words import (
    LEAST_SHARE,
    family_size,
    kind_name,
    percent,
    qualifier,
    span,
)
from studies.drawing.panels import Selection, caption, form_axes, select, selections, thinned
from studies.drawing.style import INK, label, new_figure
from studies.results.record import Record


def family_figure(result: Record) -> Figure:
    """Draw bands against the second parameter or the sweep, or intervals if there is neither."""
    table = result.tables["family"]
    lines = [name for name in result.settings["over"] if name in table]
    lines += [name for name in result.settings["sweep"] if table[name].nunique() > 2]
    others = [name for name in result.axes if name in table and name not in lines[:1]]
    title = result.study["title"] or "Bifurcations across the family"
    measure = f"{result.settings['measure']} measure, {family_size(result)}"
    if not lines:
        return _intervals(table, others, title, measure, result.label(table["parameter"].iloc[0]))
    panels = thinned(selections([table], others))[:3]
    hopf = bool((table.loc[table["p_present"] >= LEAST_SHARE, "kind"] == "hopf").any())
    size = (6.5 if len(panels) == 1 else 3.2 * len(panels) + 0.8, 4.6 + 1.2 * hopf)
    heights = (3, 1)[: 1 + hopf]
    keys: dict[str, Any] = {"sharex": True, "sharey": "row", "height_ratios": heights}
    figure, grid = new_figure(len(heights), len(panels), size, title, squeeze=False, **keys)
    legend: Legend = {}
    along = table["parameter"].iloc[0]
    for column, panel in zip(grid.T, panels, strict=True):
        legend |= _bands(column[0], column[-1], select(table, panel), lines[0])
        legend |= _formulas(column[0], result, panel, lines[0], along)
        column[0].set_title(caption(panel))
        column[-1].set_xlabel(label(result.label(lines[0])))
        for axis, name in ((column[0].set_xscale, lines[0]), (column[0].set_yscale, along)):
            axis("log" if name in result.settings["log"] else "linear")
    grid[0, 0].set_ylabel(label(result.label(along)))
    if hopf:
        grid[1, 0].set(ylabel="P(subcritical)", ylim=(-0.06, 1.06))
    legend["half of the draws"] = Patch(color="#777777", alpha=0.45, lw=0)
    legend["nine in ten"] = Patch(color="#777777", alpha=0.2, lw=0)
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=3, title=measure)
    return figure


def _bands(top: Any, bottom: Any, table: pd.DataFrame, across: str) -> Legend:
    legend: Legend = {}
    levels = sorted(table[across].unique())
    common = table[table["p_present"] >= LEAST_SHARE]
    # Markers tie each Hopf curve to its probability in the panel below.
    markers = cycle("os^vD")
    keys = [name for name in ("kind", "interior", "side", "doublings", "rank") if name in table]
    for key, found in common.groupby(keys, dropna=False):
        kind = key[0]
        rows, colour = found.set_index(across).reindex(levels), CURVES.get(kind, (INK,))[0]
        top.fill_between(levels, rows["q05"], rows["q95"], color=colour, alpha=0.2, lw=0)
        top.fill_between(levels, rows["q25"], rows["q75"], color=colour, alpha=0.3, lw=0)
        style = {"color": colour, "marker": next(markers) if kind == "hopf" else ".", "ms": 3.5}
        name = f"{kind_name(kind)}, median"
        # Blanks keep the entries of two Hopf curves apart.
        name += " " * len(legend) if kind == "hopf" else ""
        (legend[name],) = top.plot(levels, rows["median"], **style)
        if kind == "hopf":
            ends = rows["p_subcritical_low"], rows["p_subcritical_high"]
            bottom.fill_between(levels, *ends, color=colour, alpha=0.2, lw=0)
            bottom.plot(levels, rows["p_subcritical"], **style)
    return legend


def _formulas(axes: Any, result: Record, panel: Selection, across: str, along: str) -> Legend:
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


def _intervals(
    table: pd.DataFrame, others: list[str], title: str, measure: str, along: str
) -> Figure:
    table = table[table["p_present"] > 0].head(24)
    figure, axes = new_figure(size=(6.5, 1.3 + 0.55 * max(len(table), 1)), title=title)
    names, numbers = [], []
    for level, row in enumerate(table.to_dict("records")):
        colour = CURVES.get(row["kind"], (INK,))[0]
        axes.hlines(level, row["q05"], row["q95"], color=colour, lw=1.4)
        axes.hlines(level, row["q25"], row["q75"], color=colour, lw=7)
        axes.plot(row["median"], level, "|", color=INK, ms=13, mew=0.8)
        words = [
            kind_name(row["kind"]) + qualifier(row),
            caption({name: row[name] for name in others}),
        ]
        names.append(f"{', '.join(filter(None, words))}\nin {percent(row['p_present'])} of draws")
        numbers.append(span(row["q05"], row["q95"], ".4g"))
        if row["kind"] == "hopf":
            numbers[-1] += f"\n{percent(row['p_subcritical'])} subcritical"
    axes.set_xlabel(f"{label(along)}: median, half and nine in ten of the draws\n({measure})")
    axes.set_yticks(range(len(table)), names)
    axes.set_ylim(max(len(table), 1) - 0.4, -0.6)
    right = axes.secondary_yaxis("right")
    right.set_yticks(range(len(table)), numbers)
    right.tick_params(length=0)
    right.spines["right"].set_visible(False)
    return figure
