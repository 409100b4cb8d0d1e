"""Whether a function obeys a family's band and shape, and where it does not."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from function_spaces.admissible.corners import sign_changes, switches
from function_spaces.admissible.shape import Condition
from function_spaces.admissible.specification import Specification
from function_spaces.functions.domain import (
    Domain,
    derivatives_of,
    domain_text,
    grid_points,
    intervals_of,
    one_or_all,
)
from function_spaces.functions.function import Function, subdivided
from function_spaces.support.arrays import FloatArray

# By the number of variables: the pieces along each where there is no spline, and the parts into
# which each piece is cut for a test.
_TESTED = {2: (24, 6), 3: (8, 4)}


class Conditions(Specification):
    """A band and a shape on a domain. `Family` adds the methods that need a solver."""

    def violations(self, function: str | Function, tolerance: float = 1e-7) -> list[Violation]:
        """Return each way in which a function leaves the band or breaks the shape.

        The test is on a grid of some 4,000 points, or 20,000 with several variables, and
        `tolerance` is relative.
        """
        function = self.function(function)
        return band_violations(self, function, tolerance) + shape_violations(
            self, function, tolerance
        )

    def contains(self, function: str | Function, tolerance: float = 1e-7) -> bool:
        """Return whether a function is admissible."""
        return not self.violations(function, tolerance)

    @cached_property
    def base_violations(self) -> list[Violation]:
        """The conditions of the shape that the base breaks."""
        return shape_violations(self, self.base, 1e-7)

    @cached_property
    def has_base(self) -> bool:
        """Whether the base is itself admissible."""
        return self.contains(self.base)


@dataclass(frozen=True)
class Violation:
    """A broken condition, the stretch on which it is broken, and the largest relative excess."""

    condition: str
    interval: Domain
    excess: float

    def __str__(self) -> str:
        if len(intervals_of(self.interval)) > 1:
            return f"{self.condition} within {domain_text(self.interval, 3)}"
        low, high = self.interval
        where = f"at {low:.3g}" if low == high else f"between {low:.3g} and {high:.3g}"
        return f"{self.condition} {where}"


def check_lines(family: Conditions, breaks: Any = None) -> list[FloatArray]:
    """Return the values of each of several variables at which membership is tested."""
    (pieces, parts), lines = _TESTED[len(family.variables)], []
    for axis, ends in enumerate(family.intervals):
        usual = np.union1d(family.grid(pieces + 1, axis), family.marks(axis))
        own = usual if breaks is None else np.unique(np.clip(breaks[axis], *ends))
        lines.append(np.union1d(usual, subdivided(own, parts)))
    return family.inside(lines)


def check_grid(family: Conditions, breaks: Any = None) -> FloatArray:
    """Return the arguments at which membership is tested."""
    if len(family.variables) > 1:
        return grid_points(check_lines(family, breaks))
    parts = [family.grid(3001), np.linspace(*family.intervals[0], 1001), family.landmarks]
    if breaks is not None:
        parts.append(np.clip(breaks, *family.domain))
    return np.unique(np.concatenate(parts))


def band_violations(family: Conditions, function: Function, tolerance: float) -> list[Violation]:
    """Return where a function leaves the band."""
    s = check_grid(family, function.spline.breaks if function.spline else None)
    return _violations("the band", s, band_excess(family, function, s), tolerance)


def band_excess(family: Conditions, function: Function, s: FloatArray) -> FloatArray:
    """Return by how much a function leaves the band at some arguments, for the family's size."""
    values = function(s)
    excess = np.maximum(family.lower(s) - values, values - family.upper(s)) / family.value_scale
    return np.where(np.isfinite(values), excess, np.inf)


