"""Variants side by side: a colour for each, along the sweep or on a row for each item."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from studies.plots import style
from studies.plots.panels import caption, select, selections

if TYPE_CHECKING:
    from studies.result import Result

_MOST_ROWS, _MOST_ITEMS = 4, 24
_MARKERS = "osD^vP"


@dataclass(frozen=True)
class _View:
    """What to show of an analysis: columns with their axis labels, and what tells rows apart."""

    values: Mapping[str, str]
    items: tuple[str, ...] = ()
    shares: bool = False


def _view(result: Result) -> _View:
    states = {name: style.label(name) for name in result.study.get("model", {}).get("states", {})}
    moved = style.label(str(result.settings.get("parameter", "")))
    degree = {"degree": "degree of structural sensitivity Δ", "p_stable": "stable share p"}
    views = {
        "degree": _View(degree, ("measure",), shares=True),
        "sobol": _View(
            {"first": "first-order index", "total": "total index"},
            ("outcome", "factor"),
            shares=True,
        ),
        "verdict": _View({"verdict": "verdict", "exists": "the equilibrium exists"}),
        "margin": _View({"margin": f"margin in {moved}"}),
        "threshold": _View({"low": f"lowest {moved}", "high": f"highest {moved}"}),
        "regimes": _View({"share": "share of functions"}, ("regime",), shares=True),
        "equilibria": _View(dict(list(states.items())[:3]), ("kind",)),
        "cycles": _View({"period": "period"}, ("stable",)),
        "fit": _View({"estimate": "estimate"}, ("form", "coefficient")),
        "bifurcations": _View(
            {name: style.label(name) for name in result.settings.get("over", ())}, ("kind",)
        ),
    }
    numeric = [name for name in result.table.select_dtypes("number") if name not in result.axes]
    return views.get(result.name) or _View({name: style.label(name) for name in numeric[:3]})


def comparison_figure(results: Mapping[str, Result], table: pd.DataFrame) -> Figure:
    """Draw the stacked table of one analysis."""
    first = next(iter(results.values()))
    planes = {frozenset(result.settings.get("over", ())) for result in results.values()}
    if first.name == "bifurcations" and len(planes) == 1 and len(planes.pop()) == 2:
        return _planes(results)
    views = [_view(result) for result in results.values()]
    values = {key: words for view in views for key, words in view.values.items() if key in table}
    axes = list(dict.fromkeys(axis for result in results.values() for axis in result.axes))
    swept = [name for name in axes if pd.api.types.is_numeric_dtype(table[name])]
    along = max(swept, key=lambda name: table[name].nunique(), default=None)
    items = [name for name in dict.fromkeys((*axes, *views[0].items)) if name in table]
    # A measure that is single in each variant is named in the legend instead.
    own = [name for name in items if (table.groupby("variant")[name].nunique() <= 1).all()]
    along = None if along in own else along
    items = [name for name in items if name != along and not (name == "measure" and name in own)]
    table = table.assign(**{name: table[name].astype(object).fillna("–") for name in items})
    values = dict(list(values.items())[:3]) or {"variant": ""}
    if along is None:
        figure = _rows(table, values, items, list(results), views[0].shares)
    else:
        figure = _curves(table, values, items, list(results), along, views[0].shares)
    _legend(figure, results, table)
    return figure


def _look(position: int) -> dict[str, Any]:
    return {
        "color": style.COLOURS[position % len(style.COLOURS)],
        "ls": style.DASHES[(position + position // 8) % len(style.DASHES)],
        "marker": _MARKERS[position % len(_MARKERS)],
        "ms": 3.5,
    }


def _legend(figure: Figure, results: Mapping[str, Result], table: pd.DataFrame) -> None:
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
    names = ("low", "high") if column == "estimate" else (f"{column}_low", f"{column}_high")
    return (rows[names[0]], rows[names[1]]) if set(names) <= set(rows) else None


def _curves(
    table: pd.DataFrame,
    values: Mapping[str, str],
    items: list[str],
    labels: list[str],
    along: str,
    shares: bool,
) -> Figure:
    every = selections([table], items)
    # A single column of values leaves room for two panels in each row.
    across = 2 if len(values) == 1 and len(every) > 1 else 1
    places = np.linspace(0, len(every) - 1, min(len(every), _MOST_ROWS * across)).round()
    shown = [every[int(place)] for place in places]
    lines = -(-len(shown) // across)
    title = f"{len(shown)} of {len(every)} panels; the table has all" * (len(shown) < len(every))
    size = (6.5, 1.0 + 2.2 * lines)
    figure, grid = style.new_figure(
        lines, across * len(values), size, title, squeeze=False, sharex=True
    )
    panels = grid.reshape(-1, len(values))
    for row, selection in zip(panels, shown, strict=False):
        row[0].set_title(caption(selection), loc="left")
        for axes, (column, words) in zip(row, values.items(), strict=True):
            for position, label in enumerate(labels):
                rows = select(table, {**selection, "variant": label}).sort_values(along)
                _curve(axes, rows, along, column, _look(position))
            axes.set(xlabel=style.label(along), ylabel=words)
            if shares:
                axes.set_ylim(min(axes.get_ylim()[0], -0.03), max(axes.get_ylim()[1], 1.03))
    for axes in panels[len(shown) :].flat:
        axes.set_axis_off()
    return figure


def _curve(axes: Any, rows: pd.DataFrame, along: str, column: str, look: dict[str, Any]) -> None:
    numeric = pd.api.types.is_numeric_dtype(rows[column])
    if rows[along].duplicated().any() or not numeric:
        rows, look = rows.dropna(subset=column), look | {"ls": "", "mfc": "none"}
    elif len(rows) > 25:
        look = look | {"marker": ""}
    axes.plot(rows[along], rows[column] if numeric else rows[column].astype(str), **look)
    if edges := _edges(rows, column):
        axes.fill_between(rows[along], *edges, color=look["color"], alpha=0.2, lw=0)


def _rows(
    table: pd.DataFrame,
    values: Mapping[str, str],
    items: list[str],
    labels: list[str],
    shares: bool,
) -> Figure:
    every = selections([table], items)
    shown = every[:_MOST_ITEMS]
    title = f"{len(shown)} of {len(every)} rows; the table has all" * (len(shown) < len(every))
    size = (6.5, min(1.4 + len(shown) * (0.15 + 0.14 * len(labels)), 9.0))
    figure, grid = style.new_figure(1, len(values), size, title, squeeze=False, sharey=True)
    for axes, (column, words) in zip(grid[0], values.items(), strict=True):
        for line, selection in enumerate(shown):
            axes.axhspan(line - 0.5, line + 0.5, color=style.BAND, alpha=0.5 * (line % 2), lw=0)
            for position, label in enumerate(labels):
                rows = select(table, {**selection, "variant": label}).dropna(subset=column)
                height = np.full(len(rows), line + 0.8 * ((position + 0.5) / len(labels) - 0.5))
                look = _look(position) | {"ls": "", "ms": 4.5}
                numeric = pd.api.types.is_numeric_dtype(rows[column])
                axes.plot(rows[column] if numeric else rows[column].map(style.text), height, **look)
                if edges := _edges(rows, column):
                    axes.hlines(height, *edges, color=look["color"], lw=1)
        axes.set_xlabel(words)
        if shares:
            axes.set_xlim(min(axes.get_xlim()[0], -0.03), max(axes.get_xlim()[1], 1.03))
    grid[0, 0].set_yticks(range(len(shown)), [_item_words(selection) for selection in shown])
    grid[0, 0].set_ylim(len(shown) - 0.5, -0.5)
    return figure


def _item_words(selection: Mapping[str, Any]) -> str:
    return ", ".join(
        style.label(value) if isinstance(value, str) else f"{style.label(name)} = {value}"
        for name, value in selection.items()
    )


def _planes(results: Mapping[str, Result]) -> Figure:
    """Draw each variant's bifurcation curves, with a panel for each kind."""
    across, up = next(iter(results.values())).settings["over"]
    tables = [result.tables.get("curves", pd.DataFrame()) for result in results.values()]
    kinds = [selection.get("kind", "") for selection in selections(tables, ["kind"])]
    columns = min(len(kinds), 3)
    lines = -(-len(kinds) // columns)
    figure, grid = style.new_figure(lines, columns, (6.5, 0.8 + 2.4 * lines), squeeze=False)
    for axes, kind in zip(grid.flat, kinds, strict=False):
        for position, (result, table) in enumerate(zip(results.values(), tables, strict=True)):
            rows = select(table, {"kind": kind})
            for _, curve in rows.groupby([*result.axes, "curve"]) if len(rows) else ():
                axes.plot(curve[across], curve[up], **_look(position) | {"marker": ""})
        axes.set(xlabel=style.label(across), ylabel=style.label(up), title=kind.replace("_", " "))
    for axes in grid.flat[len(kinds) :]:
        axes.set_axis_off()
    _legend(figure, results, pd.DataFrame())
    return figure
