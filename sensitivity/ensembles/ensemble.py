"""An ensemble: many closed systems, each a model with one draw of every function."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from function_spaces.expressions.tree import symbol
from function_spaces.fitting.shares import PooledDraws
from function_spaces.functions.draws import Draws, FormDraws
from function_spaces.functions.function import Function
from function_spaces.support.arrays import BoolArray, FloatArray, IntArray
from function_spaces.support.errors import InputError
from sensitivity.ensembles.shares import Share, disagreement
from sensitivity.model.bystanders import Points, without_bystanders
from sensitivity.model.model import Model
from sensitivity.model.system import System

Pool: TypeAlias = Draws | FormDraws
#: A parameter has one value, or one for each member of an ensemble.
Values: TypeAlias = Mapping[str, float | FloatArray]

# Members to a matrix of p, so that it stays in the processor's cache.
BLOCK = 512


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Member i is the model with `pools[name][picks[name][i]]` for each function.

    `exact` says that the members, with their `weights`, are the whole distribution rather than
    a sample of it.
    """

    _model: Model | None
    pools: Mapping[str, Pool]
    picks: Mapping[str, IntArray]
    weights: FloatArray
    exact: bool = False
    _systems: dict[tuple[int, ...], System] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, model: Model | None, pools: Mapping[str, Pool], seed: int = 0) -> Ensemble:
        """Pair the pools' draws in order; lists of forms alone are combined in every way."""
        sampled = [len(pool) for pool in pools.values() if is_sampled(pool)]
        if not sampled:
            sizes = [len(pool) for pool in pools.values()]
            grid = np.indices(sizes).reshape(len(sizes), math.prod(sizes))
            weights = np.ones(math.prod(sizes))
            for pool, pick in zip(pools.values(), grid, strict=True):
                weights *= pool_weights(pool)[pick]
            return cls(model, pools, dict(zip(pools, grid, strict=True)), weights, exact=True)
        count, generator = min(sampled), np.random.default_rng(seed)
        picks = {
            name: np.arange(count)
            if is_sampled(pool) and not np.ptp(pool_weights(pool))
            else pick_entries(pool, generator.random(count))
            for name, pool in pools.items()
        }
        return cls(model, pools, picks, np.full(count, 1 / count))

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def model(self) -> Model:
        """The equations; an outcome of the functions and parameters alone needs none."""
        if self._model is None:
            raise InputError("model", "this outcome needs equations", "Add a [model] table")
        return self._model

    def with_picks(self, picks: Mapping[str, IntArray], count: int) -> Ensemble:
        """Return `count` other members, of equal weight, from the same pools."""
        return replace(self, picks=picks, weights=np.full(count, 1 / count), exact=False)

    def without_bystanders(self, parameters: Values, also: Points = ()) -> Ensemble:
        """Return the same draws, without the states that are bystanders here and `also` there."""
        parameters = self.with_learnt(parameters)
        varied = {k: v for k, v in parameters.items() if isinstance(v, np.ndarray)}
        usable = np.flatnonzero(self.has_parameters(parameters))
        orders = [usable, *(usable[np.argsort(values[usable])] for values in varied.values())]
        extremes = {member for order in orders for member in (*order[:1], *order[-1:])}
        points = [{**parameters, **{k: v[one] for k, v in varied.items()}} for one in extremes]
        return self.in_model(without_bystanders(self.model, [*points, *also]))

    def has_parameters(self, parameters: Values) -> BoolArray:
        """Tell which members have a value of every parameter; one whose tuning failed has NaN."""
        varied = [v for v in self.with_learnt(parameters).values() if isinstance(v, np.ndarray)]
        return np.asarray(~np.isnan([np.zeros(len(self)), *varied]).any(axis=0))

    def in_model(self, model: Model) -> Ensemble:
        """Return the same draws in another model."""
        return self if model is self.model else replace(self, _model=model, _systems={})

    @property
    def effective_size(self) -> float:
        """The independent draws that the members are worth; infinite if they are exact."""
        sizes = [pool.effective_size for pool in self.pools.values() if isinstance(pool, Draws)]
        return math.inf if self.exact else min([float(len(self)), *sizes])

    @property
    def notes(self) -> list[str]:
        """What a reader should know about the draws."""
        pools = self.pools.values()
        return [note for pool in pools if isinstance(pool, Draws) for note in pool.notes]

    def share(self, flags: BoolArray) -> Share:
        """Return the probability of an event that each member has or has not."""
        if not self.exact:
            drawn = Share.of_chain(flags, self.effective_size)
            return drawn.widened(float(self.share_error(flags)))
        value = float(self.weights[flags].sum() / self.weights.sum())
        return Share(value, value, value, math.inf)

    def disagreement(self, classes: FloatArray) -> tuple[float, float]:
        """Return the chance that two members differ in class (NaN: unknown), and its 95% error."""
        chance, error = disagreement(classes, self.weights, self.effective_size)
        if self.posteriors and not math.isnan(chance):
            # If the classes' shares p move by d, the chance 1 − Σp² moves by 2Σpd + Σd².
            flags = classes[:, None] == np.unique(classes[~np.isnan(classes)])
            first_order = 2 * self.share_error(flags @ flags.mean(axis=0))
            error = math.hypot(error, first_order + (self.share_error(flags) ** 2).sum())
        return chance, min(error, 1.0)

    @property
    def posteriors(self) -> dict[str, PooledDraws]:
        """The pools that are drawn from the parts of a posterior, in shares that have an error."""
        return {name: pool for name, pool in self.pools.items() if isinstance(pool, PooledDraws)}

    def share_error(self, values: FloatArray | BoolArray) -> FloatArray:
        """Return the 95% error that those shares give to a mean of values from 0 to 1."""
        squares = np.zeros(values.shape[1:])
        for name, pool in self.posteriors.items():
            squares = squares + pool.share_error(values.astype(float), self.picks[name]) ** 2
        return np.sqrt(squares)

    def reweightings(self) -> FloatArray:
        """Return rows of weights for the members, which put those shares at their 95% limits."""
        rows = (pool.reweightings(self.picks[name]) for name, pool in self.posteriors.items())
        return np.vstack([np.empty((0, len(self))), *rows])

    def functions(self, index: int, parameters: Mapping[str, float]) -> dict[str, Function]:
        """Return one member's functions."""
        found = {}
        for name, pool in self.pools.items():
            own = pool.coefficients if isinstance(pool, FormDraws) else {}
            shared = {key: value for key, value in parameters.items() if key not in own}
            found[name] = pool[self.picks[name][index]].at(shared)
        return found

    def member(self, index: int, parameters: Values) -> tuple[System, FloatArray]:
        """Return one member's system and its p."""
        system, vectors, _ = next(self.groups(parameters, index, index + 1))
        return system, vectors[0]

    def groups(
        self, parameters: Values, start: int = 0, stop: int | None = None
    ) -> Iterator[tuple[System, FloatArray, IntArray]]:
        """Yield members in blocks that share their code: the system, a row of p each, indices."""
        members = np.arange(start, len(self) if stop is None else min(stop, len(self)))
        for system, indices in self.systems(members):
            for first in range(0, len(indices), BLOCK):
                block = indices[first : first + BLOCK]
                yield system, self.vectors(system, parameters, block), block

    def systems(self, members: IntArray) -> Iterator[tuple[System, IntArray]]:
        """Yield each system that some of `members` share, with those members."""
        choices = [
            pool.choices[self.picks[name][members]]
            if isinstance(pool, FormDraws)
            else np.zeros_like(members)
            for name, pool in self.pools.items()
        ]
        codes = np.zeros_like(members)
        for choice in choices:
            codes = codes * (choice.max(initial=0) + 1) + choice
        for code in np.flatnonzero(np.bincount(codes)):
            places = np.flatnonzero(codes == code)
            key = tuple(int(choice[places[0]]) for choice in choices)
            if key not in self._systems:
                pairs = zip(self.pools.items(), key, strict=True)
                functions = {name: _template(name, pool, form) for (name, pool), form in pairs}
                self._systems[key] = self.model.bind(functions)
            yield self._systems[key], members[places]

    def with_learnt(self, parameters: Values) -> Values:
        """Give each member its own value of the parameters that were learnt with its functions.

        One that has been moved from its estimate, as by a sweep, stays as it is given.
        """
        found = dict(parameters)
        for name, pool in self.pools.items():
            for key, values in pool.parameters.items():
                given = found.get(key, pool.estimates[key])
                if not isinstance(given, np.ndarray) and given == pool.estimates[key]:
                    found[key] = values[self.picks[name]]
        return found

    def vectors(self, system: System, parameters: Values, members: IntArray) -> FloatArray:
        """Return a row of p for each of some members that share `system`."""
        parameters = self.with_learnt(parameters)
        fixed = {key: v for key, v in parameters.items() if not isinstance(v, np.ndarray)}
        varied = {key: v[members] for key, v in parameters.items() if isinstance(v, np.ndarray)}
        vectors = np.tile(system.vector(fixed | dict.fromkeys(varied, 0.0)), (len(members), 1))
        for name, pool in self.pools.items():
            picks = self.picks[name][members]
            if isinstance(pool, Draws):
                pool.write_coefficients(picks, vectors[:, system.spline_slice(name)])
            else:
                varied |= {_private(name, key): v[picks] for key, v in pool.coefficients.items()}
        for column, name in enumerate(system.parameter_names):
            if name in varied:
                vectors[:, column] = varied[name]
        return vectors


