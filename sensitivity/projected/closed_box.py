"""Samples of the equilibria that admissible functions can have, on the faces of the box too.

Each function's value is set by its height, from 0 to 1, in its admissible range, which closes the
system. At each equilibrium the slopes but the last are put at shares of their ranges, and the last
is divided exactly.
"""

import functools
import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from function_spaces.projection.tables import Tables
from function_spaces.support.arrays import BoolArray, FloatArray, IntArray
from function_spaces.support.jit import inner, kernel
from sensitivity.equilibria.newton import face_box
from sensitivity.equilibria.search import stays_absent
from sensitivity.equilibria.starts import unit_points
from sensitivity.native.call import evaluate
from sensitivity.projected.curve import EquilibriumCurve, point_at
from sensitivity.projected.open_system import Setting, Workspace, argument, equations_at
from sensitivity.projected.section import Section
from sensitivity.projected.sheets import MOST_ROOTS, last_slope_parts, sample_sheets
from sensitivity.projected.slopes import set_linear
from sensitivity.spectra.linearisation import OUTCOMES, Linear, is_odd_saddle, steady_matrix
from sensitivity.spectra.modes import Sublinearisation, exponents_address, growth, part_of

# As shares of a range: how far an equilibrium on a wall may seem to be beyond it, and how far
# inside the rounding of a band's tables can move one on a face.
_ON_WALL, _BESIDE_FACE = 1e-8, 1e-7


@dataclass(frozen=True, eq=False)
class SampledEquilibria:
    """Equilibria of one face, or of one stretch of the curve; each comes with several slopes.

    Attributes
    ----------
    free
        Which states are present.
    z, owners
        The states and values of each sample, and the number of its row of heights.
    arguments, slopes
        For each call. The last slope is the least that is admissible.
    ranges
        By outcome, the widest range of the last slope that has it; NaN if none does.
    growths
        At the least and the greatest last slope, how fast the absent states grow.
    saddles
        Whether the present states are at an odd saddle among themselves, at both those slopes.
    """

    free: BoolArray
    z: FloatArray
    owners: IntArray
    arguments: FloatArray
    slopes: FloatArray
    ranges: FloatArray
    growths: FloatArray
    saddles: BoolArray

    def can_be(self, outcome: int) -> BoolArray:
        """Return which samples have an outcome at some last slope."""
        return ~np.isnan(self.ranges[:, outcome, 0])


class _Found(NamedTuple):
    """The arrays of `SampledEquilibria` that the kernel fills."""

    arguments: FloatArray
    slopes: FloatArray
    ranges: FloatArray
    growths: FloatArray
    saddles: BoolArray


@functools.cache
def cube_points(dimension: int, steps: int) -> FloatArray:
    """Return the unit cube's diagonal from its centre outwards, its corners, and points between."""
    diagonal = (1 - np.cos(np.pi * np.arange(steps + 1) / steps)) / 2
    diagonal = diagonal[np.argsort(np.abs(diagonal - 0.5), kind="stable")]
    points = [np.repeat(diagonal[:, None], dimension, axis=1)]
    if dimension > 1:
        corners = itertools.islice(itertools.product((0.0, 1.0), repeat=dimension), 1, 64)
        points += [
            np.array([*corners][: 2**dimension - 2]),
            unit_points(dimension, steps * dimension),
        ]
    return np.vstack(points) if dimension else np.zeros((1, 0))


def on_face(section: Section, free: BoolArray, heights: FloatArray) -> SampledEquilibria:
    """Return the equilibria at which just the `free` states are present."""
    setting, n = section.setting, len(free)
    box, widths = setting.box.copy(), np.ptp(setting.box, axis=1)
    box[:n] = face_box(box[:n], free)
    starts = section.starts_on(free)
    # Every start serves at the band's middle and edges; between those, neighbours lead the way.
    is_searched = (heights[:, 0] == 0) | (heights[:, 0] == 1) | (np.arange(len(heights)) == 0)
    chosen = np.repeat(is_searched[:, None], len(starts), axis=1)
    z, owners, kept = sample_sheets(
        setting._replace(box=box), section.tables, heights, starts, chosen, 2 * MOST_ROOTS, False
    )
    states, walls = z[:, :n], setting.box[:n] + _ON_WALL * widths[:n, None] * [-1, 1]
    kept &= ((states >= walls[:, 0]) & (states <= walls[:, 1])).all(axis=1)
    # What has come to rest beside a smaller face is that face's own.
    may_vanish = free & section.faces.can_be_absent
    kept &= (np.abs(states) > _BESIDE_FACE * widths[:n])[:, may_vanish].all(axis=1)
    kept &= stays_absent(*equations_at(setting, z), widths, ~free & ~setting.per_capita)
    if setting.margins:
        margins = np.empty((len(z), len(setting.slack)))
        evaluate(setting.margins, np.ascontiguousarray(states), setting.p, margins)
        kept &= margins.min(axis=1) > -_ON_WALL * widths[:n].min()
    return _sampled(section, free, z[kept], owners[kept])


