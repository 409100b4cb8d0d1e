"""Switches and events: when the next one comes, and what it does.

During a step the rates see every switch in the position that it had at the start, so they are
smooth. The code SWITCHES writes each switch's true position, then the level whose crossing throws
it, then each event's trigger, and then the triggers as they were before the start. An event
happens when its trigger rises.
"""

import math
from typing import Any, NamedTuple

from numpy.typing import NDArray

from function_spaces.support.arrays import FloatArray, IntArray
from function_spaces.support.jit import inner
from sensitivity.native.call import call
from sensitivity.stepping.course import (
    ASSIGNED,
    CHATTERS,
    OK,
    POINT,
    PROBE_VELOCITY,
    RATES,
    SWITCHES,
    TIMED,
    VELOCITY,
    WEIGHT,
    Integration,
    push,
    record_type,
)
from sensitivity.stepping.field import look, may_turn, place, summit
from sensitivity.stepping.past import Past
from sensitivity.stepping.peaks import SAMPLES

#: A landmark is a switch that nothing reads, and may mark a `hump` in the rates. A switch that is
#: `whole` counts whole numbers. `found` is room to put its position by.
SWITCH = record_type(found=float, landmark=int, hump=int, whole=int)
#: An event's assignments are the rows from `first` to `last` of the code ASSIGNED.
EVENT = record_type(
    trigger=float, first=int, last=int, persistent=int, values_from_trigger=int, pending=int
)


class Jumps(NamedTuple):
    """A model's switches, those of time alone first, and its events.

    Attributes
    ----------
    targets, held
        The state that each assignment sets, and the value and sensitivities that it will get.
    """

    switches: NDArray[Any]
    events: NDArray[Any]
    targets: IntArray
    held: FloatArray


@inner
def thrown(course: Integration, first: int, last: int) -> int:
    """Return the first of some switches whose position in `out` is new, or −1."""
    offset = course.clock[0].first_switch
    for k in range(first, last):
        if abs(course.out[k] - course.x[offset + k]) > 0:
            return k
    return -1


@inner
def next_timed(course: Integration) -> float:
    """Return the first time at which a switch of time alone is thrown, or else the end.

    Landmarks divide time into stretches on which each level is monotone, so some switch stays
    thrown from that time on, and bisection finds it.
    """
    clock, code = course.clock[0], course.codes[TIMED]
    low, high, time = clock.time, clock.end, clock.end
    while code.rows and low < time and high - low > 1e-30 * (clock.end - clock.origin):
        course.x[clock.states] = time
        call(code.address, course.x, course.p, course.out)
        low, high = (low, time) if thrown(course, 0, code.rows) >= 0 else (time, high)
        time = low + (high - low) / 2
        if time >= high:
            break
    return high  # type: ignore[no-any-return]


@inner
def first_crossing(
    course: Integration, jumps: Jumps, past: Past | None, samples: FloatArray
) -> float:
    """Return the first time in the last step at which the states throw a switch, or infinity."""
    clock, count, timed = course.clock[0], len(jumps.switches), course.codes[TIMED].rows
    # The step's end is seen as from before, since a switch of time may be thrown there.
    end = clock.time if clock.time < clock.stop else max(_just_before(clock.time), clock.start)
    width, high = (end - clock.start) / (SAMPLES - 1), math.inf
    for s in range(SAMPLES):
        time = clock.start + s * width if s < SAMPLES - 1 else end
        look(course, past, SWITCHES, time)
        for k in range(timed, count):
            samples[s, k] = course.out[count + k]
        if s and thrown(course, timed, count) >= 0:
            high = min(high, time)
    # A level may cross and come back between two samples.
    for k in range(timed, count):
        position = course.x[clock.first_switch + k]
        for s in range(1, SAMPLES, 2):
            for sign in (1.0, -1.0):
                edge = position + (sign > 0) if jumps.switches[k].whole else 0.0
                middle, level = clock.start + s * width, sign * samples[s, k]
                before, after = sign * samples[s - 1, k], sign * samples[s + 1, k]
                if before <= sign * edge and may_turn(before, level, after, sign * edge):
                    low = middle - width
                    time = summit(course, past, SWITCHES, count + k, sign, low, middle + width)
                    look(course, past, SWITCHES, time)
                    if clock.start < time < high and thrown(course, timed, count) >= 0:
                        high = time
    low = clock.start
    while high < math.inf and high - low > 1e-17 * clock.step:
        time = low + (high - low) / 2
        if not low < time < high:
            break
        look(course, past, SWITCHES, time)
        low, high = (low, time) if thrown(course, timed, count) >= 0 else (time, high)
    return high


