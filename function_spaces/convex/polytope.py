"""The inside of a polytope: its implied equalities, and a point well within it."""

from dataclasses import dataclass

import numpy as np

from function_spaces.convex.solver import minimise
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import SolveError

# A polytope thinner than this, with rows of unit length, is flat to within the solver's accuracy.
_FLAT = 1e-7
_ROUNDING = 1e-9
_NEWTON_STEPS = 200
# Of more rows than this, a programme is given some, and then those that its answer breaks.
_MANY_ROWS, _SOME_ROWS = 5000, 400


@dataclass(frozen=True)
class Polytope:
    """The points `origin + frame @ z` with `matrix @ z <= bound`.

    The frame is orthonormal and perpendicular to the origin, so a standard Gaussian
    conditioned on the equalities is a standard Gaussian in z. `inside` is a strictly inner z.
    """

    origin: FloatArray
    frame: FloatArray
    matrix: FloatArray
    bound: FloatArray
    inside: FloatArray


def interior(
    matrix: FloatArray,
    bound: FloatArray,
    equalities: FloatArray | None = None,
    targets: FloatArray | None = None,
    reach: float = 1e3,
) -> Polytope | None:
    """Remove the stated and the implied equalities, and find an inner point.

    Parameters
    ----------
    matrix, bound
        The inequalities `matrix @ x <= bound`, with no row of zeros.
    equalities, targets
        The equalities `equalities @ x == targets`, likewise.
    reach
        Only points within this distance of 0 are sought.

    Returns
    -------
    Polytope or None
        None if there is no such point.
    """
    size = matrix.shape[1]
    matrix, bound = _unit_rows(matrix, bound)
    if equalities is None or targets is None:
        equalities, targets = np.empty((0, size)), np.empty(0)
    equalities, targets = _unit_rows(equalities, targets)
    for _ in range(size + 1):
        origin, frame = _solutions(equalities, targets)
        mismatch = np.abs(equalities @ origin - targets).max(initial=0)
        rows, slack = matrix @ frame, bound - matrix @ origin
        norms = np.linalg.norm(rows, axis=1)
        live = norms > _ROUNDING
        broken = max(mismatch, -slack[~live].min(initial=0)) > 10 * _FLAT
        if broken or np.linalg.norm(origin) > reach:
            return None
        # A wall that is out of reach would only spoil the programme's scaling.
        live &= slack < 2 * reach * norms
        rows, slack = _unit_rows(rows[live], slack[live])
        point, depth, pressure = _deepest(rows, slack, reach)
        if depth > _FLAT:
            return Polytope(origin, frame, rows, slack, point)
        if depth < -_FLAT:
            return None
        tight = np.flatnonzero(live)[pressure > 1e-3 * pressure.max()]
        equalities = np.vstack([equalities, matrix[tight]])
        targets = np.concatenate([targets, bound[tight]])
    raise SolveError("the implied equalities of the constraints could not be separated")


def analytic_centre(
    matrix: FloatArray, bound: FloatArray, start: FloatArray, pull: float
) -> tuple[FloatArray, FloatArray]:
    """Minimise pull·|z|²/2 − Σ log(slack) from an inner point.

    Returns the minimiser and a triangular R for which RᵀR is the Hessian there.
    """
    point, root = start, np.sqrt(pull)

    def cost(z: FloatArray) -> float:
        slack = bound - matrix @ z
        return pull * z @ z / 2 - np.log(slack).sum() if (slack > 0).all() else np.inf

    for _ in range(_NEWTON_STEPS):
        scaled = matrix / (bound - matrix @ point)[:, None]
        factor = np.asarray(np.linalg.qr(np.vstack([scaled, root * np.eye(len(point))]), "r"))
        whitened = np.linalg.solve(factor.T, pull * point + scaled.sum(axis=0))
        if whitened @ whitened < 1e-6:
            break
        step, present = np.linalg.solve(factor, whitened), cost(point)
        lengths = (
            length for length in 0.5 ** np.arange(40) if cost(point - length * step) < present
        )
        length = next(lengths, 0.0)
        if not length:
            break
        point = point - length * step
    return point, factor


def _unit_rows(matrix: FloatArray, bound: FloatArray) -> tuple[FloatArray, FloatArray]:
    norms = np.linalg.norm(matrix, axis=1)
    return matrix / norms[:, None], bound / norms


def _solutions(equalities: FloatArray, targets: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the shortest solution and an orthonormal frame of the null space."""
    size = equalities.shape[1]
    if not len(equalities):
        return np.zeros(size), np.eye(size)
    left, values, right = np.linalg.svd(equalities, full_matrices=len(equalities) < size)
    rank = int((values > _ROUNDING).sum())
    return right[:rank].T @ (left[:, :rank].T @ targets / values[:rank]), right[rank:].T


def _deepest(
    matrix: FloatArray, bound: FloatArray, reach: float
) -> tuple[FloatArray, float, FloatArray]:
    """Return the centre and radius (at most 1) of the largest inner ball, and the rows' duals."""
    nearest = float(bound.min(initial=1))
    if nearest > 100 * _FLAT:
        return np.zeros(matrix.shape[1]), nearest, np.zeros(len(bound))
    import cvxpy

    point, depth = cvxpy.Variable(matrix.shape[1]), cvxpy.Variable()
    limits = [depth <= 1, cvxpy.norm(point / reach) <= 1]
    given = np.arange(0, len(bound), len(bound) // _SOME_ROWS if len(bound) > _MANY_ROWS else 1)
    while True:
        walls = matrix[given] @ point + depth <= bound[given]
        if not np.isfinite(minimise(-depth, [walls, *limits], checked=True)):
            raise SolveError("the constraints have no inner point")
        slack = bound - matrix @ point.value
        broken = np.setdiff1d(np.flatnonzero(slack < min(depth.value / 2, depth.value)), given)
        if not len(broken):
            break
        given = np.union1d(
            given, broken[np.argsort(slack[broken])][:: len(broken) // _SOME_ROWS + 1]
        )
    pressure = np.zeros(len(bound))
    pressure[given] = walls.dual_value
    reached = float(slack.min())
    # If 0 is within the walls there is a point, whatever the solver's error makes of a flat one.
    shallow = max(float(depth.value), min(nearest, 0.0))
    return point.value, reached if depth.value > _FLAT else shallow, pressure
