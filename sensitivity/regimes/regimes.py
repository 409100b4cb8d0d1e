"""Regimes: what a system does in the long run, in words."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from function_spaces.support.arrays import FloatArray, IntArray
from function_spaces.support.errors import SolveError
from sensitivity.cycles.cycle import Cycle, lineage, same_cycle
from sensitivity.cycles.planar import (
    QUICK,
    SOURCE,
    THOROUGH,
    UNDECIDED,
    CycleSearch,
    PlanarCycle,
    SearchEffort,
    Skeleton,
    is_planar,
)
from sensitivity.cycles.strobe import follow, is_forced, step_time
from sensitivity.equilibria.finder import Equilibrium, EquilibriumSearch
from sensitivity.model.system import System
from sensitivity.orbits.courses import left_domains
from sensitivity.regimes.attractors import (
    OTHER_FATES,
    UNSETTLED,
    Attractor,
    coexistence_word,
    listed,
)
from sensitivity.regimes.basins import Basins
from sensitivity.regimes.simulation import Simulation
from sensitivity.regimes.starts import SIMULATED_STARTS, box_points, simulated_starts


@dataclass(frozen=True, eq=False)
class Regime:
    """The long-run behaviour of one system.

    Attributes
    ----------
    name
        Such as "stable coexistence inside an unstable cycle, or y dies out".
    persistent
        Whether all states can last together: on an attractor, or on neutral cycles.
    cycles
        For a planar system all limit cycles, inner ones first; otherwise the attracting ones.
    outside
        The functions whose argument leaves their domain on a cycle or at an interior equilibrium.
    basins
        It gives the fate of further starts, until its search is run again.
    skeleton
        Only for a planar system.
    """

    name: str
    persistent: bool
    cycles: Sequence[Cycle]
    outside: tuple[str, ...]
    basins: Basins | Simulation
    skeleton: Skeleton | None = None

    @property
    def attractors(self) -> Sequence[Attractor]:
        return self.basins.attractors

    @property
    def neutral(self) -> bool:
        """Whether closed orbits fill a ring, in which nothing attracts."""
        return self.skeleton is not None and self.skeleton.neutral

    def coexisting(self, fates: IntArray) -> float:
        """Return the share of some fates that are coexistence."""
        kept = [index for index, attractor in enumerate(self.attractors) if attractor.coexistence]
        return float(np.isin(fates, kept).mean())


class RegimeSearch:
    """The search for one system, prepared once and run for any number of vectors p.

    A planar system is searched by its return maps unless `simulate` is set, any other by
    simulation. One search serves one thread.
    """

    def __init__(
        self, system: System, p: FloatArray, effort: SearchEffort = QUICK, simulate: bool = False
    ) -> None:
        self.system = system
        planar = is_planar(system.model) and not simulate
        self.planar = CycleSearch(system, p, effort) if planar else None
        self._equilibria = self.planar.equilibria if self.planar else None
        if not planar and not is_forced(system):
            self._equilibria = EquilibriumSearch(system, p)

    def __call__(self, p: FloatArray) -> Regime:
        """Return the regime, or raise SolveError."""
        if self.planar is None:
            return self._simulated(p)
        system, skeleton = self.system, self.planar(p)
        if skeleton.roles.count(UNDECIDED) > 1:
            undecided = skeleton.states[np.equal(skeleton.roles, UNDECIDED)]
            self._require_isolated(p, [self.planar.equilibria.classify(k, p) for k in undecided])
        basins = Basins(system, self.planar.flow, skeleton)
        persistent = skeleton.neutral or any(
            attractor.coexistence for attractor in basins.attractors
        )
        losses = _losses(basins.attractors)
        if not persistent and not losses:
            losses = _other_fates(basins.fates(box_points(system, p, SIMULATED_STARTS)))
        name = _joined(_nests(system, skeleton, basins), persistent, losses)
        paths = [skeleton.states[list(skeleton.centres)], *(k.path for k in skeleton.cycles)]
        outside = outside_domains(system, p, np.concatenate(paths))
        return Regime(name, persistent, skeleton.cycles, outside, basins, skeleton)

    def _require_isolated(self, p: FloatArray, equilibria: Sequence[Equilibrium]) -> None:
        search = self._equilibria
        if search and not all(search.is_isolated(equilibrium, p) for equilibrium in equilibria):
            raise SolveError(
                "The equilibria form a line, so the end depends on the start and there is no "
                "regime to name; eliminate the conserved quantity, or follow single orbits."
            )

    def _simulated(self, p: FloatArray) -> Regime:
        system, equilibria = self.system, self._equilibria(p) if self._equilibria else []
        self._require_isolated(p, equilibria)
        inside = np.array([k.state for k in equilibria if k.interior]).reshape(-1, system.size)
        simulation = Simulation(system, p, equilibria)
        fates = simulation.fates(simulated_starts(system, p, equilibria))
        attractors, others = simulation.attractors, _other_fates(fates)
        kept = sorted(k.name for k in attractors if k.coexistence)
        words = [name if kept.count(name) == 1 else f"{name} ({kept.count(name)})" for name in kept]
        nothing = f"{'unstable' if len(inside) else 'no'} {coexistence_word(system)}"
        losses = _losses(attractors) if attractors else others
        name = _joined(", or ".join(dict.fromkeys(words)) or nothing, bool(kept), losses)
        cycles = [k.cycle for k in attractors if k.cycle is not None]
        outside = outside_domains(system, p, inside)
        for attractor in (k for k in attractors if len(k.path) > 1):
            outside += _outside_along(system, p, attractor)
        return Regime(name, bool(kept), cycles, tuple(dict.fromkeys(outside)), simulation)


def regime_name(system: System, p: FloatArray) -> str:
    """Return the regime of one system in words, or raise SolveError."""
    return RegimeSearch(system, p, THOROUGH)(p).name


def all_cycles(regime: Regime) -> list[Cycle]:
    """Return a regime's cycles, then the others that its simulation can show."""
    found = list(regime.cycles)
    if isinstance(regime.basins, Simulation):
        for cycle in [*regime.cycles, *regime.basins.hidden_cycles()]:
            for member in lineage(cycle):
                at_rest = (
                    member.field is not None and member.field.generations and member.period == 1
                )
                if not at_rest and not any(same_cycle(member, other) for other in found):
                    found.append(member)
    return found