@inner
def _just_before(time: float) -> float:
    return time - 2.3e-16 * abs(time)


@inner
def is_idle(course: Integration, jumps: Jumps, past: Past | None, crossing: float) -> bool:
    """Say whether a crossing changes nothing that matters, as when rounding throws a switch."""
    clock, count, work, x = course.clock[0], len(jumps.switches), course.work, course.x
    for time in (crossing, (crossing + clock.time) / 2, clock.time):
        look(course, past, RATES, time)
        for i in range(clock.states):
            work[PROBE_VELOCITY, i] = course.out[i]
        call(course.codes[SWITCHES].address, x, course.p, course.out)
        for e in range(len(jumps.events)):
            if course.out[2 * count + e] > jumps.events[e].trigger:
                return False
        for k in range(count):
            if jumps.switches[k].hump and course.out[k] != x[clock.first_switch + k]:
                return False
        for k in range(count):
            position = course.out[k]
            jumps.switches[k].found, x[clock.first_switch + k] = x[clock.first_switch + k], position
        call(course.codes[RATES].address, x, course.p, course.out)
        for k in range(count):
            x[clock.first_switch + k] = jumps.switches[k].found
        for i in range(clock.states):
            if not abs(course.out[i] - work[PROBE_VELOCITY, i]) * work[WEIGHT, i] * clock.step < 1:
                return False
    return True


@inner
def time_of_crossing(
    course: Integration, jumps: Jumps, past: Past | None, shift: FloatArray
) -> None:
    """Write how the present time would move in each direction, to keep a level on its edge."""
    clock, count, n = course.clock[0], len(jumps.switches), course.clock[0].states
    look(course, past, SWITCHES, clock.time)
    cause = -1
    for k in range(count):
        if thrown(course, k, k + 1) >= 0 and cause < 0 and not jumps.switches[k].landmark:
            cause = k
    if cause < 0:
        return
    push(course, SWITCHES)
    for j in range(clock.directions):
        shift[j] = course.pushed[count + cause, j]
    code, speed = course.codes[SWITCHES], 0.0
    for entry in range(code.first, code.last):
        column = course.entries[entry, 1]
        if course.entries[entry, 0] == count + cause and column < clock.first_switch:
            rate = course.work[VELOCITY, column] if column < n else 1.0
            if past is not None:
                rate = past.delays[column - n - 1].speed if column > n else rate
            speed += course.out[len(course.calls) + entry - code.first] * rate
    for j in range(clock.directions):
        shift[j] = -shift[j] / speed if speed != 0 else 0.0


@inner
def set_switches(course: Integration, jumps: Jumps, past: Past | None) -> None:
    """Put every switch in its true position at POINT, and leave the triggers in `out`."""
    clock = course.clock[0]
    place(course, past, clock.time, POINT)
    call(course.codes[SWITCHES].address, course.x, course.p, course.out)
    for k in range(len(jumps.switches)):
        course.x[clock.first_switch + k] = course.out[k] if course.out[k] == course.out[k] else 0.0


@inner
def fire(course: Integration, jumps: Jumps, past: Past | None) -> tuple[int, bool]:
    """Let all the events of this instant happen. Return how that went, and whether any did."""
    clock, events = course.clock[0], jumps.events
    for fired in range(1000 + 10 * len(events)):
        set_switches(course, jumps, past)
        chosen = -1
        for e in range(len(events)):
            event, trigger = events[e], course.out[2 * len(jumps.switches) + e]
            if trigger > event.trigger:
                event.pending = 2
            elif trigger == 0 and not event.persistent:
                event.pending = 0
            event.trigger = trigger
            chosen = e if chosen < 0 and event.pending else chosen
        if chosen < 0:
            return OK, fired > 0
        call(course.codes[ASSIGNED].address, course.x, course.p, course.out)
        for column in range(1 + clock.directions):
            if column == 1:
                push(course, ASSIGNED)
            for e in range(len(events)):
                event = events[e]
                if event.pending == 2 if event.values_from_trigger else e == chosen:
                    for a in range(event.first, event.last):
                        found = course.pushed[a, column - 1] if column else course.out[a]
                        jumps.held[a, column] = found
        for e in range(len(events)):
            events[e].pending = 0 if e == chosen else min(events[e].pending, 1)
        for a in range(events[chosen].first, events[chosen].last):
            i, m = jumps.targets[a], clock.directions
            course.work[POINT, i] = jumps.held[a, 0]
            for j in range(m):
                course.work[POINT, clock.states + i * m + j] = jumps.held[a, 1 + j]
    return CHATTERS, True
