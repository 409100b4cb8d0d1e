"""Attractors of a model that looks back in time, by following constant histories until they settle.

Its state is a whole stretch of the past, so nothing is closed by Newton's method. A cycle is
motion whose returns to a section have stopped changing, and no unstable one is found.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray, IntArray
from sensitivity.cycles.cycle import Cycle, same_cycle
from sensitivity.cycles.floquet import FloquetMultipliers, product_logs
from sensitivity.cycles.strobe import is_forced, step_time
from sensitivity.equilibria.finder import Equilibrium
from sensitivity.equilibria.stability import room_for
from sensitivity.model.system import System
from sensitivity.native.call import evaluate
from sensitivity.orbits.samples import Samples
from sensitivity.orbits.simulate import Directions, Paths, simulate
from sensitivity.regimes.attractors import (
    ELSEWHERE,
    UNSETTLED,
    Attractor,
    equilibrium_attractor,
    motion_name,
    overlap,
    resting_attractors,
    while_lost,
)
from sensitivity.regimes.exponents import Exponent, exponent_of
from sensitivity.spectra.linearisation import square_matrix

# A past cannot be resumed, so each leg starts afresh and is four times as long as the last.
_LEGS, _TOLERANCE, _MOST_STEPS = 11, 1e-7, 2_000_000
# The returns after which a leg is the last, and the most in one period; in a map and in time.
_ENOUGH, _LONGEST = {"map": 12_000, "delay": 500}, {"map": 256, "delay": 32}
_LEAST_SAMPLES, _MOST_VALUES, _PER_PERIOD = 1024, 1_000_000, 4096
# An orbit has reached its end within the first distance, and within the second if it is closing in.
_REACHED, _NEAR = 1e-4, 0.05


class Histories:
    """The attractors found so far at one p."""

    def __init__(self, system: System, p: FloatArray, equilibria: Sequence[Equilibrium]) -> None:
        self._system, self._p = system, p.copy()
        self._widths, self._densities = np.ptp(system.box, axis=1), system.box[:, 0] >= 0
        self._lag = float(system.lags(p).max())
        #: The time between returns, where the model itself sets it.
        self._beat = step_time(system, p) if system.kind == "map" or is_forced(system) else None
        self.attractors = resting_attractors(system, equilibria)
        self._sinks = [attractor.path[0] for attractor in self.attractors]
        self._repelling = [k.state for k in equilibria if k.stable is False]
        self._marks = np.vstack([*(k.state for k in equilibria), np.zeros(system.size)])

    def fates(self, starts: FloatArray) -> IntArray:
        """Return the fate of each constant history, and add the attractors that are new."""
        with np.errstate(all="ignore"):
            return np.array([self._fate(start) for start in starts], dtype=np.int64)

    def hidden_cycles(self) -> list[Cycle]:
        """Return no further cycle."""
        return []

    def _follow(self, start: FloatArray, times: FloatArray, **keys: Any) -> Paths:
        keys = {"tolerance": _TOLERANCE, "max_steps": _MOST_STEPS} | keys
        return simulate(self._system, self._p, times, start, **keys)

    def _times(self, first: float, last: float, step: float) -> FloatArray:
        """Return even times about `step` apart; with a beat, one falls on every beat."""
        step = max(step, (last - first) * self._system.size / _MOST_VALUES)
        if self._beat is None:
            return np.linspace(first, last, round((last - first) / step) + 1)
        parts = 1 if self._system.kind == "map" else max(math.ceil(self._beat / step), 64)
        beats = [math.ceil(time / self._beat) for time in (first, last)]
        return self._beat * (np.arange(beats[0] * parts, beats[1] * parts + 1) / parts)

    def _fate(self, start: FloatArray) -> int:
        system = self._system
        duration = 60 * max(self._lag, 4 * (self._beat or 0.0)) or self._quickest(start)
        step, inside = duration / 2 / _LEAST_SAMPLES, True
        for leg in range(_LEGS):
            times = self._times(duration / 2, duration, step)
            paths = self._follow(start, times)
            low, high = system.box.T
            shown = np.vstack([paths.values, paths.last])
            beyond = np.nan_to_num(np.maximum(low - shown, shown - high) / self._widths)
            negative = self._densities & (paths.values.max(axis=0) < -1e-9 * self._widths)
            if paths.status != "ok" or beyond[-1].max() > 100 or negative.any():
                return ELSEWHERE if paths.status == "unbounded" or beyond.max() > 0 else UNSETTLED
            inside = (beyond.max(axis=1) <= 1e-6).mean() > 0.5
            absent = self._dying(paths.values)
            late = Samples(times, np.where(absent, 0.0, paths.values))
            returns = late.returns(self._widths, self._beat)
            last = leg == _LEGS - 1 or len(returns) >= _ENOUGH[system.kind]
            fate = self._resting(paths.values, absent, last)
            if fate == UNSETTLED and len(returns) >= 8 and late.swings(self._widths).max() > 1e-7:
                fate = self._moving(start, late, returns, absent, last)
            if fate != UNSETTLED or last:
                break
            duration *= 4
            step = min(late.step_for(1e-6), duration / 2 / _LEAST_SAMPLES)
        return fate if inside or fate != UNSETTLED else ELSEWHERE

    def _quickest(self, start: FloatArray) -> float:
        jacobian = np.nan_to_num(self._system.derivatives(start, self._p, 1)[1], posinf=0, neginf=0)
        return 60 / (float(np.abs(np.linalg.eigvals(jacobian)).max()) or 1.0)

    def _dying(self, late: FloatArray) -> BoolArray:
        """Tell which densities fall at a steady rate, or are all but gone."""
        tops = np.array([np.abs(part).max(axis=0) for part in np.array_split(late, 4)])
        drops = -np.diff(np.log(tops), axis=0)
        steady = (drops.min(axis=0) > 0.6 * drops.max(axis=0)) & (drops.sum(axis=0) > 1)
        gone = (tops[-1] < 1e-18 * self._widths) & ~(drops[-1] < 0)
        return np.asarray(self._densities & (gone | (steady & (tops[-1] < 1e-3 * self._widths))))

    def _resting(self, late: FloatArray, absent: BoolArray, last: bool) -> int:
        """Return the equilibrium that an orbit has reached or closes in on, if any."""
        for index, sink in enumerate(self._sinks):
            apart = np.abs(sink - self._marks)
            room = np.where(apart > 1e-9 * self._widths, apart, self._widths).min(axis=0)
            gaps = [(np.abs(part - sink) / room).max() for part in np.array_split(late, 4)]
            closing = gaps[3] < gaps[2] < gaps[1] and gaps[3] < (0.98 if last else 0.7) * gaps[0]
            if gaps[3] < _REACHED or (closing and gaps[3] < (4 if last else 1) * _NEAR):
                return index
        state = np.where(absent, 0.0, late[-1])
        still = absent | (np.ptp(late, axis=0) <= 1e-6 * np.maximum(np.abs(state), self._widths))
        inside = np.abs(state - self._system.box.mean(axis=1)) <= (0.5 + 1e-6) * self._widths
        # An orbit lingers at a saddle for as long as a trough is deep.
        lingers = any((np.abs(state - k) < _REACHED * self._widths).all() for k in self._repelling)
        if not (last and still.all() and inside.all()) or lingers:
            return UNSETTLED
        for index, known in enumerate(self.attractors):
            if len(known.path) == 1 and (np.abs(known.path - state) < 1e-3 * self._widths).all():
                return index
        return self._add(equilibrium_attractor(self._system, state))

    def _moving(
        self, start: FloatArray, late: Samples, returns: FloatArray, absent: BoolArray, last: bool
    ) -> int:
        """Return the cycle or the irregular motion that some returns show, if any."""
        for period in (known.cycle.period for known in self.attractors if known.cycle):
            first = returns[np.abs(returns[-1] - returns[:-1] - period).argmin()]
            if (index := self._known(self._turn(late, first, returns[-1]))) != UNSETTLED:
                # Irregular motion passes near cycles too, but does not stay.
                earlier = returns[len(returns) // 2]
                if (
                    earlier + period < returns[-1]
                    and self._known(self._turn(late, earlier, earlier + period), 0.1) == index
                ):
                    return index
        marks = late.marks(returns, self._widths, self._beat)
        noise = 0.0 if self._beat else 10 * late.noise()
        count = _period(marks, min(noise, 1e-2), _LONGEST[self._system.kind], last)
        if count:
            return self._periodic(start, late, returns[-1 - count :], absent)
        before, after = (np.linalg.norm(half.std(axis=0)) for half in np.array_split(marks, 2))
        rises = (np.diff(marks[:, np.ptp(marks, axis=0).argmax()]) > 0).mean()
        lasting = 0.7 < after / before < 1.4 and after > max(noise, 3e-3)
        if len(returns) < _ENOUGH[self._system.kind] / 5 or not (lasting and 0.005 < rises < 0.995):
            return UNSETTLED
        for index, known in enumerate(self.attractors):
            if known.exponent is not None and overlap(late.values, known.path):
                extents = np.ptp(late.values, axis=0), np.ptp(known.path, axis=0)
                if (np.abs(extents[0] - extents[1]) <= 0.3 * extents[1]).all():
                    return index
        if not last:
            return UNSETTLED
        exponent = self._exponent(start, late, absent)
        if not exponent.positive and abs(after / before - 1) > 0.05:
            return UNSETTLED
        neutral = "an invariant circle" if self._system.kind == "map" else "a torus"
        name = while_lost(self._system, motion_name(exponent, neutral), absent)
        path = late.values[-2000:]
        if self._system.kind != "map":
            path = late.at(np.linspace(returns[-80], returns[-1], 4000))
        return self._add(Attractor(name, not absent.any(), path, None, exponent))

    def _periodic(
        self, start: FloatArray, late: Samples, returns: FloatArray, absent: BoolArray
    ) -> int:
        """Return the cycle that takes these returns, measured on a longer and finer orbit."""
        period = float(returns[-1] - returns[0])
        end = 3 * late.times[-1]
        times = self._times(end - 2.2 * period, end, period / _PER_PERIOD)
        paths = self._follow(start, times, tolerance=1e-10, max_steps=20 * _MOST_STEPS)
        fine = Samples(times, np.where(absent, 0.0, paths.values))
        again = fine.returns(self._widths, self._beat) if paths.status == "ok" else times[:0]
        if len(again) < 2:
            return UNSETTLED
        first = again[np.abs(again[-1] - again - period).argmin()]
        if not abs(again[-1] - first - period) < 1e-2 * period:
            return UNSETTLED
        turn = fine.between(first, again[-1], self._system.kind == "map")
        error = 0.0 if self._beat else abs(again[-1] - first - period) + 1e-8 * period
        multipliers = self._multipliers(turn, first) if self._system.kind == "map" else None
        doublings = turn.doublings()
        cycle = Cycle(again[-1] - first, *turn.outline(), multipliers, error, doublings)
        if (index := self._known(cycle)) != UNSETTLED:
            return index
        name = while_lost(self._system, self._name(cycle), absent)
        return self._add(Attractor(name, not absent.any(), cycle.path, cycle))

    def _turn(self, late: Samples, first: float, last: float) -> Cycle:
        return Cycle(last - first, *late.between(first, last, self._system.kind == "map"), None)

    def _known(self, cycle: Cycle, within: float = 2e-2) -> int:
        for index, known in enumerate(self.attractors):
            if known.cycle is not None and same_cycle(known.cycle, cycle, within):
                return index
        return UNSETTLED

    def _name(self, cycle: Cycle) -> str:
        name = "a doubled cycle" if cycle.doublings else "a stable cycle"
        if self._beat is None:
            return name
        count = round(cycle.period / self._beat)
        if not is_forced(self._system):
            return f"a stable cycle of period {count}"
        return f"{name} of {count} forcing periods" if count > 1 else "a stable forced orbit"

    def _multipliers(self, turn: Samples, first: float) -> FloquetMultipliers:
        """Return those of a map's cycle, with its earlier generations as further states."""
        system, model = self._system, self._system.model
        linear, states = room_for(model), turn.values[:-1]
        linear.lags[:] = system.lags(self._p)
        names = (*system.states, *(one.name for one in model.delayed))
        code = system.code(model.dynamics, 1, names, model.inputs)
        steps = np.arange(len(states))
        earlier = states[(steps[:, None] - linear.lags.astype(int)) % len(states), linear.sources]
        out = np.empty((len(states), code.size))
        evaluate(code.address, np.column_stack([states, first + steps, earlier]), self._p, out)
        factors = []
        for jacobian in out[:, system.size :].reshape(-1, *linear.matrix.shape):
            square = square_matrix(linear._replace(matrix=jacobian - np.eye(*jacobian.shape)))
            factors.append(square + np.eye(len(square)))
        miss = np.abs(turn.values[-1] - turn.values[0]) / self._widths
        return FloquetMultipliers(product_logs(np.array(factors)), 1e-9 + 100 * float(miss.max()))

    def _exponent(self, start: FloatArray, late: Samples, absent: BoolArray) -> Exponent:
        """Carry a shift of the history along an orbit, for as long as numbers can hold it."""
        leader = self._system.states[int(late.swings(self._widths).argmax())]
        times = self._times(0.0, late.times[-1], late.times[-1] / 24_000)
        slopes = self._follow(start, times, by=Directions(states=[leader])).slopes[:, :, 0]
        sizes = (np.abs(slopes) / self._widths)[:, ~absent].max(axis=1)
        sizes = sizes[: int(np.argmin(np.append(sizes < 1e200, False)))]
        length = len(sizes) // 150
        if not length:
            return Exponent(math.nan, math.nan, math.nan)
        tops = sizes[-122 * length :].reshape(122, length).max(axis=1)
        return exponent_of(np.diff(np.log(tops)), length * float(times[1] - times[0]))

    def _add(self, attractor: Attractor) -> int:
        self.attractors.append(attractor)
        return len(self.attractors) - 1


def _period(marks: FloatArray, noise: float, longest: int, last: bool) -> int:
    """Return after how many returns their marks repeat, or 0 if they still change."""
    misses: dict[int, float] = {}
    for count in range(1, min(longest, len(marks) // 4) + 1):
        recent, far = max(count, 3), count * (len(marks) // 2 // count)
        misses[count] = float(np.abs(marks[-recent:] - marks[-recent - count : -count]).max())
        if misses[count] > 1e-3 + noise:
            continue
        drift = float(np.abs(marks[-recent:] - marks[-recent - far : -far]).max())
        # Just before a period doubling an orbit repeats better after two turns than after one.
        shorter = min((miss for k, miss in misses.items() if count % k == 0 < count - k), default=1)
        settled = drift < _REACHED + noise and shorter > max(100 * drift, 1e-3 + noise)
        if settled or (last and count <= 8 and drift < 5e-3):
            return count
    return 0
