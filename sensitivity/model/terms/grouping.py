"""Sorting the factors of one rate: which make a term together, and which hold further rates."""

from collections import Counter
from collections.abc import Collection, Hashable, Iterator
from typing import NamedTuple

from function_spaces.expressions.tree import (
    ONE,
    TIME,
    Expression,
    add,
    symbol,
)
from sensitivity.model.description import Description
from sensitivity.model.rewriting import expressions
from sensitivity.model.terms.brackets import Brackets, has_both_signs
from sensitivity.model.terms.factors import (
    VARIABLE,
    Algebra,
    Factors,
    is_negative,
    product,
    summands,
)


class Group(NamedTuple):
    """The factors of a rate that depend on one argument."""

    argument: Expression
    factors: Factors


class Place(NamedTuple):
    """Where a part stands.

    Attributes
    ----------
    owner, in_equation
        The state or the definition, and whether it is a state.
    outer, coefficient
        The varying factors that multiply it from outside, and the constant ones.
    process
        Whether it is a rate, and not a part of some argument or denominator.
    top
        Whether it is the whole of an equation, but for constant factors.
    scaled
        Whether it is a rate in its own right, so that its constant multiples must be tried.
    """

    owner: str
    in_equation: bool = False
    outer: Expression = ONE
    coefficient: Expression = ONE
    process: bool = True
    top: bool = False
    scaled: bool = False
    depth: int = 0


