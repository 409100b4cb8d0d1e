"""The table behind the orbit diagram of `[bifurcations]`, and its sentences."""

from collections.abc import Collection
from typing import Any

import pandas as pd

from function_spaces.support.arrays import FloatArray
from sensitivity.continuation.diagram import Diagram
from sensitivity.model.system import System

NAME = "orbit_diagram"
MOST_STATES = 4


def columns(taken: Collection[str]) -> list[str]:
    """Return the columns after the parameter's, with an underscore where a name is taken."""
    return [name + "_" * (name in taken) for name in ("state", "value", "status")]


def rows(
    system: System, p: FloatArray, diagram: Diagram, labels: Collection[str]
) -> list[dict[str, Any]]:
    """Return a row for each value that an orbit keeps taking, and one for an orbit that fails."""
    from sensitivity.global_bifurcations.orbit_diagram import visits

    states = system.model.all_states[:MOST_STATES]
    names = (*diagram.over, *columns([*diagram.over, *labels]))
    return [
        dict(zip(names, (visit.parameter, state, value, visit.status), strict=True))
        for visit in visits(system, p, diagram, states)
        for state, values in zip(states, visit.values, strict=True)
        for value in values.tolist()
    ]


def sentences(table: pd.DataFrame, parameter: str) -> list[str]:
    """Say where orbits could not be followed or left a domain, if anywhere."""
    if table.empty:
        return []
    from sensitivity.orbits.simulate import ENDINGS

    reasons = {name: f"an orbit is missing, since {why}" for name, why in ENDINGS.items()}
    reasons["outside_domain"] = "an orbit takes a function beyond its domain"
    found = []
    for status, part in table.groupby("status"):
        if status != "ok":
            low, high, count = part[parameter].agg(["min", "max", "nunique"])
            place = f"{count:.0f} values of {parameter} from {low:.4g} to {high:.4g}"
            place = place if count > 1 else f"{parameter} = {low:.4g}"
            found.append(f"In the orbit diagram, at {place}, {reasons[str(status)]}.")
    return found


def method(is_map: bool) -> str:
    """Return the sentence on how the diagram was made."""
    from sensitivity.global_bifurcations import orbit_diagram as made

    count = made.MAP_PLACES if is_map else made.PLACES
    shown = f"up to {made.SHOWN} of the last {'generations' if is_map else 'peaks and troughs'}"
    return (
        f" For the orbit diagram, orbits were followed at {count} values of the parameter, "
        f"from the initial state and from beside each interior equilibrium; it shows {shown}. "
        "Next to a bifurcation some of the approach remains."
    )
