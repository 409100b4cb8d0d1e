"""What the orbit from one state settles on. The states' ranges must be finite."""

from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import SolveError
from sensitivity.cycles.cycle import Cycle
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


def simulated_cycles(system: System, p: FloatArray) -> list[Cycle]:
    """Return the cycles that a few orbits settle on, and under forcing the forced orbits."""
    equilibria = _equilibria(system, p)
    simulation = simulation_of(system, p, equilibria, hasty=True)
    simulation.fates(simulated_starts(system, p, equilibria, 4))
    forced = simulation.hidden_cycles() if is_forced(system) else []
    return [
        *(k for k in forced if len(k.steps) == 1),
        *(k.cycle for k in simulation.attractors if k.cycle),
    ]


def _equilibria(system: System, p: FloatArray) -> list[Equilibrium]:
    return [] if is_forced(system) else EquilibriumSearch(system, p, 8)(p)
