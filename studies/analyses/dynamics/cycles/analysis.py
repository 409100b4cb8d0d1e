"""The `[cycles]` table: limit cycles, with the phase portrait."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, StrictBool

from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import InputError, SolveError, suggest, warn
from sensitivity.cycles.cycle import Cycle, whole_extremes
from sensitivity.cycles.field import all_states
from sensitivity.cycles.planar import THOROUGH, CycleSearch, PlanarCycle, SearchEffort, is_planar
from sensitivity.model.system import System
from sensitivity.regimes.regimes import Regime, RegimeSearch, all_cycles, outside_domains
from sensitivity.regimes.structure import structure_of
from studies.analyses.base import AnalysisSettings, Rows, View
from studies.analyses.dynamics.cycles.tables import attractor_rows, portrait_tables
from studies.analyses.dynamics.needs import LASTING, PLANAR, SMALL, check_periods
from studies.analyses.dynamics.regime_words import (
    SIMULATION_NOTE,
    centre_note,
    place_of,
    search_method,
)
from studies.analyses.needs import Need
from studies.analyses.steady import SteadyAnalysis, bystander_sentences
from studies.keys.schema import Interval, Name
from studies.keys.sweep import Point
from studies.results.column_names import refuse_clashes
from studies.results.record import Record

# Portraits are drawn by default up to the first number of sweep points, and at most to the second.
USUAL_PORTRAITS, MAX_PORTRAITS = 9, 36
_SECOND_OPINION = SearchEffort(1e-9, 1.25, 64)
_FIRST_COLUMNS = ("period", "stable", "multiplier")
_LAST_COLUMNS = ("period_error", "multiplier_error", "method", "status", "doublings")
_SOME_UNSTABLE = "Unstable cycles are listed where they were met; others were not searched for."
_NO_UNSTABLE = "Unstable cycles were not searched for."


class CycleSettings(AnalysisSettings):
    method: Literal["return_map", "simulation"] | None = None
    portrait: StrictBool | None = None
    basins: StrictBool | None = None
    window: dict[Name, Interval] = Field(default_factory=dict)


class Cycles(SteadyAnalysis):
    name = "cycles"
    Settings = CycleSettings
    per_form = True
    index = ("cycle",)

    def needs(self) -> Sequence[Need]:
        remedy = "Leave out this key to get the attractors by simulation"
        return [*LASTING, SMALL, *(PLANAR.instead(remedy, key) for key in self._planar_keys)]

    def uses_families(self) -> bool:
        return False

    @property
    def _planar_keys(self) -> list[str]:
        """The keys that ask for what only the search of a plane can give."""
        keys = [key for key in ("portrait", "basins", "window") if getattr(self.settings, key)]
        return ["method"] * (self.settings.method == "return_map") + keys

    def check(self) -> None:
        settings, system = self.settings, self.steady_system(self.sweep[0].forms)
        refuse_clashes(self.sweep[0].labels, ("cycle", *self._columns), self.name)
        check_periods(self)
        for name in settings.window.keys() - set(system.states):
            raise InputError("cycles.window", f"'{name}' is no state", suggest(name, system.states))
        for key in self._planar_keys if settings.method == "simulation" else ():
            cause = 'a phase portrait needs method = "return_map"'
            raise InputError(f"cycles.{key}", cause, "Leave out one of the two keys")
        if self._drawn and len(self.sweep) > MAX_PORTRAITS:
            cause = (
                f"the sweep has {len(self.sweep)} points; the limit is {MAX_PORTRAITS} portraits"
            )
            raise InputError("cycles.portrait", cause, "Name the points to draw under 'cases'")

    def method_keys(self) -> Mapping[str, Any]:
        own = {"_drawn_states": list(self.model.states), "_delayed": bool(self.model.delayed)}
        return {**super().method_keys(), **own}

    @property
    def _method(self) -> str:
        planar = is_planar(self.model)
        return self.settings.method or ("return_map" if planar else "simulation")

    @property
    def _drawn(self) -> bool:
        if self.settings.portrait is not None:
            return self.settings.portrait
        return bool(self.settings.basins) or len(self.sweep) <= USUAL_PORTRAITS

    @property
    def _columns(self) -> tuple[str, ...]:
        states = self.model.all_states
        extremes = (f"{name}_{end}" for name in states for end in ("min", "max"))
        return (*_FIRST_COLUMNS, *extremes, *_LAST_COLUMNS)

    def evaluate(self, point: Point) -> Mapping[str, Rows]:
        system = self.steady_system(point.forms)
        p = system.vector(point.parameters)
        search = RegimeSearch(system, p, THOROUGH, simulate=self._method == "simulation")
        try:
            regime = search(p)
        except SolveError as error:
            warn(f"{error} Such points have the status not_converged, and may have cycles.")
            failed = {"method": self._method, "status": "not_converged"}
            return {self.name: [failed], "points": [{"regime": None, "cycles": None, **failed}]}
        cycles = all_cycles(regime)
        rows, status = self._rows(system, p, regime, cycles)
        summary = {"regime": regime.name, "cycles": len(rows), "method": self._method}
        tables: dict[str, Rows] = {self.name: rows, "points": [{**summary, "status": status}]}
        with_basins = self.settings.basins is not False
        if with_basins and (self._drawn or self.settings.basins):
            tables["attractors"] = attractor_rows(system, p, regime)
        if self._drawn:
            tables |= portrait_tables(search, p, regime, cycles, self.settings.window, with_basins)
        return tables

    def _rows(
        self, system: System, p: FloatArray, regime: Regime, cycles: Sequence[Cycle]
    ) -> tuple[list[Any], str]:
        """Return a row for each cycle, and the status of the whole point."""
        errors = [(cycle.period_error, cycle.multiplier_error) for cycle in cycles]
        status = "outside_domain" if regime.outside else "ok"
        for name in regime.outside:
            warn(
                f"On a cycle or at an equilibrium the argument of {name} leaves its domain "
                f"(status outside_domain). Widen functions.{name}.domain."
            )
        if regime.skeleton is not None:
            errors, agreed = _errors(system, p, regime.skeleton.cycles)
            if regime.neutral:
                warn("Closed orbits fill a whole ring (neutral cycles); they are no limit cycles.")
            if not agreed:
                status = "unconfirmed"
                warn(
                    "A coarser search found other cycles (status unconfirmed): the parameters are "
                    "very close to a bifurcation, or a cycle is very close to a separatrix."
                )
        rows = []
        for number, (cycle, error) in enumerate(zip(cycles, errors, strict=True), 1):
            own = "unconfirmed" if math.isnan(error[0]) else "ok"
            own = "outside_domain" if outside_domains(system, p, cycle.path, cycle.times) else own
            extremes = _extremes(system, p, cycle).T.ravel().tolist()
            values = (cycle.period, cycle.stable, cycle.multiplier, *extremes, *error)
            row = zip(self._columns, (*values, self._method, own, cycle.doublings), strict=True)
            rows.append({"cycle": number, **dict(row)})
        return rows, status

    def finish(self, tables: Mapping[str, pd.DataFrame]) -> Mapping[str, pd.DataFrame]:
        # With no cycle anywhere, the table is its header.
        columns = [*self.sweep[0].labels, "cycle", *self._columns]
        return {self.name: tables.get(self.name, pd.DataFrame()).reindex(columns=columns)}

    @staticmethod
    def comparison_view(result: Record) -> View:
        return View({"period": "period"}, ("stable",))

    @staticmethod
    def summary(result: Record) -> list[str]:
        points = result.tables["points"]
        notes = bystander_sentences(result) + centre_note(points["regime"])
        if points["method"].iloc[0] == "simulation":
            notes += [
                SIMULATION_NOTE,
                _NO_UNSTABLE if result.settings.get("_delayed") else _SOME_UNSTABLE,
            ]
        names = points["regime"].fillna("the search failed")
        if len(points) > USUAL_PORTRAITS:
            counts = names.value_counts(sort=False).items()
            return [
                f"At {count} of {len(points)} points: {name}." for name, count in counts
            ] + notes
        sentences = []
        for (_, point), name in zip(points.iterrows(), names, strict=True):
            rows = result.table[
                (result.table[list(result.axes)] == point[list(result.axes)]).all(axis=1)
            ]
            periods = ", ".join(
                f"{row.period:.4g}" + " (unstable)" * (not row.stable)
                for row in rows.dropna(subset="period").itertuples()
            )
            cycles = f" Cycle period{'s' * (len(rows) > 1)}: {periods}." if periods else ""
            none = " No limit cycle was found." if not len(rows) else ""
            sentences.append(f"{place_of(point, result.axes) or 'Regime'}: {name}.{cycles}{none}")
        return sentences + notes

    @staticmethod
    def methods(result: Record) -> str:
        planar = result.tables["points"]["method"].iloc[0] == "return_map"
        return search_method(planar, result.settings.get("_delayed", False))


def _extremes(system: System, p: FloatArray, cycle: Cycle) -> FloatArray:
    """Return each state's least and greatest value; a counter, which never comes back, has none."""
    extremes = whole_extremes(system, p, cycle)
    if cycle.multipliers is not None:
        return extremes
    first, last = all_states(system, p, cycle.path[[0, -1]])
    counts = structure_of(system).aside & (np.abs(last - first) > 0.1 * np.ptp(extremes, axis=0))
    return np.where(counts, np.nan, extremes)


def _errors(
    system: System, p: FloatArray, cycles: Sequence[PlanarCycle]
) -> tuple[list[tuple[float, float]], bool]:
    """Return each cycle's difference from a coarser search, and whether that found as many."""
    try:
        others = CycleSearch(system, p, _SECOND_OPINION)(p).cycles
    except SolveError:
        return [(math.nan, math.nan)] * len(cycles), False
    if [(k.stable, k.encloses) for k in others] != [(k.stable, k.encloses) for k in cycles]:
        return [(math.nan, math.nan)] * len(cycles), False
    return [
        (
            max(abs(cycle.period - other.period), 1e-10 * cycle.period),
            max(abs(cycle.multiplier - other.multiplier), 1e-9 * cycle.multiplier),
        )
        for cycle, other in zip(cycles, others, strict=True)
    ], True
