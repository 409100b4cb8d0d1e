"""Quantities of periodic orbits, with their gradients by the functions."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import SolveError
from sensitivity.cycles import strobe
from sensitivity.cycles.cycle import Cycle, cycle_near
from sensitivity.model.system import System
from sensitivity.orbits.courses import domain_watch, left_domain
from sensitivity.orbits.simulate import Directions, Summary, simulate
from sensitivity.quantities.reading import OfCycle
from sensitivity.regimes.reached import cycle_from

_NUDGE = 1e-4


class Turn(NamedTuple):
    """One period of an orbit, and how its start, its length and some summaries move with it."""

    summaries: FloatArray
    start_slopes: FloatArray
    period_slopes: FloatArray
    summary_slopes: FloatArray


def one_turn(
    system: System,
    p: FloatArray,
    start: FloatArray,
    period: float,
    summaries: Sequence[Summary],
    changes: Mapping[str, FloatArray],
) -> Turn:
    """Follow a periodic orbit once round, and solve for the changes that keep it closed."""
    n, free = system.size, system.kind != "map" and not strobe.is_forced(system)
    keys = {"summaries": summaries, "by": Directions((), system.states if changes else (), changes)}
    if free:
        paths = simulate(system, p[None], [period], start, tolerance=1e-10, **keys)  # type: ignore[arg-type]
    else:
        turns = round(period / strobe.step_time(system, p))
        paths = strobe.follow(system, p, start, [turns], 1e-10, **keys)  # type: ignore[arg-type]
    slopes, sums = paths.slopes[0, -1], paths.summary_slopes[0]
    if not changes:
        return Turn(paths.summaries[0], slopes, np.zeros(0), sums)
    # The last unknown is the period, and the last equation pins the phase.
    matrix = np.block([[np.eye(n) - slopes[:, :n], np.zeros((n, 1))], [np.zeros((1, n)), 1]])
    if free:
        speed = system.derivatives(start, p, 0)[0]
        matrix[:n, n], matrix[n] = -speed, [*speed / np.ptp(system.box, axis=1) ** 2, 0]
    moves = np.linalg.pinv(np.nan_to_num(matrix), rcond=1e-300)[:, :n] @ slopes[:, n:]
    return Turn(paths.summaries[0], moves[:n], moves[n], sums[:, n:] + sums[:, :n] @ moves[:n])


def cycle_values(
    leaves: Sequence[OfCycle],
    system: System,
    vectors: FloatArray,
    changes: Mapping[str, FloatArray],
) -> tuple[FloatArray, list[str], FloatArray]:
    """Return values by member and leaf, each member's status, and the gradients.

    The cycle is the one that the initial state leads to. Where a multiplier is wanted, the cycle
    of the members before is followed even if it has lost its stability.
    """
    values = np.full((len(vectors), len(leaves)), np.nan)
    slopes = np.zeros((*values.shape, sum(map(len, changes.values()))))
    statuses, known = [], None
    any_stability = any(leaf.kind == "multiplier" for leaf in leaves)
    for row, p in enumerate(vectors):
        cycle = cycle_near(system, p, known) if known else None
        try:
            if cycle is None or not (cycle.stable or any_stability):
                cycle = cycle_from(system, p, system.initial(p))
        except SolveError:
            statuses.append("no_cycle")
            continue
        statuses.append("no_cycle")
        if cycle is not None:
            known = known or cycle
            values[row], slopes[row], outside = _of_cycle(leaves, system, p, cycle, changes)
            statuses[-1] = "outside_domain" if outside else "ok"
    return values, statuses, slopes


def _of_cycle(
    leaves: Sequence[OfCycle],
    system: System,
    p: FloatArray,
    cycle: Cycle,
    changes: Mapping[str, FloatArray],
) -> tuple[list[float], list[FloatArray], bool]:
    swinging = [leaf.expression for leaf in leaves if leaf.expression is not None]
    ends = [Summary(kind, one) for one in swinging for kind in ("peak", "trough")]  # type: ignore[arg-type]
    turn = one_turn(system, p, cycle.path[0], cycle.period, [*ends, *domain_watch(system)], changes)
    values, slopes = [], []
    for leaf in leaves:
        if leaf.expression is not None:
            top = 2 * swinging.index(leaf.expression)
            values.append(turn.summaries[top] - turn.summaries[top + 1])
            slopes.append(turn.summary_slopes[top] - turn.summary_slopes[top + 1])
        elif leaf.kind == "period":
            values.append(cycle.period)
            slopes.append(turn.period_slopes)
        else:
            values.append(cycle.multiplier)
            slopes.append(_multiplier_slopes(system, p, cycle, changes, turn))
    return values, slopes, bool(left_domain(system, turn.summaries[None, len(ends) :])[0])


def _multiplier_slopes(
    system: System, p: FloatArray, cycle: Cycle, changes: Mapping[str, FloatArray], turn: Turn
) -> FloatArray:
    """Take differences, since a multiplier is itself a derivative of the orbit."""
    slopes = np.zeros(len(turn.period_slopes))
    moves = [(system.spline_slice(name), one) for name in changes for one in changes[name]]
    for k in np.flatnonzero(turn.start_slopes.any(axis=0)):
        moved, (place, change) = p.copy(), moves[k]
        moved[place] += _NUDGE * change.ravel()
        if near := cycle_near(system, moved, cycle):
            slopes[k] = (near.multiplier - cycle.multiplier) / _NUDGE
    return slopes
