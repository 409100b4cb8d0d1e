"""The fit to series of a function that has a shape and no formula.

It has the prior of the fit to trials. Each step linearises the orbits, integrates the parameters
and initial states out, and solves the quadratic programme that is left in the function.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from function_spaces.admissible.conditions import Conditions
from function_spaces.fitting.free_fit import Linearised, choose_prior
from function_spaces.fitting.prior import Axis, Extent, axes, priors
from function_spaces.fitting.region import Region
from function_spaces.fitting.shape_fit import (
    MARGINS,
    Gaussian,
    ShapeTest,
    chance_of_rise,
    nearest_point,
)
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import SolveError
from sensitivity.series.experiment import Experiment
from sensitivity.series.pilot import Pilot
from sensitivity.series.predictor import ROUGH, Predictor, SplinePredictor

_STEPS = 60
# The deviance that may be given up for a wider margin from the constraints.
_MARGIN_COST = 0.1
# The shares of a Gauss–Newton step that are tried.
_SHARES = 0.5 ** np.arange(8)[:, None]


class Quadratic(NamedTuple):
    """The posterior near a point, less the function's own prior, in unknowns u and a spline c.

    Its cost is |target − jacobian @ c|² + |ξ|², where u = origin + gain @ c + root @ ξ.
    `correction` takes the prior's residuals and the data's to the Gauss–Newton step in u.
    """

    jacobian: FloatArray
    target: FloatArray
    origin: FloatArray
    gain: FloatArray
    root: FloatArray
    correction: FloatArray

    @classmethod
    def at(cls, predictor: Predictor, point: FloatArray, sizes: FloatArray) -> Quadratic:
        """Linearise at a point, or raise a SolveError if its orbit cannot be followed."""
        return cls.about(predictor, point[None], sizes)

    @classmethod
    def about(cls, predictor: Predictor, points: FloatArray, sizes: FloatArray) -> Quadratic:
        """Average the residuals and their slopes over some points."""
        linear = predictor.prior(points).plus(predictor.linear(points, sizes))
        count, slopes = len(predictor.unknowns), linear.slopes.mean(axis=0)
        target = linear.residuals.mean(axis=0) + slopes @ points.mean(axis=0)
        stacked = np.column_stack([slopes, target])
        if not np.isfinite(stacked).all():
            raise SolveError("the fitted orbit could not be followed")
        triangle = np.asarray(np.linalg.qr(stacked, mode="r"))
        root, top, rest = (
            np.linalg.inv(triangle[:count, :count]),
            triangle[:count],
            triangle[count:],
        )
        correction = root @ root.T @ slopes[:, :count].T
        origin, gain = root @ top[:, -1], -root @ top[:, count:-1]
        return cls(rest[:, count:-1], rest[:, -1], origin, gain, root, correction)

    def on(self, region: Region) -> Gaussian:
        """Return the posterior in a region's coordinates, without its inequalities."""
        target = self.target - self.jacobian @ region.offset
        return Gaussian.posterior(self.jacobian @ region.modes, target)


