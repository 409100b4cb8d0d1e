"""Profile likelihood: how far a coordinate can move, with the others refitted, and still fit.

The profile is followed outwards from the best fit. A point below the threshold proves itself,
since it fits. A point above it may only show that the refit failed, so an end is accepted only
where the profile meets the threshold, and stays there when it is refitted from other starts.
Where two valleys fit, one profile may enter a valley that another has missed. So each end is also
set against the points of all the other profiles.

A predicted quantity q is profiled through a further coordinate z, tethered to it by a residual
(z − q)/ε. Whatever ε is, a refit at some z is the best fit among those with its own value of q.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from function_spaces.fitting.least_squares import UNBOUNDED, Bounds, Objective, confined, descend
from function_spaces.fitting.linear_limits import PointLimits
from function_spaces.support.arrays import FloatArray


@dataclass(frozen=True)
class ProfileLimits:
    """The accuracy of profiles and the limits of their work; none was fitted to any data.

    Distances are in coordinates, and so mostly in factors of e. Rises of the cost are shares of
    the threshold.
    """

    #: A profile is followed this far beyond a moderate value: a factor of 440,000. Further out,
    #: a formula such as (1 − exp(−a·h·s))/h is rounding noise.
    reach: float = 13.0
    #: It is also followed at least this far beyond the estimate.
    beyond: float = 4.0
    longest_step: float = 3.0
    #: A change of this size makes a fit neither better nor worse.
    level: float = 1e-3
    #: A refit ends when it can gain no more than this.
    tolerance: float = 1e-5
    #: At an end, the root of the rise is this close to 1.
    attained: float = 3e-4
    #: A profile that passes the threshold within this share of its length has jumped.
    jump: float = 1e-4
    #: A refit is abandoned if the root of its rise is still this high after the trial steps.
    hopeless: float = 3.0
    trial_steps: int = 6
    #: The most further steps of a refit, points of a profile, and restarts from a better fit.
    steps: int = 20
    points: int = 60
    restarts: int = 8
    #: Whether an end is refitted from other starts as well.
    checked: bool = True


PROFILE = ProfileLimits()


@dataclass(frozen=True)
class Surface:
    """A cost whose profiles are wanted.

    Attributes
    ----------
    spares
        Rows of further starts, since a logarithm that has run off towards infinity has no slope
        to bring it back. In the first, every coordinate has a moderate value.
    refined
        Takes a point to the minimum near it.
    thresholds
        Takes a minimum to the rise that ends each coordinate's interval.
    reach
        How far each coordinate is followed beyond its moderate value.
    approximated
        The coordinates whose ends are taken from the curvature, to save work, if it puts them
        within one unit of the estimate.
    tethered
        If only the last coordinate is profiled, and stands for a prediction: the share of the cost
        at some points that is its tether's, and so is no misfit.
    known
        Points that are known to fit, from which a profile may set out.
    sides
        The directions that are followed. The end on another is left stalled at the best point.
    """

    objective: Objective
    spares: FloatArray
    refined: Callable[[FloatArray], FloatArray]
    thresholds: Callable[[FloatArray], FloatArray]
    bounds: Bounds = UNBOUNDED
    reach: float = PROFILE.reach
    approximated: Sequence[int] = ()
    inequalities: PointLimits | None = None
    limits: ProfileLimits = PROFILE
    tethered: Callable[[FloatArray], FloatArray] | None = None
    known: Sequence[FloatArray] = ()
    sides: Sequence[int] = (-1, 1)

    def costs(self, points: FloatArray) -> FloatArray:
        """Return the cost at rows of points, which is infinite where it is undefined."""
        costs = self.objective(points, np.zeros(len(points), dtype=np.int64)).cost
        return np.where(np.isfinite(costs), costs, np.inf)


class ProfileEnd(NamedTuple):
    """The last point of a profile on one side, at which the data are still fitted.

    The profile has `attained` its threshold there, or is still `open` at its reach or its bound,
    or has `stalled`. It is `level` if it has gone far without rising at all.
    """

    kind: Literal["attained", "open", "stalled"]
    point: FloatArray
    level: bool = False


class Profiles(NamedTuple):
    """The best point that was found, and each coordinate's lower and upper end about it."""

    best: FloatArray
    ends: list[tuple[ProfileEnd, ProfileEnd]]


class _BetterFitError(Exception):
    """A profile has come upon a point that fits better than the one from which it began."""

    def __init__(self, point: FloatArray) -> None:
        self.point = point


@np.errstate(all="ignore")
def profiles(surface: Surface, best: FloatArray) -> Profiles:
    """Follow each coordinate's profile both ways, and begin again from any better fit."""
    for _ in range(surface.limits.restarts):
        try:
            return Profiles(best, _ends(surface, best, restart=True))
        except _BetterFitError as better:
            best = surface.refined(better.point)
    return Profiles(best, _ends(surface, best, restart=False))


