"""Lines and maps over a sweep."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from studies.drawing import style
from studies.drawing.panels import caption, panel_grid, select, thinned
from studies.results.layout import Layout, groups
from studies.results.record import Record

BASE_LABEL = "the base changes stability"
_MOST_LINES = 16


def is_logarithmic(values: Any) -> bool:
    """Return whether swept values are spaced by a constant factor over more than a decade."""
    values = np.unique(values)
    if len(values) < 4 or values[0] <= 0 or values[-1] < 20 * values[0]:
        return False
    return bool(np.ptp(np.diff(np.log(values))) < np.mean(np.diff(np.log(values))))


def line_styles(keys: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Return a colour and a dash for each line; the values of a number run from dark to light."""
    names = list(keys[0])
    firsts = list(dict.fromkeys(key[names[0]] for key in keys)) if names else [None]
    rests = list(dict.fromkeys(tuple(key.values())[1:] for key in keys))
    ordered = len(firsts) > 2 and not isinstance(firsts[0], str)
    colours = colormaps["viridis"](np.linspace(0, 0.8, len(firsts))) if ordered else style.COLOURS
    firsts = sorted(firsts) if ordered else firsts  # type: ignore[type-var]
    return [
        {
            "color": colours[firsts.index(key[names[0]] if names else None) % len(colours)],
            "linestyle": style.DASHES[rests.index(tuple(key.values())[1:]) % len(style.DASHES)],
        }
        for key in keys
    ]


def styled_lines(
    table: pd.DataFrame, names: Sequence[str]
) -> tuple[list[tuple[dict[str, Any], pd.DataFrame, dict[str, Any]]], str]:
    """Return the labels, rows and look of as many lines as can be read, and a note if not all."""
    lines, note = groups(table, [name for name in names if table[name].nunique() > 1]), ""
    if len(lines) > _MOST_LINES:
        note = f"{_MOST_LINES} of {len(lines)} lines shown"
        lines = [lines[k] for k in np.linspace(0, len(lines) - 1, _MOST_LINES).astype(int)]
    looks = line_styles([labels for labels, _ in lines])
    return [(*line, look) for line, look in zip(lines, looks, strict=True)], note


def draw_points(
    axes: Any, table: pd.DataFrame, names: Sequence[str], column: str, ends: Sequence[float]
) -> None:
    """Draw a row for each value, with its interval, or the status that stands in its place."""
    rows, pad = np.arange(len(table)), 0.05 * (ends[1] - ends[0])
    axes.hlines(rows, table[f"{column}_low"], table[f"{column}_high"], color=style.STABLE)
    axes.plot(table[column], rows, "o", color=style.STABLE)
    for row, value, status in zip(rows, table[column], table["status"], strict=True):
        words = status.replace("_", " ") if np.isnan(value) else f"{value:.3g}"
        at = np.nan_to_num(value, nan=float(np.mean(ends))), row
        axes.annotate(words, at, (0, 5), textcoords="offset points", ha="center", size=8)
    axes.set(xlim=(ends[0] - pad, ends[1] + pad), ylim=(len(table) - 0.5, -0.7))
    axes.set_yticks(rows, [caption({name: table[name].iloc[k] for name in names}) for k in rows])


def map_panels(result: Record, layout: Layout, column: str, label: str, **keys: Any) -> Figure:
    """Draw one column of the main table as maps, a panel for each value of any other axis."""
    table = result.table
    keys = {"vmin": 0, "vmax": table[column].fillna(0).max() or 1, **keys}
    panels = thinned([labels for labels, _ in groups(table, layout.others)])
    figure, grid = panel_grid(len(panels), result.study["title"], 0.4)
    for axes, labels in zip(grid, panels, strict=True):
        axes.set_facecolor(style.ABSENT)
        mesh = draw_map(axes, select(table, labels), layout, column, **keys)
        mark_base(axes, result.tables.get("base"), layout, labels)
        axes.set_title(caption(labels), loc="left")
    figure.colorbar(mesh, ax=grid, label=label)
    words = " or ".join(table.loc[table[column].isna(), "status"].unique()).replace("_", " ")
    legend_below(figure, [Patch(color=style.ABSENT, label=words)] if words else [])
    return figure


def draw_line(
    axes: Any,
    line: pd.DataFrame,
    across: str,
    column: str,
    look: Mapping[str, Any],
    label: str = "",
) -> None:
    """Draw one column against a parameter with its interval; a missing value leaves a gap."""
    line = line.sort_values(across)
    marker = "o" if len(line) <= 15 else None
    axes.plot(line[across], line[column], marker=marker, markersize=3, label=label or None, **look)
    if f"{column}_low" in line:
        edges = line[f"{column}_low"], line[f"{column}_high"]
        axes.fill_between(line[across], *edges, color=look["color"], alpha=0.2, linewidth=0)
    if is_logarithmic(line[across]):
        axes.set_xscale("log")


def draw_map(axes: Any, table: pd.DataFrame, layout: Layout, column: str, **keys: Any) -> Any:
    """Draw one column over two parameters, and return the mesh."""
    grid = table.pivot(index=layout.up, columns=layout.across, values=column).astype(float)
    edges = [cell_edges(values) for values in (grid.columns, grid.index)]
    mesh = axes.pcolormesh(*edges, grid.to_numpy(), rasterized=True, **keys)
    axes.set(
        xlabel=style.label(layout.across),
        ylabel=style.label(layout.up),
        xscale="log" if is_logarithmic(grid.columns) else "linear",
        yscale="log" if is_logarithmic(grid.index) else "linear",
    )
    return mesh


def cell_edges(values: Any) -> Any:
    """Return the edges of cells around sorted values; the outer ones end at their value."""
    values = np.asarray(values, dtype=float)
    logarithmic = is_logarithmic(values)
    middles = np.sqrt(values[1:] * values[:-1]) if logarithmic else (values[1:] + values[:-1]) / 2
    return np.concatenate([values[:1], middles, values[-1:]])


def mark_base(
    axes: Any,
    base: pd.DataFrame | None,
    layout: Layout,
    labels: Mapping[str, Any],
    colour: Any = style.INK,
    span: tuple[float, float] | None = None,
) -> None:
    """Mark where the base itself changes stability: a line on curves, a curve on a map."""
    if base is None or not len(base):
        return
    base = select(base, {name: value for name, value in labels.items() if name in base})
    if not layout.up:
        for value in base[layout.across].unique():
            look = {"color": colour, "linestyle": ":", "linewidth": 1, "label": BASE_LABEL}
            if span:
                axes.plot([value, value], span, **look)
            else:
                axes.axvline(value, **look)
        return
    base = base.assign(order=base.groupby([layout.up, "stable_side"]).cumcount())
    for _, curve in groups(base, ["stable_side", "order"]):
        curve = curve.sort_values(layout.up)
        axes.plot(
            curve[layout.across],
            curve[layout.up],
            color=colour,
            linestyle="--",
            linewidth=1,
            label=BASE_LABEL,
        )


def legend_below(figure: Any, extra: Sequence[Any] = ()) -> None:
    """Put one legend of every distinct label under the figure."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    entries = dict(sorted(entries.items(), key=lambda entry: entry[0] == BASE_LABEL))
    entries |= {handle.get_label(): handle for handle in extra}
    if entries:
        length = np.quantile([len(label) for label in entries], 0.75)
        room = 15 * figure.get_figwidth() / (8 + length)
        columns = max(1, min(len(entries), int(room)))
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)
