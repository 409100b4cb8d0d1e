"""How far a prediction can move while a model, refitted, still fits its data."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from function_spaces.expressions.tree import Expression, names_in
from function_spaces.fitting.least_squares import LinearisedFit, confined, descend
from function_spaces.fitting.linear_limits import PointLimits
from function_spaces.fitting.profile import PROFILE, ProfileEnd, ProfileLimits, Surface, profiles
from function_spaces.support.arrays import FloatArray, IntArray
from function_spaces.support.errors import SolveError
from sensitivity.model.model import Model
from sensitivity.quantities.block import TOLERANCE, Block, Values
from sensitivity.quantities.quantity import Quantity
from sensitivity.quantities.values import finite_values
from sensitivity.series.predictor import ROUGH, OrbitLikelihood

#: A number that a point predicts, with its slopes by the coordinates.
Prediction = Callable[[FloatArray], tuple[float, FloatArray]]
#: Ends are found to 0.2% of their distance from the best fit. Models with dozens of poorly known
#: parameters gain a little with every step for ever, so a fit is better only by 1% of χ².
CLOSELY = replace(
    PROFILE, level=1e-2, tolerance=3e-4, attained=2e-3, jump=1e-3, points=30, longest_step=6
)
#: For the edge of a band in a figure.
ROUGHLY = replace(CLOSELY, tolerance=3e-3, attained=2e-2, steps=6, points=8, checked=False)
# The tether's ε, in half-widths of the interval that the curvature foretells. It sets how fast an
# end is reached, and not where it lies.
_TETHER = 0.25
# A pull is followed if the prediction goes this share of the way. It is tried so many times.
_FOLLOWED, _CALIBRATIONS = 0.5, 4
# The step of a central difference. Its square is near the relative error of a quantity's values
# divided by it.
_DIFFERENCE = 1e-3
_REFIT_STEPS, _KEPT_POINTS = 300, 16


class PredictionEnd(NamedTuple):
    """A point that fits, and the prediction there.

    The data set this end if it is "ok". It is "at_limit" if bounds or the band stop it before the
    fit has worsened enough, "unbounded" if nothing does, and "stalled" if refits failed beyond it.
    """

    status: Literal["ok", "at_limit", "unbounded", "stalled"]
    point: FloatArray
    value: float


class Refitting:
    """A likelihood with its best fit, and the points that fit within a threshold of that.

    Attributes
    ----------
    best, least
        The best point that has been found, and −2 log likelihood there.
    converged
        Whether the descent to it had nothing left to gain.
    evaluations
        How often the likelihood has been linearised.
    """

    def __init__(
        self, likelihood: OrbitLikelihood, threshold: float, limits: PointLimits | None = None
    ) -> None:
        self.likelihood, self.threshold, self.evaluations = likelihood, threshold, 0
        self.limits = limits
        spare = np.full(likelihood.size - len(likelihood.unknowns), np.inf)
        low, high = likelihood.unknowns.bounds
        self._bounds = np.append(low, -spare), np.append(high, spare)
        self._linear = functools.lru_cache(_KEPT_POINTS)(self._linearised)
        self.best, self.least, self.converged = np.zeros(likelihood.size), np.inf, False
        self._tolerance = TOLERANCE
        self._found: list[tuple[FloatArray, float]] = []

    @np.errstate(all="ignore")
    def _linearised(self, point: bytes) -> LinearisedFit:
        """Return the fit at a point, with no more rows than coordinates."""
        self.evaluations, own = self.evaluations + 1, np.frombuffer(point)
        cost, (residuals,), (slopes,) = self.likelihood.linear(own[None], tolerance=self._tolerance)
        size, rows = slopes.shape[1], np.column_stack([slopes, residuals])
        is_allowed = self.limits is None or self.limits.at(own).holds(own)
        if not (is_allowed and np.isfinite(cost + rows.sum()).all()):
            cost, rows = np.full(1, np.inf), np.zeros((size + 1, size + 1))
        rows = np.asarray(np.linalg.qr(rows, mode="r"))[:size]
        return LinearisedFit(cost, rows[None, :, -1], rows[None, :, :-1])

    def objective(self, points: FloatArray, _: IntArray | None = None) -> LinearisedFit:
        parts = [self._linear(point.tobytes()) for point in points]
        return LinearisedFit(*map(np.concatenate, zip(*parts, strict=True)))

    def cost(self, point: FloatArray) -> float:
        """Return −2 log likelihood."""
        return float(self._linear(point.tobytes()).cost[0])

    def refitted(
        self, start: FloatArray, steps: int = _REFIT_STEPS, only_parameters: bool = False
    ) -> FloatArray:
        """Return the best fit near a point, and take it as the best of all if it is that."""
        held = only_parameters & (np.arange(len(start)) >= len(self.likelihood.unknowns))
        (point,), (cost,), (converged,) = descend(
            self.objective,
            start[None],
            steps=steps,
            tolerance=CLOSELY.tolerance * self.threshold / 10,
            bounds=self._bounds,
            held=held,
            limits=None if only_parameters else self.limits,
        )
        if cost < self.least:
            self.best, self.least, self.converged = point, float(cost), bool(converged)
        return np.asarray(point)

    def begin(self, start: FloatArray, steps: int = _REFIT_STEPS) -> "Refitting":
        """Fit from a point, at which any further coordinates are 0."""
        start = np.pad(start, (0, self.likelihood.size - len(start)))
        # The integrator may be rough, and nearly twice as quick, where no refit would notice.
        with np.errstate(all="ignore"):
            rough = self.likelihood.linear(start[None], tolerance=ROUGH).cost[0]
            if abs(rough - self.cost(start)) < CLOSELY.tolerance * self.threshold / 10:
                self._tolerance = ROUGH
                self._linear.cache_clear()
        self.refitted(start, steps)
        if not np.isfinite(self.least):
            raise SolveError("the likelihood has no value at the parameters that it starts from")
        return self

    def fits(self, point: FloatArray) -> bool:
        """Return whether a point is allowed, and fits within the threshold."""
        return self.cost(point) <= self.least + self.threshold

    def offer(self, point: FloatArray) -> None:
        """Remember a point, from which profiles set out for as long as it fits."""
        (point,) = confined(point[None], self._bounds, self.limits)
        self._found.append((point, self.cost(point)))

    @property
    def fitting(self) -> list[FloatArray]:
        """The best point, and those that were remembered and fit."""
        near = (point for point, cost in self._found if cost <= self.least + self.threshold)
        return [self.best, *near]

    def reconsider(self) -> None:
        """Bring the points that were found within limits that have become stricter."""
        points = confined(np.array([point for point, _ in self._found]), self._bounds, self.limits)
        self._linear.cache_clear()
        self._found = [(point, self.cost(point)) for point in points]
        self.least = np.inf
        self.refitted(self.best)

    @np.errstate(all="ignore")
    def end(
        self, prediction: Prediction, side: int, limits: ProfileLimits = CLOSELY
    ) -> PredictionEnd:
        """Return the least prediction (`side` −1) or the greatest. The best fit may improve."""
        tether = _Tether(prediction, self.best, self.objective(self.best[None]), self.threshold)
        if not np.isfinite(tether.centre):
            return PredictionEnd("stalled", self.best, np.nan)

        def objective(points: FloatArray, _: IntArray) -> LinearisedFit:
            own = self.objective(points[:, :-1])
            slopes = np.pad(own.slopes, ((0, 0), (0, 0), (0, 1)))
            return own._replace(slopes=slopes).plus(tether.linear(points))

        # An end is accepted a little above its threshold, and must still be within the user's.
        threshold = np.array([self.threshold / (1 + limits.attained) ** 2])
        surface = Surface(
            objective,
            tether.slack(self.best)[None],
            lambda point: tether.slack(self.refitted(point[:-1])),
            lambda _: threshold,
            (np.append(self._bounds[0], -np.inf), np.append(self._bounds[1], np.inf)),
            inequalities=self.limits,
            limits=limits,
            tethered=lambda points: tether.linear(points).cost,
            sides=[side],
        )
        known = map(tether.slack, self.fitting)
        outermost = max(known, key=lambda point: np.nan_to_num(side * point[-1], nan=-np.inf))[:-1]
        outermost = self._calibrated(tether, surface, side, outermost)
        surface = replace(surface, known=[tether.slack(outermost)])
        found = tether.end(profiles(surface, surface.spares[0]).ends[0][side > 0])
        self.offer(found.point)
        return found

    def _calibrated(
        self, tether: "_Tether", surface: Surface, side: int, outermost: FloatArray
    ) -> FloatArray:
        """Shorten the tether's unit until a pull of one unit is nearly followed.

        The curvature knows nothing of bounds or of a shape, and so may foretell far too much. A
        tether that is far too long jumps over any stretch in which the profile bends downwards,
        while one that is too short only costs a few steps.
        """

        def foretold(point: FloatArray) -> tuple[float, float]:
            """Return where a straight profile through a point would end, and the point's height."""
            height = np.sqrt(max(self.cost(point) - self.least, 0) / self.threshold)
            return side * tether.slack(point)[-1] / max(height, _FOLLOWED), height

        end, height = foretold(outermost)
        if end > 0 and height > _FOLLOWED:
            tether.shorten(min(end, 1.0))
            return outermost
        pull = functools.partial(
            descend,
            surface.objective,
            steps=surface.limits.trial_steps,
            tolerance=ROUGHLY.tolerance * self.threshold,
            bounds=surface.bounds,
            held=np.arange(len(outermost) + 1) == len(outermost),
            limits=self.limits,
        )
        for _ in range(_CALIBRATIONS if end < 1 else 0):
            pulled = pull(np.append(outermost, side)[None]).points[0, :-1]
            end, height = foretold(pulled)
            outermost = pulled if height < 1 and end > 0 else outermost
            if not tether.shorten(min(end, 1.0) if end > 0 else _TETHER**2):
                break
        return outermost


