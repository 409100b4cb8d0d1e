"""A cycle in the model's own states, and how to get one from a rough turn of an orbit."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from function_spaces.support.arrays import FloatArray
from sensitivity.cycles import strobe
from sensitivity.cycles.collocation import TOLERANCE, approach, correct, settle
from sensitivity.cycles.field import Chart, Field, all_states
from sensitivity.cycles.floquet import FloquetMultipliers, multipliers
from sensitivity.cycles.loop import Loop, first_turn, halved, loop_through, repeats
from sensitivity.cycles.stepped import field_of
from sensitivity.model.system import System

_FORCED_SAMPLES = 240


@dataclass(frozen=True, eq=False)
class Cycle:
    """A periodic orbit.

    Attributes
    ----------
    times, path
        One turn, unevenly spaced, with the peak and trough of each state among the rows.
    multipliers
        None for a cycle that only a simulation has shown, and that therefore attracts.
    doublings
        How many times its period has doubled: half of it is close to a cycle with one fewer.
    field, loop
        The solution from which it was made, if it was closed by collocation.
    """

    period: float
    times: FloatArray
    path: FloatArray
    multipliers: FloquetMultipliers | None
    period_error: float = math.nan
    doublings: int = 0
    field: Field | None = None
    loop: Loop | None = None

    @property
    def log_multiplier(self) -> float:
        """The logarithm of the largest factor by which a period changes the distance from it."""
        return math.nan if self.multipliers is None else float(self.multipliers.logs[0].real)

    @property
    def multiplier(self) -> float:
        return math.inf if self.log_multiplier > 709 else math.exp(self.log_multiplier)

    @property
    def multiplier_error(self) -> float:
        return math.nan if self.multipliers is None else self.multiplier * self.multipliers.error

    @property
    def stable(self) -> bool:
        return not self.log_multiplier >= 0

    @cached_property
    def _extremes(self) -> FloatArray:
        if self.field is not None and self.loop is not None and self.loop.discrete:
            return self.field.extremes(self.loop)
        return np.array([self.path.min(axis=0), self.path.max(axis=0)])

    @property
    def low(self) -> FloatArray:
        return self._extremes[0]

    @property
    def high(self) -> FloatArray:
        return self._extremes[1]

    @property
    def amplitude(self) -> FloatArray:
        """The way from each state's trough to its peak."""
        return self.high - self.low

    @property
    def mean(self) -> FloatArray:
        """Each state's average over time."""
        if self.field is not None and self.loop is not None:
            return self.field.mean(self.loop)
        return np.trapezoid(self.path, self.times, axis=0) / (self.times[-1] - self.times[0])

    @property
    def steps(self) -> FloatArray:
        """Its states in each generation, or at the start of each period of the forcing."""
        assert self.field is not None and self.loop is not None
        loop = self.loop
        whole = np.arange(round(loop.spans.sum()), dtype=float)
        return self.field.states(loop.nodes if loop.discrete else loop.at(whole))


def whole_extremes(system: System, p: FloatArray, cycle: Cycle) -> FloatArray:
    """Return the least and greatest value of each of the model's `all_states`, as two rows."""
    if not system.model.eliminated:
        return np.array([cycle.low, cycle.high])
    if cycle.loop is None and cycle.multipliers is not None:
        # An integrator's steps are too far apart to show where a difference of states turns.
        cycle = close_orbit(system, p, cycle.times, cycle.path) or cycle
    if cycle.field is not None and cycle.loop is not None:
        return cycle.field.extremes(cycle.loop, whole=True)
    path = all_states(system, p, cycle.path)
    return np.array([path.min(axis=0), path.max(axis=0)])


def same_cycle(first: Cycle, second: Cycle, within: float = 1e-4) -> bool:
    """Say whether two cycles agree in stability, in period and in their extremes."""
    apart = np.abs(first.low - second.low) + np.abs(first.high - second.high)
    near = apart <= within * first.amplitude + 1e-8 * np.abs(first.high)
    periods = abs(first.period - second.period) < 0.05 * first.period
    return first.stable == second.stable and periods and bool(near.all())


