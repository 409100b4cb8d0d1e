"""The largest Lyapunov exponent, which tells chaos from motion on a torus."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import FloatArray

_BLOCKS = 10
# On a torus the distance between two orbits stays within the first logarithm, however long they
# are followed. Chaos must multiply it by the second.
_BOUNDED, _UNBOUNDED = 5.0, 10.0
_NUDGE = 1e-5


class Exponent(NamedTuple):
    """An exponent, for each unit of time, with its 95% error.

    `growth` is the logarithm of the factor by which it multiplied a distance while measured.
    """

    value: float
    error: float
    growth: float

    @property
    def positive(self) -> bool:
        return self.value > self.error and self.growth > _UNBOUNDED

    @property
    def zero(self) -> bool:
        return abs(self.growth) < _BOUNDED


def exponent_of(growths: FloatArray, time: float) -> Exponent:
    """Return the exponent from the logarithmic growths in successive legs of some time each."""
    # In the first block the displacement is still turning into the direction that grows most.
    blocks = growths[len(growths) % (_BLOCKS + 1) :].reshape(_BLOCKS + 1, -1)[1:]
    rates = blocks.mean(axis=1) / time
    error = 2.26 * float(rates.std(ddof=1)) / math.sqrt(_BLOCKS)
    return Exponent(float(rates.mean()), error, float(blocks.sum()))


def of_two_orbits(
    advance: Callable[[FloatArray], FloatArray], point: FloatArray, time: float, legs: int = 121
) -> Exponent:
    """Follow two close orbits, and bring them together again after each leg (Benettin's method).

    `advance` moves a point on by `time`, in coordinates of order 1; it is −∞ in absent states.
    """
    present, growths = np.isfinite(point), np.full(legs, math.nan)
    gap = np.cos(np.arange(1.0, len(point) + 1)) * present
    for leg in range(legs):
        other = advance(point + _NUDGE * gap / np.linalg.norm(gap))
        point = advance(point)
        np.subtract(other, point, out=gap, where=present)
        if not 0 < np.linalg.norm(gap) < math.inf:
            break
        growths[leg] = math.log(np.linalg.norm(gap) / _NUDGE)
    return exponent_of(growths, time)
