"""The ways in which a study gives one function: a formula, a named form or a table."""

import json
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import Field

from function_spaces.expressions.parser import parse
from function_spaces.functions.forms import named_form
from function_spaces.functions.function import Function
from function_spaces.support.errors import InputError, suggest
from studies.keys.functions import FunctionSettings
from studies.keys.schema import Formula, Table, validate


class _Tabulated(Table):
    table: Any
    where: dict[str, Formula] = Field(default_factory=dict)


class _Coefficients(Table):
    values: dict[str, Formula]


def build_function(
    source: Any,
    name: str,
    settings: FunctionSettings,
    parameters: Collection[str],
    folder: Path,
    place: str,
) -> Function:
    """Return the function that a `base` or one of the `forms` describes."""
    if isinstance(source, Function):
        return _covering(source, settings, place)
    if not isinstance(source, Mapping):
        formula = parse(source, place, known={settings.variable, *parameters})
        return Function(settings.variable, settings.domain, formula)
    if "form" in source:
        given = {key: value for key, value in source.items() if key != "form"}
        coefficients = validate(_Coefficients, {"values": given}, place).values
        form = named_form(str(source["form"]), place)
        return form.function(settings.domain, coefficients, settings.variable, place)
    if "table" not in source:
        remedy = 'Write a formula, { form = "holling2", a = …, h = … } or { table = "file.csv" }'
        raise InputError(place, "it names neither a form nor a table", remedy)
    keys = validate(_Tabulated, source, place)
    if isinstance(keys.table, str | Path):
        from studies.reading.table import read_table

        table = read_table(folder / keys.table, place)
        place = f"{place}, {Path(keys.table).name}"
    elif isinstance(table := keys.table, pd.DataFrame):
        place = f"{place}, the DataFrame"
    else:
        raise InputError(f"{place}.table", "it is no table", "Give a file's name or a DataFrame")
    rows = _chosen_rows(table, name, keys.where, place)
    return _covering(_interpolant(rows, settings.variable, place), settings, place)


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


def _interpolant(table: pd.DataFrame, variable: str, place: str) -> Function:
    s, values = _column(table, "argument", variable), _column(table, "value")
    if s is None or values is None:
        raise InputError(
            place,
            f"its columns are {', '.join(map(str, table.columns))}",
            f"It needs argument (or {variable}) and value; slope and curvature are optional",
        )
    before = table.columns[: list(table.columns).index(s.name)]
    mixed = [key for key in before if 1 < table[key].nunique() <= len(table) // 2]
    if s.duplicated().any() and mixed:
        choice = ", ".join(f"{key} = {json.dumps(table[key].tolist()[0])}" for key in mixed)
        raise InputError(place, "it holds several functions", f"Add where = {{ {choice} }}")
    columns = (s, values, _column(table, "slope"), _column(table, "curvature"))
    try:
        order = s.to_numpy(float).argsort()
        arrays: Any = [None if one is None else one.to_numpy(float)[order] for one in columns]
        return Function.from_values(arrays[0], arrays[1], arrays[2], arrays[3], variable)
    except InputError as error:
        raise InputError(place, error.cause, error.remedy) from None
    except ValueError:
        raise InputError(place, "it holds text among its numbers", "Remove it") from None


def _covering(function: Function, settings: FunctionSettings, place: str) -> Function:
    if settings.is_open:
        return function
    (low, high), (first, last) = settings.domain, function.domain
    if max(first - low, high - last) > 1e-9 * (high - low):
        raise InputError(
            place,
            f"it is given on [{first:g}, {last:g}], short of the domain [{low:g}, {high:g}]",
            "Extend it or narrow the domain",
        )
    return replace(function, domain=settings.domain)
