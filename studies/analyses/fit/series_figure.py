"""The observations over time, in the fan of the orbits that the posterior allows."""

from typing import Any

import pandas as pd

from studies.drawing import style
from studies.results.record import Record

MOST_COLUMNS = 4
_MOST_SERIES = 6
# Beyond this ratio of values, a linear axis hides the troughs.
_WIDE_RANGE = 200


def draw_series(panels: list[Any], result: Record) -> None:
    """Draw each observed column on a panel of its own, with a colour for each series."""
    data, fan, keys = result.tables["series"], result.tables["fan"], result.study["series"]
    labels = list(dict.fromkeys(data["series"].fillna("")))
    share = f"{100 * result.settings['confidence']:g}%"
    columns = result.tables["errors"]
    for axes, name, kind in zip(panels, columns["observed"], columns["errors"], strict=False):
        for label, colour in zip(labels[:_MOST_SERIES], style.COLOURS, strict=False):
            rows, curve = (_part(table, name, label) for table in (data, fan))
            times, look = curve["time"], {"color": colour, "lw": 0}
            if "low" in curve:
                axes.fill_between(times, curve["low"], curve["high"], alpha=0.35, **look)
            if "low" in curve and not labels[1:]:
                axes.fill_between(times, curve["new_low"], curve["new_high"], alpha=0.12, **look)
            axes.plot(times, curve["fitted"], color=colour, lw=1)
            size, ink = 2 if len(rows) > 100 else 3, colour if labels[1:] else style.INK
            words = style.text(label) if labels[1:] else "observed"
            axes.plot(rows["time"], rows["value"], "o", color=ink, ms=size, mew=0, label=words)
        values = data["value"][data["observed"] == name]
        if kind == "lognormal" and values.max() > _WIDE_RANGE * values.min():
            axes.set_yscale("log")
        axes.set_ylabel(style.label(name))
        axes.margins(x=0.02)
        axes.xaxis.get_major_locator().set_params(nbins=5, steps=[1, 2, 5, 10])
        axes.tick_params(labelbottom=axes is panels[-1])
    look = {"color": style.NOTE if labels[1:] else style.COLOURS[0], "lw": 0}
    if "low" in fan:
        panels[0].fill_between([], [], alpha=0.35, label=f"{share} of the orbits", **look)
    if "low" in fan and not labels[1:]:
        panels[0].fill_between([], [], alpha=0.12, label=f"{share} of new observations", **look)
    first = result.tables["diagnostics"].iloc[0].get("first_date")
    dated = isinstance(first, str) and first
    panels[-1].set_xlabel(style.text(f"{keys['unit']} since {first}" if dated else keys["time"]))
    hidden = [
        f"{shown} of {count} {what}"
        for shown, count, what in (
            (_MOST_SERIES, len(labels), "series"),
            (len(panels), len(columns), "columns"),
        )
        if count > shown
    ]
    panels[0].set_title(" and ".join(hidden), loc="left")


def _part(table: pd.DataFrame, name: str, label: str) -> pd.DataFrame:
    return table[(table["observed"] == name) & (table["series"].fillna("") == label)]
