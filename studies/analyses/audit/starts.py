"""The starts from which a model is audited: its initial state, or else each of its attractors."""

import numpy as np

from function_spaces.support.arrays import FloatArray
from sensitivity.audit.audit import Limits, ModelAudit
from sensitivity.audit.audited import AuditedModel
from sensitivity.audit.freeing import Freed
from sensitivity.equilibria.finder import EquilibriumSearch
from sensitivity.model.system import System
from sensitivity.regimes.behaviour import Behaviour
from sensitivity.regimes.classifier import classify
from sensitivity.regimes.scattered import same_attractor
from sensitivity.regimes.starts import simulated_starts
from studies.analyses.audit.keys import AuditKeys
from studies.keys.sweep import Point
from studies.problem.outcomes import calibration_of, quantities_of
from studies.problem.problem import Problem

_MOST_ATTRACTORS, _BESIDE = 8, 1e-3


def audits_at(problem: Problem, freed: Freed, keys: AuditKeys, point: Point) -> list[ModelAudit]:
    """Return the audit from the initial state, or without one an audit of each attractor found."""
    system = problem.system(point.forms)
    model = freed.model.with_ranges(problem.model.ranges)
    common = freed, model, system.functions, point.parameters, keys.bend
    limits = Limits(keys.up_to, keys.band, keys.visible, keys.effort)
    quantities = [one for one in quantities_of(problem).named.values() if not one.is_condition]
    is_started = model.initial.keys() >= set(model.all_states)
    starts = [None] if is_started else _starts(system, system.vector(point.parameters))
    asked = limits, quantities, calibration_of(problem)
    return [ModelAudit(AuditedModel(*common, start), *asked) for start in starts]


def _starts(system: System, p: FloatArray) -> list[dict[str, float] | None]:
    """Return a state beside each attractor that is found from starts all over the box."""
    equilibria = EquilibriumSearch(system, p)(p)
    scattered = simulated_starts(system, p, equilibria)
    beside = [one.state + _BESIDE * (scattered[-1] - one.state) for one in equilibria if one.stable]
    starts = np.vstack([*beside, scattered])
    found: list[tuple[Behaviour, FloatArray]] = []
    for start in starts:
        orbit = classify(system, p, start)
        is_attractor = orbit.kind not in ("undecided", "grows") and not orbit.unstable
        if is_attractor and not any(same_attractor(orbit, other) for other, _ in found):
            # An absent state must be there to begin with, or it could never invade.
            found.append((orbit, orbit.last + _BESIDE * (start - orbit.last)))
    found.sort(key=lambda one: one[0].absent.sum())
    states = [state for _, state in found[:_MOST_ATTRACTORS]] or [scattered[0]]
    return [{name: float(value) for name, value in system.table(x, p).items()} for x in states]
