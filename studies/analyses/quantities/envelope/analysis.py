"""[envelope]: the fan of time courses that admissible functions give."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from function_spaces.expressions.tree import symbol
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import EmptyFamilyError, InputError, SolveError, suggest, warn
from sensitivity.ensembles.ensemble import Ensemble
from sensitivity.ensembles.shares import Z95
from sensitivity.outcomes.outcome import Runs
from sensitivity.quantities.block import stacked
from sensitivity.quantities.extremes import Search, spread_points
from sensitivity.quantities.values import CAUSES, Values, course_values
from studies.analyses.base import Analysis, AnalysisSettings, Rows, View
from studies.analyses.dynamics.regime_words import STEPPING
from studies.analyses.needs import INITIAL, Need
from studies.analyses.quantities.searching import base_runs, edge_runs
from studies.analyses.stability.family_checks import require_some_member, status_sentences
from studies.keys.schema import Count, Number, Seed, Texts
from studies.keys.sweep import Point
from studies.problem import measures
from studies.problem.outcomes import calibration_of
from studies.results.layout import place_words
from studies.results.record import Record

MAX_VALUES = 200_000_000
_CLIMBED_STATES, _CLIMBED_TIMES, _LISTED = 6, 12, 4
_LEVELS = np.array([0.025, 0.5, 0.975])
_CURVES = ("base", "low", "median", "high", "least", "greatest", "error")


class EnvelopeSettings(AnalysisSettings):
    states: Annotated[Texts, Field(min_length=1)] | None = None
    duration: Annotated[Number, Field(gt=0)] | None = None
    points: Annotated[Count, Field(ge=2)] = 401
    measure: str = "smooth"
    draws: measures.DrawCount = 1000
    seed: Seed = 0


class Envelope(Analysis):
    name = "envelope"
    Settings = EnvelopeSettings
    index = ("time", "state")

    def needs(self) -> Sequence[Need]:
        return (INITIAL,)

    def uses_ranges(self) -> bool:
        return self.problem.has_open_domain

    @property
    def _names(self) -> list[str]:
        return list(dict.fromkeys(self.settings.states or self.problem.model.all_states))

    def check(self) -> None:
        keys, columns = self.settings, self.problem.model.columns
        self.problem.duration(keys.duration, self.sweep[0].parameters, self.name)
        for name in (name for name in self._names if name not in columns):
            raise InputError(
                "envelope.states", f"'{name}' is no state or definition", suggest(name, columns)
            )
        if (
            count := max(keys.draws, 20 * len(self.sweep)) * keys.points * len(self._names)
        ) > MAX_VALUES:
            cause = f"it would hold {count:,} values; the limit is {MAX_VALUES:,}"
            raise InputError(self.name, cause, "Use fewer states, points or draws")
        if (
            "smooth"
            in measures.measures_by_function(
                self.problem, keys.measure, "envelope.measure"
            ).values()
        ):
            require_some_member(self)

    def evaluate(self, point: Point) -> Mapping[str, Rows]:
        keys, names, parameters = self.settings, self._names, point.parameters
        times = np.linspace(
            0, self.problem.duration(keys.duration, parameters, self.name), keys.points
        )
        times = np.unique(times.round()) if self.problem.model.kind == "map" else times
        rows: dict[str, Any] = {"time": np.repeat(times, len(names)), "state": names * len(times)}
        rows |= dict.fromkeys(_CURVES, np.nan)
        try:
            rows |= self._curves(times, parameters)
        except EmptyFamilyError:
            rows["status"] = "empty_family"
        except SolveError as error:
            warn(f"The family could not be searched: {error}.")
            rows["status"] = "not_converged"
        return {self.name: rows | {"measure": keys.measure}}

    def _curves(self, times: FloatArray, parameters: Mapping[str, float]) -> dict[str, Any]:
        problem, keys = self.problem, self.settings
        courses = partial(course_values, [symbol(name) for name in self._names], times)
        ensemble = measures.ensemble(problem, keys.measure, keys.draws, keys.seed, parameters)
        draws = courses(Runs(ensemble, parameters))
        found, curves = [draws], _quantiles(ensemble, draws)
        functions = problem.settings.functions
        if all(measures.has_base(problem, name) for name in problem.called):
            found.append(courses(base_runs(problem, parameters)))
            curves["base"] = found[-1].values[0]
        if keys.measure != "forms" and all(functions[name].band for name in problem.called):
            outermost = self._outermost(times, parameters, draws)
            found += map(courses, [outermost, *edge_runs(problem, parameters)])
        every = stacked(found)
        curves |= {"least": np.fmin.reduce(every.values), "greatest": np.fmax.reduce(every.values)}
        status, failed = every.status(0), int((draws.faults[:, 0] > 0).sum())
        if status != "ok":
            cause, remedy = CAUSES[status]
            warn(f"For some functions {cause}; the fan covers only the others. {remedy}")
        return curves | {"status": status, "draws_failed": failed}

    def _outermost(self, times: FloatArray, parameters: Mapping[str, float], draws: Values) -> Runs:
        """Return members that are extreme at some times, chosen where the draws spread most."""
        values = draws.values.reshape(len(draws.values), len(times), -1)
        spread = np.nan_to_num(np.fmax.reduce(values) - np.fmin.reduce(values))
        spread /= np.nan_to_num(np.fmax.reduce(np.abs(values), axis=(0, 1))).clip(1e-300)
        states = np.argsort(-spread.max(axis=0), kind="stable")[:_CLIMBED_STATES]
        mass = np.cumsum(
            (spread[:, states] / spread[:, states].max(axis=0).clip(1e-300)).sum(axis=1)
        )
        rows = np.unique(np.searchsorted(mass, mass[-1] * np.linspace(0.03, 0.97, _CLIMBED_TIMES)))
        objective = partial(course_values, [symbol(self._names[k]) for k in states], times[rows])
        families = self.problem.families(parameters)
        keys = parameters, objective, calibration_of(self.problem)
        return spread_points(Search.of(self.problem.model, families, *keys))

    @staticmethod
    def comparison_view(result: Record) -> View:
        return View(dict.fromkeys(("low", "median", "high"), ""), ("state",), along="time")

    @staticmethod
    def summary(result: Record) -> list[str]:
        table = result.table.dropna(subset="least")
        sizes = table.assign(size=table["greatest"].abs()).groupby("state")["size"].transform("max")
        table = table.assign(width=(table["greatest"] - table["least"]) / sizes.clip(lower=1e-300))
        widest = table.sort_values("width", ascending=False, kind="stable").drop_duplicates("state")
        sentences = []
        for row in widest.head(_LISTED).to_dict("records"):
            place = place_words({name: row[name] for name in (*result.axes, "time")})
            sentences.append(
                f"{row['state']} varies most at {place}: from {row['least']:.4g} to "
                f"{row['greatest']:.4g}, with 95% of the {row['measure']} draws between "
                f"{row['low']:.4g} and {row['high']:.4g}."
            )
        inner = "The least and the greatest are those found, and so an inner bound."
        empty = result.table[result.table["status"] == "empty_family"]
        return [*sentences, inner, *status_sentences(empty)]

    @staticmethod
    def methods(result: Record) -> str:
        return (
            "The fan is the median and the central 95% at each time of {draws:,} time courses "
            "under the {measure} measure (seed {seed}); the error is the 95% sampling error of "
            "those quantiles. The least and the greatest are taken over the draws, the base, and "
            "admissible functions found by Frank and Wolfe's method to be extreme at a dozen "
            "times. "
        ).format(**result.settings) + (STEPPING if result.kind != "map" else "")


def _quantiles(ensemble: Ensemble, draws: Values) -> dict[str, Any]:
    known = draws.faults[:, 0] == 0
    if not known.any():
        return {}
    values = draws.values[known]
    if ensemble.exact:
        keys = {"weights": ensemble.weights[known], "method": "inverted_cdf"}
        low, median, high = np.quantile(values, _LEVELS, axis=0, **keys)
        return {"low": low, "median": median, "high": high, "error": 0.0}
    # A draw that failed might lie on either side.
    sampling = Z95 * np.sqrt(_LEVELS * (1 - _LEVELS) / ensemble.effective_size)
    pooling = [
        ensemble.share_error(draws.values <= q) for q in np.quantile(values, _LEVELS, axis=0)
    ]
    shift = np.hypot(sampling[:, None], pooling) + (1 - known.mean())
    levels = np.clip(_LEVELS[:, None] + np.multiply.outer([0, -1, 1], shift), 0, 1)
    columns = [np.quantile(column, levels[..., k]) for k, column in enumerate(values.T)]
    middle, *ends = np.stack(columns, axis=-1)
    error = np.abs(np.array(ends) - middle).max(axis=(0, 1))
    return dict(zip(("low", "median", "high", "error"), (*middle, error), strict=True))
