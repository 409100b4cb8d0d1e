"""The equilibrium that goes with an orbit: the one that it reaches, or else goes round."""

import numpy as np

from function_spaces.support.arrays import FloatArray
from sensitivity.equilibria.batches import newton_batch
from sensitivity.equilibria.rough import SteadyEquations, typical_sizes
from sensitivity.equilibria.stability import outcome_at
from sensitivity.model.system import System
from sensitivity.regimes.behaviour import Behaviour
from sensitivity.spectra.linearisation import STABLE, UNSTABLE

_STARTS, _NEWTON_STEPS = 8, 60
# An orbit goes round an equilibrium that lies within so many of its swings from its mean.
_SWINGS = 3


def equilibrium_of(system: System, p: FloatArray, orbit: Behaviour) -> FloatArray | None:
    """Return the equilibrium of an orbit, with absent states exactly 0; None if none is found."""
    if orbit.kind in ("settles", "grows") or system.model.events or not system.model.autonomous:
        return orbit.equilibrium
    own = [system.model.all_states.index(name) for name in system.states]
    late, mean, absent = orbit.motion.states[:, own], orbit.mean[own], orbit.absent[own]
    on_orbit = late[:: len(late) // _STARTS + 1]
    starts = np.where(absent, 0.0, np.vstack([mean, (on_orbit + mean) / 2]))
    free, positive = np.tile(~absent, (len(starts), 1)), orbit.path.min(axis=0) >= 0
    equations, sizes = SteadyEquations(system, p), typical_sizes(orbit.path)
    ends = newton_batch(equations.linearised, starts, free, positive, sizes, _NEWTON_STEPS)
    for root in ends.states[ends.converged]:
        is_near = np.abs(root - mean) <= _SWINGS * (np.ptp(late, axis=0) + 1e-3 * np.abs(root))
        if is_near.all() and outcome_at(system, root, p) in (STABLE, UNSTABLE):
            return np.asarray(root)
    return None
