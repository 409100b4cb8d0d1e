"""A family as a polytope of B-spline coefficients."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.interpolate import BSpline

from function_spaces.admissible.conditions import Conditions
from function_spaces.expressions.tree import Expression, multiply, names_in, subtract
from function_spaces.functions.domain import Derivative, derivatives_of, grid_points
from function_spaces.functions.function import (
    Function,
    Spline,
    bspline_basis,
    subdivided,
    tensor_design,
)
from function_spaces.support.arrays import FloatArray, IntArray

BAND = -1
# A factor of e in the spacing of equal arcs counts for this much arc length among tensor knots.
_GRADING = 0.1
# The cells of a grid for each piece that one variable would get, by the number of variables.
_CELLS = (0, 1, 3, 2)
# A row that no coefficient moves is broken if its bound is this far out.
_ROUNDING = 1e-9
# Where a weight vanishes, some bounds lie further off than this, and would stall a solver.
_FAR = 1e6


@dataclass(frozen=True)
class LinearConstraints:
    """Constraints `matrix @ c <= bound` (or `==`), each row of unit length.

    `source` is the index of the row's condition in the family, or BAND; `s` is its argument.
    """

    matrix: Any
    bound: FloatArray
    source: IntArray
    s: FloatArray

    def select(self, keep: Any) -> "LinearConstraints":
        return LinearConstraints(
            self.matrix[keep], self.bound[keep], self.source[keep], self.s[keep]
        )


@dataclass(frozen=True)
class Constraints:
    """The inequalities and the equalities of a family; their matrices are sparse."""

    inequalities: LinearConstraints
    equalities: LinearConstraints


class ConditionRows(NamedTuple):
    """A condition or an edge of the band at some places: `matrix @ c <= bound` where `kept`."""

    matrix: Any
    bound: FloatArray
    kept: Any
    where: Any
    source: int
    equality: bool


class SplineSpace:
    """The functions anchor(s) + value_scale · B(s) c, with knots at equal arc length.

    The anchor is the base where that has the family's shape, so that the base and functions
    very close to it are represented exactly. Otherwise the anchor is zero.
    For a family of several variables the constructor returns a `TensorSpace`.
    """

    def __new__(cls, family: Conditions | None = None, *_: Any, **__: Any) -> "SplineSpace":
        is_surface = cls is SplineSpace and family is not None and len(family.variables) > 1
        return super().__new__(TensorSpace if is_surface else cls)

    def __init__(
        self,
        family: Conditions,
        pieces: int = 80,
        degree: int = 5,
        breaks: Any = None,
        anchored: bool = True,
    ) -> None:
        self.family = family
        self.degree = degree
        self.breaks: Any = (
            _breaks(family, pieces) if breaks is None else np.asarray(breaks, dtype=float)
        )
        self.knots = np.pad(self.breaks, degree, mode="edge")
        self.size = len(self.knots) - degree - 1
        anchored = anchored and not family.base_violations and family.base.spline is None
        self.anchor = family.base if anchored else Function(family.variable, family.domain)
        width = float(family.half_width(self.breaks).max())
        self.value_scale = width if anchored and 0 < width < np.inf else family.value_scale

    def sparse_design(self, s: ArrayLike, derivative: Derivative = 0) -> Any:
        """Return the sparse matrix of a derivative of weight · B(s), without `value_scale`."""
        count = len(self.axes)
        s = np.asarray(s, dtype=float).reshape((-1, count) if count > 1 else -1)
        if self.anchor.weight is None:
            return self._plain_design(s, derivative)
        with np.errstate(invalid="ignore"):
            return sum(
                sparse.diags_array(factor + np.zeros(len(s))) @ self._plain_design(s, order)
                for factor, order in self.anchor.leibniz(s, derivative)
            )

    def _plain_design(self, s: FloatArray, derivative: Any) -> Any:
        s = np.clip(s, self.breaks[0], self.breaks[-1])
        knots, matrix = self.knots, sparse.eye_array(self.size, format="csr")
        if not len(s):
            return matrix[:0]
        for degree in range(self.degree, self.degree - derivative, -1):
            rates = degree / (knots[degree + 1 : -1] - knots[1 : -degree - 1])
            matrix = sparse.diags_array(rates) @ (matrix[1:] - matrix[:-1])
            knots = knots[1:-1]
        return sparse.csr_array(BSpline.design_matrix(s, knots, self.degree - derivative) @ matrix)

    def design(self, s: ArrayLike, derivative: Derivative = 0) -> FloatArray:
        """Return B⁽ᵈ⁾(s) as a dense matrix, without `value_scale`."""
        return self.sparse_design(s, derivative).toarray()

    def function(self, coefficients: FloatArray) -> Function:
        """Return the function with these coefficients."""
        spline = Spline.from_bspline(self.knots, self.value_scale * coefficients, self.degree)
        return replace(self.anchor, domain=self.family.domain, spline=spline)

    def basis(self) -> FloatArray:
        """Return what each coefficient adds to those of the function's `Spline`."""
        return self.value_scale * bspline_basis(self.knots, self.degree)

    @property
    def axes(self) -> Sequence[FloatArray]:
        """The breaks of each variable."""
        return self.breaks if isinstance(self.breaks, tuple) else [self.breaks]

    def lines(self, per_piece: int) -> list[FloatArray]:
        """Return `per_piece` values of each variable in each piece, and the family's landmarks."""
        grids = (subdivided(breaks, per_piece) for breaks in self.axes)
        return self.family.inside(
            [np.union1d(s, self.family.marks(k)) for k, s in enumerate(grids)]
        )

    def grid(self, per_piece: int) -> FloatArray:
        """Return the points that those lines make."""
        return grid_points(self.lines(per_piece))

    def constraints(self, per_piece: int = 4, s: Any = None) -> Constraints:
        """Return the band and the shape as constraints at `s`, by default `grid(per_piece)`.

        With several variables `s` is an array of points, or a list of the values of each variable,
        which make a grid.
        """
        if s is None:
            s = self.lines(per_piece) if len(self.axes) > 1 else self.grid(per_piece)
        parts: dict[bool, list[LinearConstraints]] = {False: [], True: []}
        for matrix, bound, kept, own, source, equality in self.rows(s):
            norm = np.sqrt(matrix.multiply(matrix).sum(axis=1))
            is_broken = (np.abs(bound) if equality else -bound) > _ROUNDING
            norm[(norm == 0) & is_broken] = 1.0
            is_far = (self.anchor.weight is not None and not equality) & (bound > _FAR * norm)
            rows = np.flatnonzero(kept & np.isfinite(norm) & (norm > 0) & ~is_far)
            scaled = sparse.diags_array(1 / norm[rows]) @ matrix[rows]
            sources, points = np.full(len(rows), source), _points(own)[rows]
            parts[equality].append(
                LinearConstraints(scaled, bound[rows] / norm[rows], sources, points)
            )
        return Constraints(joined(parts[False]), joined(parts[True]))

    def rows(self, where: Any) -> Iterator[ConditionRows]:
        """Yield the band's edges, its pinches, and each condition, at points or on a grid."""
        derivatives, s = derivatives_of(len(self.axes)), _points(where)
        known: dict[object, tuple[Any, FloatArray]] = {}

        def linear(terms: FloatArray, points: FloatArray) -> tuple[Any, FloatArray]:
            matrix, offset = sparse.csr_array((len(points), self.size)), np.zeros(len(points))
            for order, term in zip(derivatives, terms.T, strict=False):
                if term.any():
                    if (key := (order, points.tobytes())) not in known:
                        known[key] = self.sparse_design(points, order), self.anchor(points, order)
                    matrix = matrix + sparse.diags_array(term) @ known[key][0]
                    with np.errstate(invalid="ignore"):
                        offset += np.where(term == 0, 0, term * known[key][1])
            with np.errstate(invalid="ignore"):
                return sparse.csr_array(matrix), -(offset + terms[:, -1]) / self.value_scale

        lower, upper = self.family.lower(s), self.family.upper(s)
        for sign, edge, pinched in ((1, upper, False), (-1, lower, False), (1, upper, True)):
            terms = np.zeros((len(s), len(derivatives) + 1))
            terms[:, 0], terms[:, -1] = sign, -sign * edge
            matrix, bound = linear(terms, s)
            kept = ((lower == upper) == pinched) & np.isfinite(bound)
            yield ConditionRows(matrix, bound, kept, where, BAND, pinched)
        for index, condition in enumerate(self.family.conditions):
            own = condition.within(where) if isinstance(where, list) else where
            terms = condition.applied(points := _points(own))
            matrix, bound = linear(terms, points)
            kept = terms.any(axis=1) & np.isfinite(bound)
            yield ConditionRows(matrix, bound, kept, own, index, condition.equality)


