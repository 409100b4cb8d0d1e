"""The figure of a function's band, base and rival forms, drawn from a stored table."""

import itertools
from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from studies.drawing import style
from studies.drawing.surfaces import SLICE_COLOURS, draw_slices


def curves_figure(curves: pd.DataFrame, name: str, variable: str) -> Figure:
    """Draw one function's rows of `function_curves`."""
    if "slice" in curves and curves["slice"].fillna("").ne("").any():
        return _slices_figure(curves, name)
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


def _slices_figure(curves: pd.DataFrame, name: str) -> Figure:
    """Draw a panel for each of several variables, with a few slices along it."""
    panels = list(curves.groupby("variable", sort=False))
    figure, row = style.new_figure(1, len(panels), (0.5 + 3 * len(panels), 3.0), sharey=True)
    labels = [*curves.loc[curves["curve"] == "form", "label"].unique()]
    dashes = dict(zip(labels, itertools.cycle(style.DASHES[1:])))
    # The labels of three variables are too long to stand side by side.
    columns = 3 if len(panels) == 2 else 1
    for axes, (variable, rows) in zip(row, panels, strict=True):
        slices = {}
        for colour, (place, own) in zip(
            SLICE_COLOURS, rows.groupby("slice", sort=False), strict=False
        ):
            is_form = own["curve"] == "form"
            wide = own[~is_form].pivot_table("value", "argument", "curve").reset_index()
            slices[str(place)] = wide.reindex(columns=[*dict.fromkeys(["argument", "base", *wide])])
            for label, form in own[is_form].groupby("label", sort=False):
                axes.plot(form["argument"], form["value"], color=colour, ls=dashes[label], lw=1)
        draw_slices(axes, slices)
        axes.set_xlabel(style.label(str(variable)))
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, handlelength=1)
    row[0].set_ylabel(f"{style.label(name)}({', '.join(style.label(str(k)) for k, _ in panels)})")
    keys = [
        Line2D([], [], color=style.INK, ls=one, lw=1, label=style.text(k))
        for k, one in dashes.items()
    ]
    kinds = set(curves["curve"])
    shown = [Line2D([], [], color=style.INK, label="base")] * ("base" in kinds)
    banded = [Patch(color=style.BAND, label="band")] * ("lower" in kinds)
    figure.legend(handles=[*shown, *banded, *keys], loc="outside lower center", ncols=5)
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
