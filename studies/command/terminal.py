"""Printing for people. A user's text is never read as markup or as a control sequence."""

import codecs
import io
import os
import re
import sys
import unicodedata
from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.text import Text

_PLAIN = {"−": "-", "–": "-", "≤": "<=", "≥": ">=", "×": "x", "±": "+/-", "′": "'", "″": "''"}


def _text(words: str, style: str = "") -> Text:
    return Text(re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", words), style=style)


def say(words: str = "", style: str = "") -> None:
    """Print a line; the terminal wraps it, so that paths and commands can be copied."""
    Console(soft_wrap=True).print(_text(words, style))


def caution(words: str) -> None:
    """Print a warning on standard error."""
    Console(soft_wrap=True, stderr=True).print(_text("Warning: ", "yellow") + _text(words))


def complain(words: str) -> None:
    """Print an error on standard error."""
    Console(soft_wrap=True, stderr=True).print(_text(words))


def columns(rows: Iterable[Sequence[str]]) -> None:
    """Print names, each beside its description."""
    from rich.table import Table

    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    for row in rows:
        table.add_row(*map(_text, row))
    Console().print(table)


def prepare_streams() -> None:
    """Write UTF-8 to files and pipes, and spell out what a chosen encoding lacks."""
    codecs.register_error("spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Windows would give a redirected stream its legacy code page.
            free = not stream.isatty() and "PYTHONIOENCODING" not in os.environ
            stream.reconfigure(encoding="utf-8" if free else None, errors="spell")


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(letter: str) -> str:
    name = unicodedata.name(letter, "")
    if name.startswith("GREEK") and " LETTER " in name:
        word = name.partition(" LETTER ")[2].split()[0].replace("LAMDA", "LAMBDA")
        return word.title() if letter.isupper() else word.lower()
    bare = unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode()
    return _PLAIN.get(letter) or bare or letter.encode("ascii", "backslashreplace").decode()
