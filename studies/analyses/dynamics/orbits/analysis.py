"""The `[orbits]` table: time series from given starts."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from function_spaces.support.errors import InputError, SolveError, suggest, warn
from sensitivity.orbits.orbits import orbit
from sensitivity.regimes.regimes import outside_domains
from studies.analyses.base import Analysis, AnalysisSettings, Rows, View
from studies.analyses.dynamics.regime_words import INTEGRATOR, place_of
from studies.keys.schema import Count, Name, Number
from studies.keys.sweep import Point
from studies.results.column_names import refuse_clashes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from studies.results.record import Record

MAX_ROWS = 2_000_000
_LISTED = 8
_ENDINGS = {
    "negative": "ends early, because the equations drive a density below 0",
    "unbounded": "ends early, because it grows without bound",
    "not_converged": "could not be integrated",
}


def _starts(value: Any) -> Any:
    starts = [value] if isinstance(value, Mapping) else value
    if not isinstance(starts, list | tuple) or not starts or not isinstance(starts[0], Mapping):
        raise ValueError("it is no list of starts|Write starts = [{ x = 0.5, y = 0.1 }]")
    return starts


class OrbitSettings(AnalysisSettings):
    starts: Annotated[list[dict[Name, Number]], BeforeValidator(_starts)]
    duration: Annotated[Number, Field(gt=0)]
    points: Annotated[Count, Field(ge=2)] = 1001


class Orbits(Analysis):
    name = "orbits"
    Settings = OrbitSettings
    per_form = True
    index = ("start", "time")

    def check(self) -> None:
        model = self.problem.model
        refuse_clashes(model.states, ("start", "time", "status", "error"), self.name)
        self.problem.system(self.sweep[0].forms)
        for number, start in enumerate(self.settings.starts, 1):
            place = f"orbits.starts, start {number}"
            for name in start.keys() - set(model.states):
                raise InputError(place, f"'{name}' is no state", suggest(name, model.states))
            for name, (low, _) in zip(model.states, model.box, strict=True):
                if name not in start:
                    raise InputError(place, f"it has no value for {name}", "Give every state one")
                if start[name] < 0 <= low:
                    cause = (
                        f"{name} = {start[name]:g} is negative, and its range makes it a density"
                    )
                    raise InputError(place, cause, "Start at 0 or above, or widen the range")
        rows = len(self.sweep) * len(self.settings.starts) * self.settings.points
        if rows > MAX_ROWS:
            cause = f"the table would have {rows:,} rows; the limit is {MAX_ROWS:,}"
            raise InputError("orbits.points", cause, "Use fewer points, starts or sweep points")

    def evaluate(self, point: Point) -> Mapping[str, Rows]:
        system = self.problem.system(point.forms)
        p, settings = system.vector(point.parameters), self.settings
        rows: list[dict[str, Any]] = []
        ends = []
        for number, start in enumerate(settings.starts, 1):
            state = [start[name] for name in system.states]
            try:
                found, rough = (
                    orbit(system, p, state, settings.duration, settings.points, tolerance)
                    for tolerance in (1e-12, 1e-10)
                )
            except SolveError as error:
                warn(f"Start {number}: {error}")
                blank = dict.fromkeys(("time", *system.states, "error"), np.nan)
                rows.append({"start": number, **blank, "status": "not_converged"})
                ends.append(rows[-1])
                continue
            status: str = found.status
            for name in outside_domains(system, p, found.states):
                status = "outside_domain" if status == "ok" else status
                warn(f"Along an orbit the argument of {name} leaves its domain. Widen the domain.")
            errors = _errors(found.states, rough.states, status in _ENDINGS)
            series = dict(zip(system.states, found.states.T, strict=True))
            table = {"start": number, "time": found.times, **series, "error": errors}
            rows += pd.DataFrame({**table, "status": status}).to_dict("records")
            ends.append(rows[-1] | {f"{k}_extinct_at": t for k, t in found.extinctions.items()})
        return {self.name: rows, "ends": ends}

    @staticmethod
    def figures(result: Record) -> dict[str, Figure]:
        from studies.analyses.dynamics.orbits.figures import orbits_figure

        return {"orbits": orbits_figure(result)}

    @staticmethod
    def comparison_view(result: Record) -> View:
        return View(dict.fromkeys(result.states, ""), ("start",), along="time")

    @staticmethod
    def summary(result: Record) -> list[str]:
        ends = result.tables["ends"]
        states = list(
            ends.columns[ends.columns.get_loc("time") + 1 : ends.columns.get_loc("error")]
        )
        sentences = []
        for end in ends.head(_LISTED).to_dict("records"):
            place = place_of(end, result.axes)
            state = ", ".join(f"{name} = {end[name]:.4g}" for name in states)
            ending = _ENDINGS.get(end["status"], f"is at {state} at time {end['time']:g}")
            deaths = {name: end.get(f"{name}_extinct_at", np.nan) for name in states}
            lost = "".join(f"; {k} reaches 0 at time {t:.6g}" for k, t in deaths.items() if t == t)
            sentences.append(f"Orbit {end['start']}{place and f' ({place})'} {ending}{lost}.")
        more = len(ends) - _LISTED
        return sentences + [f"The table of ends has {more} more orbits."] * (more > 0)

    @staticmethod
    def methods(result: Record) -> str:
        return (
            f"{INTEGRATOR} The relative tolerance was 10⁻¹², and the error is the difference from "
            "a run at 10⁻¹⁰."
        )


def _errors(states: np.ndarray, rough: np.ndarray, cut_short: bool) -> np.ndarray:
    """Return the largest difference between two runs, as a share of each state's greatest size."""
    shared = min(len(states), len(rough)) - cut_short
    errors = np.full(len(states), np.nan)
    sizes = np.abs(states[: max(shared, 1)]).max(axis=0) + 1e-300
    errors[:shared] = (np.abs(states[:shared] - rough[:shared]) / sizes).max(axis=1)
    if (errors > 1e-3).any():
        warn(
            "Two runs at different tolerances part by over 0.1% (see the column error), as on a "
            "chaotic attractor: the later values show the kind of motion, not its exact course."
        )
    return errors
