"""Sums of states that never change, such as N = S + I + R. They are constants, and no terms."""

from collections.abc import Mapping

from function_spaces.expressions.tree import TIME, Expression, add, substitute, symbol, walk
from sensitivity.model.definitions import Inliner
from sensitivity.model.description import Description
from sensitivity.model.terms.factors import Algebra


def conserved_sums(description: Description, algebra: Algebra) -> dict[Expression, Expression]:
    """Return each sum in the equations that is conserved, with its value in the parameters."""
    bodies = [*description.rates.values(), *description.definitions.values()]
    sums = [node for node in walk(bodies) if node.kind == "+" and _is_of_states(node, algebra)]
    sums = keep_their_values(sums, description, algebra)
    if not sums:
        return {}
    inline = Inliner(description)
    values = dict(zip(sums, substitute(inline(sums), inline.initial), strict=True))
    return {node: one for node, one in values.items() if one.names.isdisjoint(description.rates)}


def keep_their_values(
    sums: list[Expression], description: Description, algebra: Algebra
) -> list[Expression]:
    """Return the linear sums that neither the equations nor any event changes."""
    # A linear sum is conserved if one step of Euler's method leaves it as it is.
    step: Mapping[str, Expression] = description.rates
    if description.kind != "map":
        step = {name: add(symbol(name), rate) for name, rate in step.items()}
    for change in (step, *(event.assignments for event in description.events)):
        sums = algebra.unchanged_by(change, sums) if sums else []
    return sums


def _is_of_states(node: Expression, algebra: Algebra) -> bool:
    """Return whether a sum is linear in several present states, which do not cancel."""
    variables = algebra.variables(node)
    if len(variables) < 2 or TIME in variables or any(one.kind != "name" for one in variables):
        return False
    return algebra.is_linear(node) and not algebra.is_constant(node)
