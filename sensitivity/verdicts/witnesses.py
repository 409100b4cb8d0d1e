"""Search the projection for an equilibrium with a wanted outcome.

At each point the last function's slopes are partitioned exactly. The other directions are
sampled, and then climbed from every local best, so that a thin sliver is still reached.
"""

import math
from typing import NamedTuple

import numpy as np

from function_spaces.projection.tables import Tables, value_limits
from function_spaces.support.arrays import FloatArray, IntArray
from function_spaces.support.jit import inner, kernel
from sensitivity.projected.curve import EquilibriumCurve, point_at
from sensitivity.projected.open_system import Setting, Workspace, argument, settle
from sensitivity.projected.sheets import in_domains, last_slope_parts
from sensitivity.projected.slopes import set_linear, slope_parts
from sensitivity.projected.stretches import GOLDEN
from sensitivity.spectra.linearisation import SADDLE, STABLE
from sensitivity.spectra.modes import pair_growth

#: How far a point is from the wanted outcome: it has no equilibrium, only saddles, other
#: non-saddles, or the outcome itself.
NOWHERE, ONLY_SADDLES, NEAR, FOUND = range(4)
_MOST_ROUNDS = 400
# A slope of order 1 is this share of one that stands for no bound.
_UNIT = 2e-9


class Rating(NamedTuple):
    """A stage, and a merit that ranks points within it.

    Among saddles the merit is minus the distance to the slope at which they end; when NEAR, minus
    the growth rate that remains to be undone; when FOUND, the width of the wanted slopes.
    """

    stage: int
    merit: float


class WitnessSearch(NamedTuple):
    """What is sought, with room for the best point so far.

    Attributes
    ----------
    polish
        Whether to go on from the first point found to one that lies well inside the projection.
    stage, merit, z, arguments, slopes, slack
        The best point. Its last slope keeps the outcome to within the slack.
    """

    wanted: int
    polish: bool
    steep: FloatArray
    space: Workspace
    exponents: int
    stage: IntArray
    merit: FloatArray
    z: FloatArray
    arguments: FloatArray
    slopes: FloatArray
    slack: FloatArray


def new_search(
    wanted: int, polish: bool, steep: FloatArray, space: Workspace, exponents: int
) -> WitnessSearch:
    """Return a search that has found nothing yet."""
    size, calls = len(space.linear.matrix) + len(steep), len(steep)
    jets = np.zeros(calls), np.zeros(calls)
    best = np.zeros(1, np.int64), np.zeros(1), np.zeros(size), *jets, np.zeros(2)
    return WitnessSearch(wanted, polish, steep, space, exponents, *best)


@inner
def _beats(one: Rating, other: Rating) -> bool:
    return one.stage > other.stage or (one.stage == other.stage and one.merit > other.merit)


@inner
def _is_done(search: WitnessSearch) -> bool:
    return search.stage[0] == FOUND and not search.polish


@inner
def _outcome(search: WitnessSearch, count: int, k: int) -> int:
    """Return a part's outcome; one that is all rounding counts for nothing, as a saddle does."""
    ends = search.space.parts.ends
    sliver = count > 1 and ends[k + 1] - ends[k] < 1e-10 * _UNIT * search.steep[-1]
    return SADDLE if sliver else search.space.parts.outcomes[k]


@inner
def _rate(setting: Setting, z: FloatArray, count: int, search: WitnessSearch) -> Rating:
    """Rate a partitioned point, and leave in the workspace the slope that earns the rating."""
    space, steep = search.space, search.steep[-1]
    ends, unit = space.parts.ends, _UNIT * steep
    rating, slope = Rating(ONLY_SADDLES, -np.inf), 0.0
    for k in range(count):
        if _outcome(search, count, k) == search.wanted:
            low, high = ends[k], ends[k + 1]
            origin = min(max(0.0, low), high)
            reach = 4 * (abs(origin) + unit) if high - low > steep else np.inf
            low, high = max(low, origin - reach), min(high, origin + reach)
            if not _beats(rating, Rating(FOUND, high - low)):
                rating, slope = Rating(FOUND, high - low), (low + high) / 2
    # In the plane the growth is linear in the slope, so the ends of a part are enough.
    steps = 4 if space.linear.matrix.shape[1] > 2 else 1
    for k in range(0 if rating.stage == FOUND else count):
        for step in range(0 if _outcome(search, count, k) == SADDLE else steps + 1):
            space.slopes[-1] = ends[k] + step / steps * (ends[k + 1] - ends[k])
            set_linear(setting, z, space)
            growth = pair_growth(search.exponents, space.linear)
            near = Rating(NEAR, -growth if search.wanted == STABLE else growth)
            if _beats(near, rating):
                rating, slope = near, space.slopes[-1]
    space.slopes[-1] = slope
    search.slack[1] = rating.merit / 2 if rating.stage == FOUND else 0.0
    if rating.stage > ONLY_SADDLES:
        return rating
    singular = space.parts.singular[0]
    distance = min(abs(singular - ends[0]), abs(singular - ends[count])) / unit
    return Rating(ONLY_SADDLES, -distance if math.isfinite(distance) else -1e300)


