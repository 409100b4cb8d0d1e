"""Formulas as MathML, which browsers typeset with no script and no network."""

import contextlib
import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from markupsafe import Markup, escape

from function_spaces.expressions.operations import BUILTINS, COMPARISONS
from function_spaces.expressions.parser import Scope, normalise, parse_in
from function_spaces.expressions.spelling import AND, ATOM, COMPARISON, NOT, OR, POWER, PRODUCT, SUM
from function_spaces.expressions.tree import MINUS_ONE, TIME, Expression, combine, divisor, fold
from function_spaces.support.errors import InputError
from sensitivity.model.description import Description
from sensitivity.model.equations import Equation, scope_of, statements
from sensitivity.model.terms.factors import Algebra
from sensitivity.model.terms.labels import own_names
from studies.drawing.style import label

_NAME = re.compile(r"(?<![\w.])([^\W\d]\w*)(\s*\()?|[0-9.]+(?:[eE][-+]?[0-9]+)?([^\W\d]\w*)?")
_SIGNS = {"<": "&lt;", "<=": "≤", ">": "&gt;", ">=": "≥", "==": "=", "!=": "≠"}
_FENCES = {"abs": "||", "floor": "⌊⌋", "ceil": "⌈⌉"}
_MINUS, _TIME, _THIN = "<mo>−</mo>", "<mi>t</mi>", '<mspace width="0.17em"></mspace>'


class Mark(NamedTuple):
    """A term to colour, up to a constant factor, in the named equations or else in all."""

    term: str
    colour: str
    within: Collection[str] = ()


def symbol(name: str) -> Markup:
    """Typeset a name."""
    return _math(_name(name))


def formula(text: str | float) -> Markup:
    """Typeset an expression; other text is returned as it is, escaped."""
    source = normalise(text) if isinstance(text, str) else text
    known = {
        name or factor
        for name, bracket, factor in _NAME.findall(str(source))
        if not (bracket and name in (*BUILTINS, "ln", "arctan", "arcsin", "arccos"))
    }
    try:
        node = parse_in(Scope(known=known - {"and", "or", "not"}), source, "", literal=True)
    except InputError:
        return escape(text)
    return _math(_Setter().set(node))


def equations(
    lines: str | Sequence[str],
    names: Collection[str] = (),
    functions: Collection[str] = (),
    marks: Sequence[Mark] = (),
    labels: Mapping[str, str] | None = None,
) -> list[Markup]:
    """Typeset each equation and definition; one that cannot be read is shown as text.

    Parameters
    ----------
    names, functions
        The parameters and the unspecified functions.
    marks
        Terms to colour. Where several claim a factor, the first has it.
    labels
        The model's labels, by which a reaction's local parameters get their own names.
    """
    found: list[Equation] = []
    for text in [lines] if isinstance(lines, str) else lines:
        try:
            found += statements(text)
        except InputError:
            found.append(Equation("", "", (), text, ""))
    scope = scope_of(found, functions, names)
    bodies, local = {}, dict[str, Expression]()
    for one in found:
        own = replace(scope, known={*(scope.known or ()), *one.arguments})
        with contextlib.suppress(InputError):
            bodies[one] = parse_in(own, one.right, "", literal=True)
    for one, body in bodies.items():
        own_name = own_names(body.names, [one.name], labels or {})
        shadowed = {name for name, own in own_name.items() if own.name in scope.varying}
        local |= {name: own for name, own in own_name.items() if name not in shadowed}
    bodies = {one: body.substitute(local) for one, body in bodies.items()}
    palette = _Palette(bodies, scope, marks, local) if marks else None
    return [
        _math(
            f"{_left(one)}<mo>=</mo>{_Setter(scope.discrete, palette, one.name).set(bodies[one])}"
        )
        if one in bodies
        else Markup("<code>{}{}</code>").format(_left_text(one), one.right.strip())
        for one in found
    ]


def _left_text(one: Equation) -> str:
    mark = {"flow": "'", "map": "[t+1]", "helper": f"({', '.join(one.arguments)})"}
    return f"{one.name}{mark.get(one.role, '')} = " if one.role else ""


def _left(one: Equation) -> str:
    name, d = _name(one.name), '<mi mathvariant="normal">d</mi>'
    if one.role == "flow":
        return f"<mfrac><mrow>{d}{name}</mrow><mrow>{d}{_TIME}</mrow></mfrac>"
    if one.role == "map":
        return f"<msub>{name}<mrow>{_TIME}<mo>+</mo><mn>1</mn></mrow></msub>"
    return _applied(name, [*map(_name, one.arguments)]) if one.role == "helper" else name


