"""Branches of equilibria or fixed points in one parameter, with their special points."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray
from sensitivity.continuation.branch_points import branch_point
from sensitivity.continuation.conditions import (
    CUSP,
    DOUBLING_LYAPUNOV,
    FREQUENCY,
    LYAPUNOV,
    evaluate_test,
)
from sensitivity.continuation.critical import leading_exponents
from sensitivity.continuation.diagram import Curve, Diagram, SpecialPoint, Stop
from sensitivity.continuation.follow import EDGE
from sensitivity.continuation.loci import FEW_STATES, is_interior, linear_of, watched, within_totals
from sensitivity.continuation.tracks import Crossing, Effort, Track, distinct, position, trace
from sensitivity.equilibria.corrector import independence, settle
from sensitivity.equilibria.faces import Faces
from sensitivity.equilibria.local import reached
from sensitivity.equilibria.locus import Locus
from sensitivity.equilibria.seeds import branch_seeds
from sensitivity.spectra.linearisation import ComplexArray, steady_matrix

NOT_ISOLATED = (
    "the solutions there are not isolated, or too many, and were not followed; if some quantity "
    "is conserved, use it to eliminate a state"
)
_NOT_REACHED = "the initial state leads to no equilibrium from which to start"
# Where the faces cannot all be listed, a stable branch is followed onto this many further ones.
_MOST_VISITS = 60


@dataclass(frozen=True, eq=False, kw_only=True)
class BranchPoint(SpecialPoint):
    """A special point of a branch, with what is needed to continue it in another parameter.

    `free` marks the states of its face, and `block` those whose eigenvalue is critical.
    """

    free: BoolArray
    block: BoolArray


def branch_diagram(faces: Faces, p: FloatArray, effort: Effort, boundary: bool = True) -> Diagram:
    """Return the branches of equilibria over one range, on every face or only the whole box.

    If the faces are too many, or the search is local, stable branches lead from face to face.
    """
    n = faces.system.size
    # Smaller faces come first, because they locate a shared point exactly.
    listed = faces.all[::-1] if boundary else faces.all[:1]
    waiting = [(free, None) for free in listed] if faces.near is None else _local_seeds(faces, p)
    found: dict[bytes, tuple[list[Track], FloatArray]] = {}
    points: dict[Track, list[BranchPoint]] = {}
    most = len(waiting) + _MOST_VISITS
    for free, seeds in waiting:
        known = found.get(free.tobytes(), ([], np.empty((0, n + 1))))[0]
        tracks, _ = found[free.tobytes()] = _on_face(faces, p, free, seeds, known, effort)
        for track in (track for track in tracks if track not in points):
            points[track] = [_special_point(faces, track, one) for one in track.crossings(faces)]
            if not faces.complete and boundary and len(waiting) < most:
                waiting += _onward(faces, p, track, points[track])
    faces_found = sorted(found.items(), key=lambda item: sum(item[0]))
    tracks = [track for _, (own, _) in faces_found for track in own]
    stops = [Stop("equilibrium", u[n:], u[:n], NOT_ISOLATED) for _, k in found.values() for u in k]
    stops += [stop for track in tracks for stop in track.stops("equilibrium")]
    if faces.near is not None and not tracks and not stops:
        stops.append(Stop("equilibrium", faces.low[n:], faces.near, _NOT_REACHED))
    special = distinct(faces, (point for track in tracks for point in points[track]))
    curves = tuple(_curve(faces, track) for track in tracks)
    return within_totals(faces, p, Diagram(faces.over, special, curves, tuple(stops)))


def _on_face(
    faces: Faces,
    p: FloatArray,
    free: BoolArray,
    seeds: FloatArray | None,
    known: list[Track],
    effort: Effort,
) -> tuple[list[Track], FloatArray]:
    """Return a face's branches, and a point at which the equilibria are no curve, if any."""
    locus = watched(faces, p, free)
    starts = branch_seeds(faces, locus, effort.starts) if seeds is None else seeds
    tracks, lost = trace(faces, locus, starts, effort.step, known)
    sheets = [track for track in tracks if _is_on_a_sheet(track)]
    if seeds is None and len(tracks) > max(effort.starts // 4, 5) and not sheets:
        more = branch_seeds(faces, locus, 16 * effort.starts)
        tracks, lost = trace(faces, locus, more, effort.step)
    unfollowed = np.vstack([lost, *(track.points[0] for track in sheets)])
    return [track for track in tracks if track not in sheets], unfollowed[:1]


def _local_seeds(faces: Faces, p: FloatArray) -> list[Any]:
    """Return the equilibria to which the initial state leads at a few places, by face."""
    low, high, own = faces.low[-1], faces.high[-1], p[faces.active[0]]
    values = [low + share * (high - low) for share in (0.4817, 0.0113, 0.9887)]
    seeds = []
    for value in [own, *values] if low < own < high else values:
        u = np.append(np.zeros(faces.system.size), value)
        if (state := reached(faces.system, faces.vector(p, u))) is not None:
            u[:-1] = state
            free = faces.of(state)
            seeds.append((free, settle(faces.locus(p, free), u[None], 1e-6)))
    return seeds


def _onward(
    faces: Faces, p: FloatArray, track: Track, points: list[BranchPoint]
) -> Iterator[tuple[BoolArray, FloatArray]]:
    """Yield seeds on the faces onto which a stable stretch of a branch hands its stability."""
    n, free = faces.system.size, track.locus.free
    growing = (track.values > track.noises).sum(axis=1)
    starts = []
    for row, end in zip((0, -1), track.ends, strict=True):
        u = track.points[row].copy()
        smaller = faces.of(u[:n], 1e-7)
        if end == EDGE and not growing[row] and (free & ~smaller).any():
            starts.append((smaller, u))
    for point in points:
        u = position(point)
        row = np.abs((track.points - u) / faces.scale(u)).max(axis=1).argmin()
        if point.kind == "transcritical" and not (point.block & free).any() and growing[row] <= 1:
            u[:n] += 1e-4 * faces.width * point.block
            starts.append((faces.of(u[:n]), u))
    for face, u in starts:
        u[:n] += 1e-6 * faces.width * (face & ~free)
        yield face, settle(faces.locus(p, face), u[None], 1e-6)


def _is_on_a_sheet(track: Track) -> bool:
    """Tell whether a track wanders over a surface of equilibria, led only by rounding."""
    within = track.locus.watched.within
    singular = (np.abs(track.values[:, :within]) <= track.noises[:, :within]).any(axis=1)
    if 2 * np.count_nonzero(singular) < len(track.points):
        return False
    return bool(np.median(independence(track.locus, track.points[singular][:50])) < 1e-6)


def _curve(faces: Faces, track: Track) -> Curve:
    n = faces.system.size
    stable = np.full(len(track.points), None, object)
    stable[(track.values < -track.noises).all(axis=1)] = True
    stable[(track.values > track.noises).any(axis=1)] = False
    columns = {"interior": is_interior(faces, track.locus.p, track.points), "stable": stable}
    return Curve("equilibrium", track.points[:, n:], track.points[:, :n], columns)


def _special_point(faces: Faces, track: Track, crossing: Crossing) -> BranchPoint:
    """Name the crossing of an exponent, and find the states that it involves."""
    n, locus, free = faces.system.size, track.locus, track.locus.free
    u, errors, criticality = crossing.point, crossing.errors, None
    within = crossing.test < locus.watched.within
    block = free if within else ~free
    linear = linear_of(locus, u, block)
    rank = crossing.test - (0 if within else locus.watched.within)
    values = leading_exponents(
        locus, linear, locus.watched.modes if within else locus.watched.across
    )
    turns = track.tangents[max(crossing.index - 1, 0) : crossing.index + 3, n]
    forward = track.tangents[crossing.index, n] > 0
    # The side on which the critical mode decays, or a fold's equilibria exist.
    details: dict[str, Any] = {"side": "below" if forward == crossing.rising else "above"}
    if crossing.continuous and abs(values[rank].imag) > 1e3 * abs(values[rank].real):
        kind = oscillation_kind(faces.system.kind, values[rank])
        block = free if within else np.ones(n, bool)
        test = DOUBLING_LYAPUNOV if kind == "period_doubling" else LYAPUNOV
        own = watched(faces, locus.p, free, tests=[test], block=block)
        criticality, more = _criticality(own, crossing, abs(values[rank].imag))
        criticality = criticality if _is_simple(kind, values, rank) else "degenerate"
        details |= more
    elif within and (meeting := branch_point(faces, locus, u)):
        u, errors = meeting
        kind, details["side"] = _meeting_kind(faces, locus.p, free, u), None
    elif not crossing.continuous:
        kind = "nonsmooth"
    elif within and turns.min() < 0 < turns.max():
        kind, details["side"] = "fold", "below" if forward else "above"
    else:
        kind = _meeting_kind(faces, locus.p, np.ones(n, bool), u)
        block = block if within else _invaders(steady_matrix(linear), block)
    details = {"interior": bool(is_interior(faces, locus.p, u)), **details}
    return BranchPoint(kind, u[n:], u[:n], errors[n:], criticality, details, free=free, block=block)


def oscillation_kind(model_kind: str, exponent: complex) -> str:
    """Name the point at which an exponent that is not real crosses the imaginary axis."""
    if model_kind != "map":
        return "hopf"
    return "period_doubling" if abs(exponent.imag) == math.pi else "torus"


def _is_simple(kind: str, values: ComplexArray, rank: int) -> bool:
    """Tell whether the critical mode is alone and free of strong resonance, as l1 presumes."""
    if kind == "torus" and np.abs(abs(values[rank].imag) * np.r_[3, 4] - 2 * np.pi).min() < 1e-6:
        return False
    doubt = 4 * abs(values[rank].real) + 1e-12 * abs(values[rank])
    return np.count_nonzero(np.abs(values.real) <= doubt) == 2 - (kind == "period_doubling")


def _invaders(jacobian: FloatArray, absent: BoolArray) -> BoolArray:
    """Return the absent states that take part in the eigenvalue that is 0."""
    block = absent.copy()
    if len(jacobian) > 1:
        values, vectors = np.linalg.eig(jacobian)
        critical = np.abs(values).argmin()
        share = np.abs(vectors[:, critical] * np.linalg.pinv(vectors)[critical])
        block[absent] = share > 1e-9 * share.max()
    return block


def _meeting_kind(faces: Faces, p: FloatArray, free: BoolArray, u: FloatArray) -> str:
    """Return `pitchfork` if the quadratic term vanishes where branches meet.

    On the boundary only one half of a pitchfork is in the box, which acts as a transcritical.
    """
    gaps = np.minimum(u - faces.low, faces.high - u)[: len(free)]
    if (gaps <= 1e-12 * faces.width)[free].any():
        return "transcritical"
    curvature = evaluate_test(watched(faces, p, free, tests=[CUSP]), CUSP, u)[0]
    return "pitchfork" if abs(curvature) < 1e-6 * faces.rate else "transcritical"


def _criticality(locus: Locus, crossing: Crossing, omega: float) -> tuple[str, dict[str, float]]:
    """Return whether the oscillation that is born at a point is stable, with l1 and frequency."""
    u, test = crossing.point, locus.watched.tests[0]
    value, noise = evaluate_test(locus, test, u)
    # The point's own error moves l1 further than rounding does.
    signs = np.random.default_rng(0).choice([-1, 1], (3, len(u)))
    aside = signs * crossing.across if len(u) > FEW_STATES else np.diag(crossing.across)
    shifted = [evaluate_test(locus, test, u + shift)[0] for shift in (4 * crossing.along, *aside)]
    clear = abs(value) > noise + sum(abs(other - value) for other in shifted)
    criticality = ("subcritical" if value > 0 else "supercritical") if clear else "degenerate"
    if test == DOUBLING_LYAPUNOV:
        return criticality, {"l1": float(value)}
    factor = abs(evaluate_test(locus, FREQUENCY, u)[0]) ** 1.5
    return criticality, {"omega": float(omega), "l1": float(value / factor)}
