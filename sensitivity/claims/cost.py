"""Estimates of work, in seconds on one core of a usual laptop.

A search is limited by these and not by the clock, so that every machine gives the same numbers.
They follow the times of published models, mostly within a factor of two. A model with many powers
or switches can take four times as long.
"""

from sensitivity.model.system import System


def orbit_cost(system: System, steps: float) -> float:
    """Return the cost of following and judging an orbit of so many steps."""
    return 2e-3 + steps * (1e-6 + 5e-7 * system.size)


def spectrum_cost(system: System) -> float:
    """Return the cost of finding an equilibrium beside a known one, with its eigenvalues."""
    return 5e-4 + 5e-9 * system.size**3
