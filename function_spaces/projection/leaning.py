"""Members whose slopes at some points lean as far as they can in a wanted direction.

They serve for any number of variables. Where the projection is only an outer bound, such a member
is what shows that an outcome is attained.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from function_spaces.admissible.conditions import Conditions
from function_spaces.convex.spline_space import SplineSpace
from function_spaces.convex.steps import Steps, furthest_together
from function_spaces.functions.domain import along_axis, one_or_all
from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray


class _LeaningThresholds(NamedTuple):
    """The knots. A programme takes about a second with 400 coefficients, and ten with 1,000."""

    #: The pieces of one variable: for a member that nearby points share, and round one's own knots.
    shared: int = 48
    background: int = 12
    #: Own knots lie at these multiples of a `reach`. The steepest function switches its curvature
    #: at the point, and touches the band's edge at about one reach. A minor variable gets fewer.
    major: tuple[float, ...] = (0.03, 0.5, 1.0, 1.6, 2.6)
    minor: tuple[float, ...] = (1.0,)
    #: A variable is minor if its slope can gain less than this share of what the best one's can.
    least_gain: float = 0.05
    #: Solving again halves what mending loses, until that is below what the knots lose anyway.
    rounds: int = 5
    least_loss: float = 0.02


_LIMITS = _LeaningThresholds()


class Lean(NamedTuple):
    """What is wanted of a function at one point; the arrays have an entry for each variable.

    Attributes
    ----------
    slopes, gains
        The slopes that are known to give the outcome, and what it gains for each unit of slope.
    spans, reaches
        Half the range of the admissible slopes, and the distance in which that crosses the band.
    """

    point: FloatArray
    value: float
    slopes: FloatArray
    gains: FloatArray
    spans: FloatArray
    reaches: FloatArray


def leaning(family: Conditions, leans: Sequence[Lean]) -> Function:
    """Return the member with the most gain near the points; neighbouring points share it."""
    lines, rounded = _shared(family).space.lines(2), []
    best = max(np.abs(one.gains * one.spans).max() for one in leans)
    largest = max(np.abs(one.gains).max() for one in leans) or 1.0
    for one in leans:
        point = [s[np.abs(s - at).argmin()] for s, at in zip(lines, one.point, strict=True)]
        # A gain that matters is rounded to a power of 2 of the largest.
        matters = np.abs(one.gains * one.spans) >= _LIMITS.least_gain * best
        sizes = np.ldexp(matters, np.frexp(one.gains / largest)[1], dtype=float)
        rounded.append((tuple(point), tuple(np.sign(one.gains) * sizes)))
    return _leaning(family, tuple(rounded))


@lru_cache(maxsize=16)
def _shared(family: Conditions) -> Steps:
    return Steps(family, _LIMITS.shared)


@lru_cache(maxsize=256)
def _leaning(family: Conditions, leans: tuple[tuple[tuple[float, ...], ...], ...]) -> Function:
    steps = _shared(family)
    # Finding the inner point adds to the programme, so it comes before any other question.
    steps.inner  # noqa: B018
    gains = sum(np.array(own) @ _jets(steps.space, np.array(point))[0][1:] for point, own in leans)
    return steps.space.function(steps.drawn_in(steps.furthest(np.asarray(gains))))


def leaning_through(family: Conditions, leans: Sequence[Lean]) -> Iterator[Function]:
    """Yield members with the most gain among those through the points, on knots of their own.

    A solution may break the shape between the places that are watched, and lose gain when it is
    mended. The next one then watches those places too. If it overshoots the wanted slopes, perhaps
    into a saddle, the next one is held to them.
    """
    steps = Steps(family, 0, one_or_all(_breaks(family, leans)))
    space, steps.may_box = steps.space, False
    rows, anchors = map(np.array, zip(*(_jets(space, one.point) for one in leans), strict=True))
    wanted = (np.array([[one.value, *one.slopes] for one in leans]) - anchors) / space.value_scale
    gains = np.array([[0.0, *one.gains] for one in leans])
    pinned = np.zeros(wanted.shape, bool)
    pinned[:, 0] = True
    for _ in range(_LIMITS.rounds):
        point = furthest_together([steps], np.tensordot(gains, rows), rows[pinned], wanted[pinned])
        if point is None:
            return
        found = steps.mended(point)
        if not family.violations(space.function(found), 1e-6):
            yield space.function(found)
        beyond, lost = gains * (rows @ found - wanted), (gains * (rows @ (point - found))).sum()
        if beyond.sum() > 0 and ((beyond > 0) & ~pinned).any():
            pinned |= beyond > 0
        elif lost <= _LIMITS.least_loss * abs((gains * (rows @ point)).sum()):
            return


def _breaks(family: Conditions, leans: Sequence[Lean]) -> list[FloatArray]:
    """Return a few breaks all along each variable, with those near the points replaced."""
    best = np.max([np.abs(one.gains * one.spans) for one in leans], axis=0)
    # Three variables leave room for only one with many knots.
    is_major = best >= (_LIMITS.least_gain if len(best) < 3 else 1) * best.max()
    breaks = []
    for axis, knots in enumerate(SplineSpace(family, _LIMITS.background).axes):
        multiples = np.array(_LIMITS.major if is_major[axis] else _LIMITS.minor)
        marks = family.marks(axis)
        for one in leans if best[axis] else ():
            at, reach = one.point[axis], one.reaches[axis]
            own = at + reach * np.append(-multiples, multiples)
            own = own[(own > marks[0]) & (own < marks[-1])]
            own = own[np.abs(own[:, None] - marks).min(axis=1) > multiples[0] * reach / 2]
            knots = np.union1d(knots[np.abs(knots - at) > 1.3 * multiples[-1] * reach], own)
        breaks.append(np.union1d(knots, marks))
    return breaks


def _jets(space: SplineSpace, point: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the rows that give the value and each slope at a point, and the anchor's own."""
    s, count = np.array([one_or_all(point.tolist())]), len(point)
    orders = [along_axis(0, 0, count), *(along_axis(k, 1, count) for k in range(count))]
    rows = np.vstack([space.design(s, order) for order in orders])
    return rows, np.concatenate([space.anchor(s, order) for order in orders])
