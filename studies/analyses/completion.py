"""From an analysis as it was asked for to one whose problem has all that it uses."""

from collections.abc import Mapping, Sequence
from functools import cached_property

from function_spaces.support.errors import InputError
from studies.analyses.base import Analysis
from studies.analyses.needs import require
from studies.problem import defaults
from studies.problem.problem import Problem

_MOST_POINTS = 60


class Completion:
    """The defaults of one study. Its analyses share them, so ranges cover what any one visits."""

    def __init__(self, problem: Problem, drafts: Sequence[Analysis]) -> None:
        self._unfitted, self._drafts = problem, drafts
        self._problems: dict[object, Problem] = {}

    @cached_property
    def _written(self) -> Problem:
        return self._unfitted.estimated()

    def analysis(self, draft: Analysis) -> Analysis:
        """Return the analysis with its defaults, or raise an InputError if the model is unfit."""
        varied = {*draft.sweep.varied, *draft.varied_ranges()} & self._written.derived.keys()
        require(draft.needs(), self._written, draft.name)
        problem = self.problem(draft.uses_families(), draft.uses_ranges(), frozenset(varied))
        return draft.on(problem)

    def problem(self, families: bool, ranges: bool, freed: frozenset[str] = frozenset()) -> Problem:
        """Return the problem with default families and inferred ranges, where they are wanted."""
        key = (families, ranges, freed)
        if key not in self._problems:
            problem = self.problem(families, False, freed) if ranges else self._written
            if not ranges:
                problem = defaults.with_free(problem, freed)
                problem = defaults.with_families(problem) if families else problem
            elif problem.is_open:
                problem = defaults.with_ranges(problem, self._points())
            self._problems[key] = problem
        return self._problems[key]

    def _points(self) -> list[Mapping[str, float]]:
        from studies.analyses.reach import visited

        points: dict[object, Mapping[str, float]] = {}
        for draft in (draft for draft in self._drafts if draft.uses_ranges()):
            try:
                fitted = draft if self._written is self._unfitted else draft.on(self._written)
                points |= {tuple(point.items()): point for point in visited(fitted)}
            except InputError:
                # The analysis says what is wrong with its ranges when it is checked.
                continue
        return list(points.values())[:: len(points) // _MOST_POINTS + 1]
