"""How widely the rows scatter about a fit: overdispersion, and variance that is unequal."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from function_spaces.fitting.likelihood import Likelihood
from function_spaces.support.arrays import FloatArray

# The gain in −2 log likelihood at which a pattern in the variance is believed. Without a known
# scale it is doubled: there are more patterns to fit by chance, and a false one narrows the band.
_EVIDENCE = 4.0
_LEAST_FREEDOM = 8


@dataclass(frozen=True)
class Scatter:
    """The factors by which the rows' variances exceed what their weights say.

    Attributes
    ----------
    dispersions
        The factor for each row; never below 1 for counts or given standard errors.
    overall
        Pearson's statistic over its degrees of freedom.
    freedom
        The degrees of freedom behind the factors; infinite if they were not estimated.
    unequal
        Whether the factors differ between rows.
    overdispersed
        Whether counts or standard errors are contradicted, at the 5% level.
    assumed
        Whether the data show no scatter, so that a small one stands in for it.
    """

    dispersions: FloatArray
    overall: float
    freedom: float
    unequal: bool = False
    overdispersed: bool = False
    assumed: bool = False


def estimate_scatter(
    likelihood: Likelihood, values: FloatArray, coefficients: float, patterns: bool = True
) -> Scatter:
    """Estimate the scatter about a function that was fitted with so many coefficients."""
    squares = likelihood.pearson(values) ** 2
    freedom = len(squares) - coefficients
    known = likelihood.scale_is_known
    overall = float(squares.sum() / freedom) if freedom > 0 else np.nan
    if known and (freedom < 1 or overall <= 1):
        return Scatter(np.ones(len(squares)), overall, np.inf)
    pattern = np.ones(len(squares))
    if patterns and freedom >= _LEAST_FREEDOM and overall > 0:

        def cost(shape: FloatArray) -> float:
            return np.log(shape).sum() + len(shape) * np.log((squares / shape).mean())

        best = min(_patterns(likelihood, values, overall), key=cost)
        pattern = best if cost(best) < cost(pattern) - _EVIDENCE * (1 if known else 2) else pattern
    dispersions = pattern * (squares / pattern).sum() / max(freedom, 1e-9)
    return Scatter(
        np.maximum(dispersions, 1) if known else dispersions,
        overall,
        freedom,
        unequal=bool(np.ptp(pattern) > 0),
        overdispersed=known and bool(chdtrc(freedom, squares.sum()) < 0.05),
    )


def _patterns(likelihood: Likelihood, values: FloatArray, overall: float) -> Iterator[FloatArray]:
    """Yield the ways in which variance is known to differ between rows."""
    data = likelihood.data
    if data.depleted:
        # Predators differ from trial to trial, which matters more the more prey there are.
        for correlation in np.geomspace(0.1 / max(data.x.max(), 1), 1, 16):
            yield 1 + correlation * np.maximum(data.x - 1, 0)
    elif data.errors is not None:
        # Trials differ by more than the errors within each.
        weights = likelihood.row_weights
        for extra in np.geomspace(0.01, 100, 17) * overall / np.median(weights):
            yield 1 + extra * weights
    else:
        size = np.abs(values[likelihood.group])
        for floor in (0.3, 0.1, 0.03, 0.01, 1e-3, 1e-4) if size.max() > 0 else ():
            yield from ((floor + size / size.max()) ** power for power in (0.5, 1, 1.5, 2))
        densities, places = np.unique(data.x, return_inverse=True)
        rank = places / max(len(densities) - 1, 1)
        yield from (np.exp(trend * rank) for trend in (-4, -3, -2, -1, 1, 2, 3, 4))
