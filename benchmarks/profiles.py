"""Profiles of forecasts in published PEtab problems, with one formula fixed and free.

In each problem of up to 20 states, the forecast is the most often measured observable of the first
experiment, at twice its last time. The free term is the one whose multiples move that forecast
most. It keeps its shape, within 20% of its formula.
"""

import json
import resource
import subprocess
import sys
import time
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.corpus_runner import unpacked
from benchmarks.figures import Figure
from benchmarks.fitted import problem_paths

MOST_STATES, BAND, LIMIT = 20, 0.2, 75
RESULTS = Path(__file__).with_name("results") / "profiles_by_problem.json"


def measure() -> list[Figure]:
    rows = {}
    with unpacked("petab_problems") as folder:
        for name, path in problem_paths(folder).items():
            rows[name] = apart(path)
    return figures_of(rows)


def apart(path: Path) -> dict[str, Any]:
    """Profile one problem in a process of its own, within the limit on processor time."""
    done = subprocess.run(
        [sys.executable, "-m", "benchmarks.profiles", path], capture_output=True, text=True
    )
    if done.returncode < 0:
        return {"status": "too_long"}
    return {"status": "failed"} if done.returncode else json.loads(done.stdout)


def figures_of(rows: dict[str, dict[str, Any]]) -> list[Figure]:
    rows = {name: row for name, row in rows.items() if row["status"] != "left_out"}
    RESULTS.write_text(json.dumps(rows, indent=1) + "\n")
    times = [row.get("seconds", np.inf) for row in rows.values()]
    ratios = {name: row["ratio"] for name, row in rows.items() if row.get("ratio")}
    ended = Counter(row["status"] for row in rows.values())
    return [
        Figure(
            "A term's profile, in the median problem",
            float(np.median(times)),
            "s",
            60,
            False,
            f"Both rows of one forecast, without bands, in {len(rows)} problems of up to "
            f"{MOST_STATES} states. {ended['too_long']} were stopped after {LIMIT} s, and "
            f"{ended['failed']} failed or was refused; all of those count as the slowest.",
        ),
        Figure(
            "Width of a forecast's interval with one formula free, over that with it fixed",
            float(np.median([*ratios.values()])),
            "×",
            1,
            True,
            f"The median of the {len(ratios)} problems in which all four ends were found; the "
            f"least is {min(ratios.values()):.2g}× and the greatest {max(ratios.values()):.2g}×.",
        ),
    ]


def _forecast(problem: Any) -> str | None:
    petab, table = problem.petab, problem.petab.measurements
    own = (table.experiment == 0) & np.isfinite(table.time)
    if len(problem.model.all_states) > MOST_STATES or not table.time[own].max(initial=0):
        return None
    observable = petab.observables[np.bincount(table.observable[own]).argmax()]
    description = problem.description
    # An observable whose scale differs between experiments has no name of its own.
    names = [observable.name, *sorted(observable.formula.names)]
    name = next(k for k in names if k in description.definitions or k in description.rates)
    return f"under({petab.experiments[0].name}, at({name}, {2 * table.time[own].max():g}))"


def _strongest_term(problem: Any, forecast: str) -> Any:
    from sensitivity.audit.freeing import Freed, as_functions
    from sensitivity.audit.multipliers import straight
    from sensitivity.quantities.values import block_values
    from studies.problem.outcomes import quantities_of

    freed = Freed.of(problem.description)
    system = freed.bind(freed.model, {})
    names = [name for name, term in freed.terms.items() if term.kind in ("nonlinear", "linear")]
    vectors = [system.vector({}, as_functions({name: straight(0.05)})) for name in names]
    quantity = quantities_of(problem).read(forecast, "forecast")
    written, *values = block_values(
        [quantity], system, np.array([system.vector(), *vectors])
    ).values
    return freed.terms[names[np.nan_to_num(np.abs(values - written)).argmax()]]


def _profiled(path: str) -> dict[str, Any]:
    from studies import Study

    study = Study.load(path)
    if (forecast := _forecast(study._problem)) is None:
        return {"status": "left_out"}
    term = _strongest_term(study._problem, forecast)
    keys = {"replaces": term.text, "within": list(term.within), "shape": ["like base"]}
    functions = {"free_term": keys | {"band": {"relative": BAND}}}
    start = time.process_time()
    resource.setrlimit(resource.RLIMIT_CPU, (int(start) + LIMIT, int(start) + LIMIT + 1))
    study = study.replace(quantities={"forecast": forecast}, functions=functions)
    table = study.profile(courses=0, workers=1, progress=False).table
    widths = (table["greatest"] - table["least"]).tolist()
    return {
        "status": " and ".join(table["status"]),
        "forecast": forecast,
        "term": term.label,
        "seconds": round(time.process_time() - start, 1),
        "ratio": widths[1] / widths[0] if np.isfinite(widths).all() and widths[0] else None,
        "gain": table["gain"][1],
        **{key: table[key].replace(np.nan, None).tolist() for key in ("least", "best", "greatest")},
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(_profiled(sys.argv[1])))
