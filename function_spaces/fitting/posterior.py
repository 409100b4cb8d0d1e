"""The `posterior` measure: admissible functions in proportion to how well they explain data.

It pools two posteriors: of smooth functions, and of functions with straight and flat stretches.
A function of several variables has only the first.
Near the fit the likelihood is Gaussian, and with a Gaussian each of the two can be sampled quickly.
A slightly wider one proposes the draws, which are then resampled by their true likelihood.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from threadpoolctl import threadpool_limits

from function_spaces.admissible.conditions import Conditions
from function_spaces.fitting.calibration import calibration_of
from function_spaces.fitting.pooling import Posterior, Sample, pool, probed
from function_spaces.fitting.region import Region, with_implied_shape
from function_spaces.fitting.shape_fit import Gaussian, ShapeFit
from function_spaces.fitting.shares import PILOT_DRAWS, SMOOTH, STRETCHES, Criterion, Shares
from function_spaces.fitting.stretches import PiecewiseLinearPrior
from function_spaces.sampling.effective_size import effective_size
from function_spaces.sampling.truncated_gaussian import sample_truncated_gaussian
from function_spaces.support.arrays import BoolArray, FloatArray
from function_spaces.support.errors import SolveError


@dataclass(frozen=True)
class _Proposals:
    """The work of the samplers, chosen for speed. It changes the errors, and not the posterior."""

    least: int = 300
    most_a_draw: int = 10
    #: Neighbours in the smooth chain are alike, and the likelihood of each costs more than a step.
    thinning: int = 3
    #: The chains of stretches, and the steps that they take for each proposal: first, and at most.
    chains: int = 4
    steps: int = 40
    most_steps: int = 600
    #: They have mixed when their proposals are worth this share of as many independent ones.
    mixed: float = 0.3
    #: For counts, the proposals' precision is this share of the likelihood's, to cover its tails.
    precision_of_counts: float = 0.85
    #: An estimated scatter adds tails too: the variance grows by this over its degrees of freedom.
    tails: float = 6.0
    #: With several variables, proposals of a lower efficiency have their precision refitted.
    poor: float = 0.5


_PROPOSALS = _Proposals()
_VALUES_AT_ONCE = 100_000
#: A draw keeps this many standard deviations from each constraint at the points of the grid, so
#: that it does not cross between them.
MARGIN = 1e-3
_unseeded: WeakKeyDictionary[ShapeFit, tuple[Shares, Part | None]] = WeakKeyDictionary()


class Part(NamedTuple):
    """Rows of spline coefficients in their chains' order, with weights that sum to 1."""

    coefficients: FloatArray
    weights: FloatArray
    deviances: FloatArray

    @property
    def efficiency(self) -> float:
        return float(1 / (len(self.weights) * (self.weights @ self.weights)))

    @property
    def criterion(self) -> Criterion:
        """The mean deviance, whose error allows for the weights and for autocorrelation."""
        mean = float(self.weights @ self.deviances)
        influences = len(self.weights) * self.weights * (self.deviances - mean)
        return Criterion(mean, float(influences.std() / np.sqrt(effective_size(influences))))

    def resampled(self, count: int, generator: np.random.Generator) -> FloatArray:
        """Resample systematically. That keeps the order, so repeats count as autocorrelation."""
        places = (generator.random() + np.arange(count)) / count
        return self.coefficients[np.searchsorted(np.cumsum(self.weights)[:-1], places)]


def sample_posterior(
    fit: ShapeFit,
    family: Conditions,
    draws: int,
    generator: np.random.Generator,
    rough: bool = False,
) -> Posterior:
    """Draw from the prior times the likelihood, conditioned on the family's band and shape.

    The generator also runs the chains that set the shares, unless `rough` draws will do.
    """
    # The chain amplifies rounding, which in BLAS can depend on the number of threads.
    with threadpool_limits(1):
        proposer, axis = Proposer(fit, family), fit.region.axis
        shares, _ = _weighed_once(fit) if rough else _weigh_parts(fit, draws, generator)
        parts = proposer.parts(shares.counts(draws), generator)
        if parts is None:
            shares, parts = Shares.only(SMOOTH), {SMOOTH: proposer.smooth(draws, generator)}
        samples = {}
        for name, count in shares.counts(draws).items():
            part = parts[name]
            points = part.resampled(count, generator)
            watched = probed(axis, family, points)
            size = min(effective_size(watched), len(part.weights) * part.efficiency)
            samples[name] = Sample(points, watched, size, part.efficiency)
        return pool(samples, shares, axis, family, proposer.calibration.power)


