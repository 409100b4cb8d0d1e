"""One adaptive step along a flow.

The method is Dormand and Prince's pair of order 8, with SciPy's coefficients. Where stability
and not accuracy limits its steps, the extrapolated linearly implicit Euler method takes over.
"""

import math

import numpy as np
from scipy.integrate import DOP853

from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import inner
from sensitivity.native.linear import solve_in_place
from sensitivity.orbits.flow import (
    CHANGE,
    ERROR,
    FACTORED,
    KIND,
    LAST_POINT,
    LAST_VELOCITY,
    NONNEGATIVE,
    POINT,
    SIGNED,
    STAGE,
    TOTAL,
    TRIAL,
    TRIAL_VELOCITY,
    VELOCITY,
    Flow,
    copy_row,
    velocity,
)

# Entries of Flow.clock.
TIME, NEXT_STEP, LAST_STEP, TOLERANCE, DIVERGENCE, STIFF, SWITCH_COUNT, STEP_TIMES_RATE = range(8)
# What a step ended in.
MOVED, EXTINCT, NEGATIVE, STUCK = range(4)

_WEIGHTS = np.ascontiguousarray(np.vstack([DOP853.A, DOP853.B]))
_FIFTH_ORDER_ERROR = np.ascontiguousarray(DOP853.E5)
_THIRD_ORDER_ERROR = np.ascontiguousarray(DOP853.E3)
_COLUMNS = 7
# A state counts as negative from this share of its range; rounding does not reach it.
_BELOW_ZERO = -1e-9


@inner
def begin(
    flow: Flow, start: FloatArray, direction: float, tolerance: float, divergence: bool
) -> None:
    """Put the flow at a point at time 0, to run forward (direction 1) or backward (−1)."""
    work, clock = flow.work, flow.clock
    n = len(flow.x)
    for i in range(n):
        work[POINT, i] = start[i]
    work[POINT, n] = 0.0
    clock[TIME] = clock[STIFF] = clock[SWITCH_COUNT] = clock[STEP_TIMES_RATE] = 0.0
    clock[TOLERANCE], clock[DIVERGENCE] = tolerance, 1.0 if divergence else 0.0
    velocity(flow, POINT, VELOCITY, divergence)
    rate = _jacobian(flow, POINT, flow.matrices[0])
    for i in range(n):
        rate += abs(work[VELOCITY, i])
    clock[NEXT_STEP] = direction * (0.2 / rate if rate > 0 else 1e100)


@inner
def advance(flow: Flow, longest: float) -> int:
    """Take one step of at most this length, and keep the point before it in LAST_POINT."""
    work, clock = flow.work, flow.clock
    copy_row(work, POINT, LAST_POINT)
    copy_row(work, VELOCITY, LAST_VELOCITY)
    _review_method(flow)
    wish, growth = clock[NEXT_STEP], 6.0
    for _ in range(400):
        step = math.copysign(min(abs(wish), longest), wish)
        if not abs(wish) > 1e-15 * abs(clock[TIME]):
            break
        error = attempt(flow, step)
        factor = 0.9 * error ** (-1 / _COLUMNS if clock[STIFF] else -1 / 8)
        if not error <= 1:
            wish, growth = step * (factor if factor > 0.2 else 0.2), 1.0
            continue
        share = _share_before_zero(flow)
        if share < 1:
            wish = step * share
            continue
        copy_row(work, TRIAL, POINT)
        copy_row(work, TRIAL_VELOCITY, VELOCITY)
        clock[TIME] += step
        clock[LAST_STEP] = step
        clock[NEXT_STEP] = step * min(factor, growth) if step == wish else wish
        return _event(flow)
    return STUCK


@inner
def attempt(flow: Flow, step: float) -> float:
    """Step from LAST_POINT into TRIAL, and return the error in tolerances (NaN if undefined)."""
    error = _implicit_step(flow, step) if flow.clock[STIFF] else _explicit_step(flow, step)
    for i in range(len(flow.x)):
        if not math.isfinite(flow.work[TRIAL_VELOCITY, i]):
            return math.nan
    return error


