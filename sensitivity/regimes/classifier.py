"""The one classifier of what an orbit does, for flows, maps, delays, events and forcing.

An orbit is followed in legs that double in steps. After each leg its latest stretch is asked for
evidence, and the first evidence ends the search:

- It **settles** if it is next to a stable equilibrium, spirals into one as the normal form says, or
  stands still for two legs.
- It **cycles** if its returns to a section repeat and have stopped drifting.
- It is **chaos** if the returns scatter and a displacement grows exponentially, and a **torus** if
  they scatter alike for long and a displacement does not grow.
- It **grows** if a state overflows, or keeps growing while the time grows 256-fold.

A slow drift of the returns is extrapolated, so that it need not be followed turn by turn.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray
from sensitivity.model.system import System
from sensitivity.orbits.simulate import ENDINGS
from sensitivity.regimes.behaviour import THRESHOLDS, TOO_DEEP, Behaviour, Kind, Motion
from sensitivity.regimes.exponents import Exponent
from sensitivity.regimes.orbit import FollowedOrbit
from sensitivity.regimes.record import arrival
from sensitivity.regimes.rest import (
    Rest,
    SteadyState,
    approached,
    only_creeps,
    stands_still,
    taking_part,
)
from sensitivity.regimes.returns import Returns
from sensitivity.regimes.window import Window, as_states, sampled

__all__ = ["Behaviour", "classify", "default_steps"]

# The steps for which events that are counted must have repeated, since they may stop at any count.
_STEPS_FOR_COUNTED_EVENTS = 20_000
# The turns of a cycle, or of irregular motion, that show it plainly.
_TURNS_SHOWN, _IRREGULAR_TURNS_SHOWN = 10, 60


def default_steps(system: System) -> int:
    """Return the budget of steps for one orbit, which is some seconds' work at most."""
    return int(np.clip(5e6 / len(system.model.all_states), 30_000, 600_000))


def classify(
    system: System,
    p: FloatArray,
    start: FloatArray | None = None,
    like: Behaviour | None = None,
    steps: int | None = None,
    stop: Callable[[Window], bool] | None = None,
    not_before: float = 0.0,
) -> Behaviour:
    """Return what the orbit from a state does in the long run. A failure is "undecided".

    Parameters
    ----------
    start
        The system's states at time 0 and before it; by default the model's own initial state.
    like
        The behaviour of a similar model, which only says how to begin the integration.
    steps
        The most steps of the integrator; by default `default_steps`.
    stop
        It is shown each window first, and can end the search as "undecided".
    not_before
        A time before which nothing is decided, so that the orbit comes closer to its attractor.
    """
    with np.errstate(all="ignore"):
        orbit = FollowedOrbit(system, p, start, like, steps or default_steps(system))
        return _Classification(orbit).run(stop, not_before)


