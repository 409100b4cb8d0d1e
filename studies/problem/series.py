"""A function that is learnt from series, with the fits to them, each computed once."""

from collections import OrderedDict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from function_spaces.admissible.band import Band
from function_spaces.admissible.conditions import Conditions
from function_spaces.admissible.shape import Condition, parse_shape
from function_spaces.fitting.confidence_band import confidence_band
from function_spaces.fitting.formula import Formula
from function_spaces.fitting.free_fit import Smoother, TooFewDataError
from function_spaces.fitting.likelihood import Likelihood
from function_spaces.fitting.pooling import Posterior
from function_spaces.fitting.region import with_implied_shape
from function_spaces.fitting.shape_fit import ShapeTest
from function_spaces.functions.draws import FormDraws
from function_spaces.functions.function import Function
from function_spaces.support.errors import InputError, SolveError
from sensitivity.series.draws.chains import Run, wanted_worth
from sensitivity.series.draws.posterior import Sampler, form_chains
from sensitivity.series.experiment import Experiment
from sensitivity.series.form_fit import FormFit
from sensitivity.series.free_fit import SeriesFit, fit_series
from sensitivity.series.pilot import Pilot, find_pilots
from sensitivity.series.trades import Trade, without_symmetries
from studies.keys.functions import FunctionSettings
from studies.problem.experiment import SeriesDesign, orbits_required
from studies.problem.fits import FittedFunction, Learnt, Unfitted, covering, lock
from studies.reading.digest import file_digest

_KEPT_SAMPLERS = 4


