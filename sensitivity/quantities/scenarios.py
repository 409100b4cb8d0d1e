"""Taking a measure in a scenario. Each row keeps its functions, and has its own resting state."""

import weakref
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from function_spaces.expressions.tree import (
    ONE,
    Expression,
    combine,
    divide,
    multiply,
    symbol,
)
from function_spaces.functions.function import Function
from sensitivity.model.scenario import Scenario, resting_name
from sensitivity.model.system import System
from sensitivity.quantities.block import (
    Block,
    Measure,
    Values,
    at_parameters,
    composed,
    side_by_side,
)
from sensitivity.quantities.quantity import Quantity, Response, Under
from sensitivity.quantities.resting import resting_states

#: Marks the value that a parameter of a base had when the function was drawn.
AS_DRAWN = " as drawn"
_systems: weakref.WeakKeyDictionary[System, dict[object, System | None]]
_systems = weakref.WeakKeyDictionary()


def under(scenario: Scenario, measure: Measure, block: Block) -> Values:
    """Return a measure in a scenario."""
    return at_parameters(measure, *_entering(scenario, block))


def entered(scenario: Scenario, block: Block) -> Block:
    """Return the scenario's system and rows of p, which hold NaN where there was no rest."""
    inner, names, given = _entering(scenario, block.without_slopes())
    return replace(inner.setting(names, given.values), changes=block.changes)


def freeing(block: Block, names: Sequence[str]) -> Block:
    """Return the block in which some parameters can be set, even if they followed others."""
    return entered(setting_free(names), block)


def setting_free(names: Sequence[str]) -> Scenario:
    """Return the scenario that sets some parameters to the values that they have."""
    return Scenario("", {name: symbol(name) for name in names})


def settings_of(quantity: Quantity, block: Block) -> Iterator[Block]:
    """Yield the scenarios that a quantity enters, and the ends of the ranges that it searches."""
    for leaf in quantity.leaves.values():
        if isinstance(leaf, Under):
            yield from (entered(one, block) for one in leaf.scenario.lineage())
            yield from settings_of(leaf.quantity, entered(leaf.scenario, block))
        elif isinstance(leaf, Response):
            low, high = block.constants([leaf.low, leaf.high]).values.T
            rows = freeing(block, [leaf.parameter]).rows(np.tile(np.arange(len(block)), 3))
            values = np.concatenate([low, (low + high) / 2, high])
            yield (moved := rows.setting([leaf.parameter], values[:, None]))
            yield from settings_of(leaf.quantity, moved)


def _entering(scenario: Scenario, block: Block) -> tuple[Block, list[str], Values]:
    """Return the block on the scenario's system, the parameters to set there, and their values."""
    system = system_in(scenario, block.system)
    new = sorted(set(system.parameter_names) - set(block.system.parameter_names))
    drawn = {name: symbol(name.removesuffix(AS_DRAWN)) for name in new if AS_DRAWN in name}
    values = {**scenario.parameters, **drawn}
    names, given = list(values), block.constants(list(values.values()))
    if scenario.after is not None:
        names += map(resting_name, system.model.all_states)
        given = side_by_side([given, under(scenario.after, _all_at_rest, block)])
    return block.on(system), names, given


def _all_at_rest(block: Block) -> Values:
    model = block.system.model
    states = block.resolved([*map(symbol, model.all_states)])
    return composed(states, block, model.states, resting_states(block))


def system_in(scenario: Scenario, system: System) -> System:
    """Return the system that serves a scenario, which is built once."""
    known = _systems.setdefault(system, {})
    start = (*scenario.initial.items(), scenario.after is None)
    key = (tuple(scenario.parameters), start, repr(scenario.events), scenario.duration)
    if key not in known:
        model, functions = scenario.applied(system.model), system.functions.items()
        followed = {name: following(name, one, scenario.parameters) for name, one in functions}
        is_same = model is system.model and followed == system.functions
        # An entry that held its own key would never be released.
        known[key] = None if is_same else System(model, followed)
    return known[key] or system


def following(name: str, function: Function, moved: Collection[str]) -> Function:
    """Return a drawn function that keeps its ratio to its base as the base's parameters move.

    A draw is its base B plus a change S. It becomes B + S·B/B₀, where B₀ and S have the parameters
    as they were drawn.
    """
    base, names = function.regular, function.parameter_names
    is_moved = function.spline is not None and not names.isdisjoint(moved)
    if base is None or not is_moved or any(one.endswith(AS_DRAWN) for one in names):
        return function
    now = multiply(*(factor for factor in _factors(base) if not factor.names.isdisjoint(names)))
    as_drawn = {one: symbol(one + AS_DRAWN) for one in names}
    before = now.substitute(as_drawn)
    weight = function.factor and function.factor.regular
    gain = combine("if", before, divide(now, before), ONE)
    return replace(
        function,
        weight=multiply(gain, weight.substitute(as_drawn)) if weight else gain,
        parameters={**function.parameters, **{one + AS_DRAWN: 1.0 for one in names}},
    )


def _factors(node: Expression) -> list[Expression]:
    return (
        [one for part in node.arguments for one in _factors(part)] if node.kind == "*" else [node]
    )
