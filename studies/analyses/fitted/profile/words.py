"""The findings of [profile] in sentences."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sensitivity.quantities.block import CAUSES
from studies.analyses.fitted.profile.rows import BAND_TIMES, PARAMETERS
from studies.results.layout import groups, place_words
from studies.results.record import Record

_MOST_LISTED = 12
_UNFINISHED = {
    "unbounded": "the data set no {side} limit, as far as it was followed (to {value:.3g})",
    "stalled": "the search for its {side} limit stalled at {value:.4g}, which still fits: no refit "
    "succeeded beyond it. The limit is unknown",
    "not_converged": "no {side} limit was found that both fits and keeps the function's shape",
    "outside_domain": "its {side} limit is unknown, because the fit there takes the function "
    "beyond its domain. Widen the domain",
}


def _freedom(name: str) -> str:
    return "every formula fixed" if name == PARAMETERS else f"{name} free"


def unconverged(name: str) -> str:
    """Return the warning that a row's best fit is unfinished."""
    return (
        f"With {_freedom(name)}, the refit was still gaining when its steps ran out, so its "
        "intervals are those about a fit that is not yet the best."
    )


def on_ends(ends: pd.DataFrame) -> Iterator[str]:
    """Yield the cause of each end that is missing."""
    for row in ends[ends["status"] != "ok"].to_dict("records"):
        start, status = f"With {_freedom(row['free'])}, '{row['quantity']}'", row["status"]
        if np.isnan(row["value"]) and status in CAUSES:
            yield f"{start} has no value at the best fit, because {CAUSES[status][0]}."
        elif status in _UNFINISHED and row["end"] != "best":
            side = "lower" if row["end"] == "least" else "upper"
            yield f"{start} lacks an end: {_UNFINISHED[status].format(side=side, **row)}."


def _shown(value: float, width: float) -> str:
    """Return a value to the third digit of its interval's width, and to three of its own."""
    if not (width > 0 and abs(value) > 0):
        return f"{value:.4g}"
    digits = np.floor(np.log10(abs(value))) - np.floor(np.log10(width)) + 3
    return f"{value:.{int(np.clip(digits, 3, 9))}g}"


def _interval(row: Mapping[Any, Any]) -> str:
    width = row["greatest"] - row["least"]
    least, best, greatest = (_shown(row[key], width) for key in ("least", "best", "greatest"))
    if np.isnan(row["best"]):
        return "has no value"
    words = {
        (True, True): f"lies between {least} and {greatest} (±{row['error']:.1g})",
        (True, False): f"is at least {least}, with no upper limit found",
        (False, True): f"is at most {greatest}, with no lower limit found",
        (False, False): "has no limit that was found",
    }[bool(np.isfinite(row["least"])), bool(np.isfinite(row["greatest"]))]
    return f"{words}; a best fit gives {best}"


def _finding(rows: pd.DataFrame) -> str:
    fixed, *freed = rows.to_dict("records")
    words = f"with every formula fixed, '{fixed['quantity']}' {_interval(fixed)}."
    for row in freed:
        width = fixed["greatest"] - fixed["least"]
        ratio = (row["greatest"] - row["least"]) / width if width > 0 else np.nan
        wider = f" That is {ratio:.2g} times as wide." if ratio < 10 else ""
        wider = f" That is {ratio:,.0f} times as wide." if ratio >= 10 else wider
        words += f" With {row['free']} free it {_interval(row)}.{wider}"
    return words


def summary(result: Record) -> list[str]:
    """Return each quantity's intervals, and what they rest on."""
    sentences, found = [], groups(result.table, [*result.axes, "quantity"])
    for labels, rows in found[:_MOST_LISTED]:
        place, words = place_words({k: labels[k] for k in result.axes}), _finding(rows)
        sentences.append(f"At {place}, {words}" if place else words[0].upper() + words[1:])
    sentences += ["profile.csv has the other intervals."] * (len(found) > _MOST_LISTED)
    threshold = result.settings["_threshold"]
    for name, gain in result.table.groupby("free", sort=False)["gain"].max().items():
        if 2 * gain > threshold:
            sentences.append(
                f"Freeing {name} raises the log likelihood by {gain:.3g}, so its intervals are "
                "about a better fit, and need not hold those of the fixed formula."
            )
    if (result.tables["ends"]["status"] == "at_limit").any():
        sentences.append(
            "At the ends marked at_limit in profile_ends.csv, a parameter's bounds, the band "
            "or the model itself stop the quantity before the data do."
        )
    fit = "log posterior" if result.settings["_priors"] else "log likelihood"
    return [
        *sentences,
        f"Each end is attained by a refit whose {fit} is within {threshold / 2:.3g} of its row's "
        f"best ({100 * result.settings['level']:g}%, by χ² with one degree of freedom); "
        "profile_parameters.csv has its parameters. The searches are local, so a separate optimum "
        "could widen an interval.",
    ]


def methods(result: Record) -> str:
    """Return a paragraph on the method."""
    words = (
        "Each quantity's profile likelihood was followed outwards from the best fit, refitting by "
        "Levenberg and Marquardt's method, until −2 log likelihood had risen by "
        f"{result.settings['_threshold']:.3g}. Each end was checked by a refit from the best fit."
    )
    if (result.table["free"] != PARAMETERS).any():
        words += (
            " A free function was its base plus a cubic spline, within its band "
            "and shape; the error includes twice the change from half as many pieces."
        )
    if "courses" in result.tables:
        words += (
            f" A band is the envelope of the fits that are most extreme at {BAND_TIMES} times, so "
            "between those it may be too narrow."
        )
    return words
