"""A model in which every term carries a multiplier, so that one compiled code serves all trials."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from function_spaces.expressions.tree import (
    ZERO,
    Expression,
    add,
    combine,
    fold,
    names_in,
    symbol,
    walk,
)
from function_spaces.functions.function import Function, Spline
from function_spaces.support.errors import InputError
from sensitivity.audit.multipliers import straight
from sensitivity.model.description import Description
from sensitivity.model.model import Model
from sensitivity.model.rewriting import expressions
from sensitivity.model.system import System
from sensitivity.model.terms.finding import ModelTerms
from sensitivity.model.terms.marked import MarkedModel
from sensitivity.model.terms.term import Term

EVERYWHERE = (-np.inf, np.inf)
#: Stands between the names of multipliers, in that of the surface which they make.
JOINED = "_and_"
_NAME = re.compile(r"[^\W\d]\w*")


@dataclass(frozen=True)
class Freed:
    """A model's terms by the names of their multipliers, and the model that calls those.

    One of the model's own unspecified functions is a term too, however often it is called.
    """

    found: ModelTerms
    terms: Mapping[str, Term]

    @classmethod
    def of(
        cls, description: Description, linear: bool | None = True, quantities: Iterable[str] = ()
    ) -> "Freed":
        """Return a model with its terms freed.

        Parameters
        ----------
        linear
            Whether mass action and scales count. With None they do if no term is nonlinear.
        quantities
            The texts of quantities and claims. The laws that they name count too.
        """
        if not description.rates:
            cause = "it has no state, so there is no orbit whose behaviour could change"
            raise InputError("model", cause, "Audit a model with a rate of change or a reaction")
        found = ModelTerms(description, set(_NAME.findall(" ".join(quantities))))
        nonlinear = [term for term in found.terms if term.nonlinear]
        terms = found.terms if linear or (linear is None and not nonlinear) else nonlinear
        taken = {*description.rates, *description.definitions, *description.parameters}
        stem = "multiplier_"
        while any(name.startswith(stem) for name in (*taken, *description.functions)):
            stem = f"{stem}_"
        return cls(found, {f"{stem}{k}": term for k, term in enumerate(terms, 1)})

    @property
    def marked(self) -> MarkedModel:
        return self.found.marked

    @property
    def original(self) -> Description:
        return self.marked.original

    def only(self, names: Sequence[str]) -> "Freed":
        """Return the model with multipliers on these terms alone."""
        return Freed(self.found, {name: self.terms[name] for name in names})

    def surface(self, names: Sequence[str]) -> "Freed":
        """Return the model with one multiplier in the arguments of several of one rate."""
        return Freed(
            self.found, {JOINED.join(names): self.found.surface([self.terms[k] for k in names])}
        )

    def unspecified(self, name: str, function: str) -> Description:
        """Return the original model with a call of `function` in place of one term."""
        return self.marked.replaced({function: self.terms[name]})

    def scale_key(self, name: str) -> Hashable:
        """Return what is equal for terms whose constant multiples are the same models."""
        return self._first_with_key[self.terms[name].scale_key]

    @cached_property
    def _first_with_key(self) -> dict[Hashable, str]:
        return {term.scale_key: name for name, term in reversed([*self.terms.items()])}

    @cached_property
    def description(self) -> Description:
        return self.marked.multiplied(self.terms)

    @cached_property
    def arguments(self) -> dict[str, list[Expression]]:
        """The arguments at which each multiplier is called, in the description's names.

        Those of a surface follow one another, call by call.
        """
        found: dict[str, list[Expression]] = {name: [] for name in self.terms}
        for node in walk(expressions(self.description)):
            if node.kind == "call" and node.name in found:
                found[node.name] += node.arguments
        return found

    @cached_property
    def model(self) -> Model:
        return Model.from_description(self.description)

    def bind(self, model: Model, functions: Mapping[str, Function]) -> System:
        """Close this model, or a part of it, with its own functions and multipliers of 1."""
        return model.bind({**functions, **self.functions(dict.fromkeys(self.terms, straight()))})

    def functions(self, multipliers: Mapping[str, Spline]) -> dict[str, Function]:
        """Return some terms' multipliers as the functions that a system takes.

        A constant multiple is a spline of one variable, even where the term has more.
        """
        found = as_functions(multipliers)
        for name, own in multipliers.items():
            if (count := len(self.terms[name].arguments)) > 1:
                if not isinstance(own.breaks, tuple):
                    own = Spline((own.breaks,) * count, np.full((4,) * count, own(0.0)))
                found[name] = Function(("s", "u", "v")[:count], (EVERYWHERE,) * count, spline=own)
        return found


def as_functions(multipliers: Mapping[str, Spline]) -> dict[str, Function]:
    """Return multipliers of one variable as the functions that a system takes."""
    return {name: Function("s", EVERYWHERE, spline=own) for name, own in multipliers.items()}


def is_call(term: Term) -> bool:
    """Return whether a term is one of the model's own unspecified functions."""
    return term.base.kind == "call"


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
    if tuple(parts) == node.arguments or node.name:
        return node.holding(parts)
    if node.kind == "+":
        return add(*parts)
    # The exponent of a concentration is taken to be positive, unless it plainly is not.
    vanishes = node.kind == "^" and parts[0] is ZERO and parts[1].kind != "number"
    if vanishes or (node.kind == "*" and any(part is ZERO for part in parts)):
        return ZERO
    return combine(node.kind, *parts)
