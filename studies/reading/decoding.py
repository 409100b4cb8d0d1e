"""From the bytes of a file to its text."""

import codecs
import importlib
import io
import re
import unicodedata
from collections.abc import Collection
from pathlib import Path

from function_spaces.support.errors import InputError, shorten, suggest

MAX_BYTES = 20_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_PACKINGS = {
    "gzip": re.compile(b"\x1f\x8b"),
    "bz2": re.compile(b"BZh[1-9]1AY&SY"),
    "lzma": re.compile(b"\xfd7zXZ\x00"),
}
_CODE_PAGES = (
    *(f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1257, 1255, 1256, 1258, 874)),
    *("cp932", "gb18030", "cp949", "cp950", "mac_roman", "cp850"),
)


def read_bytes(path: Path, place: str) -> bytes:
    """Return the content of a data file, within the limit on its size."""
    try:
        if not path.is_file():
            nearby = [other.name for other in path.parent.glob("*.*")]
            remedy = "Paths start from the study file's folder."
            remedy += f" {suggest(path.name, nearby)}" if nearby else ""
            raise InputError(place, f"there is no file '{path}'", remedy)
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        cause = f"'{shorten(path.name)}' cannot be read ({getattr(error, 'strerror', error)})"
        raise InputError(place, cause, "Check the path and its permissions") from None
    if len(content) > MAX_BYTES:
        cause = f"{path.name} is larger than the limit of {MAX_BYTES // 10**6} MB"
        raise InputError(place, cause, "Keep only the rows and columns that the study uses")
    return content


def unpacked(content: bytes, place: str) -> bytes:
    """Return the content with gzip, bzip2 or xz undone, within the limit on its size."""
    # R packs its files itself, and people pack them again.
    for _ in range(3):
        module = next((name for name, start in _PACKINGS.items() if start.match(content)), None)
        if module is None:
            return content
        try:
            with importlib.import_module(module).open(io.BytesIO(content)) as file:
                content = file.read(MAX_BYTES + 1)
        except Exception as error:
            # Each of the three libraries has its own errors.
            cause = f"it is compressed, and cannot be unpacked ({shorten(str(error))})"
            raise InputError(place, cause, "Copy or download it again") from None
        if len(content) > MAX_BYTES:
            cause = f"unpacked, it is larger than the limit of {MAX_BYTES // 10**6} MB"
            raise InputError(place, cause, "Keep only the rows and columns that the study uses")
    raise InputError(place, "it is compressed three times or more", "Unpack it")


def decode(content: bytes, encoding: str | None, words: Collection[str], place: str) -> str:
    """Return a file's text, with plain line ends.

    A code page is not marked in the file. It changes no number, only labels, so the one is
    taken in which the `words` that the study looks for appear.
    """
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    encoding = marked or encoding or _wide_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except (LookupError, ValueError) as error:
        if isinstance(error, LookupError) or not isinstance(error, UnicodeError):
            cause = f"there is no text encoding '{shorten(str(encoding))}'"
            raise InputError(place, cause, 'Write one such as encoding = "cp1252"') from None
        if encoding:
            remedy = "Save it again as CSV in UTF-8, or correct the key encoding"
            raise InputError(place, f"it is not valid {encoding} text", remedy) from None
        text = _in_code_page(content, words)
    text = re.sub("\r+\n|\r", "\n", text).replace("\ufeff", "").rstrip("\x1a\0")
    # A console's colours, where its output was saved.
    text = re.sub(r"\x1b\[[0-9;]*m", "", text)
    if "\0" in text:
        cause = "it is neither text nor an xlsx workbook nor an R file"
        raise InputError(place, cause, "Save it as CSV or xlsx")
    return text


def _wide_encoding(content: bytes) -> str | None:
    """Recognise UTF-16 without a mark by the zero beside each digit."""
    start = content[:4000].rstrip(b"\0")
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) <= len(start) / 8:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _in_code_page(content: bytes, words: Collection[str]) -> str:
    foreign = {fold(word) for word in words if not word.isascii()}

    def matches(page: str) -> int:
        text = fold(content.decode(page, errors="replace"))
        return sum(word in text for word in foreign)

    return content.decode(max(_CODE_PAGES, key=matches) if foreign else "cp1252", errors="replace")


def fold(name: str) -> str:
    """Return a column's name without letter case, spaces, dots and underscores."""
    return re.sub(r"[\s._\u200b]+", "", unicodedata.normalize("NFKC", name).casefold())
