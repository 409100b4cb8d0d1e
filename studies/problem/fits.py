"""The data of a study's functions, and the fits to them, each computed once."""

import threading
from abc import ABC, abstractmethod
from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from function_spaces.admissible.band import Band
from function_spaces.admissible.conditions import Conditions
from function_spaces.admissible.shape import parse_shape
from function_spaces.expressions.parser import parse
from function_spaces.family import Family
from function_spaces.fitting.confidence_band import confidence_band
from function_spaces.fitting.estimates import USUAL_CONFIDENCE, akaike_weights
from function_spaces.fitting.formula import Formula
from function_spaces.fitting.formula_fit import FormulaFit
from function_spaces.fitting.likelihood import Likelihood, likelihood_of
from function_spaces.fitting.pooling import Posterior
from function_spaces.fitting.posterior import cornered_splines, sample_posterior
from function_spaces.fitting.shape_fit import ShapeFit, ShapeTest, fit_shape
from function_spaces.functions.domain import Domain, one_or_all
from function_spaces.functions.draws import Draws, FormDraws
from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import InputError, SolveError
from studies.keys.functions import FunctionSettings
from studies.problem.formulas import formulas
from studies.reading.digest import file_digest
from studies.reading.rows import read_dataset

# Further out, the simulation that sets the band's width would rest on a handful of values.
HIGHEST_CONFIDENCE = 0.999
_KEPT_SHAPES = 16
_FEW_DRAWS = 200
lock = threading.RLock()


@dataclass(frozen=True)
class Unfitted:
    """Why a formula has no fit: a status for tables, and the cause in words."""

    status: str
    cause: str


class Learnt(ABC):
    """A function that data determine, with the fits that have been asked for.

    Attributes
    ----------
    digest, notes
        Of the files as they were read, and what a reader must be told of them.
    """

    digest: str
    notes: tuple[str, ...]

    def __init__(
        self, name: str, settings: FunctionSettings, parameters: Mapping[str, float], forms: Any
    ) -> None:
        self.name, self.place = name, f"functions.{name}"
        self.settings, self.variable = settings, settings.signature[0]
        self._parameters = parameters
        self._forms = forms
        self._shapes: OrderedDict[object, tuple[Any, ShapeTest]] = OrderedDict()
        self._few: tuple[object, Draws] | None = None
        self._formulas: dict[object, Any] = {}

    @property
    @abstractmethod
    def domain(self) -> Domain:
        """The domain, with the ends that the study leaves out taken from the data."""

    @property
    @abstractmethod
    def measured(self) -> Domain:
        """The least and the greatest argument at which the data see the function."""

    @abstractmethod
    def posterior(
        self,
        parameters: Mapping[str, float],
        family: Conditions,
        draws: int,
        generator: np.random.Generator,
        rough: bool = False,
    ) -> Posterior:
        """Return functions of a family in proportion to their likelihood, with diagnostics.

        `rough` draws, which only serve warnings, save the work of setting the parts' shares anew.
        """

    @abstractmethod
    def _shape_fit(self, parameters: Mapping[str, float]) -> tuple[Any, ShapeTest]: ...

    @abstractmethod
    def _fit(self, formula: Formula) -> Any: ...

    @abstractmethod
    def _coefficient_draws(
        self, fit: Any, count: int, generator: np.random.Generator
    ) -> tuple[Mapping[str, Any], Mapping[str, Any]]:
        """Return draws of a formula's coefficients, and of the parameters learnt with them."""

    @cached_property
    def shape_names(self) -> list[str]:
        """The parameters that the shape names."""
        settings, place = self.settings, f"{self.place}.shape"
        names = {
            name
            for text in settings.shape
            for statement in parse_shape(text, self.name, self.variable, place)
            for expression in statement.expressions
            for name in expression.names
        }
        return sorted(names & self._parameters.keys())

    def shape_fit(self, parameters: Mapping[str, float]) -> tuple[Any, ShapeTest]:
        """Return the fit of the shape alone, and the test of that shape."""
        values = {**self._parameters, **parameters}
        key = tuple(values[name] for name in self.shape_names)
        # Rounding in BLAS can depend on the number of threads, and chains start from this fit.
        with lock:
            if key not in self._shapes:
                with threadpool_limits(1):
                    self._shapes[key] = self._shape_fit(values)
                if len(self._shapes) > _KEPT_SHAPES:
                    self._shapes.popitem(last=False)
            self._shapes.move_to_end(key)
            return self._shapes[key]

    def few_draws(self, parameters: Mapping[str, float]) -> Draws:
        """Return enough posterior draws, whatever the band, to tell where an equilibrium lies."""
        fit, _ = self.shape_fit(parameters)
        with lock:
            if self._few is None or self._few[0] is not fit:
                family = Family(self.name, self.variable, self.domain, fit.function)
                generator = np.random.default_rng(0)
                found = self.posterior(parameters, family, _FEW_DRAWS, generator, rough=True)
                self._few = fit, found.draws
            return self._few[1]

    def formulas(
        self, forms: Any = None, parameters: Mapping[str, float] | None = None
    ) -> dict[str, Formula]:
        """Return the formulas of `forms`, by default the function's rival forms."""
        return self._read_formulas(forms, parameters or self._parameters)

    def _read_formulas(self, forms: Any, held: Mapping[str, float]) -> dict[str, Formula]:
        place = f"{self.place}.forms" if forms is None and self.settings.forms else "fit.forms"
        return formulas(self._forms if forms is None else forms, self.variable, held, place)

    def formula_fit(self, formula: Formula, confidence: float = USUAL_CONFIDENCE) -> Any:
        """Return the fit of a formula, profiled at this confidence, or else an `Unfitted`."""
        key = (formula.expression, formula.positive, tuple(formula.start.items()), confidence)
        with lock, threadpool_limits(1):
            if key not in self._formulas:
                usual = confidence == USUAL_CONFIDENCE
                fit = self._fit(formula) if usual else self.formula_fit(formula)
                self._formulas[key] = fit if isinstance(fit, Unfitted) else fit.profiled(confidence)
            return self._formulas[key]

    def own_fits(self) -> dict[str, Any]:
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
                band: Band | None = self._band(fit, confidence)
        else:
            band = Band(**settings.band.model_dump(exclude_none=True)) if settings.band else None
        return Family(
            self.name,
            self.variable,
            self.domain,
            fit.function,
            band,
            settings.shape,
            parameters,
        )

    def _band(self, fit: Any, confidence: float) -> Band:
        return confidence_band(fit, confidence, cornered_splines(fit))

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
        return {label: fit.fixed_function(self.domain) for label, fit in self.own_fits().items()}

    def form_draws(self, draws: int, generator: np.random.Generator) -> FormDraws:
        """Draw forms by their AIC weights, or the given ones, and coefficients by their errors."""
        fits, given = self.own_fits(), self.settings.weights
        shares = (
            np.array([given[label] for label in fits])
            if given
            else akaike_weights([*fits.values()])
        )
        choices = generator.choice(len(fits), draws, p=shares / shares.sum())
        coefficients: dict[str, FloatArray] = {}
        parameters: dict[str, FloatArray] = {}
        for position in np.unique(choices):
            chosen, fit = choices == position, [*fits.values()][position]
            drawn = self._coefficient_draws(fit, int(chosen.sum()), generator)
            for columns, values in zip((coefficients, parameters), drawn, strict=True):
                for name, column in values.items():
                    columns.setdefault(name, np.ones(draws))[chosen] = column
        forms = {label: fit.function(self.domain) for label, fit in fits.items()}
        return FormDraws(forms, choices, np.full(draws, 1 / draws), coefficients, parameters)


