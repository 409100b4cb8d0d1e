"""XPPAUT's formulas as expressions, with its functions, tables and sums written out.

Its operators bind in their own way: a comparison as tightly as a power, `&` and `not` as a product,
`|` as a sum, and all of them from the left.
"""

import contextlib
import itertools
import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from function_spaces.expressions.operations import BUILTINS, COMPARISONS, OPERATIONS
from function_spaces.expressions.tree import (
    MINUS_ONE,
    ONE,
    TIME,
    ZERO,
    Expression,
    add,
    combine,
    divide,
    fold,
    multiply,
    negate,
    number,
    reciprocal,
    subtract,
    symbol,
)
from function_spaces.support.errors import InputError, shorten, suggest
from sensitivity.formats.refusals import (
    MAX_ITEMS,
    MAX_NESTING,
    Budget,
    Notes,
    too_deep,
    unsupported,
)
from sensitivity.formats.xpp.lines import Line
from sensitivity.model.description import Helper

NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_TOKEN = rf"{NUMBER}|i'|[a-z_]\w*|\*\*|[<>=!]=|\S"
_SAME = "sin cos tan asin acos atan atan2 sinh cosh tanh exp log log10 sqrt abs erf erfc lgamma"
_BUILTINS = {name: name for name in f"{_SAME} min max sign ceil delay".split()}
_BUILTINS |= {"ln": "log", "heav": "heaviside", "flr": "floor"}
_REFUSED = {
    **dict.fromkeys(("besselj", "bessely", "besseli"), ("Bessel functions", "Use a polynomial")),
    "hom_bcs": ("boundary-value problems", "Remove it"),
}
_RANDOM = ("ran", "normal", "poisson")
_WORDS = ("t", "pi", "if", "then", "else", "sum", "of", "shift", "not", "mod")
RESERVED = frozenset({*_BUILTINS, *_REFUSED, *_RANDOM, *_WORDS}) - {"ceil"}

_TIGHT = "As in XPPAUT, a comparison binds more tightly than the arithmetic or the not beside it"
_LOST = "As in XPPAUT, the factors before a not are lost; (not(…)) in brackets would keep them"
_TABULATED = "As in XPPAUT, tables keep the values that parameters have before any flag"
_INDICES = "The indices of sums and shifts keep the values that the file gives these parameters"
_UNDERIVED = (
    "Tables use the values of derived parameters here, while XPPAUT has 0 for them until it "
    "computes the tables again"
)
#: The argument of a table's formula.
_POSITION = symbol("the table's t")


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


class Draw(NamedTuple):
    """A random number: the word that makes it, its mean, and where it is used."""

    source: str
    mean: float
    line: Line


