"""One function of up to three variables: a formula plus a spline."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from function_spaces.expressions import calculus
from function_spaces.expressions.limits import with_limits
from function_spaces.expressions.tree import Expression, symbol
from function_spaces.functions.domain import (
    Derivative,
    Domain,
    Interval,
    Variable,
    domain_text,
    intervals_of,
    names_of,
    one_or_all,
)
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import InputError

SPLINE_ORDER = 6
#: How many B-splines of one variable meet on a piece of a tensor spline, which is cubic.
TENSOR_ORDER = 4


@dataclass(frozen=True, eq=False)
class Spline:
    """A piecewise quintic; row i holds ascending powers of (s − breaks[i]).

    Beyond its ends it continues along its tangents. Further leading axes of `coefficients` make
    it several splines at once. Given a tuple of breaks, the constructor returns a `TensorSpline`.
    """

    breaks: Any
    coefficients: FloatArray

    def __new__(cls, breaks: Any = None, coefficients: Any = None) -> Spline:
        return object.__new__(TensorSpline if isinstance(breaks, tuple) else cls)

    @cached_property
    def header(self) -> FloatArray:
        """What machine code reads before the coefficients: the number of pieces, and the breaks."""
        return np.append(len(self.breaks) - 1, self.breaks)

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

    def __call__(self, s: ArrayLike, derivative: Derivative = 0) -> FloatArray:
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
            term = math.perm(power, derivative) * self.coefficients[..., piece, power]
            result = result * offset + term
        return result


class TensorSpline(Spline):
    """A sum of products of cubic B-splines, one factor for each variable.

    `breaks` holds those of each variable. Along a variable with n pieces there are n + 3
    coefficients. Beyond its ends each factor continues along its tangents.
    """

    @cached_property
    def header(self) -> FloatArray:
        """For each variable: the number of pieces, the breaks, and each piece's four cubics."""
        parts = ([[len(own) - 1], own, _cubics(own.tobytes()).ravel()] for own in self.breaks)
        return np.concatenate([part for own in parts for part in own])

    def __call__(self, s: ArrayLike, derivative: Derivative = 0) -> FloatArray:
        s, count = np.asarray(s, dtype=float), len(self.breaks)
        points, shape = s.reshape(-1, count), self.coefficients.shape[:-count] + s.shape[:-1]
        lines, places = zip(*(np.unique(own, return_inverse=True) for own in points.T), strict=True)
        if math.prod(map(len, lines)) > 2 * len(points):
            design = tensor_design(self.breaks, points, derivative)
            return np.reshape((design @ self.coefficients.reshape(-1, design.shape[1]).T).T, shape)
        # On a grid the sums are taken over one variable at a time.
        values = self.coefficients
        for own, line, order in zip(self.breaks, lines, _orders(derivative, count), strict=True):
            design = tensor_design([own], line[:, None], [order]).toarray()
            values = np.tensordot(values, design, (-count, 1))
        return values[(..., *places)].reshape(shape)

    def along(self, axis: int, point: Sequence[float]) -> Spline:
        """Return the spline of one variable that passes through a point."""
        coefficients = np.moveaxis(self.coefficients, axis, 0)
        for other in reversed(range(len(self.breaks))):
            if other != axis:
                design = tensor_design((self.breaks[other],), np.array([[point[other]]]))
                coefficients = coefficients @ design.toarray()[0]
        return Spline.from_bspline(np.pad(self.breaks[axis], 3, mode="edge"), coefficients, 3)


@lru_cache(maxsize=256)
def _cubics(breaks: bytes) -> FloatArray:
    """Return the ascending powers of the B-splines on each piece, as (pieces, splines, powers)."""
    basis = bspline_basis(np.pad(np.frombuffer(breaks), 3, mode="edge"), 3)
    pieces = np.arange(basis.shape[1])[:, None]
    return basis[pieces + np.arange(TENSOR_ORDER), pieces, :TENSOR_ORDER]


