"""The meaning of an SBML model: which ids are states, definitions and parameters."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from function_spaces.expressions.tree import (
    ONE,
    TIME,
    ZERO,
    Expression,
    add,
    combine,
    divide,
    multiply,
    names_in,
    number,
    symbol,
)
from function_spaces.support.errors import InputError, shorten, suggest
from sensitivity.formats.document import load
from sensitivity.formats.mathml import Translator
from sensitivity.formats.refusals import Notes, sentences, unsupported, unused_name
from sensitivity.formats.timing import settle_time
from sensitivity.model.description import Description, Event
from sensitivity.model.rewriting import dependants, written_out


def read_sbml(text: str, name: str, numbered: bool = True) -> Description:
    """Return the model in SBML text; `numbered` says whether messages give its lines."""
    document = load(text, name, numbered)
    return _Reader(document.getModel(), name, numbered).description()


def local_names(model: Any) -> dict[str, dict[str, str]]:
    """Return, by reaction and id, the name that each local parameter has in a description."""
    reactions = list(model.getListOfReactions())
    parts = [model.getListOfSpecies(), model.getListOfCompartments(), model.getListOfParameters()]
    if model.getLevel() > 2:
        parts += [one.getListOfReactants() for one in reactions]
        parts += [one.getListOfProducts() for one in reactions]
    taken = {item.getId() for part in (*parts, reactions) for item in part}
    found: dict[str, dict[str, str]] = {}
    for reaction in reactions:
        law, names = reaction.getKineticLaw(), found.setdefault(reaction.getId(), {})
        for index in range(0 if law is None else law.getNumParameters()):
            local = law.getParameter(index).getId()
            names[local] = unused_name(f"{reaction.getId()}_{local}", taken)
            taken.add(names[local])
    return found


def is_amount(species: Any, compartment: Any) -> bool:
    """Return whether a species' id means its amount, and not its concentration."""
    return bool(species.getHasOnlySubstanceUnits()) or _is_point(compartment)


