"""A function that may vary within its family while a model is refitted."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from function_spaces.admissible.conditions import Conditions
from function_spaces.convex.spline_space import LinearConstraints, joined
from function_spaces.convex.steps import Steps
from function_spaces.fitting.linear_limits import LinearLimits
from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray
from sensitivity.quantities.scenarios import AS_DRAWN, following
from sensitivity.series.predictor import FreeSpline

# Conditions that were found at other parameters are kept with this share of their room, so that
# they still hold when those parameters move a little further.
_CAUTION = 0.97
#: Between the arguments that are watched, a member may break a condition by this share of it.
MEMBERSHIP = 1e-4
# The arguments in each piece at which conditions are imposed, by the number of variables.
_PER_PIECE = {1: 8, 2: 3, 3: 2}


class FreeFamily:
    """A family's splines, in coordinates that keep its equalities and are 0 at its centre.

    When parameters of the base are refitted, a member keeps its ratio to the base.
    """

    def __init__(self, family: Conditions, pieces: int, values: Mapping[str, float]) -> None:
        """`values` are the parameters at which the family stands."""
        self.family, self._steps = family, Steps(family, pieces)
        space, self._centre = self._steps.space, self._steps.centre
        equalities = space.constraints().equalities.matrix.toarray()
        self._axes = null_space(equalities) if len(equalities) else np.eye(space.size)
        function = space.function(self._centre)
        own = function.parameter_names
        drawn = {name + AS_DRAWN: values[name] for name in own & values.keys()}
        self._function = following(family.name, function, own).at(drawn)
        self.spline = FreeSpline(self._function, np.tensordot(self._axes.T, space.basis(), 1))
        self._per_piece = _PER_PIECE[len(family.variables)]
        rows = self._steps.watched, space.constraints(self._per_piece)
        self.limits = self._limits(joined([one.inequalities for one in rows]))

    def _limits(self, rows: LinearConstraints, share: float = 1.0) -> LinearLimits:
        matrix, room = rows.matrix @ self._axes, rows.bound - rows.matrix @ self._centre
        lengths = np.linalg.norm(matrix, axis=1)
        # A row that the equalities leave nothing of would only magnify rounding.
        kept = lengths > 1e-7
        bound = share * room[kept].clip(0) / lengths[kept]
        return LinearLimits(matrix[kept] / lengths[kept, None], bound)

    def limits_near(self, coordinates: FloatArray, moved: Conditions) -> LinearLimits:
        """Return the limits that a member nears, on a finer grid and in the family as it moved."""
        anchor = replace(self._function, spline=None).at(moved.base.parameters)
        rows = self._steps.space.about(moved, anchor).constraints(3 * self._per_piece).inequalities
        is_same = moved.base.key == self.family.base.key
        used = rows.matrix @ (self._axes @ coordinates)
        is_near = used > (rows.bound - rows.matrix @ self._centre) / 2
        return self._limits(rows.select(is_near), 1.0 if is_same else _CAUTION)

    def function(self, coordinates: FloatArray, values: Mapping[str, float]) -> Function:
        """Return the member at some coordinates, with some parameters."""
        spline = self._steps.space.function(self._centre + self._axes @ coordinates).spline
        return replace(self._function, spline=spline).at(values)

    def coordinates(self, coarse: "FreeFamily", own: FloatArray) -> FloatArray:
        """Return the member nearest to one of the same family that has fewer pieces."""
        function = coarse._steps.space.function(coarse._centre + coarse._axes @ own)
        space = self._steps.space
        s = space.grid(2)
        wanted = (function(s) - space.function(self._centre)(s)) / space.value_scale
        return self.limits.nearest(np.linalg.lstsq(space.design(s) @ self._axes, wanted)[0])
