"""Sentences that `[cycles]`, `[orbits]` and `[regimes]` share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

SIMULATION_NOTE = (
    "Attractors were found by simulation, which misses one whose basin holds none of the starts; "
    "only flows in the plane can be searched completely."
)
COLLOCATION = (
    "Cycles were solved for by Newton's method: in a smooth flow by Gauss collocation of degree 4 "
    "on an adaptive mesh, and in a map or under forcing that jumps from one step or period to the "
    "next. The error of the Floquet multipliers of a free cycle was estimated from the trivial one."
)
INTEGRATOR = (
    "Orbits were integrated with Dormand and Prince's method of order 8, and where the equations "
    "were stiff with an implicit one; densities with an invariant axis were integrated as "
    "logarithms."
)
STEPPING = (
    "Orbits were integrated with an explicit Runge–Kutta method of Dormand and Prince, and where "
    "the equations were stiff with an implicit one. Steps ended at every event and switch, and at "
    "the kinks that delays pass on."
)


def search_method(planar: bool, delayed: bool = False) -> str:
    """Return the paragraph on how cycles were found."""
    if planar:
        return (
            "Limit cycles were found as the fixed points of the return map on a ray from each "
            "interior node or focus, sampled adaptively and refined by Newton's method in the "
            "direction of time in which the cycle attracts. A multiplier is the exponential of the "
            f"divergence integrated over one period. {INTEGRATOR}"
        )
    cycles = (
        "Every start was a constant history. A cycle is motion whose returns to a section had "
        "stopped changing; its period was measured again on a longer orbit, and the difference "
        "is its error."
    )
    return (
        "Attractors were found by simulation, from the initial state, from starts spread over the "
        "box of states, and from next to each unstable interior equilibrium. Motion that did not "
        "repeat was called chaos if its largest Lyapunov exponent was positive beyond its error, "
        f"and a torus or invariant circle if that was 0. {cycles if delayed else COLLOCATION} "
        f"{STEPPING}"
    )


def centre_note(regimes: Iterable[object]) -> list[str]:
    """Return a sentence if some of the regimes have neutral cycles."""
    if not any("neutral cycles" in str(name) for name in regimes):
        return []
    return [
        "Where cycles are neutral the equilibrium is a centre: closed orbits surround it, and the "
        "start decides their size. The least change of a formula can make it stable or unstable."
    ]


def place_of(row: Mapping[str, Any], axes: Sequence[str]) -> str:
    """Return a sweep point as `R3, m = 0.96`."""
    return ", ".join(
        str(row[name])
        if name == "case"
        else f"{name} = {row[name]}"
        if isinstance(row[name], str)
        else f"{name} = {row[name]:g}"
        for name in axes
    )
