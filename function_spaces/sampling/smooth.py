"""The `smooth` measure: a Gaussian process about the base, conditioned on band and shape."""

import math
import zlib
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from function_spaces.admissible.conditions import Conditions
from function_spaces.convex.polytope import Polytope, analytic_centre
from function_spaces.functions.draws import (
    DEFAULT_RESOLUTION,
    MAX_DRAWS,
    RESOLUTIONS,
    Draws,
    bspline_basis,
    refined,
)
from function_spaces.functions.function import SPLINE_ORDER, Function, Spline
from function_spaces.sampling.coupled import sample_coupled
from function_spaces.sampling.process import Mesh, process_modes, tensor_modes
from function_spaces.sampling.truncated_gaussian import STRAYS, sample_truncated_gaussian
from function_spaces.sampling.walls import Walls, tensor_walls, walls
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import InputError, SolveError

DEFAULT_LENGTH = 0.25
LENGTHS = (0.02, 10.0)
FEWEST_EFFECTIVE = 400
# Further from the base than this many standard deviations, the conditioned process is one
# function pressed into a corner, and which one depends on modes too small to keep.
_REACH = 50.0
# A surface has so many walls that seeing the last few costs more than discarding some draws.
_STRAYS = {1: STRAYS, 2: 0.3, 3: 0.7}


@dataclass(frozen=True)
class Target:
    """The truncated Gaussian of a family: functions centre + z·basis, for z in a polytope."""

    mesh: Mesh
    centre: Function
    basis: FloatArray
    walls: Walls
    polytope: Polytope
    recentred: bool


def smooth_draws(
    family: Conditions,
    draws: int = 1000,
    seed: int = 0,
    length: float = DEFAULT_LENGTH,
    resolution: int = DEFAULT_RESOLUTION,
    coupled: bool = False,
) -> Draws:
    """Draw admissible functions under the `smooth` measure.

    A draw is base(s) + half-width(s)·u(t(s)), conditioned on the band and the shape, where u is
    a Gaussian process with covariance exp(−r²/2·length²) and t is arc length along the base.
    With several variables each has its own t, and r is the distance in all of them.

    Parameters
    ----------
    family
        A family with a band.
    draws, seed
        How many, and the random stream. Functions with different names get different streams.
    length
        The process's correlation length, as a share of the base's graph.
    resolution
        The number of spline pieces, or with several variables a measure of their cells. Results do
        not depend on it; double it to see that.
    coupled
        Whether to use a slower sampler of the same measure, under which draw i of a nearly equal
        family, with the same seed, is nearly the same function.

    Returns
    -------
    Draws
        With the effective sample size, and `notes` on anything unusual.

    Examples
    --------
    >>> from function_spaces.admissible.band import Band
    >>> family = Family("h", "y", (0, 2), "y/(0.12 + y)", Band(relative=0.05), ["concave"])
    >>> family.contains(smooth_draws(family, 500)[0])
    True
    """
    _require(draws, (1, MAX_DRAWS), "draws")
    _require(seed, (0, math.inf), "seed")
    generator = np.random.default_rng([seed, zlib.crc32(family.name.encode())])
    # The chain amplifies rounding, which in BLAS can depend on the number of threads.
    with threadpool_limits(1):
        target = smooth_target(family, length, resolution)
        polytope = target.polytope
        accept = target.walls.test(polytope)
        strays = _STRAYS[len(family.variables)]
        if coupled:
            chain = sample_coupled(polytope, draws, generator, accept)
        else:
            chain = sample_truncated_gaussian(
                polytope.matrix, polytope.bound, polytope.inside, draws, generator, accept, strays
            )
        offset = _pieces(target.centre, target.mesh) + np.tensordot(
            polytope.origin, target.basis, 1
        )
        basis = np.tensordot(polytope.frame.T, target.basis, 1)
    anchor = replace(target.centre, domain=family.domain, spline=None)
    pool = Draws(anchor, target.mesh.breaks, offset, basis, chain.points, chain.effective_size)
    return replace(pool, notes=_notes(family, target, pool))


def smooth_target(family: Conditions, length: float, resolution: int) -> Target:
    """Return the distribution to sample, or raise EmptyFamilyError."""
    if family.band is None:
        raise InputError(family.place, "smooth draws need a band", "Give the function a band")
    _require(length, LENGTHS, f"{family.place}.length")
    _require(resolution, RESOLUTIONS, "resolution")
    find = _tensor_target if len(family.variables) > 1 else _curve_target
    target = find(family, length, resolution)
    if target is None:
        from function_spaces.convex.programmes import require_members

        require_members(family)
        raise SolveError(
            f"{family.place} is so nearly empty that no smooth function was found in it; "
            "widen the band, or use the projection measure"
        )
    return target


def _curve_target(family: Conditions, length: float, resolution: int) -> Target | None:
    def about(centre: Function, through: ArrayLike = ()) -> Target | None:
        mesh, basis = process_modes(family, length, resolution, through)
        # Draws that must undo a fault of the base have little room, and press on every wall.
        rows = walls(family, mesh, centre, basis, 3e-3 if centre is family.base else 1e-5)
        polytope = rows.polytope(_REACH)
        if polytope is None:
            return None
        return Target(mesh, centre, basis, rows, polytope, centre is not family.base)

    target = about(family.base)
    if target is None or not len(target.polytope.inside):
        # The centre is part of the measure, so it must not move with the resolution.
        usual, _ = process_modes(family, length, DEFAULT_RESOLUTION)
        centre = _central_member(family, usual)
        other = about(centre, usual.breaks) if centre else None
        target = other if other and (target is None or len(other.polytope.inside)) else target
    return target


