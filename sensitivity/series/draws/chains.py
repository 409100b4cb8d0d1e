"""Markov chains on the joint posterior of a function and the unknowns.

Many chains run side by side. Each proposal is a reversible move under a Gaussian approximation,
and is accepted by how much better the true orbit fits than that approximation says. So the draws
are exact, and where the approximation is good, nearly independent.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from function_spaces.sampling.effective_size import effective_size
from function_spaces.sampling.smooth import FEWEST_EFFECTIVE
from function_spaces.support.arrays import BoolArray, FloatArray
from function_spaces.support.errors import SolveError
from sensitivity.series.draws.movers import CHAINS, Hidden, Mover
from sensitivity.series.free_fit import Quadratic, corrected
from sensitivity.series.predictor import Predictor

_ROUND = 12
# However badly they mix, the chains take no more steps than this for each draw asked for.
_STEPS_A_DRAW = 8
_ACCEPTED = 0.25
# The unknowns' proposals have Student's tails, so that a chain can come back from far out.
_TAILS = 12.0
_STUCK = 12.0
# Directions in which the unknowns are this much better known than in the worst cross their ridge.
# The thinnest, such as a cycle's period, bend even with a step in those, and are corrected again.
_THIN = (0.35, 0.06)
#: Says which rows of spline coefficients lie in a band.
Admits = Callable[[FloatArray], BoolArray]


class _State(NamedTuple):
    """Each chain's spline, the unknowns that suit it best, and its own offset from those.

    `points` are what these stand for, and `excess` is their true cost less the approximation's.
    """

    splines: FloatArray
    centres: FloatArray
    offsets: FloatArray
    points: FloatArray
    excess: FloatArray
    deviance: FloatArray
    residuals: FloatArray
    hidden: Hidden

    def taking(self, other: _State, taken: BoolArray) -> _State:
        def mixed(old: Any, new: Any) -> Any:
            return np.where(taken.reshape(-1, *[1] * (old.ndim - 1)), new, old)

        hidden = tuple(map(mixed, self.hidden, other.hidden))
        return _State._make([*map(mixed, self[:-1], other[:-1]), hidden])

    def of(self, chains: Any) -> _State:
        hidden = tuple(part[chains] for part in self.hidden)
        return _State._make([*(part[chains] for part in self[:-1]), hidden])


class Sample(NamedTuple):
    """Plain points of a predictor in the order of their chains, and how many they are worth."""

    points: FloatArray
    effective_size: float


class Chains:
    """Chains on one part of the posterior. They are warmed up once, whatever the seed.

    `watch` takes a spline to the values and slopes whose effective size counts, `least` is the
    deviance of the best fit, and the likelihood is raised to `power`.

    Attributes
    ----------
    trail
        The points of the last round of the warm-up.
    criterion, acceptance
        The deviance information criterion, from all rounds but the first, and the share of the
        moves taken in the last.
    """

    def __init__(
        self,
        predictor: Predictor,
        near: Quadratic,
        sizes: FloatArray,
        mover: Mover | None,
        watch: FloatArray,
        least: float,
        power: float = 1.0,
    ) -> None:
        self._power = power
        self._predictor, self._near, self._sizes, self._mover = predictor, near, sizes, mover
        self._watch, self._root, self._shift = (
            watch,
            near.root / np.sqrt(power),
            np.zeros(len(near.origin)),
        )
        directions, widths, _ = np.linalg.svd(near.root)
        counts = {int((widths < thin * widths.max(initial=0)).sum()) for thin in _THIN} - {0}
        self._across = [directions[:, -n:] @ directions[:, -n:].T for n in sorted(counts)[::-1]]
        self._shares, self._generator = np.array([0.6, 0.7]), np.random.default_rng(0)
        self._tolerance = predictor.noise.tolerance(sizes)
        self._room = (_STUCK + 4 * np.sqrt(len(self._shift) + 8)) / power
        # Where the approximation is poor, a chain that began far out might never find the data.
        for share in (1.0, 0.3, 0.1, 0.03):
            hidden, splines = mover.begin(share) if mover else ((), np.zeros((CHAINS, 0)))
            offsets = 0.7 * share * self._generator.standard_normal((CHAINS, len(self._shift)))
            self._state = self._judged(splines, self._centres(splines), offsets, hidden)
            if np.quantile(self._state.deviance.clip(max=1e300), 0.25) < least + self._room:
                break

    def warm_up(self, rounds: int) -> Chains:
        """Tune the moves, and return the chains."""
        settled: list[_State] = []
        for done in range(rounds):
            state, trail, rates = self._revived(self._state), [], []
            for _ in range(_ROUND):
                state, taken = self._step(state, self._generator)
                self._shares = np.clip(self._shares * np.exp(taken - _ACCEPTED), 0.02, 1.5)
                trail.append(state)
                rates.append(taken.min())
            trail, self._state = trail[_ROUND // 4 :], state
            settled = trail if done < 2 else settled + trail
            self.trail = np.vstack([one.points for one in trail])
            if done and done + 1 < rounds:
                self._state = self._refitted(state, np.vstack([one.offsets for one in trail]))
        residuals = np.vstack([one.residuals for one in settled])
        spent = np.clip(residuals, -10, 10).var(axis=0).sum()
        self.criterion = float(np.mean([one.deviance for one in settled]) + spent)
        self.acceptance = float(np.mean(rates))
        return self

    def _revived(self, state: _State) -> _State:
        """Replace the chains that fit far worse than the others by copies of those."""
        if not np.isfinite(state.excess).any():
            raise SolveError("no draw gave an orbit that could be followed")
        usual = np.quantile(state.deviance[np.isfinite(state.excess)], 0.25)
        return state.of(np.resize(np.flatnonzero(state.deviance < usual + self._room), CHAINS))

    def _refitted(self, state: _State, offsets: FloatArray) -> _State:
        """Give the unknowns' proposals the mean and the covariance that the chains have shown."""
        count = offsets.shape[1]
        if not count:
            return state
        trust = 1 / (1 + 3 * count / CHAINS)
        covariance = trust * np.atleast_2d(np.cov(offsets.T)) + (1 - trust) * np.eye(count)
        mean, factor = trust * offsets.mean(axis=0), np.linalg.cholesky(covariance)
        self._shift, self._root = self._shift + self._root @ mean, self._root @ factor
        moved = np.linalg.solve(factor, (state.offsets - mean).T).T
        return self._judged(state.splines, state.centres, moved, state.hidden)

    def _centres(self, splines: FloatArray) -> FloatArray:
        near = self._near
        centres = near.origin + splines @ near.gain.T
        if not (centres.size and splines.size):
            return centres
        return corrected(
            self._predictor, near, np.hstack([centres, splines]), self._sizes, self._tolerance
        )

    def _points(self, splines: FloatArray, centres: FloatArray, offsets: FloatArray) -> FloatArray:
        """Go along the ridge on which the unknowns lie, back onto it, and then across it.

        The way back depends only on the way along, so the map keeps volumes.
        """
        shared, steps = centres, self._shift + offsets @ self._root.T
        for across in self._across:
            shared, steps = shared + steps - steps @ across, steps @ across
            points = np.hstack([shared, splines])
            best = corrected(self._predictor, self._near, points, self._sizes, self._tolerance)
            shared += (best - shared) @ across
        return np.hstack([shared + steps, splines])

    def _judged(
        self, splines: FloatArray, centres: FloatArray, offsets: FloatArray, hidden: Hidden
    ) -> _State:
        predictor, near, count = self._predictor, self._near, offsets.shape[1]
        points = self._points(splines, centres, offsets)
        predicted = predictor.predict(points, self._tolerance)
        deviance = predictor.cost(points, predicted, predictor.noise.sizes(predicted, self._sizes))
        assumed = ((near.target - splines @ near.jacobian.T) ** 2).sum(axis=1)
        assumed += (_TAILS + count) * np.log1p((offsets**2).sum(axis=1) / _TAILS)
        excess = self._power * deviance + predictor.unknowns.cost(points[:, :count]) - assumed
        residuals = predictor.residuals(points, predicted, self._sizes)
        return _State(splines, centres, offsets, points, excess, deviance, residuals, hidden)

    def _inside(self, state: _State, admits: Admits | None) -> BoolArray:
        if admits is None:
            return np.ones(CHAINS, dtype=bool)
        plain = self._predictor.plain(state.points)
        return admits(plain[:, plain.shape[1] - len(self._watch) :])

    def _step(
        self, state: _State, generator: np.random.Generator, admits: Admits | None = None
    ) -> tuple[_State, FloatArray]:
        """Move the function and then the unknowns; return the share of each that was taken."""
        shares = np.minimum(self._shares * np.exp(0.5 * generator.standard_normal(2)), 1.0)
        rates = np.ones(2)

        def decided(trial: _State, allowed: BoolArray | bool, which: int) -> _State:
            allowed &= self._inside(trial, admits)
            taken = allowed & (trial.excess < state.excess + generator.exponential(2, CHAINS))
            rates[which] = taken.mean()
            return state.taking(trial, taken)

        if self._mover:
            hidden, splines, inside = self._mover.move(state.hidden, shares[0], generator)
            splines = np.where(inside[:, None], splines, state.splines)
            trial = self._judged(splines, self._centres(splines), state.offsets, hidden)
            state = decided(trial, inside, 0)
        if count := state.offsets.shape[1]:
            squares = _TAILS + (state.offsets**2).sum(axis=1, keepdims=True)
            widths = np.sqrt(squares / generator.chisquare(_TAILS + count, (CHAINS, 1)))
            fresh = widths * generator.standard_normal(state.offsets.shape)
            offsets = np.sqrt(1 - shares[1] ** 2) * state.offsets + shares[1] * fresh
            state = decided(self._judged(*state[:2], offsets, state.hidden), True, 1)
        return state, rates

    def mostly(self, admits: Admits) -> bool:
        """Return whether most of the chains are in a band."""
        return bool(self._inside(self._state, admits).mean() > 0.5)

    def sample(
        self, draws: int, worth: float, generator: np.random.Generator, admits: Admits | None = None
    ) -> Sample:
        """Return so many draws, running on until they are worth so many independent ones."""
        trail: list[FloatArray] = []
        state, wanted = self._state, max(3 * _ROUND, -(-draws // CHAINS))
        most = max(draws * _STEPS_A_DRAW // CHAINS, 8 * _ROUND)
        state = state.of(np.resize(np.flatnonzero(self._inside(state, admits)), CHAINS))
        while True:
            while len(trail) < wanted:
                state, _ = self._step(state, generator, admits)
                trail.append(self._predictor.plain(state.points))
            points = np.swapaxes(trail, 0, 1).reshape(CHAINS * len(trail), -1)
            points = points[np.linspace(0, len(points) - 1, draws).round().astype(int)]
            size = effective_size(self.watched(points))
            if size >= worth or len(trail) >= most:
                return Sample(points, size)
            wanted = min(int(len(trail) * np.clip(1.25 * worth / size, 1.3, 4)), most)

    def watched(self, points: FloatArray) -> FloatArray:
        """Return the unknowns, and the function's values and slopes where they differ."""
        count = points.shape[1] - len(self._watch)
        jets = points[:, count:] @ self._watch
        varied = np.ptp(jets, axis=0) > 1e-11 * np.abs(points[:, count:]).max(initial=0)
        return np.hstack([points[:, :count], jets * varied])


def wanted_worth(draws: int) -> float:
    """Return the effective size to aim at: an eighth of the draws, or enough to need no warning."""
    return min(max(draws / 8, 1.1 * FEWEST_EFFECTIVE), 0.45 * draws)
