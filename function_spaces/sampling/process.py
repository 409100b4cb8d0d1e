"""The Gaussian process of the `smooth` measure, as a few independent spline modes.

Each mode half-width(s)·φ(t(s)) is matched in value, slope and curvature at both ends of every
piece. So where the band is pinched, or the shape holds with equality, the spline is exact and
its error cannot act as a constraint.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline

from function_spaces.admissible.conditions import Conditions
from function_spaces.admissible.corners import sign_changes, switches
from function_spaces.functions.domain import grid_points
from function_spaces.functions.function import Function, subdivided, tensor_design
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import InputError

if TYPE_CHECKING:
    from function_spaces.convex.spline_space import SplineSpace

#: With more modes than this the sampler needs minutes, and gigabytes.
MOST_MODES = 300
# Modes are kept down to the resolution to minus this power, by the number of variables. Under
# "like base", with 66 modes in two variables, more move a slope's mean by under 0.1 of its spread.
_CUTOFF_POWERS = (3, 3, 1.6, 0.9)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_CURVATURE_ERROR = 1e-3
_BISECTIONS = 8
# Rows: the end's rise, turn and change of curvature. Columns: powers 3, 4 and 5.
_QUINTIC = np.array([[10, -15, 6], [-4, 7, -3], [0.5, -1, 0.5]])


@dataclass(frozen=True)
class Mesh:
    """The breaks of a spline, and those among them at which a curve of the family has a corner."""

    breaks: Any
    corners: FloatArray

    def points(self, fractions: FloatArray) -> FloatArray:
        """Return points in each piece, from 0 to 1 of its width, just clear of the corners."""
        starts, ends = self.breaks[:-1], self.breaks[1:]
        clearance = 2e-13 * np.maximum(np.abs(starts), np.abs(ends))
        starts = starts + np.isin(starts, self.corners) * clearance
        ends = ends - np.isin(ends, self.corners) * clearance
        return np.outer(starts, 1 - fractions) + np.outer(ends, fractions)


def process_modes(
    family: Conditions, length: float, pieces: int, through: ArrayLike = ()
) -> tuple[Mesh, FloatArray]:
    """Return a mesh, and modes (count, pieces, 6) whose coefficients are standard Gaussians.

    More pieces also bring more modes, so that one number governs the whole discretisation.
    The breaks include those in `through`.
    """
    process = _stationary_modes(length, max(float(pieces) ** -3, 1e-8))
    mesh = _mesh(family, pieces, through)
    for rounds_left in range(_BISECTIONS, -1, -1):
        jets = _mode_jets(family, mesh, process)
        widths = np.diff(mesh.breaks)
        basis = _hermite(jets[..., 0], jets[..., 2], widths)
        powers = (widths[:, None] / 2) ** np.arange(4) * [2, 6, 12, 20]
        error = np.linalg.norm((basis[:, :, 2:] * powers).sum(axis=2) - jets[2, ..., 1], axis=0)
        sizes = np.linalg.norm(jets[..., 1], axis=1)
        coarse = error > _CURVATURE_ERROR * sizes[2] + 1e-10 * sizes[0].max() / widths**2
        if not coarse.any() or not rounds_left or len(widths) > 8 * pieces:
            break
        middles = (mesh.breaks[:-1] + widths / 2)[coarse]
        mesh = Mesh(np.union1d(mesh.breaks, middles), mesh.corners)
    return mesh, basis


def tensor_modes(space: SplineSpace, length: float, resolution: int) -> FloatArray:
    """Return the modes of a process in several variables, as rows of a space's coefficients.

    Its covariance is the product of those along each variable, so its modes are products too. The
    process is constant along a variable that the shape ignores.
    """
    family = space.family
    cutoff = max(float(resolution) ** -_CUTOFF_POWERS[family.ignored.count(False)], 1e-8)
    process, factors, sizes = _stationary_modes(length, cutoff), [], []
    for axis, breaks in enumerate(space.axes):
        s = subdivided(breaks, 4)
        modes = (
            np.ones((1, len(s))) if family.ignored[axis] else process(family.arc_length(s, axis), 0)
        )
        factors.append(np.linalg.lstsq(tensor_design([breaks], s[:, None]).toarray(), modes.T)[0].T)
        own = np.linalg.norm(process(np.linspace(0, 1, 401), 0), axis=1)[: len(modes)]
        sizes.append(own / own[0])
    products = grid_points(sizes).prod(axis=1)
    kept = np.argsort(-products, kind="stable")[: np.count_nonzero(products > cutoff)]
    if len(kept) > MOST_MODES:
        cause = f"its draws would need {len(kept):,} modes; the limit is {MOST_MODES}"
        raise InputError(family.place, cause, "Raise its length, or lower the resolution")
    modes = np.ones((len(kept), 1))
    for own, picks in zip(factors, np.unravel_index(kept, [*map(len, sizes)]), strict=True):
        modes = (modes[:, :, None] * own[picks, None]).reshape(len(kept), -1)
    # A coefficient stands for the value at the mean of its knots. Whatever of the band's width the
    # space's weight does not hold is put in there.
    knots = (np.pad(breaks, 2, mode="edge") for breaks in space.axes)
    s = grid_points([np.convolve(own, np.ones(3), "valid") / 3 for own in knots])
    weights = np.abs(space.anchor.factor(s)) if space.anchor.factor else 1.0
    with np.errstate(all="ignore"):
        widths = family.half_width(s) / weights / space.value_scale
    return np.asarray(modes * np.where(np.isfinite(widths), widths, 1.0))


def _stationary_modes(length: float, cutoff: float) -> Callable[[FloatArray, int], FloatArray]:
    """Return the derivatives in t of the principal modes of exp(−r²/2ℓ²) on [0, 1].

    They are found from a Fourier series with a period too long to be felt. Its weights are
    square roots of variances, which keeps the small modes accurate.
    """
    period = 1 + 9 * length
    frequencies = np.arange(0, 10 / length, 2 * np.pi / period)
    variances = np.sqrt(8 * np.pi) * length / period * np.exp(-((frequencies * length) ** 2) / 2)
    variances[0] /= 2

    def waves(t: FloatArray, order: int) -> FloatArray:
        phases = np.exp(1j * t[..., None] * frequencies)
        values = np.sqrt(variances) * (1j * frequencies) ** order * phases
        return np.concatenate([values.real, values.imag], axis=-1)

    _, sizes, mixes = np.linalg.svd(waves(np.linspace(0, 1, 401), 0), full_matrices=False)
    mixes = mixes[sizes > cutoff * sizes[0]]
    return lambda t, order: np.moveaxis(waves(t, order) @ mixes.T, -1, 0)


def _mode_jets(
    family: Conditions, mesh: Mesh, process: Callable[[FloatArray, int], FloatArray]
) -> FloatArray:
    """Return (derivative, mode, piece, place) at the start, middle and end of each piece."""
    s = mesh.points(np.array([0, 0.5, 1]))
    with np.errstate(invalid="ignore", over="ignore"):
        t, speed, acceleration = _arc_length_jets(family, mesh, s)
        u, du, ddu = (process(t, order) for order in range(3))
        du, ddu = du * speed, ddu * speed**2 + du * acceleration
        w, dw, ddw = _half_width_jets(family, s)
        return np.array([w * u, dw * u + w * du, ddw * u + 2 * dw * du + w * ddu])


def _arc_length_jets(family: Conditions, mesh: Mesh, s: FloatArray) -> tuple[FloatArray, ...]:
    """Return t and its two derivatives; unlike `family.arc_length` these are smooth."""
    width = family.domain[1] - family.domain[0]
    values = family.base(family.grid(2049))
    flat = np.ptp(values) <= 1e-12 * np.abs(values).max()
    height = np.inf if flat else np.ptp(values)

    def speed_at(points: FloatArray) -> FloatArray:
        return np.hypot(1 / width, family.base(points, 1) / height)

    halves = np.diff(mesh.breaks)[:, None] / 2
    nodes = mesh.breaks[:-1, None, None] + halves[..., None] * ([[0], [1]] + (_NODES + 1) / 2)
    lengths = np.append(0, np.cumsum(speed_at(nodes) @ _WEIGHTS * halves / 2))
    t = np.column_stack([lengths[:-1:2], lengths[1::2], lengths[2::2]])
    speed = speed_at(s)
    acceleration = family.base(s, 1) / height * family.base(s, 2) / height / speed
    return t / lengths[-1], speed / lengths[-1], acceleration / lengths[-1]


def _band_curves(family: Conditions) -> dict[str, Function]:
    parts = family.band.parts if family.band else {}
    return {part: family.function(curve) for part, curve in parts.items()}


def _half_width_jets(family: Conditions, s: FloatArray) -> list[FloatArray]:
    curves = _band_curves(family)
    if any(curve.spline for curve in curves.values()):
        # The curvature of a tabulated edge is an accident of its table.
        nodes = family.grid(13)
        outline = make_interp_spline(nodes, family.half_width(nodes), k=5)
        return [outline(s, order) for order in range(3)]
    if "absolute" in curves:
        return [curves["absolute"](s, order) for order in range(3)]
    if "upper" in curves:
        return [(curves["upper"](s, order) - curves["lower"](s, order)) / 2 for order in range(3)]
    r, dr, ddr = (curves["relative"](s, order) for order in range(3))
    sign = np.sign(family.base(s[:, 1:2]))
    b, db, ddb = (sign * family.base(s, order) for order in range(3))
    return [r * b, dr * b + r * db, ddr * b + 2 * dr * db + r * ddb]


def _hermite(start: FloatArray, end: FloatArray, widths: FloatArray) -> FloatArray:
    """Return the quintics with these values, slopes and curvatures at their two ends."""
    scales = widths ** np.arange(3)[:, None, None]
    start, end = start * scales, end * scales
    for near, far, direction in ((start, end, 1), (end, start, -1)):
        # At a vertical tangent, as of a square root at 0, a cubic from the far end stands in.
        singular = ~np.isfinite(near).all(axis=0)
        gap = near[0] - far[0] + direction * far[1] - far[2] / 2
        near[1] = np.where(singular, far[1] - direction * (far[2] + 3 * gap), near[1])
        near[2] = np.where(singular, far[2] + 6 * gap, near[2])
    rise = end[0] - start[0] - start[1] - start[2] / 2
    changes = np.stack([rise, end[1] - start[1] - start[2], end[2] - start[2]], axis=-1)
    lower = np.stack([start[0], start[1], start[2] / 2], axis=-1)
    return np.concatenate([lower, changes @ _QUINTIC], axis=-1) / widths[:, None] ** np.arange(6)


def _mesh(family: Conditions, pieces: int, through: ArrayLike) -> Mesh:
    """Return breaks at equal arc length, with one at each corner and each end of a condition."""
    fixed, corners = list(np.union1d(family.landmarks, through)), []
    for corner in _corners(family):
        distances = np.abs(family.arc_length(fixed) - family.arc_length(corner))
        if distances.min() > 1e-9:
            fixed.append(corner)
        corners.append(corner if distances.min() > 1e-9 else fixed[distances.argmin()])
    regular = family.grid(pieces + 1)
    distances = np.abs(family.arc_length(regular)[:, None] - family.arc_length(fixed))
    breaks = np.union1d(fixed, regular[distances.min(axis=1) > 0.3 / pieces])
    return Mesh(breaks, np.unique(corners))


def _corners(family: Conditions) -> list[float]:
    """Return where the base or the half-width may fail to be twice differentiable."""
    curves = _band_curves(family)
    s = np.union1d(family.grid(2049), np.linspace(*family.intervals[0], 1025))
    found = sign_changes(family.base, s) if "relative" in curves else []
    for switch in (one for curve in (family.base, *curves.values()) for one in switches(curve)):
        found += [*sign_changes(switch, s), *s[[0, -1]][switch(s[[0, -1]]) == 0]]
    if family.base.spline:
        low, high = family.domain
        found += [point for point in family.base.spline.breaks if low < point < high]
    return found
