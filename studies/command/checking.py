"""The verb `check`: all that can be found wrong with a study without running it."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from function_spaces.convex.programmes import is_empty, require_members
from function_spaces.family import Family
from function_spaces.support.errors import EmptyFamilyError
from studies.analyses.base import Analysis
from studies.command import terminal
from studies.command.commands import default_folder, list_files, show_warnings
from studies.drawing.style import figure_files, styled
from studies.problem.problem import Problem
from studies.report.assumptions import assumption_sentences, toml_text
from studies.results.curves import function_curves
from studies.results.folder import open_folder
from studies.results.record import plain
from studies.results.stored_study import stored_study
from studies.running.chunks import collected_warnings
from studies.running.execution import checked, checking
from studies.running.progress import sampled_cost
from studies.study import Study

_TRIED_FAMILIES = 20


def check(source: str, out: Path | None, cost: bool, pdf: bool) -> None:
    """Validate a study and all its analyses, and draw its families."""
    study = Study.load(source)
    with checking():
        analyses = [study._analysis(name, {}) for name in study.analyses]
        problem = _fullest_problem(study, analyses)
        families, notes = _check_study(problem, analyses)
    written, notices = [], []
    if files := _family_files(problem, families, pdf):
        with open_folder(out or default_folder(source)) as folder:
            written, notices = folder.write({"check": files}), folder.notices
    show_warnings([*study._notes, *notes])
    stored = stored_study(problem)
    terminal.say(toml_text(stored, {one.name: plain(one.settings) for one in analyses}))
    terminal.say(f"{source} is valid. Above is the study with its defaults filled in.", "bold")
    for sentence in assumption_sentences(stored):
        terminal.say(f"  {sentence}")
    for name in families:
        terminal.say(f"  The family of {name} has members.")
    for analysis in analyses:
        points = len(analysis.sweep)
        size = f"[{analysis.name}] has {points:,} point{'s' * (points > 1)}."
        terminal.say(f"  {size} {sampled_cost(analysis)}" if cost else f"  {size}")
    if not analyses:
        terminal.say("  It holds no analysis yet; add a table such as [degree].")
    list_files(written, notices)


def _fullest_problem(study: Study, analyses: Sequence[Analysis]) -> Problem:
    """Return the problem with the most defaults; all of them, if there is no analysis yet."""
    if analyses:
        return max((analysis.problem for analysis in analyses), key=lambda one: len(one.defaults))
    problem = study._problem
    return study._completion.problem(True, bool(problem.settings.functions))


def _check_study(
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
    points = (one.sweep[k].parameters for one in analyses for k in range(len(one.sweep)))
    distinct = sorted({tuple(point[key] for key in used) for point in points}, reverse=True)
    for values in [*distinct[:: len(distinct) // _TRIED_FAMILIES + 1], *distinct[-1:]]:
        family = problem.family(name, dict(zip(used, values, strict=True)))
        if not is_empty(family):
            return family
    return None


def _family_files(problem: Problem, families: Mapping[str, Family], pdf: bool) -> dict[str, bytes]:
    """Return a figure of each family, or of the rival forms of a function that has none."""
    from studies.drawing.family import family_figure
    from studies.drawing.functions import curves_figure

    curves = function_curves(problem)
    with styled():
        figures = {
            f"family_{name}": family_figure(families[name])
            if name in families
            else curves_figure(curves[curves["function"] == name], name, function.variable)
            for name, function in problem.settings.functions.items()
            if not function.is_open
        }
    return figure_files(figures, pdf)
