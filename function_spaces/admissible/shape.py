"""Shape conditions: their text, and their meaning as linear constraints."""

import functools
import itertools
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from function_spaces.admissible.likeness import LIKE_BASE
from function_spaces.expressions.parser import check_length, normalise, parse
from function_spaces.expressions.tree import Expression, combine, negate, number, symbol
from function_spaces.support.arrays import BoolArray, FloatArray
from function_spaces.support.errors import InputError, shorten, suggest

_SHORTHANDS = {
    "increasing": "{}' >= 0",
    "decreasing": "{}' <= 0",
    "concave": "{}'' <= 0",
    "convex": "{}'' >= 0",
    "nonnegative": "{} >= 0",
}
_INTERVAL = re.compile(r"\son\s*[\[(](?P<low>[^,]*),(?P<high>[^,]*)[\])]$")
_COMPARISON = re.compile(r"(<=|>=|==|<|>|=)")
_CONSTANT = 3


class Terms(Protocol):
    """The coefficients a, b, c and d of a condition, in the four columns of an array."""

    def at(self, s: FloatArray) -> FloatArray:
        """Return them at each of `s`."""

    def across(self, left: FloatArray, right: FloatArray) -> FloatArray:
        """Return those that hold for the mean curvature between each two nearby arguments."""


@dataclass(frozen=True)
class _Coefficients:
    """Coefficients that are expressions in the variable and the parameters."""

    variable: str
    coefficients: tuple[Expression, ...]
    parameters: Mapping[str, float]

    def at(self, s: FloatArray) -> FloatArray:
        values: dict[str, float | FloatArray] = {**self.parameters, self.variable: s}
        return np.column_stack(
            [term.evaluate(values) + np.zeros(len(s)) for term in self.coefficients]
        )

    def across(self, left: FloatArray, right: FloatArray) -> FloatArray:
        return self.at((left + right) / 2)


@dataclass(frozen=True)
class Condition:
    """a·f + b·f' + c·f'' + d ≤ 0 (or = 0) on an interval, which may be a single point."""

    text: str
    coefficients: Terms
    equality: bool
    interval: tuple[float, float]

    @property
    def is_point(self) -> bool:
        return self.interval[0] == self.interval[1]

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
        inside = (s >= self.interval[0]) & (s <= self.interval[1])
        return inside & np.isfinite(terms).all(axis=1)


@dataclass(frozen=True)
class ShapeStatement:
    """One comparison of a shape, before its parameters have values."""

    text: str
    variable: str
    coefficients: tuple[Expression, ...]
    equality: bool
    ends: tuple[Expression, Expression]

    @property
    def expressions(self) -> tuple[Expression, ...]:
        return (*self.coefficients, *self.ends)

    def condition(
        self, domain: tuple[float, float], parameters: Mapping[str, float], place: str
    ) -> Condition:
        """Give the parameters values, and cut the interval to the domain."""
        low, high = (float(end.evaluate(parameters)) for end in self.ends)
        if not low <= high:
            raise InputError(
                place, f"the interval of '{self.text}' is reversed", "Write the smaller end first"
            )
        if low > domain[1] or high < domain[0]:
            raise InputError(
                place,
                f"'{self.text}' lies outside the domain [{domain[0]:g}, {domain[1]:g}]",
                "Move the condition or widen the domain",
            )
        interval = (max(low, domain[0]), min(high, domain[1]))
        written = _Coefficients(self.variable, self.coefficients, parameters)
        condition = Condition(self.text, written, self.equality, interval)
        if not condition.covers(np.linspace(*interval, 7)).any():
            raise InputError(
                place, f"a coefficient of '{self.text}' is undefined", "Check its parameters"
            )
        return condition


def with_equalities(conditions: Iterable[Condition]) -> tuple[Condition, ...]:
    """Join each two opposite inequalities into the equality that they state."""
    joined: list[Condition] = []
    for condition in conditions:
        for k, other in enumerate(joined):
            if _opposite(condition, other):
                text = '" and "'.join(dict.fromkeys([other.text, condition.text]))
                joined[k] = replace(other, text=text, equality=True)
                break
        else:
            joined.append(condition)
    return tuple(joined)


