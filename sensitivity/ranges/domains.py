"""The domain of an unspecified function: the arguments that it gets, and its base's features."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from function_spaces.functions.domain import Domain
from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray
from sensitivity.ranges.walls import divisors, short_of_pole

#: A range reaches this many times as far as anything that was seen in it.
ROOM = 4.0
_SIGNED_ROOM = 3.0
# A hump or an inflection further out than this many domains has no bearing on the model.
_FEATURES_WITHIN = 32.0
_MOST_FEATURES = 4
# The square of a greater value cannot be held.
_OVERFLOWING = 1e150


def roomy(seen: FloatArray, signed: bool) -> tuple[float, float]:
    """Return a range with room around some values, not all 0, its ends rounded to two digits."""
    size = float(np.abs(seen).max())
    end = _rounded_up((_SIGNED_ROOM if signed else ROOM) * size)
    return -end if signed else 0.0, end


def _rounded_up(size: float) -> float:
    exponent = math.floor(math.log10(size)) - 1
    return float(f"{math.ceil(size / 10.0**exponent - 1e-6)}e{exponent}")


def argument_range(seen: FloatArray, in_box: FloatArray, widening: int) -> tuple[float, float]:
    """Return a range for the arguments `seen` on orbits and equilibria, and `in_box` anywhere.

    An argument such as a ratio of states has no bound in the box, and is covered only so far.
    """
    seen, in_box = seen[np.isfinite(seen)], in_box[np.isfinite(in_box)]
    if not seen.any():
        seen = np.array([np.median(np.abs(in_box[in_box != 0])) if in_box.any() else 1.0])
    low, high = roomy(seen * ROOM**widening, min(seen.min(), in_box.min(initial=0)) < 0)
    high = _rounded_up(min(max(high, np.abs(in_box).max(initial=0)), ROOM * high))
    return -high if low else 0.0, high


def fitted_to_base(
    base: Function, wanted: tuple[float, float], seen: FloatArray
) -> tuple[float, float]:
    """Stretch a range of arguments over the base's features, and cut it to where it has values."""
    low, high = wanted
    if base.spline is not None:
        # A table is known only as far as it goes.
        return float(base.spline.breaks[0]), float(base.spline.breaks[-1])
    high = _past_features(base, high) if high > 0 else high
    low = -_past_features(base, low) if low < 0 else low
    seen = seen[(low < seen) & (seen < high)]
    inside = float(np.median(seen)) if len(seen) else (low + high) / 2
    shares = np.concatenate([np.linspace(0, 0.99, 199), [0.999, 1.0]])
    grid = np.unique([inside * (1 - shares) + end * shares for end in (low, high)])
    return defined_stretch(base, grid, inside) or (low, high)


def fitted_domain(
    base: Function, wanted: Sequence[tuple[float, float]], seen: Sequence[FloatArray]
) -> Domain:
    """Fit the range of each variable to the base's slice through the middle of the arguments."""
    if len(wanted) == 1:
        return fitted_to_base(base, wanted[0], seen[0])
    if base.spline is not None:
        return tuple((float(own[0]), float(own[-1])) for own in base.spline.breaks)
    inside = [s[(low < s) & (s < high)] for s, (low, high) in zip(seen, wanted, strict=True)]
    middle = [
        np.median(s) if len(s) else np.mean(ends) for s, ends in zip(inside, wanted, strict=True)
    ]
    slices = (base.along(axis, [*map(float, middle)]) for axis in range(len(wanted)))
    return tuple(map(fitted_to_base, slices, wanted, seen))


def _past_features(base: Function, end: float) -> float:
    """Return how far from 0 a domain must reach to hold the base's humps and inflections.

    Whether the base counts as increasing or concave then does not depend on the domain.
    """
    s = end * np.geomspace(0.5, _FEATURES_WITHIN, 200)
    values = base(s)
    with np.errstate(all="ignore"):
        slopes = np.diff(values) / np.diff(s)
        changes = np.diff(values)[1:], np.diff(slopes) * np.diff(s)[1:]
    features: list[float] = []
    for change in changes:
        clear = np.abs(change) > 1e-9 * np.abs(values[2:])
        features += np.abs(s[2:][clear][1:][np.diff(np.sign(change[clear])) != 0]).tolist()
    if not 0 < len(features) <= _MOST_FEATURES:
        return abs(end)
    return _rounded_up(max(abs(end), 2 * max(features)))


def defined_stretch(base: Function, s: FloatArray, inside: float) -> tuple[float, float] | None:
    """Return the stretch of a rising grid, round a point, on which a base has values and no pole.

    None says that the point is off the grid, or that the base has no value there.
    """
    if not s[0] <= inside <= s[-1] or not np.isfinite(base(inside)):
        return None
    down, up = np.append(inside, s[s < inside][::-1]), np.append(inside, s[s > inside])
    return _last_defined(base, down), _last_defined(base, up)


def _last_defined(base: Function, line: FloatArray) -> float:
    """Return how far along a line of arguments a base goes from its start."""
    usable = np.abs(base(line)) < _OVERFLOWING
    # A single missing value is a removable 0/0.
    usable[1:-1] |= usable[:-2] & usable[2:]
    ends = [line[max(usable.cumprod().sum() - 1, 0)]]
    for divisor in divisors([base.formula]) if base.formula else ():
        if base.variable in divisor.names:
            ends.append(short_of_pole(replace(base, formula=divisor, spline=None), base, line))
    return float(ends[np.nanargmin(np.abs(np.array(ends) - line[0]))])


def length_at_zero(base: Function) -> float:
    """Return how far from 0 a base changes its value or its slope by half; 0 if it never does."""
    s = np.geomspace(1e-12, 1e12, 161)
    lengths = [0.0]
    with np.errstate(all="ignore"):
        for order in (0, 1):
            changed = np.abs(base(np.array([-s, s]), order) / base(0.0, order) - 1) > 0.5
            lengths.append(float(s[np.nonzero(changed)[1].min()]) if changed.any() else 0.0)
    return max(length for length in lengths if length != s[0])
