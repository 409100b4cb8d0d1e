"""Experiments on known functions, simulated without the project's own likelihood."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.integrate import solve_ivp

from function_spaces.family import Family
from function_spaces.fitting.confidence_band import confidence_band
from function_spaces.fitting.likelihood import Measurements, likelihood_of
from function_spaces.fitting.posterior import Proposer, cornered_splines
from function_spaces.fitting.region import with_implied_shape
from function_spaces.fitting.scatter import Scatter
from function_spaces.fitting.shape_fit import ShapeFit, ShapeTest, fit_shape
from function_spaces.sampling.truncated_gaussian import sample_truncated_gaussian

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
#: Harder truths, with corners between the measured densities or hardly any bend.
HARD_TRUTHS = {
    "square root": (lambda x: 2.6 * np.sqrt(np.maximum(x, 0) + 4) - 5.2, SATURATING),
    "two slopes": (lambda x: np.minimum(0.6 * x, 16.5 + 0.1 * (x - 15)), SATURATING),
    "late plateau": (lambda x: np.minimum(0.35 * x, 26), SATURATING),
    "rounded plateau": (lambda x: 0.55 * x / (1 + (x / 42) ** 6) ** (1 / 6), SATURATING),
    "ramp between levels": (
        lambda x: np.interp(x, [0, 17, 42], [0, 2, 22]),
        ("f(0) = 0", "increasing"),
    ),
    "threshold, then line": (
        lambda x: np.maximum(0.02 * x, 0.35 * x - 5.6),
        ("f(0) = 0", "convex"),
    ),
}
#: Truths that did not shape the priors.
FRESH_TRUTHS = {
    "early plateau": (lambda x: np.minimum(0.9 * x, 15), SATURATING),
    "line, if only increasing": (lambda x: 0.25 * x, ("f(0) = 0", "increasing")),
    "logarithm": (lambda x: 9 * np.log1p(np.maximum(x, 0) / 8), SATURATING),
    "steep Holling II": (lambda x: 22 * x / (15 + x), SATURATING),
    "steep, then gentle": (lambda x: np.minimum(0.45 * x, 14 + 0.12 * x), SATURATING),
    "plateau, if only increasing": (lambda x: np.minimum(0.5 * x, 21), ("f(0) = 0", "increasing")),
    "parabola": (lambda x: 0.05 * x + 0.0025 * x**2, ("f(0) = 0", "convex")),
}
CROWDED = ("f(0, y) = 0", "increasing in x", "concave in x", "decreasing in y")
CROWDED_DOMAIN = (DOMAIN, (1.0, 8.0))
#: Responses to prey x and predators y. The last two lie on the edge of their shape.
CROWDED_TRUTHS = {
    "Beddington–DeAngelis": lambda x, y: 1.2 * x / (1 + 0.04 * x + 0.4 * y),
    "Arditi–Akçakaya": lambda x, y: 1.2 * x / (y**0.7 + 0.04 * x),
    "no interference": lambda x, y: 30 * x / (25 + x) + 0 * y,
    "Hassell–Varley, a line in x": lambda x, y: 0.25 * x / y**0.5,
}
DENSITIES = np.array([2.0, 5, 10, 20, 30, 45, 70, 100])
PREDATORS = np.array([1.0, 2, 4, 8])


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


def crowded(truth, generator, depleted, replicates=3):
    """Trials with 1 to 8 predators: rates with Gaussian errors, or counts over half a day."""
    x, y = np.repeat(np.reshape(np.meshgrid(DENSITIES, PREDATORS), (2, -1)), replicates, axis=1)
    points = np.column_stack([x, y])
    if not depleted:
        return Measurements.of(points, truth(x, y) + generator.normal(0, 1.5, len(x)))
    eaten = generator.binomial(x.astype(int), share_eaten(lambda n: truth(n, y), x, y / 2))
    return replace(Measurements.of(points, eaten, True), exposure=y / 2)


DESIGNS = {
    "rates": rates,
    "uneven rates": uneven_rates,
    "counts": counts,
    "overdispersed counts": overdispersed_counts,
}


@dataclass(frozen=True)
class Experiment:
    """One simulated data set, fitted as a study would fit it."""

    fit: ShapeFit
    test: ShapeTest
    family: Family

    @classmethod
    def of(cls, data, shape, confidence=0.95, domain=DOMAIN):
        fit, test = fit_shape(data, "f", "x", domain, shape)
        band = confidence_band(fit, confidence, cornered_splines(fit))
        return cls(fit, test, Family("f", "x", domain, fit.function, band, shape))

    def covers(self, truth):
        x = np.linspace(*DOMAIN, 401)[1:]
        return bool(np.all((self.family.lower(x) <= truth(x)) & (truth(x) <= self.family.upper(x))))


def ranks_under_the_prior(design, repeats):
    """Return the posterior rank of truths from the smooth prior: values, then slopes, at three x.

    The ranks are uniform if the sampler and the likelihood are right.
    """
    generator, x = np.random.default_rng(0), np.array([10.0, 40, 80])
    shape = ("f(0) = 0", "increasing", "concave", "f'(0) <= 2")
    first = Experiment.of(DESIGNS[design](TRUTHS["Holling II"][0], generator), shape).fit
    region, data = first.region, first.free.likelihood.data
    family = with_implied_shape(Family("f", "x", DOMAIN, first.function, None, shape), data)
    walls = region.matrix[region.coarse], region.bound[region.coarse]
    points = sample_truncated_gaussian(*walls, region.inside, 30 * repeats, generator).points
    dispersions = np.full(len(data), 1.0 if data.depleted else 2.5**2)
    ranks = []
    for point in points[::30]:
        truth = region.axis.function(region.offset + region.modes @ point, "x")
        likelihood = likelihood_of(DESIGNS[design](truth, generator), dispersions)
        free = replace(
            first.free,
            likelihood=likelihood,
            scatter=Scatter(dispersions, 1.0, np.inf),
            values=first.function(likelihood.nodes),
        )
        part = Proposer(ShapeFit(free, family), family).smooth(300, generator)
        draws = region.axis.draws(part.coefficients, "x")
        ranks.append([part.weights @ (draws(x, order) < truth(x, order)) for order in (0, 1)])
    return np.reshape(ranks, (repeats, -1))


def holds(draws, truth):
    """Return whether the central 90% of each column holds the truth, to within rounding."""
    low, high = np.quantile(draws, [0.05, 0.95], axis=0)
    return (low - 1e-9 <= truth) & (truth <= high + 1e-9)
