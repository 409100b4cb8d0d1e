"""Flows and maps of up to three states, by Routh and Hurwitz's conditions.

A slope that enters with rank one makes the characteristic polynomial p + d·q. The slopes at
which stability changes are thus roots of the conditions, and no sliver can slip between samples.
"""

import math
from typing import NamedTuple

from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import inner, kernel
from sensitivity.spectra.linearisation import (
    MAP,
    NEUTRAL,
    SADDLE,
    STABLE,
    UNKNOWN,
    UNSTABLE,
    Linear,
    Parts,
    Pencil,
)

MOST_STATES = 3


class _Polynomial(NamedTuple):
    """The coefficients of sⁿ, sⁿ⁻¹, s and 1; the middle two serve from n = 2 and n = 3 on."""

    leading: float
    second: float
    third: float
    constant: float


@inner
def _characteristic(kind: int, a: FloatArray) -> _Polynomial:
    """Return det(s − a); for a map, in s = (μ − 1)/(μ + 1), which opens out the unit circle."""
    n = a.shape[0]
    c1 = c2 = c3 = 0.0
    for i in range(n):
        c1 -= a[i, i]
        for j in range(i):
            c2 += a[i, i] * a[j, j] - a[i, j] * a[j, i]
    if n == 1:
        return _Polynomial(2 - c1 if kind == MAP else 1.0, 0.0, 0.0, c1)
    if n == 2:
        if kind == MAP:
            return _Polynomial(4 - 2 * c1 + c2, 2 * (c1 - c2), 0.0, c2)
        return _Polynomial(1.0, c1, 0.0, c2)
    for j in range(3):
        k, m = (j + 1) % 3, (j + 2) % 3
        c3 -= a[0, j] * (a[1, k] * a[2, m] - a[1, m] * a[2, k])
    if kind == MAP:
        return _Polynomial(8 - 4 * c1 + 2 * c2 - c3, 4 * (c1 - c2) + 3 * c3, 2 * c2 - 3 * c3, c3)
    return _Polynomial(1.0, c1, c2, c3)


@inner
def _plus(p: _Polynomial, factor: float, q: _Polynomial) -> _Polynomial:
    return _Polynomial(
        p.leading + factor * q.leading,
        p.second + factor * q.second,
        p.third + factor * q.third,
        p.constant + factor * q.constant,
    )


@inner
def _outcome(p: _Polynomial, n: int) -> int:
    if not p.constant > 0:
        return SADDLE
    stable, ends = p.leading > 0, p.leading * p.constant
    if n == 2:
        stable = stable and p.second > NEUTRAL * math.sqrt(ends)
    elif n == 3:
        stable = stable and p.second > 0 and p.second * p.third > ends * (1 + NEUTRAL)
    return STABLE if stable else UNSTABLE


@kernel
def classify(linear: Linear) -> float:
    """Return the outcome."""
    p = _characteristic(linear.kind, linear.matrix)
    return float(UNKNOWN if math.isnan(p.constant) else _outcome(p, len(linear.matrix)))


@inner
def add_cut(ends: FloatArray, count: int, slope: float) -> int:
    """Insert a slope among the sorted ends of `count` parts, if it lies between them."""
    if not ends[0] < slope < ends[count]:
        return count
    k = count
    while ends[k] > slope:
        ends[k + 1] = ends[k]
        k -= 1
    ends[k + 1] = slope
    return count + 1


@kernel
def partition(pencil: Pencil, low: float, high: float, parts: Parts) -> float:
    """Split a range of slopes into parts of one outcome, and return their number."""
    kind, n, ends = pencil.linear.kind, len(pencil.further), parts.ends
    origin, span = pencil.origin, pencil.span
    p = _characteristic(kind, pencil.linear.matrix)
    q = _plus(_characteristic(kind, pencil.further), -1.0, p)
    ends[0], ends[1] = low, high
    parts.singular[0] = origin - span * p.constant / q.constant
    count = add_cut(ends, 1, parts.singular[0])
    count = add_cut(ends, count, origin - span * p.leading / q.leading)
    if n == 2:
        count = add_cut(ends, count, origin - span * p.second / q.second)
    elif n == 3:
        # A pair ±iω needs second·third = leading·constant, a quadratic in the slope.
        a = q.second * q.third - q.leading * q.constant
        b = p.second * q.third + q.second * p.third
        b -= p.leading * q.constant + q.leading * p.constant
        c = p.second * p.third - p.leading * p.constant
        half = -(b + math.copysign(math.sqrt(b * b - 4 * a * c), b)) / 2
        for share in (half / a, c / half):
            there = _plus(p, share, q)
            if there.third * there.leading > 0:
                count = add_cut(ends, count, origin + span * share)
    for k in range(count):
        middle = (ends[k] + ends[k + 1]) / 2
        parts.outcomes[k] = _outcome(_plus(p, (middle - origin) / span, q), n)
    return float(count)
