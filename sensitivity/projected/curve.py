"""The curve that equilibria follow as one function's value varies: all of its pieces.

Lengths are measured in local scales, which shrink towards the floor of the box, so that an
equilibrium at a millionth of the box is resolved as well as one in its middle.
"""

import math
from typing import NamedTuple

import numpy as np

from function_spaces.projection.tables import Tables
from function_spaces.support.arrays import FloatArray, IntArray
from function_spaces.support.jit import inner, kernel
from sensitivity.equilibria.newton import advance
from sensitivity.native.call import call
from sensitivity.native.linear import solve_in_place
from sensitivity.projected.open_system import Setting, linearise, settle, start_at

# How a curve goes on from a vertex.
JOINED, END, STALLED = range(3)
_MOST_VERTICES = 6000
_LONGEST_STEP = 0.05
_LEAST_COSINE = 0.98


class EquilibriumCurve(NamedTuple):
    """Vertices, piece after piece: each one's z, and how the curve goes onward and back from it."""

    points: FloatArray
    onward: IntArray
    backward: IntArray


class _Room(NamedTuple):
    """Vectors like z: the newest point, the tangents before and at it, and a point on a chord."""

    point: FloatArray
    old: FloatArray
    new: FloatArray
    near: FloatArray


@inner
def _rescale(setting: Setting, z: FloatArray) -> None:
    box, scale = setting.box, setting.scale
    for i in range(z.shape[0]):
        width = box[i, 1] - box[i, 0]
        if i >= len(setting.per_capita) or box[i, 0] < 0 < box[i, 1]:
            share = abs(z[i]) / width + 1e-6
        else:
            share = abs(z[i] - box[i, 0]) / width + 1e-10
        scale[i] = width * share / (share + 0.1)


@inner
def _correct(setting: Setting, z: FloatArray, direction: FloatArray, tolerance: float) -> bool:
    """Move z on to the curve, at right angles to `direction`."""
    matrix, step, scale = setting.matrix, setting.step, setting.scale
    last = z.shape[0] - 1
    for _iteration in range(8):
        linearise(setting, z)
        step[last] = 0.0
        for j in range(last + 1):
            matrix[last, j] = direction[j] / scale[j] ** 2
        if solve_in_place(matrix, step) == 0.0:
            return False
        size = 0.0
        for j in range(last + 1):
            z[j] += step[j]
            size = max(size, abs(step[j]) / scale[j])
        if size < tolerance:
            return True
    return False


@inner
def _tangent(setting: Setting, z: FloatArray, direction: FloatArray, tangent: FloatArray) -> float:
    """Write the unit tangent at z that goes along `direction`.

    Return the least pivot of the scaled equations with it, which is 0 at a singular point.
    """
    matrix, step, scale = setting.matrix, setting.step, setting.scale
    last = z.shape[0] - 1
    linearise(setting, z)
    for i in range(last + 1):
        norm = 0.0
        for j in range(last + 1):
            matrix[i, j] = matrix[i, j] * scale[j] if i < last else direction[j] / scale[j]
            norm += matrix[i, j] ** 2
        norm = 1 / math.sqrt(norm)
        for j in range(last + 1):
            matrix[i, j] *= norm
        step[i] = 1.0 if i == last else 0.0
    determinant = solve_in_place(matrix, step)
    norm = 0.0
    for j in range(last + 1):
        norm += step[j] ** 2
    norm, least = math.sqrt(norm), np.inf
    for j in range(last + 1):
        tangent[j] = step[j] / norm * scale[j]
        least = min(least, abs(matrix[j, j]))
    return least * norm if determinant else 0.0


@inner
def _along_chord(
    setting: Setting, curve: EquilibriumCurve, i: int, share: float, z: FloatArray
) -> None:
    for j in range(len(z)):
        setting.chord[j] = curve.points[i + 1, j] - curve.points[i, j] if share else 0.0
        z[j] = curve.points[i, j] + share * setting.chord[j]


