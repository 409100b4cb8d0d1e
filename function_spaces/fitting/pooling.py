"""Pooling the parts of a posterior, from trials or from series, and judging the pooled draws."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from function_spaces.admissible.conditions import Conditions
from function_spaces.fitting.prior import Axis
from function_spaces.fitting.shares import PooledDraws, Shares
from function_spaces.functions.domain import grid_points
from function_spaces.sampling.smooth import FEWEST_EFFECTIVE
from function_spaces.support.arrays import FloatArray, IntArray

# The usual limit for chains that have converged.
_HIGHEST_R_HAT = 1.05
_LEAST_EFFICIENCY = 0.05


class Sample(NamedTuple):
    """Draws from one part, in the order of their chains.

    Attributes
    ----------
    points
        Rows of any unknowns, which are followed by the coefficients of a spline.
    watched
        Rows of the numbers by which convergence is judged.
    effective_size
        The independent draws that they are worth.
    efficiency
        The share of the proposals that were accepted, or that their weights leave effective.
    """

    points: FloatArray
    watched: FloatArray
    effective_size: float
    efficiency: float


@dataclass(frozen=True)
class Posterior:
    """Draws, and how far they can be trusted.

    Attributes
    ----------
    points
        Those of the parts' samples, in the order of the draws.
    r_hat
        The largest ratio of the spread over the whole chain to that within its quarters.
    efficiency
        The least among the parts.
    power
        That to which the likelihood was raised.
    """

    draws: PooledDraws
    points: FloatArray
    r_hat: float
    efficiency: float
    power: float


def pool(
    samples: Mapping[str, Sample], shares: Shares, axis: Axis, family: Conditions, power: float
) -> Posterior:
    """Spread the parts' draws evenly through one another, with a note for each poor diagnostic."""
    parts = list(samples.values())
    counts = np.array([len(part.points) for part in parts])
    order = _interleaving(counts)
    points = np.vstack([part.points for part in parts])[order]
    plain = axis.draws(points[:, -len(axis.sites) :], family.variable)
    size = counts.sum() ** 2 / (counts**2 / [part.effective_size for part in parts]).sum()
    draws = PooledDraws(
        plain.anchor,
        plain.breaks,
        plain.offset,
        plain.basis,
        plain.coordinates,
        float(size),
        shares=shares,
        parts=np.repeat([shares.names.index(name) for name in samples], counts)[order],
    )
    r_hat = split_r_hat(np.vstack([part.watched for part in parts])[order])
    found = Posterior(draws, points, r_hat, min(part.efficiency for part in parts), power)
    return replace(found, draws=replace(draws, notes=tuple(_notes(found, family.name))))


def _interleaving(counts: Sequence[int] | IntArray) -> IntArray:
    places = np.concatenate([(np.arange(count) + 0.5) / count for count in counts])
    return np.argsort(places, kind="stable")


def probed(axis: Axis, family: Conditions, coefficients: FloatArray) -> FloatArray:
    """Return values and slopes at some arguments, with 0 for what differs by rounding alone."""
    count = len(axis.sides)
    lines = [family.grid(11 if count == 1 else 5, k)[1:-1] for k in range(count)]
    s, step = grid_points(lines), 1e-4 * grid_points([np.gradient(line) for line in lines])
    values = coefficients @ axis.design(s).T
    rises = [axis.design(s + step * way) - axis.design(s - step * way) for way in np.eye(count)]
    watched = np.hstack([values, *(coefficients @ rise.T for rise in rises)])
    return watched * (np.ptp(watched, axis=0) > 1e-11 * np.abs(values).max())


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


def _notes(posterior: Posterior, name: str) -> Iterator[str]:
    draws = posterior.draws
    if draws.effective_size < FEWEST_EFFECTIVE:
        yield (
            f"The {len(draws):,} posterior draws of {name} are worth {draws.effective_size:.0f} "
            f"independent ones. Raise draws until they are worth {FEWEST_EFFECTIVE}."
        )
    if posterior.r_hat > _HIGHEST_R_HAT:
        yield (
            f"The posterior draws of {name} have not converged: R-hat is {posterior.r_hat:.2f}, "
            f"above {_HIGHEST_R_HAT}. Raise draws."
        )
    if posterior.efficiency < _LEAST_EFFICIENCY:
        yield (
            f"A few proposals carry most of the weight in the posterior of {name} (efficiency "
            f"{posterior.efficiency:.1%}), so its tails are unreliable. The data may be too few, "
            "or at odds with the band or the shape."
        )
