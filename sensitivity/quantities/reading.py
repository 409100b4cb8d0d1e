"""Quantities and claims as users write them."""

from collections.abc import Collection, Mapping, Sequence

from function_spaces.expressions.operations import COMPARISONS, LOGIC
from function_spaces.expressions.parser import Scope, check_length, parse_in
from function_spaces.expressions.spelling import orders_of
from function_spaces.expressions.tree import TIME, Expression, substitute, symbol, walk, write
from function_spaces.support.errors import InputError, shorten, suggest
from sensitivity.model.definitions import in_order
from sensitivity.model.description import Helper
from sensitivity.model.resolved import ResolvedModel
from sensitivity.model.scenario import Scenario
from sensitivity.quantities.claim import Claim
from sensitivity.quantities.quantity import (
    InvasionRate,
    Leaf,
    OfCycle,
    OfOrbit,
    Quantity,
    Response,
    StableCount,
    Under,
)

_WINDOWED = ("peak", "peak_time", "trough", "mean", "integral", "first_time")
_RESPONSES = ("least_value", "maximum", "argmax", "ec50", "hill_slope")
#: The ways in which each function of quantities can be written.
FORMS = {
    **dict.fromkeys(_WINDOWED, ("e", "e, from, to")),
    **dict.fromkeys(_RESPONSES, ("quantity, parameter, low, high",)),
    "least_value": ("condition, parameter, low, high",),
    "final": ("e",),
    "at": ("e, time",),
    "amplitude": ("e",),
    "invasion_rate": ("state",),
    "under": ("scenario, quantity",),
}
_WORDS: dict[str, Leaf] = {
    "period": OfCycle("period"),
    "multiplier": OfCycle("multiplier"),
    "stable_states": StableCount(),
}
# Each parameter that is moved multiplies the work by about thirty.
MAX_NESTED_RESPONSES, MAX_NESTING, MAX_ORDER = 2, 6, 2


