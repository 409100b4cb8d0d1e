"""The likelihood of a PEtab problem: its observables, their errors, and its priors."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from function_spaces.expressions.calculus import gradients
from function_spaces.expressions.tree import (
    ZERO,
    Expression,
    evaluate_all,
    names_in,
    replace_nodes,
    symbol,
)
from function_spaces.fitting.least_squares import LinearisedFit
from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray, IntArray
from sensitivity.formats.petab.problem import EstimatedParameter, FittingProblem, Observable
from sensitivity.model.model import Model
from sensitivity.orbits.simulate import MAX_STEPS
from sensitivity.series.experiment import Experiment, Observations
from sensitivity.series.predictor import ROUGH, FreeSpline, OrbitLikelihood, Predictor
from sensitivity.series.stated_priors import TRANSFORMATIONS, StatedPriors, limits_of, scale_slopes
from sensitivity.series.treatments import Formulas, PointSetting, TreatedOrbit, Treatments
from sensitivity.series.unknowns import Unknown

# An orbit that needs more steps than this in a search is far from any fit.
_SEARCH_STEPS = 20_000
# Laplace's cost has a corner where a residual is 0, which steps treat as rounded within this.
_CORNER = 1e-3
# A parameter that may be 0 or negative moves linearly below this share of its range.
_LINEAR_SHARE = 1e-3


def experiment_of(
    problem: FittingProblem, model: Model, bases: Mapping[str, Function]
) -> Experiment:
    """Return the experiment of a PEtab problem, whose model a study may have amended."""
    table, names = problem.measurements, [one.name for one in problem.estimated]
    model = model.whole.freeing([*problem.experiments[0].parameters, *names]).whole
    data = Observations(table.observable, table.experiment, table.time, table.value)
    unknowns = tuple(_unknown(one, model.defaults[one.name]) for one in problem.estimated)
    return Experiment(
        model, None, bases, (), (), data, unknowns, problem.experiments, petab=problem
    )


def _unknown(parameter: EstimatedParameter, value: float) -> Unknown:
    low, high = limits_of(parameter)
    if value > 0 and (low > 0 or parameter.scale != "lin"):
        return Unknown(parameter.name, value, limits=(low, high))
    width = high - low if 0 < high - low < math.inf else 1.0
    unit = max(abs(value), _LINEAR_SHARE * width)
    return Unknown(parameter.name, value, unit=unit, limits=(low, high))


def likelihood_of(experiment: Experiment, free: FreeSpline | None = None) -> OrbitLikelihood:
    """Return the likelihood of an experiment of either kind."""
    return PetabLikelihood(experiment, free) if experiment.petab else Predictor(experiment, free)


class Simulated(NamedTuple):
    """For each measurement, its prediction and the size of its error, with their slopes."""

    values: FloatArray
    sizes: FloatArray
    value_slopes: FloatArray
    size_slopes: FloatArray
    #: How each experiment's orbit ended.
    statuses: list[str]


class _Readout:
    """One observable's formulas, in parts that the orbit gives and parameters that it need not.

    A scale or an offset then costs no sensitivity of the orbit.
    """

    def __init__(self, observable: Observable, parts: dict[Expression, int], model: Model) -> None:
        """`parts` gathers what the orbits must give, with its column among their values."""
        self.observable, roots = observable, [observable.formula, observable.noise]
        outer = {*observable.placeholders, *(model.defaults.keys() - model.parameter_names)}
        own = list(dict.fromkeys(_inner_parts(roots, outer, model)))
        self.columns = [parts.setdefault(one, len(parts)) for one in own]
        stand_ins = {one: symbol(f"part {k}") for k, one in enumerate(own)}
        roots = replace_nodes(roots, stand_ins)
        self.parameters = sorted(names_in(roots) - names_in(stand_ins.values()))
        self._names = [*(one.name for one in stand_ins.values()), *self.parameters]
        self._slopes = {
            (row, k): slope
            for row, found in enumerate(gradients(roots, self._names))
            for k, slope in found.items()
            if slope is not ZERO
        }
        self._roots = roots

    def read(
        self, inputs: Sequence[FloatArray], slopes: bool
    ) -> tuple[list[FloatArray], dict[tuple[int, int], FloatArray]]:
        """Return the prediction and the size of its error, and their derivatives by the inputs."""
        wanted = self._slopes if slopes else {}
        named = dict(zip(self._names, inputs, strict=True))
        found = evaluate_all([*self._roots, *wanted.values()], named)
        return found[:2], dict(zip(wanted, found[2:], strict=True))


def _inner_parts(
    roots: Sequence[Expression], outer: set[str], model: Model
) -> Iterator[Expression]:
    """Yield the largest parts that move along the orbit, and hold none of some `outer` names."""
    pending = list(roots)
    while pending:
        node = pending.pop()
        if node.names.isdisjoint(outer) and not node.names <= model.defaults.keys():
            yield node
        else:
            pending += node.arguments


class _Rows(NamedTuple):
    """Measurements of one observable: where their orbits' values are, and their parameters."""

    readout: _Readout
    rows: IntArray
    moments: IntArray
    formulas: list[IntArray]