@inner
def _allowance(flow: Flow, i: int) -> float:
    """Return the error that a step may make in one coordinate."""
    size = max(abs(flow.work[LAST_POINT, i]), abs(flow.work[TRIAL, i]))
    tolerance = flow.clock[TOLERANCE]
    if i == len(flow.x):
        return 100 * max(tolerance, 1e-11) * (1 + size)
    kind = flow.axes[i, KIND]
    if kind >= FACTORED:
        return tolerance * (1 + 0.01 * size) + 1e-15 * size
    return tolerance * min(1.0, size + (1e-3 if kind == SIGNED else 1e-8)) + 1e-15 * size


@inner
def _explicit_step(flow: Flow, step: float) -> float:
    work, divergence = flow.work, flow.clock[DIVERGENCE] > 0
    size = work.shape[1]
    for i in range(size):
        work[0, i] = work[LAST_VELOCITY, i]
    for stage in range(1, 13):
        row = TRIAL if stage == 12 else STAGE
        for i in range(size):
            total = 0.0
            for j in range(stage):
                total += _WEIGHTS[stage, j] * work[j, i]
            work[row, i] = work[LAST_POINT, i] + step * total
        velocity(flow, row, stage, divergence)
    fifth = third = moved = turned = 0.0
    for i in range(size):
        work[TRIAL_VELOCITY, i] = work[12, i]
        high = low = 0.0
        for j in range(13):
            high += _FIFTH_ORDER_ERROR[j] * work[j, i]
            low += _THIRD_ORDER_ERROR[j] * work[j, i]
        allowance = _allowance(flow, i)
        fifth += (step * high / allowance) ** 2
        third += (step * low / allowance) ** 2
        if i < size - 1 and work[TRIAL, i] > -math.inf:
            # The last two stages are at the same time, so they show the fastest rate.
            moved += (work[TRIAL, i] - work[STAGE, i]) ** 2
            turned += (work[12, i] - work[11, i]) ** 2
    flow.clock[STEP_TIMES_RATE] = abs(step) * math.sqrt(turned / moved) if moved > 0 else 0.0
    return 0.0 if fifth == 0 else fifth / math.sqrt(fifth + 0.01 * third)


@inner
def _jacobian(flow: Flow, row: int, matrix: FloatArray) -> float:
    """Fill the matrix by differences about a row whose velocity is the next; return its norm."""
    work = flow.work
    size = work.shape[1]
    norm = 0.0
    for j in range(size):
        shift, column = 0.0, 0.0
        if j < size - 1 and work[row, j] > -math.inf:
            shift = 1e-7 * (1.0 if flow.axes[j, KIND] >= FACTORED else abs(work[row, j]) + 1e-5)
            copy_row(work, row, STAGE)
            work[STAGE, j] += shift
            velocity(flow, STAGE, ERROR, flow.clock[DIVERGENCE] > 0)
        for i in range(size):
            slope = (work[ERROR, i] - work[row + 1, i]) / shift
            matrix[i, j] = slope if math.isfinite(slope) else 0.0
            column += abs(matrix[i, j]) if i < size - 1 else 0.0
        norm = max(norm, column)
    return norm


@inner
def _implicit_step(flow: Flow, step: float) -> float:
    """Extrapolate from 2, 3, … substeps; row c of `work` is column c of the tableau."""
    work, divergence = flow.work, flow.clock[DIVERGENCE] > 0
    size = work.shape[1]
    change, total = work[CHANGE], work[TOTAL]
    flow.clock[STEP_TIMES_RATE] = abs(step) * _jacobian(flow, LAST_POINT, flow.matrices[0])
    for level in range(_COLUMNS):
        substep = step / (level + 2)
        for count in range(level + 2):
            for i in range(size):
                total[i] = total[i] if count else 0.0
                work[STAGE, i] = work[LAST_POINT, i] + total[i]
            if count:
                velocity(flow, STAGE, ERROR, divergence)
            for i in range(size):
                change[i] = substep * work[ERROR if count else LAST_VELOCITY, i]
            # A negative determinant means that the substep outruns a growing mode.
            if not _damp(flow, substep, change) > 0:
                return math.nan
            for i in range(size):
                total[i] += change[i]
        for i in range(size):
            value = total[i]
            for column in range(level):
                older, work[column, i] = work[column, i], value
                value += (value - older) / ((level + 2) / (level + 1 - column) - 1)
            work[level, i] = value
    for i in range(size):
        work[TRIAL, i] = work[LAST_POINT, i] + work[_COLUMNS - 1, i]
    velocity(flow, TRIAL, TRIAL_VELOCITY, divergence)
    return _implicit_error(flow, step)


