"""Equilibria at given heights in the bands.

Each call's value is set by its height, from 0 to 1, in its admissible range. That closes
the system, so the equilibria form sheets over the unit cube of heights.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from function_spaces.projection.tables import Tables
from function_spaces.support.arrays import BoolArray, FloatArray, IntArray
from function_spaces.support.jit import kernel
from sensitivity.equilibria.newton import add_root
from sensitivity.equilibria.starts import unit_points
from sensitivity.projected.open_system import (
    Setting,
    at_pinched_face,
    converge,
    in_domains,
    start_at,
)

MOST_ROOTS = 16
_NEIGHBOURS = 3


@functools.cache
def survey_heights(functions: int) -> FloatArray:
    """Return the cube's centre, its corners, and some points between."""
    corners = itertools.islice(itertools.product((0.0, 1.0), repeat=functions), 256)
    return np.vstack([np.full(functions, 0.5), *corners, unit_points(functions, 8 * functions)])


class SheetPoints(NamedTuple):
    """Equilibria at some rows of heights.

    Attributes
    ----------
    z, owners
        The states and values of each, and the number of its row of heights.
    in_domain
        Whether every argument is in its function's domain.
    """

    z: FloatArray
    owners: IntArray
    in_domain: BoolArray


def sample_sheets(
    setting: Setting,
    tables: Tables,
    heights: FloatArray,
    starts: FloatArray,
    chosen: BoolArray | None = None,
    recent: int = 0,
    interior: bool = True,
) -> SheetPoints:
    """Return the equilibria at each row of heights.

    Parameters
    ----------
    starts, chosen
        States to set out from, and for each row which of them to use; all by default.
    recent
        How many of the equilibria found for earlier rows serve as starts too.
    interior
        Whether to leave out the points that are the boundary's own.
    """
    most = len(heights) * MOST_ROOTS
    z = np.empty((most, len(setting.box)))
    found = SheetPoints(z, np.empty(most, np.int64), np.empty(most, bool))
    chosen = np.ones((len(heights), len(starts)), bool) if chosen is None else chosen
    count = _sample(setting, tables, heights, starts, chosen, recent, interior, found)
    return SheetPoints(z[:count], found.owners[:count], found.in_domain[:count])


@kernel
def _sample(
    setting: Setting,
    tables: Tables,
    heights: FloatArray,
    starts: FloatArray,
    chosen: BoolArray,
    recent: int,
    interior: bool,
    found: SheetPoints,
) -> int:
    z, total = np.empty(len(setting.box)), 0
    for row in range(len(heights)):
        roots, count = found.z[total : total + MOST_ROOTS], 0
        for k in range(len(starts) + min(total, recent)):
            if k < len(starts) and not chosen[row, k]:
                continue
            start = starts[k] if k < len(starts) else found.z[total - 1 - k + len(starts)]
            start_at(setting, tables, heights[row], start, z)
            if not converge(setting, tables, heights[row], z):
                continue
            if interior and at_pinched_face(setting, tables, z):
                continue
            if add_root(z, setting.box, roots, count) > count:
                found.owners[total + count] = row
                found.in_domain[total + count] = in_domains(setting, tables)
                count += 1
        total += count
    return total


def equilibria_at(
    setting: Setting, tables: Tables, heights: FloatArray, surveyed: SheetPoints
) -> SheetPoints:
    """Return the interior equilibria at any heights, from those at the `survey_heights`.

    The starts are those of the nearest surveyed heights that have any, and of the fullest.
    """
    rows, counts = np.unique(surveyed.owners, return_counts=True)
    distance = ((heights[:, None] - survey_heights(heights.shape[1])[rows]) ** 2).sum(axis=2)
    reach = np.sort(distance, axis=1)[:, min(_NEIGHBOURS, len(rows)) - 1]
    chosen = distance <= reach[:, None]
    chosen[:, np.argmax(counts)] = True
    chosen = np.ascontiguousarray(chosen[:, np.searchsorted(rows, surveyed.owners)])
    return sample_sheets(setting, tables, heights, surveyed.z, chosen)