class _Palette:
    """Finds the factors that make up each marked term, looking through the definitions."""

    def __init__(
        self,
        bodies: dict[Equation, Expression],
        scope: Scope,
        marks: Sequence[Mark],
        local: Mapping[str, Expression],
    ) -> None:
        rates = {one.name: node for one, node in bodies.items() if one.role in ("flow", "map")}
        defined = {one.name: node for one, node in bodies.items() if one.role == "definition"}
        self._algebra = Algebra(Description(rates, "map" if scope.discrete else "flow", defined))
        self._terms = []
        # A term may be written with either name of a local parameter.
        scope = replace(scope, known={*(scope.known or ()), *(own.name for own in local.values())})
        for mark in marks:
            with contextlib.suppress(InputError):
                self._terms.append((mark, parse_in(scope, mark.term, "").substitute(local)))

    def colours(self, factors: Sequence[Expression], within: str) -> dict[Expression, str]:
        """Return the colour of those factors of a product that have one."""
        algebra = self._algebra
        found: dict[Expression, str] = {}
        for mark, term in self._terms:
            if within in (mark.within or (within,)):
                variables = algebra.variables(term)
                own = [one for one in factors if frozenset() < algebra.variables(one) <= variables]
                if own and algebra.shape(combine("*", *own)) == algebra.shape(term):
                    found = dict.fromkeys(own, mark.colour) | found
        return found


class _Set(NamedTuple):
    """A node's elements, and how tightly they bind. If it is `negative`, the sign is left off."""

    content: str
    binding: int = ATOM
    negative: bool = False

    def within(self, binding: int = OR) -> str:
        """Return one element, in brackets if it binds less tightly than this."""
        content = f"<mrow>{_MINUS * self.negative}{self.content}</mrow>"
        own = min(self.binding, SUM) if self.negative else self.binding
        return content if own >= binding else _fenced(content)


class _Setter:
    """Sets the nodes of one equation, from the inside out."""

    def __init__(self, discrete: bool = False, palette: _Palette | None = None, name: str = ""):
        self._discrete = discrete
        self._palette = palette
        self._name = name
        self._done: dict[Expression, _Set] = {}

    def set(self, root: Expression) -> str:
        fold([root], self._node, self._done)
        return self._alone(root.plain).within()

    def _alone(self, node: Expression) -> _Set:
        """Return a node that is no factor of a product, and so may be a term by itself."""
        if node.kind == "*" or self._palette is None:
            return self._done[node]
        return _coloured(self._done[node], self._palette.colours([node], self._name).get(node))

    def _node(self, node: Expression, parts: list[_Set]) -> _Set:
        kind = node.kind
        if kind == "number":
            return _number(node.value)
        if kind == "name":
            return _Set(_TIME if node is TIME else _name(node.name))
        if kind == "+":
            first, *rest = map(self._alone, node.arguments)
            signed = (
                (_MINUS if term.negative else "<mo>+</mo>")
                + term._replace(negative=False).within(PRODUCT)
                for term in rest
            )
            return _Set(first.within(SUM) + "".join(signed), SUM)
        if kind == "*":
            return self._product(node)
        if kind == "^":
            return _Set(f"<msup>{parts[0].within(ATOM)}{parts[1].within()}</msup>", POWER)
        if kind == "delay":
            moment = f"<mrow>{_TIME}{_MINUS}{parts[1].within(PRODUCT)}</mrow>"
            held = parts[0].within(ATOM)
            return _Set(
                f"<msub>{held}{moment}</msub>" if self._discrete else held + _fenced(moment)
            )
        if kind == "if":
            return _cases(parts[0], *map(self._alone, node.arguments[1:]))
        return _other(node, parts)

    def _product(self, node: Expression) -> _Set:
        factors = list(node.arguments)
        negative = False
        while factors[0] is MINUS_ONE or factors[0].kind == "*":
            negative ^= factors[0] is MINUS_ONE
            factors[:1] = factors[0].arguments
            if not factors:
                return _Set("<mn>1</mn>", ATOM, negative)
        colours = self._palette.colours(factors, self._name) if self._palette else {}
        groups: list[tuple[list[_Set], list[_Set]]] = [([], [])]
        for factor in factors:
            below = divisor(factor)
            if below is None and groups[-1][1]:
                groups.append(([], []))
            groups[-1][below is not None].append(
                _coloured(self._done[below or factor], colours.get(factor))
            )
        shown: list[_Set] = []
        for above, under in groups:
            bar = f"<mfrac>{_times(above).within()}{_times(under).within()}</mfrac>"
            shown += [_Set(bar, POWER)] if under else above
        whole = _times(shown)
        return _Set(whole.within(PRODUCT), PRODUCT, True) if negative else whole


