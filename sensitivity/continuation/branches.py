"""Branches of equilibria or fixed points in one parameter, with their special points."""

import math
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
from sensitivity.continuation.normal_forms import null_vector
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
# A face, and a point next to one of its branches.
_Start = tuple[BoolArray, FloatArray]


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
    search = BranchSearch(faces, p, effort, boundary and not faces.complete)
    if faces.near is None:
        for free in faces.all if boundary else faces.all[:1]:
            search.visit(free)
    else:
        search.from_initial_state()
    return search.diagram()


class BranchSearch:
    """The branches found so far with their points, and by face a point that is on no curve."""

    def __init__(self, faces: Faces, p: FloatArray, effort: Effort, roaming: bool) -> None:
        self._faces, self._p, self._effort = faces, p, effort
        self._roaming = roaming
        self.points: dict[Track, list[BranchPoint]] = {}
        self.unfollowed: dict[bytes, FloatArray] = {}

    def diagram(self) -> Diagram:
        """Return what has been found."""
        faces, n = self._faces, self._faces.system.size
        # Smaller faces come first, because they locate a shared point exactly.
        tracks = sorted(self.points, key=lambda track: track.locus.free.sum())
        stops = [Stop("equilibrium", u[n:], u[:n], NOT_ISOLATED) for u in self.unfollowed.values()]
        stops += [stop for track in tracks for stop in track.stops("equilibrium")]
        if faces.near is not None and not tracks and not stops:
            stops.append(Stop("equilibrium", faces.low[n:], faces.near[0], _NOT_REACHED))
        points = distinct(faces, (point for track in tracks for point in self.points[track]))
        curves = tuple(_curve(faces, track) for track in tracks)
        return within_totals(faces, self._p, Diagram(faces.over, points, curves, tuple(stops)))

    def visit(self, free: BoolArray, start: FloatArray | None = None) -> None:
        """Follow the branch of a face that is next to a start, or else all its branches."""
        waiting = self._follow(free, start)
        while waiting:
            waiting += self._follow(*waiting.pop())

    def _follow(self, free: BoolArray, start: FloatArray | None) -> list[_Start]:
        faces, effort, locus = self._faces, self._effort, watched(self._faces, self._p, free)
        known = [track for track in self.points if (track.locus.free == free).all()]
        if start is None:
            seeds = branch_seeds(faces, locus, effort.starts)
        else:
            seeds = settle(locus, start[None], 1e-6)
        tracks, lost = trace(faces, locus, seeds, effort.step, known)
        sheets = [track for track in tracks if _is_on_a_sheet(track)]
        if start is None and len(tracks) > max(effort.starts // 4, 5) and not sheets:
            more = branch_seeds(faces, locus, 16 * effort.starts)
            tracks, lost = trace(faces, locus, more, effort.step, known)
        for u in [*lost, *(track.points[0] for track in sheets)][:1]:
            self.unfollowed[free.tobytes()] = u
        for track in set(known) - set(tracks):
            del self.points[track]
        onward = []
        for track in (track for track in tracks if track not in [*sheets, *known]):
            named = (_special_point(faces, track, one) for one in track.crossings(faces))
            found = [point for point in named if point is not None]
            self.points[track] = found
            onward += _onward(faces, track, found) if self._roaming else []
        return onward

    def from_initial_state(self) -> None:
        """Follow the equilibria to which the initial state leads, wherever none is known yet."""
        faces = self._faces
        assert faces.near is not None
        low, high = faces.low[-1], faces.high[-1]
        values = low + np.array([0.4817, 0.0113, 0.9887]) * (high - low)
        own = np.clip(self._p[faces.active[0]], *values[1:])
        for state in faces.near:
            self.visit(faces.of(state), np.append(state, own))
        for value in values:
            if not any(_resists_invasion(track, value) for track in self.points):
                u = np.append(faces.near[0], value)
                if (state := reached(faces.system, faces.vector(self._p, u))) is not None:
                    self.visit(faces.of(state), np.append(state, value))


def _resists_invasion(track: Track, value: float) -> bool:
    """Tell whether a branch has an equilibrium at this value that no absent state can invade."""
    rows = np.flatnonzero(np.diff(track.points[:, -1] > value))
    return bool((track.values[rows, track.locus.watched.within :] < 0).all(axis=1).any())


def _onward(faces: Faces, track: Track, points: list[BranchPoint]) -> list[_Start]:
    """Return starts on the faces onto which a stable stretch of a branch hands its stability."""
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
        stable = not growing[max(row - 1, 0) : row + 2].all()
        if stable and point.kind == "transcritical" and not (point.block & free).any():
            u[:n] += 1e-4 * faces.width * point.block
            starts.append((faces.of(u[:n]), u))
    for face, u in starts:
        u[:n] += 1e-6 * faces.width * (face & ~free)
    return starts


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


def _special_point(faces: Faces, track: Track, crossing: Crossing) -> BranchPoint | None:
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
        # Behind an invasion, a mode that swings would take absent densities below 0.
        if not within and rank and not values[0].imag:
            swings = np.abs(null_vector(linear, values[rank], False)) > 1e-8
            if (swings & (faces.low[:n][block] >= 0)).any():
                return None
        kind = _oscillation_kind(faces.system.kind, values[rank])
        block = free if within else np.ones(n, bool)
        test = DOUBLING_LYAPUNOV if kind == "period_doubling" else LYAPUNOV
        own = watched(faces, locus.p, free, tests=[test], block=block)
        criticality, more = _criticality(own, crossing, abs(values[rank].imag))
        criticality = criticality if _is_simple(kind, values, rank) else "degenerate"
        details |= more
    elif within and (branching := branch_point(faces, locus, u)):
        u, errors = branching
        kind, details["side"] = _branch_point_kind(faces, locus.p, free, u), None
    elif not crossing.continuous:
        kind = "nonsmooth"
    elif within and turns.min() < 0 < turns.max():
        kind, details["side"] = "fold", "below" if forward else "above"
    else:
        kind = _branch_point_kind(faces, locus.p, np.ones(n, bool), u)
        block = block if within else _invaders(steady_matrix(linear), block)
    details = {"interior": bool(is_interior(faces, locus.p, u)), **details}
    return BranchPoint(kind, u[n:], u[:n], errors[n:], criticality, details, free=free, block=block)


def _oscillation_kind(model_kind: str, exponent: complex) -> str:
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


def _branch_point_kind(faces: Faces, p: FloatArray, free: BoolArray, u: FloatArray) -> str:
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
