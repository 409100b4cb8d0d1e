"""[range]: the least and the greatest value of each quantity over the whole family."""

import itertools
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from function_spaces.support.errors import EmptyFamilyError, SolveError, warn
from sensitivity.quantities.block import stacked
from sensitivity.quantities.quantity import Quantity
from sensitivity.quantities.values import CAUSES, TOLERANCE, quantity_values
from studies.analyses.base import Analysis, AnalysisSettings, Rows, View
from studies.analyses.needs import Need, of_quantities
from studies.analyses.quantities.searching import FamilySearch, base_runs, orbit_rows, require_bands
from studies.analyses.stability.family_checks import listed, require_some_member, status_sentences
from studies.keys.schema import Seed, Texts
from studies.keys.sweep import Point
from studies.problem import measures
from studies.problem.function_rows import function_rows
from studies.problem.outcomes import MAX_QUANTITIES, numbers_of
from studies.results.record import Record

_ENDS = {-1: "least", 1: "greatest"}
_NUMBERS = ("least", "base", "greatest", "error", "least_draw", "greatest_draw")


class RangeSettings(AnalysisSettings):
    quantities: Annotated[Texts, Field(min_length=1, max_length=MAX_QUANTITIES)] | None = None
    draws: measures.DrawCount = 1000
    seed: Seed = 0


class Range(Analysis):
    name = "range"
    Settings = RangeSettings
    index = ("quantity",)

    @cached_property
    def _quantities(self) -> list[Quantity]:
        return numbers_of(self.problem, self.settings.quantities, self.name)

    def quantities(self) -> Sequence[Quantity]:
        return self._quantities

    def needs(self) -> Sequence[Need]:
        return of_quantities(self._quantities, self.problem.model)

    def uses_ranges(self) -> bool:
        return self.problem.has_open_domain or any(one.uses_box for one in self._quantities)

    def check(self) -> None:
        require_bands(self.problem, self.name)
        require_some_member(self)

    def evaluate(self, point: Point) -> Mapping[str, Rows]:
        try:
            return self._tables(point.parameters)
        except (EmptyFamilyError, SolveError) as error:
            if isinstance(error, SolveError):
                warn(f"The family could not be searched: {error}.")
            status = "not_converged" if isinstance(error, SolveError) else "empty_family"
            blank = dict.fromkeys(_NUMBERS[:4], np.nan) | {"status": status}
            return {self.name: [{"quantity": one.name} | blank for one in self._quantities]}

    def _tables(self, parameters: Mapping[str, float]) -> dict[str, Rows]:
        problem, keys = self.problem, self.settings
        objective = partial(quantity_values, self._quantities)
        families, bases = problem.families(parameters), base_runs(problem, parameters)
        base, rough = objective(bases, {}, TOLERANCE / 100), objective(bases)
        search = FamilySearch(problem, parameters, objective, keys.draws, keys.seed, True)
        found = search.extremes([*itertools.product(range(len(self._quantities)), _ENDS)])
        draws, seen = search.drawn[1], stacked([base, search.seen])
        rows, curves, orbits = [], [], []
        for column, quantity in enumerate(self._quantities):
            least, greatest = (found[column, sense] for sense in _ENDS)
            solver = abs(base.values[0, column] - rough.values[0, column])
            error = max(least.error, greatest.error) + np.nan_to_num(solver)
            spread = (
                np.fmin.reduce(draws.values[:, column]),
                np.fmax.reduce(draws.values[:, column]),
            )
            numbers = (least.value, base.values[0, column], greatest.value, error, *spread)
            row = {"quantity": quantity.name, **dict(zip(_NUMBERS, numbers, strict=True))}
            row["draws_failed"] = np.count_nonzero(draws.faults[:, column])
            row["draws_followed"] = len(draws.values)
            first = {key: row[key] for key in list(row)[:5]}
            rows.append(first | {"status": seen.status(column)} | row)
            for sense, end in _ENDS.items():
                extreme, labels = found[column, sense], {"quantity": quantity.name, "end": end}
                if np.isfinite(extreme.value):
                    own = extreme.functions
                    curves += [labels | function_rows(families[k], one) for k, one in own.items()]
                    orbits += [labels | one for one in orbit_rows(problem, parameters, own)]
        tables = {"functions": curves, "orbits": orbits}
        return {self.name: rows} | {
            key: pd.concat(map(pd.DataFrame, parts)) for key, parts in tables.items() if parts
        }

    def finish(self, tables: Mapping[str, pd.DataFrame]) -> Mapping[str, pd.DataFrame]:
        # A family that could not be searched has no ends, and has had its warning.
        table = tables[self.name]
        searched = table[table["least"].notna() | (table["status"] != "not_converged")]
        for name, status in searched[["quantity", "status"]].drop_duplicates().to_numpy():
            if status in CAUSES:
                cause, remedy = CAUSES[status]
                warn(
                    f"For some admissible functions '{name}' has no value, because {cause}. Its "
                    f"range covers only the others, and may be far too narrow. {remedy}"
                )
        return {}

    @staticmethod
    def comparison_view(result: Record) -> View:
        return View({"least": "least", "base": "base", "greatest": "greatest"}, ("quantity",))

    @staticmethod
    def summary(result: Record) -> list[str]:
        def finding(row: Mapping[str, Any]) -> str:
            if np.isnan(row["least"]):
                return f"'{row['quantity']}' has no value for any function that was tried."
            shown = 0 if abs(row["base"]) < 1e-4 * row["error"] else row["base"]
            base = "has none" if np.isnan(row["base"]) else f"gives {shown:.4g}"
            return (
                f"'{row['quantity']}' ranges from {row['least']:.4g} to {row['greatest']:.4g} "
                f"(±{row['error']:.1g}){' where it has a value' * (row['status'] != 'ok')}; the "
                f"base {base}."
            )

        followed = np.nanmin(result.table.get("draws_followed", result.settings["draws"]))
        attained = (
            "An admissible function attains each end (range_functions.csv), so these are inner "
            f"bounds: the true ranges are at least as wide. None of {followed:,.0f} "
            "draws falls outside them."
        )
        return [
            *listed(result, finding),
            *[attained] * bool(result.table["least"].notna().any()),
            *status_sentences(result.table[result.table["status"] == "empty_family"]),
        ]

    @staticmethod
    def methods(result: Record) -> str:
        screening = " Draws that a linear fit to pilot draws placed well inside were passed over."
        return (
            "Each quantity was minimised and maximised over cubic splines in the family by Frank "
            "and Wolfe's method, with gradients from sensitivities and linear programmes solved by "
            "CVXPY. The climbs started from the base, from the lowest and the highest member, and "
            f"from the most extreme of the band's edges and {result.settings['draws']:,} smooth "
            "draws. The extremes are attained, need no measure, and are inner bounds. The error is "
            "the change on refining the spline's pieces, with what a further step promised."
        ) + screening * ("draws_followed" in result.table)
