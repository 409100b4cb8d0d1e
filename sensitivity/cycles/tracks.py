"""The loops met along a branch, why it ends, and whether another loop lies on it."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import kernel
from sensitivity.cycles.collocation import PARAMETER_STEP, PERIOD_STEP, SHAPE_STEP
from sensitivity.cycles.cycle import Cycle
from sensitivity.cycles.field import Field
from sensitivity.cycles.floquet import FloquetMultipliers, multipliers
from sensitivity.cycles.loop import Loop, Shift

# A loop lies on a branch if it is this many usual steps from the polygon through its solutions.
_ON_BRANCH = 0.2


class End(Enum):
    """Why a branch ends, in words that follow "it"."""

    EDGE = "reaches the end of the range"
    JOINS = "joins a part that has been followed"
    SHRINKS = "shrinks to an equilibrium"
    HALVES = "ends in a period doubling of the cycle of half its period"
    LINGERS = "has a period that grows without bound"
    VANISHES = "loses a state, which dies out"
    RESONATES = "ends in a strong resonance, where the two critical multipliers turn real"
    ESCAPES = "grows far beyond the ranges of the states"
    STALLS = "cannot be solved for any further"
    TOO_FINE = "needs more intervals than the limit"
    TOO_LONG = "has more points than the limit"


class BranchCycle(NamedTuple):
    """A loop on a branch.

    `heading` is the branch's direction, of length 1, and `step` the way from the solution before.
    `marks` are numbers that tell loops apart whatever their mesh and phase.
    """

    loop: Loop
    heading: Shift | None
    multipliers: FloquetMultipliers
    period: float
    extremes: FloatArray
    marks: FloatArray
    step: float = 0.0

    @property
    def z(self) -> FloatArray:
        return self.loop.z

    @property
    def unstable(self) -> int:
        """How many multipliers lie outside the unit circle."""
        return sum(log.real > 0 for log in self.multipliers.logs.tolist())

    def goes_round_once(self, scale: FloatArray) -> bool:
        """Say whether a state that swings widely goes up and down too little to do so twice."""
        swings, ways = self.extremes[1] - self.extremes[0], self.marks[-len(scale) :]
        return not self.loop.discrete and any((swings > 1e-2 * scale) & (ways < 3 * swings))


def solution_at(
    field: Field, loop: Loop, heading: Shift | None = None, step: float = 0
) -> BranchCycle:
    period, extremes = field.period(loop), field.extremes(loop)
    marks = _marks(loop.z, period, extremes, field.states(loop.knots))
    return BranchCycle(loop, heading, multipliers(field, loop), period, extremes, marks, step)


def solution_of(cycle: Cycle, z: FloatArray) -> BranchCycle:
    """Return as much of a solution as is needed to look for a cycle on a branch."""
    assert cycle.multipliers is not None
    extremes, nowhere = np.array([cycle.low, cycle.high]), Loop(np.empty((0, 0, 0)), z[:0], z)
    marks = _marks(z, cycle.period, extremes, cycle.path)
    return BranchCycle(nowhere, None, cycle.multipliers, cycle.period, extremes, marks)


def _marks(z: FloatArray, period: float, extremes: FloatArray, path: FloatArray) -> FloatArray:
    # The way that the states go tells bursts with different numbers of spikes apart.
    way = np.add.reduce(np.abs(path - np.concatenate([path[1:], path[:1]])))
    way *= np.logical_or(*extremes)
    return np.concatenate([z, [math.log(period)], extremes.ravel(), way])


@kernel
def _gaps(marks: FloatArray, line: FloatArray, n: int, gaps: FloatArray) -> bool:
    """Write the distance from each side of a polygon of marks, and then the way left beyond it.

    Both are in usual steps. Return whether any side is near.
    """
    first, steps = len(marks) - 3 * n, np.empty(len(marks))
    for k in range(first):
        steps[k] = PARAMETER_STEP if k < first - 1 else PERIOD_STEP
    for k in range(first, first + n):
        low, high, way = marks[k], marks[k + n], marks[k + 2 * n]
        size = SHAPE_STEP * math.sqrt(2 * n) * (high - low + 0.02 * abs(high)) + 1e-100
        steps[k], steps[k + n], steps[k + 2 * n] = size, size, 5 * max(size, SHAPE_STEP * way)
    left, is_near = 0.0, False
    for j in range(len(line) - 1, -1, -1):
        square = along = length = 0.0
        for k in range(len(marks)):
            point = (marks[k] - line[j, k]) / steps[k]
            side = (line[min(j + 1, len(line) - 1), k] - line[j, k]) / steps[k]
            square, along, length = square + point**2, along + point * side, length + side**2
        share = min(max(along / (length + 1e-300), 0.0), 1.0)
        gaps[j, 0], gaps[j, 1] = math.sqrt(abs(square - share * (2 * along - share * length))), left
        left, is_near = left + math.sqrt(length), is_near or gaps[j, 0] < _ON_BRANCH
    return is_near


def lies_among(solution: BranchCycle, line: Sequence[BranchCycle], own: bool = False) -> bool:
    """Say whether a solution lies between two neighbours of a line, with the stability of one.

    The line's last stretch does not count if the solution is its `own` continuation.
    """
    marks, gaps = np.array([other.marks for other in line]), np.empty((len(line), 2))
    if not line or not _gaps(solution.marks, marks, solution.extremes.shape[1], gaps):
        return False
    near = (gaps[:, 0] < _ON_BRANCH) & (gaps[:, 1] > 10 * _ON_BRANCH if own else True)
    # On a curve of bifurcations one multiplier is on the circle, and its side is noise.
    return any(
        len(solution.z) > 1 or _is_like(solution, line[k : k + 2])
        for k in np.flatnonzero(near).tolist()
    )


def _is_like(solution: BranchCycle, pair: Sequence[BranchCycle]) -> bool:
    """Say whether a solution's multipliers could lie between those of two neighbours.

    Only they tell apart the folds of a doubled branch, whose cycles all look the same.
    """
    own, *others = (np.arcsinh(k.multipliers.values[0].real) for k in (solution, *pair))
    errors = sum(k.multipliers.error for k in (solution, *pair))
    room = 0.4 + 0.5 * np.ptp(others) + 0.2 * abs(own) + 3 * errors
    if len(solution.multipliers.logs) > 1 and not min(others) - room < own < max(others) + room:
        return False
    return solution.multipliers.critical or any(
        other.unstable == solution.unstable or other.multipliers.critical for other in pair
    )


@dataclass(eq=False)
class CycleTrack:
    """The solutions of a branch or curve in order, and why it ends at its first and its last."""

    field: Field
    solutions: list[BranchCycle]
    ends: list[End]
    doublings: int = 0
    #: What each end has been found to be, in words; None while it is unexplained.
    meanings: list[str | None] = dataclasses.field(default_factory=lambda: [None, None])

    def holds(self, solution: BranchCycle) -> bool:
        return lies_among(solution, self.solutions)

    def inward(self, side: int) -> list[BranchCycle]:
        """Return the solutions from the first (side 0) or the last (side 1) on."""
        return self.solutions[:: -1 if side else 1]
