"""One point inside each region into which a diagram's bifurcations cut its ranges."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from function_spaces.support.arrays import FloatArray
from sensitivity.continuation.diagram import Diagram

_LINES = 48
MAX_PROBES = 80


@dataclass(frozen=True, eq=False)
class Probe:
    """A point, and its distance to the nearest bifurcation or edge as a share of the ranges."""

    parameters: FloatArray
    clearance: float


def probes(diagram: Diagram) -> list[Probe]:
    """Return points for the regions of a diagram in one or two parameters, roomiest first.

    In a plane, lines are cut by the curves, and the pieces that have the same curves on each
    side count as one region. That also finds regions too thin to show on a grid.
    """
    low, high = np.array(list(diagram.over.values())).T
    if len(low) == 1:
        shares = [(point.parameters[0] - low[0]) / (high[0] - low[0]) for point in diagram.points]
        cuts = pairwise(sorted([0.0, *shares, 1.0]))
        found = [(np.array([(a + b) / 2]), (b - a) / 2) for a, b in cuts if b - a > 1e-9]
    else:
        curves = [(curve.parameters - low) / (high - low) for curve in diagram.curves]
        found = _in_plane([curve for curve in curves if len(curve) > 1])
    found.sort(key=lambda probe: -probe[1])
    return [Probe(low + share * (high - low), room) for share, room in found[:MAX_PROBES]]


def _in_plane(curves: list[FloatArray]) -> list[tuple[FloatArray, float]]:
    starts = np.vstack([np.empty((0, 2)), *(curve[:-1] for curve in curves)])
    chords = np.vstack([np.empty((0, 2)), *(np.diff(curve, axis=0) for curve in curves)])
    owners = np.repeat(np.arange(len(curves)), [len(curve) - 1 for curve in curves])
    best: dict[object, tuple[FloatArray, float]] = {}
    for axis in (0, 1):
        for key, point in _pieces(starts, chords, owners, axis):
            along = ((point - starts) * chords).sum(axis=1) / ((chords**2).sum(axis=1) + 1e-300)
            gaps = np.linalg.norm(starts + along.clip(0, 1)[:, None] * chords - point, axis=1)
            room = float(gaps.min(initial=min(*point, *(1 - point))))
            if room > best.get(key, (point, 1e-6))[1]:
                best[key] = (point, room)
    return list(best.values())


def _pieces(
    starts: FloatArray, chords: FloatArray, owners: np.ndarray, axis: int
) -> Iterator[tuple[object, FloatArray]]:
    """Yield the middle of each piece of each line, with the curves before and after it."""
    for level in (np.arange(_LINES) + 0.4817) / _LINES:
        cut = (starts[:, axis] < level) != (starts[:, axis] + chords[:, axis] < level)
        share = (level - starts[cut, axis]) / chords[cut, axis]
        places = starts[cut, 1 - axis] + share * chords[cut, 1 - axis]
        order = owners[cut][np.argsort(places)].tolist()
        for k, (a, b) in enumerate(pairwise([0.0, *np.sort(places), 1.0])):
            point = np.insert([(a + b) / 2], axis, level)
            yield (axis, tuple(sorted(order[:k])), tuple(sorted(order[k:]))), point
