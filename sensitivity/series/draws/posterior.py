"""The joint posterior of a function and the unknowns, given series.

As with trials, it pools smooth functions with those made of straight and flat stretches. One
straight line is a third kind.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import softmax

from function_spaces.admissible.conditions import Conditions
from function_spaces.fitting import posterior as pooling
from function_spaces.fitting.region import Region
from function_spaces.fitting.stretches import PiecewiseLinearPrior, Sparsity
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import SolveError
from sensitivity.series.draws.chains import Admits, Chains, wanted_worth
from sensitivity.series.draws.movers import Mover, Smooth, Stretched
from sensitivity.series.draws.scaling import ScaledPredictor, can_scale
from sensitivity.series.form_fit import FormFit
from sensitivity.series.free_fit import Quadratic, SeriesFit

#: The likelihood is raised to this power. A series ties the function's size to its bend, so the
#: shape's prior biases both, and untempered intervals hold a straight or flat truth too seldom.
POWER = 0.6
# The prior odds of smooth functions, of stretches and of one straight line. Few stretches are flat
# just where a series can hardly tell, so they start ahead.
_ODDS = np.array([1.0, 4.0, 2.0])
_STRETCHES = Sparsity(straight=0.02, bent=0.08, corner=0.75, flat=0.35, gentle=0.25, slight=0.06)
# Chains among stretches seldom reach a line, since it lies far along the bent ridge on which the
# function trades against the parameters.
_STRAIGHT = _STRETCHES._replace(straight=1.0)
# The approximation's precision, as a share of the likelihood's. A chain sticks wherever it expects
# a far worse fit than it finds, as it does in the tails of a bent ridge.
_PRECISION = 0.6
# A part whose criterion is this much above another's cannot gain a share by warming up further.
_HOPELESS = 40.0
# How often the approximation is made again, about the chains' mean, while that has moved.
_RECENTRINGS, _GAIN = 3, 4.0
# Chains whose criterion is this much above the fit's deviance, and its own cost, have lost it.
_LOST = 40.0
_BAND_POINTS = 16


@dataclass(frozen=True)
class JointDraws:
    """Posterior draws of the function, with the predictor's point for each."""

    posterior: pooling.Posterior
    points: FloatArray


