"""States that have no say in where a model's equilibria lie, nor in whether they are stable.

A state such as z′ = −z would put every equilibrium on the boundary, and a running total such as
C′ = f(x)·y would leave none at all. The analyses of equilibria therefore set both kinds aside.
"""

import functools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar, cast

import numpy as np

from function_spaces.expressions.calculus import derivative, gradients
from function_spaces.expressions.tree import (
    ZERO,
    Expression,
    evaluate_all,
    names_in,
    number,
    replace_nodes,
    substitute,
    symbol,
    walk,
)
from function_spaces.support.arrays import FloatArray
from sensitivity.model.resolved import ResolvedModel

#: Sets of parameters at which a model is used; what they leave out has the model's own value.
Points = Sequence[Mapping[str, float]]
_Model = TypeVar("_Model", bound=ResolvedModel)


@dataclass(frozen=True)
class _Probes:
    """Where the sign of a rate is looked at."""

    count: int = 240
    #: A state's own size is probed so widely that no equilibrium of its own can be missed.
    own_decades: float = 30.0
    #: The other states and the functions' values cover the twelve decades of a search.
    other_decades: float = 6.0


_PROBES = _Probes()


class Bystanders(NamedTuple):
    """The states that tend to 0 whatever the others do, and those that only add up the others."""

    decaying: tuple[str, ...] = ()
    accumulating: tuple[str, ...] = ()

    @property
    def values(self) -> dict[str, float]:
        """What each comes to at an equilibrium; a running total has no such value."""
        return dict.fromkeys(self.decaying, 0.0) | dict.fromkeys(self.accumulating, math.nan)


def find_bystanders(model: ResolvedModel, points: Points = ()) -> Bystanders:
    """Return the states that are bystanders at the model's own parameters and at all `points`."""
    if not _candidates(model):
        return Bystanders()
    found = _BystanderSearch(model, points).run()
    if len(found.values) == len(model.all_states):
        return Bystanders()
    # A state that is conserved once the others have decayed remembers how they did so.
    if found.decaying and len(_reduced(model, found).totals) > len(model.totals):
        return found._replace(decaying=())
    return found


def without_bystanders(model: _Model, points: Points = ()) -> _Model:
    """Return the model in which each bystander is a definition: 0, or NaN for a running total."""
    found = find_bystanders(model, points)
    return cast(_Model, _reduced(model, found)) if found.values else model


@functools.lru_cache(maxsize=32)
def _reduced(model: ResolvedModel, found: Bystanders) -> ResolvedModel:
    description, aside = model.description, found.values
    initial = model.initial | model.history
    # What decays stays in its conserved total, so the state that stands for the total takes it up.
    start = model.initial | dict.fromkeys(found.decaying, ZERO)
    for name, value in model.eliminated.items():
        if not value.names.isdisjoint(found.decaying):
            initial[name] = value.substitute(start)
    reduced = replace(
        description,
        rates={name: rate for name, rate in description.rates.items() if name not in aside},
        definitions={**description.definitions, **{k: number(v) for k, v in aside.items()}},
        parameters={**description.parameters, **model.derived},
        initial={name: value for name, value in initial.items() if name not in aside},
        ranges={name: ends for name, ends in description.ranges.items() if name not in aside},
    )
    ranges = {name: ends for name, ends in model.ranges.items() if name not in aside}
    return model.from_description(reduced).with_ranges(ranges)


@functools.lru_cache(maxsize=32)
def _candidates(model: ResolvedModel) -> bool:
    """Return whether the form of the equations allows a bystander; most models have none."""
    if model.events or not model.autonomous or len(model.all_states) < 2:
        return False
    rates = dict(zip(model.all_states, model.whole.rates, strict=True))
    lone = any(_uses(rate, rates) <= {name} for name, rate in rates.items())
    return bool(lone or _sinks(rates) or _linear_block(rates))


def _uses(rate: Expression, states: Collection[str]) -> frozenset[str]:
    return frozenset(name for name in rate.names if name in states)


def _has_call(rate: Expression) -> bool:
    return any(node.kind == "call" for node in rate.walk())


def _sinks(rates: Mapping[str, Expression]) -> set[str]:
    """Return the states on which no other depends."""
    return set(rates).difference(*(rate.names - {name} for name, rate in rates.items()))


def _linear_block(rates: Mapping[str, Expression]) -> list[str]:
    """Return the most states whose rates are linear in them, and hold no other state."""
    block = _closed(rates, [name for name, rate in rates.items() if not _has_call(rate)])
    slopes = gradients([rates[name] for name in block], block)
    pairs = zip(block, slopes, strict=True)
    return _closed(rates, [name for name, own in pairs if names_in(own.values()).isdisjoint(block)])


def _closed(rates: Mapping[str, Expression], names: list[str]) -> list[str]:
    """Return those of some states that depend on no state outside them, however indirectly."""
    while True:
        outside = rates.keys() - set(names)
        kept = [name for name in names if rates[name].names.isdisjoint(outside)]
        if kept == names:
            return kept
        names = kept


