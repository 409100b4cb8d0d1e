"""A family as a polytope of B-spline coefficients."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.interpolate import BSpline

from function_spaces.admissible.conditions import Conditions
from function_spaces.functions.function import Function, Spline
from function_spaces.support.arrays import FloatArray, IntArray

BAND = -1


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


class SplineSpace:
    """The functions anchor(s) + value_scale · B(s) c, with knots at equal arc length.

    The anchor is the base where that has the family's shape, so that the base and functions
    very close to it are represented exactly. Otherwise the anchor is zero.
    """

    def __init__(
        self,
        family: Conditions,
        pieces: int = 80,
        degree: int = 5,
        breaks: FloatArray | None = None,
        anchored: bool = True,
    ) -> None:
        self.family = family
        self.degree = degree
        self.breaks = _breaks(family, pieces) if breaks is None else np.asarray(breaks, dtype=float)
        self.knots = np.pad(self.breaks, degree, mode="edge")
        self.size = len(self.knots) - degree - 1
        anchored = anchored and not family.base_violations and family.base.spline is None
        self.anchor = family.base if anchored else Function(family.variable, family.domain)
        width = float(family.half_width(self.breaks).max())
        self.value_scale = width if anchored and 0 < width < np.inf else family.value_scale

    def sparse_design(self, s: ArrayLike, derivative: int = 0) -> Any:
        """Return the sparse matrix B⁽ᵈ⁾(s), without `value_scale`."""
        s = np.clip(np.atleast_1d(np.asarray(s, dtype=float)), self.breaks[0], self.breaks[-1])
        knots, matrix = self.knots, sparse.eye_array(self.size, format="csr")
        if not len(s):
            return matrix[:0]
        for degree in range(self.degree, self.degree - derivative, -1):
            rates = degree / (knots[degree + 1 : -1] - knots[1 : -degree - 1])
            matrix = sparse.diags_array(rates) @ (matrix[1:] - matrix[:-1])
            knots = knots[1:-1]
        return sparse.csr_array(BSpline.design_matrix(s, knots, self.degree - derivative) @ matrix)

    def design(self, s: ArrayLike, derivative: int = 0) -> FloatArray:
        """Return B⁽ᵈ⁾(s) as a dense matrix, without `value_scale`."""
        return self.sparse_design(s, derivative).toarray()

    def function(self, coefficients: FloatArray) -> Function:
        """Return the function with these coefficients."""
        spline = Spline.from_bspline(self.knots, self.value_scale * coefficients, self.degree)
        return replace(self.anchor, domain=self.family.domain, spline=spline)

    def grid(self, per_piece: int) -> FloatArray:
        """Return `per_piece` arguments in each piece, and the family's landmarks."""
        places = np.linspace(0, len(self.breaks) - 1, per_piece * (len(self.breaks) - 1) + 1)
        grid = np.interp(places, np.arange(len(self.breaks)), self.breaks)
        return np.union1d(grid, self.family.landmarks)

    def constraints(self, per_piece: int = 4, s: FloatArray | None = None) -> Constraints:
        """Return the band and the shape as constraints at `s`, by default `grid(per_piece)`."""
        s = self.grid(per_piece) if s is None else s
        designs = [self.sparse_design(s, order) for order in range(3)]
        jets = np.column_stack([self.anchor(s, order) for order in range(3)])
        parts: dict[bool, list[LinearConstraints]] = {False: [], True: []}

        def add(terms: FloatArray, keep: Any, source: int, equality: bool) -> None:
            with np.errstate(invalid="ignore"):
                offset = np.where(terms[:, :3] == 0, 0, terms[:, :3] * jets).sum(axis=1)
                bound = -(offset + terms[:, 3]) / self.value_scale
            used = [k for k in range(3) if terms[:, k].any()] or [0]
            matrix: Any = sum(sparse.diags_array(terms[:, k]) @ designs[k] for k in used)
            norm = np.sqrt(matrix.multiply(matrix).sum(axis=1))
            rows = np.flatnonzero(keep & np.isfinite(bound) & (norm > 0))
            scaled = sparse.diags_array(1 / norm[rows]) @ sparse.csr_array(matrix)[rows]
            sources = np.full(len(rows), source)
            parts[equality].append(
                LinearConstraints(scaled, bound[rows] / norm[rows], sources, s[rows])
            )

        lower, upper = self.family.lower(s), self.family.upper(s)
        one, zero = np.ones(len(s)), np.zeros(len(s))
        add(np.column_stack([one, zero, zero, -upper]), lower != upper, BAND, False)
        add(np.column_stack([-one, zero, zero, lower]), lower != upper, BAND, False)
        add(np.column_stack([one, zero, zero, -upper]), lower == upper, BAND, True)
        for index, condition in enumerate(self.family.conditions):
            terms = condition.applied(s)
            add(terms, terms.any(axis=1), index, condition.equality)
        return Constraints(joined(parts[False]), joined(parts[True]))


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
