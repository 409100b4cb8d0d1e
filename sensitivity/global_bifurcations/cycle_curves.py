"""Folds, doublings and torus bifurcations of cycles as curves in two parameters."""

import math
from collections.abc import Sequence

import numpy as np

from sensitivity.continuation.diagram import Curve, SpecialPoint
from sensitivity.cycles.collocation import TOLERANCE, Metric, correct
from sensitivity.cycles.field import OUTSIDE, Chart
from sensitivity.cycles.follow import Follower
from sensitivity.cycles.loop import Loop, adapted
from sensitivity.cycles.tracks import BranchCycle, CycleTrack, End, solution_at
from sensitivity.global_bifurcations.cycle_points import (
    CyclePoint,
    critical_angle,
    leaves_domain,
    test_of,
)

# A torus curve ends where its multipliers are within this angle of the real axis.
_RESONANT = 0.03
# The tip of a resonance tongue is reached when the points of its cycle are this close together.
_COLLAPSED = 0.1


def curve_through(
    chart: Chart, seed: CyclePoint, known: Sequence[CycleTrack], origins: Sequence[SpecialPoint]
) -> CycleTrack | None:
    """Return the curve through a point that was found on a line, or None if it is known.

    The curve's cycle may shrink away at one of the `origins`. A curve that cannot be started has
    its one solution.
    """
    line, solution, kind = seed.track.field.chart, seed.solution, seed.point.kind
    field = seed.track.field.on(chart)
    loop = solution.loop._replace(z=chart.position(line.vector(solution.z)[chart.places]))
    start = solution_at(field, loop)
    if any(track.holds(start) for track in known):
        return None
    along = chart.places == line.places[0]
    assert solution.heading is not None
    ahead = chart.position(line.vector(solution.z + 1e-6)[chart.places])
    heading = solution.heading._replace(z=solution.heading.z * along * (ahead - loop.z) / 1e-6)
    for _ in range(3):
        if mesh := adapted(loop, TOLERANCE):
            loop, heading = mesh.loop(loop), mesh.shift(heading)
    metric, test = Metric(field, loop), test_of(kind, field)
    planes = [metric.holding(int(along.argmin())), metric.across(heading)]
    closed = correct(field, loop, planes, TOLERANCE, test)
    if closed is None:
        return CycleTrack(field, [start], [End.STALLS] * 2, seed.track.doublings)
    places = [chart.position(origin.parameters) for origin in origins]

    def is_over(last: BranchCycle, shrinking: bool) -> End | None:
        if shrinking and any(np.abs(last.z - place).max() < 1e-3 for place in places):
            return End.SHRINKS
        if not field.autonomous and _spread(last.loop) < min(_COLLAPSED, _spread(loop) / 3):
            return End.SHRINKS
        return End.RESONATES if kind == "torus" and _is_resonant(last, start) else None

    track = Follower(field, known, TOLERANCE, test, is_over).both_ways(closed)
    track.doublings = seed.track.doublings
    return track


def _spread(loop: Loop) -> float:
    """Return how far apart the generations of a loop are, or the periods of its forcing."""
    whole = np.arange(round(loop.spans.sum()), dtype=float)
    return float(np.ptp(loop.nodes if loop.discrete else loop.at(whole), axis=0).max())


def _is_resonant(solution: BranchCycle, start: BranchCycle) -> bool:
    angle, first = (abs(math.sin(critical_angle(k))) for k in (solution, start))
    return angle < min(_RESONANT, first / 3)


def curve_of(track: CycleTrack, kind: str) -> Curve:
    """Return a track with each cycle's period and extremes, and the meaning of its ends."""
    field, solutions = track.field, track.solutions
    columns = {"period": np.array([solution.period for solution in solutions])}
    if kind == "cycle":
        columns["stable"] = _stabilities(solutions)
        logs = np.array([solution.multipliers.logs[0].real for solution in solutions])
        with np.errstate(over="ignore"):
            columns["multiplier"] = np.exp(logs)
        columns["multiplier_error"] = columns["multiplier"] * [
            k.multipliers.error for k in solutions
        ]
    if kind == "torus":
        columns["angle"] = np.array([critical_angle(solution) for solution in solutions])
    columns["doublings"] = np.full(len(solutions), track.doublings)
    extremes = np.array([solution.extremes for solution in solutions])
    if field.system.model.eliminated:
        extremes = np.array([field.extremes(solution.loop, whole=True) for solution in solutions])
    columns["interior"] = np.full(len(solutions), not field.absent.any())
    columns[OUTSIDE] = np.array([leaves_domain(field, solution.loop) for solution in solutions])
    for i, name in enumerate(field.system.model.all_states):
        columns[f"{name}_min"], columns[f"{name}_max"] = extremes[:, :, i].T
    columns["end"] = end_column(len(solutions), track.meanings)
    parameters = field.chart.values(np.array([solution.z for solution in solutions]))
    states = field.states(np.array([solution.loop.nodes[0] for solution in solutions]))
    return Curve(kind, parameters, states, columns)


def end_column(length: int, meanings: Sequence[str | None]) -> np.ndarray:
    """Return a column that says in its first and last row why the curve ends there."""
    column = np.full(length, None, object)
    column[0], column[-1] = (meaning or "stops short" for meaning in meanings)
    return column


def _stabilities(solutions: Sequence[BranchCycle]) -> np.ndarray:
    """Return whether each cycle is stable; one at a bifurcation counts with the next."""
    stable = np.array([solution.multipliers.stable for solution in solutions], object)
    for k in range(1, len(stable) - 1):
        if stable[k] is None and stable[k - 1] is not None:
            stable[k] = stable[k + 1]
    return stable
