"""The rates of a model, the places in them where a term stands, and the processes that they make.

One process may stand in several equations, as infection does in those of S and I. Its rates share
their terms, so that what leaves one state still arrives in another.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

from function_spaces.expressions.tree import ONE, TIME, Expression, add
from sensitivity.model.terms.factors import Algebra, is_negative, product
from sensitivity.model.terms.term import TermKind


@dataclass(eq=False)
class Rate:
    """A product that stands in an equation or a definition, alone or as a summand.

    Attributes
    ----------
    owner
        The state or the definition.
    varying, coefficient
        All that multiplies it there: what changes along an orbit, and the constants with the sign.
    calls
        The unspecified functions and shared laws that are factors of it.
    scale
        The site of a constant multiple, if it must have one.
    passes_on
        The definition of which it is a constant multiple, if nothing else uses that.
    """

    owner: str
    varying: Expression
    coefficient: Expression
    calls: tuple[Expression, ...] = ()
    scale: "Site | None" = field(default=None, repr=False)
    passes_on: str = ""

    @property
    def is_loss(self) -> bool:
        return is_negative(self.coefficient)


@dataclass(eq=False)
class Site:
    """One place at which a term stands. The marked equations call `mark` there.

    Attributes
    ----------
    standing
        What the mark stands for: the term's factors, or 1 if it only multiplies.
    bracket
        The rate's bracket whose losses it multiplies, if it does not multiply the whole rate.
    """

    mark: str
    rate: Rate
    kind: TermKind
    term: Expression
    argument: Expression = ONE
    standing: Expression = ONE
    bracket: Expression | None = None


Process = list[Rate]


class _Constants(NamedTuple):
    """The parameters in a rate's coefficient, and those of them that multiply."""

    names: frozenset[str]
    above: frozenset[str]


def _share_constants(one: _Constants, other: _Constants) -> bool:
    """Return whether one coefficient is the other times a yield, as in a·x and e·a·x."""
    return any(a and b and (a <= b or b <= a) for a, b in zip(one, other, strict=True))


class ProcessFinder:
    """Gathers rates into processes.

    `in_total` tells whether a state is part of a conserved total; it is asked only in doubt.
    """

    def __init__(
        self, algebra: Algebra, states: Collection[str], in_total: Callable[[str], bool]
    ) -> None:
        self._algebra, self._states, self._in_total = algebra, states, in_total

    def __call__(self, rates: Sequence[Rate], outputs: Collection[str]) -> list[Process]:
        """Return the processes. A rate in one of `outputs` joins the one that it repeats."""
        alike: dict[Hashable, list[Rate]] = defaultdict(list)
        named: dict[Hashable, Process] = defaultdict(list)
        for rate in rates:
            if rate.owner in self._states:
                alike[self._shape(rate)].append(rate)
        parted = {shape: self._parted(group) for shape, group in alike.items()}
        for rate in (rate for rate in rates if rate.owner not in self._states):
            shape = self._shape(rate)
            candidates = parted.get(shape, []) if rate.owner in outputs else []
            repeated = (one for one in candidates if any(self._repeats(rate, r) for r in one))
            (next(repeated, None) or named[rate.owner, shape, rate.is_loss]).append(rate)
        return [*(process for group in parted.values() for process in group), *named.values()]

    def _shape(self, rate: Rate) -> Hashable:
        """Return what is equal for rates that differ by a constant factor."""
        algebra = self._algebra
        factors = algebra.factors(rate.varying, lambda name: False)
        # To the algebra's own shapes, a function of time and a call look like constants.
        timed = product({b: k for b, k in factors.items() if algebra.variables(b) == {TIME}})
        return algebra.shape(rate.varying), algebra.residues(timed)[0]

    def _parted(self, rates: list[Rate]) -> list[Process]:
        """Return the processes among rates of the equations that differ by constant factors."""
        processes = {rate: [rate] for rate in rates}
        constants = {rate: self._constants(rate) for rate in rates}
        # With no gain to feed, losses such as those of two competitors need not be one process.
        flows = len({rate.is_loss for rate in rates}) == 2
        for one, other in combinations(rates, 2):
            if one.owner == other.owner or processes[one] is processes[other]:
                continue
            if _share_constants(constants[one], constants[other]) or (
                not constants[one].names | constants[other].names
                and self._are_one_by_number(one, other, flows)
            ):
                processes[one].extend(processes[other])
                processes |= dict.fromkeys(processes[other], processes[one])
        distinct = list({id(process): process for process in processes.values()}.values())
        alone = [process[0] for process in distinct if len(process) == 1]
        if len(distinct) > 1 and any(self._needs_partner(rate, rates, flows) for rate in alone):
            distinct = [rates]
        return [part for process in distinct for part in self._without_side_losses(process)]

    def _constants(self, rate: Rate) -> _Constants:
        factors = self._algebra.factors(rate.coefficient, lambda name: False)
        above = frozenset().union(*(base.names for base, k in factors.items() if k > 0))
        return _Constants(rate.coefficient.names, above)

    def _are_one_by_number(self, one: Rate, other: Rate, flows: bool) -> bool:
        """Return whether two rates with plain numbers for coefficients are one process."""
        if not self._algebra.variables(one.varying):
            return self._cancel([one, other])
        residues = self._algebra.residues
        return flows or residues(one.coefficient) == residues(other.coefficient)

    def _needs_partner(self, rate: Rate, alike: Sequence[Rate], flows: bool) -> bool:
        """Return whether a rate is one process with the rates like it, whatever its constants.

        b·x·y and c·x·y are the two sides of one encounter, but d·m and s·m are the decay of an
        mRNA and its translation.
        """
        if not rate.varying.names or sum(other.owner == rate.owner for other in alike) > 1:
            return False
        return (flows and not self._is_first_order(rate)) or self._in_total(rate.owner)

    def _is_first_order(self, rate: Rate) -> bool:
        return rate.varying.kind == "name" and self._algebra.is_linear(rate.varying)

    def _without_side_losses(self, process: Process) -> list[Process]:
        """Part from a process the further losses of a state whose one loss feeds all the gains."""
        gains = [rate for rate in process if not rate.is_loss]
        for loss in (rate for rate in process if rate.is_loss and gains):
            beside = [r for r in process if r.is_loss and r.owner == loss.owner and r is not loss]
            if beside and self._cancel([loss, *gains]):
                return [[r for r in process if r not in beside], *([rate] for rate in beside)]
        return [process]

    def _cancel(self, rates: Sequence[Rate]) -> bool:
        return not self._algebra.residues(add(*[rate.coefficient for rate in rates]))[0]

    def _repeats(self, output: Rate, rate: Rate) -> bool:
        """Return whether an output is a rate of the equations, as an incidence or a catch is."""
        if not self._algebra.variables(rate.varying):
            return False
        same = self._algebra.residues(output.coefficient) == self._algebra.residues(
            rate.coefficient
        )
        return same or self._cancel([output, rate]) or not self._is_first_order(rate)
