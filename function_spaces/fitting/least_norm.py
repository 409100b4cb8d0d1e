"""The point of a polytope that is nearest to the origin."""

import numpy as np

from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import SolveError


def least_norm(matrix: FloatArray, bound: FloatArray, patience: int = 50) -> FloatArray:
    """Return the shortest u with `matrix @ u <= bound`, through the dual least squares.

    It gives up after `patience` steps for each row.
    """
    from scipy.optimize import nnls

    scale = max(1.0, -bound.min())
    # A wall that is very far away would only spoil the programme's scaling.
    dual = -np.vstack([matrix.T, np.minimum(bound / scale, 1e4)])
    target = np.append(np.zeros(matrix.shape[1]), 1.0)
    try:
        pressures, gap = nnls(dual, target, maxiter=patience * len(bound))
    except RuntimeError:
        raise SolveError("the shape-constrained fit did not converge") from None
    if gap < 1e-9:
        raise SolveError("no function of the shape-constrained fit obeys the shape")
    # The formula from the dual's residual loses digits that this one keeps.
    pressed = pressures > 0
    return np.linalg.lstsq(matrix[pressed], bound[pressed], rcond=None)[0]
