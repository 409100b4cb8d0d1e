"""What the orbit from one state settles on. The states' ranges must be finite."""

import numpy as np

from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import SolveError
from sensitivity.cycles.cycle import Cycle, close_steps
from sensitivity.cycles.forced import forced_states
from sensitivity.cycles.strobe import is_forced
from sensitivity.equilibria.finder import Equilibrium, EquilibriumSearch
from sensitivity.model.system import System
from sensitivity.regimes.attractors import OTHER_FATES, Attractor
from sensitivity.regimes.by_kind import simulated_starts, simulation_of


def attractor_from(system: System, p: FloatArray, state: FloatArray) -> Attractor:
    """Return the attractor that an orbit reaches, or raise SolveError if it reaches none.

    An equilibrium has one row of `path`, a cycle has its `cycle`, and anything else its
    `exponent`.
    """
    simulation = simulation_of(system, p, _equilibria(system, p))
    fate = int(simulation.fates(state[None])[0])
    if fate < 0:
        raise SolveError(f"The orbit reaches no attractor: {OTHER_FATES[fate]}.")
    return simulation.attractors[fate]


def cycle_from(system: System, p: FloatArray, state: FloatArray) -> Cycle | None:
    """Return the cycle that an orbit reaches, or None if it comes to rest.

    Raises
    ------
    SolveError
        If it does neither.
    """
    attractor = attractor_from(system, p, state)
    if attractor.cycle is None and len(attractor.path) > 1:
        raise SolveError(f"The orbit has no period: it ends in {attractor.name}.")
    return attractor.cycle


def simulated_cycles(system: System, p: FloatArray, scattered: int) -> list[Cycle]:
    """Return the forced orbits, and the cycles that some `simulated_starts` soon settle on."""
    equilibria = _equilibria(system, p)
    simulation = simulation_of(system, p, equilibria, hasty=True)
    simulation.fates(simulated_starts(system, p, equilibria, scattered))
    found = [attractor.cycle for attractor in simulation.attractors]
    for state in forced_states(system, p, 3 * scattered) if is_forced(system) else ():
        if not any(k and np.allclose(k.steps, state, 1e-4, 0) for k in found):
            found.insert(0, close_steps(system, p, state[None]))
    return [cycle for cycle in found if cycle is not None]


def _equilibria(system: System, p: FloatArray) -> list[Equilibrium]:
    return [] if is_forced(system) else EquilibriumSearch(system, p, 8)(p)
