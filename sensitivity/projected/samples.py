"""Samples of the equilibria that admissible functions can have, on the faces of the box too.

A sample is placed by a point of the unit cube. Its first coordinates are each call's height in its
admissible range, or with one call the share of the way along a stretch of the curve. The others put
every slope but the last at a share of its range, and the last slope is divided exactly.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from function_spaces.projection.tables import Tables, value_range
from function_spaces.support.arrays import BoolArray, FloatArray, IntArray
from function_spaces.support.jit import inner, kernel
from sensitivity.equilibria.newton import face_box, solve_step
from sensitivity.equilibria.search import stays_absent
from sensitivity.equilibria.starts import unit_points
from sensitivity.projected.curve import EquilibriumCurve, new_curve, point_at
from sensitivity.projected.open_system import Setting, Workspace, close_rows, linearise, outputs_at
from sensitivity.projected.section import Section, Witness
from sensitivity.projected.sheets import MOST_ROOTS, sample_sheets
from sensitivity.projected.slopes import UNIT, last_slope_parts, set_linear
from sensitivity.projected.stretches import place
from sensitivity.spectra.linearisation import OUTCOMES, SADDLE
from sensitivity.spectra.modes import exponents_address, invasion

#: The outcome of a part of the slopes that is all rounding, or that lies past the last.
NO_PART = -1


class _SampleThresholds(NamedTuple):
    """Distances are shares of a state's range."""

    #: A slope's range is sampled at its ends, in its middle, and once more on either side.
    slope_steps: int = 4
    #: Newton's method may leave an equilibrium that is on a wall this far beyond it.
    on_wall: float = 1e-8
    #: The rounding of a band's tables can move one that is on a face this far inside.
    beside_face: float = 1e-7
    #: A part of the slopes that is this narrow, in slopes of order 1, is rounding.
    sliver: float = 1e-10


_LIMITS = _SampleThresholds()


class SampleSource(NamedTuple):
    """What the kernels read. `span` is a stretch of the curve, or empty for the sheets."""

    setting: Setting
    tables: Tables
    space: Workspace
    curve: EquilibriumCurve
    span: FloatArray


