"""[sobol]: how much of an outcome's variance each function and each parameter explains."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import (
    EmptyFamilyError,
    InputError,
    SolveError,
    shorten,
    suggest,
    warn,
)
from studies.analyses.base import Analysis, AnalysisSettings, Rows, View
from studies.analyses.needs import Need, of_outcomes
from studies.analyses.sobol import words as sobol_words
from studies.keys.schema import Count, Name, Seed
from studies.keys.sweep import Point
from studies.problem import measures
from studies.problem.factors import describe_factor, parameter_values, plain_factor
from studies.problem.levels import levelled_members, shaping_factors
from studies.problem.outcomes import build_outcomes

if TYPE_CHECKING:
    import pandas as pd

    from sensitivity.outcomes.outcome import Evaluation, Outcome, Runs
    from sensitivity.outcomes.sobol import Indices, SaltelliDesign
    from sensitivity.quantities.quantity import Quantity
    from studies.results.record import Record

MAX_FACTORS = 100
MAX_EVALUATIONS = 4_000_000
MAX_FACTOR_VALUES = 40_000_000
_POOL_SIZES = (4096, 262_144)


def _listed(outcomes: Any) -> Any:
    return outcomes if isinstance(outcomes, list | tuple) else [outcomes]


class SobolSettings(AnalysisSettings):
    factors: Annotated[
        dict[Name, Annotated[Any, BeforeValidator(plain_factor)]],
        Field(min_length=1, max_length=MAX_FACTORS),
    ]
    outcomes: Annotated[list[Any], BeforeValidator(_listed), Field(min_length=1)] = ["stable"]  # noqa: RUF012
    samples: Annotated[Count, Field(ge=16)] = 4096
    seed: Seed = 0
    second_order: bool = False
    draws: measures.DrawCount | None = None
    resolution: measures.Resolution = measures.DEFAULT_RESOLUTION


class Sobol(Analysis):
    name = "sobol"
    Settings = SobolSettings
    index = ("outcome", "factor")
    settings: SobolSettings

    def needs(self) -> Sequence[Need]:
        return (
            of_outcomes(self._outcomes, self.problem.model) if self.problem.settings.model else ()
        )

    def quantities(self) -> Sequence[Quantity]:
        return [one.quantity for one in self._outcomes if hasattr(one, "quantity")]

    def uses_ranges(self) -> bool:
        quantities = [getattr(one, "quantity", None) for one in self._outcomes]
        steady = any(one is None or one.uses_box for one in quantities)
        return steady or self.problem.has_open_domain

    def check(self) -> None:
        design, factors = self._design, self.settings.factors
        most = min(MAX_EVALUATIONS, MAX_FACTOR_VALUES // design.factors)
        if design.evaluations > most:
            cause = f"they need {design.evaluations:,} evaluations; the limit is {most:,}"
            raise InputError("sobol.samples", cause, f"Use at most {most // design.stride:,}")
        known = {*self.problem.parameters, *self.problem.settings.functions}
        set_by_sweep = set(self.sweep.varied)
        for name in factors:
            place = f"sobol.factors.{shorten(name)}"
            if name not in known:
                raise InputError(place, "it is no parameter or function", suggest(name, known))
            if name in set_by_sweep:
                raise InputError(place, "it is also swept or set by a case", "Keep one of the two")
        shaping = measures.shaping_parameters(self.problem, self._measures)
        shaping_factors(self.problem, self._measures, factors)
        self._check_calibration(shaping)
        for name in self._parameter_factors:
            parameter_values(factors[name], np.array([0.25, 0.75]), f"sobol.factors.{name}")
        for outcome in self._outcomes:
            if getattr(outcome, "parameter", None) in {*factors, *set_by_sweep, *shaping}:
                cause = (
                    f"the parameter of '{outcome.name}' is a factor, is swept, or shapes a family"
                )
                raise InputError("sobol.outcomes", cause, "Leave it free to move along its range")
        if len(factors) == 1:
            warn("With one factor its indices are 1 by definition. Add another to rank it against.")

    def _check_calibration(self, shaping: Mapping[str, str]) -> None:
        if (keys := self.problem.settings.calibration) is None:
            return
        # Without `adjust`, the draws themselves would depend on a factor that shapes their family.
        for name in sorted(self.settings.factors.keys() & (keys.adjust or shaping)):
            cause = (
                f"[calibration] {'retunes it' if keys.adjust else 'needs one family to restrict'}"
            )
            raise InputError(f"sobol.factors.{name}", cause, "Take it out of the factors")

    @cached_property
    def _design(self) -> SaltelliDesign:
        from sensitivity.outcomes.sobol import SaltelliDesign

        settings, functions = self.settings, self.problem.settings.functions
        pooled = tuple(place for place, name in enumerate(settings.factors) if name in functions)
        return SaltelliDesign(
            len(settings.factors), settings.samples, settings.second_order, settings.seed, pooled
        )

    @cached_property
    def _outcomes(self) -> list[Outcome]:
        return build_outcomes(self.problem, self.settings.outcomes, "sobol.outcomes")

    @cached_property
    def _measures(self) -> dict[str, str]:
        """How each function is drawn; one that is no factor is held at its base."""
        problem, chosen = self.problem, {}
        needed = problem.called if problem.settings.model else problem.settings.functions
        for name in problem.settings.functions:
            place, measure = f"sobol.factors.{name}", self.settings.factors.get(name)
            if measure is None:
                if name in needed:
                    chosen[name] = measures.held(problem, name, "sobol.factors")
                continue
            if not isinstance(measure, str) or measure not in measures.DRAWN_MEASURES:
                cause = f"{shorten(repr(measure))} is no measure that draws whole functions"
                raise InputError(place, cause, suggest(str(measure), measures.DRAWN_MEASURES))
            measures.require_applies(problem, name, measure, place)
            chosen[name] = measure
        return chosen

    @property
    def _parameter_factors(self) -> list[str]:
        return [name for name in self.settings.factors if name in self.problem.parameters]

    def _uniform(self, factor: str) -> FloatArray:
        return self._design.points[:, list(self.settings.factors).index(factor)]

    @cached_property
    def _values(self) -> dict[str, FloatArray]:
        factors = self.settings.factors
        return {
            name: parameter_values(factors[name], self._uniform(name), f"sobol.factors.{name}")
            for name in self._parameter_factors
        }

    def _runs(self, parameters: Mapping[str, float]) -> Runs:
        from sensitivity.ensembles.ensemble import pick_entries
        from sensitivity.outcomes.outcome import Runs

        settings, count = self.settings, self._design.evaluations
        # With a draw for each independent point, the pool adds no error that the bootstrap misses.
        draws = settings.draws or int(np.clip(2 * settings.samples, *_POOL_SIZES))
        if shaping_factors(self.problem, self._measures, settings.factors):
            uniform = {name: self._uniform(name) for name in settings.factors}
            sizes = settings.draws or _POOL_SIZES[0], settings.seed, settings.resolution
            members, levels = levelled_members(
                self.problem, self._measures, settings.factors, uniform, parameters, *sizes
            )
            members = measures.calibrated(self.problem, members, parameters)
            return Runs(members, {**parameters, **self._values, **levels})
        drawn = measures.ensemble(
            self.problem, self._measures, draws, settings.seed, parameters, settings.resolution
        )
        if drawn.effective_size < settings.samples / 4:
            warn(
                f"The pool of functions is worth {drawn.effective_size:.0f} independent draws, "
                f"few beside {settings.samples:,} samples, so the intervals are too narrow. "
                "Raise draws."
            )
        picks = {
            name: pick_entries(pool, self._uniform(name))
            if name in settings.factors
            else np.zeros(count, dtype=np.int64)
            for name, pool in drawn.pools.items()
        }
        return Runs(drawn.with_picks(picks, count), {**parameters, **self._values})

    def varied_ranges(self) -> Mapping[str, Any]:
        return self.settings.factors

    def evaluate(self, point: Point) -> Mapping[str, Rows]:
        design = self._design
        try:
            runs = self._runs(point.parameters)
        except (EmptyFamilyError, SolveError) as error:
            if isinstance(error, SolveError):
                warn(f"No functions could be drawn: {error}.")
            status = "not_converged" if isinstance(error, SolveError) else "empty_family"
            found = [design.blank(status)] * len(self._outcomes)
        else:
            found = [self._analyse(one.name, one.evaluate(runs), runs) for one in self._outcomes]
        names = [outcome.name for outcome in self._outcomes]
        tables: dict[str, list[dict[str, Any]]] = {"sobol": []}
        for name, indices in zip(names, found, strict=True):
            tables["sobol"] += self._rows(name, indices)
            if design.pairs:
                tables.setdefault("second", []).extend(self._pair_rows(name, indices))
        return tables

    def _analyse(self, name: str, evaluation: Evaluation, runs: Runs) -> Indices:
        indices = self._design.analyse(evaluation, runs.ensemble.reweightings())
        swept = len(self.sweep) > 1
        for message in sobol_words.cautions(name, evaluation, indices, self._design, swept):
            warn(message)
        return indices

    def _rows(self, outcome: str, indices: Indices) -> list[dict[str, Any]]:
        return [
            {
                "outcome": outcome,
                "factor": name,
                **_interval("first", first),
                **_interval("total", total),
                "status": indices.status,
                "measure": describe_factor(factor),
                "outcome_mean": indices.mean,
                "outcome_deviation": indices.deviation,
                "evaluations": self._design.evaluations,
                "undefined": indices.undefined,
                "decisive": indices.decisive,
            }
            for (name, factor), first, total in zip(
                self.settings.factors.items(), indices.first, indices.total, strict=True
            )
        ]

    def _pair_rows(self, outcome: str, indices: Indices) -> list[dict[str, Any]]:
        names = list(self.settings.factors)
        return [
            {"outcome": outcome, "factor": names[j], "other": names[k]}
            | _interval("second", second)
            | {"status": indices.status}
            for (j, k), second in zip(self._design.pairs, indices.second, strict=True)
        ]

    def finish(self, tables: Mapping[str, pd.DataFrame]) -> Mapping[str, pd.DataFrame]:
        if (tables["sobol"]["status"] == "empty_family").all():
            # Empty at every point is bad input: let the family say why.
            self._runs(self.sweep[0].parameters)
        axes = list(self.sweep.axes)
        for message in sobol_words.rare_events(tables["sobol"], axes, self.settings.samples):
            warn(message)
        return {}

    @staticmethod
    def comparison_view(result: Record) -> View:
        return View(
            {"first": "first-order index", "total": "total index"},
            ("outcome", "factor"),
            shares=True,
        )

    summary = staticmethod(sobol_words.summary)
    methods = staticmethod(sobol_words.methods)


def _interval(name: str, row: FloatArray) -> dict[str, float]:
    return dict(zip((name, f"{name}_low", f"{name}_high"), map(float, row), strict=True))
