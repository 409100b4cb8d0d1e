"""Margins and threshold ranges."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from studies.analyses.limits.limit import question_of
from studies.analyses.stability.degree.figures import DEGREE_LABEL, shade_thresholds, threshold_key
from studies.analyses.stability.disagreement import others_note
from studies.analyses.stability.family_checks import TOPICS, variables_of
from studies.drawing import style
from studies.drawing.functions import draw_departure
from studies.drawing.panels import caption, select
from studies.drawing.surfaces import draw_change_map
from studies.drawing.sweeps import (
    BASE_LABEL,
    draw_line,
    draw_points,
    is_logarithmic,
    legend_below,
    map_panels,
    styled_lines,
)
from studies.results.layout import Layout, groups
from studies.results.record import Record

# The marker of a point that has no value, and its height in the axes.
_MARKS = {
    "unanimous_throughout": ("^", 0.98),
    "none_found": ("^", 0.98),
    "sensitive_from_start": ("v", 0.02),
}


def draw_result(result: Record) -> Figure:
    """Draw a margin or a threshold range in the way that suits the sweep."""
    question = question_of(result)
    if question not in TOPICS and len(result.table) == 1 and len(result.tables.get("search", ())):
        return _claim_figure(result)
    figure = _margin_figure(result) if result.name == "margin" else _threshold_figure(result)
    topic = TOPICS.get(question, f"whether '{style.text(question)}' holds")
    asked = "" if question == "stability" else f"The question is {topic}."
    return style.cautioned(figure, asked or others_note(result))


def _claim_figure(result: Record) -> Figure:
    """Draw how near the functions come to breaking a claim, and the one that first does."""
    name, row = result.settings["parameter"], result.table.iloc[0]
    curves = result.tables.get("functions", pd.DataFrame())
    functions = groups(curves, ["function"])[:2] if len(curves) else []
    size = (4.2 + 3.0 * len(functions), 3.5)
    figure, grid = style.new_figure(
        1, 1 + len(functions), size, result.study["title"], squeeze=False
    )
    first, *others = grid[0]
    tried, found = result.tables["search"], np.fmin(row["margin"], row["holds_from"])
    deciding = tried.iloc[int(np.nan_to_num((tried[name] - found).abs()).argmin())]
    tried = select(tried, {side: deciding[side] for side in ("left", "right")})
    for side, colour in (("left", style.STABLE), ("right", style.INK)):
        values = tried[f"{side}_value"].replace([np.inf, -np.inf], np.nan)
        look = {"linestyle": "--"} if values.nunique() == 1 else {"marker": "o", "markersize": 3}
        first.plot(tried[name], values, color=colour, label=style.text(deciding[side]), **look)
    if not np.isnan(found):
        label = f"the answer changes at {style.label(name)} = {found:.3g}"
        first.axvline(found, color=style.UNSTABLE, linestyle=":", linewidth=1, label=label)
    first.set(xlabel=style.label(name), ylabel="value for the worst function found")
    if row["status"] == "fails_as_written":
        first.set_ylabel("value for the best function found")
    first.set_title(style.text(result.settings["question"]), loc="left")
    for axes, (key, rows) in zip(others, functions, strict=True):
        if len(variables := variables_of(result, key["function"])) > 1:
            orbit = select(result.tables["orbits"], key) if "orbits" in result.tables else rows[:0]
            path = orbit.filter(like="argument").dropna(axis=1).to_numpy() if len(orbit) else None
            draw_change_map(axes, rows, variables, path)
        else:
            draw_departure(
                axes, rows, variables[0], "counterexample", {"color": style.UNSTABLE}, True
            )
    legend_below(figure)
    return figure


def _margin_figure(result: Record) -> Figure:
    table, title = result.table, result.study["title"]
    table = table.assign(
        margin_low=table["margin"] - table["error"], margin_high=table["margin"] + table["error"]
    )
    layout = Layout.of(table, result.axes)
    label = f"Least {style.label(result.settings['parameter'])} at which functions disagree"
    if layout.up:
        return map_panels(result, layout, "margin", label, cmap="viridis")
    if not layout.across:
        figure, axes = style.new_figure(1, 1, (6.5, 1.6 + 0.3 * min(len(table), 40)), title)
        draw_points(axes, table.head(40), result.axes, "margin", result.settings["range"])
        axes.set(xlabel=label)
        return figure
    figure, axes = style.new_figure(title=title)
    lines, note = styled_lines(table, layout.others)
    for labels, line, look in lines:
        draw_line(axes, line, layout.across, "margin", look, caption(labels))
        _mark_missing(axes, line, layout.across, "margin", look["color"])
    axes.set(xlabel=style.label(layout.across), ylabel=label)
    axes.set_ylim(result.settings["range"] if table["margin"].isna().all() else (0, None))
    axes.set_title(note, loc="right", color=style.NOTE)
    legend_below(figure)
    return figure


def _mark_missing(axes: Any, line: pd.DataFrame, across: str, column: str, colour: Any) -> None:
    for status, rows in line[line[column].isna()].groupby("status"):
        marker, height = _MARKS.get(str(status), ("x", 0.02))
        look = {"color": colour, "markersize": 4, "label": str(status).replace("_", " ")}
        heights = [height] * len(rows)
        axes.plot(rows[across], heights, marker, transform=axes.get_xaxis_transform(), **look)


def _threshold_figure(result: Record) -> Figure:
    """Shade the ranges on curves of Δ, or, for a long sweep, draw them against it."""
    figure, axes = style.new_figure(title=result.study["title"])
    draw = _on_degree if "degree" in result.tables else _along_sweep if result.axes else _on_line
    legend_below(figure, draw(axes, result))
    return figure


def _base_label(result: Record) -> str:
    stability = question_of(result) == "stability"
    return BASE_LABEL if stability else "the base's answer changes"


def _on_line(axes: Any, result: Record) -> list[Patch]:
    axes.figure.set_figheight(1.9)
    for low, high in result.table[["low", "high"]].dropna().to_numpy():
        axes.axvspan(low, high, color=style.SENSITIVE, alpha=0.5, linewidth=0.8)
    for value in result.table["base"].dropna():
        axes.axvline(value, color=style.INK, linestyle=":", linewidth=1, label=_base_label(result))
    axes.set(
        xlabel=style.label(result.settings["parameter"]), xlim=result.settings["range"], yticks=[]
    )
    axes.spines["left"].set_visible(False)
    return [threshold_key(style.SENSITIVE, 0.5)]


def _on_degree(axes: Any, result: Record) -> list[Patch]:
    name = result.settings["parameter"]
    lines, _ = styled_lines(result.tables["degree"], result.axes)
    shared = result.table["base"].nunique() <= result.table["piece"].max()
    for level, (labels, line, look) in enumerate(lines):
        pieces = select(result.table, labels)
        draw_line(axes, line, name, "degree", look, caption(labels))
        shade_thresholds(axes, pieces, look["color"], level)
        for value in pieces["base"].dropna():
            colour = style.INK if shared else look["color"]
            axes.axvline(value, color=colour, linestyle=":", linewidth=1, label=_base_label(result))
    axes.set(xlabel=style.label(name), xlim=result.settings["range"], ylabel=DEGREE_LABEL)
    axes.set(ylim=(-0.02, 1.06 + 0.035 * len(lines)), yticks=np.linspace(0, 1, 6))
    axes.set_title("Δ under the projection measure", loc="right", color=style.NOTE)
    return [threshold_key()]


def _along_sweep(axes: Any, result: Record) -> list[Patch]:
    table = result.table
    layout = Layout.of(table, result.axes, most_lines=len(table))
    across = layout.across or "case"
    lines, note = styled_lines(table, [name for name in layout.others if name != across])
    for labels, line, look in lines:
        line = line.sort_values(across) if layout.across else line
        colour, named = look["color"], caption(labels) or None
        if layout.across and line["piece"].max() == 1:
            edges = line["low"], line["high"]
            axes.fill_between(line[across], *edges, color=colour, alpha=0.25, label=named)
        else:
            axes.vlines(line[across], line["low"], line["high"], colour, alpha=0.5, label=named)
        axes.plot(
            line[across],
            line["base"],
            ".",
            color=style.INK,
            markersize=3,
            label=_base_label(result),
        )
        _mark_missing(axes, line, across, "low", colour)
    if layout.across and is_logarithmic(table[across]):
        axes.set_xscale("log")
    axes.set(xlabel=style.label(across), ylim=result.settings["range"])
    axes.set(ylabel=style.label(result.settings["parameter"]))
    axes.set_title(note, loc="right", color=style.NOTE)
    return [threshold_key(lines[0][2]["color"] if len(lines) == 1 else style.INK, 0.25)]
