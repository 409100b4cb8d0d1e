"""The part of a prior that a family admits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from function_spaces.admissible.conditions import Conditions
from function_spaces.convex.polytope import interior
from function_spaces.convex.spline_space import LinearConstraints, SplineSpace
from function_spaces.fitting.likelihood import Measurements
from function_spaces.fitting.prior import Axis, Extent, Prior, roughened
from function_spaces.functions.domain import grid_points
from function_spaces.functions.function import subdivided
from function_spaces.support.arrays import BoolArray, FloatArray
from function_spaces.support.errors import InputError

# The fine grid's points in each piece, and its stride to the coarse, by the number of variables.
_GRIDS = {1: (16, 4), 2: (8, 4), 3: (4, 2)}
# The most modes that are left free, for two variables and for three.
_MODES = {2: 70, 3: 120}
# More equalities than this are not a few points, but an interval.
_POINT_CONDITIONS = 6
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Region:
    """The splines with coefficients `offset + modes @ w` for which `matrix @ w <= bound`.

    Under the prior, w is a standard Gaussian. The rows are the family's inequalities on a fine
    grid; `coarse` marks those on a coarser one, which `inside` obeys strictly.
    """

    axis: Axis
    offset: FloatArray
    modes: FloatArray
    matrix: FloatArray
    bound: FloatArray
    coarse: BoolArray
    inside: FloatArray

    @classmethod
    def of(cls, family: Conditions, prior: Prior, extent: Extent) -> Region:
        """Return the region of a family whose base is a spline, or raise an InputError."""
        space = SplineSpace(family, breaks=prior.axis.breaks)
        region = _region(space, prior)
        if extent.others:
            is_flattened = any(one.equality and not one.is_point for one in family.conditions)
        else:
            lost = prior.modes.shape[1] - (region.modes.shape[1] if region else 0)
            is_flattened = lost > _POINT_CONDITIONS
        if region is None or is_flattened:
            region = _region(space, roughened(prior, extent.amplitude))
        if region is None:
            from function_spaces.convex.programmes import require_members

            require_members(family)
            raise InputError(
                family.place,
                "no smooth function of about the data's size has this shape and band",
                "Check the units of the conditions against those of the data, or lower length",
            )
        return region

    def within_band(self, family: Conditions, member: FloatArray) -> Region | None:
        """Return the part of the region inside a band, or None unless `member` is well inside."""
        fine, stride = _GRIDS[len(self.axis.sides)]
        lines = [subdivided(side.breaks, fine) for side in self.axis.sides]
        s = grid_points(lines)
        coarse = _on_grid(s, [line[::stride] for line in lines])
        offset, modes = self.at(s)
        matrix = np.vstack([modes, -modes])
        bound = np.concatenate([family.upper(s) - offset, offset - family.lower(s)])
        norms = np.linalg.norm(matrix, axis=1)
        live, slack = norms > _ROUNDING * norms.max(), bound - matrix @ member
        if np.any(slack < np.where(live, 1e-6 * norms, -_ROUNDING * norms.max())):
            return None
        reach = (matrix[live] @ (self.inside - member) / slack[live]).max()
        return replace(
            self,
            matrix=np.vstack([self.matrix, matrix[live] / norms[live, None]]),
            bound=np.concatenate([self.bound, bound[live] / norms[live]]),
            coarse=np.concatenate([self.coarse, np.tile(coarse, 2)[live]]),
            inside=member + (self.inside - member) / max(2 * reach, 1),
        )

    def at(self, s: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the offset's values and the modes' values at `s`."""
        design = self.axis.design(s)
        return design @ self.offset, design @ self.modes


def with_implied_shape(family: Conditions, data: Measurements) -> Conditions:
    """Add what counts imply: no prey are made, nor eaten where there are none."""
    if not data.depleted:
        return family
    without_prey = ", ".join(["0", *family.variables[1:]])
    shape = (*family.shape, f"{family.name}({without_prey}) = 0", "nonnegative")
    keys = (family.base, family.band, shape, family.parameters)
    return Conditions(family.name, family.variable, family.domain, *keys)


def _region(space: SplineSpace, prior: Prior) -> Region | None:
    (fine, stride), family = _GRIDS[len(space.axes)], space.family
    constraints = space.constraints(fine)
    modes = prior.modes / space.value_scale
    if (equalities := _live(constraints.equalities, modes)) is None:
        return None
    if len(space.axes) > 1:
        # The sampler cannot take every mode. Of those that the equalities leave, the least go.
        empty = np.zeros((0, modes.shape[1]))
        if (flat := interior(empty, empty[:, 0], equalities.matrix, equalities.bound)) is None:
            return None
        leading = np.linalg.svd(modes @ flat.frame, full_matrices=False)[2][
            : _MODES[len(space.axes)]
        ]
        fixed = np.linalg.svd(flat.frame)[0][:, flat.frame.shape[1] :]
        kept = np.hstack([flat.frame @ leading.T, fixed])
        prior, modes = replace(prior, modes=prior.modes @ kept), modes @ kept
        equalities = replace(equalities, matrix=equalities.matrix @ kept)
    if (walls := _live(constraints.inequalities, modes)) is None:
        return None
    lines = enumerate(space.lines(fine))
    coarse = _on_grid(
        walls.s, [np.union1d(s[::stride], [s[-1], *family.marks(k)]) for k, s in lines]
    )
    polytope = interior(
        walls.matrix[coarse], walls.bound[coarse], equalities.matrix, equalities.bound
    )
    if polytope is None:
        return None
    matrix = walls.matrix @ polytope.frame
    live = np.linalg.norm(matrix, axis=1) > 100 * _ROUNDING
    return Region(
        prior.axis,
        prior.modes @ polytope.origin,
        prior.modes @ polytope.frame,
        matrix[live],
        (walls.bound - walls.matrix @ polytope.origin)[live],
        coarse[live],
        polytope.inside,
    )


def _on_grid(points: FloatArray, lines: Sequence[FloatArray]) -> BoolArray:
    columns = points.reshape(len(points), len(lines)).T
    return np.all([np.isin(*pair) for pair in zip(columns, lines, strict=True)], axis=0)


def _live(rows: LinearConstraints, modes: FloatArray) -> LinearConstraints | None:
    """Return rows of unit length in the prior's coordinates, or None if one can never hold."""
    matrix = rows.matrix @ modes
    norms = np.linalg.norm(matrix, axis=1)
    live = norms > 1e-13 * np.abs(modes).max()
    if np.any(rows.bound[~live] < -_ROUNDING):
        return None
    kept = rows.select(live)
    return replace(kept, matrix=matrix[live] / norms[live, None], bound=kept.bound / norms[live])