@inner
def point_at(setting: Setting, curve: EquilibriumCurve, t: float, z: FloatArray) -> None:
    """Set z to the point at vertex number t, and leave the code evaluated there."""
    i = int(t)
    share = t - i if curve.onward[i] == JOINED else 0.0
    _along_chord(setting, curve, i, share, z)
    if share:
        _rescale(setting, z)
        # Newton's method leaves about the square of its last step.
        _correct(setting, z, setting.chord, 2e-5)
    call(setting.address, z, setting.p, setting.out)


@inner
def _drop(setting: Setting, z: FloatArray, gram: FloatArray, weights: FloatArray) -> bool:
    """Move z to the curve by the shortest Newton steps; return whether it got there."""
    box, matrix, step, scale = setting.box, setting.matrix, setting.step, setting.scale
    n = len(weights)
    for _iteration in range(30):
        _rescale(setting, z)
        linearise(setting, z)
        misfit = 0.0
        for i in range(n):
            norm = 0.0
            for j in range(n + 1):
                matrix[i, j] *= scale[j]
                norm += matrix[i, j] ** 2
            norm = 1 / (math.sqrt(norm) + 1e-300)
            weights[i] = step[i] * norm
            misfit += abs(weights[i])
            for j in range(n + 1):
                matrix[i, j] *= norm
            for k in range(i + 1):
                total = 1e-13 if k == i else 0.0
                for j in range(n + 1):
                    total += matrix[i, j] * matrix[k, j]
                gram[i, k] = gram[k, i] = total
        if misfit < 1e-9:
            return True
        if solve_in_place(gram, weights) == 0.0:
            return False
        for j in range(n + 1):
            step[j] = 0.0
            for i in range(n):
                step[j] += scale[j] * matrix[i, j] * weights[i]
        if math.isnan(advance(z, step, box)):
            return False
    return False


@inner
def _lies_on(
    setting: Setting, curve: EquilibriumCurve, first: int, end: int, z: FloatArray, near: FloatArray
) -> bool:
    """Return whether z lies on the curve between two vertex numbers."""
    points, scale, size = curve.points, setting.scale, len(z)
    for i in range(first, end - 1):
        along = length = distance = 0.0
        for j in range(size):
            gap, side = z[j] - points[i, j], points[i + 1, j] - points[i, j]
            distance += (gap / scale[j]) ** 2
            if distance > 9 * _LONGEST_STEP**2:
                length = 0.0
                break
            along += gap * side / scale[j] ** 2
            length += (side / scale[j]) ** 2
        beside = -0.1 <= along / length <= 1.1 and distance - along**2 / length < 0.02 * length
        if beside and curve.onward[i] == JOINED:
            _along_chord(setting, curve, i, along / length + 1e-300, near)
            same = _correct(setting, near, setting.chord, 1e-6)
            for j in range(size):
                same &= abs(near[j] - z[j]) < 1e-6 * scale[j]
            if same:
                return True
    return False


@inner
def _step(setting: Setting, start: FloatArray, length: float, room: _Room) -> float:
    """Step along `room.old` to `room.point`; return the cosine of the bend, or −1 to refuse it."""
    z, old, new, scale = room.point, room.old, room.new, setting.scale
    _rescale(setting, start)
    norm = 0.0
    for j in range(len(z)):
        norm += (old[j] / scale[j]) ** 2
    for j in range(len(z)):
        old[j] /= math.sqrt(norm)
        z[j] = start[j] + length * old[j]
    if not _correct(setting, z, old, 1e-6) or _tangent(setting, z, old, new) == 0.0:
        return -1.0
    cosine = drift = 0.0
    for j in range(len(z)):
        cosine += old[j] * new[j] / scale[j] ** 2
        drift += ((z[j] - start[j] - length * old[j]) / scale[j]) ** 2
    # A bend that survives the shortest steps is a corner, from min, max or abs.
    corner = length < 1e-7 and drift < 1e-10
    return cosine if corner or (cosine > _LEAST_COSINE and drift < (0.12 * length) ** 2) else -1.0


