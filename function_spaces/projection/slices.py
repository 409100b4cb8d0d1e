"""An outer bound on the projection of a family of several variables, from its slices.

Along each variable, with the others held, an admissible function is a member of a family of one
variable. Its value and that partial derivative therefore lie in the slice's projection. Slices are
taken on a grid. Values and slopes are tabulated as differences from the base's, so that
interpolation between slices errs by a share of the band, and not of the function.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from function_spaces.admissible.conditions import Conditions
from function_spaces.functions.domain import grid_points
from function_spaces.projection.tables import Tables, slope_limits, stacked, value_limits
from function_spaces.support.arrays import FloatArray


class _SliceThresholds(NamedTuple):
    """Where slices are taken. Each costs about as much as a function of one variable does."""

    #: By the number of variables: the values of each at equal arc length, and the most that are
    #: added where the band bends. That makes up to 40 slices for two, and 250 for three.
    usual: tuple[int, ...] = (0, 0, 11, 5)
    added: tuple[int, ...] = (0, 0, 9, 4)
    #: None is added once the band's width is interpolated as well as a slice resolves it.
    error: float = 2e-3
    #: A slice is taken this share of a step beside a landmark, which has its own conditions.
    beside: float = 1e-5


_LIMITS = _SliceThresholds()


def active_axes(family: Conditions) -> list[int]:
    """Return the variables on which a member, the base or the band can depend; at least one."""
    curves = [family.base, *map(family.function, family.band.parts.values() if family.band else ())]
    names = set().union(*(one.formula.names for one in curves if one.formula))
    is_tabulated = any(one.spline for one in curves)
    pairs = enumerate(zip(family.variables, family.ignored, strict=True))
    return [k for k, (name, idle) in pairs if not idle or is_tabulated or name in names] or [0]


@dataclass(frozen=True, eq=False, repr=False)
class SlicedProjection:
    """A `Projection` along each of some `axes`, on a grid of the others' `places`."""

    family: Conditions
    axes: tuple[int, ...]
    places: Sequence[FloatArray]
    slices: dict[tuple[int, tuple[float, ...]], Any]

    @classmethod
    def of(
        cls, family: Conditions, compute: Callable[[Conditions], Any]
    ) -> "SlicedProjection | None":
        """Project every slice; None if one of them is empty."""
        axes = tuple(active_axes(family))
        sliced = cls(family, axes, [_places(family, axis, len(axes)) for axis in axes], {})
        for axis, point in sliced._lines():
            if (found := compute(family.along(axis, point))) is None:
                return None
            sliced.slices[axis, point] = found
        return sliced

    def _lines(self) -> list[tuple[int, tuple[float, ...]]]:
        """Return the axis and a point of each slice, in the order of the tables."""
        held = [[high] for _, high in self.family.intervals]
        for axis, places in zip(self.axes, self.places, strict=True):
            held[axis] = places.tolist()
        return [
            (axis, point)
            for axis in self.axes
            for point in itertools.product(*held[:axis], held[axis][-1:], *held[axis + 1 :])
        ]

    @cached_property
    def tables(self) -> Tables:
        """The arrays as kernels take them, less the base."""
        lines, parts = self._lines(), []
        for one in (self.slices[line] for line in lines):
            value, slope = (one.family.base(one.arguments, order) for order in (0, 1))
            slopes = one.slopes - np.where(np.isfinite(slope), slope, 0)[:, None, None]
            parts.append(one.tables._replace(values=one.values - value[:, None], slopes=slopes))
        whole, owners = stacked(parts), np.array([axis for axis, _ in lines])
        count, most = len(self.axes), max(map(len, self.places))
        pairs = list(zip(self.axes, self.places, strict=True))
        return whole._replace(
            layout=np.array([[0, 0, count, np.argmax(owners == k), len(s)] for k, s in pairs]),
            places=np.array([np.pad(s, (0, most - len(s))) for s in self.places]),
            steep=np.array([np.median(whole.steep[owners == k]) for k in self.axes]),
        )

    @cached_property
    def value_bounds(self) -> FloatArray:
        """One row: the least and the greatest difference from the base, with some to spare."""
        values, pad = self.tables.values, 0.05 * self.family.value_scale
        return np.array([[values.min() - pad, values.max() + pad]])

    @cached_property
    def coarse(self) -> "SlicedProjection":
        """Every other slice, at half the resolution; the difference estimates the error."""
        places = [np.union1d(s[::2], s[-1]) for s in self.places]
        coarse = SlicedProjection(self.family, self.axes, places, {})
        coarse.slices.update({line: self.slices[line].coarse for line in coarse._lines()})
        return coarse

    @property
    def nbytes(self) -> int:
        """The memory that it holds, with its tables and the coarse ones."""
        return 3 * sum(one.nbytes for one in self.slices.values())

    def slope_ranges(self, s: Sequence[float], value: float) -> FloatArray:
        """Return a row for each axis, with the least and the greatest slope."""
        point, axes = np.array(s, float), range(len(self.axes))
        return np.array([slope_limits(self.tables, k, point, value) for k in axes])

    def edge_error(self, s: Sequence[float], value: float, slope: Sequence[float]) -> float:
        """Return how far the slopes' limits move in the coarse tables, for their range."""
        middle = np.mean(value_limits(self.tables, 0, np.array(s, float))[:2])
        fine, coarse = (one.slope_ranges(s, float(middle)) for one in (self, self.coarse))
        widths = fine[:, 1] - fine[:, 0]
        is_bounded = (widths > 1e-12 * self.tables.steep) & (widths < self.tables.steep)
        return float(
            (np.abs(fine - coarse).max(axis=1)[is_bounded] / widths[is_bounded]).max(initial=0)
        )


def _places(family: Conditions, axis: int, count: int) -> FloatArray:
    """Return a variable's values in the slices along the others."""
    usual, marks = family.grid(_LIMITS.usual[count], axis), family.marks(axis)
    beside = np.add.outer(marks, _LIMITS.beside * np.diff(usual).min() * np.array([-1, 1])).ravel()
    places = np.union1d(np.setdiff1d(usual, marks), beside[1:-1])
    lines = family.inside(family.lines(7))

    def widths(s: FloatArray) -> FloatArray:
        grid = [s if k == axis else line for k, line in enumerate(lines)]
        found = family.half_width(grid_points(grid)).reshape([len(line) for line in grid])
        return np.moveaxis(found, axis, 0).reshape(len(s), -1)

    for _ in range(_LIMITS.added[count]):
        middles, ends = (places[1:] + places[:-1]) / 2, widths(places)
        chords, largest = (ends[1:] + ends[:-1]) / 2, ends.max(axis=0)
        errors = (np.abs(widths(middles) - chords) / (chords + 0.01 * largest + 1e-300)).mean(
            axis=1
        )
        if not errors.max() > _LIMITS.error:
            break
        places = np.union1d(places, middles[errors.argmax()])
    return places
