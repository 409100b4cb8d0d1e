"""Expressions as sums of independent terms, with exact coefficients that may hold parameters.

A term is known by its fingerprint, so the product of two terms is the product of two numbers.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from function_spaces.expressions.identity import PRIME, as_fraction, fingerprints
from function_spaces.expressions.tree import (
    Expression,
    add,
    fold,
    multiply,
    number,
    power,
    reciprocal,
)

# A product with more terms than this is left as one term.
_MOST_TERMS = 64
# A residue is that of a fraction with smaller parts by chance once in 2^27 times.
_LARGEST_PART = 2**50


class Coefficient(NamedTuple):
    """A fraction times powers of expressions, each with its fingerprint, and its own."""

    residue: int
    fraction: Fraction
    powers: Mapping[tuple[Expression, int], int]

    @classmethod
    def exactly(cls, fraction: Fraction) -> Coefficient:
        residue = fraction.numerator * pow(fraction.denominator, -1, PRIME) % PRIME
        return cls(residue, fraction, {})

    @classmethod
    def of(cls, node: Expression, residue: int) -> Coefficient:
        """Return an expression as one factor, or as a number if that is what it comes to."""
        fraction = _reconstructed(residue)
        if fraction is None:
            return cls(residue, Fraction(1), {(node, residue): 1})
        return cls(residue, fraction, {})

    def times(self, other: Coefficient) -> Coefficient:
        if self.residue == 1 or other.residue == 1:
            return other if self.residue == 1 else self
        powers = {**self.powers}
        for factor, exponent in other.powers.items():
            if total := powers.pop(factor, 0) + exponent:
                powers[factor] = total
        residue = self.residue * other.residue % PRIME
        return Coefficient(residue, self.fraction * other.fraction, powers)

    def raised(self, exponent: int) -> Coefficient:
        powers = {factor: own * exponent for factor, own in self.powers.items()}
        return Coefficient(pow(self.residue, exponent, PRIME), self.fraction**exponent, powers)

    def plus(self, other: Coefficient) -> Coefficient:
        residue = (self.residue + other.residue) % PRIME
        if not residue or self.powers == other.powers:
            return Coefficient(residue, self.fraction + other.fraction, self.powers)
        common = UNIT
        for factor in {**self.powers, **other.powers}:
            if exponent := min(self.powers.get(factor, 0), other.powers.get(factor, 0)):
                common = common.times(Coefficient.of(*factor).raised(exponent))
        left, right = (one.times(common.raised(-1)) for one in (self, other))
        total = add(left.expression, right.expression)
        return common.times(Coefficient.of(total, (left.residue + right.residue) % PRIME))

    @property
    def expression(self) -> Expression:
        fraction = _reconstructed(self.residue) if self.powers else self.fraction
        if fraction is not None:
            return number(_as_float(fraction))
        powers = [(node, exponent) for (node, _), exponent in self.powers.items()]
        above = [power(node, exponent) for node, exponent in powers if exponent > 0]
        below = [reciprocal(power(node, -exponent)) for node, exponent in powers if exponent < 0]
        return multiply(number(_as_float(self.fraction)), *above, *below)


UNIT, MINUS_UNIT = Coefficient.exactly(Fraction(1)), Coefficient.exactly(Fraction(-1))
#: The coefficient of each term. The constant term has the fingerprint 1.
Terms = dict[int, Coefficient]


def _as_float(fraction: Fraction) -> float:
    return float(fraction) if abs(fraction) < 1e308 else math.inf


def _reconstructed(residue: int) -> Fraction | None:
    """Return the simple fraction that has a residue, if there is one, by Euclid's algorithm."""
    last, remainder, before, factor = PRIME, residue, 0, 1
    while remainder >= _LARGEST_PART:
        quotient = last // remainder
        last, remainder = remainder, last - quotient * remainder
        before, factor = factor, before - quotient * factor
    return Fraction(remainder, factor) if abs(factor) < _LARGEST_PART else None


