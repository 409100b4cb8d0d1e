"""The attractors that scattered starts reach, and how a known one is recognised."""

from collections.abc import Sequence

import numpy as np

from function_spaces.expressions.tree import symbol
from function_spaces.support.arrays import FloatArray
from sensitivity.equilibria.starts import unit_points
from sensitivity.model.system import System
from sensitivity.regimes.behaviour import THRESHOLDS, Behaviour
from sensitivity.regimes.classifier import classify
from sensitivity.regimes.structure import structure_of
from sensitivity.regimes.window import Window

# Two attractors are one if their extremes agree within this share of the swing. Those of
# irregular motion are only samples, which need some tens of turns to agree even so far.
_SAME_CYCLE, _SAME_IRREGULAR, _IRREGULAR_TURNS = 0.01, 0.15, 40
# Starts lie between these multiples of each state's greatest size.
_LEAST, _MOST = 0.01, 4.0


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

    The starts are spread about the sizes that the known orbit has shown, within the ranges and
    with the same totals. A state that was 0 throughout stays 0. An end that depends smoothly on
    the start, as on a line of equilibria or round a centre, is no attractor.
    """
    found = [known]
    for start in _starts(system, p, known, count):
        reached = classify(
            system, p, start, known, steps, lambda window: recognised(window, found) is not None
        )
        attracts = reached.isolated or reached.kind in ("cycles", "torus", "chaos")
        attracts &= not (reached.neutral or reached.unstable)
        if attracts and not any(same_attractor(one, reached) for one in found):
            found.append(reached)
    return found[1:]


def _starts(system: System, p: FloatArray, known: Behaviour, count: int) -> FloatArray:
    structure, anchor = structure_of(system), known.path[0]
    every = system.model.resolve([symbol(name) for name in system.model.all_states])
    signed = (
        system.evaluate(every, known.path, p, 0.0).min(axis=0) < -THRESHOLDS.still * known.greatest
    )
    shares = np.clip(unit_points(system.size, count + 1)[1:], 0.0, 1.0)
    # Every other start is spread evenly, and the rest by ratios, which reaches small states.
    by_ratio = np.arange(count)[:, None] % 2 == 1
    factors = np.where(by_ratio, _LEAST * (_MOST / _LEAST) ** shares, _LEAST + _MOST * shares)
    factors = np.where(signed[structure.kept], _MOST * (shares - 0.5), factors)
    points = np.clip(factors * known.greatest[structure.kept], *system.box.T)
    points = np.where((structure.aside | structure.constant)[structure.kept], anchor, points)
    for _ in range(40 if system.model.eliminated else 0):
        states = system.evaluate(every, points, p, 0.0)
        barred = ((states < -THRESHOLDS.tolerance * known.greatest) & ~signed).any(axis=1)
        points[barred] += 0.3 * (anchor - points[barred])
    return points
