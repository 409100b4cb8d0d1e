"""What cycles and connections add to the diagram of equilibria, in one or two parameters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import FloatArray
from sensitivity.continuation.branches import branch_diagram
from sensitivity.continuation.diagram import Curve, Diagram, SpecialPoint, Stop
from sensitivity.continuation.tracks import Effort
from sensitivity.cycles.field import Chart
from sensitivity.cycles.planar import QUICK, CycleSearch, is_planar
from sensitivity.cycles.tracks import CycleTrack, End
from sensitivity.equilibria.faces import faces_of
from sensitivity.global_bifurcations.branch_ends import AS_AN_END, REACH, explain_ends, stop_at
from sensitivity.global_bifurcations.connections import Connection
from sensitivity.global_bifurcations.cycle_branches import Branches
from sensitivity.global_bifurcations.cycle_curves import curve_of, curve_through, end_column
from sensitivity.global_bifurcations.cycle_points import FOLLOWED
from sensitivity.global_bifurcations.shooting_curves import distance_to, trace
from sensitivity.global_bifurcations.survey import simulated_survey, survey
from sensitivity.model.system import System

# Where the lines that seed the curves of two parameters cross each range.
_LINES = (0.04, 0.35, 0.65, 0.96)
# The points of two parameters from which each kind of curve sets out.
_ORIGINS = {
    "homoclinic": ("bogdanov_takens",),
    "fold_of_cycles": ("generalized_hopf",),
    "torus": ("fold_hopf", "double_hopf"),
}
# The curves on which each kind can end: a cycle grows into a connection, and a connection ends
# where its saddle meets another equilibrium or a new pair appears on it.
_ENDINGS = {
    "fold_of_cycles": ("homoclinic", "heteroclinic", "fold", "torus", "period_doubling"),
    "homoclinic": ("fold", "transcritical"),
    "heteroclinic": ("fold", "transcritical"),
}
# As shares of the ranges: a curve whose cycle shrinks away this close to such a point has reached
# it, and so has one that stalls within the second distance of a point or curve.
_NEAR, _TOUCHING = 0.02, 0.004
_UNTRACEABLE = (
    "the curve through this point is not followed: it shows only as the end of a branch of "
    "cycles, or where two branches cross; vary one parameter and sweep the other to get more of it"
)
_LOST = "a saddle vanishes, or the separatrices cannot be followed to each other"
_NATURAL = {"edge": End.EDGE.value, "closed": End.JOINS.value}
# A branch that only seeds curves, or is one of many draws, needs less accuracy.
_HASTY_TOLERANCE = 3e-5


class _Look(NamedTuple):
    """How closely a line is surveyed: by planar portraits down to a spacing, or by simulations.

    A `close` survey also looks beside and between the points that are known. Each simulation has
    so many `scattered` starts.
    """

    portraits: int
    finest: float
    simulations: int
    close: bool = False
    scattered: int = 4


_THOROUGH, _HASTY = _Look(49, 1e-5, 9, True), _Look(49, 1e-5, 3, True, 0)
_ACROSS, _AROUND = _Look(17, 1e-3, 4, scattered=2), _Look(5, 1e-3, 0)


def with_cycles(
    system: System, p: FloatArray, local: Diagram, doublings: int, hasty: bool = False
) -> Diagram:
    """Return a diagram of equilibria with what cycles and separatrices add to it.

    With one parameter these are the branches of cycles, their bifurcations, and the homoclinic
    and heteroclinic connections. With two, they are the curves of those points. A `hasty` search
    serves one draw among many: it takes longer steps and simulates less, and returns no curves.
    """
    chart = Chart(system, p, local.over)
    search = None
    if is_planar(system.model):
        search = CycleSearch(system, chart.vector(np.full(chart.size, 0.47)), QUICK)
    if chart.size == 2:
        return local + _Plane(chart, local, search, doublings).diagram()
    branches = Branches(chart, doublings, *((_HASTY_TOLERANCE, 2.5) if hasty else ()))
    _follow_all(branches, local.points, search, _HASTY if hasty else _THOROUGH)
    points, stops = explain_ends(branches, [*local.points, *(k for k, _ in branches.connections)])
    curves = tuple(curve_of(track, "cycle") for track in branches.tracks if not hasty)
    points += [own.point for own in branches.points]
    stops = [*local.stops, *branches.stops, *stops]
    return Diagram(local.over, tuple(points), local.curves + curves, tuple(stops))


def _follow_all(
    branches: Branches, local: Sequence[SpecialPoint], search: CycleSearch | None, look: _Look
) -> None:
    """Follow the cycles that are born at local points, and then those that a survey finds."""
    chart = branches.chart
    for point in sorted(local, key=lambda point: point.parameters[0]):
        if point.kind == "hopf" and point.criticality != "degenerate":
            branches.add_hopf(point)
        elif point.kind == "period_doubling":
            branches.add_flip(point)
    marks = [float(chart.position(point.parameters)[0]) for point in local]
    if search is None:
        simulated_survey(branches, look.simulations, look.scattered, marks if look.close else None)
    else:
        beside = [mark + k for mark in marks for k in (-2e-4, -4.9e-6, 4.9e-6, 2e-4) if look.close]
        survey(search, branches, look.portraits, look.finest, beside)


@dataclass
class _Plane:
    """The curves over two parameters, seeded where they cross some lines."""

    chart: Chart
    local: Diagram
    search: CycleSearch | None
    doublings: int
    tracks: list[tuple[str, CycleTrack]] = field(default_factory=list)
    connections: list[tuple[Curve, tuple[str, str]]] = field(default_factory=list)
    stops: list[Stop] = field(default_factory=list)
    untraced: list[Stop] = field(default_factory=list)

    def diagram(self) -> Diagram:
        for line, look in self._lines():
            self._seed(line, look)
        drafts = [*self._curves(), *self.local.curves]
        curves = []
        for kind, track in self.tracks:
            draft = curve_of(track, kind)
            for side, end in enumerate(track.ends):
                natural = end in (End.EDGE, End.JOINS, End.RESONATES, End.VANISHES)
                track.meanings[side] = end.value if natural else self._meaning(draft, side, drafts)
                if track.meanings[side] is None and side < len(track.solutions):
                    self.stops.append(stop_at(track, side, kind))
            curves.append(curve_of(track, kind))
        for curve, ends in self.connections:
            meanings = [
                _NATURAL.get(end) or self._meaning(curve, side, drafts)
                for side, end in enumerate(ends)
            ]
            for side in (k for k in range(min(2, len(curve.states))) if meanings[k] is None):
                reason = End.TOO_LONG.value if ends[side] == "too long" else _LOST
                self.stops.append(
                    Stop(curve.kind, curve.parameters[-side], curve.states[-side], reason)
                )
            curves.append(replace(curve, columns={"end": end_column(len(curve.states), meanings)}))
        lines = [self.chart.position(curve.parameters) for curve in drafts]
        for stop in self.untraced:
            place = self.chart.position(stop.parameters)
            if all(distance_to(line, place) > 3 * REACH for line in lines):
                self.stops.append(stop)
        # A point that could not be left is either a stop, or part of the curve on which it lies.
        followed = (self._joined(curve) for curve in curves if len(curve.parameters) > 1)
        return Diagram(self.local.over, (), tuple(followed), tuple(self.stops))

    def _curves(self) -> list[Curve]:
        of_cycles = (curve_of(track, kind) for kind, track in self.tracks)
        return [*of_cycles, *(curve for curve, _ in self.connections)]

    def _lines(self) -> Iterator[tuple[Chart, _Look]]:
        """Yield lines across the plane, then round each origin that no curve has yet reached."""
        chart = self.chart

        def line(axis: int, first: FloatArray, last: FloatArray) -> Chart:
            span = (chart.values(first)[axis], chart.values(last)[axis])
            return Chart(chart.system, chart.vector(first), {list(chart.over)[axis]: span})

        for level in _LINES:
            yield line(0, np.array([0, level]), np.array([1, level])), _ACROSS
            yield line(1, np.array([level, 0]), np.array([level, 1])), _ACROSS
        for kind, origin in ((k, point) for k in _ORIGINS for point in self._origins(k)):
            z = chart.position(origin.parameters)
            for reach in (0.1, 0.02) if self.search or kind != "homoclinic" else ():
                low, high = np.clip([z - reach, z + reach], 1e-3, 1 - 1e-3)
                for axis, corner in ((0, low), (1, low), (0, high), (1, high)):
                    own = (chart.position(k.parameters) for k in self._curves() if k.kind == kind)
                    if not any(distance_to(curve, z) < _NEAR for curve in own):
                        varied = np.arange(2) == axis
                        ends = np.where(varied, low, corner), np.where(varied, high, corner)
                        yield line(axis, *ends), _AROUND

    def _origins(self, kind: str) -> list[SpecialPoint]:
        return [point for point in self.local.points if point.kind in _ORIGINS.get(kind, ())]

    def _seed(self, line: Chart, look: _Look) -> None:
        """Follow the curves through the points of one line."""
        system = line.system
        local: tuple[SpecialPoint, ...] = ()
        if self.search is None and system.model.period is None:
            local = branch_diagram(
                faces_of(system, line.p, line.over), line.p, Effort(0.03, 12)
            ).points
        branches = Branches(line, self.doublings, _HASTY_TOLERANCE, 2.5)
        _follow_all(branches, local, self.search, look)
        points, _ = explain_ends(branches, [*local, *(k for k, _ in branches.connections)])

        def placed(values: FloatArray) -> FloatArray:
            return line.vector(line.position(values))[self.chart.places]

        self.stops += [replace(k, parameters=placed(k.parameters)) for k in branches.stops]
        others = [point for point in points if point.status == AS_AN_END]
        for seed in branches.points:
            kind = seed.point.kind
            known = [track for own, track in self.tracks if own == kind]
            if kind not in FOLLOWED:
                others.append(seed.point)
            elif track := curve_through(self.chart, seed, known, self._origins(kind)):
                self.tracks.append((kind, track))
        self.untraced += [Stop(k.kind, placed(k.parameters), k.state, _UNTRACEABLE) for k in others]
        for point, condition in branches.connections:
            self._add_connection(point, condition, placed(point.parameters))

    def _add_connection(
        self, point: SpecialPoint, condition: Connection, values: FloatArray
    ) -> None:
        chart = self.chart
        same = [k for k in self.connections if k[0].kind == point.kind]
        if any(_lies_on(curve, chart, values, point.state) for curve, _ in same):
            return
        z, condition = chart.position(values), replace(condition, chart=chart)
        goals = [chart.position(origin.parameters) for origin in self._origins(point.kind)]
        traced = trace(condition.moved(z) or condition, z, goals)
        saddles = np.array([connection.leaving.saddle for connection in traced.conditions])
        new = Curve(condition.kind, chart.values(traced.points), saddles)
        # An earlier attempt may have stalled on the way that this one has gone.
        for old in same:
            rows = zip(old[0].parameters, old[0].states, strict=True)
            if all(_lies_on(new, chart, *row) for row in rows):
                self.connections.remove(old)
        self.connections.append((new, traced.ends))

    def _origin_at(self, curve: Curve, side: int) -> SpecialPoint | None:
        """Return the point of codimension 2 next to which a curve ends, if there is one."""
        line = self.chart.position(curve.parameters)[:: -1 if side else 1]
        way, widths = line[0] - line[min(3, len(line) - 1)], np.ptp(self.chart.system.box, axis=1)
        for origin in self._origins(curve.kind):
            rest = self.chart.position(origin.parameters) - line[0]
            apart = np.linalg.norm(rest)
            # A loop becomes too small to follow while its curve is still heading for the point.
            ahead = rest @ way > 0.995 * apart * np.linalg.norm(way)
            # Beside a fold, a saddle moves as the square root of the way left.
            room = max(0.05, np.sqrt(apart)) * widths
            same = (np.abs(curve.states[-side] - origin.state) < room).all()
            if apart < _NEAR / 4 or (apart < 2 * _NEAR and ahead and same):
                return origin
        return None

    def _meaning(self, curve: Curve, side: int, others: Sequence[Curve]) -> str | None:
        """Name the point or the curve on which a curve ends."""
        if origin := self._origin_at(curve, side):
            return f"ends in a {origin.kind} point"
        place = self.chart.position(curve.parameters[-side])
        for other in (k for k in others if k.kind in _ENDINGS.get(curve.kind, ())):
            if distance_to(self.chart.position(other.parameters), place) < _TOUCHING:
                return f"ends on a {other.kind} curve"
        return None

    def _joined(self, curve: Curve) -> Curve:
        """Extend a curve to the point from which it sets out, where its cycle has no size left."""
        for side in (0, 1):
            origin = self._origin_at(curve, side)
            if origin is not None and origin.kind in curve.columns["end"][-side]:
                place = side * len(curve.parameters)
                columns = {name: np.insert(k, place, k[-side]) for name, k in curve.columns.items()}
                columns["end"][1:-1] = None
                parameters = np.insert(curve.parameters, place, origin.parameters, axis=0)
                states = np.insert(curve.states, place, origin.state, axis=0)
                curve = Curve(curve.kind, parameters, states, columns)
        return curve


def _lies_on(curve: Curve, chart: Chart, values: FloatArray, saddle: FloatArray) -> bool:
    """Say whether a connection is on a curve; its saddle tells close curves apart."""
    units = 20 * np.maximum(np.abs(curve.states).max(axis=0), np.abs(saddle)) + 1e-300
    line = np.column_stack([chart.position(curve.parameters), curve.states / units])
    return distance_to(line, np.append(chart.position(values), saddle / units)) < 3e-3
