"""Scenarios: one model under other parameters, from another start, or with further events."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Any, TypeVar

from function_spaces.expressions.parser import check_name
from function_spaces.expressions.tree import TIME, Expression, substitute, symbol
from function_spaces.support.errors import InputError, shorten, suggest
from sensitivity.model.definitions import in_order
from sensitivity.model.description import Description, Event
from sensitivity.model.equations import amend, read_expression
from sensitivity.model.resolved import ResolvedModel

M = TypeVar("M", bound=ResolvedModel)


def resting_name(state: str) -> str:
    """Return the parameter that holds a state's earlier resting value; no user's has a space."""
    return f"{state} at rest"


@dataclass(frozen=True, eq=False)
class Scenario:
    """What a treatment or a policy changes in a model. The functions stay as they are.

    Attributes
    ----------
    parameters
        New values, as expressions in the parameters as they were before.
    initial
        States at time 0. A state's own name stands for the value that it would have had. With
        `after`, every state's name stands for its resting value.
    events
        Those that are added to the model's.
    after
        The scenario at whose resting state this one starts. Nothing else is taken from it.
    """

    name: str
    parameters: Mapping[str, Expression] = field(default_factory=dict)
    initial: Mapping[str, Expression] = field(default_factory=dict)
    events: tuple[Event, ...] = ()
    duration: Expression | None = None
    after: Scenario | None = None

    def lineage(self) -> Iterator[Scenario]:
        """Yield the scenario, the one that it comes after, and so on."""
        scenario: Scenario | None = self
        while scenario is not None:
            yield scenario
            scenario = scenario.after

    def applied(self, model: M) -> M:
        """Return the model with this start, these events and this duration.

        The scenario's `parameters` are free in it, and so is each state's `resting_name` if it
        comes after another. Their values are for the caller to set.
        """
        model = model.freeing(self.parameters)
        if not (self.initial or self.events or self.duration or self.after):
            return model
        description = self._from_rest(model) if self.after else self._restarted(model.description)
        description = replace(
            description,
            events=description.events + self.events,
            duration=self.duration or description.duration,
        )
        return model.from_description(description).with_ranges(model.ranges)

    def _restarted(self, description: Description) -> Description:
        before = description.initial
        initial = {
            name: value.substitute({name: before[name]}) if name in before else value
            for name, value in self.initial.items()
        }
        return replace(description, initial={**before, **initial})

    def _from_rest(self, model: ResolvedModel) -> Description:
        description, whole = model.description, model.whole
        resting = {name: symbol(resting_name(name)) for name in model.all_states}
        given = substitute(whole.steady(whole.resolve(list(self.initial.values()))), resting)
        # A parameter that was computed from the initial state, such as a baseline, keeps its value.
        moving = {*description.rates, *description.definitions}
        pinned = {
            name: model.derived[name]
            for name, value in description.parameters.items()
            if isinstance(value, Expression) and not moving.isdisjoint(value.names)
        }
        placeholders = {node.name: 1.0 for node in resting.values()}
        return replace(
            description,
            parameters={**description.parameters, **pinned, **placeholders},
            initial=resting | dict(zip(self.initial, given, strict=True)),
        )


def read_scenarios(
    description: Description,
    tables: Mapping[str, Mapping[str, Any]],
    given: Mapping[str, Scenario] = MappingProxyType({}),
) -> dict[str, Scenario]:
    """Read tables with the keys `parameters`, `initial`, `events`, `duration` and `after`.

    The scenarios that a model's file has `given` are returned with them.
    """
    place = "scenarios"
    for name in sorted(tables.keys() & given.keys()):
        cause = "the model's file has an experiment of that name"
        raise InputError(f"{place}.{name}", cause, "Choose another name")
    earlier = {name: [keys["after"]] if keys.get("after") else [] for name, keys in tables.items()}
    for name, names in earlier.items():
        check_name(name, f"{place}.{name}")
        for other in set(names) - {*tables, *given}:
            cause = f"there is no scenario '{shorten(other)}'"
            raise InputError(f"{place}.{name}.after", cause, suggest(other, [*tables, *given]))
    try:
        order = in_order(earlier, place)
    except InputError as circle:
        cause = circle.cause.replace("definitions", "scenarios that come after each other")
        raise InputError(place, cause, "Remove after from the first of them") from None
    found = dict(given)
    for name in order:
        scenario = _read(description, name, tables[name], f"{place}.{name}")
        found[name] = replace(scenario, after=found.get(tables[name].get("after", "")))
    return {name: found[name] for name in (*given, *tables)}


def _read(description: Description, name: str, keys: Mapping[str, Any], place: str) -> Scenario:
    parameters = {}
    for key, text in keys.get("parameters", {}).items():
        where = f"{place}.parameters.{key}"
        if key not in description.parameters:
            remedy = suggest(key, description.parameters)
            remedy = "Give a state under initial" if key in description.rates else remedy
            raise InputError(where, f"'{shorten(key)}' is not under [parameters]", remedy)
        parameters[key] = read_expression(text, description, where)
        if not parameters[key].names.isdisjoint(
            {*description.rates, *description.definitions, TIME.name}
        ):
            remedy = "Use numbers and parameters alone, or an event for a change in time"
            raise InputError(where, "it depends on a state or on time", remedy)
    bare = replace(description, initial={}, events=(), duration=None)
    try:
        own = amend(
            bare,
            initial=keys.get("initial"),
            events=keys.get("events"),
            duration=keys.get("duration"),
        )
    except InputError as error:
        where = place + error.place.removeprefix("model")
        raise InputError(where, error.cause, error.remedy) from None
    return Scenario(name, parameters, own.initial, own.events, own.duration)
