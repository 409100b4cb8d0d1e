"""The greatest value of some expressions along an orbit, its time, and their sensitivities.

`tops[k, VALUE]` and `tops[k, WHEN]` each hold a number and then its change in every direction.
"""

from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import inner
from sensitivity.native.call import call
from sensitivity.stepping.course import PEAKS, POINT, Integration, push
from sensitivity.stepping.field import look, may_turn, place, summit, visit
from sensitivity.stepping.past import Past

VALUE, WHEN = 0, 1
SAMPLES = 5


@inner
def touch(course: Integration, past: Past | None, tops: FloatArray) -> None:
    """Take account of the present point, whose time moves as `seeds` says."""
    clock = course.clock[0]
    place(course, past, clock.time, POINT)
    call(course.codes[PEAKS].address, course.x, course.p, course.out)
    changed = False
    for k in range(len(tops)):
        value, top = course.out[k], tops[k, VALUE, 0]
        if value > top or value != value:
            tops[k, VALUE, 0], tops[k, WHEN, 0] = value, clock.time
        changed |= tops[k, WHEN, 0] == clock.time
    if changed and clock.directions:
        for k in range(len(tops)):
            if tops[k, WHEN, 0] == clock.time and course.out[k] == tops[k, VALUE, 0]:
                tops[k, WHEN, 1] = float("nan")
        push(course, PEAKS)
        for k in range(len(tops)):
            if tops[k, WHEN, 1] != tops[k, WHEN, 1]:
                for j in range(clock.directions):
                    tops[k, VALUE, 1 + j] = course.pushed[k, j]
                    tops[k, WHEN, 1 + j] = course.seeds[clock.states, j]


@inner
def climb(course: Integration, past: Past | None, tops: FloatArray, samples: FloatArray) -> None:
    """Take account of the maxima inside the last step."""
    clock = course.clock[0]
    width = (clock.time - clock.start) / (SAMPLES - 1)
    for s in range(SAMPLES):
        look(course, past, PEAKS, clock.start + s * width)
        for k in range(len(tops)):
            samples[s, k] = course.out[k]
    for k in range(len(tops)):
        for s in range(1, SAMPLES, 2):
            if not may_turn(samples[s - 1, k], samples[s, k], samples[s + 1, k], tops[k, VALUE, 0]):
                continue
            middle = clock.start + s * width
            time = summit(course, past, PEAKS, k, 1.0, middle - width, middle + width)
            look(course, past, PEAKS, time)
            if course.out[k] > tops[k, VALUE, 0] and clock.start < time < clock.time:
                tops[k, VALUE, 0], tops[k, WHEN, 0] = course.out[k], time
                if clock.directions:
                    _slopes(course, past, tops, k)


@inner
def _slopes(course: Integration, past: Past | None, tops: FloatArray, k: int) -> None:
    """A smooth peak rises as the curve does there, and moves by its tilt over its curvature."""
    clock, time = course.clock[0], tops[k, WHEN, 0]
    width, bend = 1e-2 * clock.step, -2 * tops[k, VALUE, 0]
    visit(course, past, time)
    push(course, PEAKS)
    for j in range(clock.directions):
        tops[k, VALUE, 1 + j], tops[k, WHEN, 1 + j] = course.pushed[k, j], 0.0
    for side in range(-1, 2, 2):
        look(course, past, PEAKS, time + side * width)
        bend += course.out[k]
        push(course, PEAKS)
        for j in range(clock.directions):
            tops[k, WHEN, 1 + j] += side * course.pushed[k, j]
    for j in range(clock.directions):
        tops[k, WHEN, 1 + j] *= -width / (2 * bend) if bend < 0 else 0.0
