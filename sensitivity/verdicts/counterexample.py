"""Admissible functions with a stable or an unstable equilibrium, and time series that show it."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import SolveError
from sensitivity.equilibria.stability import leaves_domain
from sensitivity.orbits.courses import time_course
from sensitivity.projected.section import Witness
from sensitivity.projected.trial import Trial
from sensitivity.spectra.linearisation import OUTCOMES
from sensitivity.verdicts.landscape import Landscape
from sensitivity.verdicts.trials import built, demands_of
from sensitivity.verdicts.verdict import whole_example


class _DisturbanceThresholds(NamedTuple):
    """Distances are shares of that from the equilibrium to the box's faces."""

    #: The table that was built has its equilibrium this near to the witness, by the solver's error.
    found_within: float = 1e-4
    #: Disturbances, tried in turn; a large one may leave a small basin.
    sizes: tuple[float, ...] = (0.1, 0.03, 0.01, 3e-3, 1e-3, 1e-4)
    #: A series lasts this many periods: enough to see a trend, with 30 points in each.
    least_periods: int = 8
    most_periods: int = 40
    points: int = 1201


_LIMITS = _DisturbanceThresholds()


class Series(NamedTuple):
    """An orbit, cut short if an argument leaves its function's domain.

    `growth` is its last swing over its first, and infinite if it is not complete.
    """

    times: FloatArray
    states: FloatArray
    left_domain: bool
    growth: float


def build_counterexample(landscape: Landscape, witness: Witness, outcome: int) -> tuple[Trial, int]:
    """Return functions through a witness, and which of their interior equilibria has its outcome.

    What is checked is the interpolant of the table that users get, not the spline behind it.
    A SolveError is raised if it fails.
    """
    section, near = landscape.section, witness.state
    if any(len(family.variables) > 1 for family in section.families):
        if found := whole_example(landscape, outcome, witness):
            return found
        raise SolveError(
            f"no function that was built has an equilibrium that is {OUTCOMES[outcome]}"
        )
    trial = built(section, demands_of(section, [witness]), near[None])
    room = np.abs(trial.system.box - near[:, None]).min(axis=1)
    for number, (state, own) in enumerate(trial.interior):
        if own == outcome and np.all(np.abs(state - near) <= _LIMITS.found_within * room):
            return trial, number
    raise SolveError(
        f"the function that was built has no {OUTCOMES[outcome]} equilibrium where it should"
    )


def disturbed(examples: Mapping[str, tuple[Trial, int]]) -> dict[str, Series]:
    """Disturb both equilibria by the largest share that dies down in one and grows in the other."""
    values = [trial.interior.leading[number] for trial, number in examples.values()]
    period = 2 * math.pi / max(abs(value) for value in values)
    needed = 5 / max(min(abs(value.real) for value in values), 1e-300)
    duration = min(max(needed, _LIMITS.least_periods * period), _LIMITS.most_periods * period)
    for size in _LIMITS.sizes:
        series = {outcome: _follow(*one, size, duration) for outcome, one in examples.items()}
        if series["stable"].growth < 1 < series["unstable"].growth:
            break
    return series


def _follow(trial: Trial, number: int, size: float, duration: float) -> Series:
    system, p, state = trial.system, trial.p, trial.interior.states[number]
    room = np.abs(system.box - state[:, None]).min(axis=1)
    whole = system.table(state + size * room * _leading_direction(trial, state, room), p)
    start = {name: float(whole[name]) for name in system.model.all_states}
    course = time_course(system, p, start, duration, _LIMITS.points)
    states = np.column_stack([course.columns[name] for name in system.states])
    outside = leaves_domain(system, states, p)
    if outside.any() or course.status != "ok":
        end = int(np.argmax(outside)) if outside.any() else len(states)
        return Series(course.times[:end], states[:end], end < len(states), math.inf)
    distance = np.abs((states - state) / room).max(axis=1)
    growth = distance[-len(distance) // _LIMITS.least_periods :].max() / distance[0]
    return Series(course.times, states, False, float(growth))


def _leading_direction(trial: Trial, state: FloatArray, units: FloatArray) -> FloatArray:
    """Return a disturbance, in some units and at most 1, that excites the leading mode."""
    system = trial.system
    if system.model.delayed:
        return np.cos(1.0 + 2.3 * np.arange(system.size)) if system.size > 1 else np.ones(1)
    values, vectors = np.linalg.eig(system.derivatives(state, trial.p, 1)[1])
    leading = np.argmax(np.abs(1 + values) if system.kind == "map" else values.real)
    mode = vectors[:, leading] / units
    return np.asarray((mode / mode[np.argmax(np.abs(mode))]).real)
