"""Backward differentiation formulas of orders 1 to 5, for stiff stretches of an orbit.

Rows 0 to 7 of `work` hold the backward differences at a constant step, as in Shampine and
Reichelt's form of the method. Sensitivities share the states' matrix in Newton's method.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import address_of, addressed, inner
from sensitivity.native.call import call
from sensitivity.stepping.accuracy import blame, weigh
from sensitivity.stepping.course import (
    BEFORE,
    CURVE,
    OK,
    POINT,
    PROBE,
    PROBE_VELOCITY,
    RATES,
    TRIAL,
    UNDEFINED,
    VELOCITY,
    WEIGHT,
    Integration,
    copy_point,
    record_type,
)
from sensitivity.stepping.elimination import Pattern, factorise, solve
from sensitivity.stepping.explicit import STEPS_AFTER_JUMP, shortest_step, step_end
from sensitivity.stepping.field import velocity
from sensitivity.stepping.past import Past

_TOP_ORDER = 5
_HARMONIC = np.concatenate([[0.0], np.cumsum(1 / np.arange(1, _TOP_ORDER + 1))])
# Rows of `work`; the values from which new differences are made overlay them.
_CORRECTION, _MEMORY, _CHANGE = 8, 9, 10
#: The differences are for steps of `spacing`, of which `even` have been taken. The factors are
#: for `c`, and the Jacobian is `age` steps old. `fastest` estimates its largest eigenvalue, and
#: `contraction` is the rate at which Newton's method last converged. `order` is 0 before the first
#: step, and `address` is that of `implicit_step`, or 0 until an orbit has needed it.
_METHOD = record_type(
    spacing=float,
    c=float,
    contraction=float,
    fastest=float,
    error=float,
    order=int,
    even=int,
    age=int,
    address=int,
)
_addresses: dict[type, int] = {}


class Stiff(NamedTuple):
    """The state of the implicit method, with its Jacobian and factors in the sparse pattern."""

    method: NDArray[Any]
    pattern: Pattern
    jacobian: FloatArray
    factors: FloatArray


def new_stiff(pattern: Pattern | None, course: Integration, past: Past | None) -> Stiff:
    """Return the working memory for a pattern; with none, the method is not compiled."""
    empty = np.zeros((0, 0), np.int64)
    own = pattern or Pattern(empty, empty, empty.ravel())
    stiff = Stiff(np.zeros(1, _METHOD), own, np.zeros(len(own.columns)), np.zeros(len(own.columns)))
    if pattern is not None:
        if type(past) not in _addresses:
            _addresses[type(past)] = address_of(implicit_step, course, stiff, past, 0.0)
        stiff.method["address"] = _addresses[type(past)]
    return stiff


@inner
def _begin(course: Integration, stiff: Stiff) -> None:
    """Start afresh at order 1, from POINT and VELOCITY."""
    clock, work, method = course.clock[0], course.work, stiff.method[0]
    method.spacing = clock.wish = max(clock.wish * math.sqrt(clock.tolerance), 1e-300)
    method.order, method.even, method.age, method.c = 1, 0, 1000, 0.0
    for i in range(work.shape[1]):
        work[0, i], work[1, i] = work[POINT, i], method.spacing * work[VELOCITY, i]
        work[2, i] = work[3, i] = 0.0


@addressed
def implicit_step(course: Integration, stiff: Stiff, past: Past | None, longest: float) -> float:
    """Move POINT on by one step of at most this length, and keep the old one in BEFORE."""
    clock, work, method = course.clock[0], course.work, stiff.method[0]
    copy_point(work, POINT, BEFORE)
    if method.order == 0:
        _begin(course, stiff)
    if method.even > method.order:
        _choose_order(course, stiff)
    shortest, failures = shortest_step(course), 0
    while True:
        wish = max(clock.wish, shortest)
        end = step_end(course, wish, longest)
        step = end - clock.time
        if abs(step - method.spacing) > min(4e-16 * abs(end), 1e-3 * step):
            _respace(work, method.order, step / method.spacing)
            method.spacing, method.even = step, 0
        if not _correct(course, stiff, past, end):
            if method.age > 0:
                method.age = 1000
                continue
            factor, method.age = 0.25, 1000
        else:
            method.error, worst = _size(work, _CORRECTION, 1 / (method.order + 1))
            if method.error <= 1 or (wish <= shortest and clock.fresh < STEPS_AFTER_JUMP):
                break
            blame(course, worst)
            factor = max(0.1, 0.75 * method.error ** (-1 / (method.order + 1)))
        if wish <= shortest:
            return float(UNDEFINED)
        failures += 1
        if failures > 2 and method.order > 1:
            method.order -= 1
        clock.wish = step * factor
    order = method.order
    for i in range(work.shape[1]):
        work[order + 2, i] = work[_CORRECTION, i] - work[order + 1, i]
        work[order + 1, i] = work[_CORRECTION, i]
    for k in range(order, -1, -1):
        for i in range(work.shape[1]):
            work[k, i] += work[k + 1, i]
    copy_point(work, 0, POINT)
    method.even, method.age = method.even + 1, method.age + 1
    clock.start, clock.step, clock.time, clock.wish = clock.time, step, end, method.spacing
    # An explicit step costs as much as eight of these, and is stable up to about 6/fastest.
    clock.switch_count = max(
        clock.switch_count + (0.1 if step * method.fastest < 0.15 else -0.5), 0.0
    )
    return float(OK)


@inner
def _size(work: FloatArray, row: int, factor: float) -> tuple[float, int]:
    """Return the largest entry of a row in tolerances, infinite if undefined, and its place."""
    largest, worst = 0.0, 0
    for i in range(work.shape[1]):
        size = abs(work[row, i]) * work[WEIGHT, i]
        if not size <= largest:
            if not size < math.inf:
                return math.inf, i
            largest, worst = size, i
    return factor * largest, worst


@inner
def _choose_order(course: Integration, stiff: Stiff) -> None:
    """Take the neighbouring order that allows the longest step, if that is worth a change."""
    method = stiff.method[0]
    best, chosen = 0.0, method.order
    for order in range(max(method.order - 1, 1), min(method.order + 1, _TOP_ORDER) + 1):
        error = _size(course.work, order + 1, 1 / (order + 1))[0]
        factor = ((4.0 if order <= method.order else 6.0) * error + 1e-30) ** (-1 / (order + 1))
        if factor > best:
            best, chosen = factor, order
    if not 0.9 < best < 1.2 or chosen != method.order:
        method.order, method.even = chosen, 0
        course.clock[0].wish = method.spacing * min(max(best, 0.5), 10.0)
    else:
        method.even -= 1


@inner
def _respace(work: FloatArray, order: int, ratio: float) -> None:
    """Replace the differences by those of the same polynomial at another spacing."""
    for back in range(1, order + 1):
        weight = 1.0
        for k in range(1, order + 1):
            weight *= (k - 1 - back * ratio) / k
            for i in range(work.shape[1]):
                work[7 + back, i] = (work[7 + back, i] if k > 1 else 0.0) + weight * work[k, i]
    for k in range(1, order + 1):
        weight = 1.0
        for back in range(1, k + 1):
            weight *= (back - 1 - k) / back
            for i in range(work.shape[1]):
                work[k, i] = (work[k, i] if back > 1 else 0.0) + weight * work[7 + back, i]


@inner
def _correct(course: Integration, stiff: Stiff, past: Past | None, end: float) -> bool:
    """Solve for the step's end in TRIAL by Newton's method, and say whether that converged."""
    work, method = course.work, stiff.method[0]
    order, size = method.order, work.shape[1]
    c = method.spacing / _HARMONIC[order]
    for i in range(size):
        work[TRIAL, i], work[_MEMORY, i], work[_CORRECTION, i] = work[0, i], 0.0, 0.0
    for k in range(1, order + 1):
        weight = _HARMONIC[k] / _HARMONIC[order]
        for i in range(size):
            work[TRIAL, i] += work[k, i]
            work[_MEMORY, i] += weight * work[k, i]
    weigh(course)
    previous = 0.0
    for iteration in range(4):
        velocity(course, past, end, TRIAL, PROBE_VELOCITY)
        if method.age > 60:
            _differentiate(course, stiff)
        if c != method.c:
            factorise(stiff.pattern, stiff.jacobian, c, stiff.factors, work[_CHANGE])
            method.c, method.contraction = c, 1.0
        for i in range(size):
            work[_CHANGE, i] = c * work[PROBE_VELOCITY, i] - work[_MEMORY, i] - work[_CORRECTION, i]
        solve(stiff.pattern, stiff.factors, work[_CHANGE])
        change = _size(work, _CHANGE, 1 / (order + 1))[0]
        if change == math.inf or (iteration > 1 and change > previous):
            return False
        for i in range(size):
            work[TRIAL, i] += work[_CHANGE, i]
            work[_CORRECTION, i] += work[_CHANGE, i]
        if iteration:
            method.contraction = max(0.3 * method.contraction, change / previous)
        if change * min(method.contraction, 1.0) <= 0.03:
            return True
        previous = change
    return False


@inner
def _differentiate(course: Integration, stiff: Stiff) -> None:
    """Find the Jacobian by differences at `x`, where the velocity is PROBE_VELOCITY."""
    clock, work, x, method = course.clock[0], course.work, course.x, stiff.method[0]
    rows, columns, colours = stiff.pattern
    n, used = clock.states, 0
    for j in range(n):
        used = max(used, colours[j] + 1)
        work[PROBE, j] = x[j]
        moved = 1e-3 * method.spacing * abs(work[PROBE_VELOCITY, j])
        work[_CHANGE, j] = max(1e-8 * max(abs(x[j]), moved), 0.1 / work[WEIGHT, j])
        work[_CHANGE, j] = (x[j] + work[_CHANGE, j]) - x[j]
    for colour in range(used):
        for j in range(n):
            x[j] = work[PROBE, j] + (work[_CHANGE, j] if colours[j] == colour else 0.0)
        call(course.codes[RATES].address, x, course.p, course.out)
        for r in range(n):
            rise = course.out[rows[r, 0]] - work[PROBE_VELOCITY, rows[r, 0]]
            for e in range(rows[r, 1], rows[r, 3]):
                if columns[e, 2] == colour:
                    slope = rise / work[_CHANGE, columns[e, 0]]
                    stiff.jacobian[e] = slope if math.isfinite(slope) else 0.0
    method.age, method.c, method.fastest = 0, 0.0, 0.0
    # The diagonal and the loops through two states are free of the states' units.
    for r in range(n):
        for e in range(rows[r, 1], rows[r, 2] + 1):
            mirror = columns[e, 1]
            for other in range(rows[mirror, 2], rows[mirror, 3]):
                if columns[other, 1] == r:
                    loop = abs(stiff.jacobian[e] * stiff.jacobian[other])
                    method.fastest = max(method.fastest, math.sqrt(loop))


@inner
def implicit_curve(course: Integration, stiff: Stiff) -> None:
    """Write the polynomial of the last step."""
    course.clock[0].degree = order = stiff.method[0].order
    for k in range(order + 1):
        copy_point(course.work, k, CURVE + k)
        course.nodes[k, 0], course.nodes[k, 1] = (k - 2) / max(k, 1), 1 / max(k, 1)
