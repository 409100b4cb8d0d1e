"""The rows of cells in a text file, a workbook or a DataFrame."""

import contextlib
import csv
import io
import numbers
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from datetime import date, datetime, timedelta
from itertools import islice
from typing import Any, NamedTuple

from function_spaces.support.errors import InputError, shorten, suggest
from studies.reading.cells import (
    UNSAVED,
    Cell,
    IndexName,
    TimeSpan,
    is_missing,
    plain_text,
    readings,
    shown,
)
from studies.reading.dates import duration_text
from studies.reading.decoding import fold

MAX_ROWS = 200_000
MAX_COLUMNS = 1_000
MAX_CELLS = 5_000_000
# Enough lines to get past any title, and to see what the table is like.
SAMPLE = 200
_MAX_UNPACKED = 200_000_000
# In the order of preference; two spaces stand for columns aligned by several.
_SEPARATORS = ("\t", ";", "|", ",", "  ", " ")
_SPACED = {
    " ": re.compile(r'"[^"]*"(?=\s|$)|[^ \t]+'),
    "  ": re.compile(r"[^ \t]+(?: [^ \t]+)*"),
}
# A workbook counts its days from 1900 or 1904. A later moment is a date, however it is shown.
_LAST_YEAR_OF_DURATIONS = 1930
# Excel's days 59 and 60 are both read as this one, since it takes 1900 for a leap year.
_DOUBLED_DAY = date(1900, 2, 28)
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_STALE = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
_WRAPPED = re.compile(r'"(?:[^"]|"")*+"')


class SheetRow(NamedTuple):
    """A row that is not empty: its line, its cells up to the last that is filled, and how many
    cells it had."""

    line: int
    cells: list[Cell]
    width: int

    @property
    def has_number(self) -> bool:
        return any(map(readings, self.cells))


def text_records(text: str, separator: str | None, place: str) -> tuple[list[SheetRow], str]:
    """Return the rows of delimited text, and the separator."""
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE):
        separator, text = separator or declared[1], text[declared.end() - 1 :]
    if all(_WRAPPED.fullmatch(line) for line in text.split("\n", SAMPLE)[:SAMPLE] if line):
        # A spreadsheet that took each line for one cell saves it in quotation marks.
        text = re.sub(r'(?m)^"(.*)"$', lambda line: line[1].replace('""', '"'), text)
    separator = separator or _separator(text, place)
    return _limited(_split(text, separator, place), place), separator


def _split(text: str, separator: str, place: str) -> Iterator[SheetRow]:
    lines = io.StringIO(text)
    if separator in _SPACED:
        for number, line in enumerate(lines, 1):
            cells = _SPACED[separator].findall(_plain_spaces(line.strip()))
            yield from _record(number, (cell.strip('"') for cell in cells))
        return
    # A quotation mark in a comment must not open a cell.
    plain = (line.replace('"', "") if line.startswith("# ") else line for line in lines)
    reader, number = csv.reader(plain, delimiter=separator, skipinitialspace=True), 1
    try:
        for cells in reader:
            if reader.line_num > number and any(_swallows_rows(c, separator) for c in cells):
                raise csv.Error
            yield from _record(number, cells)
            number = reader.line_num + 1
    except csv.Error:
        cause = "a quotation mark is never closed, or a cell is far too long"
        raise InputError(f"{place}, line {number}", cause, "Mend that line") from None


def _plain_spaces(line: str) -> str:
    """Return a line copied from a web page, whose every space is non-breaking, with plain ones."""
    return line if " " in line or "\t" in line else line.replace("\u00a0", " ")


def _swallows_rows(cell: str, separator: str) -> bool:
    return any(
        sum(map(bool, map(readings, line.split(separator)))) > 1 for line in cell.split("\n")
    )


def _record(line: int, values: Iterable[Any]) -> Iterator[SheetRow]:
    cells = [_cell(value) for value in values]
    width = len(cells)
    while cells and cells[-1] == "":
        cells.pop()
    if cells:
        yield SheetRow(line, cells, width)


def _cell(value: Any) -> Cell:
    if isinstance(value, str):
        return plain_text(value)
    if isinstance(value, TimeSpan):
        return value
    if isinstance(value, timedelta):
        return duration_text(value)
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        with contextlib.suppress(OverflowError):
            return float(value)
    return "" if value is None else str(value)


