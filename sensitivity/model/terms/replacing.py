"""Making a written expression an unspecified function, wherever and however it stands."""

import itertools
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import replace
from typing import NamedTuple

from function_spaces.expressions.parser import MAX_VARIABLES
from function_spaces.expressions.tree import (
    ONE,
    TIME,
    Expression,
    add,
    call,
    combine,
    fold,
    names_in,
    replace_nodes,
    symbol,
    walk,
    write,
)
from function_spaces.support.errors import InputError, shorten, suggest
from sensitivity.model.description import Description
from sensitivity.model.equations import read_expression
from sensitivity.model.rewriting import all_names, expressions, ordered
from sensitivity.model.terms.factors import Algebra, Factors, product, summands
from sensitivity.model.terms.finding import find_terms
from sensitivity.model.terms.term import Term, variables_for

# Every subset of so many factors or summands is tried.
_MOST_PARTS = 9
_MOST_LISTED = 30


def replace_term(
    description: Description,
    function: str,
    replaces: str,
    within: str | Sequence[str] | None = None,
    place: str = "",
    variables: Sequence[str] = (),
) -> tuple[Description, Term]:
    """Return the model with `function` in place of an expression, and the term that it replaced.

    Parameters
    ----------
    replaces
        The expression, in the model's names. It matches whatever is equal to it, also among the
        factors of a longer product or the summands of a longer sum, and at a delay.
    within
        The reactions, definitions or states' equations to which the change is restricted.
    place
        The function's table, for messages.
    variables
        The function's variables, if the study names them. Several that are the model's own names
        are its arguments. Otherwise those are one combination of states if that will do, and else
        the states in the order in which they are written.
    """
    place = (place or f"functions.{function}").removesuffix(".replaces")
    if function in all_names(description) - set(description.functions):
        cause = f"the model already uses the name '{function}'"
        raise InputError(place, cause, "Give the function another name")
    scope = [within] if isinstance(within, str) else list(within or ())
    bodies = {**description.rates, **description.definitions}
    scope = [name if name in bodies else name.rstrip("' ") for name in scope]
    for name in scope:
        if name not in bodies:
            cause = f"there is no reaction, definition or equation '{shorten(name)}'"
            raise InputError(f"{place}.within", cause, suggest(name, bodies))
    place = f"{place}.replaces"
    found = []
    for written, reactions in _readings(description, replaces, scope, place):
        term = _as_term(description, written, variables, place)
        changed, owners = _replace(description, function, term, scope or reactions)
        if owners:
            found.append((changed, replace(term, within=owners)))
            if scope or not reactions:
                break
    if len(found) > 1:
        names = ", ".join(term.within[0] for _, term in found)
        cause = f"'{shorten(replaces)}' stands in {shorten(names)}, each with its own parameters"
        raise InputError(place, cause, f'Choose one, as in within = "{found[0][1].within[0]}"')
    if not found:
        where = f" within {shorten(', '.join(scope))}" if scope else ""
        cause = f"'{shorten(replaces)}' occurs nowhere{where}"
        raise InputError(place, cause, _listing(description, scope))
    return found[0]


def _readings(
    description: Description, text: str, scope: Sequence[str], place: str
) -> Iterator[tuple[Expression, list[str]]]:
    """Yield what the text may mean, since a reaction's parameter k is named REACTION_k here."""
    local = {
        reaction: {
            name.removeprefix(f"{reaction}_"): symbol(name)
            for name in body.names
            if name.startswith(f"{reaction}_") and name in description.parameters
        }
        for reaction, body in description.definitions.items()
        if not scope or reaction in scope
    }
    known = all_names(description) | {TIME.name}
    short = {name for names in local.values() for name in names} - known
    try:
        written = read_expression(text, description, place, known | short)
    except InputError as error:
        remedy = f"{error.remedy.rstrip('.?')}. {_listing(description, scope)}"
        raise InputError(error.place, error.cause, remedy) from None
    own = [
        (written.substitute(names), [reaction])
        for reaction, names in local.items()
        if written.names & names.keys() and written.names & short <= names.keys()
    ]
    plain: list[tuple[Expression, list[str]]] = [] if written.names & short else [(written, [])]
    yield from own + plain if scope else plain + own


