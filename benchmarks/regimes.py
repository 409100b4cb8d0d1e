"""Classifying a draw's regime, against our own search, interpreted, on SciPy's `solve_ivp`.

The peer is this project's search run as plain Python, with each turn of an orbit integrated by
`solve_ivp` with the same method, tolerance and coordinates, on our compiled right-hand side. So the
ratio shows what compiling gains, and compares no two methods.
"""

import math
import tempfile
import time
import types
import warnings
from collections.abc import Callable
from typing import Any
from unittest import mock

from benchmarks.command import structsens
from benchmarks.figures import Figure

_DRAWS = 100
_CASES = (
    ("predator_allee_regimes", {"beta": 0.98}),
    ("habitat_regimes", {"d1": 0.2}),
    ("interference_probability_map", {"h": 6.0, "p": 3.5}),
)


def _turn(flow: Any, ray: Any, offset: float, direction: float, tolerance: float, _: Any) -> Any:
    """Do what `rays.turn` does, for two densities whose axes are invariant."""
    import numpy as np
    from scipy.integrate import solve_ivp

    from sensitivity.cycles.return_maps.crossings import ARRIVED, ESCAPED, LOST, SHOTS
    from sensitivity.cycles.return_maps.rays import Return
    from sensitivity.native.call import evaluate

    point, out, (x0, y0, along_x, along_y) = np.ones((1, 5)), np.empty((1, 3)), ray[:4]

    def rates(_: float, u: Any) -> list[float]:
        point[0, :2] = min(u[0], 50), min(u[1], 50)
        evaluate(flow.stepper.with_divergence, point, flow.p, out)
        return out[0].tolist()

    def speed(u: Any) -> float:
        first, second, _ = rates(0, u)
        return along_x * second - along_y * first

    def back(time: float, u: Any) -> float:
        return (
            direction * ray.sense * (along_x * (u[1] - y0) - along_y * (u[0] - x0)) if time else 1
        )

    def gone(_: float, u: Any) -> float:
        # The peer gives an orbit up at e⁻⁴⁰, which is the soonest that we do.
        return min(math.log(SHOTS.far) - max(u[0], u[1]), min(u[0], u[1]) + 40)

    capture = 1e-3 * min(offset, 0.01) if ray.low == 0 else 0.0

    def captured(_: float, u: Any) -> float:
        return math.hypot(u[0] - x0, u[1] - y0) - capture

    events = (back, gone, captured)
    for event in events:
        vars(event).update(terminal=True, direction=1 if event is back else -1)
    end = start = [x0 + offset * along_x, y0 + offset * along_y, 0.0]
    allowed = tolerance * min(offset, 1.0)
    keys = {"rtol": 0.01 * allowed + 3e-14, "atol": [allowed, allowed, 100 * allowed]}
    elapsed, ending = 0.0, LOST
    for _ in range(6):
        found = solve_ivp(rates, (0, direction * 1e5), end, "DOP853", events=events, **keys)
        end, elapsed = found.y[:, -1], elapsed + abs(found.t[-1])
        image = (end[0] - x0) * along_x + (end[1] - y0) * along_y
        if len(found.t_events[2]):
            growth = direction * math.log(capture / offset)
            return Return(ARRIVED, direction, offset, capture, growth, math.nan, elapsed)
        if not len(found.t_events[0]):
            ending = ESCAPED
            break
        if ray.low < image < ray.high:
            stretch = end[2] + math.log(speed(start) * offset / (speed(end) * image))
            growth = direction * math.log(image / offset)
            return Return(ARRIVED, direction, offset, image, growth, stretch, elapsed)
    return Return(ending, direction, offset, math.nan, math.nan, math.nan, elapsed)


def _interpreted_search() -> Callable[..., Any]:
    """Return the search along a ray as plain Python that calls `_turn`."""
    from sensitivity.cycles.return_maps import search as cycle_search

    names = vars(cycle_search) | {"turn": _turn}
    for name, value in vars(cycle_search).items():
        if hasattr(value, "py_func") and value.__module__ == cycle_search.__name__:
            names[name] = types.FunctionType(value.py_func.__code__, names)
    return names["search_ray"]


def _speed(example: str, changes: dict[str, float]) -> Figure:
    from sensitivity.cycles.return_maps import search as cycle_search
    from sensitivity.outcomes.regime import count_regimes
    from studies import Study
    from studies.problem import measures

    problem = Study.load(example)._problem
    parameters = problem.parameters | changes
    ensemble = measures.ensemble(problem, "smooth", _DRAWS, 0, parameters)

    def counts() -> tuple[float, list[str]]:
        start = time.process_time()
        names = list(count_regimes(ensemble, parameters).names)
        return (time.process_time() - start) / _DRAWS, names

    # The two sides take turns, so that a busy spell of the machine cannot fall on one alone.
    ours, theirs = [], []
    for _ in range(3):
        ours += [counts() for _ in range(4)]
        with mock.patch.object(cycle_search, "search_ray", _interpreted_search()):
            theirs.append(counts())
    (own, names), (peer, peer_names) = min(ours), min(theirs)
    if names != peer_names:
        raise RuntimeError(f"The two searches name different regimes in {example}.")
    place = ", ".join(f"{name} = {value:g}" for name, value in changes.items())
    method = (
        f"{1e3 * own:.2f} ms a draw against {1e3 * peer:.0f} ms, at {place}; one core each. "
        f"Both give the same regime to each of {_DRAWS} draws."
    )
    return Figure(
        f"A draw's regime in {example}, against our own search, interpreted, on solve_ivp",
        peer / own,
        "×",
        50,
        True,
        method,
    )


def _memory() -> Figure:
    with tempfile.TemporaryDirectory() as folder:
        _, peak = structsens("run", "predator_allee_regimes", "--out", folder, "--workers", "1")
    method = "The command on predator_allee_regimes, with its figure and report."
    return Figure("Memory of a regime study", peak, "MB", 1000, False, method)


def measure() -> list[Figure]:
    """Return the speed of the search in three models, and the memory of a study."""
    memory = _memory()
    from studies.running.cores import limited_threads

    # Idle threads of the linear algebra spin, and would count as processor time.
    with limited_threads(1), warnings.catch_warnings(action="ignore"):
        return [*(_speed(*case) for case in _CASES), memory]
