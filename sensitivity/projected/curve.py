"""The curve that equilibria follow as one function's value varies: all of its pieces.

Lengths are measured in local scales, which shrink towards the floor of the box, so that an
equilibrium at a millionth of the box is resolved as well as one in its middle.
"""

import math

import numpy as np

from function_spaces.projection.tables import Tables
from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import inner, kernel
from sensitivity.equilibria.newton import advance
from sensitivity.native.call import call
from sensitivity.native.linear import solve_in_place
from sensitivity.projected.open_system import Setting, linearise, settle, start_at

# A curve is an array of vertices; each row holds z, its tangent, and one of these marks.
JOINED, END, STALLED = 0.0, 1.0, 2.0
_MOST_VERTICES = 6000
_LONGEST_STEP = 0.05
_LEAST_COSINE = 0.98


@inner
def _rescale(setting: Setting, z: FloatArray) -> None:
    _, _, box, factors, _, _, _, scale = setting
    for i in range(z.shape[0]):
        width = box[i, 1] - box[i, 0]
        if i >= factors.shape[0] or box[i, 0] < 0 < box[i, 1]:
            share = abs(z[i]) / width + 1e-6
        else:
            share = abs(z[i] - box[i, 0]) / width + 1e-10
        scale[i] = width * share / (share + 0.1)


