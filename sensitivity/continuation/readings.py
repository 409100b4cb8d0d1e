"""Reading a curve of bifurcations: its columns, and the points at which its tests vanish."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray
from sensitivity.continuation.branches import BranchPoint
from sensitivity.continuation.conditions import FREQUENCY, OMEGA, TAKENS_A, TAKENS_B, evaluate_test
from sensitivity.continuation.critical import leading_exponents
from sensitivity.continuation.diagram import Curve
from sensitivity.continuation.loci import is_interior, linear_of
from sensitivity.continuation.tracks import Crossing, Track
from sensitivity.equilibria.faces import Faces
from sensitivity.equilibria.locus import Locus
from sensitivity.spectra.linearisation import steady_matrix

# By the sign of l1.
_CRITICALITIES = np.array(["degenerate", "subcritical", "supercritical"])


def curve_of(faces: Faces, track: Track, kind: str) -> Curve:
    """Return a track as a curve; one of Hopf or torus points keeps only its oscillating part."""
    n, locus = faces.system.size, track.locus
    oscillates = FREQUENCY in locus.watched.tests
    rows = track.values[:, 0] > 0 if oscillates else np.ones(len(track.points), bool)
    points, values, noises = track.points[rows], track.values[rows], track.noises[rows]
    columns: dict[str, Any] = {}
    if kind == "torus":
        columns["omega"] = np.array([evaluate_test(locus, OMEGA, u)[0] for u in points])
    elif oscillates:
        columns["omega"] = np.sqrt(values[:, 0])
    if kind in ("hopf", "torus", "period_doubling"):
        value, noise = values[:, int(oscillates)], noises[:, int(oscillates)]
        columns["l1"] = value / values[:, 0] ** 1.5 if oscillates else value
        columns["criticality"] = _CRITICALITIES[1 * (value > noise) - (value < -noise)]
    columns["interior"] = is_interior(faces, locus.p, points)
    return Curve(kind, points[:, n:], points[:, :n], columns)


def points_of(faces: Faces, track: Track, kinds: Sequence[str]) -> Iterator[BranchPoint]:
    """Return the zeros of a track's tests as special points, given the kind for each test."""
    n, locus = faces.system.size, track.locus
    block = np.bincount(locus.watched.block, minlength=n) > 0
    for crossing in track.crossings(faces):
        u = crossing.point
        # Tests also vanish where a curve meets a smaller face or the end of a range, so a point
        # must stand clear of those.
        doubt = np.minimum(1e4 * crossing.errors, 1e-5 * faces.scale(u))
        snapped = np.where(np.abs(u) < doubt, 0.0, u)
        clear = (np.minimum(u - faces.low, faces.high - u) > doubt)[n:].all()
        if not (clear and faces.belongs(locus.free, snapped[None])):
            continue
        if crossing.test < len(kinds):
            kind, criticality, more = _zero_of_test(locus, crossing, kinds[crossing.test])
        else:
            kind, criticality, more = _further_mode(locus, block, u)
        if kind:
            details = {"interior": bool(is_interior(faces, locus.p, u)), **more}
            errors = crossing.errors[n:]
            yield BranchPoint(
                kind, u[n:], u[:n], errors, criticality, details, free=locus.free, block=block
            )


_Reading = tuple[str, str | None, dict[str, Any]]


def _zero_of_test(locus: Locus, crossing: Crossing, kind: str) -> _Reading:
    u = crossing.point
    # l1 changes sign through a pole where a third exponent is 0, or at a resonance.
    if not crossing.continuous:
        return "", None, {}
    if kind == "bogdanov_takens":
        # The criticality of the Hopf points nearby follows the sign of ab.
        (a, _), (b, noise) = (evaluate_test(locus, test, u) for test in (TAKENS_A, TAKENS_B))
        sign = int(np.sign(a * b)) if abs(b) > 1e3 * noise else 0
        return kind, str(_CRITICALITIES[sign]), {"sign_ab": sign}
    if kind == "resonance":
        return f"resonance_1_{1 + int(abs(evaluate_test(locus, OMEGA, u)[0]) > 1)}", None, {}
    if kind in ("generalized_hopf", "generalized_torus"):
        return kind, None, {"omega": evaluate_test(locus, OMEGA, u)[0]}
    if kind == "bogdanov_takens_codim3":
        own = locus.watched.tests[crossing.test]
        return kind, None, {"vanishing": "b" if own == TAKENS_B else "a"}
    return kind, None, {}


def _further_mode(locus: Locus, block: BoolArray, u: FloatArray) -> _Reading:
    """Name the point of a Hopf curve at which a further exponent has no real part."""
    values = leading_exponents(locus, linear_of(locus, u, block), locus.watched.modes)
    values = values[values.imag >= 0]
    nearest = values[np.argsort(np.abs(values.real))[:2]]
    slow, fast = sorted(nearest.imag.tolist())
    if not np.abs(nearest.real).max() < 1e-4 * fast:
        return "", None, {}
    if slow == 0:
        # An absent state that begins to invade makes no fold.
        within = np.linalg.eigvals(steady_matrix(linear_of(locus, u, locus.free)))
        return "fold_hopf" if (np.abs(within) < 1e-4 * fast).any() else "", None, {"omega": fast}
    return "double_hopf", None, {"omega": fast, "omega2": slow}
