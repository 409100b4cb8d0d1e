"""The lines of an XPPAUT file, joined where they are continued and with arrays written out."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from function_spaces.expressions.parser import parse
from function_spaces.support.errors import InputError, shorten
from sensitivity.formats.refusals import MAX_ITEMS, unsupported

MAX_LINE = 20_000
_RANGE = re.compile(r"\[\s*(-?\d{1,9})\s*\.\.\s*(-?\d{1,9})\s*\]")
_INDEX = re.compile(r"\[([^\[\]]*)\]")
_INTEGRAL = re.compile(r"\bint\s*[{\[]", re.IGNORECASE)
_DONE = re.compile(r"d[a-z]*(\s+[^=\s(/'].*)?", re.IGNORECASE)


class Line(NamedTuple):
    """One statement, and where it stands."""

    text: str
    place: str


def statements(text: str, name: str) -> list[Line]:
    """Return the statements up to `done`, without comments."""
    found: list[Line] = []
    block: tuple[range, list[Line]] | None = None
    for line in _joined(text, name):
        if line.text.startswith("%"):
            found += _block(*block) if block else []
            span = _RANGE.search(line.text)
            block = (_indices(span, line.place), []) if span else None
        elif block:
            block[1].append(line)
        elif span := _RANGE.search(line.text):
            found += _block(_indices(span, line.place), [line])
        else:
            found.append(_at(line, 0))
        _limit(len(found), line.place)
    if block:
        raise InputError(name, "an array's block is not closed", "End it with a line %")
    return found


def is_done(text: str) -> bool:
    """Return whether a line ends the file."""
    return bool(_DONE.fullmatch(text))


def _joined(text: str, name: str) -> Iterator[Line]:
    held, first = "", 0
    for number, raw in enumerate(text.split("\n"), 1):
        first = first if held else number
        place, line = f"{name}, line {first}", raw.strip()
        if re.match(r"#include\b", line):
            raise unsupported(place, "included files", "Paste their text into this one")
        if line.startswith(("#", '"')):
            continue
        line = line.partition("#")[0]
        if _INTEGRAL.search(line):
            raise unsupported(place, "integral equations", "Write the kernel as further states")
        held += line.partition("\\")[0]
        if len(held) > MAX_LINE:
            cause = f"the line is longer than the limit of {MAX_LINE:,} characters"
            raise InputError(place, cause, "Give its parts names of their own")
        if "\\" in line:
            continue
        whole, held = held.strip(), ""
        if is_done(whole):
            return
        if whole:
            yield Line(whole, place)
    if held.strip():
        yield Line(held.strip(), f"{name}, line {first}")


def _indices(span: re.Match[str], place: str) -> range:
    indices = range(int(span[1]), int(span[2]) + 1)
    if not indices:
        raise InputError(place, f"the range {span[0]} is reversed", "Write the smaller end first")
    _limit(len(indices), place)
    return indices


def _limit(count: int, place: str) -> None:
    if count > MAX_ITEMS:
        cause = f"with its arrays written out, the file passes the limit of {MAX_ITEMS:,} lines"
        raise InputError(place, cause, "Use shorter arrays")


def _block(indices: range, lines: list[Line]) -> list[Line]:
    _limit(len(indices) * len(lines), lines[0].place if lines else "")
    return [_at(line, j) for j in indices for line in lines]


def _at(line: Line, j: int) -> Line:
    def index(match: re.Match[str]) -> str:
        if ".." in match[1]:
            return str(j)
        formula = parse(match[1].lower(), line.place, known=["j"])
        formula.require_names(["j"], line.place)
        value = float(formula.evaluate({"j": j}))
        if not abs(value) < 1e15:
            raise InputError(line.place, f"{shorten(match[0])} is no index", "Correct it")
        return str(int(value))

    return Line(_INDEX.sub(index, line.text), line.place)
