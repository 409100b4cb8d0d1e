"""The attractors of a model of any kind within its box, from the orbits of some starts.

Simulation misses an attractor whose basin holds none of the starts.
"""

from collections.abc import Sequence

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray, IntArray
from sensitivity.cycles import strobe
from sensitivity.cycles.cycle import Cycle, close_steps, same_cycle
from sensitivity.cycles.forced import forced_states
from sensitivity.equilibria.finder import Equilibrium, EquilibriumSearch
from sensitivity.model.system import System
from sensitivity.regimes import unstable_cycles
from sensitivity.regimes.attractors import (
    BRINK,
    ELSEWHERE,
    UNSETTLED,
    Attractor,
    cycle_attractor,
    drains,
    equilibrium_attractor,
    motion_name,
    resting_attractors,
    while_lost,
)
from sensitivity.regimes.behaviour import THRESHOLDS, TOO_DEEP, Behaviour
from sensitivity.regimes.classifier import classify, default_steps
from sensitivity.regimes.closing import closed_cycle
from sensitivity.regimes.scattered import recognised, same_attractor
from sensitivity.regimes.starts import simulated_starts
from sensitivity.regimes.structure import structure_of
from sensitivity.regimes.window import Window

# An orbit has left the box for good when it is this many widths outside.
_FAR = 100.0
# A hasty simulation has this share of the usual steps, which is too few to name chaos.
_HASTY = 1 / 40
# Irregular motion is kept as so many generations or periods, or else as so many turns and rows.
_POINTS, _TURNS, _ROWS = 2000, 80, 4000