class Grouper:
    """Sorts the factors of a model's rates.

    `shared` are the keys of known nonlinear terms. A sum that holds one is opened, so that the
    term stays one function.

    Attributes
    ----------
    reactions
        The definitions that the equations add up.
    uses
        How many expressions use each name.
    closed
        The keys of the terms that sums would yield if they were opened.
    """

    def __init__(
        self, description: Description, algebra: Algebra, shared: Collection[Hashable]
    ) -> None:
        self._description, self._algebra, self._shared = description, algebra, shared
        self._states = algebra.states
        self.brackets = Brackets(description, algebra)
        self.uses = Counter(name for root in expressions(description) for name in root.names)
        added_up = {name for rate in description.rates.values() for name in self._named_in(rate)}
        # The name that a conserved total was given is none of the model's own.
        self.reactions = {name for name in added_up if name.isidentifier()}
        self.closed: set[Hashable] = set()

    def factors(self, node: Expression, carried: Factors, place: Place) -> Factors:
        """Return the factors, entering the definitions that are only a piece of a term."""
        algebra = self._algebra
        own = algebra.factors(node, lambda name: False)
        everything = [*carried, *own]

        def enter(name: Expression) -> bool:
            variables = algebra.variables(name)
            if name not in own or not self._states(name):
                return len(variables) == 1 and bool(self._states(name))
            others = [self._states(other) for other in everything if other is not name]
            if len(variables) == 1:
                return own[name] != 1 or variables in others or self._is_quantity(name)
            if own[name] != 1 or self.uses[name.name] != 1:
                return False
            # It is a rate per head if a state multiplies it.
            if algebra.is_linear(name):
                body = algebra.body(name)
                balance = has_both_signs(body) and not self.brackets.is_remainder(body)
                return balance and symbol(place.owner) in everything
            return any(len(other) == 1 and other <= variables for other in others)

        factors = dict(carried)
        for base, exponent in algebra.factors(node, enter).items():
            factors[base] = factors.get(base, 0) + exponent
        return {base: exponent for base, exponent in factors.items() if exponent}

    def _is_quantity(self, node: Expression) -> bool:
        """Return whether a part names a concentration or a sum of states, and no rate."""
        if not self.is_named(node) or node.name in self.reactions:
            return False
        return TIME not in self._algebra.variables(node) and self._algebra.is_linear(node)

    def is_named(self, node: Expression) -> bool:
        return node.kind == "name" and node.name in self._algebra.definitions

    def sort(
        self, varying: Factors, place: Place, bare: bool
    ) -> tuple[list[Group], list[Expression], set[Expression]]:
        """Return a rate's groups, the factors to look into, and the variables that do not part."""
        single: dict[Expression, Factors] = {}
        mixed: Factors = {}
        for base, exponent in varying.items():
            variables = self._algebra.variables(base)
            if len(variables) == 1 and not (base.kind == "if" and exponent == 1):
                single.setdefault(next(iter(variables)), {})[base] = exponent
            else:
                mixed[base] = exponent
        groups = list(self._combined(mixed, varying))
        mixed = {b: k for b, k in mixed.items() if all(b not in g.factors for g in groups)}
        tangled: set[Expression] = set()
        if not all(self._can_open(base, exponent) for base, exponent in mixed.items()):
            tangled = {variable for base in mixed for variable in self._states(base)}
            mixed = {}
        remainders = [base for base in mixed if self._stays_a_remainder(base, varying, place)]
        groups += [Group(base, {base: 1}) for base in remainders]
        opened = [base for base in mixed if base not in remainders]
        for variable, factors in single.items():
            if variable not in tangled:
                part = self._to_open(variable, factors, varying, place, bare)
                opened += [part] if part else []
                rest = {base: k for base, k in factors.items() if base is not part}
                groups += [Group(variable, rest)] if rest else []
        return groups, opened, tangled

    def _can_open(self, base: Expression, exponent: float) -> bool:
        delayed = base.kind == "delay" and base.arguments[0].name not in self._description.rates
        return exponent == 1 and (self.is_named(base) or delayed or base.kind in ("+", "if"))

    def _stays_a_remainder(self, base: Expression, varying: Factors, place: Place) -> bool:
        """Return whether a sum is the free share of a total, unlike that in x′ = x·(1 − x − y)."""
        if len(varying) == 1 or not self.brackets.is_remainder(base):
            return False
        is_equation = place.top and not is_negative(place.coefficient)
        return not (is_equation and varying == {symbol(place.owner): 1, base: 1})

    def _combined(self, mixed: Factors, varying: Factors) -> Iterator[Group]:
        """Yield the groups of factors that depend on one combination of states."""
        algebra, left = self._algebra, dict(mixed)
        for base, exponent in mixed.items():
            if base not in left or TIME in algebra.variables(base) or base.kind == "if":
                continue
            alike = [b for b in left if algebra.variables(b) == algebra.variables(base)]
            total = self._is_quantity(base)
            if len(alike) == 1 and self._can_open(base, exponent) and not total:
                continue
            for found in algebra.combinations(base):
                argument = algebra.stripped(found)
                members = {b: left[b] for b in alike if algebra.function_of(b, argument, VARIABLE)}
                enough = len(members) > 1 or total or not self._can_open(base, exponent)
                if base in members and enough and self._is_natural(found, members, varying):
                    yield Group(argument, members)
                    left = {b: k for b, k in left.items() if b not in members}
                    break

    def _is_natural(self, argument: Expression, members: Factors, varying: Factors) -> bool:
        """Return whether a combination is a quantity, unlike 1 + b·x + c·y in x·y/(…)."""
        algebra = self._algebra
        variables, body = algebra.variables(argument), algebra.body(argument)
        if not any(variables & self._states(base) for base in varying if base not in members):
            return True
        formulas = [algebra.function_of(base, argument, VARIABLE) or ONE for base in members]
        inside = [n for formula in formulas for n in formula.walk() if VARIABLE in n.names]
        if any(node.kind not in ("name", "+", "*", "^") for node in inside):
            return True
        if not algebra.is_linear(argument):
            return False
        if argument.kind == "name":
            return members == {argument: 1} or algebra.stripped(body) == body
        return all(part.kind == "name" and algebra.variables(part) for part in body.arguments)

    def _to_open(
        self, variable: Expression, group: Factors, varying: Factors, place: Place, bare: bool
    ) -> Expression | None:
        """Return the factor in one variable that holds whole rates, if there is one."""
        candidates = [base for base, k in group.items() if self._can_open(base, k)]
        if len(candidates) != 1:
            return None
        part, alone = candidates[0], len(group) == 1
        if part.kind != "+":
            return part if alone else None
        if len(varying) == 1 and place.top:
            return part
        if alone and self._algebra.is_linear(part):
            return part if self._opens_line(part, variable, varying, place) else None
        if alone or group == {variable: 1, part: 1}:
            opens = self.brackets.is_balance(part) or self._holds_rates(part, group, place, bare)
            return part if opens else None
        # Beside further factors, V − E is a driving force, or one half of a removable 0/0.
        is_line = self._algebra.is_linear(part) and all(
            self.brackets.is_monomial(summand) for summand in summands(part)
        )
        divides = any(k < 0 and has_both_signs(base) for base, k in group.items())
        return part if self.brackets.is_balance(part) and not (is_line or divides) else None

    def _opens_line(
        self, part: Expression, variable: Expression, varying: Factors, place: Place
    ) -> bool:
        """Return whether a linear sum, the only factor in its state, holds separate rates."""
        brackets = self.brackets
        if not place.process or brackets.is_driving_force(part, variable):
            return False
        if len(varying) == 1:
            return brackets.is_exchange(part, variable)
        # In an equation, (d + c·y)·x is two rates of mass action, and c·x·y may feed another state.
        mass_action = place.in_equation and all(b is part or b.kind == "name" for b in varying)
        separate = mass_action or has_both_signs(part)
        return separate and not self._stays_a_remainder(part, varying, place)

    def _holds_rates(self, part: Expression, group: Factors, place: Place, bare: bool) -> bool:
        """Return whether a sum adds up several laws, or holds a term of another rate."""
        moving = [summand for summand in part.arguments if self._states(summand)]
        if self._algebra.is_linear(part):
            return False
        if len(moving) > 1 and (bare or not all(map(self.brackets.is_monomial, moving))):
            return True
        carried = {base: k for base, k in group.items() if base is not part}
        (variable,), keys = self._algebra.variables(part), set()
        for summand in moving:
            factors = self.factors(summand, carried, place)
            term = product({base: k for base, k in factors.items() if self._states(base)})
            keys.add(self._algebra.law_key(term, variable))
        self.closed |= keys
        return any(key in self._shared for key in keys)

    def stateless_parts(self, factors: Factors, varying: Factors, place: Place) -> list[Expression]:
        """Return the factor without states that holds whole rates, as f(x) − m or b − d does."""
        parts = [b for b, k in factors.items() if k == 1 and b not in varying and place.process]
        reactions = [part for part in parts if part.name in self.reactions]
        if reactions and place.in_equation and not varying:
            return reactions[:1]
        per_head = [(base.kind, k) for base, k in varying.items()] in ([], [("name", 1)])
        for part in (part for part in parts if part.kind == "+"):
            # 1 − p is a share, and 1 + a·cos(t) is a season.
            if ONE in part.arguments or not part.names:
                continue
            changes = bool(self._algebra.variables(part))
            if has_both_signs(part) and (per_head or changes) and (varying or changes):
                return [part]
            whole = place.top or any(n in self.reactions for n in part.names)
            if place.in_equation and per_head and (varying or changes or whole):
                return [part]
        return []

    def pushed(self, groups: list[Group], opened: list[Expression], place: Place) -> Factors:
        """Return the states that multiply into a sum, as x does in x·(1 − x/K − y/(1 + x))."""
        if len(opened) != 1 or opened[0].kind not in ("+", "if"):
            return {}
        return {
            argument: 1
            for argument, factors in groups
            if factors == {argument: 1} and self._states(argument) == {argument}
            if place.in_equation or argument in self._states(opened[0])
        }

    def rates_in(self, part: Expression, carried: Factors) -> list[Expression]:
        """Return a sum's rates. Under a state x, the gains and a loss in x make a logistic law."""
        algebra, pieces, pending = self._algebra, [], list(reversed(part.arguments))
        while pending:
            piece = pending.pop()
            factors = algebra.factors(piece, lambda name: False)
            moving = [base for base in factors if self._states(base)]
            nested = len(moving) == 1 and moving[0].kind == "+" and factors[moving[0]] == 1
            if piece.kind == "+":
                pending += reversed(piece.arguments)
            elif carried and nested and self._spreads(moving[0]):
                scale = [(b, k) for b, k in factors.items() if b is not moving[0]]
                pending += [product([(s, 1), *scale]) for s in reversed(moving[0].arguments)]
            else:
                pieces.append(piece)
        gains = [one for one in pieces if not algebra.variables(one) and not is_negative(one)]
        for state in carried if gains else ():
            own = [one for one in pieces if algebra.variables(one) == {state} and is_negative(one)]
            own = [one for one in own if self.brackets.is_monomial(one)]
            if own and len(gains) + len(own) < len(pieces):
                return [add(*gains, *own), *[p for p in pieces if p not in own and p not in gains]]
        return pieces

    def _spreads(self, inner: Expression) -> bool:
        return len(self._states(inner)) > 1 and not self.brackets.is_remainder(inner)

    def _named_in(self, equation: Expression) -> Iterator[str]:
        """Yield the definitions that an equation adds up, as it does its reactions."""
        pending = [equation.plain]
        while pending:
            factors = self._algebra.factors(pending.pop(), lambda name: False)
            above = [base for base, k in factors.items() if k > 0 and base.kind != "number"]
            sums = [base for base in above if base.kind == "+"]
            if len(sums) == 1 and not any(self._states(b) for b in above if b is not sums[0]):
                pending += sums[0].arguments
            elif len(above) == 1 and self.is_named(above[0]) and factors[above[0]] == 1:
                yield above[0].name
