"""Quantities of the cycle that each row's initial state leads to, with their gradients.

The classifier judges one row. The other orbits are followed together for as long as that one took,
and those that have come close to a stable cycle are spared the classifier.
"""

from collections.abc import Sequence

import numpy as np

from function_spaces.expressions.tree import Expression, symbol
from function_spaces.functions.function import Spline
from function_spaces.support.arrays import FloatArray
from sensitivity.cycles import strobe
from sensitivity.cycles.cycle import Cycle, close_orbit, close_steps, cycle_near
from sensitivity.model.system import System
from sensitivity.orbits.courses import domain_watch, left_domain
from sensitivity.orbits.simulate import Directions, Summary, simulate
from sensitivity.quantities.block import Block, Values, side_by_side
from sensitivity.quantities.quantity import OfCycle
from sensitivity.quantities.resting import boxed, is_plain
from sensitivity.regimes.behaviour import THRESHOLDS, Behaviour
from sensitivity.regimes.classifier import classify

_NUDGE = 1e-4
_CORRECTIONS, _SAMPLES_A_TURN = 6, 1000
# An orbit is close to a cycle within this share of its swing, and of a like period within this.
_CLOSE, _ALIKE = 0.05, 0.3
# A turn's error is some hundred times that of a step.
_FINER = 0.01
# The orbits beside one that was classified get this many times its steps to reach their cycles.
_PATIENCE = 4


def cycle_values(leaves: Sequence[OfCycle], block: Block) -> Values:
    """Return a column for each leaf. An orbit that settles has the amplitude 0, and no period."""
    swinging = [leaf.expression for leaf in leaves if leaf.expression is not None]
    kinds = {leaf.kind for leaf in leaves}
    parts = [
        _multipliers(boxed(block)) if "multiplier" in kinds else block.blank(1),
        _swings(swinging, block) if kinds - {"multiplier"} else block.blank(1),
    ]
    columns = [
        int(leaf.kind == "period")
        if leaf.expression is None
        else 2 + swinging.index(leaf.expression)
        for leaf in leaves
    ]
    return side_by_side(parts).columns(columns)


def _swings(expressions: Sequence[Expression], block: Block) -> Values:
    """Return the period, and then the amplitude of each expression."""
    system, found, like = block.system, block.blank(1 + len(expressions)), None
    pending, in_company = np.arange(len(block)), True
    while len(pending):
        row, pending = pending[:1], pending[1:]
        like = classify(system, block.vectors[row[0]], like=like)
        if like.kind != "cycles":
            found.fail(row, "not_converged" if like.kind == "undecided" else "no_cycle")
            if like.kind == "settles":
                found.values[row, 1:], found.faults[row, 1:] = 0.0, 0
            continue
        is_isolated = not (like.neutral or like.ignored.any())
        if is_plain(system.model) and system.kind == "flow" and is_isolated:
            starts = like.last[None]
            if in_company and len(pending):
                # Where the classifier skipped a slow drift, following it would take far longer.
                vectors, steps = block.vectors[pending], _PATIENCE * like.steps
                later = simulate(system, vectors, [2 * like.horizon], max_steps=steps).values[:, 0]
                row, starts = np.append(row, pending), np.vstack([starts, later])
            turns = _closed(block.rows(row), starts, like)
            done, closed = row[turns.found], (turns.periods[turns.found], turns.starts[turns.found])
            found.fill(done, _of_turns(expressions, block.rows(done), *closed, like))
            in_company, pending = bool(turns.found[1:].any()), np.setdiff1d(pending, done)
            if turns.found[0]:
                continue
        found.fill(row[:1], _of_late_turns(expressions, block.rows(row[:1]), like))
    return found


def _swing_of(like: Behaviour, system: System) -> FloatArray:
    """Return each state's swing, as a unit in which to measure it."""
    swings = like.high - like.low + THRESHOLDS.still * like.greatest
    kept = [*map(system.model.all_states.index, system.states)]
    return np.where(swings > 0, swings, 1.0)[kept]


