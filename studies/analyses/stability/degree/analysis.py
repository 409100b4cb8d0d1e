"""[degree]: the degree of structural sensitivity Δ along a sweep."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import pandas as pd
from pydantic import AfterValidator

from function_spaces.support.errors import suggest
from sensitivity.projected.degree import degree, degree_range, stable_share
from studies.analyses.base import AnalysisSettings, Rows, View
from studies.analyses.stability.degree import tables as degree_figure_data
from studies.analyses.stability.family_checks import (
    ProjectionAnalysis,
    require_some_member,
    status_sentences,
)
from studies.keys.schema import Seed, Texts
from studies.keys.sweep import Point
from studies.problem import measures
from studies.results.layout import Layout, place_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from studies.results.record import Record

MEASURES = ("projection", *measures.DRAWN_MEASURES)
_METHODS = {
    "projection": "Under the projection measure, after Adamson and Morozov, p is the share of the "
    "admissible (argument or value, slope) pairs at the equilibrium for which it is stable, "
    "saddles left out. The admissible pairs were computed as reachable sets; the error is from "
    "halving each resolution and, for several functions, from scrambled Sobol' replicates.",
    "smooth": "Under the smooth measure, p is the share of {draws:,} draws (seed {seed}) of a "
    "Gaussian process, conditioned on the band and the shape, with a stable interior equilibrium. "
    "Its leading modes were drawn with a bouncy particle sampler, from an inner point found with "
    "CVXPY; the 95% intervals are Wilson's, on the effective sample size.",
    "forms": "Under the forms measure, p is the weight of the listed formulas that have a stable "
    "interior equilibrium.",
    "posterior": "Under the posterior measure, p is the share of {draws:,} admissible functions "
    "(seed {seed}), drawn by how well they explain the data, with a stable interior equilibrium.",
}


def _known_measures(names: list[str]) -> list[str]:
    for name in names or [""]:
        if name not in MEASURES:
            raise ValueError(f"'{name.replace('|', ' ')}' is no measure|{suggest(name, MEASURES)}")
    return list(dict.fromkeys(names))


class DegreeSettings(AnalysisSettings):
    measure: Annotated[Texts, AfterValidator(_known_measures)] = ["projection"]  # noqa: RUF012
    draws: measures.DrawCount = measures.DEFAULT_DRAWS
    seed: Seed = 0
    resolution: measures.Resolution = measures.DEFAULT_RESOLUTION


class Degree(ProjectionAnalysis):
    name = "degree"
    Settings = DegreeSettings

    def check(self) -> None:
        for measure in self.settings.measure:
            if measure == "projection":
                self.check_projection()
            elif (
                "smooth"
                in measures.measures_by_function(self.problem, measure, "degree.measure").values()
            ):
                require_some_member(self)

    def evaluate(self, point: Point) -> Mapping[str, Rows]:
        rows = [
            {**self._row(name, point.parameters), "measure": name} for name in self.settings.measure
        ]
        return {self.name: rows}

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
        return degree_figure_data.tables(self, table)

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
        return View(
            {"degree": "structural sensitivity Δ", "p_stable": "stable share p"},
            ("measure",),
            shares=True,
        )

    @staticmethod
    def summary(result: Record) -> list[str]:
        sentences = []
        for measure, table in result.table.groupby("measure", sort=False):
            sentences += _finding(str(measure), table.dropna(subset="degree"), result.axes)
            sentences += status_sentences(table, drawn=measure != "projection")
        base = result.tables.get("base")
        layout = Layout.of(result.table, result.axes)
        if base is not None and len(base) and layout.across and not layout.up:
            places = ", ".join(f"{value:.4g}" for value in base[layout.across].unique()[:6])
            sentences.append(
                f"With the base itself, stability changes at {layout.across} = {places}."
            )
        return sentences

    @staticmethod
    def methods(result: Record) -> str:
        parts = [_METHODS[name].format(**result.settings) for name in result.settings["measure"]]
        lead = (
            "The degree of structural sensitivity is Δ = 4p(1 − p): twice the chance that two "
            "admissible functions disagree on the local stability of the interior equilibrium."
        )
        return " ".join([lead, *parts])


def _finding(measure: str, table: pd.DataFrame, axes: tuple[str, ...]) -> list[str]:
    lead = f"Under the {measure} measure,"
    if not len(table):
        return [f"{lead} Δ could not be computed anywhere."]
    whole = {"projection": "admissible area", "forms": "forms' weight"}.get(measure, "draws")
    top = table.loc[table["degree"].idxmax()]
    if top["degree"] == 0:
        verdicts = " or ".join("stable" if p else "not stable" for p in table["p_stable"].unique())
        greatest = table["degree_high"].max()
        bound = f" (at most {greatest:.1g})" if greatest else ""
        return [f"{lead} Δ is 0{bound}: the equilibrium is {verdicts} for 100% of the {whole}."]
    where = f" at {place_words(top[list(axes)].to_dict())}" if axes else ""
    error = math.ceil(table["error"].max() * 1e4) / 1e4
    accuracy = f"good to ±{error:g}" if error else "exact"
    sentences = [
        f"{lead} Δ {'peaks at' if len(table) > 1 else 'is'} {top['degree']:.2f}{where}, where the "
        f"equilibrium is stable for {top['p_stable']:.1%} of the {whole} "
        f"(the share is {accuracy})."
    ]
    if len(table) > 1:
        sentences.append(
            f"The choice of function matters (Δ above 0.2) at {(table['degree'] > 0.2).sum():,} of "
            f"{len(table):,} points."
        )
    return sentences
