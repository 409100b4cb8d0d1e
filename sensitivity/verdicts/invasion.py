"""Whether the absent states can grow when rare, at each equilibrium on the boundary."""

from dataclasses import dataclass

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray, IntArray
from sensitivity.projected.samples import Samples
from sensitivity.projected.section import Witness
from sensitivity.verdicts.landscape import ALWAYS, NEVER, SOMETIMES, UNKNOWN, Answer, Landscape
from sensitivity.verdicts.trials import demands_of, is_joint

# The growth at the very end of the slopes is approached from this share of them inside.
_INSET = 0.1


@dataclass(frozen=True)
class Invasion:
    """One boundary equilibrium across the family.

    Attributes
    ----------
    state, free
        Where it lies in the middle of the band, and which states are present.
    least, greatest
        The growth rate of the absent states; for a map, the logarithm of their multiplier.
    everywhere
        Whether every admissible function has this equilibrium.
    resident
        Whether it can be more than a saddle among the states that are present.
    ends
        Where the two rates are attained, if that is needed and slices do not hide it.
    """

    state: FloatArray
    free: BoolArray
    least: float
    greatest: float
    everywhere: bool
    resident: bool
    word: str
    ends: tuple[Witness, ...]


def invasions(landscape: Landscape) -> list[Invasion]:
    """Return every boundary equilibrium with its range of growth rates."""
    return [
        _invasion(landscape, samples, rows)
        for samples in landscape.boundary
        for rows in _sheets(samples, landscape.section.base_trial.faces.width)
    ]


def _sheets(samples: Samples, width: FloatArray) -> list[IntArray]:
    """Part a face's samples by the nearest equilibrium of the heights that have most."""
    counts = np.bincount(samples.owners)
    if counts.max() == samples.per_place:
        return [np.arange(len(samples.z))]
    states = samples.z[:, : len(width)] / width
    centres = np.unique(states[samples.owners == counts.argmax()], axis=0)
    nearest = np.abs(states[:, None] - centres).sum(axis=2).argmin(axis=1)
    return [np.flatnonzero(nearest == k) for k in range(len(centres))]


def _invasion(landscape: Landscape, samples: Samples, rows: IntArray) -> Invasion:
    section, growths = landscape.section, samples.growths[rows]
    least, greatest = float(growths.min()), float(growths.max())
    word = ALWAYS if least > 0 else NEVER if greatest <= 0 else SOMETIMES
    everywhere = len(set(samples.owners[rows].tolist())) == len(landscape.heights(samples.free))
    ends, is_settled = [], word == ALWAYS or (word == NEVER and everywhere) or section.is_sliced
    for sign in () if is_settled or not np.isfinite(growths).all() else (-1, 1):
        for place in np.argsort(-sign * growths, axis=None, kind="stable")[:100]:
            row, side = divmod(int(place), 2)
            witness = _at_end(samples, rows[row], side)
            if not section.is_outer_bound or is_joint(section, [witness]):
                ends.append(witness)
                word = UNKNOWN if word == SOMETIMES and sign * growths[row, side] < 0 else word
                break
    if np.isnan(least) or (word == SOMETIMES and len(ends) < 2):
        word = UNKNOWN
    state, resident = samples.z[rows[0], : len(samples.free)], not samples.saddles[rows].all()
    return Invasion(state, samples.free, least, greatest, everywhere, resident, word, tuple(ends))


def _at_end(samples: Samples, row: int, side: int) -> Witness:
    """Return a sample at its least or greatest last slope, or at any if that has no say."""
    low, high = samples.ends[row, [0, -1]].tolist()
    before, after = samples.growths[row]
    if before != after:
        crossing = before / (before - after) if before * after < 0 else 0.5
        inset = _INSET * (high - low) * (1 - crossing if side else crossing)
        low, high = (high - 5 * inset, high) if side else (low, low + 5 * inset)
    return samples.witness(row, low, high)


def invades(landscape: Landscape, found: list[Invasion]) -> Answer:
    """Return for which functions every resident boundary equilibrium can be invaded."""
    section, residents = landscape.section, [one for one in found if one.resident]
    complete = section.base_trial.faces.complete
    if not residents:
        return Answer(None if complete else UNKNOWN)
    if any(one.word == NEVER and one.everywhere for one in residents):
        return Answer(NEVER)
    open_ = [one for one in residents if one.word != ALWAYS]
    if not open_:
        return Answer(ALWAYS if complete else UNKNOWN)
    hints = [demands_of(section, one.ends[:1]) for one in open_ if one.ends]
    if all(one.word == SOMETIMES for one in open_) and complete:
        best = [one.ends[1] for one in open_]
        if len(best) == 1 or is_joint(section, best):
            return Answer(SOMETIMES, [demands_of(section, best), *hints].copy)
    return Answer(UNKNOWN, hints.copy)
