"""Moving a point onto a locus by Newton's method with steps of least length."""

import functools
from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import address_of, addressed, call_kernel, inner, kernel
from sensitivity.equilibria.locus import EXAMPLE, Locus, linearise, linearised

FROM_AFAR, NEARBY = 0.5, 1.0


class _Corrections(NamedTuple):
    """Lengths are in local scales, and equations have gradients of length 1."""

    #: Below this share of its range, a positive quantity is no longer measured by its own size.
    #: Rounding in rates of order 1 then stays a thousand times below `stalled`.
    linear_below: float = 1e-7
    #: Enough for steps of half a scale to cross a range, or for a guess to converge quadratically.
    far_iterations: int = 80
    near_iterations: int = 8
    #: A step of this length is rounding, and so is the square of one of the next.
    converged: float = 1e-12
    quadratic: float = 1e-8
    #: A double root is known to the square root of the rounding error, and a triple one to its
    #: cube root.
    stalled: float = 1e-7
    triple: float = 1e-5
    #: A row that has this much left of its length depends on the others, and must then have no
    #: more than the next left of its value.
    dependent: float = 1e-14
    consistent: float = 1e-11


_STEPS = _Corrections()


@inner
def write_scale(u: FloatArray, low: FloatArray, high: FloatArray, scale: FloatArray) -> None:
    for j in range(len(u)):
        scale[j] = high[j] - low[j]
        if low[j] >= 0:
            floor = _STEPS.linear_below * high[j] if low[j] == 0 else 0.0
            scale[j] = min(scale[j], 10 * (max(u[j], low[j]) + floor))


@kernel
def local_scale(u: FloatArray, low: FloatArray, high: FloatArray) -> FloatArray:
    """Return the unit of length for each coordinate at u.

    It is the width of the range, and shrinks with a positive quantity that is small beside
    its range, so that a generous box hides nothing near an axis.
    """
    scale = np.empty(len(u))
    write_scale(u, low, high, scale)
    return scale


@kernel
def distance(a: FloatArray, b: FloatArray, scale: FloatArray) -> float:
    """Return the Euclidean distance in units of `scale`."""
    total = 0.0
    for j in range(len(a)):
        total += ((a[j] - b[j]) / scale[j]) ** 2
    return np.sqrt(total)


@inner
def orthonormalise(matrix: FloatArray) -> float:
    """Make the rows orthonormal, carrying the last column along.

    A row that depends on the others becomes zero; the largest value left on one is returned.
    """
    size = matrix.shape[1] - 1
    leftover = 0.0
    for i in range(len(matrix)):
        for sweep in range(3):
            for k in range(i if sweep else 0):
                overlap = 0.0
                for j in range(size):
                    overlap += matrix[i, j] * matrix[k, j]
                for j in range(size + 1):
                    matrix[i, j] -= overlap * matrix[k, j]
            length = 0.0
            for j in range(size):
                length += matrix[i, j] ** 2
            length = np.sqrt(length)
            if not np.isfinite(length + matrix[i, size]):
                return np.inf
            dependent = length <= (_STEPS.dependent if sweep else 0.0)
            if dependent and matrix[i, size] != 0:
                leftover = max(leftover, abs(matrix[i, size]) if sweep else 1.0)
            factor = 0.0 if dependent else 1 / length
            for j in range(size + 1):
                matrix[i, j] *= factor
            if dependent or (sweep and length > 0.1) or i == 0:
                break
    return leftover


@inner
def correct(locus: Locus, u: FloatArray, tangent: FloatArray, limit: float) -> float:
    """Move u onto the locus and project `tangent` on it; return the error left, or infinity.

    With the `limit` FROM_AFAR, steps are cut to that length and kept inside the bounds. With
    NEARBY, u must be close already.
    """
    return call_kernel(locus.corrector, (locus, u, tangent, limit))  # type: ignore[no-any-return]


@functools.cache
def corrector_address() -> int:
    """Return the address of `correct`'s work, which is so compiled once for all its callers."""
    return address_of(_correct, EXAMPLE, EXAMPLE.low, EXAMPLE.low, 0.0)


