"""[values]: every quantity and claim, for the base or for each rival form."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from function_spaces.expressions.tree import number, write
from function_spaces.support.errors import InputError
from sensitivity.equilibria.local import has_start
from sensitivity.quantities.block import CAUSES, TOLERANCE
from sensitivity.quantities.quantity import Quantity
from sensitivity.quantities.responses import SCAN
from sensitivity.quantities.resting import is_plain
from sensitivity.quantities.values import block_values
from sensitivity.regimes.behaviour import THRESHOLDS
from studies.analyses.base import Analysis, AnalysisSettings, Rows, View
from studies.analyses.needs import Need, of_quantities
from studies.keys.schema import Texts
from studies.keys.sweep import Point
from studies.problem.outcomes import calibration_of, quantities_of
from studies.results.layout import groups, place_words
from studies.results.record import Record

MAX_QUANTITIES = 200
_FINE = TOLERANCE / 100
_MOST_PLACES, _MOST_LISTED = 6, 12


class ValuesSettings(AnalysisSettings):
    quantities: Annotated[Texts, Field(min_length=1, max_length=MAX_QUANTITIES)] | None = None


class ValuesTable(Analysis):
    name = "values"
    Settings = ValuesSettings
    per_form = True
    index = ("quantity",)

    @cached_property
    def _quantities(self) -> list[Quantity]:
        known = quantities_of(self.problem)
        texts = self.settings.quantities or [*known.named, *known.claims]
        if not 0 < len(texts) <= MAX_QUANTITIES:
            remedy = f'Name 1 to {MAX_QUANTITIES} under [quantities], as in height = "peak(I)"'
            raise InputError(self.name, f"there are {len(texts)} quantities and claims", remedy)
        return [known.read(text, "values.quantities") for text in dict.fromkeys(texts)]

    def quantities(self) -> Sequence[Quantity]:
        return self._quantities

    def needs(self) -> Sequence[Need]:
        return of_quantities(self._quantities, self.problem.model)

    def uses_families(self) -> bool:
        return False

    def uses_ranges(self) -> bool:
        model = self.problem.model
        return any(one.uses_box for one in self._quantities) and not has_start(model)

    def check(self) -> None:
        keys = self.problem.settings.calibration
        if keys is not None and not keys.adjust and self.problem.form_labels():
            cause = "a rival formula cannot be bent to give the held values"
            raise InputError(
                "calibration", cause, 'Name parameters to retune, as in adjust = ["r"]'
            )

    def method_keys(self) -> Mapping[str, Any]:
        fitted = {}
        for name, keys in self.problem.settings.functions.items():
            is_fitted = keys.base is not None and isinstance(keys.forms, list)
            for label, form in self.problem.forms(name).items() if is_fitted else ():
                assert form.formula is not None
                values = {key: number(value) for key, value in form.parameters.items()}
                fitted[f"{label}: {name}({', '.join(form.variables)})"] = write(
                    form.formula.substitute(values)
                )
        return {"_fitted": fitted} if fitted else {}

    def evaluate(self, point: Point) -> Mapping[str, Rows]:
        system = self.problem.system(point.forms)
        vectors = system.vector(point.parameters)[None]
        calibration = calibration_of(self.problem) if point.forms else None
        found, rough = (
            block_values(self._quantities, system, vectors, {}, tolerance, calibration)
            for tolerance in (_FINE, TOLERANCE)
        )
        rows = []
        for column, quantity in enumerate(self._quantities):
            value, is_number = found.values[0, column], not quantity.is_condition
            if quantity.name in self.problem.settings.claims and found.lacking[0, column]:
                value = 0.0
            error = abs(value - rough.values[0, column]) + self._accuracy(quantity) * abs(value)
            rows.append(
                {
                    "quantity": quantity.name,
                    "value": value,
                    "error": error if is_number else np.nan,
                    "holds": None if is_number or np.isnan(value) else bool(value),
                    "status": found.status(column),
                }
            )
        return {self.name: rows}

    def _accuracy(self, quantity: Quantity) -> float:
        """Return the relative error that a finer integration would not show."""
        model = self.problem.model
        is_read_off = quantity.uses_cycle and not (is_plain(model) and model.kind == "flow")
        if is_read_off:
            return THRESHOLDS.converged
        return SCAN.summit if quantity.responses else _FINE

    @staticmethod
    def comparison_view(result: Record) -> View:
        return View({"value": "value"}, ("quantity",))

    @staticmethod
    def summary(result: Record) -> list[str]:
        places = groups(result.table, result.axes)
        sentences = []
        for place, rows in places[:: -(-len(places) // _MOST_PLACES)]:
            words = "; ".join(map(_finding, rows.head(_MOST_LISTED).to_dict("records")))
            lead = f"With {place_words(place)}, " if place else "As written, "
            sentences.append(f"{lead}{words}.")
        is_cut = len(places) > _MOST_PLACES or len(places[0][1]) > _MOST_LISTED
        sentences += [f"All {len(result.table):,} values are in values.csv."] * is_cut
        fitted = [" = ".join(one) for one in result.settings.get("_fitted", {}).items()]
        return sentences + [f"The forms fitted to the base are {'; '.join(fitted)}."] * bool(fitted)

    @staticmethod
    def methods(result: Record) -> str:
        return (
            f"Each quantity was computed with a relative tolerance of {_FINE:g} in the "
            "integration. Its error is the change at a tolerance a hundred times as wide, with the "
            "accuracy of any search along a parameter."
        )


def _finding(row: Mapping[Any, Any]) -> str:
    name = f"'{row['quantity']}'"
    because = f", because {CAUSES[row['status']][0]}" if row["status"] in CAUSES else ""
    if np.isnan(row["value"]):
        return f"{name} has no value{because}"
    if np.isnan(row["error"]):
        return f"{name} holds" if row["value"] else f"{name} fails{because}"
    return f"{name} is {row['value']:.4g}"
