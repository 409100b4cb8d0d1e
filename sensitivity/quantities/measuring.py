"""Quantities for a block: each kind of leaf is computed once, and the expressions join them."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from sensitivity.quantities.block import Block, Values, composed, side_by_side
from sensitivity.quantities.invasion import invasion_values
from sensitivity.quantities.periodic import cycle_values
from sensitivity.quantities.quantity import (
    InvasionRate,
    Leaf,
    OfCycle,
    OfOrbit,
    Quantity,
    Response,
    Under,
)
from sensitivity.quantities.responses import response_values
from sensitivity.quantities.resting import equilibrium_states, stable_count
from sensitivity.quantities.scenarios import under
from sensitivity.quantities.summaries import summary_values


def measured(quantities: Sequence[Quantity], block: Block) -> Values:
    """Return each quantity for a block. A time or a threshold that never comes is infinite."""
    if not len(block):
        return block.blank(len(quantities))
    system = block.system
    expressions = block.resolved([one.expression for one in quantities])
    groups: dict[object, dict[str, Leaf]] = {}
    for label, leaf in (item for one in quantities for item in one.leaves.items()):
        groups.setdefault(_computed_with(leaf), {})[label] = leaf
    is_steady = any(not one.names.isdisjoint(system.states) for one in expressions)
    parts = [equilibrium_states(block) if is_steady else block.blank(system.size)]
    parts += [_leaf_values([*group.values()], block) for group in groups.values()]
    names = [*system.states, *(label for group in groups.values() for label in group)]
    found = composed(expressions, block, names, side_by_side(parts))
    found.fail((found.faults == 0) & np.isnan(found.values), "undefined")
    return found


def _computed_with(leaf: Leaf) -> object:
    """Return what is equal for leaves that share their computation."""
    if isinstance(leaf, Under):
        return leaf.scenario
    return type(leaf) if isinstance(leaf, OfOrbit | OfCycle) else id(leaf)


def _leaf_values(leaves: list[Any], block: Block) -> Values:
    match first := leaves[0]:
        case OfOrbit():
            return summary_values(leaves, block)
        case OfCycle():
            return cycle_values(leaves, block)
        case Under():
            return under(first.scenario, partial(measured, [one.quantity for one in leaves]), block)
        case Response():
            return response_values(first, partial(measured, [first.quantity]), block)
        case InvasionRate():
            return invasion_values(first.state, block)
    return stable_count(block)
