"""The time courses that fit the data, and each quantity's intervals."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from studies.analyses.fitted.profile.rows import PARAMETERS
from studies.drawing import style
from studies.drawing.panels import caption, select, selections
from studies.drawing.sweeps import legend_below
from studies.results.record import Record

_MOST_QUANTITIES, _MOST_FUNCTIONS = 4, 3
_COLOURS = (style.STABLE, style.SENSITIVE, style.COLOURS[2], style.COLOURS[3])


def draw_result(result: Record) -> Figure:
    """Draw the bands over the data on the left, and the intervals on the right."""
    place = selections([result.table], result.axes)[-1]
    table, courses = (
        select(result.tables.get(k, pd.DataFrame()), place) for k in ("profile", "courses")
    )
    names = list(dict.fromkeys(table["free"]))[: 1 + _MOST_FUNCTIONS]
    colours = dict(zip(names, _COLOURS, strict=False))
    panels = selections([courses], ["experiment", "observable"]) if len(courses) else []
    quantities = list(dict.fromkeys(table["quantity"]))[:_MOST_QUANTITIES]
    height = 1.0 + max(2.2 * len(panels), (0.7 + 0.3 * len(names)) * len(quantities))
    figure, whole = style.new_figure(
        size=(7.0 if panels else 4.5, height), title=result.study["title"]
    )
    whole.remove()
    halves = figure.add_gridspec(1, 2 if panels else 1, width_ratios=[1.7, 1][not panels :])
    left, right = (
        halves[0].subgridspec(len(panels) or 1, 1),
        halves[-1].subgridspec(len(quantities), 1),
    )
    for k, panel in enumerate(panels):
        data = select(result.tables["data"], panel)
        _bands(figure.add_subplot(left[k]), select(courses, panel), data, colours)
    for k, name in enumerate(quantities):
        ends = select(result.tables["ends"], {**place, "quantity": name})
        _intervals(figure.add_subplot(right[k]), ends, colours)
    figure.axes[-len(quantities)].set_title(caption(place), loc="right", color=style.NOTE)
    legend_below(figure)
    return figure


def _label(free: str) -> str:
    return "formula fixed" if free == PARAMETERS else f"{style.label(free)} free"


def _bands(axes: Any, courses: pd.DataFrame, data: pd.DataFrame, colours: dict[str, str]) -> None:
    for free, colour in reversed(colours.items()):
        rows, is_fixed = courses[courses["free"] == free], free == PARAMETERS
        edges = rows["time"], rows["least"], rows["greatest"]
        look = {"color": colour, "alpha": 0.6 if is_fixed else 0.45, "lw": 0}
        axes.fill_between(*edges, label=_label(free), **look)
        for edge in ["best"] if is_fixed else ["least", "greatest"]:
            axes.plot(rows["time"], rows[edge], color=colour, lw=0.8, zorder=2 + (not is_fixed))
    data = data[np.isfinite(data["time"].astype(float))]
    look = {"color": style.INK, "ms": 3 if len(data) < 100 else 1.2, "mew": 0}
    axes.plot(data["time"], data["measurement"], "o", label="data", zorder=4, **look)
    axes.set(xlabel="time", ylabel=style.label(courses["observable"].iloc[0]))
    axes.set_title(
        style.text(courses["experiment"].fillna("").iloc[0]), loc="left", color=style.NOTE
    )
    axes.margins(x=0.02)


def _intervals(axes: Any, ends: pd.DataFrame, colours: dict[str, str]) -> None:
    """Draw a bar for each row. An arrow marks a value beyond which no limit was found."""
    for place, (free, colour) in enumerate(colours.items()):
        rows = ends[ends["free"] == free].set_index("end")
        rows = rows[~rows["status"].isin(["not_converged", "outside_domain"])].reindex(rows.index)
        values, is_open = rows["value"], ~rows["status"].isin(["ok", "at_limit"])
        # An end that ran off would squeeze every other bar.
        shown = values.mask(rows["status"] == "unbounded").fillna(values["best"])
        axes.hlines(place, shown["least"], shown["greatest"], color=colour, lw=8, alpha=0.7)
        axes.plot(values["best"], place, "|", color=style.INK, ms=12, mew=1.2)
        for end, marker in {"least": "<", "greatest": ">"}.items():
            if is_open[end]:
                axes.plot(shown[end], place, marker, color=colour, ms=9)
    axes.set_yticks(range(len(colours)), map(_label, colours))
    axes.set(xlabel=style.text(ends["quantity"].iloc[0]), ylim=(len(colours) - 0.3, -0.7))
    axes.set_box_aspect(0.15 + 0.2 * len(colours))
    axes.margins(x=0.1)
    axes.locator_params(axis="x", nbins=4)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
