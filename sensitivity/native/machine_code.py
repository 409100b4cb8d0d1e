"""Write expressions as the text of one LLVM function.

Going straight to LLVM spares numba's type inference, which is most of the time that it needs for
long straight-line code. Nothing of a user's text enters the code: names become places in arrays.
"""

import math
import struct
from collections.abc import Iterable, Mapping, Sequence
from functools import partial, reduce
from typing import NamedTuple, cast

from function_spaces.expressions.operations import LOGIC, OPERATIONS, TABLE
from function_spaces.expressions.spelling import orders_of
from function_spaces.expressions.tables import Tabulated
from function_spaces.expressions.tree import MINUS_ONE, Expression, divisor, walk
from function_spaces.functions.function import SPLINE_ORDER, TENSOR_ORDER

_PREDICATES = {"<": "olt", "<=": "ole", ">": "ogt", ">=": "oge", "==": "oeq", "!=": "une"}
# Beyond this, the library's power is as quick as repeated products and more accurate.
_LARGEST_REPEATED = 12


def assemble(
    entries: Iterable[tuple[Expression, Iterable[int]]],
    size: int,
    places: Mapping[str, tuple[str, int]],
    splines: Mapping[str, int],
) -> list[str]:
    """Return the lines of `void model(x*, p*, out*)`.

    Parameters
    ----------
    entries
        Expressions, each with the positions in `out` that it fills. The others get 0.
    size
        The length of `out`.
    places
        For each name its array, "x" or "p", and its index there.
    splines
        For each function that is called, the index in p of the place where its spline starts.
        There p holds the spline's `header`, and then its coefficients.
    """
    writer = _Writer(places, splines)
    stored = 0
    for expression, positions in entries:
        value = writer.value(expression)
        for position in positions:
            writer.lines.append(f"store double {value}, ptr {writer.element('out', position)}")
            stored += 1
    clear = f"call void @llvm.memset.p0.i64(ptr %out, i8 0, i64 {8 * size}, i1 false)"
    return [
        "declare void @llvm.memset.p0.i64(ptr, i8, i64, i1)",
        *writer.declarations.values(),
        "define void @model(ptr noalias %x, ptr noalias %p, ptr noalias %out) nounwind {",
        "start:",
        clear if stored < size else "",
        *writer.lines,
        "ret void }",
    ]


def _constant(value: float) -> str:
    return "0x" + struct.pack(">d", value).hex()


_ZERO, _ONE = _constant(0.0), _constant(1.0)


class _Piece(NamedTuple):
    """The registers that say where an argument lies among some breaks.

    `number` counts the piece, and `total` all of them. `table` is the place just after the breaks.
    """

    number: str
    total: str
    table: str
    offset: str
    beyond: str


