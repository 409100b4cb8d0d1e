"""Exact derivatives of expressions, sparse and with every common part shared."""

import functools
from collections.abc import Mapping, Sequence

from function_spaces.expressions.operations import OPERATIONS, TABLE
from function_spaces.expressions.parser import parse
from function_spaces.expressions.spelling import ORDER_BASE
from function_spaces.expressions.tree import (
    MINUS_ONE,
    ONE,
    ZERO,
    Expression,
    add,
    combine,
    fold,
    multiply,
    number,
    power,
    substitute,
    symbol,
)

#: The derivatives that are not plainly zero, by the index of their variable.
Gradient = dict[int, Expression]
_HALF = number(0.5)


def gradients(roots: Sequence[Expression], names: Sequence[str]) -> list[Gradient]:
    """Return the derivatives of each expression by the names.

    The derivative of a call is a call of the next order. That of a jump is 0, and at a corner it
    is the mean of the two sides.
    """
    return fold(roots, chain_rule, seeds(names))


def seeds(names: Sequence[str]) -> dict[Expression, Gradient]:
    """Return the memo from which `fold` with `chain_rule` differentiates by the names."""
    return {symbol(name): {index: ONE} for index, name in enumerate(names)}


def along(roots: Sequence[Expression], direction: Mapping[str, Expression]) -> list[Expression]:
    """Return the rate at which each expression changes as the names move at given rates."""
    moving = {symbol(name): {0: rate} for name, rate in direction.items()}
    return [found.get(0, ZERO) for found in fold(roots, chain_rule, moving)]


@functools.lru_cache(maxsize=1024)
def derivative(expression: Expression, name: str) -> Expression:
    """Return the derivative by one name."""
    return along([expression], {name: ONE})[0]


def lowered(roots: Sequence[Expression]) -> list[Expression]:
    """Return the expressions with each operation that stands for others written out."""
    return fold(roots, _written_out)


def _written_out(node: Expression, parts: list[Expression]) -> Expression:
    if node.kind in OPERATIONS and OPERATIONS[node.kind].meaning:
        return _filled(OPERATIONS[node.kind].meaning, parts, node)
    return node.holding(parts)


@functools.cache
def _template(text: str) -> Expression:
    return lowered([parse(text, "the table of operations", known="aby")])[0]


def _filled(text: str, arguments: Sequence[Expression], value: Expression) -> Expression:
    given = dict(zip("ab", arguments, strict=False))
    return substitute([_template(text)], {**given, "y": value})[0]


def chain_rule(node: Expression, parts: list[Gradient]) -> Gradient:
    """Return a node's gradient from those of its arguments."""
    if not any(parts):
        return {}
    if node.kind in ("if", "min", "max"):
        return _of_branches(node, parts)
    terms: dict[int, list[Expression]] = {}
    for position, part in enumerate(parts):
        factors = _partial(node, position) if part else (ZERO,)
        if ZERO not in factors:
            for index, inner in part.items():
                terms.setdefault(index, []).append(multiply(*factors, inner) if factors else inner)
    sums = ((index, add(*found) if len(found) > 1 else found[0]) for index, found in terms.items())
    return {index: total for index, total in sums if total is not ZERO}


def _partial(node: Expression, position: int) -> Sequence[Expression]:
    """Return the factors of a node's derivative by one of its arguments."""
    kind, arguments = node.kind, node.arguments
    if kind == "+":
        return ()
    if kind == "*":
        others = arguments[:position] + arguments[position + 1 :]
        return others if len(others) < 3 else (multiply(*others),)
    if kind == "^":
        return (_of_power(node, position),)
    if kind in ("call", TABLE):
        return (
            Expression(kind, arguments, name=node.name, order=node.order + ORDER_BASE**position),
        )
    if kind == "delay":
        raise TypeError("a delayed value must be given a name before it is differentiated")
    operation = OPERATIONS[kind]
    if operation.slopes:
        return (_filled(operation.slopes[position], arguments, node),)
    if operation.meaning:
        slope = derivative(_template(operation.meaning), "ab"[position])
        return substitute([slope], dict(zip("ab", arguments, strict=False)))
    return (ZERO,)


def _of_power(node: Expression, position: int) -> Expression:
    base, exponent = node.arguments
    if position == 1:
        # The limit of xⁿ·log x at 0, where the product itself is undefined.
        return combine("if", node, multiply(node, combine("log", base)), ZERO)
    if exponent.kind == "number":
        return multiply(exponent, power(base, exponent.value - 1))
    lower = multiply(exponent, combine("^", base, add(exponent, MINUS_ONE)))
    # x⁰ has the slope 0 even at 0. It arises in the second derivative of xⁿ where n is 1.
    return combine("if", exponent, lower, ZERO)


def _of_branches(node: Expression, parts: list[Gradient]) -> Gradient:
    """Choose between the branches' gradients, since one may be undefined where it is not taken."""
    first, second = parts[-2:]
    found = {}
    for index in {**first, **second}:
        a, b = first.get(index, ZERO), second.get(index, ZERO)
        if node.kind == "if":
            found[index] = combine("if", node.arguments[0], a, b)
        else:
            wins, loses = (combine(sign, *node.arguments) for sign in _SIGNS[node.kind])
            otherwise = combine("if", loses, b, multiply(_HALF, add(a, b)))
            found[index] = combine("if", wins, a, otherwise)
    return found


_SIGNS = {"min": "<>", "max": "><"}
