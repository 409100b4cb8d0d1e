"""The `[orbits]` table: time series from given starts."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from function_spaces.support.errors import InputError, suggest, warn
from sensitivity.orbits.courses import Course, has_densities, time_course
from studies.analyses.base import Analysis, AnalysisSettings, Rows, View
from studies.analyses.dynamics.regime_words import INTEGRATOR, STEPPING, place_of
from studies.analyses.needs import INITIAL, Need
from studies.keys.schema import Count, Name, Number
from studies.keys.sweep import Point
from studies.results.column_names import ORBIT_COLUMNS, column_of
from studies.results.record import Record

MAX_ROWS = 2_000_000
MAX_CELLS = 50_000_000
_POINTS = 1001
_LISTED = 8
_ENDINGS = {
    "negative": "ends early, because the equations drive a density below 0",
    "unbounded": "ends early, because it grows without bound",
    "not_converged": "could not be integrated to the end",
}


def _starts(value: Any) -> Any:
    starts = [value] if isinstance(value, Mapping) else value
    if not isinstance(starts, list | tuple) or not starts or not isinstance(starts[0], Mapping):
        raise ValueError("it is no list of starts|Write starts = [{ x = 0.5, y = 0.1 }]")
    return starts


class OrbitSettings(AnalysisSettings):
    starts: Annotated[list[dict[Name, Number]], BeforeValidator(_starts)] | None = None
    duration: Annotated[Number, Field(gt=0)] | None = None
    points: Annotated[Count, Field(ge=2)] = _POINTS


class Orbits(Analysis):
    name = "orbits"
    Settings = OrbitSettings
    per_form = True
    index = ("start", "time")

    def needs(self) -> Sequence[Need]:
        remedy = f"{INITIAL.remedy}, or give starts under [orbits]"
        return () if self.settings.starts else (INITIAL.instead(remedy),)

    def uses_families(self) -> bool:
        return False

    def uses_ranges(self) -> bool:
        return False

    def check(self) -> None:
        model = self.problem.model
        self.problem.system(self.sweep[0].forms)
        self.problem.duration(self.settings.duration, self.sweep[0].parameters, self.name)
        starts = self.settings.starts or [{}]
        for number, start in enumerate(starts, 1):
            place = f"orbits.starts, start {number}"
            for name in sorted(start.keys() - set(model.all_states)):
                raise InputError(place, f"'{name}' is no state", suggest(name, model.all_states))
            for name, (low, _) in model.ranges.items():
                if name not in start and name not in model.initial:
                    raise InputError(place, f"it has no value for {name}", "Give every state one")
                if start.get(name, 0) < 0 <= low:
                    cause = (
                        f"{name} = {start[name]:g} is negative, and its range makes it a density"
                    )
                    raise InputError(place, cause, "Start at 0 or above, or widen the range")
        rows = len(self.sweep) * len(starts) * self.settings.points
        most = min(MAX_ROWS, MAX_CELLS // len(model.columns))
        if rows > most:
            cause = f"the table would have {rows:,} rows; the limit is {most:,}"
            raise InputError("orbits.points", cause, "Use fewer points, starts or sweep points")

    def evaluate(self, point: Point) -> Mapping[str, Rows]:
        system = self.problem.system(point.forms)
        p, settings = system.vector(point.parameters), self.settings
        duration = self.problem.duration(settings.duration, point.parameters, self.name)
        blocks, ends = [], []
        for number, start in enumerate(settings.starts or [{}], 1):
            course = time_course(system, p, start, duration, settings.points)
            count = len(course.times)
            blocks.append(
                {
                    "start": np.full(count, number),
                    "time": course.times,
                    **{
                        column_of(name, ORBIT_COLUMNS): values
                        for name, values in course.columns.items()
                        if name not in point.labels
                    },
                    "error": course.errors,
                    "status": np.full(count, _status(course, number), object),
                }
            )
            deaths = {f"{name}_extinct_at": time for name, time in course.extinctions.items()}
            ends.append({key: values[-1] for key, values in blocks[-1].items()} | deaths)
        rows = {key: np.concatenate([block[key] for block in blocks]) for key in blocks[0]}
        return {self.name: rows, "ends": ends}

    def method_keys(self) -> Mapping[str, Any]:
        return {"_logarithms": has_densities(self.problem.model)}

    @staticmethod
    def comparison_view(result: Record) -> View:
        columns = [column_of(name, ORBIT_COLUMNS) for name in result.states]
        return View(dict.fromkeys(columns, ""), ("start",), along="time")

    @staticmethod
    def summary(result: Record) -> list[str]:
        ends = result.tables["ends"]
        states = [column_of(name, ORBIT_COLUMNS) for name in result.states]
        sentences = []
        for end in ends.head(_LISTED).to_dict("records"):
            place = place_of(end, result.axes)
            state = ", ".join(f"{name} = {end[name]:.4g}" for name in states[:_LISTED])
            state += ", …" * (len(states) > _LISTED)
            ending = _ENDINGS.get(end["status"], f"is at {state} at time {end['time']:g}")
            deaths = {name: end.get(f"{name}_extinct_at", np.nan) for name in states}
            lost = "".join(f"; {k} reaches 0 at time {t:.6g}" for k, t in deaths.items() if t == t)
            sentences.append(f"Orbit {end['start']}{place and f' ({place})'} {ending}{lost}.")
        more = len(ends) - _LISTED
        return sentences + [f"The table of ends has {more} more orbits."] * (more > 0)

    @staticmethod
    def methods(result: Record) -> str:
        if result.kind == "map":
            return "The map was iterated in double precision."
        if result.settings.get("_logarithms", True):
            return (
                f"{INTEGRATOR} The relative tolerance was 10⁻¹², and the error is the difference "
                "from a run at 10⁻¹⁰."
            )
        return (
            f"{STEPPING} The relative tolerance was 10⁻¹¹, and the error is the difference from a "
            "run at 10⁻⁹."
        )


def _status(course: Course, number: int) -> str:
    """Return an orbit's status, and warn of whatever casts doubt on it."""
    if course.cause:
        warn(f"Start {number}: {course.cause}")
    for name in course.outside:
        warn(f"Along an orbit the argument of {name} leaves its domain. Widen the domain.")
    if (course.errors > 1e-3).any():
        warn(
            "Two runs at different tolerances part by over 0.1% (see the column error), as on a "
            "chaotic attractor: the later values show the kind of motion, not its exact course."
        )
    return "outside_domain" if course.outside and course.status == "ok" else course.status
