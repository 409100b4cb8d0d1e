"""Finding equilibria, and points on every branch of them, with no guess from the user."""

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray
from sensitivity.equilibria.corrector import independence, settle
from sensitivity.equilibria.faces import Faces
from sensitivity.equilibria.locus import Locus

_MOST_PAIRS = 100
_MOST_STARTS = 20_000
# Of a line or a surface of equilibria, this many points are kept.
_SAMPLES = 9


def start_count(faces: Faces, free: BoolArray, per_state: int) -> int:
    """Return the starts for a face; with more states, each root attracts fewer of them."""
    size = int(free.sum())
    boost = min(4 * (size - 2), 8, 64 // len(faces.all))
    return max(1, per_state * size * max(boost, 1))


def roots(faces: Faces, locus: Locus, starts: FloatArray, apart: float) -> FloatArray:
    """Return the equilibria on a face, at the locus's p; roots nearer than `apart` are one."""
    n = len(locus.free)
    found = settle(locus, starts, apart)
    # Where few starts share each root, some root may have been reached by none.
    if len(found) > max(len(starts) // 10, 3):
        regular = independence(locus, found) > 1e-10
        if 2 * regular.sum() < len(found):
            return np.vstack([found[regular], found[~regular][:_SAMPLES]])
        more = max(min(32 * len(starts), _MOST_STARTS), len(starts))
        return settle(locus, faces.starts(more)[:, :n].copy(), apart)
    size = np.count_nonzero(locus.free)
    for _ in range(3 if size > 2 or (size == 2 and len(found) > 1) else 0):
        known = len(found)
        starts = np.clip(_beside(found, locus.low), locus.low, locus.high)
        found = settle(locus, np.vstack([found, starts]), apart)
        if len(found) <= known:
            break
    return found


def _beside(found: FloatArray, corner: FloatArray) -> FloatArray:
    """Return starts between the roots and beyond them.

    Roots tend to lie along a thin valley, on which the fast states have settled. Scattered
    starts seldom fall into it, and so miss the saddle between two stable states.
    """
    ends = np.vstack([found, np.maximum(corner, 0)])
    first, second = (k[:_MOST_PAIRS] for k in np.tril_indices(len(ends), -1)[::-1])
    shares = np.array([-1, -0.3, 0.15, 0.35, 0.5, 0.65, 0.85, 0.97])[:, None, None]
    return (ends[first] + shares * (ends[second] - ends[first])).reshape(-1, len(corner))


def branch_seeds(faces: Faces, locus: Locus, per_state: int) -> FloatArray:
    """Return points on the branches of equilibria over one range.

    Newton's method with the parameter free finds the smallest isola, but may press the
    parameter against an end and fail. So it is also held, in the middle and near each end.
    """
    n, free = len(locus.free), locus.free
    if not free.any():
        return settle(locus, faces.starts(1), 1e-6)
    found = [settle(locus, faces.starts(per_state * (1 + int(free.sum()))), 1e-6)]
    low, high = faces.low[n], faces.high[n]
    below, above = (1e-4 * (min(high - low, 10 * abs(end)) or high - low) for end in (low, high))
    held = locus._replace(
        p=locus.p.copy(), active=locus.active[:0], low=faces.low[:n], high=faces.high[:n]
    )
    starts = faces.starts(start_count(faces, free, per_state // 2))[:, :n].copy()
    for value in (low + below, low + 0.4817 * (high - low), high - above):
        held.p[locus.active] = value
        states = roots(faces, held, starts, 1e-6)
        found.append(np.full((len(states), n + 1), value))
        found[-1][:, :n] = states
    return np.concatenate(found)
