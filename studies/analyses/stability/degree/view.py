"""The data behind the report's interactive view of the projection."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from function_spaces.support.arrays import FloatArray
from studies.drawing import style
from studies.results.record import Record

# Corners are whole numbers on a grid over each frame: finer than a screen, and a small page.
_GRID = 4000
_EMPTY_STOPS = 6
COLOURS = {"stable": style.STABLE, "unstable": style.UNSTABLE, "saddle": style.ABSENT}


def view_data(result: Record) -> dict[str, Any] | None:
    """Return the controls, and a frame for each of their settings; None without a projection."""
    projection = result.tables.get("projection")
    if result.name != "degree" or projection is None or projection.empty:
        return None
    table, band = result.table, result.tables["band"]
    table = table[table["measure"] == "projection"]
    # The Δ curve runs along the longest numerical axis, which comes first.
    axes = sorted(result.axes, key=lambda name: (name == "case", -table[name].nunique()))
    values = {name: _levels(table, projection, name) for name in axes}
    band_axes = [name for name in axes if name in band]
    bands = dict(_groups(band, band_axes))
    slices, rows = dict(_groups(projection, axes)), dict(_groups(_shown(table, values), axes))
    frames = []
    for key in itertools.product(*values.values()):
        family = tuple(key[axes.index(name)] for name in band_axes)
        frames.append(
            {
                **_numbers(rows[key].iloc[0]),
                "band": list(bands).index(family) if family in bands else None,
                **(_shapes(slices[key]) if key in slices else {}),
            }
        )
    function = str(band["function"].iloc[0])
    variable = result.study["functions"][function]["variable"]
    drawn = {outcome for frame in frames for outcome in frame.get("patches", ())}
    return {
        "controls": [{"name": style.label(name), "values": values[name]} for name in axes],
        "curves": _curves(table, values),
        "frames": frames,
        "bands": [
            {name: _rounded(part[name]) for name in ("argument", "lower", "base", "upper")}
            for part in bands.values()
        ],
        "function": style.label(function),
        "variable": style.label(variable),
        "colours": {outcome: colour for outcome, colour in COLOURS.items() if outcome in drawn},
    }


def _levels(table: pd.DataFrame, projection: pd.DataFrame, name: str) -> list[Any]:
    """Return a slider's stops: where a projection was stored, and some where Δ has no value."""
    counts = table.groupby(name, sort=name != "case")["degree"].count()
    empty = counts.index[counts == 0]
    stops = {*projection[name].unique(), *empty[:: 1 + len(empty) // _EMPTY_STOPS]}
    return [value for value in counts.index.tolist() if value in stops]


def _groups(table: pd.DataFrame, axes: Sequence[str]) -> Iterator[tuple[Any, pd.DataFrame]]:
    return iter(table.groupby(list(axes), sort=False) if axes else [((), table)])


def _shown(table: pd.DataFrame, values: dict[str, list[Any]]) -> pd.DataFrame:
    for name, levels in values.items():
        table = table[table[name].isin(levels)]
    return table


def _rounded(values: Any) -> list[float | None]:
    return [
        float(f"{value:.8g}") if np.isfinite(value) else None for value in np.array(values, float)
    ]


def _numbers(row: pd.Series) -> dict[str, Any]:
    names = ["degree", "p_stable", "error"]
    numbers = _rounded([row[name] for name in names])
    return {"status": row["status"], **dict(zip(names, numbers, strict=True))}


def _curves(table: pd.DataFrame, values: dict[str, list[Any]]) -> list[dict[str, Any]]:
    """Return Δ along the first control, at full resolution, for each setting of the others."""
    along = next(iter(values), "case")
    if along == "case" or len(values[along]) < 2:
        return []
    others = {name: levels for name, levels in values.items() if name != along}
    lines = dict(_groups(_shown(table, others).sort_values(along), list(others)))
    return [
        {"x": lines[key][along].tolist(), "y": _rounded(lines[key]["degree"])}
        for key in itertools.product(*others.values())
    ]


def _shapes(rows: pd.DataFrame) -> dict[str, Any]:
    pieces, steps = rows["piece"].to_numpy(), rows["step"].to_numpy()
    # A separate piece of saddles is no part of p, and would shrink the rest to a speck.
    counted = np.isin(pieces, pieces[rows["outcome"].to_numpy() != "saddle"])
    polygons = {outcome: found for outcome, found in patches(rows[counted]).items() if len(found)}
    if not polygons:
        return {}
    corners = np.concatenate([polygon for found in polygons.values() for polygon in found])
    low, high = corners.min(axis=0), corners.max(axis=0)
    size = np.where(high > low, high - low, 1)
    first = counted & np.r_[True, (np.diff(pieces) != 0) | (np.diff(steps) != 0)]
    places = [rows[name].to_numpy() for name in ("argument", "value")]
    return {
        "axis": rows["axis"].iloc[0],
        "box": [*low.tolist(), *high.tolist()],
        "grid": _GRID,
        "patches": {
            outcome: [np.rint((p - low) / size * _GRID).astype(int).ravel().tolist() for p in found]
            for outcome, found in polygons.items()
        },
        "equilibria": [
            [_rounded(_thinned(values[first & (pieces == piece)])) for values in places]
            for piece in np.unique(pieces[counted])
        ],
    }


def _thinned(values: FloatArray) -> FloatArray:
    return values[np.unique(np.linspace(0, len(values) - 1, 12).round().astype(int))]


def patches(rows: pd.DataFrame) -> dict[str, list[FloatArray]]:
    """Return, for one point of the sweep, polygons of (coordinate, slope) by outcome."""
    found: dict[str, list[FloatArray]] = {}
    slices: dict[tuple[int, int], list[Any]] = {}
    columns = ("piece", "step", "coordinate", "slope_low", "slope_high", "outcome")
    for piece, step, *part in zip(*(rows[name].tolist() for name in columns), strict=True):
        slices.setdefault((piece, step), []).append(part)
    growing: dict[tuple[int, str], list[Any]] = {}
    strips = []
    for (key, left), (following, right) in itertools.pairwise(slices.items()):
        if key[0] != following[0]:
            growing = {}
            continue
        continued = {}
        for number, (before, after) in enumerate(_matched(left, right)):
            strip = growing.get((number, before[3]))
            if strip is None or strip[-1] != before:
                strips.append(strip := [before])
            strip.append(after)
            continued[number, before[3]] = strip
        growing = continued
    for strip in strips:
        edge = [(x, low) for x, low, _, _ in strip] + [(x, high) for x, _, high, _ in strip[::-1]]
        found.setdefault(strip[0][3], []).append(np.array(edge))
    return found


def _matched(left: list[Any], right: list[Any]) -> list[tuple[Any, Any]]:
    """Pair the parts of neighbouring slices; one that the other side lacks narrows to a point."""
    if len(left) < len(right):
        return [(before, after) for after, before in _matched(right, left)]
    pairs, rest, level = [], list(right), right[0][1]
    for part in left:
        other = (
            rest.pop(0) if rest and rest[0][3] == part[3] else [right[0][0], level, level, part[3]]
        )
        pairs.append((part, other))
        level = other[2]
    return pairs + [([left[0][0], left[-1][2], left[-1][2], part[3]], part) for part in rest]
