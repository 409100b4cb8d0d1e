"""The orbit that is being classified: its legs, its restarts, and what it has cost."""

import math
from dataclasses import replace

import numpy as np

from function_spaces.expressions.tree import symbol
from function_spaces.support.arrays import BoolArray, FloatArray
from sensitivity.model.system import System
from sensitivity.orbits.tracer import Tracer
from sensitivity.regimes.behaviour import THRESHOLDS, Behaviour
from sensitivity.regimes.exponents import Exponent, exponent_of
from sensitivity.regimes.record import CoarsePath
from sensitivity.regimes.returns import Leap, Returns
from sensitivity.regimes.structure import fastest_rate, multiplies_at, rates_at, structure_of
from sensitivity.regimes.window import Window, as_states, sampled
from sensitivity.stepping.course import TERMS

# The steps of the first leg, and the most numbers that the polynomials of one leg may take.
_FIRST_STEPS, _MOST_NUMBERS = 400, 12_000_000
# A leg multiplies the time by at most the first, or by the second if the orbit seems at rest:
# rounding makes an orbit creep along a line of equilibria.
_TIME_FACTOR, _TIME_FACTOR_AT_REST = 300.0, 10.0
_SAMPLES = 4
# The most extrapolations, and the turns that are followed after each to measure the drift anew.
_MOST_LEAPS, _TURNS_AFTER_LEAP = 100, 14
# The parts in which a displacement is followed, and the periods for which a cycle is probed.
_PARTS, _PROBED_PERIODS = 121, 4


