"""Products that are 0/0 at one point, such as x/(1 − exp(−x)), rewritten to have their limit there.

A factor g(u) that vanishes with u is written u·r(u), and u cancels against a multiple of it on the
other side of the fraction. Near 0, r is its series, so that derivatives keep their digits too.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from function_spaces.expressions.calculus import derivative
from function_spaces.expressions.operations import FAR
from function_spaces.expressions.tree import (
    MINUS_ONE,
    ONE,
    ZERO,
    Expression,
    add,
    combine,
    divide,
    divisor,
    evaluate_all,
    fold,
    multiply,
    names_in,
    number,
    reciprocal,
    replace_nodes,
    subtract,
    symbol,
    walk,
)

_NEAR = 1 / 32
#: The series of g(u)/u, to the eighth power.
_SERIES = {
    "exp": [1 / math.factorial(k + 1) for k in range(9)],
    "log": [(-1) ** k / (k + 1) for k in range(9)],
    "sin": [1, 0, -1 / 6, 0, 1 / 120, 0, -1 / 5040, 0, 1 / 362880],
    "sinh": [1, 0, 1 / 6, 0, 1 / 120, 0, 1 / 5040, 0, 1 / 362880],
    "tan": [1, 0, 1 / 3, 0, 2 / 15, 0, 17 / 315, 0, 62 / 2835],
    "tanh": [1, 0, -1 / 3, 0, 2 / 15, 0, -17 / 315, 0, 62 / 2835],
    "atan": [1, 0, -1 / 3, 0, 1 / 5, 0, -1 / 7, 0, 1 / 9],
}


def with_limits(roots: Sequence[Expression]) -> list[Expression]:
    """Return the expressions with each removable 0/0 removed."""
    return fold(roots, lambda node, parts: with_limit(node.holding(parts)))


def with_limit(node: Expression) -> Expression:
    """Return one product with its removable 0/0 removed, and any other node as it is."""
    if node.kind != "*":
        return node
    factors = list(_factors(node, 1))
    for k, (part, side) in enumerate(factors):
        if (vanishing := _vanishing(part)) is None:
            continue
        kind, u, size = vanishing
        for j, (other, opposite) in enumerate(factors):
            if opposite != side and (slope := _ratio(u, other)) is not None:
                factors[k], factors[j] = (multiply(size, slope, _reduced(kind, u)), side), (ONE, 1)
                return with_limit(_cancelled(factors))
    return node


def _cancelled(factors: Sequence[tuple[Expression, int]]) -> Expression:
    """Return a product without what stands on both sides of the line, as V does in z·V/(z·V)."""
    kept: list[tuple[Expression, int]] = []
    for part, side in (one for factor in factors for one in _factors(*factor)):
        if (part, -side) in kept:
            kept.remove((part, -side))
        else:
            kept.append((part, side))
    return combine("*", ONE, *(part if side > 0 else reciprocal(part) for part, side in kept))


def _factors(node: Expression, side: int) -> Iterator[tuple[Expression, int]]:
    """Yield the factors of a product, with 1 for those above the line and −1 for those below."""
    pending = [(node, side)]
    while pending:
        node, side = pending.pop()
        if (below := divisor(node)) is not None:
            pending.append((below, -side))
        elif node.kind == "*" and len(pending) < 50:
            pending += [(part, side) for part in reversed(node.arguments)]
        else:
            yield node, side


def _vanishing(node: Expression) -> tuple[str, Expression, Expression] | None:
    """Return g, u and c if a node is c·g(u), where g is exp − 1, log(1 + ·), sin or the like."""
    if node.kind in _SERIES and node.kind != "exp":
        return (
            node.kind,
            subtract(node.arguments[0], ONE) if node.kind == "log" else node.arguments[0],
            ONE,
        )
    for term, other in (node.arguments, node.arguments[::-1]) if _is_pair(node) else ():
        factors = list(_factors(term, 1))
        for k, (part, side) in enumerate(factors):
            if part.kind == "exp":
                rest = (
                    one if own > 0 else reciprocal(one)
                    for one, own in factors[:k] + factors[k + 1 :]
                )
                size = combine("*", ONE, *rest)
                if _are_equal(size, multiply(MINUS_ONE, other)):
                    return "exp", multiply(number(side), part.arguments[0]), size
    return None


def _is_pair(node: Expression) -> bool:
    return node.kind == "+" and len(node.arguments) == 2


def _ratio(u: Expression, other: Expression) -> Expression | None:
    """Return u/other, if both are straight lines through one zero in something that they share.

    That may be a name, or a whole part such as a voltage that is stepped or read from a table.
    """
    shared = set(u.walk()) & set(other.walk())
    if not any(node.kind == "name" for node in shared):
        return None
    whole = [node for node in u.walk() if node in shared and node.arguments]
    curved = [node for node in whole if node.kind not in ("+", "*", "^")]
    for parts in (whole, curved) if whole != curved else (whole,):
        names = {part: symbol(f"part {k}") for k, part in enumerate(parts)}
        if (ratio := _ratio_of_slopes(*replace_nodes([u, other], names))) is not None:
            return replace_nodes([ratio], {name: part for part, name in names.items()})[0]
    return None


def _ratio_of_slopes(u: Expression, other: Expression) -> Expression | None:
    if not _is_plain([u, other]):
        return None
    for name in sorted(u.names & other.names):
        rise, run = derivative(u, name), derivative(other, name)
        # Slopes with a name in common could both be 0, and their ratio undefined.
        is_usable = run is not ZERO and rise.names.isdisjoint(run.names)
        is_straight = name not in rise.names | run.names
        if is_usable and is_straight and _are_equal(multiply(u, run), multiply(other, rise)):
            return divide(rise, run)
    return ONE if _are_equal(u, other) else None


def _is_plain(roots: Sequence[Expression]) -> bool:
    return not any(node.kind in ("call", "helper", "delay") for node in walk(roots))


def _are_equal(one: Expression, other: Expression) -> bool:
    """Compare two expressions at arbitrary values of their names."""
    if not _is_plain([one, other]):
        return one == other
    generator = np.random.default_rng(0)
    values = {name: generator.uniform(0.5, 1.5, 4) for name in sorted(names_in([one, other]))}
    first, second = evaluate_all([one, other], values)
    return bool(np.isfinite(first).all() and np.allclose(first, second, rtol=1e-11, atol=0))


def _reduced(kind: str, u: Expression) -> Expression:
    """Return g(u)/u."""
    series = number(_SERIES[kind][-1])
    for coefficient in _SERIES[kind][-2::-1]:
        series = add(number(coefficient), multiply(u, series))
    value = combine(kind, add(ONE, u) if kind == "log" else u)
    value = subtract(value, ONE) if kind == "exp" else value
    return combine("if", combine(FAR, divide(u, number(_NEAR))), divide(value, u), series)
