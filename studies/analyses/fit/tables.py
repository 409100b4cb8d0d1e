"""The tables beside the coefficients of [fit]: rows, curves, draws and diagnostics.

They are those of the first point of a sweep.
"""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from function_spaces.fitting.free_fit import TooFewDataError
from function_spaces.functions.domain import intervals_of
from function_spaces.projection.projection import find_projection
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import EmptyFamilyError, SolveError, warn
from studies.analyses.base import Analysis
from studies.analyses.fit.words import SUFFIXES
from studies.analyses.reach import can_reach, reaches, visited
from studies.analyses.registry import analysis_class
from studies.keys.schema import validate
from studies.problem.fits import FittedFunction, Learnt, Unfitted
from studies.problem.fitted import posterior
from studies.problem.function_rows import ARGUMENTS

_SHOWN_DRAWS = 25
_POINTS = 101
# Further variables are held at all their measured values if those are so few; else each of one or
# of two is held at so many.
_MOST_SLICES, _SLICES = 9, ((6,), (3, 3))


def tables(analysis: Analysis, fits: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    """Return `data`, `left_out`, `curves`, `draws` and `diagnostics`, and those of any series."""
    measured = analysis.problem.fitted(analysis.settings.function)
    parameters = analysis.sweep[0].parameters
    series = analysis.problem.series if measured.name == analysis.problem.learnt else None
    trials: Any = series.trials if series else measured
    s = _arguments(measured, trials.data.columns if trials else np.array([measured.measured]))
    curves = {
        ("form", label): fit.function(measured.domain)(s)
        for label, fit in fits.items()
        if not isinstance(fit, Unfitted)
    }
    left_out = [*(series.design.table.left_out.items() if series else ())]
    mark = "of the trials: " if series else ""
    left_out += [(k, mark + why) for k, why in trials.dataset.left_out.items()] if trials else []
    facts: dict[str, Any] = {
        "rows": len(trials.data) if trials else 0,
        "rows_left_out": len(left_out),
        **_ends("measured", intervals_of(measured.measured)),
        "likelihood": _likelihood(trials) if trials else "series",
        "status": "ok",
    }
    drawn: dict[tuple[int], FloatArray] = {}
    points = None
    try:
        facts |= _shape_facts(measured, parameters)
        curves |= _family_curves(analysis, parameters, s)
        facts["band_confidence"] = measured.band_confidence(parameters)
        settings = analysis.settings
        found = posterior(
            analysis.problem, measured.name, settings.draws, settings.seed, parameters
        )
        (stretched, stretched_error), points = found.draws.shares.stretched, found.points
        shown = np.linspace(0, len(found.draws) - 1, _SHOWN_DRAWS).astype(np.int64)
        drawn = {(int(k),): found.draws[k](s) for k in shown}
        facts |= {
            "effective_draws": round(found.draws.effective_size),
            "r_hat": found.r_hat,
            "efficiency": found.efficiency,
            "stretched": stretched,
            "stretched_error": stretched_error,
            "power": found.power,
        }
        for note in found.draws.notes:
            warn(note)
        facts |= _ends("equilibrium", _equilibrium_range(analysis))
    except TooFewDataError as error:
        if not curves:
            raise
        warn(f"Only the formulas are fitted, and there is no band: {error.cause}.")
        facts["status"] = "too_few_data"
    except (EmptyFamilyError, SolveError) as error:
        if not curves:
            raise
        warn(f"The fit without a formula, or its draws, could not be completed: {error}")
        facts["status"] = "not_converged" if isinstance(error, SolveError) else "empty_family"
    further = {"data": _rows(trials)} if trials else {}
    if series:
        from studies.analyses.fit import series_tables

        fit, _ = series.shape_fit(parameters)
        further |= series_tables.tables(series, fit, points, analysis.settings.confidence)
        facts |= series_tables.facts(series)
    return {
        **further,
        "left_out": pd.DataFrame(
            {"line": [line for line, _ in left_out], "reason": [why for _, why in left_out]}
        ),
        "curves": _long(curves, ["curve", "label"], s),
        "draws": _long(drawn, ["draw"], s),
        "diagnostics": pd.DataFrame([facts]),
    }


def _likelihood(trials: FittedFunction) -> str:
    return "binomial" if trials.data.depleted else "gaussian"


def _ends(stem: str, intervals: Iterable[Sequence[float]]) -> dict[str, float]:
    return {
        f"{stem}_{side}{suffix}": float(end)
        for suffix, ends in zip(SUFFIXES, intervals, strict=False)
        for side, end in zip(("low", "high"), ends, strict=True)
    }


def _argument_columns(s: FloatArray) -> dict[str, FloatArray]:
    return dict(zip(ARGUMENTS, np.atleast_2d(s.T), strict=False))


def _arguments(measured: Learnt, columns: FloatArray) -> FloatArray:
    """Return arguments that suit a linear axis and a logarithmic one, on each of some slices."""
    (low, high), x, others = intervals_of(measured.domain)[0], columns[0], columns[1:]
    nearest = np.append(x[x > low], high).min() - low
    spaced = low + np.geomspace(nearest / 4, high - low, _POINTS)[:-1]
    s = np.union1d(np.linspace(low, high, _POINTS), spaced)
    if not len(others):
        return s
    levels = np.unique(others.T, axis=0)
    if len(levels) > _MOST_SLICES:
        pairs = zip(map(np.unique, others), _SLICES[len(others) - 1], strict=True)
        lines = [np.quantile(own, (np.arange(k) + 0.5) / k, method="nearest") for own, k in pairs]
        levels = np.unique([*itertools.product(*lines)], axis=0)
    return np.column_stack([np.tile(s, len(levels)), levels.repeat(len(s), axis=0)])


def _rows(measured: FittedFunction) -> pd.DataFrame:
    data = measured.data
    columns = {
        "line": measured.dataset.lines,
        "x": data.x,
        "y": data.y,
        **_argument_columns(data.mean_densities),
        "value": data.rates,
        "error": np.nan if data.errors is None else data.errors / data.exposure,
    }
    return pd.DataFrame(columns)


def _long(curves: Mapping[Any, FloatArray], names: list[str], s: FloatArray) -> pd.DataFrame:
    columns = _argument_columns(s)
    rows = [
        (*key, *row)
        for key, curve in curves.items()
        for row in zip(*columns.values(), curve, strict=True)
    ]
    return pd.DataFrame(rows, columns=[*names, *columns, "value"])


def _shape_facts(measured: Learnt, parameters: Mapping[str, float]) -> dict[str, Any]:
    fit, test = measured.shape_fit(parameters)
    if not isinstance(measured, FittedFunction):
        return {"shape_p_value": test.p_value, "length": fit.prior.length}
    known = fit.free.likelihood.scale_is_known
    return {
        "dispersion": fit.free.scatter.overall if known else np.nan,
        "shape_p_value": test.p_value,
        "length": fit.free.prior.length,
    }


def _family_curves(
    analysis: Analysis, parameters: Mapping[str, float], s: FloatArray
) -> dict[tuple[str, str], FloatArray]:
    """Return the base, the band, and the part of it that functions with the shape can reach."""
    family = analysis.problem.family(analysis.settings.function, parameters)
    curves = {"base": family.base(s)}
    if family.band:
        curves |= {"lower": family.lower(s), "upper": family.upper(s)}
        if family.shape and s.ndim == 1 and (projection := find_projection(family)):
            curves["least"], curves["greatest"] = projection.value_range(s)
    return {(curve, ""): values for curve, values in curves.items()}


def _equilibrium_range(analysis: Analysis) -> Iterable[Sequence[float]]:
    """Return the range of each argument at the equilibrium, over all of the study's analyses."""
    problem = analysis.problem
    if not can_reach(problem) or analysis.settings.function not in problem.called:
        return [(np.nan, np.nan)]
    points = [analysis.sweep[0].parameters]
    for name in sorted(problem.requests.keys() - {analysis.name}):
        kind = analysis_class(name)
        points += visited(kind(problem, validate(kind.Settings, problem.requests[name], name)))
    ends = np.array([one.intervals for one in reaches(problem, analysis.settings.function, points)])
    return zip(np.fmin.reduce(ends[..., 0]), np.fmax.reduce(ends[..., 1]), strict=True)
