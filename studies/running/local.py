"""A sweep on this machine: in this process, joined by others once the work is worth their start.

The workers are fresh interpreters on pipes. Those of `multiprocessing` would run a user's
script again unless it has a main guard, and would outlive a run that is killed.
"""

import contextlib
import itertools
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from numba.core import event

from studies.analyses.base import Analysis
from studies.running.chunks import Chunk, evaluate_chunk, point_order
from studies.running.cores import available_cores, limited_threads
from studies.running.progress import Progress
from studies.running.schedule import Schedule

# A worker needs about half of this to import its libraries and load the compiled code.
_WORTH_A_WORKER_SECONDS = 4.0
_RESTARTS = 2


def run_locally(
    analysis: Analysis, schedule: Schedule, workers: int | None, progress: Progress
) -> None:
    """Complete a schedule on `workers` processes, or on as many cores as pay."""
    cores = workers or available_cores()
    order = point_order(analysis)
    pool = _Pool(analysis, schedule, progress)

    def evaluate(span: range) -> Chunk:
        with limited_threads(1 if pool.size else cores):
            return evaluate_chunk(analysis, order, span)

    def is_threaded() -> bool:
        """Whether the points' own threads keep every core busy, so that workers add nothing."""
        share = (time.process_time() - busy) / max(time.perf_counter() - started, 1e-9)
        return workers is None and not pool.size and share > 0.9 * cores

    def during_first_point(seconds: float) -> None:
        if (workers or seconds > _WORTH_A_WORKER_SECONDS) and not is_threaded():
            pool.grow(min(cores - 1, schedule.free))

    try:
        started, busy = time.perf_counter(), time.process_time()
        # Workers wait for this process to compile, or each would do the same again.
        chunks = schedule.serve(evaluate)
        with _while_not_compiling(during_first_point):
            first = list(itertools.islice(chunks, 1))
        while schedule.done < schedule.total:
            for _ in itertools.chain(first, chunks):
                if not is_threaded():
                    wanted = workers or _worthwhile(schedule, time.perf_counter() - started)
                    pool.grow(min(cores, wanted, schedule.free) - 1)
                progress.show(schedule, cores)
            schedule.wait(0.2)
            progress.show(schedule, cores)
            first, chunks = [], schedule.serve(evaluate)
    finally:
        schedule.close()
        pool.stop()


class _Compiling(event.Listener):
    """How many compilations are under way, and when the last one ended."""

    def __init__(self) -> None:
        self.depth, self.ended = 0, time.monotonic()

    def on_start(self, _: object) -> None:
        self.depth += 1

    def on_end(self, _: object) -> None:
        self.depth, self.ended = self.depth - 1, time.monotonic()


@contextlib.contextmanager
def _while_not_compiling(report: Callable[[float], None]) -> Iterator[None]:
    """Report from a thread, twice a second, for how long numba has compiled nothing."""
    compiling, finished = _Compiling(), threading.Event()

    def watch() -> None:
        while not finished.wait(0.5):
            if not compiling.depth and (seconds := time.monotonic() - compiling.ended) > 0.4:
                report(seconds)

    watcher = threading.Thread(target=watch, daemon=True)
    with event.install_listener("numba:compile", compiling):
        watcher.start()
        try:
            yield
        finally:
            finished.set()
            watcher.join()


def _worthwhile(schedule: Schedule, elapsed: float) -> int:
    points, seconds = schedule.pace
    if schedule.total <= 16 and not points:
        # So few points leave no time to tell compiling from computing.
        points, seconds = schedule.done, elapsed
    elif seconds < 0.3:
        return 1
    return 1 + int(schedule.free * seconds / points / _WORTH_A_WORKER_SECONDS)


class _WorkerError(Exception):
    """A worker could not evaluate its points."""


class _Pool:
    """Worker processes, each fed by a thread. The points of one that dies are done by others."""

    def __init__(self, analysis: Analysis, schedule: Schedule, progress: Progress) -> None:
        self.size = 0
        self._analysis, self._schedule, self._progress = analysis, schedule, progress
        self._processes: list[subprocess.Popen[bytes]] = []
        self._threads: list[threading.Thread] = []
        self._parcel: bytes | None = None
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
                self._progress.say(f"The study cannot be sent to workers ({error}); using none.")
        return self._parcel

    def _start(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._stopped:
                raise _WorkerError("the run has ended")
            worker = os.path.join(os.path.dirname(__file__), "worker.py")
            single = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
            try:
                process = subprocess.Popen(
                    [sys.executable, "-P", worker],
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
                _ask(process, (sys.path, self._parcel))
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
            self._progress.say(sentence)

    def stop(self) -> None:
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
    try:
        pickle.dump(request, process.stdin)
        process.stdin.flush()
        answer = pickle.load(process.stdout)
    except (OSError, pickle.UnpicklingError):
        raise EOFError from None
    if isinstance(answer, str):
        raise _WorkerError(answer)
    return answer
