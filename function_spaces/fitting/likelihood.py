"""Trials, and how well a function explains them: Gaussian for rates, binomial for counts."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from function_spaces.fitting.depletion import Depletion
from function_spaces.support.arrays import FloatArray, IntArray

# Beyond these falls in log density, none or all of the prey are eaten to rounding error.
_LEAST_FALL, _WHOLE_FALL = 1e-12, 200.0


@dataclass(frozen=True, eq=False)
class Measurements:
    """One entry of each array for each row of data.

    Attributes
    ----------
    x
        The function's first argument; with depletion, the prey offered.
    y
        The function's value times the exposure; with depletion, the prey eaten.
    exposure
        The trial's time times its number of predators.
    replicates
        Of how many trials y is the mean.
    errors
        The standard errors of y, all positive, if they are known.
    depleted
        Whether eaten prey were not replaced.
    others
        A column for each further argument. These stay as they are during a trial.
    """

    x: FloatArray
    y: FloatArray
    exposure: FloatArray
    replicates: FloatArray
    errors: FloatArray | None = None
    depleted: bool = False
    others: FloatArray | None = None

    @classmethod
    def of(cls, x: FloatArray, y: FloatArray, depleted: bool = False) -> Measurements:
        """Return single trials of unit exposure; `x` may have a column for each argument."""
        x, ones = np.asarray(x, dtype=float), np.ones(len(x))
        first, others = (x, None) if x.ndim == 1 else (x[:, 0], x[:, 1:])
        return cls(first, np.asarray(y, dtype=float), ones, ones, None, depleted, others)

    def __len__(self) -> int:
        return len(self.x)

    def _beside_others(self, first: FloatArray) -> FloatArray:
        return first if self.others is None else np.column_stack([first, self.others])

    @property
    def arguments(self) -> FloatArray:
        """`x`, or for a function of several variables a column for each."""
        return self._beside_others(self.x)

    @property
    def columns(self) -> FloatArray:
        """A row with the values of each variable."""
        return np.atleast_2d(self.arguments.T)

    @property
    def rates(self) -> FloatArray:
        """The response for one predator and one unit of time."""
        return self.y / self.exposure

    @property
    def mean_densities(self) -> FloatArray:
        """The `arguments` at which each row's rate roughly applies.

        With depletion it is the logarithmic mean of the first and the last density, which is
        exact for a response that is linear or flat.
        """
        if not self.depleted:
            return self.arguments
        share = np.clip(self.y / self.x, 1e-9, 1 - 0.5 / (self.x * self.replicates + 1))
        return self._beside_others(self.x * share / -np.log1p(-share))

    @property
    def trials(self) -> FloatArray:
        """The columns that tell trials apart, in the order by which they are sorted."""
        others = [] if self.others is None else [self.others]
        return np.column_stack([*others, self.x, *[self.exposure] * self.depleted])

    def take(self, rows: IntArray) -> Measurements:
        """Return some of the rows."""
        columns: dict[str, Any] = {
            key: one[rows] for key, one in vars(self).items() if isinstance(one, np.ndarray)
        }
        return replace(self, **columns)


def likelihood_of(data: Measurements, dispersions: FloatArray | float = 1.0) -> Likelihood:
    """Return the likelihood in which each row's variance is multiplied by its dispersion."""
    return (Counts if data.depleted else Rates)(data, dispersions)


