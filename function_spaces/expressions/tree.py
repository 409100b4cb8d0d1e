"""Expressions as shared trees of whitelisted operations, and their numerical value.

Equal expressions are one object, so a tree is a graph in which a definition stands once however
often it is used. `walk` and `fold` visit each node once and do not recurse; a function that
recurses over `arguments` by itself can cost 2^depth.
"""

from __future__ import annotations

import math
import threading
import weakref
from collections.abc import Callable, Collection, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from function_spaces.expressions.operations import OPERATIONS, TABLE
from function_spaces.expressions.spelling import TIME_NAME, Spelt, spell
from function_spaces.expressions.tables import Tabulated
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import InputError, shorten, suggest

T = TypeVar("T")
_nodes: weakref.WeakValueDictionary[object, Expression] = weakref.WeakValueDictionary()
_making = threading.RLock()


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Expression:
    """A node of an expression.

    `kind` is "number", "name", "call" (of the unspecified function `name`, differentiated
    `order` times, with no argument where it stands bare), "helper" (the use of a helper function,
    until it is written out), TABLE, or a key of `OPERATIONS`. A difference is a sum with a factor
    −1, and a quotient a product with a power −1. `text` is how the user wrote it, and plays no
    part in equality. With several arguments `order` has a digit for each; see `orders_of`.
    """

    kind: str
    arguments: tuple[Expression, ...] = ()
    value: float = 0.0
    name: str = ""
    order: int = 0
    text: str = ""

    def __new__(
        cls,
        kind: str,
        arguments: tuple[Expression, ...] = (),
        value: float = 0.0,
        name: str = "",
        order: int = 0,
        text: str = "",
    ) -> Expression:
        key = (kind, arguments, value if value == value else "nan", name, order)
        node = _nodes.get(key)
        if node is None:
            node = object.__new__(Expression)
            plain = tuple([argument.plain for argument in arguments])
            vars(node).update(kind=kind, arguments=plain, value=value + 0.0, name=name, order=order)
            with _making:
                node = _nodes.setdefault((kind, plain, *key[2:]), node)
        return node.written(text) if text else node

    @property
    def plain(self) -> Expression:
        """The shared node, without a text."""
        return self

    def written(self, text: str) -> Expression:
        """Return an equal expression that prints as `text`."""
        node = object.__new__(_Written)
        vars(node).update(vars(self.plain), text=text, _plain=self.plain)
        return node

    def __reduce__(self) -> tuple[Any, ...]:
        # A flat table, since pickle would recurse as deep as the definitions nest.
        rows = {node: row for row, node in enumerate(self._sequence)}
        table = [
            (node.kind, [rows[part] for part in node.arguments], node.value, node.name, node.order)
            for node in rows
        ]
        return _from_table, (table, self.text)

    @cached_property
    def _sequence(self) -> list[Expression]:
        return list(walk([self]))

    def walk(self) -> Iterator[Expression]:
        """Yield each distinct node once, arguments before the node that holds them."""
        return walk([self])

    @cached_property
    def names(self) -> frozenset[str]:
        """The variables and parameters that the expression uses, `TIME.name` among them."""
        return names_in([self])

    @property
    def is_smooth(self) -> bool:
        """Whether the expression is free of operations that make corners or jumps."""
        return not any(node.kind in _ROUGH for node in self._sequence)

    def evaluate(self, values: Mapping[str, ArrayLike]) -> FloatArray:
        """Return the value, NaN where it is undefined."""
        found: dict[Expression, Any] = {}
        with np.errstate(all="ignore"):
            for node in self._sequence:
                found[node] = _value(node, found, values)
        return np.asarray(found[node], dtype=float)

    def substitute(self, replacements: Mapping[str, Expression]) -> Expression:
        """Return the expression with names replaced, all at once."""
        return substitute([self], replacements)[0]

    def holding(self, arguments: Sequence[Expression]) -> Expression:
        """Return the same operation or call on other arguments."""
        arguments = tuple(arguments)
        if arguments == self.arguments:
            return self
        return Expression(self.kind, arguments, self.value, self.name, self.order)

    def require_names(self, known: Collection[str], place: str) -> None:
        """Raise an InputError for the first name that is not among `known`."""
        for name in sorted(name for name in self.names if name not in known and name != "pi"):
            where = f" in '{shorten(self.text)}'" if self.text else ""
            if name == TIME_NAME:
                raise InputError(place, f"time cannot appear{where}", "Use parameters alone")
            raise InputError(place, f"unknown name '{name}'{where}", name_remedy(name, known))

    def __str__(self) -> str:
        return self.text or write(self)

    def __repr__(self) -> str:
        return f"Expression({str(self)!r})"


