"""A system's rates at one set of parameters, and its orbits to a few digits.

These show where equilibria lie before any range is known. They need no compiled integrator.
"""

import warnings
from functools import cached_property

import numpy as np

from function_spaces.expressions.tree import TIME, number, substitute
from function_spaces.support.arrays import BoolArray, FloatArray, IntArray
from sensitivity.model.system import System
from sensitivity.native.call import evaluate

# An orbit this many times larger than its start has run away.
_RUNAWAY = 1e30


class SteadyEquations:
    """The steady equations of a system at one p. Time, if they hold it, stands at 0."""

    def __init__(self, system: System, p: FloatArray) -> None:
        self.system, self.p = system, p

    @cached_property
    def _address(self) -> int:
        model = self.system.model
        if model.autonomous:
            return self.system.address(1)
        return self.system.code(substitute(model.rates, {TIME.name: number(0)}), 1).address

    def linearised(
        self, states: FloatArray, _: IntArray | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """Return the rates and the Jacobian at a state, or at each row of states."""
        n = self.system.size
        rows = np.ascontiguousarray(states, dtype=float).reshape(-1, n)
        out = np.empty((len(rows), n + n * n))
        evaluate(self._address, rows, self.p, out)
        return out[:, :n].reshape(states.shape), out[:, n:].reshape(*states.shape, n)

    def rates(self, states: FloatArray) -> FloatArray:
        # A small model is spared the compiling of further code; a large one, its Jacobian.
        if self.system.size <= 12 or not self.system.model.autonomous:
            return self.linearised(states)[0]
        return self.system.derivatives(states, self.p, 0)[0]


def typical_sizes(points: FloatArray) -> FloatArray:
    """Return each state's greatest size; one that is never seen gets the others' median."""
    sizes = np.abs(points).max(axis=0, initial=0)
    seen = np.sort(sizes[sizes > 0])
    return np.where(sizes > 0, sizes, seen[len(seen) // 2] if len(seen) else 1.0)


def rough_orbit(
    field: SteadyEquations, start: FloatArray, sizes: FloatArray, steps: int, positive: BoolArray
) -> FloatArray:
    """Return states along an orbit, without its delays, until it rests or has taken some steps.

    The integrator's error must not carry a `positive` state below 0, from where it could run away.
    """
    follow = _iterated if field.system.model.kind == "map" else _integrated
    with np.errstate(all="ignore"):
        path = follow(field, start, sizes, steps, np.where(positive, 0.0, -np.inf))
    return path[: max(np.isfinite(path).all(axis=1).cumprod().sum(), 1)]


def _iterated(
    field: SteadyEquations, start: FloatArray, sizes: FloatArray, steps: int, floor: FloatArray
) -> FloatArray:
    path = [start]
    while len(path) <= steps and (np.abs(path[-1]) < _RUNAWAY * sizes).all():
        path.append(np.maximum(path[-1] + field.rates(path[-1]), floor))
        if (np.abs(path[-1] - path[-2]) <= 1e-12 * sizes).all():
            break
    return np.array(path)


def _integrated(
    field: SteadyEquations, start: FloatArray, sizes: FloatArray, steps: int, floor: FloatArray
) -> FloatArray:
    from scipy.integrate import LSODA

    rates, jacobian = field.linearised(start)
    paces = np.abs(np.concatenate([rates / sizes, (jacobian * sizes / sizes[:, None]).ravel()]))
    fastest = paces[np.isfinite(paces)].max(initial=0)
    if not fastest > 0 or not np.isfinite(rates).all():
        return start[None]
    # Rounding in the solver would bring in a state that nothing feeds, and it could then invade.
    unfed = start == 0

    def rates_at(_: float, x: FloatArray) -> FloatArray:
        found = field.rates(np.where(unfed, 0.0, np.maximum(x, floor)))
        unfed[found != 0] = False
        return found

    solver = LSODA(
        rates_at,
        0.0,
        start,
        1e14 / fastest,
        first_step=1e-3 / fastest,
        rtol=1e-4,
        atol=1e-11 * sizes,
        jac=lambda _, x: np.nan_to_num(
            field.linearised(np.maximum(x, floor))[1], posinf=0, neginf=0
        ),
    )
    path = [start]
    with warnings.catch_warnings():
        # An orbit that cannot go on has shown what it can.
        warnings.simplefilter("ignore")
        while solver.status == "running" and len(path) <= steps:
            if solver.step() is not None or not (np.abs(solver.y) < _RUNAWAY * sizes).all():
                break
            path.append(np.where(unfed, 0.0, solver.y))
    return np.maximum(np.array(path), floor)
