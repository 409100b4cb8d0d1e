"""What one cell holds: a number in either convention, a missing value, or text."""

import math
import re
import unicodedata
from typing import TypeAlias

# A workbook or a DataFrame holds true numbers; a text file holds only text.
Cell: TypeAlias = str | float

#: What stands for a workbook's formula that no spreadsheet program has calculated.
UNSAVED = "a formula with no stored value"
SAVE_AGAIN = "open the workbook in Excel or LibreOffice and save it, which stores the values"

_MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "#n/a", "#na", "<na>", "nan", "-nan", "null", "(null)", "none"}
    | {"nil", "missing", "nd", "n.d.", "\\n", ".", "..", "-", "--", "---", "–", "—", "?", "#nv"}
    | {UNSAVED}
)
_TYPED = str.maketrans("−–０１２３４５６７８９．－，", "--0123456789.-,")
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"))
_GAP = "[ \u00a0\u202f\u2009'’]"
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:(?:{_GAP}[0-9]{{3}})+|(?:[{group}][0-9]{{3}})+))"
        rf"(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]{{1,3}})?"
    )
    for mark, group in (".,", ",.")
}
# The usual cell, which needs no more thought; with three decimals it might be thousands.
_PLAIN = re.compile(r"-?[0-9]{1,20}(\.(?:[0-9]{1,2}|[0-9]{4,40}))?")
_TIMES_TEN = re.compile(r"\s*[x×*]\s*10\^")
_ACCOUNTING = re.compile(r"\((.+)\)|(.+)-")
_LONGEST_NUMBER = 100


class TimeSpan(float):
    """A number that is a length of time in a known `unit`, as R's difftime is."""

    unit: str

    def __new__(cls, value: float, unit: str = "days") -> "TimeSpan":
        span = super().__new__(cls, value)
        span.unit = unit
        return span


class IndexName(str):
    """The name that we give to the times of an object that keeps them apart from its columns."""


def plain_text(text: str) -> str:
    """Return a text with one spelling for what looks the same: its spaces and its accents."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return " ".join(text.split())


def is_missing(cell: Cell) -> bool:
    """Return whether a cell is empty or says that there is no value."""
    return cell.lower() in _MISSING if isinstance(cell, str) else math.isnan(cell)


def readings(cell: Cell) -> dict[str, float]:
    """Return the cell's value under each decimal mark with which it is a number."""
    if not isinstance(cell, str):
        return dict.fromkeys(_NUMBERS, cell) if math.isfinite(cell) else {}
    if plain := _PLAIN.fullmatch(cell):
        return {".": float(cell)} if plain[1] else dict.fromkeys(_NUMBERS, float(cell))
    if len(cell) > _LONGEST_NUMBER:
        return {}
    # Spreadsheets guard a number against conversion as '12 or ="12".
    text = _TIMES_TEN.sub("e", cell.translate(_TYPED).lstrip("'=").strip('"'))
    if negative := _ACCOUNTING.fullmatch(text):
        text = f"-{negative[1] or negative[2]}"
    found = {}
    for mark, pattern in _NUMBERS.items():
        if pattern.fullmatch(text):
            value = float(re.sub(f"[^-+0-9eE{mark}]", "", text).replace(",", "."))
            if math.isfinite(value):
                found[mark] = value
    return found


def shown(cell: Cell) -> str:
    """Return a cell as text, a whole number without its decimal point."""
    if isinstance(cell, str):
        return cell
    return "" if math.isnan(cell) else repr(cell).removesuffix(".0")