def cycle_of(field: Field, loop: Loop) -> Cycle:
    """Return a closed loop as a cycle, solved again on a finer mesh to show its errors."""
    rough = multipliers(field, loop)
    finer = None if loop.discrete else correct(field, halved(loop).loop(loop), [], 1e-8)
    best = loop if finer is None else finer.loop
    found = rough if finer is None else multipliers(field, best, 2.0)
    error = found.error + abs(found.logs[0].real - rough.logs[0].real)
    period = field.period(best)
    period_error = abs(period - field.period(loop)) + 1e-11 * period if field.autonomous else 0.0
    times, path = field.outline(best)
    return Cycle(period, times, path, found._replace(error=error), period_error, 0, field, best)


def loop_near(field: Field, times: FloatArray, path: FloatArray, z: FloatArray) -> Loop:
    """Return a guess at a flow's loop from states once round it; the last row repeats the first."""
    return loop_through(times / field.time_unit(z), field.coordinates(path), z)


def close_orbit(system: System, p: FloatArray, times: FloatArray, path: FloatArray) -> Cycle | None:
    """Return the isolated cycle next to a stretch of an orbit that nearly closes, if any."""
    field = field_of(Chart(system, p, {}), path)
    return close_loop(field, loop_near(field, times, path, np.empty(0)))


def close_steps(system: System, p: FloatArray, states: FloatArray) -> Cycle | None:
    """Return the cycle next to some states at successive generations or periods of the forcing."""
    field = field_of(Chart(system, p, {}), states)
    return close_loop(field, loop_of_steps(field, p, states, np.empty(0)))


def loop_of_steps(field: Field, p: FloatArray, states: FloatArray, z: FloatArray) -> Loop:
    """Return a guess at the loop that has these states at successive steps."""
    if field.discrete:
        return Loop(field.coordinates(states)[:, None].copy(), np.ones(len(states)), z)
    count = max(_FORCED_SAMPLES // len(states), _FORCED_SAMPLES // 4)
    paths = strobe.follow(field.system, p, states, np.arange(count) / count, 1e-8).values
    path = np.vstack([*paths, states[0]])
    return loop_through(np.arange(len(path)) / count, field.coordinates(path), z)


def close_loop(field: Field, guess: Loop) -> Cycle | None:
    """Return the cycle next to a guess, unless it is at rest, a repeat or one of a continuum."""
    near = approach(field, guess)
    closed = None if near is None else settle(field, near)
    if closed is None:
        return None
    if field.autonomous and closed.loop.swing < 0.1 * guess.swing:
        return None
    if any(repeats(closed.loop, turns, field.autonomous) for turns in (2, 3, 5, 7)):
        return None
    cycle = cycle_of(field, closed.loop)
    assert cycle.multipliers is not None
    return None if cycle.multipliers.stable is None else cycle


def cycle_near(system: System, p: FloatArray, cycle: Cycle) -> Cycle | None:
    """Return the same cycle, stable or not, at nearby parameters or functions."""
    if cycle.field is None or cycle.loop is None:
        return (
            None if cycle.multipliers is None else close_orbit(system, p, cycle.times, cycle.path)
        )
    field = cycle.field.on(Chart(system, p, {}))
    closed = settle(field, cycle.loop, TOLERANCE / 32)
    return cycle_of(field, closed.loop) if closed else close_loop(field, cycle.loop)


def parent_of(cycle: Cycle) -> Cycle | None:
    """Return the cycle of half the period from which this one has branched, if there is one."""
    if cycle.field is None or cycle.loop is None:
        return None
    guess = first_turn(cycle.loop, cycle.field.autonomous)
    parent = None if guess is None else close_loop(cycle.field, guess)
    if parent is None or parent.multipliers is None:
        return None
    leading = parent.multipliers.values[0]
    flips = leading.imag == 0 and leading.real < -1
    return parent if flips and abs(2 * parent.period / cycle.period - 1) < 0.2 else None


def lineage(cycle: Cycle) -> list[Cycle]:
    """Return a cycle after those from which it has doubled, each with its `doublings`."""
    line = [cycle]
    while parent := parent_of(line[0]):
        line.insert(0, parent)
    return [replace(member, doublings=count) for count, member in enumerate(line)]
