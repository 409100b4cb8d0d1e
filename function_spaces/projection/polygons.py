"""Convex polygons in the (value, slope) plane: rows of vertices, anticlockwise."""

import numpy as np

from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import inner


@inner
def clip(points: FloatArray, count: int, a: float, b: float, c: float, spare: FloatArray) -> int:
    """Cut the polygon in place to a·v + b·d + c ≤ 0, and return its number of vertices."""
    outside = False
    for i in range(count):
        outside = outside or a * points[i, 0] + b * points[i, 1] + c > 0
    if not outside:
        return count
    kept = 0
    for i in range(count):
        j = i + 1 if i + 1 < count else 0
        here = a * points[i, 0] + b * points[i, 1] + c
        there = a * points[j, 0] + b * points[j, 1] + c
        if here <= 0 and kept < spare.shape[0]:
            spare[kept, 0], spare[kept, 1] = points[i, 0], points[i, 1]
            kept += 1
        if ((here < 0 < there) or (there < 0 < here)) and kept < spare.shape[0]:
            # Starting from the nearer end keeps the digits when the other lies very far out.
            near, far = (i, j) if abs(here) < abs(there) else (j, i)
            share = min(abs(here), abs(there)) / abs(here - there)
            for k in range(2):
                spare[kept, k] = points[near, k] + share * (points[far, k] - points[near, k])
            kept += 1
    for i in range(kept):
        points[i, 0], points[i, 1] = spare[i, 0], spare[i, 1]
    return kept


@inner
def _turn(points: FloatArray, i: int, j: int, v: float, d: float) -> float:
    return (points[j, 0] - points[i, 0]) * (d - points[i, 1]) - (points[j, 1] - points[i, 1]) * (
        v - points[i, 0]
    )


@inner
def _sort(cloud: FloatArray, count: int) -> None:
    """Shell-sort the points by value and then slope."""
    for gap in (57, 23, 10, 4, 1):
        for i in range(gap, count):
            v, d = cloud[i, 0], cloud[i, 1]
            j = i
            while j >= gap and (
                cloud[j - gap, 0] > v or (cloud[j - gap, 0] == v and cloud[j - gap, 1] > d)
            ):
                cloud[j, 0], cloud[j, 1] = cloud[j - gap, 0], cloud[j - gap, 1]
                j -= gap
            cloud[j, 0], cloud[j, 1] = v, d


@inner
def hull(cloud: FloatArray, count: int, points: FloatArray) -> int:
    """Write the convex hull of a cloud, which is reordered, into `points`."""
    _sort(cloud, count)
    size, floor = 0, 1
    for visit in range(2 * count - 1):
        i = visit if visit < count else 2 * count - 2 - visit
        if visit == count:
            floor = size
        while size > floor and _turn(points, size - 2, size - 1, cloud[i, 0], cloud[i, 1]) <= 0:
            size -= 1
        points[size, 0], points[size, 1] = cloud[i, 0], cloud[i, 1]
        size += 1
    return size - 1 if size > 1 else size


@inner
def thin(points: FloatArray, count: int, most: int) -> int:
    """Drop the vertices that span the least area until `most` remain."""
    while count > most:
        least, smallest = 0, np.inf
        for i in range(count):
            before, after = (i - 1 if i else count - 1), (i + 1 if i + 1 < count else 0)
            area = _turn(points, before, i, points[after, 0], points[after, 1])
            if area < smallest:
                least, smallest = i, area
        count -= 1
        for i in range(least, count):
            points[i, 0], points[i, 1] = points[i + 1, 0], points[i + 1, 1]
    return count


@inner
def extent(points: FloatArray, count: int, axis: int) -> tuple[float, float]:
    """Return the least and the greatest of one coordinate."""
    low, high = np.inf, -np.inf
    for i in range(count):
        low, high = min(low, points[i, axis]), max(high, points[i, axis])
    return low, high


@inner
def intersect(
    points: FloatArray, count: int, other: FloatArray, size: int, slack: float, spare: FloatArray
) -> int:
    """Cut the polygon to another one that is widened by `slack`."""
    for axis in range(2):
        low, high = extent(other, size, axis)
        count = clip(points, count, 1.0 - axis, 1.0 * axis, -high - slack, spare)
        count = clip(points, count, axis - 1.0, -1.0 * axis, low - slack, spare)
    for i in range(size):
        j = i + 1 if i + 1 < size else 0
        a, b = other[j, 1] - other[i, 1], other[i, 0] - other[j, 0]
        length = abs(a) + abs(b)
        # The direction of a vanishing edge is rounding error.
        if length > 1e3 * slack:
            near = i if abs(other[i, 1]) < abs(other[j, 1]) else j
            c = -a * other[near, 0] - b * other[near, 1] - slack * length
            count = clip(points, count, a, b, c, spare)
    return count


@inner
def slopes_at(points: FloatArray, count: int, values: FloatArray, slopes: FloatArray) -> None:
    """Write the least and greatest slope at each of the rising `values` within the polygon."""
    for k in range(values.shape[0]):
        slopes[k, 0], slopes[k, 1] = np.inf, -np.inf
    k = 0
    for i in range(count):
        j = i + 1 if i + 1 < count else 0
        left, right = (i, j) if points[i, 0] <= points[j, 0] else (j, i)
        width = points[right, 0] - points[left, 0]
        while k > 0 and values[k - 1] >= points[left, 0]:
            k -= 1
        while k < values.shape[0] and values[k] <= points[right, 0]:
            if values[k] >= points[left, 0]:
                first, second = points[left, 1], points[right, 1]
                if width > 0:
                    share = (values[k] - points[left, 0]) / width
                    first = second = (1 - share) * first + share * second
                slopes[k, 0] = min(slopes[k, 0], first, second)
                slopes[k, 1] = max(slopes[k, 1], first, second)
            k += 1
