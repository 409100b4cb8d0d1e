"""The profiles of one row: with every formula fixed, or with one function free."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from function_spaces.family import Family
from function_spaces.functions.domain import outside_domain
from function_spaces.support.arrays import FloatArray
from sensitivity.quantities.quantity import Quantity
from sensitivity.series.free_family import MEMBERSHIP, FamilyLimits, FreeFamily
from sensitivity.series.petab_likelihood import likelihood_of
from sensitivity.series.predictions import (
    CLOSELY,
    ROUGHLY,
    FittedQuantities,
    PredictionEnd,
    Refitting,
)
from studies.problem.function_rows import function_rows
from studies.problem.observed import Observed
from studies.problem.problem import Problem

#: What stands in the column `free` where every function is at its base.
PARAMETERS = "parameters"
_SIDES = (-1, 1)
# A search begins again if the best fit has improved or a limit was added, so many times at most.
_MOST_PASSES = 4
#: A band is the envelope of the fits that are extreme at so many times, and is drawn at more.
BAND_TIMES, _DRAWN_TIMES = 6, 121


class Panel(NamedTuple):
    """One observable of one experiment, and how long it is followed."""

    series: int
    column: int
    end: float


class ProfileRow:
    """The best fit and each quantity's ends, over the parameters and perhaps one function."""

    def __init__(
        self,
        problem: Problem,
        observed: Observed,
        level: float,
        family: FreeFamily | None = None,
        stated: Mapping[str, float] | None = None,
    ) -> None:
        """`stated` are the parameters of the sweep's point, which may shape the family."""
        self._problem, self._observed, self.family = problem, observed, family
        self.name, self._stated = family.family.name if family else PARAMETERS, stated or {}
        experiment = observed.experiment.varying(self.name) if family else observed.experiment
        self._likelihood = likelihood_of(experiment, family.spline if family else None)
        self._values = FittedQuantities(self._likelihood, problem.model)
        self._count = len(self._likelihood.unknowns)
        self._limits = None
        if family is not None:
            shaping = problem.free_names(family.family.parameter_names)
            moved = [
                k for k, one in enumerate(self._likelihood.unknowns) if one.parameter in shaping
            ]
            self._limits = FamilyLimits(family, self._count, moved, self._all_values)
        self.fit = Refitting(self._likelihood, observed.threshold(level), self._limits)
        self._accuracy = CLOSELY
        self.ends: dict[Quantity, Sequence[PredictionEnd]] = {}

    def begin(self, earlier: "ProfileRow | None" = None) -> "ProfileRow":
        """Find the best fit, from that of a row with no function or with fewer pieces."""
        if earlier is None:
            self.fit.begin(self._observed.start)
            return self
        # Ends that set out from those of fewer pieces have been refitted from other starts there.
        self._accuracy = replace(CLOSELY, checked=earlier.family is None)
        best, *others = map(partial(self._lifted, earlier), earlier.fit.fitting)
        self.fit.begin(best)
        for point in others:
            self.fit.offer(point)
        return self

    def _lifted(self, earlier: "ProfileRow", point: FloatArray) -> FloatArray:
        own, spline = np.split(point, [self._count])
        if earlier.family is None or self.family is None:
            return np.pad(own, (0, self._likelihood.size - len(own)))
        return np.append(own, self.family.coordinates(earlier.family, spline))

    def parameters(self, point: FloatArray) -> dict[str, float]:
        """Return the study's parameters, with the estimates that a point stands for."""
        return {**self._problem.parameters, **self._stated, **self._likelihood.parameters(point)}

    def explore(self, quantities: Sequence[Quantity]) -> "ProfileRow":
        """Find each quantity's ends once, without checking that the functions are members."""
        predictions = {one: self._values.prediction(one) for one in quantities}
        self.ends = {
            k: [self.fit.end(one, side, self._accuracy) for side in _SIDES]
            for k, one in predictions.items()
        }
        return self

    def search(self, quantities: Sequence[Quantity], panels: Sequence[Panel]) -> "ProfileRow":
        """Find each quantity's ends, and fits that span each panel's band."""
        fit = self.fit
        for _ in range(_MOST_PASSES):
            least = fit.least
            for panel in panels:
                for side, time in product(_SIDES, self._times(panel, BAND_TIMES + 1)[:0:-1]):
                    fit.end(partial(self._at, panel, time), side, ROUGHLY)
            panels = panels if fit.least < least - fit.threshold / 10 else ()
            least = fit.least
            self.explore(quantities)
            if strays := [point for point in self._points if not self._is_member(point)]:
                self._mend(strays)
            is_sound = all(fit.fits(point) and self._is_member(point) for point in self._points)
            if is_sound and not panels and abs(fit.least - least) < CLOSELY.level * fit.threshold:
                break
        return self

    @property
    def _points(self) -> list[FloatArray]:
        return [self.fit.best, *(end.point for ends in self.ends.values() for end in ends)]

    def _mend(self, strays: Sequence[FloatArray]) -> None:
        """Watch the arguments at which some points break the shape, and move the ends inside."""
        assert self._limits is not None
        self._limits.watch_breaches(strays)
        self.fit.reconsider()
        for quantity, ends in self.ends.items():
            points = np.array([self._limits.at(end.point).nearest(end.point) for end in ends])
            values = self._values.values([quantity], points).values[:, 0]
            moved = zip(ends, points, values, strict=True)
            self.ends[quantity] = [PredictionEnd(end.status, *own) for end, *own in moved]

    def _times(self, panel: Panel, count: int) -> FloatArray:
        times = np.linspace(0, panel.end, count)
        return np.unique(times.round()) if self._likelihood.system.kind == "map" else times

    def _at(self, panel: Panel, time: float, point: FloatArray) -> tuple[float, FloatArray]:
        values, slopes = self._likelihood.course(point[None], *panel[:2], np.array([time]))
        return float(values[0, 0]), slopes[0, 0]

    def _family_at(self, point: FloatArray) -> Family:
        return self._problem.family(self.name, self.parameters(point))

    def _function(self, point: FloatArray) -> Any:
        assert self.family is not None
        return self.family.function(point[self._count :], self._all_values(point))

    def _all_values(self, point: FloatArray) -> dict[str, float]:
        return self._problem.values(self.parameters(point))

    def _is_member(self, point: FloatArray) -> bool:
        """Return whether a point's function is in the family that its own parameters give."""
        return not self.family or self._family_at(point).contains(self._function(point), MEMBERSHIP)

    def _leaves_domain(self, point: FloatArray) -> bool:
        """Return whether some experiment takes the function beyond its domain."""
        if self.family is None:
            return False
        seen = self._likelihood.arguments_of(self.name, point)
        low, high = np.array(self.family.family.base.intervals).T
        return bool(outside_domain(seen[np.isfinite(seen).all(axis=1)], low, high).any())

    def _status(self, end: PredictionEnd) -> str:
        if self._leaves_domain(end.point):
            return "outside_domain"
        is_sound = self._is_member(end.point) and self.fit.fits(end.point)
        return end.status if is_sound else "not_converged"

    def attained(self) -> Iterator[dict[str, Any]]:
        """Yield the best fit and the two ends of each quantity, with the point of each."""
        best = PredictionEnd("ok", self.fit.best, np.nan)
        for quantity, (least, greatest) in self.ends.items():
            found = self._values.values([quantity], best.point[None])
            best = best._replace(value=found.values[0, 0])
            for label, end in {"least": least, "best": best, "greatest": greatest}.items():
                yield {
                    "quantity": quantity.name,
                    "free": self.name,
                    "end": label,
                    "value": end.value,
                    "negative_log_likelihood": self.fit.cost(end.point) / 2,
                    "status": found.status(0) if np.isnan(best.value) else self._status(end),
                    "point": end.point,
                }

    def estimates(self, point: FloatArray) -> dict[str, Any]:
        """Return the refitted parameters at a point, as columns."""
        values = self._likelihood.unknowns.values(point[: self._count])
        return {"parameter": list(self._observed.unknowns), "value": values}

    def function_table(self, point: FloatArray) -> dict[str, Any]:
        """Return the function at a point, as columns."""
        return function_rows(self._family_at(point), self._function(point))

    def band(self, panel: Panel) -> pd.DataFrame:
        """Return the best fit's course, and the envelope of the courses of all that fit."""
        observed, times = self._observed, self._times(panel, _DRAWN_TIMES)
        with np.errstate(all="ignore"):
            courses = self._likelihood.course(np.array(self.fit.fitting), *panel[:2], times)[0]
        columns = {
            "free": self.name,
            "experiment": observed.series[panel.series],
            "observable": observed.columns[panel.column],
            "time": times + observed.starts[panel.series],
            "least": np.fmin.reduce(courses),
            "best": courses[0],
            "greatest": np.fmax.reduce(courses),
        }
        return pd.DataFrame(columns)
