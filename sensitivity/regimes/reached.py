"""What the orbit from one state settles on."""

from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import SolveError
from sensitivity.cycles.cycle import Cycle
from sensitivity.equilibria.finder import EquilibriumSearch
from sensitivity.model.system import System
from sensitivity.orbits.flow import flow_of
from sensitivity.regimes.attractors import OTHER_FATES, Attractor
from sensitivity.regimes.regimes import _simulated_starts
from sensitivity.regimes.simulation import Simulation


def attractor_from(system: System, p: FloatArray, state: FloatArray) -> Attractor:
    """Return the attractor that an orbit reaches, or raise SolveError if it reaches none.

    An equilibrium has one row of `path`, a cycle has its `cycle`, and anything else its
    `exponent`.
    """
    simulation = Simulation(system, flow_of(system, p), EquilibriumSearch(system, p)(p))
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


def simulated_cycles(system: System, p: FloatArray) -> list[Cycle]:
    """Return the cycles that a few orbits settle on."""
    equilibria = EquilibriumSearch(system, p, 8)(p)
    simulation = Simulation(system, flow_of(system, p), equilibria)
    simulation.fates(_simulated_starts(system, equilibria)[:-8])
    return [k.cycle for k in simulation.attractors if k.cycle]
