"""A model in the terms that SBML has: its ids, events with triggers, and functions as formulas."""

import math
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from function_spaces.expressions.operations import KNOWN, TABLE
from function_spaces.expressions.tables import Tabulated
from function_spaces.expressions.tree import (
    ONE,
    TIME,
    ZERO,
    Expression,
    add,
    call,
    combine,
    divide,
    fold,
    multiply,
    negate,
    number,
    substitute,
    symbol,
)
from function_spaces.functions.function import Function, Spline
from sensitivity.formats.refusals import ExportError, listed, unused_name
from sensitivity.model.description import Description
from sensitivity.model.resolved import ResolvedModel
from sensitivity.model.rewriting import all_names, rewritten

T = TypeVar("T")
_ID = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")


def restated(
    description: Description,
    functions: Mapping[str, Function],
    parameters: Mapping[str, float],
    start: Mapping[str, float] | None,
) -> tuple[Description, dict[str, Spline]]:
    """Return the model that is to be written, and the splines that its calls now stand for."""
    if description.kind == "map":
        raise ExportError("SBML has no difference equations")
    own = {name: value for one in functions.values() for name, value in one.parameters.items()}
    model, splines = _closed(_with_triggers(description), functions)
    model = _with_values(model, own | {**parameters})
    if start is not None:
        model = _started(model, start)
    if lacking := [name for name in model.rates if name not in model.initial]:
        raise ExportError(f"there is no initial value of {listed(lacking)}")
    return _renamed(model, sbml_ids(model)), splines


def sbml_ids(description: Description) -> dict[str, str]:
    """Return the id that each name has in an export: the same, unless it has other letters."""
    names = sorted(all_names(description))
    ids = {name: name for name in names if _ID.fullmatch(name)}
    for name in names:
        ids[name] = ids.get(name) or unused_id(name, ids.values())
    return ids


def unused_id(name: str, taken: Collection[str]) -> str:
    """Return a name in SBML's letters, with β as beta and é as e."""
    spelt = "".join(map(_spelt, unicodedata.normalize("NFKD", name)))
    return unused_name(spelt if _ID.fullmatch(spelt) else f"_{spelt}", taken)


def _spelt(letter: str) -> str:
    if _ID.fullmatch(f"_{letter}"):
        return letter
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, "")):
        word = greek[2].lower().replace("lamda", "lambda")
        return word if greek[1] == "SMALL" else word.title()
    return "" if unicodedata.combining(letter) else "_"


def _closed(
    description: Description, functions: Mapping[str, Function]
) -> tuple[Description, dict[str, Spline]]:
    """Write out each function's formula, so that a call which is left stands for a spline."""
    known = ((name, one.function.spline) for name, one in description.known.items())
    tables: dict[object, tuple[str, Spline]] = {Tabulated(one): (k, one) for k, one in known if one}
    splines = {}

    def closed(node: Expression, parts: list[Expression]) -> Expression:
        if node.kind == KNOWN:
            return parts[1]
        if node.kind == TABLE:
            name, splines[name] = tables[node.name]
            return call(name, parts[0])
        if node.kind != "call":
            return node.holding(parts)
        function, terms = functions[node.name], []
        given = dict(zip(function.variables, parts, strict=True))
        if function.spline is not None:
            splines[node.name] = function.spline
            terms.append(multiply((function.weight or ONE).substitute(given), node.holding(parts)))
        if function.formula is not None:
            terms.append(function.formula.substitute(given))
        return add(*terms)

    memo: dict[Expression, Expression] = {}
    model = rewritten(description, lambda roots: fold(roots, closed, memo))
    return replace(model, functions=(), known={}), splines


def _with_values(description: Description, values: Mapping[str, float]) -> Description:
    """Give parameters their values. A formula is kept where it already has the value."""
    unstated = all_names(description) - {*description.rates, *description.definitions}
    derived = {n: v for n, v in description.parameters.items() if isinstance(v, Expression)}
    given = {name: float(value) for name, value in values.items() if name in unstated}
    constants = {"pi": math.pi} if "pi" in unstated else {}
    free = replace(
        description, parameters={**constants, **description.parameters, **given, **derived}
    )
    if given.keys().isdisjoint(derived):
        return free
    computed = ResolvedModel(free, reduce=False).values()
    changed = {n: given[n] for n in derived if n in given and given[n] != computed[n]}
    return replace(free, parameters={**free.parameters, **changed})


def _started(description: Description, start: Mapping[str, float]) -> Description:
    """Move the start, but not the parameters that were derived from the old one."""
    derived = ResolvedModel(description, reduce=False).derived
    return replace(
        description,
        parameters={**description.parameters, **derived},
        initial={**description.initial}
        | {name: number(value) for name, value in start.items() if name in description.rates},
    )


def _with_triggers(description: Description) -> Description:
    """Give each event at set times a condition; one that repeats counts its turns in a state."""
    events, counts = [], dict[str, Expression]()
    for event in description.events:
        first = event.at or event.every
        if first is None:
            events.append(event)
            continue
        assignments = dict(event.assignments)
        if event.every is None:
            when = combine(">=", TIME, first)
            if first.kind != "number" or first.value < 0:
                when = combine("and", when, combine(">=", first, ZERO))
        else:
            count = symbol(unused_name("event_count", {*all_names(description), *counts}))
            before_start = combine("ceil", divide(negate(first), event.every))
            counts[count.name] = combine("max", before_start, ZERO) if event.at else ZERO
            when = combine(">=", TIME, add(first, multiply(count, event.every)))
            assignments[count.name] = add(count, ONE)
        events.append(
            replace(event, assignments=assignments, when=when, at=None, every=None, at_start=True)
        )
    return replace(
        description,
        rates={**description.rates, **dict.fromkeys(counts, ZERO)},
        initial={**description.initial, **counts},
        events=tuple(events),
        duration=None,
        period=None,
    )


def _renamed(description: Description, ids: Mapping[str, str]) -> Description:
    changed = {name: symbol(new) for name, new in ids.items() if new != name}
    if not changed:
        return description

    def renamed(roots: Sequence[Expression]) -> list[Expression]:
        return substitute(roots, changed)

    def table(items: Mapping[str, T]) -> dict[str, T]:
        return {ids.get(name, name): item for name, item in items.items()}

    model = rewritten(description, renamed)
    return Description(
        table(model.rates),
        model.kind,
        table(model.definitions),
        table(model.parameters),
        table(model.initial),
        tuple(replace(event, assignments=table(event.assignments)) for event in model.events),
        labels=table({name: name for name in changed} | {**model.labels}),
        title=model.title,
    )
