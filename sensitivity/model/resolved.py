"""A model in the form that is computed with: in its states, its free parameters and time."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from function_spaces.expressions.tree import (
    TIME,
    Expression,
    evaluate_all,
    fold,
    names_in,
    number,
    replace_nodes,
    subtract,
    symbol,
    walk,
)
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import InputError, shorten
from sensitivity.model.definitions import Inliner
from sensitivity.model.description import Description, Event, Kind
from sensitivity.model.per_capita import per_capita
from sensitivity.model.switches import has_switches
from sensitivity.model.totals import Total, find_totals, solved, weighted_sum, without_negatives

MAX_STATES = 500


@dataclass(frozen=True)
class Call:
    """One argument of one place at which the model takes an unspecified function.

    A place with several arguments has a `Call` for each, in their order, with the same `node`.
    """

    node: Expression
    position: int = 0

    @property
    def function(self) -> str:
        return self.node.name

    @property
    def argument(self) -> Expression:
        return self.node.arguments[self.position]


class Delayed(NamedTuple):
    """The earlier value of the state `source`, which expressions hold under `name`."""

    name: str
    source: int
    lag: Expression


class ResolvedModel:
    """A description with its definitions written out, and a state eliminated for each total.

    Every expression here is in `states`, the free parameters, time and the names of `delayed`.

    Attributes
    ----------
    all_states, states
        Every state, and those that are left to solve for.
    eliminated
        Each of the others, as an expression.
    dynamics
        Each state's derivative, or in a map its next value.
    rates
        What is 0 at an equilibrium: the same with earlier values set to the present ones, and in
        a map less the state.
    defaults, derived
        The free parameters' values, and the other parameters as expressions in them.
    initial, history
        For each state that has them, its value at time 0 and at any earlier time.
    ranges
        Each state's range; an end that is not known is infinite.
    """

    def __init__(self, description: Description, reduce: bool = True) -> None:
        if len(description.rates) > MAX_STATES:
            raise InputError(
                "model.equations",
                f"there are {len(description.rates):,} states",
                f"Give no more than the limit of {MAX_STATES}",
            )
        self.description = description
        self.functions = description.functions
        self.labels = description.labels
        self.all_states = tuple(description.rates)
        self.defaults = {
            name: float(value)
            for name, value in description.parameters.items()
            if not isinstance(value, Expression)
        }
        self.ranges = {
            name: description.ranges.get(
                name, (0.0 if name in description.nonnegative else -math.inf, math.inf)
            )
            for name in self.all_states
        }
        self._reduce = reduce
        self._inline = inline = Inliner(description)
        self.derived, self.initial, self.history = inline.derived, inline.initial, inline.history
        self.duration = self._constant(description.duration, "model.duration")
        self.period = self._constant(description.period, "model.period")
        self._unreduced = {
            name: inline([rate], description.places.get(name, "model.equations"))[0]
            for name, rate in description.rates.items()
        }
        self.totals: tuple[Total, ...] = ()
        self.eliminated: dict[str, Expression] = {}
        if reduce:
            self._find_totals()
        self.states = tuple(name for name in self.all_states if name not in self.eliminated)
        self._name_delays()
        self.dynamics = tuple(self._finish([self._unreduced[name] for name in self.states]))
        self.events = tuple(self._event(one, k) for k, one in enumerate(description.events, 1))
        self.kind: Kind = "delay" if self.delayed else "flow"
        if description.kind == "map":
            self.kind = "map"
        self.rates = tuple(self.steady(self._changes(self.states, self.dynamics)))

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickled one by one, the expressions would each carry all that they share.
        return _rebuilt, (type(self), self.description, self._reduce, self.ranges)

    @classmethod
    def from_description(cls, description: Description, reduce: bool = True) -> Self:
        """Return the model of a description; without `reduce`, totals are not looked for."""
        model = cls.__new__(cls)
        ResolvedModel.__init__(model, description, reduce)
        return model

    def _constant(self, node: Expression | None, place: str) -> Expression | None:
        if node is None:
            return None
        value = self._inline([node], place)[0]
        for name in sorted(value.names & {*self.all_states, TIME.name}):
            cause = f"it depends on {'time' if name == TIME.name else f'the state {name}'}"
            raise InputError(place, cause, "Use numbers and parameters alone")
        return value

    def _changes(self, states: Sequence[str], dynamics: Iterable[Expression]) -> list[Expression]:
        if self.description.kind != "map":
            return list(dynamics)
        return [subtract(new, symbol(name)) for name, new in zip(states, dynamics, strict=True)]

    def _find_totals(self) -> None:
        names = self.all_states
        changes = [dict(zip(names, self._changes(names, self._unreduced.values()), strict=True))]
        for event in self.description.events:
            jumps = (subtract(new, symbol(name)) for name, new in event.assignments.items())
            changes.append(dict(zip(event.assignments, self._inline([*jumps]), strict=True)))
        found = find_totals(changes, self._by_dispensability(changes[0]), {*names, TIME.name})
        found = {state: weights for state, weights in found.items() if self._holds(weights)}
        totals = []
        for state, weights in without_negatives(found).items():
            known = weights.keys() | found[state].keys() <= self.initial.keys()
            ordered = {name: weights[name] for name in names if name in weights}
            totals.append(
                Total(state, ordered, weighted_sum(ordered, self.initial) if known else None)
            )
            if known:
                self.eliminated[state] = solved(found[state], state, self.initial)
        self.totals = tuple(sorted(totals, key=lambda one: min(map(names.index, one.weights))))

    def _by_dispensability(self, changes: Mapping[str, Expression]) -> list[str]:
        """Return the states, with those last whose elimination loses least.

        A state that can stay at 0 is kept, since faces and invasions are seen in it. A small one
        would lose its digits in the subtraction.
        """
        rates, names = list(changes.values()), self.all_states
        can_vanish = per_capita(rates, names, np.zeros((len(names), 2)))
        arguments = names_in(node for node in walk(rates) if node.kind == "call")
        sizes = np.nan_to_num(np.abs(self.constants(list(self.initial.values()))))
        size = dict.fromkeys(names, 0.0) | dict(zip(self.initial, sizes.tolist(), strict=True))
        rank = {
            name: (not vanishes, size[name] > 0, name not in arguments, size[name])
            for name, vanishes in zip(names, can_vanish, strict=True)
        }
        return sorted(names, key=rank.__getitem__)

    def _holds(self, weights: Mapping[str, Expression]) -> bool:
        """Return whether a total is defined at the model's parameters, and kept by its history."""
        if not weights.keys() <= self.history.keys():
            return True
        past = self._inline.shared(weighted_sum(weights, self.history))
        if self._inline.shared(weighted_sum(weights, self.initial)) is not past:
            return False
        given = [weight for weight in weights.values() if weight.names <= self.defaults.keys()]
        return bool(np.isfinite(self.constants(given)).all())

    def _name_delays(self) -> None:
        """Give each earlier value a name, and each eliminated state its expression."""
        self._finished = {symbol(name): node for name, node in self.eliminated.items()}
        inlined = [*self._unreduced.values(), *self._inline(self._further_expressions)]
        delays = [node for node in walk(inlined) if node.kind == "delay"]
        delayed: dict[Expression, Delayed] = {}
        for node in delays:
            state, lag = node.arguments
            present = self.eliminated.get(state.name, state)
            earlier = {}
            for name in sorted(present.names & set(self.states), key=self.states.index):
                one = Delayed(f"{name}(t - ({lag}))", self.states.index(name), lag)
                earlier[symbol(name)] = symbol(one.name)
                delayed.setdefault(symbol(one.name), one)
            self._finished[node] = replace_nodes([present], earlier)[0]
            if self.description.kind == "map" and not (lag.value >= 1 and lag.value.is_integer()):
                self._check_generations(state.name, lag)
        self.delayed = tuple(delayed.values())

    def _check_generations(self, state: str, lag: Expression) -> None:
        value = self.constants([lag])[0]
        if not (value >= 0 and value.is_integer()) and lag.names <= self.defaults.keys():
            raise InputError(
                "model.equations",
                f"{state}[t - {shorten(str(lag))}] looks back {value:g} generations",
                "In a map, look back a whole number of them",
            )

    @property
    def _further_expressions(self) -> list[Expression]:
        """What the description computes beside its rates."""
        parts = [symbol(name) for name in (*self.description.definitions, *self.description.shown)]
        for event in self.description.events:
            parts += filter(None, (event.when, event.at, event.every, *event.assignments.values()))
        return parts

    def _finish(self, roots: Sequence[Expression], place: str = "model") -> list[Expression]:
        def finished(node: Expression, parts: list[Expression]) -> Expression:
            if node.kind == "delay":
                raise InputError(
                    place,
                    f"the model itself does not look back by {shorten(str(node.arguments[1]))} "
                    f"in {node.arguments[0]}",
                    "Add that earlier value to the equations as a definition, and use its name",
                )
            return node.holding(parts)

        return fold(roots, finished, self._finished)

    def resolve(self, roots: Sequence[Expression], place: str = "model") -> list[Expression]:
        """Return expressions in the description's names, written in those of `dynamics`."""
        return self._finish(self._inline(roots, place), place)

    def steady(self, roots: Sequence[Expression]) -> list[Expression]:
        """Return resolved expressions with earlier values set to the present ones."""
        if not self.delayed:
            return list(roots)

        def shared(node: Expression, parts: list[Expression]) -> Expression:
            node = node.holding(parts)
            return self._inline.shared(node) if node.kind == "call" else node

        present = {symbol(one.name): symbol(self.states[one.source]) for one in self.delayed}
        return fold(roots, shared, present)

    def _event(self, event: Event, position: int) -> Event:
        place = f"model.events, event {position}"
        kept = {name: new for name, new in event.assignments.items() if name in self.states}
        return replace(
            event,
            assignments=dict(zip(kept, self.resolve([*kept.values()], place), strict=True)),
            when=event.when and self.resolve([event.when], place)[0],
            at=self._constant(event.at, f"{place}, at"),
            every=self._constant(event.every, f"{place}, every"),
        )

    @property
    def inputs(self) -> tuple[str, ...]:
        """All that changes along an orbit: the states, time, and the earlier values."""
        return (*self.states, TIME.name, *(one.name for one in self.delayed))

    @cached_property
    def columns(self) -> dict[str, Expression]:
        """What a table shows: every state, then the definitions and the shown parameters."""
        names = (*self.all_states, *self.description.definitions, *self.description.shown)
        return dict(zip(names, self.resolve([symbol(name) for name in names]), strict=True))

    @cached_property
    def calls(self) -> tuple[Call, ...]:
        """The distinct calls in `rates`, inner ones first."""
        return calls_in(self.rates)

    @cached_property
    def dynamic_calls(self) -> tuple[Call, ...]:
        """The distinct calls in `dynamics` and the events."""
        jumps = [(event.when, *event.assignments.values()) for event in self.events]
        return calls_in([*self.dynamics, *(node for parts in jumps for node in parts if node)])

    @cached_property
    def _used(self) -> list[Expression]:
        """Every node of everything that the model computes."""
        further = [*self._inline(self._further_expressions), *self.history.values()]
        return [*walk([*self._unreduced.values(), *further, *filter(None, self._times)])]

    @property
    def _times(self) -> tuple[Expression | None, ...]:
        return self.duration, self.period

    @cached_property
    def called(self) -> tuple[str, ...]:
        """The unspecified functions that are used anywhere."""
        used = {node.name for node in self._used if node.kind == "call"}
        return tuple(name for name in self.functions if name in used)

    @cached_property
    def arities(self) -> dict[str, int]:
        """How many arguments each function that is used takes."""
        found: dict[str, int] = {}
        for node in (node for node in self._used if node.kind == "call"):
            if (count := found.setdefault(node.name, len(node.arguments))) != len(node.arguments):
                cause = f"{node.name} holds {len(node.arguments)} arguments here and {count} there"
                remedy = "Check the commas; write decimals with a point"
                raise InputError("model.equations", cause, remedy)
        return found

    def require_arity(self, name: str, count: int) -> None:
        """Raise an InputError unless a function is called with as many arguments as it takes."""
        if self.arities.get(name, count) != count:
            raise InputError(
                "model.equations",
                f"{name} holds {self.arities[name]} arguments but takes {count}",
                "Check the commas; write decimals with a point. A function of several variables "
                f'names them under [functions.{name}], as in variables = ["x", "y"]',
            )

    @cached_property
    def parameter_names(self) -> tuple[str, ...]:
        """The free parameters that are used anywhere, in alphabetical order."""
        used = {node.name for node in self._used if node.kind == "name"}
        return tuple(sorted(used - {*self.all_states, TIME.name}))

    @cached_property
    def autonomous(self) -> bool:
        """Whether the equations are free of time."""
        return TIME.name not in names_in(self.dynamics)

    @cached_property
    def has_switches(self) -> bool:
        """Whether the equations jump from one formula to another, as at an `if`."""
        return has_switches(self.dynamics, self.inputs)

    @property
    def box(self) -> FloatArray:
        """The range of each of `states`, as rows."""
        return np.array([self.ranges[name] for name in self.states], float).reshape(-1, 2)

    @property
    def open_states(self) -> tuple[str, ...]:
        """The states whose range has an infinite end."""
        return tuple(name for name, (low, high) in self.ranges.items() if math.isinf(high - low))

    @property
    def margins(self) -> tuple[Expression, ...]:
        """How far the eliminated states are inside the finite ends of their ranges."""
        found = []
        for name, value in self.eliminated.items():
            low, high = self.ranges[name]
            # A state that never changes has no say in where the others may be.
            if not value.names.isdisjoint(self.states):
                found += [subtract(value, number(low))] * math.isfinite(low)
                found += [subtract(number(high), value)] * math.isfinite(high)
        return tuple(found)

    def with_ranges(self, ranges: Mapping[str, Sequence[float]]) -> Self:
        """Return the same model with other ranges for some states."""
        model = type(self).__new__(type(self))
        vars(model).update(vars(self))
        vars(model).pop("whole", None)
        given = {name: (float(low), float(high)) for name, (low, high) in ranges.items()}
        model.ranges = {**self.ranges, **given}
        return model

    @cached_property
    def whole(self) -> Self:
        """The same model with no state eliminated."""
        if not self.eliminated:
            return self
        return self.from_description(self.description, False).with_ranges(self.ranges)

    def freeing(self, names: Collection[str]) -> Self:
        """Return the model in which these derived parameters are free, at their present values."""
        values = self.values()
        freed = {name: values[name] for name in names if name in self.derived}
        if not freed:
            return self
        description = replace(self.description, parameters={**self.description.parameters, **freed})
        return self.from_description(description, self._reduce).with_ranges(self.ranges)

    def values(self, parameters: Mapping[str, float] | None = None) -> dict[str, float]:
        """Return every parameter's value, the derived ones computed from the free ones."""
        found = self.constants(list(self.derived.values()), parameters).tolist()
        return {
            **self.defaults,
            **(parameters or {}),
            **dict(zip(self.derived, found, strict=True)),
        }

    def constants(
        self, roots: Sequence[Expression], parameters: Mapping[str, float] | None = None
    ) -> FloatArray:
        """Return the values of expressions in the free parameters; NaN for what is not known."""
        nodes = list(walk(roots))
        values = {node.name: math.nan for node in nodes if node.kind == "name"}
        unknown = {node: number(math.nan) for node in nodes if node.kind == "call"}
        values = {**values, **self.defaults, **(parameters or {})}
        return np.array(evaluate_all(replace_nodes(roots, unknown), values), float)

    def require_initial(self) -> None:
        """Raise an InputError unless every state has an initial value."""
        if lacking := [name for name in self.all_states if name not in self.initial]:
            cause = f"there is no initial value of {shorten(', '.join(lacking))}"
            raise InputError("model.initial", cause, _add_initial(lacking))

    def require_totals(self) -> None:
        """Raise an InputError if the value of a conserved total is not known."""
        for total in self.totals:
            if total.value is None:
                raise InputError(
                    "model.initial",
                    f"{shorten(str(total), 200)} is conserved, so the equilibria depend on its "
                    "value, and `initial` is needed to fix that",
                    _add_initial([name for name in self.all_states if name not in self.initial]),
                )

    def require_steady(self, what: str = "this analysis") -> None:
        """Raise an InputError if time or events leave the model without equilibria."""
        if self.events or not self.autonomous:
            raise InputError(
                "model",
                f"{what} needs an autonomous model without events, but this one "
                + ("depends on t" if not self.autonomous else "has events"),
                "Use [orbits], [range] or [envelope], which follow it through time",
            )

    def __repr__(self) -> str:
        mark = "[t+1]" if self.kind == "map" else "'"
        rates = self.description.rates.items()
        return "Model(" + "; ".join(f"{state}{mark} = {rate}" for state, rate in rates) + ")"


def _rebuilt(
    kind: type[ResolvedModel], description: Description, reduce: bool, ranges: Mapping[str, Any]
) -> ResolvedModel:
    return kind.from_description(description, reduce).with_ranges(ranges)


def calls_in(roots: Iterable[Expression]) -> tuple[Call, ...]:
    """Return the distinct calls in some expressions, inner ones first."""
    nodes = (node for node in walk(roots) if node.kind == "call")
    return tuple(Call(node, k) for node in nodes for k in range(len(node.arguments)))


def _add_initial(states: Sequence[str]) -> str:
    listed = ", ".join(f"{name} = …" for name in states[:6]) + ", …" * (len(states) > 6)
    return f"Under [model], add initial = {{ {listed} }}"
