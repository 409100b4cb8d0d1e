"""Following a curve of connections, whose gap has no exact derivatives."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from function_spaces.support.arrays import FloatArray
from sensitivity.global_bifurcations.connections import Connection

End = Literal["edge", "closed", "finished", "stalled", "too long"]
_SHORTEST_STEP, _LONGEST_STEP = 3e-5, 0.03
# This close to a goal straight ahead, the rest of the way is as good as straight.
_LAST_STRETCH = 0.02
_MAX_POINTS = 1500
# A curve has stalled when this many points have hardly moved it.
_CREEP = 60


class ShotCurve(NamedTuple):
    """The points of a curve in order, the condition about each, and why it ends at each end."""

    points: FloatArray
    conditions: Sequence[Connection]
    ends: tuple[End, End]


def trace(condition: Connection, z: FloatArray, goals: Sequence[FloatArray]) -> ShotCurve:
    """Follow a curve both ways from z, within the unit square, until it all but reaches a goal."""
    ahead, last = _follow(condition, z, 1.0, goals)
    behind, first = ([], last) if last == "closed" else _follow(condition, z, -1.0, goals)
    points, conditions = zip(*behind[::-1], (z, condition), *ahead, strict=True)
    return ShotCurve(np.array(points), conditions, (first, last))


def _follow(
    condition: Connection, start: FloatArray, orientation: float, goals: Sequence[FloatArray]
) -> tuple[list[tuple[FloatArray, Connection]], End]:
    found: list[tuple[FloatArray, Connection]] = []
    z, step = start, _LONGEST_STEP / 8
    slopes = jacobian(condition, z, step)
    first = tangent = orientation * _tangent(slopes)
    spares, stalled_at = list(condition.variants()), -9
    while True:
        if not (step > _SHORTEST_STEP and np.isfinite(tangent).all()):
            spares = list(condition.variants()) if len(found) > stalled_at + 9 else spares
            if not spares:
                break
            stalled_at, step = len(found), _LONGEST_STEP / 8
            spare = spares.pop()
            other = jacobian(spare, z, step)
            onward = orientation * _tangent(other)
            if onward @ tangent > 0.9 or not np.isfinite(tangent).all():
                condition, slopes, tangent = spare, other, onward
                first = first if found else tangent
            else:
                step = 0.0
            continue
        guess, normal = _predict(z, tangent, step)
        length = float(np.linalg.norm(guess - z))
        if len(found) > 2 and normal is tangent:
            # The equations may have values only in a thin strip, which a straight step would leave.
            guess = _extrapolated([point for point, _ in found[-3:]], length)
        if length < 1e-9:
            return found, "edge"
        point = correct(condition, guess, slopes, normal, max(1e-10, 1e-6 * length))
        moved = None
        if point is not None and np.linalg.norm(point - guess) < 0.25 * length:
            moved = condition.moved(point)
        if point is None or moved is None:
            step = length / 2.5
            continue
        next_slopes = jacobian(moved, point, length)
        # The tangent takes its sign from the Jacobian, so a jump to the next curve reverses it.
        next_tangent = orientation * _tangent(next_slopes)
        if not next_tangent @ tangent > 0.96:
            step = length / 2.5
            continue
        step = min(step * (1.6 if next_tangent @ tangent > 0.995 else 1.0), _LONGEST_STEP)
        closes = (start - z) @ first > 0 and distance_to(np.array([z, point]), start) < 0.1 * length
        z, condition, slopes, tangent = point, moved, next_slopes, next_tangent
        if closes:
            return [*found, (start, condition.moved(start) or condition)], "closed"
        found.append((z, condition))
        if len(found) > _CREEP and np.linalg.norm(z - found[-_CREEP][0]) < _LONGEST_STEP / 30:
            break
        for rest in (goal - z for goal in goals):
            if 0.999 * np.linalg.norm(rest) < rest @ tangent < _LAST_STRETCH:
                return found, "finished"
        if condition.finished or len(found) == _MAX_POINTS:
            return found, "finished" if condition.finished else "too long"
    at_edge = (np.abs(z - 0.5) > 0.5 - 1e-4).any()
    return found, "edge" if at_edge else "stalled"


def _predict(z: FloatArray, tangent: FloatArray, step: float) -> tuple[FloatArray, FloatArray]:
    """Return the next guess, and the normal of the plane in which to correct it."""
    normal = tangent
    for i in range(len(z)):
        room = 1 - z[i] if tangent[i] > 0 else z[i]
        if room < step * abs(tangent[i]):
            step, normal = max(room, 0) / abs(tangent[i]), np.eye(len(z))[i]
    return z + step * tangent, normal


def _extrapolated(points: Sequence[FloatArray], length: float) -> FloatArray:
    """Return the point at some length beyond three others, on the parabola through them."""
    first, second = np.linalg.norm(np.diff(points, axis=0), axis=1)
    before, after = (points[1] - points[0]) / first, (points[2] - points[1]) / second
    return points[2] + length * (after + (length + second) * (after - before) / (first + second))


def jacobian(condition: Connection, z: FloatArray, step: float) -> FloatArray:
    """Return the Jacobian by differences, each to the side on which the equations have values."""
    here, columns = condition.residual(z), []
    for shift in np.eye(len(z)) * min(1e-6, 3e-3 * step):
        change = condition.residual(z + shift) - here
        if not np.isfinite(change).all():
            change = here - condition.residual(z - shift)
        columns.append(change / shift.sum())
    return np.array(columns).T


def _tangent(slopes: FloatArray) -> FloatArray:
    null = np.array([slopes[0, 1], -slopes[0, 0]])
    length = np.linalg.norm(null)
    return null / length if length > 0 else np.full(len(null), np.nan)


def correct(
    condition: Connection,
    guess: FloatArray,
    slopes: FloatArray,
    normal: FloatArray,
    accuracy: float,
) -> FloatArray | None:
    """Return the curve's point in the plane through `guess`, by Broyden's method."""
    matrix = np.vstack([slopes, normal])
    z, change, previous = guess, None, np.inf
    for _ in range(12):
        values = condition.residual(z)
        if not np.isfinite(values).all():
            return None
        if change is not None:
            matrix[:-1] += np.outer(values, change) / (change @ change)
        try:
            change = -np.linalg.solve(matrix, np.append(values, 0))
        except np.linalg.LinAlgError:
            return None
        size = float(np.linalg.norm(change))
        if size < accuracy:
            return z + change
        if not size < min(1.5 * previous, 0.1):
            return z if previous < 100 * accuracy else None
        z, previous = z + change, size
    return None


def distance_to(line: FloatArray, point: FloatArray) -> float:
    """Return the distance from a point to a polygonal line."""
    starts, sides = line, np.diff(line, axis=0, append=line[-1:])
    lengths = np.maximum((sides**2).sum(axis=1), 1e-300)
    shares = np.clip(((point - starts) * sides).sum(axis=1) / lengths, 0, 1)
    return float(np.linalg.norm(starts + shares[:, None] * sides - point, axis=1).min())
