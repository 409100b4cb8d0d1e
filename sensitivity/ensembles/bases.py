"""The model with every function at its base."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from function_spaces.family import Family
from function_spaces.support.arrays import FloatArray
from function_spaces.support.jit import kernel
from sensitivity.equilibria.newton import find_roots, starting_points
from sensitivity.model.model import Model
from sensitivity.model.system import System
from sensitivity.native.call import call
from sensitivity.native.linear import is_stable, solve_in_place

_OUTCOMES = ("absent", "saddle", "unstable", "stable")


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
            codes = (
                system.address(1, part="per_capita"),
                system.address(1),
                system.address(0, part="arguments"),
            )
            best, outside = _judge(
                codes, system.vector(parameters, bases), system.box, system.domains, self._starts
            )
            if len(self._states) > 10_000:
                self._states.clear()
            self._states[values] = BaseState(_OUTCOMES[best], outside)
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


@kernel
def _judge(
    codes: tuple[int, int, int],
    p: FloatArray,
    box: FloatArray,
    domains: FloatArray,
    starts: FloatArray,
) -> tuple[int, bool]:
    n = box.shape[0]
    roots, out = np.empty(starts.shape), np.empty(n + n * n + domains.shape[0])
    jacobian = out[n : n + n * n].reshape((n, n))
    best, outside = 0, False
    for row in range(find_roots(codes[0], p, box, starts, roots)):
        call(codes[2], roots[row], p, out)
        inside = True
        for k in range(domains.shape[0]):
            inside = inside and domains[k, 0] <= out[k] <= domains[k, 1]
        call(codes[1], roots[row], p, out)
        if not inside:
            outside = True
        elif is_stable(jacobian):
            best = 3
        else:
            best = max(best, 2 if solve_in_place(jacobian, out[:n]) * (1 - n % 2 * 2) > 0 else 1)
    return best, outside
