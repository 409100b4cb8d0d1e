"""The latest stretch of an orbit, and the one definition of extinction."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray
from sensitivity.model.system import System
from sensitivity.regimes.behaviour import THRESHOLDS
from sensitivity.regimes.structure import Structure, rates_at
from sensitivity.stepping.trace import Trace, find_rises, read_at, read_evenly

# The times at which the rates are looked at, to tell whether a rare state is fed or can recover.
_LOOKS = 64
_A_TRACE = 1e-150


def sampled(trace: Trace, count: int) -> tuple[FloatArray, FloatArray]:
    """Return `count` times from each step, or one from a generation, and the states then."""
    rows = len(trace.steps) * min(count, count * (trace.curves.shape[1] - 1) + 1)
    times, points = np.empty(rows), np.empty((rows, trace.curves.shape[2]))
    read_evenly(trace, times, points)
    return times, points


def as_states(points: FloatArray, logarithms: BoolArray) -> FloatArray:
    """Return the states at points of the integrator, in which some are logarithms."""
    return np.where(logarithms, np.exp(points), points) if logarithms.any() else points


@dataclass(frozen=True, eq=False)
class Window:
    """A stretch of an orbit of a system with no state eliminated.

    Attributes
    ----------
    times, points
        Some samples from each step. A point holds the states, or their `logarithms`.
    floor
        For each state, the size below which the integrator's error is absolute.
    greatest, signed
        Each state's largest magnitude since the start, and whether it has been negative.
    """

    system: System
    p: FloatArray
    structure: Structure
    trace: Trace
    times: FloatArray
    points: FloatArray
    logarithms: BoolArray
    floor: FloatArray
    greatest: FloatArray
    signed: BoolArray

    @cached_property
    def states(self) -> FloatArray:
        return as_states(self.points, self.logarithms)

    @cached_property
    def bounds(self) -> tuple[FloatArray, FloatArray]:
        """The least and the greatest point."""
        columns = np.ascontiguousarray(self.points.T)
        return columns.min(axis=1), columns.max(axis=1)

    @cached_property
    def swing(self) -> FloatArray:
        return self.bounds[1] - self.bounds[0]

    @cached_property
    def size(self) -> FloatArray:
        """What the error of each entry of a point is relative to."""
        largest = np.maximum(-self.bounds[0], self.bounds[1])
        return np.asarray(largest + np.where(self.logarithms, 1.0, self.floor) + 1e-300)

    @cached_property
    def deciding(self) -> BoolArray:
        """Which states decide the behaviour: those that are neither set aside nor dying out."""
        return ~self.structure.aside & ~self.absent

    @cached_property
    def checkpoints(self) -> FloatArray:
        """The first time, the middle one and the last."""
        first, last = self.times[0], self.times[-1]
        return np.array([first, (first + last) / 2, last])

    def at(self, times: FloatArray) -> FloatArray:
        """Return the points at some rising times."""
        points = np.empty((len(times), self.points.shape[1]))
        read_at(self.trace, times, points)
        return points

    def states_at(self, times: FloatArray) -> FloatArray:
        return as_states(self.at(times), self.logarithms)

    def rises(self, state: int) -> FloatArray:
        """Return the times at which a state rises through the middle of its swing."""
        found = np.empty(len(self.trace.steps))
        level = (self.bounds[0][state] + self.bounds[1][state]) / 2
        return found[: find_rises(self.trace, state, level, found)]

    @cached_property
    def absent(self) -> BoolArray:
        """Which states are 0, or tend to 0.

        Such a state has never been negative. It is either too small for the integrator to
        resolve, or rare with peaks that keep falling. The other states do not feed it, and it
        would not grow from a trace among them. So a trough is no extinction, however deep.
        """
        edges = np.searchsorted(self.times, np.linspace(self.times[0], self.times[-1], 4)[:-1])
        edges = np.minimum(edges, len(self.times) - 1)
        top = np.abs(self.states[edges[-1] :]).max(axis=0)
        rare = ~self.signed & (top <= THRESHOLDS.rare * self.greatest)
        if not (rare & (self.greatest > 0)).any():
            return np.asarray(rare)
        peaks = np.maximum.reduceat(self.points, edges)
        falling = (peaks[1:] < peaks[:-1] - THRESHOLDS.near * self._unit(peaks[:-1])).all(axis=0)
        unresolved = ~self.logarithms & (top <= 100 * THRESHOLDS.tolerance * self.floor)
        # Multiples of the golden ratio meet every phase of a cycle, whatever its period.
        shares = np.sort(np.arange(_LOOKS) * (np.sqrt(5) - 1) / 2 % 1)
        times = self.times[0] + shares * (self.times[-1] - self.times[0])
        states = self.states_at(times)
        dying = self.unfed(rare & (falling | unresolved), states, times)
        stays_zero = (top == 0) & ~self.logarithms
        recovering = self._recovering(dying & ~stays_zero, states, times)
        return self.unfed(dying & ~recovering, states, times) if recovering.any() else dying

    def _unit(self, points: FloatArray) -> FloatArray:
        return np.where(self.logarithms, 1.0, np.abs(points))

    def unfed(self, chosen: BoolArray, states: FloatArray, times: FloatArray | float) -> BoolArray:
        """Return those of some states that would stay at 0 together, at each row of `states`."""
        chosen = chosen.copy()
        while chosen.any():
            # A state that is fed, however faintly, feeds others in its turn.
            present = np.where(states == 0, _A_TRACE * (self.greatest > 0), states)
            rates = rates_at(self.system, self.p, np.where(chosen, 0.0, present), times)
            fed = chosen & (np.abs(np.atleast_2d(rates)) > 0).any(axis=0)
            if not fed.any():
                break
            chosen &= ~fed
        return chosen

    def _recovering(self, rare: BoolArray, states: FloatArray, times: FloatArray) -> BoolArray:
        """Return which rare states have, from a trace, a positive mean growth rate per capita."""
        chosen = rare & self.structure.per_capita & ~self.structure.set_by_events
        if not chosen.any():
            return chosen
        factors = rates_at(self.system, self.p, np.where(rare, _A_TRACE, states), times) / _A_TRACE
        growth = np.log(np.abs(factors)) if self.system.kind == "map" else factors
        # A mean from so few times is uncertain, and it must be plain to outweigh falling peaks.
        error = 3 * growth.std(axis=0) / np.sqrt(len(times))
        return np.asarray(chosen & (growth.mean(axis=0) > error + np.sqrt(_A_TRACE)))
