"""Reading a model as people type it: equations, definitions, helpers, and the keys beside them."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, SupportsFloat

from function_spaces.expressions.parser import Scope, check_length, check_name, parse_in
from function_spaces.expressions.tree import TIME, Expression, fold, substitute, symbol, walk, write
from function_spaces.support.errors import InputError, shorten, suggest
from sensitivity.model.definitions import in_order
from sensitivity.model.description import Description, Event, Helper
from sensitivity.model.lines import MAX_LENGTH, Equation, refuse_noise, statements

# Helpers that each use the last one twice double in size at every level.
MAX_WRITTEN_OUT = 1_000_000

_EVENT_FLAGS = ("at_start", "persistent", "values_from_trigger")
_EVENT_KEYS = ("when", "at", "every", "set", "name", *_EVENT_FLAGS)


def read_equations(
    equations: str | Sequence[str],
    parameters: Mapping[str, float | str] | None = None,
    functions: Collection[str] = (),
    **keys: Any,
) -> Description:
    """Read typed equations.

    Parameters
    ----------
    equations
        Differential equations or maps, definitions and helper functions, in any order.
    parameters
        Numbers, or expressions in other parameters. With None, every name that is not defined
        is a parameter.
    functions
        The names of the unspecified functions.
    keys
        As for `amend`.
    """
    found = statements(equations)
    unspecified = tuple(check_name(name, "functions") for name in functions)
    given = _by_name(parameters or {}, "parameters")
    if parameters is not None:
        refuse_noise(found, {*unspecified, *given})
    places = _places(found, unspecified, given)
    scope = scope_of(found, unspecified, given)
    helpers = _read_helpers([one for one in found if one.role == "helper"], scope, parameters)
    read = {
        one.name: _read(one.right, scope, helpers, one.place, parameters is not None)
        for one in found
        if one.role != "helper"
    }
    definitions = {one.name: read.pop(one.name) for one in found if one.role == "definition"}
    description = Description(
        read,
        "map" if scope.discrete else "flow",
        definitions,
        dict.fromkeys(given, 0.0),
        functions=unspecified,
        helpers=helpers,
        places=places,
    )
    if any(node.kind == "delay" for node in walk([*read.values(), *definitions.values()])):
        description = description if scope.discrete else replace(description, kind="delay")
    return amend(description, parameters, strict=parameters is not None, **keys)


def scope_of(
    found: Sequence[Equation], functions: Collection[str], parameters: Collection[str]
) -> Scope:
    """Return what the names in some equations stand for."""
    varying = {one.name for one in found if one.role != "helper"}
    helpers = {one.name: len(one.arguments) for one in found if one.role == "helper"}
    discrete = any(one.role == "map" for one in found)
    return Scope(functions, {*varying, *parameters}, varying, helpers, discrete)


def _places(
    found: Sequence[Equation], functions: Collection[str], parameters: Collection[str]
) -> dict[str, str]:
    """Return where each name is defined, once it is sure that each is defined once."""
    places: dict[str, str] = {}
    for one in found:
        if one.name in places or one.name in functions:
            cause = f"'{one.name}' already has an equation or names a function"
            raise InputError(one.place, cause, "Give each state one equation and its own name")
        if one.name in parameters:
            what = "a state" if one.role in ("flow", "map") else f"a {one.role} in the equations"
            cause = f"'{one.name}' also names {what}"
            raise InputError(f"parameters.{one.name}", cause, "Rename one of them")
        places[one.name] = one.place
    kinds = {one.role: one for one in reversed(found) if one.role in ("flow", "map")}
    if not kinds:
        raise InputError(
            "model.equations",
            "there is no differential equation and no map",
            "Write x' = … or dx/dt = …, or x[t+1] = …",
        )
    if len(kinds) > 1:
        raise InputError(
            "model.equations",
            f"{kinds['flow'].name} has a differential equation, but {kinds['map'].name} a map",
            "Write all the states in one of the two ways. For jumps at set times use events",
        )
    return places


def _read_helpers(
    found: Sequence[Equation], scope: Scope, parameters: Collection[str] | None
) -> dict[str, Helper]:
    bodies = {}
    for one in found:
        own = replace(
            scope,
            functions=[name for name in scope.functions if name not in one.arguments],
            known={*(scope.known or ()), *one.arguments},
            helpers={name: n for name, n in scope.helpers.items() if name not in one.arguments},
        )
        body = _parsed(one.right, own, one.place, parameters is not None)
        renamed = {name: symbol(Helper.placeholder(k)) for k, name in enumerate(one.arguments)}
        bodies[one.name] = body.substitute(renamed)
    uses = {
        name: {node.name for node in body.walk() if node.kind == "helper"}
        for name, body in bodies.items()
    }
    places = {one.name: one.place for one in found}
    order = in_order(uses, places)
    sizes: dict[str, int] = {}
    for name in order:
        sizes[name] = _size_written_out(bodies[name], sizes, places[name])
    helpers: dict[str, Helper] = {}
    for name in order:
        body = _written_out(bodies[name], helpers)
        helpers[name] = Helper(scope.helpers[name], body)
    return helpers


def _parsed(text: str | float, scope: Scope, place: str, strict: bool) -> Expression:
    if isinstance(text, bool) or not isinstance(text, str | SupportsFloat):
        raise InputError(place, f"{shorten(repr(text))} is no number or formula", "Give one")
    if isinstance(text, str):
        check_length(text, place, MAX_LENGTH)
    expression = parse_in(scope, text, place)
    unknown = set()
    for node in expression.walk():
        if node.kind == "call" and (node.order or not node.arguments):
            raise InputError(
                place,
                f"{node.name} stands with a prime or without an argument",
                f"Use only the function's value, as in {node.name}(x)",
            )
        if node.kind == "name" and node is not TIME and node.name not in (scope.known or ()):
            unknown.add(node.name)
    if strict and unknown:
        expression.require_names({*(scope.known or ()), TIME.name}, place)
    return expression


def _read(
    text: str | float, scope: Scope, helpers: Mapping[str, Helper], place: str, strict: bool
) -> Expression:
    expression = _parsed(text, scope, place, strict)
    used = {node.name for node in expression.walk() if node.kind == "helper"}
    if not used:
        return expression
    _size_written_out(expression, {name: len([*helpers[name].body.walk()]) for name in used}, place)
    return _written_out(expression, helpers)


def _size_written_out(expression: Expression, sizes: Mapping[str, int], place: str) -> int:
    """Count the operations that there would be, given those of each helper, or refuse them."""
    size = sum(sizes[node.name] if node.kind == "helper" else 1 for node in expression.walk())
    if size > MAX_WRITTEN_OUT:
        cause = f"written out, its helpers pass the limit of {MAX_WRITTEN_OUT:,} operations"
        raise InputError(place, cause, "Nest them less deeply, or use definitions")
    return size


def _written_out(expression: Expression, helpers: Mapping[str, Helper]) -> Expression:
    def rule(node: Expression, parts: list[Expression]) -> Expression:
        if node.kind != "helper":
            return node.holding(parts)
        arguments = {Helper.placeholder(k): part for k, part in enumerate(parts)}
        return substitute([helpers[node.name].body], arguments)[0]

    return fold([expression], rule)[0].written(expression.text)


def _scope(description: Description, known: Collection[str] = ()) -> Scope:
    varying = {*description.rates, *description.definitions}
    return Scope(
        description.functions,
        {*varying, *description.parameters, *known},
        varying,
        {name: helper.arity for name, helper in description.helpers.items()},
        description.kind == "map",
    )


def read_expression(
    text: str | float, description: Description, place: str, known: Collection[str] = ()
) -> Expression:
    """Read an expression in a model's own names, and in the further names `known`."""
    return _read(text, _scope(description, known), description.helpers, place, True)