class _Reader:
    """Gathers what the file says of each id, and then gives the id its role."""

    def __init__(self, model: Any, name: str, numbered: bool) -> None:
        self._model, self._name, self._numbered = model, name, numbered
        self._translate = Translator(model.getListOfFunctionDefinitions())
        self._formulas: list[tuple[str, Expression]] = []
        self._notes: Notes = defaultdict(list)
        self._elements: dict[str, Any] = {}
        self._labels: dict[str, str] = {}
        self._places: dict[str, str] = {}
        #: What each species' id is divided by, if it means a concentration.
        self._volumes: dict[str, Expression] = {}
        self._definitions: dict[str, Expression] = {}
        self._rate_rules: dict[str, Expression] = {}
        self._starts: dict[str, Expression] = {}
        #: Each species' change in amount, by reaction.
        self._flows: dict[str, dict[str, Expression]] = defaultdict(dict)
        self._parameters: dict[str, float | Expression] = {}
        self._rates: dict[str, Expression] = {}
        self._initial: dict[str, Expression] = {}
        self._amounts: dict[str, str] = {}
        self._shown: list[str] = []

    def description(self) -> Description:
        model = self._model
        species = {self._declare(item): item for item in model.getListOfSpecies()}
        sizes = {self._declare(item): item for item in model.getListOfCompartments()}
        numbers = {self._declare(item): item for item in model.getListOfParameters()}
        reactions = {self._declare(item): item for item in model.getListOfReactions()}
        sides = {name: list(self._participants(item)) for name, item in reactions.items()}
        for name, item in species.items():
            self._find_volume(name, item, sizes)
        self._read_rules()
        events = list(self._read_events())
        self._jumping = {name for event in events for name in event.assignments}
        locals_ = self._read_kinetic_laws(reactions)
        references = self._read_stoichiometry(sides, species)
        self._require_declared()
        self._find_varying()
        for name, item in species.items():
            self._place_species(name, item)
        for name, item in (sizes | numbers | references).items():
            self._place(name, self._stated_value(name, item), show=not item.getConstant())
        if model.getNumConstraints():
            self._notes["The file's constraints are not checked"] = []
        if not self._rates and not self._definitions:
            self._shown = list(self._parameters)
        if not self._elements:
            raise InputError(self._name, "the model is empty", "Give it species or parameters")
        description = Description(
            rates=self._rates,
            definitions=self._definitions,
            parameters=self._parameters | locals_,
            initial=self._initial,
            events=tuple(self._conserving(event) for event in events),
            labels=self._labels,
            places=self._places,
            title=" ".join((model.getName() or model.getId()).split()),
            shown=tuple(self._shown),
            nonnegative=frozenset(self._nonnegative()),
            notes=sentences(self._notes),
            helpers=self._translate.helpers(),
        )
        return settle_time(description, self._formulas, self._amounts, self._varying)

    def _where(self, item: Any, name: str = "") -> str:
        line = f", line {item.getLine()}" if self._numbered and item.getLine() else ""
        return f"{self._name}{line}, {item.getElementName()} {shorten(name)}".rstrip()

    def _declare(self, item: Any) -> str:
        name: str = item.getId()
        if not name or name in self._elements:
            cause = f"the id '{shorten(name)}' is used twice" if name else "it has no id"
            raise InputError(self._where(item), cause, "Give each element an id of its own")
        self._elements[name] = item
        label = " ".join(item.getName().split())
        if label and label != name:
            self._labels[name] = label
        return name

    def _formula(
        self, item: Any, place: str, scope: Mapping[str, Expression] | None = None
    ) -> Expression | None:
        """Return an element's mathematics. By the standard, one that has none has no effect."""
        formula = None if item is None else item.getMath()
        if formula is None:
            return None
        expression = self._translate(formula, place, scope or {})
        self._formulas.append((place, expression))
        return expression

    def _target(self, name: str, place: str, *taken: Mapping[str, Expression]) -> str:
        if name not in self._elements or self._elements[name].getElementName() == "reaction":
            cause = f"'{shorten(name)}' is no species, compartment or parameter"
            raise InputError(place, cause, suggest(name, self._elements))
        if any(name in others for others in taken):
            raise InputError(place, f"'{name}' is set in two ways", "Remove one of them")
        return name

    def _participants(self, reaction: Any) -> Iterator[tuple[int, Any]]:
        for sign, side in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())):
            for item in side:
                if item.getLevel() > 2 and item.isSetId():
                    self._declare(item)
                yield sign, item

    def _find_volume(self, name: str, species: Any, sizes: Mapping[str, Any]) -> None:
        compartment = sizes.get(species.getCompartment())
        if compartment is None:
            cause = f"there is no compartment '{shorten(species.getCompartment())}'"
            raise InputError(self._where(species, name), cause, "Add it, or name another")
        if not is_amount(species, compartment):
            self._volumes[name] = symbol(compartment.getId())

    def _read_rules(self) -> None:
        for rule in self._model.getListOfRules():
            place = self._where(rule, rule.getVariable())
            if rule.isAlgebraic():
                remedy = "Solve it for one variable, and write that as an assignment rule"
                raise unsupported(place, "algebraic rules", remedy)
            if (formula := self._formula(rule, place)) is not None:
                name = self._target(rule.getVariable(), place, self._definitions, self._rate_rules)
                (self._rate_rules if rule.isRate() else self._definitions)[name] = formula
                self._places[name] = place
        for item in self._model.getListOfInitialAssignments():
            place = self._where(item, item.getSymbol())
            if (formula := self._formula(item, place)) is not None:
                name = self._target(item.getSymbol(), place, self._starts, self._definitions)
                self._starts[name] = formula

    def _events_in_order(self) -> list[Any]:
        """Return the events in the order in which those of one instant happen."""
        items = list(self._model.getListOfEvents())
        ranks = [self._formula(one.getPriority(), self._where(one, one.getId())) for one in items]
        if not any(ranks):
            return items
        by_rank = {
            rank.value: item
            for item, rank in zip(items, ranks, strict=True)
            if rank and rank.kind == "number"
        }
        if len(by_rank) < len(items):
            item = next(item for item, rank in zip(items, ranks, strict=True) if rank)
            remedy = "Give each event a number of its own as its priority, or none of them any"
            feature = "prioritised events whose order is left to chance or to a formula"
            raise unsupported(self._where(item, item.getId()), feature, remedy)
        return [by_rank[rank] for rank in sorted(by_rank, reverse=True)]

    def _read_events(self) -> Iterator[Event]:
        for item in self._events_in_order():
            place = self._where(item, item.getId())
            if self._formula(item.getDelay(), place) not in (None, ZERO):
                remedy = "Move the delay into the event's trigger, or remove it"
                raise unsupported(place, "delayed events", remedy)
            trigger = item.getTrigger()
            when = self._formula(trigger, place)
            assignments: dict[str, Expression] = {}
            for part in item.getListOfEventAssignments():
                if (formula := self._formula(part, place)) is not None:
                    name = self._target(part.getVariable(), place, assignments, self._definitions)
                    assignments[name] = formula
            if when is None or not assignments:
                note = "Events with no trigger or no assignment do nothing"
                self._notes[note].append(item.getId() or f"line {item.getLine()}")
                continue
            yield Event(
                assignments,
                when,
                name=item.getId(),
                at_start=item.getLevel() > 2 and not trigger.getInitialValue(),
                persistent=item.getLevel() < 3 or trigger.getPersistent(),
                values_from_trigger=item.getUseValuesFromTriggerTime(),
            )

    def _read_kinetic_laws(self, reactions: Mapping[str, Any]) -> dict[str, float]:
        """Define each reaction's rate, and return the local parameters."""
        values: dict[str, float] = {}
        lawless, names = [], local_names(self._model)
        for name, reaction in reactions.items():
            place = self._where(reaction, name)
            if reaction.isSetFast() and reaction.getFast():
                remedy = 'Set fast="false", and give it large rate constants'
                raise unsupported(place, "fast reactions", remedy)
            law, scope = reaction.getKineticLaw(), {}
            for local, own in names[name].items():
                item = law.getParameter(local)
                self._elements[own], scope[local] = item, symbol(own)
                self._labels[own] = local
                if item.isSetValue():
                    values[own] = item.getValue()
            rate = self._formula(law, place, scope)
            self._definitions[name], self._places[name] = rate or ZERO, place
            lawless += [name] if rate is None else []
        if (
            lawless
            and not self._rate_rules
            and not any(r.isSetKineticLaw() for r in reactions.values())
        ):
            feature = "reactions that all lack kinetic laws, as in flux balance"
            raise unsupported(self._name, feature, "Give each reaction a rate")
        if lawless:
            self._notes["Reactions without a kinetic law are given the rate 0"] = lawless
        return values

    def _read_stoichiometry(
        self, sides: Mapping[str, list[tuple[int, Any]]], species: Mapping[str, Any]
    ) -> dict[str, Any]:
        """Gather the flows, and return the references whose ids are more than labels."""
        named = {*self._definitions, *self._rate_rules, *self._starts, *self._jumping}
        if any(item.isSetId() for side in sides.values() for _, item in side):
            named |= names_in(formula for _, formula in self._formulas)
        references = {}
        for reaction, participants in sides.items():
            for sign, item in participants:
                name = item.getSpecies()
                if name not in species:
                    cause = f"there is no species '{shorten(name)}'"
                    place = self._where(self._elements[reaction], reaction)
                    raise InputError(place, cause, suggest(name, species))
                if item.getLevel() > 2 and item.getId() in named:
                    references[item.getId()], count = item, symbol(item.getId())
                elif item.isSetStoichiometryMath():
                    place = self._where(self._elements[reaction], reaction)
                    count = self._formula(item.getStoichiometryMath(), place) or ONE
                else:
                    count = self._stoichiometry(item)
                if not species[name].getBoundaryCondition():
                    before = self._flows[name].get(reaction, ZERO)
                    self._flows[name][reaction] = add(before, multiply(number(sign), count))
        for name, flows in list(self._flows.items()):
            self._flows[name] = {key: count for key, count in flows.items() if count is not ZERO}
            if not self._flows[name]:
                del self._flows[name]
            elif (
                name in self._definitions or name in self._rate_rules or species[name].getConstant()
            ):
                cause = f"'{name}' is changed by reactions, but is also constant or set by a rule"
                remedy = 'Set boundaryCondition="true" if the reactions must leave it alone'
                raise InputError(self._where(species[name], name), cause, remedy)
        return references

    def _stoichiometry(self, item: Any) -> Expression:
        if item.getLevel() > 2 and not item.isSetStoichiometry():
            self._notes["A stoichiometry that the file omits is taken as 1"] = []
            return ONE
        return number(item.getStoichiometry() / item.getDenominator())

    def _require_declared(self) -> None:
        known = {*self._elements, TIME.name}
        self._used = names_in(formula for _, formula in self._formulas)
        for place, formula in self._formulas if self._used - known else ():
            for name in sorted(formula.names - known):
                cause = f"'{shorten(name)}' is not declared"
                raise InputError(place, cause, suggest(name, self._elements))

    def _find_varying(self) -> None:
        driven = {TIME.name, *self._rate_rules, *self._jumping, *self._flows}
        self._varying = dependants(self._volumes | self._definitions, driven)

    def _stated_value(self, name: str, item: Any) -> Expression | None:
        if name in self._starts or name in self._definitions:
            return None
        kind = item.getElementName()
        if kind == "speciesReference":
            return self._stoichiometry(item)
        if kind == "parameter":
            return number(item.getValue()) if item.isSetValue() else None
        if item.isSetSize():
            return number(item.getSize())
        if _is_point(item) and name not in self._used:
            return None
        self._notes["Compartments without a size are given the size 1"].append(name)
        return ONE

    def _place(self, name: str, stated: Expression | None, show: bool) -> None:
        """Make an id a state or a parameter, unless a rule defines it."""
        value = self._starts.get(name, stated)
        if name in self._definitions:
            return
        if name in self._rate_rules or name in self._jumping or name in self._flows:
            self._rates[name] = self._rate_rules.get(name) or self._flow(name, name)
            if value is None:
                self._notes["Variables without an initial value start at 0"].append(name)
            self._initial[name] = value or ZERO
        elif value is not None:
            self._parameters[name] = value.value if value.kind == "number" else value
            self._shown += [name] if show or name in self._starts else []

    def _flow(self, name: str, state: str) -> Expression:
        """Return what the reactions do to the state that holds a species."""
        if name not in self._flows:
            return ZERO
        rate = add(*[multiply(count, symbol(key)) for key, count in self._flows[name].items()])
        factor = self._elements[name].getConversionFactor() or self._model.getConversionFactor()
        if factor:
            place = self._where(self._elements[name], name)
            rate = combine("*", symbol(self._target(factor, place)), rate)
        return divide(rate, self._volumes[name]) if state in self._volumes else rate

    def _place_species(self, name: str, item: Any) -> None:
        if name in self._definitions:
            return
        size, volume = symbol(item.getCompartment()), self._volumes.get(name)
        if name in self._starts:
            value = self._starts[name]
            amount = multiply(value, size)
        elif item.isSetInitialAmount():
            amount = number(item.getInitialAmount())
            value = divide(amount, volume) if volume and amount is not ZERO else amount
        elif item.isSetInitialConcentration():
            value = number(item.getInitialConcentration())
            amount = value if _is_point(self._elements[size.name]) else multiply(value, size)
            value = value if volume else amount
        else:
            self._notes["Species without an initial value start at 0"].append(name)
            value = amount = ZERO
        if volume is None or volume.name not in self._varying or name in self._rate_rules:
            self._place(name, value, show=True)
            return
        # The amount is what is conserved when the compartment changes, smoothly or by a jump.
        own = self._amounts[name] = unused_name(f"{name}_amount", self._elements)
        self._elements[own] = item
        self._definitions[name] = divide(symbol(own), volume)
        if name in self._flows or name in self._jumping:
            self._rates[own], self._initial[own] = self._flow(name, own), amount
            self._notes["In compartments that change size, the states are amounts"].append(own)
        else:
            self._parameters[own] = amount.value if amount.kind == "number" else amount

    def _conserving(self, event: Event) -> Event:
        """Return an event in terms of the states, which leaves other species' amounts alone."""
        assignments = {}
        for name, value in event.assignments.items():
            if name in self._amounts:
                name, value = self._amounts[name], multiply(value, self._volumes[name])
            assignments[name] = value
        for name in self._rate_rules:
            volume = self._volumes.get(name)
            if volume is not None and volume.name in self._varying:
                before = written_out([volume], self._definitions)[0]
                if before.names & assignments.keys():
                    shrinking = divide(volume, before.substitute(assignments))
                    assignments[name] = multiply(assignments.get(name, symbol(name)), shrinking)
        return replace(event, assignments=assignments)

    def _nonnegative(self) -> Iterator[str]:
        for name in self._flows:
            state = self._amounts.get(name, name)
            if all(node.value >= 0 for node in _stated_numbers(self._initial[state])):
                yield state


def _stated_numbers(value: Expression) -> tuple[Expression, ...]:
    return value.arguments if value.kind == "*" else (value,)


def _is_point(compartment: Any) -> bool:
    return bool(compartment.getSpatialDimensionsAsDouble() == 0)
