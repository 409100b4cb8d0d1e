"""Newton's method for as many equations as unknowns, inside a box.

A face is a box too: the side of each absent state is (0, 0), and that state is held there.
"""

import math
from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray
from function_spaces.support.jit import inlined, inner, kernel
from sensitivity.native.call import call
from sensitivity.native.linear import solve_in_place


class NewtonSettings(NamedTuple):
    """Steps and distances are relative: to a state's distance from the nearest wall, or from 0."""

    #: Enough to come down fifteen decades, one a step, and then converge from any regular start.
    iterations: int = 60
    #: The step after one of this size would be lost in rounding.
    converged: float = 1e-10
    #: Below this, steps that no longer shrink are rounding, as beside a fold.
    stalled: float = 1e-7
    #: Two roots are one if they agree to ten times the error of a stalled one.
    same_root: float = 1e-6
    #: No step goes more than this share of the way to a wall.
    towards_wall: float = 0.9
    #: A point is on a wall within this share of the side: a few times the rounding error.
    on_wall: float = 1e-15
    #: A face reaches this share beyond its walls, since an equilibrium may lie on one.
    beyond_walls: float = 1e-3


NEWTON = NewtonSettings()


def face_box(box: FloatArray, free: BoolArray) -> FloatArray:
    """Return the box in which to seek equilibria with just the `free` states present."""
    margin = NEWTON.beyond_walls * (box - box[:, ::-1])
    return np.where(free[:, None], box + margin * (box != 0), 0.0)


@inner
def _length(x: float, low: float, high: float) -> float:
    """Return the length against which a change in a state is measured."""
    room = min(x - low, high - x)
    return min(room, abs(x) + 1e-3 * room)


@inner
def advance(x: FloatArray, step: FloatArray, box: FloatArray) -> float:
    """Move x by a step, short of the walls; return the step's relative size, or NaN on a wall."""
    size = 0.0
    for i in range(len(box)):
        if box[i, 0] == box[i, 1]:
            continue
        below, above = x[i] - box[i, 0], box[i, 1] - x[i]
        # Beside a wall that is not at 0, the distance from it has lost most of its digits.
        if not min(below, above) > NEWTON.on_wall * (below + above) + 1e-11 * abs(x[i]):
            return np.nan
        size = max(size, abs(step[i]) / _length(x[i], box[i, 0], box[i, 1]))
        x[i] += min(max(step[i], -NEWTON.towards_wall * below), NEWTON.towards_wall * above)
    return size


@inlined
def solve_step(a: FloatArray, b: FloatArray) -> float:
    """Overwrite b with the solution of a x = b, and return det a, or 0 if that is singular.

    Up to three unknowns Cramer's rule takes a fifth of the time of elimination. No choice of units
    affects it, and what digits it loses the next step of Newton's method restores.
    """
    x = y = z = determinant = 0.0
    if len(b) == 2:
        determinant = a[0, 0] * a[1, 1] - a[0, 1] * a[1, 0]
        x, y = b[0] * a[1, 1] - a[0, 1] * b[1], a[0, 0] * b[1] - b[0] * a[1, 0]
    for i in range(3 if len(b) == 3 else 0):
        j, k = (i + 1) % 3, (i + 2) % 3
        first = a[j, 1] * a[k, 2] - a[j, 2] * a[k, 1]
        determinant, x = determinant + a[i, 0] * first, x + b[i] * first
        y += b[i] * (a[j, 2] * a[k, 0] - a[j, 0] * a[k, 2])
        z += b[i] * (a[j, 0] * a[k, 1] - a[j, 1] * a[k, 0])
    if not (
        1e-200 < abs(determinant) < 1e200 and abs(x) + abs(y) + abs(z) < 1e100 * abs(determinant)
    ):
        return solve_in_place(a, b)
    b[-1] = z / determinant
    b[0], b[1] = x / determinant, y / determinant
    return determinant


@inner
def newton_step(matrix: FloatArray, step: FloatArray, box: FloatArray, x: FloatArray) -> float:
    """Solve for the step, given as minus the residual, and take it; return its size, or NaN."""
    for i in range(len(box)):
        if box[i, 0] == box[i, 1]:
            # A derivative across the face may be infinite, and plays no part.
            for j in range(len(box)):
                matrix[i, j] = matrix[j, i] = 0.0
            matrix[i, i], step[i] = 1.0, 0.0
    if solve_step(matrix, step) == 0.0:
        return np.nan
    return advance(x, step, box)


@kernel
def newton(address: int, p: FloatArray, box: FloatArray, x: FloatArray, out: FloatArray) -> bool:
    """Move x to a root strictly inside the box; return whether it got there.

    `address` is code of order 1, and `out` has room for its n + n² outputs.
    """
    n = len(x)
    step, matrix = out[:n], out[n : n + n * n].reshape((n, n))
    previous = np.inf
    for _ in range(NEWTON.iterations):
        call(address, x, p, out)
        for i in range(n):
            step[i] = -step[i]
        size = newton_step(matrix, step, box, x)
        if math.isnan(size):
            return False
        if size < NEWTON.converged or previous <= size < NEWTON.stalled:
            return True
        previous = size
    return False


@inner
def add_root(x: FloatArray, box: FloatArray, roots: FloatArray, count: int) -> int:
    """Append x to the first `count` rows of `roots` unless it is among them; return the count."""
    for row in range(count):
        same = True
        for i in range(len(box)):
            tolerance = NEWTON.same_root * _length(x[i], box[i, 0], box[i, 1])
            same = same and abs(roots[row, i] - x[i]) <= tolerance
        if same:
            return count
    if count == len(roots):
        return count
    for i in range(len(x)):
        roots[count, i] = x[i]
    return count + 1


@inner
def search(
    address: int,
    p: FloatArray,
    box: FloatArray,
    starts: FloatArray,
    roots: FloatArray,
    count: int,
    work: FloatArray,
    x: FloatArray,
) -> int:
    """Add the roots reached from `starts` to the first `count`; return the new count."""
    for row in range(len(starts)):
        for i in range(len(x)):
            x[i] = starts[row, i] if box[i, 0] < box[i, 1] else box[i, 0]
        if newton(address, p, box, x, work):
            count = add_root(x, box, roots, count)
    return count


@inner
def search_between(
    address: int,
    p: FloatArray,
    box: FloatArray,
    roots: FloatArray,
    count: int,
    work: FloatArray,
    x: FloatArray,
) -> int:
    """Add the roots reached from halfway between any two that are known; return the count.

    Near a cusp the middle root of three has a basin too small for any fixed start.
    """
    known = count
    for first in range(known):
        for second in range(first):
            for i in range(len(x)):
                x[i] = (roots[first, i] + roots[second, i]) / 2
            if count < len(roots) and newton(address, p, box, x, work):
                count = add_root(x, box, roots, count)
    return count


@kernel
def find_roots(
    address: int, p: FloatArray, box: FloatArray, starts: FloatArray, roots: FloatArray
) -> int:
    """Write the distinct roots reached from `starts` into `roots`, and return their number."""
    n = len(box)
    x, work = np.empty(n), np.empty(n + n * n)
    count = search(address, p, box, starts, roots, 0, work, x)
    return search_between(address, p, box, roots, count, work, x)