def _ends(surface: Surface, best: FloatArray, restart: bool) -> list[tuple[ProfileEnd, ProfileEnd]]:
    linear = surface.objective(best[None], np.zeros(1, dtype=np.int64))
    least, covariance = float(linear.cost[0]), _covariance(linear.slopes[0])
    ends: dict[tuple[int, int], ProfileEnd] = {}
    followed, fitting = [], [best, *surface.known]
    axes = range(len(best))[-1:] if surface.tethered else range(len(best))
    for axis, threshold in zip(axes, surface.thresholds(best).tolist(), strict=False):
        width = float(np.sqrt(threshold * covariance[axis, axis]))
        for side in (-1, 1):
            if side not in surface.sides:
                ends[axis, side] = ProfileEnd("stalled", best)
                continue
            if axis in surface.approximated and width < 1:
                move = width * covariance[axis] / covariance[axis, axis]
                ends[axis, side] = ProfileEnd("attained", best + side * move)
                continue
            # A parabola is passed in the first step.
            step = side * min(1.1 * width, 1.0)
            followed.append(_Profile(surface, best, least, axis, step, threshold, restart, fitting))
            ends[axis, side] = followed[-1].end()
    for _ in range(0 if surface.tethered else surface.limits.restarts):
        known = len(fitting)
        for profile in followed:
            key = profile.axis, profile.side
            ends[key] = profile.end(ends[key])
        if len(fitting) == known:
            break
    return [(ends[axis, -1], ends[axis, 1]) for axis in axes]


def _covariance(slopes: FloatArray) -> FloatArray:
    """Return the inverse of the curvature, which is vast in any direction that is flat."""
    slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
    lengths = np.linalg.norm(slopes, axis=0)
    lengths = np.maximum(lengths, 1e-8 * lengths.max(initial=0) or 1.0)
    curvatures, axes = np.linalg.eigh((slopes / lengths).T @ (slopes / lengths))
    return (axes / np.maximum(curvatures, 1e-14)) @ axes.T / np.outer(lengths, lengths)


class _Refit(NamedTuple):
    """A point of a profile. Its `height`, the root of its rise over the threshold, is 1 at an end.

    Heights are nearly linear in the coordinate.
    """

    point: FloatArray
    height: float
    converged: bool = True
    is_end: bool = False
    cost: float = np.inf

    @property
    def is_level(self) -> bool:
        return self.height**2 < PROFILE.level


