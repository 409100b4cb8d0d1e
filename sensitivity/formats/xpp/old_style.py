"""XPPAUT's first syntax, which a file announces by giving its number of equations first."""

import re
from collections.abc import Iterable, Iterator

from function_spaces.support.errors import InputError
from sensitivity.formats.xpp.lines import Line

#: The commands that the present syntax has too, by their first letters.
_SAME = {
    **{"b": "boundary", "c": "options", "g": "global", "i": "volterra", "k": "volterra"},
    **{"m": "markov", "n": "par", "p": "par", "t": "table", "w": "wiener", "x": "set"},
}


def is_old_style(text: str) -> bool:
    """Return whether a file begins with its number of equations."""
    return bool(re.match(r"[ \t]*[1-9]\d*\s", text))


def modernised(lines: Iterable[Line]) -> Iterator[Line]:
    """Yield the statements in the present syntax."""
    names: dict[str, list[str]] = {"v": [], "f": [], "a": []}
    formulas = []
    for line in lines:
        letter, rest = line.text[0].lower(), re.sub(r"[^\s,]*[\s,]*", "", line.text, count=1)
        if letter == "d":
            break
        if letter in names:
            names[letter] += [item.partition("=")[0] for item in rest.replace(",", " ").split()]
        if letter == "@":
            yield line
        elif letter == "v" or letter in _SAME:
            yield line._replace(text=rest, keyword=_SAME.get(letter, "init"))
        elif letter == "o":
            formulas.append(line._replace(text=rest))
        elif letter == "u":
            yield _function(line._replace(text=rest))
    # The formulas are those of the states, then the fixed quantities, and then the auxiliaries.
    sides = [f"{name}'" for name in names["v"]] + names["f"] + names["a"]
    for position, line in enumerate(formulas):
        side = sides[position] if position < len(sides) else f"aux{position + 1}"
        is_auxiliary = position >= len(names["v"]) + len(names["f"])
        yield line._replace(text=f"{side}={line.text}", keyword="aux" if is_auxiliary else "")


def _function(line: Line) -> Line:
    match = re.fullmatch(r"(\S+)\s+([1-9]\d?)\s+(.+)", line.text)
    if match is None:
        raise InputError(line.place, "it is no function", "Write it as in user f 1 arg1^2")
    arguments = ",".join(f"arg{k + 1}" for k in range(int(match[2])))
    return line._replace(text=f"{match[1]}({arguments})={match[3]}")
