"""How a regime map scales with cores, with Dask and with the size of the sweep.

Each run has a process of its own, so that its peak memory is its own. The times include
starting local workers, checkpoints, figures and the report, and leave out compilation. The number
of draws is fitted to the machine.
"""

import contextlib
import json
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

from benchmarks.command import process
from benchmarks.figures import Figure, seconds
from function_spaces.support.errors import StructsensWarning

# On one core; on two, it is a job of about a minute.
_JOB_SECONDS = 95
_TRIAL_DRAWS = 50
# The smallest grid that is drawn as a map, so that both sizes have the same figures.
_SIDE = 9
# The allocator's own slack, below which a change in peak memory means nothing.
_SLACK_MB = 10


@dataclass(frozen=True)
class _Run:
    seconds: float
    result_mb: float
    digest: str
    peak_mb: float = 0.0


def _regime_map(columns: int, draws: int, **where: Any) -> Any:
    from studies import Study

    sweep = {
        # The middles of equal cells, so that a coarse map costs as much a point as a fine one.
        "beta": [0.6 + 0.8 * (column + 0.5) / columns for column in range(columns)],
        "m": {"from": 1.5, "to": 2.1, "points": _SIDE},
    }
    study = Study.load("predator_allee")
    with warnings.catch_warnings(action="ignore", category=StructsensWarning):
        return study.regimes(measure="smooth", draws=draws, sweep=sweep, progress=False, **where)


def _timed(columns: int, draws: int, where: dict[str, Any]) -> _Run:
    from studies.running.fingerprint import digest

    with tempfile.TemporaryDirectory() as folder:
        _regime_map(1, draws, **where)
        started = time.perf_counter()
        result = _regime_map(columns, draws, **where, out=folder)
        elapsed = time.perf_counter() - started
    size = sum(table.memory_usage(deep=True).sum() for table in result.tables.values())
    return _Run(elapsed, size / 1e6, digest(result.table))


def _run(columns: int, draws: int, **where: Any) -> _Run:
    with tempfile.NamedTemporaryFile("r") as answer:
        _, peak = process(
            "-m", "benchmarks.scaling", json.dumps([columns, draws, where]), answer.name
        )
        return _Run(**json.load(answer) | {"peak_mb": peak})


@contextlib.contextmanager
def _cluster() -> Iterator[str]:
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    ) as cluster:
        yield cluster.scheduler_address


def _draws_for_the_job() -> int:
    _regime_map(1, _TRIAL_DRAWS, workers=1)
    trial = seconds(lambda: _regime_map(3, _TRIAL_DRAWS, workers=1), repeats=1)
    return max(20, round(_TRIAL_DRAWS * _JOB_SECONDS / (trial / 3 * 10 * _SIDE)))


def measure() -> list[Figure]:
    draws = _draws_for_the_job()
    small, one = _run(_SIDE, draws, workers=1), _run(10 * _SIDE, draws, workers=1)
    two = _run(10 * _SIDE, draws, workers=2)
    with _cluster() as address:
        dask = _run(10 * _SIDE, draws, scheduler=address)
    if not one.digest == two.digest == dask.digest:
        raise AssertionError("the table depends on the workers")
    job = f"{10 * _SIDE**2:,} points × {draws} draws"
    added = one.result_mb - small.result_mb
    return [
        Figure(
            "Regime map, from one core to two",
            one.seconds / two.seconds,
            "×",
            1.7,
            True,
            f"{job}: {one.seconds:.1f} s in one process, {two.seconds:.1f} s in two.",
        ),
        Figure(
            "Regime map, time on Dask over the local time",
            dask.seconds / two.seconds,
            "×",
            1.2,
            False,
            f"{dask.seconds:.1f} s on two running Dask workers, {two.seconds:.1f} s in two local "
            "processes; the tables are identical.",
        ),
        Figure(
            "Regime map, time at ten times the sweep",
            one.seconds / small.seconds,
            "×",
            11,
            False,
            f"{one.seconds:.1f} s against {small.seconds:.1f} s, in one process.",
        ),
        Figure(
            "Regime map, growth of memory beyond the results at ten times the sweep",
            max(0.0, one.peak_mb - small.peak_mb - added),
            "MB",
            _SLACK_MB,
            False,
            f"Peaks of {one.peak_mb:.0f} MB against {small.peak_mb:.0f} MB, while the tables grew "
            f"by {added:.1f} MB; the target allows for the allocator.",
        ),
    ]


if __name__ == "__main__":
    with open(sys.argv[2], "w") as answer:
        json.dump(asdict(_timed(*json.loads(sys.argv[1]))), answer)