@dataclass(frozen=True)
class _Profile:
    """One side of a coordinate's profile, which begins with a `step` from the `best` point.

    A better fit raises _BetterFitError if a `restart` is allowed, and otherwise is a stall. The
    points that fit are added to `fitting`, which all the profiles share.
    """

    surface: Surface
    best: FloatArray
    least: float
    axis: int
    step: float
    threshold: float
    restart: bool
    fitting: list[FloatArray]

    @property
    def side(self) -> int:
        return 1 if self.step > 0 else -1

    @property
    def limits(self) -> ProfileLimits:
        return self.surface.limits

    def end(self, earlier: ProfileEnd | None = None) -> ProfileEnd:
        """Return the end. An `earlier` one stands, unless a point beyond it is known to fit."""
        try:
            return self._resumed(earlier) if earlier else self._follow(self._start())
        except _BetterFitError:
            if self.restart:
                raise
            return ProfileEnd("stalled", self.best)

    def _start(self) -> _Refit:
        """Return the best fit, or a refit of the outermost point that was known beforehand."""
        outermost = max((self.best, *self.surface.known), key=lambda x: self.side * x[self.axis])
        is_ahead = self.side * (outermost - self.best)[self.axis] > 0
        found = self._lowest(outermost[None]) if is_ahead else None
        return found if found and found.height < 1 else _Refit(self.best, 0.0)

    def _resumed(self, earlier: ProfileEnd) -> ProfileEnd:
        axis = self.axis
        outermost = max(self.fitting, key=lambda point: self.side * point[axis])
        if earlier.kind == "open" or self.side * (outermost[axis] - earlier.point[axis]) <= 0:
            return earlier
        found = self._lowest(outermost[None], abs(self.step) / 4)
        if found.height >= 1 or found.is_end:
            return earlier
        end = self._follow(found)
        return end._replace(level=end.kind != "attained" and (end.level or earlier.level))

    def _follow(self, start: _Refit) -> ProfileEnd:
        """Go by growing steps until the threshold is passed, and then close in on it."""
        axis, step, furthest = self.axis, self.step, self._furthest()
        # The points that fit, and the nearest that seems not to.
        path, outer = [start], None
        for _ in range(self.limits.points):
            inner, here = path[-1], path[-1].point[axis]
            if outer is None:
                if (furthest - here) * step <= 0:
                    return ProfileEnd("open", inner.point, inner.is_level or self._levels_off(path))
                value = min(here + step, furthest) if step > 0 else max(here + step, furthest)
                found = self._refit(value, path)
            else:
                gap, length = outer.point[axis] - here, outer.point[axis] - self.best[axis]
                if gap / length < self.limits.jump:
                    break
                between = inner.point + _secant(inner, outer) * (outer.point - inner.point)
                value = between[axis]
                found = self._refit(value, path, between)
            if found.is_end and not self.limits.checked:
                return ProfileEnd("attained", found.point)
            if found.is_end:
                found, outer = self._checked(found), None
                if found.is_end and found.converged:
                    self.fitting.append(found.point)
                    return ProfileEnd("attained", found.point)
            if found.height >= 1 and not found.is_end:
                outer = found
                continue
            path.append(found)
            self.fitting.append(found.point)
            step = float(
                np.clip(2 * (value - here), -self.limits.longest_step, self.limits.longest_step)
            )
            if 1 - found.height > (1 - inner.height) / 2:
                # The profile rose far less than foretold, so the outer refit may just have failed.
                outer = None
        return ProfileEnd("stalled", path[-1].point, self._levels_off(path))

    def _levels_off(self, path: Sequence[_Refit]) -> bool:
        """Return whether a path has gone a unit or more, and is level to its last point.

        On the way out from moderate values, a level beginning is enough: further along, rounding
        in the formula or the orbit may pass for a rise.
        """
        estimate, moderate = self.best[self.axis], self.surface.spares[0, self.axis]
        outwards = self.side * (estimate - moderate) >= 0
        return any(
            one.is_level and abs(one.point[self.axis] - estimate) >= 1
            for one in (path if outwards else path[-1:])
        )

    def _furthest(self) -> float:
        """Return the value up to which the profile is followed."""
        surface, axis, direction = self.surface, self.axis, self.side
        distance = max(
            direction * surface.spares[0, axis] + surface.reach,
            direction * self.best[axis] + self.limits.beyond,
        )
        return float(np.clip(np.full(len(self.best), direction * distance), *surface.bounds)[axis])

    def _refit(self, value: float, path: Sequence[_Refit], *guesses: FloatArray) -> _Refit:
        """Refit the other coordinates from the best guess, whether given or foretold by a path."""
        last = path[-1].point
        distance = value - last[self.axis]
        directions = [self._tangent(last)]
        if len(path) > 1:
            chord = last - path[-2].point
            directions.append(chord / chord[self.axis])
        ahead = last + distance * np.array(directions)
        starts = np.vstack([ahead, last, *guesses])
        starts = confined(starts, self.surface.bounds, self.surface.inequalities)
        starts[:, self.axis] = value
        # A long first step could leave the valley that the profile follows.
        return self._lowest(starts[[self.surface.costs(starts).argmin()]], abs(distance) / 4)

    def _tangent(self, point: FloatArray) -> FloatArray:
        """Return how the coordinates follow the profiled one, but for those that hardly matter."""
        slopes = self.surface.objective(point[None], np.zeros(1, dtype=np.int64)).slopes[0]
        damped = np.vstack([slopes, np.sqrt(self.threshold) * np.eye(len(point))])
        column = _covariance(damped)[self.axis]
        return column / column[self.axis]

    def _checked(self, end: _Refit) -> _Refit:
        """Refit an end from itself, from the best fit and from each spare start."""
        starts = np.vstack([end.point, self.best, self.surface.spares])
        starts[:, self.axis] = end.point[self.axis]
        lowest = self._lowest(starts)
        # Unless it is bettered, an end stays as it is, so that rounding cannot choose another.
        is_bettered = lowest.cost < end.cost - 2 * self.limits.attained * self.threshold
        if is_bettered and not lowest.is_end:
            return lowest
        return end._replace(converged=end.converged or lowest.converged)

    def _lowest(self, starts: FloatArray, radius: float = np.inf) -> _Refit:
        """Return the best refit from some starts."""
        refit = partial(
            descend,
            self.surface.objective,
            tolerance=self.limits.tolerance * self.threshold,
            bounds=self.surface.bounds,
            held=np.arange(len(self.best)) == self.axis,
            limits=self.surface.inequalities,
        )
        tether = self.surface.tethered or (lambda points: np.zeros(len(points)))
        minima = refit(starts, steps=self.limits.trial_steps, radius=radius)
        misfits = minima.costs - tether(minima.points)
        hopeful = misfits < self.least + self.limits.hopeless**2 * self.threshold
        if (hopeful & ~minima.converged).any():
            minima = refit(minima.points[hopeful], steps=self.limits.steps, radius=radius)
        row = minima.costs.argmin()
        misfit = minima.costs[row] - tether(minima.points[[row]])[0]
        rise = (misfit - self.least) / self.threshold
        if rise < -self.limits.level:
            raise _BetterFitError(minima.points[row])
        height = float(np.sqrt(max(rise, 0)))
        is_end = abs(height - 1) < self.limits.attained
        return _Refit(minima.points[row], height, minima.converged[row], is_end, minima.costs[row])


def _secant(inner: _Refit, outer: _Refit) -> float:
    """Return the share of the way between two points at which to seek the threshold."""
    if outer.height >= PROFILE.hopeless:
        # An abandoned refit says little about where the rise begins.
        return 0.5
    # The clip keeps the bracket shrinking where the heights are not linear.
    return float(np.clip((1 - inner.height) / (outer.height - inner.height), 0.05, 0.95))
