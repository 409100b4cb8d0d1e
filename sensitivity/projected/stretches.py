"""The stretches of the equilibrium curve that an admissible function can meet."""

import math
from typing import NamedTuple

import numpy as np

from function_spaces.projection.tables import Tables, cell, value_range
from function_spaces.support.arrays import FloatArray, IntArray
from function_spaces.support.jit import inner, kernel
from sensitivity.projected.curve import JOINED, STALLED, EquilibriumCurve, point_at
from sensitivity.projected.open_system import Setting, at_pinched_face, in_domains

# What ends a stretch.
BELOW, ABOVE, FACE, DOMAIN, LOOP, STALL = range(6)
_GOLDEN = 0.3819660112501051


class Stretches(NamedTuple):
    """A row for each stretch: its first and last vertex number t, and what ends it at each."""

    spans: FloatArray
    ends: IntArray


class _Survey(NamedTuple):
    """Places t along a piece of the curve, how far inside the projection each is, and room."""

    places: FloatArray
    gaps: FloatArray
    z: FloatArray


def step_count(first: float, last: float, least: int) -> int:
    """Return how many steps a stretch gets: the least for each dozen vertices, up to 8 times."""
    return least * min(1 + int((last - first) / 12), 8)


@inner
def place(first: float, last: float, share: float) -> float:
    """Return the t at a share of a stretch; they crowd at its ends, as the slopes change fast."""
    return first + (last - first) * (1 - math.cos(math.pi * share)) / 2


@inner
def _gap(
    setting: Setting, tables: Tables, curve: EquilibriumCurve, t: float, z: FloatArray
) -> tuple[float, int]:
    """Return how far inside the point at t is, negative if outside, and the nearest limit."""
    box, n = setting.box, len(z) - 1
    point_at(setting, curve, t, z)
    low, high = value_range(tables, 0, setting.arguments)
    side = BELOW if z[n] - low < high - z[n] else ABOVE
    gap = min(z[n] - low, high - z[n]) / (box[n, 1] - box[n, 0])
    if gap > 0:
        for i in range(n):
            if not box[i, 0] < z[i] < box[i, 1]:
                return -gap, FACE
        if at_pinched_face(setting, tables, z):
            return -gap, FACE
        if not in_domains(setting, tables):
            return -gap, DOMAIN
    return gap, side


@inner
def _hidden(
    setting: Setting,
    tables: Tables,
    curve: EquilibriumCurve,
    a: float,
    b: float,
    sign: float,
    z: FloatArray,
) -> float:
    """Maximise sign·gap between a and b; return a place where it is positive, or NaN."""
    t, best = a, -np.inf
    for _ in range(41):
        trial = t + _GOLDEN * (b - t) if b - t > t - a else t - _GOLDEN * (t - a)
        value = sign * _gap(setting, tables, curve, trial, z)[0]
        if value > 0:
            return trial
        if value > best:
            t, trial, best = trial, t, value
        a, b = (trial, b) if trial < t else (a, trial)
    return np.nan


@inner
def _edge(
    setting: Setting,
    tables: Tables,
    curve: EquilibriumCurve,
    inside: float,
    outside: float,
    z: FloatArray,
) -> tuple[float, int]:
    """Return the last place inside on the way out, and the limit that is crossed there."""
    origin, middle = inside, outside
    # A smooth gap is first bracketed by false position, which spares most of the halvings below.
    near, within = inside, _gap(setting, tables, curve, inside, z)[0]
    far, (beyond, side) = outside, _gap(setting, tables, curve, outside, z)
    for _ in range(5):
        if side not in (BELOW, ABOVE) or not beyond <= 0 < within:
            break
        t = near + (far - near) * within / (within - beyond)
        # A little towards the middle, so that both ends close in.
        t += 0.01 * (near + far - 2 * t) * abs((far - near) / (outside - inside))
        gap, limit = _gap(setting, tables, curve, t, z)
        near, within, far, beyond, side = (
            (t, gap, far, beyond, side) if gap > 0 else (near, within, t, gap, limit)
        )
    for _ in range(51):
        is_inside = abs(middle - origin) < abs(far - origin)
        if is_inside and abs(middle - origin) > abs(near - origin):
            gap, limit = _gap(setting, tables, curve, middle, z)
            is_inside, side = gap > 0, side if gap > 0 else limit
        inside, outside = (middle, outside) if is_inside else (inside, middle)
        if abs(inside - outside) < 1e-7 * abs(inside - origin):
            break
        middle = (inside + outside) / 2
    return inside, side


