"""The statements of an XPPAUT file: continued lines joined, prose left out, arrays written out."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from function_spaces.support.errors import InputError, shorten
from sensitivity.formats.refusals import MAX_ITEMS, Notes, unsupported

MAX_LINE = 20_000
SKIPPED = "Lines that XPPAUT takes for prose are skipped, as it skips them"

_RANGE = re.compile(r"\[\s*(-?\d{1,9})\s*\.{2,}\s*(-?\d{1,9})\s*\]")
_ARITHMETIC = re.compile(r"\[([-+*/^()\d\sjJ]+)\]")
_INDEX = re.compile(r"(-?\d{1,9})|j(?:([-+*])(\d{1,9}))?")
_INTEGRAL = re.compile(r"\bint\s*[{\[]", re.IGNORECASE)
# Whatever word stands before a space is a keyword, unless = follows it.
_COMMAND = re.compile(r"([^\s=/'(]+)(?:\s+(?![\s=])(.*))?")
#: XPPAUT reads no more of a keyword than this.
_KEYWORDS = {
    **{"au": "aux", "b": "boundary", "d": "done", "ex": "export", "g": "global", "i": "init"},
    **{"ma": "markov", "n": "par", "on": "only", "o": "options", "p": "par", "se": "set"},
    **{"so": "solve", "sp...a": "special", "ta": "table", "v": "volterra", "w": "wiener"},
}


class Line(NamedTuple):
    """One statement, and where it stands.

    Attributes
    ----------
    keyword
        The full name of the keyword that stood before `text`, "@" for options, "array start" for
        the initial value of an array's element, and "" for an equation.
    comment
        What follows the text from a # on, which XPPAUT does not always ignore.
    """

    text: str
    place: str
    keyword: str = ""
    comment: str = ""

    @property
    def where(self) -> str:
        """The place without the file's name, for notes."""
        return self.place.rpartition(", ")[2]


def joined(text: str, name: str, notes: Notes) -> Iterator[Line]:
    """Yield the lines that are no comments, each with the lines that continue it."""
    held, first = "", 0
    for number, raw in enumerate([*text.split("\n"), ""], 1):
        first = first if held else number
        place, line = f"{name}, line {first}", raw.strip()
        if re.fullmatch(r"#include\s+\S+", line):
            raise unsupported(place, "included files", "Paste their text into this one")
        if _is_comment(held) and line and not _is_comment(line):
            note = "As in XPPAUT, a backslash in a comment makes the next line a part of it"
            notes[note].append(f"line {number}")
        elif _is_comment(line) and (number == 1 or (held and not _is_comment(held))):
            continue
        held += line.partition("\\")[0]
        if len(held) > MAX_LINE:
            cause = f"the line is longer than the limit of {MAX_LINE:,} characters"
            raise InputError(place, cause, "Give its parts names of their own")
        if "\\" not in line:
            statement, sign, comment = held.partition("#")
            if statement.strip() and not _is_comment(held):
                yield Line(statement.strip(), place, comment=sign + comment)
            held = ""


def _is_comment(text: str) -> bool:
    return text.startswith(("#", '"'))


def statements(lines: Iterable[Line], notes: Notes) -> list[Line]:
    """Return the statements up to `done`."""
    found: list[Line] = []
    block: tuple[range, list[Line], str] | None = None
    for line in _classified(lines, notes):
        spans = list(_RANGE.finditer(line.text))
        if line.keyword == "%":
            found += _block(*block[:2]) if block else []
            block = (_indices(spans[-1], line.place), [], line.place) if spans else None
        elif block:
            block[1].append(line)
        else:
            found += _array(line, spans, notes)
        _limit(len(found), line.place)
    if block:
        raise InputError(block[2], "an array's block is not closed", "End it with a line %")
    return found


def _classified(lines: Iterable[Line], notes: Notes) -> Iterator[Line]:
    """Yield the lines with their keywords, up to `done` and without prose."""
    for line in lines:
        if line.keyword:
            yield line
        elif line.text[0] in "@%":
            yield line._replace(text=line.text[1:], keyword=line.text[0])
        elif (command := _COMMAND.fullmatch(line.text)) is None:
            if _INTEGRAL.search(line.text):
                remedy = "Write the kernel as further states"
                raise unsupported(line.place, "integral equations", remedy)
            yield line
        elif (keyword := _keyword(command[1], line.text)) == "done":
            if command[1].lower() not in ("d", "done"):
                notes["As in XPPAUT, a word that begins with d ends the file"].append(line.where)
            return
        elif keyword:
            yield line._replace(text=command[2] or "", keyword=keyword)
        else:
            notes[SKIPPED].append(line.where)


def _keyword(word: str, text: str) -> str:
    """Return the keyword that a line's first word stands for, or "" if the line is prose."""
    keyword = next((full for head, full in _KEYWORDS.items() if re.match(head, word.lower())), "")
    # XPPAUT takes a tab for a part of the word, and so init<tab>x=1 for a quantity initx.
    return "" if keyword == "init" and re.fullmatch(r"\w+\t+\w+\s*=[^=]*", text) else keyword


def _array(line: Line, spans: list[re.Match[str]], notes: Notes) -> list[Line]:
    """Return a line once for each index of its range, if it has one."""
    if not line.keyword and "](0)" in line.text:
        if not spans:
            notes["As in XPPAUT, x[1](0)=… without a range sets nothing"].append(line.where)
            return []
        line = line._replace(keyword="array start")
    if not spans:
        return [_at(line, None)]
    if len(spans) > 1:
        note = "As in XPPAUT, only a line's last range runs, and others stay at their first index"
        notes[note].append(line.where)
    last = spans[-1]
    text = f"{line.text[: last.start()]}[j]{line.text[last.end() :]}"
    return _block(_indices(last, line.place), [line._replace(text=text)])


def _indices(span: re.Match[str], place: str) -> range:
    first, last = int(span[1]), int(span[2])
    _limit(abs(last - first) + 1, place)
    return range(first, last + 1) if first <= last else range(first, last - 1, -1)


def _limit(count: int, place: str) -> None:
    if count > MAX_ITEMS:
        cause = f"with its arrays written out, the file passes the limit of {MAX_ITEMS:,} lines"
        raise InputError(place, cause, "Use shorter arrays")


def _block(indices: range, lines: list[Line]) -> list[Line]:
    _limit(len(indices) * len(lines), lines[0].place if lines else "")
    return [_at(line, j) for j in indices for line in lines]


def _at(line: Line, j: int | None) -> Line:
    def index(match: re.Match[str]) -> str:
        form = _INDEX.fullmatch("".join(match[1].split()))
        if form is None:
            feature = f"indices such as {shorten(match[0])}, which XPPAUT itself misreads"
            raise unsupported(line.place, feature, "Use only [j], [j+n], [j-n] and [j*n]")
        if form[1]:
            return str(int(form[1]))
        if j is None:
            cause = f"{match[0]} stands outside an array"
            raise InputError(line.place, cause, "Give the line a range, as in x[1..5]")
        step = int(form[3] or 0)
        return str(j * step if form[2] == "*" else j - step if form[2] == "-" else j + step)

    return line._replace(text=_ARITHMETIC.sub(index, _RANGE.sub(r"\1", line.text)))
