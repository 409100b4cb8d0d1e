"""Taking a state out of its own equation, as x out of x(1 − x) − xy."""

from collections.abc import Sequence

import numpy as np

from function_spaces.expressions.tree import Expression, combine, number, symbol
from function_spaces.support.arrays import BoolArray, FloatArray


def per_capita(rates: Sequence[Expression], states: Sequence[str], box: FloatArray) -> BoolArray:
    """Return which equations can be divided by their state and keep every interior zero."""
    return np.array(
        [
            multiplicity(rate, state) >= 1 and not low < 0 < high
            for rate, state, (low, high) in zip(rates, states, box, strict=True)
        ]
    )


def multiplicity(node: Expression, state: str) -> float:
    """Return the highest power of the state that is visibly a factor of the expression."""
    if node.kind == "name":
        return float(node.name == state)
    if node.kind == "+":
        return min(multiplicity(term, state) for term in node.arguments)
    if node.kind == "*":
        return sum(multiplicity(factor, state) for factor in node.arguments)
    exponent = _exponent(node)
    return exponent * multiplicity(node.arguments[0], state) if exponent else 0.0


def divided(node: Expression, state: str, power: float = 1.0) -> Expression:
    """Return the expression over state**power, with the common powers cancelled."""
    if power == 0:
        return node
    if node.kind == "+":
        return combine("+", *(divided(term, state, power) for term in node.arguments))
    left = multiplicity(node, state) - power
    rest = _without(node, state)
    return combine("*", rest, combine("^", symbol(state), number(left))) if left else rest


def _without(node: Expression, state: str) -> Expression:
    """Return the expression over the full power of the state that it holds."""
    power = multiplicity(node, state)
    if node.kind == "*":
        return combine("*", *(_without(factor, state) for factor in node.arguments))
    if power == 0:
        return node
    if node.kind == "name":
        return number(1)
    if node.kind == "+":
        return divided(node, state, power)
    return combine("^", _without(node.arguments[0], state), number(_exponent(node)))


def _exponent(node: Expression) -> float:
    if node.kind == "^" and node.arguments[1].kind == "number":
        return node.arguments[1].value
    return 0.5 if node.kind == "sqrt" else 0.0
