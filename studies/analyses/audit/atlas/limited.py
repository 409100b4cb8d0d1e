"""One model's audit within a time limit, in a process that serves the next model too."""

import importlib
from pathlib import Path
from types import ModuleType
from typing import Any

from function_spaces.support.worker import Worker, WorkerLostError


class Auditor:
    """A worker for audits, which is replaced after it has been given up."""

    def __init__(self) -> None:
        self._worker: Worker | None = None

    def __call__(self, path: Path, keys: dict[str, Any], limit: float) -> dict[str, Any]:
        """Return the audit's tables and the `seconds` it took, or a `status` and its `reason`."""
        worker, is_new = self._worker or Worker(quiet=True), self._worker is None
        self._worker = None
        try:
            if is_new:
                # Importing the libraries is no part of the first model's time.
                worker.call(_start)
            found = worker.call(_audited, path, keys, limit=limit)
            self._worker = worker
        except TimeoutError as error:
            found = {"status": "timed_out", "reason": str(error)}
        except (WorkerLostError, OSError) as error:
            found = {"status": "failed", "reason": f"its process ended abruptly: {error}"}
        return found | {"seconds": worker.seconds}


def _entry() -> ModuleType:
    # A study rests on the analyses, so it is imported only in the worker, and by name.
    return importlib.import_module("studies.command.atlas_entry")


def _start() -> None:
    _entry()


def _audited(path: Path, keys: dict[str, Any]) -> dict[str, Any]:
    return _entry().audited(path, keys)
