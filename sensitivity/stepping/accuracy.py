"""The error that a step may make, from the sizes that the orbit itself has shown.

A state is held to the tolerance relative to its value, down to a small share of the largest value
that it has had. One that can multiply when rare, as an infection does, is held to it however
small it gets, since the time of its return hangs on those digits.
"""

import numpy as np

from function_spaces.support.jit import inlined, inner
from sensitivity.stepping.course import BEFORE, POINT, SEEN, TRIAL, WEIGHT, Integration, record_type

#: What is known of one state's size.
SIZE = record_type(
    largest=float,  # Its greatest magnitude so far.
    assumed=float,  # What stands in for that in a state that starts at 0.
    floor=float,  # Below this its error is absolute, and above it relative.
    granted=float,  # A higher floor, granted because rounding made many steps fail.
    failures=float,  # The recent steps that failed on it while it was too small to matter.
    highest=float,  # Its greatest value so far.
    logarithm=int,  # Whether it is the logarithm of a density.
    signed=int,  # Whether it has been negative.
    multiplies=int,  # Whether the equations let it multiply when rare.
    per_capita=int,  # Whether it is a factor of its own rate, so that rounding shrinks with it.
    kept_exact=int,  # Whether it is now held to a relative error however small it gets.
)
#: For each direction, the first one in the same units, and the place in p of its parameter or −1.
GROUP = record_type(leader=int, parameter=int)
# The floor, as a share of a state's largest value. One that changes sign passes 0 in every turn,
# where relative digits are of no use. The last leaves room above the smallest float for products.
_FLOOR, _SIGNED_FLOOR, RAREST = 1e-5, 1e-3, 1e-250
# The size assumed for a state that starts at 0, as a share of the smallest that does not.
_ASSUMED = 1e-3
# An elasticity below this may be rounding, as where a volume cancels out of the equations. Once a
# step has failed on it, its error is measured against this.
_SLIGHT_EFFECT = 1e-6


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
        size.largest = size.granted = size.failures = 0.0
        size.signed = size.kept_exact = 0
        size.highest = work[POINT, i]
    for j in range(clock.directions):
        work[SEEN, j] = 0.0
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
        floor = max((_SIGNED_FLOOR if size.signed else _FLOOR) * scale, size.granted)
        if value > floor or value <= 0:
            size.kept_exact = 1 if size.multiplies and value > 0 and not size.signed else 0
        size.floor = RAREST * scale + 1e-290 if size.kept_exact else floor
        if size.logarithm:
            size.floor, size.highest = 1.0, max(size.highest, value)
        size.failures = max(size.failures - 0.05, 0.0)
    if m:
        _note_changes(course)


@inner
def _note_changes(course: Integration) -> None:
    work, groups, n, m = course.work, course.groups, len(course.sizes), len(course.groups)
    for i in range(n):
        unit = 1 / max(course.sizes[i].largest, course.sizes[i].assumed)
        for j in range(m):
            work[SEEN, j] = max(work[SEEN, j], abs(work[POINT, np.uintp(n + i * m + j)]) * unit)
    for j in range(m):
        work[SEEN, groups[j].leader] = max(work[SEEN, groups[j].leader], work[SEEN, j])
    for j in range(m):
        work[SEEN, j] = work[SEEN, groups[j].leader]


@inlined
def longest_rise(course: Integration, longest: float) -> float:
    """Return the longest step that carries no logarithm far beyond its highest value so far.

    A rare density's logarithm rises along a straight line, on which steps grow without limit. One
    could then pass over the whole of its return, with no error to show for it.
    """
    clock, work = course.clock[0], course.work
    for i in range(clock.states):
        rise = work[POINT, i] - work[BEFORE, i]
        if course.sizes[i].logarithm and rise > 0:
            room = 2.0 + 0.5 * (course.sizes[i].highest - work[POINT, i])
            longest = min(longest, room / rise * (clock.time - clock.start))
    return longest


@inlined
def weigh(course: Integration) -> None:
    """Write 1 over the error allowed in each entry, on a step from POINT to TRIAL."""
    clock, work = course.clock[0], course.work
    n, m = clock.states, clock.directions
    for i in range(n):
        size = max(abs(work[POINT, i]), abs(work[TRIAL, i])) + course.sizes[i].floor
        work[WEIGHT, i] = 1 / (clock.tolerance * size)
    if m:
        _weigh_changes(course)


@inner
def _weigh_changes(course: Integration) -> None:
    """They need fewer digits, but unchecked they could be anything: the states may rest."""
    work, n, m = course.work, len(course.sizes), len(course.groups)
    tolerance = min(course.clock[0].tolerance ** 0.7, 1e-3)
    for i in range(n):
        scale = max(course.sizes[i].largest, course.sizes[i].assumed, abs(work[TRIAL, i]))
        for j in range(m):
            # Until a direction has had any effect there is nothing to compare with.
            seen, entry = work[SEEN, j] if work[SEEN, j] > 0 else 1e-9, np.uintp(n + i * m + j)
            work[WEIGHT, entry] = 1 / (tolerance * (seen * scale + abs(work[TRIAL, entry])))


@inner
def blame(course: Integration, i: int) -> None:
    """Note that a step failed on entry i, and ask less of a negligible state that often does."""
    clock = course.clock[0]
    if i >= clock.states:
        j = (i - clock.states) % max(clock.directions, 1)
        if i < course.work.shape[1] and course.groups[j].parameter >= 0:
            value = abs(course.p[course.groups[j].parameter])
            if 0 < course.work[SEEN, j] * value < _SLIGHT_EFFECT:
                course.work[SEEN, j] = _SLIGHT_EFFECT / value
        return
    size, value = course.sizes[i], abs(course.work[POINT, i])
    scale = max(size.largest, size.assumed)
    floor = max(_FLOOR * scale, size.floor)
    if value > (floor if size.kept_exact else 100 * floor) or (size.kept_exact and size.per_capita):
        return
    size.failures += 1
    if size.failures > 8:
        if not size.kept_exact:
            size.granted = min(10 * floor, 1e-2 * max(scale, clock.reference))
        size.failures, size.kept_exact, size.floor = 4.0, 0, max(floor, size.granted)
