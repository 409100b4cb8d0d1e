"""The attractors of a planar system, and which of them each start leads to."""

import math

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray, IntArray
from function_spaces.support.jit import inner, kernel
from sensitivity.cycles.planar import SINK, UNDECIDED, PlanarCycle, Skeleton
from sensitivity.cycles.return_maps.crossings import SHOTS, PoincareSection, land, side
from sensitivity.model.system import System
from sensitivity.orbits.flow import FACTORED, Flow, to_coordinates
from sensitivity.orbits.orbits import NEGATIVE, STUCK, advance, beyond_box, is_drained
from sensitivity.regimes.attractors import (
    BRINK,
    ELSEWHERE,
    UNSETTLED,
    Attractor,
    drains,
    equilibrium_attractor,
    neighbourhoods,
    positions,
)
from sensitivity.stepping.course import BEFORE, POINT, VELOCITY
from sensitivity.stepping.single import ABSENT, begin, steps_taken

_TOLERANCE = 1e-7
_MAX_STEPS, _STEPS_OUTSIDE = 30_000, 2000
# The kernel gives this fate, less the index of the state, where a density is driven through 0.
_DRAINED = -10
# Starts next to an equilibrium that its eigenvalues do not decide, in thousandths of the box.
# Its basin may be a thin wedge along an axis.
_PROBES = 3.0 * np.array(
    [(1e-8, 1), (1, 1e-8), (1, 1), (1e-2, 1), (1, 1e-2), (-1, 1), (1, -1), (-1, -1)]
)


class Basins:
    """The attractors of a skeleton, while `flow` stays at its parameters."""

    def __init__(self, system: System, flow: Flow, skeleton: Skeleton) -> None:
        self._system, self._flow, self._skeleton = system, flow, skeleton
        self._cycles = [cycle for cycle in skeleton.cycles if cycle.stable]
        self._resting = [k for k, role in enumerate(skeleton.roles) if role == SINK]
        self._resting += [
            k for k, role in enumerate(skeleton.roles) if role == UNDECIDED and self._attracts(k)
        ]
        words = positions(system, skeleton.states[list(skeleton.centres)])
        #: The words that tell the nodes and foci apart, by index.
        self.places = dict(zip(skeleton.centres, words, strict=True))
        self.attractors = [
            equilibrium_attractor(system, skeleton.states[k], self.places.get(k, ""))
            for k in self._resting
        ]
        for number, cycle in enumerate(self._cycles, 1):
            name = f"stable cycle {number}" if len(self._cycles) > 1 else "stable cycle"
            self.attractors.append(Attractor(name, True, cycle.path, cycle))
        self._drained = {}
        for i, drain in drains(system, flow.p).items():
            self._drained[_DRAINED - i] = len(self.attractors)
            self.attractors.append(drain)

    def attracts(self, index: int) -> bool:
        """Say whether the equilibrium with this index attracts."""
        return index in self._resting

    def _attracts(self, index: int) -> bool:
        """Say whether an orbit from close by ends in a degenerate equilibrium."""
        skeleton, system = self._skeleton, self._system
        if skeleton.interior[index]:
            centre = skeleton.centres[index]
            cycles = [cycle for cycle in skeleton.cycles if index in cycle.encloses]
            return not centre.neutral and (not cycles[0].stable if cycles else centre.inward > 0)
        states = skeleton.states[[index, *self._resting]]
        starts = states[0] + 1e-3 * _PROBES * np.ptp(system.box, axis=1)
        starts = starts[((starts > system.box[:, 0]) & (starts < system.box[:, 1])).all(axis=1)]
        boxes = neighbourhoods(system, self._flow, skeleton.states, states)
        patient = np.arange(len(states)) == 0
        traps = self._traps(self._resting, self._cycles)
        traps[:, -1] += len(states)
        points = to_coordinates(self._flow, starts)[:, None]
        return any(_fates(self._flow, point, boxes, patient, traps)[0] == 0 for point in points)

    def fates(self, starts: FloatArray) -> IntArray:
        """Return the fate of the orbit from each start."""
        skeleton = self._skeleton
        chosen = skeleton.states[self._resting]
        boxes = neighbourhoods(self._system, self._flow, skeleton.states, chosen)
        patient = np.array([skeleton.roles[k] == UNDECIDED for k in self._resting], dtype=bool)
        traps = self._traps(self._resting, self._cycles)
        found = _fates(self._flow, to_coordinates(self._flow, starts), boxes, patient, traps)
        for code, fate in self._drained.items():
            found[found == code] = fate
        return np.where(found <= _DRAINED, ELSEWHERE, found)

    def _traps(self, resting: list[int], cycles: list[PlanarCycle]) -> FloatArray:
        """Return pieces of rays, each with the attractor of every orbit that crosses it.

        They spare following a weakly damped spiral to its end. With a single centre they
        reach from one unstable cycle to the next. With several, a saddle may lie between.
        """
        skeleton = self._skeleton
        single = len(skeleton.centres) == 1
        traps = []
        rays = {index: centre.ray for index, centre in skeleton.centres.items()}
        owners = [(index, 0.0, rays.get(index)) for index in resting]
        owners += [(cycle.centre, cycle.offset, cycle.ray) for cycle in cycles]
        for number, (index, offset, ray) in enumerate(owners):
            if ray is None or skeleton.centres[index].neutral:
                continue
            others = [cycle.offset for cycle in skeleton.cycles if cycle.ray == ray]
            inward = max(skeleton.centres[index].inward if ray.low == 0 else 0, 1.001 * offset)
            low = max((other for other in others if other < offset), default=ray.low)
            high = min((other for other in others if other > offset), default=inward)
            if not single or ray.low > 0:
                low, high = max(low, 0.99 * offset), min(high, 1.01 * offset)
            traps.append([*ray._replace(low=low, high=high), number])
        return np.array(traps, dtype=float).reshape(-1, 8)


