"""Points where two branches of equilibria cross inside one face, as in a symmetric model.

The equilibrium equations are singular there, so rounding scatters the steps near such a point
and the eigenvalue may seem to jump, or to change sign several times. The point is therefore
located from equations that stay regular: f + μw = 0, wᵀDf = 0 and |w| = 1, where Df also holds
the derivative by the parameter. The branches truly meet if μ is no larger than rounding.
"""

from collections.abc import Iterator

import numpy as np

from function_spaces.support.arrays import FloatArray, IntArray
from sensitivity.equilibria.batches import newton_batch
from sensitivity.equilibria.corrector import independence
from sensitivity.equilibria.faces import Faces
from sensitivity.equilibria.locus import Locus

# How far from the point, as a share of the ranges, rounding can fake a change of sign.
_REACH = 1e-3
_SHIFT = 1e-6


def branch_point(
    faces: Faces, locus: Locus, start: FloatArray
) -> tuple[FloatArray, FloatArray] | None:
    """Return the crossing of branches next to `start` and its errors, or None if there is none."""
    if independence(locus, start[None])[0] > 0.05:
        return None
    equations = _Equations(faces, locus, start)
    z = np.zeros(equations.size + 1)
    first = np.concatenate([z, np.linalg.svd(equations.at(z)[1])[0][:, -1], [0.0]])[None]
    free = np.ones(first.shape, bool)
    # With a repeated eigenvalue w is not unique, so only z need settle. One more step shows that.
    setting = free, ~free[0], np.ones(first.size)
    found = newton_batch(equations.extended, first, *setting, 20, 1e-11, singular=True).states
    (last,) = newton_batch(equations.extended, found, *setting, 1, singular=True).states
    z, mu, length = last[: len(z)], last[-1], np.abs(last - found[0])[: len(z)].max()
    if not length < 1e-7 or abs(mu) > 4 * equations.rounding(z):
        return None
    u = equations.point(z)
    return u, (4 * length + 1e-13) * faces.scale(u) + 1e-15 * np.abs(u)


class _Equations:
    """The equations of a face about a point, in coordinates z and with values of order 1."""

    def __init__(self, faces: Faces, locus: Locus, centre: FloatArray) -> None:
        self._faces, self._p, self._centre = faces, locus.p, centre
        self._rows = np.flatnonzero(locus.free)
        self._columns = np.append(self._rows, len(locus.free))
        self._scale = faces.scale(centre)[self._columns]
        self.size = len(self._rows)
        self._units = np.ones(self.size)
        z = np.zeros(self.size + 1)
        bends = np.max([np.abs(bend).max(axis=1) for bend in self.bends(z)], axis=0)
        self._units = np.abs(self.at(z)[1]).max(axis=1) + bends + 1e-300

    def point(self, z: FloatArray) -> FloatArray:
        u = self._centre.copy()
        u[self._columns] += z * self._scale
        return u

    def at(self, z: FloatArray) -> list[FloatArray]:
        """Return the values and their derivatives, with 0 where they do not exist."""
        faces, u = self._faces, self.point(z)
        f, slopes = faces.system.derivatives(
            u[:-1], faces.vector(self._p, u), 1, tuple(faces.over), "per_capita"
        )
        slopes = slopes[self._rows][:, self._columns] * self._scale / self._units[:, None]
        parts = f[self._rows] / self._units, slopes
        return [np.where(np.isfinite(part), part, 0.0) for part in parts]

    def extended(self, unknowns: FloatArray, _: IntArray) -> tuple[FloatArray, FloatArray]:
        """Return the regular equations at one row of z, w and μ, and their derivatives."""
        z, w, (mu,) = np.split(unknowns[0], [self.size + 1, -1])
        if not np.abs(z).max() < _REACH:
            return np.nan * unknowns, np.eye(unknowns.size)[None]
        f, slopes = self.at(z)
        bends = np.array([w @ bend for bend in self.bends(z)])
        rows = [slopes, mu * np.eye(self.size), w[:, None]], [bends, slopes.T, 0 * z[:, None]]
        values = np.concatenate([f + mu * w, w @ slopes, [(w @ w - 1) / 2]])
        return values[None], np.block([*rows, [0 * z, w, 0]])[None]

    def bends(self, z: FloatArray) -> Iterator[FloatArray]:
        """Yield the derivatives' change along each coordinate; it only steers Newton's method."""
        for shift in _SHIFT * np.eye(len(z)):
            yield (self.at(z + shift)[1] - self.at(z - shift)[1]) / (2 * _SHIFT)

    def rounding(self, z: FloatArray) -> float:
        """Return the scatter of the values about their tangent plane, very near z."""
        f, slopes = self.at(z)
        shifts = 1e-10 * np.sin(np.outer(np.arange(1, 9), np.arange(1, len(z) + 1) ** 2))
        return 1e-18 + max(np.abs(self.at(z + k)[0] - f - slopes @ k).max() for k in shifts)
