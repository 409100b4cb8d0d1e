"""The function's size as an unknown of its own, with a broad prior.

A Gaussian prior that is confined to a shape has a narrow opinion of the function's size, and that
size was taken from the first fit. Trials overrule it, but a series that merely settles tells the
size so poorly that the posterior would repeat the first fit with false precision. So the chains
draw a spline of about the fitted size, and multiply it by a free factor. That also straightens the
ridge on which the function trades against a parameter.
"""

import numpy as np

from function_spaces.convex.spline_space import SplineSpace
from function_spaces.fitting.least_squares import LinearisedFit
from function_spaces.support.arrays import FloatArray
from sensitivity.series.free_fit import SeriesFit
from sensitivity.series.predictor import ROUGH, SplinePredictor
from sensitivity.series.unknowns import Unknown, Unknowns

# How closely the spline itself keeps to the fitted size.
_SLACK = 0.04
_ROUNDING = 1e-9


def can_scale(fit: SeriesFit) -> bool:
    """Return whether a multiple of the fit obeys the equalities of its shape."""
    return bool(np.abs(fit.region.offset).max() <= _ROUNDING * fit.extent.level)


class ScaledPredictor(SplinePredictor):
    """The last unknown is the logarithm of a factor on the spline, whose prior has this `spread`.

    Attributes
    ----------
    gauge
        The spline's prior has the further cost |gauge @ (c, −1)|², which holds its size.
    """

    def __init__(self, fit: SeriesFit, spread: float) -> None:
        super().__init__(fit.experiment, fit.region.axis)
        self._plain, self._count = fit.predictor, len(fit.values)
        self.unknowns = Unknowns([*self.unknowns, Unknown("scale", 1.0, spread=spread)])
        values = fit.function(fit.arguments)
        size = values @ self.axis.design(fit.arguments).toarray() / (values @ values)
        self.gauge = np.append(size, 1.0) / _SLACK
        space = SplineSpace(fit.family, breaks=self.axis.breaks, anchored=False)
        walls = space.constraints(16).inequalities
        # The other walls hold for every multiple.
        walls = walls.select(np.abs(walls.bound) > _ROUNDING)
        self._walls, self._bounds = walls.matrix, space.value_scale * walls.bound

    def plain(self, points: FloatArray) -> FloatArray:
        count = self._count
        factors = np.exp(np.clip(points[:, count, None], -30, 30))
        return np.hstack([points[:, :count], factors * points[:, count + 1 :]])

    def predict(self, points: FloatArray, tolerance: float = ROUGH) -> FloatArray:
        return self._plain.predict(self.plain(points), tolerance)

    def values(self, points: FloatArray, s: FloatArray) -> FloatArray:
        return self._plain.values(self.plain(points), s)

    def cost(self, points: FloatArray, predicted: FloatArray, sizes: FloatArray) -> FloatArray:
        splines = self.plain(points)[:, self._count :]
        inside = (self._walls @ splines.T <= self._bounds[:, None]).all(axis=0)
        return np.where(inside, super().cost(points, predicted, sizes), np.inf)

    def linear(
        self, points: FloatArray, sizes: FloatArray | None = None, tolerance: float = ROUGH
    ) -> LinearisedFit:
        plain, count = self.plain(points), self._count
        found = self._plain.linear(plain, sizes, tolerance)
        shared, own = found.slopes[..., :count], found.slopes[..., count:]
        parts = [shared, own @ plain[:, count:, None], own * np.exp(points[:, count, None, None])]
        return found._replace(slopes=np.concatenate(parts, axis=2))
