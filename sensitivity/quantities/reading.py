"""Quantities as users write them: in parameters, the equilibrium, the cycle and the orbit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from function_spaces.expressions.operations import COMPARISONS, LOGIC
from function_spaces.expressions.tree import TIME, Expression, fold, substitute, symbol, write
from function_spaces.support.errors import InputError, shorten
from sensitivity.model.definitions import in_order
from sensitivity.model.description import Helper
from sensitivity.model.equations import read_expression
from sensitivity.model.resolved import ResolvedModel
from sensitivity.orbits.plan import Summary

#: Summaries of the orbit, with the number of their arguments.
SUMMARIES = dict.fromkeys(("peak", "peak_time", "trough", "final", "mean", "integral"), 1)
SUMMARIES |= {"at": 2, "first_time": 1}
_OF_CYCLES = ("period", "multiplier")


class OfCycle(NamedTuple):
    """A cycle's "period" or "multiplier", or the "amplitude" of an expression along it."""

    kind: str
    expression: Expression | None = None


@dataclass(frozen=True)
class Quantity:
    """An expression in the model's states and free parameters, and in the names of its `leaves`."""

    name: str
    expression: Expression
    leaves: Mapping[str, Summary | OfCycle]
    uses_equilibrium: bool

    @property
    def uses_orbit(self) -> bool:
        return any(isinstance(leaf, Summary) for leaf in self.leaves.values())

    @property
    def uses_cycle(self) -> bool:
        return any(isinstance(leaf, OfCycle) for leaf in self.leaves.values())

    @property
    def uses_box(self) -> bool:
        """Whether the states' ranges must be finite."""
        return self.uses_equilibrium or self.uses_cycle

    @property
    def is_condition(self) -> bool:
        return self.expression.kind in (*COMPARISONS, *LOGIC)


class Quantities:
    """The named quantities of a study, which further expressions may use."""

    def __init__(self, model: ResolvedModel, texts: Mapping[str, str]) -> None:
        self._model, description = model, model.description
        own = {*description.rates, *description.definitions, *description.parameters}
        for name in sorted(texts.keys() & {*own, *description.functions}):
            cause = f"'{name}' also names a part of the model"
            raise InputError(f"quantities.{name}", cause, "Give the quantity another name")
        taken = {*own, *description.functions, *description.helpers}
        self._words = [word for word in _OF_CYCLES if word not in taken]
        self._known = [*texts, *self._words]
        helpers = {
            kind: Helper(count, Expression("helper", _placeholders(count), name=kind))
            for kind, count in {**SUMMARIES, "amplitude": 1}.items()
            if kind not in description.functions
        }
        self._description = replace(description, helpers={**helpers, **description.helpers})
        read = {name: self._read(text, f"quantities.{name}") for name, text in texts.items()}
        # A quantity may have the name of a word that it uses, as in period = "period".
        uses = {name: node.names - ({name} & {*self._words}) for name, node in read.items()}
        self._written: dict[str, Expression] = {}
        for name in in_order(uses, {name: f"quantities.{name}" for name in texts}):
            self._written[name] = read[name].substitute(self._written)
        self.named = {
            name: self._quantity(name, self._written[name], f"quantities.{name}") for name in texts
        }

    def _read(self, text: str, place: str) -> Expression:
        return read_expression(text, self._description, place, self._known)

    def read(self, text: str, place: str) -> Quantity:
        """Return a quantity by its name, or any expression in them as a quantity."""
        if text in self.named:
            return self.named[text]
        return self._quantity(text, self._read(text, place).substitute(self._written), place)

    def _quantity(self, name: str, written: Expression, place: str) -> Quantity:
        model, leaves = self._model, dict[str, Summary | OfCycle]()

        def with_leaves(node: Expression, parts: list[Expression]) -> Expression:
            if node.kind == "name" and node.name in self._words:
                leaves[node.name] = OfCycle(node.name)
            if node.kind != "helper":
                return node.holding(parts)
            if any(not part.names.isdisjoint(leaves) for part in parts):
                cause = f"in {shorten(write(node))}, one summary stands inside another"
                raise InputError(place, cause, "Sum up an expression in the states and parameters")
            moving = {*model.all_states, TIME.name}
            if not model.whole.resolve(parts[1:] or [symbol("")], place)[0].names.isdisjoint(
                moving
            ):
                cause = f"the time in {shorten(write(node))} is not fixed"
                raise InputError(place, cause, "Give a number, or an expression in the parameters")
            kind: Any = node.name
            label = f"summary {len(leaves)} {write(node)}"
            leaves[label] = OfCycle(kind, *parts) if kind == "amplitude" else Summary(kind, *parts)
            return symbol(label)

        expression = model.steady(model.resolve(fold([written], with_leaves), place))[0]
        if TIME.name in expression.names:
            if model.period is None:
                cause = "it depends on time outside any summary"
                raise InputError(
                    place, cause, "Write at(…, 20) or final(…) for a value at one time"
                )
            expression = substitute([expression], {TIME.name: Expression("number")})[0]
        return Quantity(name, expression, leaves, not expression.names.isdisjoint(model.states))


def _placeholders(count: int) -> tuple[Expression, ...]:
    return tuple(symbol(Helper.placeholder(k)) for k in range(count))
