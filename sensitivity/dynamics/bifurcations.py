"""The bifurcations of equilibria over one, two or three parameters."""

from dataclasses import replace

import numpy as np

from function_spaces.arrays import BoolArray, FloatArray
from function_spaces.errors import InputError, suggest
from sensitivity.dynamics.branches import branch_diagram
from sensitivity.dynamics.continuation import Effort
from sensitivity.dynamics.diagram import Diagram, Ranges
from sensitivity.dynamics.faces import Faces
from sensitivity.dynamics.locus import run_along
from sensitivity.dynamics.planes import plane_diagram
from sensitivity.dynamics.surfaces import space_diagram
from sensitivity.system import System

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


def local_diagram(
    system: System, p: FloatArray, over: Ranges, effort: Effort | None = None
) -> Diagram:
    """Find the bifurcations of equilibria in the box, with no starting guess.

    Parameters
    ----------
    system, p
        The system and its vector; the values in it of the varied parameters are ignored.
    over
        The ranges of one, two or three parameters.
    effort
        How finely to search.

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
    return _marked(system, p, search(faces, p, effort or Effort()))


def draw_diagram(system: System, p: FloatArray, over: Ranges, boundary: bool = True) -> Diagram:
    """Return the diagram of one draw in one parameter, with fewer starts and longer steps."""
    faces = Faces(system, p, over)
    return _marked(system, p, branch_diagram(faces, p, Effort(0.03, 12), boundary))


def _marked(system: System, p: FloatArray, diagram: Diagram) -> Diagram:
    """Set the status of the points at which a function's argument has left its domain."""
    over = diagram.over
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
    low, high = system.domains.T
    slack = 1e-9 * (high - low)
    return ((arguments < low - slack) | (arguments > high + slack)).any(axis=1)
