"""The `posterior` measure: admissible functions in proportion to how well they explain data.

It pools two posteriors: of smooth functions, and of functions with straight and flat stretches.
Near the fit the likelihood is Gaussian, and with a Gaussian each of the two can be sampled quickly.
A slightly wider one proposes the draws, which are then resampled by their true likelihood.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import expit
from threadpoolctl import threadpool_limits

from function_spaces.admissible.conditions import Conditions
from function_spaces.fitting.prior import DEGREE, Axis
from function_spaces.fitting.region import Region, with_implied_shape
from function_spaces.fitting.shape_fit import Gaussian, ShapeFit
from function_spaces.fitting.stretches import BROAD, CORNERED, PiecewiseLinearPrior, Sparsity
from function_spaces.functions.draws import Draws, bspline_basis
from function_spaces.functions.function import Function
from function_spaces.sampling.effective_size import effective_size
from function_spaces.sampling.smooth import FEWEST_EFFECTIVE
from function_spaces.sampling.truncated_gaussian import sample_truncated_gaussian
from function_spaces.support.arrays import BoolArray, FloatArray, IntArray
from function_spaces.support.errors import SolveError

_LEAST_PROPOSALS = 300
# Neighbours in the chain are alike, and the likelihood of each costs more than a step.
_THINNING = 3
_MOST_PROPOSALS_A_DRAW = 10
_HIGHEST_R_HAT = 1.05
_LEAST_EFFICIENCY = 0.05
_VALUES_AT_ONCE = 100_000
#: A draw keeps this many standard deviations from each constraint at the points of the grid, so
#: that it does not cross between them.
MARGIN = 1e-3
#: A part of the posterior with a smaller share than this is left out.
LEAST_SHARE = 0.02
_TRIAL_DRAWS = 1200
_SPOILT = 12.0
_CHAINS = 4
_STEPS, _MOST_STEPS = 40, 600
# The stretches' share from which a band must hold them.
_CLEAR = 0.95
# Each part keeps about a tenth of the draws for as long as the data allow it.
_MOST_ODDS, _YIELDING = 2.2, 1 / 6
_pilots: WeakKeyDictionary[ShapeFit, tuple[float, FloatArray | None]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Posterior:
    """Draws, and how far they can be trusted.

    Attributes
    ----------
    r_hat
        The largest ratio of the spread over the whole chain to that within its quarters.
    efficiency
        The share of the proposals that their weights leave effective.
    stretched
        The share of the draws that are made of stretches.
    power
        That to which the likelihood was raised.
    """

    draws: Draws
    r_hat: float
    efficiency: float
    stretched: float = 0.0
    power: float = 1.0


class Pooling(NamedTuple):
    """The stretches' prior, the likelihood's power, and the log odds of the stretches.

    Those are `odds` where both parts have the same mean deviance, and rise by `steepness` for each
    unit by which the stretches' is lower, before `share` caps them. If `guided`, bends favour the
    `bend_places` of the fit. All were chosen for coverage in simulated trials.
    """

    sparsity: Sparsity
    power: float
    odds: float
    steepness: float
    guided: bool = False

    @classmethod
    def of(cls, family: Conditions) -> Pooling:
        if len(_curvature_limits(family)):
            # A straight truth is then on the shape's edge, and is held only if the stretches have
            # most of the draws. Yet even a tenth of them widens a smooth truth's intervals.
            return cls(CORNERED, 1.0, 4.0, 3.0, guided=True)
        # Both priors pull towards few bends, which flattens a sigmoid.
        return cls(BROAD, 0.65, 0.3, 0.5)

    def share(self, gain: float) -> float:
        """Return the stretches' share, if their mean deviance is so much lower."""
        lead = self.odds + (self.steepness - _YIELDING) * gain
        share = float(expit(_YIELDING * gain + np.clip(lead, -_MOST_ODDS, _MOST_ODDS)))
        return round(share, 2) if LEAST_SHARE < share < 1 - LEAST_SHARE else float(round(share))