class FittedSeries(Learnt):
    """One function's series, and its trials if it has any.

    `others` stand for the model's other functions, and `parameters` are as the study wrote them.
    """

    def __init__(
        self,
        name: str,
        settings: FunctionSettings,
        parameters: Mapping[str, float],
        forms: Any,
        folder: Path,
        design: SeriesDesign,
        others: Mapping[str, Function],
    ) -> None:
        super().__init__(name, settings, parameters, forms)
        self.design, self._others, keys = design, others, design.settings
        self._varying = {*keys.estimate, *keys.known}
        for shaping in sorted(self._varying.intersection(self.shape_names)):
            cause = f"it names {shaping}, which [series] estimates or varies"
            raise InputError(f"{self.place}.shape", cause, "Use a number, or another parameter")
        self.digest = file_digest(keys.file, folder, "series")
        self.notes = design.table.notes
        self.trials = None
        if settings.data is not None:
            self.trials = FittedFunction(name, settings, parameters, forms, folder)
            self.digest += self.trials.digest
            self.notes += self.trials.notes
        self._samplers: OrderedDict[object, Sampler] = OrderedDict()

    @cached_property
    def experiment(self) -> Experiment:
        return self.design.experiment(self.name, self._others, tuple(self._trial_likelihood()))

    def _trial_likelihood(self) -> Sequence[Likelihood]:
        """Return the trials' likelihood, with the scatter that they show by themselves."""
        if self.trials is None:
            return []
        trials = self.trials
        try:
            smoother = Smoother(
                trials.data, trials.domain, self.settings.length, f"{self.place}.data"
            )
            return [smoother.fit([]).likelihood]
        except TooFewDataError:
            if not trials.likelihood.scale_is_known:
                raise
            return [trials.likelihood]

    def _pins(self) -> list[Condition]:
        """Return the shape's equalities at points, for which the domain need not be known yet."""
        settings, place = self.settings, f"{self.place}.shape"
        implied = [f"{self.name}(0) = 0"] if self.trials and self.trials.data.depleted else []
        return [
            one.condition(settings.domain, self._parameters, place)
            for text in (*settings.shape, *implied)
            for one in parse_shape(text, self.name, settings.variable, place)
            if one.equality and all(low is high for low, high in one.ends)
        ]

    @cached_property
    def pilots(self) -> list[Pilot]:
        with lock, threadpool_limits(1), orbits_required():
            return find_pilots(self.experiment, self._pins())

    @cached_property
    def _gauged(self) -> tuple[Experiment, list[Pilot], list[Trade]]:
        with lock, threadpool_limits(1):
            return without_symmetries(self.experiment, self.pilots, self._pins())

    @property
    def symmetries(self) -> list[Trade]:
        """The exact trades, for each of which the fit without a formula holds one unknown."""
        return self._gauged[2]

    @cached_property
    def domain(self) -> tuple[float, float]:
        if not self.settings.is_open:
            return self.settings.domain
        trials = [self.trials.data.x] if self.trials else []
        return covering(
            np.concatenate([self._gauged[1][0].arguments, *trials]), self.settings.domain
        )

    @property
    def measured(self) -> tuple[float, float]:
        seen = np.concatenate(
            [self.fit.visited.ravel(), *(t.data.x for t in self.experiment.trials)]
        )
        low, high = np.clip([np.nanmin(seen), np.nanmax(seen)], *self.domain)
        return float(low), float(high)

    def _shape_fit(self, parameters: Mapping[str, float]) -> tuple[SeriesFit, ShapeTest]:
        settings, domain, seen = self.settings, self.domain, self._gauged[1][0].arguments
        if np.mean((domain[0] <= seen) & (seen <= domain[1])) < 0.5:
            cause = f"most of the arguments, {seen[0]:.3g} to {seen[-1]:.3g}, lie outside it"
            raise InputError(f"{self.place}.domain", cause, "Widen it, or leave it out")

        def shaped(size: float) -> Conditions:
            ramp = Function.from_values(domain, [0, size], variable=settings.variable)
            keys = (settings.variable, domain, ramp, None, settings.shape, parameters)
            found = Conditions(self.name, *keys)
            return with_implied_shape(found, self.trials.data) if self.trials else found

        fit = fit_series(*self._gauged[:2], shaped, settings.length)
        test = fit.test()
        # The fault may be the smooth prior's, which cannot turn a corner, and not the shape's.
        return fit, fit.test(self.sampler(fit).trail) if test.contradicted else test

    @property
    def fit(self) -> SeriesFit:
        """The fit without a formula, under the shape as the study wrote it."""
        return self.shape_fit({})[0]

    @property
    def estimates(self) -> dict[str, float]:
        """The parameters and initial states of that fit, in the first series."""
        return self.fit.predictor.parameters(self.fit.state)

    def form_estimates(self) -> dict[str, dict[str, float]]:
        """Return the parameters that go with each of the function's own forms."""
        return {
            label: fit.predictor.parameters(fit.point) for label, fit in self.own_fits().items()
        }

    def sampler(self, fit: SeriesFit, banded: Conditions | None = None) -> Sampler:
        """Return warm chains under a fit's shape, and perhaps within a family's band."""
        edges = (banded.lower, banded.upper) if banded else ()
        key = (fit, *(edge(fit.region.axis.breaks).tobytes() for edge in edges))
        with lock, threadpool_limits(1):
            if key not in self._samplers:
                family = _within(fit.family, banded) if banded else fit.family
                self._samplers[key] = Sampler(fit, family)
                if len(self._samplers) > _KEPT_SAMPLERS:
                    self._samplers.popitem(last=False)
            self._samplers.move_to_end(key)
            return self._samplers[key]

    def _band(self, fit: SeriesFit, confidence: float) -> Band:
        splines = self.sampler(fit).trail[:, len(self.experiment.unknowns) :]
        return confidence_band(fit, confidence, splines)

    def posterior(
        self,
        parameters: Mapping[str, float],
        family: Conditions,
        draws: int,
        generator: np.random.Generator,
        rough: bool = False,
    ) -> Posterior:
        """Return draws of the function and of all the unknowns, within a family's band."""
        fit, _ = self.shape_fit(parameters)
        with threadpool_limits(1):
            found = self.sampler(fit).draw(draws, generator, family, rough)
            found = found or self.sampler(fit, family).draw(draws, generator, rough=rough)
        assert found is not None
        learnt = fit.predictor.parameters(found.points)
        return replace(
            found, draws=replace(found.draws, parameters=learnt, estimates=self.estimates)
        )

    def formulas(
        self, forms: Any = None, parameters: Mapping[str, float] | None = None
    ) -> dict[str, Formula]:
        values, starting = parameters or self._parameters, self.design.starting.values()
        held = {name: values[name] for name in values.keys() - {*self._varying, *starting}}
        return self._read_formulas(forms, held)

    def _fit(self, formula: Formula) -> FormFit | Unfitted:
        try:
            return FormFit(self.experiment, formula, self._gauged[1])
        except SolveError as error:
            return Unfitted("undefined", str(error))

    def _coefficient_draws(
        self, fit: FormFit, count: int, generator: np.random.Generator
    ) -> tuple[Mapping[str, Any], Mapping[str, Any]]:
        with lock, threadpool_limits(1), np.errstate(all="ignore"):
            points = Run(form_chains(fit), generator).sample(count, wanted_worth(count)).points
        parameters = fit.predictor.parameters(points)
        values = fit.predictor.unknowns.values(points)
        own = dict(zip(fit.own, values.T[len(self.experiment.unknowns) :], strict=True))
        shared = {name: parameters[name] for name in fit.formula.coefficients if name in parameters}
        return {**fit.function(self.domain).parameters, **shared, **own}, parameters

    def form_draws(self, draws: int, generator: np.random.Generator) -> FormDraws:
        return replace(super().form_draws(draws, generator), estimates=self.estimates)


def _within(shape: Conditions, family: Conditions) -> Conditions:
    """Return the fit's own conditions, with all that they imply, in a family's band."""
    keys = (family.base, family.band, shape.shape, {**shape.parameters, **family.parameters})
    return Conditions(family.name, family.variable, family.domain, *keys)
