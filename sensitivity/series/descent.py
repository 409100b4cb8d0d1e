"""Levenberg and Marquardt's method with exact derivatives, from many starts side by side."""

from collections.abc import Callable

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray, IntArray
from sensitivity.series.predictor import LinearisedFit

#: Given some points, and which of the starts they came from, it linearises the cost at them.
Objective = Callable[[FloatArray, IntArray], LinearisedFit]

_LONGEST_STEP = 1.5


def descend(
    objective: Objective,
    starts: FloatArray,
    limits: FloatArray,
    steps: int,
    tolerance: float,
    held: BoolArray | None = None,
) -> tuple[FloatArray, FloatArray]:
    """Return the points reached and their costs, which are infinite where undefined.

    Coordinates stay within ± their `limits`, and those marked `held` stay as they start. A descent
    ends when it can expect to gain less than `tolerance`.
    """
    points, active = np.clip(starts, -limits, limits), np.arange(len(starts))
    free: FloatArray = np.ones(points.shape) if held is None else np.where(held, 0.0, 1.0)
    costs, pulls, curvatures = _normal_equations(objective(points, active), free)
    damping = 1e-4 * np.einsum("kii->ki", curvatures).max(axis=1, initial=0) + 1e-9
    active, eye = active[np.isfinite(costs)], np.eye(points.shape[1])
    for _ in range(steps if points.shape[1] else 0):
        pull, curvature = pulls[active], curvatures[active]
        loose = (np.abs(points[active]) < limits) | (pull * points[active] < 0)
        pull, curvature = pull * loose, curvature * loose[:, None] * loose[:, :, None]
        # The floor keeps the system regular to working precision.
        added = np.maximum(damping[active], 1e-13 * np.einsum("kii->k", curvature) + 1e-12)
        moves = np.linalg.solve(curvature + added[:, None, None] * eye, pull[..., None])[..., 0]
        moves /= np.maximum(np.abs(moves).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
        hoped = ((2 * pull - (curvature @ moves[..., None])[..., 0]) * moves).sum(axis=1)
        going = hoped > tolerance * np.minimum(1, 0.3 / added)
        active, moves, hoped = active[going], moves[going], hoped[going]
        if not len(active):
            break
        trials = np.clip(points[active] + moves, -limits, limits)
        reached = _normal_equations(objective(trials, active), free[active])
        gain = (costs[active] - reached[0]) / hoped
        won = gain > 0
        points[active[won]] = trials[won]
        for kept, new in zip((costs, pulls, curvatures), reached, strict=True):
            kept[active[won]] = new[won]
        damping[active] *= np.select([gain > 0.7, gain > 0.25, won], [0.15, 0.7, 2.5], 8.0)
        active = active[won | (hoped > tolerance)]
    return points, costs


def _normal_equations(linear: LinearisedFit, free: FloatArray) -> tuple[FloatArray, ...]:
    slopes = linear.slopes * free[:, None]
    pulls = (linear.residuals[:, None] @ slopes)[:, 0]
    curvatures = slopes.transpose(0, 2, 1) @ slopes
    defined = np.isfinite(linear.cost + pulls.sum(axis=1)) & (
        np.einsum("kii->k", curvatures) < 1e200
    )
    pulls[~defined], curvatures[~defined] = 0.0, 0.0
    return np.where(defined, linear.cost, np.inf), pulls, curvatures


def distinct(points: np.ndarray, costs: FloatArray, count: int) -> np.ndarray:
    """Return the best points, but only one of those that reached much the same cost."""
    order = np.argsort(costs, kind="stable")
    order = order[np.isfinite(costs[order])]
    fresh = np.diff(costs[order], prepend=-np.inf) > 2e-3 * np.minimum(np.abs(costs[order]), 10)
    return points[order[fresh][:count]]
