"""The domain, base, band and shape that specify a family, and grids over that domain."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from function_spaces.admissible.band import Band
from function_spaces.admissible.likeness import DEFAULT_BEND, LIKE_BASE, BendLimit, Likeness
from function_spaces.admissible.shape import Condition, is_like_base, parse_shape, with_equalities
from function_spaces.expressions.parser import MAX_VARIABLES, check_name, parse
from function_spaces.expressions.tree import combine, number, symbol
from function_spaces.functions.domain import (
    Domain,
    Variable,
    along_axis,
    checked_domain,
    derivatives_of,
    domain_text,
    grid_points,
    intervals_of,
    names_of,
    one_or_all,
    slices_along,
)
from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import InputError

MAX_CONDITIONS = 100
# A function of several variables is taken this share of a grid's step inside its domain, since it
# may have no value on the edge, as x/(x + y) has none at the origin.
_CLEARANCE = 1e-5
# The values of each other variable at which slices are read, by the number of variables.
_SLICES = {2: 17, 3: 5}


def checked_variables(names: Sequence[str], place: str) -> tuple[str, ...]:
    """Return the names of a function's variables, or raise an InputError."""
    place += ".variable" if len(names) == 1 else ".variables"
    names = tuple(check_name(name, place) for name in names)
    if not 0 < len(set(names)) == len(names) <= MAX_VARIABLES:
        remedy = f"List from 1 to {MAX_VARIABLES} different names"
        raise InputError(place, f"it lists {', '.join(names) or 'none'}", remedy)
    return names


