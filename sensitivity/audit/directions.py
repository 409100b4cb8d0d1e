"""The directions in which terms are pushed: multiples, local witnesses and gradients."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from function_spaces.functions.function import Spline
from function_spaces.support.arrays import FloatArray
from sensitivity.audit.local.branch import Branch
from sensitivity.audit.local.margins import LocalWitness
from sensitivity.audit.multipliers import Multipliers, greatest_multiple, straight
from sensitivity.audit.surfaces import Space
from sensitivity.audit.term_family import TermFamily
from sensitivity.claims.claim import Alteration, Direction, Lead


@dataclass(frozen=True)
class _DirectionThresholds:
    #: The step of the differences: far above the orbits' errors, and below any band that is tried.
    step: float = 3e-4
    #: A gradient with this share of its weight on one side favours a constant multiple.
    one_sided: float = 0.99
    #: A multiplier needs some room to tilt, so its shift stays at this share of the band.
    inside: float = 0.98


_THRESHOLDS = _DirectionThresholds()


def multiple(term: str, family: TermFamily, sense: float) -> Direction:
    """Return the constant multiples above (`sense` 1) or below (−1) the term as written."""
    return lambda band: {term: straight(sense * greatest_multiple(family, band))}


def favoured(term: str, space: Space, gains: FloatArray) -> Direction:
    """Return the admissible multipliers that have the greatest `gains @ weights`."""

    def at(band: float) -> Alteration | None:
        weights = space.furthest(gains, band)
        return None if weights is None else {term: space.spline(weights)}

    return at


def together(directions: Sequence[Direction]) -> Direction:
    """Return the directions of different terms, all taken at once."""
    return lambda band: {
        term: spline for one in directions for term, spline in (one(band) or {}).items()
    }


def local(
    branch: Branch, families: Mapping[str, TermFamily], witness: LocalWitness, bent: int
) -> Direction:
    """Return a local witness carried on to any band; its first `bent` terms are also tilted."""

    def at(band: float) -> Alteration | None:
        ratio = _THRESHOLDS.inside * band / max(witness.band, np.finfo(float).tiny)
        shifts = {term: ratio * shift for term, (shift, _) in witness.moves.items()}
        shifted, found = branch.reached(shifts)[0], dict[str, Spline]()
        for rank, (term, (_, slope)) in enumerate(witness.moves.items()):
            family, shift = families[term], shifts[term]
            bends = family.bends(branch.argument(shifted, term)) if slope and rank < bent else None
            if bends is not None:
                space = Multipliers.around(
                    family, bends, shift, bends.tilts(shift, band)[int(slope > 0)]
                )
                weights = space.steepest(bends.argument, shift, band, math.copysign(1, slope))
                found |= {} if weights is None else {term: space.spline(weights)}
            if term not in found and shift:
                found |= multiple(term, family, math.copysign(1, shift))(band) or {}
        return found or None

    return at


def gradient(
    values: Callable[[Sequence[Alteration]], FloatArray],
    at: Alteration,
    term: str,
    space: Space,
) -> FloatArray:
    """Return the derivatives of some values by the weights of one term, along the first axis.

    They are differences, because sensitivities would compile the model anew for every term.
    """
    weights = space.nearest(at.get(term, straight()))
    moves = np.vstack([np.zeros(len(weights)), _THRESHOLDS.step * np.eye(len(weights))])
    found = values([{**at, term: space.spline(weights + move)} for move in moves])
    return _slopes(found)


def scale_gradient(lead: Lead, terms: Sequence[str]) -> FloatArray:
    """Return the derivative of a lead by a constant multiple of each of some terms."""
    pushed = []
    for term in terms:
        spline = lead.at.get(term, straight())
        scaled = Spline(spline.breaks, (1 + _THRESHOLDS.step) * spline.coefficients)
        pushed.append({**lead.at, term: scaled})
    return _slopes(lead.values([lead.at, *pushed]))


def _slopes(values: FloatArray) -> FloatArray:
    with np.errstate(invalid="ignore"):
        return np.nan_to_num((values[1:] - values[0]) / _THRESHOLDS.step, posinf=0, neginf=0)


def is_one_sided(gains: FloatArray) -> bool:
    """Return whether a gradient favours a constant multiple, or nothing at all."""
    return bool(abs(gains.sum()) >= _THRESHOLDS.one_sided * np.abs(gains).sum())
