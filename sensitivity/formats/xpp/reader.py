"""The model that an XPPAUT file states."""

import re
from collections import defaultdict
from collections.abc import Iterator

from function_spaces.expressions.tree import (
    TIME,
    ZERO,
    Expression,
    add,
    combine,
    number,
    symbol,
    walk,
)
from function_spaces.support.errors import InputError, shorten
from sensitivity.formats.refusals import listed, unsupported, unused_name
from sensitivity.formats.xpp.formulas import NUMBER, RESERVED, LookupTable, Names, UserFunction
from sensitivity.formats.xpp.lines import Line, statements
from sensitivity.model.description import Description, Event

_NAME = r"([A-Za-z_]\w*)"
_SIGNED = re.compile(rf"[-+]?{NUMBER}", re.IGNORECASE | re.ASCII)
_LEFT_SIDES = {
    kind: re.compile(pattern, re.IGNORECASE | re.ASCII)
    for kind, pattern in {
        "flow": rf"{_NAME}'|d{_NAME}/dt",
        "map": rf"{_NAME}\(t\+1\)",
        "start": rf"{_NAME}\(0\)",
        "function": rf"{_NAME}\(((?:\w+,)*\w+)\)",
        "derived": rf"!{_NAME}",
        "fixed": _NAME,
    }.items()
}
_COMMAND = re.compile(r"([A-Za-z]+)\s+([^=\s'/].*)")
_ALGEBRAIC = ("algebraic conditions", "Solve them, and write the solution as a fixed quantity")
# XPPAUT reads no more of a keyword than this.
_REFUSED = {
    "w": ("noise (wiener)", "Use the deterministic model"),
    "m": ("noise (markov)", "Use the deterministic model"),
    "v": ("integral equations", "Write the kernel as further states"),
    "e": ("compiled libraries (export)", "Write the formulas in the file"),
    "so": _ALGEBRAIC,
    "sp": ("networks (special)", "Write them with arrays and sum(…)of(…)"),
    "op": ("option files", "Write the options after @"),
}
_SKIPPED = {
    "b": "Boundary conditions play no part in an orbit, and are not used",
    "se": "Named sets are not applied",
    "on": "Every quantity is shown, in spite of only",
}
_DEFAULT_TOTAL = 20.0


def read_xpp(text: str, name: str) -> Description:
    """Return the model in the text of an XPPAUT file."""
    reader = _XppReader(name)
    for line in statements(text, name):
        reader.take(line)
    return reader.description()