def _weigh_parts(
    fit: ShapeFit, draws: int, generator: np.random.Generator
) -> tuple[Shares, Part | None]:
    """Return the shares under the shape alone, whatever the band, and the stretches proposed."""
    proposer, draws = Proposer(fit, fit.family), max(draws, PILOT_DRAWS)
    stretched = proposer.stretched(draws, generator)
    if stretched is None:
        return Shares.only(SMOOTH), None
    smooth = proposer.smooth(draws, generator)
    criteria = {SMOOTH: smooth.criterion, STRETCHES: stretched.criterion}
    return Shares.of(criteria, proposer.calibration.shares, generator), stretched


def _weighed_once(fit: ShapeFit) -> tuple[Shares, Part | None]:
    """Weigh the parts with a fixed stream, for what all analyses share whatever their seeds."""
    if fit not in _unseeded:
        with threadpool_limits(1):
            _unseeded[fit] = _weigh_parts(fit, PILOT_DRAWS, np.random.default_rng(0))
    return _unseeded[fit]


def cornered_splines(fit: ShapeFit) -> FloatArray | None:
    """Return draws of stretches if the data clearly prefer them, for a band to hold."""
    try:
        shares, stretched = _weighed_once(fit)
    except SolveError:
        # The band needs no sampler; the posterior reports this failure if it is asked for.
        return None
    if stretched is None or shares.stretched[0] < calibration_of(fit.family).clear_share:
        return None
    return stretched.resampled(PILOT_DRAWS, np.random.default_rng(0))


def admitted(fit: ShapeFit, family: Conditions) -> Region:
    """Return the part of the fit's prior that has the shape and lies in the family's band."""
    if not family.band:
        return fit.region
    region = fit.region.within_band(family, fit.point)
    implied = with_implied_shape(family, fit.free.likelihood.data)
    return region or Region.of(implied, fit.free.prior, fit.extent)


