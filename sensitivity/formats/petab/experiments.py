"""PEtab's experiments as scenarios of one model, whose code then serves them all.

A scenario sets parameters. So a state whose start some condition sets gets a parameter for it, and
a change in mid-course is an event whose time is a parameter, negative where it does not happen.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from function_spaces.expressions.tree import (
    MINUS_ONE,
    ONE,
    TIME,
    ZERO,
    Expression,
    add,
    combine,
    divide,
    divisor,
    multiply,
    names_in,
    number,
    substitute,
    symbol,
)
from sensitivity.formats.refusals import unused_name
from sensitivity.model.description import Description, Event
from sensitivity.model.resolved import ResolvedModel
from sensitivity.model.rewriting import all_names, expressions, rewritten, written_out
from sensitivity.model.scenario import Scenario

Changes = Mapping[str, Expression]


class Period(NamedTuple):
    """What is changed at one time of an experiment. At −∞ the model is first brought to rest."""

    time: float
    name: str
    changes: Changes


def start_of(periods: Sequence[Period]) -> float:
    """Return the time at which an experiment's clock starts."""
    return next((one.time for one in periods if math.isfinite(one.time)), 0.0)


def is_amount_over_size(description: Description, name: str) -> bool:
    """Return whether a definition is that of a species in a compartment that changes size."""
    parts = description.definitions[name].arguments
    return (
        len(parts) == 2 and parts[0].name.startswith(f"{name}_amount") and bool(divisor(parts[1]))
    )


