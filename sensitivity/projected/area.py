"""The stable and the unstable area of one function's projection.

The projection is cut across at steps along each stretch of the equilibrium curve. Each cut is a
range of slopes, in parts of one outcome; an area is the integral of such parts' lengths.
"""

from typing import NamedTuple

import numpy as np

from function_spaces.projection.tables import Tables, slope_limits
from function_spaces.support.arrays import FloatArray, IntArray
from function_spaces.support.jit import kernel
from sensitivity.projected.curve import EquilibriumCurve, point_at
from sensitivity.projected.open_system import Setting, Workspace, argument, linearise
from sensitivity.projected.section import Section
from sensitivity.projected.slopes import partition
from sensitivity.projected.stretches import places, step_count
from sensitivity.spectra.linearisation import OUTCOMES

_FINE, _COARSE = range(2)


class Cuts(NamedTuple):
    """Cuts across the projection, a row for each.

    Attributes
    ----------
    points, arguments
        The equilibrium z, which ends in the function's value, and the argument there.
    ends, outcomes
        The parts of the admissible slopes. Those past the last have no length.
    lengths
        The total length by (cut, fine or coarse projection, outcome); infinite if unbounded.
    """

    points: FloatArray
    arguments: FloatArray
    ends: FloatArray
    outcomes: IntArray
    lengths: FloatArray


class Areas(NamedTuple):
    """The area of each outcome, three times over so that the differences show its error.

    `full` uses every cut, `halved` every other one, and `coarse` those in the coarse projection.
    """

    full: FloatArray
    halved: FloatArray
    coarse: FloatArray


def areas(section: Section, least_steps: int) -> Areas:
    """Integrate against the argument, or the value if that stays put, by the trapezoid rule."""
    spans = section.stretches.spans
    found = [cut_across(section, span, step_count(span, least_steps)) for span in spans]
    arguments, values = [cuts.arguments for cuts in found], [cuts.points[:, -1] for cuts in found]
    fixed = fixes_argument(section, _variation(arguments), _variation(values))
    total = Areas(*np.zeros((3, len(OUTCOMES))))
    for cuts, x in zip(found, values if fixed else arguments, strict=True):
        total.full[:] += _trapezoids(x, cuts.lengths[:, _FINE])
        halved, coarse = _trapezoids(
            x[::2], cuts.lengths[::2].reshape(-1, 2 * len(OUTCOMES))
        ).reshape(2, -1)
        total.halved[:] += halved
        total.coarse[:] += coarse
        if not fixed and len(section.projections[0].spikes):
            total.full[_unbounded_at_spikes(section, cuts)] = np.inf
    return total


def fixes_argument(section: Section, argument_change: float, value_change: float) -> bool:
    """Return whether the argument stays put along the curve, up to rounding."""
    family = section.families[0]
    length = family.domain[1] - family.domain[0]
    return argument_change / length < 1e-9 * value_change / family.value_scale + 1e-14


def section_outline(section: Section, steps: int) -> FloatArray:
    """Return rows of (stretch, step, argument, value, least slope, greatest slope, outcome)."""
    rows = [np.empty((0, 7))]
    for number, span in enumerate(section.stretches.spans):
        cuts = cut_across(section, span, steps)
        shown = np.diff(cuts.ends) > 0
        shown[:, 0] |= ~shown.any(axis=1)
        step, part = np.nonzero(shown)
        place = np.full(len(step), number), step, cuts.arguments[step], cuts.points[step, -1]
        slopes = cuts.ends[step, part], cuts.ends[step, part + 1], cuts.outcomes[step, part]
        rows.append(np.column_stack([*place, *slopes]))
    return np.vstack(rows)


def cut_across(section: Section, span: FloatArray, steps: int) -> Cuts:
    """Cut the projection at the ends of some steps along one stretch."""
    space, projection, count = section.workspace, section.projections[0], steps + 1
    cuts = Cuts(
        np.empty((count, len(section.setting.box))),
        np.empty(count),
        np.empty((count, len(space.parts.ends))),
        np.zeros((count, len(space.parts.outcomes)), np.int64),
        np.zeros((count, 2, len(OUTCOMES))),
    )
    both = section.tables, projection.coarse.tables
    _cut(section.setting, space, section.curve, places(span, steps), both, projection.steep, cuts)
    return cuts


def _variation(paths: list[FloatArray]) -> float:
    return sum(float(np.abs(path[1:] - path[:-1]).sum()) for path in paths)


def _trapezoids(x: FloatArray, heights: FloatArray) -> FloatArray:
    """Return the area under each column; where x turns back, the area counts again."""
    widths = np.abs(x[1:] - x[:-1])
    moved = widths != 0
    return widths[moved] @ (heights[1:] + heights[:-1])[moved] / 2


def _unbounded_at_spikes(section: Section, cuts: Cuts) -> list[int]:
    """Return the outcomes with unbounded slopes at single arguments, which lie between cuts."""
    space, steep = section.workspace, section.projections[0].steep
    found = []
    for where, low, high in section.projections[0].spikes:
        sides = cuts.arguments - where
        for z in cuts.points[1:][sides[1:] * sides[:-1] <= 0]:
            count = _partition_at(section.setting, z, low, high, steep, space)
            wide = np.diff(space.parts.ends[: count + 1]) >= steep
            found += space.parts.outcomes[:count][wide].tolist()
    return found


@kernel
def _partition_at(
    setting: Setting, z: FloatArray, low: float, high: float, steep: float, space: Workspace
) -> int:
    linearise(setting, z)
    return partition(setting, z, 0, low, high, steep, space)


@kernel
def _cut(
    setting: Setting,
    space: Workspace,
    curve: EquilibriumCurve,
    where: FloatArray,
    tables: tuple[Tables, Tables],
    steep: float,
    cuts: Cuts,
) -> None:
    """Fill the cuts; one partition serves both projections, since it is the costly part."""
    ends, outcomes = space.parts.ends, space.parts.outcomes
    for row in range(len(where)):
        z = cuts.points[row]
        point_at(setting, curve, where[row], z)
        s = cuts.arguments[row] = argument(setting, 0)
        limits = slope_limits(tables[0], 0, s, z[-1]), slope_limits(tables[1], 0, s, z[-1])
        least, greatest = min(limits[0][0], limits[1][0]), max(limits[0][1], limits[1][1])
        count = partition(setting, z, 0, least, greatest, steep, space)
        for grade in range(2):
            low, high = limits[grade]
            for k in range(count):
                width = max(min(ends[k + 1], high) - max(ends[k], low), 0.0)
                cuts.lengths[row, grade, outcomes[k]] += width if width < steep else np.inf
        low, high = limits[_FINE]
        for k in range(len(outcomes) + 1):
            cuts.ends[row, k] = min(max(ends[min(k, count)], low), high)
            if k < count:
                cuts.outcomes[row, k] = outcomes[k]
