"""Helpers that are used at several arguments, each of which is one function.

A description has its helpers written out, so their uses are recognised by their bodies.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import NamedTuple

from function_spaces.expressions.operations import KNOWN
from function_spaces.expressions.tree import TIME, Expression, call, fold, symbol, walk
from sensitivity.model.description import Description, Helper
from sensitivity.model.terms.factors import VARIABLE, Algebra, product


class SharedLaw(NamedTuple):
    """The factors of a helper that depend on one of its arguments, as a formula in `VARIABLE`."""

    helper: str
    slot: str
    formula: Expression


class _Use(NamedTuple):
    """A helper's body, what stands for its placeholders, and the law in each varying one."""

    helper: Helper
    given: Mapping[str, Expression]
    laws: Mapping[str, SharedLaw]


class SharedLaws:
    """Puts a call in place of each use of a law that is used at several arguments.

    `laws` has each by the name under which it is called.
    """

    def __init__(self, description: Description, algebra: Algebra) -> None:
        self._algebra = algebra
        roots = [*description.rates.values(), *description.definitions.values()]
        # What stands inside a known function is not to be varied.
        self._called = {node: node for node in walk(roots) if node.kind == KNOWN}
        self._uses = dict(self._find_uses(roots, description.helpers))
        arguments: dict[SharedLaw, set[Expression]] = defaultdict(set)
        for use in self._uses.values():
            for slot, law in use.laws.items():
                arguments[law].add(use.given[slot])
        shared = [law for law, used_at in arguments.items() if len(used_at) > 1]
        self._names = {law: f"shared law {k}" for k, law in enumerate(shared)}
        self.laws = {name: law for law, name in self._names.items()}

    def with_calls(self, roots: Sequence[Expression]) -> Sequence[Expression]:
        """Return expressions in which the shared laws are called."""
        return fold(roots, self._call, self._called) if self.laws else roots

    def _call(self, node: Expression, parts: list[Expression]) -> Expression:
        use = self._uses.get(node)
        slots = [slot for slot, law in use.laws.items() if law in self._names] if use else []
        if use is None or not slots:
            return node.holding(parts)
        given = {slot: self._called[value] for slot, value in use.given.items()}
        factors = self._algebra.factors(use.helper.body, lambda name: False)
        rest = [(b.substitute(given), k) for b, k in factors.items() if b.names.isdisjoint(slots)]
        calls = [(call(self._names[use.laws[slot]], given[slot]), 1.0) for slot in slots]
        return product([*rest, *calls])

    def _find_uses(
        self, roots: Sequence[Expression], helpers: Mapping[str, Helper]
    ) -> Iterator[tuple[Expression, _Use]]:
        by_head, spellings = defaultdict(list), Counter(one.body for one in helpers.values())
        for name, helper in helpers.items():
            # Where two helpers are spelt alike, there is no telling which was meant.
            if helper.body.arguments and spellings[helper.body] == 1:
                by_head[helper.body.kind, len(helper.body.arguments)].append(name)
        for node in walk(roots, self._called) if by_head else ():
            names = by_head.get((node.kind, len(node.arguments)), ())
            found = {name: given for name in names if (given := _match(helpers[name], node))}
            if len(found) == 1:
                name, given = found.popitem()
                yield node, _Use(helpers[name], given, dict(self._laws(name, helpers[name], given)))

    def _laws(
        self, name: str, helper: Helper, given: Mapping[str, Expression]
    ) -> Iterator[tuple[str, SharedLaw]]:
        """Yield the nonlinear laws into which one use of a helper factors."""
        algebra = self._algebra
        constants = {slot: value for slot, value in given.items() if not algebra.variables(value)}
        factors = algebra.factors(helper.body, lambda name: False)
        for slot, value in given.items():
            if not algebra.states(value):
                continue
            own = product({base: k for base, k in factors.items() if slot in base.names})
            formula = own.substitute({**constants, slot: symbol(VARIABLE)})
            if algebra.variables(formula) or not formula.names.isdisjoint(given):
                continue
            state = next(iter(algebra.variables(value) - {TIME}))
            if not algebra.is_linear(formula.substitute({VARIABLE: state})):
                yield slot, SharedLaw(name, slot, formula)


def _match(helper: Helper, node: Expression) -> dict[str, Expression]:
    """Return what each placeholder stands for if the node is the helper's body, or else nothing."""
    slots = _placeholders(helper.arity)
    matched: dict[Expression, Expression] = {}
    pending = [(helper.body.plain, node)]
    while pending:
        pattern, part = pending.pop()
        if pattern in matched:
            if matched[pattern] is not part:
                return {}
            continue
        matched[pattern] = part
        if pattern.name in slots:
            continue
        if _head(pattern) != _head(part):
            return {}
        pending += zip(pattern.arguments, part.arguments, strict=True)
    return {slot: matched[symbol(slot)] for slot in sorted(slots) if symbol(slot) in matched}


@cache
def _placeholders(arity: int) -> frozenset[str]:
    return frozenset(map(Helper.placeholder, range(arity)))


def _head(node: Expression) -> tuple[object, ...]:
    return node.kind, node.name, node.value, len(node.arguments)
