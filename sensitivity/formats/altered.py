"""An SBML or Antimony model with one term multiplied by a spline, written out as SBML."""

import html
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from function_spaces.expressions.calculus import lowered
from function_spaces.expressions.operations import COMPARISONS, LOGIC
from function_spaces.expressions.tree import (
    TIME,
    Expression,
    combine,
    divisor,
    fold,
    number,
    subtract,
    symbol,
)
from function_spaces.functions.function import Spline
from function_spaces.support.errors import SolveError
from sensitivity.formats.document import load
from sensitivity.formats.reading import ModelFile
from sensitivity.formats.refusals import library
from sensitivity.model.description import Description

_SYMBOL = (
    '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/{0}">{0}</csymbol>'
)
_ELEMENTS = {"+": "plus", "*": "times", "^": "power", "log": "ln", "log10": "log", "sqrt": "root"}
_ELEMENTS |= {"<": "lt", "<=": "leq", ">": "gt", ">=": "geq", "==": "eq", "!=": "neq"}
_ELEMENTS |= {f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")}
_SAME = {"exp", "abs", "floor", "sin", "cos", "tan", "sinh", "cosh", "tanh", *LOGIC}
_TRUTHS = (*COMPARISONS, *LOGIC)


def altered_sbml(
    file: tuple[str, bytes],
    original: Description,
    altered: Description,
    multipliers: Mapping[str, Spline],
    start: Mapping[str, float],
) -> str:
    """Return a file's model with the formulas that differ in `altered`, and the study's values.

    `multipliers` become function definitions, and `start` gives some states other initial values.
    Notes and annotations are left out. Raise a SolveError for what SBML cannot say.
    """
    name, text = file[0], ModelFile(*file).sbml() or ""
    libsbml, document = library("libsbml", name), load(text, name)
    if document.getLevel() == 2 and document.getVersion() < 2:
        document.setLevelAndVersion(2, 4, False)
    writer = _SbmlWriter(libsbml, document.getModel(), altered)
    for function, spline in multipliers.items():
        definition = writer.model.createFunctionDefinition()
        definition.setId(function)
        body = _mathml(_pieces(spline))
        definition.setMath(writer.math(f"<lambda><bvar><ci>s</ci></bvar>{body}</lambda>"))
    formulas, before = (
        {**altered.definitions, **altered.rates},
        {**original.definitions, **original.rates},
    )
    for key in (key for key in formulas if formulas[key] != before.get(key)):
        writer.formula(key, formulas[key])
    for key, value in altered.parameters.items():
        if value != original.parameters.get(key):
            writer.value(key, value if isinstance(value, Expression) else number(value))
    starts = {key: one for key, one in altered.initial.items() if one != original.initial.get(key)}
    for key, value in (starts | {key: number(value) for key, value in start.items()}).items():
        writer.value(key, value)
    return str(libsbml.writeSBMLToString(document))


class _SbmlWriter:
    def __init__(self, libsbml: Any, model: Any, description: Description) -> None:
        self._libsbml, self.model, self._description = libsbml, model, description

    def math(self, text: str) -> Any:
        space = 'xmlns="http://www.w3.org/1998/Math/MathML"'
        return self._libsbml.readMathMLFromString(f"<math {space}>{text}</math>")

    def _translated(self, node: Expression) -> Any:
        for name in sorted(node.names - {TIME.name}):
            self._declare(name)
        return self.math(_mathml(node))

    def _declare(self, name: str) -> None:
        """Make a local parameter, or a definition of ours, one of the model's own."""
        model, description = self.model, self._description
        if any(get(name) for get in (model.getSpecies, model.getParameter, model.getCompartment)):
            return
        if model.getReaction(name) or model.getSpeciesReference(name):
            return
        if name in description.rates:
            raise SolveError(f"SBML has no name for {name}")
        parameter = model.createParameter()
        parameter.setId(name)
        parameter.setConstant(name not in description.definitions)
        if name in description.definitions:
            model.createAssignmentRule().setVariable(name)
            self.formula(name, description.definitions[name])
        else:
            value = description.parameters[name]
            self.value(name, value if isinstance(value, Expression) else number(value))

    def formula(self, name: str, node: Expression) -> None:
        reaction, math = self.model.getReaction(name), self._translated(node)
        if reaction is None and name not in self._description.rates:
            self._declare(name)
        holder = reaction.createKineticLaw() if reaction else self.model.getRuleByVariable(name)
        if holder is None:
            raise SolveError(f"the term is in no single rule or reaction of {name}")
        holder.setMath(math)

    def value(self, name: str, node: Expression) -> None:
        if not self.model.getElementBySId(name):
            self._declare(name)
        parameter = self.model.getParameter(name)
        self.model.removeInitialAssignment(name)
        if parameter is not None and node.kind == "number":
            parameter.setValue(node.value)
            return
        if (species := self.model.getSpecies(name)) is not None and node.kind == "number":
            species.unsetInitialAmount()
            species.unsetInitialConcentration()
            size = self.model.getCompartment(species.getCompartment())
            is_amount = (
                species.getHasOnlySubstanceUnits() or not size.getSpatialDimensionsAsDouble()
            )
            (species.setInitialAmount if is_amount else species.setInitialConcentration)(node.value)
            return
        math, assignment = self._translated(node), self.model.createInitialAssignment()
        assignment.setSymbol(name)
        assignment.setMath(math)


def _pieces(spline: Spline) -> Expression:
    """Return a spline that is level beyond its ends as a formula in s."""
    s, breaks = symbol("s"), spline.breaks.tolist()

    def between(first: int, last: int) -> Expression:
        if last - first > 1:
            middle = (first + last) // 2
            parts = between(first, middle), between(middle, last)
            return combine("if", combine("<", s, number(breaks[middle])), *parts)
        if not 0 <= first < len(breaks) - 1:
            return number(float(spline(breaks[max(first, 0)])))
        *lower, value = map(number, np.trim_zeros(spline.coefficients[first], "b").tolist())
        for term in reversed(lower):
            value = combine("+", term, combine("*", subtract(s, number(breaks[first])), value))
        return value

    return between(-1, len(breaks)) if spline.coefficients[:, 1:].any() else between(0, 1)


def _mathml(node: Expression) -> str:
    return _as_number(*fold(lowered([node]), _element)[0])


def _as_number(text: str, is_truth: bool) -> str:
    return _piecewise(text, "<cn>1</cn>", "<cn>0</cn>") if is_truth else text


def _as_truth(text: str, is_truth: bool) -> str:
    return text if is_truth else _apply("<neq/>", [text, "<cn>0</cn>"])


def _piecewise(test: str, then: str, otherwise: str) -> str:
    return f"<piecewise><piece>{then}{test}</piece><otherwise>{otherwise}</otherwise></piecewise>"


def _apply(head: str, arguments: Sequence[str]) -> str:
    return f"<apply>{head}{''.join(arguments)}</apply>"


def _element(node: Expression, parts: list[tuple[str, bool]]) -> tuple[str, bool]:
    """Return a node's MathML, and whether that is a truth and no number."""
    kind, numbers = node.kind, [_as_number(*part) for part in parts]
    if kind == "number":
        special = {math.inf: "<infinity/>", -math.inf: _apply("<minus/>", ["<infinity/>"])}
        plain = f"<cn>{node.value!r}</cn>" if node.value == node.value else "<notanumber/>"
        return special.get(node.value, plain), False
    if kind in ("name", "call"):
        name = _SYMBOL.format("time") if node is TIME else f"<ci>{html.escape(node.name)}</ci>"
        return _apply(name, numbers) if parts else name, False
    if kind == "if":
        return _piecewise(_as_truth(*parts[0]), *numbers[1:]), False
    if kind in ("min", "max"):
        return _piecewise(_apply("<lt/>" if kind == "min" else "<gt/>", numbers), *numbers), False
    if kind == "delay":
        return _apply(_SYMBOL.format("delay"), numbers), False
    if divisor(node) is not None:
        return _apply("<divide/>", ["<cn>1</cn>", numbers[0]]), False
    if kind not in _ELEMENTS and kind not in _SAME:
        raise SolveError(f"SBML has no function {kind}")
    logical = kind in LOGIC
    arguments = [_as_truth(*part) for part in parts] if logical else numbers
    return _apply(f"<{_ELEMENTS.get(kind, kind)}/>", arguments), kind in _TRUTHS