class Quantities:
    """The named quantities, claims and scenarios of a study, which further expressions may use."""

    def __init__(
        self,
        model: ResolvedModel,
        texts: Mapping[str, str],
        claims: Mapping[str, str] | None = None,
        scenarios: Mapping[str, Scenario] | None = None,
        variables: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        self._model, self.scenarios, claims = model, scenarios or {}, claims or {}
        description = model.description
        varying = {*description.rates, *description.definitions}
        own = {*varying, *description.parameters, *description.functions}
        places = {name: f"quantities.{name}" for name in texts}
        for name in sorted(claims.keys() & texts.keys()):
            raise InputError(f"claims.{name}", f"'{name}' also names a quantity", "Rename one")
        places |= {name: f"claims.{name}" for name in claims}
        for name in sorted(places.keys() & own):
            cause = f"'{name}' also names a part of the model"
            raise InputError(places[name], cause, "Give it another name")
        self._words = _WORDS.keys() - own - description.helpers.keys()
        helpers = dict.fromkeys(FORMS.keys() - set(description.functions), 0)
        helpers |= {name: helper.arity for name, helper in description.helpers.items()}
        known = {*varying, *description.parameters, *places, *self._words}
        is_map = model.kind == "map"
        self._scope = Scope(description.functions, known, varying, helpers, is_map, variables or {})
        self._leaves: dict[str, Leaf] = {}
        self._read: dict[str, Quantity] = {}
        parsed = {k: self._parsed(text, places[k]) for k, text in {**texts, **claims}.items()}
        # A quantity may have the name of a word that it uses, as in period = "period".
        uses = {name: _used(node) - ({name} & self._words) for name, node in parsed.items()}
        for name in in_order(uses, places):
            self._read[name] = self._quantity(name, parsed[name], places[name])
        self.named = {name: self._read[name] for name in texts}
        self.claims = {k: _claim(self._read[k], text, places[k]) for k, text in claims.items()}

    def read(self, text: str, place: str) -> Quantity:
        """Return a quantity or a claim's truth by its name, or any expression in them."""
        return self._read.get(text) or self._quantity(text, self._parsed(text, place), place)

    def claim(self, text: str, place: str) -> Claim:
        """Return a claim by its name, or any condition as one."""
        return self.claims.get(text) or _claim(self.read(text, place), text, place)

    def _parsed(self, text: str, place: str) -> Expression:
        check_length(text, place)
        return parse_in(self._scope, text, place)

    def _quantity(self, name: str, written: Expression, place: str) -> Quantity:
        expression = self._with_leaves(written, place)
        if self._model.period is None and self._moving(expression, place, [TIME.name]):
            remedy = "Write at(…, 20) or final(…) for a value at one time"
            raise InputError(place, "it depends on time outside any summary", remedy)
        quantity = self._holding(name, expression, place)
        if (depth := _nesting(quantity, Response)) > MAX_NESTED_RESPONSES:
            cause = f"it moves {depth} parameters, one within another"
            raise InputError(place, cause, f"Keep to the limit of {MAX_NESTED_RESPONSES}")
        if _nesting(quantity, Under) > MAX_NESTING:
            cause = f"under(…) is nested deeper than the limit of {MAX_NESTING}"
            raise InputError(place, cause, "Join the scenarios into one")
        return quantity

    def _holding(self, name: str, expression: Expression, place: str) -> Quantity:
        names, states = sorted(expression.names), self._model.all_states
        leaves = {label: self._leaves[label] for label in names if label in self._leaves}
        steady = (one for one in names if self._moving(symbol(one), place, states))
        return Quantity(name, expression, leaves, frozenset(steady))

    def _moving(self, expression: Expression, place: str, names: Sequence[str]) -> bool:
        """Return whether an expression depends on any of some states, or on time."""
        whole = self._model.whole
        return not whole.steady(whole.resolve([expression], place))[0].names.isdisjoint(names)

    def _with_leaves(self, written: Expression, place: str) -> Expression:
        """Write out the named quantities and the helpers, and give each leaf a name."""
        helpers = self._model.description.helpers
        # The functions of quantities read their own arguments.
        functions = {n for n in written.walk() if n.kind == "helper" and n.name not in helpers}
        found: dict[Expression, Expression] = {}

        def part(node: Expression) -> Expression:
            return self._function(node, place) if node in functions else found[node]

        for node in walk([written], functions):
            found[node] = self._rewritten(node, [*map(part, node.arguments)], place)
        return part(written)

    def _rewritten(self, node: Expression, parts: list[Expression], place: str) -> Expression:
        if node.kind == "helper":
            arguments = {Helper.placeholder(k): part for k, part in enumerate(parts)}
            return substitute([self._model.description.helpers[node.name].body], arguments)[0]
        if node.kind == "call" and (
            not parts or sum(orders_of(node.order, len(parts))) > MAX_ORDER
        ):
            cause = f"{node.name} stands without an argument, or with over {MAX_ORDER} primes"
            raise InputError(place, cause, f"Write {node.name}(1) or {node.name}'(1)")
        if node.kind == "call" and node.name not in self._model.called:
            cause = f"the equations never call {node.name}"
            raise InputError(place, cause, f"Add a definition to them, such as y = {node.name}(x)")
        if node.kind == "call" and len(parts) != (count := self._model.arities[node.name]):
            cause = f"{node.name} holds {len(parts)} arguments but takes {count}"
            raise InputError(place, cause, "Check the commas; write decimals with a point")
        if node.kind != "name":
            return node.holding(parts)
        if node.name in self._read:
            return self._read[node.name].expression
        if node.name in self._words:
            return self._named(node.name, _WORDS[node.name], place)
        node.require_names({*(self._scope.known or ()), TIME.name}, place)
        return node

    def _named(self, label: str, leaf: Leaf, place: str) -> Expression:
        check_length(label, place)
        self._leaves.setdefault(label, leaf)
        return symbol(label)

    def _function(self, node: Expression, place: str) -> Expression:
        """Return what stands for peak(…), under(…) or the like."""
        kind, (first, *rest) = node.name, node.arguments
        if len(rest) not in [form.count(",") for form in FORMS[kind]]:
            remedy = "Write " + " or ".join(f"{kind}({form})" for form in FORMS[kind])
            raise InputError(place, f"{shorten(write(node))} has the wrong arguments", remedy)
        if kind == "under":
            scenario = self.scenarios[_one_of(first, self.scenarios, "scenario", place)]
            return self._under(scenario, self._quantity("", rest[0], place).expression, place)
        if kind == "invasion_rate":
            state = _one_of(first, self._model.all_states, "state", place)
            return self._named(write(node), InvasionRate(state), place)
        if kind in _RESPONSES:
            return self._response(node, place)
        expression = self._with_leaves(first, place)
        if not expression.names.isdisjoint(self._leaves):
            cause = f"in {shorten(write(node))}, one summary stands inside another"
            raise InputError(place, cause, "Sum up an expression in the states and parameters")
        if any(part.kind == "call" and part.order for part in expression.walk()):
            remedy = "Put the summary inside it, as in f'(peak(x))"
            raise InputError(place, f"{shorten(write(node))} sums up a derivative", remedy)
        self._model.whole.resolve([expression], place)
        times = self._fixed(rest, "time", node, place)
        leaf = (
            OfCycle(kind, expression) if kind == "amplitude" else OfOrbit(kind, expression, times)
        )
        return self._named(write(node.holding([expression, *times])), leaf, place)

    def _under(self, scenario: Scenario, expression: Expression, place: str) -> Expression:
        """Take each side of a condition in the scenario, so that the condition has a slack."""
        if expression.kind in (*COMPARISONS, *LOGIC):
            return expression.holding(
                [self._under(scenario, one, place) for one in expression.arguments]
            )
        if expression.kind == "number":
            return expression
        inner = self._holding(write(expression), expression, place)
        ((label, leaf),) = inner.under(scenario).leaves.items()
        return self._named(label, leaf, place)

    def _response(self, node: Expression, place: str) -> Expression:
        kind, (first, moved, *ends) = node.name, node.arguments
        parameter = _one_of(moved, self._model.description.parameters, "parameter", place)
        quantity = self._quantity(write(first), first, place)
        low, high = self._fixed(ends, "range", node, place)
        label = write(node.holding([quantity.expression, moved, low, high]))
        if kind == "least_value":
            quantity = _claim(quantity, quantity.name, place).slack
        elif quantity.is_condition:
            remedy = "Give it a number. For where a condition begins to hold, use least_value(…)"
            raise InputError(place, f"{kind}(…) holds a condition", remedy)
        return self._named(label, Response(kind, quantity, parameter, low, high), place)

    def _fixed(
        self, given: Sequence[Expression], what: str, node: Expression, place: str
    ) -> tuple[Expression, ...]:
        """Return a time, or the two ends of a range, as expressions in the parameters."""
        model, ends = self._model, [self._with_leaves(end, place) for end in given]
        if any(
            self._moving(end, place, [*model.all_states, *self._leaves, TIME.name]) for end in ends
        ):
            cause = f"the {what} in {shorten(write(node))} is not fixed"
            raise InputError(place, cause, "Give a number, or an expression in the parameters")
        values = model.constants(model.resolve(ends))
        if len(values) == 2 and values[0] >= values[1]:
            cause = f"the {what} in {shorten(write(node))} is reversed or empty"
            raise InputError(place, cause, "Write the smaller end first")
        if (abs(values) == float("inf")).any() or (what == "time" and (values < 0).any()):
            cause = f"the {what} in {shorten(write(node))} is infinite or before the start"
            raise InputError(place, cause, "Give finite numbers, and times of 0 or more")
        return tuple(ends)


def _used(written: Expression) -> frozenset[str]:
    """Return the names in an expression, but for those that stand only for scenarios."""
    names = {written.name} if written.kind == "name" else set()
    for node in written.walk():
        skipped = node.kind == "helper" and node.name == "under"
        names |= {part.name for part in node.arguments[skipped:] if part.kind == "name"}
    return frozenset(names)


def _one_of(node: Expression, known: Collection[str], what: str, place: str) -> str:
    if node.kind != "name" or node.name not in known:
        raise InputError(place, f"'{shorten(write(node))}' is no {what}", suggest(node.name, known))
    return node.name


def _nesting(quantity: Quantity, kind: type) -> int:
    """Return how many leaves of a kind stand one within another."""
    holders = (leaf for leaf in quantity.leaves.values() if isinstance(leaf, Under | Response))
    return max((isinstance(one, kind) + _nesting(one.quantity, kind) for one in holders), default=0)


def _claim(truth: Quantity, text: str, place: str) -> Claim:
    if not truth.is_condition:
        remedy = f'Write a comparison of quantities, such as "{shorten(text)} > 1"'
        raise InputError(place, f"'{shorten(text)}' is a number, and no condition", remedy)
    return Claim(truth, text)
