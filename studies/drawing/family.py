"""A family: its band, and the slopes that its shape allows."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from function_spaces.family import Family
from function_spaces.projection.projection import find_projection
from studies.drawing import style
from studies.drawing.functions import curves_figure
from studies.drawing.sweeps import legend_below
from studies.results.curves import curve_rows, family_curves


def draw_band(axes: Any, s: Any, lower: Any, base: Any, upper: Any) -> None:
    """Draw a band around its base."""
    axes.fill_between(
        s, lower, upper, facecolor=style.BAND, edgecolor=style.ABSENT, linewidth=0.5, label="band"
    )
    axes.plot(s, base, color=style.INK, linewidth=0.9, label="base")


def family_figure(family: Family) -> Figure:
    """Draw the band, and beside it the values and the slopes that members can have.

    A family of several variables is drawn as slices of its band.
    """
    title = f"{family.name}: {'; '.join(family.shape) or 'no shape conditions'}"
    if len(family.variables) > 1:
        rows = curve_rows(family.name, family.variables, *family_curves(family, bool(family.band)))
        return style.cautioned(curves_figure(rows, family.name, ""), style.text(title))
    name, variable = style.label(family.name), style.label(family.variable)
    projection = find_projection(family) if family.band else None
    figure, grid = style.new_figure(1, 2 if projection else 1, (6.5, 3.3), title, squeeze=False)
    s = np.union1d(family.grid(301), np.linspace(*family.intervals[0], 201))
    edges = (family.lower(s), family.upper(s)) if family.band else (family.base(s),) * 2
    draw_band(grid[0, 0], s, edges[0], family.base(s), edges[1])
    grid[0, 0].set(xlabel=variable, ylabel=f"{name}({variable})")
    if projection:
        look = {
            "color": style.STABLE,
            "alpha": 0.35,
            "linewidth": 0,
            "label": "reached by admissible functions",
        }
        grid[0, 0].fill_between(s, *projection.value_range(s), **look)
        least, greatest = (
            projection.slopes[..., 0].min(axis=1),
            projection.slopes[..., 1].max(axis=1),
        )
        slopes = np.concatenate([least, greatest, family.base(s, 1)])
        low, high = np.quantile(slopes[np.abs(slopes) < projection.steep], [0.01, 0.99])
        pad = 0.15 * (high - low) or family.value_scale / (s[-1] - s[0])
        limits = np.clip([least, greatest], low - pad, high + pad)
        grid[0, 1].fill_between(projection.arguments, *limits, **look)
        grid[0, 1].plot(s, family.base(s, 1), color=style.INK, linewidth=0.9)
        grid[0, 1].set(
            xlabel=variable, ylabel=f"slope {name}′({variable})", ylim=(low - pad, high + pad)
        )
    legend_below(figure)
    return figure