class _Tether:
    """The residual between a last coordinate and a prediction, on a scale that suits its interval.

    The scale is linear within a half-width of the best fit's value, and logarithmic beyond.
    """

    def __init__(
        self, prediction: Prediction, best: FloatArray, fit: LinearisedFit, threshold: float
    ) -> None:
        self._at = functools.lru_cache(_KEPT_POINTS)(lambda key: prediction(np.frombuffer(key)))
        self.centre, slopes = self._at(best.tobytes())
        # No coordinate counts as moving by much more than 1, however flat the fit is along it.
        curvature = fit.slopes[0].T @ fit.slopes[0] / threshold + np.eye(len(best))
        width = float(np.sqrt(np.nan_to_num(slopes @ np.linalg.solve(curvature, slopes))))
        self._unit = max(width, np.sqrt(TOLERANCE) * abs(self.centre)) or 1.0

    def shorten(self, share: float) -> bool:
        """Shorten the unit, no further than the prediction's own error allows.

        Return whether that has changed it much.
        """
        before = self._unit
        self._unit = max(share * before, np.sqrt(TOLERANCE) * abs(self.centre))
        return bool(self._unit < _FOLLOWED * before)

    def _scaled(self, point: FloatArray) -> tuple[float, FloatArray]:
        value, slopes = self._at(point.tobytes())
        distance = value - self.centre
        return float(np.arcsinh(distance / self._unit)), slopes / np.hypot(self._unit, distance)

    def slack(self, point: FloatArray) -> FloatArray:
        """Return a point with the last coordinate at which the tether is slack."""
        return np.append(point, self._scaled(point)[0])

    def linear(self, points: FloatArray) -> LinearisedFit:
        values, slopes = map(np.array, zip(*map(self._scaled, points[:, :-1]), strict=True))
        slopes = np.column_stack([slopes, -np.ones(len(points))]) / _TETHER
        residuals = (points[:, -1] - values) / _TETHER
        return LinearisedFit.of(np.nan_to_num(residuals, nan=np.inf)[:, None], slopes[:, None])

    def end(self, end: ProfileEnd) -> PredictionEnd:
        point = end.point[:-1]
        value, is_taut = (
            self._at(point.tobytes())[0],
            abs(end.point[-1] - self._scaled(point)[0]) > 1,
        )
        if end.kind == "open":
            return PredictionEnd("at_limit" if is_taut else "unbounded", point, value)
        return PredictionEnd("ok" if end.kind == "attained" else "stalled", point, value)


