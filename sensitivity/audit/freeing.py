"""A model in which every term carries a multiplier, so that one compiled code serves all trials."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from function_spaces.expressions.tree import (
    ONE,
    ZERO,
    Expression,
    add,
    call,
    combine,
    fold,
    names_in,
    symbol,
    unwrapped,
    walk,
)
from function_spaces.functions.function import Function, Spline
from sensitivity.audit.multipliers import straight
from sensitivity.model.description import Description
from sensitivity.model.model import Model
from sensitivity.model.system import System
from sensitivity.model.terms.finding import Term, find_terms, free_terms

EVERYWHERE = (-np.inf, np.inf)


@dataclass(frozen=True)
class Freed:
    """A model's terms by the names of their multipliers, and the model that calls those.

    A call of one of the model's own unspecified functions is a term too.
    """

    original: Description
    terms: Mapping[str, Term]

    @classmethod
    def of(cls, description: Description, linear: bool | None) -> "Freed":
        own = _own_calls(description)
        terms = [*find_terms(description, False if own and linear is None else linear), *own]
        taken = {*description.rates, *description.definitions, *description.parameters}
        stem = "multiplier_"
        while any(name.startswith(stem) for name in (*taken, *description.functions)):
            stem = f"{stem}_"
        return cls(description, {f"{stem}{k}": term for k, term in enumerate(terms, 1)})

    def only(self, names: Sequence[str]) -> "Freed":
        """Return the model with multipliers on these terms alone."""
        return Freed(self.original, {name: self.terms[name] for name in names})

    @cached_property
    def description(self) -> Description:
        written = {name: term for name, term in self.terms.items() if not is_call(term)}
        called = {term.term: name for name, term in self.terms.items() if is_call(term)}
        freed = free_terms(self.original, written)

        def multiplied(node: Expression, parts: list[Expression]) -> Expression:
            new = node.holding(parts)
            if node.kind != "call":
                return new
            if term := written.get(node.name):
                base = term.base.substitute({term.variable: parts[0]})
                return new if base is ONE else combine("*", base, new)
            name = called.get(_present(node))
            return combine("*", new, call(name, parts[0])) if name else new

        memo: dict[Expression, Expression] = {}
        rates, definitions = (
            dict(zip(part, fold(list(part.values()), multiplied, memo), strict=True))
            for part in (freed.rates, freed.definitions)
        )
        functions = (*self.original.functions, *self.terms)
        return replace(freed, rates=rates, definitions=definitions, functions=functions)

    @cached_property
    def model(self) -> Model:
        return Model.from_description(self.description)

    def bind(self, model: Model, functions: Mapping[str, Function]) -> System:
        """Close this model, or a part of it, with its own functions and multipliers of 1."""
        return model.bind({**functions, **as_functions(dict.fromkeys(self.terms, straight()))})


def as_functions(multipliers: Mapping[str, Spline]) -> dict[str, Function]:
    """Return multipliers as the functions that a system takes."""
    return {name: Function("s", EVERYWHERE, spline=own) for name, own in multipliers.items()}


def is_call(term: Term) -> bool:
    """Return whether a term is one of the model's own unspecified functions."""
    return term.base.kind == "call"


def _present(node: Expression) -> Expression:
    """Return an expression with its delays dropped."""
    return unwrapped([node], "delay")[0]


def _own_calls(description: Description) -> list[Term]:
    places: dict[Expression, list[str]] = {}
    for name, root in {**description.definitions, **description.rates}.items():
        for node in (node for node in walk([root]) if node.kind == "call"):
            places.setdefault(_present(node), []).append(name)
    return [
        Term(node, tuple(dict.fromkeys(within)), node.arguments[0], "s", node, "nonlinear")
        for node, within in places.items()
    ]


@dataclass(frozen=True)
class Core:
    """The part of a model that decides its fate.

    Attributes
    ----------
    dormant
        States that start at 0 and never leave it.
    sinks
        States on which nothing depends, such as a product that accumulates for ever.
    """

    model: Model
    dormant: tuple[str, ...] = ()
    sinks: tuple[str, ...] = ()


def core_of(model: Model, zeros: frozenset[str]) -> Core:
    """Return a model without its sinks, and without what the states and parameters `zeros` silence.

    Either would give an equilibrium a neutral direction that says nothing about the rest.
    """
    whole = model.whole
    if whole.delayed or whole.events:
        return Core(model)
    dormant = zeros & set(whole.states)
    while True:
        memo = dict.fromkeys(map(symbol, dormant | (zeros - set(whole.states))), ZERO)
        rates = dict(zip(whole.states, fold(whole.dynamics, _tidied, memo), strict=True))
        if all(rates[name] is ZERO for name in dormant):
            break
        dormant = frozenset(name for name in dormant if rates[name] is ZERO)
    uses = {name: rate.names for name, rate in rates.items() if name not in dormant}
    kept = set(uses)
    while idle := kept - frozenset().union(*(uses[name] for name in kept)):
        kept -= idle
    same = len(kept) == len(rates) and names_in(rates.values()) == names_in(whole.dynamics)
    if same or not kept:
        return Core(model)
    description = Description(
        {name: rate for name, rate in rates.items() if name in kept},
        whole.description.kind,
        parameters={**whole.description.parameters, **whole.derived},
        initial={name: value for name, value in whole.initial.items() if name in kept},
        period=whole.period,
        functions=whole.functions,
        ranges={name: ends for name, ends in whole.ranges.items() if name in kept},
    )
    sinks = tuple(name for name in uses if name not in kept)
    return Core(Model.from_description(description), tuple(sorted(dormant)), sinks)


def _tidied(node: Expression, parts: list[Expression]) -> Expression:
    """Return a node on new arguments, simplified where one has become 0."""
    if tuple(parts) == node.arguments or node.kind == "call":
        return node.holding(parts)
    if node.kind == "+":
        return add(*parts)
    # The exponent of a concentration is taken to be positive, unless it plainly is not.
    vanishes = node.kind == "^" and parts[0] is ZERO and parts[1].kind != "number"
    if vanishes or (node.kind == "*" and any(part is ZERO for part in parts)):
        return ZERO
    return combine(node.kind, *parts)