class Likelihood(ABC):
    """Rows of the same trial are pooled into a group, which loses nothing.

    A function is given by its values at `nodes`, on the last axis of an array. With several
    variables, each node is a row.

    Attributes
    ----------
    group
        The group of each row.
    weights, means
        Each group's total weight, and its mean rate or share eaten.
    remainder
        The deviance within the groups, which no function changes.
    scale_is_known
        Whether counts or standard errors say how large the scatter should be.
    """

    nodes: FloatArray
    remainder: float

    def __init__(self, data: Measurements, observed: FloatArray, weights: FloatArray) -> None:
        self.data = data
        self.scale_is_known = data.depleted or data.errors is not None
        _, self.first_rows, group = np.unique(
            data.trials, axis=0, return_index=True, return_inverse=True
        )
        self.group = group.ravel()
        self.row_weights, self.observed = weights, observed
        self.weights = np.bincount(self.group, weights)
        self.means = np.bincount(self.group, weights * observed) / self.weights

    @abstractmethod
    def predict(self, values: FloatArray) -> FloatArray:
        """Return each group's expected rate, or share eaten."""

    @abstractmethod
    def unit_variances(self, predicted: FloatArray) -> FloatArray:
        """Return each group's variance for a weight of 1."""

    @abstractmethod
    def residuals(self, values: FloatArray) -> FloatArray:
        """Return each group's signed root of the deviance."""

    @abstractmethod
    def gradient(self, values: FloatArray, changes: FloatArray) -> FloatArray:
        """Return how each prediction responds to each column of changes at the nodes."""

    @abstractmethod
    def minus_twice_log(self, deviance: float) -> float:
        """Return −2 log likelihood with its constants, at the best scale if that is unknown."""

    def deviance(self, values: FloatArray) -> FloatArray:
        """Return the deviance; for rates it is the weighted sum of squares."""
        return self.remainder + (self.residuals(values) ** 2).sum(axis=-1)

    def pearson(self, values: FloatArray) -> FloatArray:
        """Return each row's residual in standard deviations."""
        predicted = self.predict(values)
        precisions = self.row_weights / self.unit_variances(predicted)[self.group]
        return (self.observed - predicted[self.group]) * np.sqrt(precisions)

    def linearise(self, values: FloatArray, design: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return J and t such that, near `values`, f = design @ c has deviance ≈ |t − J c|²."""
        predicted = self.predict(values)
        roots = np.sqrt(self.weights / self.unit_variances(predicted))
        both = roots[:, None] * self.gradient(values, np.column_stack([design, values]))
        return both[:, :-1], both[:, -1] + roots * (self.means - predicted)


class Rates(Likelihood):
    """Least squares, weighted by the standard errors or else by the replicates."""

    def __init__(self, data: Measurements, dispersions: FloatArray | float) -> None:
        weights = data.replicates if data.errors is None else (data.exposure / data.errors) ** 2
        super().__init__(data, data.rates, weights / dispersions)
        self.nodes = data.arguments[self.first_rows]
        self.remainder = float(self.row_weights @ (self.observed - self.means[self.group]) ** 2)

    def predict(self, values: FloatArray) -> FloatArray:
        return values

    def unit_variances(self, predicted: FloatArray) -> FloatArray:
        return np.ones_like(predicted)

    def residuals(self, values: FloatArray) -> FloatArray:
        return np.sqrt(self.weights) * (self.means - values)

    def gradient(self, values: FloatArray, changes: FloatArray) -> FloatArray:
        return changes

    def minus_twice_log(self, deviance: float) -> float:
        rows = len(self.data)
        constant = rows * np.log(2 * np.pi) - np.log(self.row_weights).sum()
        return constant + (
            deviance if self.scale_is_known else rows * (np.log(deviance / rows) + 1)
        )


class Counts(Likelihood):
    """Each prey offered is eaten with the chance that depletion over the trial gives."""

    def __init__(self, data: Measurements, dispersions: FloatArray | float) -> None:
        prey = data.x * data.replicates
        super().__init__(data, data.y / data.x, prey / dispersions)
        self.means = np.minimum(self.means, 1.0)
        trials = data.take(self.first_rows)
        self._depletion = Depletion(trials.x, trials.exposure, trials.others)
        self.nodes = self._depletion.nodes
        pooled = _log_chance(self.observed, self.means[self.group])
        gains = _log_chance(self.observed, self.observed) - pooled
        self.remainder = 2 * float(self.row_weights @ gains)
        # Data cannot tell a chance from 0 or 1 more finely than by half a prey among those
        # offered at about this density. A smaller variance would claim that they can.
        nearby = np.maximum(np.bincount(self.group, prey), prey[self.first_rows] * len(data) / 10)
        self._least = 0.5 / (np.maximum(nearby, 1) + 1)
        self._saturated = self.weights @ _log_chance(self.means, self.means)

    def _falls(self, values: FloatArray) -> FloatArray:
        # A function with f(0) > 0 can use up the prey before the end of a trial that left some.
        # The fall then grows with the time to spare, and a cap would hide the way back from a fit.
        return np.maximum(self._depletion.falls(values), _LEAST_FALL)

    def predict(self, values: FloatArray) -> FloatArray:
        return -np.expm1(-self._falls(values))

    def unit_variances(self, predicted: FloatArray) -> FloatArray:
        chance = np.clip(predicted, self._least, 1 - self._least)
        return chance * (1 - chance)

    def residuals(self, values: FloatArray) -> FloatArray:
        falls = self._falls(values)
        eaten, left = -np.expm1(-falls), np.exp(-np.minimum(falls, _WHOLE_FALL))
        excess = self.means - eaten
        # In this form the two terms cancel without loss when the excess is small.
        half = xlog1py(self.means, np.maximum(excess / eaten, -1))
        half += xlog1py(1 - self.means, np.maximum(-excess / left, -1))
        half += (1 - self.means) * np.maximum(falls - _WHOLE_FALL, 0)
        return np.sign(excess) * np.sqrt(2 * self.weights * np.maximum(half, 0))

    def deviance(self, values: FloatArray) -> FloatArray:
        # The sum alone needs half the logarithms of the residuals; the posterior asks for many.
        falls, eaten = self._falls(values), self.weights * self.means
        logs = np.log(-np.expm1(-falls)) @ eaten - falls @ (self.weights - eaten)
        return self.remainder + 2 * (self._saturated - logs)

    def gradient(self, values: FloatArray, changes: FloatArray) -> FloatArray:
        return np.exp(-self._falls(values))[:, None] * self._depletion.gradient(values, changes)

    def minus_twice_log(self, deviance: float) -> float:
        prey = self.row_weights
        eaten = prey * self.observed
        ways = gammaln(prey + 1) - gammaln(eaten + 1) - gammaln(prey - eaten + 1)
        return deviance - 2 * (ways + prey * _log_chance(self.observed, self.observed)).sum()


def _log_chance(share: FloatArray, chance: FloatArray) -> FloatArray:
    return xlogy(share, chance) + xlogy(1 - share, 1 - chance)
