"""The fit of one formula: estimates, profile intervals, AIC, and draws of its coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from function_spaces.expressions.tree import number
from function_spaces.fitting.formula import Formula, starting_values
from function_spaces.fitting.least_squares import Limit, minimise, profile_limit
from function_spaces.fitting.likelihood import Likelihood, likelihood_of
from function_spaces.fitting.scatter import estimate_scatter
from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray, IntArray
from function_spaces.support.errors import SolveError

# Residuals below this share of the data are rounding, in the file or in the fit.
_EXACT = 1e-5
_POLISHED = 6
# A coefficient that runs off is stopped this many e-folds from a moderate value. Further out,
# a formula such as (1 − exp(−a·h·s))/h is rounding noise.
_RUN_OFF = 13.0
_REFITTED_GROUPS = 128
_REFITS_AT_ONCE = 256


@dataclass(frozen=True)
class Estimate:
    """A coefficient and its interval; what does not exist is NaN, and `status` says why.

    `limit` is "line" or "constant" if the formula becomes one as the coefficient runs off.
    """

    name: str
    value: float
    low: float
    high: float
    status: str
    limit: str = ""


class FormulaFit:
    """The best coefficients of a formula.

    Raises a SolveError if the formula is undefined on the data for all coefficients tried.
    """

    def __init__(self, formula: Formula, likelihood: Likelihood) -> None:
        self.formula, self.likelihood = formula, likelihood
        fits, guesses = starting_values(formula, likelihood)
        self._units = np.ones(fits.shape[1])
        if not formula.positive:
            self._units = formula.resolution(fits[0], likelihood.nodes)
        self._spares = self._points(guesses)
        self._best = self._polish(self._points(fits))
        self.coefficients = self._coefficients(self._best)
        self._values = formula(self.coefficients, likelihood.nodes)
        self.deviance = float(likelihood.deviance(self._values))
        self.scatter = estimate_scatter(likelihood, self._values, len(self._best))
        size = likelihood.row_weights @ likelihood.observed**2
        #: Whether no scatter is left from which to tell the coefficients' errors.
        self.exact = not likelihood.scale_is_known and (
            self.deviance <= _EXACT**2 * size or self.scatter.freedom < 1
        )

    def _polish(self, starts: FloatArray) -> FloatArray:
        """Return the best point on all the data."""
        reach = _RUN_OFF if self.formula.positive else 2 * _RUN_OFF
        walls = (self._spares[0] - reach, self._spares[0] + reach)
        starts = np.clip(starts, *walls)
        _, first = np.unique(starts.round(1), axis=0, return_index=True)
        points, costs = minimise(
            lambda points, rows: self._residuals(np.clip(points, *walls), rows),
            np.vstack([starts[np.sort(first)[:_POLISHED]], self._spares]),
            steps=300,
            tolerance=1e-13,
        )
        if not np.isfinite(costs.min()):
            raise SolveError("it is undefined on the data for every set of coefficients tried")
        return np.clip(points[np.argmax(costs <= costs.min() * (1 + 1e-9))], *walls)

    def _coefficients(self, points: FloatArray) -> FloatArray:
        # sinh is a logarithmic scale that passes through 0.
        with np.errstate(over="ignore"):
            return np.exp(points) if self.formula.positive else self._units * np.sinh(points)

    def _points(self, coefficients: FloatArray) -> FloatArray:
        return (
            np.log(coefficients)
            if self.formula.positive
            else np.arcsinh(coefficients / self._units)
        )

    def _residuals(self, points: FloatArray, _: IntArray) -> FloatArray:
        values = self.formula(self._coefficients(points), self.likelihood.nodes)
        return self.likelihood.residuals(values)

    def function(self, domain: tuple[float, float]) -> Function:
        """Return the fitted function; its coefficients are its parameters."""
        named = dict(zip(self.formula.coefficients, self.coefficients.tolist(), strict=True))
        return Function(self.formula.variable, domain, self.formula.expression, parameters=named)

    def fixed_function(self, domain: tuple[float, float]) -> Function:
        """Return the fitted function in numbers, which no parameter of a model can replace."""
        named = self.function(domain).parameters
        formula = self.formula.expression.substitute({key: number(named[key]) for key in named})
        return Function(self.formula.variable, domain, formula)

    @property
    def aic(self) -> float:
        """Akaike's criterion; an unknown scale counts as a coefficient."""
        if self.exact:
            return np.nan
        count = len(self._best) + (not self.likelihood.scale_is_known)
        return float(self.likelihood.minus_twice_log(self.deviance)) + 2 * count

    @cached_property
    def _group_dispersions(self) -> FloatArray:
        group, weights = self.likelihood.group, self.likelihood.row_weights
        return np.bincount(group, weights * self.scatter.dispersions) / self.likelihood.weights

    def _limits(self, confidence: float) -> list[tuple[Limit, Limit]]:
        """Profile each coefficient, with a threshold scaled as the sandwich scales its variance."""
        shifts = 1e-3 * np.eye(len(self._best))
        rows = np.zeros(1, dtype=int)
        slopes = self._residuals(self._best + shifts, rows) - self._residuals(
            self._best - shifts, rows
        )
        slopes = np.nan_to_num(slopes / 2e-3, posinf=0, neginf=0)
        lengths = np.linalg.norm(slopes, axis=1) + 1e-300
        influence = np.linalg.pinv(slopes / lengths[:, None], rcond=1e-7).T ** 2 + 1e-300
        factors = influence @ self._group_dispersions / influence.sum(axis=1)
        thresholds = factors * stdtrit(self.scatter.freedom, (1 + confidence) / 2) ** 2
        steps = np.minimum(1.1 * np.sqrt(thresholds * influence.sum(axis=1)), lengths) / lengths
        return [
            (
                profile_limit(self._residuals, self._best, self._spares, axis, -step, threshold),
                profile_limit(self._residuals, self._best, self._spares, axis, step, threshold),
            )
            for axis, (step, threshold) in enumerate(
                zip(np.maximum(steps, 1e-9), thresholds, strict=True)
            )
        ]

    def estimates(self, confidence: float = 0.95) -> list[Estimate]:
        """Return each coefficient with its profile-likelihood interval."""
        names, values = self.formula.coefficients, self.coefficients.tolist()
        if self.exact:
            pairs = zip(names, values, strict=True)
            return [Estimate(name, value, np.nan, np.nan, "exact_fit") for name, value in pairs]
        found = []
        for axis, (below, above) in enumerate(self._limits(confidence)):
            low, high = (
                np.nan if limit.point is None else float(self._coefficients(limit.point)[axis])
                for limit in (below, above)
            )
            value, status = values[axis], "unbounded" if np.isnan(low + high) else "ok"
            if self.formula.positive and below.point is None:
                low = 0.0
            if below.level and above.level:
                value, low, status = np.nan, np.nan, "not_identified"
            elif below.level or above.level:
                value = 0.0 if below.level and self.formula.positive else np.nan
            limit = self._limit(below.furthest) or self._limit(above.furthest)
            found.append(Estimate(names[axis], value, low, high, status, limit))
        return found

    def _limit(self, point: FloatArray | None) -> str:
        """Return what the formula has become on the data, if it is a constant or a line."""
        x = np.unique(self.likelihood.data.x)
        x = x[x != 0]
        if point is None or len(x) < 2:
            return ""
        values = self.formula(self._coefficients(point), x)
        for name, level in (("constant", values), ("line", values / x)):
            if np.ptp(level) < 0.02 * np.abs(level).max():
                return name
        return ""

    def draw(self, count: int, generator: np.random.Generator) -> FloatArray:
        """Return the coefficients refitted to `count` simulated repeats of the experiment."""
        if self.exact:
            return np.tile(self.coefficients, (count, 1))
        likelihood = self._repeat()
        predicted = likelihood.predict(self.formula(self.coefficients, likelihood.nodes))
        roots = np.sqrt(likelihood.weights / likelihood.unit_variances(predicted))
        spread = np.sqrt(self._group_dispersions[self._kept])
        freedom = min(self.scatter.freedom, 1e9)
        drawn = [np.empty((0, len(self._best)))]
        for done in range(0, count, _REFITS_AT_ONCE):
            size = min(_REFITS_AT_ONCE, count - done)
            noise = spread * generator.standard_normal((size, len(roots)))
            noise /= np.sqrt(generator.chisquare(freedom, (size, 1)) / freedom)

            def residuals(
                points: FloatArray, rows: IntArray, noise: FloatArray = noise
            ) -> FloatArray:
                values = self.formula(self._coefficients(points), likelihood.nodes)
                return roots * (likelihood.predict(values) - predicted) - noise[rows, None]

            starts = np.tile(self._moderate, (size, 1))
            drawn.append(minimise(residuals, starts, steps=30, tolerance=1e-4)[0])
        return self._coefficients(np.vstack(drawn))

    @cached_property
    def _moderate(self) -> FloatArray:
        """A point that fits well, and at which no coefficient has run off towards a limit."""
        for below, above in self._limits(0.5):
            for runaway, other in ((below, above), (above, below)):
                if runaway.level and other.point is not None:
                    return other.point
        return self._best

    @cached_property
    def _kept(self) -> IntArray:
        """The groups that stand for all, so that the cost of a refit has a bound."""
        weights = self.likelihood.weights
        if len(weights) <= _REFITTED_GROUPS:
            return np.arange(len(weights))
        return np.unique(np.linspace(0, len(weights) - 1, _REFITTED_GROUPS).round().astype(int))

    def _repeat(self) -> Likelihood:
        """Return the kept groups, each with the weight of the groups nearest to it."""
        data, rows = self.likelihood.data, self.likelihood.first_rows[self._kept]
        ends = (self._kept[1:] + self._kept[:-1]) // 2 + 1
        weights = np.add.reduceat(self.likelihood.weights, np.concatenate([[0], ends]))
        kept = replace(
            data,
            x=data.x[rows],
            y=data.y[rows],
            exposure=data.exposure[rows],
            replicates=weights / data.x[rows] if data.depleted else weights,
            errors=None,
        )
        return likelihood_of(kept)


def akaike_weights(fits: Sequence[FormulaFit]) -> FloatArray:
    """Return each fit's share of the evidence; overdispersion flattens them, as in QAIC."""
    exact = np.array([fit.exact for fit in fits])
    counts = np.array([len(fit.coefficients) for fit in fits])
    if exact.any():
        weights = exact * np.exp(-counts)
        return weights / weights.sum()
    scores = np.array([fit.aic for fit in fits])
    best = fits[int(scores.argmin())]
    if best.likelihood.scale_is_known and best.scatter.overall > 1:
        scores = np.array([fit.deviance for fit in fits]) / best.scatter.overall + 2 * counts
    weights = np.exp((scores.min() - scores) / 2)
    return weights / weights.sum()
