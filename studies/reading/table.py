"""A table as people save it: CSV, TSV, text parted by spaces, xlsx, R data, a DataFrame."""

from collections.abc import Collection
from functools import cached_property
from itertools import compress
from pathlib import Path

import numpy as np
import pandas as pd

from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import InputError, shorten, warn
from studies.keys.data import FileSettings
from studies.reading.cells import SAVE_AGAIN, UNSAVED, Cell, IndexName, is_missing, readings, shown
from studies.reading.decoding import read_bytes, table_text, unpacked
from studies.reading.header import SheetLayout, find_layout
from studies.reading.r_data import is_r_data, r_records
from studies.reading.records import SAMPLE, SheetRow, frame_records, text_records, workbook_records

_ZIP = b"PK\x03\x04"
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"


class Sheet:
    """The cells of a table by column.

    Attributes
    ----------
    place
        The key and the file, for messages.
    names
        The columns' names; the nth is `columnN` if the file gives none.
    lines
        Each row's line in the file.
    has_index
        Whether the first column is the times of a series that keeps them apart, as zoo does.
    left_out
        The reason for each line that is neither empty nor a row.
    """

    def __init__(
        self, layout: SheetLayout, place: str, decimal: str | None, semicolons: bool
    ) -> None:
        self.place = place
        self.has_index = False
        self.has_header = any(layout.names)
        self.names = [name or f"column{k + 1}" for k, name in enumerate(layout.names)]
        self.lines = np.array([row.line for row in layout.rows], dtype=int)
        self.left_out = layout.left_out
        self._rows = [row.cells for row in layout.rows]
        self._decimal = decimal
        self._semicolons = semicolons

    def cells(self, column: int) -> list[Cell]:
        """Return a column as it is written."""
        return [row[column] if column < len(row) else "" for row in self._rows]

    def numbers(self, column: int) -> FloatArray:
        """Return a column's values, with NaN where a cell holds no number."""
        cells = self.cells(column)
        found = {cell: readings(cell) for cell in dict.fromkeys(cells)}
        mark = self._decimal or self._decimal_mark(column, found)
        values = {
            cell: both.get(mark, np.nan if self._decimal else next(iter(both.values()), np.nan))
            for cell, both in found.items()
        }
        return np.array([values[cell] for cell in cells], dtype=float)

    def _decimal_mark(self, column: int, found: dict[Cell, dict[str, float]]) -> str:
        """Return the mark by which to read cells such as 1,234, which are numbers either way."""
        doubtful = [
            cell for cell, both in found.items() if len(both) > 1 and both["."] != both[","]
        ]
        if not doubtful:
            return "."
        marks = _evidence(found.values()) or self._marks
        if len(marks) == 1:
            return min(marks)
        points = not any("," in shown(cell) for cell in doubtful)
        if points and not marks and not self._semicolons:
            return "."
        cell = doubtful[0]
        raise InputError(
            f"{self.place}, line {self.lines[self.cells(column).index(cell)]}",
            f"'{cell}' in column {self.names[column]} may mean {found[cell]['.']:g} or "
            f"{found[cell][',']:g}",
            'Set decimal = "." or decimal = ","',
        )

    @cached_property
    def _marks(self) -> set[str]:
        return _evidence([readings(cell) for row in self._rows[: 5 * SAMPLE] for cell in row])


def _evidence(cells: Collection[dict[str, float]]) -> set[str]:
    """Return the decimal marks of the cells that are numbers under one mark only."""
    return {mark for both in cells if len(both) == 1 for mark in both}


def read_sheet(
    settings: FileSettings, folder: Path, place: str, words: Collection[str] = ()
) -> Sheet:
    """Read a table; `words` are the names and labels that the study will look for."""
    separator = None
    if not isinstance(settings.file, str):
        place = f"{place}, the DataFrame"
        return _object_sheet(frame_records(settings.file, place), settings, words, place)
    path = folder / settings.file
    content = read_bytes(path, place)
    place = f"{place}, {path.name}"
    content = unpacked(content, place)
    if is_r_data(content):
        records = r_records(content, settings.sheet, words, place)
        return _object_sheet(records, settings, words, place)
    if content.startswith(_OLD_WORKBOOK):
        cause = "it is an xls workbook, or one with a password"
        raise InputError(place, cause, "Save it as xlsx without a password, or as CSV")
    if content.startswith(_ZIP):
        records = workbook_records(content, settings.sheet, words, place)
    else:
        text = table_text(content, settings.encoding, place)
        records, separator = text_records(text, settings.separator, place)
    layout = find_layout(records, settings.header, separator, words, place)
    return Sheet(layout, place, settings.decimal, separator == ";")


def _object_sheet(
    records: list[SheetRow], settings: FileSettings, words: Collection[str], place: str
) -> Sheet:
    """Return the table of a DataFrame or of an object of R, whose header is line 0."""
    sheet = Sheet(find_layout(records, 0, None, words, place), place, settings.decimal, False)
    sheet.has_index = isinstance(records[0].cells[0], IndexName)
    return sheet


def read_table(path: Path, place: str, words: Collection[str] = ("value", "slope")) -> pd.DataFrame:
    """Return a file's table; a column is float if all its cells are numbers or missing."""
    import pandas as pd

    sheet = read_sheet(FileSettings(file=path), Path(), place, words)
    cells = [sheet.cells(column) for column in range(len(sheet.names))]
    for name in (
        name for name, column in zip(sheet.names, cells, strict=True) if UNSAVED in column
    ):
        raise InputError(sheet.place, f"column {shorten(name)} holds {UNSAVED}", SAVE_AGAIN)
    # Such as a row of units under the header.
    kept = np.array([any(map(readings, row)) for row in zip(*cells, strict=True)], dtype=bool)
    left_out = sheet.left_out | dict.fromkeys(sheet.lines[~kept].tolist(), "it holds no number")
    columns: dict[str, object] = {}
    for column, name in enumerate(sheet.names):
        if name in columns:
            raise InputError(sheet.place, f"two columns are named '{name}'", "Rename one of them")
        used = list(compress(cells[column], kept))
        numeric = all(is_missing(cell) or readings(cell) for cell in set(used))
        columns[name] = sheet.numbers(column)[kept] if numeric else [shown(cell) for cell in used]
    for sentence in left_out_sentences(left_out):
        warn(f"{sheet.place}: {sentence}")
    return pd.DataFrame(columns)


def left_out_sentences(reasons: dict[int, str], most: int = 8) -> list[str]:
    """Return a sentence for each reason for which lines were left out."""
    lines: dict[str, list[int]] = {}
    for line, reason in sorted(reasons.items()):
        lines.setdefault(reason, []).append(line)
    sentences = []
    for reason, found in list(lines.items())[:most]:
        listed = ", ".join(map(str, found[:most])) + (", …" if len(found) > most else "")
        several = f"{len(found):,} rows (lines {listed}) are left out, each"
        sentences.append(
            f"{several if found[1:] else f'line {listed} is left out'} because {reason}."
        )
    if rest := sum(len(found) for found in list(lines.values())[most:]):
        sentences.append(f"{rest:,} more rows are left out for other reasons; [fit] lists them.")
    return sentences
