"""Equilibria when several functions are unspecified.

Each function's value is set by its height, from 0 to 1, in its admissible range. That closes
the system, so the equilibria form sheets over the unit cube of heights.
"""

import functools
import itertools

import numpy as np

from function_spaces.projection.tables import Tables, in_domain, slope_limits
from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import inner, kernel
from sensitivity.equilibria.newton import add_root, unit_points
from sensitivity.projected.open_system import (
    Setting,
    Workspace,
    argument,
    linearise,
    settle,
    start_at,
)
from sensitivity.projected.slopes import partition

MOST_ROOTS = 16
_NEIGHBOURS = 3


@functools.cache
def survey_heights(functions: int) -> FloatArray:
    """Return the cube's centre, its corners, and some points between."""
    corners = itertools.islice(itertools.product((0.0, 1.0), repeat=functions), 256)
    return np.vstack([np.full(functions, 0.5), *corners, unit_points(functions, 8 * functions)])


@kernel
def survey(setting: Setting, tables: Tables, heights: FloatArray, starts: FloatArray) -> FloatArray:
    """Search each row of heights from every start; return rows of (z, row number)."""
    box = setting.box
    size = box.shape[0]
    found = np.empty((heights.shape[0] * MOST_ROOTS, size + 1))
    z, roots = np.empty(size), np.empty((MOST_ROOTS, size))
    total = 0
    for row in range(heights.shape[0]):
        count = 0
        for k in range(starts.shape[0] + total):
            start_at(
                setting,
                tables,
                heights[row],
                starts[k] if k < starts.shape[0] else found[k - starts.shape[0]],
                z,
            )
            if settle(setting, tables, heights[row], z):
                count = add_root(z, box, roots, count)
        for k in range(count):
            for j in range(size):
                found[total, j] = roots[k, j]
            found[total, size] = row
            total += 1
    return found[:total].copy()


def nearest_seeds(known: FloatArray, surveyed: FloatArray, heights: FloatArray) -> np.ndarray:
    """Return for each row of heights which known equilibria to start from.

    They are those of the nearest surveyed heights that have any, and of the one that has most.
    """
    owners = known[:, -1].astype(int)
    rows, counts = np.unique(owners, return_counts=True)
    distance = ((heights[:, None] - surveyed[rows]) ** 2).sum(axis=2)
    reach = np.sort(distance, axis=1)[:, min(_NEIGHBOURS, len(rows)) - 1]
    chosen = distance <= reach[:, None]
    chosen[:, np.argmax(counts)] = True
    return np.ascontiguousarray(chosen[:, np.searchsorted(rows, owners)])


@kernel
def equilibria_at(
    setting: Setting, tables: Tables, heights: FloatArray, known: FloatArray, seeds: np.ndarray
) -> FloatArray:
    """Return rows of (z, row number, whether every argument is in its domain)."""
    box, out = setting.box, setting.out
    size, n = box.shape[0], len(setting.per_capita)
    found = np.empty((heights.shape[0] * MOST_ROOTS, size + 2))
    z, roots = np.empty(size), np.empty((MOST_ROOTS, size))
    total = 0
    for row in range(heights.shape[0]):
        count = 0
        for k in range(known.shape[0]):
            if not seeds[row, k]:
                continue
            start_at(setting, tables, heights[row], known[k], z)
            if settle(setting, tables, heights[row], z) and add_root(z, box, roots, count) > count:
                count += 1
                inside = True
                for j in range(size):
                    found[total, j] = z[j]
                    inside = inside and (j < n or in_domain(tables, j - n, out[j]))
                found[total, size], found[total, size + 1] = row, inside
                total += 1
    return found[:total].copy()


@inner
def last_slope_parts(
    setting: Setting,
    tables: Tables,
    z: FloatArray,
    shares: FloatArray,
    steep: FloatArray,
    space: Workspace,
) -> tuple[int, float]:
    """Put every slope but the last at a share of its range, and partition the last.

    Return the number of parts, and the volume that the other slopes span.
    """
    n, last = len(setting.per_capita), steep.shape[0] - 1
    linearise(setting, z)
    volume = 1.0
    for k in range(last):
        low, high = slope_limits(tables, k, argument(setting, k), z[n + k])
        volume *= high - low if high - low < steep[k] else np.inf
        if high - low < steep[k]:
            space.slopes[k] = low + shares[k] * (high - low)
        else:
            # An unbounded range is walked evenly in the slope's logarithm.
            unit = 1e-9 * steep[k]
            low, high = np.arcsinh(low / unit), np.arcsinh(high / unit)
            space.slopes[k] = unit * np.sinh(low + shares[k] * (high - low))
    low, high = slope_limits(tables, last, argument(setting, last), z[n + last])
    return partition(setting, z, last, low, high, steep[last], space), volume
