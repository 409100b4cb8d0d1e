"""Expressions and splines as the MathML that SBML allows."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from function_spaces.expressions.calculus import lowered
from function_spaces.expressions.limits import with_limits
from function_spaces.expressions.operations import COMPARISONS, FAR, LOGIC
from function_spaces.expressions.parser import parse
from function_spaces.expressions.tree import (
    MINUS_ONE,
    TIME,
    Expression,
    add,
    call,
    combine,
    divisor,
    fold,
    multiply,
    number,
    subtract,
    symbol,
)
from function_spaces.functions.function import Spline, TensorSpline, bspline_basis
from sensitivity.formats.refusals import MAX_BYTES, ExportError

_SYMBOL = (
    '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/{0}">{0}</csymbol>'
)
_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_ELEMENTS = {
    **{"^": "power", "log": "ln", "log10": "log", "sqrt": "root"},
    **{"<": "lt", "<=": "leq", ">": "gt", ">=": "geq", "==": "eq", "!=": "neq"},
    **{name: name for name in ("exp", "abs", "floor", *_TRIGONOMETRIC, *LOGIC)},
    **{f"a{name}": f"arc{name}" for name in _TRIGONOMETRIC},
}
#: Operations that SBML lacks before its newest version, in the arguments a and b.
_MEANINGS = {
    "min": "if(a < b, a, b)",
    "max": "if(a > b, a, b)",
    "atan2": "if(b == 0, sign(a)*pi/2, atan(a/b) + if(b > 0, 0, if(a < 0, -pi, pi)))",
    FAR: "abs(a) >= 1",
}


class _Part(NamedTuple):
    """Some MathML, which keeps truths and numbers apart. `negated` is that of minus it."""

    text: str
    is_truth: bool = False
    negated: str = ""

    @property
    def number(self) -> str:
        return _piecewise(self.text, "<cn>1</cn>", "<cn>0</cn>") if self.is_truth else self.text

    @property
    def truth(self) -> str:
        return self.text if self.is_truth else _apply("neq", [self.text, "<cn>0</cn>"])


def formula(node: Expression, ids: Mapping[str, str], is_condition: bool = False) -> str:
    """Return an expression's math element, with `ids` in the place of some names."""
    part = _translated(node, ids)
    return _math(part.truth if is_condition else part.number)


def define_spline(name: str, spline: Spline, define: Callable[[str, str], str]) -> str:
    """Define a spline as a function, and return its id.

    `define` takes a name and a math element, and returns the id that it gave them. A spline of
    several variables has a function for each B-spline, and one for the sum of their products.
    """

    def function(own: str, variables: Sequence[Expression], body: Expression) -> str:
        bound = "".join(f"<bvar><ci>{variable.name}</ci></bvar>" for variable in variables)
        return define(own, _math(f"<lambda>{bound}{_translated(body, {}).text}</lambda>"))

    if not isinstance(spline, TensorSpline):
        return function(name, [symbol("s")], _pieces(spline))
    variables = [symbol(f"s{axis + 1}") for axis in range(len(spline.breaks))]
    factors, given = [], []
    for s, breaks in zip(variables, spline.breaks, strict=True):
        basis = bspline_basis(np.pad(breaks, 3, mode="edge"), 3)
        factors.append([symbol(f"{s.name}_{k + 1}") for k in range(len(basis))])
        for factor, pieces in zip(factors[-1], basis, strict=True):
            given.append(
                call(define_spline(f"{name}_{factor.name}", Spline(breaks, pieces), define), s)
            )

    def summed(coefficients: Any, axis: int) -> Expression:
        if axis == len(factors):
            return number(coefficients)
        pairs = zip(factors[axis], coefficients, strict=True)
        return add(*[multiply(factor, summed(inner, axis + 1)) for factor, inner in pairs])

    total = function(f"{name}_sum", [*chain(*factors)], summed(spline.coefficients.tolist(), 0))
    return function(name, variables, call(total, *given))


def _math(text: str) -> str:
    return f'<math xmlns="http://www.w3.org/1998/Math/MathML">{text}</math>'


