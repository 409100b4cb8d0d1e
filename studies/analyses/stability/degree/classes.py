"""Δ for an outcome other than stability: a condition, or classes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from function_spaces.support.errors import warn
from sensitivity.ensembles.ensemble import Ensemble
from sensitivity.ensembles.shares import Share
from sensitivity.outcomes.outcome import Evaluation
from studies.analyses.stability.degree.parts import part_rows

#: With more of the draws undecided than this, only the interval is given.
MOST_UNKNOWN = 0.01
_SHARES = ("p_true", "degree", "error", "p_true_low", "p_true_high", "degree_low", "degree_high")
BLANK_ROW: dict[str, Any] = {
    **dict.fromkeys(_SHARES[:3], np.nan),
    "status": "ok",
    **dict.fromkeys((*_SHARES[3:], "effective_draws"), np.nan),
    **dict.fromkeys(("draws", "draws_failed"), 0),
}


def _share(ensemble: Ensemble, found: Evaluation, value: float) -> Share:
    """Return the probability of a value, which any undecided draw might have too."""
    flags, unknown = found.values == value, np.isnan(found.values)
    share = ensemble.share(flags)
    return replace(share, high=ensemble.share(flags | unknown).high) if unknown.any() else share


def withheld(ensemble: Ensemble, name: str, found: Evaluation) -> str:
    """Warn of undecided draws, and return a status if they are too many for any share."""
    unknown = np.isnan(found.values)
    if found.caution:
        warn(found.caution)
    if unknown.any():
        warn(f"For some draws '{name}' is undecided, because {found.cause}. {found.remedy}")
    return found.status if ensemble.weights[unknown].sum() > MOST_UNKNOWN else ""


def class_rows(
    ensemble: Ensemble, name: str, found: Evaluation
) -> tuple[dict[str, Any], list[Mapping[str, Any]]]:
    """Return the row of Δ, with the rows of any `parts`, and a row for the share of each class."""
    unknown = np.isnan(found.values)
    row = BLANK_ROW | {"draws": len(ensemble), "draws_failed": int(unknown.sum())}
    shares = {value: _share(ensemble, found, value) for value in np.unique(found.values[~unknown])}
    classes = [
        {"class": found.label(value), "share": one.value, "low": one.low, "high": one.high}
        for value, one in shares.items()
    ]
    if found.categorical:
        chance, error = ensemble.disagreement(found.values)
        degree, error = 2 * chance, 2 * error
        row |= {"degree_low": max(degree - error, 0.0), "degree_high": min(degree + error, 2.0)}
        estimates, size = {"degree": degree, "error": error}, ensemble.effective_size
    else:
        true = _share(ensemble, found, 1.0)
        degree, least, greatest = true.degree
        row |= {"p_true_low": true.low, "p_true_high": true.high}
        row |= {"degree_low": least, "degree_high": greatest}
        estimates = {"p_true": true.value, "degree": degree, "error": true.error}
        size = true.effective_size
    row["effective_draws"] = np.nan if ensemble.exact else round(size)
    status = withheld(ensemble, name, found)
    parts = [] if status else list(part_rows(ensemble, found.values, found.categorical))
    return row | ({"status": status} if status else estimates) | {"parts": parts}, list(classes)
