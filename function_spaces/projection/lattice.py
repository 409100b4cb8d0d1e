"""The nodes at which a family's reachable sets are computed, and its conditions there."""

import functools
import itertools
import math
from collections.abc import Callable

import numpy as np

from function_spaces.admissible.conditions import Conditions
from function_spaces.admissible.shape import Condition
from function_spaces.projection.reachable import STEEP
from function_spaces.support.arrays import FloatArray

_LEAST_STEPS, _MOST_STEPS = 400, 6000
# Steps in the length over which the greatest curvature carries a function across the band.
_STEPS_ACROSS = 12
_BAND_ROWS = 4
# Above the rounding of a slope that is cut down from STEEP.
_EQUATION_WIDTH = 1e-6


class Lattice:
    """A family's conditions at nodes and between them, scaled to order 1."""

    def __init__(self, family: Conditions, coarseness: float = 1) -> None:
        self.family = family
        self.arguments = _nodes(family, coarseness)
        self.length = family.domain[1] - family.domain[0]
        self.scale = family.value_scale
        self.offset = float(family.base(family.domain[0]))
        self.nodes = (self.arguments - family.domain[0]) / self.length
        one, zero = np.ones(len(self.nodes)), np.zeros(len(self.nodes))
        rows = [
            np.column_stack([one, zero, -self.scaled(family.upper(self.arguments))]),
            np.column_stack([-one, zero, self.scaled(family.lower(self.arguments))]),
            np.column_stack([zero, one, -STEEP * one]),
            np.column_stack([zero, -one, -STEEP * one]),
        ]
        for terms in self._scaled_terms(lambda one: one.applied(self.arguments)):
            norm = np.abs(terms[:, :2]).sum(axis=1, keepdims=True)
            usable = (terms[:, 2:3] == 0) & (norm > 0)
            rows.append(np.where(usable, terms[:, [0, 1, 3]] / np.where(usable, norm, 1), 0))
        bounds = [np.zeros((len(self.nodes) - 1, 4))]
        cells = self.arguments[:-1], self.arguments[1:]
        for terms in self._scaled_terms(lambda one: one.applied_across(*cells)):
            curved = terms[:, 2:3]
            bounds.append(
                np.hstack(
                    [np.sign(curved), -terms[:, [0, 1, 3]] / np.where(curved == 0, np.inf, curved)]
                )
            )
        bounds += self._equation_bounds(rows)
        self.rows = np.stack([row for row in rows if row.any()], axis=1).copy()
        self.bounds = np.stack(
            [bound for bound in bounds if bound.any()] or bounds[:1], axis=1
        ).copy()

    def _equation_bounds(self, rows: list[FloatArray]) -> list[FloatArray]:
        """Give each equation in value and slope some width, and return the curvature it implies.

        Such a set is a line, which rounding would lose, and only one curvature leads from the
        line at one node to that at the next. `rows` ends with those of the conditions.
        """
        found, place, step = [], _BAND_ROWS, np.diff(self.nodes)
        for condition in self.family.conditions:
            a, b, c = rows[place].T.copy()
            if condition.equality and not condition.is_point:
                for row in rows[place : place + 2]:
                    row[:, 2] -= _EQUATION_WIDTH * (b != 0)
                weight = np.diff(a) * step**2 / 8 + (b[1:] + b[:-1]) * step / 2
                terms = [np.diff(a), (a[1:] + a[:-1]) * step / 2 + np.diff(b), np.diff(c)]
                regular = np.minimum(np.abs(b[1:]), np.abs(b[:-1])) > 4 * step
                regular &= b[1:] * b[:-1] > 0
                curvature = -np.array(terms) / np.where(regular, weight, np.inf)
                found += [np.column_stack([side * regular, *curvature]) for side in (1.0, -1.0)]
            place += 1 + condition.equality
        return found

    def scaled(self, values: FloatArray) -> FloatArray:
        return (values - self.offset) / self.scale

    def _scaled_terms(self, applied: Callable[[Condition], FloatArray]) -> list[FloatArray]:
        """Return each condition's scaled (a, b, c, d), zero where it does not apply."""
        found = []
        for condition in self.family.conditions:
            terms = applied(condition)
            terms[:, 3] += terms[:, 0] * self.offset
            terms[:, :3] *= self.scale / self.length ** np.arange(3)
            found += [terms, -terms] if condition.equality else [terms]
        return found


@functools.lru_cache(maxsize=64)
def _node_numbers(family: Conditions) -> tuple[FloatArray, FloatArray]:
    """Return some arguments, and how many nodes lie up to each.

    Nodes are dense where a function can cross the band in a short distance.
    """
    s = family.grid(513)
    # A relative band closes with its base, at an end of the domain, and needs ever closer nodes.
    for end, inner_point in ((s[0], s[1]), (s[-1], s[-2])):
        if family.half_width(end) < 1e-9 * family.value_scale:
            s = np.union1d(s, end + (inner_point - end) * np.geomspace(1e-3, 0.5, 10))
    middle, step = (s[1:] + s[:-1]) / 2, np.diff(s)
    lower, upper = family.lower(s), family.upper(s)
    curvature = np.maximum(
        *(np.abs(np.gradient(np.diff(edge) / step, middle)) for edge in (lower, upper))
    )
    tightest = np.full((2, len(middle)), np.inf)
    for condition in family.conditions:
        a, _, c, d = condition.terms(middle).T
        with np.errstate(all="ignore"):
            size = np.where(
                condition.covers(middle) & (c != 0),
                np.abs((a * family.base(middle) + d) / c),
                np.inf,
            )
        for side, sign in enumerate((-1, 1)):
            tightest[side] = np.fmin(tightest[side], np.where(sign * c > 0, size, np.inf))
    curvature = np.maximum(curvature, np.where(np.isfinite(tightest), tightest, 0).max(axis=0))
    width = np.maximum(2 * family.half_width(middle), 1e-9 * family.value_scale)
    needed = np.minimum(_STEPS_ACROSS * step * np.sqrt(curvature / width), _MOST_STEPS / 100)
    needed *= min(1.0, _MOST_STEPS / max(needed.sum(), 1.0))
    share = (1 / len(step) + step / step.sum()) / 2
    return s, np.concatenate([[0], np.cumsum(np.maximum(needed, _LEAST_STEPS * share))])


def _nodes(family: Conditions, coarseness: float) -> FloatArray:
    s, numbers = _node_numbers(family)
    position = numbers / coarseness
    marks = np.interp(family.landmarks, s, position)
    stretches = [
        np.interp(np.linspace(start, end, math.ceil(end - start) + 1)[1:-1], position, s)
        for start, end in itertools.pairwise(marks)
    ]
    # The set can change abruptly at a landmark, so each has close neighbours.
    close = np.interp(np.add.outer(marks, [-1e-3, 1e-3]).ravel(), position, s)
    nodes = np.concatenate([close, *stretches])
    # Next to a vertical tangent, the base's own slope would pass for an infinite one.
    for end in family.domain:
        rise = np.abs(family.base(nodes) - family.base(end)) / family.value_scale
        nodes = nodes[rise <= 1e-3 * STEEP * np.abs(nodes - end) / (s[-1] - s[0])]
    return np.union1d(family.landmarks, nodes)
