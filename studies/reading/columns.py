"""Columns by name, expressions of columns, and filters."""

import difflib
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from function_spaces.expressions.parser import check_length, parse
from function_spaces.support.arrays import BoolArray, FloatArray
from function_spaces.support.errors import InputError, shorten
from studies.reading.cells import SAVE_AGAIN, UNSAVED, Cell, is_missing, readings, shown
from studies.reading.decoding import fold
from studies.reading.table import Sheet

# A name in backticks, or words with spaces and dots between them that no bracket follows.
_NAME = re.compile(r"`([^`]+)`|(?<![\w.])([^\W\d][\w.]*+(?: +\w[\w.]*+)*+)(?!\s*\()")
_CONDITION = re.compile(r"(.+?)(<=|>=|==|!=|<|>|=)(.+)", re.DOTALL)
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


@dataclass(frozen=True)
class ColumnValues:
    """A value for each row, and why it is lacking for some rows."""

    values: FloatArray
    lacking: dict[int, str]


def words_in(text: str) -> list[str]:
    """Return what may be names of columns in an expression."""
    return [text, *(match[1] or match[2] for match in _NAME.finditer(text))]


def _candidates(sheet: Sheet, name: str) -> list[int]:
    spellings: list[Callable[[str], str]]
    spellings = [str.strip, fold, lambda text: fold(text.replace("-", ""))]
    for wanted, spelt in zip((name.strip(), fold(name), fold(name)), spellings, strict=True):
        if found := [k for k, other in enumerate(sheet.names) if spelt(other) == wanted]:
            return found
    position = re.fullmatch(r"column([1-9][0-9]{0,3})", fold(name))
    return [int(position[1]) - 1] if position and int(position[1]) <= len(sheet.names) else []


def is_column(sheet: Sheet, text: str) -> bool:
    """Return whether a text is the name of a column, rather than an expression."""
    return bool(_candidates(sheet, text))


def find_column(sheet: Sheet, name: str, key: str) -> int:
    """Return the position of the one column that a name means."""
    found = _candidates(sheet, name)
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(
            sheet.place,
            f"{key} names '{shorten(name)}', which fits {len(found)} columns",
            f"Write {' or '.join(f'column{k + 1}' for k in found[:5])} for the one that you mean",
        )
    cause = f"{key} names '{shorten(name)}', but there is no such column"
    if not sheet.has_header:
        cause += ": the file has no header"
    folded = {fold(other): other for other in sheet.names}
    close = [other for other in folded if fold(name) and other.startswith(fold(name))]
    close += difflib.get_close_matches(fold(name), folded, n=1)
    remedy = f"Did you mean '{shorten(folded[close[0]])}'? " if close else ""
    remedy += f"The columns are: {', '.join(shorten(other, 40) for other in sheet.names[:60])}"
    if not close:
        remedy += ". If the file is misread, set header, separator or encoding"
    raise InputError(sheet.place, cause, remedy)


def evaluate(sheet: Sheet, source: str | float, key: str) -> ColumnValues:
    """Return a column, an expression of columns or a constant for each row."""
    if not isinstance(source, str):
        return ColumnValues(np.full(len(sheet.lines), source), {})
    place = f"{sheet.place}, {key}"
    check_length(source, place)
    text = f"`{source}`" if _candidates(sheet, source) else source
    columns: dict[str, int] = {}

    def stand_in(match: re.Match[str]) -> str:
        column = find_column(sheet, match[1] or match[2], key)
        columns[f"column{column + 1}"] = column
        return f"column{column + 1}"

    plain = _NAME.sub(stand_in, text)
    try:
        expression = parse(plain, place)
    except InputError as error:
        remedy = (
            f"{error.remedy.rstrip('.')}. Put an unusual name in `backticks`; the columns are: "
        )
        cause = error.cause.replace(shorten(plain), shorten(source))
        raise InputError(place, cause, remedy + shorten(", ".join(sheet.names), 600)) from None
    expression.require_names(columns, place)
    numbers = {name: sheet.numbers(column) for name, column in columns.items()}
    values = expression.evaluate(numbers) + np.zeros(len(sheet.lines))
    undefined = f"{shorten(source)} is undefined, as after a division by 0"
    lacking = dict.fromkeys(np.flatnonzero(~np.isfinite(values)).tolist(), undefined)
    for name, column in columns.items():
        cells, label = sheet.cells(column), shorten(sheet.names[column])
        for row in np.flatnonzero(np.isnan(numbers[name])).tolist():
            lacking[row], values[row] = why_lacking(label, cells[row]), np.nan
    return ColumnValues(np.where(np.isfinite(values), values, np.nan), lacking)


