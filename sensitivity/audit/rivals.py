"""The named forms that a paper might have used in place of a saturating or sigmoid term.

Named forms start at an argument of 0, and rise from 0 or fall to it. A term is first written as

    term(s) = offset + sign·curve(direction·(s − origin))

with a curve of that kind, so that 1 − a·x/(K + x), (1 − M)/(K + 1 − M) and the gate of a channel
have rivals too.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from function_spaces.expressions.tree import (
    Expression,
    add,
    negate,
    number,
    subtract,
    symbol,
    write,
)
from function_spaces.fitting.formula import Formula
from function_spaces.fitting.nearest_form import (
    Landmarks,
    NearestForm,
    nearest_to_curve,
    relative_distance,
)
from function_spaces.functions.forms import FORMS
from function_spaces.functions.function import Function, Spline
from function_spaces.support.arrays import FloatArray
from sensitivity.audit.audited import AuditedModel
from sensitivity.audit.freeing import is_call
from sensitivity.model.rewriting import all_names

_SATURATING = ("holling2", "ivlev", "tanh", "holling1")
_SIGMOID = ("holling3", "hill", "weibull", "sigmoid")
_DECREASING = ("hill_decreasing", "exponential", "weibull_decreasing", "boltzmann_decreasing")
_GATES = ("boltzmann",)


@dataclass(frozen=True)
class _RivalSettings:
    """What counts as a rival.

    Attributes
    ----------
    furthest
        A form that differs from the term by more than this, in ratio, describes something else.
        It is the widest band that an audit searches by default.
    level
        A curve has levelled off, or has reached 0, when it is within this share of its height.
        A form that is as near as this to the whole term is the term's own.
    decades
        A plateau is looked for up to so many powers of ten beyond the arguments visited.
    accuracy, most_pieces, most_cuts
        A multiplier gives the rival back to this share of its value, or of a thousandth of the
        term's height if that is more. It is as accurate as the orbits that are followed with it.
        A corner, as in Holling's type I, takes about ten rounds of cuts to be as accurate.
    greatest_ratio
        A multiplier ends where the rival is so many times the term.
    """

    furthest: float = 0.5
    level: float = 1e-3
    decades: int = 9
    accuracy: float = 1e-6
    most_pieces: int = 2000
    most_cuts: int = 20
    greatest_ratio: float = 1e12


_SETTINGS = _RivalSettings()


@dataclass(frozen=True, eq=False)
class Rival:
    """A named form, fitted to a term.

    Attributes
    ----------
    form
        Its name in `FORMS`.
    function, formula
        What takes the term's place, and the same as text in the model's names.
    distance
        The greatest relative difference from the term over the arguments visited.
    multiplier
        The rival over the term, which gives the altered model without compiling anything.
    covers
        The arguments over which the multiplier is accurate. That is the term's domain, unless the
        term falls so much faster than its rival that their ratio is beyond reach.
    """

    form: str
    function: Function
    formula: str
    distance: float
    multiplier: Spline
    covers: tuple[float, float]


def rivals_of(audited: AuditedModel, name: str) -> list[Rival]:
    """Return the rivals of a term, the nearest first; none unless it saturates or is sigmoid."""
    term = audited.freed.terms[name]
    if term.kind != "nonlinear" or (family := audited.family(name)) is None:
        return []
    argument = symbol(family.base.variable) if is_call(term) else term.argument
    taken = all_names(audited.freed.original)
    return [
        replace(rival, formula=write(_at(rival.function, argument), taken=taken))
        for rival in fitted_rivals(family.base, audited.arguments(name))
    ]


def _at(function: Function, argument: Expression) -> Expression:
    assert function.formula is not None
    return function.formula.substitute({function.variable: argument})


def fitted_rivals(base: Function, visited: FloatArray) -> list[Rival]:
    """Return the rivals of a function on its domain, fitted over the arguments `visited`."""
    visited = visited[np.isfinite(visited)].clip(*base.domain)
    if not visited.any() or (curve := _TermCurve.of(base, visited)) is None:
        return []
    found = (curve.rival(form, visited) for form in curve.forms if not curve.is_of_form(form))
    return sorted(filter(None, found), key=lambda rival: rival.distance)


class _Frame(NamedTuple):
    """The change of axes that makes a term a curve like the named forms."""

    origin: float = 0.0
    direction: int = 1
    offset: float = 0.0
    sign: int = 1

    def inward(self, s: FloatArray) -> FloatArray:
        return self.direction * (s - self.origin)

    def outward(self, u: FloatArray) -> FloatArray:
        return self.origin + self.direction * u

    def argument(self, variable: Expression) -> Expression:
        if self.direction > 0:
            return add(variable, number(-self.origin))
        return subtract(number(self.origin), variable)

    def value(self, curve: Expression) -> Expression:
        return add(number(self.offset), curve if self.sign > 0 else negate(curve))


@dataclass(frozen=True)
class _TermCurve:
    """A term in the frame of the named forms. `grid` holds its arguments, from 0 to its plateau."""

    base: Function
    frame: _Frame
    forms: tuple[str, ...]
    grid: FloatArray

    def __call__(self, u: FloatArray) -> FloatArray:
        return self.frame.sign * (self.base(self.frame.outward(u)) - self.frame.offset)

    @classmethod
    def of(cls, base: Function, visited: FloatArray) -> "_TermCurve | None":
        """Return the curve of a term that runs monotonically from one level to another."""
        low, high = base.domain
        size = float(np.abs(visited).max())
        far = size * np.logspace(-_SETTINGS.decades, _SETTINGS.decades, 40 * _SETTINGS.decades + 1)
        if base.spline is not None:
            far = far[far < high]
        # A law in what is left of a total, such as (1 − M)/(K + 1 − M), runs from the far end.
        ends_at_zero = abs(base(high)) < 1e-9 * np.abs(base(visited)).max()
        curve = cls._from_zero(base, _Frame(), far) if low >= 0 else cls._gate(base, far)
        if curve is None and ends_at_zero:
            return cls._from_zero(base, _Frame(_rounded(high), -1), far)
        return curve

    @classmethod
    def _from_zero(cls, base: Function, frame: _Frame, far: FloatArray) -> "_TermCurve | None":
        grid, values = _until_level(far, base(frame.outward(far)))
        if not len(grid) or np.ptp(values) <= 1e-9 * np.abs(values).max():
            return None
        first = float(np.nan_to_num(base(frame.origin), nan=values[0]))
        last, sign = values[-1], 1 if values[-1] > first else -1
        if abs(last) < _SETTINGS.level * abs(first):
            return cls(base, frame._replace(sign=-sign), _DECREASING, grid)
        offset = _rounded(first) if abs(first) > 1e-9 * abs(last) else 0.0
        # Rounding hides the bend where a curve has barely left its offset, or has all but arrived.
        shares = (values - first) / (last - first)
        s = frame.outward(grid[(shares > 1e-4) & (shares < 0.99)])
        slopes = np.abs(base(s, 1))
        forms = _SIGMOID if (slopes > 1.01 * slopes[:1]).any() else _SATURATING
        return cls(base, frame._replace(offset=offset, sign=sign), forms, grid)

    @classmethod
    def _gate(cls, base: Function, far: FloatArray) -> "_TermCurve | None":
        """Return the curve of a sigmoid in an argument that can be negative."""
        (right, above), (left, below) = (_until_level(far, base(k * far)) for k in (1, -1))
        s = np.concatenate([-left[::-1], right])
        values = np.concatenate([below[::-1], above])
        if not len(left) or not len(right) or not _is_monotonic(values):
            return None
        if np.ptp(values) <= 1e-9 * np.abs(values).max():
            return None
        # The curve rises from the level that is nearer to 0.
        direction = 1 if abs(values[0]) <= abs(values[-1]) else -1
        s, values = s[::direction], values[::direction]
        shares = (values - values[0]) / (values[-1] - values[0])
        offset = _rounded(values[0]) if abs(values[0]) > 1e-6 * abs(values[-1]) else 0.0
        start = s[np.flatnonzero(shares < 1e-6)[-1]]
        end = s[np.flatnonzero(shares > 1 - 1e-6)[0]]
        origin = float(f"{start - (end - start):.2g}")
        frame = _Frame(origin, direction, offset, 1 if values[-1] > values[0] else -1)
        return cls(base, frame, _GATES, frame.inward(np.linspace(start, end, 201)))

    @cached_property
    def landmarks(self) -> Landmarks:
        return Landmarks.of(self, self.grid)

    def is_of_form(self, name: str) -> bool:
        """Return whether the term is this form already."""
        form = FORMS[name]
        guess = Formula.of(form)(self.landmarks.coefficients(form), self.grid)
        misses = np.abs(guess - self(self.grid))
        return bool(np.nanmax(misses) < _SETTINGS.level * self.landmarks.top)

    def rival(self, name: str, visited: FloatArray) -> Rival | None:
        """Return a form's fit, unless it is too far off or no multiplier can hold it."""
        frame, base, arguments = self.frame, self.base, self.frame.inward(visited)
        nearest = nearest_to_curve(FORMS[name], self, arguments, self.landmarks)
        if nearest is None:
            return None
        if name in _GATES:
            nearest, inner = _unframed_gate(nearest, frame), symbol(base.variable)
        else:
            inner = frame.argument(symbol(base.variable))
        formula = frame.value(nearest.at(inner))
        function = Function(base.variable, base.domain, formula)
        distance = relative_distance(
            lambda u: function(frame.outward(u)), lambda u: base(frame.outward(u)), arguments
        )
        if not distance <= _SETTINGS.furthest:
            return None
        # Errors count against the rival's value, or against this floor where that is less.
        floor = _SETTINGS.level * min(self.landmarks.top, float(np.abs(base(visited)).max()))
        with np.errstate(all="ignore"):
            nodes, covers = self._first_nodes(function, visited, floor)
            multiplier = _ratio_spline(function, base, nodes, floor)
        if multiplier is None:
            return None
        return Rival(nearest.form.name, function, write(formula), distance, multiplier, covers)

    def _first_nodes(
        self, rival: Function, visited: FloatArray, floor: float
    ) -> tuple[FloatArray, tuple[float, float]]:
        """Return coarse nodes for the ratio rival/term, and the range in which it can be held."""
        base, (low, high) = self.base, self.base.domain
        size = min(self.landmarks.half, float(np.abs(self.frame.inward(visited)).max()))
        reach = self.frame.inward(np.array(base.domain)).max()
        nearby = self.frame.outward(np.geomspace(_SETTINGS.accuracy**1.5 * size, reach, 80))
        s = np.union1d(nearby, np.linspace(low, high, 33)).clip(low, high)
        wanted = rival(s)
        usable = np.abs(wanted / base(s)) < _SETTINGS.greatest_ratio
        lost = s[~usable & ~(np.abs(wanted) < _SETTINGS.accuracy * floor)]
        below, above = lost[lost < visited.min()], lost[lost > visited.max()]
        usable &= (s > below.max(initial=-np.inf)) & (s < above.min(initial=np.inf))
        s = np.unique(s[usable])
        first, last = float(s.min(initial=high)), float(s.max(initial=low))
        return s, (first if len(below) else low, last if len(above) else high)


