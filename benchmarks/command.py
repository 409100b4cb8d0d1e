"""The time and memory of a whole process."""

import os
import subprocess
import sys
import time
from collections.abc import Mapping


def process(*arguments: str, environment: Mapping[str, str] | None = None) -> tuple[float, float]:
    """Run Python with some arguments, and return the seconds and the peak megabytes.

    A child starts with its parent's peak, so call this before importing anything large.
    """
    start = time.perf_counter()
    child = subprocess.Popen(
        [sys.executable, *arguments],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env={**os.environ, **(environment or {})},
    )
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"{' '.join(arguments)} failed")
    return time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def structsens(*words: str, environment: Mapping[str, str] | None = None) -> tuple[float, float]:
    """Run the command, and return the seconds and the peak megabytes."""
    return process(
        "-c", "from studies.command.cli import main; main()", *words, environment=environment
    )
