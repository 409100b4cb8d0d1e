"""Admissible functions with a wanted outcome, built by cvxpy and then checked afresh."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from function_spaces.convex.programmes import nearest
from function_spaces.family import Family
from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import SolveError
from sensitivity.equilibria.newton import interior_equilibria
from sensitivity.model.system import System
from sensitivity.projected.meeting import Meeting
from sensitivity.verdicts.verdict import Witness

# Pieces of the spline, and whether they crowd around the equilibrium.
_SPLINES = ((200, False), (200, True), (600, True))
# Differences from the base are smoothed over this share of the domain.
_SMOOTHING = 0.08


@dataclass(frozen=True)
class Counterexample:
    """Tabulated functions, the system that they close, and its equilibrium."""

    functions: Mapping[str, Function]
    system: System
    p: FloatArray
    state: FloatArray
    eigenvalue: complex


def build_counterexample(section: Meeting, witness: Witness, outcome: str) -> Counterexample:
    """Return admissible functions through a witness; raise a SolveError if none passes the checks.

    What is checked is the interpolant of the table that users get, not the spline behind it.
    """
    for pieces, refine in _SPLINES:
        try:
            functions = {
                family.name: _member(family, witness.through[family.name], pieces, refine)
                for family in section.families
            }
            return _checked(section, functions, witness.state, outcome)
        except SolveError as error:
            failure = error
    raise failure


def _member(
    family: Family, through: tuple[float, float, float], pieces: int, refine: bool
) -> Function:
    spline = nearest(family, family.base, through, _SMOOTHING, pieces, refine)
    assert spline.spline is not None
    breaks = spline.spline.breaks
    s = np.union1d(breaks, (breaks[1:] + breaks[:-1]) / 2)
    table = Function.from_values(s, spline(s), spline(s, 1), spline(s, 2), family.variable)
    for violation in family.violations(table, 1e-6):
        raise SolveError(f"the function that was built breaks {violation}")
    return table


def _checked(
    section: Meeting, functions: Mapping[str, Function], near: FloatArray, outcome: str
) -> Counterexample:
    system = section.system.model.bind(functions)
    p = system.vector(section.parameters)
    box = system.box
    # The usual starts can miss one of two equilibria that a bent function puts close together.
    states = interior_equilibria(system, p, near[None])
    room = np.minimum(near - box[:, 0], box[:, 1] - near)
    for state in states[np.all(np.abs(states - near) <= 1e-4 * room, axis=1)]:
        jacobian = system.derivatives(state, p, 1)[1]
        leading = complex(max(np.linalg.eigvals(jacobian), key=lambda value: value.real))
        if np.linalg.slogdet(-jacobian)[0] > 0 and (leading.real < 0) == (outcome == "stable"):
            return Counterexample(functions, system, p, state, leading)
    raise SolveError(f"the function that was built has no {outcome} equilibrium where it should")
