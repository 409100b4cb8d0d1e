"""XPPAUT's flags (global) as events."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from function_spaces.expressions.identity import fingerprints
from function_spaces.expressions.operations import COMPARISONS, LOGIC
from function_spaces.expressions.tree import TIME, ZERO, Expression, combine, negate
from function_spaces.support.errors import InputError, shorten
from sensitivity.formats.refusals import Notes
from sensitivity.formats.xpp.declarations import Declarations
from sensitivity.formats.xpp.formulas import Names
from sensitivity.formats.xpp.lines import Line
from sensitivity.model.description import Event

_FLAG = re.compile(r"([-+]?[01])[\s{]+([^\s{}][^{}]*)(?:\}\s*)?\{([^{}]*)\}[^{}]*")
_STEERING = ("out_put", "no_interp", "arret")
_NEVER = (
    "As in XPPAUT, a flag whose condition is only ever 0 or 1 never crosses 0, and does nothing"
)
_SIGN_0 = (
    "A flag of sign 0 happens only if its condition is exactly 0 at the start. XPPAUT misses "
    "later crossings too, although one of its manuals says otherwise"
)


class Flag(NamedTuple):
    """The direction in which a level must cross 0, and what is then set, in lower case."""

    sign: int
    level: Line
    assignments: list[tuple[str, Line]]


def split_flag(line: Line, declared: Declarations, notes: Notes) -> Flag:
    """Return the parts of a flag, without reading their formulas."""
    match = _FLAG.fullmatch(line.text)
    if not match:
        remedy = "Write it as in global 1 x-1 {x=0;y=y+1}"
        raise InputError(line.place, f"'global {shorten(line.text)}' is no flag", remedy)
    assignments = []
    for part in filter(str.strip, match[3].split(";")):
        target, _, formula = (text.strip() for text in part.partition("="))
        if target.lower() in _STEERING:
            notes["Flags neither steer the output nor stop the run here"].append(line.where)
        elif target.lower() in declared.states or target.lower() in declared.numbers:
            assignments.append((target.lower(), line._replace(text=formula)))
        else:
            cause = f"'{shorten(target)}' is no state or parameter"
            raise InputError(line.place, cause, "Let the flag set one of those")
    return Flag(int(match[1]), line._replace(text=match[2]), assignments)


def read_events(flags: Iterable[Flag], names: Names, notes: Notes) -> tuple[Event, ...]:
    """Return an event for each condition; the flags that share one act together."""
    shared: dict[tuple[bool, int], tuple[int, Expression, list[tuple[str, Line]]]] = {}
    residues: dict[Expression, int] = {}
    for sign, line, assignments in flags:
        level = names.read(line)
        if sign and level.kind in (*COMPARISONS, *LOGIC, "heaviside"):
            notes[_NEVER].append(line.where)
        elif assignments:
            # A level that falls is its negative that rises, however either is spelt.
            rising = fingerprints([negate(level) if sign < 0 else level], residues)[0]
            shared.setdefault((sign == 0, rising), (sign, level, []))[2].extend(assignments)
            if not sign and level is not TIME:
                notes[_SIGN_0].append(line.where)
    return tuple(
        Event(_assigned(assignments, names), _condition(sign, level), at_start=sign == 0)
        for sign, level, assignments in shared.values()
    )


def _condition(sign: int, level: Expression) -> Expression:
    if sign:
        return combine(">=" if sign > 0 else "<=", level, ZERO)
    return combine("and", combine("==", level, ZERO), combine("<=", TIME, ZERO))


def _assigned(assignments: Iterable[tuple[str, Line]], names: Names) -> Mapping[str, Expression]:
    """Return the new values, in the old ones.

    Each assignment sees the states that those before it have set. Parameters change only after
    them all, and the fixed quantities are not renewed.
    """
    states, _, parameters = names.groups
    of_states: dict[str, Expression] = {}
    of_parameters = {}
    for key, line in assignments:
        value = names.read(line).substitute(of_states)
        if key in states:
            of_states[states[key]] = value
        else:
            of_parameters[parameters[key]] = value
    return of_states | of_parameters
