"""Splitting typed text into equations, and telling what each one defines."""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from function_spaces.expressions.parser import check_length, check_name, normalise
from function_spaces.support.errors import InputError, shorten

MAX_LENGTH = 100_000
MAX_TEXT = 5_000_000

_EQUALS = re.compile(r"(?<![<>=!])=(?!=)")
_NOW = r"(?:\s*\(\s*t\s*\))?"
_LEFT_SIDES = {
    "flow": re.compile(rf"(\w+)\s*'{_NOW}|d\s*(\w+){_NOW}\s*/\s*d\s*[tTτ]|d/dt ?\(? ?(\w+) ?\)?"),
    "map": re.compile(r"(\w+)\s*(?:\[\s*t\s*\+\s*1\s*\]|\(\s*t\s*\+\s*1\s*\))"),
    "definition": re.compile(r"(\w+)(?:\s*\[\s*t\s*\])?"),
    "helper": re.compile(r"(\w+)\s*\((\s*[^\W\d]\w*\s*(?:,\s*[^\W\d]\w*\s*)*)\)"),
}
# A Wiener increment, white noise, or a call of a random number generator.
_NOISE = re.compile(
    r"(?<![^\W\d])(dW\w{0,3}|d[BZ](?:_?t|_?\d+|(?=\s*\(\s*t\s*\)))|[wW]iener\w*"
    r"|(?:xi|ξ|eta|η)(?=\s*\(\s*t\s*\))|(?:randn?|random|rnorm|runif|normal|noise)(?=\s*\())(?!\w)"
)


class Equation(NamedTuple):
    """One equation, split but not yet parsed. `role` is a key of `_LEFT_SIDES`."""

    role: str
    name: str
    arguments: tuple[str, ...]
    right: str
    place: str


def statements(equations: str | Sequence[str]) -> list[Equation]:
    """Split a text, or a list of texts, into its equations."""
    texts = [equations] if isinstance(equations, str) else equations
    if sum(map(len, texts)) > MAX_TEXT:
        cause = f"they are longer than the limit of {MAX_TEXT:,} characters"
        raise InputError("model.equations", cause, "Shorten them")
    lines = (line for text in texts for line in _joined_lines(text))
    return [_split(line, f"model.equations, equation {k}") for k, line in enumerate(lines, 1)]


def _joined_lines(text: str) -> Iterator[str]:
    """Yield each equation; it runs on where a bracket is open or an operator is at the break."""
    parts: list[str] = []
    depth = 0
    for raw in text.splitlines():
        for line in filter(None, map(normalise, raw.partition("#")[0].split(";"))):
            runs_on = parts and (depth > 0 or parts[-1][-1] in "+-*/^=,\\" or line[0] in "+-*/^=")
            if parts and (not runs_on or (_EQUALS.search(line, 1) and _EQUALS.search(parts[0]))):
                yield " ".join(part.removesuffix("\\") for part in parts)
                parts, depth = [], 0
            parts.append(line)
            depth += line.count("(") - line.count(")")
    if parts:
        yield " ".join(part.removesuffix("\\") for part in parts)


def _split(line: str, place: str) -> Equation:
    check_length(line, place, MAX_LENGTH)
    left, *right = _EQUALS.split(line, maxsplit=1)
    left = " ".join(left.split())
    for role, pattern in _LEFT_SIDES.items():
        if right and len(left) < 1000 and (match := pattern.fullmatch(left)):
            name = next(group for group in match.groups() if group)
            listed = match[2].split(",") if role == "helper" else []
            arguments = tuple(check_name(argument, place) for argument in listed)
            if len(set(arguments)) < len(arguments):
                raise InputError(place, f"{name} names an argument twice", "Rename one")
            return Equation(role, check_name(name, place), arguments, right[0], place)
    if re.fullmatch(r"\w+ ?[(\[] ?0 ?[)\]]", left):
        remedy = "Give initial values under [model], as initial = { x = 1 }"
    elif "''" in left:
        remedy = "Write a second derivative as two equations, such as x' = v and v' = …"
    else:
        remedy = "Write x' = … or dx/dt = …, x[t+1] = … for a map, or name = … for a definition"
    raise InputError(place, f"'{shorten(line)}' is no differential equation or definition", remedy)


def refuse_noise(found: Sequence[Equation], given: Collection[str]) -> None:
    """Refuse a stochastic term, unless the study has `given` its name a meaning."""
    defined = {*given, *(one.name for one in found)}
    for one in found:
        for name in _NOISE.findall(one.right):
            # Where W is a state, dW is an attempt at its derivative.
            if {*defined, *one.arguments}.isdisjoint([name, name.removeprefix("d")]):
                raise InputError(
                    one.place,
                    f"{name} is noise, and structsens does not take stochastic equations",
                    f"Leave the noise out, and write the rest as x' = …. If {name} is a "
                    "parameter or a function, define it",
                )
