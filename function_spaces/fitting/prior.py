"""What is assumed of a function before the data: that it is smooth on some scale.

It is a Gaussian process with squared-exponential covariance along a stretched axis
t = log(1 + (s − low)/bend), scaled to [0, 1], plus a broad quadratic in s. The axis is linear
where s − low ≪ bend and logarithmic beyond, which suits both a straight line and five decades.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from function_spaces.admissible.shape import Condition
from function_spaces.functions.function import Function, Spline
from function_spaces.support.arrays import FloatArray

DEGREE = 5
_SHORTEST = 0.02
_SHORTER = (1, 0.7, 0.5, 0.35)
_MOST_BENDS = 12
# Modes of less variance than this could not move a draw visibly.
_NEGLIGIBLE = 1e-11


@dataclass(frozen=True)
class Extent:
    """The sizes that the data set: their arguments, their spread in value, and their level."""

    domain: tuple[float, float]
    measured: tuple[float, float]
    nearest: float
    amplitude: float
    level: float


class Axis:
    """A stretched axis, and quintic splines with breaks at equal steps along it."""

    def __init__(self, domain: tuple[float, float], bend: float, pieces: int) -> None:
        self.domain, self.bend = domain, bend
        self._total = np.log1p((domain[1] - domain[0]) / bend)
        self.breaks = domain[0] + bend * np.expm1(np.linspace(0, self._total, pieces + 1))
        self.breaks[-1] = domain[1]
        self.knots = np.pad(self.breaks, DEGREE, mode="edge")
        self.sites = np.convolve(self.knots[1:-1], np.ones(DEGREE) / DEGREE, mode="valid")
        self.sites[[0, -1]] = domain

    def __call__(self, s: FloatArray) -> FloatArray:
        return np.log1p((s - self.domain[0]) / self.bend) / self._total

    def design(self, s: FloatArray) -> Any:
        """Return the sparse matrix of the B-splines at `s`."""
        return BSpline.design_matrix(np.clip(s, *self.domain), self.knots, DEGREE)

    @cached_property
    def interpolation(self) -> FloatArray:
        """The matrix from values at the sites to the coefficients of the spline through them."""
        return np.linalg.inv(self.design(self.sites).toarray())

    def function(self, coefficients: FloatArray, variable: str) -> Function:
        """Return the spline with these coefficients."""
        spline = Spline.from_bspline(self.knots, coefficients, DEGREE)
        return Function(variable, self.domain, spline=spline)


@dataclass(frozen=True)
class Prior:
    """The splines with coefficients `modes @ z`, where z is a standard Gaussian."""

    axis: Axis
    length: float
    modes: FloatArray

    def given(self, pins: Sequence[Condition]) -> FloatArray:
        """Return the modes, then the mean, once these equalities at points are known."""
        size = len(self.modes)
        if not pins:
            return np.column_stack([self.modes, np.zeros(size)])
        splines = BSpline(self.axis.knots, self.modes, DEGREE)
        terms = np.vstack([pin.terms(np.array(pin.interval[:1])) for pin in pins])
        jets = np.stack([splines([pin.interval[0] for pin in pins], k) for k in range(3)], axis=1)
        rows = np.einsum("pk,pkm->pm", terms[:, :3], jets)
        norms = np.linalg.norm(rows, axis=1) + 1e-300
        rows /= norms[:, None]
        gain = self.modes @ np.linalg.pinv(rows, rcond=1e-9)
        return np.column_stack([self.modes - gain @ rows, gain @ (-terms[:, 3] / norms)])


def axes(extent: Extent, length: float) -> Iterator[Axis]:
    """Yield axes from the linear one to one that is logarithmic over all the data."""
    width = extent.domain[1] - extent.domain[0]
    pieces = int(np.clip(3 / (length * _SHORTER[-1]), 36, 120))
    # Nearer to the domain's start than this, breaks would differ by rounding only.
    finest = max(extent.nearest / 2, 1e-9 * np.abs(extent.domain).max())
    count = int(np.clip(np.log(width / finest) + 1.5, 2, _MOST_BENDS))
    for bend in (1e3 * width, *np.geomspace(width, min(finest, width / 3), count)):
        yield Axis(extent.domain, bend, pieces)


def priors(axis: Axis, extent: Extent, length: float) -> Iterator[Prior]:
    """Yield the priors on an axis at `length` and shorter."""
    t = axis(axis.sites)
    low, high = extent.domain
    middle, span = np.mean(extent.measured), np.ptp(extent.measured) or high - low
    # With these a constant, a line and a parabola are exact, so that f'' = 0 can be asked for.
    polynomial = np.column_stack(
        [
            np.full(len(t), 2 * extent.level / extent.amplitude),
            (axis.sites - middle) / span,
            ((axis.sites - low) / (high - low)) ** 2,
        ]
    )
    for shorter in sorted({max(length * factor, _SHORTEST) for factor in _SHORTER}, reverse=True):
        variances, shapes = np.linalg.eigh(
            np.exp(-(np.subtract.outer(t, t) ** 2) / (2 * shorter**2))
        )
        kept = variances > _NEGLIGIBLE * variances[-1]
        values = np.column_stack([shapes[:, kept] * np.sqrt(variances[kept]), polynomial])
        yield Prior(axis, shorter, extent.amplitude * axis.interpolation @ values)


def roughened(prior: Prior, amplitude: float) -> Prior:
    """Return the prior plus a Matérn process, for shapes that fix the function on an interval.

    The smooth process is analytic: flat on an interval, it would be flat everywhere.
    """
    t = prior.axis(prior.axis.sites)
    r = np.sqrt(5) * np.abs(np.subtract.outer(t, t)) / prior.length
    rough = prior.axis.interpolation @ np.linalg.cholesky((1 + r + r**2 / 3) * np.exp(-r))
    modes = np.asarray(
        np.linalg.qr(np.column_stack([prior.modes, amplitude / 3 * rough]).T, mode="r")
    ).T
    return Prior(prior.axis, prior.length, modes)
