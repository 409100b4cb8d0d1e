"""A model seen as a map, once in each period or generation, and that map's fixed points."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from function_spaces.support.arrays import BoolArray, FloatArray, IntArray
from sensitivity.equilibria.batches import newton_batch
from sensitivity.model.system import System

if TYPE_CHECKING:
    from sensitivity.orbits.simulate import Paths

TOLERANCE = 1e-11
# A period begins this share of itself late, so that an event at its start has just happened.
_LATE = 1e-12
_MOST_STEPS = 200_000
# The error of an orbit over one period, in tolerances.
_ERROR_OF_A_PERIOD = 10
# The shares of a turn at which it is seen. The last two give the velocity at its end.
_SHARES = np.append(np.arange(1, 8) / 8, [1 - 1e-7, 1])


def is_forced(system: System) -> bool:
    """Say whether a system has declared a periodic forcing."""
    return system.model.period is not None


def step_time(system: System, p: FloatArray) -> float:
    """Return the period of the forcing, or 1 if there is none."""
    period = system.model.period
    return 1.0 if period is None else float(system.constants([period], p)[0])


def follow(
    system: System,
    p: FloatArray,
    states: FloatArray,
    steps: FloatArray | Sequence[float],
    tolerance: float = TOLERANCE,
    periods: FloatArray | None = None,
    **keys: Any,
) -> Paths:
    """Follow rows of states, at one p or a row each, for some rising numbers of steps.

    `periods` gives each row's step in a flow that is not forced.
    """
    from sensitivity.orbits.simulate import simulate

    period = system.model.period
    fixed = period is None or p.ndim == 1 or period.kind == "number"
    units = np.array([step_time(system, row) for row in np.atleast_2d(p)[: 1 if fixed else None]])
    units = units if periods is None else periods
    first = 0.0 if period is None else 1.0 if system.kind == "map" else 1 + _LATE
    times = units[:, None] * (first + np.asarray(steps, float))
    limit = int(_MOST_STEPS + 2000 * steps[-1])
    keys |= {"tolerance": tolerance, "origin": first * units, "max_steps": limit}
    return simulate(system, p, times, np.atleast_2d(states), **keys)


def advance(
    system: System,
    p: FloatArray,
    states: FloatArray,
    tolerance: float = TOLERANCE,
    periods: FloatArray | None = None,
) -> tuple[FloatArray, FloatArray]:
    """Return the path of one step from each row, and the Jacobian of its end; NaN if it fails.

    A path is only its end, unless `periods` are given.
    """
    from sensitivity.orbits.simulate import Directions

    shares, by = [1.0] if periods is None else _SHARES, Directions(states=system.states)
    paths = follow(system, p, states, shares, tolerance, periods, by=by)
    return paths.values, paths.slopes[:, -1]


class ClosedTurns(NamedTuple):
    """The turns that shooting has closed, for the rows that it `found`.

    `paths` holds states at each eighth of a turn whose period was unknown, and `multipliers` the
    one of the largest modulus.
    """

    found: BoolArray
    starts: FloatArray
    periods: FloatArray
    paths: FloatArray
    multipliers: NDArray[np.complex128]


def closing_matrices(slopes: FloatArray, speeds: FloatArray, lengths: FloatArray) -> FloatArray:
    """Add the period to the derivatives of turns' gaps, and an equation that pins the phase."""
    matrices = np.zeros((len(slopes), len(lengths) + 1, len(lengths) + 1))
    matrices[:, :-1, :-1] = slopes
    matrices[:, :-1, -1], matrices[:, -1, :-1] = speeds, speeds / lengths**2
    return matrices


def shoot(
    system: System,
    vectors: FloatArray,
    starts: FloatArray,
    densities: BoolArray,
    lengths: FloatArray,
    tolerance: float,
    iterations: int,
    period: float | None = None,
) -> ClosedTurns:
    """Close the turn from each start by Newton's method, with a row of `vectors` for each.

    A positive density is solved for as its logarithm, and one at 0 stays there. Other states are
    measured in `lengths`. If the model is not forced, `period` is a guess at that of the turns,
    and a start is given up once it has moved by a length or its period has doubled.
    """
    (count, n), is_free = starts.shape, period is not None
    paths, monodromies = np.empty((count, len(_SHARES), n)), np.full((count, n, n), np.nan)
    # A cycle may be small beside its states, so steps are measured from where it is.
    origins = np.where(is_free & ~densities, starts, 0.0)

    def gaps(unknowns: FloatArray, rows: IntArray) -> tuple[FloatArray, FloatArray]:
        """Return the change over a period, for a density x·log(image/x), and its Jacobian."""
        x, periods = origins[rows] + unknowns[:, :n], unknowns[:, n]
        if period is not None:
            is_near = (np.abs(x - starts[rows]) < lengths).all(axis=1) & (periods < 2 * period)
            x = np.where(is_near[:, None], x, np.nan)
        path, jacobians = advance(system, vectors[rows], x, tolerance, periods if is_free else None)
        paths[rows], images = path, path[:, -1]
        by_ratio = densities & (x > 0) & (images > 0)
        ratios, units = np.where(by_ratio, x / images, 1), np.where(by_ratio, x, lengths)
        monodromies[rows] = jacobians * units[:, None, :] / units[:, :, None]
        changes = np.where(by_ratio, -x * np.log(ratios), images - x)
        slopes = ratios[:, :, None] * jacobians - (1 + np.log(ratios))[:, :, None] * np.eye(n)
        speeds = ratios * (images - paths[rows, -2]) / ((1 - _SHARES[-2]) * periods[:, None])
        # A gap within the integrator's error is closed.
        changes[(np.abs(changes) <= _ERROR_OF_A_PERIOD * tolerance * units).all(axis=1)] = 0.0
        return np.pad(changes, [(0, 0), (0, 1)]), closing_matrices(slopes, speeds, lengths)

    first = np.column_stack([starts - origins, np.full(count, period or 0.0)])
    free = np.column_stack([~densities | (starts > 0), np.full(count, is_free)])
    # A step leaves an error of its own square; that of a multiplier is of the step's own size.
    accuracy = 10 * math.sqrt(tolerance) if is_free else 1e-9
    scales = np.append(densities, is_free), np.append(lengths / 8, 1.0)
    ends, found = newton_batch(gaps, first, free, *scales, iterations, accuracy)
    found &= np.isfinite(monodromies).all(axis=(1, 2))
    values, multipliers = np.linalg.eigvals(monodromies[found]), np.full(count, np.nan, complex)
    multipliers[found] = values[np.arange(len(values)), np.abs(values).argmax(axis=1)]
    return ClosedTurns(
        found, origins + ends[:, :n], ends[:, n], np.delete(paths, -2, axis=1), multipliers
    )


def iterates(
    system: System, p: FloatArray, state: FloatArray, count: int, tolerance: float = 1e-7
) -> tuple[FloatArray, str]:
    """Return a state and the next `count` as far as they go, and the status of the orbit."""
    paths = follow(system, p, state, np.arange(1.0, count + 1), tolerance)
    values = np.vstack([state, paths.values[0]])
    return values[np.isfinite(values).all(axis=1)], str(paths.status[0])
