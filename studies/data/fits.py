"""The data of a study's functions, and the fits to them, each computed once."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from threadpoolctl import threadpool_limits

from function_spaces.draws import Draws
from function_spaces.errors import InputError, SolveError
from function_spaces.family import Family
from function_spaces.fitting.formula import Formula
from function_spaces.fitting.formula_fit import FormulaFit
from function_spaces.fitting.likelihood import Likelihood, likelihood_of
from function_spaces.fitting.posterior import sample_posterior
from function_spaces.fitting.shape_fit import ShapeFit, ShapeTest, fit_shape
from function_spaces.shape import parse_shape
from studies.data.digest import file_digest
from studies.data.formulas import DEFAULT_FORMS, formulas
from studies.data.rows import read_dataset
from studies.problem import Problem
from studies.schema import as_list

_KEPT_SHAPES = 16
_FEW_DRAWS = 200
_kept: WeakKeyDictionary[Problem, dict[str, FittedFunction]] = WeakKeyDictionary()
_lock = threading.RLock()


@dataclass(frozen=True)
class Unfitted:
    """Why a formula has no fit: a status for tables, and the cause in words."""

    status: str
    cause: str


def fitted(problem: Problem, name: str) -> FittedFunction:
    """Return the data of a function, read when first asked for."""
    with _lock:
        functions = _kept.setdefault(problem, {})
        if name not in functions:
            functions[name] = FittedFunction(problem, name)
        return functions[name]


def rival_forms(problem: Problem, name: str) -> Any:
    """Return a function's own forms, or else those that [fit] gives it, or else the usual three."""
    request = problem.requests.get("fit")
    asked = request if isinstance(request, Mapping) else {}
    listed = as_list(asked.get("forms")) if asked.get("function", name) == name else None
    return problem.settings.functions[name].forms or listed or DEFAULT_FORMS


def digest_as_read(problem: Problem, name: str) -> str | None:
    """Return the digest that a function's file had when it was read, if it has been."""
    function = _kept.get(problem, {}).get(name)
    return function.digest if function else None


class FittedFunction:
    """One function's measurements, with the fits that have been asked for."""

    def __init__(self, problem: Problem, name: str) -> None:
        self.name, self.place = name, f"functions.{name}"
        self.settings = settings = problem.settings.functions[name]
        self._parameters = problem.parameters
        self._forms = rival_forms(problem, name)
        place = f"{self.place}.data"
        self.digest = file_digest(settings.data.file, problem.folder, place)
        self.dataset = read_dataset(settings.data, settings.domain, problem.folder, place)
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
