"""The chains on the posterior from series, against quadrature and planted answers."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import softmax, wrightomega

from sensitivity.series.draws.chains import Run
from sensitivity.series.draws.posterior import CALIBRATION, Sampler, form_chains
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
        sample = Run(form_chains(fit), np.random.default_rng(0)).sample(12_000, 0)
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


def series_of(truth, regime, seed):
    frame = simulated.observed(truth, regime, np.random.default_rng(seed))
    return simulated.study(frame, SATURATING)._problem.series


def test_a_line_is_reached_though_the_fit_is_far_from_one():
    """These series happen to be fitted best by a plateau, with m eight times too large."""
    series = series_of("line", "settling", [779, 3, 0, 14])
    line, sites = Sampler(series.fit, series.fit.family).parts["line"], series.fit.region.axis.sites
    assert np.ptp(np.diff(line.trail[:, -len(sites) :]) / np.diff(sites), axis=1).max() < 1e-9
    # About a peak, each unknown adds 1/power to the mean deviance, and spends as much again.
    best = series.formula_fit(series.formulas(["b*x"])["b*x"])
    spent = 2 * len(best.point) / CALIBRATION.power
    assert line.criterion - best.cost == pytest.approx(spent, rel=0.5)


def test_series_that_rule_out_a_line_leave_it_no_part():
    fit = series_of("tanh", "cycling", 0).fit
    assert list(Sampler(fit, fit.family).parts) == ["smooth", "stretches"]


@np.errstate(all="ignore")
def test_draws_across_the_narrow_ridge_of_a_cycle_match_importance_sampling():
    """The period is known so closely that each step is twice brought back onto the ridge."""
    series, generator = series_of("Holling II", "cycling", 0), np.random.default_rng(0)
    fit = series.formula_fit(series.formulas(["holling2"])["holling2"])
    predictor, sample = fit.predictor, Run(form_chains(fit), generator).sample(6000, 1000)
    proposal = stats.multivariate_t(fit.mode, np.cov(sample.points.T), df=6, seed=generator)
    points = proposal.rvs(30_000)
    predicted = predictor.predict(points)
    costs = predictor.cost(points, predicted, predictor.noise.sizes(predicted))
    weights = softmax(-(costs + predictor.unknowns.cost(points)) / 2 - proposal.logpdf(points))
    assert weights @ weights < 1 / 500
    for share in (0.1, 0.5, 0.9):
        below = weights @ (points < np.quantile(sample.points, share, axis=0))
        error = np.sqrt(share * (1 - share) * (1 / sample.effective_size + weights @ weights))
        assert below == pytest.approx(share, abs=3.5 * error)
