"""The peaks and troughs of every state along an orbit."""

import math

import numpy as np

from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import inner, kernel
from sensitivity.orbits.flow import (
    LAST_VELOCITY,
    POINT,
    TRIAL,
    TRIAL_VELOCITY,
    VELOCITY,
    Flow,
    beyond_box,
)
from sensitivity.orbits.integrator import (
    LAST_STEP,
    NEGATIVE,
    STUCK,
    TIME,
    advance,
    attempt,
    begin,
)

# Columns of a record: the time, the state that peaks there counted from 1 (negative for a
# trough, 0 for an ordinary step), and the point in the integrator's coordinates.
WHEN, PEAK, WHERE = 0, 1, slice(2, None)
# How a record ends.
FINISHED, FULL, LEFT, BROKEN = range(4)


def record(
    flow: Flow, start: FloatArray, duration: float, tolerance: float, rows: int = 20_000
) -> tuple[FloatArray, int]:
    """Return an orbit's steps and turning points, at most `rows` of them, and how it ended."""
    log = np.empty((rows + len(start) + 2, 2 + len(start)))
    count, end = _record(flow, start, float(duration), tolerance, log)
    return log[:count], end


@kernel
def _record(
    flow: Flow, start: FloatArray, duration: float, tolerance: float, log: FloatArray
) -> tuple[int, int]:
    work, clock, n = flow.work, flow.clock, len(start)
    begin(flow, start, math.copysign(1.0, duration), tolerance, False)
    count = 0
    while True:
        log[count, WHEN], log[count, PEAK] = clock[TIME], 0
        for j in range(n):
            log[count, 2 + j] = work[POINT, j]
        count += 1
        if abs(duration - clock[TIME]) <= 4e-16 * abs(duration):
            return count, FINISHED
        if count + n + 1 > len(log):
            return count, FULL
        event = advance(flow, abs(duration - clock[TIME]))
        if event == NEGATIVE or beyond_box(flow, POINT) > (100 if event == STUCK else 1e6):
            return count, LEFT
        if event == STUCK:
            return count, BROKEN
        for i in range(n):
            if work[LAST_VELOCITY, i] * work[VELOCITY, i] < 0:
                log[count, WHEN] = clock[TIME] + (_turning_share(flow, i) - 1) * clock[LAST_STEP]
                log[count, PEAK] = math.copysign(i + 1, work[LAST_VELOCITY, i] * duration)
                for j in range(n):
                    log[count, 2 + j] = work[TRIAL, j]
                count += 1


@inner
def _turning_share(flow: Flow, i: int) -> float:
    """Return the share of the last step after which state i turns, and leave it in TRIAL."""
    low, high = 0.0, 1.0
    at_low, at_high = flow.work[LAST_VELOCITY, i], flow.work[VELOCITY, i]
    small = 3e-5 * abs(at_high - at_low)
    share = 0.5
    for _ in range(12):
        share = low + (high - low) * at_low / (at_low - at_high)
        attempt(flow, share * flow.clock[LAST_STEP])
        rate = flow.work[TRIAL_VELOCITY, i]
        if not abs(rate) > small:
            break
        # Anderson and Björck's weight keeps the false position from sticking to one end.
        if rate * at_low > 0:
            low, at_low, at_high = share, rate, at_high * max(1 - rate / at_low, 0.1)
        else:
            high, at_high, at_low = share, rate, at_low * max(1 - rate / at_high, 0.1)
    return share
