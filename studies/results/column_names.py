"""Keeping a model's own names apart from the fixed columns of a table."""

from collections.abc import Collection, Iterable

from function_spaces.support.errors import InputError


def refuse_clashes(names: Iterable[str], columns: Collection[str], table: str) -> None:
    """Raise an InputError if a state or parameter has the name of one of the columns."""
    for name in names:
        if name in columns:
            cause = f"'{name}' is also the name of a column of the result"
            raise InputError(table, cause, "Rename that state or parameter")
