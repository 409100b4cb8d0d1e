"""Splitting a model's equations into rates, and each rate into the factors that make its terms."""

from collections.abc import Collection, Hashable, Sequence

from function_spaces.expressions.operations import KNOWN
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
from sensitivity.model.terms.brackets import has_both_signs
from sensitivity.model.terms.factors import (
    VARIABLE,
    Algebra,
    Factors,
    is_negative,
    product,
    summands,
)
from sensitivity.model.terms.grouping import Group, Grouper, Place
from sensitivity.model.terms.rates import Rate, Site
from sensitivity.model.terms.term import TermKind

# Brackets are opened to this depth, which is far inside Python's limit on recursion.
_DEEPEST = 60


class Splitter:
    """Goes once through a model, and marks each site at which a term stands.

    Parameters
    ----------
    outputs
        Definitions to go through although no equation uses them.
    shared
        As for `Grouper`.

    Attributes
    ----------
    marked
        The equations and definitions, with a call of each site's mark.
    roots
        The rate that each definition is as a whole.
    outputs
        The definitions that were reached from the outputs alone.
    closed
        As for `Grouper`.
    """

    def __init__(
        self,
        description: Description,
        algebra: Algebra,
        outputs: Sequence[str],
        shared: Collection[Hashable] = (),
    ) -> None:
        self._description, self._algebra, self._states = description, algebra, algebra.states
        self._grouper = Grouper(description, algebra, shared)
        self.closed = self._grouper.closed
        self.marked: dict[str, Expression] = {}
        self.rates: list[Rate] = []
        self.roots: dict[str, Rate] = {}
        self.sites: list[Site] = []
        self._queued: set[str] = set()
        self._inner: list[str] = []
        self._pending = [Place(name, True, top=True, scaled=True) for name in description.rates]
        self._go_through_pending()
        in_equations = set(self._queued)
        for name in outputs:
            if not self._is_bookkeeping(name):
                self._queue(name, Place(name))
        self._go_through_pending()
        self.outputs = self._queued - in_equations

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
                self._queue(self._inner.pop(), Place("", process=False))
                continue
            place = self._pending.pop(0)
            self.marked[place.owner] = self._rate(bodies[place.owner].plain, {}, place)

    def _queue(self, name: str, place: Place) -> None:
        if name not in self._queued:
            self._queued.add(name)
            scaled = place.process and (place.scaled or name in self._grouper.reactions)
            self._pending.append(Place(name, process=place.process, top=place.top, scaled=scaled))

    def _rate(self, node: Expression, carried: Factors, place: Place) -> Expression:
        """Return `carried` times the node, with its sites marked."""
        factors = self._grouper.factors(node, carried, place)
        if place.depth > _DEEPEST or ZERO in factors or self._is_no_rate(factors, place):
            return product(factors)
        varying = {base: k for base, k in factors.items() if self._states(base)}
        groups, opened, tangled = self._grouper.sort(
            varying, place, bare=node.kind == "+" and not carried
        )
        opened = opened or self._grouper.stateless_parts(factors, varying, place)
        rate = self._as_rate(factors, place)
        pushed = self._grouper.pushed(groups, opened, place)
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
            beside = {b: k for b, k in factors.items() if b is not part and b not in pushed}
            inner = self._under(beside, place)._replace(top=place.top and len(varying) <= 1)
            inside[part] = self._open(part, pushed, inner._replace(depth=place.depth + 1))
            used_once = self._grouper.is_named(part) and self._grouper.uses[part.name] == 1
            if used_once and not any(map(self._algebra.variables, beside)):
                rate.passes_on = part.name
        if self._needs_scale(opened, place) and all(base.kind != KNOWN for base in factors):
            marks.append(self._mark(rate, "scale", product(factors)))
            rate.scale = self.sites[-1]
        if marks or rate.calls:
            self.rates.append(rate)
        self._note_inner_definitions([base for base in varying if base not in opened])
        marked = [(inside.get(base, base), exponent) for base, exponent in kept.items()]
        return product([*marked, *((mark, 1.0) for mark in marks)])

    def _under(self, factors: Factors, place: Place) -> Place:
        """Return a place that some further factors multiply."""
        changing = {base: k for base, k in factors.items() if self._algebra.variables(base)}
        constant = {base: k for base, k in factors.items() if base not in changing}
        return place._replace(
            outer=multiply(place.outer, product(changing)),
            coefficient=combine("*", place.coefficient, product(constant)),
        )

    def _as_rate(self, factors: Factors, place: Place) -> Rate:
        whole = self._under(factors, place)
        varying = product(self._algebra.factors(whole.outer, lambda name: False))
        calls = tuple(base for base, k in factors.items() if base.kind == "call" and k == 1)
        rate = Rate(place.owner, varying, whole.coefficient, calls)
        if not place.depth:
            self.roots[place.owner] = rate
        return rate

    def _is_no_rate(self, factors: Factors, place: Place) -> bool:
        """Return whether a part is a clock, or the state that a map carries over."""
        if not place.in_equation or place.outer is not ONE:
            return False
        if self._description.kind == "map":
            return factors == {symbol(place.owner): 1} and not place.coefficient.names
        return place.top and not place.depth and all(base.kind == "number" for base in factors)

    def _needs_scale(self, opened: Sequence[Expression], place: Place) -> bool:
        """Return whether a part is a rate. A sum is one only if it is all of a reaction."""
        is_reaction = not place.in_equation and not place.depth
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
        self, group: Group, inside: dict[Expression, Expression], rate: Rate, place: Place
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
        place: Place,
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
            reversible = len(self._states(base)) > 1 and not self._grouper.brackets.is_remainder(
                base
            )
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

    def _open(self, part: Expression, carried: Factors, place: Place) -> Expression:
        """Return `carried` times a sum, a choice, a delay or a name, marked inside."""
        if part.kind == "name":
            is_rate = place.in_equation and place.outer is ONE
            top = place.top and self._grouper.uses[part.name] == 1
            self._queue(part.name, place._replace(top=top, scaled=is_rate))
            return part
        if part.kind == "+":
            place = place._replace(top=False, scaled=True)
            return add(
                *[self._rate(one, carried, place) for one in self._grouper.rates_in(part, carried)]
            )
        place = place._replace(scaled=place.in_equation)
        if part.kind == "if":
            test, *branches = part.arguments
            return part.holding([test, *[self._rate(one, carried, place) for one in branches]])
        return part.holding([self._rate(part.arguments[0], carried, place), part.arguments[1]])
