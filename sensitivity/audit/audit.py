"""The audit of one model from one start: effects, local margins, and the margins of its claims."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import FloatArray
from sensitivity.audit import effects
from sensitivity.audit.audited import AuditedModel
from sensitivity.audit.courses import along_responses, runs_of, visited_in
from sensitivity.audit.effects import Effect, Effects, Measured
from sensitivity.audit.freeing import JOINED
from sensitivity.audit.holding import Holding
from sensitivity.audit.local.branch import ShiftedEquilibrium
from sensitivity.audit.local.joint import joint_margin
from sensitivity.audit.local.margins import LocalMargin, LocalWitness, term_margin
from sensitivity.audit.search import ClaimSearch, Seeds
from sensitivity.audit.surfaces import SurfaceMultipliers
from sensitivity.audit.term_family import TermFamily
from sensitivity.audit.work import for_the_first
from sensitivity.claims.alterable import Alterable
from sensitivity.claims.behaviour import BehaviourClaim
from sensitivity.claims.claim import NUMERICAL, Alteration, Lead
from sensitivity.claims.cost import spectrum_cost
from sensitivity.model.system import System
from sensitivity.quantities.block import Block
from sensitivity.quantities.calibration import Calibration
from sensitivity.quantities.quantity import Quantity
from sensitivity.quantities.values import Values, block_values
from sensitivity.regimes.behaviour import Behaviour
from sensitivity.regimes.scattered import other_attractors
from sensitivity.spectra.linearisation import STABLE
from sensitivity.spectra.modes import spectrum


@dataclass(frozen=True)
class _Budgets:
    """The work of each part at an `effort` of 1, in the seconds of `claims.cost`.

    Together they keep the audit of a model of some hundreds of states to about a minute.
    """

    multiples_effects: float = 4.0
    shape_effects: float = 0.5
    local_margins: float = 4.0
    claim: float = 14.0
    attractors: float = 1.0
    #: The most starts from which other attractors are sought.
    starts: int = 12
    #: The equilibria that one local margin takes, on average over published models.
    stops: int = 25
    #: The runs that a feature of a response to a parameter takes, such as its EC50.
    response_runs: int = 30
    #: Reaching and closing a cycle takes as long as so many judgements of its orbit.
    cycle_runs: int = 3
    #: The most rates that are also searched as one function, and the work of them all.
    surfaces: int = 3
    all_surfaces: float = 28.0
    #: Each gets this much, or enough for so many gradients.
    surface: float = 3.5
    gradients: int = 3


_BUDGETS = _Budgets()


class Limits(NamedTuple):
    """How a model is audited; docs/audit.md explains these keys."""

    up_to: float
    band: float
    visible: float
    effort: float


class ModelAudit:
    """Each part of the audit is computed when it is first asked for."""

    def __init__(
        self,
        prepared: AuditedModel,
        limits: Limits,
        quantities: Sequence[Quantity] = (),
        calibration: Calibration | None = None,
    ) -> None:
        self.calibration = calibration and replace(calibration, base=prepared.full)
        is_held = calibration is not None and not calibration.adjust
        self._holding = Holding(self._misfits if is_held else None)
        self.prepared, self.limits, self._quantities = prepared, limits, quantities
        self.core, self.full = map(self._alterable, (prepared.system, prepared.full))
        self.behaviour = BehaviourClaim(self.core, prepared.behaviour, limits.visible)
        # The local margins are exact only for functions that are free, beside fixed parameters.
        branch = "calibrated" if calibration else prepared.branch
        self.branch = None if isinstance(branch, str) else branch
        self.local_status = branch if isinstance(branch, str) else "ok"
        self._surfaces: dict[str, ModelAudit] = {}
        terms = prepared.freed.terms
        #: The terms that have a family, the nonlinear ones first.
        self.families: dict[str, TermFamily] = {
            name: family
            for name in sorted(terms, key=lambda name: not terms[name].nonlinear)
            if (family := prepared.family(name))
        }

    def _alterable(self, system: System) -> Alterable:
        vector = partial(self._vector, system, self.parameters)
        return Alterable(system, vector, self.prepared.start_in(system))

    def _vector(
        self,
        system: System,
        parameters: Callable[[Alteration], Mapping[str, float]],
        one: Alteration,
    ) -> FloatArray:
        terms = {name: spline for name, spline in one.items() if name in self.prepared.freed.terms}
        return system.vector(parameters(one), self.prepared.freed.functions(terms))

    def _scaled_parameters(self, alteration: Alteration) -> dict[str, float]:
        written = self.prepared.parameters
        scaled = {k: written[k] * float(one(0.0)) for k, one in alteration.items() if k in written}
        return {**written, **scaled}

    def _before_retuning(self, alterations: Sequence[Alteration]) -> Block:
        system = self.prepared.full
        model = Alterable(system, partial(self._vector, system, self._scaled_parameters))
        return Block(system, model.vectors(alterations))

    def parameters(self, alteration: Alteration) -> dict[str, float]:
        """Return the parameters of an altered model; retuned ones are NaN where none will do."""
        found, calibration = self._scaled_parameters(alteration), self.calibration
        if calibration and calibration.adjust and alteration:
            retuned = calibration.adjusted(calibration.retuned(self._before_retuning([alteration])))
            found |= zip(calibration.adjust, retuned[0].tolist(), strict=True)
        return found

    def _misfits(self, alterations: Sequence[Alteration]) -> FloatArray:
        assert self.calibration is not None
        return self.calibration.misfits(self._before_retuning(alterations)).values

    def acts_on_orbit(self, term: str) -> bool:
        """Return whether a term stands in the equations that decide the behaviour."""
        return term in self._acting

    @cached_property
    def _acting(self) -> set[str]:
        return {call.function for call in self.core.system.model.dynamic_calls}

    def values(self, quantities: Sequence[Quantity], alterations: Sequence[Alteration]) -> Values:
        """Return some quantities under each of some alterations."""
        block = self._before_retuning(alterations)
        return block_values(quantities, block.system, block.vectors, calibration=self.calibration)

    @property
    def duration(self) -> float:
        """The model's own duration, or else a time in which the orbit shows what it does."""
        system = self.full.system
        if system.model.duration is None:
            return self.prepared.behaviour.horizon
        return float(system.constants([system.model.duration], self.prepared.p)[0])

    @cached_property
    def effects(self) -> Effects:
        """The effects on the study's quantities, or else on those that suit the behaviour."""
        return Effects(self._measured(), self.limits.band, self._holding)

    def _measured(self) -> Measured:
        orbit, branch, cost = self.prepared.behaviour, self.branch, self.behaviour.written.cost
        if quantities := self._quantities:

            def named(some: Sequence[Alteration]) -> FloatArray:
                return self.values(quantities, some).values

            return Measured(
                "quantities",
                [one.name for one in quantities],
                named,
                self.cost_of(quantities),
                named,
            )
        if orbit.kind == "settles" and branch and not branch.absent.all():
            return effects.of_equilibrium(branch)
        is_free = self.core.system.kind != "map" and self.prepared.branch != "forced"
        if orbit.kind == "cycles" and is_free:
            return effects.of_period(self.behaviour)
        return effects.of_peaks(self.full, self.duration, cost)

    @cached_property
    def scale_effects(self) -> dict[str, Effect]:
        """The effects of the terms' multiples, for as many terms as the work allows."""
        key, measure = self.prepared.freed.scale_key, self.effects
        distinct = {key(term): term for term in reversed(self.families)}
        chosen = [term for term in self.families if distinct[key(term)] == term]
        found = for_the_first(
            chosen,
            lambda term: measure.of_multiples(term, self.families[term]),
            Effect(),
            2 * measure.measured.cost,
            _BUDGETS.multiples_effects * self.limits.effort,
        )
        shared = {term: distinct[key(term)] for term in self.families}
        return {term: found[first] for term, first in shared.items() if first in found}

    @cached_property
    def term_effects(self) -> dict[str, Effect]:
        """The effects of the terms, with their shapes for as many as the work allows."""
        terms, measure = self.prepared.freed.terms, self.effects
        found = dict(self.scale_effects)
        shaped = [term for term in found if terms[term].kind != "scale" and measure.shape_cost]
        shaped.sort(key=lambda term: (not terms[term].nonlinear, -np.nan_to_num(found[term].size)))
        affordable = measure.shape_cost <= 10 * _BUDGETS.shape_effects * self.limits.effort
        shapes = for_the_first(
            shaped * affordable,
            lambda term: measure.of_shapes(term, self.families[term], self.visited(term)),
            Effect(),
            measure.shape_cost,
            _BUDGETS.shape_effects * self.limits.effort,
        )
        return found | {
            term: one for term, one in shapes.items() if one.size > np.nan_to_num(found[term].size)
        }

    def visited(self, term: str) -> FloatArray:
        """Return the arguments of a term on which the effects depend."""
        is_timed = self.effects.measured.kind in ("peaks", "quantities")
        return self._visited_in_time(term) if is_timed else self.prepared.arguments(term)

    @cached_property
    def _visited_in_time(self) -> Callable[[str], FloatArray]:
        return self.visited_by(self._quantities)

    def visited_by(self, quantities: Sequence[Quantity]) -> Callable[[str], FloatArray]:
        """Return what gives the arguments of a term on which some quantities depend."""
        runs = runs_of(self.full, quantities, {})
        timed = visited_in([*runs, *along_responses(runs, quantities)], self.duration)
        if not any(one.uses_equilibrium or one.uses_cycle for one in quantities):
            return timed
        return lambda term: np.concatenate([timed(term), self.prepared.arguments(term)])

    def cost_of(self, quantities: Sequence[Quantity]) -> float:
        """Return the cost of some quantities: that of the behaviour, for each of their runs."""
        runs = len(runs_of(self.full, quantities, {}))
        runs += _BUDGETS.response_runs * sum(len(one.responses) for one in quantities)
        runs *= _BUDGETS.cycle_runs if any(one.uses_cycle for one in quantities) else 1
        return self.behaviour.written.cost * runs

    def ranked(self) -> list[str]:
        """Return the terms with the largest effect first, the cheapest guide to a margin."""
        sizes = {term: np.nan_to_num(one.size) for term, one in self.scale_effects.items()}
        return sorted(self.families, key=lambda term: -sizes.get(term, 0.0))

    def _has_local_margin(self, term: str) -> bool:
        """The hardest bends of a surface have no closed form."""
        is_surface = self.prepared.freed.terms[term].kind == "surface"
        return self.branch is not None and term in self.branch.columns and not is_surface

    @cached_property
    def local_margins(self) -> dict[str, LocalMargin]:
        """The local margins, for as many terms as the work allows."""
        if (branch := self.branch) is None:
            return {}
        acting = [term for term in self.ranked() if self._has_local_margin(term)]
        found = for_the_first(
            acting,
            lambda term: term_margin(branch, term, self.families[term], self.limits.up_to),
            LocalMargin(LocalWitness(), searched=0.0),
            _BUDGETS.stops * spectrum_cost(branch.system),
            _BUDGETS.local_margins * self.limits.effort,
        )
        idle = LocalMargin(LocalWitness(), self.limits.up_to)
        return {term: idle for term in self.families if term not in branch.columns} | found

    @cached_property
    def local_joint(self) -> LocalWitness:
        """The narrowest local witness with all those terms varied at once."""
        if (branch := self.branch) is None:
            return LocalWitness()
        searched = [term for term in self.local_margins if term in branch.columns]
        families = {term: self.families[term] for term in searched if branch.has_one_argument(term)}
        witnesses = [self.local_margins[term].witness for term in searched]
        with contextlib.suppress(*NUMERICAL):
            witnesses.append(joint_margin(branch, families, self.limits.up_to))
        return min(witnesses, key=lambda one: one.band, default=LocalWitness())

    def seeds(self, terms: Sequence[str], arguments: Callable[[str], FloatArray]) -> Seeds:
        """Return what a search needs to know of some terms, in their order."""
        freed = self.prepared.freed
        return Seeds(
            {term: self.families[term] for term in terms},
            {term: freed.scale_key(term) for term in terms},
            {term for term in terms if freed.terms[term].kind == "scale"},
            arguments,
            self._holding,
        )

    @cached_property
    def margins(self) -> ClaimSearch | None:
        """The search for changes of behaviour; None if the model's own is undecided."""
        if not self.behaviour.written.decided:
            return None
        local = {term: one.witness for term, one in self.local_margins.items()}
        terms = [term for term in self.ranked() if self.acts_on_orbit(term)]
        terms.sort(key=lambda term: local[term].band if term in local else math.inf)
        seeds = replace(
            self.seeds(terms, self.prepared.arguments),
            branch=self.branch,
            local=local,
            joint=self.local_joint,
            leads=self._stability_leads(terms),
        )
        return ClaimSearch(self.behaviour, seeds, self.limits.up_to, self.budget).run()

    @property
    def budget(self) -> float:
        """The work that the search of one claim may take."""
        return _BUDGETS.claim * self.limits.effort

    @cached_property
    def other_attractors(self) -> tuple[int, list[Behaviour]]:
        """How many other starts were tried, and the further attractors that they lead to."""
        written, core = self.behaviour.written, self.core
        if not written.decided or self.prepared.start is not None:
            return 0, []
        count = math.ceil(
            min(_BUDGETS.starts, _BUDGETS.attractors * self.limits.effort / written.cost)
        )
        steps = self.behaviour.most_steps
        return count, other_attractors(core.system, core.vector({}), written.evidence, count, steps)

    def _stability_leads(self, terms: Sequence[str]) -> dict[str, Lead]:
        """Return the leading exponent as a lead, for the terms that have several arguments."""
        if (branch := self.branch) is None:
            return {}
        sense = -1 if branch.origin.outcome == STABLE else 1

        def exponent(alteration: Alteration) -> float:
            p = self.core.vector(alteration)
            if (x := branch.solve(branch.origin.x, p)) is None:
                return math.nan
            return (
                sense * spectrum(ShiftedEquilibrium(branch.system, {}, p, x).linear, 1).leading.real
            )

        lead = Lead(
            {},
            lambda some: np.array([*map(exponent, some)]),
            lambda term: branch.arguments(branch.origin, term),
            spectrum_cost(branch.system),
        )
        return {k: lead for k in terms if k in branch.columns and not branch.has_one_argument(k)}

    def of_term(self, name: str) -> "ModelAudit":
        """Return the audit that varies a term: this one, or that of a rate as one function."""
        if name in self.prepared.freed.terms or JOINED not in name:
            return self
        if name not in self._surfaces:
            work = self._surface_work(len(name.split(JOINED)))
            limits = self.limits._replace(effort=work / _BUDGETS.claim)
            prepared = self.prepared.with_terms(self.prepared.freed.surface(name.split(JOINED)))
            self._surfaces[name] = ModelAudit(prepared, limits, self._quantities, self.calibration)
        return self._surfaces[name]

    def _surface_work(self, variables: int) -> float:
        gradient = SurfaceMultipliers.usual_size(variables) * self.behaviour.written.cost
        return max(_BUDGETS.surface * self.limits.effort, _BUDGETS.gradients * gradient)

    def surfaces(self, searches: Sequence[ClaimSearch]) -> list[str]:
        """Return names for the rates that do not factor and were most fragile in some searches.

        Each is a function of its two most fragile variables. A third joins them if a change of
        shape along it did better than any constant multiple, and the work allows.
        """

        def fragility(term: str) -> tuple[float, float, float]:
            bands = [one.terms[term].band for one in searches if term in one.terms]
            local = self.local_margins.get(term, LocalMargin(LocalWitness(), 0.0)).witness.band
            effect = np.nan_to_num(self.term_effects.get(term, Effect()).size)
            return min(bands, default=math.inf), local, -effect

        def shape_matters(term: str) -> bool:
            found = (one.terms[term] for one in searches if term in one.terms)
            return any(one.search.best is not one.scale for one in found)

        terms, rates = self.prepared.freed.terms, defaultdict(list)
        multipliers = [k for k in self.families if terms[k].kind == "multiplier"]
        for term in sorted(multipliers, key=fragility):
            rates[terms[term].scale_key].append(term)
        chosen, left = [], _BUDGETS.all_surfaces * self.limits.effort
        for own in [own for own in rates.values() if own[1:]][: _BUDGETS.surfaces]:
            count = 3 if own[2:] and shape_matters(own[2]) and self._surface_work(3) <= left else 2
            if (left := left - self._surface_work(count)) >= 0:
                chosen.append(JOINED.join(sorted(own[:count], key=list(terms).index)))
        return chosen

    def margin_at_bend(self, term: str, bend: float) -> tuple[ClaimSearch, LocalWitness]:
        """Return the search of one term, and its local witness, with another bound on curvature."""
        family, witness = self.families[term].with_bend(bend), LocalWitness()
        if self.branch and self._has_local_margin(term):
            witness = term_margin(self.branch, term, family, self.limits.up_to).witness
        seeds = replace(
            self.seeds([term], self.prepared.arguments),
            families={term: family},
            branch=self.branch,
            local={term: witness},
            leads=self._stability_leads([term]),
        )
        budget = self.budget / 20
        return ClaimSearch(self.behaviour, seeds, self.limits.up_to, budget).run(), witness
