"""The band, and the stable and unstable parts of the projection."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from function_spaces.support.arrays import FloatArray
from studies.drawing import style
from studies.drawing.family import draw_band
from studies.drawing.panels import caption, select
from studies.drawing.sweeps import legend_below
from studies.results.record import Record

COLOURS = {"stable": style.STABLE, "unstable": style.UNSTABLE, "saddle": style.ABSENT}


def patches(rows: pd.DataFrame) -> dict[str, list[FloatArray]]:
    """Return, for one point of the sweep, polygons of (coordinate, slope) by outcome."""
    found: dict[str, list[FloatArray]] = {}
    slices: dict[tuple[int, int], list[Any]] = {}
    columns = ("piece", "step", "coordinate", "slope_low", "slope_high", "outcome")
    for piece, step, *part in zip(*(rows[name].tolist() for name in columns), strict=True):
        slices.setdefault((piece, step), []).append(part)
    growing: dict[tuple[int, str], list[Any]] = {}
    strips = []
    for (key, left), (following, right) in itertools.pairwise(slices.items()):
        if key[0] != following[0]:
            growing = {}
            continue
        continued = {}
        for number, (before, after) in enumerate(_matched(left, right)):
            strip = growing.get((number, before[3]))
            if strip is None or strip[-1] != before:
                strips.append(strip := [before])
            strip.append(after)
            continued[number, before[3]] = strip
        growing = continued
    for strip in strips:
        edge = [(x, low) for x, low, _, _ in strip] + [(x, high) for x, _, high, _ in strip[::-1]]
        found.setdefault(strip[0][3], []).append(np.array(edge))
    return found


def _matched(left: list[Any], right: list[Any]) -> list[tuple[Any, Any]]:
    """Pair the parts of neighbouring slices; one that the other side lacks narrows to a point."""
    if len(left) < len(right):
        return [(before, after) for after, before in _matched(right, left)]
    pairs, rest, level = [], list(right), right[0][1]
    for part in left:
        other = (
            rest.pop(0) if rest and rest[0][3] == part[3] else [right[0][0], level, level, part[3]]
        )
        pairs.append((part, other))
        level = other[2]
    return pairs + [([left[0][0], left[-1][2], left[-1][2], part[3]], part) for part in rest]


def projection_figure(result: Record) -> Figure:
    """Draw the point of the sweep at which Δ is greatest."""
    table = result.table[result.table["measure"] == "projection"]
    top = table.loc[table["degree"].idxmax()]
    labels = {name: top[name] for name in result.axes}
    rows = select(result.tables["projection"], labels)
    band = select(
        result.tables["band"], {k: v for k, v in labels.items() if k in result.tables["band"]}
    )
    name = band["function"].iloc[0]
    function, variable = style.label(name), style.label(result.study["functions"][name]["variable"])
    figure, (left, right) = style.new_figure(1, 2, (6.5, 3.5), result.study["title"])
    draw_band(left, band["argument"], band["lower"], band["base"], band["upper"])
    for (_, piece), label in zip(rows.groupby("piece"), itertools.repeat("possible equilibria")):
        left.plot(
            piece["argument"], piece["value"], color=style.COLOURS[2], linewidth=2.5, label=label
        )
    left.set(xlabel=variable, ylabel=f"{function}({variable})")
    left.set_title(caption(labels), loc="left")
    rows = rows[rows["piece"].isin(rows.loc[rows["outcome"] != "saddle", "piece"])]
    polygons = patches(rows)
    for outcome, shapes in polygons.items():
        right.add_collection(PolyCollection(shapes, color=COLOURS[outcome], linewidth=0.3))
    shown = rows[rows["outcome"] != "saddle"]
    right.autoscale_view()
    spread = shown["slope_high"].max() - shown["slope_low"].min()
    right.set_ylim(
        max(right.get_ylim()[0], shown["slope_low"].min() - spread),
        min(right.get_ylim()[1], shown["slope_high"].max() + spread),
    )
    across = variable if rows["axis"].iloc[0] == "argument" else f"{function}({variable})"
    right.set(xlabel=f"{across} at the equilibrium", ylabel=f"slope {function}′({variable})")
    right.locator_params(axis="x", nbins=5)
    right.set_title(f"p = {top['p_stable']:.3f}, Δ = {top['degree']:.3f} (projection)", loc="left")
    legend_below(
        figure,
        [
            Patch(color=colour, label=outcome)
            for outcome, colour in COLOURS.items()
            if outcome in polygons
        ],
    )
    return figure
