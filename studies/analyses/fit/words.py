"""The findings of [fit] in sentences."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from function_spaces.fitting.formula_fit import Estimate, FormulaFit
from function_spaces.fitting.shape_fit import CONTRADICTION
from studies.results.layout import groups, place_words

if TYPE_CHECKING:
    from studies.results.record import Record


def on_estimates(label: str, fit: FormulaFit, estimates: Sequence[Estimate]) -> Iterator[str]:
    """Yield the cause of each status other than ok."""
    if fit.exact:
        yield (
            f"The form {label} fits the data exactly, so no scatter is left from which to tell "
            "intervals or AIC. Give single trials, or standard errors as error."
        )
    for estimate in estimates:
        if estimate.status == "not_identified":
            yield (
                f"In the form {label}, the data do not determine {estimate.name}: every value "
                "fits equally well. Fix or remove a coefficient, or choose another form."
            )
        elif estimate.status == "unbounded":
            side = "upper" if np.isnan(estimate.high) else "lower"
            bound = f"no {side} limit"
            if not np.isnan(estimate.low + estimate.high):
                bound = "no lower limit above 0"
            yield f"In the form {label}, the data set {bound} on {estimate.name}{_cause(estimate)}."


def _cause(estimate: Estimate) -> str:
    return {
        "line": ": they do not show saturation, since a straight line fits about as well. "
        "Measure at higher densities",
        "constant": ": they lie on the plateau, since a constant fits about as well. Measure at "
        "lower densities",
    }.get(estimate.limit, "")


def summary(result: Record) -> list[str]:
    """Return what was fitted, which form is best, and how far the draws can be trusted."""
    facts, name = result.tables["diagnostics"].iloc[0], result.settings["function"]
    variable = result.study["functions"][name]["variable"]
    sentences = [
        f"{name} was fitted to {facts['rows']:,} rows, from {variable} = "
        f"{facts['measured_low']:g} to {facts['measured_high']:g}"
        + (
            f"; {facts['rows_left_out']:,} more are left out, as fit_left_out.csv explains."
            if facts["rows_left_out"]
            else "."
        )
    ]
    labels, first = groups(result.table, result.axes)[0]
    sentences += _best_form(first, f"At {place_words(labels)}, the" if labels else "The")
    if pd.notna(facts.get("shape_p_value")) and result.study["functions"][name]["shape"]:
        verb = "contradict" if facts["shape_p_value"] < CONTRADICTION else "do not contradict"
        sentences.append(f"The data {verb} the stated shape (p = {facts['shape_p_value']:.2g}).")
    if pd.notna(facts.get("equilibrium_low")):
        low, high = facts["equilibrium_low"], facts["equilibrium_high"]
        inside = facts["measured_low"] <= low and high <= facts["measured_high"]
        sentences.append(
            f"The equilibrium lies at {variable} = {low:.3g} to {high:.3g}, "
            f"{'inside' if inside else 'which reaches outside'} the measured densities."
        )
    if pd.notna(facts.get("r_hat")):
        sentences.append(
            f"{result.settings['draws']:,} posterior draws are worth {facts['effective_draws']:,} "
            f"independent ones; R-hat is {facts['r_hat']:.3f}."
        )
    return sentences


def _best_form(table: pd.DataFrame, lead: str) -> list[str]:
    weights = table.dropna(subset="weight").groupby("form", sort=False)["weight"].first()
    if not len(weights):
        return ["No form could be fitted."]
    weights = weights.sort_values(ascending=False, kind="stable")
    best = table[table["form"] == weights.index[0]]
    values = ", ".join(
        f"{row['coefficient']} = {_number(row['estimate'])}"
        + (
            f" ({_number(row['low'])} to {_number(row['high'])})"
            if row["status"] in ("ok", "unbounded")
            else ""
        )
        for _, row in best.iterrows()
    )
    if len(weights) == 1:
        return [f"{lead} form {weights.index[0]} has {values}."]
    shares = ", ".join(f"{label} {weight:.2f}" for label, weight in weights.items())
    return [f"{lead} best form is {weights.index[0]}, with {values}. Akaike weights: {shares}."]


def _number(value: float) -> str:
    return "undetermined" if np.isnan(value) else f"{value:.4g}"


def methods(result: Record) -> str:
    """Return a paragraph on the fits, the band and the posterior."""
    facts, settings = result.tables["diagnostics"].iloc[0], result.settings
    how = "least squares"
    if facts["likelihood"] == "binomial":
        how = "maximum likelihood, with binomial counts and prey depleted during each trial"
    elif result.tables["data"]["error"].notna().any():
        how += ", weighted by the standard errors"
    parts = [
        f"Formulas were fitted by {how}. Their {100 * settings['confidence']:g}% intervals are "
        "from the profile likelihood, scaled for overdispersion and unequal variance; Akaike "
        "weights use QAIC where the data are overdispersed."
    ]
    if pd.notna(facts.get("length")):
        parts.append(
            "The fit without a formula, found with CVXPY and Clarabel, is the most probable "
            "quintic spline with the stated shape under a Gaussian process prior "
            f"(squared-exponential, length {facts['length']:g} on a stretched axis)."
        )
    if pd.notna(facts.get("band_confidence")):
        parts.append(
            f"The simultaneous {100 * facts['band_confidence']:g}% band is that fit plus and minus "
            "a multiple of its standard error, set by the largest standardised error in "
            "simulation, and widened between and beyond the measured densities."
        )
    if pd.notna(facts.get("r_hat")):
        parts.append(
            f"{settings['draws']:,} posterior draws (seed {settings['seed']}) came from a bouncy "
            "particle sampler on a Gaussian approximation, resampled by the exact likelihood."
        )
    return " ".join(parts)
