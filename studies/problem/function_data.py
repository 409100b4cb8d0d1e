"""The data of a study's functions, each read and fitted when it is first asked for."""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from function_spaces.functions.function import Function
from function_spaces.support.errors import InputError
from studies.keys.functions import FunctionSettings
from studies.problem.statement import Statement

if TYPE_CHECKING:
    from studies.problem.experiment import SeriesDesign
    from studies.problem.fits import Learnt
    from studies.problem.model_fit import FittedModel
    from studies.problem.series import FittedSeries

_reading = threading.RLock()


class FunctionData:
    """The trials and series of a study, with the fits to them.

    `base` returns the base of a function, which a fit to series needs for each of the others.
    Series are always fitted to the study as it was `written`, before it took their estimates.
    """

    def __init__(
        self, study: Statement, base: Callable[[str], Function], written: FunctionData | None
    ) -> None:
        self._study, self._base, self._written = study, base, written
        self._fitted: dict[str, Learnt] = {}

    def share(self, other: FunctionData) -> None:
        """Take over the fits of each function whose keys are the same in another study."""
        ours, theirs = self._study.settings.functions, other._study.settings.functions
        self._fitted = {
            name: fit for name, fit in other._fitted.items() if ours.get(name) == theirs[name]
        }

    def has_data(self, name: str) -> bool:
        """Return whether a function is estimated from trials or from series."""
        return self._study.settings.functions[name].data is not None or name == self.learnt

    @cached_property
    def learnt(self) -> str | None:
        """The function that is learnt from series, if the study has any."""
        settings = self._study.settings
        if self._written is not None:
            return self._written.learnt
        if settings.series is None:
            return None
        if settings.model is None:
            raise InputError("series", "there is no model to fit to them", "Add a [model] table")
        called = {name: settings.functions[name] for name in self._study.called}
        return settings.series.learnt(called)

    @cached_property
    def design(self) -> SeriesDesign:
        """What the series measure, and what is estimated from them."""
        from studies.problem.experiment import SeriesDesign

        study = self._study
        assert study.settings.series is not None
        return SeriesDesign(study.settings.series, study.equations, study.folder)

    @property
    def series(self) -> FittedSeries:
        """The series, with the fits to them."""
        from studies.problem.series import FittedSeries

        if self._written is not None:
            return self._written.series
        study, name = self._study, self.learnt
        assert name is not None
        with _reading:
            if not isinstance(found := self._fitted.get(name), FittedSeries):
                others = {other: self._base(other) for other in study.called if other != name}
                found = self._fitted[name] = FittedSeries(
                    name, *self._inputs(name), self.design, others
                )
            return found

    @cached_property
    def model_fit(self) -> FittedModel | None:
        """The fit to the series, if the study has some and learns no function from them."""
        study = self._study
        if self._written is not None:
            return self._written.model_fit
        if study.settings.series is None or self.learnt is not None:
            return None
        from studies.problem.model_fit import FittedModel

        bases = {name: self._base(name) for name in study.called}
        return FittedModel(self.design, bases, study.folder)

    def fitted(self, name: str) -> Learnt:
        """Return the data of a function, with the fits to them."""
        from studies.problem.fits import FittedFunction

        if name == self.learnt:
            return self.series
        with _reading:
            if name not in self._fitted:
                self._fitted[name] = FittedFunction(name, *self._inputs(name))
            return self._fitted[name]

    def _inputs(self, name: str) -> tuple[FunctionSettings, dict[str, float], Any, Path]:
        study = self._study
        return study.settings.functions[name], study.values(), study.rival_forms(name), study.folder

    def digest_as_read(self, name: str) -> str | None:
        """Return the digest that a function's file had when it was read, if it has been."""
        if name == self.learnt and self._written is not None:
            return self._written.digest_as_read(name)
        return self._fitted[name].digest if name in self._fitted else None