def tensor_design(
    breaks: Sequence[FloatArray], points: FloatArray, derivative: Derivative = 0
) -> Any:
    """Return the sparse matrix from a tensor spline's flattened coefficients to its values."""
    from scipy import sparse

    count, size = len(points), 1
    columns, weights = np.zeros((count, 1), dtype=np.int64), np.ones((count, 1))
    for own, s, order in zip(breaks, points.T, derivative or [0] * len(breaks), strict=True):
        cubics = np.pad(_cubics(own.tobytes()).swapaxes(0, 1), ((0, 0), (0, 0), (0, 2)))
        distinct, places = np.unique(s, return_inverse=True)
        factors = Spline(own, cubics)(distinct, order).T[places]
        nearby = np.searchsorted(own[1:-1], s, side="right")[:, None] + np.arange(TENSOR_ORDER)
        width, size = columns.shape[1] * TENSOR_ORDER, size * (len(own) + 2)
        columns = (columns[:, :, None] * (len(own) + 2) + nearby[:, None]).reshape(count, width)
        weights = (weights[:, :, None] * factors[:, None]).reshape(count, width)
    starts = np.arange(count + 1) * columns.shape[1]
    return sparse.csr_array((weights.ravel(), columns.ravel(), starts), shape=(count, size))


def subdivided(breaks: FloatArray, parts: int) -> FloatArray:
    """Return the breaks with each piece cut into equal parts."""
    places = np.linspace(0, len(breaks) - 1, parts * (len(breaks) - 1) + 1)
    return np.interp(places, np.arange(len(breaks)), breaks)


def bspline_basis(knots: FloatArray, degree: int) -> FloatArray:
    """Return the pieces of each B-spline, with shape (splines, pieces, 6)."""
    from scipy.interpolate import BSpline

    count, starts = len(knots) - degree - 1, np.unique(knots)[:-1]
    splines = BSpline(knots, np.eye(count), degree)
    basis = np.zeros((count, len(starts), SPLINE_ORDER))
    for power in range(degree + 1):
        basis[:, :, power] = splines(starts, power).T / math.factorial(power)
    return basis


