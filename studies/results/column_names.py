"""Keeping a model's own names apart from the fixed columns of a table."""

from collections.abc import Collection, Iterable

from function_spaces.support.errors import InputError

#: The fixed columns of two tables that also have one for each state.
ORBIT_COLUMNS = ("start", "time", "status", "error")
EQUILIBRIUM_COLUMNS = ("interior", "stable", "kind", "leading_real", "leading_imaginary", "status")


def refuse_clashes(names: Iterable[str], columns: Collection[str], table: str) -> None:
    """Raise an InputError if a parameter or a quantity has the name of one of the columns."""
    for name in names:
        if name in columns:
            cause = f"'{name}' is also the name of a column of the result"
            raise InputError(table, cause, "Rename that state or parameter")


def column_of(name: str, fixed: Collection[str]) -> str:
    """Return a state's column: its name, with an underscore if a fixed column has that."""
    return f"{name}_" if name in fixed else name
