"""The result of one analysis."""

from __future__ import annotations

import importlib.metadata
import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pydantic

from studies.analysis import Analysis, analysis_class

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_LIBRARIES = ("structsens", "numpy", "scipy", "numba", "sympy", "cvxpy", "SALib", "xarray")


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What an analysis found, with all that is needed to repeat it.

    Attributes
    ----------
    name
        The analysis, such as "degree".
    tables
        The main table under `name`, and the tables behind the figures.
    axes
        The columns that the sweep ran over.
    settings, study
        The analysis's keys with their defaults filled in, and the rest of the study.
    warnings
        What a reader should know.
    versions
        Of Python and the libraries that computed it.
    """

    name: str
    tables: Mapping[str, pd.DataFrame]
    axes: tuple[str, ...]
    settings: Mapping[str, Any]
    study: Mapping[str, Any]
    warnings: tuple[str, ...]
    versions: Mapping[str, str]

    @classmethod
    def of(
        cls, analysis: Analysis, tables: Mapping[str, pd.DataFrame], warnings: Sequence[str]
    ) -> Result:
        settings, study = plain(analysis.settings), plain(analysis.problem.settings)
        axes = tuple(analysis.sweep.axes)
        return cls(
            analysis.name,
            tables,
            axes,
            settings,
            study,
            tuple(dict.fromkeys(warnings)),
            _versions(),
        )

    @property
    def table(self) -> pd.DataFrame:
        """The main table, as in its CSV file."""
        return self.tables[self.name]

    @cached_property
    def data(self) -> xr.Dataset:
        """The main table with a dimension for each swept parameter."""
        table = self.table
        index = [name for name in (*self.axes, *analysis_class(self.name).index) if name in table]
        if table.duplicated(index).any() if index else len(table) != 1:
            item = table.groupby(index, dropna=False).cumcount() if index else np.arange(len(table))
            table, index = table.assign(item=item), [*index, "item"]
        data = table.set_index(index).to_xarray() if index else table.to_xarray().squeeze(drop=True)
        return data.assign_attrs(analysis=self.name, title=self.study.get("title", ""))

    @property
    def summary(self) -> list[str]:
        """The finding in plain sentences."""
        return analysis_class(self.name).summary(self)

    def figures(self) -> dict[str, Figure]:
        """Draw every figure; the keys are the stems of their files."""
        from studies.plots.style import styled

        with styled():
            return analysis_class(self.name).figures(self)

    def plot(self) -> Figure:
        """Draw the main figure."""
        return next(iter(self.figures().values()))

    def __repr__(self) -> str:
        return "\n".join([f"Result of [{self.name}]", *self.summary, repr(self.table)])


def plain(value: Any) -> Any:
    """Return settings as values that JSON can hold; Python objects are described in words."""
    if isinstance(value, pydantic.BaseModel):
        fields = type(value).model_fields
        value = {fields[name].alias or name: item for name, item in value if item is not None}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, pd.DataFrame):
        return f"a table of {len(value)} rows"
    if isinstance(value, Path):
        return value.as_posix()
    if value is None or isinstance(value, str | int | float):
        return value
    return getattr(value, "__name__", None) or repr(value)


@cache
def _versions() -> dict[str, str]:
    found = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    return {"python": platform.python_version(), **found}
