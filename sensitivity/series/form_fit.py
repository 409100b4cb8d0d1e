"""The fit to series of a model, perhaps with a formula for its function: estimates and AIC."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri, stdtrit

from function_spaces.expressions.tree import number, symbol
from function_spaces.fitting.estimates import LOGARITHMIC, SIGNED, Estimate, Extremes, LikelihoodFit
from function_spaces.fitting.formula import Formula, starting_values
from function_spaces.fitting.least_squares import LinearisedFit, descend
from function_spaces.fitting.likelihood import Measurements, likelihood_of
from function_spaces.fitting.profile import Surface
from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray, IntArray
from function_spaces.support.errors import SolveError
from sensitivity.series.experiment import Experiment
from sensitivity.series.pilot import Pilot, polished, private
from sensitivity.series.predictor import FINE, FormPredictor, Predictor
from sensitivity.series.shooting import distinct, in_step
from sensitivity.series.sketch import Sketch
from sensitivity.series.unknowns import Unknown

# Further unknowns, which belong to single series, are profiled only if they are poorly known.
_MOST_PROFILED = 24


class OrbitFit(LikelihoodFit):
    """The most likely values of a predictor's unknowns, found from some starts.

    Raises a SolveError if no orbit could be followed from any of them.

    Attributes
    ----------
    point, mode
        The coordinates of the greatest likelihood, and of the greatest posterior.
    values
        The estimates of the unknowns.
    cost
        −2 log likelihood.
    """

    def __init__(self, predictor: Predictor, starts: FloatArray) -> None:
        self.predictor, self.experiment = predictor, predictor.experiment
        self._modes = distinct(*polished(predictor, starts), 3)
        if not len(self._modes):
            raise SolveError("no orbit could be followed with it")
        self.mode = self._modes[0]
        self._settle(self._refined(self._modes))

    @np.errstate(all="ignore")
    def _settle(self, point: FloatArray) -> None:
        noise, predictor = self.experiment.noise, self.predictor
        self.point, self.values = point, self._values(point)
        self.predicted = predictor.predict(point[None], FINE)[0]
        self.sizes = noise.sizes(self.predicted)
        self.cost = float(self._objective(point[None]).cost[0])
        spent = len(point) * noise.counts / len(predictor.data)
        poisson = np.array(noise.kinds) == "poisson"
        dispersions = noise.unbiased(self.predicted, spent)[poisson]
        self.dispersion = float(dispersions.max()) if poisson.any() else np.nan
        self.count = len(point) + int((~poisson).sum())
        self.aic = self.cost + 2 * self.count

    def _objective(self, points: FloatArray, _: IntArray | None = None) -> LinearisedFit:
        return self.predictor.linear(points, tolerance=FINE)

    def refine(self, starts: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the nearest peaks of the likelihood, and −2 log likelihood at each."""
        bounds = self.predictor.unknowns.bounds
        found = descend(self._objective, starts, steps=150, tolerance=1e-7, bounds=bounds)
        return found.points, found.costs

    def _refined(self, starts: FloatArray) -> FloatArray:
        points, costs = self.refine(np.atleast_2d(starts))
        return points[costs.argmin()]

    def _values(self, points: FloatArray) -> FloatArray:
        return self.predictor.unknowns.values(points)

    def estimates(self, names: Sequence[str], confidence: float) -> list[Estimate]:
        """Return each unknown, under these names, with its interval."""
        return self._estimates(names, confidence)

    def _surface(self, confidence: float) -> Surface:
        unknowns, rows = self.predictor.unknowns, len(self.predictor.data)
        freedom = max(rows - len(unknowns), 1)
        # The likelihood ratio for a variance that is estimated from few observations.
        ratio = rows * np.log1p(stdtrit(freedom, (1 + confidence) / 2) ** 2 / freedom)

        def thresholds(point: FloatArray) -> FloatArray:
            return np.full(len(point), ratio * np.fmax(self._at(point).dispersion, 1.0))

        order = sorted(range(len(unknowns)), key=lambda k: unknowns.members[k].series is not None)
        return Surface(
            self._objective,
            self._modes,
            self._refined,
            thresholds,
            unknowns.bounds,
            approximated=order[_MOST_PROFILED:],
        )

    def _extremes(self, axis: int) -> Extremes:
        unknowns = self.predictor.unknowns
        if ends := unknowns.members[axis].ends:
            return Extremes(*ends, given=True)
        return LOGARITHMIC if unknowns.logarithmic[axis] else SIGNED

    def size_limits(self, confidence: float) -> FloatArray:
        """Return rows of the least and the greatest size of each column's errors."""
        noise = self.experiment.noise
        spent = len(self.point) * noise.counts / len(self.predicted)
        factors = np.exp(np.linspace(-4, 4, 801))
        found = np.empty((2, len(self.sizes)))
        # The residuals are smaller than the errors, by what the fit has spent on them.
        raised = noise.unbiased(self.predicted, spent) / self.sizes
        predicted = np.tile(self.predicted, (len(factors), 1))
        for column, size in enumerate(self.sizes):
            sizes = np.tile(self.sizes, (len(factors), 1))
            sizes[:, column] *= factors
            costs = noise.cost(predicted, sizes)
            allowed = factors[costs < costs.min() + ndtri((1 + confidence) / 2) ** 2]
            least = allowed[0] if allowed[0] > factors[0] else 0.0
            found[:, column] = size * least, size * allowed[-1] * raised[column]
        return found


