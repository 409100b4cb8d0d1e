"""Confidence limits from the profile of the deviance."""

from dataclasses import dataclass

import numpy as np

from function_spaces.fitting.least_squares import Residuals, minimise
from function_spaces.support.arrays import FloatArray

# A coefficient that can change by e to this power, and still fit, is not bounded by the data.
_REACH = 45.0
# A rise of this share of the threshold is no worse a fit.
_LEVEL = 1e-3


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
