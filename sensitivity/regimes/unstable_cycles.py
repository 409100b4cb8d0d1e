"""Unstable cycles, which no orbit settles on, from the orbits that pass close to them."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, islice

import numpy as np

from function_spaces.support.arrays import FloatArray
from sensitivity.cycles.cycle import Cycle, close_orbit, close_steps, same_cycle
from sensitivity.cycles.field import all_states
from sensitivity.cycles.forced import forced_states
from sensitivity.cycles.strobe import is_forced
from sensitivity.equilibria.finder import Equilibrium
from sensitivity.model.system import System
from sensitivity.orbits.samples import Turns, distinct, turns
from sensitivity.orbits.tracer import Tracer
from sensitivity.regimes.attractors import UNSETTLED
from sensitivity.regimes.behaviour import THRESHOLDS, Motion
from sensitivity.regimes.structure import structure_of
from sensitivity.regimes.window import sampled

# The most boundaries between basins, and the most foci, that are looked at.
_MOST_PLACES = 4
# Halving brings two starts within 1e-10 of a boundary, which they then follow for some turns.
_HALVINGS, _STEPS_ALONG_EDGE = 34, 4000
# The distances from a focus, in widths of the box and on alternate sides, at which turns are tried.
_RADII = np.geomspace(2e-3, 0.25, 12) * np.resize([1, -1], 12)


def passed_by(system: System, p: FloatArray, motions: Sequence[Motion]) -> list[Cycle]:
    """Return the cycles of one to three peaks that a flow's irregular motions pass closest to."""
    found = []
    for times, states in motions:
        motion = Motion(times, states[:, structure_of(system).kept])
        peaks = _peaks(motion, _liveliest(motion))
        found += [_closed(system, p, motion, *span) for span in _close_returns(motion, peaks)]
    return [cycle for cycle in found if cycle is not None]


def between_basins(
    system: System, p: FloatArray, starts: Sequence[FloatArray], fate: Callable[[FloatArray], int]
) -> list[Cycle]:
    """Return the cycles on the boundaries between the basins of some starts."""
    pairs = islice(combinations(starts, 2), _MOST_PLACES)
    return [cycle for pair in pairs if (cycle := _on_edge(system, p, *pair, fate))]


def round_foci(system: System, p: FloatArray, equilibria: Sequence[Equilibrium]) -> list[Cycle]:
    """Return the unstable cycles round stable interior foci."""
    foci = [k for k in equilibria if k.interior and k.kind == "stable focus"][:_MOST_PLACES]
    return [cycle for focus in foci if (cycle := _round(system, p, focus))]


def of_steps(system: System, p: FloatArray, chaos: Sequence[FloatArray]) -> list[Cycle]:
    """Return the forced orbits, and the cycles next to close returns in chaotic series of steps."""
    found: list[Cycle] = []
    for steps in _guesses(system, p, chaos):
        cycle = close_steps(system, p, steps)
        if cycle is None or any(same_cycle(cycle, other) for other in found):
            continue
        repeated = np.isclose(cycle.steps[1:], cycle.steps[0], 1e-6, 0).all(axis=1)
        if not repeated.any():
            found.append(cycle)
    return found


def _guesses(system: System, p: FloatArray, chaos: Sequence[FloatArray]) -> Iterator[FloatArray]:
    forced = is_forced(system)
    if forced:
        yield from forced_states(system, p)[:, None]
    for path in chaos:
        points = _scaled(path)
        for count in range(1 if forced else 2, 5):
            misses = np.abs(points[count:] - points[:-count]).max(axis=1)
            # Next to a fixed point an orbit returns after any number of steps.
            moving = np.abs(np.diff(points, axis=0)).max(axis=1)[: len(misses)]
            first = int(np.argmin(misses / (moving + math.ulp(0.0)) if count > 1 else misses))
            yield path[first : first + count]


def _scaled(states: FloatArray) -> FloatArray:
    """Return states as shares of their swings, with densities as logarithms."""
    positive = (states > 0).all(axis=0)
    points = np.log(states, out=states.copy(), where=positive)
    return np.asarray(
        points / (np.ptp(points, axis=0) + THRESHOLDS.near * np.abs(points).max(axis=0) + 1e-300)
    )


