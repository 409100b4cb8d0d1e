"""The margins of every term for one claim, and of all the terms at once.

The terms are taken in the order of a cheap ranking, and in passes: constant multiples, then shapes
that need no gradient, then gradients. A pass ends when its share of the work is used up. Where that
cannot reach every term's multiples, a first pass tries just the two at the edges of the band.
"""

import math
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from function_spaces.support.arrays import FloatArray
from sensitivity.audit import directions
from sensitivity.audit.holding import Holding
from sensitivity.audit.local.branch import Branch
from sensitivity.audit.local.margins import LocalWitness
from sensitivity.audit.multipliers import greatest_multiple
from sensitivity.audit.surfaces import Space, multipliers_across
from sensitivity.audit.term_family import TermFamily
from sensitivity.audit.work import in_batches
from sensitivity.claims.claim import Counterexample, Direction, Lead, Refutable
from sensitivity.claims.margin import MarginSearch

#: How far the search of a term went, from not at all to the whole way.
DEPTHS = ("none", "edges", "multiples", "tilts", "gradients")
#: Multiples are tried at these bands and at the widest, so that no wide gap can hide a window.
RUNGS = (0.05, 0.2, 0.35)


@dataclass(frozen=True)
class _Plan:
    #: A local witness is tried at these multiples of its band. A new cycle takes room to grow.
    beyond_local: tuple[float, ...] = (0.99, 1.005, 1.5, 4)
    #: Pieces of a multiplier, and those that polish a margin whose precision is below `fine`.
    pieces: int = 12
    fine_pieces: int = 48
    fine: float = 0.01
    #: The most gradients that are followed in turn, each from where the last one led.
    rounds: int = 4
    #: A local margin is exact, so no gradient can do much better than this multiple of it.
    near_local: float = 1.1
    #: With all terms at once, so many change their shape, and the others only their scale.
    bent_together: int = 8
    #: The shares of the work that may be used up by the end of each pass; the rest is joint.
    shares: tuple[float, ...] = (0.45, 0.62, 0.77, 0.88)
    #: The simulations that one pass takes for a term whose claim fails, in published models.
    simulations: int = 12


_PLAN = _Plan()


@dataclass(eq=False)
class TermMargin:
    """The search of one term. `scale` is the narrowest counterexample among its multiples."""

    term: str
    family: TermFamily
    search: MarginSearch
    scale: Counterexample | None = None
    depth: str = DEPTHS[0]

    @property
    def band(self) -> float:
        return self.search.best.band if self.search.best else math.inf


@dataclass(frozen=True)
class Seeds:
    """What is known before any altered model is simulated.

    Attributes
    ----------
    families
        The terms' families, the most promising term first.
    scale_keys
        Equal for terms whose constant multiples are the same model.
    shapeless
        The terms that depend on no state, and so have only multiples.
    local, joint
        The local witnesses of single terms, and of all at once, on `branch`.
    leads
        For a term that has no exact local margin, a lead towards a change of stability.
    """

    families: Mapping[str, TermFamily]
    scale_keys: Mapping[str, Hashable]
    shapeless: Collection[str]
    arguments: Callable[[str], FloatArray]
    holding: Holding
    branch: Branch | None = None
    local: Mapping[str, LocalWitness] = field(default_factory=dict)
    joint: LocalWitness = field(default_factory=LocalWitness)
    leads: Mapping[str, Lead] = field(default_factory=dict)


