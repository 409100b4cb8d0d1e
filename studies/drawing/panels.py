"""Splitting a result's tables into the panels of a figure."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from studies.drawing.style import label, new_figure, text
from studies.results.record import Record

MAX_PANELS = 9
Selection = Mapping[str, Any]


def form_axes(result: Record) -> list[str]:
    """Return the columns that name rival forms."""
    return [name for name in result.axes if name in result.study["functions"]]


def selections(tables: Sequence[pd.DataFrame], names: Sequence[str]) -> list[Selection]:
    """Return the combinations of values that these columns take, in order."""
    filled = [table[list(names)] for table in tables if len(table)]
    if not names or not filled:
        return [{}]
    return pd.concat(filled).drop_duplicates().to_dict("records")


def select(table: pd.DataFrame, selection: Selection) -> pd.DataFrame:
    """Return the rows that have these values."""
    for name, value in selection.items() if len(table) else ():
        table = table[table[name] == value]
    return table


def caption(selection: Selection) -> str:
    """Return a selection as `h: ivlev, α = 7.1`."""
    return ", ".join(
        f"{label(name)} = {value:g}"
        if not isinstance(value, str)
        else text(value if name == "case" else f"{name}: {value}")
        for name, value in selection.items()
    )


def state_label(result: Record, name: str) -> str:
    """Return a state's display name, wrapped to fit beside an axis."""
    return "\n".join(textwrap.wrap(label(result.label(name)), 22, max_lines=3, placeholder="…"))


def liveliest(series: Mapping[str, Any], most: int) -> list[str]:
    """Return the series that change most for their size, in their own order."""

    def change(name: str) -> float:
        values = pd.Series(series[name], dtype=float).dropna()
        return (
            float((values.max() - values.min()) / (values.abs().max() or 1)) if len(values) else 0
        )

    kept = set(sorted(series, key=lambda name: -round(change(name), 1))[:most])
    return [name for name in series if name in kept]


def thinned(panels: Sequence[Selection]) -> list[Selection]:
    """Return at most MAX_PANELS of the panels, evenly spaced."""
    count = min(len(panels), MAX_PANELS)
    return [panels[round(k * (len(panels) - 1) / max(count - 1, 1))] for k in range(count)]


def panel_grid(count: int, title: str, below: float, **keys: Any) -> tuple[Figure, list[Any]]:
    """Return a figure with this many panels, and `below` inches for a legend under them."""
    columns = count if count <= 3 else 2 if count == 4 else 3
    rows = math.ceil(count / columns)
    width, height = ((6.5, 4.2), (7.2, 3.3), (9.0, 3.1))[columns - 1]
    figure, grid = new_figure(
        rows, columns, (width, height * rows + below), title, squeeze=False, **keys
    )
    for axes in grid.flat[count:]:
        axes.remove()
    return figure, list(grid.flat[:count])
