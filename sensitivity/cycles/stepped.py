"""Fields whose loops have one knot for each step: a map, or a forced model with jumps."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from function_spaces.expressions.operations import OPERATIONS
from function_spaces.expressions.tree import TIME, symbol
from function_spaces.support.arrays import FloatArray
from sensitivity.cycles import strobe
from sensitivity.cycles.field import Chart, Field
from sensitivity.cycles.loop import Loop
from sensitivity.model.switches import depending
from sensitivity.model.system import System

_SAMPLES = 200


class MapField(Field):
    """The next generation of a map that is not forced."""

    generations = discrete = True

    def at(
        self, u: FloatArray, times: FloatArray, z: FloatArray, order: int
    ) -> tuple[FloatArray, FloatArray]:
        """Return the image and its Jacobian, from those of its ratio to the present state."""
        ratios, jacobians = super().at(u, times, z, order)
        logarithmic = self.logarithmic
        image = np.log(ratios, out=ratios.copy(), where=logarithmic) + u * logarithmic
        if order:
            jacobians = jacobians / np.where(logarithmic, ratios, 1.0)[:, :, None]
            jacobians += np.diag(logarithmic)
        return image, jacobians


class StrobeField(Field):
    """The states one period of the forcing later, by following the model through its jumps."""

    discrete = True
    multiplier_error = 1e-6
    parameter_step = 1e-5

    def at(
        self, u: FloatArray, times: FloatArray, z: FloatArray, order: int
    ) -> tuple[FloatArray, FloatArray]:
        states = self.states(u)
        paths, jacobians = strobe.advance(self.system, self.chart.vector(z), states)
        images = paths[:, -1]
        before, after = (np.where(self.logarithmic, k, self.scale) for k in (states, images))
        return self.coordinates(images), jacobians * before[:, None, :] / after[:, :, None]

    def outline(self, loop: Loop) -> tuple[FloatArray, FloatArray]:
        unit, starts = self.time_unit(loop.z), self.states(loop.nodes)
        count = round(unit) if self.system.kind == "map" else _SAMPLES
        # A quarter of a generation more keeps rounding from showing the one before.
        shares = (np.arange(count) + 0.25 * (self.system.kind == "map")) / count
        values = strobe.follow(self.system, self.chart.vector(loop.z), starts, shares, 1e-9).values
        path = np.vstack([*values, starts[0]])
        return np.arange(len(path), dtype=float) * (unit / count), path

    def extremes(self, loop: Loop, whole: bool = False) -> FloatArray:
        names = self.system.model.all_states if whole else self.system.states
        lows, highs = np.split(self._summed(loop, ("trough", "peak"), names), 2, axis=1)
        return np.array([lows.min(axis=0), highs.max(axis=0)])

    def mean(self, loop: Loop) -> FloatArray:
        return self._summed(loop, ("mean",), self.system.states).mean(axis=0)

    def _summed(self, loop: Loop, kinds: Sequence[Any], names: Sequence[str]) -> FloatArray:
        """Return some kinds of summary of each named state, with a row for each period."""
        from sensitivity.orbits.simulate import Summary

        wanted = [Summary(kind, symbol(name)) for kind in kinds for name in names]
        p, starts = self.chart.vector(loop.z), self.states(loop.nodes)
        return strobe.follow(self.system, p, starts, [1], 1e-10, summaries=wanted).summaries


def field_of(chart: Chart, through: FloatArray) -> Field:
    """Return the field for orbits like the one through some states."""
    system = chart.system
    if not strobe.is_forced(system):
        return (MapField if system.kind == "map" else Field)(chart, through)
    return (Field if _is_smoothly_forced(system) else StrobeField)(chart, through)


def _is_smoothly_forced(system: System) -> bool:
    """Say whether polynomials can follow its orbits, with no jump and no corner in time."""
    model = system.model
    if model.kind != "flow" or model.events or model.has_switches:
        return False
    timed = depending(model.dynamics, [TIME.name])
    return not any(node.kind in OPERATIONS and OPERATIONS[node.kind].breaks for node in timed)
