"""From rough starts to ones whose orbits keep in step with the data.

Over several cycles, an orbit with a slightly wrong period fits worse than a flat line does, so the
likelihood has many peaks. Multiple shooting follows many short pieces, each from a node of its own,
and only then pulls their ends together. A delay or an event cannot be begun afresh at a node, so
there the data are taken in over a growing horizon.
"""

import numpy as np

from function_spaces.expressions.tree import symbol
from function_spaces.fitting.least_squares import LinearisedFit, descend
from function_spaces.support.arrays import FloatArray, IntArray
from sensitivity.orbits.simulate import Directions
from sensitivity.series.experiment import padded
from sensitivity.series.predictor import Predictor
from sensitivity.series.sketch import Sketch

_TIMES_A_PIECE = 3
_MOST_NODE_VALUES, _FEWEST_PIECES = 160, 4
# The weights of the gaps between pieces, stage by stage.
_TIGHTNESS = (2.0, 8.0, 50.0)
_HORIZONS = (0.12, 0.2, 0.32, 0.5, 0.72, 1.0)


def distinct(points: np.ndarray, costs: FloatArray, count: int) -> np.ndarray:
    """Return the best points, but only one of those that reached much the same cost."""
    order = np.argsort(costs, kind="stable")
    order = order[np.isfinite(costs[order])]
    fresh = np.diff(costs[order], prepend=-np.inf) > 2e-3 * np.minimum(np.abs(costs[order]), 10)
    return points[order[fresh][:count]]


def in_step(predictor: Predictor, sketch: Sketch, starts: FloatArray, most: int) -> FloatArray:
    """Return up to `most` better starts."""
    model = predictor.experiment.model
    too_few_pieces = _FEWEST_PIECES * len(model.states) > _MOST_NODE_VALUES
    if model.delayed or model.events or too_few_pieces:
        return over_horizons(predictor, sketch, starts, most)
    return _Shooting(predictor, sketch, starts).improved(most)


def over_horizons(
    predictor: Predictor, sketch: Sketch, points: FloatArray, most: int
) -> FloatArray:
    """Fit the first observations, and then ever more of them."""
    data, costs = predictor.data, np.zeros(len(points))
    for until in np.unique(np.quantile(data.time, _HORIZONS)):

        def objective(points: FloatArray, _: IntArray, until: float = until) -> LinearisedFit:
            predicted, slopes = predictor.respond(points, until=until)
            (residuals, weights), early = sketch.misfit(predicted), data.time <= until
            found = LinearisedFit.of(residuals[:, early], (weights[..., None] * slopes)[:, early])
            return predictor.with_trials(found, points).plus(predictor.prior(points))

        bounds = predictor.unknowns.bounds
        points, costs, _ = descend(objective, points, steps=10, tolerance=0.1, bounds=bounds)
    return distinct(points, costs, most)


