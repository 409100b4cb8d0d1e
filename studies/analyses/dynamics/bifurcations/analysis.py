"""The `[bifurcations]` table: special points, branches, curves and regions."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, StrictBool

from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import InputError, warn
from sensitivity.bifurcations import DOUBLINGS, bifurcation_diagram, check_ranges, outside_domain
from sensitivity.continuation.diagram import Diagram
from sensitivity.continuation.loci import FURTHER_ROOTS
from sensitivity.continuation.tracks import Effort
from sensitivity.cycles.field import OUTSIDE, all_states
from sensitivity.cycles.planar import is_planar
from sensitivity.equilibria.faces import Faces
from sensitivity.equilibria.local import is_local
from sensitivity.model.system import System
from studies.analyses.base import AnalysisSettings, Rows, View
from studies.analyses.dynamics.bifurcations import orbit_table
from studies.analyses.dynamics.bifurcations import tables as bifurcation_family
from studies.analyses.dynamics.bifurcations import words as bifurcation_words
from studies.analyses.dynamics.bifurcations.regions import region_rows
from studies.analyses.dynamics.needs import LASTING, SMALL, check_periods
from studies.analyses.needs import Need
from studies.analyses.steady import SteadyAnalysis, bystander_sentences
from studies.keys.schema import Count, Interval, Name, Number, Seed
from studies.keys.sweep import Point
from studies.problem.measures import DEFAULT_RESOLUTION, Resolution
from studies.results.column_names import refuse_clashes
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
_DETAILS = ("interior", "side", "l1", "omega", "sign_ab", "period", "on_cycle")
# The most states in which cycles are followed by default, by the number of parameters.
_SMALL = {1: 12, 2: 5, 3: 0}
_MOST_ORBIT_DIAGRAMS = 9
_UNDELAYED = Need(
    "a model without delays",
    lambda model: "it looks back in time" * bool(model.delayed),
    "Remove this key; [cycles] finds the cycles that attract, by simulation",
    "cycles",
)


class BifurcationSettings(AnalysisSettings):
    """`cycles` and `regions` are on by default for small models.

    Following cycles is slow. Unless `cycles` is given, the draws of a family include them only in
    one parameter, and if the model's own diagram has a bifurcation of a cycle.
    """

    over: dict[Name, Interval]
    cycles: StrictBool | None = None
    doublings: Annotated[Count, Field(ge=0, le=8)] = DOUBLINGS
    regions: StrictBool | None = None
    orbit_diagram: StrictBool | None = None
    log: list[Name] = Field(default_factory=list)
    step: Annotated[Number, Field(ge=0.001, le=0.1)] = Effort.step
    slices: Annotated[Count, Field(ge=2, le=200)] = Effort.slices
    measure: Literal["smooth", "forms", "posterior"] | None = None
    draws: Annotated[Count, Field(ge=20, le=100_000)] = 200
    seed: Seed = 0
    resolution: Resolution = DEFAULT_RESOLUTION


class Bifurcations(SteadyAnalysis):
    name = "bifurcations"
    Settings = BifurcationSettings
    per_form = True
    index = ("kind",)

    def needs(self) -> Sequence[Need]:
        needs = [*LASTING, *[SMALL] * self._forced]
        for key in (key for key in ("cycles", "regions") if getattr(self.settings, key)):
            needs.append(SMALL.instead("Remove this key", key))
        return [*needs, *[_UNDELAYED] * bool(self.settings.cycles)]

    def uses_families(self) -> bool:
        return self.settings.measure is not None

    def method_keys(self) -> Mapping[str, Any]:
        model = self.model
        return {
            **super().method_keys(),
            "_cycles": self._with_cycles,
            "_planar": is_planar(model),
            "_forced": self._forced,
            "_map": model.kind == "map",
            "_delayed": bool(model.delayed),
            "_unsearched": [] if self._forced else self._unsearched(),
        }

    def _unsearched(self) -> list[str]:
        """Return sentences on what the search for equilibria leaves out in this model."""
        system, sentences = self.steady_system(self.sweep[0].forms), []
        if system.kind == "delay":
            sentences.append(
                f"Only the rightmost {system.size + FURTHER_ROOTS} characteristic roots were "
                "watched: a crossing behind that many growing modes was not searched for."
            )
        p = system.vector(self.sweep[0].parameters)
        if not is_local(system.model) and not Faces(system, p, self.settings.over).complete:
            sentences.append(
                "The model has too many faces to list, so branches were searched for only on "
                "those to which orbits tend or a stable branch leads."
            )
        return sentences

    @property
    def _forced(self) -> bool:
        return bool(self.problem.settings.model) and self.problem.model.period is not None

    @property
    def _is_small(self) -> bool:
        return len(self.model.states) <= _SMALL[len(self.settings.over)]

    @property
    def _with_cycles(self) -> bool:
        if self.settings.cycles is not None:
            return self.settings.cycles
        return self._forced or (self._is_small and not self.problem.model.delayed)

    @property
    def _with_orbits(self) -> bool:
        if self.settings.orbit_diagram is not None:
            return self.settings.orbit_diagram
        usual = self.problem.model.kind != "flow" and len(self.settings.over) == 1
        return (
            usual
            and self._is_small
            and not self._forced
            and len(self.sweep) <= _MOST_ORBIT_DIAGRAMS
        )

    def check(self) -> None:
        settings, states = self.settings, self.problem.model.all_states
        for name in settings.over:
            self.problem.require_parameter(name, "bifurcations.over")
            if name in self.sweep.varied:
                cause = f"'{name}' is also set by the sweep or a case"
                raise InputError("bifurcations.over", cause, "Vary it in one place")
        spans = {**self.problem.model.ranges, **settings.over}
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
        if self._forced and (settings.cycles is False or len(settings.over) == 3):
            key = "cycles" if settings.cycles is False else "over"
            cause = "a forced model has only cycles, which are followed in one or two parameters"
            remedy = "Remove it" if key == "cycles" else "Move one from over to sweep"
            raise InputError(f"bifurcations.{key}", cause, remedy)
        check_periods(self, settings.over)
        for key in ("cycles", "regions", "measure", "log"):
            if getattr(settings, key) and len(settings.over) == 3:
                cause = "it works over one or two parameters"
                raise InputError(f"bifurcations.{key}", cause, "Move one from over to sweep")
        if settings.orbit_diagram and (self._forced or len(settings.over) > 1):
            cause = "it is drawn over one parameter, for a model that is not forced"
            raise InputError("bifurcations.orbit_diagram", cause, "Remove this key")
        if settings.measure:
            bifurcation_family.check(self)

    @property
    def _points_per_form(self) -> int:
        return int(np.prod(self.sweep.shape[len(self.problem.form_labels()) :]))

    def varied_ranges(self) -> Mapping[str, Any]:
        return self.settings.over

    def evaluate(self, point: Point) -> Mapping[str, Rows]:
        settings = self.settings
        system = self.steady_system(point.forms)
        p = system.vector(point.parameters)
        effort = Effort(step=settings.step, slices=settings.slices)
        diagram = bifurcation_diagram(
            system, p, settings.over, effort, self._with_cycles, settings.doublings
        )
        tables = {
            self.name: self._point_rows(system, p, diagram),
            "curves": self._curve_rows(system, p, diagram),
            "stops": self._stop_rows(system, p, diagram, point),
        }
        if self._with_cycles and self._is_small if settings.regions is None else settings.regions:
            tables["regions"] = region_rows(system, diagram, point)
        if self._with_orbits:
            tables[orbit_table.NAME] = orbit_table.rows(system, p, diagram, point.labels)
        # The family is the same whatever the form, so the first form's points carry it.
        if settings.measure and point.index < self._points_per_form:
            cycles = settings.cycles
            if cycles is None:
                found = any("doublings" in own.details for own in diagram.points)
                cycles = self._forced or (found and len(settings.over) == 1)
            tables["family"] = bifurcation_family.rows(self, point.parameters, cycles)
        return tables

    def _free_name(self, column: str) -> str:
        """Return a detail's column, with an underscore if the model has taken the name."""
        taken = (*self.problem.model.all_states, *self.settings.over, *self.sweep[0].labels)
        return f"{column}_" if column in taken else column

    def _point_rows(self, system: System, p: FloatArray, diagram: Diagram) -> list[dict[str, Any]]:
        return [
            {
                "kind": point.kind,
                **_place(system, p, diagram, point.parameters, point.state),
                "criticality": point.criticality,
                **{self._free_name(name): value for name, value in point.details.items()},
                **{f"{name}_error": e for name, e in zip(diagram.over, point.errors, strict=True)},
                "status": point.status,
            }
            for point in sorted(diagram.points, key=lambda point: tuple(point.parameters))
        ]

    def _curve_rows(self, system: System, p: FloatArray, diagram: Diagram) -> list[Any]:
        rows = []
        for number, curve in enumerate(diagram.curves, 1):
            outside = outside_domain(system, p, diagram.over, curve.states, curve.parameters)
            own = dict(curve.columns)
            outside |= own.pop(OUTSIDE, False)
            if outside.any():
                warn(
                    "On part of the diagram a function's argument lies outside its domain "
                    "(status outside_domain). Widen the domain, or narrow the box or the ranges."
                )
            columns = {
                "curve": [number] * len(outside),
                "kind": [curve.kind] * len(outside),
                **_place(system, p, diagram, curve.parameters, curve.states),
                **{self._free_name(name): list(values) for name, values in own.items()},
                "status": np.where(outside, "outside_domain", "ok").tolist(),
            }
            rows += [
                dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
            ]
        return rows

    def _stop_rows(
        self, system: System, p: FloatArray, diagram: Diagram, point: Point
    ) -> list[dict[str, Any]]:
        rows = [
            {
                "kind": stop.kind,
                **_place(system, p, diagram, stop.parameters, stop.state),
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
        place = [*over, *self.model.all_states]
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
    def comparison_view(result: Record) -> View:
        return View(dict.fromkeys(result.settings["over"], ""), ("kind",))

    @staticmethod
    def summary(result: Record) -> list[str]:
        orbits = result.tables.get(orbit_table.NAME, pd.DataFrame())
        parameter = next(iter(result.settings["over"]))
        found = bifurcation_words.summary(result) + orbit_table.sentences(orbits, parameter)
        return found + bystander_sentences(result)

    @staticmethod
    def methods(result: Record) -> str:
        drawn = orbit_table.NAME in result.tables
        more = orbit_table.method(result.settings["_map"]) if drawn else ""
        return bifurcation_words.methods(result) + more


def _place(
    system: System, p: FloatArray, diagram: Diagram, values: FloatArray, states: FloatArray
) -> dict[str, Any]:
    """Return the varied parameters and every state, of one point or of rows of them."""
    model = system.model
    if model.eliminated:
        places, rows = [system.parameter_names.index(name) for name in diagram.over], []
        for own, state in zip(np.atleast_2d(values), np.atleast_2d(states), strict=True):
            p = p.copy()
            p[places] = own
            rows.append(all_states(system, p, state))
        states = np.reshape(rows, (*states.shape[:-1], -1))
    columns = np.concatenate([values, states], axis=-1).T.tolist()
    return dict(zip((*diagram.over, *model.all_states), columns, strict=True))
