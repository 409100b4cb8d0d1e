"""Every limit cycle that crosses a ray: the fixed points of its return map.

Orbits in the plane do not cross, which gives two exact rules. No cycle passes between a point
and its image, and none surrounds a point whose orbit escapes, forward or backward. Between
samples that these rules do not settle, the map's values and slopes decide whether to look
closer, so two cycles about to merge in a fold are both found.
"""

import math
from typing import NamedTuple

from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import inner, kernel
from sensitivity.cycles.return_maps.crossings import (
    ARRIVED,
    ESCAPED,
    FAILED,
    SHOTS,
    PoincareSection,
)
from sensitivity.cycles.return_maps.rays import SMALLEST, Return, next_piece, reach, turn
from sensitivity.orbits.flow import Flow

# How a search ends.
COMPLETE, NEUTRAL, UNDEFINED, UNRESOLVED = range(4)
# Columns of a row that describes a cycle.
OFFSET, PERIOD, LOG_MULTIPLIER, RAY_LOW, RAY_HIGH, RAY_SENSE = range(6)
#: The growth in a turn that stands for a node, round which no orbit turns.
NODE = 1e9


class _Sampling(NamedTuple):
    """Offsets are logarithms of a density, or shares of a range."""

    #: The first sample, at which most turns are still close to linear.
    first_offset: float = 0.04
    most_samples: int = 3000
    #: The error of a turn's growth, in tolerances, and that of its offset from rounding.
    turn_error: float = 20.0
    rounding: float = 2e-14
    #: Adaptive steps make the map rough by up to so many such errors. A jump across a separatrix
    #: is far larger.
    roughness: float = 100.0
    #: With more samples than this that neither grow nor shrink, closed orbits fill a ring.
    neutral_samples: int = 5


_SAMPLING = _Sampling()


@kernel
def search_ray(
    flow: Flow,
    ray: PoincareSection,
    linear_growth: float,
    spacing: float,
    tolerance: float,
    rests: FloatArray,
    found: FloatArray,
) -> tuple[int, int, float]:
    """Write the cycles on a ray into `found`, from the inside out.

    `linear_growth` is a turn's growth next to the equilibrium, and `spacing` the largest ratio
    between samples. Return how the search ended, the number of cycles, and the largest offset
    from which an orbit was seen to spiral inward.
    """
    pending = _innermost_samples(flow, ray, linear_growth, tolerance, rests)
    near, near_outside = pending.pop()
    count, neutral, inward = 0, 0, 0.0
    edge = reach(flow, ray, 0.0)
    for _ in range(_SAMPLING.most_samples):
        if near.end == FAILED:
            return UNDEFINED, count, inward
        shrinks = near.end == ARRIVED and near.direction > 0 and near.growth < 0
        if shrinks and ray.low == 0:
            inward = near.offset
        if near_outside:
            return COMPLETE, count, inward
        walled = len(pending) > 0 and pending[-1][0].end != ARRIVED
        hurried = len(pending) == 0 and (near.offset > edge or near.growth < -math.log(spacing))
        if shrinks and (walled or hurried):
            # Backward in time this orbit runs outward, and clears the way as far as it gets.
            back = turn(flow, ray, near.offset, -1.0, tolerance, rests)
            if back.end == ESCAPED:
                return COMPLETE, count, inward
            near = back if back.end == ARRIVED and back.growth < 0 else near
        direction = 1.0
        if len(pending) == 0:
            last = ray.high * (1 - 1e-5)
            if near.offset >= last or near.image >= last:
                if ray.high >= reach(flow, ray, SHOTS.far / 10):
                    return COMPLETE, count, inward
                ray = next_piece(flow, ray)
                near, near_outside = _sample(flow, ray, ray.low * (1 + 1e-5), 1.0, tolerance, rests)
                continue
            offset = min(_outer_end(near) * spacing, last)
        else:
            far = pending[-1][0]
            noise = _noise(near.offset, tolerance)
            flat = abs(near.growth) < noise and abs(far.growth) < noise
            if flat or _is_settled(near, far, spacing, tolerance):
                neutral += flat and near.offset > _SAMPLING.first_offset / 10
                if neutral > _SAMPLING.neutral_samples:
                    return NEUTRAL, count, inward
                if not flat and near.growth * far.growth <= 0 and far.growth != 0:
                    if count == len(found):
                        break
                    count += _refine(flow, ray, near, far, tolerance, rests, found[count])
                near, near_outside = pending.pop()
                continue
            offset, direction = _between(near, far)
        pending.append(_sample(flow, ray, offset, direction, tolerance, rests))
    return UNRESOLVED, count, inward


@inner
def _noise(offset: float, tolerance: float) -> float:
    return _SAMPLING.turn_error * tolerance + _SAMPLING.rounding / offset


@inner
def _outer_end(sample: Return) -> float:
    return sample.image if sample.image > sample.offset else sample.offset


@inner
def _inner_end(sample: Return) -> float:
    return sample.image if sample.image < sample.offset else sample.offset


