"""A study's families as members to compute with: the bases, the band's edges, draws, extremes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from function_spaces.admissible.conditions import Conditions
from function_spaces.convex.steps import Steps
from function_spaces.family import Family
from function_spaces.functions.draws import FormDraws
from function_spaces.functions.function import Function
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import SolveError
from sensitivity.ensembles.ensemble import Ensemble
from sensitivity.equilibria.local import has_start
from sensitivity.orbits.simulate import simulate
from sensitivity.outcomes.outcome import Runs
from sensitivity.quantities.block import Values, stacked
from sensitivity.quantities.calibration import retuning
from sensitivity.quantities.extremes import (
    Aim,
    Extreme,
    Objective,
    Search,
    best_tried,
    find_extremes,
    screened,
)
from studies.problem import measures
from studies.problem.function_rows import ARGUMENTS
from studies.problem.outcomes import calibration_of
from studies.problem.problem import Problem

# With more functions, their edges are not tried in every combination.
_MOST_COMBINED = 4
_ORBIT_POINTS = 401


def runs_of(
    problem: Problem, choices: Mapping[str, Sequence[Function]], parameters: Mapping[str, float]
) -> Runs:
    """Return the members that combine given functions in every way, under any calibration."""
    pools = {
        name: FormDraws.listed({str(k): one for k, one in enumerate(functions)})
        for name, functions in choices.items()
    }
    return Runs(retuning(Ensemble.of(problem.model, pools), calibration_of(problem)), parameters)


def base_runs(problem: Problem, parameters: Mapping[str, float]) -> Runs:
    """Return the one member in which every function is its base."""
    families = problem.families(parameters)
    return runs_of(problem, {name: [one.base] for name, one in families.items()}, parameters)


def edge_runs(problem: Problem, parameters: Mapping[str, float]) -> list[Runs]:
    """Return the members made of the bands' edges and the bases, as far as those are admissible.

    A spline can only come near an edge, which is often where an extreme lies.
    """
    choices = {name: _edges(one) for name, one in problem.families(parameters).items()}
    keys = problem.settings.calibration
    if not all(choices.values()):
        return []
    if keys is not None and not keys.adjust:
        is_admissible = all(one.has_base for one in problem.families(parameters).values())
        return [base_runs(problem, parameters)] * is_admissible
    if len(choices) <= _MOST_COMBINED:
        return [runs_of(problem, choices, parameters)]
    sides = ({name: [own[end]] for name, own in choices.items()} for end in (0, -1))
    return [runs_of(problem, side, parameters) for side in sides]


def _edges(family: Family) -> list[Function]:
    curves = family.edge(-1), family.base, family.edge(1)
    return [one for one in curves if one is not None and family.contains(one)]


def orbit_rows(
    problem: Problem, parameters: Mapping[str, float], functions: Mapping[str, Function]
) -> list[dict[str, Any]]:
    """Return what the first call of each function of several variables takes along the orbit.

    There are none if the model has no start or duration, or if a calibration retunes it.
    """
    model, keys = problem.model.whole, problem.settings.calibration
    nodes = {call.function: call.node for call in reversed(model.dynamic_calls)}
    several = [node for node in nodes.values() if len(node.arguments) > 1]
    if not several or model.duration is None or not has_start(model) or (keys and keys.adjust):
        return []
    system, rows = model.bind(functions), []
    times = np.linspace(0, problem.duration(None, parameters, "model"), _ORBIT_POINTS)
    for node in several:
        path = simulate(system, system.vector(parameters), times, observed=node.arguments)
        arguments = dict(zip(ARGUMENTS, path.values.T, strict=False))
        rows.append({"function": node.name, "time": times} | arguments)
    return rows


def require_bands(problem: Problem, table: str) -> None:
    """Raise an InputError unless every function has a family that can be searched."""
    measures.measures_by_function(problem, "smooth", table)
    for name in problem.called:
        measures.require_applies(problem, name, "smooth", table)


@dataclass(frozen=True)
class FamilySearch:
    """The search of a study's families for the extremes of an objective, at some parameters.

    It raises EmptyFamilyError if there is no member, and SolveError if a programme fails.
    """

    problem: Problem
    parameters: Mapping[str, float]
    objective: Objective
    draws: int
    seed: int = 0
    #: Whether the draws are reported, and do not only start the search.
    as_sample: bool = False
    #: The programmes of families, which the searches of one sweep point may share.
    kept: dict[Conditions, Steps] = field(default_factory=dict)

    @cached_property
    def search(self) -> Search:
        problem, families = self.problem, self.problem.families(self.parameters)
        keys = self.parameters, self.objective, calibration_of(problem), self.kept
        return Search.of(problem.model, families, *keys)

    @cached_property
    def drawn(self) -> tuple[Runs, Values]:
        """The smooth draws that could be extreme, and their values."""
        keys = self.problem, "smooth", self.draws, self.seed, self.parameters
        drawn = measures.ensemble(*keys, as_sample=self.as_sample)
        return screened(drawn, self.parameters, self.objective)

    @cached_property
    def _is_single(self) -> bool:
        """Whether the bands leave nothing but the bases."""
        families = self.problem.families(self.parameters).values()
        return all(one.has_base and not one.half_width(one.points(257)).any() for one in families)

    @cached_property
    def _tried(self) -> list[tuple[Runs, Values]]:
        edges = [
            (runs, self.objective(runs, {})) for runs in edge_runs(self.problem, self.parameters)
        ]
        try:
            return edges if self._is_single else [*edges, self.drawn]
        except SolveError:
            # Draws that only start the search can be done without.
            if self.as_sample:
                raise
            return edges

    def extremes(
        self, aims: Sequence[Aim], is_enough: Callable[[FloatArray], bool] | None = None
    ) -> dict[Aim, Extreme]:
        """Return the extremes by column and sense."""
        if self._is_single:
            return {
                aim: best_tried(aim, self._tried) or Extreme(np.nan, np.nan, {}) for aim in aims
            }
        return find_extremes(self.search, aims, self._tried, is_enough)

    @property
    def seen(self) -> Values:
        """The values of every member that has been tried, without slopes."""
        searched = [] if self._is_single else self.search.seen
        return stacked([*(values for _, values in self._tried), *searched])
