"""The terms of a model: the factors of its rates that depend on one state or one combination."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from function_spaces.expressions.operations import OPERATIONS
from function_spaces.expressions.tree import (
    ONE,
    TIME,
    Expression,
    add,
    call,
    multiply,
    symbol,
    unwrapped,
    write,
)
from sensitivity.model.description import Description
from sensitivity.model.rewriting import all_names, expressions
from sensitivity.model.terms.factors import Algebra, Factors, product

TermKind = Literal["nonlinear", "multiplier", "linear"]
_DEEPEST = 60
_VARIABLE = "the variable"
_SWITCHES = {kind for kind, op in OPERATIONS.items() if op.breaks == "jump"} - {"if", "mod", "rem"}


@dataclass(frozen=True)
class Term:
    """A part of a model that can be made an unspecified function.

    Attributes
    ----------
    term
        The factors, in the model's names. For a multiplier it is the whole rate.
    within
        The reactions, definitions and states' equations in which it stands.
    argument
        A state, a delayed state or a combination of states.
    variable, base
        The formula that gives the model back: 1 for a multiplier, which stands beside its rate.
    rate
        The product that holds it, without constants. It tells linear terms of one state apart.
    """

    term: Expression
    within: tuple[str, ...]
    argument: Expression
    variable: str
    base: Expression
    kind: TermKind = "nonlinear"
    rate: Expression = ONE
    key: Hashable = field(default=None, repr=False)


def find_terms(description: Description, linear: bool | None = None) -> list[Term]:
    """Return the terms, in the order of the equations.

    `linear` says whether mass-action factors count; by default they do if there is no other term.
    """
    terms = _survey(description)[1]
    others = [term for term in terms if term.kind != "linear"]
    return terms if linear or (linear is None and not others) else others


def free_terms(description: Description, functions: Mapping[str, Term]) -> Description:
    """Return the model with a call of each function in place of its term."""
    search = _survey(description)[0]
    chosen = {term.key: (name, term) for name, term in functions.items()}

    def freed(site: Term) -> Factors | None:
        if site.key not in chosen:
            return None
        name, term = chosen[site.key]
        own = term.base.substitute({term.variable: site.argument})
        scale = {} if site.kind == "multiplier" else search.algebra.ratio(site.term, own)
        return {**scale, call(name, site.argument): 1}

    changed = search.run(freed)
    return replace(
        description,
        rates={name: changed.get(name, rate) for name, rate in description.rates.items()},
        definitions={name: changed.get(name, d) for name, d in description.definitions.items()},
        functions=tuple(dict.fromkeys([*description.functions, *functions])),
    )


def variable_for(argument: Expression, taken: set[str]) -> str:
    """Return the name in which to write a function of this argument."""
    while argument.kind == "delay":
        argument = argument.arguments[0]
    if argument.kind == "name":
        return argument.name
    return next(name for k in range(len(taken) + 1) if (name := f"s{k or ''}") not in taken)


def _survey(description: Description) -> tuple["_TermFinder", list[Term]]:
    search = _TermFinder(description)
    sites: list[Term] = []
    search.run(sites.append)
    # A sum that holds a term of another rate is opened, so that the two stay one function.
    search.shared = {site.key for site in sites if site.kind == "nonlinear"}
    if search.closed_sums:
        sites.clear()
        search.run(sites.append)
    groups: dict[Hashable, list[Term]] = {}
    for site in sites:
        groups.setdefault(site.key, []).append(site)
    terms = []
    for group in groups.values():
        first = min(group, key=lambda site: site.argument.kind == "delay")
        term = first.term
        if first.kind != "multiplier" and first.argument.kind == "name":
            term = first.base
        within = tuple(dict.fromkeys(site.within[0] for site in group))
        text = write(term, taken=search.taken)
        terms.append(replace(first, term=term.written(text), within=within))
    return search, terms


class _Group(NamedTuple):
    """The factors of a rate that depend on one argument."""

    argument: Expression
    factors: Factors


class _Place(NamedTuple):
    """Where a part stands.

    Attributes
    ----------
    outer
        The varying factors that multiply it from outside.
    process
        Whether it is a rate, and not a part of some argument or denominator.
    top
        Whether it is the whole of an equation, but for constant factors.
    """

    owner: str
    outer: Expression = ONE
    process: bool = True
    top: bool = False
    depth: int = 0


class _TermFinder:
    """Splits the equations into rates, and offers each term of each rate for replacement."""

    def __init__(self, description: Description) -> None:
        self._description = description
        self.algebra = Algebra(description)
        self.taken = all_names(description)
        self.shared: set[Hashable] = set()
        self.closed_sums = False
        self._uses = Counter(name for root in expressions(description) for name in root.names)

    def run(self, offer: Callable[[Term], Factors | None]) -> dict[str, Expression]:
        """Return the equations and definitions in which `offer` has replaced something."""
        self._offer = offer
        self._pending = [_Place(name, top=True) for name in self._description.rates]
        self._queued: set[str] = set()
        bodies = {**self._description.rates, **self._description.definitions}
        changed = {}
        # A definition that is a rate is met as one before it is met inside another formula.
        self._inner: list[str] = []
        while self._pending or self._inner:
            if not self._pending:
                self._queue(self._inner.pop(), _Place("", process=False))
                continue
            place = self._pending.pop(0)
            if (new := self._rate(bodies[place.owner].plain, {}, place)) is not None:
                changed[place.owner] = new
        return changed

    def _queue(self, name: str, place: _Place) -> None:
        if name not in self._queued:
            self._queued.add(name)
            self._pending.append(_Place(name, process=place.process, top=place.top))

    def _states(self, node: Expression) -> frozenset[Expression]:
        return frozenset() if node.kind in _SWITCHES else self.algebra.variables(node) - {TIME}

    def _factors(self, node: Expression, carried: Factors) -> Factors:
        """Return the factors, entering the definitions that are only a piece of a term."""
        own = self.algebra.factors(node, lambda name: False)
        everything = [*carried, *own]

        def enter(name: Expression) -> bool:
            variables = self.algebra.variables(name)
            if name not in own or not self._states(name):
                return len(variables) == 1 and bool(self._states(name))
            others = [self._states(other) for other in everything if other is not name]
            if len(variables) == 1:
                return own[name] != 1 or variables in others
            per_capita = own[name] == 1 and self._uses[name.name] == 1
            per_capita &= not self.algebra.is_linear(name)
            return per_capita and any(len(other) == 1 and other <= variables for other in others)

        factors = dict(carried)
        for base, exponent in self.algebra.factors(node, enter).items():
            factors[base] = factors.get(base, 0) + exponent
        return {base: exponent for base, exponent in factors.items() if exponent}

    def _rate(self, node: Expression, carried: Factors, place: _Place) -> Expression | None:
        """Return `carried` times the node with its terms replaced, or None if none is."""
        factors = self._factors(node, carried)
        varying = {base: k for base, k in factors.items() if self._states(base)}
        if not varying or place.depth > _DEEPEST:
            return None
        groups, opened, tangled = self._sort(varying, place, bare=node.kind == "+" and not carried)
        rate = multiply(place.outer, product(varying))
        new = dict(factors)
        for variable in self._in_order(rate, tangled):
            site = self._site(product(varying), variable, "multiplier", rate, place)
            new |= self._offer(site) or {}
        pushed = self._pushed(groups, opened, place)
        for group in groups:
            if group.argument not in pushed:
                self._offer_group(group, rate, place, new)
        for part in opened:
            rest = {b: k for b, k in varying.items() if b is not part and b not in pushed}
            inner = place._replace(
                outer=multiply(place.outer, product(rest)),
                top=place.top and len(varying) == 1,
                depth=place.depth + 1,
            )
            if (replaced := self._open(part, pushed, inner)) is not None:
                new = {(replaced if b is part else b): k for b, k in new.items() if b not in pushed}
        for base in varying:
            inside = base not in opened and len(self._states(base)) > 1
            names = sorted(base.names & self.algebra.definitions.keys()) if inside else []
            self._inner += [name for name in names if len(self._states(symbol(name))) > 1]
        return None if new == factors else product(new)

    def _in_order(self, rate: Expression, variables: set[Expression]) -> list[Expression]:
        if not variables:
            return []
        order = {part: k for k, part in enumerate(self.algebra.whole(rate).walk())}
        return sorted(variables, key=lambda variable: order[self.algebra.whole(variable)])

    def _sort(
        self, varying: Factors, place: _Place, bare: bool
    ) -> tuple[list[_Group], list[Expression], set[Expression]]:
        """Return a rate's groups, the factors to look into, and the variables that do not part."""
        single: dict[Expression, Factors] = {}
        mixed: Factors = {}
        for base, exponent in varying.items():
            variables = self.algebra.variables(base)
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
        opened = list(mixed)
        for variable, factors in single.items():
            if variable not in tangled:
                part = self._to_open(variable, factors, varying, place, bare)
                opened += [part] if part else []
                rest = {base: k for base, k in factors.items() if base is not part}
                groups += [_Group(variable, rest)] if rest else []
        return groups, opened, tangled

    def _can_open(self, base: Expression, exponent: float) -> bool:
        named = base.kind == "name" and base.name in self.algebra.definitions
        delayed = base.kind == "delay" and base.arguments[0].name not in self._description.rates
        return exponent == 1 and (named or delayed or base.kind in ("+", "if"))

    def _combined(self, mixed: Factors, varying: Factors) -> Iterator[_Group]:
        """Yield the groups of factors that depend on one combination of states."""
        algebra, left = self.algebra, dict(mixed)
        for base, exponent in mixed.items():
            if base not in left or TIME in algebra.variables(base) or base.kind == "if":
                continue
            alike = [b for b in left if algebra.variables(b) == algebra.variables(base)]
            total = base.kind == "name" and len(varying) > 1 and algebra.is_linear(base)
            if len(alike) == 1 and self._can_open(base, exponent) and not total:
                continue
            for found in algebra.combinations(base):
                argument = algebra.stripped(found)
                members = {b: left[b] for b in alike if algebra.function_of(b, argument, _VARIABLE)}
                enough = len(members) > 1 or total or not self._can_open(base, exponent)
                if base in members and enough and self._is_natural(found, members, varying):
                    yield _Group(argument, members)
                    left = {b: k for b, k in left.items() if b not in members}
                    break

    def _is_natural(self, argument: Expression, members: Factors, varying: Factors) -> bool:
        """Whether a combination is a quantity of its own, unlike 1 + b·x + c·y in x·y/(…)."""
        algebra = self.algebra
        variables, body = algebra.variables(argument), algebra.body(argument)
        if not any(variables & self._states(base) for base in varying if base not in members):
            return True
        formulas = [algebra.function_of(base, argument, _VARIABLE) or ONE for base in members]
        inside = [n for formula in formulas for n in formula.walk() if _VARIABLE in n.names]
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
        if not alone and group != {variable: 1, part: 1}:
            return None
        if len(varying) == 1 and place.top:
            return part
        moving = [summand for summand in part.arguments if self._states(summand)]
        if self.algebra.is_linear(part):
            mass_action = all(base is part or base.kind == "name" for base in varying)
            typed = place.owner in self._description.rates
            return part if alone and mass_action and (typed or len(varying) == 1) else None
        if len(moving) > 1 and (bare or not all(self._is_monomial(s) for s in moving)):
            return part
        losses = [s for s in part.arguments if s not in moving and s.names and _is_negative(s)]
        if alone and losses:
            return part
        self.closed_sums = True
        carried = {base: k for base, k in group.items() if base is not part}
        for summand in moving:
            factors = {b: k for b, k in self._factors(summand, carried).items() if self._states(b)}
            if self._site(product(factors), variable, "nonlinear", ONE, place).key in self.shared:
                return part
        return None

    def _is_monomial(self, node: Expression) -> bool:
        factors = self.algebra.factors(node, lambda name: True)
        return all(base.kind in ("name", "delay") for base in factors if self._states(base))

    def _pushed(self, groups: list[_Group], opened: list[Expression], place: _Place) -> Factors:
        """Return the states that multiply into a sum, as x does in x·(1 − x/K − y/(1 + x))."""
        if len(opened) != 1 or opened[0].kind not in ("+", "if"):
            return {}
        typed = place.owner in self._description.rates
        return {
            argument: 1
            for argument, factors in groups
            if factors == {argument: 1} and self._states(argument) == {argument}
            if typed or argument in self._states(opened[0])
        }

    def _open(self, part: Expression, carried: Factors, place: _Place) -> Expression | None:
        if part.kind == "name":
            self._queue(part.name, place._replace(top=place.top and self._uses[part.name] == 1))
            return None
        if part.kind == "+":
            pieces = self._summands(part, carried)
            place = place._replace(top=False)
        else:
            pieces = list(part.arguments[1:] if part.kind == "if" else part.arguments[:1])
        new = [self._rate(piece, carried, place) for piece in pieces]
        if not any(new):
            return None
        kept = [
            replaced
            or (
                product([*carried.items(), *self._factors(piece, {}).items()]) if carried else piece
            )
            for piece, replaced in zip(pieces, new, strict=True)
        ]
        if part.kind == "+":
            return add(*kept)
        first = part.kind == "if"
        return part.holding([*part.arguments[:1], *kept] if first else [*kept, part.arguments[1]])

    def _summands(self, part: Expression, carried: Factors) -> list[Expression]:
        """Return a sum's rates. Under a state x, a constant and a multiple of x make one."""
        pieces, pending = [], list(reversed(part.arguments))
        while pending:
            piece = pending.pop()
            factors = self.algebra.factors(piece, lambda name: False)
            moving = [base for base in factors if self._states(base)]
            nested = len(moving) == 1 and moving[0].kind == "+" and factors[moving[0]] == 1
            if piece.kind == "+":
                pending += reversed(piece.arguments)
            elif carried and nested and len(self._states(moving[0])) > 1:
                scale = [(b, k) for b, k in factors.items() if b is not moving[0]]
                pending += [product([(s, 1), *scale]) for s in reversed(moving[0].arguments)]
            else:
                pieces.append(piece)
        constants = [piece for piece in pieces if not self.algebra.variables(piece)]
        for state in carried if constants else ():
            own = [p for p in pieces if self.algebra.variables(p) == {state}]
            own = [piece for piece in own if self._is_monomial(piece) and _is_negative(piece)]
            if own and not all(_is_negative(constant) for constant in constants):
                logistic = add(*constants, *own)
                return [logistic, *[p for p in pieces if p not in own and p not in constants]]
        return pieces

    def _offer_group(self, group: _Group, rate: Expression, place: _Place, new: Factors) -> None:
        term = product(group.factors)
        base = self.algebra.function_of(term, group.argument, _VARIABLE)
        if base is None or _VARIABLE not in base.names:
            return
        state = next(iter(self._states(group.argument)))
        linear = self.algebra.is_linear(base.substitute({_VARIABLE: state}))
        if linear and not place.process:
            return
        site = self._site(term, group.argument, "linear" if linear else "nonlinear", rate, place)
        if (replacement := self._offer(site)) is not None:
            for factor in group.factors:
                del new[factor]
            for factor, exponent in replacement.items():
                new[factor] = new.get(factor, 0) + exponent

    def _site(
        self,
        term: Expression,
        argument: Expression,
        kind: TermKind,
        rate: Expression,
        place: _Place,
    ) -> Term:
        algebra, variable = self.algebra, variable_for(argument, self.taken)
        present = unwrapped([algebra.whole(argument)], "delay")[0]
        key: tuple[Hashable, ...]
        if kind == "multiplier":
            base, key = ONE, (algebra.shape(rate), algebra.residues(argument))
        else:
            base = algebra.function_of(term, argument, variable) or ONE
            key = (algebra.shape(base.substitute({variable: present})), algebra.residues(present))
        if kind == "linear":
            # Each process has its own mass action; a reaction keeps the balance by itself.
            owner = "" if place.owner in self._description.rates else place.owner
            key += (algebra.shape(rate), algebra.residues(argument), owner)
        return Term(term, (place.owner,), argument, variable, base, kind, rate, (kind, *key))


def _is_negative(node: Expression) -> bool:
    """Whether a summand is written with a minus."""
    if node.kind != "*":
        return node.value < 0
    return sum(_is_negative(factor) for factor in node.arguments) % 2 == 1
