"""The joint posterior of a function and the unknowns, given series.

As with trials, it pools smooth functions with those made of straight and flat stretches. One
straight line is a third kind.
"""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import softmax

from function_spaces.admissible.conditions import Conditions
from function_spaces.fitting.pooling import Posterior, pool, probed
from function_spaces.fitting.region import Region
from function_spaces.fitting.shares import LINE, PILOT_DRAWS, SMOOTH, STRETCHES, Criterion, Shares
from function_spaces.fitting.stretches import PiecewiseLinearPrior, Sparsity
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import SolveError
from sensitivity.series.draws.chains import Admits, Chains, Run, wanted_worth
from sensitivity.series.draws.movers import Mover, Smooth, Stretched
from sensitivity.series.draws.scaling import ScaledPredictor, can_scale
from sensitivity.series.form_fit import FormFit
from sensitivity.series.free_fit import Quadratic, SeriesFit


@dataclass(frozen=True)
class SeriesCalibration:
    """The tuned values of the posterior from series.

    None follows from theory. They were chosen together, so that 90% intervals hold each of the
    simulated truths of `benchmarks/series_calibration.py` at least 80% of the time. A change to any
    of them calls for that benchmark to be run again.
    """

    #: The likelihood is raised to this power. A series ties the function's size to its bend, so the
    #: shape's prior biases both, and untempered intervals hold a straight or flat truth too seldom.
    power: float
    #: The prior odds of the parts. Few stretches are flat just where a series can hardly tell, so
    #: they start ahead.
    odds: Mapping[str, float]
    #: The prior of the stretches.
    sparsity: Sparsity
    #: The standard deviation of the logarithm of the function's size, about that of the fit.
    size_spread: float

    def shares(self, criteria: Mapping[str, Criterion], generator: np.random.Generator) -> Shares:
        """Return the shares of the parts that have these deviance information criteria."""
        log_odds = np.log([self.odds[name] for name in criteria])
        return Shares.of(
            criteria, lambda rows: softmax(log_odds - self.power * rows / 2, axis=1), generator
        )


@dataclass(frozen=True)
class _WarmUp:
    """The limits of the warm-up, chosen so that no chain stuck on those simulated series.

    Differences of criteria are in units of deviance.
    """

    #: The approximation's precision, as a share of the likelihood's. A chain sticks wherever it
    #: expects a far worse fit than it finds, as it does in the tails of a bent ridge.
    precision: float = 0.6
    #: Errors of an estimated size add tails too: the variance grows by this over their freedom.
    tails: float = 4.0
    #: A part whose criterion is this much above another's cannot gain a share by running on.
    hopeless: float = 40.0
    #: The approximation is made again, about the chains' mean, up to so many times. That stops once
    #: the criterion falls by less than `gain`, or once more than `accepted` of the moves are taken.
    recentrings: int = 3
    gain: float = 4.0
    accepted: float = 0.6
    #: Chains whose criterion is this much above what the fit would lead one to expect have lost it.
    lost: float = 40.0


CALIBRATION = SeriesCalibration(
    power=0.6,
    odds={SMOOTH: 1.0, STRETCHES: 4.0, LINE: 2.0},
    sparsity=Sparsity(straight=0.02, bent=0.08, corner=0.75, flat=0.35, gentle=0.25, slight=0.06),
    size_spread=1.0,
)
_WARM_UP = _WarmUp()
_BAND_POINTS = 16


