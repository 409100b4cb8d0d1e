"""Every interior equilibrium of a closed system, by Newton's method from many starts."""

import functools
import math

import numpy as np

from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import kernel
from sensitivity.equilibria.local import is_local, reached, start_of
from sensitivity.model.system import System
from sensitivity.native.call import call
from sensitivity.native.linear import solve_in_place

# Closer to a face of the box than this share of its side, a point counts as on the face.
ON_FACE = 1e-13


@functools.lru_cache(maxsize=64)
def unit_points(dimension: int, count: int) -> FloatArray:
    """Return evenly spread points of the unit cube: the additive golden-ratio sequence."""
    ratio = 2.0
    for _ in range(60):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    steps = ratio ** -np.arange(1.0, dimension + 1)
    if dimension > 4:
        # Neighbouring steps grow too alike to fill many dimensions with few points.
        return np.random.default_rng(dimension).random((count, dimension))
    return np.asarray((0.5 + np.arange(count)[:, None] * steps) % 1, dtype=float)


def starting_points(box: FloatArray, count: int) -> FloatArray:
    """Return starts in the box: half spread evenly, half over eight decades above its floor."""
    unit = np.clip(unit_points(len(box), count), 1e-3, 1 - 1e-3)
    unit[1::2] = 10 ** (-8 * (1 - unit[1::2]) ** 2)
    return box[:, 0] + unit * (box[:, 1] - box[:, 0])


def search_starts(system: System, p: FloatArray, count: int) -> FloatArray:
    """Return starts spread over the box, or in a large model the one that a local search has."""
    if not is_local(system.model):
        return starting_points(system.box, count)
    state = reached(system, p)
    low, high = system.box.T
    inset = 10 * ON_FACE * (high - low)
    return np.clip(start_of(system, p) if state is None else state, low + inset, high - inset)[None]


@kernel
def advance(x: FloatArray, step: FloatArray, box: FloatArray) -> float:
    """Move x by a Newton step, no component more than nine tenths of the way to a face.

    Return the step's size relative to the distance from the faces, or NaN on reaching one.
    """
    size = 0.0
    for i in range(box.shape[0]):
        below, above = x[i] - box[i, 0], box[i, 1] - x[i]
        room = min(below, above)
        if not room > ON_FACE * (below + above) + 1e-11 * abs(x[i]):
            return np.nan
        size = max(size, abs(step[i]) / min(room, abs(x[i]) + 1e-3 * room))
        x[i] += min(max(step[i], -0.9 * below), 0.9 * above)
    return size


@kernel
def newton(address: int, p: FloatArray, box: FloatArray, x: FloatArray, out: FloatArray) -> bool:
    """Move x to a root strictly inside the box; return whether it got there.

    `address` is code of order 1, and `out` has room for its n + n² outputs.
    """
    n = x.shape[0]
    step, matrix = out[:n], out[n : n + n * n].reshape((n, n))
    previous = np.inf
    for _ in range(60):
        call(address, x, p, out)
        for i in range(n):
            step[i] = -step[i]
        if solve_in_place(matrix, step) == 0.0:
            return False
        size = advance(x, step, box)
        if math.isnan(size):
            return False
        if size < 1e-10 or previous <= size < 1e-7:
            return True
        previous = size
    return False


@kernel
def add_root(x: FloatArray, box: FloatArray, roots: FloatArray, count: int) -> int:
    """Append x to the first `count` rows of `roots` unless it is among them; return the count."""
    for row in range(count):
        same = True
        for i in range(box.shape[0]):
            room = min(x[i] - box[i, 0], box[i, 1] - x[i])
            same = same and abs(roots[row, i] - x[i]) <= 1e-6 * min(room, abs(x[i]) + 1e-3 * room)
        if same:
            return count
    if count == roots.shape[0]:
        return count
    for i in range(x.shape[0]):
        roots[count, i] = x[i]
    return count + 1


@kernel
def find_roots(
    address: int, p: FloatArray, box: FloatArray, starts: FloatArray, roots: FloatArray
) -> int:
    """Write the distinct roots reached from `starts` into `roots`, and return their number."""
    n = box.shape[0]
    x, out = np.empty(n), np.empty(n + n * n)
    count = 0
    for row in range(starts.shape[0]):
        for i in range(n):
            x[i] = starts[row, i]
        if newton(address, p, box, x, out):
            count = add_root(x, box, roots, count)
    return count


def interior_equilibria(
    system: System, p: FloatArray, guesses: FloatArray | None = None
) -> FloatArray:
    """Return the equilibria strictly inside the box, one a row, sorted by the first state."""
    starts = search_starts(system, p, 64 * system.size)
    starts = starts if guesses is None else np.vstack([guesses, starts])
    roots = np.empty_like(starts)
    count = find_roots(system.address(1, part="per_capita"), p, system.box, starts, roots)
    roots = roots[:count][system.inside(roots[:count], p)]
    return roots[np.lexsort(roots.T[::-1])]