def is_sampled(pool: Pool) -> bool:
    """Return whether a pool is a sample, rather than a whole distribution."""
    return isinstance(pool, Draws) or bool(pool.coefficients)


def pool_weights(pool: Pool) -> FloatArray:
    """Return the probability of each entry of a pool."""
    return np.full(len(pool), 1 / len(pool)) if isinstance(pool, Draws) else pool.weights


def pick_entries(pool: Pool, uniform: FloatArray) -> IntArray:
    """Return the entries that numbers in [0, 1) select, each with its probability."""
    edges = np.cumsum(pool_weights(pool))
    return np.minimum(np.searchsorted(edges / edges[-1], uniform, side="right"), len(pool) - 1)


def _private(function: str, coefficient: str) -> str:
    """Return a name that no parameter of a model can have."""
    return f"{function}.{coefficient}"


def _template(name: str, pool: Pool, choice: int) -> Function:
    """Return the function whose code serves every entry with this choice of form."""
    if isinstance(pool, Draws):
        return pool[0]
    form = list(pool.forms.values())[choice]
    renamed = {key: _private(name, key) for key in pool.coefficients.keys() & form.parameter_names}
    if form.formula is None or not renamed:
        return form
    formula = form.formula.substitute({key: symbol(new) for key, new in renamed.items()})
    values = {key: value for key, value in form.parameters.items() if key not in renamed}
    return replace(form, formula=formula, parameters=values | dict.fromkeys(renamed.values(), 0.0))
