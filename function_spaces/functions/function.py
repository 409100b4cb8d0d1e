"""One function of one variable: a formula plus a spline."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from function_spaces.expressions import calculus
from function_spaces.expressions.limits import with_limits
from function_spaces.expressions.tree import Expression
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import InputError

SPLINE_ORDER = 6


@dataclass(frozen=True, eq=False)
class Spline:
    """A piecewise quintic; row i holds ascending powers of (s − breaks[i]).

    Beyond its ends it continues along its tangents.
    """

    breaks: FloatArray
    coefficients: FloatArray

    @classmethod
    def from_bspline(cls, knots: FloatArray, coefficients: FloatArray, degree: int) -> Spline:
        """Convert a clamped B-spline of degree 5 or less."""
        from scipy.interpolate import BSpline

        spline = BSpline(knots, coefficients, degree)
        breaks = np.unique(knots)
        powers = np.zeros((len(breaks) - 1, SPLINE_ORDER))
        for power in range(degree + 1):
            powers[:, power] = spline(breaks[:-1], power) / math.factorial(power)
        return cls(breaks, powers)

    def __call__(self, s: ArrayLike, derivative: int = 0) -> FloatArray:
        s = np.asarray(s, dtype=float)
        inside = np.clip(s, self.breaks[0], self.breaks[-1])
        result = self._inside(inside, derivative)
        if derivative == 0 and np.any(s != inside):
            return result + (s - inside) * self._inside(inside, 1)
        return result if derivative < 2 else np.where(s == inside, result, 0.0)

    def _inside(self, s: FloatArray, derivative: int) -> FloatArray:
        piece = np.clip(np.searchsorted(self.breaks, s, side="right"), 1, len(self.breaks) - 1) - 1
        offset = s - self.breaks[piece]
        result = np.zeros_like(offset)
        for power in range(SPLINE_ORDER - 1, derivative - 1, -1):
            term = math.perm(power, derivative) * self.coefficients[piece, power]
            result = result * offset + term
        return result


@dataclass(frozen=True, eq=False)
class Function:
    """A function with exact derivatives: `f(s)`, `f(s, 1)`, `f(s, 2)` and so on.

    Attributes
    ----------
    variable
        The name of its argument in `formula`.
    domain
        The interval on which it is defined.
    formula, spline
        The two parts whose sum it is; either may be absent.
    parameters
        Values for the other names in `formula`.
    """

    variable: str
    domain: tuple[float, float]
    formula: Expression | None = None
    spline: Spline | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def from_values(
        cls,
        s: ArrayLike,
        values: ArrayLike,
        slopes: ArrayLike | None = None,
        curvatures: ArrayLike | None = None,
        variable: str = "s",
    ) -> Function:
        """Interpolate a table at increasing `s`.

        Slopes and curvatures are matched where given. With values alone the interpolant is
        the monotone cubic, which adds no hump that the table lacks.
        """
        from scipy.interpolate import PchipInterpolator

        given = (s, values, slopes, curvatures)
        columns = [np.asarray(column, dtype=float) for column in given if column is not None]
        breaks = columns[0]
        if len(breaks) < 2 or not np.isfinite(columns).all() or np.any(np.diff(breaks) <= 0):
            raise InputError(
                "the table of the function",
                f"it needs two or more rows, no empty cell, and {variable} rising from row to row",
                "Sort it, and remove repeated and incomplete rows",
            )
        if slopes is None:
            columns[2:] = [PchipInterpolator(breaks, columns[1])(breaks, 1)]
        spline = Spline(breaks, _hermite(breaks, *columns[1:]))
        return cls(variable, (float(breaks[0]), float(breaks[-1])), spline=spline)

    @property
    def parameter_names(self) -> frozenset[str]:
        """The parameters on which the function depends."""
        return self.formula.names - {self.variable} if self.formula else frozenset()

    @cached_property
    def key(self) -> tuple[object, ...]:
        """A hashable value that is equal for equal functions."""
        values = tuple(self.parameters.get(name) for name in sorted(self.parameter_names))
        parts = (self.spline.breaks, self.spline.coefficients) if self.spline else ()
        return (self.variable, self.formula, values, *(part.tobytes() for part in parts))

    @cached_property
    def regular(self) -> Expression | None:
        """The formula as it is computed: with its limit wherever it is a removable 0/0."""
        return self.formula and with_limits([self.formula])[0]

    def at(self, parameters: Mapping[str, float]) -> Function:
        """Return the function with other values of its parameters."""
        merged = {**self.parameters, **parameters}
        own = {name: merged[name] for name in self.parameter_names if name in merged}
        return replace(self, parameters=own)

    def __call__(self, s: ArrayLike, derivative: int = 0) -> FloatArray:
        s = np.asarray(s, dtype=float)
        result = np.zeros(s.shape)
        if (formula := self.regular) is not None:
            for _ in range(derivative):
                formula = calculus.derivative(formula, self.variable)
            result = result + formula.evaluate({**self.parameters, self.variable: s})
        return result if self.spline is None else result + self.spline(s, derivative)

    def __repr__(self) -> str:
        parts = [str(self.formula)] if self.formula else []
        parts += [f"spline of {len(self.spline.breaks) - 1} pieces"] if self.spline else []
        low, high = self.domain
        return f"Function({' + '.join(parts) or 0}, {self.variable} in [{low:g}, {high:g}])"


def _hermite(
    breaks: FloatArray, values: FloatArray, slopes: FloatArray, curvatures: FloatArray | None = None
) -> FloatArray:
    """Return the cubic or quintic pieces that match the given derivatives at both ends."""
    step = np.diff(breaks)
    rise = np.diff(values) - slopes[:-1] * step
    turn = np.diff(slopes) * step
    zero = np.zeros_like(step)
    if curvatures is None:
        higher = [3 * rise - turn, turn - 2 * rise, zero, zero]
    else:
        start, end = curvatures[:-1] * step**2 / 2, curvatures[1:] * step**2 / 2
        higher = [
            start,
            10 * rise - 4 * turn - 3 * start + end,
            -15 * rise + 7 * turn + 3 * start - 2 * end,
            6 * rise - 3 * turn - start + end,
        ]
    scaled = [term / step ** (power + 2) for power, term in enumerate(higher)]
    return np.column_stack([values[:-1], slopes[:-1], *scaled])