class _Classification:
    """The search for evidence along one orbit."""

    def __init__(self, orbit: FollowedOrbit) -> None:
        self._orbit = orbit
        self._was_still = self._was_nudged = False
        self._returns_at_exponent = 0
        self._exponent: Exponent | None = None

    def run(self, stop: Callable[[Window], bool] | None, not_before: float) -> Behaviour:
        orbit = self._orbit
        while True:
            window = orbit.next_window(after_rest=self._was_still)
            if window and stop and stop(window):
                return self._undecided(None, "it was not followed further")
            if orbit.is_too_deep:
                return self._undecided(window, TOO_DEEP)
            if window is None or orbit.status != "ok" or orbit.overflows.any():
                return self._cut_short(window)
            is_due = window.times[-1] >= not_before and orbit.has_passed_schedule(window)
            if is_due and (found := self._verdict(window)):
                return found
            if orbit.is_spent:
                return self._at_the_end(window)

    def _verdict(self, window: Window) -> Behaviour | None:
        orbit = self._orbit
        unresolved = window.swing < THRESHOLDS.faint * window.greatest
        if orbit.follow_troughs(unresolved & orbit.structure.per_capita & window.deciding):
            return None
        if orbit.structure.ends_autonomous and (rest := approached(window)):
            return self._settled(window, rest)
        still, was_still = orbit.is_long(window) and stands_still(window), self._was_still
        self._was_still = still
        if still:
            return self._standing(window) if was_still else None
        returns = Returns(window, orbit.beat)
        if count := returns.period():
            return self._cycle(window, returns, count)
        if orbit.leap(window, returns):
            return None
        return self._irregular(window, returns)

    def _standing(self, window: Window) -> Behaviour | None:
        """Judge an orbit that stands still, with no stable equilibrium to show for it."""
        orbit, record = self._orbit, self._orbit.record
        rest = Rest(np.where(window.absent, 0.0, window.states[-1]), window.absent, False)
        if not orbit.structure.ends_autonomous:
            return self._settled(window, rest)
        moved = (record.most - record.least > 1e-12 * window.greatest)[~orbit.structure.aside].any()
        # A state that is exactly 0 stays so, as after an event, unless underflow has made it so.
        wiped_out = (window.states[-1] == 0) & ~window.logarithms & ~orbit.underflowed.any()
        live = taking_part(window) & ~wiped_out if moved else ~orbit.structure.aside
        mode = SteadyState(window, live, rest.state).mode(rest.state)
        if not mode.grows:
            return self._settled(window, rest)
        if orbit.follow_troughs(live):
            self._was_still = False
            return None
        if (orbit.underflowed & window.absent).any():
            return self._undecided(window, TOO_DEEP)
        if moved and (window.absent & live).any() and not orbit.is_spent:
            # A rare state may be on its way back.
            return None
        hardly_moved = (record.most - record.least <= THRESHOLDS.near * window.greatest)[live].all()
        if moved and not self._was_nudged and (mode.exponent.imag or hardly_moved):
            # Long implicit steps damp a mode that grows, as long as it is too small to be seen.
            self._was_nudged, self._was_still = True, False
            orbit.nudge(window, live, abs(mode.exponent))
            return None
        found = self._settled(window, rest)
        return found and replace(found, unstable=True)

    def _settled(self, window: Window, rest: Rest) -> Behaviour | None:
        orbit = self._orbit
        ignored = self._ignored(window, window.checkpoints)
        if ignored is None:
            return None
        if ignored.any() and (orbit.structure.aside | orbit.structure.constant).all():
            return self._behaviour("grows", window, growing=ignored)
        motion = Motion(window.times[-1:], rest.state[None])
        found = self._behaviour("settles", window, motion, rest.absent, ignored)
        if rest.wait:
            found = replace(found, horizon=found.end + rest.wait)
        equilibrium = found.last if orbit.structure.ends_autonomous else None
        return replace(found, equilibrium=equilibrium, isolated=rest.stable)

    def _ignored(self, window: Window, times: FloatArray) -> BoolArray | None:
        """Return which states that are set aside grow, or None if one has yet to level off."""
        orbit = self._orbit
        if not orbit.structure.aside.any():
            return orbit.structure.aside
        before, after = np.diff(window.at(times), axis=0)
        moves = orbit.structure.aside & (np.abs(before + after) > 0.2 * window.swing)
        slows = np.abs(after) < 0.55 * np.abs(before)
        levelling = moves & slows & (np.abs(after) > THRESHOLDS.converged * window.size)
        grows = moves & ~slows & (np.abs(after) > THRESHOLDS.still * window.size)
        may_stop = orbit.structure.counts_events and orbit.steps < _STEPS_FOR_COUNTED_EVENTS
        if (levelling.any() or (may_stop and grows.any())) and not orbit.is_spent:
            return None
        return np.asarray(grows)

    def _cycle(self, window: Window, returns: Returns, count: int) -> Behaviour | None:
        orbit = self._orbit
        rows = returns.checkpoints(count)
        ignored = self._ignored(window, returns.times[rows])
        if ignored is None:
            return None
        first, last = returns.times[[-1 - count, -1]]
        period = float(last - first) if orbit.beat is None else count * orbit.beat
        motion = _between(window, first, last)
        latest, earlier = (np.abs(one).max(axis=0) for one in (motion.states, window.states))
        # Beside what it was earlier in the window, a state that fades may only seem to repeat.
        fades = (latest < 0.1 * earlier) & (earlier > THRESHOLDS.faint * window.greatest)
        swings = np.ptp(motion.states, axis=0) > THRESHOLDS.still * latest
        is_fixed_point = orbit.system.kind == "map" and period == 1
        if is_fixed_point or not swings[returns.leader] or fades[window.deciding].any():
            return None
        found = self._behaviour("cycles", window, motion, window.absent, ignored)
        found = replace(
            found, period=period, returns=count, horizon=found.horizon + _TURNS_SHOWN * period
        )
        multiplier = orbit.probe(window, returns, found)
        if abs(multiplier - 1) < THRESHOLDS.repeats:
            return self._weakly_attracted(window, found)
        return replace(found, unstable=multiplier > 1, steps=orbit.steps)

    def _weakly_attracted(self, window: Window, found: Behaviour) -> Behaviour:
        """Tell a centre from a spiral that changes too slowly to be seen, by the focus within."""
        live = taking_part(window) & ~window.absent
        steady = SteadyState(window, live, found.mean)
        root = steady.root(window.greatest)
        mode = None if root is None else steady.mode(root)
        as_weak = mode is not None and abs(mode.exponent.real) * found.period < THRESHOLDS.repeats
        if root is not None and mode is not None and mode.exponent.imag and as_weak:
            if mode.decays:
                rest = Rest(root, window.absent, True, math.log(100) / -mode.exponent.real)
                return self._settled(window, rest) or found
            if mode.exponent.real > THRESHOLDS.neutral * mode.fastest:
                return self._undecided(window, "it spirals outwards too slowly to be followed")
        return replace(found, neutral=True, steps=self._orbit.steps)

    def _irregular(self, window: Window, returns: Returns) -> Behaviour | None:
        orbit = self._orbit
        # Generations cost little, and a map's long cycles and transients need many.
        factor = 8 if orbit.system.kind == "map" else 1
        if not returns.is_irregular(factor * THRESHOLDS.returns_for_chaos):
            return None
        if (ignored := self._ignored(window, window.checkpoints)) is None:
            return None
        # Measuring an exponent takes as many steps as some windows, and so does each further leg.
        windows_left = orbit.steps_left / len(window.trace.steps)
        allowed = (20 if windows_left < 6 else 2) * THRESHOLDS.repeats
        enough = len(returns.times) >= factor * THRESHOLDS.returns_for_torus
        lasting = enough and returns.spread_change() < allowed
        much_longer = len(returns.times) >= 4 * self._returns_at_exponent
        kind: Kind = "undecided"
        if (lasting or much_longer) and windows_left > 2:
            self._returns_at_exponent = len(returns.times)
            self._exponent = exponent = orbit.exponent(window, returns.leader)
            # Under two forcings that share no period, orbits converge on a torus.
            driven = not orbit.structure.ends_autonomous and orbit.system.model.period is None
            bounded = exponent.zero or (driven and exponent.growth < 0)
            kind = "chaos" if exponent.positive else "torus" if bounded and lasting else kind
        if kind == "undecided" and not (orbit.is_spent and self._exponent):
            return None
        motion = _between(window, *returns.times[[0, -1]])
        found = self._behaviour(kind, window, motion, window.absent, ignored)
        shown = _IRREGULAR_TURNS_SHOWN * float(np.diff(returns.times).mean())
        return replace(
            found,
            exponent=self._exponent,
            returns=len(returns.times) - 1,
            horizon=found.horizon + shown,
            reason="its motion is irregular, but neither chaos nor a torus" * (kind == "undecided"),
        )

    def _cut_short(self, window: Window | None) -> Behaviour:
        """Judge an orbit that has overflowed, or on which no further step could be taken."""
        orbit, record = self._orbit, self._orbit.record
        if window and window.times[-1] >= (1 - THRESHOLDS.still) * orbit.end_of_table:
            reason = f"the table that drives it ends at t = {orbit.end_of_table:g}"
            return replace(self._undecided(window, reason), horizon=orbit.end_of_table)
        if (orbit.underflowed & (record.least < 0)).any():
            return self._undecided(window, TOO_DEEP)
        runs_away = orbit.status == "unbounded" or orbit.overflows.any()
        if runs_away:
            factors = record.greatest / (np.abs(record.start).max() or 1.0)
            gains = np.log(np.minimum(factors, THRESHOLDS.boundless))
            growing = gains > max(0.3 * gains.max(), 1.0)
        else:
            growing = record.growing(patient=False)
        # Rounding can take a concentration below 0, from where its equation runs away.
        escaped = (orbit.system.box[:, 0] >= 0) & (record.least < -record.most)
        if (growing & ~orbit.structure.aside).any() and not (growing & escaped).any():
            return self._behaviour("grows", window, growing=growing)
        stuck = runs_away or orbit.status == "ok"
        return self._undecided(window, "the integration fails" if stuck else ENDINGS[orbit.status])

    def _at_the_end(self, window: Window) -> Behaviour:
        orbit = self._orbit
        growing = orbit.record.growing(patient=orbit.is_out_of_time)
        if (growing & ~orbit.structure.aside).any():
            return self._behaviour("grows", window, growing=growing)
        if not orbit.has_passed_schedule(window):
            return self._undecided(window, "the steps ran out before its last event or switch")
        if orbit.is_out_of_time and orbit.is_long(window) and only_creeps(window):
            rest = Rest(np.where(window.absent, 0.0, window.states[-1]), window.absent, False)
            if found := self._settled(window, rest):
                return found
        spent = "time" if orbit.is_out_of_time else "steps"
        return self._undecided(
            window, f"it had neither settled nor repeated when the {spent} ran out"
        )

    def _undecided(self, window: Window | None, reason: str) -> Behaviour:
        return replace(self._behaviour("undecided", window), reason=reason)

    def _behaviour(
        self,
        kind: Kind,
        window: Window | None,
        motion: Motion | None = None,
        absent: BoolArray | None = None,
        growing: BoolArray | None = None,
    ) -> Behaviour:
        """Return the levels on `motion`, which is the whole window by default."""
        orbit, record = self._orbit, self._orbit.record
        times, path = record.path()
        if motion is None:
            motion = (
                Motion(window.times, window.states) if window else Motion(times[-1:], path[-1:])
            )
        absent = record.greatest == 0 if absent is None else absent
        growing = np.zeros(len(absent), bool) if growing is None else growing
        aside = orbit.structure.aside
        # Counters are ignored only if there is something else to judge by.
        ignored = growing & aside & (kind != "grows" or (growing & ~aside).any())
        motion = Motion(motion.times + orbit.skipped, np.where(absent, 0.0, motion.states))
        low, high = motion.states.min(axis=0), motion.states.max(axis=0)
        if kind == "grows":
            horizon = _time_of_growth(times, path[:, growing & ~ignored])
        elif kind == "undecided":
            horizon = times[-1]
        else:
            horizon = 1.5 * max(
                arrival(times, path[:, ~growing], low[~growing], high[~growing]), orbit.last_switch
            )
        kept = orbit.structure.kept
        return Behaviour(
            kind,
            low=low,
            high=high,
            mean=_mean(motion, orbit.system.kind == "map", kind == "cycles"),
            greatest=np.maximum(record.greatest, np.maximum(-low, high)),
            absent=absent,
            ignored=ignored,
            growing=growing,
            last=motion.states[-1, kept],
            end=float(motion.times[-1]),
            horizon=float(horizon or 10 * orbit.time_scale),
            times=times,
            path=path[:, kept],
            motion=motion,
            steps=orbit.steps,
            status=orbit.status,
            deep_troughs=orbit.exact_troughs,
        )