@inner
def _follow(
    setting: Setting, curve: EquilibriumCurve, first: int, count: int, room: _Room
) -> tuple[int, int]:
    """Add vertices along `room.old` after the last; return their count and how the piece ends.

    One that closes on its first vertex ends JOINED.
    """
    box, points, z = setting.box, curve.points, room.point
    begun, length = count, _LONGEST_STEP / 4
    while count < len(points) - 2 and length > 1e-10:
        cosine = _step(setting, points[count - 1], length, room)
        if not cosine >= 0:
            length /= 2
            continue
        outside = False
        for j in range(len(z)):
            points[count, j], room.old[j] = z[j], room.new[j]
            outside |= not box[j, 0] < z[j] < box[j, 1]
        count += 1
        if outside:
            return count, END
        if count > begun + 8 and _lies_on(
            setting, curve, count - 2, count, points[first], room.near
        ):
            for j in range(len(z)):
                points[count - 1, j] = points[first, j]
            return count, JOINED
        length = min(length * (2.0 if cosine > 0.996 else 1.0), _LONGEST_STEP)
    for j in range(len(z)):
        # Equations such as √x are undefined beyond a face, so there the steps just shrink.
        if min(z[j] - box[j, 0], box[j, 1] - z[j]) < 1e-8 * (box[j, 1] - box[j, 0]):
            return count, END
    return count, STALLED


@inner
def _add_piece(setting: Setting, curve: EquilibriumCurve, first: int, room: _Room) -> int:
    """Trace the piece through vertex `first` both ways; return the count, `first` if singular."""
    points, count = curve.points, first + 1
    for way in range(2):
        # The second way starts from the same vertex, which by then is the last.
        _rescale(setting, points[count - 1])
        for j in range(len(room.new)):
            room.new[j] = setting.scale[j] * math.sin(1.0 + 2.3 * j * j) * (1 - 2 * way)
        if not _tangent(setting, points[count - 1], room.new, room.old) > 1e-12:
            return first
        count, end = _follow(setting, curve, first, count, room)
        if way or end == JOINED:
            curve.onward[count - 1] = max(end, END)
            break
        curve.backward[first] = end
        for i in range((count - first) // 2):
            for j in range(len(room.new)):
                one, other = points[first + i, j], points[count - 1 - i, j]
                points[first + i, j], points[count - 1 - i, j] = other, one
    return count


def trace(setting: Setting, tables: Tables, starts: FloatArray) -> tuple[EquilibriumCurve, int]:
    """Return the curve, and the number of singular equilibria that were met.

    Pieces are sought from each start twice: as equilibria at some height in the band, and by
    the shortest way to the curve, which finds those that only graze the band.
    """
    size = len(setting.box)
    marks = np.zeros((2, _MOST_VERTICES), np.int64)
    curve = EquilibriumCurve(np.empty((_MOST_VERTICES, size)), *marks)
    gram = np.empty((size - 1, size - 1))
    count, singular = _trace(setting, tables, starts, curve, _Room(*np.empty((4, size))), gram)
    return EquilibriumCurve._make(part[:count].copy() for part in curve), singular


@kernel
def _trace(
    setting: Setting,
    tables: Tables,
    starts: FloatArray,
    curve: EquilibriumCurve,
    room: _Room,
    gram: FloatArray,
) -> tuple[int, int]:
    count = singular = 0
    height, weights = room.old[:1], room.new[1:]
    for attempt in range(2 * len(starts)):
        z, height[0] = curve.points[count], (attempt // 2 % 3) / 2
        start_at(setting, tables, height, starts[attempt // 2], z)
        found = (
            settle(setting, tables, height, z) if attempt % 2 else _drop(setting, z, gram, weights)
        )
        _rescale(setting, z)
        if (
            found
            and count < _MOST_VERTICES - 4
            and not _lies_on(setting, curve, 0, count, z, room.near)
        ):
            before, count = count, _add_piece(setting, curve, count, room)
            singular += count == before
    return count, singular
