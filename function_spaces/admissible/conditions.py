"""The band and shape that define a family, and whether a function obeys them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from function_spaces.admissible.band import Band
from function_spaces.admissible.corners import sign_changes, switches
from function_spaces.admissible.likeness import DEFAULT_BEND, LIKE_BASE, BendLimit, Likeness
from function_spaces.admissible.shape import Condition, is_like_base, parse_shape, with_equalities
from function_spaces.expressions.parser import check_name, parse
from function_spaces.expressions.tree import combine, number, symbol
from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import InputError, checked_interval

MAX_CONDITIONS = 100


class Conditions:
    """A band and a shape on a domain. `Family` adds the methods that need a solver."""

    def __init__(
        self,
        name: str,
        variable: str,
        domain: Sequence[float],
        base: str | float | Function | None = None,
        band: Band | None = None,
        shape: Sequence[str] = (),
        parameters: Mapping[str, float] | None = None,
        bend: float | str = DEFAULT_BEND,
    ) -> None:
        self.name = check_name(name, "functions")
        self.place = f"functions.{self.name}"
        self.variable = check_name(variable, f"{self.place}.variable")
        self.domain = checked_interval(domain, f"{self.place}.domain")
        self.band = band
        self.bend = bend
        self.shape = (shape,) if isinstance(shape, str) else tuple(shape)
        given = {check_name(key, "parameters"): value for key, value in (parameters or {}).items()}
        self._band = {
            part: self.function(value, f"{self.place}.band.{part}", given)
            for part, value in (band.parts if band else {}).items()
        }
        self.base = self.function(
            self._midline() if base is None else base, f"{self.place}.base", given
        )
        self.conditions, names = self._conditions(given)
        self._check_curves()
        #: What "like base" stands for, if the shape has it.
        self.likeness: Likeness | None = None
        if any(map(is_like_base, self.shape)):
            self.likeness, used = self._likeness(given)
            self.conditions += self._like_conditions(self.likeness)
            names |= used
        self.parameter_names = names.union(
            *(curve.parameter_names for curve in (self.base, *self._band.values()))
        )
        self.parameters = {key: float(given[key]) for key in sorted(self.parameter_names)}

    def function(
        self,
        source: str | float | Function,
        place: str = "function",
        parameters: Mapping[str, float] | None = None,
    ) -> Function:
        """Return a formula in the family's variable and parameters as a `Function`."""
        if not isinstance(source, Function):
            source = Function(self.variable, self.domain, parse(source, place))
        known = self.parameters if parameters is None else parameters
        if source.formula is not None:
            source.formula.require_names({source.variable, *source.parameters, *known}, place)
        return source.at(known)

    def _midline(self) -> Function:
        edges = [self._band[part] for part in ("lower", "upper") if part in self._band]
        formulas = [edge.formula for edge in edges if edge.formula and not edge.spline]
        if len(formulas) < 2:
            raise InputError(self.place, "there is no base", "Give a formula as base")
        middle = combine("*", number(0.5), combine("+", *formulas))
        return Function(self.variable, self.domain, middle)

    def _conditions(
        self, given: Mapping[str, float]
    ) -> tuple[tuple[Condition, ...], frozenset[str]]:
        place = f"{self.place}.shape"
        if len(self.shape) > MAX_CONDITIONS:
            cause = f"there are {len(self.shape)} conditions; the limit is {MAX_CONDITIONS}"
            raise InputError(place, cause, "Merge some of them")
        statements = [
            statement
            for text in self.shape
            for statement in parse_shape(text, self.name, self.variable, place)
        ]
        expressions = [part for statement in statements for part in statement.expressions]
        for expression in expressions:
            expression.require_names({self.variable, *given}, place)
        names = frozenset().union(*(part.names for part in expressions)) - {self.variable}
        own = {key: given[key] for key in names}
        stated = (part.condition(self.domain, own, place) for part in statements)
        return with_equalities(stated), names

    def _likeness(self, given: Mapping[str, float]) -> tuple[Likeness, frozenset[str]]:
        place = f"{self.place}.bend"
        formula = parse(self.bend, place)
        formula.require_names(given, place)
        bend = float(formula.evaluate(given))
        if not 0 <= bend < np.inf:
            raise InputError(place, f"it is {bend:g}", "Give a finite number, 0 or more")
        s = np.union1d(self.grid(1025), np.linspace(*self.domain, 513))
        return Likeness.of(self.base, bend, s), formula.names

    def _like_conditions(self, likeness: Likeness) -> tuple[Condition, ...]:
        place = f"{self.place}.shape"
        words = [
            replace(statement.condition(self.domain, {}, place), text=f"{LIKE_BASE}: {word}")
            for word in likeness.words
            for statement in parse_shape(word, self.name, self.variable, place)
        ]
        text = f"{LIKE_BASE}: bend = {likeness.bend:g}"
        bends = [Condition(text, BendLimit(likeness, side), False, self.domain) for side in (1, -1)]
        return (*words, *with_equalities(bends))

    def _check_curves(self) -> None:
        s = np.linspace(*self.domain, 257)
        for part, curve in {"base": self.base, **self._band}.items():
            place = f"{self.place}.{part}" if part == "base" else f"{self.place}.band.{part}"
            values = curve(s)
            if not np.isfinite(values).all():
                where = f"{self.variable} = {s[~np.isfinite(values)][0]:g}"
                raise InputError(place, f"it is undefined at {where}", "Mend it or the domain")
            if part in ("relative", "absolute") and values.min() < 0:
                raise InputError(place, f"the width is {values.min():g}", "Make it 0 or more")

    def at(self, parameters: Mapping[str, float]) -> Self:
        """Return the family with other values of its parameters."""
        merged = {**self.parameters, **parameters}
        keys = (self.base, self.band, self.shape, merged, self.bend)
        return type(self)(self.name, self.variable, self.domain, *keys)

    @cached_property
    def key(self) -> tuple[object, ...]:
        """A hashable value that is equal for equal families."""
        band = tuple((part, curve.key) for part, curve in self._band.items())
        shape = (self.shape, self.likeness and self.likeness.bend)
        values = tuple(self.parameters.items())
        return (self.name, self.variable, self.domain, self.base.key, band, shape, values)

    def half_width(self, s: ArrayLike) -> FloatArray:
        """Return half the band's height, infinite if there is no band."""
        if "relative" in self._band:
            return self._band["relative"](s) * np.abs(self.base(s))
        if "absolute" in self._band:
            return self._band["absolute"](s)
        return (self.upper(s) - self.lower(s)) / 2 if self._band else np.full(np.shape(s), np.inf)

    def lower(self, s: ArrayLike) -> FloatArray:
        """Return the band's lower edge."""
        edge = self._band.get("lower")
        return edge(s) if edge else self.base(s) - self.half_width(s)

    def upper(self, s: ArrayLike) -> FloatArray:
        """Return the band's upper edge."""
        edge = self._band.get("upper")
        return edge(s) if edge else self.base(s) + self.half_width(s)

    def edge(self, sense: int) -> Function | None:
        """Return the upper edge (`sense` 1) or the lower as one function, if it can be written."""
        base, side = self.base, "upper" if sense > 0 else "lower"
        width = self._band.get("relative") or self._band.get("absolute")
        if not (width and width.formula and base.formula) or base.spline or width.spline:
            return self._band.get(side)
        half = width.formula.substitute({width.variable: symbol(base.variable)})
        if "relative" in self._band:
            sign = 1.0 if base(self.grid(65)).sum() > 0 else -1.0
            half = combine("*", number(sign), half, base.formula)
        formula = combine("+", base.formula, combine("*", number(sense), half))
        return replace(base, formula=formula, parameters={**base.parameters, **width.parameters})

    @cached_property
    def _graph(self) -> tuple[FloatArray, FloatArray]:
        low, high = self.domain
        s = np.linspace(low, high, 1025)
        # Each round resolves a rise that is some hundred times steeper.
        for rounds_left in range(5, -1, -1):
            values = self.base(s)
            s, values = s[np.isfinite(values)], values[np.isfinite(values)]
            height = np.ptp(values)
            flat = height <= 1e-12 * np.abs(values).max()
            steps = np.hypot(np.diff(s) / (high - low), 0 if flat else np.diff(values) / height)
            length = np.concatenate([[0], np.cumsum(steps)]) / steps.sum()
            if steps.max() < 2e-3 or not rounds_left:
                break
            s = np.union1d(s, np.interp(np.linspace(0, 1, 1025), length, s))
        return s, length

    def arc_length(self, s: ArrayLike) -> FloatArray:
        """Return the length along the base's graph in the unit square, scaled to a total of 1."""
        return np.interp(np.asarray(s, dtype=float), *self._graph)

    def grid(self, count: int) -> FloatArray:
        """Return `count` arguments at equal arc length, the domain's ends among them."""
        s, length = self._graph
        grid = np.interp(np.linspace(0, 1, count), length, s)
        grid[[0, -1]] = self.domain
        return grid

    @cached_property
    def landmarks(self) -> FloatArray:
        """The domain's ends, and every point at which a condition begins or ends."""
        return np.unique([self.domain, *(condition.interval for condition in self.conditions)])

    @cached_property
    def value_scale(self) -> float:
        """The height of the band's graph: the size of a change of order 1."""
        s = self.grid(257)
        values = np.concatenate([self.lower(s), self.upper(s)]) if self._band else self.base(s)
        size = float(np.abs(values).max())
        return max(float(np.ptp(values)), 1e-6 * size) or 1.0

    def violations(self, function: str | Function, tolerance: float = 1e-7) -> list[Violation]:
        """Return each way in which a function leaves the band or breaks the shape.

        The test is on a grid of some 4,000 points, and `tolerance` is relative.
        """
        function = self.function(function)
        return band_violations(self, function, tolerance) + shape_violations(
            self, function, tolerance
        )

    def contains(self, function: str | Function, tolerance: float = 1e-7) -> bool:
        """Return whether a function is admissible."""
        return not self.violations(function, tolerance)

    @cached_property
    def base_violations(self) -> list[Violation]:
        """The conditions of the shape that the base breaks."""
        return shape_violations(self, self.base, 1e-7)

    @cached_property
    def has_base(self) -> bool:
        """Whether the base is itself admissible."""
        return self.contains(self.base)

    def __repr__(self) -> str:
        low, high = self.domain
        band = ", ".join(f"{part} {curve.formula or 'curve'}" for part, curve in self._band.items())
        return (
            f"Family({self.name}({self.variable}) on [{low:g}, {high:g}], base "
            f"{self.base.formula or 'spline'}, band {band or 'none'}, shape {list(self.shape)})"
        )


