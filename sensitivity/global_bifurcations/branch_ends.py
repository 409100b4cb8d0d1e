"""What the end of a branch of cycles means: a bifurcation, or a stop that must be reported."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from function_spaces.support.arrays import FloatArray
from sensitivity.continuation.diagram import SpecialPoint, Stop
from sensitivity.cycles.collocation import Metric, correct
from sensitivity.cycles.field import Field
from sensitivity.cycles.follow import BRANCHES, resting
from sensitivity.cycles.loop import halved
from sensitivity.cycles.tracks import BranchCycle, CycleTrack, End
from sensitivity.equilibria.finder import EquilibriumSearch
from sensitivity.global_bifurcations.cycle_branches import Branches, is_at_hopf

#: Within this share of the range, a bifurcation explains the end of a branch.
REACH = 2e-4
AS_AN_END = "located as the end of a branch of cycles"
CONNECTIONS = ("homoclinic", "heteroclinic")
# A cycle passes through an equilibrium that lies within this share of its extent.
_CLOSE = 0.02
_NATURAL = (End.EDGE, End.JOINS, End.HALVES)


def explain_ends(
    branches: Branches, known: Sequence[SpecialPoint]
) -> tuple[list[SpecialPoint], list[Stop]]:
    """Give each end its meaning.

    Return the `known` points with those that only an end shows, each fold saying whether it is
    `on_cycle`, and a stop for each end that is no bifurcation.
    """
    points = [_on_cycle(point, False) if point.kind == "fold" else point for point in known]
    stops = []
    for track in branches.tracks:
        for side, end in enumerate(track.ends):
            others, last = [own.point for own in branches.points], track.inward(side)[0]
            if end is End.STALLS and any(k.holds(last) for k in branches.tracks if k is not track):
                end = End.JOINS
            track.meanings[side] = (
                end.value if end in _NATURAL else _meaning(track, side, points, others)
            )
            if track.meanings[side] is None:
                stops.append(stop_at(track, side, "cycle"))
    return points, stops


def stop_at(track: CycleTrack, side: int, kind: str) -> Stop:
    last, field = track.inward(side)[0], track.field
    reason = f"the cycle, of period {last.period:.4g}, {track.ends[side].value}"
    return Stop(kind, field.chart.values(last.z), field.states(last.loop.nodes[0]), reason)


def _on_cycle(fold: SpecialPoint, on_cycle: bool) -> SpecialPoint:
    return replace(fold, details={**fold.details, "on_cycle": on_cycle})


def _meaning(
    track: CycleTrack, side: int, points: list[SpecialPoint], of_cycles: list[SpecialPoint]
) -> str | None:
    """Name the bifurcation at an end; it is added to the points, or changed there."""
    field, solutions, end = track.field, track.inward(side), track.ends[side]
    last, chart = solutions[0], field.chart

    def is_near(point: SpecialPoint) -> bool:
        return bool(abs(chart.position(point.parameters) - last.z)[0] < REACH)

    if end is End.SHRINKS:
        hopfs = (point for point in points if point.kind == "hopf")
        return "ends in a Hopf point" if any(is_at_hopf(chart, last, k) for k in hopfs) else None
    if end is End.VANISHES:
        kind = "transcritical_of_cycles"
        if not any(k.kind == kind and is_near(k) for k in (*points, *of_cycles)):
            state = field.states(last.loop.nodes[0])
            points.append(_point(kind, field, solutions, state, period=last.period, interior=False))
        return end.value
    if end in (End.ESCAPES, End.TOO_LONG) or not field.autonomous:
        return None
    near = [k for k, point in enumerate(points) if is_near(point)]
    for k in near:
        if points[k].kind in CONNECTIONS:
            return f"ends in a {points[k].kind} connection"
    for k in near:
        on_it = points[k].kind == "fold" and len(_passed(field, last, points[k].state[None]))
        if (
            on_it
            and end is End.LINGERS
            and _lies_beyond(solutions, chart.position(points[k].parameters))
        ):
            points[k] = _on_cycle(points[k], True)
            return "ends on a fold of equilibria that lies on it"
    if connection := _connection(field, solutions, end):
        points.append(connection)
        return f"ends in a {connection.kind} connection"
    return f"ends at a {points[near[0]].kind} point" if near and end is End.LINGERS else None


def _lies_beyond(solutions: Sequence[BranchCycle], fold: FloatArray) -> bool:
    """Say whether the last steps were still closing in on a fold, and not on a point beside it."""
    earlier = next((k for k in solutions if 1.4 * k.period < solutions[0].period), solutions[-1])
    return bool(abs(solutions[0].z - fold)[0] < 0.8 * abs(earlier.z - fold)[0])


def _passed(field: Field, solution: BranchCycle, states: FloatArray) -> FloatArray:
    """Return those of some equilibria through which a cycle passes."""
    path, extent = field.outline(solution.loop)[1], np.ptp(solution.extremes, axis=0)
    gaps = np.abs(path - states[:, None]) / (extent + 1e-9 * field.scale)
    return states[gaps.max(axis=2).min(axis=1) < _CLOSE]


def _connection(field: Field, solutions: Sequence[BranchCycle], end: End) -> SpecialPoint | None:
    """Return a connection if the parameter has settled as the cycle ran into equilibria.

    One without a Jacobian is reached in finite time, so the period need not grow.
    """
    last, system = solutions[0], field.system
    settled = len(solutions) > 5 and np.ptp([k.z for k in solutions[:4]]) < 1e-5
    if not settled:
        return None
    p = field.chart.vector(last.z)
    equilibria = [k for k in EquilibriumSearch(system, p)(p) if not k.stable]
    lingers = end is End.LINGERS or resting(field, last.loop) @ last.loop.spans > 0.5 * last.period
    if not lingers and all(k.kind != "non-differentiable" for k in equilibria):
        return None
    passed = _passed(field, last, np.reshape([k.state for k in equilibria], (-1, system.size)))
    if len(passed) > 1:
        target = {f"{name}_to": value for name, value in zip(system.states, passed[0], strict=True)}
        return _point("heteroclinic", field, solutions, passed[-1], **target)
    return _point("homoclinic", field, solutions, passed[0]) if len(passed) else None


def _point(
    kind: str, field: Field, solutions: Sequence[BranchCycle], state: FloatArray, **details: float
) -> SpecialPoint:
    """Return a point at the first solution; its error is how far the last steps and the mesh go."""
    last, chart = solutions[0], field.chart
    error = 2 * float(np.ptp([k.z for k in solutions[:4]])) + 1e-9
    error += BRANCHES.settled / 3 * (kind == "transcritical_of_cycles")
    if last.heading is not None and not last.loop.discrete:
        mesh = halved(last.loop)
        loop = mesh.loop(last.loop)
        finer = correct(field, loop, [Metric(field, loop).across(mesh.shift(last.heading))])
        error += 2 * abs(finer.loop.z - last.z)[0] if finer else 1e-6
    errors = chart.values(last.z + error) - chart.values(last.z)
    return SpecialPoint(kind, chart.values(last.z), state, errors, None, details, AS_AN_END)
