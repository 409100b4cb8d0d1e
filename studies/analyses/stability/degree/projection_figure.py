"""The band, and the stable and unstable parts of the projection."""

import itertools

from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from studies.analyses.stability.degree.view import COLOURS, patches
from studies.drawing import style
from studies.drawing.family import draw_band
from studies.drawing.panels import caption, select
from studies.drawing.sweeps import legend_below
from studies.results.record import Record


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
