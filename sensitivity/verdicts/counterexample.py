"""Admissible functions with a stable or an unstable equilibrium, built and then checked afresh."""

from dataclasses import dataclass

import numpy as np

from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import SolveError
from sensitivity.equilibria.search import interior_equilibria
from sensitivity.equilibria.stability import judge
from sensitivity.projected.section import Section
from sensitivity.spectra.linearisation import OUTCOMES
from sensitivity.verdicts.landscape import Witness, demands_of
from sensitivity.verdicts.trials import Trial, built


@dataclass(frozen=True, eq=False)
class TrialAtEquilibrium(Trial):
    """A trial, with the equilibrium for which it was built and the leading exponent there."""

    state: FloatArray
    eigenvalue: complex


def build_counterexample(section: Section, witness: Witness, outcome: str) -> TrialAtEquilibrium:
    """Return admissible functions through a witness; raise a SolveError if none passes the checks.

    What is checked is the interpolant of the table that users get, not the spline behind it.
    """
    near = witness.state
    trial = built(section, demands_of(section, [witness]), near[None])
    system, p = trial.system, trial.p
    # The usual starts can miss one of two equilibria that a bent function puts close together.
    states = interior_equilibria(system, p, near[None])
    room = np.minimum(near - system.box[:, 0], system.box[:, 1] - near)
    for state in states[np.all(np.abs(states - near) <= 1e-4 * room, axis=1)]:
        modes = judge(system, state, p)
        if OUTCOMES[modes.outcome] == outcome:
            return TrialAtEquilibrium(
                trial.functions, system, p, trial.faces, trial.guesses, state, modes.leading
            )
    raise SolveError(f"the function that was built has no {outcome} equilibrium where it should")
