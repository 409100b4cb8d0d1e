"""Kernels that step along a locus and find where its tests change sign.

The step shrinks wherever a test comes near zero faster than a straight line predicts, and at
every change of sign. Two crossings are thus told apart down to `STEPS.finest` of the ranges.
"""

from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray, IntArray
from function_spaces.support.jit import call_kernel, inner, kernel
from sensitivity.continuation.conditions import FREQUENCY
from sensitivity.equilibria.corrector import NEARBY, correct, distance, write_scale
from sensitivity.equilibria.locus import Locus

EDGE, CLOSED, NEUTRAL, STUCK, TOO_LONG = range(5)


class StepControl(NamedTuple):
    """Lengths are in local scales, which are the ranges except near an axis."""

    #: The corrector places a point to this at worst, so nothing closer can be told apart.
    finest: float = 1e-7
    #: A step that holds a change of sign is this short, so that it seldom holds two.
    at_crossing: float = 2e-5
    #: A corner is leapt over by ten such steps, which lands clear of its rounding.
    leap: float = 2e-4
    #: In radians. A chord then strays from its curve by under 2% of its length.
    largest_turn: float = 0.15
    #: A piece ends this near a bound, and a point this near a piece lies on it: some ten times
    #: `finest`.
    at_edge: float = 1e-6
    on_piece: float = 2e-6


STEPS = StepControl()


@inner
def _watch(locus: Locus, u: FloatArray, values: FloatArray, noises: FloatArray) -> None:
    call_kernel(locus.methods.watch, (locus, u, values, noises))


@inner
def _room(u: FloatArray, tangent: FloatArray, scale: FloatArray, locus: Locus) -> float:
    """Return how far the tangent leads before it meets a bound; 0 if u is at one or beyond."""
    room = np.inf
    for j in range(len(u)):
        below, above = (u[j] - locus.low[j]) / scale[j], (locus.high[j] - u[j]) / scale[j]
        speed = abs(tangent[j]) / scale[j]
        gap = above if tangent[j] > 0 else below
        if min(below, above) < -1e-9 or (speed > 1e-7 and gap < STEPS.at_edge):
            return -1.0 if min(below, above) < -1e-9 else 0.0
        if speed > 1e-7:
            room = min(room, gap / speed)
    return room


@inner
def _needed_step(values: FloatArray, noises: FloatArray, last: int, ratio: float) -> float:
    """Return the longest step that the tests allow after row `last`.

    `ratio` is the length of the new step over that of the one before.
    """
    needed = np.inf
    for k in range(values.shape[1]):
        old, new = values[last, k], values[last + 1, k]
        noise = noises[last, k] + noises[last + 1, k]
        if np.isnan(old) != np.isnan(new) or (old * new <= 0 and abs(new - old) > noise):
            needed = min(needed, STEPS.at_crossing)
        miss = abs(new - old - ratio * (old - values[max(last - 1, 0), k]))
        crossing = old * new <= 0
        room = 0.25 * abs(new - old) if crossing else 0.5 * min(abs(old), abs(new))
        if last > 0 and miss > room + 4 * noise:
            needed = STEPS.finest
    return needed


@kernel
def direction(locus: Locus, seed: FloatArray) -> FloatArray:
    """Return the locus's direction at a seed, or NaN unless two unlike guesses agree on one."""
    guesses, u, scale = np.empty((2, len(seed))), np.empty(len(seed)), np.empty(len(seed))
    write_scale(seed, locus.low, locus.high, scale)
    error = 0.0
    for k in range(2):
        for j in range(len(seed)):
            movable = j >= len(locus.free) or locus.free[j]
            u[j], guesses[k, j] = seed[j], np.sin((1 + 1.4 * k) * (j + 1) ** 2) * scale[j] * movable
        error += correct(locus, u, guesses[k], NEARBY)
    overlap = 0.0
    for j in range(len(seed)):
        overlap += guesses[0, j] * guesses[1, j] / scale[j] ** 2
    sign = 1.0 if guesses[0, -1] >= 0 else -1.0
    for j in range(len(seed)):
        u[j] = sign * guesses[0, j] if np.isfinite(error) and abs(overlap) > 1 - 5e-7 else np.nan
    return u


