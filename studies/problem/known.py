"""A study's known functions, read and put into its model."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from function_spaces.expressions.tree import TIME, Expression, names_in, number, walk
from function_spaces.functions.function import Function
from function_spaces.support.errors import InputError
from sensitivity.model.description import Description, KnownFunction
from sensitivity.model.known import with_known
from sensitivity.model.model import Model
from sensitivity.model.rewriting import expressions
from studies.keys.functions import FunctionSettings
from studies.problem.sources import build_function, interpolant, table_rows

# Of the period. A table this near to it in length covers it exactly.
_ROUNDING = 1e-9


def with_known_function(
    description: Description,
    name: str,
    keys: FunctionSettings,
    period: float | None,
    folder: Path,
) -> Description:
    """Return the model with a function's base in its place, and a note that says so."""
    place = f"functions.{name}.base"
    if isinstance(keys.base, Mapping) and "table" in keys.base:
        rows, place = table_rows(keys.base, name, keys.variable, folder, place)
        period = period or _model_period(description, name)
        function, source = _from_table(rows, keys.variable, period, place)
    else:
        parameters = description.parameters
        function = build_function(keys.base, name, keys, parameters, folder, place)
        source = "a spline"
        if (formula := function.formula) is not None:
            own = {
                key: number(v) for key, v in function.parameters.items() if key not in parameters
            }
            formula = formula.substitute(own)
            formula.require_names({function.variable, *parameters}, place)
            function = replace(function, formula=formula)
            source = f"{name}({function.variable}) = {formula}"
    repeats = f", and it repeats after {period:g}" if period else ""
    note = f"The function {name} was taken as known, and was not varied: {source}{repeats}."
    if function.spline is not None and period is None:
        description = _within_table(description, name, function.domain)
    described = with_known(description, name, KnownFunction(function, period))
    return replace(described, notes=(*described.notes, note))


def _within_table(description: Description, name: str, ends: tuple[float, float]) -> Description:
    """Give a table's ends, as its range, to each state at which it is read and that has none."""
    read = {
        node.arguments[0].name
        for node in _calls(description, name)
        if node.arguments[0].kind == "name"
    }
    ranges = {state: ends for state in description.rates if state in read}
    return replace(description, ranges={**ranges, **description.ranges})


def _calls(description: Description, name: str) -> list[Expression]:
    nodes = walk(expressions(description))
    return [node for node in nodes if node.kind == "call" and node.name == name]


def _model_period(description: Description, name: str) -> float | None:
    """Return the period that the model declares, if the function is part of its forcing."""
    if description.period is None or TIME.name not in names_in(_calls(description, name)):
        return None
    model = Model.from_description(description, reduce=False)
    assert model.period is not None
    period = float(model.constants([model.period])[0])
    return period if period > 0 else None


def _from_table(
    rows: pd.DataFrame, variable: str, period: float | None, place: str
) -> tuple[Function, str]:
    """Return the interpolant of some measurements, and words for it."""
    measured = rows.dropna(subset=["argument", "value"])
    function = interpolant(measured, variable, place)
    low, high = function.domain
    x, y = rows.attrs["columns"]
    words = f"the column {y} is interpolated between its {len(measured):,} rows, at {x} = "
    words += f"{low:g} to {high:g}"
    if gaps := len(rows) - len(measured):
        words += f" ({gaps:,} more had no value)"
    if period is None:
        return function, words
    if high - low > period * (1 + _ROUNDING):
        cause = f"it runs from {low:g} to {high:g}, which is longer than its period of {period:g}"
        raise InputError(place, cause, "Keep one period of it, or remove period")
    return interpolant(_closed(measured, period), variable, place), words


def _closed(rows: pd.DataFrame, period: float) -> pd.DataFrame:
    """Return a table that spans exactly one period, and joins itself smoothly where it can."""
    from scipy.interpolate import PchipInterpolator

    first = rows.iloc[:1].assign(argument=rows["argument"].iloc[0] + period)
    is_short = np.ptp(rows["argument"].to_numpy()) < period * (1 - _ROUNDING)
    rows = pd.concat([rows, first]) if is_short else rows
    s, values = rows["argument"].to_numpy(), rows["value"].to_numpy()
    if "slope" in rows or values[0] != values[-1]:
        return rows
    around = PchipInterpolator(
        [s[-2] - period, *s, s[1] + period], [values[-2], *values, values[1]]
    )
    return rows.assign(slope=around(s, 1))


def with_forcing_period(description: Description) -> Description:
    """Return the model with the period of its known functions, if all its forcing has that one."""
    from sensitivity.model.period import checked_period

    periods = [known.period for known in description.known.values() if known.period]
    if description.period is not None or not periods:
        return description
    periodic = replace(description, period=number(max(periods)))
    try:
        checked_period(Model.from_description(periodic, reduce=False))
    except InputError:
        return description
    return periodic