class Simulation:
    """The attractors found so far at one p, beginning with the stable ones among `equilibria`."""

    def __init__(
        self, system: System, p: FloatArray, equilibria: Sequence[Equilibrium], hasty: bool = False
    ) -> None:
        self._system, self._p, self._equilibria = system, p.copy(), equilibria
        self._steps = int(default_steps(system) * (_HASTY if hasty else 1))
        self._structure, self._widths = structure_of(system), np.ptp(system.box, axis=1)
        self._drains = drains(system, p)
        self.attractors = [*resting_attractors(system, equilibria), *self._drains.values()]
        #: An orbit that has reached each attractor, by its index.
        self._reached: dict[int, Behaviour] = {}
        self._lost_start: FloatArray | None = None

    def fates(self, starts: FloatArray) -> IntArray:
        """Return the fate of the orbit from each start, and add the attractors that are new."""
        fates = np.array([self.fate(start) for start in starts], dtype=np.int64)
        if (fates == ELSEWHERE).any():
            self._lost_start = starts[fates == ELSEWHERE][0]
        return fates

    def fate(self, start: FloatArray) -> int:
        """Return the index of the attractor that a start leads to, or one of `OTHER_FATES`."""
        early = UNSETTLED

        def is_plain(window: Window) -> bool:
            nonlocal early
            early = self._plain_fate(window)
            return early != UNSETTLED

        like = next((one for one in self._reached.values() if one.deep_troughs), None)
        found = classify(self._system, self._p, start, like, self._steps, is_plain)
        return early if early != UNSETTLED else self._fate_of(found)

    def _plain_fate(self, window: Window) -> int:
        """Return the fate of an orbit that has left the box or reached a known attractor."""
        state = window.states[-1, self._structure.kept]
        for i, drain in self._drains.items():
            if state[i] < 0:
                return self.attractors.index(drain)
        if (self._beyond(state) > _FAR).any():
            return ELSEWHERE
        index = recognised(window, list(self._reached.values()))
        return UNSETTLED if index is None else list(self._reached)[index]

    def _beyond(self, states: FloatArray) -> FloatArray:
        """Return by how many widths each state that matters is outside its range."""
        low, high = self._system.box.T
        beyond = np.maximum(low - states, states - high) / self._widths
        return np.where(self._structure.aside[self._structure.kept], 0.0, beyond)

    def _fate_of(self, found: Behaviour) -> int:
        outside = (self._beyond(found.motion.states[:, self._structure.kept]) > 1e-6).any(axis=1)
        # Lasting motion is named even outside the box, unless a density has become negative.
        kept = self._structure.kept
        negative = (found.high[kept] < 0) & (self._system.box[:, 0] >= 0)
        moves = found.kind in ("cycles", "torus", "chaos") and not negative.any()
        if found.kind == "grows" or (outside.all() and not moves):
            return ELSEWHERE
        if found.reason == TOO_DEEP:
            return BRINK
        if found.unstable or (found.kind == "undecided" and found.exponent is None):
            drained = [k for i, k in self._drains.items() if found.last[i] < 1e-9 * self._widths[i]]
            if drained and found.status != "ok":
                return self.attractors.index(drained[0])
            return ELSEWHERE if outside.mean() > 0.5 else UNSETTLED
        for index, known in self._reached.items():
            if same_attractor(known, found):
                return index
        if found.kind == "settles" and not strobe.is_forced(self._system):
            index = self._resting(found)
        else:
            index = self._index(self._moving(found))
        if index >= 0:
            self._reached.setdefault(index, found)
        return index

    def _resting(self, found: Behaviour) -> int:
        """Return the equilibrium at which an orbit has settled, and add it if it is new."""

        def is_at(state: FloatArray) -> bool:
            room = np.where(
                state == 0, THRESHOLDS.rare * self._widths, THRESHOLDS.near * abs(state)
            )
            apart = np.abs(found.last - state) > room + THRESHOLDS.tolerance**2 * self._widths
            return not (apart & ~found.ignored[self._structure.kept]).any()

        for index, known in enumerate(self.attractors):
            if len(known.path) == 1 and is_at(known.path[0]):
                return index
        degenerate = [k.state for k in self._equilibria if k.stable is None and is_at(k.state)]
        if not (found.isolated or degenerate):
            return UNSETTLED
        return self._index(equilibrium_attractor(self._system, [*degenerate, found.last][0]))

    def _moving(self, found: Behaviour) -> Attractor:
        system = self._system
        absent: BoolArray = found.absent[self._structure.kept] & (system.box[:, 0] >= 0)
        if found.exponent is None and not found.neutral:
            cycle = closed_cycle(system, self._p, found)
            if cycle.loop or not self._is_one_of_many(found):
                return cycle_attractor(system, cycle, max(found.returns, 1), absent)
        name = while_lost(system, motion_name(system, found), absent)
        return Attractor(name, not absent.any(), self._drawn_path(found), None, found.exponent)

    def _is_one_of_many(self, found: Behaviour) -> bool:
        """Say whether a cycle that could not be closed is neutral, as on a resonant torus."""
        model = self._system.model
        if model.delayed or strobe.is_forced(self._system):
            return False
        return classify(self._system, self._p, found.last, found, self._steps).neutral

    def _drawn_path(self, found: Behaviour) -> FloatArray:
        """Return irregular motion once in each generation or period, or else as an even curve."""
        times, path = found.motion.times, found.motion.states[:, self._structure.kept]
        if strobe.is_forced(self._system) and not self._system.model.delayed:
            return strobe.iterates(self._system, self._p, found.last, _POINTS)[0]
        if self._system.kind == "map":
            return path[-_POINTS:]
        share = min(_TURNS / found.returns, 1.0)
        even = np.linspace(times[-1] - share * (times[-1] - times[0]), times[-1], _ROWS)
        return np.column_stack([np.interp(even, times, column) for column in path.T])

    def _index(self, found: Attractor) -> int:
        for index, known in enumerate(self.attractors):
            if found.cycle and known.cycle and same_cycle(known.cycle, found.cycle, 1e-3):
                return index
            is_family = not (found.cycle or found.exponent) and len(found.path) > 1
            if is_family and known.name == found.name:
                return index
        self.attractors.append(found)
        return len(self.attractors) - 1

    def hidden_cycles(self) -> list[Cycle]:
        """Return further cycles, as a rule unstable ones, that can be found from the orbits."""
        system, p = self._system, self._p
        if system.model.delayed:
            return []
        if system.kind == "map" or strobe.is_forced(system):
            chaos = [k.path for k in self.attractors if k.exponent and k.exponent.positive]
            return unstable_cycles.of_steps(system, p, chaos)
        irregular = [one.motion for one in self._reached.values() if one.exponent]
        found = unstable_cycles.passed_by(system, p, irregular)
        inner = system.box.mean(axis=1)
        starts = [k.path[0] + 1e-6 * (inner - k.path[0]) for k in self.attractors if len(k.path)]
        starts += [] if self._lost_start is None else [self._lost_start]
        known = len(self.attractors)
        found += unstable_cycles.between_basins(system, p, starts, self.fate)
        found += [k.cycle for k in self.attractors[known:] if k.cycle]
        return found + unstable_cycles.round_foci(system, p, self._equilibria)


def simulated_cycles(system: System, p: FloatArray, scattered: int) -> list[Cycle]:
    """Return the forced orbits, and the cycles that some `simulated_starts` soon settle on."""
    forced = strobe.is_forced(system)
    equilibria = [] if forced else EquilibriumSearch(system, p, 8)(p)
    simulation = Simulation(system, p, equilibria, hasty=True)
    simulation.fates(simulated_starts(system, p, equilibria, scattered))
    found = [k.cycle for k in simulation.attractors if k.cycle and k.cycle.loop]
    for state in forced_states(system, p, 3 * scattered) if forced else ():
        known = any(np.allclose(k.steps, state, 1e-4, 0) for k in found)
        if not known and (cycle := close_steps(system, p, state[None])):
            found.insert(0, cycle)
    return found
