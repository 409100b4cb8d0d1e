"""Estimates and intervals from simulated counts, against refits with SciPy alone."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import odeint
from scipy.optimize import least_squares

from studies import Study
from studies.analyses.fit.words import on_estimates

pytestmark = pytest.mark.filterwarnings("ignore::function_spaces.StructsensWarning")

EPIDEMIC = ["S' = -f(I)*S", "I' = f(I)*S - g*I"]


def counted(means, scatter, seed):
    return np.round(means * np.exp(scatter * np.random.default_rng(seed).normal(size=means.shape)))


def fitted(form, model, parameters, columns, **keys):
    """Return a form's fit, and its estimates by name."""
    observed = [name for name in columns if name != "t"]
    keys |= {"file": pd.DataFrame(columns), "time": "t", "observed": observed}
    series = Study(
        model=model,
        parameters=parameters,
        functions={"f": {"shape": ["f(0) = 0", "increasing"]}},
        series={"estimate": list(parameters), **keys},
    )._problem.series
    fit = series.formula_fit(series.formulas([form])[form])
    names = [*map(series.design.label, series.experiment.unknowns), *fit.own]
    return fit, {one.name: one for one in fit.estimates(names, 0.95)}


def deviance(logs, counts):
    """Return −2 log likelihood of rows of lognormal counts, each with its most likely scatter."""
    sizes = np.sqrt(np.mean((logs - np.log(counts)) ** 2, axis=-1, keepdims=True))
    return -2 * stats.lognorm.logpdf(counts, sizes, scale=np.exp(logs)).sum()


def refitted(orbit, counts, *starts):
    """Return the least deviance of `orbit`, which takes a point to the counts' logarithms."""

    def residuals(point):
        # These squares are least where the likelihood peaks.
        misfits = np.atleast_2d(orbit(point) - np.log(counts))
        sizes = np.linalg.norm(misfits, axis=1, keepdims=True)
        return (misfits * stats.gmean(sizes) / sizes).ravel()

    ends = [least_squares(residuals, start, diff_step=1e-6).x for start in starts]
    return min(deviance(orbit(end), counts) for end in ends)


def threshold(observations, unknowns):
    freedom = observations - unknowns
    return observations * np.log1p(stats.t.ppf(0.975, freedom) ** 2 / freedom)


def infected(t, size, first, b, g, h=0.0):
    """Return log I, for the force of infection b·I/(1 + b·h·I)."""

    def rates(logs, _):
        share, cases = np.exp(logs)
        contact = b / (1 + b * h * cases)
        return -contact * cases, contact * size * share - g

    return odeint(rates, [0, np.log(first)], np.append(0, t), rtol=1e-11, atol=1e-12)[1:, 1]


@pytest.mark.parametrize("seed", [0, 1])
def test_estimates_from_early_growth_belong_together(seed):
    """Only b·S − g is known, until g is so large that the susceptibles run short."""
    t, size = np.arange(12.0), 1e9
    counts = counted(50 * np.exp(0.4 * t), 0.1, seed)
    model = {"equations": EPIDEMIC}
    fit, found = fitted("b*I", model, {"g": 0.4}, {"t": t, "I": counts}, initial={"S": size})
    b, g, first = (found[name].value for name in ("b", "g", "I_0"))
    assert deviance(infected(t, size, first, b, g), counts) == pytest.approx(fit.cost, abs=0.01)

    def least(g):
        return refitted(lambda p: infected(t, size, p[0], (p[1] + g) / size, g), counts, [50, 0.4])

    assert fit.cost < min(map(least, (0, 1, 10, 30, 60, 100))) + 0.01
    assert (found["g"].status, found["g"].low) == ("unbounded", 0)
    assert least(found["g"].high) - fit.cost == pytest.approx(threshold(12, 3), abs=0.02)


def test_a_coefficient_that_is_best_at_zero_keeps_its_upper_limit():
    t = np.arange(1.0, 15)
    counts = counted(np.exp(infected(t, 5000, 5, 3e-4, 0.5)), 0.15, 3)
    model = {"equations": EPIDEMIC, "initial": {"S": 5000, "I": 5}}
    fit, found = fitted("holling2", model, {"g": 0.5}, {"t": t, "I": counts}, start=0)
    h = found["h"]
    assert (h.value, h.low, h.status) == (0, 0, "unbounded")
    least = refitted(lambda p: infected(t, 5000, 5, *np.exp(p), h.high), counts, [-8, -0.7])
    assert least - fit.cost == pytest.approx(threshold(14, 3), abs=0.02)
    (warning,) = on_estimates("the form", fit, [h])
    assert "no lower limit above 0" in warning


def test_a_ridge_to_infinity_is_open_and_its_other_ends_are_true():
    """As a → ∞, the predators' growth c·f − d tends to u − v/x, with c and d both infinite."""
    t = np.arange(30.0)

    def orbit(r, most, half, u, v, x, y):
        def rates(logs, _):
            x, y = np.exp(logs)
            return r * (1 - x / 1000) - most * y / (x + half), u - v / (x + half)

        return odeint(rates, np.log([x, y]), t, rtol=1e-10, atol=1e-11).T

    truth = [0.6, 8, 0, 0.5, 300, 800, 12]
    counts = counted(np.exp(orbit(*truth)), 0.15, 1)
    model = {"equations": ["x' = r*x*(1 - x/1000) - f(x)*y", "y' = c*f(x)*y - d*y"]}
    columns = {"t": t, "x": counts[0], "y": counts[1]}
    fit, found = fitted("holling2", model, {"r": 0.5, "c": 0.1, "d": 0.5}, columns)
    start = np.log(np.delete(truth, 2))
    limit = refitted(lambda p: orbit(*np.insert(np.exp(p), 2, 0)), counts, start)
    assert fit.cost == pytest.approx(limit, abs=0.02)
    for name in "acd":
        assert found[name].status != "ok" and np.isnan([found[name].value, found[name].high]).all()

    def at_attack_rate(p):
        return orbit(*np.insert(np.exp(p), 2, np.exp(p[1]) / found["a"].low))

    rises = [refitted(at_attack_rate, counts, start) - fit.cost]
    for r in (found["r"].low, found["r"].high):
        # The square keeps the half-saturation density positive, and lets it reach 0.
        rises.append(
            refitted(
                lambda p, r=r: orbit(r, np.exp(p[1]), 100 * p[0] ** 2, *np.exp(p[2:])),
                counts,
                np.append(0.5, start[1:]),
            )
            - fit.cost
        )
    assert rises == pytest.approx([threshold(60, 7)] * 3, abs=0.03)