def _between(window: Window, first: float, last: float) -> Motion:
    """Return the states between two returns, closely enough for their extremes to four digits."""
    starts = window.trace.steps["start"]
    steps = np.searchsorted(starts, [first, last], "right")
    times, points = sampled(
        window.trace.part(steps[0] - 1, steps[1]), 25 if steps[1] - steps[0] < 200 else 7
    )
    within = (first < times) & (times < last * (1 - 1e-13))
    ends = window.at(np.array([first, last]))
    points = np.concatenate([ends[:1], points[within], ends[1:]])
    return Motion(
        np.concatenate([[first], times[within], [last]]), as_states(points, window.logarithms)
    )


def _mean(motion: Motion, generations: bool, closed: bool) -> FloatArray:
    times, states = motion
    if generations or times[-1] == times[0]:
        return np.asarray(states[int(closed) :].mean(axis=0))
    return np.asarray(np.diff(times) @ (states[1:] + states[:-1]) / (2 * (times[-1] - times[0])))


def _time_of_growth(times: FloatArray, states: FloatArray) -> float:
    """Return when a growing state is a thousand times as large as any of them began."""
    sizes = np.abs(states).max(axis=1, initial=0)
    far = sizes > 1e3 * (sizes[0] or 1.0)
    return float(times[far.argmax()] if far.any() else times[-1])
