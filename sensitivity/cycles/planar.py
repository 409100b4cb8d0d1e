"""The equilibria and all limit cycles of a planar system."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray
from function_spaces.support.errors import SolveError
from sensitivity.cycles.cycle import Cycle, same_cycle
from sensitivity.cycles.field import all_states
from sensitivity.cycles.floquet import FloquetMultipliers
from sensitivity.cycles.return_maps import search as cycle_search
from sensitivity.cycles.return_maps.crossings import PoincareSection
from sensitivity.cycles.return_maps.rays import choose_ray
from sensitivity.equilibria.finder import EquilibriumSearch
from sensitivity.model.resolved import ResolvedModel
from sensitivity.model.system import System
from sensitivity.orbits.flow import Flow, flow_of, to_coordinates, to_states
from sensitivity.orbits.orbits import outline

MAX_CYCLES = 64
# The part that an equilibrium plays. An UNDECIDED one is degenerate or not differentiable.
SINK, SOURCE, SADDLE, UNDECIDED = range(4)
_NUDGED = np.array([[[0, 0]], [[1, 0]], [[0, 1]]])
_FAILURES = {
    cycle_search.UNDEFINED: "the equations are undefined, jump or are too stiff along an orbit",
    cycle_search.UNRESOLVED: "the return map could not be resolved",
}


@dataclass(frozen=True)
class SearchEffort:
    """How closely a search looks.

    `tolerance` is the integrator's, `spacing` the largest ratio between neighbouring samples
    of a return map, and `starts` the number of starts for equilibria, for each state.
    """

    tolerance: float
    spacing: float
    starts: int


THOROUGH = SearchEffort(1e-11, 1.15, 128)
QUICK = SearchEffort(1e-8, 1.5, 16)


@dataclass(frozen=True, eq=False, kw_only=True)
class PlanarCycle(Cycle):
    """A limit cycle in the plane.

    Attributes
    ----------
    ray, offset, centre
        Where it crosses the ray from the equilibrium with that index.
    encloses
        The indices of the nodes and foci inside it.
    """

    ray: PoincareSection
    offset: float
    centre: int = -1
    encloses: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Centre:
    """A node or focus, with the ray on which its cycles were sought.

    `inward` is the largest offset from which an orbit was seen to spiral in, and `neutral`
    says that closed orbits fill a ring, as in the Lotka–Volterra model.
    """

    ray: PoincareSection
    inward: float
    neutral: bool


@dataclass(frozen=True, eq=False)
class Skeleton:
    """The equilibria (rows of `states`) and the cycles, inner ones first, of a planar system."""

    states: FloatArray
    roles: list[int]
    interior: BoolArray
    rests: FloatArray
    centres: dict[int, Centre] = field(default_factory=dict)
    cycles: list[PlanarCycle] = field(default_factory=list)

    @property
    def neutral(self) -> bool:
        return any(centre.neutral for centre in self.centres.values())

    @property
    def true_centres(self) -> list[bool]:
        """For each equilibrium, whether closed orbits surround it, as in Lotka and Volterra's."""
        return [
            role == UNDECIDED and index in self.centres and self.centres[index].neutral
            for index, role in enumerate(self.roles)
        ]


def is_planar(model: ResolvedModel) -> bool:
    """Say whether a model is a flow in the plane, whose orbits cannot cross."""
    return len(model.states) == 2 and model.kind == "flow" and model.period is None


