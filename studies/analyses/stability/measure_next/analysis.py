"""[measure_next]: where a measurement of a function would lower Δ the most."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import pandas as pd
import pydantic
from pydantic import BeforeValidator, Field

from function_spaces.functions.draws import Draws
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import EmptyFamilyError, InputError, SolveError, suggest, warn
from sensitivity.ensembles.ensemble import Ensemble
from sensitivity.ensembles.information import exact_fall, expected_fall
from sensitivity.outcomes.outcome import Outcome, Runs
from sensitivity.projected.degree import degree
from studies.analyses.base import Analysis, AnalysisSettings, Rows, View
from studies.analyses.needs import Need, of_outcomes
from studies.analyses.stability.degree.classes import withheld
from studies.analyses.stability.disagreement import others_sentences
from studies.analyses.stability.family_checks import listed, require_some_member, status_sentences
from studies.keys.schema import Name, Number, Seed, Table
from studies.keys.sweep import Axis, Point
from studies.problem import measures
from studies.problem.outcomes import CLASSES, class_outcome
from studies.problem.problem import Problem

if TYPE_CHECKING:
    from sensitivity.quantities.quantity import Quantity
    from studies.results.record import Record

_CANDIDATES, _MOST_CANDIDATES = 101, 2000
_Positive = Annotated[Number, Field(gt=0)]


class _Noise(Table):
    absolute: _Positive | None = None
    relative: _Positive | None = None

    @pydantic.model_validator(mode="after")
    def _given(self) -> _Noise:
        if self.absolute is None and self.relative is None:
            raise ValueError("it gives nothing|Give absolute, relative or both")
        return self


def _noise(value: Any) -> Any:
    return value if isinstance(value, Mapping | _Noise) else {"absolute": value}


class MeasureNextSettings(AnalysisSettings):
    measurement_error: Annotated[_Noise, BeforeValidator(_noise)]
    function: Name | None = None
    candidates: Annotated[Axis, Field(max_length=_MOST_CANDIDATES)] | None = None
    measure: str = "smooth"
    outcome: str = "stable"
    draws: Annotated[measures.DrawCount, Field(ge=200)] = 20_000
    seed: Seed = 0
    resolution: measures.Resolution = measures.DEFAULT_RESOLUTION


class MeasureNext(Analysis):
    name = "measure_next"
    Settings = MeasureNextSettings
    index = ("argument",)

    def __init__(self, problem: Problem, settings: Any) -> None:
        super().__init__(problem, settings)
        called = problem.called
        if settings.function is None and len(called) > 1:
            remedy = f'Say which one to measure, as in function = "{called[0]}"'
            raise InputError(self.name, "the model has several functions", remedy)
        if settings.function is not None and settings.function not in called:
            cause = f"the equations call no function '{settings.function}'"
            raise InputError(f"{self.name}.function", cause, suggest(settings.function, called))

    @property
    def _function(self) -> str:
        return self.settings.function or self.problem.called[0]

    @cached_property
    def _outcome(self) -> Outcome:
        return class_outcome(self.problem, self.settings.outcome, f"{self.name}.outcome")

    def quantities(self) -> Sequence[Quantity]:
        return [self._outcome.quantity] if hasattr(self._outcome, "quantity") else []

    def needs(self) -> Sequence[Need]:
        return of_outcomes([self._outcome], self.problem.model)

    def check(self) -> None:
        place = f"{self.name}.measure"
        if (count := self.problem.model.arities.get(self._function, 1)) > 1:
            cause = f"{self._function} has {count} variables, and the candidates are values of one"
            remedy = "Compare [degree] with the band as it is, and narrowed where you would measure"
            raise InputError(f"{self.name}.function", cause, remedy)
        chosen = measures.measures_by_function(self.problem, self.settings.measure, place)
        if chosen[self._function] == measures.BASE:
            measures.require_applies(self.problem, self._function, self.settings.measure, place)
        if "smooth" in chosen.values():
            require_some_member(self)
        low, high = self.problem.settings.functions[self._function].domain
        for candidate in self.settings.candidates or ():
            if not low <= candidate <= high:
                cause = f"{candidate:g} is outside the domain [{low:g}, {high:g}]"
                raise InputError(f"{self.name}.candidates", cause, "Choose arguments inside it")

    def evaluate(self, point: Point) -> Mapping[str, Rows]:
        keys = self.settings
        low, high = self.problem.settings.functions[self._function].domain
        s = np.array(keys.candidates or np.linspace(low, high, _CANDIDATES))
        blank = dict.fromkeys(("fall", "error", "degree"), np.nan)
        rows = {"function": self._function, "argument": s, **blank, "best": False}
        rows |= {"status": "ok", "measure": keys.measure}
        try:
            ensemble = measures.ensemble(
                self.problem, keys.measure, keys.draws, keys.seed, point.parameters, keys.resolution
            )
        except EmptyFamilyError:
            return {self.name: rows | {"status": "empty_family"}}
        except SolveError as error:
            warn(f"No functions could be drawn: {error}.")
            return {self.name: rows | {"status": "not_converged"}}
        return {self.name: rows | self._falls(ensemble, s, point.parameters)}

    def _falls(
        self, ensemble: Ensemble, s: FloatArray, parameters: Mapping[str, float]
    ) -> dict[str, Any]:
        outcome = self._outcome.evaluate(
            Runs(ensemble, parameters, self.settings.outcome not in CLASSES)
        )
        if status := withheld(ensemble, self.settings.outcome, outcome):
            return {"status": status}
        # Δ is twice the chance of disagreement, to which each class adds half a condition's Δ.
        classes = (
            np.unique(outcome.values[~np.isnan(outcome.values)]) if outcome.categorical else [1]
        )
        flags, weight = (
            [outcome.values == one for one in classes],
            0.5 if outcome.categorical else 1.0,
        )
        noise, found = self.settings.measurement_error, []
        reweightings = ensemble.reweightings()
        for block in np.array_split(s, 1 + len(s) * len(ensemble) // 4_000_000):
            for values in self._values(ensemble, block, parameters).T:
                typical = abs(values @ ensemble.weights)
                error = float(np.hypot(noise.absolute or 0, (noise.relative or 0) * typical))
                parts = [
                    (exact_fall(values, own, ensemble.weights, error), 0.0)
                    if ensemble.exact
                    else expected_fall(values, own, error)
                    for own in flags
                ]
                fall, spread = np.sum(parts, axis=0)
                # The shares of a posterior's parts have an error of their own.
                moves = [
                    abs(sum(expected_fall(values, own, error, row)[0] for own in flags) - fall)
                    for row in reweightings
                ]
                found.append((weight * fall, weight * np.hypot(spread, max(moves, default=0.0))))
        falls, errors = np.array(found).T
        best = (np.arange(len(s)) == falls.argmax()) & (falls > errors)
        before = weight * sum(degree(ensemble.share(own).value) for own in flags)
        return {"fall": falls, "error": errors, "degree": before, "best": best}

    def _values(
        self, ensemble: Ensemble, s: FloatArray, parameters: Mapping[str, float]
    ) -> FloatArray:
        name = self._function
        pool = ensemble.pools[name]
        if isinstance(pool, Draws):
            return pool(s, indices=ensemble.picks[name])
        _, members, places = np.unique(ensemble.picks[name], return_index=True, return_inverse=True)
        return np.array([ensemble.functions(k, parameters)[name](s) for k in members])[places]

    def finish(self, tables: Mapping[str, pd.DataFrame]) -> Mapping[str, pd.DataFrame]:
        if (tables[self.name]["status"] == "outside_domain").any():
            warn(f"[{self.name}]: draws have equilibria outside a function's domain; widen it.")
        return {}

    @staticmethod
    def comparison_view(result: Record) -> View:
        return View({"fall": "expected fall in Δ"}, along="argument")

    @staticmethod
    def summary(result: Record) -> list[str]:
        def finding(row: Mapping[str, Any]) -> str:
            if not row["best"]:
                return ""
            name = row["function"]
            return (
                f"measure {name} next at {result.study['functions'][name]['variable']} = "
                f"{row['argument']:.3g}: under the {row['measure']} measure, Δ is expected to fall "
                f"from {row['degree']:.2f} by {row['fall']:.3f} (±{row['error']:.1g})."
            )

        nothing = ["No single measurement with this error is expected to lower Δ detectably."]
        computed = result.table["fall"].notna().any()
        found = listed(result, finding) or (nothing if computed else [])
        if result.settings.get("outcome", "stable") != "stable":
            found.append(f"Δ is that of '{result.settings['outcome']}'.")
        elif (result.table["degree"] == 0).any():
            found += others_sentences(None, (), complete=False)
        return found + status_sentences(result.table, drawn=True)

    @staticmethod
    def methods(result: Record) -> str:
        return (
            "The expected fall in Δ from one measurement with Gaussian error is four times the "
            "variance, over its possible results, of the share p that it leaves. It was "
            "computed under the {measure} measure; for sampled functions, from {draws:,} draws "
            "(seed {seed}) of a bouncy particle sampler, with a 95% jackknife interval over ten "
            "batches."
        ).format(**result.settings)
