"""Shape conditions: their text, and their meaning as linear constraints."""

import functools
import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from function_spaces.admissible.likeness import LIKE_BASE
from function_spaces.expressions.parser import Scope, check_length, normalise, parse, parse_in
from function_spaces.expressions.spelling import orders_of
from function_spaces.expressions.tree import Expression, combine, negate, number, symbol
from function_spaces.functions.domain import (
    Derivative,
    Domain,
    Interval,
    Variable,
    along_axis,
    derivatives_of,
    domain_text,
    grid_points,
    intervals_of,
    names_of,
    one_or_all,
)
from function_spaces.support.arrays import BoolArray, FloatArray
from function_spaces.support.errors import InputError, shorten, suggest

# Each word, with the order of the derivative whose sign it gives.
_SHORTHANDS = {
    "increasing": (1, ">= 0"),
    "decreasing": (1, "<= 0"),
    "concave": (2, "<= 0"),
    "convex": (2, ">= 0"),
    "nonnegative": (0, ">= 0"),
}
_ENDS = r"[\[(]([^,]*),([^,]*?)[\])]"
_REGION = re.compile(rf"(?:\s(?:on|for|and)\s|,)\s*(\w+)\s+in\s*{_ENDS}$")
_INTERVAL = re.compile(r"\son\s*[\[(](?P<low>[^,]*),(?P<high>[^,]*)[\])]$")
_COMPARISON = re.compile(r"(<=|>=|==|<|>|=)")
_CONSTANT = -1
_Ends = tuple[Expression, Expression]


class Terms(Protocol):
    """The coefficients a, b, c and d of a condition, in the four columns of an array.

    With several variables there is a column for each of `derivatives_of`, and then the constant.
    """

    def at(self, s: FloatArray) -> FloatArray:
        """Return them at each of `s`."""

    def across(self, left: FloatArray, right: FloatArray) -> FloatArray:
        """Return those that hold for the mean curvature between each two nearby arguments."""


@dataclass(frozen=True)
class _Coefficients:
    """Coefficients that are expressions in the variable and the parameters."""

    variables: tuple[str, ...]
    coefficients: tuple[Expression, ...]
    parameters: Mapping[str, float]

    def at(self, s: FloatArray) -> FloatArray:
        arguments = zip(self.variables, np.atleast_2d(s.T), strict=True)
        values: dict[str, float | FloatArray] = {**self.parameters, **dict(arguments)}
        return np.column_stack(
            [term.evaluate(values) + np.zeros(len(s)) for term in self.coefficients]
        )

    def across(self, left: FloatArray, right: FloatArray) -> FloatArray:
        return self.at((left + right) / 2)


@dataclass(frozen=True)
class _Slice:
    """Some columns of a condition's terms, on the line along one variable through a point."""

    whole: Terms
    axis: int
    point: Sequence[float]
    columns: list[int]

    def at(self, s: FloatArray) -> FloatArray:
        points = np.tile(np.array(self.point, dtype=float), (len(s), 1))
        points[:, self.axis] = s
        return self.whole.at(points)[:, self.columns]

    def across(self, left: FloatArray, right: FloatArray) -> FloatArray:
        return self.at((left + right) / 2)