class Proposer:
    """Proposals under each of the two priors, with the weights that make them its posterior.

    The likelihood is raised to `power`, or else to that of the `calibration`.
    """

    def __init__(self, fit: ShapeFit, family: Conditions, power: float | None = None) -> None:
        self._fit, self._family, self.calibration = fit, family, calibration_of(fit.family)
        self._power = power = power or self.calibration.power
        likelihood = fit.free.likelihood
        self._design = fit.region.axis.design(likelihood.nodes).toarray()
        stacked = np.column_stack(likelihood.linearise(fit.values, self._design))
        triangle = np.asarray(np.linalg.qr(stacked, mode="r"))
        precision = _PROPOSALS.precision_of_counts if likelihood.data.depleted else 1.0
        self._temper = power * precision / (1 + _PROPOSALS.tails / fit.free.scatter.freedom)
        self._jacobian = np.sqrt(self._temper) * triangle[:, :-1]
        self._target = np.sqrt(self._temper) * triangle[:, -1]

    def parts(
        self, counts: Mapping[str, int], generator: np.random.Generator
    ) -> dict[str, Part] | None:
        """Return proposals for so many draws of each part, or None if the band spoils stretches."""
        parts = {}
        if SMOOTH in counts:
            parts[SMOOTH] = self.smooth(counts[SMOOTH], generator)
        if STRETCHES in counts:
            stretched = self.stretched(counts[STRETCHES], generator)
            rival = parts[SMOOTH].criterion.value if parts else np.inf
            if not stretched or stretched.criterion.value > rival + self.calibration.spoilt:
                return None
            parts[STRETCHES] = stretched
        return parts

    def smooth(self, draws: int, generator: np.random.Generator, refit: bool = True) -> Part:
        """Return enough smooth functions to resample so many from."""
        region = admitted(self._fit, self._family)
        gaussian = Gaussian.posterior(
            self._jacobian @ region.modes, self._target - self._jacobian @ region.offset
        )
        # With three variables, nearly every draw would graze some wall between the coarse points.
        checked = region.coarse | (len(region.axis.sides) < 3)
        matrix, bound = gaussian.whiten(region.matrix[checked], region.bound[checked])
        inside = np.asarray(np.linalg.solve(gaussian.root, region.inside - gaussian.mean), float)

        def accept(points: FloatArray) -> BoolArray:
            kept, passed = slice(None, None, _PROPOSALS.thinning), np.zeros(len(points), dtype=bool)
            heights = points[kept] @ matrix.T
            passed[kept] = (heights < bound - MARGIN * heights[::8].std(axis=0)).all(axis=1)
            return passed

        def part(count: int) -> Part:
            walls = matrix[region.coarse[checked]], bound[region.coarse[checked]]
            chain = sample_truncated_gaussian(*walls, inside, count, generator, accept)
            points = gaussian.mean + chain.points @ gaussian.root.T
            return self._weighed(region.offset + points @ region.modes.T)

        found = part(max(draws, _PROPOSALS.least))
        free = self._fit.free
        if refit and free.extent.others and found.efficiency < _PROPOSALS.poor:
            # Among so many modes, the scatter about a draw can be far from that about the fit.
            quadratic = self._quadratic(found.coefficients)
            factor = np.polyfit(quadratic, self._power * found.deviances, 1)[0].clip(0.25, 4)
            self._temper *= factor
            self._jacobian, self._target = (
                np.sqrt(factor) * one for one in (self._jacobian, self._target)
            )
            return self.smooth(draws, generator, refit=False)
        wanted = min(int(draws / found.efficiency), _PROPOSALS.most_a_draw * draws)
        return part(wanted) if wanted > 1.5 * len(found.weights) else found

    def stretched(self, draws: int, generator: np.random.Generator) -> Part | None:
        """Return functions made of stretches, or None if the family seems to have none.

        The chains take as many steps for each as they need to mix, in the function and in its fit.
        """
        free, axis, calibration = self._fit.free, self._fit.region.axis, self.calibration
        if free.extent.others:
            return None
        family = with_implied_shape(self._family, free.likelihood.data)
        chains = PiecewiseLinearPrior(
            family,
            axis,
            free.extent,
            self._jacobian,
            self._target,
            generator,
            _PROPOSALS.chains,
            calibration.sparsity,
            calibration.bend_places(axis, self._fit.function) if calibration.guided else None,
        )
        if not chains.found:
            return None
        length, steps = -(-max(draws, _PROPOSALS.least) // _PROPOSALS.chains), _PROPOSALS.steps
        while True:
            found = np.vstack(list(chains.walk(length, steps)))
            watched = np.column_stack([probed(axis, family, found), self._quadratic(found)])
            worth = effective_size(watched) / len(found)
            if worth >= _PROPOSALS.mixed or steps == _PROPOSALS.most_steps:
                break
            # Aiming at twice the worth that is needed seldom leaves a third run to make.
            steps = min(int(steps * 2 * _PROPOSALS.mixed / worth), _PROPOSALS.most_steps)
        blocks = np.array_split(found, 1 + len(found) // 2000)
        found = found[np.concatenate([chains.admits(block) for block in blocks])]
        return self._weighed(found) if len(found) else None

    def _weighed(self, coefficients: FloatArray) -> Part:
        logs = self._log_likelihoods(coefficients)
        ratios = self._power * logs + self._quadratic(coefficients) / 2
        weights = np.exp(ratios - ratios.max())
        weights /= weights.sum()
        return Part(coefficients, weights, -2 * logs)

    def _quadratic(self, coefficients: FloatArray) -> FloatArray:
        return ((coefficients @ self._jacobian.T - self._target) ** 2).sum(axis=1)

    def _log_likelihoods(self, coefficients: FloatArray) -> FloatArray:
        free = self._fit.free
        likelihood = free.likelihood
        if not likelihood.data.depleted:
            return free.log_likelihood(
                likelihood.remainder + self._quadratic(coefficients) / self._temper
            )
        width = len(likelihood.nodes) + len(likelihood.means)
        blocks = np.array_split(coefficients, 1 + len(coefficients) * width // _VALUES_AT_ONCE)
        deviances = [likelihood.deviance(block @ self._design.T) for block in blocks]
        return free.log_likelihood(np.concatenate(deviances))
