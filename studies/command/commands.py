"""The verbs that compute: `run`, `check`, `compare` and `report`."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from studies.command import terminal
from studies.running.execution import CHECKING, FinishedRun, Resources
from studies.study import Study

_SHOWN_WARNINGS = 12
_SHOWN_FILES = 14


def run(source: str, out: Path | None, workers: int | None, scheduler: str | None) -> None:
    """Run every analysis of a study, and sum up."""
    resources = Resources(out or default_folder(source), workers, scheduler)
    study = Study.load(source)
    sum_up(study, study._execute({name: {} for name in study.analyses}, resources))


def sum_up(study: Study, outcome: FinishedRun) -> None:
    """Print the warnings, the findings, the defaults and the files of a run."""
    from studies.report.assumptions import shared_sentences
    from studies.report.counts import attributed_warnings, failures

    results = outcome.results.values()
    _warn(attributed_warnings(results))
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
    _list_files(outcome)


def check(source: str, out: Path | None, cost: bool) -> None:
    """Validate a study and all its analyses, and draw its families."""
    from studies.command.checking import check_study, family_files, fullest_problem
    from studies.report.assumptions import assumption_sentences
    from studies.report.study_text import toml_text
    from studies.results.folder import open_folder
    from studies.results.record import plain
    from studies.results.stored_study import stored_study
    from studies.running.progress import sampled_cost, stage

    study = Study.load(source)
    with stage(CHECKING):
        analyses = [study._analysis(name, {}) for name in study.analyses]
        problem = fullest_problem(study, analyses)
        families, notes = check_study(problem, analyses)
    outcome = FinishedRun()
    if files := family_files(problem, families):
        with open_folder(out or default_folder(source)) as folder:
            outcome = FinishedRun({}, folder.write({"check": files}), folder.notices)
    _warn([*study._notes, *notes])
    stored = stored_study(problem)
    terminal.say(toml_text(stored, {one.name: plain(one.settings) for one in analyses}))
    terminal.say(f"{source} is valid. Above is the study with its defaults filled in.", "bold")
    for sentence in assumption_sentences(stored):
        terminal.say(f"  {sentence}")
    for name in families:
        terminal.say(f"  The family of {name} has members.")
    for analysis in analyses:
        points = len(analysis.sweep)
        size = f"[{analysis.name}] has {points:,} point{'s' * (points > 1)}."
        terminal.say(f"  {size} {sampled_cost(analysis)}" if cost else f"  {size}")
    if not analyses:
        terminal.say("  It holds no analysis yet; add a table such as [degree].")
    _list_files(outcome)


def compare(sources: Sequence[str], out: Path, workers: int | None, scheduler: str | None) -> None:
    """Run variants of a study side by side."""
    from studies.comparison import run_comparison

    comparison, files = run_comparison(sources, None, {}, Resources(out, workers, scheduler))
    _warn(comparison.warnings)
    for sentence in comparison.summary:
        terminal.say(sentence)
    _list_files(FinishedRun({}, files))


def report(folder: Path) -> None:
    """Rebuild a folder's report."""
    from studies.report.publishing import rebuild

    files, notices = rebuild(folder)
    _list_files(FinishedRun({}, files, notices))


def default_folder(source: str) -> Path:
    """Return where the results of a study go when no folder is named."""
    return Path("results") / Path(source).stem


def _warn(messages: Iterable[str]) -> None:
    distinct = list(dict.fromkeys(messages))
    for message in distinct[:_SHOWN_WARNINGS]:
        terminal.caution(message)
    if len(distinct) > _SHOWN_WARNINGS:
        terminal.caution(f"and {len(distinct) - _SHOWN_WARNINGS:,} more, which the report lists.")


def _list_files(outcome: FinishedRun) -> None:
    for notice in outcome.notices:
        terminal.caution(notice)
    reports = [path for path in outcome.files if path.suffix == ".html"]
    others = [path for path in outcome.files if path not in reports]
    if others:
        main = [path for path in others if path.suffix == ".csv" and path.stem in outcome.results]
        named = main if main and len(others) > _SHOWN_FILES else others
        rest = f", and {len(others) - len(named)} files of figures and their data" * (
            named != others
        )
        terminal.say(f"\nWrote in {others[0].parent}: {', '.join(p.name for p in named)}{rest}")
    for path in reports:
        terminal.say(f"Report: {path}", "bold")
