"""Search the projection for an equilibrium with a wanted outcome.

At each point the last function's slopes are partitioned exactly. The other directions are
sampled, and then climbed from every local best, so that a thin sliver is still reached.
"""

import math

import numpy as np

from function_spaces.projection.tables import Tables, in_domain, value_limits
from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import inner, kernel
from sensitivity.projected.curve import Curve, point_at
from sensitivity.projected.open_system import Setting, Workspace, argument, settle
from sensitivity.projected.sheets import last_slope_parts
from sensitivity.projected.slopes import set_linear, slope_parts
from sensitivity.projected.stretches import GOLDEN
from sensitivity.spectra.linearisation import SADDLE, STABLE
from sensitivity.spectra.modes import pair_growth

_NOWHERE = -4.0
_MOST_ROUNDS = 400


@inner
def _score(
    setting: Setting,
    z: FloatArray,
    count: int,
    wanted: int,
    steep: float,
    space: Workspace,
    exponents: int,
) -> float:
    """Rate a partitioned point, and leave in the workspace a slope with the wanted outcome.

    Above 0 the outcome occurs, and the score is its width. From −1 to 0 it is being
    approached, and below −2 there are only saddles.
    """
    slopes, ends, outcomes = space.slopes, space.parts.ends, space.parts.outcomes
    unit, n = 2e-9 * steep, space.linear.matrix.shape[1]
    width = slope = 0.0
    for k in range(count):
        low, high = ends[k], ends[k + 1]
        if count > 1 and high - low < 1e-10 * unit:
            outcomes[k] = SADDLE
        if outcomes[k] == wanted:
            origin = min(max(0.0, low), high)
            reach = 4 * (abs(origin) + unit) if high - low > steep else np.inf
            low, high = max(low, origin - reach), min(high, origin + reach)
            if high - low >= width:
                width, slope = high - low + 1e-300, (low + high) / 2
    if width > 0:
        slopes[-1] = slope
        return width
    nearest = -np.inf
    for k in range(count):
        for share in (0.0, 0.25, 0.5, 0.75, 1.0):
            if outcomes[k] != SADDLE and (n > 2 or share in (0.0, 1.0)):
                slopes[-1] = ends[k] + share * (ends[k + 1] - ends[k])
                set_linear(setting, z, space)
                growth = pair_growth(exponents, space.linear) * (-1 if wanted == STABLE else 1)
                if growth > nearest:
                    nearest, slope = growth, slopes[-1]
    slopes[-1] = slope
    if nearest > -np.inf:
        return -abs(nearest) / (1 + abs(nearest))
    singular = space.parts.singular[0]
    distance = min(abs(singular - ends[0]), abs(singular - ends[count])) / unit
    return -2 - distance / (1 + distance) if math.isfinite(distance) else -3.0


@inner
def _rate_at(
    setting: Setting,
    tables: Tables,
    curve: Curve,
    t: float,
    wanted: int,
    steep: float,
    space: Workspace,
    exponents: int,
    z: FloatArray,
    best: FloatArray,
) -> float:
    point_at(setting, curve, t, z)
    score = _score(
        setting, z, slope_parts(setting, tables, z, steep, space), wanted, steep, space, exponents
    )
    if score > 1e-200:
        # A counterexample through the middle of the band stays closest to the base.
        low, high, _, _ = value_limits(tables, 0, argument(setting, 0))
        height = (z[-1] - low) / (high - low) if high > low else 0.5
        score *= 1e-6 + max(height * (1 - height), 0.0) ** 2
    _keep(setting, z, score, space, best)
    return score


@inner
def _keep(
    setting: Setting, z: FloatArray, score: float, space: Workspace, best: FloatArray
) -> None:
    """Hold the highest score in `best`, followed by its z, arguments and slopes."""
    if score > best[0]:
        size, functions = z.shape[0], space.slopes.shape[0]
        best[0] = score
        for j in range(size):
            best[1 + j] = z[j]
        for k in range(functions):
            best[1 + size + k] = argument(setting, k)
            best[1 + size + functions + k] = space.slopes[k]


