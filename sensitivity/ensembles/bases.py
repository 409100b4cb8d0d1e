"""The model with every function at its base."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from function_spaces.family import Family
from function_spaces.support.arrays import FloatArray
from sensitivity.equilibria.newton import find_roots, starting_points
from sensitivity.equilibria.stability import leaves_domain, outcome_at
from sensitivity.model.model import Model
from sensitivity.model.system import System
from sensitivity.spectra.linearisation import OUTCOMES

_RANKING = ("stable", "unknown", "unstable", "saddle")


@dataclass(frozen=True)
class BaseState:
    """The best outcome among the interior equilibria, and whether one lies outside a domain."""

    outcome: str
    leaves_domain: bool


class Bases:
    """Judges the bases at one set of parameters after another."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._starts = starting_points(model.box, 16 * len(model.states))
        self._systems: dict[object, System] = {}
        self._states: dict[object, BaseState] = {}

    def state(self, families: Sequence[Family], parameters: Mapping[str, float]) -> BaseState:
        bases = {family.name: family.base for family in families}
        key = tuple((base.formula, base.spline) for base in bases.values())
        if key not in self._systems:
            self._systems, self._states = {key: self._model.bind(bases)}, {}
        system = self._systems[key]
        values = tuple(parameters.get(name) for name in system.parameter_names)
        if values not in self._states:
            if len(self._states) > 10_000:
                self._states.clear()
            self._states[values] = _best(system, system.vector(parameters, bases), self._starts)
        return self._states[values]


def find_changes(outcome: Callable[[float], str], values: list[float]) -> list[tuple[float, str]]:
    """Return where the outcome turns between stable and unstable, and the stable side of each."""
    changes = []
    for low, high in itertools.pairwise(values):
        before, after = outcome(low), outcome(high)
        if before == after or not {"stable", "unstable"} & {before, after}:
            continue
        for _ in range(18):
            middle = (low + high) / 2
            if outcome(middle) == before:
                low = middle
            else:
                high, after = middle, outcome(middle)
        if {before, after} == {"stable", "unstable"}:
            changes.append(((low + high) / 2, "low" if before == "stable" else "high"))
    return changes


def _best(system: System, p: FloatArray, starts: FloatArray) -> BaseState:
    roots = np.empty(starts.shape)
    roots = roots[: find_roots(system.address(1, part="per_capita"), p, system.box, starts, roots)]
    roots = roots[system.inside(roots, p)]
    outside = leaves_domain(system, roots, p)
    found = {OUTCOMES[outcome_at(system, root, p)] for root in roots[~outside]}
    return BaseState(next((one for one in _RANKING if one in found), "absent"), bool(outside.any()))
