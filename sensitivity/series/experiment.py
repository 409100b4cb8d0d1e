"""Observations over time, with the model that is to explain them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from function_spaces.expressions.tree import Expression, symbol
from function_spaces.fitting.free_fit import LEAST_SCATTER
from function_spaces.fitting.likelihood import Likelihood
from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray, IntArray
from sensitivity.formats.petab.problem import FittingProblem
from sensitivity.model.model import Model
from sensitivity.model.scenario import Scenario
from sensitivity.model.system import System
from sensitivity.series.noise import Noise
from sensitivity.series.unknowns import Unknown


@dataclass(frozen=True, eq=False)
class Observations:
    """One entry of each array for each observed value, sorted by column, series and time.

    Times are the model's: each series has its initial state at 0.
    """

    column: IntArray
    series: IntArray
    time: FloatArray
    value: FloatArray

    def __len__(self) -> int:
        return len(self.value)

    @cached_property
    def times(self) -> FloatArray:
        """The distinct times of each series, in rows that end in NaN."""
        rows = [np.unique(self.time[self.series == k]) for k in range(self.series.max() + 1)]
        return padded(rows)

    @cached_property
    def place(self) -> IntArray:
        """Where each observation's time stands in its row of `times`."""
        places = np.empty(len(self), dtype=np.int64)
        for series, row in enumerate(self.times):
            own = self.series == series
            places[own] = np.searchsorted(row, self.time[own])
        return places

    @cached_property
    def ends(self) -> FloatArray:
        """The last time of each series."""
        return np.nanmax(self.times, axis=1)

    def of(self, column: int, series: int) -> IntArray:
        """Return the observations of one column in one series."""
        return np.flatnonzero((self.column == column) & (self.series == series))


def padded(rows: Sequence[FloatArray]) -> FloatArray:
    """Return rows of unequal length as a matrix whose rows end in NaN."""
    matrix = np.full((len(rows), max(map(len, rows))), np.nan)
    for target, row in zip(matrix, rows, strict=True):
        target[: len(row)] = row
    return matrix


@dataclass(frozen=True, eq=False)
class Experiment:
    """All that a fit is given.

    Attributes
    ----------
    model
        With no state eliminated, and an initial value for each. One that is to be estimated is
        a parameter.
    name, others
        The function to be learnt, if any, and what stands for each of the others.
    observed, kinds
        For each column, what it measures and its kind of error.
    treatments
        The scenario of each series. The parameters that they set are free in the model.
    trials
        Direct measurements of the function, with their scatter built in.
    petab
        The PEtab problem that it is, if any. That then states what is observed, and how.
    least_scatter
        A scatter that every column is taken to have at least, as a share of its span.
    """

    model: Model
    name: str | None
    others: Mapping[str, Function]
    observed: tuple[Expression, ...]
    kinds: tuple[str, ...]
    data: Observations
    unknowns: tuple[Unknown, ...]
    treatments: tuple[Scenario, ...] = ()
    trials: tuple[Likelihood, ...] = ()
    petab: FittingProblem | None = None
    least_scatter: float = LEAST_SCATTER
    _systems: dict[object, System] = field(default_factory=dict, repr=False)

    @cached_property
    def noise(self) -> Noise:
        return Noise(self.kinds, self.data.column, self.data.value, self.least_scatter)

    @cached_property
    def known(self) -> dict[str, FloatArray]:
        """For each parameter that the treatments set, its value in each series."""
        names = dict.fromkeys(name for one in self.treatments for name in one.parameters)
        return {
            name: np.array(
                [
                    one.parameters.get(name, symbol(name)).evaluate(self.model.defaults)
                    for one in self.treatments
                ]
            )
            for name in names
        }

    @cached_property
    def seen(self) -> dict[int, int]:
        """For each state that is observed as it is, its column."""
        states, resolved = self.model.states, self.model.resolve(self.observed)
        names = [node.name if node.kind == "name" else "" for node in resolved]
        return {i: names.index(state) for i, state in enumerate(states) if state in names}

    @cached_property
    def calls(self) -> tuple[Expression, ...]:
        """The arguments of a function of one variable, wherever the description calls it."""
        return tuple(arguments[0] for arguments in self.arguments_of(self.name))

    def arguments_of(self, name: str | None) -> list[tuple[Expression, ...]]:
        """Return the arguments of each call of a function."""
        description = self.model.description
        jumps = [new for event in description.events for new in event.assignments.values()]
        roots = (*description.rates.values(), *description.definitions.values(), *jumps)
        nodes = (node for root in (*roots, *self.observed) for node in root.walk())
        calls = (node for node in nodes if node.kind == "call" and node.name == name)
        return list(dict.fromkeys(node.arguments for node in calls))

    def varying(self, name: str, model: Model | None = None) -> Experiment:
        """Return the experiment in which a function is learnt, perhaps with another model."""
        others = {other: one for other, one in self.others.items() if other != name}
        return replace(self, model=model or self.model, name=name, others=others, _systems={})

    def system(self, function: Function | None) -> tuple[System, FloatArray]:
        """Return the system whose code serves this function, and its p; all splines share one."""
        key = function and (function.variable, function.formula)
        learnt = {self.name: function} if self.name and function else {}
        if key not in self._systems:
            self._systems[key] = self.model.bind({**self.others, **learnt})
        return self._systems[key], self._systems[key].vector({}, learnt)
