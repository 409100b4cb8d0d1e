"""Worker processes on this machine.

They are fresh interpreters on pipes. Those of `multiprocessing` would run a user's script again
unless it has a main guard, and would outlive a run that is killed.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

from studies.analyses.base import Analysis
from studies.running import worker
from studies.running.progress import Progress
from studies.running.schedule import Schedule

_RESTARTS = 2
# A worker that is silent for this long hangs, and is ended.
_SILENT_SECONDS = 120.0
# If the run ends first, a worker that has had this long to start is still reported.
_SLOW_START_SECONDS = 15.0


class _WorkerError(Exception):
    """A worker could not evaluate its points."""


class Pool:
    """Worker processes, each fed by a thread. The points of one that dies are done by others."""

    def __init__(self, analysis: Analysis, schedule: Schedule, progress: Progress) -> None:
        self.size = 0
        self._analysis, self._schedule, self._progress = analysis, schedule, progress
        self._processes: list[subprocess.Popen[bytes]] = []
        self._threads: list[threading.Thread] = []
        self._parcel: bytes | None = None
        self._starting: dict[int, float] = {}
        self._stopped = False
        self._lock = threading.Lock()

    def grow(self, size: int) -> None:
        while self.size < size and self._pack():
            self.size += 1
            self._threads.append(threading.Thread(target=self._feed, daemon=True))
            self._threads[-1].start()

    def _pack(self) -> bytes:
        if self._parcel is None:
            import cloudpickle

            from studies.running.fingerprint import ingredients

            try:
                self._parcel = cloudpickle.dumps((self._analysis, ingredients(self._analysis)))
            except (TypeError, pickle.PicklingError) as error:
                self._parcel = b""
                self._progress.alert(f"The study cannot be sent to workers ({error}); using none.")
        return self._parcel

    def _start(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._stopped:
                raise _WorkerError("the run has ended")
            single = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
            try:
                process = subprocess.Popen(
                    [sys.executable, "-P", worker.__file__],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env={**os.environ, **single},
                    start_new_session=True,
                )
            except OSError as error:
                raise _WorkerError(error) from None
            self._processes.append(process)
            return process

    def _feed(self) -> None:
        for _ in range(1 + _RESTARTS):
            try:
                process = self._start()
                self._starting[process.pid] = time.monotonic()
                try:
                    _ask(process, (sys.path, self._parcel))
                finally:
                    del self._starting[process.pid]
                for _ in self._schedule.serve(lambda span: _ask(process, span)):  # noqa: B023
                    pass
            except EOFError:
                self._say("A worker was killed; its points will be computed again.")
                continue
            except _WorkerError as error:
                self._say(f"A worker stopped ({error}); the main process takes its points.")
            except Exception as error:
                self._schedule.fail(error)
            return

    def _say(self, sentence: str) -> None:
        if not self._stopped:
            self._progress.alert(sentence)

    def stop(self) -> None:
        waited = time.monotonic() - min(self._starting.copy().values(), default=time.monotonic())
        if waited > _SLOW_START_SECONDS:
            self._say(f"A worker gave no answer in {waited:.0f} s, so the run used fewer cores.")
        with self._lock:
            self._stopped = True
        for process in self._processes:
            process.kill()
        for thread in self._threads:
            thread.join()
        for process in self._processes:
            with contextlib.suppress(OSError), process:
                pass


def _ask(process: Any, request: object) -> Any:
    """Send a request and wait for its answer, for as long as the worker shows signs of life."""
    answer: Any = worker.PULSE
    try:
        with _ending_if_silent(process):
            pickle.dump(request, process.stdin)
            process.stdin.flush()
        while isinstance(answer, bytes):
            with _ending_if_silent(process):
                answer = pickle.load(process.stdout)
    except (OSError, pickle.UnpicklingError):
        raise EOFError from None
    if isinstance(answer, str):
        raise _WorkerError(answer)
    return answer


@contextlib.contextmanager
def _ending_if_silent(process: Any) -> Iterator[None]:
    silent = threading.Event()

    def end() -> None:
        silent.set()
        process.kill()

    timer = threading.Timer(_SILENT_SECONDS, end)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        if silent.is_set():
            raise _WorkerError(f"it gave no answer for {_SILENT_SECONDS:.0f} s")
