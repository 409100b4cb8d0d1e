"""Moves of the function that are reversible under its prior times a Gaussian likelihood."""

from typing import Any, Protocol

import numpy as np

from function_spaces.fitting.posterior import MARGIN
from function_spaces.fitting.region import Region
from function_spaces.fitting.stretches import Layouts, PiecewiseLinearPrior
from function_spaces.sampling.truncated_gaussian import Particle
from function_spaces.support.arrays import BoolArray, FloatArray
from function_spaces.support.errors import SolveError
from sensitivity.series.free_fit import Quadratic

CHAINS = 32
_FLIGHTS, _STEPS = 6, 50
#: What a mover keeps of each chain, with a row for each in every array.
Hidden = tuple[Any, ...]


class Mover(Protocol):
    """One part of the prior, with a state for each of `CHAINS` chains."""

    def begin(self, share: float) -> tuple[Hidden, FloatArray]:
        """Return each chain's state and spline, if it can at this share of its way from the fit."""

    def move(
        self, hidden: Hidden, share: float, generator: np.random.Generator
    ) -> tuple[Hidden, FloatArray, BoolArray]:
        """Return new states, their splines, and which are admissible; a `share` of 1 is far."""


class Smooth:
    """Flights of the particle among the smooth functions of a region."""

    def __init__(
        self, region: Region, near: Quadratic, best: FloatArray, generator: np.random.Generator
    ) -> None:
        gaussian = near.on(region)
        matrix, bound = gaussian.whiten(region.matrix, region.bound)
        self._offset = region.offset + region.modes @ gaussian.mean
        self._modes = (region.modes @ gaussian.root).T
        inside = np.asarray(np.linalg.solve(gaussian.root, region.inside - gaussian.mean), float)
        self._best = np.linalg.solve(gaussian.root, best - gaussian.mean)
        self._particle = Particle(matrix[region.coarse], bound[region.coarse], inside, generator)
        self._particle.warm_up()
        points = self._particle.fly(16 * CHAINS)
        self._walls = np.ascontiguousarray(matrix.T)
        self._bound = bound - MARGIN * (points @ self._walls).std(axis=0)
        points = points[(points @ self._walls < self._bound).all(axis=1)]
        if not len(points):
            raise SolveError("no draw obeyed the constraints")
        self._first = points[np.linspace(0, len(points) - 1, CHAINS).astype(int)]

    def begin(self, share: float) -> tuple[Hidden, FloatArray]:
        points = self._best + share * (self._first - self._best)
        inside = (points @ self._walls < self._bound).all(axis=1, keepdims=True)
        points = np.where(inside, points, self._first)
        return (points,), self._offset + points @ self._modes

    def move(
        self, hidden: Hidden, share: float, generator: np.random.Generator
    ) -> tuple[Hidden, FloatArray, BoolArray]:
        points, flights = hidden[0], _FLIGHTS * share**2
        for _ in range(int(np.ceil(flights))):
            points = self._particle.hop(points, min(np.sqrt(flights), 1.0), generator)
        inside = (points @ self._walls < self._bound).all(axis=1)
        return (points,), self._offset + points @ self._modes, inside


class Stretched:
    """Metropolis steps among the functions made of stretches."""

    def __init__(self, stretches: PiecewiseLinearPrior) -> None:
        if not stretches.found:
            raise SolveError("no function of stretches obeys the constraints")
        self._stretches = stretches

    def begin(self, share: float) -> tuple[Hidden, FloatArray]:
        stretches = self._stretches
        stretches.keep(np.resize(np.arange(len(stretches.layouts.bent)), CHAINS))
        splines = stretches.walk(1, 60)[:, 0]
        inside = np.flatnonzero(stretches.admits(splines))
        if not len(inside):
            raise SolveError("no draw obeyed the constraints")
        chosen = np.resize(inside, CHAINS)
        return tuple(part[chosen] for part in stretches.layouts), splines[chosen]

    def move(
        self, hidden: Hidden, share: float, generator: np.random.Generator
    ) -> tuple[Hidden, FloatArray, BoolArray]:
        layouts = Layouts(*(part.copy() for part in hidden))
        splines = self._stretches.hop(layouts, int(np.ceil(_STEPS * share**2)), generator)
        return tuple(layouts), splines, self._stretches.admits(splines)
