"""A family's band and shape as linear constraints on a few spline modes, between knots too."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from function_spaces.admissible.conditions import Conditions
from function_spaces.convex.polytope import Polytope, interior
from function_spaces.functions.function import Function, Spline
from function_spaces.sampling.process import Mesh
from function_spaces.support.arrays import BoolArray, FloatArray, IntArray
from function_spaces.support.jit import kernel

if TYPE_CHECKING:
    from function_spaces.convex.spline_space import SplineSpace

# A row this small beside the modes' natural size is rounding: the modes cannot move it.
_IMMOVABLE = 1e-10
_TOLERANCE = 1e-9
_SINGLE_ROUNDING = 3e-5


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
        free = self._free(polytope)
        matrix = self.matrix @ polytope.frame * free[:, None]
        bound = self.bound - self.matrix @ polytope.origin
        bound = np.where(free, bound, np.maximum(bound, 0))
        # Where a row vanishes like s² or faster, a parabola overshoots it and would reject good
        # draws. Such places are ends or corners, and have rows of their own close by.
        left, middle, right = np.linalg.norm(matrix, axis=1)[self.triples.T]
        vanishes = middle <= 0.4 * (left + right) + _TOLERANCE
        # So does a bound with a pole, as the room for curvature has where a signed base is 0.
        bounds = bound[self.triples]
        has_pole = bounds.max(axis=1) > 100 * (np.abs(bounds[:, 1]) + middle)
        triples = self.triples[~vanishes & ~has_pole]
        columns, is_clear = np.ascontiguousarray(matrix.T), _screen(matrix, bound, triples)

        def passes(points: FloatArray) -> BoolArray:
            passed = is_clear(points)
            close = np.flatnonzero(~passed)
            passed[close] = _admissible(points[close] @ columns, bound, triples)
            return passed

        return passes

    def is_tight_on_an_interval(self, polytope: Polytope) -> bool:
        """Return whether a condition that the modes could break is an equality along a stretch."""
        slack = np.abs(self.bound - self.matrix @ polytope.origin)
        tight = self.movable & ~self._free(polytope) & (slack < _TOLERANCE)
        return bool(tight[self.triples].all(axis=1).any())

    def _free(self, polytope: Polytope) -> BoolArray:
        """Return the inequalities that still depend on the point once the equalities hold."""
        left = np.linalg.norm(self.matrix @ polytope.frame, axis=1)
        moving = left > _TOLERANCE * np.linalg.norm(self.matrix, axis=1)
        return moving & self.movable & ~self.equality


def _screen(
    matrix: FloatArray, bound: FloatArray, triples: IntArray
) -> Callable[[FloatArray], BoolArray]:
    """Return a quick test, in single precision, that only points well inside the walls pass.

    A parabola stays below the highest of its ends and its control point, all linear in z.
    """
    rows = np.column_stack([matrix, -bound])
    left, middle, right = rows[triples.T]
    rows = np.vstack([np.delete(rows, triples[:, 1], axis=0), 2 * middle - (left + right) / 2])
    radius = np.sqrt(matrix.shape[1]) + 3
    norms = np.linalg.norm(rows[:, :-1], axis=1)
    reachable = rows[:, -1] + radius * norms > 0
    rows = rows[reachable] / np.maximum(norms, np.abs(rows[:, -1]))[reachable, None]
    single = rows.astype(np.float32)

    def is_clear(points: FloatArray) -> BoolArray:
        extended = np.vstack([points.T, np.ones(len(points))], dtype=np.float32)
        highest = (single @ extended).max(axis=0, initial=-1)
        return (highest < -_SINGLE_ROUNDING) & (np.linalg.norm(points, axis=1) < radius)

    return is_clear


def walls(
    family: Conditions, mesh: Mesh, centre: Function, basis: FloatArray, roughness: float = np.inf
) -> Walls:
    """Return the band and the shape at five points of each piece, and across each corner.

    Parabolas through those points stand for what lies between them. A piece is split in four,
    up to three times over, while a third difference exceeds `roughness` times its row's size.
    """
    splines, cells = [Spline(mesh.breaks, mode) for mode in basis], mesh
    for _ in range(4):
        found, cubics = _walls_on(family, cells, centre, splines)
        rough = cubics > roughness
        if not rough.any():
            break
        quarters = cells.points(np.array([0.25, 0.5, 0.75]))[rough]
        cells = Mesh(np.union1d(cells.breaks, quarters), mesh.corners)
    return found


def tensor_walls(space: SplineSpace, centre: FloatArray, modes: FloatArray) -> Walls:
    """Return the band and the shape of several variables at the knots and halfway between them.

    `centre` and `modes` are coefficients in the space. The triples run along each of two
    variables. With three there are none, since nearly every draw grazes some wall between points.
    """
    parts, triples, count = [], [np.empty((0, 3), dtype=np.int64)], 0
    axes = range(len(space.axes) * (space.family.ignored.count(False) < 3))
    for matrix, bound, kept, lines, _, equality in space.rows(space.lines(2)):
        natural = np.sqrt(matrix.multiply(matrix).sum(axis=1))
        kept = kept & np.isfinite(natural)
        matrix, size = matrix[kept], natural[kept].max(initial=0) or 1.0
        rows, slack = matrix @ modes.T, bound[kept] - matrix @ centre
        movable = np.linalg.norm(rows, axis=1) > _IMMOVABLE * natural[kept]
        parts.append((rows / size, slack / size, np.full(len(rows), equality), movable))
        # An equation along an edge, such as f(0, y) = 0, is like one at a point of a curve.
        is_edge = equality and min(map(len, lines)) == 1
        places = np.where(kept, count + np.cumsum(kept) - 1, -1).reshape([len(s) for s in lines])
        for own in (np.moveaxis(places, axis, 0) for axis in axes if not is_edge):
            threes = np.stack([own[:-2:2], own[1:-1:2], own[2::2]], axis=-1).reshape(-1, 3)
            triples.append(threes[(threes >= 0).all(axis=1)])
        count += len(rows)
    matrices, bounds, equalities, movables = map(np.concatenate, zip(*parts, strict=True))
    return Walls(matrices, bounds, equalities, movables, np.vstack(triples))


def _walls_on(
    family: Conditions, mesh: Mesh, centre: Function, splines: list[Spline]
) -> tuple[Walls, FloatArray]:
    """Return the walls, and the largest relative third difference on each piece."""
    points = mesh.points(np.linspace(0, 1, 5))
    # A condition is often tight at its very end, where only its slope keeps it.
    beside = np.array([1 / 512, 1 / 64, 1 / 12])
    ends = np.isin(mesh.breaks, family.landmarks) | np.isin(mesh.breaks, mesh.corners)
    near = [mesh.points(beside)[ends[:-1]], mesh.points(1 - beside)[ends[1:]]]
    s = np.union1d(points, np.vstack(near))
    places = np.searchsorted(s, points)
    neighbours = np.vstack([places[:, :3], places[:, 2:]])
    modes = np.array([[spline(s, order) for spline in splines] for order in range(3)])
    jets = np.array([centre(s, order) for order in range(3)])
    natural, sizes = _natural_sizes(family, s, float(np.linalg.norm(modes[0], axis=0).max()))
    parts, triples, count, cubics = [], [], 0, np.zeros(len(points))
    for terms, covered, equality in _conditions(family, s):
        with np.errstate(invalid="ignore"):
            bound = -np.where(terms[:3] == 0, 0, terms[:3] * jets).sum(axis=0) - terms[3]
        size = (np.abs(terms[:3]) * sizes).sum(axis=0)
        keep = covered & (size > 0) & (bound < np.inf)
        matrix = np.einsum("ks,kms->sm", terms[:3], modes)[keep]
        noise = _IMMOVABLE * (np.abs(terms[:3]) * natural).sum(axis=0)[keep]
        movable = (np.linalg.norm(matrix, axis=1) > noise) & np.isfinite(bound[keep])
        parts.append((matrix / size[keep, None], bound[keep] / size[keep], equality, movable))
        rows, whole = np.cumsum(keep) - 1, keep[places].all(axis=1)
        triples.append(count + rows[neighbours[keep[neighbours].all(axis=1)]])
        fives = rows[places[whole]]
        own = _cubics(matrix[fives], bound[keep][fives])
        cubics[whole] = np.fmax(cubics[whole], np.where(movable[fives].any(axis=1), own, 0))
        count += len(matrix)
    parts += _corner_rows(family, mesh, s, modes[1], jets[1], natural[1], sizes[1])
    matrices, bounds, equalities, movables = zip(*parts, strict=True)
    found = Walls(
        np.vstack(matrices),
        np.concatenate(bounds),
        np.repeat(equalities, [len(bound) for bound in bounds]),
        np.concatenate(movables),
        np.vstack(triples),
    )
    return found, cubics


def _cubics(matrix: FloatArray, bound: FloatArray) -> FloatArray:
    """Return the third difference of each five rows over their size; 0 if they are out of reach."""
    size = np.linalg.norm(matrix, axis=2).max(axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        cubic = np.linalg.norm(np.diff(matrix, 3, axis=1), axis=2) + np.abs(np.diff(bound, 3))
        return np.where(bound.min(axis=1) < 10 * size, cubic.max(axis=1) / size, 0)


def _natural_sizes(
    family: Conditions, s: FloatArray, amplitude: float
) -> tuple[FloatArray, FloatArray]:
    """Return the size of each derivative: of the modes at `s`, and of the family as a whole."""
    step = (family.domain[1] - family.domain[0]) * 1e-6
    pace = (family.arc_length(s + step) - family.arc_length(s - step)) / (2 * step)
    orders = np.arange(3)[:, None]
    whole = family.value_scale / (family.domain[1] - family.domain[0]) ** orders
    return amplitude * (5 * pace) ** orders, whole + np.zeros(len(s))


def _conditions(family: Conditions, s: FloatArray) -> Iterator[tuple[FloatArray, BoolArray, bool]]:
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
    family: Conditions,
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
        after = np.searchsorted(s, corners)
        _, _, c, d = condition.applied_across(s[after - 1], s[after]).T
        signs = np.sign(c)
        allowed = -d * (s[after] - s[after - 1]) / np.where(c == 0, np.inf, np.abs(c))
        matrix = (signs * (mode_slopes[:, after] - mode_slopes[:, after - 1])).T
        bound = signs * (slopes[after - 1] - slopes[after]) + allowed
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
