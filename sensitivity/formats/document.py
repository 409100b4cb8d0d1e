"""From SBML text to one flat model of libSBML's, without fetching anything."""

import re
from typing import Any
from xml.parsers import expat

from function_spaces.support.errors import InputError, shorten
from sensitivity.formats.refusals import (
    MAX_ITEMS,
    MAX_NESTING,
    doctype,
    library,
    malformed,
    too_deep,
    unsupported,
)

_PACKAGES = {
    "qual": "qualitative (logical) models",
    "multi": "multistate species",
    "spatial": "spatial models",
    "arrays": "SBML's arrays",
    "dyn": "dynamic structures",
}
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
# Drawings and groupings leave the mathematics alone.
_DECORATIVE = ("layout", "render", "groups", "req")
# The parts of these that cannot be represented are refused where they stand.
_UNDERSTOOD = ("comp", "distrib", "fbc", *_DECORATIVE)
_FLUX_BALANCE = ("listOfObjectives", "listOfFluxBounds")


def load(text: str, name: str, numbered: bool = True) -> Any:
    """Return the flat document, of level 2 or 3. `numbered` says whether messages give lines."""
    libsbml = library("libsbml", name)
    document = libsbml.readSBMLFromString(_Screen(name, numbered).bare(text))
    _require_valid(document, name, numbered)
    if document.getLevel() == 1 and not document.setLevelAndVersion(2, 4, False):
        raise InputError(name, "this SBML of level 1 cannot be converted", "Save it as level 3")
    if document.getModel() is None:
        raise InputError(name, "the SBML holds no model", "Export the model again")
    if document.isPackageEnabled("comp"):
        _flatten(document, name)
    return document


class _Screen:
    """Checks the XML before libSBML sees it, and cuts out the notes and annotations.

    They are most of a curated file and of the time to read it, and their faults change no number.
    """

    def __init__(self, name: str, numbered: bool) -> None:
        self._name, self._numbered = name, numbered
        self._parser = expat.ParserCreate("utf-8", " ")
        self._open: list[str] = []
        self._children = [0]
        self._cuts: list[tuple[int, int]] = []
        self._cut_from = self._cut_depth = 0

    def bare(self, text: str) -> str:
        head = re.match(r"\s*(<\?xml\s[^>]*\?>)?", text)
        assert head is not None
        declaration = '<?xml version="1.0" encoding="UTF-8"?>' + "\n" * head[0].count("\n")
        self._content = (declaration + text[head.end() :]).encode(errors="replace")
        self._parser.StartDoctypeDeclHandler = self._doctype
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        try:
            self._parser.Parse(self._content, True)
        except expat.ExpatError as error:
            place = f"{self._name}, line {error.lineno}"
            raise malformed(place, expat.ErrorString(error.code)) from None
        kept, position = [], 0
        for start, end in self._cuts:
            kept += [self._content[position:start], b"\n" * self._content.count(b"\n", start, end)]
            position = end
        return b"".join([*kept, self._content[position:]]).decode()

    @property
    def _place(self) -> str:
        line = self._parser.CurrentLineNumber
        return f"{self._name}, line {line}" if self._numbered else self._name

    def _doctype(self, *declaration: object) -> None:
        raise doctype(self._place)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._open.append(tag)
        if len(self._open) > MAX_NESTING:
            raise too_deep(self._place, "XML elements")
        if self._cut_depth:
            return
        space, _, local = tag.rpartition(" ")
        self._children[-1] += 1
        if self._children[-1] > MAX_ITEMS:
            cause = f"one element holds more than the limit of {MAX_ITEMS:,} others"
            raise InputError(self._place, cause, "Use a smaller model")
        if len(self._open) == 1:
            self._check_root(local, attributes)
        elif local in ("notes", "annotation", "listOfLayouts", "listOfGroups"):
            # A function's annotation can say that it stands for a random number or a derivative.
            if local != "annotation" or not self._open[-2].endswith("functionDefinition"):
                self._cut_from, self._cut_depth = self._parser.CurrentByteIndex, len(self._open)
                return
        elif local in _FLUX_BALANCE:
            raise unsupported(self._place, "flux balance", "Use a model with kinetic laws")
        elif local == "externalModelDefinition" or space.endswith("/XInclude"):
            remedy = "No other file is fetched. Put the whole model in this file"
            raise unsupported(self._place, "external model definitions and includes", remedy)
        self._children.append(0)

    def _end(self, tag: str) -> None:
        if not self._cut_depth:
            self._children.pop()
        elif self._cut_depth == len(self._open):
            end = self._parser.CurrentByteIndex
            # Expat stands before a closing tag, but after an element that closes itself.
            if not _EMPTY.fullmatch(self._content, self._cut_from, end):
                end = self._content.index(b">", end) + 1
            self._cuts.append((self._cut_from, end))
            self._cut_depth = 0
        self._open.pop()

    def _check_root(self, local: str, attributes: dict[str, str]) -> None:
        if local != "sbml":
            cause = f"this XML is not SBML: it begins with <{shorten(local, 30)}>"
            raise InputError(self._place, cause, "Export the model as SBML")
        for attribute, value in attributes.items():
            found = _PACKAGE.match(attribute)
            if found and value in ("true", "1") and found[1] not in _UNDERSTOOD:
                feature = _PACKAGES.get(found[1], "this package")
                place = f"{self._place}, package {shorten(found[1], 30)}"
                raise unsupported(place, feature, "Use a model of differential equations")