def _coloured(part: _Set, colour: str | None) -> _Set:
    if colour is None:
        return part
    return part._replace(content=f'<mrow mathcolor="{escape(colour)}">{part.content}</mrow>')


def _times(factors: Sequence[_Set]) -> _Set:
    if len(factors) < 2:
        return factors[0] if factors else _Set("<mn>1</mn>")
    content = factors[0].within(PRODUCT)
    for factor in factors[1:]:
        element = factor.within(PRODUCT)
        # Side by side, 2 and 3 would read as 23, and 2 and ⅓ as two and a third.
        content += "<mo>·</mo>" if re.match(r"(<m(row|sup|frac)[^>]*>)*<mn>", element) else _THIN
        content += element
    return _Set(content, PRODUCT)


def _other(node: Expression, parts: Sequence[_Set]) -> _Set:
    kind = node.kind
    if kind in COMPARISONS:
        return _Set(f"<mo>{_SIGNS[kind]}</mo>".join(one.within(SUM) for one in parts), COMPARISON)
    if kind in ("and", "or"):
        binding = AND if kind == "and" else OR
        return _Set(_word(kind).join(one.within(binding) for one in parts), binding)
    if kind == "not":
        return _Set(_word(kind) + parts[0].within(ATOM), NOT)
    if kind == "sqrt":
        return _Set(f"<msqrt>{parts[0].within()}</msqrt>")
    if kind in _FENCES:
        return _Set(_fenced(parts[0].within(), _FENCES[kind]))
    head = _name(node.name) if node.name else f"<mi>{'Γ' if kind == 'gamma' else kind}</mi>"
    return _Set(_applied(head, [one.within() for one in parts]))


def _cases(test: _Set, first: _Set, second: _Set) -> _Set:
    rows = [(first.within(), _word("if") + test.within()), (second.within(), _word("otherwise"))]
    cells = ("".join(f"<mtd>{cell}</mtd>" for cell in row) for row in rows)
    table = "".join(f"<mtr>{row}</mtr>" for row in cells)
    return _Set(f'<mrow><mo>{{</mo><mtable displaystyle="true">{table}</mtable></mrow>', COMPARISON)


def _word(word: str) -> str:
    return f"<mtext>\u00a0{word}\u00a0</mtext>"


def _applied(head: str, arguments: Sequence[str]) -> str:
    return head + _fenced("<mo>,</mo>".join(arguments))


def _fenced(content: str, fences: str = "()") -> str:
    return f"<mrow><mo>{fences[0]}</mo>{content}<mo>{fences[1]}</mo></mrow>"


def _math(content: str) -> Markup:
    return Markup(f'<math displaystyle="true">{content}</math>')


def _name(name: str) -> str:
    """Return a name with at most one subscript."""
    match = re.fullmatch(r"([^\W_]+)_([^\W_]+)|([^\W\d_]+)([0-9]+)", name)
    if match:
        stem, index = match[1] or match[3], match[2] or match[4]
        return f"<msub>{_token(stem)}{_token(index)}</msub>"
    return _token(name)


def _token(name: str) -> str:
    tag = "mn" if name.isdigit() else "mi"
    return f"<{tag}>{escape(label(name))}</{tag}>"


def _number(value: float) -> _Set:
    size = abs(value)
    if size == math.pi or not math.isfinite(size):
        sign = "π" if size == math.pi else "∞" if size == math.inf else "undefined"
        return _Set(f"<mi>{sign}</mi>", ATOM, value < 0)
    digits, _, power = f"{size:.15g}".partition("e")
    if not power:
        return _Set(f"<mn>{digits}</mn>", ATOM, value < 0)
    ten = f"<msup><mn>10</mn><mn>{str(int(power)).replace('-', '−')}</mn></msup>"
    return _Set(f"<mn>{digits}</mn><mo>×</mo>{ten}", PRODUCT, value < 0)
