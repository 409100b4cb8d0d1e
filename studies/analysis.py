"""What every analysis provides, and the list of analyses."""

from __future__ import annotations

import importlib
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

from pydantic import Field

from function_spaces.errors import InputError
from studies.problem import Problem
from studies.schema import Name, Number, Table
from studies.sweep import Axis, Point, Sweep

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from studies.result import Result

# In the order in which a study runs them. Table `a_b` is class `AB` in studies/analyses/a_b.py.
ANALYSES = (
    "fit",
    "degree",
    "sobol",
    "verdict",
    "margin",
    "threshold",
    "measure_next",
    "equilibria",
    "orbits",
    "cycles",
    "bifurcations",
    "regimes",
)

Rows: TypeAlias = Sequence[Mapping[str, Any]] | Mapping[str, Any]


def analysis_class(name: str) -> type[Analysis]:
    """Import the analysis behind a table of the study file."""
    module = importlib.import_module(f"studies.analyses.{name}")
    return getattr(module, name.title().replace("_", ""))


class AnalysisSettings(Table):
    """The keys that every analysis has."""

    sweep: dict[Name, Axis] = Field(default_factory=dict)
    cases: dict[str, dict[Name, Number]] = Field(default_factory=dict)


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
        self.sweep = Sweep(problem.parameters, forms, settings.cases, settings.sweep, self.name)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.problem, self.settings)

    def check(self) -> None:
        """Raise an InputError if the request cannot be served, before any long work."""

    def evaluate(self, point: Point) -> Mapping[str, Rows]:
        """Return the rows of one point by table; the key `name` is the main table."""
        raise NotImplementedError

    def finish(self, tables: Mapping[str, pd.DataFrame]) -> Mapping[str, pd.DataFrame]:
        """Return tables to add or replace once the sweep is done, such as a figure's data."""
        return {}

    @staticmethod
    def figures(result: Result) -> dict[str, Figure]:
        """Return the figures by file stem, the main one first."""
        raise NotImplementedError

    @staticmethod
    def summary(result: Result) -> list[str]:
        """Return the finding in plain sentences."""
        raise NotImplementedError

    @staticmethod
    def methods(result: Result) -> str:
        """Return a paragraph on the method, for a paper."""
        raise NotImplementedError