def _opposite(first: Condition, second: Condition) -> bool:
    if first.interval != second.interval or first.is_point or first.equality or second.equality:
        return False
    one, other = (own.applied(np.linspace(*own.interval, 33)) for own in (first, second))
    sizes = [np.abs(terms).sum(axis=1, keepdims=True) for terms in (one, other)]
    opposite = np.allclose(one * sizes[1], -other * sizes[0], rtol=1e-13, atol=0)
    return opposite and np.array_equal(sizes[0] > 0, sizes[1] > 0)


def is_like_base(text: str) -> bool:
    """Return whether an entry of a shape is "like base"."""
    return text.lower().split() == LIKE_BASE.split()


@functools.lru_cache(maxsize=512)
def parse_shape(text: str, function: str, variable: str, place: str) -> tuple[ShapeStatement, ...]:
    """Parse one entry of a shape; a chain such as `a <= f'' <= b` gives two statements.

    "like base" gives none, because its conditions come from the base.
    """
    check_length(text, place)
    if is_like_base(text):
        return ()
    text = normalise(text)
    body, ends = _split_interval(text, variable, place)
    if is_like_base(body):
        remedy = "Leave out the interval, or write the conditions that hold on it"
        raise InputError(place, f"'{LIKE_BASE}' holds on the whole domain", remedy)
    pieces = _COMPARISON.split(_SHORTHANDS.get(body.lower(), "").format(function) or body)
    label = shorten(text)
    if len(pieces) == 1:
        raise InputError(
            place,
            f"'{label}' is neither a comparison nor a known word",
            f"{suggest(body, (*_SHORTHANDS, LIKE_BASE))} "
            f"A comparison reads like \"{function}'' <= 0 on [0, 1]\"",
        )
    sides = [parse(piece, place, (function,)) for piece in pieces[::2]]
    statements = []
    for (left, right), sign in zip(itertools.pairwise(sides), pieces[1::2], strict=True):
        small, large = (right, left) if sign.startswith(">") else (left, right)
        difference = combine("+", small, negate(large))
        terms = _linear_terms(difference, label, place)
        if set(terms) == {_CONSTANT}:
            raise InputError(
                place,
                f"a comparison in '{label}' does not involve {function}",
                f"Write it in terms of {function}, {function}' and {function}''",
            )
        point = _point(difference, variable, label, place)
        if point is not None and ends is not None:
            raise InputError(place, f"'{label}' has a point and an interval", "Keep one of them")
        whole = (number(-math.inf), number(math.inf))
        statements.append(
            ShapeStatement(
                label,
                variable,
                tuple(terms.get(order, number(0)) for order in range(4)),
                sign.startswith("="),
                (point, point) if point is not None else ends or whole,
            )
        )
    return tuple(statements)


def _split_interval(
    text: str, variable: str, place: str
) -> tuple[str, tuple[Expression, Expression] | None]:
    match = _INTERVAL.search(text)
    if match is None:
        return text, None
    infinity = {"inf": number(math.inf)}
    low, high = (parse(match[end], place).substitute(infinity) for end in ("low", "high"))
    if variable in low.names | high.names:
        raise InputError(
            place,
            f"the interval of '{shorten(text)}' depends on {variable}",
            "Use numbers or parameters for its ends",
        )
    return text[: match.start()].strip(), (low, high)


def _calls(node: Expression) -> list[Expression]:
    return [part for part in node.walk() if part.kind == "call"]


def _point(node: Expression, variable: str, label: str, place: str) -> Expression | None:
    """Return the one point at which the function is taken, or None for the running variable."""
    running = symbol(variable)
    points = {call.arguments[0] if call.arguments else running for call in _calls(node)}
    point = points.pop()
    if points or (point != running and (variable in point.names or _calls(point))):
        raise InputError(
            place,
            f"'{label}' ties together the function at different arguments",
            "Write a condition at one fixed point, or one that holds point by point",
        )
    return None if point == running else point


def _linear_terms(node: Expression, label: str, place: str) -> dict[int, Expression]:
    """Return the coefficient of each derivative, and the constant term."""
    if not _calls(node):
        return {_CONSTANT: node}
    if node.kind == "call":
        if node.order > 2:
            raise InputError(
                place, f"'{label}' uses a derivative above the second", "Use at most two primes"
            )
        return {node.order: number(1)}
    if node.kind == "+":
        parts = [_linear_terms(argument, label, place) for argument in node.arguments]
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
    terms = _linear_terms(holders[0], label, place)
    return {order: combine("*", *factors, term) for order, term in terms.items()}
