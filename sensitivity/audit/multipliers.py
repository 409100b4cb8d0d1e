"""Whole admissible functions, as the base times a spline that is constant outside a window."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from function_spaces.admissible.likeness import Likeness
from function_spaces.functions.function import SPLINE_ORDER, Spline, bspline_basis, subdivided
from function_spaces.support.arrays import FloatArray
from sensitivity.audit.term_family import Bends, TermFamily

_POINTS_A_PIECE, _CHECKS_A_PIECE = 4, 24
# The share of the allowed curvature that a programme uses, so that it holds between its points.
_CAUTION = 0.99
_PIECES_A_SIDE = 14
_ROUNDING = 1e-9
# Splines reach this share beyond the arguments seen, and down to this share of the greatest.
_ROOM, _LEAST = 0.1, 1e-3
# Further breaks, as ratios. At a bend of 1, the steepest tilt needs this room to level off.
_BEYOND = np.array([1.5, 3.0])


def straight(shift: float = 0.0, tilt: float = 0.0, at: float = 0.0) -> Spline:
    """Return the multiplier 1 + shift + tilt·(s − at)."""
    coefficients = np.zeros((1, SPLINE_ORDER))
    coefficients[0, :2] = 1 + shift - tilt * at, tilt
    return Spline(np.array([0.0, 1.0]), coefficients)


def greatest_multiple(family: TermFamily, band: float) -> float:
    """Return nearly the greatest shift, up to a band, at which a multiple has the shape."""
    while not family.holds_multiple(band):
        band *= 0.95
    return band


def shape_limits(likeness: Likeness, s: FloatArray) -> list[tuple[FloatArray, FloatArray]]:
    """Return the shape as limits at some points: the factors of m, m′ and m″, and the bound."""
    b, db, ddb = (likeness.base(s, likeness.derivative(order)) for order in range(3))
    slope, curvature = np.array([db, b, np.zeros_like(b)]), np.array([ddb, 2 * db, b])
    by_word = {
        "increasing": (-slope, db),
        "decreasing": (slope, -db),
        "concave": (curvature, -ddb),
        "convex": (-curvature, ddb),
    }
    room = likeness.room(s, ddb)
    return [(curvature, room), (-curvature, room), *(by_word[word] for word in likeness.words)]


@dataclass(frozen=True)
class Multipliers:
    """The functions base·(1 + m), where m is a cubic spline that is level at both its ends."""

    family: TermFamily
    breaks: FloatArray

    @classmethod
    def around(cls, family: TermFamily, bends: Bends, shift: float, tilt: float) -> "Multipliers":
        """Return splines that can bend as hard as one with this shift and tilt must."""
        centre, (low, high) = bends.argument, family.span(bends.argument)
        left, right = bends.window(shift, tilt)
        reach = min(centre - left, right - centre) + 0.02 * min(right - left, centre - low)
        grading = np.linspace(0, 1, _PIECES_A_SIDE + 1) ** 1.6
        # Each side is spaced by ratios of the distance from the domain's lower end.
        folds = [
            1.4 * np.log((end - low) / (centre - low))
            for end in (
                min(left, centre - min(reach, (centre - low) / 2)),
                max(right, centre + reach),
            )
        ]
        limits = -12.0, np.log((high - low) / (centre - low))
        steps = [np.clip(fold, *limits) * grading for fold in folds]
        if not family.holds_multiple(bends.least_band(shift, tilt)):
            # No constant will do beyond the window, so the spline must cover the domain.
            steps += [
                np.sign(limit) * np.geomspace(abs(own[-1]), abs(limit), 24)[1:]
                for own, limit in zip(steps, limits, strict=True)
                if abs(limit) > 1.5 * abs(own[-1])
            ]
        return cls(family, np.unique(low + (centre - low) * np.exp(np.concatenate(steps))))

    @classmethod
    def across(
        cls,
        family: TermFamily,
        seen: FloatArray,
        pieces: int,
        share: float = _ROOM,
        further: int = 2,
    ) -> "Multipliers | None":
        """Return splines that cover the arguments `seen`, and a `share` more for a moving orbit.

        They have `further` pieces on each side. There are none if the argument is always 0,
        or has no value.
        """
        low, high = family.domain
        seen = seen[np.isfinite(seen)].clip(low, high)
        if not seen.any():
            return None
        least, most, ratios = seen.min(), seen.max(), _BEYOND[-further:]
        room = share * (most - least if family.likeness.signed else most) or share * abs(most)
        if family.likeness.signed:
            inner = np.linspace(least - room, most + room, pieces + 1)
            beyond = np.ptp(inner) * (ratios - 1)
            breaks = np.concatenate([inner[0] - beyond, inner, inner[-1] + beyond])
        else:
            # Halfway between equal steps and equal ratios.
            first, last = np.array([max((1 - share) * least, _LEAST * most), most + room]) ** 0.25
            inner = np.linspace(first, last, pieces + 1) ** 4
            breaks = np.concatenate([inner[0] / ratios, inner, inner[-1] * ratios])
        # A break that would leave a sliver beside an end of the domain moves to that end.
        sliver = 0.3 * np.abs(np.gradient(breaks := np.sort(breaks)))
        breaks = np.where(breaks > high - sliver, high, breaks)
        breaks = np.unique(np.where(breaks < low + sliver * (low != 0), low, breaks))
        return cls(family, breaks) if len(breaks) > 2 else None

    @cached_property
    def basis(self) -> FloatArray:
        """The pieces of each basis function; they are positive and add up to 1."""
        basis = bspline_basis(np.pad(self.breaks, 3, mode="edge"), 3)
        basis[1] += basis[0]
        basis[-2] += basis[-1]
        return basis[1:-1]

    @property
    def size(self) -> int:
        """The number of weights."""
        return len(self.basis)

    def tilts(self) -> FloatArray:
        """Return a row of gains that favour a rise across the arguments."""
        return np.linspace(-1, 1, self.size)[None]

    def spline(self, weights: FloatArray) -> Spline:
        """Return the multiplier 1 + m."""
        return Spline(self.breaks, np.tensordot(1 + weights, self.basis, 1))

    def nearest(self, multiplier: Spline) -> FloatArray:
        """Return the weights of the spline that is closest to another multiplier."""
        s = subdivided(self.breaks, _POINTS_A_PIECE)
        return np.linalg.lstsq(self.design(s)[0], multiplier(s) - 1)[0]

    def design(self, s: FloatArray) -> FloatArray:
        """Return the basis functions' values, slopes and curvatures: (3, len(s), functions)."""
        return np.array([Spline(self.breaks, self.basis)(s, order).T for order in range(3)])

    def _constraints(self, per_piece: int) -> tuple[FloatArray, FloatArray]:
        """Return the shape as `matrix @ weights <= bound`, at some points of each piece."""
        s = subdivided(self.breaks, per_piece)
        design, limits = self.design(s), shape_limits(self.family.likeness, s)
        with np.errstate(all="ignore"):
            matrix = np.vstack([(factors[..., None] * design).sum(axis=0) for factors, _ in limits])
            bound = np.concatenate([bound for _, bound in limits])
            norms = np.abs(matrix).max(axis=1)
            kept = np.isfinite(bound + norms) & (norms > 0)
            return matrix[kept] / norms[kept, None], np.maximum(bound[kept] / norms[kept], 0)

    @cached_property
    def _coarse(self) -> tuple[FloatArray, FloatArray]:
        return self._constraints(_POINTS_A_PIECE)

    @cached_property
    def _fine(self) -> tuple[FloatArray, FloatArray]:
        return self._constraints(_CHECKS_A_PIECE)

    def _reach(self, band: float) -> FloatArray:
        """Return each weight's greatest size, as a share of a band.

        Beyond its ends a spline is a constant multiple, which must have the shape too.
        """
        reach, (low, high) = np.ones(len(self.basis)), self.family.domain
        beyond = [low < self.breaks[0] - 1e-4 * (self.breaks[1] - low), self.breaks[-1] < high]
        reach[[0, -1]] = np.where(beyond, greatest_multiple(self.family, band) / band, 1.0)
        return reach

    def limits(self, band: float) -> tuple[FloatArray, FloatArray]:
        """Return the band and the shape as `matrix @ weights / band <= bound`."""
        (matrix, bound), reach, each = self._fine, self._reach(band), np.eye(len(self.basis))
        return np.vstack([matrix, each, -each]), np.concatenate([bound / band, reach, reach])

    def admits(self, weights: FloatArray, band: float) -> bool:
        """Return whether a multiplier keeps the band and the shape, on a fine grid."""
        matrix, bound = self._fine
        inside = np.abs(weights).max() <= band * (1 + _ROUNDING)
        return bool(inside and (matrix @ weights <= bound + _ROUNDING * band).all())

    def furthest(
        self, gains: FloatArray, band: float, pins: tuple[FloatArray, FloatArray] | None = None
    ) -> FloatArray | None:
        """Return admissible weights that maximise `gains @ weights`.

        `pins` are a matrix and what it must make of the weights.
        """
        (matrix, bound), largest = self._coarse, np.abs(gains).max()
        if not largest > 0:
            return None
        rows, targets = pins or (np.zeros((0, len(gains))), np.zeros(0))
        pins = rows, targets / band
        reach = self._reach(band)
        for _ in range(3):
            found = _solve(-gains / largest, matrix, _CAUTION * bound / band, pins, (-reach, reach))
            if found is None or self.admits(band * found, band):
                return None if found is None else band * found
            broken = self._fine[0] @ found > _CAUTION * self._fine[1] / band
            matrix = np.vstack([matrix, self._fine[0][broken]])
            bound = np.append(bound, self._fine[1][broken])
        return None

    def steepest(
        self, argument: float, shift: float, band: float, sense: float
    ) -> FloatArray | None:
        """Return the weights with the greatest tilt (`sense` 1) or the least (−1) at a shift."""
        values, slopes, _ = self.design(np.array([argument]))
        return self.furthest(sense * slopes[0], band, (values, np.array([shift])))

    def least_band(self, argument: float, shift: float, tilt: float | None) -> float:
        """Return the least band that holds one of these with a shift, and a tilt if given."""
        (matrix, bound), count = self._coarse, len(self.basis)
        within = np.column_stack([np.vstack([np.eye(count), -np.eye(count)]), -np.ones(2 * count)])
        rows = self.design(np.array([argument]))[: 1 if tilt is None else 2, 0]
        norms = np.abs(rows).max(axis=1)
        pins = np.pad(rows / norms[:, None], ((0, 0), (0, 1))), [shift, tilt][: len(rows)] / norms
        limits = np.vstack([np.pad(matrix, ((0, 0), (0, 1))), within])
        found = _solve(np.eye(count + 1)[-1], limits, np.pad(bound, (0, 2 * count)), pins, (-9, 9))
        return np.inf if found is None else float(found[-1])


def _solve(
    costs: FloatArray,
    matrix: FloatArray,
    bound: FloatArray,
    pins: tuple[FloatArray, FloatArray],
    limits: tuple[ArrayLike, ArrayLike],
) -> FloatArray | None:
    """Solve a small linear programme; HiGHS does so in the time that cvxpy takes to state it."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    # The solver's tolerance is absolute, so a tight constraint is scaled up.
    scales = 1 / np.clip(bound, 1e-4, 1)
    rows = LinearConstraint(
        np.vstack([matrix * scales[:, None], pins[0]]),
        np.concatenate([np.full(len(bound), -np.inf), pins[1]]),
        np.concatenate([bound * scales, pins[1]]),
    )
    found = milp(costs, constraints=rows, bounds=Bounds(*limits), options={"presolve": False})
    return np.clip(found.x, *limits) if found.status == 0 else None
