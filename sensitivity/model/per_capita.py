"""Taking a state out of its own equation, as x out of x(1 − x) − xy."""

from collections.abc import Mapping, Sequence

import numpy as np

from function_spaces.expressions.tree import ONE, Expression, combine, fold, number, symbol, walk
from function_spaces.support.arrays import BoolArray, FloatArray

#: The highest power of each state that is visibly a factor, where it is not 0.
_Powers = dict[str, float]


def per_capita(rates: Sequence[Expression], states: Sequence[str], box: FloatArray) -> BoolArray:
    """Return which equations can be divided by their state and keep every interior zero."""
    powers = _powers(rates, states)
    return np.array(
        [
            powers[rate].get(state, 0) >= 1 and not low < 0 < high
            for rate, state, (low, high) in zip(rates, states, box, strict=True)
        ],
        dtype=bool,
    )


def divided_where(
    rates: Sequence[Expression], states: Sequence[str], chosen: BoolArray
) -> list[Expression]:
    """Return the equations, the chosen ones over their state with the common powers cancelled."""
    powers = _powers(rates, states)
    return [
        _over(rate.plain, state, powers) if wanted else rate
        for rate, state, wanted in zip(rates, states, chosen, strict=True)
    ]


def divided(rate: Expression, state: str) -> Expression:
    """Return one expression over a state, with the common powers cancelled."""
    return _over(rate.plain, state, _powers([rate], [state]))


def _powers(roots: Sequence[Expression], states: Sequence[str]) -> dict[Expression, _Powers]:
    found = {symbol(state): {state: 1.0} for state in states}
    fold(roots, _powers_of, found)
    return found


def _powers_of(node: Expression, parts: list[_Powers]) -> _Powers:
    if not any(parts):
        return {}
    found: _Powers = {}
    if node.kind == "+":
        divisors = (state for part in parts for state, power in part.items() if power < 0)
        for state in {*parts[0], *divisors}:
            found[state] = min(part.get(state, 0.0) for part in parts)
    elif node.kind == "*":
        for part in parts:
            for state, power in part.items():
                found[state] = found.get(state, 0.0) + power
    else:
        found = {state: _exponent(node) * power for state, power in parts[0].items()}
    return {state: power for state, power in found.items() if power}


def _exponent(node: Expression) -> float:
    if node.kind == "^" and node.arguments[1].kind == "number":
        return node.arguments[1].value
    return 0.5 if node.kind == "sqrt" else 0.0


class _Lacking:
    """The nodes of which a state is no factor, and which `walk` therefore need not enter."""

    def __init__(self, state: str, powers: Mapping[Expression, _Powers]) -> None:
        self._state = state
        self._powers = powers

    def __contains__(self, node: object) -> bool:
        return isinstance(node, Expression) and self._state not in self._powers[node]


def _over(rate: Expression, state: str, powers: Mapping[Expression, _Powers]) -> Expression:
    # Each node over the full power of the state that it holds.
    rest: dict[Expression, Expression] = {}

    def over(node: Expression, power: float) -> Expression:
        if not power:
            return node
        left, bare = powers[node].get(state, 0.0) - power, rest.get(node, node)
        if not left:
            return bare
        return combine("*", bare, combine("^", symbol(state), number(left)))

    for node in walk([rate], _Lacking(state, powers)):
        if node.kind == "name":
            rest[node] = ONE
        elif node.kind == "+":
            rest[node] = combine("+", *(over(term, powers[node][state]) for term in node.arguments))
        elif node.kind == "*":
            factors = (rest.get(factor, factor) for factor in node.arguments)
            rest[node] = combine("*", *(factor for factor in factors if factor is not ONE))
        else:
            rest[node] = combine("^", rest[node.arguments[0]], number(_exponent(node)))
    return over(rate, 1.0)