def outside_domains(
    system: System, p: FloatArray, states: FloatArray, times: FloatArray | float = 0.0
) -> tuple[str, ...]:
    """Return the functions whose argument is outside their domain at any of the states."""
    calls = system.model.dynamic_calls if is_forced(system) else system.model.calls
    if not len(states) or not calls:
        return ()
    if is_forced(system):
        arguments = system.evaluate([call.argument for call in calls], states, p, times)
    else:
        arguments = system.derivatives(states, p, 0, part="arguments")[0]
    return left_domains(system, calls, arguments)


def _outside_along(system: System, p: FloatArray, attractor: Attractor) -> tuple[str, ...]:
    """Return the functions whose argument leaves its domain on an attractor that moves."""
    if attractor.cycle is not None:
        return outside_domains(system, p, attractor.path, attractor.cycle.times)
    if not (is_forced(system) and system.model.dynamic_calls) or system.model.delayed:
        return outside_domains(system, p, attractor.path)
    shares = np.arange(40) / 40
    paths = follow(system, p, attractor.path[-300:], shares, 1e-6).values
    times = np.tile(shares * step_time(system, p), len(paths))
    return outside_domains(system, p, paths.reshape(-1, system.size), times)


def _nests(system: System, skeleton: Skeleton, basins: Basins) -> str:
    """Describe each node or focus with the cycles round it, from the inside out."""
    word = coexistence_word(system)
    if not skeleton.centres:
        return f"{word} only at a saddle" if skeleton.interior.any() else f"no {word}"

    def rings(cycles: list[PlanarCycle]) -> str:
        return "".join(f" inside {'a stable' if k.stable else 'an unstable'} cycle" for k in cycles)

    nests = []
    for index, centre in skeleton.centres.items():
        own = [cycle for cycle in skeleton.cycles if cycle.encloses == (index,)]
        if centre.neutral and skeleton.roles[index] != SOURCE:
            kind = "neutral cycles round"
        else:
            kind = "stable" if basins.attracts(index) else "unstable"
        nests.append(f"{kind} {word}{basins.places[index]}{rings(own)}")
    shared = [cycle for cycle in skeleton.cycles if len(cycle.encloses) > 1]
    return listed(nests) + (f", together{rings(shared)}" if shared else "")


def _losses(attractors: Sequence[Attractor]) -> list[str]:
    return sorted({k.name for k in attractors if not k.coexistence}, reverse=True)


def _other_fates(fates: IntArray) -> list[str]:
    """Name the ends of orbits that reach no attractor; one without an end may hide an attractor."""
    if (fates == UNSETTLED).any():
        raise SolveError("Some orbits had not settled on an attractor.")
    return [name for fate, name in OTHER_FATES.items() if fate in fates]


def _joined(interior: str, persistent: bool, losses: Sequence[str]) -> str:
    """Add what else can happen: after "or" if coexistence can last, after a colon if not."""
    if persistent:
        return ", or ".join([interior, *losses])
    return f"{interior}: {', or '.join(losses)}"
