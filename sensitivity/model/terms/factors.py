"""The algebra of terms: what a part of a rate depends on, its factors, and when two are the same.

Parts are compared by their fingerprints at three points on a line through the states. That is
exact whatever the units, and tells also whether a part is linear or a multiple of another.
"""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction

from function_spaces.expressions.identity import fingerprint, fingerprints
from function_spaces.expressions.operations import KNOWN, OPERATIONS
from function_spaces.expressions.tree import (
    MINUS_ONE,
    ONE,
    TIME,
    ZERO,
    Expression,
    add,
    combine,
    divide,
    fold,
    multiply,
    number,
    power,
    reciprocal,
    replace_nodes,
    subtract,
    symbol,
    unwrapped,
    walk,
)
from sensitivity.model.description import Description
from sensitivity.model.rewriting import dependants, ordered

#: Each base with its exponent, in the order written.
Factors = dict[Expression, float]

#: The name in which a formula of one argument is written. No user's name holds a space.
VARIABLE = "the variable"

_SWITCHES = {kind for kind, op in OPERATIONS.items() if op.breaks == "jump"} - {"if", "mod", "rem"}
_PRIME = fingerprint(MINUS_ONE) + 1
_E = number(math.e)
_SLOT = symbol("the argument")
# Definitions that each use the last twice would otherwise take 2^depth steps.
_MOST_OPENED = 200


def product(factors: Mapping[Expression, float] | Iterable[tuple[Expression, float]]) -> Expression:
    """Return a product as people write it: its number, what multiplies, then what divides."""
    merged: Factors = {}
    for base, exponent in factors.items() if isinstance(factors, Mapping) else factors:
        merged[base] = merged.get(base, 0) + exponent
    above = multiply(*[power(base, exponent) for base, exponent in merged.items() if exponent > 0])
    below = [reciprocal(power(base, -k)) for base, k in merged.items() if k < 0 and base is not ONE]
    return combine("*", *(above.arguments if above.kind == "*" else [above]), *below)


def summands(node: Expression) -> Iterator[Expression]:
    """Yield the parts of a sum, and of the sums in it, in the order written."""
    pending = [node]
    while pending:
        part = pending.pop()
        if part.kind == "+":
            pending += reversed(part.arguments)
        else:
            yield part


def is_negative(node: Expression) -> bool:
    """Return whether a summand is written with a minus."""
    negative, pending = False, [node]
    while pending:
        part = pending.pop()
        pending += part.arguments if part.kind == "*" else ()
        negative ^= part.value < 0
    return negative


