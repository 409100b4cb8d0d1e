"""Linear inequalities that a descent must keep, such as the band and the shape of a spline."""

from typing import Protocol

import numpy as np

from function_spaces.support.arrays import FloatArray

# Rows have unit length, and this much of a breach is rounding.
_SLACK = 1e-8
# Of the many rows, few bind. Each round takes in so many of the worst breaches.
_ROWS_A_ROUND, _ROUNDS = 40, 60


class PointLimits(Protocol):
    """Limits on points that are linear in some coordinates, and may depend on the others."""

    def at(self, point: FloatArray) -> "LinearLimits":
        """Return them with the other coordinates held as they are at a point."""

    def around(self, point: FloatArray) -> "LinearLimits":
        """Return them linearised in all the coordinates."""


class LinearLimits:
    """`matrix @ point[first:] <= bound`, with rows of about unit length.

    Coordinates before the `first`, and after the matrix's last column, are not limited. The list
    `binding` keeps the rows that bound the last answer, which are most of the next one's.
    """

    def __init__(
        self,
        matrix: FloatArray,
        bound: FloatArray,
        first: int = 0,
        binding: list[int] | None = None,
    ) -> None:
        self._matrix, self._bound = matrix, bound
        self._own = slice(first, first + matrix.shape[1])
        self._binding = [] if binding is None else binding

    def at(self, point: FloatArray) -> "LinearLimits":
        return self

    around = at

    def tilted(self, slopes: FloatArray, origin: FloatArray) -> "LinearLimits":
        """Return the limits with slopes by the coordinates before the first, from their origin."""
        matrix = np.hstack([slopes, self._matrix])
        return LinearLimits(matrix, self._bound + slopes @ origin, 0, self._binding)

    def _breaches(self, point: FloatArray) -> FloatArray:
        return np.asarray(self._matrix @ point[self._own] - self._bound)

    def holds(self, point: FloatArray) -> bool:
        return bool(self._breaches(point).max(initial=0) <= 2 * _SLACK)

    def nearest(self, point: FloatArray, axes: FloatArray | None = None) -> FloatArray:
        """Return `point + axes @ u` within the limits, for the shortest u.

        This is Lawson and Hanson's least-distance programme, which is solved through its dual.
        """
        from scipy.optimize import nnls

        if self.holds(point):
            return point
        axes = np.eye(len(point)) if axes is None else axes
        # Only the directions that move the limited coordinates can help.
        rotation, reduced = np.linalg.qr(axes[self._own].T)
        found, rows, first = point, np.array(self._binding, np.int64), self._breaches(point)
        breaches, target = first, np.eye(len(reduced) + 1)[-1]
        for _ in range(_ROUNDS):
            # Neighbouring rows say much the same, so only the worst of each run is taken in.
            beside = np.pad(breaches, 1)
            peaks = np.flatnonzero(breaches >= np.fmax(beside[:-2], beside[2:]).clip(_SLACK))
            worst = np.setdiff1d(peaks[np.argsort(-breaches[peaks])[:_ROWS_A_ROUND]], rows)
            if not len(worst) and found is not point:
                break
            rows = np.append(rows, worst)
            normals = -reduced @ self._matrix[rows].T
            lengths = np.linalg.norm(normals, axis=0).clip(1e-300)
            distances = first[rows] / lengths
            dual = np.vstack([normals / lengths, distances / distances.max()])
            weights = nnls(dual, target, maxiter=50 * len(rows))[0]
            residual, rows = dual @ weights - target, rows[weights > 0]
            if -residual[-1] < _SLACK**2:
                # No point keeps them all.
                return point
            shortest = residual[:-1] * distances.max() / -residual[-1]
            found = point + axes @ (rotation @ shortest)
            breaches = self._breaches(found)
        self._binding[:] = rows.tolist()
        return found