def on_stretch(section: Section, places: FloatArray) -> SampledEquilibria:
    """Return the equilibria at some places of the curve, in a model with one call."""
    z = np.empty((len(places), len(section.setting.box)))
    _points_at(section.setting, section.curve, places, z)
    return _sampled(section, np.ones(z.shape[1] - 1, bool), z, np.arange(len(z)))


def _sampled(
    section: Section, free: BoolArray, z: FloatArray, owners: IntArray
) -> SampledEquilibria:
    calls, space = len(section.families), section.workspace
    shares = cube_points(calls - 1, 4)
    z, owners = np.repeat(z, len(shares), axis=0), np.repeat(owners, len(shares))
    found = _Found(
        np.empty((len(z), calls)),
        np.empty((len(z), calls)),
        np.full((len(z), len(OUTCOMES), 2), np.nan),
        np.full((len(z), 2), np.nan),
        np.zeros(len(z), bool),
    )
    parts = part_of(space.linear, free), part_of(space.linear, ~free)
    kernels = section.setting, section.tables, section.steep, space, exponents_address(space.linear)
    _rate(*kernels, z, shares, *parts, found)
    if (~free).sum() > 1 and (found.growths <= 0).any():
        # A state that only drains another, as the recovered do, must not mask how that fades.
        own = found._replace(growths=found.growths.copy())
        _rate(
            *kernels, z, shares, parts[0], part_of(space.linear, _sources(space.linear, ~free)), own
        )
        np.copyto(found.growths, own.growths, where=found.growths <= 0)
    return SampledEquilibria(free, z, owners, *found)


def _sources(linear: Linear, absent: BoolArray) -> BoolArray:
    """Return the absent states that are fed by no absent state which they do not feed in turn."""
    fed = ((steady_matrix(linear) != 0) | np.eye(len(absent), dtype=bool)) & absent
    for _ in range(len(absent).bit_length()):
        fed = fed @ fed
    return np.asarray(absent & (fed <= fed.T).all(axis=1))


@kernel
def _points_at(
    setting: Setting, curve: EquilibriumCurve, places: FloatArray, z: FloatArray
) -> None:
    for row in range(len(places)):
        point_at(setting, curve, places[row], z[row])


@inner
def _fill(part: Sublinearisation, whole: Linear) -> None:
    for i in range(len(part.rows)):
        for j in range(len(part.columns)):
            part.linear.matrix[i, j] = whole.matrix[part.rows[i], part.columns[j]]
    for k in range(len(part.linear.lags)):
        part.linear.lags[k] = whole.lags[part.columns[len(part.rows) + k] - len(whole.matrix)]


@kernel
def _rate(
    setting: Setting,
    tables: Tables,
    steep: FloatArray,
    space: Workspace,
    exponents: int,
    z: FloatArray,
    shares: FloatArray,
    present: Sublinearisation,
    absent: Sublinearisation,
    found: _Found,
) -> None:
    ends, outcomes = space.parts.ends, space.parts.outcomes
    for row in range(len(z)):
        count = last_slope_parts(setting, tables, z[row], shares[row % len(shares)], steep, space)[
            0
        ]
        space.slopes[-1] = ends[0]
        for k in range(len(steep)):
            found.arguments[row, k], found.slopes[row, k] = argument(setting, k), space.slopes[k]
        for k in range(count):
            widest, width = found.ranges[row, outcomes[k]], ends[k + 1] - ends[k]
            # A part that is all rounding is left out, unless it is the only one.
            if not widest[1] - widest[0] >= width and (count == 1 or width > 2e-19 * steep[-1]):
                widest[0], widest[1] = ends[k], ends[k + 1]
        found.saddles[row] = len(absent.rows) > 0 and len(present.rows) > 0
        for side in range(2 if len(absent.rows) else 0):
            space.slopes[-1] = ends[side * count]
            set_linear(setting, z[row], space)
            _fill(absent, space.linear)
            _fill(present, space.linear)
            found.growths[row, side] = growth(exponents, absent.linear)
            found.saddles[row] = found.saddles[row] and is_odd_saddle(present.linear)
