"""Likelihoods and fitted formulas, against closed forms and SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import curve_fit, minimize_scalar
from scipy.special import lambertw

from function_spaces.expressions.parser import parse
from function_spaces.fitting.depletion import Depletion
from function_spaces.fitting.estimates import akaike_weights
from function_spaces.fitting.formula import Formula
from function_spaces.fitting.formula_fit import FormulaFit
from function_spaces.fitting.likelihood import Measurements, likelihood_of
from function_spaces.functions.forms import FORMS
from tests import simulated_experiments as simulated

HOLLING = simulated.TRUTHS["Holling II"][0]
A, H = 1.2, 1 / 30


def named(name, data):
    return FormulaFit(Formula.of(FORMS[name], "x"), likelihood_of(data))


def own(text, coefficients, data):
    formula = Formula(parse(text, "form"), "x", tuple(coefficients))
    return FormulaFit(formula, likelihood_of(data))


def rogers(x, a, h, time=1.0):
    return 1 - lambertw(a * h * x * np.exp(a * (h * x - time))).real / (a * h * x)


def test_depletion_follows_rogers_equation_and_an_integrator():
    x, time = np.array([1.0, 3, 20, 100, 400]), np.array([0.1, 5, 1, 2, 0.5])
    trials = Depletion(x, time)
    truths = [truth for truth, _ in simulated.TRUTHS.values()]
    eaten = -np.expm1(-trials.falls(np.array([truth(trials.nodes) for truth in truths])))
    assert eaten[0] == pytest.approx(rogers(x, A, H, time), rel=1e-4)
    for truth, found in zip(truths, eaten, strict=True):
        assert found == pytest.approx(simulated.share_eaten(truth, x, time), rel=3e-3)


def test_aic_and_deviance_of_counts_are_binomial():
    data = simulated.counts(HOLLING, np.random.default_rng(0))
    fit = named("holling2", data)
    logs = stats.binom.logpmf(data.y, data.x, rogers(data.x, *fit.coefficients)).sum()
    saturated = stats.binom.logpmf(data.y, data.x, data.y / data.x).sum()
    assert fit.aic == pytest.approx(4 - 2 * logs, abs=0.01)
    assert fit.deviance == pytest.approx(2 * (saturated - logs), abs=0.01)


def test_ignoring_depletion_biases_the_attack_rate():
    data = simulated.counts(HOLLING, np.random.default_rng(0), replicates=400)
    assert named("holling2", data).coefficients == pytest.approx([A, H], rel=0.03)
    assert named("holling2", replace(data, depleted=False)).coefficients[0] < 0.75 * A


def test_depletion_with_interference_follows_rogers_equation():
    """With y predators, Beddington and DeAngelis's response is Holling's at a rate a/(1 + c·y)."""
    data = simulated.crowded(lambda x, y: HOLLING(x) / y, np.random.default_rng(0), True, 1)
    trials, y = Depletion(data.x, data.exposure, data.others), data.others[:, 0]
    form = Formula.of(FORMS["beddington_deangelis"], ("x", "y"))
    values, moved = form(np.array([[A, H, 0.4], [A, H, 0.4 + 1e-6]]), trials.nodes)
    expected = rogers(data.x, A / (1 + 0.4 * y), H, data.exposure)
    assert -np.expm1(-trials.falls(values)) == pytest.approx(expected, rel=1e-4)
    slopes = trials.gradient(values, (moved - values)[:, None])[:, 0]
    assert slopes == pytest.approx(trials.falls(moved) - trials.falls(values), rel=1e-3)


def test_a_form_that_can_use_up_the_prey_finds_its_optimum():
    """A constant f leaves x − f of x prey, and none of a trial with fewer than f."""
    x = np.repeat(simulated.DENSITIES, 2)
    eaten = np.minimum(x - 1, 6)
    best = minimize_scalar(lambda f: -stats.binom.logpmf(eaten, x, f / x).sum(), bounds=(1, 2))
    fit = named("exponential", Measurements.of(x, eaten, True))
    assert fit.function((0, 100))([0, 100]) == pytest.approx([best.x] * 2, rel=1e-3)


@pytest.mark.parametrize("name", [name for name in FORMS if FORMS[name].variables[1:]])
def test_forms_of_two_variables_are_recovered_in_any_units(name):
    form = FORMS[name]
    given = {"a": 1.2, "h": 0.03, "c": 0.4, "m": 0.7, "r": 9, "k": 20, "k1": 20, "k2": 3}
    given |= {"ki": 2, "ku": 6}
    s, u = np.reshape(np.meshgrid(simulated.DENSITIES, simulated.PREDATORS), (2, -1))
    y = 1e-5 * form.formula.evaluate({**given, "s": s, "u": u})
    points = np.column_stack([1e4 * s, 1e-3 * u])
    if "a" not in form.coefficients:
        points, y = np.vstack([points, [0, 0]]), np.append(y, 0)
    fit = FormulaFit(Formula.of(form, ("x", "y")), likelihood_of(Measurements.of(points, y)))
    assert fit.formula(fit.coefficients, points) == pytest.approx(y, rel=1e-5)


def test_weighted_least_squares_match_scipy():
    generator, x = np.random.default_rng(1), np.geomspace(1, 100, 30)
    errors = generator.uniform(0.2, 3, 30)
    y = HOLLING(x) + generator.normal(0, errors)
    expected, _ = curve_fit(lambda x, a, h: a * x / (1 + a * h * x), x, y, (A, H), errors)
    fit = named("holling2", replace(Measurements.of(x, y), errors=errors))
    assert fit.coefficients == pytest.approx(expected, rel=1e-5)


def test_a_line_has_the_intervals_and_aic_of_regression():
    x = np.linspace(1, 20, 8)
    y = 3 - 0.4 * x + np.random.default_rng(2).normal(0, 1, 8)
    line, fit = stats.linregress(x, y), own("p + q*x", "pq", Measurements.of(x, y))
    half = stats.t.ppf(0.975, 6) * line.stderr
    slope = fit.estimates()[1]
    assert (slope.low, slope.high) == pytest.approx((line.slope - half, line.slope + half), 1e-3)
    residuals = y - line.intercept - line.slope * x
    assert fit.aic == pytest.approx(6 - 2 * stats.norm.logpdf(residuals, 0, residuals.std()).sum())
    drawn = fit.draw(4000, np.random.default_rng(0))[:, 1]
    assert np.mean(np.abs(drawn - line.slope) < half) == pytest.approx(0.95, abs=0.012)


@pytest.mark.parametrize(("across", "up"), [(1, 1), (1e6, 1e-7), (1e-5, 1e4)])
@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("r*x^n/(k^n + x^n)", lambda a, u: {"r": 20 * u, "k": 30 * a, "n": 2.5}),
        ("r*x/(k + x + x^2/i)", lambda a, u: {"r": 40 * u, "k": 15 * a, "i": 50 * a}),
        ("r*(1 - x/k)*(x/c - 1)", lambda a, u: {"r": 2 * u, "k": 90 * a, "c": -20 * a}),
        ("b + r*exp(-d*x)", lambda a, u: {"b": -3 * u, "r": 9 * u, "d": 0.04 / a}),
    ],
)
def test_starting_values_are_found_in_any_units(text, truth, across, up):
    x, truth = across * np.geomspace(1, 100, 25), truth(across, up)
    y = parse(text, "form").evaluate({**truth, "x": x})
    fit = own(text, truth, Measurements.of(x, y))
    assert fit.exact
    assert fit.function((0, x[-1]))(x) == pytest.approx(y, abs=1e-5 * np.ptp(y))


@pytest.mark.parametrize("design", ["uneven rates", "overdispersed counts"])
def test_intervals_allow_for_extra_scatter(design):
    """Binomial intervals would cover the overdispersed counts' h about 70% of the time."""
    covered = []
    for seed in range(40):
        data = simulated.DESIGNS[design](HOLLING, np.random.default_rng(seed))
        pairs = zip(named("holling2", data).estimates(), (A, H), strict=True)
        covered.append([estimate.low < truth < estimate.high for estimate, truth in pairs])
    assert np.mean(covered, axis=0).min() >= 0.85


