"""How many stable equilibria each member has in the closed box."""

from dataclasses import dataclass

import numpy as np

from function_spaces.support.arrays import IntArray
from sensitivity.equilibria.faces import faces_of
from sensitivity.equilibria.search import boundary_equilibria
from sensitivity.equilibria.stability import leaves_domain, outcome_at
from sensitivity.outcomes.outcome import FAILED, OUTSIDE, Evaluation, Runs
from sensitivity.spectra.linearisation import STABLE


def stable_counts(runs: Runs) -> IntArray:
    """Return the number of stable equilibria of each member, those on the boundary included."""
    counts = runs.counts.stable.copy()
    steady = runs.ensemble.without_bystanders(runs.parameters)
    for system, vectors, members in steady.groups(runs.parameters):
        faces = faces_of(system, vectors[0], {}, walls_only=True)
        for p, member in zip(vectors, members, strict=True):
            for state in boundary_equilibria(system, p, faces):
                if outcome_at(system, state, p) == STABLE:
                    counts[member] += not leaves_domain(system, state, p)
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
