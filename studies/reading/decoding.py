"""From the path of a data file or a model's file to its content."""

import importlib
import io
import re
import unicodedata
from pathlib import Path

from function_spaces.support.errors import InputError, shorten, suggest
from function_spaces.support.text import decode_text, plain_lines
from sensitivity.formats.reading import ModelFile

MAX_BYTES = 20_000_000

_CONSOLE_COLOUR = re.compile(rb"\x1b\[[0-9;]*m")
_ZSTD = b"\x28\xb5\x2f\xfd"
_PACKINGS = {
    "gzip": re.compile(b"\x1f\x8b"),
    "bz2": re.compile(b"BZh[1-9]1AY&SY"),
    "lzma": re.compile(b"\xfd7zXZ\x00"),
}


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


def load_model_file(path: Path, place: str, task: str = "") -> ModelFile:
    """Return the content of a model's file, and of any file beside it that it names."""
    return ModelFile.load(path.name, lambda name: read_bytes(path.parent / name, place), task)


def unpacked(content: bytes, place: str) -> bytes:
    """Return the content with gzip, bzip2 or xz undone, within the limit on its size."""
    # R packs its files itself, and people pack them again.
    for _ in range(3):
        if content.startswith(_ZSTD):
            remedy = 'Unpack it, or in R save it again with compress = "gzip"'
            raise InputError(place, "it is packed with zstd, which is not read", remedy)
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


def table_text(content: bytes, encoding: str | None, place: str) -> str:
    """Return the text of a data file, in the `encoding` that the study gives, if any."""
    content = _CONSOLE_COLOUR.sub(b"", content)
    try:
        text = plain_lines(content.decode(encoding)) if encoding else decode_text(content)
    except UnicodeError:
        remedy = "Save it again as CSV in UTF-8, or correct the key encoding"
        raise InputError(place, f"it is not valid {encoding} text", remedy) from None
    except (LookupError, ValueError):
        cause = f"there is no text encoding '{shorten(str(encoding))}'"
        raise InputError(place, cause, 'Write one such as encoding = "cp1252"') from None
    if "\0" in text:
        cause = "it is neither text nor an xlsx workbook nor an R file"
        raise InputError(place, cause, "Save it as CSV or xlsx")
    return text


def fold(name: str) -> str:
    """Return a column's name without letter case, spaces, dots and underscores."""
    return re.sub(r"[\s._\u200b]+", "", unicodedata.normalize("NFKC", name).casefold())
