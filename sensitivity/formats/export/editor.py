"""Changing an SBML document, a file's or a blank one, until it states a given model."""

import html
from collections import Counter
from collections.abc import Mapping
from typing import Any

from function_spaces.expressions.tree import Expression, number, walk
from function_spaces.functions.function import Spline
from sensitivity.formats.export.mathml import define_spline, formula
from sensitivity.formats.export.restating import unused_id
from sensitivity.formats.refusals import ExportError, library, unused_name
from sensitivity.formats.sbml import is_amount, local_names
from sensitivity.model.description import Description, Event
from sensitivity.model.rewriting import all_names, expressions


def blank_document(description: Description) -> Any:
    """Return a document that holds only a species for each state, with an empty rate rule."""
    document = library("libsbml", "SBML").SBMLDocument(3, 1)
    model = document.createModel()
    model.setName(_printable(description.title))
    compartment = model.createCompartment()
    compartment.initDefaults()
    compartment.setId(unused_name("compartment", all_names(description)))
    compartment.setSize(1)
    compartment.unsetUnits()
    for name in description.rates:
        species = model.createSpecies()
        species.initDefaults()
        species.setId(name)
        species.setCompartment(compartment.getId())
        species.unsetSubstanceUnits()
        model.createRateRule().setVariable(name)
    return document


