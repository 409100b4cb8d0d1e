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
    claims: list[str],
    **keys: Any,
) -> None:
    """Audit a study's model, a model's file, or every such file in a folder."""
    resources = Resources(out or default_folder(str(Path(source).resolve())), workers, scheduler)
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
    sum_up(study, study._execute({table: keys}, resources))
