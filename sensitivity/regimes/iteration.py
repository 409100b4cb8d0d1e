"""Attractors of a map, or of a forced model seen once a period, found by iterating."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray, IntArray
from sensitivity.cycles import strobe
from sensitivity.cycles.cycle import Cycle, close_steps, same_cycle
from sensitivity.cycles.forced import forced_states
from sensitivity.equilibria.finder import Equilibrium
from sensitivity.model.system import System
from sensitivity.regimes.attractors import (
    BRINK,
    ELSEWHERE,
    UNSETTLED,
    Attractor,
    cycle_attractor,
    equilibrium_attractor,
    motion_name,
    overlap,
    resting_attractors,
    while_lost,
)
from sensitivity.regimes.exponents import Exponent, exponent_of

# The steps in each leg of an orbit, and the longest cycle that is sought, in a map and in a flow.
_MAP_LEGS, _FLOW_LEGS = (200, 1600, 8000, 16000), (48, 144, 480, 2400)
_MAP_LONGEST, _FLOW_LONGEST = 256, 32
# An orbit has reached a cycle within the first distance, and within the second if it is closing in.
_REACHED, _NEAR = 1e-4, 0.05
# Shares of its range below which a density that does not rise has died out, and cannot be followed.
_LOST, _UNDERFLOW = 1e-14, 1e-240


class Iteration:
    """The attractors found so far at one p."""

    def __init__(
        self, system: System, p: FloatArray, equilibria: Sequence[Equilibrium], hasty: bool = False
    ) -> None:
        self._system, self._p = system, p.copy()
        self._forced, is_map = strobe.is_forced(system), system.kind == "map"
        self._legs = _MAP_LEGS if is_map else _FLOW_LEGS
        self._hasty = hasty
        self._longest = _MAP_LONGEST if is_map and not self._forced else _FLOW_LONGEST
        self._widths, self._densities = np.ptp(system.box, axis=1), system.box[:, 0] >= 0
        self.attractors = resting_attractors(system, equilibria)
        #: For each attractor that repeats, by its index, its states at successive steps.
        self._steps = {index: found.path for index, found in enumerate(self.attractors)}
        self._repelling: list[FloatArray] = []

    def fates(self, starts: FloatArray) -> IntArray:
        """Return the fate of the orbit from each start, and add the attractors that are new."""
        with np.errstate(all="ignore"):
            return np.array([self._fate(start) for start in starts], dtype=np.int64)

    def _fate(self, state: FloatArray) -> int:
        for leg, count in enumerate(self._legs):
            path, status = strobe.iterates(self._system, self._p, state, count)
            late = path[len(path) // 2 :]
            low, high = self._system.box.T
            beyond = (np.maximum(low - late, late - high) / self._widths).max(axis=1)
            if status != "ok" or beyond[-1] > 100:
                return ELSEWHERE if status == "unbounded" or beyond.max() > 0 else UNSETTLED
            last = leg == len(self._legs) - 1
            late = np.where(self._densities & (late > -1e-9 * self._widths), np.abs(late), late)
            if (late[:, self._densities].max(axis=0) < 0).any():
                return ELSEWHERE
            fate = self._verdict(late, leg, last)
            if fate != UNSETTLED or (self._hasty and leg == 2):
                return fate
            # Underflow or rounding has taken a density that would return in the end.
            faded = ((path > 0) & (path < _LOST * self._widths)).any(axis=0)
            gone = self._densities & (late[-1] < _UNDERFLOW * self._widths)
            if gone.any() and (last or not faded[gone].all()):
                return BRINK
            state = np.where(gone, 100 * _LOST * self._widths, late[-1])
        return UNSETTLED if (beyond <= 0).mean() > 0.5 else ELSEWHERE

    def _verdict(self, late: FloatArray, leg: int, last: bool) -> int:
        """Return the fate that the later half of a leg shows, if it shows one."""
        absent = self._dying(late)
        shown = np.where(absent, 0.0, late)
        fate = self._periodic(shown, absent, last)
        return self._aperiodic(shown, absent, last) if fate == UNSETTLED and leg > 1 else fate

    def _dying(self, late: FloatArray) -> BoolArray:
        """Tell which densities fall at a steady rate, or are all but gone, and would stay at 0."""
        tops = np.array([part.max(axis=0) for part in np.array_split(late, 4)])
        drops = -np.diff(np.log(tops), axis=0)
        steady = (drops.min(axis=0) > 0.6 * drops.max(axis=0)) & (drops.sum(axis=0) > 1)
        steady &= tops[-1] < 1e-3 * self._widths
        dying = self._densities & (steady | ((tops[-1] < _LOST * self._widths) & ~(drops[-1] < 0)))
        while dying.any():
            start = np.where(dying, 0.0, late[-1])
            fed = dying & (strobe.iterates(self._system, self._p, start, 1)[0][-1] != 0)
            if not fed.any():
                break
            dying &= ~fed
        return dying

    def _points(self, states: FloatArray) -> FloatArray:
        """Return coordinates of order 1, in which a density counts against itself."""
        scaled = states / self._widths
        return np.where(self._densities, np.log(np.abs(scaled) + 1e-300), 10 * scaled)

    def _is_nearing(self, late: FloatArray, steps: FloatArray, last: bool) -> bool:
        """Say whether an orbit has reached the cycle through some states, or closes in on it."""
        points, targets = self._points(late), self._points(steps)
        phase = np.abs(points[-1] - targets).max(axis=1).argmin()
        matched = targets[(phase + np.arange(1 - len(points), 1)) % len(targets)]
        gaps = [part.max() for part in np.array_split(np.abs(points - matched), 4)]
        closing = (
            gaps[3] < gaps[2] < gaps[1] < gaps[0] and gaps[3] < (0.98 if last else 0.7) * gaps[0]
        )
        return bool(gaps[3] < _REACHED or (closing and gaps[3] < (4 if last else 1) * _NEAR))

    def _periodic(self, late: FloatArray, absent: BoolArray, last: bool) -> int:
        for index, steps in self._steps.items():
            if self._is_nearing(late, steps, last):
                return index
        for count in self._likely_periods(late, last):
            if self._repels(late[-count:]):
                continue
            cycle = close_steps(self._system, self._p, late[-count:])
            if cycle is None or not cycle.stable:
                self._repelling += [] if cycle is None else [self._points(cycle.steps)]
                continue
            steps = cycle.steps
            repeated = np.abs(self._points(steps[1:]) - self._points(steps[0])).max(axis=1) < 1e-7
            if self._is_nearing(late, steps, last) and not repeated.any():
                self._steps[len(self.attractors)] = steps
                self.attractors.append(
                    cycle_attractor(self._system, cycle, absent)
                    if self._forced or count > 1
                    else equilibrium_attractor(self._system, steps[0])
                )
                return len(self.attractors) - 1
        return UNSETTLED

    def _repels(self, steps: FloatArray) -> bool:
        """Say whether some steps are so close to an unstable cycle that they would close on it."""
        point = self._points(steps[0])
        alike = (known for known in self._repelling if len(known) == len(steps))
        return any(np.abs(known - point).max(axis=1).min() < _NEAR for known in alike)

    def _likely_periods(self, late: FloatArray, last: bool) -> list[int]:
        """Return the numbers of steps after which an orbit nearly repeats, with their divisors."""
        points, closest, found = self._points(late), 2 * _NEAR, {1, 2} if last else set()
        counts = np.arange(1, min(self._longest, len(late) // 4) + 1)
        # An invariant circle comes back closely too, if it is given long enough.
        limits = 2 * _NEAR / counts**1.5
        for count in counts[np.abs(points[-1 - counts] - points[-1]).max(axis=1) < limits].tolist():
            misses = np.abs(points[count:] - points[:-count]).max(axis=1)
            miss, before = misses[-count:].max(), misses[: len(misses) // 2].max()
            if miss < min(closest, limits[count - 1], 0.97 * before + 1e-6):
                closest = miss / 3
                found |= {k for k in range(1, count + 1) if count % k == 0}
        return sorted(found)

    def _aperiodic(self, late: FloatArray, absent: BoolArray, last: bool) -> int:
        """Name motion that lasts without repeating, by its exponent."""
        points = self._points(late)
        first, second = (np.ptp(half, axis=0).max() for half in np.array_split(points, 2))
        rises = (np.diff(points, axis=0) > 0).mean(axis=0)
        if not (0.8 * first < second < 1.25 * first and (np.abs(rises - 0.5) < 0.495).any()):
            return UNSETTLED
        for index, known in enumerate(self.attractors):
            if known.exponent is not None and overlap(late, known.path):
                ratio = second / np.ptp(self._points(known.path), axis=0).max()
                if 0.7 < ratio < 1.4 and (absent == ~known.path.any(axis=0)).all():
                    return index
        if not last or second < _REACHED:
            return UNSETTLED
        exponent = self._exponent(late, absent)
        neutral = "an invariant circle" if self._system.kind == "map" else "a torus"
        name = motion_name(exponent, neutral if (~absent).sum() > 1 else "")
        name = while_lost(self._system, name, absent)
        self.attractors.append(Attractor(name, not absent.any(), late[-2000:], None, exponent))
        return len(self.attractors) - 1

    def _exponent(self, late: FloatArray, absent: BoolArray) -> Exponent:
        """Carry a displacement of the present states along the orbit."""
        jacobians = strobe.advance(self._system, self._p, late[:-1], 1, 1e-7)[1]
        units = np.where(self._densities & (late > 0).all(axis=0), late, self._widths)
        jacobians = jacobians * units[:-1, None, :] / units[1:, :, None]
        growths, gap = (
            np.full(len(jacobians), math.nan),
            np.cos(np.arange(1.0, (~absent).sum() + 1)),
        )
        for step, jacobian in enumerate(jacobians[:, ~absent][:, :, ~absent]):
            gap = jacobian @ gap
            length = math.sqrt(gap @ gap)
            if not 0 < length < math.inf:
                break
            growths[step], gap = math.log(length), gap / length
        return exponent_of(growths, strobe.step_time(self._system, self._p))

    def hidden_cycles(self) -> list[Cycle]:
        """Return the cycles next to close returns of irregular motion, and the forced orbits."""
        found: list[Cycle] = []
        with np.errstate(all="ignore"):
            for steps in self._guesses():
                cycle = close_steps(self._system, self._p, steps)
                if cycle is None or any(same_cycle(cycle, other) for other in found):
                    continue
                points = self._points(cycle.steps)
                if (np.abs(points[1:] - points[0]).max(axis=1) > 1e-6).all():
                    found.append(cycle)
        return found

    def _guesses(self) -> Iterator[FloatArray]:
        if self._forced:
            yield from forced_states(self._system, self._p)[:, None]
        for path in (k.path for k in self.attractors if k.exponent and k.exponent.positive):
            points = self._points(path)
            for count in range(1 if self._forced else 2, 5):
                misses = np.abs(points[count:] - points[:-count]).max(axis=1)
                moving = np.abs(np.diff(points, axis=0)).max(axis=1)[: len(misses)]
                first = int((misses / (moving if count > 1 else 1.0)).argmin())
                yield path[first : first + count]
