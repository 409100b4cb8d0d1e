"""Which brackets are one law, and which hide a balance of gains and losses.

A relative band cannot move a term's zero. In x·(1 − x/K) or g·(V − E) the zero is a constant of the
law, and the bracket stays whole. In I·(β·(1 − I) − γ) it is where two processes happen to balance,
so the bracket is opened and each process has its own terms.
"""

from collections.abc import Iterator

from function_spaces.expressions.tree import MINUS_ONE, ONE, Expression, symbol, walk
from sensitivity.model.description import Description
from sensitivity.model.terms.factors import Algebra, is_negative, summands


def has_both_signs(bracket: Expression) -> bool:
    """Return whether a part is a sum that is written with both plus and minus."""
    return bracket.kind == "+" and len({is_negative(part) for part in summands(bracket)}) == 2


class Brackets:
    """Judges the sums that stand as factors in one model's rates."""

    def __init__(self, description: Description, algebra: Algebra) -> None:
        self._description, self._algebra = description, algebra
        self._forces: dict[Expression, set[tuple[int, ...]]] = {}

    def _split(self, bracket: Expression) -> tuple[list[Expression], list[Expression]]:
        """Return the summands that depend on no state, and the others."""
        parts = list(summands(bracket))
        moving = [part for part in parts if self._algebra.states(part)]
        return [part for part in parts if part not in moving], moving

    def is_monomial(self, node: Expression) -> bool:
        """Return whether a part is a constant times whole powers of states."""
        factors = self._algebra.factors(node, lambda name: True)
        return all(base.kind in ("name", "delay") for base in factors if self._algebra.states(base))

    def is_remainder(self, bracket: Expression) -> bool:
        """Return whether a sum is what some states leave of a total, as N − I − R or 1 − m is."""
        constants, moving = self._split(bracket)
        if bracket.kind != "+" or len(constants) != 1 or is_negative(constants[0]) or not moving:
            return False
        for part in moving:
            factors = self._algebra.factors(part, lambda name: False)
            names = [base for base in factors if base.kind != "number"]
            whole = all(k == 1 and base.value.is_integer() for base, k in factors.items())
            if not (is_negative(part) and whole and [base.kind for base in names] == ["name"]):
                return False
        return self._algebra.is_linear(bracket)

    def is_balance(self, bracket: Expression) -> bool:
        """Return whether a sum in one state sets separate processes against each other."""
        if not has_both_signs(bracket):
            return False
        constants, moving = self._split(bracket)
        if any(self._holds_line(part) for part in moving):
            return True
        if len({is_negative(constant) for constant in constants}) == 2:
            return True
        powers = all(self.is_monomial(part) for part in moving)
        if len(constants) != 1:
            return not powers
        if is_negative(constants[0]):
            return not (constants == [MINUS_ONE] and [part.kind for part in moving] == ["exp"])
        # These are laws: 1 − exp(−x), 1 − a·x/(K + x) and r − c·x.
        return not (powers or constants == [ONE])

    def _holds_line(self, summand: Expression) -> bool:
        """Return whether a summand is a constant times a linear sum, as β·(1 − I) is."""
        factors = self._algebra.factors(summand, lambda name: False)
        moving = [(base, k) for base, k in factors.items() if self._algebra.states(base)]
        return [(b.kind, k) for b, k in moving] == [("+", 1)] and self._algebra.is_linear(summand)

    def is_driving_force(self, bracket: Expression, state: Expression) -> bool:
        """Return whether a linear sum stops a change of its own state, as V − E in g·n·(V − E)."""
        return self._algebra.shape(bracket) in self._driving_forces(state)

    def is_exchange(self, bracket: Expression, state: Expression) -> bool:
        """Return whether a constant times this linear sum is an inflow and an outflow.

        D·(S₀ − S) is. The leak g·(V − E) of a voltage is not, nor is a·(1 − m) for a share m.
        """
        start = self._description.initial.get(state.name, ONE)
        value = self._description.parameters.get(start.name, 0.0)
        negative = is_negative(start) or (not isinstance(value, Expression) and value < 0)
        share = self.is_remainder(bracket) and ONE in bracket.arguments
        return not (negative or share or self._driving_forces(state))

    def _driving_forces(self, state: Expression) -> set[tuple[int, ...]]:
        if state not in self._forces:
            self._forces[state] = set(map(self._algebra.shape, self._multiplied_lines(state)))
        return self._forces[state]

    def _multiplied_lines(self, state: Expression) -> Iterator[Expression]:
        """Yield the linear sums in a state that multiply another state in its own equation."""
        algebra, rate = self._algebra, self._description.rates.get(state.name, symbol(""))
        for node in walk([algebra.whole(rate)]):
            if node.kind != "*" or not algebra.variables(node) > {state}:
                continue
            for base, exponent in algebra.factors(node, lambda name: False).items():
                own = base.kind == "+" and exponent == 1 and algebra.variables(base) == {state}
                if own and algebra.is_linear(base):
                    yield base