class FittedFunction(Learnt):
    """A function that was measured directly, in trials."""

    def __init__(
        self,
        name: str,
        settings: FunctionSettings,
        parameters: Mapping[str, float],
        forms: Any,
        folder: Path,
    ) -> None:
        super().__init__(name, settings, parameters, forms)
        place = f"{self.place}.data"
        self.digest = file_digest(settings.data.file, folder, place)
        self.dataset = read_dataset(settings.data, settings.intervals, folder, place)
        self.data, self.notes = self.dataset.measurements, self.dataset.notes

    @cached_property
    def likelihood(self) -> Likelihood:
        return likelihood_of(self.data)

    @cached_property
    def domain(self) -> Domain:
        return one_or_all([*map(covering, self.data.columns, self.settings.intervals)])

    @property
    def measured(self) -> Domain:
        return one_or_all([(float(x.min()), float(x.max())) for x in self.data.columns])

    def _shape_fit(self, parameters: Mapping[str, float]) -> tuple[ShapeFit, ShapeTest]:
        keys = self.settings
        return fit_shape(
            self.data, self.name, self.variable, self.domain, keys.shape, parameters, keys.length
        )

    def posterior(
        self,
        parameters: Mapping[str, float],
        family: Conditions,
        draws: int,
        generator: np.random.Generator,
        rough: bool = False,
    ) -> Posterior:
        return sample_posterior(self.shape_fit(parameters)[0], family, draws, generator, rough)

    def _fit(self, formula: Formula) -> FormulaFit | Unfitted:
        count, distinct = len(formula.coefficients), len(self.likelihood.means)
        if distinct < count:
            densities = "density" if distinct == 1 else "densities"
            cause = (
                f"it has {count} coefficients, but the data have {distinct} distinct {densities}"
            )
            return Unfitted("too_few_densities", cause)
        try:
            return FormulaFit(formula, self.likelihood)
        except SolveError as error:
            return Unfitted("undefined", str(error))

    def _coefficient_draws(
        self, fit: FormulaFit, count: int, generator: np.random.Generator
    ) -> tuple[Mapping[str, Any], Mapping[str, Any]]:
        return dict(zip(fit.formula.coefficients, fit.draw(count, generator).T, strict=True)), {}


def covering(arguments: FloatArray, given: tuple[float, float]) -> tuple[float, float]:
    """Return a domain with round ends and room beyond some arguments, where none is given.

    It starts at 0 unless an argument is negative.
    """
    low, high = float(arguments.min()), float(arguments.max())
    span = high - min(low, 0.0) or abs(low) or 1.0
    step = 10.0 ** np.floor(np.log10(span / 5))
    low = 0.0 if low >= 0 else np.floor((low - span / 4) / step) * step
    ends = (low, np.ceil((high + span / 4) / step) * step)
    low, high = (
        end if np.isfinite(end) else float(f"{own:.12g}")
        for end, own in zip(given, ends, strict=True)
    )
    return low, high
