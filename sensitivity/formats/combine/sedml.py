"""One task of a SED-ML file as a model with a duration, and with a column for each output."""

from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

from function_spaces.expressions.tree import (
    TIME,
    Expression,
    add,
    divide,
    multiply,
    number,
    substitute,
    symbol,
)
from function_spaces.support.errors import InputError, shorten, suggest
from sensitivity.formats.combine.changes import Models, has_only_amount
from sensitivity.formats.combine.elements import (
    SedmlTarget,
    children,
    formula_in,
    kind,
    number_in,
    parse_xml,
)
from sensitivity.formats.refusals import Notes, sentences, unsupported, unused_name
from sensitivity.formats.sbml import read_sbml
from sensitivity.model.description import Description
from sensitivity.model.rewriting import all_names, rewritten

_TIME = ("urn:sedml:symbol:time", "KISAO:0000832")
_AMOUNT, _CONCENTRATION = "KISAO:0000836", "KISAO:0000838"


class SedmlTask:
    """The task that is named, or else the first time course, or else the first task.

    `read` gives a file's text by its path from the SED-ML's folder.
    """

    def __init__(self, text: str, name: str, read: Callable[[str], str], chosen: str = "") -> None:
        self._document, self._name = parse_xml(text, name), name
        if kind(self._document) != "sedML":
            cause = f"this XML is not SED-ML: it begins with <{shorten(kind(self._document), 30)}>"
            raise InputError(name, cause, "Export the experiment as SED-ML")
        self._notes: Notes = defaultdict(list)
        self._simulations = {
            one.get("id"): one for one in children(self._document, "listOfSimulations")
        }
        self._task = self._choose(chosen)
        models = Models(self._document, name, read, self._notes)
        self._model = models[self._task.get("modelReference", "")]

    @property
    def sbml(self) -> str:
        """The task's model, with the changes made."""
        return self._model.text

    def _choose(self, chosen: str) -> Any:
        every = children(self._document, "listOfTasks")
        tasks = {one.get("id", ""): one for one in every if kind(one) == "task"}
        if not tasks:
            raise InputError(self._name, "it holds no task", "Name the model's own file")
        if chosen and chosen not in tasks:
            cause = f"{self._name} has no plain task '{shorten(chosen)}'"
            raise InputError("model.task", cause, suggest(chosen, tasks))
        courses = [key for key, task in tasks.items() if self._time_course(task) is not None]
        chosen = chosen or [*courses, *tasks][0]
        if others := [key for key in tasks if key != chosen]:
            note = (
                f"The SED-ML's task {shorten(chosen)} is read. `task` under [model] chooses another"
            )
            self._notes[note] = others
        if scans := [one.get("id", "") for one in every if kind(one) != "task"]:
            note = "Repeated tasks and fits are not run, and their changes are not made"
            self._notes[note] = scans
        return tasks[chosen]

    def _time_course(self, task: Any) -> Any:
        simulation = self._simulations.get(task.get("simulationReference"))
        is_course = simulation is not None and kind(simulation) == "uniformTimeCourse"
        return simulation if is_course else None

    def description(self) -> Description:
        """Return the model."""
        model = self._model
        description = self._with_outputs(read_sbml(model.text, model.name, bool(model.original)))
        if (course := self._time_course(self._task)) is not None:
            description = self._timed(description, course)
        note = "The SED-ML's algorithm is not used; the model is solved as differential equations"
        self._notes[note] = []
        return replace(description, notes=(*description.notes, *sentences(self._notes)))

    def _timed(self, description: Description, course: Any) -> Description:
        place = f"{self._name}, simulation {shorten(course.get('id', ''))}"
        start, shown, end = (
            number_in(course, key, place)
            for key in ("initialTime", "outputStartTime", "outputEndTime")
        )
        if not end > start:
            raise InputError(place, "it does not end after it starts", "Raise its outputEndTime")
        if shown > start:
            self._notes[f"Orbits are shown from their start, and not only from time {shown:g}"] = []
        if start:
            self._notes[f"Time is counted from the SED-ML's initialTime = {start:g}"] = []
            later = {TIME.name: add(TIME, number(start))}
            description = rewritten(description, lambda roots: substitute(roots, later))
        return replace(description, duration=number(end - start))

    def _with_outputs(self, description: Description) -> Description:
        """Show each parameter that is an output, and define each output that is a formula."""
        definitions, labels = dict(description.definitions), dict(description.labels)
        shown, known = dict.fromkeys(description.shown), all_names(description)
        for generator in children(self._document, "listOfDataGenerators"):
            key = generator.get("id", "")
            try:
                value = self._output(generator, known)
            except InputError:
                self._notes["Outputs that are no formula in the model's values are left out"] += [
                    key
                ]
                continue
            if value is None or value.names <= {TIME.name}:
                continue
            name = value.name
            if value.kind != "name":
                name = unused_name(key if key.isidentifier() else "output", {*known, *definitions})
                definitions[name] = value
                labels[name] = " ".join(generator.get("name", name).split())
            elif name in description.parameters:
                shown[name] = None
            self._notes["The SED-ML's outputs are among the columns"].append(name)
        return replace(description, definitions=definitions, labels=labels, shown=tuple(shown))

    def _output(self, generator: Any, known: Collection[str]) -> Expression | None:
        """Return a data generator's formula, or None if it belongs to another task."""
        variables = children(generator, "listOfVariables")
        if any(one.get("taskReference") != self._task.get("id") for one in variables):
            return None
        values = {one.get("id"): self._variable(one, known) for one in variables}
        return formula_in(generator, values, self._name)

    def _variable(self, variable: Any, known: Collection[str]) -> Expression:
        meanings = {variable.get(key) for key in ("symbol", "term", "dimensionTerm")} - {None}
        if meanings and meanings <= {*_TIME}:
            return TIME
        target = SedmlTarget.find(self._model.root, variable.get("target", ""), self._name)
        element, value = target.elements[0], symbol(target.name)
        is_species = kind(element) == "species"
        is_plain = not meanings or (is_species and meanings in ({_AMOUNT}, {_CONCENTRATION}))
        is_value = not target.attribute or target.attribute in ("value", "size")
        if not (is_plain and is_value and target.name in known):
            raise unsupported(self._name, "this output", "Write it as a quantity")
        size = symbol(element.get("compartment", ""))
        if _AMOUNT in meanings and not has_only_amount(element) and size.name in known:
            return multiply(value, size)
        if _CONCENTRATION in meanings and has_only_amount(element) and size.name in known:
            return divide(value, size)
        return value
