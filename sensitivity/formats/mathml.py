"""SBML's mathematics as expressions, with its function definitions written out."""

import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any

from function_spaces.expressions.operations import BUILTINS
from function_spaces.expressions.tree import (
    ONE,
    TIME,
    ZERO,
    Expression,
    call,
    combine,
    divide,
    negate,
    number,
    substitute,
    symbol,
)
from function_spaces.support.errors import InputError, shorten
from sensitivity.formats.refusals import MAX_NESTING, Budget, library, too_deep, unsupported
from sensitivity.model.description import Helper

#: The call that stands for a derivative in time until every rate is known.
RATE_OF = "rateOf"
#: SBML fixes the constant at its value of 2006.
_AVOGADRO = 6.02214179e23
_E = number(math.e)

#: libSBML's name for each operation that is one of ours as it stands.
SAME = {
    **{f"FUNCTION_{kind.upper()}": kind for kind in ("abs", "exp", "floor", "factorial")},
    **{f"FUNCTION_{kind.upper()}": kind for kind in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"FUNCTION_ARC{kind.upper()}": f"a{kind}" for kind in ("sin", "cos", "tan")},
    **{f"FUNCTION_ARC{kind.upper()}": f"a{kind}" for kind in ("sinh", "cosh", "tanh")},
    "FUNCTION_CEILING": "ceil",
    "FUNCTION_LN": "log",
    "LOGICAL_NOT": "not",
}
RELATIONS = {"LT": "<", "LEQ": "<=", "GT": ">", "GEQ": ">=", "EQ": "==", "NEQ": "!="}
_RECIPROCALS = {"SEC": "cos", "CSC": "sin", "COT": "tan"}
_RECIPROCALS |= {f"{name}H": f"{kind}h" for name, kind in _RECIPROCALS.items()}
_ANY = range(10**9)


def _power(base: Expression, exponent: Expression) -> Expression:
    return combine("exp", exponent) if base is _E else combine("^", base, exponent)


def _minus(first: Expression, second: Expression | None = None) -> Expression:
    return negate(first) if second is None else combine("+", first, negate(second))


def _root(*parts: Expression) -> Expression:
    if len(parts) == 1 or parts[0] is number(2):
        return combine("sqrt", parts[-1])
    return combine("^", parts[1], divide(ONE, parts[0]))


def _log(*parts: Expression) -> Expression:
    if len(parts) == 1 or parts[0] is number(10):
        return combine("log10", parts[-1])
    return divide(combine("log", parts[1]), combine("log", parts[0]))


