"""Counting growing modes by how the characteristic function winds as λ runs up the imaginary axis.

Each root to the right of the axis takes half a turn away. Two functions P and Q can be followed
together: a root of (1 − r)P + rQ lies on the axis exactly where their phases are opposite, at
r = |P|/(|P| + |Q|). One pass thus gives every crossing along a slope of rank one.

A step is accepted only if the logarithms go on as the step before predicts. A root at a distance
D bends them by (step/D)², so the steps shrink before each root, however close to the axis it lies.
"""

import math
from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import FloatArray, IntArray
from function_spaces.support.jit import inner, kernel
from sensitivity.spectra.characteristic import (
    Characteristic,
    frequency_bound,
    logarithm,
    total_lag,
)
from sensitivity.spectra.eigenvalues import growing
from sensitivity.spectra.linearisation import DELAY, MAP, NEUTRAL

FAILED = -1
_MOST_STEPS = 4_000_000
_LARGEST_MISS = 0.25
# Radians of the fastest delayed term in a step, unless those terms are as small as _NEGLIGIBLE.
_LARGEST_TURN, _NEGLIGIBLE = 0.9, 0.02


class Crossings(NamedTuple):
    """Room for each crossing's r, and the change there in the number of growing modes."""

    shares: FloatArray
    changes: IntArray


class _Sample(NamedTuple):
    """log P and log Q at one frequency, with phases that run on continuously."""

    frequency: float
    first: complex
    second: complex


class _Pair(NamedTuple):
    first: Characteristic
    second: Characteristic
    distinct: bool


@inner
def _log_near(function: Characteristic, frequency: float, expected: complex, lag: float) -> complex:
    # The line leans left, so that a neutral mode counts as growing.
    value = logarithm(function, complex(-NEUTRAL * frequency, frequency), lag)
    turns = np.floor((expected.imag - value.imag) / (2 * math.pi) + 0.5)
    return complex(value.real, value.imag + 2 * math.pi * turns)


@inner
def _between(a: _Sample, b: _Sample, frequency: float) -> _Sample:
    """Return what the straight line through two samples predicts."""
    share = (frequency - b.frequency) / (b.frequency - a.frequency)
    return _Sample(
        frequency, b.first + share * (b.first - a.first), b.second + share * (b.second - a.second)
    )


@inner
def _sample(pair: _Pair, expected: _Sample, lag: float) -> _Sample:
    first = second = _log_near(pair.first, expected.frequency, expected.first, lag)
    if pair.distinct:
        second = _log_near(pair.second, expected.frequency, expected.second, lag)
    return _Sample(expected.frequency, first, second)


@inner
def _apart(a: _Sample, b: _Sample) -> float:
    one, two = a.first - b.first, a.second - b.second
    return math.sqrt(max(one.real**2 + one.imag**2, two.real**2 + two.imag**2))


@inner
def _laps(sample: _Sample) -> float:
    """Return the difference of the phases in turns, counted so that opposite phases are whole."""
    return (sample.second.imag - sample.first.imag) / (2 * math.pi) + 0.5


@inner
def _share(sample: _Sample) -> float:
    return 1 / (1 + math.exp(sample.second.real - sample.first.real))


@inner
def _opposite(pair: _Pair, a: _Sample, b: _Sample, lap: float) -> _Sample:
    """Return the sample between two others at which the phases are opposite, by secants."""
    old, new = a, b
    for _ in range(30):
        run = (new.frequency - old.frequency) / (_laps(new) - _laps(old))
        frequency = new.frequency + (lap - _laps(new)) * run
        if not a.frequency <= frequency <= b.frequency:
            frequency = (a.frequency + b.frequency) / 2
        old, new = new, _sample(pair, _between(a, b, frequency), np.inf)
        if abs(_laps(new) - lap) < 1e-9 or b.frequency - a.frequency < 1e-14 * frequency:
            break
        a, b = (new, b) if (_laps(new) < lap) == (_laps(a) < lap) else (a, new)
    return new


