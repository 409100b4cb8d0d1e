"""Time courses from the initial state, under the scenarios that some quantities name."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from function_spaces.expressions.tree import Expression
from function_spaces.support.arrays import FloatArray
from sensitivity.claims.alterable import Alterable, by_term
from sensitivity.claims.claim import Alteration
from sensitivity.model.resolved import calls_in
from sensitivity.model.system import System
from sensitivity.orbits.simulate import simulate
from sensitivity.quantities.block import Block
from sensitivity.quantities.quantity import InvasionRate, OfCycle, OfOrbit, Quantity
from sensitivity.quantities.scenarios import entered, freeing

_POINTS, _VALUES = 400, 5


class ScenarioRun(NamedTuple):
    """A model in one scenario, whose name is "" for the model as it stands."""

    scenario: str
    system: System
    p: FloatArray
    start: FloatArray | None

    def duration(self, otherwise: float) -> float:
        """Return the scenario's own duration, if it has one."""
        given = self.system.model.duration
        return otherwise if given is None else float(self.system.constants([given], self.p)[0])

    def follow(self, observed: Sequence[Expression], times: FloatArray) -> FloatArray:
        """Return some expressions, by time."""
        return simulate(self.system, self.p, times, self.start, observed).values


def runs_of(
    model: Alterable, quantities: Sequence[Quantity], alteration: Alteration
) -> list[ScenarioRun]:
    """Return the runs that some quantities are taken from."""
    block = Block(model.system, model.vectors([alteration]))
    parts = (part for quantity in quantities for part in quantity.parts())
    within = [own for one, own in parts if one.steady or one.own(OfOrbit, OfCycle, InvasionRate)]
    runs = []
    for scenarios in dict.fromkeys(within) or [()]:
        inside = functools.reduce(lambda outer, one: entered(one, outer), scenarios, block)
        name, start = ", ".join(one.name for one in scenarios), None if scenarios else model.start
        runs.append(ScenarioRun(name, inside.system, inside.vectors[0], start))
    return runs


def along_responses(
    runs: Sequence[ScenarioRun], quantities: Sequence[Quantity]
) -> Iterator[ScenarioRun]:
    """Yield the runs at some values of each parameter that a quantity moves through a range."""
    responses = [response for quantity in quantities for response in quantity.responses]
    for run, response in itertools.product(runs, responses):
        block = freeing(Block(run.system, run.p[None]), (response.parameter,))
        low, high = block.constants([response.low, response.high]).values[0]
        for value in (np.geomspace if low > 0 else np.linspace)(low, high, _VALUES):
            p = block.setting([response.parameter], np.array([[value]])).vectors[0]
            yield run._replace(system=block.system, p=p)


def sample_times(system: System, duration: float, points: int = _POINTS) -> FloatArray:
    """Return evenly spaced times; for a map, whole generations."""
    times = np.linspace(0, duration, points)
    return np.unique(times.round()) if system.kind == "map" else times


def visited_in(runs: Sequence[ScenarioRun], horizon: float) -> Callable[[str], FloatArray]:
    """Return what gives the arguments that a term takes in some runs."""
    description = runs[0].system.model.description
    roots = [*description.rates.values(), *description.definitions.values()]
    calls = calls_in(roots)
    arguments = [call.argument for call in calls]
    seen = [run.follow(arguments, sample_times(run.system, run.duration(horizon))) for run in runs]
    return by_term(calls, np.vstack(seen))
