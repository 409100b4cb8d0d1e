"""[audit]: which of a model's formulas its behaviour and its claims hang on."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any

import pandas as pd
from pydantic import Field

from function_spaces.support.errors import InputError
from sensitivity.audit.freeing import Freed
from studies.analyses.audit import stored, words
from studies.analyses.audit.keys import AuditKeys
from studies.analyses.base import Analysis, AnalysisSettings, Rows, View
from studies.analyses.needs import INITIAL, STEADY, Need, of_quantities
from studies.keys.schema import Count
from studies.keys.sweep import Point
from studies.problem.outcomes import quantities_of
from studies.problem.problem import Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sensitivity.audit.audit import ModelAudit
    from studies.results.record import Record

MAX_ROWS = 200_000


class AuditSettings(AnalysisSettings, AuditKeys):
    counterexamples: Annotated[Count, Field(ge=0, le=50)] = 3


class Audit(Analysis):
    name = "audit"
    Settings = AuditSettings
    per_form = True

    def __init__(self, problem: Problem, settings: Any) -> None:
        super().__init__(problem, settings)
        self._latest: tuple[int, list[ModelAudit]] = (-1, [])

    @cached_property
    def _freed(self) -> Freed:
        study = self.problem.settings
        texts = [*study.quantities.values(), *study.claims.values()]
        if petab := self.problem.petab:
            # An observable says what was measured, and is no law that could be otherwise.
            measured = {one.name for one in petab.observables}
            texts = [name for name in re.findall(r"\w+", " ".join(texts)) if name not in measured]
        return Freed.of(self.problem.model.description, self.settings.linear, texts)

    @cached_property
    def _claims(self) -> Mapping[str, Any]:
        return quantities_of(self.problem).claims

    @property
    def _is_started(self) -> bool:
        return not INITIAL.lack(self.problem.model)

    @property
    def _is_refitted(self) -> bool:
        """Whether rivals are set against data, which were taken at one set of parameters."""
        problem = self.problem
        has_data = problem.petab or (problem.settings.series and problem.learnt is None)
        return bool(has_data) and not self.sweep.axes

    def needs(self) -> Sequence[Need]:
        named = [one for one in quantities_of(self.problem).named.values() if not one.is_condition]
        named += [claim.slack for claim in self._claims.values()]
        needs = [need for need in of_quantities(named, self.problem.model) if need not in STEADY]
        return needs + [need.instead(INITIAL.remedy) for need in STEADY if not self._is_started]

    def uses_families(self) -> bool:
        return False

    def uses_ranges(self) -> bool:
        return not self._is_started

    def check(self) -> None:
        self.problem.system(self.sweep[0].forms)
        adjusted = (
            self.problem.settings.calibration.adjust if self.problem.settings.calibration else ()
        )
        for name in (name for name in adjusted if name not in self.problem.parameters):
            cause = f"the audit retunes only numbers, and '{name}' follows other parameters"
            raise InputError(
                "calibration.adjust", cause, "Adjust one of those, or give it a number"
            )
        if (rows := len(self.sweep) * len(self._freed.terms)) > MAX_ROWS:
            cause = f"the table would have {rows:,} rows; the limit is {MAX_ROWS:,}"
            raise InputError("audit.sweep", cause, "Use fewer points")

    def _at(self, point: Point) -> list[ModelAudit]:
        """Return the audits at a point. The latest are kept, for their examples."""
        from studies.analyses.audit.starts import audits_at

        if (latest := self._latest)[0] != point.index:
            audits = audits_at(self.problem, self._freed, self.settings, point)
            latest = self._latest = point.index, audits
        return latest[1]

    def evaluate(self, point: Point) -> Mapping[str, Rows]:
        from studies.analyses.audit.rows import rows_of

        tables: dict[str, list[Mapping[str, Any]]] = {}
        for number, audit in enumerate(self._at(point), 1):
            labels = {} if self._is_started else {"attractor": number}
            for key, rows in rows_of(audit, list(self._claims.values())).items():
                tables.setdefault(key, []).extend(labels | row for row in rows)
            if self._is_refitted:
                from studies.analyses.audit.refits import with_refits

                tables = with_refits(tables, audit, self.problem, self._claims)
        return {key: rows for key, rows in tables.items() if rows}

    def finish(self, tables: Mapping[str, pd.DataFrame]) -> Mapping[str, pd.DataFrame]:
        from studies.analyses.audit.tables import finished

        return finished(self, tables, self._at, self._claims)

    @staticmethod
    def figures(result: Record) -> dict[str, Figure]:
        from studies.analyses.audit.figures import audit_figures

        return audit_figures(stored.drawable(result))

    @staticmethod
    def summary(result: Record) -> list[str]:
        return (stored if stored.is_local(result) else words).summary(result)

    @staticmethod
    def methods(result: Record) -> str:
        return (stored if stored.is_local(result) else words).methods(result)

    @staticmethod
    def attachments(result: Record) -> dict[str, str]:
        files = result.tables.get("_files", pd.DataFrame(columns=["name", "line"]))
        return {
            str(name): "\n".join(rows["line"].fillna("")) for name, rows in files.groupby("name")
        }

    @staticmethod
    def report_part(result: Record) -> tuple[str, Any] | None:
        from studies.analyses.audit.page import page_part

        return "audit.html", page_part(result)

    @staticmethod
    def comparison_view(result: Record) -> View:
        items = ("term", "within") if stored.is_local(result) else ("label",)
        return View({"margin": "margin", "effect": "effect"}, items)
