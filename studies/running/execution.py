"""The one path by which analyses run over their sweeps and reach the disk."""

import contextlib
import numbers
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Self

import pandas as pd

from function_spaces.support.errors import InputError, shorten
from sensitivity.native.threads import available_cores
from studies.analyses.base import Analysis
from studies.drawing.process import DrawingQueue
from studies.report import publishing
from studies.result import Result
from studies.results.folder import REPORT, open_folder
from studies.running.checkpoints import Checkpoints
from studies.running.chunks import collected_warnings, join
from studies.running.cluster import connected, run_on_cluster
from studies.running.cores import limited_threads
from studies.running.local import run_locally
from studies.running.progress import Progress
from studies.running.schedule import Schedule

MAX_WORKERS = 512
_MOST_WIDENINGS = 2


@dataclass(frozen=True)
class Resources:
    """Where a run computes and writes. None of this changes a number."""

    out: str | Path | None = None
    workers: int | None = None
    scheduler: str | None = None
    client: Any = None
    progress: bool = True
    pdf: bool = False

    @classmethod
    def among(cls, keys: Mapping[str, Any]) -> tuple[Self, dict[str, Any]]:
        """Return the resources that some keywords name, and the other keywords."""
        others = dict(keys)
        return cls(**{f.name: others.pop(f.name) for f in fields(cls) if f.name in keys}), others

    def __post_init__(self) -> None:
        if not isinstance(self.out, str | os.PathLike | None):
            raise InputError("out", f"{shorten(repr(self.out))} is not a path", "Name a folder")
        workers: Any = self.workers
        whole = isinstance(workers, numbers.Integral) and not isinstance(workers, bool)
        if workers is not None and not (whole and 1 <= workers <= MAX_WORKERS):
            cause = f"{shorten(repr(workers))} is not a number of processes"
            raise InputError("workers", cause, f"Give a whole number from 1 to {MAX_WORKERS}")
        given = [
            key for key in ("workers", "scheduler", "client") if getattr(self, key) is not None
        ]
        if len(given) > 1:
            raise InputError(given[0], f"{given[1]} is also given", "Give one of them")
        if self.scheduler is not None and not (isinstance(self.scheduler, str) and self.scheduler):
            raise InputError("scheduler", "it is not an address", "Pass a Dask client as client=")
        if self.client is not None and not hasattr(self.client, "nthreads"):
            raise InputError("client", "it is not a Dask client", "Pass an address as scheduler=")


@dataclass
class FinishedRun:
    """The results of a run, the files that it wrote, and remarks on the folder."""

    results: dict[str, Result] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    stores: list[Checkpoints] = field(default_factory=list)

    def discard_chunks(self) -> None:
        """Remove the saved chunks, once nothing is left that could be interrupted."""
        for store in self.stores:
            store.discard()


def checking(visible: bool = True) -> Progress:
    """Return the context in which a study is checked, which includes any fit to its data."""
    return Progress("Checking", "the study", visible, quiet=10.0)


def checked(analysis: Analysis) -> list[str]:
    """Check an analysis, and return what its reader should be warned of beforehand."""
    with collected_warnings() as notes, limited_threads(available_cores()):
        analysis.check()
        if analysis.problem.has_any_data:
            from studies.analyses.cautions import cautions

            notes += cautions(analysis)
    return notes


def run(
    analyses: Sequence[Analysis],
    notes: Sequence[str],
    resources: Resources,
    keep_chunks: bool = False,
    announce: Callable[[Sequence[Result]], None] = lambda results: None,
    queue: DrawingQueue | None = None,
) -> FinishedRun:
    """Check all the analyses, then run each; earlier output stays until all have finished.

    `keep_chunks` is for a run that is part of a longer one, which discards them at its own end.
    `announce` gets the results before anything is drawn, and `queue` then draws them.
    """
    outcome = FinishedRun()
    with contextlib.ExitStack() as stack:
        folder = None if resources.out is None else stack.enter_context(open_folder(resources.out))
        if folder:
            ends = ("csv", "nc", "png", *["pdf"] * resources.pdf)
            folder.require_free(
                [REPORT, *(f"{one.name}.{end}" for one in analyses for end in ends)]
            )
        with checking(resources.progress):
            cautions = [[*notes, *checked(analysis)] for analysis in analyses]
        if resources.scheduler is not None:
            client = stack.enter_context(connected(resources.scheduler))
            resources = replace(resources, scheduler=None, client=client)
        for analysis, before in zip(analyses, cautions, strict=True):
            for left in reversed(range(_MOST_WIDENINGS + 1)):
                store = Checkpoints(folder.state, analysis) if folder else None
                outcome.stores += [store] if store else []
                tables, messages = computed(analysis, resources, store)
                widened = analysis.problem.widened
                if not (left and widened and _is_cramped(analysis, tables[analysis.name])):
                    break
                analysis = analysis.on(widened())
            outcome.results[analysis.name] = Result._of(analysis, tables, [*before, *messages])
        if folder is None:
            return outcome
        results = list(outcome.results.values())
        try:
            announce(results)
        finally:
            # The results are saved even if nobody reads the summary, as in a closed pipe.
            with (
                Progress("Drawing", "and saving", resources.progress),
                collected_warnings() as late,
            ):
                outcome.files = publishing.publish(folder, results, resources.pdf, queue)
        told = {message for result in results for message in result.warnings}
        outcome.notices = [*folder.notices, *(note for note in late if note not in told)]
        if not keep_chunks:
            outcome.discard_chunks()
    return outcome


def _is_cramped(analysis: Analysis, table: pd.DataFrame) -> bool:
    """Return whether a domain that was inferred has proved too small."""
    inferred = analysis.problem.inferred
    if (inferred and not inferred.domains) or "status" not in table:
        return False
    return bool((table["status"] == "outside_domain").any())


def computed(
    analysis: Analysis, resources: Resources, store: Checkpoints | None
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Evaluate a checked analysis over its sweep; return its tables and warnings."""
    total = len(analysis.sweep)
    schedule = Schedule(total, store.load() if store else [], store.keep if store else None)
    with Progress(f"[{analysis.name}]", "working", resources.progress, total) as progress:
        if schedule.done:
            progress.say(f"Resuming: {schedule.done:,} of {total:,} points were already done.")
        elif store and store.has_stale:
            progress.say("The study or the software has changed, so the run starts afresh.")
        try:
            if resources.client is None:
                run_locally(analysis, schedule, resources.workers, progress)
            else:
                run_on_cluster(analysis, schedule, resources.client, progress)
        finally:
            if store:
                store.flush()
        tables, messages = join(schedule.chunks)
        schedule.chunks.clear()
        cores = resources.workers or available_cores()
        with collected_warnings() as later, limited_threads(cores):
            tables.update(analysis.finish(tables))
    return tables, [*messages, *later]
