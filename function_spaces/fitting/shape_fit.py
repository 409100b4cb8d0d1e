"""The fit with a shape and no formula."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import chdtrc, fdtrc

from function_spaces.admissible.conditions import Conditions
from function_spaces.fitting.calibration import LIMITED_CURVATURE
from function_spaces.fitting.free_fit import FreeFit, Smoother
from function_spaces.fitting.least_norm import least_norm
from function_spaces.fitting.likelihood import Likelihood, Measurements
from function_spaces.fitting.prior import axes
from function_spaces.fitting.region import Region, with_implied_shape
from function_spaces.fitting.stretches import PiecewiseLinearPrior
from function_spaces.functions.domain import Domain, Variable
from function_spaces.functions.function import Function
from function_spaces.support.arrays import BoolArray, FloatArray
from function_spaces.support.errors import SolveError

# How far, in standard deviations, the fit keeps from each constraint at the points of the grid.
# The first is taken with which it does not cross between them; a thin region needs the last.
MARGINS = (1e-4, 1e-3, 1e-2, 1e-5, 1e-6)
_LINEARISATIONS = 15
_CUTS = 30
#: The level at which data are said to contradict a shape.
CONTRADICTION = 0.01


@dataclass(frozen=True)
class Gaussian:
    """The points `mean + root @ u`, where u is a standard Gaussian."""

    mean: FloatArray
    root: FloatArray

    @classmethod
    def posterior(cls, jacobian: FloatArray, target: FloatArray) -> Gaussian:
        """Return the density proportional to exp(−|w|²/2 − |target − jacobian @ w|²/2)."""
        size = jacobian.shape[1]
        stacked = np.block([[jacobian, target[:, None]], [np.eye(size), np.zeros((size, 1))]])
        triangle = np.asarray(np.linalg.qr(stacked, mode="r"))
        root = np.linalg.inv(triangle[:size, :size])
        return cls(root @ triangle[:size, size], root)

    def whiten(self, matrix: FloatArray, bound: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return `matrix @ w <= bound` in terms of u, with rows of unit length."""
        rows = matrix @ self.root
        norms = np.linalg.norm(rows, axis=1)
        return rows / norms[:, None], (bound - matrix @ self.mean) / norms


