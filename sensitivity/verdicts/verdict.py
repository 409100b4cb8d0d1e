"""What holds for every admissible function."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray
from sensitivity.equilibria.newton import unit_points
from sensitivity.projected.meeting import Meeting
from sensitivity.projected.sheets import equilibria_at, nearest_seeds, survey_heights
from sensitivity.projected.stretches import places, step_count
from sensitivity.spectra.linearisation import OUTCOMES, STABLE, UNSTABLE
from sensitivity.spectra.modes import exponents_address
from sensitivity.verdicts.witnesses import search_curve, search_sheets

# The two resolutions can agree by chance; this covers what was then left against closed forms.
LEAST_TOLERANCE = 2e-3


@dataclass(frozen=True)
class Witness:
    """An equilibrium with a certain outcome, and each function's (argument, value, slope) there."""

    state: FloatArray
    through: Mapping[str, tuple[float, float, float]]


@dataclass(frozen=True)
class Verdict:
    """`verdict` is "stable", "unstable", "sensitive", "no_equilibrium", or None for want of one.

    `tolerance` is the error in the admissible values and slopes where it matters, as a share
    of their range. `non_saddle` says which stretches of the curve hold more than saddles.
    """

    status: str
    verdict: str | None = None
    tolerance: float = math.nan
    witnesses: Mapping[str, Witness] = field(default_factory=dict)
    non_saddle: BoolArray | None = None


def find_verdict(section: Meeting, polish: bool = False) -> Verdict:
    """Search the projection for a stable and for an unstable non-saddle equilibrium.

    `polish` goes on from the first witnesses to ones that lie well inside the projection.
    """
    if section.is_empty:
        return Verdict("empty_family")
    search = _search_one if len(section.families) == 1 else _search_several
    status, found = search(section, math.inf if polish else 0.0)
    witnesses = {
        OUTCOMES[outcome]: _witness(section, rows[np.argmax(rows[:, 0])])
        for outcome, rows in found.items()
        if len(rows) and rows[:, 0].max() > 0
    }
    # Two witnesses settle it, whatever the search may have missed.
    if status != "ok" and len(witnesses) < 2:
        return Verdict(status)
    verdict = "sensitive" if len(witnesses) == 2 else next(iter(witnesses), "no_equilibrium")
    # The closest approach to an outcome that was not found is where the resolution matters.
    best = [rows[np.argmax(rows[:, 0])] for rows in found.values() if len(rows)]
    closest = [row for row in best if -1 < row[0] <= 0] or [row for row in best if row[0] > 0]
    errors = [
        projection.edge_error(*_witness(section, row).through[projection.family.name])
        for row in closest
        for projection in section.projections
    ]
    non_saddle = np.maximum(found[STABLE][:, 0], found[UNSTABLE][:, 0]) > 0
    status = "ok" if status == "not_converged" else status
    return Verdict(status, verdict, max([*errors, LEAST_TOLERANCE]), witnesses, non_saddle)


def _search_one(section: Meeting, enough: float) -> tuple[str, dict[int, FloatArray]]:
    space, steep = section.workspace, section.projections[0].steep
    room = space, exponents_address(space.linear)
    starts = [places(span, step_count(span, 32)) for span in section.stretches.spans]
    kernels = section.setting, section.tables, section.curve
    found = {
        outcome: np.array(
            [search_curve(*kernels, where, outcome, steep, enough, *room) for where in starts]
        ).reshape(-1, len(section.setting.box) + 3)
        for outcome in (STABLE, UNSTABLE)
    }
    return section.curve_status, found


def _search_several(section: Meeting, enough: float) -> tuple[str, dict[int, FloatArray]]:
    count = len(section.families)
    if not len(section.known):
        status = "ok" if section.absence == "no_equilibrium" else section.absence
        nothing = np.empty((0, section.known.shape[1] + 2 * count))
        return status, {STABLE: nothing, UNSTABLE: nothing}
    surveyed = survey_heights(count)
    points = np.vstack(
        [np.hstack([surveyed, np.full((len(surveyed), count - 1), share)]) for share in (0, 0.5, 1)]
        + [unit_points(2 * count - 1, 128 * count)]
    )
    heights = np.ascontiguousarray(points[:, :count])
    seeds = nearest_seeds(section.known, surveyed, heights)
    roots = equilibria_at(section.setting, section.tables, heights, section.known, seeds)
    status = "outside_domain" if not roots[:, -1].all() or section.base_leaves_domain else "ok"
    directions = 2 * unit_points(2 * count - 1, 257) - 1
    found = {}
    for outcome in (STABLE, UNSTABLE):
        best, rested = search_sheets(
            section.setting,
            section.tables,
            points,
            roots,
            outcome,
            section.steep,
            directions,
            enough,
            section.workspace,
            exponents_address(section.workspace.linear),
        )
        found[outcome] = best[None]
        status = status if rested else "not_converged"
    return status, found


def _witness(section: Meeting, best: FloatArray) -> Witness:
    n = len(section.system.model.states)
    values, arguments, slopes = best[1 + n :].reshape(3, -1).tolist()
    through = zip(arguments, values, slopes, strict=True)
    return Witness(best[1 : 1 + n], dict(zip(section.system.functions, through, strict=True)))
