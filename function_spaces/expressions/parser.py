"""A whitelisting parser for the mathematics that users type or paste."""

import math
import re
import unicodedata
from collections.abc import Collection
from dataclasses import replace

from function_spaces.expressions.operations import BUILTINS, OPERATIONS
from function_spaces.expressions.tree import Expression, combine, negate, number, symbol
from function_spaces.support.errors import InputError, shorten, suggest

MAX_LENGTH = 5_000
MAX_DEPTH = 40
MAX_EXPONENT = 1_000

_ALIASES = {"ln": "log", "arctan": "atan"}
_PASTED = str.maketrans(
    dict.fromkeys("−–—‐‑‒﹣－", "-")
    | dict.fromkeys("·⋅∙•×∗", "*")
    | dict.fromkeys("′’‘ʹ´`", "'")
    | dict.fromkeys('″”“ʺ"', "''")
    | dict.fromkeys("÷⁄∕", "/")
    | dict.fromkeys("≤⩽≦", "<=")
    | dict.fromkeys("≥⩾≧", ">=")
    | dict.fromkeys("\ufeff\u200b\u200c\u200d\u2060\u2061\u00ad", "")
    | {"ˆ": "^", "\u2062": "*", "∞": "inf"}
)
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)|(?P<sign>\*\*|\S))"
)


def normalise(text: str) -> str:
    """Return text with typographic signs replaced by the ones on a keyboard."""
    text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda raised: f"^({raised[0].translate(_RAISED)})", text)
    # Compatibility forms would turn ½ into 1⁄2, which binds differently after a digit or a power.
    kept = (
        sign if unicodedata.decomposition(sign).startswith("<fraction>") else _plain(sign)
        for sign in text.translate(_PASTED)
    )
    return unicodedata.normalize("NFC", "".join(kept)).translate(_PASTED).strip()


def _plain(sign: str) -> str:
    return unicodedata.normalize("NFKC", sign)


def check_name(text: str, place: str) -> str:
    """Return a normalised name of a state, parameter or function, or raise an InputError."""
    name = normalise(text)
    if not name.isidentifier() or not re.fullmatch(r"[^\W\d]\w*", name) or len(name) > 64:
        raise InputError(
            place,
            f"'{shorten(text)}' is not a usable name",
            "Use up to 64 letters, digits and underscores, beginning with a letter",
        )
    return name


def parse(text: str | float, place: str, functions: Collection[str] = ()) -> Expression:
    """Parse an expression.

    Parameters
    ----------
    text
        The expression, or a number.
    place
        Where the text stands, for messages.
    functions
        The unspecified functions that it may call.
    """
    source = text if isinstance(text, str) else repr(float(text))
    if not isinstance(text, str) and not math.isfinite(text):
        raise InputError(place, f"{text} is not a finite number", "Give a finite number")
    check_length(source, place)
    source = normalise(source)
    return replace(_Parser(source, place, functions).whole(), text=source)


def check_length(text: str, place: str) -> None:
    """Refuse text beyond the limit on an expression's size."""
    if len(text) > MAX_LENGTH:
        raise InputError(
            place,
            f"the expression has {len(text):,} characters; the limit is {MAX_LENGTH:,}",
            "Shorten it",
        )


