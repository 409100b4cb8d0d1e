"""The shape "like base": the base's own trend and bend, and a curvature near the base's."""

from dataclasses import dataclass

import numpy as np

from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray

LIKE_BASE = "like base"
DEFAULT_BEND = 1.0
#: The relative band of the default family.
DEFAULT_BAND = 0.05
# Differences of slopes lose digits; a change below this share of the slope is rounding.
_ROUNDING = 1e-9


def shape_words(s: FloatArray, values: FloatArray, slopes: FloatArray) -> tuple[str, ...]:
    """Return which of increasing, decreasing, concave and convex a tabulated function is.

    A constant is given none of them and a straight line no bend, since both of a pair would
    leave no function but another constant or another line.
    """
    known = np.isfinite(values) & ~np.isnan(slopes)
    s, values, slopes = s[known], values[known], np.clip(slopes[known], -1e300, 1e300)
    level = np.abs(values[1:]) + np.abs(values[:-1])
    steepness = np.abs(slopes[1:]) + np.abs(slopes[:-1])
    # A slope that is a difference of nearly equal numbers is no better than the values.
    noise = 1e-14 * level / np.maximum(np.abs(s[1:]), np.abs(s[:-1]))
    changes = {
        ("increasing", "decreasing"): (np.diff(values), 1e-13 * level),
        ("convex", "concave"): (np.diff(slopes), _ROUNDING * steepness + noise),
    }
    words = []
    for (rising, falling), (change, rounding) in changes.items():
        rises, falls = (change > rounding + 1e-290).any(), (change < -rounding - 1e-290).any()
        if rises != falls:
            words.append(rising if rises else falling)
    return tuple(words)


def natural_curvature(
    s: FloatArray, values: FloatArray, slopes: FloatArray, signed: bool
) -> FloatArray:
    """Return |base| over the square of a length: s itself, or |base/base′| if s is `signed`."""
    with np.errstate(all="ignore"):
        if signed:
            return np.where(slopes == 0, 0.0, np.abs(slopes / values * slopes))
        return np.abs(values / s / s)


@dataclass(frozen=True)
class Likeness:
    """What "like base" asks of a function.

    Attributes
    ----------
    words
        Those of increasing, decreasing, concave and convex that hold for the base.
    signed
        Whether the argument can be negative, so that its own size is no length.
    least
        The natural curvature of a constant base of a signed argument, which has no length.
    """

    base: Function
    bend: float
    words: tuple[str, ...]
    signed: bool
    least: float = 0.0

    @classmethod
    def of(cls, base: Function, bend: float, s: FloatArray) -> "Likeness":
        """Read the shape off the base at `s`, which rises from end to end of the domain."""
        values, slopes, signed = base(s), base(s, 1), bool(s[0] < 0)
        constant = signed and not slopes.any()
        least = float(np.abs(values).max() / (s[-1] - s[0]) ** 2) if constant else 0.0
        return cls(base, bend, shape_words(s, values, slopes), signed, least)

    def room(self, s: FloatArray, curvature: FloatArray) -> FloatArray:
        """Return how far f″ may lie from the base's `curvature`; not finite where it is free."""
        natural = natural_curvature(s, self.base(s), self.base(s, 1), self.signed)
        with np.errstate(invalid="ignore"):
            return self.bend * (np.abs(curvature) + natural + self.least)


@dataclass(frozen=True)
class BendLimit:
    """The terms of the upper (`side` 1) or lower (−1) bound on curvature."""

    likeness: Likeness
    side: int

    def at(self, s: FloatArray) -> FloatArray:
        return self._terms(s, self.likeness.base(s, 2))

    def across(self, left: FloatArray, right: FloatArray) -> FloatArray:
        # The mean curvature counts a corner of the base, which no single point shows.
        base, middle = self.likeness.base, (left + right) / 2
        with np.errstate(all="ignore"):
            mean = (base(right, 1) - base(left, 1)) / (right - left)
        return self._terms(middle, mean)

    def _terms(self, s: FloatArray, curvature: FloatArray) -> FloatArray:
        terms = np.zeros((len(s), 4))
        terms[:, 2] = self.side
        with np.errstate(invalid="ignore"):
            terms[:, 3] = -self.side * curvature - self.likeness.room(s, curvature)
        return terms
