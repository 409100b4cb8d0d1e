"""Turn sympy expressions and their derivatives into machine code.

The code goes straight to LLVM through llvmlite, numba's own back end. That spares numba's
type inference, which is most of the time it needs for long straight-line code, and no Python
source is ever generated from a user's text.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import sympy
from llvmlite import ir

from function_spaces.expressions.symbolic import KINDS, constant_value
from function_spaces.functions.function import SPLINE_ORDER
from sensitivity.native.call import SIGNATURE

_DOUBLE = ir.DoubleType()
_INTEGER = ir.IntType(64)


class SplineValue(sympy.Function):
    """SplineValue(slot, derivative, s): the spline whose place is stored in p[slot].

    The packed form is the number of pieces, the breaks, and then the coefficients.
    """

    def fdiff(self, argindex: int = 1) -> Any:
        slot, derivative, s = self.args
        return SplineValue(slot, derivative + 1, s)


def assemble(
    outputs: Sequence[Any],
    variables: Sequence[Any],
    places: Mapping[Any, tuple[int, int]],
    order: int,
) -> str:
    """Return the LLVM text of `void model(x*, p*, out*)`.

    It writes the outputs and then their full derivative tensors up to `order`. `places` gives
    each symbol's argument (0 for x, 1 for p) and index.
    """
    entries = list(_tensor_entries(outputs, variables, order))
    writer = _Writer(places)
    total = len(outputs) * sum(len(variables) ** k for k in range(order + 1))
    writer.clear(total)
    for expression, positions in entries:
        value = writer.value(expression)
        for position in positions:
            writer.builder.store(value, writer.element(2, position))
    writer.builder.ret_void()
    return str(writer.module)


def _tensor_entries(
    outputs: Sequence[Any], variables: Sequence[Any], order: int
) -> Iterator[tuple[Any, set[int]]]:
    """Yield each derivative that is not zero, with the positions that it fills."""
    count = len(variables)
    level: dict[tuple[int, ...], Any] = {(row,): output for row, output in enumerate(outputs)}
    start = 0
    for k in range(order + 1):
        if k:
            level = {
                (*index, column): expression.diff(variables[column])
                for index, expression in level.items()
                for column in range(index[-1] if k > 1 else 0, count)
                if variables[column] in expression.free_symbols
            }
        for (row, *columns), expression in level.items():
            first = start + row * count**k
            orders = itertools.permutations(columns)
            yield expression, {first + sum(c * count**i for i, c in enumerate(o)) for o in orders}
        start += len(outputs) * count**k


class _Writer:
    """Emits each distinct subexpression once."""

    def __init__(self, places: Mapping[Any, tuple[int, int]]) -> None:
        self.module = ir.Module()
        self.function = ir.Function(self.module, SIGNATURE, "model")
        self.builder = ir.IRBuilder(self.function.append_basic_block())
        self._places = places
        self._values: dict[Any, Any] = {}
        self._pieces: dict[Any, Any] = {}

    def element(self, argument: int, index: Any) -> Any:
        index = _INTEGER(index) if isinstance(index, int) else index
        return self.builder.gep(self.function.args[argument], [index])

    def clear(self, count: int) -> None:
        pointer = ir.IntType(8).as_pointer()
        memset = self.module.declare_intrinsic("llvm.memset", [pointer, _INTEGER])
        target = self.builder.bitcast(self.function.args[2], pointer)
        self.builder.call(memset, [target, ir.IntType(8)(0), _INTEGER(8 * count), ir.IntType(1)(0)])

    def value(self, node: Any) -> Any:
        if node not in self._values:
            self._values[node] = self._emit(node)
        return self._values[node]

    def _emit(self, node: Any) -> Any:
        build = self.builder
        if node.is_Symbol:
            return build.load(self.element(*self._places[node]))
        if not node.args:
            return _DOUBLE(constant_value(node))
        if node.func is SplineValue:
            return self._spline(*node.args)
        kind = KINDS[node.func]
        if kind == "^":
            return self._power(*node.args)
        first, *rest = (self.value(argument) for argument in node.args)
        if kind in ("+", "*"):
            for other in rest:
                first = build.fadd(first, other) if kind == "+" else build.fmul(first, other)
            return first
        if kind in ("min", "max"):
            keep = build.fcmp_ordered("<" if kind == "min" else ">", first, rest[0])
            return build.select(
                build.or_(keep, build.fcmp_unordered("uno", first, first)), first, rest[0]
            )
        if kind == "step":
            level = build.select(
                build.fcmp_ordered("<", first, _DOUBLE(0)), _DOUBLE(0), _DOUBLE(0.5)
            )
            return build.select(build.fcmp_ordered(">", first, _DOUBLE(0)), _DOUBLE(1), level)
        return self._library("llvm.fabs.f64" if kind == "abs" else kind, first)

    def _library(self, name: str, *arguments: Any) -> Any:
        if name not in self.module.globals:
            ir.Function(self.module, ir.FunctionType(_DOUBLE, [_DOUBLE] * len(arguments)), name)
        return self.builder.call(self.module.globals[name], arguments)

    def _power(self, base: Any, exponent: Any) -> Any:
        if not (exponent.is_Rational and exponent.q <= 2 and 0 < abs(exponent) <= 12):
            return self._library("pow", self.value(base), self.value(exponent))
        if exponent == -1:
            return self.builder.fdiv(_DOUBLE(1), self.value(base))
        if exponent == sympy.S.Half:
            return self._library("llvm.sqrt.f64", self.value(base))
        root = (
            self._library("llvm.sqrt.f64", self.value(base))
            if exponent.q == 2
            else self.value(base)
        )
        if exponent < 0:
            root = (
                self.builder.fdiv(_DOUBLE(1), root)
                if exponent.q == 2
                else self.value(sympy.Pow(base, -1, evaluate=False))
            )
        result = root
        for _ in range(abs(exponent.p) - 1):
            result = self.builder.fmul(result, root)
        return result

    def _spline(self, slot: Any, derivative: Any, s: Any) -> Any:
        build = self.builder
        if (slot, s) not in self._pieces:
            self._pieces[slot, s] = self._locate(int(slot), self.value(s))
        coefficients, offset, beyond = self._pieces[slot, s]
        result = _DOUBLE(0)
        for power in range(SPLINE_ORDER - 1, int(derivative) - 1, -1):
            term = build.fmul(_DOUBLE(float(sympy.ff(power, derivative))), coefficients[power])
            result = build.fadd(build.fmul(result, offset), term)
        if derivative == 0:
            return build.fadd(result, build.fmul(beyond, self.value(SplineValue(slot, 1, s))))
        inside = build.fcmp_ordered("==", beyond, _DOUBLE(0))
        return result if derivative == 1 else build.select(inside, result, _DOUBLE(0))

    def _locate(self, slot: int, s: Any) -> tuple[list[Any], Any, Any]:
        """Find the piece by bisection: its coefficients, the offset in it, the excess beyond."""
        build = self.builder

        def load(index: Any, shift: int = 0) -> Any:
            return build.load(self.element(1, build.add(index, _INTEGER(shift))))

        start = build.fptosi(load(_INTEGER(slot)), _INTEGER)
        pieces = build.fptosi(load(start), _INTEGER)
        last = build.add(start, pieces)
        left, right = load(start, 1), load(last, 1)
        inside = build.select(build.fcmp_ordered("<", s, left), left, s)
        inside = build.select(build.fcmp_ordered(">", s, right), right, inside)
        before = build.block
        loop, after = self.function.append_basic_block(), self.function.append_basic_block()
        build.branch(loop)
        build.position_at_end(loop)
        low, length = build.phi(_INTEGER), build.phi(_INTEGER)
        half = build.lshr(length, _INTEGER(1))
        middle = build.add(low, half)
        found = build.select(build.fcmp_ordered(">=", inside, load(middle, 1)), middle, low)
        remaining = build.sub(length, half)
        for phi, first, then in ((low, start, found), (length, pieces, remaining)):
            phi.add_incoming(first, before)
            phi.add_incoming(then, loop)
        build.cbranch(build.icmp_signed(">", remaining, _INTEGER(1)), loop, after)
        build.position_at_end(after)
        row = build.add(last, build.mul(build.sub(found, start), _INTEGER(SPLINE_ORDER)))
        coefficients = [load(row, 2 + power) for power in range(SPLINE_ORDER)]
        return coefficients, build.fsub(inside, load(found, 1)), build.fsub(s, inside)
