"""The earlier values that a delay equation or a map with memory reads.

Every step leaves its polynomial in a ring. A kink or jump comes back after each lag, one
derivative smoother, and the steps end there until the method can no longer tell.
"""

import math
from typing import Any, NamedTuple

from numpy.typing import NDArray

from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import inner
from sensitivity.native.call import call
from sensitivity.stepping.course import (
    CURVE,
    INITIAL,
    LAGS,
    NEEDS_ROOM,
    OK,
    UNDEFINED,
    Integration,
    push,
    record_type,
)

#: A delayed value: its lag, its rate of change, its state, and the step in which it was last found.
DELAY = record_type(lag=float, speed=float, source=int, cursor=int)
#: A stored step, with the time from which it holds.
PIECE = record_type(start=float, step=float, degree=int)
#: A time at which the derivative of this order jumps; free entries are at infinity.
KINK = record_type(time=float, order=int)
TALLY = record_type(shortest=float, longest=float, count=int)


class Past(NamedTuple):
    """The stored steps of one orbit.

    Attributes
    ----------
    given
        What the code of the history reads in the states' slots: a column of values, and one for
        each direction.
    lag_slopes, shifts
        The change in each direction of every lag, and of the time of every kink.
    """

    tally: NDArray[Any]
    delays: NDArray[Any]
    pieces: NDArray[Any]
    kinks: NDArray[Any]
    curves: FloatArray
    nodes: FloatArray
    given: FloatArray
    lag_slopes: FloatArray
    shifts: FloatArray


@inner
def forget(past: Past, course: Integration) -> int:
    """Begin an orbit, whose history reads what now stands in `x` and `seeds`."""
    clock, tally = course.clock[0], past.tally[0]
    for i in range(clock.states):
        past.given[i, 0] = course.x[i]
        for j in range(clock.directions):
            past.given[i, 1 + j] = course.seeds[i, j]
    tally.count, tally.shortest, tally.longest = 0, math.inf, 0.0
    call(course.codes[LAGS].address, course.x, course.p, course.out)
    for k in range(len(past.delays)):
        lag = course.out[k]
        if not lag >= 0:
            return UNDEFINED
        if lag < clock.least_lag:
            lag = 0.0
        past.delays[k].lag, past.delays[k].cursor = lag, 0
        tally.longest = max(tally.longest, lag)
        tally.shortest = min(tally.shortest, lag if lag > 0 else math.inf)
    if clock.directions:
        push(course, LAGS)
        for k in range(len(past.delays)):
            for j in range(clock.directions):
                past.lag_slopes[k, j] = 0.0 if clock.discrete else course.pushed[k, j]
    for k in range(len(past.kinks)):
        past.kinks[k].time = math.inf
    return OK


@inner
def remember(past: Past, course: Integration) -> int:
    """Store the last step."""
    clock, tally, room = course.clock[0], past.tally[0], len(past.pieces)
    slot = tally.count % room
    if tally.count >= room and past.pieces[(slot + 2) % room].start > clock.start - tally.longest:
        return NEEDS_ROOM
    piece = past.pieces[slot]
    piece.start, piece.step, piece.degree = clock.start, clock.step, clock.degree
    for k in range(clock.degree + 1):
        past.nodes[slot, k, 0], past.nodes[slot, k, 1] = course.nodes[k, 0], course.nodes[k, 1]
        for i in range(course.work.shape[1]):
            past.curves[slot, k, i] = course.work[CURVE + k, i]
    tally.count += 1
    return OK


@inner
def recall(past: Past, course: Integration, time: float, row: int) -> None:
    """Fill the delayed slots of `x` and `seeds`, and spoil those of the states and of time."""
    clock, count, room = course.clock[0], past.tally[0].count, len(past.pieces)
    n, m = clock.states, clock.directions
    for k in range(len(past.delays)):
        delay, slot = past.delays[k], n + 1 + k
        then, i = time - delay.lag, delay.source
        # At a jump, the start of a step takes the value after it and the end the value before.
        side = then + (1e-14 if time <= clock.time else -1e-14) * (abs(time) + delay.lag)
        delay.speed = 0.0
        if delay.lag == 0:
            course.x[slot] = course.work[row, i]
            for j in range(m):
                course.seeds[slot, j] = course.work[row, n + i * m + j]
        elif side < clock.origin or count == 0:
            _history(past, course, k, min(then, clock.origin - 1e-300))
        else:
            first = max(count - room, 0)
            at = max(delay.cursor, first)
            while at + 1 < count and past.pieces[(at + 1) % room].start <= side:
                at += 1
            while at > first and past.pieces[at % room].start > side:
                at -= 1
            delay.cursor, at = at, at % room
            course.x[slot], delay.speed = _stored(past, at, i, then)
            for j in range(m):
                change = _stored(past, at, n + i * m + j, then)[0]
                course.seeds[slot, j] = change - delay.speed * past.lag_slopes[k, j]


@inner
def _stored(past: Past, at: int, i: int, time: float) -> tuple[float, float]:
    """Return one entry of a stored step's polynomial, and its rate of change."""
    piece = past.pieces[at]
    share = (time - piece.start) / piece.step
    value, speed = past.curves[at, piece.degree, i], 0.0
    for k in range(piece.degree, 0, -1):
        factor = past.nodes[at, k, 0] + past.nodes[at, k, 1] * share
        speed = past.nodes[at, k, 1] * value + factor * speed
        value = past.curves[at, k - 1, i] + factor * value
    return value, speed / piece.step


@inner
def _history(past: Past, course: Integration, k: int, time: float) -> None:
    clock, seeds = course.clock[0], course.seeds
    n, m, source = clock.states, clock.directions, past.delays[k].source
    for i in range(n):
        course.x[i] = past.given[i, 0]
        for j in range(m):
            seeds[i, j] = past.given[i, 1 + j]
    course.x[n] = time
    call(course.codes[INITIAL].address, course.x, course.p, course.out)
    course.x[n + 1 + k] = course.out[source]
    if m:
        # At a jump the present time moves too; its change waits in the slot that is to be filled.
        for j in range(m):
            seeds[n + 1 + k, j], seeds[n, j] = seeds[n, j], -past.lag_slopes[k, j]
        push(course, INITIAL)
        for j in range(m):
            seeds[n + 1 + k, j], seeds[n, j] = course.pushed[source, j], seeds[n + 1 + k, j]


@inner
def next_kink(past: Past) -> int:
    """Return the entry of the earliest kink to come."""
    first = 0
    for k in range(len(past.kinks)):
        if past.kinks[k].time < past.kinks[first].time:
            first = k
    return first


@inner
def pass_on(past: Past, time: float, order: int, shift: FloatArray) -> int:
    """Let a jump in the derivative of this order come back after each lag."""
    # Many lags make very many kinks, and the error control copes with the smoother ones.
    if order >= (6 if len(past.delays) <= 3 else 3):
        return OK
    for k in range(len(past.delays)):
        when, entry = time + past.delays[k].lag, -1
        if when <= time:
            continue
        for other in range(len(past.kinks)):
            if abs(past.kinks[other].time - when) <= 4e-15 * abs(when):
                entry = other
                break
            if entry < 0 and past.kinks[other].time == math.inf:
                entry = other
        if entry < 0:
            return NEEDS_ROOM
        kink = past.kinks[entry]
        if kink.time == math.inf or order + 1 < kink.order:
            kink.time, kink.order = when, order + 1
            for j in range(len(shift)):
                past.shifts[entry, j] = shift[j] + past.lag_slopes[k, j]
    return OK
