"""Exact derivatives: the bridge between expression trees and sympy."""

import functools
from collections.abc import Callable
from typing import Any

import sympy

from function_spaces.expressions.tree import Expression, number, symbol


class Step(sympy.Function):
    """The unit step, whose derivative is taken as zero everywhere."""

    def fdiff(self, argindex: int = 1) -> Any:
        return sympy.S.Zero


class Absolute(sympy.Function):
    """The absolute value of a real argument."""

    def fdiff(self, argindex: int = 1) -> Any:
        return 2 * Step(self.args[0]) - 1

    def _latex(self, printer: Any) -> str:
        return rf"\left|{printer._print(self.args[0])}\right|"


class Least(sympy.Function):
    """The smaller of two arguments."""

    def fdiff(self, argindex: int = 1) -> Any:
        return Step(self.args[2 - argindex] - self.args[argindex - 1])


class Greatest(sympy.Function):
    """The larger of two arguments."""

    def fdiff(self, argindex: int = 1) -> Any:
        return Step(self.args[argindex - 1] - self.args[2 - argindex])


class Power(sympy.Function):
    """A power with a symbolic exponent.

    sympy differentiates x**n to n*x**n/x, which is undefined at x = 0.
    """

    def fdiff(self, argindex: int = 1) -> Any:
        base, exponent = self.args
        if argindex == 1:
            return exponent * Power(base, exponent - 1)
        return self * sympy.log(base)


_FUNCTIONS: dict[str, Any] = {
    "+": sympy.Add,
    "*": sympy.Mul,
    "exp": sympy.exp,
    "log": sympy.log,
    "sin": sympy.sin,
    "cos": sympy.cos,
    "tan": sympy.tan,
    "atan": sympy.atan,
    "sinh": sympy.sinh,
    "cosh": sympy.cosh,
    "tanh": sympy.tanh,
    "abs": Absolute,
    "min": Least,
    "max": Greatest,
    "step": Step,
}
KINDS: dict[Any, str] = {function: kind for kind, function in _FUNCTIONS.items()} | {
    sympy.Pow: "^",
    Power: "^",
}


def to_sympy(
    expression: Expression, call: Callable[[Expression, list[Any]], Any] | None = None
) -> Any:
    """Build the sympy form of a tree; `call` builds the calls of unspecified functions.

    Only halves of small integers are exact, so that sympy never expands a huge exact power.
    """
    if expression.kind == "number":
        twice = 2 * expression.value
        exact = twice.is_integer() and abs(twice) <= 8
        return sympy.Rational(int(twice), 2) if exact else sympy.Float(expression.value)
    if expression.kind == "name":
        return sympy.Symbol(expression.name)
    arguments = [to_sympy(argument, call) for argument in expression.arguments]
    if expression.kind == "call":
        if call is None:
            raise TypeError(f"the call of {expression.name} has no meaning here")
        return call(expression, arguments)
    if expression.kind == "^":
        return _power(*arguments)
    if expression.kind == "sqrt":
        return _power(arguments[0], sympy.S.Half)
    if expression.kind == "log10":
        return sympy.log(arguments[0]) / sympy.log(sympy.Float(10))
    return _FUNCTIONS[expression.kind](*arguments)


def _power(base: Any, exponent: Any) -> Any:
    if not exponent.is_Number:
        return Power(base, exponent)
    coefficient, rest = base.as_coeff_Mul()
    if coefficient.is_Rational and max(abs(coefficient.p), coefficient.q) > 2**53:
        base = sympy.Float(coefficient) * rest
    return sympy.Pow(base, exponent)


def constant_value(node: Any) -> float:
    """Return a sympy constant as a float, NaN if it is not a real number."""
    try:
        return float(node)
    except (TypeError, OverflowError):
        return float("nan")


def from_sympy(node: Any) -> Expression:
    """Build the tree of a sympy expression."""
    if node.is_Symbol:
        return symbol(node.name)
    if not node.args:
        return number(constant_value(node))
    arguments = tuple(from_sympy(argument) for argument in node.args)
    if node.func is Step:
        half = Expression("*", (number(0.5), Expression("sign", arguments)))
        return Expression("+", (number(0.5), half))
    return Expression(KINDS[node.func], arguments)


@functools.lru_cache(maxsize=1024)
def derivative(expression: Expression, name: str) -> Expression:
    """Return the exact derivative with respect to a name."""
    return from_sympy(to_sympy(expression).diff(sympy.Symbol(name)))
