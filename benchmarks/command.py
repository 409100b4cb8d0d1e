"""The time and memory of a whole process. This is the one way in which memory is measured."""

import os
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

ROOT = Path(__file__).parents[1]
# A child starts with its parent's peak memory, so a small parent stands in between.
_PARENT = """
import os, subprocess, sys, time
start = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 976.56))
sys.exit(bool(status))
"""


def process(
    *arguments: str, environment: Mapping[str, str] | None = None, root: Path = ROOT
) -> tuple[float, float]:
    """Run Python in `root`; return the seconds on the clock, and the peak resident megabytes."""
    ran = subprocess.run(
        [sys.executable, "-S", "-c", _PARENT, sys.executable, *arguments],
        env={**os.environ, **(environment or {})},
        cwd=root,
        capture_output=True,
        text=True,
    )
    if ran.returncode:
        raise RuntimeError(f"{' '.join(arguments)} failed:\n{ran.stderr[-2000:]}")
    seconds, megabytes = map(float, ran.stdout.split())
    return seconds, megabytes


def structsens(*words: str, environment: Mapping[str, str] | None = None) -> tuple[float, float]:
    """Run the command, and return the seconds and the peak megabytes."""
    return process("-m", "structsens", *words, environment=environment)