class SeriesFit:
    """The most probable function with a shape, and the unknowns that go with it.

    Attributes
    ----------
    function, region, point, gaussian
        As in a fit to trials.
    state
        The predictor's point: the unknowns' coordinates, and then the spline's coefficients.
    sizes
        Of each column's errors, allowing for what the fit has spent on it.
    freedom
        The observations less the effective number of estimates.
    """

    def __init__(
        self,
        experiment: Experiment,
        pilot: Pilot,
        shaped: Callable[[float], Conditions],
        length: float,
    ) -> None:
        self.experiment, self._count, self._length = experiment, len(pilot.shared), length
        noise, domain = experiment.noise, shaped(1.0).domain
        spent = len(pilot.point) * noise.counts / len(experiment.data)
        self.sizes = noise.unbiased(pilot.predictor.predict(pilot.point[None])[0], spent)
        curve, shared, arguments = pilot.__call__, pilot.shared, pilot.arguments
        for _ in range(3):
            before = self.sizes
            self._locate(curve, arguments, domain)
            self.family = shaped(self.extent.amplitude)
            self._start(curve, shared)
            for _ in range(2):
                self._descend(MARGINS[0], 0.02)
                self._measure()
            curve, shared, arguments = self.function, self.state[: self._count], self.visited
            # The prior was chosen under the last curve's errors, which may have been too large.
            if (self.sizes > 0.8 * before).all():
                break
        for margin in MARGINS[:3]:
            self._descend(margin, 2e-3)
            if not self.family.violations(self.function):
                break
        self._measure()

    def _locate(
        self, curve: Callable[..., FloatArray], arguments: FloatArray, domain: tuple[float, float]
    ) -> None:
        """Set the arguments that the data see, and the function's size there."""
        seen = np.quantile(arguments[np.isfinite(arguments)], np.linspace(0, 1, 100))
        trials = [one.data.x for one in self.experiment.trials]
        self.arguments = s = np.unique(np.clip(np.concatenate([seen, *trials]), *domain))
        values, width = curve(s), domain[1] - domain[0]
        level = float(np.abs(values).max()) or 1.0
        # Orbits that barely move must not make the prior claim that the function is flat.
        amplitude = max(float(np.ptp(values)), level / 2)
        measured = (float(s[0]), float(max(s[-1], s[0] + 1e-3 * width)))
        nearest = max(float(s[0]) - domain[0], 1e-4 * width)
        self.extent = Extent(domain, measured, nearest, amplitude, level)

    def _start(self, curve: Callable[..., FloatArray], shared: FloatArray) -> None:
        """Choose the prior, and take the function with the shape that is nearest to a curve."""
        extent, experiment = self.extent, self.experiment
        self.pins = pins = [one for one in self.family.conditions if one.equality and one.is_point]
        rows = len(experiment.data) + sum(len(one.means) for one in experiment.trials)

        def linearised(axis: Axis) -> Linearised:
            point = np.append(shared, axis.interpolation @ curve(axis.sites))
            try:
                near = Quadratic.at(SplinePredictor(experiment, axis), point, self.sizes)
            except SolveError:
                return Linearised(np.zeros((1, len(axis.sites))), np.zeros(1), 1e30, rows)
            return Linearised(near.jacobian, near.target, 0.0, rows)

        candidates = [
            [(prior, prior.given(pins)) for prior in priors(axis, extent, self._length)]
            for axis in axes(extent, self._length)
        ]
        self.prior, _ = choose_prior(candidates, linearised, extent, 1.0)
        self.region = region = Region.of(self.family, self.prior, extent)
        self.predictor = SplinePredictor(experiment, region.axis)
        self._cuts = region.coarse & (np.cumsum(region.coarse) % 4 == 0)
        (offset, modes), values = region.at(self.arguments), curve(self.arguments)
        weights = 1 / (3e-3 * np.abs(values) + 1e-4 * extent.amplitude)
        like = Gaussian.posterior(weights[:, None] * modes, weights * (values - offset))
        self._move(np.append(shared, self._admitted(like, MARGINS[0])))

    def _admitted(self, gaussian: Gaussian, margin: float | None) -> FloatArray:
        """Return a Gaussian's most probable point that has the shape, or with no margin any."""
        if margin is None:
            return gaussian.mean
        walls = gaussian.whiten(self.region.matrix, self.region.bound)
        for tried in (margin, *MARGINS[3:-1]):
            try:
                return gaussian.mean + gaussian.root @ nearest_point(*walls, self._cuts, tried)
            except SolveError:
                continue
        return gaussian.mean + gaussian.root @ nearest_point(*walls, self._cuts, MARGINS[-1])

    def _states(self, places: FloatArray) -> FloatArray:
        """Turn rows of unknowns and region's coordinates into the predictor's points."""
        splines = self.region.offset + places[:, self._count :] @ self.region.modes.T
        return np.hstack([places[:, : self._count], splines])

    def _move(self, place: FloatArray) -> None:
        self._place, self.point = place, place[self._count :]
        self.state = self._states(place[None])[0]
        self.function = self.region.axis.function(self.state[self._count :], self.family.variable)

    def _descend(self, margin: float, tolerance: float) -> None:
        self._move(self._descended(margin, tolerance))

    def _descended(self, margin: float | None, tolerance: float) -> FloatArray:
        predictor, region, count, place = self.predictor, self.region, self._count, self._place
        cost = self._costs(place[None])[0]
        for step in range(_STEPS):
            near = Quadratic.at(predictor, self._states(place[None])[0], self.sizes)
            point = self._admitted(near.on(region), margin)
            goal = np.append(
                near.origin + near.gain @ (region.offset + region.modes @ point), point
            )
            # The region is convex, so each of these has the shape.
            trials = place + _SHARES * (goal - place)
            bent = trials.copy()
            bent[:, :count] = corrected(predictor, near, self._states(trials), self.sizes)
            trials = np.vstack([trials, bent])
            costs = self._costs(trials)
            gain = cost - costs.min()
            # The first full step is taken even if it costs a little, to keep a wider margin.
            if step == 0 and gain > -_MARGIN_COST and costs[0] < costs.min() + _MARGIN_COST:
                place, cost = trials[0], costs[0]
            elif gain > (-_MARGIN_COST if step == 0 else 0):
                place, cost = trials[costs.argmin()], costs.min()
            if not gain > tolerance:
                break
        return place

    def _costs(self, places: FloatArray) -> FloatArray:
        priors = self.predictor.unknowns.cost(places[:, : self._count])
        return self._deviances(places) + priors + (places[:, self._count :] ** 2).sum(axis=1)

    def _deviances(self, places: FloatArray) -> FloatArray:
        states = self._states(places)
        return self.predictor.cost(states, self.predictor.predict(states), self.sizes)

    def _measure(self) -> None:
        """Estimate the errors' sizes about the present fit, and linearise there."""
        predictor, count, rows = self.predictor, self._count, len(self.experiment.data)
        state = self.state[None]
        slopes = predictor.linear(state, self.sizes).plus(predictor.prior(state)).slopes[0]
        slopes = np.hstack([slopes[:, :count], slopes[:, count:] @ self.region.modes])
        if not np.isfinite(slopes).all():
            raise SolveError("the fitted orbit could not be followed")
        turned, _ = np.linalg.qr(np.vstack([slopes, np.eye(slopes.shape[1])[count:]]))
        leverages = (turned[:rows] ** 2).sum(axis=1)
        self.predicted = predictor.predict(state)[0]
        self.sizes = predictor.noise.unbiased(self.predicted, predictor.noise.totals(leverages))
        self.freedom = max(rows - float(leverages.sum()), 1.0)
        self.near = Quadratic.at(predictor, self.state, self.sizes)
        self.gaussian = self.near.on(self.region)
        self.visited = predictor.arguments(self.state)

    @property
    def values(self) -> FloatArray:
        """The estimates of the unknowns."""
        return self.predictor.unknowns.values(self.state[: self._count])

    @property
    def deviance(self) -> float:
        """−2 log likelihood, at the most likely sizes of the errors."""
        sizes = self.predictor.noise.sizes(self.predicted[None])
        return float(self.predictor.cost(self.state[None], self.predicted[None], sizes)[0])

    def test(self, rivals: FloatArray | None = None) -> ShapeTest:
        """Set the fit without the shape's inequalities against this one, or any better rival."""
        if not len(self.region.bound):
            return ShapeTest(np.nan, np.nan)
        noise = self.predictor.noise
        with np.errstate(all="ignore"):
            states = self._states(np.array([self._descended(None, 0.02), self._place]))
            states = states if rivals is None else np.vstack([states, rivals])
            predicted = self.predictor.predict(states)
            # A wrong shape leaves large errors, by which its own misfit would look small.
            spent = noise.counts * (1 - self.freedom / len(self.experiment.data))
            costs = self.predictor.cost(
                states, predicted, noise.unbiased(predicted[0], np.asarray(spent, float))
            )
        coefficients = len(self.point) - float((self.gaussian.root**2).sum())
        values = self.predictor.values(states[:2], self.arguments)
        worst = float(self.arguments[np.abs(values[0] - values[1]).argmax()])
        rise = costs[1:].min() - costs[0]
        return ShapeTest(chance_of_rise(rise, coefficients, self.freedom), worst)


