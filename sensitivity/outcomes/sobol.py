"""Sobol indices by SALib's design and estimators, guarded against their silent failures.

The design fixes the layout of the evaluations once, for sampling and for analysis, and never
uses groups. Outcomes that are undefined, constant or too rare get a status and no number.
"""

import itertools
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from function_spaces.support.arrays import FloatArray, IntArray
from sensitivity.outcomes.outcome import Evaluation

RESAMPLES = 1000
#: An outcome that hangs on fewer evaluations than these gets no indices, or a warning.
TOO_RARE, RARE = 20, 100
_BATCHES = 2048
# Relative spreads: below the first lies rounding, and below the second a solver's noise may.
_ROUNDING, _SUSPECT = 2e-13, 1e-9
# Noise averaged in this many bins of a factor has a χ² above the second once in 10,000 times.
_BINS, _TREND = 8, 30


@dataclass(frozen=True)
class Indices:
    """The indices of one outcome, as rows of (estimate, low, high); NaN unless `status` is ok.

    Attributes
    ----------
    first, total, second
        One row for each factor, or for each of the design's `pairs`.
    status
        "ok", "undefined", "constant" or "rare_event".
    mean, deviation
        Of the outcome, over the independent evaluations.
    undefined
        How many of all evaluations have no value.
    decisive
        How many independent evaluations carry the variance: those that differ from the
        commonest value, or fewer if a handful of outliers outweigh the rest.
    """

    first: FloatArray
    total: FloatArray
    second: FloatArray
    status: str
    mean: float = np.nan
    deviation: float = np.nan
    undefined: int = 0
    decisive: int = 0