@inner
def _survey(
    setting: Setting, tables: Tables, curve: EquilibriumCurve, first: int, last: int, found: _Survey
) -> int:
    """Measure the gap along one piece, also where it crosses the band within a step."""
    z, found.places[0] = found.z, first
    found.gaps[0], side = _gap(setting, tables, curve, float(first), z)
    node, count = cell(tables, 0, setting.arguments[0])[0], 1
    for i in range(first, last):
        at_vertex = _gap(setting, tables, curve, i + 1.0, z)
        following = cell(tables, 0, setting.arguments[0])[0]
        # The nodes are dense where the band bends quickly.
        parts = min(1 + abs(following - node) // 24, 12)
        node = following
        for part in range(1, parts + 1):
            t, before = i + part / parts, side
            gap, side = at_vertex if part == parts else _gap(setting, tables, curve, t, z)
            a, b = found.places[count - 1], t
            leapt = max(gap, found.gaps[count - 1]) <= 0 and before + side == BELOW + ABOVE
            while leapt and b - a > 1e-12 * (1 + b):
                value, limit = _gap(setting, tables, curve, (a + b) / 2, z)
                if value > 0:
                    found.places[count], found.gaps[count] = (a + b) / 2, value
                    count, leapt = count + 1, False
                a, b = ((a + b) / 2, b) if limit == before else (a, (a + b) / 2)
            found.places[count], found.gaps[count] = t, gap
            count += 1
    return count


@inner
def _add_grazes(
    setting: Setting, tables: Tables, curve: EquilibriumCurve, found: _Survey, surveyed: int
) -> int:
    """Add the places where the curve grazes the band from outside, or its edge from inside."""
    (places, gaps, z), count = found, surveyed
    for k in range(1, surveyed - 1):
        sign = -1.0 if gaps[k] > 0 else 1.0
        left, here, right = sign * gaps[k - 1], sign * gaps[k], sign * gaps[k + 1]
        is_nearest = left < here and here >= right
        if is_nearest and -here < 4 * (here - min(left, right)):
            places[count] = _hidden(setting, tables, curve, places[k - 1], places[k + 1], sign, z)
            gaps[count] = sign
            count += not math.isnan(places[count])
    for k in range(surveyed, count):
        while places[k - 1] > places[k]:
            places[k - 1], places[k] = places[k], places[k - 1]
            gaps[k - 1], gaps[k] = gaps[k], gaps[k - 1]
            k -= 1
    return count


@inner
def _end_of_piece(curve: EquilibriumCurve, first: int, last: int, end: int) -> int:
    if (curve.onward[last] if end else curve.backward[first]) == STALLED:
        return STALL
    one, other = curve.points[first], curve.points[last]
    return LOOP if one[0] == other[0] and one[1] == other[1] else FACE


def find_stretches(setting: Setting, tables: Tables, curve: EquilibriumCurve) -> Stretches:
    """Return the stretches of a curve that lie in the projection."""
    most = len(curve.points) + 64
    found = Stretches(np.empty((most, 2)), np.empty((most, 2), np.int64))
    survey = _Survey(np.empty(48 * most), np.empty(48 * most), np.empty(len(setting.box)))
    count = _find(setting, tables, curve, survey, found)
    return Stretches(found.spans[:count], found.ends[:count])


@kernel
def _find(
    setting: Setting, tables: Tables, curve: EquilibriumCurve, survey: _Survey, found: Stretches
) -> int:
    count = first = 0
    for last in range(len(curve.points)):
        if curve.onward[last] == JOINED:
            continue
        surveyed = _survey(setting, tables, curve, first, last, survey)
        surveyed = _add_grazes(setting, tables, curve, survey, surveyed)
        for k in range(surveyed):
            # A place inside starts a stretch if the one before is outside, and likewise ends one.
            for end in range(2 if survey.gaps[k] > 0 and count < len(found.spans) else 0):
                t, beyond = survey.places[k], k + 2 * end - 1
                if not 0 <= beyond < surveyed:
                    limit = _end_of_piece(curve, first, last, end)
                elif survey.gaps[beyond] > 0:
                    continue
                else:
                    t, limit = _edge(setting, tables, curve, t, survey.places[beyond], survey.z)
                found.spans[count, end], found.ends[count, end] = t, limit
                count += end
        first = last + 1
    return count
