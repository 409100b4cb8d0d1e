"""Time every analysis on one model at three sizes, from Python and through the command.

    python -m benchmarks.wide [--limit SECONDS] [--again] [ANALYSIS ...]

Each cell is processor time on one core, without compiling, and is stopped at the limit. Cells are
stored in results/wide.json as they finish, and a later run measures only those that are missing,
or that met a lower limit. `--again` forgets those of the named analyses first.

The model is a resource, and a consumer that matures through a chain of stages. No other benchmark
or test uses it, and nothing should be tuned on it.
"""

import argparse
import json
import multiprocessing
import os
import sys
import tempfile
import threading
import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.figures import RESULTS, machine

STORED = RESULTS / "wide.json"


class Column(NamedTuple):
    """A size of the work, and the column whose cell cannot take longer than this one's."""

    states: int
    times_the_points: int
    is_command: bool
    after: str = ""


COLUMNS = {
    "3 states": Column(3, 1, False),
    "12 states": Column(12, 1, False),
    "120 states": Column(120, 1, False, "12 states"),
    "3 states, 10× the points": Column(3, 10, False, "3 states"),
    "Command, 3 states": Column(3, 1, True, "3 states"),
    "Command, 12 states": Column(12, 1, True, "12 states"),
}
#: Each analysis's keys, and the points of its sweep over the consumer's mortality.
TABLES: dict[str, tuple[dict[str, Any], int]] = {
    "equilibria": ({}, 50),
    "orbits": ({}, 10),
    "values": ({}, 10),
    "cycles": ({}, 3),
    "bifurcations": ({"over": {"K": [0.5, 4]}}, 1),
    "regimes": ({"measure": "smooth", "draws": 100}, 2),
    "degree": ({}, 50),
    "verdict": ({}, 20),
    "margin": ({"parameter": "eps", "range": [0, 0.3]}, 1),
    "threshold": ({"parameter": "K", "range": [1, 4]}, 1),
    "measure_next": ({"measurement_error": {"relative": 0.01}, "draws": 5000}, 1),
    "sobol": ({"factors": {"f": "smooth", "K": [1.5, 3]}, "samples": 1024}, 1),
    "range": ({"quantities": ["height"], "draws": 200}, 1),
    "envelope": ({"states": ["R"], "draws": 200}, 1),
    "decide": ({"choose": {"K": [1, 3]}, "maximise": "mean(A) - 0.3 K", "draws": 200}, 1),
    "audit": ({}, 1),
    "likelihood": ({}, 1),
    "profile": ({}, 1),
    "fit": ({}, 1),
}
#: These have no sweep, and grow with the number of observations.
OF_SERIES = ("likelihood", "profile", "fit")
SERIES = {"file": "series.csv", "time": "time", "observed": {"R": "R", "A": "A"}}


def study_keys(states: int) -> dict[str, Any]:
    stages = [f"J{k}" for k in range(1, states - 1)]
    pace = f"{len(stages)}*g"
    inflows = ["f(R)*A", *(f"{pace}*{stage}" for stage in stages)]
    equations = [
        "R' = r*R*(1 - R/K) - f(R)*A",
        *(
            f"{j}' = {flow} - {pace}*{j} - c*{j}^2"
            for j, flow in zip(stages, inflows, strict=False)
        ),
        f"A' = {inflows[-1]} - m*A",
    ]
    initial = {"R": 1.5, **dict.fromkeys(stages, 0.1 / len(stages)), "A": 0.4}
    family = {"base": "R/(1 + R)", "band": {"relative": "eps"}, "shape": ["like base"]}
    return {
        "model": {"equations": equations, "initial": initial, "duration": 60},
        "parameters": {"r": 1, "K": 2.2, "g": 2, "c": 0.1, "m": 0.4, "eps": 0.05},
        "functions": {"f": family},
        "quantities": {"height": "peak(A)"},
    }


