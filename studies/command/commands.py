"""The verbs `audit`, `run`, `compare` and `report`, and what they print."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from function_spaces.support.errors import InputError
from studies.command import terminal
from studies.drawing.process import DrawingQueue
from studies.report.assumptions import shared_sentences
from studies.report.finding import attributed_warnings, failures
from studies.report.publishing import import_analyses, rebuild
from studies.result import Result
from studies.running.execution import Resources
from studies.study import Study

_SHOWN_WARNINGS = 12
_SHOWN_FILES = 14


def run(source: str, out: Path | None, queue: DrawingQueue, **where: Any) -> None:
    """Run every analysis of a study, and sum up."""
    resources, study = Resources(out or default_folder(source), **where), Study.load(source)
    _run_tables(study, {name: {} for name in study.analyses}, resources, queue)


def audit(
    source: str,
    out: Path | None,
    queue: DrawingQueue,
    limit: float | None,
    claims: list[str],
    **given: Any,
) -> None:
    """Audit a study's model, a model's file, or every such file in a folder."""
    out = out or default_folder(str(Path(source).resolve()))
    resources, keys = Resources.among({"out": out, **given})
    if Path(source).expanduser().is_dir():
        if claims:
            raise InputError("--claim", "a folder's models share no names", "Audit one file")
        study, table = Study(), "atlas"
        keys |= {"folder": str(Path(source).expanduser().resolve()), "limit": limit}
    elif limit is not None:
        raise InputError("--limit", "it applies to the models of a folder", "Leave it out")
    else:
        study, table = Study.load(source), "audit"
        names = ["claim"] if len(claims) == 1 else [f"claim_{k + 1}" for k in range(len(claims))]
        study = study.replace(claims=dict(zip(names, claims, strict=True))) if claims else study
    _run_tables(study, {table: keys}, resources, queue)


def _run_tables(
    study: Study, tables: Mapping[str, Mapping[str, Any]], resources: Resources, queue: DrawingQueue
) -> None:
    queue.prepare(import_analyses, list(tables))
    outcome = study._execute(tables, resources, announce=partial(_sum_up, study), queue=queue)
    list_files(outcome.files, outcome.notices, outcome.results)


def _sum_up(study: Study, results: Sequence[Result]) -> None:
    """Print the warnings, the findings and the defaults of a run."""
    show_warnings(attributed_warnings(results))
    if study.title:
        terminal.say(study.title, "bold")
    for result in results:
        terminal.say(f"\n[{result.name}]", "bold")
        for sentence in filter(None, [*result._finding, failures(result)]):
            terminal.say(f"  {sentence}")
    if assumed := shared_sentences([result.study for result in results]):
        terminal.say("\nAssumed", "bold")
        for sentence in assumed:
            terminal.say(f"  {sentence}")


def compare(sources: Sequence[str], **where: Any) -> None:
    """Run variants of a study side by side."""
    from studies.comparison import run_comparison

    comparison, files = run_comparison(sources, None, {}, Resources(**where))
    show_warnings(comparison.warnings)
    for sentence in comparison.summary:
        terminal.say(sentence)
    list_files(files, ())


def report(folder: Path, pdf: bool) -> None:
    """Rebuild a folder's report."""
    list_files(*rebuild(folder, pdf))


def default_folder(source: str) -> Path:
    """Return where the results of a study go when no folder is named."""
    return Path("results") / Path(source).stem


def show_warnings(messages: Iterable[str]) -> None:
    """Print the first few distinct warnings."""
    distinct = list(dict.fromkeys(messages))
    for message in distinct[:_SHOWN_WARNINGS]:
        terminal.caution(message)
    if len(distinct) > _SHOWN_WARNINGS:
        terminal.caution(f"and {len(distinct) - _SHOWN_WARNINGS:,} more, which the report lists.")


def list_files(files: Sequence[Path], notices: Iterable[str], tables: Collection[str] = ()) -> None:
    """Print what was written; of many files, only the main `tables`."""
    for notice in notices:
        terminal.caution(notice)
    reports = [path for path in files if path.suffix == ".html"]
    others = [path for path in files if path not in reports]
    if others:
        main = [path for path in others if path.suffix == ".csv" and path.stem in tables]
        named = main if main and len(others) > _SHOWN_FILES else others
        rest = f", and {len(others) - len(named)} files of figures and their data" * (
            named != others
        )
        terminal.say(f"\nWrote in {others[0].parent}: {', '.join(p.name for p in named)}{rest}")
    for path in reports:
        terminal.say(f"Report: {path}", "bold")
