"""The one way in which a convex programme is solved."""

import warnings
from typing import Any

import numpy as np

from function_spaces.support.errors import SolveError


def minimise(objective: Any, constraints: list[Any], **options: float) -> float:
    """Return the minimum: +inf if the programme is infeasible, and −inf if it is unbounded.

    The solver is named because OSQP, cvxpy's choice for quadratic programmes, breaks
    constraints by 3e-5. Callers check the solution, so the solver's doubts are not passed on.
    """
    import cvxpy

    problem = cvxpy.Problem(cvxpy.Minimize(objective), constraints)
    with warnings.catch_warnings(), np.errstate(over="ignore"):
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            problem.solve(solver=cvxpy.CLARABEL, max_threads=1, **options)
        except cvxpy.SolverError as error:
            raise SolveError(f"the convex solver failed: {error}") from None
    if problem.value is None or problem.status == cvxpy.USER_LIMIT:
        raise SolveError(f"the convex solver stopped with status {problem.status}")
    return float(problem.value)
