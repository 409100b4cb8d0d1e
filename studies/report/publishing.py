"""Writing results, with their figures and the report on them, to a folder."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from function_spaces.support.errors import InputError
from studies.analyses.registry import ANALYSES, analysis_class
from studies.drawing.process import DrawingQueue
from studies.drawing.style import figure_files, styled
from studies.report.assumptions import fullest
from studies.report.finding import Finding, stored_results
from studies.results.folder import REPORT, Folder, open_folder
from studies.results.stored_study import as_written


def publish(
    folder: Folder, results: Sequence[Finding], pdf: bool, queue: DrawingQueue | None = None
) -> list[Path]:
    """Write the files of new results, and a report on them and on others of the same study."""
    results = [replace(result, _curves=result._curves().copy) for result in results]
    new = [result.name for result in results]
    paths = (folder.path / f"{name}.nc" for name in ANALYSES if name not in new)
    earlier, _ = _readable([path for path in paths if path.is_file()])
    report = _Report([*results, *earlier], new, pdf, queue or DrawingQueue())
    files = {result.name: result._table_files() for result in results}
    files |= {_pdf_owner(name): {} for name in new}
    try:
        page = report.page()
        for name in new:
            files[name] |= report.files(name, ".png")
            files[_pdf_owner(name)] = report.files(name, ".pdf")
    except Exception as error:
        # Hours of computing must not be lost to a figure. An older report would contradict them.
        folder.write({**files, "report": {}})
        error.add_note(f"The tables are saved in {folder.path}, but no figures or report.")
        raise
    folder.notices += report.remarks
    return folder.write({**files, "report": {REPORT: page}})


def rebuild(path: Path, pdf: bool) -> tuple[list[Path], list[str]]:
    """Write the report on the study that was saved last; return the files, and any remarks."""
    paths = sorted(stored_results(path).values(), key=lambda file: -file.stat().st_mtime_ns)
    with open_folder(path) as folder:
        results, errors = _readable(paths)
        if errors:
            raise errors[0]
        report = _Report(results, ANALYSES if pdf else (), pdf, DrawingQueue())
        files = {_pdf_owner(name): report.files(name, ".pdf") for name in report.figures if pdf}
        written = folder.write({**files, "report": {REPORT: report.page()}})
        return written, [*report.remarks, *folder.notices]


def _pdf_owner(name: str) -> str:
    """Return the owner of an analysis's PDFs, which can be added without its other files."""
    return f"{name} as PDF"


class _Report:
    """The first result's study, being drawn. Results of any other are named, and not shown."""

    def __init__(
        self, results: Sequence[Finding], new: Collection[str], pdf: bool, queue: DrawingQueue
    ) -> None:
        same = [result for result in results if _same_study(result, results[0])]
        self.remarks = [
            f"The files of [{result.name}] in this folder are from a different study, and are "
            "left out of the report."
            for result in results
            if result not in same
        ]
        self._shown = sorted(same, key=lambda result: ANALYSES.index(result.name))
        study = fullest(result.study for result in self._shown)
        richest = next(result for result in self._shown if result.study is study)
        self._functions = queue.submit(_function_files, richest._curves(), study)
        self.figures = {
            result.name: queue.submit(_result_files, result, pdf and result.name in new)
            for result in results
            if result in same or result.name in new
        }

    def files(self, name: str, suffix: str) -> dict[str, bytes]:
        return {key: file for key, file in self.figures[name]().items() if key.endswith(suffix)}

    def page(self) -> bytes:
        from studies.report.page import page

        return page(self._shown, self.figures, self._functions, self.remarks)


def import_analyses(names: Iterable[str]) -> None:
    """Import what drawing the results of some analyses takes."""
    for name in names:
        analysis_class(name)


def _result_files(result: Finding, pdf: bool) -> dict[str, bytes]:
    return figure_files(result.figures(), pdf)


def _function_files(curves: pd.DataFrame, study: Mapping[str, Any]) -> dict[str, bytes]:
    """Return NAME.png for each function, whatever the letters of its name."""
    from studies.drawing.functions import curves_figure

    files = {}
    for name, rows in curves.groupby("function", sort=False) if len(curves) else ():
        with styled():
            figure = curves_figure(rows, str(name), study["functions"][name]["variable"])
        (files[f"{name}.png"],) = figure_files({"family": figure}).values()
    return files


def _readable(paths: Sequence[Path]) -> tuple[list[Finding], list[InputError]]:
    results, errors = [], []
    for path in paths:
        try:
            results.append(Finding.load(path))
        except InputError as error:
            errors.append(error)
    return results, errors


def _same_study(one: Finding, other: Finding) -> bool:
    """Return whether two results are of one study, with the same content in its files."""
    if one.study == other.study:
        return one._curves().equals(other._curves())
    read = [
        [result.described.get(key) for key in ("equations", "parameters")]
        for result in (one, other)
    ]
    comparable = one.described and other.described
    return as_written(one.study) == as_written(other.study) and (
        read[0] == read[1] or not comparable
    )
