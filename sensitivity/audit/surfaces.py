"""The default family of a term of several variables, and its multipliers.

The family is that of one variable along each of them. A multiplier is a tensor spline.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.ndimage import maximum_filter

from function_spaces.admissible.likeness import Likeness
from function_spaces.fitting.least_norm import least_norm
from function_spaces.functions.domain import grid_points, slices_along
from function_spaces.functions.function import Function, Spline, subdivided
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import SolveError
from sensitivity.audit.multipliers import Multipliers, shape_limits
from sensitivity.audit.term_family import TermFamily


@dataclass(frozen=True)
class _Grids:
    """The sizes for two variables and for three. They set the cost, and how narrow a margin is."""

    #: The pieces of a multiplier across the arguments seen, and on each side of them.
    pieces: tuple[int, int] = (6, 2)
    further: tuple[int, int] = (2, 1)
    #: The shape is checked at so many points of each piece, and so many beyond the pieces.
    checks: tuple[int, int] = (16, 8)
    beyond: int = 12
    #: The shape is read off slices at so many values of each other variable.
    slices: tuple[int, int] = (17, 7)
    #: They reach this share beyond the arguments seen, which is about what a tilt of 2% needs.
    room: float = 0.15
    #: A multiplier is the admissible one nearest to a point so many bands away.
    far: float = 100.0
    #: Points of the grid are added in so many rounds at most. Each keeps this share of its room.
    rounds: int = 60
    caution: float = 0.98
    #: A point is dropped again once it has this much slack, in bands.
    near: float = 0.02
    #: The solver's steps for each point.
    patience: int = 15


_GRIDS = _Grids()
# A condition is kept if it is exceeded by less than this share of the band: the solver's error.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class SurfaceFamily:
    """A term's default family at every band. `sides` are the families of one slice each way."""

    base: Function
    sides: tuple[TermFamily, ...]
    bend: float

    def with_bend(self, bend: float) -> "SurfaceFamily":
        """Return the family with another bound on curvature."""
        return replace(self, bend=bend)

    @cached_property
    def likenesses(self) -> list[Likeness]:
        """What "like base" asks along each variable."""
        whole, count = [side.grid[1:-1] for side in self.sides], _GRIDS.slices[len(self.sides) - 2]
        some = [s[np.linspace(0, len(s) - 1, count).astype(int)] for s in whole]
        slices = (slices_along(axis, s, some) for axis, s in enumerate(whole))
        return [Likeness.of(self.base, self.bend, own, axis) for axis, own in enumerate(slices)]

    @property
    def ignored(self) -> list[int]:
        """The variables that the base does not depend on."""
        base, names = self.base, getattr(self.base.formula, "names", ())
        return [k for k, name in enumerate(base.variables) if not (name in names or base.spline)]

    def holds_multiple(self, shift: float) -> bool:
        """Return whether (1 ± shift) times the base is sure to have the shape."""
        return abs(shift) <= self.bend


class _Limit(NamedTuple):
    """One condition on a grid: `factors` times m, m′ and m″ along `axis` are at most `bound`."""

    axis: int
    factors: FloatArray
    bound: FloatArray