@inner
def _add_crossings(
    pair: _Pair, old: _Sample, new: _Sample, at_minus_one: bool, found: Crossings, count: int
) -> int:
    """Add the crossings within a step; one that ends at a map's multiplier −1 may end in one."""
    before, after = _laps(old), _laps(new)
    sense = 1 if after > before else -1
    if at_minus_one and abs(after - round(after)) < 0.25 and count < len(found.shares):
        found.shares[count], found.changes[count] = _share(new), -sense
        count, after = count + 1, round(after) + 1e-3 * (before - round(after))
    for lap in range(math.floor(min(before, after)) + 1, math.floor(max(before, after)) + 1):
        if count < len(found.shares):
            found.shares[count] = _share(_opposite(pair, old, new, float(lap)))
            found.changes[count] = -2 * sense
            count += 1
    return count


@inner
def _miss(old: _Sample, new: _Sample, expected: _Sample, last: bool) -> float:
    """Return how far a step is from its prediction; more where the phases may graze opposition."""
    miss, before, after = _apart(new, expected), _laps(old), _laps(new)
    if last or np.floor(before) != np.floor(after):
        return miss
    room = min(abs(before - np.floor(before + 0.5)), abs(after - np.floor(after + 0.5)))
    return max(miss, _LARGEST_MISS * abs(after - _laps(expected)) / (2 * room + 1e-5))


@inner
def _delay_count(function: Characteristic, start: _Sample, end: _Sample) -> int:
    """Return the growing modes, adding the phase that the diagonal of λ − B₀ has still to gain."""
    diagonal = 0.0
    for i in range(len(function.room)):
        diagonal += math.atan2(end.frequency, -function.linear.matrix[i, i])
    turns = np.floor((end.first.imag - diagonal) / (2 * math.pi) + 0.5)
    return max(round(start.first.imag / math.pi - 2 * turns), 0)


@kernel
def wind(
    first: Characteristic, second: Characteristic, distinct: bool, found: Crossings
) -> tuple[int, int]:
    """Return the growing modes of the first function, and the crossings towards the second.

    The former is FAILED if an entry is not finite, or the steps or the room run out. Crossings
    are sought only if the two are `distinct`, and both must then be positive at 0.
    """
    pair, kind = _Pair(first, second, distinct), first.linear.kind
    lag = total_lag(first.linear) if kind == DELAY else 0.0
    if kind == DELAY:
        end = frequency_bound(first.linear, second.linear.matrix)
        step = 4e-3 * min(end, 1 / lag)
    else:
        end, step = 0.0, np.inf
        for k in range(len(first.values)):
            one, other = abs(first.values[k]), abs(second.values[k])
            end, step = end + 4 * (one + other), min(step, min(one, other) / 8 + 1e-300)
        end = math.pi + 0 * end if kind == MAP else end
    if not math.isfinite(end):
        return FAILED, 0
    start = old = _sample(pair, _Sample(0.0, 0j, 0j), np.inf)
    earlier, count = _Sample(-1.0, old.first, old.second), 0
    for _ in range(_MOST_STEPS):
        if old.frequency >= end:
            modes = (
                _delay_count(first, start, old) if kind == DELAY else growing(kind, first.values)
            )
            return FAILED if count == len(found.shares) else modes, count
        resolved = _LARGEST_TURN / (step * len(first.linear.lags))
        brief = step * lag <= _LARGEST_TURN
        if not brief and (
            (end - old.frequency) * lag < 100
            or _apart(_sample(pair, old, resolved), old) > _NEGLIGIBLE
        ):
            step, brief = _LARGEST_TURN / lag, True
        expected = _between(earlier, old, min(old.frequency + step, end))
        new, last = _sample(pair, expected, np.inf), expected.frequency >= end
        miss = _miss(old, new, expected, last and kind == MAP)
        if not brief and _apart(_sample(pair, new, resolved), new) > _NEGLIGIBLE:
            miss = 4 * _LARGEST_MISS
        if miss > _LARGEST_MISS and step > 1e-14 * old.frequency + 1e-300:
            step = (new.frequency - old.frequency) * max(0.7 * _LARGEST_MISS / miss, 0.2)
            step = max(step, 1e-14 * old.frequency)
            continue
        if distinct:
            count = _add_crossings(pair, old, new, last and kind == MAP, found, count)
        earlier, old = old, new
        step *= 2.5 if miss < 0.02 else min(0.85 * math.sqrt(_LARGEST_MISS / miss), 1.5)
        step = max(step, 1e-14 * old.frequency)
    return FAILED, 0
