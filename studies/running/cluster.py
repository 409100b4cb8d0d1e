"""A sweep on a Dask cluster, which may grow and shrink while it runs."""

import contextlib
import logging
import pickle
import threading
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any

from function_spaces.support.errors import InputError
from studies.analyses.base import Analysis
from studies.running.chunks import Chunk
from studies.running.parcel import Parcel, evaluate_parcel
from studies.running.progress import Progress
from studies.running.schedule import Schedule

_CONNECT_SECONDS = 10
# A task takes a round trip through the scheduler, so chunks are longer than local ones.
_CHUNK_SECONDS = 2.0


@contextlib.contextmanager
def connected(address: str) -> Iterator[Any]:
    """Return a client of the scheduler at an address."""
    try:
        from distributed import Client
    except ImportError:
        remedy = "Install structsens with its extra, as structsens[cluster]"
        raise InputError("scheduler", "Dask is not installed", remedy) from None
    with _silenced("distributed"), _silenced("distributed.client"):
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, OverflowError):
            remedy = "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786"
            raise InputError("scheduler", f"no scheduler answers at '{address}'", remedy) from None
        try:
            yield client
        finally:
            with contextlib.suppress(OSError):
                client.close(timeout=2)


@contextlib.contextmanager
def _silenced(name: str) -> Iterator[None]:
    """Quieten a logger: Dask logs with tracebacks what we report in a sentence."""
    logger = logging.getLogger(name)
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        logger.setLevel(level)


def run_on_cluster(analysis: Analysis, schedule: Schedule, client: Any, progress: Progress) -> None:
    """Complete a schedule with one chunk in hand for each worker process."""
    job = _Job(analysis, schedule, client)
    feeders: dict[str, threading.Thread] = {}
    started, warned = time.monotonic(), False
    try:
        while schedule.done < schedule.total:
            job.workers = job.find_workers()
            for address in job.workers if schedule.free else ():
                if address not in feeders or not feeders[address].is_alive():
                    feeders[address] = threading.Thread(
                        target=job.feed, args=(address,), daemon=True
                    )
                    feeders[address].start()
            if not job.workers and not warned and time.monotonic() - started > 3:
                progress.say("Waiting for workers to join the cluster.")
                warned = True
            asked = time.monotonic()
            while time.monotonic() - asked < 1 and not schedule.wait(0.2):
                progress.show(schedule, max(1, len(job.workers)))
    finally:
        schedule.close()
        job.cancel()


class _Job:
    def __init__(self, analysis: Analysis, schedule: Schedule, client: Any) -> None:
        self.workers: list[str] = []
        self._schedule, self._client = schedule, client
        self._futures: dict[str, Any] = {}
        try:
            parcel = Parcel.of(analysis)
        except (TypeError, pickle.PicklingError) as error:
            cause = f"the study cannot be sent to a cluster ({error})"
            remedy = "Keep open files and locks out of your functions"
            raise InputError(analysis.name, cause, remedy) from None
        # The output of a task, not scattered data: Dask can make it again if its worker dies.
        self._parcel = client.submit(
            pickle.loads, pickle.dumps(parcel), key=f"study-{parcel.token}"
        )

    def find_workers(self) -> list[str]:
        try:
            return list(self._client.nthreads())
        except (OSError, RuntimeError, AttributeError, CancelledError) as error:
            raise ConnectionError("the connection to the Dask scheduler was lost") from error

    def feed(self, address: str) -> None:
        from distributed import KilledWorker

        def evaluate(span: range) -> Chunk:
            self._futures[address] = self._client.submit(
                evaluate_parcel,
                self._parcel,
                span,
                key=f"chunk-{uuid.uuid4().hex}",
                workers=[address],
                allow_other_workers=True,
            )
            return self._futures[address].result()

        try:
            with contextlib.closing(self._schedule.serve(evaluate, _CHUNK_SECONDS)) as chunks:
                for _ in chunks:
                    if address not in self.workers:
                        break
        except KilledWorker:
            cause = "several Dask workers died on the same points; they may lack memory"
            self._schedule.fail(ChildProcessError(cause))
        except CancelledError:
            self._schedule.fail(ConnectionError("the Dask scheduler was lost, or dropped the work"))
        except Exception as error:
            self._schedule.fail(error)

    def cancel(self) -> None:
        if self._client.status == "running":
            with contextlib.suppress(OSError, RuntimeError):
                self._client.cancel([self._parcel, *self._futures.values()])
