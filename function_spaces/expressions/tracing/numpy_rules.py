"""The formula of each of NumPy's and SciPy's elementary functions, by its name there."""

import math
from collections.abc import Callable
from functools import partial

from function_spaces.expressions.parser import parse
from function_spaces.expressions.tree import (
    MINUS_ONE,
    ONE,
    Expression,
    add,
    combine,
    divide,
    multiply,
    power,
    subtract,
)

_SAME = ("exp", "log", "log10", "sqrt", "floor", "ceil", "trunc", "sign", "erf", "erfc", "gamma")
_CIRCULAR = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_KINDS = {
    **{name: name for name in (*_SAME, *_CIRCULAR)},
    **{f"arc{name}": f"a{name}" for name in (*_CIRCULAR, "tan2")},
    **{"absolute": "abs", "fabs": "abs", "gammaln": "lgamma", "remainder": "mod", "fmod": "rem"},
    **{"minimum": "min", "fmin": "min", "maximum": "max", "fmax": "max"},
    **{"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">="},
    **{"equal": "==", "not_equal": "!=", "logical_not": "not", "invert": "not"},
    **{f"{stem}_{name}": name for stem in ("logical", "bitwise") for name in ("and", "or", "xor")},
}
_FORMULAS = {
    "positive": "a",
    "conjugate": "a",
    "square": "a^2",
    "reciprocal": "1/a",
    "cbrt": "sign(a)*abs(a)^(1/3)",
    "exp2": "2^a",
    "exp10": "10^a",
    "expm1": "exp(a) - 1",
    "exprel": "(exp(a) - 1)/a",
    "log1p": "log(1 + a)",
    "log2": "log(a)/log(2)",
    "logaddexp": "max(a, b) + log(1 + exp(-abs(a - b)))",
    "expit": "1/(1 + exp(-a))",
    "logit": "log(a/(1 - a))",
    "hypot": "sqrt(a^2 + b^2)",
    "floor_divide": "floor(a/b)",
    "clip": "min(max(a, b), c)",
    "heaviside": "if(a == 0, b, a > 0)",
    **dict.fromkeys(("radians", "deg2rad"), f"a*{math.pi / 180!r}"),
    **dict.fromkeys(("degrees", "rad2deg"), f"a*{180 / math.pi!r}"),
}


def _filled(text: str, *arguments: Expression) -> Expression:
    formula = parse(text, "NumPy's functions", known="abc")
    return formula.substitute(dict(zip("abc", arguments, strict=False))).plain


def _power(base: Expression, exponent: Expression) -> Expression:
    if exponent.kind == "number":
        return power(base, exponent.value)
    return combine("exp", exponent) if base.value == math.e else combine("^", base, exponent)


RULES: dict[str, Callable[..., Expression]] = {
    **{name: partial(combine, kind) for name, kind in _KINDS.items()},
    **{name: partial(_filled, text) for name, text in _FORMULAS.items()},
    "add": add,
    "subtract": subtract,
    "multiply": multiply,
    "negative": partial(multiply, MINUS_ONE),
    "divide": lambda above, below: above if below is ONE else divide(above, below),
    "power": _power,
    "float_power": _power,
}
