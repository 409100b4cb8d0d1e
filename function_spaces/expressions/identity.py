"""Telling whether two expressions are the same, however each was spelt.

An expression is evaluated in the integers modulo a prime, with a fixed random value for each name
and for each value of an operation that is not rational. Equal rational functions of those get
the same residue; unequal ones do so with a chance of about 2^−120.
"""

import functools
import hashlib
import math
from collections.abc import Sequence
from fractions import Fraction

from function_spaces.expressions.tree import Expression, fold

PRIME = 2**127 - 1


def fingerprints(
    roots: Sequence[Expression], memo: dict[Expression, int] | None = None
) -> list[int]:
    """Return a number for each expression that is the same in every process and spelling.

    `x/(K + x)`, `x*(x + K)^-1` and `1 - K/(K + x)` have one fingerprint. `memo` receives that of
    every part.
    """
    return fold(roots, _residue, memo)


def fingerprint(node: Expression) -> int:
    """Return the fingerprint of one expression."""
    return fingerprints([node])[0]


@functools.lru_cache(maxsize=4096)
def as_fraction(value: float) -> Fraction:
    """Return the fraction that a finite number stands for: 3/10 for 0.3, and 1/3 for 0.333…."""
    simple = Fraction(value).limit_denominator(10_000)
    return simple if float(simple) == value else Fraction(repr(value))


def _random(*key: object) -> int:
    return int.from_bytes(hashlib.blake2b(repr(key).encode(), digest_size=15).digest(), "big")


def _residue(node: Expression, parts: list[int]) -> int:
    if node.kind == "number":
        if not math.isfinite(node.value):
            return _random(node.value)
        fraction = as_fraction(node.value)
        return fraction.numerator * pow(fraction.denominator, -1, PRIME) % PRIME
    if node.kind == "+":
        return sum(parts) % PRIME
    if node.kind == "*":
        return functools.reduce(lambda left, right: left * right % PRIME, parts)
    if node.kind == "sqrt":
        return _random("sqrt", parts[0])
    if node.kind == "^" and parts[0]:
        # The exponent may be a number by arithmetic alone, as −1·2 is.
        twice = (2 * parts[1] + PRIME // 2) % PRIME - PRIME // 2
        if abs(twice) < 2**20:
            root = _random("sqrt", parts[0]) if twice % 2 else 1
            return pow(parts[0], twice // 2, PRIME) * root % PRIME
        if 2 * parts[1] > PRIME:
            return pow(_random("^", "", 0, [parts[0], PRIME - parts[1]]), -1, PRIME)
    return _random(node.kind, node.name, node.order, sorted(parts) if _either_way(node) else parts)


def _either_way(node: Expression) -> bool:
    return node.kind in ("min", "max", "and", "or", "xor", "==", "!=")
