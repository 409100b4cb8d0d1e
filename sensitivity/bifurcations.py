"""The bifurcations of a system over one, two or three parameters."""

from dataclasses import replace

import numpy as np

from function_spaces.functions import domain
from function_spaces.support.arrays import BoolArray, FloatArray
from function_spaces.support.errors import InputError, suggest
from sensitivity.continuation.branches import branch_diagram
from sensitivity.continuation.diagram import Diagram
from sensitivity.continuation.planes import plane_diagram
from sensitivity.continuation.surfaces import space_diagram
from sensitivity.continuation.tracks import Effort
from sensitivity.equilibria.faces import Faces, Ranges
from sensitivity.equilibria.locus import run_along
from sensitivity.model.system import System

OUTSIDE_DOMAIN = "outside_domain"


def check_ranges(system: System, over: Ranges, place: str = "over") -> None:
    """Raise an InputError unless `over` gives ranges for one to three of a system's parameters."""
    if not 1 <= len(over) <= 3:
        cause = f"it names {len(over)} parameters"
        raise InputError(place, cause, "Give one, two or three, as in { K = [0.1, 12] }")
    for name, (low, high) in over.items():
        if name not in system.parameter_names:
            cause = f"the equations do not depend on '{name}'"
            raise InputError(place, cause, suggest(name, system.parameter_names))
        if not 1e-9 * max(abs(low), abs(high)) < high - low < np.inf:
            cause = f"[{low:.12g}, {high:.12g}] is reversed, or narrower than 1e-9 of its ends"
            raise InputError(f"{place}.{name}", cause, "Write a wider range, the smaller end first")


def bifurcation_diagram(
    system: System, p: FloatArray, over: Ranges, effort: Effort | None = None, cycles: bool = False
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
        Whether to add limit cycles and connections, for two states and up to two ranges.

    Returns
    -------
    Diagram
        With one range, branches of equilibria and their `fold`, `transcritical`, `pitchfork`
        and `hopf` points. With two, curves of those, and `cusp`, `bogdanov_takens` and
        `generalized_hopf` points. With three, curves of all these, and
        `bogdanov_takens_codim3` points.
    """
    check_ranges(system, over)
    faces = Faces(system, p, over)
    search = (branch_diagram, plane_diagram, space_diagram)[len(over) - 1]
    return _completed(system, p, search(faces, p, effort or Effort()), cycles)


def draw_diagram(
    system: System, p: FloatArray, over: Ranges, boundary: bool = True, cycles: bool = False
) -> Diagram:
    """Return the points and stops of one draw in one parameter, from fewer starts."""
    diagram = branch_diagram(Faces(system, p, over), p, Effort(0.03, 12), boundary)
    return replace(_completed(system, p, diagram, cycles), curves=())


def _completed(system: System, p: FloatArray, diagram: Diagram, cycles: bool) -> Diagram:
    """Add the cycles if asked, and mark the points where an argument has left its domain."""
    over = diagram.over
    if cycles:
        from sensitivity.global_bifurcations.diagram import with_cycles

        diagram = with_cycles(system, p, diagram)
    points = tuple(
        replace(point, status=OUTSIDE_DOMAIN)
        if outside_domain(system, p, over, point.state[None], point.parameters[None])[0]
        else point
        for point in diagram.points
    )
    return replace(diagram, points=points)


def outside_domain(
    system: System, p: FloatArray, over: Ranges, states: FloatArray, parameters: FloatArray
) -> BoolArray:
    """Tell for each row of states and parameters whether an argument leaves its domain."""
    arguments = np.empty((len(states), len(system.domains)))
    if len(system.domains):
        active = np.array([system.parameter_names.index(name) for name in over], np.int64)
        address = system.address(0, part="arguments")
        run_along(address, np.hstack([states, parameters]), p.copy(), active, arguments)
    return np.asarray(domain.outside_domain(arguments, *system.domains.T).any(axis=1))
