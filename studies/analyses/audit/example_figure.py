"""A counterexample: the altered functions, beside both time courses from the initial state."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from function_spaces.support.errors import shorten
from studies.analyses.audit import stored
from studies.analyses.audit.columns import own_rows, places, rows_at
from studies.analyses.audit.phrases import Row, percent
from studies.analyses.audit.words import finding_of
from studies.drawing import style
from studies.drawing.panels import caption, state_label
from studies.drawing.surfaces import draw_change_map
from studies.drawing.sweeps import legend_below
from studies.problem.function_rows import ARGUMENTS
from studies.results.layout import groups
from studies.results.record import Record

PERCENT = FuncFormatter(lambda share, _: percent(round(share, 9)).replace("-", "−"))
_WRITTEN: dict[str, Any] = {"color": style.STABLE, "label": "as written"}
_ALTERED: dict[str, Any] = {"color": style.UNSTABLE, "label": "altered"}
_DASHED = (0, (3.5, 2))
# Beyond so many laps a course is a blur, and its last few are drawn again beside it.
_LEGIBLE_LAPS, _LAST_LAPS = 40, 4
# A course is drawn in logarithms if it ends below this share of its peak, down to the floor.
_LOW, _FLOOR = 0.02, 1e-9


def example_figure(result: Record, row: Row) -> Figure:
    """Draw one row of the table of examples."""
    key = {"example": row["example"]}
    curves, orbits = (own_rows(result.tables[name], key) for name in ("counterexamples", "orbits"))
    is_blurred = orbits["time"].max() > _LEGIBLE_LAPS * row.get("period", np.nan)
    title = stored.finding_of(row) if stored.is_local(result) else finding_of(row, result.label)
    path = rows_at(result, "paths", key)
    widths = [1.3 if len(path) else 1, 1.3, 0.55][: 2 + is_blurred]
    figure, grid = style.new_figure(
        2, len(widths), (7.5, 4.6), title.rstrip(".").replace("*", "·"), width_ratios=widths
    )
    terms = groups(curves[curves["shown"].astype(bool)], ["label"])
    if len(terms) == 1 and not len(path):
        _function(grid[:, 0], terms[0][1], result, row["band"])
    else:
        cell = grid[0, 0].get_gridspec()[:, 0]
        for axes in grid[:, 0]:
            axes.remove()
        if len(path):
            _map(figure.add_subplot(cell), curves, path, result)
        else:
            _multipliers(figure.add_subplot(cell), terms, row["band"])
    series = orbits[orbits["state"] == orbits["state"].iloc[0]]
    if isinstance(row.get("claim"), str):
        _scenarios(grid[:, 1], series, result, row)
    else:
        _courses(grid[:, 1:], series, result, row)
    place = caption({name: row[name] for name in places(result)[0]})
    figure.axes[0].set_title(place, loc="center", color=style.NOTE)
    legend_below(figure)
    return figure


def _function(column: Any, curve: pd.DataFrame, result: Record, band: float) -> None:
    top, bottom = column
    s, visited = curve["argument"], curve["argument"][curve["visited"].astype(bool)]
    term = result.table[result.table["term"] == curve["term"].iloc[0]].iloc[0]
    top.plot(s, curve["base"], **_WRITTEN)
    top.plot(s, curve["value"], ls=_DASHED, **_ALTERED)
    bottom.axhspan(-band, band, color=style.BAND, lw=0, label="band")
    bottom.axhline(0, **_WRITTEN)
    bottom.plot(s, curve["multiplier"] - 1, ls=_DASHED, **_ALTERED)
    is_factor = term["kind"] in ("multiplier", "scale")
    name = "factor on the rate" if is_factor else shorten(term["term"], 32).replace("*", "·")
    top.set_ylabel(style.text(name))
    bottom.set(ylabel="Relative change", ylim=(-1.25 * band, 1.25 * band))
    bottom.yaxis.set_major_formatter(PERCENT)
    for axes in column:
        axes.set_xlim(s.min(), s.max())
        if term["kind"] == "scale":
            axes.set_xticks([])
    if term["kind"] != "scale":
        bottom.set_xlabel(state_label(result, shorten(term["argument"], 40)))
    if len(visited) and term["kind"] != "scale":
        look = {"color": style.INK, "lw": 3, "label": "arguments visited", "solid_capstyle": "butt"}
        bottom.plot([visited.min(), visited.max()], [-1.2 * band] * 2, **look)


def _map(axes: Any, grid: pd.DataFrame, path: pd.DataFrame, result: Record) -> None:
    """Draw the relative change of a surface under the altered orbit, in each of its scenarios."""
    term = result.table[result.table["label"] == grid["label"].iloc[0]].iloc[0]
    names = [result.label(shorten(name, 40)) for name in term["argument"].split("; ")]
    columns = list(ARGUMENTS[: len(names)])
    runs = groups(path.assign(scenario=path["scenario"].fillna("")), ["scenario"])
    # A row without values lifts the pen.
    orbit = np.vstack([part for _, run in runs for part in (run[columns], [np.nan] * len(names))])
    rows = grid.assign(function="the term", base=1.0, value=grid["multiplier"])
    draw_change_map(axes, rows, names, orbit)
    axes.lines[-1].set_label("altered orbit")


def _multipliers(axes: Any, terms: list[tuple[dict[str, Any], pd.DataFrame]], band: float) -> None:
    axes.axhspan(-band, band, color=style.BAND, lw=0, label="band")
    for k, (key, curve) in enumerate(terms):
        s = curve["argument"]
        look = {"color": style.COLOURS[2 + k % 6], "ls": style.DASHES[k % len(style.DASHES)]}
        name = style.text(shorten(key["label"], 36).replace("*", "·"))
        axes.plot((s - s.min()) / np.ptp(s), curve["multiplier"] - 1, label=name, **look)
    axes.set(xlim=(0, 1), xlabel="Argument, as a share of its range", ylabel="Relative change")
    axes.yaxis.set_major_formatter(PERCENT)


def _time_label(result: Record) -> str:
    return "generation" if result.kind == "map" else "time"


def _courses(grid: Any, series: pd.DataFrame, result: Record, row: Row) -> None:
    end, name = series["time"].max(), state_label(result, series["state"].iloc[0])
    for axes_row, column, look in zip(
        grid, ("written", "altered"), (_WRITTEN, _ALTERED), strict=True
    ):
        for axes in axes_row:
            axes.plot(series["time"], series[column], lw=0.9, **look)
            if axes is not grid[0, 0]:
                axes.sharey(grid[0, 0])
        axes_row[0].set(ylabel=name, xlim=(0, end))
        axes_row[0].set_title(look["label"], loc="right", color=style.NOTE)
        for axes in axes_row[1:]:
            axes.set_xlim(end - _LAST_LAPS * row["period"], end)
            axes.set(xticks=[], xlabel=f"last {_LAST_LAPS * row['period']:.3g}")
            axes.tick_params(labelleft=False)
    grid[1, 0].set_xlabel(_time_label(result))
    values = series[["written", "altered"]]
    peak, late = values.max().max(), values[series["time"] >= 0.9 * end].max()
    is_faint = row["change"] in ("dies_out", "invaded", "switches") and late.max() < _LOW * peak
    if values.min().min() > -_FLOOR * peak and (is_faint or row["change"] == "grows"):
        floor = _FLOOR * peak if row["change"] != "grows" else 0
        least = max(values[values > 0].min().min(), floor)
        grid[0, 0].set(yscale="log", ylim=(least / 2, 2 * peak))


def _scenarios(column: Any, series: pd.DataFrame, result: Record, row: Row) -> None:
    """Draw what a claim watches in each of its scenarios, with the two sides of its comparison."""
    scenarios = groups(series.assign(scenario=series["scenario"].fillna("")), ["scenario"])
    column[1].sharey(column[0])
    for axes, name, look in zip(column, ("written", "altered"), (_WRITTEN, _ALTERED), strict=True):
        for k, (key, rows) in enumerate(scenarios):
            dashes = style.DASHES[k % len(style.DASHES)]
            axes.plot(rows["time"], rows[name], ls=dashes, lw=1.1, color=look["color"])
            if key["scenario"]:
                axes.plot([], [], ls=dashes, color=style.INK, label=style.text(key["scenario"]))
        sides = f"{row[name]:.6g} against {row[name + '_right']:.6g}".replace("-", "−")
        axes.set_title(f"{look['label']}: {sides}", loc="right", color=style.NOTE)
        axes.set(
            ylabel=state_label(result, series["state"].iloc[0]), xlim=(0, series["time"].max())
        )
    column[1].set_xlabel(_time_label(result))
