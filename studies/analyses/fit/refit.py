"""[fit] of a PEtab problem: descents from many starts, each a task for a worker."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from function_spaces.fitting.estimates import Estimate
from function_spaces.support.errors import InputError, SolveError, warn
from sensitivity.quantities.block import TOLERANCE
from sensitivity.series.petab_fit import PetabFit, random_start
from sensitivity.series.petab_likelihood import PetabLikelihood
from sensitivity.series.predictions import Refitting
from studies.analyses.base import Analysis, AnalysisSettings, Rows
from studies.analyses.fit.model_tables import MODEL
from studies.analyses.fit.words import on_estimates
from studies.analyses.fitted.simulations import compared
from studies.analyses.needs import Need
from studies.keys.schema import Count, Number, Seed
from studies.keys.sweep import Point, Sweep
from studies.problem.fits import HIGHEST_CONFIDENCE
from studies.problem.observed import Observed, observed_of
from studies.problem.problem import Problem

# Unless they are asked for, intervals are found where that is expected to take under a minute.
_PROFILE_SECONDS, _STEPS_A_PARAMETER = 60.0, 200


class RefitSettings(AnalysisSettings):
    """The first of the `starts` is at the nominal values. `intervals` are profiles."""

    starts: Annotated[Count, Field(ge=1, le=10_000)] = 20
    seed: Seed = 0
    confidence: Annotated[Number, Field(gt=0, le=HIGHEST_CONFIDENCE)] = 0.95
    intervals: bool | None = None


class PetabRefit(Analysis):
    """`Fit` gives its figures and words."""

    name = "fit"
    Settings = RefitSettings
    axes = ()

    def __init__(self, problem: Problem, settings: Any) -> None:
        super().__init__(problem, settings)
        if settings.sweep or settings.cases:
            cause = "a PEtab problem is fitted as it stands"
            raise InputError(self.name, cause, "Remove sweep and cases, and compare variants")
        starts = [str(k) for k in range(1, settings.starts + 1)]
        self.sweep = Sweep({}, {"start": starts}, {}, {}, self.name)

    def needs(self) -> Sequence[Need]:
        return ()

    def uses_families(self) -> bool:
        return False

    def uses_ranges(self) -> bool:
        return False

    @cached_property
    def _observed(self) -> Observed:
        return observed_of(self.problem)

    @cached_property
    def _likelihood(self) -> PetabLikelihood:
        return PetabLikelihood(self._observed.experiment)

    def _refitting(self) -> Refitting:
        return Refitting(self._likelihood, self._observed.threshold(self.settings.confidence))

    def check(self) -> None:
        if not self._observed.unknowns:
            cause = "the problem estimates no parameter"
            raise InputError(self.name, cause, "Set estimate in its table, or use [likelihood]")

    def evaluate(self, point: Point) -> Mapping[str, Rows]:
        fit, start = self._refitting(), self._observed.start
        if point.index:
            start = random_start(
                self._likelihood, np.random.default_rng([self.settings.seed, point.index])
            )
        try:
            status = "ok" if fit.begin(start).converged else "still_gaining"
        except SolveError:
            return {
                self.name: [{"cost": np.nan, "evaluations": fit.evaluations, "status": "undefined"}]
            }
        row = {"cost": fit.least / 2, "evaluations": fit.evaluations, "status": status}
        values = self._likelihood.unknowns.values(fit.best)
        return {
            self.name: [row],
            "ends": {"parameter": list(self._observed.unknowns), "value": values},
        }

    def finish(self, tables: Mapping[str, pd.DataFrame]) -> Mapping[str, pd.DataFrame]:
        starts, likelihood = tables[self.name].sort_values("cost", kind="stable"), self._likelihood
        if starts["cost"].isna().all():
            remedy = "See with [likelihood] which experiment fails, and narrow the bounds"
            raise InputError(self.name, "the likelihood has no value at any start", remedy)
        best = tables["ends"][tables["ends"]["start"] == starts["start"].iloc[0]]["value"]
        fit = PetabFit(self._refitting().begin(likelihood.unknowns.coordinates(best.to_numpy())))
        fit, estimates = self._estimates(fit)
        found = compared(self._observed, likelihood, fit.point, TOLERANCE)
        shared = {"aic": 2 * found.value + 2 * fit.count, "negative_log_likelihood": found.value}
        rows = [
            {"form": MODEL, "coefficient": one.name, "estimate": value}
            | {"low": one.low, "high": one.high, **shared, "status": one.status}
            for one, value in zip(estimates, likelihood.unknowns.values(fit.point), strict=True)
        ]
        kind = "posterior" if likelihood.priors.informative else "likelihood"
        return {
            self.name: pd.DataFrame(rows),
            "starts": starts.rename(columns={"cost": f"negative_log_{kind}"}).astype(
                {"start": int}
            ),
            "ends": tables["ends"].astype({"start": int}),
            "simulations": found.table,
        }

    def _estimates(self, fit: PetabFit) -> tuple[PetabFit, list[Estimate]]:
        names, wanted = self._observed.unknowns, self.settings.intervals
        is_quick = self._likelihood.work * len(names) * _STEPS_A_PARAMETER < _PROFILE_SECONDS
        if not (is_quick if wanted is None else wanted):
            return fit, [Estimate(name, np.nan, np.nan, np.nan, "not_profiled") for name in names]
        fit = fit.profiled(self.settings.confidence)
        estimates = fit.estimates(names, self.settings.confidence)
        for sentence in on_estimates(
            "the model", fit, [one for one in estimates if one.status == "stalled"]
        ):
            warn(sentence)
        return fit, estimates
