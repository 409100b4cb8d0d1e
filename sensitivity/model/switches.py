"""The places at which a model jumps from one formula to another."""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from function_spaces.expressions.calculus import lowered
from function_spaces.expressions.operations import COMPARISONS, LOGIC, OPERATIONS
from function_spaces.expressions.tree import ZERO, Expression, fold, subtract, symbol, walk

_JUMPS = frozenset(kind for kind, operation in OPERATIONS.items() if operation.breaks == "jump")


class Switch(NamedTuple):
    """A comparison or a floor, whose value an integrator holds fixed during a step.

    Attributes
    ----------
    name
        The input that holds its value: 0 or 1, or the whole number.
    kind
        The comparison of `level` with 0, or "floor".
    level
        What is compared or rounded down, with the switches inside it locked.
    node
        Its value with nothing locked.
    """

    name: str
    kind: str
    level: Expression
    node: Expression


def lock(
    expressions: Sequence[Expression], moving: Collection[str]
) -> tuple[list[Expression], tuple[Switch, ...]]:
    """Return the expressions with an input for each switch, and the switches, inner ones first.

    Only those count that depend on one of the `moving` names.
    """
    roots = lowered(expressions)
    varying = depending(roots, moving)
    switches: list[Switch] = []

    def locked(node: Expression, parts: list[Expression]) -> Expression:
        if node not in varying or node.kind not in (*COMPARISONS, "floor"):
            return node.holding(parts)
        level = parts[0] if parts[-1] is ZERO or node.kind == "floor" else subtract(*parts)
        switches.append(Switch(f"switch {len(switches)}", node.kind, level, node))
        return symbol(switches[-1].name)

    return fold(roots, locked), tuple(switches)


def depending(roots: Iterable[Expression], names: Collection[str]) -> set[Expression]:
    """Return the nodes that depend on any of the names."""
    found = {symbol(name) for name in names}
    for node in walk(roots):
        if not found.isdisjoint(node.arguments):
            found.add(node)
    return found


def has_switches(expressions: Sequence[Expression], moving: Collection[str]) -> bool:
    """Return whether a value can jump as the `moving` names change."""
    varying = depending(expressions, moving)
    return any(node.kind in _JUMPS and node.kind not in ("if", *LOGIC) for node in varying)