class _BystanderSearch:
    """Takes bystanders out of a model's rates, until those that are left hold none."""

    def __init__(self, model: ResolvedModel, points: Points) -> None:
        self._model, whole = model, model.whole
        self._rates = dict(zip(whole.states, whole.rates, strict=True))
        # With a delay, the steady rate does not tell whether a state decays.
        self._delayed = {
            name
            for name, rate in zip(whole.states, whole.dynamics, strict=True)
            if any(one.name in rate.names for one in whole.delayed)
        }
        settings = [model.defaults, *({**model.defaults, **point} for point in points)]
        self._parameters = {
            name: np.array([[setting.get(name, math.nan)] for setting in settings])
            for name in model.parameter_names
        }
        self._generator = np.random.default_rng(0)

    def run(self) -> Bystanders:
        decaying: list[str] = []
        accumulating: list[str] = []
        while True:
            sinks = _sinks(self._rates)
            fading = [name for name in self._rates if self._decays(name, name in sinks)]
            adding = [name for name in sinks - set(fading) if self._accumulates(name)]
            fading = fading if fading or adding else self._decaying_block()
            if not fading and not adding:
                order = self._model.all_states.index
                return Bystanders(*(tuple(sorted(k, key=order)) for k in (decaying, accumulating)))
            decaying += fading
            accumulating += adding
            kept = {k: rate for k, rate in self._rates.items() if k not in (*fading, *adding)}
            rates = substitute(list(kept.values()), dict.fromkeys(fading, ZERO))
            self._rates = dict(zip(kept, rates, strict=True))

    def _may_decay(self, name: str) -> bool:
        """Return whether 0 is a state's floor; in a signed range it is an interior point anyway."""
        at_floor = self._model.ranges[name][0] == 0
        return at_floor and name not in self._delayed and name not in self._model.eliminated

    def _decays(self, name: str, is_sink: bool) -> bool:
        rate = self._rates[name]
        is_lone = _uses(rate, self._rates) <= {name} and not _has_call(rate)
        if not (self._may_decay(name) and (is_lone or is_sink)):
            return False
        growth = self._per_capita_growth(name)
        overshoots = self._model.kind == "map" and (growth < -1).any()
        return bool((growth <= 0).all() and (growth < 0).any(axis=1).all() and not overshoots)

    def _accumulates(self, name: str) -> bool:
        """Return whether a sink adds something up, or grows in proportion to its own size."""
        for total in self._model.totals:
            # A share of a conserved amount is bounded, and follows from the other shares.
            weights = self._model.constants(list(total.weights.values()))
            if name in total.weights and ((weights > 0).all() or (weights < 0).all()):
                return False
        rate = self._rates[name]
        slope = self._probed(derivative(rate, name), name, self._sizes(_PROBES.other_decades))
        return bool((slope == 0).all() or (self._per_capita_growth(name) > 0).all())

    def _per_capita_growth(self, name: str) -> FloatArray:
        """Return a state's rate over its size, by point and probe; NaN unless it stays at 0."""
        rate, sizes = self._rates[name], self._sizes(_PROBES.own_decades)
        stays_at_zero = self._probed(rate, name, 0 * sizes) == 0
        return np.where(stays_at_zero, self._probed(rate, name, sizes) / sizes, np.nan)

    def _sizes(self, decades: float) -> FloatArray:
        return 10 ** self._generator.uniform(-decades, decades, _PROBES.count)

    def _probed(self, rate: Expression, name: str, sizes: FloatArray) -> FloatArray:
        """Return a rate at some sizes of one state, with any other states and functions."""
        calls = [node for node in walk([rate]) if node.kind == "call"]
        if any(name in call.names for call in calls):
            return np.full((1, len(sizes)), np.nan)
        unknown = {call: symbol(f"value {k}") for k, call in enumerate(calls)}
        values = {one.name: self._sizes(_PROBES.other_decades) for one in unknown.values()}
        for other in sorted(_uses(rate, self._rates)):
            is_signed = -math.inf < self._model.ranges[other][0] < 0
            signs = self._generator.choice([-1, 1], len(sizes)) if is_signed else 1
            values[other] = signs * self._sizes(_PROBES.other_decades)
        found = replace_nodes([rate], unknown)[0].evaluate(
            self._parameters | values | {name: sizes}
        )
        return np.atleast_2d(found + np.zeros(len(sizes)))

    def _decaying_block(self) -> list[str]:
        """Return states that only exchange and lose what they hold, as a drug's compartments do."""
        block = _closed(self._rates, [k for k in _linear_block(self._rates) if self._may_decay(k)])
        # The origin, and then a unit of each state: the rates there are the matrix's columns.
        units = dict(zip(block, np.eye(len(block), len(block) + 1, 1), strict=True))
        if not block:
            return []
        rates = evaluate_all([self._rates[name] for name in block], self._parameters | units)
        columns = np.stack(np.broadcast_arrays(*map(np.atleast_2d, rates)), axis=1)
        if columns[..., 0].any() or not np.isfinite(columns).all():
            return []
        values = np.linalg.eigvals(columns[..., 1:])
        growth = np.abs(1 + values) - 1 if self._model.kind == "map" else values.real
        # A block that conserves its sum has an eigenvalue of 0, to within rounding.
        return block if (growth < -1e-12 * np.abs(values).max()).all() else []
