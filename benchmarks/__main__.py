"""Run the benchmarks that are named, or all of them, and rebuild docs/benchmarks.md.

Each run is stored in results/NAME.json, and the page is made from those files.
"""

import ast
import dataclasses
import datetime
import json
import multiprocessing
import os
import platform
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.figures import Figure, measured

HERE = Path(__file__).parent
RESULTS = HERE / "results"
PAGE = HERE.parent / "docs" / "benchmarks.md"
INTRODUCTION = """# Benchmarks

`python -m benchmarks NAME` measures one section, and `python -m benchmarks --page` rebuilds this
page from the stored figures; `make benchmarks` does it all. Each ratio compares two times taken
in one run. Times are processor times unless the method says otherwise. On a shared machine a
ratio moves by a fifth or so between runs, so one that is near its target can fall on either side.

The peers need the extra `benchmark`, and Debian's `auto-07p`, `gfortran` and `xppaut`. The
corpora are not ours to distribute; [CONTRIBUTING.md](../CONTRIBUTING.md) says where they are
looked for.
"""


def _headings() -> dict[str, str]:
    """Return the modules that have a `measure`, each with the first line of its docstring."""
    trees = {path.stem: ast.parse(path.read_text("utf-8")) for path in sorted(HERE.glob("*.py"))}
    return {
        name: (ast.get_docstring(tree) or name).splitlines()[0].rstrip(".")
        for name, tree in trees.items()
        if any(getattr(node, "name", "") == "measure" for node in tree.body)
    }


def _amount(value: float, unit: str) -> str:
    number = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    return number + unit if unit in ("×", "%") else f"{number} {unit}"


def _section(topic: str, heading: str) -> str:
    stored = json.loads((RESULTS / f"{topic}.json").read_text("utf-8"))
    lines = [f"## {heading}", "", f"`{topic}`, measured on {stored['when']}.", ""]
    lines += [stored["note"], ""] if "note" in stored else []
    lines += ["| Figure | Measured | Target | Met | Method |", "|---" * 5 + "|"]
    for one in (Figure(**keys) for keys in stored["figures"]):
        target = f"{'≥' if one.at_least else '≤'} {_amount(one.target, one.unit)}"
        cells = one.what, _amount(one.value, one.unit), target, "yes" if one.met else "**no**"
        lines.append(f"| {' | '.join(cells)} | {one.method} |")
    return "\n".join(lines) + "\n"


def _measure(topic: str) -> None:
    # A process of its own, so that no topic inherits another's caches or memory.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        figures = pool.submit(measured, topic).result()
    when = (
        f"{datetime.date.today()}, on {os.cpu_count()} cores of {_processor()}, "
        f"with Python {platform.python_version()}"
    )
    stored = {"when": when, "figures": [dataclasses.asdict(one) for one in figures]}
    RESULTS.mkdir(exist_ok=True)
    text = json.dumps(stored, indent=1, ensure_ascii=False, default=lambda number: number.item())
    (RESULTS / f"{topic}.json").write_text(text + "\n", "utf-8")


def _processor() -> str:
    listing = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", listing.read_text()) if listing.exists() else None
    return name[1] if name else platform.machine()


def main(words: list[str]) -> None:
    headings = _headings()
    if unknown := set(words) - {*headings, "--page"}:
        sys.exit(f"There is no benchmark {', '.join(unknown)}; there are {', '.join(headings)}.")
    for topic in [word for word in words or headings if word != "--page"]:
        _measure(topic)
        print(_section(topic, headings[topic]), flush=True)
    if not words or "--page" in words:
        stored = [topic for topic in headings if (RESULTS / f"{topic}.json").exists()]
        sections = [_section(topic, headings[topic]) for topic in stored]
        PAGE.write_text("\n".join([INTRODUCTION, *sections]), "utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