def _curvature_limits(family: Conditions) -> FloatArray:
    """Return rows of the terms in f, f′, f″ and 1 of the conditions that limit the curvature."""
    spans = [one for one in family.conditions if not one.is_point]
    rows = [one.applied(np.linspace(*one.interval, 7)) for one in spans]
    terms = np.reshape(rows, (-1, 4))
    return terms[terms[:, 2] != 0]


def bend_places(axis: Axis, function: Function) -> FloatArray:
    """Return the prior weight of a bend between each two neighbouring sites of the axis.

    It is greatest early on the axis, and where this smooth fit is steep. With even weights, a bend
    strays into the long, poorly measured tail, and the slope before it is then biased.
    """
    runs, rises = np.diff(axis.sites), np.abs(np.diff(function(axis.sites)))
    steep = rises / runs * runs.sum() / (rises.sum() or 1.0)
    along = (np.arange(len(runs)) + 0.5) / len(runs)
    return (0.25 + steep) * (0.2 + 16 * along * (1 - along) ** 3)


class Part(NamedTuple):
    """Rows of spline coefficients in the order of their chains, and weights that sum to 1.

    `criterion` is their mean deviance.
    """

    coefficients: FloatArray
    weights: FloatArray
    criterion: float

    @property
    def efficiency(self) -> float:
        return float(1 / (len(self.weights) * (self.weights @ self.weights)))


def sample_posterior(
    fit: ShapeFit, family: Conditions, draws: int, generator: np.random.Generator
) -> Posterior:
    """Draw from the prior times the likelihood, conditioned on the family's band and shape."""
    # The chain amplifies rounding, which in BLAS can depend on the number of threads.
    with threadpool_limits(1):
        proposer, share = Proposer(fit, family), _pilot(fit)[0]
        stretched = proposer.stretched(round(share * draws), generator) if share else None
        smooth = None
        if share < 1 or stretched is None:
            smooth = proposer.smooth(round((1 - share) * draws) if stretched else draws, generator)
        share = share if stretched else 0.0
        if smooth and stretched and stretched.criterion > smooth.criterion + _SPOILT:
            # The band has left only stretches that fit badly.
            smooth, share = proposer.smooth(draws, generator), 0.0
        counts = (draws - round(share * draws), round(share * draws))
        parts = [
            (part, n) for part, n in zip((smooth, stretched), counts, strict=True) if part and n
        ]
        chains = [part.coefficients[_resampled(part.weights, n, generator)] for part, n in parts]
        watched = [probed(fit.region.axis, family, chain) for chain in chains]
        sizes = [
            min(effective_size(chain), len(part.weights) * part.efficiency)
            for chain, (part, _) in zip(watched, parts, strict=True)
        ]
        order = interleaving([len(chain) for chain in chains])
        pool = spline_draws(fit.region.axis, family.variable, np.vstack(chains)[order])
    found = Posterior(
        replace(pool, effective_size=pooled_size([len(chain) for chain in chains], sizes)),
        split_r_hat(np.vstack(watched)[order]),
        min(part.efficiency for part, _ in parts),
        share,
        proposer.pooling.power,
    )
    return with_notes(found, family.name)


def cornered_splines(fit: ShapeFit) -> FloatArray | None:
    """Return draws of stretches if the data clearly prefer them, for a band to hold."""
    try:
        share, splines = _pilot(fit)
    except SolveError:
        # The band needs no sampler; the posterior reports this failure if it is asked for.
        return None
    return splines if share >= _CLEAR else None


