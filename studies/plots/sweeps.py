"""Lines and maps over a sweep."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps

from studies.layout import Layout, groups
from studies.plots import style
from studies.plots.panels import select

BASE_LABEL = "the base changes stability"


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
    edges = [_edges(values.to_numpy(float)) for values in (grid.columns, grid.index)]
    mesh = axes.pcolormesh(*edges, grid.to_numpy(), rasterized=True, **keys)
    axes.set(
        xlabel=style.label(layout.across),
        ylabel=style.label(layout.up),
        xscale="log" if is_logarithmic(grid.columns) else "linear",
        yscale="log" if is_logarithmic(grid.index) else "linear",
    )
    return mesh


def _edges(values: Any) -> Any:
    logarithmic = is_logarithmic(values)
    middles = np.sqrt(values[1:] * values[:-1]) if logarithmic else (values[1:] + values[:-1]) / 2
    return np.concatenate([values[:1], middles, values[-1:]])


def mark_base(
    axes: Any,
    base: pd.DataFrame | None,
    layout: Layout,
    labels: Mapping[str, Any],
    colour: Any = style.INK,
) -> None:
    """Mark where the base itself changes stability: a line on curves, a curve on a map."""
    if base is None or not len(base):
        return
    base = select(base, {name: value for name, value in labels.items() if name in base})
    if not layout.up:
        for value in base[layout.across].unique():
            axes.axvline(value, color=colour, linestyle=":", linewidth=1, label=BASE_LABEL)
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
    entries |= {handle.get_label(): handle for handle in extra}
    if entries:
        columns = max(
            1,
            min(
                len(entries),
                int(15 * figure.get_figwidth() / (8 + np.mean([len(label) for label in entries]))),
            ),
        )
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)
