"""What is assumed of a function before the data: that it is smooth on some scale.

It is a Gaussian process with squared-exponential covariance along a stretched axis
t = log(1 + (s − low)/bend), scaled to [0, 1], plus a broad quadratic in s. The axis is linear
where s − low ≪ bend and logarithmic beyond, which suits both a straight line and five decades.
With several variables, the covariance is the product of one such covariance for each.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from function_spaces.admissible.shape import Condition
from function_spaces.functions.domain import Variable, derivatives_of, grid_points
from function_spaces.functions.draws import Draws
from function_spaces.functions.function import Function, Spline, tensor_design
from function_spaces.support.arrays import FloatArray

DEGREE = 5
_SHORTEST = 0.02
_SHORTER = (1, 0.7, 0.5, 0.35)
_MOST_BENDS = 12
# Modes of less variance than this could not move a draw visibly.
_NEGLIGIBLE = 1e-11


@dataclass(frozen=True)
class _Tensors:
    """The size of a prior of several variables, for two and for three."""

    #: The pieces along each variable, and the stretched axes that are tried for it.
    pieces: tuple[int, int] = (12, 6)
    bends: tuple[int, int] = (3, 2)
    #: The shortest length that cubic pieces can follow, in pieces.
    shortest: float = 1.5
    #: A product of modes is kept if it has this share of the greatest one's variance.
    negligible: tuple[float, float] = (1e-9, 1e-7)


_TENSORS = _Tensors()


@dataclass(frozen=True)
class Extent:
    """The sizes that the data set: their arguments, their spread in value, and their level.

    The arguments are those of the first variable; `others` has the extent of each further one.
    """

    domain: tuple[float, float]
    measured: tuple[float, float]
    nearest: float
    amplitude: float
    level: float
    others: tuple[Extent, ...] = ()

    @property
    def sides(self) -> tuple[Extent, ...]:
        """The extent of each variable."""
        return self, *self.others


class Axis:
    """A stretched axis, and splines with breaks at equal steps along it."""

    domain: Any
    breaks: Any

    def __init__(
        self, domain: tuple[float, float], bend: float, pieces: int, degree: int = DEGREE
    ) -> None:
        self.domain, self.bend, self.degree = domain, bend, degree
        self.sides: tuple[Axis, ...] = (self,)
        self._total = np.log1p((domain[1] - domain[0]) / bend)
        self.breaks = domain[0] + bend * np.expm1(np.linspace(0, self._total, pieces + 1))
        self.breaks[-1] = domain[1]
        self.knots = np.pad(self.breaks, degree, mode="edge")
        self.sites = np.convolve(self.knots[1:-1], np.ones(degree) / degree, mode="valid")
        self.sites[[0, -1]] = domain

    def __call__(self, s: FloatArray) -> FloatArray:
        return np.log1p((s - self.domain[0]) / self.bend) / self._total

    def design(self, s: FloatArray) -> Any:
        """Return the sparse matrix of the B-splines at `s`."""
        return BSpline.design_matrix(np.clip(s, *self.domain), self.knots, self.degree)

    def jets(self, coefficients: FloatArray, s: FloatArray) -> FloatArray:
        """Return derivatives up to the second of columns of splines: (point, order, column)."""
        splines = BSpline(self.knots, coefficients, self.degree)
        return np.stack([splines(s, order) for order in range(3)], axis=1)

    @cached_property
    def interpolation(self) -> FloatArray:
        """The matrix from values at the sites to the coefficients of the spline through them."""
        return np.linalg.inv(self.design(self.sites).toarray())

    def function(self, coefficients: FloatArray, variable: Variable) -> Function:
        """Return the spline with these coefficients."""
        spline = Spline.from_bspline(self.knots, coefficients, DEGREE)
        return Function(variable, self.domain, spline=spline)

    def draws(self, coefficients: FloatArray, variable: Variable) -> Draws:
        """Return the splines with these rows of coefficients."""
        anchor, size = Function(variable, self.domain), float(len(coefficients))
        return Draws.from_bspline(anchor, self.knots, DEGREE, coefficients, size)


class TensorAxis(Axis):
    """A stretched axis for each of several variables, and products of their cubic splines."""

    def __init__(self, sides: Sequence[Axis]) -> None:
        self.sides = tuple(sides)
        self.domain = tuple(side.domain for side in sides)
        self.breaks = tuple(side.breaks for side in sides)
        self.sites = grid_points([side.sites for side in sides])
        self._shape = tuple(len(side.sites) for side in sides)

    def design(self, s: FloatArray) -> Any:
        return tensor_design(self.breaks, np.clip(s, *np.transpose(self.domain)))

    def jets(self, coefficients: FloatArray, s: FloatArray) -> FloatArray:
        orders = derivatives_of(len(self.sides))
        return np.stack([tensor_design(self.breaks, s, k) @ coefficients for k in orders], axis=1)

    def function(self, coefficients: FloatArray, variable: Variable) -> Function:
        spline = Spline(self.breaks, coefficients.reshape(self._shape))
        return Function(variable, self.domain, spline=spline)

    def draws(self, coefficients: FloatArray, variable: Variable) -> Draws:
        basis = np.eye(len(self.sites)).reshape(-1, *self._shape)
        anchor, size = Function(variable, self.domain), float(len(coefficients))
        return Draws(anchor, self.breaks, 0 * basis[0], basis, coefficients, size)


@dataclass(frozen=True)
class Prior:
    """The splines with coefficients `modes @ z`, where z is a standard Gaussian."""

    axis: Axis
    length: float
    modes: FloatArray

    def given(self, pins: Sequence[Condition]) -> FloatArray:
        """Return the modes, then the mean, once these equalities at points or edges are known."""
        size = len(self.modes)
        if not pins:
            return np.column_stack([self.modes, np.zeros(size)])
        points = [grid_points(pin.within([side.sites for side in self.axis.sides])) for pin in pins]
        terms = np.vstack([pin.terms(s) for pin, s in zip(pins, points, strict=True)])
        jets = self.axis.jets(self.modes, np.concatenate(points))
        known = np.isfinite(terms).all(axis=1)
        terms, rows = terms[known], np.einsum("pk,pkm->pm", terms[known, :-1], jets[known])
        norms = np.linalg.norm(rows, axis=1) + 1e-300
        rows /= norms[:, None]
        gain = self.modes @ np.linalg.pinv(rows, rcond=1e-9)
        return np.column_stack([self.modes - gain @ rows, gain @ (-terms[:, -1] / norms)])


def axes(extent: Extent, length: float) -> Iterator[Axis]:
    """Yield axes from the linear one to one that is logarithmic over all the data."""
    if not extent.others:
        pieces = int(np.clip(3 / (length * _SHORTER[-1]), 36, 120))
        return (Axis(extent.domain, bend, pieces) for bend in _bends(extent, _MOST_BENDS))
    pieces, most = (one[len(extent.others) - 1] for one in (_TENSORS.pieces, _TENSORS.bends))
    sides = [[Axis(one.domain, b, pieces, 3) for b in _bends(one, most)] for one in extent.sides]
    return map(TensorAxis, itertools.product(*sides))


def _bends(extent: Extent, most: int) -> tuple[float, ...]:
    width = extent.domain[1] - extent.domain[0]
    # Nearer to the domain's start than this, breaks would differ by rounding only.
    finest = max(extent.nearest / 2, 1e-9 * np.abs(extent.domain).max())
    count = int(np.clip(np.log(width / finest) + 1.5, 2, most))
    return 1e3 * width, *np.geomspace(width, min(finest, width / 3), count)


def priors(axis: Axis, extent: Extent, length: float) -> Iterator[Prior]:
    """Yield the priors on an axis at `length` and shorter."""
    shortest = _TENSORS.shortest / (len(axis.sides[0].breaks) - 1) if extent.others else _SHORTEST
    for shorter in sorted({max(length * factor, shortest) for factor in _SHORTER}, reverse=True):
        first, *others = (
            _process(*side, shorter) for side in zip(axis.sides, extent.sides, strict=True)
        )
        modes = extent.amplitude * axis.sides[0].interpolation @ first
        if others:
            modes = extent.amplitude * _product(axis.sides, [first, *others])
        yield Prior(axis, shorter, modes)


def _process(axis: Axis, extent: Extent, length: float) -> FloatArray:
    """Return the values at the sites of the modes of one variable, for an amplitude of 1."""
    t, (low, high) = axis(axis.sites), extent.domain
    middle, span = np.mean(extent.measured), np.ptp(extent.measured) or high - low
    # With these a constant, a line and a parabola are exact, so that f'' = 0 can be asked for.
    polynomial = np.column_stack(
        [
            np.full(len(t), 2 * extent.level / extent.amplitude),
            (axis.sites - middle) / span,
            ((axis.sites - low) / (high - low)) ** 2,
        ]
    )
    variances, shapes = np.linalg.eigh(np.exp(-(np.subtract.outer(t, t) ** 2) / (2 * length**2)))
    kept = variances > _NEGLIGIBLE * variances[-1]
    return np.column_stack([shapes[:, kept] * np.sqrt(variances[kept]), polynomial])


def _product(sides: Sequence[Axis], processes: Sequence[FloatArray]) -> FloatArray:
    """Return the products of the variables' modes, with the mean variance of the first one's."""
    modes: list[Any] = []
    sizes = []
    for side, values in zip(sides, processes, strict=True):
        shapes, deviations, _ = np.linalg.svd(values, full_matrices=False)
        modes.append(side.interpolation @ shapes * deviations)
        sizes.append(deviations / deviations[0])
    # Every mode of one variable alone is kept, so that any values can be asked for on an edge.
    alone = np.count_nonzero(np.indices([*map(len, sizes)]), axis=0).ravel() <= 1
    kept = alone | (grid_points(sizes).prod(axis=1) ** 2 > _TENSORS.negligible[len(sides) - 2])
    variance = math.prod((values**2).sum(axis=1).mean() for values in processes[1:])
    return reduce(np.kron, modes)[:, kept] / np.sqrt(variance)


def roughened(prior: Prior, amplitude: float) -> Prior:
    """Return the prior plus a Matérn process, for shapes that fix the function on an interval.

    The smooth process is analytic: flat on an interval, it would be flat everywhere.
    """

    def matern(axis: Axis) -> FloatArray:
        t = axis(axis.sites)
        r = np.sqrt(5) * np.abs(np.subtract.outer(t, t)) / prior.length
        return axis.interpolation @ np.linalg.cholesky((1 + r + r**2 / 3) * np.exp(-r))

    factors: list[Any] = [*map(matern, prior.axis.sides)]
    rough = reduce(np.kron, factors)
    modes = np.asarray(
        np.linalg.qr(np.column_stack([prior.modes, amplitude / 3 * rough]).T, mode="r")
    ).T
    return Prior(prior.axis, prior.length, modes)
