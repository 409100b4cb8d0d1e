"""Single steps of a smooth flow, for searches that decide after each one whether to go on.

The model's code reads the states, the integral of the divergence, time, and the direction of
time, by which it multiplies every rate. The clock therefore always runs forward.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray
from function_spaces.support.jit import address_of, addressed, call_kernel, inner
from sensitivity.stepping.accuracy import GROUP, SIZE, longest_rise
from sensitivity.stepping.course import (
    BEFORE,
    CLOCK,
    CODE,
    CURVE,
    OK,
    POINT,
    PROBE,
    PROBE_VELOCITY,
    RATES,
    TERMS,
    VELOCITY,
    Integration,
    copy_point,
    interpolate,
)
from sensitivity.stepping.elimination import Pattern
from sensitivity.stepping.explicit import (
    STEPS_AFTER_JUMP,
    SWITCH_COUNT,
    explicit_curve,
    explicit_step,
)
from sensitivity.stepping.field import velocity
from sensitivity.stepping.implicit import Stiff, implicit_curve, new_stiff

#: The logarithm that stands for a density of 0.
ABSENT = -1e200
#: A further row of `work`: the velocity at BEFORE.
VELOCITY_BEFORE = CURVE + TERMS
# An explicit step goes about as far as so many implicit ones.
_STRIDE = 10
# The implicit method's errors add up over its many steps, so it gets this share of the tolerance.
_IMPLICIT_SHARE = 0.05
# Below these tolerances rounding would fail the test of error, or stop Newton's method.
_EXPLICIT_FLOOR, _IMPLICIT_FLOOR = 1e-15, 3e-14
_addresses: list[int] = []


class Stepper(NamedTuple):
    """Working memory, with the addresses of the rates, and of `_step` and `_probe`."""

    course: Integration
    stiff: Stiff
    plain: int
    with_divergence: int
    step: int
    probe: int


def new_stepper(
    codes: tuple[int, int],
    p: FloatArray,
    pattern: Pattern,
    floors: FloatArray,
    is_logarithm: BoolArray,
) -> Stepper:
    """Return working memory. Each state's error is relative above its floor, and absolute below."""
    n, clock, sizes = len(floors) + 1, np.zeros(1, CLOCK), np.zeros(len(floors) + 1, SIZE)
    clock["states"], clock["first_switch"] = n, n + 2
    sizes["floor"][:-1], sizes["logarithm"][:-1], sizes["signed"] = floors, is_logarithm, 1
    rows = np.zeros(n + 2), np.zeros(2 * n + 2), np.zeros((VELOCITY_BEFORE + 1, n))
    none, no_places = np.zeros((0, 0)), np.zeros((0, 0), np.int64)
    unused: tuple[Any, ...] = np.zeros(0, GROUP), no_places, no_places, none, none, none
    course = Integration(
        clock, np.zeros(1, CODE), np.array(p, float), *rows, np.zeros((TERMS, 2)), sizes, *unused
    )
    stiff = new_stiff(pattern, course, None)
    if not _addresses:
        _addresses[:] = (address_of(method, course, stiff, 0.0) for method in (_step, _probe))
    return Stepper(course, stiff, *codes, *_addresses)


@inner
def begin(stepper: Stepper, start: FloatArray, direction: float, divergence: bool) -> None:
    """Stand at a point at time 0, to run forward (direction 1) or backward (−1)."""
    course = stepper.course
    clock, work = course.clock[0], course.work
    course.codes[RATES].address = stepper.with_divergence if divergence else stepper.plain
    course.x[-1], work[POINT, -1] = direction, 0.0
    for i in range(len(start)):
        course.sizes[i].highest = work[POINT, i] = max(start[i], ABSENT)
    clock.time = clock.start = clock.switch_count = 0.0
    clock.steps = clock.stiff = 0
    clock.fresh = STEPS_AFTER_JUMP
    # The first step is a fifth of the time in which the point, or its velocity, changes by 1.
    speed = turning = 0.0
    write_velocity(course, POINT, VELOCITY)
    for i in range(len(start)):
        speed += abs(work[VELOCITY, i])
    for i in range(len(start)):
        work[PROBE, i] = work[POINT, i] + 1e-7 * work[VELOCITY, i] / speed
    write_velocity(course, PROBE, PROBE_VELOCITY)
    for i in range(len(start)):
        turning += 1e7 * abs(work[PROBE_VELOCITY, i] - work[VELOCITY, i])
    clock.end = clock.wish = 0.2 / (speed + (turning if turning < math.inf else 0.0) + 1e-100)


