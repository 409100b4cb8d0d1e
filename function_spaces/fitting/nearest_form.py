"""The member of a named form that lies nearest, in ratio, to a given function."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from function_spaces.expressions.tree import Expression, number, symbol, write
from function_spaces.fitting.formula import Formula
from function_spaces.fitting.least_squares import by_differences, descend
from function_spaces.functions.forms import Form
from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray, IntArray

Curve = Callable[[FloatArray], FloatArray]


@dataclass(frozen=True)
class _Settings:
    """How a form is fitted.

    Attributes
    ----------
    faintest
        Ratios count where the target is at least this share of its greatest value. Two sigmoids
        that vanish with different powers differ without bound in ratio, and not at all in effect.
    narrowest
        A range of arguments is widened to this share of its size, so that it fixes a slope too.
    nodes, checks
        The arguments at which a form is fitted, and at which its distance is measured.
    power
        A fit by least squares is refined on this odd power of the errors, which brings its
        greatest error within about a tenth of the least possible.
    reach
        A coefficient stays within this factor of its guess, where the arguments leave it open.
    digits
        The coefficients are rounded to so many digits, so that the text is the function.
    """

    faintest: float = 1e-3
    narrowest: float = 0.02
    nodes: int = 24
    checks: int = 400
    power: int = 5
    reach: float = 1e4
    digits: int = 6


_SETTINGS = _Settings()


class Landmarks(NamedTuple):
    """A curve's `top`, the argument `half` at which it has half of that, and |slope|·half/top."""

    top: float
    half: float
    steepness: float

    @classmethod
    def of(cls, curve: Curve, s: FloatArray) -> "Landmarks":
        """Read the landmarks off a curve at rising, positive arguments."""
        values = np.nan_to_num(curve(s), posinf=0)
        top = float(values.max())
        for _ in range(3):
            crossed = np.flatnonzero(np.diff(values > top / 2))
            if not len(crossed):
                # A line through the origin has this steepness.
                return cls(top, float(np.median(s)), 0.5)
            s = np.linspace(s[crossed[0]], s[crossed[0] + 1], 65)
            values = curve(s)
        half = float(s[np.abs(values - top / 2).argmin()])
        return cls(top, half, float(abs(values[-1] - values[0]) / (s[-1] - s[0]) * half / top))

    def coefficients(self, form: Form) -> FloatArray:
        """Return the coefficients with which a form has these landmarks, as far as it can."""
        return np.array([guess.evaluate(self._asdict()) for guess in form.guesses])


@dataclass(frozen=True)
class NearestForm:
    """A fitted form. `distance` is its greatest relative difference from the target."""

    form: Form
    coefficients: Mapping[str, float]
    function: Function
    distance: float

    def at(self, argument: Expression) -> Expression:
        """Return the formula, with its numbers, at an argument."""
        values = {name: number(value) for name, value in self.coefficients.items()}
        return self.form.formula.substitute({**values, "s": argument})

    def text(self, variable: str) -> str:
        """Return the formula as it can be pasted into a model."""
        return write(self.at(symbol(variable)))


def nearest_form(form: Form, target: Function, arguments: FloatArray) -> NearestForm | None:
    """Fit a named form to a function, so that their greatest relative difference is small.

    Parameters
    ----------
    target
        The function, with its parameters set.
    arguments
        The fit covers the range of these, as far as it is above 0.

    Returns
    -------
    The fit, or None if the target is nowhere positive in that range.

    Examples
    --------
    >>> from function_spaces import FORMS
    >>> holling = FORMS["holling2"].function((0, 10), {"a": 1, "h": 1})
    >>> round(nearest_form(FORMS["ivlev"], holling, np.array([0, 10])).distance, 1)
    0.1
    """
    found = nearest_to_curve(form, target, arguments)
    if found is None:
        return None
    function = form.function(target.domain, found.coefficients, target.variable)
    return replace(found, function=function)


