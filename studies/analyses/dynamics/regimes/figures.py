"""The figures of `[regimes]`: shares as bars, along a sweep, and as a probability map."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from studies.drawing.panels import Selection, caption, panel_grid, select, selections, thinned
from studies.drawing.style import ABSENT, BAND, INK, label, new_figure, text
from studies.drawing.sweeps import cell_edges, is_logarithmic
from studies.results.record import Record

# Blues for coexistence at rest, greens and purples with cycles, oranges where it cannot last,
# and greys where there is none.
_PALETTES = (
    ("#0072B2", "#56B4E9", "#1B3A6B", "#A8D5F2", "#4C8FA3"),
    ("#009E73", "#CC79A7", "#B5BD3C", "#7B5EA7", "#7FD1AE", "#1F5C45", "#E6B8D4", "#4A2F73"),
    ("#D55E00", "#E69F00", "#8C3A10", "#F2B48C", "#F0D442"),
    (ABSENT, "#777777", "#DDD5C5", "#4D4D4D"),
    (INK,),
)
_MAX_BARS, _MAX_ROWS = 24, 4
_DISAGREEMENT = "chance that two draws disagree"
Colours = dict[str, Any]


def draw_result(result: Record) -> dict[str, Figure]:
    """Return bars, shares along one parameter, or maps over two, whichever suits the sweep."""
    sweep = result.settings["sweep"]
    longest = sorted((k for k in sweep if len(sweep[k]) > 3), key=lambda k: -len(sweep[k]))[:2]
    swept = [name for name in sweep if name in longest]
    colours = _colours(result.table)
    if not swept or not colours:
        return {"regimes": _bars(result, colours)}
    panels = selections([result.table], [name for name in result.axes if name not in swept])
    if len(swept) == 1:
        return {"regimes": _along(result, swept[0], thinned(panels), colours)}
    figures = {"regimes": _map(result, swept, panels, colours)}
    if _is_drawn(result):
        figures["regimes_shares"] = _share_maps(result, swept, panels[0], colours)
    return figures


def _is_drawn(result: Record) -> bool:
    return bool(result.table["measure"].iloc[0] != "base")


def _title(result: Record, note: str = "") -> str:
    measure = f"{result.table['measure'].iloc[0]} measure" if _is_drawn(result) else ""
    remarks = "; ".join(filter(None, [measure, note]))
    return f"{result.study['title'] or 'Regimes'}{remarks and f' ({remarks})'}"


def _colours(table: pd.DataFrame) -> Colours:
    """Colour the regimes by their kind, and within a kind the commonest most clearly."""
    totals = table.groupby("regime", sort=False)["share"].sum().sort_values(ascending=False)
    colours = {}
    for kind, palette in enumerate(_PALETTES):
        for k, name in enumerate(name for name in totals.index if _kind(name) == kind):
            rounds, place = divmod(k, len(palette))
            colours[name] = tuple(np.array(to_rgb(palette[place])) * 0.7**rounds)
    return colours


def _kind(name: str) -> int:
    """Return the palette of a regime; only one in which coexistence cannot last has a colon."""
    if name == "undetermined":
        return 4
    if ":" in name:
        return 3 if name.startswith("no ") else 2
    return int("cycle" in name or "oscillations" in name)


def _legend_height(colours: Colours) -> float:
    return 0.2 + 0.17 * len(colours)


def _legend(figure: Figure, colours: Colours) -> None:
    handles = [
        Patch(color=colour, label=textwrap.fill(text(k), 110)) for k, colour in colours.items()
    ]
    if handles:
        figure.legend(handles=handles, loc="outside lower center")


def _shares(rows: pd.DataFrame, index: list[str], colours: Colours) -> pd.DataFrame:
    """Return a column for each regime; one that no draw has at a point has the share 0 there."""
    shares = rows.dropna(subset="regime").pivot(index=index, columns="regime", values="share")
    return shares.reindex(columns=list(colours)).fillna(0.0)


def _bars(result: Record, colours: Colours) -> Figure:
    points = selections([result.table], result.axes)
    note = f"the first {_MAX_BARS} of {len(points)} points" if len(points) > _MAX_BARS else ""
    points = points[:_MAX_BARS]
    size = (6.5, 1.4 + 0.3 * len(points) + _legend_height(colours))
    figure, axes = new_figure(size=size, title=_title(result, note))
    for place, point in enumerate(points):
        rows = select(result.table, point).dropna(subset="regime")
        ends = rows["share"].cumsum()
        tints = [colours[name] for name in rows["regime"]]
        axes.barh(place, rows["share"], 0.7, ends - rows["share"], color=tints, edgecolor="white")
    axes.set_yticks(range(len(points)), [caption(point) for point in points])
    axes.set(xlim=(0, 1), ylim=(len(points) - 0.4, -0.6), xlabel="share of functions")
    _legend(figure, colours)
    return figure


def _along(result: Record, name: str, panels: list[Selection], colours: Colours) -> Figure:
    below = _legend_height(colours) - 0.5 * (len(panels) == 1)
    figure, grid = panel_grid(len(panels), _title(result), below, sharex=True, sharey=True)
    for axes, panel in zip(grid, panels, strict=True):
        points = select(result.tables["points"], panel).sort_values(name)
        shares = _shares(select(result.table, panel), [name], colours).reindex(points[name])
        # Listed forms change their regime at one value, not gradually between two.
        step = None if (points["error"] > 0).any() else "mid"
        axes.stackplot(shares.index, shares.T, colors=list(colours.values()), step=step)
        axes.set(xlabel=label(name), ylabel="share of functions", ylim=(0, 1))
        axes.set_xscale(_scale(points[name].to_numpy()))
        axes.margins(x=0)
        top = _disagreement_strip(axes, points, name, step) if _is_drawn(result) else axes
        top.set_title(caption(panel))
    _legend(figure, colours)
    return figure


def _disagreement_strip(axes: Any, points: pd.DataFrame, name: str, step: str | None) -> Any:
    rows = axes.get_subplotspec().subgridspec(2, 1, height_ratios=(1, 3))
    axes.set_subplotspec(rows[1])
    strip = axes.figure.add_subplot(rows[0], sharex=axes)
    places, chance, error = points[name], points["disagreement"], points["disagreement_error"]
    strip.plot(places, chance, color=INK, lw=1.1, drawstyle="steps-mid" if step else "default")
    strip.fill_between(places, chance - error, chance + error, color=BAND, lw=0, step=step)
    strip.set(ylim=(0, 1), ylabel="two draws\ndisagree", xmargin=0)
    strip.tick_params(labelbottom=False)
    return strip


def _scale(values: np.ndarray) -> str:
    return "log" if is_logarithmic(values) else "linear"


def _mesh(axes: Any, values: pd.Series, result: Record, swept: list[str], **style: Any) -> Any:
    """Colour the cells of the sweep by a series whose index is the two parameters."""
    across, up = (np.sort(result.settings["sweep"][name]) for name in swept)
    cells = values.reindex(pd.MultiIndex.from_product([across, up])).to_list()
    if "cmap" not in style:
        cells = [cell if isinstance(cell, tuple) else (1.0, 1.0, 1.0) for cell in cells]
    image = np.array(cells, dtype=float).reshape(len(across), len(up), -1).swapaxes(0, 1)
    edges = cell_edges(across), cell_edges(up)
    if _scale(across) == _scale(up) == "linear":
        # A rasterised mesh would hold a copy of the whole page for each panel of a PDF.
        mesh = axes.pcolorfast(*edges, image.squeeze(), **style)
    else:
        mesh = axes.pcolormesh(*edges, image.squeeze(), rasterized=True, **style)
    axes.set(
        xscale=_scale(across), yscale=_scale(up), xlabel=label(swept[0]), ylabel=label(swept[1])
    )
    axes.set(xlim=(across[0], across[-1]), ylim=(up[0], up[-1]))
    return mesh


def _map(result: Record, swept: list[str], panels: list[Selection], colours: Colours) -> Figure:
    """Draw the commonest regime, paler where it is less certain, beside two probabilities."""
    note = f"the first {_MAX_ROWS} of {len(panels)} maps" if len(panels) > _MAX_ROWS else ""
    panels, drawn = panels[:_MAX_ROWS], _is_drawn(result)
    seen = set(result.tables["points"]["regime"])
    colours = {name: colour for name, colour in colours.items() if name in seen}
    size = (9.0 if drawn else 6.5, (3.0 if drawn else 3.6) * len(panels) + _legend_height(colours))
    figure, grid = new_figure(
        len(panels), 3 if drawn else 1, size, _title(result, note), squeeze=False
    )
    for row, panel in zip(grid, panels, strict=True):
        points = select(result.tables["points"], panel).dropna(subset="regime").set_index(swept)
        tints = [
            tuple(1 - share * (1 - np.array(to_rgb(colours[name]))))
            for name, share in zip(points["regime"], points["share"], strict=True)
        ]
        _mesh(row[0], pd.Series(tints, index=points.index, dtype=object), result, swept)
        heading = "commonest regime, paler if less certain" if drawn else ""
        row[0].set_title("\n".join(filter(None, [caption(panel), heading])))
        beside = (
            ("disagreement", _DISAGREEMENT, "Purples"),
            ("persistence", "chance that coexistence can last", "Blues"),
        )
        for axes, (column, heading, shades) in zip(row[1:], beside, strict=False):
            figure.colorbar(_mesh(axes, points[column], result, swept, cmap=shades, vmin=0, vmax=1))
            axes.set_title(heading)
    _legend(figure, colours)
    return figure


def _share_maps(result: Record, swept: list[str], panel: Selection, colours: Colours) -> Figure:
    shares = _shares(select(result.table, panel), swept, colours)
    names = shares.sum().nlargest(9).loc[lambda totals: totals > 0].index
    figure, grid = panel_grid(max(len(names), 1), _title(result, caption(panel)), 0.2)
    for axes, name in zip(grid, names, strict=False):
        mesh = _mesh(axes, shares[name], result, swept, cmap="Blues", vmin=0, vmax=1)
        axes.set_title(textwrap.fill(text(name), 44), fontsize=8)
    if len(names):
        figure.colorbar(mesh, ax=grid, label="share of functions", shrink=0.6)
    return figure
