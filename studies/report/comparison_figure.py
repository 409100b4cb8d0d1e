"""Variants side by side: a colour for each, along the sweep or on a row for each item."""

import textwrap
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from studies.analyses.base import View
from studies.analyses.registry import analysis_class
from studies.drawing import style
from studies.drawing.panels import caption, select, selections
from studies.drawing.sweeps import is_logarithmic
from studies.results.layout import groups
from studies.results.record import Record

_MOST_ROWS, _MOST_ITEMS = 4, 24
_MARKERS = "osD^vP"
_DOTS = {"ls": ""}
_Part = tuple[dict[str, Any], pd.DataFrame]


def comparison_figure(results: Mapping[str, Record], table: pd.DataFrame) -> Figure:
    """Draw the stacked table of one analysis."""
    first = next(iter(results.values()))
    planes = {frozenset(result.settings.get("over", ())) for result in results.values()}
    if first.name == "bifurcations" and len(planes) == 1 and len(planes.pop()) == 2:
        return _planes(results)
    views = [analysis_class(result.name).comparison_view(result) for result in results.values()]
    values = {key: words for view in views for key, words in view.values.items() if key in table}
    values = {key: words or style.label(key) for key, words in list(values.items())[:3]}
    axes = list(dict.fromkeys(axis for result in results.values() for axis in result.axes))
    labels = list(results)
    view = replace(views[0], values=values) if values else View({"variant": ""}, worded=True)
    if alongs := dict.fromkeys(labels, view.along) if view.along else _horizontal_axes(table, axes):
        panels = []
        for along, part in table.groupby(table["variant"].map(alongs), sort=False):
            others = [name for name in axes if name != along]
            panels += [(str(along), *panel) for panel in _parts(part, others, view)]
        figure = _curves(panels, view, labels)
    else:
        figure = _rows(_parts(table, axes, view), view, labels)
    _legend(figure, results, table)
    return figure


def _horizontal_axes(table: pd.DataFrame, axes: list[str]) -> dict[str, str]:
    """Return the parameter to plot each variant against; nothing if no variant sweeps one."""
    swept = [name for name in axes if pd.api.types.is_numeric_dtype(table[name])]
    counts = table.groupby("variant")[swept].nunique()
    if not swept or counts.to_numpy().max() < 2:
        return {}
    common = str(counts.max().idxmax())
    return {
        str(label): common if own[common] > 1 or own.max() < 2 else str(own.idxmax())
        for label, own in counts.iterrows()
    }


def _parts(table: pd.DataFrame, axes: list[str], view: View) -> list[_Part]:
    """Split a table by its items, and by each axis along which some variant varies."""
    varied = table.groupby("variant").nunique().max() > 1
    names = [name for name in dict.fromkeys((*axes, *view.items)) if name in table]
    # A value that is single in each variant belongs to that variant's label.
    settings = ["measure", *table[axes].select_dtypes("number")]
    names = [name for name in names if varied[name] or name not in settings]
    filled = table.assign(**{name: table[name].astype(object).fillna("–") for name in names})
    return groups(filled, names)


