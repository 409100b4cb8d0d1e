"""The data, the rival fits, the band and some draws, with the range of the equilibrium."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from studies.analyses.fit import refit_report
from studies.analyses.fit.series_figure import MOST_COLUMNS, draw_series
from studies.analyses.fit.words import variables_of
from studies.drawing import style
from studies.drawing.sweeps import legend_below
from studies.problem.function_rows import ARGUMENTS
from studies.results.layout import groups, place_words
from studies.results.record import Record

_FORM_COLOURS = (style.COLOURS[1], style.COLOURS[2], style.COLOURS[3], *style.COLOURS[7::-7])
_DRAWS = style.COLOURS[5]
_MOST_FORMS = 8
# Beyond this ratio of densities, a linear axis hides the rows at the low ones.
_WIDE_RANGE = 30


def draw_result(result: Record) -> Figure:
    """Draw the fits on a linear axis, and on a logarithmic one if the densities need it."""
    if "starts" in result.tables:
        return refit_report.figure(result)
    if not result.settings.get("function"):
        return _model_figure(result)
    if "series" in result.tables:
        return _series_figure(result)
    if len(variables_of(result)) > 1:
        return _slices_figure(result)
    name, data = result.settings["function"], result.tables["data"]
    function = result.study["functions"][name]
    positive = data["argument"][data["argument"] > 0]
    wide = function["domain"][0] >= 0 and function["domain"][1] > _WIDE_RANGE * positive.min()
    size = (6.5, 3.9) if wide else (5.2, 4.2)
    figure, grid = style.new_figure(
        1, 1 + wide, size, result.study.get("title", ""), squeeze=False, sharey=True
    )
    variable = style.label(function["variable"])
    for axes in grid[0]:
        _family(axes, result)
        _forms(axes, result)
        _data(axes, result)
        _equilibrium(axes, result.tables["diagnostics"].iloc[0])
        axes.set(xlabel=variable, xlim=function["domain"])
    grid[0, 0].set(ylabel=f"{style.label(name)}({variable})", ylim=_heights(result))
    if wide:
        grid[0, 1].set_xlim(max(0.7 * positive.min(), function["domain"][0]), function["domain"][1])
        grid[0, 1].set(xscale="log", xlabel=f"{variable}, on a logarithmic axis")
    if labels := groups(result.table, result.axes)[0][0]:
        grid[0, 0].set_title(style.text(f"at {place_words(labels)}"), loc="left")
    legend_below(figure)
    return figure


def _slices_figure(result: Record) -> Figure:
    """Draw a panel for each slice along the first variable, with the data nearest to it."""
    name, (first, *others) = result.settings["function"], variables_of(result)
    data, curves = result.tables["data"], result.tables["curves"]
    held = list(ARGUMENTS[1 : 1 + len(others)])
    levels, own = np.unique(curves[held], axis=0), data[held].to_numpy()
    nearest = (
        (((own[:, None] - levels) / (np.ptp(own, axis=0) + 1e-300)) ** 2).sum(axis=2).argmin(axis=1)
    )
    columns = 2 if len(levels) == 4 else min(len(levels), 3)
    rows = -(-len(levels) // columns)
    size, keys = (6.5, 1.7 + 1.9 * rows), {"squeeze": False, "sharex": True, "sharey": True}
    figure, grid = style.new_figure(rows, columns, size, result.study.get("title", ""), **keys)
    for axes in grid.flat[len(levels) :]:
        axes.remove()
    for k, (axes, level) in enumerate(zip(grid.flat, levels, strict=False)):
        tables = {key: result.tables[key] for key in ("curves", "draws")}
        tables = {key: table[(table[held] == level).all(axis=1)] for key, table in tables.items()}
        part = replace(result, tables={**result.tables, **tables, "data": data[nearest == k]})
        _family(axes, part)
        _forms(axes, part)
        if (nearest == k).any():
            _data(axes, part, ", on the nearest slice" * bool((own != levels[nearest]).any()))
        at = dict(zip(map(style.label, others), level.tolist(), strict=True))
        axes.set_title(place_words(at), loc="left")
        if k >= len(levels) - columns:
            axes.set_xlabel(style.label(first))
            axes.tick_params(labelbottom=True)
    for axes in grid[:, 0]:
        axes.set_ylabel(f"{style.label(name)}({', '.join(map(style.label, [first, *others]))})")
    grid[0, 0].set(xlim=(curves["argument"].min(), curves["argument"].max()), ylim=_heights(result))
    if labels := groups(result.table, result.axes)[0][0]:
        style.cautioned(figure, style.text(f"at {place_words(labels)}"))
    legend_below(figure)
    return figure


def _model_figure(result: Record) -> Figure:
    """Draw the series alone, with the fitted orbits."""
    count = min(len(result.tables["errors"]), MOST_COLUMNS)
    size = (5.2, max(3.4, 1.5 + 1.3 * count))
    figure, grid = style.new_figure(count, 1, size, result.study.get("title", ""), squeeze=False)
    draw_series(list(grid[:, 0]), result)
    several = result.tables["diagnostics"]["series"].iloc[0] > 1
    grid[0, 0].plot(
        [], [], color=style.NOTE if several else style.COLOURS[0], lw=1, label="fitted orbit"
    )
    legend_below(figure)
    return figure


def _series_figure(result: Record) -> Figure:
    """Draw the series on the left, and on the right the function with the range visited."""
    name, facts = result.settings["function"], result.tables["diagnostics"].iloc[0]
    function, count = result.study["functions"][name], len(result.tables["errors"])
    count = min(count, MOST_COLUMNS)
    size = (6.5, max(4.0, 1.5 + 1.3 * count))
    figure, grid = style.new_figure(count, 2, size, result.study.get("title", ""), squeeze=False)
    draw_series(list(grid[:, 0]), result)
    axes = figure.add_subplot(grid[0, 1].get_gridspec()[:, 1])
    for unused in grid[:, 1]:
        unused.remove()
    _family(axes, result)
    _forms(axes, result)
    if "data" in result.tables:
        _data(axes, result)
    _equilibrium(axes, facts)
    visited = (facts["visited_low"], facts["visited_high"])
    look: dict[str, Any] = {
        "color": style.INK,
        "transform": axes.get_xaxis_transform(),
        "solid_capstyle": "butt",
    }
    axes.plot(visited, [0.012] * 2, lw=4, label="arguments visited", **look)
    axes.vlines(visited, 0, 1, style.NOTE, ":", lw=0.6, transform=look["transform"])
    variable = style.label(function["variable"])
    axes.set(xlabel=variable, xlim=function["domain"], ylabel=f"{style.label(name)}({variable})")
    low, high = _heights(result)
    axes.set_ylim(low - 0.02 * (high - low), high)
    legend_below(figure)
    return figure


def _family(axes: Any, result: Record) -> None:
    curves = dict(list(result.tables["curves"].groupby("curve")))
    if "base" not in curves:
        return
    s, values = curves["base"]["argument"], {key: part["value"] for key, part in curves.items()}
    confidence = result.tables["diagnostics"].iloc[0].get("band_confidence")
    band = f"{100 * confidence:g}% band" if pd.notna(confidence) else "band"
    if "least" in values:
        axes.fill_between(s, values["lower"], values["upper"], color="#F2F2F2", lw=0, label=band)
        edges, band = (values["least"], values["greatest"]), "its part that the shape allows"
        axes.fill_between(s, *edges, color="#D4D4D4", lw=0, label=band)
    elif "lower" in values:
        axes.fill_between(s, values["lower"], values["upper"], color=style.BAND, lw=0, label=band)
    for _, draw in result.tables["draws"].groupby("draw"):
        axes.plot(draw["argument"], draw["value"], color=_DRAWS, lw=0.5, label="posterior draws")
    axes.plot(s, values["base"], color=style.INK, zorder=3, label="fit without a formula")


def _forms(axes: Any, result: Record) -> None:
    curves = result.tables["curves"]
    weights = groups(result.table, result.axes)[0][1].groupby("form", sort=False)["weight"].first()
    shown = weights[weights.index.isin(weights.dropna().nlargest(_MOST_FORMS).index)]
    for k, (label, weight) in enumerate(shown.items()):
        curve = curves[(curves["curve"] == "form") & (curves["label"] == label)]
        axes.plot(
            curve["argument"],
            curve["value"],
            color=_FORM_COLOURS[k % len(_FORM_COLOURS)],
            linestyle=style.DASHES[1 + k % 3],
            zorder=4,
            label=style.text(f"{label} (weight {weight:.2f})" if len(weights) > 1 else label),
        )


def _data(axes: Any, result: Record, where: str = "") -> None:
    data = result.tables["data"]
    depleted = result.tables["diagnostics"]["likelihood"].iloc[0] == "binomial"
    label = "trials, at their mean density" if depleted else "data"
    label = "trials" if label == "data" and "series" in result.tables else label
    # A crowd of points would hide the curves.
    crowd = len(data) > 300
    look = {"color": style.INK, "zorder": 1.5 if crowd else 5, "rasterized": crowd}
    look["alpha"] = float(np.clip(8 / np.sqrt(len(data)), 0.05, 0.6))
    if data["error"].notna().any():
        label += " ± standard error"
        axes.vlines(
            data["argument"], *(data["value"] + k * data["error"] for k in (-1, 1)), lw=0.5, **look
        )
    axes.plot(data["argument"], data["value"], "o", ms=2 if crowd else 3, mew=0, **look)
    axes.plot([], [], "o", color=style.INK, ms=3, mew=0, alpha=0.6, label=label + where)


def _equilibrium(axes: Any, facts: pd.Series) -> None:
    if pd.notna(facts.get("equilibrium_low")):
        axes.axvspan(
            facts["equilibrium_low"],
            facts["equilibrium_high"],
            facecolor=(style.SENSITIVE, 0.15),
            edgecolor=style.SENSITIVE,
            linewidth=0.6,
            zorder=1.2,
            label="range of the equilibrium",
        )


def _heights(result: Record) -> tuple[float, float]:
    """Return limits that hold the data and the draws, and the band unless it would dwarf them."""
    curves = result.tables["curves"]
    parts = [result.tables[key] for key in ("data", "draws") if key in result.tables]
    if "series" in result.tables:
        # Far beyond the arguments visited, the draws would dwarf what the series do tell.
        facts, draws = result.tables["diagnostics"].iloc[0], parts.pop()
        parts.append(
            draws[draws["argument"].between(facts["measured_low"], facts["measured_high"])]
        )
    parts.append(curves[curves["curve"] == "base"])
    values = np.concatenate([part["value"].to_numpy(float) for part in parts])
    low, high = values.min(), values.max()
    span = (high - low) or abs(high) or 1.0
    hidden = ["lower", "upper"] if (curves["curve"] == "least").any() else []
    others = curves["value"][~curves["curve"].isin(hidden)].clip(low - span / 3, high + span / 3)
    return min(low, others.min()) - 0.03 * span, max(high, others.max()) + 0.03 * span
