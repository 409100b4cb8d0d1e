"""Evaluating part of a sweep, and joining the parts so that the cuts leave no trace."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from function_spaces.support.errors import InputError, StructsensWarning
from studies.analyses.base import Analysis, Rows
from studies.keys.sweep import Point
from studies.results.labelled import Array

_POINT = "\0point"


@dataclass(frozen=True)
class Chunk:
    """The columns, by table, and the warnings of a span of positions in `point_order`."""

    span: range
    tables: dict[str, dict[str, Array]]
    warnings: list[str]


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather our own warnings in a list, and let all others through."""
    messages: list[str] = []
    with warnings.catch_warnings():
        warnings.simplefilter("always", StructsensWarning)
        show = warnings.showwarning

        def gather(message: Any, category: type[Warning], *rest: Any, **keys: Any) -> None:
            if not issubclass(category, StructsensWarning):
                show(message, category, *rest, **keys)
            elif str(message) not in messages:
                messages.append(str(message))

        warnings.showwarning = gather
        yield messages


def point_order(analysis: Analysis) -> list[int]:
    """Return the sweep's indices so that points that share their families are neighbours."""
    problem = analysis.problem
    names = map(problem.family_parameter_names, problem.settings.functions)
    return analysis.sweep.order(frozenset().union(*names))


def evaluate_chunk(analysis: Analysis, order: Sequence[int], span: range) -> Chunk:
    """Evaluate the points at some positions of `order`."""
    tables: dict[str, dict[str, list[Any]]] = {}
    with collected_warnings() as messages:
        for position in span:
            point = analysis.sweep[order[position]]
            for name, rows in analysis.evaluate(point).items():
                _append(tables.setdefault(name, {_POINT: []}), point, rows, analysis.name)
    columns = {
        name: {column: compact(values) for column, values in table.items()}
        for name, table in tables.items()
    }
    return Chunk(span, columns, messages)


def _append(table: dict[str, list[Any]], point: Point, rows: Rows, place: str) -> None:
    count, columns = _columns(rows)
    for name in point.labels.keys() & columns.keys():
        cause = f"'{name}' is also the name of a column of the result"
        raise InputError(f"{place}.sweep", cause, "Rename the parameter")
    before = len(table[_POINT])
    labels = {
        name: [value] * count for name, value in {_POINT: point.index, **point.labels}.items()
    }
    for name, values in {**labels, **columns}.items():
        if name not in table:
            table[name] = [math.nan] * before
        table[name] += values
    for values in table.values():
        values += [math.nan] * (before + count - len(values))


def _columns(rows: Rows) -> tuple[int, dict[str, list[Any]]]:
    if isinstance(rows, list) and len(rows) == 1:
        return 1, {name: [value] for name, value in rows[0].items()}
    if not isinstance(rows, Mapping | pd.DataFrame):
        names = dict.fromkeys(name for row in rows for name in row)
        return len(rows), {name: [row.get(name, math.nan) for row in rows] for name in names}
    columns: dict[Any, Any] = {
        name: values.tolist() if hasattr(values, "tolist") else values
        for name, values in rows.items()
    }
    lists = {name: list(v) for name, v in columns.items() if isinstance(v, list | tuple | range)}
    counts = {len(values) for values in lists.values()} or {1 if columns else 0}
    if len(counts) > 1:
        raise ValueError(f"the columns {', '.join(lists)} differ in length")
    count = counts.pop()
    return count, {name: lists.get(name) or [value] * count for name, value in columns.items()}


def compact(values: list[Any]) -> Array:
    """Return values of one numeric type as an array of it, and any others as they are."""
    kinds = set(map(type, values))
    if any(issubclass(kind, np.generic) for kind in kinds):
        values = [value.item() if isinstance(value, np.generic) else value for value in values]
        kinds = set(map(type, values))
    if kinds in ({float}, {int}, {bool}):
        return np.array(values)
    return np.fromiter(values, dtype=object, count=len(values))


def join(chunks: Sequence[Chunk]) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Return the whole tables in the order of the sweep, and the warnings."""
    chunks = sorted(chunks, key=lambda chunk: chunk.span.start)
    names = dict.fromkeys(name for chunk in chunks for name in chunk.tables)
    tables = {
        name: _table([chunk.tables[name] for chunk in chunks if name in chunk.tables])
        for name in names
    }
    return tables, [message for chunk in chunks for message in chunk.warnings]


def _table(parts: list[dict[str, Array]]) -> pd.DataFrame:
    names = dict.fromkeys(name for part in parts for name in part if name != _POINT)
    parts = [part for part in parts if len(part[_POINT])]
    if not parts:
        return pd.DataFrame(columns=list(names))
    order = np.argsort(np.concatenate([part[_POINT] for part in parts]), kind="stable")
    columns: dict[str, Any] = {}
    for name in names:
        arrays = [part.get(name, np.full(len(part[_POINT]), np.nan)) for part in parts]
        if all(array.dtype == arrays[0].dtype != object for array in arrays):
            columns[name] = np.concatenate(arrays)[order]
        else:
            # The type is inferred from the whole column, never from a chunk of it.
            values = np.concatenate([array.astype(object) for array in arrays])
            columns[name] = pd.Series(values[order].tolist())
    return pd.DataFrame(columns, copy=False)
