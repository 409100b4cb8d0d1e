"""[fit]: formulas, and the shape alone, fitted to a function's trials or to series."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from function_spaces.fitting.estimates import Estimate, akaike_weights
from function_spaces.fitting.formula_fit import FormulaFit
from function_spaces.support.errors import InputError, suggest, warn
from studies.analyses.base import Analysis, AnalysisSettings, Rows, View
from studies.analyses.fit import refit_report
from studies.analyses.fit import tables as fit_figure_data
from studies.analyses.fit import words as fit_words
from studies.analyses.needs import STEADY, Need
from studies.keys.schema import Count, Name, Number, Seed
from studies.keys.sweep import Point
from studies.problem.fits import HIGHEST_CONFIDENCE, Learnt, Unfitted
from studies.problem.formulas import Forms
from studies.problem.problem import Problem
from studies.results.column_names import refuse_clashes
from studies.results.record import Record

_CONTENDING = 0.1
_BLANK = dict.fromkeys(("estimate", "low", "high", "aic", "weight", "dispersion"), np.nan)


class FitSettings(AnalysisSettings):
    """`confidence` is that of the coefficients' intervals; `draws` are of the posterior."""

    function: Name | None = None
    forms: Forms = None
    confidence: Annotated[Number, Field(gt=0, le=HIGHEST_CONFIDENCE)] = 0.95
    draws: Annotated[Count, Field(ge=100, le=1_000_000)] = 2000
    seed: Seed = 0