@kernel
def follow(
    locus: Locus,
    longest: float,
    points: FloatArray,
    tangents: FloatArray,
    values: FloatArray,
    noises: FloatArray,
) -> tuple[int, int]:
    """Fill the arrays from their first point and tangent; return the count and why it ended."""
    size, latest, low, high = points.shape[1], locus.watched.memory, locus.low, locus.high
    memory, scale = np.zeros(latest.shape), np.empty(size)
    _assign(latest, memory)
    _watch(locus, points[0], values[0], noises[0])
    stops_at_neutral = len(locus.watched.tests) > 0 and locus.watched.tests[0] == FREQUENCY
    step, before, slack = STEPS.at_crossing, 1.0, 1.0
    for last in range(len(points) - 1):
        u, tangent = points[last], tangents[last]
        new, onward = points[last + 1], tangents[last + 1]
        write_scale(u, low, high, scale)
        room = _room(u, tangent, scale, locus)
        if room <= 0:
            return last + 1, EDGE
        if stops_at_neutral and values[last, 0] < -noises[last, 0]:
            return last + 1, NEUTRAL
        _assign(memory, latest)
        step, leaping, refused = min(step, 0.9 * room), False, False
        while True:
            # A leap crosses a corner, or a point where branches meet, which small steps cannot.
            if step < 0.1 * STEPS.finest:
                if leaping or room < STEPS.leap:
                    return last + 1, EDGE if room < 10 * STEPS.leap else STUCK
                step, leaping = STEPS.leap, True
            for j in range(size):
                bend = (tangent[j] - tangents[max(last - 1, 0), j]) * min(step / before, 2.0)
                new[j] = u[j] + step * (tangent[j] + (0.0 if leaping else bend / 2))
                onward[j] = tangent[j]
            converged = correct(locus, new, onward, NEARBY) < STEPS.finest
            length, turn = distance(u, new, scale), distance(tangent, onward, scale)
            progress = 0.0
            for j in range(size):
                progress += (new[j] - u[j]) * tangent[j] / scale[j] ** 2
            inside = converged and _room(new, onward, scale, locus) >= 0
            straight_on = progress > 0.99 * length and 0.99 * length > 0.5 * step
            smooth = straight_on and turn < STEPS.largest_turn + 10 * step
            if inside and (progress > 0.01 * step if leaping else smooth):
                _assign(latest, memory)
                _watch(locus, new, values[last + 1], noises[last + 1])
                needed = _needed_step(values, noises, last, length / before)
                if leaping or step <= needed * slack:
                    break
            step, refused = 0.0 if leaping else 0.4 * step, True
        # Tests that stay unresolved are noise, and must not hold the step down for ever.
        slack = slack * 1.2 if needed == STEPS.finest else max(1.0, slack / 1.2)
        returned = last > 3 and _passes(u, new, points[0], scale, 0.05)
        if returned and distance(tangent, tangents[0], scale) < 0.5:
            return last + 2, CLOSED
        before = length
        step = min(step * (1.0 if refused or turn > 0.7 * STEPS.largest_turn else 2.0), longest)
    return len(points), TOO_LONG


@inner
def _assign(target: FloatArray, source: FloatArray) -> None:
    for i in range(target.shape[0]):
        for j in range(target.shape[1]):
            target[i, j] = source[i, j]


@inner
def _share(a: FloatArray, b: FloatArray, point: FloatArray, scale: FloatArray) -> float:
    """Return where along the line from a to b a point lies."""
    along, square = 0.0, 0.0
    for j in range(len(a)):
        along += (point[j] - a[j]) * (b[j] - a[j]) / scale[j] ** 2
        square += ((b[j] - a[j]) / scale[j]) ** 2
    return along / square