def _closed(block: Block, starts: FloatArray, like: Behaviour) -> strobe.ClosedTurns:
    """Close the turn from each start, if it is close to a stable cycle."""
    system, swing = block.system, _swing_of(like, block.system)
    effort = _FINER * block.tolerance, _CORRECTIONS
    turns = strobe.shoot(system, block.vectors, starts, swing < 0, swing, *effort, like.period)
    own_swing = (np.ptp(turns.paths, axis=1) / swing).max(axis=1)
    close = (np.abs(turns.starts - starts) / swing).max(axis=1) < _CLOSE * own_swing
    alike = (np.abs(turns.periods / like.period - 1) < _ALIKE) & (own_swing > _CLOSE)
    # A turn that comes back early is a shorter cycle, gone round more than once.
    returns = np.abs(turns.paths[:, [1, 3]] - turns.starts[:, None]) / swing
    once = returns.max(axis=2).min(axis=1) > THRESHOLDS.repeats
    stable = np.abs(turns.multipliers) <= 1 + THRESHOLDS.repeats
    return turns._replace(found=turns.found & close & alike & once & stable)


def _of_turns(
    expressions: Sequence[Expression],
    block: Block,
    periods: FloatArray,
    starts: FloatArray,
    like: Behaviour,
) -> Values:
    """Follow closed orbits once round, and solve for the changes that keep them closed."""
    system, n, found = block.system, block.system.size, block.blank(1 + len(expressions))
    if not len(block):
        return found
    extremes = [Summary(kind, one) for one in expressions for kind in ("peak", "trough")]  # type: ignore[arg-type]
    by = Directions((), system.states if block.changes else (), block.changes)
    own = block.vectors, periods[:, None], starts
    paths = simulate(
        system, *own, None, [*extremes, *domain_watch(system)], by, _FINER * block.tolerance
    )
    peaks, troughs = slice(0, len(extremes), 2), slice(1, len(extremes), 2)
    found.values[:, 0] = periods
    found.values[:, 1:] = paths.summaries[:, peaks] - paths.summaries[:, troughs]
    if block.changes:
        slopes, swing = paths.slopes[:, 0], _swing_of(like, system)
        speeds = block.run(system.code(system.model.rates), starts) / swing
        gaps = (slopes[..., :n] - np.eye(n)) * swing / swing[:, None]
        matrices = np.nan_to_num(
            strobe.closing_matrices(gaps, speeds, np.ones(n)), posinf=0, neginf=0
        )
        inverses = (
            np.append(swing, 1.0)[:, None] * np.linalg.pinv(matrices, 1e-300)[..., :n] / swing
        )
        moves = -inverses @ slopes[..., n:]
        sums = paths.summary_slopes[:, peaks] - paths.summary_slopes[:, troughs]
        found.slopes[:, 0] = moves[:, n]
        found.slopes[:, 1:] = sums[..., n:] + sums[..., :n] @ moves[:, :n]
    found.fail(left_domain(system, paths.summaries[:, len(extremes) :]), "outside_domain")
    return found