@dataclass(frozen=True)
class Condition:
    """a·f + b·f' + c·f'' + d ≤ 0 (or = 0) on an interval, which may be a single point.

    With several variables it has a term for each partial derivative, and an interval for each.
    """

    text: str
    coefficients: Terms
    equality: bool
    interval: Domain

    @functools.cached_property
    def intervals(self) -> tuple[Interval, ...]:
        return intervals_of(self.interval)

    @property
    def is_point(self) -> bool:
        """Whether it holds at one value of some variable only."""
        return any(low == high for low, high in self.intervals)

    def sample(self, count: int) -> FloatArray:
        """Return points all over where it holds, with `count` values of each variable."""
        return grid_points([np.linspace(*ends, count) for ends in self.intervals])

    def within(self, lines: Sequence[FloatArray]) -> list[FloatArray]:
        """Return some values of each variable, cut to where it holds."""
        return [np.unique(s.clip(*ends)) for s, ends in zip(lines, self.intervals, strict=True)]

    @functools.cached_property
    def derivatives(self) -> list[Derivative]:
        """The derivatives that it involves."""
        used = np.count_nonzero(self.applied(self.sample(7)), axis=0)
        return [*itertools.compress(derivatives_of(len(self.intervals)), used)]

    def along(self, axis: int, point: Sequence[float]) -> "Condition | None":
        """Return what it asks of the function on a line, unless it needs more than that line."""
        count = len(point)
        own = [along_axis(axis, order, count) for order in range(3)]
        sides = enumerate(zip(self.intervals, point, strict=True))
        meets = all(low <= at <= high or k == axis for k, ((low, high), at) in sides)
        if not meets or not set(self.derivatives) <= set(own):
            return None
        columns = [*map(derivatives_of(count).index, own), _CONSTANT]
        terms = _Slice(self.coefficients, axis, point, columns)
        return replace(self, coefficients=terms, interval=self.intervals[axis])

    def terms(self, s: FloatArray) -> FloatArray:
        """Return a, b, c and d at each of `s`, with shape (len(s), 4)."""
        return self.coefficients.at(s)

    def covers(self, s: FloatArray) -> BoolArray:
        """Return where the condition applies and its coefficients are finite."""
        return self._applies(s, self.terms(s))

    def applied(self, s: FloatArray) -> FloatArray:
        """Return the terms at each of `s`, and zeros where the condition does not apply."""
        terms = self.terms(s)
        return np.where(self._applies(s, terms)[:, None], terms, 0.0)

    def applied_across(self, left: FloatArray, right: FloatArray) -> FloatArray:
        """Return the same for the mean curvature between each two nearby arguments."""
        terms = self.coefficients.across(left, right)
        return np.where(self._applies((left + right) / 2, terms)[:, None], terms, 0.0)

    def _applies(self, s: FloatArray, terms: FloatArray) -> BoolArray:
        inside = np.isfinite(terms).all(axis=1)
        for own, (low, high) in zip(np.atleast_2d(s.T), self.intervals, strict=True):
            inside &= (own >= low) & (own <= high)
        return np.asarray(inside)


@dataclass(frozen=True)
class ShapeStatement:
    """One comparison of a shape, before its parameters have values."""

    text: str
    variables: tuple[str, ...]
    coefficients: tuple[Expression, ...]
    equality: bool
    ends: tuple[_Ends, ...]

    @property
    def expressions(self) -> tuple[Expression, ...]:
        return (*self.coefficients, *itertools.chain(*self.ends))

    def condition(self, domain: Domain, parameters: Mapping[str, float], place: str) -> Condition:
        """Give the parameters values, and cut the interval to the domain."""
        intervals = []
        for ends, (first, last) in zip(self.ends, intervals_of(domain), strict=True):
            low, high = (float(end.evaluate(parameters)) for end in ends)
            if not low <= high:
                cause = f"the interval of '{self.text}' is reversed"
                raise InputError(place, cause, "Write the smaller end first")
            if low > last or high < first:
                cause = f"'{self.text}' lies outside the domain {domain_text(domain)}"
                raise InputError(place, cause, "Move the condition or widen the domain")
            intervals.append((max(low, first), min(high, last)))
        written = _Coefficients(self.variables, self.coefficients, parameters)
        condition = Condition(self.text, written, self.equality, one_or_all(intervals))
        if not condition.covers(condition.sample(7)).any():
            raise InputError(
                place, f"a coefficient of '{self.text}' is undefined", "Check its parameters"
            )
        return condition


def with_equalities(conditions: Iterable[Condition]) -> tuple[Condition, ...]:
    """Join each two opposite inequalities into the equality that they state."""
    joined: list[Condition] = []
    for condition in conditions:
        for k, other in enumerate(joined):
            # A surface has thousands of rows for each condition, so one said twice is kept once.
            if len(condition.intervals) > 1 and _is_multiple(condition, other, 1):
                break
            if _is_multiple(condition, other, -1):
                text = '" and "'.join(dict.fromkeys([other.text, condition.text]))
                joined[k] = replace(other, text=text, equality=True)
                break
        else:
            joined.append(condition)
    return tuple(joined)


