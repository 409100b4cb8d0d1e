"""One counterexample worked out in full: its functions, both time courses, and its files."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from function_spaces.expressions.tree import symbol, write
from function_spaces.functions.domain import grid_points
from function_spaces.functions.function import subdivided
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import warn
from sensitivity.audit.audit import ModelAudit
from sensitivity.audit.courses import ScenarioRun, runs_of, sample_times
from sensitivity.audit.term_family import TermFamily
from sensitivity.claims.claim import Alteration
from sensitivity.quantities.claim import Claim
from sensitivity.regimes.behaviour import Behaviour
from studies.analyses.audit.columns import ALL_TERMS
from studies.analyses.audit.deeper import deeper_study
from studies.analyses.audit.rows import unpacked
from studies.analyses.audit.words import finding_of
from studies.problem.function_rows import ARGUMENTS
from studies.problem.problem import Problem

Tables = dict[str, pd.DataFrame]
_BENDS = (0.25, 1, 4)
_MOST_STATES, _MOST_CURVES = 4, 8
# A course has so many points in each lap of a cycle, within these limits on its whole length.
_POINTS_A_LAP, _FEWEST_POINTS, _MOST_POINTS = 60, 600, 6000
# The end of a long course is sampled more finely, over so many laps.
_LAST_LAPS = 4
# Growth is plain once a state is this many times the greatest that it is as written.
_FAR = 100
# A surface is tabulated at so many values of each of two variables.
_GRID = 61


@dataclass(frozen=True, eq=False)
class Example:
    """The counterexample of a `row` of the audit, of its joint margin, or of a `claim`.

    `stem` names its files, and `labels` are the first columns of its tables.
    """

    audit: ModelAudit
    problem: Problem
    row: Mapping[str, Any]
    stem: str
    labels: Mapping[str, Any]
    claim: Claim | None

    @cached_property
    def _alteration(self) -> Alteration:
        return unpacked(self.row["_splines"])

    @cached_property
    def _orbits(self) -> tuple[Behaviour, Behaviour]:
        behaviour = self.audit.behaviour
        return behaviour.written.evidence, behaviour.judge(self._alteration).evidence

    def tables(self) -> Tables:
        """Return its rows of the tables of examples, functions, orbits and files."""
        row, orbits = self.row, self._courses()
        facts = {
            **self.labels,
            "file": self.stem,
            "claim": row.get("claim"),
            "term": row.get("term", ALL_TERMS),
            "label": row.get("label", ALL_TERMS),
            "band": row["margin"],
            "factor": row["factor"] if row.get("scale_margin") == row["margin"] else math.nan,
            "change": row["change"],
            "state": row["state"],
            "duration": orbits["time"].max(),
            **(self._sides() if self.claim else self._levels()),
        }
        curves = [self._curve(name) for name in list(self._alteration)[:_MOST_CURVES]]
        # Stored texts are padded to the longest, so a file is kept line by line.
        files = [
            {"name": name, "line": text.split("\n")} for name, text in self._files(facts).items()
        ]
        tables = {"examples": pd.DataFrame([facts]), "counterexamples": pd.concat(curves)}
        return (
            tables
            | {"orbits": orbits}
            | self._path()
            | ({"_files": pd.concat(map(pd.DataFrame, files))} if files else {})
        )

    def _levels(self) -> dict[str, float]:
        state = self.audit.core.system.model.all_states.index(self.row["state"])
        written, altered = (0.0 if one.absent[state] else one.mean[state] for one in self._orbits)
        return {"written": written, "altered": altered, "period": self._period}

    def _sides(self) -> dict[str, Any]:
        """Return the comparison that the alteration moves furthest towards failure."""
        assert self.claim is not None
        slacks = self.audit.values(self.claim.slacks, [{}, self._alteration]).values
        flipped = np.sign(slacks[0]) != np.sign(slacks[1])
        one = self.claim.comparisons[int(flipped.argmax())]
        sides = self.audit.values([one.left, one.right], [{}, self._alteration]).values
        names = "written", "written_right", "altered", "altered_right"
        return {"comparison": one.text, **dict(zip(names, sides.ravel(), strict=True))}

    @property
    def _period(self) -> float:
        periods = [one.period for one in self._orbits if one.kind == "cycles"]
        return max(periods, default=math.nan)

    def _times(self, run: ScenarioRun) -> FloatArray:
        if self.claim is not None and any(side.uses_orbit for side in self.claim.sides):
            return sample_times(run.system, run.duration(self.audit.duration), _FEWEST_POINTS)
        written, altered = self._orbits
        # An orbit that grows is followed only until that is plain.
        duration = (
            self._time_of_growth()
            if self.row["change"] == "grows"
            else max(written.horizon, altered.horizon)
        )
        laps = np.nan_to_num(duration / self._period)
        points = int(np.clip(_POINTS_A_LAP * laps, _FEWEST_POINTS, _MOST_POINTS))
        times = sample_times(run.system, duration, points)
        if _POINTS_A_LAP * laps <= _MOST_POINTS:
            return times
        last = sample_times(run.system, _LAST_LAPS * self._period, _FEWEST_POINTS)
        return np.union1d(times, times[-1] - last)

    def _time_of_growth(self) -> float:
        """Return when the growing state has left the written orbit far behind."""
        (written, altered), model = self._orbits, self.audit.core.system.model
        if (state := self.row["state"]) not in model.states:
            return altered.horizon
        greatest = written.greatest[model.all_states.index(state)]
        is_far = np.abs(altered.path[:, model.states.index(state)]) > _FAR * greatest
        return float(altered.times[is_far.argmax()]) if is_far.any() else altered.horizon

    def _courses(self) -> pd.DataFrame:
        """Return the courses from the start, first that of the state which shows the change."""
        audit, sides = self.audit, self.claim.sides if self.claim else ()
        watched = [one for side in sides for one in side.observed]
        states = audit.core.system.model.all_states
        first = [] if self.claim else [self.row["state"]]
        observed = list(dict.fromkeys(watched or map(symbol, [*first, *states])))
        model, parts = audit.full if self.claim else audit.core, []
        pairs = (runs_of(model, sides, alteration) for alteration in ({}, self._alteration))
        for written, altered in zip(*pairs, strict=True):
            times = self._times(written)
            courses = np.array([run.follow(observed, times) for run in (written, altered)])
            for k in _most_changed(courses, bool(first)):
                names = {"scenario": written.scenario, "state": write(observed[k]), "time": times}
                values = {"written": courses[0, :, k], "altered": courses[1, :, k]}
                parts.append(
                    pd.DataFrame(
                        {**self.labels, "term": self.row.get("term", ALL_TERMS), **names, **values}
                    )
                )
        return pd.concat(parts)

    def _visited(self, name: str) -> FloatArray:
        if self.claim:
            return self.audit.visited_by(self.claim.sides)(name)
        altered = self._orbits[1]
        shown = altered.times <= altered.horizon
        seen = self.audit.core.arguments(altered.times[shown], altered.path[shown])(name)
        written = self.audit.prepared.arguments(name)
        return written if altered.kind == "grows" else np.concatenate([written, seen])

    def _path(self) -> Tables:
        """Return the arguments of an altered surface along the altered orbit."""
        (name, *others), sides = self._alteration, self.claim.sides if self.claim else ()
        if others or (term := self.audit.prepared.freed.terms[name]).kind != "surface":
            return {}
        parts = []
        for run in runs_of(self.audit.full, sides, self._alteration):
            along = run.follow(term.arguments, times := self._times(run))
            columns = dict(zip(ARGUMENTS, along.T, strict=False))
            parts.append(
                pd.DataFrame({**self.labels, "scenario": run.scenario, "time": times, **columns})
            )
        return {"paths": pd.concat(parts)}

    def _surface(self, name: str) -> dict[str, Any]:
        """Return a term on a grid of its first two variables, with a third at its median."""
        family, seen = self.audit.prepared.family(name), self._visited(name)
        lines = [
            np.linspace(*_shown(*side), _GRID)
            for side in zip(family.sides[:2], seen.T, strict=False)
        ]
        points = grid_points([*lines, *np.nanmedian(seen, axis=0)[2:, None]])
        factor = self.audit.prepared.freed.functions({name: self._alteration[name]})[name](points)
        base, columns = family.base(points), dict(zip(ARGUMENTS, points.T, strict=False))
        # Among the curves of other terms, one slice stands for it.
        shown = (points[:, 1] == lines[1][_GRID // 2]) | (len(self._alteration) == 1)
        values = {"value": base * factor, "base": base, "multiplier": factor}
        return columns | values | {"visited": False, "shown": shown}

    def _curve(self, name: str) -> pd.DataFrame:
        """Return a term as written and as altered, over all its multiplier and its arguments."""
        family, multiplier = self.audit.families[name], self._alteration[name]
        term, seen = self.audit.prepared.freed.terms[name], self._visited(name)
        labels = {**self.labels, "term": term.text, "label": term.label}
        if term.kind == "surface":
            return pd.DataFrame(labels | self._surface(name))
        (low, high), shown = (np.nanmin(seen), np.nanmax(seen)), _shown(family, seen)
        s = np.linspace(*shown, 301)
        if multiplier.coefficients[:, 1:].any():
            s = np.union1d(s, subdivided(multiplier.breaks, 4))
        s = s[(s >= family.domain[0]) & (s <= family.domain[1])]
        base, factor = (
            np.array([one(s, k) for k in range(3)]) for one in (family.base, multiplier)
        )
        with np.errstate(invalid="ignore"):
            curve = {
                "argument": s,
                "value": base[0] * factor[0],
                "slope": base[1] * factor[0] + base[0] * factor[1],
                "curvature": base[2] * factor[0] + 2 * base[1] * factor[1] + base[0] * factor[2],
                "base": base[0],
                "multiplier": factor[0],
                "visited": (s >= low) & (s <= high),
                "shown": s <= shown[1],
            }
        return pd.DataFrame(labels | curve)

    def _files(self, facts: Mapping[str, Any]) -> dict[str, str]:
        from sensitivity.formats.export import ExportError, export_sbml

        prepared, files = self.audit.prepared, {}
        (name, *others) = self._alteration
        is_function = not others and prepared.freed.terms[name].kind != "scale"
        if is_function and (text := deeper_study(self.audit, self.problem, name, facts, self.row)):
            files[f"{self.stem}.toml"] = text
        if prepared.full.kind == "map":
            return files
        try:
            files[f"{self.stem}.xml"] = export_sbml(
                prepared.freed.only(list(self._alteration)).description,
                {**prepared.functions, **prepared.freed.functions(self._alteration)},
                self.audit.parameters(self._alteration),
                prepared.start,
                self.problem.model_file,
                f"{finding_of(facts)} {self._how_to_see(facts)}",
            )
        except ExportError as error:
            warn(f"{self.stem}.xml was not written, because {error}.")
        return files

    def _how_to_see(self, facts: Mapping[str, Any]) -> str:
        if self.claim is None:
            return f"Simulate it up to time {facts['duration']:.4g} to see this."
        outside = " This file holds the model outside any scenario." * bool(self.claim.scenarios)
        return f"The claim is {self.claim.text}.{outside}"

    def bends(self) -> Tables:
        """Return the term's margins under other bounds on its curvature."""
        row, bend, rows = self.row, self.audit.prepared.bend, []
        if row["kind"] == "scale":
            return {}
        best = {"margin": math.nan, "error": math.nan}
        for factor in _BENDS:
            found = {key: row[key] for key in ("margin", "error", "local_margin")}
            if factor != 1:
                search, witness = self.audit.margin_at_bend(row["_name"], factor * bend)
                own = search.terms[row["_name"]].search.best
                found = {"margin": own.band, "error": own.error} if own else dict(best)
                found["local_margin"] = witness.band if witness.change else math.nan
            # A function that keeps a tighter bound keeps a looser one too.
            found |= best if factor != 1 and best["margin"] < found["margin"] else {}
            best = {key: found[key] for key in best}
            rows.append({**self.labels, "term": row["term"], "bend": factor * bend, **found})
        return {"bend": pd.DataFrame(rows)}


def _shown(family: TermFamily, seen: FloatArray) -> tuple[float, float]:
    """Return the part of a domain that holds the arguments seen, with some room."""
    low, high = np.nanmin(seen), np.nanmax(seen)
    reach = 0.25 * max(high - low, abs(high)) or 1.0
    first = low - reach if family.likeness.signed else 0.0
    return max(first, family.domain[0]), min(high + reach, family.domain[1])


def _most_changed(courses: FloatArray, keeps_first: bool) -> list[int]:
    with np.errstate(all="ignore"):
        apart = np.abs(courses[1] - courses[0]) / np.fmax.reduce(np.abs(courses), axis=(0, 1))
    changes = np.nan_to_num(apart).max(axis=0)
    changes[0] += 3 * keeps_first
    return np.argsort(-changes, kind="stable")[:_MOST_STATES].tolist()
