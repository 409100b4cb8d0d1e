"""The `[regimes]` table: the share of admissible functions in each dynamical regime."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from function_spaces.support.errors import EmptyFamilyError, SolveError, warn
from sensitivity.cycles.planar import is_planar
from sensitivity.ensembles.ensemble import Ensemble
from sensitivity.outcomes.regime import UNDETERMINED, RegimeCounts, count_regimes
from studies.analyses.base import AnalysisSettings, Rows, View
from studies.analyses.dynamics.draws import thinned_ensemble
from studies.analyses.dynamics.needs import LASTING, SMALL, check_periods
from studies.analyses.dynamics.regime_words import (
    SIMULATION_NOTE,
    centre_note,
    place_of,
    search_method,
)
from studies.analyses.needs import Need
from studies.analyses.stability.family_checks import require_some_member
from studies.analyses.steady import SteadyAnalysis, bystander_sentences
from studies.keys.schema import Seed
from studies.keys.sweep import Point
from studies.problem import measures
from studies.results.column_names import refuse_clashes
from studies.results.record import Record

#: The measure of a study with nothing to draw.
SINGLE = "base"
_COLUMNS = ("regime", "share", "error", "share_low", "share_high", "disagreement")
_POINT_COLUMNS = ("disagreement_error", "persistence", "persistence_error", "draws")
_LISTED = 5
_USUAL_DRAWS = 400


class RegimeSettings(AnalysisSettings):
    measure: str | None = None
    draws: measures.DrawCount = _USUAL_DRAWS
    seed: Seed = 0
    resolution: measures.Resolution = measures.DEFAULT_RESOLUTION


class Regimes(SteadyAnalysis):
    name = "regimes"
    Settings = RegimeSettings
    index = ("regime",)

    @property
    def _measure(self) -> str:
        """The measure asked for, or else the first that applies to one of the functions."""
        problem = self.problem
        usable = (
            measure
            for measure in measures.DRAWN_MEASURES
            if any(measures.applies(problem, name, measure) for name in problem.called)
        )
        return self.settings.measure or next(usable, SINGLE)

    def needs(self) -> Sequence[Need]:
        return [*LASTING, SMALL]

    def uses_families(self) -> bool:
        return self.settings.measure != SINGLE

    def method_keys(self) -> Mapping[str, Any]:
        own = {"_planar": is_planar(self.model), "_delayed": bool(self.model.delayed)}
        return {**super().method_keys(), **own}

    def check(self) -> None:
        refuse_clashes(self.sweep[0].labels, (*_COLUMNS, *_POINT_COLUMNS), self.name)
        if self._measure == SINGLE:
            self.problem.system()
        else:
            chosen = measures.measures_by_function(self.problem, self._measure, "regimes.measure")
            if "smooth" in chosen.values():
                require_some_member(self)
        check_periods(self)

    def _ensemble(self, parameters: Mapping[str, float]) -> Ensemble:
        settings, measure = self.settings, self._measure
        chosen = dict.fromkeys(self.problem.called, measures.BASE) if measure == SINGLE else measure
        if settings.draws == _USUAL_DRAWS:
            # So few neighbours in a chain would be too alike. Any other number of draws gives the
            # same ones as in the other analyses.
            return thinned_ensemble(self.problem, chosen, settings, parameters)
        return measures.ensemble(
            self.problem, chosen, settings.draws, settings.seed, parameters, settings.resolution
        )

    def evaluate(self, point: Point) -> Mapping[str, Rows]:
        try:
            ensemble = self._ensemble(point.parameters).in_model(self.model)
            counts = count_regimes(ensemble, point.parameters)
        except (EmptyFamilyError, SolveError) as error:
            status = "empty_family" if isinstance(error, EmptyFamilyError) else "not_converged"
            if isinstance(error, SolveError):
                warn(f"No functions could be drawn: {error}.")
            tail = {"measure": self._measure, "status": status}
            return {self.name: [tail], "points": [tail]}
        for cause in counts.causes:
            warn(f"{cause} Such draws are counted under the regime '{UNDETERMINED}'.")
        for name in counts.left_domains:
            warn(
                f"In some draws a cycle or an equilibrium leaves the domain of {name}, beyond "
                f"which a draw is not admissible (status outside_domain). "
                f"Widen functions.{name}.domain."
            )
        rows = self._rows(counts)
        return {self.name: rows, "points": [self._summary(counts, rows[0])]}

    def _rows(self, counts: RegimeCounts) -> list[dict[str, Any]]:
        rows, disagreement = [], counts.disagreement[0]
        for name in sorted(set(counts.names)):
            flags = counts.names == name
            share = counts.share(flags)
            status = "outside_domain" if counts.outside[flags].any() else "ok"
            values = (name, share.value, share.error, share.low, share.high, disagreement)
            rows.append(
                dict(zip(_COLUMNS, values, strict=True))
                | {"draws": int(flags.sum()), "measure": self._measure}
                | {"status": "not_converged" if name == UNDETERMINED else status}
            )
        return sorted(rows, key=lambda row: -row["share"])

    def _summary(self, counts: RegimeCounts, commonest: Mapping[str, Any]) -> dict[str, Any]:
        disagreement, error = counts.disagreement
        persistence, failed = counts.share(counts.persistent), counts.failed
        status = "outside_domain" if counts.outside.any() else "ok"
        return {
            **{key: commonest[key] for key in ("regime", "share", "error")},
            "disagreement": disagreement,
            "disagreement_error": error,
            "persistence": np.nan if failed.all() else persistence.value,
            "persistence_error": persistence.error,
            "draws": len(failed),
            "draws_failed": int(failed.sum()),
            "draws_outside": int(counts.outside.sum()),
            "measure": self._measure,
            "status": "not_converged" if failed.any() else status,
        }

    def finish(self, tables: Mapping[str, pd.DataFrame]) -> Mapping[str, pd.DataFrame]:
        # A first point without draws would otherwise set the order of the columns.
        last = ("measure", "status")
        return {
            name: table.reindex(
                columns=[*dict.fromkeys(k for k in (*table, *_COLUMNS[:3]) if k not in last), *last]
            )
            for name, table in tables.items()
        }

    @staticmethod
    def comparison_view(result: Record) -> View:
        return View({"share": "share of functions"}, ("regime",), shares=True)

    @staticmethod
    def summary(result: Record) -> list[str]:
        points, table = result.tables["points"], result.table.dropna(subset="regime")
        measure, known = points["measure"].iloc[0], points.dropna(subset="regime")
        sentences = _single(points, result) if measure == SINGLE else []
        if measure != SINGLE and len(points) == 1:
            sentences = [
                f"{row.share:.1%} ± {row.error:.1%} of the functions ({measure} measure): "
                f"{row.regime}."
                for row in table.itertuples()
            ]
        elif measure != SINGLE:
            split = int((known["share"] < 1).sum())
            sentences = [
                f"Under the {measure} measure there are {table['regime'].nunique()} regimes, "
                f"and the functions disagree at {split} of {len(points)} points."
            ]
        if measure != SINGLE and len(known) and known["disagreement"].max() > 0:
            worst = known.loc[known["disagreement"].idxmax()]
            place = place_of(worst, result.axes)
            chance = f"{worst['disagreement']:.2f} ± {worst['disagreement_error']:.2f}"
            where = f", at most, at {place}" if place else ""
            sentences.append(f"The chance that two draws disagree is {chance}{where}.")
        if len(known) and known["draws_failed"].sum():
            failed, total = (int(known[name].sum()) for name in ("draws_failed", "draws"))
            sentences.append(f"The regime of {failed:,} of {total:,} draws is undetermined.")
        if len(known) < len(points):
            sentences.append(f"No function could be drawn at {len(points) - len(known)} points.")
        return (
            sentences
            + bystander_sentences(result)
            + centre_note(table["regime"])
            + [SIMULATION_NOTE] * (not _planar(result))
        )

    @staticmethod
    def methods(result: Record) -> str:
        first = result.tables["points"].iloc[0]
        search = search_method(_planar(result), result.settings.get("_delayed", False))
        named = f"A regime is the set of equilibria and cycles with their stability. {search}"
        if first["measure"] == SINGLE:
            return named
        return (
            f"{named} Functions were drawn under the {first['measure']} measure (seed "
            f"{result.settings['seed']}), the same ones wherever the family was the same. Errors "
            "of sampled shares are those of Wilson's 95% interval on the effective sample size. "
            "The chance that two draws disagree is one minus the sum of the squared shares."
        )


def _planar(result: Record) -> bool:
    return bool(result.settings.get("_planar", len(result.states) == 2))


def _single(points: pd.DataFrame, result: Record) -> list[str]:
    if len(points) <= _LISTED:
        rows = points.to_dict("records")
        return [f"{place_of(row, result.axes) or 'Regime'}: {row['regime']}." for row in rows]
    counts = points["regime"].value_counts().items()
    return [f"At {count} of {len(points)} points: {name}." for name, count in counts]
