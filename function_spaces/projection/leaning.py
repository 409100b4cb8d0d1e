"""Members whose slopes at some points lean as far as they can in a wanted direction.

They serve for any number of variables. Where the projection is only an outer bound, such a member
is what shows that an outcome is attained.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from function_spaces.admissible.conditions import Conditions
from function_spaces.convex.spline_space import SplineSpace
from function_spaces.convex.steps import Steps
from function_spaces.functions.domain import along_axis, one_or_all
from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import SolveError


class _Thresholds(NamedTuple):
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


_LIMITS = _Thresholds()


class Lean(NamedTuple):
    """What is wanted of a function at one point; the arrays have an entry for each variable.

    Attributes
    ----------
    gains
        What the outcome gains for each unit of slope.
    spans, reaches
        Half the range of the admissible slopes, and the distance in which that crosses the band.
    """

    point: FloatArray
    value: float
    gains: FloatArray
    spans: FloatArray
    reaches: FloatArray


def leaning(family: Conditions, leans: Sequence[Lean]) -> Function:
    """Return the member with the most gain near the points; neighbouring points share it."""
    lines, rounded = _shared(family).space.lines(2), []
    best = max(np.abs(one.gains * one.spans).max() for one in leans) or 1.0
    for one in leans:
        point = [s[np.abs(s - at).argmin()] for s, at in zip(lines, one.point, strict=True)]
        # A gain that matters is kept to within a factor of 2, and in size to the best one's.
        sizes = 2 ** np.round(
            np.log2(np.abs(one.gains) / np.abs(one.gains).max().clip(1e-300) + 1e-300)
        )
        matters = np.abs(one.gains * one.spans) >= _LIMITS.least_gain * best
        rounded.append((tuple(point), tuple(np.sign(one.gains) * sizes * matters)))
    return _leaning(family, tuple(rounded))


@lru_cache(maxsize=16)
def _shared(family: Conditions) -> Steps:
    return Steps(family, _LIMITS.shared)


@lru_cache(maxsize=256)
def _leaning(family: Conditions, leans: tuple[tuple[tuple[float, ...], ...], ...]) -> Function:
    steps = _shared(family)
    # Finding the inner point adds to the programme, so it comes before any other question.
    steps.inner  # noqa: B018
    gains = sum(_gains(steps.space, *one) for one in leans)
    return steps.space.function(steps.drawn_in(steps.furthest(np.asarray(gains))))


def leaning_through(
    family: Conditions, leans: Sequence[Lean], shares: Sequence[float]
) -> list[Function]:
    """Return the member with the most gain among those through the points, on knots of its own.

    It is given once for each share of the way to it from the base, or the member nearest to that.
    """
    usual = SplineSpace(family, _LIMITS.background).axes
    best = np.max([np.abs(one.gains * one.spans) for one in leans], axis=0)
    # Three variables leave room for only one with many knots.
    is_major = best >= (_LIMITS.least_gain if len(usual) < 3 else 1) * best.max()
    breaks = []
    for axis, knots in enumerate(usual):
        multiples, marks = (
            np.array(_LIMITS.major if is_major[axis] else _LIMITS.minor),
            family.marks(axis),
        )
        for one in leans if best[axis] else ():
            at, reach = one.point[axis], one.reaches[axis]
            own = at + reach * np.append(-multiples, multiples)
            own = own[(own > marks[0]) & (own < marks[-1])]
            is_clear = np.abs(own[:, None] - marks).min(axis=1) > multiples[0] * reach / 2
            knots = np.union1d(
                knots[np.abs(knots - at) > 1.3 * multiples[-1] * reach], own[is_clear]
            )
        breaks.append(np.union1d(knots, marks))
    steps = Steps(family, 0, one_or_all(breaks))
    space, points = steps.space, np.array([one_or_all(one.point) for one in leans])
    gains = np.asarray(sum(_gains(space, one.point, one.gains) for one in leans))
    found = steps.furthest_through(gains, points, np.array([one.value for one in leans]))
    members = [space.function(steps.centre + share * (found - steps.centre)) for share in shares]
    if violations := family.violations(members[0], 1e-6):
        raise SolveError(f"the function that was built breaks {violations[0]}")
    return members


def _gains(
    space: SplineSpace, point: Sequence[float] | FloatArray, gains: Sequence[float] | FloatArray
) -> FloatArray:
    """Return what each coefficient gains through the slopes at a point."""
    s, count = np.array([one_or_all(list(point))]), len(point)
    return np.asarray(gains) @ [space.design(s, along_axis(k, 1, count))[0] for k in range(count)]
