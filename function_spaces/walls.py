"""A family's band and shape as linear constraints on a few spline modes, between knots too."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from function_spaces.arrays import BoolArray, FloatArray, IntArray
from function_spaces.family import Family
from function_spaces.function import Function, Spline
from function_spaces.jit import kernel
from function_spaces.polytope import Polytope, interior
from function_spaces.process import Mesh

# A row this small beside the modes' natural size is rounding: the modes cannot move it.
_IMMOVABLE = 1e-10
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Walls:
    """The constraints `matrix @ z <= bound` (or `==`) on the function centre + z·basis.

    Attributes
    ----------
    movable
        Which rows depend on z.
    triples
        Rows of one condition at three equally spaced, neighbouring arguments.
    """

    matrix: FloatArray
    bound: FloatArray
    equality: BoolArray
    movable: BoolArray
    triples: IntArray

    def polytope(self, reach: float) -> Polytope | None:
        """Return the admissible z, or None if there is none within `reach` of 0."""
        excess = np.where(self.equality, np.abs(self.bound), -self.bound)
        if (excess[~self.movable] > 10 * _TOLERANCE).any():
            return None
        walls, pins = self.movable & ~self.equality, self.movable & self.equality
        return interior(
            self.matrix[walls], self.bound[walls], self.matrix[pins], self.bound[pins], reach
        )

    def test(self, polytope: Polytope) -> Callable[[FloatArray], BoolArray]:
        """Return a test of points of the polytope, at the rows and between them."""
        matrix = self.matrix @ polytope.frame
        bound = self.bound - self.matrix @ polytope.origin
        free = np.linalg.norm(matrix, axis=1) > _TOLERANCE * np.linalg.norm(self.matrix, axis=1)
        free &= self.movable & ~self.equality
        columns = np.ascontiguousarray((matrix * free[:, None]).T)
        bound = np.where(free, bound, np.maximum(bound, 0))
        return lambda points: _admissible(points @ columns, bound, self.triples)


def walls(family: Family, mesh: Mesh, centre: Function, basis: FloatArray) -> Walls:
    """Return the band and the shape at five points of each piece, and across each corner."""
    points = mesh.points(np.linspace(0, 1, 5))
    # A condition is often tight at its very end, where only its slope keeps it.
    beside = np.array([1 / 512, 1 / 64, 1 / 12])
    ends = np.isin(mesh.breaks, family.landmarks) | np.isin(mesh.breaks, mesh.corners)
    near = [mesh.points(beside)[ends[:-1]], mesh.points(1 - beside)[ends[1:]]]
    s = np.union1d(points, np.vstack(near))
    places = np.searchsorted(s, points)
    neighbours = np.vstack([places[:, :3], places[:, 2:]])
    splines = [Spline(mesh.breaks, mode) for mode in basis]
    modes = np.array([[spline(s, order) for spline in splines] for order in range(3)])
    jets = np.array([centre(s, order) for order in range(3)])
    natural, sizes = _natural_sizes(family, s, float(np.linalg.norm(modes[0], axis=0).max()))
    parts, triples, count = [], [], 0
    for terms, covered, equality in _conditions(family, s):
        with np.errstate(invalid="ignore"):
            bound = -np.where(terms[:3] == 0, 0, terms[:3] * jets).sum(axis=0) - terms[3]
        size = (np.abs(terms[:3]) * sizes).sum(axis=0)
        keep = covered & (size > 0) & (bound < np.inf)
        matrix = np.einsum("ks,kms->sm", terms[:3], modes)[keep]
        noise = _IMMOVABLE * (np.abs(terms[:3]) * natural).sum(axis=0)[keep]
        movable = (np.linalg.norm(matrix, axis=1) > noise) & np.isfinite(bound[keep])
        parts.append((matrix / size[keep, None], bound[keep] / size[keep], equality, movable))
        triples.append((count + np.cumsum(keep) - 1)[neighbours[keep[neighbours].all(axis=1)]])
        count += len(matrix)
    parts += _corner_rows(family, mesh, s, modes[1], jets[1], natural[1], sizes[1])
    matrices, bounds, equalities, movables = zip(*parts, strict=True)
    return Walls(
        np.vstack(matrices),
        np.concatenate(bounds),
        np.repeat(equalities, [len(bound) for bound in bounds]),
        np.concatenate(movables),
        np.vstack(triples),
    )


def _natural_sizes(
    family: Family, s: FloatArray, amplitude: float
) -> tuple[FloatArray, FloatArray]:
    """Return the size of each derivative: of the modes at `s`, and of the family as a whole."""
    step = (family.domain[1] - family.domain[0]) * 1e-6
    pace = (family.arc_length(s + step) - family.arc_length(s - step)) / (2 * step)
    orders = np.arange(3)[:, None]
    whole = family.value_scale / (family.domain[1] - family.domain[0]) ** orders
    return amplitude * (5 * pace) ** orders, whole + np.zeros(len(s))


def _conditions(family: Family, s: FloatArray) -> Iterator[tuple[FloatArray, BoolArray, bool]]:
    """Yield the terms (4, len(s)) of each condition, where it applies, and if it is an equality."""
    one, zero, everywhere = np.ones(len(s)), np.zeros(len(s)), np.ones(len(s), dtype=bool)
    yield np.array([one, zero, zero, -family.upper(s)]), everywhere, False
    yield np.array([-one, zero, zero, family.lower(s)]), everywhere, False
    for condition in family.conditions:
        # A condition at a corner is taken just beside it.
        at = np.where(np.isclose(s, condition.interval[0], 1e-11, 0), condition.interval[0], s)
        at = at if condition.is_point else s
        covered = condition.covers(at)
        yield np.where(covered, condition.terms(at).T, 0), covered, condition.equality


def _corner_rows(
    family: Family,
    mesh: Mesh,
    s: FloatArray,
    mode_slopes: FloatArray,
    slopes: FloatArray,
    natural: FloatArray,
    sizes: FloatArray,
) -> Iterator[tuple[FloatArray, FloatArray, bool, BoolArray]]:
    """Yield the rows by which a bound on curvature forbids a jump in slope in its direction."""
    for condition in family.conditions:
        low, high = condition.interval
        corners = mesh.corners[(mesh.corners > low) & (mesh.corners < high)]
        signs = np.nan_to_num(np.sign(condition.terms(corners)[:, 2]))
        after = np.searchsorted(s, corners)
        matrix = (signs * (mode_slopes[:, after] - mode_slopes[:, after - 1])).T
        bound = signs * (slopes[after - 1] - slopes[after])
        movable = np.linalg.norm(matrix, axis=1) > _IMMOVABLE * natural[after]
        yield matrix / sizes[after, None], bound / sizes[after], condition.equality, movable


@kernel
def _admissible(values: FloatArray, bound: FloatArray, triples: IntArray) -> BoolArray:
    """Return which rows of `values` stay below `bound`, and so do the parabolas between them."""
    passed = np.empty(len(values), dtype=np.bool_)
    for draw in range(len(values)):
        row = values[draw]
        broken = 0
        for i in range(len(bound)):
            row[i] -= bound[i]
            broken += row[i] > 0
        for k in range(len(triples)):
            left, middle, right = row[triples[k, 0]], row[triples[k, 1]], row[triples[k, 2]]
            control = 2 * middle - (left + right) / 2
            if control > 0:
                # The parabola's peak, had the product its full weight. Halving it leaves room
                # for the cubic term, which is some hundred times smaller than the quadratic.
                peak = (control**2 - left * right / 2) / (2 * control - left - right)
                broken += peak > _TOLERANCE
        passed[draw] = broken == 0
    return passed
