"""Drawn functions in their band, coloured by what the model does with them."""

import re
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from studies.drawing import style
from studies.drawing.panels import select
from studies.results.record import Record

_COLOURS = {
    "stable": style.STABLE,
    "unstable": style.UNSTABLE,
    "no equilibrium": "#888888",
    "undecided": style.COLOURS[3],
}


def _colours(draws: pd.DataFrame) -> dict[str, str]:
    others = sorted(set(draws["outcome"]) - set(_COLOURS), reverse=True)
    spare = [colour for colour in style.COLOURS if colour != _COLOURS["undecided"]]
    return {name: spare[k % len(spare)] for k, name in enumerate(others)} | _COLOURS


def draws_figure(result: Record) -> Figure:
    """Draw a row for each measure and function: the draws, and their distance from the base."""
    draws, bands = result.tables["draws"], result.tables["draws_band"]
    # A function of several variables has a row for its slice along each.
    draws, bands = (
        one.assign(variable=one.get("variable", "")).fillna({"variable": ""})
        for one in (draws, bands)
    )
    keys = ["measure", "function", "variable"]
    panels = list(draws.groupby(keys, sort=False))
    colours = _colours(draws)
    columns = 2 if bands["base"].notna().any() else 1
    size = (6.5 if columns == 2 else 5.0, 0.9 + 2.3 * len(panels))
    figure, rows = style.new_figure(
        len(panels), columns, size, result.study.get("title", ""), squeeze=False
    )
    for place, ((measure, name, along), curves) in enumerate(panels):
        row, function = rows[place], result.study["functions"][name]
        band = select(bands, dict(zip(keys, (measure, name, along), strict=True)))
        variable = style.label(along or function["variable"])
        variables = ", ".join(map(style.label, function.get("variables", ()))) or variable
        at = curves["at"].iloc[0]
        where = f", at {style.text(at)}" if isinstance(at, str) and at else ""
        where += f", along {style.text(curves['slice'].iloc[0])}" if along else ""
        where = re.sub(r"\w+(?= = )", lambda name: style.label(name[0]), where)
        _panel(row[0], curves, band, colours, centred=False)
        row[0].set(xlabel=variable, ylabel=f"{style.label(name)}({variables})")
        row[0].set_title(f"{measure} measure{where}", loc="left")
        if band["base"].notna().any():
            _panel(row[1], curves, band, colours, centred=True)
            row[1].set(xlabel=variable, ylabel=f"{style.label(name)} − base")
        elif columns == 2:
            row[0].set_subplotspec(row[0].get_gridspec()[place, :])
            row[1].remove()
    handles: list[Any] = [
        Line2D([], [], color=colour, label=style.text(outcome))
        for outcome, colour in colours.items()
        if (draws["outcome"] == outcome).any()
    ]
    if draws["equilibrium"].any():
        handles.append(
            Line2D([], [], color=style.INK, ls="", marker="o", ms=3, label="at the equilibrium")
        )
    if columns == 2:
        handles.append(Line2D([], [], color=style.INK, ls="--", lw=1, label="base"))
        handles.append(Patch(color=style.BAND, label="band"))
    outcome = result.settings.get("outcome", "stable")
    title = None if outcome == "stable" else style.text(outcome)
    figure.legend(
        handles=handles, title=title, loc="outside lower center", ncols=min(len(handles), 5)
    )
    return figure


def _panel(
    axes: Any, curves: pd.DataFrame, band: pd.DataFrame, colours: dict[str, str], centred: bool
) -> None:
    s, base = band["argument"], band["base"]
    shift = base if centred else 0 * s
    axes.fill_between(s, band["lower"] - shift, band["upper"] - shift, color=style.BAND, lw=0)
    forms, few = list(curves["form"].unique()), curves["draw"].nunique() <= 12
    named = set()
    for _, curve in curves.groupby("draw"):
        values = curve["value"] - np.interp(curve["argument"], s, shift)
        marked, form = curve["equilibrium"].astype(bool), curve["form"].iloc[0]
        colour = colours[curve["outcome"].iloc[0]]
        dash = style.DASHES[forms.index(form) % len(style.DASHES)]
        line = {"color": colour, "ls": dash, "lw": 1.3 if few else 0.6, "alpha": 0.8}
        axes.plot(curve["argument"][~marked], values[~marked], **line)
        axes.plot(
            curve["argument"][marked],
            values[marked],
            "o",
            color=colour,
            ms=3,
            mec="white",
            mew=0.3,
            zorder=3,
        )
        if len(forms) > 1 and form not in named:
            axes.plot([], [], color=style.INK, ls=dash, lw=1, label=style.text(form))
            named.add(form)
    axes.plot(s, base - shift, color=style.INK, ls="--", lw=1)
    axes.set_xlim(s.min(), s.max())
    if named:
        axes.legend()
