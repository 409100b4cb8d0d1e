"""The ways in which a study gives one function: a formula, a named form or a table."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from function_spaces.errors import InputError, suggest
from function_spaces.forms import named_form
from function_spaces.function import Function
from function_spaces.parser import parse
from studies.schema import Formula, FunctionSettings, Table, validate


class _Tabulated(Table):
    table: str | Path


class _Coefficients(Table):
    values: dict[str, Formula]


def build_function(source: Any, settings: FunctionSettings, folder: Path, place: str) -> Function:
    """Return the function that a `base` or one of the `forms` describes."""
    if isinstance(source, Function):
        return _covering(source, settings, place)
    if not isinstance(source, Mapping):
        return Function(settings.variable, settings.domain, parse(source, place))
    if "form" in source:
        given = {key: value for key, value in source.items() if key != "form"}
        coefficients = validate(_Coefficients, {"values": given}, place).values
        form = named_form(str(source["form"]), place)
        return form.function(settings.domain, coefficients, settings.variable, place)
    if "table" not in source:
        remedy = 'Write a formula, { form = "holling2", a = …, h = … } or { table = "file.csv" }'
        raise InputError(place, "it names neither a form nor a table", remedy)
    path = folder / validate(_Tabulated, source, place).table
    return _covering(_read_function(path, settings.variable, place), settings, place)


def _read_function(path: Path, variable: str, place: str) -> Function:
    from studies.data.table import read_table

    table = read_table(path, place)
    columns = {str(name).strip().lower(): table[name] for name in table.columns}
    for name in (variable, "value"):
        if name.lower() not in columns:
            remedy = f"{suggest(name, columns)} It needs {variable} and value; slope and curvature are optional"
            raise InputError(place, f"{path.name} has no column '{name}'", remedy)
    try:
        return Function.from_values(
            columns[variable.lower()],
            columns["value"],
            columns.get("slope"),
            columns.get("curvature"),
            variable,
        )
    except InputError as error:
        raise InputError(f"{place}, {path.name}", error.cause, error.remedy) from None
    except ValueError:
        raise InputError(place, f"{path.name} holds text among its numbers", "Remove it") from None


def _covering(function: Function, settings: FunctionSettings, place: str) -> Function:
    (low, high), (first, last) = settings.domain, function.domain
    if max(first - low, high - last) > 1e-9 * (high - low):
        raise InputError(
            place,
            f"it is given on [{first:g}, {last:g}], short of the domain [{low:g}, {high:g}]",
            "Extend it or narrow the domain",
        )
    return replace(function, domain=settings.domain)
