"""The one table of operations: what each computes, its derivatives, and its machine code."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any, Literal, NamedTuple

import numpy as np


class Operation(NamedTuple):
    """An operation of the language.

    Attributes
    ----------
    arity
        How many arguments it takes; 0 for any number.
    value
        Computes it on arrays. Truth is 1, falsehood 0, and any number but 0 counts as true.
    slopes
        Its derivative by each argument, in the arguments `a` and `b` and its own value `y`.
        It is empty where the value is constant between jumps, and for `+`, `*`, `^`, `if`,
        `min`, `max` and `delay`, whose rules are not of this form.
    native
        The function of the C library or of LLVM that computes it, if there is one.
    meaning
        What it stands for, if it is compiled and differentiated as other operations.
    breaks
        How it fails to be smooth.
    """

    arity: int
    value: Callable[..., Any]
    slopes: tuple[str, ...] = ()
    native: str = ""
    meaning: str = ""
    breaks: Literal["", "corner", "jump"] = ""


def _special(name: str) -> Callable[..., Any]:
    def value(argument: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(argument)

    return value


def _truth(test: Callable[..., Any], arity: int = 2) -> Operation:
    return Operation(arity, lambda *arguments: 1.0 * test(*arguments), breaks="jump")


def _no_history(*arguments: Any) -> Any:
    raise TypeError("a delayed value needs a history")


_ROOT_PI = repr(2 / math.sqrt(math.pi))
# The asymptotic series of the digamma function at a + 12, brought down by its recurrence.
_DIGAMMA = (
    "log(a + 12) - 0.5/(a + 12) - (a + 12)^-2/12 + (a + 12)^-4/120 - (a + 12)^-6/252"
    " + (a + 12)^-8/240 - (a + 12)^-10/132" + "".join(f" - 1/(a + {k})" for k in range(12))
)
_REFLECTED = f"if(a < 0, {_DIGAMMA.replace('a', '(1 - a)')} - pi/tan(pi*a), {_DIGAMMA})"

#: Whether a number is 1 or more in size. It chooses between two forms of one smooth function.
FAR = "_far"
#: The call of a known function. It holds the argument and then the value, and is written as a call.
KNOWN = "_known"
#: The value of a table, whose name is a `Tabulated`. Like a call, it has an order of derivative.
TABLE = "_table"

OPERATIONS: dict[str, Operation] = {
    "+": Operation(0, lambda *terms: reduce(np.add, terms)),
    "*": Operation(0, lambda *factors: reduce(np.multiply, factors)),
    "^": Operation(2, np.power, native="pow"),
    "exp": Operation(1, np.exp, ("y",), "exp"),
    "log": Operation(1, np.log, ("1/a",), "log"),
    "log10": Operation(1, np.log10, ("1/log(10)/a",), "log10"),
    "sqrt": Operation(1, np.sqrt, ("0.5/y",), "llvm.sqrt.f64"),
    "sin": Operation(1, np.sin, ("cos(a)",), "sin"),
    "cos": Operation(1, np.cos, ("-sin(a)",), "cos"),
    "tan": Operation(1, np.tan, ("1 + y^2",), "tan"),
    "asin": Operation(1, np.arcsin, ("1/sqrt(1 - a^2)",), "asin"),
    "acos": Operation(1, np.arccos, ("-1/sqrt(1 - a^2)",), "acos"),
    "atan": Operation(1, np.arctan, ("1/(1 + a^2)",), "atan"),
    "atan2": Operation(2, np.arctan2, ("b/(a^2 + b^2)", "-a/(a^2 + b^2)"), "atan2"),
    "sinh": Operation(1, np.sinh, ("cosh(a)",), "sinh"),
    "cosh": Operation(1, np.cosh, ("sinh(a)",), "cosh"),
    "tanh": Operation(1, np.tanh, ("1 - y^2",), "tanh"),
    "asinh": Operation(1, np.arcsinh, ("1/sqrt(a^2 + 1)",), "asinh"),
    "acosh": Operation(1, np.arccosh, ("1/sqrt(a^2 - 1)",), "acosh"),
    "atanh": Operation(1, np.arctanh, ("1/(1 - a^2)",), "atanh"),
    "erf": Operation(1, _special("erf"), (f"{_ROOT_PI}*exp(-a^2)",), "erf"),
    "erfc": Operation(1, _special("erfc"), (f"-{_ROOT_PI}*exp(-a^2)",), "erfc"),
    "gamma": Operation(1, _special("gamma"), (f"y*{_REFLECTED}",), "tgamma"),
    "lgamma": Operation(1, _special("gammaln"), (_REFLECTED,), "lgamma"),
    "factorial": Operation(1, lambda a: _special("gamma")(a + 1), meaning="gamma(a + 1)"),
    "abs": Operation(1, np.abs, ("sign(a)",), "llvm.fabs.f64", breaks="corner"),
    "min": Operation(2, np.minimum, breaks="corner"),
    "max": Operation(2, np.maximum, breaks="corner"),
    "floor": Operation(1, np.floor, native="floor", breaks="jump"),
    "ceil": Operation(1, np.ceil, meaning="-floor(-a)", breaks="jump"),
    "trunc": Operation(1, np.trunc, meaning="if(a < 0, -floor(-a), floor(a))", breaks="jump"),
    "mod": Operation(
        2, lambda a, b: a - b * np.floor(a / b), meaning="a - b*floor(a/b)", breaks="jump"
    ),
    "rem": Operation(
        2, lambda a, b: a - b * np.trunc(a / b), meaning="a - b*trunc(a/b)", breaks="jump"
    ),
    "sign": Operation(1, lambda a: 1.0 * (a > 0) - (a < 0), (), "", "(a > 0) - (a < 0)", "jump"),
    "heaviside": Operation(1, lambda a: 1.0 * (a >= 0), meaning="a >= 0", breaks="jump"),
    "<": _truth(np.less),
    "<=": _truth(np.less_equal),
    ">": _truth(np.greater),
    ">=": _truth(np.greater_equal),
    "==": _truth(np.equal),
    "!=": _truth(np.not_equal),
    "and": _truth(np.logical_and),
    "or": _truth(np.logical_or),
    "xor": _truth(np.logical_xor),
    "not": _truth(np.logical_not, 1),
    "if": Operation(3, lambda test, a, b: np.where(test != 0, a, b), breaks="jump"),
    "delay": Operation(2, _no_history),
    FAR: Operation(1, np.trunc, native="trunc"),
    KNOWN: Operation(2, lambda argument, value: value, meaning="b"),
}

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
LOGIC = ("and", "or", "xor", "not")
#: The operations that are written as name(arguments).
BUILTINS = tuple(kind for kind in OPERATIONS if kind[0].isalpha() and kind not in ("and", "or"))