@inner
def _correct(setting: Setting, z: FloatArray, direction: FloatArray, tolerance: float) -> bool:
    """Move z on to the curve, at right angles to `direction`."""
    _, _, _, _, _, matrix, step, scale = setting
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

    Return the determinant of the scaled equations with it, which is 0 at a singular point.
    """
    _, _, _, _, _, matrix, step, scale = setting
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
    norm = math.sqrt(norm)
    for j in range(last + 1):
        tangent[j] = step[j] / norm * scale[j]
    return determinant * norm if determinant else 0.0


@inner
def point_at(
    setting: Setting, curve: FloatArray, t: float, z: FloatArray, chord: FloatArray
) -> None:
    """Set z to the point at vertex number t, and leave the code evaluated there."""
    address, p, _, _, out, _, _, _ = setting
    size = z.shape[0]
    i = int(t)
    r = t - i
    for j in range(size):
        z[j] = curve[i, j]
    if r > 0 and curve[i, 2 * size] == JOINED:
        for j in range(size):
            chord[j] = curve[i + 1, j] - curve[i, j]
            z[j] += r * chord[j]
        _rescale(setting, z)
        # Newton's method leaves about the square of its last step.
        _correct(setting, z, chord, 2e-5)
    call(address, z, p, out)


@inner
def _drop(setting: Setting, z: FloatArray, gram: FloatArray, weights: FloatArray) -> bool:
    """Move z to the curve by the shortest Newton steps; return whether it got there."""
    _, _, box, factors, _, matrix, step, scale = setting
    n = factors.shape[0]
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
def _locate(
    setting: Setting, curve: FloatArray, first: int, end: int, z: FloatArray, room: FloatArray
) -> int:
    """Return the segment between two vertex numbers on which z lies, or −1."""
    scale = setting[7]
    size = z.shape[0]
    near, chord = room[0], room[1]
    for i in range(first, end - 1):
        if curve[i, 2 * size] != JOINED:
            continue
        along = length = distance = 0.0
        for j in range(size):
            gap = (z[j] - curve[i, j]) / scale[j]
            distance += gap * gap
            if distance > 9 * _LONGEST_STEP**2:
                break
            side = (curve[i + 1, j] - curve[i, j]) / scale[j]
            along, length = along + gap * side, length + side * side
        else:
            if (
                -0.1 * length <= along <= 1.1 * length
                and distance - along**2 / length < 0.02 * length
            ):
                for j in range(size):
                    chord[j] = curve[i + 1, j] - curve[i, j]
                    near[j] = curve[i, j] + along / length * chord[j]
                same = _correct(setting, near, chord, 1e-6)
                for j in range(size):
                    same = same and abs(near[j] - z[j]) < 1e-6 * scale[j]
                if same:
                    return i
    return -1


@inner
def _follow(
    setting: Setting, curve: FloatArray, first: int, count: int, room: FloatArray
) -> tuple[int, bool]:
    """Add vertices after the last one until the piece ends; also return whether it closed."""
    box, scale = setting[2], setting[7]
    size = box.shape[0]
    z, old, new, origin = room[2], room[3], room[4], room[5]
    for j in range(size):
        z[j] = curve[count - 1, j]
        origin[j] = curve[first, j]
    begun, length = count, _LONGEST_STEP / 4
    while count < curve.shape[0] - 2 and length > 1e-10:
        for j in range(size):
            z[j], old[j] = curve[count - 1, j], curve[count - 1, size + j]
        _rescale(setting, z)
        norm = 0.0
        for j in range(size):
            norm += (old[j] / scale[j]) ** 2
        for j in range(size):
            old[j] /= math.sqrt(norm)
            z[j] += length * old[j]
        cosine, drift = -1.0, 0.0
        if _correct(setting, z, old, 1e-6) and _tangent(setting, z, old, new) != 0.0:
            cosine = 0.0
            for j in range(size):
                cosine += old[j] * new[j] / scale[j] ** 2
                drift += ((z[j] - curve[count - 1, j] - length * old[j]) / scale[j]) ** 2
        # A bend that survives the shortest steps is a corner, from min, max or abs.
        corner = length < 1e-7 and cosine >= 0 and drift < 1e-10
        if not (corner or (cosine > _LEAST_COSINE and drift < (0.12 * length) ** 2)):
            length /= 2
            continue
        outside = False
        for j in range(size):
            curve[count, j], curve[count, size + j] = z[j], new[j]
            outside = outside or not box[j, 0] < z[j] < box[j, 1]
        curve[count - 1, 2 * size], curve[count, 2 * size] = JOINED, END
        count += 1
        if outside:
            return count, False
        if count > begun + 8 and _locate(setting, curve, count - 2, count, origin, room) >= 0:
            for j in range(size):
                curve[count - 1, j] = origin[j]
            return count, True
        length = min(length * (2.0 if cosine > 0.996 else 1.0), _LONGEST_STEP)
    for j in range(size):
        # Equations such as √x are undefined beyond a face, so there the steps just shrink.
        if min(z[j] - box[j, 0], box[j, 1] - z[j]) < 1e-8 * (box[j, 1] - box[j, 0]):
            return count, False
    curve[count - 1, 2 * size] = STALLED
    return count, False


@inner
def _add_piece(
    setting: Setting, curve: FloatArray, first: int, z: FloatArray, room: FloatArray
) -> int:
    """Trace the piece through z both ways; return the new count, unchanged if z is singular."""
    scale = setting[7]
    size = z.shape[0]
    direction, tangent = room[3], room[4]
    for j in range(size):
        direction[j] = scale[j] * math.sin(1.0 + 2.3 * j * j)
    if not abs(_tangent(setting, z, direction, tangent)) > 1e-12:
        return first
    for j in range(size):
        curve[first, j], curve[first, size + j] = z[j], tangent[j]
    curve[first, 2 * size] = END
    count, closed = _follow(setting, curve, first, first + 1, room)
    if closed:
        return count
    stalled = curve[count - 1, 2 * size] == STALLED
    for i in range((count - first + 1) // 2):
        for j in range(2 * size):
            sign = 1.0 if j < size else -1.0
            one, other = curve[first + i, j], curve[count - 1 - i, j]
            curve[first + i, j], curve[count - 1 - i, j] = sign * other, sign * one
    curve[first, 2 * size + 1] = STALLED if stalled else END
    curve[count - 1, 2 * size] = END
    return _follow(setting, curve, first, count, room)[0]


@kernel
def trace(setting: Setting, tables: Tables, starts: FloatArray) -> tuple[FloatArray, int]:
    """Return the curve, and the number of singular equilibria that were met.

    Pieces are sought from each start twice: as equilibria at some height in the band, and by
    the shortest way to the curve, which finds those that only graze the band. A vertex's
    last two entries mark the way on from it and the way back.
    """
    size = setting[2].shape[0]
    curve = np.empty((_MOST_VERTICES, 2 * size + 2))
    room, z, height = np.empty((6, size)), np.empty(size), np.empty(1)
    gram, weights = np.empty((size - 1, size - 1)), np.empty(size - 1)
    count = singular = 0
    for attempt in range(2 * starts.shape[0]):
        height[0] = (attempt // 2 % 3) / 2
        start_at(setting, tables, height, starts[attempt // 2], z)
        if not (
            settle(setting, tables, height, z) if attempt % 2 else _drop(setting, z, gram, weights)
        ):
            continue
        _rescale(setting, z)
        if count < _MOST_VERTICES - 4 and _locate(setting, curve, 0, count, z, room) < 0:
            curve[count, 2 * size + 1] = END
            before, count = count, _add_piece(setting, curve, count, z, room)
            singular += count == before
            for i in range(before + 1, count):
                curve[i, 2 * size + 1] = JOINED
    return curve[:count].copy(), singular
