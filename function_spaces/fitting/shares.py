"""The shares of a posterior's parts, and the error that they pass on to whatever is drawn.

Each share follows from how well the parts fit, which Markov chains estimate. So a share has a
Monte Carlo error, which no number of draws from the parts themselves would show.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from function_spaces.functions.draws import Draws
from function_spaces.support.arrays import FloatArray, IntArray

SMOOTH, STRETCHES, LINE = "smooth", "stretches", "line"
#: A part with a smaller share than this is left out.
LEAST_SHARE = 0.02
#: The chains that set the shares make at least so many draws.
PILOT_DRAWS = 1200


class Criterion(NamedTuple):
    """How badly a part fits, in units of deviance, with the standard error of that number."""

    value: float
    error: float


@dataclass(frozen=True, eq=False)
class Shares:
    """Each part's share of the draws; `plausible` has rows that other chains might have given."""

    names: tuple[str, ...]
    values: FloatArray
    plausible: FloatArray = field(repr=False)

    @classmethod
    def of(
        cls,
        criteria: Mapping[str, Criterion],
        rule: Callable[[FloatArray], FloatArray],
        generator: np.random.Generator,
    ) -> Shares:
        """Apply a `rule`, which takes rows of criteria to rows of shares.

        It is far from linear, so the errors of the criteria are passed through it by simulation.
        """
        values, errors = np.transpose(list(criteria.values()))
        others = generator.normal(values, errors, (PILOT_DRAWS, len(values)))
        shares = rule(np.vstack([values, others]))
        shares = np.where(shares > LEAST_SHARE, shares.round(2), 0.0)
        shares /= shares.sum(axis=1, keepdims=True)
        return cls(tuple(criteria), shares[0], shares[1:])

    @classmethod
    def only(cls, name: str) -> Shares:
        """Return the shares of a posterior that has one part."""
        return cls((name,), np.ones(1), np.ones((1, 1)))

    def counts(self, draws: int) -> dict[str, int]:
        """Return how many of some draws fall to each part that has any."""
        ends = np.round(draws * np.cumsum([0, *self.values])).astype(int)
        return {name: int(n) for name, n in zip(self.names, np.diff(ends), strict=True) if n}

    def error(self, means: FloatArray) -> FloatArray:
        """Return the 95% error of the pooled mean, given each part's means along the first axis."""
        return np.quantile(np.abs((self.plausible - self.values) @ means), 0.95, axis=0)

    @property
    def stretched(self) -> tuple[float, float]:
        """The share of all that is not smooth, and its 95% error."""
        rough = np.array([name != SMOOTH for name in self.names], dtype=float)
        return round(float(self.values @ rough), 2), round(float(self.error(rough)), 2)


@dataclass(frozen=True, eq=False, kw_only=True)
class PooledDraws(Draws):
    """Draws from several parts; `parts` has each draw's place among the names of the `shares`."""

    shares: Shares
    parts: IntArray = field(repr=False)

    def share_error(self, values: FloatArray, picks: IntArray) -> FloatArray:
        """Return the 95% error that the shares give to the mean of some values from 0 to 1.

        `values` has a row for each of the draws in `picks`. A part that might have had a share,
        but has no draw, is taken to be as unlike the others as it could be.
        """
        unlike = 1.0 * (values.mean(axis=0) < 0.5)
        members = (self.parts[picks] == part for part in range(len(self.shares.names)))
        means = [values[own].mean(axis=0) if own.any() else unlike for own in members]
        return self.shares.error(np.array(means))

    def reweightings(self, picks: IntArray) -> FloatArray:
        """Return rows of weights for some draws, which put each share at an end of its 95% range.

        They give the error of a statistic that is no mean.
        """
        shares, parts = self.shares, self.parts[picks]
        ranks = np.round(np.array([0.025, 0.975]) * (len(shares.plausible) - 1)).astype(int)
        ends = shares.plausible[shares.plausible.argsort(axis=0)[ranks].ravel()]
        weights = ends[:, parts] / shares.values[parts]
        return weights[weights.any(axis=1)]
