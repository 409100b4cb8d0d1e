"""Whether the interior equilibrium is stable for every admissible function."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from sensitivity.equilibria.local import absence_status, is_local
from sensitivity.equilibria.starts import unit_points
from sensitivity.projected.samples import Samples, SampleSource, new_samples, source_of
from sensitivity.projected.section import Section, Witness
from sensitivity.projected.sheets import equilibria_at, survey_heights
from sensitivity.projected.trial import Trial
from sensitivity.spectra.linearisation import OUTCOMES, STABLE, UNSTABLE
from sensitivity.verdicts.landscape import Landscape
from sensitivity.verdicts.trials import is_joint, leaning_trials, trials
from sensitivity.verdicts.witnesses import FOUND, NEAR, BestPoint, search

# The two resolutions can agree by chance; this covers what was then left against closed forms.
LEAST_TOLERANCE = 2e-3
# Scattered points for each argument, and the most samples of a group that are tried as witnesses.
_SCATTERED, _MOST_SAMPLES = 128, 400


@dataclass(frozen=True)
class FamilyVerdict:
    """`verdict` is "stable", "unstable", "sensitive", "no_equilibrium", "unknown", or None.

    `tolerance` is the error in the admissible values and slopes where it matters, as a share
    of their range. `non_saddle` lists the stretches of the curve that hold more than saddles.
    """

    status: str
    verdict: str | None = None
    tolerance: float = math.nan
    witnesses: Mapping[int, Witness] = field(default_factory=dict)
    non_saddle: Collection[int] = ()


def find_verdict(
    landscape: Landscape, polish: bool = False, attained: bool = True
) -> FamilyVerdict:
    """Search the projection for a stable and for an unstable non-saddle equilibrium.

    `polish` goes on from the first witnesses to ones that lie well inside the projection. Unless
    outcomes must be `attained`, an outer bound that holds both is "sensitive" too.
    """
    section = landscape.section
    if section.is_empty:
        return FamilyVerdict("empty_family")
    verdict = _projected_verdict(landscape, polish)
    if (
        attained
        and section.system.repeats
        and not section.is_sliced
        and verdict.verdict == "sensitive"
    ):
        verdict = _jointly(landscape, verdict)
    if verdict.verdict not in (None, "sensitive") and section.has_bases:
        verdict = _with_bases(landscape, verdict)
    if attained and section.is_sliced and verdict.verdict == "sensitive":
        found = (whole_example(landscape, *pair) for pair in verdict.witnesses.items())
        verdict = verdict if all(found) else replace(verdict, verdict="unknown")
    if verdict.verdict == "no_equilibrium" and is_local(section.system.model):
        return FamilyVerdict(absence_status(section.system.model))
    return verdict


def _word(outcomes: Collection[int]) -> str:
    words = [OUTCOMES[outcome] for outcome in outcomes] or ["no_equilibrium"]
    return "sensitive" if len(words) == 2 else words[0]


def _with_bases(landscape: Landscape, verdict: FamilyVerdict) -> FamilyVerdict:
    """Add what the bases themselves show, and what lies round them if the search passed it over."""
    section, witnesses = landscape.section, dict(verdict.witnesses)
    if witnesses and section.is_refuted(witnesses) and not section.misses_base:
        return FamilyVerdict("unresolved")
    if section.misses_base and (section.is_sliced or not section.system.repeats):
        for samples, outcome in itertools.product(landscape.sheets, (STABLE, UNSTABLE)):
            if widest := next(samples.witnesses(outcome, _MOST_SAMPLES), None):
                witnesses.setdefault(outcome, widest)
    for state, outcome in section.base:
        if outcome in (STABLE, UNSTABLE) and outcome not in witnesses:
            witnesses[outcome] = section.base_witness(state)
    still_unknown = verdict.verdict == "unknown" and len(witnesses) < 2
    return replace(
        verdict, verdict="unknown" if still_unknown else _word(witnesses), witnesses=witnesses
    )


def _projected_verdict(landscape: Landscape, polish: bool) -> FamilyVerdict:
    section = landscape.section
    if len(section.families) == 1:
        status = section.curve_status
        groups = [(source_of(section, k), one) for k, one in enumerate(landscape.stretches)]
    else:
        status, groups = _scattered(section)
    best: dict[int, BestPoint] = {}
    non_saddle = []
    for number, (source, samples) in enumerate(groups):
        for outcome in (STABLE, UNSTABLE):
            found = search(source, samples, outcome, polish)
            status = status if found.converged else "not_converged"
            best[outcome] = max(best.get(outcome, found), found, key=lambda one: one[:2])
            # Among saddles alone, the search for either outcome takes the same way.
            if found.stage < NEAR:
                break
        else:
            non_saddle.append(number)
    witnesses = {outcome: one.witness for outcome, one in best.items() if one.stage == FOUND}
    # Two witnesses settle it, whatever the search may have missed.
    if status != "ok" and len(witnesses) < 2:
        return FamilyVerdict(status)
    # The closest approach to an outcome that was not found is where the resolution matters.
    closest = [one.witness for one in best.values() if one.stage == NEAR]
    errors = [
        projection.edge_error(point.argument, point.value, point.slope)
        for witness in closest or witnesses.values()
        for projection, point in zip(section.projections, section.passages(witness), strict=True)
    ]
    status = "ok" if status == "not_converged" else status
    return FamilyVerdict(
        status, _word(witnesses), max([*errors, LEAST_TOLERANCE]), witnesses, non_saddle
    )


def _scattered(section: Section) -> tuple[str, list[tuple[SampleSource, Samples]]]:
    """Return a status, and samples at the cube's corners and between, for several calls."""
    if not len(section.known.z):
        return "ok" if section.absence == "no_equilibrium" else section.absence, []
    calls, arguments = len(section.families), len(section.setting.arguments)
    surveyed, others = survey_heights(calls), np.ones(arguments - 1)
    corners = [[*heights, *share * others] for share in (0, 0.5, 1) for heights in surveyed]
    points = np.vstack([corners, unit_points(calls + arguments - 1, _SCATTERED * arguments)])
    heights, source = np.ascontiguousarray(points[:, :calls]), source_of(section)
    z, owners, inside = equilibria_at(section.setting, section.tables, heights, section.known)
    status = "ok" if inside.all() and not section.base.leaves_domain else "outside_domain"
    samples = new_samples(source, points[owners[inside]], z[inside], owners[inside])
    return status, [(source, samples)] if inside.any() else []


