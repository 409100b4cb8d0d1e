"""How many stable equilibria each member has in the closed box."""

from dataclasses import dataclass

import numpy as np

from function_spaces.support.arrays import IntArray
from sensitivity.equilibria.boundary import boundary_equilibria
from sensitivity.equilibria.faces import faces_of
from sensitivity.equilibria.stability import leaves_domain, outcome_at
from sensitivity.outcomes.outcome import FAILED, OUTSIDE, Evaluation, Runs
from sensitivity.spectra.linearisation import STABLE


def stable_counts(runs: Runs) -> IntArray:
    """Return the number of stable equilibria of each member, those on the boundary included."""
    counts = runs.counts.stable.copy()
    for system, vectors, members in runs.ensemble.groups(runs.parameters):
        states, owners = boundary_equilibria(system, faces_of(system, vectors[0], {}), vectors)
        for state, owner in zip(states, owners.tolist(), strict=True):
            if outcome_at(system, state, vectors[owner]) == STABLE:
                counts[members[owner]] += not leaves_domain(system, state, vectors[owner])
    return counts


@dataclass(frozen=True)
class StableStates:
    """The number of stable equilibria, as a class."""

    name: str = "stable_states"

    def evaluate(self, runs: Runs) -> Evaluation:
        counts = runs.counts
        values = np.where(counts.failed | counts.undecided, np.nan, stable_counts(runs))
        failed = bool(counts.failed.any())
        return Evaluation(
            values,
            FAILED if failed else OUTSIDE,
            "Narrow the factors." if failed else "Widen the domain, or narrow the box of states.",
            categorical=True,
            status="not_converged" if failed else "outside_domain",
        )
