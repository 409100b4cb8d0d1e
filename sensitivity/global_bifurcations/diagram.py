"""Cycle branches, folds of cycles and connections of a planar system, in one or two parameters."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from function_spaces.support.arrays import FloatArray
from sensitivity.continuation.diagram import Curve, Diagram, SpecialPoint, Stop
from sensitivity.cycles.planar import QUICK, CycleSearch
from sensitivity.global_bifurcations.branch_ends import REACH, points_at_ends
from sensitivity.global_bifurcations.connections import Connection
from sensitivity.global_bifurcations.cycle_branches import Closure
from sensitivity.global_bifurcations.shooting_curves import Chart, Trace, distance_to, trace
from sensitivity.global_bifurcations.survey import Survey, survey
from sensitivity.model.system import System

# Where the lines that seed the curves of two parameters cross each range.
_LINES = (0.04, 0.35, 0.65, 0.96)
# The point of two parameters from which each kind of curve sets out.
_ORIGINS = {"homoclinic": "bogdanov_takens", "fold_of_cycles": "generalized_hopf"}
# The curves on which each kind can end: a cycle grows into a connection, and a connection ends
# where its saddle meets another equilibrium or a new pair appears on it.
_ENDINGS = {
    "fold_of_cycles": ("homoclinic", "heteroclinic", "fold"),
    "homoclinic": ("fold", "transcritical"),
    "heteroclinic": ("fold", "transcritical"),
}
# As shares of the ranges: a curve whose cycle shrinks away this close to such a point has reached
# it, and so has one that stalls within the second distance of a point or curve.
_NEAR, _TOUCHING = 0.02, 0.004
_UNTRACEABLE = (
    "the curve through this point cannot be followed, as it involves an equilibrium without a "
    "Jacobian or a canard; vary one parameter and sweep the other to get more of its points"
)


def global_diagram(system: System, p: FloatArray, local: Diagram) -> Diagram:
    """Return what cycles and separatrices add to the diagram of a planar system's equilibria.

    With one parameter these are the branches of cycles, their folds, and the homoclinic and
    heteroclinic connections. With two, they are the curves of those points.
    """
    chart = Chart(system, p, local.over)
    search = CycleSearch(system, chart.vector(np.full(chart.size, 0.47)), QUICK)
    return (_along_one if chart.size == 1 else _over_two)(search, chart, local)


def _along_one(search: CycleSearch, chart: Chart, local: Diagram) -> Diagram:
    marks = [float(chart.position(point.parameters)[0]) for point in local.points]
    found = survey(search, chart, 49, 1e-5, [mark + k for mark in marks for k in (-2e-4, 2e-4)])
    abrupt = _abrupt_ends(search, chart, found, marks)
    points = sorted([*abrupt, *(point for point, _ in found.points)], key=lambda k: k.parameters[0])
    # A branch rightly ends at a connection, and at a fold of equilibria that lies on the cycle.
    ends = [k.parameters[None] for k in (*points, *local.points) if k.kind != "fold_of_cycles"]
    ends += [point.parameters[None] for point in abrupt]
    curves, stops = [], found.stops
    for branch in found.branches:
        curves.append(_cycle_curve("cycle", search.system, chart, branch.conditions))
        stops += _stops(curves[-1], branch, chart, ends, REACH)
    return Diagram(local.over, tuple(points), tuple(curves), tuple(stops))


def _abrupt_ends(
    search: CycleSearch, chart: Chart, found: Survey, marks: Sequence[float]
) -> list[SpecialPoint]:
    connections = [point for point, condition in found.points if isinstance(condition, Connection)]
    known = [float(chart.position(point.parameters)[0]) for point in connections]
    return points_at_ends(search, found.branches, [*known, *marks])


def _over_two(search: CycleSearch, chart: Chart, local: Diagram) -> Diagram:
    curves: list[Curve] = []
    traces: list[Trace[Closure] | Trace[Connection]] = []
    stops: list[Stop] = []
    abrupt = []
    for line, samples in _lines(search.system, chart, local, curves):
        found = survey(search, line, samples, 1e-3)
        stops += [replace(k, parameters=_on_chart(chart, line, k.parameters)) for k in found.stops]
        for point in _abrupt_ends(search, line, found, ()):
            values = _on_chart(chart, line, point.parameters)
            abrupt.append(Stop(point.kind, values, point.state, _UNTRACEABLE))
        for point, condition in found.points:
            values = _on_chart(chart, line, point.parameters)
            if any(_lies_on(curve, chart, point, values) for curve in curves):
                continue
            curve, traced = _curve_through(search.system, chart, condition, values)
            origins = [k for k in local.points if k.kind == _ORIGINS.get(curve.kind)]
            curves.append(_joined(curve, traced, chart, origins))
            traces.append(traced)
            # An earlier attempt may have stalled on the way that this one has gone.
            for k in reversed(range(len(curves) - 1)):
                if _is_part(curves[k], curves[-1], chart):
                    del curves[k], traces[k]
    for curve, traced in zip(curves, traces, strict=True):
        ends = [k.parameters[None] for k in local.points if k.kind == _ORIGINS.get(curve.kind)]
        ends += [k.parameters for k in (*curves, *local.curves) if k.kind in _ENDINGS[curve.kind]]
        stops += _stops(curve, traced, chart, ends, _TOUCHING)
    lines = [chart.position(curve.parameters) for curve in (*curves, *local.curves)]
    stops += [
        stop
        for stop in abrupt
        if all(distance_to(line, chart.position(stop.parameters)) > 3 * REACH for line in lines)
    ]
    # A point that could not be left is either a stop, or part of the curve on which it lies.
    followed = tuple(curve for curve in curves if len(curve.parameters) > 1)
    return Diagram(local.over, (), followed, tuple(stops))


def _lines(
    system: System, chart: Chart, local: Diagram, curves: Sequence[Curve]
) -> Iterator[tuple[Chart, int]]:
    """Yield lines across the plane, then round each origin that `curves` has not yet reached."""

    def line(axis: int, first: FloatArray, last: FloatArray) -> Chart:
        span = (chart.values(first)[axis], chart.values(last)[axis])
        return Chart(system, chart.vector(first), {list(chart.over)[axis]: span})

    for level in _LINES:
        yield line(0, np.array([0, level]), np.array([1, level])), 17
        yield line(1, np.array([level, 0]), np.array([level, 1])), 17
    for point in (point for point in local.points if point.kind in _ORIGINS.values()):
        z = chart.position(point.parameters)
        for reach in (0.1, 0.02):
            low, high = np.clip([z - reach, z + reach], 1e-3, 1 - 1e-3)
            for axis, corner in ((0, low), (1, low), (0, high), (1, high)):
                if not any(
                    _ORIGINS.get(curve.kind) == point.kind
                    and distance_to(chart.position(curve.parameters), z) < _NEAR
                    for curve in curves
                ):
                    varied = np.arange(2) == axis
                    yield (
                        line(axis, np.where(varied, low, corner), np.where(varied, high, corner)),
                        5,
                    )


def _on_chart(chart: Chart, line: Chart, value: FloatArray) -> FloatArray:
    """Return both parameters at a value of the one that varies along a line."""
    return line.vector(line.position(value))[chart.places]


def _lies_on(curve: Curve, chart: Chart, point: SpecialPoint, values: FloatArray) -> bool:
    """Say whether a point is on a curve; the period or the saddle tells close curves apart."""
    if curve.kind != point.kind:
        return False
    if "period" in point.details:
        marks, mark = 0.1 * np.log(curve.columns["period"]), 0.1 * np.log(point.details["period"])
    else:
        units = 20 * np.maximum(np.abs(curve.states).max(axis=0), np.abs(point.state)) + 1e-300
        marks, mark = curve.states / units, point.state / units
    line = np.column_stack([chart.position(curve.parameters), marks])
    return distance_to(line, np.append(chart.position(values), mark)) < 3e-3


def _is_part(part: Curve, whole: Curve, chart: Chart) -> bool:
    errors = np.zeros(chart.size)
    for k, (values, state) in enumerate(zip(part.parameters, part.states, strict=True)):
        details = {name: column[k] for name, column in part.columns.items()}
        point = SpecialPoint(part.kind, values, state, errors, None, details)
        if not _lies_on(whole, chart, point, values):
            return False
    return True


def _curve_through(
    system: System, chart: Chart, condition: Closure | Connection, values: FloatArray
) -> tuple[Curve, Trace[Closure] | Trace[Connection]]:
    z = chart.position(values)
    if isinstance(condition, Closure):
        z = np.append(z, condition.z[-1])
        folds = trace(replace(condition, chart=chart, z=z), z, 2, 3e-5)
        return _cycle_curve("fold_of_cycles", system, chart, folds.conditions), folds
    condition = replace(condition, chart=chart)
    traced = trace(condition.moved(z) or condition, z, 2, 3e-5)
    saddles = np.array([connection.leaving.saddle for connection in traced.conditions])
    return Curve(condition.kind, chart.values(traced.points), saddles), traced


def _cycle_curve(kind: str, system: System, chart: Chart, closures: Sequence[Closure]) -> Curve:
    cycles = [closure.cycle for closure in closures]
    columns = {"period": np.array([cycle.period for cycle in cycles])}
    if kind == "cycle":
        columns["stable"] = np.array([cycle.stable for cycle in cycles])
        columns["multiplier"] = np.array([cycle.multiplier for cycle in cycles])
    for i, name in enumerate(system.states):
        columns[f"{name}_min"] = np.array([cycle.low[i] for cycle in cycles])
        columns[f"{name}_max"] = np.array([cycle.high[i] for cycle in cycles])
    parameters = chart.values(np.array([closure.z for closure in closures]))
    return Curve(kind, parameters, np.array([cycle.path[0] for cycle in cycles]), columns)


def _nearest(
    points: Sequence[SpecialPoint], chart: Chart, values: FloatArray, within: float
) -> SpecialPoint | None:
    apart = [np.linalg.norm(chart.position(k.parameters) - chart.position(values)) for k in points]
    return points[int(np.argmin(apart))] if points and min(apart) < within else None


def _joined(
    curve: Curve,
    traced: Trace[Closure] | Trace[Connection],
    chart: Chart,
    origins: list[SpecialPoint],
) -> Curve:
    """Extend a curve to the point from which it sets out, where its cycle has no size left."""
    for side, end in zip((0, -1), traced.ends, strict=True):
        origin = _nearest(
            origins, chart, curve.parameters[side], _NEAR if end == "finished" else _NEAR / 4
        )
        if origin is not None and end in ("finished", "stalled"):
            place = len(curve.parameters) if side else 0
            curve = Curve(
                curve.kind,
                np.insert(curve.parameters, place, origin.parameters, axis=0),
                np.insert(curve.states, place, origin.state, axis=0),
                {name: np.insert(k, place, k[side]) for name, k in curve.columns.items()},
            )
    return curve


def _stops(
    curve: Curve,
    traced: Trace[Closure] | Trace[Connection],
    chart: Chart,
    ends: Sequence[FloatArray],
    within: float,
) -> list[Stop]:
    """Return the ends of a curve that neither the ranges nor the lines `ends` explain."""
    stops = []
    for side, end in zip((0, -1), traced.ends, strict=True):
        values, last = curve.parameters[side], traced.conditions[side]
        place = chart.position(values)
        shrunk = end == "finished" and curve.kind == "cycle"
        if end == "too long":
            reason = "it has too many points"
        elif (
            end in ("edge", "closed")
            or shrunk
            or any(distance_to(chart.position(line), place) < within for line in ends)
        ):
            continue
        elif isinstance(last, Closure):
            reason = (
                f"the cycle, of period {last.period:.4g}, cannot be told from its neighbours: "
                "it passes too close to an equilibrium or an axis, or grows too abruptly"
            )
        else:
            reason = "a saddle vanishes, or the separatrices cannot be followed to each other"
        stops.append(Stop(curve.kind, values, curve.states[side], reason))
    return stops[: len(curve.parameters)]
