"""Printing for people. A user's text is never read as markup or as a control sequence."""

import re
from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text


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
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    for row in rows:
        table.add_row(*map(_text, row))
    Console().print(table)
