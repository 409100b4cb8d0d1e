"""The tables beside the coefficients of [fit]: rows, curves, draws and diagnostics.

They are those of the first point of a sweep.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from function_spaces.fitting.formula_fit import FormulaFit
from function_spaces.fitting.free_fit import TooFewDataError
from function_spaces.projection.projection import find_projection
from function_spaces.support.arrays import FloatArray
from function_spaces.support.errors import EmptyFamilyError, SolveError, warn
from studies.analyses.reach import reaches, visited
from studies.analyses.registry import analysis_class
from studies.keys.schema import validate
from studies.problem.fits import FittedFunction
from studies.problem.fitted import posterior

if TYPE_CHECKING:
    from studies.analyses.fit.analysis import Fit

_SHOWN_DRAWS = 25
_POINTS = 101


def tables(analysis: Fit) -> dict[str, pd.DataFrame]:
    """Return the tables `data`, `left_out`, `curves`, `draws` and `diagnostics`."""
    measured, parameters = analysis.measured, analysis.sweep[0].parameters
    data, left_out = measured.data, measured.dataset.left_out
    s = _arguments(measured)
    curves = {
        ("form", label): fit.function(measured.settings.domain)(s)
        for label, fit in analysis.fits(parameters).items()
        if isinstance(fit, FormulaFit)
    }
    facts: dict[str, Any] = {
        "rows": len(data),
        "rows_left_out": len(left_out),
        "measured_low": data.x.min(),
        "measured_high": data.x.max(),
        "likelihood": "binomial" if data.depleted else "gaussian",
        "status": "ok",
    }
    drawn: dict[tuple[int], FloatArray] = {}
    try:
        facts |= _shape_facts(measured, parameters)
        curves |= _family_curves(analysis, parameters, s)
        facts["band_confidence"] = analysis.problem.fitted(measured.name).band_confidence(
            parameters
        )
        settings = analysis.settings
        found = posterior(
            analysis.problem, measured.name, settings.draws, settings.seed, parameters
        )
        shown = np.linspace(0, settings.draws - 1, _SHOWN_DRAWS).astype(np.int64)
        drawn = {(int(k),): found.draws[k](s) for k in shown}
        facts |= {
            "effective_draws": round(found.draws.effective_size),
            "r_hat": found.r_hat,
            "efficiency": found.efficiency,
        }
        for note in found.draws.notes:
            warn(note)
        facts["equilibrium_low"], facts["equilibrium_high"] = _equilibrium_range(analysis)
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
    return {
        "data": _rows(measured),
        "left_out": pd.DataFrame({"line": [*left_out], "reason": [*left_out.values()]}),
        "curves": _long(curves, ["curve", "label"], s),
        "draws": _long(drawn, ["draw"], s),
        "diagnostics": pd.DataFrame([facts]),
    }


def _arguments(measured: FittedFunction) -> FloatArray:
    """Return arguments that suit a linear axis and a logarithmic one."""
    (low, high), x = measured.settings.domain, measured.data.x
    nearest = np.append(x[x > low], high).min() - low
    spaced = low + np.geomspace(nearest / 4, high - low, _POINTS)[:-1]
    return np.union1d(np.linspace(low, high, _POINTS), spaced)


def _rows(measured: FittedFunction) -> pd.DataFrame:
    data = measured.data
    columns = {
        "line": measured.dataset.lines,
        "x": data.x,
        "y": data.y,
        "argument": data.mean_densities,
        "value": data.rates,
        "error": np.nan if data.errors is None else data.errors / data.exposure,
    }
    return pd.DataFrame(columns)


def _long(curves: Mapping[Any, FloatArray], names: list[str], s: FloatArray) -> pd.DataFrame:
    rows = [(*key, *pair) for key, curve in curves.items() for pair in zip(s, curve, strict=True)]
    return pd.DataFrame(rows, columns=[*names, "argument", "value"])


def _shape_facts(measured: FittedFunction, parameters: Mapping[str, float]) -> dict[str, Any]:
    fit, test = measured.shape_fit(parameters)
    known = fit.free.likelihood.scale_is_known
    return {
        "dispersion": fit.free.scatter.overall if known else np.nan,
        "shape_p_value": test.p_value,
        "length": fit.free.prior.length,
    }


def _family_curves(
    analysis: Fit, parameters: Mapping[str, float], s: FloatArray
) -> dict[tuple[str, str], FloatArray]:
    """Return the base, the band, and the part of it that functions with the shape can reach."""
    family = analysis.problem.family(analysis.function, parameters)
    curves = {"base": family.base(s)}
    if family.band:
        curves |= {"lower": family.lower(s), "upper": family.upper(s)}
        if family.shape and (projection := find_projection(family)):
            curves["least"], curves["greatest"] = projection.value_range(s)
    return {(curve, ""): values for curve, values in curves.items()}


def _equilibrium_range(analysis: Fit) -> tuple[float, float]:
    """Return the range of the argument at the equilibrium, over all of the study's analyses."""
    problem = analysis.problem
    if not problem.settings.model or analysis.function not in problem.called:
        return np.nan, np.nan
    points = [analysis.sweep[0].parameters]
    for name in sorted(problem.requests.keys() - {analysis.name}):
        kind = analysis_class(name)
        points += visited(kind(problem, validate(kind.Settings, problem.requests[name], name)))
    lows, highs = np.transpose(
        [one.interval for one in reaches(problem, analysis.function, points)]
    )
    return float(np.fmin.reduce(lows)), float(np.fmax.reduce(highs))