class Sampler:
    """Warm chains on the posterior of a fit, in a family that has its shape and perhaps a band.

    Attributes
    ----------
    parts
        The chains of each kind of function that might gain a share.
    """

    def __init__(self, fit: SeriesFit, family: Conditions) -> None:
        self._fit, self._family, generator = fit, family, np.random.default_rng(0)
        region, axis = fit.region, fit.region.axis
        best, self._predictor = fit.point, fit.predictor
        if can_scale(fit) and not family.band:
            self._predictor = ScaledPredictor(fit, CALIBRATION.size_spread)
        if family.band:
            banded = region.within_band(family, fit.point)
            region = banded or Region.of(family, fit.prior, fit.extent)
            best = best if banded else region.inside

        def stretched(near: Quadratic, sparsity: Sparsity) -> Mover:
            return Stretched(
                PiecewiseLinearPrior(family, axis, fit.extent, *near[:2], generator, 4, sparsity)
            )

        # Chains among stretches seldom reach a line, since it lies far along the bent ridge on
        # which the function trades against the parameters. So it has chains of its own.
        priors = {
            STRETCHES: CALIBRATION.sparsity,
            LINE: CALIBRATION.sparsity._replace(straight=1.0),
        }
        with np.errstate(all="ignore"):
            parts = {SMOOTH: self._warmed(lambda near: Smooth(region, near, best, generator))}
            for name, sparsity in priors.items():
                # If no such function is admissible and gives an orbit, they have no weight.
                with contextlib.suppress(SolveError):
                    rival = min(part.criterion for part in parts.values())
                    parts[name] = self._warmed(partial(stretched, sparsity=sparsity), rival)
        least = min(part.criterion for part in parts.values())
        self.parts = {
            name: part
            for name, part in parts.items()
            if part.criterion <= least + _WARM_UP.hopeless
        }
        criteria = {name: Criterion(part.criterion, 0.0) for name, part in self.parts.items()}
        self._rough_shares = CALIBRATION.shares(criteria, generator)
        spent = len(fit.experiment.data) - fit.freedom
        expected = fit.deviance + 4 * spent / CALIBRATION.power
        if least > expected + _WARM_UP.lost and not family.band:
            raise SolveError("the chains could not stay with orbits that fit the series")

    def _warmed(self, mover: Callable[[Quadratic], Mover], rival: float = np.inf) -> Chains:
        """Return warm chains, unless their criterion stays far above a rival's.

        Against the shape's walls, the mode is a poor place to linearise.
        """
        fit, predictor, axis = self._fit, self._predictor, self._fit.region.axis
        points, gauge = fit.state[None], np.empty((0, len(axis.sites) + 1))
        if isinstance(predictor, ScaledPredictor):
            points, gauge = np.insert(points, len(fit.values), 0.0, axis=1), predictor.gauge[None]
        watch = probed(axis, self._family, np.eye(len(axis.sites)))
        power, hopeless = CALIBRATION.power, rival + _WARM_UP.hopeless
        temper = np.sqrt(_WARM_UP.precision * power / (1 + _WARM_UP.tails / fit.freedom))
        tried: list[Chains] = []
        while True:
            near = Quadratic.about(predictor, points, fit.sizes)
            near = near._replace(jacobian=temper * near.jacobian, target=temper * near.target)
            # The gauge is part of the prior, so the mover sees it and the acceptance does not.
            rows = np.vstack([np.column_stack(near[:2]), gauge])
            moves = mover(near._replace(jacobian=rows[:, :-1], target=rows[:, -1]))
            chains = Chains(predictor, near, fit.sizes, moves, watch, fit.deviance, power).warm_up(
                1
            )
            gain = tried[-1].criterion - chains.criterion if tried else np.inf
            tried.append(chains)
            astray = len(tried) == 1 and chains.criterion > hopeless
            well_centred = chains.acceptance > _WARM_UP.accepted and not astray
            if well_centred or gain < _WARM_UP.gain or len(tried) > _WARM_UP.recentrings:
                best = chains if gain > -_WARM_UP.gain else tried[-2]
                return best if best.criterion > hopeless else best.warm_up(5)
            start, points = points, chains.trail[:: len(chains.trail) // 8].copy()
            if astray:
                # So far from the fit, the unknowns that it foretold are worse than its own.
                points[:, : len(near.origin)] = start[:, : len(near.origin)]

    @property
    def trail(self) -> FloatArray:
        """Some hundreds of the predictor's points, from the warm-up, which no seed changes.

        They serve the band and the test of the shape, which all analyses share. A part with half
        of the weight in the warm-up gives all its points, and a lesser part fewer.
        """
        trails = [
            part.trail[: round(len(part.trail) * min(2 * share, 1))]
            for part, share in zip(self.parts.values(), self._rough_shares.values, strict=True)
        ]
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

    @np.errstate(all="ignore")
    def draw(
        self,
        draws: int,
        generator: np.random.Generator,
        family: Conditions | None = None,
        rough: bool = False,
    ) -> Posterior | None:
        """Return draws that are worth enough independent ones, up to a limit of work.

        The same stream first runs each part until it has mixed, to set the shares, unless `rough`
        draws will do. Returns None if a family's band is too narrow for these chains.
        """
        admits = self._admits(family or self._family)
        if admits and not any(part.mostly(admits) for part in self.parts.values()):
            return None
        runs = {name: Run(part, generator) for name, part in self.parts.items()}
        shares = self._rough_shares
        if len(runs) > 1 and not rough:
            criteria = {name: run.criterion(max(draws, PILOT_DRAWS)) for name, run in runs.items()}
            shares = CALIBRATION.shares(criteria, generator)
        counts, worth = shares.counts(draws), wanted_worth(draws)
        if admits:
            if not all(self.parts[name].mostly(admits) for name in counts):
                return None
            runs = {name: Run(self.parts[name], generator, admits) for name in counts}
        samples = {name: runs[name].sample(n, worth * n / draws) for name, n in counts.items()}
        return pool(samples, shares, self._fit.region.axis, self._family, CALIBRATION.power)


def form_chains(fit: FormFit) -> Chains:
    """Return chains on the posterior of a formula's coefficients and the unknowns."""
    predictor = fit.predictor
    with np.errstate(all="ignore"):
        spent = len(fit.mode) * predictor.noise.counts / len(predictor.data)
        sizes = predictor.noise.unbiased(fit.predicted, spent)
        near = Quadratic.at(predictor, fit.mode, sizes)
        return Chains(predictor, near, sizes, None, np.zeros((0, 0)), fit.cost).warm_up(6)
