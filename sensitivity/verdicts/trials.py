"""Whole admissible functions put into the model, and what they then have in the closed box."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from function_spaces.convex.outermost import outermost, steepest
from function_spaces.functions.function import Function
from function_spaces.projection.joint import Demands
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import SolveError
from sensitivity.equilibria.faces import Faces
from sensitivity.equilibria.search import boundary_equilibria, interior_equilibria
from sensitivity.equilibria.stability import invasion_rate, is_resident, leaves_domain, outcome_at
from sensitivity.model.system import System
from sensitivity.projected.section import Section
from sensitivity.spectra.linearisation import SADDLE, STABLE, UNKNOWN

#: What is asked of each function, by its name.
Wanted = dict[str, Demands]
_MOST_CORNERS = 16


@dataclass(frozen=True, eq=False)
class Trial:
    """The model with one admissible choice of its functions. `guesses` are likely equilibria."""

    functions: Mapping[str, Function]
    system: System
    p: FloatArray
    faces: Faces
    guesses: FloatArray | None

    def _judged(self, states: FloatArray) -> list[tuple[FloatArray, int]]:
        states = states[~leaves_domain(self.system, states, self.p)]
        return [(state, outcome_at(self.system, state, self.p)) for state in states]

    @cached_property
    def boundary(self) -> list[tuple[FloatArray, int]]:
        """The equilibria on faces, each with its outcome."""
        return self._judged(boundary_equilibria(self.system, self.p, self.faces, self.guesses))

    @cached_property
    def interior(self) -> list[tuple[FloatArray, int]]:
        """The interior equilibria, each with its outcome."""
        return self._judged(interior_equilibria(self.system, self.p, self.guesses))

    def answer(self, question: str) -> bool | None:
        """Return whether "exists", "alternatives" or "invades" holds; None if that is not known."""
        if question == "exists":
            return any(outcome != SADDLE for _, outcome in self.interior)
        if question == "alternatives":
            outcomes = [outcome for _, outcome in (*self.interior, *self.boundary)]
            return None if UNKNOWN in outcomes else outcomes.count(STABLE) > 1
        residents = [x for x, _ in self.boundary if is_resident(self.system, x, self.p)]
        rates = np.array([invasion_rate(self.system, state, self.p) for state in residents])
        return None if np.isnan(rates).any() else bool((rates > 0).all())


def _trial(
    section: Section, functions: Mapping[str, Function], guesses: FloatArray | None
) -> Trial:
    # A function that acts only on bystanders or on definitions keeps its base.
    system, p = section.system.bases.closed(section.bases | dict(functions), section.parameters)
    return Trial(functions, system, p, section.faces, guesses)


def base_trial(section: Section, guesses: FloatArray | None = None) -> Trial:
    """Return the model with every function at its base."""
    return _trial(
        section, {name: section.bases[name] for name in section.system.functions}, guesses
    )


def trials(
    section: Section, wanted: Iterable[Wanted] = (), guesses: FloatArray | None = None
) -> Iterator[Trial]:
    """Yield the bases if admissible, the outermost members, and ones that near or meet demands."""
    families = {family.name: family for family in section.families}
    if section.has_bases:
        yield base_trial(section, guesses)
    with contextlib.suppress(SolveError):
        pools = [outermost(family) for family in families.values()]
        for corner in itertools.islice(itertools.product(*pools), _MOST_CORNERS):
            yield _trial(section, dict(zip(families, corner, strict=True)), guesses)
    wanted = list(wanted)
    for demands in wanted:
        with contextlib.suppress(SolveError):
            yield from _leaning(section, demands, guesses)
    for demands in wanted:
        with contextlib.suppress(SolveError):
            yield built(section, demands, guesses)


def _leaning(section: Section, wanted: Wanted, guesses: FloatArray | None) -> Iterator[Trial]:
    """Yield members whose slopes lean the way that is wanted; they cost far less than `built`."""
    functions = {}
    for family in section.families:
        points = wanted[family.name].points
        if len(points) != 1 or points[0].slope is None or not family.has_base:
            return
        sense = 1 if points[0].slope > family.base(points[0].argument, 1) else -1
        functions[family.name] = steepest(family, points[0].argument, sense)
    yield _trial(section, functions, guesses)


def built(section: Section, wanted: Wanted, guesses: FloatArray | None) -> Trial:
    """Return the model with functions that meet some demands, or raise a SolveError."""
    from function_spaces.projection.members import member

    families = {family.name: family for family in section.families}
    return _trial(
        section, {name: member(families[name], wanted[name]) for name in families}, guesses
    )