class Samples(NamedTuple):
    """Equilibria of one face, or of one stretch; each has a row for each choice of other slopes.

    Attributes
    ----------
    free
        Which states are present.
    points, z, owners
        Each row's point of the cube, its states and values, and the number of its place.
    arguments, slopes, heights
        For each argument, and for each call. The last slope is left to the search.
    indices
        −1 if the functions that keep these heights have an odd saddle here, and otherwise 1.
    ends, outcomes, singular
        The `Parts` of the last slope.
    can_be, ranges
        By outcome, whether some last slope has it, and the widest range of those that do.
    growths, saddles
        At the least and the greatest last slope: how fast the absent states grow, and whether at
        both the present ones are at an odd saddle among themselves.
    """

    free: BoolArray
    points: FloatArray
    z: FloatArray
    owners: IntArray
    arguments: FloatArray
    slopes: FloatArray
    heights: FloatArray
    indices: FloatArray
    ends: FloatArray
    outcomes: IntArray
    singular: FloatArray
    can_be: BoolArray
    ranges: FloatArray
    growths: FloatArray
    saddles: BoolArray

    @property
    def per_place(self) -> int:
        """How many rows each equilibrium has."""
        return len(cube_points(self.slopes.shape[1] - 1, _LIMITS.slope_steps))

    @property
    def may_fold(self) -> bool:
        """Whether one function may have two of these equilibria, which have a saddle in between."""
        owners = self.owners[:: self.per_place].tolist()
        saddles = self.can_be[:, SADDLE] if self.free.all() else self.saddles
        return len(set(owners)) < len(owners) or bool(saddles.any())

    def witness(self, row: int, low: float, high: float) -> Witness:
        """Return a sample with its last slope anywhere between two."""
        n, slopes = len(self.free), self.slopes[row].copy()
        slopes[-1] = (low + high) / 2
        return Witness(
            self.z[row, :n], self.z[row, n:], self.arguments[row], slopes, (high - low) / 2
        )

    def witnesses(self, outcome: int, most: int, in_order: bool = False) -> Iterator[Witness]:
        """Yield up to `most` samples that can have an outcome; by default, the widest first."""
        rows = np.flatnonzero(self.can_be[:, outcome])
        rows = rows[:: len(rows) // most + 1]
        found = list(zip(rows.tolist(), *self.ranges[rows, outcome].T.tolist(), strict=True))
        found = found if in_order else sorted(found, key=lambda one: one[1] - one[2])
        return itertools.starmap(self.witness, found)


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


def _with_slopes(places: FloatArray, arguments: int) -> tuple[FloatArray, IntArray]:
    """Return each of some places with every choice of the other slopes, and its number."""
    shares, owners = cube_points(arguments - 1, _LIMITS.slope_steps), np.arange(len(places))
    if arguments == 1:
        return places, owners
    owners = np.repeat(owners, len(shares))
    return np.hstack([places[owners], np.tile(shares, (len(places), 1))]), owners


def source_of(section: Section, stretch: int | None = None) -> SampleSource:
    """Return the source of a stretch of the curve, or of the sheets."""
    path = (
        (new_curve(0, 0), np.empty(0))
        if stretch is None
        else (section.curve, section.stretches.spans[stretch])
    )
    return SampleSource(section.setting, section.tables, section.workspace, *path)


def new_samples(
    source: SampleSource,
    points: FloatArray,
    z: FloatArray,
    owners: IntArray,
    free: BoolArray | None = None,
) -> Samples:
    """Return the samples at some points; z is their equilibria, or on a stretch room for them."""
    space, rows, n = source.space, len(points), len(source.setting.per_capita)
    slopes, parts, kinds = len(space.slopes), len(space.parts.outcomes), len(OUTCOMES)
    samples = Samples(
        np.ones(n, bool) if free is None else free,
        points,
        z,
        owners,
        arguments=np.empty((rows, slopes)),
        slopes=np.empty((rows, slopes)),
        heights=np.empty((rows, z.shape[1] - n)),
        indices=np.empty(rows),
        ends=np.empty((rows, parts + 1)),
        outcomes=np.empty((rows, parts), np.int64),
        singular=np.empty(rows),
        can_be=np.empty((rows, kinds), bool),
        ranges=np.empty((rows, kinds, 2)),
        growths=np.empty((rows, 2)),
        saddles=np.zeros(rows, bool),
    )
    _describe_all(source, samples)
    return samples


def on_stretch(section: Section, stretch: int, steps: int) -> Samples:
    """Return the equilibria at the ends of some steps along a stretch."""
    places = np.arange(steps + 1.0).reshape(-1, 1) / steps
    points, owners = _with_slopes(places, len(section.setting.arguments))
    z = np.empty((len(points), len(section.setting.box)))
    return new_samples(source_of(section, stretch), points, z, owners)


def on_face(section: Section, free: BoolArray, heights: FloatArray) -> Samples | None:
    """Return the equilibria at which just the `free` states are present, if there are any."""
    setting, faces, n = section.setting, section.base_trial.faces, len(free)
    box = np.concatenate([face_box(setting.box[:n], free), setting.box[n:]])
    starts = section.starts_on(free)
    # Every start serves at the band's middle and edges; between those, neighbours lead the way.
    chosen = np.repeat(heights[:, :1] % 1 == 0, len(starts), axis=1)
    chosen[0] = True
    z, owners, kept = sample_sheets(
        setting._replace(box=box), section.tables, heights, starts, chosen, 2 * MOST_ROOTS, False
    )
    if not len(z):
        return None
    states, slack = z[:, :n], _LIMITS.on_wall * faces.width
    # What has come to rest beside a smaller face is that face's own.
    is_present = (np.abs(states) > _LIMITS.beside_face * faces.width) | ~(
        free & faces.can_be_absent
    )
    kept &= (is_present & (states >= faces.low - slack) & (states <= faces.high + slack)).all(
        axis=1
    )
    supplied, margins = ~(free | setting.per_capita), n + len(setting.arguments)
    if margins < len(setting.jacobian) or supplied.any():
        values, jacobians = outputs_at(setting, z)
        kept &= stays_absent(values[:, :n], jacobians[:, :n], np.ptp(setting.box, axis=1), supplied)
        kept &= (values[:, margins:] > -slack.min()).all(axis=1)
    if not len(owners := owners[kept]):
        return None
    source, (points, roots) = (
        source_of(section),
        _with_slopes(heights[owners], len(setting.arguments)),
    )
    samples = new_samples(source, points, z[kept][roots], owners[roots], free)
    if not free.all():
        _add_growths(source, exponents_address(source.space.linear), samples)
    return samples


@inner
def describe(source: SampleSource, samples: Samples, row: int) -> None:
    """Fill a row from its point and, off the curve, its equilibrium."""
    setting, tables, space, curve, span = source
    point, z, n = samples.points[row], samples.z[row], len(samples.free)
    heights, ends = samples.heights[row], space.parts.ends
    if len(span):
        point_at(setting, curve, place(span[0], span[1], point[0]), z)
    linearise(setting, z)
    for k in range(len(heights)):
        low, high = value_range(tables, k, setting.arguments)
        heights[k] = (z[n + k] - low) / (high - low) if high > low else 0.5
    # Eliminating the values leaves the Jacobian of those functions, with the same determinant.
    close_rows(setting, tables, heights, z)
    samples.indices[row] = (
        1.0 if solve_step(setting.matrix, setting.step) * (1 - n % 2 * 2) > 0 else -1.0
    )
    count = last_slope_parts(setting, tables, z, point[len(heights) :], space)[0]
    for k in range(len(space.slopes)):
        samples.arguments[row, k], samples.slopes[row, k] = setting.arguments[k], space.slopes[k]
    for k in range(samples.can_be.shape[1]):
        samples.can_be[row, k] = False
    samples.ends[row, 0], samples.singular[row] = ends[0], space.parts.singular[0]
    for k in range(samples.outcomes.shape[1]):
        low, high = ends[min(k, count)], ends[min(k + 1, count)]
        is_part = k < count and (
            count == 1 or high - low > _LIMITS.sliver * UNIT * tables.steep[-1]
        )
        outcome = space.parts.outcomes[k] if is_part else NO_PART
        samples.ends[row, k + 1], samples.outcomes[row, k] = high, outcome
        if is_part:
            widest = samples.ranges[row, outcome]
            if not samples.can_be[row, outcome] or high - low > widest[1] - widest[0]:
                samples.can_be[row, outcome], widest[0], widest[1] = True, low, high


@inner
def linearise_at(source: SampleSource, z: FloatArray, slopes: FloatArray, last: float) -> None:
    """Fill the workspace's linearisation at z, for some slopes with another last one."""
    for k in range(len(slopes)):
        source.space.slopes[k] = slopes[k] if k < len(slopes) - 1 else last
    linearise(source.setting, z)
    set_linear(source.setting, source.tables, z, source.space)


@kernel
def _describe_all(source: SampleSource, samples: Samples) -> None:
    for row in range(len(samples.z)):
        describe(source, samples, row)


@kernel
def _add_growths(source: SampleSource, exponents: int, samples: Samples) -> None:
    for row in range(len(samples.z)):
        samples.saddles[row] = True
        for side in range(2):
            linearise_at(source, samples.z[row], samples.slopes[row], samples.ends[row, -side])
            growth, is_saddle = invasion(exponents, source.space.linear, samples.free)
            samples.growths[row, side] = growth
            samples.saddles[row] &= is_saddle
