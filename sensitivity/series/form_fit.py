"""The fit of one formula to series: estimates, profile intervals and AIC."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri, stdtrit

from function_spaces.expressions.tree import number, symbol
from function_spaces.fitting.formula import Formula, starting_values
from function_spaces.fitting.formula_fit import Estimate
from function_spaces.fitting.likelihood import Measurements, likelihood_of
from function_spaces.functions.function import Function
from function_spaces.support.arrays import BoolArray, FloatArray, IntArray
from function_spaces.support.errors import SolveError
from sensitivity.series.descent import descend, distinct
from sensitivity.series.experiment import Experiment
from sensitivity.series.pilot import Pilot, polished, private
from sensitivity.series.predictor import FINE, FormPredictor, LinearisedFit
from sensitivity.series.shooting import in_step
from sensitivity.series.sketch import Sketch
from sensitivity.series.unknowns import END, Unknown

_MOST_PROFILED = 24
# A coordinate that can move this far, and still fit, is not bounded by the data.
_REACH = 12.0
# A rise of this share of the threshold is no worse a fit.
_LEVEL = 2e-3


class FormFit:
    """The most likely coefficients of a formula, together with the experiment's unknowns.

    A name in the user's own formula that the model also has is that parameter of the model.
    Raises a SolveError if no orbit could be followed with the formula.

    Attributes
    ----------
    own
        The coefficients that are the formula's own. They come last in a point.
    point, mode
        The coordinates of the greatest likelihood, and of the greatest posterior.
    """

    def __init__(self, experiment: Experiment, formula: Formula, pilots: Sequence[Pilot]) -> None:
        self.experiment, self.formula = experiment, formula
        shared = () if formula.positive else experiment.model.defaults
        self.own = tuple(name for name in formula.coefficients if name not in shared)
        with np.errstate(all="ignore"):
            self.predictor, starts = self._prepare(experiment, pilots)
            starts = np.vstack([starts, in_step(self.predictor, Sketch(experiment), starts, 3)])
            modes = distinct(*polished(self.predictor, starts), 3)
            if not len(modes):
                raise SolveError("no orbit could be followed with it")
            points, costs = self.refine(modes)
            self.mode, self.point, self.cost = modes[0], points[costs.argmin()], float(costs.min())
            self.predicted = self.predictor.predict(self.point[None], FINE)[0]
            self.sizes = experiment.noise.sizes(self.predicted)
            self._slopes = self._objective(self.point[None]).slopes[0]
        noise, count = experiment.noise, len(self.point)
        spent = count * noise.counts / len(experiment.data)
        poisson = np.array(noise.kinds) == "poisson"
        dispersions = noise.unbiased(self.predicted, spent)[poisson]
        #: By how much Poisson counts are overdispersed; NaN if there are none.
        self.dispersion = float(dispersions.max()) if poisson.any() else np.nan
        #: The number of estimates, the errors' sizes among them.
        self.count = count + int((~poisson).sum())
        self.aic = self.cost + 2 * self.count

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

    def _objective(self, points: FloatArray, _: IntArray | None = None) -> LinearisedFit:
        return self.predictor.linear(points, tolerance=FINE)

    def refine(self, starts: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the nearest peaks of the likelihood, and −2 log likelihood at each."""
        return descend(self._objective, starts, self.predictor.unknowns.limits, 150, 1e-7)

    @cached_property
    def values(self) -> FloatArray:
        """The estimates of the experiment's unknowns, and then of the `own` coefficients."""
        return self.predictor.unknowns.values(self.point)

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

    def estimates(self, names: Sequence[str], confidence: float) -> list[Estimate]:
        """Return each unknown, under these names, with its interval."""
        unknowns, rows = self.predictor.unknowns, len(self.predictor.data)
        freedom = max(rows - len(self.point), 1)
        # The likelihood ratio for a variance that is estimated from few observations.
        threshold = rows * np.log1p(stdtrit(freedom, (1 + confidence) / 2) ** 2 / freedom)
        threshold *= np.fmax(self.dispersion, 1.0)
        with np.errstate(all="ignore"):
            ends, bounded, level = self._limits(threshold)
        limits, found = unknowns.values(ends), []
        for k, (name, one) in enumerate(zip(names, unknowns, strict=True)):
            value, pair, status = self.values[k], limits[:, k].copy(), "ok"
            if not bounded[:, k].all():
                beyond = one.ends or (0.0 if unknowns.logarithmic[k] else np.nan, np.nan)
                pair, status = np.where(bounded[:, k], pair, beyond), "unbounded"
            if level[:, k].all():
                value, status = np.nan, "not_identified"
                pair = pair if one.ends else np.full(2, np.nan)
            elif level[:, k].any() and not one.ends:
                value = pair[int(level[1, k])]
            elif one.ends and status != "ok":
                status = "at_limit"
            falling = unknowns.logarithmic[k] and one.guess < 0
            low, high = pair[::-1] if falling else pair
            found.append(Estimate(name, float(value), float(low), float(high), status))
        return found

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

    def _limits(self, threshold: float) -> tuple[FloatArray, BoolArray, BoolArray]:
        """Return where the profile reaches the threshold, whether it does, and if it stays level.

        Each has a row for the way down and one for the way up. All the profiles are followed
        together, by the secant rule on the root of their rise.
        """
        size, unknowns = len(self.point), self.predictor.unknowns
        covariance = np.linalg.inv(self._slopes.T @ self._slopes + 1e-4 * np.eye(size))
        widths = np.sqrt(threshold * np.abs(np.diag(covariance)))
        signs = np.array([[-1.0], [1.0]])
        ends, level = self.point + signs * widths, np.zeros((2, size), dtype=bool)
        bounded = np.tile(widths < _REACH, (2, 1))
        order = sorted(range(size), key=lambda k: unknowns.members[k].series is not None)
        axes = np.tile(np.array(order[:_MOST_PROFILED], dtype=np.int64), 2)
        sides = np.repeat([0, 1], len(axes) // 2)
        ways = signs[sides] * covariance[axes] / covariance[axes, axes][:, None]
        held, steps = np.eye(size, dtype=bool)[axes], np.minimum(widths[axes], 1.0)
        inner, outer = np.tile(self.point, (len(axes), 1)), np.full((len(axes), size), np.nan)
        heights, tops, active = (
            np.zeros(len(axes)),
            np.full(len(axes), np.inf),
            np.arange(len(axes)),
        )
        bounded[sides, axes] = False
        for _ in range(16):
            if not len(active):
                break
            share = np.clip((1 - heights) / (tops - heights), 0.15, 0.9)[:, None]
            ahead = inner + np.clip(steps[:, None] * ways, -4, 4)
            starts = np.where(np.isnan(outer), ahead, inner + share * (outer - inner))[active]
            # A coordinate that has run off may be needed again, so one start is near the mode.
            starts = np.vstack([starts, np.where(held[active], starts, self.mode)])
            starts = starts[: len(active) * (1 + (np.abs(self.mode - self.point).max() > 1))]
            fixed = np.resize(held[active], starts.shape)
            points, costs = descend(self._rough, starts, unknowns.limits, 25, 2e-3, fixed)
            costs = costs.reshape(-1, len(active))
            points = points[costs.argmin(axis=0) * len(active) + np.arange(len(active))]
            reached = np.sqrt(np.maximum(costs.min(axis=0) - self.cost, 0) / threshold)
            finished = np.zeros(len(active), dtype=bool)
            for k, (row, point, height) in enumerate(zip(active, points, reached, strict=True)):
                side, axis = sides[row], axes[row]
                moved = abs(point[axis] - self.point[axis])
                if height > 0.99:
                    outer[row], tops[row], bounded[side, axis] = point, height, True
                elif not bounded[side, axis]:
                    length = abs(point[axis] - inner[row, axis])
                    ways[row] = (point - inner[row]) / (length or 1.0)
                    wanted = 1.05 * length * (1 - height) / max(height - heights[row], 1e-9)
                    steps[row] = min(wanted, 3 * length, 3.0)
                    at_end = unknowns.ranged[axis] and signs[side, 0] * point[axis] >= END
                    outwards = signs[side, 0] * (point[axis] - self.mode[axis]) > 0
                    flat = moved > 4 and outwards and height**2 < _LEVEL
                    finished[k] = at_end or flat or (outwards and moved > _REACH)
                    level[side, axis] = finished[k] and height**2 < _LEVEL
                if height <= 0.99:
                    inner[row], heights[row] = point, height
                if bounded[side, axis]:
                    share = (1 - heights[row]) / (tops[row] - heights[row])
                    ends[side, axis] = inner[row, axis] + share * (outer[row] - inner[row])[axis]
                    finished[k] = abs(height - 1) < 0.01
            active = active[~finished]
        return ends, bounded, level

    def _rough(self, points: FloatArray, _: IntArray) -> LinearisedFit:
        return self.predictor.linear(points, tolerance=1e-7)


def _reined(coefficients: FloatArray, moderate: FloatArray) -> FloatArray:
    sizes = np.abs(moderate)
    return np.copysign(np.clip(np.abs(coefficients), sizes / 50, sizes * 50), coefficients)


def form_weights(fits: Sequence[FormFit]) -> FloatArray:
    """Return each fit's share of the evidence; overdispersion flattens them, as in QAIC."""
    dispersion = np.fmax(min(fits, key=lambda fit: fit.aic).dispersion, 1.0)
    scores = np.array([fit.cost / dispersion + 2 * fit.count for fit in fits])
    weights = np.exp((scores.min() - scores) / 2)
    return weights / weights.sum()
