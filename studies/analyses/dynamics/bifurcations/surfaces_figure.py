"""Bifurcation surfaces in three parameters."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from function_spaces.support.arrays import FloatArray
from studies.analyses.dynamics.bifurcations.diagram_parts import CURVES, POINTS, Legend
from studies.analyses.dynamics.bifurcations.words import kind_name
from studies.drawing.panels import caption, panel_grid, select, selections, thinned
from studies.drawing.style import INK, SENSITIVE, label
from studies.results.record import Record

_SURFACES = ("fold", "hopf", "transcritical", "pitchfork")


def surface_figure(result: Record) -> Figure:
    """Draw each surface through its computed curves, with its edges and special points."""
    over, curves = result.settings["over"], result.tables["curves"]
    panels = thinned(selections([curves], result.axes))
    figure, grid = panel_grid(
        len(panels),
        result.study["title"],
        0.7,
        subplot_kw={"projection": "3d", "computed_zorder": False},
    )
    legend: Legend = {}
    for axes, panel in zip(grid, panels, strict=True):
        for kind, rows in select(curves, panel).groupby("kind", sort=False):
            legend |= _draw_kind(axes, str(kind), rows, over)
        for row in select(result.table, panel).to_dict("records"):
            style = {"marker": POINTS[row["kind"]][0], "ms": 11, "mfc": SENSITIVE, "mec": INK}
            place = [row[name] for name in over]
            (legend[f"{kind_name(row['kind'])} point"],) = axes.plot(
                *place, ls="", mew=0.6, zorder=9, **style
            )
        for letter, (name, span) in zip("xyz", over.items(), strict=True):
            axes.set(**{f"{letter}label": label(result.label(name)), f"{letter}lim": span})
        axes.set_title(caption(panel), y=0.97)
        axes.locator_params(nbins=4)
        axes.tick_params(pad=-1, labelsize=8)
        for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
            axis.labelpad = -4
            axis.set_rotate_label(False)
            axis.pane.set_visible(False)
        axes.view_init(18, 62)
        axes.set_box_aspect((1, 1, 1), zoom=0.92)
    if legend:
        figure.legend(legend.values(), legend, loc="outside lower center", ncols=3)
    return figure


def _draw_kind(axes: Any, kind: str, rows: pd.DataFrame, over: dict[str, Any]) -> Legend:
    colour = CURVES[kind][0]
    curves = [curve[list(over)].to_numpy() for _, curve in rows.groupby("curve")]
    if kind not in _SURFACES:
        lines = [axes.plot(*curve.T, color=colour, lw=1.8, zorder=8)[0] for curve in curves]
        return {f"{kind_name(kind)} curve": lines[0]}
    width = np.ptp(list(over.values()), axis=1)
    planes: dict[float, list[FloatArray]] = {}
    for curve in curves:
        axes.plot(*curve.T, color=colour, lw=0.6, zorder=5)
        planes.setdefault(curve[0, 0], []).append(_evenly(curve, width))
    for near, far in pairwise(sorted(planes)):
        for curve in planes[near]:
            # The shading joins each curve to the nearest on the next plane, if one is near.
            partners = [way for other in planes[far] for way in (other, other[::-1])]
            gaps = [np.abs((other - curve) / width)[:, 1:].max() for other in partners]
            if min(gaps) < 0.45:
                strip = np.array([curve, partners[np.argmin(gaps)]]).T
                axes.plot_surface(*strip, color=colour, alpha=0.22, lw=0, shade=False, zorder=3)
    return {f"{kind_name(kind)} surface": Patch(color=colour, alpha=0.4)}


def _evenly(curve: FloatArray, width: FloatArray) -> FloatArray:
    """Return 48 points at equal distances along a curve."""
    length = np.append(0, np.cumsum(np.linalg.norm(np.diff(curve / width, axis=0), axis=1)))
    marks = np.linspace(0, length[-1], 48)
    return np.column_stack([np.interp(marks, length, column) for column in curve.T])