class Sampler:
    """Chains on the posterior of a fit, within a family that has its shape and perhaps a band.

    Attributes
    ----------
    parts
        The chains of each kind of function that has a share, with that share. The shares are part
        of the measure, so no seed changes them.
    stretched
        The share of the stretches and the line together.
    """

    def __init__(self, fit: SeriesFit, family: Conditions) -> None:
        self._fit, self._family, generator = fit, family, np.random.default_rng(0)
        region, axis = fit.region, fit.region.axis
        best, self._predictor = fit.point, fit.predictor
        if can_scale(fit) and not family.band:
            self._predictor = ScaledPredictor(fit)
        if family.band:
            banded = region.within_band(family, fit.point)
            region = banded or Region.of(family, fit.prior, fit.extent)
            best = best if banded else region.inside

        def stretched(near: Quadratic, sparsity: Sparsity) -> Mover:
            return Stretched(
                PiecewiseLinearPrior(family, axis, fit.extent, *near[:2], generator, 4, sparsity)
            )

        with np.errstate(all="ignore"):
            kinds = {0: self._warmed(lambda near: Smooth(region, near, best, generator))}
            for kind, sparsity in ((1, _STRETCHES), (2, _STRAIGHT)):
                # If no such function is admissible and gives an orbit, they have no weight.
                with contextlib.suppress(SolveError):
                    rival = min(part.criterion for part in kinds.values())
                    kinds[kind] = self._warmed(partial(stretched, sparsity=sparsity), rival)
        criteria = np.array([part.criterion for part in kinds.values()])
        shares = softmax(np.log(_ODDS[[*kinds]]) - POWER * criteria / 2)
        shares = np.where(shares > pooling.LEAST_SHARE, shares.round(2), 0.0)
        shares /= shares.sum()
        self.parts = [pair for pair in zip(kinds.values(), shares.tolist(), strict=True) if pair[1]]
        self.stretched = round(1 - float(shares[0]), 2)
        spent = len(fit.experiment.data) - fit.freedom
        lost = criteria.min() > fit.deviance + 4 * spent / POWER + _LOST
        if lost and not family.band:
            raise SolveError("the chains could not stay with orbits that fit the series")

    def _warmed(self, mover: Callable[[Quadratic], Mover], rival: float = np.inf) -> Chains:
        """Return warm chains, unless their criterion stays far above a rival's.

        Against the shape's walls, the mode is a poor place to linearise.
        """
        fit, predictor, axis = self._fit, self._predictor, self._fit.region.axis
        points, gauge = fit.state[None], np.empty((0, len(axis.sites) + 1))
        if isinstance(predictor, ScaledPredictor):
            points, gauge = np.insert(points, len(fit.values), 0.0, axis=1), predictor.gauge[None]
        watch = pooling.probed(axis, self._family, np.eye(len(axis.sites)))
        # Errors of an estimated size add tails too.
        temper, least = np.sqrt(_PRECISION * POWER / (1 + 4 / fit.freedom)), fit.deviance
        tried: list[Chains] = []
        while True:
            near = Quadratic.about(predictor, points, fit.sizes)
            near = near._replace(jacobian=temper * near.jacobian, target=temper * near.target)
            # The gauge is part of the prior, so the mover sees it and the acceptance does not.
            rows = np.vstack([np.column_stack(near[:2]), gauge])
            moves = mover(near._replace(jacobian=rows[:, :-1], target=rows[:, -1]))
            chains = Chains(predictor, near, fit.sizes, moves, watch, least, POWER).warm_up(1)
            gain = tried[-1].criterion - chains.criterion if tried else np.inf
            tried.append(chains)
            astray = len(tried) == 1 and chains.criterion > rival + _HOPELESS
            if gain < _GAIN or tried[_RECENTRINGS:] or (chains.acceptance > 0.6 and not astray):
                best = chains if gain > -_GAIN else tried[-2]
                return best if best.criterion > rival + _HOPELESS else best.warm_up(5)
            start, points = points, chains.trail[:: len(chains.trail) // 8].copy()
            if astray:
                # So far from the fit, the unknowns that it foretold are worse than its own.
                points[:, : len(near.origin)] = start[:, : len(near.origin)]

    @property
    def trail(self) -> FloatArray:
        """Some hundreds of the predictor's points, from the end of the warm-up."""
        trails = [part.trail[: round(len(part.trail) * min(2 * n, 1))] for part, n in self.parts]
        return self._predictor.plain(np.vstack(trails))

    def _admits(self, family: Conditions) -> Admits | None:
        if family is self._family or not family.band:
            return None
        breaks = self._fit.region.axis.breaks
        places = np.arange(_BAND_POINTS * (len(breaks) - 1) + 1)
        s = np.interp(places, places[::_BAND_POINTS], breaks)
        design, slack = self._fit.region.axis.design(s).toarray().T, 1e-9 * self._fit.extent.level
        lower, upper = family.lower(s) - slack, family.upper(s) + slack
        return lambda splines: ((lower <= (f := splines @ design)) & (f <= upper)).all(axis=1)

    def serves(self, family: Conditions) -> bool:
        """Return whether a family's band is so wide that these chains can draw within it."""
        admits = self._admits(family)
        return not admits or all(part.mostly(admits) for part, _ in self.parts)

    def draw(
        self, draws: int, generator: np.random.Generator, family: Conditions | None = None
    ) -> JointDraws:
        """Return draws that are worth enough independent ones, up to a limit of work."""
        ends = np.round(draws * np.cumsum([0, *(share for _, share in self.parts)]))
        counts = np.diff(ends).astype(int).tolist()
        worth, admits = wanted_worth(draws), self._admits(family or self._family)
        parts = [(part, n) for (part, _), n in zip(self.parts, counts, strict=True) if n]
        with np.errstate(all="ignore"):
            samples = [part.sample(n, worth * n / draws, generator, admits) for part, n in parts]
        lengths = [n for _, n in parts]
        points = np.vstack([sample.points for sample in samples])[pooling.interleaving(lengths)]
        splines = points[:, len(self._fit.predictor.unknowns) :]
        pool = pooling.spline_draws(self._fit.region.axis, self._family.variable, splines)
        size = pooling.pooled_size(lengths, [sample.effective_size for sample in samples])
        found = pooling.Posterior(
            replace(pool, effective_size=size),
            pooling.split_r_hat(parts[0][0].watched(points)),
            min(part.acceptance for part, _ in parts),
            self.stretched,
            POWER,
        )
        return JointDraws(pooling.with_notes(found, self._family.name), points)


def form_chains(fit: FormFit) -> Chains:
    """Return chains on the posterior of a formula's coefficients and the unknowns."""
    predictor = fit.predictor
    with np.errstate(all="ignore"):
        spent = len(fit.mode) * predictor.noise.counts / len(predictor.data)
        sizes = predictor.noise.unbiased(fit.predicted, spent)
        near = Quadratic.at(predictor, fit.mode, sizes)
        return Chains(predictor, near, sizes, None, np.zeros((0, 0)), fit.cost).warm_up(6)
