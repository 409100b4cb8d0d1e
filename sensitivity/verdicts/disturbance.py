"""Time series that tell a stable counterexample from an unstable one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from function_spaces.support.arrays import FloatArray
from sensitivity.equilibria.stability import leaves_domain
from sensitivity.model.system import System
from sensitivity.orbits.courses import time_course
from sensitivity.verdicts.counterexample import TrialAtEquilibrium

# As shares of the distance to the box's faces. A large one may leave a small basin.
_SIZES = (0.1, 0.03, 0.01, 3e-3, 1e-3, 1e-4)
_LEAST_PERIODS, _MOST_PERIODS, _POINTS = 8, 40, 1201


@dataclass(frozen=True)
class Series:
    """An orbit, cut short if an argument leaves its function's domain."""

    times: FloatArray
    states: FloatArray
    left_domain: bool
    complete: bool


def disturbed(examples: Mapping[str, TrialAtEquilibrium]) -> dict[str, Series]:
    """Disturb both equilibria by the largest share that dies down in one and grows in the other."""
    values = [example.eigenvalue for example in examples.values()]
    period = 2 * math.pi / max(abs(value) for value in values)
    needed = 5 / max(min(abs(value.real) for value in values), 1e-300)
    duration = min(max(needed, _LEAST_PERIODS * period), _MOST_PERIODS * period)
    for size in _SIZES:
        series = {outcome: _follow(one, size, duration) for outcome, one in examples.items()}
        stable, unstable = (_growth(series[key], examples[key]) for key in ("stable", "unstable"))
        if stable < 1 < unstable:
            break
    return series


def _room(example: TrialAtEquilibrium) -> FloatArray:
    return np.abs(example.system.box - example.state[:, None]).min(axis=1)


def _follow(example: TrialAtEquilibrium, size: float, duration: float) -> Series:
    system, p, room = example.system, example.p, _room(example)
    start = example.state + size * room * _leading_direction(system, example.state, p, room)
    whole = system.table(start, p)
    course = time_course(
        system, p, {k: float(whole[k]) for k in system.model.all_states}, duration, _POINTS
    )
    states = np.column_stack([course.columns[name] for name in system.states])
    outside = leaves_domain(system, states, p)
    end = int(np.argmax(outside)) if outside.any() else len(states)
    return Series(course.times[:end], states[:end], end < len(states), course.status == "ok")


def _leading_direction(
    system: System, state: FloatArray, p: FloatArray, units: FloatArray
) -> FloatArray:
    """Return a disturbance, in some units and at most 1, that excites the leading mode."""
    if system.model.delayed:
        return np.cos(1.0 + 2.3 * np.arange(system.size)) if system.size > 1 else np.ones(1)
    values, vectors = np.linalg.eig(system.derivatives(state, p, 1)[1])
    leading = np.argmax(np.abs(1 + values) if system.kind == "map" else values.real)
    mode = vectors[:, leading] / units
    return np.asarray((mode / mode[np.argmax(np.abs(mode))]).real)


def _growth(series: Series, example: TrialAtEquilibrium) -> float:
    """Return the last swing over the first; infinite if the series was cut short."""
    if series.left_domain or not series.complete:
        return math.inf
    distance = np.abs((series.states - example.state) / _room(example)).max(axis=1)
    return float(distance[-len(distance) // _LEAST_PERIODS :].max() / distance[0])