def write_study(name: str, column: Column, folder: Path) -> Path:
    """Write the study of one cell, with simulated counts if it needs them."""
    import numpy as np
    import tomli_w

    from studies import Study

    keys, (table, points) = study_keys(column.states), TABLES[name]
    if points * column.times_the_points > 1 and name not in OF_SERIES:
        mortality = np.linspace(0.3, 0.45, points * column.times_the_points)
        table = table | {"sweep": {"m": mortality.tolist()}}
    if name in OF_SERIES:
        orbit = Study(**keys).orbits(points=30 * column.times_the_points, progress=False).table
        noise = np.random.default_rng(0).lognormal(0, 0.1, (len(orbit), 2))
        orbit[["time"]].join(orbit[["R", "A"]] * noise).to_csv(folder / SERIES["file"], index=False)
        keys["series"] = SERIES | {"estimate": ["r", "m"]}
    if name == "fit":
        keys["functions"] = {"f": {"shape": ["f(0) = 0", "increasing", "concave"]}}
    path = folder / "study.toml"
    path.write_text(tomli_w.dumps(keys | {name: table}), "utf-8")
    return path


class Stopwatch:
    """Counts processor time apart from compiling, and ends the process with its answer."""

    def __init__(self, answer: Any, limit: float, start: float) -> None:
        self._answer, self._limit, self._start = answer, limit, start
        threading.Thread(target=self._watch, daemon=True).start()

    def _watch(self) -> None:
        before = time.process_time()
        while before - self._start < self._limit:
            time.sleep(0.02)
            now, jit = time.process_time(), sys.modules.get("function_spaces.support.jit")
            self._start += (now - before) * getattr(jit, "is_compiling", bool)()
            before = now
        self.stop(over=self._limit)

    def stop(self, **cell: Any) -> None:
        self._answer.send(cell or {"seconds": round(time.process_time() - self._start, 2)})
        os._exit(0)


def _time(path: Path, is_command: bool, limit: float, answer: Any) -> None:
    watch = Stopwatch(answer, limit, 0 if is_command else time.process_time())
    try:
        if is_command:
            from studies.command.cli import main

            sys.argv[1:] = ["run", str(path), "--out", str(path.parent / "out"), "--workers", "1"]
            sys.stdout = sys.stderr = open(path.parent / "log", "w")  # noqa: SIM115
            main()
        else:
            from studies import Study

            Study.load(path).run(workers=1, progress=False)
    except SystemExit as end:
        if end.code:
            watch.stop(failed=f"status {end.code}")
    except Exception as error:
        watch.stop(failed=f"{type(error).__name__}: {error}")
    watch.stop()


def measure_cell(name: str, column: Column, limit: float) -> dict[str, Any]:
    """Time the command in a new process, or Python in a copy of this one, with its imports done."""
    from studies.analyses.registry import analysis_class

    analysis_class(name)
    context = multiprocessing.get_context("spawn" if column.is_command else "fork")
    answers, answer = context.Pipe(duplex=False)
    with tempfile.TemporaryDirectory() as folder:
        path = write_study(name, column, Path(folder))
        child = context.Process(target=_time, args=(path, column.is_command, limit, answer))
        child.start()
        child.join()
    return answers.recv() if answers.poll() else {"failed": f"status {child.exitcode}"}


def table(cells: dict[str, dict[str, Any]]) -> str:
    """Return the cells as Markdown."""

    def shown(cell: dict[str, Any]) -> str:
        if "seconds" in cell:
            return f"{cell['seconds']:.1f}"
        return f"> {cell['over']:g}" if "over" in cell else "fails" if cell else ""

    rows = [["Analysis", "Points", *COLUMNS], ["---"] * (2 + len(COLUMNS))]
    for name, own in cells.items():
        rows.append([f"`{name}`", str(TABLES[name][1]), *(shown(own.get(k, {})) for k in COLUMNS)])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("analyses", nargs="*", default=list(TABLES))
    parser.add_argument("--limit", type=float, default=60)
    parser.add_argument("--again", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    stored = json.loads(STORED.read_text("utf-8"))["cells"] if STORED.exists() else {}
    forgotten = options.analyses if options.again else ()
    cells = {name: {} if name in forgotten else stored.get(name, {}) for name in TABLES}
    for heading, column in COLUMNS.items():
        for name in options.analyses:
            own = cells[name]
            if heading in own and own[heading].get("over", options.limit) >= options.limit:
                continue
            if own.get(column.after, {}).get("over", 0) >= options.limit:
                own[heading] = {"over": options.limit}
            else:
                own[heading] = measure_cell(name, column, options.limit)
            print(name, heading, own[heading], file=sys.stderr, flush=True)
            text = json.dumps({"when": machine(), "cells": cells}, indent=1, ensure_ascii=False)
            STORED.write_text(text + "\n", "utf-8")
    print(table(cells))


if __name__ == "__main__":
    main()