class PetabLikelihood(OrbitLikelihood):
    """The experiments are followed one by one, each with the sensitivities that it needs."""

    def __init__(self, experiment: Experiment, free: FreeSpline | None = None) -> None:
        super().__init__(experiment, free, ())
        assert experiment.petab is not None
        self.problem, model, data = experiment.petab, experiment.model, self.data
        self._formulas, parts = Formulas(self.names), dict[Expression, int]()
        readouts = [_Readout(one, parts, model) for one in self.problem.observables]
        self._parts = list(parts)
        length = float(data.time[np.isfinite(data.time)].max(initial=0)) or 1.0
        keys = self._formulas, self.names, self._parts, self.splines, length
        self._treatments = Treatments(self.system, experiment.treatments, *keys)
        self._times = {k: row[~np.isnan(row)] for k, row in enumerate(data.times)}
        firsts = np.cumsum([0, *map(len, self._times.values())])
        self._groups = []
        for column, readout in enumerate(readouts):
            rows = np.flatnonzero(data.column == column)
            formulas = [self._given(readout, name, rows) for name in readout.parameters]
            moments = firsts[data.series[rows]] + data.place[rows]
            self._groups.append(_Rows(readout, rows, moments, formulas))
        self._formulas.close()
        observables = self.problem.observables
        self._scales = np.array([one.scale for one in observables])[data.column]
        self._is_normal = np.array([one.errors == "normal" for one in observables])[data.column]

    def _given(self, readout: _Readout, name: str, rows: IntArray) -> IntArray:
        """Return the formula that gives a parameter its value in each of some measurements."""
        treatments, placeholders = self.experiment.treatments, readout.observable.placeholders
        overrides, found = self.problem.measurements.overrides, []
        known: dict[tuple[Expression, int], Expression] = {}
        for row, series in zip(rows.tolist(), self.data.series[rows].tolist(), strict=True):
            own = overrides[row][placeholders.index(name)] if name in placeholders else symbol(name)
            if own.kind != "number" and (own, series) not in known:
                (resolved,) = self.experiment.model.resolve([own])
                known[own, series] = resolved.substitute(treatments[series].parameters)
            found.append(known.get((own, series), own))
        return self._formulas.positions(found)

    @cached_property
    def priors(self) -> StatedPriors:
        return StatedPriors(self.problem.estimated)

    def setting(
        self, point: FloatArray, tolerance: float, slopes: bool, steps: int = _SEARCH_STEPS
    ) -> PointSetting:
        """Return what the orbits at a point share."""
        own, vector = point[: len(self.unknowns)], self._vector.copy()
        vector[self._places] = self.unknowns.values(own)
        self._add_splines(vector[None, None], point[None])
        named = dict(zip(self.system.parameter_names, vector.tolist(), strict=False))
        values, by_values = self._formulas.at(named)
        changes = by_values * self.unknowns.slopes(own) if slopes else None
        return PointSetting(
            vector, values, changes, tolerance, steps + 10 * self.data.times.shape[1]
        )

    def simulated(self, setting: PointSetting) -> Simulated:
        """Return the simulation of every measurement."""
        courses = self._treatments.courses(setting, self._times, self._parts)
        return self._read(setting, courses, self._groups, len(self.data))

    def _read(
        self,
        setting: PointSetting,
        courses: Sequence[TreatedOrbit],
        groups: Sequence[_Rows],
        count: int,
    ) -> Simulated:
        size = 0 if setting.slopes is None else self.size
        values = np.concatenate([one.values for one in courses])
        slopes, first = np.zeros((len(self._parts), len(values), size)), 0
        for one in courses if size else ():
            slopes[:, first : first + len(one.values), one.columns] = one.slopes.transpose(1, 0, 2)
            first += len(one.values)
        found, changes = np.empty((2, count)), np.zeros((2, count, size))
        for readout, rows, moments, formulas in groups:
            inputs = [values[moments, column] for column in readout.columns]
            pair, partials = readout.read(
                [*inputs, *(setting.values[k] for k in formulas)], size > 0
            )
            found[0, rows], found[1, rows] = pair
            for (which, k), partial in partials.items():
                weights = np.broadcast_to(partial, len(rows))[:, None]
                if k < len(inputs):
                    changes[which, rows] += weights * slopes[readout.columns[k], moments]
                    continue
                assert setting.slopes is not None
                own = self._formulas.rows[formulas[k - len(inputs)]]
                moved = np.flatnonzero(self._formulas.pattern[np.unique(own)].any(axis=0))
                changes[which][np.ix_(rows, moved)] += weights * setting.slopes[:, moved][own]
        statuses = [one.status for one in courses]
        return Simulated(found[0], found[1], changes[0], changes[1], statuses)

    def misfits(self, simulated: Simulated) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return each residual in sizes of its error, its fall for a rise, and its cost."""
        residuals, weights, costs = np.empty((3, len(self.data)))
        sizes = np.where(simulated.sizes > 0, simulated.sizes, np.nan)
        for scale, (transform, _) in TRANSFORMATIONS.items():
            rows = self._scales == scale
            seen, predicted = self.data.value[rows], simulated.values[rows]
            residuals[rows] = (transform(seen) - transform(predicted)) / sizes[rows]
            weights[rows] = scale_slopes(scale, predicted) / sizes[rows]
            costs[rows] = 2 * np.log(sizes[rows] / scale_slopes(scale, seen))
        normal, laplace = residuals**2 + math.log(2 * math.pi), 2 * np.abs(residuals) + math.log(4)
        return residuals, weights, costs + np.where(self._is_normal, normal, laplace)

    def linearised(self, simulated: Simulated) -> tuple[float, FloatArray, FloatArray]:
        """Return −2 log likelihood, and residuals and slopes that have its gradient.

        Each measurement has a row for its prediction, and one for the logarithm of its error's
        size. The curvature in that is the mean of the observed and the expected one.
        """
        residuals, weights, costs = self.misfits(simulated)
        lengths = np.abs(residuals)
        softening = np.where(self._is_normal, 1.0, np.maximum(lengths, _CORNER) ** -0.5)
        excess = np.where(self._is_normal, lengths**2, lengths) - 1
        stiffness = np.sqrt((excess + 2) * np.where(self._is_normal, 1.0, 0.5))
        slopes = np.empty((2, *simulated.value_slopes.shape))
        np.multiply((softening * weights)[:, None], simulated.value_slopes, out=slopes[0])
        np.multiply((stiffness / simulated.sizes)[:, None], simulated.size_slopes, out=slopes[1])
        targets = np.append(softening * residuals, excess / stiffness)
        return float(costs.sum()), targets, slopes.reshape(len(targets), -1)

    def linear(self, points: FloatArray, *, tolerance: float = ROUGH) -> LinearisedFit:
        parts = [self.linearised(self.simulated(self.setting(x, tolerance, True))) for x in points]
        found = LinearisedFit(*map(np.array, zip(*parts, strict=True)))
        if not self.priors.informative:
            return found
        own = points[:, : len(self.unknowns)]
        prior = self.priors.linear(self.unknowns.values(own))
        slopes = prior.slopes * self.unknowns.slopes(own)[:, None]
        widths = (0, 0), (0, 0), (0, self.size - own.shape[1])
        return found.plus(prior._replace(slopes=np.pad(slopes, widths)))

    def predict(self, points: FloatArray, tolerance: float = ROUGH) -> FloatArray:
        settings = (self.setting(point, tolerance, False, MAX_STEPS) for point in points)
        return np.array([self.simulated(setting).values for setting in settings])

    def course(
        self, points: FloatArray, series: int, column: int, times: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The placeholders have the values of the first such measurement."""
        readout, rows, _, formulas = self._groups[column]
        first, moments = int((self.data.series[rows] == series).argmax()), np.arange(len(times))
        group = _Rows(readout, moments, moments, [np.full(len(times), k[first]) for k in formulas])
        found = []
        for setting in (self.setting(point, ROUGH, True) for point in points):
            courses = self._treatments.courses(setting, {series: times}, self._parts)
            found.append(self._read(setting, courses, [group], len(times)))
        return np.array([one.values for one in found]), np.array(
            [one.value_slopes for one in found]
        )

    def dense_times(self) -> FloatArray:
        """An experiment that is measured at rest ends there."""
        times = super().dense_times()
        times[np.isinf(self.data.times).any(axis=1), -1] = np.inf
        return times

    def courses(
        self, points: FloatArray, times: FloatArray, observed: Sequence[Expression]
    ) -> FloatArray:
        settings = (self.setting(point, ROUGH, False) for point in points)
        found = (
            self._treatments.courses(one, dict(enumerate(times)), observed) for one in settings
        )
        return np.array([[course.values for course in some] for some in found])