def _pieces(spline: Spline) -> Expression:
    """Return a spline, with its tangents beyond the ends, as a formula in s."""
    s, breaks = symbol("s"), spline.breaks.tolist()
    tangents = [[float(spline(end)), float(spline(end, 1))] for end in (breaks[0], breaks[-1])]
    pieces = zip(
        [breaks[0], *breaks], [tangents[0], *spline.coefficients.tolist(), tangents[1]], strict=True
    )
    polynomials = [_polynomial(subtract(s, number(origin)), row) for origin, row in pieces]

    def between(first: int, last: int) -> Expression:
        if last - first == 1:
            return polynomials[first]
        middle = (first + last) // 2
        below, above = between(first, middle), between(middle, last)
        if below is above:
            return below
        return combine("if", combine("<", s, number(breaks[middle - 1])), below, above)

    return between(0, len(polynomials))


def _polynomial(offset: Expression, coefficients: Sequence[float]) -> Expression:
    value = number(0)
    for coefficient in reversed(np.trim_zeros(coefficients, "b")):
        value = add(number(coefficient), multiply(offset, value))
    return value


def _translated(node: Expression, ids: Mapping[str, str]) -> _Part:
    def written_out(node: Expression, parts: list[Expression]) -> Expression:
        if node.kind not in _MEANINGS:
            return node.holding(parts)
        meaning = parse(_MEANINGS[node.kind], "the meaning of an operation", known="ab")
        return meaning.substitute(dict(zip("ab", parts, strict=False)))

    def translated(node: Expression, parts: list[_Part]) -> _Part:
        if sum(len(part.text) for part in parts) > MAX_BYTES:
            raise ExportError("written out, one of its formulas is too long")
        if node.kind in ("name", "call") and node is not TIME:
            name = f"<ci>{ids.get(node.name, node.name)}</ci>"
            given = "".join(part.number for part in parts)
            return _Part(f"<apply>{name}{given}</apply>" if parts else name)
        if node.kind != "*":
            return _element(node, parts)
        below = {factor: divisor(factor) for factor in node.arguments}
        return _product(
            [memo[factor].number for factor in node.arguments if not below[factor]],
            [memo[one].number for factor in node.arguments if (one := below[factor])],
        )

    memo: dict[Expression, _Part] = {}
    return fold(lowered(fold(with_limits([node]), written_out)), translated, memo)[0]


def _element(node: Expression, parts: list[_Part]) -> _Part:
    kind, numbers = node.kind, [part.number for part in parts]
    if kind == "number":
        return _Part(_number(node.value))
    if node is TIME:
        return _Part(_SYMBOL.format("time"))
    if kind == "+":
        return _sum(parts)
    if kind == "if":
        return _Part(_piecewise(parts[0].truth, *numbers[1:]))
    if kind == "delay":
        return _Part(f"<apply>{_SYMBOL.format('delay')}{''.join(numbers)}</apply>")
    if divisor(node) is not None:
        return _product([], numbers[:1])
    if kind not in _ELEMENTS:
        raise ExportError(f"SBML has no function {kind}")
    arguments = [part.truth for part in parts] if kind in LOGIC else numbers
    return _Part(_apply(_ELEMENTS[kind], arguments), kind in (*COMPARISONS, *LOGIC))


def _number(value: float) -> str:
    if math.isinf(value):
        return "<infinity/>" if value > 0 else _apply("minus", ["<infinity/>"])
    return "<notanumber/>" if math.isnan(value) else f"<cn>{value!r}</cn>"


def _sum(parts: Sequence[_Part]) -> _Part:
    """Return the gains less the losses, as a person would write them."""
    gains = [part.number for part in parts if not part.negated]
    losses = [part.negated for part in parts if part.negated]
    sides = [_joined("plus", side) for side in (gains, losses) if side]
    return _Part(_apply("minus", sides) if losses else sides[0])


def _product(above: Sequence[str], below: Sequence[str]) -> _Part:
    if above and above[0] == _number(MINUS_ONE.value):
        positive = _product(above[1:], below).text
        return _Part(_apply("minus", [positive]), negated=positive)
    text = _joined("times", above or ["<cn>1</cn>"])
    return _Part(_apply("divide", [text, _joined("times", below)]) if below else text)


def _joined(operation: str, arguments: Sequence[str]) -> str:
    return _apply(operation, arguments) if len(arguments) > 1 else arguments[0]


def _piecewise(test: str, then: str, otherwise: str) -> str:
    return f"<piecewise><piece>{then}{test}</piece><otherwise>{otherwise}</otherwise></piecewise>"


def _apply(operation: str, arguments: Sequence[str]) -> str:
    return f"<apply><{operation}/>{''.join(arguments)}</apply>"
