"""How a cycle that an orbit has shown is made exact, for each kind of model.

A flow's is solved for by collocation, and a map's or a forced model's from step to step. A model
that looks back has a whole stretch of the past for its state, so its cycle is followed again, for
longer and more finely.
"""

import math

import numpy as np

from function_spaces.support.arrays import FloatArray
from sensitivity.cycles import strobe
from sensitivity.cycles.cycle import Cycle, close_orbit, close_steps
from sensitivity.cycles.floquet import FloquetMultipliers, product_logs
from sensitivity.equilibria.stability import room_for
from sensitivity.model.system import System
from sensitivity.native.call import evaluate
from sensitivity.orbits.samples import distinct
from sensitivity.regimes.behaviour import THRESHOLDS, Behaviour
from sensitivity.regimes.classifier import classify, default_steps
from sensitivity.regimes.structure import structure_of
from sensitivity.spectra.linearisation import square_matrix

# About so many rows of a cycle are kept, if it could not be closed.
_OUTLINE = 512
# Two halves of a cycle are nearly alike if they differ by less than this share of its swing.
_ALIKE, _MOST_DOUBLINGS = 0.6, 6


def closed_cycle(system: System, p: FloatArray, found: Behaviour) -> Cycle:
    """Return the cycle of an orbit that repeats, or that rests although it is forced.

    If Newton's method fails, it is the cycle as it was simulated, with no multipliers.
    """
    times, path = found.motion.times, found.motion.states[:, structure_of(system).kept]
    times = times - times[0]
    if system.model.delayed:
        return _with_memory(system, p, found)
    if system.kind == "map" or strobe.is_forced(system):
        steps = strobe.iterates(system, p, found.last, max(found.returns, 1))[0]
        cycle = close_steps(system, p, steps[:-1]) if len(steps) > 1 else None
    else:
        # A logarithm is taken of each density that is present, however deep its trough.
        underflowed = (path == 0) & (path.max(axis=0) > 0)
        cycle = close_orbit(system, p, *distinct(times, np.where(underflowed, 1e-300, path)))
    if cycle is not None and cycle.stable:
        return cycle
    if found.kind != "cycles":
        period = strobe.step_time(system, p)
        return Cycle(period, np.array([0.0, period]), np.vstack([path, path]), None, 0.0)
    return Cycle(found.period, *_outline(times, path), None, THRESHOLDS.repeats * found.period)


def _with_memory(system: System, p: FloatArray, rough: Behaviour) -> Cycle:
    fine = classify(
        system, p, rough.path[0], rough, 10 * default_steps(system), not_before=3 * rough.end
    )
    same = fine.kind == "cycles" and abs(fine.period / rough.period - 1) < 0.01
    found = fine if same else rough
    times, path = found.motion.times, found.motion.states[:, structure_of(system).kept]
    times = times - times[0]
    if system.kind == "map":
        multipliers = _multipliers(system, p, path, found.end - found.period)
        return Cycle(found.period, times.round(), path, multipliers, 0.0, _doublings(path[:-1]))
    error = abs(fine.period - rough.period) if same else THRESHOLDS.repeats * rough.period
    even = np.linspace(0, found.period, 2**_MOST_DOUBLINGS * 64, endpoint=False)
    doublings = _doublings(np.column_stack([np.interp(even, times, one) for one in path.T]))
    error += 10 * THRESHOLDS.tolerance * found.period
    return Cycle(found.period, *_outline(times, path), None, error, doublings)


def _outline(times: FloatArray, path: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return some of the times and rows, with each state's extremes among them."""
    some = np.arange(0, len(times), max(len(times) // _OUTLINE, 1))
    rows = np.unique([*some, *path.argmin(axis=0), *path.argmax(axis=0), len(times) - 1])
    return times[rows], path[rows]


def _doublings(turn: FloatArray) -> int:
    """Return how often one period, at even times, can be halved into two that are nearly alike."""
    turn, count = turn / (np.ptp(turn, axis=0) + math.ulp(0.0)), 0
    while len(turn) % 2 == 0 and count < _MOST_DOUBLINGS:
        first, second = np.split(turn, 2)
        if not np.linalg.norm(first - second) < _ALIKE * np.linalg.norm(turn - turn.mean(axis=0)):
            break
        turn, count = (first + second) / 2, count + 1
    return count


def _multipliers(
    system: System, p: FloatArray, path: FloatArray, first: float
) -> FloquetMultipliers:
    """Return those of a map's cycle, with its earlier generations as further states."""
    model, states = system.model, path[:-1]
    linear = room_for(model)
    linear.lags[:] = system.lags(p)
    names = (*system.states, *(one.name for one in model.delayed))
    code = system.code(model.dynamics, 1, names, model.inputs)
    steps = np.arange(len(states))
    earlier = states[(steps[:, None] - linear.lags.astype(int)) % len(states), linear.sources]
    out = np.empty((len(states), code.size))
    evaluate(code.address, np.column_stack([states, round(first) + steps, earlier]), p, out)
    factors = []
    for jacobian in out[:, system.size :].reshape(-1, *linear.matrix.shape):
        square = square_matrix(linear._replace(matrix=jacobian - np.eye(*jacobian.shape)))
        factors.append(square + np.eye(len(square)))
    miss = np.abs(path[-1] - path[0]) / np.ptp(system.box, axis=1)
    return FloquetMultipliers(product_logs(np.array(factors)), 1e-9 + 100 * float(miss.max()))