def _as_term(
    description: Description, written: Expression, wanted: Sequence[str], place: str
) -> Term:
    algebra, taken = Algebra(description), all_names(description)
    variables, text = algebra.variables(written), shorten(write(written, taken=taken))
    if TIME in variables:
        cause = f"'{text}' holds time, an unspecified function, or a value that only events change"
        raise InputError(place, cause, "Replace a part that depends on states and parameters alone")
    if not variables:
        raise InputError(place, f"'{text}' depends on no state", _listing(description, ()))
    readings = itertools.chain(
        _of_one_argument(algebra, written, taken) if len(wanted) < 2 else (),
        _of_several_arguments(algebra, written, wanted, taken) if len(wanted) != 1 else (),
    )
    for term in readings:
        return replace(term, base=term.base.written(write(term.base, taken=taken)))
    states = ", ".join(sorted(write(variable, taken=taken) for variable in variables))
    count = {0: f"up to {MAX_VARIABLES} states", 1: "one state or one combination"}
    cause = f"'{text}' is no function of {count.get(len(wanted)) or ', '.join(wanted)}"
    remedy = "Replace one of its factors, or name its states or sums of them as variables"
    raise InputError(
        place, f"{cause}: it has {shorten(states)}", f"{remedy}. {_listing(description, ())}"
    )


def _of_one_argument(algebra: Algebra, written: Expression, taken: set[str]) -> Iterator[Term]:
    variables = algebra.variables(written)
    named = [part for part in written.walk() if part.kind == "name" and algebra.variables(part)]
    candidates = [*variables] if len(variables) == 1 else algebra.combinations(written.plain)
    # A concentration that is defined from an amount is the argument that its user has in mind.
    for found in itertools.chain(named if written.kind != "name" else (), candidates):
        argument = algebra.stripped(found)
        names = variables_for([argument], taken)
        base = algebra.function_of(written, argument, names[0])
        trivial = len(variables) > 1 and not algebra.is_linear(argument) and argument.kind != "name"
        if base is not None and not (trivial and algebra.stripped(written.plain) is argument):
            yield Term(written, (), (argument,), names, base)


def _of_several_arguments(
    algebra: Algebra, written: Expression, wanted: Sequence[str], taken: set[str]
) -> Iterator[Term]:
    """Yield the term in the wanted names, in the names that it is written in, and in its states."""
    given = [symbol(name) for name in wanted if algebra.variables(symbol(name))]
    whole = algebra.whole(written.plain)
    for found in (
        given,
        *(_moving_parts(algebra, one) for one in (algebra.body(written.plain), whole)),
    ):
        if not 1 < len(found) <= MAX_VARIABLES or len(wanted) not in (0, len(found)):
            continue
        # A variable that is named after an argument is that one, and the rest keep their order.
        own = dict(zip(variables_for(found, taken), found, strict=True))
        rest = (one for name, one in own.items() if name not in wanted)
        arguments = tuple(own.get(name) or next(rest) for name in wanted or own)
        slots = [symbol(f"argument {k}") for k in range(len(arguments))]
        base = replace_nodes([whole], dict(zip(map(algebra.whole, arguments), slots, strict=True)))[
            0
        ]
        if not algebra.variables(base):
            names = tuple(wanted or own)
            term = Term(written, (), arguments, tuple(slot.name for slot in slots), base, "surface")
            yield replace(term, variables=names, base=term.at([*map(symbol, names)]))


def _moving_parts(algebra: Algebra, node: Expression) -> list[Expression]:
    """Return the names and delayed values in a part that vary, in the order written."""

    def found(part: Expression, inner: list[list[Expression]]) -> list[Expression]:
        if part.kind in ("name", "delay"):
            return [part] if algebra.variables(part) else []
        return list(dict.fromkeys(itertools.chain(*inner)))

    return fold([node], found)[0]


def _listing(description: Description, scope: Sequence[str]) -> str:
    terms = [term for term in find_terms(description) if term.base is not ONE and term.sites]
    terms = [term for term in terms if term.nonlinear] or terms
    terms.sort(key=lambda term: set(scope).isdisjoint(term.within))
    texts = [f"{shorten(t.text, 120)} (in {shorten(', '.join(t.within), 40)})" for t in terms]
    texts = list(dict.fromkeys(texts))
    if not texts:
        return "No rate has a factor that depends on a single state"
    more = f"; and {len(texts) - _MOST_LISTED} more" if len(texts) > _MOST_LISTED else ""
    return f"The model's terms are: {'; '.join(texts[:_MOST_LISTED])}{more}"


def _replace(
    description: Description, function: str, term: Term, scope: Sequence[str]
) -> tuple[Description, tuple[str, ...]]:
    """Return the changed model, and the names of the equations and definitions that changed."""
    order = ordered(description.definitions)
    allowed = _reach(description, scope, order)
    matcher = _Matcher(description, function, term)
    new: dict[str, Expression] = {}
    for name in (*order, *description.rates):
        body = description.definitions.get(name) or description.rates[name]
        changed = matcher.rewrite(body) if name in allowed else body
        if changed == body and name in scope and name in description.definitions:
            # It may stand in a definition that others share, and that they must keep.
            whole = matcher.algebra.whole(body)
            changed = body if matcher.rewrite(whole) == whole else matcher.rewrite(whole)
        if changed != body:
            new[name] = changed
        if name in description.definitions:
            matcher.algebra.define(name, changed)
    events = description.events
    if not scope:
        events = tuple(
            replace(
                event, assignments={n: matcher.rewrite(v) for n, v in event.assignments.items()}
            )
            for event in events
        )
    owners = [name for name in (*description.definitions, *description.rates) if name in new]
    return replace(
        description,
        rates={name: new.get(name, rate) for name, rate in description.rates.items()},
        definitions={name: new.get(name, body) for name, body in description.definitions.items()},
        events=events,
        functions=tuple(dict.fromkeys([*description.functions, function])),
    ), (*owners, *["events"] * (events != description.events))


