"""Δ within each part of a posterior, and the sentence on where the parts disagree."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from function_spaces.fitting.shares import LINE, SMOOTH, STRETCHES
from function_spaces.support.arrays import FloatArray
from sensitivity.ensembles.ensemble import Ensemble
from sensitivity.ensembles.shares import Share, disagreement
from studies.results.layout import place_words
from studies.results.record import Record

_WORDS = {
    SMOOTH: "smooth functions",
    STRETCHES: "functions with straight stretches",
    LINE: "straight lines",
}


def part_rows(
    ensemble: Ensemble, classes: FloatArray, categorical: bool = False
) -> Iterator[dict[str, Any]]:
    """Yield a row for each part of each posterior that has several.

    `classes` has each member's class, or 1 where a condition is true; NaN is not known.
    """
    known = ~np.isnan(classes)
    for function, pool in ensemble.posteriors.items():
        parts, shares = pool.parts[ensemble.picks[function]], pool.shares
        members = {part: classes[known & (parts == part)] for part in np.unique(parts[known])}
        if len(members) < 2:
            continue
        gap = _gap(list(members.values()), np.unique(classes[known]), ensemble.effective_size)
        errors = shares.error(np.eye(len(shares.names)))
        for part, own in members.items():
            yield {
                "function": function,
                "part": shares.names[part],
                "share": shares.values[part],
                "share_error": errors[part],
                **_degree(own, categorical, ensemble.effective_size),
                "parts_gap": gap,
            }


def _degree(classes: FloatArray, categorical: bool, most: float) -> dict[str, float]:
    if categorical:
        chance, error = disagreement(classes, np.full(len(classes), 1 / len(classes)), most)
        return {"probability": np.nan, "degree": 2 * chance, "error": 2 * error}
    true = Share.of_chain(classes == 1, most)
    return {"probability": true.value, "degree": true.degree[0], "error": true.error}


def _gap(parts: list[FloatArray], classes: FloatArray, most: float) -> float:
    """Return the greatest distance between two parts' 95% intervals for the share of a class."""
    gap = 0.0
    for one in classes:
        shares = [Share.of_chain(own == one, most) for own in parts]
        gap = max(gap, max(share.low for share in shares) - min(share.high for share in shares))
    return gap


def part_sentences(result: Record) -> list[str]:
    """Return each part's Δ at the point where the parts disagree most, if they do anywhere."""
    if "parts" not in result.tables:
        return []
    sentences = []
    for function, table in (
        result.tables["parts"].query("parts_gap > 0").groupby("function", sort=False)
    ):
        place = table.iloc[table["parts_gap"].argmax()][list(result.axes)]
        rows = table[(table[list(result.axes)] == place).all(axis=1)]
        where = f", most at {place_words(place.to_dict())}" if result.axes else ""
        degrees = ", and ".join(
            f"{row['degree']:.2f} among {_WORDS[row['part']]} ("
            + ("" if np.isnan(row["probability"]) else f"p = {row['probability']:.2f}; ")
            + f"{row['share']:.0%} ± {row['share_error']:.0%} of the draws)"
            for row in rows.to_dict("records")
        )
        sentences.append(
            f"The parts of the posterior of {function} disagree{where}: Δ is {degrees}. The pooled "
            "Δ rests on those shares, and its error includes theirs."
        )
    return sentences