def _is_multiple(first: Condition, second: Condition, sign: int) -> bool:
    if first.interval != second.interval or first.is_point or first.equality or second.equality:
        return False
    one, other = (own.applied(own.sample(33 // len(own.intervals))) for own in (first, second))
    sizes = [np.abs(terms).sum(axis=1, keepdims=True) for terms in (one, other)]
    alike = np.allclose(one * sizes[1], sign * other * sizes[0], rtol=1e-13, atol=0)
    return alike and np.array_equal(sizes[0] > 0, sizes[1] > 0)


def is_like_base(text: str) -> bool:
    """Return whether an entry of a shape is "like base"."""
    return text.lower().split() == LIKE_BASE.split()


@functools.lru_cache(maxsize=512)
def parse_shape(
    text: str, function: str, variable: Variable, place: str
) -> tuple[ShapeStatement, ...]:
    """Parse one entry of a shape; a chain such as `a <= f'' <= b` gives two statements.

    "like base" gives none, because its conditions come from the base.
    """
    check_length(text, place)
    if is_like_base(text):
        return ()
    text, variables = normalise(text), names_of(variable)
    body, region = _split_region(text, variables, place)
    if is_like_base(body):
        remedy = "Leave out the interval, or write the conditions that hold on it"
        raise InputError(place, f"'{LIKE_BASE}' holds on the whole domain", remedy)
    pieces = _COMPARISON.split(_written_out(body, function, variables, place))
    label = shorten(text)
    slope, bend = (_spelt(function, variables, 0, order) for order in (1, 2))
    if len(pieces) == 1:
        raise InputError(
            place,
            f"'{label}' is neither a comparison nor a known word",
            f"{suggest(body, (*_SHORTHANDS, LIKE_BASE))} "
            f'A comparison reads like "{bend} <= 0 on [0, 1]"',
        )
    scope = Scope((function,), variables={function: variables} if len(variables) > 1 else {})
    sides = [parse_in(scope, piece, place) for piece in pieces[::2]]
    statements = []
    for (left, right), sign in zip(itertools.pairwise(sides), pieces[1::2], strict=True):
        small, large = (right, left) if sign.startswith(">") else (left, right)
        difference = combine("+", small, negate(large))
        terms = _linear_terms(difference, len(variables), label, place)
        if set(terms) == {_CONSTANT}:
            raise InputError(
                place,
                f"a comparison in '{label}' does not involve {function}",
                f"Write it in terms of {function}, {slope} and {bend}",
            )
        columns = (*derivatives_of(len(variables)), _CONSTANT)
        coefficients = tuple(terms.get(column, number(0)) for column in columns)
        ends = _ends(difference, variables, region, label, place)
        statements.append(ShapeStatement(label, variables, coefficients, sign[0] == "=", ends))
    return tuple(statements)


def _spelt(function: str, variables: Sequence[str], axis: int, order: int) -> str:
    """Return how a derivative by one variable is written."""
    if len(variables) == 1 or not order:
        return function + "'" * order
    return f"{function}_{variables[axis] * order}"


def _written_out(body: str, function: str, variables: Sequence[str], place: str) -> str:
    """Return the comparison that "increasing" or "concave in x" stands for; other text as it is."""
    word, *rest = body.split() or [""]
    if word.lower() not in _SHORTHANDS or rest[:1] not in ([], ["in"]):
        return body
    order, sign = _SHORTHANDS[word.lower()]
    named = " ".join(rest[1:]) or (variables[0] if len(variables) == 1 or not order else "")
    if named not in variables:
        remedy = "Write " + " or ".join(f'"{word} in {name}"' for name in variables)
        raise InputError(place, f"'{shorten(body)}' names no variable of {function}", remedy)
    return f"{_spelt(function, variables, variables.index(named), order)} {sign}"


def _split_region(text: str, variables: Sequence[str], place: str) -> tuple[str, dict[str, _Ends]]:
    """Take off "on [a, b]", which has the key "", or "for x in [a, b] and y in [c, d]"."""
    body = text
    written: dict[str, tuple[str, ...]] = {}
    while (match := _REGION.search(body)) and match[1] in set(variables) - set(written):
        body, written[match[1]] = body[: match.start()].strip(), match.groups()[1:]
    if not written and (match := _INTERVAL.search(text)):
        body, written[""] = text[: match.start()].strip(), match.groups()
    infinity, region = {"inf": number(math.inf)}, {}
    for name, ends in written.items():
        low, high = (parse(end, place).substitute(infinity) for end in ends)
        for variable in sorted((low.names | high.names).intersection(variables)):
            raise InputError(
                place,
                f"the interval of '{shorten(text)}' depends on {variable}",
                "Use numbers or parameters for its ends",
            )
        region[name] = low, high
    return body, region


def _calls(node: Expression) -> list[Expression]:
    return [part for part in node.walk() if part.kind == "call"]


def _ends(
    node: Expression, variables: Sequence[str], region: Mapping[str, _Ends], label: str, place: str
) -> tuple[_Ends, ...]:
    """Return between which values of each variable a comparison holds."""
    running = tuple(map(symbol, variables))
    points = {call.arguments or running for call in _calls(node)}
    point = points.pop()
    if len(point) != len(running):
        cause = f"in '{label}' the function holds {len(point)} arguments but takes {len(running)}"
        raise InputError(place, cause, "Check the commas; write decimals with a point")
    fixed = {own.name: at for own, at in zip(running, point, strict=True) if at != own}
    if points or any(not at.names.isdisjoint(variables) or _calls(at) for at in fixed.values()):
        raise InputError(
            place,
            f"'{label}' ties together the function at different arguments",
            "Write a condition at one fixed point, or one that holds point by point",
        )
    if "" in region:
        # A bare interval is that of the only variable that runs, or that is differentiated by.
        orders = np.sum([orders_of(call.order, len(running)) for call in _calls(node)], axis=0)
        free = [name for name in variables if name not in fixed] or variables[:1]
        meant = free if len(free) == 1 else [*itertools.compress(variables, orders)]
        if len(meant) != 1:
            remedy = f'Write "for {variables[0]} in [a, b]"'
            raise InputError(place, f"'{label}' does not say whose the interval is", remedy)
        region = {meant[0]: region[""]}
    if fixed.keys() & region.keys():
        raise InputError(place, f"'{label}' has a point and an interval", "Keep one of them")
    ends = {**region, **{name: (at, at) for name, at in fixed.items()}}
    return tuple(ends.get(name, (number(-math.inf), number(math.inf))) for name in variables)


def _linear_terms(
    node: Expression, count: int, label: str, place: str
) -> dict[Derivative, Expression]:
    """Return the coefficient of each derivative by `count` variables, and the constant term."""
    if not _calls(node):
        return {_CONSTANT: node}
    if node.kind == "call":
        derivative = node.order if count == 1 else orders_of(node.order, count)
        if derivative not in derivatives_of(count):
            remedy = "Use at most two primes" if count == 1 else "Differentiate at most twice"
            raise InputError(place, f"'{label}' uses a derivative above the second", remedy)
        return {derivative: number(1)}
    if node.kind == "+":
        parts = [_linear_terms(argument, count, label, place) for argument in node.arguments]
        return {
            order: combine("+", *(part[order] for part in parts if order in part))
            for order in set().union(*parts)
        }
    holders = [argument for argument in node.arguments if _calls(argument)]
    if node.kind != "*" or len(holders) > 1:
        raise InputError(
            place,
            f"'{label}' is nonlinear in {_calls(node)[0].name}",
            "A condition must be linear in the function and its first two derivatives; "
            "multiply out a quotient, and write abs(…) <= c as -c <= … <= c",
        )
    factors = [argument for argument in node.arguments if not _calls(argument)]
    terms = _linear_terms(holders[0], count, label, place)
    return {order: combine("*", *factors, term) for order, term in terms.items()}
