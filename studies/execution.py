"""The one path by which an analysis runs over its sweep."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import pandas as pd

from function_spaces.errors import InputError, StructsensWarning
from studies.analysis import Analysis, Rows
from studies.result import Result

_POINT = "\0point"


@dataclass(frozen=True)
class Chunk:
    """The tables and warnings of some sweep points."""

    tables: dict[str, pd.DataFrame]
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


def evaluate_chunk(analysis: Analysis, indices: Sequence[int]) -> Chunk:
    """Evaluate some points of the sweep."""
    rows: dict[str, list[dict[str, Any]]] = {}
    with collected_warnings() as messages:
        for index in indices:
            point = analysis.sweep[index]
            for table, found in analysis.evaluate(point).items():
                records = _records(found)
                for name in point.labels.keys() & (records[0].keys() if records else ()):
                    cause = f"'{name}' is also the name of a column of the result"
                    raise InputError(f"{analysis.name}.sweep", cause, "Rename the parameter")
                rows.setdefault(table, []).extend(
                    {_POINT: index, **point.labels, **row} for row in records
                )
    return Chunk({table: pd.DataFrame(found) for table, found in rows.items()}, messages)


def _records(rows: Rows) -> Sequence[Mapping[str, Any]]:
    return pd.DataFrame(rows).to_dict("records") if isinstance(rows, Mapping) else rows


def execute(analysis: Analysis, notes: Sequence[str] = ()) -> Result:
    """Run an analysis that has been checked; `notes` are warnings from before it began."""
    problem = analysis.problem
    slow = frozenset(
        used for name in problem.settings.functions for used in problem.family_parameter_names(name)
    )
    chunk = evaluate_chunk(analysis, analysis.sweep.order(slow))
    tables = {
        name: table.sort_values(_POINT, kind="stable").drop(columns=_POINT).reset_index(drop=True)
        if len(table)
        else table
        for name, table in chunk.tables.items()
    }
    with collected_warnings() as messages:
        tables.update(analysis.finish(tables))
    return Result.of(analysis, tables, [*notes, *chunk.warnings, *messages])
