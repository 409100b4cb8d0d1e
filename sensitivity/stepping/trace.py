"""The polynomial of every step of an orbit, from which it can be read at any time."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import inner, kernel
from sensitivity.stepping.course import CURVE, TERMS, Integration, record_type

STEP = record_type(
    start=float,
    length=float,
    end=float,  # Before start + length, if a switch or an event cut the step short.
    degree=int,
)
# A crossing is sought in each of this many parts of a step, and located by so many halvings.
_PARTS, _HALVINGS = 3, 42


class Trace(NamedTuple):
    """Successive steps, each with the `curves` and `nodes` of its polynomial."""

    steps: NDArray[Any]
    curves: FloatArray
    nodes: FloatArray

    def part(self, first: int, last: int | None = None) -> "Trace":
        """Return some of the steps."""
        return Trace(self.steps[first:last], self.curves[first:last], self.nodes[first:last])

    def followed_by(self, other: "Trace") -> "Trace":
        return Trace(*map(np.concatenate, zip(self, other, strict=True)))


def new_trace(steps: int, states: int, terms: int = TERMS) -> Trace:
    """Return room for some steps."""
    return Trace(
        np.empty(steps, STEP), np.empty((steps, terms, states)), np.empty((steps, terms, 2))
    )


@inner
def keep(trace: Trace, course: Integration) -> None:
    """Add the last step."""
    clock = course.clock[0]
    at = clock.kept
    step = trace.steps[at]
    step.start, step.length = clock.start, clock.step
    step.end, step.degree = clock.time, clock.degree
    for k in range(clock.degree + 1):
        trace.nodes[at, k, 0], trace.nodes[at, k, 1] = course.nodes[k, 0], course.nodes[k, 1]
        for i in range(clock.states):
            trace.curves[at, k, i] = course.work[CURVE + k, i]
    clock.kept += 1


@inner
def _value(trace: Trace, at: int, state: int, time: float) -> float:
    step = trace.steps[at]
    share = (time - step.start) / step.length
    value = trace.curves[at, step.degree, state]
    for k in range(step.degree, 0, -1):
        factor = trace.nodes[at, k, 0] + trace.nodes[at, k, 1] * share
        value = trace.curves[at, k - 1, state] + factor * value
    return value  # type: ignore[no-any-return]


@kernel
def read_at(trace: Trace, times: FloatArray, values: FloatArray) -> None:
    """Write a row of states for each of some rising times; at a jump, those after it."""
    at = 0
    for row in range(len(times)):
        while at + 1 < len(trace.steps) and trace.steps[at + 1].start <= times[row]:
            at += 1
        for state in range(values.shape[1]):
            values[row, state] = _value(trace, at, state, times[row])


@kernel
def read_evenly(trace: Trace, times: FloatArray, values: FloatArray) -> None:
    """Fill the times and rows, with equally many from each step and both its ends among them."""
    count = len(times) // len(trace.steps)
    for row in range(len(times)):
        at = row // count
        step = trace.steps[at]
        times[row] = step.start + (step.end - step.start) * (row % count) / max(count - 1, 1)
        for state in range(values.shape[1]):
            values[row, state] = _value(trace, at, state, times[row])


@kernel
def find_rises(trace: Trace, state: int, level: float, found: FloatArray) -> int:
    """Write the times at which a state rises or jumps through a level, and return how many."""
    count, below = 0, False
    for at in range(len(trace.steps)):
        step = trace.steps[at]
        width = (step.end - step.start) / _PARTS
        for part in range(_PARTS + 1):
            time = step.start + part * width
            was_below, below = below, _value(trace, at, state, time) < level
            if was_below and not below and count < len(found):
                low, high = max(time - width, step.start), time
                for _ in range(_HALVINGS):
                    middle = (low + high) / 2
                    if _value(trace, at, state, middle) < level:
                        low = middle
                    else:
                        high = middle
                found[count] = high
                count += 1
    return count