class ClaimSearch:
    """Searches every term, within a `budget` of work in the seconds of `claims.cost`."""

    def __init__(self, claim: Refutable, seeds: Seeds, up_to: float, budget: float) -> None:
        self._claim, self._seeds, self._up_to, self._budget = claim, seeds, up_to, budget
        self.terms = {
            term: TermMargin(term, family, MarginSearch(claim, up_to))
            for term, family in seeds.families.items()
        }
        self.joint = MarginSearch(claim, up_to)

    def run(self) -> "ClaimSearch":
        """Search each term, and then all of them at once."""
        groups: dict[Hashable, list[TermMargin]] = {}
        for one in self.terms.values():
            widest = greatest_multiple(one.family, self._up_to)
            groups.setdefault((self._seeds.scale_keys[one.term], widest), []).append(one)
        firsts = [first for first, *_ in groups.values()]
        if len(firsts) * self._pass_cost > _PLAN.shares[1] * self._budget:
            self._pass(1, lambda one: self._multiples(one, ()), firsts)
        else:
            for one in firsts:
                one.depth = DEPTHS[1]
        self._pass(2, lambda one: self._multiples(one, RUNGS), self._most_fragile(firsts))
        for first, *others in groups.values():
            for other in others:
                _share_multiples(first, other)
        self._pass(3, self._tilts, self._most_fragile(self.terms.values()))
        self._pass(4, self._gradients, self._most_fragile(self.terms.values()))
        self._together()
        return self

    @property
    def _spent(self) -> float:
        return sum(one.search.spent for one in self.terms.values())

    @property
    def _pass_cost(self) -> float:
        return _PLAN.simulations * self._claim.written.cost

    def _most_fragile(self, terms: Iterable[TermMargin]) -> list[TermMargin]:
        return sorted(terms, key=lambda one: min(one.band, self._local(one).band))

    def _local(self, one: TermMargin) -> LocalWitness:
        return self._seeds.local.get(one.term, LocalWitness())

    def _pass(
        self, number: int, work: Callable[[TermMargin], None], terms: Iterable[TermMargin]
    ) -> None:
        """Take each term that came through the pass before one step deeper."""

        def deepen(allowance: float, one: TermMargin) -> float:
            search, before = one.search, one.search.spent
            search.allowance, search.cut_short = before + allowance, False
            work(one)
            one.depth = one.depth if search.cut_short else DEPTHS[number]
            return search.spent - before

        ready = [one for one in terms if one.depth == DEPTHS[number - 1]]
        left = _PLAN.shares[number - 1] * self._budget - self._spent
        in_batches(deepen, ready, self._pass_cost, left)

    def _multiples(self, one: TermMargin, rungs: Sequence[float]) -> None:
        witness, widest = self._local(one), greatest_multiple(one.family, self._up_to)
        shift, slope = witness.moves.get(one.term, (0.0, 0.0))
        for sense in (-1, 1) if shift <= 0 else (1, -1):
            is_local = not slope and sense * shift > 0
            near = [witness.band * factor for factor in _PLAN.beyond_local[:2] if is_local]
            direction = self._seeds.holding.multiple(one.term, one.family, sense)
            one.search.follow(direction, [*rungs, *near], widest, straight=True)
        one.scale = one.search.best

    def _tilts(self, one: TermMargin) -> None:
        witness, branch = self._local(one), self._seeds.branch
        if branch and witness.change and witness.band < one.search.ceiling:
            direction = directions.local(branch, self._seeds.families, witness, 1)
            one.search.follow(direction, [witness.band * k for k in _PLAN.beyond_local[1:]])
        lead = self._seeds.leads.get(one.term)
        if lead and (downhill := self._downhill(one.search, lead, one.term)):
            one.search.follow(downhill, RUNGS)
        if space := self._space(one.term, self._seeds.arguments):
            gains = (way * rising for rising in space.tilts() for way in (-1, 1))
            tilts = (self._seeds.holding.favoured(one.term, space, own) for own in gains)
            for tilt in filter(None, tilts):
                one.search.follow(tilt)

    def _gradients(self, one: TermMargin) -> None:
        search, witness = one.search, self._local(one)
        for _ in range(_PLAN.rounds):
            best = search.best
            is_exact = best is not None and best.failed.change == witness.change
            if (is_exact and one.band <= _PLAN.near_local * witness.band) or search.refuses_work():
                return
            found = (self._downhill(search, lead, one.term) for lead in self._claim.leads(best))
            improved = [search.follow(direction) for direction in found if direction]
            if not any(improved):
                return

    def _space(
        self, term: str, arguments: Callable[[str], FloatArray], pieces: int = _PLAN.pieces
    ) -> Space | None:
        if term in self._seeds.shapeless:
            return None
        return multipliers_across(self._seeds.families[term], arguments(term), pieces)

    def _downhill(self, search: MarginSearch, lead: Lead, term: str) -> Direction | None:
        """Return the direction of one term that a lead favours, unless that is a multiple."""
        polishes = search.best and search is not self.joint and self._claim.precision < _PLAN.fine
        space = self._space(term, lead.arguments, _PLAN.fine_pieces if polishes else _PLAN.pieces)
        if space is None or search.refuses_work():
            return None
        gains = -directions.gradient(lead.values, lead.at, term, space)
        search.spent += lead.cost * (len(gains) + 1)
        return self._seeds.holding.favoured(term, space, gains)

    def _together(self) -> None:
        search, seeds, ranked = self.joint, self._seeds, self._most_fragile(self.terms.values())
        found = sorted(filter(None, (one.search.best for one in ranked)), key=lambda one: one.band)
        # One term's counterexample is a joint one too.
        search.best = found[0] if found else None
        search.allowance = max(self._budget - self._spent, (1 - _PLAN.shares[-1]) * self._budget)
        # Two functions that each keep a held value need not keep it together.
        if len(ranked) < 2 or seeds.holding.misfits:
            return
        if seeds.branch and seeds.joint.band < search.ceiling:
            local = directions.local(seeds.branch, seeds.families, seeds.joint, _PLAN.bent_together)
            search.follow(local, [seeds.joint.band * k for k in _PLAN.beyond_local[1:]])
        alike = [one.direction for one in found if _is_alike(one, found[0])]
        if len(alike) > 1:
            search.follow(directions.together(alike[: _PLAN.bent_together]))
        for _ in range(_PLAN.rounds):
            leads = [] if search.refuses_work() else self._claim.leads(search.best, together=True)
            rungs = () if search.best else RUNGS
            improved = [search.follow(self._all_downhill(lead, ranked), rungs) for lead in leads]
            if not any(improved):
                return

    def _all_downhill(self, lead: Lead, ranked: Sequence[TermMargin]) -> Direction:
        search = self.joint
        affordable = (search.allowance - search.spent) / 3 / lead.cost
        chosen = ranked[: max(int(affordable), _PLAN.bent_together)]
        slopes = directions.scale_gradient(lead, [one.term for one in chosen])
        search.spent += lead.cost * len(chosen)
        bent = min(int(affordable / _PLAN.pieces), _PLAN.bent_together)
        parts = []
        for rank, (one, slope) in enumerate(zip(chosen, slopes, strict=True)):
            shaped = self._downhill(search, lead, one.term) if rank < bent else None
            if shaped or slope:
                parts.append(shaped or directions.multiple(one.term, one.family, -np.sign(slope)))
        return directions.together(parts)


def _is_alike(one: Counterexample, other: Counterexample) -> bool:
    same_state = one.failed.state == other.failed.state
    is_global = one.failed.change in ("oscillates", "settles", "switches")
    return one.failed.change == other.failed.change and (same_state or is_global)


def _share_multiples(first: TermMargin, other: TermMargin) -> None:
    """Give a term what was found for another whose multiples are the same model."""
    other.depth, other.search.cut_short = first.depth, first.search.cut_short
    other.search.undecided = first.search.undecided
    other.search.simulations = first.search.simulations
    if found := first.scale:
        sense = float(np.sign(found.failed.alteration[first.term](0.0) - 1))
        failed, held = (
            replace(one, alteration=dict(zip([other.term], one.alteration.values(), strict=False)))
            for one in (found.failed, found.held)
        )
        direction = directions.multiple(other.term, other.family, sense)
        other.scale = replace(found, failed=failed, held=held, direction=direction)
        other.search.best = other.scale
