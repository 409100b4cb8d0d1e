"""Following a loop as one parameter varies, or a bifurcation of it as two do."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray
from sensitivity.cycles.collocation import (
    PARAMETER_STEP,
    TOLERANCE,
    Closed,
    Metric,
    Plane,
    Test,
    correct,
)
from sensitivity.cycles.field import NO_TIMES, Field
from sensitivity.cycles.loop import (
    KNOTS,
    MAX_INTERVALS,
    Loop,
    Remeshing,
    Shift,
    adapted,
    asymmetry,
    halved,
    repeats,
)
from sensitivity.cycles.tracks import BranchCycle, CycleTrack, End, lies_among, solution_at


class BranchControl(NamedTuple):
    """Lengths are in the usual steps of `Metric`. The step sizes were chosen by trial."""

    first_step: float = 0.5
    longest_step: float = 2.5
    #: The correction that a step should need, as a share of its length, and the most that it may.
    #: Newton's method then takes two iterations, and does not jump to another branch.
    usual_miss: float = 0.08
    greatest_miss: float = 0.35
    #: A branch is given up at this length, and once so many cycles lie on a known one.
    most_cycles: int = 1200
    overlap: int = 10
    #: A branch leaves a Hopf point at this swing, where the parameter has moved by its square, and
    #: on the fewest intervals that hold an ellipse to the tolerance.
    hopf_swing: float = 2e-4
    hopf_intervals: int = 12
    #: A loop has shrunk to its equilibrium at this swing, and escaped at this many ranges.
    point_like: float = 3e-6
    far: float = 1e3
    #: A density is given up below this logarithm, once the parameters move by less than the next.
    rare: float = -8.0
    settled: float = 3e-6
    #: A period may be growing without bound once a step moves the parameters by less than this.
    slowed: float = 2e-5


BRANCHES = BranchControl()


@dataclass(frozen=True)
class Follower:
    """What stays the same along a branch.

    Attributes
    ----------
    known
        Branches at which this one is given up.
    test
        With two parameters, the function that is 0 on the curve.
    is_over
        Asked at each solution, with whether the loop is about to shrink to a point.
    longest
        The longest step of the parameters, in usual ones.
    """

    field: Field
    known: Sequence[CycleTrack] = ()
    tolerance: float = TOLERANCE
    test: Test | None = None
    is_over: Callable[[BranchCycle, bool], End | None] = lambda solution, shrinking: None
    longest: float = 1.25

    def both_ways(self, closed: Closed) -> CycleTrack:
        """Return the branch through a loop."""
        heading, *free = closed.directions
        ahead, last = self._follow(closed.loop, heading, free)
        if last is End.JOINS and lies_among(ahead[-1], ahead[:3]) and len(ahead) > 6:
            return CycleTrack(self.field, ahead, [last, last])
        onward = CycleTrack(self.field, ahead[_far_from_start(ahead) :], [last, last])
        back = replace(self, known=[*self.known, onward])
        behind, first = back._follow(closed.loop, heading.times(-1), free)
        whole = [*behind[:0:-1], ahead[0]]
        steps = [0.0, *(solution.step for solution in whole)]
        turned = [
            k._replace(heading=k.heading.times(-1) if k.heading else None, step=step)
            for k, step in zip(whole[:-1], steps, strict=False)
        ]
        middle = ahead[0]._replace(step=steps[-2])
        return CycleTrack(self.field, [*turned, middle, *ahead[1:]], [first, last])

    def away_from(self, origin: Loop, heading: Shift, end: End) -> CycleTrack | None:
        """Return the branch that leaves a singular loop in some direction."""
        for length in (1.0, 0.1, 5.0):
            guess = origin.moved(heading, length)
            plane = Metric(self.field, guess).across(heading)
            closed = correct(self.field, guess, [plane], 1e-3 * self.tolerance)
            if closed and (abs(closed.loop.z[0] - 0.5) < 0.5 or length < 1):
                solutions, last = self._follow(closed.loop, closed.directions[0], [])
                return CycleTrack(self.field, solutions, [end, last])
        return None

    def _follow(
        self, loop: Loop, heading: Shift, free: list[Shift]
    ) -> tuple[list[BranchCycle], End]:
        solutions: list[BranchCycle] = []
        step, taken, covered = BRANCHES.first_step, 0.0, 0
        while len(solutions) < BRANCHES.most_cycles:
            heading = Metric(self.field, loop).unit(heading)
            solution = solution_at(self.field, loop, heading, taken)
            if self._has_halved(solutions, solution):
                return solutions, End.HALVES
            on_known = any(track.holds(solution) for track in self.known)
            covered = covered + 1 if on_known or lies_among(solution, solutions, own=True) else 0
            if covered >= 3 and (covered >= len(solutions) or lies_among(solution, solutions[:6])):
                return solutions[: len(solutions) + 3 - covered], End.JOINS
            if covered == BRANCHES.overlap:
                # A branch can rightly meet itself only at its start; elsewhere it has turned back.
                return solutions[: 3 - covered], End.JOINS if on_known else End.STALLS
            solutions.append(solution)
            room = self._room_to_shrink(loop, heading)
            if end := self._end(solutions, room) or self.is_over(solution, room < step):
                return solutions, end
            mesh = adapted(loop, self.tolerance)
            if mesh and len(mesh.spans) > MAX_INTERVALS:
                return solutions, End.TOO_FINE
            stride = self._stride(loop, [heading, *free], mesh, min(step, room))
            if stride is None and not loop.discrete:
                stride = self._stride(
                    loop, [heading, *free], halved(loop), min(step, room, BRANCHES.first_step)
                )
            if stride is None:
                return solutions, _stalled(loop)
            closed, taken, step = stride
            loop, (heading, *free) = closed.loop, closed.directions
        return solutions, End.TOO_LONG

    def _stride(
        self, loop: Loop, directions: list[Shift], mesh: Remeshing | None, step: float
    ) -> tuple[Closed, float, float] | None:
        """Return the next loop, on a new mesh if one is given, the step to it and the next step."""
        if mesh:
            loop, directions = mesh.loop(loop), [mesh.shift(shift) for shift in directions]
        metric = Metric(self.field, loop)
        heading, *free = map(metric.unit, directions)
        pace = max(max(map(abs, heading.z.tolist())) / PARAMETER_STEP, 1e-9)
        step = min(step, self.longest / pace, 12 * BRANCHES.longest_step / metric.greatest(heading))
        others = [metric.across(direction) for direction in free]
        for failures in range(6):
            length, plane = _within_ranges(loop.z, heading, step, metric)
            guess = loop.moved(heading, length)
            closed = correct(self.field, guess, [plane, *others], self.tolerance, self.test)
            if closed and _clearance(closed.loop.z) < -1e-9:
                # The correction has carried it past the end of a range.
                chord = closed.loop.minus(loop)
                share, plane = _within_ranges(loop.z, chord, 1.0, metric)
                length, guess = share * length, loop.moved(chord, share)
                closed = correct(self.field, guess, [plane, *others], self.tolerance, self.test)
            if closed:
                miss = metric.length(closed.loop.minus(guess))
                # A new mesh moves the solution by itself, however short the step.
                miss = max(miss - 1e3 * self.tolerance * bool(mesh) - 1e-5, 1e-9) / length
                if miss < BRANCHES.greatest_miss:
                    growth = min(max(BRANCHES.usual_miss / miss, 0.6), 1.0 if failures else 2.0)
                    return closed, length, min(length * growth, BRANCHES.longest_step)
            step = length / (2 + failures)
        return None

    def _room_to_shrink(self, loop: Loop, heading: Shift) -> float:
        """Return the step after which a loop has a third of its size, if it is shrinking."""
        if not self.field.autonomous:
            return math.inf
        swing = loop.nodes - np.add.reduce(loop.nodes) / len(loop.spans)
        rate = float(np.vdot(swing, heading.values[:, 0]) / np.vdot(swing, swing))
        return -0.67 / rate if rate < 0 else math.inf

    def _has_halved(self, solutions: list[BranchCycle], new: BranchCycle) -> bool:
        """Say whether the last step met a loop that goes twice round a shorter one."""
        if not solutions or len(new.z) > 1:
            return False
        autonomous, once = self.field.autonomous, new.goes_round_once(self.field.scale)
        if not once and repeats(new.loop, 2, autonomous, 10 * self.tolerance):
            return True
        if solutions[-1].unstable != new.unstable:
            return False
        old = solutions[-1]
        assert old.heading is not None and new.heading is not None
        whole = autonomous or round(new.loop.spans.sum()) % 2 == 0
        if not (whole and old.heading.z[0] * new.heading.z[0] < 0):
            return False
        before, after = asymmetry(old.loop), asymmetry(new.loop)
        opposed = np.vdot(before, after) < -0.5 * np.linalg.norm(before) * np.linalg.norm(after)
        return bool(opposed)

    def _end(self, solutions: list[BranchCycle], room: float) -> End | None:
        field, last = self.field, solutions[-1]
        assert last.heading is not None
        for share, rate in zip(last.z.tolist(), last.heading.z.tolist(), strict=True):
            if abs(rate) > 1e-12 and (1 - share if rate > 0 else share) < 1e-9:
                return End.EDGE
        if room < math.inf and last.loop.swing < BRANCHES.point_like:
            return End.SHRINKS
        if field.beyond(last.extremes) > BRANCHES.far:
            return End.ESCAPES
        # The other ends come only where the parameters have all but stopped.
        if len(solutions) < 2 or _drift(solutions[-2:]) > BRANCHES.slowed:
            return None
        if _loses_a_state(field, solutions):
            return End.VANISHES
        if field.autonomous and _period_diverges(field, solutions):
            return End.LINGERS
        return _stalled(last.loop) if _creeps(solutions) else None


def _stalled(loop: Loop) -> End:
    """Name the end of a branch that gets no further; a range often ends at a singular value."""
    return End.EDGE if _clearance(loop.z) < 1e-5 else End.STALLS


def _clearance(z: FloatArray) -> float:
    """Return how far inside their ranges the parameters are."""
    return min(min(share, 1 - share) for share in z.tolist())  # type: ignore[no-any-return]


def _loses_a_state(field: Field, solutions: list[BranchCycle]) -> bool:
    """Say whether a rare density has kept sinking while the parameters have all but settled."""
    top = solutions[-1].loop.nodes.max(axis=0)
    rare = field.logarithmic & (top < BRANCHES.rare)
    if not rare.any():
        return False
    tops = np.array([solution.loop.nodes.max(axis=0) for solution in solutions])
    higher = np.flatnonzero((tops[:, rare] > top[rare] + 2).any(axis=1))
    return bool(len(higher)) and _drift(solutions[higher[-1] :]) < BRANCHES.settled


def _creeps(solutions: list[BranchCycle]) -> bool:
    """Say whether many steps have changed nothing that can be seen."""
    if len(solutions) < 16 or _drift(solutions[-16:]) > 1e-7:
        return False
    first, last = solutions[-16], solutions[-1]
    moved = np.abs(last.extremes - first.extremes) > 2e-3 * np.ptp(last.extremes, axis=0)
    return not moved.any() and abs(last.period / first.period - 1) < 2e-3


def _far_from_start(solutions: list[BranchCycle]) -> int:
    """Return the index of the first solution that its start cannot be mistaken to lie beyond."""
    later = (k for k in range(len(solutions)) if not lies_among(solutions[0], solutions[k : k + 2]))
    return next(later, len(solutions))


def _within_ranges(
    z: FloatArray, heading: Shift, step: float, metric: Metric
) -> tuple[float, Plane]:
    """Return the length of a step that stops at the edge, and the plane in which it ends."""
    plane = metric.across(heading)
    for axis, rate in enumerate(heading.z.tolist()):
        room = max(1 - z[axis] if rate > 0 else z[axis], 1e-14)
        if room < step * abs(rate):
            step, plane = room / abs(rate), metric.holding(axis, math.copysign(1, rate))
    return step, plane


def _drift(solutions: Sequence[BranchCycle]) -> float:
    shares = zip(*(solution.z.tolist() for solution in solutions), strict=True)
    return float(max(max(own) - min(own) for own in shares))


def _period_diverges(field: Field, solutions: list[BranchCycle]) -> bool:
    """Say whether the period grows while the loop waits longer and the parameters have settled.

    Towards a connection they settle exponentially, and are followed to the end. Towards a fold
    of equilibria they settle as a power of the period.
    """
    last = solutions[-1]
    if len(solutions) < 6 or last.period <= solutions[-2].period:
        return False
    ratios = last.period / np.array([solution.period for solution in solutions])
    if ratios.max() < 1.5:
        return False
    recent = np.flatnonzero(ratios >= 1.4)[-1]
    earlier = np.flatnonzero(ratios >= 1.4 * ratios[recent]).max(initial=0)
    drift, before = _drift(solutions[recent:]), _drift(solutions[earlier : recent + 1])
    settled = drift < 1e-8 or 0.15 * before < drift < BRANCHES.slowed
    return settled and resting(field, last.loop) @ last.loop.spans > 0.5 * last.loop.spans.sum()


def resting(field: Field, loop: Loop) -> BoolArray:
    """Tell in which intervals a loop all but stands still."""
    points = field.states(loop.nodes)
    ways = np.abs(np.roll(points, -1, axis=0) - points) / (np.ptp(points, axis=0) + 1e-300)
    return ways.max(axis=1) < 0.1 * loop.spans / loop.spans.sum()


def from_hopf(
    follower: Follower, state: FloatArray, z: FloatArray, omega: float
) -> CycleTrack | None:
    """Return the branch that is born where an equilibrium has the eigenvalues ±iω."""
    field = follower.field
    centre = field.coordinates(state[None])
    values, vectors = np.linalg.eig(np.nan_to_num(field.at(centre, NO_TIMES, z, 1)[1][0]))
    mode = vectors[:, np.abs(values - 1j * omega).argmin()] * ~field.absent
    turns = (np.arange(BRANCHES.hopf_intervals)[:, None] + KNOTS) / BRANCHES.hopf_intervals
    shape = (np.exp(2j * np.pi * turns)[..., None] * mode).real
    spans = np.full(BRANCHES.hopf_intervals, 2 * np.pi / omega / BRANCHES.hopf_intervals)
    heading = Shift(BRANCHES.hopf_swing * shape, 0 * spans, 0 * z)
    return follower.away_from(Loop(0 * shape + centre, spans, z), heading, End.SHRINKS)
