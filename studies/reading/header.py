"""Which row of a file is the header, and which rows are data."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

from function_spaces.support.errors import InputError
from studies.reading.cells import SAVE_AGAIN, UNSAVED, Cell, is_missing, readings, shown
from studies.reading.decoding import fold
from studies.reading.records import SAMPLE, SheetRow, matches

_SUMMARY = re.compile(
    r"((grand|sub) ?)?(totals?|sum|summe|mean|average|avg|median|sd|stdev|min|max):?", re.IGNORECASE
)
_UNIT = re.compile(r"[\[(].*[\])]")


@dataclass(frozen=True)
class SheetLayout:
    """The names of the columns ("" where there is none), the rows, and the lines set aside."""

    names: list[str]
    rows: list[SheetRow]
    left_out: dict[int, str]


def find_layout(
    records: list[SheetRow],
    header: int | None,
    separator: str | None,
    words: Collection[str],
    place: str,
) -> SheetLayout:
    """Divide a file's rows; `header` is a line number, False for none, or None to find it."""
    head = _header(records, header, words, place)
    start = head.line if head else _first_data_line(records[:SAMPLE]) - 1
    below = [record for record in records if record.line > start]
    left_out = {row.line: "it is a comment" for row in below if _is_comment(row)}
    left_out |= {
        row.line: "it stands above the table"
        for row in records[:SAMPLE]
        if row.line <= start and row is not head and len(row.cells) > 1 and _is_numbers(row)
    }
    rows = [row for row in below if row.line not in left_out]
    if not any(row.has_number for row in rows):
        if any(UNSAVED in row.cells for row in records):
            raise InputError(place, f"in place of each number it holds {UNSAVED}", SAVE_AGAIN)
        raise InputError(
            place,
            "it holds no rows of numbers" + (f" below line {head.line}" if head else ""),
            "Put one measurement in each row",
        )
    names = _names(head, rows, separator, place) if head else []
    width = len(names) or Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    left_out |= _summaries(rows)
    for row in rows:
        if head and row.cells == head.cells:
            left_out[row.line] = "it repeats the header"
        elif row.line not in left_out and (reason := _misfit(row, width, separator, place)):
            left_out[row.line] = reason
    rows = [row for row in rows if row.line not in left_out]
    names += [""] * (max((len(row.cells) for row in rows), default=0) - len(names))
    return SheetLayout(names, rows, left_out)


def _is_comment(record: SheetRow) -> bool:
    first = record.cells[0]
    if not isinstance(first, str) or not first.startswith(("#", "//", "%")) or is_missing(first):
        return False
    # "#3" may be a label, and "#DIV/0!" is a spreadsheet's error.
    return len(record.cells) == 1 or not re.fullmatch(r"#([0-9]+|[A-Z/0]+[!?])", first)


def _is_numbers(record: SheetRow) -> bool:
    return all(readings(cell) or is_missing(cell) for cell in record.cells) and record.has_number


def _first_data_line(sample: list[SheetRow]) -> int:
    """Return the first line that has numbers where the table's body has them."""
    rows = [record for record in sample if record.has_number and not _is_comment(record)]
    counts = Counter(k for row in rows for k, cell in enumerate(row.cells) if readings(cell))
    numeric = [column for column, count in counts.items() if count > len(rows) / 2]
    for row in rows:
        cells = [row.cells[column] for column in numeric if column < len(row.cells)]
        found = sum(bool(readings(cell)) for cell in cells)
        if found > len(numeric) / 2 or (
            found and sum(map(is_missing, cells)) + found == len(numeric)
        ):
            return row.line
    return rows[0].line if rows else 1


def _header(
    records: list[SheetRow], header: int | None, words: Collection[str], place: str
) -> SheetRow | None:
    if header is False:
        return None
    if header is not None:
        for record in records:
            if record.line == header:
                return _uncommented(record)
        raise InputError(place, f"line {header} is empty or absent", "Correct the key header")
    sample = records[:SAMPLE]
    first = _first_data_line(sample)
    width = max((len(record.cells) for record in sample if record.line == first), default=0)
    candidates = [_uncommented(record) for record in sample]
    words = {fold(word) for word in words}
    named = max(candidates, key=lambda record: matches(record, words), default=None)
    if (
        named
        and matches(named, words) >= 2
        and len(named.cells) <= width + 1
        and named.line > first
    ):
        return named
    above = [
        row
        for row in candidates
        if row.line < first and not _is_numbers(row) and (_filled(row) > 1 or width == 1)
    ]
    return max(above, key=lambda row: _merit(row, words, width), default=None)


def _merit(row: SheetRow, words: Collection[str], width: int) -> tuple[int, ...]:
    """Rank a row as a header: a title is too short or too long, and units stand in brackets."""
    fits = len(row.cells) in (width - 1, width)
    units = any(_UNIT.fullmatch(shown(cell)) for cell in row.cells)
    found = matches(row, words)
    return found and 1 + fits, found, fits, not units, _filled(row), row.line


def _filled(record: SheetRow) -> int:
    return sum(cell != "" for cell in record.cells)


def _uncommented(record: SheetRow) -> SheetRow:
    """Return a row without the sign that numpy and gnuplot put before a header."""
    first, *rest = record.cells
    if not isinstance(first, str) or not first.startswith("#"):
        return record
    cells: list[Cell] = [first.lstrip("# "), *rest]
    return record._replace(cells=cells)


def _names(head: SheetRow, rows: list[SheetRow], separator: str | None, place: str) -> list[str]:
    names = [" ".join(shown(cell).split()) for cell in head.cells]
    width = Counter(row.width for row in rows).most_common(1)[0][0]
    if separator is None:
        return names
    if separator.startswith(" ") and len(names) == width + 1 and not names[0]:
        return names[1:]
    if separator.startswith(" ") and len(names) > width:
        raise InputError(
            f"{place}, line {head.line}",
            f"the header has {len(names)} words, but the rows have {width} cells",
            "Put names that hold spaces in quotation marks, or set header = false",
        )
    longer = sum(len(row.cells) == head.width + 1 for row in rows) > len(rows) / 2
    if longer and _is_index([row.cells[0] for row in rows if row.has_number]):
        # R's write.table gives the row names no cell in the header.
        return ["", *names]
    return names + [""] * (head.width - len(names))


def _is_index(cells: list[Cell]) -> bool:
    texts = [shown(cell) for cell in cells]
    whole_or_text = all(text.isdigit() or not readings(text) for text in texts)
    return whole_or_text and len(set(texts)) == len(texts)


def _misfit(row: SheetRow, width: int, separator: str | None, place: str) -> str:
    """Return why a row's cells cannot be matched with the columns, if they cannot."""
    if separator in (" ", "  ") and len(row.cells) != width:
        return f"it does not have {width} cells, so the spaces do not show which is which"
    if separator == "," and any(map(readings, row.cells[width:])):
        raise InputError(
            f"{place}, line {row.line}",
            f"it has {len(row.cells)} cells where the table has {width} columns, so a comma "
            "may be a decimal mark or part of a label",
            "Put such cells in quotation marks, or name every column",
        )
    return ""


def _summaries(rows: list[SheetRow]) -> dict[int, str]:
    """Return the rows at the foot that a word such as "Total" marks as no measurement."""
    found = {}
    for row in reversed(rows[-8:]):
        for column, cell in enumerate(row.cells):
            if isinstance(cell, str) and _SUMMARY.fullmatch(cell):
                same = sum(other.cells[column : column + 1] == [cell] for other in rows)
                if same == 1:
                    found[row.line] = f"it is a summary ('{cell}')"
        if row.has_number and row.line not in found:
            break
    return found