class _Shooting:
    """The misfit of the pieces. A point is followed by its nodes, each as asinh(state/unit)."""

    def __init__(self, predictor: Predictor, sketch: Sketch, starts: FloatArray) -> None:
        self._predictor, self._sketch = predictor, sketch
        data, system = predictor.data, predictor.system
        self._cut(system.size)
        self._states = [symbol(name) for name in system.states]
        self._by = Directions(predictor.names, system.states)
        self._zero = np.zeros((len(data.times), 1))
        held = predictor.courses(starts, self._zero)[:, self._series, 0]
        shown = sketch.states(self._series, self._origins)
        nodes = np.nan_to_num(np.where(np.isnan(shown), held, shown))
        typical = np.abs(nodes).max(axis=1, keepdims=True)
        self._units = 0.1 * np.where(typical > 0, typical, 0.1 * np.abs(data.value).mean())
        self._spreads = np.ones(system.size)
        for state, column in predictor.experiment.seen.items():
            self._units[:, :, state] = sketch.units[column]
            self._spreads[state] = sketch.spreads[column]
        self._points = np.hstack([starts, np.arcsinh(nodes / self._units).reshape(len(starts), -1)])

    def _cut(self, states: int) -> None:
        """Cut each series into pieces; a piece's times end with the next one's origin."""
        data = self._predictor.data
        total = int(np.isfinite(data.times).sum())
        length = max(_TIMES_A_PIECE, -(-total * states // _MOST_NODE_VALUES))
        rows, series, origins = [], [], []
        for one, padded_row in enumerate(data.times):
            times = padded_row[np.isfinite(padded_row)]
            for first in range(0, len(times), length):
                rows.append(times[first : first + length + 1])
                series.append(one)
                origins.append(times[first] if first else 0.0)
        self._times, self._series, self._origins = padded(rows), np.array(series), np.array(origins)
        self._firsts = np.searchsorted(self._series, np.arange(len(data.times)))
        self._piece, self._place = (
            self._firsts[data.series] + data.place // length,
            data.place % length,
        )
        self._later = np.setdiff1d(np.arange(len(rows)), self._firsts)
        self._length = min(length, self._times.shape[1] - 1)

    def improved(self, most: int) -> FloatArray:
        points, kept, size = self._points, np.arange(len(self._points)), self._predictor.size
        limits = np.append(self._predictor.unknowns.bounds[1], np.full(points.shape[1] - size, 100))
        for tightness in _TIGHTNESS:

            def objective(
                points: FloatArray, rows: IntArray, w: float = tightness, kept: IntArray = kept
            ) -> LinearisedFit:
                return self._linear(points, self._units[kept[rows]], w)

            points, costs, _ = descend(
                objective, points, steps=15, tolerance=0.1, bounds=(-limits, limits)
            )
            best = distinct(np.arange(len(points)), costs, max(most, len(points) // 2))
            points, kept = points[best], kept[best]
            if not len(points):
                break
        return points[:most, :size]

    def _linear(self, points: FloatArray, units: FloatArray, tightness: float) -> LinearisedFit:
        predictor, data, n = self._predictor, self._predictor.data, len(self._states)
        count, size, pieces = len(points), predictor.size, len(self._series)
        own, levels = points[:, :size], points[:, size:].reshape(count, pieces, n)
        vectors, observed = predictor.vectors(own), predictor.experiment.observed
        paths = predictor.follow(
            vectors[:, self._series],
            self._times,
            [*observed, *self._states],
            start=(units * np.sinh(levels)).reshape(-1, n),
            origin=np.tile(self._origins, count),
            by=self._by,
        )
        first = predictor.follow(vectors, self._zero, self._states, by=predictor.by)
        values = paths.values.reshape(count, pieces, *paths.values.shape[1:])
        slopes = paths.slopes.reshape(*values.shape, -1)
        # Each node is set against where the piece before it ends, or against the initial state.
        ends, moves = np.empty(levels.shape), np.zeros((*levels.shape, slopes.shape[-1]))
        ends[:, self._firsts] = first.values.reshape(count, -1, n)
        moves[:, self._firsts, :, :-n] = first.slopes.reshape(count, len(self._firsts), n, -1)
        ends[:, self._later] = values[:, self._later - 1, self._length, -n:]
        moves[:, self._later] = slopes[:, self._later - 1, self._length, -n:]
        at = (slice(None), self._piece, self._place, data.column)
        misfit, weights = self._sketch.misfit(values[at])
        tight = tightness / self._spreads
        gaps = tight * (levels - np.arcsinh(ends / units))
        moves *= (tight / np.hypot(units, ends))[..., None]
        rows = np.concatenate(
            [weights[..., None] * slopes[at], moves.reshape(count, pieces * n, -1)], 1
        )
        sources = np.append(self._piece, np.repeat(np.arange(pieces) - 1, n))
        by_nodes: FloatArray = np.zeros((count, len(sources), pieces, n))
        stretch = (units * np.cosh(levels))[:, sources]
        by_nodes[:, np.arange(len(sources)), sources] = rows[:, :, -n:] * stretch
        by_nodes = by_nodes.reshape(count, len(sources), -1)
        by_nodes[:, len(data) :] -= np.diag(np.tile(tight, pieces))
        series = np.append(data.series, np.repeat(self._series, n))
        found = LinearisedFit.of(
            np.hstack([misfit, gaps.reshape(count, -1)]),
            np.concatenate([predictor.by_coordinates(own, rows, series), by_nodes], axis=2),
        )
        rest = predictor.with_trials(predictor.prior(own), own)
        widened = np.pad(rest.slopes, ((0, 0), (0, 0), (0, pieces * n)))
        return found.plus(rest._replace(slopes=widened))
