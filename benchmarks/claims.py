"""Margins of claims, against differential evolution in libRoadRunner.

Each model gets a claim that its peak or its period stays within 10% above the written one. The peer
searches the term that we find most fragile, over the same splines and under the same shape. It
minimises the band directly, with a penalty while the claim holds.
"""

import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import differential_evolution

from benchmarks.corpus_checks import roadrunner, selections
from benchmarks.corpus_runner import unpacked
from benchmarks.figures import Figure
from function_spaces.expressions.parser import parse
from function_spaces.functions.function import Function
from sensitivity.audit.multipliers import Multipliers
from sensitivity.audit.search import ClaimSearch
from sensitivity.audit.stated import ClaimAudit
from sensitivity.formats.export import export_sbml
from studies import Study
from studies.analyses.audit.starts import audits_at

#: The first models with two to six states and no events, in which a nonlinear term breaks it.
MODELS = 9
_PIECES, _UP_TO, _ROOM = 12, 0.5, 1.1
# SciPy's defaults but for a limit on generations; with the default of 1,000 a model takes hours.
_GENERATIONS = 8


class Race(NamedTuple):
    claim: str
    ours: float
    theirs: float
    our_seconds: float
    their_seconds: float


def measure() -> list[Figure]:
    warnings.simplefilter("ignore")
    races: dict[str, Race] = {}
    with unpacked("biomodels") as folder:
        for path in sorted(folder.glob("*.xml")):
            if len(races) < MODELS and (race := _race(path)):
                races[path.stem[5:].lstrip("0")] = race
    return figures_of(races)


def figures_of(races: dict[str, Race]) -> list[Figure]:
    ratios = np.array([one.ours / one.theirs for one in races.values()])
    speeds = np.array([one.their_seconds / one.our_seconds for one in races.values()])
    margins = "; ".join(
        f"{name} ({one.claim}): {100 * one.ours:.3g}% against {100 * one.theirs:.3g}%"
        for name, one in races.items()
    )
    times = (
        f"One term's search, as a geometric mean; from {speeds.min():.0f}× to {speeds.max():.0f}×."
        f" The peer is stopped after {_GENERATIONS} generations of 15 members a weight, long "
        "before it converges, and its time leaves out compiling"
    )
    return [
        Figure("Our margin over the peer's, at worst", ratios.max(), "×", 1, False, margins),
        Figure("Speed", np.exp(np.log(speeds).mean()), "×", 100, True, times),
    ]


def _audit(study: Study) -> tuple[Any, Any]:
    analysis = study._analysis("audit", {"linear": False})
    point = analysis.sweep[0]
    return analysis, audits_at(analysis.problem, analysis._freed, analysis.settings, point)[0]


def _race(path: Path) -> Race | None:
    study = Study.load(path)
    model = study.model
    if not 2 <= len(model.all_states) <= 6 or model.events or not model.autonomous or model.delayed:
        return None
    audit = _audit(study)[1]
    orbit, states = audit.prepared.behaviour, audit.core.system.model.all_states
    if not audit.families or orbit.kind not in ("settles", "cycles"):
        return None
    rise = orbit.greatest / np.maximum(
        np.abs(audit.core.system.whole.initial(audit.core.vector({}))), 1e-300
    )
    state = states[int(np.argmax(rise if orbit.kind == "settles" else orbit.high - orbit.low))]
    what = "period" if orbit.kind == "cycles" else f"peak({state})"
    limit = _ROOM * (orbit.period if what == "period" else orbit.greatest[states.index(state)])
    duration = 12 * orbit.period if what == "period" else orbit.horizon
    study = Study(
        model={"file": path, "duration": duration}, claims={"claim": f"{what} < {limit:.6g}"}
    )
    analysis, audit = _audit(study)
    stated = ClaimAudit(audit, analysis._claims["claim"])
    shaped = [
        one
        for one in stated.margins.terms.values()
        if audit.prepared.freed.terms[one.term].kind != "scale"
    ]
    if (
        not stated.holds
        or not shaped
        or (best := min(shaped, key=lambda one: one.band)).band > _UP_TO
    ):
        return None
    began = time.process_time()
    seeds = audit.seeds([best.term], stated.arguments)
    ours = ClaimSearch(stated.claim, seeds, _UP_TO, audit.budget).run().terms[best.term].band
    our_seconds = time.process_time() - began
    space = Multipliers.across(best.family, stated.arguments(best.term), _PIECES)
    value = _peer(audit, analysis.problem, best.term, space, state, duration, what == "period")
    began = time.process_time()
    theirs = _evolved(space, value, limit)
    return Race(what.partition("(")[0], ours, theirs, our_seconds, time.process_time() - began)


