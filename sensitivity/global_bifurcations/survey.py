"""The cycles and connections of a planar system along one parameter, with no starting guess.

The range is sampled, and bisected wherever two neighbouring phase portraits differ. Every
cycle so found is continued, and every change of sign of a gap between separatrices is located.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from function_spaces.support.errors import SolveError
from sensitivity.continuation.diagram import SpecialPoint, Stop
from sensitivity.cycles.crossings import ARRIVED, Section
from sensitivity.cycles.planar import Cycle, CycleSearch, Skeleton
from sensitivity.cycles.separatrices import Separatrix, separatrices
from sensitivity.global_bifurcations.connections import Connection, gap, gate
from sensitivity.global_bifurcations.cycle_branches import VANISHING, Closure, folds, size_of
from sensitivity.global_bifurcations.shooting_curves import Chart, Trace, trace
from sensitivity.orbits.flow import HIGH, LOW, Flow

# The ends of a range are often special values, such as 0.
_INSET = 1e-6
_MAX_PORTRAITS = 3000


@dataclass(frozen=True, eq=False)
class _Portrait:
    position: float
    flow: Flow
    skeleton: Skeleton
    separatrices: list[Separatrix]
    gaps: dict[tuple[int, int], tuple[int, float]]

    @property
    def signature(self) -> object:
        passages = {key: (end, width > 0) for key, (end, width) in self.gaps.items()}
        return self.skeleton.roles, [cycle.stable for cycle in self.skeleton.cycles], passages


@dataclass
class Survey:
    """What was found along one parameter; each point has the condition that defines it."""

    branches: list[Trace[Closure]] = field(default_factory=list)
    points: list[tuple[SpecialPoint, Closure | Connection]] = field(default_factory=list)
    stops: list[Stop] = field(default_factory=list)


def survey(
    search: CycleSearch, chart: Chart, samples: int, finest: float, also: Iterable[float] = ()
) -> Survey:
    """Survey a chart of one parameter from even samples and the positions `also`."""
    found = Survey()
    positions = np.unique(np.clip([*np.linspace(0, 1, samples), *also], _INSET, 1 - _INSET))
    portraits = _portraits(search, chart, positions.tolist(), finest, found.stops)
    for before, after in pairwise(portraits):
        for point in _connections(search, chart, before, after):
            _add_point(found, *point)
    for seed in _seeds(search, chart, portraits):
        if not _is_on(found.branches, seed):
            _add_branch(found, trace(seed.moved(seed.z) or seed, seed.z, 1, 1e-7))
    return found


def _portraits(
    search: CycleSearch, chart: Chart, positions: list[float], finest: float, stops: list[Stop]
) -> list[_Portrait]:
    def portraits_at(places: Iterable[float]) -> Iterator[_Portrait]:
        for position in places:
            try:
                yield _portrait(search, chart, position)
            except SolveError as error:
                values = chart.values(np.array([position]))
                stops.append(Stop("cycle", values, np.full(2, np.nan), str(error).rstrip(".")))

    portraits, tried = list(portraits_at(positions)), set(positions)
    while (
        middles := {
            (before.position + after.position) / 2
            for before, after in pairwise(portraits)
            if after.position - before.position > finest and before.signature != after.signature
        }
        - tried
    ):
        if len(tried) > _MAX_PORTRAITS:
            reason = "the phase portrait changes too often to resolve; narrow the range"
            values = chart.values(np.array([min(middles)]))
            stops.append(Stop("cycle", values, np.full(2, np.nan), reason))
            break
        tried |= middles
        portraits = sorted([*portraits, *portraits_at(sorted(middles))], key=lambda k: k.position)
    return portraits


def _portrait(search: CycleSearch, chart: Chart, position: float) -> _Portrait:
    skeleton = search(chart.vector(np.array([position])))
    flow = search.flow._replace(p=search.flow.p.copy(), axes=search.flow.axes.copy())
    sides = separatrices(search.system, flow, skeleton)
    gaps = {}
    for j, entering in enumerate(sides):
        gates: dict[bytes, tuple[Section, float] | None] = {}
        for k, leaving in enumerate(sides):
            if entering.direction < 0 < leaving.direction:
                source = leaving.saddle.tobytes()
                if source not in gates:
                    gates[source] = gate(flow, leaving.saddle, entering, search.tolerance)
                if entrance := gates[source]:
                    gaps[k, j] = gap(flow, leaving, entrance, search.tolerance, skeleton.rests)
    return _Portrait(position, flow, skeleton, sides, gaps)


def _connections(
    search: CycleSearch, chart: Chart, before: _Portrait, after: _Portrait
) -> Iterator[tuple[SpecialPoint, Connection]]:
    """Yield the connections between two neighbouring portraits."""
    alike = before.skeleton.roles == after.skeleton.roles
    for here, there in ((before, after), (after, before)):
        for key, (end, width) in here.gaps.items():
            beyond = there.gaps.get(key, (end, np.nan))[1] if alike else np.nan
            if end == ARRIVED and not width * beyond > 0:
                leaving, entering = (here.separatrices[index] for index in key)
                condition = Connection(search, here.flow, chart, leaving, entering)
                if point := condition.located(here.position, there.position):
                    yield point


def _seeds(search: CycleSearch, chart: Chart, portraits: list[_Portrait]) -> list[Closure]:
    """Return a start for each cycle; those of ordinary size and stability come first."""
    cycles = [(portrait, cycle) for portrait in portraits for cycle in portrait.skeleton.cycles]
    knee = min(0.05, max((cycle.offset for _, cycle in cycles), default=1) / 5)
    seeds = []
    for portrait, cycle in sorted(cycles, key=lambda pair: _awkwardness(pair[1])):
        if cycle.ray is not None and cycle.offset > 2 * VANISHING * knee:
            z = np.array([portrait.position, size_of(cycle.offset, knee)])
            centre = portrait.skeleton.states[cycle.centre]
            known = (centre, cycle.ray, cycle.period, cycle.log_multiplier)
            seeds.append(Closure(search.system, portrait.flow, chart, knee, z, *known))
    return seeds


def _awkwardness(cycle: Cycle) -> float:
    return abs(np.log(abs(cycle.log_multiplier) / 0.1))


def _is_on(branches: list[Trace[Closure]], closure: Closure) -> bool:
    """Say whether a cycle lies between two neighbours on one of the branches."""
    cycle, position = closure.cycle, closure.z[0]
    extremes, slack = np.array([cycle.low, cycle.high]), 0.03 * (cycle.high - cycle.low)
    for branch in branches:
        near = branch.points[:, 0]
        spans = (near[:-1] - position) * (near[1:] - position) <= 0
        for index in np.flatnonzero(spans | (np.abs(near[:-1] - position) < 1e-5)).tolist():
            pair = [other.cycle for other in branch.conditions[index : index + 2]]
            first, second = (np.array([other.low, other.high]) for other in pair)
            between = np.abs(extremes - (first + second) / 2) <= np.abs(first - second) + slack
            if between.all() and cycle.stable in (pair[0].stable, pair[1].stable):
                return True
    return False


def _add_branch(found: Survey, branch: Trace[Closure]) -> None:
    closures = list(branch.conditions)
    for index, point, fold in reversed(folds(branch)):
        closures.insert(index + 1, fold)
        _add_point(found, point, fold)
    # A cycle just beyond the end of a known branch leads back along that branch.
    checked = closures[:: max(1, len(closures) // 10)]
    if sum(_is_on(found.branches, closure) for closure in checked) < 0.8 * len(checked):
        points = np.array([closure.z for closure in closures])
        found.branches.append(Trace(points, closures, branch.ends))


def _add_point(found: Survey, point: SpecialPoint, condition: Closure | Connection) -> None:
    """Add a point unless it is known; a loop of two connections at one value is two points."""
    widths = np.ptp(condition.flow.axes[:, LOW : HIGH + 1], axis=1)
    for other, _ in found.points:
        apart = abs(other.parameters - point.parameters) - 10 * (other.errors + point.errors)
        same = np.allclose(other.state / widths, point.state / widths, atol=1e-6)
        if point.kind == "fold_of_cycles" == other.kind:
            same = np.isclose(other.details["period"], point.details["period"], 1e-3, 0)
        if other.kind == point.kind and same and apart[0] <= 0:
            return
    found.points.append((point, condition))