@inner
def write_velocity(course: Integration, source: int, target: int) -> None:
    velocity(course, None, 0.0, source, target)


@inner
def step(stepper: Stepper, tolerance: float, stop: float) -> bool:
    """Take one step, not past a time, and say whether that was possible."""
    stepper.course.clock[0].stop = stop
    return call_kernel(stepper.step, (stepper.course, stepper.stiff, tolerance)) == OK  # type: ignore[no-any-return]


@inner
def steps_taken(stepper: Stepper) -> int:
    """Return the work so far, as a number of explicit steps."""
    return stepper.course.clock[0].steps // _STRIDE  # type: ignore[no-any-return]


@addressed
def _step(course: Integration, stiff: Stiff, tolerance: float) -> float:
    clock, work, method = course.clock[0], course.work, stiff.method[0]
    if clock.switch_count >= SWITCH_COUNT:
        clock.stiff, clock.switch_count = 1 - clock.stiff, 0.0
        clock.fresh = method.order = 0
        write_velocity(course, POINT, VELOCITY)
    copy_point(work, VELOCITY, VELOCITY_BEFORE)
    longest = longest_rise(course, math.inf) if clock.steps else math.inf
    rounding = _IMPLICIT_FLOOR if clock.stiff else _EXPLICIT_FLOOR
    clock.tolerance = max(tolerance * (_IMPLICIT_SHARE if clock.stiff else 1.0), rounding)
    for i in range(work.shape[1]):
        if course.sizes[i].logarithm:
            # A logarithm's error is absolute, so its floor cancels all but a little of its size.
            kept = min(0.01 + rounding / clock.tolerance, 1.0)
            course.sizes[i].floor = 1 - (1 - kept) * abs(work[POINT, i])
    # The divergence needs two digits fewer, and never more than nine.
    course.sizes[-1].floor = 100 * max(tolerance, 1e-11) / clock.tolerance
    clock.steps, clock.fresh = clock.steps + (1 if clock.stiff else _STRIDE), clock.fresh + 1
    if clock.stiff:
        status = call_kernel(method.address, (course, stiff, None, longest))
    else:
        status = float(explicit_step(course, None, longest))
    clock.degree = 0
    for i in range(work.shape[1]):
        course.sizes[i].highest = max(course.sizes[i].highest, work[POINT, i])
        # The polynomial's derivative, since stiffness magnifies a point's error in its rates.
        for k in range(1, method.order + 1 if clock.stiff else 0):
            work[VELOCITY, i] = (work[VELOCITY, i] if k > 1 else 0.0) + work[k, i] / (
                k * clock.step
            )
    return status  # type: ignore[no-any-return]


@inner
def probe(stepper: Stepper, share: float) -> None:
    """Write the point at a share of the last step into PROBE, and its PROBE_VELOCITY."""
    call_kernel(stepper.probe, (stepper.course, stepper.stiff, share))


@addressed
def _probe(course: Integration, stiff: Stiff, share: float) -> float:
    clock = course.clock[0]
    if clock.degree == 0 and clock.stiff:
        implicit_curve(course, stiff)
    elif clock.degree == 0:
        explicit_curve(course, None)
    interpolate(course.work, course.nodes, clock.degree, share, PROBE)
    write_velocity(course, PROBE, PROBE_VELOCITY)
    return 0.0


@inner
def find_zero(
    stepper: Stepper, row: int, terms: tuple[int, float, int, float], level: float
) -> float:
    """Return the share of the last step at which a sum passes a level, and leave PROBE there.

    The sum is of two entries of the `row` PROBE or PROBE_VELOCITY, each given with its weight.
    """
    work, (i, one, k, other) = stepper.course.work, terms
    first, last = (BEFORE, POINT) if row == PROBE else (VELOCITY_BEFORE, VELOCITY)
    low, at_low = 0.0, one * work[first, i] + other * work[first, k] - level
    high, at_high = 1.0, one * work[last, i] + other * work[last, k] - level
    # A turning point's height is wrong only by the square of the error in its time.
    small, share = (1e-15 if row == PROBE else 1e-6) * abs(at_high - at_low), -1.0
    for _ in range(30):
        share, before = low + (high - low) * at_low / (at_low - at_high), share
        probe(stepper, share)
        value = one * work[row, i] + other * work[row, k] - level
        if not abs(value) > small or abs(share - before) < 1e-14:
            break
        # Anderson and Björck's weight keeps the false position from sticking to one end.
        if value * at_low > 0:
            low, at_low, at_high = share, value, at_high * max(1 - value / at_low, 0.1)
        else:
            high, at_high, at_low = share, value, at_low * max(1 - value / at_high, 0.1)
    return share
