"""A quantity: an expression in a model's names, and in leaves that take a computation each.

Expressions stay in the description's own names, so one quantity serves every system that keeps
those names, whatever its scenario and whichever state it has eliminated.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from function_spaces.expressions.operations import COMPARISONS, LOGIC
from function_spaces.expressions.tree import Expression, symbol
from sensitivity.model.scenario import Scenario


class OfOrbit(NamedTuple):
    """A summary of an expression along the orbit. `times` holds the time of "at", or a window."""

    kind: str
    expression: Expression
    times: tuple[Expression, ...] = ()


class OfCycle(NamedTuple):
    """A cycle's "period" or "multiplier", or the "amplitude" of an expression along it."""

    kind: str
    expression: Expression | None = None


class InvasionRate(NamedTuple):
    """How fast a state grows when it is rare."""

    state: str


class StableCount(NamedTuple):
    """The number of stable equilibria."""

    kind: str = "stable_states"


class Under(NamedTuple):
    """A quantity in a scenario."""

    scenario: Scenario
    quantity: Quantity


class Response(NamedTuple):
    """A feature of a quantity as a parameter moves; for "least_value" it is a condition's slack."""

    kind: str
    quantity: Quantity
    parameter: str
    low: Expression
    high: Expression


Leaf: TypeAlias = OfOrbit | OfCycle | InvasionRate | StableCount | Under | Response


@dataclass(frozen=True, eq=False)
class Quantity:
    """A named number.

    Attributes
    ----------
    leaves
        What some names in `expression` stand for. Equal names stand for equal leaves.
    steady
        The states and definitions that it names outside any leaf, which are taken at equilibrium.
    """

    name: str
    expression: Expression
    leaves: Mapping[str, Leaf]
    steady: frozenset[str] = frozenset()

    def parts(self, within: tuple[Scenario, ...] = ()) -> Iterator[NestedQuantity]:
        """Yield the quantity and each one inside it."""
        yield NestedQuantity(self, within)
        for leaf in self.leaves.values():
            if isinstance(leaf, Under):
                yield from leaf.quantity.parts((*within, leaf.scenario))
            elif isinstance(leaf, Response):
                yield from leaf.quantity.parts(within)

    def own(self, *kinds: type) -> bool:
        """Return whether one of its own leaves is of some kind."""
        return any(isinstance(leaf, kinds) for leaf in self.leaves.values())

    def holds(self, *kinds: type) -> bool:
        """Return whether a leaf of some kind stands anywhere in it."""
        return any(part.quantity.own(*kinds) for part in self.parts())

    @property
    def uses_equilibrium(self) -> bool:
        return any(part.quantity.steady for part in self.parts())

    @property
    def uses_orbit(self) -> bool:
        return self.holds(OfOrbit)

    @property
    def uses_cycle(self) -> bool:
        return self.holds(OfCycle)

    @property
    def uses_box(self) -> bool:
        """Whether the states' ranges may be searched, and so should be finite."""
        leaves = [leaf for part in self.parts() for leaf in part.quantity.leaves.values()]
        return self.uses_equilibrium or StableCount() in leaves or OfCycle("multiplier") in leaves

    @property
    def is_condition(self) -> bool:
        return self.expression.kind in (*COMPARISONS, *LOGIC)

    @property
    def scenarios(self) -> tuple[Scenario, ...]:
        """The scenarios in which some part of it is taken."""
        return tuple(dict.fromkeys(one for part in self.parts() for one in part.scenarios))

    @property
    def responses(self) -> list[Response]:
        """The leaves, at any depth, that move a parameter."""
        leaves = (leaf for part in self.parts() for leaf in part.quantity.leaves.values())
        return [leaf for leaf in leaves if isinstance(leaf, Response)]

    @property
    def observed(self) -> tuple[Expression, ...]:
        """The expressions whose course decides it, which a figure should show."""
        found: list[Expression] = []
        for quantity, _ in self.parts():
            found += map(symbol, sorted(quantity.steady))
            for leaf in quantity.leaves.values():
                if isinstance(leaf, OfOrbit | OfCycle) and leaf.expression is not None:
                    found.append(leaf.expression)
                elif isinstance(leaf, InvasionRate):
                    found.append(symbol(leaf.state))
        return tuple(dict.fromkeys(found))

    def rewritten(self, name: str, expression: Expression) -> Quantity:
        """Return another expression in the same leaves, without those that it does not use."""
        leaves = {label: leaf for label, leaf in self.leaves.items() if label in expression.names}
        return Quantity(name, expression, leaves, self.steady & expression.names)

    def under(self, scenario: Scenario) -> Quantity:
        """Return the quantity as taken in a scenario."""
        label = f"under({scenario.name}, {self.expression.plain})"
        return Quantity(self.name, symbol(label), {label: Under(scenario, self)})


class NestedQuantity(NamedTuple):
    """A quantity inside another, and the scenarios around it, outermost first."""

    quantity: Quantity
    scenarios: tuple[Scenario, ...]
