"""All that can be found wrong with a study without running it."""

from collections.abc import Mapping, Sequence

from function_spaces.convex.programmes import is_empty, require_members
from function_spaces.family import Family
from function_spaces.support.errors import EmptyFamilyError
from studies.analyses.base import Analysis
from studies.drawing.files import figure_files
from studies.problem.problem import Problem
from studies.results.curves import function_curves
from studies.running.chunks import collected_warnings
from studies.running.execution import checked
from studies.study import Study

_TRIED_FAMILIES = 20


def fullest_problem(study: Study, analyses: Sequence[Analysis]) -> Problem:
    """Return the problem with the most defaults; all of them, if there is no analysis yet."""
    if analyses:
        return max((analysis.problem for analysis in analyses), key=lambda one: len(one.defaults))
    problem = study._problem
    return study._completion.problem(True, bool(problem.settings.functions))


def check_study(
    problem: Problem, analyses: Sequence[Analysis]
) -> tuple[dict[str, Family], list[str]]:
    """Return a family with members for each function that has one, and the warnings."""
    notes = [note for analysis in analyses for note in checked(analysis)]
    families = {}
    with collected_warnings() as later:
        for name, function in problem.settings.functions.items():
            only_forms = function.band is None and function.base is None and function.forms
            if only_forms or function.is_open:
                continue
            families[name] = problem.family(name)
            try:
                require_members(families[name])
            except EmptyFamilyError as error:
                swept = _swept_family(problem, name, analyses)
                if swept is None:
                    raise
                families[name] = swept
                notes.append(
                    f"At the values under [parameters], though not at all swept ones, {error}"
                )
    return families, [*notes, *later]


def _swept_family(problem: Problem, name: str, analyses: Sequence[Analysis]) -> Family | None:
    """Return a family with members from among those that the sweeps reach."""
    used = problem.family_parameter_names(name)
    points = (point for analysis in analyses for point in _points(analysis))
    distinct = sorted({tuple(point[key] for key in used) for point in points}, reverse=True)
    for values in [*distinct[:: len(distinct) // _TRIED_FAMILIES + 1], *distinct[-1:]]:
        family = problem.family(name, dict(zip(used, values, strict=True)))
        if not is_empty(family):
            return family
    return None


def _points(analysis: Analysis) -> list[Mapping[str, float]]:
    return [analysis.sweep[index].parameters for index in range(len(analysis.sweep))]


def family_files(problem: Problem, families: Mapping[str, Family]) -> dict[str, bytes]:
    """Return a figure of each family, or of the rival forms of a function that has none."""
    from studies.drawing.family import family_figure
    from studies.drawing.functions import curves_figure
    from studies.drawing.style import styled

    curves = function_curves(problem)
    with styled():
        figures = {
            f"family_{name}": family_figure(families[name])
            if name in families
            else curves_figure(curves[curves["function"] == name], name, function.variable)
            for name, function in problem.settings.functions.items()
            if not function.is_open
        }
    return figure_files(figures)