class Evidence:
    """The likelihood as a function of a region's coordinates."""

    def __init__(self, likelihood: Likelihood, region: Region) -> None:
        self._likelihood = likelihood
        self._offset, self._design = region.at(likelihood.nodes)

    def values(self, points: FloatArray) -> FloatArray:
        """Return the functions at the likelihood's nodes."""
        return self._offset + points @ self._design.T

    def deviance(self, points: FloatArray) -> FloatArray:
        """Return the deviance at each row of coordinates."""
        return self._likelihood.deviance(self.values(points))

    def linearise(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return a small J and t such that the deviance near `values` is |t − J w|² + c."""
        design = np.column_stack([self._design, self._offset])
        jacobian, target = self._likelihood.linearise(values, design)
        jacobian[:, -1] = target - jacobian[:, -1]
        triangle = np.asarray(np.linalg.qr(jacobian, mode="r"))
        return triangle[:, :-1], triangle[:, -1]


class ShapeFit:
    """The most probable function that has a shape.

    Attributes
    ----------
    function
        The fit.
    point
        Its coordinates in `region`.
    gaussian
        The posterior in those coordinates without the shape's inequalities, linearised at the fit.
    """

    def __init__(self, free: FreeFit, family: Conditions) -> None:
        self.free, self.family = free, family
        self.extent, self.freedom = free.extent, free.scatter.freedom
        self.arguments = free.likelihood.data.x
        self.region = region = Region.of(family, free.prior, free.extent)
        self._evidence = Evidence(free.likelihood, region)
        self._cuts = region.coarse & (np.cumsum(region.coarse) % 4 == 0)
        self.values = free.values
        for margin in MARGINS:
            try:
                self.point = self._descend(margin)
            except SolveError:
                if margin == MARGINS[-1]:
                    raise
                continue
            self.values = self._evidence.values(self.point)
            self.function = region.axis.function(
                region.offset + region.modes @ self.point, family.variable
            )
            if not family.violations(self.function):
                break
        self.gaussian = Gaussian.posterior(*self._evidence.linearise(self.values))

    def _descend(self, margin: float) -> FloatArray:
        """Solve one quadratic programme for rates, and a sequence of them for counts."""
        region = self.region

        def solve(values: FloatArray) -> FloatArray:
            gaussian = Gaussian.posterior(*self._evidence.linearise(values))
            nearest = nearest_point(
                *gaussian.whiten(region.matrix, region.bound), self._cuts, margin
            )
            return gaussian.mean + gaussian.root @ nearest

        point = solve(self.values)
        for _ in range(_LINEARISATIONS if self.free.likelihood.data.depleted else 0):
            step = solve(self._evidence.values(point)) - point
            # The region is convex, so each of these has the shape.
            trials = point + np.append(0, 0.5 ** np.arange(10))[:, None] * step
            costs = self._evidence.deviance(trials) + (trials**2).sum(axis=1)
            point = trials[costs.argmin()]
            if costs[0] - costs.min() < 1e-2:
                break
        return point


@dataclass(frozen=True)
class ShapeTest:
    """How the data bear on a shape.

    `p_value` is at most the chance of so poor a fit if the shape were right, and `worst` the
    measured argument at which the shape costs the most.
    """

    p_value: float
    worst: Any

    @property
    def contradicted(self) -> bool:
        return self.p_value < CONTRADICTION


def fit_shape(
    data: Measurements,
    name: str,
    variable: Variable,
    domain: Domain,
    shape: Sequence[str],
    parameters: Mapping[str, float] | None = None,
    length: float = 0.25,
) -> tuple[ShapeFit, ShapeTest]:
    """Fit a shape to data, and test it against a fit without the shape."""
    smoother = Smoother(data, domain, length, f"functions.{name}.data")
    # This base only sets the scale of the constraints.
    height = smoother.extent.amplitude
    if data.others is None:
        ramp = Function.from_values(domain, [0, height], variable=variable)
    else:
        axis = next(axes(smoother.extent, length))
        ramp = axis.function(height * axis.sites[:, 0] / np.ptp(domain[0]), variable)
    family = with_implied_shape(
        Conditions(name, variable, domain, ramp, None, shape, parameters), data
    )
    pins = [c for c in family.conditions if c.equality and c.is_point]
    fit = ShapeFit(smoother.fit(pins), family)
    implied = pins[-1:] if data.depleted else []
    stated = {(pin.interval, pin.text) for pin in pins} - {(p.interval, p.text) for p in implied}
    free = smoother.fit(implied) if stated else fit.free
    test = _test(free, fit.values)
    if test.contradicted:
        # The fault may be the smooth prior's, which cannot turn a corner, and not the shape's.
        cornered = _cornered(fit)
        test = max(test, _test(free, cornered), key=lambda found: found.p_value)
        if test.contradicted:
            # The misfit is now part of the error. With the scatter about the free fit, the few
            # rows that seem most precise would drag the curve away from all the others.
            scatter = smoother.scatter(fit.values, 0, patterns=False)
        else:
            scatter = smoother.scatter(cornered, free.coefficients)
        fit = ShapeFit(replace(smoother.fit(pins, scatter), values=fit.values), family)
    return fit, test


def _cornered(fit: ShapeFit) -> FloatArray:
    """Return the values of a well-fitting function of stretches, or else those of the fit."""
    axis, likelihood = fit.region.axis, fit.free.likelihood
    if fit.extent.others:
        return fit.values
    design = axis.design(likelihood.nodes).toarray()
    linear = likelihood.linearise(fit.values, design)
    generator, sparsity = np.random.default_rng(0), LIMITED_CURVATURE.sparsity
    chains = PiecewiseLinearPrior(
        fit.family, axis, fit.free.extent, *linear, generator, 1, sparsity
    )
    if not chains.found:
        return fit.values
    values = chains.walk(100, 30)[0] @ design.T
    return values[likelihood.deviance(values).argmin()]


def _test(free: FreeFit, values: FloatArray) -> ShapeTest:
    """Set the rise in deviance against all the free fit's degrees of freedom.

    A shape can take away only some of them, so the test errs towards silence.
    """
    likelihood = free.likelihood
    costs = likelihood.residuals(values) ** 2 - likelihood.residuals(free.values) ** 2
    chance = chance_of_rise(costs.sum(), free.coefficients, free.scatter.freedom)
    return ShapeTest(chance, likelihood.data.arguments[likelihood.first_rows[costs.argmax()]])


def chance_of_rise(rise: float, coefficients: float, freedom: float) -> float:
    """Return the chance that the deviance rises so far on losing so many needless coefficients."""
    rise, count = max(rise, 0.0), max(coefficients, 1.0)
    return float(chdtrc(count, rise) if np.isinf(freedom) else fdtrc(count, freedom, rise / count))


def nearest_point(
    matrix: FloatArray, bound: FloatArray, cuts: BoolArray, margin: float
) -> FloatArray:
    """Return the shortest u with `matrix @ u <= bound`, adding to `cuts` the rows it needs."""
    point = np.zeros(matrix.shape[1])
    for _ in range(_CUTS):
        excess = matrix @ point - bound + margin / 2
        # What is left on the rows already used is the solver's rounding.
        excess[cuts & point.any()] = 0
        if not (excess > 0).any():
            return point
        # Neighbouring rows are nearly equal, so only the worst of each run is added.
        padded = np.pad(excess, 1)
        cuts |= (excess > 0) & (excess >= padded[:-2]) & (excess >= padded[2:])
        point = least_norm(matrix[cuts], bound[cuts] - 2 * margin)
    raise SolveError("the shape-constrained fit did not converge")
