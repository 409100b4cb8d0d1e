"""The model with one whole function for each name, and the equilibria that it then has.

This is the one check of a counterexample: its equilibria are sought and judged afresh.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray
from sensitivity.equilibria.faces import Faces, faces_of
from sensitivity.equilibria.local import is_local
from sensitivity.equilibria.search import boundary_equilibria, interior_equilibria, search_starts
from sensitivity.equilibria.stability import leaves_domain, linear_at, room_for
from sensitivity.equilibria.starts import STARTS
from sensitivity.model.model import Model
from sensitivity.model.system import System
from sensitivity.spectra.linearisation import OUTCOMES, SADDLE, STABLE, UNKNOWN, UNSTABLE, Linear
from sensitivity.spectra.modes import exponents_address, invasion, outcome, spectrum

Functions = Mapping[str, Function]
# The bases are searched at every point of a sweep, so they have a quarter of the usual starts.
_STARTS_PER_STATE = 16
_MOST_KEPT = 10_000


class JudgedEquilibria:
    """Some equilibria of a closed system. Iterating gives each state with its outcome.

    Attributes
    ----------
    states, outcomes
        Those at which every argument is in its domain, and the outcome of each.
    leaves_domain
        Whether there are others.
    """

    def __init__(self, system: System, p: FloatArray, roots: FloatArray) -> None:
        self.system, self.p = system, p
        self.states = roots[~leaves_domain(system, roots, p)] if len(roots) else roots
        self.leaves_domain = len(self.states) < len(roots)

    def __iter__(self) -> Iterator[tuple[FloatArray, int]]:
        return zip(self.states, self.outcomes, strict=True)

    @cached_property
    def _linears(self) -> list[Linear]:
        if self.system.model.delayed or not len(self.states):
            return [linear_at(self.system, state, self.p) for state in self.states]
        like = room_for(self.system.model)
        return [
            like._replace(matrix=one) for one in self.system.derivatives(self.states, self.p, 1)[1]
        ]

    @cached_property
    def outcomes(self) -> tuple[int, ...]:
        return tuple(map(outcome, self._linears))

    @property
    def outcome(self) -> str:
        """The best of the outcomes as a word, or "absent"."""
        ranking = (STABLE, UNKNOWN, UNSTABLE, SADDLE)
        return next((OUTCOMES[one] for one in ranking if one in self.outcomes), "absent")

    @cached_property
    def non_saddles(self) -> FloatArray:
        return self.states[np.array(self.outcomes) != SADDLE]

    @cached_property
    def leading(self) -> list[complex]:
        """The exponent with the largest real part, at each."""
        return [spectrum(linear).leading for linear in self._linears]

    @cached_property
    def invasion_rates(self) -> list[float]:
        """How fast the absent states grow when rare, where the others are at no odd saddle."""
        absences = (self.states == 0) & (self.system.box[:, 0] == 0)
        pairs = zip(self._linears, absences, strict=True)
        found = [invasion(exponents_address(one), one, ~own) for one, own in pairs if own.any()]
        return [rate for rate, is_saddle in found if not is_saddle]


@dataclass(frozen=True, eq=False)
class Trial:
    """The model with one admissible choice of its functions.

    `guesses` are likely equilibria. `searched` is the interior, if that is known already.
    """

    functions: Functions
    system: System
    p: FloatArray
    faces: Faces
    guesses: FloatArray | None
    searched: JudgedEquilibria | None = None

    @cached_property
    def boundary(self) -> JudgedEquilibria:
        """The equilibria on faces."""
        roots = boundary_equilibria(self.system, self.p, self.faces, self.guesses)
        return JudgedEquilibria(self.system, self.p, roots)

    @cached_property
    def interior(self) -> JudgedEquilibria:
        """The equilibria strictly inside the box."""
        if self.searched is not None:
            return self.searched
        system, p = self.system, self.p
        starts = (
            None
            if is_local(system.model)
            else self.faces.starts_on(np.ones(system.size, bool), STARTS.per_state)
        )
        return JudgedEquilibria(system, p, interior_equilibria(system, p, self.guesses, starts))

    def answer(self, question: str) -> bool | None:
        """Return whether "exists", "alternatives" or "invades" holds; None if that is not known."""
        if question == "exists":
            return len(self.interior.non_saddles) > 0
        if question == "alternatives":
            outcomes = self.interior.outcomes + self.boundary.outcomes
            return None if UNKNOWN in outcomes else outcomes.count(STABLE) > 1
        rates = self.boundary.invasion_rates
        return None if any(map(np.isnan, rates)) else all(rate > 0 for rate in rates)


class Bases:
    """Finds the bases' equilibria at one set of parameters after another."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._systems: dict[object, System] = {}
        self._found: dict[object, JudgedEquilibria] = {}
        self._starts: FloatArray | None = None
        self._faces: dict[bytes, Faces] = {}

    def system(self, functions: Functions) -> System:
        """Return a system whose code serves these functions."""
        key = tuple(
            (one.formula, one.weight, one.spline is None, one.domain) for one in functions.values()
        )
        if (system := self._systems.get(key)) is None:
            system = self._systems[key] = self._model.bind(functions)
        return system

    def equilibria(self, bases: Functions, parameters: Mapping[str, float]) -> JudgedEquilibria:
        """Return the interior equilibria. Points that differ only in a band share them."""
        system = self.system(bases)
        key = (
            system,
            *(one.key for one in bases.values()),
            *map(parameters.get, system.used_parameters),
        )
        if (found := self._found.get(key)) is None:
            if len(self._found) > _MOST_KEPT:
                self._found.clear()
            used = {name: parameters[name] for name in system.used_parameters & parameters.keys()}
            p = system.vector(used, bases)
            roots = interior_equilibria(system, p, starts=self.starts(system, p))
            found = self._found[key] = JudgedEquilibria(system, p, roots)
        return found

    def starts(self, system: System, p: FloatArray) -> FloatArray:
        """Return the states from which they are sought."""
        if self._starts is None or is_local(self._model):
            self._starts = search_starts(system, p, _STARTS_PER_STATE)
        return self._starts

    def faces(self, system: System, p: FloatArray) -> Faces:
        """Return the faces of the box that the bases' orbits keep to."""
        # Which faces there are depends on little but which parameters are 0.
        key = (p[: len(system.parameter_names)] == 0).tobytes()
        if key not in self._faces or not self._faces[key].complete:
            self._faces[key] = faces_of(system, p, {}, walls_only=True)
        return self._faces[key]
