"""A limit cycle as parameters vary, and its folds.

A point of a branch is the parameters' position and the cycle's size: a stretched offset on the
ray from the equilibrium inside it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from function_spaces.support.arrays import FloatArray
from sensitivity.continuation.diagram import SpecialPoint
from sensitivity.cycles.crossings import ARRIVED, Section
from sensitivity.cycles.planar import Cycle, cycle_at
from sensitivity.cycles.rays import Return, next_piece, turn
from sensitivity.cycles.separatrices import follow_equilibrium
from sensitivity.global_bifurcations.shooting_curves import Chart, Trace, correct, jacobian
from sensitivity.model.system import System
from sensitivity.orbits.flow import Flow, to_coordinates

TOLERANCE = 1e-11
# A branch ends in its Hopf point at this share of the offset at which sizes turn logarithmic.
VANISHING = 0.02
_SIZE_STRETCH = 6
# A multiplier this close to 1 does not show on which side of it the true one lies.
_NOISE = 1e-7
_NO_RESTS = np.empty((0, 2))


def size_of(offset: float, knee: float) -> float:
    """Return the coordinate of an offset: linear below `knee`, logarithmic above it."""
    return math.asinh(offset / knee) / _SIZE_STRETCH


@dataclass(frozen=True, eq=False)
class Closure:
    """The condition that an orbit closes and, with two parameters, has the multiplier 1."""

    system: System
    flow: Flow
    chart: Chart
    knee: float
    z: FloatArray
    centre: FloatArray
    ray: Section
    period: float
    log_multiplier: float
    tolerance: float = TOLERANCE

    @property
    def finished(self) -> bool:
        """Whether the cycle has all but shrunk to its equilibrium."""
        return self._offset(self.z) < VANISHING * self.knee

    @cached_property
    def cycle(self) -> Cycle:
        self.flow.p[:] = self.chart.vector(self.z)
        offset = self._offset(self.z)
        return cycle_at(self.flow, self.ray, offset, self.period, self.log_multiplier, 1e-10)

    def _offset(self, z: FloatArray) -> float:
        return self.knee * math.sinh(_SIZE_STRETCH * z[-1])

    def _turn(self, z: FloatArray) -> tuple[FloatArray, Section, Return] | None:
        self.flow.p[:] = self.chart.vector(z)
        centre, slopes, offset = self.centre.copy(), np.empty((2, 2)), self._offset(z)
        if not follow_equilibrium(self.system.address(1), self.flow, centre, slopes):
            return None
        x, y = to_coordinates(self.flow, centre).tolist()
        is_centre = slopes[0, 0] * slopes[1, 1] > slopes[0, 1] * slopes[1, 0]
        if not (is_centre and offset > 0 and math.isfinite(x + y)):
            return None
        ray = next_piece(self.flow, Section(x, y, *self.ray[2:4], 0.0, 0.0, 1.0))
        while ray.low < ray.high < offset:
            ray = next_piece(self.flow, ray)
        direction = 1.0 if self.log_multiplier < 0 else -1.0
        sample = turn(self.flow, ray, offset, direction, self.tolerance, _NO_RESTS)
        return (centre, ray, sample) if sample.end == ARRIVED else None

    def residual(self, z: FloatArray) -> FloatArray:
        found = self._turn(z)
        if found is None:
            return np.full(len(z) - 1, math.nan)
        sample = found[2]
        return np.array([sample.growth, sample.direction * sample.stretch][: len(z) - 1])

    def variants(self) -> list[Closure]:
        return []

    def moved(self, z: FloatArray) -> Closure | None:
        found = self._turn(z)
        if found is None or not abs(found[2].growth) < 1e-5:
            return None
        centre, ray, sample = found
        multiplier = sample.direction * sample.stretch
        return replace(
            self, z=z, centre=centre, ray=ray, period=sample.time, log_multiplier=multiplier
        )


def folds(branch: Trace[Closure]) -> list[tuple[int, SpecialPoint, Closure]]:
    """Return each place where the multiplier passes 1, with the index of the point before it."""
    found = []
    closures = branch.conditions
    clear = [k for k, closure in enumerate(closures) if abs(closure.log_multiplier) > _NOISE]
    for first, last in pairwise(clear):
        side = closures[first].log_multiplier
        if side * closures[last].log_multiplier < 0:
            index = next(k for k in range(first, last) if side * closures[k + 1].log_multiplier < 0)
            found.append((index, *_fold_between(closures[index], closures[index + 1])))
    return found


def _fold_between(first: Closure, second: Closure) -> tuple[SpecialPoint, Closure]:
    chord = second.z - first.z
    slopes = jacobian(first, first.z, float(np.linalg.norm(chord)))

    def on_branch(share: float, condition: Closure = first) -> Closure | None:
        z = correct(condition, first.z + share * chord, slopes, chord, 1e-11)
        return None if z is None else condition.moved(z)

    def log_multiplier(share: float) -> float:
        closure = first if share == 0 else second if share == 1 else on_branch(share)
        return math.nan if closure is None else closure.log_multiplier

    try:
        share = brentq(log_multiplier, 0, 1, xtol=1e-9, disp=False)
        fold = on_branch(share)
    except ValueError:
        fold = None
    if fold is None:
        # A fold lies beyond both of its neighbours, by less than the step between them.
        fold, error, status = first, float(np.linalg.norm(chord)), "located only to one step"
    else:
        rough = replace(fold, tolerance=100 * TOLERANCE).residual(fold.z)[0]
        error, status = abs(rough / slopes[0, 0]) + 1e-11, "ok"
    values = fold.chart.values(fold.z)
    errors = fold.chart.values(fold.z + error) - values
    details = {"period": fold.period}
    point = SpecialPoint(
        "fold_of_cycles", values, fold.cycle.path[0], errors, None, details, status
    )
    return point, fold
