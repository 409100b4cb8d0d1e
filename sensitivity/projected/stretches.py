"""The stretches of the equilibrium curve that an admissible function can meet."""

import numpy as np

from function_spaces.projection.tables import Tables, cell, in_domain, value_limits
from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import inner, kernel
from sensitivity.projected.curve import JOINED, STALLED, point_at
from sensitivity.projected.open_system import Setting, at_pinched_face

# What ends a stretch.
BELOW, ABOVE, FACE, DOMAIN, LOOP, STALL = 0, 1, 2, 3, 4, 5
GOLDEN = 0.3819660112501051


@inner
def _gap(
    setting: Setting, tables: Tables, curve: FloatArray, t: float, room: FloatArray
) -> tuple[float, int]:
    """Return how far inside the point at t is, negative if outside, and the nearest limit."""
    box, out = setting[2], setting[4]
    z = room[0]
    n = z.shape[0] - 1
    point_at(setting, curve, t, z, room[1])
    low, high, _, _ = value_limits(tables, 0, out[n])
    side = BELOW if z[n] - low < high - z[n] else ABOVE
    gap = min(z[n] - low, high - z[n]) / (box[n, 1] - box[n, 0])
    if gap > 0:
        for i in range(n):
            if not box[i, 0] < z[i] < box[i, 1]:
                return -gap, FACE
        if at_pinched_face(setting, tables, z):
            return -gap, FACE
        if not in_domain(tables, 0, out[n]):
            return -gap, DOMAIN
    return gap, side


@inner
def _hidden(
    setting: Setting,
    tables: Tables,
    curve: FloatArray,
    a: float,
    b: float,
    sign: float,
    room: FloatArray,
) -> float:
    """Maximise sign·gap between a and b; return a place where it is positive, or −1."""
    t = a + GOLDEN * (b - a)
    best = sign * _gap(setting, tables, curve, t, room)[0]
    for _ in range(40):
        if best > 0:
            return t
        trial = t + GOLDEN * (b - t) if b - t > t - a else t - GOLDEN * (t - a)
        value = sign * _gap(setting, tables, curve, trial, room)[0]
        if value > best:
            t, trial, best = trial, t, value
        a, b = (trial, b) if trial < t else (a, trial)
    return -1.0


@inner
def _edge(
    setting: Setting,
    tables: Tables,
    curve: FloatArray,
    inside: float,
    outside: float,
    room: FloatArray,
) -> tuple[float, int]:
    """Return the last place inside on the way out, and the limit that is crossed there."""
    side = _gap(setting, tables, curve, outside, room)[1]
    origin = inside
    for _ in range(50):
        middle = (inside + outside) / 2
        gap, limit = _gap(setting, tables, curve, middle, room)
        if gap > 0:
            inside = middle
        else:
            outside, side = middle, limit
        if abs(inside - outside) < 1e-7 * abs(inside - origin):
            break
    return inside, side


@kernel
def _survey(
    setting: Setting, tables: Tables, curve: FloatArray, first: int, last: int, room: FloatArray
) -> FloatArray:
    """Return (t, gap) along one piece, with a row in every stretch and every break."""
    out = setting[4]
    n = room.shape[1] - 1
    rows = np.empty((40 * (last - first) + tables[0].shape[0] + 8, 2))
    gap, side = _gap(setting, tables, curve, float(first), room)
    rows[0, 0], rows[0, 1] = first, gap
    node, count = cell(tables, 0, out[n])[0], 1
    for i in range(first, last):
        _gap(setting, tables, curve, i + 1.0, room)
        following = cell(tables, 0, out[n])[0]
        # The nodes are dense where the band bends quickly.
        parts = min(1 + abs(following - node) // 24, 12)
        node = following
        for part in range(1, parts + 1):
            t, before = i + part / parts, side
            gap, side = _gap(setting, tables, curve, t, room)
            a, b = rows[count - 1, 0], t
            # From one side of the band to the other in a single step.
            while (
                gap <= 0
                and rows[count - 1, 1] <= 0
                and before + side == 1
                and b - a > 1e-12 * (1 + b)
            ):
                value, limit = _gap(setting, tables, curve, (a + b) / 2, room)
                if value > 0:
                    rows[count, 0], rows[count, 1] = (a + b) / 2, value
                    count += 1
                a, b = ((a + b) / 2, b) if limit == before else (a, (a + b) / 2)
            rows[count, 0], rows[count, 1] = t, gap
            count += 1
    surveyed = count
    for k in range(1, surveyed - 1):
        # A graze of the band from outside, or of its edge from inside.
        sign = -1.0 if rows[k, 1] > 0 else 1.0
        left, here, right = sign * rows[k - 1, 1], sign * rows[k, 1], sign * rows[k + 1, 1]
        if left < here >= right and -here < 4 * (here - min(left, right)):
            t = _hidden(setting, tables, curve, rows[k - 1, 0], rows[k + 1, 0], sign, room)
            if t >= 0:
                rows[count, 0], rows[count, 1] = t, sign
                count += 1
    for k in range(surveyed, count):
        while rows[k - 1, 0] > rows[k, 0]:
            for j in range(2):
                rows[k - 1, j], rows[k, j] = rows[k, j], rows[k - 1, j]
            k -= 1
    return rows[:count]


@inner
def _end_of_piece(curve: FloatArray, first: int, last: int, mark: float) -> int:
    if mark == STALLED:
        return STALL
    return LOOP if curve[first, 0] == curve[last, 0] and curve[first, 1] == curve[last, 1] else FACE


@kernel
def find_stretches(setting: Setting, tables: Tables, curve: FloatArray) -> FloatArray:
    """Return a row for each stretch: its first and last t, and what ends it at each."""
    size = setting[2].shape[0]
    room = np.empty((2, size))
    stretches = np.empty((curve.shape[0] + 64, 4))
    count = first = 0
    for last in range(curve.shape[0]):
        if curve[last, 2 * size] == JOINED:
            continue
        rows = _survey(setting, tables, curve, first, last, room)
        end = rows.shape[0] - 1
        for k in range(end + 1):
            if not rows[k, 1] > 0 or count == stretches.shape[0]:
                continue
            if k == 0:
                stretches[count, 0] = first
                stretches[count, 2] = _end_of_piece(curve, first, last, curve[first, 2 * size + 1])
            elif not rows[k - 1, 1] > 0:
                stretches[count, 0], stretches[count, 2] = _edge(
                    setting, tables, curve, rows[k, 0], rows[k - 1, 0], room
                )
            if k == end:
                stretches[count, 1] = last
                stretches[count, 3] = _end_of_piece(curve, first, last, curve[last, 2 * size])
                count += 1
            elif not rows[k + 1, 1] > 0:
                stretches[count, 1], stretches[count, 3] = _edge(
                    setting, tables, curve, rows[k, 0], rows[k + 1, 0], room
                )
                count += 1
        first = last + 1
    return stretches[:count]
