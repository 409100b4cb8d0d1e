"""The attractors that scattered starts reach, and how a known one is recognised."""

from collections.abc import Sequence

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray
from sensitivity.cycles.field import all_states
from sensitivity.equilibria.starts import unit_points
from sensitivity.model.system import System
from sensitivity.ranges.walls import state_limits
from sensitivity.regimes.behaviour import THRESHOLDS, Behaviour
from sensitivity.regimes.classifier import classify
from sensitivity.regimes.structure import structure_of
from sensitivity.regimes.window import Window

# Two attractors are one if their extremes agree within this share of the swing. Those of
# irregular motion are only samples, which need some tens of turns to agree even so far.
_SAME_CYCLE, _SAME_IRREGULAR, _IRREGULAR_TURNS = 0.01, 0.15, 40
# Starts reach the second multiple of each state's greatest size, and down to the first of that.
_LEAST, _MOST = 0.003, 4.0


def same_attractor(first: Behaviour, second: Behaviour) -> bool:
    """Say whether two orbits of one system end alike."""
    if (first.kind, first.absent.tolist()) != (second.kind, second.absent.tolist()):
        return False
    if first.kind == "cycles" and abs(second.period / first.period - 1) > _SAME_CYCLE:
        return False
    share = _SAME_CYCLE if first.kind == "cycles" else _SAME_IRREGULAR
    return _has_range(first, second.low, second.high, share)


def _has_range(known: Behaviour, low: FloatArray, high: FloatArray, share: float) -> bool:
    swing, size = known.high - known.low, np.maximum(-known.low, known.high)
    # A state that is absent or rests at 0 has no size of its own.
    rest = np.where(size > THRESHOLDS.rare * known.greatest, size, THRESHOLDS.near * known.greatest)
    moves = swing > THRESHOLDS.still * size
    room = np.where(moves, share * swing, THRESHOLDS.near * rest)
    apart = np.maximum(np.abs(low - known.low), np.abs(high - known.high))
    return bool((apart <= room)[~known.ignored].all())


def recognised(window: Window, known: Sequence[Behaviour]) -> int | None:
    """Return which of some attractors an orbit has reached, before it could show that itself."""
    span = window.times[-1] - window.times[0]
    for index, one in enumerate(known):
        if one.kind == "settles":
            length, share = span / 4 if one.isolated else np.inf, 0.0
        elif one.kind == "cycles":
            # Irregular motion passes near cycles too, but it does not stay.
            length, share = max(2 * one.period, span / 2), _SAME_CYCLE
        else:
            turn = (one.motion.times[-1] - one.motion.times[0]) / max(one.returns, 1)
            length, share = max(_IRREGULAR_TURNS * turn, span / 2), _SAME_IRREGULAR
        if length > span or one.unstable or one.neutral:
            continue
        late = window.states[window.times.searchsorted(window.times[-1] - length) :]
        if not _has_range(one, late.min(axis=0), late.max(axis=0), share):
            continue
        # A rare state may be invading an attractor that was reached without it.
        may_invade = one.absent & (one.greatest == 0) & (window.greatest > 0)
        if not may_invade.any() and (one.kind != "cycles" or _has_period(window, one)):
            return index
    return None


def _has_period(window: Window, cycle: Behaviour) -> bool:
    times = window.times[-1] - cycle.period * np.linspace(1, 0, 9)[1:]
    misses = np.abs(window.states_at(times) - window.states_at(times - cycle.period))
    swing = cycle.high - cycle.low
    moving = ~cycle.ignored & (swing > 0)
    return bool((np.median(misses, axis=0) <= _SAME_CYCLE * swing)[moving].all())


def other_attractors(
    system: System, p: FloatArray, known: Behaviour, count: int = 8, steps: int | None = None
) -> list[Behaviour]:
    """Return the attractors, apart from a known one, that some scattered starts reach.

    The starts are spread about the sizes that the known orbit has shown, where the states can go
    and with the same totals. A state that was 0 throughout stays 0. An end that depends smoothly
    on the start, as on a line of equilibria or round a centre, is no attractor.
    """
    found = [known]
    visited = all_states(system, p, known.path)
    positive = visited.min(axis=0) >= -THRESHOLDS.still * known.greatest
    limits = state_limits(system, p, visited, positive)
    for start in _starts(system, p, known, limits, count):
        reached = classify(
            system, p, start, known, steps, lambda window: recognised(window, found) is not None
        )
        attracts = reached.isolated or reached.kind in ("cycles", "torus", "chaos")
        attracts &= not (reached.neutral or reached.unstable)
        attracts &= not _is_beyond(reached.mean[None], limits, known)[0]
        if attracts and not any(same_attractor(one, reached) for one in found):
            found.append(reached)
    return found[1:]


def _starts(
    system: System, p: FloatArray, known: Behaviour, limits: FloatArray, count: int
) -> FloatArray:
    structure, anchor = structure_of(system), known.path[0]
    low = np.maximum(limits[:, 0], -_MOST / 2 * known.greatest)[structure.kept]
    high = np.minimum(limits[:, 1], _MOST * known.greatest)[structure.kept]
    shares = np.clip(unit_points(system.size, count + 1)[1:], _LEAST, 1 - _LEAST)
    # Every other start is spread evenly, and the rest by ratios, which reaches small densities.
    by_ratio = (np.arange(count)[:, None] % 2 == 1) & (low >= 0)
    points = low + (high - low) * np.where(by_ratio, _LEAST**shares, shares)
    points = np.where((structure.aside | structure.constant)[structure.kept], anchor, points)
    for _ in range(40 if system.model.eliminated else 0):
        barred = _is_beyond(all_states(system, p, points), limits, known)
        points[barred] += 0.3 * (anchor - points[barred])
    return points


def _is_beyond(states: FloatArray, limits: FloatArray, known: Behaviour) -> BoolArray:
    slack = THRESHOLDS.still * known.greatest
    beyond = (states < limits[:, 0] - slack) | (states > limits[:, 1] + slack)
    return np.asarray((beyond & ~known.ignored).any(axis=1))
