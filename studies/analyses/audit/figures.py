"""The terms ranked by margin and effect, and the margins along a sweep."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from function_spaces.support.errors import shorten
from studies.analyses.audit.columns import most_fragile_place, own_rows, rows_at
from studies.analyses.audit.example_figure import PERCENT, example_figure
from studies.analyses.audit.phrases import percent
from studies.drawing import style
from studies.drawing.panels import caption
from studies.drawing.sweeps import is_logarithmic, legend_below, line_styles
from studies.results.layout import Layout, groups
from studies.results.record import Record

_MOST_TERMS, _MOST_LINES = 18, 8
#: The marker of each change, and its place among the colours.
_LOOKS = {
    "oscillates": ("o", 1),
    "settles": ("s", 0),
    "switches": ("D", 3),
    "folds": ("D", 3),
    "invaded": ("^", 2),
    "dies_out": ("v", 6),
    "irregular": ("*", 4),
    "regular": ("p", 5),
    "grows": ("P", 7),
    "fails": ("o", 1),
}


def audit_figures(result: Record) -> dict[str, Figure]:
    """Draw the rankings, the margins along a sweep, and the counterexamples."""
    figures = {"audit": _ranking(result)}
    if len(rows_at(result, "claims", {})) and result.tables["claims"]["simulations"].any():
        figures["audit_claims"] = _claims(result)
    layout = Layout.of(result.tables["prediction"], result.axes, most_lines=10**6)
    if layout.across and result.table["margin"].notna().any():
        figures["audit_sweep"] = _along(result, layout)
    for row in rows_at(result, "examples", {}).to_dict("records"):
        figures[row["file"]] = example_figure(result, row)
    return figures


def _ranking(result: Record) -> Figure:
    place = most_fragile_place(result)
    every = own_rows(result.table, place)
    table = every.head(_MOST_TERMS).reset_index(drop=True)
    has_margins = bool(table["status"].isin(["ok", "robust", "partly_searched"]).any())
    size, title = (7.5, 2.0 + 0.27 * max(len(table), 2)), result.study["title"]
    figure, grid = style.new_figure(1, 1 + has_margins, size, title, sharey=True, squeeze=False)
    if has_margins:
        joint = own_rows(result.tables["joint"], place)["margin"]
        _margins(grid[0, 0], table, result.settings["up_to"], joint)
        grid[0, 0].set_xlabel("Least change found to alter the behaviour")
    _effects(grid[0, -1], table, result)
    _name_rows(grid[0], table)
    notes = [caption(place), f"{len(table)} of {len(every)} terms" * (len(table) < len(every))]
    note = "; ".join(filter(None, notes)) if len(table) else "no terms"
    grid[0, -1].set_title(note, loc="right", color=style.NOTE)
    legend_below(figure)
    return figure


def _name_rows(row_of_axes: Any, table: pd.DataFrame) -> None:
    names = [style.text(shorten(label, 48).replace("*", "·")) for label in table["label"]]
    row_of_axes[0].set_yticks(table.index, names, size=8)
    row_of_axes[0].set_ylim(max(len(table), 1) - 0.4, -0.6)
    for axes in row_of_axes:
        axes.tick_params(axis="y", length=0)


def _effects(axes: Any, table: pd.DataFrame, result: Record) -> None:
    effects = table["effect"].astype(float)
    axes.barh(table.index, effects, 0.55, color="#8DB8D6")
    _mark_multiples(axes, table["scale_effect"].astype(float))
    for row, (effect, quantity) in enumerate(
        zip(effects.fillna(0), table["quantity"], strict=True)
    ):
        words = style.text(shorten(result.label(quantity), 22)) if effect > 1e-6 else ""
        axes.annotate(words, (effect, row), (5, 0), textcoords="offset points", va="center", size=7)
    axes.set_xlabel(f"Effect of a change of {percent(result.settings['band'])}")
    axes.set_xlim(0, 1.45 * (np.nan_to_num(effects.max()) or 0.01))
    axes.xaxis.set_major_formatter(PERCENT)


def _mark_multiples(axes: Any, values: pd.Series) -> None:
    if len(values := values.dropna()):
        look = {"color": style.INK, "ms": 10, "mew": 1.1, "label": "as a constant multiple"}
        axes.plot(values, values.index, "|", **look)


def _margins(axes: Any, table: pd.DataFrame, up_to: float, joint: pd.Series) -> None:
    margins, joint = table["margin"].astype(float), joint.dropna().astype(float)
    least = max(np.nanmin([up_to / 10, *margins[margins > 0], *joint[joint > 0]]) / 2.5, 1e-6)
    ends = margins.fillna(up_to).clip(least)
    axes.hlines(table.index, least, ends, color=style.BAND, lw=1, zorder=0)
    for change, rows in table[margins.notna()].groupby("change", sort=False):
        marker, colour = _LOOKS[str(change)]
        look = {"color": style.COLOURS[colour], "label": str(change).replace("_", " ")}
        axes.plot(ends[rows.index], rows.index, marker, clip_on=False, **look)
    _mark_multiples(axes, table["scale_margin"].astype(float))
    for status, rows in table[margins.isna()].groupby("status"):
        is_robust = status == "robust"
        words = f"none found up to {percent(up_to)}" if is_robust else str(status).replace("_", " ")
        look = {"color": style.NOTE, "mfc": "white", "label": words}
        axes.plot(ends[rows.index], rows.index, ">" if is_robust else "x", **look)
    for margin in joint if len(table) > 1 else ():
        axes.axvline(max(margin, least), color=style.INK, ls=":", lw=1, label="all terms at once")
    axes.set(xscale="log", xlim=(least, 1.3 * up_to))
    ticks = [tick for tick in (1e-5, 1e-4, 1e-3, 0.01, 0.05, 0.2, 0.5) if least <= tick <= up_to]
    axes.set_xticks(ticks if least > 2e-3 else [tick for tick in ticks if tick != 0.2])
    axes.xaxis.set_major_formatter(PERCENT)
    axes.xaxis.set_minor_formatter(NullFormatter())


def _claims(result: Record) -> Figure:
    """Draw a ranking for each claim that holds, with its nearest parameters below its terms."""
    place = most_fragile_place(result)
    claims = [one for one in groups(rows_at(result, "claims", place), ["claim"]) if len(one[1]) > 1]
    most, tables = max(_MOST_TERMS // max(len(claims), 1), 4), []
    for _, rows in claims:
        is_parameter = rows["kind"] == "parameter"
        parameters = rows[is_parameter].assign(label="parameter " + rows["label"][is_parameter])
        terms = rows[~is_parameter & (rows["kind"] != "joint")].head(most)
        tables.append(pd.concat([terms, parameters], ignore_index=True).assign(change="fails"))
    heights = [0.8 + 0.27 * len(table) for table in tables] or [1.0]
    size, keys = (6.5, 1 + sum(heights)), {"squeeze": False, "height_ratios": heights}
    figure, grid = style.new_figure(len(heights), 1, size, result.study["title"], **keys)
    for axes, table, (key, rows) in zip(grid, tables, claims, strict=False):
        _margins(axes[0], table, result.settings["up_to"], rows["margin"][rows["kind"] == "joint"])
        _name_rows(axes, table)
        axes[0].set_xlabel(style.text(f"Least change found to reverse '{key['claim']}'"))
    grid[0, 0].set_title(caption(place), loc="right", color=style.NOTE)
    legend_below(figure)
    return figure


def _along(result: Record, layout: Layout) -> Figure:
    figure, axes = style.new_figure(title=result.study["title"])
    first = {k: value for k, value in most_fragile_place(result).items() if k != layout.across}
    table = own_rows(result.table, first)
    terms = (rows for _, rows in groups(table, ["label", "within"]))
    lines = [rows for rows in terms if rows["margin"].notna().any()]
    lines = sorted(lines, key=lambda rows: rows["margin"].min())[:_MOST_LINES]
    looks = line_styles([{"line": str(k)} for k in range(len(lines))])
    for rows, look in zip(lines, looks, strict=True):
        name, rows = style.text(shorten(rows["label"].iloc[0], 40)), rows.sort_values(layout.across)
        axes.plot(rows[layout.across], rows["margin"], marker="o", ms=3, label=name, **look)
    axes.set(xlabel=style.label(layout.across), ylabel="Margin", ylim=(0, None))
    axes.set_xscale("log" if is_logarithmic(table[layout.across]) else "linear")
    axes.yaxis.set_major_formatter(PERCENT)
    axes.set_title(caption(first), loc="right", color=style.NOTE)
    legend_below(figure)
    return figure
