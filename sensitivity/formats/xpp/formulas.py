"""XPPAUT's formulas as expressions, with its functions, tables and sums written out.

Its operators bind in their own way: a comparison as tightly as a power, `&` as a product, `|` as a
sum, and all of them from the left.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from function_spaces.expressions.operations import COMPARISONS, OPERATIONS
from function_spaces.expressions.tree import (
    ONE,
    TIME,
    ZERO,
    Expression,
    add,
    combine,
    divide,
    multiply,
    negate,
    number,
    reciprocal,
    subtract,
    symbol,
)
from function_spaces.support.errors import InputError, shorten, suggest
from sensitivity.formats.refusals import MAX_ITEMS, MAX_NESTING, Budget, too_deep, unsupported
from sensitivity.formats.xpp.lines import Line

NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_TOKEN = re.compile(rf"{NUMBER}|i'|[a-z_]\w*|\*\*|[<>=!]=|\S", re.ASCII)
_SAME = "sin cos tan asin acos atan atan2 sinh cosh tanh exp log log10 sqrt abs erf erfc lgamma"
_BUILTINS = {name: name for name in f"{_SAME} min max sign ceil not mod delay".split()}
_BUILTINS |= {"ln": "log", "heav": "heaviside", "flr": "floor"}
_REFUSED = {
    **dict.fromkeys(("ran", "normal", "poisson"), ("noise", "Use the deterministic model")),
    **dict.fromkeys(("besselj", "bessely", "besseli"), ("Bessel functions", "Use a polynomial")),
    "hom_bcs": ("boundary-value problems", "Remove it"),
}
RESERVED = frozenset({*_BUILTINS, *_REFUSED, "t", "pi", "if", "then", "else", "sum", "of", "shift"})


class UserFunction(NamedTuple):
    """A function's arguments and its formula."""

    arguments: Sequence[str]
    body: Line


class LookupTable(NamedTuple):
    """A formula in t, sampled at so many `points` and joined by straight lines."""

    points: int
    low: float
    high: float
    body: Line


@dataclass
class Names:
    """What a file has declared, by names in lower case.

    Attributes
    ----------
    groups
        The states, the fixed quantities and the parameters, each as spelt and in the file's order.
    tight
        The places at which a comparison binds more tightly than a reader would think.
    """

    groups: Sequence[Mapping[str, str]]
    functions: Mapping[str, UserFunction]
    tables: Mapping[str, LookupTable]
    time: Expression = TIME
    tight: dict[str, None] = field(default_factory=dict)
    budget: Budget = field(default_factory=Budget)

    def read(self, line: Line, bound: Mapping[str, Expression] = {}, depth: int = 0) -> Expression:
        """Return a formula, in which the `bound` names stand for expressions."""
        return _FormulaParser(self, line, bound, depth).whole()