class Specification:
    """A band and a shape on a domain. `Conditions` adds the test of a function."""

    def __init__(
        self,
        name: str,
        variable: Variable,
        domain: Domain,
        base: str | float | Function | None = None,
        band: Band | None = None,
        shape: Sequence[str] = (),
        parameters: Mapping[str, float] | None = None,
        bend: float | str = DEFAULT_BEND,
    ) -> None:
        self.name = check_name(name, "functions")
        self.place = f"functions.{self.name}"
        self.variables = checked_variables(names_of(variable), self.place)
        self.variable: Variable = one_or_all(self.variables)
        self.domain: Domain = checked_domain(domain, self.variables, f"{self.place}.domain")
        self.intervals = intervals_of(self.domain)
        self._slice: tuple[Self, int, tuple[float, ...]] | None = None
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
        #: What "like base" stands for along each variable, if the shape has it.
        self.likenesses: tuple[Likeness, ...] = ()
        self._stated = self.conditions
        if any(map(is_like_base, self.shape)):
            self.likenesses, used = self._likenesses(given)
            self.conditions += self._like_conditions()
            names |= used
        self._check_equations()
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
        if len(source.variables) != len(self.variables):
            cause = f"it is a function of {', '.join(source.variables)}"
            raise InputError(place, cause, f"Give one of {', '.join(self.variables)}")
        if source.formula is not None:
            source.formula.require_names({*source.variables, *source.parameters, *known}, place)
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
            expression.require_names({*self.variables, *given}, place)
        names = frozenset().union(*(part.names for part in expressions)) - {*self.variables}
        own = {key: given[key] for key in names}
        stated = (part.condition(self.domain, own, place) for part in statements)
        return with_equalities(stated), names

    def _likenesses(
        self, given: Mapping[str, float]
    ) -> tuple[tuple[Likeness, ...], frozenset[str]]:
        place = f"{self.place}.bend"
        formula = parse(self.bend, place)
        formula.require_names(given, place)
        bend = float(formula.evaluate(given))
        if not 0 <= bend < np.inf:
            raise InputError(place, f"it is {bend:g}", "Give a finite number, 0 or more")
        found = []
        for axis, ends in enumerate(self.intervals):
            s = np.union1d(self.grid(1025, axis), np.linspace(*ends, 513))
            if count := _SLICES.get(len(self.variables)):
                s = self._slices(axis, s, self.lines(count))
            found.append(Likeness.of(self.base, bend, s, axis))
        return tuple(found), formula.names

    def _like_conditions(self) -> tuple[Condition, ...]:
        place, found = f"{self.place}.shape", []
        for likeness, variable in zip(self.likenesses, self.variables, strict=False):
            where = f" in {variable}" * (len(self.variables) > 1)
            found += [
                replace(statement.condition(self.domain, {}, place), text=f"{LIKE_BASE}: {word}")
                for word in (word + where for word in likeness.words)
                for statement in parse_shape(word, self.name, self.variable, place)
            ]
            if self._stays_without(likeness.axis):
                flat = parse_shape(f"{self.name}_{variable} = 0", self.name, self.variable, place)[
                    0
                ]
                text = f"{LIKE_BASE}: {flat.text}"
                found.append(replace(flat.condition(self.domain, {}, place), text=text))
                continue
            text = f"{LIKE_BASE}: bend = {likeness.bend:g}{where}"
            limits = (BendLimit(likeness, side) for side in (1, -1))
            found += with_equalities(Condition(text, one, False, self.domain) for one in limits)
        return tuple(found)

    def _stays_without(self, axis: int) -> bool:
        """Return whether the base lacks a variable, and the shape says nothing of slopes in it."""
        stated = (order for one in self._stated for order in one.derivatives)
        return self.variables[axis] in self.base.lacking and not any(one[axis] for one in stated)

    def _check_equations(self) -> None:
        """Refuse a partial differential equation, whose solutions no tensor spline follows."""
        for one in self.conditions if len(self.variables) > 1 else ():
            if one.equality and not one.is_point and len(one.derivatives) > 1:
                raise InputError(
                    f"{self.place}.shape",
                    f"'{one.text}' ties several derivatives together all over a region",
                    "Give it some room, with two inequalities; or write the equations with a "
                    f"function of fewer variables, as in {self.name}(x/y)",
                )

    def _check_curves(self) -> None:
        lines = [np.linspace(*ends, 256 // len(self.intervals) ** 2 + 1) for ends in self.intervals]
        s, edges = grid_points(self.inside(lines)), grid_points(lines)
        for part, curve in {"base": self.base, **self._band}.items():
            place = f"{self.place}.{part}" if part == "base" else f"{self.place}.band.{part}"
            values = curve(s)
            if (undefined := ~np.isfinite(values) | np.isinf(curve(edges))).any():
                where = self.point_text(edges[undefined][0])
                raise InputError(place, f"it is undefined at {where}", "Mend it or the domain")
            if part in ("relative", "absolute") and values.min() < 0:
                raise InputError(place, f"the width is {values.min():g}", "Make it 0 or more")

    def at(self, parameters: Mapping[str, float]) -> Self:
        """Return the family with other values of its parameters."""
        if self._slice is not None:
            return self._slice[0].at(parameters).along(*self._slice[1:])
        merged = {**self.parameters, **parameters}
        keys = (self.base, self.band, self.shape, merged, self.bend)
        return type(self)(self.name, self.variable, self.domain, *keys)

    def _uncached(self) -> Self:
        own = copy.copy(self)
        for name in [name for name in vars(own) if hasattr(type(own), name)]:
            delattr(own, name)
        return own

    def carried(self, parameters: Mapping[str, float]) -> Self:
        """Return the family with other parameters in its base, unchecked and with the same words.

        This takes a small share of the time of `at`.
        """
        own = self._uncached()
        own.base = self.base.at(parameters)
        own.likenesses = tuple(replace(one, base=own.base) for one in self.likenesses)
        own.conditions = tuple(
            replace(one, coefficients=BendLimit(own.likenesses[limit.likeness.axis], limit.side))
            if isinstance(limit := one.coefficients, BendLimit)
            else one
            for one in self.conditions
        )
        return own

    def along(self, axis: int, point: Sequence[float]) -> Self:
        """Return the family of one variable on the line through a point.

        It keeps the band and each condition that needs no more than that line. So it holds the
        slice of every admissible function, and may hold more.
        """
        own, point = self._uncached(), tuple(map(float, point))
        own._slice, own.variables = (self, axis, point), self.variables[axis : axis + 1]
        own.intervals = self.intervals[axis : axis + 1]
        own.variable, own.domain = own.variables[0], own.intervals[0]
        own.base = self.base.along(axis, point)
        own._band = {part: curve.along(axis, point) for part, curve in self._band.items()}
        own.band = self.band and Band(**{part: self._sliced(part, own) for part in self._band})
        own.likenesses = tuple(one.along(point) for one in self.likenesses[axis : axis + 1])
        own._stated = tuple(filter(None, (one.along(axis, point) for one in self._stated)))
        own.conditions = own._stated + own._like_conditions()
        return own

    def _sliced(self, part: str, own: Self) -> Any:
        assert self.band is not None
        given = self.band.parts[part]
        return given if isinstance(given, int | float) else own._band[part]

    @property
    def likeness(self) -> Likeness | None:
        """What "like base" stands for along the first variable, if the shape has it."""
        return self.likenesses[0] if self.likenesses else None

    def point_text(self, point: ArrayLike, digits: int = 6) -> str:
        """Return a point as in x = 1, y = 2."""
        pairs = zip(self.variables, np.ravel(point), strict=True)
        return ", ".join(f"{name} = {value:.{digits}g}" for name, value in pairs)

    @cached_property
    def key(self) -> tuple[object, ...]:
        """A hashable value that is equal for equal families."""
        band = tuple((part, curve.key) for part, curve in self._band.items())
        shape = (self.shape, self.likeness and self.likeness.bend)
        values = tuple(self.parameters.items())
        own = (self.name, self.variable, self.domain, self.base.key, band, shape, values)
        return own if self._slice is None else (self._slice[0].key, *self._slice[1:])

    def half_width(self, s: ArrayLike) -> FloatArray:
        """Return half the band's height, infinite if there is no band."""
        if "relative" in self._band:
            return self._band["relative"](s) * np.abs(self.base(s))
        if "absolute" in self._band:
            return self._band["absolute"](s)
        if not self._band:
            return np.full(np.shape(s)[: -1 if len(self.variables) > 1 else None], np.inf)
        return (self.upper(s) - self.lower(s)) / 2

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
        half = width.formula.substitute(
            dict(zip(width.variables, map(symbol, base.variables), strict=True))
        )
        if "relative" in self._band:
            sign = 1.0 if base(self.points(65)).sum() > 0 else -1.0
            half = combine("*", number(sign), half, base.formula)
        formula = combine("+", base.formula, combine("*", number(sense), half))
        return replace(base, formula=formula, parameters={**base.parameters, **width.parameters})

    def _slices(self, axis: int, s: FloatArray, lines: Sequence[FloatArray]) -> FloatArray:
        """Return rows of points along one variable, at some values of the others."""
        return slices_along(axis, self.inside([s])[0], lines)

    @cached_property
    def _graphs(self) -> list[tuple[FloatArray, FloatArray]]:
        return [self._graph(axis) for axis in range(len(self.variables))]

    def _graph(self, axis: int) -> tuple[FloatArray, FloatArray]:
        (low, high), count = self.intervals[axis], _SLICES.get(len(self.variables))
        s = np.linspace(low, high, 1025)
        # Each round resolves a rise that is some hundred times steeper.
        for rounds_left in range(5, -1, -1):
            if count:
                middles = [np.linspace(*ends, 2 * count + 1)[1::2] for ends in self.intervals]
            values = np.atleast_2d(self.base(self._slices(axis, s, middles) if count else s))
            defined = np.isfinite(values).all(axis=0)
            s, values = s[defined], values[:, defined]
            heights = np.ptp(values, axis=1, keepdims=True)
            heights[heights <= 1e-12 * np.abs(values).max()] = np.inf
            steps = np.hypot(np.diff(s) / (high - low), np.diff(values) / heights).mean(axis=0)
            length = np.concatenate([[0], np.cumsum(steps)]) / steps.sum()
            if steps.max() < 2e-3 or not rounds_left:
                break
            s = np.union1d(s, np.interp(np.linspace(0, 1, 1025), length, s))
        return s, length

    def arc_length(self, s: ArrayLike, axis: int = 0) -> FloatArray:
        """Return the length along the base's graph in the unit square, scaled to a total of 1.

        With several variables it is the mean over the slices along one of them.
        """
        return np.interp(np.asarray(s, dtype=float), *self._graphs[axis])

    def grid(self, count: int, axis: int = 0) -> FloatArray:
        """Return `count` values of a variable at equal arc length, the domain's ends among them."""
        s, length = self._graphs[axis]
        grid = np.interp(np.linspace(0, 1, count), length, s)
        grid[[0, -1]] = self.intervals[axis]
        return grid

    def inside(self, lines: Sequence[FloatArray]) -> list[FloatArray]:
        """Return values of each variable, with the ends moved just inside if there are several."""
        share = _CLEARANCE * (len(self.variables) > 1)
        return [
            s.clip(s[0] + share * (s[1] - s[0]), s[-1] - share * (s[-1] - s[-2])) for s in lines
        ]

    def lines(self, count: int) -> list[FloatArray]:
        """Return the `grid` of each variable, `inside` the domain."""
        return self.inside([self.grid(count, axis) for axis in range(len(self.variables))])

    def points(self, count: int) -> FloatArray:
        """Return `count` arguments all over the domain; with several variables, rather more."""
        power = len(self.variables)
        return grid_points(self.lines(round((count * 4 ** (power - 1)) ** (1 / power))))

    def marks(self, axis: int) -> FloatArray:
        """Return the domain's ends along a variable, and where each condition begins or ends."""
        return np.unique([self.intervals[axis], *(one.intervals[axis] for one in self.conditions)])

    @cached_property
    def landmarks(self) -> FloatArray:
        """The `marks` of the first variable."""
        return self.marks(0)

    @cached_property
    def ignored(self) -> tuple[bool, ...]:
        """For each variable, whether the shape lets no member depend on it, as f_y = 0 does."""
        count = len(self.variables)
        whole = [one for one in self.conditions if one.equality and one.interval == self.domain]
        flat = [one.derivatives for one in whole if not one.applied(one.sample(7))[:, -1].any()]
        return tuple(count > 1 and [along_axis(k, 1, count)] in flat for k in range(count))

    @cached_property
    def derivative_scales(self) -> FloatArray:
        """The size of each of `derivatives_of` in a change of order 1."""
        orders = np.reshape(derivatives_of(len(self.variables)), (-1, len(self.variables)))
        return np.asarray(self.value_scale / (np.diff(self.intervals).T ** orders).prod(axis=1))

    @cached_property
    def value_scale(self) -> float:
        """The height of the band's graph: the size of a change of order 1."""
        s = self.points(257)
        values = np.concatenate([self.lower(s), self.upper(s)]) if self._band else self.base(s)
        size = float(np.abs(values).max())
        return max(float(np.ptp(values)), 1e-6 * size) or 1.0

    def __repr__(self) -> str:
        band = ", ".join(f"{part} {curve.formula or 'curve'}" for part, curve in self._band.items())
        return (
            f"Family({self.name}({', '.join(self.variables)}) on {domain_text(self.domain)}, base "
            f"{self.base.formula or 'spline'}, band {band or 'none'}, shape {list(self.shape)})"
        )