@dataclass
class Names:
    """What a file has declared, by names in lower case.

    Attributes
    ----------
    groups
        The states, the fixed quantities and the parameters, each as spelt and in the file's order.
    derived
        The derived parameters, as spelt.
    constants, at_start
        The values of the parameters that no flag changes, and the first values of the others.
    draws
        The random numbers that formulas have used, by the names that stand for them.
    called
        The functions that formulas have used.
    """

    groups: Sequence[Mapping[str, str]]
    functions: Mapping[str, UserFunction]
    tables: Mapping[str, LookupTable]
    wieners: Collection[str]
    derived: Collection[str]
    notes: Notes
    time: Expression = TIME
    constants: dict[str, float] = field(default_factory=dict)
    at_start: dict[str, Expression] = field(default_factory=dict)
    draws: dict[str, Draw] = field(default_factory=dict)
    called: dict[str, None] = field(default_factory=dict)
    budget: Budget = field(default_factory=Budget)

    def read(self, line: Line, bound: Mapping[str, Expression] = {}, depth: int = 0) -> Expression:
        """Return a formula, in which the `bound` names stand for expressions."""
        return _FormulaParser(self, line, bound, depth).whole()

    @cached_property
    def token(self) -> re.Pattern[str]:
        """The pattern of one token. As in XPPAUT, a declared name such as k-1 comes first."""
        declared = (name for group in (*self.groups, self.functions, self.tables) for name in group)
        odd = [name for name in declared if not (name.isascii() and name.isidentifier())]
        odd.sort(key=len, reverse=True)
        return re.compile("|".join([*map(re.escape, odd), _TOKEN]), re.ASCII)

    def helpers(self, spelt: Mapping[str, str]) -> dict[str, Helper]:
        """Return the functions that have been called, for further text to call."""
        found = {}
        for key in [key for key in self.called if spelt[key] not in BUILTINS]:
            count = len(self.functions[key].arguments)
            holders = [symbol(Helper.placeholder(k)) for k in range(count)]
            # One whose argument is the index of a sum or a shift has no formula of its own.
            with contextlib.suppress(InputError):
                found[spelt[key]] = Helper(count, self.applied(key, holders, 0))
        return found

    def applied(self, name: str, values: Sequence[Expression], depth: int) -> Expression:
        """Return a function's value."""
        function, self.called[name] = self.functions[name], None
        bound = {f"arg{k}": value for k, value in enumerate(values, 1)}
        bound |= zip(function.arguments, values, strict=True)
        return self.read(function.body, bound, depth + 1)