def _limited(records: Iterable[SheetRow], place: str) -> list[SheetRow]:
    kept, cells = [], 0
    for record in records:
        kept.append(record)
        cells += len(record.cells)
        if len(kept) > MAX_ROWS + 1 or len(record.cells) > MAX_COLUMNS or cells > MAX_CELLS:
            raise InputError(
                place,
                f"it is beyond the limit of {MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns or "
                f"{MAX_CELLS:,} cells",
                "Keep only the rows and columns that the study uses",
            )
    return kept


def _separator(text: str, place: str) -> str:
    """Return the separator that makes the best table of the first lines."""
    start = "".join(islice(io.StringIO(text[:1_000_000]), 2 * SAMPLE))
    scores = {}
    present = [separator for separator in _SEPARATORS if separator in start or separator == " "]
    for separator in present:
        records: list[SheetRow] = []
        try:
            for record in islice(_split(start, separator, place), SAMPLE):
                records.append(record._replace(cells=record.cells[:MAX_COLUMNS]))
        except InputError:
            # Under a wrong separator quotes do not pair; under the right one it is raised again.
            pass
        scores[separator] = _tabularity(records)
    if "  " in present and scores["  "][0] < scores[" "][0]:
        present.remove("  ")
    most = max(rows for rows, _, _ in scores.values())
    if not most:
        return next((separator for separator in _SEPARATORS[:4] if separator in start), " ")
    rivals = [separator for separator in present if scores[separator][0] >= 0.6 * most]
    return max(rivals, key=lambda separator: scores[separator][1:])


def _tabularity(records: list[SheetRow]) -> tuple[int, bool, bool]:
    """Return how many rows of numbers are equally wide, whether a header fits them, and whether
    their cells are free of numbers that another separator would part."""
    rows = [record for record in records if record.width > 1 and record.has_number]
    if not rows:
        return 0, False, False
    width, count = Counter(record.width for record in rows).most_common(1)[0]
    headed = any(
        max(width - 1, 2) <= record.width <= width + 1 and not record.has_number
        for record in records
        if record.line < rows[-1].line and len(record.cells) > 1
    )
    cells = (shown(cell) for record in rows for cell in record.cells)
    joined = (cell for cell in cells if re.fullmatch(r"[-+.,\d]+([\s;|]+[-+.,\d]+)+", cell[:200]))
    return count, headed, not any(not readings(cell) for cell in joined)


def workbook_records(
    content: bytes, sheet: str | None, words: Collection[str], place: str
) -> list[SheetRow]:
    """Return the rows of the one worksheet that is named, or that holds the study's columns."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED:
                cause = f"unpacked, it is larger than the limit of {_MAX_UNPACKED // 10**6} MB"
                raise InputError(place, cause, "Save the one sheet as CSV")
            parts = [name for name in archive.namelist() if name.endswith(".xml")]
            formulas = any(_FORMULA.search(archive.read(name)) for name in parts)
            stale = any(_STALE.search(archive.read(name)) for name in parts if "workbook" in name)
        with warnings.catch_warnings():
            # They concern styles and extensions, never values.
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            chosen = _chosen(book.worksheets, sheet, words, place)
            records = _limited(_sheet_records(chosen), place)
            if not formulas:
                return records
            written = openpyxl.load_workbook(io.BytesIO(content), read_only=True)[chosen.title]
            return _limited(_marked_records(chosen, written, stale), place)
    except InputError:
        raise
    except Exception as error:
        # A damaged workbook fails in zipfile, zlib, the XML parser or openpyxl, each in its way.
        cause = f"it is not a readable xlsx workbook ({shorten(str(error))})"
        raise InputError(place, cause, "Save it again as xlsx or CSV") from None


def _sheet_records(sheet: Any) -> Iterator[SheetRow]:
    # Some programs write wrong dimensions.
    sheet.reset_dimensions()
    # A worksheet has 2**20 rows; a damaged one can claim any number.
    for line, row in enumerate(islice(sheet.rows, 2**20), 1):
        yield from _record(line, map(_stored, row))


def _stored(cell: Any) -> Any:
    """Return a cell's value. Hours that pass a day are a duration, and no date of 1900."""
    value = cell.value
    if not isinstance(value, datetime) or value.year > _LAST_YEAR_OF_DURATIONS:
        return value
    shown_parts = re.sub(r'"[^"]*"|\[[^]]*\]', "", cell.number_format.lower())
    if re.search("y|mmm", shown_parts) or ":" not in shown_parts:
        return value
    from openpyxl.utils.datetime import to_excel

    if value.date() == _DOUBLED_DAY:
        raise ValueError(f"the hours in {cell.coordinate} need the format [h]:mm")
    return timedelta(seconds=round(86_400 * to_excel(value, cell.parent.parent.epoch), 3))


