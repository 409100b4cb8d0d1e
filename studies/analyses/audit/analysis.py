"""[audit]: which of a model's formulas its prediction hangs on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any

import pandas as pd
from pydantic import Field

from function_spaces.support.errors import InputError
from sensitivity.audit.freeing import Freed
from studies.analyses.audit import words
from studies.analyses.audit.findings import Audited, AuditKeys, audited_at
from studies.analyses.base import Analysis, AnalysisSettings, Rows, View
from studies.analyses.needs import INITIAL, STEADY, Need, of_quantities
from studies.keys.schema import Count
from studies.keys.sweep import Point, Sweep
from studies.problem.outcomes import quantities_of
from studies.problem.problem import Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from studies.results.record import Record

MAX_ROWS = 200_000
_KEPT = 2


class AuditSettings(AnalysisSettings, AuditKeys):
    counterexamples: Annotated[Count, Field(ge=0, le=50)] = 3


class _ByTerm(Sweep):
    """A sweep that takes each point once for every term, and once more for all of them together."""

    parts = 1

    def __len__(self) -> int:
        return super().__len__() * self.parts

    def __getitem__(self, index: int) -> Point:
        return replace(super().__getitem__(index // self.parts), index=index)

    def order(self, slow: frozenset[str]) -> list[int]:
        return [self.parts * k + part for k in super().order(slow) for part in range(self.parts)]


class Audit(Analysis):
    name = "audit"
    Settings = AuditSettings
    per_form = True

    def __init__(self, problem: Problem, settings: Any) -> None:
        super().__init__(problem, settings)
        self._audited: dict[int, list[Audited]] = {}

    @cached_property
    def _freed(self) -> Freed:
        return Freed.of(self.problem.model.description, self.settings.linear)

    @property
    def _is_started(self) -> bool:
        return not INITIAL.lack(self.problem.model)

    def needs(self) -> Sequence[Need]:
        named = quantities_of(self.problem).named.values()
        needs = of_quantities([one for one in named if not one.is_condition], self.problem.model)
        steady = [need.instead(INITIAL.remedy) for need in STEADY]
        return [need for need in needs if need not in STEADY] + ([] if self._is_started else steady)

    def uses_families(self) -> bool:
        return False

    def uses_ranges(self) -> bool:
        cycling = any(one.uses_cycle for one in quantities_of(self.problem).named.values())
        return cycling or not self._is_started

    def check(self) -> None:
        self.problem.system(self.sweep[0].forms)
        points = len(self.sweep) // getattr(self.sweep, "parts", 1)
        if (rows := points * len(self._freed.terms)) > MAX_ROWS:
            cause = f"the table would have {rows:,} rows; the limit is {MAX_ROWS:,}"
            raise InputError("audit.sweep", cause, "Use fewer points")

    def on(self, problem: Problem) -> Audit:
        return _by_term(super().on(problem))

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (self.problem, self.settings)

    def _at(self, point: Point) -> list[Audited]:
        """Return the model's predictions at a point, kept for its other terms."""
        key = point.index // (len(self._freed.terms) + 1)
        if key not in self._audited:
            self._audited = dict(list(self._audited.items())[-_KEPT:])
            self._audited[key] = audited_at(self.problem, self._freed, self.settings, point)
        return self._audited[key]

    def evaluate(self, point: Point) -> Mapping[str, Rows]:
        terms = [*self._freed.terms, ""]
        term, every = terms[point.index % len(terms)], self._at(point)
        if term:
            return {self.name: [one.term_row(term) for one in every]}
        predictions = [one.prediction_row() for one in every]
        return {"prediction": predictions, "joint": [one.joint_row() for one in every]}

    def finish(self, tables: Mapping[str, pd.DataFrame]) -> Mapping[str, pd.DataFrame]:
        from studies.analyses.audit.tables import finished

        return finished(self, tables, self._at)

    @staticmethod
    def figures(result: Record) -> dict[str, Figure]:
        from studies.analyses.audit.figures import audit_figures

        return audit_figures(result)

    @staticmethod
    def attachments(result: Record) -> dict[str, str]:
        files = result.tables.get("_files", pd.DataFrame(columns=["name", "line"]))
        return {
            str(name): "\n".join(rows["line"].fillna("")) for name, rows in files.groupby("name")
        }

    @staticmethod
    def report_part(result: Record) -> tuple[str, Any] | None:
        from studies.analyses.audit.figures import coloured_terms

        return "audit.html", coloured_terms(result)

    @staticmethod
    def comparison_view(result: Record) -> View:
        return View({"margin": "margin", "effect": "effect"}, ("term",))

    summary = staticmethod(words.summary)
    methods = staticmethod(words.methods)


def _by_term(audit: Audit) -> Audit:
    sweep = _ByTerm.__new__(_ByTerm)
    vars(sweep).update(vars(audit.sweep), parts=len(audit._freed.terms) + 1)
    audit.sweep = sweep
    return audit


def _rebuilt(problem: Problem, settings: Any) -> Audit:
    return _by_term(Audit(problem, settings))
