"""Files in languages that are not read, or under the wrong ending, refused by their names."""

import re
from pathlib import PurePath
from typing import NamedTuple

from function_spaces.support.errors import InputError

_TYPE_THEM = (
    "Copy its equations into a study, under [model]; `structsens new` writes one to start from"
)
_EXPORT = "Export it as SBML from the program that made it"


class _Language(NamedTuple):
    """A kind of file, with its endings and a pattern that its text alone holds."""

    name: str
    remedy: str
    suffixes: tuple[str, ...]
    mark: str = ""


_FOREIGN = (
    _Language(
        "CellML",
        "Convert it to SBML, as Antimony can, or copy its equations into a study",
        (".cellml",),
        r"""xmlns(:\w+)?\s*=\s*["']https?://www\.cellml\.org/cellml/""",
    ),
    _Language("a COPASI file", _EXPORT, (".cps",), r"<COPASI\b"),
    _Language("a Virtual Cell file", _EXPORT, (".vcml",), r"<vcml\b"),
    _Language("NeuroML", _TYPE_THEM, (".nml",), r"<neuroml\b"),
    _Language("BioNetGen's language", _EXPORT, (".bngl",), r"^ *begin (model|reaction rules)\b"),
    _Language("a SimBiology project", _EXPORT, (".sbproj",)),
    _Language(
        "R code",
        _TYPE_THEM,
        (".r", ".rmd", ".qmd"),
        r"^ *[\w.]+ *(<-|=) *function *\(|^ *(library|require)\([\w.\"']+\)|^ *[\w.]+ *<- *c\(",
    ),
    _Language(
        "MATLAB code",
        _TYPE_THEM,
        (".m", ".mlx"),
        r"^ *function +(\w+|\[[\w ,]*\]) *= *\w+|\bode(45|23s?|15s|113) *\(|= *@\( *t *,",
    ),
    _Language("a MATLAB or Simulink file", _TYPE_THEM, (".mat", ".slx")),
    _Language(
        "Python code",
        'In Python, pass the function itself: Study(model={"function": rates, "initial": …})',
        (".py", ".ipynb"),
        r"^(def \w+\(.*\):|import (numpy|scipy)\b|from [\w.]+ import )",
    ),
    _Language("Julia code", _TYPE_THEM, (".jl",), r"^ *function \w+!\(|^using [A-Z]\w+"),
    _Language("Mathematica code", _TYPE_THEM, (".nb", ".wl"), r"\bNDSolve\["),
    _Language("a Berkeley Madonna file", _TYPE_THEM, (".mmd",)),
    _Language("a Stella or Vensim model", _TYPE_THEM, (".stmx", ".xmile", ".mdl")),
)
_READ = (
    _Language("SBML", "Give its name the ending .xml", (".xml", ".sbml"), r"<sbml\b"),
    _Language("SED-ML", "Give its name the ending .sedml", (".xml", ".sedml"), r"<sedML\b"),
    _Language(
        "Antimony",
        "Give its name the ending .ant",
        (".ant", ".antimony"),
        r"^[\w :$+.]*[-=]>[\w $+.]*;",
    ),
    _Language(
        "an XPPAUT file",
        "Give its name the ending .ode",
        (".ode",),
        r"^(par|param|init) +\w+ *=|^@ *\w+ *=|^done *$",
    ),
)
# A language shows itself early, and a pattern may be slow on a long line.
_LINES, _WIDTH = 400, 300


def refuse_foreign(name: str, text: str = "") -> None:
    """Raise an InputError if a file's ending, or its text, shows a language that is not read.

    Give the text only once it has failed to be read as what its ending says.
    """
    suffix = PurePath(name).suffix.lower()
    head = "\n".join(line[:_WIDTH] for line in text.split("\n", _LINES)[:_LINES])
    code = re.sub(r"(?m)^\s*(#|//).*", "", head)

    def shows(language: _Language) -> bool:
        return bool(language.mark and re.search(language.mark, code, re.MULTILINE))

    by_ending = [language for language in _FOREIGN if suffix in language.suffixes]
    for language in by_ending or filter(shows, _FOREIGN):
        cause = f"it is {language.name}, which structsens does not read"
        raise InputError(name, cause, language.remedy)
    shown = [language for language in _READ if shows(language)]
    if shown and not any(suffix in language.suffixes for language in shown):
        cause = f"it looks like {shown[0].name}, but its name does not say so"
        raise InputError(name, cause, shown[0].remedy)
