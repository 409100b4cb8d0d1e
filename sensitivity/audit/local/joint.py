"""The joint margin: all terms pushed at once, each the way that moves a critical mode most."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sensitivity.audit.local.branch import FOLDS, Branch, ShiftedEquilibrium
from sensitivity.audit.local.margins import LocalWitness
from sensitivity.audit.multipliers import Multipliers
from sensitivity.audit.term_family import Bends, TermFamily
from sensitivity.spectra.linearisation import STABLE, ComplexArray, Linear
from sensitivity.spectra.modes import spectrum

_NUDGE, _TYPICAL_BAND = 1e-4, 0.01
_PRECISION = 5e-3
# A term that adds less than this share of the push is left as it is written.
_NEGLIGIBLE = 2e-3
_SHIFTS = np.linspace(-1, 1, 11)


@dataclass(frozen=True)
class _Lever:
    """How fast a mode moves towards the change with one term's shift, and with its tilt."""

    family: TermFamily
    bends: Bends | None
    by_shift: float
    by_tilt: float

    def best(self, band: float) -> tuple[float, float]:
        """Return the greatest push within a band, and the shift that gives it."""
        shifts = band * _SHIFTS * (1 - 1e-9)
        pushes = self.by_shift * shifts
        if self.bends and self.by_tilt:
            side = int(self.by_tilt > 0)
            pushes += [self.by_tilt * self.bends.tilts(shift, band)[side] for shift in shifts]
        return float(pushes.max()), float(shifts[pushes.argmax()])


def joint_margin(branch: Branch, families: Mapping[str, TermFamily], up_to: float) -> LocalWitness:
    """Return the narrowest witness found with all the terms free; it may not be the least."""
    best = LocalWitness()
    for levers in _levers(branch, families):
        ceiling = min(best.band, up_to)
        # Once a witness is known, another mode is worth following only if it does as well.
        bands = [ceiling] if best.change else ceiling / 3.0 ** np.arange(7, -1, -1)
        low, found = 0.0, LocalWitness()
        for band in bands:
            if (found := _pushed(branch, levers, band)).change:
                break
            low = band
        while found.change and found.band - low > _PRECISION * found.band > 1e-10:
            middle = (low + found.band) / 2 if low else found.band / 4
            trial = _pushed(branch, levers, middle)
            low, found = (low, trial) if trial.change else (middle, found)
        if found.band < best.band:
            best = LocalWitness(found.band, found.change, found.moves, found.band - low)
    return best


def _targets(exponents: ComplexArray, stable: bool) -> list[tuple[ComplexArray, float]]:
    """Return sets of modes, each with the way that their real parts must go."""
    if not stable:
        return [(exponents[exponents.real > -1e-9 * np.abs(exponents)], -1.0)]
    pairs, real = exponents[exponents.imag > 0], exponents[exponents.imag == 0]
    least_damped = pairs[np.argsort(-pairs.real / np.abs(pairs))[:1]]
    chosen = dict.fromkeys([*least_damped, *pairs[:1], *real[:2]])
    return [(np.array([mode]), 1.0) for mode in chosen if np.isfinite(mode)]


def _levers(branch: Branch, families: Mapping[str, TermFamily]) -> list[dict[str, _Lever]]:
    origin = branch.origin
    targets = _targets(spectrum(origin.linear).exponents, origin.outcome == STABLE)

    def pushes(linear: Linear, step: float) -> list[float]:
        moved = spectrum(linear).exponents
        return [
            sense * sum((moved[np.abs(moved - one).argmin()] - one).real for one in modes) / step
            for modes, sense in targets
        ]

    found: list[dict[str, _Lever]] = [{} for _ in targets]
    for term, family in families.items():
        bends, nudged = (
            family.bends(branch.argument(origin, term)),
            branch.moved(origin, {term: _NUDGE}),
        )
        by_shift = pushes(nudged.linear, _NUDGE) if nudged else [0.0] * len(targets)
        tilt = 1e-3 * float(np.ptp(bends.tilts(0.0, _TYPICAL_BAND))) if bends else 0.0
        by_tilt = [0.0] * len(targets)
        if 0 < tilt < math.inf:
            by_tilt = pushes(branch.tilted(origin, {term: tilt}), tilt)
        for levers, *rates in zip(found, by_shift, by_tilt, strict=True):
            levers[term] = _Lever(family, bends, *np.nan_to_num(rates))
    return [_that_matter(levers) for levers in found]


def _that_matter(levers: dict[str, _Lever]) -> dict[str, _Lever]:
    """Return the levers that push, the strongest first."""
    pushes = {term: lever.best(_TYPICAL_BAND)[0] for term, lever in levers.items()}
    least = _NEGLIGIBLE * sum(pushes.values())
    strongest = sorted(levers, key=lambda term: -pushes[term])
    return {term: levers[term] for term in strongest if pushes[term] > least}


def _pushed(branch: Branch, levers: Mapping[str, _Lever], band: float) -> LocalWitness:
    """Return a witness if the levers bring about a change within a band."""
    shifts = {term: lever.best(band)[1] for term, lever in levers.items()}
    for term, lever in levers.items():
        while not lever.family.holds_multiple(shifts[term]):
            shifts[term] *= 0.9
    shifted, arrived = branch.reached(shifts)
    moves = {term: (shift, 0.0) for term, shift in shifts.items()}
    if change := branch.change(shifted) or (FOLDS * (not arrived and branch.is_lost(shifted))):
        return LocalWitness(band, change, moves)
    if not arrived:
        return LocalWitness()
    tilts = {term: _tilt(branch, shifted, term, lever, band) for term, lever in levers.items()}
    if change := branch.change(shifted, branch.tilted(shifted, tilts)):
        return LocalWitness(band, change, {term: (shifts[term], tilts[term]) for term in levers})
    return LocalWitness()


def _tilt(
    branch: Branch, shifted: ShiftedEquilibrium, term: str, lever: _Lever, band: float
) -> float:
    bends = lever.family.bends(branch.argument(shifted, term)) if lever.by_tilt else None
    if bends is None:
        return 0.0
    shift = shifted.shifts[term]
    tilt = bends.tilts(shift, band)[int(lever.by_tilt > 0)]
    if lever.family.holds_multiple(band) or not tilt:
        return tilt
    space = Multipliers.around(lever.family, bends, shift, tilt)
    weights = space.steepest(bends.argument, shift, band, math.copysign(1, tilt))
    return 0.0 if weights is None else float(space.spline(weights)(bends.argument, 1))