def _unframed_gate(gate: NearestForm, frame: _Frame) -> NearestForm:
    """Return Boltzmann's curve in the term's own argument, where its midpoint may be negative."""
    middle = float(f"{frame.origin + frame.direction * gate.coefficients['k']:.6g}")
    form = gate.form if frame.direction > 0 else FORMS["boltzmann_decreasing"]
    return replace(gate, form=form, coefficients={**gate.coefficients, "k": middle})


def _ratio_spline(rival: Function, base: Function, s: FloatArray, floor: float) -> Spline | None:
    """Return rival/base as a cubic spline with level ends; None if no such spline is accurate.

    Each piece that misses the rival at its middle is cut in four, until none does.
    """
    for _ in range(_SETTINGS.most_cuts):
        values = base(s)
        ratios = rival(s) / values
        slopes = np.nan_to_num((rival(s, 1) - ratios * base(s, 1)) / values, posinf=0, neginf=0)
        # Rounding can make a term 0 where it all but vanishes.
        s, ratios, slopes = (column[np.isfinite(ratios)] for column in (s, ratios, slopes))
        if not 2 <= len(s) <= _SETTINGS.most_pieces:
            break
        slopes[[0, -1]] = 0.0
        spline, middles = Function.from_values(s, ratios, slopes).spline, (s[1:] + s[:-1]) / 2
        assert spline is not None
        wanted = rival(middles)
        errors = np.abs(spline(middles) * base(middles) - wanted)
        coarse = errors > _SETTINGS.accuracy * np.maximum(np.abs(wanted), floor)
        if not coarse.any():
            return spline if np.isfinite(spline.coefficients).all() else None
        s = np.union1d(s, s[:-1][coarse, None] + np.diff(s)[coarse, None] * np.arange(1, 4) / 4)
    return None


def _until_level(s: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return a table as far as it has values, or nothing unless it levels off monotonically."""
    known = np.isfinite(values)
    # Powers overflow far out, long after a curve has levelled off.
    s, values = s[known], values[known]
    last_decade = values[s >= s.max(initial=0) / 10]
    if len(values) < 2 or not _is_monotonic(values):
        return s[:0], values[:0]
    levels_off = np.ptp(last_decade) <= _SETTINGS.level * np.abs(values).max()
    return (s, values) if levels_off else (s[:0], values[:0])


def _is_monotonic(values: FloatArray) -> bool:
    return bool(
        np.abs(np.diff(values)).sum()
        <= (1 + 1e-5) * abs(values[-1] - values[0]) + 1e-12 * np.abs(values).max()
    )


def _rounded(value: float) -> float:
    return float(f"{value:.12g}")
