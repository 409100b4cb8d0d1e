"""The loop that follows orbits of every kind from their start to their end.

The records for jumps and delays may each be None, and their code is then not compiled. The implicit
method is compiled apart, once an orbit turns out to be stiff.
"""

import math
from typing import NamedTuple

from function_spaces.support.arrays import FloatArray, IntArray
from function_spaces.support.jit import call_kernel, inlined, inner, kernel
from sensitivity.native.call import call
from sensitivity.stepping.accuracy import assumed_too_much, longest_rise, note_sizes, reset_sizes
from sensitivity.stepping.course import (
    BEFORE,
    CHATTERS,
    CURVE,
    INITIAL,
    NEEDS_STIFF,
    OBSERVED,
    OK,
    POINT,
    PROBE,
    SWITCHES,
    TIMED,
    TOO_LONG,
    UNBOUNDED,
    UNDEFINED,
    VELOCITY,
    Integration,
    copy_point,
    push,
)
from sensitivity.stepping.explicit import SWITCH_COUNT, explicit_curve, explicit_step
from sensitivity.stepping.field import look, velocity, visit
from sensitivity.stepping.implicit import Stiff, implicit_curve
from sensitivity.stepping.jumps import (
    Jumps,
    fire,
    first_crossing,
    is_idle,
    next_timed,
    set_switches,
    thrown,
    time_of_crossing,
)
from sensitivity.stepping.past import Past, forget, next_kink, pass_on, remember
from sensitivity.stepping.peaks import VALUE, climb, touch
from sensitivity.stepping.trace import Trace, keep

# A change of method costs about as much as this many explicit steps.
_COST_OF_CHANGE = 100
# An orbit chatters once this many switches have followed each other with no time between.
_MOST_STALLS = 200


class Batch(NamedTuple):
    """The orbits to follow, one a row, and the room for what they give.

    Attributes
    ----------
    starts, start_slopes
        What the code INITIAL reads in the states' slots, and its change in each direction.
    times
        One row for all orbits, or one for each, which may end in NaN.
    values
        By orbit, time and observed expression: the value, and then its sensitivities.
    lasts, tops
        The point at which each orbit ended, and its peaks.
    samples, shift
        Working memory. `shift` is the change of the present jump's time in each direction.
    trace
        Room for every step of a single orbit, or for none.
    resumed
        Whether that orbit goes on from where it stands, rather than from its start.
    """

    p: FloatArray
    starts: FloatArray
    start_slopes: FloatArray
    origins: FloatArray
    times: FloatArray
    values: FloatArray
    lasts: FloatArray
    tops: FloatArray
    ends: FloatArray
    statuses: IntArray
    samples: FloatArray
    shift: FloatArray
    max_steps: int
    trace: Trace
    resumed: bool


@kernel
def follow_all(
    course: Integration,
    stiff: Stiff,
    jumps: Jumps | None,
    past: Past | None,
    batch: Batch,
    first: int,
    last: int,
) -> int:
    """Follow some of the orbits. Return `last`, or the first that needs more working memory."""
    for row in range(first, last):
        for again in range(2):
            status = OK if batch.resumed else _begin(course, jumps, past, batch, row, again > 0)
            if status == OK:
                status = _follow(course, stiff, jumps, past, batch, row)
            may_repeat = not course.clock[0].discrete and not len(batch.trace.steps)
            if not (status == OK and may_repeat and assumed_too_much(course)):
                break
        batch.statuses[row], batch.ends[row] = status, course.clock[0].time
        for i in range(course.work.shape[1]):
            batch.lasts[row, i] = course.work[POINT, i]
        if status >= NEEDS_STIFF:
            return row
    return last


