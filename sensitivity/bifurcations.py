"""The bifurcations of a system over one, two or three parameters."""

from dataclasses import replace

import numpy as np

from function_spaces.functions import domain
from function_spaces.support.arrays import BoolArray, FloatArray
from function_spaces.support.errors import InputError, suggest
from sensitivity.continuation.branches import branch_diagram
from sensitivity.continuation.diagram import Diagram, SpecialPoint
from sensitivity.continuation.planes import plane_diagram
from sensitivity.continuation.surfaces import space_diagram
from sensitivity.continuation.tracks import Effort
from sensitivity.equilibria.faces import Ranges, faces_of
from sensitivity.equilibria.locus import run_along
from sensitivity.model.system import System

OUTSIDE_DOMAIN = "outside_domain"
#: How often a branch is switched to the doubled cycle, unless the user says otherwise.
DOUBLINGS = 2


def check_ranges(system: System, over: Ranges, place: str = "over") -> None:
    """Raise an InputError unless `over` gives ranges for one to three of a system's parameters."""
    if not 1 <= len(over) <= 3:
        cause = f"it names {len(over)} parameters"
        raise InputError(place, cause, "Give one, two or three, as in { K = [0.1, 12] }")
    for name, (low, high) in over.items():
        if name not in system.used_parameters:
            cause = f"the equations do not depend on '{name}'"
            raise InputError(place, cause, suggest(name, sorted(system.used_parameters)))
        if not 1e-9 * max(abs(low), abs(high)) < high - low < np.inf:
            cause = f"[{low:.12g}, {high:.12g}] is reversed, or narrower than 1e-9 of its ends"
            raise InputError(f"{place}.{name}", cause, "Write a wider range, the smaller end first")
        for lag in (one.lag for one in system.model.delayed if name in one.lag.names):
            if system.kind == "map":
                cause = "it is a number of generations, which cannot vary smoothly"
                raise InputError(f"{place}.{name}", cause, "Put it in the sweep")
            if any(system.model.constants([lag], {name: end})[0] < 0 for end in (low, high)):
                cause = f"the delay {lag} is negative at an end of this range"
                raise InputError(f"{place}.{name}", cause, "Keep it 0 or more")


def bifurcation_diagram(
    system: System,
    p: FloatArray,
    over: Ranges,
    effort: Effort | None = None,
    cycles: bool = False,
    doublings: int = DOUBLINGS,
) -> Diagram:
    """Find the bifurcations in the box, with no starting guess.

    Parameters
    ----------
    system, p
        The system and its vector; the values in it of the varied parameters are ignored.
    over
        The ranges of one, two or three parameters.
    effort
        How finely to search.
    cycles
        Whether to add cycles and connections, for up to two ranges. A forced system has nothing
        else.
    doublings
        How often a branch of cycles is switched to the doubled cycle.

    Returns
    -------
    Diagram
        With one range, branches of equilibria and their `fold`, `transcritical`, `pitchfork`
        and `hopf` points. With two, curves of those, and `cusp`, `bogdanov_takens` and
        `generalized_hopf` points. With three, curves of all these, and
        `bogdanov_takens_codim3` points.
    """
    check_ranges(system, over)
    diagram = Diagram(over)
    if system.model.period is None:
        search = (branch_diagram, plane_diagram, space_diagram)[len(over) - 1]
        diagram = search(faces_of(system, p, over), p, effort or Effort())
    if cycles or system.model.period is not None:
        from sensitivity.global_bifurcations.diagram import with_cycles

        diagram = with_cycles(system, p, diagram, doublings)
    return _marked(system, p, diagram)


def draw_diagram(
    system: System,
    p: FloatArray,
    over: Ranges,
    boundary: bool = True,
    cycles: bool = False,
    doublings: int = DOUBLINGS,
) -> Diagram:
    """Return the points and stops of one draw in one parameter, from fewer starts."""
    diagram = Diagram(over)
    if system.model.period is None:
        diagram = branch_diagram(faces_of(system, p, over), p, Effort(0.03, 12), boundary)
    if cycles or system.model.period is not None:
        from sensitivity.global_bifurcations.diagram import with_cycles

        diagram = with_cycles(system, p, diagram, doublings, hasty=True)
    return _marked(system, p, replace(diagram, curves=()))


def _marked(system: System, p: FloatArray, diagram: Diagram) -> Diagram:
    """Mark the points where an argument has left its domain, and clear what is only rounding."""
    widths = np.ptp(list(diagram.over.values()), axis=1)

    def marked(point: SpecialPoint) -> SpecialPoint:
        values = point.parameters
        if outside_domain(system, p, diagram.over, point.state[None], values[None])[0]:
            point = replace(point, status=OUTSIDE_DOMAIN)
        rounding = np.clip(np.nan_to_num(point.errors), 1e-13 * widths, 1e-7 * widths)
        return replace(point, parameters=np.where(np.abs(values) <= rounding, 0.0, values))

    return replace(diagram, points=tuple(map(marked, diagram.points)))


def outside_domain(
    system: System, p: FloatArray, over: Ranges, states: FloatArray, parameters: FloatArray
) -> BoolArray:
    """Tell for each row of states and parameters whether an argument leaves its domain."""
    arguments = np.empty((len(states), len(system.domains)))
    if system.model.period is not None:
        # Only whole cycles can tell, and they say so themselves.
        return np.zeros(len(states), bool)
    if len(system.domains):
        active = np.array([system.parameter_names.index(name) for name in over], np.int64)
        address = system.address(0, part="arguments")
        run_along(address, np.hstack([states, parameters]), p.copy(), active, arguments)
    return np.asarray(domain.outside_domain(arguments, *system.domains.T).any(axis=1))