def _points(where: Any) -> FloatArray:
    return grid_points(where) if isinstance(where, list) else np.asarray(where)


class TensorSpace(SplineSpace):
    """The functions base + value_scale · weight · spline, of several variables.

    The weight is the formula of the band's width. The band is then about the same bound on the
    spline everywhere, also along a curve on which it is pinched, which no knots could follow.
    `pieces` is the number that one variable would get; see `pieces_along`. The spline is cubic.
    """

    def __init__(
        self,
        family: Conditions,
        pieces: int = 80,
        degree: int = 3,
        breaks: Any = None,
        anchored: bool = True,
    ) -> None:
        self.family, self.degree = family, 3
        if breaks is None:
            count = pieces_along(family, pieces)
            breaks = [_graded_breaks(family, count, axis) for axis in range(len(family.variables))]
        self.breaks = tuple(np.asarray(own, dtype=float) for own in breaks)
        self.shape = tuple(len(own) + 2 for own in self.breaks)
        self.size = math.prod(self.shape)
        self.anchor = Function(family.variable, family.domain)
        if anchored and family.base.spline is None:
            weight, parameters = _weight(family), {**family.parameters, **family.base.parameters}
            self.anchor = replace(family.base, weight=weight, parameters=parameters)
        s = family.points(257)
        weights = np.abs(self.anchor.factor(s)) if self.anchor.factor else np.ones(len(s))
        width = float((family.half_width(s) / np.where(weights > 0, weights, np.inf)).max())
        self.value_scale = width if 0 < width < np.inf else family.value_scale / weights.max()

    def _plain_design(self, s: FloatArray, derivative: Derivative) -> Any:
        return tensor_design(self.breaks, s, derivative)

    def function(self, coefficients: FloatArray) -> Function:
        spline = Spline(self.breaks, self.value_scale * coefficients.reshape(self.shape))
        return replace(self.anchor, domain=self.family.domain, spline=spline)

    def basis(self) -> FloatArray:
        return self.value_scale * np.eye(self.size).reshape(-1, *self.shape)