class _Parser:
    """Recursive descent over sums, products, signs, powers and atoms."""

    def __init__(self, text: str, place: str, functions: Collection[str]) -> None:
        self._text = text
        self._place = place
        self._functions = functions
        self._tokens = [(str(m.lastgroup), m[0].strip()) for m in _TOKEN.finditer(text)]
        self._position = 0
        self._depth = 0

    def whole(self) -> Expression:
        if not self._tokens:
            raise InputError(self._place, "the expression is empty", "Write a formula or number")
        result = self._sum()
        if self._position < len(self._tokens):
            raise self._unexpected()
        return result

    def _error(self, cause: str, remedy: str) -> InputError:
        return InputError(self._place, f"{cause} in '{shorten(self._text)}'", remedy)

    def _unexpected(self) -> InputError:
        if self._position == len(self._tokens):
            return self._error("something is missing at the end", "Check operators and brackets")
        kind, token = self._tokens[self._position]
        before = self._tokens[self._position - 1][1] if self._position else ""
        if kind != "sign" or token == "(":
            return self._error(
                f"no operator between '{shorten(before, 20)}' and '{shorten(token, 20)}'",
                "Write every product with *",
            )
        if token == ",":
            return self._error("unexpected ','", "Write decimals with a point, such as 0.5")
        return self._error(
            f"unexpected {token!r}",
            "Use numbers, names, + - * / ^, round brackets and functions such as exp and sqrt",
        )

    def _take(self, *signs: str) -> str:
        if self._position < len(self._tokens) and self._tokens[self._position][1] in signs:
            self._position += 1
            return self._tokens[self._position - 1][1]
        return ""

    def _combine(self, kind: str, *arguments: Expression) -> Expression:
        return self._finite(combine(kind, *arguments))

    def _finite(self, node: Expression) -> Expression:
        if not math.isfinite(node.value):
            raise self._error(
                "a constant is undefined or larger than 1e308",
                "Check for a division by zero, a root of a negative number or a huge power",
            )
        return node

    def _sum(self) -> Expression:
        terms = [self._product()]
        while sign := self._take("+", "-"):
            term = self._product()
            terms.append(negate(term) if sign == "-" else term)
        return self._combine("+", *terms)

    def _product(self) -> Expression:
        factors = [self._signed()]
        while sign := self._take("*", "/"):
            factor = self._signed()
            factors.append(self._combine("^", factor, number(-1)) if sign == "/" else factor)
        return self._combine("*", *factors)

    def _signed(self) -> Expression:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise self._error(f"more than {MAX_DEPTH} levels of nesting", "Simplify it")
        if sign := self._take("+", "-"):
            result = negate(self._signed()) if sign == "-" else self._signed()
        else:
            result = self._power()
        self._depth -= 1
        return result

    def _power(self) -> Expression:
        base = self._atom()
        if not self._take("^", "**"):
            return base
        exponent = self._signed()
        if abs(exponent.value) > MAX_EXPONENT:
            raise self._error(
                f"the exponent {exponent.value:g} is beyond the limit of ±{MAX_EXPONENT:,}",
                "Use a smaller power",
            )
        return self._combine("^", base, exponent)

    def _atom(self) -> Expression:
        if self._take("("):
            return self._arguments(1, "a bracket")[0]
        if self._position == len(self._tokens) or self._tokens[self._position][0] == "sign":
            raise self._unexpected()
        kind, token = self._tokens[self._position]
        self._position += 1
        if kind == "number":
            return self._finite(number(float(token)))
        check_name(token, self._place)
        if token in self._functions:
            return self._call(token)
        return self._builtin(token) if self._take("(") else symbol(token)

    def _call(self, name: str) -> Expression:
        order = 0
        while self._take("'"):
            order += 1
        arguments = self._arguments(1, name) if self._take("(") else []
        return Expression("call", tuple(arguments), name=name, order=order)

    def _builtin(self, token: str) -> Expression:
        name = _ALIASES.get(token, token)
        if name not in BUILTINS:
            raise self._error(
                f"unknown function '{token}'",
                f"{suggest(token, [*BUILTINS, *self._functions])} For a product write "
                f"{token}*(…); for an unspecified function add [functions.{token}]",
            )
        count = OPERATIONS[name].arity
        return self._combine(name, *self._arguments(count, name))

    def _arguments(self, count: int, name: str) -> list[Expression]:
        arguments = [self._sum()]
        while self._take(","):
            arguments.append(self._sum())
        if not self._take(")"):
            raise self._unexpected()
        if len(arguments) != count:
            raise self._error(
                f"{name} holds {len(arguments)} arguments but takes {count}",
                "Check the commas; write decimals with a point",
            )
        return arguments
