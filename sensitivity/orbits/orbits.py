"""Orbits from a given start."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import InputError, SolveError
from function_spaces.support.jit import kernel
from sensitivity.model.system import System
from sensitivity.orbits.flow import (
    KIND,
    NONNEGATIVE,
    POINT,
    SIGNED,
    Flow,
    beyond_box,
    flow_of,
    to_coordinates,
    to_states,
)
from sensitivity.orbits.integrator import (
    EXTINCT,
    MOVED,
    NEGATIVE,
    STUCK,
    TIME,
    advance,
    begin,
)

MAX_STEPS = 5_000_000
_UNBOUNDED, _TOO_LONG = 10, 11


@dataclass(frozen=True)
class Orbit:
    """A solution at evenly spaced times.

    Attributes
    ----------
    times, states
        Shapes (k,) and (k, n).
    status
        "ok"; "extinct" if a density reached 0 in finite time and stayed there; "negative" if
        the orbit ends early where the equations drive a density below 0; "unbounded" if it
        ends early because a state grows beyond 10¹² times its range.
    extinctions
        The time at which each such density reached 0.
    """

    times: FloatArray
    states: FloatArray
    status: Literal["ok", "extinct", "negative", "unbounded"]
    extinctions: Mapping[str, float]


def orbit(
    system: System,
    p: FloatArray,
    start: ArrayLike,
    duration: float,
    points: int = 1001,
    tolerance: float = 1e-10,
) -> Orbit:
    """Integrate a system, forward or, for a negative duration, backward.

    Parameters
    ----------
    system, p
        The system and its parameter vector.
    start
        The state at time 0.
    duration, points
        The orbit is returned at this many evenly spaced times from 0 to `duration`.
    tolerance
        The relative error allowed in one step.

    Raises
    ------
    SolveError
        If the equations have no value along the orbit, or it needs too many steps.
    """
    flow = flow_of(system, p)
    origin = to_coordinates(flow, _checked_start(system, flow, start))
    if not math.isfinite(duration) or duration == 0 or points < 2:
        cause = f"it is {duration:g}, with {points} points"
        raise InputError("duration", cause, "Give a finite time other than 0, and 2 points or more")
    times = np.linspace(0.0, duration, points)
    path, deaths = np.empty((points, system.size)), np.full(system.size, np.nan)
    count, end = _follow(flow, origin, times, float(tolerance), path, deaths)
    times, states = times[:count], to_states(flow, path[:count])
    if end == STUCK:
        end = _why_stuck(flow, path[count - 1], deaths)
    if end in (STUCK, _TOO_LONG):
        place = ", ".join(f"{k} = {v:.6g}" for k, v in zip(system.states, states[-1], strict=True))
        cause = f"it needs over {MAX_STEPS:,} steps"
        cause = "the equations are undefined or jump there" if end == STUCK else cause
        raise SolveError(f"The orbit stops at time {times[-1]:.6g}, at {place}: {cause}.")
    extinctions = {k: float(t) for k, t in zip(system.states, deaths, strict=True) if t == t}
    if end == MOVED:
        return Orbit(times, states, "extinct" if extinctions else "ok", extinctions)
    return Orbit(times, states, "negative" if end == NEGATIVE else "unbounded", extinctions)


def path_at(flow: Flow, start: FloatArray, times: FloatArray, tolerance: float) -> FloatArray:
    """Return the states at some times from 0 on, as far as the orbit from a point goes."""
    path, deaths = np.empty((len(times), len(start))), np.full(len(start), np.nan)
    count, _ = _follow(flow, start, times.copy(), tolerance, path, deaths)
    return to_states(flow, path[:count])


def _checked_start(system: System, flow: Flow, start: ArrayLike) -> FloatArray:
    state = np.array(start, dtype=float)
    if state.shape != (system.size,) or not np.isfinite(state).all():
        raise InputError("start", f"it is {start!r}", f"Give {system.size} finite numbers")
    for i in np.flatnonzero((state < 0) & (flow.axes[:, KIND] != SIGNED)):
        name = system.states[i]
        raise InputError(
            "start",
            f"{name} = {state[i]:g} is negative, and the range of {name} makes it a density",
            f"Start at 0 or above, or give {name} a range that reaches below 0",
        )
    return state


def _why_stuck(flow: Flow, point: FloatArray, deaths: FloatArray) -> int:
    """Tell a blow-up, and a rate that has no value below 0, from a failure."""
    if beyond_box(flow, POINT) > 100:
        return _UNBOUNDED
    at_zero = (flow.axes[:, KIND] == NONNEGATIVE) & (point < 1e-9)
    if not at_zero.any() or flow.clock[TIME] == 0:
        return STUCK
    deaths[at_zero] = flow.clock[TIME]
    return NEGATIVE


@kernel
def _follow(
    flow: Flow,
    start: FloatArray,
    times: FloatArray,
    tolerance: float,
    path: FloatArray,
    deaths: FloatArray,
) -> tuple[int, int]:
    """Fill the path; an early end overwrites the next time. Return the rows and the end."""
    work, clock = flow.work, flow.clock
    begin(flow, start, math.copysign(1.0, times[-1]), tolerance, False)
    end, steps = MOVED, 0
    for row in range(len(times)):
        while end == MOVED and abs(times[row] - clock[TIME]) > 4e-16 * abs(times[row]):
            end = advance(flow, abs(times[row] - clock[TIME]))
            steps += 1
            if end in (EXTINCT, NEGATIVE):
                for i in range(len(start)):
                    below = flow.axes[i, KIND] == NONNEGATIVE and work[POINT, i] < 0
                    vanished = work[POINT, i] == -math.inf and start[i] > -math.inf
                    if (vanished or (below and end == NEGATIVE)) and math.isnan(deaths[i]):
                        deaths[i] = clock[TIME]
                end = MOVED if end == EXTINCT else end
            if beyond_box(flow, POINT) > 1e12:
                end = _UNBOUNDED
            elif steps > MAX_STEPS + len(times):
                end = _TOO_LONG
        for i in range(len(start)):
            path[row, i] = work[POINT, i]
        if end != MOVED:
            times[row] = clock[TIME]
            return row + 1, end
    return len(times), end
