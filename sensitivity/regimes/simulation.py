"""Attractors of a system with any number of states, by following orbits until they settle.

Simulation misses an attractor whose basin holds none of the starts, and shows only some unstable
cycles.
"""

import math
from collections import deque
from collections.abc import Callable
from itertools import combinations, islice

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray, IntArray
from sensitivity.cycles.cycle import Cycle, close_orbit
from sensitivity.equilibria.finder import Equilibrium
from sensitivity.model.system import System
from sensitivity.orbits.flow import (
    FACTORED,
    KIND,
    POINT,
    VELOCITY,
    Flow,
    beyond_box,
    to_coordinates,
    to_states,
)
from sensitivity.orbits.orbits import path_at
from sensitivity.orbits.turning_points import BROKEN, FULL, LEFT, PEAK, WHEN, WHERE, record
from sensitivity.regimes.attractors import (
    BRINK,
    ELSEWHERE,
    UNSETTLED,
    Attractor,
    cycle_attractor,
    drains,
    equilibrium_attractor,
    motion_name,
    neighbourhoods,
    overlap,
    resting_attractors,
    while_lost,
)
from sensitivity.regimes.exponents import of_two_orbits

_TOLERANCE = 1e-8
# An orbit is followed in legs, each ten times as long as the last or of so many steps and turns.
_LEGS, _FULL_LEGS, _HASTY_LEGS, _ROWS = 30, 14, 6, 400
# A density that stays below e⁻⁴⁰ of its range, and is still falling, has died out.
_LOST = -40.0
# Below the first logarithm a density is too rare to affect the others; from the second it would
# return only after an absurd time.
_RARE, _ABYSS = -6.0, -1e5
_MAX_PEAKS_IN_PERIOD = 64
_WITHIN_REACH = 0.5
_MOST_EDGES, _HALVINGS = 4, 34


