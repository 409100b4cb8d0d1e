"""Dormand and Prince's explicit pair of order 8, with SciPy's coefficients."""

import math

import numpy as np
from scipy.integrate import DOP853

from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import inlined, inner
from sensitivity.stepping.accuracy import blame, weigh
from sensitivity.stepping.course import (
    BEFORE,
    CURVE,
    NARROW,
    OK,
    POINT,
    PROBE,
    TRIAL,
    UNDEFINED,
    VELOCITY,
    WEIGHT,
    Integration,
    copy_point,
)
from sensitivity.stepping.field import place, write_rates
from sensitivity.stepping.past import Past

# Stage 12 is the step's end, and the last three serve its polynomial alone.
_WEIGHTS = np.zeros((16, 16))
_WEIGHTS[:12, :12], _WEIGHTS[12, :12], _WEIGHTS[13:] = DOP853.A, DOP853.B, DOP853.A_EXTRA
_SHARES = np.concatenate([DOP853.C, [1.0], DOP853.C_EXTRA])
_FIFTH_ORDER_ERROR, _THIRD_ORDER_ERROR = np.array(DOP853.E5), np.array(DOP853.E3)
_POLYNOMIAL = np.ascontiguousarray(DOP853.D)
#: Just after a jump, a state that leaves 0 has no relative accuracy on any step. So many of the
#: shortest steps are accepted as they are; a power of time is then smooth enough for order 5.
STEPS_AFTER_JUMP = 300
#: The method changes after this many steps that speak for the other one.
SWITCH_COUNT = 6.0


@inlined
def shortest_step(course: Integration) -> float:
    """Return the step below which the rounding of time would spoil it."""
    clock = course.clock[0]
    return max(1e-15 * abs(clock.time), 1e-100 * (clock.end - clock.origin))


@inlined
def step_end(course: Integration, wish: float, longest: float) -> float:
    """Return the time at which the next step ends, leaving no sliver before the stop."""
    clock = course.clock[0]
    step = min(wish, longest)
    if clock.time + min(1.01 * step, longest) >= clock.stop:
        return clock.stop  # type: ignore[no-any-return]
    return clock.time + min(step, 0.75 * (clock.stop - clock.time))  # type: ignore[no-any-return]


@inlined
def explicit_step(course: Integration, past: Past | None, longest: float) -> int:
    """Move POINT on by one step of at most this length, and keep the old one in BEFORE."""
    clock, work = course.clock[0], course.work
    copy_point(work, POINT, BEFORE)
    copy_point(work, VELOCITY, 0)
    growth, shortest = 8.0, shortest_step(course)
    while True:
        wish = max(clock.wish, shortest)
        end = step_end(course, wish, longest)
        step = end - clock.time
        _stages(course, past, clock.time, step, 1, 13)
        error, worst = _error(course, step, past is not None or len(course.x) > clock.first_switch)
        factor = 0.9 / math.sqrt(math.sqrt(math.sqrt(error)))
        if error <= 1 or (wish <= shortest and clock.fresh < STEPS_AFTER_JUMP and error < math.inf):
            break
        if wish <= shortest:
            return UNDEFINED
        blame(course, worst)
        clock.wish, growth = step * (factor if factor > 0.1 else 0.1), 1.0
    # Far beyond stability, a faint state passes the test of error and yet ruins the polynomial.
    if _weigh_stiffness(course, step) > 20:
        growth = 1.0
    clock.wish = max(step * min(factor, growth), wish if step < 0.9 * wish else 0.0)
    clock.start, clock.step, clock.time = clock.time, step, end
    copy_point(work, TRIAL, POINT)
    copy_point(work, 12, VELOCITY)
    return OK


