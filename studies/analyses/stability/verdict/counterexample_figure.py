"""Two nearly equal functions, their difference, and their opposite dynamics."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from studies.analyses.stability.family_checks import TOPICS, variables_of
from studies.drawing import style
from studies.drawing.functions import draw_departure
from studies.drawing.panels import caption, select, state_label
from studies.drawing.surfaces import draw_change_map, draw_slices, slices_of
from studies.drawing.sweeps import legend_below
from studies.problem.function_rows import ARGUMENTS
from studies.results.layout import groups
from studies.results.record import Record

_LOOKS: dict[str, dict[str, Any]] = {
    "stable": {"color": style.STABLE, "linestyle": "-"},
    "unstable": {"color": style.UNSTABLE, "linestyle": (0, (3.5, 2))},
}
_MOST_FUNCTIONS = 3


def counterexample_figures(result: Record, most: int) -> list[Figure]:
    """Draw the first few pairs of counterexamples, one figure each."""
    table = result.tables.get("counterexamples", pd.DataFrame())
    if not len(table):
        return []
    names = list(table.columns[: list(table.columns).index("outcome")])
    return [_figure(result, labels, curves) for labels, curves in groups(table, names)[:most]]


def witness_figures(result: Record, most: int) -> list[Figure]:
    """Draw the first few pairs of functions that disagree on another question."""
    table = result.tables.get("witnesses", pd.DataFrame())
    names = list(table.columns[: list(table.columns).index("answer")]) if len(table) else []
    return [_witnesses(result, *group) for group in (groups(table, names) if names else [])[:most]]


def _witnesses(result: Record, labels: Mapping[str, Any], curves: pd.DataFrame) -> Figure:
    functions = groups(curves, ["function"])[:_MOST_FUNCTIONS]
    size = (3.3 * len(functions) + 3.3, 3.4)
    figure, grid = style.new_figure(1, len(functions) + 1, size, result.study["title"])
    equilibria = select(result.tables["witness_equilibria"], labels)
    state = equilibria.columns[list(equilibria.columns).index("outcome") + 1 :]
    state = equilibria[state].std().fillna(0).idxmax()
    for row, (answer, look) in enumerate(zip((True, False), _LOOKS.values(), strict=True)):
        for axes, (key, rows) in zip(grid, functions, strict=False):
            curve, variables = rows[rows["answer"] == answer], variables_of(result, key["function"])
            if len(variables) > 1:
                slices = list(slices_of(curve, variables).items())
                where, curve = slices[len(slices) // 2]
                axes.set_title(style.text(where), loc="right", color=style.NOTE)
            draw_departure(axes, curve, variables[0], "yes" if answer else "no", look, band=answer)
        own = equilibria[equilibria["answer"] == answer]
        for stable, word in ((True, "stable"), (False, "unstable")):
            values = own.loc[(own["outcome"] == "stable") == stable, state]
            face = look["color"] if stable else "white"
            grid[-1].plot([row] * len(values), values, "o", mec=look["color"], mfc=face)
            grid[-1].plot(
                [], [], "o", mec=style.INK, mfc=style.INK if stable else "white", label=word
            )
    grid[-1].set(xlim=(-0.6, 1.6), ylabel=f"{state_label(result, state)} at the equilibria")
    grid[-1].set_xticks([0, 1], ["yes", "no"])
    place = caption({name: value for name, value in labels.items() if name != "question"})
    grid[-1].set_title(place, loc="right", color=style.NOTE)
    legend_below(figure)
    return style.cautioned(figure, f"Two functions that disagree on {TOPICS[labels['question']]}")


def _figure(result: Record, labels: Mapping[str, Any], curves: pd.DataFrame) -> Figure:
    functions = groups(curves, ["function"])[:_MOST_FUNCTIONS]
    variables = [variables_of(result, key["function"]) for key, _ in functions]
    # A function of several variables takes two columns: slices, and a map.
    count = sum(min(len(own), 2) for own in variables)
    figure, grid = style.new_figure(2, count + 1, (3.3 * count + 3.7, 4.8), result.study["title"])
    equilibria, columns = select(result.tables["equilibria"], labels), iter(grid.T)
    for (key, rows), own in zip(functions, variables, strict=True):
        if len(own) == 1:
            _functions(next(columns), rows, select(equilibria, key), own[0])
            continue
        orbits = select(result.tables["arguments"], {**labels, **key})
        for left, right, outcome in zip(next(columns), next(columns), _LOOKS, strict=True):
            curve, orbit = (select(table, {"outcome": outcome}) for table in (rows, orbits))
            path, ends = (table[list(ARGUMENTS[: len(own)])].to_numpy() for table in (orbit, curve))
            # One slice passes by the equilibrium, and two lie far from it.
            draw_slices(left, slices_of(curve, own, 0, [ends.min(0), path.mean(0), ends.max(0)]))
            name = f"{style.label(key['function'])}({', '.join(map(style.label, own))})"
            left.set(xlabel=style.label(own[0]), ylabel=f"{outcome} {name}")
            left.legend(fontsize="small")
            draw_change_map(right, curve, own, path)
            if curve["value"].equals(curve["base"]):
                right.set_title("the base itself", loc="center", color=style.NOTE)
    _series(grid[:, -1], select(result.tables["orbits"], labels), equilibria)
    for axes, letter in zip(grid.T.flat, "abcdefghijklmn", strict=False):
        axes.set_title(letter, loc="left", weight="bold")
    grid[0, 0].set_title(caption(labels), loc="right", color=style.NOTE)
    if any(len(own) == 1 for own in variables):
        legend_below(figure)
    return figure


def _functions(column: Any, rows: pd.DataFrame, equilibria: pd.DataFrame, variable: str) -> None:
    top, bottom = column
    name, variable = style.label(rows["function"].iloc[0]), style.label(variable)
    for outcome, look in _LOOKS.items():
        curve, point = (select(table, {"outcome": outcome}) for table in (rows, equilibria))
        s, base = curve["argument"], curve["base"]
        shift = np.interp(point["argument"], s, base)
        for axes, origin, mark in ((top, 0, 0), (bottom, base, shift)):
            if outcome == "stable":
                edges = curve["lower"] - origin, curve["upper"] - origin
                axes.fill_between(s, *edges, color=style.BAND, linewidth=0, label="band")
            axes.plot(s, curve["value"] - origin, label=f"{outcome} function", **look)
            axes.plot(point["argument"], point["value"] - mark, "o", ms=4, color=look["color"])
    top.plot([], [], "o", markersize=4, color=style.INK, label="at the equilibrium")
    top.set(ylabel=f"{name}({variable})", xlabel=variable)
    bottom.set(ylabel=f"{name} − base", xlabel=variable)


def _series(grid: Any, orbits: pd.DataFrame, equilibria: pd.DataFrame) -> None:
    """Draw the state that the instability moves the most, on one scale for both outcomes."""
    unstable = select(orbits, {"outcome": "unstable"}).groupby("state", sort=False)["value"]
    state = ((unstable.max() - unstable.min()) / unstable.agg(lambda v: v.abs().max())).idxmax()
    grid[1].sharey(grid[0])
    for axes, (outcome, look) in zip(grid, _LOOKS.items(), strict=True):
        series = select(orbits, {"outcome": outcome, "state": state})
        axes.plot(series["time"], series["value"], color=look["color"], linewidth=0.9)
        rate = select(equilibria, {"outcome": outcome})["leading_real"].iloc[0]
        words = f"{outcome}: growth rate = {rate:+.2g}".replace("= -", "= −")
        axes.set_title(words, loc="right", color=style.NOTE)
        axes.set(xlabel="time", ylabel=style.label(state), xlim=(0, orbits["time"].max()))
