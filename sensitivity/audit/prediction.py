"""What a model does from its initial state: it settles, cycles, or neither."""

import math
from dataclasses import dataclass, replace

import numpy as np

from function_spaces.expressions.tree import symbol
from function_spaces.support.arrays import FloatArray
from sensitivity.equilibria.batches import newton_batch
from sensitivity.equilibria.local import root_of
from sensitivity.equilibria.rough import SteadyEquations, typical_sizes
from sensitivity.equilibria.stability import outcome_at
from sensitivity.model.system import System
from sensitivity.orbits.simulate import Paths, simulate
from sensitivity.spectra.linearisation import STABLE, UNSTABLE

SETTLES, CYCLES, NEITHER, GROWS, FAILS = "settles", "cycles", "neither", "grows", "fails"
_TOLERANCE = 1e-7
_TIMES = np.geomspace(1e-9, 1e12, 43 * 20)
_GENERATIONS = 3000
_WINDOW = 6000
_AT_REST, _ARRIVED = 1e-5, 5e-3
_MOST_RETURNS = 16


@dataclass(frozen=True, eq=False)
class Prediction:
    """An orbit's fate.

    Attributes
    ----------
    times, path
        The orbit at rising times, which are far apart late on.
    equilibrium
        The one that it reaches or goes round, with absent states exactly 0.
    horizon
        A time within which it shows what it does.
    """

    fate: str
    times: FloatArray
    path: FloatArray
    horizon: float
    equilibrium: FloatArray | None = None
    period: float = math.nan


def _follow(system: System, p: FloatArray, start: FloatArray | None, times: FloatArray) -> Paths:
    steps = int(np.clip(3e5 / system.size, 3000, 20_000))
    observed = [symbol(name) for name in system.states]
    return simulate(system, p, times, start, observed, tolerance=_TOLERANCE, max_steps=steps)


