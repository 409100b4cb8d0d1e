"""The orbit diagram: the values that each state keeps taking, along a parameter."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from function_spaces.expressions.tree import symbol
from function_spaces.support.arrays import FloatArray
from sensitivity.continuation.diagram import Diagram
from sensitivity.equilibria.local import start_of
from sensitivity.equilibria.stability import leaves_domain
from sensitivity.model.system import System
from sensitivity.orbits.samples import Samples
from sensitivity.orbits.simulate import simulate

#: The values of the parameter, for a map and for any other model.
MAP_PLACES, PLACES = 400, 240
#: The generations of a map that are dropped, and that are shown.
DROPPED, SHOWN = 2000, 120
# The same in time, counted in turns of the slowest oscillation that is expected.
_DROPPED_TURNS, _SHOWN_TURNS = 120, 40
_SAMPLES, _MOST_STEPS = 4000, 300_000
# Values that agree to this share of a state's size are one.
_SAME = 2e-4


class Visit(NamedTuple):
    """Where one orbit goes: the values of each observed state, or a NaN if it fails."""

    parameter: float
    values: list[FloatArray]
    status: str


def visits(
    system: System, p: FloatArray, diagram: Diagram, states: Sequence[str]
) -> Iterator[Visit]:
    """Follow orbits at even places in a diagram's range, and yield those that differ.

    One sets out from the initial state, and one beside each interior equilibrium. A map shows its
    generations; any other model its peaks and troughs, or its level if it rests.
    """
    ((name, (low, high)),) = diagram.over.items()
    names, count = (*system.states, *states), MAP_PLACES if system.kind == "map" else PLACES
    floors = np.array([1e-6 * np.ptp(system.model.ranges[state]) for state in names])
    for value in low + (high - low) * (np.arange(count) + 0.5) / count:
        own = p.copy()
        own[system.parameter_names.index(name)] = value
        shown: list[FloatArray] = []
        for late, status in _orbits(system, own, diagram, value, names):
            ends = np.array([late.values.min(axis=0), late.values.max(axis=0)])
            same = _SAME * np.abs(ends).max(axis=0) + np.nan_to_num(floors, posinf=0)
            near = 0.05 * np.ptp(ends, axis=0) + same
            if status != "ok":
                yield Visit(value, [np.full(1, np.nan)] * len(states), status)
            elif not any((np.abs(ends - other) <= near).all() for other in shown):
                shown.append(ends)
                outside = leaves_domain(system, late.values[:, : system.size], own).any()
                columns = range(system.size, len(names))
                values = [_values(system, late, column, same[column]) for column in columns]
                yield Visit(value, values, "outside_domain" if outside else "ok")


def _orbits(
    system: System, p: FloatArray, diagram: Diagram, value: float, names: Sequence[str]
) -> Iterator[tuple[Samples, str]]:
    """Yield the late part of each orbit, with its status."""
    n, widths = system.size, np.ptp(system.box, axis=1)
    # An initial state may itself be an unstable equilibrium.
    starts, sinks = [start_of(system, p) * (1 - 1e-4 * np.cos(np.arange(n)) ** 2)], []
    for curve in (curve for curve in diagram.curves if curve.kind == "equilibrium"):
        for row in np.flatnonzero(np.diff(curve.parameters[:, 0] > value)):
            (a, b), (first, second) = (
                curve.parameters[row : row + 2, 0],
                curve.states[row : row + 2],
            )
            state = first + (value - a) / (b - a) * (second - first)
            sinks += [state] * bool(curve.columns["stable"][row : row + 2].all())
            starts += [state + 0.0137 * (starts[0] - state)] * bool(curve.columns["interior"][row])
    whole, observed = _times(system, p, starts[-1]), [symbol(name) for name in names]
    for start in starts:
        # A short orbit is enough if it has come to rest at a stable equilibrium.
        for times in [whole[::40] / 10, whole] if sinks and system.kind != "map" else [whole]:
            path = simulate(
                system, p, times, start, observed, tolerance=1e-6, max_steps=_MOST_STEPS
            )
            states = path.values[:, :n]
            if (np.ptp(states, axis=0) < 1e-5 * np.abs(states[-1]) + 1e-9 * widths).all() and any(
                (np.abs(states[-1] - sink) < 1e-3 * widths).all() for sink in sinks
            ):
                break
        yield Samples(times, path.values), path.status


def _times(system: System, p: FloatArray, state: FloatArray) -> FloatArray:
    if system.kind == "map":
        return np.arange(DROPPED, DROPPED + SHOWN, dtype=float)
    jacobian = np.nan_to_num(system.derivatives(state, p, 1)[1], posinf=0, neginf=0)
    sizes = np.abs(np.linalg.eigvals(jacobian))
    sizes = sizes[sizes > 1e-9 * sizes.max()]
    own = 2 * np.pi / np.exp(np.log(sizes).mean()) if len(sizes) else 1.0
    turn = max(3 * system.lags(p).max(initial=0.0), own)
    return np.asarray(turn * np.linspace(_DROPPED_TURNS, _DROPPED_TURNS + _SHOWN_TURNS, _SAMPLES))


def _values(system: System, late: Samples, column: int, same: float) -> FloatArray:
    own = late.values[:, column]
    values = own if system.kind == "map" else late.turns(column)[-SHOWN:]
    if not len(values) or np.ptp(own) <= same:
        return own[-1:]
    return np.asarray(values[np.unique(np.round(values / same), return_index=True)[1]])