def shape_violations(family: Conditions, function: Function, tolerance: float) -> list[Violation]:
    """Return where a function breaks each condition; with one variable, at its corners too."""
    if len(family.variables) > 1:
        return [
            violation
            for condition, lines, excess in shape_excesses(family, function)
            for violation in _violations(
                f"'{condition.text}'", grid_points(lines), excess, tolerance
            )
        ]
    s = check_grid(family, function.spline.breaks if function.spline else None)
    scales = family.derivative_scales
    left, right = _beside_corners(family, function, s)
    # At a corner itself a formula and a spline take their slopes from different sides.
    clear = np.searchsorted(left, s) == np.searchsorted(right, s)
    clear &= ~np.isin(s, right)
    points = np.concatenate([s[clear], left, right])
    points = points[(points >= s[0]) & (points <= s[-1])]
    jets = np.column_stack([function(points, order) for order in range(3)])
    found = []
    for condition in family.conditions:
        if condition.is_point:
            at = np.array(condition.interval[:1])
            sides = _sides(at[0], left, right, family.domain)
            own = np.column_stack([function(sides, k) for k in range(3)])
            terms = np.repeat(condition.applied(at), len(sides), axis=0)
            excess = _excess(terms, own, scales, condition.equality).min(keepdims=True)
        else:
            at = points
            excess = _excess(condition.applied(at), jets, scales, condition.equality)
        if len(left):
            at = np.concatenate([at, (left + right) / 2])
            excess = np.append(excess, _jumps(condition, function, left, right) / scales[1])
        found += _violations(f"'{condition.text}'", at, excess, tolerance)
    return found


def shape_excesses(
    family: Conditions, function: Function
) -> Iterator[tuple[Condition, list[FloatArray], FloatArray]]:
    """Yield each condition on several variables, a grid, and by how much it is broken there."""
    lines = check_lines(family, function.spline.breaks if function.spline else None)
    derivatives = derivatives_of(len(lines))
    known: dict[object, FloatArray] = {}
    for condition in family.conditions:
        points = grid_points(own := condition.within(lines))
        jets = np.zeros((len(points), len(derivatives)))
        for order in condition.derivatives:
            if (key := (condition.interval, order)) not in known:
                known[key] = function(points, order)
            jets[:, derivatives.index(order)] = known[key]
        terms = condition.applied(points)
        yield condition, own, _excess(terms, jets, family.derivative_scales, condition.equality)


def _sides(
    s: float, left: FloatArray, right: FloatArray, domain: tuple[float, float]
) -> FloatArray:
    """Return an argument, or at a corner its neighbours; a condition may hold on either side."""
    around = (left <= s) & (s <= right)
    sides = np.concatenate([left[around], right[around]]) if around.any() else np.array([s])
    return sides[(sides >= domain[0]) & (sides <= domain[1])]


def _beside_corners(
    family: Conditions, function: Function, s: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return arguments just left and just right of each place where the slope may jump."""
    curves = (function, family.base) if family.likeness else (function,)
    found, ends = [], s[[0, -1]]
    for switch in (one for curve in curves for one in switches(curve)):
        found += [*sign_changes(switch, s), *ends[switch(ends) == 0]]
    for spline in (curve.spline for curve in curves if curve.spline):
        found += list(spline.breaks[(spline.breaks > s[0]) & (spline.breaks < s[-1])])
    corners = np.unique(found)
    step = np.diff(s)[np.clip(np.searchsorted(s, corners), 0, len(s) - 2)]
    clearance = 1e-12 * (np.abs(corners) + step)
    first = np.diff(corners, prepend=-np.inf) > 4 * clearance
    last = np.roll(first, -1)
    return (corners - clearance)[first], (corners + clearance)[last]


def _jumps(
    condition: Condition, function: Function, left: FloatArray, right: FloatArray
) -> FloatArray:
    """Return by how much the slope jumps the way that a bound on curvature forbids."""
    _, _, c, d = condition.applied_across(left, right).T
    inside = (left >= condition.interval[0]) & (right <= condition.interval[1])
    with np.errstate(invalid="ignore", divide="ignore"):
        jump = (c * (function(right, 1) - function(left, 1)) + d * (right - left)) / np.abs(c)
    return np.where(inside & (c != 0), np.abs(jump) if condition.equality else jump, 0.0)


def _excess(terms: FloatArray, jets: FloatArray, scales: FloatArray, equality: bool) -> FloatArray:
    with np.errstate(invalid="ignore", divide="ignore"):
        products = np.where(terms[:, :-1] == 0, 0.0, terms[:, :-1] * jets)
        residual = products.sum(axis=1) + terms[:, -1]
        size = np.abs(terms[:, :-1]) @ scales + np.abs(terms[:, -1])
        return (np.abs(residual) if equality else residual) / size


def _violations(text: str, s: FloatArray, excess: FloatArray, tolerance: float) -> list[Violation]:
    broken = excess > tolerance
    if not broken.any():
        return []
    sides = np.atleast_2d(s[broken].T)
    interval = one_or_all([(float(side.min()), float(side.max())) for side in sides])
    return [Violation(text, interval, float(excess[broken].max()))]
