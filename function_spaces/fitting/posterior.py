"""The `posterior` measure: admissible functions in proportion to how well they explain data.

Near the fit the likelihood is Gaussian, and a Gaussian on a polytope can be sampled exactly. A
slightly wider one proposes the draws, which are then resampled by their true likelihood.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from function_spaces.admissible.conditions import Conditions
from function_spaces.fitting.prior import DEGREE
from function_spaces.fitting.region import Region, with_implied_shape
from function_spaces.fitting.shape_fit import Evidence, Gaussian, ShapeFit
from function_spaces.functions.draws import Draws, bspline_basis
from function_spaces.functions.function import Function
from function_spaces.sampling.effective_size import effective_size
from function_spaces.sampling.smooth import FEWEST_EFFECTIVE
from function_spaces.sampling.truncated_gaussian import sample_truncated_gaussian
from function_spaces.support.arrays import BoolArray, FloatArray

_LEAST_PROPOSALS = 300
# Neighbours in the chain are alike, and the likelihood of each costs more than a step.
_THINNING = 3
_MOST_PROPOSALS_A_DRAW = 10
_HIGHEST_R_HAT = 1.05
_LEAST_EFFICIENCY = 0.05
_VALUES_AT_ONCE = 100_000
# A draw keeps this many standard deviations from each constraint at the points of the grid, so
# that it does not cross between them.
_MARGIN = 1e-3


@dataclass(frozen=True)
class Posterior:
    """Draws, and how far they can be trusted.

    Attributes
    ----------
    r_hat
        The largest ratio of the spread over the whole chain to that within its quarters.
    efficiency
        The share of the proposals that their weights leave effective.
    """

    draws: Draws
    r_hat: float
    efficiency: float


def sample_posterior(
    fit: ShapeFit, family: Conditions, draws: int, generator: np.random.Generator
) -> Posterior:
    """Draw from the prior times the likelihood, conditioned on the family's band and shape."""
    # The chain amplifies rounding, which in BLAS can depend on the number of threads.
    with threadpool_limits(1):
        region = admitted(fit, family)
        count = max(draws, _LEAST_PROPOSALS)
        points, weights = _proposals(fit, region, count, generator)
        wanted = min(int(draws / _efficiency(weights)), _MOST_PROPOSALS_A_DRAW * draws)
        if wanted > 1.5 * count:
            points, weights = _proposals(fit, region, wanted, generator)
        # Systematic resampling keeps the chain's order, so repeats count as autocorrelation.
        marks = (generator.random() + np.arange(draws)) / draws
        points = points[np.searchsorted(np.cumsum(weights)[:-1], marks)]
        pool = _pool(region, points, family)
        probes = family.grid(11)[1:-1]
        watched = np.hstack([pool(probes), pool(probes, 1)])
        watched = watched[:, np.ptp(watched, axis=0) > 1e-9 * np.abs(watched).max(axis=0)]
    size = min(
        effective_size(watched) if watched.size else draws, len(weights) * _efficiency(weights)
    )
    found = Posterior(
        replace(pool, effective_size=size), split_r_hat(watched), _efficiency(weights)
    )
    return replace(found, draws=replace(found.draws, notes=_notes(found, family.name)))


def admitted(fit: ShapeFit, family: Conditions) -> Region:
    """Return the part of the fit's prior that has the shape and lies in the family's band."""
    if not family.band:
        return fit.region
    region = fit.region.within_band(family, fit.point)
    return region or Region.of(with_implied_shape(family, fit.free.likelihood.data), fit.free)


def _proposals(
    fit: ShapeFit, region: Region, count: int, generator: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Return a chain of admissible points, and weights that make it the posterior."""
    free = fit.free
    evidence = Evidence(free.likelihood, region)
    jacobian, target = evidence.linearise(fit.values)
    depleted = free.likelihood.data.depleted
    # Wide enough to cover the tails that an estimated scatter and binomial counts add.
    temper = (0.85 if depleted else 1.0) / (1 + 6 / free.scatter.freedom)
    gaussian = Gaussian.posterior(np.sqrt(temper) * jacobian, np.sqrt(temper) * target)
    matrix, bound = gaussian.whiten(region.matrix, region.bound)

    def accept(points: FloatArray) -> BoolArray:
        heights, passed = points[::_THINNING] @ matrix.T, np.zeros(len(points), dtype=bool)
        passed[::_THINNING] = (heights < bound - _MARGIN * heights[::8].std(axis=0)).all(axis=1)
        return passed

    inside = np.asarray(np.linalg.solve(gaussian.root, region.inside - gaussian.mean), dtype=float)
    chain = sample_truncated_gaussian(
        matrix[region.coarse], bound[region.coarse], inside, count, generator, accept
    )
    points = gaussian.mean + chain.points @ gaussian.root.T
    quadratic = ((points @ jacobian.T - target) ** 2).sum(axis=1)
    if depleted:
        width = len(free.likelihood.nodes) + len(free.likelihood.means)
        blocks = np.array_split(points, 1 + count * width // _VALUES_AT_ONCE)
        deviance = np.concatenate([evidence.deviance(block) for block in blocks])
    else:
        deviance = quadratic + evidence.deviance(points[0]) - quadratic[0]
    logs = free.log_likelihood(deviance) + temper * quadratic / 2
    weights = np.exp(logs - logs.max())
    return points, weights / weights.sum()


def _efficiency(weights: FloatArray) -> float:
    return float(1 / (len(weights) * (weights @ weights)))


def _pool(region: Region, points: FloatArray, family: Conditions) -> Draws:
    splines = bspline_basis(region.axis.knots, DEGREE)
    offset, basis = (np.tensordot(part, splines, 1) for part in (region.offset, region.modes.T))
    anchor = Function(family.variable, family.domain)
    return Draws(anchor, region.axis.breaks, offset, basis, points, float(len(points)))


def split_r_hat(chain: FloatArray) -> float:
    """Return the largest potential scale reduction among a chain's columns, over its quarters."""
    length = len(chain) // 4
    if length < 2 or not chain.size:
        return np.nan
    quarters = chain[: 4 * length].reshape(4, length, -1)
    within, between = (
        quarters.var(axis=1, ddof=1).mean(axis=0),
        quarters.mean(axis=1).var(axis=0, ddof=1),
    )
    with np.errstate(divide="ignore"):
        return float(np.sqrt((length - 1) / length + between / within).max())


def _notes(posterior: Posterior, name: str) -> tuple[str, ...]:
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
    return tuple(notes)