@dataclass(frozen=True)
class Violation:
    """A broken condition, the stretch on which it is broken, and the largest relative excess."""

    condition: str
    interval: tuple[float, float]
    excess: float

    def __str__(self) -> str:
        low, high = self.interval
        where = f"at {low:.3g}" if low == high else f"between {low:.3g} and {high:.3g}"
        return f"{self.condition} {where}"


def check_grid(family: Conditions, breaks: FloatArray | None = None) -> FloatArray:
    """Return the arguments at which membership is tested."""
    parts = [family.grid(3001), np.linspace(*family.domain, 1001), family.landmarks]
    if breaks is not None:
        parts.append(np.clip(breaks, *family.domain))
    return np.unique(np.concatenate(parts))


def band_violations(family: Conditions, function: Function, tolerance: float) -> list[Violation]:
    """Return where a function leaves the band."""
    s = check_grid(family, function.spline.breaks if function.spline else None)
    values = function(s)
    excess = np.maximum(family.lower(s) - values, values - family.upper(s)) / family.value_scale
    return _violations("the band", s, np.where(np.isfinite(values), excess, np.inf), tolerance)


def shape_violations(family: Conditions, function: Function, tolerance: float) -> list[Violation]:
    """Return where a function breaks each condition, at its corners too."""
    s = check_grid(family, function.spline.breaks if function.spline else None)
    length = family.domain[1] - family.domain[0]
    scales = family.value_scale / length ** np.arange(3)
    left, right = _beside_corners(family, function, s)
    # At a corner itself a formula and a spline take their slopes from different sides.
    clear = np.searchsorted(left, s) == np.searchsorted(right, s)
    clear &= ~np.isin(s, right)
    points = np.concatenate([s[clear], left, right])
    points = points[(points >= s[0]) & (points <= s[-1])]
    jets = np.column_stack([function(points, order) for order in range(3)])
    found = []
    for condition in family.conditions:
        if condition.is_point:
            at = np.array(condition.interval[:1])
            sides = _sides(at[0], left, right, family.domain)
            own = np.column_stack([function(sides, k) for k in range(3)])
            terms = np.repeat(condition.applied(at), len(sides), axis=0)
            excess = _excess(terms, own, scales, condition.equality).min(keepdims=True)
        else:
            at = points
            excess = _excess(condition.applied(at), jets, scales, condition.equality)
        if len(left):
            at = np.concatenate([at, (left + right) / 2])
            excess = np.append(excess, _jumps(condition, function, left, right) / scales[1])
        found += _violations(f"'{condition.text}'", at, excess, tolerance)
    return found