class Algebra:
    """Answers questions on the parts of one model, looking through its definitions.

    The *variables* of a part are the states and delayed values in it. `TIME` is among them if it
    also changes in another way: with time, by events alone, or through a declared function.
    """

    def __init__(self, description: Description, define: bool = True) -> None:
        self.definitions: dict[str, Expression] = {}
        self._variables = {TIME: frozenset([TIME])}
        self._whole: dict[Expression, Expression] = {}
        self._normal: dict[Expression, Expression] = {}
        self._residues: dict[Expression, tuple[int, ...]] = {}
        self._draws: list[dict[Expression, int]] = [{}, {}, {}]
        for name, rate in description.rates.items():
            state = symbol(name)
            idle = rate.plain is (state if description.kind == "map" else ZERO)
            self._variables[state] = frozenset([TIME if idle else state])
            if not idle:
                self._draw(state)
        derived = {n: v for n, v in description.parameters.items() if isinstance(v, Expression)}
        at_start = dependants(derived, {*description.rates, *description.definitions})
        derived = {name: value for name, value in derived.items() if name not in at_start}
        for name in ordered(derived):
            self._normal[symbol(name)] = fold([derived[name]], self._normalise, self._normal)[0]
        for name in ordered(description.definitions) if define else ():
            self.define(name, description.definitions[name])

    def define(self, name: str, body: Expression) -> None:
        """Add a definition, after those that it uses and before any question on it."""
        self.definitions[name] = body = body.plain
        self._variables[symbol(name)] = self.variables(body)
        self._whole[symbol(name)] = self.whole(body)
        self._residues.pop(symbol(name), None)
        self._normal[symbol(name)] = fold([body], self._normalise, self._normal)[0]

    def variables(self, node: Expression) -> frozenset[Expression]:
        """Return what a part varies with."""
        found = self._variables.get(node)
        return fold([node], _variables, self._variables)[0] if found is None else found

    def states(self, node: Expression) -> frozenset[Expression]:
        """Return the states and delayed values in a part; none for a switch such as x > 1."""
        return frozenset() if node.kind in _SWITCHES else self.variables(node) - {TIME}

    def whole(self, node: Expression) -> Expression:
        """Return a part with the definitions written out."""
        return fold([node], Expression.holding, self._whole)[0]

    def body(self, node: Expression) -> Expression:
        """Return what a definition's name stands for, and any other part as it is."""
        while node.kind == "name" and node.name in self.definitions:
            node = self.definitions[node.name]
        return node

    def _draw(self, variable: Expression) -> None:
        start, step = fingerprints([variable, symbol(f"{variable.name} step")])
        for count, draw in enumerate(self._draws):
            draw[variable] = (start + count * step) % _PRIME

    def _normalise(self, node: Expression, parts: list[Expression]) -> Expression:
        """Rewrite the identities of powers, which a fingerprint does not know by itself."""
        if node.kind in ("delay", "call", KNOWN):
            atom = symbol(f"{node.kind} {node.name} {fingerprints(parts)}")
            if node.kind == "delay" and self.variables(node) != {TIME}:
                self._draw(atom)
            return atom
        if node.kind == "exp":
            return Expression("^", (_E, parts[0]))
        if node.kind == "tanh":
            grown = Expression("^", (_E, multiply(number(2), parts[0])))
            return divide(subtract(grown, ONE), add(grown, ONE))
        if node.kind == "log10":
            return divide(Expression("log", (parts[0],)), number(math.log(10)))
        if node.kind == "^" and not _is_whole(parts[1]):
            bases = self.factors(parts[0], lambda name: False).items()
            powers = [_raised(base, multiply(number(k), parts[1])) for base, k in bases]
            return Expression("*", (ONE, *powers))
        return node.holding(parts)

    def residues(self, node: Expression) -> tuple[int, ...]:
        """Return numbers that are equal for equal parts."""
        if node not in self._residues:
            normal = fold([node], self._normalise, self._normal)
            self._residues[node] = tuple(fingerprints(normal, draw)[0] for draw in self._draws)
        return self._residues[node]

    def shape(self, node: Expression) -> tuple[int, ...]:
        """Return numbers that are equal for parts that differ by a constant factor."""
        first, *others = self.residues(node)
        inverse = pow(first, -1, _PRIME) if first else 0
        return tuple(other * inverse % _PRIME for other in others)

    def is_constant(self, node: Expression) -> bool:
        """Whether a part's states cancel, as they do in x/x."""
        return len(set(self.residues(node))) == 1

    def is_linear(self, node: Expression) -> bool:
        """Whether a part is a constant plus multiples of its variables."""
        first, second, third = self.residues(node)
        return (first - 2 * second + third) % _PRIME == 0

    def unchanged_by(
        self, change: Mapping[str, Expression], nodes: Sequence[Expression]
    ) -> list[Expression]:
        """Return the parts that keep their values when the states take those of `change`."""
        draw = {node: value for node, value in self._draws[0].items() if node.kind == "name"}
        draw |= {symbol(name): self.residues(value)[0] for name, value in change.items()}
        after = fingerprints(fold(nodes, self._normalise, self._normal), draw)
        return [n for n, new in zip(nodes, after, strict=True) if new == self.residues(n)[0]]

    def law_key(self, term: Expression, argument: Expression) -> Hashable:
        """Return what is equal for multiples of one function of one argument, at any delay."""
        present = unwrapped([self.whole(argument)], "delay")[0]
        formula = self.function_of(term, argument, VARIABLE) or ONE
        return self.shape(formula.substitute({VARIABLE: present})), self.residues(present)

    def factors(self, node: Expression, enter: Callable[[Expression], bool]) -> Factors:
        """Return a part's factors, with those of each definition whose name passes `enter`."""
        found: Factors = {}
        pending, opened = [(node.plain, 1.0)], 0
        while pending:
            part, exponent = pending.pop()
            named = part.kind == "name" and part.name in self.definitions
            opened += 1
            if opened > _MOST_OPENED:
                found[part] = found.get(part, 0) + exponent
            elif part.kind == "*":
                pending += [(factor, exponent) for factor in reversed(part.arguments)]
            elif part.kind == "^" and _is_whole(part.arguments[1]):
                pending.append((part.arguments[0], exponent * part.arguments[1].value))
            elif named and enter(part):
                pending.append((self.definitions[part.name], exponent))
            else:
                found[part] = found.get(part, 0) + exponent
        return {base: exponent for base, exponent in found.items() if exponent and base is not ONE}

    def ratio(self, part: Expression, other: Expression) -> Factors:
        """Return the constant that turns `other` into `part`, which has the same shape."""
        wanted = self.residues(part)[0] * pow(self.residues(other)[0], -1, _PRIME) % _PRIME
        wholes = [self.whole(part), self.whole(other)]
        atoms = [n for n in walk(wholes) if n.names and not self.variables(n)][:16]
        powers = [(atom, k) for k in (1, -1, 2, -2) for atom in atoms if self.residues(atom)[0]]
        values = {(a, k): pow(self.residues(a)[0], -k, _PRIME) for a, k in powers}
        for count in range(3):
            for chosen in itertools.combinations(powers, count):
                rest = math.prod(values[item] for item in chosen) * wanted % _PRIME
                if (scale := _fraction(rest)) is not None:
                    return {number(float(scale)): 1, **self._merged(chosen)}
        # The quotient is the same at every point; this one is no root that anyone would write.
        point = dict.fromkeys(self.variables(wholes[1]), number(0.7390851332151607))
        return {divide(*replace_nodes(wholes, point)): 1}

    @staticmethod
    def _merged(powers: Sequence[tuple[Expression, int]]) -> Factors:
        return {atom: sum(k for other, k in powers if other is atom) for atom, _ in powers}

    def combinations(self, node: Expression) -> Iterator[Expression]:
        """Yield the parts of a node that might be its one argument: names, then the innermost."""
        variables = self.variables(node)
        pending, seen = [node], set()
        while pending:
            inside = [part for part in walk([pending.pop()]) if self.variables(part) == variables]
            for part in inside:
                if part.kind == "name" and part not in seen:
                    seen.add(part)
                    yield part
                    pending += [self.definitions[part.name]] * (part.name in self.definitions)
            for part in inside:
                if part.arguments and all(self.variables(a) != variables for a in part.arguments):
                    yield part

    def stripped(self, argument: Expression) -> Expression:
        """Return a combination without the constants that are added to it or multiply it."""
        if argument.kind not in ("+", "*"):
            return argument
        kept = [part for part in argument.arguments if self.variables(part)]
        return combine(argument.kind, *kept)

    def function_of(self, node: Expression, argument: Expression, name: str) -> Expression | None:
        """Return the formula in `name` that gives the node at the argument, if there is one."""
        whole, inner = self.whole(node), self.whole(argument)

        def marked(part: Expression, parts: list[Expression]) -> Expression:
            # The argument may be some of the summands of a longer sum.
            if part.kind == inner.kind and part.kind in ("+", "*"):
                rest = Counter(parts) - Counter(inner.arguments)
                if rest.total() == len(parts) - len(inner.arguments):
                    return combine(part.kind, _SLOT, *rest.elements())
            return part.holding(parts)

        formula = fold([whole], marked, {inner: _SLOT})[0]
        if self.variables(formula):
            formula = self._by_elimination(whole, inner)
        if self.variables(formula):
            return None
        return formula.substitute({_SLOT.name: symbol(name)})

    def _by_elimination(self, node: Expression, argument: Expression) -> Expression:
        """Solve the argument for one variable, with the others fixed, and check the result."""
        variables = [part for part in argument.walk() if part in self.variables(argument)]
        if TIME in variables or self.variables(node) != self.variables(argument):
            return node
        for pivot in variables[:3]:
            fixed = dict.fromkeys(variables, ZERO if self.is_linear(argument) else ONE)
            line = _tidy(argument, fixed | {pivot: pivot})
            if not self.variables(line) or not self.is_linear(line):
                continue
            offset = _tidy(line, {pivot: ZERO})
            slope = _tidy(self.stripped(line) if line.kind == "+" else line, {pivot: ONE})
            solved = subtract(_SLOT, offset)
            formula = _tidy(
                node, fixed | {pivot: solved if slope is ONE else divide(solved, slope)}
            )
            if self.residues(formula.substitute({_SLOT.name: argument})) == self.residues(node):
                return formula
        return node