class ExperimentModel:
    """A description that is widened until each experiment is a scenario of it.

    In version 2 a change lasts until it is changed again, and so do the values that initial
    assignments computed from it. In version 1 each condition starts from the model's own values.
    """

    def __init__(
        self,
        description: Description,
        experiments: Mapping[str, Sequence[Period]],
        version: int,
        taken: Collection[str],
        timed: bool,
    ) -> None:
        """`taken` are further names that are in use, and `timed` is whether they use the time."""
        self._description, self._experiments, self._lasting = description, experiments, version > 1
        self._parameters, self._initial = dict(description.parameters), dict(description.initial)
        self._rates, self._taken = dict(description.rates), {*all_names(description), *taken}
        self._starting: dict[str, str] = {}
        self._event_times: dict[object, str] = {}
        self._events: list[Event] = []
        #: The parameters for the experiments' clocks and phases, as they are in the plain model.
        self.added: dict[str, Expression] = {}
        late = [one for periods in experiments.values() for one in self._later(periods)]
        for name in (name for one in late for name in self._assigned(one.changes)):
            self._make_state(name)
        timed |= TIME.name in names_in(
            [*expressions(description), *(new for one in late for new in one.changes.values())]
        )
        shifted = timed and any(map(start_of, experiments.values()))
        self._clock = self._new("start_time", ZERO) if shifted else ""
        rests = any(periods[0].time == -math.inf for periods in experiments.values())
        restarts = rests and any(event.at_start for event in description.events)
        self._rested = self._new("has_rested", ZERO) if restarts else ""

    def _new(self, wanted: str, value: Expression) -> str:
        name = unused_name(wanted, self._taken)
        self._taken.add(name)
        self._parameters[name] = value.value if value.kind == "number" else value
        self.added[name] = value
        return name

    def _later(self, periods: Sequence[Period]) -> Sequence[Period]:
        """Return the periods that begin as events.

        Those include the one after a rest, if it reads the states or could set off an event.
        """
        if periods[0].time > -math.inf or len(periods) == 1:
            return periods[1:]
        description = self._description
        read = names_in(self._assigned(periods[1].changes).values())
        is_event = not read.isdisjoint({*description.rates, *description.definitions})
        is_event |= self._lasting and bool(description.events or periods[2:])
        return periods[1 if is_event else 2 :]

    def _amount(self, name: str) -> tuple[str, Expression]:
        """Return the name of a species' amount, and the size of its compartment."""
        amount, by_size = self._description.definitions[name].arguments
        return amount.name, by_size.arguments[0]

    def _assigned(self, changes: Changes) -> dict[str, Expression]:
        """Return changes in terms of the states. A concentration outlasts a change of size."""
        definitions = self._description.definitions
        found = {name: value for name, value in changes.items() if name not in definitions}
        for name in (name for name in definitions if is_amount_over_size(self._description, name)):
            amount, size = self._amount(name)
            if name in changes or size.name in changes:
                new = changes.get(name, symbol(name)), changes.get(size.name, size)
                found[amount] = multiply(*new)
        return found

    def _make_state(self, name: str) -> None:
        if name not in self._rates:
            self._rates[name], self._initial[name] = ZERO, self._value(name)
            del self._parameters[name]

    def _value(self, name: str) -> Expression:
        value = self._parameters.get(name, math.nan)
        return value if isinstance(value, Expression) else number(value)

    def parameter_for(self, name: str) -> str:
        """Return the parameter that holds a name's value at the start."""
        if name not in self._rates and name not in self._description.definitions:
            return name
        if name not in self._starting:
            state, size = (name, None) if name in self._rates else self._amount(name)
            before = self._initial[state] if state in self._rates else self._value(state)
            own = self._starting[name] = self._new(
                f"initial_{name}", before if size is None else divide(before, size)
            )
            del self.added[own]
            starts = self._initial if state in self._rates else self._parameters
            starts[state] = symbol(own) if size is None else multiply(symbol(own), size)
        return self._starting[name]

    def state_value(self, name: str, value: float) -> None:
        """Give a name its value from the parameter table."""
        self._parameters[self.parameter_for(name)] = value

    def on_clock(self, roots: Sequence[Expression]) -> list[Expression]:
        """Return expressions in the experiments' own time as ones in the time since their start."""
        shift = {TIME.name: add(TIME, symbol(self._clock))} if self._clock else {}
        return substitute(roots, shift)

    def finished(self, durations: Mapping[str, float]) -> tuple[Description, dict[str, Scenario]]:
        """Return the model as it is in the first experiment, and the scenario of each."""
        settings = {name: self._settings(periods) for name, periods in self._experiments.items()}
        description = self._widened()
        resolved = ResolvedModel(description, reduce=False) if self._lasting else None
        # Every scenario sets the same parameters, if need be to the model's own values.
        changed = [{**first, **(second or {})} for first, second, _ in settings.values()]
        own = {name: self._value(name) for changes in changed for name in changes}
        if resolved and any(second is not None for _, second, _ in settings.values()):
            followers = (k for k, v in resolved.derived.items() if not v.names.isdisjoint(own))
            own |= {name: self._value(name) for name in followers}
        scenarios = {}
        for name, (first, after_rest, initial) in settings.items():
            duration = number(durations[name]) if durations.get(name) else None
            if after_rest is None:
                scenarios[name] = Scenario(
                    name, self._in_table({**own, **first}), duration=duration
                )
                continue
            resting = Scenario(self._experiments[name][0].name, self._in_table({**own, **first}))
            kept = {k: v for k, v in first.items() if resolved or k in self._starting.values()}
            kept = dict(resting.parameters) if resolved else kept
            later = substitute(list(after_rest.values()), kept if resolved else {})
            values = self._in_table(own | kept | dict(zip(after_rest, later, strict=True)))
            starts = substitute([*initial.values()], resting.parameters if resolved else values)
            initial = dict(zip(initial, starts, strict=True))
            scenarios[name] = Scenario(name, values, initial, (), duration, resting)
        base = next(iter(scenarios.values()))
        values = {name: base.parameters[name] for name in changed[0] if name != self._rested}
        plain = {k: v.value if v.kind == "number" else v for k, v in values.items()}
        parameters = {**description.parameters, **plain}
        return replace(description, parameters=parameters, duration=base.duration), scenarios

    def _in_table(self, values: Changes) -> dict[str, Expression]:
        """Return new values of parameters; one that rests on another follows its new value."""
        derived = {k: v for k, v in self._parameters.items() if isinstance(v, Expression)}
        starts = {**self._description.definitions, **self._initial, TIME.name: ZERO}
        own = {k: v.substitute({k: self._value(k)}) for k, v in values.items()}
        found = written_out(list(own.values()), starts | derived | own)
        return dict(zip(own, found, strict=True))

    def _settings(self, periods: Sequence[Period]) -> tuple[Changes, Changes | None, Changes]:
        """Return the first parameters; and after any rest, the new parameters and states."""
        start, later = start_of(periods), self._later(periods)
        at_start = {TIME.name: number(start)}
        clock = {self._event_time(one, k): number(one.time - start) for k, one in enumerate(later)}
        clock |= {self._clock: number(start)} if self._clock else {}
        first = {
            self.parameter_for(name): value.substitute(at_start)
            for name, value in periods[0].changes.items()
        }
        if periods[0].time > -math.inf:
            return first | clock, None, {}
        clock |= {self._rested: ONE} if self._rested else {}
        stated = periods[1].changes if len(periods) - len(later) > 1 else {}
        second = {k: v.substitute(at_start) for k, v in self._assigned(stated).items()}
        states = {name: second.pop(name) for name in list(second) if name in self._rates}
        return first, second | clock, states

    def _event_time(self, period: Period, position: int) -> str:
        key = position, *period.changes.items()
        if key not in self._event_times:
            name = self._event_times[key] = self._new(f"time_of_{period.name}", MINUS_ONE)
            if assignments := self._assigned(period.changes):
                self._events.append(Event(assignments, at=symbol(name), name=period.name))
        return self._event_times[key]

    def _widened(self) -> Description:
        events = list(self._events)
        for event in self._description.events:
            if event.at_start and self._rested:
                # After a rest, a trigger that already holds has had its effect.
                assert event.when is not None
                rested = combine(">", symbol(self._rested), ZERO)
                events.append(
                    replace(event, when=combine("and", event.when, rested), at_start=False)
                )
                event = replace(event, when=combine("and", event.when, combine("not", rested)))
            events.append(event)
        description = replace(
            self._description,
            rates=self._rates,
            parameters=self._parameters,
            initial=self._initial,
            events=tuple(events),
            shown=tuple(name for name in self._description.shown if name in self._parameters),
        )
        return rewritten(description, self.on_clock) if self._clock else description
