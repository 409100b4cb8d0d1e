"""A model's terms set against its data: what freeing each wins, and rivals that fit as well."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from function_spaces.fitting.linear_limits import LinearLimits
from function_spaces.support.arrays import FloatArray
from sensitivity.audit.audit import ModelAudit
from sensitivity.audit.freeing import as_functions
from sensitivity.audit.multipliers import Multipliers, straight
from sensitivity.claims.behaviour import BehaviourClaim
from sensitivity.claims.changes import Change
from sensitivity.claims.claim import NUMERICAL, Alteration, Counterexample
from sensitivity.model.description import Description
from sensitivity.model.model import Model
from sensitivity.quantities.claim import Claim
from sensitivity.regimes.classifier import classify
from sensitivity.series.experiment import Experiment
from sensitivity.series.petab_likelihood import likelihood_of
from sensitivity.series.predictions import ROUGHLY, FittedQuantities, Refitting, differenced
from sensitivity.series.predictor import FreeSpline


@dataclass(frozen=True)
class _RefitBudgets:
    """The work at an `effort` of 1, in the seconds of `OrbitLikelihood.work`."""

    parameters: float = 20.0
    gains: float = 20.0
    #: For the behaviour, and for each claim.
    rivals: float = 10.0
    #: Compiling the model with one term free, and finding one step within the term's family.
    term: float = 0.2
    step: float = 0.01
    #: A refit gets between so many steps, and a search for a rival about so many.
    steps: tuple[int, int] = (4, 300)
    search: int = 30
    #: The pieces of a multiplier, over the arguments that the experiments visit.
    pieces: int = 8


_BUDGETS = _RefitBudgets()


class FreedFit:
    """The refit with one term's multiplier free, or with none if `term` is empty."""

    def __init__(self, audit: ModelAudit, term: str, fit: Refitting, space: Multipliers | None):
        self.audit, self.term, self.fit, self.space = audit, term, fit, space
        self.count = len(fit.likelihood.unknowns)

    @property
    def work(self) -> float:
        """That of one step."""
        return self.fit.likelihood.work + _BUDGETS.step

    @cached_property
    def description(self) -> Description:
        """The study's model, with the multiplier."""
        return self.audit.prepared.freed.only([self.term] * bool(self.term)).description

    def weights(self, point: FloatArray) -> FloatArray:
        return self.audit.limits.up_to * point[self.count :]

    def multipliers(self, point: FloatArray) -> Alteration:
        return {self.term: self.space.spline(self.weights(point))} if self.space else {}

    def parameters(self, point: FloatArray) -> dict[str, float]:
        return {**self.audit.prepared.parameters, **self.fit.likelihood.parameters(point)}

    def alteration(self, point: FloatArray) -> Alteration:
        """Return the multipliers, with one for each parameter that is not 0 as written."""
        written, own = self.audit.prepared.parameters, self.fit.likelihood.parameters(point)
        ratios = {k: straight(value / written[k] - 1) for k, value in own.items() if written.get(k)}
        return {**ratios, **self.multipliers(point)}


class FittingRival(NamedTuple):
    """A point that fits as well as its refit's best, and at which a statement fails."""

    freed: FreedFit
    point: FloatArray
    change: str
    state: str = ""


class RivalSearch(NamedTuple):
    """The first rival that was found, if any, and the refits that were searched."""

    rival: FittingRival | None
    searched: int


