"""What a benchmark reports, and how it takes times."""

import datetime
import importlib
import os
import platform
import re
import resource
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

RESULTS = Path(__file__).with_name("results")


@dataclass(frozen=True)
class Figure:
    """One measured figure beside its target.

    `unit` is "×", "s" or "MB"; `at_least` says on which side of `target` it should lie;
    `method` gives the two sides of a ratio as measured, in a sentence.
    """

    what: str
    value: float
    unit: str
    target: float
    at_least: bool
    method: str

    @property
    def met(self) -> bool:
        return self.value >= self.target if self.at_least else self.value <= self.target


def measured(topic: str) -> list[Figure]:
    """Return the figures of the benchmark module with this name."""
    return importlib.import_module(f"benchmarks.{topic}").measure()


def machine() -> str:
    """Return today's date, the processor and the version of Python."""
    listing = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", listing.read_text()) if listing.exists() else None
    return (
        f"{datetime.date.today()}, on {os.cpu_count()} cores of "
        f"{name[1] if name else platform.machine()}, with Python {platform.python_version()}"
    )


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """Return the least processor time of several runs, which other work disturbs little.

    It counts every thread, and each child process that has ended.
    """
    times = []
    for _ in range(repeats):
        start = _processor_time()
        work()
        times.append(_processor_time() - start)
    return min(times)


def _processor_time() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def wall_seconds(work: Callable[[], object]) -> float:
    """Return the time on the clock of one run."""
    start = time.perf_counter()
    work()
    return time.perf_counter() - start
