"""The states from which searches for equilibria set out."""

import functools
from dataclasses import dataclass

import numpy as np

from function_spaces.support.arrays import BoolArray, FloatArray


@dataclass(frozen=True)
class StartSettings:
    """How densely and how deep a box is covered."""

    #: Scattered starts of a wide search, for each state.
    per_state: int = 64
    #: Scattered starts reach this many decades below a range, and the ladder goes on from there.
    scattered_decades: float = 8.0
    #: Twelve decades between equilibria, and two more for the room that a range leaves above them.
    ladder_decades: float = 14.0
    #: The basin of a regular root is seldom narrower than a factor of 3.
    rungs_per_decade: int = 2
    #: Before any range is known, starts lie within these numbers of decades of the states' sizes.
    unbounded_decades: tuple[float, ...] = (1.0, 4.0, 12.0)


STARTS = StartSettings()


@functools.lru_cache(maxsize=64)
def unit_points(dimension: int, count: int) -> FloatArray:
    """Return evenly spread points of the unit cube: the additive golden-ratio sequence."""
    if dimension > 4:
        # Neighbouring steps grow too alike to fill many dimensions with few points.
        return np.random.default_rng(dimension).random((count, dimension))
    ratio = 2.0
    for _ in range(60):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    steps = ratio ** -np.arange(1.0, dimension + 1)
    return np.asarray((0.5 + np.arange(count)[:, None] * steps) % 1, dtype=float)


def starting_points(box: FloatArray, count: int) -> FloatArray:
    """Return starts in the box: half spread evenly, and half over the decades above its floor."""
    unit = np.clip(unit_points(len(box), count), 1e-3, 1 - 1e-3)
    unit[1::2] = 10 ** (-STARTS.scattered_decades * (1 - unit[1::2]) ** 2)
    return box[:, 0] + unit * (box[:, 1] - box[:, 0])


def ladder(box: FloatArray) -> FloatArray:
    """Return starts that approach the origin, or the corner nearest to it, decade by decade.

    On each rung there is one start at which all states are small together, and one at which only
    some are.
    """
    rungs = int(STARTS.ladder_decades * STARTS.rungs_per_decade)
    shares = np.geomspace(0.1, 10**-STARTS.ladder_decades, rungs)[:, None]
    unit = np.clip(unit_points(len(box), rungs), 0.01, 0.99)
    origin = np.clip(0.0, *box.T)
    # In a signed range the rungs lie on either side of 0 in turn.
    sides = np.where(np.arange(rungs)[:, None] % 2, *box.T) - origin
    reach = np.where(sides == 0, box.sum(axis=1) - 2 * origin, sides)
    together = origin + reach * shares
    apart = origin + reach * np.where(unit < 0.5, shares, 2 * unit - 1)
    return together if len(box) == 1 else np.vstack([together, apart])


def wide_starts(box: FloatArray, per_state: int = STARTS.per_state) -> FloatArray:
    """Return the starts of a search of a whole box, or of a face."""
    free = int(np.count_nonzero(box[:, 0] < box[:, 1]))
    if not free:
        return box[None, :, 0].copy()
    return np.vstack([starting_points(box, per_state * free), ladder(box)])


@functools.lru_cache(maxsize=32)
def spread(lows: tuple[float, ...], highs: tuple[float, ...], count: int) -> FloatArray:
    """Return starts over states and parameters; in every third, positive ranges are logarithmic."""
    low, high = np.array(lows), np.array(highs)
    # The first point is the centre, where a symmetric model is degenerate.
    shares = unit_points(len(low), count + 1)[1:]
    points = low + shares * (high - low)
    for j in np.flatnonzero(low >= 0):
        bottom = low[j] or 1e-6 * high[j]
        points[2::3, j] = bottom * (high[j] / bottom) ** shares[2::3, j]
    return points


def scattered(sizes: FloatArray, positive: BoolArray, count: int) -> FloatArray:
    """Return starts round some sizes, of any sign allowed, for a search that has no box."""
    generator = np.random.default_rng(0)
    shape = (count, len(sizes))
    decades = generator.uniform(-1, 1, shape)
    # States in one unit are large or small together, so half of the points move them together.
    decades[::2] = 0.9 * decades[::2, :1] + 0.1 * decades[::2]
    signs = np.where(positive, 1.0, generator.choice([-1.0, 1.0], shape))
    return sizes * signs * 10 ** (decades * np.resize(STARTS.unbounded_decades, count)[:, None])


def unbounded_ladder(sizes: FloatArray) -> FloatArray:
    """Return some sizes times each power of ten, as far up and down as a ladder reaches."""
    return sizes * 10 ** np.arange(-STARTS.ladder_decades, STARTS.ladder_decades + 1)[:, None]
