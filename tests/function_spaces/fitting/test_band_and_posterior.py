"""The fit without a formula, its band and its posterior, checked by simulation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from function_spaces.admissible.band import Band
from function_spaces.family import Family
from function_spaces.fitting.calibration import LIMITED_CURVATURE
from function_spaces.fitting.likelihood import Measurements
from function_spaces.fitting.pooling import split_r_hat
from function_spaces.fitting.posterior import (
    Proposer,
    admitted,
    sample_posterior,
)
from function_spaces.fitting.prior import Axis, Extent
from function_spaces.fitting.shape_fit import Evidence, fit_shape
from function_spaces.fitting.shares import Criterion, Shares
from function_spaces.fitting.stretches import PiecewiseLinearPrior, Sparsity
from function_spaces.sampling.effective_size import effective_size
from tests import simulated_experiments as simulated
from tests.simulated_experiments import DESIGNS, DOMAIN, TRUTHS, Experiment

HOLLING, SATURATING = TRUTHS["Holling II"]


def test_the_fit_recovers_the_truth_through_depletion():
    data = simulated.counts(HOLLING, np.random.default_rng(0), replicates=300)
    family, x = Experiment.of(data, SATURATING).family, np.linspace(3, 90, 30)
    assert family.base(x) == pytest.approx(HOLLING(x), rel=0.04)
    assert family.contains(family.base)
    measured = simulated.DENSITIES[:6]
    assert (family.half_width(measured) < 0.1 * HOLLING(measured)).all()


def test_the_band_covers_and_is_not_needlessly_wide():
    covered, halved, contradicted = [], [], []
    x = np.linspace(1, 100, 100)
    for seed in range(40):
        truth, shape = TRUTHS[("Holling II", "tanh", "sigmoid", "hump", "line")[seed % 5]]
        data = list(DESIGNS.values())[seed % 4](truth, np.random.default_rng(seed))
        found = Experiment.of(data, shape)
        covered.append(found.covers(truth))
        halved.append(
            (np.abs(found.family.base(x) - truth(x)) < found.family.half_width(x) / 2).all()
        )
        contradicted.append(found.test.contradicted)
    # At a true 95%, fewer than 35 of 40 has a chance of 1.4%.
    assert sum(covered) >= 35
    assert sum(halved) < 32
    assert sum(contradicted) <= 2


def test_the_band_follows_the_units():
    data = simulated.rates(HOLLING, np.random.default_rng(0))
    plain, x = Experiment.of(data, SATURATING), np.linspace(0, 100, 11)
    scaled = replace(data, x=1e5 * data.x, y=1e-8 * data.y)
    other = Experiment.of(scaled, SATURATING, domain=(0, 1e7))
    assert 1e8 * other.family.base(1e5 * x) == pytest.approx(plain.family.base(x), abs=0.02)
    assert 1e8 * other.family.upper(1e5 * x) == pytest.approx(plain.family.upper(x), abs=0.1)


def test_sigmoid_data_contradict_a_concave_shape():
    data = simulated.counts(TRUTHS["sigmoid"][0], np.random.default_rng(0), replicates=30)
    assert fit_shape(data, "f", "x", DOMAIN, SATURATING)[1].contradicted
    assert not fit_shape(data, "f", "x", DOMAIN, ["increasing"])[1].contradicted


def test_precise_data_beside_a_corner_keep_their_scatter_and_their_band():
    """A smooth fit misses such a corner by many standard errors."""
    truth, shape = simulated.HARD_TRUTHS["threshold, then line"]
    covered = []
    for seed in range(10):
        data = simulated.uneven_rates(truth, np.random.default_rng(seed))
        found = Experiment.of(data, shape)
        errors = np.sqrt(found.fit.free.scatter.dispersions) / (0.2 * truth(data.x))
        assert errors[data.x > 30] == pytest.approx(1, abs=0.45)
        covered.append(found.covers(truth))
    assert sum(covered) >= 8


@pytest.mark.parametrize("design", ["rates", "counts"])
def test_ranks_of_truths_from_the_prior_are_uniform(design):
    """Simulation-based calibration, with the prior and the scatter held as first estimated."""
    ranks = simulated.ranks_under_the_prior(design, 40)
    assert min(stats.kstest(column, "uniform").pvalue for column in ranks.T) > 0.003
    assert np.mean(np.abs(ranks - 0.5) < 0.45) == pytest.approx(0.9, abs=0.08)


def test_the_posterior_of_few_counts_matches_importance_sampling():
    """So few prey make the likelihood far from the Gaussian that proposes the draws."""
    x = np.array([2.0, 4, 8, 16, 40, 40, 100])
    found = Experiment.of(Measurements.of(x, [0, 1, 0, 2, 2, 4, 5], True), ["increasing"])
    fit, generator = found.fit, np.random.default_rng(0)
    region = admitted(fit, found.family)
    normals = 1.15 * generator.standard_normal((600_000, len(fit.point)))
    points = fit.gaussian.mean + normals @ fit.gaussian.root.T
    for rows in np.array_split(generator.permutation(len(region.bound)), 60):
        kept = (points @ region.matrix[rows].T <= region.bound[rows]).all(axis=1)
        points, normals = points[kept], normals[kept]
    logs = fit.free.log_likelihood(Evidence(fit.free.likelihood, region).deviance(points))
    logs += ((normals / 1.15) ** 2 - points**2).sum(axis=1) / 2
    weights = np.exp(logs - logs.max())
    size = weights.sum() ** 2 / (weights @ weights)
    offset, modes = region.at(np.array([5.0, 30, 90]))
    part = Proposer(fit, found.family, power=1).smooth(4000, generator)
    values = part.coefficients @ region.axis.design(np.array([5.0, 30, 90])).T
    error = values.std(axis=0) * np.sqrt(1 / size + 1 / (effective_size(values) * part.efficiency))
    expected = np.average(offset + points @ modes.T, axis=0, weights=weights)
    assert size > 100
    assert (np.abs(part.weights @ values - expected) < 3.5 * error).all()


@pytest.mark.parametrize("fall", [0.0, 4.0])
def test_stretches_match_importance_sampling_from_their_prior(fall):
    """The prior is written out again here, on a linear axis, where it is simple."""
    generator, count, axis = np.random.default_rng(0), 150_000, Axis(DOMAIN, 1e9, 12)
    size, runs = len(axis.sites), np.diff(axis.sites)
    chances = np.exp(-np.linspace(0, fall, size - 1))
    gaps = generator.choice(size - 1, (count, 6), p=chances / chances.sum())
    bent = generator.random((count, 6)) < 0.15
    centres = np.where(bent, gaps + generator.random((count, 6)), np.inf)
    widths = 1 + (size - 1) * np.maximum(generator.random((count, 6, 1)) - 0.8, 0) / 0.2
    places = np.arange(1, size) - 0.5 - np.sort(centres)[:, :, None]
    beyond = np.pad(np.clip(places / widths + 0.5, 0, 1), [(0, 0), (1, 1), (0, 0)])
    beyond[:, 0] = 1
    shapes = -np.diff(beyond, axis=1) * runs
    scales = generator.choice([0, 0.1, 1], (count, 7), p=[0.12, 0.7, 0.18])
    rises = 20 * generator.standard_normal((count, 7)) * scales
    steps = np.einsum("nk,nkj->nj", rises / (np.abs(shapes).sum(axis=2) + 1e-300), shapes)
    functions = np.pad(steps.cumsum(axis=1), [(0, 0), (1, 0)])
    design, observed = axis.design(np.array([15.0, 50, 90])).toarray() / 4, np.array([2.5, 5, 5.5])
    weights = np.exp(-((functions @ design.T - observed) ** 2).sum(axis=1) / 2)
    weights *= np.where(np.isinf(centres).all(axis=1), 0.1 / 0.85**6, 0.9 / (1 - 0.85**6))
    weights *= (functions @ axis.design(np.array([100.0])).toarray()[0]) <= 22

    family = Family("f", "x", DOMAIN, "x/5", None, ["f(0) = 0", "f(100) <= 22"])
    extent = Extent(DOMAIN, DOMAIN, 1.0, 20.0, 20.0)
    sparsity = Sparsity(straight=0.1, bent=0.15, corner=0.8, flat=0.12, gentle=0.7, slight=0.1)
    chains = PiecewiseLinearPrior(
        family, axis, extent, design, observed, generator, 4, sparsity, chances
    )
    drawn = np.vstack(chains.walk(1500, 60))

    def facts(coefficients):
        flat = np.abs(coefficients[:, -1] - coefficients[:, -2]) < 1e-9
        straight = np.ptp(np.diff(coefficients) / runs, axis=1) < 1e-9
        return np.column_stack([coefficients[:, [3, 8, -1]], flat, straight])

    expected = np.average(facts(functions), axis=0, weights=weights)
    worth = weights.sum() ** 2 / (weights @ weights)
    error = facts(drawn).std(axis=0) * np.sqrt(1 / worth + 1 / effective_size(facts(drawn)))
    assert worth > 500
    assert (np.abs(facts(drawn).mean(axis=0) - expected) < 3.5 * error).all()


def test_bends_favour_steep_places_in_any_units_and_are_possible_everywhere():
    axis = Axis(DOMAIN, 30.0, 36)
    curve = HOLLING(axis.sites)
    line, curved, tiny, flat = (
        LIMITED_CURVATURE.bend_places(axis, axis.function(heights, "x"))
        for heights in (axis.sites, curve, -1e-9 * curve, 0 * curve)
    )
    assert tiny == pytest.approx(curved)
    assert flat / flat.sum() == pytest.approx(line / line.sum())
    assert (np.diff(curved / line) < 0).all() and curved.min() > 0


@pytest.mark.parametrize("name", ["line", "line, then plateau"])
def test_intervals_hold_a_truth_on_the_edge_of_the_shape(name):
    (truth, shape), x, held = TRUTHS[name], np.array([10.0, 55]), []
    for seed in range(8):
        generator = np.random.default_rng(seed)
        found = Experiment.of(list(DESIGNS.values())[seed % 4](truth, generator), shape)
        draws = sample_posterior(found.fit, found.family, 300, generator).draws
        jets = np.append(truth(x), truth(x + 0.5) - truth(x - 0.5))
        held.append(simulated.holds(np.hstack([draws(x), draws(x, 1)]), jets))
    # A smooth prior alone holds the line's value, or the plateau's slope, in under one of them.
    assert np.sum(held, axis=0).min() >= 5


@pytest.mark.parametrize("band", [None, Band(relative=0.03), Band(lower="0.2*x", upper="x")])
def test_draws_are_admissible_and_repeat(band):
    fit = Experiment.of(simulated.rates(HOLLING, np.random.default_rng(1)), SATURATING).fit
    family = Family("f", "x", DOMAIN, fit.function, band, SATURATING)
    first, again = (sample_posterior(fit, family, 1000, np.random.default_rng(5)) for _ in "12")
    assert all(family.contains(first.draws[k], 1e-5) for k in range(0, 1000, 50))
    assert np.array_equal(first.draws.coordinates, again.draws.coordinates)
    assert first.r_hat < 1.05


def test_the_error_of_the_shares_is_that_of_their_criteria():
    """The rule is monotonic, so the share's quantiles are those of the difference in deviance."""
    criteria = {"smooth": Criterion(10.0, 0.12), "stretches": Criterion(11.3, 0.16)}
    shares = Shares.of(criteria, LIMITED_CURVATURE.shares, np.random.default_rng(0))
    low, middle, high = stats.logistic.cdf(4 + 3 * (-1.3 + 0.2 * np.array([-1.96, 0, 1.96])))
    assert shares.stretched == pytest.approx((middle, (high - low) / 2), abs=0.02)
    # Only what differs between the parts feels their shares.
    errors = shares.error(np.array([[0.3, 0.2], [0.3, 0.7]]))
    assert errors == pytest.approx([0, (high - low) / 4], abs=0.01)


def test_the_mean_deviance_of_each_part_varies_with_the_seed_as_its_error_says():
    fit = Experiment.of(simulated.rates(HOLLING, np.random.default_rng(1)), SATURATING).fit
    proposer = Proposer(fit, fit.family)
    for draw in (proposer.smooth, proposer.stretched):
        runs = [draw(300, np.random.default_rng(seed)).criterion for seed in range(16)]
        values, errors = np.transpose(runs)
        low, high = stats.chi2.ppf([0.002, 0.998], len(runs) - 1) / (len(runs) - 1)
        assert low < values.var(ddof=1) / np.mean(errors**2) < high


def test_diagnostics_notice_a_short_or_drifting_chain():
    found = Experiment.of(simulated.rates(HOLLING, np.random.default_rng(1)), SATURATING)
    few = sample_posterior(found.fit, found.family, 50, np.random.default_rng(0))
    assert "Raise draws" in few.draws.notes[0]
    noise = np.random.default_rng(0).standard_normal((1000, 1))
    assert split_r_hat(noise) < 1.01
    assert split_r_hat(noise + np.linspace(0, 2, 1000)[:, None]) > 1.1