_EMPTY = re.compile(rb"""<(?:[^<>"']|"[^"]*"|'[^']*')*/>""")


def _require_valid(document: Any, name: str, numbered: bool) -> None:
    """Refuse what libSBML could not read, since it leaves such parts out."""
    for index in range(document.getNumErrors()):
        error = document.getError(index)
        if (error.isError() or error.isFatal()) and not _harmless(error):
            place = f"{name}, line {error.getLine()}" if numbered and error.getLine() else name
            detail = error.getMessage().strip().splitlines()[-1].strip()
            detail = "" if detail.startswith("Reference:") else f": {shorten(detail, 240)}"
            cause = f"this is not valid SBML ({error.getShortMessage()}{detail.rstrip('.')})"
            raise InputError(place, cause, "Correct it, or export the model again")


def _harmless(error: Any) -> bool:
    """Whether a fault is in a label, a unit or an empty list, and so changes no number."""
    labels, units = range(10307, 10312), range(20401, 20422)
    annotations = (*range(10401, 10405), *range(10801, 10806))
    empty_lists = (20203, 21103, 21123)
    if error.getErrorId() in (*labels, *units, *annotations, *empty_lists):
        return True
    message = error.getMessage()
    return any(error.getPackage() == name or f"package '{name}" in message for name in _DECORATIVE)


def _flatten(document: Any, name: str) -> None:
    libsbml = library("libsbml", name)
    _size(document, document.getModel(), name, (), {})
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("performValidation", False)
    options.addOption("abortIfUnflattenable", "none")
    document.getErrorLog().clearLog()
    status = document.convert(options)
    _require_valid(document, name, True)
    if status != libsbml.LIBSBML_OPERATION_SUCCESS:
        raise InputError(name, "its submodels cannot be flattened", "Export it as one flat model")


def _size(
    document: Any, model: Any, name: str, outer: tuple[str, ...], sizes: dict[str, int]
) -> int:
    """Count the elements of the flat model, and refuse too many before they are made."""
    key = model.getId()
    if key in outer:
        cause = f"the submodel '{shorten(key)}' holds itself"
        raise InputError(name, cause, "Remove it from its own submodels")
    if len(outer) > MAX_NESTING:
        raise too_deep(name, "submodels")
    if key not in sizes:
        size = 1 + model.getNumSpecies() + model.getNumParameters() + model.getNumReactions()
        for submodel in model.getPlugin("comp").getListOfSubmodels():
            inner = document.getPlugin("comp").getModelDefinition(submodel.getModelRef())
            if inner is None:
                cause = f"there is no model definition '{shorten(submodel.getModelRef())}'"
                raise InputError(f"{name}, submodel {submodel.getId()}", cause, "Add it")
            size += _size(document, inner, name, (*outer, key), sizes)
        if size > MAX_ITEMS:
            cause = f"its submodels expand to more than the limit of {MAX_ITEMS:,} elements"
            raise InputError(name, cause, "Use a smaller model")
        sizes[key] = size
    return sizes[key]
