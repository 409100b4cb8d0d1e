"""The priors that a PEtab problem states."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from function_spaces.fitting.least_squares import LinearisedFit
from function_spaces.support.arrays import FloatArray
from sensitivity.formats.petab.problem import EstimatedParameter, StatedPrior

#: Each of PEtab's scales, and its inverse.
TRANSFORMATIONS: dict[str, tuple[Any, Any]] = {
    "lin": (np.positive, np.positive),
    "log": (np.log, np.exp),
    "log10": (np.log10, lambda value: 10.0**value),
}
# The step of a central difference, as a share of the distribution's width.
_DIFFERENCE = 1e-6
# Laplace's density has a corner at its mode, which steps treat as rounded within this share.
_CORNER = 1e-3


def _distribution(prior: StatedPrior) -> Any:
    from scipy import stats

    first, last = prior.arguments[0], prior.arguments[-1]
    makers = {
        "uniform": lambda: stats.uniform(first, last - first),
        "normal": lambda: stats.norm(first, last),
        "laplace": lambda: stats.laplace(first, last),
        "cauchy": lambda: stats.cauchy(first, last),
        "gamma": lambda: stats.gamma(first, scale=last),
        "log-uniform": lambda: stats.loguniform(first, last),
        "log-normal": lambda: stats.lognorm(last, scale=math.exp(first)),
        "log-laplace": lambda: stats.loglaplace(1 / last, scale=math.exp(first)),
        "chisquare": lambda: stats.chi2(first),
        "exponential": lambda: stats.expon(scale=first),
        "rayleigh": lambda: stats.rayleigh(scale=first),
    }
    return makers[prior.distribution]()


def limits_of(parameter: EstimatedParameter) -> tuple[float, float]:
    """Return a parameter's bounds, narrowed to where its prior is not 0."""
    low, high = parameter.bounds
    if (prior := parameter.prior) is None:
        return low, high
    ends = prior.arguments if prior.distribution == "uniform" else _distribution(prior).support()
    least, most = TRANSFORMATIONS[prior.scale][1](np.array(ends, float)).tolist()
    return min(max(low, least), high), max(min(high, most), low)


class _Density:
    """−2 log of one prior's density, as a function of the value on the prior's scale."""

    def __init__(self, prior: StatedPrior, bounds: tuple[float, float]) -> None:
        self.scale, self._distribution = prior.scale, _distribution(prior)
        mass = np.diff(self._distribution.cdf(bounds))[0] if prior.truncated else 1.0
        self._constant = 2 * float(np.log(mass))
        quantiles = self._distribution.ppf(np.linspace(0, 1, 2001)[1:-1])
        self.mode = quantiles[self(quantiles).argmin()]
        self.width = quantiles[1500] - quantiles[500]

    def __call__(self, values: FloatArray) -> FloatArray:
        return np.asarray(self._constant - 2 * self._distribution.logpdf(values))


class StatedPriors:
    """The cost of the priors, for values of the estimated parameters along the last axis."""

    def __init__(self, parameters: Sequence[EstimatedParameter]) -> None:
        priors = {k: one.prior for k, one in enumerate(parameters) if one.prior}
        flat = {k: one for k, one in priors.items() if one.distribution == "uniform"}
        self._parameters, self._constant = parameters, 0.0
        for k, one in flat.items():
            low, high = limits_of(parameters[k]) if one.truncated else one.arguments
            self._constant += 2 * math.log(high - low) if high > low else 0.0
        self._densities = {
            k: _Density(one, parameters[k].bounds) for k, one in priors.items() if k not in flat
        }
        #: Whether there is any prior at all, and whether one is not flat.
        self.stated, self.informative = bool(priors), bool(self._densities)

    def cost(self, values: FloatArray) -> float:
        """Return −2 log prior, which is infinite outside the bounds."""
        low, high = np.array([limits_of(one) for one in self._parameters]).T
        # A value at a bound has been through its logarithm.
        is_inside = np.isclose(values, values.clip(low, high), rtol=1e-12, atol=0).all()
        return float(self.linear(values.clip(low, high)[None]).cost[0]) if is_inside else np.inf

    def linear(self, values: FloatArray) -> LinearisedFit:
        """Return the cost at rows of values, with slopes by the values.

        Near each value, the cost is taken as the parabola about the mode that has its slope there.
        """
        cost, count = np.full(len(values), self._constant), len(self._densities)
        residuals = np.zeros((len(values), count))
        slopes = np.zeros((len(values), count, values.shape[1]))
        for row, (k, density) in enumerate(self._densities.items()):
            own, step = TRANSFORMATIONS[density.scale][0](values[:, k]), _DIFFERENCE * density.width
            below, here, above = density(own + np.array([[-step], [0], [step]]))
            rise = np.nan_to_num((above - below) / (2 * step), posinf=0, neginf=0)
            distance = np.maximum(np.abs(own - density.mode), _CORNER * density.width)
            weight = np.sqrt(np.abs(rise) / (2 * distance) + density.width**-2 * _CORNER)
            cost += here
            residuals[:, row] = -rise / (2 * weight)
            slopes[:, row, k] = weight * scale_slopes(density.scale, values[:, k])
        return LinearisedFit(cost, residuals, slopes)


def scale_slopes(scale: str, values: FloatArray) -> FloatArray:
    """Return the derivative of a scale's transformation at some values."""
    if scale == "lin":
        return np.ones_like(values)
    return np.asarray(1 / (values * (math.log(10) if scale == "log10" else 1.0)))
