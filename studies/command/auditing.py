"""The verb `audit`."""

from pathlib import Path
from typing import Any

from function_spaces.support.errors import InputError
from studies.command.commands import default_folder, sum_up
from studies.running.execution import Resources
from studies.study import Study


def audit(
    source: str,
    out: Path | None,
    workers: int | None,
    scheduler: str | None,
    limit: float | None,
    **keys: Any,
) -> None:
    """Audit a study's model, a model's file, or every such file in a folder."""
    resources = Resources(out or default_folder(str(Path(source).resolve())), workers, scheduler)
    if Path(source).expanduser().is_dir():
        study, table = Study(), "atlas"
        keys |= {"folder": str(Path(source).expanduser().resolve()), "limit": limit}
    elif limit is not None:
        raise InputError("--limit", "it applies to the models of a folder", "Leave it out")
    else:
        study, table = Study.load(source), "audit"
    sum_up(study, study._execute({table: keys}, resources))
