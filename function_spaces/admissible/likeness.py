"""The shape "like base": the base's own trend and bend, and a curvature near the base's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from function_spaces.functions.domain import Derivative, along_axis, derivatives_of
from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray

LIKE_BASE = "like base"
DEFAULT_BEND = 1.0
#: The relative band of the default family.
DEFAULT_BAND = 0.05
# Differences of slopes lose digits; a change below this share of the slope is rounding.
_ROUNDING = 1e-9
_PAIRS = ("increasing", "decreasing"), ("convex", "concave")


def shape_words(s: FloatArray, values: FloatArray, slopes: FloatArray) -> tuple[str, ...]:
    """Return which of increasing, decreasing, concave and convex a tabulated function is.

    A constant is given none of them and a straight line no bend, since both of a pair would
    leave no function but another constant or another line. `values` and `slopes` may have a row
    for each of several slices; a word then holds if it does on some, and its opposite on none.
    """
    rows = zip(np.atleast_2d(values), np.atleast_2d(slopes), strict=True)
    seen = {word for own in rows for word in _changes(s, *own)}
    return tuple(word for pair in _PAIRS for word in pair if seen.intersection(pair) == {word})


def _changes(s: FloatArray, values: FloatArray, slopes: FloatArray) -> list[str]:
    """Return the words that hold somewhere."""
    known = np.isfinite(values) & ~np.isnan(slopes)
    s, values, slopes = s[known], values[known], np.clip(slopes[known], -1e300, 1e300)
    level = np.abs(values[1:]) + np.abs(values[:-1])
    steepness = np.abs(slopes[1:]) + np.abs(slopes[:-1])
    # A slope that is a difference of nearly equal numbers is no better than the values.
    noise = 1e-14 * level / np.maximum(np.abs(s[1:]), np.abs(s[:-1]))
    changes = (np.diff(values), 1e-13 * level), (np.diff(slopes), _ROUNDING * steepness + noise)
    return [
        word
        for pair, (change, rounding) in zip(_PAIRS, changes, strict=True)
        for word, sign in zip(pair, (1, -1), strict=True)
        if (sign * change > rounding + 1e-290).any()
    ]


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
    """What "like base" asks of a function along one of its variables, `axis`.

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
    axis: int = 0

    @classmethod
    def of(cls, base: Function, bend: float, s: FloatArray, axis: int = 0) -> "Likeness":
        """Read the shape off the base at `s`, which rises from end to end of the domain.

        With several variables `s` holds several such lines of points.
        """
        count = len(base.variables)
        line = s if count == 1 else s[0, :, axis]
        values, slopes, signed = base(s), base(s, along_axis(axis, 1, count)), bool(line[0] < 0)
        constant = signed and not slopes.any()
        least = float(np.abs(values).max() / (line[-1] - line[0]) ** 2) if constant else 0.0
        return cls(base, bend, shape_words(line, values, slopes), signed, least, axis)

    def along(self, point: Sequence[float]) -> "Likeness":
        """Return what it asks on the line along its variable through a point."""
        return replace(self, base=self.base.along(self.axis, point), axis=0)

    def derivative(self, order: int) -> Derivative:
        """Return the derivative of some order by its variable."""
        return along_axis(self.axis, order, len(self.base.variables))

    def room(self, s: FloatArray, curvature: FloatArray) -> FloatArray:
        """Return how far f″ may lie from the base's `curvature`; not finite where it is free."""
        own = s if len(self.base.variables) == 1 else s[..., self.axis]
        slopes = self.base(s, self.derivative(1))
        natural = natural_curvature(own, self.base(s), slopes, self.signed)
        with np.errstate(invalid="ignore"):
            return self.bend * (np.abs(curvature) + natural + self.least)


@dataclass(frozen=True)
class BendLimit:
    """The terms of the upper (`side` 1) or lower (−1) bound on curvature."""

    likeness: Likeness
    side: int

    def at(self, s: FloatArray) -> FloatArray:
        return self._terms(s, self.likeness.base(s, self.likeness.derivative(2)))

    def across(self, left: FloatArray, right: FloatArray) -> FloatArray:
        # The mean curvature counts a corner of the base, which no single point shows.
        base, middle = self.likeness.base, (left + right) / 2
        with np.errstate(all="ignore"):
            mean = (base(right, 1) - base(left, 1)) / (right - left)
        return self._terms(middle, mean)

    def _terms(self, s: FloatArray, curvature: FloatArray) -> FloatArray:
        derivatives = derivatives_of(len(self.likeness.base.variables))
        terms = np.zeros((len(s), len(derivatives) + 1))
        terms[:, derivatives.index(self.likeness.derivative(2))] = self.side
        with np.errstate(invalid="ignore"):
            terms[:, -1] = -self.side * curvature - self.likeness.room(s, curvature)
        return terms