def predict(system: System, p: FloatArray, start: FloatArray | None = None) -> Prediction:
    """Follow the orbit for as long as some thousands of steps reach, and name what it does."""
    discrete = system.kind == "map"
    times = np.arange(_GENERATIONS + 1.0) if discrete else np.append(0.0, _TIMES)
    paths = _follow(system, p, start, times)
    known = np.isfinite(paths.values).all(axis=1).cumprod().astype(bool)
    times, path = times[known], paths.values[known]
    if len(times) < 3:
        return Prediction(FAILS, times, path, math.nan)
    moved = _departure(times, path)
    if paths.status in ("unbounded", "undefined", "chatters") and not _rests(path):
        fate = GROWS if paths.status == "unbounded" else FAILS
        return Prediction(fate, times, path, min(30 * moved, 0.5 * times[-1]))
    late_times, late = times[len(times) // 2 :], path[len(path) // 2 :]
    if _rests(path):
        late = path[-3:]
    elif not discrete:
        late_times = np.linspace(0.85, 0.98, _WINDOW) * paths.end
        late = _follow(system, p, start, late_times).values
        late = late if np.isfinite(late).all() else path[-3:]
    found = Prediction(NEITHER, times, path, min(_arrival(times, path), 30 * moved))
    if system.model.autonomous and not system.model.events:
        found = replace(found, equilibrium=_equilibrium(system, p, path, late))
    if _rests(late, path) or _approaches(system, p, found, late):
        return replace(found, fate=SETTLES, horizon=_arrival(times, path))
    period = period_of(late_times, late, discrete) if len(late) > 3 else math.nan
    if math.isfinite(period):
        return replace(found, fate=CYCLES, period=period, horizon=max(12 * period, moved))
    steady = (np.diff(np.abs(path[-20:]), axis=0) > 0).all(axis=0)
    grows = (steady & (np.abs(path[-1]) > 1.5 * np.abs(path[-20:][0]))).any()
    return replace(found, fate=GROWS if grows else NEITHER)


def _rests(path: FloatArray, whole: FloatArray | None = None) -> bool:
    """Return whether the end of a path, or with `whole` all of it, stands still."""
    sizes = typical_sizes(path if whole is None else whole)
    last = path[-8:] if whole is None else path
    return bool((np.ptp(last, axis=0) <= _AT_REST * np.abs(last[-1]) + 1e-9 * sizes).all())


def _departure(times: FloatArray, path: FloatArray) -> float:
    """Return when half of the states that change have changed much."""
    early = np.abs(path - path[0])
    units = np.maximum(np.abs(path[0]), np.minimum(early.max(axis=0), typical_sizes(path[:1])))
    far = early > 0.5 * np.minimum(units, early.max(axis=0))
    return float(np.median(times[far.argmax(axis=0)[far.any(axis=0)]])) if far.any() else 1.0


def _arrival(times: FloatArray, path: FloatArray) -> float:
    away = (np.abs(path - path[-1]) > _ARRIVED * typical_sizes(path)).any(axis=1)
    return float(min(1.5 * times[away].max(), times[-1]) or times[1]) if away.any() else 1.0


def _equilibrium(
    system: System, p: FloatArray, path: FloatArray, late: FloatArray
) -> FloatArray | None:
    field = SteadyEquations(system, p)
    few = late[np.linspace(0, len(late) - 1, len(path)).astype(int)]
    root = root_of(field, np.vstack([path, few]))
    if _rests(late, path) or (root is not None and _goes_round(system, p, root, late)):
        return root
    sizes, starts = typical_sizes(path), few[:: len(few) // 8 + 1]
    positive, free = (
        path.min(axis=0) >= 0,
        np.tile(np.abs(late).max(axis=0) > 1e-9 * sizes, (len(starts), 1)),
    )
    ends = newton_batch(
        field.linearised, (starts + few.mean(axis=0)) / 2, free, positive, sizes, 60
    )
    return next((x for x in ends.states[ends.converged] if _goes_round(system, p, x, late)), root)


def _goes_round(system: System, p: FloatArray, root: FloatArray, late: FloatArray) -> bool:
    swing = np.ptp(late, axis=0) + 1e-3 * np.abs(root)
    within = (np.abs(root - late.mean(axis=0)) <= 3 * swing).all()
    return bool(within and outcome_at(system, root, p) in (STABLE, UNSTABLE))


def _approaches(system: System, p: FloatArray, found: Prediction, late: FloatArray) -> bool:
    """Return whether an orbit that has not come to rest yet is on its way to a stable state."""
    if found.equilibrium is None or outcome_at(system, found.equilibrium, p) != STABLE:
        return False
    away = (np.abs(late - found.equilibrium) / typical_sizes(found.path)).max(axis=1)
    first, last = (part.max() for part in np.array_split(away, 3)[::2])
    return bool(last < 1e-3 or last < 0.98 * first)


def returns(
    times: FloatArray, path: FloatArray, column: int, level: float
) -> tuple[FloatArray, FloatArray]:
    """Return the times at which one column rises through a level, and all the columns then."""
    rows = np.flatnonzero((path[:-1, column] < level) & (path[1:, column] >= level))
    shares = (level - path[rows, column]) / (path[rows + 1, column] - path[rows, column])
    at = path[rows] + shares[:, None] * (path[rows + 1] - path[rows])
    return times[rows] + shares * (times[rows + 1] - times[rows]), at


def period_of(times: FloatArray, path: FloatArray, discrete: bool) -> float:
    """Return the period of a finely sampled orbit that has settled on a cycle, or NaN."""
    sizes, swings = np.abs(path).max(axis=0), np.ptp(path, axis=0)
    live = swings > 1e-4 * sizes + 1e-300
    if not live.any():
        return math.nan
    path = (path[:, live] - path[:, live].min(axis=0)) / swings[live]
    if discrete:
        gaps = (k for k in range(1, 65) if np.abs(path[-k - 64 : -k] - path[-64:]).max() < 1e-5)
        return float(next(gaps, math.nan))
    # The smoothest state has the crossings that are best resolved.
    crossings = returns(
        times, path, int(np.abs(np.diff(path, 2, axis=0)).max(axis=0).argmin()), 0.5
    )[0]
    for count in range(1, min(_MOST_RETURNS, (len(crossings) - 2) // 2) + 1):
        spans = (crossings[count:] - crossings[:-count])[-4 * count :]
        if np.ptp(spans) < 5e-3 * spans.mean():
            laps = (len(crossings) - 1) // count // 2
            period = (crossings[-1] - crossings[-1 - laps * count]) / laps
            late = times > times[0] + period
            earlier = np.column_stack(
                [np.interp(times[late] - period, times, one) for one in path.T]
            )
            if np.quantile(np.abs(earlier - path[late]), 0.95, axis=0).max() < 0.03:
                return float(period)
    return math.nan
