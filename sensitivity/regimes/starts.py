"""Where the orbits of a simulation start within the box."""

from collections.abc import Sequence

import numpy as np

from function_spaces.support.arrays import FloatArray
from sensitivity.equilibria.finder import Equilibrium
from sensitivity.equilibria.local import has_start, is_local, start_of
from sensitivity.equilibria.starts import starting_points, unit_points
from sensitivity.model.system import System

#: The scattered starts of a simulation.
SIMULATED_STARTS = 12


def box_points(system: System, p: FloatArray, count: int) -> FloatArray:
    """Return starts spread evenly over that part of the box which the conserved totals allow."""
    # The first point is the middle of the box, where a symmetric model has an equilibrium.
    tried = count * (50 if system.model.margins else 1)
    unit = np.clip(unit_points(system.size, tried + 1)[1:], 1e-4, 1 - 1e-4)
    points = system.box[:, 0] + unit * np.ptp(system.box, axis=1)
    if tried > count:
        points = points[np.argsort(~_allowed(system, p, points), kind="stable")[:count]]
    return _drawn_in(system, p, points)


def simulated_starts(
    system: System, p: FloatArray, equilibria: Sequence[Equilibrium], count: int = SIMULATED_STARTS
) -> FloatArray:
    """Return the initial state, a state beside each unstable interior equilibrium, and others.

    The `count` others are scattered over the box, unless the model is too large for that.
    """
    nudge = box_points(system, p, 1)[0]
    near = [k.state + 1e-3 * (nudge - k.state) for k in equilibria if k.interior and not k.stable]
    if has_start(system.model):
        # An initial state may be an unstable equilibrium, or lack a species that would invade.
        start = system.initial(p)
        near.insert(0, start + 1e-6 * (nudge - start))
    count = max(0 if is_local(system.model) else count, 1 - len(near))
    scattered = starting_points(system.box, 1 + count)[1:]
    return np.vstack([*near, _drawn_in(system, p, scattered)])


def _allowed(system: System, p: FloatArray, points: FloatArray) -> np.ndarray:
    return np.asarray((system.derivatives(points, p, 0, part="margins")[0] >= 0).all(axis=-1))


def _drawn_in(system: System, p: FloatArray, points: FloatArray) -> FloatArray:
    """Move points towards the initial state until no eliminated state is outside its range."""
    if not system.model.margins or not len(points):
        return points
    anchor = start_of(system, p)
    # From an initial state on a wall, only some directions lead inside.
    for target in (np.maximum(system.box[:, 0], np.minimum(anchor, 0.0)), anchor):
        moved = points.copy()
        for _ in range(40):
            outside = ~_allowed(system, p, moved)
            moved[outside] += 0.3 * (target - moved[outside])
        points = np.where(_allowed(system, p, moved)[:, None], moved, points)
    return np.where(_allowed(system, p, points)[:, None], points, anchor)
