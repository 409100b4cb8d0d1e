"""What the statements of an XPPAUT file declare, before any formula is read."""

import re
from collections.abc import Iterator

from function_spaces.support.errors import InputError, shorten
from sensitivity.formats.refusals import Notes, unsupported, unused_name
from sensitivity.formats.xpp.formulas import NUMBER, RESERVED, LookupTable, UserFunction
from sensitivity.formats.xpp.lines import SKIPPED, Line

MISREAD = "Values that XPPAUT reads otherwise than they are written are read as it reads them"
_SIGNED = re.compile(rf"[-+]?{NUMBER}", re.IGNORECASE | re.ASCII)

_PLAIN = re.compile(r"[A-Za-z_]\w*", re.ASCII)
# XPPAUT allows nearly any sign in a name, as in 2B or k-1.
_NAME = r"((?=[^=/'(]*[^\W\d])[^=/'(!][^=/'(]*)"
_LEFT_SIDES = {
    kind: re.compile(pattern, re.IGNORECASE)
    for kind, pattern in {
        "flow": rf"{_NAME}'|d{_NAME}/d\w+",
        "map": rf"{_NAME}\(t\+1\)",
        "start": rf"{_NAME}\(0\)",
        "function": rf"{_NAME}\(((?:\w+,)*\w+)\)",
        "derived": rf"!{_NAME}",
        "fixed": _NAME,
    }.items()
}
_ALGEBRAIC = ("algebraic conditions", "Solve them, and write the solution as a fixed quantity")
_REFUSED = {
    "markov": ("noise (markov)", "Use the deterministic model"),
    "volterra": ("integral equations", "Write the kernel as further states"),
    "export": ("compiled libraries (export)", "Write the formulas in the file"),
    "solve": _ALGEBRAIC,
    "special": ("networks (special)", "Write them with arrays and sum(…)of(…)"),
}
_NOT_USED = {
    "boundary": "Boundary conditions play no part in an orbit, and are not used",
    "set": "Named sets are not applied",
    "only": "Every quantity is shown, in spite of only",
    "options": "The file of options is not read, so any duration or method in it is not used",
}