def corrected(
    predictor: Predictor,
    near: Quadratic,
    states: FloatArray,
    sizes: FloatArray,
    tolerance: float = ROUGH,
) -> FloatArray:
    """Return the unknowns after one step towards those that suit each state's function.

    Cycles fix their period so closely that the best unknowns lie on a thin, bent ridge.
    """
    shared = states[:, : len(near.origin)]
    residuals = predictor.residuals(states, predictor.predict(states, tolerance), sizes)
    steps = np.hstack([predictor.unknowns.pull(shared)[0], residuals]) @ near.correction.T
    return shared + np.clip(np.nan_to_num(steps, posinf=0, neginf=0), -2, 2)


def fit_series(
    experiment: Experiment,
    pilots: Sequence[Pilot],
    shaped: Callable[[float], Conditions],
    length: float,
) -> SeriesFit:
    """Fit from the best pilot, and from the others if the shape has taken it far from its own fit.

    `shaped` returns the shape's conditions, scaled for a function of a given size.
    """
    fits: list[SeriesFit] = []
    failure = SolveError("the fitted orbit could not be followed")
    with np.errstate(all="ignore"):
        for pilot in pilots:
            reached = pilot.cost - float(pilot.predictor.unknowns.cost(pilot.point))
            if fits and min(fit.deviance for fit in fits) < reached + 2:
                continue
            try:
                fits.append(SeriesFit(experiment, pilot, shaped, length))
            except SolveError as error:
                failure = error
        if not fits:
            raise failure
        return min(fits, key=lambda fit: fit.deviance)
