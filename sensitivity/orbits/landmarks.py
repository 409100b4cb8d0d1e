"""What the form of the equations tells an integrator, before any step is taken."""

import math
from collections.abc import Collection, Mapping, Sequence

from function_spaces.expressions.calculus import derivative
from function_spaces.expressions.operations import COMPARISONS, TABLE
from function_spaces.expressions.tree import (
    TIME,
    ZERO,
    Expression,
    add,
    combine,
    divisor,
    fold,
    multiply,
    number,
    subtract,
    symbol,
    walk,
)
from sensitivity.model.known import row_number
from sensitivity.model.switches import depending
from sensitivity.stepping.elimination import members

# These have their hump or their steep part where their argument is 0.
_CENTRED = ("exp", "tanh", "cosh", "atan", "erf", "erfc", "abs", "^")


def landmarks(
    roots: Sequence[Expression], clocks: Collection[str], states: Collection[str]
) -> tuple[list[Expression], list[Expression]]:
    """Return further switches, so that no pulse can hide between the ends of a step.

    The first list marks the middle of every hump in what depends on `clocks` alone, such as
    exp(−(t − 20)²/w²) or sin(t)¹⁰⁰. The second marks where the level of a switch on the other
    states turns back.
    """
    timed, moved = depending(roots, clocks), depending(roots, set(states) - set(clocks))
    tests = [node for node in walk(roots) if node.kind in (*COMPARISONS, "floor")]
    by_time = [node for node in walk(roots) if node in timed and node not in moved]
    gates = _gates(roots, by_time, clocks)
    humps = [_gated(mark, gates.get(node)) for node in by_time for mark in _marks(node)]
    turns = [
        mark
        for node in walk(node for node in tests if node in moved)
        if node in moved and node.kind in ("sin", "cos", "abs", "min", "max", "==", "!=")
        for mark in _marks(node)
    ]
    for node in tests:
        if node in timed and node not in moved:
            level = subtract(*node.arguments) if node.kind != "floor" else node.arguments[0]
            slopes = [derivative(level, name) for name in sorted(level.names & set(clocks))]
            humps += [combine(">", slope, ZERO) for slope in slopes if slope.names & set(clocks)]
    return humps, turns


def _gates(
    roots: Sequence[Expression], by_time: Sequence[Expression], clocks: Collection[str]
) -> dict[Expression, Expression]:
    """Return when each wave matters, if steps in time multiply it wherever it stands."""
    gates = {}
    for wave in (node for node in by_time if node.kind in ("sin", "cos") and node not in roots):
        tests = []
        for holder in (node for node in walk(roots) if wave in node.arguments):
            factors = [one for one in holder.arguments if holder.kind == "*" and one in by_time]
            steps = [one for one in factors if all(derivative(one, k) is ZERO for k in clocks)]
            tests.append(combine("abs", multiply(*steps)) if steps else None)
        if all(tests):
            gates[wave] = combine(">", add(*filter(None, tests)), ZERO)
    return gates


def _gated(mark: Expression, gate: Expression | None) -> Expression:
    """Return the count of a wave's half turns, which stands still while its gate is shut."""
    return mark if gate is None else combine("floor", combine("if", gate, mark.arguments[0], ZERO))


def _marks(node: Expression) -> list[Expression]:
    if node.kind == TABLE:
        return [row_number(node)]
    if node.kind in ("sin", "cos"):
        half_turns = multiply(number(1 / math.pi), node.arguments[0])
        return [combine("floor", add(half_turns, number(0.5 * (node.kind == "sin"))))]
    if node.kind in ("min", "max", "==", "!="):
        return [combine(">", *node.arguments), combine("<", *node.arguments)]
    if node.kind not in _CENTRED:
        return []
    # A product is 0 where a factor is, and time itself only at the start.
    factors, sums = [node.arguments[0]], []
    while factors:
        factor = factors.pop()
        factors += factor.arguments if factor.kind == "*" else ()
        sums += [factor] if factor.kind in ("+", "sin", "cos", "log") else []
    return [combine(">", factor, ZERO) for factor in dict.fromkeys(sums)]


def states_used(rates: Sequence[Expression], states: Sequence[str]) -> list[int]:
    """Return the states in each rate, as bits."""

    def union(node: Expression, parts: list[int]) -> int:
        mask = 0
        for part in parts:
            mask |= part
        return mask

    return fold(rates, union, {symbol(name): 1 << i for i, name in enumerate(states)})


def can_multiply(rates: Sequence[Expression], sources: Mapping[str, int]) -> list[bool]:
    """Return which states lie on a loop of gains, such as exposed → infectious → exposed.

    `sources` gives the state for which a name stands. Parameters are taken to be positive.
    """
    seeds = {symbol(name): (1 << i, 0, True, False) for name, i in sources.items()}
    seeds[TIME] = (0, 0, True, False)
    reach = [gains for gains, *_ in fold(rates, _gains_and_losses, seeds)]
    changed = True
    while changed:
        changed = False
        for i in (*range(len(reach)), *reversed(range(len(reach)))):
            before = reach[i]
            for j in members(before):
                reach[i] |= reach[j]
            changed |= reach[i] != before
    return [bool(mask >> i & 1) for i, mask in enumerate(reach)]


_Terms = tuple[int, int, bool, bool]


def _gains_and_losses(node: Expression, parts: list[_Terms]) -> _Terms:
    """Return the states in the positive and the negative terms, and whether there are such."""
    if node.kind in ("number", "name"):
        return 0, 0, node.value >= 0, node.value < 0
    if divisor(node) is not None:
        return 0, 0, *parts[0][2:]
    gains, losses, positive, negative = parts[-1] if node.kind == "if" else parts[0]
    for gain, loss, plus, minus in parts[1:]:
        if node.kind == "*":
            gains, losses, positive, negative = (
                (gains | gain) * (positive and plus) | (losses | loss) * (negative and minus),
                (gains | loss) * (positive and minus) | (losses | gain) * (negative and plus),
                (positive and plus) or (negative and minus),
                (positive and minus) or (negative and plus),
            )
        elif node.kind != "^":
            gains, losses = gains | gain, losses | loss
            positive, negative = positive or plus, negative or minus
    if node.kind in ("+", "*", "if"):
        return gains, losses, positive, negative
    signed = node.kind in ("log", "log10", "sin", "cos") or (negative and node.kind != "exp")
    return gains | losses, (gains | losses) * signed, True, signed