class Declarations:
    """A file's contents, by names in lower case.

    Attributes
    ----------
    spelling
        Each name as it is written where it is declared.
    incidental
        The parameters that count only if a formula uses them. XPPAUT makes one of every word
        that follows par, in a comment or in prose too.
    starts, histories, array_starts
        What was said last of a state's start, by init or x(0)=…; the latter alone; and what
        x[1..5](0)=… says, which XPPAUT applies after both.
    """

    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        self.spelling: dict[str, str] = {}
        self.states: dict[str, Line] = {}
        self.fixed: dict[str, Line] = {}
        self.derived: dict[str, Line] = {}
        self.numbers: dict[str, float] = {}
        self.incidental: dict[str, tuple[str, float]] = {}
        self.wieners: set[str] = set()
        self.functions: dict[str, UserFunction] = {}
        self.tables: dict[str, LookupTable] = {}
        self.auxiliaries: list[tuple[str, Line]] = []
        self.flags: list[Line] = []
        self.starts: dict[str, Line] = {}
        self.histories: dict[str, Line] = {}
        self.array_starts: dict[str, Line] = {}
        self.options: dict[str, Line] = {}
        self.has_maps = False

    def take(self, line: Line) -> None:
        """Note one statement."""
        keyword = line.keyword
        if keyword in _REFUSED:
            raise unsupported(line.place, *_REFUSED[keyword])
        if keyword in _NOT_USED:
            self._notes[_NOT_USED[keyword]].append(line.where)
        elif keyword == "@":
            for key, value in _pairs(line):
                self.options["meth" if key.lower().startswith("meth") else key.lower()] = value
        elif keyword == "par":
            self._parameters(line)
        elif keyword == "init":
            self.starts |= {name.lower(): value for name, value in _pairs(line)}
        elif keyword == "wiener":
            self.wieners.update(name.lower() for name, _ in _pairs(line) if _PLAIN.fullmatch(name))
        elif keyword == "aux" and "=" in line.text:
            name, _, formula = line.text.partition("=")
            self.auxiliaries.append((name.strip(), line._replace(text=formula)))
        elif keyword == "global":
            self.flags.append(line)
        elif keyword == "table":
            self._table(line)
        else:
            self._equation(line)

    def number(self, value: Line, name: str) -> float:
        """Return the number at the head of a text, and note it if that is not all of the text."""
        head = _SIGNED.match(value.text)
        found = float(head[0]) if head else 0.0
        if value.text[head.end() if head else 0 :].strip(";"):
            self._notes[MISREAD].append(f"{name} = {found:.12g} in {value.where}")
        return found

    def names(self) -> dict[str, str]:
        """Return the name that each has here: its own spelling, if that is a plain word."""
        written = {key: name for key, (name, _) in self.incidental.items()} | self.spelling
        found = {key: name for key, name in written.items() if _PLAIN.fullmatch(name)}
        for key, name in written.items():
            if key not in found:
                found[key] = plain_name(name, {one.lower() for one in found.values()}, "_")
        return found

    def _declare(self, name: str, place: str) -> str:
        if name.lower() in RESERVED:
            raise InputError(place, f"'{name}' is one of XPPAUT's own words", "Use another name")
        if name.lower() in self.spelling:
            remedy = "Rename one; XPPAUT does not tell capitals from small letters"
            raise InputError(place, f"'{shorten(name)}' is declared twice", remedy)
        self.spelling[name.lower()] = name
        return name.lower()

    def _parameters(self, line: Line) -> None:
        if "=" not in line.text:
            self._notes[SKIPPED].append(line.where)
        for name, value in _pairs(line):
            if value.text and re.fullmatch(_NAME, name):
                self.numbers[self._declare(name, line.place)] = self.number(value, name)
            elif value.text:
                self._notes["As in XPPAUT, these set nothing"].append(f"{name} in {line.where}")
            else:
                self._incidental(name, value)
        for name, value in _pairs(line._replace(text=line.comment[1:])):
            self._incidental(name, value)

    def _incidental(self, name: str, value: Line) -> None:
        if _PLAIN.fullmatch(name) and name.lower() not in RESERVED:
            head = _SIGNED.match(value.text)
            self.incidental.setdefault(name.lower(), (name, float(head[0]) if head else 0.0))

    def _equation(self, line: Line) -> None:
        left, sign, right = line.text.partition("=")
        left, formula = "".join(left.split()), line._replace(text=right)
        if left == "0":
            raise unsupported(line.place, *_ALGEBRAIC)
        matches = ((kind, pattern.fullmatch(left)) for kind, pattern in _LEFT_SIDES.items())
        kind, match = next((pair for pair in matches if pair[1]), ("", None))
        if not (sign and match):
            cause = f"'{shorten(line.text)}' is no statement of XPPAUT's"
            raise InputError(line.place, cause, "Write x'=…, name=…, par …, init … or @ …")
        name = next(filter(None, match.groups()))
        if line.keyword == "array start":
            self.array_starts[name.lower()] = formula
        elif kind == "start":
            self.starts[name.lower()] = self.histories[name.lower()] = formula
        elif kind == "function":
            arguments = match[2].lower().split(",")
            self.functions[self._declare(name, line.place)] = UserFunction(arguments, formula)
        else:
            self.has_maps |= kind == "map"
            table = {"derived": self.derived, "fixed": self.fixed}.get(kind, self.states)
            table[self._declare(name, line.place)] = formula

    def _table(self, line: Line) -> None:
        parts = line.text.split(None, 5)
        if len(parts) < 6 or parts[1] != "%":
            remedy = "Write it as a formula, or as a function with base = { table = … }"
            raise unsupported(line.place, "tables that are not given by a formula", remedy)
        count, low, high = (self.number(line._replace(text=one), parts[0]) for one in parts[2:5])
        if not (2 <= count < 1e9 and low < high):
            raise InputError(line.place, "the table has no range", "Give 2 points or more, rising")
        table = LookupTable(int(count), low, high, line._replace(text=parts[5]))
        self.tables[self._declare(parts[0], line.place)] = table


def plain_name(written: str, taken: set[str], prefix: str) -> str:
    """Return a similar name that formulas can use, and that is not `taken` in lower case."""
    name = re.sub(r"\W+", "_", written, flags=re.ASCII).strip("_")
    name = name if name[:1].isalpha() else prefix + name
    return name + unused_name(name.lower(), {*taken, "t"})[len(name) :]


def _pairs(line: Line) -> Iterator[tuple[str, Line]]:
    """Yield the names in a list, each with the text of its value, which may be empty."""
    for item in re.split(r"[,\s]+", re.sub(r" ?= ?", "=", " ".join(line.text.split()))):
        name, _, value = item.strip(";").partition("=")
        if name:
            yield name, line._replace(text=value, comment="")
