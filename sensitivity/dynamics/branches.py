"""Branches of equilibria in one parameter, with their folds, branch points and Hopf points."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from function_spaces.arrays import BoolArray, FloatArray
from sensitivity.dynamics.continuation import Crossing, Effort, Track, distinct, trace
from sensitivity.dynamics.corrector import settle
from sensitivity.dynamics.diagram import Curve, Diagram, SpecialPoint, Stop
from sensitivity.dynamics.faces import Faces
from sensitivity.dynamics.locus import (
    CUSP,
    FREQUENCY,
    LYAPUNOV,
    evaluate_test,
    scaled_jacobian,
)

NOT_ISOLATED = "the solutions there are not isolated, or too many, and were not followed"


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
        locus = faces.locus(p, free)
        starts = faces.starts(effort.starts * (1 + int(free.sum())) if free.any() else 1)
        tracks, lost = trace(faces, locus, settle(locus, starts, 1e-6), effort.step)
        if len(tracks) > max(len(starts) // 10, 5):
            more = faces.starts(16 * len(starts))
            tracks, lost = trace(faces, locus, settle(locus, more, 1e-6), effort.step)
        stops += [Stop("equilibrium", seed[n:], seed[:n], NOT_ISOLATED) for seed in lost[:1]]
        for track in tracks:
            curves.append(_curve(faces, track))
            stops += track.stops("equilibrium")
            points += _special_points(faces, track)
    return Diagram(faces.over, distinct(faces, points), tuple(curves), tuple(stops))


def is_interior(faces: Faces, points: FloatArray) -> BoolArray:
    """Tell which points have their states strictly inside the box."""
    n = faces.system.size
    gaps = np.minimum(points - faces.low, faces.high - points)[..., :n]
    return (gaps > 1e-12 * faces.width).all(axis=-1)


def _curve(faces: Faces, track: Track) -> Curve:
    n = faces.system.size
    stable = np.full(len(track.points), None, object)
    stable[(track.values < -track.noises).all(axis=1)] = True
    stable[(track.values > track.noises).any(axis=1)] = False
    columns = {"interior": is_interior(faces, track.points), "stable": stable}
    return Curve("equilibrium", track.points[:, n:], track.points[:, :n], columns)


def _special_points(faces: Faces, track: Track) -> Iterator[BranchPoint]:
    n, free = faces.system.size, track.locus.free
    done = set()
    for crossing in track.crossings(faces):
        # The two eigenvalues of a Hopf point cross as two neighbouring tests.
        if (crossing.test - 1, crossing.index) in done:
            continue
        within = crossing.test < free.sum()
        kind, block = _kind(faces, track, crossing, free if within else ~free)
        u, criticality = crossing.point, None
        turn = track.tangents[crossing.index, n]
        details: dict[str, Any] = {"interior": bool(is_interior(faces, u))}
        if kind == "hopf":
            done.add((crossing.test, crossing.index))
            criticality, more = hopf_details(faces, track.locus.p, free, block, u)
            details |= more
        # A fold's equilibria exist on this side; elsewhere the critical eigenvalue is negative.
        falling = kind == "fold" or crossing.rising
        details["side"] = "below" if (turn > 0) == falling else "above"
        yield BranchPoint(
            kind, u[n:], u[:n], crossing.errors[n:], criticality, details, free=free, block=block
        )


def _kind(
    faces: Faces, track: Track, crossing: Crossing, states: BoolArray
) -> tuple[str, BoolArray]:
    """Name the crossing of an eigenvalue of these states, and find the states it involves."""
    n, free, u = faces.system.size, track.locus.free, crossing.point
    if not crossing.continuous:
        return "nonsmooth", states
    p = faces.vector(track.locus.p, u)
    out = np.concatenate([part.ravel() for part in faces.system.derivatives(u[:n], p, 1)])
    values, vectors = np.linalg.eig(scaled_jacobian(out, np.flatnonzero(states), faces.width))
    within = bool((states == free).all())
    critical = np.argsort(-values.real)[crossing.test - (0 if within else free.sum())]
    if abs(values[critical].imag) > 1e3 * abs(values[critical].real):
        return "hopf", free if within else np.ones(n, bool)
    turns = track.tangents[max(crossing.index - 1, 0) : crossing.index + 3, n]
    if within and turns.min() < 0 < turns.max():
        return "fold", free
    block = states.copy()
    if not within:
        share = np.abs(vectors[:, critical] * np.linalg.pinv(vectors)[critical])
        block[states] = share > 1e-9 * share.max()
    return "pitchfork" if _is_symmetric(faces, p, u) else "transcritical", block


def _is_symmetric(faces: Faces, p: FloatArray, u: FloatArray) -> bool:
    """Tell whether the quadratic term vanishes at a branch point inside the box.

    On the boundary only one half of a pitchfork is in the box, which acts as a transcritical.
    """
    if not is_interior(faces, u):
        return False
    locus = faces.locus(p, faces.all[0], tests=[CUSP])
    return abs(evaluate_test(locus, CUSP, u)[0]) < 1e-6 * faces.rate


def hopf_details(
    faces: Faces, p: FloatArray, free: BoolArray, block: BoolArray, u: FloatArray
) -> tuple[str, dict[str, float]]:
    """Return a Hopf point's criticality, with its first Lyapunov coefficient and frequency."""
    locus = faces.locus(p, free, tests=[LYAPUNOV], block=block)
    omega = np.sqrt(abs(evaluate_test(locus, FREQUENCY, u)[0]))
    value, noise = evaluate_test(locus, LYAPUNOV, u)
    # The point's own error moves l1 further than rounding does.
    shifted = [
        evaluate_test(locus, LYAPUNOV, u + step)[0] for step in 1e-11 * np.diag(faces.scale(u))
    ]
    clear = abs(value) > noise + np.abs(np.array(shifted) - value).max()
    criticality = ("subcritical" if value > 0 else "supercritical") if clear else "degenerate"
    return criticality, {"omega": float(omega), "l1": float(value / omega**3)}
