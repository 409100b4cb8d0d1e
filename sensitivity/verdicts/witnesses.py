"""Search the projection for an equilibrium with a wanted outcome.

At each sample the last slope is partitioned exactly. If no sample has the outcome, the other
directions are climbed from the best samples, so that a thin sliver is still reached.
"""

import math
from typing import NamedTuple

import numpy as np

from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import inner, kernel
from sensitivity.equilibria.starts import unit_points
from sensitivity.projected.open_system import in_domains, settle
from sensitivity.projected.samples import (
    Samples,
    SampleSource,
    describe,
    linearise_at,
    new_samples,
    source_of,
)
from sensitivity.projected.section import Section, Witness
from sensitivity.projected.slopes import UNIT
from sensitivity.spectra.linearisation import SADDLE, STABLE
from sensitivity.spectra.modes import exponents_address, pair_growth

#: How far a point is from the wanted outcome: it has no equilibrium, only saddles, other
#: non-saddles, or the outcome itself.
NOWHERE, ONLY_SADDLES, NEAR, FOUND = range(4)


class _ClimbThresholds(NamedTuple):
    """Distances are those in the unit cube that places the samples."""

    #: On the sheets, this many climbs start this far apart. Along a curve, every local best does.
    climbs: int = 6
    apart: float = 0.3
    #: The stride is halved from the first to the last, which is far below the tables' error.
    first_stride: float = 0.25
    last_stride: float = 1e-6
    #: It is kept only while a round gains this share of the merit for each unit of stride.
    least_gain: float = 1e-3
    #: Twenty times the rounds that the halvings need.
    most_rounds: int = 400


_LIMITS = _ClimbThresholds()


class Rating(NamedTuple):
    """A stage, a merit that ranks points within it, and the last slopes that earn it.

    Among saddles the merit is minus the distance to the slope at which they end; when NEAR, minus
    the growth rate that remains to be undone; when FOUND, the width of the wanted slopes, weighed
    by how central the point is.
    """

    stage: int
    merit: float
    low: float
    high: float


class _Search(NamedTuple):
    """What is sought. `polish` goes on from the first point found to one well inside."""

    wanted: int
    polish: bool
    exponents: int
    directions: FloatArray


class BestPoint(NamedTuple):
    """The best point of a search, and whether every climb came to rest."""

    stage: int
    merit: float
    witness: Witness
    converged: bool


def search(source: SampleSource, samples: Samples, wanted: int, polish: bool) -> BestPoint:
    """Return the point, among some samples or near them, that is nearest to having an outcome."""
    directions = unit_points(samples.points.shape[1], 257)
    aim = _Search(wanted, polish, exponents_address(source.space.linear), directions)
    stages, merits, slopes = _rate_all(source, samples, aim)
    order = np.lexsort((-merits, -stages)).tolist()
    first = order[0]
    best = BestPoint(
        stages[first], merits[first], samples.witness(first, *slopes[first].tolist()), True
    )
    if best.stage == FOUND and not polish:
        return best
    scale, converged = np.ones(samples.points.shape[1]), True
    if len(source.span):
        scale[0] = 1 / (samples.owners[-1] * _LIMITS.first_stride)
    for row in _starts(samples, order, len(source.span) > 0):
        # The climb keeps its best point in the first row, and tries others in the second.
        own = new_samples(
            source, samples.points[[row, row]], samples.z[[row, row]], samples.owners[:2]
        )
        stage, merit, low, high, at_rest = _climb(source, own, scale, aim)
        converged &= at_rest
        if (stage, merit) > best[:2]:
            best = BestPoint(stage, merit, own.witness(0, low, high), True)
        if best.stage == FOUND and not polish:
            break
    return best._replace(converged=converged)


def growth_gradient(section: Section, witness: Witness, spans: FloatArray) -> FloatArray:
    """Return how the leading modes' growth changes with each slope, by central differences."""
    source, z = source_of(section), np.concatenate([witness.state, witness.values])
    exponents, steps = exponents_address(source.space.linear), np.diag(spans / 100)
    rises, falls = (
        np.array([_growth(source, exponents, z, own) for own in witness.slopes + side])
        for side in (steps, -steps)
    )
    return np.nan_to_num((rises - falls) / (2 * steps.diagonal()).clip(1e-300))


@kernel
def _growth(source: SampleSource, exponents: int, z: FloatArray, slopes: FloatArray) -> float:
    linearise_at(source, z, slopes, slopes[-1])
    return pair_growth(exponents, source.space.linear)


def _starts(samples: Samples, order: list[int], along_curve: bool) -> list[int]:
    """Return the rows from which to climb, given all of them from the best to the worst."""
    if along_curve:
        ranks, step = dict(zip(order, range(len(order)), strict=True)), samples.per_place
        return [
            k
            for k in order
            if min(ranks.get(k - step, math.inf), ranks.get(k + step, math.inf)) > ranks[k]
        ]
    starts: list[int] = []
    left = np.array(order)
    while len(left) and len(starts) < _LIMITS.climbs:
        starts.append(int(left[0]))
        is_close = (
            np.abs(samples.points[left] - samples.points[left[0]]).max(axis=1) < _LIMITS.apart
        )
        # Saddles at the same heights are other equilibria, and may yet lead somewhere.
        left = left[~(is_close & samples.can_be[left, STABLE:].any(axis=1))]
        left = left[left != starts[-1]]
    return starts