@inner
def _keep(
    setting: Setting, z: FloatArray, rating: Rating, weight: float, search: WitnessSearch
) -> Rating:
    """Weigh a point that has the outcome by how central it is, and hold it if it is the best."""
    if rating.stage == FOUND:
        rating = Rating(FOUND, rating.merit * weight)
    if _beats(rating, Rating(search.stage[0], search.merit[0])):
        search.stage[0], search.merit[0] = rating
        search.slack[0] = search.slack[1]
        for j in range(len(z)):
            search.z[j] = z[j]
        for k in range(len(search.slopes)):
            search.arguments[k], search.slopes[k] = argument(setting, k), search.space.slopes[k]
    return rating


@inner
def _rate_at(
    setting: Setting,
    tables: Tables,
    curve: EquilibriumCurve,
    t: float,
    z: FloatArray,
    search: WitnessSearch,
) -> Rating:
    point_at(setting, curve, t, z)
    count = slope_parts(setting, tables, z, search.steep[0], search.space)
    rating = _rate(setting, z, count, search)
    # A counterexample through the middle of the band stays closest to the base.
    low, high, _, _ = value_limits(tables, 0, argument(setting, 0))
    height = (z[-1] - low) / (high - low) if high > low else 0.5
    return _keep(setting, z, rating, 1e-6 + max(height * (1 - height), 0.0) ** 2, search)


@kernel
def search_curve(
    setting: Setting,
    tables: Tables,
    curve: EquilibriumCurve,
    places: FloatArray,
    search: WitnessSearch,
) -> None:
    """Rate some places of a stretch, and climb from each local best by golden sections."""
    z, last = np.empty(len(setting.box)), len(places) - 1
    stages, merits = np.empty(len(places), np.int64), np.empty(len(places))
    for step in range(len(places)):
        stages[step], merits[step] = _rate_at(setting, tables, curve, places[step], z, search)
    for step in range(len(places)):
        before, after = max(step - 1, 0), min(step + 1, last)
        rating = Rating(stages[step], merits[step])
        rises = step == 0 or _beats(rating, Rating(stages[before], merits[before]))
        if _is_done(search) or not rises or _beats(Rating(stages[after], merits[after]), rating):
            continue
        a, t, b = places[before], places[step], places[after]
        for _ in range(32):
            trial = t + GOLDEN * (b - t) if b - t > t - a else t - GOLDEN * (t - a)
            tried = _rate_at(setting, tables, curve, trial, z, search)
            if _beats(tried, rating):
                t, trial, rating = trial, t, tried
            a, b = (trial, b) if trial < t else (a, trial)


@inner
def _rate_point(
    setting: Setting, tables: Tables, point: FloatArray, z: FloatArray, search: WitnessSearch
) -> Rating:
    """Rate the equilibrium near z at a point: the heights, and then the other slopes' shares."""
    calls = len(search.steep)
    if not settle(setting, tables, point, z):
        return Rating(NOWHERE, 0.0)
    count, _ = last_slope_parts(setting, tables, z, point[calls:], search.steep, search.space)
    if not in_domains(setting, tables, z):
        return Rating(NOWHERE, 0.0)
    # A counterexample is easiest to build away from every edge.
    weight = 1.0
    for k in range(len(point)):
        weight *= 1e-6 + point[k] * (1 - point[k])
    return _keep(setting, z, _rate(setting, z, count, search), weight, search)


@kernel
def rate_sheets(
    setting: Setting, tables: Tables, points: FloatArray, roots: FloatArray, search: WitnessSearch
) -> tuple[IntArray, FloatArray]:
    """Return the stage and the merit of the equilibrium near each root, at its own point."""
    stages, merits = np.empty(len(roots), np.int64), np.empty(len(roots))
    for row in range(len(roots)):
        stages[row], merits[row] = _rate_point(setting, tables, points[row], roots[row], search)
    return stages, merits


@kernel
def climb(
    setting: Setting,
    tables: Tables,
    point: FloatArray,
    z: FloatArray,
    directions: FloatArray,
    search: WitnessSearch,
) -> bool:
    """Improve a point by pattern search, and return whether the climb came to rest."""
    dimension, trial, moved = len(point), np.empty(len(point)), np.empty(len(z))
    rating, stride = _rate_point(setting, tables, point, z, search), 0.25
    for done in range(_MOST_ROUNDS):
        if _is_done(search) or stride <= 1e-6:
            return True
        start = rating
        # Both ways along each axis, and then along twice as many directions that keep changing.
        for turn in range(6 * dimension):
            row, sense = (done * 2 * dimension + turn // 2) % len(directions), 1 - 2 * (turn % 2)
            for k in range(dimension):
                along = 1.0 * (k == turn // 2) if turn < 2 * dimension else directions[row, k]
                trial[k] = min(max(point[k] + sense * stride * along, 0.0), 1.0)
            for j in range(len(z)):
                moved[j] = z[j]
            tried = _rate_point(setting, tables, trial, moved, search)
            if _beats(tried, rating):
                rating, point, trial, z, moved = tried, trial, point, moved, z
        enough = Rating(start.stage, start.merit + 1e-3 * stride * abs(start.merit))
        stride *= 1.0 if _beats(rating, enough) else 0.5
    return False
