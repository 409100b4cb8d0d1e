"""A family: every function on a domain that lies in a band and has a shape."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from function_spaces.admissible.conditions import Conditions
from function_spaces.functions.function import Function

if TYPE_CHECKING:
    from function_spaces.projection.projection import Projection


class Family(Conditions):
    """The admissible functions: those inside a band that have a shape.

    Parameters
    ----------
    name, variable
        What the function and its argument are called in `base`, `band` and `shape`.
    domain
        The interval of the argument.
    base
        The central formula. It may be left out when the band is two formulas.
    band
        A `Band`; None leaves the shape alone.
    shape
        Conditions such as "h(0) = 0", "increasing" or "h'' >= -D on [0.2, 2]". The word
        "like base" keeps the base's trend and bend, and a curvature near the base's.
    parameters
        Values for the other names in these.
    bend
        Under "like base", how far the curvature may differ from the base's: by
        bend·(|base″| + |base|/s²). A number, or an expression in the parameters.

    Examples
    --------
    >>> family = Family("h", "y", (0, 2), "y/(0.12 + y)", Band(relative=0.05), ["concave"])
    >>> family.contains("1.04*y/(0.12 + y)")
    True
    """

    def is_empty(self) -> bool:
        """Return whether no function is admissible."""
        from function_spaces.convex import programmes

        return programmes.is_empty(self)

    def nearest(self, function: str | Function) -> Function:
        """Return the admissible function that is closest in mean square over the domain."""
        from function_spaces.convex import programmes

        return programmes.nearest(self, self.function(function))

    def value_range(self, s: float) -> tuple[float, float]:
        """Return the least and the greatest value that an admissible function takes at `s`."""
        from function_spaces.convex import programmes

        return programmes.extremes(self, s, 0)

    def slope_range(self, s: float, value: float | None = None) -> tuple[float, float]:
        """Return the extreme slopes at `s`, among the functions through `value` if given.

        A slope that the band and the shape do not bound is infinite.
        """
        from function_spaces.convex import programmes

        least, greatest = programmes.extremes(self, s, 1, value)
        if self.band is None or least == greatest:
            return least, greatest
        # A spline's slope is finite whatever the family, because its knots are.
        projection = self.projection()
        low, high = projection.value_range(s)
        limits = projection.slope_range(s, (low + high) / 2 if value is None else value)
        return -math.inf if np.isinf(limits[0]) else least, math.inf if np.isinf(
            limits[1]
        ) else greatest

    def projection(self) -> Projection:
        """Return the set of (argument, value, slope) that admissible functions pass through."""
        from function_spaces.projection import projection

        return projection.project(self)
