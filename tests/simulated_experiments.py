"""Experiments on known functions, simulated without the project's own likelihood."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

from function_spaces.family import Family
from function_spaces.fitting.confidence_band import confidence_band
from function_spaces.fitting.measurements import Measurements
from function_spaces.fitting.shape_fit import fit_shape

DOMAIN = (0.0, 100.0)
SATURATING = ("f(0) = 0", "increasing", "concave")
TRUTHS = {
    "Holling II": (lambda x: 30 * x / (25 + x), SATURATING),
    "Ivlev": (lambda x: 25 * -np.expm1(-x / 28), SATURATING),
    "tanh": (lambda x: 24 * np.tanh(x / 30), SATURATING),
    "line": (lambda x: 0.25 * x, SATURATING),
    "line, then plateau": (lambda x: np.minimum(0.6 * x, 24), SATURATING),
    "sigmoid": (lambda x: 26 * x**2 / (625 + x**2), ("f(0) = 0", "increasing")),
    "hump": (lambda x: 1.6 * x * np.exp(-x / 40), ("f(0) = 0", "nonnegative")),
}
DENSITIES = np.array([2.0, 5, 10, 20, 30, 45, 70, 100])


def share_eaten(truth, offered, time=1.0):
    """Integrate dN/dt = −f(N) for each trial."""
    ends = solve_ivp(lambda _, n: -time * truth(n), (0, 1), offered, rtol=1e-10, atol=1e-12).y
    return 1 - ends[:, -1] / offered


def rates(truth, generator, replicates=5):
    x = np.repeat(DENSITIES, replicates)
    return Measurements.of(x, truth(x) + generator.normal(0, 2.5, len(x)))


def uneven_rates(truth, generator):
    """Sixty densities at random, with skewed errors that grow with the rate."""
    x = np.append(generator.uniform(1, 100, 59), 100)
    return Measurements.of(x, truth(x) * generator.gamma(25, 1 / 25, len(x)))


def counts(truth, generator, replicates=6):
    x = np.repeat(DENSITIES, replicates)
    return Measurements.of(x, generator.binomial(x.astype(int), share_eaten(truth, x)), True)


def overdispersed_counts(truth, generator):
    """Beta-binomial counts: the prey of one trial are correlated by 0.05."""
    x = np.repeat(DENSITIES, 6)
    share = share_eaten(truth, x)
    chance = generator.beta(19 * share, 19 * (1 - share))
    return Measurements.of(x, generator.binomial(x.astype(int), chance), True)


DESIGNS = {
    "rates": rates,
    "uneven rates": uneven_rates,
    "counts": counts,
    "overdispersed counts": overdispersed_counts,
}


@dataclass(frozen=True)
class Experiment:
    """One simulated data set, fitted as a study would fit it."""

    fit: object
    test: object
    family: Family

    @classmethod
    def of(cls, data, shape, confidence=0.95):
        fit, test = fit_shape(data, "f", "x", DOMAIN, shape)
        band = confidence_band(fit, confidence)
        return cls(fit, test, Family("f", "x", DOMAIN, fit.function, band, shape))

    def covers(self, truth):
        x = np.linspace(*DOMAIN, 401)[1:]
        return bool(np.all((self.family.lower(x) <= truth(x)) & (truth(x) <= self.family.upper(x))))
