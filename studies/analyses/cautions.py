"""What the reader of any result that rests on measurements must be told."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from function_spaces.fitting.free_fit import LEAST_SCATTER, TooFewDataError
from function_spaces.fitting.scatter import Scatter
from function_spaces.functions.domain import intervals_of
from function_spaces.support.errors import EmptyFamilyError, SolveError
from studies.analyses.base import Analysis
from studies.analyses.reach import Reach, can_reach, ranges, reaches, visited
from studies.problem.fits import FittedFunction, Learnt
from studies.results.layout import place_words

# A smaller share of the equilibria beyond the data moves a stable share by less than this.
_NOTICEABLE = 0.05
_TESTED_SHAPES = 4


def cautions(analysis: Analysis) -> list[str]:
    """Return the cautions on each measured function that an analysis uses."""
    problem = analysis.problem
    if problem.model_fit:
        from studies.analyses.series_cautions import on_model

        return list(on_model(problem.model_fit, analysis))
    notes: list[str] = []
    called = problem.called if problem.settings.model else ()
    used = [analysis.function] if hasattr(analysis, "function") else called
    points = visited(analysis)
    for name in used:
        if not problem.has_data(name):
            continue
        function = problem.fitted(name)
        notes += function.notes
        if name == problem.learnt:
            from studies.analyses.series_cautions import on_series, on_use

            notes += on_series(problem.series)
            notes += on_use(problem.series, analysis) if analysis.name != "fit" else ()
        if analysis.name != "fit":
            notes += _on_held_parameters(analysis, function)
        try:
            notes += _on_shape(function, points)
            if name in called and can_reach(problem):
                notes += _on_equilibrium(function, reaches(problem, name, points), analysis.name)
        except (TooFewDataError, EmptyFamilyError, SolveError) as error:
            swept = function.shape_names and analysis.name != "fit"
            if isinstance(error, EmptyFamilyError) and not swept:
                raise
            # The fitted forms, or other points of the sweep, may still serve.
            if analysis.name != "fit":
                notes.append(f"The data could not be set against the shape or the model: {error}")
    return notes


def _on_shape(function: Learnt, points: Sequence[Mapping[str, float]]) -> Iterator[str]:
    shapes = sorted({tuple(point[name] for name in function.shape_names) for point in points})
    step = 1 + len(shapes) // _TESTED_SHAPES
    for values in dict.fromkeys([*shapes[::step], shapes[-1]]):
        named = dict(zip(function.shape_names, values, strict=True))
        fit, test = function.shape_fit(named)
        if test.contradicted:
            where = f" at {place_words(named)}" if named else ""
            worst = dict(zip(function.settings.names, np.ravel(test.worst).tolist(), strict=True))
            yield (
                f"The data contradict the shape of {function.name}{where} "
                f"(p = {test.p_value:.1g}), most of all near {place_words(worst)}. "
                "The fit, the band and the draws keep the shape all the same, so "
                "they may miss the true function. Look at the figure of [fit], and relax the shape."
            )
            return
    if isinstance(function, FittedFunction):
        yield from _on_scatter(function, fit.free.scatter)


def _on_scatter(function: FittedFunction, scatter: Scatter) -> Iterator[str]:
    if scatter.overdispersed:
        stated = "binomial counts" if function.data.depleted else "their standard errors"
        yield (
            f"The data of {function.name} are overdispersed: their variance is "
            f"{scatter.overall:.3g} times that of {stated}. Intervals, the band and the posterior "
            "are widened to allow for it."
        )
    if scatter.assumed:
        yield (
            f"The data of {function.name} fit exactly, so they cannot show their own error. The "
            f"band and the posterior assume a scatter of {LEAST_SCATTER:.1%} of their range. If "
            "the values are means or come from a formula, give their standard errors as error."
        )


def range_words(names: Sequence[str], ends: Iterable[Sequence[float]], digits: int = 6) -> str:
    """Return the range of each variable, as in x = 1 to 2 and y = 0 to 5."""
    pairs = zip(names, ends, strict=True)
    return " and ".join(
        f"{name} = {low:.{digits}g} to {high:.{digits}g}" for name, (low, high) in pairs
    )


def _on_equilibrium(function: Learnt, found: Sequence[Reach], table: str) -> Iterator[str]:
    worst = max(found, key=lambda reach: reach.share_outside(function.measured))
    share, names = worst.share_outside(function.measured), function.settings.names
    if share < _NOTICEABLE:
        return
    where = f"at {place_words(worst.varied)} " if worst.varied else ""
    lies = ["beyond the domain"] if worst.beyond else []
    if worst.arguments.size:
        lies.insert(0, f"at {range_words(names, worst.intervals, 3)}")
    measured = " and ".join(f"{low:g} to {high:g}" for low, high in intervals_of(function.measured))
    seen = "measured" if isinstance(function, FittedFunction) else "visited"
    yield (
        f"The equilibrium lies outside the {seen} densities of {function.name} ({measured}) "
        f"in [{table}]: {where}it does so for {share:.0%} of the functions that fit the "
        f"data and have one, lying {' or '.join(lies)}. There the result rests on the shape and on "
        "extrapolation, not on measurements."
    )


def _on_held_parameters(analysis: Analysis, function: Learnt) -> Iterator[str]:
    varied = {*analysis.sweep.varied, *ranges(analysis)}
    for label, formula in function.formulas().items():
        for name in sorted(varied.intersection(formula.held)):
            yield (
                f"The form {label} of {function.name} is fitted once, with {name} as under "
                f"[parameters]; it does not follow {name} where [{analysis.name}] varies it."
            )
