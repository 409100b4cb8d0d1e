"""A first fit, by whichever of a few plain formulas does best. Every other fit starts from it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from function_spaces.admissible.shape import Condition
from function_spaces.expressions.parser import parse
from function_spaces.expressions.tree import symbol
from function_spaces.fitting.least_squares import LinearisedFit, descend
from function_spaces.fitting.likelihood import Likelihood, Measurements, likelihood_of
from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray, IntArray
from function_spaces.support.errors import SolveError
from sensitivity.series.experiment import Experiment
from sensitivity.series.predictor import FormPredictor, Predictor
from sensitivity.series.shooting import distinct, in_step, over_horizons
from sensitivity.series.sketch import Sketch, revived
from sensitivity.series.unknowns import ANY_SIZE, Unknown

# In each, w is a typical argument, and a the function's size, of which nothing is known.
_SATURATING = "a*(s/w)/(1 + k*abs(s/w))"
_SIGMOID = "a*(s/w)*abs(s/w)/(1 + k*(s/w)^2)"
_FALLING = "a*exp(-k*s/w)"
_CUBIC = "a*(b + c*(s/w) + d*(s/w)^2 + e*(s/w)^3)"
_ROOTED = "a*(s/w)*(c + d*(s/w) + e*(s/w)^2)"
_HUMP = "a*(s/w)*exp(-k*abs(s/w))"
_NO_ORBIT = "no guess gave an orbit that reaches the last observation"
_STARTS, _HIDDEN_STARTS = 3, 16


@dataclass(frozen=True, eq=False)
class Pilot:
    """A formula's fit, and its `cost`, which is −2 log posterior."""

    predictor: Predictor
    point: FloatArray
    cost: float

    @property
    def shared(self) -> FloatArray:
        """The coordinates of the experiment's own unknowns."""
        return self.point[: len(self.predictor.experiment.unknowns)]

    @cached_property
    def arguments(self) -> FloatArray:
        """The arguments that the function is given along the orbits, in rising order."""
        found = self.predictor.arguments(self.point)
        return np.sort(found[np.isfinite(found)])

    def __call__(self, s: FloatArray) -> FloatArray:
        return self.predictor.values(self.point[None], s)[0]


def private(name: str) -> str:
    """Return a name for a formula's coefficient that no parameter of a model can have."""
    return f"coefficient {name}"


def find_pilots(experiment: Experiment, pins: Sequence[Condition]) -> list[Pilot]:
    """Return the fits of the formulas that suit the shape's equalities, the best first."""
    terms = np.array([pin.terms(np.array(pin.interval[:1]))[0] for pin in pins]).reshape(-1, 4)
    of_value = ~terms[:, 1:3].any(axis=1)
    at = np.array([pin.interval[0] for pin in pins])[of_value]
    values = -terms[of_value, 3] / terms[of_value, 0]
    if values.any():
        # Such a value may be all that fixes the function's scale.
        experiment = replace(experiment, trials=(*experiment.trials, _pinned(at, values)))
    sketch = Sketch(experiment)
    found: list[Pilot] = []
    with np.errstate(all="ignore"):
        for predictor in _predictors(experiment, sketch, bool(((at == 0) & (values == 0)).any())):
            starts = _starts(predictor, sketch, [pilot.shared for pilot in found])
            if len(starts):
                found.append(_best(predictor, sketch, starts))
                found = sorted(
                    (one for one in found if one.cost < np.inf), key=lambda one: one.cost
                )
    if not found:
        raise SolveError(_NO_ORBIT)
    return found


@np.errstate(all="ignore")
def fit_as_written(experiment: Experiment) -> Pilot:
    """Return the fit of an experiment in which no function is learnt."""
    predictor, sketch = Predictor(experiment), Sketch(experiment)
    starts = _starts(predictor, sketch, [])
    # The user's own values may be a published fit already.
    pilot = _best(predictor, sketch, np.vstack([starts, predictor.unknowns.guesses]))
    if not np.isfinite(pilot.cost):
        raise SolveError(_NO_ORBIT)
    return pilot


