"""The audited equilibrium as the terms' values and slopes change."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray
from sensitivity.claims.alterable import as_points
from sensitivity.equilibria.newton import newton
from sensitivity.equilibria.stability import linear_at
from sensitivity.model.per_capita import divided_where, per_capita
from sensitivity.model.system import System
from sensitivity.spectra import modes
from sensitivity.spectra.linearisation import SADDLE, STABLE, UNKNOWN, Linear, steady_matrix

OSCILLATES, SETTLES, FOLDS, INVADED, DIES_OUT = (
    "oscillates",
    "settles",
    "folds",
    "invaded",
    "dies_out",
)
# Two arguments are the same within this share, which is what a symmetric solve leaves.
_SAME = 1e-5
# A state or an argument this small beside its size on the orbit is rounding.
_NOTHING = 1e-11


@dataclass(frozen=True, eq=False)
class ShiftedEquilibrium:
    """An equilibrium of the model whose terms are multiplied by 1 + `shifts`."""

    system: System
    shifts: Mapping[str, float]
    p: FloatArray
    x: FloatArray

    @cached_property
    def linear(self) -> Linear:
        return linear_at(self.system, self.x, self.p)

    @cached_property
    def outcome(self) -> int:
        return modes.outcome(self.linear)

    @cached_property
    def values(self) -> FloatArray:
        """Every state, those that totals eliminate too, and then the argument of every call."""
        return self.system.evaluate(watched(self.system), self.x, self.p)


def watched(system: System) -> list:
    """Return every state and the argument of every call, as expressions."""
    model = system.model
    return [*(model.columns[name] for name in model.all_states), *(c.argument for c in model.calls)]


class Branch:
    """The equilibria that one leads to. Its absent states stay absent.

    `sizes` and `positive` describe the system's `watched` values along the orbit.
    """

    def __init__(
        self, system: System, p: FloatArray, x: FloatArray, sizes: FloatArray, positive: BoolArray
    ) -> None:
        self.system, self.sizes, self.positive = system, sizes, positive
        model, self.count = system.model, len(system.model.all_states)
        self.origin = ShiftedEquilibrium(system, {}, p, x)
        self.columns = {call.function: self.count + k for k, call in enumerate(model.calls)}
        self._calls: dict[str, list[int]] = {}
        for k, call in enumerate(model.calls):
            self._calls.setdefault(call.function, []).append(self.count + k)
        self.solved = np.array([model.all_states.index(name) for name in model.states])
        self._moving = np.flatnonzero((x != 0) | ~positive[self.solved])
        # Divided by its state, such an equation cannot send Newton's method to the state's absence.
        factored = per_capita(system.rates, system.states, np.tile([0.0, np.inf], (len(x), 1)))
        divided = divided_where(system.rates, system.states, factored & (x != 0))
        self._equations = system.program(divided, system.states, system.states, 1).code()
        self._block = np.ix_(self._moving, self._moving)
        self._floor = np.where(positive[self.solved], 1e-3 * np.abs(x), 1e-3 * sizes[self.solved])
        states, own = self.origin.values[: self.count], sizes[: self.count]
        # An eliminated state is a difference, and is known only as well as the largest of all.
        faint = np.abs(states) <= _NOTHING * own
        self._present = positive[: self.count] & ~faint
        faint[self.solved] = x == 0
        self.absent = positive[: self.count] & faint
        self._places: dict[str, slice] = {}

    def argument(self, shifted: ShiftedEquilibrium, term: str) -> float:
        """Return a term's argument at an equilibrium."""
        column = self.columns[term]
        value = float(shifted.values[column])
        return 0.0 if abs(value) <= _NOTHING * self.sizes[column] else value

    def arguments(self, shifted: ShiftedEquilibrium, term: str) -> FloatArray:
        """Return the arguments of every call of a term at an equilibrium."""
        return as_points(shifted.values[self._calls[term]], self.system.model.arities[term])

    def has_one_argument(self, term: str) -> bool:
        """Return whether all the calls of a term agree in their argument, as in like patches."""
        own = self.arguments(self.origin, term)
        return own.ndim == 1 and bool(np.ptp(own) <= _SAME * np.abs(own).max())

    def _place(self, term: str) -> slice:
        """Return where p has the coefficients of a multiplier that a shift is added to."""
        if term not in self._places:
            own, is_tensor = self.system.spline_slice(term), self.system.model.arities[term] > 1
            self._places[term] = own if is_tensor else slice(own.start, own.start + 1)
        return self._places[term]

    def moved(
        self, start: ShiftedEquilibrium, shifts: Mapping[str, float]
    ) -> ShiftedEquilibrium | None:
        """Return the equilibrium next to `start` under other shifts; None if that is too far."""
        p = self.origin.p.copy()
        for term, shift in shifts.items():
            p[self._place(term)] += shift
        x = self.solve(start.x, p)
        return None if x is None else ShiftedEquilibrium(self.system, shifts, p, x)

    def solve(self, x: FloatArray, p: FloatArray) -> FloatArray | None:
        """Return the equilibrium beside a state, if Newton's method finds one.

        It looks only within twice each state's size, which lets a state pass through 0.
        """
        x, reach = x.copy(), 2 * (np.abs(x) + self._floor)
        box = np.zeros((len(x), 2))
        box[self._moving] = np.column_stack([x - reach, x + reach])[self._moving]
        found = newton(self._equations.address, p, box, x, np.empty(self._equations.size))
        return x if found else None

    def reached(self, shifts: Mapping[str, float]) -> tuple[ShiftedEquilibrium, bool]:
        """Follow the equilibrium towards some shifts; say whether it got there.

        It stops early where a state has died out, or where the equilibrium is lost.
        """
        shifted, share, step = self.origin, 0.0, 1.0
        while share < 1 and step > 1e-3 and not self.has_died(shifted):
            trial = min(share + step, 1.0)
            found = self.moved(shifted, {term: trial * shift for term, shift in shifts.items()})
            if found is None or (step > 1 / 32 and self.is_far(shifted, found)):
                step /= 2
            else:
                shifted, share, step = found, trial, 1.5 * step
        return shifted, share == 1

    def is_far(self, one: ShiftedEquilibrium, other: ShiftedEquilibrium) -> bool:
        """Return whether a state has changed so much that Newton's method may have jumped."""
        before, after = (k.values[: self.count][self._present] for k in (one, other))
        return bool((np.abs(after - before) > 0.6 * np.maximum(before, after)).any())

    def tilted(self, shifted: ShiftedEquilibrium, tilts: Mapping[str, float]) -> Linear:
        """Return the linearisation with the terms' multipliers tilted about the equilibrium."""
        p = shifted.p.copy()
        for term, tilt in tilts.items():
            p[self._place(term)] -= tilt * shifted.values[self.columns[term]]
            p[self._place(term).stop] += tilt
        return linear_at(self.system, shifted.x, p)

    def has_died(self, shifted: ShiftedEquilibrium) -> bool:
        """Return whether a state that was present has passed through 0."""
        return bool((shifted.values[: self.count][self._present] <= 0).any())

    def change(self, shifted: ShiftedEquilibrium, linear: Linear | None = None) -> str:
        """Return how an equilibrium differs from the audited one, or ""."""
        if self.has_died(shifted):
            return DIES_OUT
        outcome = shifted.outcome if linear is None else modes.outcome(linear)
        if outcome in (self.origin.outcome, UNKNOWN):
            return ""
        return INVADED if self._is_invaded(linear or shifted.linear) else self.change_to(outcome)

    def change_to(self, outcome: int) -> str:
        """Return the word for another outcome among the states that are present."""
        if outcome == STABLE:
            return SETTLES
        return FOLDS if SADDLE in (outcome, self.origin.outcome) else OSCILLATES

    def _is_invaded(self, linear: Linear) -> bool:
        """Return whether the states that are present behave as before among themselves."""
        if not self.absent.any():
            return False
        if self.absent.sum() > len(self.solved) - len(self._moving) or not len(self._moving):
            return modes.outcome(linear) == SADDLE or not len(self._moving)
        before, after = (modes.outcome(self._face(one)) for one in (self.origin.linear, linear))
        return before == after

    def _face(self, linear: Linear) -> Linear:
        lagged = np.flatnonzero(np.isin(linear.sources, self._moving))
        columns = np.concatenate([self._moving, len(self.solved) + lagged])
        matrix = np.ascontiguousarray(linear.matrix[np.ix_(self._moving, columns)])
        sources = np.searchsorted(self._moving, linear.sources[lagged])
        return Linear(linear.kind, matrix, sources, linear.lags[lagged])

    def is_lost(self, shifted: ShiftedEquilibrium) -> bool:
        """Return whether an equilibrium that cannot be followed is at a fold, or runs away."""
        sizes = np.abs(shifted.values[: self.count]) / self.sizes[: self.count]
        before, now = (
            np.linalg.slogdet(steady_matrix(one.linear)[self._block])[1]
            for one in (self.origin, shifted)
        )
        return bool(sizes.max() > 30 or now < before - 2)
