"""Orbits of a smooth flow in a box, which end where a density is driven through 0."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from function_spaces.support.arrays import BoolArray, FloatArray
from function_spaces.support.errors import InputError, SolveError
from function_spaces.support.jit import inner, kernel
from sensitivity.model.system import System
from sensitivity.orbits.flow import (
    FACTORED,
    NONNEGATIVE,
    SIGNED,
    Flow,
    flow_of,
    to_coordinates,
    to_states,
)
from sensitivity.stepping.course import POINT, PROBE, PROBE_VELOCITY, VELOCITY, copy_point
from sensitivity.stepping.single import (
    ABSENT,
    VELOCITY_BEFORE,
    begin,
    find_zero,
    probe,
    step,
    steps_taken,
    write_velocity,
)

MAX_STEPS = 5_000_000
# What a step ends in, and the further ways in which an orbit can end.
MOVED, EXTINCT, NEGATIVE, STUCK, _UNBOUNDED, _TOO_LONG = range(6)
# A state counts as negative from this share of its range; rounding does not reach it.
_BELOW_ZERO = -1e-9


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
    if end in (STUCK, _TOO_LONG):
        place = ", ".join(f"{k} = {v:.6g}" for k, v in zip(system.states, states[-1], strict=True))
        cause = f"it needs over {MAX_STEPS:,} steps"
        cause = "the equations are undefined or jump there" if end == STUCK else cause
        raise SolveError(f"The orbit stops at time {times[-1]:.6g}, at {place}: {cause}.")
    extinctions = {k: float(t) for k, t in zip(system.states, deaths, strict=True) if t == t}
    if end == MOVED:
        return Orbit(times, states, "extinct" if extinctions else "ok", extinctions)
    return Orbit(times, states, "negative" if end == NEGATIVE else "unbounded", extinctions)


def _checked_start(system: System, flow: Flow, start: ArrayLike) -> FloatArray:
    state = np.array(start, dtype=float)
    if state.shape != (system.size,) or not np.isfinite(state).all():
        raise InputError("start", f"it is {start!r}", f"Give {system.size} finite numbers")
    for i in np.flatnonzero((state < 0) & (flow.kinds != SIGNED)):
        name = system.states[i]
        raise InputError(
            "start",
            f"{name} = {state[i]:g} is negative, and the range of {name} makes it a density",
            f"Start at 0 or above, or give {name} a range that reaches below 0",
        )
    return state


@inner
def beyond_box(flow: Flow) -> float:
    """Return by how many of its ranges the point lies above or below the box, at most."""
    farthest = 0.0
    for i in range(len(flow.kinds)):
        u = flow.stepper.course.work[POINT, i]
        if flow.kinds[i] < FACTORED:
            farthest = max(farthest, flow.floors[i] - u, u - flow.floors[i] - 1)
        elif u > 0:
            farthest = max(farthest, math.expm1(u))
    return farthest


@inner
def advance(flow: Flow, tolerance: float, stop: float) -> int:
    """Take one step, not past a time, and say whether a density has reached 0."""
    course = flow.stepper.course
    clock, work = course.clock[0], course.work
    if not step(flow.stepper, tolerance, stop):
        return STUCK
    event = MOVED
    for i in range(len(flow.kinds)):
        if flow.kinds[i] == NONNEGATIVE and work[POINT, i] < _BELOW_ZERO:
            share = find_zero(flow.stepper, PROBE, (i, 1.0, i, 0.0), _BELOW_ZERO)
            event, clock.time = NEGATIVE, min(clock.time, clock.start + share * clock.step)
    if event == NEGATIVE:
        probe(flow.stepper, (clock.time - clock.start) / clock.step)
        copy_point(work, PROBE, POINT)
        return NEGATIVE
    for i in range(len(flow.kinds)):
        # The time that the density has left is lost in the rounding of the time gone by.
        falling = -work[VELOCITY, i] * clock.time > 1e11
        # Exponential decay, however long it lasts, does not speed up.
        falling &= work[VELOCITY, i] < 1.001 * work[VELOCITY_BEFORE, i]
        if flow.kinds[i] >= FACTORED and -1e3 < work[POINT, i] < -18 and falling:
            work[POINT, i], clock.wish, event = ABSENT, 1e-3 * clock.time, EXTINCT
            flow.stepper.stiff.method[0].order = 0
            write_velocity(course, POINT, VELOCITY)
    return event


@inner
def is_drained(flow: Flow, i: int) -> bool:
    """Say whether a density that can be driven through 0 has come to it."""
    return flow.kinds[i] == NONNEGATIVE and flow.stepper.course.work[POINT, i] < -_BELOW_ZERO  # type: ignore[no-any-return]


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
    stepper, direction = flow.stepper, math.copysign(1.0, times[-1])
    clock, work = stepper.course.clock[0], stepper.course.work
    begin(stepper, start, direction, False)
    end = MOVED
    for row in range(len(times)):
        while end <= EXTINCT and clock.time < abs(times[row]):
            end = advance(flow, tolerance, abs(times[-1]))
            if beyond_box(flow) > (100 if end == STUCK else 1e12):
                end = _UNBOUNDED
            elif steps_taken(stepper) > MAX_STEPS:
                end = _TOO_LONG
            for i in range(len(start)):
                # A rate may have no value below 0, so that no step gets past it.
                if end in (NEGATIVE, STUCK) and clock.time > 0 and is_drained(flow, i):
                    if end == STUCK or work[POINT, i] < 0:
                        end, deaths[i] = NEGATIVE, direction * clock.time
                elif work[POINT, i] == ABSENT < start[i] and math.isnan(deaths[i]):
                    deaths[i] = direction * clock.time
        is_inside_step = abs(times[row]) < clock.time
        if is_inside_step:
            probe(stepper, (abs(times[row]) - clock.start) / clock.step)
        for i in range(len(start)):
            path[row, i] = work[PROBE if is_inside_step else POINT, i]
        if end > EXTINCT and not is_inside_step:
            times[row] = direction * clock.time
            return row + 1, end
    return len(times), MOVED


class OrbitOutline(NamedTuple):
    """Points along an orbit, in its coordinates; `turns` marks the peaks and troughs of states."""

    times: FloatArray
    points: FloatArray
    turns: BoolArray


def outline(
    flow: Flow,
    start: FloatArray,
    duration: float,
    tolerance: float,
    steps: int = 20_000,
    parts: int = 1,
) -> OrbitOutline:
    """Return so many `parts` of each of some steps, and the turning points, as they were met."""
    log = np.empty((parts * steps + len(start) + parts + 1, 2 + len(start)))
    log = log[: _outline(flow, start, float(duration), tolerance, parts, log)]
    log = log[log[:, 0].argsort(kind="stable")]
    return OrbitOutline(math.copysign(1, duration) * log[:, 0], log[:, 2:], log[:, 1] > 0)


@kernel
def _outline(
    flow: Flow, start: FloatArray, duration: float, tolerance: float, parts: int, log: FloatArray
) -> int:
    stepper, n = flow.stepper, len(start)
    clock, work = stepper.course.clock[0], stepper.course.work
    begin(stepper, start, math.copysign(1.0, duration), False)
    count, noted = _note(log, 0, 0.0, 0.0, work[POINT]), 0
    while clock.time < abs(duration) and count + n + parts <= len(log):
        if advance(flow, tolerance, abs(duration)) > EXTINCT or beyond_box(flow) > 1e6:
            break
        for i in range(n):
            if work[VELOCITY_BEFORE, i] * work[VELOCITY, i] < 0:
                share = find_zero(stepper, PROBE_VELOCITY, (i, 1.0, i, 0.0), 0.0)
                count = _note(log, count, clock.start + share * clock.step, 1.0, work[PROBE])
        for part in range(1, 1 if clock.stiff else parts):
            probe(stepper, part / parts)
            count = _note(log, count, clock.start + part / parts * clock.step, 0.0, work[PROBE])
        # Of the implicit method's many steps, a few show as much as one explicit step.
        if steps_taken(stepper) > noted or parts > 1 or clock.time == abs(duration):
            count, noted = _note(log, count, clock.time, 0.0, work[POINT]), steps_taken(stepper)
    return count


@inner
def _note(log: FloatArray, row: int, time: float, turn: float, point: FloatArray) -> int:
    log[row, 0], log[row, 1] = time, turn
    for i in range(log.shape[1] - 2):
        log[row, 2 + i] = point[i]
    return row + 1