@inner
def _begin(
    course: Integration, jumps: Jumps | None, past: Past | None, batch: Batch, row: int, again: bool
) -> int:
    clock, work, times = course.clock[0], course.work, batch.times[row % len(batch.times)]
    n, m = clock.states, clock.directions
    clock.origin = clock.time = clock.start = clock.stop = clock.end = batch.origins[row]
    for time in times:
        clock.end = time if time > clock.end else clock.end
    clock.steps = clock.jumps = clock.stalls = clock.stiff = 0
    clock.wish, clock.switch_count = (clock.end - clock.origin) / 50, 0.0
    for i in range(len(course.p)):
        course.p[i] = batch.p[row % len(batch.p), i]
    for i in range(n):
        course.x[i] = batch.starts[row % len(batch.starts), i]
        for j in range(m):
            course.seeds[i, j] = batch.start_slopes[i, j]
    course.x[n] = clock.origin
    for j in range(m):
        batch.shift[j] = course.seeds[n, j] = 0.0
    call(course.codes[INITIAL].address, course.x, course.p, course.out)
    for i in range(n):
        work[POINT, i] = course.out[i]
    if m:
        push(course, INITIAL)
        for i in range(n * m):
            work[POINT, n + i] = course.pushed[i // m, i % m]
    for k in range(batch.tops.shape[1]):
        batch.tops[row, k, VALUE, 0] = -math.inf
    status = OK
    if past is not None:
        status = forget(past, course)
        if status == OK and not clock.discrete:
            status = pass_on(past, clock.time, 0, batch.shift)
    if jumps is not None:  # noqa: SIM102 (numba drops a branch only on a test of None alone)
        if status == OK:
            set_switches(course, jumps, past)
            count, events = len(jumps.switches), jumps.events
            for e in range(len(events)):
                # An orbit that is taken up later has had the events of that instant.
                earlier = len(events) if clock.origin == 0 else 0
                events[e].trigger, events[e].pending = course.out[2 * count + earlier + e], 0
            status = fire(course, jumps, past)[0]
    reset_sizes(course, again)
    return status


@inner
def _follow(
    course: Integration,
    stiff: Stiff,
    jumps: Jumps | None,
    past: Past | None,
    batch: Batch,
    row: int,
) -> int:
    clock, work, times = course.clock[0], course.work, batch.times[row % len(batch.times)]
    values, tops = batch.values[row], batch.tops[row]
    longest, due, restart, status = (clock.end - clock.origin) / 8, 0, True, OK
    watching, tracing = False, len(batch.trace.steps) > 0
    if past is not None:
        longest = min(longest, past.tally[0].shortest)
    if jumps is not None:
        watching = len(jumps.switches) > course.codes[TIMED].rows
    while True:
        if len(tops) and (clock.steps == 0 or not restart or (jumps is None and past is None)):
            touch(course, past, tops)
        due = _report(course, past, times, due, values, True)
        if clock.time >= clock.end:
            return OK
        if clock.steps >= batch.max_steps:
            return TOO_LONG
        if restart and not clock.discrete:
            _restart(course, stiff, jumps, past)
        clock.steps, clock.fresh = clock.steps + 1, clock.fresh + 1
        allowed = longest_rise(course, longest) if clock.time > clock.start else longest
        if clock.discrete:
            status = _generation(course, past)
        elif not clock.stiff:
            status = explicit_step(course, past, allowed)
        else:
            status = int(call_kernel(stiff.method[0].address, (course, stiff, past, allowed)))
        if status != OK:
            return _why_stuck(course, past)
        value_due = due < len(times) and times[due] < clock.time
        needs_curve = value_due or watching or tracing or len(tops) > 0 or past is not None
        if needs_curve and not clock.discrete:
            if not clock.stiff:
                explicit_curve(course, past)
            else:
                implicit_curve(course, stiff)
        restart = clock.time >= clock.stop
        if jumps is not None:  # noqa: SIM102
            if watching:
                restart |= _cut_short(course, jumps, past, batch.samples)
        if clock.time == clock.start:
            continue
        due = _report(course, past, times, due, values, False)
        if len(tops) and not clock.discrete:
            climb(course, past, tops, batch.samples)
        if tracing:
            keep(batch.trace, course)
        if past is not None:
            status = remember(past, course)
        if restart and status == OK and (jumps is not None or past is not None):
            status = _cross(course, jumps, past, tops, batch.shift)
        if status != OK or clock.stalls > _MOST_STALLS:
            return CHATTERS if status == OK else status
        note_sizes(course)
        for i in range(clock.states):
            if not abs(work[POINT, i]) < 1e250:
                return UNDEFINED if math.isnan(work[POINT, i]) else UNBOUNDED
        if _change_pays(course, longest):
            clock.stiff, clock.switch_count, restart = 1 - clock.stiff, 0.0, True
            if not stiff.method[0].address:
                return NEEDS_STIFF


@inlined
def _change_pays(course: Integration, longest: float) -> bool:
    """Say whether to change between the explicit method and the implicit one."""
    clock = course.clock[0]
    other_is_better = clock.switch_count >= SWITCH_COUNT
    far_from_end = clock.end - clock.time > _COST_OF_CHANGE * clock.step
    steps_can_double = 2 * clock.step < longest
    return bool(other_is_better and far_from_end and steps_can_double)


@inner
def _restart(course: Integration, stiff: Stiff, jumps: Jumps | None, past: Past | None) -> None:
    """Find the next stop, and prepare the method for a point that it has not come to smoothly."""
    clock, work = course.clock[0], course.work
    if clock.stop <= clock.time:
        clock.stop = clock.end
        if jumps is not None:
            clock.stop = next_timed(course)
    if past is not None:
        clock.stop = min(clock.stop, past.kinks[next_kink(past)].time)
    velocity(course, past, clock.time, POINT, VELOCITY)
    clock.fresh = stiff.method[0].order = 0
    for i in range(clock.states):
        if course.sizes[i].largest > course.sizes[i].assumed / 2:
            clock.wish = min(clock.wish, 0.5 * course.sizes[i].largest / abs(work[VELOCITY, i]))


@inner
def _generation(course: Integration, past: Past | None) -> int:
    """Take a map's step, over which the point stays as it was."""
    clock, work = course.clock[0], course.work
    copy_point(work, POINT, CURVE)
    clock.start, clock.step, clock.degree = clock.time, 1.0, 0
    if clock.time + 1 <= clock.end:
        velocity(course, past, clock.time, CURVE, POINT)
    clock.time = min(clock.time + 1, clock.end)
    return OK


@inlined
def _report(
    course: Integration,
    past: Past | None,
    times: FloatArray,
    due: int,
    values: FloatArray,
    now: bool,
) -> int:
    """Write the values at the times before the present, or up to it. Return the next one due."""
    clock, code = course.clock[0], course.codes[OBSERVED]
    n, m = clock.states, clock.directions
    while due < len(times) and (times[due] <= clock.time if now else times[due] < clock.time):
        visit(course, past, clock.time if now else times[due])
        if code.address:
            call(code.address, course.x, course.p, course.out)
        for i in range(code.rows):
            values[due, i, 0] = course.out[i] if code.address else course.work[PROBE, i]
        if m and code.address:
            push(course, OBSERVED)
        for i in range(code.rows if m else 0):
            for j in range(m):
                change = course.pushed[i, j] if code.address else course.work[PROBE, n + i * m + j]
                values[due, i, 1 + j] = change
        due += 1
    return due


@inner
def _cut_short(course: Integration, jumps: Jumps, past: Past | None, samples: FloatArray) -> bool:
    """End the last step where the states throw a switch, and say whether they do."""
    clock, work = course.clock[0], course.work
    crossing = first_crossing(course, jumps, past, samples)
    if crossing == math.inf:
        return False
    clock.jumps += 1
    if clock.jumps > 20 and clock.time < clock.stop and is_idle(course, jumps, past, crossing):
        fire(course, jumps, past)
        return False
    look(course, past, SWITCHES, crossing)
    switch = jumps.switches[thrown(course, course.codes[TIMED].rows, len(jumps.switches))]
    used = crossing - clock.start
    if switch.hump and 1e-6 * clock.step < used < (1 - 1e-6) * clock.step:
        # The step may have passed over a smooth pulse, which one that ends in it cannot miss.
        copy_point(work, BEFORE, POINT)
        clock.time, clock.stop = clock.start, crossing
        return True
    stalled = used < 1e-9 * clock.step or used < 1e-13 * abs(crossing)
    clock.stalls = clock.stalls + 1 if stalled else max(clock.stalls - 1, 0)
    copy_point(work, PROBE, POINT)
    clock.time = clock.stop = crossing
    return True


@inner
def _cross(
    course: Integration, jumps: Jumps | None, past: Past | None, tops: FloatArray, shift: FloatArray
) -> int:
    """Pass the switches, events and kinks of the present instant."""
    clock = course.clock[0]
    moves = clock.directions > 0 and not clock.discrete
    status, order = OK, 1
    for j in range(clock.directions):
        shift[j] = 0.0
    if past is not None:
        entry = next_kink(past)
        if past.kinks[entry].time <= clock.time + 4e-15 * abs(clock.time):
            past.kinks[entry].time, order = math.inf, past.kinks[entry].order
            for j in range(clock.directions):
                shift[j] = past.shifts[entry, j] if order == 1 else 0.0
    if moves:
        # Delayed values are read as from before while the clock stands at the step's start.
        time, clock.time = clock.time, clock.start
        velocity(course, past, time, POINT, VELOCITY)
        clock.time = time
        if jumps is not None:
            time_of_crossing(course, jumps, past, shift)
        _carry(course, shift, 1.0)
    if len(tops):
        touch(course, past, tops)
    if jumps is not None:
        status, fired = fire(course, jumps, past)
        order = 0 if fired else order
    if len(tops):
        touch(course, past, tops)
    if moves:
        velocity(course, past, clock.time, POINT, VELOCITY)
        _carry(course, shift, -1.0)
    if past is not None:  # noqa: SIM102
        if status == OK and not clock.discrete:
            status = pass_on(past, clock.time, order, shift)
    return status


@inner
def _carry(course: Integration, shift: FloatArray, sign: float) -> None:
    """Turn sensitivities at a fixed time into those at the jump's moving time, or back."""
    n, m = len(course.sizes), len(shift)
    for j in range(m):
        course.seeds[n, j] = shift[j] if sign > 0 else 0.0
        for i in range(n if shift[j] != 0 else 0):
            course.work[POINT, n + i * m + j] += sign * course.work[VELOCITY, i] * shift[j]


@inner
def _why_stuck(course: Integration, past: Past | None) -> int:
    """Tell a state that blows up from rates that have no value."""
    clock, work = course.clock[0], course.work
    velocity(course, past, clock.time, POINT, VELOCITY)
    for i in range(clock.states):
        size = abs(work[POINT, i])
        racing = work[VELOCITY, i] / work[POINT, i] * (clock.time - clock.origin) > 1e8
        if size > 1e100 or (racing and size > 1e3 * max(course.sizes[i].assumed, clock.reference)):
            return UNBOUNDED
    return UNDEFINED
