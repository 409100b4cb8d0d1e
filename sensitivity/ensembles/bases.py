"""The model with every function at its base."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray
from sensitivity.equilibria.faces import Faces, faces_of
from sensitivity.equilibria.local import is_local
from sensitivity.equilibria.search import interior_equilibria, search_starts
from sensitivity.equilibria.stability import judge, leaves_domain, outcome_at
from sensitivity.model.model import Model
from sensitivity.model.system import System
from sensitivity.spectra.linearisation import OUTCOMES

Functions = Mapping[str, Function]
_RANKING = ("stable", "unknown", "unstable", "saddle")
# The search is repeated at every point of a sweep, so it has a quarter of the usual starts.
_STARTS_PER_STATE = 16
_MOST_KEPT = 10_000


@dataclass(frozen=True, eq=False)
class BaseEquilibria:
    """The interior equilibria of the bases, at one set of parameters.

    Attributes
    ----------
    starts
        The states from which they were sought.
    states, outcomes
        Those at which every argument is in its domain, and a word of `OUTCOMES` for each.
    leaves_domain
        Whether there are others.
    """

    system: System
    p: FloatArray
    starts: FloatArray
    states: FloatArray
    outcomes: tuple[str, ...]
    leaves_domain: bool

    @property
    def outcome(self) -> str:
        """The best of the outcomes, or "absent"."""
        return next((one for one in _RANKING if one in self.outcomes), "absent")

    @property
    def non_saddles(self) -> FloatArray:
        return self.states[np.array([one != "saddle" for one in self.outcomes], bool)]

    @cached_property
    def growth_rates(self) -> FloatArray:
        """The leading real part at each."""
        return np.array([judge(self.system, state, self.p).leading.real for state in self.states])


class Bases:
    """Finds the bases' equilibria at one set of parameters after another."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._systems: dict[object, System] = {}
        self._found: dict[object, BaseEquilibria] = {}
        self._starts: FloatArray | None = None
        self._faces: dict[bytes, Faces] = {}

    def closed(
        self, bases: Functions, parameters: Mapping[str, float]
    ) -> tuple[System, FloatArray]:
        """Return a system whose code serves these functions, and its p."""
        key = tuple((one.formula, one.spline is None, one.domain) for one in bases.values())
        if key not in self._systems:
            self._systems[key] = self._model.bind(bases)
        return self._systems[key], self._systems[key].vector(parameters, bases)

    def equilibria(self, bases: Functions, parameters: Mapping[str, float]) -> BaseEquilibria:
        """Return the interior equilibria."""
        system, p = self.closed(bases, parameters)
        if len(self._found) > _MOST_KEPT:
            self._found.clear()
        if (key := (system, p.tobytes())) not in self._found:
            self._found[key] = self._search(system, p)
        return self._found[key]

    def _search(self, system: System, p: FloatArray) -> BaseEquilibria:
        if self._starts is None or is_local(self._model):
            self._starts = search_starts(system, p, _STARTS_PER_STATE)
        roots = interior_equilibria(system, p, starts=self._starts)
        outside = leaves_domain(system, roots, p)
        outcomes = tuple(OUTCOMES[outcome_at(system, root, p)] for root in roots[~outside])
        return BaseEquilibria(
            system, p, self._starts, roots[~outside], outcomes, bool(outside.any())
        )

    def faces(self, bases: Functions, parameters: Mapping[str, float]) -> Faces:
        """Return the faces of the box that their orbits keep to."""
        system, p = self.closed(bases, parameters)
        # Which faces there are depends on little but which parameters are 0.
        key = (p[: len(system.parameter_names)] == 0).tobytes()
        if key not in self._faces or not self._faces[key].complete:
            self._faces[key] = faces_of(system, p, {}, walls_only=True)
        return self._faces[key]
