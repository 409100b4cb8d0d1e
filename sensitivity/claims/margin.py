"""A claim's margin: the narrowest band in which some direction was seen to overturn it.

Each direction is tried at a few bands, from the narrowest up. The first gap in which the claim
fails, or in which a level may have jumped, is halved until it is narrow.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from function_spaces.functions.function import Spline
from sensitivity.claims.claim import (
    NUMERICAL,
    Alteration,
    Counterexample,
    Direction,
    Judgement,
    Refutable,
)


@dataclass(frozen=True)
class _MarginThresholds:
    #: No narrower band is tried, since its change would take too long to show in a simulator.
    narrowest: float = 1e-3
    #: Bands have this many digits, so that a sentence can state a margin exactly.
    digits: int = 3
    #: A steady drift splits evenly between the halves of a gap, and a jump falls in one. So the
    #: halves of a gap that holds a jump differ by about one jump; half of that is looked into.
    uneven: float = 0.5
    #: Halving a gap halves a drift and keeps a jump. This lies midway between the two.
    kept: float = 0.75
    #: An estimated root stays this share of the gap from its ends, so that both ends move.
    inset: float = 0.1
    #: In chaos, changes come and go between neighbouring bands. So many are tried for a firm one.
    confirmations: int = 3
    #: A claim should fail by this share of its sides, ten times a simulator's usual tolerance.
    clear: float = 1e-5


THRESHOLDS = _MarginThresholds()


class _Tried(NamedTuple):
    band: float
    judgement: Judgement


def rounded(band: float) -> float:
    """Return the nearest band that is tried."""
    return float(f"{max(band, THRESHOLDS.narrowest):.{THRESHOLDS.digits}g}")


def ray(alteration: Alteration, band: float) -> Direction:
    """Return the straight way from the written model to an alteration that has some band."""

    def scaled(spline: Spline, share: float) -> Spline:
        coefficients = share * spline.coefficients
        # All the coefficients of a tensor spline stand for values.
        coefficients[... if isinstance(spline.breaks, tuple) else np.s_[:, 0]] += 1 - share
        return Spline(spline.breaks, coefficients)

    return lambda own: {term: scaled(spline, own / band) for term, spline in alteration.items()}


class MarginSearch:
    """The narrowest counterexample of one claim, among the directions followed so far.

    Attributes
    ----------
    spent, allowance
        The cost so far, and the cost beyond which nothing further is tried.
    simulations, undecided
        How many altered models were judged, and how many of those could not be.
    cut_short
        Whether the allowance ended some direction early.
    """

    def __init__(self, claim: Refutable, up_to: float) -> None:
        self.claim, self.up_to = claim, up_to
        self.best: Counterexample | None = None
        self.spent, self.allowance = 0.0, math.inf
        self.simulations = self.undecided = 0
        self.cut_short = False

    @property
    def ceiling(self) -> float:
        """The widest band that would be worth finding."""
        if self.best is None:
            return self.up_to
        return rounded(self.best.band / (1 + 2 * self.claim.precision))

    def refuses_work(self) -> bool:
        """Ask to go on, and return whether that is pointless or forbidden.

        If the allowance forbids it, the search is marked as `cut_short`.
        """
        if self.best and self.best.band <= THRESHOLDS.narrowest * (1 + 2 * self.claim.precision):
            return True
        self.cut_short |= self.spent >= self.allowance
        return self.spent >= self.allowance

    def follow(
        self,
        direction: Direction,
        bands: Iterable[float] = (),
        widest: float = math.inf,
        straight: bool = False,
    ) -> bool:
        """Try a direction at some bands and at the ceiling; return whether it did better.

        A direction that is not `straight` can change its shape abruptly from band to band, which
        would look like a jump of the model. So jumps are sought on the ray to each of its rungs.
        """
        ceiling = min(self.ceiling, widest)
        rungs = sorted({ceiling, *(band for band in map(rounded, bands) if band < ceiling)})
        line, low = _Line(self, direction, straight), _Tried(0.0, self.claim.written)
        for band in rungs:
            if self.refuses_work():
                break
            own, high = line, line.at(band)
            gap = line.first_failure(low, high)
            if not gap and not straight and high.judgement.decided:
                own = _Line(self, ray(high.judgement.alteration, band), True, high)
                gap = own.first_failure(_Tried(0.0, self.claim.written), high)
            if gap:
                found = own.confirmed(*gap, high)
                better = self.best is None or found.band < self.best.band
                self.best = found if better else self.best
                return better
            low = high if high.judgement.decided else low
        return False

    def judge(self, direction: Direction, band: float) -> Judgement:
        """Judge a direction at one band, and count the work."""
        try:
            if (alteration := direction(band)) is None:
                return Judgement({}, decided=False)
            judgement = self.claim.judge(alteration)
        except NUMERICAL:
            judgement = Judgement({}, decided=False, cost=self.claim.written.cost)
        self.spent += judgement.cost
        self.simulations += 1
        self.undecided += not judgement.decided
        return judgement


class _Line:
    """The bands that have been tried in one direction."""

    def __init__(
        self, search: MarginSearch, direction: Direction, straight: bool, *known: _Tried
    ) -> None:
        self._search, self._direction, self._claim = search, direction, search.claim
        self._straight, self._tried = straight, {one.band: one for one in known}

    def at(self, band: float) -> _Tried:
        if band not in self._tried:
            self._tried[band] = _Tried(band, self._search.judge(self._direction, band))
        return self._tried[band]

    def first_failure(self, low: _Tried, high: _Tried) -> tuple[_Tried, _Tried] | None:
        """Return the lowest narrow gap between two bands across which the claim fails."""
        fails = bool(high.judgement.change)
        if not fails and not (np.abs(self._steps(low, high)) >= 1).any():
            return None
        band = self._middle(low, high)
        is_narrow = high.band <= low.band * (1 + self._claim.precision)
        if is_narrow or not low.band < band < high.band or self._search.refuses_work():
            return (low, high) if fails else self._jump(low, high)
        middle = self.at(band)
        if not middle.judgement.decided and not fails:
            # An orbit is slow to decide just where it changes its attractor.
            middle = self.at(rounded((band + high.band) / 2))
        if not (fails or middle.judgement.change or self._may_jump(low, middle, high)):
            return None
        if middle.band >= high.band:
            return self._jump(low, high)
        return self.first_failure(low, middle) or self.first_failure(middle, high)

    def _middle(self, low: _Tried, high: _Tried) -> float:
        before, after = low.judgement.slack, high.judgement.slack
        share = 0.25 if high.judgement.change and not low.band else 0.5
        if math.isfinite(before - after) and before > after:
            share = np.clip(before / (before - after), THRESHOLDS.inset, 1 - THRESHOLDS.inset)
        band = rounded(low.band + share * (high.band - low.band))
        return band if low.band < band < high.band else rounded((low.band + high.band) / 2)

    def _steps(self, one: _Tried, other: _Tried) -> np.ndarray:
        return self._claim.steps(one.judgement, other.judgement) * self._straight

    def _may_jump(self, low: _Tried, middle: _Tried, high: _Tried) -> bool:
        first, second = self._steps(low, middle), self._steps(middle, high)
        large = np.maximum(np.abs(first), np.abs(second)) >= 1
        return bool((large & (np.abs(first - second) >= THRESHOLDS.uneven)).any())

    def _jump(self, low: _Tried, high: _Tried) -> tuple[_Tried, _Tried] | None:
        """Return a narrow gap if its step is a jump, which halving the gap again does not halve."""
        if self._search.refuses_work():
            return None
        whole, inner = np.abs(self._steps(low, high)), (low, high)
        for _ in range(2):
            middle = self.at((inner[0].band + inner[1].band) / 2)
            if not middle.judgement.decided:
                break
            halves = (inner[0], middle), (middle, inner[1])
            inner = max(halves, key=lambda half: np.abs(self._steps(*half))[whole.argmax()])
        kept = np.abs(self._steps(*inner)).max() >= THRESHOLDS.kept * whole.max()
        jumped = self._claim.after_jump(low.judgement, high.judgement)
        return (low, _Tried(high.band, jumped)) if kept and jumped.change else None

    def confirmed(self, low: _Tried, high: _Tried, rung: _Tried) -> Counterexample:
        """Return a counterexample that is clear of the edge, so that any simulator shows it.

        It fails in the same way as a slightly narrower one, or else it is the `rung`, the band
        at which the failure was first seen.
        """

        def judged(one: _Tried) -> _Tried:
            if one.judgement.change or high.judgement is self.at(high.band).judgement:
                return one
            return _Tried(one.band, self._claim.after_jump(low.judgement, one.judgement))

        failing = [judged(self.at(band)) for band in sorted(self._tried) if band >= high.band]
        failing = [one for one in failing if one.judgement.change and one.band == rounded(one.band)]
        chosen = failing[-1] if failing else high
        for one in failing[: THRESHOLDS.confirmations]:
            is_marginal = one.judgement.slack > -THRESHOLDS.clear
            step = max(self._claim.precision, is_marginal * 10.0 ** (1 - THRESHOLDS.digits))
            band = min(rounded(one.band * (1 + step)), rung.band)
            wider = judged(self.at(band))
            if wider.judgement.change == one.judgement.change:
                chosen = wider
                break
        held = (
            one for one in self._tried.values() if one.judgement.decided and one.band <= low.band
        )
        error = chosen.band - max((one.band for one in held), default=0.0)
        return Counterexample(chosen.band, error, chosen.judgement, low.judgement, self._direction)
