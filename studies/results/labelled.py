"""A long table as arrays with a dimension for each swept parameter."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# Labels that differ from point to point would make a grid that is nearly all gaps.
_MAX_CELLS_PER_ROW = 50


@dataclass(frozen=True)
class Grid:
    """Coordinates by dimension, and variables that each span all the dimensions."""

    coordinates: dict[str, Array]
    variables: dict[str, Array]


def grid(table: pd.DataFrame, axes: Sequence[str], index: Sequence[str]) -> Grid:
    """Spread a table over `axes` and `index`; rows that share all labels go along `item`."""
    dimensions = [name for name in dict.fromkeys((*axes, *index)) if name in table]
    while True:
        codes, coordinates = _positions(table, dimensions)
        shape = tuple(len(labels) for labels in coordinates.values())
        if math.prod(shape) <= _MAX_CELLS_PER_ROW * len(table) + 100_000:
            break
        dimensions.pop()
    flat = np.ravel_multi_index(codes, shape) if shape and len(table) else np.zeros(len(table), int)
    variables = {
        str(name): _spread(_values(column), flat, shape)
        for name, column in table.items()
        if name not in dimensions
    }
    return Grid(coordinates, variables)


def _positions(table: pd.DataFrame, dimensions: list[str]) -> tuple[list[Array], dict[str, Array]]:
    codes, coordinates = [], {}
    for name in dimensions:
        values = _values(table[name])
        code, labels = pd.factorize(values, sort=values.dtype != object, use_na_sentinel=False)
        codes.append(code)
        coordinates[name] = np.asarray(labels, dtype=values.dtype)
    item = np.arange(len(table))
    if codes and len(table):
        item = pd.Series(item).groupby(codes).cumcount().to_numpy()
    if item.any() or not len(table):
        name = "item"
        while name in table:
            name += "_"
        codes.append(item)
        coordinates[name] = np.arange(item.max(initial=-1) + 1)
    return codes, coordinates


def _values(column: pd.Series) -> Array:
    """Return numbers, booleans or text; a boolean with gaps is 1, 0 or NaN."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiub":
        return column.to_numpy()
    values = column.to_numpy(dtype=object, na_value=None, copy=True)
    if all(value is None or isinstance(value, int | float | np.bool_) for value in values):
        return np.array([np.nan if value is None else value for value in values], dtype=float)
    return np.array(["" if value is None else str(value) for value in values], dtype=object)


def _spread(values: Array, flat: Array, shape: tuple[int, ...]) -> Array:
    size = math.prod(shape)
    if size == len(values):
        spread = np.empty_like(values)
    else:
        spread = np.full(size, "", object) if values.dtype == object else np.full(size, np.nan)
    spread[flat] = values
    return spread.reshape(shape)
