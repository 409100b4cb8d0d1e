"""A system's equations in the coordinates in which its closed orbits are solved for.

A density that is present is held as its logarithm, so it keeps its relative accuracy however
deep its trough. Any other state is divided by its range, and a parameter lies on a chart.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray
from function_spaces.support.jit import kernel
from sensitivity.cycles.loop import WEIGHTS, Loop, extremes, outline
from sensitivity.cycles.strobe import is_forced, step_time
from sensitivity.model.system import System
from sensitivity.native.call import call, evaluate

#: The column of a curve that marks the cycles on which an argument leaves its domain.
OUTSIDE = "outside domain"
# A density below this logarithm affects no rate, and its cube is still a normal number.
_SMALLEST = -200.0
# Below this logarithm, dividing a rate such as 1 − exp(−x) by x loses too many digits.
_NEAR_AXIS = -13.0
_NOISE = 1e-11
NO_TIMES = np.empty(0)


class Chart:
    """Ranges of parameters as the unit interval or square; there may be none.

    A positive range that spans decades is stretched towards its lower end.
    """

    def __init__(
        self, system: System, p: FloatArray, over: Mapping[str, tuple[float, float]]
    ) -> None:
        self.system, self.p, self.over, self.size = system, p, over, len(over)
        self.places = np.array([system.parameter_names.index(name) for name in over], np.int64)
        self._low, high = np.array(list(over.values()), float).reshape(-1, 2).T
        width = high - self._low
        self._knee = np.where(self._low >= 0, np.maximum(self._low, width / 20), 1e3 * width)
        self._length = np.log1p(width / self._knee)
        self._axes = list(zip(self.places, self._low, self._knee, self._length, strict=True))

    def values(self, z: FloatArray) -> FloatArray:
        """Return the parameters at a point."""
        return self._low + self._knee * np.expm1(z * self._length)

    def position(self, values: FloatArray) -> FloatArray:
        """Return the point at which the parameters have these values."""
        return np.log1p((values - self._low) / self._knee) / self._length

    def vector(self, z: FloatArray) -> FloatArray:
        """Return the system's p at a point."""
        p = self.p.copy()
        for (place, low, knee, length), share in zip(self._axes, z.tolist(), strict=True):
            p[place] = low + knee * np.expm1(share * length)
        return p


def all_states(system: System, p: FloatArray, states: FloatArray) -> FloatArray:
    """Return states along the last axis with the eliminated ones among them."""
    model = system.model
    if not model.eliminated:
        return states
    return system.evaluate([model.columns[name] for name in model.all_states], states, p)


