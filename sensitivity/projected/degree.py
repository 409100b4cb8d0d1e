"""The stable share p under the projection measure, and Δ = 4p(1 − p)."""

import math

from sensitivity.equilibria.local import absence_status
from sensitivity.projected.area import AreaShare, area_share
from sensitivity.projected.section import Section
from sensitivity.projected.volume import WANTED_ERROR, volume_share
from sensitivity.spectra.linearisation import STABLE, UNSTABLE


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
    """Return the stable share of the projection, saddles left out. It must be no outer bound."""
    if section.is_empty:
        return AreaShare("empty_family")
    if any(projection.is_flat for projection in section.projections):
        return AreaShare("zero_area")
    if len(section.projections) > 1:
        share = volume_share(section, seed)
    else:
        share = area_share(section)
        while share.error > WANTED_ERROR and (finer := section.finer()):
            section, share = finer, area_share(finer)
    if share.p_stable in (0, 1) and section.is_refuted([STABLE if share.p_stable else UNSTABLE]):
        return AreaShare("unresolved")
    if share.status != "no_equilibrium":
        return share
    if len(section.base.non_saddles) and section.has_bases:
        return AreaShare("zero_area")
    return AreaShare(absence_status(section.system.model))
