"""The figure of a function's band, base and rival forms, drawn from a stored table."""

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
