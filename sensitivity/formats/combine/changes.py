"""The models of a SED-ML file, each a source with changes made to its XML."""

import copy
import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple
from urllib.parse import unquote

from lxml import etree

from function_spaces.expressions.tree import TIME, ZERO, Expression, number, symbol
from function_spaces.support.errors import InputError, shorten, suggest
from sensitivity.formats.combine.elements import (
    SedmlTarget,
    children,
    formula_in,
    kind,
    number_in,
    parse_xml,
)
from sensitivity.formats.refusals import MAX_NESTING, Notes, too_deep, unsupported
from sensitivity.formats.sbml import read_sbml
from sensitivity.model.resolved import ResolvedModel

_VALUES = {"compartment": "size", "speciesReference": "stoichiometry"}
_STARTS = ("initialAmount", "initialConcentration")
_LANGUAGES = {"cellml": "CellML", "neuroml": "NeuroML", "bngl": "BioNetGen's language"}
#: An address, a name in a database, a drive, or a path from the root or on another machine.
_ELSEWHERE = re.compile(r"[A-Za-z][\w+.-]*:|/")


class ChangedModel(NamedTuple):
    """A model's XML and the name of its file; `original` is the file's text if nothing changed."""

    root: Any
    name: str
    original: str = ""

    @property
    def text(self) -> str:
        return self.original or str(etree.tostring(self.root, encoding="unicode"))


class Models:
    """Builds the models of one document. `read` gives a file's text by its relative path."""

    def __init__(self, document: Any, name: str, read: Callable[[str], str], notes: Notes) -> None:
        self._name, self._read, self._notes = name, read, notes
        self._elements = {one.get("id", ""): one for one in children(document, "listOfModels")}
        self._built: dict[str, ChangedModel] = {}
        self._building: list[str] = []

    def __getitem__(self, key: str) -> ChangedModel:
        place = f"{self._name}, model {shorten(key)}"
        if key not in self._elements:
            raise InputError(place, "there is no such model", suggest(key, self._elements))
        if key in self._building:
            raise InputError(place, "it is made from itself", "Give it a file as its source")
        if len(self._building) > MAX_NESTING:
            raise too_deep(place, "models")
        if key not in self._built:
            self._building.append(key)
            model = self._source(self._elements[key], place)
            for change in children(self._elements[key], "listOfChanges"):
                self._apply(change, model := model._replace(original=""), key)
            self._built[self._building.pop()] = model
        return self._built[key]

    def _source(self, element: Any, place: str) -> ChangedModel:
        source = unquote(element.get("source", "")).replace("\\", "/")
        if source.startswith("#") or source in self._elements.keys() - {element.get("id")}:
            parent = self[source.removeprefix("#")]
            return parent._replace(root=copy.deepcopy(parent.root))
        language = element.get("language", "sbml").rpartition(":")[2].partition(".")[0].lower()
        if language != "sbml":
            feature = f"models in {_LANGUAGES.get(language, shorten(language, 30))}"
            raise unsupported(place, feature, "Convert the model to SBML")
        if not source or _ELSEWHERE.match(source):
            cause = f"its source, '{shorten(source, 120)}', is no path from the SED-ML's folder"
            remedy = "Nothing is fetched. Put the model beside the SED-ML, and name it as source"
            raise InputError(place, cause, remedy)
        text = self._read(source)
        return ChangedModel(parse_xml(text, source), source, text)

    def _apply(self, change: Any, model: ChangedModel, key: str) -> None:
        place, action = f"{self._name}, line {change.sourceline}, {kind(change)}", kind(change)
        elements, attribute = SedmlTarget.find(model.root, change.get("target", ""), place)
        if action in ("changeAttribute", "computeChange"):
            value = change.get("newValue", "")
            if action == "computeChange":
                value = repr(self._computed(change, model, key, place))
            for element in elements:
                self._set(element, attribute, value, model.root)
        elif action == "removeXML" and attribute:
            for element in elements:
                element.attrib.pop(attribute, None)
        elif action in ("addXML", "changeXML", "removeXML") and model.root not in elements:
            for element in elements:
                _edit(element, action, children(change, "newXML"))
        else:
            raise unsupported(place, "this change", "Make it in the model's own file")

    def _set(self, element: Any, attribute: str, value: str, root: Any) -> None:
        """Set an attribute; with none named, the value that the element's id has at the start."""
        own = SedmlTarget([element], "").name
        formulas = [one for one in root.iter("{*}initialAssignment") if one.get("symbol") == own]
        if not attribute:
            attribute = _value_attribute(element)
            while formulas:
                _edit(formulas.pop(), "removeXML", [])
        formulas += [one for one in root.iter("{*}assignmentRule") if one.get("variable") == own]
        if formulas and attribute in ("value", *_VALUES.values(), *_STARTS):
            note = "The SED-ML's change does nothing where the model has a formula for the value"
            self._notes[note].append(own)
        for other in _STARTS if attribute in _STARTS else ():
            element.attrib.pop(other, None)
        element.set(attribute, value)

    def _computed(self, change: Any, model: ChangedModel, key: str, place: str) -> float:
        variables = {}
        for variable in children(change, "listOfVariables"):
            reference = variable.get("modelReference", key)
            source = model if reference == key else self[reference]
            variables[variable.get("id")] = _at_start(source, variable.get("target", ""), place)
        value = float(formula_in(change, variables, place).evaluate({}))
        if not math.isfinite(value):
            raise InputError(place, f"its value is {value}", "Correct the formula")
        return value


def _value_attribute(element: Any) -> str:
    if kind(element) == "species":
        return _STARTS[not has_only_amount(element)]
    return _VALUES.get(kind(element), "value")


def has_only_amount(species: Any) -> bool:
    """Return whether a species' element says that its id means an amount."""
    return species.get("hasOnlySubstanceUnits") in ("true", "1")


def _edit(element: Any, action: str, new: list[Any]) -> None:
    """Add to an element, replace it, or remove it."""
    parent, copies = element.getparent(), copy.deepcopy(new)
    # New elements often inherit SED-ML's namespace, and are meant to be in the model's.
    for one in copies:
        for part in one.iter():
            if "sed-ml.org" in (etree.QName(part).namespace or "sed-ml.org"):
                part.tag = etree.QName(etree.QName(element).namespace, kind(part))
        etree.cleanup_namespaces(one)
    if action == "addXML":
        element.extend(copies)
    else:
        position = parent.index(element)
        parent[position : position + 1] = copies


def _at_start(model: ChangedModel, path: str, place: str) -> Expression:
    """Return the value at which a variable of a computed change points."""
    target = SedmlTarget.find(model.root, path, place)
    if target.attribute:
        return number(number_in(target.elements[0], target.attribute, place))
    resolved = ResolvedModel(read_sbml(model.text, model.name, numbered=False), reduce=False)
    value = resolved.steady(resolved.resolve([symbol(target.name)], place))[0]
    return number(resolved.constants([value.substitute({**resolved.initial, TIME.name: ZERO})])[0])
