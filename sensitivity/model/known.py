"""Known functions: inputs, such as measured light, that no analysis varies."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import cast

import numpy as np

from function_spaces.expressions.calculus import derivative
from function_spaces.expressions.operations import KNOWN, TABLE
from function_spaces.expressions.tables import Tabulated
from function_spaces.expressions.tree import (
    TIME,
    Expression,
    add,
    combine,
    fold,
    number,
    subtract,
    symbol,
    walk,
)
from function_spaces.functions.function import Spline
from function_spaces.support.errors import InputError
from sensitivity.model.description import Description, Helper, KnownFunction
from sensitivity.model.resolved import ResolvedModel
from sensitivity.model.rewriting import rewritten

_ARGUMENT = symbol(Helper.placeholder(0))


def with_known(description: Description, name: str, known: KnownFunction) -> Description:
    """Return the description in which a function that was unspecified is a known one."""
    body = Expression(KNOWN, (_ARGUMENT, _value(known)), name=name)

    def filled(node: Expression, parts: list[Expression]) -> Expression:
        if node.kind == "call" and node.name == name:
            if len(parts) > 1:
                cause = f"{name} holds {len(parts)} arguments, and a known function takes one"
                remedy = f"Write it among the equations, as in {name}(x, y) = …"
                raise InputError(f"functions.{name}", cause, remedy)
            return body.substitute({_ARGUMENT.name: parts[0]})
        return node.holding(parts)

    helpers = {
        other: replace(helper, body=fold([helper.body], filled)[0])
        for other, helper in description.helpers.items()
    }
    return replace(
        rewritten(description, lambda roots: fold(roots, filled)),
        functions=tuple(other for other in description.functions if other != name),
        helpers={**helpers, name: Helper(1, body)},
        known={**description.known, name: known},
    )


def _value(known: KnownFunction) -> Expression:
    function, argument = known.function, _ARGUMENT
    if known.period is not None:
        first = number(function.spline.breaks[0] if function.spline else 0)
        argument = add(first, combine("mod", subtract(argument, first), number(known.period)))
    terms = []
    if function.formula is not None:
        terms.append(function.formula.substitute({function.variable: argument}))
    if function.spline is not None:
        terms.append(Expression(TABLE, (argument,), name=Tabulated(function.spline)))
    return add(*terms)


def row_number(table: Expression) -> Expression:
    """Return the number of the row that a table's argument has passed, for steps to stop at.

    Otherwise a long step could pass over a single wet day in a record of rain.
    """
    spline = cast(Tabulated, table.name).spline
    breaks, pieces = spline.breaks, np.zeros_like(spline.coefficients)
    pieces[:, 0], pieces[:, 1] = np.arange(len(pieces)), 1 / np.diff(breaks)
    inside = combine("min", combine("max", *table.arguments, number(breaks[0])), number(breaks[-1]))
    rising = Expression(TABLE, (inside,), name=Tabulated(Spline(breaks, pieces)))
    return combine("floor", rising)


def last_time(model: ResolvedModel, parameters: Mapping[str, float] | None = None) -> float:
    """Return the time at which a table of the forcing runs out; infinity if none does."""
    values = {**model.defaults, **(parameters or {})}
    times = [math.inf]
    for table, argument in _tables_in_time(model, values):
        speed = derivative(argument, TIME.name)
        if argument.is_smooth and TIME.name not in speed.names and speed.evaluate(values):
            ends = table.spline.breaks[[0, -1]] - argument.evaluate({**values, TIME.name: 0})
            times.append(float(max(ends / speed.evaluate(values))))
    return min(times)


def require_covered(model: ResolvedModel, duration: float, parameters: Mapping[str, float]) -> None:
    """Raise an InputError if a table of the forcing does not cover the whole of an orbit."""
    splines = {name: known.function.spline for name, known in model.description.known.items()}
    names = {Tabulated(spline): name for name, spline in splines.items() if spline}
    last = duration - 1 if model.kind == "map" else duration
    values = {**model.defaults, **parameters}
    for table, argument in _tables_in_time(model, values) if names else ():
        read = argument.evaluate({**values, TIME.name: np.array([0, last])})
        if np.isnan(table(read, 0)).any():
            low, high = table.spline.breaks[[0, -1]]
            raise InputError(
                f"functions.{names[table]}",
                f"its table runs from {low:g} to {high:g}, but is read from {read.min():g} to "
                f"{read.max():g}",
                "Extend the table, shorten the duration, or give the function a period",
            )


def _tables_in_time(
    model: ResolvedModel, parameters: Collection[str]
) -> Iterator[tuple[Tabulated, Expression]]:
    """Yield each table whose argument depends on time and parameters alone, with that argument."""
    for node in (node for node in walk(model.dynamics) if node.kind == TABLE):
        (argument,) = node.arguments
        has_calls = any(part.kind == "call" for part in argument.walk())
        if argument.names <= {TIME.name, *parameters} and not has_calls:
            yield cast(Tabulated, node.name), argument
