"""A claim: a condition on quantities, with a signed distance from its failure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from function_spaces.expressions.operations import COMPARISONS, LOGIC
from function_spaces.expressions.tree import (
    ZERO,
    Expression,
    add,
    combine,
    divide,
    fold,
    negate,
    number,
    subtract,
)
from function_spaces.support.arrays import FloatArray
from sensitivity.model.scenario import Scenario
from sensitivity.quantities.quantity import Quantity

#: The slack where two sides are equal and may be, and its bound where one of them is infinite.
TIE, FURTHEST = 1e-300, 1e30
_OPPOSITES = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}


class Inequality(NamedTuple):
    """One comparison in a claim, as it is written."""

    left: Quantity
    sign: str
    right: Quantity

    @property
    def text(self) -> str:
        return f"{self.left.name} {self.sign} {self.right.name}"


@dataclass(frozen=True, eq=False)
class Claim:
    """A condition that is 1 or 0 as `truth`, and that holds exactly where `slack` is positive.

    `scales` are the units of the comparisons' differences. Without them, a comparison with a
    number is measured in that number.
    """

    truth: Quantity
    text: str
    scales: tuple[float, ...] = ()

    @property
    def name(self) -> str:
        return self.truth.name

    @property
    def scenarios(self) -> tuple[Scenario, ...]:
        return self.truth.scenarios

    @cached_property
    def _tests(self) -> list[Expression]:
        """The comparisons that logic joins, from left to right."""
        found, pending = {}, [self.truth.expression.plain]
        while pending:
            node = pending.pop()
            if node not in found:
                found[node] = node.kind in LOGIC
                pending += reversed(node.arguments) if found[node] else ()
        return [node for node, joins in found.items() if not joins]

    @cached_property
    def comparisons(self) -> tuple[Inequality, ...]:
        found = []
        for sign, *sides in map(_compared, self._tests):
            left, right = (self.truth.rewritten(str(side), side) for side in sides)
            found.append(Inequality(left, str(sign), right))
        return tuple(found)

    @property
    def sides(self) -> list[Quantity]:
        """The left and then the right side of each comparison."""
        return [side for one in self.comparisons for side in (one.left, one.right)]

    def scaled(self, values: Sequence[float] | FloatArray) -> Claim:
        """Return the claim with each comparison measured in the greater of its `sides`' values."""
        sizes = np.nan_to_num(np.abs(values), posinf=0).reshape(-1, 2).max(axis=1)
        return replace(self, scales=tuple(np.where(sizes > 0, sizes, 1.0).tolist()))

    @cached_property
    def _slacks(self) -> dict[Expression, tuple[Expression, Expression]]:
        """The slack of each comparison, and that of its opposite."""
        found = {}
        for position, test in enumerate(self._tests):
            sign, left, right = _compared(test)
            numbers = [abs(one.value) for one in (left, right) if 0 < abs(one.value) < np.inf]
            scale = self.scales[position] if self.scales else max(numbers, default=1.0)
            lead = divide(subtract(left, right), number(scale))
            lead = combine("max", combine("min", lead, number(FURTHEST)), number(-FURTHEST))
            # Two times that never come are equal, and have no difference.
            lead = combine("if", combine(">=", combine("min", left, right), _NEVER), ZERO, lead)
            found[test] = _slack(sign, lead), _slack(_OPPOSITES[sign], lead)
        return found

    @cached_property
    def slacks(self) -> tuple[Quantity, ...]:
        """The slack of each of the `comparisons` by itself."""
        pairs = zip(self.comparisons, self._slacks.values(), strict=True)
        return tuple(self.truth.rewritten(one.text, slack) for one, (slack, _) in pairs)

    @cached_property
    def slack(self) -> Quantity:
        """The least slack of conditions that `and` joins, and the greatest of those of `or`."""
        slack, _ = fold([self.truth.expression], _joined, dict(self._slacks))[0]
        return self.truth.rewritten(self.name, slack)


_NEVER = number(np.inf)


def _compared(test: Expression) -> tuple[str, Expression, Expression]:
    """Return a comparison's sign and sides. A number that serves as a condition is not 0."""
    if test.kind in COMPARISONS:
        return test.kind, test.arguments[0], test.arguments[1]
    return "!=", test, ZERO


def _slack(sign: str, lead: Expression) -> Expression:
    """Return the slack of a comparison whose left side exceeds its right by `lead`."""
    size = combine("abs", lead) if sign in ("==", "!=") else lead
    slack = size if sign in (">", ">=", "!=") else negate(size)
    return add(slack, number(TIE)) if sign in ("<=", ">=", "==") else slack


def _joined(
    node: Expression, parts: list[tuple[Expression, Expression]]
) -> tuple[Expression, Expression]:
    """Return the slack of a step of logic, and that of its opposite, from those of its parts."""
    if node.kind == "not":
        return parts[0][::-1]
    (first, not_first), (second, not_second) = parts
    both = combine("min", first, second), combine("max", not_first, not_second)
    either = combine("max", first, second), combine("min", not_first, not_second)
    if node.kind == "xor":
        return combine("min", either[0], both[1]), combine("max", either[1], both[0])
    return both if node.kind == "and" else either
