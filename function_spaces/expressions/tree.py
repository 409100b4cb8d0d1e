"""Expressions as trees of whitelisted operations, and their numerical value."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import InputError, shorten, suggest

BUILTINS: dict[str, Callable[..., Any]] = {
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
}

_OPERATIONS: dict[str, Callable[..., Any]] = {
    **BUILTINS,
    "+": lambda *terms: reduce(np.add, terms),
    "*": lambda *factors: reduce(np.multiply, factors),
    "^": np.power,
    # The derivative of abs, min and max; it arises only from differentiation.
    "step": lambda argument: np.heaviside(argument, 0.5),
}


@dataclass(frozen=True)
class Expression:
    """A node of an expression tree.

    `kind` is "number", "name", "call" (of the unspecified function `name`, differentiated
    `order` times, with no argument where it stands bare), "+", "*", "^" or a built-in function.
    """

    kind: str
    arguments: tuple[Expression, ...] = ()
    value: float = 0.0
    name: str = ""
    order: int = 0
    text: str = field(default="", compare=False)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        # Every point of a sweep looks its family up by these trees.
        return hash((self.kind, self.arguments, self.value, self.name, self.order))

    def __reduce__(self) -> tuple[Any, ...]:
        # The hash of a text differs between processes, so it must not travel.
        return Expression, (self.kind, self.arguments, self.value, self.name, self.order, self.text)

    def walk(self) -> Iterator[Expression]:
        """Yield every node, arguments before the node that holds them."""
        for argument in self.arguments:
            yield from argument.walk()
        yield self

    @cached_property
    def names(self) -> frozenset[str]:
        """The variables and parameters that the expression uses."""
        return frozenset(node.name for node in self.walk() if node.kind == "name")

    @property
    def is_smooth(self) -> bool:
        """Whether the expression is free of operations that make corners."""
        return not any(node.kind in ("abs", "min", "max", "step") for node in self.walk())

    def evaluate(self, values: Mapping[str, ArrayLike]) -> FloatArray:
        """Return the value, NaN where it is undefined."""
        with np.errstate(all="ignore"):
            return np.asarray(self._value(values), dtype=float)

    def _value(self, values: Mapping[str, ArrayLike]) -> Any:
        if self.kind == "number":
            return np.float64(self.value)
        if self.kind == "name":
            return np.asarray(values[self.name], dtype=float)
        return _OPERATIONS[self.kind](*(argument._value(values) for argument in self.arguments))

    def substitute(self, replacements: Mapping[str, Expression]) -> Expression:
        """Return the expression with names replaced, all at once."""
        if self.kind == "name":
            return replacements.get(self.name, self)
        arguments = tuple(argument.substitute(replacements) for argument in self.arguments)
        return Expression(self.kind, arguments, self.value, self.name, self.order)

    def require_names(self, known: Mapping[str, object] | set[str], place: str) -> None:
        """Raise an InputError for the first name that is not among `known`."""
        for name in sorted(self.names - set(known)):
            where = f" in '{shorten(self.text)}'" if self.text else ""
            remedy = f"{suggest(name, known)} " if known else ""
            raise InputError(
                place,
                f"unknown name '{name}'{where}",
                f"{remedy}If it is a new parameter, give it a value under [parameters]",
            )

    def __str__(self) -> str:
        if self.text:
            return self.text
        parts = [str(argument) for argument in self.arguments]
        if self.kind == "number":
            return repr(self.value) if self.value >= 0 else f"({self.value!r})"
        if self.kind == "name":
            return self.name
        if self.kind in "+*^":
            return "(" + self.kind.join(f"({part})" for part in parts) + ")"
        head = self.name + "'" * self.order if self.kind == "call" else self.kind
        return f"{head}({', '.join(parts)})" if parts else head


def number(value: float) -> Expression:
    """Return a constant."""
    return Expression("number", value=float(value))


def symbol(name: str) -> Expression:
    """Return a variable or parameter."""
    return Expression("name", name=name)


def combine(kind: str, *arguments: Expression) -> Expression:
    """Return an operation on the arguments, as a number if they all are numbers."""
    if len(arguments) == 1 and kind in "+*":
        return arguments[0]
    node = Expression(kind, arguments)
    if all(argument.kind == "number" for argument in arguments):
        return number(float(node.evaluate({})))
    return node


def negate(argument: Expression) -> Expression:
    """Return minus the argument."""
    return combine("*", number(-1), argument)
