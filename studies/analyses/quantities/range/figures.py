"""Each quantity's range, beside the functions that attain its ends."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from studies.drawing import style
from studies.drawing.functions import draw_departure
from studies.drawing.panels import caption, select
from studies.drawing.surfaces import draw_change_map
from studies.drawing.sweeps import is_logarithmic, legend_below
from studies.results.layout import Layout, groups
from studies.results.record import Record

_MOST_QUANTITIES, _MOST_FUNCTIONS, _MOST_BARS = 5, 2, 12
_LOOKS: dict[str, dict[str, Any]] = {
    "least": {"color": style.STABLE},
    "greatest": {"color": style.UNSTABLE, "linestyle": (0, (3.5, 2))},
}
_FILL = "#BFD9EA"


def draw_result(result: Record) -> Figure:
    """Draw a row for each quantity; the functions are those of its widest range."""
    quantities = groups(result.table, ["quantity"])[:_MOST_QUANTITIES]
    curves, orbits = (result.tables.get(key, pd.DataFrame()) for key in ("functions", "orbits"))
    names = list(curves["function"].unique())[:_MOST_FUNCTIONS] if len(curves) else []
    functions = result.study["functions"]
    # A function of several variables has a map for each end.
    panels = [
        (name, end)
        for name in names
        for end in (_LOOKS if "variables" in functions[name] else [""])
    ]
    size = (3.4 + 3.1 * len(panels), 0.9 + 1.9 * len(quantities))
    title = result.study["title"]
    figure, grid = style.new_figure(len(quantities), 1 + len(panels), size, title, squeeze=False)
    for (first, *others), (key, rows) in zip(grid, quantities, strict=True):
        layout = Layout.of(rows, result.axes, most_lines=len(rows))
        (_along if layout.across else _bars)(first, result, rows, layout)
        widest = rows.loc[(rows["greatest"] - rows["least"]).fillna(-1).idxmax()]
        place = {name: widest[name] for name in result.axes}
        for axes, (name, mapped) in zip(others, panels, strict=True):
            own = select(curves, {**key, **place, "function": name})
            for k, (end, curve) in enumerate(own.groupby("end", sort=False)):
                if not mapped:
                    variable = functions[name]["variable"]
                    draw_departure(axes, curve, variable, str(end), _LOOKS[str(end)], band=not k)
                elif end == mapped:
                    orbit = select(orbits, {**key, **place, "function": name, "end": end})
                    path = orbit.filter(like="argument").to_numpy() if len(orbit) else None
                    draw_change_map(axes, curve, functions[name]["variables"], path)
                    axes.set_title(mapped, loc="left", color=_LOOKS[mapped]["color"])
            if place:
                axes.set_title(caption(place), loc="right", color=style.NOTE)
    legend_below(figure)
    return figure


def _along(axes: Any, result: Record, rows: pd.DataFrame, layout: Layout) -> None:
    first = {name: rows[name].iloc[0] for name in layout.others}
    rows = select(rows, first).sort_values(layout.across)
    x = rows[layout.across]
    axes.fill_between(x, rows["least"], rows["greatest"], color=_FILL, linewidth=0)
    for end, look in _LOOKS.items():
        axes.plot(x, rows[end], label=end, **look)
    axes.plot(x, rows["base"], color=style.INK, linewidth=1, label="base")
    axes.set(xlabel=style.label(layout.across), ylabel=style.text(rows["quantity"].iloc[0]))
    axes.set_xscale("log" if is_logarithmic(x) else "linear")
    axes.set_title(caption(first), loc="left")


def _bars(axes: Any, result: Record, rows: pd.DataFrame, layout: Layout) -> None:
    rows = rows.head(_MOST_BARS)
    places = range(len(rows))
    axes.hlines(places, rows["least"], rows["greatest"], color=_FILL, linewidth=9)
    for end, colour in {
        "least": style.STABLE,
        "base": style.INK,
        "greatest": style.UNSTABLE,
    }.items():
        marker, name, shift = ("o", end, 10) if end == "base" else ("|", None, -17)
        axes.plot(rows[end], places, marker, color=colour, ms=6 if name else 13, mew=2, label=name)
        for place, value in zip(places, rows[end], strict=True) if len(rows) < 3 else ():
            look = {"textcoords": "offset points", "ha": "center", "size": 8, "color": colour}
            axes.annotate(f"{value:.3g}".replace("-", "−"), (value, place), (0, shift), **look)
    labels = [caption({name: row[name] for name in result.axes}) for _, row in rows.iterrows()]
    axes.set_yticks(places, labels)
    axes.set(xlabel=style.text(rows["quantity"].iloc[0]), ylim=(len(rows) - 0.4, -0.6))
    axes.margins(x=0.15)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
