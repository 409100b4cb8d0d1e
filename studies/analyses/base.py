"""What every analysis provides."""

from __future__ import annotations

import importlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeAlias

from pydantic import Field

from function_spaces.support.errors import InputError
from studies.analyses.needs import STEADY, Need
from studies.keys.schema import Name, Number, Table
from studies.keys.sweep import Axis, Point, Sweep
from studies.problem.problem import Problem

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from sensitivity.quantities.quantity import Quantity
    from studies.results.record import Record

Rows: TypeAlias = Sequence[Mapping[str, Any]] | Mapping[str, Any]


class AnalysisSettings(Table):
    """The keys that every analysis has."""

    sweep: dict[Name, Axis] = Field(default_factory=dict)
    cases: dict[str, dict[Name, Number]] = Field(default_factory=dict)


@dataclass(frozen=True)
class View:
    """What a comparison shows of an analysis.

    `values` are columns with their axis labels ("" for the column's own name), and `items` are the
    columns that tell rows apart.
    """

    values: Mapping[str, str]
    items: tuple[str, ...] = ()
    shares: bool = False
    worded: bool = False
    #: A column that is the horizontal axis whatever is swept.
    along: str = ""


class Analysis:
    """One table of a study.

    A subclass computes one sweep point in `evaluate`; chunks, workers and checkpoints are not
    its concern. It is pickled without its caches, as its problem and settings.
    """

    name: ClassVar[str]
    Settings: ClassVar[type[AnalysisSettings]] = AnalysisSettings
    #: Whether the analysis is of a single model, and so repeats for each of the `forms`.
    per_form: ClassVar[bool] = False
    #: The columns that tell the main table's rows apart within one sweep point.
    index: ClassVar[tuple[str, ...]] = ()

    def __init__(self, problem: Problem, settings: Any) -> None:
        self.problem = problem
        self.settings = settings
        for name in settings.sweep:
            problem.require_parameter(name, f"{self.name}.sweep")
        for label, case in settings.cases.items():
            for name in case:
                problem.require_parameter(name, f"{self.name}.cases.{label}")
                if name in settings.sweep:
                    cause = f"'{name}' is also swept"
                    raise InputError(f"{self.name}.cases.{label}", cause, "Set it in one place")
        forms = problem.form_labels() if self.per_form else {}
        by_form = problem.form_estimates() if self.per_form else {}
        self.sweep = Sweep(
            problem.parameters, forms, settings.cases, settings.sweep, self.name, by_form
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.problem, self.settings)

    @classmethod
    def serving(cls, problem: Problem) -> type[Analysis]:
        """Return the class that computes this table for a problem."""
        return cls

    @property
    def axes(self) -> tuple[str, ...]:
        """The columns of the main table that the sweep runs over."""
        return tuple(self.sweep.axes)

    def on(self, problem: Problem) -> Self:
        """Return the same analysis of another problem."""
        return type(self)(problem.varying(self.sweep.varied), self.settings)

    def needs(self) -> Sequence[Need]:
        """Return what the model must be like, for these settings."""
        return STEADY

    def uses_families(self) -> bool:
        """Return whether functions vary, so that one with only a base gets the default family."""
        return True

    def uses_ranges(self) -> bool:
        """Return whether the states' ranges and the functions' domains must be finite."""
        return True

    def quantities(self) -> Sequence[Quantity]:
        """Return the quantities that it computes, so that ranges can cover their scenarios."""
        return ()

    def acts_on(self) -> Sequence[str]:
        """Return the parameters that it sets once the functions have been drawn."""
        return ()

    def varied_ranges(self) -> Mapping[str, Any]:
        """Return the ranges or distributions of what the analysis varies within one point."""
        return {}

    def further_inputs(self) -> Any:
        """Return whatever beside the study decides the results, to tell stale checkpoints."""
        return None

    def method_keys(self) -> Mapping[str, Any]:
        """Return what was chosen for this model, to be stored as settings that start with "_"."""
        return {}

    def check(self) -> None:
        """Raise an InputError if the request cannot be served, before any long work."""

    def evaluate(self, point: Point) -> Mapping[str, Rows]:
        """Return the rows of one point by table; the key `name` is the main table."""
        raise NotImplementedError

    def finish(self, tables: Mapping[str, pd.DataFrame]) -> Mapping[str, pd.DataFrame]:
        """Return tables to add or replace once the sweep is done, such as a figure's data."""
        return {}

    @classmethod
    def figures(cls, result: Record) -> dict[str, Figure]:
        """Return the figures by file stem, the main one first.

        They, or the only one, come from `draw_result` in the module `figures` beside the
        analysis's own, so that matplotlib is not imported until something is drawn.
        """
        folder = cls.__module__.rpartition(".")[0]
        drawn = importlib.import_module(f"{folder}.figures").draw_result(result)
        return drawn if isinstance(drawn, dict) else {result.name: drawn}

    @staticmethod
    def summary(result: Record) -> list[str]:
        """Return the finding in plain sentences."""
        raise NotImplementedError

    @staticmethod
    def methods(result: Record) -> str:
        """Return a paragraph on the method, for a paper."""
        raise NotImplementedError

    @staticmethod
    def attachments(result: Record) -> dict[str, str]:
        """Return texts to save beside the tables, by file name.

        What they are made from can be kept in a table whose key starts with "_", which is stored
        but gets no CSV file.
        """
        return {}

    @staticmethod
    def report_part(result: Record) -> tuple[str, Any] | None:
        """Return a template of report/html to show below the figures, and its `part`."""
        return None

    @staticmethod
    def comparison_view(result: Record) -> View:
        """Return what to show when variants of a study are compared."""
        numeric = [name for name in result.table.select_dtypes("number") if name not in result.axes]
        return View(dict.fromkeys(numeric, ""))