@kernel
def search_curve(
    setting: Setting,
    tables: Tables,
    curve: Curve,
    places: FloatArray,
    wanted: int,
    steep: float,
    enough: float,
    space: Workspace,
    exponents: int,
) -> FloatArray:
    """Return the best point of a stretch as `_keep` holds it, starting from some places on it.

    The climb stops at a score above `enough`.
    """
    size, steps = len(setting.box), len(places) - 1
    z, best, scores = np.empty(size), np.zeros(size + 3), np.empty(steps + 1)
    best[0] = _NOWHERE
    for step in range(steps + 1):
        scores[step] = _rate_at(
            setting, tables, curve, places[step], wanted, steep, space, exponents, z, best
        )
    for step in range(steps + 1):
        before, after = max(step - 1, 0), min(step + 1, steps)
        score = scores[step]
        if best[0] > enough or (step and scores[before] >= score) or scores[after] > score:
            continue
        a, t, b = places[before], places[step], places[after]
        for _ in range(32):
            trial = t + GOLDEN * (b - t) if b - t > t - a else t - GOLDEN * (t - a)
            value = _rate_at(
                setting, tables, curve, trial, wanted, steep, space, exponents, z, best
            )
            if value > score:
                t, trial, score = trial, t, value
            a, b = (trial, b) if trial < t else (a, trial)
    return best


@inner
def _rate_point(
    setting: Setting,
    tables: Tables,
    point: FloatArray,
    z: FloatArray,
    wanted: int,
    steep: FloatArray,
    space: Workspace,
    exponents: int,
    best: FloatArray,
) -> float:
    functions = len(steep)
    if not settle(setting, tables, point, z):
        return _NOWHERE
    count, _ = last_slope_parts(setting, tables, z, point[functions:], steep, space)
    for k in range(functions):
        if not in_domain(tables, k, argument(setting, k)):
            return _NOWHERE
    score = _score(setting, z, count, wanted, steep[-1], space, exponents)
    # A counterexample is easiest to build away from every edge.
    for k in range(point.shape[0]):
        score *= 1e-6 + point[k] * (1 - point[k]) if score > 1e-200 else 1.0
    _keep(setting, z, score, space, best)
    return score


@kernel
def search_sheets(
    setting: Setting,
    tables: Tables,
    points: FloatArray,
    roots: FloatArray,
    wanted: int,
    steep: FloatArray,
    directions: FloatArray,
    enough: float,
    space: Workspace,
    exponents: int,
) -> tuple[FloatArray, bool]:
    """Rate each root, and climb from the best few by pattern search over heights and slopes.

    Return the best point as `_keep` holds it, and whether every climb came to rest. The climb
    stops at a score above `enough`.
    """
    size, dimension = len(setting.box), points.shape[1]
    best, scores = np.zeros(1 + size + 2 * steep.shape[0]), np.empty(roots.shape[0])
    best[0] = _NOWHERE
    z, trial, moved = np.empty(size), np.empty(dimension), np.empty(size)
    for row in range(roots.shape[0]):
        for j in range(size):
            z[j] = roots[row, j]
        scores[row] = _rate_point(
            setting, tables, points[int(roots[row, size])], z, wanted, steep, space, exponents, best
        )
    rested = True
    for _ in range(min(6, roots.shape[0])):
        row = int(np.argmax(scores))
        point, z = points[int(roots[row, size])].copy(), roots[row, :size].copy()
        score, stride, rounds = scores[row], 0.25, 0
        for other in range(roots.shape[0]):
            distance = 0.0
            for k in range(dimension):
                distance = max(distance, abs(points[int(roots[other, size]), k] - point[k]))
            if other == row or (distance < 0.3 and scores[other] > -2):
                scores[other] = _NOWHERE
        while best[0] <= enough and stride > 1e-6 and rounds < _MOST_ROUNDS:
            start = score
            for turn in range(6 * dimension):
                for k in range(dimension):
                    along = (
                        1.0 * (k == turn // 2)
                        if turn < 2 * dimension
                        else directions[
                            (rounds * 2 * dimension + turn // 2) % directions.shape[0], k
                        ]
                    )
                    trial[k] = min(max(point[k] + stride * along * (1 - 2 * (turn % 2)), 0.0), 1.0)
                for j in range(size):
                    moved[j] = z[j]
                value = _rate_point(
                    setting, tables, trial, moved, wanted, steep, space, exponents, best
                )
                if value > score:
                    score, point, trial, z, moved = value, trial, point, moved, z
            stride *= 1.0 if score - start > 1e-3 * stride * abs(start) else 0.5
            rounds += 1
        rested = rested and rounds < _MOST_ROUNDS
    return best, rested
