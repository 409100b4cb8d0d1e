"""What an atlas's worker does with one model."""

from pathlib import Path
from typing import Any

import studies.analyses.audit.analysis  # noqa: F401  (loaded before any model's time is counted)
from function_spaces.support.errors import InputError
from studies.running.execution import Resources
from studies.study import Study


def audited(path: Path, keys: dict[str, Any]) -> dict[str, Any]:
    """Return the tables of a file's audit, or the reason why it has none."""
    try:
        study = Study.load(path)
        outcome = study._execute({"audit": keys}, Resources(workers=1, progress=False))
    except InputError as error:
        return {"status": "refused", "reason": f"{error.place}: {error.cause}"}
    except Exception as error:
        return {"status": "failed", "reason": f"{type(error).__name__}: {error}"}
    result = outcome.results["audit"]
    tables = {
        key: result.tables[key].to_dict("records") for key in ("audit", "joint", "prediction")
    }
    return {"status": "ok", "states": len(result.states), **tables}
