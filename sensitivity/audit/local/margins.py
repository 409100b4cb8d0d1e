"""A term's local margin: the narrowest band in which it changes an equilibrium's stability.

A term's value at the equilibrium says where that lies, and its slope there changes the Jacobian by
rank one. So the equilibrium is followed as the value shifts; at each stop the nearest slopes that
change its stability are found exactly, and `Bends` gives the band that they need.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from function_spaces.support.arrays import FloatArray, IntArray
from sensitivity.audit.local.branch import DIES_OUT, FOLDS, INVADED, Branch, ShiftedEquilibrium
from sensitivity.audit.multipliers import Multipliers
from sensitivity.audit.term_family import Bends, TermFamily
from sensitivity.spectra.linearisation import UNKNOWN, Linear
from sensitivity.spectra.modes import outcome, slope_parts

_STOPS_A_SIDE = 4
_PRECISION = 2e-3
_MOST_STOPS, _SCANNED_SLOPES = 120, 10
# Slopes are examined in a wider band than is asked for, so that a dip between two stops shows.
_LOOK_AHEAD = 1.5
#: A margin below this is rounding: the model is on the edge already.
NO_MARGIN = 1e-10
_GOLDEN = (3 - math.sqrt(5)) / 2


@dataclass(frozen=True)
class LocalWitness:
    """A band, and the shift and tilt of each term's multiplier that bring about a change in it."""

    band: float = math.inf
    change: str = ""
    moves: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    error: float = math.nan


@dataclass(frozen=True)
class LocalMargin:
    """The narrowest witness, if any, and the band up to which the search was complete."""

    witness: LocalWitness
    searched: float


def term_margin(branch: Branch, term: str, family: TermFamily, up_to: float) -> LocalMargin:
    """Return the margin of one term, with the others as they are written."""
    return _LocalSearch(branch, term, family, up_to).run()


def _scanned_parts(
    linear: Linear, change: FloatArray, low: float, high: float
) -> tuple[FloatArray, IntArray]:
    """Return what `slope_parts` does for a change of any rank, as far as the first changes."""

    def outcome_at(slope: float) -> int:
        return outcome(linear._replace(matrix=linear.matrix + slope * change))

    own, ends, outcomes = outcome(linear), [], []
    for limit in (low, high):
        slopes = limit * np.append(0, np.geomspace(1e-3, 1, _SCANNED_SLOPES))
        k = next((k for k, slope in enumerate(slopes) if k and outcome_at(slope) != own), 0)
        near, far = slopes[k - 1], slopes[k] if k else limit
        while abs(far - near) > _PRECISION / 4 * abs(far) > NO_MARGIN:
            middle = (near + far) / 2
            near, far = (middle, far) if outcome_at(middle) == own else (near, middle)
        ends.append(far)
        outcomes.append(outcome_at(far) if k else own)
    return np.array([low, *ends, high]), np.array([outcomes[0], own, outcomes[1]])


