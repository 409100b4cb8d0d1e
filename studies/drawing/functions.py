"""The figure of a function's band, base and rival forms, drawn from a stored table."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from studies.drawing import style


def curves_figure(curves: pd.DataFrame, name: str, variable: str) -> Figure:
    """Draw one function's rows of `function_curves`."""
    figure, axes = style.new_figure(size=(5.2, 2.8))
    figure.set_layout_engine(None)
    figure.subplots_adjust(left=0.13, right=0.97, bottom=0.17, top=0.92)
    lower, base, upper, forms = (
        curves[curves["curve"] == kind] for kind in ("lower", "base", "upper", "form")
    )
    if len(lower):
        edges = (lower["argument"], lower["value"], upper["value"])
        axes.fill_between(*edges, facecolor=style.BAND, edgecolor=style.ABSENT, label="band")
    if len(base):
        axes.plot(base["argument"], base["value"], color=style.INK, linewidth=1, label="base")
    for position, (label, form) in enumerate(forms.groupby("label", sort=False)):
        dashes = style.DASHES[position % len(style.DASHES)]
        axes.plot(form["argument"], form["value"], dashes, label=style.text(label))
    axes.set_xlabel(style.label(variable))
    axes.set_ylabel(f"{style.label(name)}({style.label(variable)})")
    axes.legend()
    return figure


def draw_departure(
    axes: Any, rows: pd.DataFrame, variable: str, name: str, look: Mapping[str, Any], band: bool
) -> None:
    """Draw how far a tabulated function lies from its base, and with `band` how far it might."""
    s, base = rows["argument"], rows["base"]
    if band:
        edges = rows["lower"] - base, rows["upper"] - base
        axes.fill_between(s, *edges, color=style.BAND, linewidth=0, label="band")
    axes.plot(s, rows["value"] - base, label=name, **look)
    function = style.label(rows["function"].iloc[0])
    axes.set(xlabel=style.label(variable), ylabel=f"{function} − base", xlim=(s.min(), s.max()))
