"""A sweep on this machine: this process, joined by others once the work is worth their start."""

import time

from sensitivity.native.threads import available_cores
from studies.analyses.base import Analysis
from studies.running.chunks import Chunk, evaluate_chunk, point_order
from studies.running.cores import limited_threads
from studies.running.pool import Pool
from studies.running.progress import Progress
from studies.running.schedule import Schedule

# A worker needs about half of this to import its libraries and load the compiled code.
_WORTH_A_WORKER_SECONDS = 4.0
# A shorter time says too little about the pace of the points.
_LEAST_TIMED_SECONDS = 0.3
# With so few points, waiting for the time of the second would leave cores idle for much of the run.
_FEW_POINTS = 16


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
