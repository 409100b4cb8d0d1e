"""The estimates of a PEtab problem's parameters, with intervals from their profiles."""

from collections.abc import Sequence

import numpy as np

from function_spaces.fitting.estimates import LOGARITHMIC, SIGNED, Estimate, Extremes, LikelihoodFit
from function_spaces.fitting.profile import Surface
from function_spaces.support.arrays import FloatArray
from sensitivity.series.petab_likelihood import PetabLikelihood
from sensitivity.series.predictions import CLOSELY, Refitting
from sensitivity.series.unknowns import SPREAD


def random_start(likelihood: PetabLikelihood, generator: np.random.Generator) -> FloatArray:
    """Return a point drawn evenly between the bounds, on each parameter's own scale.

    A parameter that lacks a bound is drawn about its nominal value.
    """
    unknowns = likelihood.unknowns
    values = unknowns.values(unknowns.guesses + SPREAD * generator.normal(size=len(unknowns)))
    for k, (one, stated) in enumerate(zip(unknowns, likelihood.problem.estimated, strict=True)):
        assert one.limits is not None
        low, high = one.limits
        if np.isfinite(high - low) and stated.scale == "lin":
            values[k] = generator.uniform(low, high)
        elif np.isfinite(high) and low > 0:
            values[k] = np.exp(generator.uniform(np.log(low), np.log(high)))
    return np.clip(unknowns.coordinates(values), *unknowns.bounds)


class PetabFit(LikelihoodFit):
    """The best point of a refit. Its profiles use the refit's own threshold."""

    def __init__(self, refitting: Refitting) -> None:
        self._refitting, self._unknowns = refitting, refitting.likelihood.unknowns
        self._settle(refitting.best)

    def _settle(self, point: FloatArray) -> None:
        self.point, self.count, self.dispersion = point, len(point), np.nan
        self.aic = self._refitting.cost(point) + 2 * self.count

    def _surface(self, confidence: float) -> Surface:
        fit, (low, high) = self._refitting, self._unknowns.bounds
        return Surface(
            fit.objective,
            self._unknowns.guesses.clip(low, high)[None],
            fit.refitted,
            lambda point: np.full(len(point), fit.threshold),
            (low, high),
            reach=float((high - low).max()),
            limits=CLOSELY,
        )

    def _values(self, points: FloatArray) -> FloatArray:
        return self._unknowns.values(points)

    def _extremes(self, axis: int) -> Extremes:
        limits = self._unknowns.members[axis].limits
        if limits and np.isfinite(limits).all():
            return Extremes(*limits, given=True)
        return LOGARITHMIC if self._unknowns.logarithmic[axis] else SIGNED

    def estimates(self, names: Sequence[str], confidence: float) -> list[Estimate]:
        """Return each parameter, under these names, with its interval."""
        return self._estimates(names, confidence)