@dataclass(frozen=True, eq=False)
class Function:
    """A function with exact derivatives: `f(s)`, `f(s, 1)`, `f(s, 2)` and so on.

    With several variables a point is a row: `f([x, y])`, and `f([x, y], (1, 0))` for f_x.

    Attributes
    ----------
    variable
        The name of its argument in `formula`, or a tuple of names.
    domain
        The interval on which it is defined, or a tuple of intervals.
    formula, spline
        The two parts whose sum it is; either may be absent.
    parameters
        Values for the other names in `formula` and `weight`.
    weight
        A formula by which the spline is multiplied, if any.
    """

    variable: Variable
    domain: Domain
    formula: Expression | None = None
    spline: Spline | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)
    weight: Expression | None = None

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

    @classmethod
    def from_grid(
        cls, lines: Sequence[FloatArray], values: FloatArray, variables: Sequence[str]
    ) -> Function:
        """Interpolate values on a grid, with four or more rising values of each variable."""
        from scipy.interpolate import make_interp_spline

        breaks = []
        for axis, s in enumerate(lines):
            spline = make_interp_spline(s, values, axis=axis)
            values = np.moveaxis(spline.c, 0, axis)
            breaks.append(np.unique(spline.t))
        domain = tuple((float(s[0]), float(s[-1])) for s in lines)
        return cls(tuple(variables), domain, spline=Spline(tuple(breaks), values))

    @property
    def variables(self) -> tuple[str, ...]:
        """The name of each variable."""
        return names_of(self.variable)

    @property
    def intervals(self) -> tuple[Interval, ...]:
        """The domain of each variable."""
        return intervals_of(self.domain)

    @property
    def lacking(self) -> tuple[str, ...]:
        """The variables that a formula leaves out, unless it leaves out all."""
        names = self.formula.names if self.formula and not self.spline else frozenset()
        absent = tuple(name for name in self.variables if name not in names)
        return absent if len(absent) < len(self.variables) else ()

    @property
    def parameter_names(self) -> frozenset[str]:
        """The parameters on which the function depends."""
        names = self.formula.names if self.formula else frozenset()
        return (names | self.weight.names if self.weight else names).difference(self.variables)

    @cached_property
    def key(self) -> tuple[object, ...]:
        """A hashable value that is equal for equal functions."""
        values = tuple(self.parameters.get(name) for name in sorted(self.parameter_names))
        parts = (self.spline.header, self.spline.coefficients) if self.spline else ()
        return (self.variable, self.formula, self.weight, values, *(one.tobytes() for one in parts))

    @cached_property
    def regular(self) -> Expression | None:
        """The formula as it is computed: with its limit wherever it is a removable 0/0."""
        return self.formula and with_limits([self.formula])[0]

    @cached_property
    def factor(self) -> Function | None:
        """The weight as a function of its own."""
        return replace(self, formula=self.weight, spline=None, weight=None) if self.weight else None

    def at(self, parameters: Mapping[str, float]) -> Function:
        """Return the function with other values of its parameters."""
        merged = {**self.parameters, **parameters}
        own = {name: merged[name] for name in self.parameter_names if name in merged}
        return replace(self, parameters=own)

    def along(self, axis: int, point: Sequence[float]) -> Function:
        """Return the function of one variable, with the others held where they are at a point.

        They become parameters, so all the slices along one variable share their formula.
        """
        others = {name: float(at) for name, at in zip(self.variables, point, strict=True)}
        del others[self.variables[axis]]
        held = {name: symbol(f"held {name}") for name in others}
        return Function(
            self.variables[axis],
            self.intervals[axis],
            self.formula and self.formula.substitute(held),
            self.spline.along(axis, point)
            if isinstance(self.spline, TensorSpline)
            else self.spline,
            {**self.parameters, **{held[name].name: at for name, at in others.items()}},
            self.weight and self.weight.substitute(held),
        )

    def __call__(self, s: ArrayLike, derivative: Derivative = 0) -> FloatArray:
        s, variables = np.asarray(s, dtype=float), self.variables
        if len(variables) > 1 and s.shape[-1:] != (len(variables),):
            cause = f"the points have the shape {s.shape}"
            raise InputError("function", cause, f"Give rows of {', '.join(variables)}")
        arguments = [s] if len(variables) == 1 else np.moveaxis(s, -1, 0)
        result = np.zeros(arguments[0].shape)
        if (formula := self.regular) is not None:
            for name, order in zip(variables, _orders(derivative, len(variables)), strict=True):
                for _ in range(order):
                    formula = calculus.derivative(formula, name)
            given = dict(zip(variables, arguments, strict=True))
            result = result + formula.evaluate({**self.parameters, **given})
        if self.spline is not None:
            for factor, order in self.leibniz(s, derivative):
                result = result + factor * self.spline(s, order)
        return result

    def leibniz(self, s: FloatArray, derivative: Derivative) -> list[tuple[Any, Derivative]]:
        """Return the terms of a derivative of weight·spline: a factor, and the spline's order."""
        if self.factor is None:
            return [(1.0, derivative)]
        orders, terms = _orders(derivative, len(self.variables)), []
        for own in np.ndindex(*(order + 1 for order in orders)):
            rest = one_or_all([order - k for order, k in zip(orders, own, strict=True)])
            ways = math.prod(map(math.comb, orders, own))
            terms.append((ways * self.factor(s, rest), one_or_all(own)))
        return terms

    def __repr__(self) -> str:
        parts = [str(self.formula)] if self.formula else []
        if self.spline:
            lines = self.spline.breaks if len(self.variables) > 1 else [self.spline.breaks]
            weight = f"({self.weight})·" if self.weight else ""
            parts.append(f"{weight}spline of {' × '.join(str(len(s) - 1) for s in lines)} pieces")
        where = f"{', '.join(self.variables)} in {domain_text(self.domain)}"
        return f"Function({' + '.join(parts) or 0}, {where})"


def _orders(derivative: Derivative, count: int) -> tuple[int, ...]:
    return (derivative,) if count == 1 else tuple(derivative or [0] * count)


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
