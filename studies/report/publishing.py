"""Writing results, with the report on them, to a folder."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from function_spaces.support.errors import InputError
from studies.analyses.registry import ANALYSES
from studies.drawing.files import figure_files
from studies.report.finding import Finding, stored_results
from studies.report.page import page
from studies.results.folder import REPORT, Folder, open_folder
from studies.results.stored_study import as_written


def publish(folder: Folder, results: Sequence[Finding]) -> list[Path]:
    """Write the files of new results, and a report on them and on others of the same study."""
    files = {result.name: result._table_files() for result in results}
    paths = (folder.path / f"{name}.nc" for name in ANALYSES if name not in files)
    earlier, _ = _readable([path for path in paths if path.is_file()])
    try:
        for result in results:
            files[result.name] |= figure_files(result.figures())
        report = _report(folder, [*results, *earlier], files)
    except (InputError, OSError):
        raise
    except Exception as error:
        # Hours of computing must not be lost to a figure. An older report would contradict them.
        folder.write({**files, "report": {}})
        error.add_note(f"The tables are saved in {folder.path}, but not all figures or a report.")
        raise
    return folder.write({**files, "report": {REPORT: report}})


def rebuild(path: Path) -> tuple[list[Path], list[str]]:
    """Write the report on the study that was saved last; return it, and remarks on the folder."""
    paths = sorted(stored_results(path).values(), key=lambda file: -file.stat().st_mtime_ns)
    with open_folder(path) as folder:
        results, errors = _readable(paths)
        if errors:
            raise errors[0]
        return folder.write({"report": {REPORT: _report(folder, results, {})}}), folder.notices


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


def _report(
    folder: Folder, results: Sequence[Finding], files: Mapping[str, Mapping[str, bytes]]
) -> bytes:
    """Return the page for the first result's study; results of any other are named, not shown."""
    first = results[0]
    same = [result for result in results if _same_study(result, first)]
    remarks = [
        f"The files of [{result.name}] in this folder are from a different study, and are left "
        "out of the report."
        for result in results
        if result not in same
    ]
    folder.notices += remarks
    same.sort(key=lambda result: ANALYSES.index(result.name))
    figures = {r.name: files.get(r.name) or figure_files(r.figures(), ("png",)) for r in same}
    return page(same, figures, remarks)