@dataclass(frozen=True)
class SaltelliDesign:
    """Saltelli's scheme: `samples` pairs of points, and their crossings factor by factor.

    `pooled` lists the factors that index a pool, whose neighbouring entries have nothing in common.
    """

    factors: int
    samples: int
    second_order: bool
    seed: int
    pooled: tuple[int, ...] = ()

    @property
    def stride(self) -> int:
        return self.factors * (2 if self.second_order else 1) + 2

    @property
    def evaluations(self) -> int:
        return self.samples * self.stride

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return list(itertools.combinations(range(self.factors), 2)) if self.second_order else []

    @cached_property
    def points(self) -> FloatArray:
        """One row for each evaluation, strictly inside the unit cube."""
        from SALib.sample import sobol

        names = [f"x{index}" for index in range(self.factors)]
        problem = {"num_vars": self.factors, "names": names, "bounds": [[0, 1]] * self.factors}
        with warnings.catch_warnings():
            # Any number of samples is valid; a power of 2 is merely the most efficient.
            warnings.filterwarnings("ignore", "The balance properties")
            points = sobol.sample(
                problem, self.samples, calc_second_order=self.second_order, seed=self.seed
            )
        # The points lie on a grid of 2⁻³⁰ that holds 0, where a quantile may be infinite.
        points += 2.0**-31
        return points

    def blank(self, status: str, **known: float) -> Indices:
        """Return indices that do not exist, for the reason in `status`."""
        first, second = (np.full((count, 3), np.nan) for count in (self.factors, len(self.pairs)))
        return Indices(first, first, second, status, **known)  # type: ignore[arg-type]

    def analyse(self, outcome: Evaluation, reweightings: FloatArray | None = None) -> Indices:
        """Return the indices of an outcome evaluated at `points`.

        The intervals also allow for any `reweightings`: rows of other weights for the evaluations.
        """
        values = outcome.values.reshape(self.samples, self.stride)
        undefined = int((~np.isfinite(values)).sum())
        if undefined:
            return self.blank("undefined", undefined=undefined)
        middle = float(np.median(values))
        shifted = values - middle
        # Scaling first keeps the squares of very large or small outcomes finite.
        size = float(np.abs(shifted).max()) or 1.0
        independent = shifted[:, [0, -1]] / size
        mean, deviation = middle + size * independent.mean(), size * independent.std()
        known = {} if outcome.categorical else {"mean": mean, "deviation": deviation}
        if size * (shifted / size).std() <= max(outcome.noise, _ROUNDING * abs(middle)):
            return self.blank("constant", **known)
        decisive = _decisive(independent, outcome.categorical)
        if decisive < min(TOO_RARE, self.samples / 4):
            return self.blank("rare_event", decisive=decisive, **known)
        parts = (
            (values == k for k in np.unique(values)) if outcome.categorical else [shifted / size]
        )
        rows = self._estimate(iter(parts), self._sample_weights(reweightings)).round(12) + 0.0
        first, total, second = np.split(rows, [self.factors, 2 * self.factors])
        if self.factors == 1:
            first = total = np.ones((1, 3))
        suspect = deviation <= _SUSPECT * max(abs(mean), 1e-3)
        if suspect and self._is_noise(independent, first, total):
            return self.blank("constant", **known)
        return Indices(first, total, second, "ok", decisive=decisive, **known)  # type: ignore[arg-type]

    def _is_noise(self, independent: FloatArray, first: FloatArray, total: FloatArray) -> bool:
        """Return whether each factor changes all of an outcome or none, and none gives a trend."""
        if not ((total[:, 2] > 0.9) | (total[:, 0] == 0)).all():
            return False
        values = (independent - independent.mean()).ravel() / independent.std()
        points = self.points.reshape(self.samples, self.stride, -1)[:, [0, -1]]
        for bins in (points.reshape(len(values), -1).T * _BINS).astype(int):
            sums, counts = np.bincount(bins, values), np.bincount(bins)
            if (sums**2 / np.maximum(counts, 1)).sum() > _TREND:
                return False
        return bool((first[list(self.pooled), 1] < 0.05).all())

    def _sample_weights(self, reweightings: FloatArray | None) -> FloatArray:
        """Return even weights for the samples, and then those that each reweighting gives."""
        weights = np.ones((1, self.samples))
        if reweightings is not None:
            pairs = reweightings.reshape(-1, self.samples, self.stride)[:, :, [0, -1]]
            weights = np.vstack([weights, pairs.prod(axis=2)])
        return weights / weights.sum(axis=1, keepdims=True)

    def _estimate(self, parts: Iterator[FloatArray], weightings: FloatArray) -> FloatArray:
        """Return (estimate, low, high) of all indices; several parts add by their variances."""
        explained, variance, resampled = np.zeros(1), 0.0, np.zeros((RESAMPLES, 1))
        reweighted = np.zeros((len(weightings), 1))
        for part in parts:
            values = part - part[:, [0, -1]].mean()
            own = float(values[:, [0, -1]].var())
            if own > 0:
                explained = explained + own * self._salib_indices(values / np.sqrt(own))
                variance += own
            resampled = resampled + self._resampled_variances(values, *self._bootstrap)
            reweighted = reweighted + self._resampled_variances(
                values, np.arange(self.samples), weightings
            )
        with np.errstate(invalid="ignore", divide="ignore"):
            shares = resampled[:, 1:] / resampled[:, :1]
            others = reweighted[:, 1:] / reweighted[:, :1]
        low, high = np.percentile(shares[resampled[:, 0] > 0], [2.5, 97.5], axis=0)
        estimate = explained / variance
        moved = np.nan_to_num(np.abs(others - others[0])).max(axis=0)
        below, above = np.hypot(np.maximum([estimate - low, high - estimate], 0), moved)
        return np.column_stack([estimate, estimate - below, estimate + above])

    def _salib_indices(self, values: FloatArray) -> FloatArray:
        from SALib.analyze import sobol

        a, b, ab, ba = sobol.separate_output_values(
            values.ravel(), self.factors, self.samples, self.second_order
        )
        return np.array(
            [sobol.first_order(a, column, b) for column in ab.T]
            + [sobol.total_order(a, column, b) for column in ab.T]
            + [sobol.second_order(a, ab[:, j], ab[:, k], ba[:, j], b) for j, k in self.pairs]
        )

    def _resampled_variances(
        self, values: FloatArray, batches: IntArray, weights: FloatArray
    ) -> FloatArray:
        """Return the outcome's variance, and each index times it, in each bootstrap resample.

        The estimators are means over samples, so a resample only reweights sums. SALib's own
        bootstrap copies the samples instead, which takes gigabytes for a million of them.
        """
        a, b, crossed = values[:, 0], values[:, -1], values[:, 1:-1].T

        def mean(term: FloatArray) -> FloatArray:
            return weights @ np.bincount(batches, term)

        first = [mean(b * (column - a)) for column in crossed[: self.factors]]
        total = [mean((column - a) ** 2) / 2 for column in crossed[: self.factors]]
        second = [
            mean(crossed[self.factors + j] * crossed[k] - a * b) - first[j] - first[k]
            for j, k in self.pairs
        ]
        variance = mean(a**2 + b**2) / 2 - (mean(a + b) / 2) ** 2
        return np.column_stack([variance, *first, *total, *second])

    @cached_property
    def _bootstrap(self) -> tuple[IntArray, FloatArray]:
        """Each sample's random batch, and each batch's weight in each resample."""
        generator, count = np.random.default_rng(self.seed), min(self.samples, _BATCHES)
        batches = generator.permutation(self.samples) % count
        picks = generator.integers(count, size=(RESAMPLES, count))
        weights = np.array([np.bincount(row, minlength=count) for row in picks], dtype=float)
        return batches, weights / (weights @ np.bincount(batches))[:, None]


def _decisive(values: FloatArray, categorical: bool) -> int:
    counts = np.unique(values, return_counts=True)[1]
    unusual = int(values.size - counts.max())
    if categorical or len(counts) <= 2:
        return unusual
    squares = (values - values.mean()) ** 2
    return min(unusual, round(squares.sum() ** 2 / (squares**2).sum()))