def _weight(family: Conditions) -> Expression | None:
    """Return the band's width up to a constant factor, if it has a formula that a spline needs.

    An equation such as f_xx = 0 is solved exactly only by a spline that stands alone.
    """
    equations = [one for one in family.conditions if one.equality and not one.is_point]
    parts = family.band.parts if family.band else {}
    curves = {part: family.function(curve) for part, curve in parts.items()}
    formulas = {part: one.formula for part, one in curves.items() if one.formula and not one.spline}
    if len(formulas) < len(curves) or len(equations) > sum(family.ignored):
        return None
    factors = [family.base.formula] if "relative" in parts else []
    factors += [subtract(formulas.pop("upper"), formulas.pop("lower"))] if "upper" in parts else []
    factors += formulas.values()
    varying = [one for one in factors if one and not one.names.isdisjoint(family.variables)]
    ignored = set(itertools.compress(family.variables, family.ignored))
    return multiply(*varying) if varying and not ignored & names_in(varying) else None


def pieces_along(family: Conditions, pieces: int) -> int:
    """Return the pieces along each variable that cost some times what `pieces` do along one."""
    count = family.ignored.count(False)
    return max(round((_CELLS[count] * pieces) ** (1 / max(count, 1))), 1)


def _graded_breaks(family: Conditions, pieces: int, axis: int) -> FloatArray:
    """Return breaks at about equal arc length, with more where the arcs' widths change quickly.

    Few as they are, one piece would otherwise reach from the knee of a curve far along its tail.
    """
    if family.ignored[axis]:
        return family.marks(axis)
    s = family.grid(257, axis)
    change = np.abs(np.gradient(np.log(np.diff(s).clip(1e-300))))
    lengths = np.append(0, np.cumsum(1 / 256 + _GRADING * change))
    return spread_breaks(s, lengths, round(pieces * math.sqrt(lengths[-1])), family.marks(axis))


def spread_breaks(s: FloatArray, lengths: FloatArray, pieces: int, marks: FloatArray) -> FloatArray:
    """Return breaks at equal steps of a length that rises along `s`, and one on each mark."""
    breaks = np.interp(np.linspace(0, lengths[-1], pieces + 1), lengths, s)
    nearest = np.round(np.interp(marks, s, lengths) / lengths[-1] * pieces).astype(int)
    return np.union1d(np.delete(breaks, nearest), marks)


def _breaks(family: Conditions, pieces: int) -> FloatArray:
    """Return breaks at equal arc length, the nearest moved onto each end of a condition."""
    breaks = family.grid(pieces + 1)
    for landmark in family.landmarks[1:-1]:
        nearest = round(float(family.arc_length(landmark)) * pieces)
        if 0 < nearest < pieces:
            breaks[nearest] = landmark
    return np.unique(breaks)


def breaks_around(family: Conditions, s: float, pieces: int) -> FloatArray:
    """Return the usual breaks, with those near `s` replaced by ones that close in on it."""
    usual, centre, reach = _breaks(family, pieces), float(family.arc_length(s)), 0.15
    # More pieces both lie closer together and come nearer.
    lengths = np.geomspace(reach / math.exp(math.sqrt(pieces / 12)), reach, pieces // 2)
    lengths = np.concatenate([np.linspace(0, lengths[0], 8)[:-1], lengths])
    lengths = centre + np.concatenate([-lengths[:0:-1], lengths])
    near = np.interp(lengths, np.linspace(0, 1, 4097), family.grid(4097))
    far = usual[np.abs(family.arc_length(usual) - centre) > reach + 0.5 / pieces]
    gaps = np.abs(family.arc_length(near)[:, None] - family.arc_length(family.landmarks))
    return np.unique(
        np.concatenate([far, near[gaps.min(axis=1) > np.diff(lengths).min() / 2], family.landmarks])
    )


def joined(parts: list[LinearConstraints]) -> LinearConstraints:
    """Return the rows of several sets of constraints as one."""
    return LinearConstraints(
        sparse.csr_array(sparse.vstack([part.matrix for part in parts])),
        np.concatenate([part.bound for part in parts]),
        np.concatenate([part.source for part in parts]),
        np.concatenate([part.s for part in parts]),
    )