class Fit(Analysis):
    name = "fit"
    Settings = FitSettings
    index = ("form", "coefficient")

    def __init__(self, problem: Problem, settings: FitSettings) -> None:
        self.function = _measured_function(problem, settings.function)
        super().__init__(problem, settings.model_copy(update={"function": self.function}))

    @classmethod
    def serving(cls, problem: Problem) -> type[Analysis]:
        if problem.petab is None or problem.has_any_data:
            return cls
        from studies.analyses.fit.refit import PetabRefit

        return PetabRefit

    @cached_property
    def measured(self) -> Learnt:
        assert self.function is not None
        return self.problem.fitted(self.function)

    def fits(self, parameters: Mapping[str, float]) -> dict[str, Any]:
        """Return the fit of each form, or else an `Unfitted`."""
        formulas = self.measured.formulas(self.settings.forms, parameters)
        return {
            label: self.measured.formula_fit(formula, self.settings.confidence)
            for label, formula in formulas.items()
        }

    @cached_property
    def _model_fit(self) -> tuple[Any, Any, float]:
        """The fitted model, its fit at the confidence that is asked for, and that confidence."""
        fitted, confidence = self.problem.model_fit, self.settings.confidence
        assert fitted is not None
        return fitted, fitted.fit.profiled(confidence), confidence

    def needs(self) -> Sequence[Need]:
        return ()

    def uses_ranges(self) -> bool:
        # Ranges serve only to show where the equilibrium lies, and a fit must not fail for that.
        problem = self.problem
        if self.function is None or self.function == problem.learnt:
            return False
        steady = not (problem.settings.model and any(need.lack(problem.model) for need in STEADY))
        return steady or problem.settings.functions[self.function].is_open

    def check(self) -> None:
        if self.function == self.problem.learnt:
            limiting = self.problem.limiting_parameters(self.function) if self.function else ()
            for name in sorted({*self.sweep.varied}.difference(limiting)):
                cause = f"the series are fitted once, so the fit would not follow {name}"
                remedy = (
                    "Sweep only what the band or the shape names, or compare variants of the study"
                )
                raise InputError("fit.sweep", cause, remedy)
        refuse_clashes(self.sweep[0].labels, (*self.index, *_BLANK, "formula", "status"), self.name)
        if self.function is None:
            if self.settings.forms is not None:
                cause = "no function is learnt from the series, so there is none to give a form"
                remedy = "Remove forms, or let the model call a function that has no base"
                raise InputError("fit.forms", cause, remedy)
            return
        for label, formula in self.measured.formulas(self.settings.forms).items():
            if formula.held:
                warn(
                    f"In the form {label}, {', '.join(formula.held)} is taken from [parameters] "
                    "and is not fitted. To have it fitted, give it another name."
                )
            names = () if formula.positive else formula.coefficients
            if shared := [name for name in names if name in self.problem.parameters]:
                warn(
                    f"In the form {label}, {', '.join(shared)} is the model's own parameter. For "
                    "a coefficient that is apart from it, choose another name."
                )

    def evaluate(self, point: Point) -> Mapping[str, Rows]:
        if self.function is None:
            from studies.analyses.fit import model_tables

            return {self.name: model_tables.rows(*self._model_fit)}
        formulas = self.measured.formulas(self.settings.forms, point.parameters)
        fits = self.fits(point.parameters)
        found = {label: fit for label, fit in fits.items() if not isinstance(fit, Unfitted)}
        weights = dict(zip(found, akaike_weights([*found.values()]) if found else (), strict=True))
        rows: list[dict[str, Any]] = []
        for label, fit in fits.items():
            shared: dict[str, Any] = {}
            if isinstance(fit, Unfitted):
                warn(f"The form {label} cannot be fitted: {fit.cause}.")
                names = formulas[label].coefficients
                estimates = [Estimate(name, np.nan, np.nan, np.nan, fit.status) for name in names]
            else:
                estimates = self._estimates(fit)
                shared = {"aic": fit.aic, "weight": weights[label], "dispersion": fit.dispersion}
                for sentence in fit_words.on_estimates(f"the form {label}", fit, estimates):
                    warn(sentence)
                if not isinstance(fit, FormulaFit) and weights[label] > _CONTENDING:
                    from studies.analyses.series_cautions import on_form

                    for sentence in on_form(self.problem.series, label, fit):
                        warn(sentence)
            rows += [
                {
                    "form": label,
                    "coefficient": estimate.name,
                    **_BLANK,
                    "estimate": estimate.value,
                    "low": estimate.low,
                    "high": estimate.high,
                    **shared,
                    "status": estimate.status,
                    "formula": str(formulas[label].expression),
                }
                for estimate in estimates
            ]
        return {self.name: rows}

    def _estimates(self, fit: Any) -> list[Estimate]:
        if isinstance(fit, FormulaFit):
            return fit.estimates(self.settings.confidence)
        from studies.analyses.fit.series_tables import estimates

        return estimates(self.problem.series, fit, self.settings.confidence)

    def finish(self, tables: Mapping[str, pd.DataFrame]) -> Mapping[str, pd.DataFrame]:
        if self.function is None:
            from studies.analyses.fit import model_tables

            return model_tables.tables(*self._model_fit)
        return fit_figure_data.tables(self, self.fits(self.sweep[0].parameters))

    @staticmethod
    def comparison_view(result: Record) -> View:
        return View({"estimate": "estimate"}, ("form", "coefficient"))

    @staticmethod
    def summary(result: Record) -> list[str]:
        return (refit_report if "starts" in result.tables else fit_words).summary(result)

    @staticmethod
    def methods(result: Record) -> str:
        return (refit_report if "starts" in result.tables else fit_words).methods(result)


def _measured_function(problem: Problem, name: str | None) -> str | None:
    """Return the function to be fitted, or None if the series serve only the model's unknowns."""
    functions = problem.settings.functions
    if name is None and problem.settings.series is not None and problem.learnt is None:
        return None
    measured = [key for key in functions if problem.has_data(key)]
    if name is not None and name not in functions:
        raise InputError("fit.function", f"there is no function '{name}'", suggest(name, functions))
    if not measured or (name is not None and name not in measured):
        remedy = f'Add data = {{ file = "…", x = "…", y = "…" }} to [functions.{name or "f"}]'
        remedy += ", or a [series] table"
        raise InputError("fit", f"{name} has no data" if name else "no function has data", remedy)
    name = name or problem.learnt
    if name is None and len(measured) > 1:
        cause = f"{' and '.join(measured)} have data"
        raise InputError("fit", cause, f'Name one, as in function = "{measured[0]}"')
    return name or measured[0]
