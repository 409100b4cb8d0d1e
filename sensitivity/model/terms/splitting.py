"""Splitting a model's equations into rates, and each rate into the factors that make its terms."""

from collections import Counter
from collections.abc import Collection, Hashable, Iterator, Sequence
from typing import NamedTuple

from function_spaces.expressions.tree import (
    ONE,
    TIME,
    ZERO,
    Expression,
    add,
    call,
    combine,
    multiply,
    negate,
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
from sensitivity.model.terms.rates import Rate, Site
from sensitivity.model.terms.term import TermKind

# Brackets are opened to this depth, which is far inside Python's limit on recursion.
_DEEPEST = 60


class _Group(NamedTuple):
    """The factors of a rate that depend on one argument."""

    argument: Expression
    factors: Factors


class _Place(NamedTuple):
    """Where a part stands.

    Attributes
    ----------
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
    outer: Expression = ONE
    coefficient: Expression = ONE
    process: bool = True
    top: bool = False
    scaled: bool = False
    depth: int = 0


class Splitter:
    """Goes once through a model, and marks each site at which a term stands.

    Parameters
    ----------
    outputs
        Definitions to go through although no equation uses them.
    shared
        The keys of known nonlinear terms. A sum that holds one is opened, so that it stays one
        function.

    Attributes
    ----------
    marked
        The equations and definitions, with a call of each site's mark.
    roots
        The rate that each definition is as a whole.
    outputs
        The definitions that were reached from the outputs alone.
    closed
        The keys of the terms that sums would yield if they were opened.
    """

    def __init__(
        self,
        description: Description,
        algebra: Algebra,
        outputs: Sequence[str],
        shared: Collection[Hashable] = (),
    ) -> None:
        self._description, self._algebra, self._shared = description, algebra, shared
        self._states = algebra.states
        self._brackets = Brackets(description, algebra)
        self._uses = Counter(name for root in expressions(description) for name in root.names)
        added_up = {name for rate in description.rates.values() for name in self._named_in(rate)}
        # The name that a conserved total was given here is none of the model's own.
        self._reactions = {name for name in added_up if name.isidentifier()}
        self.marked: dict[str, Expression] = {}
        self.rates: list[Rate] = []
        self.roots: dict[str, Rate] = {}
        self.sites: list[Site] = []
        self.closed: set[Hashable] = set()
        self._queued: set[str] = set()
        self._inner: list[str] = []
        self._pending = [_Place(name, top=True, scaled=True) for name in description.rates]
        self._go_through_pending()
        in_equations = set(self._queued)
        for name in outputs:
            if not self._is_bookkeeping(name):
                self._queue(name, _Place(name))
        self._go_through_pending()
        self.outputs = self._queued - in_equations

    def _named_in(self, equation: Expression) -> Iterator[str]:
        """Yield the definitions that an equation adds up, as it does its reactions."""
        pending = [equation.plain]
        while pending:
            factors = self._algebra.factors(pending.pop(), lambda name: False)
            above = [base for base, k in factors.items() if k > 0 and base.kind != "number"]
            sums = [base for base in above if base.kind == "+"]
            if len(sums) == 1 and not any(self._states(b) for b in above if b is not sums[0]):
                pending += sums[0].arguments
            elif len(above) == 1 and self._is_named(above[0]) and factors[above[0]] == 1:
                yield above[0].name

    def _is_named(self, node: Expression) -> bool:
        return node.kind == "name" and node.name in self._algebra.definitions

    def _is_bookkeeping(self, name: str) -> bool:
        """Return whether a definition only adds states up, or divides one by a volume."""
        algebra, node = self._algebra, symbol(name)
        if TIME in algebra.variables(node) or not algebra.is_linear(node):
            return False
        factors = algebra.factors(algebra.definitions[name], lambda name: False)
        scaled = any(k > 0 and not algebra.variables(base) for base, k in factors.items())
        return len(self._states(node)) != 1 or not scaled

    def _go_through_pending(self) -> None:
        bodies = {**self._description.rates, **self._description.definitions}
        while self._pending or self._inner:
            if not self._pending:
                self._queue(self._inner.pop(), _Place("", process=False))
                continue
            place = self._pending.pop(0)
            self.marked[place.owner] = self._rate(bodies[place.owner].plain, {}, place)

    def _queue(self, name: str, place: _Place) -> None:
        if name not in self._queued:
            self._queued.add(name)
            scaled = place.process and (place.scaled or name in self._reactions)
            self._pending.append(_Place(name, process=place.process, top=place.top, scaled=scaled))

    def _factors(self, node: Expression, carried: Factors, place: _Place) -> Factors:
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
            if own[name] != 1 or self._uses[name.name] != 1:
                return False
            # It is a rate per head if a state multiplies it.
            if algebra.is_linear(name):
                body = algebra.body(name)
                balance = has_both_signs(body) and not self._brackets.is_remainder(body)
                return balance and symbol(place.owner) in everything
            return any(len(other) == 1 and other <= variables for other in others)

        factors = dict(carried)
        for base, exponent in algebra.factors(node, enter).items():
            factors[base] = factors.get(base, 0) + exponent
        return {base: exponent for base, exponent in factors.items() if exponent}

    def _is_quantity(self, node: Expression) -> bool:
        """Return whether a part names a concentration or a sum of states, and no rate."""
        if not self._is_named(node) or node.name in self._reactions:
            return False
        return TIME not in self._algebra.variables(node) and self._algebra.is_linear(node)

    def _rate(self, node: Expression, carried: Factors, place: _Place) -> Expression:
        """Return `carried` times the node, with its sites marked."""
        algebra, factors = self._algebra, self._factors(node, carried, place)
        if place.depth > _DEEPEST or ZERO in factors or self._is_no_rate(factors, place):
            return product(factors)
        varying = {base: k for base, k in factors.items() if self._states(base)}
        groups, opened, tangled = self._sort(varying, place, bare=node.kind == "+" and not carried)
        opened = opened or self._stateless_parts(factors, varying, place)
        changing = {base: k for base, k in factors.items() if algebra.variables(base)}
        constant = {base: k for base, k in factors.items() if base not in changing}
        rate = Rate(
            place.owner,
            product(algebra.factors(multiply(place.outer, product(changing)), lambda name: False)),
            combine("*", place.coefficient, product(constant)),
            tuple(base for base, k in changing.items() if base.kind == "call" and k == 1),
        )
        if not place.depth:
            self.roots[place.owner] = rate
        pushed = self._pushed(groups, opened, place)
        # Each factor with marks inside it, and the marks that multiply the rate.
        inside = self._with_movable_zeros(varying, opened, tangled, rate, place)
        marks = [
            self._mark(rate, "multiplier", product(varying), variable)
            for variable in self._in_order(rate.varying, tangled)
        ]
        kept = {base: k for base, k in factors.items() if base not in pushed}
        for group in (group for group in groups if group.argument not in pushed):
            if (mark := self._mark_group(group, inside, rate, place)) is not None:
                marks.append(mark)
                kept = {base: k for base, k in kept.items() if base not in group.factors}
        for part in opened:
            outer = {b: k for b, k in changing.items() if b is not part and b not in pushed}
            scale = {base: k for base, k in constant.items() if base is not part}
            inner = place._replace(
                outer=multiply(place.outer, product(outer)),
                coefficient=combine("*", place.coefficient, product(scale)),
                top=place.top and len(varying) <= 1,
                depth=place.depth + 1,
            )
            inside[part] = self._open(part, pushed, inner)
            if self._is_named(part) and not outer and self._uses[part.name] == 1:
                rate.passes_on = part.name
        if self._needs_scale(opened, place):
            marks.append(self._mark(rate, "scale", product(factors)))
            rate.scale = self.sites[-1]
        if marks or rate.calls:
            self.rates.append(rate)
        self._note_inner_definitions([base for base in varying if base not in opened])
        marked = [(inside.get(base, base), exponent) for base, exponent in kept.items()]
        return product([*marked, *((mark, 1.0) for mark in marks)])

    def _is_no_rate(self, factors: Factors, place: _Place) -> bool:
        """Return whether a part is a clock, or the state that a map carries over."""
        if not self._is_typed(place) or place.outer is not ONE:
            return False
        if self._description.kind == "map":
            return factors == {symbol(place.owner): 1} and not place.coefficient.names
        return place.top and not place.depth and all(base.kind == "number" for base in factors)

    def _is_typed(self, place: _Place) -> bool:
        return place.owner in self._description.rates

    def _needs_scale(self, opened: Sequence[Expression], place: _Place) -> bool:
        """Return whether a part is a rate. A sum is one only if it is all of a reaction."""
        is_reaction = not self._is_typed(place) and not place.depth
        return place.process and place.scaled and (is_reaction or not opened)

    def _note_inner_definitions(self, bases: Sequence[Expression]) -> None:
        """Note the definitions inside factors of several states, for their nonlinear terms."""
        for base in (base for base in bases if len(self._states(base)) > 1):
            names = sorted(base.names & self._algebra.definitions.keys())
            self._inner += [name for name in names if len(self._states(symbol(name))) > 1]

    def _mark(
        self, rate: Rate, kind: TermKind, term: Expression, argument: Expression = ONE
    ) -> Expression:
        self.sites.append(Site(f"site {len(self.sites)}", rate, kind, term, argument))
        return call(self.sites[-1].mark, argument)

    def _mark_group(
        self, group: _Group, inside: dict[Expression, Expression], rate: Rate, place: _Place
    ) -> Expression | None:
        """Return the mark that takes the place of a group's factors, if they make a term."""
        term = product(group.factors)
        base = self._algebra.function_of(term, group.argument, VARIABLE)
        if base is None or VARIABLE not in base.names:
            return None
        state = next(iter(self._states(group.argument)))
        formula = base.substitute({VARIABLE: state})
        linear = self._algebra.is_linear(formula)
        if (linear and not place.process) or self._algebra.is_constant(formula):
            return None
        mark = self._mark(rate, "linear" if linear else "nonlinear", term, group.argument)
        self.sites[-1].standing = product([(inside.get(b, b), k) for b, k in group.factors.items()])
        return mark

    def _with_movable_zeros(
        self,
        varying: Factors,
        opened: Sequence[Expression],
        tangled: Collection[Expression],
        rate: Rate,
        place: _Place,
    ) -> dict[Expression, Expression]:
        """Return the closed brackets that could pin an equilibrium, with a mark on their losses.

        A state with one rate rests at a zero of it, and so does a reversible law that does not
        factor at its chemical equilibrium. No band around the whole would move that zero.
        """
        only_rate = place.top and self._description.kind != "map"
        found = {}
        for base, exponent in varying.items():
            if exponent != 1 or base in opened or not place.process or not has_both_signs(base):
                continue
            reversible = len(self._states(base)) > 1 and not self._brackets.is_remainder(base)
            if only_rate or (tangled and reversible):
                parts = list(summands(base))
                losses = [part for part in parts if is_negative(part)]
                size = self._algebra.factors(negate(add(*losses)), lambda name: False)
                mark = self._mark(rate, "scale", product(size))
                self.sites[-1].bracket = base
                found[base] = add(*[combine("*", p, mark) if p in losses else p for p in parts])
        return found

    def _in_order(self, rate: Expression, variables: set[Expression]) -> list[Expression]:
        if not variables:
            return []
        order = {part: k for k, part in enumerate(self._algebra.whole(rate).walk())}
        return sorted(variables, key=lambda variable: order[self._algebra.whole(variable)])

    def _sort(
        self, varying: Factors, place: _Place, bare: bool
    ) -> tuple[list[_Group], list[Expression], set[Expression]]:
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
        groups += [_Group(base, {base: 1}) for base in remainders]
        opened = [base for base in mixed if base not in remainders]
        for variable, factors in single.items():
            if variable not in tangled:
                part = self._to_open(variable, factors, varying, place, bare)
                opened += [part] if part else []
                rest = {base: k for base, k in factors.items() if base is not part}
                groups += [_Group(variable, rest)] if rest else []
        return groups, opened, tangled

    def _can_open(self, base: Expression, exponent: float) -> bool:
        delayed = base.kind == "delay" and base.arguments[0].name not in self._description.rates
        return exponent == 1 and (self._is_named(base) or delayed or base.kind in ("+", "if"))

    def _stays_a_remainder(self, base: Expression, varying: Factors, place: _Place) -> bool:
        """Return whether a sum is the free share of a total, unlike that in x′ = x·(1 − x − y)."""
        if len(varying) == 1 or not self._brackets.is_remainder(base):
            return False
        is_equation = place.top and not is_negative(place.coefficient)
        return not (is_equation and varying == {symbol(place.owner): 1, base: 1})

    def _combined(self, mixed: Factors, varying: Factors) -> Iterator[_Group]:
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
                    yield _Group(argument, members)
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
        self, variable: Expression, group: Factors, varying: Factors, place: _Place, bare: bool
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
            opens = self._brackets.is_balance(part) or self._holds_rates(part, group, place, bare)
            return part if opens else None
        # Beside further factors, V − E is a driving force, or one half of a removable 0/0.
        is_line = self._algebra.is_linear(part) and all(
            self._brackets.is_monomial(summand) for summand in summands(part)
        )
        divides = any(k < 0 and has_both_signs(base) for base, k in group.items())
        return part if self._brackets.is_balance(part) and not (is_line or divides) else None

    def _opens_line(
        self, part: Expression, variable: Expression, varying: Factors, place: _Place
    ) -> bool:
        """Return whether a linear sum, the only factor in its state, holds separate rates."""
        brackets = self._brackets
        if not place.process or brackets.is_driving_force(part, variable):
            return False
        if len(varying) == 1:
            return brackets.is_exchange(part, variable)
        return has_both_signs(part) and not self._stays_a_remainder(part, varying, place)

    def _holds_rates(self, part: Expression, group: Factors, place: _Place, bare: bool) -> bool:
        """Return whether a sum adds up several laws, or holds a term of another rate."""
        moving = [summand for summand in part.arguments if self._states(summand)]
        if self._algebra.is_linear(part):
            return False
        if len(moving) > 1 and (bare or not all(map(self._brackets.is_monomial, moving))):
            return True
        carried = {base: k for base, k in group.items() if base is not part}
        (variable,), keys = self._algebra.variables(part), set()
        for summand in moving:
            factors = self._factors(summand, carried, place)
            term = product({base: k for base, k in factors.items() if self._states(base)})
            keys.add(self._algebra.law_key(term, variable))
        self.closed |= keys
        return any(key in self._shared for key in keys)

    def _stateless_parts(
        self, factors: Factors, varying: Factors, place: _Place
    ) -> list[Expression]:
        """Return the factor without states that holds whole rates, as f(x) − m or b − d does."""
        parts = [b for b, k in factors.items() if k == 1 and b not in varying and place.process]
        reactions = [part for part in parts if part.name in self._reactions]
        if reactions and self._is_typed(place) and not varying:
            return reactions[:1]
        per_head = [(base.kind, k) for base, k in varying.items()] in ([], [("name", 1)])
        for part in (part for part in parts if part.kind == "+"):
            # 1 − p is a share, and 1 + a·cos(t) is a season.
            if ONE in part.arguments or not part.names:
                continue
            changes = bool(self._algebra.variables(part))
            if has_both_signs(part) and (per_head or changes) and (varying or changes):
                return [part]
            whole = place.top or any(n in self._reactions for n in part.names)
            if self._is_typed(place) and per_head and (varying or changes or whole):
                return [part]
        return []

    def _pushed(self, groups: list[_Group], opened: list[Expression], place: _Place) -> Factors:
        """Return the states that multiply into a sum, as x does in x·(1 − x/K − y/(1 + x))."""
        if len(opened) != 1 or opened[0].kind not in ("+", "if"):
            return {}
        return {
            argument: 1
            for argument, factors in groups
            if factors == {argument: 1} and self._states(argument) == {argument}
            if self._is_typed(place) or argument in self._states(opened[0])
        }

    def _open(self, part: Expression, carried: Factors, place: _Place) -> Expression:
        """Return `carried` times a sum, a choice, a delay or a name, marked inside."""
        if part.kind == "name":
            is_rate = self._is_typed(place) and place.outer is ONE
            top = place.top and self._uses[part.name] == 1
            self._queue(part.name, place._replace(top=top, scaled=is_rate))
            return part
        if part.kind == "+":
            place = place._replace(top=False, scaled=True)
            return add(*[self._rate(one, carried, place) for one in self._summands(part, carried)])
        place = place._replace(scaled=self._is_typed(place))
        if part.kind == "if":
            test, *branches = part.arguments
            return part.holding([test, *[self._rate(one, carried, place) for one in branches]])
        return part.holding([self._rate(part.arguments[0], carried, place), part.arguments[1]])

    def _summands(self, part: Expression, carried: Factors) -> list[Expression]:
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
            own = [one for one in own if self._brackets.is_monomial(one)]
            if own and len(gains) + len(own) < len(pieces):
                return [add(*gains, *own), *[p for p in pieces if p not in own and p not in gains]]
        return pieces

    def _spreads(self, inner: Expression) -> bool:
        return len(self._states(inner)) > 1 and not self._brackets.is_remainder(inner)