class CycleSearch:
    """The search for one planar system, prepared once and run for any number of vectors p."""

    def __init__(self, system: System, p: FloatArray, effort: SearchEffort = THOROUGH) -> None:
        assert is_planar(system.model)
        self.system, self.tolerance, self.spacing = system, effort.tolerance, effort.spacing
        self.flow = flow_of(system, p)
        self.equilibria = EquilibriumSearch(system, p, effort.starts)
        self._found = np.empty((MAX_CYCLES, 6))

    def __call__(self, p: FloatArray) -> Skeleton:
        """Return the skeleton and leave `flow` at p; raise SolveError if the search fails."""
        self.flow = flow_of(self.system, p, self.flow)
        states = self.equilibria.states(p)
        traces, determinants = _linearised(self.system, p, states)
        roles = [_role(*pair) for pair in zip(traces, determinants, strict=True)]
        points = to_coordinates(self.flow, states)
        box = self.system.box
        interior = np.logical_and.reduce((states > box[:, 0]) & (states < box[:, 1]), axis=1)
        skeleton = Skeleton(states, roles, interior, points[interior])
        for index in np.flatnonzero(interior).tolist():
            if roles[index] != SADDLE:
                growth = _linear_growth(traces[index], determinants[index])
                self._search_round(skeleton, index, points[index], growth)
        if len(skeleton.centres) > 1:
            skeleton.cycles[:] = self._nested(skeleton, points)
        return skeleton

    def _search_round(
        self, skeleton: Skeleton, index: int, point: FloatArray, growth: float
    ) -> None:
        ray = choose_ray(self.flow, point[0], point[1])
        end, count, inward = cycle_search.search_ray(
            self.flow, ray, growth, self.spacing, self.tolerance, skeleton.rests, self._found
        )
        if end in _FAILURES:
            raise SolveError(f"The search for cycles failed: {_FAILURES[end]}.")
        skeleton.centres[index] = Centre(ray, inward, end == cycle_search.NEUTRAL)
        for offset, period, log_multiplier, *piece in self._found[:count].tolist():
            cycle = cycle_at(
                self.flow,
                PoincareSection(*ray[:4], *piece),
                offset,
                period,
                log_multiplier,
                self.tolerance,
            )
            known = any(same_cycle(cycle, other) for other in skeleton.cycles)
            if not known and self._is_allowed(cycle):
                skeleton.cycles.append(replace(cycle, centre=index, encloses=(index,)))

    def _is_allowed(self, cycle: Cycle) -> bool:
        """Say whether a cycle keeps the eliminated states above the lower ends of their ranges."""
        model = self.system.model
        if not model.eliminated:
            return True
        low, high = np.array([model.ranges[name] for name in model.all_states]).T
        least = all_states(self.system, self.flow.p, cycle.path).min(axis=0)
        return bool(((least > low - 1e-6 * (high - low)) | (low < 0)).all())

    def _nested(self, skeleton: Skeleton, points: FloatArray) -> list[PlanarCycle]:
        """Return the cycles with the centres that each encloses, inner ones first."""
        cycles = []
        for cycle in skeleton.cycles:
            line = to_coordinates(self.flow, np.maximum(cycle.path, self._floor))
            inside = tuple(k for k in skeleton.centres if _winds_round(line, points[k]))
            cycles.append(replace(cycle, encloses=inside or cycle.encloses))
        return sorted(cycles, key=lambda c: (len(c.encloses), c.encloses, np.ptp(c.path[:, 0])))

    @property
    def _floor(self) -> FloatArray:
        return np.where(self.system.box[:, 0] < 0, -np.inf, 1e-300)


def cycle_at(
    flow: Flow,
    ray: PoincareSection,
    offset: float,
    period: float,
    log_multiplier: float,
    tolerance: float,
) -> PlanarCycle:
    """Return the cycle through a point on a ray, traced in the direction in which it attracts."""
    start = np.array([ray.origin_x + offset * ray.along_x, ray.origin_y + offset * ray.along_y])
    duration = period if log_multiplier < 0 else -period
    orbit = outline(flow, start, duration, max(tolerance * min(offset, 1.0), 1e-15))
    order = slice(None, None, 1 if duration > 0 else -1)
    found = FloquetMultipliers(np.array([complex(log_multiplier)]), 1e3 * tolerance)
    times, path = orbit.times[order] - orbit.times.min(), to_states(flow, orbit.points[order])
    return PlanarCycle(period, times, path, found, 1e2 * tolerance * period, ray=ray, offset=offset)


def _winds_round(line: FloatArray, point: FloatArray) -> bool:
    angles = np.unwrap(np.arctan2(*(line - point).T))
    return bool(abs(angles[-1] - angles[0]) > math.pi)


def _role(trace: float, determinant: float) -> int:
    if determinant < 0:
        return SADDLE
    if determinant > 0 and abs(trace) > 1e-11 * math.sqrt(determinant):
        return SINK if trace < 0 else SOURCE
    return UNDECIDED


def _linear_growth(trace: float, determinant: float) -> float:
    """Return the logarithm of the ratio by which a small orbit grows in one turn."""
    frequency = determinant - trace**2 / 4
    if not frequency > 0:
        return math.copysign(cycle_search.NODE, trace)
    return math.pi * trace / math.sqrt(frequency)


def _linearised(
    system: System, p: FloatArray, states: FloatArray
) -> tuple[list[float], list[float]]:
    """Return each Jacobian's trace and determinant; the latter is 0 where it does not serve.

    That is where moving the point by its own uncertainty changes the determinant by half.
    """
    nudges = 1e-7 * np.abs(states) + 1e-13 * (system.box[:, 1] - system.box[:, 0])
    jacobians = system.derivatives(states + _NUDGED * nudges, p, 1)[1]
    (a, c), (b, d) = jacobians.T
    with np.errstate(all="ignore"):
        own, *beside = (a * d - b * c).T
        serves = (np.abs(beside - own) < 0.5 * np.abs(own)).all(axis=0)
        return (a + d)[:, 0].tolist(), np.where(serves, own, 0.0).tolist()
