"""The model that an XPPAUT file states."""

import re
from collections import defaultdict
from dataclasses import replace

from function_spaces.expressions.tree import (
    TIME,
    ZERO,
    Expression,
    add,
    combine,
    names_in,
    number,
    symbol,
    walk,
)
from function_spaces.support.errors import InputError, shorten
from sensitivity.formats.refusals import Notes, sentences, unsupported
from sensitivity.formats.xpp.declarations import MISREAD, Declarations, plain_name
from sensitivity.formats.xpp.flags import read_events, split_flag
from sensitivity.formats.xpp.formulas import NUMBER, Names
from sensitivity.formats.xpp.lines import Line, joined, statements
from sensitivity.formats.xpp.noise import without_noise
from sensitivity.formats.xpp.old_style import is_old_style, modernised
from sensitivity.model.description import Description
from sensitivity.model.rewriting import dependants, expressions, ordered, written_out

_DEFAULT_TOTAL = 20.0
#: What XPPAUT takes for the start in x(0)=…: a negative number with no space before it, or else a
#: number before an operator.
_START = re.compile(rf"-{NUMBER}|\s*{NUMBER}(?=\s*([-+*/^,)|&<>=]|$))", re.IGNORECASE | re.ASCII)
_FORWARD = (
    "Fixed quantities that are used before their definitions have their present values here, "
    "while in XPPAUT they lag by one evaluation and begin at 0"
)


def read_xpp(text: str, name: str) -> Description:
    """Return the model in the text of an XPPAUT file."""
    notes: Notes = defaultdict(list)
    lines, declared = joined(text, name, notes), Declarations(notes)
    for line in statements(modernised(lines) if is_old_style(text) else lines, notes):
        declared.take(line)
    if not declared.states:
        raise InputError(name, "it holds no equation", "Write one, such as x'=-x")
    return _XppReader(name, declared, notes).description()


