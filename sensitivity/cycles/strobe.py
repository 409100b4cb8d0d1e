"""A model seen once in each period of its forcing, or in each generation: as a map."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from function_spaces.support.arrays import FloatArray
from sensitivity.model.system import System

if TYPE_CHECKING:
    from sensitivity.orbits.simulate import Paths

TOLERANCE = 1e-11
# A period begins this share of itself late, so that an event at its start has just happened.
_LATE = 1e-12
_MOST_STEPS = 200_000


def is_forced(system: System) -> bool:
    """Say whether a system has declared a periodic forcing."""
    return system.model.period is not None


def step_time(system: System, p: FloatArray) -> float:
    """Return the period of the forcing, or 1 if there is none."""
    period = system.model.period
    return 1.0 if period is None else float(system.constants([period], p)[0])


def follow(
    system: System,
    p: FloatArray,
    states: FloatArray,
    steps: FloatArray | Sequence[float],
    tolerance: float = TOLERANCE,
    **keys: Any,
) -> Paths:
    """Follow rows of states, at one p or a row each, for some rising numbers of steps."""
    from sensitivity.orbits.simulate import simulate

    period = system.model.period
    fixed = period is None or p.ndim == 1 or period.kind == "number"
    units = np.array([step_time(system, row) for row in np.atleast_2d(p)[: 1 if fixed else None]])
    first = 0.0 if period is None else 1.0 if system.kind == "map" else 1 + _LATE
    times = units[:, None] * (first + np.asarray(steps, float))
    limit = int(_MOST_STEPS + 2000 * steps[-1])
    keys |= {"tolerance": tolerance, "origin": first * units, "max_steps": limit}
    return simulate(system, p, times, np.atleast_2d(states), **keys)


def advance(
    system: System, p: FloatArray, states: FloatArray, turns: int = 1, tolerance: float = TOLERANCE
) -> tuple[FloatArray, FloatArray]:
    """Return the states some steps after each row, and their Jacobians; NaN if an orbit fails."""
    from sensitivity.orbits.simulate import Directions

    paths = follow(system, p, states, [turns], tolerance, by=Directions(states=system.states))
    return paths.values[:, 0], paths.slopes[:, 0]


def iterates(
    system: System, p: FloatArray, state: FloatArray, count: int, tolerance: float = 1e-7
) -> tuple[FloatArray, str]:
    """Return a state and the next `count` as far as they go, and the status of the orbit."""
    paths = follow(system, p, state, np.arange(1.0, count + 1), tolerance)
    values = np.vstack([state, paths.values[0]])
    return values[np.isfinite(values).all(axis=1)], str(paths.status[0])
