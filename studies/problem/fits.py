"""The data of a study's functions, and the fits to them, each computed once."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from function_spaces.admissible.band import Band
from function_spaces.admissible.shape import parse_shape
from function_spaces.expressions.parser import parse
from function_spaces.family import Family
from function_spaces.fitting.confidence_band import confidence_band
from function_spaces.fitting.formula import Formula
from function_spaces.fitting.formula_fit import FormulaFit
from function_spaces.fitting.likelihood import Likelihood, likelihood_of
from function_spaces.fitting.posterior import sample_posterior
from function_spaces.fitting.shape_fit import ShapeFit, ShapeTest, fit_shape
from function_spaces.functions.draws import Draws
from function_spaces.functions.function import Function
from function_spaces.support.errors import InputError, SolveError
from studies.keys.functions import FunctionSettings
from studies.problem.formulas import DEFAULT_FORMS, formulas
from studies.reading.digest import file_digest
from studies.reading.rows import read_dataset

# Further out, the simulation that sets the band's width would rest on a handful of values.
HIGHEST_CONFIDENCE = 0.999
_KEPT_SHAPES = 16
_FEW_DRAWS = 200
_lock = threading.RLock()


@dataclass(frozen=True)
class Unfitted:
    """Why a formula has no fit: a status for tables, and the cause in words."""

    status: str
    cause: str


class FittedFunction:
    """One function's measurements, with the fits that have been asked for."""

    def __init__(
        self,
        name: str,
        settings: FunctionSettings,
        parameters: Mapping[str, float],
        forms: Any,
        folder: Path,
        series: Any = None,
    ) -> None:
        self.name, self.place = name, f"functions.{name}"
        self.settings = settings
        self._parameters = parameters
        self._forms = forms or DEFAULT_FORMS
        place = f"{self.place}.data"
        self.digest = file_digest(settings.data.file, folder, place)
        self.dataset = read_dataset(settings.data, settings.domain, folder, place)
        self.data = self.dataset.measurements
        self._shapes: OrderedDict[object, tuple[ShapeFit, ShapeTest]] = OrderedDict()
        self._few: tuple[ShapeFit, Draws] | None = None
        self._formulas: dict[object, FormulaFit | Unfitted] = {}

    @cached_property
    def _likelihood(self) -> Likelihood:
        return likelihood_of(self.data)

    @cached_property
    def shape_names(self) -> list[str]:
        """The parameters that the shape names."""
        settings, place = self.settings, f"{self.place}.shape"
        names = {
            name
            for text in settings.shape
            for statement in parse_shape(text, self.name, settings.variable, place)
            for expression in statement.expressions
            for name in expression.names
        }
        return sorted(names & self._parameters.keys())

    def shape_fit(self, parameters: Mapping[str, float]) -> tuple[ShapeFit, ShapeTest]:
        """Return the fit of the shape alone, and the test of that shape."""
        settings, values = self.settings, {**self._parameters, **parameters}
        key = tuple(values[name] for name in self.shape_names)
        # Rounding in BLAS can depend on the number of threads, and chains start from this fit.
        with _lock:
            if key not in self._shapes:
                with threadpool_limits(1):
                    self._shapes[key] = fit_shape(
                        self.data,
                        self.name,
                        settings.variable,
                        settings.domain,
                        settings.shape,
                        values,
                        settings.length,
                    )
                if len(self._shapes) > _KEPT_SHAPES:
                    self._shapes.popitem(last=False)
            return self._shapes[key]

    def few_draws(self, parameters: Mapping[str, float]) -> Draws:
        """Return enough posterior draws, whatever the band, to tell where an equilibrium lies."""
        fit, _ = self.shape_fit(parameters)
        with _lock:
            if self._few is None or self._few[0] is not fit:
                family = Family(
                    self.name, self.settings.variable, self.settings.domain, fit.function
                )
                found = sample_posterior(fit, family, _FEW_DRAWS, np.random.default_rng(0))
                self._few = fit, found.draws
            return self._few[1]

    def formulas(
        self, forms: Any = None, parameters: Mapping[str, float] | None = None
    ) -> dict[str, Formula]:
        """Return the formulas of `forms`, by default the function's rival forms."""
        place = f"{self.place}.forms" if forms is None and self.settings.forms else "fit.forms"
        forms = self._forms if forms is None else forms
        return formulas(forms, self.settings.variable, parameters or self._parameters, place)

    def formula_fit(self, formula: Formula) -> FormulaFit | Unfitted:
        """Return the fit of a formula, or why there is none."""
        key = (formula.expression, formula.positive, tuple(formula.start.items()))
        with _lock:
            if key not in self._formulas:
                self._formulas[key] = self._fit(formula)
            return self._formulas[key]

    def _fit(self, formula: Formula) -> FormulaFit | Unfitted:
        count, distinct = len(formula.coefficients), self.data.distinct
        if distinct < count:
            densities = "density" if distinct == 1 else "densities"
            cause = (
                f"it has {count} coefficients, but the data have {distinct} distinct {densities}"
            )
            return Unfitted("too_few_densities", cause)
        try:
            return FormulaFit(formula, self._likelihood)
        except SolveError as error:
            return Unfitted("undefined", str(error))

    def own_fits(self) -> dict[str, FormulaFit]:
        """Return the fits of the function's own forms, or raise an InputError if one has none."""
        fits = {}
        for label, formula in self.formulas().items():
            fit = self.formula_fit(formula)
            if isinstance(fit, Unfitted):
                cause = f"{label} cannot be fitted: {fit.cause}"
                raise InputError(f"{self.place}.forms", cause, "List other forms, or add data")
            fits[label] = fit
        return fits

    def family(self, parameters: Mapping[str, float]) -> Family:
        """Return the family whose base is the shape-constrained fit to a function's data."""
        settings = self.settings
        confidence = self.band_confidence(parameters)
        fit, _ = self.shape_fit(parameters)
        if confidence is not None:
            with threadpool_limits(1):
                band: Band | None = confidence_band(fit, confidence)
        else:
            band = Band(**settings.band.model_dump(exclude_none=True)) if settings.band else None
        return Family(
            self.name,
            settings.variable,
            settings.domain,
            fit.function,
            band,
            settings.shape,
            parameters,
        )

    def band_confidence(self, parameters: Mapping[str, float]) -> float | None:
        """Return the confidence of a function's band, or None if it has another kind."""
        band, place = self.settings.band, f"{self.place}.band.confidence"
        if band is None or band.confidence is None:
            return None
        expression = parse(band.confidence, place)
        expression.require_names(parameters, place)
        confidence = float(expression.evaluate(parameters))
        if not 0 < confidence <= HIGHEST_CONFIDENCE:
            remedy = f"Give a share above 0 and up to {HIGHEST_CONFIDENCE}, such as 0.95"
            raise InputError(place, f"it is {confidence:g}", remedy)
        return confidence

    def fitted_forms(self) -> dict[str, Function]:
        """Return a function's forms at their best coefficients, which are written in as numbers."""
        return {
            label: fit.fixed_function(self.settings.domain)
            for label, fit in self.own_fits().items()
        }