def _followed(system: System, p: FloatArray, start: FloatArray, end: float, steps: int) -> Motion:
    state = all_states(system, p, start[None])[0]
    tracer = Tracer(system.whole, p, state, 0.0, THRESHOLDS.tolerance, np.zeros(len(state), bool))
    trace = tracer.advance(end, steps)
    times, states = sampled(trace, 7) if len(trace.steps) else (np.zeros(1), state[None])
    return Motion(times, states[:, structure_of(system).kept])


def _liveliest(motion: Motion) -> int:
    return int(
        (np.ptp(motion.states, axis=0) / (np.abs(motion.states).max(axis=0) + 1e-300)).argmax()
    )


def _peaks(motion: Motion, column: int) -> Turns:
    found = turns(*motion, column)
    return found.part(found.is_peak)


def _close_returns(motion: Motion, peaks: Turns) -> list[tuple[float, float]]:
    """Return the spans of time that come closest to closing after one to three peaks."""
    points = peaks.states / (np.ptp(motion.states, axis=0) + 1e-300)
    spans = []
    for count in range(1, min(4, len(points))):
        first = int(np.abs(points[count:] - points[:-count]).max(axis=1).argmin())
        spans.append((peaks.times[first], peaks.times[first + count]))
    return spans


def _closed(
    system: System, p: FloatArray, motion: Motion, first: float, last: float
) -> Cycle | None:
    known, states = distinct(*motion)
    times = np.concatenate([[first], known[(first < known) & (known < last)], [last]])
    path = np.column_stack([np.interp(times, known, column) for column in states.T])
    return close_orbit(system, p, times - first, path) if len(times) > 8 else None


def _round(system: System, p: FloatArray, focus: Equilibrium) -> Cycle | None:
    """Return the unstable cycle next to a turn round a stable focus, trying ever wider ones."""
    widths = np.ptp(system.box, axis=1)
    values, vectors = np.linalg.eig(focus.jacobian)
    slowest = np.where(values.imag > 0, values.real, -math.inf).argmax()
    mode = vectors[:, slowest] / widths
    leader = int(np.abs(mode).argmax())
    way, turn = (mode / mode[leader]).real * widths, math.tau / abs(values[slowest].imag)
    starts = focus.state + _RADII[:, None] * way
    for start in starts[system.inside(starts, p)]:
        motion = _followed(system, p, start, 5 * turn, _STEPS_ALONG_EDGE)
        times = _peaks(motion, leader).times
        cycle = _closed(system, p, motion, *times[:2]) if len(times) > 1 else None
        if cycle is not None and not cycle.stable:
            return cycle
    return None


def _on_edge(
    system: System,
    p: FloatArray,
    inside: FloatArray,
    outside: FloatArray,
    fate: Callable[[FloatArray], int],
) -> Cycle | None:
    """Bisect between two starts, and close the orbit that hesitates between their fates."""
    first = fate(inside)
    if first == fate(outside):
        return None
    for _ in range(_HALVINGS):
        middle = (inside + outside) / 2
        found = fate(middle)
        inside, outside = (middle, outside) if found == first else (inside, middle)
        if found == UNSETTLED:
            break
    own, other = (_followed(system, p, k, 1e30, _STEPS_ALONG_EDGE) for k in (inside, outside))
    leader = _liveliest(own)
    peaks, others = _peaks(own, leader), _peaks(other, leader)
    count = min(len(peaks.times), len(others.times))
    apart = np.abs(peaks.states[:count] - others.states[:count]) > 0.01 * np.ptp(own.states, axis=0)
    # Only while the two orbits are together are they on the edge.
    together = int(np.append(apart.any(axis=1), True).argmax())
    for span in _close_returns(own, peaks.part(slice(together)))[:2]:
        if (cycle := _closed(system, p, own, *span)) and not cycle.stable:
            return cycle
    return None
