"""Newton's method from many starts at once, in NumPy.

It serves where a few hundred points are enough and a kernel would take longer to compile than to
run. Positive states move by ratios, so that the starts may be many decades from a root.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray, IntArray

#: The rates and the Jacobians at some points, given with the numbers of their starts.
Linearised = Callable[[FloatArray, IntArray], tuple[FloatArray, FloatArray]]

_LONGEST_STEP = 2.0
_CONVERGED = 1e-9


class Ends(NamedTuple):
    """Where each start ended, and whether that is a root."""

    states: FloatArray
    converged: BoolArray


def newton_batch(
    linearised: Linearised,
    starts: FloatArray,
    free: BoolArray,
    positive: BoolArray,
    lengths: FloatArray,
    iterations: int,
    accuracy: float = _CONVERGED,
    singular: bool = False,
) -> Ends:
    """Solve the equations of the `free` states of each start; its other states stay at 0.

    A state that is not `positive` is measured in its size plus its entry of `lengths`. A start has
    converged after a step below `accuracy` in that measure. Equations that may be `singular` at
    their root get the step of least length.
    """
    states = np.where(free, starts, 0.0)
    converged, live = np.zeros(len(states), bool), np.arange(len(states))
    with np.errstate(all="ignore"):
        for _ in range(iterations):
            x, moving = states[live], free[live]
            units = np.where(positive, x, np.abs(x) + lengths)
            rates, jacobians = linearised(x, live)
            matrices = _by_ratios(rates, jacobians, units, positive)
            steps = _solved(matrices, -rates, moving, singular)
            states[live] = _moved(x, steps, units, positive)
            sizes = np.abs(steps).max(axis=1)
            converged[live] = sizes < accuracy
            live = live[sizes >= accuracy]
            if not len(live):
                break
    return Ends(states, converged)


def drift_batch(
    linearised: Linearised, starts: FloatArray, positive: BoolArray, widths: FloatArray
) -> FloatArray:
    """Follow the rates from each start by implicit steps that lengthen until they are Newton's.

    The path is crude, but it ends where orbits tend to: losers near 0, and the rest in balance.
    """
    states, everyone = starts.copy(), np.arange(len(starts))
    diagonal = np.arange(starts.shape[1])
    with np.errstate(all="ignore"):
        for round_ in range(120):
            units = np.where(positive, states, widths)
            rates, jacobians = linearised(states, everyone)
            matrices = -_by_ratios(rates, jacobians, units, positive) / units[:, :, None]
            speeds = np.abs(matrices).sum(axis=2).max(axis=1) + np.abs(rates / units).max(axis=1)
            matrices[:, diagonal, diagonal] += speeds[:, None] / 1.1**round_
            steps = np.nan_to_num(_solved(matrices, rates / units, np.ones(states.shape, bool)))
            moved = _moved(states, steps, 0.1 * units, positive)
            states = np.where(positive, np.clip(moved, 1e-14 * widths, 1e3 * widths), moved)
    return states


def _by_ratios(
    rates: FloatArray, jacobians: FloatArray, units: FloatArray, positive: BoolArray
) -> FloatArray:
    """Return the derivatives by state over unit, with a positive state's rate taken per capita."""
    matrices = jacobians * units[:, None, :]
    own = np.flatnonzero(positive)
    matrices[:, own, own] -= rates[:, own]
    return matrices


def _solved(
    matrices: FloatArray, right: FloatArray, free: BoolArray, singular: bool = False
) -> FloatArray:
    """Solve each system in its free rows and columns; NaN where it is singular or undefined."""
    identity = np.eye(free.shape[1])
    matrices = np.where(free[:, :, None] & free[:, None, :], matrices, identity)
    sizes = np.ones(free.shape) if singular else np.abs(matrices).max(axis=2)
    matrices, right = matrices / sizes[:, :, None], np.where(free, right, 0.0) / sizes
    regular = np.asarray(np.isfinite(matrices).all(axis=(1, 2)))
    if not singular:
        regular[regular] = np.linalg.slogdet(matrices[regular])[0] != 0
    matrices[~regular], right[~regular] = identity, np.nan
    if singular:
        return (np.linalg.pinv(matrices, 1e-13) @ right[:, :, None])[:, :, 0]
    return np.linalg.solve(matrices, right[:, :, None])[:, :, 0]


def _moved(x: FloatArray, steps: FloatArray, units: FloatArray, positive: BoolArray) -> FloatArray:
    steps = np.clip(steps, -_LONGEST_STEP, _LONGEST_STEP)
    return np.where(positive, x * np.exp(steps), x + steps * units)
