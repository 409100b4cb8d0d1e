"""The chains on the posterior from series, against quadrature and planted answers."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import wrightomega

from sensitivity.series.draws.posterior import Sampler, form_chains
from studies import Study
from tests import simulated_series as simulated
from tests.simulated_experiments import SATURATING


def test_draws_on_a_bent_ridge_match_quadrature():
    """Depletion by a Holling II response has a closed form, and its coefficients trade."""
    t = np.linspace(1, 9, 12)

    def logs(a, h):
        return np.log(wrightomega(np.log(50 * a * h) + 50 * a * h - a * t) / (a * h))

    seen = logs(0.5, 0.04) + 0.15 * np.random.default_rng(1).standard_normal(len(t))
    series = Study(
        model={"equations": ["x' = -f(x)"], "initial": {"x": 50}},
        functions={"f": {"shape": SATURATING}},
        series={"file": pd.DataFrame({"t": t, "x": np.exp(seen)}), "time": "t", "observed": "x"},
    )._problem.series
    fit = series.formula_fit(series.formulas(["holling2"])["holling2"])
    with np.errstate(all="ignore"):
        sample = form_chains(fit).sample(12_000, 0, np.random.default_rng(0))
    unknowns = fit.predictor.unknowns
    axes = fit.mode[0] + np.linspace(-1, 1, 300), fit.mode[1] + np.linspace(-8, 2, 900)
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    squares = ((logs(*unknowns.values(grid).T[:, :, None]) - seen) ** 2).sum(axis=1)
    weights = squares ** (-len(t) / 2) * np.exp(-unknowns.cost(grid) / 2)
    assert sample.effective_size > 500
    for share in (0.05, 0.5, 0.95):
        below = weights @ (grid < np.quantile(sample.points, share, axis=0)) / weights.sum()
        error = np.sqrt(share * (1 - share) / sample.effective_size)
        assert below == pytest.approx(share, abs=3.5 * error + 0.005)


def straight_shares(truth, regime, seed):
    frame = simulated.observed(truth, regime, np.random.default_rng(seed))
    fit = simulated.study(frame, SATURATING)._problem.series.fit
    sampler, sites = Sampler(fit, fit.family), fit.region.axis.sites
    slopes = [np.diff(part.trail[:, -len(sites) :]) / np.diff(sites) for part, _ in sampler.parts]
    return [np.mean(np.ptp(rows, axis=1) < 1e-9) for rows in slopes]


def test_a_line_is_reached_though_the_fit_is_far_from_one(monkeypatch):
    """These series happen to be fitted best by a plateau, with m eight times too large."""
    monkeypatch.setattr("sensitivity.series.draws.posterior._ODDS", np.array([1, 1, 100.0]))
    assert straight_shares("line", "settling", [779, 3, 0, 14])[-1] == 1


def test_series_that_rule_out_a_line_leave_it_no_part():
    assert straight_shares("tanh", "cycling", 0) == [0, 0]


def test_the_way_back_onto_the_ridge_keeps_volumes():
    """The acceptance has no term for it. A cycle's period is corrected twice on that way."""
    frame = simulated.observed("Holling II", "cycling", np.random.default_rng(0))
    series = simulated.study(frame, SATURATING)._problem.series
    chains = form_chains(series.formula_fit(series.formulas(["holling2"])["holling2"]))
    state, size = chains._state.of([0]), len(chains._root)
    steps = 1e-3 * np.vstack([np.eye(size), -np.eye(size)])
    points = chains._points(np.zeros((2 * size, 0)), state.centres, 2 + steps)
    slopes = (points[:size] - points[size:]) / 2e-3
    assert len(chains._across) == 2
    assert np.abs(np.linalg.solve(chains._root, slopes.T) - np.eye(size)).max() > 0.1
    assert np.linalg.det(slopes) == pytest.approx(np.linalg.det(chains._root), rel=1e-3)