class _LocalSearch:
    def __init__(self, branch: Branch, term: str, family: TermFamily, up_to: float) -> None:
        self.branch, self.term, self.family, self.up_to = branch, term, family, up_to
        self.stops: dict[float, tuple[ShiftedEquilibrium, LocalWitness]] = {}
        self.best, self.searched = LocalWitness(), up_to

    @property
    def reach(self) -> float:
        """No shift beyond this can improve on what has been found."""
        return min(self.best.band, self.up_to)

    def run(self) -> LocalMargin:
        self._visit(0.0, self.branch.origin)
        if self.best.band < NO_MARGIN:
            return LocalMargin(replace(self.best, band=0.0, error=NO_MARGIN), self.up_to)
        for sense in (1.0, -1.0):
            self._walk(sense)
        self._refine()
        found = self.best if self.best.band <= self.up_to else LocalWitness()
        return LocalMargin(self._with_error(found) if found.change else found, self.searched)

    def _walk(self, sense: float) -> None:
        """Step outwards, and close in on any shift at which the equilibrium changes or ends."""
        branch, shifted, shift = self.branch, self.branch.origin, 0.0
        wall, change, step = math.inf, "", self.reach / _STOPS_A_SIDE
        for _ in range(_MOST_STOPS):
            if shift >= self.reach * (1 - 1e-9):
                return
            if wall - shift <= _PRECISION / 2 * wall < math.inf:
                found = branch.moved(shifted, {self.term: sense * wall})
                if found is None or (change := branch.change(found)):
                    return self._offer(self._plain(shifted, sense * (shift + wall) / 2, change))
                # From further away, Newton's method had jumped to another branch.
                wall = math.inf
            if step < 1e-4 * shift or step < NO_MARGIN:
                if branch.is_lost(shifted):
                    return self._offer(self._plain(shifted, sense * shift, FOLDS))
                break
            trial = min(shift + step, self.reach, (shift + wall) / 2)
            found = branch.moved(shifted, {self.term: sense * trial})
            if found and trial - shift > self.reach / 64 and branch.is_far(shifted, found):
                found = None
            if found is None or (not branch.has_died(found) and found.outcome == UNKNOWN):
                step = (trial - shift) / 2
            elif changed := branch.change(found):
                wall, change = trial, changed
            else:
                shifted, shift = found, trial
                self._visit(sense * shift, shifted)
                step = min(1.5 * step, self.reach / _STOPS_A_SIDE)
        self.searched = min(self.searched, shift)

    def _plain(self, shifted: ShiftedEquilibrium, shift: float, change: str) -> LocalWitness:
        """Return the witness of a change that a constant multiple of the base brings about."""
        band, bends = abs(shift), self._bends(shifted)
        if bends and not self.family.holds_multiple(band):
            tilt = None if change in (INVADED, DIES_OUT) else 0.0
            band = self._programmed(bends, shift, tilt)
        return LocalWitness(band, change, {self.term: (shift, 0.0)})

    def _programmed(self, bends: Bends, shift: float, tilt: float | None) -> float:
        space = Multipliers.around(self.family, bends, shift, tilt or 0.0)
        return space.least_band(bends.argument, shift, tilt)

    def _offer(self, witness: LocalWitness) -> None:
        if witness.band < self.best.band:
            self.best = witness

    def _bends(self, shifted: ShiftedEquilibrium, coarseness: float = 1.0) -> Bends | None:
        return self.family.bends(self.branch.argument(shifted, self.term), coarseness)

    def _visit(self, shift: float, shifted: ShiftedEquilibrium) -> float:
        witness = self._by_tilting(shift, shifted)
        self.stops[shift] = shifted, witness
        self._offer(witness)
        return witness.band

    def _by_tilting(self, shift: float, shifted: ShiftedEquilibrium) -> LocalWitness:
        """Return the narrowest witness among the slopes at one equilibrium."""
        bends, best = self._bends(shifted), LocalWitness()
        if not self.branch.has_one_argument(self.term):
            # One tilt would move the values at the other arguments, so only shifts are searched.
            self.searched = 0.0
            return best
        if bends is None:
            return best
        low, high = bends.tilts(shift, min(_LOOK_AHEAD * self.up_to, (1 + self.up_to) / 2))
        unit = max(-low, high)
        if not 0 < unit < math.inf:
            return best
        change = self.branch.tilted(shifted, {self.term: unit}).matrix - shifted.linear.matrix
        if not change.any():
            return best
        is_rank_one = len(self.branch.arguments(shifted, self.term)) == 1
        parts = slope_parts if is_rank_one else _scanned_parts
        ends, outcomes = parts(shifted.linear, change, low / unit, high / unit)
        for k in np.flatnonzero(outcomes != shifted.outcome):
            tilt = unit * float(np.clip(0.0, ends[k], ends[k + 1]))
            band = bends.least_band(shift, tilt)
            if band < best.band and not self.family.holds_multiple(band):
                band = max(band, self._programmed(bends, shift, tilt))
            if outcomes[k] == UNKNOWN:
                self.searched = min(self.searched, band)
            elif band < best.band:
                best = LocalWitness(
                    band, self.branch.change_to(outcomes[k]), {self.term: (shift, tilt)}
                )
        return best

    def _refine(self) -> None:
        """Narrow the best stop's neighbourhood by golden sections."""
        shifts = sorted(self.stops)
        bands = [self.stops[shift][1].band for shift in shifts]
        k = int(np.argmin(bands))
        if not bands[k] < _LOOK_AHEAD * self.reach:
            return
        middle, least = shifts[k], bands[k]
        low = max(shifts[k - 1] if k else -self.reach, -least)
        high = min(shifts[k + 1] if k + 1 < len(shifts) else self.reach, least)
        while high - low > 2 * _PRECISION * least:
            far = high if high - middle > middle - low else low
            trial = middle + _GOLDEN * (far - middle)
            shifted = self.branch.moved(self.stops[middle][0], {self.term: trial})
            unchanged = shifted is not None and not self.branch.change(shifted)
            band = self._visit(trial, shifted) if shifted and unchanged else math.inf
            if band < least:
                low, high = (middle, high) if trial > middle else (low, middle)
                middle, least = trial, band
            else:
                low, high = (low, trial) if trial > middle else (trial, high)

    def _with_error(self, witness: LocalWitness) -> LocalWitness:
        """Add to the search's precision what halving the resolution of the bends does."""
        shift, tilt = witness.moves[self.term]
        error = _PRECISION * witness.band
        if not self.family.holds_multiple(witness.band):
            error += 0.02 * witness.band
        elif tilt and (coarse := self._bends(self.stops[shift][0], 2.0)):
            error += min(abs(coarse.least_band(shift, tilt) - witness.band), witness.band)
        return replace(witness, error=error)
