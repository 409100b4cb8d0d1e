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

PLACES = 400
#: The generations of a map that are dropped, and that are shown.
DROPPED, SHOWN = 2000, 120
#: The same in time, counted in turns of the slowest oscillation that is expected.
DROPPED_TURNS, SHOWN_TURNS = 200, 40
_SAMPLES, _MOST_STEPS = 4000, 400_000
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
    n = system.size
    observed = [symbol(state) for state in (*system.states, *states)]
    for value in low + (high - low) * (np.arange(PLACES) + 0.5) / PLACES:
        own = p.copy()
        own[system.parameter_names.index(name)] = value
        starts = _starts(system, own, diagram, value)
        times = _times(system, own, starts)
        paths = simulate(
            system, own, times, starts, observed, tolerance=1e-6, max_steps=_MOST_STEPS
        )
        shown: list[FloatArray] = []
        for path, status in zip(paths.values, paths.status.tolist(), strict=True):
            ends = np.array([path.min(axis=0), path.max(axis=0)])
            near = 0.05 * np.ptp(ends, axis=0) + _SAME * np.abs(ends).max(axis=0)
            if status != "ok":
                yield Visit(value, [np.full(1, np.nan)] * len(states), status)
            elif not any((np.abs(ends - other) <= near).all() for other in shown):
                shown.append(ends)
                if leaves_domain(system, path[:, :n], own).any():
                    status = "outside_domain"
                yield Visit(value, _values(system, Samples(times, path[:, n:])), status)


def _starts(system: System, p: FloatArray, diagram: Diagram, value: float) -> FloatArray:
    starts = [start_of(system, p)]
    for curve in (curve for curve in diagram.curves if curve.kind == "equilibrium"):
        rows = np.flatnonzero(np.diff(curve.parameters[:, 0] > value))
        for row in rows[curve.columns["interior"][rows]]:
            starts.append(curve.states[row] + 0.0137 * (starts[0] - curve.states[row]))
    # An initial state may itself be an unstable equilibrium.
    return np.array(starts) * (1 - 1e-6 * np.cos(np.arange(system.size)) ** 2)


def _times(system: System, p: FloatArray, starts: FloatArray) -> FloatArray:
    if system.kind == "map":
        return np.arange(DROPPED, DROPPED + SHOWN, dtype=float)
    jacobians = np.nan_to_num(system.derivatives(starts[-1], p, 1)[1], posinf=0, neginf=0)
    sizes = np.abs(np.linalg.eigvals(jacobians))
    sizes = sizes[sizes > 1e-9 * sizes.max()]
    own = 2 * np.pi / np.exp(np.log(sizes).mean()) if len(sizes) else 1.0
    turn = max(3 * system.lags(p).max(initial=0.0), own)
    return turn * np.linspace(DROPPED_TURNS, DROPPED_TURNS + SHOWN_TURNS, _SAMPLES)


def _values(system: System, late: Samples) -> list[FloatArray]:
    columns = []
    for state, own in enumerate(late.values.T):
        values = own if system.kind == "map" else late.turns(state)[-SHOWN:]
        values = values if len(values) else own[-1:]
        cells = np.round(values / (_SAME * np.abs(own).max() + 1e-300))
        columns.append(values[np.unique(cells, return_index=True)[1]])
    return columns
