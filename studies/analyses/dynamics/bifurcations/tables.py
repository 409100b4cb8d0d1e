"""The family table of `[bifurcations]`: quantiles of each bifurcation's position over draws."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from function_spaces.support.errors import EmptyFamilyError, InputError, SolveError, warn
from sensitivity.outcomes.spread import Spread, spreads
from studies.analyses.base import Analysis
from studies.analyses.dynamics.draws import thinned_ensemble
from studies.analyses.steady import SteadyAnalysis
from studies.problem.measures import (
    measures_by_function,
    shaping_parameters,
)
from studies.problem.problem import Problem
from studies.results.column_names import refuse_clashes

_REMEDY = "Widen the band, ease the shape, or give a domain that spans only the arguments in use."
_QUANTILES = ("q05", "q25", "median", "q75", "q95")
_COLUMNS = (
    *("kind", "interior", "side", "rank", "parameter", *_QUANTILES, "median_error"),
    *("p_present", "p_present_low", "p_present_high"),
    *("p_subcritical", "p_subcritical_low", "p_subcritical_high"),
    *("degenerate", "incomplete", "measure", "doublings", "cycles", "status"),
)


def check(analysis: Analysis) -> None:
    """Raise an InputError if the draws cannot be continued, or there are none at any point."""
    problem, settings = analysis.problem, analysis.settings
    refuse_clashes([*settings.over, *analysis.sweep[0].labels], _COLUMNS, "bifurcations")
    along = _continued(problem, settings)
    failure = None
    for index in range(len(analysis.sweep)):
        for line in _lines(settings, along):
            try:
                thinned_ensemble(
                    problem,
                    settings.measure,
                    settings,
                    {**analysis.sweep[index].parameters, **line},
                )
            except EmptyFamilyError as error:
                failure = failure or error
            except SolveError:
                return
            else:
                return
    assert failure is not None
    raise failure


def _continued(problem: Problem, settings: Any) -> str:
    """Return the last parameter of `over` that does not change the family."""
    chosen = measures_by_function(problem, settings.measure, "bifurcations.measure")
    shaping = shaping_parameters(problem, chosen)
    for name in reversed(settings.over):
        if name not in shaping:
            return name
    raise InputError(
        "bifurcations.over",
        f"the family of {shaping[name]} changes with '{name}', so a draw cannot be followed in it",
        f"Vary another parameter, and put '{name}' in the sweep",
    )


def _lines(settings: Any, along: str) -> list[dict[str, float]]:
    """Return the values of the other parameter at which the bands are computed."""
    for name, (low, high) in settings.over.items():
        if name != along:
            shares = np.linspace(0.002, 0.998, 2 * settings.slices + 1)
            return [{name: float(low + share * (high - low))} for share in shares]
    return [{}]


def rows(
    analysis: SteadyAnalysis, parameters: Mapping[str, float], cycles: bool
) -> list[dict[str, Any]]:
    """Return the table's rows at one sweep point; `cycles` says whether to follow those too."""
    problem, settings = analysis.problem, analysis.settings
    along = _continued(problem, settings)
    table = []
    for line in _lines(settings, along):
        blank: dict[str, Any] = line | dict.fromkeys(_COLUMNS, np.nan)
        blank |= {"parameter": along, "measure": settings.measure, "cycles": cycles}
        values = {**parameters, **line}
        try:
            draws = thinned_ensemble(problem, settings.measure, settings, values)
        except (EmptyFamilyError, SolveError) as error:
            status = "empty_family" if isinstance(error, EmptyFamilyError) else "not_converged"
            warn(f"At some points no functions could be drawn (status {status}). {_REMEDY}")
            table.append(blank | {"status": status})
            continue
        found, incomplete = spreads(
            draws.in_model(analysis.model),
            values,
            {along: settings.over[along]},
            cycles,
            settings.doublings,
        )
        if incomplete:
            warn(
                "In some draws a branch could not be continued, so they may lack a bifurcation; "
                "the column 'incomplete' of the family table counts them."
            )
        blank |= {"incomplete": incomplete, "status": "no_bifurcation"}
        table += [blank | _cells(spread) for spread in found] or [blank | {"p_present": 0.0}]
    return table


def _cells(spread: Spread) -> dict[str, Any]:
    cells = {
        name: getattr(spread, name) for name in ("kind", "interior", "side", "rank", "doublings")
    }
    cells |= dict(zip(_QUANTILES, spread.quantiles, strict=True))
    for name, share in (("p_present", spread.present), ("p_subcritical", spread.subcritical)):
        if share is not None:
            cells |= {name: share.value, f"{name}_low": share.low, f"{name}_high": share.high}
    if spread.outside:
        warn(
            "In some draws a bifurcation lies where a function's argument is outside its domain "
            "(status outside_domain in the family table). Widen the domain."
        )
    status = "outside_domain" if spread.outside else "ok"
    return cells | {
        "median_error": spread.median_error,
        "degenerate": spread.degenerate,
        "status": status,
    }
