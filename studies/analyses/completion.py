"""From an analysis as it was asked for to one whose problem has all that it uses."""

from collections.abc import Mapping, Sequence
from functools import cached_property

from function_spaces.support.errors import InputError, warn
from sensitivity.quantities.quantity import Quantity
from studies.analyses.base import Analysis
from studies.analyses.needs import of_quantities, require
from studies.analyses.registry import REGISTRY
from studies.keys.schema import as_list
from studies.problem import defaults
from studies.problem.outcomes import held_quantities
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
        written, held = self._written, self._held(draft)
        adjusted = written.settings.calibration.adjust if held else ()  # type: ignore[union-attr]
        varied = {*draft.sweep.varied, *draft.varied_ranges(), *adjusted} & written.derived.keys()
        require(draft.needs(), written, draft.name)
        require(of_quantities(held, written.model) if held else (), written, "calibration")
        problem = self.problem(draft.uses_families(), draft.uses_ranges(), frozenset(varied))
        self._check(problem, draft, held, adjusted)
        return draft.on(problem)

    @staticmethod
    def _check(
        problem: Problem, draft: Analysis, held: Sequence[Quantity], adjusted: Sequence[str]
    ) -> None:
        """Refuse parameters that the functions cannot follow, and values that cannot be held."""
        asked, functions = [*draft.quantities(), *held], problem.settings.functions.values()
        keys = vars(draft.settings)
        measures = [*as_list(keys.get("measure") or ()), *keys.get("factors", {}).values()]
        uses_forms = draft.per_form or "forms" in [one for one in measures if isinstance(one, str)]
        has_fitted = any(one.base is not None and isinstance(one.forms, list) for one in functions)
        if not (asked or (uses_forms and has_fitted)):
            return
        from studies.analyses.quantities import checks

        checks.check_moved(problem, asked, [*adjusted, *draft.acts_on()], draft.uses_families())
        if uses_forms:
            moved = {*adjusted, *checks.moved_parameters(asked)}
            checks.check_fitted_forms(
                problem, {*draft.sweep.varied, *draft.varied_ranges(), *moved}
            )
        if held:
            checks.check_calibration(problem, draft.sweep[0].parameters)

    def _held(self, draft: Analysis) -> tuple[Quantity, ...]:
        """Return the quantities of the study's calibration, if it applies to an analysis."""
        if self._written.settings.calibration is None:
            return ()
        if REGISTRY[draft.name].calibrates:
            return held_quantities(self._written)
        if draft.uses_families() and self._written.called:
            warn(f"[{draft.name}] does not apply [calibration]: it covers the whole family.")
        return ()

    def problem(self, families: bool, ranges: bool, freed: frozenset[str] = frozenset()) -> Problem:
        """Return the problem with default families and inferred ranges, where they are wanted."""
        key = (families, ranges, freed)
        if key not in self._problems:
            problem = self.problem(families, False, freed) if ranges else self._written
            if not ranges:
                problem = defaults.with_free(problem, freed)
                problem = defaults.with_families(problem) if families else problem
            elif problem.is_open:
                problem = self._ranged(problem)
            self._problems[key] = problem
        return self._problems[key]

    def _ranged(self, problem: Problem) -> Problem:
        points = self._points()
        ranged = defaults.with_ranges(problem, points)
        asked = [one for draft in self._drafts if draft.uses_ranges() for one in draft.quantities()]
        asked += held_quantities(problem)
        if not asked:
            return ranged
        from studies.analyses.quantities.coverage import covering

        return covering(problem, ranged, asked, points)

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
