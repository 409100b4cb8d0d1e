"""The orbits that enter and leave the saddles of a planar system."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from function_spaces.support.arrays import FloatArray
from sensitivity.cycles.planar import SADDLE, Skeleton
from sensitivity.equilibria.newton import newton
from sensitivity.model.system import System
from sensitivity.orbits.flow import FACTORED, SIGNED, Flow, to_coordinates

# A separatrix starts this far along its eigenvector, as a share of its saddle's clearance.
_START = 1e-6


@dataclass(frozen=True, eq=False)
class Separatrix:
    """One side of a saddle's unstable (`direction` 1) or stable (−1) manifold.

    Lengths are in `units` for each state: `heading` has length 1, and `clearance` is the
    distance from the saddle to the nearest other equilibrium. `span` leaves out those on the
    axes, which no loop can surround.
    """

    saddle: FloatArray
    heading: FloatArray
    direction: float
    units: FloatArray
    clearance: float
    span: float

    def start(self, flow: Flow) -> FloatArray:
        """Return its first point, in the integrator's coordinates."""
        shift = _START * self.clearance * self.heading * self.units
        return to_coordinates(flow, self.saddle + shift)

    def followed(self, system: System, flow: Flow) -> Separatrix | None:
        """Return the same separatrix at the flow's parameters, if its saddle is still near."""
        saddle, widths = self.saddle.copy(), np.ptp(system.box, axis=1)
        # A saddle may leave the model's box, but not an invariant axis.
        on_axis = (saddle == 0) & (flow.kinds >= FACTORED)
        box = saddle[:, None] + np.where(on_axis, 0.0, widths)[:, None] * [-1, 1]
        if not newton(system.address(1), flow.p, box, saddle, np.empty(6)):
            return None
        jacobian = system.derivatives(saddle, flow.p, 1)[1]
        heading = _eigenvector(jacobian, self.units, self.direction)
        moved = np.linalg.norm((saddle - self.saddle) / self.units)
        if heading is None or moved > self.clearance:
            return None
        heading *= math.copysign(1, heading @ self.heading)
        found = replace(self, saddle=saddle, heading=heading)
        return found if found.is_inside(flow) else None

    def is_inside(self, flow: Flow) -> bool:
        """Say whether it runs off the axes and has no negative density."""
        on_axis = (flow.kinds != SIGNED) & (self.saddle <= 0)
        return bool((self.heading[on_axis] > 1e-9).all())


def separatrices(system: System, flow: Flow, skeleton: Skeleton) -> list[Separatrix]:
    """Return the separatrices of every saddle, except those that lie on an axis."""
    states, widths = skeleton.states, np.ptp(system.box, axis=1)
    found = []
    for saddle in states[np.equal(skeleton.roles, SADDLE)]:
        spread = np.ptp(states, axis=0)
        units = np.where(spread > 1e-7 * widths, spread, widths * (spread / widths).max())
        units = units if len(states) > 1 else widths
        jacobian = system.derivatives(saddle, flow.p, 1)[1]
        for direction in (1.0, -1.0):
            heading = _eigenvector(jacobian, units, direction)
            if heading is not None:
                room = distances(flow, states, saddle, units)
                found += [Separatrix(saddle, k * heading, direction, units, *room) for k in (1, -1)]
    return [separatrix for separatrix in found if separatrix.is_inside(flow)]


def distances(
    flow: Flow, states: FloatArray, saddle: FloatArray, units: FloatArray
) -> tuple[float, float]:
    """Return a saddle's clearance and span."""
    off_axes = ((states > 0) | (flow.kinds == SIGNED)).all(axis=1)
    return clearance(states, saddle, units), clearance(states[off_axes], saddle, units)


def clearance(states: FloatArray, saddle: FloatArray, units: FloatArray) -> float:
    """Return the distance from one of the equilibria to the next."""
    apart = np.linalg.norm((states - saddle) / units, axis=1)
    return float(apart[apart > 1e-7].min(initial=0.5))


def _eigenvector(jacobian: FloatArray, units: FloatArray, direction: float) -> FloatArray | None:
    """Return a saddle's growing or decaying direction, or None for any other equilibrium."""
    (a, b), (c, d) = (jacobian * units / units[:, None]).tolist()
    if not a * d - b * c < 0:
        return None
    value = (a + d) / 2 + direction * math.sqrt((a - d) ** 2 / 4 + b * c)
    x, y = max((b, value - a), (value - d, c), key=lambda pair: math.hypot(*pair))
    return np.array([x, y]) / math.copysign(math.hypot(x, y), x + 0.618 * y)
