"""What can be read off the data without following an orbit: guesses, by gradient matching."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from function_spaces.expressions.tree import substitute, symbol
from function_spaces.fitting.least_squares import by_differences, descend
from function_spaces.support.arrays import FloatArray, IntArray
from sensitivity.native.call import evaluate
from sensitivity.series.experiment import Experiment
from sensitivity.series.predictor import Predictor
from sensitivity.series.unknowns import ANY_SIZE, SPREAD

# So many guesses are made, of which some keep all the values that the user gave.
_GUESSES, _OWN_GUESSES = 600, 20
# So many of them are matched to the data's slopes, in so many rounds.
_MATCHED, _ROUNDS = 24, 4
# Between rounds, each is tried at these distances along its flattest few directions.
_FLAT_WAYS, _STRIDES = 4, np.arange(-30, 31, 1.5)
_MOST_INTERVALS = 150


class Sketch:
    """The data on scales that forgive a poor prediction: asinh(value/unit), over its spread."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self._data = experiment, experiment.data
        units, spreads = [], []
        for kind, part in zip(experiment.kinds, experiment.noise.parts, strict=True):
            values = self._data.value[part]
            sizes = np.abs(values[values != 0]) if values.any() else np.ones(1)
            unit = sizes.min() / 3 if kind == "lognormal" else 1.0
            units.append((values.std() or sizes.max()) if kind == "normal" else unit)
            spreads.append(max(np.arcsinh(values / units[-1]).std(), 0.02))
        self.units, self.spreads = np.array(units), np.array(spreads)
        self._levels = np.arcsinh(self._data.value / self.units[self._data.column])

    def misfit(self, predicted: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the residuals, and their fall for a rise in the prediction."""
        units, spreads = self.units[self._data.column], self.spreads[self._data.column]
        # A fit is expected to leave about a third of the spread.
        residuals = 3 * (self._levels - np.arcsinh(predicted / units)) / spreads
        return residuals, 3 / (spreads * np.hypot(units, predicted))

    def states(self, series: IntArray, times: FloatArray) -> FloatArray:
        """Return the states that the data show at some moments, and NaN for the others."""
        found = np.full((len(times), len(self.experiment.model.states)), np.nan)
        for state, column in self.experiment.seen.items():
            for one in np.unique(series).tolist():
                if curve := self._curves.get((column, one)):
                    levels = np.interp(times[series == one], *curve)
                    found[series == one, state] = self.units[column] * np.sinh(levels)
        return found

    @cached_property
    def _curves(self) -> dict[tuple[int, int], tuple[FloatArray, FloatArray]]:
        """The mean level at each time, smoothed for as long as that makes it less jagged."""
        curves, data = {}, self._data
        for column, series in np.unique(np.column_stack([data.column, data.series]), axis=0):
            rows = data.of(column, series)
            times, group = np.unique(data.time[rows], return_inverse=True)
            levels = np.bincount(group, self._levels[rows]) / np.bincount(group)
            for _ in range(len(times) // 8 if self.experiment.model.kind != "map" else 0):
                rises = np.diff(levels)
                # Noise makes successive rises alternate, and a smooth curve makes them alike.
                is_smooth = rises[1:] @ rises[:-1] > 0.4 * rises @ rises
                if is_smooth:
                    break
                levels[1:-1] += np.diff(rises) / 4
            curves[int(column), int(series)] = times, levels
        return curves

    def guesses(self, predictor: Predictor, generator: np.random.Generator) -> FloatArray:
        """Return the user's guesses, others about them, and others in the data's own units."""
        unknowns = predictor.unknowns
        boldness = generator.choice([0.2, 0.5, 1.0], (_GUESSES, 1))
        widths = boldness * np.minimum(unknowns.spreads, SPREAD)
        points = unknowns.guesses + widths * generator.standard_normal(widths.shape)
        natural = self._in_units_of_data(predictor, generator)
        # In each guess none, about half or all of the vaguely known parameters take such a value.
        initial = np.array([bool(one.state) for one in unknowns], dtype=bool)
        vague = ~initial & ~unknowns.ranged & (unknowns.spreads >= SPREAD)
        chosen = generator.random(points.shape) < generator.choice([0, 0.5, 1], (_GUESSES, 1))
        unguessed = unknowns.spreads >= ANY_SIZE
        points = np.where((vague & chosen) | unguessed, natural, points)
        shown = [self.experiment.model.states[state] for state in self.experiment.seen]
        observed = np.array([one.state in shown for one in unknowns], dtype=bool)
        points[:, observed] = unknowns.guesses[observed]
        points[:_OWN_GUESSES, ~unguessed] = unknowns.guesses[~unguessed]
        return points

    def _in_units_of_data(self, predictor: Predictor, generator: np.random.Generator) -> FloatArray:
        """Return points whose values are products of powers of a rate and of two typical sizes.

        Whatever its units, a parameter is likely to be near some such product.
        """
        unknowns, data = predictor.unknowns, self._data
        shape = (_GUESSES, len(unknowns))
        sizes = [np.abs(data.value[part]).mean() or 1.0 for part in predictor.noise.parts]
        # From twice in the longest series to once for each time that was observed.
        rates = np.geomspace(2, data.times.shape[1] + 1, 5) / (data.ends.max() or 1.0)
        products = generator.choice(rates, shape) ** generator.choice([-1, 0, 1, 1, 1], shape)
        for _ in range(2):
            products *= generator.choice(sizes, shape) ** generator.choice([-1, 0, 0, 0, 1], shape)
        signs = generator.choice([-1, 1], shape)
        signs = np.where(unknowns.logarithmic, np.sign(unknowns.values(unknowns.guesses)), signs)
        return unknowns.coordinates(signs * products)

    def matched(self, predictor: Predictor, guesses: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Fit the model's rates to the slopes of the data; return the points and their misfits.

        A state that is not observed is held at its initial value.
        """
        matching = _Matching(self, predictor, guesses[0])
        if not matching.changes.size:
            return guesses[:0], np.empty(0)
        costs = np.nan_to_num((matching(guesses[:, None])[:, 0] ** 2).sum(axis=1), nan=np.inf)
        # The best guesses are mostly those that predict no change, so others go with them.
        order = np.argsort(costs, kind="stable")
        chosen = [
            *order[: _MATCHED // 2],
            *order[_MATCHED : len(order) // 2 : _GUESSES // _MATCHED],
        ]
        points, objective = guesses[chosen], by_differences(lambda points, _: matching(points))
        for done in range(_ROUNDS):
            points, costs, _ = descend(objective, points, steps=12, relative=1e-3)
            if done + 1 < _ROUNDS:
                points = revived(matching, points)
        return points, costs


def revived(misfit: Callable[[FloatArray], FloatArray], points: FloatArray) -> FloatArray:
    """Move each point far along the directions in which its misfit is flat, if that helps.

    A term that is far too small has no slope by which to grow. It may hang on one parameter, or
    on two whose product or ratio is held by another term, as r and K in r·x − r·x²/K.
    `misfit` takes points on its last axis to residuals, which end with one for each prior.
    """
    points, size = points.copy(), points.shape[1]
    rows, eye = np.arange(len(points)), np.eye(size)
    moved = misfit(points[:, None] + np.vstack([0 * eye[:1], 1e-3 * eye]))[..., :-size]
    slopes = np.nan_to_num((moved[:, 1:] - moved[:, :1]) / 1e-3, posinf=0, neginf=0)
    first, second = np.triu_indices(size, 1)
    ways = np.vstack([eye, eye[first] + eye[second], eye[first] - eye[second]])
    felt, own = np.linalg.norm(ways @ slopes, axis=2), np.linalg.norm(slopes, axis=2)
    # A pair counts only if both of its parameters have an effect.
    felt[:, size:] += np.tile(np.minimum(own[:, first], own[:, second]) < 1, 2) * 1e9
    felt[:, :size] += (own == 0) * 1e9
    for way in np.argsort(felt, axis=1, kind="stable")[:, :_FLAT_WAYS].T:
        trials = points[:, None] + _STRIDES[:, None] * ways[way][:, None]
        costs = np.nan_to_num((misfit(trials) ** 2).sum(axis=2), nan=np.inf)
        points = trials[rows, costs.argmin(axis=1)]
    return points


class _Matching:
    """The misfit between the data's changes over short intervals and the model's rates there."""

    def __init__(self, sketch: Sketch, predictor: Predictor, point: FloatArray) -> None:
        self._predictor, experiment = predictor, predictor.experiment
        system, model, times = predictor.system, experiment.model, predictor.data.times
        self._discrete = model.kind == "map"
        lengths = np.diff(times, axis=1)
        series, place = np.nonzero(lengths == 1 if self._discrete else lengths > 0)
        kept = slice(None, None, 1 + len(series) // _MOST_INTERVALS)
        self._series, begin = series[kept], times[series, place][kept]
        self._lengths = lengths[series, place][kept, None]
        end = begin + self._lengths[:, 0]
        middle = begin if self._discrete else (begin + end) / 2
        self._seen, columns = list(experiment.seen), list(experiment.seen.values())
        self._units = sketch.units[columns]
        self._vectors = predictor.vectors(point[None])[0]
        before, after = (sketch.states(self._series, at)[:, self._seen] for at in (begin, end))
        self._before = np.arcsinh(before / self._units)
        self.changes = np.arcsinh(after / self._units) - self._before
        self._sizes = np.sqrt(np.nansum(self.changes**2, axis=0) / max(len(end), 1)) + 1e-3
        earlier = [
            sketch.states(self._series, middle - lag)[:, one.source]
            for one, lag in zip(model.delayed, system.lags(self._vectors[0]), strict=True)
        ]
        self._inputs = np.column_stack([sketch.states(self._series, middle), middle, *earlier])
        initial = system.closed([model.initial[name] for name in model.states])
        # Parameters are read from x, so that one call serves many points.
        self._varied = list(dict.fromkeys([*predictor.names, *experiment.known]))
        moved = {name: symbol(f"unknown {k}") for k, name in enumerate(self._varied)}
        names = [node.name for node in moved.values()]
        self._initial = system.program(substitute(initial, moved), names).code()
        rates = substitute([system.dynamics[state] for state in self._seen], moved)
        self._rates = system.program(rates, [*model.inputs, *names]).code()
        self._sources = [*range(system.size), 0, *(one.source for one in model.delayed)]

    def __call__(self, points: FloatArray) -> FloatArray:
        predictor, p = self._predictor, self._vectors[0]
        flat, names = points.reshape(-1, points.shape[-1]), predictor.system.parameter_names
        varied = predictor.vectors(flat)[:, :, [names.index(name) for name in self._varied]]
        initial = np.empty((*varied.shape[:2], predictor.system.size))
        rows = np.ascontiguousarray(varied.reshape(-1, varied.shape[2]))
        evaluate(self._initial.address, rows, p, initial.reshape(len(rows), -1))
        held = initial[:, self._series][:, :, self._sources]
        inputs = np.where(np.isnan(self._inputs), held, self._inputs)
        x = np.ascontiguousarray(np.concatenate([inputs, varied[:, self._series]], axis=2))
        rates = np.empty((*x.shape[:2], len(self._seen)))
        evaluate(
            self._rates.address, x.reshape(-1, x.shape[2]), p, rates.reshape(-1, rates.shape[2])
        )
        if self._discrete:
            changes = np.arcsinh(rates / self._units) - self._before
        else:
            changes = self._lengths * rates / np.hypot(self._units, inputs[:, :, self._seen])
        misfit = np.where(np.isnan(self.changes), 0.0, 2 * (self.changes - changes) / self._sizes)
        # The prior settles what the slopes leave open, such as a scale.
        parts = [np.arcsinh(misfit).reshape(len(flat), -1), predictor.unknowns.pull(flat)[0] / 2]
        return np.hstack(parts).reshape(*points.shape[:-1], -1)