def _pilot(fit: ShapeFit) -> tuple[float, FloatArray | None]:
    """Return the stretches' share, and some of them. No seed changes these parts of the measure."""
    if fit not in _pilots:
        with threadpool_limits(1):
            proposer, generator = Proposer(fit, fit.family), np.random.default_rng(0)
            # A bound on the curvature's size refuses the sharp corners that are mostly proposed,
            # so a short chain can stay on a line that fits badly.
            bounded = _curvature_limits(fit.family)[:, [0, 1, 3]].any()
            stretched = proposer.stretched(_TRIAL_DRAWS, generator, 0 if bounded else _STEPS // 2)
            smooth = proposer.smooth(_TRIAL_DRAWS, generator)
        _pilots[fit] = 0.0, None
        if stretched:
            chosen = _resampled(stretched.weights, _TRIAL_DRAWS, generator)
            share = proposer.pooling.share(smooth.criterion - stretched.criterion)
            _pilots[fit] = share, stretched.coefficients[chosen]
    return _pilots[fit]


def admitted(fit: ShapeFit, family: Conditions) -> Region:
    """Return the part of the fit's prior that has the shape and lies in the family's band."""
    if not family.band:
        return fit.region
    region = fit.region.within_band(family, fit.point)
    implied = with_implied_shape(family, fit.free.likelihood.data)
    return region or Region.of(implied, fit.free.prior, fit.extent)


class Proposer:
    """Proposals under each of the two priors, with the weights that make them its posterior.

    The likelihood is raised to `power`, or else to that of `pooling`.
    """

    def __init__(self, fit: ShapeFit, family: Conditions, power: float | None = None) -> None:
        self._fit, self._family, self.pooling = fit, family, Pooling.of(fit.family)
        self._power = power = power or self.pooling.power
        likelihood = fit.free.likelihood
        self._design = fit.region.axis.design(likelihood.nodes).toarray()
        stacked = np.column_stack(likelihood.linearise(fit.values, self._design))
        triangle = np.asarray(np.linalg.qr(stacked, mode="r"))
        # Wide enough to cover the tails that an estimated scatter and binomial counts add.
        depleted = likelihood.data.depleted
        self._temper = power * (0.85 if depleted else 1.0) / (1 + 6 / fit.free.scatter.freedom)
        self._jacobian = np.sqrt(self._temper) * triangle[:, :-1]
        self._target = np.sqrt(self._temper) * triangle[:, -1]

    def smooth(self, draws: int, generator: np.random.Generator) -> Part:
        """Return enough smooth functions to resample so many from."""
        region = admitted(self._fit, self._family)
        gaussian = Gaussian.posterior(
            self._jacobian @ region.modes, self._target - self._jacobian @ region.offset
        )
        matrix, bound = gaussian.whiten(region.matrix, region.bound)
        inside = np.asarray(np.linalg.solve(gaussian.root, region.inside - gaussian.mean), float)

        def accept(points: FloatArray) -> BoolArray:
            heights, passed = points[::_THINNING] @ matrix.T, np.zeros(len(points), dtype=bool)
            passed[::_THINNING] = (heights < bound - MARGIN * heights[::8].std(axis=0)).all(axis=1)
            return passed

        def part(count: int) -> Part:
            walls = matrix[region.coarse], bound[region.coarse]
            chain = sample_truncated_gaussian(*walls, inside, count, generator, accept)
            points = gaussian.mean + chain.points @ gaussian.root.T
            return self._weighed(region.offset + points @ region.modes.T)

        found = part(max(draws, _LEAST_PROPOSALS))
        wanted = min(int(draws / found.efficiency), _MOST_PROPOSALS_A_DRAW * draws)
        return part(wanted) if wanted > 1.5 * len(found.weights) else found

    def stretched(self, draws: int, generator: np.random.Generator, steps: int = 0) -> Part | None:
        """Return functions made of stretches, or None if the family seems to have none.

        The chains take so many `steps` for each, or else as many as they need to mix.
        """
        free, axis = self._fit.free, self._fit.region.axis
        family = with_implied_shape(self._family, free.likelihood.data)
        gaussian = self._jacobian, self._target
        places = bend_places(axis, self._fit.function) if self.pooling.guided else None
        chains = PiecewiseLinearPrior(
            family, axis, free.extent, *gaussian, generator, _CHAINS, self.pooling.sparsity, places
        )
        if not chains.found:
            return None
        length = -(-max(draws, _LEAST_PROPOSALS) // _CHAINS)
        found = np.vstack(list(chains.walk(length, steps or _STEPS)))
        worth = effective_size(probed(axis, family, found)) / len(found)
        if not steps and worth < 0.3:
            found = np.vstack(
                list(chains.walk(length, min(int(_STEPS * 0.6 / worth), _MOST_STEPS)))
            )
        blocks = np.array_split(found, 1 + len(found) // 2000)
        found = found[np.concatenate([chains.admits(block) for block in blocks])]
        return self._weighed(found) if len(found) else None

    def _weighed(self, coefficients: FloatArray) -> Part:
        logs = self._log_likelihoods(coefficients)
        ratios = self._power * logs + self._quadratic(coefficients) / 2
        weights = np.exp(ratios - ratios.max())
        weights /= weights.sum()
        return Part(coefficients, weights, float(-2 * weights @ logs))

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


def _resampled(weights: FloatArray, count: int, generator: np.random.Generator) -> IntArray:
    """Resample systematically. That keeps the chain's order, so repeats are autocorrelation."""
    return np.searchsorted(np.cumsum(weights)[:-1], (generator.random() + np.arange(count)) / count)


def interleaving(counts: Sequence[int]) -> IntArray:
    """Return the order that spreads stacked chains evenly through one another."""
    places = np.concatenate([(np.arange(count) + 0.5) / count for count in counts])
    return np.argsort(places, kind="stable")


def pooled_size(counts: Sequence[int], sizes: Sequence[float]) -> float:
    """Return the effective size of chains of these lengths and effective sizes, taken together."""
    return float(sum(counts) ** 2 / sum(n**2 / size for n, size in zip(counts, sizes, strict=True)))


def probed(axis: Axis, family: Conditions, coefficients: FloatArray) -> FloatArray:
    """Return values and slopes at nine arguments, with 0 for what differs by rounding alone."""
    s = family.grid(11)[1:-1]
    step = 1e-4 * np.gradient(s)
    values = coefficients @ axis.design(s).T
    rises = coefficients @ (axis.design(s + step) - axis.design(s - step)).T
    watched = np.hstack([values, rises])
    return watched * (np.ptp(watched, axis=0) > 1e-11 * np.abs(values).max())


def spline_draws(axis: Axis, variable: str, coefficients: FloatArray) -> Draws:
    """Return the splines on an axis with these rows of coefficients."""
    basis, anchor = bspline_basis(axis.knots, DEGREE), Function(variable, axis.domain)
    offset = np.zeros(basis.shape[1:])
    return Draws(anchor, axis.breaks, offset, basis, coefficients, float(len(coefficients)))


def split_r_hat(chain: FloatArray) -> float:
    """Return the largest potential scale reduction among a chain's columns, over its quarters."""
    length, chain = len(chain) // 4, chain[:, np.ptp(chain, axis=0) > 0]
    if length < 2 or not chain.size:
        return np.nan
    quarters = chain[: 4 * length].reshape(4, length, -1)
    within, between = (
        quarters.var(axis=1, ddof=1).mean(axis=0),
        quarters.mean(axis=1).var(axis=0, ddof=1),
    )
    with np.errstate(divide="ignore"):
        return float(np.sqrt((length - 1) / length + between / within).max())


def with_notes(posterior: Posterior, name: str) -> Posterior:
    """Return the posterior with a note on its draws for each poor diagnostic."""
    pool, notes = posterior.draws, []
    if pool.effective_size < FEWEST_EFFECTIVE:
        notes.append(
            f"The {len(pool):,} posterior draws of {name} are worth {pool.effective_size:.0f} "
            f"independent ones. Raise draws until they are worth {FEWEST_EFFECTIVE}."
        )
    if posterior.r_hat > _HIGHEST_R_HAT:
        notes.append(
            f"The posterior draws of {name} have not converged: R-hat is {posterior.r_hat:.2f}, "
            f"above {_HIGHEST_R_HAT}. Raise draws."
        )
    if posterior.efficiency < _LEAST_EFFICIENCY:
        notes.append(
            f"A few proposals carry most of the weight in the posterior of {name} (efficiency "
            f"{posterior.efficiency:.1%}), so its tails are unreliable. The data may be too few, "
            "or at odds with the band or the shape."
        )
    return replace(posterior, draws=replace(pool, notes=tuple(notes)))
