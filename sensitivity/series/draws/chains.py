"""Markov chains on the joint posterior of a function and the unknowns.

Many chains run side by side. Each proposal is a reversible move under a Gaussian approximation,
and is accepted by how much better the true orbit fits than that approximation says. So the draws
are exact, and where the approximation is good, nearly independent.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from function_spaces.fitting.pooling import Sample
from function_spaces.fitting.shares import Criterion
from function_spaces.sampling.effective_size import effective_size
from function_spaces.sampling.smooth import FEWEST_EFFECTIVE
from function_spaces.support.arrays import BoolArray, FloatArray
from function_spaces.support.errors import SolveError
from sensitivity.series.draws.movers import CHAINS, Hidden, Mover
from sensitivity.series.free_fit import Quadratic, corrected
from sensitivity.series.predictor import Predictor


@dataclass(frozen=True)
class _Tuning:
    """How the chains move, chosen for speed on the series of `benchmarks/series.py`.

    These values change how fast the chains mix, and not the posterior.
    """

    #: The steps in one round of the warm-up.
    round: int = 12
    #: However badly they mix, the chains take no more steps than this for each draw asked for.
    steps_a_draw: int = 8
    #: The share of moves that should be accepted, which is about the best for a random walk.
    accepted: float = 0.25
    #: The unknowns' proposals have Student's tails with these degrees of freedom, so that a chain
    #: can come back from far out.
    tails: float = 12.0
    #: A chain is stuck if its deviance is above the usual one by this much more than chance allows.
    stuck: float = 12.0
    #: The posterior of the unknowns is a ridge: wide in some directions, and narrow in others.
    #: A direction counts as narrow if its width is less than this share of the widest one's.
    narrow: float = 0.35
    #: The narrowest, such as a cycle's period, are left even by a step in the merely narrow ones.
    narrowest: float = 0.06
    #: A residual counts for no more than so many standard deviations in the criterion.
    greatest_residual: float = 10.0


_TUNING = _Tuning()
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


class _Deviances:
    """The deviance information criterion of some states: the mean deviance, plus what it spends.

    The effective number of parameters that is spent is the sum of the residuals' variances.
    """

    def __init__(self, states: Iterable[_State] = ()) -> None:
        #: For each state, every chain's deviance.
        self.rows: list[FloatArray] = []
        self._sums: Any = 0.0
        self._squares: Any = 0.0
        for state in states:
            self.add(state)

    def add(self, state: _State) -> None:
        residuals = state.residuals.clip(-_TUNING.greatest_residual, _TUNING.greatest_residual)
        self.rows.append(state.deviance)
        self._sums, self._squares = self._sums + residuals, self._squares + residuals**2

    @property
    def criterion(self) -> Criterion:
        """Its error is from the differences between the chains, so it allows for slow mixing."""
        means, squares = self._sums / len(self.rows), self._squares / len(self.rows)
        centre = means.mean(axis=0)
        spent = (squares - 2 * centre * means + centre**2).sum(axis=1)
        by_chain = np.mean(self.rows, axis=0) + spent
        return Criterion(float(by_chain.mean()), float(by_chain.std(ddof=1) / np.sqrt(CHAINS)))


class Chains:
    """Chains on one part of the posterior. They are warmed up once, and then `Run`.

    `watch` takes a spline to the values and slopes whose effective size counts, `least` is the
    deviance of the best fit, and the likelihood is raised to `power`.

    Attributes
    ----------
    trail
        The points of the last round of the warm-up.
    criterion, acceptance
        A rough deviance information criterion, from all rounds of the warm-up but the first, and
        the share of the moves taken in the last.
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
        self.predictor, self._near, self._sizes, self._mover = predictor, near, sizes, mover
        self._watch, self._power = watch, power
        self._root, self._shift = near.root / np.sqrt(power), np.zeros(len(near.origin))
        self._across = _narrow_projections(near.root)
        # How far the function and the unknowns move, as shares of the way to an independent draw.
        self._strides, self._generator = np.array([0.6, 0.7]), np.random.default_rng(0)
        self._tolerance = predictor.noise.tolerance(sizes)
        # A deviance varies by chance as the root of the unknowns; a function counts as 8.
        self._room = (_TUNING.stuck + 4 * np.sqrt(len(self._shift) + 8)) / power
        # Where the approximation is poor, a chain that began far out might never find the data.
        # So the chains begin ever nearer to the fit, until a quarter of them fit well enough.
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
            for _ in range(_TUNING.round):
                state, taken = self.step(state, self._generator)
                self._strides = np.clip(self._strides * np.exp(taken - _TUNING.accepted), 0.02, 1.5)
                trail.append(state)
                rates.append(taken.min())
            trail, self._state = trail[_TUNING.round // 4 :], state
            settled = trail if done < 2 else settled + trail
            self.trail = np.vstack([one.points for one in trail])
            if done and done + 1 < rounds:
                self._state = self._refitted(state, np.vstack([one.offsets for one in trail]))
        self.criterion = _Deviances(settled).criterion.value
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
        # The more unknowns there are for each chain, the less their covariance can be trusted.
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
            self.predictor, near, np.hstack([centres, splines]), self._sizes, self._tolerance
        )

    def _points(self, splines: FloatArray, centres: FloatArray, offsets: FloatArray) -> FloatArray:
        """Return the points that some offsets from the centres stand for.

        The ridge on which the unknowns lie is bent, so a straight step along it would leave it.
        The step is therefore taken in the wide directions first. A Gauss–Newton step in the narrow
        directions then returns to the ridge, and the narrow part of the offset is added last. The
        return depends only on the wide part, so the map keeps volumes, and needs no Jacobian in
        the chance of acceptance.
        """
        shared, steps = centres, self._shift + offsets @ self._root.T
        for across in self._across:
            shared, steps = shared + steps - steps @ across, steps @ across
            points = np.hstack([shared, splines])
            best = corrected(self.predictor, self._near, points, self._sizes, self._tolerance)
            shared += (best - shared) @ across
        return np.hstack([shared + steps, splines])

    def _judged(
        self, splines: FloatArray, centres: FloatArray, offsets: FloatArray, hidden: Hidden
    ) -> _State:
        predictor, near, count = self.predictor, self._near, offsets.shape[1]
        points = self._points(splines, centres, offsets)
        predicted = predictor.predict(points, self._tolerance)
        deviance = predictor.cost(points, predicted, predictor.noise.sizes(predicted, self._sizes))
        assumed = ((near.target - splines @ near.jacobian.T) ** 2).sum(axis=1)
        assumed += (_TUNING.tails + count) * np.log1p((offsets**2).sum(axis=1) / _TUNING.tails)
        excess = self._power * deviance + predictor.unknowns.cost(points[:, :count]) - assumed
        residuals = predictor.residuals(points, predicted, self._sizes)
        return _State(splines, centres, offsets, points, excess, deviance, residuals, hidden)

    def _inside(self, state: _State, admits: Admits | None) -> BoolArray:
        if admits is None:
            return np.ones(CHAINS, dtype=bool)
        plain = self.predictor.plain(state.points)
        return admits(plain[:, plain.shape[1] - len(self._watch) :])

    def step(
        self, state: _State, generator: np.random.Generator, admits: Admits | None = None
    ) -> tuple[_State, FloatArray]:
        """Move the function and then the unknowns; return the share of each that was taken."""
        strides = np.minimum(self._strides * np.exp(0.5 * generator.standard_normal(2)), 1.0)
        rates = np.ones(2)

        def decided(trial: _State, allowed: BoolArray | bool, which: int) -> _State:
            allowed &= self._inside(trial, admits)
            taken = allowed & (trial.excess < state.excess + generator.exponential(2, CHAINS))
            rates[which] = taken.mean()
            return state.taking(trial, taken)

        if self._mover:
            hidden, splines, inside = self._mover.move(state.hidden, strides[0], generator)
            splines = np.where(inside[:, None], splines, state.splines)
            trial = self._judged(splines, self._centres(splines), state.offsets, hidden)
            state = decided(trial, inside, 0)
        if count := state.offsets.shape[1]:
            squares = _TUNING.tails + (state.offsets**2).sum(axis=1, keepdims=True)
            widths = np.sqrt(squares / generator.chisquare(_TUNING.tails + count, (CHAINS, 1)))
            fresh = widths * generator.standard_normal(state.offsets.shape)
            offsets = np.sqrt(1 - strides[1] ** 2) * state.offsets + strides[1] * fresh
            state = decided(self._judged(*state[:2], offsets, state.hidden), True, 1)
        return state, rates

    def mostly(self, admits: Admits) -> bool:
        """Return whether most of the chains are in a band."""
        return bool(self._inside(self._state, admits).mean() > 0.5)

    def starts(self, admits: Admits | None) -> _State:
        """Return the warm states, with copies of those in a band in the place of any others."""
        return self._state.of(np.resize(np.flatnonzero(self._inside(self._state, admits)), CHAINS))

    def watched(self, points: FloatArray) -> FloatArray:
        """Return the unknowns, and the function's values and slopes where they differ."""
        count = points.shape[1] - len(self._watch)
        jets = points[:, count:] @ self._watch
        varied = np.ptp(jets, axis=0) > 1e-11 * np.abs(points[:, count:]).max(initial=0)
        return np.hstack([points[:, :count], jets * varied])


