"""Passing over draws leaves their extremes as they are."""

import numpy as np
import pytest

from function_spaces import Band, Family, smooth_draws
from sensitivity.ensembles.ensemble import Ensemble
from sensitivity.quantities.block import blank_values
from sensitivity.quantities.extremes import screened


@pytest.mark.parametrize(
    ("quantity", "most"),
    [
        (lambda f: np.exp(f[:, 0]) / f[:, 1], 300),
        (lambda f: np.cos(300 * f[:, 0]) * f[:, 1], 1000),
        (lambda f: np.where(f[:, 0] > 0.52, np.nan, f[:, 1]), 1000),
    ],
    ids=["nearly linear", "far from linear", "sometimes missing"],
)
def test_screening_finds_the_extremes_of_all_the_draws(quantity, most):
    draws = smooth_draws(Family("f", "x", (0, 4), "x/(1 + x)", Band(relative=0.1)), 1000)
    every = quantity(draws([1, 3]))

    def objective(runs, changes):
        found = blank_values(len(runs.ensemble), 1, changes)
        found.values[:, 0] = every[runs.ensemble.picks["f"]]
        return found

    runs, found = screened(Ensemble.of(None, {"f": draws}), {}, objective)
    assert np.array_equal(found.values[:, 0], every[runs.ensemble.picks["f"]], equal_nan=True)
    assert (np.nanmin(found.values), np.nanmax(found.values)) == (
        np.nanmin(every),
        np.nanmax(every),
    )
    assert np.isnan(found.values).sum() == np.isnan(every).sum() and len(found.values) <= most
