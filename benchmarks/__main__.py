"""Run the benchmarks that are named, or all of them; print each, and store it in results/NAME.json.

With --stored, print the stored figures instead. docs/benchmarks.md quotes them. The table of every
analysis has a command of its own, `python -m benchmarks.wide`.
"""

import dataclasses
import json
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.figures import RESULTS, Figure, machine, measured


def _amount(value: float, unit: str) -> str:
    number = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    return number + unit if unit in ("×", "%") else f"{number} {unit}"


def _table(topic: str) -> str:
    stored = json.loads((RESULTS / f"{topic}.json").read_text("utf-8"))
    lines = [f"`{topic}`, measured on {stored['when']}. {stored.get('note', '')}", ""]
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
    stored = {"when": machine(), "figures": [dataclasses.asdict(one) for one in figures]}
    text = json.dumps(stored, indent=1, ensure_ascii=False, default=lambda number: number.item())
    (RESULTS / f"{topic}.json").write_text(text + "\n", "utf-8")


def main(words: list[str]) -> None:
    modules = sorted(Path(__file__).parent.glob("[a-z]*.py"))
    topics = [path.stem for path in modules if "\ndef measure()" in path.read_text("utf-8")]
    if unknown := set(words) - {*topics, "--stored"}:
        sys.exit(f"There is no benchmark {', '.join(unknown)}; there are {', '.join(topics)}.")
    for topic in [word for word in words if word != "--stored"] or topics:
        if "--stored" not in words:
            _measure(topic)
        if (RESULTS / f"{topic}.json").exists():
            print(_table(topic), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