def test_akaike_weights():
    data = simulated.rates(HOLLING, np.random.default_rng(3))
    fits = [named(name, data) for name in ("holling2", "ivlev", "hill")]
    odds = np.exp([-fit.aic / 2 for fit in fits])
    assert akaike_weights(fits) == pytest.approx(odds / odds.sum())


def test_a_coefficient_that_is_best_at_zero_is_written_as_zero():
    x = np.linspace(50, 100, 12)
    y = 20 - 0.05 * x + np.random.default_rng(0).normal(0, 1, 12)
    found = named("monod", Measurements.of(x, y)).estimates()
    assert [one.value for one in found] == pytest.approx([y.mean(), 0], rel=1e-4)


def test_an_interval_that_ends_where_the_formula_does_has_stalled():
    x = np.linspace(1, 10, 12)
    y = 2 * np.sqrt(x - 0.98) + np.random.default_rng(0).normal(0, 0.6, 12)
    start = own("a*sqrt(x - c)", "ac", Measurements.of(x, y)).estimates()[1]
    assert start.status == "stalled" and np.isnan(start.high) and start.low < start.value
    assert start.open_ends == (("upper", "stalled", pytest.approx(1, abs=1e-3)),)


def test_a_start_cannot_lose_the_best_fit_but_decides_a_tie():
    x = np.tile(np.arange(0.5, 6, 0.5), 2)
    y = 2 * x / (1 + x) + np.random.default_rng(0).normal(0, 0.03, len(x))
    (a, h), _ = curve_fit(lambda x, a, h: a * x / (1 + a * h * x), x, y, (2, 0.5))
    likelihood = likelihood_of(Measurements.of(x, y))
    for text, start, expected in (
        ("a*x/(1 + a*h*x)", 1.0, h),
        ("a*x/(1 + a*h^2*x)", -0.7, -np.sqrt(h)),
    ):
        formula = Formula(parse(text, "form"), "x", ("a", "h"), start={"h": start})
        assert FormulaFit(formula, likelihood).coefficients == pytest.approx([a, expected], 1e-5)