class _Written(Expression):
    """A shared node together with the user's text."""

    _plain: Expression

    @property
    def plain(self) -> Expression:
        return self._plain

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Expression) and other.plain is self._plain

    def __hash__(self) -> int:
        return hash(self._plain)


_ROUGH = frozenset(kind for kind, operation in OPERATIONS.items() if operation.breaks)


def _from_table(table: list[tuple[str, list[int], float, str, int]], text: str) -> Expression:
    nodes: list[Expression] = []
    for kind, rows, value, name, order in table:
        nodes.append(Expression(kind, tuple(nodes[row] for row in rows), value, name, order))
    return nodes[-1].written(text) if text else nodes[-1]


def name_remedy(name: str, known: Collection[str]) -> str:
    """Return what to do about an unknown name, which may be a product with no sign."""
    known = {other for other in known if other.isidentifier()}
    splits: dict[int, list[str]] = {0: []}
    for end in range(1, len(name) + 1):
        for start in sorted(splits):
            if start < end and name[start:end] in known:
                splits.setdefault(end, [*splits[start], name[start:end]])
    hint = f"{suggest(name, known)} " if known else ""
    if factors := splits.get(len(name)):
        product = f"For a product write {'*'.join(factors)} or {' '.join(factors)}. "
        hint = product + hint * hint.startswith("Did")
    return f"{hint}If it is a new parameter, give it a value under [parameters]"


def walk(roots: Iterable[Expression], done: Container[Expression] = ()) -> Iterator[Expression]:
    """Yield each distinct node once, arguments first, without entering the nodes in `done`."""
    seen: set[Expression] = set()
    stack: list[tuple[Any, Iterator[Expression]]] = [(None, (root.plain for root in roots))]
    while stack:
        for node in stack[-1][1]:
            if node not in seen and node not in done:
                seen.add(node)
                if node.arguments:
                    stack.append((node, iter(node.arguments)))
                    break
                yield node
        else:
            holder = stack.pop()[0]
            if holder is not None:
                yield holder


def fold(
    roots: Sequence[Expression],
    rule: Callable[[Expression, list[T]], T],
    memo: dict[Expression, T] | None = None,
) -> list[T]:
    """Return `rule(node, the results for its arguments)` for each root.

    The rule runs once for each distinct node. `memo` receives every result, and the nodes that
    it already holds are not entered.
    """
    found = {} if memo is None else memo
    for node in walk(roots, found):
        found[node] = rule(node, [found[argument] for argument in node.arguments])
    return [found[root] for root in roots]


def replace_nodes(
    roots: Sequence[Expression], replacements: Mapping[Expression, Expression]
) -> list[Expression]:
    """Return the expressions with whole nodes replaced, all at once."""
    return fold(roots, Expression.holding, dict(replacements))


def unwrapped(roots: Sequence[Expression], kind: str) -> list[Expression]:
    """Return the expressions with each node of a kind replaced by its first argument.

    A call with several is replaced by their sum, which depends on all that it did.
    """

    def rule(node: Expression, parts: list[Expression]) -> Expression:
        if node.kind != kind:
            return node.holding(parts)
        return combine("+", *parts) if kind == "call" else parts[0]

    return fold(roots, rule)


def substitute(
    roots: Sequence[Expression], replacements: Mapping[str, Expression]
) -> list[Expression]:
    """Return the expressions with names replaced, all at once."""
    return replace_nodes(roots, {symbol(name): node for name, node in replacements.items()})


def names_in(roots: Iterable[Expression]) -> frozenset[str]:
    """Return the names that any of the expressions uses."""
    return frozenset(node.name for node in walk(roots) if node.kind == "name")


def evaluate_all(roots: Sequence[Expression], values: Mapping[str, ArrayLike]) -> list[FloatArray]:
    """Return the value of each expression, computing what they share once."""
    found: dict[Expression, Any] = {}
    with np.errstate(all="ignore"):
        for node in walk(roots):
            found[node] = _value(node, found, values)
    return [np.asarray(found[root], dtype=float) for root in roots]