def _narrow_projections(root: FloatArray) -> list[FloatArray]:
    """Return the projections onto a ridge's narrow directions, and then onto its narrowest."""
    directions, widths, _ = np.linalg.svd(root)
    shares = (_TUNING.narrow, _TUNING.narrowest)
    counts = {int((widths < share * widths.max(initial=0)).sum()) for share in shares} - {0}
    return [directions[:, -n:] @ directions[:, -n:].T for n in sorted(counts, reverse=True)]


class Run:
    """The steps that warm chains take with one random stream, perhaps within a band."""

    def __init__(
        self, chains: Chains, generator: np.random.Generator, admits: Admits | None = None
    ) -> None:
        self._chains, self._generator, self._admits = chains, generator, admits
        self._state, self._deviances = chains.starts(admits), _Deviances()
        self._trail: list[FloatArray] = []

    def criterion(self, draws: int) -> Criterion:
        """Return the deviance information criterion, once the chains have mixed for `draws`."""

        def worth() -> float:
            deviances = np.transpose(self._deviances.rows).ravel()
            watched = self._chains.watched(self._points(len(deviances)))
            return effective_size(np.column_stack([watched, deviances]))

        self._until(worth, draws, wanted_worth(draws))
        return self._deviances.criterion

    def sample(self, draws: int, worth: float) -> Sample:
        """Return so many draws, running on until they are worth so many independent ones."""
        watched = self._chains.watched
        size = self._until(lambda: effective_size(watched(self._points(draws))), draws, worth)
        points = self._points(draws)
        return Sample(points, watched(points), size, self._chains.acceptance)

    def _points(self, count: int) -> FloatArray:
        """Return so many plain points, evenly spaced along one chain after another."""
        points = np.swapaxes(self._trail, 0, 1).reshape(CHAINS * len(self._trail), -1)
        return points[np.linspace(0, len(points) - 1, count).round().astype(int)]

    def _until(self, measure: Callable[[], float], draws: int, worth: float) -> float:
        """Step on until an effective size reaches `worth`, or the work allowed for `draws` ends."""
        wanted = max(3 * _TUNING.round, -(-draws // CHAINS))
        most = max(draws * _TUNING.steps_a_draw // CHAINS, 8 * _TUNING.round)
        while True:
            while len(self._trail) < wanted:
                self._state, _ = self._chains.step(self._state, self._generator, self._admits)
                self._trail.append(self._chains.predictor.plain(self._state.points))
                self._deviances.add(self._state)
            size = measure()
            if size >= worth or len(self._trail) >= most:
                return size
            wanted = min(int(len(self._trail) * np.clip(1.25 * worth / size, 1.3, 4)), most)


def wanted_worth(draws: int) -> float:
    """Return the effective size to aim at: an eighth of the draws, or enough to need no warning."""
    return min(max(draws / 8, 1.1 * FEWEST_EFFECTIVE), 0.45 * draws)