def _peer(
    audit: Any, problem: Any, term: str, space: Any, state: str, duration: float, cyclic: bool
) -> Any:
    """Return the peak or the period in libRoadRunner, as a function of the spline's weights."""
    breaks, names = (
        space.breaks,
        [[f"c_{k}_{j}" for j in range(4)] for k in range(len(space.breaks) - 1)],
    )
    inside, s = parse(f"min(max(s, {breaks[0]:.17g}), {breaks[-1]:.17g})", term), "s"
    pieces = [
        f"{a} + ({s} - {left:.17g})*({b} + ({s} - {left:.17g})*({c} + ({s} - {left:.17g})*{d}))"
        for left, (a, b, c, d) in zip(breaks, names, strict=False)
    ]
    formula = pieces[-1]
    for right, piece in zip(breaks[-2:0:-1], pieces[-2::-1], strict=True):
        formula = f"if(s < {right:.17g}, {piece}, {formula})"
    description = audit.prepared.freed.only([term]).description
    added = {name: float(name.endswith("_0")) for row in names for name in row}
    description = replace(description, parameters={**description.parameters, **added})
    function = Function("s", (-np.inf, np.inf), parse(formula, term).substitute({"s": inside}))
    text = export_sbml(description, {term: function}, {}, None, problem.model_file)
    runner, column = roadrunner(text, 1e-7, 1e-12), selections(text, [state])
    ids = list(runner.model.getGlobalParameterIds())
    places = np.array([ids.index(name) for name in added], np.int32)

    def value(weights: Any) -> float:
        runner.reset()
        runner.model.setGlobalParameterValues(
            places, space.spline(weights).coefficients[:, :4].ravel()
        )
        try:
            course = np.array(runner.simulate(0, duration, 601, column))[:, 0]
        except RuntimeError:
            return 0.0
        return _period(course, duration) if cyclic else float(course.max())

    return value


def _period(course: Any, duration: float) -> float:
    """Return the last period of a course; infinite if it has stopped, which fails the claim too."""
    late = course[len(course) // 3 :]
    own = late - (late.max() + late.min()) / 2
    rises = np.flatnonzero((own[:-1] < 0) & (own[1:] >= 0))
    times = (rises - own[rises] / (own[rises + 1] - own[rises])) * duration / (len(course) - 1)
    return float(times[-1] - times[-2]) if len(times) > 1 else np.inf


def _evolved(space: Any, value: Any, limit: float) -> float:
    """Return the narrowest band in which evolution overturns the claim, or else the widest."""
    matrix, bound = space._coarse
    narrowest = [_UP_TO]

    def cost(genes: Any) -> float:
        # Nearly every random spline breaks the shape, so it is drawn in towards its mean.
        mean = np.full(len(genes), genes.mean())
        excess, room = matrix @ (genes - mean), (bound - matrix @ mean).clip(0)
        weights = mean + (genes - mean) * (room[excess > room] / excess[excess > room]).min(
            initial=1
        )
        band, lacking = float(np.abs(weights).max()), 1 - value(weights) / limit
        if lacking <= 0:
            narrowest.append(band)
        return band + 10 * max(lacking, 0)

    bounds = [(-_UP_TO, _UP_TO)] * len(space.basis)
    differential_evolution(cost, bounds, maxiter=_GENERATIONS, polish=False, rng=0)
    return min(narrowest)
