"""The public model: equations as text in, compiled rates out."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from function_spaces.expressions.tree import TIME
from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import InputError
from sensitivity.model.equations import read_equations
from sensitivity.model.resolved import ResolvedModel
from sensitivity.model.system import System


class Model(ResolvedModel):
    """Differential equations, delay equations or maps, in which some functions are unspecified.

    Parameters
    ----------
    equations
        A list, or one text of several lines: an equation for each state, as "x' = …" or
        "x[t+1] = …", and any definitions and helper functions.
    states
        Ranges of the states. An equilibrium is interior when it lies strictly inside them.
    functions
        The names of the unspecified functions.
    parameters
        Numbers, or expressions in other parameters. Without them, every name that is not
        defined is a parameter.
    keys
        `initial`, `events`, `duration` and `period`, as under `[model]`.

    Examples
    --------
    >>> model = Model(["x' = x*(1 - x/K) - f(x)*y", "y' = (f(x) - m)*y"],
    ...               {"x": (0, 4), "y": (0, 20)}, ["f"])
    >>> model.parameter_names
    ('K', 'm')
    """

    _typed: tuple[Any, ...] | None = None

    def __init__(
        self,
        equations: str | Sequence[str],
        states: Mapping[str, Sequence[float]] | None = None,
        functions: Collection[str] = (),
        parameters: Mapping[str, float | str] | None = None,
        **keys: Any,
    ) -> None:
        super().__init__(read_equations(equations, parameters, functions, states=states, **keys))
        if parameters is None:
            self._typed = (equations, states, functions, keys)

    def bind(self, functions: Mapping[str, Function] | None = None) -> System:
        """Return the closed system in which each unspecified function is a given one."""
        return System(self, functions or {})

    def right_hand_side(
        self,
        parameters: Mapping[str, float] | None = None,
        functions: Mapping[str, Function] | None = None,
    ) -> Callable[[float, ArrayLike], FloatArray]:
        """Return the compiled rates as `f(time, state)`, which `scipy.integrate` accepts.

        The state holds `all_states`. A map gives its next state. Events are not applied.
        """
        return self._compiled(parameters or {}, functions, 0)

    def jacobian(
        self,
        parameters: Mapping[str, float] | None = None,
        functions: Mapping[str, Function] | None = None,
    ) -> Callable[[float, ArrayLike], FloatArray]:
        """Return the exact Jacobian of `right_hand_side` as `J(time, state)`."""
        return self._compiled(parameters or {}, functions, 1)

    def _compiled(
        self, parameters: Mapping[str, float], functions: Mapping[str, Function] | None, order: int
    ) -> Callable[[float, ArrayLike], FloatArray]:
        if self.delayed:
            cause = "it looks back in time, so its rates are no function of the present state"
            raise InputError("model", cause, "Use [orbits] to follow it")
        model = self.whole
        if self._typed and not parameters.keys().isdisjoint(("t", "pi", "π")):
            # Only now is it known that these names are parameters.
            equations, states, names, keys = self._typed
            model = Model(equations, states, names, parameters, **keys).whole
        free = model.freeing(
            [
                name
                for name, value in model.values(parameters).items()
                if parameters.get(name, value) != value
            ]
        )
        system = free.bind(functions)
        p = system.vector(parameters)
        arguments = [call.argument for call in free.calls]

        def evaluate(time: float, state: ArrayLike) -> FloatArray:
            if arguments:
                system.warn_of_arguments(system.evaluate(arguments, state, p, time))
            return system.along_orbit(free.dynamics, state, p, order, time)[order]

        return evaluate

    def require_parameters(self, known: Collection[str]) -> None:
        """Raise an InputError for the first name in the equations that has no value."""
        description = self.description
        names = {*description.rates, *description.definitions, *known, TIME.name}
        for name, node in {**description.rates, **description.definitions}.items():
            node.require_names(names, description.places.get(name, "model"))
