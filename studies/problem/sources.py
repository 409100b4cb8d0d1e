"""The ways in which a study gives one function: a formula, a named form or a table."""

import json
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from function_spaces.expressions.parser import parse
from function_spaces.functions.domain import Variable, domain_text, grid_points
from function_spaces.functions.forms import named_form
from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import InputError, shorten, suggest
from studies.keys.functions import FunctionSettings
from studies.keys.schema import Formula, Table, as_list, validate
from studies.problem.function_rows import ARGUMENTS


class _Tabulated(Table):
    table: Any
    x: str | list[str] | None = None
    y: str | None = None
    where: dict[str, Formula] = Field(default_factory=dict)


class _FormCoefficients(Table):
    values: dict[str, Formula]


def as_formula(
    source: Any, variable: Variable, parameters: Mapping[str, Any], place: str, fitted: bool = False
) -> Any:
    """Return a Python function as a formula, and any other source as it is.

    If it is to be `fitted`, the defaults of its arguments are where the fit starts.
    """
    if not callable(source) or isinstance(source, Function):
        return source
    from function_spaces.expressions.tracing.formulas import formula_text

    text, start = formula_text(source, variable, parameters, place, fitted)
    return {"formula": text, "start": start} if start else text


def build_function(
    source: Any,
    name: str,
    settings: FunctionSettings,
    parameters: Collection[str],
    folder: Path,
    place: str,
) -> Function:
    """Return the function that a `base` or one of the `forms` describes."""
    variable, domain = settings.signature
    if isinstance(source, Function):
        return _covering(source, settings, place)
    if not isinstance(source, Mapping):
        formula = parse(source, place, known={*settings.names, *parameters})
        return Function(variable, domain, formula)
    if "form" in source:
        given = {key: value for key, value in source.items() if key != "form"}
        coefficients = validate(_FormCoefficients, {"values": given}, place).values
        form = named_form(str(source["form"]), place)
        return form.function(domain, coefficients, variable, place)
    if "table" not in source:
        remedy = 'Write a formula, { form = "holling2", a = …, h = … } or { table = "file.csv" }'
        raise InputError(place, "it names neither a form nor a table", remedy)
    if settings.variables:
        return _covering(_surface(source, name, settings.names, folder, place), settings, place)
    rows, place = table_rows(source, name, settings.variable, folder, place)
    return _covering(interpolant(rows, settings.variable, place), settings, place)


def table_rows(
    source: Mapping[str, Any], name: str, variable: str, folder: Path, place: str
) -> tuple[pd.DataFrame, str]:
    """Return a function's argument, value, and any slope and curvature; and the table's place."""
    keys = validate(_Tabulated, source, place)
    if isinstance(keys.x, list):
        raise InputError(f"{place}.x", f"{name} has one variable", "Name one column")
    rows, place = _rows(keys, name, folder, place)
    return _named_columns(rows, keys, variable, place), place


def _surface(
    source: Mapping[str, Any], name: str, variables: Sequence[str], folder: Path, place: str
) -> Function:
    """Return the function of several variables through a table whose rows make a grid."""
    keys = validate(_Tabulated, source, place)
    rows, place = _rows(keys, name, folder, place)
    named = (
        [[one] for one in as_list(keys.x)] if keys.x else zip(ARGUMENTS, variables, strict=False)
    )
    columns = [_column(rows, *names) for names in (*named, [keys.y or "value"])]
    found = [_numbers(column, place) for column in columns if column is not None]
    if not len(found) == len(columns) == len(variables) + 1:
        remedy = f'It needs {", ".join(variables)} and value, or x = ["…", "…"] and y = "…"'
        raise InputError(place, f"its columns are {', '.join(map(str, rows.columns))}", remedy)
    table = np.column_stack(found)[np.lexsort(found[-2::-1])]
    lines = [np.unique(column) for column in found[:-1]]
    sizes = [len(s) for s in lines]
    is_grid = len(table) == math.prod(sizes) and np.array_equal(table[:, :-1], grid_points(lines))
    if not is_grid or min(sizes) < 4 or not np.isfinite(table).all():
        cause = "its rows are not each combination of four or more values of every variable, once"
        remedy = "Choose one function with where = { … }, or give scattered rows as data"
        raise InputError(place, cause, remedy)
    return Function.from_grid(lines, table[:, -1].reshape(sizes), variables)


