"""Draws from a truncated Gaussian that move smoothly when the polytope does.

A reflecting particle is chaotic: with the same random numbers, its paths in two nearly equal
polytopes soon part. Gibbs's sampler, with each step taken by inverting a distribution function,
forgets its past instead, so the same numbers give nearly the same draws. It costs a few times more.
"""

import math
from collections.abc import Callable

import numpy as np

from function_spaces.convex.polytope import Polytope, analytic_centre
from function_spaces.sampling.effective_size import effective_size
from function_spaces.sampling.truncated_gaussian import Chain
from function_spaces.support.arrays import BoolArray, FloatArray
from function_spaces.support.errors import SolveError
from function_spaces.support.jit import inner, kernel

_PILOTS = (100, 200, 400)
_SWEEPS_A_DRAW = 2
_BLOCK = 256
# A wall is left out if the pilot covered less than this share of the way to it.
_NEAR = 0.45
# Beyond this the tail underflows, and is as good as exponential.
_FAR = 30.0


def sample_coupled(
    polytope: Polytope,
    draws: int,
    generator: np.random.Generator,
    accept: Callable[[FloatArray], BoolArray],
) -> Chain:
    """Draw from the standard Gaussian on a polytope, conditioned on `accept`.

    The random numbers belong to the coordinates in which the polytope was given, so they mean the
    same whichever equalities have been removed.
    """
    matrix, bound, size = polytope.matrix, polytope.bound, len(polytope.inside)
    if not size:
        return Chain(np.empty((draws, 0)), float(draws))
    pull = max(1.0, len(bound) / (2 * size))
    position, factor = analytic_centre(matrix, bound, polytope.inside, pull)
    axes = _root(np.asarray(np.linalg.inv(factor), float))

    def run(count: int, sweeps: int, walls: BoolArray) -> FloatArray:
        directions = polytope.frame @ axes
        directions /= np.linalg.norm(directions, axis=1, keepdims=True).clip(1e-300)
        uniform = generator.random((count * sweeps, len(directions)))
        points, slack = np.empty((count, size)), bound[walls] - matrix[walls] @ position
        _sweep(directions, directions @ matrix[walls].T, slack, position.copy(), uniform, points)
        return points

    for count in _PILOTS:
        pilot = run(count, 1, np.ones(len(bound), dtype=bool))
        position, centre = pilot[-1], pilot.mean(axis=0)
        axes = _root((pilot - centre).T)
    near = ((pilot - centre) @ matrix.T).max(axis=0) > _NEAR * (bound - matrix @ centre)
    points, passed = np.empty((0, size)), np.empty(0, dtype=bool)
    while passed.sum() < draws:
        if len(points) > 20 * _BLOCK + 50 * passed.sum():
            raise SolveError(f"only {passed.sum()} of {len(points)} draws obeyed the constraints")
        block = run(_BLOCK, _SWEEPS_A_DRAW, near)
        position = block[-1]
        points, passed = np.vstack([points, block]), np.append(passed, accept(block))
    # A draw that fails is replaced from the chain's end, so that all the others keep their places.
    kept, failed = points[:draws], ~passed[:draws]
    kept[failed] = points[draws:][passed[draws:]][: failed.sum()]
    return Chain(kept, effective_size(kept))


def _root(columns: FloatArray) -> FloatArray:
    """Return the symmetric root of columns·columnsᵀ, the only one that is continuous in them."""
    turn, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return turn * sizes @ turn.T


@kernel
def _sweep(
    directions: FloatArray,
    rates: FloatArray,
    slack: FloatArray,
    position: FloatArray,
    uniform: FloatArray,
    out: FloatArray,
) -> None:
    """Redraw the position along each direction in turn, once for each row of `uniform`."""
    sweeps = len(uniform) // len(out)
    for row in range(len(uniform)):
        for k in range(len(directions)):
            along, back, ahead = 0.0, -1e3, 1e3
            for j in range(len(position)):
                along += position[j] * directions[k, j]
            for i in range(len(slack)):
                rate, room = rates[k, i], max(slack[i], 0.0)
                if rate * ahead > room:
                    ahead = room / rate
                elif rate * back > room:
                    back = room / rate
            step = _quantile(along + back, along + ahead, uniform[row, k]) - along
            step = min(max(step, back), ahead)
            for j in range(len(position)):
                position[j] += step * directions[k, j]
            for i in range(len(slack)):
                slack[i] -= step * rates[k, i]
        for j in range(len(position)):
            out[row // sweeps, j] = position[j]


@inner
def _quantile(low: float, high: float, share: float) -> float:
    """Return a quantile of the standard Gaussian between two ends."""
    sign = 1.0
    if _tail(low) * (1 - share) + _tail(high) * share > 0.5:
        sign, low, high, share = -1.0, -high, -low, 1 - share
    if high - low < 1e-6:
        return sign * (low + share * (high - low))
    if low > _FAR:
        return sign * (low - math.log1p(share * math.expm1(low * (low - high))) / low)
    # The tail's logarithm is concave, so Newton's steps approach from the right.
    wanted = math.log(_tail(low) * (1 - share) + _tail(high) * share)
    x = min(math.sqrt(-2 * wanted), high)
    for _ in range(30):
        tail = _tail(x)
        step = (math.log(tail) - wanted) * tail * math.sqrt(2 * math.pi) * math.exp(x * x / 2)
        x += step
        if abs(step) < 1e-7:
            break
    return sign * x


@inner
def _tail(x: float) -> float:
    return math.erfc(x / math.sqrt(2.0)) / 2
