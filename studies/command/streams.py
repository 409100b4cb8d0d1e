"""Output that can be read wherever it goes, Δ and β included."""

import codecs
import io
import os
import sys
import unicodedata

_PLAIN = {"−": "-", "–": "-", "≤": "<=", "≥": ">=", "×": "x", "±": "+/-", "′": "'", "″": "''"}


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
