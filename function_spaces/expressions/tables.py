"""A spline that stands in an expression, as a table of measurements does."""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np

from function_spaces.support.arrays import FloatArray

# Of the table's width. Rounding may put the last step of an orbit this far past the last row.
_OVERHANG = 1e-9


class Tabulated(str):
    """The name of a node of the kind TABLE, which carries the spline that it stands for.

    The text is a digest of the spline, so that equal tables are one node. Beyond its first and
    last rows a table has no value.
    """

    spline: Any

    def __new__(cls, spline: Any) -> Tabulated:
        digest = hashlib.sha256(spline.breaks.tobytes() + spline.coefficients.tobytes())
        name = super().__new__(cls, f"table_{digest.hexdigest()[:16]}")
        name.spline = spline
        return name

    def __reduce__(self) -> tuple[Any, ...]:
        return Tabulated, (self.spline,)

    @property
    def ends(self) -> tuple[float, float]:
        """The arguments between which it has a value."""
        low, high = self.spline.breaks[[0, -1]].tolist()
        return low - _OVERHANG * (high - low), high + _OVERHANG * (high - low)

    def __call__(self, argument: FloatArray, order: int) -> FloatArray:
        low, high = self.ends
        inside = (argument >= low) & (argument <= high)
        return np.where(inside, self.spline(argument, order), np.nan)