def _variables(node: Expression, parts: list[frozenset[Expression]]) -> frozenset[Expression]:
    if node.kind in ("call", KNOWN):
        return frozenset([TIME])
    if node.kind == "delay":
        return frozenset([node]) if parts[0] - {TIME} else parts[0]
    return frozenset().union(*parts)


def _is_whole(node: Expression) -> bool:
    return node.kind == "number" and abs(node.value) < 100 and node.value.is_integer()


def _raised(base: Expression, exponent: Expression) -> Expression:
    if base.kind == "^":
        base, exponent = base.arguments[0], multiply(base.arguments[1], exponent)
    return Expression("^", (base, exponent))


def _tidy(node: Expression, values: Mapping[Expression, Expression]) -> Expression:
    """Return a node with parts replaced, and without the zeros and ones that this leaves."""

    def rebuilt(part: Expression, parts: list[Expression]) -> Expression:
        if not parts or tuple(parts) == part.arguments:
            return part
        if part.kind in ("+", "*"):
            return add(*parts) if part.kind == "+" else multiply(*parts)
        return part.holding(parts) if part.name else combine(part.kind, *parts)

    return fold([node], rebuilt, dict(values))[0]


def _fraction(residue: int) -> Fraction | None:
    """Return the fraction of at most 13 digits above and below that has this residue."""
    bound = 10**13
    (before, now), (earlier, below) = (_PRIME, residue), (0, 1)
    while now > bound:
        quotient = before // now
        before, now = now, before - quotient * now
        earlier, below = below, earlier - quotient * below
    return Fraction(now, below) if abs(below) <= bound else None