@kernel
def _fates(
    flow: Flow, starts: FloatArray, boxes: FloatArray, patient: BoolArray, traps: FloatArray
) -> IntArray:
    found = np.empty(len(starts), np.int64)
    for row in range(len(starts)):
        found[row] = _fate(flow, starts[row], boxes, patient, traps)
    return found


@inner
def _fate(
    flow: Flow, start: FloatArray, boxes: FloatArray, patient: BoolArray, traps: FloatArray
) -> int:
    """Follow an orbit into a trap or a box; a `patient` box counts only at the orbit's end."""
    work, clock = flow.stepper.course.work, flow.stepper.course.clock[0]
    begin(flow.stepper, start, 1.0, False)
    horizon = 1e10 / math.hypot(work[VELOCITY, 0], work[VELOCITY, 1])
    last_outside = outside = 0
    while steps_taken(flow.stepper) < _MAX_STEPS:
        count = steps_taken(flow.stepper)
        event = advance(flow, _TOLERANCE, math.inf)
        beyond = beyond_box(flow)
        if beyond > 0:
            last_outside, outside = count, outside + steps_taken(flow.stepper) - count
        if event in (NEGATIVE, STUCK):
            for i in range(2):
                if is_drained(flow, i):
                    return _DRAINED - i
            return ELSEWHERE if beyond > 0 else UNSETTLED
        if beyond > SHOTS.far or (outside > _STEPS_OUTSIDE and len(traps) == 0):
            return ELSEWHERE
        for t in range(len(traps)):
            trap = traps[t]
            piece = PoincareSection(trap[0], trap[1], trap[2], trap[3], trap[4], trap[5], trap[6])
            crosses = side(work, BEFORE, piece) < 0 <= side(work, POINT, piece)
            if crosses and piece.low < land(flow, piece).offset < piece.high:
                return int(trap[7])
        deep, recovering = False, False
        for i in range(2):
            if flow.kinds[i] >= FACTORED:
                deep |= ABSENT < work[POINT, i] < SHOTS.deep
                recovering |= work[POINT, i] < -7 and work[VELOCITY, i] > 0
        over = clock.time > horizon or (deep and not recovering)
        for k in range(len(boxes)):
            within = (over and not recovering) or not patient[k]
            for i in range(2):
                within &= boxes[k, 0, i] <= work[POINT, i] <= boxes[k, 1, i]
            if within:
                return k
        if over:
            return ELSEWHERE if beyond > 1e-6 else BRINK if deep or recovering else UNSETTLED
    # Such an orbit keeps circling an equilibrium that lies outside the box.
    return ELSEWHERE if last_outside > _MAX_STEPS // 2 else UNSETTLED