def _sides(
    s: float, left: FloatArray, right: FloatArray, domain: tuple[float, float]
) -> FloatArray:
    """Return an argument, or at a corner its neighbours; a condition may hold on either side."""
    around = (left <= s) & (s <= right)
    sides = np.concatenate([left[around], right[around]]) if around.any() else np.array([s])
    return sides[(sides >= domain[0]) & (sides <= domain[1])]


def _beside_corners(
    family: Conditions, function: Function, s: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return arguments just left and just right of each place where the slope may jump."""
    curves = (function, family.base) if family.likeness else (function,)
    found, ends = [], s[[0, -1]]
    for switch in (one for curve in curves for one in switches(curve)):
        found += [*sign_changes(switch, s), *ends[switch(ends) == 0]]
    for spline in (curve.spline for curve in curves if curve.spline):
        found += list(spline.breaks[(spline.breaks > s[0]) & (spline.breaks < s[-1])])
    corners = np.unique(found)
    step = np.diff(s)[np.clip(np.searchsorted(s, corners), 0, len(s) - 2)]
    clearance = 1e-12 * (np.abs(corners) + step)
    first = np.diff(corners, prepend=-np.inf) > 4 * clearance
    last = np.roll(first, -1)
    return (corners - clearance)[first], (corners + clearance)[last]


def _jumps(
    condition: Condition, function: Function, left: FloatArray, right: FloatArray
) -> FloatArray:
    """Return by how much the slope jumps the way that a bound on curvature forbids."""
    _, _, c, d = condition.applied_across(left, right).T
    inside = (left >= condition.interval[0]) & (right <= condition.interval[1])
    with np.errstate(invalid="ignore", divide="ignore"):
        jump = (c * (function(right, 1) - function(left, 1)) + d * (right - left)) / np.abs(c)
    return np.where(inside & (c != 0), np.abs(jump) if condition.equality else jump, 0.0)


def _excess(terms: FloatArray, jets: FloatArray, scales: FloatArray, equality: bool) -> FloatArray:
    with np.errstate(invalid="ignore", divide="ignore"):
        products = np.where(terms[:, :3] == 0, 0.0, terms[:, :3] * jets)
        residual = products.sum(axis=1) + terms[:, 3]
        size = np.abs(terms[:, :3]) @ scales + np.abs(terms[:, 3])
        return (np.abs(residual) if equality else residual) / size


def _violations(text: str, s: FloatArray, excess: FloatArray, tolerance: float) -> list[Violation]:
    broken = excess > tolerance
    if not broken.any():
        return []
    interval = (float(s[broken].min()), float(s[broken].max()))
    return [Violation(text, interval, float(excess[broken].max()))]
