"""The terms of a model, and the model with some of them freed."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

from function_spaces.expressions.tree import (
    MINUS_ONE,
    ONE,
    Expression,
    call,
    combine,
    fold,
    names_in,
    replace_nodes,
    symbol,
    walk,
)
from sensitivity.model.description import Description
from sensitivity.model.resolved import ResolvedModel
from sensitivity.model.rewriting import all_names, ordered
from sensitivity.model.terms.conserved import conserved_sums, keep_their_values
from sensitivity.model.terms.factors import VARIABLE, Algebra, product
from sensitivity.model.terms.helpers import SharedLaws
from sensitivity.model.terms.labels import Labeller, made_unique
from sensitivity.model.terms.rates import Process, ProcessFinder, Rate, Site
from sensitivity.model.terms.splitting import Splitter
from sensitivity.model.terms.term import Term, variable_for


def find_terms(description: Description) -> list[Term]:
    """Return all of a model's terms, in the order of the equations."""
    return ModelTerms(description).terms


def free_terms(description: Description, functions: Mapping[str, Term]) -> Description:
    """Return the model with a call of each function in place of its term."""
    return ModelTerms(description, description.definitions).replaced(functions)


class ModelTerms:
    """The terms of one model.

    `outputs` are the definitions whose laws count although no equation uses them.
    """

    def __init__(self, description: Description, outputs: Collection[str] = ()) -> None:
        self.original = description
        self._taken = all_names(description)
        self._algebra = Algebra(description)
        self._totals = conserved_sums(description, self._algebra)
        self._helpers = SharedLaws(description, self._algebra)
        self._total_names = {node: symbol(f"total {k}") for k, node in enumerate(self._totals)}
        self._prepared = self._with_totals_and_laws_named()
        if self._totals or self._helpers.laws:
            self._algebra = Algebra(self._prepared)
        jumps = names_in(new for event in description.events for new in event.assignments.values())
        self._outputs = [n for n in description.definitions if n in outputs or n in jumps]
        self._split = self._splitter()
        self._sites = {site.mark: site for site in self._split.sites}
        self._labeller = Labeller(description, self._taken)

    def _with_totals_and_laws_named(self) -> Description:
        """Return the model in which conserved sums are constants, and shared laws are calls."""
        named = _rewritten(self.original, self._helpers.with_calls)
        named = _rewritten(named, lambda roots: replace_nodes(roots, self._total_names))
        values = {self._total_names[node].name: value for node, value in self._totals.items()}
        return replace(named, definitions={**named.definitions, **values})

    def _splitter(self) -> Splitter:
        first = Splitter(self._prepared, self._algebra, self._outputs)
        if not first.closed:
            return first
        own = (site for site in first.sites if site.rate.owner not in first.outputs)
        shared = {self._law_key(site) for site in own if site.kind == "nonlinear"} & first.closed
        return Splitter(self._prepared, self._algebra, self._outputs, shared) if shared else first

    def _law_key(self, site: Site) -> Hashable:
        return self._algebra.law_key(site.term, site.argument)

    @cached_property
    def _in_totals(self) -> set[str]:
        return {name for total in ResolvedModel(self.original).totals for name in total.weights}

    @cached_property
    def terms(self) -> list[Term]:
        """Every term, in the order of the equations. The called functions come last."""
        finder = ProcessFinder(self._algebra, self.original.rates, lambda n: n in self._in_totals)
        processes = finder(self._split.rates, self._split.outputs)
        groups = self._grouped_sites(processes)
        called = list(self._function_terms())
        keys = {_scale_key(group) for group in groups} | {term.scale_key for term in called}
        groups += self._lacking_scales(processes, keys)
        position = {site: k for k, site in enumerate(self._split.sites)}
        groups.sort(key=lambda group: position[group[0]])
        terms = [*map(self._term, groups), *called]

        def rate_of(k: int) -> str:
            return self._rate_text(groups[k][0].rate) if k < len(groups) else terms[k].text

        return made_unique(terms, rate_of)

    def _grouped_sites(self, processes: Sequence[Process]) -> list[list[Site]]:
        """Return the sites of each term. A law is one function everywhere, unlike mass action."""
        number = {rate: k for k, process in enumerate(processes) for rate in process}
        groups: dict[Hashable, list[Site]] = defaultdict(list)
        for site in self._split.sites:
            if site.kind == "nonlinear":
                groups[self._law_key(site)].append(site)
            elif site is not site.rate.scale:
                along = self._algebra.shape(site.bracket or site.argument)
                groups[site.kind, number[site.rate], along].append(site)
        return list(groups.values())

    def _lacking_scales(
        self, processes: Sequence[Process], keys: set[Hashable]
    ) -> list[list[Site]]:
        """Return the sites of a scale for each process whose multiples no term gives."""
        found = []
        for process in processes:
            sites = [rate.scale for rate in process if rate.scale]
            whole = process[0]
            while len(process) == 1 and whole.passes_on in self._split.roots:
                whole = self._split.roots[whole.passes_on]
            if sites and _counted(process) not in keys and _counted([whole]) not in keys:
                found.append(sites)
        return found

    def _term(self, sites: Sequence[Site]) -> Term:
        first = min(sites, key=lambda site: site.argument.kind == "delay")
        within = tuple(dict.fromkeys(site.rate.owner for site in sites))
        variable, base, shown = variable_for(first.argument, self._taken), ONE, first.term
        if first.kind in ("nonlinear", "linear"):
            base = self._algebra.function_of(first.term, first.argument, variable) or ONE
            # A reader should see the argument, which a definition may hide.
            names = {name for name in shown.names if self._algebra.variables(symbol(name))}
            shown = base if first.argument.kind == "name" and names != {variable} else shown
        elif first.kind == "scale" and not first.bracket:
            shown = self._unsigned(first.rate)
        shown, argument, rate = self._restored([shown, first.argument, first.rate.varying])
        term = Term(
            shown.written(self._labeller.text(shown, ())),
            within,
            argument,
            variable,
            base,
            first.kind,
            rate,
            text=self._labeller.text(shown, within),
            sites=tuple(site.mark for site in sites),
            scale_key=_scale_key(sites),
        )
        bracket = first.bracket and self._restored([first.bracket])[0]
        return replace(term, label=self._labeller.label(term, [s.rate for s in sites], bracket))

    def _unsigned(self, rate: Rate) -> Expression:
        whole = combine("*", rate.coefficient, rate.varying)
        factors = self._algebra.factors(whole, lambda name: False)
        return product(
            [
                (combine("abs", b) if b.value < 0 else b, k)
                for b, k in factors.items()
                if b is not MINUS_ONE
            ]
        )

    def _rate_text(self, rate: Rate) -> str:
        return self._labeller.text(self._restored([self._unsigned(rate)])[0], [rate.owner])

    def _function_terms(self) -> Iterator[Term]:
        """Yield a term for each unspecified function and each shared law that is called."""
        prepared = self._prepared
        needed = ordered(prepared.definitions, {*names_in(prepared.rates.values()), *self._outputs})
        bodies = {**{name: prepared.definitions[name] for name in needed}, **prepared.rates}
        jumps = [new for event in prepared.events for new in event.assignments.values()]
        places: dict[str, list[tuple[str, Expression]]] = defaultdict(list)
        for owner, roots in {**{n: [body] for n, body in bodies.items()}, "events": jumps}.items():
            for node in (node for node in walk(roots) if node.kind == "call"):
                places[node.name].append((owner, node))
        for name, found in places.items():
            yield self._function_term(name, found)

    def _function_term(self, name: str, places: Sequence[tuple[str, Expression]]) -> Term:
        node = min((node for _, node in places), key=lambda one: one.arguments[0].kind == "delay")
        shown, argument = self._restored([node, node.arguments[0]])
        within, law = (
            tuple(dict.fromkeys(owner for owner, _ in places)),
            self._helpers.laws.get(name),
        )
        variable, base = "s", shown
        if law is not None:
            variable = variable_for(argument, self._taken)
            base = self._algebra.whole(law.formula).substitute({VARIABLE: symbol(variable)})
        rates = [rate for rate in self._split.rates for one in rate.calls if one.name == name]
        # Its multiples are those of its rates, unless it also stands inside some other factor.
        only_a_factor = {(r.owner, one) for r in rates for one in r.calls} >= set(places)
        term = Term(
            shown,
            within,
            argument,
            variable,
            base,
            text=self._labeller.text(shown, within),
            function=law.helper if law else name,
            sites=(name,),
            scale_key=_counted(rates) if only_a_factor else name,
        )
        return replace(term, label=self._labeller.label(term, rates))

    def multiplied(self, multipliers: Mapping[str, Term]) -> Description:
        """Return the model in which each term is multiplied by a function of its argument."""

        def times_call(name: str, standing: Expression, argument: Expression) -> Expression:
            return product([(standing, 1), (call(name, argument), 1)])

        return self._freed(multipliers, times_call)

    def replaced(self, functions: Mapping[str, Term]) -> Description:
        """Return the model with a call of each function in place of its term."""
        algebra = Algebra(self.original)

        def as_call(name: str, standing: Expression, argument: Expression) -> Expression:
            term = functions[name]
            if term.base is ONE or term.function:
                return call(name, argument)
            own = term.base.substitute({term.variable: argument})
            standing = replace_nodes([standing], self._totals)[0]
            return product({**algebra.ratio(standing, own), call(name, argument): 1})

        return self._freed(functions, as_call)

    def _freed(
        self, terms: Mapping[str, Term], put: Callable[[str, Expression, Expression], Expression]
    ) -> Description:
        """Return the model with `put(name, factors, argument)` at each site of these terms."""
        chosen = {mark: name for name, term in terms.items() for mark in term.sites}
        bodies = {**self._prepared.rates, **self._prepared.definitions, **self._split.marked}
        touched = {owner for term in terms.values() for owner in term.within}
        touched |= {n for n, body in bodies.items() if _calls_any(body, chosen, self._sites)}
        owners = [name for name in bodies if name in touched]
        new = dict(
            zip(owners, self._restored([bodies[n] for n in owners], chosen, put), strict=True)
        )
        original = self.original
        events = [
            replace(
                event,
                assignments=dict(
                    zip(
                        event.assignments,
                        self._restored([*event.assignments.values()], chosen, put),
                        strict=True,
                    )
                ),
            )
            for event in original.events
        ]
        freed = replace(
            original,
            rates={name: new.get(name, rate) for name, rate in original.rates.items()},
            definitions={name: new.get(name, one) for name, one in original.definitions.items()},
            events=tuple(events),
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

    def _restored(
        self,
        roots: Sequence[Expression],
        chosen: Mapping[str, str] | None = None,
        put: Callable[[str, Expression, Expression], Expression] | None = None,
    ) -> list[Expression]:
        """Return marked expressions in the model's own names, with the chosen sites freed."""
        memo = {name: node for node, name in self._total_names.items()}

        def restored(node: Expression, parts: list[Expression]) -> Expression:
            new = node.holding(parts)
            if node.kind == "*" and new is not node:
                return _flat_product(parts)
            if node.kind != "call":
                return new
            if site := self._sites.get(node.name):
                new = fold([site.standing], restored, memo)[0]
            elif law := self._helpers.laws.get(node.name):
                new = law.formula.substitute({VARIABLE: parts[0]})
            name = chosen.get(node.name) if chosen else None
            return put(name, new, parts[0]) if put and name else new

        return fold(roots, restored, memo)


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


def _calls_any(body: Expression, names: Collection[str], sites: Collection[str]) -> bool:
    return any(n.kind == "call" and n.name in names and n.name not in sites for n in body.walk())


def _flat_product(parts: Sequence[Expression]) -> Expression:
    factors = [one for part in parts for one in (part.arguments if part.kind == "*" else [part])]
    above = [one for one in factors if one is not ONE]
    # A quotient must begin with what is divided.
    return combine("*", *[ONE] * bool(above and above[0].arguments[1:] == (MINUS_ONE,)), *above)


def _counted(rates: Sequence[Rate]) -> Hashable:
    return frozenset(Counter(rates).items())


def _scale_key(sites: Sequence[Site]) -> Hashable:
    return sites[0].mark if sites[0].bracket else _counted([site.rate for site in sites])