class Field:
    """The rates of a flow, for orbits like the one `through`; `field_of` chooses the class.

    A state that is 0 all along that orbit stays `absent`. Under forcing, time is counted in its
    periods.
    """

    #: Whether the model is a map that is not forced, and whether loops have a knot for each step.
    generations = discrete = False
    #: The error in the logarithm of a multiplier, if the loops are `discrete`.
    multiplier_error = 1e-9
    parameter_step = 1e-7

    def __init__(self, chart: Chart, through: FloatArray) -> None:
        self.chart, self.system = chart, chart.system
        self._through = through = np.array([through.min(axis=0), through.max(axis=0)])
        low, high = self.system.box.T
        self.absent: BoolArray = ~through.any(axis=0) & (low == 0)
        positive = (through >= 0).all(axis=0) & through.any(axis=0)
        self.logarithmic: BoolArray = positive & (low >= 0) & (2 * low < high)
        self.scale = np.where(self.logarithmic, high, high - low)
        self.forced = is_forced(self.system)
        self._divided = np.flatnonzero(self.logarithmic & ~self.system.per_capita).tolist()
        self._floor, self._width = low, high - low

    @cached_property
    def _codes(self) -> list[int]:
        system, model = self.system, self.system.model
        if self.forced or self.generations:
            return [system.code(model.dynamics, k, inputs=model.inputs).address for k in (0, 1)]
        return [system.address(order) for order in (0, 1)]

    def on(self, chart: Chart) -> Field:
        """Return the field with the same coordinates on another chart."""
        return type(self)(chart, self._through)

    @property
    def autonomous(self) -> bool:
        """Whether time can be shifted along an orbit, so that its period is an unknown."""
        return not (self.forced or self.discrete)

    def time_unit(self, z: FloatArray) -> float:
        return step_time(self.system, self.chart.vector(z)) if self.forced else 1.0

    def period(self, loop: Loop) -> float:
        length = float(loop.spans.sum())
        return length if self.autonomous else round(length) * self.time_unit(loop.z)

    def outline(self, loop: Loop) -> tuple[FloatArray, FloatArray]:
        """Return times and states once round a loop."""
        times, points = outline(loop)
        return times * self.time_unit(loop.z), self.states(self._cleared(points))

    def extremes(self, loop: Loop, whole: bool = False) -> FloatArray:
        """Return each state's least and greatest value, as two rows; `whole` is for all_states."""
        own, model = self.states(self._cleared(extremes(loop))), self.system.model
        if not (whole and model.eliminated):
            return own
        values = all_states(self.system, self.chart.vector(loop.z), self.states(loop.values))
        found = extremes(loop._replace(values=values))
        found[:, [model.all_states.index(name) for name in model.states]] = own
        return found

    def _cleared(self, points: FloatArray) -> FloatArray:
        """Put a state at 0 that symmetry holds there, and that shows only the solver's error."""
        visible = np.abs(points) > _NOISE
        return points if visible.all() else points * (self.logarithmic | visible.any(axis=0))

    def mean(self, loop: Loop) -> FloatArray:
        """Return each state's average over time."""
        if loop.discrete:
            return self.states(loop.nodes).mean(axis=0)
        return loop.spans @ (WEIGHTS @ self.states(loop.values[:, 1:])) / loop.spans.sum()

    def beyond(self, states: FloatArray) -> float:
        """Return by how many of its ranges some state lies outside the box, at most."""
        return float(np.abs((states - self._floor) / self._width - 0.5).max()) - 0.5

    def states(self, u: FloatArray) -> FloatArray:
        return np.exp(u, out=u.copy(), where=self.logarithmic) * self.scale

    def coordinates(self, states: FloatArray) -> FloatArray:
        u = states / self.scale
        return np.log(np.maximum(u, 1e-300), out=u, where=self.logarithmic)

    def at(
        self, u: FloatArray, times: FloatArray, z: FloatArray, order: int
    ) -> tuple[FloatArray, FloatArray]:
        """Return the field at each row of u, and with `order` 1 its Jacobian there.

        The times may be left empty unless the model is forced.
        """
        p, unit = self.chart.vector(z), self.time_unit(z)
        rates, jacobians = np.empty(u.shape), np.empty((*u.shape, order * u.shape[1]))
        inputs = np.zeros((len(u), u.shape[1] + 1))
        if len(times):
            inputs[:, -1] = unit * times
        _evaluate(self._codes[order], p, self.logarithmic, self.scale, u, inputs, rates, jacobians)
        for i in self._divided:
            if u[:, i].min() < _NEAR_AXIS:
                self._mend(i, np.flatnonzero(u[:, i] < _NEAR_AXIS), inputs, p, rates, jacobians)
        return (unit * rates, unit * jacobians) if self.forced else (rates, jacobians)

    def by_parameter(
        self, u: FloatArray, times: FloatArray, z: FloatArray, rates: FloatArray, axis: int
    ) -> FloatArray:
        """Return the field's derivative by one of z, from a difference towards the middle."""
        step, moved = math.copysign(self.parameter_step, 0.5 - z[axis]), z.copy()
        moved[axis] += step
        return (self.at(u, times, moved, 0)[0] - rates) / step

    def _mend(
        self,
        i: int,
        rows: np.ndarray,
        inputs: FloatArray,
        p: FloatArray,
        rates: FloatArray,
        jacobians: FloatArray,
    ) -> None:
        """Replace the rates per head of a rare state, where division has spoilt them.

        If the rate vanishes with x and is nearly linear in it, its slope at x/2 is the rate over
        x. The Jacobian's row is then taken where x is just large enough to divide by.
        """
        n, floor = len(self.scale), np.exp(_NEAR_AXIS) * self.scale[i]
        probes = np.tile(inputs[rows], (3, 1, 1))
        probes[0, :, i], probes[1, :, i], probes[2, :, i] = 0.0, probes[1, :, i] / 2, floor
        out = np.empty((3 * len(rows), 1 + n, n))
        evaluate(self._codes[1], probes.reshape(-1, n + 1), p, out.reshape(len(out), -1))
        on_axis = out[: len(rows), 0, i]
        _, halfway, above = out[:, 1 + i].reshape(3, len(rows), n)
        bend = np.abs(above[:, i] - halfway[:, i])
        linear = (on_axis == 0) & (bend <= 1e-3 * np.median(np.abs(rates[:, i])))
        rows = rows[linear]
        rates[rows, i] = halfway[linear, i]
        if jacobians.size:
            gains = np.where(self.logarithmic, inputs[rows, :n], self.scale)
            jacobians[rows, i] = above[linear] * gains / floor
            jacobians[rows, i, i] = 0.0


@kernel
def _evaluate(
    address: int,
    p: FloatArray,
    logarithmic: BoolArray,
    scale: FloatArray,
    u: FloatArray,
    inputs: FloatArray,
    rates: FloatArray,
    jacobians: FloatArray,
) -> None:
    """Put the states of each row of u into `inputs`, and write the field and its Jacobian."""
    n = len(scale)
    out, gains = np.empty(n + n * n), np.empty(n)
    for row in range(len(u)):
        for i in range(n):
            own = math.exp(max(u[row, i], _SMALLEST)) if logarithmic[i] else u[row, i]
            inputs[row, i] = own * scale[i]
            gains[i] = inputs[row, i] if logarithmic[i] else scale[i]
        call(address, inputs[row], p, out)
        for i in range(n):
            rates[row, i] = out[i] / gains[i]
            for k in range(jacobians.shape[2]):
                shrinking = rates[row, i] if k == i and logarithmic[i] else 0.0
                jacobians[row, i, k] = out[n + i * n + k] * (gains[k] / gains[i]) - shrinking
