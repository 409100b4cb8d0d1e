"""The model with every function at its base."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from function_spaces.family import Family
from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray
from sensitivity.equilibria.faces import Faces, faces_of
from sensitivity.equilibria.local import is_local
from sensitivity.equilibria.newton import find_roots, search_starts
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
        self._systems: dict[object, System] = {}
        self._states: dict[object, BaseState] = {}
        self._starts: dict[object, FloatArray] = {}
        self._faces: dict[bytes, Faces] = {}

    def state(self, families: Sequence[Family], parameters: Mapping[str, float]) -> BaseState:
        """Return what the bases have among their interior equilibria."""
        system, p = self._closed(families, parameters)
        if (key := (system, p.tobytes())) not in self._states:
            self._states[key] = _best(system, p, self.starts(families, parameters))
        return self._states[key]

    def starts(self, families: Sequence[Family], parameters: Mapping[str, float]) -> FloatArray:
        """Return the states from which their equilibria are sought."""
        system, p = self._closed(families, parameters)
        if (key := p.tobytes() if is_local(self._model) else b"") not in self._starts:
            self._starts[key] = search_starts(system, p, 16 * system.size)
        return self._starts[key]

    def _closed(
        self, families: Sequence[Family], parameters: Mapping[str, float]
    ) -> tuple[System, FloatArray]:
        bases = {family.name: family.base for family in families}
        if len(self._states) + len(self._starts) > 10_000:
            self._states, self._starts = {}, {}
        system = self.bound(bases)
        return system, system.vector(parameters, bases)

    def bound(self, functions: Mapping[str, Function]) -> System:
        """Return a system whose code serves these functions, given to its `vector`."""
        key = tuple((one.formula, one.spline is None, one.domain) for one in functions.values())
        if key not in self._systems:
            self._systems[key] = self._model.bind(functions)
        return self._systems[key]

    def faces(self, families: Sequence[Family], parameters: Mapping[str, float]) -> Faces:
        """Return the faces of the box that their orbits keep to."""
        system, p = self._closed(families, parameters)
        # Which faces there are depends on little but which parameters are 0.
        key = (p[: len(system.parameter_names)] == 0).tobytes()
        if key not in self._faces or not self._faces[key].complete:
            self._faces[key] = faces_of(system, p, {})
        return self._faces[key]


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
