"""Reading tabulated projections inside kernels.

A call of a function of one variable has one table. With several variables, each argument has a
table for every slice along it, and the limits between slices are interpolated.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import FloatArray, IntArray
from function_spaces.support.jit import inlined, inner, kernel

#: The columns of `Tables.layout`.
CALL, FIRST_ARGUMENT, VARIABLES, FIRST_TABLE, SLICES = range(5)


class Tables(NamedTuple):
    """The projections of some calls.

    Attributes
    ----------
    arguments, values, slopes, starts
        The arrays of each `Projection` end to end, and the row at which each starts.
    layout
        For each argument: its call, that call's first argument and number of variables, its own
        first table, and the number of its `places`.
    places
        For each argument, its values in the slices along the call's other arguments.
    steep
        For each argument, the slope that stands for one with no bound.
    """

    arguments: FloatArray
    values: FloatArray
    slopes: FloatArray
    starts: IntArray
    layout: IntArray
    places: FloatArray
    steep: FloatArray


def stacked(calls: Sequence[Tables]) -> Tables:
    """Return the tables of several calls as one."""
    if len(calls) == 1:
        return calls[0]
    shifted, rows, shift = [], 0, np.zeros(5, np.int64)
    most = max(one.places.shape[1] for one in calls)
    for one in calls:
        places = np.hstack([one.places, np.zeros((len(one.places), most - one.places.shape[1]))])
        starts, layout = one.starts[1:] + rows, one.layout + shift
        shifted.append(one._replace(starts=starts, layout=layout, places=places))
        rows += len(one.arguments)
        shift[[CALL, FIRST_ARGUMENT, FIRST_TABLE]] += 1, len(one.layout), len(one.starts) - 1
    tables = Tables._make(map(np.concatenate, zip(*shifted, strict=True)))
    return tables._replace(starts=np.append(0, tables.starts))


@inner
def _between(nodes: FloatArray, low: int, high: int, s: float) -> tuple[int, float]:
    """Return the node to the left of `s` among some, and the share of the way to the next one."""
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if nodes[middle] <= s else (low, middle)
    return low, min(max((s - nodes[low]) / (nodes[high] - nodes[low]), 0.0), 1.0)


@inlined
def cell(tables: Tables, table: int, s: float) -> tuple[int, float]:
    """Return a table's node to the left of `s`, and the share of the way to the next one."""
    return _between(tables.arguments, tables.starts[table], tables.starts[table + 1] - 1, s)


@inlined
def in_domain(tables: Tables, which: int, s: float) -> bool:
    """Return whether `s` lies in an argument's domain."""
    table, starts = tables.layout[which, FIRST_TABLE], tables.starts
    return tables.arguments[starts[table]] <= s <= tables.arguments[starts[table + 1] - 1]


@inlined
def _slice(tables: Tables, which: int, corner: int, s: FloatArray) -> tuple[int, float]:
    """Return the table and the weight of one of the slices along an argument that surround `s`."""
    layout, table, weight = tables.layout, 0, 1.0
    first = layout[which, FIRST_ARGUMENT]
    for other in range(first, first + layout[which, VARIABLES]):
        if other != which:
            i, share = _between(tables.places[other], 0, layout[other, SLICES] - 1, s[other])
            table = table * layout[other, SLICES] + i + (corner & 1)
            weight *= share if corner & 1 else 1 - share
            corner >>= 1
    return layout[which, FIRST_TABLE] + table, weight


@kernel
def value_limits(tables: Tables, which: int, s: FloatArray) -> tuple[float, float, float, float]:
    """Return the least and the greatest value along one argument, and their rates of change.

    `s` holds every argument. Beyond the domain the values are those at its nearer end.
    """
    values, inside = tables.values, in_domain(tables, which, s[which])
    low = high = low_rate = high_rate = 0.0
    for corner in range(1 << (tables.layout[which, VARIABLES] - 1)):
        table, weight = _slice(tables, which, corner, s)
        i, share = cell(tables, table, s[which])
        low_rise, high_rise = values[i + 1, 0] - values[i, 0], values[i + 1, 1] - values[i, 1]
        low += weight * (values[i, 0] + share * low_rise)
        high += weight * (values[i, 1] + share * high_rise)
        weight /= tables.arguments[i + 1] - tables.arguments[i] if inside else np.inf
        low_rate, high_rate = low_rate + weight * low_rise, high_rate + weight * high_rise
    return low, high, low_rate, high_rate


@inlined
def value_range(tables: Tables, call: int, s: FloatArray) -> tuple[float, float]:
    """Return the least and the greatest value of a call that all of its slices allow."""
    low, high = -np.inf, np.inf
    for which in range(len(s)):
        if tables.layout[which, CALL] == call:
            own = value_limits(tables, which, s)
            low, high = max(low, own[0]), min(high, own[1])
    return low, high


@inlined
def _between_levels(slopes: FloatArray, node: int, k: int, rest: float, side: int) -> float:
    """Interpolate the greatest slope, or minus the least, between levels k and k + 1.

    Extremes tend to lie at the corner where the forward and the backward set meet. A corner
    shows as excess bending at both levels, and is put back as a tent.
    """
    sign = 2.0 * side - 1.0
    c, d = sign * slopes[node, k, side], sign * slopes[node, k + 1, side]
    chord = c + rest * (d - c)
    if not 2 <= k < slopes.shape[1] - 3:
        return chord
    a, b = sign * slopes[node, k - 2, side], sign * slopes[node, k - 1, side]
    e, f = sign * slopes[node, k + 2, side], sign * slopes[node, k + 3, side]
    left, right = 3 * (c - b) - (d - a), 3 * (d - e) - (c - f)
    return chord + max(min(rest * left, (1 - rest) * right), 0.0)


@kernel
def slope_limits(tables: Tables, which: int, s: FloatArray, value: float) -> tuple[float, float]:
    """Return the least and the greatest slope of an argument, at the nearest admissible value."""
    low, high, _, _ = value_limits(tables, which, s)
    height = min(max((value - low) / (high - low), 0.0), 1.0) if high > low else 0.5
    level = math.acos(1 - 2 * height) / math.pi * (tables.slopes.shape[1] - 1)
    k = min(int(level), tables.slopes.shape[1] - 2)
    least = greatest = 0.0
    for corner in range(1 << (tables.layout[which, VARIABLES] - 1)):
        table, weight = _slice(tables, which, corner, s)
        i, share = cell(tables, table, s[which])
        for node in range(i, i + 2):
            part = weight * (share if node > i else 1 - share)
            least -= part * _between_levels(tables.slopes, node, k, level - k, 0)
            greatest += part * _between_levels(tables.slopes, node, k, level - k, 1)
    return least, greatest
