"""Reading tabulated projections inside kernels."""

import math

import numpy as np

from function_spaces.support.arrays import FloatArray, IntArray
from function_spaces.support.jit import inner, kernel

# The arguments, values and slopes of projections end to end, and the row at which each starts.
Tables = tuple[FloatArray, FloatArray, FloatArray, IntArray]


@inner
def cell(tables: Tables, which: int, s: float) -> tuple[int, float]:
    """Return the node to the left of `s`, and the share of the way to the next one."""
    arguments, _, _, starts = tables
    low, high = starts[which], starts[which + 1] - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if arguments[middle] <= s else (low, middle)
    return low, min(max((s - arguments[low]) / (arguments[high] - arguments[low]), 0.0), 1.0)


@inner
def in_domain(tables: Tables, which: int, s: float) -> bool:
    """Return whether `s` lies in a function's domain."""
    arguments, _, _, starts = tables
    return arguments[starts[which]] <= s <= arguments[starts[which + 1] - 1]


@inner
def value_limits(tables: Tables, which: int, s: float) -> tuple[float, float, float, float]:
    """Return the least and the greatest value at `s`, and their rates of change with `s`.

    Beyond the domain they are those at its nearer end.
    """
    arguments, values, _, _ = tables
    i, share = cell(tables, which, s)
    low, high = values[i + 1, 0] - values[i, 0], values[i + 1, 1] - values[i, 1]
    step = arguments[i + 1] - arguments[i] if in_domain(tables, which, s) else np.inf
    return values[i, 0] + share * low, values[i, 1] + share * high, low / step, high / step


@inner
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
def slope_limits(tables: Tables, which: int, s: float, value: float) -> tuple[float, float]:
    """Return the least and the greatest slope at (s, value), or at the nearest admissible value."""
    _, values, slopes, _ = tables
    i, share = cell(tables, which, s)
    low = values[i, 0] + share * (values[i + 1, 0] - values[i, 0])
    high = values[i, 1] + share * (values[i + 1, 1] - values[i, 1])
    height = min(max((value - low) / (high - low), 0.0), 1.0) if high > low else 0.5
    level = math.acos(1 - 2 * height) / math.pi * (slopes.shape[1] - 1)
    k = min(int(level), slopes.shape[1] - 2)
    rest = level - k
    least = greatest = 0.0
    for node, weight in ((i, 1 - share), (i + 1, share)):
        least -= weight * _between_levels(slopes, node, k, rest, 0)
        greatest += weight * _between_levels(slopes, node, k, rest, 1)
    return least, greatest
