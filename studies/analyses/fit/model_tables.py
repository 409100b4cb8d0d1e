"""The tables of [fit] when no function is learnt, and the model is fitted as it is written."""

from typing import Any

import pandas as pd

from function_spaces.support.errors import warn
from sensitivity.series.form_fit import OrbitFit
from studies.analyses.fit import series_tables
from studies.analyses.fit.words import on_estimates
from studies.problem.model_fit import FittedModel

#: What stands in the column `form`.
MODEL = "model"


def rows(fitted: FittedModel, fit: OrbitFit, confidence: float) -> list[dict[str, Any]]:
    """Return a row for each parameter, initial state and size of error."""
    design = fitted.design
    names = [design.label(one) for one in fitted.experiment.unknowns]
    estimates = [*fit.estimates(names, confidence), *series_tables.sizes(design, fit, confidence)]
    for sentence in on_estimates("the model", fit, estimates):
        warn(sentence)
    shared = {"aic": fit.aic, "weight": 1.0, "dispersion": fit.dispersion}
    return [
        {"form": MODEL, "coefficient": one.name, "estimate": one.value}
        | {"low": one.low, "high": one.high, **shared, "status": one.status, "formula": ""}
        for one in estimates
    ]


def tables(fitted: FittedModel, fit: OrbitFit, confidence: float) -> dict[str, pd.DataFrame]:
    """Return `series`, `errors`, `fan`, `left_out` and `diagnostics`."""
    design = fitted.design
    left_out = design.table.left_out
    facts = {"rows_left_out": len(left_out), "likelihood": "series", "status": "ok"}
    return {
        **series_tables.orbit_tables(design, fit, fit.point, None, confidence),
        "left_out": pd.DataFrame({"line": list(left_out), "reason": list(left_out.values())}),
        "diagnostics": pd.DataFrame([facts | series_tables.design_facts(design)]),
    }
