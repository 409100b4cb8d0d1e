"""Whether every admissible function has a non-saddle interior equilibrium.

"always" rests on a count of crossings, "sometimes" on an admissible function that has none,
and where neither argument applies the answer is "unknown".
"""

import numpy as np

from function_spaces.projection.joint import Demands, keeps_level
from function_spaces.projection.tables import Tables, in_domain, value_limits
from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import kernel
from sensitivity.projected.curve import EquilibriumCurve, point_at
from sensitivity.projected.open_system import Setting, Workspace, argument, linearise
from sensitivity.projected.section import Section
from sensitivity.projected.sheets import equilibria_at, survey_heights
from sensitivity.projected.slopes import set_linear
from sensitivity.projected.stretches import ABOVE, BELOW, places
from sensitivity.spectra.linearisation import SADDLE, is_odd_saddle
from sensitivity.verdicts.answer import ALWAYS, NEVER, SOMETIMES, UNKNOWN, Answer
from sensitivity.verdicts.landscape import Landscape
from sensitivity.verdicts.verdict import FamilyVerdict

# An obstacle's height is known to about this share of the range of values.
_HEIGHT_TOLERANCE = 0.01


def existence(landscape: Landscape, verdict: FamilyVerdict) -> Answer:
    """Return whether admissible functions have the equilibrium."""
    section = landscape.section
    if verdict.verdict is None:
        return Answer(UNKNOWN)
    if verdict.verdict == "no_equilibrium":
        return Answer(NEVER)
    if section.misses_base:
        samples = landscape.sheets
        return Answer(ALWAYS if landscape.sure_count(samples, samples.can_be(SADDLE)) else UNKNOWN)
    answer = _on_curve(section, verdict) if section.follows_curve else _on_sheets(section)
    if verdict.status != "ok" or section.system.repeats:
        # An outer bound may hold equilibria that no function has.
        return answer if answer.word == ALWAYS else Answer(UNKNOWN, answer.hints)
    base_lacks_it = section.has_bases and not len(section.base.non_saddles)
    return Answer(SOMETIMES) if answer.word == UNKNOWN and base_lacks_it else answer


@kernel
def _non_saddle(setting: Setting, space: Workspace, z: FloatArray, slopes: FloatArray) -> bool:
    for k in range(len(slopes)):
        space.slopes[k] = slopes[k]
    linearise(setting, z)
    set_linear(setting, z, space)
    return not is_odd_saddle(space.linear)


@kernel
def _path(
    setting: Setting, tables: Tables, curve: EquilibriumCurve, where: FloatArray
) -> FloatArray:
    """Return rows of (z, argument, height) at some places of the curve."""
    size = len(setting.box)
    rows = np.empty((len(where), size + 2))
    for step in range(len(where)):
        point_at(setting, curve, where[step], rows[step, :size])
        s = argument(setting, 0)
        low, high, _, _ = value_limits(tables, 0, s)
        rows[step, size], rows[step, size + 1] = s, (rows[step, size - 1] - low) / (high - low)
    return rows


def _dive_is_non_saddle(section: Section, stretch: int) -> bool:
    """Return whether it is a non-saddle where, along the stretch, f − v turns from + to −.

    det(−J) is d·s' − v' times a factor that keeps its sign along a regular curve, so one
    trial slope at one point decides.
    """
    where = section.stretches.spans[stretch].mean() + np.array([-1e-4, 0, 1e-4])
    near = _path(section.setting, section.tables, section.curve, where)
    rise, run = near[2, -3:-1] - near[0, -3:-1]
    unit = 2e-9 * section.projections[0].steep
    slope = max((unit, -unit), key=lambda trial: abs(trial * run - rise))
    non_saddle = _non_saddle(section.setting, section.workspace, near[1, :-2], np.array([slope]))
    return non_saddle == (slope * run - rise < 0)


def _heights(section: Section, stretch: int) -> FloatArray:
    """Return a stretch as rows of (argument, height)."""
    where = places(section.stretches.spans[stretch], 256)
    return _path(section.setting, section.tables, section.curve, where)[:, -2:]


