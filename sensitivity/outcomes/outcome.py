"""Outcomes: one number for each member of an ensemble."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import InputError, SolveError, shorten
from sensitivity.ensembles.counts import EquilibriumCounts, box_leaves_domain, count_equilibria
from sensitivity.ensembles.ensemble import Ensemble, Values
from sensitivity.equilibria.search import interior_equilibria
from sensitivity.equilibria.stability import leaves_domain
from sensitivity.model.bystanders import without_bystanders
from sensitivity.model.system import System
from sensitivity.native.threads import threaded_map

OUTSIDE = "an equilibrium lies where an argument has left its function's domain"
FAILED = "the equations are undefined or their equilibria are not isolated"


def absence_caution(counts: EquilibriumCounts, ensemble: Ensemble, parameters: Values) -> str:
    """Return a sentence if members that seem to lack an equilibrium may have one out of sight."""
    absent = np.flatnonzero((counts.equilibria == 0) & ~counts.failed)
    if (
        not len(absent)
        or ensemble.model.period is not None
        or not box_leaves_domain(ensemble, parameters, absent[0])
    ):
        return ""
    return (
        "Some draws have no interior equilibrium within the functions' domains, but the box of "
        "states reaches beyond those, where nothing is known. Widen the domain, or narrow the box."
    )


def steady_system(system: System, p: FloatArray) -> System:
    """Return a system without the states that are bystanders at p, which it reads too."""
    point = dict(zip(system.parameter_names, p.tolist(), strict=False))
    model = without_bystanders(system.model, [point])
    return system if model is system.model else System(model, system.functions)


def with_bystanders(whole: System, steady: System, x: FloatArray, p: FloatArray) -> FloatArray:
    """Return states of a steady system with the others: 0, or NaN for a running total."""
    if steady is whole:
        return x
    return steady.evaluate([steady.model.columns[name] for name in whole.states], x, p)


class Runs:
    """The members of an ensemble with their parameters; outcomes share its counts of equilibria."""

    def __init__(self, ensemble: Ensemble, parameters: Values, details: bool = True) -> None:
        self.ensemble = ensemble
        self._details = details
        self.parameters = ensemble.with_learnt(parameters)

    def __len__(self) -> int:
        return len(self.ensemble)

    @cached_property
    def counts(self) -> EquilibriumCounts:
        if self.ensemble.model.period is not None:
            from sensitivity.ensembles.forced import count_forced_orbits

            return count_forced_orbits(self.ensemble, self.parameters)
        return count_equilibria(self.ensemble, self.parameters, self._details)

    def each(self, value: Callable[[System, FloatArray], Any]) -> list[Any]:
        """Return `value(system, p)` for each member, and None where it raises SolveError."""
        found: list[Any] = [None] * len(self)
        for system, vectors, members in self.ensemble.groups(self.parameters):

            def attempt(p: FloatArray, system: System = system) -> Any:
                try:
                    return value(system, p)
                except SolveError:
                    return None

            for member, answer in zip(members, threaded_map(attempt, list(vectors)), strict=True):
                found[member] = answer
        return found


@dataclass(frozen=True)
class Evaluation:
    """An outcome's value for each member.

    Attributes
    ----------
    values
        NaN where it is undefined. For a categorical outcome, the category's number.
    cause, remedy
        Why it can be undefined, as a clause, and what to ask instead, as a sentence.
    noise
        The largest difference between values that the solver's error could explain.
    caution
        A sentence for the reader, if one is needed.
    status
        The cause in a word.
    labels
        The names of the categories, where their numbers do not serve.
    """

    values: FloatArray
    cause: str = ""
    remedy: str = ""
    categorical: bool = False
    noise: float = 0.0
    caution: str = ""
    status: str = "undefined"
    labels: Sequence[str] = ()

    def label(self, value: float) -> str:
        """Return a category, or the truth of a condition, in words."""
        if not self.categorical:
            return "true" if value else "false"
        return self.labels[int(value)] if len(self.labels) else f"{value:g}"


class Outcome(Protocol):
    """What Sobol indices are computed of."""

    @property
    def name(self) -> str: ...

    def evaluate(self, runs: Runs) -> Evaluation: ...


@dataclass(frozen=True)
class EquilibriumOutcome:
    """`stable`, `exists`, `leading_eigenvalue`, or a state of the principal equilibrium."""

    name: str

    def evaluate(self, runs: Runs) -> Evaluation:
        counts, states = runs.counts, runs.ensemble.model.states
        noise, caution = 0.0, absence_caution(counts, runs.ensemble, runs.parameters)
        unknown = counts.undecided
        if self.name in states:
            values = counts.states[:, states.index(self.name)]
        elif self.name == "leading_eigenvalue":
            values = counts.leading
        elif self.name == "stable":
            values = (counts.stable > 0).astype(float)
        else:
            values, unknown = (
                (counts.equilibria > 0).astype(float),
                unknown & (counts.equilibria == 0),
            )
        if self.name in (*states, "leading_eigenvalue"):
            noise = self._noise(runs, values)
            if (counts.non_saddles > 1).any():
                caution = (
                    f"Some evaluations have several interior equilibria that are not saddles; "
                    f"'{self.name}' is taken at the most stable."
                )
        cause, remedy = "there is no interior equilibrium", "Ask for 'exists' or 'stable' instead"
        remedy += ", or narrow the factors until there always is one."
        if unknown.any():
            cause, remedy = OUTSIDE, "Widen the domain, or narrow the box of states."
        if counts.failed.any():
            cause, remedy = FAILED, "Narrow the factors, or eliminate a conserved quantity."
        values = np.where(unknown | counts.failed, np.nan, values)
        status = "outside_domain" if cause == OUTSIDE else "not_converged"
        return Evaluation(values, cause, remedy, noise=noise, caution=caution, status=status)

    def _noise(self, runs: Runs, values: FloatArray) -> float:
        """Return the solver's error; an eigenvalue's is relative to the Jacobian, not to itself."""
        defined = np.flatnonzero(np.isfinite(values))
        if not len(defined):
            return 0.0
        size = np.abs(values[defined]).max()
        if self.name in runs.ensemble.model.states:
            box = runs.ensemble.model.box[runs.ensemble.model.states.index(self.name)]
            return float(1e-12 * size + 1e-15 * (box[1] - box[0]))
        if runs.ensemble.model.period is not None:
            return float(1e-7 * size)
        system, p = runs.ensemble.member(defined[0], runs.parameters)
        jacobian = system.derivatives(runs.counts.states[defined[0]], p, 1)[1]
        return float(1e-12 * max(size, np.abs(np.linalg.eigvals(jacobian)).max()))


class Realisation:
    """One draw of the model, as handed to a Python outcome.

    A parameter, or a function, is also an attribute and an item: `draw.K`, `draw["f"](0.5)`.

    Attributes
    ----------
    parameters
        The value of every parameter.
    functions
        Each unspecified function, as a `Function`.
    equilibria
        The interior equilibria, one in each row, sorted by the first state.
    """

    def __init__(self, runs: Runs, index: int) -> None:
        self._runs, self._index = runs, index
        self.parameters = {
            name: float(value[index] if isinstance(value, np.ndarray) else value)
            for name, value in runs.parameters.items()
        }

    @cached_property
    def functions(self) -> Mapping[str, Function]:
        return self._runs.ensemble.functions(self._index, self.parameters)

    @cached_property
    def _member(self) -> tuple[System, FloatArray]:
        return self._runs.ensemble.member(self._index, self._runs.parameters)

    @cached_property
    def equilibria(self) -> FloatArray:
        whole, p = self._member
        system = steady_system(whole, p)
        roots = interior_equilibria(system, p)
        if leaves_domain(system, roots, p).any():
            raise SolveError(OUTSIDE)
        return with_bystanders(whole, system, roots, p)

    def rates(self, state: FloatArray) -> FloatArray:
        """Return the right-hand side at a state."""
        return self._member[0].derivatives(state, self._member[1], 0)[0]

    def jacobian(self, state: FloatArray) -> FloatArray:
        """Return the Jacobian at a state."""
        return self._member[0].derivatives(state, self._member[1], 1)[1]

    def __getitem__(self, name: str) -> Any:
        return self.parameters[name] if name in self.parameters else self.functions[name]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in (*self.parameters, *self._runs.ensemble.pools):
            raise AttributeError(f"a draw has no parameter, function or attribute '{name}'")
        return self[name]


@dataclass(frozen=True)
class PythonOutcome:
    """A user's function of a `Realisation`; it returns a number, or None if there is none."""

    name: str
    function: Callable[[Realisation], Any]

    def evaluate(self, runs: Runs) -> Evaluation:
        values = np.empty(len(runs))
        cause = "the function returned None, NaN or an infinity"
        for index in range(len(runs)):
            try:
                value = self.function(Realisation(runs, index))
            except SolveError as error:
                value, cause = None, str(error)
            if isinstance(value, np.ndarray | np.generic) and value.size == 1:
                value = value.item()
            if value is not None and not isinstance(value, numbers.Real):
                raise InputError(
                    f"sobol.outcomes, '{self.name}'",
                    f"it returned {shorten(repr(value))}",
                    "Return one real number, True or False, or None where there is no value",
                )
            values[index] = np.nan if value is None else value
        remedy = "Ask instead whether it is defined (1 or 0), or narrow the factors."
        return Evaluation(values, cause, remedy)
