"""A whole admissible function that changes the prediction, checked in the model itself."""

import math
from dataclasses import dataclass

import numpy as np

from function_spaces.functions.function import Spline
from function_spaces.support.arrays import FloatArray
from sensitivity.audit.audited import AuditedModel
from sensitivity.audit.branch import (
    DIES_OUT,
    FOLDS,
    INVADED,
    OSCILLATES,
    Branch,
    ShiftedEquilibrium,
)
from sensitivity.audit.margins import LocalWitness
from sensitivity.audit.multipliers import Multipliers, straight
from sensitivity.audit.prediction import CYCLES, NEITHER, SETTLES, predict
from sensitivity.audit.term_family import TermFamily
from sensitivity.orbits.simulate import simulate
from sensitivity.spectra.modes import spectrum
from sensitivity.verdicts.disturbance import leading_direction

# At the margin itself the change takes for ever to show, so the band is this much wider.
_WIDER = (1.2, 1.08, 1.03, 1.5)
_LEAST_BAND = 1e-3
_POINTS, _DISTURBANCE, _WITHIN_BEND = 1500, 0.005, 0.03


@dataclass(frozen=True, eq=False)
class Example:
    """A multiplier of one term, and two orbits from one start.

    Attributes
    ----------
    argument
        The term's argument at the audited equilibrium.
    start, courses
        Every state of the core; the courses are by time, as written and then altered.
    from_initial
        Whether the change shows from the model's own initial state too.
    """

    band: float
    change: str
    multiplier: Spline
    argument: float
    start: FloatArray
    times: FloatArray
    courses: FloatArray
    from_initial: bool


def example_of(
    prepared: AuditedModel, term: str, family: TermFamily, witness: LocalWitness
) -> Example | None:
    """Return a checked example of a witness's change, or None if none passes."""
    branch = prepared.branch
    assert isinstance(branch, Branch)
    for wider in _WIDER:
        band = min(max(wider * witness.band, _LEAST_BAND * wider), (1 + witness.band) / 2)
        for multiplier, shifted in _multipliers(branch, term, family, witness, band):
            p = prepared.vector(branch.system, {term: multiplier})
            x = branch.solve(shifted.x, p) if shifted else None
            if x is not None:
                changed = (
                    branch.change(ShiftedEquilibrium(branch.system, {}, p, x)) == witness.change
                )
            else:
                changed = shifted is None and _scaling_changes(
                    branch, term, multiplier, witness.change
                )
            if changed:
                return _example(prepared, term, band, witness.change, multiplier, x)
    return None


def _multipliers(
    branch: Branch, term: str, family: TermFamily, witness: LocalWitness, band: float
) -> list[tuple[Spline, ShiftedEquilibrium | None]]:
    """Return multipliers, each with the equilibrium at which it is bent unless it is constant."""
    shift, tilt = witness.moves[term]
    scaled = shift * band / witness.band if witness.band else 0.0
    if not tilt and family.holds_multiple(band) and shift:
        return [(straight(math.copysign(band, shift)), None)]
    found: list[tuple[Spline, ShiftedEquilibrium | None]] = []
    for own in dict.fromkeys((0.98 * scaled, shift, (scaled + shift) / 2)):
        shifted = branch.reached({term: own})[0]
        if bends := family.bends(branch.argument(shifted, term)):
            for sense in [math.copysign(1, tilt)] if tilt else (1.0, -1.0):
                space = Multipliers.around(family, bends, own, bends.tilts(own, band)[sense > 0])
                weights = space.steepest(bends.argument, own, band, sense)
                found += [] if weights is None else [(space.spline(weights), shifted)]
    return found


def _scaling_changes(branch: Branch, term: str, multiplier: Spline, change: str) -> bool:
    """Follow the equilibrium as a constant multiplier is turned on, and judge it afresh."""
    shifted, arrived = branch.reached({term: float(multiplier(0.0)) - 1})
    return branch.change(shifted) == change or (not arrived and change == FOLDS)


def _example(
    prepared: AuditedModel,
    term: str,
    band: float,
    change: str,
    multiplier: Spline,
    x: FloatArray | None,
) -> Example:
    """Return the example with its orbits; x is its equilibrium, if that is known."""
    branch = prepared.branch
    assert isinstance(branch, Branch)
    p = prepared.vector(branch.system, {term: multiplier})
    system, origin = branch.system, branch.origin
    before, after = prepared.prediction, predict(system, p, prepared.start_in(system))
    sizes = branch.sizes[branch.solved]
    units = np.where(origin.x != 0, np.abs(origin.x), sizes)
    if change in (OSCILLATES, SETTLES):
        shown = {before.fate, after.fate} in ({SETTLES, CYCLES}, {SETTLES, NEITHER})
    else:
        reached = after.path[after.times <= 100 * before.horizon][-1:]
        jumped = np.abs(reached - origin.x) > 0.5 * units + 1e-3 * sizes
        shown = before.fate == SETTLES and bool(jumped.any())
    if x is None:
        shifted, arrived = branch.reached({term: float(multiplier(0.0)) - 1})
        x = shifted.x if arrived and change not in (FOLDS, DIES_OUT) else origin.x
    push = _DISTURBANCE * units * leading_direction(system, x, p, units) * (x != 0)
    here, there = (
        branch.argument(ShiftedEquilibrium(system, {}, p, one), term) for one in (x, x + push)
    )
    # The start must lie where the multiplier still has the tilt that it has at the equilibrium.
    drift = abs(float(multiplier(here, 1)) * (there - here))
    start = x + push * min(1.0, _WITHIN_BEND * band / max(drift, 1e-300))
    start = np.where(branch.absent[branch.solved] & (change == INVADED), 1e-3 * sizes, start)
    duration = _duration(
        branch, ShiftedEquilibrium(system, {}, p, x), change, predict(system, p, start).horizon
    )
    times = np.linspace(0, duration, _POINTS)
    times = np.unique(times.round()) if system.kind == "map" else times
    columns = [system.model.columns[name] for name in system.model.all_states]
    courses = [
        system.evaluate(columns, simulate(system, own, times, start, max_steps=200_000).values, own)
        for own in (origin.p, p)
    ]
    first = system.evaluate(columns, start, origin.p)
    argument = branch.argument(origin, term)
    return Example(band, change, multiplier, argument, first, times, np.array(courses), shown)


def _duration(branch: Branch, altered: ShiftedEquilibrium, change: str, horizon: float) -> float:
    """Return a time in which the two orbits visibly part."""
    modes = [spectrum(one.linear, 1).leading for one in (branch.origin, altered)]
    turning = max(abs(mode.imag) for mode in modes)
    if change in (FOLDS, INVADED, DIES_OUT) or not turning:
        return max(horizon, 5 / max(abs(modes[0].real), 1e-300))
    needed = 5 / max(min(abs(mode.real) for mode in modes), 1e-300)
    lap = 2 * math.pi / turning
    return float(np.clip(needed, 12 * lap, 60 * lap))
