"""A whitelisting parser for the mathematics that users type or paste."""

import itertools
import math
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce

from function_spaces.expressions.operations import BUILTINS, COMPARISONS, OPERATIONS
from function_spaces.expressions.spelling import ORDER_BASE
from function_spaces.expressions.tree import (
    MINUS_ONE,
    TIME,
    ZERO,
    Expression,
    combine,
    name_remedy,
    number,
    reciprocal,
    symbol,
)
from function_spaces.support.errors import InputError, shorten, suggest

MAX_LENGTH = 5_000
MAX_DEPTH = 40
MAX_EXPONENT = 1_000
MAX_VARIABLES = 3

_ALIASES = {"ln": "log", "arctan": "atan", "arcsin": "asin", "arccos": "acos"}
# Before a bracket these are the functions, whatever else a study names so.
_ELEMENTARY = frozenset(
    {"exp", "log", "ln", "log10", "sqrt", "abs", "min", "max"}
    | {"sin", "cos", "tan", "atan", "arctan", "sinh", "cosh", "tanh"}
)
_CONSTANTS = {"time": TIME, "inf": number(math.inf), "nan": number(math.nan)}
_PASTED = str.maketrans(
    dict.fromkeys("−–—‐‑‒﹣－", "-")
    | dict.fromkeys("·⋅∙•×∗", "*")
    | dict.fromkeys("′’‘ʹ´`", "'")
    | dict.fromkeys('″”“ʺ"', "''")
    | dict.fromkeys("÷⁄∕", "/")
    | dict.fromkeys("≤⩽≦", "<=")
    | dict.fromkeys("≥⩾≧", ">=")
    | dict.fromkeys("\ufeff\u200b\u200c\u200d\u2060\u2061\u00ad", "")
    | {"ˆ": "^", "\u2062": "*", "∞": "inf", "≠": "!="}
)
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)|(?P<sign>\*\*|[<>=!]=|&&|\|\||\S))"
)


def normalise(text: str) -> str:
    """Return text with typographic signs replaced by the ones on a keyboard."""
    if text.isascii():
        return text.replace("`", "'").replace('"', "''").strip()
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


@dataclass(frozen=True)
class Scope:
    """What the names in a text stand for.

    Attributes
    ----------
    functions
        The unspecified functions.
    known
        Every name that has a value. With None they are not known yet: `t` and `pi` then stay
        names, and a name before a bracket must be a function.
    varying
        Those of the known names that have earlier values, as in x(t - 1).
    helpers
        How many arguments each helper function takes. Its use is a node of the kind "helper".
    discrete
        Whether time counts generations.
    variables
        Those of each function that has several, which name its partial derivatives, as in f_xy.
    """

    functions: Collection[str] = ()
    known: Collection[str] | None = None
    varying: Collection[str] = ()
    helpers: Mapping[str, int] = field(default_factory=dict)
    discrete: bool = False
    variables: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @cached_property
    def partials(self) -> dict[str, tuple[str, int]]:
        """The function and the order that f_x, f_xy, f_x_y or f_12 stands for, up to the third."""
        found = {}
        for (name, variables), count in itertools.product(self.variables.items(), (3, 2, 1)):
            for places in itertools.product(range(len(variables)), repeat=count):
                named = [variables[place] for place in places]
                numbered = "".join(str(place + 1) for place in places)
                for suffix in ("".join(named), "_".join(named), numbered):
                    found[f"{name}_{suffix}"] = name, sum(ORDER_BASE**place for place in places)
        return {token: partial for token, partial in found.items() if not self.defines(token)}

    def defines(self, name: str) -> bool:
        """Return whether the study has given the name a meaning of its own."""
        return name in (self.known or ()) or name in self.functions or name in self.helpers


def parse(
    text: str | float,
    place: str,
    functions: Collection[str] = (),
    known: Collection[str] | None = None,
) -> Expression:
    """Parse an expression.

    Parameters
    ----------
    text
        The expression, or a number.
    place
        Where the text stands, for messages.
    functions, known
        The unspecified functions that it may call and the names that have values, as in `Scope`.
    """
    if isinstance(text, str):
        check_length(text, place)
    return parse_in(Scope(functions, known), text, place)


def parse_in(scope: Scope, text: str | float, place: str, literal: bool = False) -> Expression:
    """Parse an expression of any length; `literal` leaves arithmetic on numbers undone."""
    if not isinstance(text, str) and not math.isfinite(text):
        raise InputError(place, f"{text} is not a finite number", "Give a finite number")
    source = normalise(text) if isinstance(text, str) else repr(float(text))
    return _Parser(source, place, scope, literal).whole().written(source)


