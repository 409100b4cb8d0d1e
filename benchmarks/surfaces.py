"""A function of two variables beside one of one variable, in the same model."""

import resource
from functools import partial
from typing import Any

from benchmarks.figures import Figure, seconds

SWEEP = {"K": {"from": 2, "to": 5.5, "points": 41}}
# The same base: x/(1 + x + c*y) is s/(1 + s) at s = x/(1 + c*y).
ONE_VARIABLE = {
    "model": {
        "equations": [
            "x' = x*(1 - x/K) - f(x/(1 + c*y))*y",
            "y' = (f(x/(1 + c*y)) - m)*y",
        ],
        "states": {"x": [0, 6], "y": [0, 8]},
        "initial": {"x": 1, "y": 1},
        "duration": 40,
    },
    "functions": {
        "f": {
            "variables": ["s"],
            "domain": [0, 6],
            "base": "s/(1 + s)",
            "shape": ["f(0) = 0", "increasing", "concave", "-3 <= f'' <= 0"],
        }
    },
}
RUNS = {
    "a Δ curve of 41 points under `smooth`": ("degree", {"sweep": SWEEP}, 5),
    "a `[range]`": ("range", {}, 10),
}


def measure() -> list[Figure]:
    figures = []
    for what, (table, keys, target) in RUNS.items():
        # The first run loads the libraries and the kernels.
        _run(ONE_VARIABLE, table, keys)
        one, two = (seconds(partial(_run, own, table, keys), 1) for own in (ONE_VARIABLE, {}))
        method = (
            f"{two:.1f} s against {one:.1f} s on one core, for the example `mutual_interference`"
        )
        what = f"Time of {what}, against one variable"
        figures.append(Figure(what, two / one, "×", target, False, method))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return [*figures, Figure("Memory", memory, "MB", 1000, False, "Peak of all those runs")]


def _run(changes: dict[str, Any], table: str, keys: dict[str, Any]) -> None:
    from studies import Study

    study = Study.load("mutual_interference").replace(**changes)
    getattr(study, table)(**keys, workers=1, progress=False)
