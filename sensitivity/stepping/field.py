"""The model's code at a point of an orbit: its velocity, and any other expression."""

import math

import numpy as np

from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import inlined, inner
from sensitivity.native.call import call
from sensitivity.stepping.course import (
    POINT,
    PROBE,
    RATES,
    SWITCHES,
    Integration,
    interpolate,
    push,
)
from sensitivity.stepping.past import Past, recall


@inlined
def place(course: Integration, past: Past | None, time: float, row: int) -> None:
    """Put the point in a row of `work` where the code reads it."""
    if past is not None:
        recall(past, course, time, row)
    for i in range(len(course.sizes)):
        course.x[i] = course.work[row, i]
    course.x[len(course.sizes)] = time
    if course.seeds.shape[1]:
        _seed_states(course.seeds, course.work[row], len(course.sizes))


@inner
def _seed_states(seeds: FloatArray, point: FloatArray, n: int) -> None:
    for i in range(n):
        for j in range(seeds.shape[1]):
            seeds[i, j] = point[np.uintp(n + i * seeds.shape[1] + j)]


@inlined
def velocity(course: Integration, past: Past | None, time: float, source: int, target: int) -> None:
    """Write the velocity at the point in one row of `work`, or a map's image, into another."""
    place(course, past, time, source)
    write_rates(course, target)


@inlined
def write_rates(course: Integration, target: int) -> None:
    """Write the velocity at the point that is in place; with no sensitivities it stays in `out`."""
    call(course.codes[RATES].address, course.x, course.p, course.out)
    total = 0.0
    for i in range(len(course.sizes)):
        course.work[target, i] = course.out[i]
        total += course.out[i]
    if total != total or course.seeds.shape[1]:
        _complete(course, target, total != total)


@inner
def _complete(course: Integration, target: int, undefined: bool) -> None:
    clock, x, out, work = course.clock[0], course.x, course.out, course.work
    n, m, first = clock.states, clock.directions, clock.first_switch
    if undefined and not clock.discrete:
        # A step may try a point just beyond a switch, or just below 0, where a rate has no value.
        for i in range(n):
            if x[i] < 0 and work[POINT, i] > -1e3 * clock.tolerance * course.sizes[i].largest:
                x[i] = 0.0 if not course.sizes[i].signed else x[i]
        switches, kept = len(x) - first, len(out) - len(x)
        if switches:
            call(course.codes[SWITCHES].address, x, course.p, out)
        for k in range(switches):
            out[kept + k], x[first + k] = x[first + k], out[k]
        call(course.codes[RATES].address, x, course.p, out)
        for k in range(switches):
            x[first + k] = out[kept + k]
        for i in range(n):
            work[target, i] = out[i]
    if m:
        push(course, RATES)
        for i in range(n):
            for j in range(m):
                work[target, np.uintp(n + i * m + j)] = course.pushed[i, j]


@inlined
def visit(course: Integration, past: Past | None, time: float) -> None:
    """Put the point at a time within the last step into PROBE, and where the code reads it."""
    clock = course.clock[0]
    if time == clock.time:
        for i in range(course.work.shape[1]):
            course.work[PROBE, i] = course.work[POINT, i]
    else:
        share = (time - clock.start) / clock.step
        interpolate(course.work, course.nodes, clock.degree, share, PROBE)
    place(course, past, time, PROBE)


@inner
def look(course: Integration, past: Past | None, which: int, time: float) -> None:
    """Run a code at a time within the last step, into `out`."""
    visit(course, past, time)
    call(course.codes[which].address, course.x, course.p, course.out)


@inner
def may_turn(before: float, middle: float, after: float, level: float) -> bool:
    """Say whether a curve through three even samples may have a maximum above a level there."""
    bend = before - 2 * middle + after
    return abs(after - before) < -3 * bend and max(before, middle, after) - bend > level


@inner
def summit(
    course: Integration,
    past: Past | None,
    which: int,
    row: int,
    sign: float,
    low: float,
    high: float,
) -> float:
    """Return the time between two at which one output of a code, times `sign`, is greatest."""
    time, width = (low + high) / 2, (high - low) / 2
    for _ in range(5):
        centre = min(max(time, low + width), high - width)
        total = rise = 0.0
        for k in range(-1, 2):
            look(course, past, which, centre + k * width)
            total += sign * course.out[row] * (1 if k else -2)
            rise += sign * course.out[row] * k / 2
        move = -rise / total if total < 0 else math.copysign(1.0, rise)
        time = min(max(centre + width * min(max(move, -3.0), 3.0), low), high)
        width /= 6
    return time
