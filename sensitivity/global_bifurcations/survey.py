"""The cycles and connections along one parameter, with no starting guess.

In the plane the range is sampled, and bisected wherever two neighbouring phase portraits differ.
Every cycle so found is continued, and every change of sign of a gap between separatrices is
located. Any other model is simulated at some values.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from function_spaces.support.errors import SolveError
from sensitivity.continuation.diagram import SpecialPoint, Stop
from sensitivity.cycles.field import Chart
from sensitivity.cycles.planar import CycleSearch, PlanarCycle, Skeleton
from sensitivity.cycles.return_maps.crossings import ARRIVED, PoincareSection
from sensitivity.cycles.separatrices import Separatrix, separatrices
from sensitivity.global_bifurcations.connections import Connection, gap, gate
from sensitivity.global_bifurcations.cycle_branches import Branches
from sensitivity.orbits.flow import Flow, flow_of
from sensitivity.regimes.simulation import simulated_cycles

# The ends of a range are often special values, such as 0.
_INSET = 1e-6
_MAX_PORTRAITS = 3000
# Closer than this to a bifurcation, orbits take too long to settle.
_NARROWEST = 1e-3
# A cycle of less than this offset is next to a Hopf point, and its branch is found elsewhere.
_SMALLEST_SEED = 1e-3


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


def survey(
    search: CycleSearch, found: Branches, samples: int, finest: float, also: Iterable[float] = ()
) -> None:
    """Survey a planar system from even samples and the positions `also`."""
    positions = np.unique(np.clip([*np.linspace(0, 1, samples), *also], _INSET, 1 - _INSET))
    portraits = _portraits(search, found.chart, positions.tolist(), finest, found.stops)
    for before, after in pairwise(portraits):
        for point in _connections(search, found.chart, before, after):
            _add_connection(found, *point)
    cycles = [(cycle, portrait) for portrait in portraits for cycle in portrait.skeleton.cycles]
    for cycle, portrait in sorted(cycles, key=lambda pair: _awkwardness(pair[0])):
        if cycle.offset > _SMALLEST_SEED:
            found.add_cycle(cycle, np.array([portrait.position]))


def simulated_survey(
    found: Branches, samples: int, scattered: int, marks: Sequence[float] | None
) -> None:
    """Follow the cycles that attract at even samples, and between `marks` and their own points."""
    chart, tried = found.chart, np.linspace(0.003, 0.997, samples).tolist()

    def sample(position: float) -> None:
        z = np.array([position])
        for cycle in simulated_cycles(chart.system, chart.vector(z), scattered):
            found.add_cycle(cycle, z)

    for position in tried:
        sample(position)
    for _ in range(0 if marks is None else samples):
        # A doubled cycle is switched to, so a simulation would show nothing new beside it.
        others = (k.solution.z[0] for k in found.points if k.point.kind != "period_doubling")
        cuts = np.unique([0.0, 1.0, *(marks or ()), *others])
        gaps = [
            (b - a, (a + b) / 2) for a, b in pairwise(cuts) if not any(a < k < b for k in tried)
        ]
        width, middle = max(gaps, default=(0.0, 0.0))
        if width < _NARROWEST:
            break
        tried.append(middle)
        sample(middle)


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
    flow = flow_of(search.system, search.flow.p)
    sides = separatrices(search.system, flow, skeleton)
    gaps = {}
    for j, entering in enumerate(sides):
        gates: dict[bytes, tuple[PoincareSection, float] | None] = {}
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


def _awkwardness(cycle: PlanarCycle) -> float:
    """Return how far a cycle's stability is from an ordinary one, from which a start is easy."""
    return abs(np.log(abs(cycle.log_multiplier) / 0.5))


def _add_connection(found: Branches, point: SpecialPoint, condition: Connection) -> None:
    """Add a point unless it is known; a loop of two connections at one value is two points."""
    widths = np.ptp(found.chart.system.box, axis=1)
    for other, _ in found.connections:
        apart = abs(other.parameters - point.parameters) - 10 * (other.errors + point.errors)
        same = np.allclose(other.state / widths, point.state / widths, atol=1e-6)
        if other.kind == point.kind and same and apart[0] <= 0:
            return
    found.connections.append((point, condition))
