"""The terms of a model: its marked sites, gathered into functions."""

from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

from function_spaces.expressions.tree import (
    ONE,
    Expression,
    combine,
    names_in,
    number,
    replace_nodes,
    symbol,
    walk,
)
from sensitivity.model.description import Description
from sensitivity.model.resolved import ResolvedModel
from sensitivity.model.rewriting import all_names, ordered
from sensitivity.model.terms.factors import VARIABLE, Algebra, product
from sensitivity.model.terms.labels import DEPENDENCE, TOGETHER, Labeller, made_unique
from sensitivity.model.terms.marked import MarkedModel
from sensitivity.model.terms.rates import Process, ProcessFinder, Rate, Site
from sensitivity.model.terms.term import Term, variables_for


def find_terms(description: Description) -> list[Term]:
    """Return all of a model's terms, in the order of the equations."""
    return ModelTerms(description).terms


class ModelTerms:
    """The terms of one model.

    `outputs` are the definitions whose laws count although no equation uses them.
    """

    def __init__(self, description: Description, outputs: Collection[str] = ()) -> None:
        self.marked = MarkedModel(description, outputs)
        self._algebra, self._split = self.marked.algebra, self.marked.split
        self._taken = all_names(description)
        self._labeller = Labeller(description, self._taken)

    @cached_property
    def _in_totals(self) -> set[str]:
        return {
            name for total in ResolvedModel(self.marked.original).totals for name in total.weights
        }

    @cached_property
    def terms(self) -> list[Term]:
        """Every term, in the order of the equations. The called functions come last."""
        finder = ProcessFinder(
            self._algebra, self.marked.original.rates, lambda n: n in self._in_totals
        )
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
                groups[self._algebra.law_key(site.term, site.argument)].append(site)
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
        (variable,), base, shown = variables_for([first.argument], self._taken), ONE, first.term
        if first.kind in ("nonlinear", "linear"):
            base = self._algebra.function_of(first.term, first.argument, variable) or ONE
            # A reader should see the argument, which a definition may hide.
            names = {name for name in shown.names if self._algebra.variables(symbol(name))}
            shown = base if first.argument.kind == "name" and names != {variable} else shown
        elif first.kind == "scale" and not first.bracket:
            shown = self._unsigned(first.rate)
        shown, argument, rate = self.marked.restored([shown, first.argument, first.rate.varying])
        term = Term(
            shown.written(self._labeller.text(shown, ())),
            within,
            (argument,),
            (variable,),
            base,
            first.kind,
            rate,
            text=self._labeller.text(shown, within),
            sites=tuple(site.mark for site in sites),
            scale_key=_scale_key(sites),
        )
        bracket = first.bracket and self.marked.restored([first.bracket])[0]
        return replace(term, label=self._labeller.label(term, [s.rate for s in sites], bracket))

    def surface(self, multipliers: Sequence[Term]) -> Term:
        """Return a rate as one function of the arguments of some of its multipliers.

        Its base lacks the factors that hold none of them, and may name further states.
        """
        first, algebra = multipliers[0], Algebra(self.marked.original)
        arguments = tuple(one.argument for one in multipliers)
        variables = variables_for(arguments, self._taken)
        factors = algebra.factors(first.rate, lambda name: True).items()
        own = product({b: k for b, k in factors if not algebra.states(b).isdisjoint(arguments)})
        names = dict(zip(map(algebra.whole, arguments), map(symbol, variables), strict=True))
        base, text = replace_nodes([algebra.whole(own)], names)[0], self._labeller.text
        process = first.label.rpartition(DEPENDENCE)[0]
        label = f"{process}{DEPENDENCE}{self._labeller.arguments(arguments, first.within)}"
        return replace(
            first,
            term=own,
            arguments=arguments,
            variables=variables,
            base=base,
            kind="surface",
            text=text(own, first.within),
            label=label + TOGETHER,
        )

    def _unsigned(self, rate: Rate) -> Expression:
        whole = combine("*", rate.coefficient, rate.varying)
        factors = self._algebra.factors(whole, lambda name: False)
        return product([(number(-b.value) if b.value < 0 else b, k) for b, k in factors.items()])

    def _rate_text(self, rate: Rate) -> str:
        return self._labeller.text(self.marked.restored([self._unsigned(rate)])[0], [rate.owner])

    def _function_terms(self) -> Iterator[Term]:
        """Yield a term for each unspecified function and each shared law that is called."""
        prepared = self.marked.prepared
        needed = ordered(
            prepared.definitions, {*names_in(prepared.rates.values()), *self.marked.outputs}
        )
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
        shown, *arguments = self.marked.restored([node, *node.arguments])
        within = tuple(dict.fromkeys(owner for owner, _ in places))
        law = self.marked.laws.get(name)
        variables, base = variables_for(arguments, self._taken), shown
        if law is not None:
            base = self._algebra.whole(law.formula).substitute({VARIABLE: symbol(variables[0])})
        rates = [rate for rate in self._split.rates for one in rate.calls if one.name == name]
        # Its multiples are those of its rates, unless it also stands inside some other factor.
        only_a_factor = {(r.owner, one) for r in rates for one in r.calls} >= set(places)
        term = Term(
            shown,
            within,
            tuple(arguments),
            variables,
            base,
            "surface" if arguments[1:] else "nonlinear",
            text=self._labeller.text(shown, within),
            function=law.helper if law else name,
            sites=(name,),
            scale_key=_counted(rates) if only_a_factor else name,
        )
        return replace(term, label=self._labeller.label(term, rates))


def _counted(rates: Sequence[Rate]) -> Hashable:
    """Return which rates a multiple changes, and how many times each."""
    return frozenset(Counter(rates).items())


def _scale_key(sites: Sequence[Site]) -> Hashable:
    return sites[0].mark if sites[0].bracket else _counted([site.rate for site in sites])
