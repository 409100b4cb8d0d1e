"""Time series that tell a stable counterexample from an unstable one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from function_spaces.support.arrays import FloatArray
from sensitivity.orbits.orbits import orbit
from sensitivity.verdicts.counterexample import Counterexample

# As shares of the distance to the box's faces. A large one may leave a small basin.
_SIZES = (0.1, 0.03, 0.01, 3e-3, 1e-3, 1e-4)
_LEAST_PERIODS, _MOST_PERIODS, _POINTS = 8, 40, 1201


@dataclass(frozen=True)
class Series:
    """An orbit, cut short if an argument leaves its function's domain."""

    times: FloatArray
    states: FloatArray
    left_domain: bool


def disturbed(examples: Mapping[str, Counterexample]) -> dict[str, Series]:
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


def _room(example: Counterexample) -> FloatArray:
    return np.abs(example.system.box - example.state[:, None]).min(axis=1)


def _follow(example: Counterexample, size: float, duration: float) -> Series:
    system, p = example.system, example.p
    values, vectors = np.linalg.eig(system.derivatives(example.state, p, 1)[1])
    mode = vectors[:, np.argmax(values.real)] / _room(example)
    direction = (mode / mode[np.argmax(np.abs(mode))]).real * _room(example)
    path = orbit(system, p, example.state + size * direction, duration, _POINTS)
    arguments = system.derivatives(path.states, p, 0, part="arguments")[0]
    slack = 1e-9 * np.ptp(system.domains, axis=1)
    outside = (arguments < system.domains[:, 0] - slack) | (
        arguments > system.domains[:, 1] + slack
    )
    end = int(np.argmax(outside.any(axis=1))) if outside.any() else len(path.times)
    return Series(path.times[:end], path.states[:end], end < len(path.times))


def _growth(series: Series, example: Counterexample) -> float:
    """Return the last swing over the first; infinite if the series was cut short."""
    if len(series.times) < _POINTS:
        return math.inf
    distance = np.abs((series.states - example.state) / _room(example)).max(axis=1)
    return float(distance[-_POINTS // _LEAST_PERIODS :].max() / distance[0])
