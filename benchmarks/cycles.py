"""A branch of cycles against AUTO-07p.

Both sides follow the cycles from a Hopf point to the end of the range, with their multipliers, and
locate their bifurcations. AUTO gets the fewest intervals at which it is as accurate as we are, and
a step at which it computes as many cycles. Its launch is subtracted.
"""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.auto07p import (
    LANGFORD,
    MISSING,
    ROSSLER,
    Auto,
    Case,
    Run,
    brusselator,
    is_installed,
    step_for,
)
from benchmarks.figures import Figure, seconds
from sensitivity.bifurcations import bifurcation_diagram
from sensitivity.cycles.field import Chart
from sensitivity.global_bifurcations.cycle_branches import Branches

_INTERVALS = (6, 8, 10, 12, 15, 18, 22, 26, 32, 40, 50, 64, 80)
_KINDS = ("fold_of_cycles", "period_doubling", "torus")
# AUTO's corrections stop short of a smaller error than this, whatever its mesh.
_LEAST_ERROR = 1e-8


def _numbers(run: Run) -> np.ndarray:
    """Return the last period, and the positions of the bifurcations."""
    return np.concatenate([run.last[-1:], *(np.sort(run.at(kind)) for kind in _KINDS)])


def _error(numbers: np.ndarray, exact: np.ndarray) -> float:
    return float(np.abs(numbers / exact - 1).max()) if len(numbers) == len(exact) else np.inf


def _ratio(case: Case) -> Figure:
    system, p = case.system, case.system.vector()
    points = bifurcation_diagram(system, p, case.line).points
    hopf = min((k for k in points if k.kind == "hopf"), key=lambda k: k.parameters[0])

    def ours() -> Branches:
        found = Branches(Chart(system, p, case.line), doublings=0)
        found.add_hopf(hopf)
        return found

    found = ours()
    solutions = found.tracks[0].solutions
    places = [
        sorted(k.point.parameters[0] for k in found.points if k.point.kind == kind)
        for kind in _KINDS
    ]
    with tempfile.TemporaryDirectory() as folder:
        auto = Auto(case, Path(folder))
        step = step_for(len(solutions), lambda step: len(auto.run(auto.cycles(step, 20)).codes))
        exact = _numbers(auto.run(auto.cycles(step, 200, 1e-10)))
        error = _error(np.concatenate([[solutions[-1].period], *places]), exact)
        if not error < 1e-5:
            raise RuntimeError(f"The cycles of {case.title} differ from AUTO-07p's by {error:.0e}")
        for intervals in _INTERVALS:
            keys = auto.cycles(step, intervals)
            run = auto.run(keys)
            if (peer_error := _error(_numbers(run), exact)) <= max(error, _LEAST_ERROR):
                break
        own, (peer, _) = seconds(ours, 7), auto.seconds([keys], 7)
    method = (
        f"{1e3 * own:.0f} ms for {len(solutions)} cycles against {1e3 * peer:.0f} ms for "
        f"{len(run.codes)} on {intervals} intervals. The last period and the bifurcations "
        f"({len(exact) - 1}) are off by {error:.0e} and {peer_error:.0e}, from AUTO on 200."
    )
    what = f"A branch of cycles of {case.title} ({system.size} states), time against AUTO-07p's"
    return Figure(what, own / peer, "×", 2, False, method)


def measure() -> list[Figure]:
    """Return the ratios, if AUTO-07p and gfortran are installed."""
    if not is_installed():
        print(f"cycles: no ratios, for {MISSING}")
        return []
    return [_ratio(case) for case in (ROSSLER, LANGFORD, brusselator(5))]
