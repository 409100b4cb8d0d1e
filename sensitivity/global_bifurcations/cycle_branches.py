"""The branches of cycles along one parameter, from Hopf points, doublings and single cycles."""

import math
from dataclasses import dataclass, field

import numpy as np

from function_spaces.support.arrays import FloatArray
from sensitivity.continuation.diagram import SpecialPoint, Stop
from sensitivity.cycles.collocation import TOLERANCE, Metric, approach, flipped_shift, settle
from sensitivity.cycles.cycle import Cycle, lineage, loop_near, loop_of_steps
from sensitivity.cycles.field import Chart, Field
from sensitivity.cycles.follow import Follower, from_hopf
from sensitivity.cycles.loop import Loop, first_turn
from sensitivity.cycles.stepped import field_of
from sensitivity.cycles.tracks import (
    BranchCycle,
    CycleTrack,
    End,
    lies_among,
    solution_at,
    solution_of,
)
from sensitivity.global_bifurcations.connections import Connection
from sensitivity.global_bifurcations.cycle_points import CyclePoint, cycle_points

_MAX_TRACKS = 40


@dataclass
class Branches:
    """What has been followed so far; `longest` and `tolerance` are a Follower's."""

    chart: Chart
    doublings: int
    tolerance: float = TOLERANCE
    longest: float = Follower.longest
    tracks: list[CycleTrack] = field(default_factory=list)
    points: list[CyclePoint] = field(default_factory=list)
    connections: list[tuple[SpecialPoint, Connection]] = field(default_factory=list)
    stops: list[Stop] = field(default_factory=list)
    #: The tracks that set out from a known doubling, which may look just like its mirror image.
    _born: list[CycleTrack] = field(default_factory=list)

    def _follower(self, on: Field) -> Follower:
        return Follower(on, self.tracks, self.tolerance, longest=self.longest)

    def add_hopf(self, hopf: SpecialPoint) -> None:
        """Follow the cycles that are born at a Hopf point, unless a branch has ended there."""
        ends = (
            k.inward(side)[0] for k in self.tracks for side in (0, 1) if k.ends[side] is End.SHRINKS
        )
        if any(is_at_hopf(self.chart, solution, hopf) for solution in ends):
            return
        z, on = self.chart.position(hopf.parameters), field_of(self.chart, hopf.state[None])
        track = from_hopf(self._follower(on), hopf.state, z, hopf.details["omega"])
        self._add(track, z, hopf.state, "no cycle could be solved for next to this Hopf point")

    def add_flip(self, flip: SpecialPoint) -> None:
        """Follow the cycle of two generations that is born where a fixed point doubles."""
        z, on = self.chart.position(flip.parameters), field_of(self.chart, flip.state[None])
        loop = loop_of_steps(on, self.chart.vector(z), flip.state[None], z)
        self._double(on, solution_at(on, loop), 1)

    def add_cycle(self, cycle: Cycle, z: FloatArray) -> None:
        """Follow the branch through a cycle, after those of the cycles that it has doubled from."""
        if self._holds(cycle, z):
            return
        on = cycle.field.on(self.chart) if cycle.field else field_of(self.chart, cycle.path)
        for member in lineage(cycle)[: self.doublings + 1]:
            if not (on.generations and member.period == 1) and not self._holds(member, z):
                loop = member.loop or loop_near(on, member.times, member.path, z)
                self._add_loop(on, loop._replace(z=z), member.doublings)

    def _holds(self, cycle: Cycle, z: FloatArray) -> bool:
        solution = solution_of(cycle, z)
        return any(track.holds(solution) for track in self.tracks)

    def _add_loop(self, on: Field, guess: Loop, doublings: int) -> None:
        closed = settle(on, guess, self.tolerance)
        if closed is None and (nearer := approach(on, guess)):
            closed = settle(on, nearer, self.tolerance)
        if closed and any(track.holds(solution_at(on, closed.loop)) for track in self.tracks):
            return
        track = closed and self._follower(on).both_ways(closed)
        if track:
            track.doublings = doublings
        reason = "a cycle was found here, but its branch could not be started"
        self._add(track, guess.z, on.states(guess.nodes[0]), reason)

    def _double(self, on: Field, solution: BranchCycle, doublings: int) -> None:
        tips = (
            k.inward(side)[0]
            for k in self.tracks
            for side in (0, 1)
            if k.ends[side] is End.HALVES and (side or k not in self._born)
        )
        if doublings > self.doublings or any(is_at_doubling(tip, solution) for tip in tips):
            return
        twice = solution.loop.twice()
        heading = Metric(on, twice).unit(flipped_shift(on, solution.loop)).times(0.1)
        track = self._follower(on).away_from(twice, heading, End.HALVES)
        if track:
            track.doublings = doublings
            self._born.append(track)
        reason = "the doubled cycle could not be solved for next to this period doubling"
        self._add(track, solution.z, on.states(twice.nodes[0]), reason)

    def _add(
        self, track: CycleTrack | None, z: FloatArray, state: FloatArray, failure: str
    ) -> None:
        if track is None or len(self.tracks) >= _MAX_TRACKS:
            reason = (
                failure if track is None else f"there are over {_MAX_TRACKS} branches of cycles"
            )
            if not any(stop.reason == reason for stop in self.stops) or track is None:
                self.stops.append(Stop("cycle", self.chart.values(z), state, reason))
            return
        if all(any(other.holds(k) for other in self.tracks) for k in track.solutions):
            return
        self.tracks.append(track)
        found = [new for new in cycle_points(track) if self._is_new(new)]
        for new in found:
            if new.point.kind == "period_doubling":
                self._double(track.field, new.solution, track.doublings + 1)
        for side in (0, 1):
            if track.ends[side] is End.HALVES:
                self._add_parent(track, track.inward(side)[0])

    def _is_new(self, new: CyclePoint) -> bool:
        """Add a point unless it is known."""
        for old in self.points:
            # A doubled branch meets its parent in a branch point, which is the parent's doubling.
            if new.point.kind == "branch_point_of_cycles" and is_at_doubling(
                new.solution, old.solution
            ):
                return False
            apart = np.abs(old.point.parameters - new.point.parameters)
            near = (apart <= 10 * (old.point.errors + new.point.errors)).all()
            if (
                near
                and old.point.kind == new.point.kind
                and lies_among(new.solution, [old.solution])
            ):
                return False
        self.points.append(new)
        return True

    def _add_parent(self, track: CycleTrack, tip: BranchCycle) -> None:
        """Follow the cycle of half the period in which a branch ends, if it is not known."""
        on = track.field
        known = any(is_at_doubling(tip, point.solution) for point in self.points)
        guess = first_turn(tip.loop, on.autonomous)
        if guess and not known and not (on.generations and len(guess.spans) == 1):
            self._add_loop(on, approach(on, guess) or guess, max(track.doublings - 1, 0))


def is_at_hopf(chart: Chart, solution: BranchCycle, hopf: SpecialPoint) -> bool:
    """Say whether a cycle that has all but vanished did so in a Hopf point."""
    near = np.abs(solution.z - chart.position(hopf.parameters)).max() < 2e-3
    middle, widths = solution.extremes.mean(axis=0), np.ptp(chart.system.box, axis=1)
    around = np.abs(middle - hopf.state) <= np.ptp(solution.extremes, axis=0) + 1e-4 * widths
    turn = solution.period * hopf.details["omega"] / math.tau
    return bool(near and around.all() and abs(turn - 1) < 0.05)


def is_at_doubling(tip: BranchCycle, doubling: BranchCycle) -> bool:
    """Say whether the last solution of a doubled branch is within a step of a period doubling."""
    critical = np.abs(doubling.multipliers.values + 1).min() < 0.1
    room = 0.3 * np.ptp(tip.extremes, axis=0) + 0.05 * np.abs(tip.extremes).max(axis=0)
    alike = (np.abs(tip.extremes - doubling.extremes) <= room).all()
    halved = abs(tip.period / doubling.period - 2) < 0.1
    return bool(critical and alike and halved and np.abs(tip.z - doubling.z).max() < 0.026)