def is_forced(section: Section, stretch: int) -> bool:
    """Return whether every admissible function has a non-saddle on a stretch.

    The stretch enters the band from one edge. A function that cannot stay beyond it all the way
    must cross it, and the first crossing has a known orientation.
    """
    ends = section.stretches.ends[stretch].tolist()
    for end, side in enumerate(ends):
        dives = (side == BELOW) == (end == 0)
        if side not in (BELOW, ABOVE) or _dive_is_non_saddle(section, stretch) != dives:
            continue
        if {*ends} == {BELOW, ABOVE}:
            return True
        eased = _heights(section, stretch)
        eased[:, 1] -= _HEIGHT_TOLERANCE if side == BELOW else -_HEIGHT_TOLERANCE
        floors, ceilings = ([eased], []) if side == BELOW else ([], [eased])
        if not section.projections[0].admits(floors, ceilings):
            return True
    return False


def _on_curve(section: Section, verdict: FamilyVerdict) -> Answer:
    assert verdict.non_saddle is not None
    stretches = np.flatnonzero(verdict.non_saddle).tolist()
    ends = {k: set(section.stretches.ends[k].tolist()) for k in stretches}
    crossing = [k for k in stretches if ends[k] == {BELOW, ABOVE}]
    if any(is_forced(section, k) for k in crossing):
        return Answer(ALWAYS)
    paths = {k: _heights(section, k) for k in stretches}
    for loose_are_floors in () if crossing else (True, False):
        # A stretch that enters from one edge of the band can be avoided only on its other side.
        under = {
            k for k in paths if BELOW in ends[k] or (loose_are_floors and ABOVE not in ends[k])
        }
        floors, ceilings = [paths[k] for k in under], [paths[k] for k in paths.keys() - under]
        if section.projections[0].admits(floors, ceilings):
            return Answer(SOMETIMES, [{section.families[0].name: Demands((), floors, ceilings)}])
    return Answer(ALWAYS if any(is_forced(section, k) for k in stretches) else UNKNOWN)


@kernel
def _level_slopes(
    setting: Setting, tables: Tables, z: FloatArray, heights: FloatArray
) -> FloatArray:
    """Return the slopes of the functions that keep their heights, NaN outside a domain."""
    n = len(setting.per_capita)
    linearise(setting, z)
    slopes = np.empty(z.shape[0] - n)
    for k in range(slopes.shape[0]):
        s = argument(setting, k)
        _, _, low, high = value_limits(tables, k, s)
        slopes[k] = low + heights[k] * (high - low) if in_domain(tables, k, s) else np.nan
    return slopes


def _on_sheets(section: Section) -> Answer:
    """Decide for several functions.

    If a non-saddle sheet covers the whole cube of heights, any admissible functions map the
    cube into itself, and a fixed point of that map with the sheet's index is an equilibrium.
    """
    setting, tables = section.setting, section.tables
    heights = survey_heights(len(section.families))
    roots, owners, _ = equilibria_at(setting, tables, heights, section.known)
    kept = [
        _non_saddle(setting, section.workspace, z, _level_slopes(setting, tables, z, own))
        for z, own in zip(roots, heights[owners], strict=True)
    ]
    counts = np.bincount(owners[kept], minlength=len(heights))
    # Each saddle takes one from the sum of the indices, which no deformation changes.
    indices = 2 * counts - np.bincount(owners, minlength=len(heights))
    if counts.min() == counts.max() > 0 or indices.min() == indices.max() > 0:
        return Answer(ALWAYS)
    for levels in heights[np.bincount(owners, minlength=len(heights)) == 0].tolist():
        if all(map(keeps_level, section.projections, levels)):
            wanted = (Demands(level=level) for level in levels)
            return Answer(SOMETIMES, [dict(zip(section.system.functions, wanted, strict=True))])
    return Answer(UNKNOWN)
