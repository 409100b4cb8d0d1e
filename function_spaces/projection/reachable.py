"""The (value, slope) pairs that a function can have after obeying its conditions so far.

Arguments and values are scaled to order 1. At each node the set is a convex polygon. A step
moves it with every allowed constant curvature; where the curvature has no bound on one side,
the slope may also jump that way at the nodes.
"""

import math

import numpy as np

from function_spaces.projection.polygons import clip, extent, hull, intersect, slopes_at, thin
from function_spaces.support.arrays import FloatArray, IntArray
from function_spaces.support.jit import inner, kernel

# Stands for an infinite slope.
STEEP = 1e9
SLACK = 1e-12
_ROOM = 4096


@inner
def _obey(points: FloatArray, count: int, rows: FloatArray, spare: FloatArray) -> int:
    """Cut the polygon by each row (a, b, c) of a·v + b·d + c ≤ 0."""
    for k in range(rows.shape[0]):
        count = clip(points, count, rows[k, 0], rows[k, 1], rows[k, 2] - SLACK, spare)
    return count


@inner
def _jump(points: FloatArray, count: int, down: bool, up: bool, cloud: FloatArray) -> int:
    """Let the slope fall or rise without limit."""
    if count == 0 or not (down or up):
        return count
    low, high = extent(points, count, 0)
    for i in range(count):
        cloud[i, 0], cloud[i, 1] = points[i, 0], points[i, 1]
    for allowed, slope in ((down, -STEEP), (up, STEEP)):
        if allowed:
            cloud[count, 0], cloud[count + 1, 0] = low, high
            cloud[count, 1] = cloud[count + 1, 1] = slope
            count += 2
    return hull(cloud, count, points)


@inner
def _move(points: FloatArray, count: int, step: float, bounds: FloatArray, work: FloatArray) -> int:
    """Move the polygon by `step` with every curvature u that the bounds allow.

    A row (side, a, b, c) says side·u ≤ side·(a·v + b·d + c), with v and d taken at mid-step.
    The image is the hull of the images of the regions in which each bound is attained.
    """
    cloud, part, spare = work[0], work[1], work[2]
    size = 0
    bounded = False
    for k in range(bounds.shape[0] + 1):
        if k < bounds.shape[0]:
            if bounds[k, 0] == 0:
                continue
            bounded = True
            a, b, c = bounds[k, 1], bounds[k, 2], bounds[k, 3]
            # Solve u = a·(v + d·h/2 + u·h²/8) + b·(d + u·h/2) + c for u.
            gain = 1 / max(1 - a * step * step / 8 - b * step / 2, 0.1)
            a, b, c = gain * a, gain * (b + a * step / 2), gain * c
        elif bounded:
            break
        else:
            a = b = c = 0.0
        kept = count
        for i in range(count):
            part[i, 0], part[i, 1] = points[i, 0], points[i, 1]
        for j in range(bounds.shape[0]):
            side, e, f, g = bounds[j, 0], bounds[j, 1], bounds[j, 2], bounds[j, 3]
            if side != 0 and j != k:
                rest = max(1 - e * step * step / 8 - f * step / 2, 0.1)
                slack = SLACK * (1 + abs(g))
                kept = clip(
                    part,
                    kept,
                    side * (rest * a - e),
                    side * (rest * b - f - e * step / 2),
                    side * (rest * c - g) - slack,
                    spare,
                )
        for i in range(min(kept, _ROOM // 2 - size)):
            v, d = part[i, 0], part[i, 1]
            u = a * v + b * d + c
            cloud[size, 0], cloud[size, 1] = v + step * (d + u * step / 2), d + u * step
            size += 1
    return hull(cloud, size, points) if size else 0


@kernel
def reach(
    nodes: FloatArray,
    rows: FloatArray,
    bounds: FloatArray,
    sense: int,
    sets: FloatArray,
    counts: IntArray,
) -> bool:
    """Store the set at each node, coming from the left (`sense` 1) or the right (−1).

    `rows[i]` holds the conditions at node i, the band's two edges first, and `bounds[i]` those
    on the curvature between nodes i and i + 1. Return False if a set is empty.
    """
    work = np.empty((4, _ROOM, 2))
    points, spare = work[3], work[2]
    last = nodes.shape[0] - 1
    i = 0 if sense > 0 else last
    for corner in range(4):
        points[corner, 0] = -rows[i, 0, 2] + SLACK if corner in (1, 2) else rows[i, 1, 2] - SLACK
        points[corner, 1] = STEEP if corner > 1 else -STEEP
    count = 4
    for visit in range(last + 1):
        if visit:
            cell = i if sense > 0 else i - 1
            falls = rises = True
            for side in bounds[cell, :, 0]:
                falls, rises = falls and side >= 0, rises and side <= 0
            down, up = (falls, rises) if sense > 0 else (rises, falls)
            if down or up:
                count = _obey(points, _jump(points, count, down, up, work[0]), rows[i], spare)
            count = _move(points, count, nodes[i + sense] - nodes[i], bounds[cell], work)
            i += sense
            if down or up:
                count = _jump(points, _obey(points, count, rows[i, :2], spare), down, up, work[0])
        count = thin(points, _obey(points, count, rows[i], spare), sets.shape[1])
        if count == 0:
            return False
        counts[i] = count
        for k in range(count):
            sets[i, k, 0], sets[i, k, 1] = points[k, 0], points[k, 1]
    return True


@kernel
def overlap(sets: FloatArray, counts: IntArray, values: FloatArray, slopes: FloatArray) -> bool:
    """Tabulate where the forward and the backward set overlap; False if somewhere they do not.

    `values[i]` gets the range of the value, and `slopes[i, k]` that of the slope at levels
    spaced as the cosine, which follows the square-root edges of the set.
    """
    points, spare = np.empty((_ROOM, 2)), np.empty((_ROOM, 2))
    size = slopes.shape[1]
    shares, levels = np.empty(size), np.empty(size)
    for k in range(size):
        shares[k] = (1 - math.cos(math.pi * k / (size - 1))) / 2
    for i in range(sets.shape[1]):
        count = counts[0, i]
        for k in range(count):
            points[k, 0], points[k, 1] = sets[0, i, k, 0], sets[0, i, k, 1]
        count = intersect(points, count, sets[1, i], counts[1, i], SLACK, spare)
        if count == 0:
            return False
        low, high = extent(points, count, 0)
        values[i, 0], values[i, 1] = low, high
        # Just inside the ends, so that an edge along the slope axis is not missed by rounding.
        inset = 1e-7 * (high - low)
        for k in range(size):
            levels[k] = min(low + inset + shares[k] * (high - low - 2 * inset), high)
        slopes_at(points, count, levels, slopes[i])
    return True
