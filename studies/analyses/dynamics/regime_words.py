"""Sentences that `[cycles]`, `[orbits]` and `[regimes]` share."""

from collections.abc import Mapping, Sequence
from typing import Any

SIMULATION_NOTE = (
    "Attractors were found by simulation. That shows no unstable cycle, and misses an attractor "
    "whose basin holds none of the starts; only planar models can be searched completely."
)
INTEGRATOR = (
    "Orbits were integrated with Dormand and Prince's method of order 8, and where the equations "
    "were stiff with the extrapolated linearly implicit Euler method; densities with an invariant "
    "axis were integrated as logarithms."
)
STEPPING = (
    "Orbits were integrated with an explicit Runge–Kutta method of Dormand and Prince, and where "
    "the equations were stiff with an implicit one. Steps ended at every event and switch, and at "
    "the kinks that delays pass on."
)


def search_method(planar: bool) -> str:
    """Return the paragraph on how cycles were found."""
    if planar:
        return (
            "Limit cycles were found as the fixed points of the return map on a ray from each "
            "interior node or focus, sampled adaptively and refined by Newton's method in the "
            "direction of time in which the cycle attracts. A multiplier is the exponential of the "
            f"divergence integrated over one period. {INTEGRATOR}"
        )
    return (
        "Attractors were found by simulation, from starts spread over the box of states and next "
        "to each unstable interior equilibrium. An orbit that nearly repeated was closed by "
        "Newton's method on its return map, whose largest eigenvalue in modulus is the "
        f"multiplier. {INTEGRATOR}"
    )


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
