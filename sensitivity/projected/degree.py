"""The stable share p under the projection measure, and Δ = 4p(1 − p)."""

import math

import numpy as np

from sensitivity.equilibria.local import absence_status
from sensitivity.projected.area import areas
from sensitivity.projected.section import Section
from sensitivity.projected.share import AreaShare
from sensitivity.spectra.linearisation import STABLE, UNKNOWN, UNSTABLE

_WANTED_ERROR = 3e-3
_MOST_UNKNOWN = 0.05
_STEPS = (48, 192, 768)
_QUADRATURE_TOLERANCE = 4e-4
# The two resolutions can agree by chance. What was then left, against closed forms and a
# fourfold resolution, stayed under a floor that rises with the root of Δ.
_ERROR_FLOOR, _ERROR_AT_TOSS = 2e-4, 1e-3


def degree(p_stable: float) -> float:
    """Return Δ: twice the chance that two functions disagree."""
    return 4 * p_stable * (1 - p_stable)


def degree_range(low: float, high: float) -> tuple[float, float]:
    """Return the range of Δ over a range of the stable share."""
    if math.isnan(low):
        return low, high
    ends = degree(max(low, 0.0)), degree(min(high, 1.0))
    return min(ends), 1.0 if low <= 0.5 <= high else max(ends)


def stable_share(section: Section, seed: int = 0) -> AreaShare:
    """Return the stable share of the projection, saddles left out."""
    section.system.require_single_calls()
    if section.is_empty:
        return AreaShare("empty_family")
    if any(projection.is_flat for projection in section.projections):
        return AreaShare("zero_area")
    if len(section.projections) > 1:
        from sensitivity.projected.volume import volume_share

        share = volume_share(section, seed)
    else:
        share = _area_share(section)
        while share.error > _WANTED_ERROR and (finer := section.finer()):
            section, share = finer, _area_share(finer)
    if share.p_stable in (0, 1) and section.is_refuted(
        ["stable" if share.p_stable else "unstable"]
    ):
        return AreaShare("unresolved")
    if share.status != "no_equilibrium":
        return share
    if section.has_bases and len(section.base.non_saddles):
        return AreaShare("zero_area")
    return AreaShare(absence_status(section.system.model))


def _area_share(section: Section) -> AreaShare:
    status = section.curve_status
    if status in ("degenerate", "not_converged"):
        return AreaShare(status)
    for steps in _STEPS:
        rules = [rule.tolist() for rule in areas(section, steps)]
        wholes = [rule[STABLE] + rule[UNSTABLE] for rule in rules]
        if not math.isfinite(wholes[0]):
            return AreaShare("unbounded" if wholes[0] > 0 else "undefined")
        if rules[0][UNKNOWN] > _MOST_UNKNOWN * wholes[0]:
            return AreaShare("not_converged")
        if wholes[0] == 0:
            return AreaShare("no_equilibrium" if status == "ok" else status)
        full, halved, coarse = (
            rule[STABLE] / whole if whole else np.nan
            for rule, whole in zip(rules, wholes, strict=True)
        )
        if abs(full - halved) <= _QUADRATURE_TOLERANCE:
            break
    floor = _ERROR_FLOOR + _ERROR_AT_TOSS * math.sqrt(max(degree(full), 0.0))
    error = abs(full - halved) + abs(halved - coarse) + floor
    # Slopes whose modes could not be counted might have either outcome.
    error += rules[0][UNKNOWN] / wholes[0]
    return AreaShare(status, full, error if error < 1 else 1.0)