@addressed
def _correct(locus: Locus, u: FloatArray, tangent: FloatArray, limit: float) -> float:
    from_afar = limit < NEARBY
    low, high, size = locus.low, locus.high, len(u)
    rows = len(locus.free) + len(locus.conditions)
    room = locus.room[: (rows + 3) * (size + 1)].reshape((rows + 3, size + 1))
    matrix, step, before, scale = room[:rows], room[rows], room[rows + 1], room[rows + 2]
    previous, blocked, crawled = np.inf, 0, 0
    for _ in range(_STEPS.far_iterations if from_afar else _STEPS.near_iterations):
        write_scale(u, low, high, scale)
        linearise(locus, u, scale, matrix)
        quick = locus.many_rows != 0 and call_kernel(locus.many_rows, (matrix, locus.free)) > 0
        leftover = 0.0 if quick else orthonormalise(matrix)
        length, turn = 0.0, 0.0
        for j in range(size):
            before[j], step[j] = step[j] if previous < np.inf else 0.0, 0.0
            for i in range(len(matrix)):
                step[j] -= matrix[i, size] * matrix[i, j]
            length += step[j] ** 2
            turn += step[j] * before[j]
        length = np.sqrt(length)
        if not np.isfinite(length + leftover) or (
            length > previous + _STEPS.stalled and not from_afar
        ):
            return np.inf
        # Done when the next step would be lost in rounding, or when rounding stops all progress.
        fast = length < _STEPS.quadratic and length < 1e-3 * previous < np.inf
        done = length < _STEPS.converged or fast or 0.9 * previous < length < _STEPS.stalled
        # Towards a triple root each step is 2/3 of the last, until rounding takes over early.
        at_triple_root = crawled >= 8 and previous < _STEPS.triple and length > 0.9 * previous
        if at_triple_root and leftover < _STEPS.consistent:
            _project(tangent, matrix, scale)
            return previous
        crawled += 0.64 * previous < length < 0.69 * previous
        if turn < 0 and length > 0.7 * previous:
            limit = 0.6 * min(limit, length)
        pressed = False
        for j in range(size):
            move = step[j] * scale[j] * (limit / length if length > limit and not done else 1.0)
            if from_afar:
                gap = u[j] - low[j] if move < 0 else high[j] - u[j]
                pressed = pressed or abs(move) > 30 * gap + 1e-9 * scale[j]
                move = np.sign(move) * min(abs(move), gap if done else 0.95 * gap)
            u[j] += move
        if done:
            _project(tangent, matrix, scale)
            return (length**2 if fast else length) if leftover < _STEPS.consistent else np.inf
        blocked = blocked + 1 if pressed else 0
        if blocked > 3 or (limit < 1e-3 and length > 100 * limit):
            return np.inf
        previous = length
    return np.inf


@inner
def _project(tangent: FloatArray, rows: FloatArray, scale: FloatArray) -> None:
    """Take the rows' directions out of a vector, and give it unit length."""
    size = len(tangent)
    for i in range(len(rows)):
        overlap = 0.0
        for j in range(size):
            overlap += tangent[j] / scale[j] * rows[i, j]
        for j in range(size):
            tangent[j] -= overlap * rows[i, j] * scale[j]
    length = 0.0
    for j in range(size):
        length += (tangent[j] / scale[j]) ** 2
    for j in range(size):
        tangent[j] /= np.sqrt(length)


@kernel
def settle(locus: Locus, starts: FloatArray, apart: float) -> FloatArray:
    """Return the points that the starts reach on the locus, no two closer than `apart`."""
    found = np.empty(starts.shape)
    tangent = np.zeros(starts.shape[1])
    count = 0
    for start in range(len(starts)):
        u = found[count]
        for j in range(len(u)):
            u[j] = starts[start, j] if j >= len(locus.free) or locus.free[j] else 0.0
        new = np.isfinite(correct(locus, u, tangent, FROM_AFAR))
        scale = local_scale(u, locus.low, locus.high)
        for other in range(count):
            new = new and distance(u, found[other], scale) > apart
        count += new
    return found[:count]


def independence(locus: Locus, points: FloatArray) -> FloatArray:
    """Return the least singular value of the equations at each point, with rows of length 1."""
    size = points.shape[1]
    matrices = np.empty((len(points), 2, len(locus.free) + len(locus.conditions), size + 1))
    # A row's length is also taken a little aside, so that one that vanishes at u counts as such.
    aside = 1e-3 * np.cos(np.arange(size)) * np.append(locus.free, np.ones(len(locus.active)))
    for u, pair in zip(points, matrices, strict=True):
        scale = local_scale(u, locus.low, locus.high)
        pair[:] = linearised(locus, u, scale), linearised(locus, u + aside * scale, scale)
    rows = np.delete(matrices[..., :size], np.flatnonzero(~locus.free), axis=2)
    with np.errstate(invalid="ignore"):
        lengths = np.fmax.reduce(np.linalg.norm(rows, axis=3, keepdims=True), axis=1)
        rows = np.nan_to_num(rows[:, 0] / lengths)
    return np.linalg.svd(rows, compute_uv=False)[:, -1]
