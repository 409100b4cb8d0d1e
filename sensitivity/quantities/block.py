"""Rows of p for one system, and the values of expressions there with their gradients."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from function_spaces.expressions.calculus import derivative
from function_spaces.expressions.spelling import orders_of
from function_spaces.expressions.tree import (
    TIME,
    ZERO,
    Expression,
    add,
    call,
    fold,
    replace_nodes,
    substitute,
    symbol,
    walk,
)
from function_spaces.functions.domain import one_or_all, outside_domain
from function_spaces.functions.function import Spline
from function_spaces.support.arrays import BoolArray, FloatArray, IntArray
from sensitivity.model.resolved import calls_in
from sensitivity.model.system import System
from sensitivity.native.call import evaluate
from sensitivity.native.compiler import Code

TOLERANCE = 1e-8
#: For each function, the changes of its spline by which gradients are taken.
Changes = Mapping[str, FloatArray]
#: Why a value can be missing, by the status that says so, and what to do about it.
CAUSES = {
    "outside_domain": ("an argument leaves its function's domain", "Widen the domain."),
    "not_converged": ("the orbit cannot be followed", "Shorten duration, or narrow the band."),
    "not_calibrated": (
        "the held values cannot be restored",
        "Adjust other parameters, hold fewer values, or narrow the band.",
    ),
    "no_equilibrium": ("no equilibrium is reached", "Ask for final(…) instead."),
    "no_rest": (
        "the orbit that should come to rest first does not",
        "Give the scenario an initial state instead, or narrow the band.",
    ),
    "no_cycle": ("there is no cycle", "Narrow the band, or move the parameters towards cycles."),
    "undefined": ("it has no finite value", "Ask whether it has one, as a condition."),
}
FAULTS = {status: code for code, status in enumerate(CAUSES, 1)}


class Values(NamedTuple):
    """Arrays by member and quantity.

    Attributes
    ----------
    faults
        0, or where the value is NaN the number of its cause among `CAUSES`, counted from 1.
    slopes
        With a last axis for the changes, function after function.
    """

    values: FloatArray
    faults: IntArray
    slopes: FloatArray

    def status(self, column: int) -> str:
        """Return "ok", or the first cause of a missing value in one column."""
        return status_of(first_fault(self.faults[:, column]))

    @property
    def lacking(self) -> BoolArray:
        """Where the model itself has no such value, as against one that could not be computed."""
        return self.faults >= FAULTS["no_equilibrium"]

    def rows(self, rows: Any) -> Values:
        return Values(self.values[rows], self.faults[rows], self.slopes[rows])

    def columns(self, columns: Any) -> Values:
        return self.rows((slice(None), columns))

    def fill(self, rows: Any, other: Values) -> None:
        """Overwrite some rows."""
        for whole, part in zip(self, other, strict=True):
            whole[rows] = part

    def fail(self, where: Any, status: str) -> None:
        """Take some rows or entries to be missing."""
        self.values[where], self.faults[where] = np.nan, FAULTS[status]


def status_of(fault: int | IntArray) -> str:
    """Return "ok", or the key of `CAUSES` that a fault's number stands for."""
    return ("ok", *CAUSES)[int(fault)]


def first_fault(faults: IntArray) -> IntArray:
    """Return the fault along the last axis that comes first among `CAUSES`, or 0."""
    none = len(CAUSES) + 1
    return np.asarray(np.where(faults > 0, faults, none).min(axis=-1, initial=none) % none)


def blank_values(rows: int, columns: int, changes: Changes) -> Values:
    slopes = np.zeros((rows, columns, sum(map(len, changes.values()))))
    return Values(np.zeros((rows, columns)), np.zeros((rows, columns), np.int64), slopes)


def stacked(parts: Sequence[Values]) -> Values:
    return Values(*map(np.concatenate, zip(*parts, strict=True)))


