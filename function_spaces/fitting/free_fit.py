"""The fit with neither a formula nor inequalities. It settles the prior and the scatter."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from function_spaces.admissible.shape import Condition
from function_spaces.fitting.formula import binned
from function_spaces.fitting.likelihood import Likelihood, Measurements, likelihood_of
from function_spaces.fitting.prior import Axis, Extent, Prior, axes, priors
from function_spaces.fitting.scatter import Scatter, estimate_scatter
from function_spaces.functions.domain import Domain, grid_points, intervals_of
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import InputError

#: Data that fit more closely than this share of their range are given this much scatter.
LEAST_SCATTER = 1e-3
# The shortest length is taken whose log evidence is within this of the best: the data can rule
# out roughness, but a band that assumed smoothness merely because they allow it would be too thin.
_LENGTH_DOUBT = 1.0
# Among the axes within this of the best, the one nearest to the fit's arc length is taken. On an
# unstretched axis, a concave prior expects as much bending on a plateau as before it, and so
# overstates the slope there.
_AXIS_DOUBT = 4.0
_LINEARISATIONS = 8
_FEWEST_ROWS = 5


class TooFewDataError(InputError):
    """The data cannot support a fit without a formula."""


@dataclass(frozen=True)
class FreeFit:
    """The unconstrained fit, and the likelihood with the scatter about it built in.

    Attributes
    ----------
    values
        The fit at the likelihood's nodes.
    coefficients
        Its effective number of coefficients.
    """

    prior: Prior
    extent: Extent
    likelihood: Likelihood
    scatter: Scatter
    values: FloatArray
    coefficients: float

    def log_likelihood(self, deviance: FloatArray) -> FloatArray:
        """Return the log likelihood, with an estimated scatter integrated out."""
        rise, freedom = deviance - self.likelihood.deviance(self.values), self.scatter.freedom
        if np.isinf(freedom):
            return -rise / 2
        return -len(self.likelihood.data) / 2 * np.log(np.maximum(1 + rise / freedom, 0.1))


class Smoother:
    """Fits to one set of data under the priors that suit their extent."""

    def __init__(self, data: Measurements, domain: Domain, length: float, place: str) -> None:
        for k, column in enumerate(data.columns):
            if np.ptp(column) == 0:
                has = f"{column[0]:g} in column {k + 1} of x" if k else f"x = {column[0]:g}"
                cause = f"every row has {has}, which says nothing about a curve"
                remedy = "Measure at several densities, or check x and where"
                raise TooFewDataError(place, cause, remedy)
        self.plain = likelihood_of(data)
        self._most_coefficients = np.inf if self.plain.scale_is_known else 0.6 * len(data)
        if len(data) < _FEWEST_ROWS and not self.plain.scale_is_known:
            raise TooFewDataError(
                place,
                f"{len(data)} rows are too few to tell the curve from the scatter about it",
                "Give the single trials rather than their means, or standard errors as error",
            )
        self.extent = extent = _extent(self.plain, domain)
        self._priors = [list(priors(axis, extent, length)) for axis in axes(extent, length)]
        least = (LEAST_SCATTER * extent.amplitude) ** 2 * np.median(self.plain.row_weights)
        self._floor = 1.0 if self.plain.scale_is_known else float(least)

    def fit(self, pins: Sequence[Condition], scatter: Scatter | None = None) -> FreeFit:
        """Choose a prior that obeys `pins` by its evidence, and estimate the scatter if needed."""
        data, given = self.plain.data, scatter
        candidates = [[(prior, prior.given(pins)) for prior in group] for group in self._priors]
        values = _sketch(self.plain)
        likelihood = likelihood_of(data, given.dispersions) if given else self.plain
        floor = 1.0 if given else self._floor
        # Each round linearises about the last fit, and weights the rows by the last scatter.
        for _ in range(2):
            linearised = partial(_linearised, likelihood, values)
            prior, scale = choose_prior(candidates, linearised, self.extent, floor)
            values, coefficients = _posterior_mean(prior, pins, likelihood, values, scale)
            # A curve through every row would leave nothing from which to tell the scatter.
            while not given and coefficients > self._most_coefficients:
                scale *= 2
                values, coefficients = _posterior_mean(prior, pins, likelihood, values, scale)
            scatter = given or self.scatter(values, coefficients)
            likelihood = likelihood_of(data, scatter.dispersions)
            floor = 1.0 if given else self._floor / scatter.dispersions.max()
            if not (data.depleted or scatter.unequal):
                break
        assert scatter is not None
        values, coefficients = _posterior_mean(prior, pins, likelihood, values, 1.0)
        return FreeFit(prior, self.extent, likelihood, scatter, values, coefficients)

    def scatter(self, values: FloatArray, coefficients: float, patterns: bool = True) -> Scatter:
        """Return the scatter about a fit."""
        scatter = estimate_scatter(self.plain, values, coefficients, patterns)
        rows = len(self.plain.data)
        if not self.plain.scale_is_known and scatter.dispersions.max() <= self._floor:
            return Scatter(np.full(rows, self._floor), scatter.overall, np.inf, assumed=True)
        return replace(scatter, dispersions=np.maximum(scatter.dispersions, 1e-6 * self._floor))


def _extent(likelihood: Likelihood, domain: Domain) -> Extent:
    data = likelihood.data
    _, rates, _ = binned(likelihood, 24)
    level = float(np.abs(rates).max()) or 1.0
    # Data that look flat must not make the prior claim that the function is.
    noise = float(np.std(data.rates if data.errors is None else np.append(data.rates, rates)))
    errors = 0.0 if data.errors is None else float(np.median(data.errors / data.exposure))
    amplitude = max(float(np.ptp(rates)), 2 * noise, 2 * errors, 1e-2 * level)
    intervals = intervals_of(domain)
    if intervals[0][0] <= 0 <= intervals[0][1]:
        # Nor must data that all lie on a plateau rule out its rise from 0.
        amplitude = max(amplitude, level / 2)
    sides = []
    for x, ends in zip(data.columns, intervals, strict=True):
        nearest = float(x[x > ends[0]].min() - ends[0])
        sides.append(Extent(ends, (float(x.min()), float(x.max())), nearest, amplitude, level))
    return replace(sides[0], others=tuple(sides[1:]))


def _sketch(likelihood: Likelihood) -> FloatArray:
    """Return a positive curve through the counts, about which to linearise first."""
    if not likelihood.data.depleted:
        return likelihood.means
    s, rates, _ = binned(likelihood_of(replace(likelihood.data, others=None)), 8)
    order = np.argsort(s)
    per_capita = np.maximum(rates / s, 1e-3 / likelihood.data.exposure.max())[order]
    densities = np.atleast_2d(likelihood.nodes.T)[0]
    return densities * np.exp(np.interp(np.log(densities), np.log(s[order]), np.log(per_capita)))


class Linearised(NamedTuple):
    """The deviance |target − jacobian @ c|² + remainder of so many rows, in spline coefficients."""

    jacobian: FloatArray
    target: FloatArray
    remainder: float
    rows: int


def _linearised(likelihood: Likelihood, values: FloatArray, axis: Axis) -> Linearised:
    jacobian, target = likelihood.linearise(values, axis.design(likelihood.nodes).toarray())
    return Linearised(jacobian, target, likelihood.remainder, len(likelihood.data))


def choose_prior(
    candidates: list[list[tuple[Prior, FloatArray]]],
    linearised: Callable[[Axis], Linearised],
    extent: Extent,
    floor: float,
) -> tuple[Prior, float]:
    """Return a prior that the data support, and the most likely factor on all variances."""
    scored = []
    for group in candidates:
        linear = linearised(group[0][0].axis)
        triangle = np.asarray(np.linalg.qr(np.column_stack(linear[:2]), mode="r"))
        scored += [_score(prior, modes, triangle, linear, floor) for prior, modes in group]
    best = max(scored, key=lambda score: score.evidence)
    arcs = list(_arcs(best.prior.axis, best.mean, extent))
    axis = min(
        (score.prior.axis for score in scored if score.evidence >= best.evidence - _AXIS_DOUBT),
        key=lambda axis: sum(
            np.abs(side(s) - arc).max() for side, (s, arc) in zip(axis.sides, arcs, strict=True)
        ),
    )
    along = [score for score in scored if score.prior.axis is axis]
    enough = max(score.evidence for score in along) - _LENGTH_DOUBT
    chosen = min((one for one in along if one.evidence >= enough), key=lambda one: one.prior.length)
    return chosen.prior, chosen.scale


def _arcs(
    axis: Axis, coefficients: FloatArray, extent: Extent
) -> Iterator[tuple[FloatArray, FloatArray]]:
    """Yield each variable's breaks, and the share of a spline's mean arc length up to each."""
    lines = [side.breaks for side in axis.sides]
    seen = np.minimum(grid_points(lines), [side.measured[1] for side in extent.sides])
    heights = (axis.design(seen) @ coefficients).reshape([*map(len, lines)])
    for k, s in enumerate(lines):
        rises = np.abs(np.diff(np.moveaxis(heights, k, -1))).reshape(-1, len(s) - 1).mean(axis=0)
        steps = np.hypot(np.diff(s) / np.ptp(s), rises / (np.ptp(heights) or 1))
        yield s, np.append(0, np.cumsum(steps)) / steps.sum()


class _Score(NamedTuple):
    """A prior's greatest log marginal likelihood over factors on the variance, that factor, and
    the coefficients of the posterior mean."""

    prior: Prior
    evidence: float
    scale: float
    mean: FloatArray


def _score(
    prior: Prior, modes: FloatArray, triangle: FloatArray, linear: Linearised, floor: float
) -> _Score:
    effects = triangle[:, :-1] @ modes
    target = triangle[:, -1] - effects[:, -1]
    left, signal, right = np.linalg.svd(effects[:, :-1], full_matrices=False)
    along = left.T @ target
    rest, rows = linear.remainder + ((target - left @ along) ** 2).sum(), linear.rows
    scales = np.geomspace(floor, max(2 * floor, (rest + along @ along) / rows), 80)

    def evidence(scales: FloatArray) -> FloatArray:
        variances = scales[:, None] + signal**2
        inside = (np.log(variances) + along**2 / variances).sum(axis=1)
        return -(inside + (rows - len(signal)) * np.log(scales) + rest / scales) / 2

    # With many rows the peak is narrower than the first grid.
    peak = int(evidence(scales).argmax())
    scales = np.geomspace(scales[max(peak - 1, 0)], scales[min(peak + 1, len(scales) - 1)], 60)
    found = evidence(scales)
    scale = float(scales[found.argmax()])
    mean = modes @ np.append(right.T @ (signal / (signal**2 + scale) * along), 1)
    return _Score(prior, float(found.max()), scale, mean)


def _posterior_mean(
    prior: Prior,
    pins: Sequence[Condition],
    likelihood: Likelihood,
    values: FloatArray,
    scale: float,
) -> tuple[FloatArray, float]:
    """Return the fit at the nodes, and its effective number of coefficients."""
    design = prior.axis.design(likelihood.nodes) @ prior.given(pins)
    depleted = likelihood.data.depleted
    for _ in range(_LINEARISATIONS if depleted else 1):
        jacobian, target = likelihood.linearise(values, design)
        left, signal, right = np.linalg.svd(jacobian[:, :-1], full_matrices=False)
        along = signal / (signal**2 + scale) * (left.T @ (target - jacobian[:, -1]))
        mean = design @ np.append(right.T @ along, 1)
        # Depletion can be linearised only about a positive function.
        values = np.clip(mean, values / 2, values * 2) if depleted else mean
    return values, float((signal**2 / (signal**2 + scale)).sum())