class DataAudit:
    """Refits of an audited model to its data, within the audit's limit on work."""

    def __init__(
        self, audit: ModelAudit, experiment: Experiment, start: FloatArray, threshold: float
    ) -> None:
        self._audit, self._experiment, self._effort = audit, experiment, audit.limits.effort
        self.fixed = FreedFit(audit, "", Refitting(likelihood_of(experiment), threshold), None)
        #: The refits by term, and whether the parameters alone could be refitted to the end.
        self.freed: dict[str, FreedFit] = {}
        self.is_fitted = False
        if (steps := int(_BUDGETS.parameters * self._effort / self.fixed.work)) >= _BUDGETS.steps[
            0
        ]:
            with contextlib.suppress(*NUMERICAL):
                self.is_fitted = self.fixed.fit.begin(start, steps).converged
        if self.is_fitted:
            self._free_terms()

    def _free_terms(self) -> None:
        fixed, left = self.fixed, _BUDGETS.gains * self._effort
        steps = (
            int(np.clip(left / len(self._audit.families) / fixed.work, *_BUDGETS.steps))
            if self._audit.families
            else 0
        )
        for term, space in self._spaces():
            if left <= 0:
                break
            before, one = fixed.fit.evaluations, self._freed(term, space)
            with contextlib.suppress(*NUMERICAL):
                one.fit.begin(fixed.fit.best, steps)
                self.freed[term] = one
                # What the parameters alone can win from there is no gain of the term's.
                if one.fit.least < fixed.fit.least - ROUGHLY.level * fixed.fit.threshold:
                    fixed.fit.refitted(one.fit.best[: fixed.count], steps)
            spent = one.fit.evaluations * one.work + (fixed.fit.evaluations - before) * fixed.work
            left -= spent + _BUDGETS.term

    def _spaces(self) -> Iterator[tuple[str, Multipliers]]:
        """Yield each term's multipliers, over its arguments in the data and in the audit."""
        audit, fit = self._audit, self.fixed.fit
        freed = audit.prepared.freed
        own = {k: freed.arguments[k] for k in audit.families if freed.terms[k].kind != "surface"}
        every = list(dict.fromkeys(argument for some in own.values() for argument in some))
        with np.errstate(all="ignore"):
            seen = fit.likelihood.courses(fit.best[None], fit.likelihood.dense_times(), every)
        for name, arguments in own.items():
            visited = seen[..., [*map(every.index, arguments)]].ravel()
            visited = np.append(visited, audit.prepared.arguments(name))
            if space := Multipliers.across(audit.families[name], visited, _BUDGETS.pieces):
                yield name, space

    def _freed(self, term: str, space: Multipliers) -> FreedFit:
        freed, up_to = self._audit.prepared.freed.only([term]).description, self._audit.limits.up_to
        parts = {
            key: getattr(freed, key) for key in ("rates", "definitions", "events", "functions")
        }
        model = Model.from_description(replace(self._experiment.model.description, **parts), False)
        (function,) = as_functions({term: space.spline(np.zeros(len(space.basis)))}).values()
        experiment = self._experiment.varying(term, model)
        likelihood = likelihood_of(experiment, FreeSpline(function, up_to * space.basis))
        fit = Refitting(
            likelihood,
            self.fixed.fit.threshold,
            LinearLimits(*space.limits(up_to), self.fixed.count),
        )
        return FreedFit(self._audit, term, fit, space)

    def gain(self, term: str) -> tuple[float, str]:
        """Return the log likelihood that freeing a term wins, and a status."""
        if (one := self.freed.get(term)) is None:
            return np.nan, "not_searched"
        gain = max(self.fixed.fit.least - one.fit.least, 0.0) / 2
        return gain, "ok" if one.fit.converged else "still_gaining"

    def _first(
        self, terms: Sequence[str], search: Callable[[FreedFit], FittingRival | None], cost: float
    ) -> RivalSearch:
        """Search the parameters alone, and then some terms in turn. A prediction has a `cost`."""
        left, searched = _BUDGETS.rivals * self._effort, 0
        fits = [self.fixed, *(self.freed[term] for term in terms if term in self.freed)]
        for one in fits if self.is_fitted else ():
            if left <= 0:
                break
            before, searched = one.fit.evaluations, searched + 1
            with contextlib.suppress(*NUMERICAL):
                # A better fit that turns up later would leave an earlier rival behind.
                if (rival := search(one)) and one.fit.fits(rival.point):
                    return RivalSearch(rival, searched)
            step = one.work + 2 * one.fit.likelihood.size * cost
            left -= (one.fit.evaluations - before) * step + _BUDGETS.term
        return RivalSearch(None, searched)

    def against_claim(self, claim: Claim, terms: Sequence[str]) -> RivalSearch:
        """Seek the fit at which a claim's slack is least."""

        def search(one: FreedFit) -> FittingRival | None:
            values = FittedQuantities(one.fit.likelihood, Model.from_description(one.description))
            least = one.fit.end(values.prediction(claim.slack), -1, ROUGHLY)
            return FittingRival(one, least.point, "fails") if least.value <= 0 else None

        return self._first(terms, search, self._audit.cost_of(claim.sides) / 4)

    def against_behaviour(self, found: Sequence[tuple[str, Counterexample | None]]) -> RivalSearch:
        """Seek a fit with another behaviour, led by the counterexample that each term has."""
        audit, own = self._audit, dict(found)
        system = audit.prepared.full
        written = classify(system, audit.prepared.p)
        judge = BehaviourClaim(audit.full, written, audit.limits.visible)
        narrowest = next(filter(None, own.values()), None)

        def search(one: FreedFit) -> FittingRival | None:
            example = own.get(one.term, narrowest)
            for point in self._candidates(one, example):
                p = system.vector(one.parameters(point), as_functions(one.multipliers(point)))
                orbit = classify(system, p, None, written, judge.most_steps)
                change = judge.changes.of(orbit)
                if not change.kind and example and example.failed.change == "switches":
                    is_decided = orbit.kind != "undecided"
                    change = judge.changes.of_jump(written, orbit) if is_decided else Change()
                if change.kind:
                    return FittingRival(
                        one, point, change.kind, system.model.all_states[change.state]
                    )
            return None

        return self._first(list(own), search, audit.behaviour.written.cost / 4)

    def _candidates(self, one: FreedFit, example: Counterexample | None) -> Iterator[FloatArray]:
        """Yield fits that may behave otherwise: the best, a counterexample's, and those beyond."""
        fit = one.fit
        yield fit.best
        if example and one.space and fit.limits:
            weights = one.space.nearest(example.failed.alteration[one.term])
            start = np.append(fit.best[: one.count], weights / self._audit.limits.up_to)
            point = fit.refitted(
                fit.limits.at(start).nearest(start), _BUDGETS.search, only_parameters=True
            )
            if fit.fits(point):
                fit.offer(point)
                yield point
        for lead in self._audit.behaviour.leads(example):

            def values_at(points: FloatArray, values: Callable = lead.values) -> FloatArray:
                return np.asarray(values([*map(one.alteration, points)]))

            yield fit.end(differenced(values_at), -1, ROUGHLY).point
