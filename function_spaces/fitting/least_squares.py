"""Many small least-squares problems, solved side by side, and limits from their profiles."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from function_spaces.support.arrays import FloatArray, IntArray

# Given points (problems, variants, coordinates) and the problems' indices, it returns residuals
# (problems, variants, residuals). Coordinates are logarithms, or otherwise of order 1.
Residuals = Callable[[FloatArray, IntArray], FloatArray]

_DIFFERENCE = 1e-6
_LONGEST_STEP = 2.0
_DAMPINGS = np.array([1e-3, 1.0, 30.0])
# A coefficient that can change by e to this power, and still fit, is not bounded by the data.
_REACH = 45.0
# A rise of this share of the threshold is no worse a fit.
_LEVEL = 1e-3


def minimise(
    residuals: Residuals,
    starts: FloatArray,
    fixed: int | None = None,
    steps: int = 100,
    tolerance: float = 1e-11,
) -> tuple[FloatArray, FloatArray]:
    """Run Levenberg and Marquardt's method from each start, leaving one coordinate `fixed`.

    Returns the points and their sums of squares, infinite where the residuals are undefined.
    """
    points = starts.copy()
    axes = np.delete(np.eye(points.shape[1]), [] if fixed is None else [fixed], axis=0)
    with np.errstate(all="ignore"):
        present = residuals(points[:, None], np.arange(len(points)))[:, 0]
        costs = _costs(present)
        damping = np.full(len(points), 1e-3)
        active = np.flatnonzero(np.isfinite(costs))
        for _ in range(steps if len(axes) else 0):
            if not len(active):
                break
            shifted = residuals(points[active, None] + _DIFFERENCE * axes, active)
            slopes = (shifted - present[active, None]) / _DIFFERENCE
            trials = points[active, None] + _steps(slopes, present[active], damping[active]) @ axes
            found = residuals(trials, active)
            reached = _costs(found)
            best = reached.argmin(axis=1)
            gain = costs[active] - reached.min(axis=1)
            won = np.flatnonzero(gain > 0)
            points[active[won]] = trials[won, best[won]]
            present[active[won]] = found[won, best[won]]
            costs[active[won]] = reached[won, best[won]]
            factors = np.where(gain > 0, np.sqrt(_DAMPINGS[best]), 1e3)
            damping[active] = np.maximum(damping[active] * factors, 1e-10)
            settled = (np.abs(gain) <= tolerance * costs[active]) | (damping[active] > 1e7)
            active = active[~settled]
    return points, costs


def _costs(residuals: FloatArray) -> FloatArray:
    costs = (residuals**2).sum(axis=-1)
    return np.where(np.isfinite(costs), costs, np.inf)


def _steps(slopes: FloatArray, residuals: FloatArray, damping: FloatArray) -> FloatArray:
    """Return a step for each of several dampings, with shape (problems, dampings, axes)."""
    slopes = np.where(np.abs(slopes) < 1e150, slopes, 0.0)
    size = np.abs(slopes).max(axis=(1, 2), keepdims=True) + 1e-300
    slopes = slopes / size
    curvatures, axes = np.linalg.eigh(slopes @ slopes.transpose(0, 2, 1))
    pull = (slopes @ (residuals[:, :, None] / size)).transpose(0, 2, 1) @ axes
    added = (damping * curvatures[:, -1] + 1e-300)[:, None, None] * _DAMPINGS[:, None]
    # Each principal axis is cut short by itself, so that a flat one does not stall the others.
    lengths = np.nan_to_num(pull / (np.maximum(curvatures, 0)[:, None] + added))
    return -np.clip(lengths, -_LONGEST_STEP, _LONGEST_STEP) @ axes.transpose(0, 2, 1)


@dataclass(frozen=True)
class Limit:
    """Where a profile reaches its threshold on one side, if it does.

    `level` says that it never rose at all: the best fit is itself at that end. Where there is no
    such point, `furthest` is the last that was tried.
    """

    point: FloatArray | None
    level: bool = False
    furthest: FloatArray | None = None


def profile_limit(
    residuals: Residuals,
    best: FloatArray,
    spares: FloatArray,
    axis: int,
    step: float,
    threshold: float,
) -> Limit:
    """Move one coordinate by growing steps, refitting the others, until the deviance has risen.

    Each refit also starts from the `spares`: a logarithm that has run off towards infinity has
    no slope to bring it back.
    """
    least = float((residuals(best[None, None], np.zeros(1, dtype=int)) ** 2).sum())

    def refit(value: float, *near: FloatArray) -> tuple[FloatArray, float]:
        starts = np.vstack([*near, spares])
        starts[:, axis] = value
        points, costs = minimise(residuals, starts, axis, steps=40, tolerance=1e-7)
        return points[costs.argmin()], float(np.sqrt(max(costs.min() - least, 0) / threshold))

    outwards = (best[axis] - spares[0, axis]) * step >= 0
    inner, before, height = best, best, 0.0
    while abs(inner[axis] - best[axis]) < _REACH:
        moved = inner[axis] - before[axis]
        ahead = inner + (inner - before) * step / moved if moved else inner + step
        outer, outer_height = refit(inner[axis] + step, ahead, inner)
        if outer_height >= 1:
            break
        if abs(step) > 2 and abs(outer_height - height) < 1e-4 and outer_height**2 > _LEVEL:
            return Limit(None, False, outer)
        # Far along a level profile, rounding in the formula would pass for a rise.
        if outwards and abs(outer[axis] - best[axis]) > 4 and outer_height**2 < _LEVEL:
            return Limit(None, True, outer)
        before, inner, height, step = inner, outer, outer_height, float(np.clip(2 * step, -3, 3))
    else:
        return Limit(None, height**2 < _LEVEL, inner)
    for _ in range(30):
        # The root of the rise is nearly linear; the clip keeps the bracket shrinking if it is not.
        share = (
            np.clip((1 - height) / (outer_height - height), 0.05, 0.95) if outer_height < 9 else 0.5
        )
        guess = inner + share * (outer - inner)
        point, reached = refit(guess[axis], guess, inner)
        if abs(reached - 1) < 3e-4:
            break
        if reached < 1:
            inner, height = point, reached
        else:
            outer, outer_height = point, reached
    return Limit(point)
