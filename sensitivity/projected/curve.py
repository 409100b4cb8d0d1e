"""The curve that equilibria follow as the only call's value varies: all of its pieces."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from function_spaces.projection.tables import Tables
from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import inlined, inner, kernel
from sensitivity.equilibria.corrector import orthonormalise as orthonormalise
from sensitivity.equilibria.newton import advance, solve_step
from sensitivity.native.call import call
from sensitivity.native.linear import solve_in_place
from sensitivity.projected.open_system import Setting, linearise, settle, start_at

# How a curve goes on from a vertex.
JOINED, END, STALLED = range(3)


class _TracingThresholds(NamedTuple):
    """Lengths are in local scales, which shrink towards the floor of the box.

    An equilibrium at a millionth of the box is thus resolved as well as one in its middle.
    """

    #: Some twenty vertices across the box, and 6,000 for a few dozen pieces that span ten decades.
    longest_step: float = 0.05
    most_vertices: int = 6000
    #: A step may bend by 11°, and its corrector may move by about as much; under 5° it is doubled.
    least_cosine: float = 0.98
    most_drift: float = 0.12
    straight: float = 0.996
    #: A bend that survives a step this short is a corner, from min, max or abs.
    corner_step: float = 1e-7
    shortest_step: float = 1e-10
    #: Newton's method leaves about the square of its last step: rounding at a vertex, and far less
    #: than the tables' error in between.
    at_vertex: float = 1e-6
    between_vertices: float = 2e-5
    #: A start is on the curve once a step of least length is this short.
    dropped: float = 1e-9
    #: The scaled equations are singular if their least pivot is rounding.
    singular: float = 1e-12


_LIMITS = _TracingThresholds()


class EquilibriumCurve(NamedTuple):
    """Vertices, piece after piece.

    Attributes
    ----------
    points, onward, backward
        Each vertex's z, and how the curve goes onward and back from it.
    scale, chord
        Room for the local unit of each entry of z, and for a direction.
    """

    points: FloatArray
    onward: NDArray[np.int8]
    backward: NDArray[np.int8]
    scale: FloatArray
    chord: FloatArray


def new_curve(vertices: int, size: int) -> EquilibriumCurve:
    """Return room for a curve."""
    marks = np.zeros(vertices, np.int8), np.zeros(vertices, np.int8)
    return EquilibriumCurve(np.empty((vertices, size)), *marks, np.empty(size), np.empty(size))


class _Room(NamedTuple):
    """The newest point, the tangents before and at it, a point on a chord, and the equations."""

    point: FloatArray
    old: FloatArray
    new: FloatArray
    near: FloatArray
    rows: FloatArray


@inlined
def _rescale(box: FloatArray, z: FloatArray, scale: FloatArray) -> None:
    for i in range(len(z)):
        width = box[i, 1] - box[i, 0]
        if i == len(z) - 1 or box[i, 0] < 0 < box[i, 1]:
            size = abs(z[i]) + 1e-6 * width
        else:
            size = abs(z[i] - box[i, 0]) + 1e-10 * width
        scale[i] = width * size / (size + 0.1 * width)


@inner
def _correct(
    setting: Setting, z: FloatArray, direction: FloatArray, scale: FloatArray, tolerance: float
) -> bool:
    """Move z on to the curve, at right angles to `direction`."""
    matrix, step, last = setting.matrix, setting.step, len(z) - 1
    for _iteration in range(8):
        linearise(setting, z)
        step[last] = 0.0
        for j in range(len(z)):
            matrix[last, j] = direction[j] / scale[j] ** 2
        if solve_step(matrix, step) == 0.0:
            return False
        converged = True
        for j in range(len(z)):
            z[j] += step[j]
            converged &= abs(step[j]) < tolerance * scale[j]
        if converged:
            return True
    return False


@inner
def _tangent(
    setting: Setting, z: FloatArray, direction: FloatArray, scale: FloatArray, tangent: FloatArray
) -> float:
    """Write the unit tangent at z that goes along `direction`.

    Return the least pivot of the scaled equations with it, which is 0 at a singular point.
    """
    matrix, step, last = setting.matrix, setting.step, len(z) - 1
    linearise(setting, z)
    for i in range(len(z)):
        norm = 0.0
        for j in range(len(z)):
            matrix[i, j] = matrix[i, j] * scale[j] if i < last else direction[j] / scale[j]
            norm += matrix[i, j] ** 2
        norm = 1 / math.sqrt(norm)
        for j in range(len(z)):
            matrix[i, j] *= norm
        step[i] = 1.0 if i == last else 0.0
    determinant = solve_in_place(matrix, step)
    norm = 0.0
    for j in range(len(z)):
        norm += step[j] ** 2
    norm, least = math.sqrt(norm), np.inf
    for j in range(len(z)):
        tangent[j] = step[j] / norm * scale[j]
        least = min(least, abs(matrix[j, j]))
    return least * norm if determinant else 0.0


@inlined
def _along_chord(curve: EquilibriumCurve, i: int, share: float, z: FloatArray) -> None:
    for j in range(len(z)):
        curve.chord[j] = curve.points[i + 1, j] - curve.points[i, j] if share else 0.0
        z[j] = curve.points[i, j] + share * curve.chord[j]


@inlined
def point_at(setting: Setting, curve: EquilibriumCurve, t: float, z: FloatArray) -> None:
    """Set z to the point at vertex number t, and leave the code evaluated there."""
    i = int(t)
    share = t - i if curve.onward[i] == JOINED else 0.0
    _along_chord(curve, i, share, z)
    if share:
        _rescale(setting.box, z, curve.scale)
        _correct(setting, z, curve.chord, curve.scale, _LIMITS.between_vertices)
    call(setting.address, z, setting.p, setting.out)


@inner
def _drop(setting: Setting, z: FloatArray, scale: FloatArray, rows: FloatArray) -> bool:
    """Move z to the curve by Newton steps of least length; return whether it got there."""
    step, size = setting.step, len(z)
    for _iteration in range(30):
        _rescale(setting.box, z, scale)
        call(setting.address, z, setting.p, setting.out)
        for i in range(size - 1):
            rows[i, size] = setting.out[i]
            for j in range(size):
                rows[i, j] = setting.jacobian[i, j] * scale[j]
        length = orthonormalise(rows)
        for j in range(size):
            step[j] = 0.0
            for i in range(size - 1):
                step[j] -= rows[i, size] * rows[i, j]
            length, step[j] = length + abs(step[j]), step[j] * scale[j]
        if length < _LIMITS.dropped:
            return True
        if math.isnan(advance(z, step, setting.box)):
            return False
    return False


@inner
def _lies_on(
    setting: Setting, curve: EquilibriumCurve, first: int, end: int, z: FloatArray, near: FloatArray
) -> bool:
    """Return whether z lies on the curve between two vertex numbers."""
    points, scale, reach = curve.points, curve.scale, 3 * _LIMITS.longest_step
    for i in range(first, end - 1):
        if abs(z[0] - points[i, 0]) > reach * scale[0] or curve.onward[i] != JOINED:
            continue
        along = length = distance = 0.0
        for j in range(len(z)):
            gap, side = z[j] - points[i, j], points[i + 1, j] - points[i, j]
            gap, side = gap / scale[j], side / scale[j]
            along, length, distance = along + gap * side, length + side**2, distance + gap**2
        is_level = distance <= reach**2 and -0.1 * length <= along <= 1.1 * length
        if is_level and distance - along**2 / length < 0.02 * length:
            _along_chord(curve, i, along / length + 1e-300, near)
            same = _correct(setting, near, curve.chord, scale, _LIMITS.at_vertex)
            for j in range(len(z)):
                same &= abs(near[j] - z[j]) < _LIMITS.at_vertex * scale[j]
            if same:
                return True
    return False


@inlined
def _step(
    setting: Setting, start: FloatArray, length: float, scale: FloatArray, room: _Room
) -> float:
    """Step along `room.old` to `room.point`; return the cosine of the bend, or −1 to refuse it."""
    z, old, new = room.point, room.old, room.new
    _rescale(setting.box, start, scale)
    norm = 0.0
    for j in range(len(z)):
        norm += (old[j] / scale[j]) ** 2
    for j in range(len(z)):
        old[j] /= math.sqrt(norm)
        z[j] = start[j] + length * old[j]
    is_corrected = _correct(setting, z, old, scale, _LIMITS.at_vertex)
    if not is_corrected or _tangent(setting, z, old, scale, new) == 0.0:
        return -1.0
    cosine = drift = 0.0
    for j in range(len(z)):
        cosine += old[j] * new[j] / scale[j] ** 2
        drift += ((z[j] - start[j] - length * old[j]) / scale[j]) ** 2
    is_corner = length < _LIMITS.corner_step and drift < 1e-10
    is_smooth = cosine > _LIMITS.least_cosine and drift < (_LIMITS.most_drift * length) ** 2
    return cosine if is_corner or is_smooth else -1.0


@inner
def _follow(
    setting: Setting, curve: EquilibriumCurve, first: int, count: int, room: _Room
) -> tuple[int, int]:
    """Add vertices along `room.old` after the last; return their count and how the piece ends.

    One that closes on its first vertex ends JOINED.
    """
    box, points, z = setting.box, curve.points, room.point
    begun, length, origin = count, _LIMITS.longest_step / 4, curve.points[first]
    while count < len(points) - 2 and length > _LIMITS.shortest_step:
        cosine = _step(setting, points[count - 1], length, curve.scale, room)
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
        if count > begun + 8 and _lies_on(setting, curve, count - 2, count, origin, room.near):
            for j in range(len(z)):
                points[count - 1, j] = origin[j]
            return count, JOINED
        length = min(length * (2.0 if cosine > _LIMITS.straight else 1.0), _LIMITS.longest_step)
    for j in range(len(z)):
        # Equations such as √x are undefined beyond a face, so there the steps just shrink.
        if min(z[j] - box[j, 0], box[j, 1] - z[j]) < 1e-8 * (box[j, 1] - box[j, 0]):
            return count, END
    return count, STALLED


@inlined
def _add_piece(setting: Setting, curve: EquilibriumCurve, first: int, room: _Room) -> int:
    """Trace the piece through vertex `first` both ways; return the count, `first` if singular."""
    points, scale, count = curve.points, curve.scale, first + 1
    for way in range(2):
        # The second way starts from the same vertex, which by then is the last.
        _rescale(setting.box, points[count - 1], scale)
        for j in range(len(scale)):
            room.new[j] = scale[j] * math.sin(1.0 + 2.3 * j * j) * (1 - 2 * way)
        if not _tangent(setting, points[count - 1], room.new, scale, room.old) > _LIMITS.singular:
            return first
        count, end = _follow(setting, curve, first, count, room)
        if way or end == JOINED:
            curve.onward[count - 1] = max(end, END)
            break
        curve.backward[first] = end
        for i in range((count - first) // 2):
            for j in range(len(scale)):
                one, other = points[first + i, j], points[count - 1 - i, j]
                points[first + i, j], points[count - 1 - i, j] = other, one
    return count


def trace(setting: Setting, tables: Tables, starts: FloatArray) -> tuple[EquilibriumCurve, int]:
    """Return the curve, and the number of singular equilibria that were met.

    Pieces are sought from each start twice: as equilibria at some height in the band, and by
    the shortest way to the curve, which finds those that only graze the band.
    """
    size = len(setting.box)
    curve = new_curve(_LIMITS.most_vertices, size)
    room = _Room._make([*np.empty((4, size)), np.empty((size - 1, size + 1))])
    count, singular = _trace(setting, tables, starts, curve, room)
    return EquilibriumCurve(curve.points[:count], *curve[1:]), singular


@kernel
def _trace(
    setting: Setting, tables: Tables, starts: FloatArray, curve: EquilibriumCurve, room: _Room
) -> tuple[int, int]:
    count = singular = 0
    height = room.old[:1]
    for attempt in range(2 * len(starts)):
        z, height[0] = curve.points[count], (attempt // 2 % 3) / 2
        start_at(setting, tables, height, starts[attempt // 2], z)
        if attempt % 2:
            found = settle(setting, tables, height, z)
        else:
            found = _drop(setting, z, curve.scale, room.rows)
        _rescale(setting.box, z, curve.scale)
        has_room = count < len(curve.points) - 4
        if found and has_room and not _lies_on(setting, curve, 0, count, z, room.near):
            before, count = count, _add_piece(setting, curve, count, room)
            singular += count == before
    return count, singular