def amend(
    description: Description,
    parameters: Mapping[str, float | str] | None = None,
    *,
    states: Mapping[str, Sequence[float]] | None = None,
    initial: Mapping[str, float | str] | None = None,
    events: Sequence[Mapping[str, Any]] | None = None,
    duration: float | str | None = None,
    period: float | str | None = None,
    labels: Mapping[str, str] | None = None,
    shown: Sequence[str] | None = None,
    strict: bool = True,
) -> Description:
    """Return a description with the keys of `[model]` and `[parameters]` laid over it.

    `events` are added to those that it has. Unless `strict`, an unknown name is a parameter.
    """
    given = _by_name(parameters or {}, "parameters", description.parameters)
    for name in given:
        if name in description.rates or name in description.definitions:
            state = name in description.rates
            raise InputError(
                f"parameters.{name}",
                f"'{name}' also names {'a state' if state else 'a definition'} of the model",
                "Rename one of them" + (", or give its value under initial" if state else ""),
            )
    keys = _Keys(description, _scope(description, given), strict)
    values = {name: keys.parameter(value, f"parameters.{name}") for name, value in given.items()}
    starts = keys.by_state(initial or {}, "model.initial")
    ranges = keys.by_state(states or {}, "model.states")
    for name in shown or ():
        if name not in description.parameters and name not in given:
            remedy = suggest(name, [*description.parameters, *given])
            raise InputError("model.shown", f"'{shorten(name)}' is no parameter", remedy)
    return replace(
        description,
        parameters={**description.parameters, **values},
        initial={**description.initial}
        | {name: keys.read(value, f"model.initial.{name}") for name, value in starts.items()},
        ranges={**description.ranges}
        | {name: _range(ends, f"model.states.{name}") for name, ends in ranges.items()},
        events=description.events
        + tuple(
            keys.event(one, f"model.events, event {k}") for k, one in enumerate(events or (), 1)
        ),
        duration=description.duration
        if duration is None
        else keys.read(duration, "model.duration"),
        period=description.period if period is None else keys.read(period, "model.period"),
        labels={**description.labels, **(labels or {})},
        shown=tuple(dict.fromkeys([*description.shown, *(shown or ())])),
    )


