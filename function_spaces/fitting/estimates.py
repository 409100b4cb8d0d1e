"""What a fitted formula reports, from trials or from series: intervals, and Akaike weights."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import softmax

from function_spaces.fitting.profile import PROFILE, ProfileEnd, Surface, profiles
from function_spaces.support.arrays import FloatArray

#: Every fit is profiled at this confidence, so that all analyses share any better fit it finds.
USUAL_CONFIDENCE = 0.95


@dataclass(frozen=True)
class Estimate:
    """A coefficient and its interval; what does not exist is NaN, and `status` says why.

    Attributes
    ----------
    limit
        "line" or "constant" if the formula becomes one as the coefficient runs off, or "ridge" if
        it can go to 0 at no cost, but only if others change with it.
    open_ends
        For each side, "lower" or "upper", on which no end was attained: how the profile ended
        there, and the last value at which the data were still fitted.
    """

    name: str
    value: float
    low: float
    high: float
    status: str
    limit: str = ""
    open_ends: tuple[tuple[str, str, float], ...] = ()


class Extremes(NamedTuple):
    """The values that a coefficient nears as its coordinate falls and rises; NaN if infinite.

    They are `given` if they are the ends of a range that the user gave.
    """

    below: float = np.nan
    above: float = np.nan
    given: bool = False


LOGARITHMIC, SIGNED = Extremes(below=0.0), Extremes()


class LikelihoodFit(ABC):
    """A point of greatest likelihood, whose coordinates stand for some coefficients.

    Attributes
    ----------
    count
        The number of estimates, the sizes of errors among them.
    aic
        −2 log likelihood + 2 × `count`.
    dispersion
        The variance about the fit, over the one that counts or standard errors imply; else NaN.
    exact
        Whether no scatter is left from which to tell the coefficients' errors.
    """

    point: FloatArray
    count: int
    aic: float
    dispersion: float
    exact: bool = False
    _confidence: float | None = None
    _ends: list[tuple[ProfileEnd, ProfileEnd]]

    @abstractmethod
    def _settle(self, point: FloatArray) -> None:
        """Take a point as the fit, and set all that follows from it."""

    @abstractmethod
    def _surface(self, confidence: float) -> Surface:
        """Return the cost, with the thresholds of intervals that have this confidence."""

    @abstractmethod
    def _values(self, points: FloatArray) -> FloatArray:
        """Return the coefficients that points stand for."""

    @abstractmethod
    def _extremes(self, axis: int) -> Extremes: ...

    def _limiting_form(self, point: FloatArray) -> str:
        """Return "line" or "constant" if the formula has become one at a point."""
        return ""

    def _at(self, point: FloatArray) -> Self:
        """Return a copy at another point. Fits are shared, so none is ever changed."""
        moved = copy(self)
        if not np.array_equal(point, self.point):
            moved._settle(point)
        return moved

    def profiled(self, confidence: float = USUAL_CONFIDENCE) -> Self:
        """Return the fit with its profiles, at a better point if they came upon one."""
        if self.exact or confidence == self._confidence:
            return self
        best, ends = profiles(self._surface(confidence), self.point)
        fit = self._at(best)
        fit._confidence, fit._ends = confidence, ends
        return fit

    @np.errstate(all="ignore")
    def _estimates(self, names: Sequence[str], confidence: float) -> list[Estimate]:
        """Return each coefficient with its interval. All the values are those of one point."""
        fit = self.profiled(confidence)
        if fit.exact:
            pairs = zip(names, fit._values(fit.point).tolist(), strict=True)
            return [Estimate(name, value, np.nan, np.nan, "exact_fit") for name, value in pairs]
        vanished = fit._vanished(fit._surface(confidence))
        return [fit._estimate(axis, name, axis in vanished) for axis, name in enumerate(names)]

    def _vanished(self, surface: Surface) -> list[int]:
        """Return the coefficients that can all be 0 at no cost, with the others as they are."""
        point, vanished = self.point, []
        least, thresholds = surface.costs(point[None])[0], surface.thresholds(point)
        for axis, (below, _) in enumerate(self._ends):
            if below.level and self._extremes(axis) is LOGARITHMIC:
                trial = np.where(np.arange(len(point)) == axis, below.point, point)
                if surface.costs(trial[None])[0] < least + PROFILE.level * thresholds[axis]:
                    point = trial
                    vanished.append(axis)
        return vanished

    def _estimate(self, axis: int, name: str, vanished: bool) -> Estimate:
        ends, extremes = self._ends[axis], self._extremes(axis)
        value = float(self._values(self.point)[axis])
        last = [float(self._values(end.point)[axis]) for end in ends]
        limits = [
            {"attained": reached, "open": extreme, "stalled": np.nan}[end.kind]
            for end, reached, extreme in zip(ends, last, extremes, strict=False)
        ]
        status, (below, above) = _status(ends, extremes), ends
        unattained = [end for end in ends if end.kind != "attained"]
        limit = next(filter(None, (self._limiting_form(end.point) for end in unattained)), "")
        if status == "not_identified":
            value, limits = np.nan, limits if extremes.given else [np.nan, np.nan]
        elif not extremes.given:
            if above.level or (below.level and extremes is SIGNED):
                # The best fit lies at infinity.
                value = np.nan
            elif below.level:
                value, limit = (0.0, limit) if vanished else (value, limit or "ridge")
        # The logarithm of a negative coefficient rises as the coefficient falls.
        order = (1, 0) if last[0] > last[1] else (0, 1)
        open_ends = tuple(
            (side, ends[k].kind, last[k])
            for side, k in zip(("lower", "upper"), order, strict=True)
            if ends[k].kind != "attained"
        )
        return Estimate(name, value, limits[order[0]], limits[order[1]], status, limit, open_ends)


def _status(ends: Sequence[ProfileEnd], extremes: Extremes) -> str:
    kinds = {end.kind for end in ends}
    if all(end.level for end in ends):
        return "not_identified"
    if "stalled" in kinds:
        return "stalled"
    if "open" in kinds:
        return "at_limit" if extremes.given else "unbounded"
    return "ok"


def akaike_weights(fits: Sequence[LikelihoodFit]) -> FloatArray:
    """Return each fit's share of the evidence; overdispersion flattens them, as in QAIC.

    Exact fits have no likelihood. They take all the weight, and differ only by their counts.
    """
    counts = np.array([fit.count for fit in fits])
    if any(fit.exact for fit in fits):
        return softmax(np.where([fit.exact for fit in fits], -counts, -np.inf))
    scores = np.array([fit.aic for fit in fits])
    dispersion = np.fmax(fits[int(scores.argmin())].dispersion, 1.0)
    return softmax(-((scores - 2 * counts) / dispersion + 2 * counts) / 2)
