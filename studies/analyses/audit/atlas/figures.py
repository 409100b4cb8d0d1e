"""How many models change their behaviour within each band."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from studies.analyses.audit.phrases import percent
from studies.analyses.audit.stored import is_local
from studies.drawing import style
from studies.results.record import Record

_NARROWEST, _MARKED = 1e-3, (0.01, 0.05, 0.2)
_LINES = {
    "joint": ("all terms at once", style.UNSTABLE, "--"),
    "margin": ("one term", style.STABLE, "-"),
    "scale_margin": ("one term, by a constant multiple", style.NOTE, ":"),
}


def draw_result(result: Record) -> Figure:
    """Draw the share of the models with margins that one term, or all at once, can change."""
    judged, up_to = result.table[result.table["status"] == "ok"], result.settings["up_to"]
    figure, axes = style.new_figure(1, 1, (5.5, 3.6), result.study["title"])
    bands = np.geomspace(min(_NARROWEST, up_to / 10), up_to, 600)
    for column, (name, colour, dash) in _LINES.items():
        if column not in judged:
            continue
        margins, count = np.sort(judged[column].astype(float)), max(len(judged), 1)
        shares = np.searchsorted(margins, bands, side="right") / count
        axes.plot(bands, shares, color=colour, ls=dash, label=name)
        for band in (band for band in _MARKED if band <= up_to):
            within = int((margins <= band).sum())
            axes.plot(band, within / count, "o", color=colour, ms=4)
            shift = (5, -11) if column == "scale_margin" else (-5, 4)
            look = {"color": colour, "size": 8, "ha": "right" if shift[0] < 0 else "left"}
            axes.annotate(
                f"{within}", (band, within / count), shift, textcoords="offset points", **look
            )
    axes.set(
        xscale="log",
        xlim=(bands[0], up_to),
        ylim=(0, None),
        xlabel="Change allowed in the formulas",
    )
    changing = "equilibrium changes" if is_local(result) else "behaviour changes"
    axes.set_ylabel(f"Share of {len(judged):,} models whose\n{changing}")
    axes.set_xticks([band for band in (_NARROWEST, *_MARKED, 0.5) if band <= up_to])
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda share, _: percent(share)))
    axes.legend(loc="upper left")
    return figure
