"""Whether every admissible function has a non-saddle interior equilibrium.

"always" rests on a count of crossings, "sometimes" on an admissible function that has none,
and where neither argument applies the answer is "unknown".
"""

from collections.abc import Collection

import numpy as np

from function_spaces.projection.joint import Demands, admits, keeps_level
from function_spaces.support.arrays import FloatArray
from sensitivity.projected.samples import new_samples, on_stretch, source_of
from sensitivity.projected.section import Section
from sensitivity.projected.sheets import equilibria_at, survey_heights
from sensitivity.projected.stretches import ABOVE, BELOW
from sensitivity.spectra.linearisation import SADDLE
from sensitivity.verdicts.landscape import ALWAYS, NEVER, SOMETIMES, UNKNOWN, Answer, Landscape
from sensitivity.verdicts.verdict import FamilyVerdict

# An obstacle's height is known to about this share of the range of values.
_HEIGHT_TOLERANCE = 0.01
# Enough steps along a stretch to meet every node of the tables that it passes.
_PATH_STEPS = 256


def existence(landscape: Landscape, verdict: FamilyVerdict) -> Answer:
    """Return whether admissible functions have the equilibrium."""
    section = landscape.section
    if verdict.verdict is None:
        return Answer(UNKNOWN)
    if verdict.verdict == "no_equilibrium":
        return Answer(NEVER)
    if section.misses_base:
        is_sure = any(landscape.sure_count(one, one.can_be[:, SADDLE]) for one in landscape.sheets)
        return Answer(ALWAYS if is_sure else UNKNOWN)
    answer = (
        _on_curve(landscape, verdict.non_saddle) if section.follows_curve else _on_sheets(section)
    )
    if verdict.status != "ok" or section.is_outer_bound:
        # An outer bound may hold equilibria that no function has.
        return answer if answer.word == ALWAYS else Answer(UNKNOWN, answer.hints)
    base_lacks_it = section.has_bases and not len(section.base.non_saddles)
    return Answer(SOMETIMES) if answer.word == UNKNOWN and base_lacks_it else answer


def _path(section: Section, stretch: int) -> FloatArray:
    """Return a stretch as rows of (argument, height)."""
    samples = on_stretch(section, stretch, _PATH_STEPS)
    return np.hstack([samples.arguments, samples.heights])


def is_forced(landscape: Landscape, stretch: int) -> bool:
    """Return whether every admissible function has a non-saddle on a stretch.

    The stretch enters the band from one edge. A function that cannot stay beyond it all the way
    must cross it, and the first crossing has a known orientation. Along a regular curve, crossings
    of one orientation all have one index.
    """
    section, samples = landscape.section, landscape.stretches[stretch]
    ends = section.stretches.ends[stretch].tolist()
    heights = samples.heights[:, 0]
    rises_as_non_saddle = samples.indices[1:] @ (heights[1:] - heights[:-1]) > 0
    for end, side in enumerate(ends):
        rises = (side == BELOW) == (end == 0)
        if side not in (BELOW, ABOVE) or rises != rises_as_non_saddle:
            continue
        if {*ends} == {BELOW, ABOVE}:
            return True
        if section.is_sliced:
            continue
        eased = _path(section, stretch)
        eased[:, 1] -= _HEIGHT_TOLERANCE if side == BELOW else -_HEIGHT_TOLERANCE
        floors, ceilings = ([eased], []) if side == BELOW else ([], [eased])
        if not admits(section.projections[0], floors, ceilings):
            return True
    return False


def _on_curve(landscape: Landscape, stretches: Collection[int]) -> Answer:
    section = landscape.section
    ends = {k: set(section.stretches.ends[k].tolist()) for k in stretches}
    if not section.is_sliced and {BELOW, ABOVE} not in ends.values():
        paths = {k: _path(section, k) for k in stretches}
        for loose_are_floors in (True, False):
            # A stretch that enters from one edge of the band can be avoided only on its other side.
            under = {
                k for k in paths if BELOW in ends[k] or (loose_are_floors and ABOVE not in ends[k])
            }
            floors, ceilings = [paths[k] for k in under], [paths[k] for k in paths.keys() - under]
            if admits(section.projections[0], floors, ceilings):
                wanted = {section.families[0].name: Demands((), floors, ceilings)}
                return Answer(SOMETIMES, [wanted].copy)
    return Answer(ALWAYS if any(is_forced(landscape, k) for k in stretches) else UNKNOWN)


def _on_sheets(section: Section) -> Answer:
    """Decide for several calls.

    If a non-saddle sheet covers the whole cube of heights, any admissible functions map the
    cube into itself, and a fixed point of that map with the sheet's index is an equilibrium.
    """
    heights = survey_heights(len(section.families))
    z, owners, inside = equilibria_at(section.setting, section.tables, heights, section.known)
    points = np.hstack([heights[owners], np.zeros((len(z), len(section.setting.arguments) - 1))])
    kept = inside & (new_samples(source_of(section), points, z, owners).indices > 0)
    counts, totals = (np.bincount(own, minlength=len(heights)) for own in (owners[kept], owners))
    # Each saddle takes one from the sum of the indices, which no deformation changes.
    indices = 2 * counts - totals
    if counts.min() == counts.max() > 0 or indices.min() == indices.max() > 0:
        return Answer(ALWAYS)
    for levels in () if section.is_sliced else heights[totals == 0].tolist():
        if all(map(keeps_level, section.projections, levels)):
            wanted = (Demands(level=level) for level in levels)
            return Answer(
                SOMETIMES, [dict(zip(section.system.functions, wanted, strict=True))].copy
            )
    return Answer(UNKNOWN)
