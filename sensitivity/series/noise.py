"""How observations scatter about an orbit: a kind of error for each column, and its size."""

from collections.abc import Sequence

import numpy as np
from scipy.special import gammaincinv, gammaln, ndtri

from function_spaces.fitting.free_fit import LEAST_SCATTER
from function_spaces.support.arrays import FloatArray, IntArray

COUNTS = ("poisson", "negative_binomial")
# The logarithms of the negative binomial's k among which the best is sought.
_CLUMPING = np.linspace(-3, 12, 31)
# A predicted count below this is as good as none.
_NO_COUNT = 1e-9


class Noise:
    """The likelihood of observations that are sorted by column.

    Predictions lie along the last axis of an array, and so do the columns' sizes. A size is the
    standard deviation of the values or of their logarithms, the negative binomial's 1/k, or the
    factor by which Poisson counts are overdispersed.
    """

    def __init__(
        self,
        kinds: Sequence[str],
        columns: IntArray,
        values: FloatArray,
        least: float = LEAST_SCATTER,
    ) -> None:
        self.kinds, self.values, self._columns = tuple(kinds), values, columns
        self.counts = np.bincount(columns, minlength=len(kinds))
        self._firsts = np.cumsum(self.counts) - self.counts
        self.parts = [slice(a, a + n) for a, n in zip(self._firsts, self.counts, strict=True)]
        self._logged = np.array([kind == "lognormal" for kind in kinds])[columns]
        self._counted = np.array([kind in COUNTS for kind in kinds])
        spans = np.array([np.ptp(values[at]) or np.abs(values[at]).max() for at in self.parts])
        #: The size given to a column that is fitted exactly.
        self.least = least * np.where(self._logged[self._firsts] | (spans == 0), 1, spans)
        self._scaled = np.log(values, where=self._logged, out=values.copy())
        self._constant = 2 * float(self._scaled[self._logged].sum())
        self._ways: dict[int, FloatArray] = {}
        for column in np.flatnonzero(self._counted).tolist():
            y, k = values[self.parts[column]], np.exp(_CLUMPING)[:, None]
            self._constant += 2 * float(gammaln(y + 1).sum())
            self._ways[column] = (gammaln(y + k) - gammaln(k) - y * np.log(k)).sum(axis=1)

    def totals(self, terms: FloatArray) -> FloatArray:
        """Return the sum of some terms over each column."""
        return np.add.reduceat(terms, self._firsts, axis=-1)

    def _misfits(self, predicted: FloatArray) -> FloatArray:
        return self._scaled - np.log(predicted, where=self._logged, out=predicted.copy())

    def sizes(self, predicted: FloatArray, dispersions: FloatArray | None = None) -> FloatArray:
        """Return the most likely sizes; those of Poisson counts are 1, or from `dispersions`."""
        sizes = np.sqrt(self.totals(self._misfits(predicted) ** 2) / self.counts + self.least**2)
        for column in self._ways:
            if self.kinds[column] == "poisson":
                sizes[..., column] = 1.0 if dispersions is None else dispersions[column]
            else:
                sizes[..., column] = np.exp(-self._clumping(column, predicted))
        return sizes

    def _clumping(self, column: int, predicted: FloatArray) -> FloatArray:
        """Return the best log k, from a parabola through the best three of a grid."""
        at, k = self.parts[column], np.exp(_CLUMPING)[:, None]
        means = np.maximum(predicted[..., None, at], _NO_COUNT)
        logs = self._ways[column] - ((self.values[at] + k) * np.log1p(means / k)).sum(axis=-1)
        best = np.clip(logs.argmax(axis=-1), 1, len(k) - 2)
        below, middle, above = (
            np.take_along_axis(logs, best[..., None] + shift, axis=-1)[..., 0]
            for shift in (-1, 0, 1)
        )
        shift = (above - below) / np.maximum(2 * (2 * middle - below - above), 1e-12)
        return _CLUMPING[best] + np.clip(shift, -1, 1) * (_CLUMPING[1] - _CLUMPING[0])

    def cost(self, predicted: FloatArray, sizes: FloatArray) -> FloatArray:
        """Return −2 log likelihood; it is infinite where a prediction is impossible."""
        squares = self.totals(self._misfits(predicted) ** 2) + self.counts * self.least**2
        costs = squares / sizes**2 + self.counts * np.log(2 * np.pi * sizes**2)
        for column in self._ways:
            y, size = self.values[self.parts[column]], sizes[..., column, None]
            means = np.maximum(predicted[..., self.parts[column]], _NO_COUNT)
            if self.kinds[column] == "poisson":
                logs = (y * np.log(means) - means) / size
            else:
                k = 1 / size
                logs = gammaln(y + k) - gammaln(k) + y * np.log(means / k)
                logs -= (y + k) * np.log1p(means / k)
            costs[..., column] = -2 * logs.sum(axis=-1)
        total = costs.sum(axis=-1) + self._constant
        return np.where(np.isfinite(total), total, np.inf)

    def deviations(self, predicted: FloatArray, sizes: FloatArray) -> FloatArray:
        deviations = sizes[..., self._columns] + np.zeros_like(predicted)
        for column in self._ways:
            at, size = self.parts[column], sizes[..., column, None]
            means = np.maximum(predicted[..., at], _NO_COUNT)
            poisson = self.kinds[column] == "poisson"
            deviations[..., at] = np.sqrt(means * (size if poisson else 1 + size * means))
        return deviations

    def standardised(
        self, predicted: FloatArray, sizes: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the residuals in standard deviations, and their fall for a prediction's rise."""
        deviations = self.deviations(predicted, sizes)
        weights = 1 / (deviations * np.where(self._logged, predicted, 1.0))
        return self._misfits(predicted) / deviations, weights

    def unbiased(self, predicted: FloatArray, spent: FloatArray) -> FloatArray:
        """Return the sizes about a fit that has `spent` so many of each column's observations."""
        sizes, left = self.sizes(predicted), np.maximum(self.counts - spent, 1) / self.counts
        poisson = np.array([kind == "poisson" for kind in self.kinds])
        pearson = self.totals(self.standardised(predicted, sizes)[0] ** 2) / self.counts
        sizes = sizes / np.where(self._counted, left, np.sqrt(left))
        return np.where(poisson, np.maximum(pearson / left, 1.0), sizes)

    def tolerance(self, sizes: FloatArray) -> float:
        """Return a tolerance for the integrator whose errors are lost among the data's own."""
        deviations = self.deviations(self.values, sizes)
        shares = np.where(self._logged, deviations, deviations / (np.abs(self.values) + 1e-300))
        return float(np.clip(3e-4 * shares[self.values != 0].min(), 1e-7, 3e-5))

    def spread(self, column: int, predicted: FloatArray, size: float) -> FloatArray:
        """Return what might be observed about some draws, which lie along the first axis.

        Each draw gets one quantile of the errors at all times, so quantiles over draws are
        smooth. A gamma distribution with their mean and variance stands in for counts.
        """
        kind, count = self.kinds[column], len(predicted)
        shares = (np.random.default_rng(0).permutation(count) + 0.5) / count
        shares = shares.reshape(-1, *[1] * (predicted.ndim - 1))
        if kind not in COUNTS:
            errors = size * ndtri(shares)
            return predicted * np.exp(errors) if kind == "lognormal" else predicted + errors
        means = np.maximum(predicted, _NO_COUNT)
        scales = size if kind == "poisson" else 1 + size * means
        return scales * gammaincinv(means / scales, shares)
