"""A system whose terms carry multipliers, so that an altered model is only another vector p."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from function_spaces.support.arrays import FloatArray
from sensitivity.claims.claim import Alteration
from sensitivity.model.resolved import Call
from sensitivity.model.system import System


@dataclass(frozen=True)
class Alterable:
    """A system, its p under any alteration, and its start; None is the model's initial state."""

    system: System
    vector: Callable[[Alteration], FloatArray]
    start: FloatArray | None = None

    def vectors(self, alterations: Sequence[Alteration]) -> FloatArray:
        """Return a row of p for each alteration. Splines differ in size, so rows are padded."""
        rows = [self.vector(one) for one in alterations]
        longest = max(map(len, rows))
        return np.array([np.pad(row, (0, longest - len(row))) for row in rows])

    def arguments(self, times: FloatArray, states: FloatArray) -> Callable[[str], FloatArray]:
        """Return what gives the arguments of any term along part of an orbit."""
        calls = self.system.model.dynamic_calls
        seen = self.system.evaluate([one.argument for one in calls], states, self.vector({}), times)
        return by_term(calls, seen)


def by_term(calls: Sequence[Call], seen: FloatArray) -> Callable[[str], FloatArray]:
    """Return what gives the arguments of any term, from a column for each call."""
    counts = {one.function: len(one.node.arguments) for one in calls}
    return lambda term: as_points(
        seen[:, [one.function == term for one in calls]], counts.get(term, 1)
    )


def as_points(seen: FloatArray, variables: int) -> FloatArray:
    """Return the arguments of a term's calls in one list; with several variables, of rows."""
    return seen.reshape(-1, variables) if variables > 1 else seen.ravel()
