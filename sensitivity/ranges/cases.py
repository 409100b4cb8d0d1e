"""One setting of a model that the ranges must serve, and the states that it shows."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from function_spaces.expressions.tree import combine, symbol
from function_spaces.functions.function import Function, Spline
from function_spaces.support.arrays import FloatArray
from sensitivity.equilibria.local import has_start
from sensitivity.equilibria.rough import SteadyEquations
from sensitivity.model.resolved import ResolvedModel
from sensitivity.model.system import System

# Without a duration, an orbit is followed for so many of its model's delays, periods or pauses.
_ROUNDS = 30


@dataclass(frozen=True, eq=False)
class Case:
    """A system, with any box and domains, at one p.

    `bands` gives the relative width of some functions' bands.
    """

    system: System
    p: FloatArray
    bands: Mapping[str, float] = field(default_factory=dict)

    @cached_property
    def values(self) -> dict[str, float]:
        """The parameters by name; they lead p."""
        return dict(zip(self.system.parameter_names, self.p.tolist(), strict=False))

    @cached_property
    def field(self) -> SteadyEquations:
        return SteadyEquations(self.system, self.p)

    @cached_property
    def whole_field(self) -> SteadyEquations:
        """The rates of every state, with none eliminated."""
        return (
            SteadyEquations(self.system.whole, self.p)
            if self.system.model.eliminated
            else self.field
        )

    @cached_property
    def start(self) -> FloatArray:
        """The initial state as one row, or no row."""
        rows = [self.system.initial(self.p)] if has_start(self.system.model) else []
        return np.array([row for row in rows if np.isfinite(row).all()]).reshape(
            -1, self.system.size
        )

    def whole(self, states: FloatArray) -> FloatArray:
        """Return rows of states with the eliminated ones put back."""
        model = self.system.model
        if not model.eliminated or not len(states):
            return states.reshape(-1, len(model.all_states))
        return self.system.evaluate([model.columns[k] for k in model.all_states], states, self.p)

    def arguments(self, states: FloatArray) -> FloatArray:
        """Return the argument of each call at rows of states, and at times all through an orbit."""
        own = [call.argument for call in self.system.model.dynamic_calls]
        if not len(states):
            return np.empty((0, len(own)))
        times = np.linspace(0, self.horizon or 1.0, len(states))
        return self.system.evaluate(own, states, self.p, time=times)

    @cached_property
    def horizon(self) -> float:
        """The model's duration; else some rounds of what drives it, if anything does; else 0."""
        model, constants = self.system.model, self.system.constants
        if model.duration is not None:
            return float(constants([model.duration], self.p)[0])
        clocks = [model.period, *(own.lag for own in model.delayed)]
        clocks += [clock for event in model.events for clock in (event.every, event.at)]
        known = [clock for clock in clocks if clock is not None]
        return _ROUNDS * float(constants(known, self.p).max()) if known else 0.0

    @property
    def is_driven(self) -> bool:
        """Whether time, events or delays take orbits where the steady equations would not."""
        model = self.system.model
        return bool(not model.autonomous or model.events or model.delayed)

    def timed_orbit(self, start: FloatArray | None) -> FloatArray:
        """Return the true orbit up to the horizon, from a state or from the initial one."""
        from sensitivity.orbits.simulate import simulate

        horizon = self.horizon or 100.0
        times = np.linspace(0, horizon, 1201)
        if self.system.model.kind == "map":
            times = np.unique(np.round(times))
        values = simulate(self.system, self.p, times, start, tolerance=1e-5).values
        return values[np.isfinite(values).all(axis=1)]

    def in_model(self, model: ResolvedModel) -> "Case":
        """Return the same setting of another model with the same parameters and functions."""
        return replace(self, system=System(model, self.system.functions))

    def beyond_bands(self) -> list["Case"]:
        """Return the case with each function in turn well below and well above its band."""
        functions = self.system.functions
        widths = {name: width for name, width in self.bands.items() if name in functions}
        if not widths:
            return []
        scaled = System(self.system.model, {k: _times(own, k, 1.0) for k, own in functions.items()})
        return [
            Case(scaled, scaled.vector(self.values, {name: _times(functions[name], name, factor)}))
            for name, width in widths.items()
            for factor in (max(1 - 2 * width, (1 - width) / 2, 0.05), 1 + 2 * width)
        ]


def _times(function: Function, name: str, factor: float) -> Function:
    """Return a multiple of a function; the factor is a parameter, so all share their code."""
    # No user's name holds a space.
    key, formula, spline = f"{name} factor", function.formula, function.spline
    return replace(
        function,
        formula=None if formula is None else combine("*", symbol(key), formula),
        spline=None if spline is None else Spline(spline.breaks, factor * spline.coefficients),
        parameters={**function.parameters, key: factor},
    )