class FormFit(OrbitFit):
    """The most likely coefficients of a formula, together with the experiment's unknowns.

    A name in the user's own formula that the model also has is that parameter of the model. The
    others are the formula's `own`, and come last in a point.
    """

    @np.errstate(all="ignore")
    def __init__(self, experiment: Experiment, formula: Formula, pilots: Sequence[Pilot]) -> None:
        self.formula = formula
        shared = () if formula.positive else experiment.model.defaults
        self.own = tuple(name for name in formula.coefficients if name not in shared)
        predictor, starts = self._prepare(experiment, pilots)
        improved = in_step(predictor, Sketch(experiment), starts, 3)
        super().__init__(predictor, np.vstack([starts, improved]))

    def _prepare(
        self, experiment: Experiment, pilots: Sequence[Pilot]
    ) -> tuple[FormPredictor, FloatArray]:
        """Start from the coefficients with which the formula is most like each good pilot."""
        formula, defaults = self.formula, experiment.model.defaults
        fixed = {
            name: number(defaults[name]) for name in formula.coefficients if name not in self.own
        }
        alone = replace(
            formula, expression=formula.expression.substitute(fixed), coefficients=self.own
        )
        pilots = [pilot for pilot in pilots[:2] if pilot.cost < pilots[0].cost + 20]
        curves = [np.quantile(pilot.arguments, np.linspace(0, 1, 24)) for pilot in pilots]
        fits, own = [np.empty((1, 0))] * len(pilots), []
        if self.own:
            found = [
                starting_values(alone, likelihood_of(Measurements.of(s, pilot(s))))
                for s, pilot in zip(curves, pilots, strict=True)
            ]
            moderate = found[0][1][0] if len(found[0][1]) else found[0][0][0]
            moderate = np.copysign(moderate, found[0][0][0])
            # A coefficient that has run off towards a limit has no slope to bring it back.
            fits = [np.vstack([_reined(best[0], moderate), near[:1]]) for best, near in found]
            units = 0 * moderate if formula.positive else 10 * alone.resolution(moderate, curves[0])
            own = [
                Unknown(private(name), float(guess), unit=float(unit))
                for name, guess, unit in zip(self.own, moderate, units, strict=True)
            ]
        renamed = formula.expression.substitute({name: symbol(private(name)) for name in self.own})
        values = {one.parameter: one.guess for one in own}
        function = Function(formula.variable, (-np.inf, np.inf), renamed, None, values)
        predictor = FormPredictor(experiment, function, own)
        starts = [
            np.append(pilot.predictor.unknowns.values(pilot.point)[: len(pilot.shared)], row)
            for pilot, rows in zip(pilots, fits, strict=True)
            for row in rows
        ]
        return predictor, predictor.unknowns.coordinates(np.array(starts))

    def function(self, domain: tuple[float, float]) -> Function:
        """Return the fitted function; its own coefficients are its parameters."""
        formula, first = self.formula, self.values[self.predictor.slots[0]].tolist()
        named = {**self.predictor.experiment.model.defaults}
        named |= zip(self.predictor.names, first, strict=True)
        values = {
            name: named[private(name) if name in self.own else name]
            for name in formula.coefficients
        }
        return Function(formula.variable, domain, formula.expression, parameters=values)

    def fixed_function(self, domain: tuple[float, float]) -> Function:
        """Return the fitted function with its own coefficients written in as numbers."""
        function = self.function(domain)
        numbers = {name: number(function.parameters[name]) for name in self.own}
        return replace(function, formula=self.formula.expression.substitute(numbers)).at({})


def _reined(coefficients: FloatArray, moderate: FloatArray) -> FloatArray:
    sizes = np.abs(moderate)
    return np.copysign(np.clip(np.abs(coefficients), sizes / 50, sizes * 50), coefficients)
