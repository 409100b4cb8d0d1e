"""Where a function may fail to be twice differentiable."""

import numpy as np

from function_spaces.expressions.tree import Expression, combine, negate
from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray

# Enough to bring any two floating-point numbers of a grid together.
_HALVINGS = 70
_SWITCHING = ("abs", "min", "max", "sign", "heaviside", "<", "<=", ">", ">=")


def switches(function: Function) -> list[Function]:
    """Return the functions that change sign at the corners of a function's formula."""
    nodes = function.formula.walk() if function.formula else ()
    formulas = dict.fromkeys(_switch(node) for node in nodes if node.kind in _SWITCHING)
    return [
        Function(function.variable, function.domain, formula, None, function.parameters)
        for formula in formulas
    ]


def sign_changes(function: Function, s: FloatArray) -> list[float]:
    """Return where a function changes sign strictly between the ends of the rising `s`."""
    signs = np.sign(function(s))
    crossed = np.flatnonzero(signs[:-1] * signs[1:] < 0)
    left, right = s[crossed], s[crossed + 1]
    for _ in range(_HALVINGS if len(crossed) else 0):
        middle = (left + right) / 2
        before = np.sign(function(middle)) == signs[crossed]
        left, right = np.where(before, middle, left), np.where(before, right, middle)
    return [*right, *s[1:-1][(signs[1:-1] == 0) & (signs[:-2] != signs[2:])]]


def _switch(node: Expression) -> Expression:
    """Return what changes sign where an operation switches from one branch to the other."""
    first, *others = node.arguments
    return combine("+", first, negate(others[0])) if others else first
