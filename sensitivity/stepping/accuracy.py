"""The error that a step may make, from the sizes that the orbit itself has shown.

A state is held to the tolerance relative to its value, down to a small share of the largest value
that it has had. One that can multiply when rare, as an infection does, is held to it however
small it gets, since the time of its return hangs on those digits.
"""

from function_spaces.support.jit import inlined, inner
from sensitivity.stepping.course import POINT, TRIAL, WEIGHT, Integration, record_type

#: Below `least` a state's error is absolute. `assumed` stands in for `largest` in a state that
#: starts at 0. `strikes` counts the steps that failed on a state too small to matter, as rounding
#: makes them, and `raised` is the floor that was granted for that.
SIZE = record_type("largest assumed least raised strikes", "signed multiplies armed")
#: For each direction, the first one in the same units, which keeps the largest relative change.
GROUP = record_type("largest", "leader")
_FLOOR, _SIGNED_FLOOR, _RAREST = 1e-5, 1e-3, 1e-250
_ASSUMED = 1e-3


@inner
def reset_sizes(course: Integration, again: bool) -> None:
    """Begin with the sizes of the present point; `again` takes the others from the last run."""
    clock, work = course.clock[0], course.work
    smallest = 0.0
    for i in range(clock.states):
        if work[POINT, i] != 0 and (smallest == 0 or abs(work[POINT, i]) < smallest):
            smallest = abs(work[POINT, i])
    clock.reference = smallest if smallest > 0 else 1.0
    for i in range(clock.states):
        size = course.sizes[i]
        size.assumed = abs(work[POINT, i]) if work[POINT, i] != 0 else _ASSUMED * clock.reference
        if again and size.largest > 0:
            size.assumed = min(size.assumed, max(size.largest, 1e-200))
        size.largest = size.raised = size.strikes = 0.0
        size.signed = size.armed = 0
    for j in range(clock.directions):
        course.groups[j].largest = 0.0
    note_sizes(course)


@inner
def assumed_too_much(course: Integration) -> bool:
    """Say whether a state stayed so far below its assumed size that it has few right digits."""
    for i in range(len(course.sizes)):
        if 0 < course.sizes[i].largest < 1e-7 * course.sizes[i].assumed:
            return True
    return False


@inlined
def note_sizes(course: Integration) -> None:
    """Take account of the present point."""
    clock, work = course.clock[0], course.work
    n, m = clock.states, clock.directions
    for i in range(n):
        size, value = course.sizes[i], work[POINT, i]
        size.largest = max(size.largest, abs(value))
        scale = max(size.largest, size.assumed)
        if value < -_FLOOR * scale:
            size.signed = 1
        floor = max((_SIGNED_FLOOR if size.signed else _FLOOR) * scale, size.raised)
        if value > floor or value <= 0:
            size.armed = 1 if size.multiplies and value > 0 and not size.signed else 0
        size.least = _RAREST * scale + 1e-290 if size.armed else floor
        size.strikes = max(size.strikes - 0.05, 0.0)
        for j in range(m):
            group = course.groups[course.groups[j].leader]
            group.largest = max(group.largest, abs(work[POINT, n + i * m + j]) / scale)


@inlined
def weigh(course: Integration) -> None:
    """Write 1 over the error allowed in each entry, on a step from POINT to TRIAL."""
    clock, work = course.clock[0], course.work
    n, m = clock.states, clock.directions
    for i in range(n):
        size = max(abs(work[POINT, i]), abs(work[TRIAL, i])) + course.sizes[i].least
        work[WEIGHT, i] = 1 / (clock.tolerance * size)
    if m == 0:
        return
    # Sensitivities need fewer digits, but unchecked they could be anything: the states may rest.
    tolerance = min(clock.tolerance**0.7, 1e-3)
    for i in range(n):
        scale = max(course.sizes[i].largest, course.sizes[i].assumed, abs(work[TRIAL, i]))
        for j in range(m):
            # Until a direction has had any effect there is nothing to compare with.
            seen = course.groups[course.groups[j].leader].largest * scale
            size = seen + abs(work[TRIAL, n + i * m + j]) + (0.0 if seen > 0 else 1e-9 * scale)
            work[WEIGHT, n + i * m + j] = 1 / (tolerance * size)


@inner
def blame(course: Integration, i: int) -> None:
    """Note that a step failed on entry i, and ask less of a negligible state that often does."""
    clock = course.clock[0]
    if i >= clock.states:
        return
    size, value = course.sizes[i], abs(course.work[POINT, i])
    scale = max(size.largest, size.assumed)
    floor = max(_FLOOR * scale, size.least)
    if value > (floor if size.armed else 100 * floor):
        return
    size.strikes += 1
    if size.strikes > 8:
        if not size.armed:
            size.raised = min(10 * floor, 1e-2 * max(scale, clock.reference))
        size.strikes, size.armed, size.least = 4.0, 0, max(floor, size.raised)
