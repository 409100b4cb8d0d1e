"""From coordinates to predictions, their exact derivatives, and the likelihood."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from function_spaces.expressions.calculus import derivative
from function_spaces.expressions.tree import Expression
from function_spaces.fitting.least_squares import LinearisedFit
from function_spaces.fitting.prior import DEGREE, Axis
from function_spaces.functions.draws import bspline_basis
from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray
from sensitivity.model.system import System
from sensitivity.orbits.simulate import MAX_STEPS, Directions, Paths, simulate
from sensitivity.series.experiment import Experiment
from sensitivity.series.unknowns import Unknown, Unknowns

#: The integrator's tolerance while searching or drawing, and for the estimates.
ROUGH, FINE = 1e-6, 1e-9
# An orbit that needs more steps than this for each time observed is far from any fit.
_STEPS_A_TIME = 300


class _LikelihoodWork(NamedTuple):
    """Seconds for an orbit, for each sensitivity of each state, and for each slope of a datum.

    They are round figures from published problems of 3 to 36 states, good to a factor of about 3.
    """

    orbit: float = 1e-3
    sensitivity: float = 2e-5
    slope: float = 3e-8


_WORK = _LikelihoodWork()


class FreeSpline(NamedTuple):
    """A function, and what each of some coordinates adds to the coefficients of its spline."""

    function: Function
    basis: FloatArray


class OrbitLikelihood:
    """The likelihood of an experiment's data, be they series or a PEtab problem's measurements.

    Points are rows, which hold the `unknowns` and then the coordinates of any free spline. What
    cannot be computed is NaN, or an infinite cost, so callers silence NumPy's warnings.
    """

    def __init__(
        self, experiment: Experiment, learnt: Function | FreeSpline | None, own: Sequence[Unknown]
    ) -> None:
        self.experiment, self.data = experiment, experiment.data
        self.unknowns = Unknowns([*experiment.unknowns, *own])
        self.free = learnt if isinstance(learnt, FreeSpline) else None
        self.size = len(self.unknowns) + (len(self.free.basis) if self.free else 0)
        function = learnt.function if isinstance(learnt, FreeSpline) else learnt
        self.system, self._vector = experiment.system(function)
        self.names = tuple(dict.fromkeys(one.parameter for one in self.unknowns))
        count = len(self.data.times)
        #: For each series, the unknown that gives each of `names` its value.
        self.slots = np.zeros((count, len(self.names)), dtype=np.int64)
        for position, one in enumerate(self.unknowns):
            rows = slice(None) if one.series is None else one.series
            self.slots[rows, self.names.index(one.parameter)] = position
        self._places = [self.system.parameter_names.index(name) for name in self.names]
        #: The basis of the free spline, if there is one, by the name of its function.
        self.splines: dict[str, FloatArray] = {}
        if self.free and (name := experiment.name):
            self.splines[name] = self.free.basis
            # The system may have been made for other breaks, so its own slices need not apply.
            functions = {**self.system.functions, name: self.free.function}
            self._slice = System(self.system.model, functions).spline_slice(name)

    def _add_splines(self, vectors: FloatArray, points: FloatArray) -> None:
        """Add what some points make of the free spline to their rows of p, by point and series."""
        for basis in self.splines.values():
            changes = points[:, len(self.unknowns) :] @ basis.reshape(len(basis), -1)
            vectors[:, :, self._slice] += changes[:, None]

    def parameters(self, points: FloatArray) -> dict[str, Any]:
        """Return the model's parameters in the first series, at a point or at rows of them."""
        columns = self.unknowns.values(points[..., : len(self.unknowns)]).T[self.slots[0]]
        pairs = zip(self.names, columns.tolist() if points.ndim == 1 else columns, strict=True)
        return {name: value for name, value in pairs if name in self.experiment.model.defaults}

    @property
    def work(self) -> float:
        """About how many seconds one linearisation takes, as a number that no machine changes."""
        directions = min(
            self.size, len(self.system.used_parameters) + self.size - len(self.unknowns)
        )
        orbits = len(self.slots) * (_WORK.orbit + _WORK.sensitivity * self.system.size * directions)
        return orbits + _WORK.slope * len(self.data) * self.size

    def linear(self, points: FloatArray, *, tolerance: float = ROUGH) -> LinearisedFit:
        """Linearise −2 log likelihood, with any priors that the user has stated."""
        raise NotImplementedError

    def predict(self, points: FloatArray, tolerance: float = ROUGH) -> FloatArray:
        """Return the prediction of each observation, by point."""
        raise NotImplementedError

    def course(
        self, points: FloatArray, series: int, column: int, times: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return what one column of one series would show, and its slopes, by point and time."""
        raise NotImplementedError

    def courses(
        self, points: FloatArray, times: FloatArray, observed: Sequence[Expression]
    ) -> FloatArray:
        """Return expressions by point, series and time, for a row of times in each series."""
        raise NotImplementedError

    def dense_times(self) -> FloatArray:
        """Return rows of times close enough together to draw each series' orbit."""
        count = int(np.clip(6 * self.data.times.shape[1], 200, 1200))
        ends = np.where(np.isfinite(self.data.times), self.data.times, 0.0).max(axis=1)
        times = np.linspace(0, ends, count, axis=1)
        if self.system.kind != "map":
            return times
        return np.linspace(0, ends, min(count, int(times.max()) + 1), axis=1).round()

    def arguments_of(self, name: str, point: FloatArray) -> FloatArray:
        """Return a function's arguments along the orbits, with a column for each variable."""
        calls = self.experiment.arguments_of(name)
        arguments = [argument for call in calls for argument in call]
        return self.courses(point[None], self.dense_times(), arguments).reshape(-1, len(calls[0]))


class Predictor(OrbitLikelihood):
    """The likelihood of series, whose orbits are all followed together."""

    def __init__(
        self,
        experiment: Experiment,
        function: Function | FreeSpline | None = None,
        own: Sequence[Unknown] = (),
    ) -> None:
        super().__init__(experiment, function, own)
        system, self.noise = self.system, experiment.noise
        self._template = np.tile(self._vector, (len(self.slots), 1))
        for name, values in experiment.known.items():
            self._template[:, system.parameter_names.index(name)] = values
        self.by = Directions(self.names, (), self.splines)
        generations = int(self.data.ends.max()) if system.kind == "map" else 0
        self._most_steps = _STEPS_A_TIME * (10 + self.data.times.shape[1]) + generations

    def vectors(self, points: FloatArray) -> FloatArray:
        """Return the system's p, by point and series."""
        vectors = np.repeat(self._template[None], len(points), axis=0)
        values = self.unknowns.values(points[:, : len(self.unknowns)])
        vectors[:, :, self._places] = values[:, self.slots]
        self._add_splines(vectors, points)
        return vectors

    def follow(
        self,
        vectors: FloatArray,
        times: FloatArray,
        observed: Sequence[Expression] | None,
        **options: Any,
    ) -> Paths:
        """Follow an orbit for each point and each row of times, flattened in that order."""
        rows = np.tile(times, (len(vectors), 1))
        p = vectors.reshape(len(rows), -1)
        options = {"tolerance": ROUGH, "max_steps": self._most_steps, **options}
        return simulate(self.system, p, rows, observed=observed, **options)

    def courses(
        self,
        points: FloatArray,
        times: FloatArray,
        observed: Sequence[Expression] | None = None,
        tolerance: float = ROUGH,
    ) -> FloatArray:
        """Return expressions, or else the states, by point, series and time."""
        values = self.follow(self.vectors(points), times, observed, tolerance=tolerance).values
        return values.reshape(len(points), *times.shape, -1)

    def predict(self, points: FloatArray, tolerance: float = ROUGH) -> FloatArray:
        data = self.data
        values = self.courses(points, data.times, self.experiment.observed, tolerance)
        return values[:, data.series, data.place, data.column]

    def respond(
        self, points: FloatArray, tolerance: float = ROUGH, until: float = np.inf
    ) -> tuple[FloatArray, FloatArray]:
        """Return the predictions up to a time, and their derivatives by the coordinates."""
        data = self.data
        times = np.where(data.times <= np.maximum(until, data.times[:, :1]), data.times, np.nan)
        paths = self.follow(
            self.vectors(points), times, self.experiment.observed, by=self.by, tolerance=tolerance
        )
        rows = np.arange(len(points))[:, None] * len(times) + data.series
        at = (rows, data.place, data.column)
        return paths.values[at], self.by_coordinates(points, paths.slopes[at], data.series)

    def course(
        self, points: FloatArray, series: int, column: int, times: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        vectors, observed = self.vectors(points)[:, [series]], [self.experiment.observed[column]]
        paths = self.follow(vectors, times[None], observed, by=self.by, max_steps=MAX_STEPS)
        own = np.full(len(times), series)
        return paths.values[..., 0], self.by_coordinates(points, paths.slopes[:, :, 0], own)

    def by_coordinates(self, points: FloatArray, slopes: FloatArray, series: Any) -> FloatArray:
        """Turn rows of slopes along `by`, each of one of the series, into those by coordinates."""
        count, named = len(self.unknowns), len(self.names)
        found = np.zeros((*slopes.shape[:2], self.size))
        found[:, np.arange(len(series))[:, None], self.slots[series]] = slopes[:, :, :named]
        found[:, :, :count] *= self.unknowns.slopes(points[:, :count])[:, None]
        found[:, :, count:] = slopes[:, :, named : named + self.size - count]
        return found

    def cost(self, points: FloatArray, predicted: FloatArray, sizes: FloatArray) -> FloatArray:
        """Return −2 log likelihood of the series and the trials."""
        cost = self.noise.cost(predicted, sizes)
        for trials in self.experiment.trials:
            cost = cost + trials.deviance(self.values(points, trials.nodes))
        return np.where(np.isfinite(cost), cost, np.inf)

    def linear(
        self, points: FloatArray, sizes: FloatArray | None = None, tolerance: float = ROUGH
    ) -> LinearisedFit:
        """Linearise the likelihood, with errors of these sizes or else of the most likely ones."""
        predicted, slopes = self.respond(points, tolerance)
        sizes = self.noise.sizes(predicted) if sizes is None else sizes
        residuals, weights = self.noise.standardised(predicted, sizes)
        found = LinearisedFit(
            self.noise.cost(predicted, sizes), residuals, weights[..., None] * slopes
        )
        return self.with_trials(found, points)

    def residuals(self, points: FloatArray, predicted: FloatArray, sizes: FloatArray) -> FloatArray:
        """Return those of the series and then of the trials, in standard deviations."""
        trials = (one.residuals(self.values(points, one.nodes)) for one in self.experiment.trials)
        return np.hstack([self.noise.standardised(predicted, sizes)[0], *trials])

    def plain(self, points: FloatArray) -> FloatArray:
        """Return the points without any coordinate that only serves to draw them."""
        return points

    def with_trials(self, found: LinearisedFit, points: FloatArray) -> LinearisedFit:
        """Add the cost of the trials."""
        for trials in self.experiment.trials:
            values, changes = self.values(points, trials.nodes), self.changes(points, trials.nodes)
            pairs = [
                trials.linearise(np.nan_to_num(row), np.column_stack([change, np.nan_to_num(row)]))
                for row, change in zip(values, changes, strict=True)
            ]
            slopes, targets = map(np.array, zip(*pairs, strict=True))
            residuals = targets - slopes[..., -1]
            found = found.plus(LinearisedFit(trials.deviance(values), residuals, slopes[..., :-1]))
        return found

    def prior(self, points: FloatArray) -> LinearisedFit:
        """Return the cost of the unknowns' prior."""
        own = points[:, : len(self.unknowns)]
        residuals, weights = self.unknowns.pull(own)
        slopes = weights[:, :, None] * np.eye(own.shape[1], points.shape[1])
        return LinearisedFit(self.unknowns.cost(own), residuals, slopes)

    def arguments(self, point: FloatArray) -> FloatArray:
        """Return the function's arguments along the orbits, by series, time and call."""
        return self.courses(point[None], self.dense_times(), self.experiment.calls)[0]

    def values(self, points: FloatArray, s: FloatArray) -> FloatArray:
        """Return the function at some arguments, by point."""
        raise NotImplementedError

    def changes(self, points: FloatArray, s: FloatArray) -> FloatArray:
        """Return the derivatives of those values by the coordinates."""
        raise NotImplementedError


class FormPredictor(Predictor):
    """The function is a formula, in which the `own` unknowns are parameters."""

    def __init__(self, experiment: Experiment, function: Function, own: Sequence[Unknown]) -> None:
        super().__init__(experiment, function, own)
        assert function.formula is not None
        self.function, self._formula = function, function.formula

    def _named(self, points: FloatArray, s: FloatArray) -> dict[str, Any]:
        """Return what the formula may name; what differs between series is the first one's."""
        first = self.vectors(points)[:, 0].T[:, :, None]
        named = dict(zip(self.system.parameter_names, first, strict=False))
        return {**named, self.function.variable: s}

    def values(self, points: FloatArray, s: FloatArray) -> FloatArray:
        return self._formula.evaluate(self._named(points, s)) + np.zeros((len(points), len(s)))

    def changes(self, points: FloatArray, s: FloatArray) -> FloatArray:
        named, slopes = self._named(points, s), np.zeros((len(points), len(s), len(self.names)))
        for k, name in enumerate(self.names):
            if name in self._formula.names:
                slopes[:, :, k] = np.nan_to_num(derivative(self._formula, name).evaluate(named))
        return self.by_coordinates(points, slopes, np.zeros(len(s), dtype=np.int64))


class SplinePredictor(Predictor):
    """The function is a spline on an axis, whose coefficients follow the unknowns in a point."""

    def __init__(self, experiment: Experiment, axis: Axis) -> None:
        function = axis.function(np.zeros(len(axis.sites)), "s")
        super().__init__(experiment, FreeSpline(function, bspline_basis(axis.knots, DEGREE)))
        self.axis = axis
        self._designs: dict[bytes, FloatArray] = {}

    def _design(self, s: FloatArray) -> FloatArray:
        if (key := s.tobytes()) not in self._designs:
            self._designs[key] = self.axis.design(s).toarray()
        return self._designs[key]

    def values(self, points: FloatArray, s: FloatArray) -> FloatArray:
        return points[:, len(self.unknowns) :] @ self._design(s).T

    def changes(self, points: FloatArray, s: FloatArray) -> FloatArray:
        design = np.pad(self._design(s), ((0, 0), (len(self.unknowns), 0)))
        return np.broadcast_to(design, (len(points), *design.shape))
