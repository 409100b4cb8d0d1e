"""The fan of the objective against the action, with the choice of each rule."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from studies.analyses.quantities.decide.words import objective_of
from studies.drawing import style
from studies.drawing.panels import caption, select
from studies.drawing.sweeps import legend_below
from studies.results.layout import groups
from studies.results.record import Record

_MOST_ROWS = 3
_FAN = {True: ("#8DB8D6", "functions found; safe"), False: ("#E8D5C4", "functions found; not safe")}
_RULES = {
    "base": ("best as written", "o", style.UNSTABLE, "base"),
    "worst_case": ("best at worst", "D", style.STABLE, "worst"),
    "expected": ("best on average", "s", style.COLOURS[2], "expected"),
}


def draw_result(result: Record) -> Figure:
    """Draw a panel for each parameter that is chosen, and a row for a few points of a sweep."""
    actions, choose = result.tables.get("actions", pd.DataFrame()), result.settings["choose"]
    names = ["scenario"] if isinstance(choose, list) else list(choose)
    places = groups(actions, result.axes) if len(actions) else []
    places = places[:: -(-len(places) // _MOST_ROWS) or 1]
    rows = max(len(places), 1)
    size = (6.5 if len(names) < 3 else 9.0, 1.2 + 2.8 * rows)
    keys = {"squeeze": False, "sharey": "row"}
    figure, grid = style.new_figure(rows, len(names), size, result.study["title"], **keys)
    for panels, (place, table) in zip(grid, places, strict=False):
        chosen = select(result.table, place)
        for axes, name in zip(panels, names, strict=True):
            line = table[table["along"] == name]
            draw = _scenarios if isinstance(choose, list) else _parameter
            draw(axes, line, name, bool(result.settings["subject_to"]))
            _mark(axes, chosen, line, names, name)
            others = {
                other: float(f"{line[other].iloc[0]:.3g}") for other in names if other != name
            }
            axes.set_title(caption({**place, **others}), loc="left")
        panels[0].set_ylabel(style.text(objective_of(result)))
    legend_below(figure)
    return figure


def _look(is_safe: bool, has_claims: bool) -> dict[str, Any]:
    colour, label = _FAN[is_safe]
    return {"color": colour, "label": label if has_claims else "functions found"}


def _parameter(axes: Any, line: pd.DataFrame, name: str, has_claims: bool) -> None:
    x, edges, safe = line[name], (line["least"], line["greatest"]), line["safe"].astype(bool)
    if not safe.all():
        axes.fill_between(x, *edges, linewidth=0, **_look(False, has_claims))
    if safe.any():
        axes.fill_between(x, *edges, where=safe, linewidth=0, **_look(True, has_claims))
    if has_claims and (line["least"] == line["greatest"]).all():
        # An objective that no function moves has no fan to colour.
        strip = {"transform": axes.get_xaxis_transform(), "color": _FAN[True][0], "linewidth": 0}
        axes.fill_between(x, 0, 0.04, where=safe, **strip)
    holds = line["holds"].astype(bool)
    axes.plot(x, line["base"].where(holds), color=style.INK, linewidth=1.2, label="as written")
    if not holds.all():
        look = {"linestyle": ":", "linewidth": 1, "label": "as written; a claim fails"}
        axes.plot(x, line["base"], color=style.INK, **look)
    axes.set(xlabel=style.label(name), xlim=(x.min(), x.max()))


def _scenarios(axes: Any, line: pd.DataFrame, name: str, has_claims: bool) -> None:
    x = np.arange(len(line))
    for is_safe in line["safe"].astype(bool).unique():
        own = (line["safe"] == is_safe).to_numpy()
        heights = (line["greatest"] - line["least"])[own]
        axes.bar(x[own], heights, 0.4, line["least"][own], **_look(is_safe, has_claims))
    axes.hlines(line["base"], x - 0.2, x + 0.2, color=style.INK, linewidth=1.2, label="as written")
    axes.set_xticks(x, map(style.text, line[name]), rotation=0 if len(x) < 7 else 90)
    axes.use_sticky_edges = False
    axes.margins(x=0.15, y=0.08)


def _mark(axes: Any, chosen: pd.DataFrame, line: pd.DataFrame, names: list[str], name: str) -> None:
    """Mark each rule's action at the value that it goes by, hollow if it lies off this line."""
    for row in chosen.dropna(subset=name).to_dict("records"):
        label, marker, colour, column = _RULES[row["rule"]]
        x = list(line[name]).index(row[name]) if isinstance(row[name], str) else row[name]
        if not isinstance(row[name], str):
            axes.axvline(x, color=colour, linewidth=0.8, linestyle="--")
        is_on_line = all(row[other] == line[other].iloc[0] for other in names if other != name)
        look = {"color": colour, "label": label, "clip_on": False, "zorder": 3}
        axes.plot(x, row[column], marker, markerfacecolor=colour if is_on_line else "none", **look)
