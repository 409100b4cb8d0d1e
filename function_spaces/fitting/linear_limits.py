"""Linear inequalities that a descent must keep, such as the band and the shape of a spline."""

from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import FloatArray

# Rows have unit length, and this much of a breach is rounding.
_SLACK = 1e-9
# Of the many rows, few bind. The worst breaches are taken in, so many at a time.
_ROWS_A_ROUND, _ROUNDS = 40, 30


class LinearLimits(NamedTuple):
    """`matrix @ point <= bound`, with rows of unit length. The point 0 keeps them."""

    matrix: FloatArray
    bound: FloatArray

    def padded(self, before: int, after: int = 0) -> "LinearLimits":
        """Return the limits of points that have further coordinates."""
        return LinearLimits(np.pad(self.matrix, ((0, 0), (before, after))), self.bound)

    def joined(self, other: "LinearLimits") -> "LinearLimits":
        return LinearLimits(*map(np.concatenate, zip(self, other, strict=True)))

    def holds(self, point: FloatArray) -> bool:
        return bool((self.matrix @ point <= self.bound + _SLACK).all())

    def nearest(self, point: FloatArray, axes: FloatArray | None = None) -> FloatArray:
        """Return `point + axes @ u` within the limits, for the shortest u.

        This is Lawson and Hanson's least-distance programme, which is solved through its dual.
        """
        from scipy.optimize import nnls

        axes = np.eye(len(point)) if axes is None else axes
        found, rows = point, np.zeros(0, np.int64)
        for _ in range(_ROUNDS):
            breaches = self.matrix @ found - self.bound
            worst = np.setdiff1d(np.argsort(-breaches)[:_ROWS_A_ROUND], rows)
            if not len(worst := worst[breaches[worst] > _SLACK]):
                break
            rows = np.append(rows, worst)
            normals = -self.matrix[rows] @ axes
            lengths = np.linalg.norm(normals, axis=1).clip(1e-300)
            distances = (self.matrix[rows] @ point - self.bound[rows]) / lengths
            dual = np.vstack([normals.T / lengths, distances / distances.max()])
            target = np.eye(len(dual))[-1]
            residual = dual @ nnls(dual, target, maxiter=50 * len(rows))[0] - target
            found = point - axes @ residual[:-1] * distances.max() / min(residual[-1], -1e-300)
        return found