class Editor:
    """Rewrites the parts of a document in which the `wanted` model differs from its `original`."""

    def __init__(self, document: Any, original: Description, wanted: Description) -> None:
        self._libsbml = library("libsbml", "SBML")
        self._document, self._original, self._wanted = document, original, wanted
        if document.getLevel() == 2 and wanted.events != original.events:
            document.setLevelAndVersion(3, 1, False)
        elif document.getLevel() == 2 and document.getVersion() < 4:
            # Earlier versions count units that do not match as errors.
            document.setLevelAndVersion(2, 4, False)
        self._model = document.getModel()
        self._formulas = {**wanted.definitions, **wanted.rates}
        #: The ids of the splines and of the local parameters, by their names in the model.
        self._ids: dict[str, str] = {}
        self._locals: dict[str, Any] = {}

    def written(self, splines: Mapping[str, Spline], note: str) -> str:
        """Make the changes, and return the text."""
        original, wanted = self._original, self._wanted
        stale = self._settle_locals()
        for name in (*wanted.parameters, *wanted.definitions):
            is_new = name not in original.parameters and name not in original.definitions
            if is_new and self._element(name) is None:
                self._add_parameter(name)
        for name, spline in splines.items():
            self._ids[name] = define_spline(name, spline, self._add_function)
        before = {**original.definitions, **original.rates}
        for name, node in self._formulas.items():
            if name in stale or node != before.get(name):
                self._set_formula(name, node)
        values = {**original.parameters, **original.initial}
        for name, value in {**wanted.parameters, **wanted.initial}.items():
            if value != values.get(name) or self._lacks_value(name):
                self._set_value(name, value if isinstance(value, Expression) else number(value))
        if wanted.events != original.events:
            self._model.getListOfEvents().clear()
            for position, event in enumerate(wanted.events):
                self._add_event(event, priority=len(wanted.events) - position)
        for reaction in self._model.getListOfReactions():
            self._complete(reaction)
        self._annotate(note)
        return str(self._libsbml.writeSBMLToString(self._document))

    def _element(self, name: str) -> Any:
        model = self._model
        kinds = (model.getSpecies, model.getParameter, model.getCompartment, model.getReaction)
        found = (get(name) for get in (self._locals.get, *kinds, model.getSpeciesReference))
        return next((element for element in found if element is not None), None)

    def _math(self, node: Expression, is_condition: bool = False) -> Any:
        return self._libsbml.readMathMLFromString(formula(node, self._ids, is_condition))

    def _settle_locals(self) -> set[str]:
        """Make global each local parameter that cannot stay so; return the laws that used one."""
        users = Counter(name for node in expressions(self._wanted) for name in node.names)
        stale = set()
        for reaction, names in local_names(self._model).items():
            law, node = self._model.getReaction(reaction).getKineticLaw(), self._formulas[reaction]
            for local, name in names.items():
                is_shared = users[name] > (name in node.names)
                is_derived = isinstance(self._wanted.parameters.get(name), Expression)
                if is_shared or is_derived or local in node.names:
                    law.removeParameter(local)
                    self._add_parameter(name)
                    stale.add(reaction)
                else:
                    self._ids[name], self._locals[name] = local, law.getParameter(local)
        return stale

    def _add_parameter(self, name: str) -> None:
        parameter = self._model.createParameter()
        parameter.setId(name)
        parameter.setConstant(name not in self._formulas)
        if name in self._formulas:
            self._model.createAssignmentRule().setVariable(name)

    def _unused_id(self, name: str) -> str:
        parts = (self._model.getListOfFunctionDefinitions(), self._model.getListOfEvents())
        taken = {element.getId() for part in parts for element in part}
        taken.update(element.getId() for element in self._model.getListOfCompartments())
        taken.update(self._formulas, self._wanted.parameters, self._ids.values())
        return unused_id(name, {*taken, self._model.getId()})

    def _add_function(self, name: str, math: str) -> str:
        own, definition = self._unused_id(name), self._model.createFunctionDefinition()
        definition.setId(own)
        definition.setMath(self._libsbml.readMathMLFromString(math))
        return own

    def _set_formula(self, name: str, node: Expression) -> None:
        holder = self._model.getRuleByVariable(name)
        if (reaction := self._model.getReaction(name)) is not None:
            holder = reaction.getKineticLaw() or reaction.createKineticLaw()
        if holder is None:
            raise ExportError(f"{name} has no rule or kinetic law of its own")
        holder.setMath(self._math(node))

    def _lacks_value(self, name: str) -> bool:
        """Return whether the file leaves a value out, which each simulator fills in its own way."""
        element = self._element(name)
        if element is None or self._model.getInitialAssignment(name) is not None:
            return False
        if element.getElementName() == "species":
            return not (element.isSetInitialAmount() or element.isSetInitialConcentration())
        if element.getElementName() == "compartment":
            return not element.isSetSize()
        return element.getElementName() != "speciesReference" and not element.isSetValue()

    def _set_value(self, name: str, node: Expression) -> None:
        if (element := self._element(name)) is None:
            raise ExportError(f"the file has no element {name}")
        self._model.removeInitialAssignment(name)
        kind = element.getElementName()
        if node.kind != "number":
            assignment = self._model.createInitialAssignment()
            assignment.setSymbol(name)
            assignment.setMath(self._math(node))
        elif kind == "species":
            element.unsetInitialAmount()
            element.unsetInitialConcentration()
            if is_amount(element, self._model.getCompartment(element.getCompartment())):
                element.setInitialAmount(node.value)
            else:
                element.setInitialConcentration(node.value)
        elif kind == "compartment":
            element.setSize(node.value)
        elif kind == "speciesReference":
            element.setStoichiometry(node.value)
        else:
            element.setValue(node.value)

    def _add_event(self, event: Event, priority: int) -> None:
        assert event.when is not None
        own = self._unused_id(event.name or "event")
        element = self._model.createEvent()
        element.setId(own)
        element.setUseValuesFromTriggerTime(event.values_from_trigger)
        trigger = element.createTrigger()
        trigger.setInitialValue(not event.at_start)
        trigger.setPersistent(event.persistent)
        trigger.setMath(self._math(event.when, is_condition=True))
        if len(self._wanted.events) > 1:
            element.createPriority().setMath(self._math(number(priority)))
        for name, value in event.assignments.items():
            assignment = element.createEventAssignment()
            assignment.setVariable(name)
            assignment.setMath(self._math(value))

    def _complete(self, reaction: Any) -> None:
        """State what a reaction leaves out: its law, a stoichiometry, or a species in its law."""
        name = reaction.getId()
        if not (reaction.isSetKineticLaw() and reaction.getKineticLaw().isSetMath()):
            self._set_formula(name, self._formulas[name])
        sides = [*reaction.getListOfReactants(), *reaction.getListOfProducts()]
        for item in sides:
            if item.getLevel() > 2 and not item.isSetStoichiometry():
                item.setStoichiometry(1)
        listed = {item.getSpecies() for item in (*sides, *reaction.getListOfModifiers())}
        for node in walk([self._formulas[name]]):
            is_species = node.kind == "name" and self._model.getSpecies(node.name) is not None
            if is_species and node.name not in listed:
                reaction.createModifier().setSpecies(node.name)

    def _annotate(self, note: str) -> None:
        for name, label in self._wanted.labels.items():
            element = self._element(name)
            if element is not None and label != self._original.labels.get(name):
                element.setName(_printable(label))
        lines = filter(None, map(_printable, note.splitlines()))
        if body := "".join(f"<p>{html.escape(line)}</p>" for line in lines):
            self._model.setNotes(f'<body xmlns="http://www.w3.org/1999/xhtml">{body}</body>')


def _printable(text: str) -> str:
    return "".join(filter(str.isprintable, " ".join(text.split())))
