"""Noise that a file switches off, by an amplitude of 0."""

from collections.abc import Mapping
from dataclasses import replace

from function_spaces.expressions.tree import (
    ZERO,
    Expression,
    combine,
    fold,
    multiply,
    names_in,
    number,
    substitute,
    symbol,
)
from sensitivity.formats.refusals import Notes, unsupported
from sensitivity.formats.xpp.formulas import Draw
from sensitivity.model.description import Description
from sensitivity.model.rewriting import expressions, rewritten, written_out


def without_noise(description: Description, draws: Mapping[str, Draw], notes: Notes) -> Description:
    """Return the model with each random draw at its mean, or refuse one that moves a state."""
    if not (used := [name for name in names_in(expressions(description)) if name in draws]):
        return description
    roots = [*description.rates.values(), *description.initial.values()]
    for event in description.events:
        roots += [event.when or ZERO, *event.assignments.values()]
    derived = {n: v for n, v in description.parameters.items() if isinstance(v, Expression)}
    values = {
        symbol(name): number(value)
        for name, value in description.parameters.items()
        if not isinstance(value, Expression)
    }
    whole = written_out(roots, {**description.definitions, **derived})
    live = names_in(fold(whole, _simplified, values))
    for name in (name for name in draws if name in live):
        remedy = "Set its amplitude to 0 in the file, and the model is read without it"
        raise unsupported(draws[name].line.place, f"noise ({draws[name].source})", remedy)
    note = "Noise that the file switches off is left out, and no parameter brings it back"
    notes[note] += [draw.line.where for name, draw in draws.items() if name in used]
    means = {name: number(draw.mean) for name, draw in draws.items()}
    quiet = {
        name: helper
        for name, helper in description.helpers.items()
        if helper.body.names.isdisjoint(draws)
    }
    return replace(rewritten(description, lambda roots: substitute(roots, means)), helpers=quiet)


def _simplified(node: Expression, parts: list[Expression]) -> Expression:
    if not parts:
        return node
    return multiply(*parts) if node.kind == "*" else combine(node.kind, *parts)
