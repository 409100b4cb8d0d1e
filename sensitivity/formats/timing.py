"""What SBML says about time: derivatives in formulas, delays, and the values before time 0."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from function_spaces.expressions.tree import (
    TIME,
    ZERO,
    Expression,
    combine,
    divide,
    fold,
    multiply,
    subtract,
    symbol,
    walk,
)
from sensitivity.formats.refusals import unsupported, unused_name
from sensitivity.model.description import Description
from sensitivity.model.rewriting import dependants, rewritten, written_out


def settle_time(
    description: Description,
    formulas: Sequence[tuple[str, Expression]],
    amounts: Mapping[str, str],
    varying: Collection[str],
) -> Description:
    """Return a model without rateOf, whose initial values are a history only if it has delays.

    Parameters
    ----------
    formulas
        The file's formulas, each with its place.
    amounts
        For a species in a compartment that changes, the name of its amount.
    varying
        The names whose values change with time.
    """
    special = [node for node in walk(f for _, f in formulas) if node.kind in ("call", "delay")]
    places = {
        node: place
        for place, formula in (formulas if special else ())
        for node in formula.walk()
        if node.kind in ("call", "delay")
    }
    for node in special:
        if node.kind == "delay" and not node.arguments[1].names.isdisjoint(varying):
            feature = "delays that vary with the state or with time"
            raise unsupported(places[node], feature, "Use a constant delay")
    if derivatives := {node: places[node] for node in special if node.kind == "call"}:
        delays = any(node.kind == "delay" for node in special)
        description = _with_derivatives(description, derivatives, amounts, varying, delays)
    moving = [*description.rates.values(), *description.definitions.values()]
    for event in description.events:
        moving += [*event.assignments.values(), event.when or ZERO]
    if special and any(node.kind == "delay" for node in walk(moving)):
        return _with_history(description)
    if special:
        return description
    return replace(
        description,
        initial={name: _at_start(value) for name, value in description.initial.items()},
        parameters={
            name: _at_start(value) if isinstance(value, Expression) else value
            for name, value in description.parameters.items()
        },
    )


def _at_start(value: Expression) -> Expression:
    return value.substitute({TIME.name: ZERO}) if TIME.name in value.names else value


def _with_derivatives(
    description: Description,
    places: Mapping[Expression, str],
    amounts: Mapping[str, str],
    varying: Collection[str],
    delays: bool,
) -> Description:
    """Make each rateOf a definition, so that a circle among them is found as any other is."""
    rates, definitions = description.rates, dict(description.definitions)

    def rate_of(target: Expression, place: str) -> Expression:
        if target.kind == "name" and target.name in amounts:
            amount = rates.get(amounts[target.name], ZERO)
            volume = definitions[target.name].arguments[1].arguments[0]
            return divide(subtract(amount, multiply(target, rate_of(volume, place))), volume)
        if target.kind == "name" and target.name in rates:
            return rates[target.name]
        if target.names.isdisjoint(varying):
            return ZERO
        feature = "rateOf applied to a formula or to the variable of an assignment rule"
        raise unsupported(place, feature, "Write out the derivative")

    names = {}
    for node, place in places.items():
        taken = {*rates, *definitions, *description.parameters}
        name = unused_name(f"rateOf_{node.arguments[0].name}", taken)
        definitions[name], names[node] = rate_of(node.arguments[0], place), symbol(name)
        if delays:
            # Before time 0 nothing changes.
            definitions[name] = combine("if", combine("<", TIME, ZERO), ZERO, definitions[name])
    description = replace(description, definitions=definitions)
    return rewritten(description, lambda roots: fold(roots, Expression.holding, dict(names)))


def _with_history(description: Description) -> Description:
    """Before time 0, SBML's initial assignments hold as its assignment rules do."""
    derived = {n: v for n, v in description.parameters.items() if isinstance(v, Expression)}
    before = {**description.definitions, **derived, **description.initial}
    timed = {name: before[name] for name in dependants(before, {TIME.name}) - {TIME.name}}
    # A constant that had other values before time 0 is a state that has stopped.
    stopped = {name: ZERO for name in derived if name in timed}
    states = [*description.initial, *stopped]
    return replace(
        description,
        kind="delay",
        rates={**description.rates, **stopped},
        parameters={n: v for n, v in description.parameters.items() if n not in stopped},
        initial=dict(zip(states, written_out([before[n] for n in states], timed), strict=True)),
        shown=tuple(name for name in description.shown if name not in stopped),
    )
