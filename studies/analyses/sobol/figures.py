"""Sobol indices: bars with intervals, and curves along a sweep."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from studies.analyses.sobol.words import REASONS
from studies.drawing import style
from studies.drawing.panels import caption
from studies.drawing.sweeps import draw_line, legend_below
from studies.results.record import Record

_MOST_PANELS, _MOST_ROWS = 12, 6
_ORDERS = {"first": "first-order index", "total": "total index"}


def draw_result(result: Record) -> dict[str, Figure]:
    """Return curves if a parameter is swept, bars, and second-order bars if there are any."""
    swept = [name for name, values in result.settings["sweep"].items() if len(values) > 1]
    figures = {}
    if swept:
        along = max(swept, key=lambda name: len(result.settings["sweep"][name]))
        figures["sobol"] = _curves(result, along)
    figures["sobol_bars" if swept else "sobol"] = _bars(result, result.table, ("first", "total"))
    if "second" in result.tables:
        pairs = result.tables["second"]
        names = pairs["factor"].map(style.label) + " × " + pairs["other"].map(style.label)
        figures["sobol_second"] = _bars(result, pairs.assign(factor=names), ("second",))
    return figures


def _panels(table: pd.DataFrame, axes: list[str], points: int) -> list[tuple[str, pd.DataFrame]]:
    """Return the title and rows of each outcome, at no more than `points` points of `axes`."""
    panels = []
    for outcome, rows in table.groupby("outcome", sort=False):
        groups = list(rows.groupby(axes, sort=False)) if axes else [((), rows)]
        if len(groups) > points:
            groups = [group for group in groups if (group[1]["status"] == "ok").any()] or groups
        spaced = np.unique(((np.arange(points) + 0.5) * len(groups) / points).astype(int))
        for values, part in (groups[place] for place in spaced):
            labels = {
                name: value if isinstance(value, str) else float(f"{value:.4g}")
                for name, value in zip(axes, values, strict=True)
            }
            name = style.label(str(outcome)).replace("leading_eigenvalue", "leading eigenvalue")
            panels.append((f"{name}\n{textwrap.fill(caption(labels), 28)}".strip("\n"), part))
    return panels


def _factor_label(result: Record, rows: pd.DataFrame, name: str) -> str:
    if "measure" not in rows:
        return name
    measure = rows.loc[rows["factor"] == name, "measure"].iloc[0]
    return style.label(name) + (
        f" ({measure})" if name in result.study.get("functions", {}) else ""
    )


def _say_why(axes: Any, rows: pd.DataFrame) -> None:
    words = textwrap.fill(f"No indices: {REASONS[rows['status'].iloc[0]]}.", 26)
    axes.text(0.5, 0.5, words, transform=axes.transAxes, ha="center", va="center")


def _bars(result: Record, table: pd.DataFrame, orders: tuple[str, ...]) -> Figure:
    points = _MOST_PANELS // table["outcome"].nunique()
    points = min(points, 3) if result.settings["sweep"] else points
    panels = _panels(table, list(result.axes), max(points, 1))[:_MOST_PANELS]
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    lines = -(-len(panels) // columns)
    names = _leading(table, orders[-1], 20)
    size = (
        6.5 if columns > 1 else 5.0,
        0.9 + lines * (0.8 + 0.2 * len(orders) * max(len(names), 3)),
    )
    figure, grid = style.new_figure(
        lines, columns, size, result.study.get("title", ""), squeeze=False, sharex=True, sharey=True
    )
    shades = dict(zip(orders[::-1], (style.COLOURS[0], style.COLOURS[5]), strict=False))
    height = 0.76 / len(orders)
    for axes, (title, rows) in zip(grid.flat, panels, strict=False):
        axes.set_title(title, loc="left")
        axes.set_xlabel("share of the variance")
        axes.tick_params(labelbottom=True)
        if (rows["status"] != "ok").all():
            _say_why(axes, rows)
            continue
        rows = rows.set_index("factor").loc[names]
        for shift, order in enumerate(orders):
            errors = [rows[order] - rows[f"{order}_low"], rows[f"{order}_high"] - rows[order]]
            places = np.arange(len(names)) - 0.38 + height * (shift + 0.5)
            look = {"elinewidth": 0.9, "capsize": 2, "ecolor": style.INK}
            axes.barh(places, rows[order], height, xerr=errors, color=shades[order], error_kw=look)
    for axes in grid.flat[len(panels) :]:
        axes.set_axis_off()
    first = grid.flat[0]
    first.set_yticks(range(len(names)), [_factor_label(result, table, name) for name in names])
    first.set_ylim(len(names) - 0.45, -0.55)
    first.set_xlim(
        min(first.get_xlim()[0], 0), max(first.get_xlim()[1], 1 if len(orders) > 1 else 0.1)
    )
    handles = [
        Patch(color=shades[order], label=_ORDERS.get(order, "second-order index"))
        for order in orders
    ]
    figure.legend(
        handles=handles,
        loc="outside lower center",
        ncols=2,
        title=_legend_title(table, names, len(panels), result.axes),
    )
    return figure


def _curves(result: Record, along: str) -> Figure:
    table = result.table
    others = [name for name in result.axes if name != along]
    panels = _panels(table, others, max(_MOST_ROWS // table["outcome"].nunique(), 1))[:_MOST_ROWS]
    names = _leading(table, "total", len(style.COLOURS))
    size = (6.5, 1.0 + 2.1 * len(panels))
    figure, grid = style.new_figure(
        len(panels), 2, size, result.study.get("title", ""), squeeze=False, sharex=True, sharey=True
    )
    for pair, (title, rows) in zip(grid, panels, strict=True):
        pair[0].set_title(f"Outcome: {title}".replace("\n", "; ", 1).replace("\n", " "), loc="left")
        for axes, (order, words) in zip(pair, _ORDERS.items(), strict=True):
            axes.set_ylabel(words)
            axes.tick_params(labelleft=True)
            for place, name in enumerate(names):
                look = {"color": style.COLOURS[place], "linestyle": style.DASHES[place % 3]}
                curve = rows[rows["factor"] == name]
                draw_line(axes, curve, along, order, look, _factor_label(result, table, name))
            for status, marker in zip(REASONS, "x+1|_", strict=True):
                blank = rows.loc[rows["status"] == status, along].unique()
                if len(blank):
                    shown = f"no indices: {status.replace('_', ' ')}"
                    # Below the axis's zero, since a missing index is not 0.
                    axes.plot(
                        blank,
                        np.full(len(blank), -0.12),
                        marker,
                        color="#777777",
                        ms=4,
                        label=shown,
                    )
    for axes in grid[-1]:
        axes.set_xlabel(style.label(along))
        if axes.get_xscale() == "linear":
            axes.locator_params("x", nbins=6)
    low, high = grid[0, 0].get_ylim()
    grid[0, 0].set_ylim(np.clip(low, -0.2, -0.03), np.clip(high, 1.03, 1.2))
    legend_below(figure)
    figure.legends[0].set_title(_legend_title(table, names, len(panels), others))
    return figure


def _leading(table: pd.DataFrame, order: str, most: int) -> list[str]:
    """Return the factors in their own order, or the largest if they are too many to show."""
    largest = table.groupby("factor", sort=False)[order].max()
    return list(largest.index if len(largest) <= most else largest.fillna(0).nlargest(most).index)


def _legend_title(table: pd.DataFrame, names: list[str], panels: int, axes: Sequence[str]) -> str:
    """Say what the figure leaves to the table."""
    factors, every = table["factor"].nunique(), len(table[["outcome", *axes]].drop_duplicates())
    return (
        "with 95% intervals"
        + f"; the {len(names)} largest of {factors}" * (len(names) < factors)
        + f"; {panels} of {every} panels" * (panels < every)
    )