def _tensor_target(family: Conditions, length: float, resolution: int) -> Target | None:
    from function_spaces.convex.spline_space import SplineSpace
    from function_spaces.convex.steps import Steps

    # A shorter length needs more pieces along each variable.
    finer = max(DEFAULT_LENGTH / length, 1) ** family.ignored.count(False)
    space = SplineSpace(family, min(round(resolution * finer), RESOLUTIONS[1]))
    modes = tensor_modes(space, length, resolution)
    basis = space.value_scale * modes.reshape(-1, *(len(s) + 2 for s in space.axes))

    def about(centre: FloatArray, recentred: bool) -> Target | None:
        rows, mesh = tensor_walls(space, centre, modes), Mesh(space.breaks, np.empty(0))
        if (polytope := rows.polytope(_REACH)) is None:
            return None
        return Target(mesh, space.function(centre), basis, rows, polytope, recentred)

    if family.base.spline is None:
        target = about(np.zeros(space.size), False)
    else:
        target = about(Steps(family, 0, space.breaks).centre, False)
    return target or about(Steps(family, 0, space.breaks).inner, True)


def _require(value: float, limits: tuple[float, float], place: str) -> None:
    if not limits[0] <= value <= limits[1]:
        remedy = f"Give a number from {limits[0]:,} to {limits[1]:,}"
        raise InputError(place, f"{value} is out of range", remedy)


def _pieces(function: Function, mesh: Mesh) -> FloatArray:
    """Return the coefficients of a function's spline part on a mesh that holds its breaks."""
    if function.spline is None:
        return np.zeros((len(mesh.breaks) - 1, SPLINE_ORDER))
    if isinstance(mesh.breaks, tuple):
        return function.spline.coefficients
    return refined(function.spline, mesh.breaks)


def _central_member(family: Conditions, mesh: Mesh) -> Function | None:
    """Return the spline that keeps furthest from all constraints: their analytic centre."""
    scale = float(family.half_width(mesh.breaks).max())
    basis = scale * bspline_basis(np.pad(mesh.breaks, 5, mode="edge"), 5)
    reach = 10 * np.sqrt(len(basis)) * np.abs(family.upper(mesh.breaks)).max() / (scale or np.inf)
    # The base keeps a thin band in reach, but a spline cannot undo its corners.
    for anchor in (family.base, Function(family.variable, family.domain)):
        polytope = walls(family, mesh, anchor, basis).polytope(1e3 + reach)
        if polytope is not None:
            point, _ = analytic_centre(polytope.matrix, polytope.bound, polytope.inside, 1e-12)
            shift = np.tensordot(polytope.origin + polytope.frame @ point, basis, 1)
            return replace(anchor, spline=Spline(mesh.breaks, _pieces(anchor, mesh) + shift))
    return None


def _confines_finest_modes(polytope: Polytope, pool: Draws) -> bool:
    """Return whether the last modes are far from standard Gaussians, as the next would then be.

    With several variables, many are about equally fine.
    """
    last = slice(-1 if len(pool.anchor.variables) == 1 else -len(polytope.origin) // 8, None)
    finest = polytope.origin[last] + pool.coordinates @ polytope.frame[last].T
    return bool(finest.std(axis=0).mean() < 0.75 or np.abs(finest.mean(axis=0)).mean() > 0.5)


def _notes(family: Conditions, target: Target, pool: Draws) -> tuple[str, ...]:
    notes, name = [], family.name
    shift = np.hypot(
        np.linalg.norm(target.polytope.origin), np.linalg.norm(pool.coordinates.mean(axis=0))
    )
    if target.recentred:
        notes.append(
            f"No smooth change to the base of {name} leads inside its family, so the draws are "
            "centred on the family's most central member instead. A smooth base inside the family "
            "avoids this."
        )
    elif shift > 6 + np.sqrt(len(target.basis) / len(pool)):
        notes.append(
            f"The base of {name} lies {shift:.0f} standard deviations outside its family, so the "
            "draws crowd against the nearest edge. An admissible base avoids this."
        )
    s = family.points(41)
    widths = family.half_width(s)
    spread = np.ptp(pool(s, indices=slice(2000)), axis=0)
    if target.walls.is_tight_on_an_interval(target.polytope):
        notes.append(
            f"The shape of {name} holds with equality on an interval. A smooth process that is "
            "fixed on an interval has little freedom anywhere, so the draws' agreement says little "
            "and may depend on the resolution. Close the band on that interval instead, or use "
            "the projection measure."
        )
    elif len(pool) >= 20 and widths.max() > 0 and (spread <= 0.1 * widths).all():
        notes.append(
            f"The shape of {name} leaves smooth draws under 5% of the band to move in, so their "
            "agreement says little. The projection measure does not ask for smoothness."
        )
    elif len(pool) >= 200 and _confines_finest_modes(target.polytope, pool):
        notes.append(
            f"The shape of {name} is so tight that it confines even the finest detail of the "
            "draws, so results may depend on the resolution. Double it to see, or loosen the shape."
        )
    if pool.effective_size < FEWEST_EFFECTIVE:
        notes.append(
            f"The {len(pool):,} draws of {name} are worth {pool.effective_size:.0f} independent "
            f"ones, too few for reliable intervals. Raise draws until they are worth "
            f"{FEWEST_EFFECTIVE}."
        )
    return tuple(notes)
