"""A model: equations as text, a box of states, and unspecified functions."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from function_spaces.expressions.parser import check_length, check_name, normalise, parse
from function_spaces.expressions.tree import Expression
from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import InputError, checked_interval, shorten, suggest

if TYPE_CHECKING:
    from sensitivity.model.system import System

MAX_STATES = 50
_LEFT_SIDE = re.compile(r"(?P<prime>\w+)\s*'|d\s*(?P<ratio>\w+)\s*/\s*d\s*[tTτ]")


@dataclass(frozen=True)
class Call:
    """One place at which the model takes an unspecified function."""

    function: str
    argument: Expression

    @property
    def node(self) -> Expression:
        return Expression("call", (self.argument,), name=self.function)


class Model:
    """Autonomous differential equations in which some functions are unspecified.

    Parameters
    ----------
    equations
        One for each state, as "x' = …" or "dx/dt = …".
    states
        Each state's range. An equilibrium is interior when it lies strictly inside this box.
    functions
        The names of the unspecified functions. Every other name is a parameter.

    Examples
    --------
    >>> model = Model(["x' = x*(1 - x/K) - f(x)*y", "y' = (f(x) - m)*y"],
    ...               {"x": (0, 4), "y": (0, 20)}, ["f"])
    >>> model.parameter_names
    ('K', 'm')
    """

    def __init__(
        self,
        equations: Sequence[str],
        states: Mapping[str, Sequence[float]],
        functions: Collection[str] = (),
    ) -> None:
        if not 0 < len(equations) <= MAX_STATES:
            raise InputError(
                "model.equations",
                f"there are {len(equations)} equations",
                f"Give between 1 and the limit of {MAX_STATES}",
            )
        self.functions = tuple(check_name(name, "functions") for name in functions)
        rates: dict[str, Expression] = {}
        for position, text in enumerate(equations, 1):
            place = f"model.equations, equation {position}"
            state, rate = _parse_equation(text, self.functions, place)
            if state in rates or state in self.functions:
                cause = f"'{state}' already has an equation or names a function"
                raise InputError(place, cause, "Give each state one equation and its own name")
            rates[state] = rate
        self.states = tuple(rates)
        self.rates = tuple(rates.values())
        self.box = np.array(_ranges(self.states, states))
        names = frozenset().union(*(rate.names for rate in self.rates))
        self.parameter_names = tuple(sorted(names - set(self.states)))
        self.calls = _distinct_calls(self.rates)

    def bind(self, functions: Mapping[str, Function] | None = None) -> System:
        """Return the closed system in which each unspecified function is a given one."""
        from sensitivity.model.system import System

        return System(self, functions or {})

    def right_hand_side(
        self, parameters: Mapping[str, float], functions: Mapping[str, Function] | None = None
    ) -> Callable[[float, ArrayLike], FloatArray]:
        """Return the compiled rates as `f(time, state)`, which `scipy.integrate` accepts."""
        return self._compiled(parameters, functions, 0)

    def jacobian(
        self, parameters: Mapping[str, float], functions: Mapping[str, Function] | None = None
    ) -> Callable[[float, ArrayLike], FloatArray]:
        """Return the exact Jacobian as `J(time, state)`."""
        return self._compiled(parameters, functions, 1)

    def _compiled(
        self, parameters: Mapping[str, float], functions: Mapping[str, Function] | None, order: int
    ) -> Callable[[float, ArrayLike], FloatArray]:
        system = self.bind(functions)
        p = system.vector(parameters)

        def evaluate(time: float, state: ArrayLike) -> FloatArray:
            system.warn_outside_domains(state, p)
            return system.derivatives(state, p, order)[order]

        return evaluate

    def require_parameters(self, known: Collection[str]) -> None:
        """Raise an InputError for the first name in the equations that has no value."""
        for position, rate in enumerate(self.rates, 1):
            place = f"model.equations, equation {position}"
            if "t" in rate.names - {*self.states, *known}:
                cause = "'t' has no value, and time cannot appear in the equations"
                raise InputError(place, cause, "Write an autonomous model, or define t")
            rate.require_names({*self.states, *known}, place)

    def __repr__(self) -> str:
        pairs = zip(self.states, self.rates, strict=True)
        return "Model(" + "; ".join(f"{state}' = {rate}" for state, rate in pairs) + ")"


def _parse_equation(text: str, functions: Sequence[str], place: str) -> tuple[str, Expression]:
    check_length(text, place)
    left, equals, right = normalise(text).partition("=")
    match = _LEFT_SIDE.fullmatch(left.strip())
    if not equals or match is None:
        raise InputError(
            place, f"'{shorten(text)}' is no differential equation", "Write x' = … or dx/dt = …"
        )
    rate = parse(right, place, functions)
    for node in rate.walk():
        if node.kind == "call" and (node.order or not node.arguments):
            raise InputError(
                place,
                f"{node.name} stands with a prime or without an argument",
                f"Use only the function's value, as in {node.name}(x)",
            )
    return check_name(match["prime"] or match["ratio"], place), rate


def _ranges(
    names: Sequence[str], states: Mapping[str, Sequence[float]]
) -> list[tuple[float, float]]:
    given = {check_name(name, "model.states"): ends for name, ends in states.items()}
    for name in given.keys() - set(names):
        raise InputError("model.states", f"'{name}' has no equation", suggest(name, names))
    for name in set(names) - given.keys():
        raise InputError("model.states", f"'{name}' has no range", f"Add {name} = [low, high]")
    return [checked_interval(given[name], f"model.states.{name}") for name in names]


def _distinct_calls(rates: Sequence[Expression]) -> tuple[Call, ...]:
    """Return the calls, inner ones first; f(a*x) and f(x*a) are one call."""
    calls: dict[object, Call] = {}
    for node in (node for rate in rates for node in rate.walk() if node.kind == "call"):
        calls.setdefault(canonical(node), Call(node.name, node.arguments[0]))
    return tuple(calls.values())


def canonical(node: Expression) -> str:
    """Return a text that does not depend on the order or grouping of terms and factors."""
    if node.kind not in ("+", "*"):
        inner = ",".join(canonical(argument) for argument in node.arguments)
        return f"{node.kind}:{node.name}:{node.value!r}({inner})"
    parts, pending = [], list(node.arguments)
    while pending:
        part = pending.pop()
        if part.kind == node.kind:
            pending += part.arguments
        else:
            parts.append(canonical(part))
    return f"{node.kind}({','.join(sorted(parts))})"