@inner
def _implicit_error(flow: Flow, step: float) -> float:
    """Return the error, in tolerances, of the step whose tableau is in `work`."""
    work, jacobian = flow.work, flow.matrices[0]
    size = work.shape[1]
    rounding, onward = work[ERROR], work[STAGE]
    substep = step / (_COLUMNS + 1)
    for i in range(size):
        # Extrapolation magnifies the rounding of a rate whose terms nearly cancel.
        terms = 0.0
        for j in range(size - 1):
            logarithmic = flow.axes[j, KIND] >= FACTORED
            terms += abs(jacobian[i, j]) * (1.0 if logarithmic else abs(work[LAST_POINT, j]))
        rounding[i] = 1e-13 * terms * step
        work[_COLUMNS, i] = abs(rounding[i]) / (1 + abs(step * jacobian[i, i]))
        onward[i] = substep * work[TRIAL_VELOCITY, i]
    _damp(flow, step, rounding)
    _damp(flow, substep, onward)
    error = 0.0
    for i in range(size):
        allowance = _allowance(flow, i) + max(abs(rounding[i]), work[_COLUMNS, i])
        error += ((work[_COLUMNS - 1, i] - work[_COLUMNS - 2, i]) / allowance) ** 2
        # No substep samples the step's end, where a rare species may have broken out.
        surprise = abs(onward[i]) - 2 * abs(work[CHANGE, i]) - abs(work[TOTAL, i])
        if surprise > 0 and i < size - 1:
            error += (surprise / allowance) ** 2
    return math.sqrt(error)


@inner
def _damp(flow: Flow, step: float, change: FloatArray) -> float:
    """Solve (1 − step·Jacobian)·new = change in place, and return the determinant."""
    jacobian, matrix = flow.matrices[0], flow.matrices[1]
    for i in range(len(change)):
        for j in range(len(change)):
            matrix[i, j] = (1.0 if i == j else 0.0) - step * jacobian[i, j]
    return solve_in_place(matrix, change)


@inner
def _share_before_zero(flow: Flow) -> float:
    """Return the share of a step after which a density has only just turned negative."""
    share = 1.0
    for i in range(len(flow.x)):
        before, after = flow.work[LAST_POINT, i], flow.work[TRIAL, i]
        if flow.axes[i, KIND] == NONNEGATIVE and after < 2 * _BELOW_ZERO:
            share = min(share, (before - 1.5 * _BELOW_ZERO) / (before - after))
    return share


@inner
def _event(flow: Flow) -> int:
    """Say whether a density has reached 0."""
    work, clock = flow.work, flow.clock
    for i in range(len(flow.x)):
        if flow.axes[i, KIND] == NONNEGATIVE and work[POINT, i] < _BELOW_ZERO:
            return NEGATIVE
        # The time that the density has left is lost in the rounding of the time gone by.
        falling = -work[VELOCITY, i] * clock[TIME] > 1e11
        # Exponential decay, however long it lasts, does not speed up.
        falling &= work[VELOCITY, i] < 1.001 * work[LAST_VELOCITY, i]
        if flow.axes[i, KIND] >= FACTORED and -1e3 < work[POINT, i] < -18 and falling:
            work[POINT, i] = -math.inf
            velocity(flow, POINT, VELOCITY, clock[DIVERGENCE] > 0)
            clock[NEXT_STEP] = 1e-3 * clock[TIME]
            return EXTINCT
    return MOVED


@inner
def _review_method(flow: Flow) -> None:
    """Change the method after several steps that the other one would have made cheaper."""
    clock = flow.clock
    doubt = clock[STEP_TIMES_RATE] < 4 if clock[STIFF] else clock[STEP_TIMES_RATE] > 3
    # At a tight tolerance stiffness holds the explicit steps well inside their region of
    # stability, so after hundreds of such steps the implicit method gets a try.
    suspicion = not clock[STIFF] and clock[STEP_TIMES_RATE] > 0.5
    clock[SWITCH_COUNT] = max(
        clock[SWITCH_COUNT] + (1.0 if doubt else 0.02 if suspicion else -0.5), 0.0
    )
    if clock[SWITCH_COUNT] >= 8:
        clock[STIFF], clock[SWITCH_COUNT] = 1 - clock[STIFF], 0.0