def _value(node: Expression, found: Mapping[Expression, Any], values: Mapping[str, Any]) -> Any:
    if node.kind == "number":
        return np.float64(node.value)
    if node.kind == "name":
        free = node.name == "pi" and "pi" not in values
        return np.asarray(math.pi if free else values[node.name], dtype=float)
    if node.kind == TABLE:
        return cast(Tabulated, node.name)(found[node.arguments[0]], node.order)
    if node.kind != "*":
        return OPERATIONS[node.kind].value(*[found[argument] for argument in node.arguments])
    # 49/49 is 1, but 49 times the reciprocal of 49 is not, and floor would show it.
    result = found[node.arguments[0]]
    for factor in node.arguments[1:]:
        below = divisor(factor)
        result = result * found[factor] if below is None else result / found[below]
    return result


def write(
    node: Expression, names: Mapping[Expression, str] | None = None, taken: Collection[str] = ()
) -> str:
    """Return text that parses to the same values.

    Parts that `names` holds are written as those names. `taken` are the model's own names, which
    the words for time and π must avoid.
    """
    known = {part: Spelt(name) for part, name in (names or {}).items() if part != node}
    return fold([node], lambda part, parts: spell(part, parts, taken), known)[0].text


def number(value: float) -> Expression:
    """Return a constant."""
    return Expression("number", (), float(value))


def symbol(name: str) -> Expression:
    """Return a variable or parameter."""
    return Expression("name", (), 0.0, name)


def call(function: str, *arguments: Expression) -> Expression:
    """Return the value of an unspecified function."""
    return Expression("call", arguments, name=function)


ZERO, ONE, MINUS_ONE = number(0), number(1), number(-1)
#: Time is a name that no user can give to anything else.
TIME = symbol(TIME_NAME)


def divisor(node: Expression) -> Expression | None:
    """Return b if the node is b^−1."""
    return node.arguments[0] if node.kind == "^" and node.arguments[1] is MINUS_ONE else None


def combine(kind: str, *arguments: Expression) -> Expression:
    """Return an operation on the arguments, as a number if they all are numbers."""
    if kind in ("+", "*") and len(arguments) < 2:
        return arguments[0] if arguments else ZERO if kind == "+" else ONE
    if kind == "delay" and arguments[0].kind == "number":
        return arguments[0]
    if kind == "if" and arguments[0].kind == "number":
        return arguments[1 if arguments[0].value else 2]
    node = Expression(kind, arguments)
    for argument in arguments:
        if (divisor(argument) or argument).kind != "number":
            return node
    if kind == "*" and len(arguments) == 2 and not arguments[0].arguments + arguments[1].arguments:
        return number(arguments[0].value * arguments[1].value)
    return number(float(evaluate_all([node], {})[0]))


def negate(argument: Expression) -> Expression:
    """Return minus the argument."""
    return combine("*", MINUS_ONE, argument)


def reciprocal(argument: Expression) -> Expression:
    """Return the factor that divides by the argument, exactly even if that is a number."""
    return Expression("^", (argument, MINUS_ONE))


def divide(above: Expression, below: Expression) -> Expression:
    """Return a quotient."""
    return combine("*", above, reciprocal(below))


def subtract(left: Expression, right: Expression) -> Expression:
    """Return a difference."""
    return add(left, multiply(MINUS_ONE, right))


def add(*terms: Expression) -> Expression:
    """Return a sum without its zeros."""
    return combine("+", *[term for term in terms if term.plain is not ZERO])


def multiply(*factors: Expression) -> Expression:
    """Return a product with its numbers gathered; 0 if one of them is."""
    constant, rest = 1.0, []
    for factor in factors:
        if factor.kind == "number":
            constant *= factor.value
        else:
            rest.append(factor)
    if constant == 0 or not rest:
        return number(constant)
    return combine("*", *rest) if constant == 1 else combine("*", number(constant), *rest)


def power(base: Expression, exponent: float) -> Expression:
    """Return a power with a numerical exponent."""
    return ONE if exponent == 0 else base if exponent == 1 else combine("^", base, number(exponent))