def why_lacking(label: str, cell: Cell, wanted: str = "a number") -> str:
    """Return why a cell of a column gives no value."""
    if cell == UNSAVED:
        return f"{label} is {UNSAVED} ({SAVE_AGAIN})"
    if is_missing(cell):
        return f"{label} is missing"
    return f"{label} is '{shorten(shown(cell), 30)}', which is not {wanted}"


def conditions(where: Any, place: str) -> Iterator[tuple[str, str, list[Any]]]:
    """Yield the column, the comparison and the values of each part of a filter."""
    if isinstance(where, Mapping):
        yield from ((column, "=", labels) for column, labels in where.items())
        return
    for text in where or ():
        check_length(text, f"{place}.where")
        for part in re.split(r"\s(?:and|&&?)\s(?=[^=<>]*[=<>])", text):
            match = _CONDITION.fullmatch(part)
            if not match or re.search("[=<>]", match[3]):
                raise InputError(
                    f"{place}.where",
                    f"'{shorten(part)}' is not one comparison of a column with a value",
                    'Write where = ["time > 0", "site = A"], or { site = ["A", "B"] } for either',
                )
            yield match[1].strip(" `"), match[2], [match[3].strip().strip("'\"")]


def select(sheet: Sheet, name: str, sign: str, labels: list[Any]) -> tuple[BoolArray, BoolArray]:
    """Return the rows that meet a condition, and those for which it cannot be told."""
    if sign in _ORDERS:
        limit = readings(labels[0]).get(".")
        if limit is None:
            cause = f"where compares {shorten(name)} with '{shorten(labels[0])}', not a number"
            raise InputError(sheet.place, cause, "Use = or != for labels")
        quantity = evaluate(sheet, name, "where")
        values = quantity.values
        if any(UNSAVED in reason for reason in quantity.lacking.values()):
            raise InputError(sheet.place, f"the filter's {shorten(name)} is {UNSAVED}", SAVE_AGAIN)
        return _ORDERS[sign](values, limit), np.isnan(values)
    column = find_column(sheet, name, "where")
    cells = sheet.cells(column)
    if UNSAVED in cells:
        raise InputError(sheet.place, f"the filter's {shorten(name)} is {UNSAVED}", SAVE_AGAIN)
    texts = np.array([_label(shown(cell)) for cell in cells], dtype=object)
    kept = np.zeros(len(cells), dtype=bool)
    for label in labels:
        found = texts == _label(str(label))
        if (number := readings(str(label)).get(".")) is not None:
            # A label in quotes is matched as it is written, so that plot "1.1" is not "1.10".
            exact = isinstance(label, str) and found.any()
            found = found if exact else sheet.numbers(column) == number
        if not found.any():
            present = sorted({shorten(shown(cell), 40) for cell in cells})
            raise InputError(
                sheet.place,
                f"no row has {shorten(sheet.names[column])} = '{shorten(str(label))}'",
                f"The column holds: {', '.join(present[:40])}{', …' if present[40:] else ''}",
            )
        kept |= found
    unknown = (texts == "") & ~kept
    return (~kept & ~unknown if sign == "!=" else kept), unknown


def _label(text: str) -> str:
    """Return a label without case or spaces; its dots are kept, since 1.5 is not 15."""
    return ".".join(fold(part) for part in text.split("."))
