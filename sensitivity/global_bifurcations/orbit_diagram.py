"""The orbit diagram: the values that each state keeps taking, along a parameter."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import FloatArray
from sensitivity.continuation.diagram import Diagram
from sensitivity.equilibria.local import start_of
from sensitivity.equilibria.stability import leaves_domain
from sensitivity.model.system import System
from sensitivity.orbits.samples import turns
from sensitivity.regimes.classifier import Behaviour, classify
from sensitivity.regimes.structure import structure_of

#: The values of the parameter, for a map and for any other model.
MAP_PLACES, PLACES = 400, 240
#: The most generations, peaks or troughs that are shown of one orbit.
SHOWN = 120
# The steps after which an orbit is shown as it then is, whether or not it has been classified.
_STEPS = 5000
# Values that agree to this share of a state's size are one.
_SAME = 2e-4
# The share of the way from an equilibrium to the initial state at which an orbit sets out.
_BESIDE = 0.0137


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
    count = MAP_PLACES if system.kind == "map" else PLACES
    columns = [system.model.all_states.index(state) for state in states]
    floors = np.nan_to_num([1e-6 * np.ptp(ends) for ends in system.model.ranges.values()], posinf=0)
    for value in low + (high - low) * (np.arange(count) + 0.5) / count:
        own = p.copy()
        own[system.parameter_names.index(name)] = value
        shown: list[FloatArray] = []
        for start in _starts(system, own, diagram, value):
            found = classify(system, own, start, steps=_STEPS)
            ends = np.array([found.low, found.high])
            same = _SAME * np.abs(ends).max(axis=0) + floors
            near = 0.05 * np.ptp(ends, axis=0) + same
            if found.kind == "grows" or found.status != "ok":
                status = "unbounded" if found.kind == "grows" else found.status
                yield Visit(value, [np.full(1, np.nan)] * len(states), status)
            elif not any((np.abs(ends - other) <= near).all() for other in shown):
                shown.append(ends)
                path = found.motion.states[:, structure_of(system).kept]
                outside = leaves_domain(system, path, own).any()
                values = [_values(system, found, column, same[column]) for column in columns]
                yield Visit(value, values, "outside_domain" if outside else "ok")


def _starts(system: System, p: FloatArray, diagram: Diagram, value: float) -> list[FloatArray]:
    """Return a state next to the initial one, and one next to each interior equilibrium."""
    # An initial state may itself be an unstable equilibrium.
    starts = [start_of(system, p) * (1 - 1e-4 * np.cos(np.arange(system.size)) ** 2)]
    for curve in (curve for curve in diagram.curves if curve.kind == "equilibrium"):
        for row in np.flatnonzero(np.diff(curve.parameters[:, 0] > value)):
            before, after = curve.parameters[row : row + 2, 0]
            first, second = curve.states[row : row + 2]
            state = first + (value - before) / (after - before) * (second - first)
            if curve.columns["interior"][row]:
                starts.append(state + _BESIDE * (starts[0] - state))
    return starts


def _values(system: System, found: Behaviour, column: int, same: float) -> FloatArray:
    times, states = found.motion
    own = states[:, column]
    if np.ptp(own) <= same:
        return own[-1:]
    if system.kind == "map":
        values = own[-SHOWN:]
    else:
        if found.kind == "cycles":
            # A turn may lie at the very ends of the period.
            times, own = np.append(times, times[1:] + found.period), np.append(own, own[1:])
        values = turns(times, own[:, None], 0).states[-SHOWN:, 0]
    if not len(values):
        return own[-1:]
    return np.asarray(values[np.unique(np.round(values / same), return_index=True)[1]])
