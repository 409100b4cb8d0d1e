"""The largest Lyapunov exponent, which tells chaos from motion on a torus."""

import math
from typing import NamedTuple

from function_spaces.support.arrays import FloatArray

_BLOCKS = 10
# On a torus the distance between two orbits stays within the first logarithm, however long they
# are followed. Chaos must multiply it by the second.
_BOUNDED, _UNBOUNDED = 5.0, 10.0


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
