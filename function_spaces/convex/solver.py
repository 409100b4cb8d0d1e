"""The one way in which a convex programme is solved."""

import warnings
from typing import Any

import numpy as np

from function_spaces.support.errors import SolveError

# Tried in turn after the caller's own options: Clarabel's usual tolerances, then other numerics.
_RETRIES: tuple[dict[str, Any], ...] = (
    {},
    {"equilibrate_enable": False},
    {"static_regularization_constant": 1e-11, "max_iter": 400},
)


def minimise(
    objective: Any, constraints: list[Any], *, checked: bool = False, **options: float
) -> float:
    """Return the minimum: +inf if the programme is infeasible, and −inf if it is unbounded.

    The solver is named because OSQP, cvxpy's choice for quadratic programmes, breaks
    constraints by 3e-5. An answer that the solver calls inaccurate may be wrong in the fourth
    digit, so it raises a SolveError, unless it is a solution that the caller has `checked` itself.
    """
    import cvxpy

    return solved(cvxpy.Problem(cvxpy.Minimize(objective), constraints), checked=checked, **options)


def solved(problem: Any, *, checked: bool = False, **options: float) -> float:
    """Solve a programme that has been stated, as `minimise` does."""
    import cvxpy

    trusted = {cvxpy.OPTIMAL, cvxpy.INFEASIBLE, cvxpy.UNBOUNDED}
    trusted |= {cvxpy.OPTIMAL_INACCURATE} if checked else set()
    for settings in (options, *(retry for retry in _RETRIES if retry != options)):
        with warnings.catch_warnings(), np.errstate(over="ignore"):
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            try:
                problem.solve(solver=cvxpy.CLARABEL, warm_start=False, max_threads=1, **settings)
            except cvxpy.SolverError:
                status = "numerical_error"
                continue
        status = problem.status
        if status in trusted:
            return float(problem.value)
    raise SolveError(f"the convex solver found no accurate answer (its status was {status})")
