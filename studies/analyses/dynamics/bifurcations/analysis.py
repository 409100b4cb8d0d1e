"""The `[bifurcations]` table: special points, branches, curves and regions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, StrictBool

from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import InputError, SolveError, warn
from sensitivity.bifurcations import bifurcation_diagram, check_ranges, outside_domain
from sensitivity.continuation.diagram import Diagram
from sensitivity.continuation.regions import probes
from sensitivity.continuation.tracks import Effort
from sensitivity.model.system import System
from studies.analyses.base import Analysis, AnalysisSettings, Rows, View
from studies.analyses.dynamics.bifurcations import tables as bifurcation_family
from studies.analyses.dynamics.bifurcations import words as bifurcation_words
from studies.keys.schema import Count, Interval, Name, Number, Seed
from studies.keys.sweep import Point
from studies.problem.measures import DEFAULT_RESOLUTION, Resolution
from studies.results.column_names import refuse_clashes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from studies.results.record import Record

_FIXED = (
    "kind",
    "criticality",
    "status",
    "curve",
    "stable",
    "interior",
    "regime",
    "reason",
    "clearance",
)
_DETAILS = ("interior", "side", "l1", "omega", "sign_ab", "period")


class BifurcationSettings(AnalysisSettings):
    """`cycles` and `regions` are on by default for two states and up to two parameters.

    Following cycles is slow, so the draws of a family include them only if `cycles` is given.
    """

    over: dict[Name, Interval]
    cycles: StrictBool | None = None
    regions: StrictBool | None = None
    log: list[Name] = Field(default_factory=list)
    step: Annotated[Number, Field(ge=0.001, le=0.1)] = Effort.step
    slices: Annotated[Count, Field(ge=2, le=200)] = Effort.slices
    measure: Literal["smooth", "forms", "posterior"] | None = None
    draws: Annotated[Count, Field(ge=20, le=100_000)] = 200
    seed: Seed = 0
    resolution: Resolution = DEFAULT_RESOLUTION


class Bifurcations(Analysis):
    name = "bifurcations"
    Settings = BifurcationSettings
    per_form = True
    index = ("kind",)

    def check(self) -> None:
        settings, states = self.settings, self.problem.model.states
        for name in settings.over:
            self.problem.require_parameter(name, "bifurcations.over")
            if name in self.sweep.varied:
                cause = f"'{name}' is also set by the sweep or a case"
                raise InputError("bifurcations.over", cause, "Vary it in one place")
        spans = {**dict(zip(states, self.problem.model.box, strict=True)), **settings.over}
        for name in settings.log:
            if name not in spans or spans[name][0] < 0:
                cause = f"'{name}' is no state or varied parameter with a range of positive values"
                raise InputError("bifurcations.log", cause, "Remove it")
        errors = [f"{name}_error" for name in settings.over]
        names = [*states, *settings.over, *self.sweep[0].labels]
        refuse_clashes(names, [*_FIXED, *errors], self.name)
        for index in range(0, len(self.sweep), self._points_per_form):
            system = self.problem.system(self.sweep[index].forms)
            check_ranges(system, settings.over, "bifurcations.over")
        if settings.cycles and len(states) != 2:
            cause = f"cycles are continued only for two states, and the model has {len(states)}"
            remedy = "Remove this key; [cycles] finds attractors by simulation"
            raise InputError("bifurcations.cycles", cause, remedy)
        for key in ("cycles", "regions", "measure", "log"):
            if getattr(settings, key) and len(settings.over) == 3:
                cause = "it works over one or two parameters"
                raise InputError(f"bifurcations.{key}", cause, "Move one from over to sweep")
        if settings.measure:
            bifurcation_family.check(self)

    @property
    def _points_per_form(self) -> int:
        return int(np.prod(self.sweep.shape[len(self.problem.form_labels()) :]))

    def varied_ranges(self) -> Mapping[str, Any]:
        return self.settings.over

    def evaluate(self, point: Point) -> Mapping[str, Rows]:
        settings = self.settings
        system = self.problem.system(point.forms)
        p = system.vector(point.parameters)
        effort = Effort(step=settings.step, slices=settings.slices)
        with_cycles = bifurcation_words.with_cycles(dict(settings), system.size)
        diagram = bifurcation_diagram(system, p, settings.over, effort, with_cycles)
        tables = {
            self.name: self._point_rows(system, diagram),
            "curves": self._curve_rows(system, p, diagram),
            "stops": self._stop_rows(system, diagram, point),
        }
        if with_cycles if settings.regions is None else settings.regions:
            tables["regions"] = _region_rows(system, diagram, point)
        # The family is the same whatever the form, so the first form's points carry it.
        if settings.measure and point.index < self._points_per_form:
            tables["family"] = bifurcation_family.rows(self.problem, settings, point.parameters)
        return tables

    def _free_name(self, column: str) -> str:
        """Return a detail's column, with an underscore if the model has taken the name."""
        taken = (*self.problem.model.states, *self.settings.over, *self.sweep[0].labels)
        return f"{column}_" if column in taken else column

    def _point_rows(self, system: System, diagram: Diagram) -> list[dict[str, Any]]:
        details = {name: self._free_name(name) for name in (*_DETAILS, "vanishing")}
        return [
            {
                "kind": point.kind,
                **dict(zip(diagram.over, point.parameters, strict=True)),
                **dict(zip(system.states, point.state, strict=True)),
                "criticality": point.criticality,
                **{details.get(name, name): value for name, value in point.details.items()},
                **{f"{name}_error": e for name, e in zip(diagram.over, point.errors, strict=True)},
                "status": point.status,
            }
            for point in sorted(diagram.points, key=lambda point: tuple(point.parameters))
        ]

    def _curve_rows(self, system: System, p: FloatArray, diagram: Diagram) -> list[Any]:
        rows = []
        for number, curve in enumerate(diagram.curves, 1):
            outside = outside_domain(system, p, diagram.over, curve.states, curve.parameters)
            if outside.any():
                warn(
                    "On part of the diagram a function's argument lies outside its domain "
                    "(status outside_domain). Widen the domain, or narrow the box or the ranges."
                )
            columns = {
                "curve": [number] * len(outside),
                "kind": [curve.kind] * len(outside),
                **dict(zip(diagram.over, curve.parameters.T.tolist(), strict=True)),
                **dict(zip(system.states, curve.states.T.tolist(), strict=True)),
                **{self._free_name(name): list(values) for name, values in curve.columns.items()},
                "status": np.where(outside, "outside_domain", "ok").tolist(),
            }
            rows += [
                dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
            ]
        return rows

    def _stop_rows(self, system: System, diagram: Diagram, point: Point) -> list[dict[str, Any]]:
        rows = [
            {
                "kind": stop.kind,
                **dict(zip(diagram.over, stop.parameters, strict=True)),
                **dict(zip(system.states, stop.state, strict=True)),
                "reason": stop.reason,
            }
            for stop in diagram.stops
        ]
        if rows:
            warn(bifurcation_words.stop_warning(rows, point.labels))
        return rows

    def finish(self, tables: Mapping[str, pd.DataFrame]) -> Mapping[str, pd.DataFrame]:
        """Give every table its columns in a fixed order, also where it has no rows."""
        labels, over = list(self.sweep[0].labels), list(self.settings.over)
        place = [*over, *self.problem.model.states]
        details = [self._free_name(name) for name in _DETAILS]
        errors = [f"{name}_error" for name in over]
        layouts = {
            self.name: (["kind", *place, "criticality", *details, *errors], "status"),
            "curves": (["curve", "kind", *place], "status"),
            "stops": (["kind", *place], "reason"),
        }
        finished = {}
        for name, (first, last) in layouts.items():
            table = tables.get(name, pd.DataFrame())
            columns = dict.fromkeys([*labels, *first, *table.columns.drop(last, "ignore"), last])
            finished[name] = table.reindex(columns=list(columns))
        if "family" in tables:
            forms = list(self.problem.form_labels())
            finished["family"] = tables["family"].drop(columns=forms, errors="ignore")
        return finished

    @staticmethod
    def figures(result: Record) -> dict[str, Figure]:
        from studies.analyses.dynamics.bifurcations.figures import bifurcation_figures

        return bifurcation_figures(result)

    @staticmethod
    def comparison_view(result: Record) -> View:
        return View(dict.fromkeys(result.settings["over"], ""), ("kind",))

    @staticmethod
    def summary(result: Record) -> list[str]:
        return bifurcation_words.summary(result)

    @staticmethod
    def methods(result: Record) -> str:
        return bifurcation_words.methods(result)


def _region_rows(system: System, diagram: Diagram, point: Point) -> list[dict[str, Any]]:
    from sensitivity.regimes.regimes import regime_name

    rows = []
    for probe in probes(diagram):
        place = dict(zip(diagram.over, probe.parameters, strict=True))
        try:
            regime, status = regime_name(system, system.vector({**point.parameters, **place})), "ok"
        except SolveError:
            regime, status = None, "not_converged"
            warn("The regime of some regions could not be decided (status not_converged).")
        rows.append({**place, "regime": regime, "clearance": probe.clearance, "status": status})
    return rows