def _reach(description: Description, scope: Sequence[str], order: Sequence[str]) -> set[str]:
    """Return the scope together with the definitions that nothing else uses."""
    bodies = {**description.rates, **description.definitions}
    if not scope:
        return set(bodies)
    reach, wanted, shared = set[str](), set(scope), set[str]()
    for name in (*description.rates, *reversed(order)):
        if name in scope or (name in wanted - shared and name in description.definitions):
            reach.add(name)
        (wanted if name in reach else shared).update(bodies[name].names)
    return reach


class _Pattern(NamedTuple):
    """The term at one argument: its varying and its constant factors, and the call for it."""

    varying: Expression
    constants: Factors
    variables: frozenset[Expression]
    shape: tuple[int, ...]
    call: Expression


class _Matcher:
    """Rewrites expressions from the inside out. Definitions join `algebra` once they are done."""

    def __init__(self, description: Description, function: str, term: Term) -> None:
        self.algebra = Algebra(description, define=False)
        self._memo: dict[Expression, Expression] = {}
        self._function, self._spreading = function, 0
        original = Algebra(description)
        whole = tuple(map(original.whole, term.arguments))
        arguments = {term.arguments: whole}
        if all(part.kind != "delay" for part in walk(whole)):
            present = frozenset().union(*map(original.variables, whole))
            for node in walk(expressions(description)):
                if node.kind == "delay":
                    earlier = {v: combine("delay", v, node.arguments[1]) for v in present}
                    delayed = tuple(replace_nodes(whole, earlier))
                    arguments[delayed] = delayed
        self._argument_names = names_in(term.arguments) & description.definitions.keys()
        self._patterns = [
            self._pattern(term.at(own), call(function, *shown)) for shown, own in arguments.items()
        ]
        self._unnamed = call(function, *whole)

    def _pattern(self, term: Expression, replacement: Expression) -> _Pattern:
        algebra = self.algebra
        factors = algebra.factors(term, lambda name: True)
        varying = product({base: k for base, k in factors.items() if algebra.variables(base)})
        constants = {base: k for base, k in factors.items() if not algebra.variables(base)}
        variables = algebra.variables(varying)
        return _Pattern(varying, constants, variables, algebra.shape(varying), replacement)

    def rewrite(self, root: Expression) -> Expression:
        """Return an expression with a call for each occurrence of the term."""
        new = fold([root], self._rule, self._memo)[0]
        return root if new == root else new

    def _rule(self, node: Expression, parts: list[Expression]) -> Expression:
        before, node = node, node.holding(parts)
        if node is not before and node.kind == "*" and parts[0] is ONE:
            node = combine("*", *parts[1:])
        if node.kind == "name" and node.name in self.algebra.definitions:
            return node
        if node.kind == "call" and node.name == self._function:
            return before
        for pattern in self._patterns:
            if pattern.variables <= self.algebra.variables(node):
                if not self._argument_names <= self.algebra.definitions.keys():
                    pattern = pattern._replace(call=self._unnamed)
                node = self._in_product(node, pattern)
                node = self._in_sum(node, pattern) if node.kind == "+" else node
                node = self._spread(node, pattern) if node.kind == "*" else node
        return node

    def _fits(self, node: Expression, pattern: _Pattern) -> bool:
        variables = self.algebra.variables(node)
        return bool(variables) and variables <= pattern.variables

    def _in_product(self, node: Expression, pattern: _Pattern) -> Expression:
        algebra = self.algebra
        for deep in (False, True):
            opened = pattern.variables if deep else frozenset()

            def opens(name: Expression, among: Set[Expression] = opened) -> bool:
                return bool(algebra.variables(name) & among)

            factors = algebra.factors(node, opens)
            if (new := self._among(factors, pattern)) is not None:
                while (further := self._among(new, pattern)) is not None:
                    new = further
                return product(new)
        return node

    def _among(self, factors: Factors, pattern: _Pattern) -> Factors | None:
        """Return the factors with a call in place of the fewest that make up the term."""
        bases = [base for base in factors if self._fits(base, pattern)][:_MOST_PARTS]
        choices = [_shares(factors[base], few=len(bases) > 4) for base in bases]
        for shares in sorted(itertools.product(*choices), key=lambda row: sum(map(abs, row)))[1:]:
            part = product(dict(zip(bases, shares, strict=True)))
            if self.algebra.shape(part) != pattern.shape:
                continue
            rest = dict(factors)
            for base, share in zip(bases, shares, strict=True):
                rest[base] -= share
            if (new := self._scaled(rest, part, pattern)) is not None:
                return new
        return None

    def _scaled(self, rest: Factors, part: Expression, pattern: _Pattern) -> Factors | None:
        """Return `rest` times the call, unless the term's own parameters are not there to take."""
        algebra = self.algebra
        whole = product({**pattern.constants, pattern.varying: 1})
        scale = algebra.ratio(part, pattern.varying)
        if algebra.residues(part) == algebra.residues(whole):
            scale = dict(pattern.constants)
        new = self._joined(rest, scale)
        for constant, exponent in pattern.constants.items():
            same = (b for b in new if algebra.residues(b) == algebra.residues(constant))
            base = next(same, constant)
            if constant.kind != "number" and new.get(base, 0) / exponent < 1:
                return None
            new[base] = new.get(base, 0) - exponent
        new = self._joined(new, {pattern.call: 1})
        return {base: exponent for base, exponent in new.items() if exponent}

    def _joined(self, factors: Factors, others: Mapping[Expression, float]) -> Factors:
        joined = dict(factors)
        for base, exponent in self.algebra.factors(product(others), lambda name: False).items():
            joined[base] = joined.get(base, 0) + exponent
        return joined

    def _in_sum(self, node: Expression, pattern: _Pattern) -> Expression:
        parts = list(summands(node))
        own = [k for k, summand in enumerate(parts) if self._fits(summand, pattern)]
        constant = [k for k, part in enumerate(parts) if not self.algebra.variables(part)]
        places = sorted((own + constant)[:_MOST_PARTS]) if own else []
        for count in range(2, len(places) + 1):
            for chosen in itertools.combinations(places, count):
                part = add(*[parts[k] for k in chosen])
                if self.algebra.shape(part) != pattern.shape:
                    continue
                if (new := self._scaled({}, part, pattern)) is not None:
                    parts[chosen[0]] = product(new)
                    return add(*[s for k, s in enumerate(parts) if k not in chosen[1:]])
        return node

    def _spread(self, node: Expression, pattern: _Pattern) -> Expression:
        """Try multiplying into a sum, since x·(1 − y/(1 + x)) holds x/(1 + x)."""
        algebra = self.algebra
        factors = algebra.factors(node, lambda name: algebra.body(name).kind in ("+", "*"))
        carried = {b: k for b, k in factors.items() if self._fits(b, pattern) and b.kind != "+"}
        for base, exponent in factors.items() if carried and self._spreading < 3 else ():
            shares = not algebra.variables(base).isdisjoint(pattern.variables)
            if base.kind in ("+", "if") and exponent == 1 and shares:
                self._spreading += 1
                new = self._multiplied_in(base, carried)
                self._spreading -= 1
                if new is not None:
                    kept = {b: k for b, k in factors.items() if b not in carried and b is not base}
                    return product({**kept, new: 1})
        return node

    def _multiplied_in(self, node: Expression, carried: Factors) -> Expression | None:
        """Return `carried` times a sum or a choice, if the term then shows in it."""
        own = list(self._pieces(node)) if node.kind == "+" else list(node.arguments[1:])
        pieces = [product(self._joined(carried, {piece: 1})) for piece in own]
        spread = add(*pieces) if node.kind == "+" else node.holding([node.arguments[0], *pieces])
        new = self.rewrite(spread)
        if new == spread or new.kind != "+" or node.kind != "+":
            return None if new == spread else new
        untouched = [k for k, piece in enumerate(pieces) if piece in new.arguments]
        touched = [piece for piece in new.arguments if piece not in pieces]
        if not untouched:
            return new
        return add(product(self._joined(carried, {add(*[own[k] for k in untouched]): 1})), *touched)

    def _pieces(self, node: Expression) -> Iterator[Expression]:
        """Yield the summands, with constants multiplied into the sums of several variables."""
        for summand in summands(node):
            factors = self.algebra.factors(summand, lambda name: False)
            moving = [base for base in factors if self.algebra.variables(base)]
            if [(base.kind, factors[base]) for base in moving] == [("+", 1)] and (
                len(self.algebra.variables(summand)) > 1
            ):
                del factors[moving[0]]
                for inner in summands(moving[0]):
                    yield product(self._joined(factors, {inner: 1}))
            else:
                yield summand


def _shares(exponent: float, few: bool) -> list[float]:
    """Return the powers of a factor that may belong to the term."""
    if few or abs(exponent) > 4:
        return [0, exponent]
    return [k if exponent > 0 else -k for k in range(int(abs(exponent)) + 1)]