def check_length(text: str, place: str, limit: int = MAX_LENGTH) -> None:
    """Refuse text beyond the limit on an expression's size."""
    if len(text) > limit:
        raise InputError(
            place,
            f"the expression has {len(text):,} characters; the limit is {limit:,}",
            "Shorten it",
        )


class _Parser:
    """Recursive descent over logic, comparisons, sums, products, signs, powers and atoms."""

    def __init__(self, text: str, place: str, scope: Scope, literal: bool) -> None:
        self._text = text
        self._place = place
        self._scope = scope
        self._literal = literal
        found = list(_TOKEN.finditer(text))
        self._kinds = [*(str(match.lastgroup) for match in found), "end"]
        self._tokens = [*(match[0].strip() for match in found), ""]
        self._ends = [0, *(match.end() for match in found)]
        self._position = 0
        self._depth = 0
        self._branches = 0
        self._in_index = False

    def whole(self) -> Expression:
        if not self._text:
            raise InputError(self._place, "the expression is empty", "Write a formula or number")
        result = self._logic()
        if self._next:
            raise self._unexpected()
        return result

    @property
    def _next(self) -> str:
        return self._tokens[self._position]

    def _since(self, start: int, end: int | None = None) -> str:
        last = self._position if end is None else end
        return shorten(self._text[self._ends[start] : self._ends[last]], 40)

    def _error(self, cause: str, remedy: str) -> InputError:
        return InputError(self._place, f"{cause} in '{shorten(self._text)}'", remedy)

    def _unexpected(self) -> InputError:
        token, before = self._next, self._tokens[self._position - 1]
        if not token:
            return self._error("something is missing at the end", "Check operators and brackets")
        if self._kinds[self._position] != "sign":
            cause = f"no operator between '{shorten(before, 20)}' and '{shorten(token, 20)}'"
            choice = token in ("if", "then", "else") or before == "if"
            return self._error(
                cause, "Write if(condition, a, b)" if choice else "Write this product with *"
            )
        remedies = {
            ",": "Write decimals with a point, such as 0.5",
            "=": "Write each equation on a line of its own, and == to compare",
            "'": "A derivative can stand only on the left of an equation",
            "%": "Write a remainder as mod(a, b)",
        }
        general = "Use numbers, names, + - * / ^, round brackets and functions such as exp and sqrt"
        return self._error(f"unexpected {token!r}", remedies.get(token, general))

    def _take(self, *signs: str) -> str:
        token = self._tokens[self._position]
        if token not in signs:
            return ""
        self._position += 1
        return token

    def _is_word(self, *words: str) -> bool:
        return self._next in words and not self._scope.defines(self._next)

    def _combine(self, kind: str, *arguments: Expression) -> Expression:
        if self._literal and (len(arguments) > 1 or kind not in ("+", "*")):
            return Expression(kind, arguments)
        node = combine(kind, *arguments)
        if not math.isfinite(node.value) and all(math.isfinite(one.value) for one in arguments):
            self._undefined()
        return node

    def _undefined(self) -> None:
        if not self._branches:
            raise self._error(
                "a constant is undefined or larger than 1e308",
                "Check for a division by zero, a root of a negative number or a huge power",
            )

    def _logic(self) -> Expression:
        choices = [[self._comparison()]]
        while self._is_word("and", "or") or self._next in ("&&", "||"):
            if self._take("and", "or", "&&", "||") in ("or", "||"):
                choices.append([])
            choices[-1].append(self._comparison())
        return self._chain("or", [self._chain("and", conditions) for conditions in choices])

    def _chain(self, kind: str, parts: list[Expression]) -> Expression:
        return reduce(lambda left, right: self._combine(kind, left, right), parts)

    def _comparison(self) -> Expression:
        denials = 0
        while self._next == "!" or (self._is_word("not") and self._denies()):
            self._position += 1
            denials += 1
        sides, tests = [self._sum()], []
        while sign := self._take(*COMPARISONS):
            sides.append(self._sum())
            tests.append(self._combine(sign, *sides[-2:]))
        result = self._chain("and", tests or sides)
        for _ in range(denials):
            result = self._combine("not", result)
        return result

    def _denies(self) -> bool:
        """Tell the word `not` from a parameter of that name, by what follows it."""
        after = self._position + 1
        return self._kinds[after] in ("name", "number") or self._tokens[after] in ("(", "!")

    def _sum(self) -> Expression:
        terms = [self._product()]
        while sign := self._take("+", "-"):
            term = self._product()
            terms.append(self._combine("*", MINUS_ONE, term) if sign == "-" else term)
        return self._combine("+", *terms)

    def _product(self) -> Expression:
        first = start = self._position
        factors, sign = [self._signed()], ""
        while True:
            middle = self._position
            if self._juxtaposed():
                factors.append(self._signed())
                if sign == "/":
                    above, below = self._since(first, start - 1), self._since(start, middle)
                    last = self._since(middle)
                    raise self._error(
                        f"'{self._since(first)}' is ambiguous",
                        f"Write {above}/({below}*{last}) or ({above}/{below})*{last}",
                    )
            elif sign := self._take("*", "/"):
                start = self._position
                factor = self._signed()
                if sign == "/" and factor is ZERO:
                    self._undefined()
                factors.append(reciprocal(factor) if sign == "/" else factor)
            else:
                return self._combine("*", *factors)

    def _juxtaposed(self) -> bool:
        """Return whether another factor follows with no sign. A number cannot, as in x 2."""
        if self._kinds[self._position] == "name":
            return not self._is_word("and", "or", "not") and not (
                self._is_word("if", "then", "else") and self._tokens[self._position + 1] != "("
            )
        return self._next == "("

    def _signed(self) -> Expression:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise self._error(f"more than {MAX_DEPTH} levels of nesting", "Simplify it")
        if sign := self._take("+", "-"):
            result = self._signed()
            result = self._combine("*", MINUS_ONE, result) if sign == "-" else result
        else:
            result = self._power()
        self._depth -= 1
        return result

    def _power(self) -> Expression:
        first = self._position
        base = self._atom()
        if not self._take("^", "**"):
            return base
        start = self._position
        exponent = self._signed()
        if abs(exponent.value) > MAX_EXPONENT:
            raise self._error(
                f"the exponent {exponent.value:g} is beyond the limit of ±{MAX_EXPONENT:,}",
                "Use a smaller power",
            )
        if self._juxtaposed() and self._may_be_raised(start):
            low, high, middle = self._since(first, start - 1), self._since(start), self._position
            self._signed()
            last = self._since(middle)
            raise self._error(
                f"'{self._since(first)}' is ambiguous",
                f"Write {low}^({high}*{last}) or {low}^{high}*{last}",
            )
        return self._combine("^", base, exponent)

    def _may_be_raised(self, start: int) -> bool:
        """Return whether the next factor could be meant as part of the exponent, as in e^2x."""
        if self._tokens[start] in ("+", "-"):
            return True
        touches = not self._text[self._ends[self._position]].isspace()
        if self._next == "(":
            return touches and self._kinds[self._position - 1] == "name"
        return touches and self._kinds[self._position - 1] == "number"

    def _atom(self) -> Expression:
        if self._take("("):
            return self._arguments(1, "a bracket")[0]
        kind, token = self._kinds[self._position], self._next
        if kind in ("sign", "end"):
            raise self._unexpected()
        self._position += 1
        if kind == "number":
            if math.isinf(float(token)):
                self._undefined()
            return number(float(token))
        scope = self._scope
        if token not in (scope.known or ()):
            check_name(token, self._place)
        if token in scope.functions:
            return self._call(token)
        if token in scope.partials:
            return self._call(*scope.partials[token])
        if token in scope.helpers and (self._next == "(" or token not in (scope.known or ())):
            if not self._take("("):
                raise self._error(f"{token} stands without its arguments", f"Write {token}(…)")
            arguments = self._arguments(scope.helpers[token], token)
            return Expression("helper", tuple(arguments), name=token)
        if self._next == "[" and token in scope.varying:
            return self._indexed(token)
        return self._before_bracket(token) if self._next == "(" else self._name(token)

    def _name(self, token: str) -> Expression:
        known = self._scope.known
        if token == "t" and self._in_index:
            return TIME
        if known is None or token in known:
            return symbol(token)
        followed = self._kinds[self._position] in ("name", "number")
        if followed and (token in _ELEMENTARY or token == "if"):
            hint = "if(condition, a, b)" if token == "if" else f"{token}({self._next})"
            raise self._error(f"{token} stands without brackets", f"Write {hint}")
        if token in ("pi", "π"):
            return number(math.pi)
        return TIME if token == "t" else symbol(token)

    def _call(self, name: str, order: int = 0) -> Expression:
        primes = 0
        while self._take("'"):
            primes += 1
        arguments = self._arguments(0, name) if self._take("(") else []
        variables = self._scope.variables.get(name, ())
        if primes and (variables or len(arguments) > 1):
            cause = f"a prime does not say by which variable {name} is differentiated"
            raise self._error(cause, f"Write {name}_{variables[0] if variables else 'x'}")
        if len(arguments) > MAX_VARIABLES or (
            variables and len(arguments) not in (0, len(variables))
        ):
            takes = len(variables) or f"at most {MAX_VARIABLES}"
            cause = f"{name} holds {len(arguments)} arguments but takes {takes}"
            raise self._error(cause, "Check the commas; write decimals with a point")
        return Expression("call", tuple(arguments), name=name, order=order + primes)

    def _before_bracket(self, token: str) -> Expression:
        """Read a function's value, an earlier value, or the first factor of a product."""
        scope, name = self._scope, _ALIASES.get(token, token)
        if token in _CONSTANTS and self._tokens[self._position + 1] == ")":
            self._position += 2
            return _CONSTANTS[token]
        inside = self._bracketed()
        if scope.defines(token) and token not in _ELEMENTARY and "," not in inside:
            if token in scope.varying and self._is_moment(inside):
                return self._indexed(token)
            if name in BUILTINS and name != "gamma":
                raise self._error(
                    f"{token}(…) is ambiguous, since the study gives {token} a value",
                    f"For a product write {token}*(…); for the function, rename the study's",
                )
            return symbol(token)
        if name in BUILTINS:
            self._position += 1
            self._branches += name == "if"
            many = name in ("min", "max") and "," in inside
            arguments = self._arguments(0 if many else OPERATIONS[name].arity, name)
            self._branches -= name == "if"
            return self._chain(name, arguments) if many else self._combine(name, *arguments)
        if token in ("pi", "π") or (token == "t" and scope.known is not None):
            return self._name(token)
        hint = name_remedy(token, scope.known or ())
        raise self._error(
            f"unknown function '{token}'",
            hint.partition(" If it")[0]
            if hint.startswith("For a product") and not scope.defines(token)
            else f"{suggest(token, [*BUILTINS, *scope.functions, *scope.helpers])} For a product "
            f"write {token}*(…); for an unspecified function add [functions.{token}]",
        )

    def _bracketed(self) -> list[str]:
        """Return the tokens in the bracket that opens next, without those in inner brackets."""
        depth, inside = 0, []
        for position in range(self._position, len(self._tokens)):
            token = self._tokens[position]
            depth += (token in ("(", "[")) - (token in (")", "]"))
            if not depth:
                break
            if depth == 1 and position > self._position:
                inside.append(token)
        return inside

    def _is_moment(self, inside: list[str]) -> bool:
        if self._scope.defines("t") and not self._scope.discrete:
            return inside[:3] == ["time", ")", "-"]
        # In x(1 - t/T) time is only part of a later summand, and x is a factor.
        summands = re.split(" [-+] ", " ".join(inside))
        return "t" in summands or "t" in summands[0].split() or inside[:2] == ["time", ")"]

    def _indexed(self, name: str) -> Expression:
        """Read x(t - lag) or x[t - lag]."""
        first, outer = self._position - 1, self._in_index
        closing = ")" if self._take("(", "[") == "(" else "]"
        self._in_index = self._scope.discrete
        moment = self._sum()
        self._in_index = outer
        if not self._take(closing):
            raise self._unexpected()
        if closing == "]" and not self._scope.discrete:
            raise self._error(
                f"{self._since(first)} belongs in a map",
                f"In a differential equation write {name}, or {name}(t - delay)",
            )
        if moment is TIME:
            return symbol(name)
        now, *rest = moment.arguments if moment.kind == "+" else (moment,)
        lag = self._combine("+", *map(_negated, rest))
        backwards = rest and (rest[0].value < 0 or rest[0].arguments[:1] == (MINUS_ONE,))
        if now is not TIME or not backwards or lag.value < 0:
            raise self._error(
                f"{self._since(first)} is not an earlier value of {name}",
                f"Write {name}(t - delay) for that, or {name}*(…) for a product",
            )
        return Expression("delay", (symbol(name), lag))

    def _arguments(self, count: int, name: str) -> list[Expression]:
        arguments = [self._logic()]
        while self._take(","):
            arguments.append(self._logic())
        if not self._take(")"):
            raise self._unexpected()
        if count and len(arguments) != count:
            raise self._error(
                f"{name} holds {len(arguments)} arguments but takes {count}",
                "Check the commas; write decimals with a point",
            )
        return arguments


def _negated(term: Expression) -> Expression:
    if term.kind == "*" and term.arguments[0] is MINUS_ONE:
        return combine("*", *term.arguments[1:])
    return combine("*", MINUS_ONE, term)