def _best(predictor: Predictor, sketch: Sketch, starts: FloatArray) -> Pilot:
    """Return the best peak, after giving any term that has died away another chance."""

    def misfit(points: FloatArray) -> FloatArray:
        residuals = sketch.misfit(predictor.predict(points.reshape(-1, points.shape[-1])))[0]
        return np.concatenate([residuals.reshape(*points.shape[:-1], -1), 0 * points], axis=-1)

    points, costs = polished(predictor, starts)
    best = points[[costs.argmin()]]
    other = revived(misfit, best) if costs.min() < np.inf else best
    if np.abs(other - best).max() > 3:
        further = polished(predictor, other)
        points, costs = np.vstack([points, further[0]]), np.append(costs, further[1])
    return Pilot(predictor, points[costs.argmin()], float(costs.min()))


def _pinned(at: FloatArray, values: FloatArray) -> Likelihood:
    errors = np.full(len(at), 0.05 * np.abs(values).max())
    return likelihood_of(replace(Measurements.of(at, values), errors=errors))


def _predictors(experiment: Experiment, sketch: Sketch, vanishes: bool) -> Iterator[FormPredictor]:
    others = [_SIGMOID, _HUMP, _ROOTED] if vanishes else [_FALLING, _HUMP, _CUBIC]
    typical = None
    for text in (_SATURATING, *others):
        formula = parse(text, "pilot")
        names = sorted(formula.names - {"s"})
        formula = formula.substitute({name: symbol(private(name)) for name in names})
        ones = Function("s", (-np.inf, np.inf), formula, None, {private(n): 1.0 for n in names})
        if typical is None:
            typical = _typical_argument(FormPredictor(experiment, ones, ()), sketch)
        own = [_coefficient(name) for name in names if name != "w"]
        yield FormPredictor(experiment, ones.at({private("w"): typical}), own)


def _coefficient(name: str) -> Unknown:
    if name == "a":
        return Unknown(private(name), 1.0, spread=ANY_SIZE)
    if name == "k":
        return Unknown(private(name), 0.5, spread=1.5)
    return Unknown(private(name), 0.0, unit=1.0, spread=1.0)


def _typical_argument(predictor: Predictor, sketch: Sketch) -> float:
    """Return the size of the function's argument at the states that the data show."""
    system, data, point = predictor.system, predictor.data, predictor.unknowns.guesses[None]
    p = predictor.vectors(point)[0, 0]
    states = sketch.states(data.series, data.time)
    states = np.where(np.isnan(states), system.initial(p), states)
    calls = system.model.resolve(predictor.experiment.calls)
    sizes = np.abs(system.evaluate(calls, states, p, data.time))
    sizes = sizes[(sizes > 0) & (sizes < np.inf)]
    return float(sizes.mean()) if sizes.size else float(np.abs(data.value).mean() or 1.0)


def _starts(predictor: Predictor, sketch: Sketch, earlier: list[FloatArray]) -> FloatArray:
    """Return starts whose orbits keep in step with the data."""
    guesses = sketch.guesses(predictor, np.random.default_rng(0))
    if earlier:
        guesses[-len(guesses) // 6 :, : len(earlier[0])] = earlier[0]
    experiment = predictor.experiment
    hidden = len(experiment.seen) < len(experiment.model.states)
    # Slopes tell little of a hidden state, and shooting cannot restart a delay or an event.
    can_shoot = not (experiment.model.delayed or experiment.model.events)
    starts = distinct(*sketch.matched(predictor, guesses), 2 * _STARTS if hidden else _STARTS)
    if hidden or not can_shoot or not len(starts):
        costs = (sketch.misfit(predictor.predict(guesses))[0] ** 2).sum(axis=1)
        # Some of a later formula's guesses build on the best fit so far, so it needs fewer.
        count = _HIDDEN_STARTS // 4 if earlier else _HIDDEN_STARTS
        starts = np.vstack([starts[:count], distinct(guesses, costs, count)])
        if len(starts) and can_shoot:
            grown = over_horizons(predictor, sketch, starts, _STARTS)
            return np.vstack([grown, in_step(predictor, sketch, starts, _STARTS)])
    if not len(starts):
        return starts
    return np.vstack([in_step(predictor, sketch, starts, _STARTS), starts[:1]])


def polished(predictor: Predictor, starts: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the nearest peaks of the posterior, and their costs."""

    def objective(points: FloatArray, _: IntArray) -> LinearisedFit:
        return predictor.linear(points).plus(predictor.prior(points))

    found = descend(objective, starts, steps=40, tolerance=1e-2, bounds=predictor.unknowns.bounds)
    return found.points, found.costs
