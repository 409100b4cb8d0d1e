"""Whether the interior equilibrium is stable for every admissible function."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from function_spaces.projection.joint import Passage
from function_spaces.support.arrays import BoolArray
from sensitivity.equilibria.local import absence_status, is_local
from sensitivity.equilibria.starts import unit_points
from sensitivity.projected.section import Section
from sensitivity.projected.sheets import equilibria_at, survey_heights
from sensitivity.projected.stretches import places, step_count
from sensitivity.spectra.linearisation import OUTCOMES, STABLE, UNSTABLE
from sensitivity.spectra.modes import exponents_address
from sensitivity.verdicts.landscape import Landscape, Witness, is_joint
from sensitivity.verdicts.witnesses import (
    FOUND,
    NEAR,
    NOWHERE,
    WitnessSearch,
    climb,
    new_search,
    rate_sheets,
    search_curve,
)

# The two resolutions can agree by chance; this covers what was then left against closed forms.
LEAST_TOLERANCE = 2e-3
_CLIMBS, _MOST_SAMPLES = 6, 400


@dataclass(frozen=True)
class FamilyVerdict:
    """`verdict` is "stable", "unstable", "sensitive", "no_equilibrium", "unknown", or None.

    `tolerance` is the error in the admissible values and slopes where it matters, as a share
    of their range. `non_saddle` says which stretches of the curve hold more than saddles.
    """

    status: str
    verdict: str | None = None
    tolerance: float = math.nan
    witnesses: Mapping[str, Witness] = field(default_factory=dict)
    non_saddle: BoolArray | None = None


def find_verdict(section: Section, polish: bool = False) -> FamilyVerdict:
    """Search the projection for a stable and for an unstable non-saddle equilibrium.

    `polish` goes on from the first witnesses to ones that lie well inside the projection.
    """
    if section.is_empty:
        return FamilyVerdict("empty_family")
    verdict = _projected_verdict(section, polish)
    if verdict.verdict not in (None, "sensitive") and section.has_bases:
        verdict = _with_bases(section, verdict)
    if verdict.verdict == "no_equilibrium" and is_local(section.system.model):
        return FamilyVerdict(absence_status(section.system.model))
    return verdict


def _word(witnesses: Mapping[str, Witness]) -> str:
    return "sensitive" if len(witnesses) == 2 else next(iter(witnesses), "no_equilibrium")


def _with_bases(section: Section, verdict: FamilyVerdict) -> FamilyVerdict:
    """Add what the bases themselves show, and what lies round them if the search passed it over."""
    if verdict.witnesses and not section.misses_base and section.is_refuted(verdict.witnesses):
        return FamilyVerdict("unresolved")
    witnesses, landscape = dict(verdict.witnesses), Landscape(section)
    if section.misses_base and not section.system.repeats:
        for outcome in (STABLE, UNSTABLE):
            found = landscape.witnesses(landscape.interior, outcome, _MOST_SAMPLES)
            if widest := max(found, key=lambda one: one.points[-1].slack, default=None):
                witnesses.setdefault(OUTCOMES[outcome], widest)
    for state, word in zip(section.base.states, section.base.outcomes, strict=True):
        if word in ("stable", "unstable") and word not in witnesses:
            witnesses[word] = Witness(state, section.base_points(state))
    still_unknown = verdict.verdict == "unknown" and len(witnesses) < 2
    word = "unknown" if still_unknown else _word(witnesses)
    return replace(verdict, verdict=word, witnesses=witnesses)


def _projected_verdict(section: Section, polish: bool) -> FamilyVerdict:
    search = _search_one if len(section.families) == 1 else _search_several
    status, found = search(section, polish)
    best = {
        OUTCOMES[outcome]: max(searches, key=lambda one: (one.stage[0], one.merit[0]))
        for outcome, searches in found.items()
        if searches
    }
    witnesses = {word: _witness(one) for word, one in best.items() if one.stage[0] == FOUND}
    # Two witnesses settle it, whatever the search may have missed.
    if status != "ok" and len(witnesses) < 2:
        return FamilyVerdict(status)
    word = _word(witnesses)
    # The closest approach to an outcome that was not found is where the resolution matters.
    closest = [_witness(one) for one in best.values() if one.stage[0] == NEAR]
    errors = [
        projection.edge_error(point.argument, point.value, point.slope or 0.0)
        for witness in closest or witnesses.values()
        for projection, point in zip(section.projections, witness.points, strict=True)
    ]
    pairs = zip(found[STABLE], found[UNSTABLE], strict=True)
    non_saddle = np.array([FOUND in (one.stage[0], other.stage[0]) for one, other in pairs], bool)
    status = "ok" if status == "not_converged" else status
    verdict = FamilyVerdict(status, word, max([*errors, LEAST_TOLERANCE]), witnesses, non_saddle)
    return _jointly(section, verdict) if section.system.repeats and word == "sensitive" else verdict


def _jointly(section: Section, verdict: FamilyVerdict) -> FamilyVerdict:
    """Keep "sensitive" only if, for each outcome, one function passes through all the points."""
    landscape, witnesses = Landscape(section), {}
    for word, witness in verdict.witnesses.items():
        others = landscape.witnesses(landscape.interior, OUTCOMES.index(word), _MOST_SAMPLES)
        candidates = [witness, *others]
        if joint := next((one for one in candidates if is_joint(section, [one])), None):
            witnesses[word] = joint
    word = "sensitive" if len(witnesses) == 2 else "unknown"
    return replace(verdict, verdict=word, witnesses=witnesses)


def _new_search(section: Section, outcome: int, polish: bool) -> WitnessSearch:
    space = section.workspace
    return new_search(outcome, polish, section.steep, space, exponents_address(space.linear))


def _search_one(section: Section, polish: bool) -> tuple[str, dict[int, list[WitnessSearch]]]:
    found: dict[int, list[WitnessSearch]] = {STABLE: [], UNSTABLE: []}
    for span in section.stretches.spans:
        where = places(span, step_count(span, 32))
        for outcome, searches in found.items():
            searches.append(_new_search(section, outcome, polish))
            search_curve(section.setting, section.tables, section.curve, where, searches[-1])
    return section.curve_status, found


def _search_several(section: Section, polish: bool) -> tuple[str, dict[int, list[WitnessSearch]]]:
    count, setting, tables = len(section.families), section.setting, section.tables
    found: dict[int, list[WitnessSearch]] = {STABLE: [], UNSTABLE: []}
    if not len(section.known.z):
        return "ok" if section.absence == "no_equilibrium" else section.absence, found
    surveyed = survey_heights(count)
    points = np.vstack(
        [np.hstack([surveyed, np.full((len(surveyed), count - 1), share)]) for share in (0, 0.5, 1)]
        + [unit_points(2 * count - 1, 128 * count)]
    )
    heights = np.ascontiguousarray(points[:, :count])
    roots = equilibria_at(setting, tables, heights, section.known)
    status = "ok" if roots.in_domain.all() and not section.base.leaves_domain else "outside_domain"
    points, directions = points[roots.owners], 2 * unit_points(2 * count - 1, 257) - 1
    for outcome, searches in found.items():
        search, z = _new_search(section, outcome, polish), roots.z.copy()
        stages, merits = rate_sheets(setting, tables, points, z, search)
        for _ in range(min(_CLIMBS, len(z))):
            row = np.lexsort((merits, stages))[-1]
            if not climb(setting, tables, points[row].copy(), z[row].copy(), directions, search):
                status = "not_converged"
            # The next climb starts elsewhere.
            stages[(np.abs(points - points[row]).max(axis=1) < 0.3) & (stages >= NEAR)] = NOWHERE
            stages[row] = NOWHERE
        searches.append(search)
    return status, found


def _witness(search: WitnessSearch) -> Witness:
    n = len(search.z) - len(search.slopes)
    slacks = [0.0] * (len(search.slopes) - 1) + [float(search.slack[0])]
    columns = search.arguments.tolist(), search.z[n:].tolist(), search.slopes.tolist(), slacks
    return Witness(search.z[:n], tuple(map(Passage, *columns)))