class FollowedOrbit:
    """An orbit of a system, followed with no state eliminated.

    Attributes
    ----------
    beat
        The period of a declared forcing, or a map's generation; None otherwise.
    exact_troughs
        Whether rare states are followed with all their digits. Most never return, so they are so
        only once one has.
    skipped
        The time that extrapolation has saved. The integrator's clock leaves it out.
    underflowed
        Which states have fallen too low to be followed, and cannot be taken as logarithms.
    """

    def __init__(
        self,
        system: System,
        p: FloatArray,
        start: FloatArray | None,
        like: Behaviour | None,
        budget: int,
    ) -> None:
        self.system, self.p, self.structure = system.whole, p, structure_of(system)
        model = self.system.model
        self._own_history = start is None and bool(model.delayed)
        if start is None:
            start = self.system.initial(p)
        elif system.model.eliminated:
            every = system.model.resolve([symbol(name) for name in model.states])
            start = system.evaluate(every, start, p, 0.0)
        self._start = start = np.array(start, float)
        self.last_switch, self._recurrence = self.structure.schedule(self.system, p, start)
        self.end_of_table = self.structure.end_of_table(self.system, p)
        if math.isfinite(self.end_of_table):
            self.last_switch = self.end_of_table
        self.beat = 1.0 if model.kind == "map" else None
        if model.period is not None:
            self.beat = float(self.system.constants([model.period], p)[0])
        self._lags = self.system.constants([one.lag for one in model.delayed], p)
        self.time_scale = self._first_time_scale()
        self._budget, self._spent, self._least_lag = budget, 0, 0.0
        self._may_take_logarithm = self.structure.may_take_logarithm & (start > 0)
        self.logarithms = np.zeros(len(start), bool)
        self.exact_troughs = model.kind == "map" or bool(like and like.deep_troughs)
        if like and like.deep_troughs and model.kind != "map":
            self.logarithms = self._may_take_logarithm
        self._begin()

    def _first_time_scale(self) -> float:
        if self.system.kind == "map":
            return 1.0
        paces = np.abs(rates_at(self.system, self.p, self._start, 0.0) / self._start)
        fastest = paces[np.isfinite(paces)].max(initial=0)
        # A start at rest says nothing of the pace, and the first leg then finds it out.
        return float(max(min(1 / fastest, 1.0) if fastest else 1.0, self._lags.max(initial=0)))

    def _begin(self) -> None:
        self.record, self.skipped = CoarsePath(self._start), 0.0
        self.underflowed, self._is_faint = np.zeros((2, len(self._start)), bool)
        self.is_too_deep, self._lowest = False, np.zeros(len(self._start))
        self._is_stalled = False
        self._leaps, self._least_steps = 0, _FIRST_STEPS
        self._long_leap: Leap | None = None
        self._window: Window | None = None
        self._first = None if self._own_history else self._as_point(self._start)
        self._origin, self._next_end = 0.0, _TIME_FACTOR * self.time_scale
        self._tracer = self._new_tracer(self._first, 0.0)

    def _as_point(self, state: FloatArray) -> FloatArray:
        return np.where(self.logarithms, np.log(state), state)

    def _new_tracer(
        self, point: FloatArray | None, time: float, displaced: str | None = None
    ) -> Tracer:
        method = (self.logarithms, self._least_lag, displaced, self.exact_troughs)
        return Tracer(self.system, self.p, point, time, THRESHOLDS.tolerance, *method)

    def begin_again(self) -> None:
        """Go back to the start; the steps taken so far still count."""
        self._spent += self._tracer.steps
        self._begin()

    def follow_troughs(self, among: BoolArray) -> bool:
        """Begin again with exact troughs if one of some states needs them, and say whether so."""
        return self._begin_exactly(among & self._is_faint)

    def _begin_exactly(self, needed: BoolArray) -> bool:
        if self.exact_troughs or not needed.any():
            return False
        self.exact_troughs, self.logarithms = True, self._may_take_logarithm
        self.begin_again()
        return True

    def _restart(self, point: FloatArray, time: float) -> None:
        self._spent, self._window = self._spent + self._tracer.steps, None
        self._first, self._origin, self._tracer = point, time, self._new_tracer(point, time)

    @property
    def status(self) -> str:
        return self._tracer.status

    @property
    def steps(self) -> int:
        return self._spent + self._tracer.steps

    @property
    def is_out_of_time(self) -> bool:
        longest = max(self.time_scale, 1.0, self.last_switch / 1e9)
        return self._is_stalled or self._tracer.time + self.skipped >= THRESHOLDS.eternity * longest

    @property
    def is_spent(self) -> bool:
        return self.steps >= self._budget or self.is_out_of_time

    @property
    def steps_left(self) -> int:
        return self._budget - self.steps

    @property
    def overflows(self) -> BoolArray:
        """Which states are beyond any size that the start could account for."""
        return self.record.greatest > THRESHOLDS.boundless * max(np.abs(self._start).max(), 1.0)

    def has_passed_schedule(self, window: Window) -> bool:
        """Say whether a window follows every single switch, and holds each that recurs."""
        first, last = window.times[[0, -1]]
        needed = max(self._recurrence, self._lags.max(initial=0))
        return bool(first >= self.last_switch and last - first >= needed)

    def is_long(self, window: Window) -> bool:
        """Say whether a window is a fair part of all the time that has been followed."""
        return bool(window.times[-1] - window.times[0] >= 0.1 * (window.times[-1] - self._origin))

    def next_window(self, after_rest: bool) -> Window | None:
        """Follow one more leg, and return its later part; None if no step could be taken."""
        tracer = self._tracer
        elapsed = tracer.time - self._origin
        factor = _TIME_FACTOR_AT_REST if after_rest else _TIME_FACTOR
        end = self._origin + factor * elapsed if elapsed else self._next_end
        end = float(math.ceil(end)) if self.system.kind == "map" else end
        most = _MOST_NUMBERS // (TERMS * (self.system.size + 2))
        count = max(self._least_steps, tracer.steps if tracer.steps < 5000 else tracer.steps // 2)
        trace = tracer.advance(end, max(min(count, most // 2, self.steps_left), 1))
        if not len(trace.steps):
            return None
        times, points = sampled(trace, _SAMPLES)
        states = as_states(points, self.logarithms)
        returned = self._returned(times, states)
        self.record.add(times + self.skipped, states)
        if self._begin_exactly(returned):
            return self.next_window(False)
        if self._needs_other_method(trace.steps["length"], times, states):
            self.begin_again()
            return self.next_window(False)
        self._lowest = np.minimum(self._lowest, np.where(self.logarithms, points.min(axis=0), 0.0))
        risen = self._lowest < -THRESHOLDS.abyss
        self.is_too_deep = bool((risen & (points[-1] > np.log(THRESHOLDS.deep))).any())
        # Far beyond the fast time scales, rounding in the rates holds implicit steps to low orders.
        rough = len(trace.steps) >= _FIRST_STEPS and trace.steps["degree"].mean() < 3
        very_late = tracer.time > math.sqrt(THRESHOLDS.eternity) * self.time_scale
        self._is_stalled = rough and very_late and tracer.time < 2 * times[0]
        late = self._origin + (tracer.time - self._origin) / 3
        if (earlier := self._window) and trace.steps["start"][0] > late:
            trace = earlier.trace.followed_by(trace)
            times, points = np.append(earlier.times, times), np.vstack([earlier.points, points])
        first = int(np.searchsorted(trace.steps["start"], late, "right")) - 1
        first = max(first, len(trace.steps) - most, 0)
        rows = slice(first * (len(times) // len(trace.steps)), None)
        floor, greatest = tracer.resolution, self.record.greatest
        signed = self.record.least < -THRESHOLDS.still * greatest
        self._window = Window(
            self.system,
            self.p,
            self.structure,
            trace.part(first),
            times[rows],
            points[rows],
            self.logarithms,
            np.where(self.logarithms, 0.0, floor),
            greatest,
            signed,
        )
        return self._window

    def _returned(self, times: FloatArray, states: FloatArray) -> BoolArray:
        """Note which states become faint in a leg, and return those that multiply back.

        One that is only fed again owes nothing to its own last digits.
        """
        returned = np.zeros(len(self._start), bool)
        greatest = np.maximum(self.record.greatest, np.abs(states).max(axis=0))
        sinks = (states.min(axis=0) < THRESHOLDS.faint * greatest) & self._tracer.multiplies
        sinks &= self.record.least >= -THRESHOLDS.rare * greatest
        if self.exact_troughs or not (sinks | self._is_faint).any():
            return returned
        peaks = np.maximum(np.maximum.accumulate(states), self.record.most)
        rare = np.abs(states) <= THRESHOLDS.rare * peaks
        faint = np.abs(states) < THRESHOLDS.faint * peaks
        for i in np.flatnonzero(sinks | self._is_faint).tolist():
            # A state that changes sign passes 0 without staying near it.
            stays = np.append(self._is_faint[i], faint[:-1, i] & faint[1:, i])
            back = np.logical_or.accumulate(stays) & ~rare[:, i]
            self._is_faint[i] = stays[np.flatnonzero(~rare[:, i]).max(initial=0) :].any()
            if back.any():
                row = max(int(back.argmax()) - 1, 0)
                block = rare[row] | (np.arange(len(returned)) == i)
                returned[i] = multiplies_at(self.system, self.p, states[row], times[row], block)
        return returned

    def _needs_other_method(
        self, lengths: FloatArray, times: FloatArray, states: FloatArray
    ) -> bool:
        """Turn to logarithms if a trough is too deep, or drop lags that only keep steps short."""
        deep = states.min(axis=0) < THRESHOLDS.deep * self.record.greatest
        deep &= (self.record.most > 0) & self.structure.may_underflow & ~self.logarithms
        eligible = self._may_take_logarithm
        deep &= self.exact_troughs
        if self.system.kind == "map":
            eligible = eligible & (self.record.least >= 0)
        else:
            deep &= self._tracer.multiplies
        if (deep & eligible).any():
            self.logarithms = eligible
            return True
        deep &= np.abs(states).min(axis=0) < THRESHOLDS.deep * self.record.greatest
        self.underflowed |= deep
        lags = self._lags[self._lags > self._least_lag]
        if self.system.kind == "delay" and len(lags) and np.median(lengths) > 0.9 * lags.min():
            some = slice(None, None, len(times) // 8 + 1)
            rate = fastest_rate(self.system, self.p, states[some], times[some])
            if 0 < lags.min() * rate < THRESHOLDS.short_lag:
                self._least_lag = THRESHOLDS.short_lag / rate
                return True
        return False

    def leap(self, window: Window, returns: Returns) -> bool:
        """Skip ahead along a slow drift of the returns, and say whether the orbit has moved.

        A drift that turns back was one phase of a longer motion, as in a burst of spikes. The
        orbit then begins again, and skips nothing.
        """
        # Neither a history nor a counter that times the events can be carried across a gap.
        remembers = len(self._lags) or self.structure.counts_events
        if remembers or self._leaps >= _MOST_LEAPS or self.is_spent:
            return False
        if self._long_leap and self._long_leap.is_undone(window):
            self.begin_again()
            self._leaps = _MOST_LEAPS
            return True
        if (leap := returns.leap()) is None:
            return False
        each = (returns.times[-1] - returns.times[0]) / (len(returns.times) - 1)
        pace = len(window.trace.steps) / (window.times[-1] - window.times[0])
        next_leg = max(_FIRST_STEPS, int(_TURNS_AFTER_LEAP * leap.returns * each * pace))
        if leap.skipped * pace < 2 * next_leg:
            return False
        if leap.length > 0.1 * THRESHOLDS.leap:
            self._long_leap = leap
        self._leaps, self.skipped = self._leaps + 1, self.skipped + leap.skipped
        self._next_end, self._least_steps = leap.time + 2 * next_leg / pace, next_leg
        self._restart(leap.point, leap.time)
        return True

    def nudge(self, window: Window, live: BoolArray, rate: float) -> None:
        """Go on from just beside an unstable equilibrium, on the side from which the orbit came."""
        state, time = window.states[-1], float(window.times[-1])
        _, path = self.record.path()
        away = np.where(live, path - state, 0.0)
        lengths = np.abs(away / (np.abs(state) + window.floor + 1e-300)).max(axis=1)
        farthest = int(lengths.argmax())
        moved = state + away[farthest] * (100 * THRESHOLDS.still / lengths[farthest])
        # The clock goes back, since the time at rest may have outgrown the digits of a short step.
        now = min(time, 2 * self.last_switch)
        self.skipped += time - now
        self._next_end = now + 30 / rate
        self._restart(self._as_point(moved), now)

    def probe(self, window: Window, returns: Returns, cycle: Behaviour) -> float:
        """Return the factor by which a displacement from a cycle changes in one period.

        It is 0 if the orbit came to the cycle from elsewhere, which shows that it attracts.
        """
        swings = (cycle.high - cycle.low) / window.greatest
        lively = window.deciding & (swings > 0.1 * swings[returns.leader])
        beyond = np.maximum(self.record.most - cycle.high, cycle.low - self.record.least)
        # A state that only follows the others may come from elsewhere round a centre too.
        came = (beyond > 0.01 * swings * window.greatest)[lively].mean() > 0.5 or self.skipped > 0
        if came or len(self._lags) or not self.structure.ends_autonomous:
            return 0.0
        share = THRESHOLDS.still if self.beat else 10 * THRESHOLDS.repeats
        gaps = self._gaps_after_displacement(window, returns, cycle, share)[:, lively].max(axis=1)
        periods = len(gaps) // cycle.returns
        if periods < 3:
            return 0.0
        # In each period, one return is the one that the displacement was made at.
        gaps = gaps[: periods * cycle.returns].reshape(periods, -1).min(axis=1)
        has_vanished = gaps[-1] < 0.01 * share * swings[returns.leader]
        return 0.0 if has_vanished else float(gaps[-1] / gaps[-2])

    def _gaps_after_displacement(
        self, window: Window, returns: Returns, cycle: Behaviour, share: float
    ) -> FloatArray:
        """Move a cycle's last return inwards by a share, and say how far its own returns are."""
        point, time = returns.points[-1], float(returns.times[-1])
        state = as_states(point, self.logarithms)
        # A point within the cycle that is on none of its symmetries, and has the same totals.
        within = 0.7 * cycle.mean + 0.3 * cycle.motion.states[int(0.382 * len(cycle.motion.times))]
        # No density in a trough changes by more than that share of itself.
        densities = ~window.signed & (state > 0) & window.deciding
        share /= max(float((np.abs(within - state) / state)[densities].max(initial=1.0)), 1.0)
        tracer = self._new_tracer(self._as_point(state + share * (within - state)), time)
        steps = 4 * len(window.trace.steps) + _FIRST_STEPS
        trace = tracer.advance(time + (_PROBED_PERIODS + 0.5) * cycle.period, steps)
        self._spent += tracer.steps
        other = replace(window, trace=trace)
        times = other.rises(returns.leader) if self.beat is None else trace.steps["start"].copy()
        return np.asarray(np.abs(other.at(times) - point) / window.size)

    def exponent(self, window: Window, leader: int) -> Exponent:
        """Carry a displacement along the orbit, for twice the time of a window."""
        first, last = (float(time) for time in window.times[[0, -1]])
        name, count = self.system.states[leader], len(window.trace.steps)
        if len(self._lags):
            # A past cannot be handed over, so the displaced orbit begins where this one did.
            tracer = self._new_tracer(self._first, self._origin, name)
        else:
            tracer, first = self._new_tracer(self._tracer.state, self._tracer.time, name), last
        part = max(2 * (last - float(window.times[0])) / _PARTS, self._lags.max(initial=0))
        part = float(math.ceil(part)) if self.system.kind == "map" else part
        weights, growths = window.deciding / window.size, []
        skipped = math.ceil(max(first - tracer.time, 0.0) / part)
        for _ in range(skipped + _PARTS):
            end = tracer.time + part
            tracer.advance(end, count + _FIRST_STEPS)
            if tracer.time < end:
                break
            growths.append(tracer.renormalise(weights))
        self._spent += tracer.steps
        if len(growths) < skipped + _PARTS:
            return Exponent(math.nan, math.nan, math.nan)
        return exponent_of(np.array(growths[skipped:]), part)