@dataclass(frozen=True)
class SurfaceMultipliers:
    """The functions base·(1 + m), where m is a product of the `sides`' splines."""

    family: SurfaceFamily
    sides: tuple[Multipliers, ...]

    @classmethod
    def across(cls, family: SurfaceFamily, seen: FloatArray) -> "SurfaceMultipliers | None":
        """Return splines that cover the rows of arguments `seen`, if each variable has some."""
        kind, pairs = len(family.sides) - 2, zip(family.sides, seen.T, strict=True)
        sizes = _GRIDS.pieces[kind], _GRIDS.room, _GRIDS.further[kind]
        sides = tuple(filter(None, (Multipliers.across(one, s, *sizes) for one, s in pairs)))
        return cls(family, sides) if len(sides) == len(family.sides) else None

    @staticmethod
    def usual_size(variables: int) -> int:
        """Return the most weights that a multiplier of so many variables has."""
        return int(
            (_GRIDS.pieces[variables - 2] + 2 * _GRIDS.further[variables - 2] + 1) ** variables
        )

    @property
    def _shape(self) -> list[int]:
        return [side.size for side in self.sides]

    @property
    def size(self) -> int:
        """The number of weights."""
        return int(np.prod(self._shape))

    def tilts(self) -> FloatArray:
        """Return gains that favour a rise across the arguments of each variable."""
        return grid_points([side.tilts()[0] for side in self.sides]).T

    def spline(self, weights: FloatArray) -> Spline:
        """Return the multiplier 1 + m, which is level at the ends of each variable."""
        coefficients = np.pad(1 + weights.reshape(self._shape), 1, mode="edge")
        return Spline(tuple(side.breaks for side in self.sides), coefficients)

    def nearest(self, multiplier: Spline) -> FloatArray:
        """Return the weights of the spline that is closest to another multiplier, or a constant."""
        if not isinstance(multiplier.breaks, tuple):
            return np.full(self.size, multiplier(0.0) - 1)
        lines = [subdivided(side.breaks, 2) for side in self.sides]
        inverses = [
            np.linalg.pinv(one.design(s)[0]) for one, s in zip(self.sides, lines, strict=True)
        ]
        return _contracted(inverses, multiplier(grid_points(lines)) - 1)

    @cached_property
    def _lines(self) -> list[FloatArray]:
        """The values of each variable at which the shape is checked, all over its domain."""
        lines = []
        for side in self.sides:
            inner, whole = (
                subdivided(side.breaks, _GRIDS.checks[len(self.sides) - 2]),
                side.family.grid[1:-1],
            )
            outer = whole[(whole < inner[0]) | (whole > inner[-1])]
            chosen = np.linspace(0, len(outer) - 1, min(len(outer), _GRIDS.beyond)).astype(int)
            lines.append(np.union1d(inner, outer[chosen]))
        return lines

    @cached_property
    def _designs(self) -> list[FloatArray]:
        return [side.design(s) for side, s in zip(self.sides, self._lines, strict=True)]

    @cached_property
    def _limits(self) -> list[_Limit]:
        """The shape's conditions, scaled so that their rows are of order 1."""
        points, found = grid_points(self._lines), []
        for likeness in self.family.likenesses:
            lengths = [
                [np.abs(one).max(axis=1) for one in self._along(likeness.axis, k)] for k in range(3)
            ]
            sizes = np.array([reduce(np.kron, own) for own in lengths])
            for factors, bound in shape_limits(likeness, points):
                with np.errstate(all="ignore"):
                    scaled = np.vstack([factors, bound.clip(0)]) / (np.abs(factors) * sizes).sum(
                        axis=0
                    )
                scaled[:, ~np.isfinite(scaled).all(axis=0)] = 0
                found.append(_Limit(likeness.axis, scaled[:3], scaled[3]))
        return found

    def _along(self, axis: int, order: int) -> list[FloatArray]:
        return [design[order * (k == axis)] for k, design in enumerate(self._designs)]

    def _cuts(self, weights: FloatArray, band: float) -> Iterator[tuple[FloatArray, FloatArray]]:
        """Yield the rows that some weights break, which are in units of the band.

        Each row's bound is a + b/band, and is given as a and b.
        """
        if len(outside := np.flatnonzero(np.abs(weights) > 1)):
            rows = np.eye(self.size)[outside] * np.sign(weights[outside, None])
            yield rows, np.tile([1 - _ROUNDING, 0], (len(outside), 1))
        shape, along = [*map(len, self._lines)], self._along
        jets = [
            np.array([_contracted(along(axis, k), weights) for k in range(3)])
            for axis in range(len(shape))
        ]
        for axis, factors, bound in self._limits:
            excess = (factors * jets[axis]).sum(axis=0) - bound / band
            # Neighbouring points have nearly equal rows, so only the worst among them is taken.
            worst = maximum_filter(excess.reshape(shape), 3).ravel() == excess
            if len(chosen := np.flatnonzero(worst & (excess > _ROUNDING))):
                places = np.unravel_index(chosen, shape)
                terms = [factors[k, chosen, None] * _rows(along(axis, k), places) for k in range(3)]
                yield np.sum(terms, axis=0), np.outer(bound[chosen], [0, _GRIDS.caution])

    def furthest(
        self, gains: FloatArray, band: float, pins: tuple[FloatArray, FloatArray] | None = None
    ) -> FloatArray | None:
        """Return the admissible weights that are nearest to a point far out along `gains`.

        A linear programme would also push the many weights that gain nothing to the band's edge.
        `pins` are a matrix and what it must make of the weights. A failure raises a SolveError,
        which a search counts among the models that it could not judge.
        """
        if not (largest := np.abs(gains).max()) > 0:
            return None
        aim, frame = _GRIDS.far * gains / largest, np.eye(self.size)
        rows, targets = pins or (frame[:0], aim[:0])
        # Like its base, the term stays free of a variable that the base's formula lacks.
        steps = (np.diff(frame.reshape(*self._shape, -1), axis=k) for k in self.family.ignored)
        if len(rows := np.vstack([rows, *(one.reshape(-1, self.size) for one in steps)])):
            frame, targets = null_space(rows), np.pad(targets, (0, len(rows) - len(targets)))
            aim += np.linalg.lstsq(rows, targets / band - rows @ aim)[0]
        # The rows that held back the last weights are a good start.
        weights, (matrix, bound) = aim, self._touched
        for _ in range(_GRIDS.rounds):
            if len(bound):
                # Many rows pass through 0 together, and would stall the solver without some slack.
                slack = bound[:, 0] + bound[:, 1] / band + _ROUNDING / 2 - matrix @ aim
                weights = aim + frame @ least_norm(matrix @ frame, slack, _GRIDS.patience)
                near = slack - matrix @ (weights - aim) < _GRIDS.near
                matrix, bound = matrix[near], bound[near]
            if not (cuts := [*self._cuts(weights, band)]):
                self._touched[:] = matrix, bound
                return band * weights
            matrix, bound = map(np.concatenate, zip((matrix, bound), *cuts, strict=True))
        raise SolveError("no multiplier was found that keeps the shape")

    @cached_property
    def _touched(self) -> list[FloatArray]:
        return [np.zeros((0, self.size)), np.zeros((0, 2))]


def _contracted(matrices: Sequence[FloatArray], values: FloatArray) -> FloatArray:
    """Return the Kronecker product of some matrices, times a vector."""
    for matrix in matrices:
        values = (matrix @ values.reshape(matrix.shape[1], -1)).T
    return values.ravel()


def _rows(matrices: Sequence[FloatArray], places: Sequence[np.ndarray]) -> FloatArray:
    """Return some rows of that product, given by their row in each matrix."""
    factors = (matrix[own] for matrix, own in zip(matrices, places, strict=True))
    return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), factors)


Space = Multipliers | SurfaceMultipliers


def multipliers_across(
    family: TermFamily | SurfaceFamily, seen: FloatArray, pieces: int
) -> Space | None:
    """Return the multipliers of any term; one of a single variable has so many `pieces`."""
    if isinstance(family, SurfaceFamily):
        return SurfaceMultipliers.across(family, seen)
    return Multipliers.across(family, seen, pieces)