def _piecewise(*parts: Expression) -> Expression:
    result = parts[-1] if len(parts) % 2 else number(math.nan)
    for piece in reversed(range(len(parts) // 2)):
        result = combine("if", parts[2 * piece + 1], parts[2 * piece], result)
    return result


def _chain(kind: str, *parts: Expression) -> Expression:
    return functools.reduce(lambda left, right: combine(kind, left, right), parts)


def _logic(kind: str, *parts: Expression) -> Expression:
    neutral = ONE if kind == "and" else ZERO
    return _chain(kind, *parts) if len(parts) > 1 else _chain(kind, neutral, *parts)


def _relation(kind: str, *parts: Expression) -> Expression:
    pairs = [combine(kind, left, right) for left, right in pairwise(parts)]
    return _chain("and", *pairs) if pairs else ONE


@functools.cache
def _rules() -> dict[int, tuple[Sequence[int], Callable[..., Expression]]]:
    """Return, for each type of node, how many arguments it takes and what it makes of them."""
    partial = functools.partial
    rules: dict[str, tuple[Sequence[int], Callable[..., Expression]]] = {
        "NAME_TIME": ([0], lambda: TIME),
        "NAME_AVOGADRO": ([0], lambda: number(_AVOGADRO)),
        "CONSTANT_E": ([0], lambda: _E),
        "CONSTANT_PI": ([0], lambda: number(math.pi)),
        "CONSTANT_TRUE": ([0], lambda: ONE),
        "CONSTANT_FALSE": ([0], lambda: ZERO),
        "PLUS": (_ANY, partial(combine, "+")),
        "TIMES": (_ANY, partial(combine, "*")),
        "MINUS": ([1, 2], _minus),
        "DIVIDE": ([2], divide),
        "POWER": ([2], _power),
        "FUNCTION_POWER": ([2], _power),
        "FUNCTION_ROOT": ([1, 2], _root),
        "FUNCTION_LOG": ([1, 2], _log),
        "FUNCTION_PIECEWISE": (_ANY, _piecewise),
        "FUNCTION_MIN": (_ANY[1:], partial(_chain, "min")),
        "FUNCTION_MAX": (_ANY[1:], partial(_chain, "max")),
        "FUNCTION_REM": ([2], partial(combine, "rem")),
        "FUNCTION_QUOTIENT": ([2], lambda a, b: combine("trunc", divide(a, b))),
        "FUNCTION_DELAY": ([2], lambda a, lag: a if lag is ZERO else combine("delay", a, lag)),
        "FUNCTION_RATE_OF": ([1], partial(call, RATE_OF)),
        "LOGICAL_IMPLIES": ([2], lambda a, b: combine("or", combine("not", a), b)),
    }
    rules |= {name: ([1], partial(combine, kind)) for name, kind in SAME.items()}
    for kind in ("and", "or", "xor"):
        rules[f"LOGICAL_{kind.upper()}"] = (_ANY, partial(_logic, kind))
    for name, kind in RELATIONS.items():
        rules[f"RELATIONAL_{name}"] = (_ANY[1:], partial(_relation, kind))
    for name, kind in _RECIPROCALS.items():
        rules[f"FUNCTION_{name}"] = ([1], lambda a, kind=kind: divide(ONE, combine(kind, a)))
        rules[f"FUNCTION_ARC{name}"] = ([1], lambda a, k=kind: combine(f"a{k}", divide(ONE, a)))
    libsbml = library("libsbml", "SBML")
    return {getattr(libsbml, f"AST_{name}"): rule for name, rule in rules.items()}


class Translator:
    """Turns the formulas of one model into expressions, given its function definitions."""

    def __init__(self, functions: Iterable[Any]) -> None:
        self._libsbml = library("libsbml", "SBML")
        self._rules = _rules()
        # Importing libSEDML, as Tellurium does, gives the nodes its own class and a broken getType.
        self._type_of = self._libsbml.ASTNode.getType
        self._sources = {item.getId(): item for item in functions}
        self._functions: dict[str, tuple[list[str], Expression, int]] = {}
        self._calling: list[str] = []
        self._budget = Budget()

    def __call__(self, formula: Any, place: str, scope: Mapping[str, Expression]) -> Expression:
        """Return a formula, in which the names of `scope` stand for its expressions."""
        done: list[Expression] = []
        # libSBML stores a long sum as a tree as deep as the sum is long, so this cannot recurse.
        pending: list[tuple[Any, int, int]] = [(formula, self._type_of(formula), -1)]
        libsbml = self._libsbml
        while pending:
            node, kind, count = pending.pop()
            if kind == libsbml.AST_NAME:
                name = node.getName()
                done.append(scope.get(name) or symbol(name))
            elif libsbml.AST_INTEGER <= kind <= libsbml.AST_RATIONAL:
                done.append(number(self._value(node, kind)))
            elif count < 0:
                children = self._children(node, kind)
                pending += [(node, kind, len(children)), *children]
            else:
                first = len(done) - count
                done[first:] = [self._apply(node, kind, done[first:], place)]
        return done[0]

    def helpers(self) -> dict[str, Helper]:
        """Return the functions that have been called, for further text to call."""
        found = {}
        for name, (variables, body, _) in self._functions.items():
            if name not in BUILTINS and all(node.kind != "call" for node in body.walk()):
                holders = {old: symbol(Helper.placeholder(k)) for k, old in enumerate(variables)}
                found[name] = Helper(len(variables), body.substitute(holders))
        return found

    def _value(self, node: Any, kind: int) -> float:
        if kind == self._libsbml.AST_REAL_E and math.isfinite(node.getMantissa()):
            # The library's own product is off in the last digit, which shows in written studies.
            digits, _, exponent = repr(node.getMantissa()).partition("e")
            return float(f"{digits}e{int(exponent or 0) + node.getExponent()}")
        return float(node.getValue())

    def _children(self, node: Any, kind: int) -> list[tuple[Any, int, int]]:
        """Return the arguments, last first; those of a leading sum or product count as its own."""
        merging = kind in (self._libsbml.AST_PLUS, self._libsbml.AST_TIMES)
        children = []
        while count := node.getNumChildren():
            for index in reversed(range(count)):
                child = node.getChild(index)
                children.append((child, self._type_of(child), -1))
            if not merging or children[-1][1] != kind:
                break
            node = children.pop()[0]
        return children

    def _apply(self, node: Any, kind: int, parts: list[Expression], place: str) -> Expression:
        self._budget.spend(len(parts), place)
        if kind == self._libsbml.AST_FUNCTION:
            variables, body, size = self._function(node.getName(), place)
            _require_count(node.getName(), [len(variables)], parts, place)
            self._budget.spend(size, place)
            return substitute([body], dict(zip(variables, parts, strict=True)))[0]
        if kind not in self._rules:
            name = shorten(node.getName() or "?", 30)
            if "distrib" in (node.getDefinitionURLString() or "") or self._is_random(kind):
                raise _noise(place, name)
            raise unsupported(place, f"the operation '{name}'", "Write it with SBML's core")
        counts, rule = self._rules[kind]
        if len(parts) not in counts:
            _require_count(node.getName() or node.getCharacter(), counts, parts, place)
        return rule(*parts)

    def _is_random(self, kind: int) -> bool:
        libsbml = self._libsbml
        return bool(
            libsbml.AST_DISTRIB_FUNCTION_NORMAL <= kind <= libsbml.AST_DISTRIB_FUNCTION_RAYLEIGH
            or kind == libsbml.AST_DISTRIB_FUNCTION_UNIFORM
        )

    def _function(self, name: str, place: str) -> tuple[list[str], Expression, int]:
        """Return a function's variables, its body and the body's size."""
        if name in self._functions:
            return self._functions[name]
        source = self._sources.get(name)
        if source is None or source.getBody() is None:
            cause = f"the function '{shorten(name)}' has no definition"
            raise InputError(place, cause, "Define it in the file")
        if name in self._calling:
            raise unsupported(f"{place}, function {name}", "recursive functions", "Write it out")
        if len(self._calling) > MAX_NESTING:
            raise too_deep(place, "functions")
        annotation = source.getAnnotationString() if source.isSetAnnotation() else ""
        if "sbml.org/annotations/distribution" in annotation:
            raise _noise(place, name)
        # No id holds a space, so a variable cannot capture a name of the model.
        names = [source.getArgument(k).getName() for k in range(source.getNumArguments())]
        scope = {name_: symbol(f"{name} {k}") for k, name_ in enumerate(names)}
        if "wiki/Derivative" in annotation and len(names) == 1:
            body = call(RATE_OF, scope[names[0]])
        else:
            self._calling.append(name)
            body = self(source.getBody(), place, scope)
            self._calling.pop()
        variables = [f"{name} {k}" for k in range(len(names))]
        self._functions[name] = variables, body, sum(1 for _ in body.walk())
        return self._functions[name]


def _noise(place: str, name: str) -> InputError:
    return unsupported(f"{place}, {name}(…)", "noise", "Put a number in place of the random draw")


def _require_count(name: str, counts: Sequence[int], parts: list[Expression], place: str) -> None:
    if len(parts) not in counts:
        cause = f"'{shorten(str(name))}' is given {len(parts)} arguments but takes {counts[0]}"
        raise InputError(place, cause, "Correct the formula")
