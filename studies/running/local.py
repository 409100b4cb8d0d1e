"""A sweep on this machine: this process, joined by others once the work is worth their start."""

import contextlib
import itertools
import threading
import time
from collections.abc import Callable, Iterator

from numba.core import event

from studies.analyses.base import Analysis
from studies.running.chunks import Chunk, evaluate_chunk, point_order
from studies.running.cores import available_cores, limited_threads
from studies.running.pool import Pool
from studies.running.progress import Progress
from studies.running.schedule import Schedule

# A worker needs about half of this to import its libraries and load the compiled code.
_WORTH_A_WORKER_SECONDS = 4.0


def run_locally(
    analysis: Analysis, schedule: Schedule, workers: int | None, progress: Progress
) -> None:
    """Complete a schedule on `workers` processes, or on as many cores as pay."""
    cores = workers or available_cores()
    order = point_order(analysis)
    pool = Pool(analysis, schedule, progress)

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