class _XppReader:
    """Reads the formulas, once every name is known."""

    def __init__(self, name: str, declared: Declarations, notes: Notes) -> None:
        self._name, self._declared, self._notes = name, declared, notes
        self._spelt = spelt = declared.names()
        method = declared.options.get("meth", Line("", "")).text.lower()
        self._discrete = declared.has_maps or method.startswith("d") or method == "0"
        self._flags = [split_flag(line, declared, notes) for line in declared.flags]
        self._numbers = {spelt[key]: value for key, value in declared.numbers.items()}
        incidental = [key for key in declared.incidental if key not in declared.spelling]
        self._incidental = {spelt[key]: declared.incidental[key][1] for key in incidental}
        targets = (spelt[key] for flag in self._flags for key, _ in flag.assignments)
        #: The parameters that flags set. Each is a state that rests in between.
        self._jumping = {
            name: number(self._numbers[name]) for name in targets if name in self._numbers
        }
        if origin := self._option("t0", 0.0):
            notes[f"Time is counted from the file's t0 = {origin:g}"] = []
        groups = (
            declared.states,
            declared.fixed,
            [*declared.numbers, *declared.derived, *incidental],
        )
        self._names = Names(
            [{key: spelt[key] for key in group} for group in groups],
            declared.functions,
            declared.tables,
            declared.wieners,
            {spelt[key] for key in declared.derived},
            notes,
            add(TIME, number(origin)),
        )

    def _option(self, key: str, default: float) -> float:
        options = self._declared.options
        return self._declared.number(options[key], key) if key in options else default

    def _read_all(self, lines: dict[str, Line]) -> dict[str, Expression]:
        return {self._spelt[key]: self._names.read(line) for key, line in lines.items()}

    def description(self) -> Description:
        """Return the model."""
        declared, names = self._declared, self._names
        constant, following = self._derived()
        rates = self._read_all(declared.states)
        rates |= {name: symbol(name) if self._discrete else ZERO for name in self._jumping}
        definitions = following | self._fixed()
        labels = self._renamed() | self._auxiliaries(definitions)
        numbers = {name: v for name, v in self._numbers.items() if name not in self._jumping}
        description = Description(
            rates,
            definitions=definitions,
            parameters=numbers | constant,
            events=read_events(self._flags, names, self._notes),
            duration=number(self._duration()),
            labels=labels,
            helpers=names.helpers(self._spelt),
            places={
                self._spelt[key]: line.place
                for key, line in (declared.states | declared.fixed).items()
            },
        )
        delays = [node for node in walk(expressions(description)) if node.kind == "delay"]
        if delays and not self._option("delay", 0.0) > 0:
            feature = "delays without a longest one, which XPPAUT takes as 0"
            raise unsupported(self._name, feature, "Add a line such as @ delay=10")
        description = replace(
            description,
            kind="map" if self._discrete else "delay" if delays else "flow",
            initial=self._initial(names_in(delays)) | self._jumping,
        )
        used = names_in(expressions(description))
        incidental = {name: value for name, value in self._incidental.items() if name in used}
        description = replace(description, parameters={**description.parameters, **incidental})
        description = without_noise(description, names.draws, self._notes)
        return replace(description, notes=sentences(self._notes))

    def _duration(self) -> float:
        options, total = self._declared.options, self._option("total", _DEFAULT_TOTAL)
        if not total > 0 or ("dt" in options and options["dt"].text.startswith("-")):
            raise unsupported(self._name, "time that runs backward", "Make total and dt positive")
        used = ("total", "t0", "delay", *["meth"] * self._discrete)
        if others := [key for key in options if key not in used]:
            self._notes["Options for XPPAUT's own solvers and plots are not used"] = others
        return total

    def _derived(self) -> tuple[dict[str, Expression], dict[str, Expression]]:
        """Return the derived parameters that stay constant, and those that follow a flag."""
        names, derived = self._names, self._read_all(self._declared.derived)
        states, fixed, _ = ({*group.values()} for group in names.groups)
        for key, line in self._declared.derived.items():
            used = derived[self._spelt[key]].names
            if used & fixed or (self._jumping and used & {*states, TIME.name}):
                feature = "derived parameters that use what changes, which XPPAUT does not follow"
                raise unsupported(line.place, feature, "Remove the !, to make it a fixed quantity")
        following = dependants(derived, self._jumping)
        values = {name: v for name, v in self._numbers.items() if name not in following}
        names.at_start.update(self._jumping)
        for name in ordered(derived):
            if name in following:
                names.at_start[name] = derived[name].substitute(names.at_start)
            elif derived[name].names <= values.keys():
                values[name] = float(derived[name].evaluate(values))
        names.constants.update(values)
        return (
            {name: node for name, node in derived.items() if name not in following},
            {name: node for name, node in derived.items() if name in following},
        )

    def _fixed(self) -> dict[str, Expression]:
        found = self._read_all(self._declared.fixed)
        later = set(found)
        for name, value in found.items():
            self._notes[_FORWARD] += sorted(value.names & later)
            later.remove(name)
        if not self._notes[_FORWARD]:
            del self._notes[_FORWARD]
            return found
        try:
            written_out([*map(symbol, found)], found)
        except InputError as circle:
            feature = "fixed quantities that use their own last values"
            remedy = f"It has {circle.cause}. Solve that, or make one of them a state"
            raise unsupported(self._name, feature, remedy) from None
        return found

    def _renamed(self) -> dict[str, str]:
        """Return the labels of the quantities whose own names are no plain words."""
        written = self._declared.spelling
        labels = {self._spelt[key]: one for key, one in written.items() if self._spelt[key] != one}
        for name, label in labels.items():
            note = "Names that are no plain words are changed"
            self._notes[note].append(f"{shorten(label, 30)} to {name}")
        return labels

    def _auxiliaries(self, definitions: dict[str, Expression]) -> dict[str, str]:
        """Add the auxiliary quantities, and return the labels of those that need another name."""
        labels: dict[str, str] = {}
        taken = {name.lower() for name in self._spelt.values()}
        for written, line in self._declared.auxiliaries:
            value = self._names.read(line)
            if value is symbol(self._spelt.get(written.lower(), "")):
                continue
            name = plain_name(written, taken, "aux_")
            taken.add(name.lower())
            definitions[name] = value
            labels |= {name: written} if name != written else {}
        return labels

    def _initial(self, delayed: frozenset[str]) -> dict[str, Expression]:
        declared, names, states = self._declared, self._names, self._names.groups[0]
        for key, line in declared.starts.items():
            if key not in states:
                raise InputError(line.place, f"'{shorten(key)}' is no state", "Give it an equation")
        stated = {name: number(self._start(key)) for key, name in states.items()}
        found = dict(stated)
        for key, line in declared.array_starts.items():
            if key in states:
                earlier = {**stated, **names.at_start, TIME.name: ZERO}
                found[states[key]] = names.read(line).substitute(earlier)
        for key, name in states.items():
            if name in delayed:
                formula = declared.histories.get(key)
                history = names.read(formula) if formula else ZERO
                if self._at_start(history) != self._at_start(found[name]):
                    history = combine("if", combine("<", TIME, ZERO), history, found[name])
                    note = "As in XPPAUT, init does not set the history, which jumps"
                    self._notes[note].append(name)
                found[name] = history
        return found

    def _at_start(self, value: Expression) -> float | None:
        values = {**self._names.constants, TIME.name: 0.0}
        return float(value.evaluate(values)) if value.names <= values.keys() else None

    def _start(self, key: str) -> float:
        """Return the number that XPPAUT reads in a state's init or x(0)=…."""
        name, line = self._spelt[key], self._declared.starts.get(key)
        if line is None:
            return 0.0
        if line.keyword == "init":
            return self._declared.number(line, name)
        head = _START.match(line.text + line.comment)
        value = float(head[0]) if head else 0.0
        if not self._begins_at(line, value):
            self._notes[MISREAD].append(f"{name} = {value:.12g} in {line.where}")
        return value

    def _begins_at(self, line: Line, value: float) -> bool:
        """Return whether a text is a formula that has this value at the start."""
        try:
            return self._at_start(self._names.read(line)) == value
        except InputError:
            return False