def _look(position: int) -> dict[str, Any]:
    return {
        "color": style.COLOURS[position % len(style.COLOURS)],
        "ls": style.DASHES[(position + position // 8) % len(style.DASHES)],
        "marker": _MARKERS[position % len(_MARKERS)],
        "ms": 3.5,
    }


def _legend(figure: Figure, results: Mapping[str, Record], table: pd.DataFrame) -> None:
    measures = dict.fromkeys(results, "")
    if "measure" in table:
        for label, used in table.dropna(subset="measure").groupby("variant")["measure"]:
            drawn = used[used.isin(["projection", "smooth", "forms", "posterior"])].unique()
            measures[str(label)] = f"{' and '.join(drawn)} measure" if len(drawn) else ""
    common = len(set(measures.values())) == 1
    names = [
        style.text(label if common else f"{label} ({words or 'no measure'})")
        for label, words in measures.items()
    ]
    handles = [Line2D([], [], **_look(position)) for position in range(len(names))]
    columns = int(np.clip(95 // (8 + max(map(len, names))), 1, 4))
    title = next(iter(measures.values())) if common else ""
    figure.legend(handles, names, loc="outside lower center", ncols=columns, title=title)
    figure.set_figheight(figure.get_figheight() + 0.2 * -(-len(names) // columns))


def _edges(rows: pd.DataFrame, column: str) -> tuple[pd.Series, pd.Series] | None:
    """Return a value's interval, where the table has one."""
    names = (
        ("low", "high") if column in ("estimate", "base") else (f"{column}_low", f"{column}_high")
    )
    return (rows[names[0]], rows[names[1]]) if set(names) <= set(rows) else None


def _curves(
    every: list[tuple[str, dict[str, Any], pd.DataFrame]], view: View, labels: list[str]
) -> Figure:
    values = view.values
    # A single column of values leaves room for two panels in each row.
    across = 2 if len(values) == 1 and len(every) > 1 else 1
    places = np.linspace(0, len(every) - 1, min(len(every), _MOST_ROWS * across)).round()
    shown = [every[int(place)] for place in places]
    lines = -(-len(shown) // across)
    title = f"{len(shown)} of {len(every)} panels; the table has all" * (len(shown) < len(every))
    size = (6.5, 1.0 + 2.2 * lines)
    figure, grid = style.new_figure(lines, across * len(values), size, title, squeeze=False)
    panels = grid.reshape(-1, len(values))
    firsts: dict[str, Any] = {}
    for row, (along, selection, part) in zip(panels, shown, strict=False):
        row[0].set_title(textwrap.fill(caption(selection), 45), loc="left")
        for axes, (column, words) in zip(row, values.items(), strict=True):
            if view.worded:
                part = part.assign(**{column: _levels(axes, part, column, labels)})
            for position, label in enumerate(labels):
                rows = part[part["variant"] == label].sort_values(along)
                joined = not view.worded and not rows[along].duplicated().any()
                _curve(axes, rows, along, column, _look(position) | ({} if joined else _DOTS))
            axes.set(xlabel=style.label(along), ylabel=words)
            if firsts.setdefault(along, axes) is not axes:
                axes.sharex(firsts[along])
            if is_logarithmic(part[along].dropna()):
                axes.set_xscale("log")
            if view.shares:
                axes.set_ylim(min(axes.get_ylim()[0], -0.03), max(axes.get_ylim()[1], 1.03))
    for axes in panels[len(shown) :].flat:
        axes.set_axis_off()
    return figure


def _levels(axes: Any, part: pd.DataFrame, column: str, labels: list[str]) -> pd.Series:
    """Give each word a level of the vertical axis, within which each variant has its own line."""
    codes, words = pd.factorize(part[column])
    axes.set_yticks(range(len(words)), [style.text(word).replace("_", " ") for word in words])
    axes.set_ylim(-0.5, max(len(words), 1) - 0.5)
    shifts = (part["variant"].map(labels.index) + 0.5) / len(labels) - 0.5
    return np.where(codes < 0, np.nan, codes) - min(0.15 * len(labels), 0.7) * shifts


def _curve(axes: Any, rows: pd.DataFrame, along: str, column: str, look: dict[str, Any]) -> None:
    if rows[along].isna().all():
        # The variant has no such parameter, so its value holds all along the axis.
        for value in rows[column].dropna():
            axes.axhline(value, color=look["color"], ls=look["ls"] or "-")
        return
    look = look | {"marker": ""} if look["ls"] and len(rows) > 25 else look
    axes.plot(rows[along], rows[column], **look)
    if edges := _edges(rows, column):
        if look["ls"] and len(rows) > 1:
            axes.fill_between(rows[along], *edges, color=look["color"], alpha=0.2, lw=0)
        else:
            axes.vlines(rows[along], *edges, color=look["color"], lw=1)


def _rows(every: list[_Part], view: View, labels: list[str]) -> Figure:
    shown, values = every[:_MOST_ITEMS], view.values
    title = f"{len(shown)} of {len(every)} rows; the table has all" * (len(shown) < len(every))
    size = (6.5, min(1.4 + len(shown) * (0.15 + 0.14 * len(labels)), 9.0))
    figure, grid = style.new_figure(1, len(values), size, title, squeeze=False, sharey=True)
    for axes, (column, words) in zip(grid[0], values.items(), strict=True):
        for line, (_, part) in enumerate(shown):
            axes.axhspan(line - 0.5, line + 0.5, color=style.BAND, alpha=0.5 * (line % 2), lw=0)
            for position, label in enumerate(labels):
                rows = part[part["variant"] == label]
                height = np.full(len(rows), line + 0.8 * ((position + 0.5) / len(labels) - 0.5))
                look = _look(position) | {"ls": "", "ms": 4.5}
                marks = rows[column].map(style.text) if view.worded else rows[column]
                axes.plot(marks, height, **look)
                if edges := _edges(rows, column):
                    axes.hlines(height, *edges, color=look["color"], lw=1)
        axes.set_xlabel(words)
        if not view.worded:
            axes.locator_params("x", nbins=5)
        if view.shares:
            axes.set_xlim(min(axes.get_xlim()[0], -0.03), max(axes.get_xlim()[1], 1.03))
    grid[0, 0].set_yticks(range(len(shown)), [_item_words(selection) for selection, _ in shown])
    grid[0, 0].set_ylim(len(shown) - 0.5, -0.5)
    return figure


def _item_words(selection: Mapping[str, Any]) -> str:
    words = ", ".join(
        style.label(value).replace("_", " ")
        if isinstance(value, str)
        else f"{style.label(name)} = {value}"
        for name, value in selection.items()
    )
    return textwrap.fill(words, 36, max_lines=3)


def _planes(results: Mapping[str, Record]) -> Figure:
    """Draw each variant's bifurcation curves, with a panel for each kind."""
    across, up = next(iter(results.values())).settings["over"]
    tables = [result.tables.get("curves", pd.DataFrame()) for result in results.values()]
    kinds = [selection.get("kind", "") for selection in selections(tables, ["kind"])]
    columns = min(len(kinds), 3)
    lines = -(-len(kinds) // columns)
    figure, grid = style.new_figure(
        lines, columns, (6.5, 0.8 + 2.4 * lines), squeeze=False, sharex=True, sharey=True
    )
    for axes, kind in zip(grid.flat, kinds, strict=False):
        for position, (result, table) in enumerate(zip(results.values(), tables, strict=True)):
            rows = select(table, {"kind": kind})
            for _, curve in rows.groupby([*result.axes, "curve"]) if len(rows) else ():
                axes.plot(curve[across], curve[up], **_look(position) | {"marker": ""})
        axes.set(xlabel=style.label(across), ylabel=style.label(up), title=kind.replace("_", " "))
        axes.tick_params(labelbottom=True)
    for axes in grid.flat[len(kinds) :]:
        axes.set_axis_off()
    _legend(figure, results, pd.DataFrame())
    return figure
