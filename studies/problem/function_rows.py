"""An admissible function as the table that users get, and can give back as a base."""

import itertools
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from function_spaces.family import Family
from function_spaces.functions.domain import along_axis, grid_points
from function_spaces.functions.function import Function, subdivided
from function_spaces.support.arrays import FloatArray

_SUFFIXES = ("", "_2", "_3")
#: The column of each variable.
ARGUMENTS = tuple(f"argument{suffix}" for suffix in _SUFFIXES)
# The values of each variable where there is no spline, by the number of variables.
_LINES = {1: 401, 2: 41, 3: 13}


def function_rows(family: Family, function: Function) -> dict[str, Any]:
    """Return a function's value, slope and curvature beside its base and band, as columns.

    With several variables the rows make a grid. `argument_2`, `slope_2` and `curvature_2` belong
    to the second variable.
    """
    count = len(family.variables)
    lines = _lines(family, function)
    s, inside = grid_points(lines), grid_points(family.inside(lines))
    curves: dict[str, Any] = {"value": function}
    for (order, name), axis in itertools.product(
        enumerate(("slope", "curvature"), 1), range(count)
    ):
        curves[name + _SUFFIXES[axis]] = partial(
            function, derivative=along_axis(axis, order, count)
        )
    columns = dict(zip(ARGUMENTS, np.atleast_2d(s.T), strict=False))
    curves |= {"base": family.base, "lower": family.lower, "upper": family.upper}
    for name, curve in curves.items():
        values = curve(s)
        # A surface without a value on its edge is given the one just inside.
        columns[name] = np.where(np.isnan(values), curve(inside), values) if count > 1 else values
    return {"function": family.name} | columns


def _lines(family: Family, function: Function) -> list[FloatArray]:
    count = len(family.variables)
    if function.spline is None:
        return [family.grid(_LINES[count], axis) for axis in range(count)]
    s = function.spline.breaks
    if count > 1:
        return [subdivided(own, 2 if len(own) > 2 else 4) for own in s]
    finer = np.interp(np.arange(4 * len(s)) / 4, np.arange(len(s)), s)
    return [np.union1d(s, finer) if function.formula else s]


def slice_label(variables: Sequence[str], axis: int, point: Any) -> str:
    """Return where the line along a variable through a point lies, as in y = 0.5."""
    pairs = enumerate(zip(variables, point, strict=True))
    return ", ".join(f"{name} = {at:.3g}" for k, (name, at) in pairs if k != axis)


def slice_points(s: FloatArray, axis: int, point: Any) -> FloatArray:
    """Return the points on that line at which its variable has some values."""
    return grid_points([s if k == axis else np.array([at]) for k, at in enumerate(point)])