class FittedQuantities:
    """Quantities at the points of a likelihood, with the parameters of its first series."""

    def __init__(self, likelihood: OrbitLikelihood, model: Model) -> None:
        self._likelihood, experiment, free = likelihood, likelihood.experiment, likelihood.free
        own = {experiment.name: free.function} if free and experiment.name else {}
        self.system = model.bind({**experiment.others, **own})
        self._vector = self.system.vector()

    def vectors(self, points: FloatArray) -> FloatArray:
        """Return the rows of the system's p."""
        likelihood, system = self._likelihood, self.system
        vectors = np.tile(self._vector, (len(points), 1))
        for name, values in likelihood.parameters(points).items():
            if name in system.parameter_names:
                vectors[:, system.parameter_names.index(name)] = values
        for name, basis in likelihood.splines.items():
            changes = points[:, -len(basis) :] @ basis.reshape(len(basis), -1)
            vectors[:, system.spline_slice(name)] += changes
        return vectors

    def values(self, quantities: Sequence[Quantity], points: FloatArray) -> Values:
        return finite_values(quantities, Block(self.system, self.vectors(points)))

    def prediction(self, quantity: Quantity) -> Prediction:
        """Return a quantity, with exact slopes by the spline and differences by the parameters."""
        likelihood, used = self._likelihood, self._parameters_of(quantity)
        moved = [k for k, one in enumerate(likelihood.unknowns) if one.parameter in used]
        by_parameters = differenced(lambda x: self.values([quantity], x).values[:, 0], moved)
        if not (changes := likelihood.splines):
            return by_parameters

        def predicted(point: FloatArray) -> tuple[float, FloatArray]:
            value, slopes = by_parameters(point)
            found = finite_values(
                [quantity], Block(self.system, self.vectors(point[None]), changes)
            )
            slopes[len(likelihood.unknowns) :] = np.nan_to_num(found.slopes[0, 0])
            return value, slopes

        return predicted

    def _parameters_of(self, quantity: Quantity) -> set[str]:
        """Return the parameters on which a quantity may depend."""
        model, roots = self.system.model, [*quantity.observed]
        for own in (part.quantity for part in quantity.parts()):
            parts = (part for leaf in own.leaves.values() for part in leaf)
            nested = (
                one for part in parts for one in (part if isinstance(part, tuple) else [part])
            )
            roots += [own.expression, *(one for one in nested if isinstance(one, Expression))]
        for scenario in (own for one in quantity.scenarios for own in one.lineage()):
            roots += [*scenario.parameters.values(), *scenario.initial.values()]
            if scenario.events or (scenario.duration and scenario.duration.names):
                return set(model.defaults)
        return {*self.system.used_parameters, *names_in(model.resolve(roots))}


def differenced(
    values_at: Callable[[FloatArray], FloatArray], moved: Sequence[int] | slice = slice(None)
) -> Prediction:
    """Return a number with slopes by differences along some coordinates, and 0 along the others."""

    def predicted(point: FloatArray) -> tuple[float, FloatArray]:
        steps = _DIFFERENCE * np.eye(len(point))[moved]
        values = values_at(point + np.vstack([0 * point, steps, -steps]))
        rises = (values[1:].reshape(2, -1) - values[0]) * [[1], [-1]]
        # Where one side has no value, the other serves.
        rises = np.nan_to_num(np.where(np.isnan(rises), rises[::-1], rises)).mean(axis=0)
        return float(values[0]), rises @ steps / _DIFFERENCE**2

    return predicted
