"""A family: every function on a domain that lies in a band and has a shape."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from function_spaces.admissible.conditions import Conditions
from function_spaces.functions.domain import grid_points
from function_spaces.functions.function import Function
from function_spaces.support.errors import InputError

if TYPE_CHECKING:
    from function_spaces.projection.projection import Projection


class Family(Conditions):
    """The admissible functions: those inside a band that have a shape.

    Parameters
    ----------
    name, variable
        What the function and its argument are called in `base`, `band` and `shape`. Two or three
        variables are a tuple of names.
    domain
        The interval of the argument, or of each variable, in their order or by name.
    base
        The central formula. It may be left out when the band is two formulas.
    band
        A `Band`; None leaves the shape alone.
    shape
        Conditions such as "h(0) = 0", "increasing" or "h'' >= -D on [0.2, 2]"; with several
        variables, "f(0, y) = 0", "increasing in x" or "f_xy <= 0 for x in [0, 1]". The word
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
        from function_spaces.convex.steps import Steps

        target = self.function(function)
        if len(self.variables) == 1 or self.contains(target):
            return programmes.nearest(self, target)
        steps = Steps(self, programmes.SURFACE_PIECES)
        if not np.isfinite(target(steps.space.grid(2))).all():
            raise InputError(self.place, "the function is undefined in the domain", "Mend it")
        areas = grid_points([np.gradient(s) / np.ptp(s) for s in steps.space.lines(2)]).prod(axis=1)
        point = steps.nearest(target, exact=True, weights=np.sqrt(areas))
        return steps.space.function(steps.drawn_in(point))

    def value_range(self, s: float | Sequence[float]) -> tuple[float, float]:
        """Return the least and the greatest value that an admissible function takes at `s`."""
        from function_spaces.convex import programmes

        return programmes.extremes(self, s, 0)

    def slope_range(self, s: float, value: float | None = None) -> tuple[float, float]:
        """Return the extreme slopes at `s`, among the functions through `value` if given.

        A slope that the band and the shape do not bound is infinite.
        """
        from function_spaces.convex import programmes

        self._require_one_variable("slope_range")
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

        self._require_one_variable("the projection")
        return projection.project(self)

    def _require_one_variable(self, what: str) -> None:
        if len(self.variables) > 1:
            cause = f"{what} serves functions of one variable"
            raise InputError(self.place, cause, "Use smooth draws, or a slice from along(…)")
