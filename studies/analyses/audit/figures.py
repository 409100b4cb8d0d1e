"""The terms ranked by margin and effect, and each counterexample beside its time courses."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from function_spaces.support.errors import shorten
from studies.analyses.audit.words import CHANGES, own_rows, percent, places, term_words
from studies.drawing import style
from studies.drawing.panels import caption, state_label
from studies.drawing.sweeps import is_logarithmic, legend_below, line_styles
from studies.results.layout import Layout, groups

if TYPE_CHECKING:
    from studies.results.record import Record

_MOST_TERMS, _MOST_LINES = 18, 8
_COLOURS = dict(zip(CHANGES, (style.COLOURS[k] for k in (1, 0, 3, 2, 6)), strict=True))
_MARKERS = dict(zip(CHANGES, "osD^v", strict=True))
#: The colour of a term in the report, by the least of these bands that holds its margin.
_GRADES = {0.01: "#F4A582", 0.05: "#FBD28B", 0.2: "#FCF2B8", 1.0: "#E2EFD5"}
_PERCENT = FuncFormatter(lambda share, _: percent(share))


def audit_figures(result: Record) -> dict[str, Figure]:
    """Draw the ranking, the margins along a sweep, and the counterexamples."""
    figures = {"audit": _ranking(result)}
    layout = Layout.of(result.tables["prediction"], result.axes, most_lines=10**6)
    if layout.across and result.table["margin"].notna().any():
        figures["audit_sweep"] = _along(result, layout)
    examples = result.tables.get("examples", pd.DataFrame())
    for row in examples.to_dict("records"):
        figures[f"audit_term_{row['example']}"] = _example(result, row)
    return figures


def _most_fragile(result: Record) -> dict[str, Any]:
    margins = [own_rows(result.table, place)["margin"].min() for place in places(result)]
    return places(result)[int(np.argmin(np.nan_to_num(np.array(margins, float), nan=2)))]


def _ranking(result: Record) -> Figure:
    place = _most_fragile(result)
    every = own_rows(result.table, place)
    table = every.head(_MOST_TERMS).reset_index(drop=True)
    margins = bool(len(table)) and table["status"].isin(["ok", "robust"]).any()
    size = (7.5, 1.9 + 0.27 * max(len(table), 2))
    title = result.study["title"]
    figure, grid = style.new_figure(1, 1 + margins, size, title, sharey=True, squeeze=False)
    first, last = grid[0, 0], grid[0, -1]
    if margins:
        _margins(first, table, result.settings["up_to"], own_rows(result.tables["joint"], place))
    last.barh(table.index, table["effect"].astype(float), 0.55, color="#8DB8D6")
    for row, (effect, quantity) in enumerate(table[["effect", "quantity"]].to_numpy()):
        words = style.text(shorten(result.label(quantity), 22)) if effect > 1e-6 else ""
        last.annotate(
            words,
            (np.nan_to_num(effect), row),
            (3, 0),
            textcoords="offset points",
            va="center",
            size=7,
        )
    last.set(xlabel=f"Effect of a change of {percent(result.settings['band'])}")
    last.set_xlim(0, 1.45 * (np.nan_to_num(table["effect"].astype(float).max()) or 0.01))
    last.xaxis.set_major_formatter(_PERCENT)
    names = [shorten(term_words(row, every), 48) for row in table.to_dict("records")]
    first.set_yticks(table.index, [style.text(name.replace("*", "·")) for name in names], size=8)
    first.set_ylim(max(len(table), 1) - 0.4, -0.6)
    for axes in grid.flat:
        axes.tick_params(axis="y", length=0)
    notes = [caption(place), f"{len(table)} of {len(every)} terms" * (len(table) < len(every))]
    last.set_title(
        "; ".join(filter(None, notes)) if len(table) else "no terms", loc="right", color=style.NOTE
    )
    legend_below(figure)
    return figure


def _margins(axes: Any, table: pd.DataFrame, up_to: float, joint: pd.DataFrame) -> None:
    margins = table["margin"].astype(float)
    least = np.nanmin([up_to / 10, *margins[margins > 0], *joint["margin"][joint["margin"] > 0]])
    least = max(least / 2.5, 1e-6)
    axes.hlines(
        table.index, least, margins.fillna(up_to).clip(least), color=style.BAND, lw=1, zorder=0
    )
    for change, rows in table.groupby("change", sort=False):
        look = {
            "color": _COLOURS[str(change)],
            "label": str(change).replace("_", " "),
            "clip_on": False,
        }
        axes.plot(margins[rows.index].clip(least), rows.index, _MARKERS[str(change)], **look)
    for status, rows in table[margins.isna()].groupby("status"):
        words = f"over {percent(up_to)}" if status == "robust" else str(status).replace("_", " ")
        marker = ">" if status == "robust" else "x"
        axes.plot(
            [up_to] * len(rows), rows.index, marker, color=style.NOTE, mfc="white", label=words
        )
    for margin in joint["margin"].dropna() if len(table) > 1 else ():
        axes.axvline(max(margin, least), color=style.INK, ls=":", lw=1, label="all terms at once")
    axes.set(
        xscale="log", xlim=(least, 1.3 * up_to), xlabel="Margin: least change that alters the fate"
    )
    axes.xaxis.set_major_formatter(_PERCENT)
    axes.xaxis.set_minor_formatter(NullFormatter())


def _along(result: Record, layout: Layout) -> Figure:
    figure, axes = style.new_figure(title=result.study["title"])
    first = {name: value for name, value in _most_fragile(result).items() if name != layout.across}
    table = own_rows(result.table, first)
    lines = [
        rows
        for _, rows in groups(table, ["term", "within", "argument"])
        if rows["margin"].notna().any()
    ]
    lines = sorted(lines, key=lambda rows: rows["margin"].min())[:_MOST_LINES]
    for rows, look in zip(
        lines, line_styles([{"line": str(k)} for k in range(len(lines))]), strict=True
    ):
        name = style.text(shorten(term_words(rows.iloc[0].to_dict(), table), 40))
        rows = rows.sort_values(layout.across)
        axes.plot(rows[layout.across], rows["margin"], marker="o", ms=3, label=name, **look)
    axes.set(xlabel=style.label(layout.across), ylabel="Margin", ylim=(0, None))
    axes.set_xscale("log" if is_logarithmic(table[layout.across]) else "linear")
    axes.yaxis.set_major_formatter(_PERCENT)
    axes.set_title(caption(first), loc="right", color=style.NOTE)
    legend_below(figure)
    return figure


def _example(result: Record, row: Mapping[Any, Any]) -> Figure:
    key = {"example": row["example"]}
    curve, orbits = (own_rows(result.tables[name], key) for name in ("counterexamples", "orbits"))
    curve = curve[curve["argument"] <= row["until"]]
    term = result.table[result.table["term"] == row["term"]].iloc[0]
    words = term_words(term.to_dict(), result.table)
    title = f"A change of {percent(row['band'])} in {words} is enough to {CHANGES[row['change']]}"
    figure, grid = style.new_figure(2, 2, (7.5, 4.6), title, sharex="col")
    s, looks = curve["argument"], ({"color": style.STABLE}, {"color": style.UNSTABLE})
    grid[0, 0].plot(s, curve["base"], label="as written", **looks[0])
    grid[0, 0].plot(s, curve["value"], label="altered", ls=(0, (3.5, 2)), **looks[1])
    grid[1, 0].axhspan(-row["band"], row["band"], color=style.BAND, lw=0, label="band")
    grid[1, 0].axhline(0, **looks[0])
    grid[1, 0].plot(s, curve["multiplier"] - 1, ls=(0, (3.5, 2)), **looks[1])
    for axes in grid[:, 0]:
        axes.axvline(row["at"], color=style.INK, ls=":", lw=1, label="at the equilibrium")
    name = (
        "multiplier" if term["kind"] == "multiplier" else shorten(row["term"], 30).replace("*", "·")
    )
    grid[0, 0].set(ylabel=style.text(name), xlim=(s.min(), s.max()))
    grid[1, 0].set(
        xlabel=state_label(result, shorten(term["argument"], 40)), ylabel="Relative change"
    )
    grid[1, 0].yaxis.set_major_formatter(
        FuncFormatter(lambda share, _: percent(round(share, 9)).replace("-", "−"))
    )
    state = orbits["state"].iloc[0]
    series = orbits[orbits["state"] == state]
    grid[1, 1].sharey(grid[0, 1])
    for axes, column, words, look in zip(
        grid[:, 1], ("written", "altered"), ("as written", "altered"), looks, strict=True
    ):
        axes.plot(series["time"], series[column], lw=0.9, **look)
        axes.set(ylabel=state_label(result, state), xlim=(0, series["time"].max()))
        axes.set_title(words, loc="right", color=style.NOTE)
    grid[1, 1].set_xlabel("generation" if result.kind == "map" else "time")
    grid[0, 0].set_title(
        caption({name: row[name] for name in places(result)[0]}), loc="right", color=style.NOTE
    )
    legend_below(figure)
    return figure


def coloured_terms(result: Record) -> dict[str, Any]:
    """Return the terms with their colours for the report, and what the colours mean."""
    table = own_rows(result.table, _most_fragile(result)).dropna(subset="margin")
    marks = [
        (
            row["term"],
            next(c for band, c in _GRADES.items() if row["margin"] <= band),
            row["within"].split(),
        )
        for row in table.to_dict("records")
    ]
    key = {
        f"up to {percent(min(band, result.settings['up_to']))}": c for band, c in _GRADES.items()
    }
    return {"marks": marks, "key": key}
