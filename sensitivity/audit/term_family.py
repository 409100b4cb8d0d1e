"""How far the default family lets a term's value and slope stray at one argument.

An admissible function is written base(s)·(1 + m(s)). Its multiplier m has a `shift` m(s₀) and a
`tilt` m′(s₀). To stay in the narrowest band, it must bend back as hard as the shape allows until m
stops growing; from there a constant multiple of the base goes on, and that is admissible too. So
the least band is the greatest |m| on the hardest bend, and needs no programme.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from function_spaces.admissible.likeness import Likeness, natural_curvature
from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray
from sensitivity.ranges.domains import defined_stretch

# A domain reaches this many times as far as the arguments that were seen. Nothing but its end
# gives a constant of a signed argument a length.
_REACH, _SIGNED_REACH, _CONSTANT_REACH = 256.0, 8.0, 3.0
_NEAREST = 1e-4
# Of the logarithm of the distance, between neighbouring nodes.
_STEP = 0.07
# A slope of exactly 0 keeps an increasing function's equilibrium, so it is not counted as reached.
_STRICT = 1 - 1e-6
_TINY = 1e-300
# In any units, an argument below this is the rounding in a state that stays at 0.
_NOISE = 1e-50


@dataclass(frozen=True)
class Bends:
    """The hardest bends that leave an argument, at nodes on both sides of it.

    Attributes
    ----------
    value, slope
        Those of the base at the argument.
    offsets, sizes
        Each node's distance from the argument, and |base| there.
    down, up
        How far below and above its tangent the difference from the base can be at each node.
    slopes
        The range of the difference's slope that can keep the base's trend.
    """

    argument: float
    value: float
    slope: float
    offsets: FloatArray
    sizes: FloatArray
    down: FloatArray
    up: FloatArray
    slopes: tuple[float, float]

    def least_band(self, shift: float, tilt: float) -> float:
        """Return the least relative band that holds a function with this shift and tilt."""
        slope = shift * self.slope + tilt * self.value
        if not self.slopes[0] <= slope <= self.slopes[1]:
            return math.inf
        return max(abs(shift), float(self._strays(shift, tilt).max()))

    def tilts(self, shift: float, band: float) -> tuple[float, float]:
        """Return the least and the greatest tilt that go with a shift, in a band."""
        width, rise = band * self.sizes, shift * self.value
        over = (width - rise - self.down) / self.offsets
        under = (-width - rise - self.up) / self.offsets
        right = self.offsets > 0
        least = max(np.where(right, under, over).max(), self.slopes[0])
        most = min(np.where(right, over, under).min(), self.slopes[1])
        ends = sorted((end - shift * self.slope) / self.value for end in (least, most))
        return min(ends[0], 0.0), max(ends[1], 0.0)

    def window(self, shift: float, tilt: float) -> tuple[float, float]:
        """Return the arguments on either side at which the hardest bend can end."""
        above, below = self._strays(shift, tilt)
        # It ends where m stops moving, even if m has been moving towards 0.
        rising, right = tilt * self.value * self.offsets > 0, self.offsets > 0
        needs = np.where(rising, above, below) if tilt else np.maximum(above, below)
        left, right = (self.offsets[side][needs[side].argmax()] for side in (~right, right))
        return self.argument + left, self.argument + right

    def _strays(self, shift: float, tilt: float) -> FloatArray:
        """Return how far above the base, and how far below, each node must be at least."""
        tangent = shift * self.value + (shift * self.slope + tilt * self.value) * self.offsets
        with np.errstate(over="ignore"):
            return np.array([tangent + self.down, -tangent - self.up]) / self.sizes


@dataclass(frozen=True)
class TermFamily:
    """A term's default family at every band.

    `open_ended` says that the domain ends only because it must end somewhere, and `size` is the
    largest argument that was seen.
    """

    likeness: Likeness
    domain: tuple[float, float]
    open_ended: bool
    size: float

    @classmethod
    def of(
        cls,
        base: Function,
        seen: FloatArray,
        length: float,
        bend: float,
        limits: tuple[float, float] = (-math.inf, math.inf),
    ) -> "TermFamily | None":
        """Return the family around the arguments `seen`; None if the base is undefined at them.

        A `length` other than 0 is the least size of an argument that can be negative, and
        `limits` are what the argument cannot pass.
        """
        seen = np.where(np.abs(seen) < _NOISE, 0.0, seen)[np.isfinite(seen)]
        size = max(float(np.abs(seen).max(initial=0)), length) or 1.0
        signed = bool(length or seen.min(initial=0) < -1e-6 * size)
        constant = base.spline is None and base.variable not in getattr(base.formula, "names", ())
        far = size * (_REACH if not signed else _CONSTANT_REACH if constant else _SIGNED_REACH)
        wanted = (max(-far, limits[0]) if signed else 0.0, min(far, limits[1]))
        if base.spline is not None:
            wanted = (float(base.spline.breaks[0]), float(base.spline.breaks[-1]))
        inner = seen[(seen > wanted[0]) & (seen < wanted[1]) & np.isfinite(base(seen))]
        inner = inner if len(inner) else np.array([min(size, wanted[1]) / 2])
        domain = _defined(base, _grid(wanted, size), inner)
        if domain is None:
            return None
        base = replace(base, domain=domain)
        open_ended = domain[1] == far and not signed
        return cls(Likeness.of(base, bend, _grid(domain, size)), domain, open_ended, size)

    @property
    def base(self) -> Function:
        return self.likeness.base

    @property
    def grid(self) -> FloatArray:
        """Arguments from end to end of the domain, crowded where those that were seen lie."""
        return _grid(self.domain, self.size)

    def with_bend(self, bend: float) -> "TermFamily":
        """Return the family with another bound on curvature."""
        return replace(self, likeness=replace(self.likeness, bend=bend))

    def holds_multiple(self, shift: float) -> bool:
        """Return whether (1 ± shift) times the base has the shape; if so, `Bends` is exact."""
        return abs(shift) <= self.likeness.bend or abs(shift) <= self._greatest_multiple

    @cached_property
    def _greatest_multiple(self) -> float:
        s = self.grid
        curvature = self.base(s, 2)
        with np.errstate(all="ignore"):
            ratios = self.likeness.room(s, curvature) / np.abs(curvature)
        return float(np.fmin.reduce(ratios, initial=np.inf))

    def span(self, argument: float) -> tuple[float, float]:
        """Return the domain, stretched if an equilibrium has moved far out in an open one."""
        low, high = self.domain
        return low, max(high, 16 * argument) if self.open_ended else high

    def bends(self, argument: float, coarseness: float = 1.0) -> Bends | None:
        """Return the bends at an argument; None where a tilt has no meaning, as at a zero."""
        low, high = self.span(argument)
        if not low < argument < high:
            return None
        step, near = _STEP * coarseness, min(argument - low, high - argument)
        count = math.ceil(math.log((high - argument) / (_NEAREST * near)) / step)
        right = argument + (high - argument) * np.exp(step * np.arange(-count, 1))
        folds = np.exp(np.arange(math.log(_NEAREST * near / (argument - low)), 3, step))
        left = low + (argument - low) * np.exp(-folds)
        s = np.concatenate([[argument], left, [argument], right])
        values, slopes = self.base(s), self.base(s, 1)
        if not (values[0] and np.isfinite(values[0] + slopes[0])):
            return None
        natural = natural_curvature(s, values, slopes, self.likeness.signed) + self.likeness.least
        table = np.array([s - argument, values, slopes, np.minimum(natural, 1e200)])
        known = np.isfinite(table).all(axis=0)
        sides = [
            self._side(table[:, part][:, known[part]], sense)
            for part, sense in ((slice(len(left) + 1), -1), (slice(len(left) + 1, None), 1))
        ]
        offsets, sizes, down, up, floors, ceilings = np.concatenate(sides, axis=1)
        words = self.likeness.words
        trend = (
            _STRICT * floors.max(initial=-slopes[0]) if "increasing" in words else -math.inf,
            _STRICT * ceilings.min(initial=-slopes[0]) if "decreasing" in words else math.inf,
        )
        if not ((offsets < 0).any() and (offsets > 0).any()):
            return None
        return Bends(argument, values[0], slopes[0], offsets, sizes, down, up, trend)

    def _side(self, table: FloatArray, sense: int) -> FloatArray:
        """Integrate the extreme curvatures outwards; differences of slopes count corners too."""
        offsets, values, slopes, natural = table
        steps = sense * (offsets[1:] - offsets[:-1])
        turns = sense * (slopes[1:] - slopes[:-1])
        room = self.likeness.bend * (np.abs(turns) + steps * (natural[1:] + natural[:-1]) / 2)
        words = self.likeness.words
        falls = np.minimum(room, np.maximum(turns, 0)) if "convex" in words else room
        rises = np.minimum(room, np.maximum(-turns, 0)) if "concave" in words else room
        turned = np.cumsum([-falls, rises], axis=1)
        bent = np.cumsum((turned - np.array([-falls, rises]) / 2) * steps, axis=1)
        least, most = turned if sense > 0 else -turned[::-1]
        sizes = np.maximum(np.abs(values[1:]), _TINY)
        rows = np.array([offsets[1:], sizes, *bent, -slopes[1:] - most, -slopes[1:] - least])
        # The band closes where the base changes sign.
        for k in np.flatnonzero(values[1:-1] * values[2:] < 0)[:1]:
            zero = rows[:, k] + (rows[:, k + 1] - rows[:, k]) * sizes[k] / (sizes[k] + sizes[k + 1])
            zero[1] = _TINY
            rows = np.column_stack([rows, zero])
        return rows[:, rows[0] != 0]


def zero_before_pole(base: Function, furthest: float, limit: float) -> float:
    """Return where a base vanishes on the way from an argument up to a pole near `limit`, or ∞.

    A rate such as (1 − M)/(K + 1 − M) stops its state there, so the pole is never approached.
    """
    beyond, end = limit + (limit - furthest) + 0.01 * abs(limit), furthest
    # Each stretch ends a thousandth of the way short of the pole, and K may be smaller than that.
    for _ in range(2):
        stretch = defined_stretch(base, np.linspace(end, beyond, 65), end)
        if stretch is None or stretch[1] == beyond:
            break
        end = stretch[1]
        if base(furthest) * base(end) <= 0:
            return float(brentq(base, furthest, end, xtol=1e-15 * abs(end)))
    return math.inf


def _grid(domain: tuple[float, float], size: float) -> FloatArray:
    """Return arguments from end to end of a domain, crowded where those of this size lie."""
    low, high = domain
    ratios = size * np.exp(np.arange(-12, math.log(_REACH), 0.04))
    s = np.concatenate(
        [np.linspace(low, high, 257), size * np.linspace(-2, 2, 257), ratios, -ratios]
    )
    # Rounding to seven digits merges neighbours whose difference would be noise.
    mantissas, exponents = np.frexp(s)
    s = np.unique(np.ldexp(mantissas.astype(np.float32).astype(float), exponents))
    near = 1e-6 * np.abs(domain)
    return np.concatenate([[low], s[(s > low + near[0]) & (s < high - near[1])], [high]])


def _defined(base: Function, s: FloatArray, seen: FloatArray) -> tuple[float, float] | None:
    """Return the stretch of `s` round the last argument seen on which the base has values."""
    stretch = defined_stretch(base, s, float(seen[-1]))
    if stretch is None:
        return None
    # It ends short of a pole by a share of the way there, and the orbit may have come nearer.
    low, high = stretch
    near = 0.01 * (high - low)
    seen = seen[(seen > low - near) & (seen < high + near)]
    if not len(seen):
        # The stretch holds none of the arguments at which the term is used.
        return None
    if seen.min() <= low:
        low = (defined_stretch(base, s, float(seen.min())) or stretch)[0]
    if seen.max() >= high:
        high = (defined_stretch(base, s, float(seen.max())) or stretch)[1]
    return low, high
