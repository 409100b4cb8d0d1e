"""XML elements: parsed without entities, found by SED-ML's targets, and read as formulas."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from lxml import etree

from function_spaces.expressions.tree import Expression, number
from function_spaces.support.errors import InputError, shorten
from sensitivity.formats.mathml import Translator
from sensitivity.formats.refusals import doctype, library, malformed, unsupported

#: One step of the paths that SED-ML's tools write. No other XPath is run.
_STEP = re.compile(
    r"""(/descendant::|//|/)(?:[\w.-]+:)?([A-Za-z]\w*|\*)"""
    r"""((?:\[\s*(?:@\w+\s*=\s*(?:'[^']*'|"[^"]*")|[1-9]\d{0,5})\s*\])*)"""
)
_ATTRIBUTE = re.compile(r"/@([A-Za-z][A-Za-z0-9_]*)$")


def parse_xml(text: str, name: str) -> Any:
    """Return a text's root element."""
    parser = etree.XMLParser(
        encoding="utf-8", resolve_entities=False, remove_comments=True, remove_pis=True
    )
    try:
        root = etree.fromstring(text.lstrip().encode(), parser)
    except etree.XMLSyntaxError as error:
        raise malformed(f"{name}, line {error.lineno}", shorten(error.msg, 100)) from None
    if root.getroottree().docinfo.doctype:
        raise doctype(name)
    return root


def kind(element: Any) -> str:
    """Return an element's tag without its namespace."""
    return str(etree.QName(element).localname)


def children(element: Any, holder: str) -> list[Any]:
    """Return what an element has in one of its lists, such as listOfTasks."""
    found = element.iterfind(f"{{*}}{holder}/*")
    return [child for child in found if kind(child) not in ("notes", "annotation")]


def number_in(element: Any, attribute: str, place: str) -> float:
    """Return the number that an attribute must hold."""
    try:
        if math.isfinite(value := float(element.get(attribute, ""))):
            return value
    except ValueError:
        pass
    raise InputError(place, f"its {shorten(attribute)} is no number", "Give it one")


class SedmlTarget(NamedTuple):
    """The elements of a model at which a path points, and the attribute if it names one."""

    elements: list[Any]
    attribute: str

    @classmethod
    def find(cls, root: Any, path: str, place: str) -> "SedmlTarget":
        """Follow a path without regard to its prefixes, which files often declare wrongly."""
        attribute = _ATTRIBUTE.search(path := path.strip())
        steps = path[: attribute.start()] if attribute else path
        parts = _STEP.findall(steps)
        is_plain = parts and not _STEP.sub("", steps) and sum(one[0] != "/" for one in parts) < 2
        if not is_plain:
            remedy = "Write it as a plain path, as in /sbml:sbml/sbml:model/descendant::*[@id='k']"
            raise unsupported(place, f"targets such as {shorten(path, 120)}", remedy)
        route = [f"{'/' if axis == '/' else '//'}{{*}}{tag}{tests}" for axis, tag, tests in parts]
        found = root.findall("." + "".join(route[parts[0][:2] == ("/", "sbml") :]))
        if not found:
            cause = f"the model has nothing at {shorten(path, 200)}"
            raise InputError(place, cause, "Correct the target, or the model's source")
        # An id that is sought everywhere means the model's own, and not a reaction's.
        shared = [element for element in found if _reaction_of(element) is None]
        return cls(shared or found, attribute[1] if attribute else "")

    @property
    def name(self) -> str:
        """The first element's name in a description."""
        own, reaction = self.elements[0].get("id", ""), _reaction_of(self.elements[0])
        return str(own if reaction is None else f"{reaction}_{own}")


def _reaction_of(element: Any) -> str | None:
    """Return the id of the reaction to which a parameter is local."""
    laws = element.iterancestors("{*}kineticLaw")
    return next((str(law.getparent().get("id")) for law in laws), None)


def formula_in(element: Any, variables: Mapping[str, Expression], place: str) -> Expression:
    """Return the mathematics of a change or a data generator, in its variables and parameters."""
    scope = dict(variables)
    for parameter in children(element, "listOfParameters"):
        scope[parameter.get("id")] = number(number_in(parameter, "value", place))
    texts = (etree.tostring(one, with_tail=False).decode() for one in element.iterfind("{*}math"))
    node = library("libsbml", place).readMathMLFromString(next(texts, ""))
    if node is None:
        raise InputError(place, "its mathematics cannot be read", "Write it with SBML's functions")
    formula = Translator(())(node, place, {})
    if unknown := sorted(formula.names - scope.keys()):
        raise InputError(place, f"'{shorten(unknown[0])}' is not declared", "Make it a variable")
    if any(part.kind in ("call", "delay") for part in formula.walk()):
        raise unsupported(place, "delays and derivatives in SED-ML", "Put them in the model")
    return formula.substitute(scope)
