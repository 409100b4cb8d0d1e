"""The numbers to be estimated, each on a scale on which it is free and of order 1."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from function_spaces.support.arrays import FloatArray

#: Before the data, a number is thought to lie within about a factor of ten of its guess.
SPREAD = 2.3
#: The spread of a number of whose size nothing is known.
ANY_SIZE = 30.0
# Student's tails let the data overrule a guess that is wrong by many such factors.
_FREEDOM = 3.0
# This far out, a coordinate has reached the end of its range.
_END = 4.5
_WIDE_RANGE = 100


@dataclass(frozen=True)
class Unknown:
    """One number to be estimated.

    Its scale is logarithmic, so that it keeps the sign of its guess, unless it has `ends` or a
    `unit`. With a unit it may have either sign, and is linear up to about that size.

    Attributes
    ----------
    parameter
        Its name in the system.
    series
        The one series to which it belongs, if it is not shared.
    state
        The state of which it is the initial value, if any.
    spread
        The width of its prior on its scale. Between ends the prior is flat, and flat in the
        logarithm if they are positive and far apart.
    limits
        Values that a search may reach but not pass. Unlike `ends`, they leave the scale as it is.
    """

    parameter: str
    guess: float
    ends: tuple[float, float] | None = None
    unit: float = 0.0
    series: int | None = None
    state: str = ""
    spread: float = SPREAD
    limits: tuple[float, float] | None = None


class Unknowns:
    """Unknowns, whose coordinates and values lie along the last axis of an array."""

    def __init__(self, members: Sequence[Unknown]) -> None:
        self.members = tuple(members)
        self.ranged = np.array([one.ends is not None for one in members], dtype=bool)
        self._signed = np.array([one.unit > 0 for one in members], dtype=bool) & ~self.ranged
        #: Which have a logarithmic scale.
        self.logarithmic = ~(self.ranged | self._signed)
        self._units = np.array([one.unit or np.sign(one.guess) for one in members])
        ends = np.array([one.ends for one in members if one.ends], float).reshape(-1, 2)
        self._wide = (ends[:, 0] > 0) & (ends[:, 1] >= _WIDE_RANGE * ends[:, 0])
        ends[self._wide] = np.log(ends[self._wide])
        self._lows, self._widths = ends[:, 0], ends[:, 1] - ends[:, 0]
        self.spreads = np.where(self.ranged, 1.0, [one.spread for one in members])
        guesses = self.coordinates(np.array([one.guess for one in members]))
        #: The coordinates of the guesses, and of the prior's centre.
        self.guesses = np.where(self.ranged, np.clip(guesses, -1.5, 1.5), guesses)
        self.centres = np.where(self.ranged, 0.0, guesses)
        # Beyond these, a coordinate's value is rounding or overflow.
        limits = np.where(self.ranged, _END, 150.0)
        self.bounds = -limits, limits
        for side, bounds in enumerate(self.bounds):
            given = np.array([one.limits[side] if one.limits else np.nan for one in members])
            np.copyto(bounds, self.coordinates(given).clip(-150, 150), where=~np.isnan(given))

    def __len__(self) -> int:
        return len(self.members)

    def __iter__(self) -> Iterator[Unknown]:
        return iter(self.members)

    def values(self, points: FloatArray) -> FloatArray:
        """Return the values at some coordinates."""
        points = np.clip(points, -300, 300)
        values = self._units * np.where(self._signed, np.sinh(points), np.exp(points))
        if len(self._lows):
            inside = self._lows + self._widths * ndtr(points[..., self.ranged])
            values[..., self.ranged] = np.exp(inside, where=self._wide, out=inside)
        return values

    def slopes(self, points: FloatArray) -> FloatArray:
        """Return the derivative of each value by its coordinate."""
        values = self.values(points)
        slopes = np.where(self._signed, np.hypot(self._units, values), values)
        densities = self._widths * np.exp(-(points[..., self.ranged] ** 2) / 2) / np.sqrt(2 * np.pi)
        slopes[..., self.ranged] = densities * np.where(self._wide, values[..., self.ranged], 1.0)
        return slopes

    def coordinates(self, values: FloatArray) -> FloatArray:
        """Return the coordinates of some values, or of the nearest that are allowed."""
        with np.errstate(all="ignore"):
            ratios = values / self._units
            points = np.where(self._signed, np.arcsinh(ratios), np.log(np.maximum(ratios, 1e-60)))
            inside = values[..., self.ranged]
            inside = np.where(self._wide, np.log(np.maximum(inside, 1e-300)), inside)
        shares = np.clip((inside - self._lows) / self._widths, ndtr(-_END), ndtr(_END))
        points[..., self.ranged] = ndtri(shares)
        return points

    def cost(self, points: FloatArray) -> FloatArray:
        """Return −2 log prior."""
        squares = ((points - self.centres) / self.spreads) ** 2
        tails = (_FREEDOM + 1) * np.log1p(squares / _FREEDOM)
        return np.where(self.ranged, squares, tails).sum(axis=-1)

    def pull(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the residuals and weights of the Gaussian that has the prior's slope there."""
        offsets = self.centres - points
        tails = np.sqrt((_FREEDOM + 1) / (_FREEDOM * self.spreads**2 + offsets**2))
        weights = np.where(self.ranged, 1.0, tails)
        return weights * offsets, weights
