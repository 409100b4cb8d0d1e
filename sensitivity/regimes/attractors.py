"""Attractors, and the words for them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray
from sensitivity.cycles.cycle import Cycle, lineage
from sensitivity.cycles.strobe import is_forced
from sensitivity.equilibria.finder import Equilibrium
from sensitivity.equilibria.starts import starting_points
from sensitivity.model.system import System
from sensitivity.orbits.flow import Flow, to_coordinates
from sensitivity.regimes.behaviour import Behaviour
from sensitivity.regimes.classifier import classify
from sensitivity.regimes.exponents import Exponent

# The fate of an orbit is the index of its attractor, or one of these. An orbit at the BRINK has
# swung closer to the axes than can be followed, without settling there.
ELSEWHERE, UNSETTLED, BRINK = -1, -2, -3
OTHER_FATES = {
    ELSEWHERE: "orbits leave the box",
    BRINK: "orbits swing to the brink of extinction",
    UNSETTLED: "not settled",
}
# The steps within which a state that is driven below 0 must come back.
_STEPS_TO_RETURN = 2000


@dataclass(frozen=True, eq=False)
class Attractor:
    """An equilibrium (one row of `path`), a cycle, a drain (no row), or motion with an exponent."""

    name: str
    coexistence: bool
    path: FloatArray
    cycle: Cycle | None = None
    exponent: Exponent | None = None


def coexistence_word(system: System) -> str:
    """Return the word for an interior equilibrium; a state that can be negative is no density."""
    if min(system.box[:, 0].tolist()) < 0:
        return "equilibrium"
    return "persistence" if system.size == 1 else "coexistence"


def drains(system: System, p: FloatArray) -> dict[int, Attractor]:
    """Return an end for each density that is driven through 0 for good, as by a fixed harvest.

    A state whose equation brings it back from below 0 has only been given too narrow a range.
    """
    found: dict[int, Attractor] = {}
    if system.kind != "flow" or is_forced(system):
        return found
    for i in np.flatnonzero((system.box[:, 0] == 0) & ~system.per_capita).tolist():
        lost = np.arange(system.size) == i
        points = np.where(lost, 0.0, starting_points(system.box, 64))
        falls = system.derivatives(points, p, 0)[0][:, i] < 0
        if falls.all() or any(_stays_negative(system, p, point, i) for point in points[falls][:3]):
            found[i] = Attractor(loss_name(system, lost), False, np.empty((0, system.size)))
    return found


def _stays_negative(system: System, p: FloatArray, start: FloatArray, state: int) -> bool:
    orbit = classify(system, p, start, steps=_STEPS_TO_RETURN)
    return bool((orbit.path[:, state] <= 0).all())


def loss_name(system: System, absent: Iterable[bool]) -> str:
    """Return "y dies out" and the like."""
    names = [name for name, lost in zip(system.states, absent, strict=True) if lost]
    if len(names) == 1:
        return f"{names[0]} dies out"
    return "all die out" if len(names) == system.size else f"{listed(names)} die out"


def listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def equilibrium_attractor(system: System, state: FloatArray, where: str = "") -> Attractor:
    """Name an attracting equilibrium; `where` tells it from other interior ones."""
    path, rows = state[None], list(zip(state.tolist(), system.box.tolist(), strict=True))
    absent = [value <= 0 <= low for value, (low, _) in rows]
    if any(absent):
        return Attractor(loss_name(system, absent), False, path)
    if all(low < value < high for value, (low, high) in rows):
        rest = " at a fixed point" if system.kind == "map" else ""
        return Attractor(f"stable {coexistence_word(system)}{rest}{where}", True, path)
    return Attractor("orbits settle on the edge of the box", False, path)


def resting_attractors(system: System, equilibria: Sequence[Equilibrium]) -> list[Attractor]:
    """Name the stable equilibria, the interior ones first."""
    inside = [k.state for k in equilibria if k.stable and k.interior]
    places = positions(system, np.array(inside))
    return [
        *(equilibrium_attractor(system, *pair) for pair in zip(inside, places, strict=True)),
        *(
            equilibrium_attractor(system, k.state)
            for k in equilibria
            if k.stable and not k.interior
        ),
    ]


def cycle_attractor(system: System, cycle: Cycle, count: int, absent: BoolArray) -> Attractor:
    """Name an attracting cycle, which may take `count` generations or periods of a forcing."""
    cycle = lineage(cycle)[-1] if cycle.loop else cycle
    name = "a doubled cycle" if cycle.doublings else "a stable cycle"
    if is_forced(system):
        if count == 1 and absent.any():
            return Attractor(loss_name(system, absent), False, cycle.path, cycle)
        name = f"{name} of {count} forcing periods" if count > 1 else "a stable forced orbit"
    elif system.kind == "map":
        name = f"a stable cycle of period {count}"
    return Attractor(while_lost(system, name, absent), not absent.any(), cycle.path, cycle)


def motion_name(system: System, found: Behaviour) -> str:
    """Name motion that is no limit cycle."""
    # Where two frequencies stand in a whole ratio, long neutral cycles fill a torus.
    if found.kind == "torus" or (found.kind == "cycles" and found.returns > 2):
        return "an invariant circle" if system.kind == "map" else "a torus"
    return {"chaos": "chaos", "cycles": "neutral cycles"}.get(found.kind, "irregular oscillations")


def while_lost(system: System, motion: str, absent: BoolArray) -> str:
    return f"{motion} while {loss_name(system, absent)}" if absent.any() else motion


def positions(system: System, states: FloatArray) -> list[str]:
    """Return words that tell equilibria apart, by the state in which they differ most."""
    if len(states) < 2:
        return [""] * len(states)
    spread = np.ptp(states, axis=0) / np.ptp(system.box, axis=1)
    # The first state that differs at all keeps the words the same from one draw to the next.
    i = int(np.argmax(spread > 1e-6))
    levels = {2: ["low", "high"], 3: ["low", "middle", "high"]}.get(len(states))
    levels = levels or [f"level {k + 1} of" for k in range(len(states))]
    return [f" at {levels[rank]} {system.states[i]}" for rank in states[:, i].argsort().argsort()]


def neighbourhoods(
    system: System, flow: Flow, states: FloatArray, chosen: FloatArray
) -> FloatArray:
    """Return a box (k, 2, n) round each chosen equilibrium, in the integrator's coordinates.

    It is a thousandth of the way to the axes and to the other equilibria, in each state.
    """
    widths = np.ptp(system.box, axis=1)
    marks = np.vstack([states, np.zeros(system.size)])
    apart = np.abs(chosen[:, None] - marks)
    room = np.where(apart > 1e-9 * widths, apart, widths).min(axis=1)
    return to_coordinates(flow, chosen[:, None] + np.array([[-1e-3], [1e-3]]) * room[:, None])