def side_by_side(parts: Sequence[Values]) -> Values:
    return Values(*(np.concatenate(part, axis=1) for part in zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class Block:
    """A system at some rows of p, with the gradients and the accuracy that are wanted."""

    system: System
    vectors: FloatArray
    changes: Changes = field(default_factory=dict)
    tolerance: float = TOLERANCE

    def __len__(self) -> int:
        return len(self.vectors)

    def blank(self, columns: int) -> Values:
        return blank_values(len(self), columns, self.changes)

    def rows(self, rows: Any) -> Block:
        return replace(self, vectors=self.vectors[rows])

    def without_slopes(self) -> Block:
        return replace(self, changes={})

    def setting(self, names: Sequence[str], values: FloatArray) -> Block:
        """Return the block with other values, by row and name, of some free parameters."""
        vectors = self.vectors.copy()
        vectors[:, [*map(self.system.parameter_names.index, names)]] = values
        return replace(self, vectors=vectors)

    def on(self, system: System) -> Block:
        """Return the same parameters and splines for another system, which may have more."""
        if system is self.system:
            return self
        names = self.system.parameter_names
        own = system.model.defaults | dict(zip(names, self.vectors.T, strict=False))
        heads = np.empty((len(self), len(system.parameter_names)))
        for column, name in enumerate(system.parameter_names):
            heads[:, column] = own.get(name, np.nan)
        # The splines' places in p come first, and count from its start.
        tails = self.vectors[:, len(names) :].copy()
        tails[:, : len(system.splines)] += len(system.parameter_names) - len(names)
        return replace(self, system=system, vectors=np.hstack([heads, tails]))

    def run(self, code: Code, x: FloatArray) -> FloatArray:
        """Return what some code writes for each row of x and of p."""
        x, out = np.ascontiguousarray(x), np.empty((len(self), code.size))
        for row, p in enumerate(self.vectors):
            evaluate(code.address, x[row : row + 1], p, out[row : row + 1])
        return out

    def resolved(self, expressions: Sequence[Expression]) -> list[Expression]:
        """Return expressions in the system's states, at rest and at the start of any forcing."""
        model = self.system.model
        return substitute(model.steady(model.resolve(expressions)), {TIME.name: ZERO})

    def constants(self, expressions: Sequence[Expression]) -> Values:
        """Return expressions in the parameters and functions alone."""
        return composed(self.resolved(expressions), self, (), self.blank(0))


#: Computes some columns for any block.
Measure = Callable[[Block], Values]


def at_parameters(measure: Measure, block: Block, names: Sequence[str], given: Values) -> Values:
    """Return a measure where some parameters have given values, which may move with the changes.

    The derivatives by those parameters are central differences, since a parameter may act through
    anything: a start, a duration, a delay or the range of a search.
    """
    faults = first_fault(given.faults)
    known = faults == 0
    block, given = block.rows(known).setting(names, given.values[known]), given.rows(known)
    inner = measure(block)
    for column in np.flatnonzero(np.nan_to_num(given.slopes).any(axis=(0, 2))).tolist():
        values, moves = given.values[:, column], np.nan_to_num(given.slopes[:, column])
        sizes = np.where(values != 0, np.abs(values), np.abs(moves).max(axis=1))
        rates = parameter_slopes(measure, block, names[column], sizes * block.tolerance ** (1 / 3))
        inner.slopes[:] += rates[:, :, None] * moves[:, None]
    found = blank_values(len(known), inner.values.shape[1], block.changes)
    found.values[:], found.faults[:] = np.nan, faults[:, None]
    found.fill(known, inner)
    return found


def parameter_slopes(measure: Measure, block: Block, name: str, steps: FloatArray) -> FloatArray:
    """Return the derivative of each column by a parameter; 0 where it has none."""
    values = block.vectors[:, block.system.parameter_names.index(name)]
    twice = block.without_slopes().rows(np.tile(np.arange(len(block)), 2))
    moved = np.concatenate([values + steps, values - steps])[:, None]
    above, below = np.split(measure(twice.setting([name], moved)).values, 2)
    with np.errstate(all="ignore"):
        return np.nan_to_num((above - below) / (2 * steps[:, None]), posinf=0, neginf=0)


def composed(
    expressions: Sequence[Expression], block: Block, names: Sequence[str], inputs: Values
) -> Values:
    """Return resolved expressions in some named inputs. Each has the faults of those it uses."""
    found, by_inputs = linearised(expressions, block, names, inputs.values, bool(block.changes))
    if block.changes:
        found.slopes[:] += np.nan_to_num(by_inputs) @ np.nan_to_num(inputs.slopes)
    for column, expression in enumerate(expressions):
        inherited = first_fault(inputs.faults[:, [name in expression.names for name in names]])
        found.faults[inherited > 0, column] = inherited[inherited > 0]
    found.values[found.faults > 0] = np.nan
    return found


def linearised(
    expressions: Sequence[Expression],
    block: Block,
    names: Sequence[str],
    x: FloatArray,
    slopes: bool = True,
) -> tuple[Values, FloatArray]:
    """Return resolved expressions with the named inputs held at x, and the derivatives by those."""
    system, count = block.system, len(expressions)
    calls = calls_in(expressions)
    closed = _closed(system, [*expressions, *(one.argument for one in calls)])
    splines = [node for node in walk(closed) if node.kind == "call" and node.name in block.changes]
    nudges = {node: symbol(f"nudge {k}") for k, node in enumerate(splines)}

    def nudged(node: Expression, parts: list[Expression]) -> Expression:
        return add(node.holding(parts), nudges.get(node, ZERO))

    outputs = fold([*closed, *(part for node in splines for part in node.arguments)], nudged)
    variables = [*names, *(nudge.name for nudge in nudges.values())]
    settled = tuple((nudge, ZERO) for nudge in nudges.values())
    code = system.program(outputs, names, variables, int(slopes), settled=settled).code()
    out, found = block.run(code, x), block.blank(count)
    found.values[:] = out[:, :count]
    for one_call, ends, s in zip(calls, system.domains_of(calls), out.T[count:], strict=False):
        outside = outside_domain(s, *ends) & ~np.isnan(s)
        if outside.any():
            uses = [one_call.node in one.walk() for one in expressions]
            found.fail(np.outer(outside, uses), "outside_domain")
    jacobians = out[:, code.rows :].reshape(len(block), code.rows, code.width)[:, :count]
    starts = dict(
        zip(block.changes, np.cumsum([0, *map(len, block.changes.values())]), strict=False)
    )
    cuts = len(closed) + np.cumsum([0, *(len(node.arguments) for node in splines)])
    for k, node in enumerate(splines):
        heights = _heights(block, node, out[:, cuts[k] : cuts[k + 1]])
        own = slice(starts[node.name], starts[node.name] + heights.shape[1])
        found.slopes[:, :, own] += jacobians[:, :, len(names) + k, None] * heights[:, None]
    return found, jacobians[:, :, : len(names)]


def _closed(system: System, roots: Sequence[Expression]) -> list[Expression]:
    """Put the functions in place, in their derivatives too."""

    def close(node: Expression, parts: list[Expression]) -> Expression:
        if node.kind != "call":
            return node.holding(parts)
        variables = [symbol(f"argument {k}") for k in range(len(parts))]
        body = system.closed([call(node.name, *variables)])[0]
        for variable, order in zip(variables, orders_of(node.order, len(parts)), strict=True):
            for _ in range(order):
                body = derivative(body, variable.name)
        return replace_nodes([body], dict(zip(variables, parts, strict=True)))[0]

    return fold(roots, close)


def _heights(block: Block, node: Expression, arguments: FloatArray) -> FloatArray:
    """Return what each change adds to a call of a spline, or of its derivative, by row."""
    spline = block.system.functions[node.name].spline
    assert spline is not None
    count, changes = len(node.arguments), Spline(spline.breaks, block.changes[node.name])
    s = np.nan_to_num(arguments if count > 1 else arguments[:, 0], posinf=0, neginf=0)
    return changes(s, one_or_all(orders_of(node.order, count))).T
