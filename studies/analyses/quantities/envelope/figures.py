"""The fan of time courses."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from studies.drawing import style
from studies.drawing.panels import caption, liveliest, select, selections, state_label
from studies.drawing.sweeps import legend_below
from studies.results.record import Record

_MOST_STATES, _MOST_COLUMNS = 5, 3


def draw_result(result: Record) -> Figure:
    """Draw a row for each state, and a column for each of a few points of the sweep."""
    table = _before_rest(result.table)
    courses = {str(name): rows["median"] for name, rows in table.groupby("state", sort=False)}
    states, places = liveliest(courses, _MOST_STATES), selections([table], result.axes)
    shown = np.linspace(0, len(places) - 1, min(len(places), _MOST_COLUMNS)).round().astype(int)
    size = (6.5 if len(shown) < 3 else 9.0, 1.3 + (2.6 if len(states) == 1 else 1.6) * len(states))
    keys = {"sharex": "col", "sharey": "row", "squeeze": False}
    figure, grid = style.new_figure(len(states), len(shown), size, result.study["title"], **keys)
    for column, place in zip(grid.T, (places[k] for k in shown), strict=True):
        for axes, state in zip(column, states, strict=True):
            _fan(axes, select(table, {**place, "state": state}))
        column[0].set_title(caption(place), loc="left")
        column[-1].set_xlabel("generation" if result.kind == "map" else "time")
    for axes, state in zip(grid[:, 0], states, strict=True):
        axes.set_ylabel(state_label(result, state))
    figure.align_ylabels()
    notes = [f"{len(states)} of {len(courses)} states"] * (len(states) < len(courses))
    if (end := result.table["time"].max()) > table["time"].max():
        notes.append(f"at rest from here to time {end:g}")
    grid[0, -1].set_title("; ".join(notes), loc="right", color=style.NOTE)
    legend_below(figure)
    return figure


def _before_rest(table: pd.DataFrame) -> pd.DataFrame:
    """Leave out a long end in which no edge of the fan moves visibly."""
    moving = 0.0
    for _, rows in table.groupby([*table.columns[: table.columns.get_loc("time")], "state"]):
        edges = rows[["least", "greatest"]].to_numpy()
        apart = np.abs(edges - edges[-1]).max(axis=1) > 2e-3 * np.ptp(edges)
        moving = max(moving, rows["time"][apart].to_numpy().max(initial=0))
    return table[table["time"] <= 1.2 * moving] if 0 < moving < table["time"].max() / 2 else table


def _fan(axes: Any, rows: pd.DataFrame) -> None:
    time, drawn = rows["time"], f"95% of the {rows['measure'].iloc[0]} draws"
    outer = {"facecolor": "#DCEAF4", "edgecolor": "#8DB8D6", "linewidth": 0.5}
    axes.fill_between(time, rows["least"], rows["greatest"], label="extremes found", **outer)
    axes.fill_between(time, rows["low"], rows["high"], color="#8DB8D6", linewidth=0, label=drawn)
    axes.plot(time, rows["median"], color=style.STABLE, linewidth=1.2, label="median")
    if rows["base"].notna().any():
        axes.plot(time, rows["base"], color=style.INK, ls=(0, (4, 2.5)), linewidth=1, label="base")
    axes.set_xlim(time.min(), time.max())