@inlined
def _stages(
    course: Integration, past: Past | None, start: float, step: float, first: int, last: int
) -> None:
    work = course.work
    is_plain = past is None and len(course.sizes) == work.shape[1] < NARROW
    for stage in range(first, last):
        row = TRIAL if stage == 12 else PROBE
        time = start + _SHARES[stage] * step
        if is_plain:
            # Each stage waits for the one before, so that comes last and by the shortest way.
            for i in range(len(course.sizes)):
                rise = 0.0
                for j in range(stage - 1):
                    rise += _WEIGHTS[stage, j] * work[j, i]
                latest = course.out[i] if stage > first else work[stage - 1, i]
                rise = step * rise + step * _WEIGHTS[stage, stage - 1] * latest
                course.x[i] = work[row, i] = work[BEFORE, i] + rise
            course.x[len(course.sizes)] = time
        else:
            _sum_stages(work, stage, step, row)
            place(course, past, time, row)
        write_rates(course, stage)


@inner
def _sum_stages(work: FloatArray, stage: int, step: float, row: int) -> None:
    if work.shape[1] < NARROW:
        for i in range(work.shape[1]):
            rise = 0.0
            for j in range(stage):
                rise += _WEIGHTS[stage, j] * work[j, i]
            work[row, i] = work[BEFORE, i] + step * rise
        return
    for i in range(work.shape[1]):
        work[row, i] = 0.0
    for j in range(stage):
        weight = _WEIGHTS[stage, j]
        for i in range(work.shape[1] if weight != 0 else 0):
            work[row, i] += weight * work[j, i]
    for i in range(work.shape[1]):
        work[row, i] = work[BEFORE, i] + step * work[row, i]


@inlined
def _error(course: Integration, step: float, wary: bool) -> tuple[float, int]:
    """Return the step's error in tolerances, infinite if undefined, and the worst entry."""
    work = course.work
    weigh(course)
    fifth = third = 0.0
    worst = 0
    for i in range(work.shape[1]):
        high = low = 0.0
        for j in range(13):
            high += _FIFTH_ORDER_ERROR[j] * work[j, i]
            low += _THIRD_ORDER_ERROR[j] * work[j, i]
        high, low = abs(high * step * work[WEIGHT, i]), abs(low * step * work[WEIGHT, i])
        if not math.isfinite(high + work[TRIAL, i]):
            return math.inf, work.shape[1]
        if high > fifth:
            fifth, worst = high, i
        third = max(third, low)
    error = 0.0 if fifth == 0 else fifth / math.sqrt(1 + 0.01 * (third / fifth) ** 2)
    if wary:
        # A delayed value or a pulse can turn within a step, which a chance zero of `fifth` passes.
        error = max(error, 0.1 * fifth, third**2 * course.clock[0].tolerance)
    return error, worst


@inlined
def _weigh_stiffness(course: Integration, step: float) -> float:
    """Count the steps that stability has kept short; return this one times the fastest rate."""
    clock, work = course.clock[0], course.work
    moved = turned = 0.0
    for i in range(clock.states):
        # The last two stages are at the same time, so they show the fastest rate.
        moved += abs(work[TRIAL, i] - work[PROBE, i]) * work[WEIGHT, i]
        turned += abs(work[12, i] - work[11, i]) * work[WEIGHT, i]
    reach = step * turned / moved if moved > 0 else 0.0
    # At a tight tolerance stiffness holds the steps well inside their region of stability.
    clock.switch_count = max(
        clock.switch_count + (1.0 if reach > 3 else 0.1 if reach > 1.2 else -0.5), 0.0
    )
    return reach


@inlined
def explicit_curve(course: Integration, past: Past | None) -> None:
    """Write the polynomial of the last step."""
    clock, work = course.clock[0], course.work
    _stages(course, past, clock.start, clock.step, 13, 16)
    for i in range(work.shape[1]):
        rise = work[TRIAL, i] - work[BEFORE, i]
        work[CURVE, i], work[CURVE + 1, i] = work[BEFORE, i], rise
        work[CURVE + 2, i] = clock.step * work[0, i] - rise
        work[CURVE + 3, i] = 2 * rise - clock.step * (work[0, i] + work[12, i])
        for k in range(4):
            total = 0.0
            for j in range(16):
                total += _POLYNOMIAL[k, j] * work[j, i]
            work[CURVE + 4 + k, i] = clock.step * total if math.isfinite(total) else 0.0
    clock.degree = 7
    for k in range(1, 8):
        course.nodes[k, 0], course.nodes[k, 1] = (0.0, 1.0) if k % 2 else (1.0, -1.0)
