"""A model with a mark at each site of a term, from which any of its terms can be freed."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

from function_spaces.expressions.tree import (
    ONE,
    Expression,
    call,
    combine,
    divisor,
    fold,
    names_in,
    replace_nodes,
    symbol,
)
from sensitivity.model.description import Description
from sensitivity.model.terms.conserved import conserved_sums, keep_their_values
from sensitivity.model.terms.factors import VARIABLE, Algebra, product
from sensitivity.model.terms.helpers import SharedLaws
from sensitivity.model.terms.splitting import Splitter
from sensitivity.model.terms.term import Term

#: Given a function's name, the factors at a site and their arguments, what takes their place.
_Put = Callable[[str, Expression, Sequence[Expression]], Expression]


class MarkedModel:
    """A model in which conserved sums are constants, shared laws are calls, and sites are marked.

    Attributes
    ----------
    prepared, algebra
        The model before it is marked, and the algebra of its parts.
    outputs
        The definitions whose laws count although no equation uses them.
    laws
        The shared laws, by the names under which they are called.
    split
        The rates, the sites and the marked equations.
    """

    def __init__(self, description: Description, outputs: Collection[str] = ()) -> None:
        self.original, self.algebra = description, Algebra(description)
        self._totals = conserved_sums(description, self.algebra)
        self._total_names = {node: symbol(f"total {k}") for k, node in enumerate(self._totals)}
        helpers = SharedLaws(description, self.algebra)
        self.laws = helpers.laws
        self.prepared = self._with_totals_named(_rewritten(description, helpers.with_calls))
        if self._totals or self.laws:
            self.algebra = Algebra(self.prepared)
        jumps = names_in(new for event in description.events for new in event.assignments.values())
        self.outputs = [n for n in description.definitions if n in outputs or n in jumps]
        self.split = self._splitter()
        self._sites = {site.mark: site for site in self.split.sites}

    def _with_totals_named(self, description: Description) -> Description:
        named = _rewritten(description, lambda roots: replace_nodes(roots, self._total_names))
        values = {self._total_names[node].name: value for node, value in self._totals.items()}
        return replace(named, definitions={**named.definitions, **values})

    def _splitter(self) -> Splitter:
        """Split the model, and again if a closed sum turns out to hold a term of another rate."""
        first = Splitter(self.prepared, self.algebra, self.outputs)
        if not first.closed:
            return first
        laws = (
            s for s in first.sites if s.kind == "nonlinear" and s.rate.owner not in first.outputs
        )
        shared = {self.algebra.law_key(site.term, site.argument) for site in laws} & first.closed
        return Splitter(self.prepared, self.algebra, self.outputs, shared) if shared else first

    def multiplied(self, multipliers: Mapping[str, Term]) -> Description:
        """Return the model in which each term is multiplied by a function of its arguments."""

        def times_call(name: str, standing: Expression, given: Sequence[Expression]) -> Expression:
            # The site of a whole rate is that of one of its multipliers, and has only one argument.
            own = multipliers[name].arguments
            return product([(standing, 1), (call(name, *(own if own[len(given) :] else given)), 1)])

        return self._freed(multipliers, times_call)

    def replaced(self, functions: Mapping[str, Term]) -> Description:
        """Return the model with a call of each function in place of its term."""
        algebra = Algebra(self.original)

        def as_call(name: str, standing: Expression, given: Sequence[Expression]) -> Expression:
            term = functions[name]
            if term.base is ONE or term.function:
                return call(name, *given)
            standing = replace_nodes([standing], self._totals)[0]
            return product({**algebra.ratio(standing, term.at(given)), call(name, *given): 1})

        return self._freed(functions, as_call)

    def _freed(self, terms: Mapping[str, Term], put: _Put) -> Description:
        """Return the model with `put` at the sites of these terms. The rest stays as written."""
        chosen = {mark: name for name, term in terms.items() for mark in term.sites}

        def changed(formulas: Mapping[str, Expression]) -> dict[str, Expression]:
            return dict(
                zip(formulas, self.restored([*formulas.values()], chosen, put), strict=True)
            )

        bodies = {**self.prepared.rates, **self.prepared.definitions, **self.split.marked}
        # A function may also be called where no term of it was looked for.
        owners = {owner for term in terms.values() for owner in term.within}
        functions = {term.sites[0] for term in terms.values() if term.function}
        owners |= {
            name for name, body in bodies.items() if functions and _calls_any(body, functions)
        }
        new = changed({name: body for name, body in bodies.items() if name in owners})
        original = self.original
        freed = replace(
            original,
            rates={name: new.get(name, rate) for name, rate in original.rates.items()},
            definitions={name: new.get(name, one) for name, one in original.definitions.items()},
            events=tuple(
                replace(one, assignments=changed(one.assignments)) for one in original.events
            ),
            functions=tuple(dict.fromkeys([*original.functions, *terms])),
        )
        return self._with_totals_held(freed)

    def _with_totals_held(self, freed: Description) -> Description:
        """Put its value in place of each total that the freed terms no longer conserve.

        That happens where births μ·N make up for the deaths μ·S, μ·I and μ·R.
        """
        if not self._totals:
            return freed
        kept = keep_their_values([*self._totals], freed, Algebra(freed))
        held = {node: value for node, value in self._totals.items() if node not in kept}
        return _rewritten(freed, lambda roots: replace_nodes(roots, held)) if held else freed

    def restored(
        self,
        roots: Sequence[Expression],
        chosen: Mapping[str, str] | None = None,
        put: _Put | None = None,
    ) -> list[Expression]:
        """Return marked expressions in the model's own names, with the chosen sites freed."""
        memo = {name: node for node, name in self._total_names.items()}

        def rule(node: Expression, parts: list[Expression]) -> Expression:
            new = node.holding(parts)
            if node.kind == "*" and new is not node:
                return _flat_product(parts)
            if node.kind != "call":
                return new
            if site := self._sites.get(node.name):
                new = fold([site.standing], rule, memo)[0]
            elif law := self.laws.get(node.name):
                new = law.formula.substitute({VARIABLE: parts[0]})
            name = chosen.get(node.name) if chosen else None
            return put(name, new, parts) if put and name else new

        return fold(roots, rule, memo)


def _rewritten(
    description: Description, change: Callable[[Sequence[Expression]], Sequence[Expression]]
) -> Description:
    """Return a description whose equations and definitions have been changed."""
    rates, definitions = (
        {
            name: old if new == old else new
            for (name, old), new in zip(part.items(), change([*part.values()]), strict=True)
        }
        for part in (description.rates, description.definitions)
    )
    return replace(description, rates=rates, definitions=definitions)


def _calls_any(body: Expression, names: Collection[str]) -> bool:
    return any(n.kind == "call" and n.name in names for n in body.walk())


def _flat_product(parts: Sequence[Expression]) -> Expression:
    """Return a product without inner products, and without the ones that marks leave."""
    factors = [one for part in parts for one in (part.arguments if part.kind == "*" else [part])]
    above = [one for one in factors if one is not ONE]
    # A quotient must begin with what is divided.
    return combine("*", ONE, *above) if above and divisor(above[0]) else combine("*", *above)
