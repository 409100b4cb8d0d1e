"""Changes of the function that a change of the unknowns undoes, so that series cannot see them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from function_spaces.admissible.shape import Condition
from function_spaces.fitting.prior import Axis
from function_spaces.support.arrays import FloatArray
from sensitivity.series.experiment import Experiment
from sensitivity.series.pilot import Pilot, find_pilots
from sensitivity.series.predictor import FINE, SplinePredictor

# A change that the data would see at so many standard deviations, but for the unknowns, and at
# less than one with them, is a trade.
_FELT = 3.0
# One of which no more than this share is left is a symmetry of the model.
_EXACT = 2e-4
_PIECES = 48
_HAIR = 1e-9


class Trade(NamedTuple):
    """The function's "scale", "stretch", "level" or "slope", and the unknowns that undo it.

    If it is `exact`, the first of them is held at its guess in the fit without a formula.
    """

    change: str
    unknowns: tuple[int, ...]
    exact: bool


def trades(
    predictor: SplinePredictor, state: FloatArray, sizes: FloatArray, pins: Sequence[Condition]
) -> list[Trade]:
    """Return the changes of the function, as large as itself, that the data cannot see."""
    axis, unknowns, count = predictor.axis, predictor.unknowns, len(predictor.unknowns)
    s, function = axis.sites, axis.function(state[count:], "s")
    seen = predictor.arguments(state).ravel()
    level = np.nanmax(np.abs(function(seen)))
    changes = {
        "scale": function(s),
        "stretch": s * function(s, 1),
        "level": np.full(len(s), level),
        "slope": level * s / np.nanmax(np.abs(seen)),
    }
    slopes = predictor.linear(state[None], sizes, FINE).slopes[0]
    partners = np.vstack([slopes[:, :count], 0.1 * np.eye(count)])
    found: list[Trade] = []
    for name, values in changes.items() if np.isfinite(slopes.sum() + level) else ():
        spline = axis.interpolation @ np.nan_to_num(values)
        effect = np.append(slopes[:, count:] @ spline, np.zeros(count))
        change, size = axis.function(spline, "s"), np.linalg.norm(effect)
        breaches = [
            pin.terms(np.array(pin.interval))[0, :3]
            @ [change(pin.interval[0], k) for k in range(3)]
            for pin in pins
        ]
        if np.abs(breaches).max(initial=0) > 1e-3 * level or size < _FELT:
            continue
        moves = np.linalg.lstsq(partners, effect, rcond=None)[0]
        movers = np.flatnonzero(np.abs(moves) > 0.25 * np.abs(moves).max(initial=0)).tolist()
        # What the user has guessed is better held than an initial state that nobody has.
        movers.sort(key=lambda k: bool(unknowns.members[k].state))
        unseen = np.linalg.norm(effect - partners @ moves) < 1
        best = np.linalg.lstsq(slopes[:, :count], effect[: len(slopes)], rcond=1e-7)[0]
        left = np.linalg.norm(effect[: len(slopes)] - slopes[:, :count] @ best)
        exact = bool(left < _EXACT * size and len(slopes) > 2 * count)
        if (unseen or exact) and all(set(movers) != set(one.unknowns) for one in found):
            found.append(Trade(name, tuple(movers), exact))
    return found


def without_symmetries(
    experiment: Experiment, pilots: list[Pilot], pins: Sequence[Condition]
) -> tuple[Experiment, list[Pilot], list[Trade]]:
    """Hold one unknown of each exact trade; return that experiment, its pilots and the trades.

    A symmetry changes no orbit, and a chain that wandered along it would gain nothing.
    """
    held: list[Trade] = []
    with np.errstate(all="ignore"):
        while trade := next(
            (one for one in _of_pilot(experiment, pilots[0], pins) if one.exact), None
        ):
            if any(one.unknowns[0] == trade.unknowns[0] for one in held):
                break
            held.append(trade)
            unknowns = list(experiment.unknowns)
            one, scales = unknowns[trade.unknowns[0]], pilots[0].predictor.unknowns
            guess = float(scales.values(scales.guesses)[trade.unknowns[0]])
            hair = _HAIR * abs(guess) or _HAIR**2
            unknowns[trade.unknowns[0]] = replace(
                one, guess=guess, ends=(guess - hair, guess + hair)
            )
            experiment = replace(experiment, unknowns=tuple(unknowns))
            pilots = find_pilots(experiment, pins)
    return experiment, pilots, held


def _of_pilot(experiment: Experiment, pilot: Pilot, pins: Sequence[Condition]) -> list[Trade]:
    trials = [one.nodes for one in experiment.trials]
    s = np.concatenate([pilot.arguments, *trials, [pin.interval[0] for pin in pins]])
    low, span = s.min(), np.ptp(s) or 1.0
    axis = Axis((low - 1e-3 * span * (low != 0), low + 1.1 * span), span / 30, _PIECES)
    state = np.append(pilot.shared, axis.interpolation @ pilot(axis.sites))
    sizes = experiment.noise.sizes(pilot.predictor.predict(pilot.point[None]))[0]
    return trades(SplinePredictor(experiment, axis), state, sizes, pins)
