"""A share of draws, and the degree of structural sensitivity, with their intervals."""

import math
from dataclasses import dataclass, replace

import numpy as np

from function_spaces.sampling.effective_size import effective_size
from function_spaces.support.arrays import BoolArray, FloatArray

# The normal quantile of a two-sided 95% interval.
Z95 = 1.959963984540054


@dataclass(frozen=True)
class Share:
    """A probability with its 95% interval, and the independent draws that it is worth."""

    value: float
    low: float
    high: float
    effective_size: float

    @classmethod
    def of_chain(cls, flags: BoolArray, most: float) -> "Share":
        """Return Wilson's interval on the flags' effective size, which is at most `most`."""
        size = min(effective_size(flags), most)
        value, inflation = float(flags.mean()), Z95**2 / size
        middle = (value + inflation / 2) / (1 + inflation)
        spread = Z95 * np.sqrt((value * (1 - value) + inflation / 4) / size) / (1 + inflation)
        low = float(middle - spread) if value > 0 else 0.0
        return cls(value, low, float(middle + spread) if value < 1 else 1.0, size)

    def widened(self, error: float) -> "Share":
        """Return the share with a further 95% error, which is independent of its own."""
        if not error:
            return self
        below, above = (math.hypot(end - self.value, error) for end in (self.low, self.high))
        return replace(self, low=max(self.value - below, 0.0), high=min(self.value + above, 1.0))

    @property
    def error(self) -> float:
        """The distance to the further end of the interval."""
        return max(self.value - self.low, self.high - self.value)

    @property
    def degree(self) -> tuple[float, float, float]:
        """Δ = 4p(1 − p), and the least and greatest Δ over the interval."""
        value, *ends = (4 * p * (1 - p) for p in (self.value, self.low, self.high))
        return value, min(ends), 1.0 if self.low <= 0.5 <= self.high else max(ends)


def disagreement(classes: FloatArray, weights: FloatArray, most: float) -> tuple[float, float]:
    """Return the chance that two members are of different classes, and its 95% error.

    A member's class is NaN if it is not known. The members are worth at most `most` independent
    draws, and are the whole distribution if that is infinite.
    """
    known = ~np.isnan(classes)
    if not weights[known].sum() > 0:
        return math.nan, math.nan
    codes = np.unique(classes[known], return_inverse=True)[1]
    shares = np.bincount(codes, weights[known] / weights[known].sum())
    error = 2 * float(weights[~known].sum())
    if math.isfinite(most):
        size = min(effective_size(shares[codes]), most)
        # The delta method gives 0 at unanimity and at a tie; Wilson's term covers both.
        error += 2 * Z95 * shares[codes].std() / math.sqrt(size) + 2 * Z95**2 / (size + Z95**2)
    return max(float(1 - shares @ shares), 0.0), min(error, 1.0)
