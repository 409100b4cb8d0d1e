"""A sweep on this machine: this process, joined by others once the work is worth their start."""

import pickle
import threading
import time
from functools import cached_property

from function_spaces.support.worker import Worker, WorkerLostError
from sensitivity.native.threads import available_cores
from studies.analyses.base import Analysis
from studies.running.chunks import Chunk, evaluate_chunk, point_order
from studies.running.cores import limited_threads
from studies.running.parcel import Parcel, evaluate_parcel
from studies.running.progress import Progress
from studies.running.schedule import Schedule

# A worker needs about half of this to import its libraries and load the compiled code.
_WORTH_A_WORKER_SECONDS = 4.0
# A shorter time says too little about the pace of the points.
_LEAST_TIMED_SECONDS = 0.3
# With so few points, waiting for the time of the second would leave cores idle for much of the run.
_FEW_POINTS = 16
_RESTARTS = 2


def run_locally(
    analysis: Analysis, schedule: Schedule, workers: int | None, progress: Progress
) -> None:
    """Complete a schedule on `workers` processes, or on as many cores as pay."""
    cores = workers or available_cores()
    order = point_order(analysis)
    pool = Pool(analysis, schedule, progress, cores)

    def evaluate(span: range) -> Chunk:
        with limited_threads(pool.threads_each):
            return evaluate_chunk(analysis, order, span)

    started = time.perf_counter()
    try:
        pool.grow(min(workers or 1, schedule.free) - 1)
        while schedule.done < schedule.total:
            for _ in schedule.serve(evaluate):
                wanted = _worthwhile(schedule, time.perf_counter() - started)
                pool.grow(min(cores, wanted, schedule.free) - 1)
                progress.show(schedule, cores)
            schedule.wait(0.2)
            progress.show(schedule, cores)
    finally:
        schedule.close()
        pool.stop()


def _worthwhile(schedule: Schedule, elapsed: float) -> int:
    """Return how many processes the points that are left can keep busy.

    The pace is that from the second point on, since the first may have compiled code.
    """
    points, seconds = schedule.pace
    if schedule.total <= _FEW_POINTS and not points:
        points, seconds = max(schedule.done, 1), elapsed
    elif seconds < _LEAST_TIMED_SECONDS:
        return 1
    return 1 + int(schedule.free * seconds / points / _WORTH_A_WORKER_SECONDS)


class Pool:
    """Worker processes, each fed by a thread. The points of one that dies are done by others."""

    def __init__(
        self, analysis: Analysis, schedule: Schedule, progress: Progress, cores: int
    ) -> None:
        self._analysis, self._schedule, self._progress = analysis, schedule, progress
        self._cores = cores
        self._workers: list[Worker] = []
        self._feeders: list[threading.Thread] = []
        self._stopped = False
        self._lock = threading.Lock()

    @property
    def threads_each(self) -> int:
        """The threads that each process may use, the main one too."""
        return max(self._cores // (1 + len(self._feeders)), 1)

    def grow(self, size: int) -> None:
        """Start workers until there are this many."""
        while len(self._feeders) < size and self._parcel:
            self._feeders.append(threading.Thread(target=self._feed, daemon=True))
            self._feeders[-1].start()

    @cached_property
    def _parcel(self) -> Parcel | None:
        try:
            return Parcel.of(self._analysis)
        except (TypeError, pickle.PicklingError) as error:
            self._say(f"The study cannot be sent to workers ({error}); using none.")
            return None

    def _feed(self) -> None:
        for _ in range(1 + _RESTARTS):
            try:
                self._serve()
                return
            except WorkerLostError as error:
                self._say(f"A worker was lost, since {error}; its points will be computed again.")
            except _WorkerFailedError as error:
                self._say(f"A worker stopped ({error}); the main process takes its points.")
                return
            except Exception as error:
                self._schedule.fail(error)
                return

    def _serve(self) -> None:
        # A worker takes no points until it is ready, or the run would have to wait for its start.
        worker = self._new_worker()
        self._evaluate(worker, range(0))
        for _ in self._schedule.serve(lambda span: self._evaluate(worker, span)):
            pass

    def _new_worker(self) -> Worker:
        with self._lock:
            if self._stopped:
                raise _WorkerFailedError("the run has ended")
            try:
                self._workers.append(Worker())
            except (OSError, NotImplementedError) as error:
                raise _WorkerFailedError(error) from None
            return self._workers[-1]

    def _evaluate(self, worker: Worker, span: range) -> Chunk:
        try:
            return worker.call(evaluate_parcel, self._parcel, span, self.threads_each)
        except WorkerLostError:
            raise
        except Exception as error:
            # The main process evaluates these points again, and raises the error in full.
            raise _WorkerFailedError(f"{type(error).__name__}: {error}") from None

    def _say(self, sentence: str) -> None:
        if not self._stopped:
            self._progress.say(sentence, is_trouble=True)

    def stop(self) -> None:
        """End every worker."""
        with self._lock:
            self._stopped = True
        for worker in self._workers:
            worker.stop()
        for feeder in self._feeders:
            feeder.join()


class _WorkerFailedError(Exception):
    """A worker could not evaluate its points, and another would do no better."""
