"""Compile expressions and their derivatives, once in each process."""

import itertools
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from function_spaces.expressions.calculus import chain_rule, lowered, seeds
from function_spaces.expressions.tree import ZERO, Expression, fold
from function_spaces.support.arrays import IntArray
from function_spaces.support.jit import load_code
from sensitivity.native.machine_code import assemble


class Code(NamedTuple):
    """Machine code `void(x*, p*, out*)`, valid in this process.

    It writes `size` numbers: the values f[rows], then D1[rows, width], D2[rows, width, width] and
    so on. Sparse code writes, after the values, only the entries of D1 whose rows and columns
    are in `pattern`.
    """

    address: int
    rows: int
    width: int
    size: int
    pattern: tuple[IntArray, IntArray] | None = None


_lock = threading.Lock()
_engines: dict["Program", tuple[Any, Code]] = {}


@dataclass(frozen=True)
class Program:
    """Outputs to compile, with their derivatives by `variables` up to `order`.

    `inputs` are read from x and `parameters` from p. A call in the outputs stands for the
    spline whose place in p is stored after the parameters, in the order of `splines`.
    `settled` gives other names a value, once the derivatives by them have been taken.
    """

    outputs: tuple[Expression, ...]
    inputs: tuple[str, ...]
    parameters: tuple[str, ...]
    variables: tuple[str, ...]
    order: int
    splines: tuple[str, ...] = ()
    settled: tuple[tuple[Expression, Expression], ...] = ()
    sparse: bool = False

    def code(self) -> Code:
        """Return the machine code."""
        with _lock:
            if self not in _engines:
                _engines[self] = _compile(self)
            return _engines[self][1]

    def address(self) -> int:
        """Return the address of the machine code."""
        return self.code().address


def _compile(program: Program) -> tuple[Any, Code]:
    rows, width = len(program.outputs), len(program.variables)
    entries = dict(_derivatives(program))
    expressions = list(entries.values())
    if program.settled:
        expressions = fold(expressions, Expression.holding, dict(program.settled))
    pattern = None
    positions: Sequence[Sequence[int]]
    if program.sparse:
        size, positions = len(entries), [[position] for position in range(len(entries))]
        indices = np.array(list(entries)[rows:], np.int64).reshape(-1, 2)
        pattern = indices[:, 0].copy(), indices[:, 1].copy()
    else:
        starts = [0, *itertools.accumulate(rows * width**k for k in range(program.order + 1))]
        size, positions = starts[-1], [_positions(index, starts, width) for index in entries]
    places = {name: ("p", index) for index, name in enumerate(program.parameters)}
    places |= {name: ("x", index) for index, name in enumerate(program.inputs)}
    slots = {name: len(program.parameters) + k for k, name in enumerate(program.splines)}
    lines = assemble(zip(expressions, positions, strict=True), size, places, slots)
    engine, address = load_code(lines, "model")
    return engine, Code(address, rows, width, size, pattern)


def _derivatives(program: Program) -> Iterator[tuple[tuple[int, ...], Expression]]:
    """Yield the outputs and their derivatives that are not zero, by row and rising columns."""
    level: dict[tuple[int, ...], Expression]
    level = {(row,): output for row, output in enumerate(lowered(program.outputs))}
    yield from level.items()
    memo = seeds(program.variables)
    for k in range(program.order):
        level = {
            (*index, column): found[column]
            for index, found in zip(level, fold([*level.values()], chain_rule, memo), strict=True)
            for column in sorted(found)
            if found[column] is not ZERO and (not k or column >= index[-1])
        }
        yield from level.items()


def _positions(index: tuple[int, ...], starts: Sequence[int], width: int) -> list[int]:
    """Return where a derivative stands in the output, for each order of its columns."""
    row, *columns = index
    first = starts[len(columns)] + row * width ** len(columns)
    if len(columns) < 2:
        return [first + sum(columns)]
    orders = itertools.permutations(columns)
    return sorted({first + sum(c * width**k for k, c in enumerate(order)) for order in orders})
