"""Whether the absent states can grow when rare, at each equilibrium on the boundary."""

from dataclasses import dataclass

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray, IntArray
from sensitivity.projected.closed_box import SampledEquilibria
from sensitivity.verdicts.answer import ALWAYS, NEVER, SOMETIMES, UNKNOWN, Answer
from sensitivity.verdicts.landscape import Landscape, Witness, demands_of, is_joint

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
        Where the two rates are attained.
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
        for rows in _sheets(samples, np.ptp(landscape.section.system.model.box, axis=1))
    ]


def _sheets(samples: SampledEquilibria, width: FloatArray) -> list[IntArray]:
    """Part a face's samples by the nearest equilibrium of the heights that have most."""
    states = samples.z[:, : len(width)] / width
    fullest = states[samples.owners == np.bincount(samples.owners).argmax()]
    if not np.ptp(fullest, axis=0).any():
        return [np.arange(len(states))]
    centres = np.unique(fullest, axis=0)
    nearest = np.abs(states[:, None] - centres).sum(axis=2).argmin(axis=1)
    return [np.flatnonzero(nearest == k) for k in range(len(centres))]


def _invasion(landscape: Landscape, samples: SampledEquilibria, rows: IntArray) -> Invasion:
    section, growths = landscape.section, samples.growths[rows]
    least, greatest = float(growths.min()), float(growths.max())
    word = ALWAYS if least > 0 else NEVER if greatest <= 0 else SOMETIMES
    ends = []
    for sign in (-1, 1) if np.isfinite(growths).all() else ():
        for place in np.argsort(-sign * growths, axis=None, kind="stable")[:100]:
            row, side = divmod(int(place), 2)
            witness = _at_end(landscape, samples, rows[row], side)
            if not section.system.repeats or is_joint(section, [witness]):
                ends.append(witness)
                word = UNKNOWN if word == SOMETIMES and sign * growths[row, side] < 0 else word
                break
    if np.isnan(least) or (word == SOMETIMES and len(ends) < 2):
        word = UNKNOWN
    everywhere = len(set(samples.owners[rows].tolist())) == len(landscape.heights)
    state, resident = samples.z[rows[0], : len(samples.free)], not samples.saddles[rows].all()
    return Invasion(state, samples.free, least, greatest, everywhere, resident, word, tuple(ends))


def _at_end(landscape: Landscape, samples: SampledEquilibria, row: int, side: int) -> Witness:
    """Return a sample at its least or greatest last slope, or at any if that has no say."""
    low, high = float(np.nanmin(samples.ranges[row])), float(np.nanmax(samples.ranges[row]))
    before, after = samples.growths[row]
    if before != after:
        crossing = before / (before - after) if before * after < 0 else 0.5
        inset = _INSET * (high - low) * (1 - crossing if side else crossing)
        low, high = (high - 5 * inset, high) if side else (low, low + 5 * inset)
    return landscape.witness(samples, row, low, high)


def invades(landscape: Landscape, found: list[Invasion]) -> Answer:
    """Return for which functions every resident boundary equilibrium can be invaded."""
    section, residents = landscape.section, [one for one in found if one.resident]
    if not residents:
        return Answer(None if section.faces.complete else UNKNOWN)
    if any(one.word == NEVER and one.everywhere for one in residents):
        return Answer(NEVER)
    open_ = [one for one in residents if one.word != ALWAYS]
    if not open_:
        return Answer(ALWAYS if section.faces.complete else UNKNOWN)
    hints = [demands_of(section, one.ends[:1]) for one in open_ if one.ends]
    if all(one.word == SOMETIMES for one in open_) and section.faces.complete:
        best = [one.ends[1] for one in open_]
        if len(best) == 1 or is_joint(section, best):
            return Answer(SOMETIMES, [demands_of(section, best), *hints])
    return Answer(UNKNOWN, hints)