def _rows(keys: _Tabulated, name: str, folder: Path, place: str) -> tuple[pd.DataFrame, str]:
    """Return the rows of a table that belong to a function, and the table's place."""
    if isinstance(keys.table, str | Path):
        from studies.reading.table import read_table

        words = [*filter(None, (*as_list(keys.x or []), keys.y)), "value", "slope"]
        table = read_table(folder / keys.table, place, words)
        place = f"{place}, {Path(keys.table).name}"
    elif isinstance(table := keys.table, pd.DataFrame):
        place = f"{place}, the DataFrame"
    elif isinstance(table, Mapping) and len({np.shape(column) for column in table.values()}) == 1:
        table = pd.DataFrame({key: np.ravel(column) for key, column in table.items()})
    else:
        remedy = "Give a file's name, a DataFrame, or lists of one length by the names of columns"
        raise InputError(f"{place}.table", "it is no table", remedy)
    return _chosen_rows(table, name, keys.where, place), place


def _column(table: pd.DataFrame, *names: str) -> pd.Series | None:
    """Return the first of these columns that the table has, in any letter case."""
    folded = {str(own).strip().lower(): own for own in table.columns}
    found = [name if name in table else folded.get(name.lower()) for name in names]
    return next((table[name] for name in found if name is not None), None)


def _chosen_rows(
    table: pd.DataFrame, name: str, where: Mapping[str, str | float], place: str
) -> pd.DataFrame:
    functions = _column(table, "function")
    if functions is not None and functions.nunique() > 1:
        where = {"function": name, **where}
    for key, wanted in where.items():
        if (column := _column(table, key)) is None:
            known = map(str, table.columns)
            raise InputError(place, f"there is no column '{key}'", suggest(key, known))
        if not (column == wanted).any():
            remedy = suggest(str(wanted), map(str, column.unique()))
            raise InputError(place, f"no row has {key} = {wanted}", remedy)
        table = table[column == wanted]
    return table


def _named_columns(
    table: pd.DataFrame, keys: _Tabulated, variable: str, place: str
) -> pd.DataFrame:
    """Find the argument and the value by their names or, in a table of two columns, their order."""
    s = _column(table, *(as_list(keys.x) if keys.x else ["argument", variable]))
    values = _column(table, keys.y or "value")
    if len(table.columns) == 2 and not (keys.x or keys.y):
        named = [one.name for one in (s, values) if one is not None]
        others = [table[key] for key in table if key not in named]
        s = others.pop(0) if s is None else s
        values = others.pop(0) if values is None else values
    if s is None or values is None:
        raise InputError(
            place,
            f"its columns are {', '.join(map(str, table.columns))}",
            f'It needs argument (or {variable}) and value, or x = "…" and y = "…" to name them; '
            "slope and curvature are optional",
        )
    before = table.columns[: list(table.columns).index(s.name)]
    mixed = [key for key in before if 1 < table[key].nunique() <= len(table) // 2]
    if s.duplicated().any() and mixed:
        choice = ", ".join(f"{key} = {json.dumps(table[key].tolist()[0])}" for key in mixed)
        raise InputError(place, "it holds several functions", f"Add where = {{ {choice} }}")
    columns = {"argument": s, "value": values}
    columns |= {key: _column(table, key) for key in ("slope", "curvature")}
    numbers = {key: _numbers(one, place) for key, one in columns.items() if one is not None}
    rows = pd.DataFrame(numbers).sort_values("argument")
    rows.attrs["columns"] = s.name, values.name
    return rows


def _numbers(column: pd.Series, place: str) -> FloatArray:
    given = column.dropna()
    wrong = given if column.dtype.kind in "mM" else given[pd.to_numeric(given, "coerce").isna()]
    if len(wrong):
        cause = (
            f"its column {column.name} holds '{shorten(str(wrong.iloc[0]))}', which is no number"
        )
        raise InputError(place, cause, "Give numbers, with any time in the model's own unit")
    return pd.to_numeric(column).to_numpy(float, na_value=np.nan)


def interpolant(rows: pd.DataFrame, variable: str, place: str) -> Function:
    """Return the function through the rows of `table_rows`."""
    try:
        columns = rows["argument"], rows["value"], rows.get("slope"), rows.get("curvature")
        return Function.from_values(*columns, variable)
    except InputError as error:
        raise InputError(place, error.cause, error.remedy) from None


def _covering(function: Function, settings: FunctionSettings, place: str) -> Function:
    if len(function.variables) != len(settings.names):
        cause = f"it is a function of {', '.join(function.variables)}"
        raise InputError(place, cause, f"Give one of {', '.join(settings.names)}")
    if settings.is_open:
        return function
    domain = settings.signature[1]
    for (low, high), (first, last) in zip(settings.intervals, function.intervals, strict=True):
        if max(first - low, high - last) > 1e-9 * (high - low):
            given = domain_text(function.domain)
            cause = f"it is given on {given}, short of the domain {domain_text(domain)}"
            raise InputError(place, cause, "Extend it or narrow the domain")
    return replace(function, domain=domain)
