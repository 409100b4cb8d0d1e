"""[degree]: the degree of structural sensitivity Δ along a sweep."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any

import pandas as pd
from pydantic import AfterValidator

from function_spaces.support.errors import InputError, shorten, suggest
from sensitivity.projected.degree import degree, degree_range, stable_share
from studies.analyses.base import AnalysisSettings, Rows, View
from studies.analyses.needs import Need, of_outcomes, settling
from studies.analyses.rival_cautions import rival_table
from studies.analyses.stability.degree import tables as degree_figure_data
from studies.analyses.stability.degree import words
from studies.analyses.stability.family_checks import (
    ProjectionAnalysis,
    require_some_member,
)
from studies.keys.schema import Seed, Texts
from studies.keys.sweep import Point
from studies.problem import measures
from studies.problem.outcomes import class_outcome

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sensitivity.outcomes.outcome import Outcome
    from sensitivity.quantities.quantity import Quantity
    from studies.results.record import Record

MEASURES = ("projection", *measures.DRAWN_MEASURES)


def _known_measures(names: list[str]) -> list[str]:
    for name in names or [""]:
        if name not in MEASURES:
            raise ValueError(f"'{name.replace('|', ' ')}' is no measure|{suggest(name, MEASURES)}")
    return list(dict.fromkeys(names))


class DegreeSettings(AnalysisSettings):
    measure: Annotated[Texts, AfterValidator(_known_measures)] | None = None
    outcome: str = "stable"
    draws: measures.DrawCount = measures.DEFAULT_DRAWS
    seed: Seed = 0
    resolution: measures.Resolution = measures.DEFAULT_RESOLUTION


class Degree(ProjectionAnalysis):
    name = "degree"
    Settings = DegreeSettings

    @cached_property
    def _outcome(self) -> Outcome | None:
        """What the functions are compared on, if it is not stability."""
        text = self.settings.outcome
        return None if text == "stable" else class_outcome(self.problem, text, "degree.outcome")

    @cached_property
    def _no_projection(self) -> str:
        """Why the projection cannot serve, or ""."""
        if self.problem.settings.calibration is not None:
            return "each function is calibrated as a whole"
        if self._outcome is not None:
            return f"'{shorten(self.settings.outcome)}' is a matter of whole functions"
        if self.model.period is not None:
            return "a forced orbit is a matter of whole functions"
        return self.no_projection

    @property
    def _measures(self) -> list[str]:
        return self.settings.measure or ["smooth" if self._no_projection else "projection"]

    def method_keys(self) -> Mapping[str, Any]:
        why = f"The measure is smooth, not the projection, since {self._no_projection}."
        chosen = self._no_projection and not self.settings.measure
        aside = super().method_keys() if self._outcome is None else {}
        return {"measure": self._measures, **aside} | ({"_why_smooth": why} if chosen else {})

    def quantities(self) -> Sequence[Quantity]:
        quantity = getattr(self._outcome, "quantity", None)
        return [] if quantity is None else [quantity]

    def needs(self) -> Sequence[Need]:
        model = self.problem.model
        return settling(model) if self._outcome is None else of_outcomes([self._outcome], model)

    def uses_ranges(self) -> bool:
        quantity = getattr(self._outcome, "quantity", None)
        return quantity is None or quantity.uses_box or self.problem.has_open_domain

    def check(self) -> None:
        for measure in self._measures:
            if measure != "projection":
                chosen = measures.measures_by_function(self.problem, measure, "degree.measure")
                if "smooth" in chosen.values():
                    require_some_member(self)
            elif self._no_projection:
                cause = f"{self._no_projection}, which the projection cannot describe"
                raise InputError("degree.measure", cause, 'Use measure = "smooth"')
            else:
                self.check_projection()

    def evaluate(self, point: Point) -> Mapping[str, Rows]:
        if self._outcome is None:
            rows = [
                self._row(name, point.parameters) | {"measure": name} for name in self._measures
            ]
            return self._tables(rows)
        from studies.analyses.stability.degree.drawn import outcome_rows

        rows, classes = [], []
        for name in self._measures:
            row, shares = outcome_rows(
                self.problem, self.settings, name, point.parameters, self._outcome
            )
            rows.append(row | {"measure": name, "outcome": self.settings.outcome})
            classes += [{**share, "measure": name} for share in shares]
        return {**self._tables(rows), "classes": classes}

    def _tables(self, rows: list[dict[str, Any]]) -> dict[str, Rows]:
        """Move what the rows say of a posterior's parts into a table of its own."""
        parts = [part for row in rows for part in row.pop("parts", ())]
        return {self.name: rows, "parts": parts} if parts else {self.name: rows}

    def _row(self, measure: str, parameters: Mapping[str, float]) -> dict[str, Any]:
        if measure != "projection":
            from studies.analyses.stability.degree.drawn import degree_row

            return degree_row(self.problem, self.settings, measure, parameters)
        share = stable_share(self.section(parameters), self.settings.seed)
        p, error = share.p_stable, share.error
        least, greatest = degree_range(p - error, p + error)
        return {
            "p_stable": p,
            "degree": degree(p),
            "error": error,
            "status": share.status,
            "p_stable_low": max(p - error, 0.0),
            "p_stable_high": min(p + error, 1.0),
            "degree_low": least,
            "degree_high": greatest,
        }

    def finish(self, tables: Mapping[str, pd.DataFrame]) -> Mapping[str, pd.DataFrame]:
        table = tables[self.name]
        self.warn_of(table[table["measure"] == "projection"])
        agreed = table[table["degree"] <= degree_figure_data.MATTERS]
        rivals = {} if self._outcome else rival_table(self.problem, self.varied_at(agreed))
        return {**degree_figure_data.tables(self, table, self._outcome), **rivals}

    @staticmethod
    def figures(result: Record) -> dict[str, Figure]:
        from studies.analyses.stability.degree.figures import degree_figure

        figures = {"degree": degree_figure(result)}
        if len(result.tables.get("projection", ())):
            from studies.analyses.stability.degree.projection_figure import projection_figure

            figures["degree_projection"] = projection_figure(result)
        if len(result.tables.get("draws", ())):
            from studies.analyses.stability.degree.draws_figure import draws_figure

            figures["degree_draws"] = draws_figure(result)
        return figures

    @staticmethod
    def comparison_view(result: Record) -> View:
        shares = {"p_stable": "stable share p", "p_true": "share p for which it is true"}
        column = words.share_column(result)
        values = {"degree": "structural sensitivity Δ"} | (
            {column: shares[column]} if column else {}
        )
        return View(values, ("measure",), shares=bool(column))

    summary = staticmethod(words.summary)
    methods = staticmethod(words.methods)
