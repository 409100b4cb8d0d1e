"""Antimony text as SBML, through Antimony's own library."""

import re
import threading

from function_spaces.support.errors import InputError, shorten
from sensitivity.formats.refusals import MAX_ITEMS, MAX_NESTING, library, too_deep, unsupported

_ASIDE = re.compile(r'```.*?```|/\*.*?(?:\*/|\Z)|(?:#|//)[^\n]*|"[^"]*"|"|`', re.DOTALL)
_MODULE = re.compile(r"\b(?:model|module)\s*\*?\s*(\w+)(.*?)(?:\bend\b|\Z)", re.DOTALL)
# A line break inside a comment ends no statement. It is put back after the statement, so that
# later lines keep their numbers; meanwhile a sign that no text file holds stands for it.
_HELD_BREAK = "\0"
_STATEMENTS = re.compile(r".*?(?<!\\)\n", re.DOTALL)
# The library keeps one model for the whole process.
_loading = threading.Lock()


def as_sbml(text: str, name: str) -> str:
    """Return the main model of an Antimony text as flat SBML."""
    antimony = library("antimony", name)
    text = _screened(text, name)
    with _loading:
        try:
            if antimony.loadAntimonyString(text) < 0:
                message = " ".join(antimony.getLastError().split())
                found = re.match(r"Error in model string, line (\d+):\s*", message)
                place = f"{name}, line {found[1]}" if found else name
                detail = shorten(message[found.end() if found else 0 :], 300).rstrip(".")
                raise InputError(place, f"this is not valid Antimony ({detail})", "Correct it")
            sbml: str = antimony.getSBMLString(antimony.getMainModuleName())
            if not sbml:
                cause = (
                    f"Antimony cannot write it as SBML ({shorten(antimony.getLastError(), 300)})"
                )
                raise InputError(name, cause, "Correct it")
            return re.sub(r'(<model\b[^>]*) id="__main"', r"\1", sbml, count=1)
        finally:
            antimony.clearPreviousLoads()


def _screened(text: str, name: str) -> str:
    """Return the text without comments and notes, once it is known to be safe to load.

    The library then sees exactly what was checked, whatever it takes for a comment.
    """

    def place(source: str, position: int) -> str:
        return f"{name}, line {source.count(chr(10), 0, position) + 1}"

    def plain(found: re.Match[str]) -> str:
        part, lines = found[0], _HELD_BREAK * found[0].count("\n")
        if part in ('"', "`"):
            raise InputError(place(text, found.start()), f"a {part} is not closed", "Close it")
        if part[0] == '"':
            return " ".join(part.replace("\\", "/").split()) + lines
        return ('"notes"' if part[0] == "`" else " ") + lines

    def with_breaks_last(line: re.Match[str]) -> str:
        return line[0].replace(_HELD_BREAK, "") + "\n" * line[0].count(_HELD_BREAK)

    bare = _STATEMENTS.sub(with_breaks_last, _ASIDE.sub(plain, text).replace("\xa0", " ") + "\n\n")
    code = re.sub(r'"[^"]*"', '""', bare)
    if found := re.search(r"(?<![A-Za-z_])import\b(?=\W*\")", code, re.IGNORECASE):
        remedy = "No other file is fetched. Paste its text in place of the import"
        raise unsupported(place(code, found.start()), "imports of other files", remedy)
    depth = signs = 0
    for found in re.finditer(r"[-+*/^!(){}\[\];]|(?<!\\)\n", code):
        depth = max(0, depth + (found[0] in "({[") - (found[0] in ")}]"))
        signs = 0 if found[0] in ";\n" else signs + 1
        if depth > MAX_NESTING:
            raise too_deep(place(code, found.start()), "brackets")
        if signs > MAX_ITEMS // 4:
            cause = f"one formula has more than the limit of {MAX_ITEMS // 4:,} signs"
            raise InputError(place(code, found.start()), cause, "Give its parts names")
    _require_small(code, name)
    return bare


def _require_small(code: str, name: str) -> None:
    """Refuse submodels that multiply, which the library would copy out as it reads."""
    sizes: dict[str, int] = {}
    for module, body in _MODULE.findall(code):
        inner = sum(sizes.get(used, 0) for used in re.findall(r"\b(\w+)\s*\(", body))
        sizes[module] = 1 + body.count("=") + body.count("->") + inner
        if inner > MAX_ITEMS:
            cause = f"its submodels expand to more than the limit of {MAX_ITEMS:,} elements"
            raise InputError(f"{name}, model {shorten(module)}", cause, "Use a smaller model")