def _marked_records(sheet: Any, written: Any, stale: bool) -> Iterator[SheetRow]:
    """Yield the rows with UNSAVED for each formula that was never calculated.

    Some libraries store no value. Others store 0 for all, and mark the workbook as `stale`.
    """
    written.reset_dimensions()

    def rows() -> Iterator[list[tuple[Any, bool]]]:
        for stored, typed in islice(zip(sheet.rows, written.rows, strict=False), 2**20):
            yield [(one, other.data_type == "f") for one, other in zip(stored, typed, strict=False)]

    blank = stale and not any(cell.value for row in rows() for cell, formula in row if formula)
    for line, row in enumerate(rows(), 1):
        # A formula whose result is empty text is of another type than "n".
        values = (
            UNSAVED
            if formula and cell.data_type == "n" and (blank or cell.value is None)
            else _stored(cell)
            for cell, formula in row
        )
        yield from _record(line, values)


def _chosen(sheets: list[Any], name: str | None, words: Collection[str], place: str) -> Any:
    titles = {sheet.title: sheet for sheet in sheets}
    if name is not None:
        found = [title for title in titles if fold(title) == fold(name)]
        if not found:
            raise InputError(place, f"there is no sheet '{shorten(name)}'", suggest(name, titles))
        return titles[name if name in titles else found[0]]
    scores, words = {}, {fold(word) for word in words}
    for title, sheet in titles.items():
        start = list(islice(_sheet_records(sheet), SAMPLE))
        named = max((matches(record, words) for record in start), default=0)
        filled = sum(record.has_number and len(record.cells) > 1 for record in start) > 1
        scores[title] = (filled, named, sheet.sheet_state == "visible")
    best = [title for title in titles if scores[title] == max(scores.values())]
    if len(best) > 1 and scores[best[0]][0]:
        cause = f"the sheets {', '.join(best)} could each be meant"
        raise InputError(place, cause, f'Name one, as in sheet = "{best[0]}"')
    return titles[best[0]]


def matches(record: SheetRow, words: Collection[str]) -> int:
    """Return how many of the study's words, already folded, a row holds."""
    names = {fold(cell) for cell in record.cells if isinstance(cell, str) and not readings(cell)}
    return len(names.intersection(words) - {""})


def frame_records(frame: Any, place: str) -> list[SheetRow]:
    """Return a DataFrame's header as line 0 and its rows as lines 1, 2, …"""
    if frame.index.name is None and frame.index.dtype.kind in "mM" and "time" not in frame:
        frame = frame.rename_axis(IndexName("time"))
    index = frame.index.name
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    names = [" ".join(map(str, name)) if type(name) is tuple else name for name in frame.columns]
    names = [name if isinstance(name, str) else "" for name in names]
    names[:1] = [index] if isinstance(index, IndexName) else names[:1]
    values = frame.astype(object).where(frame.notna(), "NA").itertuples(index=False, name=None)
    return _numbered(names, values, place)


def column_records(columns: list[tuple[str, list[Any]]], place: str) -> list[SheetRow]:
    """Return the same for named columns, in which None is a missing value."""
    cells = (["NA" if cell is None else cell for cell in column] for _, column in columns)
    return _numbered([name for name, _ in columns], zip(*cells, strict=True), place)


def _numbered(names: list[str], values: Iterable[Iterable[Any]], place: str) -> list[SheetRow]:
    rows = (record for line, row in enumerate(values, 1) for record in _record(line, row))
    filled = (record for record in rows if not all(map(is_missing, record.cells)))
    return [SheetRow(0, list(names), len(names)), *_limited(filled, place)]
