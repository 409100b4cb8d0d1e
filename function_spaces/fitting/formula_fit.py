"""The fit of one formula: estimates, profile intervals, AIC, and draws of its coefficients."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from function_spaces.expressions.tree import number
from function_spaces.fitting.estimates import (
    LOGARITHMIC,
    SIGNED,
    USUAL_CONFIDENCE,
    Estimate,
    Extremes,
    LikelihoodFit,
)
from function_spaces.fitting.formula import Formula, starting_values
from function_spaces.fitting.least_squares import by_differences, descend
from function_spaces.fitting.likelihood import Likelihood, likelihood_of
from function_spaces.fitting.profile import PROFILE, Surface, profiles
from function_spaces.fitting.scatter import estimate_scatter
from function_spaces.functions.domain import Domain
from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray, IntArray
from function_spaces.support.errors import SolveError

# Residuals below this share of the data are rounding, in the file or in the fit.
_EXACT = 1e-5
_POLISHED = 6
_REFITTED_GROUPS = 128
_REFITS_AT_ONCE = 256


class FormulaFit(LikelihoodFit):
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
        # A signed coordinate must first cross the range from its resolution to its own size.
        self._reach = PROFILE.reach if formula.positive else 2 * PROFILE.reach
        self._objective = by_differences(self._residuals)
        self._settle(self._refined(np.vstack([self._distinct(self._points(fits)), self._spares])))

    def _distinct(self, starts: FloatArray) -> FloatArray:
        """Return the first few starts that differ from one another."""
        starts = np.clip(starts, *self._bounds)
        _, first = np.unique(starts.round(1), axis=0, return_index=True)
        return starts[np.sort(first)[:_POLISHED]]

    @property
    def _bounds(self) -> tuple[FloatArray, FloatArray]:
        """Where a coefficient that runs off is stopped."""
        return self._spares[0] - self._reach, self._spares[0] + self._reach

    def _refined(self, starts: FloatArray) -> FloatArray:
        """Return the best point on all the data, from one start or from rows of them."""
        starts = np.atleast_2d(starts)
        # A profile may have found a better fit beyond the usual bounds.
        bounds = np.minimum(self._bounds[0], starts[0]), np.maximum(self._bounds[1], starts[0])
        points, costs, _ = descend(
            self._objective, starts, steps=300, relative=1e-14, bounds=bounds
        )
        if not np.isfinite(costs.min()):
            raise SolveError("it is undefined on the data for every set of coefficients tried")
        return points[np.argmax(costs <= costs.min() * (1 + 1e-9))]

    def _settle(self, point: FloatArray) -> None:
        likelihood, known = self.likelihood, self.likelihood.scale_is_known
        self.point, self.coefficients = point, self._values(point)
        values = self.formula(self.coefficients, likelihood.nodes)
        self.deviance = float(likelihood.deviance(values))
        self.scatter = estimate_scatter(likelihood, values, len(point))
        self.dispersion = self.scatter.overall if known else np.nan
        size = likelihood.row_weights @ likelihood.observed**2
        no_scatter = bool(self.deviance <= _EXACT**2 * size) or self.scatter.freedom < 1
        self.exact = not known and no_scatter
        self.count = len(point) + (not known)
        self.aic = np.nan
        if not self.exact:
            self.aic = float(likelihood.minus_twice_log(self.deviance)) + 2 * self.count

    def _values(self, points: FloatArray) -> FloatArray:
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
        values = self.formula(self._values(points), self.likelihood.nodes)
        return self.likelihood.residuals(values)

    def function(self, domain: Domain) -> Function:
        """Return the fitted function; its coefficients are its parameters."""
        named = dict(zip(self.formula.coefficients, self.coefficients.tolist(), strict=True))
        return Function(self.formula.variable, domain, self.formula.expression, parameters=named)

    def fixed_function(self, domain: Domain) -> Function:
        """Return the fitted function in numbers, which no parameter of a model can replace."""
        named = self.function(domain).parameters
        formula = self.formula.expression.substitute({key: number(named[key]) for key in named})
        return Function(self.formula.variable, domain, formula)

    @property
    def _group_dispersions(self) -> FloatArray:
        group, weights = self.likelihood.group, self.likelihood.row_weights
        return np.bincount(group, weights * self.scatter.dispersions) / self.likelihood.weights

    def _surface(self, confidence: float) -> Surface:
        def thresholds(point: FloatArray) -> FloatArray:
            return self._at(point)._thresholds(confidence)

        return Surface(self._objective, self._spares, self._refined, thresholds, reach=self._reach)

    def _thresholds(self, confidence: float) -> FloatArray:
        """Return Student's threshold, scaled for each coefficient as its sandwich variance is."""
        shifts, rows = 1e-3 * np.eye(len(self.point)), np.zeros(1, dtype=int)
        above, below = (self._residuals(self.point + sign * shifts, rows) for sign in (1, -1))
        slopes = np.nan_to_num(above - below, posinf=0, neginf=0)
        lengths = np.linalg.norm(slopes, axis=1) + 1e-300
        influence = np.linalg.pinv(slopes / lengths[:, None], rcond=1e-7).T ** 2 + 1e-300
        factors = influence @ self._group_dispersions / influence.sum(axis=1)
        return factors * stdtrit(self.scatter.freedom, (1 + confidence) / 2) ** 2

    def estimates(self, confidence: float = USUAL_CONFIDENCE) -> list[Estimate]:
        """Return each coefficient with its profile-likelihood interval."""
        return self._estimates(self.formula.coefficients, confidence)

    def _extremes(self, axis: int) -> Extremes:
        return LOGARITHMIC if self.formula.positive else SIGNED

    def _limiting_form(self, point: FloatArray) -> str:
        data = self.likelihood.data
        x = np.unique(data.x[data.x != 0])
        if len(x) < 2 or data.others is not None:
            return ""
        values = self.formula(self._values(point), x)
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
        drawn = [np.empty((0, len(self.point)))]
        start = self._moderate()
        for done in range(0, count, _REFITS_AT_ONCE):
            size = min(_REFITS_AT_ONCE, count - done)
            noise = spread * generator.standard_normal((size, len(roots)))
            noise /= np.sqrt(generator.chisquare(freedom, (size, 1)) / freedom)

            def residuals(
                points: FloatArray, rows: IntArray, noise: FloatArray = noise
            ) -> FloatArray:
                values = self.formula(self._values(points), likelihood.nodes)
                return roots * (likelihood.predict(values) - predicted) - noise[rows, None]

            starts = np.tile(start, (size, 1))
            drawn.append(descend(by_differences(residuals), starts, steps=30, relative=1e-4).points)
        return self._values(np.vstack(drawn))

    def _moderate(self) -> FloatArray:
        """Return a point that fits well, at which no coefficient has run off towards a limit."""
        for below, above in profiles(self._surface(0.5), self.point).ends:
            for runaway, other in ((below, above), (above, below)):
                if runaway.level and other.kind == "attained":
                    return other.point
        return self.point

    @cached_property
    def _kept(self) -> IntArray:
        """The groups that stand for all, so that the cost of a refit has a bound."""
        weights = self.likelihood.weights
        if len(weights) <= _REFITTED_GROUPS:
            return np.arange(len(weights))
        return np.unique(np.linspace(0, len(weights) - 1, _REFITTED_GROUPS).round().astype(int))

    def _repeat(self) -> Likelihood:
        """Return the kept groups, each with the weight of the groups nearest to it."""
        data = self.likelihood.data.take(self.likelihood.first_rows[self._kept])
        ends = (self._kept[1:] + self._kept[:-1]) // 2 + 1
        weights = np.add.reduceat(self.likelihood.weights, np.concatenate([[0], ends]))
        replicates = weights / data.x if data.depleted else weights
        return likelihood_of(replace(data, replicates=replicates, errors=None))