def accumulate(total: Terms, terms: Terms, factor: Coefficient = UNIT, term: int = 1) -> None:
    """Add to a sum another, multiplied by a coefficient and a term."""
    for key, coefficient in terms.items():
        key, coefficient = key * term % PRIME, coefficient.times(factor)
        if key in total:
            coefficient = total.pop(key).plus(coefficient)
        if coefficient.residue:
            total[key] = coefficient


def _unexpanded(terms: Terms, exponent: int) -> Terms:
    """Return a power of a sum as one term, which is the same for every multiple of the sum."""
    lead = terms[min(terms)]
    value = sum(key * coefficient.residue for key, coefficient in terms.items())
    key = value * pow(lead.residue, -1, PRIME) % PRIME
    return {pow(key, exponent, PRIME): lead.raised(exponent)}


class Expansion:
    """Multiplies expressions out. What depends on none of `variables` is a coefficient."""

    def __init__(self, variables: Collection[str]) -> None:
        self._variables = variables
        self._residues: dict[Expression, int] = {}
        self._expanded: dict[Expression, Terms] = {}
        # The sums by which each term is divided.
        self._divisors: dict[int, tuple[Expression, ...]] = {}

    def __call__(self, roots: Sequence[Expression]) -> list[Terms]:
        fingerprints(roots, self._residues)
        return fold(roots, self._terms, self._expanded)

    def identities(self, present: Collection[int]) -> Iterator[Terms]:
        """Yield sums of these terms that are 0, such as x/(K + x) + K/(K + x) − 1."""
        for key in present:
            for below in self._divisors.get(key, ()):
                terms = self._expanded[below]
                lead = min(terms)
                rest = key * pow(lead, -1, PRIME) % PRIME
                if all(rest * other % PRIME in present for other in terms):
                    identity: Terms = {}
                    accumulate(identity, terms, UNIT, rest)
                    accumulate(identity, _unexpanded(terms, 1), MINUS_UNIT, rest)
                    yield identity

    def _terms(self, node: Expression, parts: list[Terms]) -> Terms:
        residue = self._residues[node]
        total: Terms = {}
        if not residue:
            return total
        if node.kind == "number" and math.isfinite(node.value):
            return {1: Coefficient(residue, as_fraction(node.value), {})}
        if node.kind == "+":
            for part in parts:
                accumulate(total, part)
            return total
        if node.kind == "*":
            return self._product(parts)
        exponent = node.arguments[1].value if node.kind == "^" else 0.0
        if exponent and exponent.is_integer() and abs(exponent) <= 16 and parts[0]:
            if exponent > 0:
                return self._product(parts[:1] * int(exponent))
            total = _unexpanded(parts[0], int(exponent))
            if len(parts[0]) > 1:
                self._divisors[min(total)] = node.arguments[:1]
            return total
        constant = all(part.keys() <= {1} for part in parts) and node.kind != "call"
        if constant and (node.kind != "name" or node.name not in self._variables):
            return {1: Coefficient(residue, Fraction(1), {(node, residue): 1})}
        if node.kind == "if":
            # The condition q is 1 or 0, so this is b + q·(a − b).
            truth = self._residues[node.arguments[0]]
            accumulate(total, parts[2])
            accumulate(total, parts[1], UNIT, truth)
            accumulate(total, parts[2], MINUS_UNIT, truth)
            return total if len(total) <= _MOST_TERMS else {residue: UNIT}
        return {residue: UNIT}

    def _product(self, parts: list[Terms]) -> Terms:
        sums = [len(part) for part in parts if part.keys() != {1}]
        if len(sums) > 1 and math.prod(sums) > _MOST_TERMS:
            parts = [_unexpanded(part, 1) for part in parts]
        total = parts[0]
        for part in parts[1:]:
            so_far, total = total, {}
            for key, coefficient in part.items():
                accumulate(total, so_far, coefficient, key)
                for other in so_far:
                    divisors = self._divisors.get(key, ()) + self._divisors.get(other, ())
                    if divisors:
                        self._divisors[key * other % PRIME] = tuple(dict.fromkeys(divisors))
        return total
