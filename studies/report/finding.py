"""A record joined to its analysis, which gives it words and figures."""

from __future__ import annotations

import json
import os
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from function_spaces.support.errors import InputError, suggest
from studies.analyses.base import Analysis
from studies.analyses.registry import ANALYSES, analysis_class
from studies.drawing.style import styled
from studies.report.assumptions import assumption_sentences
from studies.results import citations
from studies.results.curves import function_curves
from studies.results.files import table_files, text_files
from studies.results.labelled import Grid, grid
from studies.results.record import Record, library_versions, plain
from studies.results.stored_study import stored_study

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_CURVES = "study_functions"
_ANSWERS = ("ok", "robust", "partly_searched", "forced")
_AS_JSON = ("axes", "settings", "study", "warnings", "versions")


class Finding(Record):
    """All of a `Result` but the report on it, which is made from this."""

    @classmethod
    def _of(
        cls, analysis: Analysis, tables: Mapping[str, pd.DataFrame], warnings: Sequence[str]
    ) -> Self:
        return cls(
            analysis.name,
            tables,
            analysis.axes,
            plain(analysis.settings) | plain(analysis.method_keys()),
            stored_study(analysis.problem, analysis.uses_ranges()),
            tuple(dict.fromkeys(warnings)),
            library_versions(),
            partial(function_curves, analysis.problem),
        )

    @classmethod
    def load(cls, path: str | Path, name: str | None = None) -> Self:
        """Read a saved result.

        Parameters
        ----------
        path
            A file such as results/degree.nc, or a folder of results.
        name
            The analysis to read from a folder that holds several.
        """
        from studies.results import netcdf

        path = Path(os.path.expanduser(path))
        if not path.is_file():
            path = _choose(stored_results(path), name, path)
        attributes, tables = netcdf.read(path)
        curves = tables.pop(_CURVES, pd.DataFrame())
        try:
            axes, settings, study, warnings, versions = (
                json.loads(attributes[k]) for k in _AS_JSON
            )
            name = ANALYSES[ANALYSES.index(attributes["analysis"])]
        except (KeyError, ValueError, TypeError):
            cause = "it is damaged, or holds an analysis that this release lacks"
            raise InputError(str(path), cause, "Run the study again") from None
        return cls(
            name, tables, tuple(axes), settings, study, tuple(warnings), versions, curves.copy
        )

    def _table_files(self) -> dict[str, bytes]:
        from studies.results.netcdf import netcdf_bytes

        tables = {**self.tables, _CURVES: self._curves()}
        return {
            **table_files(self.name, self.tables),
            **text_files(analysis_class(self.name).attachments(self)),
            f"{self.name}.nc": netcdf_bytes(self._grid(), self._attributes(), tables),
        }

    def _grid(self) -> Grid:
        return grid(self.table, self.axes, analysis_class(self.name).index)

    def _attributes(self) -> dict[str, Any]:
        named = {key: self.settings[key] for key in ("measure", "seed") if key in self.settings}
        return {
            "analysis": self.name,
            "title": self.study.get("title", ""),
            **{key: _attribute(value) for key, value in named.items()},
            **{key: json.dumps(getattr(self, key)) for key in _AS_JSON},
        }

    @cached_property
    def data(self) -> xr.Dataset:
        """The main table with a dimension for each swept parameter."""
        import xarray as xr

        data = self._grid()
        dimensions = tuple(data.coordinates)
        variables = {name: (dimensions, values) for name, values in data.variables.items()}
        return xr.Dataset(variables, data.coordinates, self._attributes())

    @property
    def methods(self) -> str:
        """A paragraph on the method, with citations, for a paper."""
        return citations.cited(analysis_class(self.name).methods(self))

    @property
    def references(self) -> list[str]:
        """The works that `methods` cites."""
        return citations.references(self.methods)

    @property
    def summary(self) -> list[str]:
        """The finding in plain sentences, followed by the defaults on which it rests."""
        return [*self._finding, *assumption_sentences(self.study)]

    @property
    def _finding(self) -> list[str]:
        return analysis_class(self.name).summary(self)

    def figures(self) -> dict[str, Figure]:
        """Draw every figure; the keys are the stems of their files."""
        with styled():
            return analysis_class(self.name).figures(self)

    def plot(self) -> Figure:
        """Draw the main figure."""
        return next(iter(self.figures().values()))

    def __repr__(self) -> str:
        return "\n".join([f"Result of [{self.name}]", *self.summary, repr(self.table)])


def _attribute(value: Any) -> str | int:
    if isinstance(value, str | int):
        return value
    return ", ".join(value) if isinstance(value, list) else json.dumps(value)


def status_counts(result: Finding) -> dict[str, int]:
    """Return the number of rows with each status, or nothing if the table has no such column."""
    if "status" not in result.table:
        return {}
    return {
        str(status): int(count) for status, count in result.table["status"].value_counts().items()
    }


def failures(result: Finding) -> str:
    """Return a sentence on the rows that are not ok, unless the summary counts them all."""
    counts = status_counts(result)
    # An analysis may put some rows in better words than their status.
    for row in result.tables["_explained"].itertuples() if "_explained" in result.tables else ():
        counts[row.status] = counts.get(row.status, 0) - row.rows
    others = {k: count for k, count in counts.items() if k not in _ANSWERS and count > 0}
    if all(any(f"(status {status})" in told for told in result._finding) for status in others):
        return ""
    listed = ", ".join(f"{count:,} {status}" for status, count in others.items())
    return f"Rows with a status other than ok, out of {len(result.table):,}: {listed}."


def attributed_warnings(results: Collection[Finding]) -> list[str]:
    """Return each warning once, with the analyses that it concerns unless that is all of them."""
    concerned: dict[str, list[str]] = {}
    for result in results:
        for message in result.warnings:
            concerned.setdefault(message, []).append(f"[{result.name}]")
    return [
        message
        if len(names) == len(results) or message.startswith(names[0])
        else f"{' '.join(names)} {message}"
        for message, names in concerned.items()
    ]


def stored_results(folder: Path) -> dict[str, Path]:
    """Return the files of the results in a folder, by analysis; there must be some."""
    if not folder.is_dir():
        cause = "it is not a folder" if folder.exists() else "there is no such file or folder"
        raise InputError(str(folder), cause, "Name the folder that a run wrote")
    paths = {name: folder / f"{name}.nc" for name in ANALYSES}
    found = {name: path for name, path in paths.items() if path.is_file()}
    if not found:
        cause = "it holds no result, such as degree.nc"
        inner = sorted({str(path.parent) for name in paths for path in folder.glob(f"*/{name}.nc")})
        remedy = f", such as {' or '.join(inner[:3])}" if inner else ""
        raise InputError(str(folder), cause, f"Name the folder that a finished run wrote{remedy}")
    return found


def _choose(found: Mapping[str, Path], name: str | None, folder: Path) -> Path:
    if name is None and len(found) > 1:
        remedy = f"Name one, as in Result.load(folder, '{next(iter(found))}')"
        raise InputError(str(folder), f"it holds {', '.join(found)}", remedy)
    if name is not None and name not in found:
        raise InputError(str(folder), f"it holds no result of '{name}'", suggest(name, found))
    return found[name or next(iter(found))]
