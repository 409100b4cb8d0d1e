"""Continuation of equilibria, folds and Hopf points against AUTO-07p.

Both sides follow one branch or curve from the same point, and must agree on the special points. Our
search for further branches is left out. AUTO's longest step is set so that it computes as many
points as we do. The time of a run that ends at its first point is subtracted from its time, and
compilation is left out on both sides.
"""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.auto07p import MISSING, PREDATOR, Auto, Case, brusselator, is_installed, step_for
from benchmarks.command import structsens
from benchmarks.figures import Figure, seconds
from sensitivity.continuation.branches import BranchSearch
from sensitivity.continuation.diagram import Diagram
from sensitivity.continuation.planes import follow_curves
from sensitivity.continuation.tracks import Effort, position
from sensitivity.equilibria.faces import Faces

_REPEATS = 25


def _branch(case: Case) -> Diagram:
    """Follow the one branch through the start, as AUTO does, and seek no other."""
    p = case.system.vector()
    search = BranchSearch(Faces(case.system, p, case.line), p, Effort(), False)
    start = np.append(case.start, case.parameters[next(iter(case.line))])
    search.visit(np.ones(case.system.size, bool), start)
    return search.diagram()


def _curve(case: Case, kind: str, start: np.ndarray) -> Diagram:
    p, every = case.system.vector(), np.ones(case.system.size, bool)
    return follow_curves(
        Faces(case.system, p, case.ranges), p, kind, every, every, [start], Effort.step
    )


def _ratio(
    what: str,
    ours: Callable[[], Diagram],
    auto: Auto,
    keys: Callable[[float], list[str]],
    tolerance: float = 1e-6,
) -> Figure:
    """Compare the times, once every special point of ours has been found among AUTO's."""
    diagram = ours()
    points = sum(len(curve.parameters) for curve in diagram.curves)
    step = step_for(points, lambda step: sum(len(auto.run(one).codes) for one in keys(step)))
    runs = [auto.run(one) for one in keys(step)]
    theirs = np.concatenate([run.values[run.codes != 0] for run in runs])
    inner = [point for point in diagram.points if point.details.get("interior", True)]
    miss = max(np.abs(theirs / point.parameters[0] - 1).min() for point in inner)
    if not miss < tolerance:
        raise RuntimeError(f"{what}: a special point differs from AUTO-07p's by {miss:.0e}")
    own, (peer, launch) = seconds(ours, _REPEATS), auto.seconds(keys(step), _REPEATS)
    method = (
        f"{1e3 * own:.1f} ms for {points} points against {1e3 * peer:.1f} ms for "
        f"{sum(len(run.codes) for run in runs)}, after {1e3 * launch:.1f} ms of launching are "
        f"taken off. The special points ({len(inner)}) agree to {miss:.0e}."
    )
    return Figure(f"{what}, speed against AUTO-07p", peer / own, "×", 1, True, method)


def _ratios(case: Case) -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        auto, size = Auto(case, Path(folder)), f"{case.system.size} states"
        what = f"A branch of equilibria, {size}"
        figures = [_ratio(what, partial(_branch, case), auto, lambda step: [auto.equilibria(step)])]
        if len(case.ranges) == 1:
            return figures
        starts = {point.kind: position(point) for point in _branch(case).points}
        # AUTO-07p takes l1 from differences, which costs it digits at a generalized Hopf point.
        for kind, label, tolerance in (("fold", "LP1", 1e-6), ("hopf", "HB1", 1e-4)):
            start = np.append(starts[kind], case.parameters[list(case.ranges)[1]])

            def keys(step: float, label: str = label) -> list[str]:
                return [auto.curve(label, step), auto.curve(label, -step)]

            what = f"A {kind.replace('hopf', 'Hopf')} curve, {size}"
            figures.append(_ratio(what, partial(_curve, case, kind, start), auto, keys, tolerance))
    return figures


def _memory() -> Figure:
    with tempfile.TemporaryDirectory() as folder:
        _, peak = structsens("run", "predator_allee_surfaces", "--out", folder, "--workers", "1")
    method = (
        "The command on predator_allee_surfaces: three forms in three parameters, with figures."
    )
    return Figure("Memory of a bifurcation study", peak, "MB", 1000, False, method)


def measure() -> list[Figure]:
    """Return the figures; those against AUTO-07p need it and gfortran to be installed."""
    if not is_installed():
        print(f"continuation: no ratios, for {MISSING}")
        return [_memory()]
    return [*_ratios(PREDATOR), *_ratios(brusselator(10)), _memory()]
