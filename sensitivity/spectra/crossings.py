"""The stable slopes of any linearisation, from the crossings of the imaginary axis."""

import cmath
import math

import numpy as np

from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import inner, kernel
from sensitivity.spectra.characteristic import Characteristic, characteristic, logarithm, total_lag
from sensitivity.spectra.linearisation import (
    DELAY,
    SADDLE,
    STABLE,
    UNKNOWN,
    UNSTABLE,
    Linear,
    Parts,
    Pencil,
    steady_determinant,
    with_matrix,
)
from sensitivity.spectra.polynomials import add_cut
from sensitivity.spectra.winding import FAILED, Crossings, wind

_MOST_CROSSINGS = 1 << 13
# The ends of a range are judged this share of it inside, since one may be singular.
_INSET = 1e-9
# A function that is called at differently delayed mixtures of states has a higher rank. The
# characteristic function is then taken to be linear only over this share of the range.
_CURVED_PIECE = 1 / 32
# A delay equation with this many growing modes is taken to stay unstable at steeper slopes.
_HOPELESS = 64


@kernel
def _linear_at(pencil: Pencil, slope: float) -> Linear:
    own, share = pencil.linear.matrix, (slope - pencil.origin) / pencil.span
    matrix = np.empty(own.shape)
    for i in range(own.shape[0]):
        for j in range(own.shape[1]):
            matrix[i, j] = own[i, j] + share * (pencil.further[i, j] - own[i, j])
    return with_matrix(pencil.linear, matrix)


@kernel
def _function_at(pencil: Pencil, slope: float) -> Characteristic:
    return characteristic(_linear_at(pencil, slope))


@kernel
def _is_curved(pencil: Pencil) -> bool:
    """Return whether the characteristic function is other than linear in the slope."""
    linear = pencil.linear
    if len(linear.matrix) == 1 or not total_lag(linear) > 0:
        return False
    at, bend, size, first = complex(0.3, 1.1) * (1 / total_lag(linear)), 0j, 0.0, 0j
    for k in range(3):
        value = logarithm(_function_at(pencil, pencil.origin + k * pencil.span / 2), at, np.inf)
        first = first if k else value
        term = cmath.exp(value - first)
        bend, size = bend + (-2 * term if k == 1 else term), size + abs(term)
    return abs(bend) > 1e-9 * size


@inner
def _paint(parts: Parts, count: int, one: float, other: float, outcome: int) -> int:
    """Give the slopes between two the outcome, in place of UNSTABLE; return the count of parts."""
    ends, outcomes = parts.ends, parts.outcomes
    low, high = min(one, other), max(one, other)
    if count + 2 > len(outcomes):
        low, high, outcome = ends[0], ends[count], UNKNOWN
    for slope in (low, high):
        if add_cut(ends, count, slope) > count:
            k, count = count, count + 1
            while ends[k] > slope:
                outcomes[k] = outcomes[k - 1]
                k -= 1
            outcomes[k] = outcomes[k - 1]
    kept = 0
    for k in range(count):
        own = outcome if low <= ends[k] and ends[k + 1] <= high else outcomes[k]
        empty = ends[k] == ends[k + 1] and (kept > 0 or k < count - 1)
        if not empty and (kept == 0 or own != outcomes[kept - 1]):
            ends[kept], outcomes[kept] = ends[k], own
            kept += 1
    ends[kept] = ends[count]
    return kept


@inner
def _paint_stable(
    parts: Parts, count: int, piece: FloatArray, modes: int, found: Crossings, crossings: int
) -> tuple[int, int]:
    """Walk a piece through its crossings; return the count of parts and the last growing modes.

    The piece holds its two ends, and then the slopes just inside them that were judged.
    """
    shares, changes, since = found.shares, found.changes, piece[0]
    for k in range(crossings):
        nearest = k
        for j in range(k + 1, crossings):
            nearest = j if shares[j] < shares[nearest] else nearest
        slope, change = piece[2] + shares[nearest] * (piece[3] - piece[2]), changes[nearest]
        shares[nearest], changes[nearest] = shares[k], changes[k]
        if modes == 0 and slope != since:
            count = _paint(parts, count, since, slope, STABLE)
        since, modes = slope, modes + change
    if modes == 0:
        count = _paint(parts, count, since, piece[1], STABLE)
    return count, modes


@kernel
def _walk(
    pencil: Pencil, start: float, end: float, longest: float, parts: Parts, count: int
) -> int:
    """Mark the stable slopes from `start` to `end`, where there is no saddle, piece by piece."""
    found = Crossings(np.empty(_MOST_CROSSINGS), np.empty(_MOST_CROSSINGS, np.int64))
    piece, length = np.empty(4), longest
    while True:
        piece[0] = start
        piece[1] = (
            end if abs(end - start) <= 1.01 * length else start + math.copysign(length, end - start)
        )
        inset = _INSET * (piece[1] - start)
        piece[2], piece[3] = start + inset, piece[1] - inset
        first, second = _function_at(pencil, piece[2]), _function_at(pencil, piece[3])
        modes, crossings = wind(first, second, True, found)
        if modes == FAILED:
            return _paint(parts, count, start, end, UNKNOWN)
        count, modes = _paint_stable(parts, count, piece, modes, found, crossings)
        if piece[1] == end or (pencil.linear.kind == DELAY and modes > _HOPELESS):
            return count
        start = piece[1]
        length = max(length, abs(start - pencil.origin) * 3 * longest / pencil.span)


@kernel
def partition(pencil: Pencil, low: float, high: float, parts: Parts) -> float:
    """Split a range of slopes into parts of one outcome, and return their number."""
    sign, size = steady_determinant(pencil.linear)
    further_sign, further_size = steady_determinant(with_matrix(pencil.linear, pencil.further))
    unit = max(size, further_size)
    here = sign * math.exp(size - unit)
    rise = (further_sign * math.exp(further_size - unit) - here) / pencil.span
    singular = parts.singular[0] = pencil.origin - here / rise
    parts.ends[0], parts.ends[1], parts.outcomes[0] = low, high, SADDLE
    if low < singular < high:
        low, high = (singular, high) if rise > 0 else (low, singular)
    if not here + rise * ((low + high) / 2 - pencil.origin) > 0:
        return 1.0
    count = _paint(parts, 1, low, high, UNSTABLE)
    longest = pencil.span * (_CURVED_PIECE if _is_curved(pencil) else 1.0)
    if high - low <= 1.01 * pencil.span:
        return float(_walk(pencil, low, high, longest, parts, count))
    # A range far wider than the pencil is walked outwards, in pieces that grow.
    middle = min(max(pencil.origin, low), high)
    for end in (low, high):
        if end != middle:
            count = _walk(pencil, middle, end, longest, parts, count)
    return float(count)
