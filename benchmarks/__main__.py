"""Run the benchmarks: all of them to rewrite docs/benchmarks.md, or some by name to print."""

import datetime
import multiprocessing
import os
import platform
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.figures import measured

TOPICS = {
    "degree": "Δ under the projection measure",
    "verdict": "Verdicts",
    "sampling": "Drawn functions and Sobol indices",
    "continuation": "Continuation",
    "regimes": "Regimes",
    "posterior": "From data to Δ",
    "scaling": "Large studies",
}
PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"
INTRODUCTION = """# Benchmarks

Every figure here comes from one run of `make benchmarks`, which rewrites this page. Each ratio
compares two times taken in that run. `python -m benchmarks degree` prints one section. The
comparison with AUTO-07p needs Debian's `auto-07p` and `gfortran`. On a shared machine a ratio moves
by a fifth or so between runs, so one that is near its target can fall on either side.

Measured on {date}, on {cores} cores of {processor}, with Python {python}.
"""


def _amount(value: float, unit: str) -> str:
    number = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    return number + unit if unit == "×" else f"{number} {unit}"


def _section(topic: str) -> str:
    # A process of its own, so that no topic inherits another's caches or memory.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        figures = pool.submit(measured, topic).result()
    lines = [f"## {TOPICS[topic]}", "", "| Figure | Measured | Target | Met | Method |"]
    lines.append("|---" * 5 + "|")
    for one in figures:
        target = f"{'≥' if one.at_least else '≤'} {_amount(one.target, one.unit)}"
        cells = one.what, _amount(one.value, one.unit), target, "yes" if one.met else "**no**"
        lines.append(f"| {' | '.join(cells)} | {one.method} |")
    print(*lines, "", sep="\n", flush=True)
    return "\n".join(lines) + "\n"


def _processor() -> str:
    listing = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", listing.read_text()) if listing.exists() else None
    return name[1] if name else platform.machine()


def main(topics: list[str]) -> None:
    if unknown := set(topics) - TOPICS.keys():
        sys.exit(f"There is no benchmark {', '.join(unknown)}; there are {', '.join(TOPICS)}.")
    sections = [_section(topic) for topic in topics or TOPICS]
    if not topics:
        machine = {"cores": os.cpu_count(), "processor": _processor()}
        head = INTRODUCTION.format(
            date=datetime.date.today(), python=platform.python_version(), **machine
        )
        PAGE.write_text("\n".join([head, *sections]), "utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