@inner
def _passes(
    a: FloatArray, b: FloatArray, point: FloatArray, scale: FloatArray, tolerance: float
) -> bool:
    """Tell whether a point lies beside the chord from a to b, within a share of its length."""
    share = _share(a, b, point, scale)
    if not -1e-2 * tolerance <= share <= 1 + 1e-2 * tolerance:
        return False
    aside = 0.0
    for j in range(len(a)):
        aside += ((a[j] + share * (b[j] - a[j]) - point[j]) / scale[j]) ** 2
    return np.sqrt(aside) <= tolerance * distance(a, b, scale)


@kernel
def mark_covered(locus: Locus, points: FloatArray, seeds: FloatArray, covered: BoolArray) -> None:
    """Mark the seeds that lie on the piece of the locus that runs through `points`."""
    size = points.shape[1]
    u, tangent, scale = np.empty(size), np.zeros(size), np.empty(size)
    for s in range(len(seeds)):
        seed = seeds[s]
        write_scale(seed, locus.low, locus.high, scale)
        for i in range(len(points)):
            if covered[s]:
                break
            # A cheap look at one coordinate rules out most chords.
            if abs(points[i, -1] - seed[-1]) > 0.2 * scale[-1]:
                continue
            a, b = points[i], points[min(i + 1, len(points) - 1)]
            covered[s] = distance(a, seed, scale) < STEPS.on_piece
            if covered[s] or not _passes(a, b, seed, scale, 0.2):
                continue
            for j in range(size):
                u[j] = a[j]
            for _ in range(3):
                share = _share(a, b, seed, scale) - _share(a, b, u, scale)
                for j in range(size):
                    u[j] += share * (b[j] - a[j])
                correct(locus, u, tangent, NEARBY)
                covered[s] = distance(u, seed, scale) < STEPS.on_piece
                if covered[s]:
                    break


@kernel
def sign_changes(values: FloatArray, noises: FloatArray) -> IntArray:
    """Return, for each change of sign, the test and the nearest rows that stand out from noise."""
    changes = np.empty((values.size, 3), np.int64)
    count = 0
    for test in range(values.shape[1]):
        last = -1
        for row in range(len(values)):
            if abs(values[row, test]) <= noises[row, test]:
                continue
            if last >= 0 and np.sign(values[row, test]) * np.sign(values[last, test]) < 0:
                changes[count, 0], changes[count, 1], changes[count, 2] = test, last, row
                count += 1
            last = row
    return changes[:count]


@kernel
def locate(
    locus: Locus, a: FloatArray, b: FloatArray, test: int, count: int, u: FloatArray
) -> tuple[float, float, bool]:
    """Close in between two points on the zero of one of `count` tests, and write it to u.

    Returns its error as a share of the chord, the corrector's error, and whether the test
    passes through zero rather than jumping over it.
    """
    values, noises = np.empty(count), np.empty(count)
    trial, tangent = np.empty(len(u)), np.zeros(len(u))
    _watch(locus, b, values, noises)
    high, at_high = 1.0, values[test]
    _watch(locus, a, values, noises)
    low, at_low, noise, error = 0.0, values[test], noises[test], 0.0
    rise, before = abs(at_high - at_low), np.inf
    for j in range(len(u)):
        u[j] = (a[j] + b[j]) / 2
    while high - low > 1e-10 and abs(at_high - at_low) > 1e-3 * noise:
        middle, width = (low + high) / 2, high - low
        if width < 0.51 * before:
            # Aiming just past the secant's zero moves the further end of the bracket too.
            zero = low + width * at_low / (at_low - at_high)
            middle = (
                zero + 0.002 * width * np.sign(middle - zero) if low <= zero <= high else middle
            )
        before = width
        for j in range(len(u)):
            trial[j] = a[j] + middle * (b[j] - a[j])
        left = correct(locus, trial, tangent, NEARBY)
        _watch(locus, trial, values, noises)
        if not np.isfinite(left + values[test]):
            break
        if (values[test] > 0) == (at_low > 0):
            low, at_low = middle, values[test]
        else:
            high, at_high = middle, values[test]
        error = left
        for j in range(len(u)):
            u[j] = trial[j]
    # A square root, the steepest that an eigenvalue can be, shrinks by √(high − low).
    continuous = abs(at_high - at_low) <= 4 * np.sqrt(high - low) * rise + noise
    return high - low + noise / rise, error, continuous
