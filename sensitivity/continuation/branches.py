"""Branches of equilibria in one parameter, with their folds, branch points and Hopf points."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray
from sensitivity.continuation.branch_points import branch_point
from sensitivity.continuation.diagram import Curve, Diagram, SpecialPoint, Stop
from sensitivity.continuation.loci import watched
from sensitivity.continuation.tracks import Crossing, Effort, Track, distinct, trace
from sensitivity.equilibria.corrector import independence
from sensitivity.equilibria.faces import Faces
from sensitivity.equilibria.locus import (
    CUSP,
    FREQUENCY,
    LYAPUNOV,
    evaluate_test,
    run_code,
    scaled_jacobian,
)
from sensitivity.equilibria.normal_forms import ComplexArray
from sensitivity.equilibria.seeds import branch_seeds
from sensitivity.native.linear import eigenvalues

NOT_ISOLATED = (
    "the solutions there are not isolated, or too many, and were not followed; if a total such "
    "as S + I + R is conserved, use it to eliminate a state"
)


@dataclass(frozen=True, eq=False, kw_only=True)
class BranchPoint(SpecialPoint):
    """A special point of a branch, with what is needed to continue it in another parameter.

    `free` marks the states of its face, and `block` those whose eigenvalue is critical.
    """

    free: BoolArray
    block: BoolArray


def branch_diagram(faces: Faces, p: FloatArray, effort: Effort, boundary: bool = True) -> Diagram:
    """Return the branches of equilibria over one range, on every face or only the whole box."""
    points: list[SpecialPoint] = []
    curves, stops = [], []
    n = faces.system.size
    # Smaller faces come first, because they locate a shared point exactly.
    for free in faces.all[::-1] if boundary else faces.all[:1]:
        locus = watched(faces, p, free)
        tracks, lost = trace(faces, locus, branch_seeds(faces, locus, effort.starts), effort.step)
        sheets = [track for track in tracks if _is_on_a_sheet(track)]
        if len(tracks) > max(effort.starts // 4, 5) and not sheets:
            more = branch_seeds(faces, locus, 16 * effort.starts)
            tracks, lost = trace(faces, locus, more, effort.step)
        unfollowed = [*lost, *(track.points[0] for track in sheets)]
        stops += [Stop("equilibrium", u[n:], u[:n], NOT_ISOLATED) for u in unfollowed[:1]]
        for track in (track for track in tracks if track not in sheets):
            curves.append(_curve(faces, track))
            stops += track.stops("equilibrium")
            points += _special_points(faces, track)
    return Diagram(faces.over, distinct(faces, points), tuple(curves), tuple(stops))


def is_interior(faces: Faces, points: FloatArray) -> BoolArray:
    """Tell which points have their states strictly inside the box."""
    n = faces.system.size
    gaps = np.minimum(points - faces.low, faces.high - points)[..., :n]
    return (gaps > 1e-12 * faces.width).all(axis=-1)


def _is_on_a_sheet(track: Track) -> bool:
    """Tell whether a track wanders over a surface of equilibria, led only by rounding."""
    within = np.count_nonzero(track.locus.free)
    singular = (np.abs(track.values[:, :within]) <= track.noises[:, :within]).any(axis=1)
    if 2 * np.count_nonzero(singular) < len(track.points):
        return False
    return bool(np.median(independence(track.locus, track.points[singular][:50])) < 1e-6)


def _curve(faces: Faces, track: Track) -> Curve:
    n = faces.system.size
    stable = np.full(len(track.points), None, object)
    stable[(track.values < -track.noises).all(axis=1)] = True
    stable[(track.values > track.noises).any(axis=1)] = False
    columns = {"interior": is_interior(faces, track.points), "stable": stable}
    return Curve("equilibrium", track.points[:, n:], track.points[:, :n], columns)


def _special_points(faces: Faces, track: Track) -> Iterator[BranchPoint]:
    oscillating = set()
    for crossing in track.crossings(faces):
        # The two eigenvalues of a Hopf point cross as two neighbouring tests.
        if (crossing.test - 1, crossing.index) not in oscillating:
            point = _special_point(faces, track, crossing)
            if point.kind == "hopf":
                oscillating.add((crossing.test, crossing.index))
            yield point


def _special_point(faces: Faces, track: Track, crossing: Crossing) -> BranchPoint:
    """Name the crossing of an eigenvalue, and find the states that it involves."""
    n, locus, free = faces.system.size, track.locus, track.locus.free
    u, errors, criticality = crossing.point, crossing.errors, None
    within = crossing.test < np.count_nonzero(free)
    block = free if within else ~free
    run_code(locus.rates, u, locus.p, locus.active, locus.out)
    jacobian = scaled_jacobian(locus.out, block.nonzero()[0], faces.width)
    rank = crossing.test - (0 if within else int(free.sum()))
    values = -np.sort(-eigenvalues(jacobian))
    turns = track.tangents[max(crossing.index - 1, 0) : crossing.index + 3, n]
    forward = track.tangents[crossing.index, n] > 0
    # The side on which the critical eigenvalue is negative, or a fold's equilibria exist.
    details: dict[str, Any] = {"side": "below" if forward == crossing.rising else "above"}
    if crossing.continuous and abs(values[rank].imag) > 1e3 * abs(values[rank].real):
        kind, block = "hopf", free if within else np.ones(n, bool)
        criticality, more = _hopf_details(faces, locus.p, free, block, crossing)
        criticality = criticality if _is_simple_pair(values, rank) else "degenerate"
        details |= more
    elif within and (meeting := branch_point(faces, locus, u)):
        u, errors = meeting
        kind, details["side"] = _meeting_kind(faces, locus.p, free, u), None
    elif not crossing.continuous:
        kind = "nonsmooth"
    elif within and turns.min() < 0 < turns.max():
        kind, details["side"] = "fold", "below" if forward else "above"
    else:
        kind = _meeting_kind(faces, locus.p, faces.all[0], u)
        block = block if within else _invaders(jacobian, block, rank)
    details = {"interior": bool(is_interior(faces, u)), **details}
    return BranchPoint(kind, u[n:], u[:n], errors[n:], criticality, details, free=free, block=block)


def _is_simple_pair(values: ComplexArray, rank: int) -> bool:
    """Tell whether only two eigenvalues lie on the imaginary axis, as l1 presumes."""
    doubt = 4 * abs(values[rank].real) + 1e-12 * abs(values[rank])
    return np.count_nonzero(np.abs(values.real) <= doubt) == 2


def _invaders(jacobian: FloatArray, absent: BoolArray, rank: int) -> BoolArray:
    """Return the absent states that take part in the eigenvalue of this rank."""
    block = absent.copy()
    if len(jacobian) > 1:
        values, vectors = np.linalg.eig(jacobian)
        critical = np.argsort(-values.real)[rank]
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


def _hopf_details(
    faces: Faces, p: FloatArray, free: BoolArray, block: BoolArray, crossing: Crossing
) -> tuple[str, dict[str, float]]:
    """Return a Hopf point's criticality, with its first Lyapunov coefficient and frequency."""
    u, locus = crossing.point, watched(faces, p, free, tests=[LYAPUNOV], block=block)
    omega = np.sqrt(abs(evaluate_test(locus, FREQUENCY, u)[0]))
    value, noise = evaluate_test(locus, LYAPUNOV, u)
    # The point's own error moves l1 further than rounding does.
    shifts = [4 * crossing.along, *np.diag(crossing.across)]
    shifted = [evaluate_test(locus, LYAPUNOV, u + shift)[0] for shift in shifts]
    clear = abs(value) > noise + sum(abs(other - value) for other in shifted)
    criticality = ("subcritical" if value > 0 else "supercritical") if clear else "degenerate"
    return criticality, {"omega": float(omega), "l1": float(value / omega**3)}
