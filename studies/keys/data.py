"""The keys of a function's `data`."""

import os
import sys
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, StrictBool

from function_spaces.support.errors import shorten
from studies.keys.schema import Formula, Table, as_list


def _file(value: Any) -> Any:
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(value, pandas.DataFrame):
        # A later change to the user's frame must not change the study.
        return value.copy()
    if not isinstance(value, str | os.PathLike):
        raise ValueError(f"{shorten(repr(value))} is not a file|Give a path or a DataFrame")
    return os.fspath(value)


def _column(value: Any) -> Any:
    return f"column{value}" if type(value) is int else value


def _header(value: Any) -> Any:
    if value is False or (type(value) is int and value > 0):
        return value
    if value is not True:
        raise ValueError(f"{shorten(repr(value))} cannot stand here|Give a line number, or false")
    return None


def _where(value: Any) -> Any:
    if isinstance(value, Mapping):
        lists = {str(column): as_list(labels) for column, labels in value.items()}
        if all(_holds(labels, str | int | float) for labels in lists.values()):
            return lists
    elif _holds(as_list(value), str):
        return list(as_list(value))
    raise ValueError(
        f"{shorten(repr(value))} is not a filter"
        '|Write where = { species = "name" } or where = ["temperature > 10"]'
    )


def _holds(values: Any, kind: Any) -> bool:
    listed = isinstance(values, list | tuple) and len(values) > 0
    return listed and all(isinstance(value, kind) for value in values)


def _arguments(value: Any) -> Any:
    columns = (
        [_column(one) for one in value] if isinstance(value, list | tuple) else [_column(value)]
    )
    if not _holds(columns, str):
        raise ValueError(
            f'{shorten(repr(value))} names no column|Write "prey" or ["prey", "predators"]'
        )
    return columns if len(columns) > 1 else columns[0]


Column = Annotated[str, BeforeValidator(_column)]


class FileSettings(Table):
    """Where a table is, and the keys that settle what its file leaves open."""

    file: Annotated[Any, BeforeValidator(_file)]
    sheet: str | None = None
    encoding: str | None = None
    separator: Literal[",", ";", "\t", "|", " "] | None = None
    decimal: Literal[".", ","] | None = None
    header: Annotated[Any, BeforeValidator(_header)] = None


class RowSettings(FileSettings):
    """Which of a table's rows count, and what becomes of those that cannot be right."""

    where: Annotated[Any, BeforeValidator(_where)] = None
    impossible: Literal["refuse", "leave_out"] = "refuse"


class DataSettings(RowSettings):
    """A table of measurements, and what its columns mean.

    `y` and its standard `error` are totals for `predators` over `time`; a row may be the mean
    of several `replicates`. With `replaced = false`, y counts the prey eaten out of x. For a
    function of several variables, `x` lists a column for each, the prey first.
    """

    x: Annotated[Any, BeforeValidator(_arguments)]
    y: Column
    error: Formula | None = None
    replicates: Formula | None = None
    time: Formula | None = None
    predators: Formula | None = None
    replaced: StrictBool = True