def _jointly(landscape: Landscape, verdict: FamilyVerdict) -> FamilyVerdict:
    """Keep "sensitive" only if, for each outcome, one function passes through all the points."""
    witnesses = {}
    for outcome, witness in verdict.witnesses.items():
        others = (
            one.witnesses(outcome, _MOST_SAMPLES, in_order=True) for one in landscape.interior
        )
        candidates = itertools.chain([witness], *others)
        if joint := next((one for one in candidates if is_joint(landscape.section, [one])), None):
            witnesses[outcome] = joint
    word = "sensitive" if len(witnesses) == 2 else "unknown"
    return replace(verdict, verdict=word, witnesses=witnesses)


def whole_example(landscape: Landscape, outcome: int, witness: Witness) -> tuple[Trial, int] | None:
    """Return checked functions with an outcome, and which of their interior equilibria has it."""
    section, guesses = landscape.section, landscape.guesses

    def candidates() -> Iterator[Trial]:
        yield from trials(section, (), guesses)
        central = _projected_verdict(landscape, polish=True).witnesses.get(outcome, witness)
        for own_knots in (False, True):
            yield from leaning_trials(
                section, central, outcome, np.vstack([central.state, guesses]), own_knots
            )

    found = (one for one in candidates() if outcome in one.interior.outcomes)
    return next(((one, one.interior.outcomes.index(outcome)) for one in found), None)