@inner
def _between(near: Return, far: Return) -> tuple[float, float]:
    """Return where, and in which direction of time, to sample between two samples."""
    low, high = _outer_end(near), _inner_end(far)
    # One more turn of an orbit that moves fast covers the gap, which halving would never close.
    if near.growth * far.growth > 0 and low < high:
        if near.image / near.offset > high / low:
            return low, near.direction
        if far.offset / far.image > high / low:
            return high, far.direction
    offset = math.sqrt(low * high)
    if not near.offset < offset < far.offset:
        offset = math.sqrt(near.offset * far.offset)
    return offset, -1.0 if near.growth < 0 < far.growth else 1.0


@inner
def _sample(
    flow: Flow,
    ray: PoincareSection,
    offset: float,
    direction: float,
    tolerance: float,
    rests: FloatArray,
) -> tuple[Return, bool]:
    """Return a turn in this direction or else the other, and whether an orbit escaped."""
    sample = turn(flow, ray, offset, direction, tolerance, rests)
    outside = sample.end == ESCAPED
    if sample.end != ARRIVED and sample.end != FAILED:
        sample = turn(flow, ray, offset, -direction, tolerance, rests)
    return sample, outside or sample.end == ESCAPED


@kernel
def _innermost_samples(
    flow: Flow, ray: PoincareSection, linear_growth: float, tolerance: float, rests: FloatArray
) -> list[tuple[Return, bool]]:
    """Sample ever closer to the equilibrium, until a turn is as its linearisation says."""
    offset = min(_SAMPLING.first_offset, ray.high / 2)
    samples = [_sample(flow, ray, offset, 1.0, tolerance, rests)]
    while offset > SMALLEST:
        sample, outside = samples[-1]
        close = abs(sample.growth - linear_growth) < 0.2 * abs(linear_growth)
        strong = sample.growth * linear_growth > 0 and abs(sample.growth) > 2 and offset < 1e-3
        # A node's nearest orbits are slow, and so small that rounding would limit their steps.
        node = abs(linear_growth) >= NODE and _inner_end(sample) <= 20 * SMALLEST
        if not outside and (close or strong or (node and sample.growth * linear_growth > 0)):
            break
        offset = max(min(offset / 3, _inner_end(sample)), SMALLEST)
        samples.append(_sample(flow, ray, offset, 1.0, tolerance, rests))
    return samples


@inner
def _is_settled(near: Return, far: Return, spacing: float, tolerance: float) -> bool:
    """Say whether the samples' signs give the number of cycles between them."""
    if far.offset - near.offset < 10 * tolerance * far.offset:
        return True
    crossing = near.growth * far.growth <= 0
    if not crossing and _outer_end(near) >= _inner_end(far):
        return True
    if _inner_end(far) > 1.001 * spacing * _outer_end(near):
        return False
    if near.end != ARRIVED or far.end != ARRIVED:
        return near.end != ARRIVED and far.end != ARRIVED
    # Against the mean of log(offset) and log(image), growth is the same curve in both
    # directions of time, and its slope lies between −2 and 2.
    width = math.log(far.offset * far.image / (near.offset * near.image)) / 2
    secant = (far.growth - near.growth) / width
    first = 2 * near.direction * math.tanh(near.stretch / 2)
    second = 2 * far.direction * math.tanh(far.stretch / 2)
    if 0.5 < first / secant < 1.7 and 0.5 < second / secant < 1.7:
        return True
    bend = width * (abs(first - secant) + abs(second - secant))
    return not crossing and min(abs(near.growth), abs(far.growth)) > bend


@inner
def _refine(
    flow: Flow,
    ray: PoincareSection,
    near: Return,
    far: Return,
    tolerance: float,
    rests: FloatArray,
    row: FloatArray,
) -> bool:
    """Find the cycle between two samples, in the direction of time in which it attracts.

    Return False if the change of sign is a jump across a separatrix.
    """
    direction = 1.0 if far.growth < 0 else -1.0
    low, high = near.offset, far.offset
    offset = low + (high - low) * near.growth / (near.growth - far.growth)
    for _ in range(60):
        sample, _outside = _sample(flow, ray, offset, direction, tolerance, rests)
        if sample.end != ARRIVED:
            return False
        change = -sample.direction * sample.growth / math.expm1(sample.stretch)
        low, high = (offset, high) if sample.growth * far.growth < 0 else (low, offset)
        closed = abs(sample.growth) < _noise(offset, tolerance)
        if closed and (abs(change) < 100 * tolerance or abs(sample.growth) < tolerance / 10):
            break
        if high - low < 1e-14 * high:
            break
        better = offset * math.exp(change)
        offset = better if low < better < high else (low + high) / 2
    row[OFFSET], row[PERIOD] = sample.offset, sample.time
    row[LOG_MULTIPLIER] = sample.direction * sample.stretch
    row[RAY_LOW], row[RAY_HIGH], row[RAY_SENSE] = ray.low, ray.high, ray.sense
    closed = abs(sample.growth) < _SAMPLING.roughness * _noise(offset, tolerance)
    return closed and row[LOG_MULTIPLIER] * direction < 0