class _XppReader:
    """Gathers the declarations, and reads their formulas once every name is known."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._declared: dict[str, str] = {}
        self._formulas: dict[str, dict[str, Line]] = defaultdict(dict)
        self._numbers: dict[str, float] = {}
        self._functions: dict[str, UserFunction] = {}
        self._tables: dict[str, LookupTable] = {}
        self._shown: list[tuple[str, Line]] = []
        self._flags: list[Line] = []
        #: By state in lower case: what was said last of its start, and its formula.
        self._starts: dict[str, Line] = {}
        self._histories: dict[str, Line] = {}
        self._options: dict[str, Line] = {}
        self._notes: dict[str, list[str]] = defaultdict(list)
        self._discrete = False

    def take(self, line: Line) -> None:
        """Note one statement."""
        if line.text.startswith("@"):
            for key, value in _pairs(line._replace(text=line.text[1:])):
                self._options["meth" if key.lower().startswith("meth") else key.lower()] = value
        elif (command := _COMMAND.fullmatch(line.text)) and not command[2].startswith("("):
            self._command(command[1].lower(), line._replace(text=command[2]))
        else:
            self._equation(line)

    def _declare(self, name: str, place: str) -> str:
        if not re.fullmatch(_NAME, name, re.ASCII) or name.lower() in RESERVED:
            remedy = "Use letters, digits and underscores, and none of XPPAUT's own words"
            raise InputError(place, f"'{shorten(name)}' is not a usable name", remedy)
        if name.lower() in self._declared:
            remedy = "Rename one; XPPAUT does not tell capitals from small letters"
            raise InputError(place, f"'{name}' is declared twice", remedy)
        self._declared[name.lower()] = name
        return name

    def _equation(self, line: Line) -> None:
        left, sign, right = line.text.partition("=")
        left, formula = "".join(left.split()), line._replace(text=right.strip())
        if left == "0":
            raise unsupported(line.place, *_ALGEBRAIC)
        matches = ((kind, pattern.fullmatch(left)) for kind, pattern in _LEFT_SIDES.items())
        kind, match = next((pair for pair in matches if pair[1]), ("", None))
        if not (sign and match):
            cause = f"'{shorten(line.text)}' is no statement of XPPAUT's"
            raise InputError(line.place, cause, "Write x'=…, name=…, par …, init … or @ …")
        name = next(filter(None, match.groups()))
        if kind == "start":
            self._starts[name.lower()] = self._histories[name.lower()] = formula
        elif kind == "function":
            self._declare(name, line.place)
            self._functions[name.lower()] = UserFunction(match[2].lower().split(","), formula)
        else:
            self._discrete |= kind == "map"
            self._formulas["flow" if kind == "map" else kind][self._declare(name, line.place)] = (
                formula
            )

    def _command(self, word: str, line: Line) -> None:
        key = word[:2] if word[0] in "so" else word[0]
        if key in _REFUSED:
            raise unsupported(line.place, *_REFUSED[key])
        if key in _SKIPPED:
            self._notes.setdefault(_SKIPPED[key], [])
        elif key in ("p", "n"):
            for name, value in _pairs(line):
                self._numbers[self._declare(name, line.place)] = _number(value)
        elif key == "i":
            for name, value in _pairs(line):
                _number(value)
                self._starts[name.lower()] = value
        elif key == "a" and "=" in line.text:
            name, _, formula = line.text.partition("=")
            self._shown.append((name.strip(), line._replace(text=formula)))
        elif key == "g":
            self._flags.append(line)
        elif key == "t":
            self._table(line)
        else:
            cause = f"'{shorten(word)}' is no keyword of XPPAUT's"
            raise InputError(line.place, cause, "Use par, number, init, aux, global or table")

    def _table(self, line: Line) -> None:
        parts = line.text.split(None, 5)
        if len(parts) < 6 or parts[1] != "%":
            remedy = "Write it as a formula, or as a function with base = { table = … }"
            raise unsupported(line.place, "tables that are not given by a formula", remedy)
        count, low, high = (_number(line._replace(text=part)) for part in parts[2:5])
        if not (2 <= count < 1e9 and low < high):
            raise InputError(line.place, "the table has no range", "Give 2 points or more, rising")
        name = self._declare(parts[0], line.place).lower()
        self._tables[name] = LookupTable(int(count), low, high, line._replace(text=parts[5]))

    def _option(self, key: str, default: float) -> float:
        return _number(self._options[key]) if key in self._options else default

    def description(self) -> Description:
        """Return the model."""
        states, fixed, derived = (self._formulas[kind] for kind in ("flow", "fixed", "derived"))
        if not states:
            raise InputError(self._name, "it holds no equation", "Write one, such as x'=-x")
        method = self._options.get("meth", Line("", "")).text.lower()
        self._discrete |= method.startswith("d") or method == "0"
        groups = [
            {n.lower(): n for n in part} for part in (states, fixed, [*self._numbers, *derived])
        ]
        origin = self._option("t0", 0.0)
        names = Names(groups, self._functions, self._tables, add(TIME, number(origin)))
        if origin:
            self._notes[f"Time is counted from the file's t0 = {origin:g}"] = []
        rates = {name: names.read(line) for name, line in states.items()}
        definitions = self._fixed(names)
        labels = self._auxiliaries(names, definitions)
        parameters: dict[str, float | Expression] = {**self._numbers}
        parameters |= {name: names.read(line) for name, line in derived.items()}
        events = [self._event(names, line) for line in self._flags]
        roots = [*rates.values(), *definitions.values(), *(event.when or ZERO for event in events)]
        delays = [node for node in walk(roots) if node.kind == "delay"]
        if delays and not self._option("delay", 0.0) > 0:
            feature = "delays without a longest one, which XPPAUT takes as 0"
            raise unsupported(self._name, feature, "Add a line such as @ delay=10")
        initial = self._initial(names, {name for node in delays for name in node.names})
        for name in dict.fromkeys(name for event in events for name in event.assignments):
            if name in self._numbers:
                # A parameter that a flag sets is a state that rests in between.
                rates[name] = symbol(name) if self._discrete else ZERO
                initial[name] = number(self._numbers[name])
                del parameters[name]
        if names.tight:
            note = "As in XPPAUT, a comparison binds more tightly than the arithmetic beside it"
            self._notes[note] = [place.rpartition(", ")[2] for place in names.tight]
        return Description(
            rates,
            "map" if self._discrete else "delay" if delays else "flow",
            definitions,
            parameters,
            initial,
            tuple(events),
            number(self._duration()),
            labels=labels,
            notes=tuple(
                f"{note}: {listed(items)}." if items else f"{note}."
                for note, items in self._notes.items()
            ),
            places={name: line.place for name, line in (states | fixed).items()},
        )

    def _duration(self) -> float:
        total = self._option("total", _DEFAULT_TOTAL)
        if not total > 0 or self._option("dt", 1.0) < 0:
            raise unsupported(self._name, "time that runs backward", "Make total and dt positive")
        if others := [key for key in self._options if key not in ("total", "t0", "delay")]:
            self._notes["Options for XPPAUT's own solvers and plots are not used"] = [
                key for key in others if key != "meth" or not self._discrete
            ]
        return total

    def _fixed(self, names: Names) -> dict[str, Expression]:
        lines = self._formulas["fixed"]
        found: dict[str, Expression] = {}
        for name, line in lines.items():
            value = names.read(line)
            for later in sorted(value.names & lines.keys() - found.keys()):
                feature = f"fixed quantities that are used before they are defined ({later})"
                raise unsupported(line.place, feature, f"Define {later} first")
            found[name] = value
        return found

    def _auxiliaries(self, names: Names, definitions: dict[str, Expression]) -> dict[str, str]:
        """Add the auxiliary quantities, and return the labels of those that need another name."""
        labels: dict[str, str] = {}
        for written, line in self._shown:
            value = names.read(line)
            if value.kind == "name" and value.name.lower() == written.lower():
                continue
            name = re.sub(r"\W+", "_", written, flags=re.ASCII).strip("_")
            name = name if name[:1].isalpha() else f"aux_{name}"
            name += unused_name(name.lower(), {*self._declared, "t"})[len(name) :]
            self._declared[name.lower()], definitions[name] = name, value
            labels |= {name: written} if name != written else {}
        return labels

    def _event(self, names: Names, line: Line) -> Event:
        match = re.fullmatch(r"([-+]?[01])\s+(.+?)\s*\{([^{}]*)\}\s*;?", line.text)
        if not match:
            remedy = "Write it as in global 1 x-1 {x=0;y=y+1}"
            raise InputError(line.place, f"'global {shorten(line.text)}' is no flag", remedy)
        condition = match[2][1:-1] if match[2].startswith("{") else match[2]
        level, sign = names.read(line._replace(text=condition)), int(match[1])
        assignments: dict[str, Expression] = {}
        for part in filter(str.strip, match[3].split(";")):
            target, _, formula = (text.strip() for text in part.partition("="))
            if target.lower() in ("out_put", "no_interp"):
                self._notes.setdefault("Flags do not steer the output here", [])
                continue
            if target.lower() == "arret":
                raise unsupported(line.place, "flags that stop the run (arret)", "Remove that part")
            name = self._declared.get(target.lower(), target)
            if name not in self._formulas["flow"] and name not in self._numbers:
                cause = f"'{shorten(target)}' is no state or parameter"
                raise InputError(line.place, cause, "Let the flag set one of those")
            value = names.read(line._replace(text=formula))
            # Each assignment sees the earlier ones, but the fixed quantities are not renewed.
            assignments[name] = value.substitute(assignments)
        when = combine({1: ">=", -1: "<=", 0: "=="}[sign], level, ZERO)
        return Event(assignments, when, at_start=sign == 0)

    def _initial(self, names: Names, delayed: set[str]) -> dict[str, Expression]:
        states = names.groups[0]
        for name, line in self._starts.items():
            if name not in states:
                raise InputError(
                    line.place, f"'{shorten(name)}' is no state", "Give it an equation"
                )
        found = {}
        for key, name in states.items():
            line = self._starts.get(key, Line("0", ""))
            found[name] = start = self._start(names, line, name)
            if name not in delayed:
                continue
            history = names.read(self._histories[key]) if key in self._histories else ZERO
            if self._at_start(history) != start.value:
                history = combine("if", combine("<", TIME, ZERO), history, start)
                self._notes["As in XPPAUT, init does not set the history, which jumps"].append(name)
            found[name] = history
        return found

    def _at_start(self, value: Expression) -> float | None:
        values = {**self._numbers, TIME.name: 0.0}
        return float(value.evaluate(values)) if value.names <= values.keys() else None

    def _start(self, names: Names, line: Line, name: str) -> Expression:
        """Return the number at the head of a formula, which is all of it that XPPAUT reads."""
        head = _SIGNED.match(line.text)
        value = float(head[0]) if head else 0.0
        if self._at_start(names.read(line)) != value:
            feature = f"a formula as initial value, which XPPAUT itself would take as {value:g}"
            raise unsupported(line.place, feature, f"Add init {name}=… with a number after it")
        return number(value)


def _pairs(line: Line) -> Iterator[tuple[str, Line]]:
    """Yield the names and values of a list; one that has no value has 0."""
    for item in re.split(r"[,;\s]+", re.sub(r"\s*=\s*", "=", line.text)):
        name, sign, value = item.partition("=")
        if item:
            yield name, line._replace(text=value if sign else "0")


def _number(value: Line) -> float:
    if not _SIGNED.fullmatch(value.text):
        remedy = "Write a number, or derive a parameter on a line of its own: !b=2*a"
        raise InputError(value.place, f"'{shorten(value.text)}' is no number", remedy)
    return float(value.text)
