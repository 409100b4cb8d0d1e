"""A map of verdicts beside the same map of Δ."""

from functools import partial

from benchmarks.command import process
from benchmarks.figures import Figure, seconds

MAPS = {
    "β and m": {
        "beta": {"from": 0.4, "to": 2.2, "points": 40},
        "m": {"from": 1.0, "to": 2.6, "points": 40},
    },
    "β and ε": {
        "beta": {"from": 0.4, "to": 2.2, "points": 40},
        "eps": {"from": 0.001, "to": 0.1, "points": 40},
    },
}


def measure() -> list[Figure]:
    call = f"verdict(sweep={MAPS['β and ε']}, workers=1)"
    _, memory = process("-c", f"from studies import Study; Study.load('predator_allee').{call}")
    figures = []
    for name, sweep in MAPS.items():
        degrees = seconds(partial(_map, "degree", sweep), 2)
        verdicts = seconds(partial(_map, "verdict", sweep), 2)
        stability = seconds(partial(_map, "verdict", sweep, questions=["stability"]), 1)
        method = (
            f"{verdicts:.1f} s for all four questions against {degrees:.1f} s, on one core. "
            f"Stability and existence alone take {stability:.1f} s"
        )
        what = f"Time of 40 × 40 verdicts over {name}, against Δ"
        figures.append(Figure(what, verdicts / degrees, "×", 4, False, method))
    return [*figures, Figure("Memory", memory, "MB", 1000, False, "Peak of the map over β and ε")]


def _map(table: str, sweep: object, **keys: object) -> None:
    from function_spaces.projection import projection
    from studies import Study

    projection._cache.clear()
    getattr(Study.load("predator_allee"), table)(sweep=sweep, workers=1, progress=False, **keys)