class _Keys(NamedTuple):
    """Reads the values of keys in a model's names."""

    description: Description
    scope: Scope
    strict: bool

    def read(self, text: str | float, place: str) -> Expression:
        return _read(text, self.scope, self.description.helpers, place, self.strict)

    def parameter(self, value: str | float, place: str) -> float | Expression:
        if isinstance(value, float):
            return value
        node = self.read(value, place)
        if TIME.name in node.names:
            remedy = "Move it to the equations, as a definition"
            raise InputError(place, "a parameter cannot depend on time", remedy)
        return node.value if node.kind == "number" else node

    def by_state(self, values: Mapping[str, Any], place: str) -> dict[str, Any]:
        states = self.description.rates
        named = _by_name(values, place, states)
        for name in named:
            if name in self.description.definitions or name in self.description.parameters:
                remedy = f"Only states belong here. If {name} is to be one, add {name}' = 0"
                raise InputError(place, f"'{name}' has no equation, so it is no state", remedy)
            if name not in states:
                raise InputError(place, f"'{name}' has no equation", suggest(name, states))
        return named

    def event(self, keys: Mapping[str, Any], place: str) -> Event:
        keys = {key: value for key, value in keys.items() if value is not None}
        for key in keys:
            if key not in _EVENT_KEYS:
                raise InputError(place, f"unknown key '{shorten(key)}'", suggest(key, _EVENT_KEYS))
        if ("when" in keys) == ("at" in keys or "every" in keys):
            raise InputError(
                place,
                "it needs either a condition or a time",
                'Give one of when = "V > 1", at = 10 and every = 7; at and every can go together',
            )
        if not isinstance(keys.get("set"), Mapping):
            raise InputError(place, "it changes nothing", 'Add set = { y = "y/2" }')
        changes = self.by_state(keys["set"], f"{place}, set")
        when, at, every = (
            self.read(keys[key], f"{place}, {key}") if key in keys else None
            for key in _EVENT_KEYS[:3]
        )
        return Event(
            {name: self.read(text, f"{place}, set.{name}") for name, text in changes.items()},
            when,
            at,
            every,
            str(keys.get("name", "")),
            **{key: bool(keys[key]) for key in _EVENT_FLAGS if key in keys},
        )


def _by_name(values: Mapping[str, Any], place: str, known: Collection[str] = ()) -> dict[str, Any]:
    """Return a table with its keys normalised; a file's names are taken as they are."""
    return {key if key in known else check_name(key, place): item for key, item in values.items()}


def _range(ends: Sequence[float], place: str) -> tuple[float, float]:
    try:
        low, high = (float(end) for end in ends)
    except (TypeError, ValueError):
        raise InputError(place, f"{ends!r} is not two numbers", "Write [low, high]") from None
    if not low < high:
        cause = f"[{low:g}, {high:g}] is reversed or empty"
        raise InputError(place, cause, "Write the smaller end first")
    if math.isfinite(low) and math.isfinite(high) and math.isinf(high - low):
        raise InputError(place, f"[{low:g}, {high:g}] is too wide", "Write inf for an open end")
    return low, high


def equation_lines(description: Description) -> list[str]:
    """Return the definitions and then the equations, as text that `read_equations` reads back."""
    taken = {*description.rates, *description.definitions, *description.parameters}
    taken.update(description.functions, description.known)
    mark = "[t+1]" if description.kind == "map" else "'"
    lines = [
        f"{name} = {write(node, taken=taken)}" for name, node in description.definitions.items()
    ]
    rates = description.rates.items()
    return lines + [f"{name}{mark} = {write(node, taken=taken)}" for name, node in rates]
