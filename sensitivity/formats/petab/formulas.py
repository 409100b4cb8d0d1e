"""PEtab's formulas as expressions. Its library parses them, and nothing is evaluated as code."""

import functools
import math
import re
from typing import Any

from function_spaces.expressions.parser import check_length
from function_spaces.expressions.tree import (
    ONE,
    TIME,
    ZERO,
    Expression,
    combine,
    divide,
    number,
    symbol,
)
from function_spaces.support.errors import InputError, shorten
from sensitivity.formats.refusals import library

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf)", re.IGNORECASE | re.ASCII)
_NAME = re.compile(r"(?!(true|false|nan)$)[a-z_]\w*", re.IGNORECASE | re.ASCII)
_CIRCULAR = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
#: Our name for each of SymPy's operations that is one of ours as it stands.
_SAME = {
    **{kind: kind for kind in ("exp", "sign", *_CIRCULAR, *(f"a{one}" for one in _CIRCULAR))},
    **{"Add": "+", "Mul": "*", "Pow": "^", "Abs": "abs", "Not": "not", "ITE": "if"},
    **{"StrictLessThan": "<", "LessThan": "<=", "Equality": "=="},
    **{"StrictGreaterThan": ">", "GreaterThan": ">=", "Unequality": "!="},
}
_CHAINED = {"Min": "min", "Max": "max", "And": "and", "Or": "or"}
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan"}
_RECIPROCALS |= {f"{name}h": f"{kind}h" for name, kind in _RECIPROCALS.items()}


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


def read_formula(text: str, place: str) -> Expression:
    """Return the expression of a cell."""
    if is_number(text):
        return number(float(text))
    if _NAME.fullmatch(text):
        return _named(text)
    check_length(text, place)
    try:
        return _converted(library("petab.v1.math", place).sympify_petab(text))
    except (ValueError, TypeError, AssertionError, ArithmeticError, RecursionError) as error:
        if isinstance(error, InputError):
            raise
        cause = f"'{shorten(text)}' cannot be read ({shorten(str(error).rpartition(': ')[2])})"
        remedy = "Write it in PEtab's language, with * for products and a point in decimals"
        raise InputError(place, cause, remedy) from None


def _named(name: str) -> Expression:
    return TIME if name == "time" else symbol(name)


def _converted(node: Any) -> Expression:
    kind = type(node).__name__
    if kind == "Symbol":
        return _named(node.name)
    if kind in ("BooleanTrue", "BooleanFalse"):
        return ONE if node else ZERO
    if not node.args:
        return number(float(node))
    if kind == "Piecewise":
        result = number(math.nan)
        for value, condition in reversed(node.args):
            result = combine("if", _converted(condition), _converted(value), result)
        return result
    parts = [_converted(part) for part in node.args]
    if kind in _SAME:
        return combine(_SAME[kind], *parts)
    if kind in _CHAINED:
        return functools.reduce(functools.partial(combine, _CHAINED[kind]), parts)
    if kind == "log":
        return functools.reduce(divide, [combine("log", part) for part in parts])
    if kind in _RECIPROCALS:
        return divide(ONE, combine(_RECIPROCALS[kind], *parts))
    if kind[1:] in _RECIPROCALS:
        return combine(f"a{_RECIPROCALS[kind[1:]]}", divide(ONE, *parts))
    raise ValueError(f"it comes to the function {kind}")
