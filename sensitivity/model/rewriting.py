"""Going through all the expressions of a description, and through its definitions."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from function_spaces.expressions.tree import TIME, Expression, fold, names_in, symbol
from sensitivity.model.definitions import in_order
from sensitivity.model.description import Description


def expressions(description: Description) -> list[Expression]:
    """Return every expression that a description holds."""
    found: list[Expression] = []

    def gather(roots: Sequence[Expression]) -> Sequence[Expression]:
        found.extend(roots)
        return roots

    rewritten(description, gather)
    return found


def rewritten(
    description: Description, change: Callable[[Sequence[Expression]], Sequence[Expression]]
) -> Description:
    """Return the description with `change` applied to its expressions, a batch at a time."""

    def table(items: Mapping[str, Expression]) -> dict[str, Expression]:
        return dict(zip(items, change(list(items.values())), strict=True))

    def single(item: Expression | None) -> Expression | None:
        return None if item is None else change([item])[0]

    derived = {n: v for n, v in description.parameters.items() if isinstance(v, Expression)}
    return replace(
        description,
        rates=table(description.rates),
        definitions=table(description.definitions),
        parameters={**description.parameters, **table(derived)},
        initial=table(description.initial),
        events=tuple(
            replace(event, assignments=table(event.assignments), when=single(event.when))
            for event in description.events
        ),
    )


def all_names(description: Description) -> set[str]:
    """Return the names that a description defines or uses."""
    tables = (description.rates, description.definitions, description.parameters)
    used = names_in(expressions(description)) - {TIME.name}
    return {
        name
        for table in (*tables, description.functions, description.known, used)
        for name in table
    }


def dependants(definitions: Mapping[str, Expression], names: Iterable[str]) -> set[str]:
    """Return the names together with every definition that depends on one of them."""
    users = defaultdict(list)
    for name, body in definitions.items():
        for used in body.names:
            users[used].append(name)
    found = set(names)
    pending = list(found)
    while pending:
        new = [user for user in users[pending.pop()] if user not in found]
        found.update(new)
        pending += new
    return found


def ordered(
    definitions: Mapping[str, Expression], used: Collection[str] | None = None
) -> list[str]:
    """Return the definitions, or those that `used` needs, each after the ones that it uses."""
    needs: dict[str, frozenset[str]] = {}
    pending = [name for name in definitions if used is None or name in used][::-1]
    while pending:
        name = pending.pop()
        if name in definitions and name not in needs:
            needs[name] = definitions[name].names
            pending += sorted(needs[name])
    return in_order(needs, "model")


def written_out(
    roots: Sequence[Expression], definitions: Mapping[str, Expression]
) -> list[Expression]:
    """Return the expressions with each definition in place of its name."""
    memo: dict[Expression, Expression] = {}
    for name in ordered(definitions, {name for root in roots for name in root.names}):
        memo[symbol(name)] = fold([definitions[name]], Expression.holding, memo)[0]
    return fold(roots, Expression.holding, memo)