@inner
def _beats(one: Rating, other: Rating) -> bool:
    return one.stage > other.stage or (one.stage == other.stage and one.merit > other.merit)


@inner
def _rate(source: SampleSource, samples: Samples, row: int, aim: _Search) -> Rating:
    steep, ends = source.tables.steep[-1], samples.ends[row]
    if samples.can_be[row, aim.wanted]:
        low, high = samples.ranges[row, aim.wanted, 0], samples.ranges[row, aim.wanted, 1]
        origin = min(max(0.0, low), high)
        reach = 4 * (abs(origin) + UNIT * steep) if high - low > steep else np.inf
        low, high = max(low, origin - reach), min(high, origin + reach)
        # A counterexample is easiest to build away from every edge, and stays closest to the base.
        merit = high - low
        for height in samples.heights[row]:
            merit *= 1e-6 + max(height * (1 - height), 0.0) ** 2
        for share in samples.points[row, samples.heights.shape[1] :]:
            merit *= 1e-6 + share * (1 - share)
        return Rating(FOUND, merit, low, high)
    singular = samples.singular[row]
    distance = min(abs(singular - ends[0]), abs(singular - ends[-1])) / (UNIT * steep)
    rating = Rating(ONLY_SADDLES, -distance if math.isfinite(distance) else -1e300, 0.0, 0.0)
    # In the plane the growth is linear in the slope, so the ends of a part are enough.
    steps = 4 if source.space.linear.matrix.shape[1] > 2 else 1
    for k in range(len(ends) - 1):
        for step in range(steps + 1 if samples.outcomes[row, k] > SADDLE else 0):
            slope = ends[k] + step / steps * (ends[k + 1] - ends[k])
            linearise_at(source, samples.z[row], samples.slopes[row], slope)
            growth = pair_growth(aim.exponents, source.space.linear)
            near = Rating(NEAR, -growth if aim.wanted == STABLE else growth, slope, slope)
            rating = near if _beats(near, rating) else rating
    return rating


@kernel
def _rate_all(
    source: SampleSource, samples: Samples, aim: _Search
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return each sample's rating; once some have the outcome, the others need none."""
    rows, is_found = len(samples.z), False
    stages, merits, slopes = np.zeros(rows), np.zeros(rows), np.empty((rows, 2))
    for row in range(rows):
        is_found |= samples.can_be[row, aim.wanted]
    for row in range(rows):
        if samples.can_be[row, aim.wanted] or not is_found:
            stages[row], merits[row], slopes[row, 0], slopes[row, 1] = _rate(
                source, samples, row, aim
            )
    return stages, merits, slopes


@inner
def _moved(source: SampleSource, own: Samples, aim: _Search) -> Rating:
    """Rate the point in the second row, whose equilibrium is sought from the first row's."""
    setting, tables, z = source.setting, source.tables, own.z[1]
    for j in range(len(z)):
        z[j] = own.z[0, j]
    if len(source.span) or (
        settle(setting, tables, own.points[1], z) and in_domains(setting, tables)
    ):
        describe(source, own, 1)
        return _rate(source, own, 1, aim)
    return Rating(NOWHERE, 0.0, 0.0, 0.0)


@kernel
def _climb(
    source: SampleSource, own: Samples, scale: FloatArray, aim: _Search
) -> tuple[int, float, float, float, bool]:
    """Improve the first row by pattern search; return its rating, and whether it came to rest."""
    points, size = own.points, len(scale)
    rating, stride, rounds = _rate(source, own, 0, aim), _LIMITS.first_stride, 0
    while rounds < _LIMITS.most_rounds and stride > _LIMITS.last_stride:
        gain = _LIMITS.least_gain * stride * abs(rating.merit)
        enough = Rating(rating.stage, rating.merit + gain, 0.0, 0.0)
        # Both ways along each axis, and then along twice as many directions that keep changing.
        for turn in range(6 * size if size > 1 else 2):
            direction = aim.directions[(rounds * 2 * size + turn // 2) % len(aim.directions)]
            moves = False
            for k in range(size):
                along = 1.0 * (k == turn // 2) if turn < 2 * size else 2 * direction[k] - 1
                step = (1 - 2 * (turn % 2)) * stride * scale[k] * along
                points[1, k] = min(max(points[0, k] + step, 0.0), 1.0)
                moves |= points[1, k] != points[0, k]
            tried = _moved(source, own, aim) if moves else rating
            if _beats(tried, rating):
                rating = tried
                for k in range(size):
                    points[0, k] = points[1, k]
                for j in range(own.z.shape[1]):
                    own.z[0, j] = own.z[1, j]
        stride, rounds = stride * (1.0 if _beats(rating, enough) else 0.5), rounds + 1
        stride *= rating.stage < FOUND or aim.polish
    describe(source, own, 0)
    return rating.stage, rating.merit, rating.low, rating.high, stride <= _LIMITS.last_stride