def nearest_to_curve(
    form: Form, target: Curve, arguments: FloatArray, landmarks: Landmarks | None = None
) -> NearestForm | None:
    """Fit a form to any curve. The `landmarks` of the whole curve give a further start."""
    checks = _telling_arguments(target, arguments)
    if not len(checks) or not (values := target(checks)).max() > 0:
        return None
    checks = checks[values > 0]
    s, formula = _nodes(checks[0], checks[-1], _SETTINGS.nodes), Formula.of(form)
    s = s[target(s) > 0]
    marks = [*filter(None, [landmarks]), Landmarks.of(target, checks)]
    best = _fitted(formula, _guesses(form, marks, s, target(s)), s, target(s))
    if best is None:
        return None
    rounded = [float(f"{value:.{_SETTINGS.digits}g}") for value in best]
    coefficients = dict(zip(form.coefficients, rounded, strict=True))
    function = form.function((0.0, np.inf), coefficients)
    distance = relative_distance(lambda s: formula(np.array(rounded), s), target, arguments)
    return NearestForm(form, coefficients, function, distance)


def _guesses(
    form: Form, marks: Sequence[Landmarks], s: FloatArray, wanted: FloatArray
) -> FloatArray:
    """Return coefficients from each set of landmarks, at the height that suits the arguments."""
    ratios = Formula.of(form)(np.array([one.coefficients(form) for one in marks]), s) / wanted
    with np.errstate(all="ignore"):
        factors = np.nan_to_num(1 / np.median(ratios, axis=1), nan=1, posinf=1).clip(1e-3, 1e3)
    rescaled = [one._replace(top=one.top * k) for one, k in zip(marks, factors, strict=True)]
    return np.array([one.coefficients(form) for one in rescaled])


def _fitted(
    formula: Formula, guesses: FloatArray, s: FloatArray, wanted: FloatArray
) -> FloatArray | None:
    """Return the coefficients with the least relative errors, the greatest counting most."""
    reach = np.log(_SETTINGS.reach)

    def descended(starts: FloatArray, power: int, unit: float) -> tuple[FloatArray, float]:
        def residuals(logs: FloatArray, rows: IntArray) -> FloatArray:
            return ((formula(starts[rows, None] * np.exp(logs), s) / wanted - 1) / unit) ** power

        bounds = (np.full(starts.shape[1], -reach), np.full(starts.shape[1], reach))
        points, costs, _ = descend(
            by_differences(residuals),
            np.zeros_like(starts),
            steps=30,
            relative=1e-3 * power**2,
            tolerance=1e-13,
            bounds=bounds,
        )
        return (starts * np.exp(points))[costs.argmin()], float(costs.min())

    best, cost = descended(guesses, 1, 1.0)
    if not np.isfinite(cost):
        return None
    greatest = float(np.abs(formula(best, s) / wanted - 1).max())
    return (
        descended(best[None], _SETTINGS.power, greatest)[0]
        if greatest > _SETTINGS.faintest
        else best
    )


def relative_distance(curve: Curve, target: Curve, arguments: FloatArray) -> float:
    """Return the greatest of |curve/target − 1| over the range of some arguments."""
    s = _telling_arguments(target, arguments)
    return float(np.abs(curve(s) / target(s) - 1).max()) if len(s) else np.nan


def _telling_arguments(target: Curve, arguments: FloatArray) -> FloatArray:
    """Return a fine grid over the positive range of some arguments, where a curve is not faint."""
    arguments = arguments[np.isfinite(arguments)]
    if not (arguments > 0).any():
        return np.zeros(0)
    high = arguments.max()
    low = np.clip(arguments.min(), 1e-12 * high, (1 - _SETTINGS.narrowest) * high)
    count = _SETTINGS.checks // 2
    s = np.union1d(np.linspace(low, high, count), np.geomspace(low, high, count))
    sizes = np.nan_to_num(np.abs(target(s)), posinf=0)
    return s[sizes > _SETTINGS.faintest * sizes.max()]


def _nodes(low: float, high: float, count: int) -> FloatArray:
    """Return Chebyshev's nodes in the cube root, which crowd where errors are greatest."""
    first, last = np.cbrt([low, high])
    return (first + (last - first) * (1 - np.cos(np.linspace(0, np.pi, count))) / 2) ** 3
