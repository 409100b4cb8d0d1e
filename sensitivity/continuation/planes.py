"""Curves of bifurcations in two parameters, with their points of codimension 2."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray
from sensitivity.continuation.branches import NOT_ISOLATED, BranchPoint, branch_diagram
from sensitivity.continuation.conditions import (
    CUSP,
    DOUBLING,
    DOUBLING_LYAPUNOV,
    FOLD,
    FREQUENCY,
    HOPF,
    INVASION,
    LYAPUNOV,
    TAKENS,
    evaluate_test,
)
from sensitivity.continuation.diagram import Curve, Diagram, Stop
from sensitivity.continuation.loci import is_interior, watched, within_totals
from sensitivity.continuation.readings import curve_of, points_of
from sensitivity.continuation.tracks import Effort, distinct, position, trace
from sensitivity.equilibria.corrector import distance, independence, settle
from sensitivity.equilibria.faces import Faces

# For each kind of curve: its condition, and the kind of point at the zero of each test.
_Curves = dict[str, tuple[int, dict[int, str]]]
_BRANCH_POINTS: _Curves = {"transcritical": (INVASION, {}), "pitchfork": (INVASION, {})}
_IN_TIME: _Curves = {
    "fold": (FOLD, {TAKENS: "bogdanov_takens", CUSP: "cusp"}),
    "hopf": (HOPF, {FREQUENCY: "bogdanov_takens", LYAPUNOV: "generalized_hopf"}),
    **_BRANCH_POINTS,
}
_IN_GENERATIONS: _Curves = {
    "fold": (FOLD, {TAKENS: "resonance", CUSP: "cusp", DOUBLING: "fold_flip"}),
    "period_doubling": (DOUBLING, {DOUBLING_LYAPUNOV: "generalized_period_doubling"}),
    "torus": (HOPF, {FREQUENCY: "resonance", LYAPUNOV: "generalized_torus"}),
    **_BRANCH_POINTS,
}
_CURVES = {"flow": _IN_TIME, "delay": _IN_TIME, "map": _IN_GENERATIONS}
# The curve that sets out from a point on a curve of folds.
_OFFSHOOTS = {"bogdanov_takens": "hopf", "resonance_1_1": "torus", "fold_flip": "period_doubling"}
_SAMPLED_SLICES = 60

# Seeds by kind of curve, free states and critical block.
Seeds = dict[tuple[str, tuple[bool, ...], tuple[bool, ...]], list[FloatArray]]


def plane_diagram(faces: Faces, p: FloatArray, effort: Effort) -> Diagram:
    """Return the bifurcation curves over two ranges.

    Curves are picked up where they cross lines drawn over the plane. Small closed ones that
    miss every line are sought by solving their equations from scattered starts.
    """
    seeds: Seeds = defaultdict(list)
    curves = _CURVES[faces.system.kind]
    diagram = Diagram(faces.over)
    coarse = Effort(2 * effort.step, max(effort.starts // 3, 4))
    for axis in (0, 1):
        for value in slice_values(faces, axis, effort.slices):
            line = on_line(faces, p, axis, value, coarse)
            diagram += Diagram(faces.over, stops=line.stops[:1] if not diagram.stops else ())
            for point in line.points:
                assert isinstance(point, BranchPoint)
                if point.kind in curves:
                    seeds[point.kind, tuple(point.free), tuple(point.block)].append(position(point))
    if faces.near is None:
        _add_scattered_seeds(faces, p, seeds, effort)
    for kind in curves:
        for key in [key for key in seeds if key[0] == kind]:
            free, block = np.array(key[1:])
            if curves[kind][0] == INVASION and (free & block).any():
                continue
            found = follow_curves(faces, p, kind, free, block, seeds[key], effort.step)
            diagram += found
            for point in found.points:
                if point.kind in _OFFSHOOTS and kind == "fold":
                    seeds[_OFFSHOOTS[point.kind], key[1], key[2]].append(position(point))
    if any(curves[kind][0] == INVASION and np.dot(free, block) for kind, free, block in seeds):
        diagram += Diagram(faces.over, curves=tuple(_sampled_curves(faces, p, coarse)))
    return within_totals(faces, p, replace(diagram, points=distinct(faces, diagram.points)))


def slice_values(faces: Faces, axis: int, count: int) -> FloatArray:
    """Return values across a range, with two more near its low end if it spans decades."""
    low, high = faces.low[faces.system.size + axis], faces.high[faces.system.size + axis]
    # The uneven margins keep the values off round numbers, where models are often degenerate.
    shares = np.linspace(0.00113, 0.99861, count)
    if 0 <= low < high / 30:
        shares = np.sort(np.append(shares, [0.0117, 0.0493]))
    return low + shares * (high - low)


def fixing(faces: Faces, p: FloatArray, axis: int, value: float) -> tuple[Faces, FloatArray]:
    """Return the faces and the vector with one of the varied parameters held at a value."""
    p = p.copy()
    p[faces.active[axis]] = value
    rest = {name: span for k, (name, span) in enumerate(faces.over.items()) if k != axis}
    return Faces(faces.system, p, rest, faces.near), p


def embedded(diagram: Diagram, faces: Faces, axis: int, value: float) -> Diagram:
    """Return a diagram on a slice as part of the diagram over all the ranges of `faces`."""

    def placed(item: Any) -> Any:
        more = {"errors": np.insert(item.errors, axis, 0.0)} if hasattr(item, "errors") else {}
        return replace(item, parameters=np.insert(item.parameters, axis, value, axis=-1), **more)

    parts = (diagram.points, diagram.curves, diagram.stops)
    return Diagram(faces.over, *(tuple(map(placed, part)) for part in parts))


def on_line(faces: Faces, p: FloatArray, axis: int, value: float, effort: Effort) -> Diagram:
    """Return the branches and their points on one line of the plane."""
    return embedded(branch_diagram(*fixing(faces, p, axis, value), effort), faces, axis, value)


def _add_scattered_seeds(faces: Faces, p: FloatArray, seeds: Seeds, effort: Effort) -> None:
    curves = _CURVES[faces.system.kind]
    for free in faces.all:
        count = effort.starts * int(free.sum()) // 2 + 4
        branches = watched(faces, p, free)
        starts = settle(branches, faces.starts(count), 1e-6)
        needed = {FOLD: 1, DOUBLING: 1, HOPF: 2, INVASION: np.inf}
        modes = branches.watched.modes
        searches = [(kind, free) for kind, (code, _) in curves.items() if modes >= needed[code]]
        absent = np.flatnonzero(~free & faces.system.per_capita & (faces.low[: len(free)] == 0))
        searches += [("transcritical", np.arange(len(free)) == state) for state in absent]
        for kind, block in searches if len(starts) else ():
            locus = watched(faces, p, free, [curves[kind][0]], block=block)
            found = settle(locus, starts, 1e-6)
            if curves[kind][0] == HOPF:
                found = found[[evaluate_test(locus, FREQUENCY, u)[0] > 0 for u in found]]
            # The equations are dependent where every point solves them, as at a centre.
            for seed in found[independence(locus, found) > 1e-4]:
                seeds[kind, tuple(free), tuple(block)].append(seed)


def follow_curves(
    faces: Faces,
    p: FloatArray,
    kind: str,
    free: BoolArray,
    block: BoolArray,
    seeds: Sequence[FloatArray],
    step: float,
) -> Diagram:
    """Return the curves of one kind through the seeds, with their special points."""
    n = len(free)
    condition, tests = _CURVES[faces.system.kind][kind]
    locus = watched(faces, p, free, [condition], list(tests), block)
    tracks, lost = trace(faces, locus, np.array(seeds), step)
    # A line of equilibria at one point of the plane solves the equations too, but is no curve.
    least = 1e-9 * (faces.high - faces.low)[n:]
    tracks = [track for track in tracks if (np.ptp(track.points[:, n:], axis=0) > least).any()]
    points = [point for track in tracks for point in points_of(faces, track, list(tests.values()))]
    stops = [stop for track in tracks for stop in track.stops(kind)]
    stops += [Stop(kind, seed[n:], seed[:n], NOT_ISOLATED) for seed in lost[:1]]
    curves = tuple(curve_of(faces, track, kind) for track in tracks)
    return Diagram(faces.over, tuple(points), curves, tuple(stops))


def _sampled_curves(faces: Faces, p: FloatArray, effort: Effort) -> Iterator[Curve]:
    """Return curves of branch points that lie on no invariant face.

    Their equations are singular, so they are located on many lines and joined to the nearest.
    """
    n = faces.system.size
    width = faces.high - faces.low
    by_axis, count = [], _SAMPLED_SLICES if faces.near is None else _SAMPLED_SLICES // 5
    for axis in (0, 1):
        chains: list[tuple[str, list[FloatArray]]] = []
        open_ends: list[tuple[str, list[FloatArray]]] = []
        for value in slice_values(faces, axis, count):
            waiting, open_ends = open_ends, []
            for point in on_line(faces, p, axis, value, effort).points:
                assert isinstance(point, BranchPoint)
                if point.kind not in ("transcritical", "pitchfork"):
                    continue
                if (point.free & point.block).any():
                    u = position(point)
                    gaps = [distance(chain[-1], u, width) for _, chain in waiting]
                    joined = min(gaps, default=1.0) < 0.15
                    open_ends.append(waiting.pop(np.argmin(gaps)) if joined else (point.kind, []))
                    open_ends[-1][1].append(u)
                    chains += [] if joined else open_ends[-1:]
        by_axis.append(chains)
    for kind, chain in max(by_axis, key=lambda chains: sum(len(chain) for _, chain in chains)):
        points = np.array(chain)
        yield Curve(kind, points[:, n:], points[:, :n], {"interior": is_interior(faces, p, points)})
