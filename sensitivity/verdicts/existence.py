"""Whether every admissible function has a non-saddle interior equilibrium.

"always" rests on a count of crossings, "sometimes" on an admissible function that has none,
and where neither argument applies the answer is "unknown".
"""

import numpy as np

from function_spaces.projection.tables import Tables, in_domain, value_limits
from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import kernel
from sensitivity.projected.curve import Curve, point_at
from sensitivity.projected.meeting import Meeting
from sensitivity.projected.open_system import Setting, Workspace, argument, linearise
from sensitivity.projected.sheets import equilibria_at, nearest_seeds, survey_heights
from sensitivity.projected.slopes import set_linear
from sensitivity.projected.stretches import ABOVE, BELOW, places
from sensitivity.spectra.linearisation import is_odd_saddle
from sensitivity.verdicts.verdict import Verdict

# An obstacle's height is known to about this share of the range of values.
_HEIGHT_TOLERANCE = 0.01


def existence(section: Meeting, verdict: Verdict) -> str | None:
    """Return "always", "sometimes", "never" or "unknown"; None if the family is empty."""
    if verdict.verdict is None:
        return None if section.is_empty else "unknown"
    if verdict.verdict == "no_equilibrium":
        return "never"
    answer = _on_curve(section, verdict) if len(section.families) == 1 else _on_sheets(section)
    if answer == "sometimes" and verdict.status != "ok":
        return "unknown"
    if (
        answer == "unknown"
        and verdict.status == "ok"
        and section.base_outcome in ("saddle", "absent")
    ):
        return (
            "sometimes"
            if all(family.contains(family.base) for family in section.families)
            else answer
        )
    return answer


@kernel
def _non_saddle(setting: Setting, space: Workspace, z: FloatArray, slopes: FloatArray) -> bool:
    for k in range(len(slopes)):
        space.slopes[k] = slopes[k]
    linearise(setting, z)
    set_linear(setting, z, space)
    return not is_odd_saddle(space.linear)


@kernel
def _path(setting: Setting, tables: Tables, curve: Curve, where: FloatArray) -> FloatArray:
    """Return rows of (z, argument, height) at some places of the curve."""
    size = len(setting.box)
    rows = np.empty((len(where), size + 2))
    for step in range(len(where)):
        point_at(setting, curve, where[step], rows[step, :size])
        s = argument(setting, 0)
        low, high, _, _ = value_limits(tables, 0, s)
        rows[step, size], rows[step, size + 1] = s, (rows[step, size - 1] - low) / (high - low)
    return rows


def _dive_is_non_saddle(section: Meeting, stretch: FloatArray) -> bool:
    """Return whether it is a non-saddle where, along the stretch, f − v turns from + to −.

    det(−J) is d·s' − v' times a factor that keeps its sign along a regular curve, so one
    trial slope at one point decides.
    """
    middle = (stretch[0] + stretch[1]) / 2
    near = _path(
        section.setting, section.tables, section.curve, middle + np.array([-1e-4, 0, 1e-4])
    )
    rise, run = near[2, -3:-1] - near[0, -3:-1]
    unit = 2e-9 * section.projections[0].steep
    slope = max((unit, -unit), key=lambda trial: abs(trial * run - rise))
    return _non_saddle(section.setting, section.workspace, near[1, :-2], np.array([slope])) == (
        slope * run - rise < 0
    )


def _on_curve(section: Meeting, verdict: Verdict) -> str:
    assert verdict.non_saddle is not None
    stretches = np.hstack(section.stretches)[verdict.non_saddle]
    for stretch in stretches:
        if {*stretch[2:]} == {BELOW, ABOVE} and _dive_is_non_saddle(section, stretch) == (
            stretch[2] == BELOW
        ):
            return "always"
    projection = section.projections[0]
    paths = [
        _path(section.setting, section.tables, section.curve, places(row, 256))[:, -2:]
        for row in stretches
    ]
    for side in (BELOW, ABOVE):
        # A stretch that enters from one edge of the band can be avoided only on its other side.
        over = [BELOW in row[2:] or (ABOVE not in row[2:] and side == BELOW) for row in stretches]
        floors = [path for path, above in zip(paths, over, strict=True) if above]
        ceilings = [path for path, above in zip(paths, over, strict=True) if not above]
        crosses = any({*row[2:]} == {BELOW, ABOVE} for row in stretches)
        if not crosses and projection.admits(floors, ceilings):
            return "sometimes"
    for stretch, path in zip(stretches, paths, strict=True):
        for end, side in enumerate(stretch[2:]):
            if side not in (BELOW, ABOVE) or _dive_is_non_saddle(section, stretch) != (
                (side == BELOW) == (end == 0)
            ):
                continue
            eased = [
                path + np.array([0, -_HEIGHT_TOLERANCE if side == BELOW else _HEIGHT_TOLERANCE])
            ]
            if not projection.admits(*((eased, []) if side == BELOW else ([], eased))):
                return "always"
    return "unknown"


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


def _on_sheets(section: Meeting) -> str:
    """Decide for several functions.

    If a non-saddle sheet covers the whole cube of heights, any admissible functions map the
    cube into itself, and a fixed point of that map with the sheet's index is an equilibrium.
    """
    setting, tables = section.setting, section.tables
    heights = survey_heights(len(section.families))
    seeds = nearest_seeds(section.known, heights, heights)
    roots = equilibria_at(setting, tables, heights, section.known, seeds)
    owners = roots[:, -2].astype(int)
    kept = [
        _non_saddle(
            setting,
            section.workspace,
            root[:-2],
            _level_slopes(setting, tables, root[:-2], heights[owner]),
        )
        for root, owner in zip(roots, owners, strict=True)
    ]
    counts = np.bincount(owners[kept], minlength=len(heights))
    if counts.min() == counts.max() > 0:
        return "always"
    for row in np.flatnonzero(np.bincount(owners, minlength=len(heights)) == 0):
        if all(
            projection.admits(
                *(
                    [
                        np.column_stack(
                            [
                                projection.arguments,
                                np.full(len(projection.arguments), height + shift),
                            ]
                        )
                    ]
                    for shift in (-_HEIGHT_TOLERANCE, _HEIGHT_TOLERANCE)
                )
            )
            for projection, height in zip(section.projections, heights[row], strict=True)
        ):
            return "sometimes"
    return "unknown"
