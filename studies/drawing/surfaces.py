"""Functions of several variables, drawn from tables that hold them on a grid."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import CenteredNorm
from matplotlib.patheffects import withStroke

from function_spaces.support.arrays import FloatArray
from studies.drawing import style
from studies.problem.function_rows import ARGUMENTS, slice_label

#: From the lowest value of the other variable to the highest.
SLICE_COLOURS = (style.COLOURS[0], style.COLOURS[2], style.COLOURS[1], style.COLOURS[3])
# The slices that are drawn unless others are asked for, as shares of the grid's lines.
_SHARES = (0.15, 0.5, 0.85)


def _nearest_rows(rows: pd.DataFrame, values: Mapping[str, float]) -> pd.DataFrame:
    for column, value in values.items():
        rows = rows[rows[column] == rows[column].iloc[np.argmin(np.abs(rows[column] - value))]]
    return rows


def slices_of(
    rows: pd.DataFrame, variables: Sequence[str], axis: int = 0, points: Any = None
) -> dict[str, pd.DataFrame]:
    """Return the rows on the grid's lines along a variable that pass nearest to some points.

    Each has that variable as its `argument`, under a label such as y = 0.5.
    """
    columns = list(ARGUMENTS[: len(variables)])
    if points is None:
        points = np.transpose([np.quantile(rows[one].unique(), _SHARES) for one in columns])
    found = {}
    for point in np.atleast_2d(points):
        held = {one: at for one, at in zip(columns, point, strict=True) if one != columns[axis]}
        line = _nearest_rows(rows, held)
        label = slice_label(variables, axis, line[columns].iloc[0].to_numpy())
        found[label] = line.assign(argument=line[columns[axis]])
    return found


def draw_slices(
    axes: Any,
    slices: Mapping[str, pd.DataFrame],
    data: Mapping[str, tuple[FloatArray, FloatArray]] | None = None,
) -> None:
    """Draw each slice in its colour: the band, the `base`, any `value`, and data by its label."""
    for k, (label, line) in enumerate(slices.items()):
        s, colour = line["argument"], SLICE_COLOURS[k % len(SLICE_COLOURS)]
        if "lower" in line:
            axes.fill_between(s, line["lower"], line["upper"], color=colour, alpha=0.18, lw=0)
        if "value" in line:
            axes.plot(s, line["base"], color=colour, lw=0.8, ls="--")
        main = line["value" if "value" in line else "base"]
        axes.plot(s, main, color=colour, lw=1.3, label=style.text(label))
        if data and label in data:
            axes.plot(*data[label], "o", color=colour, ms=3, mec="white", mew=0.3, alpha=0.8)
    axes.margins(x=0)


def draw_change_map(
    axes: Any, rows: pd.DataFrame, variables: Sequence[str], orbit: Any = None
) -> None:
    """Draw by what share a function differs from its base, under the arguments that an orbit takes.

    `orbit` has a row for each point. With three variables the map is that of the first two, at the
    middle of the orbit or of the grid. A base that changes sign gets the plain difference.
    """
    orbit = None if orbit is None else np.atleast_2d(orbit)
    if len(variables) > 2:
        third = np.nanmedian(rows[ARGUMENTS[2]] if orbit is None else orbit[:, 2])
        rows = _nearest_rows(rows, {ARGUMENTS[2]: third})
        where = f"{style.label(variables[2])} = {rows[ARGUMENTS[2]].iloc[0]:.3g}"
        axes.set_title(where, loc="right", color=style.NOTE)
    base, name = rows["base"], style.label(rows["function"].iloc[0])
    is_signed = base.min() < 0 < base.max()
    scale = 1 if is_signed else base.abs().where(base != 0) / 100
    changed = rows.assign(change=(rows["value"] - base) / scale)
    grid = changed.pivot_table("change", ARGUMENTS[1], ARGUMENTS[0], dropna=False)
    # Where the base is 0 along an edge, the share is the one just inside.
    grid = grid.bfill(axis=1).bfill().ffill(axis=1).ffill()
    norm = CenteredNorm(halfrange=np.nan_to_num(np.abs(grid.to_numpy())).max() or 1.0)
    look: dict[str, Any] = {
        "cmap": "RdBu_r",
        "norm": norm,
        "shading": "gouraud",
        "rasterized": True,
    }
    image = axes.pcolormesh(grid.columns, grid.index, grid, **look)
    label = f"{name} − base" if is_signed else f"change in {name} (%)"
    axes.figure.colorbar(image, ax=axes, label=label, pad=0.02)
    if orbit is not None:
        marker = {"marker": "o", "ms": 4, "ls": "", "mec": "white"} if len(orbit) == 1 else {}
        look = {"color": style.INK, "lw": 0.9, "scalex": False, "scaley": False, **marker}
        kind = "equilibrium" if len(orbit) == 1 else "orbit"
        edged = [withStroke(linewidth=2, foreground="white")]
        axes.plot(*orbit.T[:2], path_effects=edged, label=kind, **look)
    axes.set(xlabel=style.label(variables[0]), ylabel=style.label(variables[1]))