class _FormulaParser:
    def __init__(
        self, names: Names, line: Line, bound: Mapping[str, Expression], depth: int
    ) -> None:
        self._names, self._line, self._bound, self._depth = names, line, bound, depth
        self._tokens = [*names.token.findall(line.text.lower().rstrip("; \t")), ""]
        self._at, self._compared = 0, False
        #: The last token that has no value waiting on its left; in a function, a caller's may be.
        opening = itertools.takewhile(("(", "if").__contains__, self._tokens)
        self._opening = -1 if depth else len(list(opening))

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
                self._note(_TIGHT)
            compared = self._compared
            if sign == "|":
                terms = [combine("or", combine("+", *terms), term)]
            else:
                terms.append(term if sign == "+" else negate(term))
        self._compared = False
        return combine("+", *terms)

    def _note(self, note: str) -> None:
        self._names.notes[note].append(self._line.where)

    def _product(self) -> Expression:
        is_first = self._at <= self._opening
        factors, compared = [self._inverted()], self._compared
        while sign := self._take("*", "/", "&"):
            # XPPAUT applies the sign before it reads on, to whatever is waiting on its left.
            if self._tokens[self._at] == "not" and is_first:
                self._note(_LOST)
                factors, compared = [self._inverted()], False
                continue
            factor = self._signed()
            if sign != "&" and (compared or self._compared):
                self._note(_TIGHT)
            compared = self._compared
            if sign == "&":
                factors = [combine("and", combine("*", *factors), factor)]
            else:
                factors.append(factor if sign == "*" else reciprocal(factor))
        return combine("*", *factors)

    def _inverted(self) -> Expression:
        if not self._take("not"):
            return self._signed()
        value = self._signed()
        if self._compared:
            self._note(_TIGHT)
        return combine("not", value)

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
            self._note(_TIGHT)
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
        if token == "not":
            feature = "a not that follows a product, a power or a sign, which XPPAUT misreads"
            raise unsupported(self._line.place, feature, "Put it in brackets, as in a*(not(b))")
        if not re.search(r"\w", token):
            return self._arguments(1, "a bracket")[0]
        self._at += 1
        if self._tokens[self._at] == "(":
            return self._called(token)
        if token in self._bound:
            return self._bound[token]
        for group in names.groups:
            if token in group:
                return symbol(group[token])
        if re.fullmatch(NUMBER, token, re.ASCII):
            return number(float(token))
        if token in ("t", "pi"):
            return names.time if token == "t" else number(math.pi)
        if token in names.wieners:
            return self._draw("wiener", 0.0)
        known = [name for group in names.groups for name in group]
        raise InputError(
            self._line.place, f"'{shorten(token)}' is not declared", suggest(token, known)
        )

    def _draw(self, source: str, mean: float) -> Expression:
        name = f"{source} in {self._line.where}"
        self._names.draws[name] = Draw(source, mean, self._line)
        return symbol(name)

    def _random(self, name: str) -> Expression:
        if name == "normal":
            mean, deviation = self._arguments(2, name)
            return add(mean, multiply(deviation, self._draw(name, 0.0)))
        return multiply(*self._arguments(1, name), self._draw(name, 0.5 if name == "ran" else 1.0))

    def _called(self, name: str) -> Expression:
        names, place = self._names, self._line.place
        if name in names.functions:
            values = self._arguments(len(names.functions[name].arguments), name)
            if self._depth >= MAX_NESTING // 2:
                raise unsupported(place, "functions that call themselves", "Use a closed form")
            return names.applied(name, values, self._depth)
        if name in names.tables:
            return self._looked_up(names.tables[name], *self._arguments(1, name))
        if name in _BUILTINS:
            kind = _BUILTINS[name]
            return combine(kind, *self._arguments(OPERATIONS[kind].arity, name))
        if name == "mod":
            return self._remainder(*self._arguments(2, name))
        if name in _RANDOM:
            return self._random(name)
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
        constants = self._names.constants
        index = float(value.evaluate(constants)) if value.names <= constants.keys() else math.nan
        if not abs(index) < 1e9:
            feature = "sums and shifts whose indices vary"
            raise unsupported(self._line.place, feature, "Write the numbers out")
        if value.names:
            self._names.notes[_INDICES] += sorted(value.names)
        return int(index)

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

    def _remainder(self, value: Expression, divisor: Expression) -> Expression:
        """Return XPPAUT's mod, which is the usual one only for a positive divisor."""
        constants = self._names.constants
        if divisor.names <= constants.keys() and divisor.evaluate(constants) > 0:
            return combine("mod", value, divisor)
        rest = combine("rem", value, divisor)
        return combine("if", combine("<", rest, ZERO), add(rest, divisor), rest)

    def _looked_up(self, table: LookupTable, argument: Expression) -> Expression:
        formula = self._tabulated(table)
        step = number((table.high - table.low) / (table.points - 1))
        position = divide(subtract(argument, number(table.low)), step)
        cell = combine("min", combine("floor", position), number(table.points - 2))
        cell = combine("max", cell, ZERO)

        def entry(index: Expression) -> Expression:
            time = add(number(table.low), multiply(index, step))
            return fold([formula], _combined, {_POSITION: time})[0]

        left, rest = entry(cell), subtract(position, cell)
        if rest is ZERO:
            return left
        return add(left, multiply(rest, subtract(entry(add(cell, ONE)), left)))

    def _tabulated(self, table: LookupTable) -> Expression:
        """Return a table's formula, which XPPAUT evaluates once, before the run."""
        if self._depth >= MAX_NESTING:
            raise too_deep(self._line.place, "tables")
        names = self._names
        formula = replace(names, time=_POSITION).read(table.body, {}, self._depth + 1)
        if any(name in formula.names for group in names.groups[:2] for name in group.values()):
            feature = "tables that use a state or a fixed quantity, which XPPAUT does not follow"
            raise unsupported(table.body.place, feature, "Write it as a function")
        if not formula.names.isdisjoint(names.at_start):
            names.notes[_TABULATED].append(table.body.where)
        if not formula.names.isdisjoint(names.derived):
            names.notes[_UNDERIVED].append(table.body.where)
        return formula.substitute(names.at_start)


def _combined(node: Expression, parts: list[Expression]) -> Expression:
    """Return a node on new arguments, as a number if they all are numbers."""
    is_division = node.kind == "^" and parts[1] is MINUS_ONE
    return combine(node.kind, *parts) if parts and not is_division else node.holding(parts)
