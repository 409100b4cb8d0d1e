"""Least squares from many starts side by side, by Levenberg and Marquardt's method.

Coordinates are logarithms, or otherwise of order 1, so one trust radius suits them all. The cost
may have any unit.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from function_spaces.fitting.linear_limits import PointLimits
from function_spaces.support.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True)
class _TrustRegion:
    """The control of steps. It sets how fast a minimum is reached, and not where it lies."""

    #: No coordinate moves further in one step: a factor of about 4.5, on a logarithmic scale.
    longest_step: float = 1.5
    #: The usual limits on the ratio of a step's gain to the gain that was expected of it.
    poor: float = 0.25
    good: float = 0.75
    #: The way back onto a ridge is of second order, so it is given this share of the step.
    correction: float = 0.1
    #: Curvatures below this share of the greatest are rounding.
    rounding: float = 1e-15
    #: The step of a forward difference.
    difference: float = 1e-6
    #: A step along linear limits is found so many times, each with less damping than the last.
    relaxations: int = 4


_TRUST = _TrustRegion()
# The dampings that are tried, as shares of one that is sure to keep within the radius.
_DAMPINGS = 0.5 ** np.arange(60)


class LinearisedFit(NamedTuple):
    """Near each of some points, the cost changes as |residuals − slopes @ step|² does."""

    cost: FloatArray
    residuals: FloatArray
    slopes: FloatArray

    def plus(self, other: LinearisedFit) -> LinearisedFit:
        """Return the sum of two costs."""
        pairs = zip(self[1:], other[1:], strict=True)
        return LinearisedFit(
            self.cost + other.cost, *(np.concatenate(pair, axis=1) for pair in pairs)
        )

    @classmethod
    def of(cls, residuals: FloatArray, slopes: FloatArray) -> LinearisedFit:
        """Return a sum of squares."""
        return cls((residuals**2).sum(axis=1), residuals, slopes)


#: Given rows of points, and which of the starts each came from, it linearises the cost at them.
Objective = Callable[[FloatArray, IntArray], LinearisedFit]
#: Given points (starts, variants, coordinates) and the starts' indices, it returns residuals
#: (starts, variants, residuals).
Residuals = Callable[[FloatArray, IntArray], FloatArray]
#: The least and the greatest value of each coordinate.
Bounds = tuple[FloatArray | float, FloatArray | float]
UNBOUNDED: Bounds = (-np.inf, np.inf)


class Minima(NamedTuple):
    """Where each start ended, and its cost there, which is infinite if it is undefined.

    A start has not `converged` if it was still gaining when its steps ran out.
    """

    points: FloatArray
    costs: FloatArray
    converged: BoolArray


def by_differences(residuals: Residuals) -> Objective:
    """Return the sum of some squared residuals, with their slopes from forward differences."""

    def objective(points: FloatArray, rows: IntArray) -> LinearisedFit:
        size = points.shape[1]
        shifts = _TRUST.difference * np.eye(size + 1, size, -1)
        found = residuals(points[:, None] + shifts, rows)
        falls = (found[:, :1] - found[:, 1:]) / _TRUST.difference
        falls = np.where(np.isfinite(falls), falls, 0.0)
        return LinearisedFit.of(found[:, 0], falls.transpose(0, 2, 1))

    return objective


class _Iterates(NamedTuple):
    """Points with their costs and normal equations: `curvatures` @ step = `pulls`."""

    points: FloatArray
    costs: FloatArray
    pulls: FloatArray
    curvatures: FloatArray

    def of(self, rows: IntArray | BoolArray) -> _Iterates:
        return _Iterates._make(part[rows] for part in self)

    def take_better(self, rows: IntArray, trials: _Iterates) -> None:
        """Replace those of some rows whose trial costs less."""
        better = trials.costs < self.costs[rows]
        for own, tried in zip(self, trials, strict=True):
            own[rows[better]] = tried[better]


@np.errstate(all="ignore")
def descend(
    objective: Objective,
    starts: FloatArray,
    *,
    steps: int,
    tolerance: float = 0.0,
    relative: float = 0.0,
    bounds: Bounds = UNBOUNDED,
    held: BoolArray | bool = False,
    radius: float = _TRUST.longest_step,
    limits: PointLimits | None = None,
) -> Minima:
    """Go downhill from each row of `starts`, for at most so many `steps`.

    A descent ends when its next step is expected to gain less than `tolerance` plus the share
    `relative` of the cost. Coordinates stay within `bounds` and `limits`, and those marked `held`
    stay as they start. No coordinate moves further than `radius` in the first step.
    """
    low, high = bounds

    def evaluated(points: FloatArray, rows: IntArray) -> _Iterates:
        points = confined(points, bounds, limits)
        return _normal_equations(points, objective(points, rows))

    def proposed(at: _Iterates, radii: FloatArray) -> tuple[FloatArray, FloatArray, BoolArray]:
        pressed = np.where(at.pulls > 0, at.points >= high, at.points <= low)
        negligible = tolerance + relative * np.abs(at.costs)
        moves, expected = _steps(at, ~(pressed | held), radii, negligible, limits)
        return moves, expected, expected > negligible

    present = evaluated(starts, np.arange(len(starts)))
    radii = np.full(len(starts), min(radius, _TRUST.longest_step))
    defined = np.isfinite(present.costs)
    active = np.flatnonzero(defined & bool(starts.shape[1]))
    for _ in range(steps if len(active) else 0):
        moves, expected, going = proposed(present.of(active), radii[active])
        active, moves, expected = active[going], moves[going], expected[going]
        if not len(active):
            break
        costs, lengths = present.costs[active], np.abs(moves).max(axis=1)
        trials = evaluated(present.points[active] + moves, active)
        # A straight step leaves a thin, bent ridge. A short second step returns to it.
        strayed = np.flatnonzero(
            np.isfinite(trials.costs) & (costs - trials.costs < _TRUST.poor * expected)
        )
        if len(strayed):
            back = proposed(trials.of(strayed), _TRUST.correction * lengths[strayed])[0]
            trials.take_better(strayed, evaluated(trials.points[strayed] + back, active[strayed]))
        present.take_better(active, trials)
        radii[active] = _next_radii(radii[active], lengths, (costs - trials.costs) / expected)
    return Minima(present.points, present.costs, defined & ~np.isin(range(len(starts)), active))


def confined(points: FloatArray, bounds: Bounds, limits: PointLimits | None) -> FloatArray:
    """Return the nearest points that are allowed."""
    points = np.clip(points, *bounds)
    return points if limits is None else np.array([limits.at(one).nearest(one) for one in points])


def _normal_equations(points: FloatArray, linear: LinearisedFit) -> _Iterates:
    pulls = (linear.residuals[:, None] @ linear.slopes)[:, 0]
    curvatures = linear.slopes.transpose(0, 2, 1) @ linear.slopes
    defined = np.isfinite(linear.cost + (pulls**2).sum(axis=1) + np.einsum("kii->k", curvatures))
    pulls[~defined], curvatures[~defined] = 0.0, 0.0
    return _Iterates(points, np.where(defined, linear.cost, np.inf), pulls, curvatures)


def _steps(
    at: _Iterates,
    free: BoolArray,
    radii: FloatArray,
    negligible: FloatArray,
    limits: PointLimits | None,
) -> tuple[FloatArray, FloatArray]:
    """Return the least damped step of the `free` coordinates within each radius, and its gain."""
    curvatures, axes = np.linalg.eigh(at.curvatures * free[:, None] * free[:, :, None])
    curvatures = np.maximum(curvatures, 0)[:, None]
    pulls = (at.pulls * free)[:, None] @ axes
    # With this much damping, a direction in which there is nothing to gain is left alone.
    least = np.maximum(negligible, _TRUST.rounding * curvatures[:, 0, -1]) + np.finfo(float).tiny
    dampings = np.linalg.norm(pulls, axis=2) / radii[:, None] * _DAMPINGS + least[:, None]
    along = pulls / (curvatures + dampings[:, :, None])
    moves = along @ axes.transpose(0, 2, 1) * free[:, None]
    within = np.abs(moves).max(axis=2) <= radii[:, None]
    chosen = np.arange(len(radii)), within[:, 1:].cumprod(axis=1).sum(axis=1)
    gains = (along * (2 * pulls - curvatures * along)).sum(axis=2)
    moves, gains = moves[chosen], gains[chosen]
    for k, point in enumerate(at.points):
        if limits is None or (linear := limits.around(point)).holds(point + moves[k]):
            continue
        # The limits take up part of the pull, so less damping keeps the step within the radius.
        damping, own = dampings[chosen][k], axes[k] * free[k, :, None]
        for _ in range(_TRUST.relaxations):
            widths = (curvatures[k, 0] + damping) ** -0.5
            move = linear.nearest(point + own @ (pulls[k, 0] * widths**2), own * widths) - point
            share = np.abs(move).max() / radii[k]
            moves[k], damping = move / max(share, 1), max(damping * share, least[k])
            if share > _TRUST.good:
                break
        gains[k] = moves[k] @ (2 * at.pulls[k] - at.curvatures[k] @ moves[k])
    return moves, gains


def _next_radii(radii: FloatArray, lengths: FloatArray, ratios: FloatArray) -> FloatArray:
    """Widen the radius after a step that gained as expected, and narrow it after a poor one."""
    widened = np.clip(2 * lengths, radii, _TRUST.longest_step)
    outcomes = [ratios > _TRUST.good, ratios > _TRUST.poor, ratios > 0]
    return np.select(outcomes, [widened, radii, lengths / 2], lengths / 4)