def _of_late_turns(expressions: Sequence[Expression], block: Block, like: Behaviour) -> Values:
    """Read one orbit's swings off a late turn, and the period's gradient off its phase's drift.

    This serves where a state does not fix a turn: with delays, events, forcing, or a centre.
    """
    system, found = block.system, block.blank(1 + len(expressions))
    states = [*map(symbol, system.states)]
    calls = [call.argument for call in system.whole.model.dynamic_calls]
    count = round(like.period) if system.kind == "map" else _SAMPLES_A_TURN
    times = max(like.end, like.horizon) + like.period * np.arange(count + 1) / count
    observed, by = [*expressions, *calls, *states], Directions(splines=block.changes)
    path = simulate(system, block.vectors[0], times, None, observed, (), by, block.tolerance)
    if path.status != "ok":
        found.fail(0, "not_converged")
        return found
    columns = np.arange(len(expressions))
    peaks, troughs = path.values.argmax(axis=0)[columns], path.values.argmin(axis=0)[columns]
    found.values[0] = like.period, *np.ptp(path.values, axis=0)[columns]
    found.slopes[0, 1:] = path.slopes[peaks, columns] - path.slopes[troughs, columns]
    if system.kind != "map" and not strobe.is_forced(system):
        own, swing = slice(-system.size, None), _swing_of(like, system)
        live = ~like.ignored[[*map(system.model.all_states.index, system.states)]] / swing
        speed = live * (path.values[1, own] - path.values[0, own]) / (times[1] - times[0])
        drift = live[:, None] * (path.slopes[-1, own] - path.slopes[0, own])
        found.slopes[0, 0] = -speed @ drift / (speed @ speed)
    arguments = path.values[:, len(expressions) : -system.size]
    watched = np.column_stack([arguments.min(axis=0), arguments.max(axis=0)]).reshape(1, -1)
    found.fail(left_domain(system, watched), "outside_domain")
    return found


def _multipliers(block: Block) -> Values:
    """The cycle of the first row that has one is followed, even where it has lost its stability."""
    system, found, known = block.system, block.blank(1), None
    moves = [(system.spline_slice(name), one) for name, own in block.changes.items() for one in own]
    for row, p in enumerate(block.vectors):
        cycle = (known and cycle_near(system, p, known)) or _cycle_from(system, p)
        if cycle is None:
            found.fail(row, "no_cycle")
            continue
        known, found.values[row] = known or cycle, cycle.multiplier
        calls = [call.argument for call in system.model.dynamic_calls]
        arguments = system.evaluate(calls, cycle.path, p, cycle.times)
        watched = np.column_stack([arguments.min(axis=0), arguments.max(axis=0)]).reshape(1, -1)
        if left_domain(system, watched)[0]:
            found.fail(row, "outside_domain")
        # A multiplier is itself a derivative of the orbit, so its own are differences.
        for k in np.flatnonzero(_visited(block, arguments)):
            moved, (place, change) = p.copy(), moves[k]
            moved[place] += _NUDGE * change.ravel()
            if near := cycle_near(system, moved, cycle):
                found.slopes[row, 0, k] = (near.multiplier - cycle.multiplier) / _NUDGE
    return found


def _visited(block: Block, arguments: FloatArray) -> list[bool]:
    """Return which changes alter a function between the extremes of its calls' arguments."""
    found: list[bool] = []
    called = np.array([call.function for call in block.system.model.dynamic_calls])
    for name, changes in block.changes.items():
        spline, own = block.system.functions[name].spline, arguments[:, called == name]
        assert spline is not None
        if isinstance(spline.breaks, tuple):
            on_cycle = Spline(spline.breaks, changes)(own.reshape(-1, len(spline.breaks)))
            found += (np.count_nonzero(on_cycle, axis=1) > 0).tolist()
            continue
        pieces = (spline.breaks[1:] >= own.min(initial=np.inf)) & (
            spline.breaks[:-1] <= own.max(initial=-np.inf)
        )
        found += [bool(change[pieces].any()) for change in changes]
    return found


def _cycle_from(system: System, p: FloatArray) -> Cycle | None:
    """Return the cycle that the initial state leads to, closed so that it has multipliers."""
    found = classify(system, p)
    if found.kind != "cycles":
        return None
    times, states = found.motion
    path = states[:, [*map(system.model.all_states.index, system.states)]]
    if system.kind == "map":
        return close_steps(system, p, path[:-1])
    if not strobe.is_forced(system):
        return close_orbit(system, p, times - times[0], path)
    step = strobe.step_time(system, p)
    starts = step * (np.ceil(found.end / step) + np.arange(round(found.period / step)))
    return close_steps(system, p, simulate(system, p, starts, found.last, origin=found.end).values)