class _FormulaParser:
    def __init__(
        self, names: Names, line: Line, bound: Mapping[str, Expression], depth: int
    ) -> None:
        self._names, self._line, self._bound, self._depth = names, line, bound, depth
        self._tokens = [*_TOKEN.findall(line.text.lower().rstrip("; \t")), ""]
        self._at, self._compared = 0, False

    def whole(self) -> Expression:
        value = self._sum()
        self._expect("")
        return value

    def _take(self, *wanted: str) -> str:
        token = self._tokens[self._at]
        self._at += token in wanted
        return token if token in wanted else ""

    def _expect(self, wanted: str) -> None:
        token = self._tokens[self._at]
        if token != wanted:
            found = f"'{shorten(token)}' is out of place" if token else "it ends too soon"
            remedy = f"Put '{wanted}' there" if wanted else "Write * for each product"
            raise InputError(self._line.place, f"in '{shorten(self._line.text)}', {found}", remedy)
        self._at += bool(wanted)

    def _sum(self) -> Expression:
        terms, compared = [self._product()], self._compared
        while sign := self._take("+", "-", "|"):
            term = self._product()
            if sign != "|" and (compared or self._compared):
                self._names.tight[self._line.place] = None
            compared = self._compared
            if sign == "|":
                terms = [combine("or", combine("+", *terms), term)]
            else:
                terms.append(term if sign == "+" else negate(term))
        self._compared = False
        return combine("+", *terms)

    def _product(self) -> Expression:
        factors, compared = [self._signed()], self._compared
        while sign := self._take("*", "/", "&"):
            factor = self._signed()
            if sign != "&" and (compared or self._compared):
                self._names.tight[self._line.place] = None
            compared = self._compared
            if sign == "&":
                factors = [combine("and", combine("*", *factors), factor)]
            else:
                factors.append(factor if sign == "*" else reciprocal(factor))
        return combine("*", *factors)

    def _negative(self) -> bool:
        negative = False
        while sign := self._take("-", "+"):
            negative ^= sign == "-"
        return negative

    def _signed(self) -> Expression:
        negative, value, compared = self._negative(), self._atom(), False
        while sign := self._take("^", "**", *COMPARISONS):
            other = negate(self._atom()) if self._negative() else self._atom()
            value = combine("^" if sign == "**" else sign, value, other)
            compared |= sign in COMPARISONS
        if compared and negative:
            self._names.tight[self._line.place] = None
        self._compared = compared
        return negate(value) if negative else value

    def _arguments(self, count: int, name: str) -> list[Expression]:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise too_deep(self._line.place, "brackets, or functions that call themselves,")
        self._expect("(")
        values = [self._sum()]
        while self._take(","):
            values.append(self._sum())
        self._expect(")")
        self._depth -= 1
        if len(values) != count:
            cause = f"{name} has {len(values)} arguments in '{shorten(self._line.text)}'"
            raise InputError(self._line.place, cause, f"Give it {count}")
        return values

    def _atom(self) -> Expression:
        token, names = self._tokens[self._at], self._names
        names.budget.spend(1, self._line.place)
        if not (token[:1].isalnum() or token[:1] == "_" or (token[:1] == "." and token[1:])):
            return self._arguments(1, "a bracket")[0]
        self._at += 1
        if re.fullmatch(NUMBER, token, re.ASCII):
            return number(float(token))
        if self._tokens[self._at] == "(":
            return self._called(token)
        if token in self._bound:
            return self._bound[token]
        for group in names.groups:
            if token in group:
                return symbol(group[token])
        if token in ("t", "pi"):
            return names.time if token == "t" else number(math.pi)
        known = [name for group in names.groups for name in group]
        raise InputError(
            self._line.place, f"'{shorten(token)}' is not declared", suggest(token, known)
        )

    def _called(self, name: str) -> Expression:
        names, place = self._names, self._line.place
        if name in names.functions:
            function = names.functions[name]
            values = self._arguments(len(function.arguments), name)
            bound = {f"arg{k}": value for k, value in enumerate(values, 1)}
            bound |= zip(function.arguments, values, strict=True)
            if self._depth >= MAX_NESTING // 2:
                raise unsupported(place, "functions that call themselves", "Use a closed form")
            return names.read(function.body, bound, self._depth + 1)
        if name in names.tables:
            return self._looked_up(names.tables[name], *self._arguments(1, name))
        if name in _BUILTINS:
            return _builtin(
                _BUILTINS[name], self._arguments(OPERATIONS[_BUILTINS[name]].arity, name)
            )
        if name == "if":
            parts = self._arguments(1, name)
            for word in ("then", "else"):
                self._expect(word)
                parts += self._arguments(1, word)
            return combine("if", *parts)
        if name == "sum":
            return self._summed(*map(self._whole_number, self._arguments(2, name)))
        if name in ("shift", "del_shft"):
            origin, offset, *lag = self._arguments(2 if name == "shift" else 3, name)
            moved = self._shifted(origin, self._whole_number(offset))
            return combine("delay", moved, *lag) if lag else moved
        if name in _REFUSED:
            raise unsupported(place, *_REFUSED[name])
        remedy = suggest(name, [*names.functions, *names.tables, *_BUILTINS])
        raise InputError(place, f"there is no function '{shorten(name)}'", remedy)

    def _whole_number(self, value: Expression) -> int:
        if value.kind != "number" or not abs(value.value) < 1e9:
            feature = "sums and shifts whose indices are not plain numbers"
            raise unsupported(self._line.place, feature, "Write the numbers out")
        return int(value.value)

    def _summed(self, first: int, last: int) -> Expression:
        self._expect("of")
        if last - first >= MAX_ITEMS:
            cause = f"a sum has more than the limit of {MAX_ITEMS:,} terms"
            raise InputError(self._line.place, cause, "Use a shorter one")
        start, outer, terms = self._at, self._bound, []
        for index in range(first, max(last, first) + 1):
            self._at, self._bound = start, {**outer, "i'": number(index)}
            terms += self._arguments(1, "of")
        self._bound = outer
        return add(*terms) if last >= first else ZERO

    def _shifted(self, origin: Expression, offset: int) -> Expression:
        for group in self._names.groups:
            if origin.kind == "name" and origin.name.lower() in group:
                order = list(group.values())
                if 0 <= (position := order.index(origin.name) + offset) < len(order):
                    return symbol(order[position])
        feature = "shifts that lead out of the states, the fixed quantities or the parameters"
        raise unsupported(self._line.place, feature, "Name the quantity that is meant")

    def _looked_up(self, table: LookupTable, argument: Expression) -> Expression:
        step = number((table.high - table.low) / (table.points - 1))
        position = divide(subtract(argument, number(table.low)), step)
        cell = combine("min", combine("floor", position), number(table.points - 2))
        cell = combine("max", cell, ZERO)

        def entry(index: Expression) -> Expression:
            time = add(number(table.low), multiply(index, step))
            return self._names.read(table.body, {"t": time}, self._depth + 1)

        if self._depth >= MAX_NESTING:
            raise too_deep(self._line.place, "tables")
        left, rest = entry(cell), subtract(position, cell)
        if rest is ZERO:
            return left
        return add(left, multiply(rest, subtract(entry(add(cell, ONE)), left)))


def _builtin(kind: str, values: list[Expression]) -> Expression:
    if kind == "mod" and values[1].kind == "number" and values[1].value < 0:
        rest = combine("rem", *values)
        return combine("if", combine("<", rest, ZERO), add(rest, values[1]), rest)
    return combine(kind, *values)