class _Writer:
    """Emits each distinct node once. Both branches of a choice are computed, and one is kept."""

    def __init__(self, places: Mapping[str, tuple[str, int]], splines: Mapping[str, int]) -> None:
        self.lines: list[str] = []
        self.declarations: dict[str, str] = {}
        self._places = places
        self._splines = splines
        self._block = "start"
        self._values: dict[Expression, str] = {}
        self._known: dict[str, str] = {}
        self._truths: dict[str, str] = {}
        self._pieces: dict[tuple[str, str, str], _Piece] = {}

    def _new(self, instruction: str) -> str:
        """Return the register that holds an instruction's result, emitting it if it is new."""
        register = self._known.get(instruction)
        if register is None:
            register = self._known[instruction] = f"%v{len(self.lines)}"
            self.lines.append(f"{register} = {instruction}")
        return register

    def element(self, array: str, index: int | str) -> str:
        pointer = array if array.startswith("@") else f"%{array}"
        return self._new(f"getelementptr inbounds double, ptr {pointer}, i64 {index}")

    def _load(self, array: str, index: int | str) -> str:
        return self._new(f"load double, ptr {self.element(array, index)}")

    def _do(self, operation: str, left: str, right: str) -> str:
        return self._new(f"{operation} double {left}, {right}")

    def _select(self, test: str, first: str, second: str) -> str:
        return self._new(f"select i1 {test}, double {first}, double {second}")

    def _library(self, name: str, *arguments: str) -> str:
        types = ", ".join(["double"] * len(arguments))
        self.declarations[name] = f"declare double @{name}({types}) nounwind memory(none)"
        return self._new(f"call double @{name}(double {', double '.join(arguments)})")

    def value(self, root: Expression) -> str:
        values = self._values
        if root not in values:
            for node in walk([root], values):
                # A reciprocal is emitted where it is used, since most become divisions.
                values[node] = "" if divisor(node) else self._emit(node)
        return self._operand(root)

    def _operand(self, node: Expression) -> str:
        numerator = self._values[node]
        if numerator:
            return numerator
        inner = node.arguments[0]
        self._values[node] = self._do("fdiv", _ONE, self._operand(inner))
        return self._values[node]

    def _emit(self, node: Expression) -> str:
        kind = node.kind
        if kind == "name":
            return self._load(*self._places[node.name])
        if kind == "number":
            return _constant(node.value)
        if kind == "*":
            return self._product(node.arguments)
        if kind == "+":
            return self._sum(node.arguments)
        parts = [self._operand(argument) for argument in node.arguments]
        if kind == "^":
            return self._power(parts[0], parts[1], node.arguments[1])
        if kind == "call" and len(parts) > 1:
            return self._tensor(self._splines[node.name], orders_of(node.order, len(parts)), parts)
        if kind == "call":
            return self._spline("p", self._splines[node.name], node.order, parts[0])
        if kind == TABLE:
            return self._table(cast(Tabulated, node.name), node.order, parts[0])
        if kind == "if":
            return self._select(self._truth(parts[0]), parts[1], parts[2])
        if kind in ("min", "max"):
            wins = self._do("fcmp olt" if kind == "min" else "fcmp ogt", *parts)
            undefined = self._do("fcmp uno", parts[0], parts[0])
            return self._select(self._new(f"or i1 {wins}, {undefined}"), *parts)
        if kind in _PREDICATES or kind in LOGIC:
            truth = self._test(kind, parts)
            register = self._select(truth, _ONE, _ZERO)
            self._truths[register] = truth
            return register
        return self._library(OPERATIONS[kind].native, *parts)

    def _truth(self, value: str) -> str:
        return self._truths.get(value) or self._do("fcmp une", value, _ZERO)

    def _test(self, kind: str, parts: Sequence[str]) -> str:
        if kind in _PREDICATES:
            return self._do(f"fcmp {_PREDICATES[kind]}", *parts)
        if kind == "not":
            return self._new(f"xor i1 {self._truth(parts[0])}, true")
        return self._new(f"{kind} i1 {self._truth(parts[0])}, {self._truth(parts[1])}")

    def _sum(self, terms: Sequence[Expression]) -> str:
        """Add some terms; 1 − exp(−x) keeps its digits however small x is."""
        parts = {place: self._operand(term) for place, term in enumerate(terms)}
        numbers = {term.value: place for place, term in enumerate(terms) if term.kind == "number"}
        for place, term in enumerate(terms):
            scaled = term.kind == "*" and len(term.arguments) == 2
            factor, power = (term.arguments[0].value, term.arguments[1]) if scaled else (1.0, term)
            if power.kind == "exp" and -factor in numbers:
                del parts[numbers.pop(-factor)]
                less_one = self._library("expm1", self._operand(power.arguments[0]))
                parts[place] = self._do("fmul", _constant(factor), less_one)
        total, *others = parts.values()
        for part in others:
            total = self._do("fadd", total, part)
        return total

    def _product(self, factors: Sequence[Expression]) -> str:
        negative = factors[0] is MINUS_ONE and len(factors) > 1
        first, *rest = factors[negative:]
        result = self._operand(first)
        for factor in rest:
            below = divisor(factor)
            result = self._do("fdiv" if below else "fmul", result, self._operand(below or factor))
        return self._new(f"fneg double {result}") if negative else result

    def _power(self, base: str, exponent: str, known: Expression) -> str:
        size = abs(known.value)
        if not (0 < size <= _LARGEST_REPEATED and (2 * size).is_integer()):
            return self._library("pow", base, exponent)
        if not size.is_integer():
            base, size = self._library("llvm.sqrt.f64", base), 2 * size
        result = base = base if known.value > 0 else self._do("fdiv", _ONE, base)
        for _ in range(int(size) - 1):
            result = self._do("fmul", result, base)
        return result

    def _table(self, table: Tabulated, derivative: int, s: str) -> str:
        """Read a spline from a constant array that is laid out as p would be."""
        array, spline = f"@{table}", table.spline
        if array not in self.declarations:
            numbers = [1, *spline.header, *spline.coefficients.ravel()]
            listed = ", ".join(f"double {_constant(number)}" for number in numbers)
            kind = f"[{len(numbers)} x double]"
            self.declarations[array] = f"{array} = private constant {kind} [{listed}]"
        low, high = map(_constant, table.ends)
        inside = self._new(
            f"and i1 {self._do('fcmp oge', s, low)}, {self._do('fcmp ole', s, high)}"
        )
        return self._select(inside, self._spline(array, 0, derivative, s), _constant(math.nan))

    def _index(self, start: str, stride: int | str, steps: int | str = 1) -> str:
        """Return the integer start + stride·steps."""
        return self._new(f"add i64 {start}, {self._new(f'mul i64 {stride}, {steps}')}")

    def _integer(self, array: str, index: int | str) -> str:
        return self._new(f"fptosi double {self._load(array, index)} to i64")

    def _spline(self, array: str, slot: int, derivative: int, s: str) -> str:
        piece = self._piece(array, self._integer(array, slot), s)
        row = self._index(piece.table, piece.number, SPLINE_ORDER)
        powers = [self._load(array, self._index(row, k)) for k in range(SPLINE_ORDER)]
        return self._polynomial(powers, piece, derivative)

    def _tensor(self, slot: int, orders: Sequence[int], arguments: Sequence[str]) -> str:
        """Return a tensor spline's value or derivative, summed over one variable at a time."""
        start, axes = self._integer("p", slot), []
        for order, s in zip(orders, arguments, strict=True):
            piece = self._piece("p", start, s)
            row = self._index(piece.table, piece.number, TENSOR_ORDER**2)
            powers = [self._load("p", self._index(row, k)) for k in range(TENSOR_ORDER**2)]
            cubics = (powers[k : k + TENSOR_ORDER] for k in range(0, len(powers), TENSOR_ORDER))
            axes.append((piece, [self._polynomial(cubic, piece, order) for cubic in cubics]))
            start = self._index(piece.table, piece.total, TENSOR_ORDER**2)

        def summed(axis: int, place: str) -> str:
            if axis == len(axes):
                return self._load("p", self._index(start, place))
            piece, factors = axes[axis]
            first = self._index(piece.number, place, self._index(piece.total, TENSOR_ORDER - 1))
            terms = [
                self._do("fmul", factor, summed(axis + 1, self._index(first, k)))
                for k, factor in enumerate(factors)
            ]
            return reduce(partial(self._do, "fadd"), terms)

        return summed(0, "0")

    def _polynomial(self, coefficients: Sequence[str], piece: _Piece, derivative: int) -> str:
        """Return a derivative of one piece, which goes on along its tangent beyond the breaks."""
        terms = [
            self._do("fmul", coefficient, _constant(math.perm(power, derivative)))
            for power, coefficient in enumerate(coefficients)
            if power >= derivative
        ] or [_ZERO]
        # Estrin's scheme sums in pairs, which wait for each other less than Horner's terms do.
        factor = piece.offset
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=False)
            sums = [self._do("fadd", low, self._do("fmul", high, factor)) for low, high in pairs]
            terms, factor = sums + terms[2 * len(sums) :], self._do("fmul", factor, factor)
        (result,) = terms
        if derivative == 0:
            slope = self._polynomial(coefficients, piece, 1)
            return self._do("fadd", result, self._do("fmul", piece.beyond, slope))
        if derivative == 1:
            return result
        return self._select(self._do("fcmp oeq", piece.beyond, _ZERO), result, _ZERO)

    def _piece(self, array: str, start: str, s: str) -> _Piece:
        if (array, start, s) not in self._pieces:
            self._pieces[array, start, s] = self._locate(array, start, s)
        return self._pieces[array, start, s]

    def _locate(self, array: str, start: str, s: str) -> _Piece:
        """Find the piece by bisection; at `start` is the number of pieces, and then the breaks."""
        new = self._new

        def load(index: str, shift: int) -> str:
            return self._load(array, new(f"add i64 {index}, {shift}"))

        pieces = self._integer(array, start)
        last = new(f"add i64 {start}, {pieces}")
        left, right = load(start, 1), load(last, 1)
        inside = self._select(self._do("fcmp olt", s, left), left, s)
        inside = self._select(self._do("fcmp ogt", s, right), right, inside)
        loop = f"search{len(self.lines)}"
        low, length, found, rest = (f"%{loop}.{name}" for name in ("low", "length", "at", "rest"))
        self.lines += [
            f"br label %{loop}",
            f"{loop}:",
            f"{low} = phi i64 [{start}, %{self._block}], [{found}, %{loop}.on]",
            f"{length} = phi i64 [{pieces}, %{self._block}], [{rest}, %{loop}.on]",
        ]
        half = new(f"lshr i64 {length}, 1")
        middle = new(f"add i64 {low}, {half}")
        above = self._do("fcmp oge", inside, load(middle, 1))
        # Along an orbit the piece seldom changes, so the processor foresees these branches.
        self.lines += [
            f"br i1 {above}, label %{loop}.up, label %{loop}.on",
            f"{loop}.up: br label %{loop}.on",
            f"{loop}.on: {found} = phi i64 [{middle}, %{loop}.up], [{low}, %{loop}]",
            f"{rest} = sub i64 {length}, {half}",
        ]
        again = new(f"icmp sgt i64 {rest}, 1")
        self._block = f"{loop}.done"
        self.lines += [f"br i1 {again}, label %{loop}, label %{self._block}", f"{self._block}:"]
        offset, beyond = self._do("fsub", inside, load(found, 1)), self._do("fsub", s, inside)
        return _Piece(
            new(f"sub i64 {found}, {start}"), pieces, self._index(last, 2), offset, beyond
        )