class Simulation:
    """The attractors found so far, while `flow` stays at its parameters."""

    def __init__(
        self, system: System, flow: Flow, equilibria: list[Equilibrium], hasty: bool = False
    ) -> None:
        self._system, self._flow = system, flow
        self._most_full_legs = _HASTY_LEGS if hasty else _FULL_LEGS
        self._densities = flow.axes[:, KIND] >= FACTORED
        self._states = np.array([k.state for k in equilibria]).reshape(-1, system.size)
        self._undecided = np.array([k.stable is None for k in equilibria], dtype=bool)
        self.attractors = resting_attractors(system, equilibria)
        sinks = np.reshape([k.path for k in self.attractors], (-1, system.size))
        self._boxes = neighbourhoods(system, flow, self._states, sinks)
        self._drains = drains(system, flow)
        self.attractors += self._drains.values()
        self._returns: list[tuple[FloatArray, float, float, BoolArray]] = []
        self._foci = [k for k in equilibria if k.interior and k.kind == "stable focus"][
            :_MOST_EDGES
        ]
        #: For a number of peaks, the miss after which no stable cycle could be closed.
        self._in_vain: dict[int, float] = {}
        self._lost_start: FloatArray | None = None

    def fates(self, starts: FloatArray) -> IntArray:
        """Return the fate of the orbit from each start, and add the attractors that are new."""
        fates = np.array([self._fate(start) for start in starts], dtype=np.int64)
        if (fates == ELSEWHERE).any():
            self._lost_start = starts[fates == ELSEWHERE][0]
        return fates

    def _fate(self, start: FloatArray) -> int:
        flow = self._flow
        rates = self._system.derivatives(start, flow.p, 1)[1]
        speed = np.abs(np.linalg.eigvals(np.nan_to_num(rates, posinf=0, neginf=0))).max()
        point, duration = to_coordinates(flow, start), 300 / (speed or 1.0)
        tops: list[FloatArray] = []
        for _ in range(_LEGS):
            log, end = record(flow, point, duration, _TOLERANCE, _ROWS * (1 + len(tops)))
            if end in (LEFT, BROKEN) or beyond_box(flow, POINT) > 100:
                return self._cut_short(end)
            point, onward = log[-1, WHERE].copy(), flow.work[VELOCITY, :-1]
            returning = (self._densities & (point < _ABYSS) & (onward > 0)).any()
            if end == FULL:
                tops.append(log[:, WHERE].max(axis=0))
            fate = self._verdict(log, len(tops))
            if fate != UNSETTLED:
                return fate
            if returning:
                return BRINK
            if len(tops) == self._most_full_legs:
                break
            duration = 10 * log[-1, WHEN]
            if end == FULL and len(tops) >= 4:
                point += self._skip(np.array(tops[-4:]))
        inside = self._in_box(to_states(flow, log[:, WHERE]))
        return UNSETTLED if inside.mean() > 0.5 else ELSEWHERE

    def _cut_short(self, end: int) -> int:
        for i, drain in self._drains.items():
            if self._flow.work[POINT, i] < 1e-9:
                return self.attractors.index(drain)
        return UNSETTLED if end == BROKEN else ELSEWHERE

    def _skip(self, tops: FloatArray) -> FloatArray:
        """Return the change, many legs ahead, of each rare density that drifts steadily."""
        rare = self._densities & np.isfinite(tops).all(axis=0) & (tops[-1] < _RARE)
        changes = np.diff(np.where(rare, tops, 0.0), axis=0)
        steady = (np.abs(changes - changes[-1]) < 0.6 * np.abs(changes[-1])).all(axis=0)
        return np.where(
            steady, np.clip(200 * changes[-1], _LOST, np.maximum(1.5 * _RARE - tops[-1], 0)), 0.0
        )

    def _in_box(self, states: FloatArray) -> BoolArray:
        box = self._system.box
        margin = 1e-6 * np.ptp(box, axis=1)
        return ((states > box[:, 0] - margin) & (states < box[:, 1] + margin)).all(axis=-1)

    def _verdict(self, log: FloatArray, full_legs: int) -> int:
        """Return the fate that a leg shows, if it shows one."""
        last = log[-1, WHERE]
        within = ((self._boxes[:, 0] <= last) & (last <= self._boxes[:, 1])).all(axis=1)
        if within.any():
            return int(within.argmax())
        late = log[log[:, WHEN] > log[-1, WHEN] / 2]
        top = late[:, WHERE].max(axis=0)
        absent = self._densities & (top < _LOST) & (top <= log[0, WHERE])
        present = late[:, WHERE][:, ~absent]
        swing = np.ptp(np.vstack([present, log[-len(late) - 1, WHERE][~absent]]), axis=0)
        if (swing < 1e-7).all():
            return self._resting(to_states(self._flow, np.where(absent, -math.inf, last)))
        leader = np.flatnonzero(~absent)[swing.argmax()]
        peaks = late[late[:, PEAK] == leader + 1]
        if len(peaks) < 3:
            return UNSETTLED
        fate = self._periodic(late, peaks, absent, swing.max())
        if fate == UNSETTLED and full_legs >= 4:
            return self._aperiodic(late, peaks, absent, full_legs == _FULL_LEGS)
        return fate

    def _resting(self, state: FloatArray) -> int:
        """Return the fate of an orbit at rest where the eigenvalues had promised nothing."""
        widths = np.ptp(self._system.box, axis=1)
        near = (np.abs(self._states - state) < 1e-4 * widths).all(axis=1) & self._undecided
        if not near.any():
            return UNSETTLED if self._in_box(state) else ELSEWHERE
        found = equilibrium_attractor(self._system, self._states[near.argmax()])
        return self._index(found, self._same_extent)

    def _periodic(self, log: FloatArray, peaks: FloatArray, absent: BoolArray, swing: float) -> int:
        points, closest = peaks[:, WHERE][:, ~absent], 3e-3 * swing
        state = to_states(self._flow, np.where(absent, -math.inf, peaks[-1, WHERE]))
        misses = np.abs(points[-2::-1] - points[-1]).max(axis=1)[:_MAX_PEAKS_IN_PERIOD]
        for count, miss in enumerate(misses.tolist(), 1):
            # A torus and chaos come back closely too, if they are given long enough.
            if not miss < min(closest, 0.02 * swing / count**1.5):
                continue
            closest = miss / 3
            for index, known in enumerate(self.attractors):
                if known.cycle is not None and self._is_on(state, known.cycle.path):
                    return index
            # Chaos passes close to unstable cycles, but it comes back less closely each time.
            earlier = points[-1 - count :: -count][:3]
            before = np.abs(np.diff(earlier, axis=0)).max(initial=0.0)
            # The misses still to come, if they keep shrinking as they do, are the way left to go.
            if miss > 1e-5 * swing and not miss**2 < (before - miss) * _WITHIN_REACH * swing:
                continue
            if count > 2 and miss > max(0.3 * self._in_vain.get(count, math.inf), 1e-6 * swing):
                continue
            # Just before a period doubling an orbit repeats better after two turns than one.
            for turns in (k for k in range(1, count + 1) if count % k == 0):
                if turns < count and not misses[turns - 1] < 0.1 * swing:
                    continue
                cycle = self._closed(log, peaks[-1 - turns, WHEN], peaks[-1, WHEN], absent)
                if cycle is not None and cycle.stable:
                    return self._index(
                        cycle_attractor(self._system, cycle, absent), self._same_extent
                    )
            self._in_vain[count] = miss
        return UNSETTLED

    def _closed(
        self, log: FloatArray, first: float, last: float, absent: BoolArray
    ) -> Cycle | None:
        """Return the cycle next to the part of a record between two times."""
        part = log[(first <= log[:, WHEN]) & (log[:, WHEN] <= last)]
        steps = np.unique(part[:, WHEN]) - first
        times = np.interp(np.arange(3 * len(steps) - 2) / 3, np.arange(len(steps)), steps)
        start = np.where(absent, -math.inf, part[part[:, WHEN].argmin(), WHERE])
        path = path_at(self._flow, start, times, _TOLERANCE)
        if len(path) < len(times):
            return None
        path[:, self._densities & ~absent] += 1e-300
        return close_orbit(self._system, self._flow.p.copy(), times, path)

    def _aperiodic(self, log: FloatArray, peaks: FloatArray, absent: BoolArray, last: bool) -> int:
        """Tell lasting irregular oscillations from a slow spiral, whose peaks only rise or fall."""
        log = log[log[:, WHEN].argsort()]
        path = to_states(self._flow, np.where(absent, -math.inf, log[:, WHERE]))
        section = peaks[:, WHERE][:, ~absent]
        heights = section[:, np.ptp(section, axis=0).argmax()]
        rises = np.diff(heights) > 0
        if len(heights) > 10 and 0.02 < rises.mean() < 0.98:
            for index, known in enumerate(self.attractors):
                if known.exponent is not None and overlap(path, known.path):
                    return index
            return self._irregular(log, peaks, absent, path) if last else UNSETTLED
        low, high = path.min(axis=0), path.max(axis=0)
        for index, known_sink in enumerate(self.attractors[: len(self._boxes)]):
            surrounded = ((low <= known_sink.path) & (known_sink.path <= high)).all()
            if last and surrounded and not rises.any() and (high - low < 0.2 * np.abs(high)).all():
                return index
        return UNSETTLED

    def _irregular(
        self, log: FloatArray, peaks: FloatArray, absent: BoolArray, path: FloatArray
    ) -> int:
        """Name motion that has not repeated, by its exponent; it may still be nearing a cycle."""
        flow, times = self._flow, np.array([0, 4 * np.diff(peaks[:, WHEN]).mean()])

        def advance(point: FloatArray) -> FloatArray:
            ends.append(record(flow, point, times[1], _TOLERANCE / 10)[0])
            return ends[-1][-1, WHERE].copy()

        ends: deque[FloatArray] = deque(maxlen=30)
        exponent = of_two_orbits(advance, np.where(absent, -math.inf, log[-1, WHERE]), times[1])
        later = np.concatenate(ends)
        before, after = (
            np.ptp(k[k[:, PEAK] == peaks[0, PEAK], WHERE][:, ~absent].tolist() or [[0]], 0).max()
            for k in (log, later)
        )
        fading = after < 0.8 * before and not exponent.positive
        for turns in (1, 2, 4) if fading else ():
            cycle = self._closed(log, peaks[-1 - turns, WHEN], peaks[-1, WHEN], absent)
            if cycle is not None and cycle.stable:
                return self._index(cycle_attractor(self._system, cycle, absent), self._same_extent)
        self._returns += _close_returns(log, peaks, absent)
        name = motion_name(exponent, "a torus" if not fading and (~absent).sum() > 2 else "")
        found = Attractor(
            while_lost(self._system, name, absent), not absent.any(), path, None, exponent
        )
        return self._index(found, overlap)

    def hidden_cycles(self) -> list[Cycle]:
        """Return the cycles that irregular motion passes, or that part basins or ring a focus."""
        found = [self._closed(*part) for part in self._returns]
        inner = self._system.box.mean(axis=1)
        starts = [k.path[0] + 1e-6 * (inner - k.path[0]) for k in self.attractors if len(k.path)]
        starts += [] if self._lost_start is None else [self._lost_start]
        known = len(self.attractors)
        found += [self._on_edge(*pair) for pair in islice(combinations(starts, 2), _MOST_EDGES)]
        found += [k.cycle for k in self.attractors[known:]]
        found += [self._round(focus) for focus in self._foci]
        return [cycle for cycle in found if cycle is not None]

    def _round(self, focus: Equilibrium) -> Cycle | None:
        """Return the unstable cycle next to a turn round a stable focus, trying ever wider ones."""
        flow, widths = self._flow, np.ptp(self._system.box, axis=1)
        values, vectors = np.linalg.eig(focus.jacobian)
        slowest = np.where(values.imag > 0, values.real, -math.inf).argmax()
        mode = vectors[:, slowest] / widths
        leader = np.abs(mode).argmax()
        way, turn = (mode / mode[leader]).real * widths, math.tau / abs(values[slowest].imag)
        for start in (
            focus.state + (np.geomspace(2e-3, 0.25, 12) * np.resize([1, -1], 12))[:, None] * way
        ):
            if not self._in_box(start):
                continue
            log = record(flow, to_coordinates(flow, start), 5 * turn, _TOLERANCE, 5 * _ROWS)[0]
            times = log[log[:, PEAK] == leader + 1, WHEN]
            cycle = (
                self._closed(log, times[0], times[1], np.zeros(len(way), bool))
                if len(times) > 1
                else None
            )
            if cycle is not None and not cycle.stable:
                return cycle
        return None

    def _on_edge(self, inside: FloatArray, outside: FloatArray) -> Cycle | None:
        """Bisect between two starts, and close the orbit that hesitates between their fates."""
        fate = self._fate(inside)
        if fate == self._fate(outside):
            return None
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            found = self._fate(middle)
            inside, outside = (middle, outside) if found == fate else (inside, middle)
            if found == UNSETTLED:
                break
        flow, absent = self._flow, np.zeros(self._system.size, bool)
        logs = [
            record(flow, to_coordinates(flow, k), 1e300, _TOLERANCE, 10 * _ROWS)[0]
            for k in (inside, outside)
        ]
        leader = np.ptp(logs[0][:, WHERE], axis=0).argmax()
        peaks, others = (log[log[:, PEAK] == leader + 1] for log in logs)
        count = min(len(peaks), len(others))
        apart = np.abs(peaks[:count, WHERE] - others[:count, WHERE]).max(axis=1)
        # Only while the two orbits are together are they on the edge.
        together = int(np.append(apart > 0.01 * np.ptp(logs[0][:, 2 + leader]), True).argmax())
        for part in _close_returns(logs[0], peaks[:together], absent)[:2]:
            if (cycle := self._closed(*part)) and not cycle.stable:
                return cycle
        return None

    def _is_on(self, state: FloatArray, path: FloatArray) -> bool:
        return bool((np.abs(path - state) <= 0.01 * self._swings(path)).all(axis=1).any())

    def _same_extent(self, first: FloatArray, second: FloatArray) -> bool:
        ends = [np.array([path.min(axis=0), path.max(axis=0)]) for path in (first, second)]
        return bool((np.abs(ends[0] - ends[1]) <= 1e-3 * self._swings(first)).all())

    def _swings(self, path: FloatArray) -> FloatArray:
        """Return each state's swing, with a floor for one that stays constant."""
        floor = np.where(self._densities, path.max(axis=0), np.ptp(self._system.box, axis=1))
        return np.ptp(path, axis=0) + 1e-4 * floor

    def _index(self, found: Attractor, alike: Callable[[FloatArray, FloatArray], bool]) -> int:
        for index, other in enumerate(self.attractors):
            if other.name == found.name and alike(found.path, other.path):
                return index
        self.attractors.append(found)
        return len(self.attractors) - 1


def _close_returns(
    log: FloatArray, peaks: FloatArray, absent: BoolArray
) -> list[tuple[FloatArray, float, float, BoolArray]]:
    """Return the parts of a record that come closest to closing after one to three peaks."""
    points, parts = peaks[:, WHERE][:, ~absent], []
    for turns in range(1, min(4, len(points))):
        first = int(np.abs(points[turns:] - points[:-turns]).max(axis=1).argmin())
        parts.append((log, peaks[first, WHEN], peaks[first + turns, WHEN], absent))
    return parts
