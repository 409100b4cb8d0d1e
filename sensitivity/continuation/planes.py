"""Fold, transcritical and Hopf curves in two parameters, with their points of codimension 2."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray
from sensitivity.continuation.branches import NOT_ISOLATED, BranchPoint, branch_diagram, is_interior
from sensitivity.continuation.diagram import Curve, Diagram, Stop
from sensitivity.continuation.loci import watched
from sensitivity.continuation.tracks import Effort, Track, distinct, position, trace
from sensitivity.equilibria.corrector import distance, independence, settle
from sensitivity.equilibria.faces import Faces
from sensitivity.equilibria.locus import (
    CUSP,
    FOLD,
    FREQUENCY,
    HOPF,
    INVASION,
    LYAPUNOV,
    TAKENS,
    TAKENS_B,
    Locus,
    evaluate_test,
    run_code,
    scaled_jacobian,
)
from sensitivity.equilibria.normal_forms import takens_coefficients

# For each kind of curve: its condition, and the kind of point at the zero of each test.
_CURVES = {
    "fold": (FOLD, {TAKENS: "bogdanov_takens", CUSP: "cusp"}),
    "hopf": (HOPF, {FREQUENCY: "bogdanov_takens", LYAPUNOV: "generalized_hopf"}),
    "transcritical": (INVASION, {}),
    "pitchfork": (INVASION, {}),
}
_SAMPLED_SLICES = 60

# Seeds by kind of curve, free states and critical block.
Seeds = dict[tuple[str, tuple[bool, ...], tuple[bool, ...]], list[FloatArray]]


def plane_diagram(faces: Faces, p: FloatArray, effort: Effort) -> Diagram:
    """Return the bifurcation curves over two ranges.

    Curves are picked up where they cross lines drawn over the plane. Small closed ones that
    miss every line are sought by solving their equations from scattered starts.
    """
    seeds: Seeds = defaultdict(list)
    diagram = Diagram(faces.over)
    coarse = Effort(2 * effort.step, max(effort.starts // 3, 4))
    for axis in (0, 1):
        for value in slice_values(faces, axis, effort.slices):
            line = on_line(faces, p, axis, value, coarse)
            diagram += Diagram(faces.over, stops=line.stops[:1] if not diagram.stops else ())
            for point in line.points:
                assert isinstance(point, BranchPoint)
                if point.kind in _CURVES:
                    seeds[point.kind, tuple(point.free), tuple(point.block)].append(position(point))
    _add_scattered_seeds(faces, p, seeds, effort)
    for kind in _CURVES:
        for key in [key for key in seeds if key[0] == kind]:
            free, block = np.array(key[1:])
            if _CURVES[kind][0] == INVASION and (free & block).any():
                continue
            found = follow_curves(faces, p, kind, free, block, seeds[key], effort.step)
            diagram += found
            for point in found.points:
                if point.kind == "bogdanov_takens" and kind == "fold":
                    seeds["hopf", key[1], key[2]].append(position(point))
    if any(_CURVES[kind][0] == INVASION and np.dot(free, block) for kind, free, block in seeds):
        diagram += Diagram(faces.over, curves=tuple(_sampled_curves(faces, p, coarse)))
    return Diagram(faces.over, distinct(faces, diagram.points), diagram.curves, diagram.stops)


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
    return Faces(faces.system, p, rest), p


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
    for free in faces.all:
        count = effort.starts * int(free.sum()) // 2 + 4
        starts = settle(watched(faces, p, free), faces.starts(count), 1e-6)
        searches = [("fold", free)] * int(free.any()) + [("hopf", free)] * int(free.sum() > 1)
        absent = np.flatnonzero(~free & faces.system.per_capita & (faces.low[: len(free)] == 0))
        searches += [("transcritical", np.arange(len(free)) == state) for state in absent]
        for kind, block in searches if len(starts) else ():
            locus = watched(faces, p, free, [_CURVES[kind][0]], block=block)
            found = settle(locus, starts, 1e-6)
            if kind == "hopf":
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
    condition, tests = _CURVES[kind]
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


def curve_of(faces: Faces, track: Track, kind: str) -> Curve:
    """Return a track as a curve; one of Hopf points keeps only its oscillating part."""
    n, points = faces.system.size, track.points
    columns: dict[str, Any] = {}
    if FREQUENCY in track.locus.tests:
        real = track.values[:, 0] > 0
        points, columns["omega"] = points[real], np.sqrt(track.values[real, 0])
        if kind == "hopf":
            value, noise = track.values[real, 1], track.noises[real, 1]
            columns["l1"] = value / columns["omega"] ** 3
            columns["criticality"] = np.select(
                [value > noise, value < -noise], ["subcritical", "supercritical"], "degenerate"
            )
    columns["interior"] = is_interior(faces, points)
    return Curve(kind, points[:, n:], points[:, :n], columns)


def points_of(faces: Faces, track: Track, kinds: Sequence[str]) -> Iterator[BranchPoint]:
    """Return the zeros of a track's tests as special points, given the kind for each test."""
    n, locus = faces.system.size, track.locus
    block = np.isin(np.arange(n), locus.block)
    for crossing in track.crossings(faces):
        u, kind = crossing.point, kinds[crossing.test]
        # l1 changes sign through a pole where a third eigenvalue is 0. Tests also vanish where a
        # curve meets a smaller face or the end of a range, so a point must stand clear of those.
        doubt = 1e4 * crossing.errors
        snapped = np.where(np.abs(u) < doubt, 0.0, u)
        clear = (np.minimum(u - faces.low, faces.high - u) > doubt)[n:].all()
        if not (
            kind and crossing.continuous and clear and faces.belongs(locus.free, snapped[None])
        ):
            continue
        details: dict[str, Any] = {"interior": bool(is_interior(faces, u))}
        criticality = None
        if kind == "bogdanov_takens":
            details["sign_ab"], criticality = _takens_sign(locus, u)
        elif kind == "generalized_hopf":
            details["omega"] = float(np.sqrt(evaluate_test(locus, FREQUENCY, u)[0]))
        elif kind == "bogdanov_takens_codim3":
            details["vanishing"] = "b" if locus.tests[crossing.test] == TAKENS_B else "a"
        errors = crossing.errors[n:]
        yield BranchPoint(
            kind, u[n:], u[:n], errors, criticality, details, free=locus.free, block=block
        )


def _takens_sign(locus: Locus, u: FloatArray) -> tuple[int, str]:
    """Return the sign of ab, and the criticality of the Hopf points nearby, which follows it."""
    run_code(locus.tensors, u, locus.p, locus.active, locus.out)
    jacobian = scaled_jacobian(locus.out, locus.block, locus.width)
    a, b, noise = takens_coefficients(locus.out, locus.block, locus.width, jacobian, locus.memory)
    sign = int(np.sign(a * b)) if abs(b) > 1e3 * noise else 0
    return sign, ("degenerate", "subcritical", "supercritical")[sign]


def _sampled_curves(faces: Faces, p: FloatArray, effort: Effort) -> Iterator[Curve]:
    """Return curves of branch points that lie on no invariant face.

    Their equations are singular, so they are located on many lines and joined to the nearest.
    """
    n = faces.system.size
    width = faces.high - faces.low
    by_axis = []
    for axis in (0, 1):
        chains: list[tuple[str, list[FloatArray]]] = []
        open_ends: list[tuple[str, list[FloatArray]]] = []
        for value in slice_values(faces, axis, _SAMPLED_SLICES):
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
        yield Curve(kind, points[:, n:], points[:, :n], {"interior": is_interior(faces, points)})
