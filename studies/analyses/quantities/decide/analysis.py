"""[decide]: the best action for the formula as written, for the worst function, and on average."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import pydantic
from pydantic import BeforeValidator, Field

from function_spaces.expressions.parser import normalise
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import (
    EmptyFamilyError,
    InputError,
    SolveError,
    shorten,
    suggest,
    warn,
)
from sensitivity.ensembles.shares import Z95
from sensitivity.outcomes.outcome import Runs
from sensitivity.quantities.block import CAUSES
from sensitivity.quantities.claim import Claim
from sensitivity.quantities.quantity import Quantity
from studies.analyses.base import Analysis, AnalysisSettings, Rows, View
from studies.analyses.needs import Need, of_quantities
from studies.analyses.quantities.decide import words
from studies.analyses.quantities.decide.actions import ParameterActions, ScenarioActions
from studies.analyses.quantities.decide.rules import Decision
from studies.analyses.quantities.searching import require_bands
from studies.analyses.stability.family_checks import require_some_member
from studies.keys.schema import Number, Seed, Texts, as_list, interval
from studies.keys.sweep import Point
from studies.problem import measures
from studies.problem.outcomes import quantities_of
from studies.problem.problem import Problem

if TYPE_CHECKING:
    import pandas as pd

    from sensitivity.quantities.reading import Quantities
    from studies.results.record import Record

MAX_PARAMETERS, MAX_CLAIMS, MAX_DRAWS = 3, 20, 10_000
_COLUMNS = {"rule", "base", "worst", "safe", "error", "status", "best", "breaks", "along"}
_COLUMNS |= {"expected", "expected_error", "p_safe", "least", "greatest", "holds"}


def _choices(value: Any) -> Any:
    value = as_list(value)
    if isinstance(value, Mapping) and 0 < len(value) <= MAX_PARAMETERS:
        return {normalise(str(name)): interval(ends) for name, ends in value.items()}
    if isinstance(value, list | tuple) and value and all(isinstance(one, str) for one in value):
        return list(dict.fromkeys(map(normalise, value)))
    raise ValueError(
        f"{shorten(repr(value))} is not 1 to {MAX_PARAMETERS} parameters with ranges, or scenarios"
        '|Write choose = { F = [0, 0.5] } or choose = ["vaccinate", "treat"]'
    )


class DecideSettings(AnalysisSettings):
    choose: Annotated[Any, BeforeValidator(_choices)]
    maximise: str | None = None
    minimise: str | None = None
    subject_to: Annotated[Texts, Field(max_length=MAX_CLAIMS)] = Field(default_factory=list)
    measure: str | None = None
    confidence: Annotated[Number, Field(gt=0, le=1)] = 0.95
    draws: Annotated[measures.DrawCount, Field(le=MAX_DRAWS)] = 600
    seed: Seed = 0

    @pydantic.model_validator(mode="after")
    def _one_objective(self) -> DecideSettings:
        if (self.maximise is None) == (self.minimise is None):
            raise ValueError('it needs one objective|Give either maximise = "…" or minimise = "…"')
        return self


class Decide(Analysis):
    name = "decide"
    Settings = DecideSettings
    index = ("rule",)
    settings: DecideSettings

    def __init__(self, problem: Problem, settings: Any) -> None:
        super().__init__(problem, settings)
        calibration, scenarios = problem.settings.calibration, problem.settings.scenarios
        for name in self.acts_on():
            problem.require_parameter(name, "decide.choose")
            if name in (*self.sweep.varied, *(calibration.adjust if calibration else ())):
                cause = f"'{name}' is also swept, set by a case, or adjusted by [calibration]"
                raise InputError("decide.choose", cause, "Set it in one place")
            if name in _COLUMNS:
                raise InputError(
                    "decide.choose", f"'{name}' names a column", "Rename the parameter"
                )
        for name in settings.choose if isinstance(settings.choose, list) else ():
            if name not in scenarios:
                remedy = f"Give a parameter its range, as in choose = {{ {name} = [0, 1] }}"
                remedy = remedy if name in problem.parameters else suggest(name, scenarios)
                raise InputError("decide.choose", f"there is no scenario '{shorten(name)}'", remedy)

    @cached_property
    def _known(self) -> Quantities:
        return quantities_of(self.problem)

    @cached_property
    def _objective(self) -> Quantity:
        key = "maximise" if self.settings.minimise is None else "minimise"
        objective = self._known.read(getattr(self.settings, key), f"decide.{key}")
        if objective.is_condition:
            cause = f"'{shorten(objective.name)}' is a condition"
            raise InputError(f"decide.{key}", cause, "Give a number, and list claims in subject_to")
        return objective

    @cached_property
    def _claims(self) -> list[Claim]:
        texts = dict.fromkeys(self.settings.subject_to)
        return [self._known.claim(text, "decide.subject_to") for text in texts]

    @cached_property
    def _actions(self) -> ParameterActions | ScenarioActions:
        if isinstance(choose := self.settings.choose, list):
            return ScenarioActions([self._known.scenarios[name] for name in choose])
        return ParameterActions(choose)

    def varied_ranges(self) -> Mapping[str, Any]:
        return {} if isinstance(self.settings.choose, list) else self.settings.choose

    def acts_on(self) -> Sequence[str]:
        return list(self.varied_ranges())

    def quantities(self) -> Sequence[Quantity]:
        asked = [self._objective, *(claim.truth for claim in self._claims)]
        if isinstance(self._actions, ParameterActions):
            return asked
        return [one.under(scenario) for scenario in self._actions.scenarios for one in asked]

    def needs(self) -> Sequence[Need]:
        return of_quantities(self.quantities(), self.problem.model)

    def uses_ranges(self) -> bool:
        return self.problem.has_open_domain or any(one.uses_box for one in self.quantities())

    def check(self) -> None:
        require_bands(self.problem, self.name)
        require_some_member(self)
        if self.settings.measure is not None:
            measures.measures_by_function(self.problem, self.settings.measure, "decide.measure")

    def evaluate(self, point: Point) -> Mapping[str, Rows]:
        try:
            return self._tables(point.parameters)
        except (EmptyFamilyError, SolveError) as error:
            if isinstance(error, SolveError):
                warn(f"The family could not be searched: {error}.")
            status = "not_searched" if isinstance(error, SolveError) else "empty_family"
            return {self.name: [self._blank(rule, status) for rule in ("base", "worst_case")]}

    def _blank(self, rule: str, status: str) -> dict[str, Any]:
        action = self._actions.labels(self._actions.middle * np.nan)
        numbers = {"base": np.nan, "worst": np.nan, "safe": False, "error": np.nan}
        return {"rule": rule, **action, **numbers, "status": status, "best": np.nan, "breaks": None}

    def _tables(self, parameters: Mapping[str, float]) -> dict[str, Rows]:
        keys, sense = self.settings, 1 if self.settings.minimise is None else -1
        decision = Decision(
            self.problem, parameters, self._actions, self._objective, sense, self._claims
        )
        if isinstance(self._actions, ScenarioActions):
            for action in self._actions.every:
                decision.assessed(action)
        chosen = {"base": decision.best_for_base(), "worst_case": decision.best_for_worst()}
        draws = None
        if keys.measure is not None:
            drawn = measures.ensemble(self.problem, keys.measure, keys.draws, keys.seed, parameters)
            draws = Runs(drawn, parameters)
            chosen["expected"] = decision.best_on_average(draws, keys.confidence)
        rows = [self._row(decision, rule, action, draws) for rule, action in chosen.items()]
        order = chosen["worst_case"], *chosen.values()
        fan = self._fan(decision, [action for action in order if action is not None])
        return {self.name: rows, "actions": fan}

    def _row(
        self, decision: Decision, rule: str, action: FloatArray | None, draws: Runs | None
    ) -> dict[str, Any]:
        if action is None:
            return self._blank(rule, "none_found")
        found = decision.assessed(action)
        row = self._blank(rule, found.status) | self._actions.labels(action)
        row |= {"base": decision.outcomes(action[None], [decision.base]).values[0, 0]}
        row |= {"worst": found.worst, "error": found.error}
        row |= {"safe": not found.broken and found.status == "ok"}
        row |= {"best": found.best, "breaks": "; ".join(found.broken) or None}
        if draws is not None:
            (mean,), (share,) = decision.averages(action[None], draws)
            spread = np.ma.masked_invalid(decision.outcomes(action[None], [draws]).values).std()
            error = Z95 * float(spread or 0.0) / np.sqrt(draws.ensemble.effective_size)
            row |= {"expected": mean, "expected_error": error, "p_safe": share}
        return row

    def _fan(self, decision: Decision, chosen: Sequence[FloatArray]) -> list[dict[str, Any]]:
        """Return the objective for many actions, over all the functions that are known by now."""
        rows = []
        for along, actions in self._actions.shown(chosen).items():
            base, known = (
                decision.outcomes(actions, own) for own in ([decision.base], decision.known)
            )
            columns = {
                "base": base.values[0],
                "least": np.fmin.reduce(known.values),
                "greatest": np.fmax.reduce(known.values),
                "holds": base.slacks[0] > 0,
                "safe": (known.slacks > 0).all(axis=0),
            }
            rows += [
                {"along": along, **self._actions.labels(action)}
                | {k: own[row] for k, own in columns.items()}
                for row, action in enumerate(actions)
            ]
        return rows

    def finish(self, tables: Mapping[str, pd.DataFrame]) -> Mapping[str, pd.DataFrame]:
        for status in sorted(CAUSES.keys() & set(tables[self.name]["status"])):
            cause, remedy = CAUSES[status]
            warn(f"At a chosen action {cause} for some functions, which were not judged. {remedy}")
        return {}

    @staticmethod
    def comparison_view(result: Record) -> View:
        choose = result.settings["choose"]
        actions = {} if isinstance(choose, list) else dict.fromkeys(choose, "")
        return View(actions | {"base": "as written", "worst": "at worst"}, ("rule",))

    summary = staticmethod(words.summary)
    methods = staticmethod(words.methods)
